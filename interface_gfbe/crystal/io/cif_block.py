"""The values of one data block of a CIF, by their tags."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from interface_gfbe.errors import InputError

# A number, which is the first group, and any uncertainty after it. gemmi's as_number refuses 0.36D+01, 1/3 and the
# uncertainties of Rietveld programs, such as 3.6(8.5E-5) and 3.6`_0.1.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?: ?\([-+0-9.eE]*\)|`?_[0-9.]+|`)?")
_FRACTION = re.compile(r"([-+]?[0-9]{1,3})/([1-9][0-9]{0,2})")
_DECIMAL_COMMA = re.compile(r"[-+0-9]+,[0-9()]+")


class CifValue(NamedTuple):
    """A value and the number of its line. ``text`` is empty for the unknown and inapplicable values, ? and a dot."""

    text: str
    line: int

    def number(self, description: str) -> float:
        """Return the value as a number without its uncertainty, or refuse it under this description."""
        number = _as_number(self.text)
        if number is None:
            remedy = "Use a decimal point." if _DECIMAL_COMMA.fullmatch(self.text) else "Correct it."
            raise InputError(f"Line {self.line}: {description} is {self.text[:40] or '?'!r}, not a number. {remedy}")
        return number

    @property
    def meaning(self) -> float | str:
        """The number, or else the text without its spaces. Two values with one meaning say the same."""
        number = _as_number(self.text)
        return "".join(self.text.split()) if number is None else number


def _as_number(text: str) -> float | None:
    """Return the number or the fraction that a text is, or None if it is neither."""
    decimal = _NUMBER.fullmatch(text)
    if decimal:
        return float(decimal[1].lower().replace("d", "e"))
    fraction = _FRACTION.fullmatch(text)
    if fraction:
        return int(fraction[1]) / int(fraction[2])
    return None


@dataclass
class CifBlock:
    """One data block. Tags are in lower case, with underscores for dots.

    Attributes:
        name: What follows data_.
        columns: For each tag, a column of values for each time that it is given. Outside a loop a column has one value.
        faults: For each tag of a loop that could not be read, the error to raise if its values are needed.
    """

    name: str
    columns: dict[str, list[list[CifValue]]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def column(self, *tags: str) -> list[CifValue]:
        """Return the values of the first of these tags that has any, or an empty list.

        Raises:
            InputError: If its loop is faulty, or it is given twice with different values.
        """
        for tag in tags:
            if tag in self.faults:
                raise InputError(self.faults[tag])
            columns = [column for column in self.columns.get(tag, []) if any(value.text for value in column)]
            if not columns:
                continue
            first, *repeats = columns
            for repeat in repeats:
                if [value.meaning for value in repeat] != [value.meaning for value in first]:
                    raise InputError(
                        f"{tag} is given twice with different values, on lines {first[0].line} and "
                        f"{repeat[0].line}. Delete one, or start each structure with a data_ line of its own."
                    )
            return first
        return []

    def text(self, *tags: str) -> str:
        """Return a single value that the structure can do without: that of the first usable tag, or nothing."""
        for tag in tags:
            try:
                values = self.column(tag)
            except InputError:
                continue
            if values:
                return values[0].text
        return ""

    def number(self, *tags: str) -> float | None:
        """Return what ``text`` does as a number, or None if it is missing or is no number."""
        return _as_number(self.text(*tags))
