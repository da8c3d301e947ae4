"""From floats to exact fractions, with the residual checked."""

from collections.abc import Iterator
from math import floor, gcd, lcm

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.normal_forms import IntMatrix

# Every real number lies within 1/q^2 of some fraction p/q. So a float counts as p/q only if it is nearer than this
# factor times 1/q^2, which is about the chance that an irrational number passes at each convergent.
CHANCE_OF_FRACTION = 1e-4
# The tolerance is never looser than this, however small q is. It is relative to the largest entry.
LOOSEST_FRACTION = 1e-9
# Nor is it tighter than this, which leaves room for rounding errors. It is relative to the largest entry.
TIGHTEST_FRACTION = 4e-14
# Largest distance from an integer of a number that should be one (dimensionless).
INTEGER_TOLERANCE = 1e-6


def convergents(value: float, *, least_remainder: float = 0.0) -> Iterator[tuple[int, int]]:
    """Yield the convergents p/q of a number's continued fraction, as (p, q) with q growing.

    Args:
        value: A finite number.
        least_remainder: The expansion ends at a remainder that is zero, or less than this.
    """
    # The recurrence starts from the formal convergents 0/1 and 1/0.
    previous = (0, 1)
    current = (1, 0)
    rest = value
    while True:
        whole = floor(rest)
        following = (whole * current[0] + previous[0], whole * current[1] + previous[1])
        previous = current
        current = following
        yield current
        remainder = rest - whole
        if remainder == 0 or remainder < least_remainder:
            return
        rest = 1 / remainder


def _denominator(value: float, scale: float, max_denominator: int) -> int | None:
    """Return the denominator of the first convergent that equals the value, to a tolerance relative to ``scale``."""
    for p, q in convergents(value):
        if q > max_denominator:
            break
        tolerance = min(LOOSEST_FRACTION, max(TIGHTEST_FRACTION, CHANCE_OF_FRACTION / q**2))
        if abs(value - p / q) <= tolerance * scale:
            return q
    return None


def as_fractions(matrix: Array, max_denominator: int) -> tuple[IntMatrix, int] | None:
    """Return a matrix as integer numerators over their least common denominator.

    Args:
        matrix: (m, n) floats.
        max_denominator: The largest common denominator that is accepted.

    Returns:
        The numerators and the denominator, or None if the matrix is not rational within the limit.

    >>> as_fractions(np.array([[0.5, 1 / 3]]), 100)
    ([[3, 2]], 6)
    """
    rows = matrix.tolist()
    values = [value for row in rows for value in row]
    scale = max(1.0, *map(abs, values))
    common = 1
    for value in values:
        already_whole = abs(value * common - round(value * common)) <= TIGHTEST_FRACTION * scale * common
        if already_whole:
            continue
        denominator = _denominator(value, scale, max_denominator)
        if denominator is None:
            return None
        common = lcm(common, denominator)
        if common > max_denominator:
            return None
    return [[round(value * common) for value in row] for row in rows], common


def coprime_integers(vector: Array, max_index: int) -> Array | None:
    """Return the smallest integers that have the ratios and the signs of a vector's entries.

    Args:
        vector: Floats in any shape, not all zero.
        max_index: The largest size that an integer may have.

    Returns:
        Integers in the shape of ``vector``, or None if there are none within the limit.
    """
    fractions = as_fractions(vector.reshape(1, -1) / np.abs(vector).max(), max_index)
    if fractions is None:
        return None
    numerators, _ = fractions
    integers = numerators[0]
    return np.array(integers).reshape(vector.shape) // gcd(*integers)


def nearest_integers(values: Array) -> Array | None:
    """Return the values as integers, or None if any of them is not an integer to within the tolerance."""
    rounded = np.rint(values)
    if np.abs(values - rounded).max() <= INTEGER_TOLERANCE:
        return rounded.astype(np.int64)
    return None
