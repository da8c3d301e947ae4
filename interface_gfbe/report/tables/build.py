"""Tables of a cell plan and of a build."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.workflow.build import Build
from interface_gfbe.workflow.cell_plan import CellPlan

SHOWN_PAIRINGS, SHOWN_PAIRS = 10, 8
# Per square nanometre: scores, charges and counts that differ by less are equal.
SAME_AMOUNT = 0.01


def _percent(share: float) -> str:
    return f"{number(100 * share)}%"


def _size(edges: Sequence[Sequence[float]]) -> str:
    return " x ".join(number(length, 2) for length in np.linalg.norm(edges, axis=1))


def _amounts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items()) or "none"


def _layer(cut: Mapping[str, Any]) -> str:
    return cut["layer"] + "*" * cut["through_units"]


def _cells(saved: Mapping[str, Any]) -> Table:
    cells = saved["cells"]
    return Table(
        "Periodic cells",
        [("Limits", f"strain {_percent(saved['max_strain'])}, spacing change {saved['max_spacing_change']:.1%}")],
        ["Cell", "Edges (A)", "Atoms, about", "Strain (%)", "Spacing change (%)", "Misorientation", "Spacings (A)"],
        [
            [
                str(cell["number"]),
                _size(cell["edges"]),
                str(cell["atoms"]),
                number(100 * cell["strain"]),
                number(100 * cell["spacing_change"], 2),
                number(cell["misorientation"]),
                ", ".join(number(array["spacing"], 2) for array in cell["arrays"]) or "-",
            ]
            for cell in cells
        ],
        "Choose a closer fit with --cell-number, or a multiple with --repeat."
        if len(cells) > 1
        else "No larger cell fits clearly better. For a multiple of this one, give --repeat.",
    )


def _terminations(saved: Mapping[str, Any]) -> Table:
    return Table(
        "Terminations",
        header=["Crystal", "Number", "Layer at the interface", "Gap that is cut (A)", "Polar"],
        rows=[
            [side, str(cut["number"]), _layer(cut), number(cut["gap"]), "yes" if cut["polar"] else "no"]
            for side, cuts in saved["terminations"].items()
            for cut in cuts
        ],
        remark="Choose one for each crystal with --terminations."
        + " * The plane passes through molecules or complex ions, which stay whole on the side of their centres."
        * any(cut["through_units"] for cuts in saved["terminations"].values() for cut in cuts),
    )


def _pair(pair: Mapping[str, Any] | None) -> str:
    return f"{pair['elements']} {pair['distance']:.2f} ({pair['distance'] / pair['usual']:.0%})" if pair else "-"


def _reason(own: Mapping[str, Any], best: Mapping[str, Any]) -> str:
    """What sets a pair of terminations first, or behind the first."""
    if own is best:
        return "the framework continues" if own["continuous"] else "best bonded"
    if own["score"] <= best["score"] + SAME_AMOUNT:
        return "as good"
    shares = [p["tightest"]["distance"] / p["tightest"]["usual"] if p["tightest"] else 1 for p in (own, best)]
    faults = {
        "breaks the framework": best["continuous"] and not own["continuous"],
        "more charge": abs(own["charge"]) > abs(best["charge"]) + SAME_AMOUNT,
        "less stoichiometric": own["excess"] > best["excess"] + SAME_AMOUNT,
        "more bonds lost": own["lost_neighbours"] > best["lost_neighbours"] + SAME_AMOUNT,
        "tighter pairs": shares[0] < min(shares[1], 0.95) - 0.03,
    }
    return ", ".join([name for name, found in faults.items() if found][:2]) or "bonds fit less well"


def _pairings(saved: Mapping[str, Any]) -> Table:
    pairings = saved["pairings"][:SHOWN_PAIRINGS]
    return Table(
        "Pairs of terminations, the best first",
        header=["Minus", "Plus", "Score", "Bonds lost", "Charge (e)", "Tightest pair (A)", "Why"],
        rows=[
            [
                *map(str, own["terminations"]),
                *(number(own[key], 2) for key in ("score", "lost_neighbours", "charge")),
                _pair(own["tightest"]),
                _reason(own, pairings[0]),
            ]
            for own in pairings
        ],
        remark="Each pair is at its best translation, and amounts are per nm^2. The score adds up errors in the atoms' "
        "bond valences, squeezed pairs, charge and empty room; it is no energy. A pair's length is also given as a "
        "share of its usual one.",
    )


def _health(health: Mapping[str, Any]) -> Table:
    facts = [
        ("Closest pairs (A)", ", ".join(map(_pair, health["closest"][:SHOWN_PAIRS])) or "none"),
        ("Lost neighbours", _amounts(health["lost_neighbours"])),
        ("Largest hole", "radius {hole:.2f} A, for {crystal_hole:.2f} A in the crystals".format(**health)),
        ("Bonds in the crystals", f"within {health['bond_change']:.1%} of their natural lengths"),
    ]
    if charges := health["charges"]:
        places = ((name, charges[key]) for name, key in (("interface", "interfaces"), ("free surface", "surfaces")))
        parts = [
            f"{' and '.join(number(q, 2) for q in own)} at the {name}{'s' * (len(own) > 1)}"
            for name, own in places
            if own
        ]
        facts.append(("Formal charge (e)", "; ".join([f"{number(charges['net'], 2)} in all", *parts])))
        facts += [("Dipole along z", f"{number(charges['dipole'], 2)} e A")] * (charges["dipole"] is not None)
    return Table("Health of the interface", facts)


def _build_tables(built: Build) -> list[Table]:
    saved, minus = built.plan.entries() | built.entries(), built.cell.original.reference.minus
    numbers = saved["termination_numbers"]
    layers = [_layer(cuts[n - 1]) for cuts, n in zip(saved["terminations"].values(), numbers, strict=True)]
    strains = [_percent(max(saved[key], key=abs)) for key in ("strain_minus", "strain_plus")]
    facts = [
        ("Atoms", f"{saved['atoms']:,}: {_amounts(saved['composition'])}"),
        ("Box", f"{_size(saved['box'])} A (cell {saved['cell_number']}), "
                f"with {'two interfaces' if saved['periodic'] else 'free surfaces'}"),
        ("Thickness", "{:.1f} A of minus, {:.1f} A of plus".format(*saved["thickness_built"])),
        ("Strain", "{} in minus, {} in plus".format(*strains)),
        ("Misorientation", f"{number(saved['misorientation'])} degrees, for {number(saved['misorientation_before'])}; "
                           f"the plane turned by {number(saved['plane_turn'])}"),
        ("Terminations", f"{layers[0]} (number {numbers[0]}) under {layers[1]} (number {numbers[1]}), "
                         f"{number(saved['separation'])} A apart"),
        ("Removed", f"overlapping: {_amounts(saved['removed']['overlapping'])}; "
                    f"for stoichiometry: {_amounts(saved['removed']['surplus'])}"),
        ("Closest pair", f"{number(saved['closest_pair'])} A"),
    ]  # fmt: skip
    eta = iter(built.cell.network.eta)
    rows = [
        [
            str(i),
            minus.label(array.burgers),
            number(array.step_height),
            number(own["spacing_before"], 2),
            number(own["spacing"], 2),
            "{}, {}".format(*(np.rint(built.atoms.box[:2] @ next(eta)).astype(int) if own["spacing"] else (0, 0))),
        ]
        for i, (array, own) in enumerate(zip(built.cell.original.arrays, saved["arrays"], strict=True), 1)
    ]
    header = ["Array", "b in minus", "h (A)", "Spacing before (A)", "Spacing in the cell (A)", "Lines across a, b"]
    lines = Table("Lines", header=header, rows=rows, remark="" if rows else "None: the interface is one terrace.")
    health = [_health(saved["health"])] if saved["health"] else []
    return [Table("Bicrystal", facts), *health, lines, *[_cells(saved)] * (len(saved["cells"]) > 1)]


def tables_of(subject: CellPlan | Build, *, warnings: bool = True) -> Tables:
    saved = subject.entries()
    tables = _build_tables(subject) if isinstance(subject, Build) else [_cells(saved), _terminations(saved)]
    tables += [_pairings(saved)] if saved.get("pairings") else []
    return Tables(tables + [Table(remark=f"Warning: {text}") for text in saved["warnings"] if warnings])
