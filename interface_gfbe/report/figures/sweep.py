"""A sweep: what changes, against the key."""

from dataclasses import astuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.report.figures.palette import look
from interface_gfbe.report.figures.style import GREY, PAGE_WIDTH, Options, Sheet, key_shape, line_key, log_scale
from interface_gfbe.report.figures.wording import barred, length, names
from interface_gfbe.results.sweep_table import Sweep

MAX_ARRAYS = 12
# Marks on a curve, at most.
MAX_MARKS = 12
# Degrees. An angle that changes less gets no panel.
STEADY = 1e-6
_BORDER: Options = {"color": GREY, "lw": 0.6, "ls": ":"}
_GAP: Options = {"color": GREY, "ls": "none", "marker": "x", "ms": 4}
_UNITS = {
    "°": ("twist", "tilt", "inclination", "degrees", "max_rotation"),
    "Å": ("a", "b", "c", "step_cost", "max_burgers", "max_step", "core_radius"),
    "J/m²": ("step_energy",),
}
_WHOLE_NETWORK = {
    "Q": "Q",
    "elastic_energy": "elastic energy (J/m²)",
    "interface_energy": "interface energy (J/m²)",
    "relaxed_energy": "lowest energy found (J/m²)",
    "inclination": "inclination (°)",
    "misorientation": "misorientation (°)",
}


def _curve(panel: Axes, table: Sweep, column: str, index: int | None, share: float = 0.0) -> Array:
    """One column in the order of the key, broken at gaps and where the reference state changes."""
    order = np.argsort(table.values, kind="stable")
    x, y, states = table.values[order], table[column][order], table["reference"][order]
    jumps = np.flatnonzero(np.diff(states) != 0) + 1
    x, y = np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)
    colour, dashes, marker = ("k", "-", "o") if index is None else astuple(look(index))
    panel.plot(x, y, color=colour, ls=dashes, gid=column)
    # Equal curves lie on one another, so each takes its own turn at the marks. A lone point always has one.
    known = np.pad(np.isfinite(y), 1)
    stride = -(-len(x) // MAX_MARKS)
    marked = (known[1:-1] & ~known[:-2] & ~known[2:]) | (np.arange(len(x)) % stride == int(share * stride))
    size = 3 if index is None or stride > 1 else 3.5 + 3 * share
    panel.plot(x[marked], y[marked], ls="none", marker=marker, ms=size, mec=colour, mfc="none", mew=0.8)
    return y


def _panels(table: Sweep) -> list[str]:
    """The columns of the whole network that are worth a panel."""
    chosen = ["interface_energy"] * table.is_priced + ["relaxed_energy"] * table.is_relaxed + ["Q"]
    chosen += ["elastic_energy"] * bool(np.isfinite(table["elastic_energy"]).any())
    for name in ("inclination", "misorientation"):
        known = np.isfinite(table[name])
        if (
            known.any()
            and min(np.ptp(table[name][known]), np.abs(table[name] - np.abs(table.values))[known].max()) > STEADY
        ):
            chosen.append(name)
    return chosen


def draw(table: Sweep) -> Figure:
    uses = {m: np.flatnonzero(np.isfinite(table[f"spacing_{m}"])) for m in range(1, table.mode_count + 1)}
    modes = sorted(sorted((m for m in uses if len(uses[m])), key=lambda m: -len(uses[m]))[:MAX_ARRAYS])
    keys = []
    for i, m in enumerate(modes):
        row = table.rows[uses[m][0]]
        mode = "pure step" if row[f"character_{m}"] is None else f"b = {barred(row[f'b_{m}'] or '')}"
        keys.append(line_key(i, f"{m}: {mode}, h = {length(row[f'step_{m}'] or 0)}", marker=True))
    if len(modes) < len(uses):
        keys.append(Line2D([], [], ls="none", label=f"and {len(uses) - len(modes)} rarer arrays, not drawn"))
    order = np.argsort(table.values, kind="stable")
    stated = order[np.isfinite(table["reference"][order])]
    changes = np.flatnonzero(np.diff(table["reference"][stated]))
    borders = (table.values[stated][changes] + table.values[stated][changes + 1]) / 2
    unsolved = table.values[np.isnan(table["arrays"])]
    keys += [Line2D([], [], label="the reference state changes", **_BORDER)] * bool(len(borders))
    keys += [Line2D([], [], label="no network", **_GAP)] * bool(len(unsolved))

    quantities = ["spacing", "character", *_panels(table)]
    rows = -(-len(quantities) // 2)
    columns, key_height = key_shape(keys, PAGE_WIDTH - 0.3)
    sheet = Sheet((PAGE_WIDTH, 0.5 + 2.05 * rows + key_height))
    sheet.write(0.15, 0.1, "{} / {}".format(*names(table.job)))
    unit = next((f" ({unit})" for unit, own in _UNITS.items() if table.key.rpartition(".")[2] in own), "")
    pad = 0.04 * (np.ptp(table.values) or abs(table.values[0]) or 1)
    for number, name in enumerate(quantities):
        panel = sheet.panel(0.8 + 3.45 * (number % 2), 0.4 + 2.05 * (number // 2), 2.55, 1.5)
        if name in _WHOLE_NETWORK:
            values = _curve(panel, table, name, None)
        else:
            values = np.array([_curve(panel, table, f"{name}_{m}", i, i / len(modes)) for i, m in enumerate(modes)])
        panel.set(xlim=(table.values.min() - pad, table.values.max() + pad), xlabel=table.key + unit)
        panel.set_ylabel({"spacing": "spacing (Å)", "character": "angle from line to b (°)", **_WHOLE_NETWORK}[name])
        if name == "Q":
            panel.set_ylabel("Q", rotation=0, labelpad=6)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_locator(MaxNLocator(5))
        known = values[np.isfinite(values)]
        if name == "character":
            panel.set(ylim=(-5, 95), yticks=[0, 30, 60, 90])
        elif len(known) and np.ptp(known) < 1e-3 * known.max():
            panel.set_ylim(0.9 * known.max(), 1.1 * known.max())
        elif name == "spacing" or (name == "Q" and known.all()):
            log_scale(panel, known)
        panel.vlines(borders, 0, 1, transform=panel.get_xaxis_transform(), **_BORDER)
        panel.plot(unsolved, 0 * unsolved + 0.04, transform=panel.get_xaxis_transform(), **_GAP)
    sheet.key(0.15, 0.4 + 2.05 * rows, keys, columns)
    return sheet
