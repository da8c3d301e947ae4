"""The search for periodic cells.

A pattern of lines repeats in r *waves*: one for each family of straight lines, and two for each mesh. A wave is a
vector like an array's eta: it lies across the lines, and its length is 1 / spacing. A *period* is a translation of the
interface, given by r + 2 integers: how many spacings of each wave it crosses, and then a vector of the terrace's common
lattice (see ``periodic_cell``).

The vector of a period, and the distances by which it misses those whole numbers of spacings, are linear in the
integers. So the periods that fit are the short vectors of a lattice, and are enumerated in an ellipsoid. Pairs of them
are then tried as cells. To fit a cell, the crystals take a *strain* and the arrays' eta a relative *change*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import plane_axes, unit
from interface_gfbe.lattice.short_vectors import TooManyPointsError, short_vectors
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.network.periodic_cell import PeriodicCell, period_generators
from interface_gfbe.solver.networks import Network

# A strain or a relative change below this is rounding.
EXACT_FIT_TOLERANCE = 1e-9
# Cells whose areas are within this ratio are of one size, and the closest fit stands for them all.
SAME_SIZE_RATIO = 1.25
# When fits are compared, this is added to each limit, so that a limit of zero does not weigh without bound.
LIMIT_FLOOR = 1e-4
# Lengths, areas and misfits are compared to so many decimals, so that rounding does not order equal ones.
LENGTH_DECIMALS = 7
AREA_DECIMALS = 5
MISFIT_DECIMALS = 4

# Each larger cell that is offered must cut the misfit to this fraction of the one before,
CLOSER_FIT_FRACTION = 0.7
# and have at most this many times the area of the first.
MAX_AREA_GROWTH = 30.0
# No closer cell is sought once it would have to use less than this fraction of the limits.
CLOSEST_FIT_SOUGHT = 1e-4

# Periods are first sought up to this many times the terrace cell's longer edge, and then further by this factor.
FIRST_SEARCH_LENGTH = 1.3
SEARCH_LENGTH_GROWTH = 1.6
# For given line counts, periods are sought within this many terrace cells of the length that fits them best.
NEAR_BEST_CELLS = 2.0
# No length fits best along a direction in which the arrays' unit normals have a singular value below this.
MIN_CONSTRAINING_SINGULAR_VALUE = 0.5
# The enumeration allows at least this relative change, which gives its ellipsoid some thickness.
MIN_ENUMERATED_CHANGE = 1e-5
# Bounds on the work: the lattice points in one enumeration, and the periods that are tried as the first edge.
MAX_ENUMERATED = 300_000
MAX_FIRST_EDGES = 1500
# Cells with a right angle are rarer, so fewer first edges are tried, each against every other period.
MAX_SQUARE_FIRST_EDGES = 120

# In a reduced cell the sine between the edges is at least that of 60 degrees,
MIN_REDUCED_SINE = 0.86
# and the longer edge's projection on the shorter is at most half of that one. Both have a margin.
MAX_REDUCED_PROJECTION = 0.501
# A shear to a right angle takes a strain of half the cosine between the edges. So that cosine is at most this many
# times the strain limit, which has a margin, plus an allowance for rounding.
SQUARE_COSINE_PER_STRAIN = 2.1
SQUARE_COSINE_ROUNDING = 1e-8
# A period that ends this near to an axis, in angstrom, lies along it.
ON_AXIS_DISTANCE = 1e-5
# Two edges whose cosines with e1 differ by less than this are equally near to it.
SAME_COSINE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class FitLimits:
    """How badly a cell may fit.

    Attributes:
        strain: The most strain of either crystal.
        change: The most |eta' - eta| / |eta| of any array. It also limits the tilt of the plane, in radians.
        sparse: The change of an array that is sparser than this, in 1/angstrom, is taken relative to this density.
    """

    strain: float
    change: float
    sparse: float = 0.0

    def used_by(self, strain: Array | float, change: Array | float) -> Array:
        """Return the larger of the fractions of the two limits that a fit uses. Up to 1 it is within them."""
        return np.maximum(strain / (self.strain + EXACT_FIT_TOLERANCE), change / (self.change + EXACT_FIT_TOLERANCE))


@dataclass(frozen=True)
class CellShape:
    """What is asked of a cell's edges.

    Attributes:
        square: Whether they must be at a right angle.
        axis: A unit direction of minus, in the reference state, along which the first must lie. Give it only with
            ``square``: the search bounds areas as for reduced cells, and a skewed cell on a given axis need not be one.
    """

    square: bool = False
    axis: tuple[float, ...] | None = None


ANY_SHAPE = CellShape()


def smallest_cell(
    network: Network, limits: FitLimits, max_area: float, share: float = 0.5, shape: CellShape = ANY_SHAPE
) -> PeriodicCell | None:
    """Return the smallest cell within the limits, or None if the search finds none.

    Of the cells within `SAME_SIZE_RATIO` of the least area, the closest fit is taken. Ever longer periods are tried
    until no smaller cell can exist or they are too many to list, so None does not prove that there is no cell.

    Args:
        network: The lines that must repeat.
        limits: How badly the cell may fit.
        max_area: In square angstrom.
        share: Where the cell's metric lies between that of minus (0) and that of plus (1).
        shape: What is asked of its edges.
    """
    pattern = pattern_of(network)
    lattice = _PeriodLattice(pattern, share, shape, sparse=limits.sparse)
    max_length = FIRST_SEARCH_LENGTH * lattice.terrace_edge
    best = None
    while True:
        try:
            periods = lattice.periods_within(max_length, limits)
        except TooManyPointsError:
            break
        best = lattice.best_cell(periods, limits, max_area) or best
        # Stop when every cell with an edge longer than those tried must be too large.
        area_to_beat = max_area if best is None else min(max_area, SAME_SIZE_RATIO * best.least_area)
        shortest = np.linalg.norm(periods[0] @ lattice.in_plane) if len(periods) else max_length
        if MIN_REDUCED_SINE * shortest * max_length >= area_to_beat:
            break
        max_length *= SEARCH_LENGTH_GROWTH
    if best is None:
        return None

    periods = lattice.oriented(best.periods)
    # The change that is reported is relative to each array's own density, however sparse it is.
    strains, changes = _PeriodLattice(pattern, share, shape, sparse=0.0).misfits(periods[None])
    return PeriodicCell(
        pattern,
        periods,
        share,
        strain=_zero_if_exact(strains[0]),
        change=_zero_if_exact(changes[0]),
        square=shape.square,
    )


def _zero_if_exact(misfit: float) -> float:
    return 0.0 if misfit < EXACT_FIT_TOLERANCE else float(misfit)


def closer_cells(
    first: PeriodicCell, limits: FitLimits, max_area: float, count: int, shape: CellShape = ANY_SHAPE
) -> list[PeriodicCell]:
    """Return larger cells, each the smallest that fits clearly better than the one before.

    Args:
        first: The cell to improve on. It is not among those returned.
        limits: Those within which it was found.
        max_area: In square angstrom.
        count: The most cells to return.
        shape: What is asked of their edges.
    """
    # Larger cells get no allowance for sparse arrays. The first may have used one, and so exceed the limit on change.
    limits = FitLimits(limits.strain, max(limits.change, first.change))
    max_area = min(max_area, MAX_AREA_GROWTH * first.area)
    cells: list[PeriodicCell] = []
    previous = first
    while len(cells) < count:
        allowed = CLOSER_FIT_FRACTION * float(limits.used_by(previous.strain, previous.change))
        if allowed <= CLOSEST_FIT_SOUGHT:
            break
        tighter = FitLimits(allowed * limits.strain, allowed * limits.change)
        cell = smallest_cell(first.original, tighter, max_area, first.share, shape)
        if cell is None:
            break
        cells.append(cell)
        previous = cell
    return cells


class _BestCell(NamedTuple):
    """The least area of any cell that fits, and the (2, r + 2) periods of the closest fit of about that size."""

    least_area: float
    periods: Array


class _PeriodLattice:
    """The periods of a pattern with r waves and m arrays.

    Most attributes are linear measures of a period: its r + 2 integers, as a row, multiply the matrix.

    Attributes:
        share: Where a cell's metric lies between that of minus (0) and that of plus (1).
        shape: What is asked of a cell's edges.
        terrace_edge: The longer edge of the terrace's cell, in angstrom.
        in_minus: (r + 2, 3): the period in minus, in the reference state.
        natural: (2, r + 2, 3): the period in natural minus and in natural plus.
        in_plane: (r + 2, 2): the mean of those two, in the axes of the interface.
        wave_errors: (r + 2, r + 1), in angstrom: how far that mean ends from its whole number of periods of each wave,
            and last how far from the plane.
        array_errors: (r + 2, m + 1): the same for each array, which in a mesh follows two waves.
        half_spacings: (r + 1,): half a period of each wave, and infinity for the distance from the plane.
        from_best_length: (r + 2, at most 2): how far the period ends from the one that fits its line counts best, in
            units of the most that is searched.
    """

    def __init__(self, pattern: Pattern, share: float, shape: CellShape, sparse: float) -> None:
        network = pattern.network
        minus, plus = period_generators(pattern)
        self.share = share
        self.shape = shape
        self.terrace_edge = float(np.linalg.norm(network.reference.terrace_cell, axis=1).max())
        self.in_minus = minus
        self.natural = np.array([minus @ network.F_minus.T, plus @ network.F_plus.T])
        mean = self.natural.mean(axis=0)
        self.in_plane = mean @ plane_axes(network.normal).T

        wave_densities = np.maximum(np.linalg.norm(pattern.waves, axis=1), sparse)
        # A period stands for the counts in its first r integers, while its vector p crosses p . wave spacings.
        wave_counts = np.eye(len(mean))[:, :-2]
        wave_misses = (wave_counts - mean @ pattern.waves.T) / wave_densities
        off_plane = mean @ network.normal
        self.wave_errors = np.column_stack([wave_misses, off_plane])
        self.half_spacings = np.append(0.5 / wave_densities, np.inf)

        array_spacings = 1 / np.maximum(np.linalg.norm(network.eta, axis=1), sparse)
        array_misses = wave_misses * wave_densities @ pattern.arrays_per_wave.T * array_spacings
        self.array_errors = np.column_stack([array_misses, off_plane])

        self.from_best_length = np.zeros((len(mean), 0))
        if network.arrays:
            # The least-squares shift that would cancel the misses. Along nearly parallel lines there is none.
            left, singular_values, _ = np.linalg.svd(pattern.waves / wave_densities[:, None], full_matrices=False)
            is_constrained = singular_values > MIN_CONSTRAINING_SINGULAR_VALUE
            to_shift = (left / np.maximum(singular_values, MIN_CONSTRAINING_SINGULAR_VALUE))[:, is_constrained]
            self.from_best_length = wave_misses @ to_shift / (NEAR_BEST_CELLS * self.terrace_edge)

    def periods_within(self, max_length: float, limits: FitLimits) -> Array:
        """Return the (n, r + 2) periods up to a length that could be an edge of a cell that fits, shortest first."""

        def enumerate_periods(error_scales: Array) -> Array:
            # Each of the three blocks is to have a norm of at most 1, so together they have at most sqrt(3).
            basis = np.hstack([self.in_plane / max_length, self.wave_errors / error_scales, self.from_best_length])
            return short_vectors(basis, np.sqrt(3), limit=MAX_ENUMERATED)

        max_errors = np.full(len(self.half_spacings), max(limits.change, MIN_ENUMERATED_CHANGE) * max_length)
        try:
            periods = enumerate_periods(max_errors * np.sqrt(len(max_errors)))
        except TooManyPointsError:
            # Many dense arrays allow too many counts to try them all. The nearest ones fit best anyway.
            periods = enumerate_periods(np.minimum(max_errors, self.half_spacings))

        lengths = np.linalg.norm(periods @ self.in_plane, axis=1)
        is_near_best = np.linalg.norm(periods @ self.from_best_length, axis=1) <= 1
        worst_errors = np.abs(periods @ self.array_errors).max(axis=1)
        fits_lines = worst_errors <= (limits.change + EXACT_FIT_TOLERANCE) * lengths
        is_candidate = (lengths <= max_length) & is_near_best & fits_lines
        periods = periods[is_candidate]
        lengths = lengths[is_candidate]

        squared_in_minus, squared_in_plus = ((periods @ self.natural) ** 2).sum(axis=-1)
        fits_crystals = self._strain(squared_in_plus / squared_in_minus) <= limits.strain + EXACT_FIT_TOLERANCE
        order = np.argsort(np.round(lengths[fits_crystals], LENGTH_DECIMALS), kind="stable")
        return periods[fits_crystals][order]

    def _strain(self, squared_ratio: Array) -> Array:
        """Return the larger of the crystals' strains, from the squared ratio of a length in plus to that in minus."""
        common = 1 + self.share * (squared_ratio - 1)  # the squared length in the cell, over that in minus
        minus_strain = np.abs(np.sqrt(common) - 1)
        plus_strain = np.abs(np.sqrt(common / squared_ratio) - 1)
        return np.maximum(minus_strain, plus_strain)

    def misfits(self, cells: Array) -> tuple[Array, Array]:
        """Return the (n,) strains and the (n,) changes, as in ``PeriodicCell``, of (n, 2, r + 2) cells."""
        minus_metrics, plus_metrics = (_metrics(cells @ generators) for generators in self.natural)
        if self.shape.square:
            # A right angle leaves only the diagonal of the common metric.
            common = (minus_metrics + self.share * (plus_metrics - minus_metrics)) * np.eye(2)
            squared_stretches = [*_extreme_ratios(minus_metrics, common), *_extreme_ratios(plus_metrics, common)]
            strains = np.abs(np.sqrt(squared_stretches) - 1).max(axis=0)
        else:
            largest, least = _extreme_ratios(minus_metrics, plus_metrics)
            strains = np.maximum(self._strain(largest), self._strain(least))
        # The gradient of an array's error across the cell is the relative change of its eta.
        error_gradients = np.linalg.solve(cells @ self.in_plane, cells @ self.array_errors)
        return strains, np.linalg.norm(error_gradients, axis=1).max(axis=1)

    def _first_edges(self, periods: Array) -> Array:
        """Return the indices of the periods that are tried as the first edge of a cell."""
        indices = np.arange(len(periods))
        if self.shape.axis is not None:
            distances = np.linalg.norm(np.cross(periods @ self.in_minus, self.shape.axis), axis=1)
            indices = indices[distances < ON_AXIS_DISTANCE]
        return indices[: MAX_SQUARE_FIRST_EDGES if self.shape.square else MAX_FIRST_EDGES]

    def best_cell(self, periods: Array, limits: FitLimits, max_area: float) -> _BestCell | None:
        """Return the best cell that two of the periods make, or None if none fits.

        Args:
            periods: (n, r + 2), shortest first.
            limits: How badly the cell may fit.
            max_area: In square angstrom.
        """
        edges = periods @ self.in_plane
        lengths = np.linalg.norm(edges, axis=1)
        area_bound = max_area
        fitting = []
        for i in self._first_edges(periods):
            # The second edge is the longer one, unless the first must lie along an axis.
            start = i + 1 if self.shape.axis is None else 0
            # A longer second edge than this would make a reduced cell too large.
            stop = int(np.searchsorted(lengths, area_bound / (MIN_REDUCED_SINE * lengths[i])))
            if stop <= start:
                break
            seconds = edges[start:stop]
            areas = np.abs(seconds @ [-edges[i, 1], edges[i, 0]])
            if self.shape.square:
                max_cosine = SQUARE_COSINE_PER_STRAIN * limits.strain + SQUARE_COSINE_ROUNDING
                max_projection = max_cosine * lengths[start:stop]
            else:
                max_projection = MAX_REDUCED_PROJECTION * lengths[i]
            has_shape = np.abs(seconds @ edges[i]) <= max_projection * lengths[i]
            candidates = np.flatnonzero(has_shape & (areas <= area_bound))
            if len(candidates) == 0:
                continue

            cells = np.stack(np.broadcast_arrays(periods[i], periods[start + candidates]), axis=1)
            strains, changes = self.misfits(cells)
            fits = limits.used_by(strains, changes) <= 1
            if fits.any():
                fit_scores = strains / (limits.strain + LIMIT_FLOOR) + changes / (limits.change + LIMIT_FLOOR)
                fitting_areas = areas[candidates][fits]
                fitting.append((fitting_areas, fit_scores[fits], cells[fits]))
                area_bound = min(area_bound, SAME_SIZE_RATIO * fitting_areas.min())
        if not fitting:
            return None

        areas, fit_scores, cells = (np.concatenate(column) for column in zip(*fitting, strict=True))
        # Among the cells of about the least size, the closest fit wins, and then the smallest.
        order = np.lexsort((np.round(areas, AREA_DECIMALS), np.round(fit_scores, MISFIT_DECIMALS), areas > area_bound))
        return _BestCell(least_area=areas.min(), periods=cells[order[0]])

    def oriented(self, cell: Array) -> Array:
        """Return the same (2, r + 2) cell, right-handed, with its first edge along the shape's axis or nearest e1."""
        cell = cell.copy()
        if self.shape.axis is not None:
            points_forward = cell[0] @ self.in_minus @ self.shape.axis > 0
        else:
            cosines = np.abs(unit(cell @ self.in_plane)[:, 0])
            if cosines[1] > cosines[0] + SAME_COSINE_TOLERANCE:
                cell = cell[[1, 0]]
            points_forward = (cell[0] @ self.in_plane)[0] > 0
        if not points_forward:
            cell[0] *= -1
        if np.linalg.det(cell @ self.in_plane) <= 0:
            cell[1] *= -1
        return cell


def _metrics(edges: Array) -> Array:
    """Return the (n, 2, 2) metrics of (n, 2, 3) cells."""
    return edges @ edges.transpose(0, 2, 1)


def _extreme_ratios(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the largest and the least ratio of a squared length in one metric to that in another.

    These are the eigenvalues of first^-1 second, in closed form.

    Args:
        first: (n, 2, 2): the metrics of the denominator.
        second: (n, 2, 2): those of the numerator.
    """
    excess = np.linalg.solve(first, second - first)
    mean = (excess[:, 0, 0] + excess[:, 1, 1]) / 2
    spread = np.sqrt(np.maximum((excess[:, 0, 0] - mean) ** 2 + excess[:, 0, 1] * excess[:, 1, 0], 0))
    return 1 + mean + spread, 1 + mean - spread
