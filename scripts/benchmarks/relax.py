"""CPU time to come within 1% of a boundary's lowest known energy, against atomman's GRIP.

GRIP draws the starts, the temperatures and the lengths of its anneals. All else is shared: the engine, the primitive
cell, the thin clamped slab, the time step and the minimiser. Our time includes the check of the potential and the
making of seeds, which GRIP is spared. Neither pays for imports, nor for the thickening that judges a new structure.
"""

import signal
import statistics
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from unittest.mock import patch

import atomman
import numpy as np
import psutil
from _timing import figure, header, row

from interface_gfbe import InputError, Job
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.engine import Engine, Heat
from interface_gfbe.atoms.search.bench import Bench
from interface_gfbe.atoms.search.finish import converged
from interface_gfbe.atoms.search.scope import first_depth
from interface_gfbe.atoms.search.slab import Slab, clamped, tiling_of
from interface_gfbe.atoms.search.strategy import POOR, Search
from interface_gfbe.atoms.search.trial import BEFORE_ANNEAL, COOLED, Outcome, Rules, Runner, Trial
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.workflow.relax_setup import Request, Setup, prepared
from interface_gfbe.workflow.seeds import seeds_of

# Structure, potential, plane of the symmetric tilt boundary, and the lowest energy known in J/m^2. That of Cu (210) is
# from GRIP's own examples, and the others are the lowest that any search here has given.
BOUNDARIES = [
    ("Cu", "Cu_mishin1", "1 1 4", 0.6191),
    ("Cu", "Cu_mishin1", "5 4 0", 0.5771),
    ("Cu", "Cu_mishin1", "13 1 0", 0.5913),
    ("Cu", "Cu_mishin1", "2 1 0", 0.936),
    ("Fe-bcc", "Fe_mm", "7 1 0", 0.8994),
    ("Al", "Al_mm", "9 7 0", 0.3882),
]
SEEDS = 5
# Seconds of CPU. A run is stopped after this long, which makes its time a lower bound.
PATIENCE = 20.0
# GRIP with its anneals is given this many times our time, if that is longer.
LEAD = 11
# Picoseconds: the step that GRIP's numbers of steps are meant for.
THEIR_STEP = 0.002


def cpu() -> float:
    """Seconds of this process and of its LAMMPS."""
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (own, *own.children()))


class EndedError(Exception):
    """With the time taken, which is infinite if the run was stopped."""


class Judge:
    """Raises ``EndedError`` once a structure is low enough, or the time is up."""

    def __init__(self, engine: Engine, lowest: float, patience: float) -> None:
        self.best, self._bench, self._goal, self._start = np.inf, Bench(engine), 1.01 * lowest, cpu()
        self._patience = patience

    def watch(self, *_: object) -> None:
        if cpu() - self._start > self._patience:
            raise EndedError(np.inf)

    def __call__(self, slab: Slab | None, energy: float | None) -> None:
        self.watch()
        now = cpu()
        if slab is not None and energy < self.best - 1e-4:
            self.best, start, self._start = energy, self._start, np.inf
            if energy < 1.1 * self._goal and converged(slab, self._bench, 10**5)[1] <= self._goal:
                raise EndedError(now - start)
            self._start = start + cpu() - now


def ours(request: Request, engine: Engine, judge: Judge, has_seeds: bool) -> None:
    setup = prepared(request, engine)
    runner = Runner(request.source, setup.halves, Rules(setup.scope.seed, 0, 10**5, (1e4, 0)), engine)

    def run(trials: Sequence[Trial]) -> Iterator[Outcome]:
        for trial in trials:
            judge((outcome := runner(trial)).slab, outcome.energy)
            yield outcome

    seeds = seeds_of(setup.host, setup.halves, setup.scope, {}) if has_seeds else iter(())
    Search(setup.halves, setup.scope, run).explore(seeds)
    raise EndedError(np.inf)


def _their_boundary(setup: Setup) -> atomman.defect.GrainBoundary:
    crystal, axes = setup.job.minus, np.vstack([setup.halves.edges, [0, 0, 1]])
    indices = []
    for orientation in setup.host.cell.network.orientations[::-1]:
        rows = axes @ np.linalg.inv(orientation).T @ np.linalg.inv(crystal.cell)
        rows[2] /= np.abs(rows[2])[np.abs(rows[2]) > 1e-9].min()
        rows[2] *= next(k for k in range(1, 50) if np.allclose(k * rows[2], np.rint(k * rows[2])))
        indices.append(np.rint(2 * rows) / 2)
    centring = crystal.bravais[1].lower()
    sites = {"f": [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]], "i": [[0, 0, 0], [0.5, 0.5, 0.5]]}[centring]
    box = atomman.Box.cubic(crystal.parameters[0])
    cell = atomman.System(atomman.Atoms(pos=sites), box, scale=True, symbols=setup.halves.species)
    # It wants the edges parallel to within 1e-8 degrees, which rounding in an oblique cell does not allow.
    module = sys.modules["atomman.defect.Boundary"]
    with patch.object(module, "vect_angle", lambda *edges: round(atomman.tools.vect_angle(*edges), 4)):
        return atomman.defect.GrainBoundary(cell, *indices, conventional_setting=centring)


def theirs(setup: Setup, seed: int, engine: Engine, judge: Judge, anneals: bool) -> None:
    halves, bench, boundary = setup.halves, Bench(engine), _their_boundary(setup)
    depth, grip = first_depth(halves), atomman.defect.GRIP()
    grip.set_values(temperature_max=halves.melting, minwidth=depth + 10, **({} if anneals else {"runsteps_chance": 0}))
    for number in range(10**6):
        # GRIP shuffles with numpy's global generator.
        np.random.seed(10**6 * seed + number)  # noqa: NPY002
        system = grip.boundary(boundary, randomseed=10**6 * seed + number)[0]
        tiling = tiling_of(system.box.vects[:2], halves.edges)
        slab = clamped(halves, tiling, system.atoms.pos, np.zeros(system.natoms, int)).resized(depth)
        with suppress(InputError):
            if grip.runsteps and grip.temperature:
                slab = bench.descend(slab, lambda point: point.iterations >= BEFORE_ANNEAL)[0]
                steps = round(grip.runsteps * THEIR_STEP / halves.timestep)
                heat = Heat((grip.temperature, COOLED * grip.temperature), steps, halves.timestep, number)
                slab = bench.anneal(slab, heat, 0.6 * depth)
            slab, energy, is_done = bench.quench(slab, (1 + POOR) * judge.best)
            judge(slab if is_done else None, energy)


def median(
    run: Callable[[int, Judge], None], engine: Engine, sample: Snapshot, lowest: float, patience: float
) -> float:
    """Seeds that can no longer make it finite are not run."""
    times: list[float] = []
    while len(times) < SEEDS and 2 * times.count(np.inf) <= SEEDS:
        # A run that was stopped took its LAMMPS with it.
        engine.landscape(sample)
        signal.signal(signal.SIGALRM, (judge := Judge(engine, lowest, patience)).watch)
        signal.setitimer(signal.ITIMER_REAL, 1, 1)
        try:
            run(len(times), judge)
        except EndedError as end:
            times.append(end.args[0])
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    return statistics.median(times + [np.inf] * (SEEDS - len(times)))


def shown(seconds: float, own: float | None = None, patience: float = PATIENCE) -> str:
    over, seconds = "over " * (seconds == np.inf), min(seconds, patience)
    return f"{over}{figure(seconds)} s" + (f" ({over}{figure(seconds / own)}×)" if own and own < np.inf else "")


def compare(structure: str, potential: str, plane: str, lowest: float) -> None:
    def request(seed: int) -> Request:
        keys = {"relationship": "twin", "terrace": plane, "potential": potential, "seed": seed}
        return Request.checked(Job.from_structures(structure, structure, **keys), None, RelaxOptions())

    with running(request(0).source) as engine:
        setup = prepared(request(0), engine)
        runs = [lambda seed, judge, on=on: ours(request(seed), engine, judge, on) for on in (True, False)]
        runs += [lambda seed, judge, on=on: theirs(setup, seed, engine, judge, on) for on in (True, False)]
        own, bare, quenched = (median(runs[i], engine, setup.host.atoms, lowest, PATIENCE) for i in (0, 1, 3))
        patience = max(PATIENCE, LEAD * min(own, PATIENCE))
        peer = median(runs[2], engine, setup.host.atoms, lowest, patience)
    row(f"{structure} ({plane})", lowest, shown(own), shown(bare), shown(peer, own, patience), shown(quenched, own))


if __name__ == "__main__":
    header("Boundary", "Lowest (J/m²)", "`relax`", "Without network seeds", "GRIP", "GRIP without anneals")
    for boundary in [BOUNDARIES[int(number)] for number in sys.argv[1:]] or BOUNDARIES:
        compare(*boundary)
