"""The networks of a job on one reference state, at fixed or at free geometry.

A *mode* is a kind of line: a Burgers vector and a step height. A network has one *array* of parallel lines for each
mode that it uses, and these must carry the *content*, the right side of the generalized Frank-Bilby equation. The
*geometry* is the misorientation and the interface plane. It is free if ``natural.free`` names either to be solved for.

=================  ============================  ==================================
Geometry           With ``modes.use``            Without
=================  ============================  ==================================
fixed              ``_fixed_with_given_modes``   ``_fixed_with_best_modes``
free               ``_free_with_given_modes``    ``_free_with_best_modes``
=================  ============================  ==================================

Each takes a result that has its modes but no network, and returns it with its networks, or with the reason why there
are none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from interface_gfbe.energy.ranking import POTENTIAL_CANDIDATES, Ranker, Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, blame, crystal_notes, settings_of
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.result import Result
from interface_gfbe.solver import criteria, diagnosis
from interface_gfbe.solver.compatibility import Freedom
from interface_gfbe.solver.continuation import Component
from interface_gfbe.solver.criteria import Criterion, ModeSet
from interface_gfbe.solver.equation import NaturalState, carries
from interface_gfbe.solver.facets import local_optima
from interface_gfbe.solver.misfit import MisfitCost
from interface_gfbe.solver.mode_sets import SetSearch, refine_leading, search_sets
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.selection import ListedModes, solve_cheapest, solve_given
from interface_gfbe.solver.solution_sets import best_networks, components_of, describe_set

# The default of ``modes.runners_up``, the number of networks after the first, at fixed geometry.
FIXED_RUNNERS_UP = 3
# The same under a free geometry, where each is the best network of another set of modes.
FREE_RUNNERS_UP = 99

# The name under which a result lists the optimum of a criterion that the user gave as a function.
USER_CRITERION = "own"
# The same for a habit plane's least turn from the orientation in which its terraces are parallel.
FROM_TERRACE_CRITERION = "min-rotation-from-terrace"
# The criteria that need nothing but a set of modes and a geometry. A new one needs its name in ``CriterionName`` of
# job/schema/natural.py too, and in the help of --criterion in cli/options.py.
_GEOMETRIC_CRITERIA = {
    "min-rotation": criteria.least_rotation,
    "min-Q": criteria.least_q,
    "min-cost": criteria.least_line_cost,
}


def with_modes(job: Job, reference: ReferenceState) -> tuple[Result, ListedModes]:
    """Return a result that has its modes but no network yet, and the listing from which those modes came."""
    settings = settings_of(job)
    bounds = (settings.modes.max_burgers, settings.modes.max_step)
    listed = ListedModes(state_of_modes(job, reference), bounds, stages.line_cost(settings, job.minus, job.plus))
    # The two sides of a grain boundary have the same notes, which are given once.
    reading_notes = dict.fromkeys(crystal_notes((job.minus, job.plus)))
    with blame(job, "modes", "max_step" if settings.modes.max_burgers is None else "max_burgers"):
        modes = listed.modes
    return Result(job, reference, modes, warnings=(*reading_notes, *reference.notes)), listed


def with_networks(job: Job, reference: ReferenceState, ranker: Ranker, user_criterion: Score | None = None) -> Result:
    """Return the job's networks in their order, or the reason why there is none. Energies are not filled in.

    Args:
        job: The job.
        reference: The reference state to solve it on.
        ranker: What orders the networks.
        user_criterion: A function of a network to minimise, in place of ``natural.criterion``.
    """
    is_free = bool(settings_of(job).natural.free)
    if user_criterion is not None and not is_free:
        raise InputError('A criterion chooses among free geometries. Add free=["misorientation", "inclination"].')
    result, listed = with_modes(job, reference)

    if is_free:
        freedom = stages.freedom_of(job, reference)
        objective = _objective(job, ranker, user_criterion)
        given = stages.given_modes(job, listed.lattice)
        if given:
            return _free_with_given_modes(result, given, freedom, objective, ranker)
        misfit = ranker.misfit(reference) if ranks_habit_planes(job, user_criterion) else None
        if misfit is not None and _turns_from_terrace(job, reference):
            # Otherwise the plane would depend on which of two nearly equal relationships was stated.
            objective = _FreeObjective(FROM_TERRACE_CRITERION, criteria.least_rotation_from_terrace)
        return _free_with_best_modes(result, freedom, objective, ranker, misfit)

    natural = stages.natural_state(job, reference)
    given = stages.given_modes(job, listed.lattice)
    if given:
        return _fixed_with_given_modes(result, given, natural, ranker)
    return _fixed_with_best_modes(result, listed, natural, ranker)


def _fixed_with_given_modes(result: Result, given: list[Mode], natural: NaturalState, ranker: Ranker) -> Result:
    """Solve for the arrays of the job's own modes. There are no runners-up unless the job asks for them."""
    reference = result.reference
    runners_up = settings_of(result.job).modes.runners_up or 0
    networks = ranker.best(partial(solve_given, reference, natural, given), runners_up)
    if not networks:
        return replace(result, reason=diagnosis.explain_given(reference, natural, given, result.modes, ranker.cost))
    return replace(result, networks=tuple(networks))


def _fixed_with_best_modes(result: Result, listed: ListedModes, natural: NaturalState, ranker: Ranker) -> Result:
    """Choose, from all the listed modes, those that carry the content best."""
    reference = result.reference
    settings = settings_of(result.job)
    if not carries(result.modes.vectors, natural.content):
        reason = diagnosis.explain_listed(reference, natural, result.modes, listed.lattice.listed(), ranker.cost)
        return replace(result, reason=reason)

    max_arrays = settings.modes.count
    runners_up = FIXED_RUNNERS_UP if settings.modes.runners_up is None else settings.modes.runners_up
    # By default the runners-up are varied: new Burgers vectors come before cheaper networks that differ only in steps.
    has_default_ranking = not ranker.by_energy and settings.energy.rank_by is None
    # The ranker calls ``cheapest(cost, runners_up)``, at several line costs if an energy ranks.
    cheapest = partial(solve_cheapest, reference, natural, result.modes, count=max_arrays, varied=has_default_ranking)
    networks = ranker.best(cheapest, runners_up)
    if not networks:
        # The modes do carry the content, so only the limit on the number of arrays can be in the way.
        unlimited = cheapest(ranker.cost, count=None)[0]
        return replace(
            result,
            reason=f"No set of up to {max_arrays} of the short modes carries the content. The cheapest network has "
            f"{len(unlimited.arrays)} arrays, and four always suffice: raise modes.count, "
            "or free the plane or the misorientation with natural.free.",
        )

    warnings = result.warnings
    if not ranker.by_energy and max_arrays is None:
        warnings += tuple(listed.bound_warnings(networks[0]))
    return replace(result, networks=tuple(networks), warnings=warnings)


def _max_free_arrays(job: Job) -> int:
    """Return ``modes.count``, or by default the most arrays whose solutions are curves or isolated points.

    The content has two columns of four numbers, so to lie in the span of m modes it must meet 2 (4 - m) conditions. The
    misorientation has three unknowns and the plane two. So two modes leave a curve if both are free, and three leave a
    curve or points if only one is. ``natural.parallel`` adds conditions, which make room for a third mode.
    """
    settings = settings_of(job)
    if settings.modes.count is not None:
        return settings.modes.count
    both_angles_free = len(set(settings.natural.free)) == 2
    return 2 if both_angles_free and not settings.natural.parallel else 3


def ranks_habit_planes(job: Job, user_criterion: Score | None) -> bool:
    """Whether the plane is free, and the job leaves both the modes and their order to the program."""
    settings = settings_of(job)
    if "inclination" not in settings.natural.free or "criterion" in settings.natural.model_fields_set:
        return False
    user_choices = (
        user_criterion,
        settings.modes.use,
        settings.modes.step_cost,
        settings.energy.rank_by,
        settings.energy.step_energy,
    )
    return all(choice is None for choice in user_choices)


def _turns_from_terrace(job: Job, reference: ReferenceState) -> bool:
    """Whether the stated relationship tilts the terraces apart, and the job gives no turn of its own to start from."""
    is_tilted = not np.array_equal(reference.tilt, np.eye(3))
    return is_tilted and not settings_of(job).natural.model_fields_set & {"rotation", "twist", "tilt"}


@dataclass(frozen=True)
class _FreeObjective:
    """What chooses one geometry among all the solutions for a set of modes.

    Attributes:
        name: The key of its optimum in ``SolutionSet.optima``.
        criterion: The function to minimise.
        is_slow: Whether it needs a whole network at each geometry, and so is too slow to try on every set of modes.
    """

    name: str
    criterion: Criterion
    is_slow: bool = False


def _objective(job: Job, ranker: Ranker, user_criterion: Score | None) -> _FreeObjective:
    """Return the user's function, or else the criterion that ``natural.criterion`` names."""
    settings = settings_of(job)
    name = settings.natural.criterion
    if user_criterion is not None:
        return _FreeObjective(USER_CRITERION, criteria.of_networks(user_criterion), is_slow=True)
    if name == "min-energy":
        energy = ranker.energy if ranker.energy_model_of is None else ranker.interface_energy
        return _FreeObjective(name, criteria.of_networks(energy), is_slow=True)
    # The job's checks let of_mode stand with "max-spacing", and only with that.
    mode_number = settings.natural.of_mode
    if mode_number is None:
        return _FreeObjective(name, _GEOMETRIC_CRITERIA[name])

    mode_count = len(settings.modes.use) if settings.modes.use else _max_free_arrays(job)
    if mode_number > mode_count:
        with blame(job, "natural", "of_mode"):
            raise InputError(f"There are only {mode_count} modes. Give a number from 1 to {mode_count}.")
    return _FreeObjective(f"max-spacing-{mode_number}", criteria.widest_spacing(mode_number))


def _free_with_given_modes(
    result: Result, given: list[Mode], freedom: Freedom, objective: _FreeObjective, ranker: Ranker
) -> Result:
    """Find the geometries at which the job's own modes carry the content, and take the best by the objective."""
    mode_set = ModeSet(result.reference, given, freedom, ranker.cost)
    components = components_of(mode_set)
    if not components:
        return replace(result, reason=diagnosis.explain_free(mode_set))
    networks = ranker.ordered(best_networks(mode_set, objective.criterion, components))
    networks = ranker.by_interface_energy(networks)
    return _with_free_networks(result, networks, mode_set, components, objective)


def _free_with_best_modes(
    result: Result, freedom: Freedom, objective: _FreeObjective, ranker: Ranker, misfit: MisfitCost | None
) -> Result:
    """Find the best geometry for each set of short modes, and rank the sets.

    Args:
        result: Has the job, the reference state and the modes to form sets from.
        freedom: What the geometry leaves open.
        objective: What chooses the geometry of each set.
        ranker: What orders the sets.
        misfit: For a habit plane that the program ranks by itself, the cost by which it does so. Otherwise None.
    """
    search = _search_mode_sets(result, freedom, objective, ranker, misfit)
    if not search.networks:
        return replace(result, reason=_why_no_set_solves(result, search))

    if misfit is None:
        networks = _ordered_by_objective(result.job, search, objective, ranker)
    else:
        search = _with_misfit_costs(search, misfit)
        networks = ranker.habit_order(list(search.sources))
        if not networks:
            return replace(result, reason="Every plane that this terrace gives is nearer to a denser terrace.")
        result = replace(result, facets=local_optima(networks))

    runners_up = settings_of(result.job).modes.runners_up
    if ranker.energy_model_of is not None:
        # Each interface energy may need cells of atoms, so only the leading networks and facets get one.
        leading = networks[: max(POTENTIAL_CANDIDATES, 1 + (runners_up or 0))]
        candidates = dict.fromkeys([*leading, *result.facets[:POTENTIAL_CANDIDATES]])
        networks = ranker.by_interface_energy(list(candidates))
        if result.facets:
            result = replace(result, facets=local_optima(networks))

    if runners_up is None:
        runners_up = FREE_RUNNERS_UP
    # ``sources`` knows networks by identity, so the steps above may reorder them but must not make copies.
    mode_set, components = search.sources[networks[0]]
    return _with_free_networks(result, networks[: 1 + runners_up], mode_set, components, objective)


def _search_mode_sets(
    result: Result, freedom: Freedom, objective: _FreeObjective, ranker: Ranker, misfit: MisfitCost | None
) -> SetSearch:
    """Solve each set of short modes. A slow objective is applied only to the sets that lead under least rotation."""
    criterion = criteria.least_rotation if objective.is_slow else objective.criterion
    max_arrays = _max_free_arrays(result.job)
    search = search_sets(result.reference, result.modes, freedom, criterion, max_arrays, ranker.cost, misfit)
    return refine_leading(search, objective.criterion) if objective.is_slow else search


def _why_no_set_solves(result: Result, search: SetSearch) -> str:
    if search.nearest is None:
        return "No mode lies within the bounds. Raise modes.max_burgers and max_step."
    names = " and ".join(diagnosis.mode_text(mode, result.reference) for mode in search.nearest.modes)
    return (
        f"None of {search.tried} sets of short modes (at most {_max_free_arrays(result.job)} in each) has a "
        f"solution. The nearest is {names}. {diagnosis.explain_free(search.nearest)}"
    )


def _ordered_by_objective(job: Job, search: SetSearch, objective: _FreeObjective, ranker: Ranker) -> list[Network]:
    """Return the best network of each set, in order.

    Least rotation only picks a geometry for each set, and leaves the sets in the order of their cost. Any other
    objective orders the sets too, unless ``energy.rank_by`` is given. If the ranker ranks by elastic energy, as it does
    when the job gives a step energy, that overrides both.
    """
    if objective.name == "min-rotation" or settings_of(job).energy.rank_by is not None:
        return ranker.ordered(search.networks)
    return ranker.ordered(search.networks, partial(search.rating, objective.criterion))


def _with_misfit_costs(search: SetSearch, misfit: MisfitCost) -> SetSearch:
    """Return the search with ``misfit_cost`` filled in on each of its networks."""
    sources = {}
    for network in search.networks:
        with_cost = replace(network, misfit_cost=misfit.of_network(network))
        sources[with_cost] = search.sources[network]
    return replace(search, networks=list(sources), sources=sources)


def _with_free_networks(
    result: Result,
    networks: Sequence[Network],
    mode_set: ModeSet,
    components: list[Component],
    objective: _FreeObjective,
) -> Result:
    """Return the result with its networks, and with all the solutions for the modes of the first.

    Args:
        result: A result with no network yet.
        networks: Best first.
        mode_set, components: The modes of the first network, and the connected parts of their solution set.
        objective: What chose the first network.
    """
    solution_set = describe_set(mode_set, components, {objective.name: networks[0]})
    warnings = result.warnings
    if solution_set.dimension > 1:
        warnings += (diagnosis.narrowing_advice(mode_set, solution_set.dimension),)
    return replace(result, networks=tuple(networks), solution_set=solution_set, warnings=warnings)
