"""The turns that supercells and fillings get, with made-up energies."""

from collections import Counter

import numpy as np
import pytest

from interface_gfbe.atoms.search.turns import SlotScheduler

ONE_CELL = (1, 0, 1)
TWO_CELLS = (2, 0, 1)
THREE_CELLS = (3, 0, 1)
WEIGHTS = {ONE_CELL: 1.0, TWO_CELLS: 0.5, THREE_CELLS: 0.3}
UNITS_PER_PLANE = 2


def turns_taken(energy_of_slot, best_energy=None, allowed=(ONE_CELL, TWO_CELLS)):
    """Count how often each slot is taken, as a supercell with a number of extra atoms."""
    scheduler = SlotScheduler(WEIGHTS, UNITS_PER_PLANE, np.random.default_rng(0))
    counts = Counter()
    for _ in range(600):
        turn = scheduler.take("anneal", allowed, best_energy)
        extra_atoms = round(UNITS_PER_PLANE * turn.tiling[0] * turn.filling)
        slot = (turn.tiling, extra_atoms)
        counts[slot] += 1
        turn.history.add(energy_of_slot(slot))
    return counts


def test_every_filling_of_a_supercell_that_fits_gets_work_by_the_supercells_weight():
    counts = turns_taken(lambda _: None)
    assert set(counts) == {(ONE_CELL, 0), (ONE_CELL, 1), *((TWO_CELLS, extra) for extra in range(4))}
    work = Counter()
    for (tiling, _), count in counts.items():
        work[tiling] += count * tiling[0]
    assert work[TWO_CELLS] / work[ONE_CELL] == pytest.approx(0.5, rel=0.3)


def test_a_slot_whose_starts_all_end_alike_gives_way():
    random = np.random.default_rng(1)
    counts = turns_taken(lambda slot: 1.0 if slot == (ONE_CELL, 0) else random.uniform(1, 9))
    assert 0 < 10 * counts[ONE_CELL, 0] < counts[ONE_CELL, 1]


def test_a_large_slot_that_ends_near_the_best_goes_before_small_ones_that_do_not():
    random = np.random.default_rng(1)
    good_slot = (THREE_CELLS, 4)

    def energy_of_slot(slot):
        lowest = 1.0 if slot == good_slot else 1.2
        return random.uniform(0, 0.1) + lowest

    counts = turns_taken(energy_of_slot, best_energy=1.0, allowed=WEIGHTS)
    assert counts.most_common(1)[0][0] == good_slot
    assert len(counts) == 12
