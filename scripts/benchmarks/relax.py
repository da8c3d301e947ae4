"""CPU time to come within 1% of a boundary's lowest known energy, against atomman's GRIP.

    python scripts/benchmarks/relax.py [NUMBER ...]    for these of ``BOUNDARIES``, counted from 0; by default for all

GRIP draws the starts, the temperatures and the lengths of its anneals. All else is shared: the engine, the primitive
cell, the thin clamped slab, the time step and the minimiser. Our time includes the check of the potential and the
making of seeds, which GRIP is spared. Neither pays for imports, nor for the thickening that judges a new structure.

GRIP is run with its anneals and without them, and the ratio is taken against the faster of the two.
"""

import itertools
import signal
import statistics
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import atomman
import numpy as np
import psutil
from _timing import print_header, print_row, two_digits

from interface_gfbe import InputError, Job
from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.engine import TemperatureSchedule
from interface_gfbe.atoms.search.finish import thicken_until_converged
from interface_gfbe.atoms.search.planner import ABANDON_ABOVE_BEST
from interface_gfbe.atoms.search.relaxer import Relaxer
from interface_gfbe.atoms.search.scope import first_depth
from interface_gfbe.atoms.search.slab import ClampedSlab, clamped
from interface_gfbe.atoms.search.strategy import Search
from interface_gfbe.atoms.search.tilings import tiling_of
from interface_gfbe.atoms.search.trial import (
    CALMING_ITERATIONS,
    FINAL_TEMPERATURE_RATIO,
    Outcome,
    Trial,
    TrialRules,
    TrialRunner,
)
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.workflow.relax_setup import SearchRequest, SearchSetup, prepare_search
from interface_gfbe.workflow.seeds import seeds_of


class TiltBoundary(NamedTuple):
    """A symmetric tilt boundary on a ``plane``, with the ``lowest_energy`` known for that potential, in J/m^2."""

    structure: str
    potential: str
    plane: str
    lowest_energy: float


# The energy of Cu (210) is from GRIP's own examples, and the others are the lowest that any search here has given.
BOUNDARIES = [
    TiltBoundary("Cu", "Cu_mishin1", "1 1 4", 0.6191),
    TiltBoundary("Cu", "Cu_mishin1", "5 4 0", 0.5771),
    TiltBoundary("Cu", "Cu_mishin1", "13 1 0", 0.5913),
    TiltBoundary("Cu", "Cu_mishin1", "2 1 0", 0.936),
    TiltBoundary("Fe-bcc", "Fe_mm", "7 1 0", 0.8994),
    TiltBoundary("Al", "Al_mm", "9 7 0", 0.3882),
]
# Each time is the median over this many random seeds.
SEED_COUNT = 5
# A run is stopped after this many seconds of CPU, which makes its time a lower bound.
TIME_LIMIT = 20.0
# GRIP is given this many times our time, if that is longer, so that a tenfold lead can show.
PEER_TIME_FACTOR = 11

# A run has succeeded once a thickened structure has at most this multiple of the lowest known energy.
GOAL_FACTOR = 1.01
# A trial's structure is thickened only if it betters the run's best by this many J/m^2,
MIN_IMPROVEMENT = 1e-4
# and its thin slab has less than this multiple of the goal.
PROMISING_FACTOR = 1.1
# The most atoms of a thickened structure.
MAX_ATOMS = 10**5
# The seconds after which one of our trials would be dropped. The run's time limit always comes first.
TRIAL_TIMEOUT = 1e4

# The time step in picoseconds that GRIP's numbers of steps are meant for.
GRIP_TIMESTEP = 0.002
# GRIP's grains are this many angstrom deeper than the slab, so that the clamps can be cut from them.
GRIP_EXTRA_DEPTH = 10
# Its anneals heat this fraction of the slab's depth, which is the middle of the range that ours draw from.
GRIP_HEATED_FRACTION = 0.6
# The random seeds of two runs' trials lie this far apart.
GRIP_SEED_STRIDE = 10**6

# The atoms of a conventional cubic cell, by its centring.
CUBIC_SITES = {
    "f": [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
    "i": [[0, 0, 0], [0.5, 0.5, 0.5]],
}
# A component of a unit vector, in the crystal's axes, that is smaller than this is zero.
ZERO_COMPONENT = 1e-9
# The smallest nonzero Miller index of a boundary's plane is below this.
MAX_SMALLEST_INDEX = 50


def cpu_seconds() -> float:
    """Return the CPU time of this process and of its LAMMPS, whether that has ended or is still running."""
    this_process = psutil.Process()
    total = 0.0
    for process in (this_process, *this_process.children()):
        times = process.cpu_times()
        total += times.user + times.system + times.children_user + times.children_system
    return total


class RunEndedError(Exception):
    """Ends a run from within. ``seconds`` is the time that it took to reach the goal, or infinity if it did not."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


class Judge:
    """Keeps the clock of one run, and raises ``RunEndedError`` once a structure is low enough or the time is up.

    Attributes:
        best_energy: The lowest of the run's thin slabs so far, in J/m^2.
    """

    def __init__(self, relaxer: Relaxer, lowest_energy: float, time_limit: float) -> None:
        self.best_energy = np.inf
        self._relaxer = relaxer
        self._goal = GOAL_FACTOR * lowest_energy
        self._time_limit = time_limit
        self._is_paused = False
        self._start = cpu_seconds()

    def check_time(self, *_: object) -> None:
        """End the run if its time is up. This also serves as a signal handler, to interrupt a long anneal."""
        if not self._is_paused and cpu_seconds() - self._start > self._time_limit:
            raise RunEndedError(np.inf)

    def consider(self, slab: ClampedSlab | None, energy: float | None) -> None:
        """Judge the end of a trial, off the clock. ``slab`` is None if the trial did not relax."""
        self.check_time()
        if slab is None or energy >= self.best_energy - MIN_IMPROVEMENT:
            return
        self.best_energy = energy
        if energy >= PROMISING_FACTOR * self._goal:
            return
        self._is_paused = True
        paused_at = cpu_seconds()
        thickened = thicken_until_converged(slab, self._relaxer, MAX_ATOMS)
        if thickened.energy <= self._goal:
            raise RunEndedError(paused_at - self._start)
        self._start += cpu_seconds() - paused_at
        self._is_paused = False


def search_request(boundary: TiltBoundary, seed: int) -> SearchRequest:
    """Return the request for a search at normal effort. Its model is new, so it has checked no crystal yet."""
    job = Job.from_structures(
        boundary.structure,
        boundary.structure,
        relationship="twin",
        terrace=boundary.plane,
        potential=boundary.potential,
        seed=seed,
    )
    return SearchRequest.checked(job, calculator=None, options=RelaxOptions())


def run_our_search(request: SearchRequest, _seed: int, judge: Judge, *, network_seeds: bool) -> None:
    """Search as ``relax`` does, in this process, until the judge ends the run or the search's work is done."""
    setup = prepare_search(request)
    rules = TrialRules(seed=setup.scope.seed, thickness=0, max_atoms=MAX_ATOMS, timeout=(TRIAL_TIMEOUT, 0))
    runner = TrialRunner(request.model, setup.crystals, rules)

    def run_round(trials: Sequence[Trial]) -> Iterator[Outcome]:
        for trial in trials:
            outcome = runner(trial)
            judge.consider(outcome.slab, outcome.energy)
            yield outcome

    seeds = seeds_of(setup.job_cell, setup.crystals, setup.scope, sources={}) if network_seeds else iter(())
    Search(setup.crystals, setup.scope, run_round).explore(seeds)


def _whole_indices(direction: Array) -> Array:
    """Return the smallest multiple of a rational direction whose components are whole numbers."""
    sizes = np.abs(direction)
    scaled = direction / sizes[sizes > ZERO_COMPONENT].min()
    for factor in range(1, MAX_SMALLEST_INDEX):
        if np.allclose(factor * scaled, np.rint(factor * scaled)):
            return factor * scaled
    raise ValueError(f"{direction} is not along a short lattice vector.")


def _atomman_boundary(setup: SearchSetup) -> atomman.defect.GrainBoundary:
    """Return atomman's builder of the boundary, in the same primitive cell as our search has."""
    crystal = setup.job.minus
    # The rows are the two edges of the cell and its normal.
    cell_axes = np.vstack([setup.crystals.edges, [0, 0, 1]])
    grain_axes = []
    # atomman takes the upper grain first.
    for orientation in reversed(setup.job_cell.cell.network.orientations):
        indices = cell_axes @ np.linalg.inv(orientation).T @ np.linalg.inv(crystal.cell)
        indices[2] = _whole_indices(indices[2])
        # The translations of a centred lattice have whole or half indices.
        grain_axes.append(np.rint(2 * indices) / 2)

    centring = crystal.bravais[1].lower()
    unit_cell = atomman.System(
        atomman.Atoms(pos=CUBIC_SITES[centring]),
        atomman.Box.cubic(crystal.parameters[0]),
        scale=True,
        symbols=setup.crystals.species,
    )

    # atomman wants the edges parallel to within 1e-8 degrees, which rounding in an oblique cell does not allow.
    def rounded_angle(first: Array, second: Array) -> float:
        return round(atomman.tools.vect_angle(first, second), 4)

    with patch.object(sys.modules["atomman.defect.Boundary"], "vect_angle", rounded_angle):
        return atomman.defect.GrainBoundary(unit_cell, *grain_axes, conventional_setting=centring)


def _annealed(slab: ClampedSlab, grip: atomman.defect.GRIP, relaxer: Relaxer, seed: int) -> ClampedSlab:
    """Return the slab after an anneal of the temperature and the duration that GRIP drew last."""
    crystals = slab.crystals
    calmed, _ = relaxer.minimise(slab, lambda iterate: iterate.iterations >= CALMING_ITERATIONS)
    schedule = TemperatureSchedule(
        temperatures=(grip.temperature, FINAL_TEMPERATURE_RATIO * grip.temperature),
        steps=round(grip.runsteps * GRIP_TIMESTEP / crystals.timestep),
        timestep=crystals.timestep,
        seed=seed,
    )
    return relaxer.anneal(calmed, schedule, heated_depth=GRIP_HEATED_FRACTION * first_depth(crystals))


def run_grip(request: SearchRequest, seed: int, judge: Judge, *, setup: SearchSetup, anneals: bool) -> None:
    """Relax one start of GRIP's after another, until the judge ends the run."""
    crystals = setup.crystals
    depth = first_depth(crystals)
    relaxer = Relaxer(request.model)
    builder = _atomman_boundary(setup)
    grip = atomman.defect.GRIP()
    # atomman's search for interstitial sites would take nearly all of a trial's time. GRIP itself leaves it off.
    grip.set_values(temperature_max=crystals.melting, minwidth=depth + GRIP_EXTRA_DEPTH, interstitial_max=0)
    if not anneals:
        grip.set_values(runsteps_chance=0)

    for number in itertools.count():
        trial_seed = GRIP_SEED_STRIDE * seed + number
        # GRIP shuffles with numpy's global generator.
        np.random.seed(trial_seed)  # noqa: NPY002
        system = grip.boundary(builder, randomseed=trial_seed)[0]
        tiling = tiling_of(system.box.vects[:2], crystals.edges)
        types = np.zeros(system.natoms, int)
        slab = clamped(crystals, tiling, system.atoms.pos, types).resized(depth)
        # A trial that blows up is dropped, as in our search.
        with suppress(InputError):
            if grip.runsteps and grip.temperature:
                slab = _annealed(slab, grip, relaxer, seed=number)
            slab, energy, is_relaxed = relaxer.quench(slab, abandon_above=(1 + ABANDON_ABOVE_BEST) * judge.best_energy)
            judge.consider(slab if is_relaxed else None, energy)


# A search, which is called with its request, its random seed and its judge.
Contender = Callable[[SearchRequest, int, Judge], None]


def time_to_goal(contender: Contender, boundary: TiltBoundary, seed: int, sample: Snapshot, time_limit: float) -> float:
    """Return the CPU seconds that one run takes to reach the goal, or infinity if it does not.

    The ``sample`` atoms start LAMMPS before the clock does.
    """
    request = search_request(boundary, seed)
    with request.model as model:
        model.landscape(sample)
        judge = Judge(Relaxer(model), boundary.lowest_energy, time_limit)
        signal.signal(signal.SIGALRM, judge.check_time)
        # The judge looks at the clock once a second.
        signal.setitimer(signal.ITIMER_REAL, 1, 1)
        try:
            contender(request, seed, judge)
        except RunEndedError as end:
            return end.seconds
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    return np.inf


class MedianTime(NamedTuple):
    """CPU ``seconds``. If most runs did not reach the goal, they are the time limit, and it ``is_lower_bound``."""

    seconds: float
    is_lower_bound: bool

    def __str__(self) -> str:
        prefix = "over " if self.is_lower_bound else ""
        return f"{prefix}{two_digits(self.seconds)} s"


def median_time(contender: Contender, boundary: TiltBoundary, sample: Snapshot, time_limit: float) -> MedianTime:
    """Return the median time to the goal over the seeds. Seeds that can no longer make it finite are not run."""
    times = []
    for seed in range(SEED_COUNT):
        times.append(time_to_goal(contender, boundary, seed, sample, time_limit))
        if times.count(np.inf) >= SEED_COUNT / 2:
            return MedianTime(time_limit, is_lower_bound=True)
    return MedianTime(statistics.median(times), is_lower_bound=False)


def format_ratio(theirs: MedianTime, ours: MedianTime) -> str:
    """Format how many times ours the peer's time is. Below 1, the peer is the faster."""
    ratio = f"{two_digits(theirs.seconds / ours.seconds)}×"
    if theirs.is_lower_bound and ours.is_lower_bound:
        return "unknown"
    if theirs.is_lower_bound:
        return f"over {ratio}"
    if ours.is_lower_bound:
        return f"under {ratio}"
    return ratio


def compare(boundary: TiltBoundary) -> None:
    """Print the row of one boundary."""
    request = search_request(boundary, seed=0)
    with request.model:
        setup = prepare_search(request)
    median_of = partial(median_time, boundary=boundary, sample=setup.job_cell.atoms)

    ours = median_of(partial(run_our_search, network_seeds=True), time_limit=TIME_LIMIT)
    unseeded = median_of(partial(run_our_search, network_seeds=False), time_limit=TIME_LIMIT)
    peer_limit = max(TIME_LIMIT, PEER_TIME_FACTOR * ours.seconds)
    annealed = median_of(partial(run_grip, setup=setup, anneals=True), time_limit=peer_limit)
    quenched = median_of(partial(run_grip, setup=setup, anneals=False), time_limit=peer_limit)
    faster_peer = min(annealed, quenched)

    name = f"{boundary.structure} ({boundary.plane})"
    print_row(name, boundary.lowest_energy, ours, unseeded, annealed, quenched, format_ratio(faster_peer, ours))


def main() -> None:
    chosen = [BOUNDARIES[int(number)] for number in sys.argv[1:]]
    print_header(
        "Boundary",
        "Lowest (J/m²)",
        "`relax`",
        "Without network seeds",
        "GRIP with anneals",
        "GRIP without anneals",
        "The faster GRIP over `relax`",
    )
    for boundary in chosen or BOUNDARIES:
        compare(boundary)


if __name__ == "__main__":
    main()
