"""The kinds of crystal that named relationships join, such as fcc, and the cell that their indices are meant in.

A relationship is stated in the indices of a customary cell, which need not be the cell that the crystal's own indices
refer to.
"""

from collections.abc import Callable

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal

CUBIC_OR_TETRAGONAL = "cubic or tetragonal"
FCC = "fcc"
BCC = "bcc"
HEXAGONAL = "hexagonal"
CEMENTITE_LIKE = "cementite-like"

# A cell whose edges differ by less than this fraction is nearly a cube.
NEAR_CUBE_TOLERANCE = 0.15
# A cell's edge and its face diagonal differ by sqrt(2), which is 0.5 in log2. So if the edge differs from the other
# crystal's by more than this in log2, it is taken not to be the one that fits.
MAX_LOG2_EDGE_RATIO = 0.25
# The middle and the longest edge of cementite's cell, over the shortest.
CEMENTITE_RATIOS = (1.125, 1.49)
# The fraction by which the ratios of a cementite-like cell may differ from those.
CEMENTITE_TOLERANCE = 0.1
# On rhombohedral axes, the spread of the edges in angstrom plus that of the angles in degrees is below this.
RHOMBOHEDRAL_TOLERANCE = 1e-6

# The edges of the near-cube of a face-centred tetragonal crystal, in its standard cell.
_TURNED_CUBE_EDGES = np.array([[1, -1, 0], [1, 1, 0], [0, 0, 1]])
# The edges of the hexagonal cell, in rhombohedral axes.
_HEXAGONAL_EDGES = np.array([[1, -1, 0], [0, 1, -1], [1, 1, 1]])


def is_cubic_or_tetragonal(crystal: Crystal) -> bool:
    """Return whether the lattice is cubic or tetragonal, and its cell has right angles."""
    return crystal.bravais[0] in "ct" and bool(np.allclose(crystal.parameters[3:], 90))


def has_square_base(crystal: Crystal) -> bool:
    """Return whether the crystal is cubic or tetragonal, with a = b."""
    return is_cubic_or_tetragonal(crystal) and bool(np.isclose(crystal.parameters[0], crystal.parameters[1]))


def is_face_centred_tetragonal(crystal: Crystal) -> bool:
    """Return whether the cell is that of a near-cube turned 45 degrees about c, as the standard cell of L1_0 is."""
    a, _, c = crystal.parameters[:3]
    return crystal.bravais[0] == "t" and has_square_base(crystal) and abs(c / a / 2**0.5 - 1) < NEAR_CUBE_TOLERANCE


def _is_like_fcc(crystal: Crystal) -> bool:
    # L1_2 or a perovskite stands in for fcc. It differs in its sites, and not in its cell.
    is_ordered = crystal.bravais == "cP" and len(crystal.positions) > 2
    return crystal.bravais == "cF" or is_ordered or is_face_centred_tetragonal(crystal)


def _is_like_bcc(crystal: Crystal) -> bool:
    # B2 stands in for bcc in the same way.
    is_ordered = crystal.bravais == "cP" and len(crystal.positions) == 2
    return (crystal.bravais in ("cI", "tI") or is_ordered) and not is_face_centred_tetragonal(crystal)


def _is_hexagonal(crystal: Crystal) -> bool:
    """Return whether the crystal is on hexagonal or on rhombohedral axes."""
    if crystal.hexagonal_axes:
        return True
    spread = np.ptp(crystal.parameters[:3]) + np.ptp(crystal.parameters[3:])
    return crystal.bravais == "hR" and bool(spread < RHOMBOHEDRAL_TOLERANCE)


def _is_like_cementite(crystal: Crystal) -> bool:
    edges = np.sort(crystal.parameters[:3])
    return crystal.bravais == "oP" and np.allclose(edges[1:] / edges[0], CEMENTITE_RATIOS, rtol=CEMENTITE_TOLERANCE)


_TESTS: dict[str, Callable[[Crystal], bool]] = {
    CUBIC_OR_TETRAGONAL: is_cubic_or_tetragonal,
    FCC: _is_like_fcc,
    BCC: _is_like_bcc,
    HEXAGONAL: _is_hexagonal,
    CEMENTITE_LIKE: _is_like_cementite,
}


def is_of_kind(crystal: Crystal, kind: str) -> bool:
    """Return whether a crystal can play the part of one of the kinds named at the top of this module."""
    return _TESTS[kind](crystal)


def uses_turned_cube(crystal: Crystal, kind: str, other_edge: float) -> bool:
    """Return whether a relationship's indices mean the near-cube of this crystal, and not its standard cell.

    For cube-on-cube that depends on which fits the other crystal: L1_0 on fcc is turned, but theta' in Al is not. The
    arguments are those of ``customary_cell``.
    """
    if not is_face_centred_tetragonal(crystal):
        return False
    if kind == CUBIC_OR_TETRAGONAL:
        return bool(abs(np.log2(crystal.parameters[0] / other_edge)) > MAX_LOG2_EDGE_RATIO)
    return kind == FCC


def customary_cell(crystal: Crystal, kind: str, other_edge: float) -> Array:
    """Return the cell that a relationship's indices refer to, as rows (3, 3) of the crystal's own indices.

    Args:
        crystal: The crystal.
        kind: The part that it plays in the relationship.
        other_edge: The lattice parameter a of the other crystal, in angstrom.
    """
    if kind == CEMENTITE_LIKE:
        by_length = np.eye(3)[np.argsort(crystal.parameters[:3])]
        return by_length * np.linalg.det(by_length)  # the sign keeps them right-handed
    if kind == HEXAGONAL and not crystal.hexagonal_axes:
        return _HEXAGONAL_EDGES
    if uses_turned_cube(crystal, kind, other_edge):
        return _TURNED_CUBE_EDGES
    return np.eye(3)
