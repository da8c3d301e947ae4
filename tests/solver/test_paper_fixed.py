"""Cases (i) and (ii) of the paper, against its closed forms, with the modes found from the structures."""

import numpy as np
import pytest
from interfaces import holds, spacings

from interface_gfbe import solve

GOLD = 4.0785
PALLADIUM = 3.8902
NICKEL = 3.52
COPPER = 3.615
TWIN = {"planes": ["111", "111"], "directions": ["10-1", "-101"]}


@pytest.mark.parametrize("degrees", [0.01, 1, -2.53, 8])
def test_misoriented_twin(degrees):
    network = solve("Ni", "Ni", **TWIN, tilt=degrees).best
    assert (network.status, network.case) == ("unique", 5)
    assert spacings(network) == pytest.approx([NICKEL / (3**0.5 * np.sin(np.radians(abs(degrees)) / 2))] * 2)
    for sign in (1, -1):
        assert holds(network.vectors / NICKEL, [0, 0, 3**0.5 / 3, sign * 3**0.5 / 2])
    assert network.eta[0] == pytest.approx(network.eta[1])
    # The supplement's signs: eta is along -e2 for b along +e3 and a positive turn.
    assert [np.sign(a.burgers[2] * a.eta[1]) for a in network.arrays] == [-np.sign(degrees)] * 2


@pytest.mark.parametrize("degrees", [0, 2.2, 4.5])
def test_gold_on_palladium(degrees):
    network = solve("Au", "Pd", relationship="cube-on-cube", terrace="001", twist=degrees).best
    angle = np.radians(degrees)
    spacing = GOLD * PALLADIUM / np.sqrt(2 * (GOLD**2 + PALLADIUM**2 - 2 * GOLD * PALLADIUM * np.cos(angle)))
    character = np.degrees(np.arctan2((GOLD - PALLADIUM) / (GOLD + PALLADIUM), np.tan(angle / 2)))
    assert spacings(network) == pytest.approx([spacing] * 2)
    assert [a.character for a in network.arrays] == pytest.approx([character] * 2)
    assert network.vectors == pytest.approx(np.eye(2, 4) * (GOLD + PALLADIUM) / 8**0.5)
    assert pytest.approx(((GOLD + PALLADIUM) / 2**0.5 / spacing) ** 2) == network.Q


@pytest.mark.parametrize("degrees", [0, 0.5])
def test_nine_to_ten_has_four_stepped_arrays_when_steps_are_cheap(degrees):
    keys = {"planes": ["001", "001"], "directions": ["1-30", "100"], "max_strain": 0.01, "layers": [1, 1]}
    network = solve("Au", "Pd", **keys, twist=degrees, step_cost=0.05).best
    cross = 6 * 10**0.5 * GOLD * PALLADIUM * np.cos(np.radians(degrees))
    spacing = GOLD * PALLADIUM / np.sqrt(9 * GOLD**2 + 10 * PALLADIUM**2 - cross)
    assert (network.status, network.case) == ("selected", 2)
    assert spacings(network) == pytest.approx([spacing] * 4, rel=1e-9)
    burgers = 10**0.5 / 20 * (GOLD + 10**0.5 / 3 * PALLADIUM) / 2
    step = (GOLD + PALLADIUM) / 4
    for mode in ([burgers, 0, 0, step], [burgers, 0, 0, -step], [0, burgers, 0, step], [0, burgers, 0, -step]):
        assert holds(network.vectors, mode)
    flat = solve("Au", "Pd", **keys, twist=degrees).best
    assert spacings(flat) == pytest.approx([spacing / 2**0.5] * 2)
    assert not flat.vectors[:, 3].any()


def test_close_packed_twist_has_three_screw_arrays():
    network = solve("Cu", "Cu", relationship="cube-on-cube", terrace="111", twist=2).best
    assert (network.status, network.case) == ("selected", 6)
    assert spacings(network) == pytest.approx([1.5 * COPPER / 2**0.5 / (2 * np.sin(np.radians(1)))] * 3, rel=1e-9)
    assert [a.character for a in network.arrays] == pytest.approx([0] * 3, abs=1e-6)


def test_franks_formula_near_sigma_5():
    network = solve("Cu", "Cu", sigma=5, axis="001", terrace="310", tilt=1, tilt_axis="001").best
    assert spacings(network) == pytest.approx([COPPER / 10**0.5 / (2 * np.sin(np.radians(0.5)))])


def test_an_inclined_twin_has_pure_steps():
    network = solve("Ni", "Ni", **TWIN, plane="565").best
    (array,) = network.arrays
    assert (array.character, array.step_height) == (None, pytest.approx(NICKEL * 3**0.5))
    assert array.spacing == pytest.approx(array.step_height / np.sin(np.arccos(16 / (3 * 86) ** 0.5)))
    assert network.plane_minus == pytest.approx(np.array([5, 6, 5]) / 86**0.5)
    assert solve("Ni", "Ni", **TWIN, plane="-5-6-5").best.eta == pytest.approx(network.eta)


def test_an_exact_twin_has_no_lines():
    result = solve("Ni", "Ni", **TWIN)
    assert [(network.arrays, network.Q) for network in result.networks] == [((), 0)]
