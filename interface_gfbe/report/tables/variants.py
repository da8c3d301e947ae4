"""The table of ``gfbe variants``: the copies of an orientation relationship that symmetry makes."""

from collections.abc import Sequence

from interface_gfbe.report.tables.phrases import NEGLIGIBLE_STRAIN, joined_numbers, parallel_pair
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.workflow.variants import ListedVariant


def variants_table(variants: Sequence[ListedVariant]) -> Table:
    """Return a row for each variant. A column that would be empty or zero throughout is left out."""
    has_given_axis = any(variant.axis_degrees for variant in variants)
    has_strain = any(variant.strain > NEGLIGIBLE_STRAIN for variant in variants)
    has_terrace = any(variant.terrace_plus for variant in variants)

    header = ["", "", "planes", "directions", "angle/deg", "axis (minus)"]
    if has_given_axis:
        header.append("about the given axis/deg")
    if has_strain:
        header.append("strain")
    if has_terrace:
        header += ["terrace of plus", "off/deg"]

    rows = []
    for variant in variants:
        row = [
            str(variant.number),
            "*" if variant.default else "",
            parallel_pair(variant.planes),
            parallel_pair(variant.directions),
            number(variant.degrees, 2),
            variant.axis,
        ]
        if has_given_axis:
            row.append(joined_numbers(variant.axis_degrees, 2) or "-")
        if has_strain:
            row.append(number(variant.strain, 4))
        if has_terrace:
            row += [variant.terrace_plus or "-", number(variant.terrace_tilt, 2)]
        rows.append(row)
    return Table("Variants", header=header, rows=rows, remark="* is the default. Choose another with --variant N.")
