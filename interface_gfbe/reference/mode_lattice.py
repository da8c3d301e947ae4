"""The rank-4 lattice of admissible modes, and the listing of its short vectors.

The pairs (t-, t+) of lattice translations form Z^6. Those that give no Burgers vector and no step are the terrace's
coincidence lattice, of rank 2. The quotient is a lattice of rank 4, in the space of Burgers-step vectors (b, h). It
needs a coincidence in the terrace alone, and not one in three dimensions. Modes are listed by reducing its basis, and
enumerating its points within an ellipsoid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import overload

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.normal_forms import smith_normal_form
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.rational import nearest_integers
from interface_gfbe.lattice.reduction import reduce_basis, reduce_integer_rows
from interface_gfbe.lattice.short_vectors import (
    TooManyPointsError,
    leading_sign,
    points_near,
    short_vectors,
    successive_minima,
)
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode, without_noise
from interface_gfbe.reference.rounding import ROUNDING_OFFSET, SORT_DECIMALS
from interface_gfbe.reference.state import ReferenceState

# The most modes that are listed.
MAX_MODES = 100_000
# A typed (b, h) this near to an admissible mode, in angstrom, is that mode.
SNAP_DISTANCE = 0.01

# The default bound on |b| is this many times the largest |b| of the four shortest independent modes.
BURGERS_MARGIN = 1.5
# The same for |h|.
STEP_MARGIN = 2.0
# The default bound on |h| takes in the pure step if that is at most this many times higher.
MAX_PURE_STEP_RATIO = 3.0
# The default bound on |b| is never lowered below this, in angstrom, to make a list short enough.
LEAST_BURGERS_BOUND = SNAP_DISTANCE / 10
# If only one bound is given, the other grows by this factor until the modes span four dimensions,
BOUND_GROWTH = 1.5
# but at most this many times.
MAX_GROWTH_ROUNDS = 12

# The ellipsoid that is enumerated has this radius in units of its own axes, so that modes on the bounds are kept.
ELLIPSOID_RADIUS = 1 + 1e-6
# For a bound of zero it keeps a thin slice: this fraction of the other bound,
THIN_SLICE = 1e-6
# or of this length in angstrom, if that is more.
LEAST_BOUND = 1e-2
# The enumeration may visit this many times as many points as may be listed.
ENUMERATION_ALLOWANCE = 20

# In choosing the translations of a mode, |t+|^2 counts for this fraction more than |t-|^2, which breaks their ties.
PLUS_PREFERENCE = 1e-6
# Of choices whose squared lengths differ by less than this fraction, the first is taken.
SAME_SQUARED_LENGTH = 1e-11

# (9, 2) the coefficients of a cell of a plane lattice and of the eight around it.
NEIGHBOURING_CELLS = np.indices((3, 3)).reshape(2, -1).T - 1


def burgers_step(translations: Array) -> Array:
    """Return the (n, 4) Burgers-step vectors (b1, b2, b3, h) of (n, 2, 3) pairs (t-, t+)."""
    t_minus = translations[:, 0]
    t_plus = translations[:, 1]
    return without_noise(np.column_stack([t_plus - t_minus, (t_plus + t_minus)[:, 2] / 2]))


def enclosing_ellipsoid(max_burgers: float, max_step: float) -> Array:
    """Return the (4,) semi-axes of the smallest ellipsoid around the cylinder of bounds on |b| and |h|."""
    thinnest = THIN_SLICE * max(max_burgers, max_step, LEAST_BOUND)
    half_widths = np.maximum([max_burgers, max_burgers, max_burgers, max_step], thinnest)
    return half_widths * np.sqrt([4 / 3, 4 / 3, 4 / 3, 4])


def within_bounds(vectors: Array, max_burgers: float, max_step: float) -> Array:
    """Return a mask of the (n, 4) modes whose |b| and |h| are within bounds in angstrom."""
    short = np.linalg.norm(vectors[:, :3], axis=1) <= max_burgers + ZERO_LENGTH
    low = np.abs(vectors[:, 3]) <= max_step + ZERO_LENGTH
    return short & low


def listing_signs(vectors: Array) -> Array:
    """Return the (n, 1) signs that give (n, 4) modes a positive h, or else a positive first component of b."""
    return leading_sign(vectors[:, [3, 0, 1, 2]], ZERO_LENGTH)[:, None]


def listing_keys(vectors: Array) -> Array:
    """Return the (n, 5) keys by which (n, 4) modes are listed: |b|, then |h|, then the components of b, descending."""
    keys = np.column_stack([np.linalg.norm(vectors[:, :3], axis=1), np.abs(vectors[:, 3]), -vectors[:, :3]])
    return np.round(keys + ROUNDING_OFFSET, SORT_DECIMALS)


@dataclass(frozen=True, eq=False)
class ModeList(Sequence[Mode]):
    """The modes within bounds, one of each +- pair, by ascending |b| and then |h|.

    Attributes:
        translations: (n, 2, 3) t- and t+ of each mode.
        max_burgers: The bound on |b|, in angstrom.
        max_step: The bound on |h|, in angstrom.
    """

    translations: Array
    max_burgers: float
    max_step: float

    @cached_property
    def vectors(self) -> Array:
        """(n, 4) rows (b1, b2, b3, h)."""
        return burgers_step(self.translations)

    def __len__(self) -> int:
        return len(self.translations)

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> list[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | list[Mode]:
        if isinstance(index, slice):
            return [Mode.from_translations(*pair) for pair in self.translations[index]]
        return Mode.from_translations(*self.translations[index])


def adjugate(matrix: Array) -> Array:
    """Return the inverse of a 2 x 2 integer matrix times its determinant, in Python integers."""
    (a, b), (c, d) = matrix.tolist()
    return np.array([[d, -b], [-c, a]], dtype=object)


class ModeLattice:
    """The pairs (t-, t+) in Z^6, modulo the terrace's coincidence lattice.

    A *pair* is six integers: three coefficients of ``reference.minus.lattice``, then three of
    ``reference.plus.lattice``.

    Attributes:
        reference: The reference state.
        pairs: (4, 6) pairs that generate every mode.
        basis: (4, 4) their Burgers-step vectors, as LLL-reduced rows.
    """

    def __init__(self, reference: ReferenceState) -> None:
        self.reference = reference
        # The two edges of the terrace's common cell, as pairs. Adding them changes no mode.
        self._cell_pairs = np.zeros((2, 6), dtype=np.int64)
        self._cell_pairs[:, :2] = reference.minus.supercell
        self._cell_pairs[:, 3:5] = reference.plus.supercell
        generators = self._generators()
        self.pairs = self._with_shortest_translations(reduce_basis(self._vectors(generators)) @ generators)
        self.basis = self._vectors(self.pairs)

    def _generators(self) -> Array:
        """Return (4, 6) pairs that generate the quotient: two within the terrace, and one layer of each crystal."""
        cell_minus = self.reference.minus.supercell
        cell_plus = self.reference.plus.supercell
        common_cell = np.hstack([cell_minus, cell_plus])
        points_minus = int(determinants(cell_minus))
        points_plus = int(determinants(cell_plus))
        # The Smith form completes the two shared vectors to a basis of the in-plane pairs, Z^4.
        completion = np.array(smith_normal_form(common_cell).right_inverse[2:], dtype=object)
        # The Burgers vectors of those, exactly, in units of the common cell over the product of the two sigmas.
        t_minus = completion[:, :2] @ adjugate(cell_minus) * points_plus
        t_plus = completion[:, 2:] @ adjugate(cell_plus) * points_minus
        # They are shortened in exact integers, in a metric that sees only b. The pairs are carried along.
        metric = np.vstack([self.reference.terrace_cell, np.zeros((4, 3))])
        reduced = reduce_integer_rows(np.hstack([t_plus - t_minus, completion]).tolist(), metric)

        pairs = np.zeros((4, 6), dtype=np.int64)
        for i, row in enumerate(reduced):
            in_plane_pair = np.array(row[2:], dtype=object)
            # Taking off whole common cells brings the integers back within 64 bits.
            numerators = in_plane_pair[:2] @ adjugate(cell_minus)
            whole_cells = np.array([round(Fraction(value, points_minus)) for value in numerators], dtype=object)
            pairs[i, [0, 1, 3, 4]] = in_plane_pair - whole_cells @ common_cell.astype(object)
        pairs[2, 2] = 1
        pairs[3, 5] = 1
        return pairs

    def _translations(self, pairs: Array) -> Array:
        """Return the (n, 2, 3) Cartesian t- and t+ of (n, 6) pairs."""
        minus, plus = self.reference.sides
        return without_noise(np.stack([pairs[:, :3] @ minus.lattice, pairs[:, 3:] @ plus.lattice], axis=1))

    def _vectors(self, pairs: Array) -> Array:
        return burgers_step(self._translations(pairs))

    def _mode(self, pair: Array) -> Mode:
        t_minus, t_plus = self._translations(pair[None])[0]
        return Mode.from_translations(t_minus, t_plus)

    def _with_shortest_translations(self, pairs: Array) -> Array:
        """Return the (n, 6) pairs of the same modes that have the shortest translations; of equals, the shorter t+."""
        cell = self.reference.terrace_cell
        midpoints = self._translations(pairs).mean(axis=1)[:, :2]
        whole_cells = np.rint(midpoints @ np.linalg.inv(cell[:, :2])).astype(np.int64)
        pairs = pairs - whole_cells @ self._cell_pairs
        # In a skew cell, the shortest may lie in a neighbouring one.
        alternatives = self._translations(pairs)[:, None] + (NEIGHBOURING_CELLS @ cell)[:, None]
        squared_lengths = (alternatives**2).sum(axis=-1)
        scores = squared_lengths[..., 0] + (1 + PLUS_PREFERENCE) * squared_lengths[..., 1]
        is_shortest = scores <= scores.min(axis=1, keepdims=True) * (1 + SAME_SQUARED_LENGTH)
        return pairs + NEIGHBOURING_CELLS[is_shortest.argmax(axis=1)] @ self._cell_pairs

    def _expected_count(self, max_burgers: float, max_step: float) -> float:
        """Return about how many modes, one of each +- pair, lie within the bounds, from their volume."""
        return float(4 / 3 * np.pi * max_burgers**3 * max_step / abs(np.linalg.det(self.basis)))

    def _pairs_within(self, max_burgers: float, max_step: float) -> Array:
        """Return the (n, 6) pairs of the modes within the bounds, or raise `TooManyPointsError`."""
        if self._expected_count(max_burgers, max_step) > 2 * MAX_MODES:
            raise TooManyPointsError
        scaled_basis = self.basis / enclosing_ellipsoid(max_burgers, max_step)
        coefficients = short_vectors(scaled_basis, ELLIPSOID_RADIUS, limit=ENUMERATION_ALLOWANCE * MAX_MODES)
        pairs = self._with_shortest_translations(coefficients @ self.pairs)
        pairs = pairs[within_bounds(self._vectors(pairs), max_burgers, max_step)]
        if len(pairs) > MAX_MODES:
            raise TooManyPointsError
        return pairs

    def within(self, max_burgers: float, max_step: float) -> ModeList:
        """Return every mode with |b| and |h| within bounds in angstrom.

        Raises:
            InputError: If there are too many to list.
        """
        try:
            pairs = self._pairs_within(max_burgers, max_step)
        except TooManyPointsError:
            raise InputError(
                f"max_burgers = {max_burgers:g} and max_step = {max_step:g} would list about "
                f"{max(self._expected_count(max_burgers, max_step), MAX_MODES):.2g} modes or more, over the limit of "
                f"{MAX_MODES}. Lower them; the defaults are usually enough."
            ) from None
        vectors = self._vectors(pairs)
        signs = listing_signs(vectors)
        order = np.lexsort(listing_keys(vectors * signs).T[::-1])
        return ModeList(self._translations((pairs * signs)[order]), max_burgers, max_step)

    def _default_bounds(self) -> tuple[float, float]:
        """Return bounds on |b| and |h| that reach some way beyond the four shortest independent modes."""
        # In choosing those, a step counts half as much as a Burgers vector of its size.
        shortest = successive_minima(self.basis * [1, 1, 1, 0.5]) @ self.basis
        max_burgers = BURGERS_MARGIN * float(np.linalg.norm(shortest[:, :3], axis=1).max())
        max_step = max(STEP_MARGIN * float(np.abs(shortest[:, 3]).max()), max_burgers / BURGERS_MARGIN)
        lattices = self.reference.bicrystallography
        if lattices is not None and max_step < lattices.step_period <= MAX_PURE_STEP_RATIO * max_step:
            max_step = float(lattices.step_period)
        return max_burgers, max_step

    def _as_many_as_listable(self, max_burgers: float, max_step: float) -> ModeList:
        """Return the modes within the bounds, with that on |b| lowered until they can be listed.

        On a very large terrace cell, all four dimensions would take too many modes.
        """
        while True:
            try:
                return self.within(max_burgers, max_step)
            except InputError:
                if max_burgers < LEAST_BURGERS_BOUND:
                    raise
            # The first cut takes off nearly all of the margin, but keeps the four shortest modes.
            max_burgers /= 0.99 * BURGERS_MARGIN

    def _grown_to_full_rank(self, bounds: Array, growth: Sequence[float]) -> ModeList:
        """Return the modes within bounds that grow until they span four dimensions; failing that, the first list.

        Args:
            bounds: (2,) the first bounds on |b| and |h|.
            growth: The factor by which each grows in a round.
        """
        first_list = self.within(*bounds.tolist())
        modes = first_list
        for _ in range(MAX_GROWTH_ROUNDS):
            if len(modes) >= 4 and np.linalg.matrix_rank(modes.vectors, ZERO_LENGTH) == 4:
                return modes
            bounds = bounds * growth
            if not bounds.all() or max(self._expected_count(*bounds), len(modes)) > MAX_MODES / 10:
                break
            modes = self.within(*bounds.tolist())
        return first_list

    def listed(self, max_burgers: float | None = None, max_step: float | None = None) -> ModeList:
        """Return the modes within bounds. A bound that is not given is set wide enough to span all four dimensions."""
        if max_burgers is not None and max_step is not None:
            return self.within(max_burgers, max_step)
        default_burgers, default_step = self._default_bounds()
        if max_burgers is not None:
            return self._grown_to_full_rank(np.array([max_burgers, default_step]), growth=[1, BOUND_GROWTH])
        if max_step is not None:
            return self._grown_to_full_rank(np.array([default_burgers, max_step]), growth=[BOUND_GROWTH, 1])
        return self._as_many_as_listable(default_burgers, default_step)

    def nearest(self, vector: Array) -> Mode:
        """Return the admissible mode, other than zero, that is nearest to (b1, b2, b3, h)."""
        # Rounding the coefficients gives a mode nearby, whose distance bounds the search.
        rounded = np.rint(vector @ np.linalg.inv(self.basis))
        guesses = np.vstack([rounded, rounded + np.eye(4)])
        radius = np.linalg.norm(guesses[guesses.any(axis=1)] @ self.basis - vector, axis=1).min()
        _, candidates = points_near(self.basis, vector[None], np.array([radius + ZERO_LENGTH]))
        candidates = candidates[candidates.any(axis=1)]
        best = candidates[np.linalg.norm(candidates @ self.basis - vector, axis=1).argmin()]
        return self._mode(self._with_shortest_translations(best[None] @ self.pairs)[0])

    def snapped(self, vector: Array) -> Mode:
        """Return the admissible mode that a typed (b1, b2, b3, h) stands for, or raise `InputError`."""
        mode = self.nearest(vector)
        distance = np.linalg.norm(mode.vector - vector)
        if distance > SNAP_DISTANCE:
            raise InputError(
                f"b = {vector[:3].tolist()} with h = {vector[3]:g} is not an admissible mode. The nearest, "
                f"{distance:.3g} angstrom away, is b = {(np.round(mode.burgers, 5) + 0.0).tolist()} with h = "
                f"{mode.step_height:.5f}. Use that, or another that `gfbe modes` lists."
            )
        return mode

    def from_indices(self, t_minus: Array, t_plus: Array) -> Mode:
        """Return the mode of two translations, each [uvw] in its own crystal, or raise `InputError`."""
        pair = []
        for side, uvw in zip(self.reference.sides, (t_minus, t_plus), strict=True):
            coefficients = nearest_integers(uvw @ side.crystal.centring @ np.linalg.inv(side.layering))
            if coefficients is None:
                examples = ", ".join(side.label(row) for row in side.lattice)
                raise InputError(
                    f"{format_vector(uvw, side.crystal)} is not a lattice translation of {side.crystal.name}. "
                    f"Give a whole-number sum of {examples}."
                )
            pair.append(coefficients)
        mode = self._mode(np.concatenate(pair))
        if np.abs(mode.vector).max() < ZERO_LENGTH:
            raise InputError(
                "These two translations are the same vector in the terrace, so they make no defect. Choose "
                "a pair that `gfbe modes` lists."
            )
        return mode
