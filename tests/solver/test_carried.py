"""What chosen modes carry, against counting planes and against the full solution."""

import numpy as np
import pytest
from interfaces import given_modes, random_interface

from interface_gfbe import InputError, Result, list_modes, solve

FILM = {"relationship": "cube-on-cube", "terrace": "001"}
EDGES = [{"minus": "[000]", "plus": "1/2[110]"}, {"minus": "[000]", "plus": "1/2[1-10]"}]


def film(carry, **keys):
    return list_modes("Au", "Pd", **FILM, carry=carry, **keys)


@pytest.mark.parametrize("strained", ["both", "plus", "minus"])
def test_a_partly_relaxed_film_has_the_strain_that_counting_planes_gives(strained):
    result = film([EDGES[0] | {"spacing": 150}, EDGES[1] | {"spacing": 40}], strained=strained)
    below, above = (crystal.parameters[0] / np.sqrt(2) for crystal in (result.job.minus, result.job.plus))
    # Each line is one more plane of the film.
    wanted = [1 / (1 / below + 1 / spacing) / above - 1 for spacing in (150, 40)]
    carried = result.carried
    assert wanted[0] > -wanted[1] > 0
    assert carried.strains == pytest.approx(wanted)
    assert carried.share == pytest.approx((1 / 150 + 1 / 40) / 2 / (1 / above - 1 / below))
    assert [array.character for array in carried.arrays] == pytest.approx([90, 90])
    assert carried.strain_axes[0] @ carried.arrays[0].line == pytest.approx(0)
    assert not carried.rotation_vector.any()
    assert not carried.step_left_over.any()


def test_one_array_relaxes_one_direction():
    result = film(EDGES[:1])
    misfit = result.job.minus.parameters[0] / result.job.plus.parameters[0] - 1
    assert [*result.carried.strains, result.carried.share] == pytest.approx([misfit, 0, 0.5])
    assert "50.0% of the Burgers content" in repr(result)


def test_neither_the_sign_of_a_mode_nor_the_sense_of_its_line_matters():
    sixty = [{"minus": "[000]", "plus": text, "spacing": 200} for text in ("1/2[101]", "1/2[-10-1]")]
    found = [film([mode | {"line": line}]).carried for mode in sixty for line in ("1-10", "-110")]
    assert found[0].share > 0
    assert found[0].arrays[0].character == pytest.approx(60)
    assert np.linalg.norm(found[0].step_left_over) == pytest.approx(abs(found[0].arrays[0].step_height) / 200)
    for other in found[1:]:
        assert [*other.strains, *other.rotation_vector] == pytest.approx([*found[0].strains, *found[0].rotation_vector])


def test_a_turn_that_nothing_carries_is_undone():
    result = list_modes("Cu", "Cu", **FILM, twist=2, carry=[{"minus": "[001]", "plus": "[001]"}])
    assert result.carried.arrays == (None,)
    assert result.carried.share == pytest.approx(0)
    assert [*result.carried.strains, *result.carried.rotation_vector] == pytest.approx([0, 0, 0, 0, -2])
    assert "carries nothing" in repr(result)


@pytest.mark.parametrize("degrees", [3, -3, 20])
def test_one_array_of_twinning_disconnections_leaves_the_twinning_shear(degrees):
    keys = {"relationship": "twin", "terrace": "11-21", "tilt_axis": "1-100", "inclination": degrees}
    result = solve("Ti-alpha", "Ti-alpha", **keys, carry=[{"gliding": 1}])
    mode = result.gliding[0]
    carried = result.carried
    normal = result.best.normal
    assert carried.arrays[0].spacing == pytest.approx(mode.step_height / abs(np.sin(np.radians(degrees))))
    # A vector of minus along the slope was, as part of plus, that vector sheared.
    slope = np.cross(normal, carried.arrays[0].line)
    sheared = slope + mode.burgers * slope[2] / mode.step_height
    assert carried.strains == pytest.approx([1 / np.linalg.norm(sheared) - 1, 0])
    assert carried.share is None
    assert not carried.step_left_over.any()
    typed = solve(result, carry=[{"b": np.round(-mode.burgers, 3), "h": round(-mode.step_height, 3)}])
    assert typed.carried.strains == pytest.approx(carried.strains)


@pytest.mark.parametrize("seed", range(0, 42, 5))
def test_the_modes_of_a_network_leave_nothing(seed):
    minus, plus, keys = random_interface(seed)
    network = solve(minus, plus, **keys, runners_up=0).best
    modes = given_modes(network)
    carried = list_modes(minus, plus, **keys, carry=modes).carried
    assert np.abs([*carried.strains, *carried.rotation_vector, *carried.step_left_over]).max() < 1e-7
    if network.status == "unique":
        modes[0]["spacing"] = network.arrays[0].spacing
        again = list_modes(minus, plus, **keys, carry=modes).carried
        assert np.array([array.eta for array in again.arrays]) == pytest.approx(network.eta, abs=1e-8)


def test_it_changes_no_network_and_is_saved():
    plain, asked = (solve("Au", "Pd", **FILM, **keys) for keys in ({}, {"carry": [EDGES[0] | {"spacing": 99}]}))
    assert plain.carried is None
    assert plain.as_dict()["networks"] == asked.as_dict()["networks"]
    saved = asked.as_dict()
    assert saved["carried"]["arrays"][0]["spacing"] == pytest.approx(99)
    assert Result.from_dict(saved).as_dict()["carried"] == saved["carried"]


def test_a_free_geometry_is_that_of_the_first_network():
    keys = {"relationship": "twin", "twist": 1, "free": "inclination", "carry": [{"gliding": 1}]}
    listed = list_modes("Ni", "Ni", **keys)
    assert listed.carried is None
    assert "Not worked out" in repr(listed)
    solved = solve(listed, runners_up=0)
    assert solved.carried.F_minus == pytest.approx(solved.best.F_minus)


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ({"gliding": 9}, "no gliding mode 9"),
        ({"gliding": 1, "h": 2}, "Write a mode as"),
        ({"spacing": 50}, "Write a mode as"),
        (EDGES[0] | {"spacing": 0}, "greater than 0"),
        (EDGES[0] | {"spacing": 1.2e-8}, "in angstrom"),
        (EDGES[0] | {"line": "001"}, "90 degrees out of the interface"),
        ({"b": [1, 0, 0], "h": 0}, "not an admissible mode"),
        ({"minus": "[001]", "plus": "[001]", "spacing": 50}, "direction of its lines"),
    ],
)
def test_bad_input_is_refused_by_the_solve(mode, message):
    with pytest.raises(InputError, match=f"modes.carry.*{message}"):
        solve("Au", "Pd", **FILM, carry=[mode])
