"""A periodic net of segments: the borders between the terraces of a plane lattice of states.

The *state* of a terrace is the sum of (b, h) over the lines between it and the origin. A point x of the interface has
the coordinates y = eta . x - offsets, in which the net repeats with period 1. A terrace takes the state of the nearest
site, by a metric and weights (a power diagram), and a segment carries the difference of the states on its two sides.
So Burgers vector and step are conserved at every node, whatever the metric.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import fields_to_dict
from interface_gfbe.lattice.short_vectors import points_near

# A segment shorter than this, in the coordinates y, is a point.
MIN_SEGMENT_LENGTH = 1e-10
# A border that would cut less than this off a terrace, in the coordinates y, does not cut it.
MIN_CUT_DEPTH = MIN_SEGMENT_LENGTH * 1e-3
# A path runs along a segment, and does not cross it, if the sine between them is below this.
PARALLEL_SINE = 1e-10
# A Burgers-step vector that misses a multiple of another by less than this fraction of its length is that multiple.
SAME_VECTOR_TOLERANCE = 1e-5
# Marks the edge of a clipped polygon that lies along the cut.
CUT_EDGE = -1


def integer_square(low: int, high: int) -> Array:
    """Return all (n, 2) pairs of integers from ``low`` to ``high`` inclusive, in dictionary order."""
    side = high - low + 1
    return np.indices((side, side)).reshape(2, -1).T + low


def clip_polygon(corners: Array, values: Array) -> tuple[Array, Array]:
    """Return the part of a convex polygon where a linear function is not positive (a Sutherland-Hodgman step).

    Args:
        corners: (n, d), in order round the polygon.
        values: (n,): the function at those corners.

    Returns:
        The new corners; and for the edge that leaves each, the number of the old edge that it lies on, or ``CUT_EDGE``.
    """
    new_corners: list[Array] = []
    edge_sources: list[int] = []
    for i, (here, ahead) in enumerate(zip(values.tolist(), np.roll(values, -1).tolist(), strict=True)):
        if here <= 0:
            new_corners.append(corners[i])
            edge_sources.append(CUT_EDGE if here == 0 and ahead > 0 else i)
        if here * ahead < 0:
            edge = corners[(i + 1) % len(corners)] - corners[i]
            new_corners.append(corners[i] + here / (here - ahead) * edge)
            edge_sources.append(CUT_EDGE if here < 0 else i)
    return np.array(new_corners).reshape(-1, corners.shape[1]), np.array(edge_sources, dtype=int)


@dataclass(frozen=True, eq=False)
class Borders:
    """The e segments of one cell of a mesh.

    Attributes:
        ends: (e, 2, 2): the start and the end of each, in the coordinates y.
        vectors: (e, 4): the (b, h) that the state gains on crossing each along its ``eta``.
        eta: (e, 3): each one's unit normal, times its length over the area of the cell.
    """

    ends: Array
    vectors: Array
    eta: Array


class _TerracePolygon(NamedTuple):
    """The terrace of one site.

    Attributes:
        corners: (n, 2), anticlockwise in the coordinates y. There are none if the terrace has no area.
        neighbours: (n, 3) integers: the site, and the two indices of the cell, beyond the edge that leaves each corner.
    """

    corners: Array
    neighbours: Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """A periodic net of segments. Points are Cartesian, in angstrom from the origin of the lines.

    Attributes:
        members: The families of the pattern whose lines these are, counted from 0.
        eta: (2, 3): the reciprocal vectors of the cell.
        vectors: (2, 4): the (b, h) by which the state grows as each coordinate grows by 1.
        metric: (2, 2), for distances in the coordinates y. It is reduced: no entry off the diagonal is larger than one
            on it.
        offsets: (2,): the shift of the net, in periods.
        sites: (s, 2): for each kind of terrace, its place in the cell, in [0, 1). The first is the perfect terrace.
        shifts: (s, 4): the state of each in the first cell.
        weights: (s,): what is added to the squared distance from each, so that a heavier terrace is smaller.
    """

    members: tuple[int, ...]
    eta: Array
    vectors: Array
    metric: Array
    offsets: Array = field(default_factory=lambda: np.zeros(2))
    sites: Array = field(default_factory=lambda: np.zeros((1, 2)))
    shifts: Array = field(default_factory=lambda: np.zeros((1, 4)))
    weights: Array = field(default_factory=lambda: np.zeros(1))

    @cached_property
    def cell(self) -> Array:
        """(2, 3): the periods, along which y grows by (1, 0) and by (0, 1)."""
        return np.linalg.pinv(self.eta).T

    @cached_property
    def area(self) -> float:
        """The area of the cell, in square angstrom."""
        return float(np.linalg.norm(np.cross(*self.cell)))

    def mapped(self, matrix: Array) -> "Mesh":
        """Return the same mesh with every (b, h) multiplied from the right by a (4, 4) matrix."""
        return replace(self, vectors=self.vectors @ matrix, shifts=self.shifts @ matrix)

    def coordinates(self, points: Array) -> Array:
        """Return the (..., 2) coordinates y of (..., 3) points."""
        return points @ self.eta.T - self.offsets

    def points(self, coordinates: Array) -> Array:
        """Return the (..., 3) points with the (..., 2) coordinates y."""
        return (coordinates + self.offsets) @ self.cell

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return the cell (..., 2) and the site (...) of the terrace at each of (..., 3) points."""
        y = self.coordinates(points)
        cells = np.floor(y)
        within_cell = y - cells
        # The metric is reduced, so with one site the nearest is at a corner of the point's own cell.
        cell_steps = integer_square(0, 1) if len(self.sites) == 1 else integer_square(-1, 1)
        candidates = (self.sites[:, None] + cell_steps).reshape(-1, 2)
        weights = np.repeat(self.weights, len(cell_steps))

        least = np.full(y.shape[:-1], np.inf)
        best = np.zeros(y.shape[:-1], dtype=int)
        for i, (candidate, weight) in enumerate(zip(candidates, weights, strict=True)):
            # The weighted squared distance, less the point's own square, which is the same for every candidate.
            distance = candidate @ self.metric @ candidate - within_cell @ (2 * self.metric @ candidate) + weight
            best = np.where(distance < least, i, best)
            least = np.minimum(least, distance)
        sites, steps = np.divmod(best, len(cell_steps))
        return cells + cell_steps[steps], sites

    def state(self, points: Array) -> Array:
        """Return the (..., 4) state (b, h) of the terrace at each of (..., 3) points."""
        cells, sites = self.nearest(points)
        return cells @ self.vectors + self.shifts[sites]

    @cached_property
    def _polygons(self) -> list[_TerracePolygon]:
        """The terrace of each site. A lone site can touch only its eight nearest images."""
        steps = integer_square(-2, 2).tolist()
        neighbours = np.array([[site, *step] for site in range(len(self.sites)) for step in steps])
        if len(self.sites) == 1:
            neighbours = neighbours[np.abs(neighbours).max(axis=1) == 1]
        return [self._polygon(site, neighbours) for site in range(len(self.sites))]

    def _polygon(self, site: int, neighbours: Array) -> _TerracePolygon:
        """Cut one site's terrace out of a large square, along its border with each neighbour, the nearest first.

        Args:
            site: The number of the site.
            neighbours: (n, 3) integers: the site and the cell of each terrace that may touch it.
        """
        centre = self.sites[site]
        neighbour_sites = neighbours[:, 0]
        to_neighbours = self.sites[neighbour_sites] + neighbours[:, 1:] - centre
        squared_distances = (to_neighbours @ self.metric * to_neighbours).sum(axis=1)
        # The terrace is where (y - centre) @ normals <= limits.
        normals = self.metric @ to_neighbours.T
        limits = (squared_distances + self.weights[neighbour_sites] - self.weights[site]) / 2

        corners = centre + np.array([[-2, -2], [2, -2], [2, 2], [-2, 2]])
        beyond_edges = np.zeros((4, 3), dtype=int)
        untried = np.argsort(limits, kind="stable")
        while len(corners) and len(untried):
            excess = (corners - centre) @ normals[:, untried] - limits[untried]
            cutting = np.flatnonzero(excess.max(axis=0) > MIN_CUT_DEPTH * np.abs(normals[:, untried]).max(axis=0))
            if len(cutting) == 0:
                break
            corners, edge_sources = clip_polygon(corners, excess[:, cutting[0]])
            # CUT_EDGE is -1, and so picks the new neighbour from the last row.
            beyond_edges = np.vstack([beyond_edges, neighbours[untried[cutting[0]]]])[edge_sources]
            untried = untried[cutting[1:]]

        edges = np.roll(corners, -1, axis=0) - corners
        has_length = np.abs(edges).max(axis=1, initial=0) > MIN_SEGMENT_LENGTH
        return _TerracePolygon(corners[has_length], beyond_edges[has_length])

    @property
    def terraces(self) -> list[Array]:
        """For each site, the (n, 2) corners of its terrace in the coordinates y, anticlockwise. It may have none."""
        return [polygon.corners for polygon in self._polygons]

    @property
    def shares(self) -> Array:
        """For each site, the fraction of the area that its terrace holds."""
        return np.array([_polygon_area(corners) for corners in self.terraces])

    @cached_property
    def borders(self) -> Borders:
        """The segments of one cell."""
        ends = []
        vectors = []
        for site, (corners, neighbours) in enumerate(self._polygons):
            next_corners = np.roll(corners, -1, axis=0)
            for start, end, (other_site, *cell) in zip(corners, next_corners, neighbours.tolist(), strict=True):
                # Each border belongs to two terraces. It is listed with the one that comes first.
                if (other_site, *cell) > (site, 0, 0):
                    ends.append([start, end])
                    vectors.append(cell @ self.vectors + self.shifts[other_site] - self.shifts[site])
        chords = np.diff(ends, axis=1)[:, 0]
        outward_normals = chords[:, ::-1] * [1, -1]
        return Borders(np.array(ends), np.array(vectors), eta=outward_normals @ self.eta)

    def families(self, changes: Array, vectors: Array) -> tuple[Array, Array]:
        """Identify changes of state as whole numbers of lines of the mesh's members.

        Args:
            changes: (k, 4) changes of (b, h).
            vectors: (m, 4): the (b, h) of all the pattern's families.

        Returns:
            For each change, the number of its family and the signed number of lines.
        """
        member_vectors = vectors[list(self.members)]
        counts = np.rint(changes @ member_vectors.T / (member_vectors * member_vectors).sum(axis=1))
        misses = np.linalg.norm(changes[:, None] - counts[..., None] * member_vectors, axis=2)
        fits = misses <= SAME_VECTOR_TOLERANCE * np.linalg.norm(changes, axis=1)[:, None]
        if not fits.any(axis=1).all():
            raise ArithmeticError("a segment of a mesh belongs to none of its families")
        # A whole line may be twice a partial. It is still one line, so the fewest lines win.
        best = np.where(fits, np.abs(counts), np.inf).argmin(axis=1)
        return np.array(self.members)[best], counts[np.arange(len(best)), best].astype(int)

    def densities(self, vectors: Array) -> Array:
        """Return the (m, 3) eta that the mesh holds of each family, given the (m, 4) (b, h) of all of them."""
        families, counts = self.families(self.borders.vectors, vectors)
        eta = np.zeros((len(vectors), 3))
        np.add.at(eta, families, counts[:, None] * self.borders.eta)
        return eta

    def cells_near(self, corners: Array, limit: int) -> Array:
        """Return the (n, 2) cells whose terraces reach into the convex hull of some points, and a few more.

        Args:
            corners: (k, 3) points.
            limit: The most cells that may be enumerated.
        """
        y = self.coordinates(corners)
        terrace_radius = np.abs(np.vstack(self.terraces)).max() * np.sqrt(2)
        # Take the box round the points along their principal axes, widened by a terrace.
        _, _, axes = np.linalg.svd(y - y.mean(axis=0))
        along_axes = y @ axes.T
        low = along_axes.min(axis=0)
        high = along_axes.max(axis=0)
        # In this basis the box is a square of side 2, which a circle of radius sqrt(2) holds.
        basis = axes.T / ((high - low) / 2 + terrace_radius)
        centre = (low + high) / 2 @ axes @ basis
        return points_near(basis, centre[None], np.array([np.sqrt(2)]), limit=limit)[1]

    def crossings(self, start: Array, end: Array, limit: int) -> tuple[Array, Array]:
        """Return where a straight path meets segments, as fractions of its length, and which of ``borders`` they are.

        Args:
            start, end: (3,) points.
            limit: The most cells that may be enumerated.
        """
        path_ends = np.array([start, end])
        path_start, path_end = self.coordinates(path_ends)
        path = path_end - path_start
        ends = self.borders.ends
        chords = ends[:, 1] - ends[:, 0]
        # (cells, e, 2): from the start of the path to the start of each segment.
        to_segments = ends[:, 0] + self.cells_near(path_ends, limit)[:, None] - path_start

        # Cramer's rule solves along_path * path = to_segments + along_segment * chords.
        determinants = _cross(path, chords)
        is_parallel = np.abs(determinants) < PARALLEL_SINE * np.linalg.norm(path) * np.linalg.norm(chords, axis=1)
        determinants[is_parallel] = np.nan
        along_path = _cross(to_segments, chords) / determinants
        along_segment = _cross(to_segments, path) / determinants
        meets = (along_path >= 0) & (along_path <= 1) & (along_segment >= 0) & (along_segment <= 1)
        return along_path[meets], np.nonzero(meets)[1]

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON."""
        return fields_to_dict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Mesh":
        """Return the mesh that ``as_dict`` saved. Raises ValueError if the numbers make no mesh."""
        shapes = {
            "eta": (2, 3),
            "vectors": (2, 4),
            "metric": (2, 2),
            "offsets": (2,),
            "sites": (-1, 2),
            "shifts": (-1, 4),
            "weights": (-1,),
        }
        arrays = {name: np.array(saved[name], float).reshape(shape) for name, shape in shapes.items()}
        mesh = cls(tuple(map(int, saved["members"])), **arrays)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("a number is not finite")
        if np.linalg.eigvalsh(mesh.metric)[0] <= 0 or not np.cross(*mesh.eta).any() or len(mesh.sites) == 0:
            raise ValueError("a mesh needs a positive metric, a cell and a site")
        return mesh


def _cross(first: Array, second: Array) -> Array:
    """Return the scalar cross products of (..., 2) vectors."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _polygon_area(corners: Array) -> float:
    """Return the area within (n, 2) anticlockwise corners, by the shoelace formula."""
    next_swapped = np.roll(corners, -1, axis=0)[:, ::-1]
    return (corners * next_swapped).sum(axis=0) @ [0.5, -0.5]
