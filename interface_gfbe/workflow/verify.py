"""Relax a built cell, measure its lines from the atoms, and compare them with the prediction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_json, write_text
from interface_gfbe.atoms.analysis.built_cell import BuiltCell
from interface_gfbe.atoms.analysis.own_crystals import OwnCrystal, own_crystals
from interface_gfbe.atoms.analysis.verification import Verification
from interface_gfbe.atoms.io.readers import read_atoms
from interface_gfbe.atoms.io.writers import dump_text
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.engine import MAX_ITERATIONS, Engine, Progress
from interface_gfbe.atoms.model.potentials import Potential, can_run, load_potential, locate
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.results.build_record import MAX_RECORD_BYTES, BuildRecord
from interface_gfbe.workflow.build import DATA, NETWORK, RECORD, Build, build
from interface_gfbe.workflow.exact_result import restored_result

RELAXED = "verify.dump"
# A cell whose energy has not converged is built again this many times as thick, so often at most, up to so many atoms.
THICKER, THICKENINGS, MOST_THICKENED = 1.5, 4, 100_000
_NO_POTENTIAL: dict[str, Any] = {"atoms.potential": None, "atoms.pair_style": None}
# The keys that make a job's cell a control: gathered misfit and the usual registry.
CONTROL_KEYS = _NO_POTENTIAL | dict.fromkeys(f"atoms.{key}" for key in ("start", "shift", "min_distance"))


def _rebuilt(saved: Mapping[str, Any], keys: Mapping[str, Any]) -> tuple[Build, BuiltCell] | None:
    try:
        built = build(restored_result(saved), **keys)
    except InputError:
        return None
    return built, BuildRecord.from_dict(built.as_dict()).cell


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What more the saved job tells of a network. It is worked out on demand, and only if the job has that network."""

    saved: Mapping[str, Any]
    geometry: NetworkGeometry

    @cached_property
    def _fresh(self) -> tuple[Build, BuiltCell] | None:
        if (fresh := _rebuilt(self.saved, CONTROL_KEYS)) is None:
            return None
        first, second = (np.hstack([own.vectors, own.eta]) for own in (fresh[0].geometries[0], self.geometry))
        return fresh if first.shape == second.shape and np.allclose(first, second, atol=1e-6) else None

    def control(self) -> Verification | None:
        """The check of a fresh, unrelaxed cell."""
        if self._fresh is None:
            return None
        built, cell = self._fresh
        return cell.check(built.atoms, built.geometries[0], lambda: None)[0]

    def split(self) -> tuple[Array, Array] | None:
        return None if self._fresh is None else split_lines(self._fresh[0])


def split_lines(built: Build) -> tuple[Array, Array] | None:
    """The (b, h) and eta of the families of a cell's split pattern, if it has one."""
    split = built.plan.result.splits.of(built.cell.network)
    return None if split is None else (split.network.vectors, split.network.eta)


def _thicker(saved: Mapping[str, Any], cell: BuiltCell, atoms: Snapshot) -> Iterator[tuple[BuiltCell, Snapshot]]:
    """Ever thicker cells of the job. There are none if the job does not give these atoms, as after an edit."""
    fresh = _rebuilt(saved, _NO_POTENTIAL) if THICKER * len(atoms) <= MOST_THICKENED else None
    if fresh is None or not np.array_equal((own := fresh[0].atoms).types, atoms.types):
        return
    if not np.allclose(own.positions, atoms.positions, rtol=0, atol=1e-4):
        return
    for factor in (THICKER**n for n in range(1, THICKENINGS + 1) if THICKER**n * len(atoms) <= MOST_THICKENED):
        fresh = _rebuilt(saved, _NO_POTENTIAL | {"atoms.thickness": (factor * cell.thickness).tolist()})
        # With a budget of atoms, thicker crystals may get another cell.
        if fresh is None or not np.allclose(fresh[1].deformations, cell.deformations, rtol=0, atol=1e-9):
            return
        yield fresh[1], fresh[0].atoms


def _crystals(cell: BuiltCell, potential: Potential, engine: Engine) -> tuple[OwnCrystal, OwnCrystal]:
    minus, plus = (side.crystal for side in cell.reference.sides)
    try:
        return own_crystals(engine, minus, plus, cell.species, allow_unstable=True)
    except InputError as error:
        raise InputError(" ".join([str(error), *potential.notes])) from None


def _charge_warning(potential: Potential, atoms: Snapshot) -> list[str]:
    if potential.charges is None or abs(charge := np.array(potential.charges)[atoms.types].sum()) < 1e-3:
        return []
    return [f"The cell has a net charge of {charge:.3g} e, so its energy means little. Check the potential's charges."]


def verify(
    folder: str | Path,
    /,
    *,
    potential: str | Path | Sequence[str | Path] | None = None,
    pair_style: str | None = None,
    dump: str | Path | None = None,
    max_iterations: int = MAX_ITERATIONS,
    hold_beyond: float | None = None,
    thicken: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """Relax a built cell in LAMMPS, and compare the lines in its atoms with the prediction.

    The relaxed atoms that were measured are saved in the folder as verify.dump. They are a minimum, but perhaps not the
    lowest one.

    Args:
        folder: The folder that ``build`` wrote.
        potential: Files, names of those that LAMMPS ships, or LAMMPS commands. By default, that of the build.
        pair_style: The potential's LAMMPS style, if its file does not tell.
        dump: A file of atoms that were relaxed elsewhere, to measure as they are. A potential then only adds the
            energy.
        max_iterations: Of the relaxation. With 0 the cell is measured as built, and needs no potential.
        hold_beyond: Atoms farther than this from an interface, in angstrom, stay put. It saves an unstable phase.
        thicken: Build and relax thicker crystals until the energy has converged. Otherwise it may be None.
        progress: Called during the relaxation with the iteration, the energy in eV and the largest force in eV per
            angstrom.

    Returns:
        A ``Verification``, with its ``verdict`` and the interface's ``energy`` in J/m^2.
    """
    folder = Path(folder)
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} has no {RECORD}. Name the folder that gfbe build -o wrote.")
    if isinstance(max_iterations, bool) or not isinstance(max_iterations, int) or not 0 <= max_iterations <= 10**8:
        raise InputError(f"max_iterations is a whole number from 0 to 100,000,000, not {max_iterations!r}.")
    if hold_beyond is not None and not 0 < hold_beyond < 1e6:
        raise InputError(f"hold_beyond is a distance from the interface in angstrom, such as 8, not {hold_beyond!r}.")
    record = BuildRecord.from_dict(saved := read_json(folder / RECORD, "record of the build", MAX_RECORD_BYTES))
    cell, geometry = record.cell, NetworkGeometry.from_file(folder / NETWORK)
    iterations, loaded = max_iterations if dump is None else 0, None
    if potential:
        names = [potential] if isinstance(potential, str | Path) else potential
        loaded = load_potential([locate(name) for name in names], cell.species, pair_style)
    elif record.potential and (iterations or can_run()):
        files, style, sources = record.potential
        loaded = load_potential([folder / file for file in files], cell.species, pair_style or style, sources)
    elif iterations:
        raise InputError(
            f"Name a potential for {', '.join(cell.species)} with --potential: a file, or one that LAMMPS ships, "
            "such as Cu_mishin1. Or give atoms that are relaxed already, with --dump."
        )
    atoms = read_atoms(folder / DATA if dump is None else Path(dump), cell.species, cell.periodic)
    known = _Prediction(saved, geometry)
    if loaded is None:
        return cell.check(atoms, geometry, known.control, known.split)[0]
    with running(loaded) as engine:
        crystals = _crystals(cell, loaded, engine)
        # No thickness helps a crystal that is about to transform.
        thicken = thicken and iterations > 0 and hold_beyond is None and not any(own.warnings for own in crystals)
        for last, start in chain([(cell, atoms)], _thicker(saved, cell, atoms) if thicken else ()):
            relaxed = last.relax(start, engine, iterations, hold_beyond, progress)
            checked = last.check_relaxed(relaxed, iterations, engine, geometry, known.control, known.split)
            if checked.energy is not None or relaxed.iterations >= iterations:
                break
    warnings = [*cell.crystal_warnings(crystals, loaded.name), *loaded.notes, *_charge_warning(loaded, atoms)]
    warnings += checked.warnings
    if iterations:
        try:
            # A thickened cell keeps its interface at the height of the predicted lines.
            bottom = cell.heights[0] - last.heights[0]
            write_text(folder / RELAXED, dump_text(relaxed.atoms, relaxed.energies, bottom))
        except InputError as error:
            warnings.append(f"The relaxed atoms were not saved. {error}")
    parameters = {
        name: {"structure": list(side.crystal.parameters[:3]), "potential": list(own.crystal.parameters[:3])}
        for name, side, own in zip(("minus", "plus"), cell.reference.sides, crystals, strict=True)
    }
    return replace(
        checked,
        potential=f"{loaded.name} ({loaded.style})",
        lattice_parameters=parameters,
        thickened=last is not cell,
        warnings=tuple(warnings),
    )
