"""The last atoms of a crystal at a cut, and the bonds that two such faces make at a given shift.

The measure is the bond-valence rule: an atom is sound when its bonds sum to what they do in its crystal. A bond whose
usual length is r0 and whose usual valence is v0 has, at the length r,

    v = v0 (exp((r0 - r) / BOND_SOFTNESS) - exp(-BOND_TAIL / BOND_SOFTNESS)),    or 0 if that is negative.

Unlike the mismatch of ``reference.contacts``, this needs no perfect registry to compare with, so it can judge an
interface between any two compounds. Everything is in the reference state, with each cut at z = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.bonding import BOND_TOLERANCE
from interface_gfbe.atoms.cell.contacts import LOST_BOND_RATIO, ContactTables
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.solid import Solid, UnitGeometry
from interface_gfbe.atoms.cell.terminations import Termination, anchored
from interface_gfbe.atoms.periodic import Layers
from interface_gfbe.atoms.slabs import cut_slab
from interface_gfbe.lattice.neighbours import pairs_in_projection

# Angstrom: a bond's valence falls by 1/e over this length.
BOND_SOFTNESS = 0.37
# Angstrom: a bond ends this far beyond its usual length.
BOND_TAIL = 1.1
# A pair is squeezed, and costs, from this fraction of its usual distance inwards.
SQUEEZED_FRACTION = 0.95
# In units of valence: the cost of a squeezed pair for the square of its relative compression.
SQUEEZE_STIFFNESS = 20.0
# A pair nearer than this fraction of its usual distance is crushed.
CRUSHED_FRACTION = 0.72
# The same for an atom of a metal and one that it does not bond to, as a metal keeps farther from a cation.
CRUSHED_METAL_FRACTION = 0.86
# A crushed pair costs as much as this many broken bonds.
CRUSHED_COST = 4.0
# Angstrom: how far two faces may be pressed into each other, from where they fill space evenly.
MAX_INTERLOCK = 1.5
# Square angstrom. It keeps the cost finite for two atoms on one spot.
LEAST_SQUARED_LENGTH = 0.01


def interaction_range(tables: ContactTables) -> float:
    """Return the distance in angstrom beyond which two atoms neither touch nor give each other any valence."""
    return max(tables.cutoff, tables.bond_length.max() + BOND_TAIL)


@dataclass(frozen=True, eq=False)
class CleavageFace:
    """The atoms of whole units on one side of a cut, in one cell of the terrace.

    Attributes:
        positions: (n, 3).
        sites: (n,): counted as in ``ContactTables``.
        edge: The height to which the crystal would reach if its atoms were smeared out.
        is_upper: Whether the atoms lie above the cut.
    """

    positions: Array
    sites: Array
    edge: float
    is_upper: bool

    @property
    def depths(self) -> Array:
        """(n,): how far each atom lies into its crystal from z = 0."""
        return self.positions[:, 2] if self.is_upper else -self.positions[:, 2]


@dataclass(frozen=True, eq=False)
class Cleavage:
    """One crystal, parted at one of its cuts. A unit goes whole to the side on which its centre lies.

    Attributes:
        solid: The crystal.
        index: Of the cut in ``solid.cuts``.
        cell: (2, 3): the edges of the terrace's cell.
        depth: How far each face reaches at least, in angstrom.
        first_site: The number that the crystal's first site has in the faces.
    """

    solid: Solid
    index: int
    cell: Array
    depth: float
    first_site: int = 0

    @property
    def cut(self) -> Termination:
        return self.solid.cuts[self.index]

    @property
    def gap(self) -> float:
        return self.cut.gap

    @property
    def is_between_layers(self) -> bool:
        """Whether it parts two closed layers."""
        return self.index in self.solid.layer_cuts

    @cached_property
    def motif(self) -> Motif:
        """The crystal with the top of the layer below the cut at z = 0."""
        return anchored(self.solid.motif, self.cut, self.cut.anchors[0])

    @cached_property
    def units(self) -> UnitGeometry:
        """The units of the repeat below the cut, with the middle of its gap at z = 0."""
        centred = replace(self.motif, positions=self.motif.positions - [0, 0, self.gap / 2])
        return self.solid.unit_geometry(centred, cut_height=0.0)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self.motif.lattice, self.cell)

    def _face(self, is_upper: bool) -> CleavageFace:
        """Cut out the atoms on one side."""
        centres, offsets = self.units
        centre_of_site = centres[self.solid.bonding.units]
        depth = self.depth + self.gap / 2 + 2 * np.abs(offsets[:, 2]).max()
        bottom, top = (0, depth) if is_upper else (-depth, 0)
        slab = cut_slab(self._layers, centre_of_site, bottom, top)
        edge = float((centre_of_site[:, 2] + self._layers.spacing / 2).mean())
        return CleavageFace(slab.positions + offsets[slab.sites], slab.sites + self.first_site, edge, is_upper)

    @cached_property
    def lower_face(self) -> CleavageFace:
        return self._face(is_upper=False)

    @cached_property
    def upper_face(self) -> CleavageFace:
        return self._face(is_upper=True)

    @property
    def excess(self) -> Array:
        """(units,): how many of each unit the lower face holds beyond a smeared crystal, per square angstrom.

        The upper face has as many too few.
        """
        lattice = self.motif.lattice
        return (self.units.centres[:, 2] + lattice[2, 2] / 2) / abs(np.linalg.det(lattice))

    @property
    def charge(self) -> float:
        """Of the lower face, in e per square angstrom."""
        return float(self.excess @ self.solid.unit_charges)


class BondCounts(NamedTuple):
    """For each atom of two faces, the number of its bonds across the terrace.

    Attributes:
        sound: Those within ``BOND_TOLERANCE`` of their usual length.
        sound_framework: Those of them that belong to a framework.
        held: Those that are not lost, so sound or stretched.
        held_framework: Those of them that belong to a framework.
    """

    sound: Array
    sound_framework: Array
    held: Array
    held_framework: Array


class TightestPair(NamedTuple):
    """The pair that is nearest for its kind: its ``elements``, its ``length``, and that over the usual one."""

    elements: str
    length: float
    ratio: float


class _ShiftedPairs(NamedTuple):
    """The pairs that interact at any of several shifts: for each, which shift, which pair, and its length there."""

    shift_indices: Array
    pairs: Array
    lengths: Array


class FacingPairs:
    """The pairs of atoms between two faces, of which the upper can be shifted.

    Atoms are counted on from the lower face through the upper. A shift is a row (x, y, z) in angstrom.

    Attributes:
        sites: (atoms,): the site of each.
        even_height: The z of the shift at which the two crystals fill space evenly.
        vectors: (p, 3): from the lower atom of each pair to the upper, without any shift.
    """

    def __init__(
        self, lower: CleavageFace, upper: CleavageFace, tables: ContactTables, cell: Array, max_slide: float
    ) -> None:
        """List the pairs that can interact.

        Args:
            lower, upper: The faces.
            tables: Of the two crystals.
            cell: (2, 3): the edges of the terrace's cell.
            max_slide: The longest shift along the terrace that will be tried.
        """
        self._tables = tables
        self.sites = np.concatenate([lower.sites, upper.sites])
        self.even_height = lower.edge - upper.edge

        pairs = pairs_in_projection(lower.positions, upper.positions, cell, interaction_range(tables) + max_slide)
        site_pairs = (lower.sites[pairs.first], upper.sites[pairs.second])
        bond_lengths = tables.bond_length[site_pairs]
        bond_cutoffs = np.maximum(bond_lengths + BOND_TAIL, LOST_BOND_RATIO * bond_lengths)
        cutoffs = np.maximum(tables.usual_distance[site_pairs], np.where(bond_lengths > 0, bond_cutoffs, 0))
        least_lateral = np.maximum(np.linalg.norm(pairs.vectors[:, :2], axis=1) - max_slide, 0)
        least_vertical = np.maximum(pairs.vectors[:, 2] + self.even_height - MAX_INTERLOCK, 0)
        kept = np.hypot(least_lateral, least_vertical) < cutoffs

        self.vectors = pairs.vectors[kept]
        self._squared_lengths = (self.vectors**2).sum(axis=1)
        self._cutoffs = cutoffs[kept]
        self._lower_atoms = pairs.first[kept]
        self._upper_atoms = pairs.second[kept] + len(lower.sites)
        lower_sites = self.sites[self._lower_atoms]
        upper_sites = self.sites[self._upper_atoms]
        self._bond_lengths = tables.bond_length[lower_sites, upper_sites]
        self._usual_distances = tables.usual_distance[lower_sites, upper_sites]
        self._valences = tables.valence[lower_sites, upper_sites]
        self._is_framework = tables.is_framework[lower_sites, upper_sites]
        repels_metal = (tables.in_metal[lower_sites] | tables.in_metal[upper_sites]) & (self._bond_lengths == 0)
        self._crushed_fractions = np.where(repels_metal, CRUSHED_METAL_FRACTION, CRUSHED_FRACTION)

    def _interacting(self, shifts: Array) -> _ShiftedPairs:
        squares = self._squared_lengths + 2 * shifts @ self.vectors.T + (shifts**2).sum(axis=1)[:, None]
        shift_indices, pairs = np.nonzero(squares < self._cutoffs**2)
        lengths = np.sqrt(np.maximum(squares[shift_indices, pairs], LEAST_SQUARED_LENGTH))
        return _ShiftedPairs(shift_indices, pairs, lengths)

    def _sum_by_atom(self, near: _ShiftedPairs, values: Array, shift_count: int) -> Array:
        """Return (shifts, atoms): the sum of the values of each atom's pairs."""
        atom_count = len(self.sites)
        size = shift_count * atom_count
        row_starts = near.shift_indices * atom_count
        on_lower = np.bincount(row_starts + self._lower_atoms[near.pairs], weights=values, minlength=size)
        on_upper = np.bincount(row_starts + self._upper_atoms[near.pairs], weights=values, minlength=size)
        return (on_lower + on_upper).reshape(shift_count, atom_count)

    def valences_and_squeeze(self, shifts: Array) -> tuple[Array, Array]:
        """Score (k, 3) shifts.

        Returns:
            The (k, atoms) valence that each atom gets across the terrace, and the (k,) cost of the squeezed pairs.
        """
        near = self._interacting(shifts)
        # A bond gains no more once it is two softnesses too short.
        shortening = np.minimum(self._bond_lengths[near.pairs] - near.lengths, 2 * BOND_SOFTNESS)
        strengths = np.maximum(np.exp(shortening / BOND_SOFTNESS) - np.exp(-BOND_TAIL / BOND_SOFTNESS), 0)
        valences = self._sum_by_atom(near, self._valences[near.pairs] * strengths, len(shifts))

        ratios = near.lengths / self._usual_distances[near.pairs]
        costs = SQUEEZE_STIFFNESS * np.maximum(SQUEEZED_FRACTION / ratios - 1, 0) ** 2
        costs[ratios < self._crushed_fractions[near.pairs]] += CRUSHED_COST
        return valences, np.bincount(near.shift_indices, weights=costs, minlength=len(shifts))

    def bond_counts(self, shift: Array) -> BondCounts:
        """Return the bonds across the terrace at one shift."""
        near = self._interacting(shift[None])

        def count(is_counted: Array) -> Array:
            return self._sum_by_atom(near, is_counted.astype(float), shift_count=1)[0]

        is_sound = near.lengths < BOND_TOLERANCE * self._bond_lengths[near.pairs]
        is_held = near.lengths < LOST_BOND_RATIO * self._bond_lengths[near.pairs]
        is_framework = self._is_framework[near.pairs]
        return BondCounts(
            sound=count(is_sound),
            sound_framework=count(is_sound & is_framework),
            held=count(is_held),
            held_framework=count(is_held & is_framework),
        )

    def tightest(self, shift: Array) -> TightestPair | None:
        """Return the pair that is nearest for its kind at one shift; None if the faces do not touch."""
        near = self._interacting(shift[None])
        if not len(near.pairs):
            return None
        ratios = near.lengths / self._usual_distances[near.pairs]
        tightest = np.round(ratios, 6).argmin()
        pair = near.pairs[tightest]
        atoms = [self._lower_atoms[pair], self._upper_atoms[pair]]
        elements = sorted(self._tables.elements[self.sites[atoms]])
        return TightestPair("-".join(elements), float(near.lengths[tightest]), float(ratios[tightest]))

    def resting(self, shifts: Array) -> Array:
        """Return these (k, 3) shifts, each with the lowest z at which no pair is squeezed."""
        slides = shifts[:, :2]
        lateral = self.vectors[:, :2]
        lateral_squares = (lateral**2).sum(axis=1) + 2 * slides @ lateral.T + (slides**2).sum(axis=1)[:, None]
        vertical_squares = (SQUEEZED_FRACTION * self._usual_distances) ** 2 - lateral_squares
        lifts = np.where(vertical_squares > 0, np.sqrt(np.abs(vertical_squares)) - self.vectors[:, 2], -np.inf)
        return np.column_stack([slides, lifts.max(axis=1, initial=self.even_height - MAX_INTERLOCK)])
