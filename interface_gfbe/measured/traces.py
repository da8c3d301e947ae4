"""What a trace leaves open: the dip of the plane, and the other terraces that it allows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.measured.survey import TRACE_COMPONENT_TOLERANCE, Survey
from interface_gfbe.measured.trials import MeasuredBoundaries, StateTrial
from interface_gfbe.reference.nearby import CACHED_IMAGES

# Another terrace is named if its score is within this factor of the best.
OTHER_TERRACE_SCORE_FACTOR = 1.5
# The most other terraces that are named for one boundary.
MAX_OTHER_TERRACES = 3
# Degrees. A terrace that dips less lies near to every direction of the section.
SHALLOW_DIP = 10.0

UNKNOWN_DIP = (
    "A trace does not fix how a boundary dips under the section. The plane through it that is nearest to the terrace "
    "is taken, so steps along the trace are not seen, and the true inclination may be larger."
)


def dip_warnings(trial: StateTrial) -> list[str]:
    """Return a warning if the trace is on the x-y section, and the terrace lies almost in that section too."""
    if trial.trace is None:
        return []
    leaves_section = abs(trial.to_sample[2] @ trial.trace) > TRACE_COMPONENT_TOLERANCE
    if leaves_section or trial.dip >= SHALLOW_DIP:
        return []
    return ["The terrace lies almost in the section, so any trace would fit it."]


@lru_cache(CACHED_IMAGES)
def _plane_label(crystal: Crystal, primitive_indices: tuple[int, ...]) -> str:
    indices = crystal.centring @ primitive_indices
    return format_plane(indices // np.gcd.reduce(indices), crystal)


def terrace_labels(crystals: Sequence[Crystal], cells: Array) -> list[str]:
    """Return a label such as "(111) || (-1-1-1)" for each common cell.

    Both planes are always named. One alone, as (111), would be read by a spreadsheet as a negative number.

    Args:
        crystals: Minus and plus.
        cells: (n, 2, 2, 3) integers: for each cell and each crystal, its two edges in the primitive basis.
    """
    minus, plus = crystals
    u = cells[:, :, 0]
    v = cells[:, :, 1]
    # The cross product of the edges gives the plane's indices.
    planes = u[..., [1, 2, 0]] * v[..., [2, 0, 1]] - u[..., [2, 0, 1]] * v[..., [1, 2, 0]]
    return [
        f"{_plane_label(minus, tuple(plane_minus))} || {_plane_label(plus, tuple(plane_plus))}"
        for plane_minus, plane_plus in planes.tolist()
    ]


def other_terraces(
    survey: Survey, boundaries: MeasuredBoundaries, best: Mapping[int, StateTrial]
) -> dict[int, list[str]]:
    """Return the labels of the other terraces that score nearly as well as the best one.

    Args:
        survey: The search that found ``best``.
        boundaries: All boundaries.
        best: The best trial of each solved boundary, by the boundary's position.

    Returns:
        The labels by the boundary's position, best first. A boundary with none may be left out.
    """
    close_scores = [OTHER_TERRACE_SCORE_FACTOR * trial.score for trial in best.values()]
    score_limits = np.zeros(len(boundaries))
    score_limits[list(best)] = np.minimum(close_scores, survey.max_score)
    labels_of = _terraces_within(survey, boundaries, score_limits)

    ambiguous = [position for position, labels in labels_of.items() if len(labels) > 1]
    best_cells = np.array([best[position].image.terrace.cells for position in ambiguous]).reshape(-1, 2, 2, 3)
    others = {}
    for position, best_label in zip(ambiguous, terrace_labels(survey.crystals, best_cells), strict=True):
        distinct = [label for label in dict.fromkeys(labels_of[position]) if label != best_label]
        others[position] = distinct[:MAX_OTHER_TERRACES]
    return others


def _terraces_within(survey: Survey, boundaries: MeasuredBoundaries, score_limits: Array) -> dict[int, list[str]]:
    """Return the label of every cell up to each boundary's limit (n,). A limit of zero skips the boundary."""
    labels_of = defaultdict(list)
    # Boundaries with like limits are searched together, so that none pays for a much wider search than it needs.
    for lower, upper in pairwise([0, *survey.shells]):
        in_shell = np.flatnonzero((lower < score_limits) & (score_limits <= upper))
        if not len(in_shell):
            continue
        cells = survey.cells(boundaries, in_shell, float(score_limits[in_shell].max()))
        cells = cells[cells.score <= score_limits[cells.orientation_index]]
        for position, label in zip(
            cells.orientation_index.tolist(), terrace_labels(survey.crystals, cells.cells), strict=True
        ):
            labels_of[position].append(label)
    return labels_of
