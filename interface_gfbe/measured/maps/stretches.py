"""The boundaries between a map's grains, cut into stretches that are straight.

An *edge* is the side that two pixels of different grains share, and a *chain* is an unbroken row of edges between the
same two grains. The middles of a chain's edges form a polyline, which the Douglas-Peucker algorithm cuts into straight
*runs*. Two runs that meet share the middle at their corner. A *stretch* is the line that is fitted to one run.

Inside this file a position is a complex number x + iy, in steps of the grid. For a unit direction d, a * conj(d) has
the part of a along d as its real part, and the part to the left of d as its imaginary part.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import concatenated_ranges
from interface_gfbe.lattice.twisted_matching import as_complex
from interface_gfbe.measured.maps.chains import EdgeChains, find_chains
from interface_gfbe.measured.maps.grid import Grid
from interface_gfbe.measured.maps.polylines import DISTANCE_DECIMALS, PointRuns, straight_runs

# In steps: how far a boundary may stray from a stretch's chord. The grid alone makes a straight line stray by 1.
STRAIGHTNESS_TOLERANCE = 2.0
# A trace's error is a sideways distance over its length. In steps: the least such distance, which the grid causes.
GRID_ERROR = 0.6
# For a rough boundary the distance is this many times its root-mean-square distance from the fitted line.
ROUGHNESS_ERROR_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Stretches:
    """Straight pieces of boundary.

    Attributes:
        grains: (n, 2) the grain to the right and the grain to the left of the way from the first end to the second, if
            x points to the right and y up.
        ends: (n, 2, 2) the x and y of the two ends, in the map's unit.
        errors: (n,) the errors of the directions, in degrees.
    """

    grains: Array
    ends: Array
    errors: Array

    def __len__(self) -> int:
        return len(self.errors)

    def __getitem__(self, which: Array) -> "Stretches":
        return Stretches(self.grains[which], self.ends[which], self.errors[which])

    @property
    def vectors(self) -> Array:
        """The vectors (n, 2) from the first end to the second."""
        return self.ends[:, 1] - self.ends[:, 0]

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def reversed(self, mask: Array) -> "Stretches":
        """Return the same stretches, with those in the mask (n,) described from their other end."""
        return Stretches(swap_sides(self.grains, mask), swap_sides(self.ends, mask), self.errors)


def swap_sides(pairs: Array, mask: Array) -> Array:
    """Return a copy of ``pairs`` (n, 2, ...) in which those in the mask (n,) have their two members exchanged."""
    swapped = pairs.copy()
    swapped[mask] = pairs[mask][:, ::-1]
    return swapped


class _FittedLines(NamedTuple):
    """The straight line through each of r runs of points, in steps.

    Attributes:
        centres: (r,) complex, the mean of the run's points.
        directions: (r,) complex, of length 1, with the grain of the higher number to the left.
        extents: (r, 2) the least and the greatest distance of a point from the centre, along the direction.
        is_backwards: (r,) whether the points run against the direction.
        roughness: (r,) the root-mean-square distance of the points from the line.
    """

    centres: Array
    directions: Array
    extents: Array
    is_backwards: Array
    roughness: Array


def find_stretches(grid: Grid, labels: Array) -> Stretches:
    """Return the straight stretches of all boundaries. The grain of the lower number comes first in each.

    Each is fitted alone, so two that meet at a corner need not end at the same point. With lengths in steps, the error
    of its direction is ``arctan(max(GRID_ERROR, ROUGHNESS_ERROR_FACTOR * roughness) / length)``.

    Args:
        grid: The map's grid.
        labels: (grid.size,) the grain at each place of the grid, row by row, or a negative number for none.
    """
    chains = find_chains(grid, labels)
    if not len(chains.places):
        return Stretches(grains=np.zeros((0, 2), dtype=np.int64), ends=np.zeros((0, 2, 2)), errors=np.zeros(0))
    in_lower_grain = as_complex(grid.positions(chains.places[:, 0])) / grid.step
    in_higher_grain = as_complex(grid.positions(chains.places[:, 1])) / grid.step
    middles = (in_lower_grain + in_higher_grain) / 2
    crossings = in_higher_grain - in_lower_grain
    _start_loops_at_corners(chains, middles, crossings)

    runs = straight_runs(middles, PointRuns(chains.starts, chains.stops - 1), STRAIGHTNESS_TOLERANCE)
    lines = _fit_lines(middles, crossings, runs)
    extents = lines.extents + _overhangs(lines, runs, chains)
    lengths = extents[:, 1] - extents[:, 0]
    sideways_errors = np.maximum(GRID_ERROR, ROUGHNESS_ERROR_FACTOR * lines.roughness)
    ends = (lines.centres[:, None] + extents * lines.directions[:, None]) * grid.step
    return Stretches(
        grains=labels[chains.places[runs.first]].astype(np.int64),
        ends=np.stack([ends.real, ends.imag], axis=2),
        errors=np.degrees(np.arctan2(sideways_errors, lengths)),
    )


def _start_loops_at_corners(chains: EdgeChains, middles: Array, crossings: Array) -> None:
    """Rotate each loop's part of both arrays, in place, to start where it is farthest from its centre.

    That is at a corner, so opening the loop there cuts no straight side in two. ``chains.places`` is not rotated with
    them, so afterwards it tells an edge's two grains, which are those of its whole loop, but not where the edge lies.
    """
    first_loop = chains.open_count
    for start, stop in zip(chains.starts[first_loop:], chains.stops[first_loop:], strict=True):
        loop = slice(start, stop)
        distances = np.abs(middles[loop] - middles[loop].mean())
        corner = distances.round(DISTANCE_DECIMALS).argmax()
        middles[loop] = np.roll(middles[loop], -corner)
        crossings[loop] = np.roll(crossings[loop], -corner)


def _fit_lines(middles: Array, crossings: Array, runs: PointRuns) -> _FittedLines:
    """Fit a line to each run by total least squares, which gives the principal axis of its points.

    Args:
        middles: (e,) complex, the middle of each edge.
        crossings: (e,) complex, the vector across each edge from the lower grain's pixel to the higher one's.
        runs: The straight runs among the edges.
    """
    sizes = runs.sizes
    # The members of all runs are laid end to end, so that ``reduceat`` can work on every run at once.
    run_of_member, members = concatenated_ranges(runs.first, sizes)
    run_starts = np.cumsum(sizes) - sizes
    centres = np.add.reduceat(middles[members], run_starts) / sizes
    offsets = middles[members] - centres[run_of_member]

    # The square of a complex number doubles its angle, so the sum of squares has twice the principal axis's angle.
    directions = np.exp(0.5j * np.angle(np.add.reduceat(offsets**2, run_starts)))
    towards_higher_grain = np.add.reduceat(crossings[members], run_starts)
    higher_grain_is_right = (towards_higher_grain * directions.conj()).imag < 0
    directions *= np.where(higher_grain_is_right, -1, 1)

    in_line_axes = offsets * directions.conj()[run_of_member]
    along = in_line_axes.real
    sideways = in_line_axes.imag
    return _FittedLines(
        centres=centres,
        directions=directions,
        extents=np.column_stack([np.minimum.reduceat(along, run_starts), np.maximum.reduceat(along, run_starts)]),
        is_backwards=along[run_starts] > along[run_starts + sizes - 1],
        roughness=np.sqrt(np.add.reduceat(sideways**2, run_starts) / sizes),
    )


def _overhangs(lines: _FittedLines, runs: PointRuns, chains: EdgeChains) -> Array:
    """Return what to add (r, 2) to each line's extents: at the end of a chain, half an edge lies beyond its middle."""
    starts_chain = np.isin(runs.first, chains.starts)
    ends_chain = np.isin(runs.last + 1, chains.stops)
    # The columns go from the order of the points to that of the extents.
    is_chain_end = swap_sides(np.column_stack([starts_chain, ends_chain]), lines.is_backwards)
    # An edge's length along the line is the mean distance between middles, or one step for a lone edge.
    lengths = lines.extents[:, 1] - lines.extents[:, 0]
    edge_lengths = np.where(runs.sizes > 1, lengths / np.maximum(runs.sizes - 1, 1), 1)
    return np.where(is_chain_end, [-0.5, 0.5], 0) * edge_lengths[:, None]
