"""The stepped interface in three dimensions, in orthographic projection from one fixed direction.

Hidden parts are removed by the painter's algorithm: faces, risers and lines are drawn from the farthest to the nearest.
A *face* is a level piece of terrace between lines, and a *riser* is the upright wall of a step.

Two sets of axes are used. What is painted is in those of the ``SteppedSurface``, with z along the terrace normal. The
order of painting is worked out on the mean plane of the interface, in *the frame*: the axes of the network's vectors.
surface.py sets the direction of the eye and the stretch of the heights.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.legends import legend_shape
from interface_gfbe.report.figures.network import plan_legend_entries, write_plan_title
from interface_gfbe.report.figures.palette import line_style
from interface_gfbe.report.figures.panels import draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.sheet import MARGIN, NARROW_WIDTH, Sheet
from interface_gfbe.report.figures.style import TERRACE_COLOUR_MAP, Options
from interface_gfbe.report.figures.surface import SteppedSurface, eye_direction
from interface_gfbe.report.figures.view import View

# In inches, with tops measured down from the top of the sheet.
PANEL_WIDTH = NARROW_WIDTH - 2 * MARGIN
PANEL_HEIGHT = 3.3
PANEL_TOP = 0.33
LEGEND_TOP = PANEL_HEIGHT + 0.64
# The height of the legend is added to these two.
FOOTNOTE_TOP = PANEL_HEIGHT + 0.68
SHEET_HEIGHT = PANEL_HEIGHT + 0.9
# The panel shows this many times the extent of the picture, so that the outermost lines are not clipped.
PADDING_FACTOR = 1.02
# Added to the nearness of a face, this puts a line just after that face in the order of painting.
JUST_NEARER = 1e-6

_TRANSPARENT = (0.0, 0.0, 0.0, 0.0)


class _PaintedShape(NamedTuple):
    """A polygon or a line to paint.

    Attributes:
        nearness: Its place in the order of painting. A larger one covers a smaller.
        corners: (k, 3), in the axes of the ``SteppedSurface``.
        fill, outline: RGBA colours.
        width: Of the outline, in points.
        dashes: A matplotlib line style.
    """

    nearness: float
    corners: Array
    fill: Any
    outline: Any
    width: float = 0.2
    dashes: Any = "-"


def draw(view: View) -> Figure:
    """Draw the terraces and the risers of a network, with heights stretched until the steps can be seen."""
    geometry = view.geometry
    surface = SteppedSurface.from_geometry(geometry)
    eye = eye_direction(geometry)
    toward_eye = _toward_eye_in_plane(geometry, eye)
    shapes = _face_shapes(surface, geometry, toward_eye) + _line_shapes(surface, geometry, toward_eye)
    shapes.sort(key=lambda shape: shape.nearness)

    entries = plan_legend_entries(view)
    legend = legend_shape(entries, width=PANEL_WIDTH)
    sheet = Sheet((NARROW_WIDTH, SHEET_HEIGHT + legend.height))
    write_plan_title(sheet, view)
    panel = sheet.panel(left=MARGIN, top=PANEL_TOP, width=PANEL_WIDTH, height=PANEL_HEIGHT)
    hide_ticks(panel, frame=False)
    _paint(panel, shapes, _projection(eye, surface.stretch))
    draw_scale_bar(panel)
    sheet.key(left=MARGIN, top=LEGEND_TOP, handles=entries, columns=legend.columns)
    stretched = f"Heights are stretched {surface.stretch:g}×. " if surface.stretch > 1 else ""
    sheet.footnote(stretched + view.remark, top=FOOTNOTE_TOP + legend.height)
    return sheet


def _projection(eye: Array, stretch: float) -> Array:
    """Return the (3, 2) matrix that takes rows (x, y, z) of the surface to (right, up) on the page.

    Args:
        eye: (3,): the unit vector toward the eye, in the surface's axes.
        stretch: The factor by which z is stretched.
    """
    right = unit(np.cross([0, 0, 1], eye))
    up = np.cross(eye, right)
    return (np.array([right, up]) * [1, 1, stretch]).T


def _toward_eye_in_plane(geometry: NetworkGeometry, eye: Array) -> Array:
    """Return a vector of the mean plane, in the frame, that points toward the eye when seen down the terrace normal."""
    level = eye[:2] @ plane_axes(geometry.terrace_normal)
    # With t the terrace normal and n that of the mean plane, level - t (level . n) / (t . n) is ``level`` moved along t
    # into that plane. Only its direction matters, so it is multiplied through by t . n.
    return level * (geometry.terrace_normal @ geometry.normal) - geometry.terrace_normal * (level @ geometry.normal)


def _nearness(geometry: NetworkGeometry, points: Array, toward_eye: Array) -> Array:
    """Return a number for the face at each point that grows with every line crossed on the way to the eye.

    Along any line of sight this order is exact.

    Args:
        geometry: The lines in the window.
        points: (..., 3) points of the mean plane.
        toward_eye: (3,): the direction in the mean plane.
    """
    # The whole part of an array's phase counts its straight lines. The phase grows along the array's row of ``loose``,
    # so the sign makes the count grow toward the eye.
    nearness = np.floor(geometry.phases(points)) @ np.sign(geometry.loose @ toward_eye)
    # A terrace of a mesh is the region nearest to its site, so it is ranked by how far that site lies toward the eye.
    for mesh in geometry.meshes:
        cells, sites = mesh.nearest(points - geometry.origin)
        nearness += (cells + mesh.sites[sites]) @ unit(mesh.metric @ mesh.eta @ toward_eye)
    return nearness


def _face_shapes(surface: SteppedSurface, geometry: NetworkGeometry, toward_eye: Array) -> list[_PaintedShape]:
    """Return the level faces, coloured by their height."""
    heights = np.array([face[0, 2] for face in surface.faces])
    is_stepped = np.ptp(heights) > ZERO_LENGTH
    shades = (heights - heights.min()) / np.ptp(heights) if is_stepped else np.ones(len(heights))
    nearnesses = _nearness(geometry, surface.face_points, toward_eye)
    shapes = []
    for face, shade, nearness in zip(surface.faces, shades, nearnesses, strict=True):
        colour = TERRACE_COLOUR_MAP(shade)
        shapes.append(_PaintedShape(nearness, face, fill=colour, outline=colour))
    return shapes


def _line_shapes(surface: SteppedSurface, geometry: NetworkGeometry, toward_eye: Array) -> list[_PaintedShape]:
    """Return, for each piece of line, its riser with the riser's foot if it has a step, and the line along the top."""
    nearness_beside = _nearness(geometry, surface.points_beside, toward_eye)
    shapes = []
    pieces = zip(surface.risers, surface.arrays, surface.rises, nearness_beside, strict=True)
    for riser, array, rise, (nearness_before, nearness_after) in pieces:
        style = line_style(array)
        colour = to_rgba(style.colour)
        between_faces = (nearness_before + nearness_after) / 2
        over_both_faces = max(nearness_before, nearness_after) + JUST_NEARER
        # A riser has two corners on the face before the line, then two on the face after it, which is ``rise`` higher.
        edge_before = riser[:2]
        edge_after = riser[2:]
        top = edge_before if rise < 0 else edge_after
        foot = edge_after if rise < 0 else edge_before

        if abs(rise) > ZERO_LENGTH:
            pale = to_rgba(style.pale_colour)
            shapes.append(_PaintedShape(between_faces, riser, fill=pale, outline=pale))
            # The riser's foot parts it from a terrace that is as dark in grey. It shows if the lower face is nearer.
            faces_the_eye = rise * (nearness_after - nearness_before) < 0
            foot_nearness = over_both_faces if faces_the_eye else between_faces
            shapes.append(_PaintedShape(foot_nearness, foot, _TRANSPARENT, outline=colour, width=0.35))
        shapes.append(_PaintedShape(over_both_faces, top, _TRANSPARENT, outline=colour, width=1.1, dashes=style.dashes))
    return shapes


def _paint(panel: Axes, shapes: list[_PaintedShape], projection: Array) -> None:
    """Draw the shapes in their order, as large as the panel allows with one scale for both of its axes."""
    outlines = [shape.corners @ projection for shape in shapes]
    all_corners = np.vstack(outlines)
    low = all_corners.min(axis=0)
    high = all_corners.max(axis=0)
    inches = np.array([PANEL_WIDTH, PANEL_HEIGHT])
    angstroms_per_inch = ((high - low) / inches).max()
    half_extent = PADDING_FACTOR / 2 * (inches * angstroms_per_inch)
    centre = (low + high) / 2
    limits = np.array([centre - half_extent, centre + half_extent])
    panel.set(xlim=limits[:, 0], ylim=limits[:, 1])

    options: Options = {
        "facecolors": [shape.fill for shape in shapes],
        "edgecolors": [shape.outline for shape in shapes],
        "linewidths": [shape.width for shape in shapes],
        "linestyles": [shape.dashes for shape in shapes],
    }
    panel.add_collection(PolyCollection(outlines, closed=False, **options), autolim=False)
