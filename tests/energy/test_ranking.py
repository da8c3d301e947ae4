"""Every route to a network ranks and warns alike."""

import csv

import numpy as np
import pytest

from interface_gfbe import Job, list_modes, screen, solve, sweep
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.selection import cost_floor

LATHS = {"relationship": "Burgers", "terrace": "1-12", "free": "both", "max_step": 3, "max_burgers": 3}


@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        ("min-energy", lambda network: np.inf if network.elastic_energy is None else network.elastic_energy),
        ("min-Q", lambda network: network.Q),
        (lambda network: abs(network.inclination - 20),) * 2,
    ],
)
def test_sets_of_modes_come_in_the_order_of_the_criterion_asked_for(criterion, value):
    values = [value(network) for network in solve("Ti-beta", "Ti-alpha", **LATHS, criterion=criterion).networks]
    assert len(set(np.round(values, 3))) > 2
    assert values == pytest.approx(sorted(values), abs=1e-6)


def test_given_modes_are_ranked_as_listed_ones_are():
    job = Job.from_structures("Au", "Pd", planes=["001", "001"], directions=["1-30", "100"], sigma=[9, 10])
    by_cost = solve(job).best
    by_energy = solve(job, step_energy=0).best
    assert by_energy.total_energy < 0.7 * by_cost.elastic_energy
    both = [array.mode for array in (*by_cost.arrays, *by_energy.arrays)]
    assert solve(job, use=both, step_energy=0).best.total_energy == pytest.approx(by_energy.total_energy)
    assert solve(job, use=both).best.cost == pytest.approx(by_cost.cost)


def test_a_sweep_warns_as_solve_does():
    job = Job.from_structures("Mg", "Mg", relationship="twin", terrace="10-12", tilt_axis="1-210", step_cost=0.8)
    warnings = solve(job, inclination=3).warnings
    assert "beyond the default bounds" in warnings[0]
    assert sweep(job, vary="inclination", values=[3]).rows[0]["note"] == " ".join(warnings)


def test_a_screen_warns_as_solve_does(tmp_path):
    table = tmp_path / "twists.csv"
    rows = [f"0,0,0,{twist},0,0,0,0,1" for twist in (3, 14.6)]
    table.write_text("\n".join(["phi1_minus,Phi_minus,phi2_minus,phi1_plus,Phi_plus,phi2_plus,nx,ny,nz", *rows]))
    keys = {"angles": "degrees"}
    with screen(table, "Cu", **keys).output.open() as written:
        messages = [row["message"] for row in csv.DictReader(written)]
    measured = keys | {"minus": {"euler": [0, 0, 0]}, "normal": [0, 0, 1]}
    results = [solve("Cu", "Cu", measured=measured | {"plus": {"euler": [twist, 0, 0]}}) for twist in (3, 14.6)]
    for message, result in zip(messages, results, strict=True):
        assert " ".join(sorted(result.warnings, key=message.index)) == message
    assert ["cores" in message for message in messages] == [False, True]


def test_lines_within_their_cores_get_no_elastic_energy():
    wide, close = (solve("Cu", "Cu", relationship="cube-on-cube", twist=4, core_radius=r) for r in (5.5, 6))
    assert 2 * np.pi * 5.5 < wide.best.arrays[0].spacing < 2 * np.pi * 6
    assert wide.best.elastic_energy > 0
    assert close.best.elastic_energy is None
    assert "No elastic energy" in close.warnings[0]


def test_the_floor_is_never_above_the_least_cost_and_meets_it_at_a_full_optimum():
    rng = np.random.default_rng(0)
    cost = LineCost(0.8)
    met = 0
    job = Job.from_structures("Cu", "Nb", relationship="KS", step_cost=0.8)
    vectors = list_modes(job).modes.vectors
    for twist, tilt, inclination in rng.uniform(-3, 3, (5, 3)):
        networks = solve(job, twist=twist, tilt=tilt, inclination=inclination).networks
        floors = [cost_floor(vectors, cost, network.vectors, network.eta) for network in networks]
        assert max(floors) <= networks[0].cost * (1 + 1e-6)
        met += floors[0] == pytest.approx(networks[0].cost, rel=1e-3)
    assert met >= 4
