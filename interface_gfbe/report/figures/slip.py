"""The gamma surface, and beside it the relaxed lines as the energy that each point of the terrace holds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.slip import SlipField
from interface_gfbe.energy.slip_lines import sampled, stable_states
from interface_gfbe.report.figures.palette import COLOURS, FAULT_COLOURS
from interface_gfbe.report.figures.style import GREY, PAGE_WIDTH, SMALL, Sheet, bare, scale_bar
from interface_gfbe.report.figures.wording import barred, names, printable_line
from interface_gfbe.results.slip import Slip

SIDE = 2.5
PIXELS = 600
# The window holds this many periods of the slips, and of the lines.
PERIODS = 2.0


def _window(half: float) -> Array:
    """(2, PIXELS, PIXELS), with y down the rows."""
    return np.array(np.meshgrid(*[np.linspace(-half, half, PIXELS)] * 2))


def _surface(sheet: Sheet, panel: Axes, gamma: GammaSurface) -> None:
    half = PERIODS * np.linalg.norm(gamma.lattice, axis=1).max() / 2
    slips = _window(half)[:, ::3, ::3]
    filled = panel.contourf(*slips, gamma.at(slips)[0], 16, cmap="cividis")
    sheet.colorbar(filled, sheet.panel(0.55 + SIDE + 0.08, 0.5, 0.08, SIDE)).set_label("J/m²", labelpad=2)
    cells = (np.indices((9, 9)).reshape(2, -1).T - 4) @ gamma.lattice
    for i, hollow in enumerate(gamma.hollows):
        panel.plot(*(cells + hollow).T, "^" if i else "o", ms=4, mfc="white", mec="k", mew=0.5, gid=f"hollow-{i}")
    panel.set(xlim=(-half, half), ylim=(-half, half), xlabel="slip along e₁ (Å)", ylabel="slip along e₂ (Å)")


def _lines(panel: Axes, field: SlipField) -> None:
    model, half = field.model, PERIODS * field.model.lengths.max() / 2
    places = _window(half)
    shares = places.reshape(2, -1).T @ model.torus[1].T
    energies = sampled(model.gamma.at(field.slip)[0], shares, 1).reshape(PIXELS, PIXELS)
    panel.imshow(energies, "Greys", origin="lower", extent=(-half, half, -half, half), gid="misfit")
    if (faulted := stable_states(field)[1] > 0).any():
        inside = sampled(faulted.astype(float), shares, 1).reshape(PIXELS, PIXELS)
        panel.contourf(*places, inside, [0.5, 2], colors=FAULT_COLOURS[:1], alpha=0.3).set_gid("faults")
    bare(panel)
    scale_bar(panel)


def _path(panel: Axes, field: SlipField) -> None:
    """Where on the gamma surface the terrace's points lie."""
    stride = max(1, max(field.jump.shape) // 80) if field.model.area else 1
    slips, lattice = field.slip[:, ::stride, ::stride].reshape(2, -1).T, field.model.gamma.lattice
    slips = slips - np.rint(slips @ np.linalg.inv(lattice)) @ lattice
    panel.plot(*slips.T, ".", ms=1, mew=0, color=COLOURS[1], gid="slips", rasterized=True)


def draw(slip: Slip) -> Figure:
    field, lines, reference = slip.field, slip.lines, slip.result.reference
    sheet = Sheet((PAGE_WIDTH if field else SIDE + 1.4, SIDE + 1.35))
    title = "{} / {}".format(*names(slip.result.job)) + f" on {barred(reference.minus.terrace_label)}"
    sheet.write(0.1, 0.08, f"{title}, with {printable_line(slip.source)[:40]}")
    left = sheet.panel(0.55, 0.5, SIDE, SIDE)
    left.set_title("Gamma surface")
    _surface(sheet, left, slip.gamma)
    note = "Circles mark the terrace" + ", and triangles its faults" * bool(slip.faults) + "."
    if field is not None and lines is not None:
        _path(left, field)
        right = sheet.panel(PAGE_WIDTH - SIDE - 0.4, 0.5, SIDE, SIDE)
        right.set_title(f"Relaxed lines: {lines.topology}, {slip.energy:.3g} J/m²")
        _lines(right, field.smoothed(PIXELS // 2))
        note += " Dots are the slips that occur. On the right, dark is high in energy"
        note += ", and faults are tinted." if lines.fault_share else "."
    sheet.write(0.1, SIDE + 1.1, note, size=SMALL, color=GREY)
    return sheet
