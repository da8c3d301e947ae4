"""Figures at free geometry: Figure 3, and the supplement's habit plane against the ratio of lattice parameters."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from interface_gfbe.job.examples import example_job
from interface_gfbe.lattice.rotations import angle_between, rotation_matrix, rotation_vector
from interface_gfbe.report.figures.legends import legend_entry, line_entry
from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.results.result import Result
from interface_gfbe.results.sweep_table import Sweep
from interface_gfbe.workflow.sweep import sweep
from paper import cases

# In degrees: how far from the Burgers relationship the broad face's curve is drawn.
BROAD_FACE_MAX_MISORIENTATION = 2.5

_CRITERION_MARKERS = {"min-rotation": "s", "min-Q": "o", "max-spacing-2": "^"}
_OPTIMUM_STYLE = {"ls": "none", "ms": 6, "mfc": "white", "mec": "k"}
_PUBLISHED_STYLE = {"color": GREY, "lw": 0.8, "ls": (0, (4, 2))}


class _DrawnBranch(NamedTuple):
    """The n points of a curve of solutions: (n, 3) rotation vectors in degrees, (n, 3) unit normals, and (n,) Q."""

    rotations: np.ndarray
    normals: np.ndarray
    q: np.ndarray


def ratio_sweep() -> Sweep:
    """Solve the one-mode habit plane for a(alpha) / a(beta) between the two ratios at which the rotation vanishes."""
    job = example_job("habit-ti6246").with_keys(use=[{"minus": "[001]", "plus": "1/3[-1-120]"}])
    return sweep(job, vary="plus.a", values=job.minus.parameters[0] * np.linspace(0.87, 0.94, 29))


def ratio() -> Figure:
    """Draw the habit plane's misorientation, inclination and spacing against the ratio, with the measured alloys."""
    solved = ratio_sweep()
    a_beta = solved.job.minus.parameters[0]
    sheet = Sheet((PAGE_WIDTH, 2.95))
    # For each panel: the quantity in Table II, our values, the axis's label and its upper limit.
    panels = (
        ("misorientation", solved["misorientation"], "misorientation (°)", 0.75),
        ("inclination", solved["inclination"], "inclination (°)", 26),
        ("spacing", solved["spacing_1"] / a_beta, "spacing / a(β)", 15),
    )
    for column, (quantity, values, label, upper_limit) in enumerate(panels):
        panel = sheet.panel(left=0.6 + 2.28 * column, top=0.15, width=1.7, height=1.8)
        panel.plot(solved.values / a_beta, values, "k")
        panel.set(xlabel="a(α) / a(β)", ylabel=label, ylim=(0, upper_limit), xticks=[0.88, 0.9, 0.92, 0.94])
        _draw_measurements(panel, quantity)

    entries = [legend_entry("solved", color="k")]
    for index, alloy in enumerate(cases.PRINTED_HABIT_PLANES, 1):
        entries.append(line_entry(index, f"{alloy}, measured", line=False, marker=True))
    sheet.key(left=MARGIN, top=2.45, handles=entries, columns=3)
    sheet.footnote("The alloys' ratios were fitted to the paper's inclination and spacing.", top=2.7)
    return sheet


def _draw_measurements(panel: Axes, quantity: str) -> None:
    """Draw each alloy's measured value of a quantity of Table II, with its error bar."""
    for index, printed in enumerate(cases.PRINTED_HABIT_PLANES.values(), 1):
        measured = getattr(printed, quantity).measured
        if measured is None:
            continue
        job = example_job(printed.example)
        a_beta = job.minus.parameters[0]
        a_alpha = job.plus.parameters[0]
        to_panel_units = cases.ANGSTROM_PER_NM / a_beta if quantity == "spacing" else 1
        value, error = np.array(measured) * to_panel_units
        style = line_style(index)
        panel.errorbar(a_alpha / a_beta, value, error, marker=style.marker, color=style.colour, ms=4, capsize=2, lw=0.9)


def axis_angles(rotations: np.ndarray) -> np.ndarray:
    """Return the paper's o1, o2 and o3: the angles by which (..., 3) rotation vectors in degrees turn e1, e3 and e2."""
    axes = np.eye(3)[[0, 2, 1]]
    turned_axes = axes @ np.swapaxes(rotation_matrix(np.radians(rotations)), -1, -2)
    return angle_between(turned_axes, axes)


def _draw_coloured_curve(panel: Axes, points: np.ndarray, q: np.ndarray) -> LineCollection:
    """Draw a curve through (n, 2) points, coloured by Q, and return it for a colour bar."""
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    piece_q = (q[1:] + q[:-1]) / 2
    curve = LineCollection(pieces, array=piece_q, norm=Normalize(q.min(), q.max()), linewidths=2.5, capstyle="round")
    panel.add_collection(curve)
    panel.autoscale_view()
    panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.yaxis.set_major_locator(MaxNLocator(4))
    return curve


def _nearest_branch(result: Result, max_misorientation: float) -> _DrawnBranch:
    """Return the branch that comes nearest to the relationship, as far as a misorientation in degrees."""
    curve = min(result.solution_set.curves, key=lambda curve: np.linalg.norm(curve.rotation, axis=1).min())
    is_near = np.linalg.norm(curve.rotation, axis=1) <= max_misorientation
    return _DrawnBranch(curve.rotation[is_near], curve.normal[is_near], curve.Q[is_near])


def _criterion_entries(criteria: Iterable[str]) -> list[Line2D]:
    return [legend_entry(criterion, marker=_CRITERION_MARKERS[criterion], **_OPTIMUM_STYLE) for criterion in criteria]


def _angles_and_normals(rotations: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return (..., 6): o1, o2, o3, n1, n2 and n3, of which each panel of Figure 3d and e shows two."""
    return np.concatenate([axis_angles(rotations), normals], axis=-1)


def broad_face() -> Figure:
    """Draw Figure 3d and e: the broad face's curve of solutions, by the exact and the published step equation."""
    result = cases.solved("broad-face")
    exact = _nearest_branch(result, BROAD_FACE_MAX_MISORIENTATION)
    published = _nearest_branch(cases.broad_face_as_published(), BROAD_FACE_MAX_MISORIENTATION)
    exact_points = _angles_and_normals(exact.rotations, exact.normals)
    published_points = _angles_and_normals(published.rotations, published.normals)
    labels = ("o₁ (°)", "o₂ (°)", "o₃ (°)", "n₁", "n₂", "n₃")

    sheet = Sheet((PAGE_WIDTH, 5.5))
    panels = ((0, 1, "(d) Misorientation"), (0, 2, ""), (3, 4, "(e) Interface normal"), (3, 5, ""))
    for index, (x, y, title) in enumerate(panels):
        row, column = divmod(index, 2)
        panel = sheet.panel(left=0.7 + 2.9 * column, top=0.3 + 2.4 * row, width=2.2, height=1.7)
        panel.plot(published_points[:, x], published_points[:, y], **_PUBLISHED_STYLE)
        curve = _draw_coloured_curve(panel, exact_points[:, [x, y]], exact.q)
        for criterion, marker in _CRITERION_MARKERS.items():
            optimum = result.solution_set.optima[criterion]
            point = _angles_and_normals(np.degrees(rotation_vector(optimum.rotation)), optimum.normal)
            panel.plot(point[x], point[y], marker=marker, **_OPTIMUM_STYLE)
        panel.set(xlabel=labels[x], ylabel=labels[y], title=title)

    sheet.colorbar(curve, cax=sheet.panel(left=6.05, top=0.3, width=0.1, height=4.1)).ax.set_title("Q")
    entries = [*_criterion_entries(_CRITERION_MARKERS), legend_entry("published step equation", **_PUBLISHED_STYLE)]
    sheet.key(left=MARGIN, top=4.98, handles=entries, columns=4, handlelength=2)
    sheet.footnote(cases.UNSOURCED, top=5.25)
    return sheet


def side_face() -> Figure:
    """Draw Figure 3g: the normals along the side face's curve of solutions."""
    result = cases.solved("side-face")
    branch = _nearest_branch(result, max_misorientation=180)
    criteria = ("min-rotation", "min-Q")

    sheet = Sheet((PAGE_WIDTH, 3.1))
    panels = ((1, "n₂", "(g) Interface normal"), (2, "n₃", ""))
    for column, (y, label, title) in enumerate(panels):
        panel = sheet.panel(left=0.7 + 2.9 * column, top=0.3, width=2.2, height=1.7)
        curve = _draw_coloured_curve(panel, branch.normals[:, [0, y]], branch.q)
        for criterion in criteria:
            normal = result.solution_set.optima[criterion].normal
            panel.plot(normal[0], normal[y], marker=_CRITERION_MARKERS[criterion], **_OPTIMUM_STYLE)
        panel.set(xlabel="n₁", ylabel=label, title=title)

    sheet.colorbar(curve, cax=sheet.panel(left=6.05, top=0.3, width=0.1, height=1.7)).ax.set_title("Q")
    sheet.key(left=MARGIN, top=2.58, handles=_criterion_entries(criteria), columns=2, handlelength=2)
    sheet.footnote(cases.UNSOURCED, top=2.85)
    return sheet
