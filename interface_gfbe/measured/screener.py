"""The work on a block of a table's rows: cells in, CSV text out. It reads no file, so it can run anywhere."""

import csv
import io
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._spreadsheet import inert
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import MAX_QUOTED_CELL, parse_number, phase_label
from interface_gfbe.measured.columns import Layout, default_heading
from interface_gfbe.measured.encoding import BYTE_ORDER_MARK
from interface_gfbe.measured.headings import angle_unit_in
from interface_gfbe.measured.orientations import (
    FORM_SIZES,
    FULL_TURN,
    MAX_ERROR,
    MIN_VECTOR_LENGTH,
    Convention,
    orientation_matrices,
    rotation_faults,
)
from interface_gfbe.measured.rows import ERROR, Cell, result_columns, result_rows
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.table import InputRow, unindexed_complaint


@dataclass(frozen=True)
class ScreenedBlock:
    """Finished rows of the output.

    Attributes:
        text: The rows as CSV.
        counts: How many of them have each status.
    """

    text: str
    counts: dict[str, int]


class _ParsedRow(NamedTuple):
    """The numbers of one sound row.

    Attributes:
        crystal_labels: The labels of minus and plus, as ``Screener.survey_for`` takes them.
        orientations: The numbers of minus and then of plus, in the table's form and unit.
        plane: The three components of the normal or the trace, in the sample's axes.
        errors: The error of an orientation and that of the plane, in degrees.
    """

    crystal_labels: tuple[str, ...]
    orientations: list[float]
    plane: list[float]
    errors: tuple[float, float]


@dataclass(frozen=True)
class Screener:
    """Turns the rows of one table into the rows of its output.

    Attributes:
        layout: What each column of the table holds.
        survey_for: Gives the search for a row's two crystals from their labels. Those are two of ``phases``, or
            "minus" and "plus" if there are none.
        phases: The labels of the phases that have a structure. It is empty if all rows join the same two crystals.
        radians: Whether the orientations' angles are in radians.
        convention: Which way the orientations map, for forms other than Euler angles.
        semicolons: Whether the output has semicolons and decimal commas.
        default_errors: The error of an orientation and of a plane, in degrees, for rows that do not give their own.
    """

    layout: Layout
    survey_for: Callable[[str, str], Survey]
    phases: frozenset[str]
    radians: bool
    convention: Convention | None
    semicolons: bool
    default_errors: tuple[float | None, float | None]

    def heading(self) -> str:
        """Return the output's first line. One of the table's own columns is renamed if its name is taken."""
        taken = {name.casefold() for name in ("row", *self._result_columns)}
        copied_names = []
        for position in self.layout.copied_columns:
            name = self.layout.names[position] or default_heading(position)
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            copied_names.append(name)
        line = _as_csv([["row", *copied_names, *self._result_columns]], semicolons=self.semicolons)
        # The mark is how a spreadsheet knows UTF-8.
        return BYTE_ORDER_MARK + line if self.semicolons else line

    def screen(self, first_row: int, rows: Sequence[InputRow]) -> ScreenedBlock:
        """Solve a block of rows. A row that cannot be solved gets the status "error", and stops no other.

        Args:
            first_row: The number that the first of them has in the output.
            rows: The rows.
        """
        results = self._results_of(rows)
        copied_columns = self.layout.copied_columns
        result_width = len(self._result_columns)
        output = []
        counts: Counter[str] = Counter()
        for position, row in enumerate(rows):
            status, message, *other_cells = results[position]
            counts[str(status)] += 1
            if status == ERROR:
                message = f"Line {row.line}: {message}"
            cells = [status, message, *other_cells]
            padding = [""] * (result_width - len(cells))
            output.append([first_row + position, *self._copied_cells(row, copied_columns), *cells, *padding])
        return ScreenedBlock(_as_csv(output, semicolons=self.semicolons), dict(counts))

    @property
    def _has_errors(self) -> bool:
        """Whether the job or the table gives an error of measurement."""
        return any(given is not None for given in (*self.default_errors, *self.layout.errors))

    @property
    def _result_columns(self) -> list[str]:
        return result_columns(traced=self.layout.plane == "trace", has_errors=self._has_errors)

    def _results_of(self, rows: Sequence[InputRow]) -> dict[int, list[Cell]]:
        """Return the result's cells by each row's position. Rows of the same two crystals are solved together."""
        results: dict[int, list[Cell]] = {}
        rows_by_crystals: dict[tuple[str, ...], dict[int, _ParsedRow]] = defaultdict(dict)
        for position, row in enumerate(rows):
            try:
                parsed = self._parse(row)
                rows_by_crystals[parsed.crystal_labels][position] = parsed
            except InputError as error:
                results[position] = [ERROR, str(error)]
        for labels, group in rows_by_crystals.items():
            solved = self._solve_or_bisect(self.survey_for(*labels), list(group.values()))
            results.update(zip(group, solved, strict=True))
        return results

    def _parse(self, row: InputRow) -> _ParsedRow:
        """Return the numbers and the crystals of a row, or raise an ``InputError`` that says what is wrong with it."""
        if row.fault:
            raise InputError(row.fault)
        numbers = self._measured_numbers(row)
        plane_start = 2 * FORM_SIZES[self.layout.form]
        plane = self._plane_vector(numbers[plane_start:])
        orientation_error = self._error_in(row, self.layout.errors[0], default=self.default_errors[0])
        plane_error = self._error_in(row, self.layout.errors[1], default=self.default_errors[1])
        complaint = unindexed_complaint(self.layout, row, numbers)
        if complaint:
            raise InputError(complaint)
        return _ParsedRow(self._crystal_labels(row), numbers[:plane_start], plane, (orientation_error, plane_error))

    def _measured_numbers(self, row: InputRow) -> list[float]:
        """Return the numbers in the row's measured columns."""
        numbers = []
        for position in self.layout.measured:
            cell = row.cells[position]
            value = parse_number(cell)
            if value is None:
                found = f"holds {cell[:MAX_QUOTED_CELL]!r}, which is not a usable number" if cell else "is empty"
                raise InputError(f"The column {self.layout.names[position]} {found}. Fill it in, or leave the row out.")
            numbers.append(value)
        text = " ".join(row.cells[position] for position in self.layout.measured)
        if "." in text and "," in text:
            raise InputError("Some numbers have a decimal point and some a comma. Use one, and no thousands mark.")
        return numbers

    def _plane_vector(self, numbers: list[float]) -> list[float]:
        """Return the normal or the trace as three components, from three, two, or the trace's angle from x."""
        if len(numbers) == 1:
            heading_unit = angle_unit_in(self.layout.names[self.layout.measured[-1]])
            in_radians = self.radians if heading_unit is None else heading_unit == "radians"
            angle = numbers[0] if in_radians else math.radians(numbers[0])
            if abs(angle) > FULL_TURN:
                raise InputError("The trace's angle is over a full turn. Give its unit, as in trace_angle (deg).")
            return [math.cos(angle), math.sin(angle), 0.0]
        if max(map(abs, numbers)) < MIN_VECTOR_LENGTH:
            raise InputError(f"The {self.layout.plane} is zero. Give its direction in the sample's axes.")
        if len(numbers) == 2:
            return [*numbers, 0.0]
        return numbers

    def _error_in(self, row: InputRow, column: int | None, default: float | None) -> float:
        """Return an error of measurement in degrees: the row's own, or the default if its cell is missing or empty."""
        if column is None:
            return default or 0.0
        cell = row.cells[column]
        if not cell and default is not None:
            return default
        heading = self.layout.names[column]
        value = parse_number(cell)
        if value is not None and angle_unit_in(heading) == "radians":
            value = math.degrees(value)
        if value is None or not 0 <= value <= MAX_ERROR:
            raise InputError(f"The column {heading} holds {cell[:MAX_QUOTED_CELL]!r}. Give 0 to {MAX_ERROR:g} degrees.")
        return value

    def _crystal_labels(self, row: InputRow) -> tuple[str, ...]:
        """Return the labels of the row's two crystals."""
        if not self.phases:
            return ("minus", "plus")
        labels = []
        for position in self.layout.phases:
            name = row.cells[position]
            label = phase_label(name)
            if label not in self.phases:
                raise InputError(f"The phase {name[:MAX_QUOTED_CELL]!r} has no structure. Give it one with --phase.")
            labels.append(label)
        return tuple(labels)

    def _solve_or_bisect(self, survey: Survey, rows: list[_ParsedRow]) -> list[list[Cell]]:
        """Solve rows together. If that fails, bisect them, so that only the row at fault gets the error."""
        try:
            return self._solve(survey, rows)
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            if len(rows) == 1:
                return [[ERROR, str(error)]]
            middle = (len(rows) + 1) // 2
            return self._solve_or_bisect(survey, rows[:middle]) + self._solve_or_bisect(survey, rows[middle:])

    def _solve(self, survey: Survey, rows: list[_ParsedRow]) -> list[list[Cell]]:
        """Return the result's cells for rows of the same two crystals."""
        form = self.layout.form
        # One orientation to a row: minus and plus alternate.
        orientations = np.array([row.orientations for row in rows]).reshape(-1, FORM_SIZES[form])
        faults = rotation_faults(form, orientations, radians=self.radians)
        problems = [_first_fault(minus, plus) for minus, plus in zip(faults[::2], faults[1::2], strict=True)]
        is_sound = np.array([not problem for problem in problems])

        sound_orientations = orientations[is_sound.repeat(2)]
        matrices = orientation_matrices(form, sound_orientations, radians=self.radians, convention=self.convention)
        planes = np.array([row.plane for row in rows])[is_sound]
        errors = np.array([row.errors for row in rows])[is_sound] if self._has_errors else None
        boundaries = survey.boundaries(matrices.reshape(-1, 2, 3, 3), planes)
        solved = iter(result_rows(survey, boundaries, errors))
        return [[ERROR, problem] if problem else next(solved) for problem in problems]

    def _copied_cells(self, row: InputRow, columns: list[int]) -> list[str]:
        """Return the row's cells in these columns. Those that are numbers take the output's decimal mark."""
        has_decimal_commas = any("," in row.cells[position] for position in self.layout.measured)
        input_mark = "," if has_decimal_commas else "."
        output_mark = "," if self.semicolons else "."
        cells = []
        for position in columns:
            cell = row.cells[position].replace("\x00", "")
            if parse_number(cell) is not None:
                cell = cell.replace(input_mark, output_mark)
            cells.append(cell)
        return cells


def _first_fault(minus_fault: str, plus_fault: str) -> str:
    """Return the fault of a row's orientations with the side that has it, or empty text if both are rotations."""
    if minus_fault:
        return f"In minus: {minus_fault}"
    if plus_fault:
        return f"In plus: {plus_fault}"
    return ""


def _as_csv(rows: Sequence[Sequence[Cell]], *, semicolons: bool) -> str:
    """Return rows as CSV text, with commas and decimal points, or with semicolons and decimal commas."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=";" if semicolons else ",", lineterminator="\n")
    for row in rows:
        writer.writerow(["" if cell == "" else _cell_text(cell, semicolons) for cell in row])
    return stream.getvalue()


def _cell_text(cell: Cell, decimal_comma: bool) -> str:
    """Return a cell as it is written. Text that a spreadsheet would take for a formula is led by an apostrophe."""
    if isinstance(cell, str):
        escaped = inert(cell)
        # A negative number begins as a formula does, but must stay a number.
        if escaped != cell and parse_number(cell) is not None and cell[-1].isdigit():
            return cell
        return escaped
    text = str(cell) if isinstance(cell, int) else f"{cell:.7g}"
    return text.replace(".", ",") if decimal_comma else text
