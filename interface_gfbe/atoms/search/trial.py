"""One trial: a start or some changes, perhaps an anneal, and a descent to the nearest minimum."""

import weakref
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.model import Calculator, Potential, running
from interface_gfbe.atoms.model.calculator import BOLTZMANN
from interface_gfbe.atoms.model.engine import Engine, Heat, HungError
from interface_gfbe.atoms.search import moves
from interface_gfbe.atoms.search.bench import Bench
from interface_gfbe.atoms.search.finish import DEEPER, converged, freed
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.rewiring import rewired, rewiring_work
from interface_gfbe.atoms.search.slab import Slab, Tiling
from interface_gfbe.atoms.search.symmetric import symmetric
from interface_gfbe.errors import InputError

Move = Literal["seed", "random", "symmetric", "rewire", "local", "anneal", "deepen", "finish"]
Status = Literal["relaxed", "stopped early", "blew up", "hung"]
# Iterations that calm a start before it is heated; and the local changes after an anneal, and in a trial of their own.
BEFORE_ANNEAL, AFTER_ANNEAL, LOCAL_MOVES = 10, 2, 6
# An anneal ends at this share of its first temperature.
COOLED = 0.6
# Of a bond: relaxed atoms that are nearer have fallen into a hole of the potential.
COLLAPSED = 0.45
# Angstrom: an interface that ends this far from the middle gets new clamps; and one this far is said to have walked.
OFF_CENTRE, WALKED = 1.0, 3.0
# The temperature at which local moves are taken, as a share of the melting point.
WARMTH = 0.7
# Between tetrahedral crystals, the share of the local moves that switch bonds.
REWIRED = 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    """``slab`` is the seed or the parent. ``heat`` is the anneal's temperature in kelvin, and its steps.

    Atoms come or go until the slab has this ``filling``. A descent that will end above ``bar``, in J/m^2, is stopped;
    local moves start from that energy. ``work`` is what the trial should take.
    """

    number: int
    move: Move
    slab: Slab | None
    tiling: Tiling
    depth: float
    filling: float | None = None
    heat: tuple[float, int] | None = None
    bar: float = np.inf
    work: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """``energy`` is in J/m^2. Only a trial that relaxed has a ``slab``, and with it that slab's ``marks``."""

    status: Status
    work: int
    energy: float | None = None
    filling: float | None = None
    slab: Slab | None = None
    marks: tuple[float, ...] = ()
    walked: bool = False
    note: str = ""


@dataclass(frozen=True)
class Rules:
    """What all trials of a search share. The answer is at least ``thickness`` angstrom on each side.

    A trial is dropped after ``timeout[0]`` seconds, and ``timeout[1]`` more for each unit of its work.
    """

    seed: int
    thickness: float
    max_atoms: int
    timeout: tuple[float, float]


def _outcome(slab: Slab, energy: float, is_done: bool, walked: bool = False) -> Outcome:
    if slab.neighbours[0].min() < COLLAPSED * slab.halves.bond:
        raise InputError("Atoms collapsed onto one another.")
    if not is_done:
        return Outcome("stopped early", 0, energy, slab.filling)
    return Outcome("relaxed", 0, energy, slab.filling, slab, slab.marks, walked)


def _settled(slab: Slab, depth: float, bar: float, bench: Bench) -> Outcome:
    slab, energy, is_done = bench.quench(slab, bar)
    offset = abs(slab.height - slab.origins[:, 2].mean()) - max(half.spacing for half in slab.halves.both) / 2
    if is_done and offset > OFF_CENTRE:
        slab, energy, is_done = bench.quench(slab.resized(depth), bar)
    return _outcome(slab, energy, is_done, bool(offset > WALKED))


def _walk(slab: Slab, energy: float, trial: Trial, bench: Bench, random: Generator) -> list[Outcome]:
    """Basin hopping: each local change is relaxed, and taken by the Metropolis rule."""
    found, warmth = [], WARMTH * BOLTZMANN * slab.halves.melting * EV_PER_AREA / slab.area
    keeps_count = bool(trial.heat) or random.random() < 0.5
    for _ in range(AFTER_ANNEAL if trial.heat else LOCAL_MOVES):
        if slab.halves.is_tetrahedral and (trial.move == "rewire" or random.random() < REWIRED):
            changed = rewired(slab, random)
            bench.work += rewiring_work(slab.halves, slab.cells)
        else:
            changed = moves.local_change(slab, keeps_count, random)
        allowed = energy + random.exponential(warmth)
        found.append(outcome := _settled(moves.shaken(changed, random), trial.depth, allowed + warmth, bench))
        if outcome.slab and outcome.energy is not None and outcome.energy < allowed:
            slab, energy = outcome.slab, outcome.energy
    return found


def _lowest(outcomes: list[Outcome]) -> Outcome:
    return min(outcomes, key=lambda own: (own.slab is None, own.energy))


def _run(trial: Trial, halves: Halves, rules: Rules, bench: Bench) -> Outcome:
    random = np.random.default_rng([rules.seed, 1, trial.number])
    if trial.move == "symmetric" and (start := symmetric(halves, trial.tiling, trial.depth, random)):
        # It keeps its symmetry until it is shaken.
        slab, energy, is_done = bench.quench(start, trial.bar)
        if not is_done:
            return _outcome(slab, energy, False)
    elif trial.slab is None:
        slab = moves.fresh(halves, trial.tiling, trial.depth, random)
    else:
        slab = moves.balanced(replace(trial.slab, halves=halves), random).resized(trial.depth).tiled(trial.tiling)
    if trial.move == "local":
        return _lowest(_walk(slab, trial.bar, trial, bench, random))
    slab = moves.shaken(slab if trial.filling is None else moves.filled(slab, trial.filling, random), random)
    if trial.move == "finish":
        slab, energy, note = converged(slab, bench, rules.max_atoms)
        outcome, (free, warning) = _outcome(slab, energy, True), freed(slab, energy, bench, rules.thickness)
        return replace(outcome, slab=free, note=f"{note} {warning}".strip())
    if trial.move == "deepen":
        slab = slab.resized(DEEPER * trial.depth)
        return _outcome(*bench.quench(slab))
    if trial.heat or trial.move == "rewire":
        slab = bench.descend(slab, lambda point: point.iterations >= BEFORE_ANNEAL)[0]
    if trial.move == "rewire":
        return _lowest(_walk(slab, np.inf, trial, bench, random))
    if trial.heat:
        (kelvin, steps), seed = trial.heat, int(random.integers(2**29))
        reach = max(random.uniform(0.4, 0.8) * trial.depth, 2 * halves.bond)
        slab = bench.anneal(slab, Heat((kelvin, COOLED * kelvin), steps, halves.timestep, seed), reach)
    outcome = _settled(slab, trial.depth, trial.bar, bench)
    if trial.heat and outcome.slab and outcome.energy is not None:
        # An anneal freezes in stray vacancies and interstitials.
        return _lowest([outcome, *_walk(outcome.slab, outcome.energy, trial, bench, random)])
    return outcome


class Runner:
    """Runs trials. The same trial gives the same outcome, whatever came before. A copy starts an engine of its own."""

    def __init__(self, source: Potential | Calculator, halves: Halves, rules: Rules, engine: Engine | None) -> None:
        self._source, self._halves, self._rules, self._engine = source, halves, rules, engine

    def __reduce__(self) -> tuple[object, ...]:
        return Runner, (self._source, self._halves, self._rules, None)

    def __call__(self, trial: Trial) -> Outcome:
        if self._engine is None:
            self._engine = (stack := ExitStack()).enter_context(running(self._source))
            weakref.finalize(self, stack.close)
        bench, (least, rate) = Bench(self._engine), self._rules.timeout
        try:
            with self._engine.within(least + rate * trial.work), np.errstate(all="ignore"):
                outcome = _run(trial, self._halves, self._rules, bench)
        except InputError as error:
            return Outcome("hung" if isinstance(error, HungError) else "blew up", bench.work, note=str(error))
        # The copy leaves behind the slab's lists of neighbours.
        return replace(outcome, work=bench.work, slab=outcome.slab and replace(outcome.slab))
