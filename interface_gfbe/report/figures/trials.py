"""A search for the lowest structure: the energy of each trial, against the atoms at the interface and the work done."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from interface_gfbe.report.figures.palette import look
from interface_gfbe.report.figures.style import GREY, PAGE_WIDTH, Options, Sheet
from interface_gfbe.report.figures.wording import names
from interface_gfbe.results.relaxation import Relaxation

_MOVES = {
    "random": "random start",
    "symmetric": "symmetric start",
    "local": "local moves",
    "anneal": "anneal",
    "seed": "predicted network",
    "rewire": "switched bonds",
}
# The share of the trials that the energy axis holds.
SHOWN = 0.9


def draw(found: Relaxation) -> Figure:
    work = np.cumsum([trial.work for trial in found.trials]) / 1e6
    moves = np.array([trial.move if trial.status == "relaxed" else "" for trial in found.trials])
    energies, fillings = np.array([[trial.energy, trial.filling] for trial in found.trials], dtype=float).T
    sheet = Sheet((PAGE_WIDTH, 3.7))
    sheet.write(0.15, 0.1, "{} / {}".format(*names(found.job)) + f": {found.energy:.4f} J/m², the lowest found")
    left, right = (sheet.panel(0.8 + 3.2 * i, 0.4, 2.8, 2.4) for i in (0, 1))
    keys = []
    for i, (move, label) in enumerate(_MOVES.items()):
        style: Options = {"ls": "none", "marker": look(i).marker, "ms": 3, "mfc": "none", "mew": 0.6}
        if (own := moves == move).any():
            keys += left.plot(fillings[own], energies[own], mec=look(i).colour, label=label, gid=move, **style)
            right.plot(work[own], energies[own], mec=look(i).colour, **style)
    thick = np.array([[minimum.filling, minimum.energy] for minimum in found.minima]).T
    keys += left.plot(*thick, "k*", ms=6, label="thickened", gid="minima")
    lowest = np.minimum.accumulate(np.where(moves != "", energies, np.inf))
    keys += right.step(work, np.where(lowest < np.inf, lowest, np.nan), where="post", color=GREY, label="lowest so far")
    top = max(np.quantile(energies[moves != ""], SHOWN), thick[1].max(), found.energy + 0.01)
    for panel in (left, right):
        panel.set_ylim(found.energy - 0.05 * (top - found.energy), top + 0.05 * (top - found.energy))
        panel.yaxis.set_major_locator(MaxNLocator(5))
    left.set(xlim=(-0.04, 1.04), xlabel="atoms at the interface (share of a plane)", ylabel="energy (J/m²)")
    right.set(xlabel="work (millions of forces on one atom)", yticklabels=[])
    sheet.key(0.15, 3.25, keys, 4)
    return sheet
