"""A crystal's point group at work on its lattice planes. A face is a plane with the sense of its normal."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import coprime_triples

# The images of integer indices are rounded to this many decimals, which makes them integers again.
IMAGE_DECIMALS = 6
# Relative to the largest index. Faces whose indices differ by less are the same.
SAME_FACE_TOLERANCE = 1e-9


def operations_in(basis: Array, crystal: Crystal) -> Array:
    """Return the point group as integer matrices (k, 3, 3) that act on rows of coefficients of a basis.

    Args:
        basis: (3, 3) Cartesian rows of any primitive cell of the crystal.
        crystal: The crystal.
    """
    return np.rint(basis @ crystal.rotations.transpose(0, 2, 1) @ np.linalg.inv(basis)).astype(np.int64)


def equivalent_faces(hkl: Array, crystal: Crystal) -> Array:
    """Return the indices (k, 3) of a face's image under each operation of the point group, in the group's order."""
    normal = hkl @ crystal.reciprocal
    return normal @ crystal.rotations.transpose(0, 2, 1) @ crystal.cell.T


def _simplest_first(hkl: list[int]) -> tuple[int, int, list[int]]:
    """Return a sort key for low indices first, then few negative ones, and then (100) before (010)."""
    negatives = [index for index in hkl if index < 0]
    return sum(map(abs, hkl)), len(negatives), [-index for index in hkl]


def low_index_faces(crystal: Crystal, max_index: int) -> list[Array]:
    """Return one face of each family that has a member with no index above the limit, lowest indices first.

    On hexagonal axes the limit applies to h, k and l. The two sides of a polar plane are two families.
    """
    seen: set[tuple[float, ...]] = set()
    representatives = []
    for hkl in sorted(coprime_triples(max_index).tolist(), key=_simplest_first):
        if tuple(hkl) in seen:
            continue
        face = np.array(hkl, dtype=float)
        representatives.append(face)
        family = np.round(equivalent_faces(face, crystal), IMAGE_DECIMALS)
        seen.update(map(tuple, family.tolist()))
    return representatives


def mirrored_face(hkl: Array, crystal: Crystal) -> Array | None:
    """Return a face of the same family and the other hand, or None if the crystal is chiral.

    That is the face itself if it has a mirror line, or else the opposite face if that is of the other hand.
    """
    improper = np.linalg.det(crystal.rotations) < 0
    images = equivalent_faces(hkl, crystal)[improper]
    if len(images) == 0:
        return None
    for preferred in (hkl, 0.0 - hkl):
        if np.abs(images - preferred).max(axis=1).min() < SAME_FACE_TOLERANCE * np.abs(hkl).max():
            return preferred
    return images[0]
