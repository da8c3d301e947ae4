"""Patterns against closed forms, and against what their drawn segments hold."""

import json

import numpy as np
import pytest
from drawn_lines import assert_conserved, drawn_content
from interfaces import random_interface
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, NetworkGeometry, Result, build, solve, verify
from interface_gfbe.lattice.rotations import plane_axes
from interface_gfbe.report.figures.terraces import polygons_between_lines

TWIST = {"relationship": "cube-on-cube", "terrace": "111", "twist": 2}


def triclinic(seed):
    """A strained, turned and inclined interface between random lattices. Every other one is flat."""
    rng = np.random.default_rng(seed)
    cell = np.array([[3, 0, 0], [1.4, 2.7, 0], [0.6, 0.9, 3.2]]) + 0.3 * rng.normal(size=(3, 3))
    minus = Structure(Lattice(cell), ["Cu"], [[0, 0, 0]])
    plus = Structure(Lattice(cell @ (np.eye(3) + 0.012 * rng.normal(size=(3, 3)))), ["Ag"], [[0, 0, 0]])
    twist, tilt, inclination = rng.uniform(-3, 3, 3) * [1, seed % 2, seed % 2]
    keys = {"twist": twist, "tilt": tilt, "inclination": inclination, "step_cost": 10 ** rng.uniform(-1.5, 0)}
    return minus, plus, keys | {"planes": ["001", "001"], "directions": ["100", "100"]}


@pytest.fixture(scope="module")
def results():
    jobs = [*map(triclinic, range(14)), *map(random_interface, range(1, 30, 3))]
    return [solve(minus, plus, **keys, runners_up=1) for minus, plus, keys in jobs]


def test_the_sample_holds_every_kind_of_pattern(results):
    patterns = [result.pattern(i) for result in results for i in range(len(result.networks))]
    assert {"honeycomb", "mixed"} <= {pattern.topology for pattern in patterns}
    assert any(len(pattern.meshes) > 1 for pattern in patterns)
    assert any(mesh.vectors[:, 3].any() for pattern in patterns for mesh in pattern.meshes)


@pytest.mark.parametrize("number", range(24))
def test_nodes_conserve_and_segments_carry_the_content(results, number):
    result = results[number]
    for i, network in enumerate(result.networks):
        pattern = result.pattern(i)
        size = 10 / np.linalg.norm(pattern.waves, axis=1).max()
        geometry = result.geometry(i, window=[-size / 3, -size / 2, size, size])
        saved = json.loads(geometry.to_json())
        assert assert_conserved(saved) or pattern.topology == "parallel"
        families = result.as_dict()["networks"][i]["pattern"]["families"]
        assert sum(np.outer([*f["b"], f["h"]], f["eta"]) for f in families) == pytest.approx(
            network.natural.content, abs=1e-7
        )
        # What the segments hold is the circulation of the terraces' states round the window, by Stokes' theorem.
        ways = (np.arange(20_000) + 0.5)[:, None] / 20_000
        gains = [
            (geometry.state(start + along * ways + across) - geometry.state(start + along * ways)).mean(axis=0)
            for start, across, along in ((geometry.corner, *geometry.edges), (geometry.corner, *geometry.edges[::-1]))
        ]
        assert drawn_content(saved) @ geometry.edges.T == pytest.approx(np.transpose(gains), abs=0.02)
        far = 1e8 * plane_axes(network.normal)
        assert geometry.state(far) / 1e8 == pytest.approx(far / 1e8 @ network.natural.content.T, abs=1e-6)
        assert NetworkGeometry.from_dict(saved).as_dict() == saved


@pytest.mark.parametrize("number", range(0, 14, 2))
def test_a_cell_repeats_the_terraces_and_no_part_of_it_does(results, number):
    pattern = results[number].pattern()
    geometry = results[number].geometry()
    if pattern.cell is None:
        assert np.linalg.matrix_rank(pattern.network.vectors, 1e-6) > 2
        return
    points = np.random.default_rng(0).random((200, 2)) @ pattern.cell

    def repeats(vector):
        return np.ptp(geometry.state(points + vector) - geometry.state(points), axis=0).max() < 1e-9

    assert all(map(repeats, pattern.cell))
    parts = [np.array([i, j]) / n for n in (2, 3) for i in range(n) for j in range(n) if i or j]
    assert not any(repeats(part @ pattern.cell) for part in parts)


def test_terraces_tile_the_window_and_each_is_level(results):
    for result in results[1:8:2]:
        geometry = result.geometry(window=[4 / np.linalg.norm(result.pattern().waves, axis=1).max()] * 2)
        polygons = polygons_between_lines(geometry, np.arange(len(geometry.steps)))
        areas = [np.linalg.norm(np.cross(p, np.roll(p, -1, axis=0)).sum(axis=0)) / 2 for p in polygons]
        assert sum(areas) == pytest.approx(np.linalg.norm(np.cross(*geometry.edges)))
        for polygon in polygons:
            assert np.ptp(geometry.state(0.99 * polygon + 0.01 * polygon.mean(axis=0)), axis=0) == pytest.approx(0)


def test_a_close_packed_twist_is_the_regular_honeycomb():
    result = solve("Cu", "Cu", **TWIST)
    pattern = result.pattern()
    period = result.job.minus.parameters[0] / 2**0.5 / (2 * np.sin(np.radians(1)))
    assert pattern.topology == "honeycomb"
    assert np.linalg.norm(pattern.cell, axis=1) == pytest.approx([period] * 2)
    assert [family.length for family in pattern.families] == pytest.approx([period / 3**0.5] * 3)
    graph = result.geometry().graph()
    assert {graph.degree(node) for node, boundary in graph.nodes(data="boundary") if not boundary} == {3}
    straight = solve("Cu", "Cu", **TWIST, straight=True).pattern()
    assert (straight.topology, straight.meshes) == ("triangular", ())
    assert np.linalg.norm(straight.cell, axis=1) == pytest.approx([3**0.5 * period] * 2)


def test_lines_enter_a_junction_in_pairs_where_two_sum_to_twice_a_third():
    use = [{"minus": t, "plus": "000"} for t in ("100", "010", "1/2[110]")]
    result = solve("Cu", "Cu", relationship="cube-on-cube", twist=2, use=use)
    assert (len(result.best.arrays), result.pattern().topology) == (3, "honeycomb")
    assert assert_conserved(result.geometry().as_dict())


def test_interleaved_arrays_show_the_spacing_that_is_seen():
    result = solve("Ni", "Ni", relationship="twin", tilt=1, step_cost=0.8)
    seen = result.best.arrays[0].mode.burgers_length / (2 * np.sin(np.radians(0.5)))
    assert [family.seen_spacing for family in result.pattern().families] == pytest.approx([seen] * 2)
    assert (result.pattern().topology, result.pattern().cell) == ("parallel", None)
    assert f"a line every {seen:.3f} A" in " ".join(repr(result).split())


def test_a_result_that_was_saved_without_patterns_keeps_its_straight_lines():
    saved = solve("Cu", "Cu", **TWIST, straight=True).as_dict()
    del saved["job"]["network"]
    for network in saved["networks"]:
        del network["pattern"], network["straight"]
    assert Result.from_dict(saved).geometry().meshes == ()
    assert Result.from_dict(solve("Cu", "Cu", **TWIST).as_dict()).pattern().topology == "honeycomb"


def test_a_window_of_too_many_segments_and_a_damaged_mesh_are_refused():
    result = solve("Cu", "Cu", **TWIST)
    with pytest.raises(InputError, match="smaller window"):
        result.geometry(window=[1e5, 1e5]).as_dict()
    saved = result.geometry().as_dict()
    for damage in ({"members": [0, 1, 7]}, {"metric": [[0, 0], [0, 0]]}, {"vectors": [[1, 2, 3, 4]] * 2}):
        with pytest.raises(InputError, match="damaged"):
            NetworkGeometry.from_dict(saved | {"meshes": [saved["meshes"][0] | damage]})


@pytest.mark.parametrize("start", ["coherent", "elastic"])
def test_a_built_honeycomb_fills_the_moire_cell_and_its_atoms_hold_the_lines(start, tmp_path):
    keys = TWIST | {"twist": 3.89024, "thickness": 14, "start": start}
    built = build("Cu", "Cu", **keys, output=tmp_path)
    straight = build("Cu", "Cu", **keys, straight=True)
    assert built.cell.area == pytest.approx(217 * 3**0.5 / 4 * built.plan.result.job.minus.parameters[0] ** 2)
    assert straight.cell.area > 2.8 * built.cell.area
    saved = json.loads((tmp_path / "network.json").read_text())
    assert assert_conserved(saved) == 2
    assert drawn_content(saved)[:3] == pytest.approx(
        built.cell.rotation @ built.cell.network.natural.content[:3], abs=1e-9
    )
    assert verify(tmp_path, max_iterations=0).agrees


@pytest.mark.parametrize("number", [5, 7, 13])
def test_stepped_patterns_build_with_their_content_and_no_crushed_bond(results, number):
    built = build(results[number], atoms={"max_strain": 0.03, "max_spacing_change": 0.4, "thickness": 14})
    (geometry,) = built.geometries
    cell = built.cell
    saved = geometry.as_dict()
    content = cell.network.natural.content
    assert_conserved(saved)
    assert drawn_content(saved) == pytest.approx(np.vstack([cell.rotation @ content[:3], content[3:]]), abs=1e-8)
    assert built.atoms.closest > 0.55 * cell.network.reference.shortest_translation
