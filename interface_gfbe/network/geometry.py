"""A network's lines, junctions and terraces in a window on the interface."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_json, write_text
from interface_gfbe._saved import FORMATS, Saved, reading
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.network.mesh import Mesh
from interface_gfbe.network.pattern import Pattern, loose_densities, pattern_of
from interface_gfbe.network.window import (
    SAME_PLACE_TOLERANCE,
    as_numbers,
    clip_lines,
    is_on_window_edge,
    node_keys,
    window_box,
)
from interface_gfbe.solver.networks import PARALLEL_ANGLE, Network

if TYPE_CHECKING:
    import networkx

# The most lines and the most crossings in one window, and the most cells of a mesh that are tried for its segments.
MAX_LINES = 100_000
MAX_CROSSINGS = 300_000
MAX_MESH_CELLS = 100 * MAX_LINES
# The largest network.json that is read.
MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True, eq=False)
class Segment:
    """A straight piece of a line.

    Attributes:
        array: The number of its array, from 0.
        start, end: (3,) points, in order along the line direction.
        burgers, step_height: Those of its array, in angstrom.
    """

    array: int
    start: Array
    end: Array
    burgers: Array
    step_height: float


class PathCrossings(NamedTuple):
    """The lines that a straight path crosses, in order.

    Attributes:
        fractions: How far along the path each is, from 0 to 1.
        arrays: The number of each one's array.
        signs: +1 where the path runs with the line's eta, and -1 where it runs against it.
    """

    fractions: Array
    arrays: Array
    signs: Array


class LineGraph(NamedTuple):
    """The lines in a window, cut at every crossing and junction.

    Attributes:
        nodes: (n, 3) positions.
        on_edge: (n,): which of them are on the window's edge.
        links: The pieces of line, each as (from node, to node, array).
    """

    nodes: Array
    on_edge: Array
    links: list[tuple[int, int, int]]


@dataclass(frozen=True, eq=False)
class NetworkGeometry(Saved):
    """Arrays of lines on the mean interface plane, seen through a parallelogram. Points are Cartesian, in 3D.

    Attributes:
        burgers, steps, eta, offsets: One row or number for each array. Its straight lines lie where
            ``eta . (x - origin) - offset`` is an integer.
        normal, terrace_normal: Unit normals of the mean plane and of the terraces.
        origin: A point of the mean plane. The terrace there has height zero.
        corner, edges: The window: one corner, and the two edges (2, 3) that leave it.
        labels: Each array's Burgers vector as text.
        meshes: The nets of segments that hold the lines of some arrays, in place of straight ones.
    """

    burgers: Array
    steps: Array
    eta: Array
    offsets: Array
    normal: Array
    terrace_normal: Array
    origin: Array
    corner: Array
    edges: Array
    labels: tuple[str, ...]
    meshes: tuple[Mesh, ...] = ()

    @classmethod
    def from_network(
        cls,
        network: Network,
        window: Sequence[float] | None = None,
        offsets: Sequence[float] | Array | str | None = None,
    ) -> "NetworkGeometry":
        """Return the lines of a network in a rectangular window, in the network's frame.

        Args:
            network: A solved network.
            window: (width, height) or (x0, y0, x1, y1), in angstrom. In the interface, x is as near to e1 as can be,
                and y = n x x. The default holds a few periods.
            offsets: Each array's shift, as a fraction of its spacing. By default parallel arrays interleave evenly.
        """
        return cls.from_pattern(pattern_of(network), window, offsets)

    @classmethod
    def from_pattern(
        cls,
        pattern: Pattern,
        window: Sequence[float] | None = None,
        offsets: Sequence[float] | Array | str | None = None,
    ) -> "NetworkGeometry":
        """Do as ``from_network`` does for any pattern, such as a split one."""
        network = pattern.network
        lower_corner, upper_corner = window_box(window, pattern.waves)
        given_offsets = None if offsets is None else _checked_offsets(offsets, len(network.arrays))
        placed_offsets, meshes = pattern.placed(given_offsets)
        axes = plane_axes(network.normal)
        return cls(
            burgers=network.vectors[:, :3],
            steps=network.vectors[:, 3],
            eta=network.eta,
            offsets=placed_offsets,
            normal=network.normal,
            terrace_normal=_terrace_normal(network),
            origin=np.zeros(3),
            corner=lower_corner @ axes,
            edges=(upper_corner - lower_corner)[:, None] * axes,
            labels=tuple(network.reference.minus.label(array.burgers) for array in network.arrays),
            meshes=meshes,
        )

    @cached_property
    def vectors(self) -> Array:
        """(m, 4): the (b, h) of each array."""
        return np.column_stack([self.burgers, self.steps])

    @cached_property
    def loose(self) -> Array:
        """(m, 3): the eta of each array's straight lines; zero if meshes hold them all."""
        return loose_densities(self.vectors, self.eta, self.meshes)

    @property
    def corners(self) -> Array:
        """(4, 3): the corners of the window, in order."""
        return self.corner + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ self.edges

    @cached_property
    def _to_window(self) -> Array:
        """(3, 2): a vector times this matrix is in fractions of the window's edges."""
        return np.linalg.pinv(self.edges)

    @cached_property
    def _border_families(self) -> dict[Mesh, tuple[Array, Array]]:
        """For each mesh: the array of each of its borders, and the signed number of lines in that border."""
        return {mesh: mesh.families(mesh.borders.vectors, self.vectors) for mesh in self.meshes}

    def phases(self, points: Array) -> Array:
        """Return eta . (x - origin) - offset at (..., 3) points, as (..., m). It is an integer on a straight line."""
        return (np.asarray(points, dtype=float) - self.origin) @ self.loose.T - self.offsets

    def state(self, points: Array) -> Array:
        """Return the (..., 4) sum of (b, h) over the lines between the origin and each of (..., 3) points."""
        lines_crossed = np.floor(self.phases(points)) - np.floor(-self.offsets)
        from_meshes = sum(mesh.state(points - self.origin) - mesh.state(np.zeros(3)) for mesh in self.meshes)
        return lines_crossed @ self.vectors + from_meshes

    def height(self, points: Array | Sequence[float]) -> Array:
        """Return the terrace's height at (..., 3) points, or at (..., 2) points (x, y) of the interface.

        It is the sum of the steps crossed from the origin, so it is measured along the terrace normal.
        """
        positions = as_numbers(points)
        if positions.shape[-1:] not in ((2,), (3,)):
            raise InputError("A point is three coordinates, or (x, y) on the interface.")
        if positions.shape[-1] == 2:
            positions = self.origin + positions @ plane_axes(self.normal)
        return self.state(positions)[..., 3]

    def crossings(self, start: Array, end: Array, meshes: Sequence[Mesh] | None = None) -> PathCrossings:
        """Return the lines that a straight path crosses. It does not cross those that it runs along.

        Args:
            start, end: (3,) points.
            meshes: The meshes whose segments count; all of them by default.
        """
        # Each block has a row (fraction, array, sign) for each crossing.
        blocks = [np.zeros((0, 3))]
        start_phases, end_phases = self.phases(np.array([start, end]))
        path_length = np.linalg.norm(end - start)
        for array in np.flatnonzero(self.loose.any(axis=1)):
            first = start_phases[array]
            last = end_phases[array]
            if abs(last - first) > np.radians(PARALLEL_ANGLE) * np.linalg.norm(self.loose[array]) * path_length:
                whole_phases = np.arange(np.ceil(min(first, last)), np.floor(max(first, last)) + 1)
                fractions = (whole_phases - first) / (last - first)
                blocks.append(np.column_stack(np.broadcast_arrays(fractions, array, np.sign(last - first))))

        for mesh in self.meshes if meshes is None else meshes:
            fractions, borders = mesh.crossings(start - self.origin, end - self.origin, MAX_CROSSINGS)
            arrays, counts = self._border_families[mesh]
            signs = np.sign(counts * (mesh.borders.eta @ (end - start)))
            rows = np.column_stack([fractions, arrays[borders], signs[borders]])
            blocks.append(rows.repeat(np.abs(counts[borders]).astype(int), axis=0))

        fractions, arrays, signs = np.vstack(blocks).T
        order = np.lexsort((arrays, fractions))
        return PathCrossings(fractions[order], arrays[order].astype(int), signs[order])

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        """Every straight line from edge to edge of the window, and every segment of a mesh from node to node.

        Of two lines along opposite edges only the one through ``corner`` counts, as in a periodic cell.
        """
        return tuple(segment for _, segments in self._segments_by_mesh for segment in segments)

    @cached_property
    def _segments_by_mesh(self) -> list[tuple[Mesh | None, list[Segment]]]:
        """The segments of the straight lines, under None; and then those of each mesh."""
        estimate = np.abs(self.loose @ self.edges.T).sum()
        for mesh in self.meshes:
            periods = mesh.eta @ self.edges.T
            cells = abs(np.linalg.det(periods)) + np.abs(periods).sum()
            estimate += cells * len(mesh.borders.ends)
        if estimate > MAX_LINES:
            raise InputError(
                f"The window holds about {estimate:.2g} lines, over the limit of {MAX_LINES}. Choose a smaller window."
            )
        return [(None, self._straight_segments()), *((mesh, self._mesh_segments(mesh)) for mesh in self.meshes)]

    def _straight_segments(self) -> list[Segment]:
        """Return the straight lines in the window, array by array."""
        # In the window's coordinates w, an array's phase is corner_phase + slope . w.
        slopes = self.loose @ self.edges.T
        corner_phases = self.phases(self.corner)
        segments = []
        for array in np.flatnonzero(self.loose.any(axis=1)).tolist():
            slope = slopes[array]
            lowest = corner_phases[array] + np.minimum(slope, 0).sum()
            highest = corner_phases[array] + np.maximum(slope, 0).sum()
            phases = np.arange(np.ceil(lowest - SAME_PLACE_TOLERANCE), np.floor(highest + SAME_PLACE_TOLERANCE) + 1)
            through = np.outer(phases - corner_phases[array], slope / (slope @ slope))
            direction = unit(np.cross(self.loose[array], self.normal) @ self._to_window)
            segments += self._clipped_segments(array, through, direction, span=(-np.inf, np.inf))
        return segments

    def _mesh_segments(self, mesh: Mesh) -> list[Segment]:
        """Return the segments of a mesh in the window. A border that is a bundle of lines comes once for each."""
        cells = mesh.cells_near(self.corners - self.origin, MAX_MESH_CELLS)
        arrays, counts = self._border_families[mesh]
        segments = []
        for ends, eta, array, count in zip(mesh.borders.ends, mesh.borders.eta, arrays, counts, strict=True):
            runs_along_line = (ends[1] - ends[0]) @ mesh.cell @ np.cross(count * eta, self.normal) > 0
            start, end = ends if runs_along_line else ends[::-1]
            through = (mesh.points(start + cells) + self.origin - self.corner) @ self._to_window
            direction = (end - start) @ mesh.cell @ self._to_window
            segments += self._clipped_segments(int(array), through, direction, span=(0, 1)) * abs(count)
        return segments

    def _clipped_segments(
        self, array: int, through: Array, direction: Array, span: tuple[float, float]
    ) -> list[Segment]:
        """Return what ``clip_lines`` leaves of some lines of one array, as Cartesian segments."""
        starts, ends = (self.corner + points @ self.edges for points in clip_lines(through, direction, span))
        step_height = float(self.steps[array])
        return [
            Segment(array, start, end, self.burgers[array], step_height)
            for start, end in zip(starts, ends, strict=True)
        ]

    @cached_property
    def links(self) -> LineGraph:
        """The nodes' positions, which of them are on the window's edge, and the links (from, to, array)."""
        area = np.linalg.norm(np.cross(*self.edges))
        estimate = area * sum(np.linalg.norm(np.cross(first, second)) for first, second in combinations(self.eta, 2))
        if estimate > MAX_CROSSINGS:
            raise InputError(
                f"The window holds about {estimate:.2g} crossings, over the limit of {MAX_CROSSINGS}. "
                "Choose a smaller window."
            )
        node_numbers: dict[tuple[int, ...], int] = {}
        positions: list[Array] = []

        def node_at(point: Array, key: tuple[int, ...]) -> int:
            if key not in node_numbers:
                node_numbers[key] = len(positions)
                positions.append(point)
            return node_numbers[key]

        links = []
        for home_mesh, segments in self._segments_by_mesh:
            # The segments of one mesh meet only at their ends.
            other_meshes = [mesh for mesh in self.meshes if mesh is not home_mesh]
            for segment in segments:
                fractions = self.crossings(segment.start, segment.end, other_meshes).fractions
                points = segment.start + np.outer([0, *fractions, 1], segment.end - segment.start)
                keys = node_keys((points - self.corner) @ self._to_window)
                path = [node_at(point, key) for point, key in zip(points, keys, strict=True)]
                links += [(start, end, segment.array) for start, end in pairwise(path) if start != end]
        nodes = np.array(positions).reshape(-1, 3)
        return LineGraph(nodes, is_on_window_edge((nodes - self.corner) @ self._to_window), links)

    def graph(self) -> "networkx.MultiDiGraph":
        """Return a graph whose nodes are crossings and junctions, and whose edges run along the lines between them.

        Nodes have ``position`` and ``boundary``; edges have ``array``, ``burgers`` and ``step_height``. At every node
        off the boundary, the Burgers vector and the step that flow in also flow out.
        """
        import networkx

        nodes, on_edge, links = self.links
        graph = networkx.MultiDiGraph()
        for number, position in enumerate(nodes):
            graph.add_node(number, position=position, boundary=bool(on_edge[number]))
        for start, end, array in links:
            graph.add_edge(start, end, array=array, burgers=self.burgers[array], step_height=float(self.steps[array]))
        return graph

    def as_dict(self) -> dict[str, Any]:
        """Return the content of ``network.json``."""
        nodes, on_edge, links = self.links
        arrays = [
            {
                "b": self.burgers[number].tolist(),
                "h": self.steps[number].tolist(),
                "eta": eta.tolist(),
                "offset": self.offsets[number].tolist(),
                "line": unit(np.cross(eta, self.normal)).tolist(),
                "spacing": float(1 / np.linalg.norm(eta)),
                "label": self.labels[number],
            }
            for number, eta in enumerate(self.eta)
        ]
        segments = [
            {
                "array": segment.array,
                "start": segment.start.tolist(),
                "end": segment.end.tolist(),
                "b": segment.burgers.tolist(),
                "h": segment.step_height,
            }
            for segment in self.segments
        ]
        return {
            **self._head(),
            # Without meshes the first format holds it all, and every release opens that.
            "format": FORMATS["network"] if self.meshes else 1,
            "normal": self.normal.tolist(),
            "terrace_normal": self.terrace_normal.tolist(),
            "origin": self.origin.tolist(),
            "window": {"corner": self.corner.tolist(), "edges": self.edges.tolist()},
            "arrays": arrays,
            "meshes": [mesh.as_dict() for mesh in self.meshes],
            "segments": segments,
            "nodes": [
                {"position": position, "boundary": is_boundary}
                for position, is_boundary in zip(nodes.tolist(), on_edge.tolist(), strict=True)
            ],
            "links": [{"from": start, "to": end, "array": array} for start, end, array in links],
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "NetworkGeometry":
        """Return the geometry that ``as_dict`` saved. Segments, nodes and links are worked out again."""
        with reading(saved, "network", "Solve or build it again."):
            arrays = saved["arrays"]
            numbers = {
                "burgers": np.array([array["b"] for array in arrays], float).reshape(len(arrays), 3),
                "steps": np.array([array["h"] for array in arrays], float),
                "eta": np.array([array["eta"] for array in arrays], float).reshape(len(arrays), 3),
                "offsets": np.array([array["offset"] for array in arrays], float),
                "normal": np.array(saved["normal"], float).reshape(3),
                "terrace_normal": np.array(saved["terrace_normal"], float).reshape(3),
                "origin": np.array(saved["origin"], float).reshape(3),
                "corner": np.array(saved["window"]["corner"], float).reshape(3),
                "edges": np.array(saved["window"]["edges"], float).reshape(2, 3),
            }
            if not all(np.isfinite(values).all() for values in numbers.values()):
                raise ValueError("a number is not finite")
            if not numbers["eta"].any(axis=1).all():
                raise ValueError("an array has no lines")
            labels = tuple(str(array["label"]) for array in arrays)
            meshes = tuple(Mesh.from_dict(mesh) for mesh in saved.get("meshes", ()))
            geometry = cls(**numbers, labels=labels, meshes=meshes)
            geometry.loose  # noqa: B018 (it checks that the meshes belong to the arrays)
        return geometry

    def to_file(self, path: str | Path) -> None:
        """Save as JSON at ``path``, in the form of network.json."""
        write_text(Path(path), json.dumps(self.as_dict()) + "\n")

    @classmethod
    def from_file(cls, path: str | Path) -> "NetworkGeometry":
        """Read the network.json at ``path``."""
        return cls.from_dict(read_json(Path(path), "network file", MAX_FILE_BYTES))


def _checked_offsets(offsets: Sequence[float] | Array | str, count: int) -> Array:
    """Return a user's offsets as an array, if there is a finite one for each of ``count`` arrays."""
    numbers = as_numbers(offsets)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise InputError(
            f"The network has {count} arrays, so it needs {count} finite offsets, each a share of its array's spacing."
        )
    return numbers


def _terrace_normal(network: Network) -> Array:
    """Return the normal of the mean terrace, about which the steps of a network at no inclination sum to nothing."""
    if network.natural.step_equation != "exact":
        return np.array([0.0, 0.0, 1.0])
    return unit((np.linalg.inv(network.F_minus) + np.linalg.inv(network.F_plus))[2])
