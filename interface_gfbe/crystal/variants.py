"""One orientation of the plus crystal in the minus crystal, and the variants that symmetry makes of it."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.quaternions import SAME_ROTATION_DECIMALS
from interface_gfbe.lattice.rotations import frame_of

# The largest difference between entries of two rotation matrices that are the same rotation.
SAME_ROTATION = 1e-8


@dataclass(frozen=True, eq=False)
class Variant:
    """One orientation of plus in minus.

    Attributes:
        rotation: (3, 3) matrix that takes Cartesian columns of plus to those of minus.
        planes: (2, 3) indices of the parallel planes that define it, that of minus first.
        directions: (2, 3) indices of the parallel directions in them, that of minus first.
        preference: Of variants that suit a terrace alike, that with the least of this is the default.
        mapping: For a near-coincidence, the map (3, 3) that takes vectors of plus to those of minus that they would
            coincide with. It is nearly the rotation.
        strain: The strain at which they would coincide.
        correspondence: For a twin, a map like ``mapping`` that holds for the defining planes alone.
    """

    rotation: Array
    planes: Array
    directions: Array
    preference: tuple[float, ...] = ()
    mapping: Array | None = None
    strain: float = 0.0
    correspondence: Array | None = None

    @classmethod
    def from_pairs(cls, minus: Crystal, plus: Crystal, planes: Array, directions: Array) -> "Variant":
        """Return the orientation in which two planes are parallel, and two directions in them.

        Args:
            minus: The minus crystal.
            plus: The plus crystal.
            planes: (2, 3) indices of a plane of minus and of a plane of plus.
            directions: (2, 3) indices of a direction of minus and of a direction of plus.
        """
        minus_frame = frame_of(planes[0] @ minus.reciprocal, directions[0] @ minus.cell)
        plus_frame = frame_of(planes[1] @ plus.reciprocal, directions[1] @ plus.cell)
        return cls(minus_frame.T @ plus_frame, np.array(planes, dtype=float), np.array(directions, dtype=float))

    @classmethod
    def from_rotation(cls, minus: Crystal, plus: Crystal, rotation: Array, plane: Array, direction: Array) -> "Variant":
        """Return the orientation with a given rotation.

        Args:
            minus: The minus crystal.
            plus: The plus crystal.
            rotation: (3, 3) matrix that takes Cartesian columns of plus to those of minus.
            plane: Indices of a plane of minus. It is paired with whatever plane of plus lies parallel to it.
            direction: Indices of a direction of minus, which is paired likewise.
        """
        plus_plane = plane @ minus.reciprocal @ rotation @ plus.cell.T
        plus_direction = direction @ minus.cell @ rotation @ plus.reciprocal.T
        return cls(rotation, np.array([plane, plus_plane]), np.array([direction, plus_direction]))


def proper_rotations(crystal: Crystal) -> Array:
    """Return the rotations (k, 3, 3) of the point group, without its mirrors and inversion."""
    return crystal.rotations[np.linalg.det(crystal.rotations) > 0]


def same_orientation(first: Array, second: Array, plus: Crystal) -> bool:
    """Return whether two rotations of plus differ only by its symmetry."""
    return bool(np.abs(first @ plus.rotations - second).max(axis=(1, 2)).min() < SAME_ROTATION)


def symmetric_variants(minus: Crystal, plus: Crystal, first: Variant) -> list[Variant]:
    """Return the distinct orientations that the symmetry of minus makes of one orientation, which stays first."""
    # spglib's order of operations may change between versions, but variant numbers must not. So the operations are
    # sorted by their matrices on indices.
    operations = proper_rotations(minus)
    on_indices = minus.cell @ operations.transpose(0, 2, 1) @ minus.reciprocal.T
    sort_keys = np.round(-on_indices.reshape(-1, 9), SAME_ROTATION_DECIMALS)
    order = np.lexsort(sort_keys.T[::-1])

    variants = [first]
    for operation in operations[order]:
        rotation = operation @ first.rotation
        if any(same_orientation(rotation, known.rotation, plus) for known in variants):
            continue
        minus_plane = first.planes[0] @ minus.reciprocal @ operation.T @ minus.cell.T
        minus_direction = first.directions[0] @ minus.cell @ operation.T @ minus.reciprocal.T
        variant = Variant(
            rotation=rotation,
            planes=np.array([minus_plane, first.planes[1]]),
            directions=np.array([minus_direction, first.directions[1]]),
            correspondence=None if first.correspondence is None else operation @ first.correspondence,
        )
        variants.append(variant)
    return variants
