"""The best shift of one face of a compound on another, and how well they then fit.

``best_fit`` tries four rules in turn, and searches only if none of the first three applies:

1. The two faces are pieces of one perfect crystal: the shift that restores it.
2. One of them is a closed layer: the shift at which it rests (``layers``).
3. A covalent element and a compound can form one net: the shift that makes every bond again.
4. Otherwise, the shift of least cost.

Shifts are rows (x, y, z) in angstrom, and move the upper face. Costs are in units of valence per square angstrom.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.contacts import ContactTables
from interface_gfbe.atoms.cell.faces import (
    MAX_INTERLOCK,
    SQUEEZED_FRACTION,
    BondCounts,
    Cleavage,
    CleavageFace,
    FacingPairs,
    TightestPair,
)
from interface_gfbe.atoms.cell.layers import resting_shift
from interface_gfbe.atoms.cell.metallic_terrace import distances_to_lattice
from interface_gfbe.atoms.cell.terminations import HALF_TIE_BREAK, SAME_CUT_GAP
from interface_gfbe.lattice.slides import SAME_LAYER, longest_slide, slide_grid

# In units of valence: the cost of a broken bond of a framework.
BROKEN_FRAMEWORK_COST = 0.5
# In units of valence: the cost of a cubic angstrom of room, too much or too little.
VOLUME_COST = 0.01
# An error in an atom's valence below this is hardly counted.
VALENCE_SLACK = 0.05
# The square of that error is weighed by the atom's total valence, which is taken as at least this.
LEAST_TOTAL_VALENCE = 0.5
# A more symmetric shift stands unless another cuts its cost by this fraction,
CLEAR_GAIN_FRACTION = 0.1
# and by this much per square angstrom besides.
CLEAR_GAIN = 0.002
# Angstrom: the spacing of the grid of shifts, if the work allows.
SHIFT_GRID_SPACING = 0.6
# Angstrom: the steps of the pattern search that refines the best shifts.
REFINING_STEPS = (0.3, 0.15, 0.06)
# Angstrom: how far along the terrace that search may lead.
MAX_DRIFT = 1.0
# A step of it must lower the cost by this much, so that rounding cannot keep it going.
LEAST_STEP_GAIN = 1e-6
# Angstrom: a shift that rests exactly on the limit of interlocking is not past it, whatever the rounding.
INTERLOCK_ROUNDING = 1e-9
# A bound on the work: the shifts in one batch, times the pairs of atoms.
MAX_SHIFTS_TIMES_PAIRS = 600_000
# The most shifts that are tested for a common net.
MAX_NET_SHIFTS = 24
# Shifts that put a site on a site take so many of the sites that one crystal lacks, and of the atoms of the other.
VACANT_SITES = 4
FILLING_ATOMS = 8
# In lattice coordinates: two lattices that differ by less are the same.
SAME_LATTICE = 1e-6
# Angstrom: a shift that continues a crystal has no z beyond this.
LEVEL_SHIFT = 1e-3
# Angstrom: and it puts each atom this near to a site.
ON_CONTINUED_SITE = SAME_LAYER / 10

# The moves of the pattern search: along one axis or two. And those along z alone.
_ALL_MOVES = np.array([move for move in product((0, 1, -1), repeat=3) if 0 < np.abs(move).sum() < 3])
_VERTICAL_MOVES = _ALL_MOVES[~_ALL_MOVES[:, :2].any(axis=1)]


@dataclass(frozen=True, eq=False)
class FaceFit:
    """Two faces at one shift. Amounts are per square angstrom.

    Attributes:
        shift: (3,): of the upper face.
        cost: Of its bonds, squeezed pairs and room, in units of valence.
        broken: The neighbours that atoms have lost.
        tightest: The pair that is nearest for its kind, if any touch.
        continuous: Whether the frameworks are alike, and every bond of them that is cut is made again, and no other.
    """

    shift: Array
    cost: float
    broken: float
    tightest: TightestPair | None
    continuous: bool


class ExposedFace(NamedTuple):
    """A ``face``, with the (n,) ``lost_valence`` and the ``lost_bonds`` that the cut took from each of its atoms."""

    face: CleavageFace
    lost_valence: Array
    lost_bonds: BondCounts

    def most_exposed(self, count: int) -> Array:
        """Return up to so many of its atoms, each of another site: those that lost most, and then the outermost."""
        order = np.lexsort((self.face.depths.round(3), -self.lost_valence.round(2)))
        first_of_each_site = np.sort(np.unique(self.face.sites[order], return_index=True)[1])
        return order[first_of_each_site][:count]


@dataclass(frozen=True, eq=False)
class CutCrystal:
    """A ``cleavage``, with the bonds that it breaks according to the ``tables`` of both crystals."""

    cleavage: Cleavage
    tables: ContactTables

    @cached_property
    def _exposed_faces(self) -> tuple[ExposedFace, ExposedFace]:
        """The lower and the upper face. What each has lost is what the other gives it when they are not shifted."""
        lower = self.cleavage.lower_face
        upper = self.cleavage.upper_face
        pairs = FacingPairs(lower, upper, self.tables, self.cleavage.cell, max_slide=0.0)
        valences, _ = pairs.valences_and_squeeze(np.zeros((1, 3)))
        bonds = pairs.bond_counts(np.zeros(3))

        def exposed(face: CleavageFace, atoms: slice) -> ExposedFace:
            return ExposedFace(face, valences[0, atoms], BondCounts(*(counts[atoms] for counts in bonds)))

        lower_count = len(lower.sites)
        return exposed(lower, slice(lower_count)), exposed(upper, slice(lower_count, None))

    @property
    def lower(self) -> ExposedFace:
        return self._exposed_faces[0]

    @property
    def upper(self) -> ExposedFace:
        return self._exposed_faces[1]


def centred_shifts(shifts: Array, translations: Array) -> Array:
    """Return (..., 3) shifts, moved by the (2, 3) translations into the cell of those that is centred on zero."""
    fractions = shifts[..., :2] @ np.linalg.inv(translations[:, :2])
    return shifts - np.rint(fractions + HALF_TIE_BREAK) @ translations


class _ShiftCost:
    """The cost of the lower face of one crystal under the upper face of another, as a function of the shift.

    Attributes:
        pairs: The atoms that can interact.
        lost_bonds: What the two cuts took from each atom of ``pairs``.
    """

    def __init__(self, below: CutCrystal, above: CutCrystal, max_slide: float) -> None:
        lower = below.lower
        upper = above.upper
        cell = below.cleavage.cell
        self._tables = below.tables
        self._area = float(abs(np.linalg.det(cell[:, :2])))
        self.pairs = FacingPairs(lower.face, upper.face, self._tables, cell, max_slide)
        self.lost_bonds = BondCounts(*np.hstack([lower.lost_bonds, upper.lost_bonds]))
        self._lost_valence = np.concatenate([lower.lost_valence, upper.lost_valence])
        self._total_valence = np.maximum(self._tables.total_valence[self.pairs.sites], LEAST_TOTAL_VALENCE)

    def __call__(self, shifts: Array) -> Array:
        """Return the (k,) costs of (k, 3) shifts: of the errors in the valence sums, squeezed pairs and room."""
        gained, squeeze_costs = self.pairs.valences_and_squeeze(shifts)
        errors = gained - self._lost_valence
        atom_costs = np.hypot(errors, VALENCE_SLACK) - VALENCE_SLACK + errors**2 / self._total_valence
        room = shifts[:, 2] - self.pairs.even_height
        costs = (atom_costs.sum(axis=1) + squeeze_costs) / self._area + VOLUME_COST * np.abs(room)
        return np.where(room < -MAX_INTERLOCK - INTERLOCK_ROUNDING, np.inf, costs)

    def fit(self, shift: Array) -> FaceFit:
        """Return the fit at one shift. Its cost also counts the broken bonds of the frameworks."""
        lost = self.lost_bonds
        made = self.pairs.bond_counts(shift)
        broken = np.maximum(lost.sound - made.held, 0).sum() / self._area
        broken_framework = np.maximum(lost.sound_framework - made.held_framework, 0).sum() / self._area
        has_new_framework_bond = (made.sound_framework > lost.held_framework).any()
        is_mended = bool(lost.sound_framework.any() and not broken_framework and not has_new_framework_bond)
        return FaceFit(
            shift=shift,
            cost=float(self(shift[None])[0] + BROKEN_FRAMEWORK_COST * broken_framework),
            broken=float(broken),
            tightest=self.pairs.tightest(shift),
            continuous=is_mended and self._tables.frameworks_match,
        )

    def near_even_height(self, shifts: Array) -> Array:
        """Return those of the shifts that neither press the faces too far together nor leave them as far apart."""
        return shifts[np.abs(shifts[:, 2] - self.pairs.even_height) < MAX_INTERLOCK]

    def cheapest(self, shifts: Array, count: int) -> Array:
        """Return up to so many of the shifts, the cheapest first."""
        if not len(shifts):
            return shifts
        return shifts[np.argsort(self(shifts).round(7), kind="stable")[:count]]

    def refined(self, start: Array, moves: Array) -> Array:
        """Return the shift that a pattern search reaches from a start, by these (m, 3) moves of falling length."""
        shift = start
        cost = self(start[None])[0]
        for step in REFINING_STEPS:
            while True:
                trials = shift + step * moves
                drifts = np.linalg.norm((trials - start)[:, :2], axis=1)
                costs = np.where(drifts <= MAX_DRIFT, self(trials), np.inf)
                if not costs.min() < cost - LEAST_STEP_GAIN:
                    break
                shift = trials[costs.round(9).argmin()]
                cost = costs.min()
        return shift


def best_fit(
    below: CutCrystal, above: CutCrystal, translations: Array, gap: float | None, hint: Array | None = None
) -> FaceFit:
    """Return the fit of two crystals at their best shift.

    Args:
        below: The crystal that gives the lower face.
        above: The one that gives the upper face.
        translations: (2, 3): the reduced shifts along the terrace that change nothing.
        gap: The separation of the facing layers in angstrom, if the user fixes it.
        hint: (3,): a shift that is tried first, and so wins a tie.
    """
    lower = below.cleavage
    upper = above.cleavage
    cost = _ShiftCost(below, above, max_slide=longest_slide(translations) + MAX_DRIFT)
    site_shifts = _site_on_site_shifts(below, above)
    if hint is not None:
        site_shifts = np.vstack([hint, site_shifts])
    site_shifts = centred_shifts(site_shifts, translations)

    shift = _continuing_shift(lower, upper, site_shifts)
    if shift is None:
        shift = _layer_shift(lower, upper, translations)
    is_one_net = False
    if shift is None:
        shift = _common_net_shift(lower, upper, cost, site_shifts)
        is_one_net = shift is not None
    if shift is None:
        shift = _searched_shift(cost, site_shifts, translations)

    if gap:
        return cost.fit(np.array([*shift[:2], gap - (lower.gap + upper.gap) / 2]))
    if is_one_net:
        return replace(cost.fit(shift), cost=0.0)
    return cost.fit(shift)


def _site_on_site_shifts(below: CutCrystal, above: CutCrystal) -> Array:
    """Return (k, 3): the shifts that put an atom of either crystal where the other would have gone on."""
    upper_atoms_on_lower_sites = _vectors_to_vacant_sites(below.upper, above.upper, below.tables)
    lower_atoms_on_upper_sites = _vectors_to_vacant_sites(above.lower, below.lower, below.tables)
    return np.vstack([upper_atoms_on_lower_sites, -lower_atoms_on_upper_sites])


def _vectors_to_vacant_sites(removed: ExposedFace, present: ExposedFace, tables: ContactTables) -> Array:
    """Return (k, 3): from exposed atoms of a face to the sites of their sign in the face whose place it takes."""
    vacant = removed.most_exposed(VACANT_SITES)
    filling = present.most_exposed(FILLING_ATOMS)
    vacant_sites = removed.face.sites[vacant, None]
    filling_sites = present.face.sites[filling]
    # A metal goes on as a cation, and a covalent element as either ion.
    is_anion = tables.signs < 0
    is_covalent = (tables.signs == 0) & ~tables.in_metal
    can_fill = is_anion[vacant_sites] == is_anion[filling_sites]
    can_fill |= is_covalent[vacant_sites] | is_covalent[filling_sites]
    return (removed.face.positions[vacant, None] - present.face.positions[filling])[can_fill]


def _continuing_shift(lower: Cleavage, upper: Cleavage, shifts: Array) -> Array | None:
    """Return the first of the shifts that makes the two one perfect crystal, if any does."""
    below = lower.motif
    above = upper.motif
    if below.formula != above.formula or len(below.kinds) != len(above.kinds):
        return None
    change_of_basis = above.lattice @ np.linalg.inv(below.lattice)
    if not np.allclose(change_of_basis, np.rint(change_of_basis), atol=SAME_LATTICE):
        return None
    if abs(lower.gap - upper.gap) > SAME_CUT_GAP:
        return None
    # Rows are the sites of the lower crystal, and columns those of the upper.
    are_alike = np.array([[kind == other for other in above.kinds] for kind in below.kinds])
    for shift in shifts[np.abs(shifts[:, 2]) < LEVEL_SHIFT]:
        misses = distances_to_lattice(above.positions + shift - below.positions[:, None], below.lattice)
        if ((misses < ON_CONTINUED_SITE) & are_alike).any(axis=1).all():
            return shift
    return None


def _layer_shift(lower: Cleavage, upper: Cleavage, translations: Array) -> Array | None:
    """Return the shift at which the faces rest on each other, if either is a closed layer."""
    if not (lower.is_between_layers or upper.is_between_layers):
        return None
    shift = centred_shifts(resting_shift(lower, upper), translations)
    are_bulk = lower.solid.slab is None and upper.solid.slab is None
    if are_bulk and lower.motif.formula == upper.motif.formula:
        # Two pieces of one layered crystal keep its own gap.
        shift[2] = 0.0
    return shift


def _common_net_shift(lower: Cleavage, upper: Cleavage, cost: _ShiftCost, shifts: Array) -> Array | None:
    """Return the first of the shifts by which a covalent element and a compound form one net, as Si and GaP do.

    Their bonds differ in valence, so the sums of those would not find it.
    """
    if not any(solid.is_plain and not solid.bonding.is_metal for solid in (lower.solid, upper.solid)):
        return None
    cut_bonds = cost.lost_bonds.sound
    for shift in cost.near_even_height(shifts)[:MAX_NET_SHIFTS]:
        tightest = cost.pairs.tightest(shift)
        if tightest is None or tightest.ratio <= SQUEEZED_FRACTION:
            continue
        made = cost.pairs.bond_counts(shift)
        if (made.sound == cut_bonds).all() and (made.held == cut_bonds).all():
            return shift
    return None


def _searched_shift(cost: _ShiftCost, site_shifts: Array, translations: Array) -> Array:
    """Return the shift of least cost, starting from those that put a site on a site and from a grid."""
    max_shifts = max(MAX_SHIFTS_TIMES_PAIRS // max(len(cost.pairs.vectors), 1), 4)
    site_shifts = cost.near_even_height(site_shifts)
    # Adding zero turns -0.0 into 0.0, which would count as different.
    first_of_each = np.sort(np.unique(site_shifts.round(2) + 0.0, axis=0, return_index=True)[1])
    site_shifts = site_shifts[first_of_each][: max_shifts // 2]
    site_starts = cost.cheapest(np.vstack([site_shifts, cost.pairs.resting(site_shifts)]), count=2)

    edge_lengths = np.linalg.norm(translations, axis=1)
    spacing = max(SHIFT_GRID_SPACING, np.sqrt(edge_lengths.prod() / max_shifts))
    grid = centred_shifts(slide_grid(np.ceil(edge_lengths / spacing).astype(int)) @ translations, translations)
    grid_starts = cost.cheapest(cost.pairs.resting(grid), count=2)

    # From the most symmetric to the least, so that a mirror or a shared site is given up only for a clear gain.
    moves = _ALL_MOVES if max_shifts > len(_ALL_MOVES) else _VERTICAL_MOVES
    candidates = list(cost.cheapest(site_shifts, count=1))
    candidates += [cost.refined(start, _VERTICAL_MOVES) for start in site_starts]
    candidates += [cost.refined(start, moves) for start in (*site_starts, *grid_starts)]
    costs = np.array([cost.fit(shift).cost for shift in candidates])
    is_nearly_best = costs <= costs.min() / (1 - CLEAR_GAIN_FRACTION) + CLEAR_GAIN
    return candidates[int(np.argmax(is_nearly_best))]
