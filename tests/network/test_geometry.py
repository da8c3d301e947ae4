import json

import numpy as np
import pytest
from interfaces import random_interface

from interface_gfbe import InputError, NetworkGeometry, solve
from interface_gfbe.lattice.rotations import plane_axes
from interface_gfbe.network.offsets import even_offsets


@pytest.fixture(scope="module")
def twin():
    return solve("Ni", "Ni", relationship="twin", tilt=1)


def test_a_square_grid_has_the_expected_counts():
    result = solve("Au", "Pd", relationship="cube-on-cube")
    spacing = result.best.arrays[0].spacing
    geometry = result.geometry(window=[3 * spacing, 4 * spacing])
    graph = geometry.graph()
    assert len(geometry.segments) == 7
    assert sum(not boundary for _, boundary in graph.nodes(data="boundary")) == 12
    assert graph.number_of_edges() == 3 * 5 + 4 * 4


@pytest.mark.parametrize("seed", range(0, 42, 3))
def test_conservation_line_length_and_mean_slope(seed):
    minus, plus, keys = random_interface(seed)
    result = solve(minus, plus, **keys, runners_up=0)
    network = result.best
    size = 12 * min(array.spacing for array in result.best.arrays)
    geometry = result.geometry(window=[-size / 3, -size / 2, size, size])
    graph = geometry.graph()
    flow = np.zeros((len(graph), 4))
    for start, end, edge in graph.edges(data=True):
        along = graph.nodes[end]["position"] - graph.nodes[start]["position"]
        assert along == pytest.approx(np.linalg.norm(along) * network.arrays[edge["array"]].line, abs=1e-6)
        flow[start] -= [*edge["burgers"], edge["step_height"]]
        flow[end] += [*edge["burgers"], edge["step_height"]]
    inner = [node for node, boundary in graph.nodes(data="boundary") if not boundary]
    assert flow[inner] == pytest.approx(0, abs=1e-12)
    assert all(graph.degree(node) >= (3 if geometry.meshes else 4) for node in inner)
    densest = int(np.argmin([array.spacing for array in network.arrays]))
    length = sum(np.linalg.norm(s.end - s.start) for s in geometry.segments if s.array == densest)
    assert length == pytest.approx(2 * size**2 / network.arrays[densest].spacing, rel=0.08)
    far = 1e8 * plane_axes(network.normal)
    assert geometry.height(far) / 1e8 == pytest.approx(far / 1e8 @ network.natural.content[3], abs=1e-6)


def test_three_lines_through_one_point_make_one_node():
    result = solve("Cu", "Cu", relationship="cube-on-cube", terrace="111", twist=2, straight=True)
    degrees = {
        name: {graph.degree(node) for node, boundary in graph.nodes(data="boundary") if not boundary}
        for name, graph in (("even", result.geometry().graph()), ("met", result.geometry(offsets=[0, 0, 0]).graph()))
    }
    assert degrees == {"even": {4}, "met": {6}}


def test_parallel_arrays_interleave_unless_offsets_are_given(twin):
    spacing = twin.best.arrays[0].spacing
    step = 3.52 * 3**0.5 / 2
    geometry = twin.geometry(window=[10, 2 * spacing])
    assert sorted(s.start[1] / spacing for s in geometry.segments) == pytest.approx([0.25, 0.75, 1.25, 1.75])
    heights = geometry.height([[0, y * spacing] for y in (0, 0.5, 1, 1.5)])
    assert np.abs(heights) == pytest.approx([0, step, 0, step])
    shifted = twin.geometry(window=[10, spacing], offsets=[0.5, 0.5])
    assert [s.start[1] / spacing for s in shifted.segments] == pytest.approx([0.5, 0.5])


def test_commensurate_arrays_keep_apart():
    eta = np.array([[0.2, 0, 0], [-0.1, 0, 0]])
    first, second = ((offset + np.arange(-9, 9)) / row[0] for offset, row in zip(even_offsets(eta), eta, strict=True))
    assert np.abs(first[:, None] - second).min() == pytest.approx(2.5)


def test_lines_on_the_edges_of_a_periodic_window_count_once(twin):
    assert len(twin.geometry(window=[10, twin.best.arrays[0].spacing], offsets=[0, 0.5]).segments) == 2


def test_saved_geometry_opens_whole(twin, tmp_path):
    twin.geometry().to_file(tmp_path / "network.json")
    saved = json.loads((tmp_path / "network.json").read_text())
    assert NetworkGeometry.from_file(tmp_path / "network.json").as_dict() == saved
    with pytest.raises(InputError, match="upgrade"):
        NetworkGeometry.from_dict(saved | {"format": 99})
    with pytest.raises(InputError, match="damaged"):
        NetworkGeometry.from_dict(saved | {"arrays": [{}]})


def test_an_interface_without_lines():
    geometry = solve("Ni", "Ni", relationship="twin").geometry()
    assert (geometry.segments, len(geometry.graph()), geometry.height([5, 5])) == ((), 0, 0)
    assert NetworkGeometry.from_dict(geometry.as_dict()).as_dict() == geometry.as_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": [1e9, 1e9]}, "smaller window"),
        ({"window": [0, 5]}, "positive width"),
        ({"window": [1, np.nan]}, "positive width"),
        ({"window": 100}, "positive width"),
        ({"number": 9}, "no network 9"),
        ({"offsets": "even"}, "finite offsets"),
        ({"offsets": [0.5]}, "needs 2 finite offsets"),
    ],
)
def test_bad_windows_and_offsets(twin, options, message):
    with pytest.raises(InputError, match=message):
        twin.geometry(**options).as_dict()
