"""A primal-dual interior-point method for stacks of the problem: maximise Y : target subject to |Y r_m| <= 1.

z_m is Y r_m. The multiplier of a constraint is called its share: it is what that mode's array costs.
"""

import numpy as np

from interface_gfbe._arrays import Array

_ITERATIONS = 200
# The gap between primal and dual, as a share of the cost, at which a problem is solved.
_CLOSED_GAP = 1e-13


def _solved(matrices: Array, columns: Array) -> Array:
    try:
        return np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        # Rounding has swallowed the damping, which must stay that small for the gap to close.
        return np.linalg.pinv(matrices, hermitian=True) @ columns


def interior_points(rows: Array, targets: Array) -> tuple[Array, Array]:
    """Dual solutions (n, 2, r) and shares (n, m), for rows (n, r, m) and targets (n, 2, r)."""
    total, rank, count = rows.shape
    duals, all_shares = np.zeros((total, 2, rank)), np.zeros((total, count))
    active, dual, z = np.arange(total), duals.copy(), np.zeros((total, 2, count))
    shares, slack, centring = np.ones((total, count)), np.full((total, count), 0.5), np.full(total, 0.5)
    for left in reversed(range(_ITERATIONS)):
        gap = np.einsum("nm,nm->n", shares, slack)
        going = (gap > _CLOSED_GAP * shares.sum(axis=1)) & (left > 0)
        if not going.all():
            duals[active[~going]], all_shares[active[~going]] = dual[~going], shares[~going]
            active, rows, targets, dual, z, shares, slack, centring, gap = (
                array[going] for array in (active, rows, targets, dual, z, shares, slack, centring, gap)
            )
            if not len(active):
                break
        goal, stiffness = (centring * gap / count)[:, None] / slack, shares / slack
        columns = (z[:, :, None] * rows[:, None]).reshape(-1, 2 * rank, count)
        hessian = (columns * stiffness[:, None]) @ columns.transpose(0, 2, 1)
        curvature = (rows * shares[:, None]) @ rows.transpose(0, 2, 1)
        hessian[:, :rank, :rank] += curvature
        hessian[:, rank:, rank:] += curvature
        # Where many modes tie, the optimum is a whole face, and the matrix tends to a singular one.
        hessian += 1e-16 * np.einsum("nii->n", hessian)[:, None, None] * np.eye(2 * rank)
        pull = targets.reshape(-1, 2 * rank, 1) - columns @ goal[:, :, None]
        step = _solved(hessian, pull).reshape(-1, 2, rank)
        move = step @ rows
        along, squares = np.einsum("nim,nim->nm", z, move), np.einsum("nim,nim->nm", move, move)
        change = goal + stiffness * along - shares
        # The longest step that keeps every |z| under 1 and every share positive.
        closing = ((along + np.sqrt(along * along + 2 * squares * slack)) / slack).max(axis=1) / 2
        length = 1 / np.maximum(1, np.maximum(1.25 * closing, -1.05 * (change / shares).min(axis=1)))[:, None]
        dual, z, shares = dual + length[:, None] * step, z + length[:, None] * move, shares + length * change
        slack = slack - length * (along + length / 2 * squares)
        centring = np.where(length == 1, 0.1, np.where(length > 0.7, 0.3, 0.8))[:, 0]
    return duals, all_shares
