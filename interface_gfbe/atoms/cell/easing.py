"""Easing apart the pairs of atoms that a cut has left too tight, by moving whole units.

Each pair is a spring that is slack while its length r lies between a low and a high limit, and each unit is tethered to
its place. With u the moves of the units, L-BFGS minimises

    E = 1/2 sum_pairs k (r - clip(r, low, high))^2 + 1/2 TETHER_STIFFNESS sum_units |u|^2.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.seam import Seam

# Pairs nearer than this fraction of their usual distance are eased apart,
TIGHT_FRACTION = 0.85
# towards this fraction.
EASED_FRACTION = 0.9
# Against a stiffness of 1 for a tight pair: that of a bond within a crystal, past its limits.
BOND_STIFFNESS = 60.0
# In the same unit: that of the tie of a unit to its place.
TETHER_STIFFNESS = 0.03
# A spring acts only past its limits, so those of a bond are set at this fraction of the change that it may have.
BOND_LIMIT_FRACTION = 0.8
# The atoms of tight pairs move, and so do this many shells of their neighbours.
MOBILE_SHELLS = 2
# Angstrom: a pair that is farther than this above its low limit is taken never to reach it.
SPRING_SKIN = 1.0
# The most iterations of L-BFGS.
MAX_EASING_STEPS = 60
# Moves that still change a bond too much are scaled by this factor until they do not.
BACKTRACKING_FACTOR = 0.9
# A length in angstrom, or a relative change of a bond, that is zero but for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class _SlackSprings:
    """The p springs between m mobile units. The index m stands for all units that stay put.

    Attributes:
        first, second: (p,): the units at the two ends.
        vectors: (p, 3): between the two atoms, before any move.
        low, high: (p,): the limits of the length, in angstrom.
        stiffness: (p,).
    """

    first: Array
    second: Array
    vectors: Array
    low: Array
    high: Array
    stiffness: Array

    def energy_and_gradient(self, flat_moves: Array) -> tuple[float, Array]:
        """Return E and its (3 m,) gradient at these (3 m,) moves."""
        moves = _with_fixed_row(flat_moves)
        vectors = self.vectors + moves[self.second] - moves[self.first]
        lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), _ROUNDING)
        extensions = lengths - np.clip(lengths, self.low, self.high)
        energy = (self.stiffness @ extensions**2 + TETHER_STIFFNESS * flat_moves @ flat_moves) / 2

        taut = np.flatnonzero(extensions)
        tensions = vectors[taut] * (self.stiffness[taut] * extensions[taut] / lengths[taut])[:, None]
        gradient = np.empty_like(moves)
        for axis in range(3):
            on_second = np.bincount(self.second[taut], weights=tensions[:, axis], minlength=len(moves))
            on_first = np.bincount(self.first[taut], weights=tensions[:, axis], minlength=len(moves))
            gradient[:, axis] = on_second - on_first
        return energy, gradient[:-1].ravel() + TETHER_STIFFNESS * flat_moves


def _with_fixed_row(flat_moves: Array) -> Array:
    """Return (m + 1, 3): the moves of the mobile units, and a row of zeros for all others."""
    return np.vstack([flat_moves.reshape(-1, 3), np.zeros(3)])


def _mobile_units(seam: Seam) -> Array:
    """Return the sorted units at and near tight pairs, leaving out any whose neighbours are not all in the seam."""
    is_mobile = seam.sum_by_atom(seam.length_ratios < TIGHT_FRACTION) > 0
    for _ in range(MOBILE_SHELLS):
        is_mobile |= seam.sum_by_atom(is_mobile[seam.pairs.first] | is_mobile[seam.pairs.second]) > 0
    return np.setdiff1d(seam.units[is_mobile], seam.units[~seam.is_inner])


def _springs(seam: Seam, unit_of_atom: Array, max_bond_change: float) -> _SlackSprings:
    """Return the springs of a seam, given the (n,) index of each atom's unit among the mobile ones."""
    low = EASED_FRACTION * seam.for_pairs(seam.contacts.usual_distance)
    high = np.full(len(low), np.inf)
    stiffness = np.ones(len(low))
    bonds, rest_lengths = seam.crystal_bonds
    low[bonds] = rest_lengths * (1 - BOND_LIMIT_FRACTION * max_bond_change)
    high[bonds] = rest_lengths * (1 + BOND_LIMIT_FRACTION * max_bond_change)
    stiffness[bonds] = BOND_STIFFNESS

    first = unit_of_atom[seam.pairs.first]
    second = unit_of_atom[seam.pairs.second]
    can_act = (first != second) & ((seam.lengths < low + SPRING_SKIN) | np.isfinite(high))
    return _SlackSprings(
        first[can_act], second[can_act], seam.pairs.vectors[can_act], low[can_act], high[can_act], stiffness[can_act]
    )


def easing_moves(seam: Seam, max_bond_change: float) -> Array:
    """Return the (n, 3) moves of a seam's atoms that part its tight pairs.

    Args:
        seam: The atoms.
        max_bond_change: The relative change that no bond within a crystal may pass, unless one has passed it already.
    """
    if not (seam.length_ratios < TIGHT_FRACTION).any():
        return np.zeros_like(seam.positions)
    mobile = _mobile_units(seam)
    if not len(mobile):
        return np.zeros_like(seam.positions)
    from scipy.optimize import minimize

    unit_of_atom = np.where(np.isin(seam.units, mobile), np.searchsorted(mobile, seam.units), len(mobile))
    springs = _springs(seam, unit_of_atom, max_bond_change)
    result = minimize(
        springs.energy_and_gradient,
        np.zeros(3 * len(mobile)),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": MAX_EASING_STEPS},
    )
    moves = _with_fixed_row(result.x)[unit_of_atom]
    limit = max(max_bond_change, seam.bond_change()) + _ROUNDING
    while seam.bond_change(moves) > limit:
        moves *= BACKTRACKING_FACTOR
    return moves
