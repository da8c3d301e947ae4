"""Nearly common cells of two plane lattices, at any twist.

Vectors of the plane are complex numbers here. The linear map from a cell of the first lattice to its partner in the
second is z -> alpha z + beta conj(z). It rotates by the phase of alpha, and its principal stretches are
|alpha| +- |beta|. Bases, cells, ``share`` and strain are those of ``plane_matching``, at the twist that leaves a pure
stretch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE, determinants, sublattices
from interface_gfbe.lattice.reduction import reduce_pairs
from interface_gfbe.lattice.short_vectors import TooManyPointsError, concatenated_ranges, points_near

# Relative. An area this near to its limit is within it.
AREA_TOLERANCE = 1e-9
# Radians. Twists closer than this are equal.
TWIST_TOLERANCE = 1e-8
# The most pairs of vectors that one search may try. This bounds its time.
MAX_TRIALS = 60_000_000
# The most matches that one search may hold before symmetry thins them. This bounds its memory.
MAX_RAW_MATCHES = 400_000
# A plane lattice has about this many times n^2 sublattices of index up to n. It is pi^2 / 12.
SUBLATTICES_PER_INDEX_SQUARED = 0.82

# About this many candidates are held in memory at once.
_BLOCK_SIZE = 200_000
# Relative margin on the radius within which partners are listed, so that rounding loses none.
_RADIUS_MARGIN = 1e-6
# A stretch that is divided by is taken as at least this.
_MIN_STRETCH = 1e-12
# In units of TWIST_TOLERANCE. It keeps special angles away from the edges of the rounding.
_ROUNDING_OFFSET = 0.123


@dataclass(frozen=True, eq=False)
class TwistedMatches:
    """Matches in which ``first[i] @ first_basis`` nearly equals ``second[i] @ second_basis`` rotated by ``twist[i]``.

    Attributes:
        first: (n, 2, 2) integer cells of the first lattice.
        second: (n, 2, 2) their partners in the second.
        twist: (n,) anticlockwise rotations of the second lattice, in radians in (-pi, pi].
        strain: (n,) the larger strain of the two lattices.
        area: (n,) areas of the common cells.
    """

    first: Array
    second: Array
    twist: Array
    strain: Array
    area: Array


def as_complex(vectors: Array) -> Array:
    """Return plane vectors (..., 2) as complex numbers x + iy."""
    return vectors @ [1, 1j]


def cell_map(first: Array, second: Array) -> tuple[Array, Array]:
    """Return alpha and beta of the maps z -> alpha z + beta conj(z) that take cells to their partners.

    Args:
        first: (..., 2) cells, each as two complex edges.
        second: (..., 2) their partners.
    """
    u1 = first[..., 0]
    u2 = first[..., 1]
    v1 = second[..., 0]
    v2 = second[..., 1]
    determinant = u1 * u2.conj() - u2 * u1.conj()
    alpha = (v1 * u2.conj() - v2 * u1.conj()) / determinant
    beta = (u1 * v2 - u2 * v1) / determinant
    return alpha, beta


def strain_and_area_ratio(alpha: Array, beta: Array, share: float) -> tuple[Array, Array]:
    """Return the larger strain of the two lattices, and the common cell's area over that of the first lattice's cell.

    Args:
        alpha: As ``cell_map`` gives it.
        beta: As ``cell_map`` gives it. If it is as large as alpha, the map is improper and the strain is infinite.
        share: Where the common cell lies, from 0 at the first lattice's to 1 at the second's.
    """
    # The two principal stretches, the larger first: from the first cell to the second, and to the common one.
    stretches = np.abs(alpha) + np.multiply.outer([1, -1], np.abs(beta))
    common_stretches = 1 + share * (stretches - 1)
    misfit = (np.abs(stretches - 1) / np.maximum(common_stretches, _MIN_STRETCH)).max(axis=0)
    strain = max(share, 1 - share) * misfit
    return np.where(stretches[1] > 0, strain, np.inf), common_stretches.prod(axis=0)


def plucker_coordinates(first: Array, second: Array) -> Array:
    """Return the 2x2 minors of each cell and its partner side by side, which identify a match whatever its basis.

    A match repeats a smaller one exactly when its minors have a common factor.

    Args:
        first: (n, 2, k) integer cells of the first lattice.
        second: (n, 2, k) their partners in the second.

    Returns:
        (n, k (2k - 1)) integers, one for each pair of the 2k columns.
    """
    both = np.concatenate([first, second], axis=2)
    i, j = np.array(list(combinations(range(both.shape[2]), 2))).T
    return both[:, 0, i] * both[:, 1, j] - both[:, 0, j] * both[:, 1, i]


def _stretch_bounds(max_strain: float, share: float) -> tuple[float, float]:
    """Return the least and the greatest stretch from a cell to its partner that the strain limit allows."""
    slack = (max_strain + 2 * STRAIN_TOLERANCE) / max(share, 1 - share)
    return 1 - slack / (1 + share * slack), 1 + slack / (1 - share * slack)


def _max_index(first: Array, max_area: float, max_strain: float, share: float) -> float:
    """Return the most points of the first lattice that a common cell within the limits can hold."""
    min_stretch, _ = _stretch_bounds(max_strain, share)
    min_area_ratio = (1 + share * (min_stretch - 1)) ** 2
    return max_area * (1 + 2 * AREA_TOLERANCE) / min_area_ratio / float(determinants(first))


def expected_trials(first: Array, second: Array, max_area: float, max_strain: float, share: float) -> float:
    """Estimate how many pairs of vectors ``twisted_matches`` tries with these arguments, before symmetry saves any."""
    min_stretch, max_stretch = _stretch_bounds(max_strain, share)
    spread = max_stretch - min_stretch
    cell_count = SUBLATTICES_PER_INDEX_SQUARED * _max_index(first, max_area, max_strain, share) ** 2
    second_points = max_area / abs(determinants(second))
    # The partners of a cell's short edge lie in a ring, and for each of them those of the long edge lie in a disc.
    points_in_ring = 1.5 * spread * second_points
    points_in_disc = spread**2 * second_points
    return float(cell_count * (1 + points_in_ring * (1 + points_in_disc)) + 4 * second_points)


def _vectors_in_wedge(basis: Array, radius: float, rotation_order: int) -> tuple[Array, Array]:
    """Return the coefficients and the lengths of a lattice's non-zero vectors up to a radius, the shortest first.

    The lattice's rotations bring any vector into a wedge of 2 pi / ``rotation_order`` about x, so only that is listed.
    """
    complex_basis = as_complex(basis)
    _, points = points_near(basis, np.zeros((1, 2)), np.array([radius * (1 + _RADIUS_MARGIN)]))
    in_wedge = np.abs(np.angle(points @ complex_basis)) <= np.pi / rotation_order + TWIST_TOLERANCE
    points = points[in_wedge & points.any(axis=1)]
    points = points[np.argsort(np.abs(points @ complex_basis), kind="stable")]
    return points, np.abs(points @ complex_basis)


def _candidate_blocks(
    first: Array, second: Array, max_index: int, stretch_bounds: tuple[float, float], rotation_order: int
) -> Iterator[tuple[Array, Array]]:
    """Yield the reduced cells of the first lattice, each with every cell of the second that may match it.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        max_index: The most points of the first lattice in a cell.
        stretch_bounds: The least and the greatest stretch from a cell to its partner.
        rotation_order: The number of rotations of the second lattice that count as symmetry.

    Yields:
        Blocks of cells (n, 2, 2) and their candidate partners (n, 2, 2).
    """
    if max_index == 0:
        return
    min_stretch, max_stretch = stretch_bounds
    complex_first = as_complex(first)
    complex_second = as_complex(second)
    # For a given area, the hexagonal cell has the longest short edge.
    longest_short_edge = np.sqrt(2 / np.sqrt(3) * max_index * abs(determinants(first)))
    points, lengths = _vectors_in_wedge(second, max_stretch * longest_short_edge, rotation_order)

    batch_size = max(1, _BLOCK_SIZE // (2 * max_index))
    for start in range(1, max_index + 1, batch_size):
        indices = np.arange(start, min(start + batch_size, max_index + 1))
        cells = reduce_pairs(sublattices(indices), first)
        edges = cells @ complex_first

        # At a free twist, any vector of about the right length can be the partner of the short edge.
        short_lengths = np.abs(edges[:, 0])
        first_partner = np.searchsorted(lengths, min_stretch * short_lengths)
        partner_counts = np.searchsorted(lengths, max_stretch * short_lengths, side="right") - first_partner
        for block in np.array_split(np.arange(len(cells)), 1 + partner_counts.sum() // _BLOCK_SIZE):
            place_in_block, point_index = concatenated_ranges(first_partner[block], partner_counts[block])
            cell_index = block[place_in_block]
            short_partners = points[point_index]

            # The long edge's partner misses its place in a similar cell by 2 |beta| times the cell's height.
            short_edge, long_edge = edges[cell_index].T
            shape = long_edge / short_edge
            centres = short_partners @ complex_second * shape
            radii = (max_stretch - min_stretch) * np.abs(shape.imag * short_edge)
            parent, long_partners = points_near(second, np.column_stack([centres.real, centres.imag]), radii)
            yield cells[cell_index[parent]], np.stack([short_partners[parent], long_partners], axis=1)


def _measure_matches(first: Array, second: Array, cells: Array, partners: Array, share: float) -> TwistedMatches:
    """Return cells (n, 2, 2) of the first basis and partners in the second, with their twist, strain and area."""
    alpha, beta = cell_map(cells @ as_complex(first), partners @ as_complex(second))
    strain, area_ratio = strain_and_area_ratio(alpha, beta, share)
    twist = -np.angle(alpha)
    twist = np.where(twist < TWIST_TOLERANCE - np.pi, np.pi, twist)
    twist = np.where(np.abs(twist) < TWIST_TOLERANCE, 0, twist)
    area = area_ratio * determinants(cells) * determinants(first)
    return TwistedMatches(first=cells, second=partners, twist=twist, strain=strain, area=area)


def _representatives(
    first: Array, second: Array, cells: Array, partners: Array, symmetry: Array
) -> tuple[Array, Array]:
    """Return one match of each class under the symmetry: that with the least twist, a positive before a negative one.

    Args:
        first: Basis of the first lattice.
        second: Basis of the second lattice.
        cells: (n, 2, 2) cells of the first lattice.
        partners: (n, 2, 2) their partners in the second.
        symmetry: As in ``twisted_matches``.

    Returns:
        The cells and the partners of the representatives.
    """
    complex_first = as_complex(first)
    complex_second = as_complex(second)
    # Each match keeps the image whose key is lexicographically least. A key holds the size of the twist, whether the
    # twist is negative, and the six Plucker coordinates.
    best_images = np.empty((len(cells), 2, 2, 2), dtype=np.int64)
    best_keys = np.full((len(cells), 8), np.inf)
    for first_operation, second_operation in symmetry:
        images = np.stack([cells @ first_operation, partners @ second_operation], axis=1)
        images[:, :, 1] *= determinants(first_operation)  # a mirrored cell is made right-handed again
        alpha, _ = cell_map(images[:, 0] @ complex_first, images[:, 1] @ complex_second)
        twist = -np.angle(alpha)
        twist_size = np.rint(np.abs(twist) / TWIST_TOLERANCE + _ROUNDING_OFFSET)
        is_negative = (twist < -TWIST_TOLERANCE) & (twist > TWIST_TOLERANCE - np.pi)
        keys = np.column_stack([twist_size, is_negative, -plucker_coordinates(images[:, 0], images[:, 1])])

        differences = keys - best_keys
        deciding_column = (differences != 0).argmax(axis=1)
        better = differences[np.arange(len(differences)), deciding_column] < 0
        best_images[better] = images[better]
        best_keys[better] = keys[better]
    _, first_of_class = np.unique(best_keys[:, 2:], axis=0, return_index=True)
    kept = best_images[first_of_class]
    return kept[:, 0], kept[:, 1]


def twisted_matches(
    first: Array, second: Array, symmetry: Array, *, max_area: float, max_strain: float, share: float = 0.5
) -> TwistedMatches:
    """Return every match within the limits that repeats no smaller one, once for each class under the symmetry.

    Args:
        first: (2, 2) right-handed basis of the first lattice.
        second: (2, 2) right-handed basis of the second lattice.
        symmetry: (k, 2, 2, 2) group of pairs of integer matrices, one for each lattice and of equal determinant. They
            act on rows of coefficients.
        max_area: The largest area of the common cell, in the square of the bases' unit.
        max_strain: The largest strain of either lattice.
        share: Where the common cell lies, from 0 at the first lattice's to 1 at the second's.

    Raises:
        TooManyPointsError: If the search would pass ``MAX_TRIALS`` or ``MAX_RAW_MATCHES``.

    >>> square = np.eye(2)
    >>> no_symmetry = np.array([[np.eye(2, dtype=int)] * 2])
    >>> found = twisted_matches(square, square, no_symmetry, max_area=5, max_strain=0)
    >>> sorted(round(abs(angle), 2) for angle in np.degrees(found.twist[found.area > 1.5]).tolist())[::2]
    [36.87, 53.13, 126.87, 143.13]
    """
    if expected_trials(first, second, max_area, max_strain, share) > MAX_TRIALS:
        raise TooManyPointsError(f"more than {MAX_TRIALS} trials")
    keeps_first_fixed = (symmetry[:, 0] == np.eye(2)).all(axis=(1, 2))
    blocks = _candidate_blocks(
        first,
        second,
        max_index=int(_max_index(first, max_area, max_strain, share)),
        stretch_bounds=_stretch_bounds(max_strain, share),
        rotation_order=int(np.count_nonzero(keeps_first_fixed)),
    )

    kept_cells = [np.zeros((0, 2, 2), dtype=np.int64)]
    kept_partners = [np.zeros((0, 2, 2), dtype=np.int64)]
    for cells, partners in blocks:
        measured = _measure_matches(first, second, cells, partners, share)
        within_limits = measured.strain <= max_strain + STRAIN_TOLERANCE
        within_limits &= measured.area <= max_area * (1 + AREA_TOLERANCE)
        cells = cells[within_limits]
        partners = partners[within_limits]
        primitive = np.gcd.reduce(plucker_coordinates(cells, partners), axis=1) == 1
        kept_cells.append(cells[primitive])
        kept_partners.append(partners[primitive])
        if sum(map(len, kept_cells)) > MAX_RAW_MATCHES:
            raise TooManyPointsError(f"more than {MAX_RAW_MATCHES} matches")

    cells, partners = _representatives(
        first, second, np.concatenate(kept_cells), np.concatenate(kept_partners), symmetry
    )
    return _measure_matches(first, second, cells, partners, share)
