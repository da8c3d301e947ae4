"""Measured orientations as rotation matrices, and the Cartesian crystal axes that they refer to.

An orientation here is the matrix g that takes a vector's sample coordinates to its crystal coordinates.
scipy's Rotation is left out for the cost of its import, which lattice/rotations.py gives: `gfbe solve` comes here too.
"""

from typing import Literal, get_args

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import frame_of, rotation_matrix, unit

# How an orientation is written down.
Form = Literal["euler", "matrix", "quaternion", "axis-angle"]
# Which way a matrix, a quaternion or an axis and angle maps coordinates.
Convention = Literal["sample-to-crystal", "crystal-to-sample"]
# The lattice direction along which a crystal's Cartesian x lies.
XAxis = Literal["a", "a*"]
X_AXES: tuple[XAxis, ...] = get_args(XAxis)
# Where a map's x and y point, in the axes that its orientations refer to.
MapAxes = Literal["x,-y", "-x,y", "-y,-x", "y,x", "x,y", "-x,-y", "y,-x", "-y,x"]
MAP_AXES: tuple[MapAxes, ...] = get_args(MapAxes)

# How many numbers give one orientation in each form.
FORM_SIZES: dict[Form, int] = {"euler": 3, "matrix": 9, "quaternion": 4, "axis-angle": 4}
# Which of those numbers are angles.
ANGLE_POSITIONS: dict[Form, list[int]] = {"euler": [0, 1, 2], "matrix": [], "quaternion": [], "axis-angle": [3]}

# Dimensionless. A matrix or a quaternion typed to two decimals misses a rotation by less than this.
ROTATION_TOLERANCE = 0.02
# Radians. The largest angle, a full turn rounded up.
FULL_TURN = 6.3
# Degrees. The largest error of an orientation or of a plane.
MAX_ERROR = 30.0
# In the vector's own unit. A vector shorter than this has no direction.
MIN_VECTOR_LENGTH = 1e-30
# Degrees. A cell whose angles are all this near to 90 has only one natural choice of Cartesian axes.
RIGHT_ANGLE_TOLERANCE = 1e-6

SMALL_DEGREES_WARNING = (
    "The angles are read as degrees, but none is over 2 pi. If they are radians, give --angles radians."
)

# Rows: the axes of the obverse hexagonal cell, in rhombohedral axes.
_OBVERSE_HEXAGONAL_AXES = np.array([[1, -1, 0], [0, 1, -1], [1, 1, 1]])
# Rows: the axes of Bunge's three rotations, which are z, x and z.
_BUNGE_AXES = np.eye(3)[[2, 0, 2]]


def rotation_faults(form: Form, numbers: Array, *, radians: bool) -> list[str]:
    """Return why each row of numbers is no rotation, or empty text where it is one.

    Args:
        form: How the orientations are written.
        numbers: (n, FORM_SIZES[form]) finite numbers, one orientation to a row.
        radians: Whether the angles are in radians. Otherwise they are in degrees.
    """
    if radians:
        largest_allowed = FULL_TURN
        question = "Are the angles in degrees?"
    else:
        largest_allowed = np.degrees(FULL_TURN)
        question = "Is this point unindexed, or the column wrong?"
    faults = np.full(len(numbers), "", dtype=object)
    largest_angles = np.abs(numbers[:, ANGLE_POSITIONS[form]]).max(axis=1, initial=0)
    faults[largest_angles > largest_allowed] = f"An angle is over a full turn. {question}"

    if form == "matrix":
        matrices = numbers.reshape(-1, 3, 3)
        faults[np.linalg.det(matrices) < 0] = "The matrix has determinant -1. Check the order and signs of its rows."
        residuals = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        is_skew = residuals > ROTATION_TOLERANCE
        faults[is_skew] = "The matrix is no rotation. Give orthogonal rows of length 1, to three decimals or more."
    elif form == "quaternion":
        wrong_length = np.abs(np.linalg.norm(numbers, axis=1) - 1) > ROTATION_TOLERANCE
        faults[wrong_length] = "The quaternion's length is not 1. Check its four numbers."
    elif form == "axis-angle":
        axis_is_zero = np.abs(numbers[:, :3]).max(axis=1) < MIN_VECTOR_LENGTH
        needs_axis = numbers[:, 3] != 0
        faults[axis_is_zero & needs_axis] = "The axis is zero. Give a direction."
    return list(faults)


def orientation_matrices(form: Form, numbers: Array, *, radians: bool, convention: Convention | None) -> Array:
    """Return the matrices g that take sample coordinates to crystal coordinates.

    Args:
        form: How the orientations are written. Euler angles are Bunge's. The other forms each stand for a matrix that
            acts on columns: its rows in order, a quaternion (w, x, y, z), or a right-handed rotation about an axis.
        numbers: (n, FORM_SIZES[form]) rows that have no ``rotation_faults``.
        radians: Whether the angles are in radians. Otherwise they are in degrees.
        convention: Which way that matrix maps. Euler angles need none.

    Returns:
        (n, 3, 3) rotations that act on columns.

    >>> g = orientation_matrices("euler", np.array([[90.0, 0, 0]]), radians=False, convention=None)[0]
    >>> np.rint(g @ [0, 1, 0]).astype(int).tolist()
    [1, 0, 0]
    """
    to_radians = 1 if radians else np.pi / 180
    if form == "euler":
        # Rotating the axes by an angle rotates coordinates by its negative.
        rotations = rotation_matrix(-to_radians * numbers[:, :, None] * _BUNGE_AXES)
        return rotations[:, 2] @ rotations[:, 1] @ rotations[:, 0]

    if form == "matrix":
        # The polar decomposition gives the rotation that is nearest to the rounded entries.
        left, _, right = np.linalg.svd(numbers.reshape(-1, 3, 3))
        matrices = left @ right
    elif form == "quaternion":
        matrices = quaternions.matrices(unit(numbers))
    else:
        axes = numbers[:, :3]
        angles = numbers[:, 3:]
        lengths = np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), MIN_VECTOR_LENGTH)
        matrices = rotation_matrix(axes / lengths * angles * to_radians)

    if convention == "sample-to-crystal":
        return matrices
    return matrices.transpose(0, 2, 1)


def indexing_cell(crystal: Crystal) -> Array:
    """Return the cell that orientations refer to, as rows (3, 3) in angstrom.

    A crystal on rhombohedral axes is measured on its obverse hexagonal ones.
    """
    if crystal.bravais == "hR" and not crystal.hexagonal_axes:
        return _OBVERSE_HEXAGONAL_AXES @ crystal.cell
    return crystal.cell


def measuring_axes(crystal: Crystal, x_axis: XAxis | None) -> Array:
    """Return the Cartesian axes that a crystal's measured orientations refer to.

    Args:
        crystal: The crystal that was measured.
        x_axis: With "a", x is along a and z along c*. With "a*", x is along a* and z along c. It may be None only if
            the cell's axes are at right angles.

    Returns:
        (3, 3) whose columns are that x, y and z in the crystal's own Cartesian axes.
    """
    cell_angles = crystal.parameters[3:]
    if np.allclose(cell_angles, 90, rtol=0, atol=RIGHT_ANGLE_TOLERANCE):
        return np.eye(3)
    if x_axis is None:
        difference = ": the two choices differ by 30 degrees" if crystal.bravais.startswith("h") else ""
        raise InputError(
            f"The axes of {crystal.name} are not at right angles, so its orientation depends on where x lies"
            f'{difference}. Set measured.x_axis (--x-axis for a table) to "a" or "a*", as in the software that wrote '
            "the orientations."
        )
    return axes_of_cell(indexing_cell(crystal), x_axis)


def axes_of_cell(cell: Array, x_axis: XAxis) -> Array:
    """Return what ``measuring_axes`` does, for the rows a, b and c (3, 3) of any cell."""
    reciprocal = np.linalg.inv(cell).T
    if x_axis == "a":
        return frame_of(reciprocal[2], cell[0]).T
    return frame_of(cell[2], reciprocal[0]).T
