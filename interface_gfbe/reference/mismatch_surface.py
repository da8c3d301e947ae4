"""The mismatch of a terrace's contacts as a function of the shift of plus, and its minima.

It stands in for a gamma surface where there is no potential. At each shift the gap is set so that the contacts keep
their joint strength, and their spectrum is then compared with a target. ``reference.contacts`` has the equations.

- A *shift* is the (2,) Cartesian slide of plus, the upper crystal, along the cut. The *gap* is the distance between the
  two outermost layers. Both are in angstrom, and together they are a *registry*. A *fault* is a registry other than
  the perfect one at which the mismatch has a minimum.
- A *contact* is a pair of near atoms across the cut, whose strength falls as (l / r)^6. The *contact length* l is
  ``pairs.length``. The *joint strength* is the root of the sum of the squared strengths.
- The *mismatch* is the distance between two sorted lists of strengths, each scaled to unit length. It has no unit, and
  is 0 for equal neighbours. `evaluate` returns its square; everything else here takes or returns the mismatch itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.slides import STENCIL, grid_minima, slide_grid
from interface_gfbe.reference.contacts import ContactPairs, ContactSpectrum, TooManyContactsError

# In contact lengths: the spacing of the trial shifts.
GRID_SPACING = 0.15
# In contact lengths: the least distance between two registries.
DISTINCT_REGISTRIES = 0.25
# The mismatch between two registries must rise at least to this, or else the terrace slides too freely to have any.
MIN_BARRIER = 0.1
# A fault's mismatch is at most this fraction of the highest on the way to it.
FAULT_OVER_BARRIER = 0.6
# A minimum is refined this often by a pattern search, whose step starts at half the grid's and shrinks by this factor.
REFINEMENTS = 9
STEP_SHRINKAGE = 0.55
# Newton's steps for a gap: from the mean gap, and from that of a shift nearby.
COLD_STEPS = 3
WARM_STEPS = 1
# Once there are more distances than this, shifts are taken in tiles, each with only the pairs that are near it.
MAX_UNTILED_DISTANCES = 40_000
# The directions in which a hollow is tested, and the points on the way between two registries, both ends included.
HOLLOW_DIRECTIONS = 12
PATH_POINTS = 7
# Squared mismatches are compared to so many decimals, so that rounding errors break no tie that symmetry makes: on the
# grid, among the trials of a refinement, and when the refined minima are sorted.
GRID_DECIMALS = 9
TRIAL_DECIMALS = 10
RANKING_DECIMALS = 8


@dataclass
class DistanceBudget:
    """The number of distances between atoms that a search may still work out."""

    left: int

    def spend(self, distances: int) -> None:
        self.left -= distances
        if self.left < 0:
            raise TooManyContactsError


class MismatchTarget(NamedTuple):
    """A ``spectrum`` to compare with, and the (n,) ``classes`` into which the pairs fall for that comparison."""

    spectrum: ContactSpectrum
    classes: Array


class SurfaceMinima(NamedTuple):
    """Minima of a surface, the lowest first: (k, 2) ``shifts``, and their (k,) ``mismatches`` and ``gaps``."""

    shifts: Array
    mismatches: Array
    gaps: Array


@dataclass(frozen=True, eq=False)
class MismatchSurface:
    """The squared mismatch with some targets, averaged over them, as plus is shifted across a cut.

    Attributes:
        pairs: The atoms that can touch.
        translations: (2, 2): the reduced rows with which the surface repeats.
        gap: The first guess of the gap at any shift, in angstrom.
        norm: The joint strength that the contacts keep.
        targets: The spectra to compare with: those that one or both crystals ask for, or that of one registry.
        budget: Shared by all surfaces of one search.
    """

    pairs: ContactPairs
    translations: Array
    gap: float
    norm: float
    targets: Sequence[MismatchTarget]
    budget: DistanceBudget = field(repr=False)

    def relative_to(self, shift: Array, gap: float) -> "MismatchSurface":
        """Return the surface whose one target is the registry at this (2,) shift and gap."""
        classes = self.pairs.charge_classes()
        spectrum = self.pairs.spectrum(self._centred(shift), gap, classes)
        return replace(self, gap=gap, norm=spectrum.norm, targets=[MismatchTarget(spectrum, classes)])

    @cached_property
    def _to_fractions(self) -> Array:
        return np.linalg.inv(self.translations)

    def _centred(self, shifts: Array) -> Array:
        """Return the equivalent shifts in the cell that is centred on zero, for which the pairs were listed."""
        return shifts - np.rint(shifts @ self._to_fractions) @ self.translations

    def _tiles(self, shifts: Array) -> list[Array]:
        """Return masks that group the shifts into squares of one contact length, if that saves work."""
        if len(shifts) * len(self.pairs.depths) <= MAX_UNTILED_DISTANCES:
            return [np.ones(len(shifts), dtype=bool)]
        # A complex number labels each square by its two indices.
        labels = np.rint(shifts / self.pairs.length) @ [1, 1j]
        return [labels == label for label in dict.fromkeys(labels.tolist())]

    def evaluate(self, shifts: Array, near_gaps: Array | None = None) -> tuple[Array, Array]:
        """Return the (k,) squared mismatches and the (k,) gaps at (k, 2) shifts.

        Args:
            shifts: In angstrom.
            near_gaps: (k,): gaps that are nearly right already, if any are known.

        Raises:
            TooManyContactsError: If this uses up the budget. Every method that calls this one may raise it too.
        """
        shifts = self._centred(shifts)
        if near_gaps is None:
            gaps = np.full(len(shifts), self.gap)
            steps = COLD_STEPS
        else:
            gaps = near_gaps.copy()
            steps = WARM_STEPS
        squares = np.zeros(len(shifts))
        for rows in self._tiles(shifts):
            # The pairs are chosen before the gaps are known, on the assumption that none closes to under half.
            is_near = self.pairs.can_touch(shifts[rows], least_gap=gaps[rows].min() / 2)
            self.budget.spend(int(rows.sum() * is_near.sum()))
            pairs = self.pairs.only(is_near)
            gaps[rows], strengths = pairs.settled(shifts[rows], gaps[rows], self.norm, steps)
            for target in self.targets:
                squares[rows] += pairs.squared_mismatch(strengths, target.spectrum, target.classes[is_near])
        return squares / len(self.targets), gaps

    def minima(
        self, window: float, max_count: int, *, excluding: Array | None = None, of_gap: bool = False
    ) -> SurfaceMinima:
        """Return the lowest minima, found on a grid and then refined.

        Args:
            window: Points of the grid whose mismatch is more than this above the lowest are not refined.
            max_count: The most that are refined.
            excluding: (2,): a registry that is left out. The grid starts there.
            of_gap: Whether the gap is minimised, for the closest packing. The root of the gap in contact lengths then
                takes the place of the mismatch.
        """

        def objective(shifts: Array, near_gaps: Array | None = None) -> tuple[Array, Array]:
            if of_gap:
                gaps = self.evaluate(shifts)[1]
                return gaps / self.pairs.length, gaps
            return self.evaluate(shifts, near_gaps)

        # Counts are multiples of three, so that the hollows of a hexagonal net lie on the grid.
        edge_lengths = np.linalg.norm(self.translations, axis=1)
        counts = 3 * np.ceil(edge_lengths / (3 * GRID_SPACING * self.pairs.length)).astype(int)
        shifts = slide_grid(counts) @ self.translations
        if excluding is not None:
            shifts += excluding
        values, gaps = objective(shifts)

        rounded = values.round(GRID_DECIMALS)
        is_start = grid_minima(rounded.reshape(counts)) & (np.sqrt(values) <= np.sqrt(values.min()) + window)
        if excluding is not None:
            is_start[0] = False  # the first point of the grid is the excluded registry
        lowest_first = np.argsort(rounded, kind="stable")
        starts = lowest_first[is_start[lowest_first]][:max_count]
        shifts = shifts[starts]
        values = values[starts]
        gaps = gaps[starts]
        if not len(starts):
            return SurfaceMinima(shifts, values, gaps)

        # Each minimum goes to the best of nine trials: where it is, and its eight neighbours on an ever finer grid.
        moves = STENCIL @ (self.translations / counts[:, None])
        for level in range(REFINEMENTS):
            trials = (shifts[:, None] + moves * 0.5 * STEP_SHRINKAGE**level).reshape(-1, 2)
            trial_values, trial_gaps = objective(trials, gaps.repeat(len(moves)))
            best_moves = trial_values.reshape(len(starts), -1).round(TRIAL_DECIMALS).argmin(axis=1)
            best = np.arange(len(starts)) * len(moves) + best_moves
            shifts = trials[best]
            values = trial_values[best]
            gaps = trial_gaps[best]
        order = np.argsort(values.round(RANKING_DECIMALS), kind="stable")
        return SurfaceMinima(shifts[order], np.sqrt(values[order]), gaps[order])

    def is_hollow(self, shift: Array) -> bool:
        """Return whether the crystals must part to slide from this (2,) shift, whichever way."""
        angles = np.arange(HOLLOW_DIRECTIONS) * 2 * np.pi / HOLLOW_DIRECTIONS
        radius = DISTINCT_REGISTRIES / 2 * self.pairs.length
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        gaps = self.evaluate(shift + np.vstack([np.zeros(2), ring]))[1]
        return bool(gaps.argmin() == 0)

    def has_barrier(self, start: Array, path: Array, mismatch: float) -> bool:
        """Return whether a barrier parts two registries. If they are close, the gap too must peak between them.

        Args:
            start: (2,): the shift of the first.
            path: (2,): from there straight to the second.
            mismatch: Of the first, not squared. The barrier must stand well above it.
        """
        squares, gaps = self.evaluate(start + np.linspace(0, 1, PATH_POINTS)[:, None] * path)
        are_far = np.linalg.norm(path) > 2 * DISTINCT_REGISTRIES * self.pairs.length
        has_ridge = 0 < gaps.argmax() < len(gaps) - 1
        is_high = np.sqrt(squares.max()) > max(MIN_BARRIER, mismatch / FAULT_OVER_BARRIER)
        return bool((are_far or has_ridge) and is_high)
