"""Lattice points inside balls, by Fincke-Pohst enumeration on a reduced basis."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.reduction import reduce_basis

# Relative slack on a radius, so that a point on the sphere is kept.
RADIUS_SLACK = 1e-9
# The most points that one enumeration may hold, unless the caller says otherwise. This bounds its memory.
MAX_ENUMERATED_POINTS = 5_000_000
# The most points that are enumerated for successive minima. It can be lower, since a reduced basis is nearly as good.
MAX_POINTS_FOR_MINIMA = MAX_ENUMERATED_POINTS // 10
# A vector lies in the span of others if the part of it outside that span is below this fraction of its length.
IN_SPAN_TOLERANCE = 1e-8
# Lengths, strains and scores are rounded to this many decimals before they are ranked, so that noise breaks no tie.
TIE_DECIMALS = 9


class TooManyPointsError(ValueError):
    """An enumeration would pass its limit. Nothing large has been allocated."""


def concatenated_ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Return many ranges of consecutive integers, laid end to end.

    This is the array form of a nested loop whose inner range depends on the outer index.

    Args:
        starts: (n,) first value of each range.
        counts: (n,) length of each range, which may be zero.

    Returns:
        For each value the index of the range that it belongs to, and the values.

    >>> [part.tolist() for part in concatenated_ranges(np.array([10, 5]), np.array([2, 3]))]
    [[0, 0, 1, 1, 1], [10, 11, 5, 6, 7]]
    """
    range_index = np.repeat(np.arange(len(counts)), counts)
    first_positions = np.cumsum(counts) - counts
    return range_index, np.arange(len(range_index)) + (starts - first_positions)[range_index]


def points_near(
    basis: Array, centres: Array, radii: Array, *, limit: int = MAX_ENUMERATED_POINTS
) -> tuple[Array, Array]:
    """Return every lattice point within a radius of each of many centres.

    In the Gram-Schmidt axes the basis is triangular. So the last coefficient of a point is bounded by itself, the one
    before it is bounded once the last is chosen, and so on. All centres take each of these steps together.

    Args:
        basis: (k, d) independent rows.
        centres: (n, d) Cartesian points. Only the part of a centre within the span of the basis counts.
        radii: (n,) radii, or one for all.
        limit: The most points that any step may hold.

    Returns:
        For each point the index of its centre, in ascending order, and its integer coefficients (m, k) in ``basis``.

    Raises:
        TooManyPointsError: If the limit would be passed.
    """
    transform = reduce_basis(basis)
    axes, triangle = np.linalg.qr((transform @ basis).T)

    # These have one row for each partly chosen point. The residual leads from that point to its centre.
    centre_index = np.arange(len(centres))
    residual = centres @ axes
    squared_radius_left = (np.broadcast_to(radii, len(centres)) * (1 + RADIUS_SLACK)) ** 2
    coefficients = np.zeros((len(centres), 0), dtype=np.int64)
    for level in range(len(basis) - 1, -1, -1):
        middle = residual[:, level] / triangle[level, level]
        half_width = np.sqrt(np.maximum(squared_radius_left, 0)) / abs(triangle[level, level])
        lowest = np.ceil(middle - half_width)
        counts = np.maximum(np.floor(middle + half_width) - lowest + 1, 0)
        if not counts.sum() <= limit:  # this form catches NaN too
            raise TooManyPointsError(f"more than {limit} lattice points")
        parent, values = concatenated_ranges(lowest.astype(np.int64), counts.astype(np.int64))
        residual = residual[parent, : level + 1] - values[:, None] * triangle[: level + 1, level]
        squared_radius_left = squared_radius_left[parent] - residual[:, level] ** 2
        centre_index = centre_index[parent]
        coefficients = np.column_stack([values, coefficients[parent]])
    return centre_index, coefficients @ transform


def leading_sign(rows: Array, tolerance: float = 0.0) -> Array:
    """Return the sign of the first entry of each row (n, k) whose size exceeds the tolerance, or 0 if none does."""
    significant = np.abs(rows) > tolerance
    leading = rows[np.arange(len(rows)), significant.argmax(axis=1)]
    return np.where(significant.any(axis=1), np.sign(leading).astype(np.int64), 0)


def short_vectors(basis: Array, radius: float, *, limit: int = MAX_ENUMERATED_POINTS) -> Array:
    """Return the non-zero lattice vectors that are no longer than the radius.

    Args:
        basis: (k, d) independent rows.
        radius: In the unit of the basis.
        limit: The most points that the enumeration may hold, as in ``points_near``.

    Returns:
        (m, k) integer coefficients. Of v and -v, only the one whose first non-zero coefficient is positive is listed.

    >>> short_vectors(np.eye(2), 1.0).tolist()
    [[1, 0], [0, 1]]
    """
    origin = np.zeros((1, basis.shape[1]))
    _, points = points_near(basis, origin, np.array([radius]), limit=limit)
    return points[leading_sign(points) > 0]


def successive_minima(basis: Array) -> Array:
    """Return k independent lattice vectors, each the shortest outside the span of those before it.

    Where the lengths differ so much that the search would be vast, the LLL-reduced basis stands in for them.

    Args:
        basis: (k, d) independent rows.

    Returns:
        (k, k) integer coefficients of the vectors, as rows.
    """
    reduced = reduce_basis(basis)
    radius = float(np.linalg.norm(reduced @ basis, axis=1).max())
    try:
        candidates = short_vectors(basis, radius, limit=MAX_POINTS_FOR_MINIMA)
    except TooManyPointsError:
        return reduced
    # The part of each candidate outside the span of those chosen so far.
    remainders = candidates @ basis
    lengths = np.linalg.norm(remainders, axis=1)
    chosen = []
    for _ in range(len(basis)):
        independent = np.linalg.norm(remainders, axis=1) > IN_SPAN_TOLERANCE * lengths
        shortest = int(np.argmin(np.where(independent, np.round(lengths, TIE_DECIMALS), np.inf)))
        chosen.append(shortest)
        axis = remainders[shortest] / np.linalg.norm(remainders[shortest])
        remainders = remainders - np.outer(remainders @ axis, axis)
    return candidates[chosen]


def shortest_length(basis: Array) -> float:
    """Return the length of the shortest non-zero vector of the lattice."""
    return float(np.linalg.norm(successive_minima(basis)[0] @ basis))
