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
NONE, INVALID, FAILED = "none", "invalid", "failed"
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
PRICED_COLUMNS = ("interface_energy", "energy_model")
# Only in a sweep that relaxes each value.
RELAXED_COLUMNS = ("relaxed_energy", "relaxed_starts", "relaxed_atoms", "cell_strain", "cell_turn")
ARRAY_COLUMNS = ("b", "burgers", "step", "spacing", "character", "line")
# Significant digits in a CSV file. Below NOISE a computed number is rounding error, and is written as 0.
CSV_DIGITS, NOISE = 10, 1e-14


def columns_of(key: str, modes: int, is_relaxed: bool, is_priced: bool = False) -> tuple[str, ...]:
    per_array = (f"{name}_{i + 1}" for i in range(modes) for name in ARRAY_COLUMNS)
    return (
        key,
        *COLUMNS,
        *(PRICED_COLUMNS if is_priced else ()),
        *(RELAXED_COLUMNS if is_relaxed else ()),
        *per_array,
        "note",
    )


def _is_text(column: str) -> bool:
    return column in ("status", "note", "energy_model") or column.rpartition("_")[0] in ("b", "line")


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return inert(" ".join("".join(c if c.isprintable() else " " for c in value).split()))
    return "" if value is None else f"{0 if abs(value) < NOISE else value:.{CSV_DIGITS}g}"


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
        """Those of the key, in the order given."""
        return self[self.key]

    @property
    def mode_count(self) -> int:
        """The columns of arrays are numbered from 1 to this."""
        return sum(column.startswith("spacing_") for column in self.columns)

    @property
    def is_relaxed(self) -> bool:
        """Whether the lowest atomic structure was sought for each value."""
        return RELAXED_COLUMNS[0] in self.rows[0]

    @property
    def is_priced(self) -> bool:
        """Whether a potential was asked for each value's interface energy."""
        return PRICED_COLUMNS[0] in self.rows[0]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> Array:
        """Numbers, with NaN for an empty cell; or text, with ""."""
        if column not in self.rows[0]:
            raise InputError(f"The sweep has no column {column!r}. Its columns are {', '.join(self.columns)}.")
        cells = [row[column] for row in self.rows]
        return np.array([cell or "" for cell in cells]) if _is_text(column) else np.array(cells, dtype=float)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before reading the rows as one curve."""
        found, total = [], len(self.rows)
        stated = [row for row in self.rows if row["reference"] is not None]
        if changed := [row[self.key] for row in stated if row["reference"] != stated[0]["reference"]]:
            found.append(
                f"The reference state changes along the sweep, first at {self.key} = {changed[0]:g}. See the "
                "reference, sigma and layers columns. To keep one state, give reference.sigma and reference.layers."
            )
        for status, what in ((NONE, "No solution"), (INVALID, "Bad input"), (FAILED, "A fault of the solver")):
            if rows := [row for row in self.rows if row["status"] == status]:
                first = f"At {self.key} = {rows[0][self.key]:g}: {rows[0]['note']}"
                found.append(f"{what} at {len(rows)} of {total} points. {first}")
        if rows := [row for row in self.rows if row["arrays"] is not None and row["note"]]:
            first = f"At {self.key} = {rows[0][self.key]:g}: {rows[0]['note']}"
            found.append(f"The note column has warnings for {len(rows)} of {total} points. {first}")
        solved = [row for row in self.rows if row["arrays"] is not None]
        if rows := [row for row in solved if self.is_relaxed and row["relaxed_energy"] is None]:
            found.append(f"No relaxed energy at {len(rows)} of {total} points, first at {rows[0][self.key]:g}.")
        lacking = [row[self.key] for row in solved if row["elastic_energy"] is None]
        if 0 < len(lacking) < len(solved) and self.key.partition(".")[2] in ("a", "b", "c"):
            found.append(
                f"No elastic energy at {len(lacking)} of {total} points, first at {self.key} = {lacking[0]:g}. "
                "A bundled structure keeps its constants only near its own lattice parameters. To keep them "
                'anyway, set its elastic = "bundled".'
            )
        return tuple(found)

    def as_csv(self) -> str:
        """A header and the rows, with commas. Text that a spreadsheet would run starts with an apostrophe."""
        text = io.StringIO()
        lines = [self.columns, *(row.values() for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, line) for line in lines)
        return text.getvalue()

    def to_csv(self, path: str | Path) -> None:
        """Save the table as a CSV file at ``path``."""
        write_text(Path(path), self.as_csv())

    def plot(self, path: str | Path | None = None, *, dpi: float | None = None) -> "Figure":
        """Spacing, character, Q and the angles and energy that change, against the key."""
        return self._figure(path=path, dpi=dpi)

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe sweep --json`` prints."""
        return {
            **self._head("sweep"),
            **saved_job(self.job),
            "key": self.key,
            "rows": [dict(row) for row in self.rows],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Sweep":
        """The table that ``as_dict`` saved. Nothing is solved again."""
        with reading(saved, "sweep", "Run it again."):
            key, count = saved["key"], sum(name.startswith("spacing_") for name in saved["rows"][0])
            columns = columns_of(key, count, *(own[0] in saved["rows"][0] for own in (RELAXED_COLUMNS, PRICED_COLUMNS)))
            rows = tuple({name: row[name] for name in columns} for row in saved["rows"])
            if not all(
                isinstance(cell, str) if _is_text(name) else math.isfinite(cell)
                for row in rows
                for name, cell in row.items()
                if cell is not None or name in (key, "status")
            ):
                raise ValueError
            return cls(restored_job(saved), key, rows)
