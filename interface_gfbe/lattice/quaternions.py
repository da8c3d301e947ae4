"""Rotations as unit quaternions (w, x, y, z), for work on millions of them.

A quaternion stands for the right-handed rotation that ``matrices`` gives, and q and -q stand for the same one. orix has
these too, but is an extra: it takes 2 s of CPU to import, and brings 220 MB with it (orix 0.15).
"""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import cross_matrix, rotation_vector

# Quaternions that agree to this many decimals are one rotation.
SAME_ROTATION_DECIMALS = 6
# Of q and -q, the one on the positive side of this direction is compared. The direction is irrational, so that no
# rotation of a lattice lies where the choice changes.
_GENERIC_DIRECTION = np.array([1, np.e / 7, np.pi / 19, np.sqrt(2) / 23])
# Added to the components before they are rounded. It is irrational, so that no rotation of a lattice lies where the
# rounding changes.
_ROUNDING_OFFSET = np.pi * 1e-8

_CONJUGATE_SIGNS = np.array([1.0, -1, -1, -1])


def product(first: Array, second: Array) -> Array:
    """Return the Hamilton products (..., 4): the rotation ``second``, followed by the rotation ``first``."""
    w1, x1, y1, z1 = np.moveaxis(first, -1, 0)
    w2, x2, y2, z2 = np.moveaxis(second, -1, 0)
    w = w1 * w2 - x1 * x2 - y1 * y2 - z1 * z2
    x = w1 * x2 + x1 * w2 + y1 * z2 - z1 * y2
    y = w1 * y2 - x1 * z2 + y1 * w2 + z1 * x2
    z = w1 * z2 + x1 * y2 - y1 * x2 + z1 * w2
    return np.stack([w, x, y, z], axis=-1)


def inverse(quaternions: Array) -> Array:
    """Return the inverse rotations (..., 4)."""
    return quaternions * _CONJUGATE_SIGNS


def matrices(quaternions: Array) -> Array:
    """Return the rotation matrices (..., 3, 3), which act on columns."""
    cross = cross_matrix(quaternions[..., 1:])
    return np.eye(3) + 2 * quaternions[..., :1, None] * cross + 2 * cross @ cross


def from_matrices(rotations: Array) -> Array:
    """Return the quaternions (..., 4) of rotation matrices (..., 3, 3), with w not negative."""
    vectors = rotation_vector(rotations)
    half_angle = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
    # This is the unit axis times sin(half_angle), in a form that holds at zero too.
    vector_part = vectors * np.sinc(half_angle / np.pi) / 2
    return np.concatenate([np.cos(half_angle), vector_part], axis=-1)


def from_euler(angles: Array) -> Array:
    """Return the quaternions (..., 4) of Bunge's Euler angles.

    Args:
        angles: (..., 3) angles phi1, Phi and phi2 in radians: the rotations about z, the new x and the new z.

    >>> from_euler(np.radians([30, 0, 30])).round(3).tolist()
    [0.866, 0.0, 0.0, 0.5]
    """
    half_phi1, half_tilt, half_phi2 = np.moveaxis(angles / 2, -1, 0)
    half_sum = half_phi1 + half_phi2
    half_difference = half_phi1 - half_phi2
    cosine = np.cos(half_tilt)
    sine = np.sin(half_tilt)
    w = cosine * np.cos(half_sum)
    x = sine * np.cos(half_difference)
    y = sine * np.sin(half_difference)
    z = cosine * np.sin(half_sum)
    return np.stack([w, x, y, z], axis=-1)


def to_euler(quaternions: Array) -> Array:
    """Return Bunge's Euler angles (..., 3) in radians, none of them negative. This undoes ``from_euler``."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    half_sum = np.arctan2(z, w)
    half_difference = np.arctan2(y, x)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    return np.stack([half_sum + half_difference, tilt, half_sum - half_difference], axis=-1) % (2 * np.pi)


def angles(cosines: Array) -> Array:
    """Return the angles in degrees between rotations, from the dot products of their quaternions."""
    return np.degrees(2 * np.arccos(np.minimum(np.abs(cosines), 1)))


def distinct(quaternions: Array) -> Array:
    """Return the index at which each distinct rotation first occurs among (n, 4) quaternions, in ascending order."""
    signs = np.sign(quaternions @ _GENERIC_DIRECTION)[:, None]
    rounded = np.round(signs * quaternions + _ROUNDING_OFFSET, SAME_ROTATION_DECIMALS)
    _, first_occurrences = np.unique(rounded, axis=0, return_index=True)
    return np.sort(first_occurrences)
