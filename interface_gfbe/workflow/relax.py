"""From a job and a potential to the lowest atomic structure that can be found for its interface."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._files import read_json, refuse_overwrite
from interface_gfbe._workers import Team, check_workers, cluster_team, connected, local_cores, local_team, pickled
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.search.halves import Halves, in_vacuum
from interface_gfbe.atoms.search.strategy import Record, Search
from interface_gfbe.atoms.search.trial import Outcome, Rules, Runner, Trial
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import MAX_RESULT_BYTES, JobLike, StructureLike, as_job, settings_of
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.results.relaxation import Relaxation, TrialRow
from interface_gfbe.results.saved_build import carried_result
from interface_gfbe.results.trial_log import TrialLog, trial_log
from interface_gfbe.workflow.build import Build
from interface_gfbe.workflow.relax_setup import Request, Setup, digest, prepared
from interface_gfbe.workflow.relaxed_cell import FILES, RECORD, as_build, measured_lines, minimum_of, write_relaxation
from interface_gfbe.workflow.seeds import Source, seeds_of

# Called with the share of the work that is done, the trials so far, and their lowest energy in J/m^2.
Progress = Callable[[float, int, float | None], None]

# Unless a timeout is given, a trial may take these seconds, and this many times as long as its work should.
GRACE, PATIENCE = 120.0, 200
# More than this share of dropped trials is pointed out.
MANY_DROPPED = 0.1
# A round seldom has work for more.
MOST_WORKERS = 16


class FinishedError(InputError):
    """The folder holds the ``result`` of this very search, without its atoms."""

    result: Relaxation


def _refuse_finished(folder: Path, request: Request) -> None:
    saved = None
    with suppress(InputError):
        saved = read_json(folder / RECORD, "record of the search", MAX_RESULT_BYTES)
    if isinstance(saved, dict) and saved.get("request") == request.identity:
        error = FinishedError(f"{folder} already holds the result of this search. Pass --force to run it again.")
        error.result = Relaxation.from_dict(saved)
        raise error
    refuse_overwrite(folder, FILES)


def _seconds_per_force(halves: Halves, engine: Engine) -> float:
    layers = halves.plus.layers(0, 2 * halves.plus.clamp)
    atoms = in_vacuum(halves.edges, *layers, halves.species)
    at, start = engine.landscape(atoms), time.monotonic()
    at(atoms.positions + 0.01)
    return (time.monotonic() - start) / len(atoms)


def _team(runner: Runner, workers: int | None, client: Any, stack: ExitStack, tell: Callable[[str], None]) -> Team:
    if workers != 1:
        try:
            pickled(runner)
        except Exception as error:
            problem = f"The calculator cannot be sent to other processes ({error}). Give its import path, or workers=1."
            if workers or client:
                raise InputError(problem) from None
            tell(f"{problem} One core is used.")
            workers = 1
    if client is not None:
        return cluster_team(runner, client, tell)
    return stack.enter_context(local_team(runner, workers or local_cores(MOST_WORKERS)))


class _Rounds:
    """Runs the trials of a round that the log lacks, and logs each as it ends."""

    def __init__(self, team: Team[Trial, Outcome], log: TrialLog, work: float, progress: Progress) -> None:
        self._team, self._log, self._work, self._progress = team, log, work, progress
        self._done, self._count, self._lowest = 0, 0, np.inf

    def _tally(self, outcome: Outcome) -> None:
        self._done, self._count = self._done + outcome.work, self._count + 1
        if outcome.slab and outcome.energy is not None:
            self._lowest = min(self._lowest, outcome.energy)

    def __call__(self, trials: Sequence[Trial]) -> list[Outcome]:
        outcomes = {trial.number: known for trial in trials if (known := self._log.get(trial.number))}
        for outcome in outcomes.values():
            self._tally(outcome)
        # The longest go first, so that no worker is left with one at the end.
        left = sorted((trial for trial in trials if trial.number not in outcomes), key=lambda trial: -trial.work)
        for place, outcome in self._team(left):
            self._log.add(left[place].number, outcome)
            self._tally(outcomes.setdefault(left[place].number, outcome))
            lowest = self._lowest if self._lowest < np.inf else None
            self._progress(min(self._done / self._work, 0.99), self._count, lowest)
        return [outcomes[trial.number] for trial in trials]


def _row(record: Record) -> TrialRow:
    own, cells = record.outcome, record.tiling[0] * record.tiling[2]
    return TrialRow(record.move, record.origin, cells, own.status, own.energy, own.filling, own.walked, own.work)


def _dropped(records: Sequence[Record]) -> str:
    lost = [record for record in records if record.outcome.status in ("blew up", "hung")]
    if leaders := [record.outcome.note for record in lost if record.move == "finish"]:
        return f"{len(leaders)} of the lowest structures failed as they were thickened, and are left out. {leaders[0]}"
    if len(lost) <= MANY_DROPPED * len(records):
        return ""
    return f"{len(lost)} of {len(records)} trials blew up or hung. The first: {lost[0].outcome.note}"


def _answer(request: Request, setup: Setup, search: Search, sources: Mapping[str, Source]) -> tuple[Relaxation, Build]:
    if not (found := search.finish()):
        raise InputError(f"No structure was found. {_dropped(search.records) or search.records[-1].outcome.note}")
    host, halves, scope = setup.host, setup.halves, setup.scope
    builds = [as_build(host, one.slab) for one in found]
    finders = [sources[record.origin] for record in found[0].finds if record.origin in sources]
    warnings = *setup.warnings, *host.plan.result.warnings, found[0].record.outcome.note, _dropped(search.records)
    cell = {name: getattr(host.cell, name) for name in ("strain", "crystal_turn", "plane_turn")}
    used = {"work": scope.work / 1e6, "max_cells": scope.max_cells, "melting_point": scope.melting}
    result = Relaxation(
        setup.job,
        tuple(map(minimum_of, found, builds)),
        tuple(map(_row, search.records)),
        *measured_lines(builds[0], Source("the job's network", host, np.eye(3)), finders),
        request.source.name,
        {"edges": halves.edges.tolist(), **cell},
        request.options.model_dump() | used,
        dict(zip(halves.species, halves.prices.tolist(), strict=True)) if halves.is_open else None,
        tuple(filter(None, warnings)),
    )
    return result, replace(builds[0], warnings=result.warnings)


def relax(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    calculator: Any = None,
    effort: str = "normal",
    work: float | None = None,
    max_cells: int | None = None,
    melting_point: float | None = None,
    chemical_potentials: Mapping[str, float] | None = None,
    network_seeds: bool = True,
    timeout: float | None = None,
    output: str | Path | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    tell: Callable[[str], None] | None = None,
    **keys: Any,
) -> Relaxation:
    """Search for the lowest atomic structure of an interface.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        calculator: An ASE calculator or its import path, in place of the key ``potential``.
        effort: "quick", "normal" or "thorough".
        work: In place of the effort's own: millions of forces on one atom.
        max_cells: The most copies of the job's cell in a supercell.
        melting_point: In kelvin, in place of the estimate that sets the anneals' temperatures.
        chemical_potentials: In eV on the potential's scale. With them a compound may lose its stoichiometry.
        network_seeds: Whether predicted networks are among the starts.
        timeout: Seconds after which a trial is dropped.
        output: A folder for the files. An interrupted search resumes from it when it is called again.
        force: Whether other results in that folder are replaced.
        workers, scheduler: How many local processes, by default one for each core; or the address of a Dask cluster.
        progress: Called with the share of the work that is done, the trials so far, and their lowest energy in J/m^2.
        tell: Called with each warning that arises before the search ends.
        **keys: Job keys, as in ``build``. ``potential`` names the interatomic potential, and ``seed`` picks the search.

    Returns:
        A ``Relaxation``, with the lowest ``structure`` found and its ``energy`` in J/m^2.
    """
    check_workers(workers, scheduler)
    options = RelaxOptions.checked(
        effort=effort,
        work=work,
        max_cells=max_cells,
        melting_point=melting_point,
        chemical_potentials=chemical_potentials,
        network_seeds=network_seeds,
        timeout=timeout,
    )
    if hasattr(keys.get("potential"), "get_potential_energy") and calculator is None:
        calculator = keys.pop("potential")
    if calculator is not None and keys.get("potential") is not None:
        raise InputError("Give either a potential or a calculator.")
    criterion = keys.pop("criterion") if callable(keys.get("criterion")) else None
    request = Request.checked(as_job(job, plus, keys), calculator, options)
    folder, tell = None if output is None else Path(output), tell or (lambda _: None)
    if folder is not None and not force:
        _refuse_finished(folder, request)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        engine = stack.enter_context(running(request.source))
        setup = prepared(request, engine, carried_result(job) if plus is None else None, criterion)
        halves, scope = setup.halves, setup.scope
        for warning in setup.warnings:
            tell(warning)
        # A calculator's own settings show only in its energies, and a function's choice only in the cell.
        shown = [[round(half.energy, 4) for half in halves.both], halves.edges.round(3).tolist()]
        log = stack.enter_context(trial_log(folder, halves, request.identity | {"crystals": digest(shown)}, force))
        patience = (options.timeout, 0.0) if options.timeout else (GRACE, PATIENCE * _seconds_per_force(halves, engine))
        rules = Rules(scope.seed, max(settings_of(setup.job).atoms.thickness or (0,)), scope.max_atoms, patience)
        team = _team(Runner(request.source, halves, rules, engine), workers, client, stack, tell)
        search = Search(halves, scope, _Rounds(team, log, scope.work, progress or (lambda *_: None)))
        sources: dict[str, Source] = {}
        search.explore(seeds_of(setup.host, halves, scope, sources) if options.network_seeds else iter(()))
        result, best = _answer(request, setup, search, sources)
        if folder is not None:
            write_relaxation(folder, result, best, request.identity)
        return result
