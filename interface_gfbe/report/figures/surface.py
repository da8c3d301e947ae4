"""The stepped interface in three dimensions: level faces, and the risers that join them."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.window import SAME_PLACE_TOLERANCE
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.report.figures.rounding import round_down
from interface_gfbe.report.figures.terraces import inner_points, polygons_between_lines

# As fractions of the window's longer edge. Heights are stretched until the tallest step reaches the first, or the
# whole range of heights the second.
STRETCHED_STEP = 0.04
STRETCHED_RANGE = 0.3
# In degrees: the eye's elevation above the terraces, and its turn about their normal away from straight downhill.
EYE_ELEVATION = 28
EYE_SWING = 32
# The sine of an inclination below which the interface is level, and has no downhill direction.
LEVEL_TOLERANCE = 1e-6
# The faces on both sides of a line are sampled this many times further from it than places that count as the same.
SAMPLING_DISTANCE = 100


@dataclass(frozen=True, eq=False)
class SteppedSurface:
    """The interface as level faces and upright risers, in angstrom.

    Its own axes have z along the terrace normal, and x and y measured from the window's corner. The lines are cut
    into n pieces where they cross or join.

    Attributes:
        faces: The (k, 3) corners of each convex face between lines, flat or stepped, in the surface's axes.
        edges: (n, 2, 3): the ends of each piece of line in the surface's axes, on the face at its lower phase.
        arrays: (n,): the array of each piece, counted from 0.
        rises: (n,): the height from that face to the one across the piece. It may be negative or zero.
        face_points: A point of each face, in the mean plane and in the frame.
        points_beside: (n, 2, 3): likewise a point just before and one just after each piece.
        stretch: The round factor, 1 or more, by which a picture should stretch heights. It is not applied here.
    """

    faces: list[Array]
    edges: Array
    arrays: Array
    rises: Array
    face_points: Array
    points_beside: Array
    stretch: float

    @classmethod
    def from_geometry(cls, geometry: NetworkGeometry) -> "SteppedSurface":
        """Lift each polygon between the lines from the mean plane to the height of its terrace."""
        level_axes = plane_axes(geometry.terrace_normal)
        window_size = float(np.linalg.norm(geometry.edges, axis=1).max())

        polygons = polygons_between_lines(geometry, np.arange(len(geometry.steps)))
        face_points = inner_points(polygons)
        heights = geometry.height(face_points)
        faces = []
        for polygon, height in zip(polygons, heights, strict=True):
            corners_xy = (polygon - geometry.corner) @ level_axes.T
            faces.append(np.column_stack([corners_xy, np.full(len(polygon), height)]))

        nodes, _, link_list = geometry.links
        links = np.array(link_list, dtype=int).reshape(-1, 3)
        node_pairs = links[:, :2]
        arrays = links[:, 2]
        ends = nodes[node_pairs]
        rises = geometry.steps[arrays]
        across = (
            unit(np.cross(geometry.normal, ends[:, 1] - ends[:, 0]))
            * SAMPLING_DISTANCE
            * SAME_PLACE_TOLERANCE
            * window_size
        )
        middles = ends.mean(axis=1)
        points_beside = np.stack([middles - across, middles + across], axis=1)

        edges = np.empty((len(links), 2, 3))
        edges[:, :, :2] = (ends - geometry.corner) @ level_axes.T
        edges[:, :, 2] = (geometry.height(points_beside[:, 0]) + _height_stacked_below(node_pairs, rises))[:, None]
        stretch = _height_stretch(window_size, heights, geometry.steps)
        return cls(faces, edges, arrays, rises, face_points, points_beside, stretch)

    @property
    def risers(self) -> Array:
        """(n, 4, 3): the wall on each piece of line: its edge, then back along the next face. It may have no height."""
        far_edges = self.edges[:, ::-1] + self.rises[:, None, None] * [0, 0, 1]
        return np.concatenate([self.edges, far_edges], axis=1)


def _height_stacked_below(node_pairs: Array, rises: Array) -> Array:
    """Return, for each piece of line, the total rise of the earlier pieces between the same two nodes.

    Lines of several arrays may lie on one another. Their risers then stack.
    """
    below = np.zeros(len(rises))
    stacked: dict[tuple[int, int], float] = {}
    for piece, (start, end) in enumerate(node_pairs.tolist()):
        below[piece] = stacked.get((start, end), 0.0)
        stacked[start, end] = below[piece] + rises[piece]
    return below


def _height_stretch(window_size: float, heights: Array, steps: Array) -> float:
    """Return a round factor, 1 or more, by which heights must be stretched to be seen in a window of this size."""
    height_range = np.ptp(heights)
    if height_range < ZERO_LENGTH:
        return 1.0
    factor = window_size * min(STRETCHED_STEP / np.abs(steps).max(), STRETCHED_RANGE / height_range)
    return round_down(max(1, factor))


def eye_direction(geometry: NetworkGeometry) -> Array:
    """Return the unit vector toward the eye in the surface's axes. The eye is downhill, so that the risers face it."""
    downhill = plane_axes(geometry.terrace_normal) @ geometry.normal
    is_inclined = np.linalg.norm(downhill) > LEVEL_TOLERANCE
    downhill_azimuth = np.arctan2(downhill[1], downhill[0]) if is_inclined else -np.pi / 2
    azimuth = downhill_azimuth + np.radians(EYE_SWING)
    elevation = np.radians(EYE_ELEVATION)
    return np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
