"""The grains of a map, with the mean orientation of each and its error. orix has no reconstruction of grains.

A grain is a connected component of the graph that links neighbouring points of like orientation. Orientations are unit
quaternions that take a crystal's axes to the sample's. The dot product of two is the cosine of half their angle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.maps.grid import Grid, weighted_median

# The label of a place without a grain, into which a grain may grow.
EMPTY = -1
# The label of a place into which none may: one in the margin, or of a phase that is left out.
CLOSED = -2
# Grains grow this many steps into unindexed points, which gather along boundaries.
DILATION_STEPS = 2
# The fraction of a point's noise that a mean is taken to keep, since like patterns are indexed alike.
LASTING_NOISE_FRACTION = 0.5

# Points that are compared at a time, which bounds the memory.
_CHUNK_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class IndexedPoints:
    """The points of a map that have an orientation and a phase with a structure.

    Attributes:
        places: (n,) their places on the grid.
        orientations: (n, 4) their quaternions.
        phases: (n,) their phases, as positions in ``symmetries``.
        symmetries: For each phase, the quaternions (k, 4) of its Laue class.
    """

    places: Array
    orientations: Array
    phases: Array
    symmetries: Sequence[Array]

    def chunks(self) -> Iterator[tuple[int, Array]]:
        """Yield a phase and the indices of some of its points, until every point has come once."""
        for phase in range(len(self.symmetries)):
            members = np.flatnonzero(self.phases == phase)
            for start in range(0, len(members), _CHUNK_POINTS):
                yield phase, members[start : start + _CHUNK_POINTS]


@dataclass(frozen=True, eq=False)
class MapGrains:
    """The g grains of a map. Errors are root-mean-square angles in degrees.

    Attributes:
        labels: For each place of the grid, the number of its grain, ``EMPTY`` or ``CLOSED``.
        phases: (g,) the phase of each grain, as a position in the list of symmetries.
        orientations: (g, 4) the mean quaternion of each.
        errors: (g,) the error of each mean, if it is taken for the orientation at the grain's boundary.
        noise: The error of one point.
        dropped_points: The number of points in grains that were too small.
    """

    labels: Array
    phases: Array
    orientations: Array
    errors: Array
    noise: float
    dropped_points: int


class _GrainGraph(NamedTuple):
    """The connected components of the points.

    Attributes:
        grain_of_point: (n,) the component of each point.
        neighbour_variances: (g,) the mean square angle between linked neighbours in each, in square degrees.
    """

    grain_of_point: Array
    neighbour_variances: Array


def find_grains(
    grid: Grid, points: IndexedPoints, *, closed_places: Array, grain_angle: float, min_points: int
) -> MapGrains:
    """Join the points into grains, and average each grain's orientation.

    Args:
        grid: The map's grid.
        points: The points to join.
        closed_places: The places into which no grain may grow.
        grain_angle: Neighbours of one phase that differ by up to this many degrees are of one grain.
        min_points: A grain with fewer points counts as unindexed.
    """
    min_cosine = np.cos(np.radians(grain_angle) / 2)
    grain_of_point, neighbour_variances = _connect_points(grid, points, min_cosine)
    sizes = np.bincount(grain_of_point)
    # Of several assignments to one grain the last stays, so the points are written in reverse.
    first_points = np.zeros(len(sizes), dtype=np.int64)
    first_points[grain_of_point[::-1]] = np.arange(len(grain_of_point))[::-1]

    # Each point is added in the crystal axes of its grain's first point.
    sums = np.zeros((len(sizes), 4))
    for phase, chunk in points.chunks():
        grains = grain_of_point[chunk]
        targets = points.orientations[first_points[grains]]
        aligned = _nearest_equivalents(points.orientations[chunk], targets, points.symmetries[phase], min_cosine)
        np.add.at(sums, grains, aligned)

    is_kept = sizes >= min_points
    errors, noise = _errors_of_means(sums[is_kept], sizes[is_kept], neighbour_variances[is_kept])

    label_of_grain = np.where(is_kept, np.cumsum(is_kept) - 1, EMPTY)
    labels = np.full(grid.size, CLOSED, dtype=np.int32)
    grid.without_margin(labels)[:] = EMPTY
    labels[closed_places] = CLOSED
    labels[points.places] = label_of_grain[grain_of_point]
    _dilate(grid, labels)
    return MapGrains(
        labels=labels,
        phases=points.phases[first_points[is_kept]],
        orientations=unit(sums[is_kept]),
        errors=errors,
        noise=noise,
        dropped_points=int(sizes[~is_kept].sum()),
    )


def _nearest_equivalents(orientations: Array, targets: Array, symmetry: Array, min_cosine: float) -> Array:
    """Return the symmetric equivalent of each orientation that is nearest to its target, with the target's sign.

    Args:
        orientations, targets: (n, 4) quaternions.
        symmetry: (k, 4) the quaternions of the crystal's Laue class.
        min_cosine: An orientation whose dot product with its target reaches this is the nearest already. Most are, and
            are spared the search through the symmetry.
    """
    cosines = np.einsum("ij,ij->i", orientations, targets)
    aligned = orientations * np.where(cosines < 0, -1.0, 1.0)[:, None]
    far = np.flatnonzero(np.abs(cosines) < min_cosine)
    differences = quaternions.product(quaternions.inverse(aligned[far]), targets[far])
    symmetry_cosines = differences @ symmetry.T
    best = np.abs(symmetry_cosines).argmax(axis=1)
    signs = np.sign(symmetry_cosines[np.arange(len(far)), best])
    aligned[far] = quaternions.product(aligned[far], symmetry[best] * signs[:, None])
    return aligned


def _connect_points(grid: Grid, points: IndexedPoints, min_cosine: float) -> _GrainGraph:
    """Link the neighbours of one phase whose dot product reaches ``min_cosine``, and find the connected components."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second, squared_angles = _links(grid, points, min_cosine)
    point_count = len(points.places)
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(point_count, point_count))
    grain_count, grain_of_point = connected_components(graph, directed=False)
    # These are the largest arrays of a screen.
    del graph, second
    grain_of_link = grain_of_point[first]
    summed_squares = np.bincount(grain_of_link, weights=squared_angles, minlength=grain_count)
    link_counts = np.bincount(grain_of_link, minlength=grain_count)
    return _GrainGraph(grain_of_point, neighbour_variances=summed_squares / np.maximum(link_counts, 1))


class _NeighbourLinks(NamedTuple):
    """Pairs of neighbouring points of one grain, and the square of their angle in degrees. All have 32 bits."""

    first: Array
    second: Array
    squared_angles: Array


def _links(grid: Grid, points: IndexedPoints, min_cosine: float) -> _NeighbourLinks:
    """Return each pair of neighbours of one phase whose dot product, under the symmetry, reaches ``min_cosine``."""
    point_at = np.full(grid.size, -1, dtype=np.int32)
    point_at[points.places] = np.arange(len(points.places))
    firsts = []
    seconds = []
    squared_angles = []
    for phase, chunk in points.chunks():
        for neighbour in grid.later_neighbours:
            others = point_at[points.places[chunk] + neighbour.offset]
            is_same_phase = (others >= 0) & (points.phases[others] == phase)
            first = chunk[is_same_phase].astype(np.int32)
            second = others[is_same_phase]
            targets = points.orientations[first]
            aligned = _nearest_equivalents(points.orientations[second], targets, points.symmetries[phase], min_cosine)
            cosines = np.einsum("ij,ij->i", aligned, targets)
            is_linked = cosines >= min_cosine
            firsts.append(first[is_linked])
            seconds.append(second[is_linked])
            squared_angles.append(quaternions.angles(cosines[is_linked]).astype(np.float32) ** 2)
    return _NeighbourLinks(np.concatenate(firsts), np.concatenate(seconds), np.concatenate(squared_angles))


def _errors_of_means(sums: Array, sizes: Array, neighbour_variances: Array) -> tuple[Array, float]:
    """Return the error (g,) of each grain's mean orientation, and the noise of one point, in degrees.

    Three parts add as squares: the grain's spread beyond the noise, the part of the noise that does not average out,
    and the noise over the root of the number of points.

    Args:
        sums: (g, 4) the sum of each grain's aligned quaternions.
        sizes: (g,) its number of points.
        neighbour_variances: (g,) its mean square angle between neighbours, in square degrees.
    """
    if not len(sizes):
        return np.zeros(0), 0.0
    # For small angles in radians, the mean quaternion has the length 1 - <angle^2> / 8.
    mean_lengths = np.linalg.norm(sums, axis=1) / sizes
    spread_variances = np.degrees(1) ** 2 * 8 * np.maximum(1 - mean_lengths, 0)
    # The difference between two neighbours holds the noise of both.
    noise_variance = weighted_median(neighbour_variances, weights=sizes) / 2
    beyond_noise = np.maximum(spread_variances - noise_variance, 0)
    from_noise = noise_variance * (LASTING_NOISE_FRACTION**2 + 1 / sizes)
    return np.sqrt(beyond_noise + from_noise), float(np.sqrt(noise_variance))


def _dilate(grid: Grid, labels: Array) -> None:
    """Give each empty place near a grain to the grain that most of its neighbours have. ``labels`` is changed."""
    offsets = np.array([sign * neighbour.offset for neighbour in grid.later_neighbours for sign in (1, -1)])
    for _ in range(DILATION_STEPS):
        empty = np.flatnonzero(labels == EMPTY)
        neighbour_labels = labels[empty[:, None] + offsets]
        touches_grain = neighbour_labels.max(axis=1, initial=EMPTY) >= 0
        empty = empty[touches_grain]
        neighbour_labels = neighbour_labels[touches_grain]
        # Each neighbour in a grain gets one vote from every neighbour with the same label.
        agreeing = (neighbour_labels[:, :, None] == neighbour_labels[:, None]).sum(axis=2)
        votes = np.where(neighbour_labels >= 0, agreeing, 0)
        labels[empty] = neighbour_labels[np.arange(len(empty)), votes.argmax(axis=1)]
