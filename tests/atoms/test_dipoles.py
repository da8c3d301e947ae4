"""Single lines, against a Burgers circuit that is walked from atom to atom."""

import json

import numpy as np
import pytest
from scipy.spatial import cKDTree

from interface_gfbe import Build, InputError, build, list_modes, relax, verify
from interface_gfbe.crystal.cell import shortened

# Angstrom: an atom this near to a place is on it.
ON_SITE = 0.4
SMALL = {"dipole_period": 160, "repeat": 1}
SIGMA_5 = {"relationship": "twin", "terrace": "310"}


class Walker:
    """Steps through the atoms of a build by the lattice vectors of its two crystals."""

    def __init__(self, built):
        saved = built.entries()
        self.atoms = built.atoms
        sides = built.plan.result.reference.sides
        bases = [side.lattice @ np.transpose(saved[F]) for side, F in zip(sides, ("F_minus", "F_plus"), strict=True)]
        neighbours = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        self.steps = [neighbours @ shortened(basis) for basis in bases]
        copies = int(np.ceil(15 / self.atoms.box[0, 0])) + 1
        shifts = (np.indices((2 * copies + 1, 3)).reshape(2, -1).T - [copies, 1]) @ self.atoms.box[:2]
        self.points = (shifts[:, None] + self.atoms.positions).reshape(-1, 3)
        self.types = np.tile(self.atoms.types, len(shifts))
        self.tree = cKDTree(self.points)

    def slip_along(self, side, start, end):
        """Return the lattice vectors of a walk between two places, less the distance that it really went."""
        first = here = self.points[self.tree.query(start)[1]]
        counted = np.zeros(3)
        while True:
            # Of the steps that lead on, that which keeps nearest to the straight path is taken.
            strays = np.linalg.norm((here + self.steps[side] - end)[:, [0, 2]], axis=1)
            leads_on = self.steps[side][:, 1] * np.sign(end[1] - start[1]) > 0.1
            if abs(here[1] - start[1]) > abs(end[1] - start[1]):
                return counted - (here - first)
            step = self.steps[side][np.where(leads_on, strays, np.inf).argmin()]
            miss, index = self.tree.query(here + step)
            assert miss < ON_SITE
            here = self.points[index]
            counted += step

    def burgers(self, outside, inside, level, depth):
        """Return the closure failure of a circuit that crosses the interface at two places (x, y)."""
        slips = []
        for side, sign in enumerate((-1, 1)):
            near, far = (
                self.slip_along(side, np.append(outside, z), np.append(inside, z))
                for z in (level + sign * depth, level + 2 * sign * depth)
            )
            # The elastic strain along the two crossings is taken out by extrapolating to no depth.
            slips.append(2 * near - far)
        return slips[1] - slips[0]

    def end_of_minus(self, place, above):
        """Return the lowest z over a height, near a place (x, y), at which an atom lacks a neighbour of minus."""
        is_near = np.linalg.norm(self.points[:, :2] - place, axis=1) < 9
        column = np.flatnonzero(is_near & (self.points[:, 2] > above))
        # Rows 4, 10 and 12 are the edges of the reduced cell.
        edges = self.steps[0][[4, 10, 12]]
        upward = np.vstack([edges, -edges])
        upward = upward[upward[:, 2] > -1e-6]
        misses, found = self.tree.query(self.points[column, None] + upward)
        is_minus = ((misses < ON_SITE) & (self.types[found] == self.types[column, None])).all(axis=1)
        return self.points[column[~is_minus], 2].min()


def assert_has_mode(built, mode, tolerance=0.06):
    """Check b and h between the middle of the lines and the point farthest from them."""
    dipole = built.dipole
    walker = Walker(built)
    if dipole.is_loop:
        inside = dipole.lines[0][:-1, :2].mean(axis=0)
    else:
        inside = np.array([dipole.lines[0][0, 0], dipole.lines[0][0, 1] + dipole.width / 2])
    outside = inside - [0, dipole.period / 2]
    level = built.atoms.interfaces[0, 2] + mode.step_height / 2
    burgers = walker.burgers(outside, inside, level, depth=abs(mode.step_height) / 2 + 7)
    assert burgers == pytest.approx(np.array(built.entries()["rotation"]) @ mode.burgers, abs=tolerance)
    rise = walker.end_of_minus(inside, level - 15) - walker.end_of_minus(outside, level - 15)
    # Half of any b3 moves the surface of minus.
    assert rise == pytest.approx(mode.step_minus + mode.burgers[2] / 2, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "terrace", "number", "line"),
    [
        ("Ni", "111", -1, "10-1"),
        ("Ni", "310", 2, None),
        ("Ni", "310", 1, "screw"),
        ("Fe-bcc", "112", 1, "edge"),
        ("Mg", "10-12", 1, None),
        ("Zr", "11-21", 1, None),
        ("MgO", "310", 1, None),
        ("Al2O3", "0001", 1, None),
    ],
)
def test_a_dipole_has_the_mode_that_was_asked(name, terrace, number, line):
    built = build(name, name, relationship="twin", terrace=terrace, dipole=number, dipole_line=line, **SMALL)
    mode = built.plan.result.gliding[abs(number) - 1]
    assert_has_mode(built, mode if number > 0 else -mode)
    assert built.dipole.added == {}
    assert built.atoms.closest > 1.3


def test_a_pure_step_and_a_mode_that_climbs():
    step = build("Ni", "Ni", **SIGMA_5, dipole="step", **SMALL)
    assert step.dipole.step_height == pytest.approx(step.plan.result.reference.minus.crystal.cell[0, 0] * 10**0.5 / 4)
    assert_has_mode(step, step.dipole.mode)

    modes = list_modes("Ni", "Ni", **SIGMA_5).modes
    number = next(i for i, mode in enumerate(modes, 1) if abs(mode.burgers[2]) > 0.1)
    climbing = build("Ni", "Ni", **SIGMA_5, dipole=f"mode {number}", **SMALL)
    assert_has_mode(climbing, modes[number - 1])
    # The atoms that came or went fill the volume that b opens.
    volume = -modes[number - 1].burgers[2] * climbing.dipole.width * climbing.atoms.box[0, 0]
    assert climbing.dipole.added == {"Ni": round(volume * climbing.plan.motifs[0].site_density)}


def test_a_loop_has_the_mode_and_is_drawn(tmp_path):
    built = build("Fe-bcc", "Fe-bcc", relationship="twin", dipole=1, dipole_loop=True, dipole_width=45, output=tmp_path)
    assert_has_mode(built, built.plan.result.gliding[0], tolerance=0.12)
    points = np.array(json.loads((tmp_path / "build.json").read_text())["dipole"]["lines"][0]["points"])
    assert np.cross(points[:-1], points[1:]).sum(axis=0)[2] / 2 == pytest.approx(np.pi * 22.5**2, rel=0.01)
    assert "CELLS 0" not in (tmp_path / "lines.vtk").read_text()


def test_two_phases():
    built = build("Fe-fcc", "Fe-bcc", relationship="Nishiyama-Wassermann", dipole=1, **SMALL)
    assert_has_mode(built, built.plan.result.gliding[0])
    assert any("network is left out" in warning for warning in built.warnings)

    unlike = build("Au", "Pd", relationship="cube-on-cube", terrace="001", dipole="step", **SMALL)
    assert unlike.dipole.added["Au"] == -unlike.dipole.added["Pd"] > 0
    gold = unlike.atoms.positions[unlike.atoms.types == 0]
    top_layer = gold[gold[:, 2] > gold[:, 2].max() - 0.1]
    assert np.ptp(top_layer[:, 1]) == pytest.approx(unlike.dipole.width, abs=3)


def test_the_atoms_of_two_widths_correspond_and_the_ends_are_rigid():
    narrow, wide = (build("Ni", "Ni", **SIGMA_5, dipole=1, dipole_width=width, **SMALL) for width in (30, 80))
    box = wide.atoms.box
    moves = wide.atoms.positions - narrow.atoms.positions
    moves -= np.rint(moves @ np.linalg.inv(box)) @ box
    assert np.linalg.norm(moves, axis=1).max() < 2
    heights = wide.atoms.positions[:, 2]
    slide = moves[heights > wide.dipole.held[1]][:, None] - moves[heights < wide.dipole.held[0]][:1]
    assert np.abs(slide + wide.dipole.burgers * 50 / wide.dipole.period).max() < 2e-3
    assert len(wide.to_ase().constraints[0].index) > 0
    assert "pull on each other" in " ".join(narrow.warnings)
    assert Build.from_dict(narrow.as_dict()).atoms.positions == pytest.approx(narrow.atoms.positions)


def test_a_written_terrace_is_continued_to_any_thickness(tmp_path):
    build("Ni", "Ni", **SIGMA_5, shift=[0.3, 0.2, 0.25], repeat=(2, 1), thickness=18, output=tmp_path)
    built = build("Ni", "Ni", **SIGMA_5, dipole=1, dipole_terrace=str(tmp_path), thickness=50, **SMALL)
    assert_has_mode(built, built.plan.result.gliding[0])
    direct = build("Ni", "Ni", **SIGMA_5, dipole=1, shift=[0.3, 0.2, 0.25], thickness=50, **SMALL)
    assert built.atoms.box[2, 2] == pytest.approx(direct.atoms.box[2, 2], abs=1e-4)
    with pytest.raises(InputError, match="another interface"):
        build("Ni", "Ni", relationship="twin", terrace="210", dipole=1, dipole_terrace=str(tmp_path))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dipole": 40}, "no gliding mode 40"),
        ({"dipole": 0}, "counted from 1"),
        ({"dipole": "partial 99999"}, "no partial 99999"),
        ({"dipole_width": 30}, "Name its mode"),
        ({"dipole": 1, "dipole_width": 1}, "would overlap"),
        ({"dipole": 1, "dipole_line": "100"}, "out of the terrace"),
        ({"dipole": "step", "dipole_line": "edge"}, "no b in the terrace"),
        ({"dipole": 1, "boundary": "periodic"}, "one interface"),
        ({"dipole": 1, "thickness": 10}, "or more"),
        ({"dipole": 1, "dipole_loop": True, "dipole_width": 9000}, "max_atoms"),
        ({"dipole": 1, "dipole_terrace": "nowhere"}, "gfbe relax wrote"),
        ({"carry": [{"gliding": 1, "spacing": 60, "line": "[001]"}]}, "would be flat"),
        ({"use": [{"minus": "[001]", "plus": "[000]"}, {"minus": "[00-1]", "plus": "[000]"}]}, "would be flat"),
    ],
)
def test_what_cannot_be_built_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        build("Ni", "Ni", **SIGMA_5, **keys)


def test_commands_that_would_lose_the_lines_refuse_them(tmp_path):
    build("Ni", "Ni", **SIGMA_5, dipole=1, dipole_period=40, repeat=1, output=tmp_path)
    assert "setforce 0 0 NULL" in (tmp_path / "relax.in").read_text()
    with pytest.raises(InputError, match="single lines"):
        verify(tmp_path)
    with pytest.raises(InputError, match="dipole_terrace"):
        relax("Ni", "Ni", **SIGMA_5, dipole=1, calculator="ase.calculators.emt.EMT")
