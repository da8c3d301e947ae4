"""The ways to part a crystal of a reference state between two layers, and the contacts that each one breaks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.ions import ion_signs_of, main_elements
from interface_gfbe.lattice.slides import NARROW_GAP, SAME_LAYER, layer_gaps, widest_first
from interface_gfbe.reference.contacts import (
    CONTACT_CUTOFF,
    ContactPairs,
    ContactSpectrum,
    SurfaceAtoms,
    TooManyContactsError,
)
from interface_gfbe.reference.operations import sites_of
from interface_gfbe.reference.state import Side

# A gap above this fraction of a wider one counts as being as wide.
SAME_WIDTH = 0.8
# In distances between the atoms of a layer: across a wider gap there are no bonds.
UNBONDED_GAP = 1.5
# In the same unit: whatever a gap has beyond this is vacuum.
VACUUM_GAP = 2.5
# The shortest contact is sought with a guess of its length that grows by this factor, at most this often.
GUESS_GROWTH = 1.5
MAX_GUESSES = 8
# A guess is good if the shortest contact is within this multiple of it, so that no contact that counts is missed.
GOOD_GUESS = 1.2

_NO_SHIFT = np.zeros(2)


def element_codes(crystal: Crystal) -> Array:
    """Return (n,): a number for each site's element, of zero mean and unit variance, and highest for the commonest."""
    elements = main_elements(crystal)
    rarest_first = sorted(set(elements), key=lambda name: (elements.count(name), name))
    ranks = np.array([rarest_first.index(name) for name in elements], dtype=float)
    return (ranks - ranks.mean()) / (ranks.std() or 1)


@dataclass(frozen=True, eq=False)
class LayerCut:
    """A crystal parted between two of its layers.

    Attributes:
        side: The crystal, in the reference state.
        height: Of the layer above the cut, in angstrom.
        gap: Between the two layers.
        charges: (n,): the sign of each site's ion, as in ``crystal.ions``.
        max_pairs: The most pairs of atoms that may be listed across it.
    """

    side: Side
    height: float
    gap: float
    charges: Array
    max_pairs: int

    @cached_property
    def _sites(self) -> Array:
        return sites_of(self.side)

    @cached_property
    def _element_codes(self) -> Array:
        return element_codes(self.side.crystal)

    @property
    def has_ions(self) -> bool:
        return bool(self.charges.any())

    @cached_property
    def _atom_spacing(self) -> float:
        """The root of the area for each atom of the layer above the cut."""
        period = self.side.layer_spacing
        is_in_layer = (self._sites[:, 2] - self.height + SAME_LAYER) % period < min(2 * SAME_LAYER, period)
        area = abs(np.linalg.det(self.side.lattice[:2, :2]))
        return float(np.sqrt(area / is_in_layer.sum()))

    @property
    def is_unbonded(self) -> bool:
        """Whether only their packing holds uncharged layers in register across it, as in graphite."""
        return not self.has_ions and self.gap > UNBONDED_GAP * self._atom_spacing

    @property
    def closed_gap(self) -> float:
        """The gap, without any vacuum."""
        return min(self.gap, VACUUM_GAP * self._atom_spacing)

    def face(self, depth: float, lattice_points: Array, *, upper: bool) -> SurfaceAtoms:
        """Return the atoms on one side of the cut.

        This cuts between atoms, and takes all sites in one step, since it runs in every solve. A cell that is to be
        built needs whole molecules instead, and so has ``atoms.cell.faces.Cleavage``.

        Args:
            depth: How far from the outermost layer atoms are taken, in angstrom.
            lattice_points: (k, 2): the points of the terrace at which the crystal's own cell is repeated.
            upper: Whether the side above the cut is meant.

        Raises:
            TooManyContactsError: If two such faces would have more than ``max_pairs`` pairs.
        """
        inward = 1 if upper else -1
        surface = self.height if upper else self.height - self.gap
        plane_step = self.side.lattice[2]
        # For each site, the lattice planes on this side of the cut, counted inward.
        first_planes = np.ceil((inward * (surface - self._sites[:, 2]) - SAME_LAYER / 2) / plane_step[2])
        planes = first_planes[:, None] + np.arange(int(depth / plane_step[2]) + 1)
        positions = self._sites[:, None] + inward * planes[..., None] * plane_step
        depths = np.maximum(inward * (positions[..., 2] - surface), 0)
        site, plane = np.nonzero(depths < depth)

        copies = len(lattice_points)
        if (len(site) * copies) ** 2 > self.max_pairs:
            raise TooManyContactsError
        return SurfaceAtoms(
            places=(positions[site, plane, None, :2] + lattice_points).reshape(-1, 2),
            depths=depths[site, plane].repeat(copies),
            charges=self.charges[site].repeat(copies),
            element_codes=self._element_codes[site].repeat(copies),
        )

    @cached_property
    def _bulk_pairs(self) -> ContactPairs:
        """The pairs across the cut in one cell of the perfect crystal, whose shortest sets their length l."""
        side = self.side
        origin = np.zeros((1, 2))
        atomic_volume = abs(np.linalg.det(side.lattice) / len(side.crystal.positions))
        first_guess = max(self.closed_gap, atomic_volume ** (1 / 3))
        for guess in first_guess * GUESS_GROWTH ** np.arange(MAX_GUESSES):
            lower = self.face(CONTACT_CUTOFF * guess, origin, upper=False)
            upper = self.face(CONTACT_CUTOFF * guess, origin, upper=True)
            pairs = ContactPairs.between(
                lower, upper, side.lattice[:2, :2], length=guess, max_shift=guess / 2, max_pairs=self.max_pairs
            )
            distances = np.hypot(np.linalg.norm(pairs.offsets, axis=1), pairs.depths + self.closed_gap)
            if distances.min(initial=np.inf) <= GOOD_GUESS * guess:
                break
        return replace(pairs, length=float(distances.min()))

    @property
    def contact_length(self) -> float:
        """The shortest distance across the cut, in angstrom."""
        return self._bulk_pairs.length

    @cached_property
    def spectrum(self) -> ContactSpectrum:
        """The contacts across the cut in one cell of the perfect crystal."""
        pairs = self._bulk_pairs
        return pairs.spectrum(_NO_SHIFT, self.closed_gap, pairs.charge_classes(self.has_ions))

    def cation_spectrum(self, *, upper: bool) -> ContactSpectrum | None:
        """Return the contacts of the cations on one side; None if these hold only a small part of all contacts."""
        column = 1 if upper else 0
        pairs = self._bulk_pairs.only(self._bulk_pairs.charges[:, column] > 0)
        spectrum = pairs.spectrum(_NO_SHIFT, self.closed_gap, pairs.charge_classes(seen_by_ions=True))
        return spectrum if spectrum.norm > self.spectrum.norm / 2 else None

    def difference_from(self, other: "LayerCut") -> float:
        """Return the mismatch between the contacts of two cuts, plus the difference of their polarities."""
        pairs = self._bulk_pairs
        square = pairs.squared_mismatch(self._bulk_strengths, other.spectrum, pairs.charge_classes(other.has_ions))
        mismatch = float(np.sqrt(square[0]))
        if self.has_ions and other.has_ions:
            return mismatch + abs(self._polarity - other._polarity)
        return mismatch

    @cached_property
    def _bulk_strengths(self) -> Array:
        """(1, n): the strengths of the pairs in the perfect crystal."""
        return self._bulk_pairs.strengths(_NO_SHIFT[None], np.array([self.closed_gap]))

    @cached_property
    def _polarity(self) -> float:
        """From 1, if all contacts run from a cation below to an anion above, to -1."""
        weights = self._bulk_strengths[0] ** 2
        pair_polarities = self._bulk_pairs.charges @ [0.5, -0.5]
        return float(weights @ pair_polarities / weights.sum())


def cuts_of(side: Side, max_cuts: int, max_pairs: int) -> list[LayerCut]:
    """Return the cuts within one spacing of lattice planes, the widest first.

    Args:
        side: The crystal.
        max_cuts: If there are more, the first cut of each width is taken before the second of any. So a polytype with
            many wide gaps still has a narrow one tried.
        max_pairs: As in ``LayerCut``.
    """
    layers = layer_gaps(sites_of(side)[:, 2] % side.layer_spacing, side.layer_spacing)
    gaps_below = np.roll(layers.gaps, 1)
    candidates = [site for site in widest_first(gaps_below).tolist() if gaps_below[site] > SAME_LAYER]
    turns = _turns(gaps_below[candidates])
    chosen = [candidates[i] for i in np.sort(np.argsort(turns, kind="stable")[:max_cuts])]
    charges = ion_signs_of(side.crystal)
    return [LayerCut(side, float(layers.heights[i]), float(gaps_below[i]), charges, max_pairs) for i in chosen]


def _turns(gaps: Array) -> list[int]:
    """Return, for gaps of falling width, how many of the same width precede each. Narrow ones come after all others."""
    turns = []
    group_width = np.inf
    place_in_group = 0
    for gap in gaps:
        if gap > SAME_WIDTH * group_width:
            place_in_group += 1
        else:
            group_width = gap
            place_in_group = 0
        is_narrow = gap < NARROW_GAP * gaps[0]
        turns.append(place_in_group + len(gaps) if is_narrow else place_in_group)
    return turns
