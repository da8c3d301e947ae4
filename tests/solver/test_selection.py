"""The choice of modes at fixed geometry, and what is said when there is no solution."""

import itertools
import re

import numpy as np
import pytest
from interfaces import BRAVAIS, BROAD_MODES, BROAD_TERRACE, crystal_of, random_interface
from scipy.optimize import linprog

from interface_gfbe import InputError, solve
from interface_gfbe.job.text import typed_value
from interface_gfbe.solver.equation import classify
from interface_gfbe.solver.line_cost import LineCost

TWIN = {"planes": ["111", "111"], "directions": ["10-1", "-101"], "tilt": 1}
FRANK = {"b": [0, 0, 2.03227], "h": 3.04841}


def polygon_optimum(vectors, weights, content, sides=180):
    """The least cost with line directions limited to a regular polygon, by linear programming."""
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    plane = np.linalg.svd(content)[2][:2]
    columns = np.einsum("mi,ja->ijma", vectors, [np.cos(angles), np.sin(angles)]).reshape(8, -1)
    scale = np.abs(content).max()
    return scale * linprog(np.repeat(weights, sides), A_eq=columns, b_eq=(content @ plane.T).ravel() / scale).fun


@pytest.mark.parametrize("seed", range(0, 3 * len(BRAVAIS), 2))
def test_least_cost_against_linear_programming(seed):
    minus, plus, keys = random_interface(seed)
    result = solve(minus, plus, **keys)
    vectors = result.modes.vectors
    polygon = polygon_optimum(vectors, LineCost(0.8)(vectors), result.best.natural.content)
    assert polygon * np.cos(np.pi / 180) * (1 - 1e-6) <= result.best.cost <= polygon * (1 + 1e-6)
    costs = [network.cost for network in result.networks]
    assert len(costs) == 4
    assert all(a <= b * (1 + 1e-6) for a, b in itertools.pairwise(costs))
    assert max(network.residual for network in result.networks) < 1e-10


@pytest.mark.parametrize(("keys", "count"), [({"twist": 2}, 2), ({"twist": 2, "tilt": 1}, 3), ({"tilt": 2}, 1)])
def test_a_limit_on_arrays_against_all_subsets(keys, count):
    bounds = {"max_burgers": 3, "max_step": 3.2, "step_cost": 0.8}
    result = solve("Cu", "Cu", relationship="cube-on-cube", terrace="111", count=count, **bounds, **keys)
    unlimited = solve(result.job, count=None).best
    vectors = result.modes.vectors
    content = unlimited.natural.content
    costs = []
    for size in range(1, count + 1):
        for subset in map(list, itertools.combinations(range(len(vectors)), size)):
            eta = np.linalg.pinv(vectors[subset].T) @ content
            if np.abs(vectors[subset].T @ eta - content).max() < 1e-10:
                costs.append(LineCost(0.8)(vectors[subset]) @ np.linalg.norm(eta, axis=1))
    assert len(unlimited.arrays) > count
    if costs:
        assert result.best.cost == pytest.approx(min(costs))
        assert all(len(network.arrays) <= count for network in result.networks)
    else:
        assert f"has {len(unlimited.arrays)} arrays" in result.reason


def test_the_eight_cases():
    x, y, z, h = np.eye(4)
    content = np.outer(x, [0.01, 0, 0]) + np.outer(y, [0, 0.02, 0])
    sets = {
        1: [x, y, z, h],
        2: [x, y, x + y, h],
        3: [x, z, h, z + h],
        4: [x, z],
        5: [x, y],
        6: [x, y, x - y],
        7: [x, y, z, h, x + h],
        8: [x, z, h, x + z, x + h],
    }
    for scale in (1e-3, 1, 1e3):
        for case, modes in sets.items():
            assert classify(scale * np.array(modes), content / 1e4) == case


def test_no_solution_names_the_leftover_and_a_mode_that_mends_it():
    result = solve("Ni", "Ni", **TWIN, use=[FRANK])
    assert result.networks == ()
    assert result.reason.startswith("Case 4")
    assert "Left over" in result.reason
    added = typed_value(re.search(r"Adding (\{.*?\})", result.reason)[1])
    assert len(solve("Ni", "Ni", **TWIN, use=[FRANK, added]).best.arrays) == 2


def test_no_solution_names_the_angles_to_free():
    keys = BROAD_TERRACE | {"ignore_misfit_along": "110", "minus": {"a": 3.253}, "plus": {"a": 2.935593}}
    reason = solve("Ti-beta", "Ti-alpha", **keys, use=BROAD_MODES[:1]).reason
    assert '["misorientation", "inclination"] there is a solution: plus turns by 0.533 degrees' in reason
    assert "the plane moves by 12.3 degrees" in reason
    reason = solve("Ni", "Ni", **TWIN | {"tilt": 0}, plane="565", use=[FRANK]).reason
    assert '["inclination"] there is a solution: the plane moves by 5.05 degrees, to (111)' in reason


def test_no_solution_within_the_bounds_names_bounds_that_have_one():
    result = solve("Ni", "Ni", **TWIN, max_burgers=1.5, max_step=3)
    advice = re.search(r"max_burgers = ([\d.]+) and modes.max_step = (\d+\.\d+)", result.reason)
    burgers, step = map(float, advice.groups())
    assert solve(result.job, max_burgers=burgers, max_step=step).networks


def test_typed_modes_snap_or_are_refused_except_under_the_published_equation():
    other = {"b": [0, 0, 2.03], "h": -3.05}
    assert solve("Ni", "Ni", **TWIN, use=[FRANK, other]).best.vectors[1, 2] == pytest.approx(3.52 / 3**0.5)
    flat = [{"b": [0, 0, 2.03], "h": 0}]
    with pytest.raises(InputError, match="not an admissible mode. The nearest"):
        solve("Ni", "Ni", **TWIN, use=flat)
    assert solve("Ni", "Ni", **TWIN, use=flat, step_equation="published").best.vectors.tolist() == [[0, 0, 2.03, 0]]
    with pytest.raises(InputError, match="not a lattice translation"):
        solve("Ni", "Ni", **TWIN, use=[{"minus": "1/2[100]", "plus": "[000]"}])


def test_free_steps_still_give_a_checked_network():
    network = solve("Ni", "Ni", **TWIN, plane="565", step_cost=0).best
    assert network.residual < 1e-8
    assert network.cost == pytest.approx(solve("Ni", "Ni", **TWIN, plane="565", step_cost=1e-5).best.cost, rel=1e-3)


def test_a_cheaper_network_beyond_the_default_bounds_is_pointed_out():
    crystal = crystal_of("mP", (5.169, 5.232, 5.341, 90, 99.25, 90))
    result = solve(crystal, crystal, relationship="twin", terrace="100", inclination=2)
    burgers, step = map(float, re.findall(r"= (\d+\.?\d*\d)", result.warnings[-1]))
    assert solve(result.job, max_burgers=burgers, max_step=step).best.cost < 0.9 * result.best.cost


def test_close_lines_are_warned_of():
    assert solve("Cu", "Cu", relationship="cube-on-cube", twist=5).warnings == ()
    assert "cores" in solve("Cu", "Cu", relationship="cube-on-cube", twist=20).warnings[0]
