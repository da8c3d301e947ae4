"""The course of a search. Trials come in rounds, each planned from the rounds before it, so workers change nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.finish import DEEPENING_FACTOR, energy_scale
from interface_gfbe.atoms.search.minima import FoundMinimum, MinimumPool, TrialRecord, distinct_minima
from interface_gfbe.atoms.search.planner import PlannedTrial, Seed, TrialPlanner
from interface_gfbe.atoms.search.scope import Scope, slab_atoms
from interface_gfbe.atoms.search.slab import ClampedSlab
from interface_gfbe.atoms.search.symmetric import swap_operations
from interface_gfbe.atoms.search.trial import Outcome, Trial
from interface_gfbe.atoms.units import BOLTZMANN, EV_PER_AREA

# After the first round, the kinds of trial get work in these proportions. ``planner`` says what each does.
WORK_PROPORTIONS = {"random": 0.06, "symmetric": 0.14, "local": 0.15, "anneal": 0.1, "enlarge": 0.12, "explore": 0.43}
# Between tetrahedral crystals dynamics does less, and symmetry and switches of bonds do more.
TETRAHEDRAL_WORK_PROPORTIONS = WORK_PROPORTIONS | {"symmetric": 0.4, "rewire": 0.4}
# The work that could be done while the first seeds are built. Random starts get as much beforehand.
SEED_BUILDING_WORK = 3e5
# Seeds take long to build, so only this many come before the first round of random starts.
EARLY_SEED_COUNT = 4
# Each batch of seeds has at most this fraction of the work.
SEED_WORK_FRACTION = 0.15
# An anneal above this fraction of the guessed melting point is hot. A guess that is too high falls by the same factor,
HOT_FRACTION = 0.9
# but never below this fraction of the first guess.
MIN_MELTING_FRACTION = 0.6
# The search goes on with deeper slabs if they gain this fraction of the best energy.
DEEPENING_GAIN = 0.01

# Takes a round of trials, and gives their outcomes in the same order.
RoundRunner = Callable[[Sequence[Trial]], Iterable[Outcome]]


class _RelaxedTrial(NamedTuple):
    """A trial that reached a minimum, whose energy is in J/m^2."""

    energy: float
    slab: ClampedSlab
    record: TrialRecord


class Search:
    """The search for the lowest structure of one interface: call ``explore``, and then ``finish``.

    Attributes:
        records: All finished trials, in order.
    """

    def __init__(self, crystals: CrystalPair, scope: Scope, run: RoundRunner) -> None:
        self.records: list[TrialRecord] = []
        self._crystals = crystals
        self._scope = scope
        self._run = run
        self._pool = MinimumPool(scope.effort.finalists)
        self._planner = TrialPlanner(crystals, scope, self._pool)

        self._proportions = dict(TETRAHEDRAL_WORK_PROPORTIONS if crystals.is_tetrahedral else WORK_PROPORTIONS)
        if not len(swap_operations(crystals, crystals.edges)):
            del self._proportions["symmetric"]
        self._work_of_kind = dict.fromkeys(self._proportions, 0.0)
        # For each hot anneal since the guess of the melting point was last lowered, whether it ended as a glass.
        self._ended_as_glass: list[bool] = []

    @property
    def _work_left(self) -> float:
        return self._scope.work - sum(record.outcome.work for record in self.records)

    def explore(self, seeds: Iterator[Seed]) -> None:
        """Run the job's own cell; then random starts and seeds by turns; and then rounds until the work is done.

        Args:
            seeds: Likeliest first. Each is built only when it is asked for.
        """
        round_count = self._scope.effort.rounds
        self._run_seeds(islice(seeds, 1))
        self._run_random_starts(min(SEED_BUILDING_WORK, SEED_WORK_FRACTION * self._scope.work))
        self._run_seeds(islice(seeds, EARLY_SEED_COUNT - 1))
        self._run_first_round(self._work_left / round_count)
        self._run_seeds(seeds)

        for number in range(1, round_count):
            self._run_mixed_round(self._work_left / (round_count - number))
            if not self._pool.minima:
                return
            if number in (1, round_count // 2) and self._work_left > 0:
                self._try_deeper_slabs()

    def finish(self) -> list[FoundMinimum]:
        """Return the finalists, thickened until converged and with free surfaces: distinct, and lowest first."""
        finalists = self._pool.finalists()
        results = self._run_round([self._planner.plan_follow_up("finish", minimum) for minimum in finalists])
        finished = [
            FoundMinimum(result.energy, result.slab, result.record, finds=list(minimum.finds))
            for minimum, result in zip(finalists, results, strict=True)
            if result is not None
        ]
        return distinct_minima(finished)

    # Kinds of round

    def _run_seeds(self, seeds: Iterator[Seed]) -> None:
        """Run a round of seeds, up to their fraction of the work."""
        plans = []
        planned_work = 0.0
        while planned_work < SEED_WORK_FRACTION * self._scope.work:
            seed = next(seeds, None)
            if seed is None:
                break
            plans.append(self._planner.plan_seed(seed))
            planned_work += plans[-1].trial.work
        self._run_and_keep(plans)

    def _run_random_starts(self, work: float) -> None:
        """Run a round of random starts that should take this much work."""
        plans = []
        planned_work = 0.0
        while planned_work < work:
            plans.append(self._planner.plan("random"))
            planned_work += plans[-1].trial.work
        self._run_and_keep(plans)

    def _run_first_round(self, work: float) -> None:
        """Run only random starts, until they should take more than half of a round's ``work``."""
        plans = []
        planned_work = 0.0
        while work > 0 and planned_work <= work / 2:
            plans.append(self._planner.plan("random"))
            planned_work += plans[-1].trial.work
        self._run_and_keep(plans)

    def _run_mixed_round(self, work: float) -> None:
        """Run a round that should take this much work. Each trial is of the kind farthest behind its proportion."""
        plans = []
        planned_work = 0.0
        while planned_work < work:
            kind = min(self._proportions, key=lambda kind: self._work_of_kind[kind] / self._proportions[kind])
            plan = self._planner.plan(kind)
            plans.append(plan)
            planned_work += plan.trial.work
            self._work_of_kind[kind] += plan.trial.work
        self._run_and_keep(plans)
        self._revise_melting_point()

    def _try_deeper_slabs(self) -> None:
        """Near clamps favour the wrong structures. If farther ones matter, the search goes on with them."""
        finalists = self._pool.finalists()
        deeper = DEEPENING_FACTOR * self._planner.depth
        most_atoms = max(slab_atoms(self._crystals, minimum.slab.tiling, deeper) for minimum in finalists)
        if most_atoms > self._scope.max_atoms:
            return
        best_energy = self._pool.best_energy
        results = self._run_round([self._planner.plan_follow_up("deepen", minimum) for minimum in finalists])
        deep_energy = min((result.energy for result in results if result is not None), default=best_energy)
        if deep_energy >= best_energy - DEEPENING_GAIN * energy_scale(best_energy):
            return
        self._planner.depth = deeper
        for minimum, result in zip(finalists, results, strict=True):
            if result is not None:
                minimum.represent_by(result.energy, result.slab, result.record)
        self._pool.sort_and_prune()

    # Running a round, and learning from it

    def _run_round(self, plans: Sequence[PlannedTrial]) -> list[_RelaxedTrial | None]:
        """Run and record some trials. Return the minimum that each reached, or None if it reached none."""
        outcomes = self._run([plan.trial for plan in plans])
        return [self._record(plan, outcome) for plan, outcome in zip(plans, outcomes, strict=True)]

    def _run_and_keep(self, plans: Sequence[PlannedTrial]) -> None:
        for result in self._run_round(plans):
            if result is not None:
                self._pool.add(result.energy, result.slab, result.record)
        self._pool.sort_and_prune()

    def _record(self, plan: PlannedTrial, outcome: Outcome) -> _RelaxedTrial | None:
        """Add a trial to the records, to the history of its slot, and to the count of hot anneals."""
        trial = plan.trial
        record = TrialRecord(
            trial.number, trial.move, trial.tiling, plan.origin, plan.root, replace(outcome, slab=None)
        )
        self.records.append(record)
        if plan.history is not None:
            plan.history.add(None if outcome.slab is None else outcome.energy)
        is_hot = trial.anneal is not None and trial.anneal.temperature > HOT_FRACTION * self._planner.melting_point
        if is_hot and self._pool.minima:
            self._ended_as_glass.append(self._is_glass(outcome))
        if outcome.slab is None or outcome.energy is None:
            return None
        # A slab from another process has its own copy of the crystals.
        return _RelaxedTrial(outcome.energy, replace(outcome.slab, crystals=self._crystals), record)

    def _is_glass(self, outcome: Outcome) -> bool:
        """Return whether an anneal failed, or ended as high as a frozen melt does.

        That costs at least kT at the melting point for each atom in a layer of one bond.
        """
        glass_energy = BOLTZMANN * self._scope.melting * self._crystals.density * self._crystals.bond * EV_PER_AREA
        return outcome.energy is None or outcome.energy > self._pool.best_energy + glass_energy

    def _revise_melting_point(self) -> None:
        """The melting point is a rough guess. If most of the hottest anneals end as glass, all become cooler."""
        if sum(self._ended_as_glass) >= max(2, len(self._ended_as_glass) / 2):
            lowered = HOT_FRACTION * self._planner.melting_point
            self._planner.melting_point = max(lowered, MIN_MELTING_FRACTION * self._scope.melting)
            self._ended_as_glass = []
