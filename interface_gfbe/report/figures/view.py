"""What a picture shows of a result: which network, through which window, and along which cross-section."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from numbers import Integral
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import settings_of
from interface_gfbe.lattice.rotations import acute_angle, plane_axes, unit
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.network.window import EMPTY_WINDOW_SIZE
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.section_line import SectionLine, line_across_window, shortened
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import LineArray, Network

# The default window's edge is this many times the widest spacing, to show that the pattern repeats.
DEFAULT_WIDE_SPACINGS = 3
# It is made smaller, to keep its lines apart, if it would hold more of the narrowest spacing, or more crossings.
DEFAULT_MAX_NARROW_SPACINGS = 30
DEFAULT_MAX_CROSSINGS = 200
# In degrees. The default window is centred where two sparse arrays cross only if they do so at a larger angle.
MIN_CROSSING_ANGLE = 5
# By default a cross-section shows about this many lines at most.
DEFAULT_MAX_SECTION_LINES = 12

# Any window with more lines or more crossings is cut down, which bounds the work of every picture.
MAX_DRAWN_LINES = 400
MAX_DRAWN_CROSSINGS = 4000
# In angstrom: the limits of a window's edges.
MIN_WINDOW_EDGE = 0.1
MAX_WINDOW_EDGE = 1e12
# The most that a window's longer edge may be, in units of the shorter.
MAX_WINDOW_ASPECT = 100
# Relative. A window that shrank by less was changed only by rounding.
SAME_WINDOW_TOLERANCE = 1e-9
# A cross-section runs toward +x; or toward +y, if the x component of its unit direction is no larger than this.
ALONG_Y_TOLERANCE = 1e-6


class _DrawnWindow(NamedTuple):
    """The window (x0, y0, x1, y1) that is drawn, and whether that is less than the user asked for."""

    box: Array
    is_cut_down: bool


@dataclass(frozen=True, eq=False)
class View:
    """A result with the options of ``plot``, which describes them. Lengths are in angstrom.

    Attributes:
        result: What ``solve`` returned.
        number: The network's index in ``result.networks``.
        window: (width, height) or (x0, y0, x1, y1); None for the job's window, or else a default.
        offsets: Each array's shift, as a fraction of its spacing; None for the job's.
        across: The array that a cross-section cuts at right angles, counted from 1; None for a default.
        component: The name of a component of the stress.
    """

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
        """(2, 3): the unit vectors x and y of the interface, as rows in the frame."""
        return plane_axes(self.network.normal)

    @property
    def box(self) -> Array:
        """The window that is drawn, as (x0, y0, x1, y1)."""
        return self._drawn_window.box

    @property
    def size(self) -> Array:
        """The window's width and height."""
        return self.box[2:] - self.box[:2]

    @property
    def remark(self) -> str:
        """What a picture must say about its window. It is empty if there is nothing to say."""
        if not self._drawn_window.is_cut_down:
            return ""
        width, height = self.size
        return f"The window is cut down to {width:.4g} × {height:.4g} Å, to keep its lines apart."

    @cached_property
    def geometry(self) -> NetworkGeometry:
        """The lines within the window."""
        return self._geometry_in(self.box.tolist())

    def segment_ends(self, array: int) -> Array:
        """Return the (n, 2, 3) start and end, in the frame, of each piece of one array's lines in the window."""
        ends = [[segment.start, segment.end] for segment in self.geometry.segments if segment.array == array]
        return np.array(ends).reshape(-1, 2, 3)

    @cached_property
    def section_line(self) -> SectionLine:
        """The path of a cross-section, from edge to edge of the window."""
        geometry = self.geometry
        return line_across_window(geometry, self._section_direction(), self.axes, self.box)

    @cached_property
    def profile(self) -> SectionLine:
        """The part of ``section_line`` that a section shows: few enough steps to see, unless a window is given."""
        line = self.section_line
        if self._is_window_given or len(line.arrays) <= DEFAULT_MAX_SECTION_LINES:
            return line
        return shortened(line, self.geometry, line_count=DEFAULT_MAX_SECTION_LINES)

    def _geometry_in(self, window: Sequence[float] | None) -> NetworkGeometry:
        """Return the lines within any window, or within the job's for None."""
        return self.result.geometry(self.number, window=window, offsets=self.offsets)

    @property
    def _is_window_given(self) -> bool:
        return self.window is not None or settings_of(self.result.job).network.window is not None

    def _crossing_count(self, area: float) -> float:
        """Return how often lines cross within an area: |eta_i x eta_j| times per unit area for each two arrays."""
        pairs = combinations(self.network.eta, 2)
        return area * sum(float(np.linalg.norm(np.cross(first, second))) for first, second in pairs)

    def _given_box(self) -> Array:
        """Return the window that the user asked for, as (x0, y0, x1, y1)."""
        asked = self._geometry_in(self.window)
        opposite_corners = np.array([asked.corner, asked.corner + asked.edges.sum(axis=0)])
        return (opposite_corners @ self.axes.T).ravel()

    def _default_box(self) -> Array:
        """Return a square that shows the dense arrays apart, placed so that the sparse ones pass through it."""
        spacings = 1 / np.linalg.norm(self.pattern.waves, axis=1)
        if len(spacings):
            edge = min(DEFAULT_WIDE_SPACINGS * spacings.max(), DEFAULT_MAX_NARROW_SPACINGS * spacings.min())
        else:
            edge = EMPTY_WINDOW_SIZE
        edge /= max(1, np.sqrt(self._crossing_count(edge**2) / DEFAULT_MAX_CROSSINGS))

        # The first of the pattern's waves are those of its straight arrays.
        straight = self.pattern.straight
        sparse = straight[spacings[: len(straight)] > edge]
        corner = self._point_on_lines(sparse, edge) - edge / 2 if len(sparse) else np.zeros(2)
        return np.array([*corner, *(corner + edge)])

    def _point_on_lines(self, arrays: Array, edge: float) -> Array:
        """Return (x, y) on a line of the first of these arrays, where one of the others crosses it if any does."""
        geometry = self._geometry_in([edge, edge])
        first = arrays[0]
        crossing = [
            other for other in arrays if acute_angle(geometry.eta[other], geometry.eta[first]) > MIN_CROSSING_ANGLE
        ]
        chosen = [first, *crossing[:1]]
        # A line of each lies where eta . x = offset.
        return np.linalg.pinv(geometry.eta[chosen] @ self.axes.T) @ geometry.offsets[chosen]

    def _drawable_size(self, wanted: Array) -> Array:
        """Return the width and height nearest to those wanted that keep within every limit of a window."""
        size = np.clip(wanted, MIN_WINDOW_EDGE, MAX_WINDOW_EDGE)
        size = np.minimum(size, MAX_WINDOW_ASPECT * size.min())
        line_count = np.abs(self.network.eta @ self.axes.T).sum(axis=0) @ size
        crossing_count = self._crossing_count(size.prod())
        return size / max(1, line_count / MAX_DRAWN_LINES, np.sqrt(crossing_count / MAX_DRAWN_CROSSINGS))

    @cached_property
    def _drawn_window(self) -> _DrawnWindow:
        """The window within its limits. The user's keeps its first corner, and the default one its centre."""
        is_given = self._is_window_given
        box = self._given_box() if is_given else self._default_box()
        wanted = box[2:] - box[:2]
        size = self._drawable_size(wanted)
        corner = box[:2] if is_given else box[:2] + (wanted - size) / 2
        has_shrunk = bool((size < wanted * (1 - SAME_WINDOW_TOLERANCE)).any())
        return _DrawnWindow(box=np.array([*corner, *(corner + size)]), is_cut_down=is_given and has_shrunk)

    def _section_direction(self) -> Array:
        """Return the unit vector across the array ``across``, or by default across the densest stepped array."""
        arrays = self.network.arrays
        if self.across is not None:
            if not isinstance(self.across, Integral) or not 1 <= self.across <= len(arrays):
                raise InputError(f"There is no array {self.across!r} to cut across: the network has {len(arrays)}.")
            array = arrays[self.across - 1]
        elif arrays:
            array = max(arrays, key=_stepped_then_dense)
        else:
            return self.axes[0]
        direction = unit(array.eta)
        x, y = self.axes @ direction
        return direction * np.sign(x if abs(x) > ALONG_Y_TOLERANCE else y)


def _stepped_then_dense(array: LineArray) -> tuple[bool, float]:
    """Return a key that is largest for the densest stepped array. It is rounded, so that equal spacings tie."""
    has_step = abs(array.step_height) > ZERO_LENGTH
    return has_step, -round(np.log(array.spacing), 6)
