"""The symbol of each array in a plan view: an arrow for b, a sign for its part along the normal, and the line's sense.

Points are (x, y) of the interface in angstrom. Symbols have a fixed size on paper, so sizes are given in inches and
multiplied by ``inch``, the angstroms that one inch of the panel spans.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from interface_gfbe._arrays import Array
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.legends import MAX_LEGEND_ARRAYS
from interface_gfbe.report.figures.palette import line_style
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import subscript
from interface_gfbe.solver.networks import LineArray

# In inches: the arrow of the network's longest Burgers vector, if that lies in the plane.
LONGEST_ARROW = 0.4
# Other arrows are in proportion, but no shorter than this fraction of it.
SHORTEST_ARROW_FRACTION = 0.55
# A part of b, in the plane or along the normal, is not drawn if it is below this fraction of |b|.
MIN_DRAWN_FRACTION = 0.1

# A symbol's place is scored by its room. In inches: the room that is enough from the window's edge, from other
# symbols, and from the lines of each other array. More earns nothing.
ENOUGH_FROM_EDGE = 0.25
ENOUGH_FROM_SYMBOLS = 0.5
ENOUGH_FROM_LINES = 0.12
# The score for each inch of those three, and a small cost for the distance from the window's centre to break ties.
EDGE_WEIGHT = 8
SYMBOL_WEIGHT = 4
LINE_WEIGHT = 4
OFF_CENTRE_WEIGHT = 0.1


def draw_burgers_arrows(panel: Axes, view: View, line_ends: list[Array], inch: float, obstacles: Array) -> None:
    """Draw and label one symbol for each array that is in the window and in the legend.

    Args:
        panel: The plan view, with its limits set.
        view: The network and its window.
        line_ends: For each array, the (n, 2, 2) ends of its pieces of line.
        inch: The angstroms that one inch of the panel spans.
        obstacles: (n, 2): points that symbols and labels keep away from.
    """
    arrays = view.network.arrays[:MAX_LEGEND_ARRAYS]
    longest_burgers = max((array.mode.burgers_length for array in arrays), default=0)
    labeller = Labeller(panel)
    labeller.block(obstacles, radius=1)
    for ends in line_ends:
        labeller.avoid(np.linspace(ends[:, 0], ends[:, 1], 80).reshape(-1, 2))

    arrow_tips = {}
    for index, array in enumerate(arrays):
        if len(line_ends[index]) == 0:
            continue
        arrow = _burgers_arrow(view, array, longest_burgers, inch)
        sense = view.axes @ array.line
        # The sense is marked on the side of the anchor that the Burgers arrow leaves free.
        sense_tip = sense * (-0.16 if arrow @ sense > 0 else 0.24) * inch
        footprint = np.vstack([np.outer(np.linspace(0, 1, 7), arrow), sense_tip, sense_tip - 0.05 * inch * sense])

        anchor = _best_anchor(view, index, line_ends[index], footprint, inch, obstacles)
        obstacles = np.vstack([obstacles, anchor + footprint])
        labeller.block(anchor + footprint, radius=4)

        draw_sense(panel, index, tail=anchor + sense_tip - 0.09 * inch * sense, tip=anchor + sense_tip)
        if arrow.any():
            draw_arrow(panel, index, tail=anchor, tip=anchor + arrow)
        along_normal = float(array.burgers @ view.network.normal)
        if _is_drawn(abs(along_normal), array):
            draw_normal_part(panel, index, anchor, toward_viewer=along_normal > 0)
        arrow_tips[index] = anchor + arrow

    # The labels come last, so that they keep off every symbol.
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.9}
    for index, tip in arrow_tips.items():
        letter = "h" if arrays[index].character is None else "b"
        colour = line_style(index).colour
        labeller.put(tip, letter + subscript(index + 1), gap=5, required=True, color=colour, weight="bold", bbox=box)


def _is_drawn(part_length: float, array: LineArray) -> bool:
    """Return whether a part of the array's Burgers vector is large enough to draw."""
    return part_length > max(MIN_DRAWN_FRACTION * array.mode.burgers_length, ZERO_LENGTH)


def _burgers_arrow(view: View, array: LineArray, longest_burgers: float, inch: float) -> Array:
    """Return the arrow (x, y) for the part of b in the plane, or zero if that part is not drawn."""
    in_plane = view.axes @ array.burgers
    length = float(np.linalg.norm(in_plane))
    if not _is_drawn(length, array):
        return np.zeros(2)
    return in_plane / length * max(length / longest_burgers, SHORTEST_ARROW_FRACTION) * LONGEST_ARROW * inch


def _best_anchor(view: View, index: int, ends: Array, footprint: Array, inch: float, obstacles: Array) -> Array:
    """Return the point on an array's lines at which its symbol has the most room.

    Args:
        view: The network and its window.
        index: The array, counted from 0.
        ends: (n, 2, 2): the ends of its pieces of line.
        footprint: (k, 2): points that the symbol covers, measured from its anchor.
        inch: The angstroms that one inch of the panel spans.
        obstacles: (n, 2): the points that other symbols cover.
    """
    geometry = view.geometry
    is_unbroken = geometry.loose[index].any()
    # On a segment of a mesh, the middle is farthest from the other lines.
    fractions = np.linspace(0.04, 0.96, 47) if is_unbroken else np.linspace(0.4, 0.6, 3)
    anchors = (ends[:, 0] + fractions[:, None, None] * (ends[:, 1] - ends[:, 0])).reshape(-1, 2)
    covered = anchors[:, None] + footprint  # (anchors, k, 2)

    from_edge = np.minimum(covered - view.box[:2], view.box[2:] - covered).min(axis=(1, 2)) / inch
    from_symbols = np.linalg.norm(covered[:, :, None] - obstacles, axis=3).min(axis=(1, 2), initial=inch) / inch
    # A phase is an integer on a line, so its distance from one, over |eta|, is the distance from the nearest line.
    other_phases = np.delete(geometry.phases(covered @ view.axes), index, axis=2)
    other_densities = np.delete(np.linalg.norm(geometry.eta, axis=1), index)
    from_lines = np.abs(other_phases - np.rint(other_phases)) / other_densities / inch  # (anchors, k, other arrays)
    off_centre = np.linalg.norm(anchors - view.box[:2] - view.size / 2, axis=1) / view.size.max()

    score = (
        EDGE_WEIGHT * np.minimum(from_edge, ENOUGH_FROM_EDGE)
        + SYMBOL_WEIGHT * np.minimum(from_symbols, ENOUGH_FROM_SYMBOLS)
        + LINE_WEIGHT * np.minimum(from_lines, ENOUGH_FROM_LINES).sum(axis=2).mean(axis=1)
        - OFF_CENTRE_WEIGHT * off_centre
    )
    # Rounding lets the first of equally good places win, whatever the rounding errors.
    return anchors[np.argmax(score.round(9))]


def _arrow_options(index: int, arrowstyle: str, *, width: float, halo_width: float) -> Options:
    """Return the properties of an arrow in an array's colour, on a white halo."""
    return {
        "arrowstyle": arrowstyle,
        "lw": width,
        "shrinkA": 0,
        "shrinkB": 0,
        "color": line_style(index).colour,
        "path_effects": [withStroke(linewidth=halo_width, foreground="white")],
    }


def draw_sense(panel: Axes, index: int, *, tail: Array, tip: Array) -> None:
    options = _arrow_options(index, "->,head_length=0.6,head_width=0.4", width=1.2, halo_width=2.6)
    panel.annotate("", xy=tuple(tip), xytext=tuple(tail), arrowprops=options, gid=f"sense-{index + 1}")


def draw_arrow(panel: Axes, index: int, *, tail: Array, tip: Array) -> None:
    options = _arrow_options(index, "-|>,head_length=0.6,head_width=0.3", width=1.7, halo_width=3.6)
    panel.annotate("", xy=tuple(tip), xytext=tuple(tail), arrowprops=options, gid=f"burgers-{index + 1}")


def draw_normal_part(panel: Axes, index: int, place: Array, *, toward_viewer: bool) -> None:
    """Draw a circle with a dot for a part of b toward the viewer, or with a cross for one away."""
    colour = line_style(index).colour
    panel.plot(*place, "o", ms=9, mfc="white", mec=colour, mew=1.1, zorder=4)
    marker = "o" if toward_viewer else "x"
    size = 2 if toward_viewer else 5.5
    panel.plot(*place, marker, ms=size, color=colour, zorder=4, gid=f"rising-{index + 1}")
