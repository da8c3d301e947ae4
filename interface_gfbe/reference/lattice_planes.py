"""The lattice planes of one crystal that can serve as a terrace."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.lattice.short_vectors import leading_sign, short_vectors
from interface_gfbe.reference.rounding import ROUNDING_MARGIN

# The largest index of a terrace, in the primitive cell.
MAX_TERRACE_INDEX = 20_000
# Directions within this many degrees of being parallel, or at right angles, are exactly so.
EXACT_ANGLE = 1e-7
# Indices of directions are sorted to this many decimals.
INDEX_DECIMALS = 6


def lattice_plane(hkl: Array, crystal: Crystal) -> Array:
    """Return the coprime indices of a plane in the primitive cell, or raise `InputError` if it has none."""
    indices = coprime_integers(crystal.primitive @ (hkl @ crystal.reciprocal), MAX_TERRACE_INDEX)
    if indices is None:
        raise InputError(
            f"A terrace must be a lattice plane with indices up to {MAX_TERRACE_INDEX}, and "
            f"{format_plane(hkl, crystal)} of {crystal.name} is not. Choose a low-index terrace nearby, and "
            "give this plane with --plane or natural.plane."
        )
    return indices


def densest_direction(hkl: Array, crystal: Crystal) -> Array:
    """Return [uvw] of the shortest translation in a plane; of several, the one whose indices sort last."""
    plane_basis = layered_basis(crystal.primitive, lattice_plane(hkl, crystal))[:2] @ crystal.primitive
    shortest = short_vectors(plane_basis, float(np.linalg.norm(plane_basis[0])))
    directions = shortest @ plane_basis @ crystal.reciprocal.T
    directions *= leading_sign(directions, ROUNDING_MARGIN)[:, None]
    order = np.lexsort(np.round(directions, INDEX_DECIMALS).T[::-1])
    return directions[order[-1]]


def shortest_reciprocal_vector(hkl: Array, crystal: Crystal) -> Array:
    """Return the Cartesian normal of a lattice plane, with the length 1 / spacing."""
    return lattice_plane(hkl, crystal) @ np.linalg.inv(crystal.primitive).T


def area_per_point(reciprocal_vector: Array, crystal: Crystal) -> float:
    """Return the area per lattice point, in square angstrom, of the plane with this shortest reciprocal vector."""
    return float(np.linalg.norm(reciprocal_vector) * np.linalg.det(crystal.primitive))


def leaves_plane(uvw: Array, hkl: Array, crystal: Crystal) -> bool:
    """Return whether a direction of a crystal points out of one of its planes."""
    return bool(acute_angle(uvw @ crystal.cell, hkl @ crystal.reciprocal) < 90 - EXACT_ANGLE)
