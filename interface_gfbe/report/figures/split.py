"""The network in plan view with its lines split into partials, and its faulted terraces shaded."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import settings_of
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.split import PERFECT, SplitPattern
from interface_gfbe.report.figures import network
from interface_gfbe.report.figures.palette import FAULT_COLOURS
from interface_gfbe.report.figures.sheet import notice
from interface_gfbe.report.figures.terraces import inner_points, polygons_between_lines
from interface_gfbe.report.figures.view import View

# The opacity of the shading, through which the terraces' heights still show.
FAULT_OPACITY = 0.35


class SplitView(View):
    """A view of the split pattern in place of the whole lines. The network must have one."""

    @cached_property
    def pattern(self) -> SplitPattern:
        split = self.result.split(self.number)
        assert split is not None
        return split

    def _geometry_in(self, window: Sequence[float] | None) -> NetworkGeometry:
        if window is None:
            window = settings_of(self.result.job).network.window
        return self.pattern.geometry(window)

    @property
    def remark(self) -> str:
        """How much is faulted, or why nothing is; and then what must be said about the window."""
        split = self.pattern
        if split.fault_share:
            opening = "fully open" if split.width is None else f"up to {split.width:.3g} Å wide"
            faults = f"Shaded terraces are faulted: {100 * split.fault_share:.3g}% of the area, {opening}."
        else:
            faults = split.notes[0]
        return f"{faults}\n{super().remark}".strip()


def draw(view: View) -> Figure:
    """Draw the plan view of the split pattern, or a notice of why the lines do not split."""
    if view.result.split(view.number) is None:
        return notice("No split pattern to draw", str(view.result.split_note(view.number)))
    if view.offsets is not None:
        raise InputError("A split pattern takes no offsets, since its partials set their own. Leave them out.")
    split_view = SplitView(view.result, view.number, view.window)
    figure = network.draw(split_view)
    plan_panel = figure.axes[0]
    _shade_faults(plan_panel, split_view)
    return figure


def _families_bounding_faults(split: SplitPattern) -> Array:
    """Return the families of partials: those of the mesh that has split, or else those on both sides of each ribbon."""
    if split.site_kinds:
        return np.array(split.meshes[0].members, dtype=int)
    families: set[int] = set()
    for before, after, _ in split.ribbons:
        families.update((before, after))
    return np.array(sorted(families), dtype=int)


def _shade_faults(panel: Axes, view: SplitView) -> None:
    """Lay a colour for each kind of fault over the faulted terraces."""
    polygons = polygons_between_lines(view.geometry, _families_bounding_faults(view.pattern))
    kinds = view.pattern.faults_at(inner_points(polygons))
    faulted = []
    colours = []
    for polygon, kind in zip(polygons, kinds, strict=True):
        if kind != PERFECT:
            faulted.append(polygon @ view.axes.T)
            colours.append(FAULT_COLOURS[kind % len(FAULT_COLOURS)])
    shading = PolyCollection(faulted, facecolors=colours, edgecolors="none", alpha=FAULT_OPACITY, gid="faults")
    panel.add_collection(shading, autolim=False)
