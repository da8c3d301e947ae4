"""Stiffness as a (3, 3, 3, 3) tensor and as a 6x6 matrix in Voigt order (11, 22, 33, 23, 13, 12)."""

import numpy as np
from numpy.typing import ArrayLike

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError

# An entry, or a departure from the index symmetries, below this fraction of the largest constant is rounding.
STIFFNESS_ROUNDING = 1e-9
# A crystal counts as unstable if its softest strain mode is below this fraction of its stiffest.
MIN_STABILITY_RATIO = 1e-6
# The largest entry of R R^T - I that a rotation R may have.
ORTHOGONALITY_TOLERANCE = 1e-6

# The Voigt index of each pair of tensor indices, and the two tensor indices of each Voigt index.
_VOIGT_INDEX = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_FIRST_INDEX = np.array([0, 1, 2, 1, 0, 0])
_SECOND_INDEX = np.array([0, 1, 2, 2, 2, 1])
# With these factors on its rows and columns (Mandel's notation), a Voigt matrix has the eigenvalues of its tensor.
_MANDEL_FACTORS = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])


def finite_array(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return a float copy of a user's numbers, or raise an InputError.

    Args:
        values: What was given.
        name: What the error calls it.
        shape: The shape that it must have, if any.
    """
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite: replace the NaN or infinite value.")
    return array


def from_voigt(matrix: Array) -> Array:
    """Return the (3, 3, 3, 3) tensor of a 6x6 stiffness matrix."""
    return np.asarray(matrix, dtype=float)[_VOIGT_INDEX[:, :, None, None], _VOIGT_INDEX]


def to_voigt(stiffness: Array) -> Array:
    """Return the (..., 6, 6) matrices of (..., 3, 3, 3, 3) stiffness tensors."""
    return stiffness[..., _FIRST_INDEX[:, None], _SECOND_INDEX[:, None], _FIRST_INDEX, _SECOND_INDEX]


def rotate_stiffness(stiffness: Array, rotation: Array) -> Array:
    """Return the stiffness of a crystal whose every vector v has become ``rotation @ v``.

    Equally, it is the same crystal in a new frame whose axes, written in the old one, are the rows of ``rotation``:
    C'_ijkl = R_ia R_jb R_kc R_ld C_abcd.

    Args:
        stiffness: (3, 3, 3, 3).
        rotation: (3, 3). A rotoinversion is accepted; a matrix that stretches is not.
    """
    rotation = finite_array(rotation, "The rotation", (3, 3))
    if np.abs(rotation @ rotation.T - np.eye(3)).max() > ORTHOGONALITY_TOLERANCE:
        raise InputError("The rotation is not orthogonal. For a deformation, pass its polar rotation.")
    pair_rotation = (rotation[:, None, :, None] * rotation[None, :, None, :]).reshape(9, 9)
    matrix = finite_array(stiffness, "The stiffness", (3, 3, 3, 3)).reshape(9, 9)
    return (pair_rotation @ matrix @ pair_rotation.T).reshape(3, 3, 3, 3)


def checked_stiffness(stiffness: ArrayLike, name: str) -> Array:
    """Return a copy of a stiffness tensor, if it is finite, has the index symmetries and is positive definite.

    Args:
        stiffness: (3, 3, 3, 3), in GPa.
        name: What an InputError calls it.
    """
    tensor = finite_array(stiffness, name, (3, 3, 3, 3))
    matrix = to_voigt(tensor)
    if np.abs(tensor - from_voigt(matrix.T)).max() > STIFFNESS_ROUNDING * np.abs(matrix).max():
        raise InputError(f"{name} lacks the symmetries C_ijkl = C_jikl = C_klij of a stiffness.")
    eigenvalues = np.linalg.eigvalsh(matrix * _MANDEL_FACTORS * _MANDEL_FACTORS[:, None])
    if eigenvalues[0] <= MIN_STABILITY_RATIO * eigenvalues[-1]:
        raise InputError(
            f"{name} is not positive definite: its softest strain mode has {eigenvalues[0]:.4g} GPa, so the "
            "crystal would be unstable. Check signs and order (a cubic crystal needs C11 > |C12|, "
            "C11 + 2 C12 > 0 and C44 > 0), or take constants from a temperature at which the phase is stable."
        )
    return tensor
