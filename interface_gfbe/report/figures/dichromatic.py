"""The dichromatic pattern of the reference state, with its coincidence (CSL) and DSC lattices."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon

from interface_gfbe._arrays import Array
from interface_gfbe.job.job import Job
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.report.figures.legends import legend_entry, legend_shape
from interface_gfbe.report.figures.palette import COLOURS, GREY
from interface_gfbe.report.figures.panels import centre_limits, draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.pattern_slices import (
    SITE_TOLERANCE,
    PatternSlice,
    edge_on_direction,
    edge_on_slice,
    shortest_translation,
    terrace_slice,
)
from interface_gfbe.report.figures.sheet import MARGIN, PAGE_WIDTH, Sheet
from interface_gfbe.report.figures.style import POINTS_PER_INCH, SMALL_FONT, Options
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import crystal_names, length_text, with_overbars

# About the most sites of each crystal that one panel shows.
MAX_SITES = 2500
# A DSC grid with more lines across the panel is too fine to draw.
MAX_GRID_LINES = 110
# In inches: the edge of each of the two square panels.
PANEL_SIDE = 3.27
# The size of the marker of a site off the page, relative to one in the page.
OFF_PAGE_SCALE = 0.55

_CSL_FILL = "#ffe9a3"
_CSL_OUTLINE = "#7a5c00"
_GRID_COLOUR = "#c9c9c9"
_MINUS_MARKER: Options = {"marker": "o", "mfc": "white", "mec": COLOURS[0]}
_PLUS_MARKER: Options = {"marker": "o", "color": COLOURS[1]}
_HOW_TO_READ = (
    "Lattice points of the reference state, not atoms. Large marks lie in the page, small ones off it.\n"
    "The grid has the DSC vectors in the terrace (left), and the projection of all of them (right)."
)


def draw(view: View) -> Figure:
    """Draw the pattern on the terrace at the left, and edge on at the right."""
    reference = view.result.reference
    entries = _legend_entries(view.result.job)
    # The samples are short, so the legend needs an inch less than ``legend_shape`` reckons with.
    legend = legend_shape(entries, width=PAGE_WIDTH + 1)
    sheet = Sheet((PAGE_WIDTH, PANEL_SIDE + 1.4 + legend.height))

    panels = (
        (terrace_slice(reference), _terrace_title(reference)),
        (edge_on_slice(reference), _edge_on_title(reference)),
    )
    for column, (pattern_slice, title) in enumerate(panels):
        left = MARGIN + (PANEL_SIDE + 0.16) * column
        panel = sheet.panel(left, top=0.45, width=PANEL_SIDE, height=PANEL_SIDE)
        panel.set_title(title, size=SMALL_FONT)
        remarks = _draw_slice(panel, reference, pattern_slice)
        sheet.write(left, top=PANEL_SIDE + 0.67, text="\n".join(remarks), size=SMALL_FONT - 0.5, color=GREY)
    edge_on_panel = sheet.axes[1]
    edge_on_panel.axhline(0, color="k", lw=0.9, zorder=1.6)

    legend_top = PANEL_SIDE + 0.97
    sheet.key(MARGIN, legend_top, entries, columns=legend.columns, handlelength=1.5, columnspacing=1.5)
    sheet.footnote(_HOW_TO_READ, top=legend_top + legend.height + 0.06)
    return sheet


def _legend_entries(job: Job) -> list[Artist]:
    minus, plus = crystal_names(job)
    return [
        legend_entry(minus, ls="none", **_MINUS_MARKER),
        legend_entry(plus, ls="none", ms=4.2, **_PLUS_MARKER),
        legend_entry("both", ls="none", marker="s", ms=5, color="k"),
        Patch(fc=_CSL_FILL, ec=_CSL_OUTLINE, lw=0.8, label="CSL cell"),
        legend_entry("DSC grid", color="#aaaaaa", lw=0.6),
    ]


def _terrace_title(reference: ReferenceState) -> str:
    planes = " ∥ ".join(with_overbars(side.terrace_label) for side in reference.sides)
    return f"On the terrace {planes}\nΣ {reference.sigma[0]}:{reference.sigma[1]} in the plane"


def _edge_on_title(reference: ReferenceState) -> str:
    """Return the direction of view in both crystals, and the Sigma in three dimensions."""
    along = edge_on_direction(reference)
    directions = " ∥ ".join(with_overbars(side.direction_label(along)) for side in reference.sides)
    lattices = reference.bicrystallography
    coincidence = "no CSL in 3D" if lattices is None else f"Σ {lattices.sigma[0]}:{lattices.sigma[1]} in 3D"
    return f"Edge on, along {directions}\n{coincidence}; the line is the terrace"


def _draw_slice(panel: Axes, reference: ReferenceState, pattern_slice: PatternSlice) -> list[str]:
    """Draw a square of a slice around its CSL cell, and return remarks on what had to be left out."""
    lattices = [side.lattice for side in reference.sides]
    site_spacing = min(shortest_translation(lattice) for lattice in lattices)
    csl = np.zeros((2, 2)) if pattern_slice.csl is None else pattern_slice.csl
    cell_corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ csl
    cell_extent = np.ptp(cell_corners, axis=0).max()

    # The square holds the cell with a margin, and at least six sites across, unless that makes too many sites.
    wanted_half_width = max(0.58 * cell_extent, 0.5 * cell_extent + site_spacing, 3.1 * site_spacing)
    site_density = max(_sites_per_area(pattern_slice, lattice, site_spacing) for lattice in lattices)
    half_width = min(wanted_half_width, np.sqrt(MAX_SITES / site_density) / 2)
    remarks = []
    if cell_extent > 2 * half_width:
        centre = np.zeros(2)
        remarks.append(f"The CSL cell is {length_text(cell_extent)} across: only a corner is shown.")
    else:
        centre = cell_corners.mean(axis=0)
    centre_limits(panel, centre, half_width)
    hide_ticks(panel)

    if pattern_slice.csl is not None:
        # The cell's fill lies under the grid, and its outline above.
        panel.add_patch(Polygon(cell_corners, fc=_CSL_FILL, ec="none", zorder=0.5, gid="csl"))
        panel.add_patch(Polygon(cell_corners, fill=False, ec=_CSL_OUTLINE, lw=0.8, zorder=1.5))
    if pattern_slice.dsc is not None:
        if _grid_line_count(pattern_slice.dsc, half_width) > MAX_GRID_LINES:
            shortest = np.linalg.norm(pattern_slice.dsc, axis=1).min()
            remarks.append(f"The DSC grid, of {length_text(shortest)}, is too fine to draw.")
        else:
            _draw_grid(panel, pattern_slice.dsc, centre, half_width)

    # A marker is 0.3 site spacings across, up to 8 points. Sites just outside the square may reach into it.
    marker_size = min(8.0, 0.3 * site_spacing * PANEL_SIDE * POINTS_PER_INCH / (2 * half_width))
    _draw_sites(panel, reference, pattern_slice, centre, half_width + site_spacing / 2, marker_size)
    draw_scale_bar(panel)
    return remarks


def _sites_per_area(pattern_slice: PatternSlice, lattice: Array, site_spacing: float) -> float:
    """Estimate a lattice's sites in a slice per square angstrom of the page.

    Both faces of the slice may hold a plane of sites, so the distance between such planes is added to its thickness.
    """
    normal_toward_eye = pattern_slice.axes[2, 2]
    is_edge_on = normal_toward_eye == 0
    plane_distance = site_spacing if is_edge_on else lattice[2, 2] * normal_toward_eye
    return (np.ptp(pattern_slice.depths) + plane_distance) / abs(np.linalg.det(lattice))


def _grid_line_count(basis: Array, half_width: float) -> float:
    """Return how many lines of the denser of a grid's two families lie within the panel's width."""
    reciprocal = np.linalg.inv(basis).T
    return 2 * half_width * np.linalg.norm(reciprocal, axis=1).max()


def _draw_grid(panel: Axes, basis: Array, centre: Array, half_width: float) -> None:
    """Draw lines along both vectors of a (2, 2) basis, through all points of its lattice in a square."""
    reciprocal = np.linalg.inv(basis).T
    # Line number k of a family lies where x . across = k, and runs along the other basis vector.
    for across, along in zip(reciprocal, unit(basis[::-1]), strict=True):
        at_centre = centre @ across
        to_corner = half_width * np.abs(across).sum()
        line_numbers = np.arange(np.ceil(at_centre - to_corner), at_centre + to_corner)
        nearest_to_centre = centre + np.outer(line_numbers - at_centre, across / (across @ across))
        ends = nearest_to_centre[:, None] + np.outer([-2 * half_width, 2 * half_width], along)
        panel.add_collection(LineCollection(list(ends), colors=_GRID_COLOUR, linewidths=0.35, zorder=1), autolim=False)


def _draw_sites(
    panel: Axes, reference: ReferenceState, pattern_slice: PatternSlice, centre: Array, half_width: float, size: float
) -> None:
    """Mark the sites of minus, of plus and of both within a square.

    Args:
        panel: The panel to draw on.
        reference: The state whose lattices are drawn.
        pattern_slice: The slice that the sites lie in.
        centre: (x, y) of the square, in angstrom.
        half_width: Half its edge.
        size: The diameter of the marker of a site of minus in the page, in points.
    """
    minus_lattice, plus_lattice = (side.lattice for side in reference.sides)
    minus_sites = pattern_slice.sites(minus_lattice, centre, half_width)
    plus_sites = pattern_slice.sites(plus_lattice, centre, half_width)
    is_shared = pattern_slice.lie_on_lattice(minus_sites, plus_lattice)
    only_plus = plus_sites[~pattern_slice.lie_on_lattice(plus_sites, minus_lattice)]

    def mark(name: str, sites: Array, marker: Options, *, marker_size: float, zorder: float) -> None:
        """Draw the sites off the page small, and above them those in the page."""
        in_page = np.abs(sites[:, 2]) < SITE_TOLERANCE
        options: Options = {"ls": "none", "mew": min(1.0, size / 6), **marker}
        small = marker_size * OFF_PAGE_SCALE
        panel.plot(*sites[~in_page, :2].T, ms=small, gid=f"{name}-behind", zorder=zorder, **options)
        panel.plot(*sites[in_page, :2].T, ms=marker_size, gid=name, zorder=zorder + 0.5, **options)

    mark("minus", minus_sites[~is_shared], _MINUS_MARKER, marker_size=size, zorder=2)
    mark("shared", minus_sites[is_shared], {"marker": "s", "color": "k"}, marker_size=max(size, 4) * 0.8, zorder=2)
    mark("plus", only_plus, _PLUS_MARKER, marker_size=size * 0.7, zorder=2.25)
