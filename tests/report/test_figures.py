"""That each picture shows the truth: what is drawn is measured, and set against closed forms and brute force."""

import re
from itertools import product

import numpy as np
import pytest
from interfaces import random_interface
from matplotlib.contour import ContourSet
from pictured import drawn_labels, part, result

from interface_gfbe import solve
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.report.figures.compass import directions_in_view
from interface_gfbe.report.figures.pattern_slices import edge_on_slice, terrace_slice
from interface_gfbe.report.figures.solutions import projected_curve, stereographic
from interface_gfbe.report.figures.stress import component_of
from interface_gfbe.report.figures.surface import SteppedSurface
from interface_gfbe.report.figures.terraces import terraces
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import length_text, with_overbars
from interface_gfbe.report.plots import plot

BAR = "\u0305"


def area(polygon):
    return np.linalg.norm(np.cross(polygon, np.roll(polygon, -1, axis=0)).sum(axis=0)) / 2


def arrow(figure, gid):
    drawn = part(figure, gid)
    return unit(np.subtract(drawn.xy, drawn.xyann))


@pytest.mark.parametrize("name", ["au-pd-1-1", "broad-face", "five arrays"])
def test_the_plan_has_each_arrays_lines_arrow_and_sense(name):
    network = result(name).best
    figure = plot(result(name))
    axes = plane_axes(network.normal)
    # Seen from plus, the axes of the page and the normal are right-handed.
    assert np.cross(*axes) @ network.normal == pytest.approx(1)
    assert np.ptp(figure.axes[0].transData.transform([[0, 0], [1, 1]]), axis=0).std() < 1e-9
    for m, array in enumerate(network.arrays, 1):
        ends = np.array(part(figure, f"array-{m}").get_segments())
        assert np.allclose(unit(ends[:, 1] - ends[:, 0]), axes @ array.line)
        assert np.allclose(np.diff(np.sort(ends[:, 0] @ unit(axes @ array.eta))), array.spacing)
        assert np.allclose(arrow(figure, f"sense-{m}"), axes @ array.line)
        assert np.allclose(arrow(figure, f"burgers-{m}"), unit(axes @ array.burgers))


def test_b_along_the_normal_is_a_dot_or_a_cross():
    figure = plot(result("twin"))
    for m, array in enumerate(result("twin").best.arrays, 1):
        assert part(figure, f"rising-{m}").get_marker() == ("o" if array.burgers[2] > 0 else "x")
        assert not figure.findobj(lambda artist, m=m: artist.get_gid() == f"burgers-{m}")


def test_the_scale_bar_is_as_long_as_it_says():
    figure = plot(result("twin"))
    bar = part(figure, "scale")
    ends = figure.axes[0].transData.inverted().transform(bar.get_transform().transform(bar.get_xydata()))
    assert f"{np.ptp(ends[:, 0]):.0f} Å" in [text for text, _ in drawn_labels(figure)]


def test_a_sparse_array_is_brought_into_the_window_or_said_to_be_outside():
    view = View(result("unequal"))
    spacings = np.array([array.spacing for array in view.network.arrays])
    shown = {segment.array for segment in view.geometry.segments}
    assert spacings[list(shown)].max() > 1000 * spacings.min()
    outside = [text for text, _ in drawn_labels(plot(result("unequal"))) if "outside" in text]
    assert [int(text[0]) - 1 for text in outside] == sorted(set(range(len(spacings))) - shown)


@pytest.mark.parametrize("name", ["au-pd-9-10", "five arrays", "steep"])
def test_terraces_tile_the_window_at_the_heights_of_their_points(name):
    lines = View(result(name)).geometry
    rng = np.random.default_rng(0)
    polygons, heights = terraces(lines)
    assert sum(map(area, polygons)) == pytest.approx(np.linalg.norm(np.cross(*lines.edges)))
    for polygon, height in zip(polygons, heights, strict=True):
        assert lines.height(rng.dirichlet(np.ones(len(polygon)), 3) @ polygon) == pytest.approx(height)


@pytest.mark.parametrize("offsets", [None, [0.3, 0.3, 0.7, 0.7]])
def test_risers_cover_every_line(offsets):
    """Also where the lines of two arrays lie on one another."""
    lines = View(result("au-pd-9-10"), offsets=offsets).geometry
    surface = SteppedSurface.from_geometry(lines)
    for m, step in enumerate(lines.steps):
        run = sum(np.linalg.norm(s.end - s.start) for s in lines.segments if s.array == m)
        assert sum(map(area, surface.risers[surface.arrays == m])) == pytest.approx(run * abs(step))


def test_the_section_of_pure_steps_climbs_at_the_inclination():
    profile = part(plot(result("pure steps"), "section"), "profile").get_xydata()
    runs = np.diff(profile, axis=0)[2:-1:2, 0]
    rises = np.diff(profile, axis=0)[1::2, 1]
    # A turn of the normal by +6 degrees about e1 makes the plane rise along e2. The step is three (111) planes.
    assert rises == pytest.approx(3.52 * np.sqrt(3))
    assert runs == pytest.approx(3.52 * np.sqrt(3) / np.tan(np.radians(6)))


def test_the_section_follows_the_heights_of_the_plan():
    for across in range(1, 6):
        view = View(result("five arrays"), across=across)
        cut = view.profile
        stops = np.array([0, *cut.distances, cut.length])
        wide = np.diff(stops) > 1e-6
        middles = cut.start + np.outer((stops[1:] + stops[:-1]) / 2, cut.direction)
        assert cut.heights[wide] == pytest.approx(view.geometry.height(middles)[wide])
        assert cut.direction @ view.network.arrays[across - 1].line == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(1, 28, 4))
def test_a_compass_arrow_is_the_direction_on_its_label(seed):
    minus, plus, keys = random_interface(seed)
    network = solve(minus, plus, **keys, runners_up=0).best
    axes = plane_axes(network.normal)
    for side, cell in zip(network.reference.sides, network.cells, strict=True):
        found = directions_in_view(side.crystal, cell, axes, side.indices(side.lattice[:2]))
        assert len(found) == 2
        for pointing, label in found:
            words = label.strip("≈[]")
            words = words.split() if " " in words else re.findall(rf"\d{BAR}?", words)
            indices = [int(word.replace(BAR, "")) * (-1 if BAR in word else 1) for word in words]
            vector = unit(parse_direction(indices, side.crystal) @ cell)
            assert np.allclose(pointing, unit(axes @ vector))
            assert label.startswith("≈") == (abs(vector @ network.normal) > np.radians(0.01))


def test_the_coincidence_cell_holds_nine_and_ten_sites():
    figure = plot(result("au-pd-9-10"), "dichromatic")
    corners = part(figure, "csl").get_xy()
    to_cell = np.linalg.inv(corners[[1, 3]])
    inside = {}
    for name in ("minus", "plus", "shared"):
        places = part(figure, name).get_xydata() @ to_cell
        inside[name] = ((places > -1e-6) & (places < 1 - 1e-6)).all(axis=1).sum()
    assert inside == {"minus": 8, "plus": 9, "shared": 1}


@pytest.mark.parametrize("name", ["twin", "au-pd-9-10", "broad-face", "sigma5"])
def test_the_dsc_grids_are_the_differences_of_lattice_vectors(name):
    reference = result(name).reference
    box = np.array(list(product(range(-3, 4), repeat=3)))
    differences = ((box @ reference.plus.lattice)[:, None] - box @ reference.minus.lattice).reshape(-1, 3)
    level = differences[np.abs(differences[:, 2]) < 1e-6]
    for pattern_slice, vectors in ((terrace_slice(reference), level), (edge_on_slice(reference), differences)):
        whole = vectors @ pattern_slice.axes[:2].T @ np.linalg.inv(pattern_slice.dsc)
        assert np.allclose(whole, np.rint(whole), atol=1e-6)
        assert all((np.abs(whole - step).max(axis=1) < 1e-6).any() for step in np.eye(2))


def test_without_a_csl_in_3d_the_picture_says_so():
    assert any("no CSL in 3D" in text for text, _ in drawn_labels(plot(result("no CSL"), "dichromatic")))
    assert edge_on_slice(result("no CSL").reference).dsc is None


def test_the_twins_modes_are_where_they_belong():
    figure = plot(result("twin"), "modes")
    a = 3.52
    layer = a / np.sqrt(3)
    for gid, place in (("kind-0", [layer, a / np.sqrt(6)]), ("kind-2", [3 * layer, 0]), ("used", [1.5 * layer, layer])):
        assert np.abs(part(figure, gid).get_xydata() - place).max(axis=1).min() < 1e-3


def test_the_projection_is_stereographic_and_curves_break_at_the_rim():
    assert np.allclose(stereographic(np.array([np.sin(1), 0, np.cos(1)])), [np.tan(0.5), 0])
    curves = result("over the rim").solution_set.curves
    paths = [projected_curve(curve.normal) for curve in curves]
    assert sum(np.isnan(path[:, 0]).sum() for path in paths) >= 2
    for path in paths:
        assert np.nanmax(np.linalg.norm(np.diff(path, axis=0), axis=1)) < 0.2
        for gap in np.flatnonzero(np.isnan(path[:, 0])):
            assert np.allclose(path[gap - 1], -path[gap + 1])
            assert np.linalg.norm(path[gap - 1]) == pytest.approx(1)


def test_every_optimum_is_marked_on_its_curve():
    solutions = result("broad-face").solution_set
    figure = plot(result("broad-face"), "solutions")
    legend = "\n".join(text for text, _ in drawn_labels(figure))
    assert all(name in legend for name in solutions.optima)
    assert np.allclose(part(figure, "mark-1").get_xydata(), stereographic(result("broad-face").best.normal))
    curve = np.vstack([part(figure, f"branch-{i + 1}").get_xydata() for i in range(len(solutions.curves))])
    for i in range(len(solutions.optima)):
        assert np.nanmin(np.linalg.norm(curve - part(figure, f"mark-{i + 1}").get_xydata(), axis=1)) < 0.02


def test_stress_components():
    tension = np.diag([0.0, 3, 0])
    axes = np.eye(3)[[1, 2, 0]]
    assert [component_of(tension, name, axes) for name in ("von-mises", "pressure", "xx", "yy")] == [3, -1, 3, 0]
    assert component_of(np.array([[0.0, 0, 0], [0, 0, 2], [0, 2, 0]]), "xy", axes) == 2


def test_the_map_has_the_larger_crystal_compressed_on_the_terraces():
    """Between misfit lines, Au is squeezed to fit Pd, and Pd is stretched."""
    misfit = solve(result("au-pd-1-1").job, twist=0)
    figure = plot(misfit, "stress", component="pressure")
    panel = figure.axes[1]
    filled = next(artist for artist in panel.collections if isinstance(artist, ContourSet) and artist.filled)
    lines = next(line for line in panel.lines if line.get_marker() != "None").get_xdata()

    def shown(z):
        """Return the pressure that the colours show at a height, halfway between two lines."""
        for path, value in zip(filled.get_paths(), filled.layers, strict=True):
            rings = [type(path)(ring) for ring in path.to_polygons()]
            if sum(ring.contains_point((lines[:2].mean(), z)) for ring in rings) % 2:
                return value
        raise AssertionError("the map has a hole")

    assert shown(-2) > 0 > shown(2)


def test_indices_and_lengths_as_text():
    assert with_overbars("1/3[-1-120]") == f"1/3[1{BAR}1{BAR}20]"
    assert with_overbars("(10 0 -10 21)") == f"(10 0 1{BAR}0{BAR} 21)"
    assert [length_text(x) for x in (0, -1.992, 100.0, 999.7, 1210.5, 2e7)] == [
        f"{text} Å" for text in ("0", "−1.99", "100", "1000", "1210", "2.00e+07")
    ]
