"""A cross-section of the interface, with its terraces level and its steps upright.

In the panel, x is the distance along the terrace and y the height along the terrace normal, both in angstrom.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.report.figures.compass import nearest_direction_label
from interface_gfbe.report.figures.legends import array_entries, legend_entry, legend_shape
from interface_gfbe.report.figures.palette import GREY, MINUS_TINT, PLUS_TINT, line_style
from interface_gfbe.report.figures.panels import centre_limits, panel_inches
from interface_gfbe.report.figures.rounding import round_down
from interface_gfbe.report.figures.section_line import SectionLine
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import POINTS_PER_INCH, Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import crystal_names, with_overbars

# As fractions of the panel's height: the most that the whole profile may fill, and the most that one step may.
MAX_PROFILE_FRACTION = 0.75
MAX_STEP_FRACTION = 0.25
# The panel spans at least this fraction of the path's length, since a path up a wall has no extent along the terrace.
MIN_WIDTH_FRACTION = 1e-3
# A mean plane whose slope is negative by less than this is level but for rounding.
LEVEL_SLOPE_TOLERANCE = 1e-9

_MEAN_PLANE_STYLE: Options = {"color": GREY, "lw": 0.6, "ls": (0, (6, 3))}


def draw(view: View) -> Figure:
    """Draw the cross-section on a sheet of its own."""
    cut_arrays = set(view.profile.arrays.tolist())
    entries = array_entries(view.network, shown=cut_arrays, if_missing="not cut", line=False, marker=True)
    entries.append(legend_entry("mean plane", **_MEAN_PLANE_STYLE))
    legend = legend_shape(entries, width=PAGE_WIDTH - 2 * MARGIN)
    footnote_height = 0.15 if view.remark else 0
    sheet = Sheet((PAGE_WIDTH, 3.2 + legend.height + footnote_height))

    panel = sheet.panel(left=0.9, top=0.3, width=PAGE_WIDTH - 1.25, height=2.3)
    direction = nearest_direction_label(view.network, view.profile.direction)
    terrace = with_overbars(view.network.reference.minus.terrace_label)
    panel.set_title(f"Cut along {direction} of minus, with the terrace {terrace} level")
    draw_section(panel, view)
    sheet.key(left=MARGIN, top=3.12, handles=entries, columns=legend.columns)
    sheet.footnote(view.remark, top=3.15 + legend.height)
    return sheet


def draw_section(panel: Axes, view: View) -> None:
    """Draw the two crystals, the stepped profile between them, the mean plane, and a marker on each line."""
    path = view.profile
    geometry = view.geometry
    # For each angstrom along the path, the mean plane moves by ``run`` along the terrace and by ``rise`` in height.
    up = geometry.terrace_normal
    run = float(np.linalg.norm(path.direction - (path.direction @ up) * up))
    rise = float(geometry.steps @ geometry.eta @ path.direction)

    # The profile has a corner at both ends of each terrace.
    terrace_ends = np.array([0, *path.distances, path.length])
    profile = np.column_stack([np.repeat(terrace_ends * run, 2)[1:-1], np.repeat(path.heights, 2)])
    half_size, stretch = _half_size_and_stretch(path, run, panel_inches(panel))
    centre_limits(panel, (profile.min(axis=0) + profile.max(axis=0)) / 2, half_size)

    _fill_crystals(panel, view, profile, mean_direction=np.array([run, rise]), half_size=half_size)
    mean_height = np.diff(terrace_ends) @ path.heights / path.length
    mean_plane_heights = mean_height + rise * path.length * np.array([-0.5, 0.5])
    panel.plot([0, path.length * run], mean_plane_heights, **_MEAN_PLANE_STYLE)
    panel.plot(*profile.T, color="k", lw=1.0, gid="profile")
    _mark_lines(panel, view, run, half_size)

    panel.set_xlabel("distance along the terrace (Å)")
    panel.set_ylabel(f"height (Å), stretched {stretch:g}×" if stretch > 1 else "height (Å)")
    panel.yaxis.set_major_locator(MaxNLocator(5))


def _half_size_and_stretch(path: SectionLine, run: float, inches: Array) -> tuple[Array, float]:
    """Return half the range of x and of y in angstrom, and the round factor by which heights are then stretched.

    Heights are never squeezed: a steep profile widens the range of x instead.

    Args:
        path: The path of the section.
        run: The distance along the terrace for each angstrom along the path.
        inches: The panel's width and height.
    """
    height_range = np.ptp(path.heights)
    tallest_step = np.abs(np.diff(path.heights)).max(initial=0)
    needed_height = max(height_range / MAX_PROFILE_FRACTION, tallest_step / MAX_STEP_FRACTION)
    width = max(path.length * run, needed_height * inches[0] / inches[1], MIN_WIDTH_FRACTION * path.length)
    height_to_scale = width * inches[1] / inches[0]
    stretch = round_down(max(1, height_to_scale / needed_height)) if needed_height else 1.0
    return np.array([width, height_to_scale / stretch]) / 2, stretch


def _fill_crystals(panel: Axes, view: View, profile: Array, *, mean_direction: Array, half_size: Array) -> None:
    """Tint each crystal's side of the profile, and name it in a corner that it fills.

    Args:
        panel: The section, with its limits set.
        view: The network that is drawn.
        profile: (n, 2): the corners of the profile.
        mean_direction: (x, y) along the mean plane.
        half_size: Half the range of x and of y.
    """
    # Both vectors reach well beyond the panel. The second is at right angles to the first in units of the ranges.
    along = unit(mean_direction / half_size) * half_size * 4
    upward = np.array([-along[1] * half_size[0] / half_size[1], along[0] * half_size[1] / half_size[0]])
    # Beyond its ends the profile goes on along the mean plane.
    extended = np.vstack([profile[0] - along, profile, profile[-1] + along])
    climbs = mean_direction[1] >= -LEVEL_SLOPE_TOLERANCE

    minus, plus = crystal_names(view.result.job)
    for name, tint, is_above in ((minus, MINUS_TINT, False), (plus, PLUS_TINT, True)):
        away = upward if is_above else -upward
        outline = np.vstack([extended, extended[[-1, 0]] + away])
        panel.fill(*outline.T, color=tint, lw=0)
        # A profile that climbs to the right leaves the top left and the bottom right corner free.
        _write_in_corner(panel, name, top=is_above, left=is_above == climbs)


def _write_in_corner(panel: Axes, text: str, *, top: bool, left: bool) -> None:
    panel.annotate(
        text,
        xy=(0 if left else 1, 1 if top else 0),
        xytext=(5 if left else -5, -4 if top else 4),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="left" if left else "right",
        va="top" if top else "bottom",
    )


def _mark_lines(panel: Axes, view: View, run: float, half_size: Array) -> None:
    """Put each array's marker halfway up its risers, small enough not to hide them or to touch the next marker."""
    path = view.profile
    half_size_in_points = panel_inches(panel) * POINTS_PER_INCH / 2
    riser_middles = np.column_stack([path.distances * run, (path.heights[1:] + path.heights[:-1]) / 2])
    for array in np.unique(path.arrays):
        places = riser_middles[path.arrays == array]
        # All sizes are in points.
        size = 6.5
        if len(places) > 1:
            extent = np.linalg.norm(np.ptp(places, axis=0) / half_size * half_size_in_points)
            size = min(size, 0.6 * float(extent) / (len(places) - 1))
        riser_height = abs(view.geometry.steps[array]) / half_size[1] * half_size_in_points[1]
        if riser_height:
            size = min(size, max(0.7 * riser_height, 4.5))

        style = line_style(array)
        panel.plot(
            *places.T,
            ls="none",
            color=style.colour,
            marker=style.marker,
            ms=max(size, 2),
            mec="white",
            mew=0.5,
            gid=f"array-{array + 1}",
            zorder=3 - len(places) / 1e4,  # The markers of a rare array lie on top.
        )
