"""Directions [uvw] and planes (hkl) of a crystal: read, written, and rounded to low indices.

Numbers are always three indices in ``crystal.cell``. On hexagonal axes, text may have four (Miller-Bravais indices):
[UVTW] is the vector U a1 + V a2 + T a3 + W c, and (hkil) has i = -(h + k). Text that ends in "pc" has the
indices of the crystal's pseudo-cube.

Where 0.0 is added to a number or has one subtracted from it, that keeps a zero from being printed as -0.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.index_text import (
    MAX_INDEX,
    MIN_INDEX,
    PLANE_BRACKETS,
    Indices,
    WrittenIndices,
    quoted,
    read_indices,
    split_indices,
)
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rational import CHANCE_OF_FRACTION, LOOSEST_FRACTION, convergents

__all__ = [
    "coprime_triples",
    "format_direction",
    "format_plane",
    "format_vector",
    "nearest_direction",
    "nearest_plane",
    "parse_direction",
    "parse_plane",
    "split_indices",
]

# As a fraction of the largest index: how far four indices with decimals may miss a zero sum, through their rounding.
ROUNDED_SUM_TOLERANCE = 0.011
# Radians. Vectors at a smaller angle are parallel, and angles that differ by less are equal.
ANGLE_TOLERANCE = 1e-9
# The highest limit on the indices of a nearest plane or direction. The search grows as its cube.
MAX_SEARCH_INDEX = 50
# Irrational indices are shown with this many decimals, and the largest with at least this many digits.
SHOWN_DECIMALS = 4


def parse_direction(value: Indices, crystal: Crystal, *, allow_zero: bool = False) -> Array:
    """Return the three indices [uvw] of a vector. It keeps its length: on hexagonal axes 1/3[-1-120] is [-1, -1, 0].

    Args:
        value: Text or numbers, as the user gave them.
        crystal: The crystal whose cell they refer to.
        allow_zero: Whether the zero vector is accepted.
    """
    uvw = _three_indices(value, crystal, is_plane=False)
    if not allow_zero and np.abs(uvw).max() < MIN_INDEX:
        raise InputError(f"The indices {quoted(value)} are all zero, which is no direction. Give a non-zero index.")
    return uvw


def parse_plane(value: Indices, crystal: Crystal) -> Array:
    """Return the three indices (hkl) of a plane that the user gave as text or numbers. They need not be integers."""
    hkl = _three_indices(value, crystal, is_plane=True)
    if np.abs(hkl).max() < MIN_INDEX:
        raise InputError(f"The indices {quoted(value)} are all zero, which is no plane. Give a non-zero index.")
    return hkl


def _three_indices(value: Indices, crystal: Crystal, *, is_plane: bool) -> Array:
    """Return the user's three or four indices as three, with their prefactor applied."""
    written = read_indices(value)
    numbers = np.array(written.numbers)
    if written.pseudo_cubic:
        return _from_pseudo_cubic(value, written, crystal, is_plane=is_plane)
    if len(numbers) == 4:
        _check_four_indices(value, written, crystal)
        numbers[:3] -= numbers[:3].sum() / 3  # what rounding left over
        hkl = numbers[[0, 1, 3]]
        uvw = hkl - numbers[2] * np.array([1, 1, 0])
    else:
        # On hexagonal axes, "10 -1 2" could also be the four indices 1 0 -1 2.
        if crystal.hexagonal_axes and len(written.digits) == 4 and sum(written.digits[:3]) == 0:
            raise InputError(
                f"The indices {quoted(value)} are ambiguous on hexagonal axes. Put spaces between all four, as in "
                f"{' '.join(map(str, written.digits))}, or commas between the three."
            )
        hkl = uvw = numbers

    # Brackets of the other kind are harmless only where the direction is the plane's normal.
    wrong_brackets = written.bracket != "" and (written.bracket in PLANE_BRACKETS) != is_plane
    if wrong_brackets and _radians_between(uvw @ crystal.cell, hkl @ crystal.reciprocal) > ANGLE_TOLERANCE:
        wanted, other, brackets = ("plane", "direction", "( )") if is_plane else ("direction", "plane", "[ ]")
        raise InputError(
            f"{quoted(value)} has the brackets of a {other}, but a {wanted} is needed, and in "
            f"{crystal.name} this direction is not normal to the plane of the same indices. Write the "
            f"{wanted} in {brackets}."
        )
    return written.factor * (hkl if is_plane else uvw) + 0.0


def _from_pseudo_cubic(value: Indices, written: WrittenIndices, crystal: Crystal, *, is_plane: bool) -> Array:
    """Return pseudo-cubic indices as those of the crystal's cell, with their prefactor applied."""
    from interface_gfbe.crystal.pseudo_cube import pseudo_cube

    if len(written.numbers) != 3:
        raise InputError(f"{quoted(value)} has four indices, but a pseudo-cube has three. Write them as in 001pc.")
    edges = pseudo_cube(crystal)
    if edges is None:
        raise InputError(
            f"{quoted(value)} has pseudo-cubic indices, but the atoms of {crystal.name} do not nearly repeat on a "
            'cube. Leave out "pc", and give the indices of its own cell.'
        )
    # A cell that is the cube keeps its own order of axes.
    if np.allclose(edges @ edges.T, np.eye(3)):
        edges = np.eye(3)
    numbers = written.factor * np.array(written.numbers)
    indices = np.linalg.solve(edges, numbers) if is_plane else numbers @ edges
    nearest_whole = np.rint(indices)
    return np.where(np.abs(indices - nearest_whole) < MIN_INDEX, nearest_whole, indices) + 0.0


def _check_four_indices(value: Indices, written: WrittenIndices, crystal: Crystal) -> None:
    """Refuse four indices unless the axes are hexagonal and the first three sum to zero."""
    hint = ""
    if written.run_together:
        hint = " If an index has two digits, that is ambiguous: put spaces between the indices."
    if not crystal.hexagonal_axes:
        axes = "is on rhombohedral axes" if crystal.bravais == "hR" else f"is {crystal.bravais}"
        raise InputError(
            f"{quoted(value)} has four indices, which need hexagonal axes, but {crystal.name} {axes}. "
            f"Give three indices.{hint}"
        )
    basal = written.numbers[:3]
    all_whole = all(number.is_integer() for number in basal)
    tolerance = 0 if all_whole else ROUNDED_SUM_TOLERANCE * max(map(abs, basal)) + MIN_INDEX
    if abs(sum(basal)) > tolerance:
        raise InputError(
            f"The first three of the four indices {quoted(value)} must sum to zero, but sum to "
            f"{sum(basal):g}. With these first two, the third is {0.0 - basal[0] - basal[1]:g}.{hint}"
        )


def format_vector(uvw: Sequence[float] | Array, crystal: Crystal, *, max_denominator: int | None = None) -> str:
    """Return a vector as text that keeps its length, such as 1/6[11-2] or 1/3[-1-120].

    Args:
        uvw: Its three indices. If they are not rational, they are shown in decimals.
        crystal: The crystal whose cell they refer to.
        max_denominator: If the prefactor would have a larger denominator, decimals are shown too.
    """
    indices = np.asarray(uvw, float)
    rational = _factor_and_integers(indices, crystal, is_plane=False)
    if rational is not None:
        factor, integers = rational
        if factor.denominator == 1:
            return f"[{_integer_text([factor.numerator * number for number in integers])}]"
        if not max_denominator or factor.denominator <= max_denominator:
            return f"{factor}[{_integer_text(integers)}]"
    return f"[{_decimal_text(_shown_indices(indices.tolist(), crystal, is_plane=False))}]"


def format_direction(uvw: Sequence[float] | Array, crystal: Crystal) -> str:
    """Return a direction in its smallest integers, as [11-2], or if irrational in decimals whose squares sum to 1."""
    return f"[{_ratio_text(uvw, crystal, is_plane=False)}]"


def format_plane(hkl: Sequence[float] | Array, crystal: Crystal) -> str:
    """Return a plane in its smallest integers, as (10-12), or if irrational in decimals whose squares sum to 1."""
    return f"({_ratio_text(hkl, crystal, is_plane=True)})"


def _ratio_text(indices: Sequence[float] | Array, crystal: Crystal, *, is_plane: bool) -> str:
    """Return the text between the brackets, for three indices of which only the ratios matter."""
    ratios = np.asarray(indices, float)
    ratios = ratios / (np.abs(ratios).max() or 1)
    rational = _factor_and_integers(ratios, crystal, is_plane=is_plane)
    if rational is not None:
        _, integers = rational
        return _integer_text(integers)
    shown = np.array(_shown_indices(ratios.tolist(), crystal, is_plane=is_plane))
    return _decimal_text((shown / np.linalg.norm(shown)).tolist())


def _as_fraction(number: float) -> Fraction | None:
    """Return the first convergent of the number's continued fraction that is too near to it to be chance."""
    for p, q in convergents(number, least_remainder=1 / MAX_INDEX):
        if q > MAX_INDEX:
            break
        if abs(number - p / q) <= min(LOOSEST_FRACTION, CHANCE_OF_FRACTION / q**2):
            return Fraction(p, q)
    return None


def _shown_indices(three: Sequence, crystal: Crystal, *, is_plane: bool) -> list:
    """Return the indices that are shown for three floats or fractions: four on hexagonal axes, and else the three."""
    if not crystal.hexagonal_axes:
        return list(three)
    if is_plane:
        first, second, axial = three
    else:
        u, v, axial = three
        first = (2 * u - v) / 3
        second = (2 * v - u) / 3
    return [first, second, -first - second, axial]


def _factor_and_integers(three: Array, crystal: Crystal, *, is_plane: bool) -> tuple[Fraction, list[int]] | None:
    """Return the shown indices as a factor times coprime integers, or None if they are not rational."""
    fractions = [_as_fraction(float(number)) for number in three]
    if None in fractions:
        return None
    shown = _shown_indices(fractions, crystal, is_plane=is_plane)
    denominator = math.lcm(*(fraction.denominator for fraction in shown))
    numerators = [int(fraction * denominator) for fraction in shown]
    common_factor = math.gcd(*numerators) or 1
    if max(map(abs, numerators)) > common_factor * MAX_INDEX:
        return None
    return Fraction(common_factor, denominator), [numerator // common_factor for numerator in numerators]


def _integer_text(integers: Sequence[int]) -> str:
    """Return the integers run together, or with spaces if any has two digits."""
    separator = " " if max(map(abs, integers)) > 9 else ""
    return separator.join(map(str, integers))


def _decimal_text(shown: Sequence[float]) -> str:
    """Return three or four indices in decimals. The first three of four still sum to zero once they are rounded."""
    leading_place = math.floor(math.log10(max(map(abs, shown))))
    decimals = max(SHOWN_DECIMALS, SHOWN_DECIMALS - 1 - leading_place)
    rounded = [round(float(number), decimals) + 0.0 for number in shown]
    if len(rounded) == 4:
        rounded[2] = 0.0 - rounded[0] - rounded[1]
    return " ".join(f"{number:.{decimals}f}" if number else "0" for number in rounded)


def nearest_plane(hkl: Sequence[float] | Array, crystal: Crystal, *, max_index: int = 6) -> tuple[Array, float]:
    """Return the nearest plane with three integer indices up to ``max_index``, and the angle to it in degrees."""
    return _nearest_integer_triple(hkl, crystal.reciprocal, max_index)


def nearest_direction(uvw: Sequence[float] | Array, crystal: Crystal, *, max_index: int = 6) -> tuple[Array, float]:
    """Return the nearest direction with three integer indices up to ``max_index``, and the angle to it in degrees."""
    return _nearest_integer_triple(uvw, crystal.cell, max_index)


def coprime_triples(max_index: int) -> Array:
    """Return all triples (n, 3) of integers up to this size that have no common factor, in lexicographic order."""
    triples = np.indices((2 * max_index + 1,) * 3).reshape(3, -1).T - max_index
    return triples[np.gcd.reduce(triples, axis=1) == 1]


def _radians_between(vectors: Array, target: Array) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(vectors, target), axis=-1), vectors @ target)


def _nearest_integer_triple(indices: Sequence[float] | Array, basis: Array, max_index: int) -> tuple[Array, float]:
    """Return the integers whose vector in a basis points most nearly along that of the indices, and the angle.

    Of equally near triples, that with the least sum of sizes is taken. The angle is in degrees.
    """
    target = np.asarray(indices, float) @ basis
    if not np.isfinite(target).all() or not target.any():
        raise InputError(f"The indices {quoted(indices)} point nowhere. Give finite numbers, not all zero.")
    if not 1 <= max_index <= MAX_SEARCH_INDEX:
        raise InputError(f"max_index is {max_index}. Give a number from 1 to {MAX_SEARCH_INDEX}.")
    triples = coprime_triples(max_index)
    angles = _radians_between(triples @ basis, target)
    tied = np.flatnonzero(angles <= angles.min() + ANGLE_TOLERANCE)
    best = tied[np.argmin(np.abs(triples[tied]).sum(axis=1))]
    return triples[best], float(np.degrees(angles[best]))
