"""How often a boundary of random orientation and plane meets a state as well as a measured one does.

The estimate is a Monte Carlo p-value: random boundaries go through the same search as the measured one.
"""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.survey import Survey

# The most random boundaries that are searched. It sets the least chance that can be reported.
MAX_RANDOM_BOUNDARIES = 1000
# No more are searched once this many have matched, since wide limits make each search slow.
ENOUGH_MATCHES = 50
# A match that this fraction of random boundaries equal gets a caution.
DOUBTFUL_CHANCE = 0.01

# Random boundaries that are drawn and searched together.
_BATCH_SIZE = 100
# The cache is emptied when it holds this many lists of scores.
_MAX_CACHED = 256
# The scores are kept under what they depend on, since each measured job has a survey of its own.
_cached_scores: dict[tuple[object, ...], Array] = {}


def chance_of_score(survey: Survey, score: float) -> float:
    """Return the fraction of random boundaries for which the same search finds a state with a score as low.

    The measured boundary counts as one of them, so the fraction is never zero.
    """
    # The random boundaries need be searched only up to the first shell that holds the score.
    search_limit = next((shell for shell in survey.shells[:-1] if score <= shell), np.inf)
    random_scores = _cached_random_scores(survey, search_limit)
    as_low = int(random_scores.searchsorted(score, side="right"))
    return (as_low + 1) / (len(random_scores) + 1)


def chance_warnings(chance: float) -> list[str]:
    """Return the caution for a match with this chance, if it needs one."""
    if chance < DOUBTFUL_CHANCE:
        return []
    return [f"The match may be an accident: {100 * chance:.0f}% of random boundaries have a state that scores as well."]


def _cached_random_scores(survey: Survey, search_limit: float) -> Array:
    """Return ``_random_scores``, which any survey of the same lattices and limits may have worked out before."""
    minus, plus = survey.crystals
    key = (
        survey.axes.tobytes(),
        minus.primitive.tobytes(),
        plus.primitive.tobytes(),
        survey.limits,
        survey.max_strain,
        survey.strain_partition,
        survey.traced,
        search_limit,
    )
    scores = _cached_scores.get(key)
    if scores is None:
        if len(_cached_scores) >= _MAX_CACHED:
            _cached_scores.clear()
        scores = _random_scores(survey, search_limit)
        _cached_scores[key] = scores
    return scores


def _random_scores(survey: Survey, search_limit: float) -> Array:
    """Return the best score of each of many seeded random boundaries, in ascending order."""
    rng = np.random.default_rng(0)
    scores = np.zeros(0)
    while len(scores) < MAX_RANDOM_BOUNDARIES and np.isfinite(scores).sum() < ENOUGH_MATCHES:
        try:
            batch = _random_batch(survey, search_limit, rng)
        except InputError:
            # A search that is refused as too large leaves fewer boundaries, and so a higher estimate.
            break
        scores = np.concatenate([scores, batch])
    return np.sort(scores)


def _random_batch(survey: Survey, search_limit: float, rng: np.random.Generator) -> Array:
    """Draw a batch of boundaries, and return the best score of each.

    A score is infinite if it is over ``search_limit`` or over the boundary's own max_score. No network is solved, so
    the few states whose lines would lie too close count as matches.
    """
    # Normalised Gaussian vectors are uniform on a sphere, which makes the rotations and the planes uniform.
    orientations = quaternions.matrices(unit(rng.normal(size=(_BATCH_SIZE, 2, 4))))
    boundaries = survey.boundaries(orientations, rng.normal(size=(_BATCH_SIZE, 3)))
    limits = np.minimum(survey.max_scores(boundaries), search_limit)
    best_scores = np.full(_BATCH_SIZE, np.inf)
    for limit in np.unique(limits).tolist():
        cells = survey.cells(boundaries, np.flatnonzero(limits == limit), limit)
        np.minimum.at(best_scores, cells.orientation_index, cells.score)
    return best_scores
