"""The lattice of modes, against brute force and closed forms."""

import numpy as np
import pytest
from interfaces import BRAVAIS, holds, random_interface, spacings

from interface_gfbe import InputError, list_modes, solve
from interface_gfbe.crystal.indices import parse_direction


def ball(lattice, radius):
    """Return the points of a lattice within a radius of the origin."""
    half_widths = np.ceil(radius * np.linalg.norm(np.linalg.inv(lattice), axis=0)).astype(int)
    points = (np.indices(2 * half_widths + 1).reshape(3, -1).T - half_widths) @ lattice
    return points[np.linalg.norm(points, axis=1) <= radius]


def brute_force(reference, max_burgers, max_step):
    """Return the modes within bounds, zero and both signs included, from every pair of translations."""
    max_height = max_step + max_burgers
    radius = np.hypot(np.linalg.norm(reference.terrace_cell, axis=1).sum() / 2, max_height)
    t_minus = ball(reference.minus.lattice, radius)
    t_minus = t_minus[np.abs(t_minus[:, 2]) <= max_height]
    t_plus = ball(reference.plus.lattice, radius + max_burgers)
    t_plus = t_plus[np.abs(t_plus[:, 2]) <= max_height]
    burgers = t_plus - t_minus[:, None]
    steps = (t_plus[:, 2] + t_minus[:, 2:]) / 2
    within = (np.linalg.norm(burgers, axis=2) <= max_burgers) & (np.abs(steps) <= max_step)
    vectors = np.column_stack([burgers[within], steps[within]])
    # The odd offset keeps equal modes from being rounded apart.
    return np.unique(np.round(vectors + 0.123e-6, 6), axis=0)


@pytest.mark.parametrize("seed", range(3 * len(BRAVAIS)))
def test_modes_against_brute_force(seed):
    minus, plus, keys = random_interface(seed)
    result = list_modes(minus, plus, **keys, max_burgers=3.9, max_step=4.1)
    truth = brute_force(result.reference, 3.9, 4.1)
    assert 2 * len(result.modes) + 1 == len(truth)
    assert all(holds(truth, vector, 1e-5) for vector in result.modes.vectors)
    assert len(np.unique(np.round(result.modes.vectors, 5), axis=0)) == len(result.modes)
    for mode in result.modes:
        for side, t in zip(result.reference.sides, (mode.t_minus, mode.t_plus), strict=True):
            whole = parse_direction(side.label(t), side.crystal, allow_zero=True) @ side.crystal.centring
            assert whole == pytest.approx(np.rint(whole))
    assert np.linalg.matrix_rank(list_modes(minus, plus, **keys).modes.vectors, 1e-6) == 4


def test_sigma_1009_glide_step():
    result = list_modes("Cu", "Cu", sigma=1009, axis="001", terrace="28 15 0", max_burgers=0.2, max_step=40)
    a = result.job.minus.parameters[0]
    lattices = result.reference.bicrystallography
    assert lattices.sigma == (1009, 1009)
    labels = ("1/1009[-15 28 0]", "1/1009[15 -28 0]")
    steps = [mode.step_height for mode in result.modes if result.reference.minus.label(mode.burgers) in labels]
    period = lattices.step_period / a
    assert period == pytest.approx(1009**0.5 / 2)
    assert len(steps) > 0
    assert [min(h / a % period, -h / a % period) for h in steps] == pytest.approx([7.382395] * len(steps), abs=1e-6)


def test_sigma_near_a_million_has_dsc_modes():
    boundary = {"planes": ["001", "001"], "directions": ["892 451 0", "892 -451 0"]}
    result = list_modes("Cu", "Cu", **boundary, max_step=0.0, max_burgers=0.003)
    sigma = 451**2 + 892**2
    assert result.reference.sigma == result.reference.bicrystallography.sigma == (sigma, sigma)
    assert [m.burgers_length for m in result.modes] == pytest.approx([3.615 / (2 * sigma) ** 0.5] * 2, rel=1e-8)


def test_default_bounds_on_a_huge_terrace_cell_still_carry_a_twist():
    best = solve("Cu", "Cu", sigma=100**2 + 3**2, axis="001", twist=0.001, runners_up=0).best
    burgers = 3.615 / (2 * 10009) ** 0.5
    assert spacings(best) == pytest.approx([burgers / (2 * np.sin(np.radians(0.0005)))] * 2)


def test_twinning_disconnection_of_magnesium_needs_no_3d_lattice():
    result = list_modes("Mg", "Mg", relationship="twin", terrace="10-12")
    a, _, c = result.job.minus.parameters[:3]
    height = 2 / np.sqrt(4 / (3 * a**2) + 4 / c**2)
    shear = (3 - (c / a) ** 2) / (3**0.5 * c / a)
    mode = result.modes[0]
    assert (result.reference.bicrystallography, result.reference.strain) == (None, 0)
    assert (mode.step_height, mode.overlap_step, mode.coupling_factor) == pytest.approx((height, height, shear))


def test_shockley_partial_as_a_crystallographer_writes_it():
    saved = list_modes("Ni", "Ni", relationship="twin").as_dict()
    assert sorted(m["b_minus"] for m in saved["modes"][:4]) == ["1/6[-211]", "1/6[1-21]", "1/6[11-2]", "[000]"]
    assert saved["reference"]["sigma_3d"] == [3, 3]
    frank = next(m for m in saved["modes"] if m["b_minus"] == "1/3[111]")
    steps = np.array([frank[key] for key in ("h_minus", "h", "h_plus", "h_overlap")])
    assert steps * 3**0.5 / 3.52 == pytest.approx([1, 1.5, 2, 1])


@pytest.mark.parametrize("bounds", [(300, 300), (1e9, 1e9), (1e9, 0), (0, 1e9), (1e5, None)])
def test_bounds_that_list_too_much_are_refused(bounds):
    with pytest.raises(InputError, match="over the limit"):
        list_modes("Au", "Pd", relationship="cube-on-cube", max_burgers=bounds[0], max_step=bounds[1])
