"""The table that a sweep gives, and its saved forms."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import write_text
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe._spreadsheet import inert
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, restored_job, saved_job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The status of a row without a network: no solution, a value that was refused, or a fault of the solver.
STATUS_NO_SOLUTION = "none"
STATUS_INVALID = "invalid"
STATUS_FAILED = "failed"

# The columns of every sweep, after that of the varied key.
COLUMNS = (
    "status",
    "reference",
    "sigma_minus",
    "sigma_plus",
    "layers_minus",
    "layers_plus",
    "strain",
    "inclination",
    "misorientation",
    "plane_h",
    "plane_k",
    "plane_l",
    "Q",
    "cost",
    "elastic_energy",
    "total_energy",
    "arrays",
)
# Only in a sweep with a potential for the energy.
POTENTIAL_COLUMNS = ("interface_energy", "energy_model")
# Only in a sweep that relaxes each value.
RELAXED_COLUMNS = ("relaxed_energy", "relaxed_starts", "relaxed_atoms", "cell_strain", "cell_turn")
# Only in a sweep of a film. The two strains are the principal ones in its plane.
FILM_COLUMNS = ("critical_thickness", "film_spacing", "film_strain_low", "film_strain_high", "relaxation", "film_tilt")
# One set for each mode, with the mode's number added, as in spacing_1.
ARRAY_COLUMNS = ("b", "burgers", "step", "spacing", "character", "line")

# Significant digits of the numbers in a CSV file.
CSV_DIGITS = 10
# A computed number below this is rounding error, and is written as 0 in a CSV file.
ROUNDING_ERROR = 1e-14


def columns_of(
    key: str, modes: int, is_relaxed: bool, is_priced: bool = False, is_film: bool = False
) -> tuple[str, ...]:
    """Return the names of a sweep's columns, in order.

    Args:
        key: The job key that is varied.
        modes: How many modes occur in any of the rows.
        is_relaxed: Whether the atoms are relaxed for each value.
        is_priced: Whether a potential gives each value an interface energy.
        is_film: Whether plus is a film.
    """
    columns = [key, *COLUMNS]
    if is_film:
        columns += FILM_COLUMNS
    if is_priced:
        columns += POTENTIAL_COLUMNS
    if is_relaxed:
        columns += RELAXED_COLUMNS
    for number in range(1, modes + 1):
        columns += [f"{name}_{number}" for name in ARRAY_COLUMNS]
    return (*columns, "note")


def _holds_text(column: str) -> bool:
    """Whether a column holds text, such as the indices in b_1, and not numbers."""
    without_number = column.rpartition("_")[0]
    return column in ("status", "note", "energy_model") or without_number in ("b", "line")


def _csv_cell(value: Any) -> str:
    """Return a cell as it is written. Text is put on one line, and made safe to open in a spreadsheet."""
    if value is None:
        return ""
    if isinstance(value, str):
        printable = "".join(character if character.isprintable() else " " for character in value)
        return inert(" ".join(printable.split()))
    if abs(value) < ROUNDING_ERROR:
        return "0"
    return f"{value:.{CSV_DIGITS}g}"


def _is_valid_cell(column: str, cell: Any, key: str) -> bool:
    """Whether a cell of a saved sweep suits its column. Any may be empty but the varied ``key`` and the status."""
    if cell is None:
        return column not in (key, "status")
    return isinstance(cell, str) if _holds_text(column) else math.isfinite(cell)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Shown, Saved):
    """The best network for each value of one job key. It prints as tables.

    ``table["spacing_1"]`` gives a column, and ``pandas.DataFrame(table.rows)`` a data frame. A mode keeps
    its number in every row, and its cells are empty where the network does without it.

    Attributes:
        job: The job that was varied.
        key: The job key that was varied.
        rows: For each value, a dict from column to number, text or None. Lengths are in angstrom, angles in degrees and
            energies in J/m^2.
    """

    job: Job
    key: str
    rows: tuple[dict[str, Any], ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, in order."""
        return tuple(self.rows[0])

    @property
    def values(self) -> Array:
        """The values of the varied key, in the order given."""
        return self[self.key]

    @property
    def mode_count(self) -> int:
        """The number of modes that occur in any row. The columns of arrays are numbered from 1 to this."""
        return sum(column.startswith("spacing_") for column in self.columns)

    @property
    def is_relaxed(self) -> bool:
        """Whether the lowest atomic structure was sought for each value."""
        return RELAXED_COLUMNS[0] in self.rows[0]

    @property
    def is_priced(self) -> bool:
        """Whether a potential was asked for each value's interface energy."""
        return POTENTIAL_COLUMNS[0] in self.rows[0]

    @property
    def is_film(self) -> bool:
        """Whether plus is a film, whose strain and tilt have columns."""
        return FILM_COLUMNS[0] in self.rows[0]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> Array:
        """Return a column: numbers, with NaN for an empty cell, or text, with an empty string."""
        if column not in self.rows[0]:
            raise InputError(f"The sweep has no column {column!r}. Its columns are {', '.join(self.columns)}.")
        cells = [row[column] for row in self.rows]
        if _holds_text(column):
            return np.array([cell or "" for cell in cells])
        return np.array(cells, dtype=float)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before reading the rows as one curve."""
        return (
            *self._reference_change_warnings(),
            *self._unsolved_warnings(),
            *self._note_warnings(),
            *self._missing_energy_warnings(),
        )

    @property
    def _solved_rows(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["arrays"] is not None]

    def _count_and_first_note(self, rows: list[dict[str, Any]]) -> str:
        first = rows[0]
        return f"{len(rows)} of {len(self.rows)} points. At {self.key} = {first[self.key]:g}: {first['note']}"

    def _reference_change_warnings(self) -> Iterator[str]:
        with_state = [row for row in self.rows if row["reference"] is not None]
        changed = [row for row in with_state if row["reference"] != with_state[0]["reference"]]
        if changed:
            yield (
                f"The reference state changes along the sweep, first at {self.key} = {changed[0][self.key]:g}. See the "
                "reference, sigma and layers columns. To keep one state, give reference.sigma and reference.layers."
            )

    def _unsolved_warnings(self) -> Iterator[str]:
        """Yield one warning for each cause of rows that have no network."""
        causes = {
            STATUS_NO_SOLUTION: "No solution",
            STATUS_INVALID: "Bad input",
            STATUS_FAILED: "A fault of the solver",
        }
        for status, cause in causes.items():
            rows = [row for row in self.rows if row["status"] == status]
            if rows:
                yield f"{cause} at {self._count_and_first_note(rows)}"

    def _note_warnings(self) -> Iterator[str]:
        rows = [row for row in self._solved_rows if row["note"]]
        if rows:
            yield f"The note column has warnings for {self._count_and_first_note(rows)}"

    def _missing_energy_warnings(self) -> Iterator[str]:
        """Yield warnings of rows that have a network, but lack an energy that the user would expect."""
        solved = self._solved_rows
        total = len(self.rows)
        if self.is_relaxed:
            unrelaxed = [row[self.key] for row in solved if row["relaxed_energy"] is None]
            if unrelaxed:
                yield f"No relaxed energy at {len(unrelaxed)} of {total} points, first at {unrelaxed[0]:g}."

        without_elastic = [row[self.key] for row in solved if row["elastic_energy"] is None]
        varies_lattice_parameter = self.key.partition(".")[2] in ("a", "b", "c")
        if varies_lattice_parameter and 0 < len(without_elastic) < len(solved):
            yield (
                f"No elastic energy at {len(without_elastic)} of {total} points, first at {self.key} = "
                f"{without_elastic[0]:g}. A bundled structure keeps its constants only near its own lattice "
                'parameters. To keep them anyway, set its elastic = "bundled".'
            )

    def as_csv(self) -> str:
        """Return the table as CSV text. Text that a spreadsheet would run starts with an apostrophe."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_csv_cell, self.columns))
        for row in self.rows:
            writer.writerow(map(_csv_cell, row.values()))
        return text.getvalue()

    def to_csv(self, path: str | Path) -> None:
        """Save the table as a CSV file at ``path``."""
        write_text(Path(path), self.as_csv())

    def plot(self, path: str | Path | None = None, *, dpi: float | None = None) -> "Figure":
        """Draw spacing, character, Q and the angles and energy that change, against the key.

        Args:
            path: A PNG, SVG or PDF file to save the figure in.
            dpi: The resolution of a PNG.
        """
        return self._figure(path=path, dpi=dpi)

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe sweep --json`` prints."""
        return {
            **self._head("sweep"),
            **saved_job(self.job),
            "key": self.key,
            "rows": [dict(row) for row in self.rows],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Sweep":
        """Return the table that ``as_dict`` saved. Nothing is solved again."""
        with reading(saved, "sweep", "Run it again."):
            key = saved["key"]
            first_row = saved["rows"][0]
            columns = columns_of(
                key,
                modes=sum(column.startswith("spacing_") for column in first_row),
                is_relaxed=RELAXED_COLUMNS[0] in first_row,
                is_priced=POTENTIAL_COLUMNS[0] in first_row,
                is_film=FILM_COLUMNS[0] in first_row,
            )
            rows = []
            for row in saved["rows"]:
                if not all(_is_valid_cell(column, row[column], key) for column in columns):
                    raise ValueError
                rows.append({column: row[column] for column in columns})
            return cls(job=restored_job(saved), key=key, rows=tuple(rows))
