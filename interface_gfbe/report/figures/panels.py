"""Limits, scales and scale bars of one panel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from interface_gfbe._arrays import Array
from interface_gfbe.report.figures.rounding import round_down
from interface_gfbe.report.figures.wording import with_true_minus

# Ratios of the largest value to the smallest. Above the first an axis is logarithmic, and from the second on it has
# ticks only at powers of ten.
LOG_SCALE_RATIO = 20
DECADE_TICKS_RATIO = 300


def panel_inches(panel: Axes) -> Array:
    """Return a panel's width and height in inches."""
    return np.asarray(panel.bbox.size) / panel.figure.dpi


def hide_ticks(panel: Axes, *, frame: bool = True) -> None:
    """Remove a panel's ticks, and its frame too unless ``frame``."""
    panel.set(xticks=[], yticks=[], frame_on=frame)


def centre_limits(panel: Axes, centre: Array, half_size: float | Array) -> None:
    """Set a panel's limits around the point (x, y). ``half_size`` is one number for both axes, or one for each."""
    low = centre - half_size
    high = centre + half_size
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def draw_scale_bar(panel: Axes) -> None:
    """Draw a bar of a round length under the left corner of a panel whose x is in angstrom."""
    left, right = panel.get_xlim()
    # Before it is rounded down, the bar spans 30% of the panel, or half an inch of a narrow one.
    longest_fraction = min(1, max(0.3, 0.5 / panel_inches(panel)[0]))
    length = round_down((right - left) * longest_fraction)
    fraction = length / (right - left)
    below = panel.transAxes + ScaledTranslation(0, -0.11, panel.figure.dpi_scale_trans)
    panel.plot([0, fraction], [0, 0], "k", lw=2.5, solid_capstyle="butt", transform=below, clip_on=False, gid="scale")
    panel.annotate(
        f"{length:g} Å", xy=(fraction, 0), xytext=(4, 0), xycoords=below, textcoords="offset points", va="center"
    )


def _plain_tick_label(value: float, _position: int) -> str:
    return with_true_minus(f"{value:g}".replace("e-0", "e-"))


def use_log_scale_if_wide(panel: Axes, values: Array) -> None:
    """Make the y axis logarithmic, with plain numbers, if the positive values span more than ``LOG_SCALE_RATIO``."""
    values = values[np.isfinite(values) & (values > 0)]
    if len(values) == 0 or values.max() <= LOG_SCALE_RATIO * values.min():
        return
    panel.set_yscale("log", nonpositive="mask")
    ticks_in_decade = (1, 3) if values.max() < DECADE_TICKS_RATIO * values.min() else (1,)
    panel.yaxis.set_major_locator(LogLocator(subs=ticks_in_decade, numticks=7))
    panel.yaxis.set_major_formatter(FuncFormatter(_plain_tick_label))
    panel.yaxis.set_minor_formatter(NullFormatter())
