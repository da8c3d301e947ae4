"""Widths of splitting against the closed forms for a lone line, and the fault energy below which a split wins."""

from dataclasses import replace

import numpy as np
import pytest

from interface_gfbe import InputError, solve
from interface_gfbe.energy import splitting
from interface_gfbe.energy.elastic import J_PER_M2
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.network.opening import cheapest_opening
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import LineArray

TWIST = {"relationship": "cube-on-cube", "terrace": "111", "twist": 2, "runners_up": 0}
FAULT = 0.008
SPACING = 20_000
SHEAR = 42.0
POISSON = 0.3
LAME = 2 * SHEAR * POISSON / (1 - 2 * POISSON)
ISOTROPIC = {"C11": LAME + 2 * SHEAR, "C12": LAME, "C44": SHEAR}
CUBIC = {"C11": 168.0, "C12": 121.0, "C44": 75.0}
HEXAGONAL = {"C11": 163.0, "C12": 31.0, "C13": 48.0, "C33": 60.0, "C44": 39.0}


def lone_line(name, constants, degrees):
    """The split of sparse lines of one translation, at this angle to it; and the length of a partial."""
    keys = TWIST if name == "Cu" else {"planes": ["0001"] * 2, "directions": ["11-20"] * 2, "twist": 2}
    result = solve(name, name, **keys, minus={"elastic": constants}, plus={"elastic": constants})
    # The crystals are turned back into register, so that they are one medium.
    natural = replace(result.best.natural, F_minus=np.eye(3), F_plus=np.eye(3))
    mode = result.best.arrays[0].mode
    elasticity = elasticity_of(result.job)
    along = mode.burgers / mode.burgers_length
    turn = np.radians(degrees)
    line = np.cos(turn) * along + np.sin(turn) * np.cross([0, 0, 1], along)
    array = LineArray(mode, np.cross([0, 0, 1], line) / SPACING, line)
    network = elasticity.measured(replace(result.best, natural=natural, arrays=(array,)))
    opening, _ = cheapest_opening(network, result.splits.registries, LineCost(0.8))
    return splitting.least_energy_split(elasticity, opening, np.array([FAULT]), {}), mode.burgers_length / 3**0.5


def assert_width(split, wanted):
    assert split.line_widths == pytest.approx((wanted,), rel=1e-6)
    assert split.width == pytest.approx(wanted, rel=0.01)
    assert split.fault_share == pytest.approx(split.width / SPACING)


@pytest.mark.parametrize("degrees", [0, 30, 60, 90])
def test_an_isotropic_line_splits_as_the_closed_form_has_it(degrees):
    split, b = lone_line("Cu", ISOTROPIC, degrees)
    factor = (2 - POISSON - 2 * POISSON * np.cos(np.radians(2 * degrees))) / (1 - POISSON)
    assert_width(split, J_PER_M2 * SHEAR * b**2 / (8 * np.pi * FAULT) * factor)


@pytest.mark.parametrize(("degrees", "screw", "edge"), [(0, 3 / 4, -1 / 4), (90, -1 / 4, 3 / 4)])
def test_a_basal_line_splits_as_the_hexagonal_energy_factors_have_it(degrees, screw, edge):
    c11, c12, c13, c33, c44 = HEXAGONAL.values()
    mean = np.sqrt(c11 * c33)
    k_screw = np.sqrt(c44 * (c11 - c12) / 2)
    k_edge = (mean + c13) * np.sqrt(c44 * (mean - c13) / (c33 * (mean + c13 + 2 * c44)))
    split, b = lone_line("Mg", HEXAGONAL, degrees)
    assert_width(split, J_PER_M2 * b**2 * (screw * k_screw + edge * k_edge) / (2 * np.pi * FAULT))


def test_a_screw_in_a_cubic_crystal_splits_as_its_orthotropic_factors_have_it():
    """Along [-110], with x along [001] and y along [110]. An edge part in (111) lies 2/3 along x and 1/3 along y."""
    c11, c12, c44 = CUBIC.values()
    c22 = (c11 + c12) / 2 + c44
    mean = np.sqrt(c11 * c22)
    k_x = (mean + c12) * np.sqrt(c44 * (mean - c12) / (c22 * (mean + c12 + 2 * c44)))
    k_edge = k_x * (2 + np.sqrt(c22 / c11)) / 3
    k_screw = np.sqrt(c44 * (c11 - c12) / 2)
    split, b = lone_line("Cu", CUBIC, 0)
    assert_width(split, J_PER_M2 * b**2 * (3 * k_screw - k_edge) / (8 * np.pi * FAULT))


def test_the_open_pattern_ties_with_the_compact_one_at_the_critical_energy_and_a_narrower_one_beats_both():
    result = solve("Cu", "Cu", **TWIST)
    split = result.split()
    compact = result.best.elastic_energy
    critical = split.critical_fault_energy
    assert split.network.elastic_energy + critical / 2 == pytest.approx(compact)
    narrower = solve("Cu", "Cu", **TWIST, fault_energy=critical).split()
    assert 0 < narrower.fault_share < 0.5
    assert narrower.network.elastic_energy + critical * narrower.fault_share < compact


def test_nodes_close_as_the_fault_energy_rises():
    splits = [solve("Cu", "Cu", **TWIST, fault_energy=energy).split() for energy in (0, 0.1, 0.3, 4)]
    shares = [split.fault_share for split in splits]
    assert shares == sorted(set(shares), reverse=True)
    assert (shares[0], shares[-1], splits[-1].topology) == (pytest.approx(0.5, abs=0.01), 0, "honeycomb")
    assert "stay whole" in splits[-1].notes[0]
    # One triangle in each cell, whose height is the width.
    assert shares[2] == pytest.approx(splits[2].width ** 2 / 3**0.5 / splits[2].meshes[0].area)


def test_a_node_sized_in_a_small_cell_is_that_of_the_whole_cell(monkeypatch):
    keys = TWIST | {"twist": 0.4, "fault_energy": 0.3}
    quick = solve("Cu", "Cu", **keys).split().width
    monkeypatch.setattr(splitting, "NODE_CELL_CORES", 1e9)
    monkeypatch.setattr(splitting, "NODE_WAVES", 60_000)
    assert quick == pytest.approx(solve("Cu", "Cu", **keys).split().width, rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [(45, "mJ/m.*give 0.045"), ([0.1, 180], "mJ/m"), (-0.1, "greater"), ([0.1, 0.2], "1 kind of fault")],
)
def test_a_bad_fault_energy_is_refused(given, message):
    with pytest.raises(InputError, match=f"energy.fault_energy.*{message}"):
        solve("Cu", "Cu", **TWIST, fault_energy=given)
