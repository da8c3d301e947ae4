"""``reference.strained = "elastic"``: the reference state that leaves no stress far from the interface.

The stress-free common cell depends on the first network's lines, and those on the cell. So the two are found in turn,
as a fixed-point iteration, until they agree.
"""

from dataclasses import replace

import numpy as np

from interface_gfbe.energy.ranking import Ranker, Score
from interface_gfbe.energy.true_reference import true_reference
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.reference.construction import UnstrainedPair
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import local_optima
from interface_gfbe.solver.networks import Network, distinct
from interface_gfbe.workflow.networks import with_networks

# The common cell has converged when another pass would strain it by less than this.
STRAIN_TOLERANCE = 1e-8
# The most passes. If the cell has not converged by then, the result says how uncertain it is.
MAX_PASSES = 12
# The cell that suits one network can favour its mirror image, and then the two would alternate for ever. So the modes
# are chosen afresh only in this many passes, at a fixed and at a free geometry, and are then kept.
CHOOSING_PASSES_FIXED = 4
CHOOSING_PASSES_FREE = 2


def _with_modes_of(job: Job, network: Network) -> Job:
    """Return the job with the network's modes as its ``modes.use``, or the same job if the network has no lines."""
    if not network.arrays:
        return job
    minus, plus = network.reference.sides
    use = [
        {"minus": minus.indices(np.asarray(array.mode.t_minus)), "plus": plus.indices(np.asarray(array.mode.t_plus))}
        for array in network.arrays
    ]
    of_mode = settings_of(job).natural.of_mode
    if of_mode is not None:
        of_mode = min(of_mode, len(use))
    return job.with_keys(use=use, of_mode=of_mode)


def _with_runners_up(job: Job, result: Result, ranker: Ranker, user_criterion: Score | None) -> Result:
    """Return a result that was found with kept modes as one of the user's job, with that job's other networks.

    The first network stays first, since the reference state is stress-free for that one alone.
    """
    unrestricted = with_networks(job, result.reference, ranker, user_criterion)
    best = result.best
    facets: tuple[Network, ...] = ()
    if unrestricted.facets:
        best = replace(best, misfit_cost=ranker.misfit(best.reference).of_network(best))
        facets = local_optima([best, *unrestricted.facets])
    count = max(1, len(unrestricted.networks))
    networks = distinct([best, *unrestricted.networks])[:count]
    return replace(result, job=job, networks=tuple(networks), facets=facets)


def solve_stress_free(job: Job, unstrained: UnstrainedPair, ranker: Ranker, user_criterion: Score | None) -> Result:
    """Return the job's networks on the reference state in which the first leaves no stress far from the interface.

    Args:
        job: The job.
        unstrained: Its crystals with their terraces matched.
        ranker: What orders the networks. It must have elastic constants.
        user_criterion: A function of a network to minimise, in place of ``natural.criterion``.
    """
    elasticity = ranker.elasticity
    assert elasticity is not None
    settings = settings_of(job)
    if settings.natural.step_equation != "exact":
        with blame(job, "reference", "strained"):
            raise InputError('"elastic" needs the exact step equation. Leave out natural.step_equation.')
    choosing_passes = CHOOSING_PASSES_FREE if settings.natural.free else CHOOSING_PASSES_FIXED

    common_cell = None
    # The user's job, until the modes are kept.
    current_job = job
    for pass_number in range(1, MAX_PASSES + 1):
        reference = stages.coherent_state(job, unstrained, common_cell)
        result = with_networks(current_job, reference, ranker, user_criterion)
        if not result.networks:
            return result
        best = result.best
        with blame(job, "reference", "strained"):
            stretch, rotation = true_reference(elasticity.field(best), best.F_minus, best.F_plus)
        strain = np.abs(stretch - np.eye(3)).max()
        if strain < STRAIN_TOLERANCE:
            break
        common_cell = reference.terrace_cell[:, :2] @ stretch[:2, :2].T
        modes_are_open = not settings_of(current_job).modes.use
        if modes_are_open and pass_number >= choosing_passes:
            current_job = _with_modes_of(job, best)
    else:
        warning = f"The stress-free reference state did not settle: its cell is uncertain by a strain of {strain:.1e}."
        result = replace(result, warnings=(*result.warnings, warning))

    if current_job is not job:
        result = _with_runners_up(job, result, ranker, user_criterion)
    if settings.natural.free:
        # Only plus rotates under a free geometry. A rotation of both crystals together would change no stress.
        return result
    return replace(result, networks=tuple(network.turned(rotation) for network in result.networks))
