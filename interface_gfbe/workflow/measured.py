"""A measured boundary: from two orientations and a normal or a trace to ranked reference states and their networks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.job.measurement import measurement_of, stated_job
from interface_gfbe.job.schema.measured import MeasuredKeys
from interface_gfbe.measured.chance import chance, chance_warnings
from interface_gfbe.measured.rows import burgers_labels, general_reason, rejection
from interface_gfbe.measured.survey import Trial
from interface_gfbe.measured.traces import UNKNOWN_DIP, dip_warnings
from interface_gfbe.measured.uncertainty import Significance, significance
from interface_gfbe.results.ranking import Candidate, Ranking
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import LineArray
from interface_gfbe.workflow.networks import with_modes


def _arrays(trial: Trial, weighed: Significance | None) -> list[dict[str, Any]]:
    arrays, errors = trial.densest_first(), dict[LineArray, dict[str, Any]]()
    if weighed is not None:
        errors = {array: {"within_error": True, "spacing_range": None} for array in weighed.set_apart}
        for array, (low, high) in zip(weighed.kept, weighed.ranges, strict=True):
            errors[array] = {"within_error": False, "spacing_range": [low, high if np.isfinite(high) else None]}
    return [
        {
            "burgers": label,
            "step": array.step_height,
            "spacing": array.spacing,
            "line": (trial.to_sample @ array.line).tolist(),
            **errors.get(array, {}),
        }
        for array, label in zip(arrays, burgers_labels(trial, arrays), strict=True)
    ]


def _error_warnings(weighed: Significance) -> list[str]:
    ranges = [
        f"{array.spacing:.4g} ({low:.3g} {f'to {high:.3g}' if np.isfinite(high) else 'or more'})"
        for array, (low, high) in zip(weighed.kept, weighed.ranges, strict=True)
    ]
    noise = [f"{array.spacing:.4g}" for array in weighed.set_apart]
    found = [f"The errors give these spacings a range, in angstrom: {', '.join(ranges)}."] * bool(ranges)
    which = f"the arrays at {', '.join(noise)} angstrom" if ranges else "every array"
    return found + [f"The errors alone explain {which}. These lines may not be there."] * bool(noise)


def _ranked(job: Job) -> tuple[Ranking, list[tuple[Job, str, str | None]]]:
    """The ranking, and the states to show: each one's stated job, its title, and why it does not serve."""
    survey, boundary, warnings = measurement_of(job)
    keys = settings_of(job).measured or MeasuredKeys()
    alternatives, errors = keys.alternatives, (keys.orientation_error, keys.plane_error)
    disorientation = float(survey.misorientations.disorientations(boundary.misorientations)[0])
    sigma = int(survey.misorientations.sigmas(boundary.misorientations)[0]) or None
    with blame(job, "measured"):
        (verdict,) = survey.verdicts(boundary, 1 + alternatives)
        if not verdict.accepted:
            if verdict.failure is not None:
                raise verdict.failure
            nearest = verdict.rejected[0] if verdict.rejected else survey.nearest(boundary)
            reason, title = general_reason(nearest), "the nearest state, which does not serve"
            ranking = Ranking(job, (), reason, warnings, (), disorientation, sigma)
            return ranking, [(stated_job(job, nearest, boundary), title, reason)]
        best = verdict.accepted[0]
        share = chance(survey, best.score)
    if best.trace is not None:
        warnings += (f"{UNKNOWN_DIP} Here it dips {best.dip:.1f} degrees from the x-y plane.", *dip_warnings(best))
    warnings += tuple(chance_warnings(share))
    weighed: Sequence[Significance | None] = [None] * len(verdict.accepted)
    if errors != (None, None):
        weighed = significance(verdict.accepted, np.array([[error or 0 for error in errors]] * len(weighed)))
        warnings += tuple(_error_warnings(weighed[0]))
    if verdict.failure is not None:
        warnings += (f"The search for runners-up ended early. {verdict.failure}",)
    # Of a rejected state's images under symmetry, the best tells all.
    distinct: dict[int, Trial] = {}
    for trial in verdict.rejected:
        distinct.setdefault(id(trial.image.known), trial)
    rejected = list(distinct.values())[: 1 + alternatives]
    references = tuple(
        Candidate(
            stated_job(job, trial, boundary),
            trial.image.terrace.plane_labels,
            list(trial.image.terrace.sigma),
            trial.image.known.reference.strain,
            trial.area,
            trial.score,
            trial.distortion,
            trial.misorientation,
            trial.inclination,
            [array.spacing for array in trial.densest_first()],
            trial.to_sample,
            _arrays(trial, own),
            (trial.to_sample @ trial.normal).tolist(),
        )
        for trial, own in zip(verdict.accepted, weighed, strict=True)
    )
    limit = survey.max_scores(boundary)[0]
    shown: list[tuple[Job, str, str | None]] = [
        (found.job, f"found by search, score {found.score:.3g}" + ", over max_score" * bool(found.score > limit), None)
        for found in references
    ]
    crowded = [trial for trial in rejected if trial.network is not None][: 1 + alternatives - len(shown)]
    shown += [
        (stated_job(job, trial, boundary), f"rejected, score {trial.score:.3g}", f"Rejected, since {trial.objection}.")
        for trial in crowded
    ]
    return Ranking(
        job, references, None, warnings, tuple(map(rejection, rejected)), disorientation, sigma, share
    ), shown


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
    return _ranked(as_job(job, plus, keys))[0]


def solve_measured(job: Job, run: Callable[[Job], Result]) -> Result:
    """The result on the best state, under the user's own job. Each of its ``alternatives`` has a stated job.

    Where too few states serve, the best rejected ones follow, each with its ``reason``.
    """
    ranking, shown = _ranked(job)
    if not ranking.references:
        first, title, _ = shown[0]
        listed = with_modes(first, stages.coherent_state(first, stages.matched_terraces(first)))[0]
        return replace(
            listed,
            job=job,
            reference=replace(listed.reference, title=title),
            reason=ranking.reason,
            warnings=(*ranking.warnings, *listed.warnings),
        )
    results: list[Result] = []
    for stated, title, reason in shown:
        # The window and the offsets are those of the first state's network.
        result = run(stated.with_keys(window=None, offsets=None) if results else stated)
        results.append(
            replace(result, reference=replace(result.reference, title=title), reason=reason or result.reason)
        )
    best, *others = results
    return replace(best, job=job, warnings=(*ranking.warnings, *best.warnings), alternatives=tuple(others))
