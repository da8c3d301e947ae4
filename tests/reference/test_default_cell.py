"""The terrace cell that is taken when none is named."""

import json
import re

import numpy as np
import pytest
from interfaces import BRAVAIS, crystal_of, random_interface

from interface_gfbe import Build, build, list_modes, solve


def fcc(a):
    return crystal_of("cF", (a, a, a, 90, 90, 90))


def parallel(ratio, terrace, **keys):
    return solve(fcc(3.6 * ratio), fcc(3.6), relationship="cube-on-cube", terrace=terrace, runners_up=0, **keys)


@pytest.mark.parametrize("terrace", ["111", "001"])
@pytest.mark.parametrize("ratio", np.arange(1.03, 2.7, 0.067))
def test_a_mirror_symmetric_interface_has_edge_lines(ratio, terrace):
    result = parallel(ratio, terrace)
    assert [array.character for array in result.best.arrays] == pytest.approx([90] * len(result.best.arrays))
    stretch = result.reference.plus.stretch[:2, :2]
    assert stretch == pytest.approx(stretch[0, 0] * np.eye(2), abs=1e-9)
    assert result.reference.strain <= 0.15


def test_a_turned_cell_gives_way_and_is_named():
    result = parallel(1.46, "111")
    assert result.reference.sigma == (4, 9)
    assert result.reference.strain == pytest.approx((3 - 2.92) / (3 + 2.92))
    assert "reference.sigma = [3, 7] (strain 0.098, less symmetric)" in result.warnings[-1]
    stated = parallel(1.46, "111", max_strain=0.15)
    assert (stated.reference.sigma, stated.reference.notes) == ((3, 7), ())


def test_a_cell_must_fit_between_its_lines():
    """At a ratio near 3:2, the cell 1:4 is within the strain limit, but its lines are under two cells apart."""
    assert parallel(1.505, "001").reference.sigma == (4, 9)
    assert parallel(1.505, "001", max_strain=0.15).reference.sigma == (1, 4)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(("spacings", "sigma"), [(4.01, (1, 4)), (5.02, (1, 5)), (1.503, (2, 3))])
def test_a_much_strained_cell_gives_way_to_one_that_fits(spacings, sigma, swap):
    crystals = [crystal_of("oP", (3.01, 2.5 * spacings, 7.3, 90, 90, 90)), crystal_of("oP", (3, 2.5, 4.1, 90, 90, 90))]
    order = -1 if swap else 1
    reference = list_modes(*crystals[::order], planes=["001", "001"], directions=["100", "100"]).reference
    assert reference.sigma == sigma[::order]
    assert reference.strain < 0.003


def test_domain_matching_is_a_rival_only_at_large_misfit():
    assert "reference.sigma = [9, 16]" in parallel(1.335, "001").reference.notes[0]
    assert parallel(1.04, "001").reference.notes == ()


@pytest.mark.parametrize("seed", range(2 * len(BRAVAIS), 3 * len(BRAVAIS)))
def test_each_rival_is_chosen_by_the_key_that_is_named(seed):
    minus, plus, keys = random_interface(seed)
    pairs = {key: keys[key] for key in ("planes", "directions")}
    default = list_modes(minus, plus, **pairs).reference
    for key, value, strain in re.findall(r"reference\.(\w+) = (.*?) \(strain ([\d.e-]+)", " ".join(default.notes)):
        rival = list_modes(minus, plus, **pairs, **{key: json.loads(value)}).reference
        assert rival.strain == pytest.approx(float(strain), rel=0.05)
        assert not np.allclose(rival.plus.lattice[:2], default.plus.lattice[:2])
    swapped = list_modes(plus, minus, planes=[-p for p in keys["planes"][::-1]], directions=keys["directions"][::-1])
    assert swapped.reference.sigma == default.sigma[::-1]
    assert swapped.reference.strain == pytest.approx(default.strain)


def test_typed_digits_make_no_coincidence():
    assert parallel(10 / 9, "001").reference.sigma == (1, 1)
    crystal = crystal_of("oP", (3.1, 4.3, 5.9, 90, 90, 90))
    facet = {"planes": ["11-1", "-1-11"], "directions": ["011", "011"]}
    assert max(list_modes(crystal, crystal, **facet).reference.sigma) < 5
    assert list_modes(crystal, crystal, **facet, max_strain=0).reference.sigma[0] > 1000


def test_a_large_coincidence_that_symmetry_makes_is_kept():
    assert list_modes("Mg", "Mg", sigma=127, axis="0001").reference.sigma == (127, 127)


def test_a_build_saved_without_its_network_finds_the_cell_of_its_time():
    keys = {"relationship": "cube-on-cube", "terrace": "111", "minus.a": 5.27, "step_cost": 0.8}
    atoms = {"max_strain": 0.05, "thickness": 8}
    built = build("Au", "Cu", **keys, **{"reference.max_strain": 0.15}, atoms=atoms)
    saved = built.as_dict()
    del saved["result"], saved["job"]["reference"]["max_strain"]
    assert Build.from_dict(saved).plan.result.reference.sigma == (3, 7)
