"""Neighbours of points in a periodic box.

A box is a (3, 3) array whose rows are its edges a, b and c. It repeats along its first ``periodic_axes`` edges: 3 for
a crystal, and 2 for a slab. Points are Cartesian rows, in angstrom. A box may be thinner than the cutoff, so two points
can be neighbours through several images, and a point can be a neighbour of itself.

scipy is imported only when a k-d tree is built, so that a command which just reads a crystal starts fast.
"""

import itertools
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array

# A fractional coordinate this near below 1 counts as 0, so that rounding does not scatter a plane over two faces.
ON_FACE = 1e-9
# Distances in angstrom that agree to this many decimals are equal when pairs are sorted, so rounding breaks no tie.
DISTANCE_DECIMALS = 6
# Up to this many distances, working out all of them is faster than importing scipy for a k-d tree.
BRUTE_FORCE_DISTANCES = 1_000_000
# No lattice vector is at right angles to this direction, so it tells a vector from its opposite.
_IRRATIONAL_DIRECTION = np.array([1, np.e, np.pi])


class TooManyPairsError(ValueError):
    """More pairs lie within the cutoff than the caller allows. They have been counted, but not stored."""


class PeriodicImages(NamedTuple):
    """Points followed by their periodic images.

    Attributes:
        positions: (m, 3): the n points themselves, and then the images.
        sources: (m,): the index of the point of which each row is a copy.
    """

    positions: Array
    sources: Array


class NeighbourPairs(NamedTuple):
    """Pairs of points.

    Attributes:
        first: (p,): the index of each pair's first point.
        second: (p,): the index of its second point.
        vectors: (p, 3): from the first point to that image of the second which is its neighbour.
    """

    first: Array
    second: Array
    vectors: Array


class PairDistances(NamedTuple):
    """Pairs of points as in ``NeighbourPairs``, with their (p,) ``distances`` in place of their vectors."""

    first: Array
    second: Array
    distances: Array


class NearestPoints(NamedTuple):
    """The k nearest points to each of q places, nearest first.

    Attributes:
        distances: (q, k).
        indices: (q, k): of the points.
        vectors: (q, k, 3): from the place to the point's image.
    """

    distances: Array
    indices: Array
    vectors: Array


def slab_box(edges: Array) -> Array:
    """Return a box for a slab with these (2, 3) edges in the xy plane. Its third edge, a unit along z, is a filler."""
    return np.vstack([edges, [0, 0, 1]])


def wrapped_into_box(points: Array, box: Array, periodic_axes: int) -> Array:
    """Return the (n, 3) points, each moved by whole periodic edges so that it lies in the box."""
    fractions = points @ np.linalg.inv(box)[:, :periodic_axes]
    return points - np.floor(fractions + ON_FACE) @ box[:periodic_axes]


def with_images(points: Array, box: Array, periodic_axes: int, cutoff: float) -> PeriodicImages:
    """Return the points, followed by their images that lie within the cutoff of the box's faces.

    Args:
        points: (n, 3), already wrapped into the box.
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
        cutoff: In angstrom.
    """
    inverse = np.linalg.inv(box)
    sources = np.arange(len(points))
    # Each axis also copies the images of the axes before it, which fills the edges and corners.
    for axis in range(periodic_axes):
        margin = cutoff * np.linalg.norm(inverse[:, axis])
        fractions = points @ inverse[:, axis]
        farthest_cell = int(margin) + 1
        position_blocks = [points]
        source_blocks = [sources]
        for cell in range(-farthest_cell, farthest_cell + 1):
            if cell == 0:
                continue
            near = np.flatnonzero(np.abs(fractions + cell - 0.5) <= 0.5 + margin)
            position_blocks.append(points[near] + cell * box[axis])
            source_blocks.append(sources[near])
        points = np.concatenate(position_blocks)
        sources = np.concatenate(source_blocks)
    return PeriodicImages(points, sources)


def close_pairs(points: Array, box: Array, periodic_axes: int, cutoff: float) -> NeighbourPairs:
    """Return every pair of points within the cutoff, in both orders and nearest first.

    Pairs of equal length come in the order of their first point, and then of the second point's image.

    Args:
        points: (n, 3). They need not lie in the box.
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
        cutoff: In angstrom.
    """
    from scipy.spatial import cKDTree

    points = wrapped_into_box(points, box, periodic_axes)
    images = with_images(points, box, periodic_axes, cutoff)
    one_way = cKDTree(images.positions).query_pairs(cutoff, output_type="ndarray")
    both_ways = np.concatenate([one_way, one_way[:, ::-1]])
    first, image = both_ways[both_ways[:, 0] < len(points)].T
    vectors = images.positions[image] - points[first]
    distances = np.round(np.linalg.norm(vectors, axis=1), DISTANCE_DECIMALS)
    order = np.lexsort((image, first, distances))
    return NeighbourPairs(first[order], images.sources[image[order]], vectors[order])


def pairs_once(points: Array, box: Array, periodic_axes: int, cutoff: float) -> NeighbourPairs:
    """Return every pair of points within the cutoff, once and unsorted.

    This takes a fraction of the time and memory of ``close_pairs``, and has the same arguments.
    """
    from scipy.spatial import cKDTree

    images = with_images(wrapped_into_box(points, box, periodic_axes), box, periodic_axes, cutoff)
    tree = cKDTree(images.positions, balanced_tree=False)
    pairs = tree.query_pairs(cutoff, output_type="ndarray").astype(np.int32)
    first, image = pairs[pairs[:, 0] < len(points)].T
    # A pair across a face is found from both of its ends.
    is_forward = first <= images.sources[image]
    first = first[is_forward]
    image = image[is_forward]
    vectors = images.positions[image] - images.positions[first]
    second = images.sources[image].astype(np.int32)

    # A point meets its own image on both sides, and those two are one pair.
    with_itself = np.flatnonzero(first == second)
    if not len(with_itself):
        return NeighbourPairs(first, second, vectors)
    backward = with_itself[vectors[with_itself] @ _IRRATIONAL_DIRECTION < 0]
    kept = np.delete(np.arange(len(first)), backward)
    return NeighbourPairs(first[kept], second[kept], vectors[kept])


def pairs_in_projection(lower: Array, upper: Array, edges: Array, cutoff: float) -> NeighbourPairs:
    """Return the pairs of a lower and an upper point that lie within the cutoff when seen along z, unsorted.

    Args:
        lower: (n, 3): the points that ``first`` indexes.
        upper: (m, 3): the points that ``second`` indexes.
        edges: (2, 3): the periods of both sets, in the xy plane.
        cutoff: In angstrom. It applies to x and y only, but the vectors have all three components.
    """
    from scipy.spatial import cKDTree

    box = slab_box(edges)
    lower = wrapped_into_box(lower, box, 2)
    images = with_images(wrapped_into_box(upper, box, 2), box, 2, cutoff)
    lower_tree = cKDTree(lower[:, :2])
    upper_tree = cKDTree(images.positions[:, :2])
    found = lower_tree.sparse_distance_matrix(upper_tree, cutoff, output_type="ndarray")
    first = found["i"]
    image = found["j"]
    return NeighbourPairs(first, images.sources[image], images.positions[image] - lower[first])


def pair_distances(fractions: Array, basis: Array, cutoff: float, max_pairs: int) -> PairDistances:
    """Return every pair of a crystal's sites within the cutoff, in both orders, sorted by the first site.

    Unlike ``close_pairs``, this does without scipy unless the cell is large, and guards against a huge result.

    Args:
        fractions: (n, 3): fractional coordinates in [0, 1).
        basis: (3, 3) rows. A reduced basis needs the fewest images.
        cutoff: In angstrom.
        max_pairs: The most pairs that a large cell may have.

    Raises:
        TooManyPairsError: If it has more.
    """
    margins = cutoff * np.linalg.norm(np.linalg.inv(basis), axis=0)
    cell_ranges = [range(-count, count + 1) for count in np.ceil(margins).astype(int)]
    cells = np.array(list(itertools.product(*cell_ranges)))
    all_images = fractions[None] + cells[:, None]
    is_near = np.all((all_images >= -margins) & (all_images <= 1 + margins), axis=2)
    cell_of_image, site_of_image = np.nonzero(is_near)
    sites = fractions @ basis
    images = all_images[cell_of_image, site_of_image] @ basis

    if len(sites) * len(images) <= BRUTE_FORCE_DISTANCES:
        table = np.linalg.norm(sites[:, None] - images[None], axis=2)
        first, image = np.nonzero(table <= cutoff)
        distances = table[first, image]
    else:
        first, image, distances = _distances_by_tree(sites, images, cutoff, max_pairs)

    second = site_of_image[image]
    is_distinct = (first != second) | cells[cell_of_image[image]].any(axis=1)
    return PairDistances(first[is_distinct], second[is_distinct], distances[is_distinct])


def _distances_by_tree(sites: Array, images: Array, cutoff: float, max_pairs: int) -> PairDistances:
    """Return the pairs of a site and an image within the cutoff, in the order that a full table would give."""
    from scipy.spatial import KDTree

    site_tree = KDTree(sites)
    image_tree = KDTree(images)
    if site_tree.count_neighbors(image_tree, cutoff) > max_pairs:
        raise TooManyPairsError
    found = site_tree.sparse_distance_matrix(image_tree, cutoff, output_type="ndarray")
    found = np.sort(found, order=["i", "j"])
    return PairDistances(found["i"], found["j"], found["v"])


class PeriodicTree:
    """A k-d tree of points and their periodic images, for repeated searches of the nearest ones.

    Attributes:
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
        points: (n, 3), wrapped into the box unless ``wrap`` is False.
        images: (m, 3): the points, and then their images.
        sources: (m,): the index of the point of which each image is a copy.
        tree: scipy's ``cKDTree`` of the images, for queries that ``nearest`` does not cover.
    """

    def __init__(
        self, points: Array, box: Array, periodic_axes: int, cutoff: float, *, wrap: bool = True, balanced: bool = False
    ) -> None:
        """Build the tree.

        Args:
            points: (n, 3).
            box: (3, 3) rows.
            periodic_axes: 2 or 3.
            cutoff: In angstrom. Images farther than this from the box are left out, so a search finds the true
                neighbours only up to this distance.
            wrap: False if the points lie in the box already.
            balanced: scipy's ``balanced_tree``, which is slower to build. It decides between equally near points.
        """
        from scipy.spatial import cKDTree

        self.box = box
        self.periodic_axes = periodic_axes
        self.points = wrapped_into_box(points, box, periodic_axes) if wrap else points
        self.images, self.sources = with_images(self.points, box, periodic_axes, cutoff)
        self.tree = cKDTree(self.images, balanced_tree=balanced)

    def image_cells(self) -> Array:
        """Return (m, periodic_axes): by how many of each edge each image lies from its point, as whole floats."""
        translations = self.images - self.points[self.sources]
        return np.rint(translations @ np.linalg.inv(self.box))[:, : self.periodic_axes]

    def nearest(self, places: Array, count: int = 1) -> NearestPoints:
        """Return the ``count`` nearest points to each of the (q, 3) places, or all if there are fewer."""
        places = wrapped_into_box(places, self.box, self.periodic_axes)
        ranks = list(range(1, min(count, self.tree.n) + 1))
        distances, found = self.tree.query(places, ranks)
        return NearestPoints(distances, self.sources[found], self.images[found] - places[:, None])
