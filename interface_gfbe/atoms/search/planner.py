"""The choice of each single trial: its parent, its supercell, its filling and its anneal.

| Kind of trial | Its move | What it tries |
|---|---|---|
| random, symmetric | The same | A new start, in the supercell and filling whose turn it is |
| rewire | rewire | A new start that switches bonds |
| local | local | Small changes of a low minimum |
| anneal | anneal | A long anneal of a low minimum, perhaps with a formula unit more or less |
| enlarge | anneal | The filling of a low minimum, in another supercell |
| explore | anneal | The supercell and filling whose turn it is |
"""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.finish import energy_scale
from interface_gfbe.atoms.search.minima import FoundMinimum, MinimumPool
from interface_gfbe.atoms.search.scope import Scope, first_depth, slab_atoms, supercells
from interface_gfbe.atoms.search.slab import ClampedSlab
from interface_gfbe.atoms.search.tilings import SINGLE_CELL, Tiling, cell_count, divides
from interface_gfbe.atoms.search.trial import AnnealPlan, Move, Trial
from interface_gfbe.atoms.search.turns import SlotHistory, SlotScheduler, SlotTurn

# A random start is abandoned once it is bound to end this fraction above the best energy so far. A symmetric start is
# abandoned at half of that.
ABANDON_ABOVE_BEST = 0.2
# The probability that a random start takes the slot whose turn it is. Otherwise it is in the job's cell, as it is cut.
SLOT_PROBABILITY = 0.7
# The probability that an anneal in a supercell, if it has no parent yet, is given one whose cell fits.
ADOPTION_PROBABILITY = 0.3
# A minimum is tried this many times as often in a supercell that it can be tiled into as in any other.
TILEABLE_PREFERENCE = 10
# The formula units that a low minimum gains before it is annealed. Most often it stays as it is.
ANNEAL_UNIT_CHANGES = (-1, 0, 0, 0, 1)
# An anneal starts between these fractions of the melting point.
START_TEMPERATURE_RANGE = (0.5, 1.05)
# No anneal is cut to fewer steps than this.
MIN_ANNEAL_STEPS = 50
# The origin of a trial that descends from no seed.
RANDOM_START = "random start"


@dataclass(frozen=True, eq=False)
class Seed:
    """A start that was built from a predicted network, and the name by which results refer to it."""

    name: str
    slab: ClampedSlab


@dataclass(frozen=True, eq=False)
class PlannedTrial:
    """A trial, and what is needed to record its outcome.

    Attributes:
        trial: What is to be run.
        origin: The name of the seed that it descends from, or "random start".
        root: The number of the trial that made that start.
        history: Of the slot whose turn it took, if it took one.
    """

    trial: Trial
    origin: str
    root: int
    history: SlotHistory | None


class TrialPlanner:
    """Makes trials, numbered in the order in which they are asked for.

    Attributes:
        depth: Angstrom of mobile crystal on each side, in the trials to come.
        melting_point: In kelvin: the present guess, which sets the temperatures of the anneals to come.
    """

    def __init__(self, crystals: CrystalPair, scope: Scope, pool: MinimumPool) -> None:
        self.depth = first_depth(crystals)
        self.melting_point = scope.melting
        self._crystals = crystals
        self._scope = scope
        self._pool = pool
        self._random = np.random.default_rng([scope.seed, 0])
        self._supercell_weights = supercells(crystals, scope.max_cells)
        self._scheduler = SlotScheduler(self._supercell_weights, crystals.units_per_plane, self._random)
        self._trial_count = 0

    def plan(self, kind: str) -> PlannedTrial:
        """Return a trial of one of the kinds in the module's table; or a random start, while there is no minimum."""
        if kind == "random" or not self._pool.minima:
            return self._plan_random(kind)
        planners = {
            "symmetric": self._plan_symmetric,
            "rewire": self._plan_rewire,
            "local": self._plan_local,
            "anneal": self._plan_anneal,
            "enlarge": self._plan_enlarge,
            "explore": self._plan_explore,
        }
        return planners[kind]()

    def plan_seed(self, seed: Seed) -> PlannedTrial:
        """Return the trial that relaxes a seed."""
        return self._planned("seed", seed.slab.tiling, source=seed)

    def plan_follow_up(self, move: Move, minimum: FoundMinimum) -> PlannedTrial:
        """Return the trial that does "deepen" or "finish" to a minimum."""
        return self._planned(move, minimum.slab.tiling, source=minimum)

    def _planned(
        self,
        move: Move,
        tiling: Tiling,
        *,
        source: FoundMinimum | Seed | None = None,
        history: SlotHistory | None = None,
        filling: float | None = None,
        anneal: AnnealPlan | None = None,
        abandon_above: float = np.inf,
    ) -> PlannedTrial:
        """Return the next trial, with its number, its expected work and its descent.

        Args:
            move, tiling, filling, anneal, abandon_above: As in ``Trial``.
            source: What it starts from; None for a new start.
            history: Of the slot whose turn it takes.
        """
        number = self._trial_count
        self._trial_count += 1
        trial = Trial(
            number=number,
            move=move,
            slab=None if source is None else source.slab,
            tiling=tiling,
            depth=self.depth,
            filling=filling,
            anneal=anneal,
            abandon_above=abandon_above,
            parent_energy=source.energy if isinstance(source, FoundMinimum) else np.inf,
        )
        trial = replace(trial, work=trial.expected_work(self._crystals))
        if isinstance(source, FoundMinimum):
            return PlannedTrial(trial, source.record.origin, source.record.root, history)
        origin = RANDOM_START if source is None else source.name
        return PlannedTrial(trial, origin, root=number, history=history)

    # Choices that several kinds of trial make

    def _allowed_supercells(self) -> list[Tiling]:
        """Return the job's cell, and the supercells that are within the limit of atoms at the present depth."""
        return [
            tiling
            for tiling in self._supercell_weights
            if tiling == SINGLE_CELL or slab_atoms(self._crystals, tiling, self.depth) <= self._scope.max_atoms
        ]

    def _take_turn(self, kind: str, best_energy: float | None = None) -> SlotTurn:
        return self._scheduler.take(kind, set(self._allowed_supercells()), best_energy)

    def _take_parent(self) -> FoundMinimum:
        """Choose a low minimum, and count a try on it."""
        parent = self._pool.choose_parent(self._pool.minima, self._random)
        self._pool.count_try(parent)
        return parent

    def _above_best(self, fraction: float) -> float:
        best_energy = self._pool.best_energy
        return best_energy + fraction * energy_scale(best_energy)

    def _draw_anneal(self, tiling: Tiling, step_range: tuple[int, int]) -> AnnealPlan:
        """Draw a temperature, and a number of steps whose logarithm is uniform in a range."""
        steps = np.exp(self._random.uniform(*np.log(step_range)))
        # No anneal may use up a round.
        half_round = self._scope.work / self._scope.effort.rounds / 2
        most_steps = max(half_round / slab_atoms(self._crystals, tiling, self.depth), MIN_ANNEAL_STEPS)
        temperature = self._random.uniform(*START_TEMPERATURE_RANGE) * self.melting_point
        return AnnealPlan(temperature, int(min(steps, most_steps)))

    def _anneal_something_new(
        self, tiling: Tiling, filling: float, parent: FoundMinimum | None, history: SlotHistory | None
    ) -> PlannedTrial:
        """Plan a short anneal: of the parent if its cell allows, and otherwise of another minimum or a random start."""
        if parent is None or not divides(parent.slab.tiling, tiling):
            parent = None
            tileable = [minimum for minimum in self._pool.minima if divides(minimum.slab.tiling, tiling)]
            if tileable and tiling != SINGLE_CELL and self._random.random() < ADOPTION_PROBABILITY:
                parent = self._pool.choose_parent(tileable, self._random)
        anneal = self._draw_anneal(tiling, self._scope.effort.exploring_steps)
        return self._planned("anneal", tiling, source=parent, history=history, filling=filling, anneal=anneal)

    # The kinds of trial

    def _plan_random(self, kind: str) -> PlannedTrial:
        """Plan a random start, which takes a turn of ``kind`` if it stands in for a trial of that kind."""
        limit = self._above_best(ABANDON_ABOVE_BEST)
        if self._random.random() >= SLOT_PROBABILITY:
            return self._planned("random", SINGLE_CELL, abandon_above=limit)
        turn = self._take_turn(kind)
        return self._planned("random", turn.tiling, history=turn.history, filling=turn.filling, abandon_above=limit)

    def _plan_symmetric(self) -> PlannedTrial:
        # The slot's filling is not imposed: a symmetric start has that of its own cut.
        turn = self._take_turn("symmetric")
        limit = self._above_best(ABANDON_ABOVE_BEST / 2)
        return self._planned("symmetric", turn.tiling, history=turn.history, abandon_above=limit)

    def _plan_rewire(self) -> PlannedTrial:
        """Plan a new start, in the slot whose turn it is or in that of a low minimum.

        A network seldom slides, so a new start does more for a good supercell and filling than more hops would.
        """
        if self._random.random() < 0.5:
            turn = self._take_turn("rewire")
            return self._planned("rewire", turn.tiling, history=turn.history, filling=turn.filling)
        tiling, filling = self._take_parent().kind
        return self._planned("rewire", tiling, filling=filling)

    def _plan_local(self) -> PlannedTrial:
        parent = self._take_parent()
        return self._planned("local", parent.kind.tiling, source=parent)

    def _plan_anneal(self) -> PlannedTrial:
        """Plan a long anneal of a low minimum."""
        parent = self._take_parent()
        tiling, filling = parent.kind
        units_per_plane = self._crystals.units_per_plane * cell_count(tiling)
        filling += self._random.choice(ANNEAL_UNIT_CHANGES) / units_per_plane
        anneal = self._draw_anneal(tiling, self._scope.effort.refining_steps)
        return self._planned("anneal", tiling, source=parent, filling=filling, anneal=anneal)

    def _plan_enlarge(self) -> PlannedTrial:
        """Plan an anneal with the filling of a low minimum in another supercell, half the time from that minimum."""
        parent = self._take_parent()
        parent_tiling, filling = parent.kind
        tilings = [tiling for tiling in self._allowed_supercells() if tiling != parent_tiling] or [parent_tiling]
        weights = np.array([self._supercell_weights[tiling] for tiling in tilings])
        weights *= [TILEABLE_PREFERENCE if divides(parent_tiling, tiling) else 1 for tiling in tilings]
        tiling = tilings[self._random.choice(len(tilings), p=weights / weights.sum())]
        start = parent if self._random.random() < 0.5 else None
        return self._anneal_something_new(tiling, filling, parent=start, history=None)

    def _plan_explore(self) -> PlannedTrial:
        turn = self._take_turn("explore", self._pool.best_energy)
        return self._anneal_something_new(turn.tiling, turn.filling, parent=None, history=turn.history)
