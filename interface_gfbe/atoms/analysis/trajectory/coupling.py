"""The coupling factor: the slope of an interface's sliding against its migration."""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array

# Angstrom: an interface that migrates by less has hardly moved. A rearrangement of its own atoms can shift it so much.
MIN_MIGRATION = 1.0
# Angstrom: how well one frame tells an interface's place, and its sliding. They set the least error of a factor.
MIGRATION_PRECISION = 0.15
SLIDING_PRECISION = 0.03
# A trajectory is cut into at most this many stretches, whose misfits are taken to be independent.
ERROR_STRETCHES = 8
# A factor has a direction if it is more than this many times its standard error.
SIGNIFICANCE = 2.0


class CouplingFit(NamedTuple):
    """The fields of ``InterfaceMotion`` that describe its coupling."""

    factor: float | None
    error: float | None
    direction: Array | None
    reason: str


def fit_coupling(migration: Array, sliding: Array) -> CouplingFit:
    """Return the least-squares slope of (n, 3) sliding against (n,) migration, which are in the order of time.

    Its error allows for noise in each frame, and for sliding that wanders at random without migration. An error from
    the scatter about the line alone would be far too small for the latter.
    """
    span = float(np.ptp(migration))
    if span < MIN_MIGRATION:
        slid = np.linalg.norm(sliding, axis=1).max()
        reason = (
            f"It migrated by only {span:.2f} angstrom and slid by {slid:.2f}. A coupling factor needs a migration of "
            f"{MIN_MIGRATION:g} angstrom."
        )
        return CouplingFit(None, None, None, reason)

    centred = migration - migration.mean()
    weights = centred / (centred @ centred)
    slope = weights @ sliding
    factor = float(np.linalg.norm(slope))
    misfits = sliding - np.outer(migration, slope)
    misfits = misfits @ (slope / factor) if factor > 0 else np.linalg.norm(misfits, axis=1)
    precision = np.hypot(SLIDING_PRECISION, factor * MIGRATION_PRECISION) * np.sqrt(2) / span
    error = float(np.hypot(precision, _scatter_error(weights, misfits)))
    direction = slope / factor if factor > SIGNIFICANCE * error else None
    return CouplingFit(factor, error, direction, "")


def _scatter_error(weights: Array, misfits: Array) -> float:
    """Return the standard error of ``weights @ misfits``, for (n,) misfits that are white noise or a random walk."""
    count = len(misfits)
    if count < 3:
        return 0.0
    white_variance = misfits.var(ddof=2) * (weights @ weights)
    ends = np.unique(np.linspace(0, count - 1, ERROR_STRETCHES + 1).round().astype(int))
    # The fit has used up one of the stretches' degrees of freedom.
    step_variance = (np.diff(misfits[ends]) ** 2 / np.diff(ends)).sum() / (len(ends) - 2)
    # A step of the walk moves all later frames, and so enters with the sum of their weights.
    step_weights = np.cumsum(weights)
    return float(np.sqrt(max(white_variance, step_variance * (step_weights @ step_weights))))
