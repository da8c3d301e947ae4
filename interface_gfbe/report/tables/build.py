"""The tables of ``gfbe build``: the cells and terminations to choose from, and the bicrystal that was built.

Most are filled from the saved form of a plan or a build (``entries``), so that they agree with the JSON.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from interface_gfbe.report.tables.dipole import dipole_tables
from interface_gfbe.report.tables.phrases import edge_lengths, joined_numbers, noun_for
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.workflow.build import Build
from interface_gfbe.workflow.cell_plan import CellPlan

# The most pairs of terminations that are listed.
SHOWN_PAIRINGS = 10
# The most pairs of elements whose closest distance is listed.
SHOWN_ATOM_PAIRS = 8
# The most reasons that are given for a pair of terminations ranking behind the best.
SHOWN_REASONS = 2
# Per square nanometre: scores, charges and counts that differ by less are called equal.
SAME_AMOUNT = 0.01
# As fractions of a usual bond length. Terminations are blamed for "tighter pairs" if their tightest pair is shorter
# by the margin than both that of the best terminations and an unsqueezed bond.
UNSQUEEZED_BOND = 0.95
TIGHTER_MARGIN = 0.03


def build_tables(subject: CellPlan | Build, *, warnings: bool = True) -> Tables:
    """Return the tables of a plan of cells, or of a bicrystal that was built from one."""
    saved = subject.entries()
    if isinstance(subject, Build):
        tables = _built_cell_tables(subject)
    else:
        tables = [_cells_table(saved), _terminations_table(saved)]
    if saved.get("pairings"):
        tables.append(_pairings_table(saved))
    if warnings:
        tables += warning_paragraphs(saved["warnings"])
    return Tables(tables)


def _percent(fraction: float) -> str:
    return f"{number(100 * fraction)}%"


def _element_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {element}" for element, count in counts.items()) or "none"


def _layer_text(termination: Mapping[str, Any]) -> str:
    """Return the composition of a termination's last layer, starred if its plane passes through molecules."""
    star = "*" if termination["through_units"] else ""
    return termination["layer"] + star


def _atom_pair_text(pair: Mapping[str, Any] | None) -> str:
    """Return two elements with their distance, in angstrom and as a percentage of the usual bond length."""
    if not pair:
        return "-"
    return f"{pair['elements']} {pair['distance']:.2f} ({pair['distance'] / pair['usual']:.0%})"


def _cells_table(saved: Mapping[str, Any]) -> Table:
    """Return the periodic cells that the network can be fitted to."""
    cells = saved["cells"]
    limits = f"strain {_percent(saved['max_strain'])}, spacing change {saved['max_spacing_change']:.1%}"
    columns = {
        "Cell": [str(cell["number"]) for cell in cells],
        "Edges (A)": [edge_lengths(cell["edges"]) for cell in cells],
        "Atoms, about": [str(cell["atoms"]) for cell in cells],
        "Strain (%)": [number(100 * cell["strain"]) for cell in cells],
        "Spacing change (%)": [number(100 * cell["spacing_change"], 2) for cell in cells],
        "Misorientation": [number(cell["misorientation"]) for cell in cells],
        "Spacings (A)": [_spacings_text(cell) for cell in cells],
    }
    if len(cells) > 1:
        remark = "Choose a closer fit with --cell-number, or a multiple with --repeat."
    else:
        remark = "No larger cell fits clearly better. For a multiple of this one, give --repeat."
    return Table.from_columns("Periodic cells", columns, facts=[("Limits", limits)], remark=remark)


def _spacings_text(cell: Mapping[str, Any]) -> str:
    spacings = [array["spacing"] for array in cell["arrays"]]
    return joined_numbers(spacings, 2) or "-"


def _terminations_table(saved: Mapping[str, Any]) -> Table:
    """Return the layers with which each crystal can end."""
    rows = []
    any_starred = False
    for side, terminations in saved["terminations"].items():
        for termination in terminations:
            polar = "yes" if termination["polar"] else "no"
            rows.append([side, str(termination["number"]), _layer_text(termination), number(termination["gap"]), polar])
            if termination["through_units"]:
                any_starred = True
    remark = "Choose one for each crystal with --terminations."
    if any_starred:
        remark += (
            " * The plane passes through molecules or complex ions, which stay whole on the side of their centres."
        )
    header = ["Crystal", "Number", "Layer at the interface", "Gap that is cut (A)", "Polar"]
    return Table("Terminations", header=header, rows=rows, remark=remark)


def _tightest_fraction(pairing: Mapping[str, Any]) -> float:
    """Return the length of the most squeezed pair of atoms, as a fraction of its usual one."""
    tightest = pairing["tightest"]
    return tightest["distance"] / tightest["usual"] if tightest else 1


def _reason_for_rank(pairing: Mapping[str, Any], best: Mapping[str, Any]) -> str:
    """Return what puts a pair of terminations first, or behind the best pair."""
    if pairing is best:
        return "the framework continues" if pairing["continuous"] else "best bonded"
    if pairing["score"] <= best["score"] + SAME_AMOUNT:
        return "as good"
    reasons = []
    if best["continuous"] and not pairing["continuous"]:
        reasons.append("breaks the framework")
    if abs(pairing["charge"]) > abs(best["charge"]) + SAME_AMOUNT:
        reasons.append("more charge")
    if pairing["excess"] > best["excess"] + SAME_AMOUNT:
        reasons.append("less stoichiometric")
    if pairing["lost_neighbours"] > best["lost_neighbours"] + SAME_AMOUNT:
        reasons.append("more bonds lost")
    if _tightest_fraction(pairing) < min(_tightest_fraction(best), UNSQUEEZED_BOND) - TIGHTER_MARGIN:
        reasons.append("tighter pairs")
    return ", ".join(reasons[:SHOWN_REASONS]) or "bonds fit less well"


def _pairings_table(saved: Mapping[str, Any]) -> Table:
    """Return the best pairs of terminations, with the reason for the rank of each."""
    pairings = saved["pairings"][:SHOWN_PAIRINGS]
    columns = {
        "Minus": [str(pairing["terminations"][0]) for pairing in pairings],
        "Plus": [str(pairing["terminations"][1]) for pairing in pairings],
        "Score": [number(pairing["score"], 2) for pairing in pairings],
        "Bonds lost": [number(pairing["lost_neighbours"], 2) for pairing in pairings],
        "Charge (e)": [number(pairing["charge"], 2) for pairing in pairings],
        "Tightest pair (A)": [_atom_pair_text(pairing["tightest"]) for pairing in pairings],
        "Why": [_reason_for_rank(pairing, best=pairings[0]) for pairing in pairings],
    }
    remark = (
        "Each pair is at its best translation, and amounts are per nm^2. The score adds up errors in the atoms' "
        "bond valences, squeezed pairs, charge and empty room; it is no energy. A pair's length is also given as a "
        "share of its usual one."
    )
    return Table.from_columns("Pairs of terminations, the best first", columns, remark=remark)


def _charge_text(charges: Mapping[str, Any]) -> str:
    """Return the net formal charge, and that at each interface and free surface."""
    parts = [f"{number(charges['net'], 2)} in all"]
    places = (
        (charges["interfaces"], "interface", "interfaces"),
        (charges["surfaces"], "free surface", "free surfaces"),
    )
    for values, singular, plural in places:
        if values:
            amounts = joined_numbers(values, 2, separator=" and ")
            parts.append(f"{amounts} at the {noun_for(len(values), singular, plural)}")
    return "; ".join(parts)


def _health_table(health: Mapping[str, Any]) -> Table:
    """Return the signs of a badly built interface: close pairs, lost bonds, holes and charge."""
    closest_pairs = [_atom_pair_text(pair) for pair in health["closest"][:SHOWN_ATOM_PAIRS]]
    facts = [
        ("Closest pairs (A)", ", ".join(closest_pairs) or "none"),
        ("Lost neighbours", _element_counts(health["lost_neighbours"])),
        ("Largest hole", f"radius {health['hole']:.2f} A, for {health['crystal_hole']:.2f} A in the crystals"),
        ("Bonds in the crystals", f"within {health['bond_change']:.1%} of their natural lengths"),
    ]
    charges = health["charges"]
    if charges:
        facts.append(("Formal charge (e)", _charge_text(charges)))
        if charges["dipole"] is not None:
            facts.append(("Dipole along z", f"{number(charges['dipole'], 2)} e A"))
    return Table("Health of the interface", facts)


def _chosen_terminations_text(saved: Mapping[str, Any]) -> str:
    """Return the two layers that meet at the interface, and their distance."""
    layers = []
    for terminations, chosen in zip(saved["terminations"].values(), saved["termination_numbers"], strict=True):
        layers.append(f"{_layer_text(terminations[chosen - 1])} (number {chosen})")
    return f"{layers[0]} under {layers[1]}, {number(saved['separation'])} A apart"


def _bicrystal_table(saved: Mapping[str, Any]) -> Table:
    """Return the size of the built cell, and what was changed to make it periodic."""
    ends = "two interfaces" if saved["periodic"] else "free surfaces"
    thickness_minus, thickness_plus = saved["thickness_built"]
    strain_minus = max(saved["strain_minus"], key=abs)
    strain_plus = max(saved["strain_plus"], key=abs)
    misorientation = f"{number(saved['misorientation'])} degrees, for {number(saved['misorientation_before'])}"
    overlapping = _element_counts(saved["removed"]["overlapping"])
    surplus = _element_counts(saved["removed"]["surplus"])
    facts = [
        ("Atoms", f"{saved['atoms']:,}: {_element_counts(saved['composition'])}"),
        ("Box", f"{edge_lengths(saved['box'])} A (cell {saved['cell_number']}), with {ends}"),
        ("Thickness", f"{thickness_minus:.1f} A of minus, {thickness_plus:.1f} A of plus"),
        ("Strain", f"{_percent(strain_minus)} in minus, {_percent(strain_plus)} in plus"),
        ("Misorientation", f"{misorientation}; the plane turned by {number(saved['plane_turn'])}"),
        ("Terminations", _chosen_terminations_text(saved)),
        ("Removed", f"overlapping: {overlapping}; for stoichiometry: {surplus}"),
        ("Closest pair", f"{number(saved['closest_pair'])} A"),
    ]
    return Table("Bicrystal", facts)


def _lines_table(built: Build, saved: Mapping[str, Any]) -> Table:
    """Return each predicted array, with its spacing in the cell and the lines that cross the cell's edges."""
    predicted = built.cell.original
    # The cell's network lacks the arrays that have no line in the cell.
    eta_in_cell = iter(built.cell.network.eta)
    rows = []
    for rank, (array, fitted) in enumerate(zip(predicted.arrays, saved["arrays"], strict=True), 1):
        if fitted["spacing"]:
            lines_across = np.rint(built.atoms.box[:2] @ next(eta_in_cell)).astype(int)
        else:
            lines_across = np.zeros(2, dtype=int)
        rows.append(
            [
                str(rank),
                predicted.reference.minus.label(array.burgers),
                number(array.step_height),
                number(fitted["spacing_before"], 2),
                number(fitted["spacing"], 2),
                f"{lines_across[0]}, {lines_across[1]}",
            ]
        )
    header = ["Array", "b in minus", "h (A)", "Spacing before (A)", "Spacing in the cell (A)", "Lines across a, b"]
    return Table("Lines", header=header, rows=rows, remark="" if rows else "None: the interface is one terrace.")


def _built_cell_tables(built: Build) -> list[Table]:
    """Return the tables of the bicrystal and its lines, and the other cells if there was a choice."""
    saved = built.plan.entries() | built.entries()
    if built.dipole is not None:
        return dipole_tables(saved)
    tables = [_bicrystal_table(saved)]
    if saved["health"]:
        tables.append(_health_table(saved["health"]))
    tables.append(_lines_table(built, saved))
    if len(saved["cells"]) > 1:
        tables.append(_cells_table(saved))
    return tables
