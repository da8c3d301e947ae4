"""The text of a table's line as cells, and the text of a cell as a number or as the label of a phase."""

import csv
import re

# The largest number that is taken for a measurement.
MAX_NUMBER = 1e9
# The most phases that a table or a map may have.
MAX_PHASES = 100
# The largest id of a phase that a float tells from the next.
MAX_PHASE_ID = 1e15
# The most characters of a cell that a message quotes.
MAX_QUOTED_CELL = 30
# The most characters of a list of names that a message quotes.
MAX_QUOTED_LIST = 200

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# A spreadsheet's accounting formats write -1.5 as (1.5) or 1.5-.
_ACCOUNTING_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*)-$")
# Unicode's full-width forms lie this far above the ASCII characters.
_FULL_WIDTH_OFFSET = 0xFEE0
_TO_ASCII_NUMBER = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{ZERO WIDTH SPACE}": "",
        ",": ".",
        **{chr(ord(character) + _FULL_WIDTH_OFFSET): character for character in "0123456789.+-"},
    }
)


def parse_number(cell: str, limit: float = MAX_NUMBER) -> float | None:
    """Return the number in a cell, or None if it holds anything else or a number whose size is over ``limit``.

    It may have a decimal comma, a degree sign, a leading apostrophe, or the minus of an accounting format.
    """
    if not _NUMBER.fullmatch(cell):
        cell = cell.translate(_TO_ASCII_NUMBER).removeprefix("'").rstrip("°º \N{NO-BREAK SPACE}")
        cell = _ACCOUNTING_NEGATIVE.sub(r"-\1\2", cell)
        if not _NUMBER.fullmatch(cell):
            return None
    value = float(cell)
    return value if abs(value) <= limit else None


def phase_label(cell: str) -> str:
    """Return the form in which names of phases are compared: letter case does not count, and 1.0 is 1."""
    name = cell.strip()
    number = parse_number(name, limit=MAX_PHASE_ID)
    if number is None:
        return name.casefold()
    # Adding 0.0 turns -0.0 into 0.0.
    return repr(number + 0.0).removesuffix(".0")


def split_cells(text: str, delimiter: str, *, strict: bool = False) -> list[str]:
    """Return the cells of a line, without the spaces around them.

    Args:
        text: The line.
        delimiter: The character between cells. A space stands for any run of spaces and tabs.
        strict: Whether faulty quoting raises ``csv.Error``.
    """
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))
    elif delimiter == " ":
        cells = text.split()
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]
