"""The points of a map on their grid, square or hexagonal, as their own positions give it.

The header is not trusted for this. Positions may be rounded, in any order, or damaged in a few rows, so each axis is
fitted with medians and quantiles, which a few wild values do not move.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.measured.maps.scan import MAX_POINTS, counted

# In pitches: how far a rounded position may miss its line of the grid.
OFF_GRID_TOLERANCE = 0.35
# The fraction of points that may miss their place, or repeat one, before the whole map is refused.
MAX_STRAY_FRACTION = 0.05
# Places that are added around the map, so that every point has all its neighbours.
MARGIN = 2
# The place, or the line, of a point that has none.
NO_PLACE = -1

# The bulk of the map lies between these quantiles of the positions along an axis.
BULK_QUANTILES = (0.02, 0.98)
# As a fraction of the bulk's extent. A smaller gap between two positions is only the rounding of one line's position.
ROUNDING_GAP = 2e-5
# A position is wild if it lies outside the bulk by more than this many of its extents, and then this many pitches.
WILD_EXTENTS = 2
WILD_PITCHES = 4
# A position enters the fit of the lines only if it has this fraction of the points that a typical one has.
MIN_LINE_OCCUPANCY = 0.1
# The typical number of points at a position is judged from about this many points.
OCCUPANCY_SAMPLE = 1000

# A grid with more places than these allow is mostly empty, and would only exhaust the memory.
MAX_PLACES = 3 * MAX_POINTS
MAX_PLACES_PER_POINT = 100
SPARE_PLACES = 1000


class GridNeighbour(NamedTuple):
    """A neighbour that has a higher place number, as offsets from the place of a point.

    Attributes:
        offset: To the neighbour's place.
        corner_offsets: To the numbers of the two corners at the ends of the edge that the two pixels share.
    """

    offset: int
    corner_offsets: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of places, numbered row by row. A hexagonal grid uses every second one, as on a chessboard.

    Attributes:
        shape: The number of rows and of columns, with the margin.
        origin: (2,) the x and y of place 0, in the map's unit.
        pitch: (2,) the distance between columns and between rows.
        hexagonal: Whether the points lie on a hexagonal grid.
    """

    shape: tuple[int, int]
    origin: Array
    pitch: Array
    hexagonal: bool

    @property
    def size(self) -> int:
        """The number of places."""
        return self.shape[0] * self.shape[1]

    @property
    def step_along_x(self) -> float:
        """The distance between neighbouring points of one row."""
        return float(2 * self.pitch[0] if self.hexagonal else self.pitch[0])

    @property
    def step(self) -> float:
        """The longer distance between neighbouring points."""
        return self.step_along_x if self.hexagonal else float(self.pitch.max())

    @property
    def later_neighbours(self) -> list[GridNeighbour]:
        """Half of a point's neighbours, so that each pair of points is met once.

        The corners of the pixels are numbered too. On a square grid, corner p lies between the places p, p + 1 and the
        two in the next row. On a hexagonal grid each unused place p has two corners: p towards the next row, and
        p + size towards the row before.
        """
        row = self.shape[1]
        if not self.hexagonal:
            return [GridNeighbour(1, corner_offsets=(-row, 0)), GridNeighbour(row, corner_offsets=(-1, 0))]
        return [
            GridNeighbour(2, corner_offsets=(1, self.size + 1)),
            GridNeighbour(row + 1, corner_offsets=(1, self.size + row)),
            GridNeighbour(row - 1, corner_offsets=(-1, self.size + row)),
        ]

    def positions(self, places: Array) -> Array:
        """Return the x and y (n, 2) of these places."""
        rows, columns = np.divmod(places, self.shape[1])
        return self.origin + self.pitch * np.column_stack([columns, rows])

    def without_margin(self, values: Array) -> Array:
        """Return a view (rows, columns) of the map's own part of an array that has one value for each place."""
        return values.reshape(self.shape)[MARGIN:-MARGIN, MARGIN:-MARGIN]


class GridFit(NamedTuple):
    """A map's grid, the place (n,) of each point or ``NO_PLACE``, and notes on the points that have none."""

    grid: Grid
    places: Array
    notes: list[str]


class _AxisFit(NamedTuple):
    """The evenly spaced lines of the grid along one axis.

    Attributes:
        lines: (n,) the number of each point's line, counted from 0, or ``NO_PLACE``.
        origin: The position of line 0.
        pitch: The distance between lines.
    """

    lines: Array
    origin: float
    pitch: float


def fit_grid(positions: Array) -> GridFit:
    """Put finite positions (n, 2) on a square or hexagonal grid. A map that fits neither is refused."""
    x = _fit_axis(positions[:, 0])
    y = _fit_axis(positions[:, 1])
    on_grid = (x.lines != NO_PLACE) & (y.lines != NO_PLACE)

    # The points of a hexagonal grid all lie on squares of one colour of the chessboard.
    is_odd = (x.lines + y.lines) % 2 == 1
    odd_fraction = is_odd[on_grid].mean() if on_grid.any() else 0.5
    hexagonal = bool(min(odd_fraction, 1 - odd_fraction) < MAX_STRAY_FRACTION)
    if hexagonal:
        on_grid &= is_odd if odd_fraction > 0.5 else ~is_odd

    row_count = int(y.lines.max()) + 1 + 2 * MARGIN
    column_count = int(x.lines.max()) + 1 + 2 * MARGIN
    grid = Grid(
        shape=(row_count, column_count),
        origin=np.array([x.origin - MARGIN * x.pitch, y.origin - MARGIN * y.pitch]),
        pitch=np.array([x.pitch, y.pitch]),
        hexagonal=hexagonal,
    )
    most_places = min(MAX_PLACES, MAX_PLACES_PER_POINT * len(positions) + SPARE_PLACES)
    if np.mean(~on_grid) > MAX_STRAY_FRACTION or grid.size > most_places:
        raise InputError("The map's points do not lie on a square or hexagonal grid. Export it on one.")

    places = np.where(on_grid, (y.lines + MARGIN) * column_count + x.lines + MARGIN, NO_PLACE)
    is_repeat = _repeats_earlier_place(places, grid.size)
    if is_repeat.mean() > MAX_STRAY_FRACTION:
        raise InputError("Many of the map's points share a position. If it holds several slices, export one at a time.")
    places[is_repeat] = NO_PLACE

    left_out = {"off the grid": int((~on_grid).sum()), "at the position of an earlier one": int(is_repeat.sum())}
    notes = [f"Left out: {counted(count, 'point', 'points')} {why}." for why, count in left_out.items() if count]
    return GridFit(grid, places, notes)


def weighted_median(values: Array, weights: Array) -> float:
    """Return the least of the values at which the running sum of their weights reaches half of the total."""
    order = np.argsort(values, kind="stable")
    running_weights = np.cumsum(weights[order])
    middle = np.searchsorted(running_weights, running_weights[-1] / 2)
    return values[order[middle]]


def _repeats_earlier_place(places: Array, place_count: int) -> Array:
    """Return a mask of the points whose place an earlier point has too."""
    has_place = places != NO_PLACE
    # Of several assignments to one place the last stays, so the points are written in reverse.
    last_to_first = np.flatnonzero(has_place)[::-1]
    first_point_at = np.full(place_count, -1)
    first_point_at[places[last_to_first]] = last_to_first
    return has_place & (first_point_at[places] != np.arange(len(places)))


def _fit_axis(coordinates: Array) -> _AxisFit:
    """Find the lines of the grid from the points' coordinates (n,) along one axis.

    The work is on the distinct positions. A rough pitch comes from the gaps between them. The positions that are
    neither wild nor nearly empty then refine it, and each position is assigned to its nearest line.
    """
    positions, position_of_point, counts = np.unique(coordinates, return_inverse=True, return_counts=True)
    low, high = positions[np.searchsorted(np.cumsum(counts), np.array(BULK_QUANTILES) * len(coordinates))]
    extent = high - low
    rough_pitch = _typical_gap(positions, counts, extent)

    lowest_plausible = low - WILD_EXTENTS * extent - WILD_PITCHES * rough_pitch
    highest_plausible = high + WILD_EXTENTS * extent + WILD_PITCHES * rough_pitch
    is_plausible = (lowest_plausible <= positions) & (positions <= highest_plausible)
    is_occupied = counts >= MIN_LINE_OCCUPANCY * _typical_count(counts, position_of_point)
    origin, pitch = _refine_lines(positions[is_plausible & is_occupied], rough_pitch)

    lines, first_line = _assign_to_lines(positions, is_plausible, origin, pitch)
    return _AxisFit(lines=lines[position_of_point], origin=origin + first_line * pitch, pitch=pitch)


def _typical_gap(positions: Array, counts: Array, extent: float) -> float:
    """Return the median gap between neighbouring lines, as a rough pitch.

    Args:
        positions: The distinct positions along the axis, ascending.
        counts: The number of points at each. A gap is weighted by the smaller count on its two sides, so that stray
            points hardly count.
        extent: The length of the bulk of the map.
    """
    gaps = np.diff(positions)
    weights = np.minimum(counts[:-1], counts[1:])
    between_lines = gaps > ROUNDING_GAP * extent
    if not between_lines.any():
        raise InputError("The map's points lie on one line, so it shows no boundary's trace. Give a map in x and y.")
    return weighted_median(gaps[between_lines], weights[between_lines])


def _typical_count(counts: Array, position_of_point: Array) -> float:
    """Return how many points are at the position of the median point, judged from an evenly spread sample."""
    stride = max(1, len(position_of_point) // OCCUPANCY_SAMPLE)
    return np.median(counts[position_of_point[::stride]])


def _refine_lines(positions: Array, rough_pitch: float) -> tuple[float, float]:
    """Return the origin and the pitch that fit ascending positions best, by least squares on their line numbers."""
    # Lines are counted from gap to gap, since a rounded pitch would drift over a long row.
    lines_per_gap = np.rint(np.diff(positions) / rough_pitch)
    line_numbers = np.concatenate([[0], np.cumsum(lines_per_gap)])
    if line_numbers[-1] == 0:
        return positions[0], rough_pitch
    pitch, origin = np.polyfit(line_numbers, positions, deg=1)
    return origin, pitch


def _assign_to_lines(positions: Array, is_plausible: Array, origin: float, pitch: float) -> tuple[Array, float]:
    """Number each position's line from the lowest line that is in use.

    Returns:
        The line of each position, or ``NO_PLACE`` if it is wild or lies between lines; and how many pitches that lowest
        line is from ``origin``.
    """
    in_pitches = np.where(is_plausible, (positions - origin) / pitch, 0)
    nearest_lines = np.rint(in_pitches)
    is_on_line = is_plausible & (np.abs(in_pitches - nearest_lines) <= OFF_GRID_TOLERANCE)
    first_line = nearest_lines[is_on_line].min() if is_on_line.any() else 0
    return np.where(is_on_line, nearest_lines - first_line, NO_PLACE).astype(np.int64), first_line
