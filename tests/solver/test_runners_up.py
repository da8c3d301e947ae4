"""At fixed geometry, runners-up differ in their Burgers vectors before they differ in their steps."""

import numpy as np
import pytest

from interface_gfbe import solve


def burgers_set(network):
    """Return the Burgers vectors of a network as a set, each as b (x) b so that its sign does not matter."""
    vectors = [array.burgers for array in network.arrays if array.burgers.any()]
    return frozenset(tuple(np.round(np.outer(b, b), 4).ravel()) for b in vectors)


@pytest.mark.parametrize(
    ("crystals", "keys"),
    [
        (("Nb", "Zr"), {"relationship": "Burgers"}),
        (("Ag", "Cu"), {"relationship": "cube-on-cube", "terrace": "111"}),
        (("Fe-fcc", "Fe-bcc"), {"relationship": "NW", "twist": 1}),
        (("Mg", "Mg"), {"planes": ["0001"] * 2, "directions": ["2-1-10"] * 2, "twist": 2}),
    ],
)
def test_repeated_burgers_vectors_come_last(crystals, keys):
    networks = solve(*crystals, **keys, runners_up=30).networks
    sets = [burgers_set(network) for network in networks]
    new = len(set(sets))
    assert len(set(sets[:new])) == new >= 3
    for part in (networks[:new], networks[new:]):
        costs = [network.cost for network in part]
        assert costs == pytest.approx(sorted(costs))
    assert len({burgers_set(network) for network in solve(*crystals, **keys).networks[:3]}) == 3


def test_ranking_by_cost_keeps_networks_whose_steps_cancel():
    by_cost = solve("Nb", "Zr", relationship="Burgers", rank_by="cost").networks
    assert burgers_set(by_cost[1]) == burgers_set(by_cost[0])
    assert by_cost[0].cost == pytest.approx(solve("Nb", "Zr", relationship="Burgers").best.cost)
