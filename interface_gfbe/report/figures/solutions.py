"""The interface normals of a solution set on a stereographic projection, with the optima marked."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.report.figures.compass import low_indices
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.legends import legend_entry, legend_shape, line_entry
from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.panels import centre_limits, hide_ticks, use_log_scale_if_wide
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import interface_name, with_overbars
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.solution_sets import Curve, SolutionSet

# One for each optimum that is marked. The star is the job's own choice.
_OPTIMUM_MARKERS = ("*", "s", "o", "^", "D", "v", "P", "X")
# The most isolated solutions that are marked.
MAX_ISOLATED_SOLUTIONS = 6
# The most branches that the legend names, and the most criteria that it names for one marker.
MAX_LEGEND_BRANCHES = 6
MAX_CRITERIA_IN_LABEL = 3
# In degrees. Optima whose normals and rotations differ by less share a marker.
SAME_OPTIMUM_ANGLE = 1e-3
# In angstrom. An optimum whose cost is this near to that of the best network is the job's own choice.
SAME_COST_TOLERANCE = 1e-12
# In degrees. The optima within about this angle of the first are shown in the enlargement.
ENLARGED_ANGLE = 12
# In radii of the disc: half the width of the whole projection, with room for labels, and the least of the enlargement.
WHOLE_HALF_WIDTH = 1.24
MIN_ENLARGED_HALF_WIDTH = 0.05
# The least ranges of the panel of Q: in degrees of misorientation, and as a fraction of the largest Q.
MIN_MISORIENTATION_RANGE = 0.1
MIN_Q_RANGE_FRACTION = 0.02
# In inches: the edge of the panel with the whole projection.
PANEL_SIDE = 3.9

# A unit normal whose z is negative by less than this is on the rim, and is not flipped to the upper hemisphere.
_RIM_TOLERANCE = 1e-12
# A pole whose z is this near to 0 or to 1 is on the rim, or at the centre.
_POLE_TOLERANCE = 1e-9
# These keep the point at which a curve meets the rim defined when both of its neighbours lie on the rim.
_NONZERO_HEIGHT = 1e-300
_RIM_BIAS = 1e-12


class _MarkedSolution(NamedTuple):
    """A network that gets a marker, and its name in the legend."""

    name: str
    network: Network


def stereographic(normals: Array) -> Array:
    """Project (..., 3) unit normals to (..., 2) on the unit disc, as (x, y) / (1 + z), with e3 at the centre.

    A normal and its opposite are one plane, so the one in the upper hemisphere is taken.
    """
    upper = np.where(normals[..., 2:] < -_RIM_TOLERANCE, -normals, normals)
    return upper[..., :2] / (1 + upper[..., 2:])


def projected_curve(normals: Array) -> Array:
    """Project a curve of (n, 3) normals in the upper hemisphere to (k, 2) points on the disc.

    Where the curve crosses the rim it runs up to it, breaks with a row of NaN, and goes on from the opposite side.
    """
    points = [stereographic(normals[0])]
    for before, after in pairwise(normals):
        if before @ after < 0:
            # The curve really runs from ``before`` to ``-after``. This combination of the two has z = 0.
            crossing = before * (after[2] + _NONZERO_HEIGHT) - after * (before[2] + _NONZERO_HEIGHT)
            on_rim = unit(crossing + _RIM_BIAS * before)[:2]
            points += [on_rim, np.full(2, np.nan), -on_rim]
        points.append(stereographic(after))
    return np.array(points)


def draw(view: View) -> Figure:
    """Draw the whole projection, an enlargement around the chosen solution, and Q against the misorientation."""
    solutions = view.result.solution_set
    curves = solutions.curves if solutions else ()
    marked = _marked_solutions(view)
    entries = _legend_entries(view, marked, branch_count=len(curves))
    legend = legend_shape(entries, width=PAGE_WIDTH - 2 * MARGIN)
    sheet = Sheet((PAGE_WIDTH, PANEL_SIDE + 0.8 + legend.height))
    sheet.title(f"{interface_name(view.result.job)}: interface normals")

    whole = sheet.panel(left=0.1, top=0.3, width=PANEL_SIDE, height=PANEL_SIDE)
    hide_ticks(whole, frame=False)
    labeller = _draw_stereogram(whole, curves, marked, centre=np.zeros(2), half_width=WHOLE_HALF_WIDTH)
    _draw_poles(labeller, view.network, max_index=2, max_count=22)

    centre, half_width = _enlarged_square(marked)
    whole.add_patch(Rectangle(tuple(centre - half_width), 2 * half_width, 2 * half_width, fill=False, ec=GREY, lw=0.5))
    enlarged = sheet.panel(left=4.95, top=0.3, width=1.85, height=1.85)
    hide_ticks(enlarged)
    labeller = _draw_stereogram(enlarged, curves, marked, centre=centre, half_width=half_width)
    _draw_poles(labeller, view.network, max_index=7, max_count=7)
    # At a radius r, a length on the disc stands for 2 / (1 + r^2) times as many radians.
    degrees_across = np.degrees(4 * half_width / (1 + centre @ centre))
    sheet.write(left=6.8, top=0.1, text=f"The square: {degrees_across:.0f}° across", ha="right")

    _draw_q_against_misorientation(sheet.panel(left=4.95, top=2.35, width=1.85, height=1.5), curves, marked)
    sheet.key(left=MARGIN, top=PANEL_SIDE + 0.45, handles=entries, columns=legend.columns)
    sheet.footnote(_footnote(solutions), top=PANEL_SIDE + 0.53 + legend.height)
    return sheet


def _footnote(solutions: SolutionSet | None) -> str:
    if solutions is not None and solutions.dimension > 1:
        return f"The set has dimension {solutions.dimension}, so only optima are marked. The terrace is at the centre."
    return "The terrace normal is at the centre and e₁ to the right; circles are 30° apart. Planes are those of minus."


def _marked_solutions(view: View) -> list[_MarkedSolution]:
    """Return the optima of a set, or its isolated solutions, or the one network of a fixed geometry."""
    solutions = view.result.solution_set
    if solutions is None:
        return [_MarkedSolution("the interface", view.network)]
    if solutions.dimension == 0:
        isolated = view.result.networks[:MAX_ISOLATED_SOLUTIONS]
        return [_MarkedSolution(f"network {rank}", network) for rank, network in enumerate(isolated, 1)]
    return _distinct_optima(solutions, best=view.result.best)[: len(_OPTIMUM_MARKERS)]


def _is_same_optimum(first: Network, second: Network) -> bool:
    between_normals = acute_angle(first.normal, second.normal)
    between_rotations = np.degrees(np.abs(first.rotation - second.rotation).max())
    return bool(max(between_normals, between_rotations) < SAME_OPTIMUM_ANGLE)


def _distinct_optima(solutions: SolutionSet, best: Network) -> list[_MarkedSolution]:
    """Return each distinct optimum, named by the criteria that lead to it. The job's own choice comes first."""

    def differs_from_best(criterion: str) -> bool:
        return abs(solutions.optima[criterion].cost - best.cost) > SAME_COST_TOLERANCE

    groups: list[tuple[list[str], Network]] = []
    for criterion in sorted(solutions.optima, key=differs_from_best):
        network = solutions.optima[criterion]
        for criteria, known in groups:
            if _is_same_optimum(network, known):
                criteria.append(criterion)
                break
        else:
            groups.append(([criterion], network))

    marked = []
    for criteria, network in groups:
        name = ", ".join(criteria[:MAX_CRITERIA_IN_LABEL])
        if len(criteria) > MAX_CRITERIA_IN_LABEL:
            name += ", …"
        marked.append(_MarkedSolution(name, network))
    return marked


def _marker_style(index: int) -> Options:
    """Return a large yellow star for the first solution, and small white shapes for the others, which lie on it."""
    style: Options = {"ls": "none", "marker": _OPTIMUM_MARKERS[index], "mec": "k", "mew": 0.9}
    if index == 0:
        return style | {"ms": 11.0, "mfc": "#ffd23f", "zorder": 3}
    return style | {"ms": 5.5, "mfc": "white", "zorder": 4}


def _legend_entries(view: View, marked: list[_MarkedSolution], branch_count: int) -> list[Line2D]:
    """Return an entry with the plane of each marked solution, and one for each of the first branches."""
    crystal = view.result.reference.minus.crystal
    entries = []
    for index, solution in enumerate(marked):
        plane = with_overbars(format_plane(solution.network.plane_minus, crystal))
        entries.append(legend_entry(f"{solution.name}: {plane}", **_marker_style(index)))
    total = f" of {branch_count}" if branch_count > MAX_LEGEND_BRANCHES else ""
    for index in range(min(branch_count, MAX_LEGEND_BRANCHES)):
        entries.append(line_entry(index, f"branch {index + 1}{total}"))
    return entries


def _enlarged_square(marked: list[_MarkedSolution]) -> tuple[Array, float]:
    """Return the centre and half the width of a square of the disc around the first solution and those near it."""
    places = stereographic(np.array([solution.network.normal for solution in marked]))
    # Near the centre of the disc, a distance is half the angle in radians.
    near = places[np.linalg.norm(places - places[0], axis=1) < np.radians(ENLARGED_ANGLE) / 2]
    centre = (near.min(axis=0) + near.max(axis=0)) / 2
    return centre, max(0.85 * np.ptp(near, axis=0).max(), MIN_ENLARGED_HALF_WIDTH)


def _draw_stereogram(
    panel: Axes, curves: Sequence[Curve], marked: list[_MarkedSolution], *, centre: Array, half_width: float
) -> Labeller:
    """Draw the circles, the branches and the markers in a square of the disc. Return a labeller that keeps off them."""
    centre_limits(panel, centre, half_width)
    for degrees, colour, width in ((30, "#dddddd", 0.5), (60, "#dddddd", 0.5), (90, "k", 0.7)):
        radius = np.tan(np.radians(degrees / 2))
        panel.add_patch(Circle((0, 0), radius, fill=False, ec=colour, lw=width, zorder=0))
    labeller = Labeller(panel)
    around_rim = np.radians(np.arange(0, 360, 1.5))
    labeller.block(np.column_stack([np.cos(around_rim), np.sin(around_rim)]), radius=0.5)

    for index, curve in enumerate(curves):
        path = projected_curve(curve.normal)
        style = line_style(index)
        panel.plot(*path.T, color=style.colour, ls=style.dashes, gid=f"branch-{index + 1}")
        along_path = np.linspace(path[:-1], path[1:], 12).reshape(-1, 2)
        is_in_square = np.abs(along_path - centre).max(axis=1) < half_width
        labeller.block(along_path[is_in_square], radius=1)

    for index, solution in enumerate(marked):
        place = stereographic(solution.network.normal)
        panel.plot(*place, gid=f"mark-{index + 1}", **_marker_style(index))
        labeller.block(place, radius=5)
    return labeller


def _draw_poles(labeller: Labeller, network: Network, *, max_index: int, max_count: int) -> None:
    """Mark the poles of the simplest planes of minus within the labeller's panel, where their indices have room."""
    panel = labeller.panel
    indices = low_indices(max_index)
    reciprocal_vectors = indices @ np.linalg.inv(network.cells[0]).T
    normals = unit(reciprocal_vectors)
    places = stereographic(normals)

    low, high = np.transpose([panel.get_xlim(), panel.get_ylim()])
    is_in_panel = (places > low).all(axis=1) & (places < high).all(axis=1)
    candidates = np.flatnonzero((normals[:, 2] > -_POLE_TOLERANCE) & is_in_panel)
    # The terrace comes first, and then the planes of the widest spacing.
    is_terrace = normals[:, 2] > 1 - _POLE_TOLERANCE
    rank = np.where(is_terrace, 0, np.linalg.norm(reciprocal_vectors, axis=1))
    chosen = candidates[np.argsort(rank[candidates].round(6), kind="stable")][:max_count]

    labeller.block(places[chosen], radius=2)
    for pole in chosen:
        label = with_overbars(format_plane(indices[pole], network.reference.minus.crystal))
        # The wider gap clears the marker of a solution that lies on the pole.
        for gap in (2.6, 6.1):
            if labeller.put(places[pole], label, gap=gap, color=GREY):
                panel.plot(*places[pole], "+", ms=4, mew=0.6, color=GREY, zorder=1)
                break


def _widened(limits: tuple[float, float], least_range: float) -> tuple[float, float]:
    """Return an axis's limits, moved apart about their middle if they span less than ``least_range``."""
    low, high = limits
    if high - low >= least_range:
        return limits
    middle = (low + high) / 2
    return middle - least_range / 2, middle + least_range / 2


def _draw_q_against_misorientation(panel: Axes, curves: Sequence[Curve], marked: list[_MarkedSolution]) -> None:
    """Draw the paper's measure Q along each branch, with the same markers as on the projection."""
    for index, curve in enumerate(curves):
        style = line_style(index)
        misorientations = np.linalg.norm(curve.rotation, axis=1)
        panel.plot(misorientations, curve.Q, color=style.colour, ls=style.dashes)
    for index, solution in enumerate(marked):
        panel.plot(solution.network.misorientation, solution.network.Q, **_marker_style(index))

    marked_q = [solution.network.Q for solution in marked]
    all_q = np.concatenate([marked_q, *(curve.Q for curve in curves)])
    panel.yaxis.set_major_locator(MaxNLocator(4))
    panel.xaxis.set_major_locator(MaxNLocator(4))
    if all_q.min() > 0:
        use_log_scale_if_wide(panel, all_q)
    panel.margins(0.08)
    panel.set_xlabel("misorientation (°)")
    panel.set_ylabel("Q", rotation=0, labelpad=6)
    panel.set_xlim(_widened(panel.get_xlim(), MIN_MISORIENTATION_RANGE))
    panel.set_ylim(_widened(panel.get_ylim(), MIN_Q_RANGE_FRACTION * all_q.max()))
