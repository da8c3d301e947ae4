"""A table of boundaries as spreadsheets and scripts save it, read one row at a time."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import parse_number, split_cells
from interface_gfbe.measured.columns import Layout, check_chosen_columns, remedy_for_headings
from interface_gfbe.measured.encoding import LEGACY_ENCODING, MAX_LINE_LENGTH, digest_and_encoding, numbered_lines
from interface_gfbe.measured.headings import common_angle_unit
from interface_gfbe.measured.orientations import Form
from interface_gfbe.measured.preamble import find_table_start

# The headings must be within this many lines of the top of the file.
MAX_PREAMBLE_LINES = 200
# The most lines over which one quoted cell may run on.
MAX_CELL_LINES = 20
# Radians. OIM marks an unindexed point by three Euler angles of this value.
UNINDEXED_ANGLE = 4 * math.pi
# Radians. How far from that value a table may have rounded them.
UNINDEXED_ANGLE_TOLERANCE = 0.004

# A cell in a row of units under the headings: a dash, any text in brackets, or a unit of angle.
_UNIT_CELL = re.compile(r"-|\[\D*\]|\(\D*\)|°|deg(?:rees?)?|rad(?:ians?)?", re.IGNORECASE)
# A cell such as #N/A or #DIV/0!, which begins as a comment does.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?]|#+)(?:$|[,;\t| ])")
# Text above the rows that shows that DREAM.3D wrote them.
_DREAM3D_SIGNS = re.compile(r"DREAM\.?3D|7-9:\s*triangle\snormal|AvgEulerAngles|FaceNormals", re.IGNORECASE)


@dataclass(frozen=True)
class InputRow:
    """One row of a table, as text.

    Attributes:
        line: The number of the line on which it starts, counted from 1.
        cells: As many as the table has columns.
        fault: What is wrong with its form. It is empty for a sound row.
    """

    line: int
    cells: list[str]
    fault: str = ""


# Rows that are screened together, after the number that the first of them has in the output, counted from 1.
RowBlock = tuple[int, list[InputRow]]


def unindexed_complaint(layout: Layout, row: InputRow, numbers: Sequence[float]) -> str:
    """Return the complaint if OIM or DREAM.3D marks a side of the row as not indexed, and otherwise empty text.

    Args:
        layout: The table's layout.
        row: The row, for its phases.
        numbers: The row's numbers, of which only the six Euler angles at the start are read.
    """
    euler_angles = (numbers[:3], numbers[3:6]) if layout.form == "euler" else ()
    for side in euler_angles:
        if all(abs(angle - UNINDEXED_ANGLE) < UNINDEXED_ANGLE_TOLERANCE for angle in side):
            return "Three angles of 4 pi mark a point that was not indexed. Leave the row out."
    if not layout.dream3d:
        return ""
    if any(parse_number(row.cells[i]) == 0 for i in layout.phases):
        return "DREAM.3D's phase 0 holds what was not indexed. Leave the row out."
    if not layout.phases:
        for side in euler_angles:
            if all(angle == 0 for angle in side):
                return (
                    "Three angles of 0 mark DREAM.3D's feature 0, which was not indexed. Write 1e-9 for a real grain."
                )
    return ""


@dataclass(frozen=True)
class BoundaryTable:
    """A table whose form is known. Its rows stay in the file until they are asked for.

    Attributes:
        path: The file.
        digest: Its SHA-256, by which an interrupted screen knows it again.
        encoding: As ``open_text`` takes it.
        delimiter: The character between cells. A space stands for any run of spaces and tabs.
        layout: What each column holds.
        first_line: The number of the first line that may be a row, counted from 1.
        unit: "degrees" or "radians" if the table says so, and otherwise None.
    """

    path: Path
    digest: str
    encoding: str
    delimiter: str
    layout: Layout
    first_line: int
    unit: str | None

    @classmethod
    def from_file(cls, path: Path, form: Form | None, columns: Sequence[str] | None) -> "BoundaryTable":
        """Work out the form of a table from the top of its file.

        Args:
            path: The file.
            form: The form of the orientations, if the user gave it.
            columns: The names or numbers of the columns, if the user gave them.
        """
        check_chosen_columns(columns, "euler" if form is None else form)
        digest, encoding = digest_and_encoding(path)
        lines = [text or "" for _, text in islice(numbered_lines(path, encoding), MAX_PREAMBLE_LINES)]
        start = find_table_start(lines, form, columns)
        if start is None:
            raise _no_table_found(path, lines, columns_given=columns is not None)

        notes = start.layout.notes
        if encoding == LEGACY_ENCODING and start.layout.copied_columns:
            about_encoding = (
                f"The table is not UTF-8, so its text is read as {LEGACY_ENCODING}. If that garbles it, save it as "
                "UTF-8."
            )
            notes = (about_encoding, *notes)
        is_dream3d = any(_DREAM3D_SIGNS.search(line) for line in lines[: start.first_line - 1])
        table = cls(
            path=path,
            digest=digest,
            encoding=encoding,
            delimiter=start.delimiter,
            layout=replace(start.layout, notes=notes, dream3d=is_dream3d),
            first_line=start.first_line,
            unit=start.unit,
        )
        return table._past_row_of_units()

    def rows(self) -> Iterator[InputRow]:
        """Yield every row but blank ones, comments and repeats of the headings."""
        headings = list(self.layout.names)
        width = len(headings)
        cells_needed = max(self.layout.measured + self.layout.phases) + 1
        lines = islice(numbered_lines(self.path, self.encoding), self.first_line - 1, None)
        # Some lines are read ahead, since a quoted cell may run on into them.
        ahead = deque(islice(lines, MAX_CELL_LINES))
        while ahead:
            number, text = ahead.popleft()
            ahead.extend(islice(lines, MAX_CELL_LINES + 1 - len(ahead)))
            if text is None:
                yield InputRow(number, [""] * width, fault=f"The line is over {MAX_LINE_LENGTH} characters long.")
                continue
            cells = self._split_quoted(text, ahead) if '"' in text else split_cells(text, self.delimiter)
            if self._is_comment(text, cells, cells_needed):
                continue
            if cells is None:
                yield InputRow(number, [""] * width, fault="A quotation mark is not closed.")
            elif any(cells) and cells[:width] != headings:
                padded = cells + [""] * width
                yield InputRow(number, padded[:width], fault=self._width_fault(cells, cells_needed))

    def blocks(self, size: int, skip: int) -> Iterator[RowBlock]:
        """Yield the rows after the first ``skip``, in blocks of ``size``."""
        rows = islice(self.rows(), skip, None)
        first_row = skip + 1
        while True:
            block = list(islice(rows, size))
            if not block:
                return
            yield first_row, block
            first_row += size

    def _past_row_of_units(self) -> "BoundaryTable":
        """Return the table without its first row, if that only gives the units of the angles."""
        first_row = next(self.rows(), None)
        if first_row is None:
            return self
        cells = [first_row.cells[i] for i in self.layout.angle_columns]
        if not cells or not all(_UNIT_CELL.fullmatch(cell) for cell in cells):
            return self
        return replace(self, first_line=first_row.line + 1, unit=common_angle_unit([*cells, self.unit or ""]))

    def _is_comment(self, text: str, cells: list[str] | None, cells_needed: int) -> bool:
        """Return whether a line is a comment, and not a row whose first cell is an id such as #12."""
        unindented = text.lstrip()
        if not unindented.startswith(("#", "%", "```")) or _SPREADSHEET_ERROR.match(unindented):
            return False
        is_no_whole_row = cells is None or len(cells) < cells_needed
        first_column_is_measured = 0 in self.layout.measured
        space_follows_sign = text[1:2] == " "
        return is_no_whole_row or first_column_is_measured or space_follows_sign

    def _width_fault(self, cells: list[str], cells_needed: int) -> str:
        """Return the complaint about a row with too few or too many cells, or empty text."""
        width = len(self.layout.names)
        # Spreadsheets drop or add empty cells at the end, but between spaces a gap shifts the columns.
        fewest = width if self.delimiter == " " else cells_needed
        if len(cells) < fewest:
            remedy = "Fill in the rest."
        elif any(cells[width:]):
            remedy = "Look for a lost heading, or a comma that needs quotes."
        else:
            return ""
        return f"The row has {len(cells)} cells for {width} columns. {remedy}"

    def _split_quoted(self, text: str, ahead: deque[tuple[int, str | None]]) -> list[str] | None:
        """Return the cells of a line with quotation marks, or None if one is never closed.

        Args:
            text: The line.
            ahead: The numbered lines after it. Those into which a quoted cell runs on are removed.
        """
        for lines_joined in range(len(ahead) + 1):
            if lines_joined:
                _, next_line = ahead[lines_joined - 1]
                text += "\n" + (next_line or "")
            try:
                cells = split_cells(text, self.delimiter, strict=True)
            except csv.Error as error:
                if "unexpected end" in str(error):
                    continue
                # Faulty quoting within a single line is read leniently.
                return None if lines_joined else split_cells(text, self.delimiter)
            if lines_joined and any(self._holds_a_row(cell) for cell in cells):
                return None
            for _ in range(lines_joined):
                ahead.popleft()
            return cells
        return None

    def _holds_a_row(self, cell: str) -> bool:
        """Return whether a line inside a cell is really a row, caught between two stray quotation marks."""
        for line in cell.replace('"', "").split("\n"):
            numeric = [part for part in split_cells(line, self.delimiter) if parse_number(part) is not None]
            if len(numeric) >= len(self.layout.measured):
                return True
        return False


def _no_table_found(path: Path, lines: list[str], *, columns_given: bool) -> InputError:
    """Return the error for a file in whose first lines no table starts."""
    first_text = next((line for line in lines if line.strip()), None)
    if first_text is None:
        return InputError(f"The table {path} is empty. Give one boundary a row, under a row of headings.")
    remedy = "Check the names given to --columns." if columns_given else remedy_for_headings(lines)
    return InputError(
        f"No line near the top of {path} has the headings of two orientations and a plane. It begins "
        f"{first_text[:80]!r}. {remedy}"
    )
