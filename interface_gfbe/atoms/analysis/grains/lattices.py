"""Each grain's lattice: its mean deformation, the lattice parameters of its phase, and its atoms' sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.growth import CrystalAtoms
from interface_gfbe.atoms.analysis.grains.matching import Phase
from interface_gfbe.atoms.analysis.grains.phases import sample_of
from interface_gfbe.atoms.analysis.graphs import (
    breadth_first_forest,
    members_by_label,
    parent_columns,
    sum_from_roots,
    within_groups,
)
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.elastic_constants import upright_rotation
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.rotations import nearest_rotation

# A grain's deformation is fitted to the bonds of at most this many atoms. Even a hot one is then right to 0.01 degrees.
MAX_FITTED_ATOMS = 30_000
# Up to this many shells of atoms are peeled off it first, since the fields of a boundary reach that far. At least this
# fraction of its atoms must remain.
PEELED_SHELLS = 4
MIN_FITTED_FRACTION = 0.5
# An atom is at the outside of its grain if it has less than this fraction of a full set of bonds within it.
SURROUNDED_FRACTION = 0.8
# The paths round a periodic box are sought among the bonds of this many atoms of a grain.
PERIOD_SAMPLE = 3000
# A path's two ends are told apart to this many decimals of an angstrom.
PERIOD_DECIMALS = 1
# A path is trusted if at least this fraction of those to the same image of the box have its lattice vector.
PERIOD_AGREEMENT = 0.9
# Periods span a direction if their extent along it is at least this fraction of their largest.
PERIOD_RANK_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class GrainLattice:
    """One grain as a homogeneously deformed crystal.

    Attributes:
        phase: The index of its phase.
        piece: The piece of crystal that it grew in. Two grains of one piece meet in a low-angle boundary.
        crystal: Its phase's crystal, with the lattice parameters that the atoms have.
        members: (m,) its atoms.
        deformation: (3, 3) takes columns from the crystal's axes to the file's.
        from_template: (3, 3) takes columns from the axes of the phase's templates to the crystal's. It holds the change
            of lattice parameters, and the choice among the crystal's symmetric settings.
        site_positions: (s, 3) the sites of one primitive cell, in the crystal's axes.
    """

    phase: int
    piece: int
    crystal: Crystal
    members: Array
    deformation: Array
    from_template: Array
    site_positions: Array

    @cached_property
    def rotation(self) -> Array:
        """(3, 3) from the crystal's axes to the file's."""
        return nearest_rotation(self.deformation)

    @property
    def strain(self) -> Array:
        """(3, 3) in the file's axes."""
        return self.deformation @ self.rotation.T - np.eye(3)

    def in_setting_nearest(self, rotation: Array) -> "GrainLattice":
        """Return the same grain in the symmetric setting whose rotation is nearest to this one."""
        operations = self.crystal.rotations[np.linalg.det(self.crystal.rotations) > 0]
        nearness = np.einsum("ij,gij->g", self.rotation.T @ rotation, operations)
        operation = operations[nearness.argmax()]
        return replace(
            self,
            deformation=self.deformation @ operation,
            from_template=operation.T @ self.from_template,
            site_positions=self.site_positions @ operation,
        )


@dataclass(frozen=True, eq=False)
class LatticeSites:
    """Where each atom is in its grain's perfect crystal, found by adding up ideal bonds from one atom of the grain.

    Attributes:
        site: (n,) its site in the motif.
        ideal: (n, 3) the sum of the ideal bonds, in the axes of its phase's templates.
        unwrapped: (n, 3) the sum of the real bonds along the same path, in the file's axes.
    """

    site: Array
    ideal: Array
    unwrapped: Array


def _template_table(phase: Phase, width: int) -> Array:
    """Return (sites, width, 3): the vectors of each site's template, padded with zeros."""
    table = np.zeros((len(phase.allowed), width, 3))
    for site, template in phase.templates.items():
        table[site, : len(template.vectors)] = template.vectors
    return table


def _mean_deformation(atoms: Array, found: CrystalAtoms, space: AtomSpace, phase: Phase) -> Array:
    """Return the (3, 3) F that best takes the templates' vectors to the bonds of these atoms, by least squares."""
    atoms = atoms[sample_of(len(atoms), MAX_FITTED_ATOMS)]
    ideal = _template_table(phase, found.bond_images.shape[1])[found.site[atoms]].reshape(-1, 3)
    real = (space.tree.images[found.bond_images[atoms]] - space.tree.points[atoms, None]).reshape(-1, 3)
    return np.linalg.solve(ideal.T @ ideal, ideal.T @ real).T


def _deep_atoms(members: Sequence[Array], is_inside: Array, neighbours: Array) -> list[Array]:
    """Return the atoms of each grain that lie deepest in it. The arguments are those of ``fit_grains``."""
    # A hot crystal has atoms without all their bonds everywhere, so peeling starts only from the outside of a grain.
    depth = np.zeros(len(is_inside), np.int8)
    grain_of_atom = np.full(len(is_inside), -1, np.int32)
    for index, atoms in enumerate(members):
        grain_of_atom[atoms] = index
    themselves = np.arange(len(neighbours), dtype=neighbours.dtype)[:, None]
    bond_counts = ((grain_of_atom[neighbours] == grain_of_atom[:, None]) & (neighbours != themselves)).sum(axis=1)
    is_deep = np.zeros(len(is_inside), bool)
    for atoms in members:
        is_deep[atoms] = bond_counts[atoms] >= SURROUNDED_FRACTION * bond_counts[atoms[is_inside[atoms]]].min()
    for _ in range(PEELED_SHELLS):
        depth += is_deep
        is_deep &= is_deep[neighbours].all(axis=1)

    deep_atoms = []
    for atoms in members:
        atoms = atoms[is_inside[atoms]]
        deep_atoms.append(atoms[depth[atoms] >= np.quantile(depth[atoms], 1 - MIN_FITTED_FRACTION, method="lower")])
    return deep_atoms


def _measured_crystal(crystal: Crystal, deformations: Sequence[Array], weights: Sequence[int]) -> tuple[Crystal, Array]:
    """Return a crystal with the mean lattice parameters of its grains, and the (3, 3) map of columns into it.

    The grains' metric tensors are averaged over the grains, and then over the point group, which keeps the symmetry.
    """
    metric = np.average([F.T @ F for F in deformations], axis=0, weights=weights)
    metric = (crystal.rotations @ metric @ crystal.rotations.transpose(0, 2, 1)).mean(axis=0)
    values, axes = np.linalg.eigh(metric)
    stretch = axes * np.sqrt(values) @ axes.T
    upright = upright_rotation(crystal.cell @ stretch)
    # Rounding is taken off, so that a cubic cell stays exactly cubic.
    cell = np.tril(crystal.cell @ stretch @ upright).round(12) + 0.0
    if crystal.bravais.startswith("c"):
        cell = crystal.cell * np.sqrt(values.mean())
    measured = replace(
        crystal,
        cell=cell,
        primitive=np.linalg.solve(crystal.centring, cell),
        rotations=upright.T @ crystal.rotations @ upright,
        notes=(),
    )
    return measured, (stretch @ upright).T


def fit_grains(
    members: Sequence[Array],
    found: CrystalAtoms,
    is_inside: Array,
    neighbours: Array,
    space: AtomSpace,
    phases: Sequence[Phase],
) -> tuple[list[GrainLattice], list[Crystal]]:
    """Return the lattice of each grain, and the crystal of each phase with its measured lattice parameters.

    Args:
        members: The atoms of each grain.
        found: What each atom holds.
        is_inside: (n,) the atoms that have all their bonds. Only those are fitted, since the others are distorted.
        neighbours: (n, k) the bonds within each piece.
        space: Of the atoms.
        phases: Those that were grown.
    """
    pieces = [int(found.piece[atoms[0]]) for atoms in members]
    phase_of = [found.piece_phases[piece] for piece in pieces]
    deformations = [
        _mean_deformation(atoms, found, space, phases[phase])
        for atoms, phase in zip(_deep_atoms(members, is_inside, neighbours), phase_of, strict=True)
    ]
    crystals = [phase.crystal for phase in phases]
    grains: dict[int, GrainLattice] = {}
    for index, phase in enumerate(phases):
        of_phase = [grain for grain in range(len(members)) if phase_of[grain] == index]
        if not of_phase:
            continue
        sizes = [len(members[grain]) for grain in of_phase]
        crystals[index], to_crystal = _measured_crystal(
            phase.crystal, [deformations[grain] for grain in of_phase], sizes
        )
        site_positions = Motif.from_crystal(phase.crystal).positions @ to_crystal.T
        for grain in of_phase:
            grains[grain] = GrainLattice(
                phase=index,
                piece=pieces[grain],
                crystal=crystals[index],
                members=members[grain],
                deformation=deformations[grain] @ np.linalg.inv(to_crystal),
                from_template=to_crystal,
                site_positions=site_positions,
            )
    return [grains[grain] for grain in range(len(members))], crystals


def lattice_sites(
    grains: Sequence[GrainLattice],
    grain_of_atom: Array,
    found: CrystalAtoms,
    neighbours: Array,
    space: AtomSpace,
    phases: Sequence[Phase],
) -> LatticeSites:
    """Give each atom its place in its grain's perfect crystal, along the shortest path of bonds within the grain.

    Args:
        grains: The grains.
        grain_of_atom: (n,) the index of each atom's grain, or -1.
        found: What each atom holds.
        neighbours: (n, k) the bonds within each piece.
        space: Of the atoms.
        phases: Those that were grown.
    """
    neighbours = within_groups(neighbours, grain_of_atom)
    roots = np.array([grain.members[0] for grain in grains], dtype=np.int32)
    parents, _ = breadth_first_forest(neighbours, roots)
    columns = parent_columns(neighbours, parents)
    del neighbours
    steps = np.zeros((len(parents), 6))
    steps[:, 3:] = space.tree.images[found.bond_images[parents, columns]] - space.tree.points[parents]
    tables = [_template_table(phase, found.bond_images.shape[1]) for phase in phases]
    for grain in grains:
        atoms = grain.members
        steps[atoms, :3] = tables[grain.phase][found.site[parents[atoms]], columns[atoms]]
    sums, root_of_atom = sum_from_roots(parents, steps)
    # An atom that no path reaches is its own root, and has no place.
    sums[~np.isin(root_of_atom, roots)] = np.nan
    return LatticeSites(found.site, ideal=sums[:, :3], unwrapped=sums[:, 3:])


def with_exact_periods(
    grain: GrainLattice, sites: LatticeSites, found: CrystalAtoms, neighbours: Array, space: AtomSpace, phase: Phase
) -> GrainLattice:
    """Return a grain whose deformation is exact along the directions in which it joins its own periodic image.

    A path of bonds round the box is one lattice vector, and one period of the box, however the atoms are displaced.
    That matters in a thin grain, where the fields of a boundary bias the fit to the bonds. The arguments are as for
    ``lattice_sites``.
    """
    atoms = grain.members[sample_of(len(grain.members), PERIOD_SAMPLE)]
    images = found.bond_images[atoms]
    others = neighbours[atoms]
    ideal_bonds = _template_table(phase, images.shape[1])[found.site[atoms]]
    real_bonds = space.tree.images[images] - space.tree.points[atoms, None]
    # A bond closes a path: from the grain's first atom to one end, along the bond, and back from the other end.
    real = sites.unwrapped[atoms, None] + real_bonds - sites.unwrapped[others]
    ideal = sites.ideal[atoms, None] + ideal_bonds - sites.ideal[others]
    is_bond = (space.tree.sources[images] == others) & real_bonds.any(axis=2) & np.isin(others, grain.members)
    goes_round = is_bond & (np.linalg.norm(real, axis=2) > 10.0**-PERIOD_DECIMALS)
    if not goes_round.any():
        return grain
    real = real[goes_round]
    ideal = ideal[goes_round] @ grain.from_template.T

    # Paths on the two sides of a dislocation inside the grain differ by its Burgers vector. Neither is then exact.
    _, period_of_path = np.unique(real.round(PERIOD_DECIMALS) + 0.0, axis=0, return_inverse=True)
    trusted = []
    for paths in members_by_label(period_of_path, period_of_path.max() + 1):
        distances = np.linalg.norm(ideal[paths] - np.median(ideal[paths], axis=0), axis=1)
        if (distances < 10.0**-PERIOD_DECIMALS).mean() >= PERIOD_AGREEMENT:
            trusted.append(paths[distances.argmin()])
    errors = real[trusted] - ideal[trusted] @ grain.deformation.T
    correction = np.linalg.lstsq(ideal[trusted], errors, rcond=PERIOD_RANK_TOLERANCE)[0].T
    return replace(grain, deformation=grain.deformation + correction)
