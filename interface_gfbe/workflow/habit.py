"""A habit plane with no terrace given: the dense terraces of the relationship, each solved, and ranked together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, TWIN, Variant
from interface_gfbe.energy.ranking import Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.reference.alignment import best_variant
from interface_gfbe.reference.dense_terraces import DENSE_AREA_RATIO, common_rotations, dense_terraces
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import local_optima, terrace_area
from interface_gfbe.workflow.networks import RUNNERS_UP, ranks_habit_planes

# The most terraces for which a common cell is sought, and the most that are solved: the least strained.
MAX_MATCHED, MAX_SOLVED = 24, 6
# Keys whose meaning depends on the terrace.
_OF_A_TERRACE = {
    "reference": ("terrace", "sigma", "cell", "layers", "ignore_misfit_along"),
    "natural": ("twist", "tilt", "tilt_axis", "plane", "inclination"),
    "modes": ("use",),
}

Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class _Terrace:
    job: Job
    reference: ReferenceState

    @classmethod
    def of(cls, job: Job) -> "_Terrace":
        return cls(job, stages.coherent_state(job, stages.matched_terraces(job)))

    @property
    def area(self) -> float:
        return round(terrace_area(self.reference), 6)


def _leaves_terrace_open(job: Job) -> bool:
    """Whether the plane is free and nothing ties the job to one terrace. Twins and grain boundaries name their own."""
    settings, keys = settings_of(job), job.keys
    tied = any(key in keys.get(section, {}) for section, names in _OF_A_TERRACE.items() for key in names)
    named = settings.reference.name not in (None, TWIN, GRAIN_BOUNDARY) and settings.measured is None
    return named and "inclination" in settings.natural.free and not tied


def searches_terraces(job: Job, own: Score | None = None) -> bool:
    return _leaves_terrace_open(job) and ranks_habit_planes(job, own)


def with_untried_terraces(result: Result) -> Result:
    """Warns where a job names no terrace, but asks for a ranking that cannot compare them."""
    if not _leaves_terrace_open(result.job):
        return result
    warning = (
        f"Only the relationship's own terrace {result.reference.minus.terrace_label} was tried, since criterion, "
        "step_cost, rank_by and step_energy rank on one terrace. Leave them out to compare the dense terraces, or "
        "give the terrace that you mean."
    )
    return replace(result, warnings=(*result.warnings, warning))


def _terraces(job: Job, variant: Variant, number: int) -> list[_Terrace]:
    """Densest first. The relationship's own is among them, unless the crystals share no cell on it."""
    found, errors = [], []
    for plane in dense_terraces(job.minus, job.plus, variant, MAX_MATCHED):
        try:
            found.append(_Terrace.of(job.with_keys(terrace=plane, variant=number)))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    largest = DENSE_AREA_RATIO * min(terrace.area for terrace in found)
    # A cell that spans more lattice points of both crystals than it need hides misfit, which no line then shows.
    fewest = min(min(terrace.reference.sigma) for terrace in found)
    others = [t for t in found[1:] if t.area <= largest and min(t.reference.sigma) == fewest]
    others.sort(key=lambda terrace: round(terrace.area * terrace.reference.strain, 6))
    return sorted([found[0], *others][:MAX_SOLVED], key=lambda terrace: terrace.area)


def solve_across_terraces(job: Job, run: Callable[[Job, Array | None], Result], progress: Progress | None) -> Result:
    """The result on the best terrace, under the user's own job. Each of its ``alternatives`` has a stated job."""
    variants = stages.variants_of(job)[1]
    number = settings_of(job).reference.variant or best_variant(job.minus, job.plus, variants, None)
    if number > len(variants):
        return run(job, None)  # which refuses that number
    variant = variants[number - 1]
    terraces, ranker = _terraces(job, variant, number), stages.ranker_of(job)
    symmetry = common_rotations(job.minus, job.plus, variant.rotation)
    results: list[Result] = []
    denser: list[Array] = []
    for terrace in terraces:
        if progress is not None:
            progress(len(results), len(terraces))
        # The window and the offsets are those of the network that wins.
        results.append(run(terrace.job.with_keys(window=None, offsets=None), np.vstack(denser) if denser else None))
        if results[-1].networks:
            denser.append(symmetry @ terrace.reference.minus.orientation[2])
    if progress is not None:
        progress(len(results), len(terraces))
    solved = {result.best: result for result in results if result.networks}
    results = [solved[network] for network in ranker.habit_order(list(solved))] + [r for r in results if not r.networks]
    best, *others = results
    if settings_of(job).modes.runners_up is None:
        others = [replace(other, networks=other.networks[: 1 + RUNNERS_UP]) for other in others]
    best = replace(best, job=job, alternatives=tuple(others))
    if not best.networks:
        return replace(
            best, reason=f"No dense terrace gives a solution. On {best.reference.minus.terrace_label}: {best.reason}"
        )
    facets = local_optima([best.best, *ranker.habit_order([facet for result in results for facet in result.facets])])
    best.check_window()
    return replace(best, facets=facets)
