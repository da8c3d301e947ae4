"""The arrays of least cost that carry a content.

With modes v_m and the cost w_m of a line of each, the problem is::

    minimise  sum_m w_m |eta_m|      subject to  sum_m v_m (x) eta_m = content

A mode v_m is a Burgers vector with its step height, (b1, b2, b3, h) in angstrom. Its line density eta_m lies in the
interface, across the lines, and has the length 1 / spacing. The costs w_m are in square angstrom, and (x) is the outer
product, so the constraint reads ``vectors.T @ eta == content``. `equation` defines the content.

The problem is convex. Its dual is to maximise ``Y : content``, the sum of the products of their entries, subject to
``|z_m| <= 1`` with ``z_m = Y^T v_m / w_m``. The content has no part along the interface normal, so Y has at most 4 x 2
unknowns, however many modes there are. `interior_points` solves the dual, with the rows r_m = v_m / w_m in whitened
coordinates (those in which the matrix of all rows has orthonormal columns). At the optimum, a mode is used only if
|z_m| = 1. Its eta_m is then along z_m, and the Lagrange multiplier of its constraint is its array's cost w_m |eta_m|.

The dual tells which modes are used, and its value bounds the cost from below. The densities are then solved for on
those modes alone, so that they carry the content to rounding, and the bound certifies them.
"""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.rounding import TINY
from interface_gfbe.solver.equation import RANK_TOLERANCE, ZERO_CONTENT, split_space
from interface_gfbe.solver.interior_point import interior_points

# Costs that differ by less than this fraction are equal.
COST_TOLERANCE = 1e-8
# A line that costs less than this for its size, in angstrom, is free. So is a pure step at no step cost.
FREE_WEIGHT = 1e-5

# The dual is first solved on this many modes, and at most as many join in each further round. More would make each
# round slower, and fewer would take more rounds.
WORKING_SET_SIZE = 80
# A mode joins the working set if its constraint |z| <= 1 is violated, or is within this of being so.
NEARLY_VIOLATED = 0.05
# A mode may be part of an optimum if its array has this fraction of the cost,
USED_COST_FRACTION = 1e-6
# or if its constraint |z| <= 1 is tight to within this.
TIGHT_CONSTRAINT = 1e-9
# Of many equally good modes, this many of the earliest are searched for the simplest network.
MAX_TIED_MODES = 16
# Once the content is carried, no more modes than this are tried in search of a lower cost.
MAX_FITTED_MODES = 4 * MAX_TIED_MODES
# A network with more arrays replaces a simpler one only if it saves this fraction of the cost.
WORTHWHILE_SAVING = 1e-6
# An answer whose cost is over the dual's bound by more than this fraction is not the optimum, and raises an error.
MAX_EXCESS_COST = 1e-4
# The fraction of the content that a choice of modes may miss by rounding.
ROUNDING_RESIDUAL = 1e-10
# Caratheodory's reduction takes columns as independent if their singular values are in a ratio above this.
INDEPENDENT_COLUMNS = 1e-6
# A subset of modes is independent if the Gram determinant of their unit vectors is above this.
MIN_GRAM_DETERMINANT = 1e-11
# Subsets of modes are solved this many at a time, which bounds the memory.
SUBSET_BATCH_SIZE = 50_000

# Newton steps that polish the densities of dependent modes. They start very near the optimum.
POLISHING_STEPS = 6
# Added to each |eta| there, as a fraction of the largest, since the cost has no derivative at a vanishing array.
DENSITY_FLOOR = 1e-14
# Singular values of the Newton matrix below this fraction of the largest are directions in which the cost is flat.
FLAT_DIRECTION = 1e-12

# Rounds of reweighted least squares in `nearly_least_cost`, which trade its accuracy against its speed.
REWEIGHTING_ROUNDS = 40
# Each mode keeps this fraction of the largest weight there, so that the normal equations stay regular.
REWEIGHTING_FLOOR = 1e-9


class UsedModes(NamedTuple):
    """A solution on a few of the modes of a list.

    Attributes:
        positions: (k,) where its modes are in the list.
        eta: (k, 3) their line densities; (k, 2) where the content is given in two axes of the interface.
    """

    positions: Array
    eta: Array


def free_modes(vectors: Array, weights: Array) -> Array:
    """Return a mask of the (m, 4) modes whose (m,) line costs are as good as nothing."""
    return weights <= FREE_WEIGHT * np.linalg.norm(vectors, axis=1)


def _first_working_set(rows: Array) -> Array:
    """Return a mask of the longest of (m, r) rows, which carry most for their cost, and of r that span the space."""
    working = np.zeros(len(rows), dtype=bool)
    longest_first = np.argsort(-np.linalg.norm(rows, axis=1), kind="stable")
    working[longest_first[:WORKING_SET_SIZE]] = True
    # Gram-Schmidt with pivoting picks the spanning rows.
    remainders = rows
    for _ in range(rows.shape[1]):
        lengths = np.linalg.norm(remainders, axis=1)
        pivot = lengths.argmax()
        working[pivot] = True
        axis = remainders[pivot] / lengths.max()
        remainders = remainders - np.outer(remainders @ axis, axis)
    return working


def _solve_dual(rows: Array, target: Array) -> tuple[Array, Array]:
    """Solve the dual on a working set of modes, which grows until no mode outside it would lower the cost.

    Args:
        rows: (m, r) the whitened v_m / w_m.
        target: (r, 2) the whitened content, of unit norm.

    Returns:
        Y, of shape (r, 2), and the (m,) multipliers: what each mode's array costs, for this scaled target.
    """
    working = _first_working_set(rows)
    multipliers = np.zeros(len(rows))
    while True:
        solution = interior_points(rows[working].T[None], target.T[None])
        dual = solution.duals[0].T
        multipliers[working] = solution.multipliers[0]
        violations = np.where(working, -1, np.linalg.norm(rows @ dual, axis=1) - 1)
        worst = np.argsort(-violations, kind="stable")[:WORKING_SET_SIZE]
        if violations[worst[0]] < -COST_TOLERANCE:
            return dual, multipliers
        working[worst[violations[worst] > -NEARLY_VIOLATED]] = True


def _polish(eta: Array, weights: Array, null_space: Array) -> Array:
    """Lower the cost by Newton's method, along the combinations of modes that cancel.

    Args:
        eta: (m, 2) densities that carry the content.
        weights: (m,) the cost of a line of each mode.
        null_space: (m, k) columns: the combinations of the modes that add up to nothing.

    Returns:
        (m, 2) densities that carry the same content at no more cost.
    """
    for _ in range(POLISHING_STEPS):
        lengths = np.linalg.norm(eta, axis=1, keepdims=True) + DENSITY_FLOOR * np.abs(eta).max()
        # The term w |eta| has the gradient w eta / |eta|, and the curvature w / |eta| at right angles to eta alone.
        perpendiculars = eta[:, ::-1] * [1, -1] / lengths
        sideways = (null_space[:, :, None] * perpendiculars[:, None]).reshape(len(eta), -1)
        curvatures = weights[:, None] / lengths
        hessian = sideways.T @ (curvatures * sideways)
        gradient = (null_space.T @ (curvatures * eta)).ravel()
        step = np.linalg.lstsq(hessian, gradient, rcond=FLAT_DIRECTION)[0]
        trial = eta - null_space @ step.reshape(-1, 2)
        if weights @ np.linalg.norm(trial, axis=1) > weights @ lengths[:, 0]:
            break
        eta = trial
    return eta


def _densities_on(vectors: Array, weights: Array, content: Array, multipliers: Array) -> Array | None:
    """Return the cheapest (m, 2) densities on just these modes, or None if they cannot carry the content.

    Args:
        vectors: (m, r) the modes.
        weights: (m,) the cost of a line of each.
        content: (r, 2).
        multipliers: (m,) the dual's estimate of what each array costs, from which the search starts.
    """
    span, complement = split_space(vectors)
    tolerance = ROUNDING_RESIDUAL * np.abs(content).max() + ZERO_CONTENT / 100
    if np.abs(complement @ content).max(initial=0) > tolerance:
        return None
    columns = span @ vectors.T
    target = span @ content
    if len(span) == len(vectors):
        return np.linalg.solve(columns, target)
    # With exact multipliers, the optimum is the solution of least sum (w |eta|)^2 / multiplier.
    scales = (np.sqrt(multipliers) / weights)[:, None]
    eta = scales * np.linalg.lstsq(columns * scales.T, target, rcond=None)[0]
    # The scales differ by many orders, so one step of iterative refinement restores the equation.
    eta += np.linalg.lstsq(columns, target - columns @ eta, rcond=None)[0]
    null_space = np.linalg.svd(columns)[2][len(span) :].T
    return _polish(eta, weights, null_space)


def subset_solutions(vectors: Array, content: Array, size: int, tolerance: float) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, every independent subset of the modes that carries the content.

    Args:
        vectors: (m, r) the modes.
        content: (r, c).
        size: The number of modes in a subset.
        tolerance: The largest entry of the content that a subset may leave uncarried.

    Yields:
        The (k, size) positions of the subsets in lexicographic order, and their (k, size, c) densities.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    all_subsets = combinations(range(len(vectors)), size)
    while True:
        subsets = np.array(list(islice(all_subsets, SUBSET_BATCH_SIZE)))
        if not len(subsets):
            return
        directions = (vectors / lengths[:, None])[subsets]
        gram = directions @ directions.transpose(0, 2, 1)
        is_independent = np.linalg.det(gram) > MIN_GRAM_DETERMINANT
        axes, triangles = np.linalg.qr(directions[is_independent].transpose(0, 2, 1))
        projections = axes.transpose(0, 2, 1) @ content
        carrying = np.abs(axes @ projections - content).max(axis=(1, 2)) <= tolerance
        subsets = subsets[is_independent][carrying]
        eta = np.linalg.solve(triangles[carrying], projections[carrying]) / lengths[subsets][:, :, None]
        yield subsets, eta


def _smallest_subset(vectors: Array, weights: Array, content: Array, max_cost: float) -> UsedModes | None:
    """Return the first of the smallest independent subsets that carries the content within a cost, if any does."""
    tolerance = ROUNDING_RESIDUAL * np.abs(content).max()
    for size in range(1, vectors.shape[1] + 1):
        for subsets, eta in subset_solutions(vectors, content, size, tolerance):
            costs = (np.linalg.norm(eta, axis=2) * weights[subsets]).sum(axis=1)
            cheap = np.flatnonzero(costs <= max_cost)
            if len(cheap):
                return UsedModes(subsets[cheap[0]], eta[cheap[0]])
    return None


def _caratheodory_reduction(terms: Array, coefficients: Array) -> Array:
    """Write a positive combination of terms as one of linearly independent terms.

    Args:
        terms: (m, d) rows.
        coefficients: (m,) positive numbers.

    Returns:
        (m,) coefficients with the same ``coefficients @ terms``. They are zero for the terms that were dropped.
    """
    coefficients = coefficients.copy()
    while True:
        # Any d + 1 terms are dependent. The last are taken, so that early modes tend to stay.
        used = np.flatnonzero(coefficients > 0)[-terms.shape[1] - 1 :]
        _, singular_values, axes = np.linalg.svd(terms[used].T)
        if len(singular_values) == len(used) and singular_values[-1] > INDEPENDENT_COLUMNS * singular_values[0]:
            return coefficients
        # Subtract a combination that sums to nothing, until the first coefficient reaches zero.
        dependence = axes[-1]
        ratios = dependence / coefficients[used]
        first_to_vanish = np.abs(ratios).argmax()
        coefficients[used] -= dependence / ratios[first_to_vanish]
        coefficients[used[first_to_vanish]] = 0


def _fit_leading_modes(
    vectors: Array, weights: Array, content: Array, multipliers: Array, max_cost: float
) -> UsedModes:
    """Take modes in order of their multipliers until they carry the content within the cost that the dual proves.

    Raises:
        ArithmeticError: If no such set comes near that cost.
    """
    order = np.argsort(-multipliers, kind="stable")
    best = None
    best_cost = np.inf
    for size in range(1, int((multipliers > 0).sum()) + 1):
        used = order[:size]
        eta = _densities_on(vectors[used], weights[used], content, multipliers[used])
        if eta is not None:
            cost = weights[used] @ np.linalg.norm(eta, axis=1)
            if cost < best_cost * (1 - WORTHWHILE_SAVING):
                best = UsedModes(used, eta)
                best_cost = cost
        if best_cost <= max_cost or (best is not None and size >= MAX_FITTED_MODES):
            break
    if best is None or best_cost > max_cost * (1 + MAX_EXCESS_COST):
        raise ArithmeticError("the search for the network of least cost did not converge")
    return best


def _optimum(vectors: Array, weights: Array, content: Array) -> UsedModes:
    """Solve the problem in its smallest coordinates.

    Args:
        vectors: (m, r) dependent modes that span their r dimensions.
        weights: (m,) the cost of a line of each. None is free.
        content: (r, 2) in two axes of the interface.
    """
    rows, triangle = np.linalg.qr(vectors / weights[:, None])
    target = np.linalg.solve(triangle.T, content)
    dual, multipliers = _solve_dual(rows, target / np.linalg.norm(target))
    lower_bound = float((dual * target).sum())
    max_cost = lower_bound * (1 + COST_TOLERANCE)

    # Where several networks tie, an interior-point method returns a blend of them all, which must be thinned out.
    has_cost = multipliers > USED_COST_FRACTION * multipliers.sum()
    is_tight = np.linalg.norm(rows @ dual, axis=1) > 1 - TIGHT_CONSTRAINT
    tied = np.flatnonzero(has_cost | is_tight)
    # The target is the sum of these terms r_m (x) z_m, each times its multiplier.
    terms = (rows[tied, :, None] * (rows[tied] @ dual)[:, None]).reshape(len(tied), -1)
    thinned = _caratheodory_reduction(terms, multipliers[tied])
    is_blend = not thinned.all()  # the terms were dependent, so several networks may tie
    if is_blend:
        multipliers[tied] = thinned
        pool = np.union1d(tied[:MAX_TIED_MODES], tied[thinned > 0])
        simplest = _smallest_subset(vectors[pool], weights[pool], content, max_cost)
        if simplest is not None:
            return UsedModes(pool[simplest.positions], simplest.eta)
    return _fit_leading_modes(vectors, weights, content, multipliers, max_cost)


def _least_cost_with_free_modes(vectors: Array, weights: Array, content: Array, free: Array) -> Array:
    """Let the other modes carry what those in the mask ``free`` cannot, and the free ones carry the rest."""
    eta = np.zeros((len(vectors), 3))
    complement = split_space(vectors[free]).complement
    projected = vectors @ complement.T
    adds_something = np.linalg.norm(projected, axis=1) > RANK_TOLERANCE * np.linalg.norm(vectors, axis=1)
    costly = ~free & adds_something
    if costly.any():
        eta[costly] = least_cost(projected[costly], weights[costly], complement @ content)
    # Any choice among the free modes costs nothing. These weights choose: |v|^2 counts against large modes, and the 1
    # against many lines. No mode is free under them, which ends the recursion.
    stand_in_weights = (vectors[free] ** 2).sum(axis=1) + 1
    eta[free] = least_cost(vectors[free], stand_in_weights, content - vectors.T @ eta)
    return eta


def least_cost(vectors: Array, weights: Array, content: Array) -> Array:
    """Return the line densities of least cost.

    Where several networks cost the same, one with the fewest arrays and the earliest modes is taken. If very many modes
    tie, it is sought among the first `MAX_TIED_MODES` of them and those of one optimum.

    Args:
        vectors: (m, d) the modes, with d up to 4.
        weights: (m,) the cost of a line of each.
        content: (d, 3) what they are to carry. Its rows must lie in one plane, the interface. Any part of it outside
            the span of the modes is ignored.

    Returns:
        (m, 3) eta, per angstrom. It is exactly zero for a mode that the optimisation leaves out. Independent modes are
        solved for directly, so one of those that is not needed is zero only to rounding.

    Raises:
        ArithmeticError: If the dual's bound does not confirm the answer.
    """
    eta = np.zeros((len(vectors), 3))
    span = split_space(vectors).span
    if np.abs(span @ content).max(initial=0) < ZERO_CONTENT:
        return eta
    if len(span) == len(vectors):
        return np.linalg.solve(span @ vectors.T, span @ content)
    free = free_modes(vectors, weights)
    if free.any():
        return _least_cost_with_free_modes(vectors, weights, content, free)
    interface_axes = np.linalg.svd(content)[2][:2]  # (2, 3) orthonormal rows that span the rows of the content
    solution = _optimum(vectors @ span.T, weights, span @ content @ interface_axes.T)
    eta[solution.positions] = solution.eta @ interface_axes
    return eta


def nearly_least_cost(vectors: Array, weights: Array, contents: Array) -> Array:
    """Return densities for many contents at once, which carry them exactly at nearly the least cost.

    Iteratively reweighted least squares finds an optimum that uses dependent modes. It only creeps towards one that
    uses independent modes, so those that it favours are also solved outright, and the cheaper answer is taken.

    Args:
        vectors: (m, 4) the modes.
        weights: (m,) the cost of a line of each.
        contents: (n, 4, 3) within the span of the modes.

    Returns:
        (n, m, 3) eta.
    """
    span = split_space(vectors).span
    columns = span @ vectors.T
    targets = span @ contents
    weights = np.maximum(weights, FREE_WEIGHT * np.linalg.norm(vectors, axis=1))

    # Each round minimises sum |eta|^2 / scale. With scale = |eta| / w from the round before, that is the cost.
    scales = np.ones((len(contents), len(vectors)))
    for _ in range(REWEIGHTING_ROUNDS):
        regular_scales = scales + REWEIGHTING_FLOOR * scales.max(axis=1, keepdims=True) + TINY
        scaled_columns = columns * regular_scales[:, None]
        eta = scaled_columns.transpose(0, 2, 1) @ np.linalg.solve(scaled_columns @ columns.T, targets)
        scales = np.sqrt((eta * eta).sum(axis=2)) / weights

    array_costs = scales * weights**2
    favoured = np.argsort(-array_costs, axis=1)[:, : len(span)]
    bases = columns.T[favoured].transpose(0, 2, 1)
    basic_eta = np.zeros_like(eta)
    basic_eta[np.arange(len(eta))[:, None], favoured] = np.linalg.pinv(bases) @ targets
    carrying = np.abs(columns @ basic_eta - targets).max(axis=(1, 2)) < ZERO_CONTENT
    cheaper = np.linalg.norm(basic_eta, axis=2) @ weights < np.linalg.norm(eta, axis=2) @ weights
    return np.where((carrying & cheaper)[:, None, None], basic_eta, eta)
