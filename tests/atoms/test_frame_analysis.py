"""The grains and lines of cells that ``build`` did not make, against circuits, OVITO's DXA and closed forms."""

from functools import cache

import networkx
import numpy as np
import pytest
from ase.build import bulk
from ase.neighborlist import neighbor_list
from ase.spacegroup import crystal
from made_cells import axes, bicrystal, disc, heated, lattice_in, mirrored, polycrystal, relaxed, stepped_twin, strip
from pymatgen.io.ase import AseAtomsAdaptor
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, measure, solve
from interface_gfbe.atoms.analysis.interfaces.lines import Border, without_close_dipoles

COPPER = 3.615
IRON = 2.8553
TWIN_AXES = axes([1, 1, -2], [1, 1, 1])
SHOCKLEY = COPPER / np.sqrt(6)
CLOSE_PACKED_SPACING = COPPER / np.sqrt(3)
NEIGHBOUR_DISTANCE = COPPER / np.sqrt(2)
Z = np.array([0.0, 0.0, 1.0])


def only_interface(atoms, *structures):
    (frame,) = measure(atoms, *structures).frames
    (interface,) = frame.interfaces
    return interface


def chord(line):
    return line.points[-1] - line.points[0]


def about_z(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()


def copper_twin(inside, repeats):
    lengths = (repeats[0] * 3 * SHOCKLEY, repeats[1] * NEIGHBOUR_DISTANCE)
    unit = bulk("Cu", a=COPPER)
    return stepped_twin(unit, TWIN_AXES, lengths, 22, CLOSE_PACKED_SPACING, [SHOCKLEY, 0, 0], inside)


@cache
def dipole():
    return relaxed(copper_twin(strip(25, 75), (24, 4)), "Cu_mishin1", 40, hold=15)


def ideal_sum(atoms, rotation, allowed, start, end):
    """The sum of a perfect crystal's bonds along a path through the allowed atoms, which stays inside the box."""
    bonds = np.array([bond for bond in np.ndindex(3, 3, 3) if np.abs(np.subtract(bond, 1)).sum() == 2]) - 1
    bonds = COPPER / 2 * bonds @ rotation.T
    graph = networkx.DiGraph()
    for first, second, vector, shift in zip(*neighbor_list("ijDS", atoms, 3.0), strict=True):
        errors = np.linalg.norm(bonds - vector, axis=1)
        if allowed[first] and allowed[second] and not shift.any() and errors.min() < 0.3:
            graph.add_edge(first, second, ideal=bonds[errors.argmin()])
    path = networkx.shortest_path(graph, start, end)
    return sum(graph.edges[step]["ideal"] for step in zip(path, path[1:], strict=False))


def test_each_line_of_a_dipole_has_the_burgers_vector_and_step_of_its_circuit():
    atoms = dipole()
    interface = only_interface(atoms)
    assert interface.normal == pytest.approx(Z, abs=1e-6)
    assert (interface.verdict, len(interface.lines)) == ("lines", 2)
    assert "Sigma 3" in interface.name

    x, _, z = atoms.positions.T
    terraces = [(5, 0), (50, CLOSE_PACKED_SPACING), (95, 0)]
    anchors = [np.linalg.norm(atoms.positions - [along, 5, height], axis=1).argmin() for along, height in terraces]
    for line, left, right in zip(interface.lines, anchors, anchors[1:], strict=False):
        assert line.shape == "periodic"
        assert chord(line) == pytest.approx([0, atoms.cell[1, 1], 0], abs=1e-6)
        assert np.abs(line.points[:, 0] - (x[left] + x[right]) / 2).max() < 8
        is_end = np.isin(np.arange(len(atoms)), [left, right])
        near_ends = (np.abs(x - x[left]) < 4) | (np.abs(x - x[right]) < 4)
        terrace = np.where(np.abs(x - x[left]) < 4, z[left], z[right])
        below = is_end | (z < -5) | (near_ends & (z < terrace - 1))
        above = is_end | (z > 7) | (near_ends & (z > terrace + 1))
        # A right-handed circuit about +y goes toward +x above the line, and comes back below it.
        out = ideal_sum(atoms, mirrored(TWIN_AXES), above, left, right)
        back = ideal_sum(atoms, TWIN_AXES, below, right, left)
        finish_to_start = -(out + back)
        assert np.linalg.norm(finish_to_start) == pytest.approx(SHOCKLEY)
        assert line.b == pytest.approx(finish_to_start, abs=0.01)
        # The step is the rise that is met in crossing the line along n x t, which is -x.
        assert line.h == pytest.approx(back[2], abs=0.01)


def test_the_lines_turn_with_the_atoms_whatever_their_order_and_box():
    turn = Rotation.from_rotvec([0.9, -0.4, 1.7]).as_matrix()
    atoms = dipole()[np.random.default_rng(0).permutation(len(dipole()))]
    cell = atoms.cell[:].copy()
    cell[0] += 2 * cell[1]
    atoms.set_cell(cell @ turn.T)
    atoms.positions = (atoms.positions + [41, 3, 30]) @ turn.T
    atoms.wrap()

    def contents(interface, to_original):
        """For each line, b and h times its chord, which do not depend on its sense."""
        # With the other grain as minus, the normal is reversed. That reverses both the rise and the crossing.
        rows = [
            np.append(to_original @ line.b, line.h) * (to_original @ chord(line))[1] / dipole().cell[1, 1]
            for line in interface.lines
        ]
        return np.array(sorted(rows, key=lambda row: row[0]))

    turned = only_interface(atoms)
    assert np.abs(turned.normal @ turn) == pytest.approx(Z, abs=1e-6)
    assert contents(turned, turn.T) == pytest.approx(contents(only_interface(dipole()), np.eye(3)), abs=0.01)


@pytest.mark.parametrize(("gap", "second_jump", "kept"), [(3, -1, 0), (38, -1, 0), (12, -1, 2), (3, 1, 2)])
def test_opposite_lines_with_no_terrace_between_them_cancel(gap, second_jump, kept):
    path = np.linspace([0, 0, 0], [0, 20, 0], 11)
    first = Border((1, 0), path, None, None, np.arange(10))
    second = Border((second_jump, 0), path + [gap, 0, 0], None, None, np.arange(10))
    for pair in ([first, second], [first, second.reversed()]):
        assert len(without_close_dipoles(pair, np.diag([40.0, 20, 0])[:2])) == kept


def test_an_island_is_one_loop():
    radius = 20
    (line,) = only_interface(copper_twin(disc([36, 34], radius), (16, 27))).lines
    assert line.shape == "loop"
    assert (np.linalg.norm(line.b), line.h) == pytest.approx((SHOCKLEY, CLOSE_PACKED_SPACING), abs=0.02)
    assert np.linalg.norm(line.points[:, :2] - [36, 34], axis=1) == pytest.approx(radius, abs=3)
    assert line.character == pytest.approx(45, abs=5)


@cache
def twist_boundary():
    """A (001) twist boundary of copper between slabs that are thinner than its screws are far apart."""
    half_angle = np.degrees(np.arctan(1 / 17))
    rotation = axes([1, 1, 0], [0, 0, 1])
    rotations = (about_z(-half_angle) @ rotation, about_z(half_angle) @ rotation)
    edge = NEIGHBOUR_DISTANCE * np.hypot(17, 1)
    unit = bulk("Cu", a=COPPER)
    return bicrystal(unit, unit, rotations, (edge, edge), 14), 2 * half_angle


def dxa_content(atoms, lattice):
    """The sum over OVITO's dislocations of the Burgers vector times the chord."""
    from ovito.io.ase import ase_to_ovito
    from ovito.modifiers import DislocationAnalysisModifier

    data = ase_to_ovito(atoms)
    structure = getattr(DislocationAnalysisModifier.Lattice, lattice)
    data.apply(DislocationAnalysisModifier(input_crystal_structure=structure))
    return sum(np.outer(line.spatial_burgers_vector, chord(line)) for line in data.dislocations.lines)


def test_a_network_of_screws_has_the_content_that_dxa_and_frank_s_formula_give():
    rigid, degrees = twist_boundary()
    atoms = relaxed(rigid, "Cu_mishin1", 120)
    interface = only_interface(atoms)
    assert interface.name == "low-angle twist on (001)"
    assert interface.disorientation == pytest.approx(degrees, abs=0.01)
    assert (len(interface.lines), len(interface.nodes)) == (8, 4)
    assert all(line.character < 15 and line.h is None for line in interface.lines)
    content = sum(np.outer(line.b, chord(line)) for line in interface.lines)
    by_frank = 2 * np.sin(np.radians(degrees / 2)) * atoms.cell.area(2)
    assert content == pytest.approx(np.diag([by_frank, by_frank, 0]), abs=0.01 * by_frank)

    assert content == pytest.approx(-dxa_content(atoms, "FCC"), abs=0.01 * by_frank)


def test_dxa_s_sign_is_opposite_to_the_finish_to_start_right_handed_one():
    b = IRON * np.sqrt(3) / 2
    atoms = lattice_in(bulk("Fe", a=IRON), axes([1, -1, 0], [1, 1, 1]), [-15, -15, 0], [15, 15, 4 * b])
    atoms.cell = [40, 40, 4 * b]
    atoms.pbc = [False, False, True]
    x, y, _ = atoms.positions.T
    # A right-handed screw, whose b runs the way of its line.
    atoms.positions[:, 2] += b * np.arctan2(y - 0.4, x - 0.9) / (2 * np.pi)
    assert dxa_content(atoms, "BCC")[2, 2] == pytest.approx(-4 * b**2, rel=0.01)


def test_an_unrelaxed_twist_has_no_discrete_lines():
    interface = only_interface(twist_boundary()[0])
    assert (interface.verdict, interface.lines) == ("cannot tell", ())
    assert "spread evenly" in interface.reason


def mirror_twin(unit, x, z, lengths, depth):
    rotation = axes(x, z)
    return bicrystal(unit, unit, (rotation, mirrored(rotation)), lengths, depth, too_close=1.8)


def test_the_job_of_a_flat_coincidence_boundary_needs_no_lines():
    atoms = mirror_twin(bulk("Cu", a=COPPER), [1, -3, 0], [3, 1, 0], (COPPER * np.sqrt(10), COPPER), 24)
    measurement = measure(relaxed(atoms, "Cu_mishin1"))
    (interface,) = measurement.frames[0].interfaces
    assert interface.verdict == "no lines"
    # The published energy of this boundary for this potential is 0.905 J/m^2.
    assert interface.energy == pytest.approx(0.905, rel=0.02)
    assert not any(network.arrays for network in solve(measurement.job(0)).networks)


def test_a_tilt_wall_has_frank_s_spacing():
    atoms = mirror_twin(bulk("Fe", a=IRON), [-1, 25, 0], [25, 1, 0], (IRON * np.hypot(25, 1), 2 * IRON), 40)
    interface = only_interface(relaxed(atoms, "Fe_mm", 100))
    angle = 2 * np.arctan(1 / 25)
    assert interface.disorientation == pytest.approx(np.degrees(angle), abs=0.1)
    assert len(interface.lines) == round(atoms.cell[0, 0] * 2 * np.sin(angle / 2) / IRON)
    for line in interface.lines:
        assert np.abs(line.b) == pytest.approx(IRON * Z, abs=0.02)
        assert line.character == pytest.approx(90, abs=1)


# Each temperature is 0.8 of the melting point, and each lattice has expanded to suit it.
@pytest.mark.parametrize(
    ("atoms", "potential", "kelvin"),
    [
        (bulk("Cu", a=3.68, cubic=True) * 6, "Cu_mishin1", 1085),
        (bulk("Fe", a=2.90, cubic=True) * 8, "Fe_mm", 1450),
        (bulk("Mg", a=3.24, c=5.27, orthorhombic=True) * (8, 5, 5), "Mg_mm", 740),
        (bulk("Si", a=5.46, cubic=True) * 5, "Si.sw", 1350),
    ],
    ids=["fcc", "bcc", "hcp", "diamond"],
)
def test_a_hot_crystal_is_one_grain(atoms, potential, kelvin, request):
    (frame,) = measure(heated(atoms, potential, kelvin)).frames
    (grain,) = frame.grains
    assert request.node.callspec.id in grain.structure
    assert frame.interfaces == ()


@pytest.mark.parametrize(
    ("unit", "x", "z", "lengths", "potential", "kelvin"),
    [
        (bulk("Cu", a=3.68), [1, 1, -2], [1, 1, 1], 3.68 * np.sqrt([6 * 9, 50]), "Cu_mishin1", 1085),
        (bulk("Al", a=4.115), [3, 3, -2], [1, 1, 3], 4.115 * np.sqrt([22 * 4, 32]), "Al_mm", 745),
        (bulk("Fe", a=2.90), [1, 1, -1], [1, 1, 2], 2.90 * np.sqrt([3 * 25, 72]), "Fe_mm", 1450),
    ],
    ids=["Cu (111)", "Al (113)", "Fe (112)"],
)
def test_a_hot_flat_boundary_has_no_lines(unit, x, z, lengths, potential, kelvin):
    atoms = heated(relaxed(mirror_twin(unit, x, z, lengths, 18), potential, 20), potential, kelvin, steps=400)
    assert only_interface(atoms).lines == ()


CORUNDUM = crystal(
    ["Al", "O"], [(0, 0, 0.3522), (0.3063, 0, 0.25)], spacegroup=167, cellpar=[4.759, 4.759, 12.99, 90, 90, 120]
)


@pytest.mark.parametrize(
    ("unit", "kind", "is_given"),
    [
        (bulk("Mg", a=3.209, c=5.211), "hcp", False),
        (bulk("NiAl", "cesiumchloride", a=2.88), "B2", False),
        (bulk("GaN", "wurtzite", a=3.19, c=5.19), "wurtzite", False),
        (CORUNDUM, "Al2O3", True),
    ],
    ids=["Mg", "NiAl", "GaN", "Al2O3"],
)
def test_the_grains_of_a_polycrystal_have_their_orientations(unit, kind, is_given):
    atoms, rotations, _ = polycrystal(unit, 3, edge=56, seed=2, noise=0.05, too_close=1.3)
    structures = [AseAtomsAdaptor.get_structure(unit)] if is_given else []
    (frame,) = measure(atoms, *structures).frames
    (found,) = frame.crystals
    assert kind in found.name
    assert found.parameters[:3] == pytest.approx(unit.cell.lengths(), rel=2e-3)
    assert len(frame.grains) == 3
    for rotation in rotations:
        # The c axis of the made crystal is a c axis of one grain, in some symmetric setting.
        settings = [grain.orientation.T @ operation for grain in frame.grains for operation in found.rotations]
        assert max(abs(setting[:, 2] @ rotation[:, 2]) for setting in settings) > np.cos(np.radians(0.1))
    assert not any(interface.lines for interface in frame.interfaces)


@pytest.mark.parametrize("seed", range(4))
def test_heat_does_not_divide_grains_that_grew_as_one_piece(seed):
    # Grains that are only 12 degrees apart join through good crystal.
    atoms, _, _ = polycrystal(bulk("Cu", a=COPPER), 3, edge=60, seed=seed, noise=0.08, degrees_apart=12)
    assert len(measure(atoms).frames[0].grains) == 3


def test_a_structure_that_no_atom_has_is_refused():
    with pytest.raises(InputError, match="No atoms have the structure"):
        measure(bulk("Cu", cubic=True) * 4, AseAtomsAdaptor.get_structure(bulk("Cu", "diamond", a=5.6)))
