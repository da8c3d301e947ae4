"""The variants of a relationship as a table."""

from collections.abc import Sequence

from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.workflow.variants import ListedVariant


def variants_table(variants: Sequence[ListedVariant]) -> Table:
    faced = any(variant.terrace_plus for variant in variants)
    turned = any(variant.axis_degrees for variant in variants)
    strained = any(variant.strain > 1e-9 for variant in variants)
    rows = [
        [str(v.number), "*" * v.default, " || ".join(v.planes), " || ".join(v.directions), number(v.degrees, 2), v.axis]
        + [", ".join(number(angle, 2) for angle in v.axis_degrees) or "-"] * turned
        + [number(v.strain, 4)] * strained
        + [v.terrace_plus or "-", number(v.terrace_tilt, 2)] * faced
        for v in variants
    ]
    header = ["", "", "planes", "directions", "angle/deg", "axis (minus)"] + ["about the given axis/deg"] * turned
    header += ["strain"] * strained + ["terrace of plus", "off/deg"] * faced
    return Table("Variants", header=header, rows=rows, remark="* is the default. Choose another with --variant N.")
