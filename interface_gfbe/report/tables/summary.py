"""A result as tables for a person to read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.report.tables.facets import habit_tables, tried_terraces
from interface_gfbe.report.tables.gliding import further_tables
from interface_gfbe.report.tables.headline import character_text, headline
from interface_gfbe.report.tables.split import split_tables
from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.equation import CASES
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.solution_sets import SolutionSet

SHOWN_MODES, SHOWN_RUNNERS_UP = 20, 5
# Degrees. Indices this near to low ones are shown as those alone.
SHOWN_ANGLE = 5e-4


def _title(reference: ReferenceState) -> str:
    names = "{} (minus) / {} (plus)".format(*(side.crystal.name for side in reference.sides))
    return names + f": {reference.title}" * bool(reference.title)


def _terrace_text(reference: ReferenceState) -> str:
    text = "{} of minus on {} of plus".format(*(side.terrace_label for side in reference.sides))
    text += ", with {} lattice points to {}".format(*reference.sigma) * (reference.sigma != (1, 1))
    return text + (
        f", strained by {100 * reference.strain:.3g}% to fit" if reference.strain > 1e-9 else ", an exact fit"
    )


def reference_table(reference: ReferenceState, *, lattices: bool = False) -> Table:
    minus, plus = reference.sides
    saved = reference.entries()
    layers = "natural" if reference.layers is None else "{}:{}".format(*reference.layers)
    facts = [
        ("terrace", " || ".join(saved["terrace"]) + ", e1 along " + " || ".join(saved["e1"])),
        (
            "cell",
            "sigma {}:{}".format(*reference.sigma) + f", strain {100 * reference.strain:.3g}%, layers {layers}",
        ),
    ]
    found = reference.bicrystallography
    if found is None:
        facts.append(("3D CSL", "none: the crystals share a lattice in the terrace only"))
    else:
        facts.append(("3D CSL", "Sigma {}:{}".format(*found.sigma) + f", pure step {found.step_period:.4f} A"))
    if lattices:
        facts.append(("terrace cell", " and ".join(saved["terrace_cell_minus"]) + " of minus"))
        facts.append(("", " and ".join(saved["terrace_cell_plus"]) + " of plus"))
        for name, rows in (("CSL basis", found.csl), ("DSC basis", found.dsc)) if found else ():
            facts.append((name, ", ".join(minus.label(row) for row in rows) + " of minus"))
    return Table(_title(reference), facts)


def modes_table(result: Result, limit: int | None = SHOWN_MODES) -> Table:
    modes, rows = result.modes, []
    for i, mode in enumerate(modes[:limit], 1):
        saved = mode.as_dict(result.reference)
        steps = [number(saved[key]) for key in ("h", "h_minus", "h_plus", "h_overlap", "coupling_factor")]
        translations = saved["t_minus_indices"], saved["t_plus_indices"]
        rows.append([str(i), saved["b_minus"], number(mode.burgers_length), *steps, *translations])
    return Table(
        f"{len(modes)} modes with |b| <= {modes.max_burgers:.4g} A and |h| <= {modes.max_step:.4g} A",
        header=["", "b (minus)", "|b|/A", "h/A", "h-/A", "h+/A", "overlap/A", "|b|/h", "t-", "t+"],
        rows=rows,
        remark=f"The first {len(rows)} are shown; --all shows the rest." * (len(rows) < len(modes)),
    )


def with_nearest(indices: str, nearest: Mapping[str, Any]) -> str:
    if nearest["angle"] < SHOWN_ANGLE:
        return str(nearest["indices"])
    return f"{indices}, {nearest['angle']:.2f} deg from {nearest['indices']}"


def _line(saved: Mapping[str, Any], key: str) -> str:
    nearest = saved[f"{key}_nearest"]
    return str(nearest["indices"] if nearest["angle"] < SHOWN_ANGLE else saved[key])


def pattern_text(pattern: Pattern) -> str:
    name = {"parallel": "parallel lines", "triangular": "triangular net", "mixed": "lines in several directions"}
    text = name.get(pattern.topology, pattern.topology)
    if pattern.topology == "mixed" and pattern.meshes:
        text += ", with junctions"
    if pattern.cell is None:
        return text + ", with no common period" * (pattern.topology != "parallel")
    first, second = np.linalg.norm(pattern.cell, axis=1)
    return f"{text}, repeating every {first:.2f} and {second:.2f} A at {acute_angle(*pattern.cell):.1f} deg"


def pattern_remarks(pattern: Pattern) -> list[str]:
    """What the columns do not tell of the lines that one sees."""
    remarks = ["Lines are segments between junctions. A spacing is then area over line length."] * bool(pattern.meshes)
    interleaved: dict[tuple[float, ...], list[str]] = {}
    for i, family in enumerate(pattern.families, 1):
        if family.seen_spacing is not None and family.seen_spacing < family.array.spacing * (1 - 1e-9):
            direction = np.round(np.outer(family.array.line, family.array.line), 4) + 0.0
            interleaved.setdefault((round(family.seen_spacing, 3), *direction.ravel()), []).append(str(i))
    for (spacing, *_), numbers in interleaved.items():
        named = f"{', '.join(numbers[:-1])} and {numbers[-1]}"
        remarks.append(f"Arrays {named} interleave, so one sees a line every {number(spacing)} A.")
    return [*remarks, *pattern.notes]


def network_table(network: Network, title: str = "Best network", *, technical: bool = False) -> Table:
    saved = network.entries()
    facts = [("terrace", _terrace_text(network.reference))] * (not technical) + [
        (f"plane of {side}", with_nearest(saved[f"plane_{side}_indices"], saved[f"plane_{side}_nearest"]))
        for side in ("minus", "plus")
    ]
    facts.append(("angles", f"inclination {network.inclination:.4f}, misorientation {network.misorientation:.4f} deg"))
    if network.dimension is not None:
        reference = network.reference
        crystals = [side.crystal for side in reference.sides]
        planes = " and ".join(map(format_plane, reference.planes, crystals))
        directions = " and ".join(map(format_direction, reference.directions, crystals))
        first, second, third = network.pair_angles
        pairs = f"{first:.3f} deg between {planes}, {second:.3f} between {directions}, {third:.3f} across both"
        facts.append(("parallel pairs", pairs))
        for side in ("minus", "plus") if saved["invariant_line"] else ():
            line = with_nearest(saved[f"invariant_line_{side}"], saved[f"invariant_line_{side}_nearest"])
            facts.append(("invariant line" if side == "minus" else "", f"{line} of {side}"))
    if technical:
        misfit = "" if network.misfit_cost is None else f", misfit cost {network.misfit_cost:.5g} A"
        facts.append(("measures", f"cost {network.cost:.5g} A, Q {network.Q:.5g}{misfit}"))
    if network.elastic_energy is not None:
        total = "" if network.total_energy is None else f", or {network.total_energy:.4g} with that of the steps"
        facts.append(("elastic energy", f"{network.elastic_energy:.4g} J/m^2{total}"))
    pattern = pattern_of(network)
    facts += [("pattern", pattern_text(pattern))] * bool(network.arrays)
    arrays = saved["arrays"]
    columns = {
        "": [str(i) for i in range(1, len(arrays) + 1)],
        "Burgers vector": [a["b_minus"] for a in arrays],
        "in plus": [a["b_plus"] for a in arrays],
        "length/A": [number(array.mode.burgers_length) for array in network.arrays],
        "step/A": [number(a["h"]) for a in arrays],
        "spacing/A": [number(a["spacing"]) for a in arrays],
        "segment/A": [number(family.length) for family in pattern.families],
        "character": [character_text(array) for array in network.arrays],
        "line direction": [_line(a, "line_minus") for a in arrays],
    }
    if not pattern.meshes:
        del columns["segment/A"]
    if not technical:
        del columns["in plus"]
    remarks = ["Indices are those of minus. A stands for angstrom.", *pattern_remarks(pattern)]
    return Table(
        title
        + f": {network.status} (case {network.case}, {CASES[network.case].split(':')[0]})"
        * (technical and bool(arrays)),
        facts,
        list(columns),
        list(zip(*columns.values(), strict=True)),
        " ".join(remarks) if arrays else "No lines: the interface is the coherent terrace itself.",
    )


def _arrays_text(network: Network) -> str:
    return "; ".join(
        f"{network.reference.minus.label(a.burgers)}, {number(a.step_height, 2)}, {number(a.spacing, 1)}"
        for a in network.arrays
    )


def _brief_table(title: str, named: Mapping[str, Network], technical: bool, remark: str = "") -> Table:
    networks, columns = named.values(), {"": list(named)}
    if priced := any(n.energy_model for n in networks):
        columns["interface J/m^2"] = [number(n.interface_energy, 4) for n in networks]
    if habit := all(n.misfit_cost is not None for n in networks):
        columns["misfit/A"] = [number(n.misfit_cost, 5) for n in networks]
    if technical or not habit:
        columns["cost/A"] = [f"{n.cost:.5f}" for n in networks]
    if technical:
        columns["Q"] = [f"{n.Q:.3e}" for n in networks]
    if not priced and any(n.elastic_energy is not None for n in networks):
        columns["J/m^2"] = [number(n.elastic_energy if n.total_energy is None else n.total_energy, 4) for n in networks]
    if any(n.dimension is not None for n in networks):
        columns["turn/deg"] = [number(n.misorientation) for n in networks]
        columns["plane of minus"] = [format_plane(n.plane_minus, n.reference.minus.crystal) for n in networks]
    columns["Burgers vector, step/A, spacing/A"] = list(map(_arrays_text, networks))
    return Table(title, header=list(columns), rows=list(zip(*columns.values(), strict=True)), remark=remark)


def runners_up_table(result: Result, limit: int | None = SHOWN_RUNNERS_UP, *, technical: bool = True) -> Table:
    others = result.networks[1:]
    shown = {str(i): network for i, network in enumerate(others[:limit], 2)}
    remarks = [f"{len(others) - len(shown)} more are shown by --all."] * (len(shown) < len(others))
    if not technical and result.best.misfit_cost is None:
        remarks.insert(
            0, f"Cost weighs Burgers vectors and steps by how dense they lie. The best has {result.best.cost:.5f}."
        )
    return _brief_table("Other networks", shown, technical, " ".join(remarks))


def solution_set_table(solutions: SolutionSet, technical: bool) -> Table:
    title = f"Solution set of dimension {solutions.dimension}"
    if solutions.dimension == 0:
        return Table(f"{title}: isolated solutions")
    branches = len(solutions.curves)
    title += f": {branches} {'branch' if branches == 1 else 'branches'}" * (solutions.dimension == 1)
    return _brief_table(f"{title}, with these optima", solutions.optima, technical)


def comparison_table(network: Network, compared: Mapping[str, Any]) -> Table:
    def row(name: str, plane: Mapping[str, Any]) -> list[str]:
        return [
            name,
            number(plane["misorientation"], 4),
            number(plane["inclination"]),
            number(plane["spacing"]),
        ]

    angles = [number(network.misorientation, 4), number(network.inclination)]
    rows = [["generalized equation", *angles, ", ".join(number(array.spacing) for array in network.arrays) or "-"]]
    rows += [row(f"PTMC, solution {i}", plane) for i, plane in enumerate(compared["ptmc"], 1)]
    remarks = []
    if not compared["ptmc"]:
        stretch = compared["middle_stretch"]
        why = "no mode converts one lattice into the other" if stretch is None else f"middle stretch {stretch:.5f}"
        remarks.append(f"PTMC gives no invariant plane ({why}).")
    if compared["topological"]:
        rows.append(row("topological model", compared["topological"]))
    else:
        remarks.append("The topological model needs one stepped mode and misfit in one direction only.")
    classical = compared["classical"]
    rows.append(["classical, no steps", *angles, ", ".join(number(a["spacing"]) for a in classical["arrays"]) or "-"])
    remarks.append(
        "The classical equation takes the same geometry and Burgers vectors, and leaves "
        f"{classical['step_left_over']:.4f} A of step per A unexplained."
    )
    header = ["", "misorientation/deg", "inclination/deg", "spacings/A"]
    return Table("Other theories", header=header, rows=rows, remark=" ".join(remarks))


def summary(
    result: Result, *, everything: bool = False, compare: bool = False, warnings: bool = True, technical: bool = False
) -> Tables:
    """A few sentences, then the networks; or the reference state and its modes, if no network was asked for.

    ``technical`` adds the paper's case and the other terms of the theory. ``everything`` does too, and cuts no list.
    """
    only_modes, technical = not result.networks and result.reason is None, technical or everything
    tables = [Table(_title(result.reference), remark=headline(result))] if result.networks else []
    if everything or not result.networks:
        state = reference_table(result.reference, lattices=only_modes or everything)
        tables.append(replace(state, title="Reference state") if tables else state)
    if only_modes or everything:
        tables.append(modes_table(result, None if everything else SHOWN_MODES))
    if result.networks:
        tables += [network_table(result.best, technical=technical), *split_tables(result, pattern_text)]
    if result.networks and result.best.energy_model is not None:
        from interface_gfbe.report.tables.slip import energy_tables

        tables += energy_tables(result.best)
    tables += habit_tables(result)
    if result.solution_set is not None and (technical or not result.facets):
        tables.append(solution_set_table(result.solution_set, technical))
    if len(result.networks) > 1:
        tables.append(runners_up_table(result, None if everything else SHOWN_RUNNERS_UP, technical=technical))
    tables += further_tables(result, listing=only_modes or everything, everything=everything)
    if compare and (compared := result.comparisons):
        tables.append(comparison_table(result.best, compared))
    for rank, other in enumerate(() if tried_terraces(result) and not everything else result.alternatives, 2):
        state = reference_table(other.reference)
        facts = state.facts if technical or not other.networks else ()
        tables.append(Table(f"Reference state {rank}. {state.title}", facts, remark=other.reason or ""))
        tables += [network_table(network, "Its network", technical=technical) for network in other.networks[:1]]
    if result.reason is not None and warnings:
        tables.append(Table("No solution", remark=result.reason))
    if warnings:
        tables += [Table(remark=f"Warning: {warning}") for warning in result.warnings]
    return Tables(tables)
