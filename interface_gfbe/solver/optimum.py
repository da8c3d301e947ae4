"""The best point of a component of a solution set.

No derivative is used, since an optimum can be a kink, at which one array vanishes. Points and moves are those of
`compatibility`.
"""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.solver.compatibility import CONVERGED
from interface_gfbe.solver.continuation import Component
from interface_gfbe.solver.criteria import Criterion, ModeSet, least_line_cost

# Values of a criterion that differ by less than this fraction are equal, and cost decides between them.
EQUAL_VALUES = 1e-7
# Values near zero are equal if they differ by less than this, in the criterion's own unit.
VALUE_NOISE = 1e-11
# An infinite value is ranked as this one, so that differences stay finite.
LARGEST_VALUE = 1e300
# Points that tie in value and in cost are ordered by their normals and rotations, to this many decimals.
TIE_BREAK_DECIMALS = 4
# The most Levenberg-Marquardt iterations that bring a trial back to the solution set.
PROJECTION_ITERATIONS = 25

# The most local minima among the samples of a curve that are refined.
REFINED_MINIMA = 4
# Each round lays this many trials over the bracket. The number is odd, so that the best point so far is one of them.
BRACKET_TRIALS = 25
# The most such rounds.
BRACKET_ROUNDS = 12
# The search stops when no entry of the moves to the bracket's ends is larger than this.
PRECISION = 1e-9
# A move with no entry above this is no move.
NO_MOVE = 1e-14

# In a set of two or more dimensions, a random descent starts from this many of the best samples.
DESCENT_STARTS = 2
# The most rounds of that descent.
DESCENT_ROUNDS = 120
# The random moves in each round,
DESCENT_TRIALS = 32
# and how many of the best of them shape the next round's.
ELITE_TRIALS = 6
# The weight of those moves in the new covariance. More adapts faster to a narrow valley, but is noisier.
LEARNING_RATE = 0.25
# Added to the diagonal of the covariance, so that it always has a Cholesky factor.
COVARIANCE_FLOOR = 1e-12
# The length of the first moves,
FIRST_STEP_SIZE = 0.2
# and that at which the descent stops.
LAST_STEP_SIZE = 100 * PRECISION

# An array that carries less than this fraction of the content at an optimum may be one that vanishes there.
VANISHING_FRACTION = 1e-4
# A smaller content counts as this much there, in angstrom per angstrom, so that all arrays may vanish together.
SMALL_CONTENT = 1e-2
# Removing a faint array may raise a value near zero by this much, in the criterion's own unit.
REMOVAL_ALLOWANCE = 1e-12


def _evaluate(mode_set: ModeSet, criterion: Criterion, trials: Array) -> tuple[Array, Array]:
    """Return trial points projected on the solution set, and their values: infinite unless within the bound."""
    points, errors = mode_set.system.project(trials, PROJECTION_ITERATIONS)
    valid = (errors < CONVERGED) & mode_set.freedom.within_bound(points)
    values = np.full(len(points), np.inf)
    if valid.any():
        values[valid] = criterion(mode_set, points[valid])
    return points, values


def _narrow_bracket(mode_set: ModeSet, criterion: Criterion, bracket: Array) -> Array:
    """Return the minimum along a curve, by ever finer grids between three points of which the middle one is best."""
    freedom = mode_set.freedom
    fractions = np.linspace(-1, 1, BRACKET_TRIALS)[:, None]
    middle = BRACKET_TRIALS // 2
    for _ in range(BRACKET_ROUNDS):
        backward, forward = freedom.moves_between(bracket[[1, 1]], bracket[[0, 2]])
        if max(np.abs(backward).max(), np.abs(forward).max()) < PRECISION:
            break
        moves = np.where(fractions < 0, -fractions * backward, fractions * forward)
        starts = np.repeat(bracket[1:2], BRACKET_TRIALS, axis=0)
        points, values = _evaluate(mode_set, criterion, freedom.moved(starts, moves))
        best = int(values.argmin()) if values.min() < values[middle] else middle
        # At an end of the curve one side is empty, and every trial on it is the end itself.
        if not np.abs(moves[best]).max() > NO_MOVE:
            best = middle
        bracket = points[np.clip([best - 1, best, best + 1], 0, BRACKET_TRIALS - 1)]
    return bracket[1]


def _minima_on_curve(mode_set: ModeSet, criterion: Criterion, points: Array, values: Array) -> list[Array]:
    """Refine those local minima among the samples of a curve that could turn out to be the lowest.

    Args:
        mode_set: The modes.
        criterion: What is minimised.
        points: The n samples, in order.
        values: (n,) the criterion at each.
    """
    padded = np.pad(values, 1, constant_values=np.inf)
    minima = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]) & np.isfinite(values))
    brackets: Array = np.clip(minima[:, None] + [-1, 0, 1], 0, len(points) - 1)
    # Between samples a minimum can fall by at most its rise to the higher neighbour.
    lower_bounds = 2 * values[minima] - values[brackets].max(axis=1)
    lowest = np.argsort(values[minima], kind="stable")[:REFINED_MINIMA]
    promising = [i for i in lowest if lower_bounds[i] <= values.min()]
    return [_narrow_bracket(mode_set, criterion, points[brackets[i]]) for i in promising]


def _descend_in_region(mode_set: ModeSet, criterion: Criterion, point: Array) -> Array:
    """Descend from a point by an evolution strategy: random moves whose covariance adapts to the best of them."""
    random = np.random.default_rng(0)
    freedom = mode_set.freedom
    value = criterion(mode_set, point[None])[0]
    step_size = FIRST_STEP_SIZE
    covariance = np.eye(6)
    for _ in range(DESCENT_ROUNDS):
        factor = np.linalg.cholesky(covariance + COVARIANCE_FLOOR * np.eye(6))
        steps = random.normal(size=(DESCENT_TRIALS, 6)) @ factor.T
        steps *= freedom.mask
        starts = np.broadcast_to(point, (DESCENT_TRIALS, 2, 3, 3))
        moves = mode_set.system.steps_to_moves(starts, step_size * steps)
        points, values = _evaluate(mode_set, criterion, freedom.moved(starts, moves))

        elite = np.argsort(values)[:ELITE_TRIALS]
        covariance = (1 - LEARNING_RATE) * covariance + LEARNING_RATE * steps[elite].T @ steps[elite] / ELITE_TRIALS
        covariance /= np.linalg.norm(covariance, 2)
        if values[elite[0]] < value:
            point = points[elite[0]]
            value = values[elite[0]]
        else:
            step_size /= 2
        if step_size < LAST_STEP_SIZE:
            break
    return point


def _without_faint_arrays(mode_set: ModeSet, criterion: Criterion, point: Array) -> Array:
    """Return the point nearby at which faint arrays are exactly absent, if that is as good; else the point itself."""
    carried = mode_set.lines_per_length(point[None])[0] * np.linalg.norm(mode_set.vectors, axis=1)
    kept = carried > VANISHING_FRACTION * max(carried.sum(), SMALL_CONTENT)
    if kept.all():
        return point
    exact, errors = mode_set.only(kept).system.project(point[None])
    if not (errors[0] < CONVERGED and mode_set.freedom.within_bound(exact)[0]):
        return point
    before, after = criterion(mode_set, np.array([point, exact[0]]))
    as_good = after <= before + EQUAL_VALUES * abs(before) + REMOVAL_ALLOWANCE
    return exact[0] if as_good else point


def _ranks_with_ties(values: Array) -> Array:
    """Return the rank of each value from 0, with one rank for values that are equal within the search's accuracy."""
    order = np.argsort(values)
    ascending = values[order].clip(-LARGEST_VALUE, LARGEST_VALUE)
    starts_new_rank = np.diff(ascending, prepend=ascending[0]) > 10 * EQUAL_VALUES * np.abs(ascending) + VALUE_NOISE
    return np.cumsum(starts_new_rank)[np.argsort(order)]


def best_first(mode_set: ModeSet, criterion: Criterion, points: Array) -> Array:
    """Return the order of some points: by the criterion, then by cost, then by their normal and their rotation."""
    by_criterion = _ranks_with_ties(criterion(mode_set, points))
    by_cost = _ranks_with_ties(least_line_cost(mode_set, points))
    geometry = np.round(np.hstack([-mode_set.normals(points), points[:, 0].reshape(-1, 9)]), TIE_BREAK_DECIMALS)
    # The last key of a lexsort decides first.
    return np.lexsort((*geometry.T[::-1], by_cost, by_criterion))


def optimum(mode_set: ModeSet, criterion: Criterion, component: Component) -> Array:
    """Return the best point of one component of a solution set.

    Args:
        mode_set: The modes.
        criterion: What is minimised. Where it is the same all over the component, cost decides.
        component: The component. In two or more dimensions the answer is the best point found, not a proved one.

    Returns:
        One point, of shape (2, 3, 3).
    """
    points = component.points
    if component.dimension == 0:
        return points[0]
    values = criterion(mode_set, points)
    if not np.isfinite(values).any() or np.ptp(values) <= EQUAL_VALUES * abs(values.min()) + VALUE_NOISE:
        criterion = least_line_cost
        values = criterion(mode_set, points)
    if component.dimension == 1:
        minima = _minima_on_curve(mode_set, criterion, points, values)
    else:
        starts = np.argsort(values, kind="stable")[:DESCENT_STARTS]
        minima = [_descend_in_region(mode_set, criterion, points[i]) for i in starts]
    candidates = np.array([_without_faint_arrays(mode_set, criterion, point) for point in minima])
    return candidates[best_first(mode_set, criterion, candidates)[0]]
