"""Where to show what was measured: the outline of each interface, and paths that are folded into a periodic cell."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame, MeasuredInterface
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import frame_of, plane_axes, unit

# The periods of an interface are sought among sums of up to this many of each edge of the reduced box.
MAX_EDGE_MULTIPLE = 4
# A period lies in the plane if the sine of its angle to it is below this. A periodic facet's normal is exact.
IN_PLANE_SINE = 1e-6
# A facet joins itself both ways if its area is at least this fraction of that of its two periods.
FULL_AREA_FRACTION = 0.97
# As a fraction of a period: a path that lies on the cell's edge to within this is not cut by it.
ON_EDGE = 1e-9
# A tangent is a chord, so that the roughness of the atoms does not turn it. It reaches this many points of the path
# each way, but no more than this fraction of its length.
TANGENT_POINTS = 2
TANGENT_FRACTION = 0.1
# A period is drawn in the file's own axes if it lies along two of them, and its sides differ by less than this ratio.
MAX_SIDE_RATIO = 1.5
# The corners of the disc that stands for a facet of unknown shape.
DISC_CORNERS = 24


def folded_pieces(points: Array, periods: Array, corner: Array) -> list[Array]:
    """Cut a path where it leaves a periodic cell, and move each piece into the cell.

    Args:
        points: (k, 3) the unwrapped path.
        periods: (p, 3) the cell's edges. There are from none to three.
        corner: (3,) where they start.

    Returns:
        The pieces in the order of the path. They keep its sense and its length.

    >>> pieces = folded_pieces(np.array([[3.0, 0, 0], [5, 0, 0]]), np.array([[4.0, 0, 0]]), np.zeros(3))
    >>> [piece[:, 0].tolist() for piece in pieces]
    [[3.0, 4.0], [0.0, 1.0]]
    """
    if not len(periods) or len(points) < 2:
        return [points]
    to_fractions = np.linalg.pinv(periods)
    fractions = (points - corner) @ to_fractions
    cells = np.floor(fractions + ON_EDGE)

    # A place on the path is the number of a point, plus the share of the way to the next.
    places = list(map(float, range(len(points))))
    for step, axis in np.argwhere(cells[1:] != cells[:-1]):
        start, end = fractions[step : step + 2, axis]
        low, high = np.sort(cells[step : step + 2, axis])
        places += np.clip(step + (np.arange(low + 1, high + 1) - start) / (end - start), step, step + 1).tolist()
    distinct = np.unique(np.round(places, 9))
    path = np.column_stack([np.interp(distinct, np.arange(len(points)), column) for column in points.T])

    cell_of_step = np.floor(((path[1:] + path[:-1]) / 2 - corner) @ to_fractions + ON_EDGE)
    cuts = 1 + np.flatnonzero((cell_of_step[1:] != cell_of_step[:-1]).any(axis=1))
    bounds = [0, *cuts.tolist(), len(cell_of_step)]
    return [path[first : last + 1] - cell_of_step[first] @ periods for first, last in pairwise(bounds)]


def points_along(path: Array, fractions: Array) -> tuple[Array, Array]:
    """Return the (n, d) points at these fractions of the length of a (k, d) path, and its unit tangents there."""
    distances = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())

    def at(shares: Array) -> Array:
        return np.column_stack([np.interp(shares * distances[-1], distances, column) for column in path.T])

    stretch = min(TANGENT_FRACTION, TANGENT_POINTS / len(path))
    chords = at(fractions + stretch) - at(fractions - stretch)
    return at(fractions), chords / np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), np.finfo(float).tiny)


def box_shifts(points: Array, frame: MeasuredFrame) -> Array:
    """Return (n, 3): the sums of periodic edges that take these (n, 3) points into the frame's box."""
    periods = frame.cell[list(frame.periodic)]
    to_fractions = np.linalg.pinv(frame.cell)[:, list(frame.periodic)]
    return -np.floor((points - frame.origin) @ to_fractions + ON_EDGE) @ periods


def pieces_in_box(points: Array, frame: MeasuredFrame) -> list[Array]:
    """Return the pieces of a (k, 3) path within the frame's box, which is cut only along its periodic edges."""
    # In fractions of the box the edges are at right angles, so an edge that does not repeat has no part in the others.
    fractions = (points - frame.origin) @ np.linalg.inv(frame.cell)
    pieces = folded_pieces(fractions, np.eye(3)[list(frame.periodic)], np.zeros(3))
    return [frame.origin + piece @ frame.cell for piece in pieces]


def box_edges(frame: MeasuredFrame) -> Array:
    """Return (12, 2, 3): the two ends of each edge of the frame's box."""
    edges = []
    for corner in product((0, 1), repeat=3):
        start = frame.origin + np.array(corner) @ frame.cell
        edges += [[start, start + frame.cell[axis]] for axis in range(3) if not corner[axis]]
    return np.array(edges)


@lru_cache(maxsize=1)
def _box_translations(periodic_edges: bytes) -> Array:
    """Return (n, 3) the short sums of a box's periodic edges, shortest first. All its facets ask for the same."""
    edges = np.frombuffer(periodic_edges).reshape(-1, 3)
    if not len(edges):
        return edges
    if len(edges) > 1:
        edges = reduce_basis(edges) @ edges
    multiples = np.array(list(product(range(-MAX_EDGE_MULTIPLE, MAX_EDGE_MULTIPLE + 1), repeat=len(edges))))
    vectors = multiples[multiples.any(axis=1)] @ edges
    return vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")]


def interface_periods(interface: MeasuredInterface, frame: MeasuredFrame) -> Array:
    """Return (p, 3): the shortest translations of the box along which an interface repeats; none, one or two."""
    vectors = _box_translations(frame.cell[list(frame.periodic)].astype(float).tobytes())
    vectors = vectors[np.abs(unit(vectors) @ interface.normal) < IN_PLANE_SINE]
    if not len(vectors):
        return vectors
    others = vectors[np.linalg.norm(np.cross(unit(vectors), unit(vectors[0])), axis=1) > IN_PLANE_SINE]
    if len(others) and interface.area >= FULL_AREA_FRACTION * np.linalg.norm(np.cross(vectors[0], others[0])):
        return np.array([vectors[0], others[0]])
    return vectors[:1]


@dataclass(frozen=True, eq=False)
class InterfaceLayout:
    """An interface as a flat polygon.

    Attributes:
        axes: (2, 3) unit x and y in its plane, right-handed about its normal, so that it is seen from plus.
        periods: (p, 3) along which it repeats.
        outline: (k, 3) the corners of a convex polygon: one period of it, or its hull if it does not repeat.
        is_shape_known: False if the outline is only a disc of the right area.
    """

    axes: Array
    periods: Array
    outline: Array
    is_shape_known: bool = True

    @classmethod
    def of(cls, interface: MeasuredInterface, frame: MeasuredFrame, surface: Array | None = None) -> "InterfaceLayout":
        """Lay out an interface. ``surface`` is its entry in ``FrameDetail.surfaces``, if that is at hand."""
        periods = interface_periods(interface, frame)
        if len(periods):
            outline = _periodic_outline(interface, frame, periods)
            return cls(frame_of(interface.normal, _long_direction(outline))[:2], periods, outline)
        axes = plane_axes(interface.normal)
        if surface is None or not len(surface):
            angles = np.linspace(0, 2 * np.pi, DISC_CORNERS, endpoint=False)
            disc = np.sqrt(interface.area / np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
            return cls(axes, periods, interface.centre + disc @ axes, is_shape_known=False)

        from scipy.spatial import ConvexHull

        flat = (surface.reshape(-1, 3) - interface.centre) @ axes.T
        return cls(axes, periods, interface.centre + flat[ConvexHull(flat).vertices] @ axes)

    def folded(self, points: Array) -> Array:
        """Return (n, 3) points on the interface, each moved into the period that is outlined."""
        fractions = (points - self.outline[0]) @ np.linalg.pinv(self.periods)
        return points - np.floor(fractions) @ self.periods

    def pieces(self, points: Array) -> list[Array]:
        """Return the pieces of a (k, 3) path on the interface, folded into the period that is outlined."""
        return folded_pieces(points, self.periods, self.outline[0])


def _long_direction(outline: Array) -> Array:
    """Return the direction to lay across the page: a (4, 3) period's longer side, or else an axis of the file."""
    sides = outline[[1, 3]] - outline[0]
    lengths = np.linalg.norm(sides, axis=1)
    is_flat = np.ptp(outline, axis=0) < IN_PLANE_SINE * lengths.max()
    if is_flat.any() and lengths.max() < MAX_SIDE_RATIO * lengths.min():
        return np.eye(3)[is_flat.argmin()]
    longer = sides[lengths.argmax()]
    return longer * np.sign(longer[np.abs(longer).argmax()])


def _periodic_outline(interface: MeasuredInterface, frame: MeasuredFrame, periods: Array) -> Array:
    """Return (4, 3): one period of an interface, as near to the middle of the box as it can be put."""
    box_middle = frame.origin + frame.cell.sum(axis=0) / 2
    middle = interface.centre + (box_middle - interface.centre) @ np.linalg.pinv(periods) @ periods
    # A ribbon that repeats one way has the width that its area leaves.
    across = np.cross(interface.normal, periods[0]) * interface.area / (periods[0] @ periods[0])
    sides = periods if len(periods) == 2 else np.array([periods[0], across])
    return middle + np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]) @ sides


def frame_layouts(frame: MeasuredFrame, surfaces: tuple[Array, ...] | None) -> list[InterfaceLayout]:
    """Return the layout of each of a frame's interfaces. ``surfaces`` are those of its ``FrameDetail``, or None."""
    known = surfaces or [None] * len(frame.interfaces)
    return [
        InterfaceLayout.of(interface, frame, surface)
        for interface, surface in zip(frame.interfaces, known, strict=True)
    ]
