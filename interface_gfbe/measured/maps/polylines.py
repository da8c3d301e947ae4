"""Cutting many polylines at once into runs that are straight within a tolerance.

Points are complex numbers x + iy, and all polylines lie end to end in one array. A *run* is the points from a first to
a last index, both included. Neighbouring runs of one polyline share the point at their corner.

The Douglas-Peucker algorithm makes the cuts. Where a side of a polygon is parallel to the chord, it may cut anywhere on
that side, so some cuts are needless or misplaced. Two kinds of merge then mend those.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import concatenated_ranges

# How often all merges are tried. One merge can make another possible.
MERGE_PASSES = 2
# Distances are compared to this many decimals, so that rounding does not choose among points that are equally far.
DISTANCE_DECIMALS = 9
# Added to or put in place of a length that may be zero, where it divides. It changes no other result.
TINY_LENGTH = 1e-300


class PointRuns(NamedTuple):
    """Runs of points, as the indices (r,) of the first and of the last point of each."""

    first: Array
    last: Array

    @property
    def sizes(self) -> Array:
        """The number of points in each run."""
        return self.last - self.first + 1


def straight_runs(points: Array, polylines: PointRuns, tolerance: float) -> PointRuns:
    """Cut polylines into straight runs.

    Args:
        points: (n,) complex.
        polylines: Where each polyline starts and ends. There is at least one.
        tolerance: How far a point may lie from the chord of its run, in the unit of the points.

    Returns:
        The runs, in the order of their points.
    """
    runs = _douglas_peucker(points, polylines, tolerance)
    for _ in range(MERGE_PASSES):
        # Groups that are merged at once must not overlap, so each alignment of the groups has its own turn.
        for alignment in range(2):
            runs = _merge_two_into_one(points, runs, alignment, tolerance)
        for alignment in range(3):
            runs = _merge_three_into_two(points, runs, alignment, tolerance)
    return runs


def _douglas_peucker(points: Array, polylines: PointRuns, tolerance: float) -> PointRuns:
    """Cut each run at its farthest point from the chord, until no point is farther than the tolerance."""
    straight_firsts = []
    straight_lasts = []
    first, last = polylines
    while len(first):
        corners, distances = _farthest_from_chord(points, first, last)
        is_bent = distances > tolerance
        straight_firsts.append(first[~is_bent])
        straight_lasts.append(last[~is_bent])
        # Each bent run goes on as its part before the corner and its part after it.
        first = np.concatenate([first[is_bent], corners[is_bent]])
        last = np.concatenate([corners[is_bent], last[is_bent]])
    # The runs do not overlap, so sorting their starts and their ends apart keeps them paired.
    return PointRuns(np.sort(np.concatenate(straight_firsts)), np.sort(np.concatenate(straight_lasts)))


def _merge_two_into_one(points: Array, runs: PointRuns, alignment: int, tolerance: float) -> PointRuns:
    """Remove the corner between two neighbouring runs wherever they are straight together."""
    heads = _group_heads(runs, size=2, alignment=alignment)
    if not len(heads):
        return runs
    _, distances = _farthest_from_chord(points, runs.first[heads], runs.last[heads + 1])
    return _without_corners_after(runs, heads[distances <= tolerance])


def _merge_three_into_two(points: Array, runs: PointRuns, alignment: int, tolerance: float) -> PointRuns:
    """Replace the two corners among three neighbouring runs by one, wherever that leaves both parts straight.

    The new corner is the point that is farthest from the chord of all three.
    """
    heads = _group_heads(runs, size=3, alignment=alignment)
    if not len(heads):
        return runs
    starts = runs.first[heads]
    ends = runs.last[heads + 2]
    corners, _ = _farthest_from_chord(points, starts, ends)
    _, distances_before = _farthest_from_chord(points, starts, corners)
    _, distances_after = _farthest_from_chord(points, corners, ends)
    both_straight = np.maximum(distances_before, distances_after) <= tolerance
    heads = heads[both_straight]

    # The second corner of each group moves to the new place, and the first is removed.
    moved = PointRuns(runs.first.copy(), runs.last.copy())
    moved.last[heads + 1] = corners[both_straight]
    moved.first[heads + 2] = corners[both_straight]
    return _without_corners_after(moved, heads)


def _group_heads(runs: PointRuns, size: int, alignment: int) -> Array:
    """Divide the runs from number ``alignment`` on into groups of ``size``, and return the first run of each group.

    Groups that reach from one polyline into the next are left out.
    """
    heads = np.arange(alignment, len(runs.first) - size + 1, size)
    for member in range(1, size):
        shares_corner = runs.last[heads + member - 1] == runs.first[heads + member]
        heads = heads[shares_corner]
    return heads


def _without_corners_after(runs: PointRuns, which: Array) -> PointRuns:
    """Return the runs with each of those numbered ``which`` joined to the next."""
    return PointRuns(first=np.delete(runs.first, which + 1), last=np.delete(runs.last, which))


def _farthest_from_chord(points: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Return the index of each run's farthest point from the segment between its ends, and that distance.

    Of points that are equally far, the first is taken.
    """
    sizes = last - first + 1
    run_of_member, members = concatenated_ranges(first, sizes)
    chords = (points[last] - points[first])[run_of_member]
    offsets = points[members] - points[first][run_of_member]
    # The real part of a * conj(b) is the dot product of a and b.
    along_chord = (offsets * chords.conj()).real / np.maximum(np.abs(chords) ** 2, TINY_LENGTH)
    nearest_on_chord = np.clip(along_chord, 0, 1) * chords
    distances = np.round(np.abs(offsets - nearest_on_chord), DISTANCE_DECIMALS)

    greatest = np.maximum.reduceat(distances, np.cumsum(sizes) - sizes)
    at_greatest = np.flatnonzero(distances == greatest[run_of_member])
    first_of_each_run = np.searchsorted(run_of_member[at_greatest], np.arange(len(first)))
    return members[at_greatest[first_of_each_run]], greatest
