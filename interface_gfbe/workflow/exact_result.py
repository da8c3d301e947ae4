"""The result that atoms are built from: the caller's own where it stands, under the exact step equation."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from interface_gfbe._saved import reading
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, restored_job, saved_job, settings_of
from interface_gfbe.job.keys import full_key
from interface_gfbe.job.schema.atoms import AtomKeys
from interface_gfbe.reference.mode_lattice import SNAP_DISTANCE, ModeLattice
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import carried_result
from interface_gfbe.workflow.solve import list_modes, solve

# The default of the release whose saved builds hold no network.
FIRST_STEP_COST = 0.8


def _with_exact_equation(job: Job) -> Job:
    """Typed modes become the admissible ones of the same Burgers vector and the nearest step."""
    use = job.keys.get("modes", {}).get("use")
    lattice = ModeLattice(list_modes(job).reference)
    for i, mode in enumerate(use or []):
        if "b" in mode:
            reach = abs(mode["h"]) + sum(side.layer_spacing for side in lattice.reference.sides)
            with blame(job, "modes", "use", i):
                vectors = lattice.within(float(np.linalg.norm(mode["b"])) + SNAP_DISTANCE, reach).vectors
                vectors = np.vstack([vectors, -vectors])
                alike = vectors[np.linalg.norm(vectors[:, :3] - mode["b"], axis=1) <= SNAP_DISTANCE]
                if not len(alike):
                    alike = lattice.snapped(np.array([*mode["b"], mode["h"]])).vector[None]
            *burgers, step = alike[np.abs(alike[:, 3] - mode["h"]).argmin()].tolist()
            use[i] = {"b": burgers, "h": step}
    return job.with_keys(step_equation="exact", use=use)


def _solved_from(job: Job) -> dict[str, Any]:
    """All that enters the solution, by section."""
    unsolved: Any = {"atoms": True, "network": {"window", "offsets"}}
    return settings_of(job).model_dump(exclude=unsolved) | {"structures": saved_job(job)["structures"]}


def exact_result(job: Job, known: Result | None, own: Any = None) -> Result:
    """``known`` if it answers this job, and otherwise the job solved, by the criterion ``own`` if there is one."""
    exact, criterion = settings_of(job).natural.step_equation == "exact", {} if own is None else {"criterion": own}
    if known is not None and known.networks and own is None:
        before = _solved_from(known.job)
        changed = [f"its {name} changed" for name, now in _solved_from(job).items() if now != before[name]]
        # A result that was saved with straight lines has no key that says so.
        changed += ["its lines may now join"] * (
            job.keys.get("network", {}).get("straight") is False and known.best.straight
        )
        if exact and not changed:
            (known := replace(known, job=job)).check_window()
            return known
        if known.solution_set is not None and "own" in known.solution_set.optima:
            raise InputError(
                "A function chose this result's network, and a result does not keep it. The job must be solved again, "
                f"since {' and '.join(changed) or 'atoms need the exact step equation'}. Give that function to build "
                "as criterion=, or change only keys of [atoms] and [network], as in atoms={'max_strain': 0.002}."
            )
    if exact:
        return solve(job, **criterion)
    result = solve(_with_exact_equation(job), **criterion)
    note = (
        "Atoms obey the exact step equation, so the job was solved with it instead of the published one. A mode "
        "typed as (b, h) became the admissible mode with that b and the nearest h."
    )
    return replace(result, warnings=(*result.warnings, note))


def with_shared_keys(result: Result, typed: Iterable[str]) -> Result:
    """Warns of each bare name that [atoms] has too, but that stands for a key of an earlier section."""
    unset = AtomKeys.model_fields.keys() - settings_of(result.job).atoms.model_fields_set
    notes = [
        f"{name} alone sets {full_key(name)}, which shapes the reference state. For the built cell, set atoms.{name}."
        for name in typed
        if name in unset and full_key(name) != f"atoms.{name}"
    ]
    return replace(result, warnings=tuple(dict.fromkeys((*notes, *result.warnings))))


def solve_for_atoms(job: "JobLike | Result", plus: "StructureLike | None", keys: dict[str, Any]) -> Result:
    own = keys.pop("criterion") if callable(keys.get("criterion")) else None
    checked = as_job(job.job if isinstance(job, Result) else job, plus, keys)
    result = exact_result(checked, carried_result(job) if plus is None else None, own)
    return with_shared_keys(result, (name for name, value in keys.items() if value is not None))


def _with_first_defaults(job: Job) -> Job:
    """The job with the step cost and the terrace cell that the first release chose for it."""
    job = job.with_keys(step_cost=job.keys.get("modes", {}).get("step_cost", FIRST_STEP_COST))
    if settings_of(job).measured is not None:
        return job
    then, now = stages.matched_terraces(job, plain=True), stages.matched_terraces(job)
    if np.allclose(then.cells, now.cells):
        return job
    sides = then.minus, then.plus
    return job.with_keys(cell=[[side.label(row) for row in side.supercell @ side.lattice[:2]] for side in sides])


def restored_result(saved: Mapping[str, Any]) -> Result:
    """The result of a saved plan or build. One that holds none is solved as it was then, and checked."""
    with reading(saved, "build", "Build its job again."):
        job, cell = restored_job(saved), saved["cells"][0]
        wanted = np.array([cell["misorientation_before"], *(a["spacing_before"] for a in cell["arrays"])], dtype=float)
    if "result" in saved:
        return exact_result(job, carried_result(saved))
    then = _with_first_defaults(job).with_keys(straight=True)
    # Runners-up at fixed geometry then came in the order of their cost alone.
    as_then = settings_of(job).natural.free or settings_of(job).energy.ranks
    result = solve(then if as_then else then.with_keys(rank_by="cost"))
    first = settings_of(job).atoms.network_number
    for number, network in sorted(enumerate(result.networks, 1), key=lambda pair: pair[0] != first):
        own = [network.misorientation, *(array.spacing for array in network.arrays)]
        if len(own) == len(wanted) and np.allclose(own, wanted, rtol=1e-4, atol=1e-4):
            return result if number == first else replace(result, job=result.job.with_keys(network_number=number))
    raise InputError(
        "This build was saved without its network, and its job gives another, as when the criterion was a function. "
        "Use the files that it wrote, or solve again and build that result."
    )
