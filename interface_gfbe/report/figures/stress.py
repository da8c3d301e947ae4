"""The elastic stress of a network: on a plane just inside the plus crystal, and on a cross-section."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.report.figures.compass import nearest_direction_label
from interface_gfbe.report.figures.legends import array_entries, legend_shape
from interface_gfbe.report.figures.network import add_plan_panel
from interface_gfbe.report.figures.palette import line_style
from interface_gfbe.report.figures.panels import draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.section_line import SectionLine
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet, notice
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import crystal_names, length_text
from interface_gfbe.solver.networks import Network

# The first is the default.
COMPONENTS = ("von-mises", "pressure", "xx", "yy", "zz", "xy", "xz", "yz")

# The plan lies above the interface by the smaller of these fractions: of the window, and of the widest spacing.
PLAN_HEIGHT_OF_WINDOW = 0.025
PLAN_HEIGHT_OF_SPACING = 0.1
# The section is this many times as long as the widest spacing, if the window is large enough.
SECTION_SPACINGS = 2.0
# The section's rows are at depths that go as the squares of evenly spaced numbers from this to 1. The first is not
# zero, so that it lies within a crystal.
FIRST_ROW_ROOT = 1e-4
# The colours span this percentile of the section, since the stress grows without bound toward a line.
COLOUR_PERCENTILE = 97
# The rows within this fraction of the section's depth from the interface do not count toward that percentile.
IGNORED_DEPTH_FRACTION = 0.01
# In GPa. A component that stays below this is rounding error.
NEGLIGIBLE_STRESS = 1e-9
# The points along each edge of the plan. The section has twice as many columns, and a third as many rows in a crystal.
SAMPLE_COUNT = 160

# In inches. The plan's longer side is the panels' height too.
PANEL_HEIGHT = 2.4
SECTION_WIDTH = 3.35


class _StressMap(NamedTuple):
    """One component of the stress on a rectangular grid.

    Attributes:
        x: (columns,): the coordinate to the right, in angstrom.
        y: (rows,): the coordinate upward on the page, in angstrom.
        values: (rows, columns), in GPa.
    """

    x: Array
    y: Array
    values: Array


def component_of(stress: Array, name: str, axes: Array) -> Array:
    """Return one component of stress tensors.

    With the mean stress m = tr(s) / 3, the pressure is -m and the von Mises stress is sqrt(3/2) |s - m I|.

    Args:
        stress: (..., 3, 3), in the frame, with tension positive.
        name: One of ``COMPONENTS``.
        axes: (3, 3): the unit vectors x, y and z that a name such as "xz" refers to, as rows in the frame.
    """
    mean = np.einsum("...ii", stress) / 3
    if name == "pressure":
        return -mean
    if name == "von-mises":
        deviator = stress - mean[..., None, None] * np.eye(3)
        return np.sqrt(1.5 * (deviator**2).sum(axis=(-2, -1)))
    first, second = (axes["xyz".index(letter)] for letter in name)
    return stress @ first @ second


def draw(view: View) -> Figure:
    """Draw ``view.component`` in plan and in section, with one scale of colours."""
    component = _component_name(view.component)
    spacings = [array.spacing for array in view.network.arrays if array.character is not None]
    if not spacings:
        return notice("No stress", "No line of this network has a Burgers vector, so both crystals are free of stress.")
    if view.across is None:
        view = replace(view, across=_strongest_array(view.network) + 1)

    stress_at = _stress_function(view, component)
    section = _sample_section(view, stress_at, widest_spacing=max(spacings))
    plan_height = min(PLAN_HEIGHT_OF_WINDOW * view.size.max(), PLAN_HEIGHT_OF_SPACING * max(spacings))
    plan = _sample_plan(view, stress_at, plan_height)
    largest = _largest_coloured_stress(section, plan)
    if largest < NEGLIGIBLE_STRESS:
        return notice("No stress", f"The {component} component is zero on this section. Choose another.")
    levels = _contour_levels(largest, signed=component != "von-mises")

    path = view.section_line
    cut_arrays = set(path.arrays[_lines_within(section, path)].tolist())
    entries = array_entries(view.network, shown=cut_arrays, if_missing="not cut", line=False, marker=True)
    legend = legend_shape(entries, width=PAGE_WIDTH - 2 * MARGIN)
    remark_height = 0.13 if view.remark else 0
    sheet = Sheet((PAGE_WIDTH, PANEL_HEIGHT + 1.05 + legend.height + remark_height))

    plan_panel = add_plan_panel(sheet, view, top=0.3, longer_side=PANEL_HEIGHT)
    plan_panel.set_title(f"Plan, {length_text(plan_height)} into plus")
    _draw_plan(plan_panel, view, plan, section, levels)
    section_panel = sheet.panel(left=PANEL_HEIGHT + 0.3, top=0.3, width=SECTION_WIDTH, height=PANEL_HEIGHT)
    contours = _draw_section(section_panel, view, section, levels)

    bar_panel = sheet.panel(left=PANEL_HEIGHT + SECTION_WIDTH + 0.4, top=0.3, width=0.1, height=PANEL_HEIGHT)
    quantity = {"von-mises": "von Mises stress", "pressure": "pressure"}.get(component, f"stress {component}")
    sheet.colorbar(contours, cax=bar_panel, format="%.4g").set_label(f"{quantity} (GPa)")
    sheet.key(left=MARGIN, top=PANEL_HEIGHT + 0.62, handles=entries, columns=legend.columns)
    sheet.footnote(_footnote(view, component), top=PANEL_HEIGHT + 0.68 + legend.height)
    return sheet


def _is_cartesian(component: str) -> bool:
    return len(component) == 2


def _component_name(typed: str | None) -> str:
    """Return the member of ``COMPONENTS`` that a user means."""
    name = str(typed or COMPONENTS[0]).strip().casefold().replace("_", "-").replace(" ", "-")
    if _is_cartesian(name):
        # The stress is symmetric, so "zx" is "xz".
        name = "".join(sorted(name))
    if name not in COMPONENTS:
        raise InputError(f"There is no stress component {typed!r}. The names are {', '.join(COMPONENTS)}.")
    return name


def _strongest_array(network: Network) -> int:
    """Return the index of the array with the most b^2 per length. Rounding lets the first of equal ones win."""
    strengths = [round(array.mode.burgers_length**2 / array.spacing, 12) for array in network.arrays]
    return int(np.argmax(strengths))


def _core_radius(view: View) -> float:
    return view.result.core_radius or 0.0


def _stress_function(view: View, component: str) -> Callable[[Array], Array]:
    """Return a function for the component at (..., 3) points, with x along the section and z along the normal."""
    field = view.result.elastic_field(view.number, offsets=view.geometry.offsets.tolist())
    along = view.section_line.direction
    normal = view.network.normal
    axes = np.array([along, np.cross(normal, along), normal])

    def stress_at(points: Array) -> Array:
        return component_of(field.stress(points, core_width=_core_radius(view)), component, axes)

    return stress_at


def _sample_section(view: View, stress_at: Callable[[Array], Array], widest_spacing: float) -> _StressMap:
    """Return the stress against the distance along the section's path (x) and the height above the interface (y)."""
    path = view.section_line
    length = min(path.length, SECTION_SPACINGS * widest_spacing)
    distances = (path.length - length) / 2 + np.linspace(0, length, 2 * SAMPLE_COUNT)
    # Each crystal has its own rows, which crowd toward the interface, where the stress jumps.
    max_depth = length * PANEL_HEIGHT / SECTION_WIDTH / 2
    depths = max_depth * np.linspace(FIRST_ROW_ROOT, 1, SAMPLE_COUNT // 3) ** 2
    heights = np.concatenate([-depths[::-1], depths])
    points = path.start + distances[:, None] * path.direction + heights[:, None, None] * view.network.normal
    return _StressMap(distances, heights, stress_at(points))


def _sample_plan(view: View, stress_at: Callable[[Array], Array], height: float) -> _StressMap:
    """Return the stress over the window, ``height`` angstrom into plus."""
    x0, y0, x1, y1 = view.box
    x = np.linspace(x0, x1, SAMPLE_COUNT)
    y = np.linspace(y0, y1, SAMPLE_COUNT)
    points = np.stack(np.meshgrid(x, y), axis=-1) @ view.axes + height * view.network.normal
    return _StressMap(x, y, stress_at(points))


def _largest_coloured_stress(section: _StressMap, plan: _StressMap) -> float:
    """Return the magnitude that the colours must reach: that of most of the section, and of all of the plan."""
    is_off_interface = np.abs(section.y) > IGNORED_DEPTH_FRACTION * section.y.max()
    in_section = float(np.percentile(np.abs(section.values[is_off_interface]), COLOUR_PERCENTILE))
    return max(in_section, np.abs(plan.values).max())


def _contour_levels(largest: float, *, signed: bool) -> Array:
    """Return the borders between colours. For a signed component, zero lies in the middle of a colour."""
    levels = np.asarray(MaxNLocator(10).tick_values(-largest if signed else 0, largest))
    if levels[0] < 0:
        return (levels[1:] + levels[:-1]) / 2
    return levels


def _lines_within(section: _StressMap, path: SectionLine) -> Array:
    """Return, for each line that the path crosses, whether it lies in the part that the section shows."""
    return (path.distances >= section.x[0]) & (path.distances <= section.x[-1])


def _draw_contours(panel: Axes, stress: _StressMap, levels: Array) -> QuadContourSet:
    """Fill a panel with the colours of the stress, and return them for a colour bar."""
    if levels[0] >= 0:
        return panel.contourf(*stress, levels, cmap=colormaps["YlOrBr"], extend="max")
    filled = panel.contourf(*stress, levels, cmap=colormaps["RdBu_r"], extend="both")
    # In grey the two signs are equally dark, so dashed contours mark the negative one.
    negative_levels = levels[levels < 0]
    if stress.values.min() < negative_levels.max():
        panel.contour(*stress, negative_levels, colors="k", linewidths=0.45, linestyles="dashed")
    return filled


def _draw_plan(panel: Axes, view: View, plan: _StressMap, section: _StressMap, levels: Array) -> None:
    """Draw the stress in plan view, with an arrow along the section."""
    _draw_contours(panel, plan, levels)
    path = view.section_line
    tail, tip = (path.start + np.outer(section.x[[0, -1]], path.direction)) @ view.axes.T
    panel.annotate("", xy=tip, xytext=tail, arrowprops={"arrowstyle": "->", "lw": 0.8}, annotation_clip=False)
    panel.set(xlim=view.box[::2], ylim=view.box[1::2])
    hide_ticks(panel)
    draw_scale_bar(panel)


def _draw_section(panel: Axes, view: View, section: _StressMap, levels: Array) -> QuadContourSet:
    """Draw the stress on the section, with a marker on each line, and return its colours."""
    contours = _draw_contours(panel, section, levels)
    panel.axhline(0, color="k", lw=0.5)
    path = view.section_line
    is_shown = _lines_within(section, path)
    for array in np.unique(path.arrays[is_shown]):
        distances = path.distances[is_shown & (path.arrays == array)]
        style = line_style(array)
        size = 5.5 if len(distances) < 15 else 3.5
        heights = np.zeros(len(distances))
        panel.plot(
            distances, heights, ls="none", color=style.colour, marker=style.marker, ms=size, mec="white", mew=0.7
        )

    minus, plus = crystal_names(view.result.job)
    box = {"fc": "white", "ec": "none", "pad": 1.5, "alpha": 0.8}
    panel.text(0.02, 0.03, minus, transform=panel.transAxes, va="bottom", bbox=box)
    panel.text(0.02, 0.97, plus, transform=panel.transAxes, va="top", bbox=box)
    panel.set(xlim=section.x[[0, -1]], ylim=section.y[[0, -1]])
    panel.set_title(f"Section along the arrow, {nearest_direction_label(view.network, path.direction)} of minus")
    hide_ticks(panel)
    draw_scale_bar(panel)
    return contours


def _footnote(view: View, component: str) -> str:
    text = f"Steps are taken as lying in the mean plane. Cores have a half-width of {length_text(_core_radius(view))}."
    if _is_cartesian(component):
        text += " x is along the arrow and z along the normal."
    return f"{text}\n{view.remark}".strip()
