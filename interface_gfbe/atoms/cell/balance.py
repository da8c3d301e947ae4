"""Keeping each boundary of a cell stoichiometric and neutral, by removing units at that boundary alone.

A *unit* is what is kept or removed whole: an atom, a molecule or a complex ion. Amounts are (k,) arrays, by kind of
unit, and charges are in e. The *first* interface is the one under study. The *far* boundary is the second interface, or
the two free surfaces together. An *excess* is counted against crystals whose units are smeared to an even density up
to the interface, so it may be fractional or negative.

``UnitKinds.removals`` says how many of each kind must go, and ``choose_removals`` says which. No unit is ever added or
moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.solid import Solid

# A removal must cut the charge by this fraction of the smallest ion's, so that none merely turns its sign.
WORTHWHILE_CHARGE = 0.25
# Removing a unit at the first interface is as bad as removing this many at the far boundary.
FIRST_INTERFACE_HARM = 2
# Leaving a charge of 1 e on a crystal's far face is as bad as removing this many units there.
POLAR_HARM = 1.5
# The numbers of ions of a second kind that may be moved, besides any number of the first kind.
SECOND_ION_COUNTS = (0, 1, -1, 2, -2)
# When an excess is rounded, this many even fractions of a formula are added to it in turn.
FORMULA_FRACTIONS = 8
# Of a unit: amounts are rounded after a nudge by this either way, so that a half gives both of its neighbours.
ROUNDING_NUDGE = 1e-6

# Angstrom: a unit this near to one that was removed is no longer crowded.
RELIEF_DISTANCE = 2.8
# Vacancies of one kind repel. One takes this much from the score of a unit at its own place,
VACANCY_REPULSION = 0.2
# and that falls by 1/e over this many angstrom.
VACANCY_REPULSION_LENGTH = 6.0
# Units are chosen among this many times as many,
CANDIDATES_PER_REMOVAL = 6
# and at least among this many.
LEAST_CANDIDATES = 400


class TooFewUnitsError(LookupError):
    """A boundary has fewer units of some kind than must be removed there."""


class CompoundFormula(NamedTuple):
    """The ``kinds`` of unit or of site that one compound has, and their ``counts`` in a formula unit."""

    kinds: Array
    counts: Array


class Removals(NamedTuple):
    """How many units of each kind to remove at the ``first`` interface, and at the ``far`` boundary."""

    first: Array
    far: Array


def beyond_whole_formulas(amounts: Array, compounds: Sequence[CompoundFormula]) -> Array:
    """Return the fewest of each kind to remove from whole-number amounts, so that whole formulas are left.

    Amounts may be negative. In MgO, (2, 1) gives (1, 0), and (-1, 0) gives (0, 1): a missing Mg costs an O.
    """
    surplus = np.zeros(len(amounts), dtype=int)
    for kinds, counts in compounds:
        whole_formulas = (amounts[kinds] // counts).min()
        surplus[kinds] = amounts[kinds] - whole_formulas * counts
    return surplus


class UnitKinds:
    """The k kinds of unit in two crystals. Crystals of one compound share theirs.

    Attributes:
        of_unit: For each crystal, the kind of each unit of its motif.
        charges: (k,).
        compounds: The formula of each compound, once.
    """

    def __init__(self, solids: Sequence[Solid]) -> None:
        labels_by_side = []
        for solid in solids:
            units = list(zip(solid.unit_kinds, solid.unit_charges.round(6).tolist(), strict=True))
            compound = (solid.motif.formula, frozenset(units))
            labels_by_side.append([(compound, unit) for unit in units])
        labels = list(dict.fromkeys(labels_by_side[0] + labels_by_side[1]))
        self.of_unit = [np.array([labels.index(label) for label in side_labels]) for side_labels in labels_by_side]

        self.charges = np.zeros(len(labels))
        self.compounds: list[CompoundFormula] = []
        for solid, unit_kinds in zip(solids, self.of_unit, strict=True):
            self.charges[unit_kinds] = solid.unit_charges
            kinds, counts = np.unique(unit_kinds, return_counts=True)
            if not any(kinds[0] in compound.kinds for compound in self.compounds):
                self.compounds.append(CompoundFormula(kinds, counts // np.gcd.reduce(counts)))

    def by_kind(self, amounts: Sequence[Array]) -> Array:
        """Return (2, k): the amounts of (minus, plus), each given for the units of its motif, summed by kind."""
        sums = []
        for kinds, by_unit in zip(self.of_unit, amounts, strict=True):
            sums.append(np.bincount(kinds, weights=by_unit, minlength=len(self.charges)))
        return np.array(sums)

    def rounded(self, excess: Array) -> Array:
        """Round a (k,) excess to whole units, keeping its departure from stoichiometry as nearly as possible.

        Any amount of each formula, whole or not, may be added first. In MgO, (0.4, -0.6) gives (0, -1): one O short.
        """
        whole = np.zeros(len(excess), dtype=int)
        for kinds, counts in self.compounds:
            whole[kinds] = _rounded_but_for_formulas(excess[kinds], counts)
        return whole

    def removals(self, first_counts: Array, totals: Array, excess: Array, charge_to_keep: float | None) -> Removals:
        """Return what must go so that each boundary has whole formulas, and the first interface the wanted charge.

        For the charge's sake, ions count as moved to the far boundary, from a polar crystal if there is one.

        Args:
            first_counts: The whole units that the first interface holds beyond the composition that it is meant to
                have, from ``rounded``. They may be negative.
            totals: The units in the whole cell.
            excess: All that the first interface holds beyond smeared crystals, fractions included.
            charge_to_keep: That of the first interface; None if any will do.
        """
        excess_when_whole = excess - beyond_whole_formulas(first_counts, self.compounds)
        balance = _ChargeBalance(self, first_counts, totals, excess_when_whole)
        if charge_to_keep is None or not self.charges.any():
            return balance.removals(np.zeros(len(totals), dtype=int))
        return balance.removals(balance.best_transfer(charge_to_keep))


def _rounded_but_for_formulas(excess: Array, counts: Array) -> Array:
    """Return whole amounts near to one compound's excess plus any multiple of its formula, which has these counts."""
    # Multiples that make the first kind whole, and those plus fractions of a formula.
    aligning_multiples = (np.arange(counts[0]) - excess[0]) / counts[0]
    multiples = np.add.outer(aligning_multiples, np.arange(FORMULA_FRACTIONS) / FORMULA_FRACTIONS).ravel()
    shifted = excess + np.outer(multiples, counts)
    # A half rounds either way, and no removal is better than one.
    nothing = np.zeros(len(counts))
    trials = np.vstack([np.rint(shifted - ROUNDING_NUDGE), np.rint(shifted + ROUNDING_NUDGE), nothing]).astype(int)

    differences = trials - excess
    along_formula = np.outer(differences @ counts, counts) / (counts @ counts)
    errors = np.linalg.norm(differences - along_formula, axis=1)
    units_to_remove = trials.sum(axis=1) - (trials // counts).min(axis=1) * counts.sum()
    return trials[np.lexsort((units_to_remove, errors.round(3)))[0]]


@dataclass(frozen=True, eq=False)
class _ChargeBalance:
    """The search for a *transfer*: the ions, by kind, that the first interface gives up to get its charge right.

    It is only bookkeeping. The removals leave the first interface short of whole formulas by the transfer, and the far
    boundary with that much over, so the cell as a whole keeps whole formulas.

    Attributes:
        kinds: Of the two crystals.
        first_counts, totals: As in ``UnitKinds.removals``.
        excess: Of the first interface, once it has whole formulas.
    """

    kinds: UnitKinds
    first_counts: Array
    totals: Array
    excess: Array

    def removals(self, transfer: Array) -> Removals:
        """Return what must go for the first interface to end with whole formulas less the transfer."""
        compounds = self.kinds.compounds
        return Removals(
            first=beyond_whole_formulas(self.first_counts + transfer, compounds),
            far=beyond_whole_formulas(self.totals - self.first_counts - transfer, compounds),
        )

    def _face_charges(self, excess: Array) -> list[float]:
        """Return the charge that each compound has at the first interface. Its far face has the opposite."""
        return [float(excess[kinds] @ self.kinds.charges[kinds]) for kinds, _ in self.kinds.compounds]

    def _harm(self, transfer: Array) -> float:
        """Return how bad a transfer is, by the units that it removes and the faces that it leaves polar."""
        removals = self.removals(transfer)
        polarity = sum(abs(charge) for charge in self._face_charges(self.excess - transfer))
        return round(FIRST_INTERFACE_HARM * removals.first.sum() + removals.far.sum() + POLAR_HARM * polarity, 6)

    def best_transfer(self, charge_to_keep: float) -> Array:
        """Return the least harmful transfer that leaves the first interface with nearly this charge."""
        ions = np.flatnonzero(self.kinds.charges)
        face_charges = self._face_charges(self.excess)
        nothing = np.zeros(len(self.totals), dtype=int)
        starts = [nothing]
        if len(face_charges) > 1 and face_charges[0] * face_charges[1] > 0 and not charge_to_keep:
            # Two faces of one sign may each mend their own charge.
            for compound, charge in zip(self.kinds.compounds, face_charges, strict=True):
                starts.append(self._transfer_of(charge, np.intersect1d(compound.kinds, ions), [nothing]))
        return self._transfer_of(sum(face_charges) - charge_to_keep, ions, starts)

    def _transfer_of(self, charge: float, ions: Array, starts: Sequence[Array]) -> Array:
        """Return the least harmful of the transfers that come nearest to carrying a charge.

        Args:
            charge: What should be carried.
            ions: The kinds that may move. Many of one kind and a few of another are tried.
            starts: Transfers to which those are added.
        """
        charges = self.kinds.charges
        trials = [np.zeros(len(charges), dtype=int)]
        for start, main_ion, second_ion, second_count in product(starts, ions, ions, SECOND_ION_COUNTS):
            partial = start.copy()
            partial[second_ion] += second_count
            rounded_down = int(np.floor((charge - partial @ charges) / charges[main_ion]))
            for main_count in (rounded_down, rounded_down + 1):
                trial = partial.copy()
                trial[main_ion] += main_count
                trials.append(trial)

        charges_left = np.abs(charge - np.array(trials) @ charges)
        smallest_ion = np.abs(charges[charges != 0]).min()
        is_near_enough = charges_left <= charges_left.min() + WORTHWHILE_CHARGE * smallest_ion
        if is_near_enough[0]:
            return trials[0]
        candidates = np.flatnonzero(is_near_enough).tolist()
        return trials[min(candidates, key=lambda i: (self._harm(trials[i]), round(charges_left[i], 6)))]


def choose_removals(
    centres: Array, kinds: Array, looseness: Array, crowding: Array, wanted: Array, edges: Array
) -> Array:
    """Return the indices of the units to remove: one by one the most loose and crowded, spread over the cell.

    Args:
        centres: (n, 3): of the units at one boundary, which is parallel to xy, in angstrom.
        kinds: (n,).
        looseness: (n,): a score that is high for a unit that is weakly held.
        crowding: (n,): a score that is high for one that is squeezed. It lapses once a neighbour has gone.
        wanted: (k,): how many of each kind must go.
        edges: (2, 3): the periods of the cell along the boundary.

    Raises:
        TooFewUnitsError: If there are not that many.
    """
    if not wanted.any():
        return np.zeros(0, dtype=int)
    candidates = _candidates(kinds, looseness + crowding, wanted)
    kinds = kinds[candidates]
    looseness = looseness[candidates]
    crowding = crowding[candidates]
    fractions = centres[candidates, :2] @ np.linalg.inv(edges[:, :2])
    heights = centres[candidates, 2]

    still_wanted = wanted.copy()
    repulsion = np.zeros(len(candidates))
    chosen = []
    while still_wanted.any():
        best = int((looseness + crowding - repulsion).round(6).argmax())
        chosen.append(best)
        steps = fractions - fractions[best]
        lateral = (steps - np.rint(steps)) @ edges[:, :2]
        distances = np.hypot(np.hypot(lateral[:, 0], lateral[:, 1]), heights - heights[best])
        is_same_kind = kinds == kinds[best]
        crowding[distances < RELIEF_DISTANCE] = 0
        from_vacancy = VACANCY_REPULSION * np.exp(-distances / VACANCY_REPULSION_LENGTH)
        repulsion = np.maximum(repulsion, np.where(is_same_kind, from_vacancy, 0))

        still_wanted[kinds[best]] -= 1
        looseness[best] = -np.inf
        if not still_wanted[kinds[best]]:
            looseness[is_same_kind] = -np.inf
    return candidates[chosen]


def _candidates(kinds: Array, scores: Array, wanted: Array) -> Array:
    """Return the indices of the best-scoring units of each wanted kind. Equal ones come in a fixed random order."""
    random = np.random.default_rng(0)
    candidates = []
    for kind in np.flatnonzero(wanted):
        units = random.permutation(np.flatnonzero(kinds == kind))
        if len(units) < wanted[kind]:
            raise TooFewUnitsError
        best_first = np.argsort(-scores[units].round(2), kind="stable")
        candidates.append(units[best_first[: max(CANDIDATES_PER_REMOVAL * wanted[kind], LEAST_CANDIDATES)]])
    return np.concatenate(candidates)
