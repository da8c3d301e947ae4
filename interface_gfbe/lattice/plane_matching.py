"""Nearly common cells of two plane lattices in a fixed relative orientation.

Bases are (2, 2) Cartesian rows, and a cell is (2, 2) integer coefficients of a basis. A cell of the first lattice and
its partner in the second are both strained to a common cell. ``share`` places that between the two: 0 is the first
lattice's cell, 1 the second's and 0.5 their mean. Strain is the largest singular value of F - I over both lattices,
where F takes the common cell to the lattice's unstrained cell, so a rotation counts too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.reduction import reduce_pairs
from interface_gfbe.lattice.short_vectors import concatenated_ranges, points_near

# Strains closer than this are equal (dimensionless).
STRAIN_TOLERANCE = 1e-9
# Cells that differ by more than this strain are not searched: the lattices have nothing in common there.
MAX_STRAIN = 0.6
# The strain limits that a search for a given Sigma tries in turn. A low limit leaves few partners to test.
RISING_STRAIN_LIMITS = MAX_STRAIN / 1.5 ** np.arange(20)[::-1]
# The search for the smallest cell adds at most this many sizes to a batch. Larger batches overshoot the answer more.
MAX_BATCH_GROWTH = 50
# Areas that agree to this many decimals are equal.
AREA_DECIMALS = 7
# Added to a bound on a number of lattice points before it is rounded down, so that a whole number stays whole.
POINT_COUNT_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class PlaneMatch:
    """A nearly common cell: ``first @ first_basis`` and ``second @ second_basis`` are nearly equal.

    Attributes:
        first: (2, 2) integer coefficients of the cell in the first lattice.
        second: (2, 2) integer coefficients of its partner in the second lattice.
        strain: The strain that makes them one cell.
    """

    first: Array
    second: Array
    strain: float

    @property
    def sigma(self) -> tuple[int, int]:
        """The number of points of each lattice in the cell."""
        return abs(int(determinants(self.first))), abs(int(determinants(self.second)))

    def swapped(self) -> "PlaneMatch":
        """Return the same match with the two lattices exchanged."""
        return PlaneMatch(first=self.second, second=self.first, strain=self.strain)


class PlaneMatchArrays(NamedTuple):
    """Many nearly common cells, with the attributes of ``PlaneMatch`` as arrays (n, 2, 2), (n, 2, 2) and (n,)."""

    first: Array
    second: Array
    strain: Array

    def select(self, which: Array) -> "PlaneMatchArrays":
        """Return the matches that a mask or an array of indices picks."""
        return PlaneMatchArrays(self.first[which], self.second[which], self.strain[which])

    def including(self, match: PlaneMatch) -> "PlaneMatchArrays":
        """Return these matches with one more at the end."""
        return PlaneMatchArrays(
            first=np.vstack([self.first, [match.first]]),
            second=np.vstack([self.second, [match.second]]),
            strain=np.append(self.strain, match.strain),
        )


def determinants(cells: Array) -> Array:
    """Return the determinants of (..., 2, 2) matrices. They are exact for integers."""
    return cells[..., 0, 0] * cells[..., 1, 1] - cells[..., 0, 1] * cells[..., 1, 0]


def sublattices(indices: Array) -> Array:
    """Return every sublattice of Z^2 whose index (number of points in a cell) is one of those given.

    Returns:
        (n, 2, 2) Hermite forms [[width, 0], [shear, height]], with width * height = index and 0 <= shear < width.
    """
    which_index, width = concatenated_ranges(starts=np.ones_like(indices), counts=indices)
    index = indices[which_index]
    divides = index % width == 0
    height = (index // width)[divides]
    width = width[divides]
    which_shape, shear = concatenated_ranges(starts=np.zeros_like(width), counts=width)
    entries = [width[which_shape], np.zeros_like(shear), shear, height[which_shape]]
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def cell_strain(first: Array, second: Array, share: float) -> Array:
    """Return the strain that makes one common cell of each pair of cells.

    Args:
        first: (..., 2, 2) Cartesian cells of the first lattice.
        second: (..., 2, 2) Cartesian cells of the second.
        share: Where the common cell lies, from 0 at the first to 1 at the second.

    Returns:
        (...) strains. It is infinite for a pair whose cells differ in handedness from their common cell.
    """
    difference = second - first
    common = first + share * difference
    area = determinants(common)

    # [[p, q], [r, s]] is inv(common) @ difference, times the area.
    (a, b), (c, d) = np.moveaxis(common, (-2, -1), (0, 1))
    (e, f), (g, h) = np.moveaxis(difference, (-2, -1), (0, 1))
    p = d * e - b * g
    q = d * f - b * h
    r = a * g - c * e
    s = a * h - c * f
    largest_singular_value = (np.hypot(p + s, q - r) + np.hypot(p - s, q + r)) / 2

    same_handedness = (area * determinants(first) > 0) & (area * determinants(second) > 0)
    nonzero_area = np.where(same_handedness, np.abs(area), 1)
    return np.where(same_handedness, max(share, 1 - share) * largest_singular_value / nonzero_area, np.inf)


def _is_finer(basis: Array, other: Array) -> bool:
    """Return whether a lattice has more points in a given area than the other, beyond rounding."""
    return bool(abs(determinants(basis)) < abs(determinants(other)) * (1 - STRAIN_TOLERANCE))


def _find_partners(
    first: Array, second: Array, cells: Array, share: float, max_strain: float | Array
) -> PlaneMatchArrays:
    """Return every match of some cells of the first lattice with a cell of the second.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        cells: (n, 2, 2) reduced cells of the first lattice.
        share: Where the common cell lies.
        max_strain: The strain limit, or (n,) limits, one for each cell.
    """
    limits = np.broadcast_to(max_strain, len(cells)) + STRAIN_TOLERANCE
    # Every edge u of a cell and its partner v have |v - u| <= slack |u + share (v - u)|. That bounds |v - u| / |u|.
    slack = limits / max(share, 1 - share)
    relative_radius = slack / (1 - share * slack)
    edges = cells @ first
    radii = relative_radius[:, None] * np.linalg.norm(edges, axis=2)

    # Find the partners of each short edge, and then for each of those the partners of the long edge.
    cell_of_short, short_partners = points_near(second, edges[:, 0], radii[:, 0])
    short_of_long, long_partners = points_near(second, edges[cell_of_short, 1], radii[cell_of_short, 1])
    cell_index = cell_of_short[short_of_long]
    cells = cells[cell_index]
    partners = np.stack([short_partners[short_of_long], long_partners], axis=1)
    strain = cell_strain(cells @ first, partners @ second, share)
    return PlaneMatchArrays(cells, partners, strain).select(strain <= limits[cell_index])


def matches_up_to(first: Array, second: Array, limits: Array, share: float) -> PlaneMatchArrays:
    """Return every match up to a given size, within a strain limit that depends on the size.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        limits: ``limits[n - 1]`` is the strain limit for cells with n points of the coarser lattice.
        share: Where the common cell lies.
    """
    if _is_finer(first, second):
        swapped = matches_up_to(second, first, limits, 1 - share)
        return PlaneMatchArrays(first=swapped.second, second=swapped.first, strain=swapped.strain)
    cells = reduce_pairs(sublattices(np.arange(1, len(limits) + 1)), first)
    return _find_partners(first, second, cells, share, limits[determinants(cells) - 1])


def _best_match(matches: PlaneMatchArrays, areas: Array | None = None) -> PlaneMatch:
    """Return the match of least area, if areas are given, and then of least strain. The integers settle ties."""
    coefficients = np.hstack([matches.first.reshape(-1, 4), matches.second.reshape(-1, 4)])
    # np.lexsort sorts by its last key first.
    keys = [*coefficients.T, np.round(matches.strain / STRAIN_TOLERANCE)]
    if areas is not None:
        keys.append(np.round(areas, AREA_DECIMALS))
    best = np.lexsort(keys)[0]
    return PlaneMatch(matches.first[best], matches.second[best], float(matches.strain[best]))


def match_with_sigma(first: Array, second: Array, sigma: tuple[int, int], share: float) -> PlaneMatch | None:
    """Return the least strained match with given numbers of points, or None if there is none within ``MAX_STRAIN``.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        sigma: The number of points of each lattice in the cell.
        share: Where the common cell lies.
    """
    if sigma[0] > sigma[1]:
        match = match_with_sigma(second, first, (sigma[1], sigma[0]), 1 - share)
        return None if match is None else match.swapped()
    cells = reduce_pairs(sublattices(np.array([sigma[0]])), first)
    for max_strain in RISING_STRAIN_LIMITS:
        matches = _find_partners(first, second, cells, share, max_strain)
        has_sigma = np.abs(determinants(matches.second)) == sigma[1]
        if has_sigma.any():
            return _best_match(matches.select(has_sigma))
    return None


def _improve_fallback(fallback: PlaneMatch, first: Array, second: Array, cells: Array, share: float) -> PlaneMatch:
    """Return the least strained of a match and of these cells, each paired with its rounding to the second lattice."""
    partners = np.rint(cells @ first @ np.linalg.inv(second)).astype(np.int64)
    strain = cell_strain(cells @ first, partners @ second, share)
    least = strain.min()
    if least < fallback.strain - STRAIN_TOLERANCE:
        tied = strain <= least + STRAIN_TOLERANCE
        # Tied cells all get the same strain, so that their integers decide.
        return _best_match(PlaneMatchArrays(cells[tied], partners[tied], np.full_like(strain[tied], least)))
    return fallback


def smallest_match(first: Array, second: Array, max_strain: float, share: float, max_sigma: int) -> PlaneMatch:
    """Return the match of least area within a strain limit.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        max_strain: The strain limit.
        share: Where the common cell lies.
        max_sigma: The most points of the coarser lattice that the cell may hold.

    Returns:
        That match. If there is none, the least strained cell met on the way is returned, so check its ``strain``.
    """
    if _is_finer(first, second):
        return smallest_match(second, first, max_strain, 1 - share, max_sigma).swapped()

    smallest: PlaneMatch | None = None
    fallback = PlaneMatch(np.eye(2, dtype=np.int64), np.eye(2, dtype=np.int64), strain=np.inf)
    # Cells are tried in batches of rising index, which is their number of points of the first lattice.
    next_index = 1
    max_index = max_sigma
    while next_index <= max_index:
        last_index = min(max_index, next_index + min(next_index // 2, MAX_BATCH_GROWTH))
        cells = reduce_pairs(sublattices(np.arange(next_index, last_index + 1)), first)
        next_index = last_index + 1

        matches = _find_partners(first, second, cells, share, max_strain)
        if smallest is not None:
            matches = matches.including(smallest)
        if len(matches.strain) == 0:
            fallback = _improve_fallback(fallback, first, second, cells, share)
            continue
        common_cells = (1 - share) * matches.first @ first + share * matches.second @ second
        relative_areas = np.abs(determinants(common_cells)) / abs(determinants(first))
        smallest = _best_match(matches, relative_areas)
        # A cell with more points of the first lattice can still be smaller once it is strained.
        max_index = min(max_index, int(relative_areas.min() * (1 + max_strain) ** 2 + POINT_COUNT_SLACK))
    return smallest or fallback
