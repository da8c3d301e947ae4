"""The network in plan view, seen from the plus crystal."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.burgers_arrows import draw_burgers_arrows
from interface_gfbe.report.figures.compass import directions_in_view, draw_compass
from interface_gfbe.report.figures.legends import array_entries, legend_shape
from interface_gfbe.report.figures.palette import GREY, TERRACE_COLOURS, line_style
from interface_gfbe.report.figures.panels import draw_scale_bar, hide_ticks, panel_inches
from interface_gfbe.report.figures.sheet import MARGIN, NARROW_WIDTH, Sheet
from interface_gfbe.report.figures.style import SMALL_FONT, TERRACE_COLOUR_MAP
from interface_gfbe.report.figures.terraces import terraces
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import crystal_names, interface_name, with_overbars, with_true_minus

_HOW_TO_READ = (
    "Arrows show b in the plane, not to scale. ⊙ marks a part toward you, ⊗ one away.\n"
    "Open arrowheads give the sense of each line, to which b and h refer."
)


def draw(view: View) -> Figure:
    """Draw the plan view, with a compass for each crystal and the scale of heights on its right."""
    entries = plan_legend_entries(view)
    legend = legend_shape(entries, width=NARROW_WIDTH - 2 * MARGIN)
    footnote_lines = _HOW_TO_READ.splitlines() if entries else []
    footnote_lines += view.remark.splitlines()

    sheet = Sheet((NARROW_WIDTH, 4.4 + legend.height + 0.13 * len(footnote_lines) + 0.12))
    write_plan_title(sheet, view)
    terrace_polygons = draw_plan(add_plan_panel(sheet, view, top=0.33, longer_side=3.7), view)
    compass_panels = [sheet.panel(left=3.98, top=0.33 + 1.3 * row, width=1.7, height=1.08) for row in range(2)]
    draw_compasses(compass_panels, view)
    draw_height_bar(sheet, terrace_polygons, left=4.17, top=3.6, width=1.25)
    sheet.key(left=MARGIN, top=4.36, handles=entries, columns=legend.columns)
    sheet.footnote("\n".join(footnote_lines), top=4.42 + legend.height)
    return sheet


def add_plan_panel(sheet: Sheet, view: View, *, top: float, longer_side: float) -> Axes:
    """Add a panel of the window's shape at the left margin. ``top`` and ``longer_side`` are in inches."""
    width, height = view.size * (longer_side / view.size.max())
    return sheet.panel(MARGIN, top, width, height)


def write_plan_title(sheet: Sheet, view: View, *, room: int = 75) -> None:
    """Write the crystals and the interface plane, in the small font if that takes more than ``room`` characters."""
    plane = with_overbars(format_plane(view.network.plane_minus, view.network.reference.minus.crystal))
    title = f"{interface_name(view.result.job)}, plane {plane} of minus"
    sheet.title(title, size=SMALL_FONT if len(title) > room else None)


def plan_legend_entries(view: View, *, marker: bool = False) -> list[Line2D]:
    """Return the legend of the arrays, which says of each if it misses the window."""
    shown = {segment.array for segment in view.geometry.segments}
    return array_entries(view.network, shown=shown, if_missing="outside the window", marker=marker)


def draw_plan(panel: Axes, view: View, *, mark_section: bool = False) -> PolyCollection:
    """Draw the terraces, the lines, their Burgers vectors and a scale bar.

    Args:
        panel: A panel of the window's shape.
        view: The network and its window.
        mark_section: Whether to draw the path of the cross-section too.

    Returns:
        The terraces, for ``draw_height_bar``.
    """
    panel.set(xlim=view.box[::2], ylim=view.box[1::2])
    hide_ticks(panel)
    terrace_polygons = _draw_terraces(panel, view)

    angstroms_per_inch = view.size[0] / panel_inches(panel)[0]
    line_ends = [view.segment_ends(index) @ view.axes.T for index in range(len(view.network.arrays))]
    for index, array in enumerate(view.network.arrays):
        # Dense lines are drawn thinner, to about a tenth of their spacing. The width is in points.
        width = float(np.clip(7 * array.spacing / angstroms_per_inch, 0.4, 1.5))
        draw_array_lines(panel, index, line_ends[index], width=width)

    obstacles = _draw_section_path(panel, view) if mark_section else np.zeros((0, 2))
    draw_burgers_arrows(panel, view, line_ends, inch=angstroms_per_inch, obstacles=obstacles)
    if not view.network.arrays:
        panel.text(0.5, 0.5, "No lines: a coherent terrace", transform=panel.transAxes, ha="center", color=GREY)
    draw_scale_bar(panel)
    return terrace_polygons


def draw_array_lines(panel: Axes, index: int, ends: Array, *, width: float) -> None:
    """Draw the pieces of one array's lines, given by their (n, 2, 2) ends, ``width`` points wide."""
    style = line_style(index)
    lines = LineCollection(list(ends), colors=style.colour, linestyles=[style.dashes], linewidths=width)
    lines.set_gid(f"array-{index + 1}")
    panel.add_collection(lines, autolim=False)


def _draw_terraces(panel: Axes, view: View) -> PolyCollection:
    """Draw the terraces, coloured by their height unless all are level."""
    polygons, heights = terraces(view.geometry)
    collection = PolyCollection([polygon @ view.axes.T for polygon in polygons], edgecolors="face", linewidths=0.2)
    if np.ptp(heights) > ZERO_LENGTH:
        collection.set(array=heights, cmap=TERRACE_COLOUR_MAP, norm=Normalize(heights.min(), heights.max()))
    else:
        collection.set_facecolor(TERRACE_COLOURS[-1])
    panel.add_collection(collection, autolim=False)
    return collection


def _draw_section_path(panel: Axes, view: View) -> Array:
    """Draw the path of the cross-section from A to B, and return (n, 2) points along it."""
    path = view.profile
    ends = np.array([path.start, path.end]) @ view.axes.T
    panel.plot(*ends.T, color="k", lw=0.6, alpha=0.7)

    # The letters sit just inside the window; or beyond the ends, if the path or the window is too short to hold them.
    inset = 0.03 * view.size.max()
    if min(path.length, view.size.min()) < 4 * inset:
        letter_places = ends + np.outer([-0.8 * inset, 0.8 * inset], view.axes @ path.direction)
    else:
        letter_places = np.clip(ends, view.box[:2] + inset, view.box[2:] - inset)
    circle = {"boxstyle": "circle,pad=0.2", "fc": "white", "lw": 0.6}
    for letter, (x, y) in zip("AB", letter_places, strict=True):
        panel.text(x, y, letter, ha="center", va="center", size=SMALL_FONT, bbox=circle)
    return np.linspace(ends[0], ends[1], 60)


def draw_height_bar(sheet: Sheet, terrace_polygons: PolyCollection, *, left: float, top: float, width: float) -> None:
    """Draw the colour bar of the terraces that ``draw_plan`` returned, unless all are level."""
    heights = terrace_polygons.get_array()
    if heights is None:
        return
    bar = sheet.colorbar(terrace_polygons, cax=sheet.panel(left, top, width, height=0.08), orientation="horizontal")
    levels = np.unique(np.round(heights, 6))
    has_room_for_each_level = len(levels) <= 3 and np.diff(levels).min() > 0.3 * np.ptp(levels)
    if has_room_for_each_level:
        # Rounding may have moved a level off the bar. Adding zero turns -0.0 into 0.0.
        ticks = np.clip(levels, heights.min(), heights.max())
        bar.set_ticks(list(ticks), labels=[with_true_minus(f"{level + 0.0:.3g}") for level in levels])
    else:
        bar.set_ticks(MaxNLocator(2, min_n_ticks=2))
    bar.set_label("terrace height (Å)", size=SMALL_FONT, labelpad=2)
    if bar.solids is not None:
        bar.solids.set(rasterized=False, edgecolor="face")


def draw_compasses(panels: list[Axes], view: View) -> None:
    """Draw the compass of minus on the first panel, and that of plus on the second."""
    network = view.network
    names = crystal_names(view.result.job)
    for panel, name, side, cell in zip(panels, names, network.reference.sides, network.cells, strict=True):
        terrace_vectors = side.indices(side.lattice[:2])
        draw_compass(panel, name, directions_in_view(side.crystal, cell, view.axes, terrace_vectors))
