"""The grains and the interfaces of a frame in their box, over charts of area and energy against disorientation."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.layout import InterfaceLayout, box_edges, box_shifts
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.report.figures.labels import Labeller
from interface_gfbe.report.figures.palette import GREY, VERDICT_COLOURS
from interface_gfbe.report.figures.panels import centre_limits, draw_scale_bar, hide_ticks
from interface_gfbe.report.figures.sheet import MARGIN, Block, Sheet
from interface_gfbe.report.figures.style import SMALL_FONT
from interface_gfbe.report.tables.measured_sentences import counted
from interface_gfbe.results.measurement import AnalysedAtoms

# From the box toward the viewer. It is along no low-index direction, so that few planes are seen edge-on.
EYE = unit(np.array([0.55, -0.75, 0.42]))
# In inches: the side of a view of the box, the room to the left of a chart, and a chart's size.
VIEW_SIDE = 3.27
CHART_LEFT = 0.65
CHART_SIZE = (2.1, 1.3)
# The width of an atom's disc, in mean spacings of the atoms and at most in pixels; and the most pixels across a view.
ATOM_WIDTH = 1.4
PIXELS_PER_ATOM = 11
MAX_PIXELS = 700
# In angstrom: depths that differ by less count as equal.
DEPTH_STEP = 0.01
# A grain is numbered if it has this fraction of the pixels that show atoms.
MIN_NUMBERED_SHARE = 0.008
# In degrees: the width of a bar of the histogram.
ANGLE_BIN = 5.0
# The most interfaces that are numbered in the view.
MAX_NUMBERED = 12
# The opacity of a facet that has lines, and of any other, through which those must show.
OPACITY_WITH_LINES = 0.75
OPACITY_WITHOUT = 0.22

_EMPTY = -2
_NO_GRAIN_COLOUR = (58, 58, 58, 255)
_LABEL_BOX = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}


def _view_axes() -> Array:
    """Return (2, 3): the directions that point right and up on paper. The file's z is upright."""
    right = unit(np.cross([0, 0, 1], EYE))
    return np.array([right, np.cross(EYE, right)])


def _draw_triad(panel: Axes, axes: Array) -> None:
    """Draw the file's x, y and z in the lower right corner."""
    foot = np.array([0.88, 0.0])
    for name, direction in zip("xyz", axes.T, strict=True):
        tip = foot + 0.07 * direction
        panel.plot(*np.array([foot, tip]).T, color="k", lw=0.8, transform=panel.transAxes, clip_on=False)
        x, y = tip + 0.022 * unit(direction)
        panel.text(x, y, name, size=SMALL_FONT, ha="center", va="center", transform=panel.transAxes)


def _box_panel(sheet: Sheet, left: float, top: float, frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> Axes:
    """Add a panel that has the edges of the box, and room for all facets."""
    panel = sheet.panel(left, top, VIEW_SIDE, VIEW_SIDE)
    axes = _view_axes()
    edges = box_edges(frame) @ axes.T
    points = np.vstack([edges.reshape(-1, 2), *(layout.outline @ axes.T for layout in layouts)])
    centre_limits(panel, (points.min(axis=0) + points.max(axis=0)) / 2, 0.52 * np.ptp(points, axis=0).max())
    hide_ticks(panel, frame=False)
    panel.add_collection(LineCollection(list(edges), colors="k", linewidths=0.5, zorder=0, gid="box"))
    draw_scale_bar(panel)
    _draw_triad(panel, axes)
    return panel


def _grain_image(panel: Axes, positions: Array, grains: Array, atom_width: float) -> Array:
    """Return (rows, columns) from the panel's lower left corner: the grain of the nearest atom at each pixel.

    An atom of no grain gives -1, and no atom gives ``_EMPTY``.

    Args:
        panel: A square panel with its limits set.
        positions: (n, 3) of the atoms.
        grains: (n,) their grains' numbers.
        atom_width: The diameter of an atom's disc, in angstrom.
    """
    from scipy.ndimage import maximum_filter

    corner, far_corner = np.transpose([panel.get_xlim(), panel.get_ylim()])
    side = far_corner[0] - corner[0]
    pixel_count = int(np.clip(PIXELS_PER_ATOM * side / atom_width, 1, MAX_PIXELS))
    pixels = np.floor((positions @ _view_axes().T - corner) * pixel_count / side).astype(np.int64)
    in_view = ((pixels >= 0) & (pixels < pixel_count)).all(axis=1)

    # One number holds an atom's depth and, in its lowest digits, its grain. So the greatest tells the nearest's grain.
    depths = positions @ EYE
    base = int(grains.max()) - _EMPTY + 1
    keys = ((depths - depths.min()) / DEPTH_STEP).astype(np.int64) * base + (grains - _EMPTY)
    nearest = np.zeros(pixel_count**2, np.int64)
    np.maximum.at(nearest, (pixels @ [1, pixel_count])[in_view], keys[in_view])

    radius = 0.5 * atom_width * pixel_count / side
    offsets = np.arange(-int(radius), int(radius) + 1)
    disc = np.hypot(offsets[:, None], offsets) <= radius
    return maximum_filter(nearest.reshape(pixel_count, pixel_count), footprint=disc) % base + _EMPTY


def _draw_grains(panel: Axes, frame: MeasuredFrame, analysed: AnalysedAtoms) -> None:
    """Draw the atoms that can be seen from outside in the colours of their grains, and number the grains."""
    crystal = frame.crystals[frame.grains[0].crystal]
    spacing = float(np.cbrt(abs(np.linalg.det(crystal.primitive)) / len(crystal.positions)))
    # The atoms of a free surface belong to no grain, and would hide them all.
    is_drawn = (analysed.detail.grain >= 0) | (analysed.detail.interface >= 0)
    positions = analysed.atoms.positions[is_drawn]
    positions += box_shifts(positions, frame)
    grains = _grain_image(panel, positions, analysed.detail.grain[is_drawn], ATOM_WIDTH * spacing)

    # The strong colours come before the pale ones.
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2], bytes=True)
    colours = palette[grains % len(palette)]
    colours[grains == -1] = _NO_GRAIN_COLOUR
    colours[grains == _EMPTY] = 0
    extent = (*panel.get_xlim(), *panel.get_ylim())
    panel.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="none", zorder=1, gid="atoms")
    # The edges at the nearest corner part the three faces that are seen.
    edges = box_edges(frame)
    depths = (edges @ EYE).max(axis=1)
    nearest_edges = edges[np.isclose(depths, depths.max())] @ _view_axes().T
    panel.add_collection(LineCollection(list(nearest_edges), colors="white", linewidths=0.6, zorder=2))

    labeller = Labeller(panel)
    numbers, counts = np.unique(grains[grains >= 0], return_counts=True)
    for number in numbers[counts >= MIN_NUMBERED_SHARE * np.count_nonzero(grains != _EMPTY)]:
        row, column = _densest_place(np.argwhere(grains == number)) / len(grains)
        place = np.interp(column, [0, 1], panel.get_xlim()), np.interp(row, [0, 1], panel.get_ylim())
        labeller.put(place, str(number), gap=-4, bbox=_LABEL_BOX)


def _densest_place(places: Array) -> Array:
    """Return the one of some (n, 2) places that is nearest to most others. A grain may show as several patches."""
    sample = places[:: 1 + len(places) // 200]
    distances = np.linalg.norm(sample[:, None] - sample, axis=2)
    return sample[np.quantile(distances, 0.3, axis=1).argmin()]


def _draw_facets(panel: Axes, frame: MeasuredFrame, layouts: Sequence[InterfaceLayout]) -> None:
    """Draw the facets from the furthest to the nearest, and then their lines."""
    axes = _view_axes()
    # Facets with lines come last, so that none is hidden.
    interfaces = frame.interfaces
    order = sorted(range(len(layouts)), key=lambda at: (bool(interfaces[at].lines), interfaces[at].centre @ EYE))
    fills = []
    for index in order:
        opacity = OPACITY_WITH_LINES if interfaces[index].lines else OPACITY_WITHOUT
        fills.append(to_rgba(VERDICT_COLOURS[interfaces[index].verdict], opacity))
    polygons = [layouts[index].outline @ axes.T for index in order]
    rims = to_rgba(GREY, 0.5)
    panel.add_collection(PolyCollection(polygons, facecolors=fills, edgecolors=rims, linewidths=0.3, gid="facets"))
    paths = []
    for interface, layout in zip(interfaces, layouts, strict=True):
        paths += [piece @ axes.T for line in interface.lines for piece in layout.pieces(line.points)]
    panel.add_collection(LineCollection(paths, colors="k", linewidths=0.9, zorder=3, gid="lines"))

    labeller = Labeller(panel)
    for index in sorted(range(len(layouts)), key=lambda at: not interfaces[at].lines)[:MAX_NUMBERED]:
        labeller.put(layouts[index].outline.mean(axis=0) @ axes.T, str(index), gap=-4, bbox=_LABEL_BOX)


def _draw_histogram(panel: Axes, frame: MeasuredFrame) -> None:
    """Draw the share of the area at each disorientation, divided by what is known of the lines."""
    angles = np.array([interface.disorientation for interface in frame.interfaces])
    areas = np.array([interface.area for interface in frame.interfaces])
    verdicts = np.array([interface.verdict for interface in frame.interfaces])
    bounds = ANGLE_BIN * np.arange(angles.max() // ANGLE_BIN + 2)
    below = np.zeros(len(bounds) - 1)
    for verdict, colour in VERDICT_COLOURS.items():
        shares, _ = np.histogram(angles, bounds, weights=100 * areas * (verdicts == verdict) / areas.sum())
        panel.bar(bounds[:-1], shares, ANGLE_BIN, below, align="edge", color=colour, ec="white", lw=0.4, gid=verdict)
        below = below + shares
    panel.set(xlim=(0, bounds[-1]), ylim=(0, 1.05 * below.max()), xlabel="disorientation (°)", ylabel="area (%)")


def _draw_energies(panel: Axes, frame: MeasuredFrame) -> None:
    """Draw each interface's energy against its disorientation."""
    for verdict, colour in VERDICT_COLOURS.items():
        chosen = [facet for facet in frame.interfaces if facet.verdict == verdict and facet.energy is not None]
        angles = [interface.disorientation for interface in chosen]
        energies = [interface.energy or 0.0 for interface in chosen]
        panel.plot(angles, energies, "o", ms=3.5, mfc=colour, mec=GREY, mew=0.4, clip_on=False, gid="energies")
    panel.set(xlabel="disorientation (°)", ylabel="energy (J/m²)")


def overview_block(frame: MeasuredFrame, layouts: Sequence[InterfaceLayout], analysed: AnalysedAtoms | None) -> Block:
    """Return the views of a frame that has interfaces, with its charts. Without its atoms, the grains are not drawn."""
    has_energies = any(interface.energy is not None for interface in frame.interfaces)
    entries = []
    for verdict, colour in VERDICT_COLOURS.items():
        count = sum(interface.verdict == verdict for interface in frame.interfaces)
        entries.append(Patch(color=colour, label=f"{verdict}: {count}"))
    if all(layout.is_shape_known for layout in layouts):
        remark = "Each is drawn flat and whole, so it may reach out of the box."
    else:
        remark = "Discs have the interfaces' areas, but not their shapes."
    chart_top = VIEW_SIDE + 0.7

    def draw(sheet: Sheet, top: float) -> None:
        """Draw the views side by side, and the charts under them."""
        left = MARGIN
        if analysed is not None:
            sheet.write(left, top, counted(len(frame.grains), "grain"), weight="bold")
            sheet.footnote("Interfaces are dark, and free surfaces are peeled off.", top=top + 0.18)
            _draw_grains(_box_panel(sheet, left, top + 0.35, frame, layouts), frame, analysed)
            left += VIEW_SIDE + MARGIN
        sheet.write(left, top, counted(len(frame.interfaces), "interface"), weight="bold")
        sheet.footnote(remark, top=top + 0.18, left=left)
        _draw_facets(_box_panel(sheet, left, top + 0.35, frame, layouts), frame, layouts)

        histogram = sheet.panel(CHART_LEFT, top + chart_top, *CHART_SIZE)
        _draw_histogram(histogram, frame)
        left = CHART_LEFT + CHART_SIZE[0]
        if has_energies:
            energies = sheet.panel(left + CHART_LEFT, top + chart_top, *CHART_SIZE)
            energies.set_xlim(histogram.get_xlim())
            _draw_energies(energies, frame)
            left += CHART_LEFT + CHART_SIZE[0]
        sheet.key(left + MARGIN, top + chart_top, entries, handlelength=1.2)

    return Block(chart_top + CHART_SIZE[1] + 0.35, draw)
