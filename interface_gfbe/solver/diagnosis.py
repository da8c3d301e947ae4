"""Why an equation has no solution, and what would give it one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.lattice.rotations import angle_between, rotation_angle
from interface_gfbe.reference.mode_lattice import ModeList
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.rounding import TINY_SQUARED
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.compatibility import Freedom, covector_images
from interface_gfbe.solver.criteria import ModeSet, least_rotation
from interface_gfbe.solver.equation import (
    CASES,
    ZERO_CONTENT,
    NaturalState,
    carries,
    classify,
    mode_vectors,
    split_space,
    uncarried_content,
)
from interface_gfbe.solver.least_cost import least_cost
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.solution_sets import SEED_COUNT, best_networks, components_of

# A principal stretch this near to 1 leaves lengths unchanged.
UNIT_STRETCH = 1e-9
# Pairs of vectors whose singular value is below this are no independent direction of a stretch.
NO_DIRECTION = 1e-12
# A mode adds nothing to others if its part outside their span is shorter than this, in angstrom.
NOTHING_NEW = 1e-6
# That part points along what is missing if the cosine between them is this near to 1.
ALONG_MISSING = 1e-10
# Of the modes that could complete a set alone, this many of the cheapest are solved for.
MAX_COMPLETIONS = 30
# The costs of those completions are compared to this many decimals, so that the first of symmetric copies wins.
COST_DECIMALS = 9
# Added to a bound in angstrom before it is printed to two decimals, so that it is rounded up.
ROUND_UP = 0.005


def mode_text(mode: Mode, reference: ReferenceState) -> str:
    """Return a mode as it would be written in ``modes.use``."""
    if mode.t_minus is None or mode.t_plus is None:
        return f"{{ b = {np.round(mode.burgers, 5).tolist()}, h = {mode.step_height:.5f} }}"
    return f'{{ minus = "{reference.minus.label(mode.t_minus)}", plus = "{reference.plus.label(mode.t_plus)}" }}'


def _modes_text(modes: Sequence[Mode], reference: ReferenceState) -> str:
    return " and ".join(mode_text(mode, reference) for mode in modes)


def _uncarried_text(vectors: Array, content: Array) -> str:
    """Return a sentence on the part of the content that these (m, 4) modes cannot carry."""
    uncarried = uncarried_content(vectors, content)
    burgers = np.linalg.norm(uncarried[:3], 2)
    steps = np.linalg.norm(uncarried[3])
    text = f"Left over, per angstrom of interface: {burgers:.3g} angstrom of Burgers vector"
    if burgers > ZERO_CONTENT:
        direction = np.linalg.svd(uncarried[:3])[0][:, 0]
        sign_of_largest = np.sign(direction[np.abs(direction).argmax()])
        direction = np.round(direction * sign_of_largest, 3) + 0.0
        text += f", mostly along {tuple(direction.tolist())} in the frame"
    return f"{text}, and {steps:.3g} angstrom of step."


def _completing_modes(given: Array, listed: ModeList, content: Array, cost: LineCost) -> list[Mode]:
    """Return the one listed mode that completes some given ones most cheaply, or else the cheapest several.

    Args:
        given: (m, 4) modes that cannot carry the content.
        listed: The modes that may be added.
        content: (4, 3).
        cost: The cost of a line.

    Returns:
        The modes to add; none if even all of them would not do.
    """
    if not len(listed) or not carries(np.vstack([given, listed.vectors]), content):
        return []
    complement = split_space(given).complement
    missing = complement @ content
    new_parts = listed.vectors @ complement.T
    useful = np.flatnonzero(np.linalg.norm(new_parts, axis=1) > NOTHING_NEW)
    weights = cost(listed.vectors)

    # One mode can do only if its new part points along what is missing.
    missing_direction = np.linalg.svd(missing)[0][:, 0]
    parts_along = np.abs(new_parts[useful] @ missing_direction)
    aligned = useful[parts_along > (1 - ALONG_MISSING) * np.linalg.norm(new_parts[useful], axis=1)]
    network_costs = {}
    for i in aligned[np.argsort(weights[aligned], kind="stable")[:MAX_COMPLETIONS]]:
        vectors = np.vstack([given, listed.vectors[i]])
        if carries(vectors, content):
            line_costs = cost(vectors)
            densities = np.linalg.norm(least_cost(vectors, line_costs, content), axis=1)
            network_costs[int(i)] = round(float(line_costs @ densities), COST_DECIMALS)
    if network_costs:
        return [listed[min(network_costs, key=lambda position: network_costs[position])]]

    eta = least_cost(new_parts[useful], weights[useful], missing)
    return [listed[int(i)] for i in useful[np.linalg.norm(eta, axis=1) > ZERO_CONTENT]]


def _least_rotated_solution(mode_set: ModeSet, freedom: Freedom) -> Network | None:
    """Return the solution of least rotation that these modes have under another freedom, if they have any."""
    freer = replace(mode_set, freedom=freedom)
    components = components_of(freer, SEED_COUNT // 2)
    return best_networks(freer, least_rotation, components)[0] if components else None


def _degrees_from_centre(network: Network, freedom: Freedom) -> Array:
    return np.degrees(rotation_angle(network.rotation @ freedom.centre.T))


def _freed_solution_text(solution: Network, freedom: Freedom) -> str:
    """Return a sentence on the solution that a wider freedom gives."""
    names = []
    changes = []
    if freedom.misorientation:
        names.append('"misorientation"')
        changes.append(f"plus turns by {np.round(_degrees_from_centre(solution, freedom), 6):.3g} degrees")
    if freedom.inclination:
        names.append('"inclination"')
        angle = np.round(angle_between(solution.normal, freedom.normal), 6)
        plane = format_plane(solution.plane_minus, solution.reference.minus.crystal)
        changes.append(f"the plane moves by {angle:.3g} degrees, to {plane}")
    text = f"With natural.free = [{', '.join(names)}] there is a solution: {' and '.join(changes)}."
    if not solution.arrays:
        text += " It has no lines at all."
    return text


def _further_freedom_text(mode_set: ModeSet) -> str | None:
    """Return a sentence on the least further freedom with which these modes have a solution; None if none helps."""
    present = mode_set.freedom
    wider_freedoms = []
    if not present.misorientation and not present.inclination:
        wider_freedoms.append(replace(present, inclination=True))
        wider_freedoms.append(replace(present, misorientation=True))
    if not (present.misorientation and present.inclination):
        wider_freedoms.append(replace(present, misorientation=True, inclination=True))
    for freedom in wider_freedoms:
        solution = _least_rotated_solution(mode_set, freedom)
        if solution is not None:
            return _freed_solution_text(solution, freedom)
    return None


def _fixed_at(reference: ReferenceState, natural: NaturalState) -> Freedom:
    """Return the freedom that holds the geometry of a natural state, with nothing free."""
    # Under a free geometry only plus turns, so the half of the rotation that minus took is undone first.
    stated_minus, stated_plus = reference.deformations
    undoing = stated_minus @ np.linalg.inv(natural.F_minus)
    return Freedom(
        misorientation=False,
        inclination=False,
        centre=undoing @ natural.F_plus @ np.linalg.inv(stated_plus),
        normal=undoing @ natural.normal,
        step_equation=natural.step_equation,
    )


def explain_given(
    reference: ReferenceState, natural: NaturalState, modes: Sequence[Mode], listed: ModeList, cost: LineCost
) -> str:
    """Return why given modes fail at fixed geometry, and which further modes or freedom would help.

    Args:
        reference: The reference state that the modes belong to.
        natural: The fixed geometry.
        modes: The given modes.
        listed: The modes that may be proposed in addition.
        cost: Chooses among those.
    """
    vectors = mode_vectors(modes)
    case = classify(vectors, natural.content)
    sentences = [f"Case {case}, {CASES[case]}.", _uncarried_text(vectors, natural.content)]
    added = _completing_modes(vectors, listed, natural.content, cost)
    if added:
        sentences.append(f"Adding {_modes_text(added, reference)} to modes.use would carry it.")
    else:
        sentences.append("No mode within the bounds would carry it: raise modes.max_burgers or modes.max_step.")
    freed = _further_freedom_text(ModeSet(reference, modes, _fixed_at(reference, natural), cost))
    sentences.append(freed or "Freeing the misorientation and the inclination would not help.")
    return " ".join(sentences)


def explain_listed(
    reference: ReferenceState, natural: NaturalState, listed: ModeList, wider: ModeList, cost: LineCost
) -> str:
    """Return why the modes within the bounds fail at fixed geometry, and which bounds would do.

    Args:
        reference: The reference state that the modes belong to.
        natural: The fixed geometry.
        listed: The modes within the bounds.
        wider: The modes that may be proposed in addition.
        cost: Chooses among those.
    """
    text = (
        f"The {len(listed)} modes with |b| up to {listed.max_burgers:.4g} and |h| up to {listed.max_step:.4g} "
        f"angstrom cannot carry the content. {_uncarried_text(listed.vectors, natural.content)}"
    )
    added = _completing_modes(listed.vectors, wider, natural.content, cost)
    if not added:
        return f"{text} Raise modes.max_burgers or modes.max_step, or give the modes with modes.use."
    max_burgers = max(listed.max_burgers, *(mode.burgers_length + ROUND_UP for mode in added))
    max_step = max(listed.max_step, *(abs(mode.step_height) + ROUND_UP for mode in added))
    return (
        f"{text} {_modes_text(added, reference)} would carry it: set "
        f"modes.max_burgers = {max_burgers:.2f} and modes.max_step = {max_step:.2f}."
    )


def _principal_stretches(before: Array, after: Array) -> Array:
    """Return the principal values of ``|c @ after| / |c @ before|`` over all combinations c of the rows, ascending.

    These are the generalized singular values of the two (k, 3) matrices.
    """
    _, singular_values, axes = np.linalg.svd(np.hstack([before, after]), full_matrices=False)
    # In an orthonormal basis of the pairs (before, after), the squared lengths of the two halves add up to 1.
    after_halves = axes[singular_values > NO_DIRECTION, 3:]
    squared_after = np.linalg.svd(after_halves, compute_uv=False)[::-1] ** 2
    return np.sqrt(squared_after / np.maximum(1 - squared_after, TINY_SQUARED))


def _misses_unity(smallest: float, largest: float) -> bool:
    """Return whether two principal stretches lie on one side of 1, so that no direction keeps its length."""
    return smallest > 1 + UNIT_STRETCH or largest < 1 - UNIT_STRETCH


def _lattice_obstacle(mode_set: ModeSet) -> str | None:
    """Return a sentence on what rules out a solution at every rotation, if anything does."""
    reference = mode_set.reference
    freedom = mode_set.freedom
    if freedom.parallel and freedom.step_equation == "exact":
        F_minus, F_plus = reference.deformations
        smallest, largest = _principal_stretches(before=F_minus.T[:2], after=F_plus.T[:2])
        if _misses_unity(smallest, largest):
            return (
                f"There is no invariant line in the terrace, which parallel arrays need: its principal stretches "
                f"are {smallest:.5f} and {largest:.5f}, and must lie either side of 1. The nearer is "
                f"{100 * min(abs(smallest - 1), abs(largest - 1)):.3g}% off. Leave out natural.parallel, or change the "
                "lattice parameters."
            )
    covectors = split_space(mode_set.vectors).complement
    g_minus, g_plus = covector_images(reference, covectors, freedom.step_equation)
    # A plane's normal shortens as the lattice stretches, hence plus before minus.
    stretches = _principal_stretches(before=g_plus, after=g_minus)
    if len(stretches) == 3 and abs(stretches[1] - 1) > UNIT_STRETCH:
        return (
            "There is no invariant plane for these lattice parameters, which a single array needs: the middle "
            f"principal stretch is {stretches[1]:.6f}, {100 * abs(stretches[1] - 1):.3g}% away from 1. Allow a "
            "second mode, or neglect the misfit along one direction with reference.ignore_misfit_along."
        )
    if len(stretches) == 2 and _misses_unity(stretches[0], stretches[1]):
        return (
            "There is no invariant line for these lattice parameters and modes: the planes that hold both modes "
            f"are stretched by {stretches[0]:.5g} to {stretches[1]:.5g}, and one must keep its spacing. The "
            f"nearest is {100 * np.abs(stretches - 1).min():.3g}% off. Choose other modes, or add a third."
        )
    return None


def _least_residual(mode_set: ModeSet) -> float:
    """Return the least uncarried content that is found within the freedom, in angstrom per angstrom."""
    seeds = mode_set.freedom.seeds(SEED_COUNT // 4)
    points, errors = mode_set.system.project(seeds)
    # The seeds themselves count too, in case every descent leaves the bound.
    _, seed_errors = mode_set.system.project(seeds, iterations=0)
    return float(np.append(errors[mode_set.freedom.within_bound(points)], seed_errors).min())


def explain_free(mode_set: ModeSet) -> str:
    """Return why modes fail although the geometry is free, and what would help."""
    obstacle = _lattice_obstacle(mode_set)
    if obstacle is not None:
        return obstacle
    freedom = mode_set.freedom
    if freedom.misorientation:
        solution = _least_rotated_solution(mode_set, replace(freedom, max_rotation=180.0))
        if solution is not None:
            return (
                f"The nearest solution needs a turn of {_degrees_from_centre(solution, freedom):.4g} degrees, beyond "
                f"natural.max_rotation = {freedom.max_rotation:g}. Raise that, or choose other modes."
            )
    remedy = _further_freedom_text(mode_set)
    if remedy is None:
        remedy = "Add a mode, or leave out natural.parallel." if freedom.parallel else "Add a mode."
    return (
        f"No geometry within this freedom lets the modes carry the content: at best {_least_residual(mode_set):.3g} "
        f"angstrom of it per angstrom of interface is left over. {remedy}"
    )


def narrowing_advice(mode_set: ModeSet, dimension: int) -> str:
    """Return a warning for a solution set of two or more dimensions, with the ways to narrow it."""
    ways = []
    if len(mode_set.modes) > 1:
        if not mode_set.freedom.parallel:
            ways.append("require parallel arrays (natural.parallel = true)")
        ways.append("use fewer modes")
    ways.append("fix the plane or the misorientation (natural.free)")
    return (
        f"The solution set has {dimension} dimensions, so geometry alone does not fix this interface; the network "
        f"shown is only the best point found by the criterion. To narrow it, {', or '.join(ways)}."
    )
