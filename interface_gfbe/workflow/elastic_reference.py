"""``reference.strained = "elastic"``: the reference state that leaves no stress far from the interface."""

from dataclasses import replace

import numpy as np

from interface_gfbe.energy.ranking import Ranker, Score
from interface_gfbe.energy.true_reference import true_reference
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.reference.construction import Unstrained
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import local_optima
from interface_gfbe.solver.networks import Network, distinct
from interface_gfbe.workflow.networks import with_networks

# The common cell has settled when a pass would strain it by less than this.
SETTLED = 1e-8
# Passes in all, and those at fixed geometry in which the modes are chosen afresh.
MAX_PASSES, OPEN_PASSES = 12, 4


def _with_modes_of(job: Job, network: Network) -> Job:
    minus, plus = network.reference.sides
    pairs = [(a.mode.t_minus, a.mode.t_plus) for a in network.arrays]
    use = [{"minus": minus.indices(np.asarray(t)), "plus": plus.indices(np.asarray(u))} for t, u in pairs]
    keys = settings_of(job).natural
    return job.with_keys(use=use, of_mode=keys.of_mode and min(keys.of_mode, len(use))) if use else job


def solve_stress_free(job: Job, pair: Unstrained, ranker: Ranker, own: Score | None) -> Result:
    """The common cell depends on the first network's lines, so the two are found in turn until they agree."""
    elasticity = ranker.elasticity
    assert elasticity is not None
    settings, common = settings_of(job), None
    with blame(job, "reference", "strained"):
        if settings.natural.step_equation != "exact":
            raise InputError('"elastic" needs the exact step equation. Leave out natural.step_equation.')
    solved = job
    for passes in range(1, MAX_PASSES + 1):
        result = with_networks(solved, stages.coherent_state(job, pair, common), ranker, own)
        if not result.networks:
            return result
        best = result.best
        with blame(job, "reference", "strained"):
            stretch, rotation = true_reference(elasticity.field(best), best.F_minus, best.F_plus)
        if (change := np.abs(stretch - np.eye(3)).max()) < SETTLED:
            break
        common = result.reference.terrace_cell[:, :2] @ stretch[:2, :2].T
        # The cell that suits one network can favour its mirror image, and then the two would alternate.
        if solved is job and not settings.modes.use and passes >= (2 if settings.natural.free else OPEN_PASSES):
            solved = _with_modes_of(job, best)
    else:
        warning = f"The stress-free reference state did not settle: its cell is uncertain by a strain of {change:.1e}."
        result = replace(result, warnings=(*result.warnings, warning))
    if solved is not job:
        again = with_networks(job, result.reference, ranker, own)
        best = result.best
        if again.facets:
            best = replace(best, misfit_cost=ranker.misfit(best.reference).of_network(best))
        networks = tuple(distinct([best, *again.networks])[: max(1, len(again.networks))])
        result = replace(
            result, job=job, networks=networks, facets=again.facets and local_optima([best, *again.facets])
        )
    if settings.natural.free:
        # Only plus turns there. A turn of both crystals together would change no stress.
        return result
    return replace(result, networks=tuple(network.turned(rotation) for network in result.networks))
