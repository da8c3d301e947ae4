"""The migration and sliding of a trajectory's interfaces, and the paths of their lines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.report.figures.legends import legend_entry, legend_shape, line_entry
from interface_gfbe.report.figures.measured_plan import PLAN_LEFT, Plan
from interface_gfbe.report.figures.palette import line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Block, Sheet, wrapped
from interface_gfbe.report.figures.style import SMALL_FONT
from interface_gfbe.report.figures.wording import length_text, with_overbars
from interface_gfbe.report.tables.measured_motion import evenly_chosen
from interface_gfbe.results.measurement import Measurement

# In inches: the size of a chart, and the distance from the left edge of one to that of the next.
CHART_SIZE = (1.65, 1.5)
CHART_PITCH = 2.27
# A series of more frames than this is drawn without markers.
MAX_MARKED_FRAMES = 40
# The most frames whose lines are laid over one another.
MAX_FRAMES_OF_PATHS = 25
# The most kinds of line that the legend of their travel names.
MAX_LEGEND_KINDS = 8

# The yellow end is left out, since it would not show on a terrace.
_TIME_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.8, 64)))


class TimeAxis(NamedTuple):
    """The ``title`` of the axis of time, and the (f,) ``values`` of the frames on it."""

    title: str
    values: Array


def time_axis(measurement: Measurement) -> TimeAxis:
    """Return the timesteps if all frames have one and they rise, and otherwise the frames' places in the file."""
    steps = np.array([frame.timestep for frame in measurement.frames], float)
    if (np.diff(steps) > 0).all():
        return TimeAxis("timestep", steps)
    return TimeAxis("frame", np.array(measurement.frame_numbers, float))


def signed_sliding(motion: InterfaceMotion) -> Array:
    """Return (f,) the sliding along the direction of coupling, or failing that along its own furthest. NaN if lost."""
    vectors = np.array([(np.nan,) * 3 if vector is None else vector for vector in motion.sliding], float)
    if motion.coupling_direction is not None:
        return vectors @ motion.coupling_direction
    sizes = np.nan_to_num(np.linalg.norm(vectors, axis=1))
    return vectors @ unit(vectors[sizes.argmax()]) if sizes.any() else vectors[:, 0]


def _draw_series(panel: Axes, style_index: int, x: Array, y: Array, gid: str, *, joined: bool = True) -> None:
    style = line_style(style_index)
    marker = style.marker if len(x) <= MAX_MARKED_FRAMES or not joined else "none"
    size = 3 if len(x) <= MAX_MARKED_FRAMES else 1.2
    panel.plot(x, y, color=style.colour, ls=style.dashes if joined else "none", marker=marker, ms=size, gid=gid)


def _draw_coupling(panel: Axes, style_index: int, motion: InterfaceMotion, migration: Array, sliding: Array) -> None:
    """Draw sliding against migration, and through their mean a straight line whose slope is the coupling factor."""
    _draw_series(panel, style_index, migration, sliding, f"coupling-{style_index}", joined=False)
    seen = np.isfinite(migration + sliding)
    if motion.coupling_factor is not None and motion.coupling_direction is not None:
        ends = np.array([migration[seen].min(), migration[seen].max()])
        fitted = sliding[seen].mean() + motion.coupling_factor * (ends - migration[seen].mean())
        panel.plot(ends, fitted, color=line_style(style_index).colour, lw=0.7, gid=f"slope-{style_index}")


def _label_time(panel: Axes, time: TimeAxis) -> None:
    panel.set_xlabel(time.title)
    panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))


def motion_block(measurement: Measurement, motions: Sequence[InterfaceMotion]) -> Block:
    """Return the charts of migration and of sliding in time, and of one against the other."""
    time = time_axis(measurement)
    entries = []
    for style_index, motion in enumerate(motions):
        factor = "unknown" if motion.coupling_factor is None else f"{motion.coupling_factor:.3f}"
        if motion.coupling_error is not None:
            factor += f" ± {motion.coupling_error:.3f}"
        entries.append(
            line_entry(style_index, f"interface {motion.interfaces[0]}: coupling factor {factor}", marker=True)
        )
    legend = legend_shape(entries, PAGE_WIDTH - PLAN_LEFT - MARGIN)
    legend_top = CHART_SIZE[1] + 0.9
    remark = "Migration is positive where minus grew. Sliding is that of plus past minus."
    if len(motions) < len(measurement.motion):
        remark += f" Of {len(measurement.motion)} interfaces, these migrate furthest."

    def draw(sheet: Sheet, top: float) -> None:
        """Draw the three charts and their legend."""
        sheet.write(MARGIN, top, "Motion of the interfaces", weight="bold")
        sheet.footnote(remark, top=top + 0.18)
        panels = [sheet.panel(PLAN_LEFT + column * CHART_PITCH, top + 0.42, *CHART_SIZE) for column in range(3)]
        migration_panel, sliding_panel, coupling_panel = panels
        for style_index, motion in enumerate(motions):
            migration = np.array(motion.migration, float)
            sliding = signed_sliding(motion)
            _draw_series(migration_panel, style_index, time.values, migration, f"migration-{style_index}")
            _draw_series(sliding_panel, style_index, time.values, sliding, f"sliding-{style_index}")
            _draw_coupling(coupling_panel, style_index, motion, migration, sliding)
        for panel, title in ((migration_panel, "migration (Å)"), (sliding_panel, "sliding (Å)")):
            _label_time(panel, time)
            panel.set_ylabel(title)
        coupling_panel.set(xlabel="migration (Å)", ylabel="sliding (Å)")
        sheet.key(PLAN_LEFT, top + legend_top, entries, legend.columns)

    return Block(legend_top + legend.height, draw)


def _draw_paths(sheet: Sheet, top: float, plan: Plan, measurement: Measurement, motion: InterfaceMotion) -> None:
    """Draw the lines of many frames on one plan, coloured by time, with a bar of those colours under it."""
    time = time_axis(measurement)
    with_lines = sorted({place for history in motion.lines for place in history.frames})
    paths = []
    times = []
    for choice in evenly_chosen(len(with_lines), MAX_FRAMES_OF_PATHS):
        place = with_lines[choice]
        interface = measurement.frames[place].interfaces[motion.interfaces[place] or 0]
        images = [image for line in interface.lines for image in plan.images(line.points)]
        paths += images
        times += [time.values[place]] * len(images)
    colours = Normalize(time.values[0], time.values[-1])
    collection = LineCollection(paths, array=times, cmap=_TIME_COLOURS, norm=colours, linewidths=1.1, gid="paths")
    plan.panel(sheet, top).add_collection(collection)
    bar = sheet.panel(PLAN_LEFT, top + plan.size[1] + 0.42, 2.0, 0.08)
    sheet.colorbar(collection, bar, orientation="horizontal", ticks=MaxNLocator(3, integer=True))
    bar.text(1.06, 0.5, time.title, transform=bar.transAxes, va="center", size=SMALL_FONT)


def paths_block(measurement: Measurement, motion: InterfaceMotion, plan: Plan) -> Block:
    """Return where an interface's lines lay at each time, and how far each has travelled. ``plan`` is its first."""
    time = time_axis(measurement)
    labels = []
    for history in motion.lines:
        step = "" if history.h is None else f", h = {length_text(history.h)}"
        labels.append(f"b = {with_overbars(history.label)}{step}")
    kinds = list(dict.fromkeys(labels))
    entries = [line_entry(index, kind) for index, kind in enumerate(kinds[:MAX_LEGEND_KINDS])]
    if len(kinds) > MAX_LEGEND_KINDS:
        entries.append(legend_entry(f"and {len(kinds) - MAX_LEGEND_KINDS} more kinds", linestyle="none"))
    chart_top = 0.4 + plan.size[1] + 0.85
    remark = "Seen from plus. Travel is positive to the left of the way that a line first ran."

    def draw(sheet: Sheet, top: float) -> None:
        """Draw the plan with the paths, and the chart of travel under it."""
        sheet.write(MARGIN, top, f"Paths of the lines on interface {plan.index}", weight="bold")
        sheet.footnote(wrapped(remark), top=top + 0.18)
        _draw_paths(sheet, top + 0.4, plan, measurement, motion)
        panel = sheet.panel(PLAN_LEFT, top + chart_top, 3.4, CHART_SIZE[1])
        for history, label in zip(motion.lines, labels, strict=True):
            _draw_series(panel, kinds.index(label), time.values[list(history.frames)], history.travel, "travel")
        _label_time(panel, time)
        panel.set_ylabel("travel (Å)")
        sheet.key(PLAN_LEFT + 3.55, top + chart_top, entries)

    return Block(chart_top + CHART_SIZE[1] + 0.4, draw)
