"""The split pattern of a result's first network, as a short table."""

from collections.abc import Callable

from interface_gfbe.job.job import settings_of
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.report.tables.headline import character_text
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result

SHOWN_FAMILIES = 8


def split_tables(result: Result, described: Callable[[Pattern], str]) -> list[Table]:
    """No table where nothing splits, unless a fault energy was given or the faults could not all be sought."""
    split, registries, title = result.split(), result.splits.registries, "Split into partials"
    if split is None:
        given = settings_of(result.job).energy.fault_energy is not None
        unsure = bool(result.best.arrays and not result.best.straight and registries.notes and not registries.faults)
        return [Table(title, remark=f"None. {result.split_note()}")] * (given or unsure)
    label, kinds = result.reference.minus.label, {fault.kind: fault for fault in registries.faults[::-1]}
    opening = ", fully open" * (split.width is None)
    shape = described(split)
    if split.site_kinds and split.topology == "mixed" and split.cell is not None:
        shape = "net with faulted nodes, repeating" + shape.partition(", repeating")[2]
    facts = [
        ("fault" + "s" * (len(kinds) > 1), ", ".join(label(kinds[kind].vector) for kind in sorted(kinds))),
        ("pattern", f"{shape}; {100 * split.fault_share:.3g}% faulted{opening}"),
    ]
    if split.critical_fault_energy is not None and split.critical_fault_energy > 0:
        limit = f"{split.critical_fault_energy:.3g} J/m^2"
        facts.append(("wins", f"fully open, for a fault energy below {limit}"))
    if split.line_widths is not None:
        lone = ", ".join(number(width, 1) for width in split.line_widths)
        widest = f"{split.width:.1f} A at the widest fault; " if split.width else ""
        facts.append(("width", f"{widest}a lone line of each array splits by {lone} A"))
    rows = [
        [str(i), label(a.burgers), *map(number, (a.mode.burgers_length, a.step_height, a.spacing, family.length))]
        + [character_text(a)]
        for i, family in enumerate(split.families[: SHOWN_FAMILIES * bool(split.fault_share)], 1)
        for a in [family.array]
    ]
    more = [f"--json has all {len(split.families)} families."] * (0 < len(rows) < len(split.families))
    header = ["", "Burgers vector", "length/A", "step/A", "spacing/A", "segment/A", "character"]
    return [Table(title, facts, header, rows, " ".join([*more, *split.notes]))]
