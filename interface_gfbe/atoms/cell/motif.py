"""The sites of one primitive cell, and what may sit on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.ions import FULL_OCCUPANCY
from interface_gfbe.lattice.neighbours import NeighbourPairs, close_pairs
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.reference.state import Side

# Angstrom. Partly occupied sites closer than this are the split positions of one atom.
SPLIT_SITE_DISTANCE = 1.0

# What a site holds: (element, occupancy) pairs, sorted.
Kind = tuple[tuple[str, float], ...]
# The kinds of site, each with its number in one formula unit.
SiteFormula = tuple[tuple[Kind, int], ...]


@dataclass(frozen=True, eq=False)
class Motif:
    """The sites of one primitive cell. The split positions of one atom count as one site.

    Attributes:
        lattice: (3, 3) rows, in angstrom.
        positions: (n, 3), Cartesian.
        kinds: What each site holds. An element comes once for each split position.
        splits: For each site, (len(kind), 3): where each entry of its kind sits, from the site.
    """

    lattice: Array
    positions: Array
    kinds: tuple[Kind, ...]
    splits: tuple[Array, ...]

    @classmethod
    def from_crystal(cls, crystal: Crystal) -> "Motif":
        """Return the motif of the unstrained crystal, in its own axes."""
        positions = crystal.positions @ crystal.primitive
        centres = []
        kinds = []
        splits = []
        for first_site, members in _split_site_groups(crystal, positions).items():
            entries = [
                (element, occupancy, offset)
                for site, offset in members
                for element, occupancy in crystal.occupancies[site].items()
            ]
            entries.sort(key=lambda entry: entry[:2])
            centre = np.mean([offset for _, offset in members], axis=0)
            centres.append(positions[first_site] + centre)
            kinds.append(tuple((element, round(occupancy, 6)) for element, occupancy, _ in entries))
            splits.append(np.array([offset - centre for _, _, offset in entries]))
        return cls(crystal.primitive, np.array(centres), tuple(kinds), tuple(splits))

    @classmethod
    def from_side(cls, side: Side) -> "Motif":
        """Return the motif in the reference state, with the side's lattice."""
        to_reference = (side.orientation.T @ np.linalg.inv(side.stretch).T).T
        moved = cls.from_crystal(side.crystal).deformed(to_reference)
        # What is left between the two lattices is taken up too, so that the sites fit the side's exactly.
        correction = np.linalg.solve(side.layering @ moved.lattice, side.lattice).T
        exact = moved.deformed(correction)
        return cls(side.lattice, exact.positions, exact.kinds, exact.splits)

    def deformed(self, F: Array) -> "Motif":
        """Return the motif in which each column vector x has become ``F @ x``."""
        splits = tuple(offsets @ F.T for offsets in self.splits)
        return Motif(self.lattice @ F.T, self.positions @ F.T, self.kinds, splits)

    @property
    def elements(self) -> set[str]:
        return {element for kind in self.kinds for element, _ in kind}

    @property
    def is_ordered(self) -> bool:
        """Whether every site is filled by one element."""
        return all(is_ordered_kind(kind) for kind in self.kinds)

    @property
    def site_density(self) -> float:
        """Sites per cubic angstrom."""
        return len(self.positions) / abs(float(np.linalg.det(self.lattice)))

    @cached_property
    def formula(self) -> SiteFormula:
        """The kinds of site with their numbers in a formula unit. It is equal for two crystals of one compound."""
        kinds = sorted(set(self.kinds))
        counts = np.array([self.kinds.count(kind) for kind in kinds])
        return tuple(zip(kinds, (counts // np.gcd.reduce(counts)).tolist(), strict=True))

    def neighbours(self, cutoff: float) -> NeighbourPairs:
        """Return the pairs of sites within a cutoff in angstrom, in both orders and nearest first."""
        return close_pairs(self.positions, reduce_basis(self.lattice) @ self.lattice, 3, cutoff)

    @cached_property
    def bonds(self) -> Array:
        """(n, n): the least distance between each two sites, in angstrom; infinite where they are far apart."""
        count = len(self.positions)
        cutoff = 2 * self.site_density ** (-1 / 3)
        pairs = self.neighbours(cutoff)
        while len(set(pairs.first.tolist())) < count:
            # Some site has no neighbour yet.
            cutoff *= 1.5
            pairs = self.neighbours(cutoff)
        least = np.full((count, count), np.inf)
        np.minimum.at(least, (pairs.first, pairs.second), np.linalg.norm(pairs.vectors, axis=1))
        return least


def is_ordered_kind(kind: Kind) -> bool:
    """Return whether one element fills a site of this kind."""
    return len(kind) == 1 and kind[0][1] >= FULL_OCCUPANCY


def _split_site_groups(crystal: Crystal, positions: Array) -> dict[int, list[tuple[int, Array]]]:
    """Group the close sites that together hold at most one atom.

    Args:
        crystal: Its primitive cell has the sites.
        positions: (n, 3): their Cartesian positions.

    Returns:
        For the first site of each group, all of its sites with their offsets from that one. Most groups have one site.
    """
    totals = [sum(site.values()) for site in crystal.occupancies]
    groups = {site: [(site, np.zeros(3))] for site in range(len(positions))}
    if min(totals) >= FULL_OCCUPANCY:
        return groups
    pairs = close_pairs(positions, crystal.primitive, 3, SPLIT_SITE_DISTANCE)
    for i, j, vector in zip(*pairs, strict=True):
        if i < j and i in groups and j in groups and totals[i] + totals[j] < 2 - FULL_OCCUPANCY:
            groups[i] += [(site, vector + offset) for site, offset in groups.pop(j)]
            totals[i] += totals[j]
    return groups
