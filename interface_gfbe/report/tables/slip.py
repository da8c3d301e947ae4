"""Tables of energies from a potential: a gamma surface, and the interface energy of a network."""

from typing import TYPE_CHECKING

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.report.tables.phrases import joined_numbers, lattice_lengths, parallel_pair
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.solver.networks import Network

if TYPE_CHECKING:
    from interface_gfbe.results.slip import Slip

# A smaller relative change of the energy with the grid is printed as this, so that it does not read as 0.00%.
SMALLEST_SHOWN_GRID_CHANGE = 1e-4

_MODEL_DESCRIPTIONS = {
    "terrace": "the terrace alone",
    "slip": "a relaxed field of slip (Peierls-Nabarro)",
    "cores": "elasticity, with the cores of single lines from atoms",
}


def slip_tables(slip: "Slip", *, warnings: bool = True) -> Tables:
    """Return the tables of a gamma surface, and of the networks that were relaxed on it."""
    tables = [_gamma_surface_table(slip)]
    for network in slip.result.networks:
        tables += energy_tables(network)
    if warnings:
        tables += warning_paragraphs(slip.warnings)
    return Tables(tables)


def energy_tables(network: Network) -> list[Table]:
    """Return a table of how a network's interface energy came about, or no table if it has no such energy."""
    energy = network.energy_model
    if energy is None or energy.model is None:
        return []
    title = f"Interface energy with {energy.source}"
    terms = f"{number(energy.terrace, 4)} of terrace and {number(energy.lines, 4)} of lines"
    facts = [
        ("energy", f"{energy.energy:.4g} J/m^2: {terms}"),
        ("model", _MODEL_DESCRIPTIONS[energy.model]),
        ("range", energy.range),
    ]
    relaxed = energy.slip
    if relaxed is None:
        return [Table(title, facts)]

    splitting = f"split, with {relaxed.fault_share:.0%} of the area faulted" if relaxed.fault_share else "not split"
    facts.append(("relaxed lines", f"{relaxed.topology}, {splitting}; cores {relaxed.core_width:.1f} A wide"))
    grid = " x ".join(str(count) for count in relaxed.grid if count > 1)
    grid_change = max(relaxed.grid_change, SMALLEST_SHOWN_GRID_CHANGE)
    facts.append(("grid", f"{grid} points, converged to {grid_change:.2%}"))
    rows = []
    for family in relaxed.families:
        burgers = np.array(family.b)
        character = float(acute_angle(burgers, np.array(family.line)))
        rows.append(
            [
                network.reference.minus.label(burgers),
                number(float(np.linalg.norm(burgers))),
                number(family.spacing, 1),
                number(family.length, 1),
                number(character, 0),
            ]
        )
    header = ["Burgers vector", "length/A", "spacing/A", "line in a cell/A", "character/deg"]
    return [Table(title, facts, header, rows)]


def _elastic_constants_text(stiffness: Array) -> str:
    """Return the distinct nonzero constants of a (6, 6) Voigt matrix in GPa, each under its first name."""
    text_by_magnitude: dict[float, str] = {}
    for row, column in zip(*np.triu_indices(6), strict=True):
        constant = stiffness[row, column]
        text_by_magnitude.setdefault(round(abs(constant), 3), f"C{row + 1}{column + 1} = {constant:.1f}")
    return ", ".join(text for magnitude, text in text_by_magnitude.items() if magnitude) + " GPa"


def _crystal_facts(slip: "Slip") -> list[tuple[str, str]]:
    """Return the lattice parameters and elastic constants of both crystals, or of one if they are the same."""
    facts = []
    for side, stiffness in zip(slip.result.reference.sides, slip.stiffness, strict=True):
        fact = (side.crystal.name, f"{lattice_lengths(side.crystal)}; {_elastic_constants_text(stiffness)}")
        if fact not in facts:
            facts.append(fact)
    return facts


def _gamma_surface_table(slip: "Slip") -> Table:
    """Return the energy of the perfect terrace, and a row for each stable fault."""
    reference = slip.result.reference
    gamma = slip.gamma
    best_shift = f"[{joined_numbers(gamma.best, 2, separator=' ')}] A in the frame"
    grid = " x ".join(map(str, gamma.energies.shape))
    periods = " and ".join(reference.minus.label(np.append(period, 0)) for period in gamma.lattice)
    facts = [
        *_crystal_facts(slip),
        ("terrace", parallel_pair(side.terrace_label for side in reference.sides)),
        ("its energy", f"{number(gamma.terrace_energy, 4)} J/m^2, with plus shifted by {best_shift}"),
        ("slips", f"{grid} over {periods} of minus"),
        ("highest", f"{number(float(gamma.energies.max()), 4)} J/m^2"),
    ]
    rows = [
        [reference.minus.label(fault_vector), number(float(np.linalg.norm(fault_vector))), number(fault_energy, 4)]
        for fault_vector, fault_energy in slip.faults
    ]
    return Table(
        f"Gamma surface with {slip.source}",
        facts,
        header=["fault (minus)", "slip/A", "J/m^2 more"],
        rows=rows,
        remark="" if rows else "No other slip is stable.",
    )
