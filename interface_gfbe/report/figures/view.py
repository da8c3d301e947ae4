"""What a picture shows of a result: which network, through which window, and along which cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from numbers import Integral

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import settings_of
from interface_gfbe.lattice.rotations import acute_angle, plane_axes, unit
from interface_gfbe.network.geometry import EMPTY_WINDOW, SAME_PLACE, NetworkGeometry
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import PARALLEL_ANGLE, Network

# The default window is this many of the widest spacing, but holds no more than this many of the narrowest,
# and no more than this many crossings.
PERIODS, MOST_PERIODS, MOST_CROSSINGS = 3, 30, 200
# By default a section crosses about this many lines at most.
MOST_STEPS = 12
# A window with more lines or crossings than this is cut down, which bounds the work of every picture.
MAX_DRAWN_LINES, MAX_DRAWN_CROSSINGS = 400, 4000
# Angstrom: the edges of a window. Its longer edge is at most MAX_ASPECT times the shorter.
MIN_EDGE, MAX_EDGE, MAX_ASPECT = 0.1, 1e12, 100


@dataclass(frozen=True, eq=False)
class Cut:
    """A straight path over the interface, and the lines that it crosses, in order.

    ``distances`` are from ``start``; ``heights`` has the terrace before each line, and the one after the last.
    """

    start: Array
    direction: Array
    length: float
    distances: Array
    arrays: Array
    heights: Array

    @classmethod
    def from_path(cls, lines: NetworkGeometry, start: Array, direction: Array, length: float) -> "Cut":
        way, arrays, signs = lines.crossings(start, start + length * direction)
        # A line through the start lies before or after it, as its height has it.
        first = lines.height(start - SAME_PLACE * length * direction) if 0 in way else lines.height(start)
        return cls(start, direction, length, way * length, arrays, first + np.cumsum([0, *lines.steps[arrays] * signs]))

    @property
    def end(self) -> Array:
        return self.start + self.length * self.direction


@dataclass(frozen=True, eq=False)
class View:
    """A result with the options of ``plot``."""

    result: Result
    number: int = 0
    window: Sequence[float] | None = None
    offsets: Sequence[float] | None = None
    across: int | None = None
    component: str | None = None

    @cached_property
    def pattern(self) -> Pattern:
        return self.result.pattern(self.number)

    @property
    def network(self) -> Network:
        return self.pattern.network

    @cached_property
    def axes(self) -> Array:
        """(2, 3): x and y of the interface."""
        return plane_axes(self.network.normal)

    def _geometry(self, window: Sequence[float] | None) -> NetworkGeometry:
        return self.result.geometry(self.number, window=window, offsets=self.offsets)

    def _crossings(self, area: float) -> float:
        return area * sum(float(np.linalg.norm(np.cross(a, b))) for a, b in combinations(self.network.eta, 2))

    def _default_box(self) -> Array:
        """A square that shows the dense arrays apart, placed so that the sparse ones pass through it."""
        spacings = 1 / np.linalg.norm(self.pattern.waves, axis=1)
        size = min(PERIODS * spacings.max(), MOST_PERIODS * spacings.min()) if len(spacings) else EMPTY_WINDOW
        size /= max(1, np.sqrt(self._crossings(size**2) / MOST_CROSSINGS))
        corner, sparse = np.zeros(2), self.pattern.straight[spacings[: len(self.pattern.straight)] > size]
        if len(sparse):
            lines = self._geometry([size, size])
            chosen = [sparse[0], *[m for m in sparse if acute_angle(lines.eta[m], lines.eta[sparse[0]]) > 5][:1]]
            corner = np.linalg.pinv(lines.eta[chosen] @ self.axes.T) @ lines.offsets[chosen] - size / 2
        return np.array([*corner, *(corner + size)])

    @property
    def _window_given(self) -> bool:
        return self.window is not None or settings_of(self.result.job).network.window is not None

    @cached_property
    def _window(self) -> tuple[Array, bool]:
        """(x0, y0, x1, y1), and whether that is less than the user asked for."""
        if given := self._window_given:
            asked = self._geometry(self.window)
            box = (np.array([asked.corner, asked.corner + asked.edges.sum(axis=0)]) @ self.axes.T).ravel()
        else:
            box = self._default_box()
        wanted = box[2:] - box[:2]
        size = np.clip(wanted, MIN_EDGE, MAX_EDGE)
        size = np.minimum(size, MAX_ASPECT * size.min())
        lines = np.abs(self.network.eta @ self.axes.T).sum(axis=0) @ size
        crossings = self._crossings(size.prod())
        size = size / max(1, lines / MAX_DRAWN_LINES, np.sqrt(crossings / MAX_DRAWN_CROSSINGS))
        corner = box[:2] if given else box[:2] + (wanted - size) / 2
        return np.array([*corner, *(corner + size)]), given and bool((size < wanted * (1 - 1e-9)).any())

    @property
    def box(self) -> Array:
        """(x0, y0, x1, y1) of the window."""
        return self._window[0]

    @property
    def size(self) -> Array:
        """The window's width and height."""
        return self.box[2:] - self.box[:2]

    @property
    def remark(self) -> str:
        """What a picture must say about its window."""
        return (
            "The window is cut down to {:.4g} × {:.4g} Å, to keep its lines apart.".format(*self.size) * self._window[1]
        )

    @cached_property
    def geometry(self) -> NetworkGeometry:
        return self._geometry(self.box.tolist())

    def _cut_direction(self) -> Array:
        arrays = self.network.arrays
        if self.across is not None:
            if not isinstance(self.across, Integral) or not 1 <= self.across <= len(arrays):
                raise InputError(f"There is no array {self.across!r} to cut across: the network has {len(arrays)}.")
            eta = arrays[self.across - 1].eta
        elif arrays:
            eta = max(arrays, key=lambda a: (abs(a.step_height) > ZERO_LENGTH, -round(np.log(a.spacing), 6))).eta
        else:
            return self.axes[0]
        x, y = self.axes @ unit(eta)
        return unit(eta) * np.sign(x if abs(x) > 1e-6 else y)

    @cached_property
    def cut(self) -> Cut:
        """Across the densest stepped array, near the window's middle, and clear of the lines beside it."""
        lines, direction = self.geometry, self._cut_direction()
        beside = (acute_angle(lines.eta, direction) > 90 - PARALLEL_ANGLE) & lines.loose.any(axis=1)
        middle, sideways = lines.corner + lines.edges.sum(axis=0) / 2, np.cross(lines.normal, direction)
        shifts = np.array(sorted(np.linspace(-0.2, 0.2, 49), key=abs)) * self.size.min()
        phases = lines.phases(middle + np.outer(shifts, sideways))[:, beside]
        clearance = np.abs(phases - np.rint(phases)).min(axis=1, initial=0.5)
        if lines.meshes:
            nodes = np.array([[s.start, s.end] for s in lines.segments if not lines.loose[s.array].any()]).reshape(
                -1, 3
            )
            clearance *= np.abs((nodes - middle) @ sideways - shifts[:, None]).min(axis=1, initial=self.size.min())
        middle = middle + shifts[np.argmax(clearance > 0.95 * clearance.max())] * sideways
        pace, place = self.axes @ direction, self.axes @ middle
        moving = np.abs(pace) > 1e-9
        limits = (self.box.reshape(2, 2) - place)[:, moving] / pace[moving]
        first, last = limits.min(axis=0).max(), limits.max(axis=0).min()
        return Cut.from_path(lines, middle + first * direction, direction, float(last - first))

    @cached_property
    def profile(self) -> Cut:
        """The part of the cut that a section shows: few enough steps to see, around a line of the rarest array."""
        cut = self.cut
        if self._window_given or len(cut.arrays) <= MOST_STEPS:
            return cut
        length = cut.length * MOST_STEPS / len(cut.arrays)
        numbers, counts = np.unique(cut.arrays, return_counts=True)
        rare = cut.distances[cut.arrays == numbers[counts.argmin()]]
        first = np.clip(rare[np.abs(rare - cut.length / 2).argmin()] - 0.52 * length, 0, cut.length - length)
        return Cut.from_path(self.geometry, cut.start + first * cut.direction, cut.direction, length)
