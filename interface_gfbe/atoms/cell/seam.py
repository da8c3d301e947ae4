"""The atoms about the interfaces, with their neighbours: which overlap, and which bonds are lost or strained."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.bonding import BOND_TOLERANCE
from interface_gfbe.atoms.cell.contacts import LOST_BOND_RATIO, ContactTables
from interface_gfbe.lattice.neighbours import NeighbourPairs, pairs_once

# In a compound, two atoms overlap when they are nearer than this fraction of their usual distance.
COMPOUND_OVERLAP = 0.65
# Angstrom: two atoms of one unit whose distance is not theirs within the unit, to this, lie in two copies of it.
SAME_UNIT_DISTANCE = 0.01


@dataclass(frozen=True, eq=False)
class Seam:
    """The n atoms of the whole units near the interfaces.

    Attributes:
        contacts: The tables of the two crystals.
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
        positions: (n, 3).
        sites: (n,): counted as in ``contacts``.
        units: (n,): the index in the cell of each atom's unit.
        displacements: (n, 3): of each atom from its place in its evenly strained crystal.
        is_inner: (n,): whether all of an atom's neighbours are here too.
        known_pairs: The ``pairs``, if they need not be sought.
    """

    contacts: ContactTables
    box: Array
    periodic_axes: int
    positions: Array
    sites: Array
    units: Array
    displacements: Array
    is_inner: Array
    known_pairs: NeighbourPairs | None = None

    @cached_property
    def pairs(self) -> NeighbourPairs:
        """The p pairs of atoms in different units that may bond or touch, once each."""
        if self.known_pairs is not None:
            return self.known_pairs
        pairs = pairs_once(self.positions, self.box, self.periodic_axes, self.contacts.cutoff)
        first, second, vectors = pairs
        are_apart = self.units[first] != self.units[second]
        # In a narrow cell a unit meets its own image.
        of_one_unit = np.flatnonzero(~are_apart)
        offsets = self.contacts.offsets
        within_unit = offsets[self.sites[second[of_one_unit]]] - offsets[self.sites[first[of_one_unit]]]
        differences = np.linalg.norm(vectors[of_one_unit], axis=1) - np.linalg.norm(within_unit, axis=1)
        are_apart[of_one_unit] = np.abs(differences) > SAME_UNIT_DISTANCE
        if are_apart.all():
            return pairs
        return NeighbourPairs(first[are_apart], second[are_apart], vectors[are_apart])

    @cached_property
    def lengths(self) -> Array:
        """(p,): of the pairs."""
        return np.linalg.norm(self.pairs.vectors, axis=1)

    def for_pairs(self, table: Array) -> Array:
        """Return (p,): each pair's entry in a table of ``contacts``."""
        return table[self.sites[self.pairs.first], self.sites[self.pairs.second]]

    def sum_by_atom(self, values: Array) -> Array:
        """Return (n,): for each atom, the sum of the (p,) values of its pairs. A mask counts its pairs."""
        as_first = np.bincount(self.pairs.first, weights=values, minlength=len(self.sites))
        as_second = np.bincount(self.pairs.second, weights=values, minlength=len(self.sites))
        return as_first + as_second

    @cached_property
    def length_ratios(self) -> Array:
        """(p,): each pair's length over its usual one."""
        return self.lengths / self.for_pairs(self.contacts.usual_distance)

    @cached_property
    def is_across(self) -> Array:
        """(p,): whether a pair has an atom of each crystal."""
        grain = self.contacts.grain[self.sites]
        return grain[self.pairs.first] != grain[self.pairs.second]

    @property
    def bulk_coordination(self) -> Array:
        """(n,): how many bonds to other units each atom has in its crystal."""
        return self.contacts.coordination[self.sites]

    @cached_property
    def lost_bonds(self) -> Array:
        """(n,): how many fewer than that each inner atom has here; 0 for the others."""
        coordination = self.sum_by_atom(self.lengths < LOST_BOND_RATIO * self.for_pairs(self.contacts.bond_length))
        return np.where(self.is_inner, np.maximum(self.bulk_coordination - coordination, 0), 0)

    def without(self, units: Array) -> "Seam":
        """Return the seam without the atoms of these units. The other units keep their indices."""
        if not len(units):
            return self
        kept = ~np.isin(self.units, units)
        new_indices = np.cumsum(kept) - 1
        first, second, vectors = self.pairs
        both_kept = kept[first] & kept[second]
        return replace(
            self,
            positions=self.positions[kept],
            sites=self.sites[kept],
            units=self.units[kept],
            displacements=self.displacements[kept],
            is_inner=self.is_inner[kept],
            known_pairs=NeighbourPairs(
                new_indices[first[both_kept]], new_indices[second[both_kept]], vectors[both_kept]
            ),
        )

    def moved(self, moves: Array) -> "Seam":
        """Return the seam with its atoms moved by these (n, 3) vectors."""
        return replace(
            self, positions=self.positions + moves, displacements=self.displacements + moves, known_pairs=None
        )

    @cached_property
    def crystal_bonds(self) -> tuple[Array, Array]:
        """The indices of the pairs that are bonds within a crystal, and their lengths before any displacement."""
        bond_lengths = self.for_pairs(self.contacts.bond_length)
        candidates = np.flatnonzero(~self.is_across & (bond_lengths > 0))
        first = self.pairs.first[candidates]
        second = self.pairs.second[candidates]
        rest_vectors = self.pairs.vectors[candidates] - self.displacements[second] + self.displacements[first]
        rest_lengths = np.linalg.norm(rest_vectors, axis=1)
        is_bond = rest_lengths < BOND_TOLERANCE * bond_lengths[candidates]
        return candidates[is_bond], rest_lengths[is_bond]

    def bond_change(self, further_moves: Array | None = None) -> float:
        """Return the largest relative change of a bond within a crystal, by the displacements and any (n, 3) more."""
        bonds, rest_lengths = self.crystal_bonds
        vectors = self.pairs.vectors[bonds]
        if further_moves is not None:
            vectors = vectors + further_moves[self.pairs.second[bonds]] - further_moves[self.pairs.first[bonds]]
        return float(np.abs(np.linalg.norm(vectors, axis=1) / rest_lengths - 1).max(initial=0))

    def overlapping_units(self, min_distance: float | None, site_priorities: Array) -> Array:
        """Return the indices of units whose removal ends all overlaps.

        The worst overlap is settled first. Of its two units the one of lower priority goes, or else the one that
        overlaps more units, or else the later one.

        Args:
            min_distance: In angstrom: nearer atoms overlap. None goes by their usual distance.
            site_priorities: For each site of ``contacts``, how much its atoms are worth keeping.
        """
        is_overlap = self.length_ratios < COMPOUND_OVERLAP if min_distance is None else self.lengths < min_distance
        first = self.pairs.first[is_overlap]
        second = self.pairs.second[is_overlap]
        worst_first = np.lexsort((second, first, self.length_ratios[is_overlap].round(6)))
        atoms = np.array([first[worst_first], second[worst_first]])

        # From here on, units are numbered among those that overlap.
        cell_units, unit_pairs = np.unique(self.units[atoms], return_inverse=True)
        unit_pairs = unit_pairs.reshape(atoms.shape)
        distinct_pairs = np.unique(np.sort(unit_pairs, axis=0), axis=1)
        overlap_counts = np.bincount(distinct_pairs.ravel(), minlength=len(cell_units))
        priorities = np.zeros(len(cell_units))
        priorities[unit_pairs] = site_priorities[self.sites[atoms]]

        removed: set[int] = set()
        for a, b in zip(unit_pairs[0].tolist(), unit_pairs[1].tolist(), strict=True):
            if a != b and a not in removed and b not in removed:
                removed.add(max(a, b, key=lambda unit: (-priorities[unit], overlap_counts[unit], unit)))
        return cell_units[sorted(removed)]
