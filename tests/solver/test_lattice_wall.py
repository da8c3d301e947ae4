"""A low-angle boundary that a Sigma names is a wall of lattice dislocations."""

import numpy as np
import pytest

from interface_gfbe import load_crystal, solve
from interface_gfbe.report.tables.headline import headline
from interface_gfbe.solver.lattice_wall import frank_cost


def test_a_tilt_wall_in_bcc_follows_franks_formula():
    a = load_crystal("Nb").parameters[0]
    result = solve("Nb", "Nb", sigma=101, axis="001", terrace="1 10 0")
    wall = result.lattice_wall
    angle = 2 * np.arctan(1 / 10)
    (array,) = wall.arrays
    assert wall.angle == pytest.approx(np.degrees(angle))
    assert (array.mode.burgers_length, array.spacing) == pytest.approx((a, a / (2 * np.sin(angle / 2))))
    assert array.character == pytest.approx(90)
    assert np.abs(array.line) == pytest.approx([0, 0, 1])
    assert result.best.arrays == ()
    assert "wall of lattice dislocations" in headline(result)
    assert result.as_dict()["lattice_wall"]["arrays"][0]["spacing"] == array.spacing


def test_fcc_has_two_walls_of_one_cost():
    result = solve("Ni", "Ni", sigma=145, axis="001", terrace="1 12 0")
    spacing = load_crystal("Ni").parameters[0] * np.sqrt(145) / 2
    assert f"one every {spacing / 2:.1f} angstrom; or " in headline(result)
    assert [array.spacing for array in result.lattice_wall.rival] == pytest.approx([spacing])
    assert result.confidence == "low"


@pytest.mark.parametrize(
    ("name", "named", "terrace", "twist"),
    [
        ("Ag", {"sigma": 91, "axis": "111"}, "111", 0),
        ("Ag", {"sigma": 91, "axis": "111"}, "111", 0.2),
        ("Zr", {"sigma": 37, "axis": "0001"}, "0001", 0),
    ],
)
def test_a_twist_wall_is_that_of_the_single_crystal(name, named, terrace, twist):
    wall = solve(name, name, **named, terrace=terrace, twist=twist, runners_up=0).lattice_wall
    direction = "1-10" if name == "Ag" else "2-1-10"
    direct = solve(name, name, planes=[terrace] * 2, directions=[direction] * 2, twist=wall.angle, runners_up=0)
    assert sorted(a.spacing for a in wall.arrays) == pytest.approx(sorted(a.spacing for a in direct.best.arrays))
    assert frank_cost(wall.arrays) == pytest.approx(direct.best.cost)
    assert [array.character for array in wall.arrays] == pytest.approx([0] * 3, abs=1e-5)
    assert direct.lattice_wall is None


def test_a_high_angle_is_no_wall():
    assert solve("Ni", "Ni", sigma=13, axis="001", terrace="510").lattice_wall is None
    assert solve("Ni", "Ni", relationship="twin").lattice_wall is None
