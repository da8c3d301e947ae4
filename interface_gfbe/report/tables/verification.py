"""The tables of ``gfbe verify``: the lines measured in an atomistic cell, beside the predicted ones."""

from collections.abc import Sequence

from interface_gfbe.atoms.analysis.verification import ArrayCheck, Verification
from interface_gfbe.report.tables.phrases import joined_numbers
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs

# If more than this fraction of an array's lines were seen as one with other lines, a remark says so.
REMARKED_MERGED_FRACTION = 0.15

_CHANGE_LABELS = {"split": "Split", "junctions": "Formed junctions", "bunched": "Bunched"}
_NOT_THE_LOWEST = (
    "Agreement is not a minimum: another structure of this interface may be lower in energy. gfbe relax looks for it."
)


def verification_tables(checked: Verification, *, warnings: bool = True) -> Tables:
    """Return the tables of a verification."""
    tables = [_cell_table(checked), _content_table(checked), _whole_lines_table(checked)]
    if checked.changes:
        tables.append(_changes_table(checked))
    if checked.partials:
        tables.append(_partials_table(checked))
    tables.append(_verdict_table(checked))
    if warnings:
        tables += warning_paragraphs(checked.warnings)
    return Tables(tables)


def _cell_table(checked: Verification) -> Table:
    """Return the size of the cell, and how it relaxed if a potential was given."""
    facts = [("Atoms", f"{checked.atoms:,}")]
    if checked.thickness is not None:
        thickness = f"{joined_numbers(checked.thickness, 1, separator=' and ')} A"
        if checked.thickened:
            thickness += ", which is more than was built: that cell gave no converged energy"
        facts.append(("Thickness", thickness))
    if checked.potential is not None:
        iterations = f"{checked.iterations} iterations" if checked.iterations else "none"
        energy = "none; see the warning" if checked.energy is None else f"{number(checked.energy, 4)} J/m^2"
        facts.append(("Potential", checked.potential))
        facts.append(("Relaxation", f"{iterations}; the largest force is {checked.max_force:.2g} eV/A"))
        facts.append(("Interface energy", energy))
    if checked.sharpness is not None:
        facts.append(("Sharpness", f"{number(checked.sharpness, 2)} (1 for sharp lines, 0 for evenly spread misfit)"))
    return Table("Cell", facts)


def _content_table(checked: Verification) -> Table:
    """Return the predicted and the measured sum of (b, h) over the lines that cross each edge of the cell."""
    measured_content: Sequence[Sequence[float]] = checked.content or ([], [])
    rows = []
    for edge, predicted, measured in zip("ab", checked.predicted_content, measured_content, strict=True):
        predicted_burgers = f"({joined_numbers(predicted[:3])})"
        measured_burgers = f"({joined_numbers(measured[:3])})" if measured else "-"
        measured_step = number(measured[3]) if measured else "-"
        rows.append([edge, predicted_burgers, measured_burgers, number(predicted[3]), measured_step])
    return Table("Content (A)", header=["Edge", "Predicted b", "Measured b", "Predicted h", "Measured h"], rows=rows)


def _arrays_table(
    title: str, arrays: Sequence[ArrayCheck], plane_spacing: float, *, disagreement: str, remark: str
) -> Table:
    """Return a row for each mode that was predicted or found.

    Args:
        title: The table's heading.
        arrays: The lines of each mode.
        plane_spacing: In angstrom, between the lattice planes in which steps are counted.
        disagreement: What the last column says of lines that are not as predicted.
        remark: The paragraph under the table, if there are any rows.
    """
    has_segments = any(array.predicted_length for array in arrays)
    header = ["b in minus", "h (A)", "h (planes)", "Predicted spacing", "Measured", "Gaps", "Degrees off"]
    if has_segments:
        header += ["Predicted segment", "Measured"]
    header.append("Agrees")

    rows = []
    for array in arrays:
        row = [
            array.label,
            number(array.h),
            number(None if array.h is None else array.h / plane_spacing, 2),
            number(array.predicted_spacing, 2),
            number(array.spacing, 2),
            "-" if array.gaps is None else joined_numbers(array.gaps, 1, separator=" to "),
            number(array.angle, 1),
        ]
        if has_segments:
            row += [number(array.predicted_length, 1), number(array.length, 1)]
        row.append("yes" if array.agrees else disagreement)
        rows.append(row)
    return Table(title, header=header, rows=rows, remark=remark if rows else "None were measured.")


def _whole_lines_table(checked: Verification) -> Table:
    """Return the arrays of whole lines, with remarks on what the atoms cannot show."""
    remarks = []
    if any(array.h is None for array in checked.arrays):
        remarks.append("The two crystals are one lattice in the reference state, so the atoms show no steps.")
    if any(array.merged > REMARKED_MERGED_FRACTION for array in checked.arrays):
        remarks.append("Lines that are predicted to run side by side were seen as one, and counted as each.")
    disagreement = "?" if checked.unresolved else "NO"
    return _arrays_table(
        "Lines (A)", checked.arrays, checked.plane_spacing, disagreement=disagreement, remark=" ".join(remarks)
    )


def _changes_table(checked: Verification) -> Table:
    """Return how the lines split, joined or bunched as they relaxed, and whether that was predicted."""
    facts = []
    for change in checked.changes:
        foreseen = "That was predicted." if change.predicted else "That was not predicted."
        facts.append((_CHANGE_LABELS[change.kind], f"{change.text} {foreseen}"))
    return Table("What the atoms did", facts)


def _partials_table(checked: Verification) -> Table:
    """Return the partials that were found. They can disagree only if a split pattern was predicted."""
    if any(partial.predicted_spacing for partial in checked.partials):
        disagreement = "no"
        remark = "The prediction is the network's split pattern."
    else:
        disagreement = "-"
        remark = "No split pattern was predicted."
    remark += " In the table of lines, partials count as whole lines."
    return _arrays_table(
        "Partials (A)", checked.partials, checked.plane_spacing, disagreement=disagreement, remark=remark
    )


def _verdict_table(checked: Verification) -> Table:
    """Return whether the atoms hold the prediction, with a caveat wherever the structure could pass for the lowest."""
    facts = []
    if checked.agrees:
        facts.append(("Agrees", "The atoms hold the predicted network."))
    facts += [("Cannot tell", text) for text in checked.unresolved]
    facts += [("DISAGREES", text) for text in checked.disagreements]
    needs_caveat = checked.agrees or checked.energy is not None
    return Table("Verdict", facts, remark=_NOT_THE_LOWEST if needs_caveat else "")
