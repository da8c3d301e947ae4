"""The energies of the perfect crystals, and the excess energy of an interface over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Motif, occupy
from interface_gfbe.atoms.model.engine import Engine, Relaxed
from interface_gfbe.atoms.periodic import Layers, least_tilted, upright_vector, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.crystal import Crystal

# eV per square angstrom, in J/m^2.
EV_PER_AREA = 16.02176634
# Angstrom: atoms this near to a free surface are left out of the energy, up to half of a crystal.
SURFACE_DEPTH = 10.0
# A crystal with partly occupied sites is sampled with about this many.
RANDOM_SITES = 2000
# Perfect crystals need few iterations; this only bounds the time that an unstable one takes.
CRYSTAL_ITERATIONS = 300


# The outer part of what is counted of each crystal is this share of it, or this many angstrom if that is more.
OUTER_SHARE, OUTER_DEPTH = 0.3, 3.0
# An energy has converged in thickness if the outer parts hold less than this share of it, plus this many J/m^2.
CONVERGED, NEGLIGIBLE = 0.015, 5e-4
# Angstrom: the count fades out over whole lattice planes and at least this far, so that it splits no plane of atoms.
FADE = 1.5


@dataclass(frozen=True, eq=False)
class Bulk:
    """A perfect crystal at the cell's strain.

    Attributes:
        energies: Each species' mean, NaN if absent.
        scatter: The root mean square by which the atoms' energies miss those means.
        period: The spacing of its lattice planes parallel to the interface; 0 if its sites are filled at random.
    """

    energies: Array
    scatter: float
    period: float


@dataclass(frozen=True)
class Excess:
    """An interface's ``energy`` in J/m^2, how much of it lies in the ``outer`` parts, and the ``noise`` of that."""

    energy: float
    outer: float
    noise: float

    @property
    def is_converged(self) -> bool:
        return self.outer <= CONVERGED * abs(self.energy) + NEGLIGIBLE + 3 * self.noise


def _perfect(motif: Motif, box: Array, species: Sequence[str]) -> Snapshot:
    layers = Layers(motif.lattice, box[:2])
    count = round(box[2, 2] / layers.spacing)
    found = [layers.points(site, site[2], site[2] + (count - 0.5) * layers.spacing) for site in motif.positions]
    sites = np.repeat(np.arange(len(found)), len(found[0]))
    positions, types = occupy(np.vstack(found), sites, [motif], species, 0)
    return Snapshot(box, wrapped(positions[types >= 0], box, 3), types[types >= 0], tuple(species), True)


def unstrained(crystal: Crystal, species: Sequence[str]) -> tuple[Snapshot, int]:
    """The crystal in a multiple of the cell that its indices refer to, and that multiple."""
    motif = Motif.from_crystal(crystal)
    sites = motif.site_density * np.linalg.det(crystal.cell)
    repeat = 1 if motif.is_ordered else int(np.ceil(np.cbrt(RANDOM_SITES / sites)))
    return _perfect(motif, np.tril(crystal.cell) * repeat, species), repeat


def bulk_properties(motif: Motif, edges: Array, species: Sequence[str], engine: Engine) -> Bulk:
    """``motif`` is the crystal as it lies in the cell with these edges."""
    height = 4.0 if motif.is_ordered else max(4.0, RANDOM_SITES / motif.site_density / edges[0, 0] / edges[1, 1])
    atoms = _perfect(motif, least_tilted(np.vstack([edges, upright_vector(motif.lattice, height)])), species)
    energies = engine.relax(atoms, CRYSTAL_ITERATIONS, box="c").energies
    own = [energies[atoms.types == i] for i in range(len(species))]
    means = np.array([values.mean() if len(values) else np.nan for values in own])
    period = Layers(motif.lattice, edges).spacing if motif.is_ordered else 0.0
    return Bulk(means, float((energies - means[atoms.types]).std()), period)


def interface_excess(relaxed: Relaxed, bulks: Sequence[Bulk], heights: Sequence[float]) -> Excess:
    """Minus lies below the first of the interfaces' ``heights``. With two interfaces the energy is their mean."""
    atoms = relaxed.atoms
    z, minus, plus = atoms.positions[:, 2], bulks[0].energies, bulks[1].energies
    table = np.nan_to_num([np.where(np.isnan(minus), plus, minus), np.where(np.isnan(plus), minus, plus)])
    if atoms.periodic:
        top, length = heights[1] - heights[0], atoms.box[2, 2]
        z = (z - heights[0]) % length
        sides, depths = z < top, np.min([z, np.abs(z - top), length - z], axis=0)
        reaches = np.array([length - top, top]) / 2
    else:
        sides, depths = z > heights[0], np.abs(z - heights[0])
        reaches = np.array([heights[0] - z.min(), z.max() - heights[0]])
        reaches = np.maximum(reaches - SURFACE_DEPTH, reaches / 2)
    excess = relaxed.energies - table[sides.astype(int), atoms.types]
    energy = outer = variance = 0.0
    for side, (bulk, reach) in enumerate(zip(bulks, reaches, strict=True)):
        own, fade = sides == side, np.ceil(FADE / bulk.period) * bulk.period if bulk.period else FADE
        limits = np.array([[reach], [reach - max(OUTER_SHARE * reach, OUTER_DEPTH)]])
        counted, inner = np.clip((limits - depths[own]) / fade + 0.5, 0, 1)
        counted = np.ones_like(counted) if atoms.periodic else counted
        energy += counted @ excess[own]
        outer += abs((counted - inner) @ excess[own])
        variance += 0 if bulk.period else bulk.scatter**2 * ((counted - inner) ** 2).sum()
    unit = EV_PER_AREA / (atoms.box[0, 0] * atoms.box[1, 1]) / (1 + atoms.periodic)
    return Excess(float(energy * unit), float(outer * unit), float(np.sqrt(variance) * unit))
