"""The pattern that a network takes when its lines split into partials, with faulted terraces between them.

A terrace is perfect or holds one fault. Ribbons of fault that crossed would give it two, so only one set of lines
opens: either all flat lines together, as a net, or the lines of one direction and spacing, as ribbons. The rest cross
them whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.pattern import MAX_PATTERN_RESIDUAL, Pattern
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode, without_noise
from interface_gfbe.reference.partials import PartialMode
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import LineArray, Network

# The kind of a terrace that has no fault. Faults count from 0.
PERFECT = -1
# Splitting must save this fraction of the cost of the lines that split.
MIN_SPLIT_SAVING = 0.02


class FaultRibbon(NamedTuple):
    """A faulted strip between two families of partials that have the same eta.

    Attributes:
        before, after: The numbers of the families on its two sides, in order along eta.
        kind: The kind of its fault.
    """

    before: int
    after: int
    kind: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitPattern(Pattern):
    """A pattern with partials. Its ``network`` has one array for each family.

    Attributes:
        site_kinds: The kind of fault at each site of the first mesh, or ``PERFECT``. Empty if no mesh is split.
        ribbons: The faulted strips between straight partials.
        remarks: The ``notes``.
        critical_fault_energy: In J/m^2. Below it the fully open pattern has less energy than the compact one.
        width: Of the widest faulted terrace, in angstrom. None without a fault energy.
        line_widths: For each array of the compact network, how wide a lone line of it splits; None if it does not.
    """

    site_kinds: tuple[int, ...] = ()
    ribbons: tuple[FaultRibbon, ...] = ()
    remarks: tuple[str, ...] = ()
    critical_fault_energy: float | None = None
    width: float | None = None
    line_widths: tuple[float | None, ...] | None = None

    @cached_property
    def _ribbon_fractions(self) -> list[tuple[FaultRibbon, float]]:
        """Each ribbon, with its width as a fraction of its families' spacing."""
        offsets, _ = self.placed()
        return [(ribbon, float((offsets[ribbon.after] - offsets[ribbon.before]) % 1)) for ribbon in self.ribbons]

    def shares(self, kinds: int) -> Array:
        """Return the fraction of the area that each kind of fault holds, for so many kinds."""
        parts = [(ribbon.kind, fraction) for ribbon, fraction in self._ribbon_fractions]
        if self.site_kinds:
            parts += zip(self.site_kinds, self.meshes[0].shares.tolist(), strict=True)
        totals = np.zeros(kinds)
        for kind in range(kinds):
            totals[kind] = sum(fraction for part_kind, fraction in parts if part_kind == kind)
        return totals

    @property
    def fault_share(self) -> float:
        """The fraction of the area that is faulted."""
        kinds = [*self.site_kinds, *(ribbon.kind for ribbon in self.ribbons)]
        return float(self.shares(max(kinds, default=PERFECT) + 1).sum())

    @property
    def widest_fault(self) -> float:
        """The least breadth, in angstrom, of the faulted terrace where that is greatest. Ribbons of one line add up."""
        widths = [0.0]
        previous_end = None
        for ribbon, fraction in self._ribbon_fractions:
            width = fraction * self.network.arrays[ribbon.before].spacing
            if ribbon.before == previous_end:
                width += widths[-1]
            widths.append(width)
            previous_end = ribbon.after

        if self.site_kinds:
            mesh = self.meshes[0]
            for kind, corners in zip(self.site_kinds, mesh.terraces, strict=True):
                if kind != PERFECT and len(corners):
                    widths.append(_least_breadth(corners @ mesh.cell @ plane_axes(self.network.normal).T))
        return max(widths)

    @cached_property
    def _stepped_arrays(self) -> list[LineArray]:
        return [array for array in self.network.arrays if abs(array.mode.overlap_step) > ZERO_LENGTH]

    @property
    def terrace_width(self) -> float:
        """The distance between the steps of the densest stepped family, in angstrom; infinite if there is none."""
        return min((array.spacing for array in self._stepped_arrays), default=np.inf)

    @property
    def is_crossed_by_steps(self) -> bool:
        """Whether there are steps besides those of the lines that have split."""
        return any(not isinstance(array.mode, PartialMode) for array in self._stepped_arrays)

    def faults_at(self, points: Array) -> Array:
        """Return the kind of fault at (..., 3) points of ``geometry()``, counted from 0; -1 on a perfect terrace."""
        offsets, meshes = self.placed()
        if self.site_kinds:
            _, sites = meshes[0].nearest(points)
            return np.array(self.site_kinds)[sites]
        kinds = np.full(np.shape(points)[:-1], PERFECT)
        for ribbon, fraction in self._ribbon_fractions:
            phases = (points @ self.network.eta[ribbon.before] - offsets[ribbon.before]) % 1
            kinds[phases < fraction] = ribbon.kind
        return kinds

    def geometry(self, window: Sequence[float] | None = None) -> NetworkGeometry:
        """Return its lines, junctions and terraces, in a window as for ``Result.geometry``."""
        return NetworkGeometry.from_pattern(self, window)

    @property
    def notes(self) -> tuple[str, ...]:
        """What could not be worked out, and which lines were kept whole."""
        return self.remarks

    def noted(self, *notes: str) -> "SplitPattern":
        """Return the same pattern with further notes."""
        return replace(self, remarks=(*self.remarks, *notes))

    def entries(self) -> dict[str, Any]:
        """Return the pattern as plain JSON."""
        entries = super().entries()
        for family, array in zip(entries["families"], self.network.arrays, strict=True):
            family["kind"] = getattr(array.mode, "kind", None)
        return entries | {
            "fault_share": self.fault_share,
            "cost": self.network.cost,
            "elastic_energy": self.network.elastic_energy,
            "critical_fault_energy": self.critical_fault_energy,
            "width": self.width,
            "line_widths": None if self.line_widths is None else list(self.line_widths),
        }


def _least_breadth(corners: Array) -> float:
    """Return the least breadth of a convex polygon with (n, 2) corners. It is measured across one of the edges."""
    edge_normals = unit(np.roll(corners, -1, axis=0) - corners)[:, ::-1] * [1, -1]
    return float(np.ptp(corners @ edge_normals.T, axis=0).min())


def make_array(vector: Array, eta: Array, normal: Array, *, partial: bool = False) -> LineArray:
    """Return an array of a split pattern.

    Args:
        vector: (4,): its (b, h).
        eta: (3,): its density.
        normal: (3,): that of the interface.
        partial: Whether its lines bound a fault.
    """
    burgers = without_noise(vector[:3]) + 0.0
    step_height = float(without_noise(vector[3])) + 0.0
    mode = PartialMode(burgers, step_height, kind="fault") if partial else Mode(burgers, step_height)
    return LineArray(mode, eta, unit(np.cross(eta, normal)))


def with_arrays(network: Network, arrays: Sequence[LineArray], cost: LineCost) -> Network:
    """Return the same interface with other arrays, and so with their cost and no elastic energy."""
    changed = replace(network, arrays=tuple(arrays), elastic_energy=None, elastic_offsets=None, total_energy=None)
    return replace(changed, cost=cost.of_arrays(changed.vectors, changed.eta))


def check_content(split: SplitPattern, compact: Network) -> None:
    """Raise an ArithmeticError unless the lines of a split pattern carry the content of the compact network."""
    split_content = split.network.vectors.T @ split.network.eta
    compact_content = compact.vectors.T @ compact.eta
    miss = max(split.residual, float(np.abs(split_content - compact_content).max()))
    if not miss < MAX_PATTERN_RESIDUAL:
        raise ArithmeticError(f"a split pattern misses the content of its network by {miss:.1e}")
