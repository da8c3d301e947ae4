"""Which supercell and filling is next to get a new start."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from interface_gfbe.atoms.search.finish import scale_of
from interface_gfbe.atoms.search.slab import Tiling

# The most fillings of a supercell that are told apart.
FILLINGS = 10
# Shares of the energy: two starts that end within the first have found the same; and for each of the second by which
# its starts have stayed above the best, a place waits e times longer.
SAME_END, HIGHER = 1.5e-3, 0.02
# The most times longer that a place waits because its starts all end alike, or because they end high.
LONGEST_WAIT = 100
# With so many starts, what they have shown counts half.
DOUBT = 4


@dataclass(eq=False)
class Tally:
    """Of one kind of start at one place: how many were planned and have ``ended``, and how many at the ``lowest``."""

    starts: int = 0
    ended: int = 0
    lowest: float = np.inf
    repeats: int = 0

    def add(self, energy: float | None) -> None:
        self.ended += 1
        if energy is not None:
            same = SAME_END * scale_of(energy)
            self.repeats = 0 if energy < self.lowest - same else self.repeats + (energy < self.lowest + same)
            self.lowest = min(self.lowest, energy)

    def wait(self, best: float | None) -> float:
        trust = self.ended / (self.ended + DOUBT)
        wait = (self.starts + 0.5) * (1 + LONGEST_WAIT * self.repeats / (self.ended + DOUBT))
        if best is None or not self.ended:
            return wait
        excess = (self.lowest - best) / scale_of(best)
        return wait * float(np.exp(trust * np.clip(excess / HIGHER, 0, np.log(LONGEST_WAIT))))


class Turns:
    """A place is a supercell with a filling. The supercells have these ``shares``, and one cell's plane ``units``."""

    def __init__(self, shares: Mapping[Tiling, float], units: int, random: Generator) -> None:
        self._counts = {tiling: min(units * tiling[0] * tiling[2], FILLINGS) for tiling in shares}
        self._places = [(tiling, i) for tiling, count in self._counts.items() for i in range(count)]
        self._tallies = defaultdict[str, list[Tally]](lambda: [Tally() for _ in self._places])
        self._shares, self._random = shares, random

    def take(self, move: str, fits: Container[Tiling], best: float | None = None) -> tuple[Tiling, float, Tally]:
        """Each place gets its turn: more often if it is small, and less often if its starts keep ending alike.

        Given the ``best`` energy so far, places whose starts end near to it come first, and size counts for less.
        """
        waits, power = np.full(len(self._places), np.inf), 1 if best is None else 0.5
        for i, ((tiling, _), tally) in enumerate(zip(self._places, self._tallies[move], strict=True)):
            if tiling in fits:
                size = self._counts[tiling] * tiling[0] * tiling[2]
                waits[i] = tally.wait(best) * size / self._shares[tiling] ** power
        i = int(np.argmin(waits * self._random.uniform(0.7, 1.3, len(waits))))
        (tiling, step), tally = self._places[i], self._tallies[move][i]
        tally.starts += 1
        return tiling, (step + self._random.uniform(-0.5, 0.5) * bool(step)) / self._counts[tiling], tally
