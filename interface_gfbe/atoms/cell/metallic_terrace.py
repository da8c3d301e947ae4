"""The terrace between elements or alloys, which have no chemistry to keep and so simply continue each other.

Nothing is slid here: the last layer of minus shares a site with the layer that plus lacks. All that is chosen is the
two terminations and that site. Everything is in the reference state, with lengths in angstrom.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.charges import partial_charges
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.terminations import (
    SAME_CUT_GAP,
    Termination,
    Terrace,
    anchored,
    joined_terrace,
    terminations,
)
from interface_gfbe.atoms.periodic import Layers
from interface_gfbe.atoms.slabs import cut_slab
from interface_gfbe.lattice.neighbours import NeighbourPairs, close_pairs, slab_box
from interface_gfbe.lattice.short_vectors import points_near
from interface_gfbe.lattice.slides import SAME_LAYER, lift_to_clear

# Unlike crystals are held apart until no two atoms across a terrace are nearer than this fraction of a bond.
LEAST_CONTACT = 0.8
# Angstrom: how far round a shared site two crystals of one compound are compared.
COMPARISON_RADIUS = 6.0
# In bonds. Between unlike alloys, a contact's weight falls by 1/e over this distance beyond one bond.
WEIGHT_DECAY = 0.15
# In bonds: where those contacts end.
WEIGHT_CUTOFF = 1.6
# Angstrom: in layers of two alloys, atoms with partial charges of one sign that are this near hold the same place.
SAME_PLACE = 0.4
# Two layers whose atoms per area differ by less than this fraction are equally dense.
SAME_DENSITY = 1e-3
# The most ways of setting two unlike alloys together that are compared.
MAX_COMPARED_REGISTRIES = 200


@dataclass(frozen=True, eq=False)
class _CrystalEnd:
    """One way to end a crystal.

    Attributes:
        crystal: Its motif as given.
        index: Of the termination in the crystal's list.
        cut: That termination.
        anchor: The site of the layer below the cut that the two crystals share.
    """

    crystal: Motif
    index: int
    cut: Termination
    anchor: int

    @cached_property
    def motif(self) -> Motif:
        """The crystal with the shared site on the z axis, and the top of its layer at z = 0."""
        return anchored(self.crystal, self.cut, self.anchor)


def metallic_terrace(
    minus: Motif, plus: Motif, terrace_cell: Array, numbers: tuple[int, int] | None, gap: float | None
) -> Terrace:
    """Return the terrace between two elements or alloys.

    Args:
        minus, plus: The crystals.
        terrace_cell: (2, 3): the edges of their common cell.
        numbers: Of the terminations, from 1; None for the best.
        gap: The separation of the facing layers; None to take it from the crystals.
    """
    minus_number, plus_number = numbers or (None, None)
    lower_ends = _best_ends(_ends(minus, minus_number))
    if minus.formula == plus.formula:
        lower = lower_ends[0]
        upper = _continuing_end(lower, _ends(plus, plus_number))
    else:
        lower, upper = _ends_of_unlike_crystals(lower_ends, _best_ends(_ends(plus, plus_number)), terrace_cell)

    if gap:
        separations = [gap, gap]
    else:
        separations = [_separation(lower, upper, terrace_cell), _separation(upper, lower, terrace_cell)]
    chosen_numbers = (lower.index + 1, upper.index + 1)
    return joined_terrace(lower.motif, upper.motif, (lower.cut, upper.cut), chosen_numbers, separations)


def _ends(motif: Motif, number: int | None) -> list[_CrystalEnd]:
    """Return the ends of the termination with this number, or else of all, in the order of the terminations."""
    cuts = terminations(motif)
    indices = [number - 1] if number else range(len(cuts))
    return [_CrystalEnd(motif, index, cuts[index], anchor) for index in indices for anchor in cuts[index].anchors]


def _best_ends(ends: list[_CrystalEnd]) -> list[_CrystalEnd]:
    """Return the ends whose termination is as good as that of the first."""
    best = ends[0].cut
    return [end for end in ends if end.cut.polar == best.polar and end.cut.gap > best.gap - SAME_CUT_GAP]


def _continuing_end(lower: _CrystalEnd, upper_ends: list[_CrystalEnd]) -> _CrystalEnd:
    """Return, for two crystals of one compound, the end of plus that shares most sites with that of minus."""
    equally_wide = [end for end in upper_ends if abs(end.cut.gap - lower.cut.gap) < SAME_CUT_GAP]
    candidates = equally_wide or upper_ends[:1]
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda end: _shared_sites(lower.motif, end.motif))


def _shared_sites(minus: Motif, plus: Motif) -> int:
    """Return how many atoms of plus near the origin lie on a site of minus of their own kind."""
    plus_sites, cells = points_near(plus.lattice, -plus.positions, np.array([COMPARISON_RADIUS]))
    points = plus.positions[plus_sites] + cells @ plus.lattice
    count = 0
    for position, kind in zip(minus.positions, minus.kinds, strict=True):
        is_of_kind = [plus.kinds[site] == kind for site in plus_sites]
        count += int((distances_to_lattice(points[is_of_kind] - position, minus.lattice) < SAME_LAYER).sum())
    return count


def distances_to_lattice(vectors: Array, lattice: Array) -> Array:
    """Return how far (..., d) vectors lie from points of a (d, d) lattice. Only short distances are exact."""
    fractions = vectors @ np.linalg.inv(lattice)
    return np.linalg.norm((fractions - np.rint(fractions)) @ lattice, axis=-1)


def _ends_of_unlike_crystals(
    lower_ends: list[_CrystalEnd], upper_ends: list[_CrystalEnd], terrace_cell: Array
) -> tuple[_CrystalEnd, _CrystalEnd]:
    """Return the two ends that continue a shared structure, or else that set unlike atoms together."""
    minus = lower_ends[0].crystal
    plus = upper_ends[0].crystal
    minus_charges = partial_charges(minus)
    plus_charges = partial_charges(plus)
    # Within a termination, the most electropositive site is tried first.
    lower_ends = sorted(lower_ends, key=lambda end: (end.index, -round(minus_charges[end.anchor], 6)))
    upper_ends = sorted(upper_ends, key=lambda end: (end.index, -round(plus_charges[end.anchor], 6)))
    if len(minus.formula) == 1 or len(plus.formula) == 1:
        return lower_ends[0], upper_ends[0]
    bond = (minus.bonds.min() + plus.bonds.min()) / 2

    def rank(ends: tuple[_CrystalEnd, _CrystalEnd]) -> tuple[bool, float]:
        """Return whether the ends break the pattern of charges, and how much their partial charges repel."""
        lower, upper = ends
        separation = _separation(lower, upper, terrace_cell)
        pairs = _pairs_across(lower, upper, separation, terrace_cell, cutoff=WEIGHT_CUTOFF * bond)
        stretches = np.maximum(np.linalg.norm(pairs.vectors, axis=1) / bond - 1, 0)
        weights = np.exp(-stretches / WEIGHT_DECAY)
        repulsion = float(minus_charges[pairs.first] * plus_charges[pairs.second] @ weights)
        continues = _have_same_layer(lower, upper, minus_charges, plus_charges)
        return not continues, round(repulsion, 6)

    return min(islice(product(lower_ends, upper_ends), MAX_COMPARED_REGISTRIES), key=rank)


def _have_same_layer(lower: _CrystalEnd, upper: _CrystalEnd, lower_charges: Array, upper_charges: Array) -> bool:
    """Return whether the anchored layers of two crystals form one pattern of these partial charges."""
    lower_sites = list(lower.cut.anchors)
    upper_sites = list(upper.cut.anchors)
    lower_net = lower.motif.lattice[:2, :2]
    upper_net = upper.motif.lattice[:2, :2]
    lower_density = len(lower_sites) / np.linalg.det(lower_net)
    upper_density = len(upper_sites) / np.linalg.det(upper_net)
    if not np.isclose(abs(lower_density / upper_density), 1, rtol=SAME_DENSITY):
        return False

    # Rows are the sites of the lower crystal, and columns those of the upper.
    offsets = (lower.motif.positions[lower_sites, None] - upper.motif.positions[upper_sites])[..., :2]
    have_same_sign = np.outer(lower_charges[lower_sites], upper_charges[upper_sites]) > 0
    upper_is_matched = (have_same_sign & (distances_to_lattice(offsets, lower_net) < SAME_PLACE)).any(axis=0)
    lower_is_matched = (have_same_sign & (distances_to_lattice(offsets, upper_net) < SAME_PLACE)).any(axis=1)
    return bool(upper_is_matched.all() and lower_is_matched.all())


def _separation(lower: _CrystalEnd, upper: _CrystalEnd, terrace_cell: Array) -> float:
    """Return the distance between the last layer of the lower crystal and the first of the upper."""
    mean_gap = (lower.cut.gap + upper.cut.gap) / 2
    below = lower.motif
    above = upper.motif
    have_one_kind_each = len(below.formula) == len(above.formula) == 1
    if below.formula == above.formula or (have_one_kind_each and below.elements & above.elements):
        return mean_gap
    contact = LEAST_CONTACT * (below.bonds.min() + above.bonds.min()) / 2
    too_close = _pairs_across(lower, upper, mean_gap, terrace_cell, cutoff=contact)
    return mean_gap + lift_to_clear(too_close.vectors, contact, least=0)


def _pairs_across(
    lower: _CrystalEnd, upper: _CrystalEnd, separation: float, terrace_cell: Array, cutoff: float
) -> NeighbourPairs:
    """Return the pairs within a cutoff across the terrace, as a site of the lower motif and a site of the upper."""
    lower_gap = lower.cut.gap
    upper_gap = upper.cut.gap
    below = cut_slab(Layers(lower.motif.lattice, terrace_cell), lower.motif.positions, -cutoff, lower_gap / 2)
    above = cut_slab(
        Layers(upper.motif.lattice, terrace_cell), upper.motif.positions, upper_gap / 2, upper_gap + cutoff
    )
    points = np.vstack([below.positions, above.positions + [0, 0, separation - upper_gap]])
    pairs = close_pairs(points, slab_box(terrace_cell), 2, cutoff)
    count_below = len(below.positions)
    is_upward = (pairs.first < count_below) & (pairs.second >= count_below)
    return NeighbourPairs(
        first=below.sites[pairs.first[is_upward]],
        second=above.sites[pairs.second[is_upward] - count_below],
        vectors=pairs.vectors[is_upward],
    )
