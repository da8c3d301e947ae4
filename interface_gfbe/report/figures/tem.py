"""The TEM view: the lines in projection, and both diffraction patterns overlaid with their Delta-g."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.palette import COLOURS, look
from interface_gfbe.report.figures.section import cut_label
from interface_gfbe.report.figures.split import SplitView
from interface_gfbe.report.figures.style import (
    GREY,
    PAGE_WIDTH,
    SMALL,
    Options,
    Sheet,
    array_keys,
    bare,
    key_shape,
    scale_bar,
)
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import barred, names
from interface_gfbe.results.tem_view import TemView

SIDE = 3.05
# The most reflections of each crystal that are named.
NAMED = 4


def _projected(panel: Axes, view: TemView, window: View) -> set[int]:
    axes, lines, shown = view.projection.axes, window.geometry, set()
    outline = lines.corners @ axes.T
    panel.fill(*outline.T, color="#f3f3f3", ec=GREY, lw=0.6)
    for m, seen in enumerate(view.lines):
        ends = np.array([[s.start, s.end] for s in lines.segments if s.array == m]).reshape(-1, 2, 3) @ axes.T
        shown |= {m} if len(ends) else set()
        if seen.view == "end-on":
            shape: Options = {"marker": look(m).marker, "ms": 5, "mec": "white", "mew": 0.5, "color": look(m).colour}
            panel.plot(*ends.mean(axis=1).T, ls="none", gid=f"array-{m + 1}", zorder=3, **shape)
        else:
            drawn = LineCollection(list(ends), colors=look(m).colour, linestyles=[look(m).dashes], linewidths=1.1)
            panel.add_collection(drawn, autolim=False).set_gid(f"array-{m + 1}")
    middle, half = outline.mean(axis=0), 0.53 * np.ptp(outline, axis=0).max()
    panel.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half])
    if view.projection.edge_on:
        for height, name in zip((0.25, 0.75), names(view.result.job), strict=True):
            panel.text(0.5, height, name, transform=panel.transAxes, ha="center", color=GREY)
    bare(panel)
    scale_bar(panel)
    return shown


def _diffraction(panel: Axes, view: TemView) -> None:
    axes, reach = view.projection.axes, 1.15 / view.projection.min_spacing
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="g (1/Å)", yticks=[])
    panel.plot(0, 0, "+", color="k")
    labeller, strongest = Labeller(panel), max((spot.strength for spot in view.reflections), default=1)
    room = min(1.0, (60 / max(len(view.reflections), 1)) ** 0.5)
    for side in (0, 1):
        spots = [spot for spot in view.reflections if spot.side == side]
        places = np.array([sign * axes @ spot.g for sign in (1, -1) for spot in spots]).reshape(-1, 2)
        sizes = np.tile([(3 + 40 * spot.strength / strongest) * room for spot in spots], 2)
        face: Options = (
            {"c": "none", "edgecolors": COLOURS[1], "linewidths": 0.8} if side else {"c": COLOURS[0], "linewidths": 0}
        )
        panel.scatter(places[:, 0], places[:, 1], s=sizes * (1 + side), gid=f"spots-{side}", **face)
        labeller.block(places, 3)
    steps = [sign * np.array([m.minus.g, m.minus.g + m.delta]) @ axes.T for m in view.moires for sign in (1, -1)]
    panel.add_collection(LineCollection(steps, colors="k", linewidths=0.9, zorder=3), autolim=False).set_gid("delta-g")
    # Minus is named on one side of the centre and plus on the other, since their spots often lie together.
    for side in (0, 1):
        for spot in [own for own in view.reflections if own.side == side][:NAMED]:
            sign = (1 - 2 * side) * (1 if axes @ spot.g @ [0.1, 1] > 0 else -1)
            labeller.put(sign * axes @ spot.g, barred(f"({view.label(spot, sign)})")[1:-1], gap=5, color=COLOURS[side])


def draw(view: TemView) -> Figure:
    window, sheet_keys = (
        (SplitView if view.split else View)(view.result, view.number),
        array_keys(view.projection.pattern.network, set(), ""),
    )
    minus, plus = names(view.result.job)
    spots = [
        Line2D([], [], ls="none", marker="o", color=COLOURS[0], mew=0, label=minus),
        Line2D([], [], ls="none", marker="o", mfc="none", mec=COLOURS[1], label=plus),
        Line2D([], [], color="k", lw=0.9, label="Δg"),
    ]
    sheet = Sheet((PAGE_WIDTH, SIDE + 1.1 + max(key_shape(sheet_keys, SIDE)[1], key_shape(spots, SIDE)[1] + 0.2)))
    left, right = sheet.panel(0.1, 0.3, SIDE, SIDE), sheet.panel(PAGE_WIDTH - SIDE - 0.1, 0.3, SIDE, SIDE)
    shown = _projected(left, view, window)
    left.set_title(f"Beam along {cut_label(window, view.beam)} of minus")
    right.set_title("Diffraction patterns")
    _diffraction(right, view)
    end_on = any(seen.view == "end-on" for seen in view.lines)
    sheet.key(0.1, SIDE + 0.62, array_keys(window.network, shown, "outside the window", marker=end_on))
    sheet.key(PAGE_WIDTH - SIDE - 0.1, SIDE + 0.8, spots, key_shape(spots, SIDE)[0])
    note = "The beam points toward you. The area of a spot follows its structure factor."
    sheet.write(0.1, sheet.get_size_inches()[1] - 0.2, note, size=SMALL, color=GREY)
    return sheet
