"""How alike two registries of a cut are, from the distances of their atoms alone.

A pair of atoms on opposite sides of the cut, r apart, is a *contact* of strength

    s = (l / r)^6 - (1 / CONTACT_CUTOFF)^6,    or 0 if that is negative,

where l is the shortest such distance in the crystals themselves. The strengths of a registry are sorted, apart for each
class of pair, such as unlike charges, cations and anions. Those lists are its *spectrum*. The *mismatch* of two
registries is the distance between their spectra, each scaled to unit length. It is 0 for equal neighbours, and 0.6
where one in three nearest neighbours is lost.

This score needs no radii and no valences, so it suits any crystal. But it only compares: for the score that tells
whether two unlike compounds bond well, see ``atoms.cell.faces``.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.slides import SAME_LAYER

# In units of l. Contacts end here, beyond the third neighbours that tell cubic from hexagonal stacking.
CONTACT_CUTOFF = 1.8
# What a change in the order of the elements weighs against a change in the distances.
ORDER_WEIGHT = 0.03
# In units of l: the most that one of Newton's steps may change a gap.
MAX_GAP_STEP = 0.3
# These keep divisions finite: in square angstrom, for two atoms on one spot; for the sum of squared strengths, where
# no atoms touch; and per angstrom, for the slope of that sum.
_LEAST_SQUARED_DISTANCE = 1e-6
_LEAST_TOTAL = 1e-12
_LEAST_SLOPE = 1e-9


class TooManyContactsError(ValueError):
    """A terrace holds more pairs of atoms than can be compared. Nothing large has been allocated."""


@dataclass(frozen=True, eq=False)
class SurfaceAtoms:
    """The atoms of one cell on one side of a cut.

    Attributes:
        places: (n, 2): their positions along the cut, in angstrom.
        depths: (n,): their distances from the outermost layer, which are never negative.
        charges: (n,): 1 for a cation, -1 for an anion, and 0 in an element or an alloy.
        element_codes: (n,): a number for each one's element. Products of these measure the chemical order.
    """

    places: Array
    depths: Array
    charges: Array
    element_codes: Array


@dataclass(frozen=True, eq=False)
class ContactSpectrum:
    """The contacts of one registry.

    Attributes:
        strengths: For each class of pair, its strengths in falling order.
        norm: The root of the sum of all their squares.
        order: The product of the two element codes, averaged over the contacts by squared strength.
    """

    strengths: dict[int, Array]
    norm: float
    order: float

    def repeated(self, cells: int) -> "ContactSpectrum":
        """Return the spectrum of this many cells."""
        strengths = {pair_class: falling.repeat(cells) for pair_class, falling in self.strengths.items()}
        return ContactSpectrum(strengths, self.norm * cells**0.5, self.order)


@dataclass(frozen=True, eq=False)
class ContactPairs:
    """The pairs of atoms that can touch across a cut, as the upper crystal is shifted along it.

    At a shift u and a gap g between the outermost layers, a pair has r^2 = |offset + u|^2 + (depth + g)^2.

    Attributes:
        offsets: (n, 2): from the lower atom to the upper, along the cut.
        depths: (n,): the sum of the two atoms' depths.
        charges: (n, 2): of the lower and the upper atom.
        code_products: (n,): the product of their element codes.
        length: l, in angstrom.
    """

    offsets: Array
    depths: Array
    charges: Array
    code_products: Array
    length: float

    @classmethod
    def between(
        cls, lower: SurfaceAtoms, upper: SurfaceAtoms, cell: Array, length: float, max_shift: float, max_pairs: float
    ) -> "ContactPairs":
        """List the pairs of two faces.

        Args:
            lower, upper: The atoms below and above the cut.
            cell: (2, 2): the reduced rows with which both repeat.
            length: l, in angstrom.
            max_shift: The longest shift that will be tried, in angstrom.
            max_pairs: The most pairs that may be examined, periodic images included.

        Raises:
            TooManyContactsError: If there are more.
        """
        cutoff = CONTACT_CUTOFF * length
        to_fractions = np.linalg.inv(cell)
        below, above = np.nonzero(lower.depths[:, None] + upper.depths < cutoff)
        cells_each_way = np.floor((cutoff + max_shift) * np.linalg.norm(to_fractions, axis=0) + 0.5).astype(int)
        if len(below) * (2 * cells_each_way + 1).prod() > max_pairs:
            raise TooManyContactsError

        fractions = (upper.places[above] - lower.places[below]) @ to_fractions
        cells = np.indices(2 * cells_each_way + 1).reshape(2, -1).T - cells_each_way
        offsets = ((fractions - np.rint(fractions))[:, None] + cells) @ cell
        depths = lower.depths[below] + upper.depths[above]
        lateral_cutoffs = np.sqrt(cutoff**2 - depths**2)[:, None] + max_shift
        pair, image = np.nonzero(np.linalg.norm(offsets, axis=2) < lateral_cutoffs)
        below = below[pair]
        above = above[pair]
        return cls(
            offsets=offsets[pair, image],
            depths=depths[pair],
            charges=np.column_stack([lower.charges[below], upper.charges[above]]),
            code_products=lower.element_codes[below] * upper.element_codes[above],
            length=length,
        )

    def only(self, kept: Array) -> "ContactPairs":
        """Return the pairs that this mask keeps."""
        return ContactPairs(
            self.offsets[kept], self.depths[kept], self.charges[kept], self.code_products[kept], self.length
        )

    def can_touch(self, shifts: Array, least_gap: float) -> Array:
        """Return which pairs may be within the cutoff at any of these (k, 2) shifts, and at any gap from this up."""
        centre = (shifts.min(axis=0) + shifts.max(axis=0)) / 2
        radius = np.linalg.norm(shifts - centre, axis=1).max()
        least_lateral = np.maximum(np.linalg.norm(self.offsets + centre, axis=1) - radius, 0)
        return np.hypot(least_lateral, self.depths + least_gap) < CONTACT_CUTOFF * self.length

    def charge_classes(self, seen_by_ions: bool | None = None) -> Array:
        """Return (n,): the class of each pair, which is the sum of its two charges.

        Args:
            seen_by_ions: Whether the crystal that the pairs are compared with has ions. To one that has, a metal is a
                cation. To one that has none, all atoms are alike. None takes the charges as they are.
        """
        if seen_by_ions is None:
            return self.charges.sum(axis=1)
        if seen_by_ions:
            return np.where(self.charges < 0, -1, 1).sum(axis=1)
        return np.zeros(len(self.charges), dtype=int)

    def _lateral_squares(self, shifts: Array) -> Array:
        """Return (k, n): the squared distance along the cut, for each shift and pair."""
        return (self.offsets[:, 0] + shifts[:, :1]) ** 2 + (self.offsets[:, 1] + shifts[:, 1:]) ** 2

    def _nearness(self, lateral_squares: Array, gaps: Array) -> Array:
        """Return (k, n): (l / r)^2."""
        return self.length**2 / (lateral_squares + (self.depths + gaps[:, None]) ** 2 + _LEAST_SQUARED_DISTANCE)

    def strengths(self, shifts: Array, gaps: Array) -> Array:
        """Return (k, n): the strength of each pair at (k, 2) shifts with their (k,) gaps."""
        return _strengths(self._nearness(self._lateral_squares(shifts), gaps))

    def settled(self, shifts: Array, gaps: Array, norm: float, steps: int) -> tuple[Array, Array]:
        """Find by Newton's method the gap at which the strengths of each shift have a given norm.

        Args:
            shifts: (k, 2).
            gaps: (k,): first guesses, in angstrom.
            norm: The wanted root of the sum of squared strengths.
            steps: The number of Newton's steps.

        Returns:
            The (k,) gaps, and the (k, n) strengths at them.
        """
        lateral_squares = self._lateral_squares(shifts)
        max_step = MAX_GAP_STEP * self.length
        for _ in range(steps):
            nearness = self._nearness(lateral_squares, gaps)
            strengths = _strengths(nearness)
            total = np.einsum("kn,kn->k", strengths, strengths) + _LEAST_TOTAL
            # The slope is -d ln(total) / d gap = 12 sum(s (l / r)^8 (depth + gap)) / (l^2 total).
            nearness *= nearness
            weights = strengths * nearness * nearness
            slope = 12 * (weights @ self.depths + weights.sum(axis=1) * gaps) / self.length**2 / total
            # The total falls about as r^-12, so this root of it is nearly straight in the gap.
            step = 12 * ((total / norm**2) ** (1 / 12) - 1) / np.maximum(slope, _LEAST_SLOPE)
            gaps = np.maximum(gaps + np.clip(step, -max_step, max_step), SAME_LAYER)
        return gaps, _strengths(self._nearness(lateral_squares, gaps))

    def spectrum(self, shift: Array, gap: float, classes: Array) -> ContactSpectrum:
        """Return the spectrum of the registry at this (2,) shift and gap, with the pairs in these (n,) classes."""
        strengths = self.strengths(shift[None], np.array([gap]))[0]
        norm = float(np.linalg.norm(strengths))
        by_class = {}
        for pair_class in set(classes.tolist()):
            touching = strengths[(classes == pair_class) & (strengths > 0)]
            by_class[pair_class] = -np.sort(-touching)
        order = float(strengths**2 @ self.code_products / (norm**2 or 1))
        return ContactSpectrum(by_class, norm, order)

    def squared_mismatch(self, strengths: Array, target: ContactSpectrum, classes: Array) -> Array:
        """Return (k,): the square of the mismatch of several registries with a target.

        Between two spectra of unit length, that is 2 - 2 cos(angle). A term for the chemical order is added.

        Args:
            strengths: (k, n): of each pair in each registry.
            target: The spectrum to compare with.
            classes: (n,): of the pairs, numbered as in the target.
        """
        dot_products = np.zeros(len(strengths))
        for pair_class, wanted in target.strengths.items():
            falling = np.sort(strengths[:, classes == pair_class], axis=1)[:, ::-1]
            strongest = falling[:, : len(wanted)]
            dot_products += strongest @ wanted[: strongest.shape[1]]
        squares = strengths * strengths
        total = squares.sum(axis=1) + _LEAST_TOTAL
        disorder = ORDER_WEIGHT * (squares @ self.code_products / total - target.order)
        return np.maximum(2 - 2 * dot_products / np.sqrt(total) / target.norm, 0) + disorder**2


def _strengths(nearness: Array) -> Array:
    """Return the strengths of contacts with these values of (l / r)^2."""
    return np.maximum(nearness * nearness * nearness - CONTACT_CUTOFF**-6, 0)
