"""Terminations and the shift between them, chosen together for crystals whose bonds have a chemistry.

``fitting`` finds the best shift for one pair of cuts. This module chooses the pairs that are worth fitting, and ranks
them. A cut is given by its index in ``Solid.cuts``; users count the same cuts from 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.contacts import ContactTables, contact_tables
from interface_gfbe.atoms.cell.faces import MAX_INTERLOCK, SQUEEZED_FRACTION, Cleavage, interaction_range
from interface_gfbe.atoms.cell.fitting import CutCrystal, FaceFit, best_fit, centred_shifts
from interface_gfbe.atoms.cell.metallic_terrace import metallic_terrace
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.terminations import Terrace, joined_terrace
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_basis

# Costs are in units of valence. That of a charge of 1 e on the terrace:
TERRACE_CHARGE_COST = 1.0
# Of a unit beyond whole formulas there.
EXCESS_UNIT_COST = 3.0
# Of a charge of 1 e on a free surface, which is the other face of the same cut.
SURFACE_CHARGE_COST = 0.8
# Of a unit of valence that is cut. It costs a little even if it is mended, for the free surfaces' sake.
CUT_VALENCE_COST = 0.002
# Nothing is removed from a framework that continues. Its charge and excess get this weight, and only break a tie.
CONTINUOUS_IMBALANCE_WEIGHT = 0.02
# Angstrom: cuts of one compound whose gaps differ by less can mirror or continue each other.
MATCHING_GAP = 1e-3

# Bounds on the work. The pairs of terminations that are fitted:
MAX_PAIRINGS = 24
# They are fewer where their number times the atoms of a face would pass this.
MAX_FACE_ATOMS = 8000
# The best of them that are fitted at a second interface too.
MAX_PERIODIC_PAIRINGS = 8

_ALONG_TERRACE = np.array([1, 1, 0])


@dataclass(frozen=True, eq=False)
class TerminationPair:
    """Two terminations, and how well they fit.

    Attributes:
        numbers: Of the terminations of (minus, plus), from 1.
        fits: At each interface of the cell.
        charge: In e per square angstrom of the first interface.
        excess: The units beyond whole formulas on the same area, where both crystals have one formula.
        score: Orders the pairs, from the lowest. It is no energy.
    """

    numbers: tuple[int, int]
    fits: tuple[FaceFit, ...]
    charge: float
    excess: float
    score: float


def _rank(pair: TerminationPair) -> tuple[float, tuple[int, int]]:
    return round(pair.score, 5), pair.numbers


class Registry:
    """The ways of setting two crystals together on a terrace.

    Attributes:
        solids: (minus, plus).
        cell: (2, 3): the edges of their common cell in the terrace.
        periodic: Whether the same two cuts meet again at a second interface, with plus below.
        gap: The separation of the facing layers in angstrom, if the user fixes it.
        area: Of the common cell.
        is_plain: Whether both are elements or alloys, which need no search.
        one_compound: Whether both have the same formula.
    """

    def __init__(self, solids: tuple[Solid, Solid], cell: Array, periodic: bool, gap: float | None) -> None:
        self.solids = solids
        self.cell = cell
        self.periodic = periodic
        self.gap = gap
        self.area = float(abs(np.linalg.det(cell[:, :2])))
        self.is_plain = all(solid.is_plain for solid in solids)
        self.one_compound = solids[0].motif.formula == solids[1].motif.formula
        # Plain dictionaries, because results that ``functools.cache`` keeps cannot be pickled with their object.
        self._cut_crystals: dict[tuple[int, int], CutCrystal] = {}
        self._first_fits: dict[tuple[int, int], FaceFit] = {}
        self._second_fits: dict[tuple[int, int], FaceFit] = {}

    @cached_property
    def contacts(self) -> ContactTables:
        return contact_tables(self.solids)

    @cached_property
    def _translations(self) -> Array:
        """(2, 3): the reduced shifts along the terrace that change nothing, being sums of those of the two crystals."""
        both_nets = np.vstack([solid.motif.lattice[:2, :2] for solid in self.solids])
        fractions = both_nets @ np.linalg.inv(self.cell[:, :2])
        # The product of the two sigmas makes all these fractions of the common cell whole.
        denominator = round(1 / abs(np.linalg.det(fractions[:2]))) * round(1 / abs(np.linalg.det(fractions[2:])))
        generators = np.rint(fractions * denominator).astype(int).tolist()
        basis = np.array(hermite_normal_form(generators)) / denominator @ self.cell
        return reduce_basis(basis) @ basis

    def _cut_crystal(self, side: int, index: int) -> CutCrystal:
        """Return minus (side 0) or plus (side 1), parted at the cut with this index."""
        if (side, index) not in self._cut_crystals:
            depth = interaction_range(self.contacts) + MAX_INTERLOCK
            cleavage = Cleavage(self.solids[side], index, self.cell, depth, self.contacts.first_sites[side])
            self._cut_crystals[side, index] = CutCrystal(cleavage, self.contacts)
        return self._cut_crystals[side, index]

    def _cleavages(self, indices: tuple[int, int]) -> tuple[Cleavage, Cleavage]:
        return self._cut_crystal(0, indices[0]).cleavage, self._cut_crystal(1, indices[1]).cleavage

    def _fits(self, indices: tuple[int, int], with_second: bool) -> tuple[FaceFit, ...]:
        """Return the fit of two cuts at the first interface, and if asked also at the second."""
        minus = self._cut_crystal(0, indices[0])
        plus = self._cut_crystal(1, indices[1])
        if indices not in self._first_fits:
            self._first_fits[indices] = best_fit(minus, plus, self._translations, self.gap)
        first = self._first_fits[indices]
        if not with_second:
            return (first,)
        if indices not in self._second_fits:
            self._second_fits[indices] = best_fit(plus, minus, self._translations, self.gap, hint=-first.shift)
        return first, self._second_fits[indices]

    def _cut_valence(self, indices: tuple[int, int]) -> float:
        """Return the valence of the bonds that the two cuts break, per square angstrom."""
        minus = self._cut_crystal(0, indices[0])
        plus = self._cut_crystal(1, indices[1])
        return float(minus.lower.lost_valence.sum()) / self.area + float(plus.lower.lost_valence.sum()) / self.area

    def _imbalance(self, indices: tuple[int, int]) -> tuple[float, float]:
        """Return the terrace's charge, and its units beyond whole formulas, both per square angstrom."""
        minus, plus = self._cleavages(indices)
        charge = minus.charge - plus.charge
        if not self.one_compound or set(minus.solid.unit_kinds) != set(plus.solid.unit_kinds):
            return charge, 0.0
        kinds = sorted(set(minus.solid.unit_kinds))
        minus_kinds = [kinds.index(kind) for kind in minus.solid.unit_kinds]
        plus_kinds = [kinds.index(kind) for kind in plus.solid.unit_kinds]
        excess = np.bincount(minus_kinds, weights=minus.excess) - np.bincount(plus_kinds, weights=plus.excess)
        formula = np.bincount(minus_kinds)
        # Row k is what is left after taking away as many formulas as leave none of kind k.
        remainders = excess - np.outer(excess / formula, formula)
        return charge, float(np.abs(remainders).sum(axis=1).min())

    def _scored(self, indices: tuple[int, int], with_second: bool) -> TerminationPair:
        """Fit two cuts, and add the costs of their charge, their excess and the free surfaces that they leave."""
        fits = self._fits(indices, with_second)
        charge, excess = self._imbalance(indices)
        weight = CONTINUOUS_IMBALANCE_WEIGHT if all(fit.continuous for fit in fits) else 1
        score = np.mean([fit.cost for fit in fits])
        score += weight * (TERRACE_CHARGE_COST * abs(charge) + EXCESS_UNIT_COST * excess)
        if not self.periodic:
            minus, plus = self._cleavages(indices)
            surface_charge = abs(minus.charge) + abs(plus.charge)
            score += CUT_VALENCE_COST * self._cut_valence(indices) + weight * SURFACE_CHARGE_COST * surface_charge
        return TerminationPair((indices[0] + 1, indices[1] + 1), fits, charge, excess, float(score))

    def pairing(self, numbers: tuple[int, int]) -> TerminationPair:
        """Return the terminations with these numbers, from 1, fitted at every interface of the cell."""
        return self._scored((numbers[0] - 1, numbers[1] - 1), with_second=self.periodic)

    def _distinct_cuts(self, side: int) -> list[int]:
        """Return the cuts worth trying. Of those that part the units alike, it is the one that slices fewest."""
        solid = self.solids[side]
        if solid.layer_cuts:
            return solid.layer_cuts
        least_slicing_first = sorted(range(len(solid.cuts)), key=lambda index: solid.sliced_atoms(solid.cuts[index]))
        by_stacking: dict[tuple[float, ...], int] = {}
        for index in least_slicing_first:
            heights = self._cut_crystal(side, index).cleavage.units.centres[:, 2]
            stacking = tuple(np.round(heights - heights.max(), 3).tolist())
            by_stacking.setdefault(stacking, index)
        return sorted(by_stacking.values())

    def _cuts_match(self, indices: tuple[int, int]) -> bool:
        """Return whether two cuts part one compound between the same layers, so can mirror or continue each other."""
        minus = self.solids[0].cuts[indices[0]]
        plus = self.solids[1].cuts[indices[1]]
        have_same_layers = minus.below == plus.below and minus.above == plus.above
        return self.one_compound and have_same_layers and abs(minus.gap - plus.gap) < MATCHING_GAP

    def _promising_cuts(self) -> list[tuple[int, int]]:
        """Return the pairs of cuts to fit: those that match, and those that cut least and leave least charge."""

        def cost_before_fitting(indices: tuple[int, int]) -> float:
            charge, excess = self._imbalance(indices)
            return round(self._cut_valence(indices) + TERRACE_CHARGE_COST * abs(charge) + EXCESS_UNIT_COST * excess, 6)

        pairs = sorted(product(self._distinct_cuts(0), self._distinct_cuts(1)), key=cost_before_fitting)
        minus, _ = self._cleavages(pairs[0])
        count = int(np.clip(MAX_FACE_ATOMS // len(minus.lower_face.sites), 2, MAX_PAIRINGS))
        matching = [indices for indices in pairs if self._cuts_match(indices)]
        return list(dict.fromkeys([*matching[: count // 2], *pairs]))[:count]

    @cached_property
    def ranked(self) -> list[TerminationPair]:
        """The pairs of terminations, best first. Elements and alloys have none, as they simply continue each other."""
        if self.is_plain:
            return []
        pairs = sorted((self._scored(indices, with_second=False) for indices in self._promising_cuts()), key=_rank)
        if not self.periodic:
            return pairs
        return sorted((self.pairing(pair.numbers) for pair in pairs[:MAX_PERIODIC_PAIRINGS]), key=_rank)

    def _on_top_separation(self, minus: Cleavage, plus: Cleavage) -> float:
        """Return the separation at which the outermost atom of plus can lie right above that of minus."""
        below = minus.lower_face
        above = plus.upper_face
        outermost_sites = below.sites[below.depths.argmin()], above.sites[above.depths.argmin()]
        return SQUEEZED_FRACTION * float(self.contacts.usual_distance[outermost_sites])

    def terrace(self, numbers: tuple[int, int] | None, has_lines: bool) -> Terrace:
        """Return the terrace of two terminations at their best shift.

        Args:
            numbers: Of the terminations, from 1; None for the best.
            has_lines: Whether the interface will have lines, so that closed layers need room to slide.
        """
        if self.is_plain:
            return metallic_terrace(self.solids[0].motif, self.solids[1].motif, self.cell, numbers, self.gap)
        pair = self.pairing(numbers) if numbers else self.ranked[0]
        minus, plus = self._cleavages((pair.numbers[0] - 1, pair.numbers[1] - 1))
        # With free surfaces there is only one fit.
        first_shift = pair.fits[0].shift
        second_shift = pair.fits[-1].shift
        is_van_der_waals = minus.is_between_layers or plus.is_between_layers

        mean_gap = (minus.gap + plus.gap) / 2
        separations = [mean_gap + float(first_shift[2]), mean_gap + float(second_shift[2])]
        if has_lines and is_van_der_waals and not self.gap:
            # Closed layers slide over each other from one terrace to the next, so somewhere an atom tops an atom.
            least = self._on_top_separation(minus, plus)
            separations = [max(separation, least) for separation in separations]

        reversed_shift = np.zeros(3)
        if self.periodic:
            reversed_shift = centred_shifts((first_shift + second_shift) * _ALONG_TERRACE, self._translations)
        shifted_plus = replace(plus.motif, positions=plus.motif.positions + first_shift * _ALONG_TERRACE)
        return replace(
            joined_terrace(minus.motif, shifted_plus, (minus.cut, plus.cut), pair.numbers, separations),
            reversed_shift=reversed_shift,
            charge=pair.charge,
            continuous=all(fit.continuous for fit in pair.fits),
            van_der_waals=is_van_der_waals,
        )
