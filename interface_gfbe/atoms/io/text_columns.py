"""Columns of numbers as text, formatted for whole arrays at once, since a cell can have millions of atoms.

A *column* is an (n, width) array of ASCII codes, with one row for each line of the file.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from interface_gfbe._arrays import Array

# The decimals of a number in a column. At most 9, since they are held in a 32-bit integer.
DECIMALS = 8


@cache
def _four_digit_table() -> Array:
    """Return the text of 0000 to 9999, each packed into one 32-bit word."""
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    return (digits + ord("0")).astype(np.uint8).view(np.uint32).ravel()


def _zero_padded(numbers: Array, width: int) -> Array:
    """Return the column of (n,) whole numbers that are not negative, padded with zeros to this width."""
    word_count = (width + 3) // 4
    words = np.empty((len(numbers), word_count), dtype=np.uint32)
    for word in reversed(range(word_count)):
        higher_digits = numbers // 10_000
        words[:, word] = _four_digit_table()[numbers - higher_digits * 10_000]
        numbers = higher_digits
    return words.view(np.uint8)[:, -width:]


def integer_column(magnitudes: Array, largest: int, is_negative: Array | None = None) -> Array:
    """Return a column of whole numbers, aligned to the right and after at least one space.

    Args:
        magnitudes: (n,), the numbers without their signs.
        largest: A bound on them, which sets the width, so all chunks of one file must give the same. It is not
            checked: a number with more digits loses its leading ones.
        is_negative: (n,), which of them get a minus sign. If it is given, the column is one wider.
    """
    digit_count = len(str(largest))
    margin = 1 if is_negative is None else 2
    text = np.full((len(magnitudes), margin + digit_count), ord(" "), dtype=np.uint8)
    text[:, -digit_count:] = _zero_padded(magnitudes, digit_count)

    lengths = np.full(len(magnitudes), digit_count, dtype=np.int8)
    for place in range(1, digit_count):
        is_leading_zero = magnitudes < 10**place
        text[is_leading_zero, -1 - place] = ord(" ")
        # Each zero that is blanked makes its number one character shorter.
        lengths -= is_leading_zero.astype(np.int8)
    if is_negative is not None:
        text[is_negative, -1 - lengths[is_negative]] = ord("-")
    return text


def integer_bound(values: Array) -> int:
    """Return a whole number above the magnitudes of all the values, for ``decimal_columns``."""
    return int(max(values.max(), -values.min())) + 1


def decimal_columns(values: Array, largest: int) -> Array:
    """Return the rows of an (n, k) array as text such as " x y z", with ``DECIMALS`` decimals.

    The k numbers of a row come back side by side, as one column.

    Args:
        values: Finite numbers, small enough that they fit a 64-bit integer once multiplied by 10^DECIMALS.
        largest: From ``integer_bound``, of all the values in the file.
    """
    scaled = np.rint(values.ravel() * 10.0**DECIMALS).astype(np.int64)
    magnitudes = np.abs(scaled)
    whole_parts = magnitudes // 10**DECIMALS
    fractions = (magnitudes - whole_parts * 10**DECIMALS).astype(np.int32)
    text = np.hstack(
        [
            integer_column(whole_parts, largest, is_negative=scaled < 0),
            _constant_column(".", len(scaled)),
            _zero_padded(fractions, DECIMALS),
        ]
    )
    return text.reshape(len(values), -1)


def symbol_column(symbols: Sequence[str], indices: Array) -> Array:
    """Return a column, two wide, of the chemical symbols with these (n,) indices."""
    table = np.array([list(f"{symbol:<2}".encode()) for symbol in symbols], dtype=np.uint8)
    return table[indices]


def _constant_column(text: str, count: int) -> Array:
    return np.broadcast_to(np.frombuffer(text.encode(), dtype=np.uint8), (count, len(text)))


def join_columns(*columns: Array) -> bytes:
    """Return the lines that some columns make side by side."""
    return np.hstack([*columns, _constant_column("\n", len(columns[0]))]).tobytes()
