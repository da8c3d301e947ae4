"""Split patterns against closed forms, and against what their drawn segments hold."""

import json
from functools import cache

import numpy as np
import pytest
from drawn_lines import assert_conserved, drawn_content
from pymatgen.core import Lattice, Structure

from interface_gfbe import NetworkGeometry, Result, solve
from interface_gfbe.network.mesh import Mesh
from interface_gfbe.reference.mode_lattice import ModeLattice

CLOSE_PACKED = np.array([[2.6, 0, 0], [1.3, 2.25, 0], [1.3, 0.75, 2.12]])
CUBIC = {"relationship": "cube-on-cube", "terrace": "111"}
TWIST = CUBIC | {"twist": 2}


@cache
def triclinic(seed):
    """A nearly close-packed terrace between lattices of no symmetry: flat or stepped, ordered or not."""
    rng = np.random.default_rng(seed)
    cell = CLOSE_PACKED + 0.08 * rng.normal(size=(3, 3))
    minus = Structure(Lattice(cell), ["Cu"], [[0, 0, 0]])
    plus = Structure(Lattice(cell @ (np.eye(3) + 0.012 * rng.normal(size=(3, 3)))), ["Ag"], [[0, 0, 0]])
    for crystal in (minus, plus) if seed in (4, 7, 11) else ():
        crystal.make_supercell([2, 1, 1])
        crystal[0] = "Pt"
    twist, tilt, inclination = rng.uniform(-3, 3, 3) * [1, seed % 2, seed % 2]
    keys = {"twist": twist, "tilt": tilt, "inclination": inclination, "step_cost": 10 ** rng.uniform(-1.5, 0)}
    if seed % 3 == 0:
        stiffness = {"elastic": (np.diag([110, 110, 110, 50, 50, 50]) + np.pad(np.full((3, 3), 90), (0, 3))).tolist()}
        keys |= {"minus": stiffness, "plus": stiffness, "fault_energy": rng.uniform(0.05, 0.3)}
    return solve(minus, plus, **keys, planes=["001", "001"], directions=["100", "100"], runners_up=1)


def assert_sound(result, number):
    split = result.split(number)
    network = result.networks[number]
    content = sum(np.outer([*f["b"], f["h"]], f["eta"]) for f in split.entries()["families"])
    assert content == pytest.approx(network.vectors.T @ network.eta, abs=1e-9)
    size = 6 / np.linalg.norm(split.waves, axis=1).max()
    geometry = split.geometry([-size / 3, -size / 2, size, size])
    saved = json.loads(geometry.to_json())
    assert assert_conserved(saved) or not split.site_kinds
    assert NetworkGeometry.from_dict(saved).as_dict() == saved
    # Each terrace is a translation mode away from the perfect one, or from the fault that it is said to hold.
    points = np.random.default_rng(0).uniform(-3000, 3000, (4000, 2)) @ geometry.edges
    faults = result.splits.registries.faults
    kinds = split.faults_at(np.vstack([np.zeros(3), points]))
    shifts = {-1: [np.zeros(3)]} | {k: [f.vector for f in faults if f.kind == k] for k in {f.kind for f in faults}}
    inverse = np.linalg.inv(ModeLattice(result.reference).basis)
    states = geometry.state(points)
    for kind in set(kinds[1:].tolist()):
        gains = [np.append(shift - first, 0) for shift in shifts[kind] for first in shifts[kinds[0]]]
        counts = (states[kinds[1:] == kind, None] - gains) @ inverse
        assert np.abs(counts - np.rint(counts)).max(axis=2).min(axis=1) == pytest.approx(0, abs=1e-5)
    assert (kinds >= 0).mean() == pytest.approx(split.fault_share, abs=0.03)


@pytest.mark.parametrize("seed", range(14))
def test_nodes_conserve_and_every_terrace_is_perfect_or_holds_one_fault(seed):
    result = triclinic(seed)
    assert result.split() is not None
    for number in range(len(result.networks)):
        if result.split(number) is not None:
            assert_sound(result, number)


def test_the_sample_holds_steps_several_faults_and_partly_open_nets():
    splits = [triclinic(seed).split() for seed in range(14)]
    assert {"triangular", "mixed"} <= {split.topology for split in splits}
    assert any(split.network.vectors[:, 3].any() for split in splits)
    assert any(len(split.site_kinds) > 2 for split in splits)
    assert any(split.width and split.fault_share < 0.4 for split in splits)


def test_a_close_packed_twist_opens_into_triangles():
    result = solve("Cu", "Cu", **TWIST)
    split = result.split()
    a = result.job.minus.parameters[0]
    period = a / 2**0.5 / (2 * np.sin(np.radians(1)))
    assert (split.topology, split.fault_share) == ("triangular", pytest.approx(0.5))
    assert np.linalg.norm(split.cell, axis=1) == pytest.approx([period] * 2)
    found = [[f.array.mode.burgers_length, f.array.spacing, f.length, f.array.character] for f in split.families]
    assert found == [pytest.approx([a / 6**0.5, period * 3**0.5 / 2, period, 0], abs=1e-7)] * 3
    geometry = split.geometry()
    graph = geometry.graph()
    assert {graph.degree(node) for node, boundary in graph.nodes(data="boundary") if not boundary} == {6}
    one_cell = NetworkGeometry(**{**vars(split.geometry()), "edges": split.cell, "corner": split.cell.sum(0) / 7})
    assert drawn_content(one_cell.as_dict()) == pytest.approx(result.best.natural.content, abs=1e-9)
    listed = [mode.vector for mode in result.partial_modes if mode.kind == "fault"]
    for vector in split.network.vectors:
        assert min(np.abs(np.vstack([listed - vector, listed + vector])).max(axis=1)) < 1e-9


def test_a_grid_turns_where_the_fault_is_at_the_centre_of_the_square():
    alloy = Structure.from_spacegroup(221, Lattice.cubic(3.75), ["Au", "Cu"], [[0, 0, 0], [0, 0.5, 0.5]])
    result = solve(alloy, alloy, relationship="cube-on-cube", terrace="001", twist=2)
    split = result.split()
    whole = result.best.arrays[0]
    assert (split.topology, split.fault_share) == ("grid", pytest.approx(0.5))
    for family in split.families:
        assert family.array.spacing == pytest.approx(whole.spacing / 2**0.5)
        assert abs(family.array.line @ whole.line) == pytest.approx(0.5**0.5)
    assert split.critical_fault_energy is None
    assert "needs elastic constants" in split.notes[0]
    assert_sound(result, 0)


def test_interleaved_straight_lines_open_into_ribbons_side_by_side():
    cell = np.array([[3.2, 0, 0], [-1.6, 1.6 * 3**0.5, 0], [0, 0, 5.2]])
    minus, plus = (
        Structure(Lattice(cell * [1, y, 1]), ["Mg"] * 2, [[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0.5]]) for y in (1, 1.02)
    )
    result = solve(minus, plus, planes=["001", "001"], directions=["100", "100"])
    split = result.split()
    assert (result.pattern().topology, split.topology, len(split.families)) == ("parallel", "parallel", 4)
    assert split.fault_share == pytest.approx(0.5)
    assert_sound(result, 0)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (CUBIC | {"twist": 2, "straight": True}, "kept straight"),
        (CUBIC, "no lines"),
        (CUBIC | {"terrace": "001", "twist": 2}, "no other registry"),
        (CUBIC | {"tilt": 2}, "would cost less"),
        (CUBIC | {"tilt": 2, "inclination": 90}, "too close"),
    ],
)
def test_a_network_that_does_not_split_says_why(keys, reason):
    result = solve("Cu", "Cu", **keys)
    saved = result.as_dict()["networks"][0]
    assert (result.split(), saved["split"]) == (None, None)
    assert reason in saved["split_note"]


def test_a_saved_result_splits_again_unless_it_was_saved_without_patterns():
    saved = json.loads(solve("Cu", "Ni", **CUBIC, fault_energy=0.2, runners_up=0).to_json())
    assert Result.from_dict(saved).split().width == pytest.approx(saved["networks"][0]["split"]["width"])
    for key in ("pattern", "straight", "split", "split_note"):
        del saved["networks"][0][key]
    assert Result.from_dict(saved).split() is None


@pytest.mark.parametrize("seed", range(20))
def test_a_mesh_of_weighted_sites_is_the_power_diagram(seed):
    """Odd seeds have sites on simple fractions, where many borders meet. Some sites are too heavy to have a terrace."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 7)
    lean = rng.choice([0, 0.5, -0.5]) if seed % 2 else rng.uniform(-0.5, 0.5)
    sites = np.vstack([[0, 0], rng.random((count, 2))])
    sites = np.unique(np.floor(sites * 4) / 4, axis=0) if seed % 2 else sites
    weights = np.append(0, rng.choice([0, 0, 1 / 16, 1], len(sites) - 1))
    metric = np.array([[1, lean], [lean, rng.choice([1, 4, 25])]])
    vectors = rng.normal(size=(2, 4))
    eta = rng.normal(size=(2, 3))
    shifts = rng.normal(size=(len(sites), 4))
    mesh = Mesh((), eta, vectors, metric, rng.random(2), sites, shifts, weights)
    y = rng.uniform(-2, 2, (5000, 2))
    images = (sites[:, None] + np.indices((11, 11)).reshape(2, -1).T - 5).reshape(-1, 2)
    gaps = y[:, None] - images
    nearest = ((gaps @ metric * gaps).sum(axis=2) + weights.repeat(121)).argmin(axis=1)
    cells, site_numbers = mesh.nearest(mesh.points(y))
    assert cells + sites[site_numbers] == pytest.approx(images[nearest])
    assert mesh.shares == pytest.approx(np.bincount(site_numbers, minlength=len(sites)) / len(y), abs=0.03)
    assert mesh.shares.sum() == pytest.approx(1)
    assert mesh.borders.vectors.T @ mesh.borders.eta == pytest.approx(vectors.T @ eta)
    start, end = mesh.points(y[:2])
    crossed = mesh.crossings(start, end, 10_000)[1]
    gained = np.sign(mesh.borders.eta[crossed] @ (end - start)) @ mesh.borders.vectors[crossed]
    assert gained == pytest.approx(mesh.state(end) - mesh.state(start))
