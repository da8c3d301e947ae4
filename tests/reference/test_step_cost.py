"""The default step cost, which follows the size of the lattice."""

import numpy as np
import pytest
from interfaces import BRAVAIS, random_interface, spacings

from interface_gfbe import solve


def scaled(crystal, factor):
    return crystal.with_parameters(**dict(zip("abc", factor * np.array(crystal.parameters[:3]), strict=True)))


@pytest.mark.parametrize("seed", range(0, 3 * len(BRAVAIS), 4))
def test_scaling_both_lattices_scales_the_network(seed):
    minus, plus, keys = random_interface(seed)
    keys |= {"step_cost": None, "runners_up": 0}
    small = solve(minus, plus, **keys).best
    large = solve(scaled(minus, 1.45), scaled(plus, 1.45), **keys).best
    assert spacings(large) == pytest.approx(1.45 * np.array(spacings(small)), rel=1e-4)
    assert large.cost == pytest.approx(1.45 * small.cost)


@pytest.mark.parametrize("a", [2.5, 3.615, 4.95])
def test_a_twisted_fcc_twin_holds_shockley_partials_at_any_lattice_parameter(a):
    keys = {"relationship": "twin", "terrace": "111", "twist": 3, "minus.a": a, "plus.a": a}
    arrays = solve("Cu", "Cu", **keys).best.arrays
    assert [np.linalg.norm(array.mode.burgers) for array in arrays] == pytest.approx([a / 6**0.5] * 3)
    # The partials win below a (1/2 - sqrt(3)/6), and a given cost is in angstrom.
    flat = solve("Cu", "Cu", **keys, step_cost=0.212 * a).best.arrays
    assert [np.linalg.norm(array.mode.burgers) for array in flat] == pytest.approx([a / 2**0.5] * 3)
