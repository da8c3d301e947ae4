"""Tables of networks: one in full, several in brief, and one beside the older theories.

Minus is the lower crystal and plus the upper. A name that begins with ``saved`` holds ``Network.entries()``, or a part
of it: the network as it stands in result.json, where indices are text already. A *fact* is a (label, text) line above a
table's columns. A *technical* table adds the measures of the theory, such as Q.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.report.tables.headline import character_text
from interface_gfbe.report.tables.phrases import (
    NEGLIGIBLE_ANGLE,
    NEGLIGIBLE_STRAIN,
    joined_numbers,
    noun_for,
    row_numbers,
    with_nearest,
)
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.equation import CASES
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.solution_sets import SolutionSet

# The most networks after the best that are printed without --all.
SHOWN_RUNNERS_UP = 5
# Relative. Two spacings that differ by less are equal but for rounding.
SAME_SPACING_TOLERANCE = 1e-9
# Interleaved arrays are named together if their seen spacings, in angstrom, agree to this many decimals,
SEEN_SPACING_DECIMALS = 3
# and their directions to this many.
DIRECTION_DECIMALS = 4

# The topologies whose own name is not a description.
_TOPOLOGY_TEXTS = {"parallel": "parallel lines", "triangular": "triangular net", "mixed": "lines in several directions"}


def network_table(network: Network, title: str = "Best network", *, technical: bool = False) -> Table:
    """Return the geometry of a network, with a row for each array.

    Args:
        network: The network to describe.
        title: The table's heading.
        technical: Whether to add the paper's case, the cost, Q and the Burgers vectors in plus. The terrace is then
            left to the table of the reference state.
    """
    saved = network.entries()
    pattern = pattern_of(network)
    facts = [] if technical else [("terrace", _terrace_text(network.reference))]
    facts += _geometry_facts(network, saved)
    if technical:
        facts.append(("measures", _measures_text(network)))
    # An interface energy replaces the estimate from elasticity alone, and can be the lower of the two.
    has_interface_energy = network.interface_energy is not None
    if network.elastic_energy is not None and (technical or not has_interface_energy):
        total = "" if network.total_energy is None else f", or {network.total_energy:.4g} with that of the steps"
        caveat = (
            "; an estimate for unrelaxed lines, and no part of the interface energy" if has_interface_energy else ""
        )
        facts.append(("elastic energy", f"{network.elastic_energy:.4g} J/m^2{total}{caveat}"))
    if not network.arrays:
        return Table(title, facts, remark="No lines: the interface is the coherent terrace itself.")
    facts.append(("pattern", pattern_text(pattern)))

    # The saved arrays, the network's arrays and the pattern's families are in one order.
    saved_arrays = saved["arrays"]
    columns = {
        "": row_numbers(len(saved_arrays)),
        "Burgers vector": [array["b_minus"] for array in saved_arrays],
        "in plus": [array["b_plus"] for array in saved_arrays],
        "length/A": [number(array.mode.burgers_length) for array in network.arrays],
        "step/A": [number(array["h"]) for array in saved_arrays],
        "spacing/A": [number(array["spacing"]) for array in saved_arrays],
        "segment/A": [number(family.length) for family in pattern.families],
        "character": [character_text(array) for array in network.arrays],
        "line direction": [_line_direction_text(array) for array in saved_arrays],
    }
    if not pattern.meshes:
        del columns["segment/A"]
    if technical:
        case_name = CASES[network.case].split(":")[0]
        title += f": {network.status} (case {network.case}, {case_name})"
    else:
        del columns["in plus"]
    remarks = ["Indices are those of minus. A stands for angstrom.", *_pattern_remarks(pattern)]
    return Table.from_columns(title, columns, facts=facts, remark=" ".join(remarks))


def period_text(cell: Array) -> str:
    """Return the lengths of a pattern's two periods, given as rows, and the angle between them."""
    first, second = np.linalg.norm(cell, axis=1)
    return f"repeating every {first:.2f} and {second:.2f} A at {acute_angle(*cell):.1f} deg"


def pattern_text(pattern: Pattern) -> str:
    """Return the topology of a pattern, and how it repeats."""
    text = _TOPOLOGY_TEXTS.get(pattern.topology, pattern.topology)
    if pattern.topology == "mixed" and pattern.meshes:
        text += ", with junctions"
    if pattern.cell is not None:
        return f"{text}, {period_text(pattern.cell)}"
    if pattern.topology == "parallel":
        return text
    return f"{text}, with no common period"


def _terrace_text(reference: ReferenceState) -> str:
    """Return the terrace planes and how well they fit, without the terms of the theory."""
    text = f"{reference.minus.terrace_label} of minus on {reference.plus.terrace_label} of plus"
    if reference.sigma != (1, 1):
        text += f", with {reference.sigma[0]} lattice points to {reference.sigma[1]}"
    if reference.strain > NEGLIGIBLE_STRAIN:
        return f"{text}, strained by {100 * reference.strain:.3g}% to fit"
    return f"{text}, an exact fit"


def _geometry_facts(network: Network, saved: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the plane and the misorientation, and more of both if the geometry was free."""
    facts = [
        ("plane of minus", with_nearest(saved["plane_minus_indices"], saved["plane_minus_nearest"])),
        ("plane of plus", with_nearest(saved["plane_plus_indices"], saved["plane_plus_nearest"])),
        ("angles", f"inclination {network.inclination:.4f}, misorientation {network.misorientation:.4f} deg"),
    ]
    geometry_was_free = network.dimension is not None
    if not geometry_was_free:
        return facts
    facts.append(("parallel pairs", _pair_angles_text(network)))
    if saved["invariant_line"]:
        for label, side in (("invariant line", "minus"), ("", "plus")):
            line = with_nearest(saved[f"invariant_line_{side}"], saved[f"invariant_line_{side}_nearest"])
            facts.append((label, f"{line} of {side}"))
    return facts


def _pair_angles_text(network: Network) -> str:
    """Return the angles by which the relationship's planes and directions are no longer parallel."""
    reference = network.reference
    crystals = [side.crystal for side in reference.sides]
    planes = " and ".join(map(format_plane, reference.planes, crystals))
    directions = " and ".join(map(format_direction, reference.directions, crystals))
    between_planes, between_directions, across_both = network.pair_angles
    return (
        f"{between_planes:.3f} deg between {planes}, {between_directions:.3f} between {directions}, "
        f"{across_both:.3f} across both"
    )


def _measures_text(network: Network) -> str:
    text = f"cost {network.cost:.5g} A, Q {network.Q:.5g}"
    if network.misfit_cost is not None:
        text += f", misfit cost {network.misfit_cost:.5g} A"
    return text


def _line_direction_text(saved_array: Mapping[str, Any]) -> str:
    """Return an array's line direction in minus: in low indices if those are exact."""
    nearest = saved_array["line_minus_nearest"]
    if nearest["angle"] < NEGLIGIBLE_ANGLE:
        return str(nearest["indices"])
    return str(saved_array["line_minus"])


def _pattern_remarks(pattern: Pattern) -> list[str]:
    """Return what the columns do not tell of the lines that one sees."""
    remarks = []
    if pattern.meshes:
        remarks.append("Lines are segments between junctions. A spacing is then area over line length.")

    # The seen spacing is that between all unbroken lines of one direction, whatever their arrays. Where it is less than
    # an array's own, other arrays interleave with that one, and share its seen spacing and its direction.
    interleaved: dict[tuple[float, ...], list[str]] = {}
    for array_number, family in enumerate(pattern.families, 1):
        if family.seen_spacing is None:
            continue
        if family.seen_spacing < family.array.spacing * (1 - SAME_SPACING_TOLERANCE):
            # The outer product is the same for both senses of a line.
            direction = np.round(np.outer(family.array.line, family.array.line), DIRECTION_DECIMALS) + 0.0
            group = (round(family.seen_spacing, SEEN_SPACING_DECIMALS), *direction.ravel())
            interleaved.setdefault(group, []).append(str(array_number))
    for (seen_spacing, *_), array_numbers in interleaved.items():
        arrays = f"{', '.join(array_numbers[:-1])} and {array_numbers[-1]}"
        remarks.append(f"Arrays {arrays} interleave, so one sees a line every {number(seen_spacing)} A.")
    return [*remarks, *pattern.notes]


def runners_up_table(result: Result, limit: int | None = SHOWN_RUNNERS_UP, *, technical: bool = True) -> Table:
    """Return a row for each of the first ``limit`` networks after the best, or for all of them for None."""
    runners_up = result.networks[1:]
    shown = {str(rank): network for rank, network in enumerate(runners_up[:limit], 2)}
    remarks = []
    if not technical and result.best.misfit_cost is None:
        remarks.append(
            f"Cost weighs Burgers vectors and steps by how dense they lie. The best has {result.best.cost:.5f}."
        )
    if len(shown) < len(runners_up):
        remarks.append(f"{len(runners_up) - len(shown)} more are shown by --all.")
    return _networks_table("Other networks", shown, technical=technical, remark=" ".join(remarks))


def solution_set_table(solutions: SolutionSet, *, technical: bool) -> Table:
    """Return the dimension of the solutions under a free geometry, and their optimum by each criterion."""
    title = f"Solution set of dimension {solutions.dimension}"
    if solutions.dimension == 0:
        return Table(f"{title}: isolated solutions")
    if solutions.dimension == 1:
        branch_count = len(solutions.curves)
        title += f": {branch_count} {noun_for(branch_count, 'branch', 'branches')}"
    return _networks_table(f"{title}, with these optima", solutions.optima, technical=technical)


def _arrays_text(network: Network) -> str:
    label = network.reference.minus.label
    return "; ".join(
        f"{label(array.burgers)}, {number(array.step_height, 2)}, {number(array.spacing, 1)}"
        for array in network.arrays
    )


def _energy_with_steps(network: Network) -> float | None:
    """Return the elastic energy in J/m^2, with that of the steps if it is known."""
    return network.elastic_energy if network.total_energy is None else network.total_energy


def _networks_table(title: str, by_name: Mapping[str, Network], *, technical: bool, remark: str = "") -> Table:
    """Return one row for each named network, with a column for each measure that the networks have."""
    networks = list(by_name.values())
    has_interface_energy = any(network.energy_model for network in networks)
    has_elastic_energy = any(network.elastic_energy is not None for network in networks)
    ranked_by_misfit = all(network.misfit_cost is not None for network in networks)
    geometry_was_free = any(network.dimension is not None for network in networks)

    columns = {"": list(by_name)}
    if has_interface_energy:
        columns["interface J/m^2"] = [number(network.interface_energy, 4) for network in networks]
    if ranked_by_misfit:
        columns["misfit/A"] = [number(network.misfit_cost, 5) for network in networks]
    if technical or not ranked_by_misfit:
        columns["cost/A"] = [f"{network.cost:.5f}" for network in networks]
    if technical:
        columns["Q"] = [f"{network.Q:.3e}" for network in networks]
    if has_elastic_energy and not has_interface_energy:
        columns["J/m^2"] = [number(_energy_with_steps(network), 4) for network in networks]
    if geometry_was_free:
        columns["turn/deg"] = [number(network.misorientation) for network in networks]
        columns["plane of minus"] = [
            format_plane(network.plane_minus, network.reference.minus.crystal) for network in networks
        ]
    columns["Burgers vector, step/A, spacing/A"] = [_arrays_text(network) for network in networks]
    return Table.from_columns(title, columns, remark=remark)


def _habit_plane_row(theory: str, plane: Mapping[str, Any]) -> list[str]:
    return [theory, number(plane["misorientation"], 4), number(plane["inclination"]), number(plane["spacing"])]


def comparison_table(network: Network, compared: Mapping[str, Any]) -> Table:
    """Return a network beside PTMC, the topological model and the classical Frank-Bilby equation.

    PTMC is the phenomenological theory of martensite crystallography.

    Args:
        network: The best network of a result.
        compared: That result's ``comparisons``.
    """
    angles = [number(network.misorientation, 4), number(network.inclination)]
    spacings = [array.spacing for array in network.arrays]
    rows = [["generalized equation", *angles, joined_numbers(spacings) or "-"]]
    remarks = []

    for rank, plane in enumerate(compared["ptmc"], 1):
        rows.append(_habit_plane_row(f"PTMC, solution {rank}", plane))
    if not compared["ptmc"]:
        stretch = compared["middle_stretch"]
        why = "no mode converts one lattice into the other" if stretch is None else f"middle stretch {stretch:.5f}"
        remarks.append(f"PTMC gives no invariant plane ({why}).")

    if compared["topological"]:
        rows.append(_habit_plane_row("topological model", compared["topological"]))
    else:
        remarks.append("The topological model needs one stepped mode and misfit in one direction only.")

    classical = compared["classical"]
    classical_spacings = [array["spacing"] for array in classical["arrays"]]
    rows.append(["classical, no steps", *angles, joined_numbers(classical_spacings) or "-"])
    remarks.append(
        "The classical equation takes the same geometry and Burgers vectors, and leaves "
        f"{classical['step_left_over']:.4f} A of step per A unexplained."
    )
    header = ["", "misorientation/deg", "inclination/deg", "spacings/A"]
    return Table("Other theories", header=header, rows=rows, remark=" ".join(remarks))
