"""The stepped interface as a plotly scene that can be turned. It is plain JSON, so plotly itself is not imported."""

import html
from itertools import pairwise
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.palette import TERRACE_COLOURS, line_style
from interface_gfbe.report.figures.surface import SteppedSurface, eye_direction
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import array_label

# As a fraction of the window: lines are drawn this far above the faces, so that the faces do not hide them.
LINE_LIFT = 0.002
# As a fraction of the window: the least length at which an axis is drawn.
MIN_AXIS_FRACTION = 0.2

_PLOTLY_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_LIGHTING = {"ambient": 0.9, "diffuse": 0.15, "specular": 0.0}


def scene(view: View) -> dict[str, Any]:
    """Return the ``data`` and the ``layout`` of the scene, as plotly's ``newPlot`` takes them."""
    surface = SteppedSurface.from_geometry(view.geometry)
    traces = [_terraces_trace(surface)]
    for array in np.unique(surface.arrays).tolist():
        traces += _array_traces(view, surface, array)
    return scene_figure(traces, _axes_and_camera(view, surface))


def scene_figure(traces: list[dict[str, Any]], axes_and_camera: dict[str, Any]) -> dict[str, Any]:
    """Return some traces with the layout that all our scenes share."""
    layout = {
        "scene": axes_and_camera,
        "showlegend": True,
        "legend": {"x": 0, "y": 1, "bgcolor": "rgba(255,255,255,0.8)"},
        "hoverlabel": {"namelength": -1},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
        "font": {"family": "DejaVu Sans, system-ui, sans-serif"},
    }
    return {"data": traces, "layout": layout}


def xyz(vector: Array) -> dict[str, float]:
    return dict(zip("xyz", vector.tolist(), strict=True))


def coordinates_of(points: Array) -> dict[str, list[float | None]]:
    """Return the x, y and z of (n, 3) points to seven digits. NaN becomes the null at which plotly breaks a line."""
    coordinates = {}
    for axis, column in zip("xyz", points.T, strict=True):
        coordinates[axis] = [None if np.isnan(value) else float(f"{value:.7g}") for value in column]
    return coordinates


def mesh_trace(polygons: list[Array]) -> dict[str, Any]:
    """Return convex polygons as a mesh, each as a fan of triangles from its first corner."""
    starts = np.cumsum([0, *map(len, polygons)]).tolist()
    triangles = []
    for start, end in pairwise(starts):
        triangles += [(start, corner, corner + 1) for corner in range(start + 1, end - 1)]
    i, j, k = np.array(triangles).T.tolist()
    coordinates = coordinates_of(np.vstack(polygons))
    return {"type": "mesh3d", **coordinates, "i": i, "j": j, "k": k, "flatshading": True, "lighting": _LIGHTING}


def _terraces_trace(surface: SteppedSurface) -> dict[str, Any]:
    """Return the level faces, coloured by their height unless all have the same."""
    trace = mesh_trace(surface.faces)
    trace["name"] = "terraces"
    trace["hovertemplate"] = "height %{z:.2f} Å<extra></extra>"
    heights = [face[0, 2] for face in surface.faces]
    if np.ptp(heights) > ZERO_LENGTH:
        last = len(TERRACE_COLOURS) - 1
        trace["intensity"] = trace["z"]
        trace["colorscale"] = [[index / last, colour] for index, colour in enumerate(TERRACE_COLOURS)]
        trace["showscale"] = False
    else:
        trace["color"] = TERRACE_COLOURS[-1]
    return trace


def _array_traces(view: View, surface: SteppedSurface, array: int) -> list[dict[str, Any]]:
    """Return the risers of one array, if it has a step, and the lines along their tops. One click hides both."""
    risers = surface.risers[surface.arrays == array]
    step = view.geometry.steps[array]
    style = line_style(array)
    # plotly reads a name as HTML, and a browser's font may misplace the overbar of an index.
    name = html.escape(array_label(view.network, array, overbars=False), quote=False)
    legend: dict[str, Any] = {"name": name, "legendgroup": str(array)}

    traces: list[dict[str, Any]] = []
    if abs(step) > ZERO_LENGTH:
        traces.append({**mesh_trace(list(risers)), **legend, "color": style.pale_colour, "hoverinfo": "skip"})

    tops = risers[:, :2] if step < 0 else risers[:, 2:]
    lift = [0, 0, LINE_LIFT * float(view.size.max()) / surface.stretch]
    breaks = np.full((len(tops), 1, 3), np.nan)
    path = np.concatenate([tops + lift, breaks], axis=1).reshape(-1, 3)
    line = {"color": style.colour, "width": 4, "dash": _PLOTLY_DASHES[array % len(_PLOTLY_DASHES)]}
    traces.append(
        {"type": "scatter3d", "mode": "lines", "line": line, "hoverinfo": "name", **legend, **coordinates_of(path)}
    )
    return traces


def _axes_and_camera(view: View, surface: SteppedSurface) -> dict[str, Any]:
    """Return the layout of a box around the surface, to scale but for the stretch of heights."""
    corners = np.vstack(surface.faces)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    middle = (low + high) / 2
    stretches = np.array([1, 1, surface.stretch])
    shortest_axis = MIN_AXIS_FRACTION * float(view.size.max())
    spans = np.maximum(1.04 * (high - low), shortest_axis / stretches)

    height_title = f"height (Å), stretched {surface.stretch:g}×" if surface.stretch > 1 else "height (Å)"
    layout: dict[str, Any] = {}
    axes = (("xaxis", "x (Å)", 6), ("yaxis", "y (Å)", 6), ("zaxis", height_title, 3))
    for (axis, title, tick_count), centre, span in zip(axes, middle, spans, strict=True):
        layout[axis] = {"title": {"text": title}, "range": [centre - span / 2, centre + span / 2], "nticks": tick_count}
    if (high[2] - low[2]) * surface.stretch < shortest_axis:
        # A short axis has room for two numbers only.
        layout["zaxis"]["tickvals"] = sorted({float(f"{height:.4g}") for height in (low[2], high[2])})

    drawn_spans = spans * stretches
    layout["aspectmode"] = "manual"
    layout["aspectratio"] = xyz(2.0 * drawn_spans / np.linalg.norm(drawn_spans))
    layout["camera"] = {"eye": xyz(2.4 * eye_direction(view.geometry)), "center": {"x": 0, "y": 0, "z": -0.2}}
    return layout
