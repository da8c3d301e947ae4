"""A sweep: a panel for each quantity that changes, against the key that was varied.

A sweep numbers its arrays from 1, and has the columns ``spacing_1``, ``spacing_2`` and so on. An array's columns are
NaN where the network does without it.
"""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.report.figures.legends import legend_entry, legend_shape, line_entry
from interface_gfbe.report.figures.palette import GREY, LineStyle, line_style
from interface_gfbe.report.figures.panels import use_log_scale_if_wide
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.wording import interface_name, length_text, with_overbars
from interface_gfbe.results.sweep_table import Sweep

# The most arrays that are drawn. Those that occur most often are chosen.
MAX_DRAWN_ARRAYS = 12
# The most evenly spaced markers on one curve.
MAX_CURVE_MARKERS = 12
# In degrees. An angle that changes by less, or that follows the key this closely, gets no panel.
STEADY_ANGLE = 1e-6
# A quantity that changes by less than this fraction is drawn as a level line, and its noise is not magnified.
STEADY_FRACTION = 1e-3
# A film's critical thickness or tilt gets a panel only if it changes within this many decimals.
STEADY_DECIMALS = 6
# In inches: from one row of panels to the next.
ROW_PITCH = 2.05

_STATE_CHANGE_STYLE: Options = {"color": GREY, "lw": 0.6, "ls": ":"}
_UNSOLVED_STYLE: Options = {"color": GREY, "ls": "none", "marker": "x", "ms": 4}
_NETWORK_STYLE = LineStyle(colour="k", dashes="-", marker="o")

_KEYS_BY_UNIT = {
    "°": ("twist", "tilt", "inclination", "degrees", "max_rotation"),
    "Å": ("a", "b", "c", "step_cost", "max_burgers", "max_step", "core_radius", "thickness"),
    "J/m²": ("step_energy",),
}
# The labels of the quantities that have a curve for each array, and of those that have one for the whole network.
_ARRAY_QUANTITIES = {"spacing": "spacing (Å)", "character": "angle from line to b (°)"}
_NETWORK_QUANTITIES = {
    "Q": "Q",
    "elastic_energy": "elastic energy (J/m²)",
    "interface_energy": "interface energy (J/m²)",
    "relaxed_energy": "lowest energy found (J/m²)",
    "film_strain": "strain of the film",
    "film_spacing": "between parallel lines (Å)",
    "critical_thickness": "critical thickness (Å)",
    "film_tilt": "tilt of the film (°)",
    "inclination": "inclination (°)",
    "misorientation": "misorientation (°)",
}


def draw(sweep: Sweep) -> Figure:
    """Draw the panels in two columns, each marked where the reference state changes and where there is no network."""
    arrays = _commonest_arrays(sweep)
    state_changes = _state_changes(sweep)
    unsolved = sweep.values[np.isnan(sweep["arrays"])]
    entries = _array_entries(sweep, arrays)
    if len(state_changes):
        entries.append(legend_entry("the reference state changes", **_STATE_CHANGE_STYLE))
    if len(unsolved):
        entries.append(legend_entry("no network", **_UNSOLVED_STYLE))

    quantities = [*_ARRAY_QUANTITIES, *_network_quantities(sweep)]
    row_count = ceil(len(quantities) / 2)
    legend = legend_shape(entries, width=PAGE_WIDTH - 2 * MARGIN)
    sheet = Sheet((PAGE_WIDTH, 0.5 + ROW_PITCH * row_count + legend.height))
    sheet.title(interface_name(sweep.job))
    for index, quantity in enumerate(quantities):
        row, column = divmod(index, 2)
        panel = sheet.panel(left=0.8 + 3.45 * column, top=0.4 + ROW_PITCH * row, width=2.55, height=1.5)
        values = _draw_quantity(panel, sweep, quantity, arrays)
        _set_x_axis(panel, sweep)
        _set_y_axis(panel, quantity, values[np.isfinite(values)])
        # In this transform x is the key's value, and y a fraction of the panel's height.
        along_x_axis = panel.get_xaxis_transform()
        panel.vlines(state_changes, 0, 1, transform=along_x_axis, **_STATE_CHANGE_STYLE)
        panel.plot(unsolved, np.full(len(unsolved), 0.04), transform=along_x_axis, **_UNSOLVED_STYLE)
    sheet.key(left=MARGIN, top=0.4 + ROW_PITCH * row_count, handles=entries, columns=legend.columns)
    return sheet


def _rows_using(sweep: Sweep, array: int) -> Array:
    return np.flatnonzero(np.isfinite(sweep[f"spacing_{array}"]))


def _commonest_arrays(sweep: Sweep) -> list[int]:
    """Return the numbers of the arrays to draw, in ascending order."""
    use_counts = {array: len(_rows_using(sweep, array)) for array in range(1, sweep.mode_count + 1)}
    used = [array for array, count in use_counts.items() if count]
    commonest_first = sorted(used, key=lambda array: -use_counts[array])
    return sorted(commonest_first[:MAX_DRAWN_ARRAYS])


def _array_entries(sweep: Sweep, arrays: list[int]) -> list[Line2D]:
    """Return the legend of the drawn arrays, each with its mode in the first row that uses it."""
    entries = []
    for index, array in enumerate(arrays):
        row = sweep.rows[_rows_using(sweep, array)[0]]
        is_pure_step = row[f"character_{array}"] is None
        mode = "pure step" if is_pure_step else f"b = {with_overbars(row[f'b_{array}'] or '')}"
        step = length_text(row[f"step_{array}"] or 0)
        entries.append(line_entry(index, f"{array}: {mode}, h = {step}", marker=True))
    if len(arrays) < sweep.mode_count:
        entries.append(legend_entry(f"and {sweep.mode_count - len(arrays)} rarer arrays, not drawn", ls="none"))
    return entries


def _state_changes(sweep: Sweep) -> Array:
    """Return the values of the key halfway between neighbouring rows that have different reference states."""
    order = np.argsort(sweep.values, kind="stable")
    rows_with_state = order[np.isfinite(sweep["reference"][order])]
    values = sweep.values[rows_with_state]
    before_change = np.flatnonzero(np.diff(sweep["reference"][rows_with_state]))
    return (values[before_change] + values[before_change + 1]) / 2


def _is_informative_angle(sweep: Sweep, angles: Array) -> bool:
    """Return whether a column of angles changes, other than by repeating the key."""
    is_known = np.isfinite(angles)
    if not is_known.any():
        return False
    change = np.ptp(angles[is_known])
    difference_from_key = np.abs(angles - np.abs(sweep.values))[is_known].max()
    return bool(change > STEADY_ANGLE and difference_from_key > STEADY_ANGLE)


def _known_values(sweep: Sweep, column: str) -> list[float]:
    """Return the finite values of a column, without their rounding noise."""
    values = sweep[column]
    return values[np.isfinite(values)].round(STEADY_DECIMALS).tolist()


def _network_quantities(sweep: Sweep) -> list[str]:
    """Return the columns of the whole network that are worth a panel."""
    if sweep.is_film:
        varying = [name for name in ("critical_thickness", "film_tilt") if len(set(_known_values(sweep, name))) > 1]
        return ["film_strain", "film_spacing", *varying]
    quantities = []
    if sweep.is_priced:
        quantities.append("interface_energy")
    if sweep.is_relaxed:
        quantities.append("relaxed_energy")
    quantities.append("Q")
    if np.isfinite(sweep["elastic_energy"]).any():
        quantities.append("elastic_energy")
    for angle in ("inclination", "misorientation"):
        if _is_informative_angle(sweep, sweep[angle]):
            quantities.append(angle)
    return quantities


def _draw_quantity(panel: Axes, sweep: Sweep, quantity: str, arrays: list[int]) -> Array:
    """Draw the curve of a quantity, or its curve for each array, and return all the values that were drawn."""
    if quantity == "film_strain":
        return np.array([_draw_curve(panel, sweep, f"film_strain_{end}", _NETWORK_STYLE) for end in ("low", "high")])
    if quantity in _NETWORK_QUANTITIES:
        return _draw_curve(panel, sweep, quantity, _NETWORK_STYLE)
    curves = []
    for index, array in enumerate(arrays):
        curves.append(_draw_curve(panel, sweep, f"{quantity}_{array}", line_style(index), stagger=index / len(arrays)))
    return np.array(curves)


def _draw_curve(panel: Axes, sweep: Sweep, column: str, style: LineStyle, *, stagger: float | None = None) -> Array:
    """Draw one column in the order of the key, broken at gaps and where the reference state changes.

    Args:
        panel: The panel to draw on.
        sweep: The sweep that has the column.
        column: The column's name.
        style: The colour, dashes and marker.
        stagger: From 0 to 1, and different for each curve of a panel; None for a lone curve. Equal curves lie on one
            another, so this shifts a curve's markers along it, or sets their size if every point has one.

    Returns:
        The values that were drawn, with NaN at each break.
    """
    order = np.argsort(sweep.values, kind="stable")
    breaks = np.flatnonzero(np.diff(sweep["reference"][order]) != 0) + 1
    x = np.insert(sweep.values[order], breaks, np.nan)
    y = np.insert(sweep[column][order], breaks, np.nan)
    panel.plot(x, y, color=style.colour, ls=style.dashes, gid=column)

    stride = ceil(len(x) / MAX_CURVE_MARKERS)
    first_marker = 0 if stagger is None else int(stagger * stride)
    # A point between two gaps has no line, so it always gets a marker.
    is_known = np.pad(np.isfinite(y), 1)
    has_marker = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    has_marker[first_marker::stride] = True
    size = 3 if stagger is None or stride > 1 else 3.5 + 3 * stagger
    panel.plot(
        x[has_marker], y[has_marker], ls="none", marker=style.marker, ms=size, mec=style.colour, mfc="none", mew=0.8
    )
    return y


def _key_label(key: str) -> str:
    """Return a job key, such as "plus.a", with its unit if that is known."""
    last_part = key.rpartition(".")[2]
    for unit, keys in _KEYS_BY_UNIT.items():
        if last_part in keys:
            return f"{key} ({unit})"
    return key


def _set_x_axis(panel: Axes, sweep: Sweep) -> None:
    # A sweep of one value has no range, so that value sets the scale, unless it is zero.
    margin = 0.04 * (np.ptp(sweep.values) or abs(sweep.values[0]) or 1)
    panel.set(xlim=(sweep.values.min() - margin, sweep.values.max() + margin), xlabel=_key_label(sweep.key))
    panel.xaxis.set_major_locator(MaxNLocator(4))


def _set_y_axis(panel: Axes, quantity: str, values: Array) -> None:
    """Label the y axis, and choose its scale for these finite values."""
    if quantity == "Q":
        panel.set_ylabel("Q", rotation=0, labelpad=6)
    else:
        panel.set_ylabel((_ARRAY_QUANTITIES | _NETWORK_QUANTITIES)[quantity])
    panel.yaxis.set_major_locator(MaxNLocator(5))
    if quantity == "character":
        panel.set(ylim=(-5, 95), yticks=[0, 30, 60, 90])
    elif len(values) and np.ptp(values) < STEADY_FRACTION * values.max():
        panel.set_ylim(0.9 * values.max(), 1.1 * values.max())
    elif quantity == "spacing" or (quantity == "Q" and (values != 0).all()):
        use_log_scale_if_wide(panel, values)
