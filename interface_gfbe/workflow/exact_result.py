"""The result that atoms are built from: the caller's own where it still holds, and under the exact step equation."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from interface_gfbe._saved import reading
from interface_gfbe.energy.ranking import Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, restored_job, saved_job, settings_of
from interface_gfbe.job.keys import full_key
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.job.schema.atoms import AtomKeys
from interface_gfbe.reference.mode_lattice import SNAP_DISTANCE, ModeLattice
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import carried_result
from interface_gfbe.workflow.keywords import pop_criterion
from interface_gfbe.workflow.solve import list_modes, solve
from interface_gfbe.workflow.unused_keys import FOR_CELLS_ONLY

# The default step cost of the first release, in angstrom. Its saved builds hold no network, and are solved again.
FIRST_RELEASE_STEP_COST = 0.8
# Such a build's network is known again by its misorientation and spacings, to this relative and absolute tolerance.
SAME_SAVED_NETWORK = 1e-4


def _admissible_mode(lattice: ModeLattice, burgers: list[float], step: float) -> dict[str, Any]:
    """Return, as a job states it, the admissible mode that has this Burgers vector and the nearest step."""
    max_step = abs(step) + sum(side.layer_spacing for side in lattice.reference.sides)
    vectors = lattice.within(float(np.linalg.norm(burgers)) + SNAP_DISTANCE, max_step).vectors
    vectors = np.vstack([vectors, -vectors])
    candidates = vectors[np.linalg.norm(vectors[:, :3] - burgers, axis=1) <= SNAP_DISTANCE]
    if not len(candidates):
        candidates = lattice.snapped(np.array([*burgers, step])).vector[None]
    nearest = candidates[np.abs(candidates[:, 3] - step).argmin()].tolist()
    return {"b": nearest[:3], "h": nearest[3]}


def _with_exact_equation(job: Job) -> Job:
    """Return the job under the exact step equation. Modes that were typed as (b, h) become admissible ones."""
    modes = job.keys.get("modes", {}).get("use")
    lattice = ModeLattice(state_of_modes(job, list_modes(job).reference))
    for index, mode in enumerate(modes or []):
        if "b" in mode:
            with blame(job, "modes", "use", index):
                modes[index] = _admissible_mode(lattice, mode["b"], mode["h"])
    return job.with_keys(step_equation="exact", use=modes)


def _solution_inputs(job: Job) -> dict[str, Any]:
    """Return all that enters a job's solution, by section."""
    unused: Any = {"atoms": True, "network": {"window", "offsets"}}
    return settings_of(job).model_dump(exclude=unused) | {"structures": saved_job(job)["structures"]}


def _reasons_to_solve_again(job: Job, known: Result) -> list[str]:
    """Return how the job differs from that of a known result, as clauses. There are none if the result answers it."""
    before = _solution_inputs(known.job)
    reasons = [f"its {name} changed" for name, now in _solution_inputs(job).items() if now != before[name]]
    # A result that was saved with straight lines has no key that says so.
    if known.best.straight and job.keys.get("network", {}).get("straight") is False:
        reasons.append("its lines may now join")
    return reasons


def exact_result(job: Job, known: Result | None, criterion: Score | None = None, calculator: Any = None) -> Result:
    """Return ``known`` if it answers this job under the exact step equation, and otherwise solve the job.

    Args:
        job: The job.
        known: A result that the caller gave, if any.
        criterion: The user's own function that chooses a network.
        calculator: Of a build. As with its potential, only a start in the field of slip lets it shape the solution.
    """
    is_exact = settings_of(job).natural.step_equation == "exact"
    if known is not None and known.networks and criterion is None:
        reasons = _reasons_to_solve_again(job, known)
        if is_exact and not reasons:
            warnings = tuple(warning for warning in known.warnings if not warning.endswith(FOR_CELLS_ONLY))
            known = replace(known, job=job, warnings=warnings)
            known.check_window()
            return known
        if known.solution_set is not None and "own" in known.solution_set.optima:
            raise InputError(
                "A function chose this result's network, and a result does not keep it. The job must be solved again, "
                f"since {' and '.join(reasons) or 'atoms need the exact step equation'}. Give that function to build "
                "as criterion=, or change only keys of [atoms] and [network], as in atoms={'max_strain': 0.002}."
            )
    options: dict[str, Any] = {}
    if criterion is not None:
        options["criterion"] = criterion
    if settings_of(job).atoms.start == "slip":
        options["calculator"] = calculator
    if is_exact:
        return solve(job, **options)
    result = solve(_with_exact_equation(job), **options)
    note = (
        "Atoms obey the exact step equation, so the job was solved with it instead of the published one. A mode "
        "typed as (b, h) became the admissible mode with that b and the nearest h."
    )
    return replace(result, warnings=(*result.warnings, note))


def with_shared_key_warnings(result: Result, typed: Iterable[str]) -> Result:
    """Warn of each bare name that was typed which [atoms] has too, but which stands for a key of an earlier section."""
    unset = AtomKeys.model_fields.keys() - settings_of(result.job).atoms.model_fields_set
    warnings = [
        f"{name} alone sets {full_key(name)}, which shapes the reference state. For the built cell, set atoms.{name}."
        for name in typed
        if name in unset and full_key(name) != f"atoms.{name}"
    ]
    return replace(result, warnings=tuple(dict.fromkeys((*warnings, *result.warnings))))


def solve_for_atoms(
    job: "JobLike | Result", plus: "StructureLike | None", keys: dict[str, Any], calculator: Any = None
) -> Result:
    """Return the result to build, for the arguments of ``build``."""
    criterion = pop_criterion(keys)
    checked = as_job(job, plus, keys)
    known = carried_result(job) if plus is None else None
    result = exact_result(checked, known, criterion, calculator)
    return with_shared_key_warnings(result, (name for name, value in keys.items() if value is not None))


def _with_first_release_defaults(job: Job) -> Job:
    """Return the job with the step cost and the terrace cell that the first release chose for it."""
    job = job.with_keys(step_cost=job.keys.get("modes", {}).get("step_cost", FIRST_RELEASE_STEP_COST))
    if settings_of(job).measured is not None:
        return job
    as_first_chosen = stages.matched_terraces(job, plain=True)
    if np.allclose(as_first_chosen.cells, stages.matched_terraces(job).cells):
        return job
    cell = []
    for side in (as_first_chosen.minus, as_first_chosen.plus):
        cell.append([side.label(edge) for edge in side.supercell @ side.lattice[:2]])
    return job.with_keys(cell=cell)


def restored_result(saved: Mapping[str, Any]) -> Result:
    """Return the result of a saved plan or build. One that holds none is solved as the first release did."""
    with reading(saved, "build", "Build its job again."):
        job = restored_job(saved)
        cell = saved["cells"][0]
        spacings = [array["spacing_before"] for array in cell["arrays"]]
        wanted = np.array([cell["misorientation_before"], *spacings], dtype=float)
    if "result" in saved:
        return exact_result(job, carried_result(saved))

    settings = settings_of(job)
    first_release_job = _with_first_release_defaults(job).with_keys(straight=True)
    if not (settings.natural.free or settings.energy.ranks_by_energy):
        # That release gave the runners-up at fixed geometry in the order of their cost alone.
        first_release_job = first_release_job.with_keys(rank_by="cost")
    result = solve(first_release_job)
    saved_number = settings.atoms.network_number
    saved_one_first = sorted(enumerate(result.networks, 1), key=lambda pair: pair[0] != saved_number)
    for number, network in saved_one_first:
        found = [network.misorientation, *(array.spacing for array in network.arrays)]
        if len(found) == len(wanted) and np.allclose(found, wanted, rtol=SAME_SAVED_NETWORK, atol=SAME_SAVED_NETWORK):
            if number == saved_number:
                return result
            return replace(result, job=result.job.with_keys(network_number=number))
    raise InputError(
        "This build was saved without its network, and its job gives another, as when the criterion was a function. "
        "Use the files that it wrote, or solve again and build that result."
    )
