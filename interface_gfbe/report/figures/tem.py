"""The TEM view: the lines in projection, and both diffraction patterns overlaid with their Delta-g."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interface_gfbe.job.job import Job
from interface_gfbe.network.projection import Spot
from interface_gfbe.report.figures.compass import nearest_direction_label
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.legends import array_entries, legend_entry, legend_shape
from interface_gfbe.report.figures.network import draw_array_lines, plan_legend_entries
from interface_gfbe.report.figures.palette import COLOURS, GREY, line_style
from interface_gfbe.report.figures.panels import centre_limits, draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.sheet import PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.split import SplitView
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import crystal_names, with_overbars
from interface_gfbe.results.tem_view import TemView

# In inches: the edge of each square panel.
PANEL_SIDE = 3.05
# The most reflections of each crystal that get their indices.
MAX_LABELLED_REFLECTIONS = 4
# With more reflections than this, the spots are made smaller.
CROWDED_REFLECTIONS = 60

# Of the spots g and -g, minus is labelled at the one along this direction of the image, and plus at the other, since
# their spots often lie together. It leans, so that a level g is not a tie.
_LABELLED_SIDE = np.array([0.1, 1])


def draw(tem: TemView) -> Figure:
    """Draw the image of the lines on the left, and the diffraction patterns on the right."""
    view = SplitView(tem.result, tem.number) if tem.split else View(tem.result, tem.number)
    spot_entries = _spot_entries(tem.result.job)
    spot_legend = legend_shape(spot_entries, width=PANEL_SIDE)
    array_legend = legend_shape(array_entries(view.network, shown=set(), if_missing=""), width=PANEL_SIDE)
    sheet = Sheet((PAGE_WIDTH, PANEL_SIDE + 1.1 + max(array_legend.height, spot_legend.height + 0.2)))

    image_panel = sheet.panel(left=0.1, top=0.3, width=PANEL_SIDE, height=PANEL_SIDE)
    image_panel.set_title(f"Beam along {nearest_direction_label(view.network, tem.beam)} of minus")
    _draw_image(image_panel, tem, view)
    any_end_on = any(seen.view == "end-on" for seen in tem.lines)
    sheet.key(left=0.1, top=PANEL_SIDE + 0.62, handles=plan_legend_entries(view, marker=any_end_on))

    second_left = PAGE_WIDTH - PANEL_SIDE - 0.1
    diffraction_panel = sheet.panel(left=second_left, top=0.3, width=PANEL_SIDE, height=PANEL_SIDE)
    diffraction_panel.set_title("Diffraction patterns")
    _draw_diffraction(diffraction_panel, tem)
    sheet.key(left=second_left, top=PANEL_SIDE + 0.8, handles=spot_entries, columns=spot_legend.columns)

    footnote = "The beam points toward you. The area of a spot follows its structure factor."
    sheet.footnote(footnote, left=0.1, top=sheet.get_figheight() - 0.2)
    return sheet


def _spot_entries(job: Job) -> list[Line2D]:
    minus, plus = crystal_names(job)
    return [
        legend_entry(minus, ls="none", marker="o", color=COLOURS[0], mew=0),
        legend_entry(plus, ls="none", marker="o", mfc="none", mec=COLOURS[1]),
        legend_entry("Δg", color="k", lw=0.9),
    ]


def _draw_image(panel: Axes, tem: TemView, view: View) -> None:
    """Draw the window of the interface and its lines, projected along the beam. A line seen end-on is a marker."""
    image_axes = tem.projection.axes
    outline = view.geometry.corners @ image_axes.T
    panel.fill(*outline.T, color="#f3f3f3", ec=GREY, lw=0.6)
    for index, seen in enumerate(tem.lines):
        ends = view.segment_ends(index) @ image_axes.T
        if seen.view == "end-on":
            style = line_style(index)
            marker: Options = {"marker": style.marker, "ms": 5, "mec": "white", "mew": 0.5, "color": style.colour}
            panel.plot(*ends.mean(axis=1).T, ls="none", gid=f"array-{index + 1}", zorder=3, **marker)
        else:
            draw_array_lines(panel, index, ends, width=1.1)
    centre_limits(panel, outline.mean(axis=0), half_size=0.53 * np.ptp(outline, axis=0).max())
    if tem.projection.edge_on:
        minus, plus = crystal_names(tem.result.job)
        panel.text(0.5, 0.25, minus, transform=panel.transAxes, ha="center", color=GREY)
        panel.text(0.5, 0.75, plus, transform=panel.transAxes, ha="center", color=GREY)
    hide_ticks(panel)
    draw_scale_bar(panel)


def _spots_of(tem: TemView, side: int) -> list[Spot]:
    """Return the reflections of minus (0) or of plus (1), with one of each pair g and -g."""
    return [spot for spot in tem.reflections if spot.side == side]


def _draw_diffraction(panel: Axes, tem: TemView) -> None:
    """Draw the spots of both crystals around the direct beam, with the Delta-g of each set of moire fringes."""
    max_g = 1.15 / tem.projection.min_spacing
    panel.set(xlim=(-max_g, max_g), ylim=(-max_g, max_g), xlabel="g (1/Å)", yticks=[])
    panel.plot(0, 0, "+", color="k")
    labeller = Labeller(panel)
    for side in (0, 1):
        _draw_spots(labeller, tem, side)

    delta_g_ends = []
    for moire in tem.moires:
        ends = np.array([moire.minus.g, moire.minus.g + moire.delta]) @ tem.projection.axes.T
        delta_g_ends += [ends, -ends]
    delta_g = LineCollection(delta_g_ends, colors="k", linewidths=0.9, zorder=3, gid="delta-g")
    panel.add_collection(delta_g, autolim=False)

    for side in (0, 1):
        _label_spots(labeller, tem, side)


def _draw_spots(labeller: Labeller, tem: TemView, side: int) -> None:
    """Draw minus (0) as dots, or plus (1) as rings of twice the area, and keep labels off them."""
    spots = _spots_of(tem, side)
    places = np.array([tem.projection.axes @ spot.g for spot in spots]).reshape(-1, 2)
    places = np.vstack([places, -places])

    strongest = max((spot.strength for spot in tem.reflections), default=1)
    shrinkage = min(1.0, (CROWDED_REFLECTIONS / max(len(tem.reflections), 1)) ** 0.5)
    areas = np.tile([(3 + 40 * spot.strength / strongest) * shrinkage for spot in spots], 2)
    style: Options
    if side == 0:
        style = {"s": areas, "c": COLOURS[0], "linewidths": 0}
    else:
        style = {"s": 2 * areas, "c": "none", "edgecolors": COLOURS[1], "linewidths": 0.8}
    labeller.panel.scatter(places[:, 0], places[:, 1], gid=f"spots-{side}", **style)
    labeller.block(places, radius=3)


def _label_spots(labeller: Labeller, tem: TemView, side: int) -> None:
    """Write the indices of the first reflections of minus (0) in the upper half, or of plus (1) in the lower."""
    for spot in _spots_of(tem, side)[:MAX_LABELLED_REFLECTIONS]:
        place = tem.projection.axes @ spot.g
        upward_sign = 1 if place @ _LABELLED_SIDE > 0 else -1
        sign = upward_sign if side == 0 else -upward_sign
        labeller.put(sign * place, with_overbars(tem.label(spot, sign)), gap=5, color=COLOURS[side])
