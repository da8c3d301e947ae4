"""Figures 1 and 2, at fixed geometry: the misoriented twin, and Au/Pd against twist."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from interface_gfbe.job.examples import example_job
from interface_gfbe.report.figures.legends import legend_entry, line_entry
from interface_gfbe.report.figures.network import draw_height_bar, draw_plan, plan_legend_entries
from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.panels import use_log_scale_if_wide
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import SMALL_FONT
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
# In degrees. An angle that exceeds 45 by less than this is 45 but for rounding.
ANGLE_TOLERANCE = 1e-6

_MEASURED_STYLE = {"color": "k", "marker": "x", "ls": "none"}


class TwistCurve(NamedTuple):
    """A sweep of twist around a coincidence. Angles are in degrees from cube on cube.

    Attributes:
        coincidence_angle: That of the coincidence itself, from 0 to 45.
        angles: That of each row of the sweep.
        sweep: The networks.
    """

    coincidence_angle: float
    angles: np.ndarray
    sweep: Sweep


def _draw_plan_with_legend(sheet: Sheet, result: Result, title: str, *, left: float) -> None:
    """Draw the plan view of a result at the top of the sheet, ``left`` inches from its edge."""
    view = View(result)
    panel = sheet.panel(left, top=0.3, width=2.5, height=2.5)
    panel.set_title(title)
    terrace_polygons = draw_plan(panel, view)
    draw_height_bar(sheet, terrace_polygons, left=left + 1.45, top=2.88, width=0.95)
    sheet.key(left, top=3.35, handles=plan_legend_entries(view), fontsize=SMALL_FONT)


def twin() -> Figure:
    """Draw Figure 1: the network of the tilted twin, and its spacing beside the closed form."""
    result = cases.solved("twin")
    solved = sweep(result.job, vary="tilt", values=[0.25, 0.35, 0.5, 0.7, 1, 1.5, 2, 3, 4, 6, 8, 10])
    sheet = Sheet((PAGE_WIDTH, 3.8))
    _draw_plan_with_legend(sheet, result, "(a) Ni twin, 1° off Σ3", left=MARGIN)

    panel = sheet.panel(left=3.6, top=0.3, width=3.2, height=2.8)
    tilts = np.geomspace(0.24, 10.5, 200)
    panel.plot(tilts, cases.twin_spacing(result.job.minus.parameters[0], tilts), "k", label="the paper's closed form")
    first_colour = line_style(0).colour
    second_colour = line_style(1).colour
    panel.plot(solved.values, solved["spacing_1"], "o", color=first_colour, ms=4, label="array 1, solved")
    panel.plot(solved.values, solved["spacing_2"], "s", mec=second_colour, mfc="none", ms=7, label="array 2, solved")
    panel.set(title="(b) Spacing", xlabel="tilt away from Σ3 (°)", ylabel="spacing (Å)", xlim=(0, 10.5))
    use_log_scale_if_wide(panel, solved["spacing_1"])
    panel.legend(borderaxespad=0.8)
    return sheet


def twist_curve(sigma: tuple[int, int], directions: tuple[str, str]) -> TwistCurve:
    """Sweep the twist to both sides of one of ``COINCIDENCES``."""
    job = cases.au_pd_job(sigma, directions)
    minus, plus = (side.orientation[:, 0] for side in list_modes(job).reference.sides)
    angle = np.degrees(np.arctan2(plus[1], plus[0]) - np.arctan2(minus[1], minus[0])) % 90
    max_twist = 10 if sigma == (1, 1) else 3
    # The points crowd toward the coincidence, where the curves turn quickly.
    twists = np.sinh(np.linspace(-3, 3, 21)) / np.sinh(3) * max_twist
    solved = sweep(job, vary="twist", values=twists)
    # Angles of t, -t and 90 - t are the same interface.
    if angle > 45 + ANGLE_TOLERANCE:
        return TwistCurve(90 - angle, angles=90 - angle - twists, sweep=solved)
    return TwistCurve(angle, angles=angle + twists, sweep=solved)


def au_pd() -> Figure:
    """Draw Figure 2: two networks of Au/Pd, and the spacing, character and Q around each coincidence."""
    sheet = Sheet((PAGE_WIDTH, 9.0))
    _draw_plan_with_legend(sheet, solve(example_job("au-pd-1-1"), twist=0), "(a) Au/Pd 1:1", left=0.75)
    _draw_plan_with_legend(sheet, cases.solved("au-pd-9-10"), "(b) Au/Pd 9:10", left=4.0)
    panels = [sheet.panel(left=0.75, top=4.3 + 1.3 * row, width=PAGE_WIDTH - 0.95, height=1.18) for row in range(3)]
    spacing_panel, character_panel, q_panel = panels

    entries = []
    all_spacings = []
    for index, (sigma, directions) in enumerate(COINCIDENCES):
        curve = twist_curve(sigma, directions)
        spacings = curve.sweep["spacing_1"]
        if not np.isfinite(spacings).all():
            raise ArithmeticError(f"the first array of {sigma} is not in every network")
        style = line_style(index)
        quantities = (spacings, curve.sweep["character_1"], np.log10(curve.sweep["Q"]))
        for panel, values in zip(panels, quantities, strict=True):
            panel.plot(curve.angles, values, color=style.colour, ls=style.dashes)
            panel.axvline(curve.coincidence_angle, color="#dddddd", lw=0.5, zorder=0)
        entries.append(line_entry(index, f"{sigma[0]}:{sigma[1]} at {curve.coincidence_angle:.1f}°"))
        all_spacings += spacings.tolist()
    spacing_panel.plot(list(cases.MEASURED_AU_PD), list(cases.MEASURED_AU_PD.values()), **_MEASURED_STYLE)
    entries.append(legend_entry("measured", **_MEASURED_STYLE))

    use_log_scale_if_wide(spacing_panel, np.array(all_spacings))
    for panel, letter, label in zip(panels, "cde", ("spacing (Å)", "character (°)", "log₁₀ Q"), strict=True):
        panel.set(xlim=(-0.5, 45.5), ylabel=label)
        panel.tick_params(labelbottom=panel is q_panel)
        panel.text(0.84, 0.95, f"({letter})", transform=panel.transAxes, va="top")
    character_panel.set(yticks=[0, 30, 60, 90], ylim=(0, 95))
    q_panel.set_xlabel("twist away from cube on cube (°)")
    sheet.key(left=0.75, top=8.5, handles=entries, columns=4, fontsize=SMALL_FONT, labelcolor=GREY)
    return sheet
