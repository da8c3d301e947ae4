"""Figure 3, and the supplement's habit plane against the ratio of lattice parameters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from interface_gfbe.job.examples import example_job
from interface_gfbe.lattice.rotations import angle_between, rotation_matrix, rotation_vector
from interface_gfbe.report.figures.palette import look
from interface_gfbe.report.figures.style import GREY, PAGE_WIDTH, SMALL, Sheet, line_key
from interface_gfbe.results.result import Result
from interface_gfbe.results.sweep_table import Sweep
from interface_gfbe.workflow.sweep import sweep
from paper import cases

_MARKS = {"min-rotation": "s", "min-Q": "o", "max-spacing-2": "^"}
_MARK = {"ls": "none", "ms": 6, "mfc": "white", "mec": "k"}
# Degrees: how far from the Burgers relationship the broad face's curve is drawn.
BROAD_REACH = 2.5


def ratio_sweep() -> Sweep:
    """The one-mode habit plane, for a(alpha) / a(beta) between the two ratios at which the turn vanishes."""
    job = example_job("habit-ti6246").with_keys(use=[{"minus": "[001]", "plus": "1/3[-1-120]"}])
    return sweep(job, vary="plus.a", values=job.minus.parameters[0] * np.linspace(0.87, 0.94, 29))


def ratio() -> Figure:
    table, sheet = ratio_sweep(), Sheet((PAGE_WIDTH, 2.95))
    a_beta = table.job.minus.parameters[0]
    curves = table["misorientation"], table["inclination"], table["spacing_1"] / a_beta
    names = "misorientation (°)", "inclination (°)", "spacing / a(β)"
    for column, (values, name) in enumerate(zip(curves, names, strict=True)):
        panel = sheet.panel(0.6 + 2.28 * column, 0.15, 1.7, 1.8)
        panel.plot(table.values / a_beta, values, "k")
        panel.set(xlabel="a(α) / a(β)", ylabel=name, ylim=(0, (0.75, 26, 15)[column]), xticks=[0.88, 0.9, 0.92, 0.94])
        for i, (example, printed) in enumerate(cases.PRINTED_HABIT.values(), 1):
            job, measured = example_job(example), printed[column][3]
            if measured is not None:
                value, error = np.array(measured) * (10 / job.minus.parameters[0] if column == 2 else 1)
                place = job.plus.parameters[0] / job.minus.parameters[0]
                panel.errorbar(
                    place, value, error, marker=look(i).marker, color=look(i).colour, ms=4, capsize=2, lw=0.9
                )
    keys = [
        line_key(i, f"{alloy}, measured", line=False, marker=True) for i, alloy in enumerate(cases.PRINTED_HABIT, 1)
    ]
    sheet.key(0.15, 2.45, [Line2D([], [], color="k", label="solved"), *keys], 3)
    sheet.write(
        0.15, 2.7, "The alloys' ratios were fitted to the paper's inclination and spacing.", size=SMALL, color=GREY
    )
    return sheet


def axis_angles(rotation: np.ndarray) -> np.ndarray:
    """(..., 3): the paper's o1, o2, o3, by which rotation vectors in degrees turn e1, e3 and e2."""
    axes = np.eye(3)[[0, 2, 1]]
    return angle_between(axes @ np.swapaxes(rotation_matrix(np.radians(rotation)), -1, -2), axes)


def _curve(panel: Axes, points: np.ndarray, q: np.ndarray, norm: Normalize) -> LineCollection:
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    lines = LineCollection(pieces, array=(q[1:] + q[:-1]) / 2, norm=norm, linewidths=2.5, capstyle="round")
    panel.add_collection(lines)
    panel.autoscale_view()
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    return lines


def _near_branch(result: Result, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rotation vectors, normals and Q along the branch of least turn, as far as this turn."""
    curve = min(result.solution_set.curves, key=lambda one: np.linalg.norm(one.rotation, axis=1).min())
    near = np.linalg.norm(curve.rotation, axis=1) <= reach
    return curve.rotation[near], curve.normal[near], curve.Q[near]


def _mark_keys(names: list[str]) -> list[Line2D]:
    return [Line2D([], [], marker=_MARKS[name], label=name, **_MARK) for name in names]


def broad_face() -> Figure:
    exact, published = cases.solved("broad-face"), cases.broad_face_as_published()
    (rotation, normal, q), (other_rotation, other_normal, _) = (
        _near_branch(r, BROAD_REACH) for r in (exact, published)
    )
    ours, theirs = (np.hstack([axis_angles(r), n]) for r, n in ((rotation, normal), (other_rotation, other_normal)))
    names, sheet = ("o₁ (°)", "o₂ (°)", "o₃ (°)", "n₁", "n₂", "n₃"), Sheet((PAGE_WIDTH, 5.5))
    for i, pair in enumerate(([0, 1], [0, 2], [3, 4], [3, 5])):
        panel = sheet.panel(0.7 + 2.9 * (i % 2), 0.3 + 2.4 * (i // 2), 2.2, 1.7)
        panel.plot(*theirs[:, pair].T, color=GREY, lw=0.8, ls=(0, (4, 2)))
        lines = _curve(panel, ours[:, pair], q, Normalize(q.min(), q.max()))
        for name, marker in _MARKS.items():
            best = exact.solution_set.optima[name]
            place = np.append(axis_angles(np.degrees(rotation_vector(best.rotation))), best.normal)
            panel.plot(*place[pair], marker=marker, **_MARK)
        title = {0: "(d) Misorientation", 2: "(e) Interface normal"}.get(i, "")
        panel.set(xlabel=names[pair[0]], ylabel=names[pair[1]], title=title)
    sheet.colorbar(lines, cax=sheet.panel(6.05, 0.3, 0.1, 4.1)).ax.set_title("Q")
    other = Line2D([], [], color=GREY, lw=0.8, ls=(0, (4, 2)), label="published step equation")
    sheet.key(0.15, 4.98, [*_mark_keys(list(_MARKS)), other], 4, handlelength=2)
    sheet.write(0.15, 5.25, cases.UNSOURCED, size=SMALL, color=GREY)
    return sheet


def side_face() -> Figure:
    result, sheet, criteria = cases.solved("side-face"), Sheet((PAGE_WIDTH, 3.1)), ["min-rotation", "min-Q"]
    _, normal, q = _near_branch(result, 180)
    for column, pair in enumerate(([0, 1], [0, 2])):
        panel = sheet.panel(0.7 + 2.9 * column, 0.3, 2.2, 1.7)
        lines = _curve(panel, normal[:, pair], q, Normalize(q.min(), q.max()))
        for name in criteria:
            panel.plot(*result.solution_set.optima[name].normal[pair], marker=_MARKS[name], **_MARK)
        panel.set(xlabel="n₁", ylabel=("n₂", "n₃")[column], title="(g) Interface normal" * (column == 0))
    sheet.colorbar(lines, cax=sheet.panel(6.05, 0.3, 0.1, 1.7)).ax.set_title("Q")
    sheet.key(0.15, 2.58, _mark_keys(criteria), 2, handlelength=2)
    sheet.write(0.15, 2.85, cases.UNSOURCED, size=SMALL, color=GREY)
    return sheet
