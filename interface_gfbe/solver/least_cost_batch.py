"""The problem of `least_cost` for many natural states at once.

Problems of one size are stacked, and go through the interior-point method together. An answer from the stack is kept
only if it is certified as the one optimum, with every mode clearly in or out. Ties and doubtful cases go to
`least_cost`, which settles them. The symbols are those of `interior_point`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.rounding import TINY_SQUARED
from interface_gfbe.solver.equation import ZERO_CONTENT, allowed_residual, carries, split_space
from interface_gfbe.solver.interior_point import interior_points
from interface_gfbe.solver.least_cost import COST_TOLERANCE, ROUNDING_RESIDUAL, free_modes, least_cost
from interface_gfbe.solver.line_cost import LineCost

# A mode whose array has over this fraction of the cost is clearly used.
CLEARLY_USED = 2e-6
# A mode whose array has under this fraction of the cost is clearly unused.
CLEARLY_UNUSED = 1e-8
# An array that saves less than this fraction of the cost may be left out by `least_cost`, for a simpler network.
CLEAR_SAVING = 5e-6
# An array that saves less than this fraction of the cost may be one side of a tie.
NO_SAVING = 1e-9
# An optimum that is unique has no more arrays than there are equations.
MAX_ARRAYS = 8
# Eigenvalues below this fraction of the largest belong to directions that the used modes do not span.
UNSPANNED_DIRECTION = 1e-11
# The curvature that stands in for zero, where the cost is flat because networks tie.
LEAST_CURVATURE = 1e-30
# A content below this, in angstrom per angstrom, is too near to noise for the stack.
MIN_STACKED_CONTENT = 1e4 * ZERO_CONTENT

# Lists of modes are padded with zero rows to a multiple of this, so that lists of similar length stack together.
PADDING = 32
# A longer list is not stacked, since `least_cost` works on only a few of its modes at a time.
MAX_MODES_PER_PROBLEM = 1024
# The modes of all problems in one stack, which bounds the size of its arrays.
MAX_MODES_PER_STACK = 16_000


@dataclass(frozen=True, eq=False)
class ModeProblem:
    """The part of the least-cost problem that the modes alone fix, whatever the content.

    Attributes:
        vectors: (m, 4) the modes.
        weights: (m,) the cost of a line of each.
        rows: The whitened v_m / w_m, padded with zero rows. Meaningless if ``whitening`` is None.
        whitening: (4, 4) takes a content to the coordinates of ``rows``. None if these modes cannot be stacked.
    """

    vectors: Array
    weights: Array
    rows: Array
    whitening: Array | None

    @classmethod
    def from_modes(cls, vectors: Array, cost: LineCost) -> "ModeProblem":
        """Prepare (m, 4) modes. They can be stacked if they are dependent, span four dimensions and none is free."""
        weights = cost(vectors)
        stackable = (
            4 < len(vectors) <= MAX_MODES_PER_PROBLEM
            and len(split_space(vectors).span) == 4
            and not free_modes(vectors, weights).any()
        )
        if not stackable:
            return cls(vectors, weights, rows=vectors, whitening=None)
        rows, triangle = np.linalg.qr(vectors / weights[:, None])
        padded_rows = np.pad(rows, ((0, -len(rows) % PADDING), (0, 0)))
        return cls(vectors, weights, rows=padded_rows, whitening=np.linalg.inv(triangle.T))


def _savings(rows: Array, z: Array, used: Array, multipliers: Array, compliance: Array) -> Array:
    """Estimate what leaving out each used array would add to the cost, from the cost's curvature in the multipliers.

    Args:
        rows: (n, 4, m) the whitened modes.
        z: (n, 2, m) the dual times the rows.
        used: (n, m) a mask of the used modes.
        multipliers: (n, m) the cost of each array.
        compliance: (n, 4, 4) the pseudo-inverse of ``sum mu_m r_m (x) r_m`` over the used modes.

    Returns:
        (n, 8) fractions of the cost, for the eight costliest arrays. An unused one gets 0.5.
    """
    leading = np.argsort(-multipliers, axis=1)[:, None, :MAX_ARRAYS]
    leading_rows = np.take_along_axis(rows, leading, axis=2)
    leading_z = np.take_along_axis(z, leading, axis=2)
    leading_used = np.take_along_axis(used[:, None], leading, axis=2)
    leading_multipliers = np.take_along_axis(multipliers[:, None], leading, axis=2)

    # The curvature is taken in relative changes of the multipliers, so leaving an array out is a change of -1.
    scaled_rows = leading_rows * leading_multipliers * leading_used
    couplings = scaled_rows.transpose(0, 2, 1) @ compliance @ scaled_rows
    curvature = couplings * (leading_z.transpose(0, 2, 1) @ leading_z)
    unused_diagonal = np.where(leading_used, 0.0, np.eye(MAX_ARRAYS))
    eigenvalues, eigenvectors = np.linalg.eigh(curvature / multipliers.sum(axis=1)[:, None, None] + unused_diagonal)
    # If the other arrays adjust, that change costs 1 / (2 H^-1_mm), with H the curvature.
    inverse_diagonal = (eigenvectors**2 / np.maximum(eigenvalues, LEAST_CURVATURE)[:, None]).sum(axis=2)
    return 0.5 / inverse_diagonal


def _solve_stack(problems: Sequence[ModeProblem], contents: Array) -> list[Array | None]:
    """Solve stackable problems of one padded size.

    Args:
        problems: n problems.
        contents: (n, 4, 3) the content of each.

    Returns:
        The (m, 3) densities of each problem that has one clear optimum, and None for the others.
    """
    rows = np.array([problem.rows.T for problem in problems])
    interface_axes = np.linalg.svd(contents)[2][:, :2]
    whitened_contents = np.array([problem.whitening for problem in problems]) @ contents
    targets = interface_axes @ whitened_contents.transpose(0, 2, 1)
    norms = np.linalg.norm(targets, axis=(1, 2), keepdims=True)
    targets /= norms
    duals, multipliers = interior_points(rows, targets)
    z = duals @ rows
    cost_fractions = multipliers / (multipliers.sum(axis=1, keepdims=True) + TINY_SQUARED)
    used = cost_fractions > CLEARLY_USED

    # The densities times their weights, (n, 2, m), follow by weighted least squares on the used modes.
    weighted_rows = rows * (multipliers * used)[:, None]
    compliance = np.linalg.pinv(weighted_rows @ rows.transpose(0, 2, 1), rcond=UNSPANNED_DIRECTION, hermitian=True)
    weighted_eta = targets @ compliance @ weighted_rows
    least_savings = _savings(rows, z, used, multipliers, compliance).min(axis=1)

    decided = (used | (cost_fractions < CLEARLY_UNUSED)).all(axis=1)
    unique = (used.sum(axis=1) <= MAX_ARRAYS) & (least_savings > NO_SAVING)
    carrying = np.abs(weighted_eta @ rows.transpose(0, 2, 1) - targets).max(axis=(1, 2)) <= ROUNDING_RESIDUAL
    lower_bounds = (duals * targets).sum(axis=(1, 2)) / np.maximum(1, np.linalg.norm(z, axis=1).max(axis=1))
    optimal = np.linalg.norm(weighted_eta, axis=1).sum(axis=1) <= lower_bounds * (1 + COST_TOLERANCE)

    weighted_in_frame = (norms * weighted_eta).transpose(0, 2, 1) @ interface_axes
    answers: list[Array | None] = [None] * len(problems)
    for i in np.flatnonzero(decided & unique & carrying & optimal).tolist():
        problem = problems[i]
        eta = weighted_in_frame[i, : len(problem.weights)] / problem.weights[:, None]
        if least_savings[i] <= CLEAR_SAVING:
            kept = np.flatnonzero(used[i])
            eta[kept] = least_cost(problem.vectors[kept], problem.weights[kept], contents[i])
        answers[i] = eta
    return answers


def stacked_optima(problems: Sequence[ModeProblem], contents: Array) -> list[Array | None]:
    """Solve as many problems as can be solved in stacks.

    Args:
        problems: n problems, of any sizes.
        contents: (n, 4, 3) the content of each.

    Returns:
        The (m, 3) line densities of each problem, or None where `settled` must decide.
    """
    content_sizes = np.abs(contents).max(axis=(1, 2))
    by_row_count = defaultdict(list)
    for i, (problem, content_size) in enumerate(zip(problems, content_sizes, strict=True)):
        if problem.whitening is not None and content_size > MIN_STACKED_CONTENT:
            by_row_count[len(problem.rows)].append(i)

    optima: list[Array | None] = [None] * len(problems)
    for row_count, members in by_row_count.items():
        stack_size = MAX_MODES_PER_STACK // row_count
        for start in range(0, len(members), stack_size):
            stack = members[start : start + stack_size]
            try:
                with np.errstate(all="ignore"):
                    answers = _solve_stack([problems[i] for i in stack], contents[stack])
            except (np.linalg.LinAlgError, ArithmeticError):
                continue
            for i, eta in zip(stack, answers, strict=True):
                optima[i] = eta
    return optima


def settled(problem: ModeProblem, content: Array, eta: Array | None) -> Array | None:
    """Return the stack's answer if it carries the content, and otherwise that of `least_cost`.

    Args:
        problem: The modes.
        content: (4, 3).
        eta: What `stacked_optima` gave for this problem.

    Returns:
        (m, 3) line densities, or None if the modes cannot carry the content.
    """
    if eta is not None and np.abs(problem.vectors.T @ eta - content).max() <= allowed_residual(content):
        return eta
    if not carries(problem.vectors, content):
        return None
    return least_cost(problem.vectors, problem.weights, content)
