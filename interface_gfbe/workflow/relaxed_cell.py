"""The atoms that a search ended with: as a build of the job, with their lines measured, and as files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from interface_gfbe._files import staged
from interface_gfbe.atoms.analysis.verification import Verification
from interface_gfbe.atoms.periodic import least_tilted, wrapped
from interface_gfbe.atoms.search.finish import released
from interface_gfbe.atoms.search.slab import Slab, tiling_of
from interface_gfbe.atoms.search.strategy import Structure
from interface_gfbe.job.job import settings_of
from interface_gfbe.results.build_record import BuildRecord
from interface_gfbe.results.relaxation import Minimum, Relaxation
from interface_gfbe.workflow.build import FILES as BUILD_FILES
from interface_gfbe.workflow.build import Build
from interface_gfbe.workflow.seeds import Source
from interface_gfbe.workflow.verify import split_lines

RECORD, PICTURE, RUNNER_UP = "relax.json", "trials.png", "runner-up-{}.extxyz"
FILES = *BUILD_FILES, RECORD, PICTURE
# Of a bond: atoms this far from the interface belong to the crystal on their side, whatever they look like.
SURELY = 4


def as_build(host: Build, slab: Slab) -> Build:
    """The job's build with these atoms, all of which are listed as mobile, in place of its own."""
    slab, vacuum = released(slab), settings_of(host.plan.result.job).atoms.vacuum
    z, bond = slab.positions[:, 2], slab.halves.bond
    # A surface atom looks like neither crystal.
    inner = (z > z.min() + 2 * bond) & (z < z.max() - 2 * bond)
    height = float(np.quantile(z[inner], 1 - slab.in_plus[inner].mean()))
    grain = np.where(inner & (np.abs(z - height) < SURELY * bond), slab.in_plus > 0.5, z > height)
    if not (slab.halves.formulas > 0).all(axis=0).any():
        grain = slab.halves.formulas[1, slab.types] > 0
    box, lift = np.vstack([slab.edges, [0, 0, np.ptp(z) + vacuum]]), np.array([0, 0, vacuum / 2 - z.min()])
    order, middle = np.lexsort((z.round(3), slab.types)), lift + [0, 0, height]
    thickness = height - float(z.min()), float(z.max()) - height
    atoms = replace(
        host.atoms,
        box=box,
        positions=wrapped(slab.positions[order] + lift, box, 2),
        types=slab.types[order],
        grain=grain[order].astype(np.int8),
        interfaces=middle[None],
        overlapping={},
        surplus={},
        closest=float(slab.neighbours[0].min()),
        thickness=thickness,
    )
    lines = replace(host.geometries[0], origin=middle, corner=middle, edges=box[:2])
    return replace(host, plan=replace(host.plan, thickness=thickness), atoms=atoms, geometries=(lines,))


def minimum_of(found: Structure, built: Build) -> Minimum:
    first, (i, j, k) = found.finds[0], found.slab.tiling
    counts = first.number + 1, len({record.root for record in found.finds}), len(found.finds), len(built.atoms)
    filling = found.record.outcome.filling or 0.0
    return Minimum(found.energy, filling, [[i, 0], [j, k]], first.origin, *counts, built.atoms, built.atoms.grain)


def measured_lines(best: Build, host: Source, finders: Sequence[Source]) -> tuple[Verification, str]:
    """Beside the first network that led to these atoms, or else the job's; and that network's name.

    A job with lines of its own is measured only in its own reference state.
    """
    own = [one for one in finders if one.built.plan.result.reference is host.built.plan.result.reference]
    sources = [one for one in (own if host.built.cell.network.arrays else finders) if one.built.cell.network.Q > 1e-9]
    for source in (*sources, host):
        back, built = np.linalg.inv(source.turn), source.built
        if tiling := tiling_of(best.atoms.box[:2] @ back, built.cell.edges):
            break
    assert tiling is not None
    box = least_tilted(np.vstack([[[tiling[0], 0], tiling[1:]] @ built.cell.edges, best.atoms.box[2]]))
    cell = BuildRecord.from_dict(built.as_dict()).cell

    def control() -> Verification:
        return cell.check(built.atoms, built.geometries[0], lambda: None)[0]

    atoms = replace(best.atoms, box=box, positions=best.atoms.positions @ back)
    thick = replace(cell, thickness=np.array(best.atoms.thickness))
    return thick.check(atoms, built.geometries[0], control, lambda: split_lines(built))[0], source.name


def write_relaxation(folder: Path, found: Relaxation, best: Build, request: Mapping[str, str]) -> None:
    """All the files or none. ``request`` is the identity of the search."""
    import ase.io

    with staged(folder) as scratch:
        best.write(scratch)
        for number, minimum in enumerate(found.minima[1:], 1):
            atoms = minimum.to_ase()
            atoms.info["interface_energy"] = minimum.energy
            ase.io.write(scratch / RUNNER_UP.format(number), atoms)
        found.plot(scratch / PICTURE)
        text = json.dumps({**found.as_dict(with_atoms=False), "request": request}) + "\n"
        (scratch / RECORD).write_text(text, encoding="utf-8", newline="\n")
    # An earlier search may have had more.
    number = len(found.minima)
    while (stale := folder / RUNNER_UP.format(number)).is_file():
        stale.unlink()
        number += 1
