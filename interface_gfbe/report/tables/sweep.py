"""A sweep as tables for a person to read."""

from typing import Any

from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.results.sweep_table import Sweep


def sweep_summary(table: Sweep, *, warnings: bool = True) -> Tables:
    """The main columns, and what each array's number stands for."""
    modes = range(1, table.mode_count + 1)
    energy = any(row["elastic_energy"] is not None for row in table.rows)

    def cells(row: dict[str, Any]) -> list[str]:
        used = [mode for mode in modes if row[f"spacing_{mode}"] is not None]
        return [
            f"{row[table.key]:.8g}",
            row["status"],
            "-" if row["reference"] is None else f"{row['sigma_minus']}:{row['sigma_plus']}",
            number(row["inclination"]),
            number(row["misorientation"]),
            "-" if row["Q"] is None else f"{row['Q']:.3e}",
            *[number(row["elastic_energy"], 4)] * energy,
            *[number(row.get("interface_energy"), 4)] * table.is_priced,
            *[number(row.get("relaxed_energy"), 4)] * table.is_relaxed,
            "; ".join(f"{m}: {number(row[f'spacing_{m}'], 2)}, {number(row[f'character_{m}'], 1)}" for m in used),
        ]

    header = [table.key, "status", "sigma", "incl./deg", "turn/deg", "Q", *["J/m^2"] * energy]
    header += ["interface J/m^2"] * table.is_priced + ["relaxed J/m^2"] * table.is_relaxed
    title = f"{table.job.minus.name} (minus) / {table.job.plus.name} (plus)"
    tables = [Table(title, (), [*header, "array: spacing/A, character/deg"], [cells(row) for row in table.rows])]
    firsts = {m: row for row in reversed(table.rows) for m in modes if row[f"spacing_{m}"] is not None}
    rows = [[str(m), r[f"b_{m}"], number(r[f"burgers_{m}"]), number(r[f"step_{m}"])] for m, r in sorted(firsts.items())]
    if rows:
        tables.append(Table("Arrays, where each first appears", (), ["", "b (minus)", "|b|/A", "h/A"], rows))
    return Tables(tables + [Table(remark=f"Warning: {warning}") for warning in table.warnings] * warnings)
