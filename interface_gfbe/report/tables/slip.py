"""Interface energies, gamma surfaces and relaxed slip as tables for a person to read."""

from typing import TYPE_CHECKING

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.solver.networks import Network

if TYPE_CHECKING:
    from interface_gfbe.results.slip import Slip

_MODELS = {
    "terrace": "the terrace alone",
    "slip": "a relaxed field of slip (Peierls-Nabarro)",
    "cores": "elasticity, with the cores of single lines from atoms",
}


def energy_tables(network: Network) -> list[Table]:
    """How a network's interface energy came about; nothing if it has none."""
    own, minus = network.energy_model, network.reference.minus
    if own is None or own.model is None:
        return []
    facts = [
        ("energy", f"{own.energy:.4g} J/m^2: {number(own.terrace, 4)} of terrace and {number(own.lines, 4)} of lines"),
        ("model", _MODELS[own.model]),
        ("range", own.range),
    ]
    if (lines := own.slip) is None:
        return [Table(f"Interface energy with {own.source}", facts)]
    split = f"split, with {lines.fault_share:.0%} of the area faulted" if lines.fault_share else "not split"
    facts.append(("relaxed lines", f"{lines.topology}, {split}; cores {lines.core_width:.1f} A wide"))
    grid = " x ".join(str(count) for count in lines.grid if count > 1)
    facts.append(("grid", f"{grid} points, converged to {max(lines.grid_change, 1e-4):.2%}"))
    rows = [
        [
            minus.label(np.array(family.b)),
            number(float(np.linalg.norm(family.b))),
            number(family.spacing, 1),
            number(family.length, 1),
            number(float(acute_angle(np.array(family.b), np.array(family.line))), 0),
        ]
        for family in lines.families
    ]
    header = ["Burgers vector", "length/A", "spacing/A", "line in a cell/A", "character/deg"]
    return [Table(f"Interface energy with {own.source}", facts, header, rows)]


def _constants(matrix: Array) -> str:
    """Each distinct one under its first name."""
    found: dict[float, str] = {}
    for i, j in zip(*np.triu_indices(6), strict=True):
        found.setdefault(round(abs(matrix[i, j]), 3), f"C{i + 1}{j + 1} = {matrix[i, j]:.1f}")
    return ", ".join(text for size, text in found.items() if size) + " GPa"


def _lengths(crystal: Crystal) -> str:
    distinct = {f"{length:.4f}": axis for axis, length in reversed(list(zip("abc", crystal.parameters, strict=False)))}
    return ", ".join(sorted(f"{axis} = {length}" for length, axis in distinct.items())) + " A"


def slip_tables(slip: "Slip", *, warnings: bool = True) -> Tables:
    reference, gamma = slip.result.reference, slip.gamma
    facts = [
        (side.crystal.name, f"{_lengths(side.crystal)}; {_constants(matrix)}")
        for side, matrix in zip(reference.sides, slip.stiffness, strict=True)
    ]
    periods = " and ".join(reference.minus.label(np.append(row, 0)) for row in gamma.lattice)
    best = "[{} {} {}] A in the frame".format(*(number(value, 2) for value in gamma.best))
    facts = [
        *dict.fromkeys(facts),
        ("terrace", f"{reference.minus.terrace_label} || {reference.plus.terrace_label}"),
        ("its energy", f"{number(gamma.terrace_energy, 4)} J/m^2, with plus shifted by {best}"),
        ("slips", "{} x {} over {} of minus".format(*gamma.energies.shape, periods)),
        ("highest", f"{number(float(gamma.energies.max()), 4)} J/m^2"),
    ]
    rows = [
        [reference.minus.label(own), number(float(np.linalg.norm(own))), number(more, 4)] for own, more in slip.faults
    ]
    header, remark = ["fault (minus)", "slip/A", "J/m^2 more"], "No other slip is stable." * (not rows)
    tables = [Table(f"Gamma surface with {slip.source}", facts, header, rows, remark)]
    tables += [table for network in slip.result.networks for table in energy_tables(network)]
    return Tables(tables + [Table(remark=f"Warning: {warning}") for warning in slip.warnings] * warnings)
