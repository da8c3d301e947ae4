"""Stacking faults that reach from a facet's lines into its grains.

An atom lies beside a fault if it has its site's neighbours on one side of a plane, and finds the crystal on the other
side slipped by a *fault vector*. That is a half or a third of a lattice vector, as it is for the stacking faults and
antiphase boundaries of the common crystals. Such atoms are followed outward from each line, and form its *ribbons*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice
from interface_gfbe.atoms.analysis.interfaces.surroundings import LooseAtoms
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.rounding import round_to_lattice

# A ribbon starts within this many spacings of its line.
SEED_RADIUS = 2.5
# So many atoms are looked at about each point of the line, which is all that a ball of that radius holds.
SEED_ATOMS = 100
# A fault is followed from each of its atoms to this many of the nearest.
FOLLOWED_NEIGHBOURS = 18
# A neighbour is in its place if it is within this many spacings of it. A Shockley partial moves one by 0.58.
NEIGHBOUR_SLACK = 0.27
# The slipped neighbours must be this many spacings from their slipped places at most, as a root mean square.
SLIP_SLACK = 0.17
# At least this fraction of an atom's neighbours lie on its own side of a fault.
MIN_KEPT_FRACTION = 0.6
# An atom's own strain is fitted to those. This many square spacings are added to their second moments, which keeps the
# fit defined where they lie in a plane.
STRAIN_DAMPING = 0.5
# A fault vector is at least this many spacings long. Shorter ones cannot be told from strain.
MIN_FAULT_VECTOR = 0.4
# Two atoms are beside one fault if its normals at them are within this many degrees. Two {111} planes differ by 70.
SAME_PLANE_ANGLE = 30.0
# Two fault vectors that differ from a lattice vector by less than this many angstrom are the same.
SAME_FAULT = 1e-3


class FaultAtoms(NamedTuple):
    """m atoms that lie beside a fault.

    Attributes:
        atoms: (m,) their indices in the frame.
        faults: (m, 3) the slip of the far side against the atom's own, in the crystal's axes.
        normals: (m, 3) unit vectors toward the far side, in the file's axes.
        across: (m,) one atom on the far side.
        to_fault: (m, 3) from each atom to the nearest point of the fault, in the file's axes.
        errors: (m,) by how many angstrom the far side misses that slip.
    """

    atoms: Array
    faults: Array
    normals: Array
    across: Array
    to_fault: Array
    errors: Array

    def where(self, chosen: Array) -> "FaultAtoms":
        return FaultAtoms(*(column[chosen] for column in self))

    @classmethod
    def joined(cls, parts: Sequence["FaultAtoms"]) -> "FaultAtoms":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Ribbon:
    """One fault that hangs on one line.

    Attributes:
        line: The index of that line.
        side: 0 if it is a fault in the crystal of minus, and 1 in that of plus.
        normal: (3,) unit vector, in the file's axes.
        fault: (3,) the slip of the side to which the normal points against the other, in that crystal's axes.
        points: (m, 3) on the fault, one for each atom beside it. They are unwrapped to lie with the line's path.
    """

    line: int
    side: int
    normal: Array
    fault: Array
    points: Array


class _FaultFinder:
    """Tests which loose atoms lie beside a fault in one crystal."""

    def __init__(self, grain: GrainLattice, deformation: Array, loose: LooseAtoms) -> None:
        self._loose = loose
        self._phase = loose.phases[grain.phase]
        self._to_file = deformation
        self._from_template = deformation @ grain.from_template
        self.spacing = self._phase.spacing
        self.lattice = reduce_basis(grain.crystal.primitive) @ grain.crystal.primitive
        # Where the sites are alike, any element will do, since a fault may run on into another metal.
        self._may_hold = loose.may_hold(grain.phase) | (not self._phase.is_ordered)
        fractions = np.vstack([np.array(list(product(range(parts), repeat=3))) / parts for parts in (2, 3)])
        faults = round_to_lattice(fractions @ self.lattice, self.lattice).residuals
        self._faults = faults[np.linalg.norm(faults, axis=1) > MIN_FAULT_VECTOR * self.spacing]

    def _neighbours_at(self, places: Array, sites: Array) -> tuple[Array, Array, Array]:
        """Return the atom nearest to each place, the vector to it, and its distance: infinite for a wrong element."""
        atoms, misses = self._loose.nearest(places)
        is_allowed = self._may_hold[sites, self._loose.frame.types[atoms]]
        return atoms, misses, np.where(is_allowed, np.linalg.norm(misses, axis=-1), np.inf)

    def _on_site(self, site: int, atoms: Array) -> FaultAtoms:
        """Return those of (m,) atoms that hold one site of the crystal and lie beside a fault."""
        template = self._phase.templates[site]
        ideal = template.vectors @ self._from_template.T
        positions = self._loose.frame.positions
        atoms = atoms[self._may_hold[site, self._loose.frame.types[atoms]]]
        _, misses, distances = self._neighbours_at(positions[atoms, None] + ideal, template.neighbour_sites)
        is_kept = distances < NEIGHBOUR_SLACK * self.spacing

        # A plane must part the missing neighbours from the others.
        toward_missing = ~is_kept @ ideal
        heights = toward_missing @ ideal.T
        is_parted = np.where(is_kept, np.inf, heights).min(axis=1) > np.where(is_kept, heights, -np.inf).max(axis=1)
        is_candidate = is_parted & ~is_kept.all(axis=1) & (is_kept.mean(axis=1) >= MIN_KEPT_FRACTION)
        atoms = atoms[is_candidate]
        is_kept = is_kept[is_candidate]

        # Least squares give each atom's own deformation, which acts on rows.
        kept_ideal = (ideal * is_kept[..., None]).transpose(0, 2, 1)
        moments = kept_ideal @ ideal + STRAIN_DAMPING * self.spacing**2 * np.eye(3)
        local = np.eye(3) + np.linalg.solve(moments, kept_ideal @ misses[is_candidate])

        # Each missing neighbour is sought under each fault vector.
        rows, columns = np.nonzero(~is_kept)
        bonds = ideal[columns, None] + self._faults @ self._to_file.T
        places = positions[atoms[rows], None] + bonds @ local[rows]
        found, _, distances = self._neighbours_at(places, template.neighbour_sites[columns, None])
        squares = np.zeros((len(atoms), len(self._faults)))
        np.add.at(squares, rows, distances**2)
        errors = np.sqrt(squares.min(axis=1) / (~is_kept).sum(axis=1))
        best = squares.argmin(axis=1)

        normals = unit(toward_missing[is_candidate])
        first_pairs = np.searchsorted(rows, np.arange(len(atoms)))
        gaps = np.where(is_kept, np.inf, normals @ ideal.T).min(axis=1)
        result = FaultAtoms(
            atoms, self._faults[best], normals, found[first_pairs, best], normals * gaps[:, None] / 2, errors
        )
        return result.where(errors < SLIP_SLACK * self.spacing)

    def fault_atoms(self, atoms: Array) -> FaultAtoms:
        """Return those of (m,) atoms that lie beside a fault, in ascending order, each on its best site."""
        found = FaultAtoms.joined([self._on_site(site, atoms) for site in self._phase.templates])
        found = found.where(np.argsort(found.errors, kind="stable"))
        return found.where(np.unique(found.atoms, return_index=True)[1])

    def are_same_fault(self, first: Array, second: Array) -> Array:
        """Return (m,) whether (m, 3) fault vectors differ from others by lattice vectors."""
        return np.linalg.norm(round_to_lattice(first - second, self.lattice).residuals, axis=-1) < SAME_FAULT


def _seeds(paths: Sequence[Array], loose: LooseAtoms, radius: float) -> tuple[Array, Array, Array]:
    """Return the (m,) loose atoms near some lines, the (m,) nearest line to each, and their (m, 3) places beside it."""
    points = np.vstack(paths)
    line_of_point = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    distances, atoms, vectors = loose.space.tree.nearest(points - loose.space.corner, SEED_ATOMS)
    rows, columns = np.nonzero(loose.is_loose[atoms] & (distances < radius))
    by_distance = np.argsort(distances[rows, columns], kind="stable")
    rows = rows[by_distance]
    columns = columns[by_distance]
    seeds, nearest = np.unique(atoms[rows, columns], return_index=True)
    return seeds, line_of_point[rows[nearest]], points[rows[nearest]] + vectors[rows[nearest], columns[nearest]]


def _followed_faults(
    finder: _FaultFinder, paths: Sequence[Array], loose: LooseAtoms
) -> tuple[FaultAtoms, Array, Array]:
    """Return the atoms beside the faults that start at some lines, the (m,) line of each, and their (m, 3) places."""
    atoms, lines, places = _seeds(paths, loose, SEED_RADIUS * finder.spacing)
    tested = atoms
    shells = []
    while True:
        found = finder.fault_atoms(atoms)
        rows = np.searchsorted(atoms, found.atoms)
        shells.append((found, lines[rows], places[rows]))
        if not len(rows):
            break
        images, bonds = loose.space.neighbours(found.atoms, FOLLOWED_NEIGHBOURS)
        neighbours = loose.space.tree.sources[images]
        parents, columns = np.nonzero(loose.is_loose[neighbours] & ~np.isin(neighbours, tested))
        atoms, firsts = np.unique(neighbours[parents, columns], return_index=True)
        lines = lines[rows[parents[firsts]]]
        places = places[rows[parents[firsts]]] + bonds[parents[firsts], columns[firsts]]
        tested = np.concatenate([tested, atoms])
    found_shells, line_shells, place_shells = zip(*shells, strict=True)
    return FaultAtoms.joined(found_shells), np.concatenate(line_shells), np.vstack(place_shells)


def _ribbons_in(finder: _FaultFinder, side: int, paths: Sequence[Array], loose: LooseAtoms) -> Iterator[Ribbon]:
    """Yield the faults of one crystal that start at some lines. There is one for each line, plane and fault vector."""
    found, lines, places = _followed_faults(finder, paths, loose)
    least_cosine = np.cos(np.radians(SAME_PLANE_ANGLE))
    # The atoms of a twin plane see a slipped crystal too. Only across a fault does another atom look back at it.
    is_answered = np.isin(found.across, found.atoms)
    for line in np.unique(lines).tolist():
        rows = np.flatnonzero(lines == line)
        while len(rows):
            first = rows[found.errors[rows].argmin()]
            cosines = found.normals[rows] @ found.normals[first]
            signs = np.sign(cosines)[:, None]
            is_same = finder.are_same_fault(signs * found.faults[rows], found.faults[first])
            is_member = is_same & (np.abs(cosines) > least_cosine)
            members = rows[is_member]
            has_both_sides = np.ptp(signs[is_member]) > 0
            if has_both_sides and is_answered[members].any():
                normal = unit((signs * found.normals[rows])[is_member].sum(axis=0))
                yield Ribbon(line, side, normal, found.faults[first], places[members] + found.to_fault[members])
            rows = rows[~is_member]


def find_ribbons(
    paths: Sequence[Array], grains: Sequence[GrainLattice], loose: LooseAtoms, shared_deformation: Array | None
) -> list[Ribbon]:
    """Return the faults that reach from the lines of a facet into its grains.

    Args:
        paths: The (k, 3) points of each line.
        grains: The facet's (minus, plus).
        loose: The frame's atoms.
        shared_deformation: If the grains are one crystal in the reference state, a fault can run from one into the
            other. This (3, 3) map of columns then takes the crystal of minus midway between them. Otherwise None.
    """
    if shared_deformation is not None:
        return list(_ribbons_in(_FaultFinder(grains[0], shared_deformation, loose), 0, paths, loose))
    finders = [_FaultFinder(grain, grain.deformation, loose) for grain in grains]
    return [ribbon for side, finder in enumerate(finders) for ribbon in _ribbons_in(finder, side, paths, loose)]
