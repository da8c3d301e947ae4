"""The partials of split lines, in cells that are made here and relaxed by LAMMPS, against OVITO's DXA."""

from functools import cache

import numpy as np
import pytest
from ase.build import bulk
from made_cells import as_frame, axes, bicrystal, disc, heated, joined, lattice_in, relaxed, stepped_twin, strip
from scipy.spatial.transform import Rotation

from interface_gfbe import build, verify
from interface_gfbe.atoms.analysis.borders import lines_by_mode
from interface_gfbe.atoms.analysis.frame_analysis import measure_frame
from interface_gfbe.atoms.analysis.grains.phases import recognise_phases
from interface_gfbe.atoms.analysis.interfaces.lines import Border

COPPER = 3.615
NICKEL = 3.52


def turned(rotation, axis, radians):
    return Rotation.from_rotvec(np.multiply(axis, radians)).as_matrix() @ rotation


@cache
def twist_boundary(n=6):
    """A Cu (111) twist boundary whose period is n and n + 1 close-packed steps at 60 degrees: 5.1 degrees for 6."""
    step = COPPER / np.sqrt(2)
    period = step * np.sqrt(3 * n**2 + 3 * n + 1)
    half_twist = np.arcsin(step / (2 * period))
    rotations = [turned(axes([1, 1, -2], [1, 1, 1]), [0, 0, 1], sign * half_twist) for sign in (-1, 1)]
    unit = bulk("Cu", a=COPPER)
    return relaxed(bicrystal(unit, unit, rotations, [period, np.sqrt(3) * period], 15), "Cu_mishin1", 80)


@cache
def misfit_interface():
    """Cu on Ni (111), with 13 periods of one on 14 of the other. Each crystal has the mean of those lengths."""
    length = 13.5 * (COPPER + NICKEL) / 2 / np.sqrt(2)
    units = [bulk(name, a=length / count * np.sqrt(2)) for name, count in (("Ni", 14), ("Cu", 13))]
    rotation = axes([1, -1, 0], [1, 1, 1])
    return relaxed(bicrystal(*units, [rotation] * 2, [length, np.sqrt(3) * length], 9), "Cu_u3 Ni_u3", 80)


@cache
def tilt_wall(n=18):
    """A Cu wall of edge dislocations along [1-12], two in each period, which split on their glide planes."""
    spacing = COPPER / np.sqrt(3)
    burgers = COPPER / np.sqrt(2)
    half_tilt = np.arctan(burgers / (n * spacing))
    rotation = turned(axes([1, -1, -1], [1, 1, 0]), [0, 1, 0], half_tilt)
    lengths = [np.hypot(n * spacing, burgers), 2 * COPPER * np.sqrt(6) / 2]
    # The crystals are mirror images, and share the row of atoms of each glide plane that is nearest to the mirror.
    lower = lattice_in(bulk("Cu", a=COPPER), rotation, [0, 0, -32], [*lengths, burgers / 4], shift=(0, 0, 0.05))
    is_shared = lower.positions[:, 2] > -burgers / 4
    lower.positions[is_shared, 2] = 0
    upper = lower[~is_shared]
    upper.positions[:, 2] *= -1
    return relaxed(joined([lower, upper], lengths), "Cu_mishin1", 300)


def lines_of(atoms):
    frame = as_frame(atoms)
    measured, _ = measure_frame(frame, recognise_phases(frame))
    return measured.interfaces[0].lines


def dxa_steps(atoms):
    """The middle, the direction and the Burgers vector, in our sense, of each step of the lines that DXA finds."""
    from ovito.io.ase import ase_to_ovito
    from ovito.modifiers import DislocationAnalysisModifier

    copies = atoms.repeat([*np.ceil(30 / atoms.cell.lengths()[:2]).astype(int), 1])
    copies.arrays.pop("energies")
    copies.positions[:, 2] += atoms.cell[2, 2] / 2
    data = ase_to_ovito(copies)
    data.apply(DislocationAnalysisModifier(input_crystal_structure=DislocationAnalysisModifier.Lattice.FCC))
    steps = []
    for line in data.dislocations.lines:
        points = np.array(line.points) - [0, 0, atoms.cell[2, 2] / 2]
        for start, end in zip(points[:-1], points[1:], strict=True):
            direction = (end - start) / np.linalg.norm(end - start)
            # DXA's circuit has the opposite sense to ours.
            steps.append([(start + end) / 2, direction, -np.array(line.spatial_burgers_vector)])
    return np.moveaxis(steps, 1, 0)


@pytest.mark.parametrize(("made", "count"), [(twist_boundary, 6), (misfit_interface, 6), (tilt_wall, 2)])
def test_each_partial_lies_where_dxa_finds_its_burgers_vector(made, count):
    atoms = made()
    lines = lines_of(atoms)
    assert [len(line.partials) for line in lines] == [2] * count
    middles, directions, burgers = dxa_steps(atoms)
    edges = atoms.cell[:2]
    for line in lines:
        assert sum(partial.b for partial in line.partials) == pytest.approx(line.b, abs=1e-9)
        for partial in line.partials:
            assert partial.label.startswith("1/6[")
            offsets = middles - partial.points.mean(axis=0)
            offsets -= np.rint(offsets @ np.linalg.pinv(edges)) @ edges
            nearest = np.linalg.norm(offsets, axis=1).argmin()
            assert np.linalg.norm(offsets[nearest]) < 3.5
            sense = np.sign(directions[nearest] @ (partial.points[-1] - partial.points[0]))
            # The other partial of the line differs from this one by 1.4 angstrom.
            assert partial.b == pytest.approx(sense * burgers[nearest], abs=0.2)


def test_partials_turn_with_the_box():
    rotation = Rotation.from_rotvec([2.0, -0.7, 1.1]).as_matrix()
    atoms = tilt_wall().copy()
    atoms.set_cell(atoms.cell[:] @ rotation.T, scale_atoms=True)

    def dislocation_tensors(lines, turn):
        """The sum of the products of each partial's b, direction and side, which its sense does not change."""
        sums = np.zeros((3, 3, 3))
        for line in lines:
            for partial in line.partials:
                chord = partial.points[-1] - partial.points[0]
                offset = partial.points.mean(axis=0) - line.points.mean(axis=0)
                vectors = np.array([partial.b, chord / np.linalg.norm(chord), offset / np.linalg.norm(offset)]) @ turn
                sums += np.einsum("i,j,k->ijk", *vectors)
        return sums

    expected = dislocation_tensors(lines_of(tilt_wall()), np.eye(3))
    error = dislocation_tensors(lines_of(atoms), rotation) - expected
    assert np.linalg.norm(error) < 0.4 * np.linalg.norm(expected)


def with_second_sublattice(wall):
    """The wall as zincblende GaAs. Its bonds across the glide planes are those that a stacking fault leaves whole."""
    gallium = wall.copy()
    gallium.arrays.pop("energies", None)
    gallium.set_cell(wall.cell[:] * 5.653 / COPPER, scale_atoms=True)
    gallium.symbols[:] = "Ga"
    arsenic = gallium.copy()
    arsenic.symbols[:] = "As"
    arsenic.positions[:, 0] += 5.653 * np.sqrt(3) / 4
    return gallium + arsenic


def test_a_compound_has_the_partials_of_its_lattice():
    in_metal, in_compound = (lines_of(atoms) for atoms in (tilt_wall(), with_second_sublattice(tilt_wall())))

    def from_below(line):
        partials = sorted(line.partials, key=lambda partial: partial.points[:, 2].mean())
        return np.array([partial.b for partial in partials])

    assert len(in_compound) == 2
    for line in in_compound:
        assert from_below(line) == pytest.approx(from_below(in_metal[0]) * 5.653 / COPPER, abs=0.05)


def test_a_warm_wall_keeps_its_partials():
    lines = lines_of(heated(tilt_wall(), "Cu_mishin1", 300, steps=150))
    assert [[partial.label[:4] for partial in line.partials] for line in lines] == [["1/6["] * 2] * 2


@pytest.mark.parametrize("core", [3.0, 10.0])
def test_a_twinning_disconnection_has_no_partials_however_wide_its_core(core):
    lengths = [24 * COPPER * np.sqrt(6) / 2, 3 * COPPER / np.sqrt(2)]
    rotation = axes([1, 1, -2], [1, 1, 1])
    step = [COPPER / np.sqrt(6), 0, 0]
    atoms = stepped_twin(bulk("Cu", a=COPPER), rotation, lengths, 20, COPPER / np.sqrt(3), step, strip(27, 80), core)
    assert [line.partials for line in lines_of(atoms)] == [(), ()]


@pytest.mark.parametrize(("name", "inside"), [("dipole", strip(14, 39)), ("loop", disc([26, 25], 15))])
def test_verify_reports_lines_that_add_nothing_to_the_content(name, inside, tmp_path):
    keys = {"relationship": "twin", "terrace": "111", "zone_axis": "11-2", "thickness": 14}
    built = build("Cu", "Cu", **keys, minus={"a": COPPER}, plus={"a": COPPER}, output=tmp_path)
    assert verify(tmp_path, max_iterations=0).agrees
    lengths = [12 * COPPER * np.sqrt(6) / 2, 20 * COPPER / np.sqrt(2)]
    rotation = built.cell.rotation @ built.cell.network.reference.minus.orientation
    glide = rotation @ [1, 1, -2] * COPPER / 6
    atoms = stepped_twin(bulk("Cu", a=COPPER), rotation, lengths, 14, COPPER / np.sqrt(3), glide, inside)
    atoms.write(tmp_path / "stepped.extxyz")

    checked = verify(tmp_path, dump=tmp_path / "stepped.extxyz")
    assert (checked.verdict, checked.holds_content) == ("disagrees", True)
    (sentence,) = checked.disagreements
    assert sentence.startswith(f"A {name} ")
    assert len(checked.arrays) == (2 if name == "dipole" else 1)
    for row in checked.arrays:
        assert (np.linalg.norm(row.b), abs(row.h)) == pytest.approx((COPPER / np.sqrt(6), COPPER / np.sqrt(3)))
        assert row.length == (None if name == "dipole" else pytest.approx(2 * np.pi * 15, rel=0.15))


@pytest.mark.parametrize(("gap", "count"), [(4, 0), (20, 2), (96, 0)])
def test_opposite_lines_are_a_dipole_only_with_a_terrace_between_them(gap, count):
    edges = np.array([[100.0, 0, 0], [0, 10, 0]])
    path = np.linspace([1, 0, 0], [1, 10, 0], 6)
    borders = [Border((sign,), path + [x, 0, 0], None, None, np.zeros(5, int)) for sign, x in ((1, 0), (-1, gap))]
    (lines,) = lines_by_mode(borders, np.array([[1.0, 0, 0, 2]]), edges)
    assert (len(lines.crossing), lines.eta.any()) == (count, False)
