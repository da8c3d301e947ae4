"""From a user's elastic constants to the checked stiffness tensor of a crystal.

A stiffness is handled here as its 21 *entries*: the upper triangle of its Voigt matrix, row by row.
"""

import re
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.voigt import (
    STIFFNESS_ROUNDING,
    checked_stiffness,
    finite_array,
    from_voigt,
    rotate_stiffness,
    to_voigt,
)
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.crystal.crystal import Crystal

# The largest departure from the symmetry that is averaged away, as a fraction of the largest constant.
SYMMETRY_TOLERANCE = 0.03
# The singular value above which a constant does not follow from the others.
RANK_TOLERANCE = 1e-6
# The cosine below which two cell edges are perpendicular.
RIGHT_ANGLE_COSINE = 1e-6
# Indices that miss integers by less than this are those of a lattice point.
LATTICE_POINT_TOLERANCE = 1e-6
# One eV per cubic angstrom, in GPa.
EV_PER_CUBIC_ANGSTROM = 160.2176634
# The range, in eV, of the largest constant times the volume per atom in solids. Sodium has 2, and osmium 70.
BOND_ENERGY_RANGE = (0.75, 80.0)
# The lower end instead, in eV, for crystals that may be held by van der Waals forces alone.
MIN_MOLECULAR_BOND_ENERGY = 0.05

_AXES_DESCRIPTIONS = {
    "standard": "z along c, x in the plane of a and c",
    "cell": "x along a, z along c*",
    "structure": "those of the structure that was given",
}
_HYDROGEN = {"H", "D"}
_MOLECULAR_ELEMENTS = {"H", "D", "He", "Ne", "Ar", "Kr", "Xe", "N", "O", "F", "Cl"}
# The units that constants may have been given in by mistake, each in GPa.
_OTHER_UNITS = {"Pa": 1e-9, "MPa": 1e-3, "kbar": 0.1, "Mbar": 100.0, "eV/angstrom^3": EV_PER_CUBIC_ANGSTROM, "TPa": 1e3}
_UPPER_TRIANGLE = np.triu_indices(6)
_ENTRY_NAMES = [f"C{i + 1}{j + 1}" for i, j in zip(*_UPPER_TRIANGLE, strict=True)]


def stiffness_tensor(
    constants: Any,
    crystal: "Crystal",
    *,
    axes: Literal["standard", "cell", "structure"] = "standard",
    check_unit: bool = True,
) -> Array:
    """Return the (3, 3, 3, 3) stiffness in GPa, in the Cartesian frame of ``crystal.cell``.

    Args:
        constants: In GPa: a mapping such as ``{"C11": 168.4, "C12": 121.4, "C44": 75.4}``, which the point group
            completes; a 6x6 matrix in Voigt order; or a (3, 3, 3, 3) tensor such as pymatgen's ElasticTensor.
            Departures from the symmetry of up to 3% of the largest constant are averaged away.
        crystal: Gives the point group, the axes and the volume per atom.
        axes: What the constants refer to: ``standard_axes``, or the frame of ``crystal.cell`` (a along x, b in the xy
            plane). They differ only for monoclinic, triclinic and some rhombohedral cells. "structure" is the frame
            of the ``Structure`` or ``Atoms`` that the crystal was made from.
        check_unit: False accepts constants of any size, as for a crystal under extreme pressure.
    """
    frames = {"standard": standard_axes(crystal), "cell": np.eye(3), "structure": crystal.structure_axes}
    if frames.get(axes) is None:
        raise InputError(
            f'axes must be "standard" or "cell", or "structure" for a crystal made from one, not {axes!r}.'
        )
    frame = np.array(frames[axes])
    symmetriser = _symmetriser(frame @ crystal.rotations @ frame.T)

    if isinstance(constants, Mapping):
        indices, given = _read_named_constants(constants)
        _require_complete(indices, symmetriser, crystal)
        # The stiffness with the crystal's symmetry that is nearest to the given constants, by least squares.
        entries = symmetriser @ np.linalg.lstsq(symmetriser[indices], given, rcond=RANK_TOLERANCE)[0]
    else:
        indices = list(range(len(_ENTRY_NAMES)))
        given = _read_matrix(constants)
        entries = symmetriser @ given

    departures = np.abs(entries[indices] - given)
    if departures.max() > SYMMETRY_TOLERANCE * np.abs(given).max():
        worst = int(np.argmax(departures.round(9)))
        fitted = round(entries[indices[worst]], 9) + 0.0
        raise InputError(
            f"The elastic constants do not fit the symmetry of {crystal.name} (space group "
            f"{crystal.space_group}): {_ENTRY_NAMES[indices[worst]]} is {given[worst]:.4g}, where the nearest "
            f"stiffness that fits has {fitted:.4g}. Check the phase and the "
            f"axes ({_AXES_DESCRIPTIONS[axes]}), or give only {', '.join(_missing_constants([], symmetriser))}."
        )
    tensor = checked_stiffness(from_voigt(_voigt_matrix(entries)), f"The stiffness of {crystal.name}")
    if check_unit:
        _check_unit(float(entries.max()), crystal)
    return rotate_stiffness(tensor, frame.T)


def in_standard_axes(constants: Any, crystal: "Crystal") -> list[list[float]]:
    """Return constants that are in the frame of the crystal's ``Structure`` as a 6x6 matrix in ``standard_axes``.

    The matrix is for a job to save, so it has twelve digits, and exact zeros in place of rounding error.
    """
    tensor = stiffness_tensor(constants, crystal, axes="structure", check_unit=False)
    matrix = to_voigt(rotate_stiffness(tensor, standard_axes(crystal)))
    matrix = np.where(np.abs(matrix) > STIFFNESS_ROUNDING * matrix.max(), matrix, 0.0)
    return [[float(f"{constant:.12g}") for constant in row] for row in matrix]


def standard_axes(crystal: "Crystal") -> Array:
    """Return the rows x, y, z of the axes that tables of constants use, written in the frame of ``crystal.cell``.

    z is along c, x is in the plane of a and c, and y is along b*. A rhombohedral lattice takes its obverse hexagonal
    cell, whatever the file's setting: on rhombohedral axes, x is along a - b and z along a + b + c.
    """
    a, _, c = crystal.cell
    if crystal.bravais == "hR":
        a, c = _obverse_hexagonal_axes(crystal)
    z = c / np.linalg.norm(c)
    y = np.cross(z, a) / np.linalg.norm(np.cross(z, a))
    return np.array([np.cross(y, z), y, z])


def _obverse_hexagonal_axes(crystal: "Crystal") -> tuple[Array, Array]:
    """Return the edges a and c of the obverse hexagonal cell of a rhombohedral lattice."""
    first, second, third = crystal.cell
    on_rhombohedral_axes = abs(first @ third) > RIGHT_ANGLE_COSINE * np.linalg.norm(first) * np.linalg.norm(third)
    if on_rhombohedral_axes:
        a = first - second
        c = first + second + third
    else:
        a = first
        c = third
    # An obverse cell has a lattice point at (2/3, 1/3, 1/3). A half turn about c makes a reverse cell obverse.
    centring = a / 2 + np.cross(c, a) / (np.sqrt(12) * np.linalg.norm(c)) + c / 3
    indices = centring @ np.linalg.inv(crystal.primitive)
    if not np.allclose(indices, np.rint(indices), atol=LATTICE_POINT_TOLERANCE):
        a = -a
    return a, c


def _voigt_matrix(entries: Array) -> Array:
    """Return the symmetric 6x6 matrix with these 21 entries."""
    rows, columns = _UPPER_TRIANGLE
    matrix = np.zeros((6, 6))
    matrix[rows, columns] = entries
    matrix[columns, rows] = entries
    return matrix


def _symmetriser(rotations: Array) -> Array:
    """Return the 21x21 matrix that averages the entries of a stiffness over the (g, 3, 3) operations of a group."""
    pair_rotations = np.einsum("gia,gjb->gijab", rotations, rotations).reshape(-1, 1, 9, 9)
    basis = np.array([from_voigt(_voigt_matrix(entries)).reshape(9, 9) for entries in np.eye(len(_ENTRY_NAMES))])
    averages = (pair_rotations @ basis @ pair_rotations.swapaxes(2, 3)).mean(axis=0).reshape(-1, 3, 3, 3, 3)
    rows, columns = _UPPER_TRIANGLE
    return to_voigt(averages)[:, rows, columns].T


def _read_named_constants(constants: Mapping[Any, Any]) -> tuple[list[int], Array]:
    """Return the indices among the 21 entries, and the values, of named constants. C21 is C12, and c_11 is C11."""
    indices: list[int] = []
    values: list[Any] = []
    for key, value in constants.items():
        match = re.fullmatch(r"[Cc]_?([1-6]),?([1-6])", str(key).strip())
        if not match:
            raise InputError(
                f"{key!r} is not an elastic constant. Give stiffnesses C11 to C66 in GPa, in Voigt notation."
            )
        if not isinstance(value, Real) or isinstance(value, bool):
            raise InputError(f"The elastic constant {key} must be a number in GPa, not {value!r}.")
        row, column = sorted(match.groups())
        indices.append(_ENTRY_NAMES.index(f"C{row}{column}"))
        values.append(value)
    return indices, finite_array(values, "Elastic constants")


def _read_matrix(constants: Any) -> Array:
    """Return the 21 entries of a 6x6 matrix or a (3, 3, 3, 3) tensor, if it is nearly symmetric."""
    array = finite_array(constants, "Elastic constants")
    if array.shape not in ((6, 6), (3, 3, 3, 3)):
        raise InputError(
            f"Elastic constants of shape {array.shape} cannot be read. Give them by name "
            "(C11, C12, C44, ...), as a 6x6 matrix, or as a pymatgen ElasticTensor."
        )
    tolerance = SYMMETRY_TOLERANCE * np.abs(array).max()
    matrix = array if array.ndim == 2 else to_voigt(array)
    if array.ndim == 4 and np.abs(array - from_voigt(matrix)).max() > tolerance:
        raise InputError("The stiffness tensor lacks the symmetry C_ijkl = C_jikl = C_ijlk. Check its indices.")
    if not np.tril(matrix, -1).any():
        # Tables often print the upper triangle alone.
        return matrix[_UPPER_TRIANGLE]
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > 2 * tolerance:
        i, j = divmod(int(np.argmax(asymmetry)), 6)
        raise InputError(
            f"The stiffness matrix is not symmetric: C{i + 1}{j + 1} is {matrix[i, j]:g} but C{j + 1}{i + 1} "
            f"is {matrix[j, i]:g}. Correct one of them."
        )
    return (matrix + matrix.T)[_UPPER_TRIANGLE] / 2


def _missing_constants(given_indices: list[int], symmetriser: Array) -> list[str]:
    """Return the names of the first constants, in the usual order, that fix what the given ones leave open."""
    known = list(given_indices)
    missing = []
    for index, name in enumerate(_ENTRY_NAMES):
        rank = np.linalg.matrix_rank(symmetriser[known], RANK_TOLERANCE) if known else 0
        if np.linalg.matrix_rank(symmetriser[[*known, index]], RANK_TOLERANCE) > rank:
            known.append(index)
            missing.append(name)
    return missing


def _require_complete(given_indices: list[int], symmetriser: Array, crystal: "Crystal") -> None:
    """Raise an InputError unless the given constants and the symmetry fix the whole stiffness."""
    missing = _missing_constants(given_indices, symmetriser)
    if missing:
        raise InputError(
            f"The elastic constants of {crystal.name} lack {', '.join(missing)}. Its symmetry (space group "
            f"{crystal.space_group}) needs {', '.join(_missing_constants([], symmetriser))}, in GPa."
        )


def _may_be_molecular(crystal: "Crystal") -> bool:
    """Return whether a crystal holds hydrogen, or only the elements of gases, with or without carbon."""
    elements = {element for site in crystal.occupancies for element in site}
    if elements & _HYDROGEN:
        return True
    return elements != {"C"} and elements - {"C"} <= _MOLECULAR_ELEMENTS


def _check_unit(largest: float, crystal: "Crystal") -> None:
    """Raise an InputError if the largest constant cannot be in GPa.

    The test is on stiffness times atomic volume, which spans a far narrower range among solids than stiffness does.
    """
    volume_per_atom = abs(np.linalg.det(crystal.primitive)) / len(crystal.positions)
    low, high = np.array(BOND_ENERGY_RANGE) * EV_PER_CUBIC_ANGSTROM / volume_per_atom
    if _may_be_molecular(crystal):
        low *= MIN_MOLECULAR_BOND_ENERGY / BOND_ENERGY_RANGE[0]
    if low <= largest <= high:
        return
    guesses = []
    for unit, in_gpa in _OTHER_UNITS.items():
        if low <= largest * in_gpa <= high:
            guesses.append(f"{unit} (multiply by {in_gpa:.4g})")
    hint = f": these may be in {' or '.join(guesses)}" if guesses else ""
    raise InputError(
        f"The largest elastic constant of {crystal.name} is {largest:.4g}, but a solid of its atomic volume "
        f"has {low:.2g} to {high:.0f} GPa. Give stiffnesses, not compliances, in GPa{hint}."
    )
