"""Tables of a search for the lowest structure."""

import numpy as np

from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.results.relaxation import Minimum, Relaxation


def _supercell(minimum: Minimum) -> str:
    (i, _), (j, k) = minimum.supercell
    return f"{i} x {k}" + f", b leans by {j} a" * bool(j)


def _times(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _lattices(found: Relaxation) -> str:
    texts = []
    for crystal in (found.job.minus, found.job.plus):
        lengths = {f"{length:.4f}": axis for axis, length in zip("cba", crystal.parameters[2::-1], strict=True)}
        axes = sorted(f"{axis} = {length}" for length, axis in lengths.items())
        texts.append(f"{crystal.name}: {', '.join(axes)} A")
    return "; ".join(dict.fromkeys(texts))


def _lines(found: Relaxation) -> Table:
    checked = found.lines
    rows = [
        [array.label, number(array.h), number(array.spacing, 2), number(array.predicted_spacing, 2)]
        for array in checked.arrays
    ]
    if checked.unresolved or checked.content is None:
        rows, remark = [], "The lines cannot be resolved: they are crowded, or the interface has no coherent terrace."
    elif not rows:
        remark = "None were measured in the job's reference state."
    else:
        remark = f"The atoms {'hold' if checked.agrees else 'differ from'} the prediction."
    header = ["b in minus", "h (A)", "Measured spacing (A)", "Predicted"]
    return Table(f"Lines, beside {found.lines_of}" if rows else "Lines", header=header, rows=rows, remark=remark)


def relax_tables(found: Relaxation, *, warnings: bool = True) -> Tables:
    best, cell, counts = found.minima[0], found.cell, found.counts
    edges = " x ".join(number(length, 2) for length in np.linalg.norm(cell["edges"], axis=1))
    fit = "strained by {:.3%}, plus turned by {:.3f} degrees and the plane by {:.3f}"
    fit = (
        fit.format(cell["strain"], cell["crystal_turn"], cell["plane_turn"]) if cell["strain"] > 1e-7 else "unstrained"
    )
    facts = [
        ("Energy", f"{number(best.energy, 4)} J/m^2"),
        ("Reached from", f"{best.start}, in trial {best.trial}"),
        ("Found", f"from {_times(best.starts, 'separate start')}, by {_times(best.trials, 'trial')}"),
        ("Potential", found.potential),
        ("Lattice", _lattices(found)),
        ("The job's cell", f"{edges} A, {fit}"),
        ("Search", f"{found.options['effort']}, {_times(len(found.trials), 'trial')}: "
                   + ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)),
    ]  # fmt: skip
    if found.chemical_potentials:
        facts += [("Chemical potentials", ", ".join(f"{k} {v:.4f} eV" for k, v in found.chemical_potentials.items()))]
    remark = "This is the lowest structure found, and is not proved to be the lowest."
    remark += " Only one start led to it, so a higher --effort may well find a lower one." * (best.starts == 1)
    rows = [
        [str(i or "best"), number(own.energy, 4), number(own.filling), _supercell(own), str(own.size), str(own.starts)]
        for i, own in enumerate(found.minima)
    ]
    header = ["", "J/m^2", "Filling", "Supercell", "Atoms", "Starts"]
    tables = [
        Table("Lowest structure", facts, remark=remark),
        Table("With the runners-up", (), header, rows),
        _lines(found),
    ]
    return Tables(tables + [Table(remark=f"Warning: {text}") for text in found.warnings if warnings])
