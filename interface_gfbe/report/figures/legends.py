"""The entries of legends, and the room that a legend needs."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from interface_gfbe.report.figures.palette import line_style
from interface_gfbe.report.figures.style import Options, text_width
from interface_gfbe.report.figures.wording import array_label
from interface_gfbe.solver.networks import Network

# The most arrays that a legend names. The rest are counted.
MAX_LEGEND_ARRAYS = 16

# In inches, as matplotlib lays a legend out in the house style: the height of a row, the gap between two columns,
# and what a column takes beyond its widest label, which is a sample of the line and that gap.
_ROW_HEIGHT = 0.2
_COLUMN_GAP = 0.22
_COLUMN_OVERHEAD = 0.68


class LegendShape(NamedTuple):
    """The number of a legend's columns, and its height in inches."""

    columns: int
    height: float


def legend_shape(handles: Sequence[Artist], width: float) -> LegendShape:
    """Return the shape of the lowest legend that fits within ``width`` inches, with its columns evenly filled."""
    if not handles:
        return LegendShape(columns=1, height=0.0)
    widest_label = max(text_width(str(handle.get_label())) for handle in handles)
    columns_that_fit = max(1, int((width + _COLUMN_GAP) / (widest_label + _COLUMN_OVERHEAD)))
    rows = ceil(len(handles) / columns_that_fit)
    return LegendShape(columns=ceil(len(handles) / rows), height=rows * _ROW_HEIGHT)


def legend_entry(label: str, **style: Any) -> Line2D:
    """Return an entry whose sample has these properties of a matplotlib line."""
    return Line2D([], [], label=label, **style)


def line_entry(index: int, label: str, *, line: bool = True, marker: bool = False) -> Line2D:
    """Return the entry of the array or the curve with this index, with a sample of its line, its marker or both."""
    style = line_style(index)
    marker_options: Options = {"marker": style.marker, "markersize": 4.5} if marker else {}
    return legend_entry(label, color=style.colour, linestyle=style.dashes if line else "none", **marker_options)


def array_entries(
    network: Network, *, shown: set[int], if_missing: str, line: bool = True, marker: bool = False
) -> list[Line2D]:
    """Return the legend of a network's arrays.

    Args:
        network: The network that is drawn.
        shown: The arrays that appear in the picture, counted from 0.
        if_missing: What is said, in parentheses, of each other array.
        line: Whether the samples have the arrays' dashes.
        marker: Whether they have the arrays' markers.
    """
    count = len(network.arrays)
    entries = []
    for index in range(min(count, MAX_LEGEND_ARRAYS)):
        label = array_label(network, index)
        if index not in shown:
            label += f" ({if_missing})"
        entries.append(line_entry(index, label, line=line, marker=marker))
    if count > MAX_LEGEND_ARRAYS:
        entries.append(legend_entry(f"and {count - MAX_LEGEND_ARRAYS} more arrays", linestyle="none"))
    return entries
