"""A short table of the best network with its lines split into partials."""

from interface_gfbe.job.job import settings_of
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.report.tables.headline import character_text
from interface_gfbe.report.tables.network import pattern_text, period_text
from interface_gfbe.report.tables.phrases import joined_numbers, row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result

# The most families of partials that are listed.
SHOWN_FAMILIES = 8

_TITLE = "Split into partials"


def split_tables(result: Result) -> list[Table]:
    """Return a table of the split pattern. Where nothing splits there is none, unless the user should know why."""
    gave_fault_energy = settings_of(result.job).energy.fault_energy is not None
    energy_model = result.best.energy_model
    if energy_model is not None and energy_model.slip is not None and not gave_fault_energy:
        # The table of the interface energy has the lines as they do split, with the potential's own fault energy.
        return []
    split = result.split()
    if split is not None:
        return [_split_table(result, split)]

    could_split = bool(result.best.arrays) and not result.best.straight
    registries = result.splits.registries
    may_have_missed_faults = bool(registries.notes) and not registries.faults
    if gave_fault_energy or (could_split and may_have_missed_faults):
        return [Table(_TITLE, remark=f"None. {result.split_note()}")]
    return []


def _faults_fact(result: Result) -> tuple[str, str]:
    """Return the first fault vector of each kind, in indices of minus."""
    label_by_kind: dict[int, str] = {}
    for fault in result.splits.registries.faults:
        if fault.kind not in label_by_kind:
            label_by_kind[fault.kind] = result.reference.minus.label(fault.vector)
    labels = [label_by_kind[kind] for kind in sorted(label_by_kind)]
    return ("faults" if len(labels) > 1 else "fault"), ", ".join(labels)


def _split_facts(split: SplitPattern) -> list[tuple[str, str]]:
    """Return the shape of the split pattern, the fault energy below which it wins, and its widths."""
    if split.site_kinds and split.topology == "mixed" and split.cell is not None:
        shape = f"net with faulted nodes, {period_text(split.cell)}"
    else:
        shape = pattern_text(split)
    opening = ", fully open" if split.width is None else ""
    facts = [("pattern", f"{shape}; {100 * split.fault_share:.3g}% faulted{opening}")]
    if split.critical_fault_energy is not None and split.critical_fault_energy > 0:
        facts.append(("wins", f"fully open, for a fault energy below {split.critical_fault_energy:.3g} J/m^2"))
    if split.line_widths is not None:
        widest = f"{split.width:.1f} A at the widest fault; " if split.width else ""
        lone_widths = joined_numbers(split.line_widths, 1)
        facts.append(("width", f"{widest}a lone line of each array splits by {lone_widths} A"))
    return facts


def _split_table(result: Result, split: SplitPattern) -> Table:
    """Return the facts of a split pattern, with a row for each family if any area is faulted."""
    families = split.families[:SHOWN_FAMILIES] if split.fault_share else ()
    arrays = [family.array for family in families]
    columns = {
        "": row_numbers(len(arrays)),
        "Burgers vector": [result.reference.minus.label(array.burgers) for array in arrays],
        "length/A": [number(array.mode.burgers_length) for array in arrays],
        "step/A": [number(array.step_height) for array in arrays],
        "spacing/A": [number(array.spacing) for array in arrays],
        "segment/A": [number(family.length) for family in families],
        "character": [character_text(array) for array in arrays],
    }
    remarks = []
    if 0 < len(families) < len(split.families):
        remarks.append(f"--json has all {len(split.families)} families.")
    remarks.extend(split.notes)
    facts = [_faults_fact(result), *_split_facts(split)]
    return Table.from_columns(_TITLE, columns, facts=facts, remark=" ".join(remarks))
