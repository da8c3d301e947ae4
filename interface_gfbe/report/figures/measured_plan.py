"""A measured interface as seen from plus, with its lines, their sense, b and h, their partials and their nodes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame, MeasuredInterface, MeasuredLine
from interface_gfbe.atoms.analysis.layout import InterfaceLayout, points_along
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.burgers_arrows import MIN_DRAWN_FRACTION, draw_arrow, draw_normal_part, draw_sense
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.legends import legend_entry, legend_shape
from interface_gfbe.report.figures.palette import GREY, TERRACE_COLOURS, line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Block, Sheet, wrapped
from interface_gfbe.report.figures.style import SMALL_FONT
from interface_gfbe.report.figures.wording import length_text, printable_line, with_overbars, with_true_minus
from interface_gfbe.report.tables.measured_sentences import first_line_numbers, interface_title, is_pure_step
from interface_gfbe.report.tables.measurement import direction_label, grain_of

# In inches: the left edge of a plan, and the most and the least room that it takes.
PLAN_LEFT = 0.65
MAX_PLAN_SIZE = np.array([6.2, 3.6])
MIN_PLAN_SIDE = 1.25
# In inches: how far a plan reaches past the outline and the lines, which is room for the symbols of lines on its edge.
PLAN_BORDER = 0.32
# In inches: the arrow of a Burgers vector, a tick on the higher side of a step, and the gap between two ticks.
ARROW_LENGTH = 0.28
TICK_LENGTH = 0.05
TICK_GAP = 0.09
# A line that is shorter on paper than this many inches has no room for a symbol.
MIN_LINE_FOR_SYMBOL = 0.15
# The most lines that get a symbol and a number. In a denser network the longest of each kind do, this many of each.
MAX_SYMBOLS = 24
SYMBOLS_OF_EACH_KIND = 2
# The most kinds of line that a legend names, and the most lines that it lists for one.
MAX_LEGEND_KINDS = 12
MAX_LISTED_LINES = 4
# Places along a line at which its symbol is tried, as fractions of its length, in order of preference.
_SYMBOL_PLACES = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9])
# In inches: a symbol this far from all others has all the room that it needs.
ENOUGH_ROOM = 0.6

FOOTNOTE = (
    "Seen from plus. An open arrowhead gives a line's sense, and ticks point to the higher side of its step. The "
    "arrow is the part of b in the plane, and ⊙ or ⊗ a part toward or away from you; neither is to scale. Indices are "
    "those of minus."
)


def mode_label(line: MeasuredLine, *, overbars: bool = True) -> str:
    """Return a line's b and h in words. Lines that have the same are of one kind, and are drawn alike."""
    indices = with_overbars(line.label) if overbars else line.label
    burgers = "pure step" if is_pure_step(line) else f"b = {indices} ({length_text(float(np.linalg.norm(line.b)))})"
    return burgers if line.h is None else f"{burgers}, h = {length_text(line.h)}"


def lines_by_kind(lines: tuple[MeasuredLine, ...], *, overbars: bool = True) -> dict[str, list[int]]:
    """Return the places of the lines that have each label, the most numerous kind first."""
    kinds: dict[str, list[int]] = {}
    for index, line in enumerate(lines):
        kinds.setdefault(mode_label(line, overbars=overbars), []).append(index)
    return dict(sorted(kinds.items(), key=lambda kind: -len(kind[1])))


@dataclass(frozen=True, eq=False)
class Plan:
    """The part of an interface that a panel shows. Its (x, y) are distances from the file's origin along two axes.

    Attributes:
        frame: The frame that holds it.
        index: Its place among that frame's interfaces.
        layout: Its outline and axes.
        where: Words that name the frame in a title, as from ``frame_words``.
    """

    frame: MeasuredFrame
    index: int
    layout: InterfaceLayout
    where: str = ""

    @property
    def interface(self) -> MeasuredInterface:
        return self.frame.interfaces[self.index]

    def flat(self, points: Array) -> Array:
        """Return (..., 2) for (..., 3) points or vectors in the file's axes."""
        return points @ self.layout.axes.T

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        """The lowest and the highest (x, y) of the outline and of the lines."""
        pieces = [piece for line in self.interface.lines for piece in self.layout.pieces(line.points)]
        points = self.flat(np.vstack([self.layout.outline, *pieces]))
        return points.min(axis=0), points.max(axis=0)

    @cached_property
    def inch(self) -> float:
        """The angstroms that one inch spans."""
        low, high = self._extent
        return float(((high - low) / (MAX_PLAN_SIZE - 2 * PLAN_BORDER)).max())

    @cached_property
    def size(self) -> Array:
        """(2,) the panel's width and height in inches."""
        low, high = self._extent
        return np.maximum((high - low) / self.inch + 2 * PLAN_BORDER, MIN_PLAN_SIDE)

    @cached_property
    def window(self) -> Array:
        """(2, 2) the lowest and the highest (x, y) that are shown."""
        return np.mean(self._extent, axis=0) + np.outer([-0.5, 0.5], self.size * self.inch)

    def images(self, points: Array) -> list[Array]:
        """Return (k, 2) for each periodic image of some (k, 3) points that reaches into the window."""
        path = self.flat(points)
        periods = self.flat(self.layout.periods)
        if not len(periods):
            return [path]
        to_fractions = np.linalg.pinv(periods)
        window = np.array(list(product(*self.window.T))) @ to_fractions
        fractions = path @ to_fractions
        first = np.ceil(window.min(axis=0) - fractions.max(axis=0)).astype(int)
        last = np.floor(window.max(axis=0) - fractions.min(axis=0)).astype(int)
        return [path + np.array(shift) @ periods for shift in product(*map(range, first, last + 1))]

    def axis_title(self, axis: Array) -> str:
        """Return the title of an axis: its direction in the file, and in minus."""
        largest = int(np.abs(axis).argmax())
        if np.isclose(abs(axis[largest]), 1):
            name = ("" if axis[largest] > 0 else "−") + "xyz"[largest]
        else:
            name = with_true_minus("({:.2f}, {:.2f}, {:.2f})".format(*(axis.round(2) + 0.0)))
        indices = direction_label(self.frame, grain_of(self.frame, self.interface.grains[0]), axis)
        return f"{name} (Å)\n{with_overbars(indices).replace('~', '≈')}"

    def panel(self, sheet: Sheet, top: float) -> Axes:
        """Add a panel that has the interface's outline and the titles of its axes, and no lines yet."""
        panel = sheet.panel(PLAN_LEFT, top, *self.size)
        panel.set(xlim=self.window[:, 0], ylim=self.window[:, 1])
        panel.set_xlabel(self.axis_title(self.layout.axes[0]).replace("\n", ", "), size=SMALL_FONT, labelpad=2)
        panel.set_ylabel(self.axis_title(self.layout.axes[1]), size=SMALL_FONT, labelpad=2)
        outline = self.flat(self.layout.outline)
        panel.add_patch(Polygon(outline, fc=TERRACE_COLOURS[-1], ec=GREY, lw=0.5, ls=(0, (4, 3)), gid="outline"))
        return panel


def _step_ticks(plan: Plan, path: Array, line: MeasuredLine) -> Array:
    """Return (n, 2, 2): ticks on the higher side of a path. The terrace rises by h to the left of a line's sense."""
    if line.h is None or abs(line.h) < ZERO_LENGTH:
        return np.zeros((0, 2, 2))
    count = ceil(line.length / plan.inch / TICK_GAP)
    feet, tangents = points_along(path, (np.arange(count) + 0.5) / count)
    left = tangents[:, ::-1] * [-1, 1]
    return np.stack([feet, feet + np.sign(line.h) * TICK_LENGTH * plan.inch * left], axis=1)


def _draw_kind(panel: Axes, plan: Plan, style_index: int, lines: list[MeasuredLine]) -> None:
    """Draw the lines of one kind, with their ticks and their partials."""
    style = line_style(style_index)
    paths = []
    ticks: list[Array] = []
    partials = []
    for line in lines:
        for image in plan.images(line.points):
            paths.append(image)
            ticks.extend(_step_ticks(plan, image, line))
        for partial in line.partials:
            partials += plan.images(partial.points)
    panel.add_collection(LineCollection(paths, colors=style.colour, linewidths=1.4, gid=f"lines-{style_index}"))
    panel.add_collection(LineCollection(ticks, colors=style.colour, linewidths=0.7, gid=f"ticks-{style_index}"))
    panel.add_collection(
        LineCollection(partials, colors=style.colour, linewidths=0.9, linestyles=":", gid=f"partials-{style_index}")
    )


def _lines_with_symbols(plan: Plan, kinds: list[list[int]]) -> list[tuple[int, int]]:
    """Return the style and the place of each line that gets a symbol."""
    lines = plan.interface.lines
    is_dense = len(lines) > MAX_SYMBOLS
    chosen = []
    for style_index, places in enumerate(kinds[:MAX_LEGEND_KINDS]):
        longest_first = sorted(places, key=lambda place: -lines[place].length)
        chosen += [(style_index, place) for place in longest_first[: SYMBOLS_OF_EACH_KIND if is_dense else None]]
    return [(style, place) for style, place in chosen if _has_room(lines[place], plan)]


def _has_room(line: MeasuredLine, plan: Plan) -> bool:
    """Return whether a line is long enough for a symbol. One that closes through the box is drawn without end."""
    return line.shape == "periodic" or line.length >= MIN_LINE_FOR_SYMBOL * plan.inch


def _draw_symbols(panel: Axes, plan: Plan, kinds: list[list[int]], nodes: Array) -> None:
    """Draw each line's sense, Burgers vector and number, where it is furthest from the nodes and the other symbols."""
    inch = plan.inch
    labeller = Labeller(panel)
    obstacles = nodes
    anchors = {}
    for style_index, place in _lines_with_symbols(plan, kinds):
        line = plan.interface.lines[place]
        tried, tangents = points_along(line.points, _SYMBOL_PLACES)
        tried = plan.flat(plan.layout.folded(tried))
        room = np.linalg.norm(tried[:, None] - obstacles, axis=2).min(axis=1, initial=ENOUGH_ROOM * inch)
        anchor = tried[room.argmax()]
        tangent = plan.flat(tangents[room.argmax()])

        least = max(MIN_DRAWN_FRACTION * float(np.linalg.norm(line.b)), ZERO_LENGTH)
        in_plane = plan.flat(line.b)
        arrow = ARROW_LENGTH * inch * unit(in_plane) if np.linalg.norm(in_plane) > least else np.zeros(2)
        # The sense is marked on the side of the anchor that the Burgers arrow leaves free.
        tip = anchor + tangent * (-0.12 if arrow @ tangent > 0.5 * ARROW_LENGTH * inch else 0.22) * inch
        draw_sense(panel, style_index, tail=tip - 0.09 * inch * tangent, tip=tip)
        if arrow.any():
            draw_arrow(panel, style_index, tail=anchor, tip=anchor + arrow)
        along_normal = float(line.b @ plan.interface.normal)
        if abs(along_normal) > least:
            draw_normal_part(panel, style_index, anchor, toward_viewer=along_normal > 0)

        covered = np.vstack([anchor + np.outer(np.linspace(0, 1, 5), arrow), tip])
        obstacles = np.vstack([obstacles, covered])
        labeller.block(covered, radius=3.5)
        anchors[style_index, place] = anchor

    first_number = first_line_numbers(plan.frame)[plan.index]
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
    for (style_index, place), anchor in anchors.items():
        colour = line_style(style_index).colour
        labeller.put(anchor, str(first_number + place), gap=5, required=True, color=colour, weight="bold", bbox=box)


def _draw_lines(plan: Plan, panel: Axes) -> None:
    """Draw an interface's lines, nodes and symbols on its panel."""
    interface = plan.interface
    kinds = list(lines_by_kind(interface.lines).values())
    for style_index, places in enumerate(kinds):
        _draw_kind(panel, plan, style_index, [interface.lines[place] for place in places])
    nodes = np.vstack([np.zeros((0, 2)), *(image for node in interface.nodes for image in plan.images(node[None]))])
    panel.plot(*nodes.T, "o", color="k", ms=3.5, gid="nodes")
    _draw_symbols(panel, plan, kinds, nodes)


def _legend_entries(plan: Plan) -> list[Artist]:
    """Return an entry for each kind of line, for its partials, and for the nodes."""
    lines = plan.interface.lines
    first_number = first_line_numbers(plan.frame)[plan.index]
    kinds = lines_by_kind(lines)
    entries: list[Artist] = []
    for style_index, (label, places) in enumerate(list(kinds.items())[:MAX_LEGEND_KINDS]):
        colour = line_style(style_index).colour
        numbers = ", ".join(str(first_number + place) for place in places)
        which = numbers if len(places) <= MAX_LISTED_LINES else f"{len(places)} lines"
        entries.append(legend_entry(f"{which}: {label}", color=colour))
        splits = [lines[place].partials for place in places if lines[place].partials]
        if splits:
            labels = " + ".join(with_overbars(partial.label) for partial in splits[0])
            entries.append(legend_entry(f"partials {labels}", color=colour, linestyle=":", linewidth=0.9))
    if len(kinds) > MAX_LEGEND_KINDS:
        entries.append(legend_entry(f"and {len(kinds) - MAX_LEGEND_KINDS} more kinds", linestyle="none"))
    if len(plan.interface.nodes):
        entries.append(legend_entry("node", color="k", marker="o", markersize=3.5, linestyle="none"))
    return entries


def _remarks(plan: Plan) -> str:
    """Return the lines of text under a plan's title."""
    interface = plan.interface
    sentences = ["Grains {} (−) and {} (+).".format(*interface.grains)]
    if interface.verdict == "cannot tell":
        sentences.append(f"Whether it has lines cannot be told. {interface.reason}")
    elif not interface.lines:
        sentences.append("It has no lines.")
    if interface.reference:
        sentences.append(f"Reference state: {interface.reference.rstrip('.')}.")
    if len(plan.layout.periods):
        sentences.append("One period is tinted.")
    if not plan.layout.is_shape_known:
        sentences.append("The disc has its area, but not its shape.")
    return wrapped(" ".join(sentences))


def plan_block(plan: Plan) -> Block:
    """Return the plan of an interface, with its title and its legend."""
    remarks = _remarks(plan)
    heading_height = 0.27 + 0.12 * len(remarks.splitlines())
    entries = _legend_entries(plan)
    legend = legend_shape(entries, PAGE_WIDTH - PLAN_LEFT - MARGIN)
    legend_top = heading_height + plan.size[1] + 0.42

    def draw(sheet: Sheet, top: float) -> None:
        """Draw the heading, the plan and the legend."""
        title = printable_line(f"Interface {plan.index}{plan.where}: {interface_title(plan.frame, plan.interface)}")
        sheet.write(MARGIN, top, title, weight="bold")
        sheet.footnote(remarks, top=top + 0.18)
        _draw_lines(plan, plan.panel(sheet, top + heading_height))
        sheet.key(PLAN_LEFT, top + legend_top, entries, legend.columns)

    return Block(legend_top + legend.height, draw)
