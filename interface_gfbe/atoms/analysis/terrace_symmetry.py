"""The symmetry of a terrace between two crystals, found from their atoms, and what it does to a slip."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.slabs import TypedPositions

# Angstrom: atoms this near are in one place.
POSITION_TOLERANCE = 1e-4
# Angstrom: symmetry is judged on the atoms within this distance of the cut. A plane of atoms that lay right at this
# distance would be split by rounding, so it is no round number.
COMPARED_DEPTH = 9.137
# A matrix R is orthogonal if no entry of R R^T misses the identity by this much.
ORTHOGONALITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class TerraceOperation:
    """A symmetry of the terrace, which takes the crystals at one slip to the same crystals at another.

    Attributes:
        turn: (2, 2), the rotation or mirror in the terrace. It acts on columns.
        flips: Whether it turns e3 over, and so swaps the crystals.
        shift: (2,), the slip that no slip is taken to.
    """

    turn: Array
    flips: bool
    shift: Array

    @property
    def normal_sign(self) -> int:
        """The factor by which it multiplies a height."""
        return -1 if self.flips else 1

    def slip(self, slips: Array) -> Array:
        """Return the images of (..., 2) slips. Swapping the crystals reverses a slip."""
        return self.shift + self.normal_sign * slips @ self.turn.T


def _near_cut(atoms: TypedPositions) -> TypedPositions:
    is_near = np.abs(atoms.positions[:, 2]) < COMPARED_DEPTH
    return TypedPositions(atoms.positions[is_near], atoms.types[is_near])


def translation_onto(atoms: TypedPositions, target: TypedPositions, edges: Array) -> Array | None:
    """Return a (2,) translation in the terrace that takes the atoms near the cut onto the target's, or None.

    Args:
        atoms: One cell of a crystal, with the cut at z = 0.
        target: Another, likewise.
        edges: (2, 2), the periods of both.
    """
    positions, types = _near_cut(atoms)
    target_positions, target_types = _near_cut(target)
    if len(types) != len(target_types) or not len(types):
        return None
    # (n, n): whether an atom and a target atom have one height and one element.
    is_level = np.abs(positions[:, None, 2] - target_positions[:, 2]) < POSITION_TOLERANCE
    may_match = is_level & (types[:, None] == target_types)

    # The first atom must go to one of its possible matches, so only those translations are tried.
    for shift in target_positions[may_match[0], :2] - positions[0, :2]:
        fractions = (positions[:, None, :2] + shift - target_positions[:, :2]) @ np.linalg.inv(edges)
        coincides = np.abs((fractions - np.rint(fractions)) @ edges).max(axis=2) < POSITION_TOLERANCE
        if (may_match & coincides).any(axis=1).all():
            return shift
    return None


def _transformed(atoms: TypedPositions, turn: Array, flips: bool) -> TypedPositions:
    heights = -atoms.positions[:, 2] if flips else atoms.positions[:, 2]
    return TypedPositions(np.column_stack([atoms.positions[:, :2] @ turn.T, heights]), atoms.types)


def terrace_operations(lower: TypedPositions, upper: TypedPositions, edges: Array) -> list[TerraceOperation]:
    """Return the operations that take each crystal onto itself or onto the other, each up to a translation.

    Args:
        lower: One cell of minus, below the cut at z = 0.
        upper: One cell of plus, above it.
        edges: (2, 2), the reduced cell of the terrace. In it, a symmetry has only the entries -1, 0 and 1.
    """
    operations = []
    for entries in product((1, 0, -1), repeat=4):
        turn = np.linalg.solve(edges, np.reshape(entries, (2, 2)) @ edges).T
        if np.abs(turn @ turn.T - np.eye(2)).max() >= ORTHOGONALITY_TOLERANCE:
            continue
        for flips, goes_below, goes_above in ((False, lower, upper), (True, upper, lower)):
            lower_shift = translation_onto(_transformed(goes_below, turn, flips), lower, edges)
            upper_shift = translation_onto(_transformed(goes_above, turn, flips), upper, edges)
            if lower_shift is not None and upper_shift is not None:
                operations.append(TerraceOperation(turn, flips, shift=lower_shift - upper_shift))
    return operations
