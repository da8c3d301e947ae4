"""A habit plane with no terrace given: the dense terraces of the relationship, each solved, and ranked together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, TWIN
from interface_gfbe.energy.ranking import Ranker, Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.reference.alignment import best_variant
from interface_gfbe.reference.dense_terraces import DENSE_AREA_RATIO, OfferedTerrace, common_rotations, dense_terraces
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import local_optima, terrace_area
from interface_gfbe.workflow.networks import FIXED_RUNNERS_UP, ranks_habit_planes

# The most terraces for which a common cell is sought, densest first.
MAX_MATCHED_TERRACES = 24
# The most of those that are solved, least strained first. Each takes a whole search over sets of modes.
MAX_SOLVED_TERRACES = 6
# Beyond this many, a terrace is solved only if its area times strain is within the next factor of the least.
MIN_SOLVED_TERRACES = 3
POOR_FIT_FACTOR = 2.0
# A sparse terrace is solved if its area times strain is below this fraction of that of every dense one.
SPARSE_FIT_FRACTION = 0.5
# Terraces are compared by values that are rounded to this many decimals, so that rounding error settles no tie.
COMPARISON_DECIMALS = 6

# Keys whose meaning depends on the terrace, by section. A job that gives one is tied to a single terrace.
_TERRACE_KEYS = {
    "reference": ("terrace", "sigma", "cell", "layers", "ignore_misfit_along"),
    "natural": ("twist", "tilt", "tilt_axis", "plane", "inclination"),
    "modes": ("use",),
}

# Called with the number of terraces done and their total.
Progress = Callable[[int, int], None]
# Solves a job that names its terrace. The array holds the (k, 3) Cartesian normals, in minus, of the denser terraces:
# a habit plane that is nearer to one of those belongs to it, and is left out.
TerraceSolver = Callable[[Job, Array | None], Result]


@dataclass(frozen=True, eq=False)
class _CandidateTerrace:
    """A terrace on which a habit plane may be described.

    Attributes:
        job: The user's job, with this terrace and the variant named.
        reference: That job's reference state.
        offer: How dense its planes are, and whether they are parallel.
    """

    job: Job
    reference: ReferenceState
    offer: OfferedTerrace

    @property
    def area(self) -> float:
        """The area of the common cell, in square angstrom. A denser terrace has a smaller one."""
        return round(terrace_area(self.reference), COMPARISON_DECIMALS)

    @property
    def lattice_points(self) -> int:
        """The number of lattice points in the common cell, in the crystal that has fewer."""
        return min(self.reference.sigma)

    @property
    def area_times_strain(self) -> float:
        """A measure of how poor the terrace is, which is small for a dense one that fits well."""
        return round(self.area * self.reference.strain, COMPARISON_DECIMALS)


def _leaves_terrace_open(job: Job) -> bool:
    """Whether the plane is free and nothing ties the job to one terrace. Twins and grain boundaries name their own."""
    settings = settings_of(job)
    if "inclination" not in settings.natural.free or settings.measured is not None:
        return False
    is_oriented = settings.reference.name is not None or settings.reference.planes is not None
    if not is_oriented or settings.reference.name in (TWIN, GRAIN_BOUNDARY):
        return False
    tables = job.keys
    tying_keys = [key for section, keys in _TERRACE_KEYS.items() for key in keys if key in tables.get(section, {})]
    return not tying_keys


def searches_terraces(job: Job, user_criterion: Score | None = None) -> bool:
    """Whether the job is one for ``solve_across_terraces``."""
    return _leaves_terrace_open(job) and ranks_habit_planes(job, user_criterion)


def with_untried_terraces(result: Result) -> Result:
    """Add a warning if the job names no terrace, but asks for a ranking that cannot compare terraces."""
    if not _leaves_terrace_open(result.job):
        return result
    warning = (
        f"Only the relationship's own terrace {result.reference.minus.terrace_label} was tried, since criterion, "
        "step_cost, rank_by and step_energy rank on one terrace. Leave them out to compare the dense terraces, or "
        "give the terrace that you mean."
    )
    return replace(result, warnings=(*result.warnings, warning))


def _coherent_terraces(job: Job, rotation: Array) -> list[_CandidateTerrace]:
    """Return the terraces on which the crystals share a cell, densest first.

    Args:
        job: The user's job, with the variant named if its relationship has a name.
        rotation: (3, 3) takes Cartesian vectors of plus to those of minus.
    """
    terraces = []
    errors = []
    for offer in dense_terraces(job.minus, job.plus, rotation, MAX_MATCHED_TERRACES):
        try:
            terrace_job = job.with_keys(terrace=offer.plane)
            reference = stages.coherent_state(terrace_job, stages.matched_terraces(terrace_job))
        except InputError as error:
            errors.append(error)
        else:
            terraces.append(_CandidateTerrace(terrace_job, reference, offer))
    if not terraces:
        raise errors[0]
    return terraces


def _worth_solving(terraces: list[_CandidateTerrace]) -> list[_CandidateTerrace]:
    """Return the best of some terraces that come densest first, in the order of their common cells' areas."""
    dense = [terrace for terrace in terraces if terrace.offer.is_dense] or terraces
    max_area = DENSE_AREA_RATIO * min(terrace.area for terrace in dense)
    # A cell that spans more lattice points of both crystals than it need hides misfit, which no line then shows.
    fewest_points = min(terrace.lattice_points for terrace in dense)
    sound = [terrace for terrace in terraces if terrace.lattice_points <= fewest_points]
    sound.sort(key=lambda terrace: terrace.area_times_strain)
    compact = [terrace for terrace in sound if terrace in dense and terrace.area <= max_area]

    # The planes by which a relationship can be stated are its own: the densest pair, and the pair that fits best.
    densest_parallel = [terrace for terrace in terraces if terrace.offer.is_parallel][:1]
    fittest_parallel = [terrace for terrace in sound if terrace.offer.is_parallel][:1]
    far_better_fit = SPARSE_FIT_FRACTION * compact[0].area_times_strain if compact else np.inf
    far_fitter = [terrace for terrace in sound[:1] if terrace.area_times_strain < far_better_fit]
    chosen = list(dict.fromkeys([*densest_parallel, *fittest_parallel, *far_fitter, *compact]))
    poor_fit = POOR_FIT_FACTOR * sound[0].area_times_strain
    optional = [terrace for terrace in chosen[MIN_SOLVED_TERRACES:] if terrace.area_times_strain <= poor_fit]
    chosen = chosen[:MIN_SOLVED_TERRACES] + optional
    return sorted(chosen[:MAX_SOLVED_TERRACES], key=lambda terrace: terrace.area)


def _solve_each(
    terraces: list[_CandidateTerrace], symmetry: Array, solve_terrace: TerraceSolver, progress: Progress | None
) -> list[Result]:
    """Return the result on each terrace. Each keeps away from the planes of the denser ones that had a solution.

    Args:
        terraces: Densest first.
        symmetry: (k, 3, 3) the operations of minus that take the bicrystal's planes to equivalent ones.
        solve_terrace: Solves one of them.
        progress: Told before each terrace and after the last.
    """
    results: list[Result] = []
    denser_normals: list[Array] = []
    for terrace in terraces:
        if progress is not None:
            progress(len(results), len(terraces))
        # The window and the offsets are for the network that wins, and are checked against that one alone.
        job = terrace.job.with_keys(window=None, offsets=None)
        result = solve_terrace(job, np.vstack(denser_normals) if denser_normals else None)
        results.append(result)
        if result.networks:
            terrace_normal = terrace.reference.minus.orientation[2]
            denser_normals.append(symmetry @ terrace_normal)
    if progress is not None:
        progress(len(results), len(terraces))
    return results


def _best_first(results: list[Result], ranker: Ranker) -> list[Result]:
    """Return the results in the order of their first networks. Those that have none go last."""
    result_of = {result.best: result for result in results if result.networks}
    solved = [result_of[network] for network in ranker.habit_order(list(result_of))]
    unsolved = [result for result in results if not result.networks]
    return solved + unsolved


def solve_across_terraces(job: Job, solve_terrace: TerraceSolver, progress: Progress | None) -> Result:
    """Return the result on the best terrace, with the facets of all terraces.

    Args:
        job: A job for which ``searches_terraces`` holds.
        solve_terrace: Solves the job on one terrace.
        progress: Called with the number of terraces done and their total.

    Returns:
        A result that has the user's own job. Its ``alternatives`` are those on the other terraces, each with a job that
        names its terrace.
    """
    settings = settings_of(job)
    if settings.reference.name is None:
        oriented_job = job
        rotation = stages.typed_alignment(job).variant.rotation
    else:
        _, variants = stages.variants_of(job)
        variant_number = settings.reference.variant or best_variant(job.minus, job.plus, variants, None)
        if variant_number > len(variants):
            # An ordinary solution refuses that number, in the usual words.
            return solve_terrace(job, None)
        oriented_job = job.with_keys(variant=variant_number)
        rotation = variants[variant_number - 1].rotation

    terraces = _worth_solving(_coherent_terraces(oriented_job, rotation))
    ranker = stages.ranker_of(job)
    symmetry = common_rotations(job.minus, job.plus, rotation)
    results = _best_first(_solve_each(terraces, symmetry, solve_terrace, progress), ranker)

    winner, *others = results
    if settings.modes.runners_up is None:
        others = [replace(other, networks=other.networks[: 1 + FIXED_RUNNERS_UP]) for other in others]
    winner = replace(winner, job=job, alternatives=tuple(others))
    if not winner.networks:
        terrace_label = winner.reference.minus.terrace_label
        return replace(winner, reason=f"No dense terrace gives a solution. On {terrace_label}: {winner.reason}")

    all_facets = [facet for result in results for facet in result.facets]
    facets = local_optima([winner.best, *ranker.habit_order(all_facets)])
    winner.check_window()
    return replace(winner, facets=facets)
