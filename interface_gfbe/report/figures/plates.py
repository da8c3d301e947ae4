"""The habit planes of all twinned plates, on a stereographic projection of the parent."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import coprime_triples, format_plane
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.report.figures.legends import line_entry
from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet, notice
from interface_gfbe.report.figures.style import SMALL_FONT
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import printable_line, with_overbars, with_true_minus

# In inches: the side of the square panel, and its distance from the top of the sheet.
PANEL_SIDE = 3.8
PANEL_TOP = 0.35
# The panel reaches this many radii of the projection from its centre, which leaves room for the rim's labels.
PANEL_RADIUS = 1.15
# The most kinds of plate that are drawn. The legend has room for no more.
MAX_DRAWN_KINDS = 20


def _projected(normals: Array) -> Array:
    """Return the (n, 2) stereographic projections of (n, 3) unit normals, each taken in the upper hemisphere."""
    upward = np.where(normals[:, 2:] < -ROUNDING_MARGIN, -normals, normals)
    return upward[:, :2] / (1 + upward[:, 2:])


def _draw_poles(axes: Axes, parent: Crystal) -> None:
    """Draw the rim, and name the poles whose indices are 0 or 1."""
    axes.add_patch(Circle((0, 0), 1, fill=False, edgecolor=GREY, linewidth=0.6))
    for hkl in coprime_triples(1):
        normal = unit(hkl @ parent.reciprocal)
        if normal[2] < -ROUNDING_MARGIN:
            continue
        (point,) = _projected(normal[None])
        axes.plot(*point, marker="+", markersize=4, markeredgewidth=0.6, color=GREY)
        label = with_overbars(format_plane(hkl, parent).strip("()"))
        axes.annotate(label, point, xytext=(0, 3), textcoords="offset points", ha="center", size=SMALL_FONT, color=GREY)


def draw(view: View) -> Figure:
    """Return the poles of every plate's habit plane, with a marker for each kind."""
    plates = view.result.twinned_plates[:MAX_DRAWN_KINDS]
    if not plates:
        return notice(
            "No twinned plates to draw",
            'They are found under free = "both", where the lattices correspond and some twin makes the product fit.',
        )
    parent = plates[0].parent
    sheet = Sheet((PAGE_WIDTH, PANEL_TOP + PANEL_SIDE + MARGIN))
    sheet.title(printable_line(f"Habit planes of twinned {plates[0].product.name}, as poles of {parent.name}"))
    axes = sheet.panel(MARGIN, PANEL_TOP, PANEL_SIDE, PANEL_SIDE)
    axes.set(xlim=(-PANEL_RADIUS, PANEL_RADIUS), ylim=(-PANEL_RADIUS, PANEL_RADIUS))
    axes.set_axis_off()
    _draw_poles(axes, parent)

    entries = []
    for index, plate in enumerate(plates):
        style = line_style(index)
        points = _projected(np.array([copy.normal for copy in plate.equivalents()]))
        axes.plot(*points.T, linestyle="none", marker=style.marker, markersize=3.5, color=style.colour)
        plane = with_true_minus(" ".join(f"{value:.3f}" for value in plate.plane_parent))
        label = f"{index + 1}: ({plane}), {plate.twin.type}"
        entries.append(line_entry(index, label, line=False, marker=True))
    sheet.key(2 * MARGIN + PANEL_SIDE, PANEL_TOP + MARGIN, entries)
    return sheet
