"""The listed modes, as |b| against |h|. A *place* is the point (|h|, |b|) of a mode, which several may share."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interface_gfbe._arrays import Array
from interface_gfbe.job.job import settings_of
from interface_gfbe.job.stages import line_cost
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.legends import legend_entry, legend_shape
from interface_gfbe.report.figures.palette import COLOURS
from interface_gfbe.report.figures.sheet import MARGIN, NARROW_WIDTH, Sheet
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import interface_name, length_text, with_overbars
from interface_gfbe.results.result import Result

# Only the cheapest markers are drawn, up to this many.
MAX_MARKERS = 5000
# Only the cheapest markers get indices, up to this many.
MAX_LABELS = 14
# With more markers than this there is no room for indices, and only the network's modes are labelled.
CROWDED_MARKERS = 150
# The most arrays that are named in the label of one place.
MAX_ARRAYS_IN_LABEL = 6
# Two modes share a place if their |b| and |h| agree to this many decimals of an angstrom.
PLACE_DECIMALS = 4
# In angstrom. An axis whose values are all this small takes the range of the other axis.
MIN_AXIS_RANGE = 1e-3

# The kinds of mode, each with a marker of its own.
B_IN_TERRACE = 0
B_OUT_OF_TERRACE = 1
PURE_STEP = 2

_RING: Options = {"marker": "o", "ms": 12, "mfc": "none", "mec": "k", "mew": 1.1, "label": "in the network"}
_LABEL_BOX = {"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.85}


class _ModeMarkers(NamedTuple):
    """One mode for each distinct place and kind, the cheapest first.

    Attributes:
        vectors: (n, 4): the (b, h) of each.
        places: (n, 2): its (|h|, |b|).
        kinds: (n,): ``B_IN_TERRACE``, ``B_OUT_OF_TERRACE`` or ``PURE_STEP``.
        is_cut: Whether more costly ones were left out.
    """

    vectors: Array
    places: Array
    kinds: Array
    is_cut: bool


def draw(view: View) -> Figure:
    """Draw the modes with curves of equal cost, and ring those of the network if there is one."""
    result = view.result
    cost = line_cost(settings_of(result.job), result.job.minus, result.job.plus)
    markers = _distinct_markers(result.modes.vectors, cost(result.modes.vectors))
    network_places = _places(view.network.vectors if result.networks else np.zeros((0, 4)))
    marker_size = float(np.clip(60 / np.sqrt(len(markers.places) + 1), 1.2, 5))
    styles = _marker_styles(marker_size)

    entries = _legend_entries(styles, markers, has_rings=len(network_places) > 0)
    # The samples are short, so the legend needs less room than ``legend_shape`` reckons with.
    legend = legend_shape(entries, width=NARROW_WIDTH + 0.9)
    sheet = Sheet((NARROW_WIDTH, 4.42 + legend.height))
    panel = sheet.panel(left=0.65, top=0.3, width=NARROW_WIDTH - 0.85, height=3.25)
    max_step, max_burgers = _axis_ranges(np.vstack([markers.places, network_places]))
    panel.set(xlim=max_step * np.array([-0.06, 1.2]), ylim=max_burgers * np.array([-0.06, 1.1]))
    panel.set(xlabel="step |h| (Å)", ylabel="Burgers vector |b| (Å)", title=interface_name(result.job))

    _draw_equal_cost_curves(panel, step_cost=cost.step, max_step=max_step, max_burgers=max_burgers)
    for kind, style in styles.items():
        panel.plot(*markers.places[markers.kinds == kind].T, ls="none", gid=f"kind-{kind}", **style)
    panel.plot(*network_places.T, ls="none", gid="used", **_RING)
    _label_modes(panel, view, markers, network_places, marker_size)

    sheet.key(MARGIN, top=4.02, handles=entries, columns=legend.columns, handlelength=1.5, columnspacing=1.4)
    sheet.footnote(_footnote(result, is_cut=markers.is_cut), top=4.08 + legend.height)
    return sheet


def _places(vectors: Array) -> Array:
    """Return the rounded (|h|, |b|) of (n, 4) modes. A nudge keeps a value on a tie from being rounded both ways."""
    places = np.column_stack([np.abs(vectors[:, 3]), np.linalg.norm(vectors[:, :3], axis=1)])
    return np.round(places + ZERO_LENGTH, PLACE_DECIMALS)


def _distinct_markers(vectors: Array, costs: Array) -> _ModeMarkers:
    """Return the markers for (n, 4) modes with these costs."""
    places = _places(vectors)
    kinds = np.where(np.abs(vectors[:, 2]) > ZERO_LENGTH, B_OUT_OF_TERRACE, B_IN_TERRACE)
    kinds[places[:, 1] == 0] = PURE_STEP
    _, distinct = np.unique(np.column_stack([places, kinds]), axis=0, return_index=True)
    cheapest_first = distinct[np.argsort(costs[distinct].round(6), kind="stable")]
    drawn = cheapest_first[:MAX_MARKERS]
    return _ModeMarkers(vectors[drawn], places[drawn], kinds[drawn], is_cut=len(distinct) > MAX_MARKERS)


def _marker_styles(size: float) -> dict[int, Options]:
    """Return the style and the label of each kind of mode, for dots of ``size`` points."""
    return {
        B_IN_TERRACE: {"marker": "o", "ms": size, "color": COLOURS[0], "mew": 0, "label": "b in the terrace"},
        B_OUT_OF_TERRACE: {
            "marker": "s",
            "ms": 1.25 * size,
            "mfc": "none",
            "mec": COLOURS[1],
            "mew": size / 6,
            "label": "b out of it",
        },
        PURE_STEP: {"marker": "^", "ms": 6, "color": COLOURS[2], "label": "pure step", "clip_on": False},
    }


def _legend_entries(styles: dict[int, Options], markers: _ModeMarkers, *, has_rings: bool) -> list[Line2D]:
    """Return an entry for each kind of marker that is drawn, at a size that suits a legend."""
    entries = []
    for kind, style in styles.items():
        if kind in markers.kinds:
            sample: Options = style | {"ms": 5.5, "mew": 0.8}
            entries.append(legend_entry(ls="none", **sample))
    if has_rings:
        small_ring: Options = _RING | {"ms": 9}
        entries.append(legend_entry(ls="none", **small_ring))
    entries.append(legend_entry("equal cost", color="#aaaaaa", lw=0.6))
    return entries


def _axis_ranges(places: Array) -> Array:
    """Return the largest |h| and |b| that the axes must hold."""
    if len(places) == 0:
        return np.ones(2)
    ranges = np.maximum(places.max(axis=0), MIN_AXIS_RANGE)
    return np.where(ranges <= MIN_AXIS_RANGE, ranges.max(), ranges)


def _draw_equal_cost_curves(panel: Axes, *, step_cost: float, max_step: float, max_burgers: float) -> None:
    """Draw four curves on which |b|^2 + step_cost |h| is constant. They are level lines if steps are free."""
    for burgers_without_step in max_burgers * np.array([0.25, 0.5, 0.75, 1]):
        if step_cost:
            burgers = np.linspace(0, burgers_without_step, 60)
            steps = (burgers_without_step**2 - burgers**2) / step_cost
        else:
            burgers = np.full(2, burgers_without_step)
            steps = np.array([0, 2 * max_step])
        panel.plot(steps, burgers, color="#cccccc", lw=0.6, zorder=1)


def _network_label(view: View, arrays: Array) -> str:
    """Return the label of the arrays, counted from 0, that share a place. A lone one has its Burgers vector too."""
    if len(arrays) == 1:
        indices = view.result.reference.minus.label(view.network.arrays[arrays[0]].burgers)
        return f"array {arrays[0] + 1}: {with_overbars(indices)}"
    numbers = [str(array + 1) for array in arrays[:MAX_ARRAYS_IN_LABEL]]
    if len(arrays) > MAX_ARRAYS_IN_LABEL:
        numbers.append("…")
    return f"arrays {', '.join(numbers)}"


def _label_modes(panel: Axes, view: View, markers: _ModeMarkers, network_places: Array, marker_size: float) -> None:
    """Label the places of the network's arrays, and then the cheapest others whose indices are rational."""
    is_crowded = len(markers.places) > CROWDED_MARKERS
    marker_radius = 0.65 * marker_size
    labeller = Labeller(panel)
    labeller.block(network_places, radius=6)
    if not is_crowded:
        labeller.block(markers.places, radius=marker_radius)

    labelled = set()
    for place in map(tuple, network_places.tolist()):
        if place not in labelled:
            arrays = np.flatnonzero((network_places == place).all(axis=1))
            labeller.put(place, _network_label(view, arrays), gap=6.5, required=True, weight="bold", bbox=_LABEL_BOX)
            labelled.add(place)
    if is_crowded:
        return

    for index in range(min(len(markers.places), MAX_LABELS)):
        place = tuple(markers.places[index].tolist())
        if place in labelled or markers.kinds[index] == PURE_STEP:
            continue
        label = with_overbars(view.result.reference.minus.label(markers.vectors[index, :3]))
        if "." not in label:
            labeller.put(place, label, gap=marker_radius + 0.5, color="#333333", bbox=_LABEL_BOX)
            labelled.add(place)


def _footnote(result: Result, *, is_cut: bool) -> str:
    """Return how many modes were listed within which bounds, and which of them have a marker."""
    modes = result.modes
    bounds = f"|b| ≤ {length_text(modes.max_burgers)} and |h| ≤ {length_text(modes.max_step)}"
    if is_cut:
        remark = f"The cheapest {MAX_MARKERS} marks are shown."
    else:
        remark = "Those of equal |b| and |h| share a mark,\nwhich has the indices in minus of one of them."
    return f"{len(modes.vectors)} modes with {bounds}. {remark}"
