"""Matching a table's headings whatever their spelling, and telling the columns of minus from those of plus.

A heading is compared in one of two forms. Its *plain* form has no unit and no letter case. Its *bare* form has no
punctuation either: "Phi1 (deg), left" is "phi1left".
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from interface_gfbe.errors import InputError

# The bare words by which headings name the side of minus and that of plus.
_SIDE_WORDS = [
    ("minus", "plus"),
    ("left", "right"),
    ("l", "r"),
    ("a", "b"),
    ("1", "2"),
    ("0", "1"),
    ("lower", "upper"),
    ("first", "second"),
    ("grain1", "grain2"),
    ("graina", "grainb"),
    ("g1", "g2"),
    ("ga", "gb"),
    ("ori1", "ori2"),
    ("oria", "orib"),
    ("crystal1", "crystal2"),
    ("crystala", "crystalb"),
]
# Labels of columns that look like an orientation and are not one, such as a misorientation or an error.
_DERIVED_QUANTITY = re.compile(r"(?<![a-z])(?:[md]is(?:o|(?![a-z]))|delta|diff|rel|err|std|dev)")
_ANGLE_UNIT = re.compile(r"(?<![a-z])(?:in )?(?:deg(?:rees?)?|(?P<radians>rad(?:ians?)?))(?![a-z])|[°º]")
# A unit that only its capital letter sets apart, as in PhiDeg.
_CAMEL_CASE_UNIT = re.compile(r"(Deg(?:rees?)?|Rad(?:ians?)?)(?![a-z])")
# A sign that ends a heading, perhaps inside brackets.
_FINAL_SIGN = re.compile(r"(?<=.)[-+\u2212](?=[)\] ]*$)")
_GREEK_TO_LATIN = str.maketrans({"φ": "phi", "ϕ": "phi"})


class LabelledColumns(NamedTuple):
    """Two sets of columns that bear labels of the user's choice, such as "parent" and "twin".

    Attributes:
        minus, plus: The positions of each side's columns.
        labels: The rest of the headings of minus and of plus.
        sides_are_named: Whether the labels say which is minus. If not, it is the first in the table.
    """

    minus: list[int]
    plus: list[int]
    labels: tuple[str, str]
    sides_are_named: bool


def _lower_case(heading: str) -> str:
    """Return a heading in lower case, with spaces around a unit that only its capital set apart."""
    return _CAMEL_CASE_UNIT.sub(r" \1 ", heading).casefold()


def angle_unit_in(heading: str) -> str | None:
    """Return "degrees" or "radians" if a heading names that unit, and otherwise None."""
    match = _ANGLE_UNIT.search(_lower_case(heading))
    if match is None:
        return None
    return "radians" if match["radians"] else "degrees"


def common_angle_unit(headings: Sequence[str]) -> str | None:
    """Return the unit of angle that any of the headings name, or None. Two different units are refused."""
    units = {angle_unit_in(heading) for heading in headings} - {None}
    if len(units) > 1:
        raise InputError("Some angles of the table are headed as degrees and some as radians. Convert them to one.")
    return units.pop() if units else None


def plain_heading(heading: str) -> str:
    """Return a heading without its unit and letter case. A sign that ends it is spelt out."""
    without_unit = _ANGLE_UNIT.sub("", _lower_case(heading))
    text = unicodedata.normalize("NFKC", without_unit).translate(_GREEK_TO_LATIN).strip()
    return _FINAL_SIGN.sub(lambda sign: "plus" if sign[0] == "+" else "minus", text)


def bare_heading(heading: str) -> str:
    """Return the plain heading without its punctuation and spaces."""
    return re.sub(r"[\W_]", "", plain_heading(heading))


def bare_headings(headings: Sequence[str]) -> list[str]:
    return [bare_heading(heading) for heading in headings]


def with_group_headings(headings: Sequence[str], row_above: Sequence[str]) -> list[str]:
    """Return the headings with each ambiguous one led by the cell that spans it in the row above.

    A heading is ambiguous if it repeats, or is x, y or z. A spanning cell is saved as its text and then empty cells.
    """
    bare = bare_headings(headings)
    group = ""
    joined = []
    for position, heading in enumerate(headings):
        if position < len(row_above) and row_above[position]:
            group = row_above[position]
        is_ambiguous = bare.count(bare[position]) > 1 or bare[position] in ("x", "y", "z")
        joined.append(f"{group} {heading}" if is_ambiguous else heading)
    return joined


def find_columns(bare: list[str], wanted: Sequence[str]) -> list[int] | None:
    """Return the position of each wanted name among the bare headings, or None if any is missing."""
    if not all(name in bare for name in wanted):
        return None
    for name in wanted:
        if bare.count(name) > 1:
            raise InputError(f"Two columns of the table are both named {name}. Remove or rename one.")
    return [bare.index(name) for name in wanted]


def find_sided_columns(bare: list[str], parts: Sequence[str]) -> list[int] | None:
    """Find a set of columns for each side, where a known word names the side or the headings simply stand twice.

    Args:
        bare: The bare headings.
        parts: The names of one side's columns, such as "phi1", "phi" and "phi2".

    Returns:
        The positions of the parts for minus and then for plus, or None.
    """
    if all(bare.count(part) == 2 for part in parts):
        first = [bare.index(part) for part in parts]
        second = [bare.index(bare[position], position + 1) for position in first]
        return first + second
    for sides in _SIDE_WORDS:
        side_last = [part + side for side in sides for part in parts]
        side_first = [side + part for side in sides for part in parts]
        positions = find_columns(bare, side_last) or find_columns(bare, side_first)
        if positions:
            return positions
    return None


def find_column_sets(headings: Sequence[str], parts: Sequence[str], label_pattern: str = "") -> dict[str, list[int]]:
    """Find the sets of headings that differ only in the given parts, such as "twin x", "twin y" and "twin z".

    The plain headings are tried first, and the bare ones only if that finds nothing.

    Args:
        headings: The headings as written.
        parts: What differs within a set.
        label_pattern: A regular expression that a set's label must hold. The label is the rest of its headings.

    Returns:
        The positions of each set's parts, by its label.
    """
    plain = [plain_heading(heading) for heading in headings]
    return _column_sets(plain, parts, label_pattern) or _column_sets(bare_headings(headings), parts, label_pattern)


def _column_sets(names: list[str], parts: Sequence[str], label_pattern: str) -> dict[str, list[int]]:
    """Do what ``find_column_sets`` does, for one form of the headings."""
    sets = {}
    for name in names:
        for match in re.finditer(parts[0], name):
            before = name[: match.start()]
            after = name[match.end() :]
            label = f"{before} {after}"
            members = [before + part + after for part in parts]
            if all(names.count(member) == 1 for member in members) and re.search(label_pattern, label):
                sets[label] = [names.index(member) for member in members]
    return sets


def find_labelled_columns(
    headings: Sequence[str], parts: Sequence[str], label_pattern: str = ""
) -> LabelledColumns | None:
    """Find exactly two sets of columns under any labels, or return None. The arguments are ``find_column_sets``'s."""
    sets = find_column_sets(headings, parts, label_pattern)
    labels = [label for label in sets if not _DERIVED_QUANTITY.search(label)]
    if len(labels) != 2:
        return None
    minus, plus = labels
    distinct_columns = {*sets[minus], *sets[plus]}
    if len(distinct_columns) < 2 * len(parts):
        return None
    in_order = _differ_as_minus_from_plus(minus, plus)
    in_reverse = not in_order and _differ_as_minus_from_plus(plus, minus)
    if in_reverse:
        minus, plus = plus, minus
    return LabelledColumns(sets[minus], sets[plus], labels=(minus, plus), sides_are_named=in_order or in_reverse)


def _differ_as_minus_from_plus(first_label: str, second_label: str) -> bool:
    """Return whether replacing a word for minus by its word for plus turns the first label into the second."""
    first = bare_heading(first_label)
    second = bare_heading(second_label)
    for minus_word, plus_word in _SIDE_WORDS:
        for match in re.finditer(minus_word, first):
            if first[: match.start()] + plus_word + first[match.end() :] == second:
                return True
    return False
