"""Rotations in three dimensions. Matrices act on columns, and rotation vectors are in radians.

These stand in for scipy's Rotation, which would cost `gfbe solve` 0.4 s of CPU to import (scipy 1.17). It also takes
4 to 11 times as long for the vector or angle of 1 to 500 matrices, which the free-geometry solver needs at each step.
"""

import numpy as np

from interface_gfbe._arrays import Array

# Radians. Above this angle the axis is read from the symmetric part of a rotation matrix, because the antisymmetric
# part vanishes at a half turn.
LARGE_ANGLE = 2
# Unit vectors whose cross product is shorter than this are parallel or opposite, and so define no axis.
PARALLEL_SINE = 1e-14
# A unit normal with at least this component along e1 is too near to e1 for that to give a direction in its plane.
ALONG_E1_COSINE = 0.99
# Added to a length that is divided by, so that zero over zero gives zero.
TINY_LENGTH = 1e-300
# Radians. Added to an angle that is divided by, so that sin(angle) / angle is 1 at zero.
_TINY_ANGLE = 1e-150

# Row i is the cross-product matrix of the unit vector e_i, flattened.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def unit(vectors: Array) -> Array:
    """Return the vectors (..., 3) scaled to length one."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cross_matrix(vectors: Array) -> Array:
    """Return, for each vector v (..., 3), the matrix K (..., 3, 3) for which ``K @ x`` is ``cross(v, x)``."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape[:-1], 3, 3)


def rotation_matrix(vectors: Array) -> Array:
    """Return the right-handed rotations (..., 3, 3) for rotation vectors (..., 3), by Rodrigues' formula."""
    angle = np.sqrt((vectors * vectors).sum(axis=-1))[..., None, None] + _TINY_ANGLE
    cross = cross_matrix(vectors)
    return np.eye(3) + np.sin(angle) / angle * cross + 2 * (np.sin(angle / 2) / angle) ** 2 * (cross @ cross)


def rotation_about(axis: Array, degrees: float) -> Array:
    """Return the right-handed rotation (3, 3) by an angle in degrees about a Cartesian axis of any length."""
    return rotation_matrix(unit(np.asarray(axis, dtype=float)) * np.radians(degrees))


def _axial_vector(matrices: Array) -> Array:
    """Return the axial vector of R - R^T, which is the unit axis times 2 sin(angle)."""
    return matrices.reshape(*matrices.shape[:-2], 9) @ _GENERATORS.T


def rotation_angle(matrices: Array) -> Array:
    """Return the angles in radians of rotations (..., 3, 3). They are accurate near 0 and near pi too."""
    axial = _axial_vector(matrices)
    twice_sine = np.sqrt((axial * axial).sum(axis=-1))
    twice_cosine = np.einsum("...ii", matrices) - 1
    return np.arctan2(twice_sine, twice_cosine)


def rotation_vector(matrices: Array) -> Array:
    """Return the rotation vectors (..., 3) of rotations (..., 3, 3): the unit axis times the angle in radians."""
    axial = _axial_vector(matrices)
    angle = rotation_angle(matrices)[..., None]
    axis = axial
    large = angle > LARGE_ANGLE
    if large.any():
        # R + R^T - 2 cos(angle) I is a multiple of the outer product of the axis with itself. Its longest row gives
        # the axis, and the axial vector gives the sign.
        outer = matrices + np.swapaxes(matrices, -1, -2) - 2 * np.cos(angle)[..., None] * np.eye(3)
        longest = np.einsum("...ii->...i", outer).argmax(axis=-1)[..., None, None]
        row = np.take_along_axis(outer, longest, axis=-2)[..., 0, :]
        sign = np.where((row * axial).sum(axis=-1, keepdims=True) < 0, -1, 1)
        axis = np.where(large, row * sign, axial)
    return angle * axis / (np.linalg.norm(axis, axis=-1, keepdims=True) + TINY_LENGTH)


def angle_between(first: Array, second: Array) -> Array:
    """Return the angles between vectors (..., 3) of any length, in degrees from 0 to 180."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    cosine = (first * second).sum(axis=-1)
    return np.degrees(np.arctan2(sine, cosine))


def acute_angle(first: Array, second: Array) -> Array:
    """Return the angles between the lines along vectors (..., 3), in degrees from 0 to 90."""
    angle = angle_between(first, second)
    return np.minimum(angle, 180 - angle)


def smallest_rotation(start: Array, end: Array) -> Array:
    """Return the rotation (3, 3) of least angle that takes the direction ``start`` to the direction ``end``."""
    axis = np.cross(unit(start), unit(end))
    if np.linalg.norm(axis) < PARALLEL_SINE:
        axis = plane_axes(unit(start))[0]
    return rotation_about(axis, float(angle_between(start, end)))


def frame_of(normal: Array, direction: Array) -> Array:
    """Return the right-handed orthonormal frame of a plane and a direction.

    Args:
        normal: (3,) normal of the plane, of any length.
        direction: (3,) any vector that is not along the normal.

    Returns:
        Rows e1, e2 and e3, with e3 along the normal and e1 along the in-plane part of the direction. For arguments of
        shape (..., 3), the result has the shape (3, ..., 3).
    """
    e3 = unit(normal)
    e2 = unit(np.cross(e3, direction))
    return np.array([np.cross(e2, e3), e2, e3])


def plane_axes(normal: Array) -> Array:
    """Return unit rows x and y (2, 3) in a plane, right-handed about its unit normal.

    x is as near to e1 as can be, or to e2 if the normal is nearly along e1.
    """
    e1, e2, _ = np.eye(3)
    direction = e1 if abs(normal[0]) < ALONG_E1_COSINE else e2
    return frame_of(normal, direction)[:2]


def nearest_rotation(matrix: Array) -> Array:
    """Return the orthogonal factor of a matrix's polar decomposition, a rotation if the determinant is positive."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
