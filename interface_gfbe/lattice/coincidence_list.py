"""Every rotation, about any axis, that leaves a lattice with a low coincidence index Sigma."""

from functools import lru_cache

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import cross_matrix, rotation_matrix, unit
from interface_gfbe.lattice.short_vectors import short_vectors

# Axes are lattice vectors up to this many cube roots of the primitive volume. A cubic Sigma 49 needs 10.
MAX_AXIS_LENGTH = 12.0
# The largest entry of an axis's integer cross-product matrix. An axis that needs more is taken as irrational.
MAX_CROSS_MATRIX_ENTRY = 200
# How far an entry of a matrix may lie from a fraction that it is taken for (dimensionless).
RATIONAL_ENTRY_TOLERANCE = 1e-7
# How far the square root of a perfect square may lie from an integer (dimensionless).
PERFECT_SQUARE_TOLERANCE = 1e-9
# Axes whose fingerprints agree to this many decimals are equivalent by symmetry.
AXIS_FINGERPRINT_DECIMALS = 11
# An irrational direction, so that inequivalent lattice directions make different angles with it.
_GENERIC_DIRECTION = np.array([1, np.e / 7, np.pi / 19])


def _common_denominators(rows: Array, limit: int) -> Array:
    """Return, for each row (n, k), the least factor up to the limit that makes it whole, or 0 if there is none."""
    denominators = np.zeros(len(rows), dtype=np.int64)
    undecided = np.arange(len(rows))
    for factor in range(1, limit + 1):
        scaled = factor * rows[undecided]
        whole = np.abs(scaled - np.rint(scaled)).max(axis=1) < RATIONAL_ENTRY_TOLERANCE * factor
        denominators[undecided[whole]] = factor
        undecided = undecided[~whole]
    return denominators


@lru_cache
def _rational_cosines(max_sigma: int) -> tuple[Array, Array]:
    """Return the numerators k and denominators 2 Sigma of every cosine k / (2 Sigma) strictly between -1 and 1."""
    sigmas = np.arange(1, max_sigma + 1)
    numerators = np.concatenate([np.arange(1 - 2 * sigma, 2 * sigma) for sigma in sigmas])
    denominators = np.repeat(2 * sigmas, 4 * sigmas - 1)
    return numerators, denominators


def _candidate_angles(norm: int, max_sigma: int) -> Array:
    """Return the angles, in radians up to pi, at which a rotation about an axis may be a coincidence rotation.

    Sigma times a coincidence rotation is an integer matrix, and so are its trace and its difference from its inverse.
    So the cosine is k / (2 Sigma) and the sine is j sqrt(norm) / (2 Sigma), with integers k and j.

    Args:
        norm: The axis's integer N, as ``_axis_norms`` gives it. If it is 0, only the half turn can be rational.
        max_sigma: The largest Sigma.
    """
    if norm == 0:
        return np.array([np.pi])
    k, twice_sigma = _rational_cosines(max_sigma)
    j = np.sqrt((twice_sigma**2 - k**2) / norm)
    whole = np.abs(j - np.rint(j)) < PERFECT_SQUARE_TOLERANCE
    cosines = np.unique((k / twice_sigma)[whole])
    return np.arccos(np.append(cosines, -1))


def _inequivalent_axes(basis: Array, symmetry: Array) -> Array:
    """Return unit vectors (n, 3) along the short lattice vectors, one from each family under the symmetry."""
    points = short_vectors(basis, MAX_AXIS_LENGTH * abs(np.linalg.det(basis)) ** (1 / 3))
    coprime = np.gcd.reduce(points, axis=1) == 1
    axes = unit(points[coprime] @ basis)
    # Equivalent axes come equally near to the images of one generic direction.
    fingerprints = np.abs(axes @ (symmetry @ _GENERIC_DIRECTION).T).max(axis=1)
    _, first_of_family = np.unique(np.round(fingerprints, AXIS_FINGERPRINT_DECIMALS), return_index=True)
    return axes[first_of_family]


def _axis_norms(basis: Array, axes: Array) -> Array:
    """Return, for each unit axis (n, 3), the integer N of its cross product in lattice coordinates.

    That cross product is K / sqrt(N) for a coprime integer matrix K. N is 0 where there is no such K.
    """
    cross_products = (basis @ cross_matrix(axes) @ np.linalg.inv(basis)).reshape(-1, 9)
    largest_entry = np.abs(cross_products).max(axis=1)
    largest_integer = _common_denominators(cross_products / largest_entry[:, None], MAX_CROSS_MATRIX_ENTRY)
    return np.rint((largest_integer / largest_entry) ** 2).astype(np.int64)


def coincidence_rotations(basis: Array, symmetry: Array, max_sigma: int) -> tuple[Array, Array]:
    """Return the coincidence rotations of a lattice up to a given Sigma.

    Sigma is the least factor that makes both the rotation and its inverse integer matrices in the lattice's basis.

    Args:
        basis: (3, 3) Cartesian rows of a primitive cell.
        symmetry: (k, 3, 3) Cartesian rotations of the lattice.
        max_sigma: The largest Sigma.

    Returns:
        Cartesian rotations (n, 3, 3) and the Sigma of each. There is at least one of each class under the symmetry,
        and Sigma 1 is among them.

    >>> sorted(set(coincidence_rotations(np.eye(3), np.eye(3)[None], 9)[1].tolist()))
    [1, 3, 5, 7, 9]
    """
    basis = reduce_basis(basis) @ basis
    axes = _inequivalent_axes(basis, symmetry)
    norms = _axis_norms(basis, axes)

    rotation_vectors = [np.zeros((1, 3))]
    for norm in np.unique(norms).tolist():
        angles = _candidate_angles(norm, max_sigma)
        each_axis_at_each_angle = axes[norms == norm, None] * angles[:, None]
        rotation_vectors.append(each_axis_at_each_angle.reshape(-1, 3))
    rotations = rotation_matrix(np.concatenate(rotation_vectors))

    with_inverses = np.stack([rotations, rotations.transpose(0, 2, 1)], axis=1)
    in_lattice_basis = basis @ with_inverses @ np.linalg.inv(basis)
    sigmas = _common_denominators(in_lattice_basis.reshape(-1, 18), max_sigma)
    return rotations[sigmas > 0], sigmas[sigmas > 0]
