"""A measured boundary: from two orientations and a normal or a trace to ranked reference states and their networks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.job.measurement import read_measurement, stated_job
from interface_gfbe.job.schema.measured import MeasuredKeys
from interface_gfbe.measured.chance import chance_of_score, chance_warnings
from interface_gfbe.measured.named_planes import with_named_planes
from interface_gfbe.measured.names.naming import accepted_name
from interface_gfbe.measured.rows import burgers_labels, describe_rejection, general_reason
from interface_gfbe.measured.traces import UNKNOWN_DIP, dip_warnings
from interface_gfbe.measured.trials import MeasuredBoundaries, StateTrial
from interface_gfbe.measured.uncertainty import Significance, significance
from interface_gfbe.results.confidence import CLOSE_CALL_MARGIN
from interface_gfbe.results.ranking import Candidate, Ranking
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import LineArray
from interface_gfbe.workflow.networks import with_modes


class _StateToShow(NamedTuple):
    """A state that ``solve`` prints: the job that states the boundary on it, its title, and why it does not serve."""

    job: Job
    title: str
    reason: str | None = None


def rank_references(job: JobLike, plus: "StructureLike | None" = None, /, **keys: Any) -> Ranking:
    """The reference states near a measured boundary, best first.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        **keys: Job keys, as in ``solve``. ``measured`` is a dict with the orientations ``minus`` and ``plus``, in
            degrees by default, and the ``normal`` or the ``trace`` of the boundary in the sample's axes.

    Returns:
        A ``Ranking``. Each of its ``references`` has a ``job`` that states the boundary on that reference state.

    >>> measured = {"minus": {"euler": [0, 0, 0]}, "plus": {"euler": [18.4, 0, 0]}, "normal": [0, 0, 1]}
    >>> rank_references("Au", "Pd", measured=measured).references[0].sigma
    [9, 10]
    """
    ranking, _ = _search(as_job(job, plus, keys))
    return ranking


def solve_measured(job: Job, run: Callable[[Job], Result]) -> Result:
    """Return the result on the best state, under the user's own job.

    Each of its ``alternatives`` has a stated job. Where too few states serve, the best rejected ones follow, each with
    its ``reason``.

    Args:
        job: A job with ``[measured]``.
        run: Solves a job that states its reference state.
    """
    ranking, states = _search(job)
    if not ranking.references:
        # A general boundary has no network. Its result shows the nearest state with its modes.
        nearest = states[0]
        reference = stages.coherent_state(nearest.job, stages.matched_terraces(nearest.job))
        result, _ = with_modes(nearest.job, reference)
        result = _titled(result, nearest)
        return replace(result, job=job, warnings=(*ranking.warnings, *result.warnings))

    best = _titled(run(states[0].job), states[0])
    # The window and the offsets are those of the first state's network.
    alternatives = [_titled(run(state.job.with_keys(window=None, offsets=None)), state) for state in states[1:]]
    warnings = (*ranking.warnings, *_close_state_warnings(ranking), *best.warnings)
    return replace(best, job=job, warnings=warnings, alternatives=tuple(alternatives))


def _close_state_warnings(ranking: Ranking) -> list[str]:
    """Return a warning if the second reference state scores almost as well as the first."""
    scores = [candidate.score for candidate in ranking.references[:2]]
    if len(scores) < 2 or scores[1] >= (1 + CLOSE_CALL_MARGIN) * scores[0]:
        return []
    return [f"The reference state is a close call: the next scores {scores[1]:.3g}, against {scores[0]:.3g}."]


def _titled(result: Result, state: _StateToShow) -> Result:
    """Return a state's result under the state's title, and with its reason if it does not serve."""
    return replace(result, reference=replace(result.reference, title=state.title), reason=state.reason or result.reason)


def _search(job: Job) -> tuple[Ranking, list[_StateToShow]]:
    """Search for the states near a job's boundary. Return their ranking, and the states that ``solve`` prints."""
    survey, boundary, input_warnings = read_measurement(job)
    keys = settings_of(job).measured or MeasuredKeys()
    wanted = 1 + keys.alternatives
    ranking = Ranking(
        job=job,
        references=(),
        warnings=input_warnings,
        disorientation=float(survey.misorientations.disorientations(boundary.misorientations)[0]),
        sigma_3d=int(survey.misorientations.sigmas(boundary.misorientations)[0]) or None,
    )
    with blame(job, "measured"):
        verdicts = survey.verdicts(boundary, wanted)
        if survey.traced and not verdicts[0].accepted:
            verdicts = with_named_planes(survey, boundary, verdicts, [accepted_name(survey.names(boundary)[0])], wanted)
        (verdict,) = verdicts
        if not verdict.accepted:
            if verdict.failure is not None:
                raise verdict.failure
            nearest = verdict.rejected[0] if verdict.rejected else survey.nearest(boundary)
            reason = general_reason(nearest)
            state = _StateToShow(stated_job(job, nearest, boundary), "the nearest state, which does not serve", reason)
            return replace(ranking, reason=reason), [state]
        chance = chance_of_score(survey, verdict.accepted[0].score)

    significances = _significances(verdict.accepted, keys)
    warnings = [*input_warnings, *_match_warnings(verdict.accepted[0], chance, significances[0])]
    if verdict.failure is not None:
        warnings.append(f"The search for runners-up ended early. {verdict.failure}")
    candidates = [
        _candidate(job, trial, boundary, arrays) for trial, arrays in zip(verdict.accepted, significances, strict=True)
    ]
    rejected = _best_image_of_each(verdict.rejected)[:wanted]
    ranking = replace(
        ranking,
        references=tuple(candidates),
        warnings=tuple(warnings),
        rejected=tuple(describe_rejection(trial) for trial in rejected),
        chance=chance,
    )

    max_score = survey.max_scores(boundary)[0]
    states = [_serving_state(candidate, max_score) for candidate in candidates]
    with_networks = [trial for trial in rejected if trial.network is not None]
    states += [_rejected_state(job, trial, boundary) for trial in with_networks[: wanted - len(candidates)]]
    return ranking, states


def _significances(trials: Sequence[StateTrial], keys: MeasuredKeys) -> Sequence[Significance | None]:
    """Return what the job's errors leave of each trial's network, or None for each if it gives no errors."""
    if keys.orientation_error is None and keys.plane_error is None:
        return [None] * len(trials)
    errors = [keys.orientation_error or 0, keys.plane_error or 0]
    return significance(trials, np.array([errors] * len(trials)))


def _best_image_of_each(trials: Sequence[StateTrial]) -> list[StateTrial]:
    """Return the first trial of each state. Of a rejected state's images under symmetry, the best tells all."""
    by_state: dict[int, StateTrial] = {}
    for trial in trials:
        by_state.setdefault(id(trial.image.known), trial)
    return list(by_state.values())


def _serving_state(candidate: Candidate, max_score: float) -> _StateToShow:
    title = f"found by search, score {candidate.score:.3g}"
    if candidate.score > max_score:
        title += ", over max_score"
    return _StateToShow(candidate.job, title)


def _rejected_state(job: Job, trial: StateTrial, boundary: MeasuredBoundaries) -> _StateToShow:
    return _StateToShow(
        job=stated_job(job, trial, boundary),
        title=f"rejected, score {trial.score:.3g}",
        reason=f"Rejected, since {trial.objection}.",
    )


def _candidate(job: Job, trial: StateTrial, boundary: MeasuredBoundaries, arrays: Significance | None) -> Candidate:
    """Return a trial that serves as an entry of the ranking. ``arrays`` is None if the job gives no errors."""
    return Candidate(
        job=stated_job(job, trial, boundary),
        planes=trial.image.terrace.plane_labels,
        sigma=list(trial.image.terrace.sigma),
        strain=trial.image.known.reference.strain,
        area=trial.area,
        score=trial.score,
        distortion=trial.distortion,
        misorientation=trial.misorientation,
        inclination=trial.inclination,
        spacings=[array.spacing for array in trial.densest_first()],
        to_sample=trial.to_sample,
        arrays=_array_entries(trial, {} if arrays is None else _error_entries(arrays)),
        normal=(trial.to_sample @ trial.normal).tolist(),
    )


def _array_entries(trial: StateTrial, error_entries: dict[LineArray, dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the ``arrays`` of a candidate."""
    arrays = trial.densest_first()
    return [
        {
            "burgers": label,
            "step": array.step_height,
            "spacing": array.spacing,
            "line": (trial.to_sample @ array.line).tolist(),
            **error_entries.get(array, {}),
        }
        for array, label in zip(arrays, burgers_labels(trial, arrays), strict=True)
    ]


def _error_entries(arrays: Significance) -> dict[LineArray, dict[str, Any]]:
    """Return the entries that the errors add to each array. An infinite spacing is None, as JSON needs."""
    entries: dict[LineArray, dict[str, Any]] = {}
    for array in arrays.set_apart:
        entries[array] = {"within_error": True, "spacing_range": None}
    for array, (least, greatest) in zip(arrays.kept, arrays.ranges, strict=True):
        entries[array] = {"within_error": False, "spacing_range": [least, greatest if np.isfinite(greatest) else None]}
    return entries


def _match_warnings(best: StateTrial, chance: float, arrays: Significance | None) -> list[str]:
    """Return what a trace, chance and the errors leave in doubt about the best state."""
    warnings = []
    if best.trace is not None:
        warnings.append(f"{UNKNOWN_DIP} Here it dips {best.dip:.1f} degrees from the x-y plane.")
        warnings += dip_warnings(best)
    warnings += chance_warnings(chance)
    if arrays is not None:
        warnings += _error_warnings(arrays)
    return warnings


def _error_warnings(arrays: Significance) -> list[str]:
    """Return warnings that give the range of each spacing, and name the arrays that the errors alone explain."""
    ranges = []
    for array, (least, greatest) in zip(arrays.kept, arrays.ranges, strict=True):
        upper_end = f"to {greatest:.3g}" if np.isfinite(greatest) else "or more"
        ranges.append(f"{array.spacing:.4g} ({least:.3g} {upper_end})")
    warnings = []
    if ranges:
        warnings.append(f"The errors give these spacings a range, in angstrom: {', '.join(ranges)}.")
    if arrays.set_apart:
        spacings = ", ".join(f"{array.spacing:.4g}" for array in arrays.set_apart)
        which = f"the arrays at {spacings} angstrom" if arrays.kept else "every array"
        warnings.append(f"The errors alone explain {which}. These lines may not be there.")
    return warnings
