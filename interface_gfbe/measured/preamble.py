"""Finding where a table starts among the first lines of its file, with its delimiter and its layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from interface_gfbe.measured.cell_text import parse_number, split_cells
from interface_gfbe.measured.columns import (
    Layout,
    chosen_layout,
    default_heading,
    recognised_layout,
    triangle_file_layout,
)
from interface_gfbe.measured.headings import common_angle_unit, with_group_headings
from interface_gfbe.measured.orientations import Form

# The delimiters that are tried on a line of headings, in order.
_HEADING_DELIMITERS = ",;\t| "
# On a line of numbers the comma comes last, since it may be the decimal mark between any of the others.
_NUMBER_DELIMITERS = ";\t| ,"


class TableStart(NamedTuple):
    """What the first lines of a file say about its table.

    Attributes:
        delimiter: The character between cells. A space stands for any run of spaces and tabs.
        layout: What each column holds.
        first_line: The number of the first line that may be a row, counted from 1.
        unit: "degrees" or "radians" if the headings or comments say so, and otherwise None.
    """

    delimiter: str
    layout: Layout
    first_line: int
    unit: str | None


def find_table_start(lines: list[str], form: Form | None, columns: Sequence[str] | None) -> TableStart | None:
    """Return where and how a table starts, or None if these lines do not show it.

    Args:
        lines: The first lines of the file.
        form: The form of the orientations, if the user gave it.
        columns: The names or numbers of the columns, if the user gave them.
    """
    only_numbers_given = columns is not None and all(column.strip().isdecimal() for column in columns)
    if not only_numbers_given:
        start = _start_by_headings(lines, form, columns)
        if start is not None:
            return start
    return _start_by_numbers(lines, form or "euler", columns)


def _split_headings(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line that may hold headings, without a leading comment sign or empty cells at the end."""
    if delimiter == " ":
        text = re.sub(r"^\s*[#%]+", "", text)
        # Between spaces, a unit in brackets belongs to the name before it.
        text = re.sub(r"\s+(?=[(\[])", "", text)
    names = split_cells(text, delimiter)
    while names and not names[-1]:
        names.pop()
    if names:
        names[0] = names[0].lstrip("#% ") or names[0]
    return names


def _start_by_headings(lines: list[str], form: Form | None, columns: Sequence[str] | None) -> TableStart | None:
    """Find the first line that, under some delimiter, has the headings of two orientations and a plane."""
    line_above = ""
    for number, text in enumerate(lines, start=1):
        for delimiter in _HEADING_DELIMITERS:
            names = _split_headings(text, delimiter)
            for headings in _readings(names, row_above=_split_headings(line_above, delimiter)):
                if columns is None:
                    layout = recognised_layout(headings, form)
                else:
                    layout = chosen_layout(headings, form or "euler", columns)
                if layout is not None:
                    unit = common_angle_unit([headings[i] for i in layout.angle_columns])
                    layout = replace(layout, names=tuple(names))
                    return TableStart(delimiter, layout, first_line=number + 1, unit=unit)
        line_above = text
    return None


def _readings(names: list[str], row_above: list[str]) -> list[list[str]]:
    """Return the headings to try: first joined to the row above if that may name groups of them, and then alone."""
    filled_cells_above = [cell for cell in row_above if cell]
    if len(filled_cells_above) > 1:
        return [with_group_headings(names, row_above), names]
    return [names]


def _start_by_numbers(lines: list[str], form: Form, columns: Sequence[str] | None) -> TableStart | None:
    """Find the first line with numbers in the columns that the user numbered, or that DREAM.3D's comments describe."""
    for number, text in enumerate(lines, start=1):
        if not text.strip() or text.lstrip().startswith(("#", "%")):
            continue
        lines_above = lines[: number - 1]
        for delimiter in _NUMBER_DELIMITERS:
            cells = _split_headings(text, delimiter)
            triangles = triangle_file_layout("\n".join(lines_above), width=len(cells))
            if columns is None:
                layout = triangles
            else:
                layout = chosen_layout([default_heading(i) for i in range(len(cells))], form, columns)
            if layout is None or not _is_row_of_numbers(cells, delimiter, layout):
                continue

            if columns is None:
                unit = common_angle_unit([line for line in lines_above if "orientation" in line])
            else:
                headings = _headings_above(lines_above, delimiter, triangles)
                if len(headings) >= len(cells):
                    layout = replace(layout, names=tuple(headings))
                unit = common_angle_unit([layout.names[i] for i in layout.angle_columns])
            return TableStart(delimiter, layout, first_line=number, unit=unit)
    return None


def _is_row_of_numbers(cells: list[str], delimiter: str, layout: Layout) -> bool:
    """Return whether the delimiter suits the line, and over half of its measured cells are numbers."""
    # The cells of "1, 2, 3" lie between commas, though spaces part them too.
    if delimiter == " " and any(cell.endswith(",") for cell in cells[:-1]):
        return False
    numeric = [i for i in layout.measured if parse_number(cells[i]) is not None]
    return len(numeric) > len(layout.measured) // 2


def _headings_above(lines_above: list[str], delimiter: str, triangles: Layout | None) -> Sequence[str]:
    """Return names for numbered columns: those of a triangles file with phases, or the last line that is not blank."""
    if triangles is not None and triangles.phases:
        return triangles.names
    last_line = next((line for line in reversed(lines_above) if line.strip()), "")
    return _split_headings(last_line, delimiter)
