"""Figures 1 and 2: the misoriented twin, and Au/Pd against twist."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interface_gfbe.job.examples import example_job
from interface_gfbe.report.figures.network import draw_plan, height_bar, plan_keys
from interface_gfbe.report.figures.palette import look
from interface_gfbe.report.figures.style import GREY, PAGE_WIDTH, SMALL, Sheet, line_key, log_scale
from interface_gfbe.report.figures.view import View
from interface_gfbe.results.result import Result
from interface_gfbe.results.sweep_table import Sweep
from interface_gfbe.workflow.solve import list_modes, solve
from interface_gfbe.workflow.sweep import sweep
from paper import cases

# Coincidences of Au and Pd on (001): lattice points in the cell, and the parallel directions. The paper names
# 1:1, 9:10 and 29:32; the others are small cells with under 1% strain.
COINCIDENCES = (
    ((1, 1), ("[1-10]", "[1-10]")),
    ((16, 17), ("[110]", "[350]")),
    ((9, 10), ("[1-30]", "[100]")),
    ((29, 32), ("[730]", "[100]")),
    ((17, 18), ("[530]", "[100]")),
    ((8, 9), ("[100]", "[110]")),
)


def _plan(sheet: Sheet, left: float, result: Result, title: str) -> None:
    view, panel = View(result), sheet.panel(left, 0.3, 2.5, 2.5)
    panel.set_title(title)
    height_bar(sheet, draw_plan(panel, view), left + 1.45, 2.88, 0.95)
    sheet.key(left, 3.35, plan_keys(view), fontsize=SMALL)


def twin() -> Figure:
    result = cases.solved("twin")
    table = sweep(result.job, vary="tilt", values=[0.25, 0.35, 0.5, 0.7, 1, 1.5, 2, 3, 4, 6, 8, 10])
    sheet = Sheet((PAGE_WIDTH, 3.8))
    _plan(sheet, 0.15, result, "(a) Ni twin, 1° off Σ3")
    panel, angles = sheet.panel(3.6, 0.3, 3.2, 2.8), np.geomspace(0.24, 10.5, 200)
    panel.plot(angles, cases.twin_spacing(result.job.minus.parameters[0], angles), "k", label="the paper's closed form")
    panel.plot(table.values, table["spacing_1"], "o", color=look(0).colour, ms=4, label="array 1, solved")
    panel.plot(table.values, table["spacing_2"], "s", mec=look(1).colour, mfc="none", ms=7, label="array 2, solved")
    panel.set(title="(b) Spacing", xlabel="tilt away from Σ3 (°)", ylabel="spacing (Å)", xlim=(0, 10.5))
    log_scale(panel, table["spacing_1"])
    panel.legend(borderaxespad=0.8)
    return sheet


def twist_curve(sigma: tuple[int, int], directions: tuple[str, str]) -> tuple[float, np.ndarray, Sweep]:
    """The coincidence's angle from cube on cube, the angles around it, and their sweep."""
    job = cases.au_pd_job(sigma, directions)
    minus, plus = (side.orientation[:, 0] for side in list_modes(job).reference.sides)
    start = np.degrees(np.arctan2(plus[1], plus[0]) - np.arctan2(minus[1], minus[0])) % 90
    # The points crowd toward the coincidence, where the curves turn quickly.
    twists = np.sinh(np.linspace(-3, 3, 21)) / np.sinh(3) * (10 if sigma == (1, 1) else 3)
    table = sweep(job, vary="twist", values=twists)
    # Angles of t, -t and 90 - t are the same interface.
    if start > 45 + 1e-6:
        return 90 - start, 90 - start - twists, table
    return start, start + twists, table


def au_pd() -> Figure:
    sheet = Sheet((PAGE_WIDTH, 9.0))
    _plan(sheet, 0.75, solve(example_job("au-pd-1-1"), twist=0), "(a) Au/Pd 1:1")
    _plan(sheet, 4.0, cases.solved("au-pd-9-10"), "(b) Au/Pd 9:10")
    panels = [sheet.panel(0.75, 4.3 + 1.3 * i, PAGE_WIDTH - 0.95, 1.18) for i in range(3)]
    keys, spacings = [], []
    for i, (sigma, directions) in enumerate(COINCIDENCES):
        start, angles, table = twist_curve(sigma, directions)
        if not np.isfinite(table["spacing_1"]).all():
            raise ArithmeticError(f"the first array of {sigma} is not in every network")
        for panel, values in zip(panels, (table["spacing_1"], table["character_1"], np.log10(table["Q"])), strict=True):
            panel.plot(angles, values, color=look(i).colour, ls=look(i).dashes)
            panel.axvline(start, color="#dddddd", lw=0.5, zorder=0)
        keys.append(line_key(i, "{}:{} at {:.1f}°".format(*sigma, start)))
        spacings += table["spacing_1"].tolist()
    cross = {"color": "k", "marker": "x", "ls": "none"}
    panels[0].plot(*np.transpose(cases.MEASURED_AU_PD), **cross)
    log_scale(panels[0], np.array(spacings))
    for panel, letter, name in zip(panels, "cde", ("spacing (Å)", "character (°)", "log₁₀ Q"), strict=True):
        panel.set(xlim=(-0.5, 45.5), ylabel=name)
        panel.tick_params(labelbottom=panel is panels[-1])
        panel.text(0.84, 0.95, f"({letter})", transform=panel.transAxes, va="top")
    panels[1].set(yticks=[0, 30, 60, 90], ylim=(0, 95))
    panels[2].set_xlabel("twist away from cube on cube (°)")
    sheet.key(0.75, 8.5, [*keys, Line2D([], [], label="measured", **cross)], 4, fontsize=SMALL, labelcolor=GREY)
    return sheet
