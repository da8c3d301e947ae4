"""The networks of a job on one reference state, at fixed or at free geometry."""

from dataclasses import replace
from functools import partial

from interface_gfbe.energy.ranking import PRICED, Ranker, Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, blame, crystal_notes, settings_of
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.result import Result
from interface_gfbe.solver import criteria, diagnosis
from interface_gfbe.solver.criteria import Criterion, ModeSet
from interface_gfbe.solver.equation import carries
from interface_gfbe.solver.facets import local_optima
from interface_gfbe.solver.mode_sets import refine_leading, search_sets
from interface_gfbe.solver.selection import ListedModes, solve_cheapest, solve_given
from interface_gfbe.solver.solution_sets import best_networks, components_of, describe_set

# Networks after the first, by default: at fixed geometry, and of sets of modes under a free one.
RUNNERS_UP, FREE_RUNNERS_UP = 3, 99


_NAMED = {"min-rotation": criteria.least_rotation, "min-Q": criteria.least_q, "min-cost": criteria.least_line_cost}


def with_modes(job: Job, reference: ReferenceState) -> tuple[Result, ListedModes]:
    """A result that has no network yet."""
    settings = settings_of(job)
    bounds = settings.modes.max_burgers, settings.modes.max_step
    listed = ListedModes(reference, bounds, stages.line_cost(settings, job.minus, job.plus))
    notes = *dict.fromkeys(crystal_notes((job.minus, job.plus))), *reference.notes
    with blame(job, "modes", "max_step" if bounds[0] is None else "max_burgers"):
        return Result(job, reference, listed.modes, warnings=notes), listed


def _fixed(result: Result, listed: ListedModes, ranker: Ranker) -> Result:
    job, reference, modes = result.job, result.reference, result.modes
    keys, natural = settings_of(job).modes, stages.natural_state(job, reference)
    if given := stages.given_modes(job, listed.lattice):
        if networks := ranker.best(partial(solve_given, reference, natural, given), keys.runners_up or 0):
            return replace(result, networks=tuple(networks))
        return replace(result, reason=diagnosis.explain_given(reference, natural, given, modes, ranker.cost))
    if not carries(modes.vectors, natural.content):
        reason = diagnosis.explain_listed(reference, natural, modes, listed.lattice.listed(), ranker.cost)
        return replace(result, reason=reason)
    varied = not ranker.by_energy and settings_of(job).energy.rank_by is None
    cheapest = partial(solve_cheapest, reference, natural, modes, count=keys.count, varied=varied)
    if networks := ranker.best(cheapest, RUNNERS_UP if keys.runners_up is None else keys.runners_up):
        hint = [] if ranker.by_energy or keys.count else listed.bound_warnings(networks[0])
        return replace(result, networks=tuple(networks), warnings=(*result.warnings, *hint))
    return replace(
        result,
        reason=f"No set of up to {keys.count} of the short modes carries the content. The cheapest network has "
        f"{len(cheapest(ranker.cost, count=None)[0].arrays)} arrays, and four always suffice: raise modes.count, "
        "or free the plane or the misorientation with natural.free.",
    )


def _free_count(job: Job) -> int:
    """By default, the most arrays that leave a curve or isolated solutions."""
    settings = settings_of(job)
    unconstrained = len(set(settings.natural.free)) == 2 and not settings.natural.parallel
    return settings.modes.count or (2 if unconstrained else 3)


def ranks_habit_planes(job: Job, own: Score | None) -> bool:
    """Whether the plane is free, and the job leaves both the modes and their order to the program."""
    settings = settings_of(job)
    chosen = (own, settings.modes.use, settings.modes.step_cost, settings.energy.rank_by, settings.energy.step_energy)
    named = "criterion" in settings.natural.model_fields_set or any(key is not None for key in chosen)
    return "inclination" in settings.natural.free and not named


def _criterion(job: Job, own: Score | None, ranker: Ranker) -> tuple[str, Criterion]:
    settings = settings_of(job)
    keys = settings.natural
    if own is not None:
        return "own", criteria.of_networks(own)
    if keys.criterion == "min-energy":
        return keys.criterion, criteria.of_networks(ranker.energy if ranker.price is None else ranker.interface_energy)
    if keys.of_mode is not None:
        most = len(settings.modes.use or []) or _free_count(job)
        with blame(job, "natural", "of_mode"):
            if keys.of_mode > most:
                raise InputError(f"There are only {most} modes. Give a number from 1 to {most}.")
        return f"max-spacing-{keys.of_mode}", criteria.widest_spacing(keys.of_mode)
    return keys.criterion, _NAMED[keys.criterion]


def _free(result: Result, listed: ListedModes, ranker: Ranker, own: Score | None) -> Result:
    job, reference, settings = result.job, result.reference, settings_of(result.job)
    keys, freedom, (name, criterion) = settings.modes, stages.freedom_of(job, reference), _criterion(job, own, ranker)
    if given := stages.given_modes(job, listed.lattice):
        modes = ModeSet(reference, given, freedom, ranker.cost)
        if not (components := components_of(modes)):
            return replace(result, reason=diagnosis.explain_free(modes))
        networks = ranker.by_interface_energy(ranker.ordered(best_networks(modes, criterion, components)))
    else:
        slow = name in ("own", "min-energy")
        first = criteria.least_rotation if slow else criterion
        misfit = ranker.misfit(reference) if ranks_habit_planes(job, own) else None
        search = search_sets(reference, listed.modes, freedom, first, _free_count(job), ranker.cost, misfit)
        search = refine_leading(search, criterion) if slow else search
        if search.nearest is None:
            return replace(result, reason="No mode lies within the bounds. Raise modes.max_burgers and max_step.")
        if not search.networks:
            names = " and ".join(diagnosis.mode_text(mode, reference) for mode in search.nearest.modes)
            return replace(
                result,
                reason=f"None of {search.tried} sets of short modes (at most {_free_count(job)} in each) has a "
                f"solution. The nearest is {names}. {diagnosis.explain_free(search.nearest)}",
            )
        if misfit is None:
            # Least rotation only picks a point for each set. Any other criterion orders the sets too.
            asked = name != "min-rotation" and settings.energy.rank_by is None
            networks = ranker.ordered(search.networks, partial(search.rating, criterion) if asked else None)
        else:
            sources = {replace(n, misfit_cost=misfit.of_network(n)): search.sources[n] for n in search.networks}
            search = replace(search, sources=sources)
            if not (networks := ranker.habit_order(list(sources))):
                return replace(result, reason="Every plane that this terrace gives is nearer to a denser terrace.")
            result = replace(result, facets=local_optima(networks))
        if ranker.price is not None:
            tried = [*networks[: max(PRICED, 1 + (keys.runners_up or 0))], *result.facets[:PRICED]]
            networks = ranker.by_interface_energy(list(dict.fromkeys(tried)))
            result = replace(result, facets=result.facets and local_optima(networks))
        networks = networks[: 1 + (FREE_RUNNERS_UP if keys.runners_up is None else keys.runners_up)]
        modes, components = search.sources[networks[0]]
    solutions, warnings = describe_set(modes, components, {name: networks[0]}), result.warnings
    if solutions.dimension > 1:
        warnings += (diagnosis.narrowing_advice(modes, solutions.dimension),)
    return replace(result, networks=tuple(networks), solution_set=solutions, warnings=warnings)


def with_networks(job: Job, reference: ReferenceState, ranker: Ranker, own: Score | None = None) -> Result:
    """The networks in their order, or the reason why there is none. Energies are not filled in."""
    if settings_of(job).natural.free:
        return _free(*with_modes(job, reference), ranker, own)
    if own is not None:
        raise InputError('A criterion chooses among free geometries. Add free=["misorientation", "inclination"].')
    return _fixed(*with_modes(job, reference), ranker)
