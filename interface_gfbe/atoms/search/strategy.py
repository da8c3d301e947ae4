"""Which trials to run. They come in rounds, each planned from the rounds before it, so workers change nothing."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.model.calculator import BOLTZMANN
from interface_gfbe.atoms.search.bench import descent_work
from interface_gfbe.atoms.search.finish import DEEPER, scale_of
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.rewiring import rewiring_work
from interface_gfbe.atoms.search.scope import Scope, first_depth, slab_atoms, supercells
from interface_gfbe.atoms.search.slab import SINGLE, Slab, Tiling, divides
from interface_gfbe.atoms.search.symmetric import swaps_of
from interface_gfbe.atoms.search.trial import AFTER_ANNEAL, LOCAL_MOVES, REWIRED, Move, Outcome, Trial
from interface_gfbe.atoms.search.turns import Tally, Turns

# The force calls that a descent is expected to take.
USUAL_CALLS = 35
# No anneal is cut to fewer steps.
LEAST_STEPS = 50
# The shares of the work, after the first round: random starts without and with symmetry; local moves and anneals of
# low structures; and anneals of those in another supercell, and of the supercell and filling whose turn it is.
SHARES = {"random": 0.06, "symmetric": 0.14, "local": 0.15, "anneal": 0.1, "enlarge": 0.12, "explore": 0.43}
# Between tetrahedral crystals dynamics does less, and symmetry and switches of bonds do more.
TETRAHEDRAL_SHARES = SHARES | {"symmetric": 0.4, "rewire": 0.4}
# The work that could be done while the first seeds are built. Random starts get as much beforehand.
SEED_DELAY = 3e5
# Seeds take long to build, so only so many come before the random starts. Each lot has at most this share of the work.
FIRST_SEEDS, SEED_SHARE = 4, 0.15
# An anneal starts between these shares of the melting point.
TEMPERATURES = 0.5, 1.05
# Shares of the melting point: an anneal above the first is hot, and the guess is never lowered beyond the second.
HOT, LEAST_HEAT = 0.9, 0.6
# Shares of the energy. The search goes deeper if that gains the first; starts that will end the second above the best
# are stopped; a kind of structure is held back by the third for each try that did not better it.
WORTH_DEEPER, POOR, TIRING = 0.01, 0.2, 0.008
# Two structures are one if their energies are within this share, and their marks within this much.
SAME_ENERGY, SAME_MARKS = 0.01, 0.0015
# Shares of the energy: a finalist is within the first of the best, and a smaller cell wins within the second.
FINALIST, TIE = 0.15, 5e-4
# Of each supercell and filling, the lowest structures that can be parents.
PARENTS = 3
RANDOM = "random start"


@dataclass(frozen=True, eq=False)
class Seed:
    name: str
    slab: Slab


@dataclass(frozen=True, eq=False)
class Record:
    """A finished trial, without its atoms. It descends from the trial ``root``, which started from ``origin``."""

    number: int
    move: Move
    tiling: Tiling
    origin: str
    root: int
    outcome: Outcome


@dataclass(eq=False)
class Structure:
    """A distinct minimum: the trial that has it lowest, and all the trials that ended in it, in order."""

    energy: float
    slab: Slab
    record: Record
    finds: list[Record] = field(default_factory=list)

    @property
    def kind(self) -> tuple[Tiling, float]:
        return self.record.tiling, round(self.record.outcome.filling or 0, 6)

    def holds(self, outcome: Outcome) -> bool:
        own = self.record.outcome
        return (
            abs((outcome.energy or 0) - self.energy) < SAME_ENERGY * scale_of(self.energy)
            and abs((outcome.filling or 0) - (own.filling or 0)) < 1e-6
            and max(abs(a - b) for a, b in zip(outcome.marks, own.marks, strict=True)) < SAME_MARKS
        )


class Search:
    """``run`` takes a round of trials, and gives their outcomes in order."""

    def __init__(self, halves: Halves, scope: Scope, run: Callable[[Sequence[Trial]], Iterable[Outcome]]) -> None:
        self.halves, self.scope, self.effort = halves, scope, scope.effort
        self.depth, self.tilings = first_depth(halves), supercells(halves, scope.max_cells)
        self.records: list[Record] = []
        self.structures: list[Structure] = []
        self._run, self._random = run, np.random.default_rng([scope.seed, 0])
        self._hottest, self._hot = scope.melting, list[bool]()
        self._shares = TETRAHEDRAL_SHARES if halves.is_tetrahedral else SHARES
        self._spent = {kind: 0.0 for kind in self._shares if kind != "symmetric" or len(swaps_of(halves, halves.edges))}
        self._tries: Counter[object] = Counter()
        self._turns, self._tallies = Turns(self.tilings, halves.plane_units, self._random), dict[int, Tally]()
        self._planned: list[tuple[Trial, Structure | str]] = []

    @property
    def done(self) -> int:
        return sum(record.outcome.work for record in self.records)

    @property
    def _glass(self) -> float:
        """J/m^2 that a frozen melt costs at least: kT at the melting point, for each atom in a layer of one bond."""
        return BOLTZMANN * self.scope.melting * self.halves.density * self.halves.bond * EV_PER_AREA

    def _cool(self) -> None:
        """The melting point is a rough guess. If most of the hottest anneals end as glass, all become cooler."""
        if sum(self._hot) >= max(2, len(self._hot) / 2):
            self._hottest, self._hot = max(HOT * self._hottest, LEAST_HEAT * self.scope.melting), []

    def _add(self, move: Move, source: Structure | Seed | None, tiling: Tiling, **options: object) -> float:
        """Plans a trial, and returns the work that it should take."""
        trial = Trial(len(self.records) + len(self._planned), move, source.slab if source else None, tiling, self.depth)
        trial, atoms = replace(trial, **options), slab_atoms(self.halves, tiling, self.depth)  # type: ignore[arg-type]
        descents = {"local": 0.8 * LOCAL_MOVES, "rewire": 0.8 * LOCAL_MOVES, "deepen": DEEPER, "finish": 12}.get(
            move, 1
        )
        descents += 0.8 * AFTER_ANNEAL * bool(trial.heat)
        cost = descents * descent_work(atoms, USUAL_CALLS) + (0.7 * atoms * trial.heat[1] if trial.heat else 0)
        if self.halves.is_tetrahedral:
            switches = {"rewire": LOCAL_MOVES, "local": REWIRED * LOCAL_MOVES, "anneal": REWIRED * AFTER_ANNEAL}
            cost += switches.get(move, 0) * rewiring_work(self.halves, tiling[0] * tiling[2])
        self._planned.append((replace(trial, work=cost), source.name if isinstance(source, Seed) else source or RANDOM))
        return cost

    def _round(self) -> list[tuple[Record, Slab | None]]:
        planned, self._planned, found = self._planned, [], []
        for (trial, parent), outcome in zip(planned, self._run([trial for trial, _ in planned]), strict=True):
            line = (parent, trial.number) if isinstance(parent, str) else (parent.record.origin, parent.record.root)
            self.records.append(Record(trial.number, trial.move, trial.tiling, *line, replace(outcome, slab=None)))
            if tally := self._tallies.pop(trial.number, None):
                tally.add(outcome.energy if outcome.slab else None)
            if trial.heat and trial.heat[0] > HOT * self._hottest and self.structures:
                self._hot.append(outcome.energy is None or outcome.energy > self.structures[0].energy + self._glass)
            found.append((self.records[-1], outcome.slab and replace(outcome.slab, halves=self.halves)))
        return found

    def _keep(self, found: Iterable[tuple[Record, Slab | None]]) -> None:
        for record, slab in found:
            if slab is None or (energy := record.outcome.energy) is None:
                continue
            if not (known := next((own for own in self.structures if own.holds(record.outcome)), None)):
                self.structures.append(known := Structure(energy, slab, record))
                rivals = [own.energy for own in self.structures[:-1] if own.kind == known.kind]
                if energy < min(rivals, default=np.inf) - 2 * TIE * scale_of(energy):
                    self._tries[known.kind] //= 2
            known.finds.append(record)
            if (slab.cells, energy) < (known.slab.cells, known.energy):
                known.energy, known.slab, known.record = energy, slab, record
        self.structures.sort(key=lambda own: own.energy)
        # The others' atoms would fill the memory.
        ranks, kept = Counter[object](), []
        for place, own in enumerate(self.structures):
            ranks[own.kind] += 1
            kept += [own] * (place < 4 * self.effort.finalists or ranks[own.kind] <= PARENTS)
        self.structures = kept

    def _parent(self, among: Sequence[Structure], price: int) -> Structure:
        """The lowest, after a handicap for the tries on it and on its kind, and with some luck."""
        scale, luck = scale_of(among[0].energy), self._random.gumbel(size=len(among))
        handicaps = np.array([self._tries[own.kind] + self._tries[own] for own in among]) / 2 - luck
        chosen = among[int(np.argmin([own.energy / scale for own in among] + TIRING * handicaps))]
        self._tries.update({chosen.kind: price, chosen: price})
        return chosen

    def _fits(self, tiling: Tiling) -> bool:
        return tiling == SINGLE or slab_atoms(self.halves, tiling, self.depth) <= self.scope.max_atoms

    def _units(self, tiling: Tiling) -> int:
        return self.halves.plane_units * tiling[0] * tiling[2]

    def _next(self, move: str, best: float | None = None) -> tuple[Tiling, float]:
        """The supercell and the filling whose turn it is, for the trial that is planned next."""
        tiling, filling, tally = self._turns.take(move, {*filter(self._fits, self.tilings)}, best)
        self._tallies[len(self.records) + len(self._planned)] = tally
        return tiling, filling

    def _heat(self, tiling: Tiling, steps: tuple[int, int]) -> tuple[float, int]:
        """No anneal may use up a round."""
        atoms = slab_atoms(self.halves, tiling, self.depth)
        count = np.exp(self._random.uniform(*np.log(steps)))
        most = max(self.scope.work / self.effort.rounds / 2 / atoms, LEAST_STEPS)
        return self._random.uniform(*TEMPERATURES) * self._hottest, int(min(count, most))

    def _explore(self, tiling: Tiling, filling: float, parent: Structure | None) -> float:
        """From the parent if its cell allows, and otherwise from another structure or a random start."""
        if parent is None or not divides(parent.slab.tiling, tiling):
            fitting = [own for own in self.structures if divides(own.slab.tiling, tiling)]
            parent = self._parent(fitting, 0) if fitting and tiling != SINGLE and self._random.random() < 0.3 else None
        return self._add("anneal", parent, tiling, filling=filling, heat=self._heat(tiling, self.effort.steps[:2]))

    def _plan(self, kind: str) -> float:
        if kind == "random" or not self.structures:
            best = self.structures[0].energy if self.structures else np.inf
            tiling, filling = self._next(kind) if self._random.random() < 0.7 else (SINGLE, None)
            return self._add("random", None, tiling, filling=filling, bar=best + POOR * scale_of(best))
        if kind == "symmetric":
            best = self.structures[0].energy
            return self._add("symmetric", None, self._next(kind)[0], bar=best + POOR / 2 * scale_of(best))
        if kind == "explore":
            return self._explore(*self._next(kind, self.structures[0].energy), None)
        if kind == "rewire":
            # A net seldom slides, so a new start does more for a good supercell and filling than a longer walk.
            is_new = self._random.random() < 0.5
            tiling, filling = self._next(kind) if is_new else self._parent(self.structures, 1).kind
            return self._add("rewire", None, tiling, filling=filling)
        parent = self._parent(self.structures, 1)
        tiling, filling = parent.kind
        if kind == "local":
            return self._add("local", parent, tiling, bar=parent.energy)
        if kind == "enlarge":
            others = [own for own in self.tilings if own != tiling and self._fits(own)] or [tiling]
            chances = np.array([self.tilings[own] * (1 + 9 * divides(tiling, own)) for own in others])
            tiling = others[self._random.choice(len(others), p=chances / chances.sum())]
            return self._explore(tiling, filling, parent if self._random.random() < 0.5 else None)
        filling += self._random.choice([-1, 0, 0, 0, 1]) / self._units(tiling)
        return self._add("anneal", parent, tiling, filling=filling, heat=self._heat(tiling, self.effort.steps[1:]))

    def _leaders(self) -> list[Structure]:
        best = self.structures[0].energy
        return [own for own in self.structures if own.energy <= best + FINALIST * scale_of(best)][
            : self.effort.finalists
        ]

    def _try_deeper(self) -> None:
        """Near clamps favour the wrong structures. If farther ones matter, the search goes on with them."""
        leaders = self._leaders()
        if max(slab_atoms(self.halves, own.slab.tiling, DEEPER * self.depth) for own in leaders) > self.scope.max_atoms:
            return
        for own in leaders:
            self._add("deepen", own, own.slab.tiling)
        found, best = self._round(), leaders[0].energy
        if min(record.outcome.energy or best for record, _ in found) < best - WORTH_DEEPER * scale_of(best):
            self.depth *= DEEPER
            for own, (record, slab) in zip(leaders, found, strict=True):
                if slab and record.outcome.energy is not None:
                    own.energy, own.slab, own.record = record.outcome.energy, slab, record
            self._keep([])

    def _sow(self, seeds: Iterator[Seed]) -> None:
        """A round of seeds, up to their share of the work."""
        planned = 0.0
        while planned < SEED_SHARE * self.scope.work and (seed := next(seeds, None)):
            planned += self._add("seed", seed, seed.slab.tiling)
        self._keep(self._round())

    def explore(self, seeds: Iterator[Seed]) -> None:
        """The job's cell; random starts and seeds by turns, in growing lots; and then rounds until the work is done."""
        self._sow(islice(seeds, 1))
        planned = 0.0
        while planned < min(SEED_DELAY, SEED_SHARE * self.scope.work):
            planned += self._plan("random")
        self._keep(self._round())
        self._sow(islice(seeds, FIRST_SEEDS - 1))
        rounds = self.effort.rounds
        for number in range(rounds):
            share, planned = (self.scope.work - self.done) / (rounds - number), 0.0
            while planned < share:
                kind = min(self._spent, key=lambda own: self._spent[own] / self._shares[own]) if number else "random"
                planned += (cost := self._plan(kind))
                self._spent[kind] += cost * bool(number)
                if not number and planned > share / 2:
                    break
            self._keep(self._round())
            self._cool()
            if not number:
                self._sow(seeds)
            if not self.structures and number:
                return
            if self.structures and number in (1, rounds // 2) and self.done < self.scope.work:
                self._try_deeper()

    def finish(self) -> list[Structure]:
        """The leaders, thickened until converged and with free surfaces: distinct, and lowest first."""
        leaders = self._leaders() if self.structures else []
        for own in leaders:
            self._add("finish", own, own.slab.tiling)
        ended = [
            Structure(record.outcome.energy, slab, record, list(own.finds))
            for own, (record, slab) in zip(leaders, self._round(), strict=True)
            if slab and record.outcome.energy is not None
        ]
        distinct: list[Structure] = []
        for own in sorted(ended, key=lambda own: own.energy + TIE * scale_of(own.energy) * (1 - 1 / own.slab.cells)):
            if same := next((other for other in distinct if other.holds(own.record.outcome)), None):
                same.finds = sorted(same.finds + own.finds, key=lambda record: record.number)
            else:
                distinct.append(own)
        return distinct
