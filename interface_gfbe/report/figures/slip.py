"""The gamma surface, and beside it the relaxed lines as the misfit energy at each point of the terrace."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.slip import SlipField
from interface_gfbe.energy.slip_lines import interpolate_on_grid, stable_states
from interface_gfbe.report.figures.palette import COLOURS, FAULT_COLOURS
from interface_gfbe.report.figures.panels import draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.sheet import PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.wording import interface_name, printable_line, with_overbars
from interface_gfbe.results.slip import Slip

# In inches: the edge of each square panel.
PANEL_SIDE = 2.5
# The points along each edge of the image of the lines. The gamma surface, which is smooth, takes every third.
PIXELS = 600
# A panel spans this many of the longer period: of the gamma surface, or of the pattern of lines.
SHOWN_PERIODS = 2.0
# A two-dimensional field is thinned to about this many points along an edge for the dots on the gamma surface.
DOTS_PER_EDGE = 80
# In characters: the most of a potential's name that the title has room for.
MAX_SOURCE_LENGTH = 40


def draw(slip: Slip) -> Figure:
    """Draw the gamma surface, and the relaxed lines too if the slip of a network was worked out."""
    field = slip.field
    lines = slip.lines
    sheet = Sheet((PAGE_WIDTH if field else PANEL_SIDE + 1.4, PANEL_SIDE + 1.35))
    terrace = with_overbars(slip.result.reference.minus.terrace_label)
    source = printable_line(slip.source)[:MAX_SOURCE_LENGTH]
    sheet.write(left=0.1, top=0.08, text=f"{interface_name(slip.result.job)} on {terrace}, with {source}")

    gamma_panel = sheet.panel(left=0.55, top=0.5, width=PANEL_SIDE, height=PANEL_SIDE)
    gamma_panel.set_title("Gamma surface")
    _draw_gamma_surface(sheet, gamma_panel, slip.gamma)
    footnote = "Circles mark the terrace, and triangles its faults." if slip.faults else "Circles mark the terrace."

    if field is not None and lines is not None:
        _draw_occurring_slips(gamma_panel, field)
        lines_panel = sheet.panel(left=PAGE_WIDTH - PANEL_SIDE - 0.4, top=0.5, width=PANEL_SIDE, height=PANEL_SIDE)
        lines_panel.set_title(f"Relaxed lines: {lines.topology}, {slip.energy:.3g} J/m²")
        _draw_relaxed_lines(lines_panel, field.smoothed(PIXELS // 2))
        footnote += " Dots are the slips that occur. On the right, dark is high in energy"
        footnote += ", and faults are tinted." if lines.fault_share else "."
    sheet.footnote(footnote, left=0.1, top=PANEL_SIDE + 1.1)
    return sheet


def _square_grid(half_width: float) -> Array:
    """Return x and y over a square around the origin as (2, PIXELS, PIXELS), with y changing from row to row."""
    coordinates = np.linspace(-half_width, half_width, PIXELS)
    return np.array(np.meshgrid(coordinates, coordinates))


def _draw_gamma_surface(sheet: Sheet, panel: Axes, gamma: GammaSurface) -> None:
    """Draw the energy against the slip with its colour bar, and mark the periodic images of each minimum."""
    half_width = SHOWN_PERIODS * np.linalg.norm(gamma.lattice, axis=1).max() / 2
    slips = _square_grid(half_width)[:, ::3, ::3]
    energies = gamma.at(slips)[0]
    contours = panel.contourf(*slips, energies, 16, cmap="cividis")
    bar_panel = sheet.panel(left=0.55 + PANEL_SIDE + 0.08, top=0.5, width=0.08, height=PANEL_SIDE)
    sheet.colorbar(contours, cax=bar_panel).set_label("J/m²", labelpad=2)

    # Four periods to each side are more than the panel shows.
    translations = (np.indices((9, 9)).reshape(2, -1).T - 4) @ gamma.lattice
    for index, minimum in enumerate(gamma.hollows):
        marker = "o" if index == 0 else "^"  # The first minimum is the perfect terrace.
        panel.plot(*(translations + minimum).T, marker, ms=4, mfc="white", mec="k", mew=0.5, gid=f"hollow-{index}")
    limits = (-half_width, half_width)
    panel.set(xlim=limits, ylim=limits, xlabel="slip along e₁ (Å)", ylabel="slip along e₂ (Å)")


def _draw_occurring_slips(panel: Axes, field: SlipField) -> None:
    """Put a dot on the gamma surface for the slip at each point of the terrace, taken into the cell at the origin."""
    stride = max(1, max(field.jump.shape) // DOTS_PER_EDGE) if field.model.area else 1
    slips = field.slip[:, ::stride, ::stride].reshape(2, -1).T
    lattice = field.model.gamma.lattice
    slips = slips - np.rint(slips @ np.linalg.inv(lattice)) @ lattice
    panel.plot(*slips.T, ".", ms=1, mew=0, color=COLOURS[1], gid="slips", rasterized=True)


def _draw_relaxed_lines(panel: Axes, field: SlipField) -> None:
    """Draw the misfit energy over the terrace, in which the cores of lines are dark, and tint the faults."""
    model = field.model
    half_width = SHOWN_PERIODS * model.lengths.max() / 2
    grid = _square_grid(half_width)
    cell_fractions = grid.reshape(2, -1).T @ model.torus[1].T

    def as_image(values: Array) -> Array:
        """Interpolate values on the field's periodic grid, linearly, at the pixels."""
        return interpolate_on_grid(values, cell_fractions, order=1).reshape(PIXELS, PIXELS)

    misfit_energy = model.gamma.at(field.slip)[0]
    extent = (-half_width, half_width, -half_width, half_width)
    panel.imshow(as_image(misfit_energy), cmap="Greys", origin="lower", extent=extent, gid="misfit")
    is_faulted = stable_states(field).kinds > 0
    if is_faulted.any():
        faults = panel.contourf(
            *grid, as_image(is_faulted.astype(float)), [0.5, 2], colors=FAULT_COLOURS[:1], alpha=0.3
        )
        faults.set_gid("faults")
    hide_ticks(panel)
    draw_scale_bar(panel)
