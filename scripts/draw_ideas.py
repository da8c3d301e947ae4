"""The sketches of docs/ideas.md, for draw_images.py. Lengths within a panel are in lattice spacings."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.report.figures.palette import GREY
from interface_gfbe.report.figures.panels import hide_ticks
from interface_gfbe.report.figures.sheet import PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import house_style

MINUS_COLOUR = "#0072b2"
PLUS_COLOUR = "#e69f00"
PLUS_TEXT_COLOUR = "#9a6a00"
LINE_COLOUR = "#b2182b"

# In the sketch of the three states, this many columns of each crystal span one period between two lines.
MINUS_COLUMNS = 7
PLUS_COLUMNS = 6
PERIOD = 6.5

# In the sketch of the modes, each layer of plus lies this much further along than the one below it, so every third
# meets the lattice of minus.
PLUS_SHEAR = 1 / 3
# There, the x of a step's riser; and the x from which angles round the line are taken, just off a column of atoms.
RISER_X = -0.25
CORE_X = -0.01
# An atom that would lie this near to another is left out, and one this near to a site of a column belongs to it.
MIN_ATOM_DISTANCE = 0.5
SAME_SITE_DISTANCE = 0.3

Point = tuple[float, float]


def _column_left(column: int) -> float:
    """Return where one of three columns of a sheet starts, in inches."""
    return 0.1 + column * PAGE_WIDTH / 3


def _add_panel(sheet: Sheet, column: int, title: str, *, top: float, height: float, y_range: Point) -> Axes:
    """Add one of three panels side by side, with the same scale along x and y."""
    width = PAGE_WIDTH / 3 - 0.2
    panel = sheet.panel(_column_left(column), top, width, height)
    half_width = (y_range[1] - y_range[0]) * width / height / 2
    panel.set(xlim=(-half_width, half_width), ylim=y_range)
    panel.set_title(title, weight="bold")
    hide_ticks(panel, frame=False)
    return panel


def _draw_atoms(panel: Axes, x: Array, y: Array, *, plus: bool, size: float = 22) -> None:
    """Draw atoms of plus open and those of minus filled, so that they differ in grey too."""
    if plus:
        panel.scatter(x, y, size, linewidths=1.1, zorder=3, facecolors="white", edgecolors=PLUS_COLOUR)
    else:
        panel.scatter(x, y, size * 0.9, linewidths=1.1, zorder=3, facecolors=MINUS_COLOUR, edgecolors="none")


def _draw_columns(panel: Axes, x: Array | list[float], y: Array | list[float], *, plus: bool) -> None:
    panel.plot(x, y, color=PLUS_COLOUR if plus else MINUS_COLOUR, lw=0.5)


def _draw_arrow(panel: Axes, start: Point, end: Point, colour: str = "black", *, two_headed: bool = False) -> None:
    style = {"arrowstyle": "<|-|>" if two_headed else "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1.2}
    panel.annotate("", xy=end, xytext=start, arrowprops={**style, "mutation_scale": 7}, zorder=5)


def _draw_label(panel: Axes, x: float, y: float, text: str, colour: str = "black") -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    panel.text(x, y, text, color=colour, ha="center", va="center", bbox=box, zorder=6)


def _ring_cores(panel: Axes, x: list[float], y: list[float], *, size: float) -> None:
    panel.scatter(x, y, size, c="none", edgecolors=LINE_COLOUR, linewidths=1.3, zorder=4)


def _draw_crystal(panel: Axes, state: str, *, plus: bool) -> Array:
    """Draw five layers of one crystal as "natural", "reference" or "real", and return the x of its first layer."""
    if state == "reference":
        column_count = PLUS_COLUMNS
        spacing = 1.0
    else:
        column_count = PLUS_COLUMNS if plus else MINUS_COLUMNS
        spacing = PERIOD / column_count
    column, depth = np.meshgrid(np.arange(-column_count, column_count + 1.0), range(5))
    side = 1 if plus else -1
    x = column * spacing
    y = side * (depth + 0.5)
    if state == "real":
        # Each crystal takes half of the sawtooth that gathers the misfit into lines. It fades with depth.
        wave = np.exp(2j * np.pi * x / PERIOD - 2 * np.pi * (depth + 0.3) / PERIOD)
        x = x - side * np.angle(1 + wave) / (2 * np.pi)
    _draw_columns(panel, x, y, plus=plus)
    _draw_atoms(panel, x, y, plus=plus, size=13)
    return x[0]


def states() -> Figure:
    """Draw seven columns of minus under six of plus, twice over: stress-free, strained to fit, and relaxed."""
    sheet = Sheet((PAGE_WIDTH, 2.25))
    captions = {
        "natural": ("Natural state", "Each crystal has its own spacing,\nso the columns do not meet."),
        "reference": ("Reference state", "Both are strained to one spacing.\nThe fit is perfect, but under stress."),
        "real": ("The real interface", "Terraces fit. Lines take up the misfit,\nand far away there is no stress."),
    }
    line_x = PERIOD / 2
    for column, (state, (title, note)) in enumerate(captions.items()):
        panel = _add_panel(sheet, column, title, top=0.25, height=1.55, y_range=(-5.1, 5.1))
        sheet.write(_column_left(column), top=1.85, text=note)
        _draw_crystal(panel, state, plus=False)
        plus_x = _draw_crystal(panel, state, plus=True)
        if state == "natural":
            _draw_label(panel, 0, 3, "plus", PLUS_TEXT_COLOUR)
            _draw_label(panel, 0, -3, "minus", MINUS_COLOUR)
        elif state == "reference":
            panel.vlines(plus_x, -0.5, 0.5, color=GREY, lw=0.5)
        else:
            # The columns meet across the interface, except at a line, where minus has one to spare.
            is_off_line = np.abs(np.abs(plus_x) - line_x) > 0.1
            panel.vlines(plus_x[is_off_line], -0.5, 0.5, color=GREY, lw=0.5)
            _ring_cores(panel, [-line_x, line_x], [0, 0], size=260)
            _draw_arrow(panel, (-line_x, 2), (line_x, 2), two_headed=True)
            _draw_label(panel, 0, 3, "spacing d")
            _draw_label(panel, 0, -2, "terrace")
            _draw_label(panel, line_x, -2, "line", LINE_COLOUR)
    return sheet


def _draw_translations(panel: Axes, t_minus: Point, t_plus: Point) -> None:
    """Draw both lattices from one origin, with the two translations of a mode and their difference b."""
    column, layer = np.meshgrid(np.arange(-6.0, 7), np.arange(0.0, 4))
    for x, plus, size in ((column + PLUS_SHEAR * layer, True, 60), (column, False, 20)):
        is_shown = np.abs(x) < 2.5
        _draw_atoms(panel, x[is_shown], layer[is_shown], plus=plus, size=size)

    origin = (0, 0)
    if t_plus == t_minus:
        _draw_arrow(panel, origin, t_plus)
        _draw_label(panel, 0.75, 1.5, "t₊ = t₋")
    elif t_minus == origin:
        _draw_arrow(panel, origin, t_plus, LINE_COLOUR)
        _draw_label(panel, 0.5, 0.45, "b = t₊,  t₋ = 0", LINE_COLOUR)
    else:
        _draw_arrow(panel, origin, t_minus, MINUS_COLOUR)
        _draw_arrow(panel, origin, t_plus, PLUS_TEXT_COLOUR)
        _draw_arrow(panel, t_minus, t_plus, LINE_COLOUR)
        _draw_label(panel, -0.3, 0.5, "t₋", MINUS_COLOUR)
        _draw_label(panel, 0.55, 0.5, "t₊", PLUS_TEXT_COLOUR)
        _draw_label(panel, 0.2, 1.45, "b", LINE_COLOUR)


def _atoms_around_line(burgers: float, step: float, *, plus: bool) -> Array:
    """Return (n, 2) atoms of one crystal round a line at x = 0. On its right, plus has moved by -b against minus."""
    column, layer = (grid.ravel() for grid in np.meshgrid(np.arange(-12.0, 13), np.arange(-2.0, 7)))
    x = column + PLUS_SHEAR * layer if plus else column
    # The displacement grows evenly with the angle round the line, by half of b in each crystal.
    angle = np.arctan2(layer - (step + 1) / 2, x - CORE_X)
    half_turns = angle % (2 * np.pi) / np.pi - 1 if plus else 1 + angle / np.pi
    x = x + burgers / 2 * half_turns

    top_layer_of_minus = np.where(x > RISER_X, step, 0)
    is_in_crystal = layer > top_layer_of_minus if plus else layer <= top_layer_of_minus
    is_in_panel = (np.abs(x) < 5.2) & (layer < 5.5)
    return np.column_stack([x, layer])[is_in_crystal & is_in_panel]


def _draw_line(panel: Axes, burgers: float, step: float) -> None:
    """Draw the atoms round a line, the interface with its step, and a ring on the core if there is a Burgers vector."""
    placed = np.empty((0, 2))
    for plus in (False, True):
        atoms = _atoms_around_line(burgers, step, plus=plus)
        to_placed = np.linalg.norm(atoms[:, None] - placed, axis=2).min(axis=1, initial=np.inf)
        atoms = atoms[to_placed > MIN_ATOM_DISTANCE]
        placed = np.vstack([placed, atoms])
        _draw_atoms(panel, atoms[:, 0], atoms[:, 1], plus=plus)

        # Each atom is joined to the one under it in its column, if that is in place.
        up_the_column = np.array([PLUS_SHEAR if plus else 0, 1])
        for atom in atoms:
            is_under = np.linalg.norm(placed - (atom - up_the_column), axis=1) < SAME_SITE_DISTANCE
            for under in placed[is_under]:
                _draw_columns(panel, [atom[0], under[0]], [atom[1], under[1]], plus=plus)

    middle = (step + 1) / 2
    panel.plot([-5.4, RISER_X, RISER_X, 5.4], [0.5, 0.5, step + 0.5, step + 0.5], color=GREY, lw=1)
    if burgers:
        _ring_cores(panel, [-0.1], [middle], size=520)
    if step:
        panel.plot([RISER_X, 5.9], [0.5, 0.5], color=GREY, lw=0.6, ls=":")
        _draw_arrow(panel, (5.6, 0.5), (5.6, step + 0.5), two_headed=True)
        panel.text(5.85, middle, "h", va="center")


def modes() -> Figure:
    """Draw three kinds of line on one terrace: the two translations above, and the atoms below."""
    sheet = Sheet((PAGE_WIDTH, 3.3))
    translations = {
        "Dislocation: b, but no step": ((0, 0), (1, 0)),
        "Pure step: h, but no b": ((0, 3), (0, 3)),
        "Disconnection: both": ((0, 1), (PLUS_SHEAR, 1)),
    }
    for column, (title, (t_minus, t_plus)) in enumerate(translations.items()):
        upper_panel = _add_panel(sheet, column, title, top=0.25, height=1.35, y_range=(-0.3, 3.3))
        _draw_translations(upper_panel, t_minus, t_plus)
        lower_panel = _add_panel(sheet, column, "", top=1.75, height=1.45, y_range=(-2.6, 5.8))
        _draw_line(lower_panel, burgers=t_plus[0] - t_minus[0], step=t_plus[1])
    return sheet


def _draw_staircases(panel: Axes, symbol: str) -> None:
    """Draw the content of lines of one and of two times a mode, and mark the spacing and the jump of the first."""
    staircases = ((1, LINE_COLOUR, 1.6, f"{symbol} every d"), (2, MINUS_COLOUR, 0.8, f"2{symbol} every 2d"))
    for jump, colour, width, label in staircases:
        edges = [0, *np.arange(jump / 2, 6, jump), 6]
        panel.stairs(np.arange(0, 7, jump), edges, baseline=None, color=colour, lw=width, label=f"lines of {label}")
    _draw_arrow(panel, (3.5, 2.6), (4.5, 2.6), two_headed=True)
    _draw_arrow(panel, (5.7, 5), (5.7, 4), two_headed=True)
    # Dotted lines lead from the staircase to both arrows. NaN lifts the pen.
    guide_x = [3.5, 3.5, np.nan, 4.5, 4.5, 5.8, np.nan, 5.5, 5.8]
    guide_y = [3, 2.4, np.nan, 2.4, 4, 4, np.nan, 5, 5]
    panel.plot(guide_x, guide_y, ":", c=GREY, lw=0.6)
    _draw_label(panel, 4, 2.1, "d")
    panel.text(5.8, 4.5, symbol, va="center")


def content() -> Figure:
    """Draw how the content that an interface needs grows evenly along it, and how lines supply it in jumps."""
    sheet = Sheet((PAGE_WIDTH, 2.3))
    contents = (
        ("Burgers content", "mismatch of the two crystals", "set by misfit and turn", "b"),
        ("Step content", "height above the first terrace", "set by the plane", "h"),
    )
    for column, (title, quantity, cause, symbol) in enumerate(contents):
        panel = sheet.panel(left=0.35 + column * PAGE_WIDTH / 2, top=0.25, width=PAGE_WIDTH / 2 - 0.55, height=1.75)
        panel.set(xlim=(0, 6), ylim=(-0.1, 6.8), xticks=[], yticks=[], ylabel=quantity)
        panel.set_xlabel("distance along the interface")
        panel.set_title(title, weight="bold")
        panel.spines[["top", "right"]].set_visible(False)
        panel.plot([0, 6], [0, 6], "k--", lw=1, label=f"needed: {cause}")
        _draw_staircases(panel, symbol)
        panel.legend(loc="upper left", bbox_to_anchor=(0.02, 1), handlelength=1.8)
    return sheet


def sketches() -> Iterator[tuple[str, Figure]]:
    """Yield each sketch with the name of its file, without the suffix."""
    for name, draw in (("ideas-states", states), ("ideas-modes", modes), ("ideas-content", content)):
        with house_style():
            figure = draw()
        yield name, figure
