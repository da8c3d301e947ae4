"""Short pieces of text that several tables share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.report.tables.table import number

# In degrees. A smaller angle would print as 0.000, so the tables take it for zero.
NEGLIGIBLE_ANGLE = 5e-4
# A smaller strain of a reference state is rounding error, and the fit is called exact.
NEGLIGIBLE_STRAIN = 1e-9


def noun_for(count: int, singular: str, plural: str) -> str:
    """Return the form of a noun that goes with a count."""
    return singular if count == 1 else plural


def row_numbers(count: int) -> list[str]:
    """Return the cells of a column that counts the rows from 1."""
    return [str(row) for row in range(1, count + 1)]


def joined_numbers(values: Iterable[float | None], digits: int = 3, *, separator: str = ", ") -> str:
    """Return several numbers in one cell, each with ``digits`` decimals."""
    return separator.join(number(value, digits) for value in values)


def parallel_pair(labels: Iterable[str]) -> str:
    """Return the indices of parallel planes or directions of minus and plus, as in "(111) || (110)"."""
    return " || ".join(labels)


def ratio(counts: Sequence[int]) -> str:
    """Return a count for minus and one for plus, as in "9:10"."""
    return f"{counts[0]}:{counts[1]}"


def crystals_title(minus: Crystal, plus: Crystal) -> str:
    """Return the names of the two crystals, with the side of each."""
    return f"{minus.name} (minus) / {plus.name} (plus)"


def edge_lengths(edges: Array | Sequence[Sequence[float]]) -> str:
    """Return the size of a cell whose edges are given as rows, as in "2.56 x 4.43"."""
    return joined_numbers(np.linalg.norm(edges, axis=1), 2, separator=" x ")


def lattice_lengths(crystal: Crystal) -> str:
    """Return the distinct lattice parameters among a, b and c, as in "a = 3.2094, c = 5.2108 A"."""
    first_axis_of_length: dict[str, str] = {}
    for axis, length in zip("abc", crystal.parameters[:3], strict=True):
        first_axis_of_length.setdefault(f"{length:.4f}", axis)
    return ", ".join(f"{axis} = {length}" for length, axis in first_axis_of_length.items()) + " A"


def with_nearest(indices: str, nearest: Mapping[str, Any]) -> str:
    """Return the indices of a plane or a direction with the nearest low ones, or the low ones alone if they are exact.

    Args:
        indices: The exact indices, as text.
        nearest: The low ``indices``, and the ``angle`` to them in degrees.
    """
    if nearest["angle"] < NEGLIGIBLE_ANGLE:
        return str(nearest["indices"])
    return f"{indices}, {nearest['angle']:.2f} deg from {nearest['indices']}"
