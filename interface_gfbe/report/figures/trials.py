"""A search for the lowest structure: the energy of each trial, against the atoms at the interface and the work done."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import Options
from interface_gfbe.report.figures.wording import interface_name
from interface_gfbe.results.relaxation import Relaxation

# The energy axis holds this fraction of the relaxed trials, so that a few poor ones do not set its scale.
SHOWN_TRIAL_FRACTION = 0.9
# In J/m^2: the least range of the energy axis.
MIN_ENERGY_RANGE = 0.01

_MOVE_LABELS = {
    "random": "random start",
    "symmetric": "symmetric start",
    "local": "local moves",
    "anneal": "anneal",
    "seed": "predicted network",
    "rewire": "switched bonds",
}


def draw(found: Relaxation) -> Figure:
    """Draw the relaxed trials against their filling on the left, and in the order of the search on the right."""
    trials = found.trials
    work = np.cumsum([trial.work for trial in trials]) / 1e6
    moves = np.array([trial.move for trial in trials])
    is_relaxed = np.array([trial.status == "relaxed" for trial in trials])
    energies = np.array([trial.energy for trial in trials], dtype=float)
    fillings = np.array([trial.filling for trial in trials], dtype=float)

    sheet = Sheet((PAGE_WIDTH, 3.7))
    sheet.title(f"{interface_name(found.job)}: {found.energy:.4f} J/m², the lowest found")
    filling_panel = sheet.panel(left=0.8, top=0.4, width=2.8, height=2.4)
    work_panel = sheet.panel(left=4.0, top=0.4, width=2.8, height=2.4)

    entries = []
    for index, (move, label) in enumerate(_MOVE_LABELS.items()):
        chosen = is_relaxed & (moves == move)
        if chosen.any():
            style = line_style(index)
            marker: Options = {
                "ls": "none",
                "marker": style.marker,
                "ms": 3,
                "mec": style.colour,
                "mfc": "none",
                "mew": 0.6,
            }
            entries += filling_panel.plot(fillings[chosen], energies[chosen], label=label, gid=move, **marker)
            work_panel.plot(work[chosen], energies[chosen], **marker)

    minima_fillings = [minimum.filling for minimum in found.minima]
    minima_energies = [minimum.energy for minimum in found.minima]
    entries += filling_panel.plot(minima_fillings, minima_energies, "k*", ms=6, label="thickened", gid="minima")
    # fmin passes over NaN, so the curve starts at the first relaxed trial.
    lowest_so_far = np.fmin.accumulate(np.where(is_relaxed, energies, np.nan))
    entries += work_panel.step(work, lowest_so_far, where="post", color=GREY, label="lowest so far")

    most_trials = np.quantile(energies[is_relaxed], SHOWN_TRIAL_FRACTION)
    highest = max(most_trials, *minima_energies, found.energy + MIN_ENERGY_RANGE)
    margin = 0.05 * (highest - found.energy)
    for panel in (filling_panel, work_panel):
        panel.set_ylim(found.energy - margin, highest + margin)
        panel.yaxis.set_major_locator(MaxNLocator(5))
    filling_panel.set(xlim=(-0.04, 1.04), xlabel="atoms at the interface (share of a plane)", ylabel="energy (J/m²)")
    work_panel.set(xlabel="work (millions of forces on one atom)", yticklabels=[])
    sheet.key(left=MARGIN, top=3.25, handles=entries, columns=4)
    return sheet
