"""The turns that supercells and fillings get, with made-up energies."""

from collections import Counter

import numpy as np
import pytest

from interface_gfbe.atoms.search.turns import Turns

ONE, TWO, THREE = (1, 0, 1), (2, 0, 1), (3, 0, 1)


def taken(energy, best=None, fits=(ONE, TWO)):
    """How often each supercell had each count of extra atoms."""
    turns, counts = Turns({ONE: 1.0, TWO: 0.5, THREE: 0.3}, 2, np.random.default_rng(0)), Counter()
    for _ in range(600):
        tiling, filling, tally = turns.take("anneal", fits, best)
        counts[place := (tiling, round(2 * tiling[0] * filling))] += 1
        tally.add(energy(place))
    return counts


def test_every_filling_of_a_supercell_that_fits_gets_work_by_the_supercells_share():
    counts = taken(lambda _: None)
    assert set(counts) == {(ONE, 0), (ONE, 1), *((TWO, extra) for extra in range(4))}
    one, two = (sum(n * tiling[0] for (tiling, _), n in counts.items() if tiling == own) for own in (ONE, TWO))
    assert two / one == pytest.approx(0.5, rel=0.3)


def test_a_place_whose_starts_all_end_alike_gives_way():
    random = np.random.default_rng(1)
    counts = taken(lambda place: 1.0 if place == (ONE, 0) else random.uniform(1, 9))
    assert 0 < 10 * counts[ONE, 0] < counts[ONE, 1]


def test_a_large_place_that_ends_near_the_best_goes_before_small_ones_that_do_not():
    random = np.random.default_rng(1)
    counts = taken(lambda place: random.uniform(0, 0.1) + (1.0 if place == (THREE, 4) else 1.2), 1.0, (ONE, TWO, THREE))
    assert counts.most_common(1)[0][0] == (THREE, 4) and len(counts) == 12
