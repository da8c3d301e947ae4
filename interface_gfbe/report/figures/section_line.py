"""The straight path over the interface along which a cross-section is taken."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.window import SAME_PLACE_TOLERANCE
from interface_gfbe.solver.networks import PARALLEL_ANGLE

# The path may be moved sideways from the window's middle by up to this fraction of the window's shorter edge.
MAX_SIDEWAYS_SHIFT = 0.2
# The number of such shifts that are tried. It is odd, so that no shift is among them.
SHIFT_COUNT = 49
# The smallest shift is taken that gives this fraction of the best clearance from lines and nodes.
ENOUGH_CLEARANCE = 0.95
# A unit direction whose component along an axis of the window is smaller never reaches the edges across that axis.
NEGLIGIBLE_COMPONENT = 1e-9


@dataclass(frozen=True, eq=False)
class SectionLine:
    """A straight path in the mean plane, and the n lines that it crosses, in order. Lengths are in angstrom.

    Attributes:
        start: (3,): its first point, in the frame.
        direction: (3,): a unit vector.
        length: From its start to its end.
        distances: (n,): from the start to each line.
        arrays: (n,): the array of each line, counted from 0.
        heights: (n + 1,): the height of the terrace before each line, and of the one after the last.
    """

    start: Array
    direction: Array
    length: float
    distances: Array
    arrays: Array
    heights: Array

    @classmethod
    def from_path(cls, geometry: NetworkGeometry, start: Array, direction: Array, length: float) -> "SectionLine":
        """Find the lines that a path crosses, and the heights of the terraces between them."""
        fractions, arrays, signs = geometry.crossings(start, start + length * direction)
        if 0 in fractions:
            # A line through the start is counted as crossed, so the first terrace is the one just before it.
            first_height = geometry.height(start - SAME_PLACE_TOLERANCE * length * direction)
        else:
            first_height = geometry.height(start)
        rises = geometry.steps[arrays] * signs
        heights = first_height + np.cumsum([0, *rises])
        return cls(start, direction, length, distances=fractions * length, arrays=arrays, heights=heights)

    @property
    def end(self) -> Array:
        return self.start + self.length * self.direction


def line_across_window(geometry: NetworkGeometry, direction: Array, axes: Array, box: Array) -> SectionLine:
    """Return a path from edge to edge of the window, near its middle and clear of the lines that run beside it.

    Args:
        geometry: The lines in the window.
        direction: (3,): the path's unit direction, in the mean plane.
        axes: (2, 3): x and y of the interface.
        box: The window as (x0, y0, x1, y1), in angstrom.
    """
    through = _clear_point(geometry, direction, shorter_edge=(box[2:] - box[:2]).min())

    # Clip the line to the box: for each axis that it moves along, the distances at which it meets the two edges.
    direction_xy = axes @ direction
    moves = np.abs(direction_xy) > NEGLIGIBLE_COMPONENT
    to_edges = (box.reshape(2, 2) - axes @ through)[:, moves] / direction_xy[moves]
    enters = to_edges.min(axis=0).max()
    leaves = to_edges.max(axis=0).min()
    return SectionLine.from_path(geometry, through + enters * direction, direction, length=float(leaves - enters))


def _clear_point(geometry: NetworkGeometry, direction: Array, shorter_edge: float) -> Array:
    """Return a point near the window's middle through which a path keeps clear of parallel lines and of nodes."""
    middle = geometry.corner + geometry.edges.sum(axis=0) / 2
    sideways = np.cross(geometry.normal, direction)
    fractions = sorted(np.linspace(-MAX_SIDEWAYS_SHIFT, MAX_SIDEWAYS_SHIFT, SHIFT_COUNT), key=abs)
    shifts = np.array(fractions) * shorter_edge

    # The distance to the nearest straight line that runs along the path, as a fraction of that array's spacing.
    is_straight = np.asarray(geometry.loose.any(axis=1))
    runs_along = acute_angle(geometry.eta, direction) > 90 - PARALLEL_ANGLE
    phases = geometry.phases(middle + np.outer(shifts, sideways))[:, runs_along & is_straight]
    clearance = np.abs(phases - np.rint(phases)).min(axis=1, initial=0.5)

    if geometry.meshes:
        ends = [[segment.start, segment.end] for segment in geometry.segments if not is_straight[segment.array]]
        nodes = np.array(ends).reshape(-1, 3)
        to_nodes = np.abs((nodes - middle) @ sideways - shifts[:, None])
        clearance *= to_nodes.min(axis=1, initial=shorter_edge)

    first_clear = np.argmax(clearance > ENOUGH_CLEARANCE * clearance.max())
    return middle + shifts[first_clear] * sideways


def shortened(line: SectionLine, geometry: NetworkGeometry, line_count: int) -> SectionLine:
    """Return the part of a path that crosses about ``line_count`` lines, around one of the array crossed least."""
    length = line.length * line_count / len(line.arrays)
    arrays, counts = np.unique(line.arrays, return_counts=True)
    rare_distances = line.distances[line.arrays == arrays[counts.argmin()]]
    most_central = rare_distances[np.abs(rare_distances - line.length / 2).argmin()]
    # That line lies just past the middle of the part.
    skipped = np.clip(most_central - 0.52 * length, 0, line.length - length)
    return SectionLine.from_path(geometry, line.start + skipped * line.direction, line.direction, length)
