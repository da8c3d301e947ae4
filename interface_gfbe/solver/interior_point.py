"""A primal-dual interior-point method for the dual of the least-cost problem, for many problems at once.

Each problem is a second-order cone program in a (2, r) matrix Y::

    maximise  Y : target      subject to  |z_m| <= 1  for each mode m,  where z_m = Y r_m

The Lagrange multiplier mu_m of a constraint is what that mode's array costs. With the slack s_m = (1 - |z_m|^2) / 2,
the optimum satisfies the Karush-Kuhn-Tucker conditions::

    sum_m mu_m z_m (x) r_m = target,        mu_m s_m = 0

Each iteration takes a Newton step towards the point of the central path at which every mu_m s_m is a fraction of its
present mean. The sum of these products is the duality gap.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array

# A problem that is not solved after this many iterations is returned as it stands. Callers check the answer.
MAX_ITERATIONS = 200
# The duality gap, as a fraction of the cost, at which a problem is solved.
CLOSED_GAP = 1e-13
# Added to the diagonal of the Newton matrix, as a fraction of its trace. Where many modes tie, the optimum is a whole
# face, and the matrix tends to a singular one. The damping must stay this small for the gap to close.
NEWTON_DAMPING = 1e-16
# A step stops short of the nearest constraint |z| = 1 by this factor, so that the iterate stays inside.
CONSTRAINT_MARGIN = 1.25
# A step stops short of making a multiplier zero by this factor.
MULTIPLIER_MARGIN = 1.05
# The fraction of the gap that the next step aims for: at the start, and after a full, a long or a short step. A small
# fraction makes fast progress, and a large one returns to the central path, from where longer steps are possible.
CENTRING_AT_START = 0.5
CENTRING_AFTER_FULL_STEP = 0.1
CENTRING_AFTER_LONG_STEP = 0.3
CENTRING_AFTER_SHORT_STEP = 0.8
# A step is long if it is over this fraction of the Newton step.
LONG_STEP = 0.7


class DualSolutions(NamedTuple):
    """The solutions of n problems.

    Attributes:
        duals: (n, 2, r) the matrices Y.
        multipliers: (n, m) the cost of each mode's array, nearly zero for an unused mode. They sum to ``Y : target``.
    """

    duals: Array
    multipliers: Array


@dataclass(slots=True)
class _Iterates:
    """The n problems that are still being solved, and how far each has come.

    Attributes:
        numbers: (n,) the position of each problem in the caller's stack.
        rows: (n, r, m) the vectors r_m, as columns.
        targets: (n, 2, r).
        dual: (n, 2, r) Y.
        z: (n, 2, m) ``dual @ rows``.
        multipliers: (n, m) mu.
        slack: (n, m) s. It is updated and not recomputed, which keeps its digits as it tends to zero.
        centring: (n,) the fraction of the gap that the next step aims for.
    """

    numbers: Array
    rows: Array
    targets: Array
    dual: Array
    z: Array
    multipliers: Array
    slack: Array
    centring: Array

    def only(self, kept: Array) -> "_Iterates":
        """Return the problems that an (n,) mask keeps."""
        return _Iterates(
            numbers=self.numbers[kept],
            rows=self.rows[kept],
            targets=self.targets[kept],
            dual=self.dual[kept],
            z=self.z[kept],
            multipliers=self.multipliers[kept],
            slack=self.slack[kept],
            centring=self.centring[kept],
        )


def _solve_newton_system(matrices: Array, right_sides: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right_sides)
    except np.linalg.LinAlgError:
        # Rounding has swallowed the damping.
        return np.linalg.pinv(matrices, hermitian=True) @ right_sides


def _newton_direction(state: _Iterates, central_multipliers: Array, stiffness: Array) -> Array:
    """Return the (n, 2, r) Newton step in Y, with the changes of the multipliers eliminated.

    Args:
        state: The present iterates.
        central_multipliers: (n, m) the multipliers that would put the present Y on the central path.
        stiffness: (n, m) mu / s, the rate at which a multiplier grows as its slack is used up.
    """
    _, rank, mode_count = state.rows.shape
    # The gradient of each constraint in the 2 r entries of Y is z_m (x) r_m.
    gradients = (state.z[:, :, None] * state.rows[:, None]).reshape(-1, 2 * rank, mode_count)
    hessian = (gradients * stiffness[:, None]) @ gradients.transpose(0, 2, 1)
    curvature = (state.rows * state.multipliers[:, None]) @ state.rows.transpose(0, 2, 1)
    hessian[:, :rank, :rank] += curvature
    hessian[:, rank:, rank:] += curvature
    traces = np.einsum("nii->n", hessian)
    hessian += NEWTON_DAMPING * traces[:, None, None] * np.eye(2 * rank)
    residual = state.targets.reshape(-1, 2 * rank, 1) - gradients @ central_multipliers[:, :, None]
    return _solve_newton_system(hessian, residual).reshape(-1, 2, rank)


def _take_step(state: _Iterates, gap: Array) -> None:
    """Advance every problem by one damped Newton step, given the (n,) duality gaps."""
    mode_count = state.rows.shape[2]
    slack = state.slack
    central_multipliers = (state.centring * gap / mode_count)[:, None] / slack
    stiffness = state.multipliers / slack
    dual_step = _newton_direction(state, central_multipliers, stiffness)

    # A step of length t lowers each slack by t * outward + t^2 * step_squared / 2.
    z_step = dual_step @ state.rows
    outward = np.einsum("nim,nim->nm", state.z, z_step)
    step_squared = np.einsum("nim,nim->nm", z_step, z_step)
    multiplier_step = central_multipliers + stiffness * outward - state.multipliers

    # These are 1 / t for the first slack, and for the first multiplier, to reach zero.
    slack_rate = ((outward + np.sqrt(outward * outward + 2 * step_squared * slack)) / slack).max(axis=1) / 2
    multiplier_rate = -(multiplier_step / state.multipliers).min(axis=1)
    limiting_rate = np.maximum(CONSTRAINT_MARGIN * slack_rate, MULTIPLIER_MARGIN * multiplier_rate)
    length = 1 / np.maximum(1, limiting_rate)[:, None]

    state.dual = state.dual + length[:, None] * dual_step
    state.z = state.z + length[:, None] * z_step
    state.multipliers = state.multipliers + length * multiplier_step
    state.slack = slack - length * (outward + length / 2 * step_squared)
    after_partial_step = np.where(length > LONG_STEP, CENTRING_AFTER_LONG_STEP, CENTRING_AFTER_SHORT_STEP)
    state.centring = np.where(length == 1, CENTRING_AFTER_FULL_STEP, after_partial_step)[:, 0]


def interior_points(rows: Array, targets: Array) -> DualSolutions:
    """Solve a stack of n problems of one size.

    Args:
        rows: (n, r, m) the vectors r_m of each problem, as columns. They must span their r dimensions.
        targets: (n, 2, r) the target of each problem, scaled to about unit norm.

    Returns:
        The matrices Y and the multipliers of the constraints.
    """
    problem_count, rank, mode_count = rows.shape
    duals = np.zeros((problem_count, 2, rank))
    multipliers = np.zeros((problem_count, mode_count))
    state = _Iterates(
        numbers=np.arange(problem_count),
        rows=rows,
        targets=targets,
        dual=duals.copy(),
        z=np.zeros((problem_count, 2, mode_count)),
        multipliers=np.ones((problem_count, mode_count)),
        slack=np.full((problem_count, mode_count), 0.5),
        centring=np.full(problem_count, CENTRING_AT_START),
    )
    for iterations_left in reversed(range(MAX_ITERATIONS)):
        gap = np.einsum("nm,nm->n", state.multipliers, state.slack)
        unsolved = (gap > CLOSED_GAP * state.multipliers.sum(axis=1)) & (iterations_left > 0)
        if not unsolved.all():
            solved = ~unsolved
            duals[state.numbers[solved]] = state.dual[solved]
            multipliers[state.numbers[solved]] = state.multipliers[solved]
            state = state.only(unsolved)
            gap = gap[unsolved]
            if not len(state.numbers):
                break
        _take_step(state, gap)
    return DualSolutions(duals, multipliers)
