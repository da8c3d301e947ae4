"""The interface in plan view as convex polygons: the terraces between its lines.

A polygon is a (k, 3) array of its corners, which lie in the mean plane and are given in the frame.
"""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.network.geometry import MAX_CROSSINGS, NetworkGeometry
from interface_gfbe.network.mesh import Mesh, clip_polygon
from interface_gfbe.network.window import SAME_PLACE_TOLERANCE
from interface_gfbe.reference.modes import ZERO_LENGTH

# In a mesh's cell coordinates. A narrower piece of a terrace is a sliver left by rounding, and is dropped.
MIN_PIECE_WIDTH = 10 * SAME_PLACE_TOLERANCE


def terraces(geometry: NetworkGeometry) -> tuple[list[Array], Array]:
    """Return the polygons between the stepped lines in the window, and the height of each in angstrom."""
    stepped_arrays = np.flatnonzero(np.abs(geometry.steps) > ZERO_LENGTH)
    polygons = polygons_between_lines(geometry, stepped_arrays)
    return polygons, geometry.height(inner_points(polygons))


def inner_points(polygons: list[Array]) -> Array:
    """Return (n, 3): a point within each convex polygon, the mean of its corners."""
    return np.array([polygon.mean(axis=0) for polygon in polygons])


def polygons_between_lines(geometry: NetworkGeometry, arrays: Array) -> list[Array]:
    """Return the convex polygons into which some arrays cut the window.

    Args:
        geometry: The lines in the window.
        arrays: The indices of the arrays that cut. A mesh that holds any of them cuts with all of its segments.
    """
    polygons = [geometry.corners]
    for mesh in geometry.meshes:
        if np.isin(mesh.members, arrays).any():
            polygons = [piece for polygon in polygons for piece in _cut_by_mesh(polygon, geometry, mesh)]
    has_straight_lines = geometry.loose[arrays].any(axis=1)
    for array in arrays[has_straight_lines]:
        polygons = [piece for polygon in polygons for piece in _cut_by_straight_lines(polygon, geometry, array)]
    return polygons


def _cut_by_straight_lines(polygon: Array, geometry: NetworkGeometry, array: int) -> list[Array]:
    """Return the strips of a convex polygon between the lines of one array, which lie at its integer phases."""
    phases = geometry.phases(polygon)[:, array]
    strips = []
    rest = polygon
    for line_phase in np.arange(np.ceil(phases.min() + SAME_PLACE_TOLERANCE), phases.max() - SAME_PLACE_TOLERANCE):
        beyond_line = geometry.phases(rest)[:, array] - line_phase
        strip, _ = clip_polygon(rest, beyond_line)
        strips.append(strip)
        rest, _ = clip_polygon(rest, -beyond_line)
    return [*strips, rest]


def _cut_by_mesh(polygon: Array, geometry: NetworkGeometry, mesh: Mesh) -> list[Array]:
    """Return the parts of a convex polygon that lie on each terrace of a mesh."""
    from_origin = polygon - geometry.origin
    outline = mesh.coordinates(from_origin)
    terraces_of_cell = [terrace for terrace in mesh.terraces if len(terrace)]
    pieces = []
    for cell in mesh.cells_near(from_origin, MAX_CROSSINGS):
        for terrace in terraces_of_cell:
            corners = terrace + cell
            if _bounding_boxes_are_apart(corners, outline):
                continue
            piece = _intersection(outline, corners)
            if not _is_sliver(piece):
                pieces.append(mesh.points(piece) + geometry.origin)
    return pieces


def _bounding_boxes_are_apart(first: Array, second: Array) -> bool:
    return bool((first.min(axis=0) > second.max(axis=0)).any() or (first.max(axis=0) < second.min(axis=0)).any())


def _intersection(polygon: Array, corners: Array) -> Array:
    """Return the part of a (k, 2) polygon within a convex, anticlockwise one, by Sutherland-Hodgman clipping."""
    edges = np.roll(corners, -1, axis=0) - corners
    for corner, edge in zip(corners, edges, strict=True):
        outward = [edge[1], -edge[0]]
        polygon, _ = clip_polygon(polygon, (polygon - corner) @ outward)
    return polygon


def _is_sliver(polygon: Array) -> bool:
    """Return whether a (k, 2) polygon has no area. The second singular value of its corners measures its width."""
    if len(polygon) < 3:
        return True
    width = np.linalg.svd(polygon - polygon[0], compute_uv=False)[1]
    return bool(width <= MIN_PIECE_WIDTH)
