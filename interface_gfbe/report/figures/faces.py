"""The cross-section of a precipitate, seen along its long axis, with the lines on each face."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.report.figures.palette import GREY, MINUS_TINT, PLUS_TINT, line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet, notice
from interface_gfbe.report.figures.style import SMALL_FONT
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import array_label, interface_name, with_overbars
from interface_gfbe.report.tables.lath import face_names
from interface_gfbe.solver.side_faces import Lath

# In inches: the size of the panel, its distance from the top of the sheet, and the height of a line of text.
PANEL_WIDTH = 3.3
PANEL_HEIGHT = 2.6
PANEL_TOP = 0.5
LINE_HEIGHT = 0.15
# The panel shows this many times the extent of the cross-section, which leaves room for the faces' names.
PANEL_MARGIN = 1.3
# A face's name stands this far outside it, as a fraction of the cross-section's largest extent from its centre.
NAME_OFFSET = 0.09


def outline(angles: Array) -> tuple[Array, Array]:
    """Return the polygon whose pairs of parallel sides all touch the unit circle.

    Args:
        angles: (n,) the degrees, below 180, by which each pair's normal is turned anticlockwise from the y axis.

    Returns:
        The (2n, 2) corners, anticlockwise; and (2n,) the pair of the side that leads from each corner to the next.
    """
    both_senses = np.radians(np.concatenate([angles, angles + 180]))
    order = np.argsort(both_senses)
    normals = np.column_stack([-np.sin(both_senses[order]), np.cos(both_senses[order])])
    previous = np.roll(normals, 1, axis=0)
    # A corner lies at unit distance along each of two neighbouring normals.
    corners = (previous + normals) / (1 + (previous * normals).sum(axis=1, keepdims=True))
    return corners, order % len(angles)


def _draw_section(axes: Axes, lath: Lath) -> None:
    """Draw the precipitate in its matrix, with the broad face level and the long axis towards the viewer."""
    corners, face_of_side = outline(lath.angles)
    extent = np.abs(corners).max(axis=0)
    axes.add_patch(Polygon(corners, facecolor=PLUS_TINT, edgecolor="none"))
    axes.add_patch(Circle((0, 0), 1, fill=False, edgecolor=GREY, linestyle=":", linewidth=0.6))
    names = face_names(lath)
    for start, end, face in zip(corners, np.roll(corners, -1, axis=0), face_of_side.tolist(), strict=True):
        style = line_style(face)
        axes.plot(*np.transpose([start, end]), color=style.colour, linestyle=style.dashes, linewidth=2)
        along = (end - start) / np.linalg.norm(end - start)
        outward = np.array([along[1], -along[0]])
        x, y = (start + end) / 2 + NAME_OFFSET * extent.max() * outward
        upright_slope = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
        axes.text(x, y, names[face], color=style.colour, rotation=upright_slope, ha="center", va="center")
    axes.plot(0, 0, marker="o", markersize=8, markerfacecolor="none", color=GREY)
    axes.plot(0, 0, marker=".", markersize=3, color=GREY)

    half_size = np.array([PANEL_WIDTH, PANEL_HEIGHT])
    half_size = half_size * PANEL_MARGIN * (extent / half_size).max()
    axes.set(xlim=(-half_size[0], half_size[0]), ylim=(-half_size[1], half_size[1]), xticks=[], yticks=[])
    axes.set_facecolor(MINUS_TINT)


def draw(view: View) -> Figure:
    """Return the cross-section of the precipitate that has the best network on its broad face."""
    result = view.result
    lath = result.lath
    if lath is None:
        return notice(
            "No cross-section to draw",
            'Faces are found for a habit plane of two phases, under free = "both", that has a long axis: an invariant '
            "line, or a direction of much the least misfit.",
        )
    text_lines = sum(len(face.arrays) + 2 for face in lath.faces)
    body_height = max(PANEL_HEIGHT, text_lines * LINE_HEIGHT)
    sheet = Sheet((PAGE_WIDTH, PANEL_TOP + body_height + 3 * LINE_HEIGHT))
    minus = result.job.minus
    axis = with_overbars(format_direction(minus.reciprocal @ lath.axis, minus))
    sheet.title(f"{interface_name(result.job)}\nCross-section, with the long axis {axis} towards you")
    _draw_section(sheet.panel(MARGIN, PANEL_TOP, PANEL_WIDTH, PANEL_HEIGHT), lath)

    left = 2 * MARGIN + PANEL_WIDTH
    top = PANEL_TOP
    for index, (name, face) in enumerate(zip(face_names(lath), lath.faces, strict=True)):
        plane = with_overbars(format_plane(face.plane_minus, minus))
        angle = f", at {lath.angles[index]:.1f}°" if index else ""
        sheet.write(left, top, f"{name}: {plane}{angle}", color=line_style(index).colour)
        for array_index in range(len(face.arrays)):
            top += LINE_HEIGHT
            sheet.write(left, top, array_label(face, array_index), size=SMALL_FONT)
        top += 2 * LINE_HEIGHT
    sheet.footnote(
        "Indices are those of minus. Only the angles are predicted: every face is drawn at one distance from the "
        "centre,\nsince an aspect ratio needs the faces' energies and rates of growth.",
        top=PANEL_TOP + body_height + LINE_HEIGHT / 2,
    )
    return sheet
