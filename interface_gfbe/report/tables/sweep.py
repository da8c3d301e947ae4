"""The tables of ``gfbe sweep``: the main columns for each value of the key, and the arrays that occur.

A sweep numbers its arrays from 1, and its rows have the columns ``spacing_1``, ``spacing_2`` and so on.
"""

from collections.abc import Mapping
from typing import Any

from interface_gfbe.report.tables.phrases import crystals_title
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.results.sweep_table import Sweep


def sweep_tables(sweep: Sweep, *, warnings: bool = True) -> Tables:
    """Return the main columns of a sweep, and what each array's number stands for."""
    tables = [_film_table(sweep) if sweep.is_film else _values_table(sweep)]
    arrays = _arrays_table(sweep)
    if arrays.rows:
        tables.append(arrays)
    if warnings:
        tables += warning_paragraphs(sweep.warnings)
    return Tables(tables)


def _sigma_text(row: Mapping[str, Any]) -> str:
    return "-" if row["reference"] is None else f"{row['sigma_minus']}:{row['sigma_plus']}"


def _arrays_text(row: Mapping[str, Any], array_count: int) -> str:
    """Return the spacing and the character of each array that one row uses."""
    texts = []
    for array in range(1, array_count + 1):
        spacing = row[f"spacing_{array}"]
        if spacing is not None:
            texts.append(f"{array}: {number(spacing, 2)}, {number(row[f'character_{array}'], 1)}")
    return "; ".join(texts)


def _values_table(sweep: Sweep) -> Table:
    """Return a row for each value of the key, with the energies that the sweep has."""
    rows = sweep.rows
    # A list and not a dictionary, since the key could have the name of another column.
    columns = [
        (sweep.key, [f"{row[sweep.key]:.8g}" for row in rows]),
        ("status", [row["status"] for row in rows]),
        ("sigma", [_sigma_text(row) for row in rows]),
        ("incl./deg", [number(row["inclination"]) for row in rows]),
        ("turn/deg", [number(row["misorientation"]) for row in rows]),
        ("Q", ["-" if row["Q"] is None else f"{row['Q']:.3e}" for row in rows]),
    ]
    if any(row["elastic_energy"] is not None for row in rows):
        columns.append(("J/m^2", [number(row["elastic_energy"], 4) for row in rows]))
    if sweep.is_priced:
        columns.append(("interface J/m^2", [number(row.get("interface_energy"), 4) for row in rows]))
    if sweep.is_relaxed:
        columns.append(("relaxed J/m^2", [number(row.get("relaxed_energy"), 4) for row in rows]))
    columns.append(("array: spacing/A, character/deg", [_arrays_text(row, sweep.mode_count) for row in rows]))

    header, cells = zip(*columns, strict=True)
    title = crystals_title(sweep.job.minus, sweep.job.plus)
    return Table(title, header=header, rows=list(zip(*cells, strict=True)))


def _film_table(sweep: Sweep) -> Table:
    """Return a row for each value of the key, with the film's strain, its tilt and its lines."""

    def percent(fraction: float | None, digits: int) -> str:
        return number(None if fraction is None else 100 * fraction, digits)

    rows = []
    for row in sweep.rows:
        arrays = [str(array) for array in range(1, sweep.mode_count + 1) if row[f"spacing_{array}"] is not None]
        strains = dict.fromkeys(percent(row[column], 3) for column in ("film_strain_low", "film_strain_high"))
        rows.append(
            [
                f"{row[sweep.key]:.8g}",
                number(row["critical_thickness"], 1),
                ", ".join(strains),
                percent(row["relaxation"], 1),
                number(row["film_tilt"]),
                number(row["film_spacing"], 1),
                ", ".join(arrays) or ("none" if row["arrays"] == 0 else row["status"]),
            ]
        )
    header = [sweep.key, "critical/A", "strain/%", "relieved/%", "tilt/deg", "line spacing/A", "arrays"]
    return Table(crystals_title(sweep.job.minus, sweep.job.plus), header=header, rows=rows)


def _arrays_table(sweep: Sweep) -> Table:
    """Return the mode of each array, taken from the first row that uses it."""
    rows = []
    for array in range(1, sweep.mode_count + 1):
        uses = (row for row in sweep.rows if row[f"spacing_{array}"] is not None)
        first = next(uses, None)
        if first is not None:
            burgers_length = number(first[f"burgers_{array}"])
            rows.append([str(array), first[f"b_{array}"], burgers_length, number(first[f"step_{array}"])])
    return Table("Arrays, where each first appears", header=["", "b (minus)", "|b|/A", "h/A"], rows=rows)
