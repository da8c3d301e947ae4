"""The interfaces and lines of a measured frame as a plotly scene that can be turned."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.layout import InterfaceLayout, box_edges, points_along
from interface_gfbe.atoms.io.viewer_files import numbered_lines
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.report.figures.measured_overview import EYE
from interface_gfbe.report.figures.measured_plan import lines_by_kind, mode_label
from interface_gfbe.report.figures.palette import GREY, VERDICT_COLOURS, line_style
from interface_gfbe.report.scene import coordinates_of, mesh_trace, scene_figure, xyz
from interface_gfbe.report.tables.measured_sentences import counted, interface_title

# The most kinds of line that have a colour and an entry in the legend. The rest share one.
MAX_KINDS = 12
# The length of the arrowhead that gives a line's sense, as a fraction of the box's diagonal, and at most of the line.
ARROWHEAD_OF_BOX = 0.018
ARROWHEAD_OF_LINE = 0.3
# The opacity of a facet whose lines are known, and of one whose are not, which are most of a polycrystal's.
OPACITY_IF_TOLD = 0.55
OPACITY_IF_UNTOLD = 0.45

_BREAK = np.full((1, 3), np.nan)


def _escaped(text: str) -> str:
    """Return text that plotly shows as it is, though it reads labels as HTML."""
    return html.escape(text, quote=False)


def _paths_trace(paths: Sequence[Array], colour: str, width: float, texts: Sequence[str] = ()) -> dict[str, Any]:
    """Return (k, 3) paths as one trace. Each shows its text, if there are any, when the pointer is on it."""
    points = np.vstack([part for path in paths for part in (path, _BREAK)])
    trace = {"type": "scatter3d", "mode": "lines", "line": {"color": colour, "width": width}, "showlegend": False}
    if not texts:
        return {**trace, **coordinates_of(points), "hoverinfo": "skip"}
    text_of_point = [text for text, path in zip(texts, paths, strict=True) for _ in range(len(path) + 1)]
    return {**trace, **coordinates_of(points), "hoverinfo": "text", "text": text_of_point}


def _coloured_by_angle(angles: Sequence[float], outlines: Sequence[Array]) -> dict[str, Any]:
    """Return the keys that colour each facet of a mesh by its disorientation, so that neighbours can be told apart."""
    return {
        "intensity": np.repeat(np.round(angles, 2), [len(outline) for outline in outlines]).tolist(),
        "colorscale": [[0, "#1b7837"], [0.5, "#c4c4c4"], [1, "#762a83"]],
        "colorbar": {"title": {"text": "disorientation (°)", "side": "right"}, "len": 0.5, "thickness": 12},
    }


def _facet_traces(frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> list[dict[str, Any]]:
    """Return the facets of each verdict with their rims. One click hides both."""
    traces = []
    for verdict, colour in VERDICT_COLOURS.items():
        chosen = [index for index, interface in enumerate(frame.interfaces) if interface.verdict == verdict]
        if not chosen:
            continue
        outlines = [layouts[index].outline for index in chosen]
        texts = []
        for index, outline in zip(chosen, outlines, strict=True):
            interface = frame.interfaces[index]
            title = _escaped(interface_title(frame, interface))
            texts += ["interface {}: {}<br>grains {} and {}".format(index, title, *interface.grains)] * len(outline)
        opacity = OPACITY_IF_UNTOLD if verdict == "cannot tell" else OPACITY_IF_TOLD
        style = {"color": colour, "opacity": opacity, "text": texts, "hoverinfo": "text", "showlegend": True}
        name = f"{counted(len(chosen), 'interface')}: {verdict}"
        if verdict == "cannot tell" and len(chosen) > 1:
            style |= _coloured_by_angle([frame.interfaces[index].disorientation for index in chosen], outlines)
        traces.append({**mesh_trace(outlines), **style, "name": name, "legendgroup": verdict})
        rims = [np.vstack([outline, outline[:1]]) for outline in outlines]
        traces.append({**_paths_trace(rims, GREY, 1), "legendgroup": verdict})
    return traces


def _arrowhead(path: Array, normal: Array, size: float) -> Array:
    """Return (3, 3): a chevron in the interface that points along the middle of a path."""
    (tip,), (tangent,) = points_along(path, np.array([0.5]))
    sideways = 0.5 * size * np.cross(normal, tangent)
    return np.array([tip - size * tangent + sideways, tip, tip - size * tangent - sideways])


def _line_traces(frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> list[dict[str, Any]]:
    """Return the lines of each kind with their arrowheads, and their partials."""
    lines = numbered_lines(frame)
    kinds = list(lines_by_kind(tuple(line for _, line in lines), overbars=False).items())
    if len(kinds) > MAX_KINDS:
        kinds[MAX_KINDS:] = [("other lines", [number for _, numbers in kinds[MAX_KINDS:] for number in numbers])]
    longest_head = ARROWHEAD_OF_BOX * float(np.linalg.norm(frame.cell.sum(axis=0)))
    traces = []
    for style_index, (label, numbers) in enumerate(kinds):
        paths = []
        texts = []
        partials = []
        for number in numbers:
            index, line = lines[number]
            pieces = layouts[index].pieces(line.points)
            size = min(longest_head, ARROWHEAD_OF_LINE * line.length)
            pieces.append(_arrowhead(max(pieces, key=len), frame.interfaces[index].normal, size))
            paths += pieces
            texts += [f"line {number}: {_escaped(mode_label(line, overbars=False))}"] * len(pieces)
            partials += [piece for partial in line.partials for piece in layouts[index].pieces(partial.points)]
        colour = line_style(style_index).colour
        legend = {"name": _escaped(label), "legendgroup": label, "showlegend": True}
        traces.append({**_paths_trace(paths, colour, 6, texts), **legend})
        if partials:
            traces.append({**_paths_trace(partials, colour, 2), "legendgroup": label})
    return traces


def _node_traces(frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> list[dict[str, Any]]:
    """Return one trace with all the nodes, or none if there are no nodes."""
    nodes: list[Array] = []
    for interface, layout in zip(frame.interfaces, layouts, strict=True):
        nodes.extend(layout.folded(interface.nodes))
    if not nodes:
        return []
    style = {"type": "scatter3d", "mode": "markers", "marker": {"color": "#000000", "size": 3}}
    return [{**style, **coordinates_of(np.array(nodes)), "name": "nodes", "hoverinfo": "name"}]


def measured_scene(frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> dict[str, Any]:
    """Return the ``data`` and the ``layout`` of the scene, to scale and in the file's coordinates."""
    edges = box_edges(frame)
    traces = [_paths_trace(list(edges), "#000000", 1.5)]
    traces += _facet_traces(frame, layouts) + _line_traces(frame, layouts) + _node_traces(frame, layouts)

    points = np.vstack([edges.reshape(-1, 3), *(layout.outline for layout in layouts)])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    spans = 1.04 * np.ptp(points, axis=0)
    axes: dict[str, Any] = {"aspectmode": "manual", "aspectratio": xyz(2.0 * unit(spans))}
    for name, centre, span in zip("xyz", middle.tolist(), spans.tolist(), strict=True):
        axes[f"{name}axis"] = {
            "title": {"text": f"{name} (Å)"},
            "range": [centre - span / 2, centre + span / 2],
            "nticks": 2 + round(5 * span / spans.max()),
            "showspikes": False,
        }
    axes["camera"] = {"eye": xyz(2.6 * EYE), "center": {"x": 0, "y": 0, "z": -0.1}}
    return scene_figure(traces, axes)
