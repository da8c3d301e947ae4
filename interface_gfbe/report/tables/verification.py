"""Tables of a verification."""

from collections.abc import Sequence

from interface_gfbe.atoms.analysis.verification import ArrayCheck, Verification
from interface_gfbe.report.tables.table import Table, Tables, number

_NOT_THE_LOWEST = (
    "Agreement is not a minimum: another structure of this interface may be lower in energy. gfbe relax looks for it."
)


def _vector(values: Sequence[float]) -> str:
    return f"({', '.join(number(value) for value in values)})"


def _lines(title: str, arrays: Sequence[ArrayCheck], plane_spacing: float, miss: str, remark: str) -> Table:
    header = ["b in minus", "h (A)", "h (planes)", "Predicted spacing", "Measured", "Gaps", "Degrees off", "Agrees"]
    rows = [
        [
            array.label,
            number(array.h),
            number(None if array.h is None else array.h / plane_spacing, 2),
            number(array.predicted_spacing, 2),
            number(array.spacing, 2),
            "-" if array.gaps is None else " to ".join(number(gap, 1) for gap in array.gaps),
            number(array.angle, 1),
            "yes" if array.agrees else miss,
        ]
        for array in arrays
    ]
    if any(array.predicted_length for array in arrays):
        header[-1:-1] = "Predicted segment", "Measured"
        for row, array in zip(rows, arrays, strict=True):
            row[-1:-1] = number(array.predicted_length, 1), number(array.length, 1)
    return Table(title, header=header, rows=rows, remark=remark if rows else "None were measured.")


def _changes(checked: Verification) -> list[Table]:
    names = {"split": "Split", "junctions": "Formed junctions", "bunched": "Bunched"}
    facts = [
        (names[own.kind], f"{own.text} That was {'' if own.predicted else 'not '}predicted.") for own in checked.changes
    ]
    tables = [Table("What the atoms did", facts)] * bool(facts)
    if checked.partials:
        is_known = any(own.predicted_spacing for own in checked.partials)
        remark = "The prediction is the network's split pattern." if is_known else "No split pattern was predicted."
        remark += " In the table of lines, partials count as whole lines."
        tables.append(
            _lines("Partials (A)", checked.partials, checked.plane_spacing, "no" if is_known else "-", remark)
        )
    return tables


def _verification_tables(checked: Verification) -> list[Table]:
    facts, energy = [("Atoms", f"{checked.atoms:,}")], checked.energy
    if checked.potential is not None:
        done = f"{checked.iterations} iterations" if checked.iterations else "none"
        facts += [
            ("Potential", checked.potential),
            ("Relaxation", f"{done}; the largest force is {checked.max_force:.2g} eV/A"),
            ("Interface energy", "none; see the warning" if energy is None else f"{number(energy, 4)} J/m^2"),
        ]
    if checked.thickness is not None:
        why = ", which is more than was built: that cell gave no converged energy" * checked.thickened
        facts.insert(1, ("Thickness", f"{' and '.join(number(value, 1) for value in checked.thickness)} A{why}"))
    if checked.sharpness is not None:
        facts += [("Sharpness", f"{number(checked.sharpness, 2)} (1 for sharp lines, 0 for evenly spread misfit)")]
    content = [
        [
            edge,
            _vector(wanted[:3]),
            _vector(held[:3]) if held else "-",
            number(wanted[3]),
            number(held[3] if held else None),
        ]
        for edge, wanted, held in zip("ab", checked.predicted_content, checked.content or ([], []), strict=True)
    ]
    hidden = any(array.h is None for array in checked.arrays)
    remark = "The two crystals are one lattice in the reference state, so the atoms show no steps." * hidden
    if any(array.merged > 0.15 for array in checked.arrays):
        remark += " Lines that are predicted to run side by side were seen as one, and counted as each."
    verdict = [("Agrees", "The atoms hold the predicted network.")] * checked.agrees
    verdict += [("Cannot tell", text) for text in checked.unresolved]
    caveat = _NOT_THE_LOWEST if checked.agrees or energy is not None else ""
    return [
        Table("Cell", facts),
        Table("Content (A)", header=["Edge", "Predicted b", "Measured b", "Predicted h", "Measured h"], rows=content),
        _lines("Lines (A)", checked.arrays, checked.plane_spacing, "?" if checked.unresolved else "NO", remark.strip()),
        *_changes(checked),
        Table("Verdict", verdict + [("DISAGREES", text) for text in checked.disagreements], remark=caveat),
    ]


def verification_tables(checked: Verification, *, warnings: bool = True) -> Tables:
    return Tables(_verification_tables(checked))
