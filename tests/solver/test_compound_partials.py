"""The partials of compounds that are offered beside the perfect lines."""

import numpy as np
import pytest
from compounds import crystal

from interface_gfbe import load_crystal, solve
from interface_gfbe.crystal.sublattices import framework_lattices
from interface_gfbe.report.tables.headline import seen_arrays

CUBE = {"relationship": "cube-on-cube"}


@pytest.mark.parametrize(
    ("name", "framework", "points"),
    [("MgAl2O4", "anions", 8), ("CeO2", "anions", 2), ("BaZrO3", "cations", 2), ("Mg2SiO4", "anions", 8)],
)
def test_a_framework_repeats_on_its_known_lattice(name, framework, points):
    finer = framework_lattices(crystal(name))[framework]
    multiples = crystal(name).primitive @ np.linalg.inv(finer)
    assert multiples == pytest.approx(np.rint(multiples))
    assert np.linalg.det(multiples) == pytest.approx(points)


def test_simple_compounds_and_elements_have_no_finer_lattice():
    assert [framework_lattices(one) for one in (crystal("NaCl"), crystal("GaN"), load_crystal("Si"))] == [{}] * 3


def test_a_wall_in_spinel_splits_by_climb_into_quarter_diagonals():
    spinel = crystal("MgAl2O4")
    result = solve(spinel, spinel, **CUBE, terrace="110", tilt=1.5, tilt_axis="001")
    partials = result.compound_partials
    burgers = spinel.parameters[0] * np.sqrt(2) / 4
    assert (partials.kind, partials.framework) == ("climb", "anions")
    assert [array.mode.burgers_length for array in seen_arrays(partials.network.arrays)] == pytest.approx([burgers])
    density = sum(1 / array.spacing for array in partials.network.arrays if array.character is not None)
    assert density == pytest.approx(2 * np.sin(np.radians(0.75)) / burgers)
    assert result.best.arrays[0].mode.burgers_length == pytest.approx(2 * burgers)
    assert result.confidence == "medium"
    assert "split by climb" in repr(result)


@pytest.mark.parametrize("order", [1, -1])
def test_half_an_edge_changes_the_termination_of_a_perovskite_on_rocksalt(order):
    result = solve(*(crystal("NiO"), crystal("LaAlO3"))[::order], **CUBE)
    partials = result.compound_partials
    mean_edge = (4.18 + 3.81) / 2
    seen = [(a.mode.burgers_length, abs(a.step_height), a.spacing) for a in seen_arrays(partials.network.arrays)]
    assert partials.kind == "termination"
    assert np.array(seen) == pytest.approx(np.array([[mean_edge / 2, mean_edge / 2, 4.18 * 3.81 / 0.37 / 2]] * 2))
    assert partials.network.residual < 1e-9
    assert result.as_dict()["compound_partials"]["kind"] == "termination"


def test_none_are_offered_where_they_save_nothing():
    assert solve(crystal("SrTiO3"), crystal("BaZrO3"), **CUBE).compound_partials is None
    assert solve("MgO", "MgO", **CUBE, tilt=2).compound_partials is None
