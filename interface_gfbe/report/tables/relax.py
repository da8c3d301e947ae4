"""The tables of ``gfbe relax``: the lowest structure found, its runners-up, and its lines."""

from collections.abc import Mapping
from typing import Any

from interface_gfbe.report.tables.phrases import edge_lengths, lattice_lengths, noun_for
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.results.relaxation import Minimum, Relaxation

# A periodic cell that needs less strain than this is called unstrained.
NEGLIGIBLE_CELL_STRAIN = 1e-7


def relax_tables(found: Relaxation, *, warnings: bool = True) -> Tables:
    """Return the tables of a search for the lowest structure."""
    tables = [_lowest_structure_table(found), _minima_table(found), _lines_table(found)]
    if warnings:
        tables += warning_paragraphs(found.warnings)
    return Tables(tables)


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {noun_for(count, singular, plural)}"


def _supercell_text(minimum: Minimum) -> str:
    """Return the repeats of the job's cell along a and b, from the supercell's lower triangular matrix."""
    (along_a, _), (lean, along_b) = minimum.supercell
    text = f"{along_a} x {along_b}"
    if lean:
        text += f", b leans by {lean} a"
    return text


def _lattices_text(found: Relaxation) -> str:
    """Return the lattice parameters of both crystals, or of one if they are the same."""
    texts = [f"{crystal.name}: {lattice_lengths(crystal)}" for crystal in (found.job.minus, found.job.plus)]
    return "; ".join(dict.fromkeys(texts))


def _cell_text(cell: Mapping[str, Any]) -> str:
    """Return the size of the periodic cell, and what was changed to fit both crystals to it."""
    size = f"{edge_lengths(cell['edges'])} A"
    if cell["strain"] > NEGLIGIBLE_CELL_STRAIN:
        turns = f"plus turned by {cell['crystal_turn']:.3f} degrees and the plane by {cell['plane_turn']:.3f}"
        return f"{size}, strained by {cell['strain']:.3%}, {turns}"
    return f"{size}, unstrained"


def _lowest_structure_table(found: Relaxation) -> Table:
    """Return the lowest energy, and how the search came to it."""
    best = found.minima[0]
    starts = _counted(best.starts, "separate start", "separate starts")
    all_trials = _counted(len(found.trials), "trial", "trials")
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in found.counts.items() if count)
    facts = [
        ("Energy", f"{number(best.energy, 4)} J/m^2"),
        ("Reached from", f"{best.start}, in trial {best.trial}"),
        ("Found", f"from {starts}, by {_counted(best.trials, 'trial', 'trials')}"),
        ("Potential", found.potential),
        ("Lattice", _lattices_text(found)),
        ("The job's cell", _cell_text(found.cell)),
        ("Search", f"{found.options['effort']}, {all_trials}: {outcomes}"),
    ]
    if found.chemical_potentials:
        potentials = [f"{element} {value:.4f} eV" for element, value in found.chemical_potentials.items()]
        facts.append(("Chemical potentials", ", ".join(potentials)))
    remark = "This is the lowest structure found, and is not proved to be the lowest."
    if best.starts == 1:
        remark += " Only one start led to it, so a higher --effort may well find a lower one."
    return Table("Lowest structure", facts, remark=remark)


def _minima_table(found: Relaxation) -> Table:
    minima = found.minima
    columns = {
        "": ["best", *map(str, range(1, len(minima)))],
        "J/m^2": [number(minimum.energy, 4) for minimum in minima],
        "Filling": [number(minimum.filling) for minimum in minima],
        "Supercell": [_supercell_text(minimum) for minimum in minima],
        "Atoms": [str(minimum.size) for minimum in minima],
        "Starts": [str(minimum.starts) for minimum in minima],
    }
    return Table.from_columns("With the runners-up", columns)


def _lines_table(found: Relaxation) -> Table:
    """Return the lines measured in the lowest structure, beside the predicted ones."""
    verification = found.lines
    header = ["b in minus", "h (A)", "Measured spacing (A)", "Predicted"]
    if verification.unresolved or verification.content is None:
        remark = "The lines cannot be resolved: they are crowded, or the interface has no coherent terrace."
        return Table("Lines", header=header, remark=remark)
    if not verification.arrays:
        return Table("Lines", header=header, remark="None were measured in the job's reference state.")
    rows = [
        [array.label, number(array.h), number(array.spacing, 2), number(array.predicted_spacing, 2)]
        for array in verification.arrays
    ]
    remark = "The atoms hold the prediction." if verification.agrees else "The atoms differ from the prediction."
    return Table(f"Lines, beside {found.lines_of}", header=header, rows=rows, remark=remark)
