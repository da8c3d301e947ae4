"""A list of sites made exactly symmetric, and the choice of the cell that its indices refer to.

Four cells occur here: the file's, the standard conventional one, a primitive one, and the index cell that Miller
indices refer to. A "basis" is one of them written as rows in the standard cell, so that ``basis @ standard_cell`` is
Cartesian. Rotations in a cell act on its fractional columns.

The standard cell is spglib's. ``standard_cell`` has its rows in angstrom, in the file's Cartesian frame and with the
file's noise; ``symmetrised`` removes that noise, and also turns the cell so that a is along x.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal import crystal_systems
from interface_gfbe.crystal.cell import cell_from_metric, format_numbers, parameters_of, symmetrised, wrapped
from interface_gfbe.crystal.sites import DeclaredGroup, Occupancy, Sites
from interface_gfbe.crystal.space_group_search import (
    HOW_TO_SET_SYMPREC,
    MAX_SYMPREC,
    SpaceGroupDataset,
    find_space_group,
    point_group,
    with_exact_thirds,
)
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import unit

# The origins that are special in some space group have coordinates that are multiples of one over this.
SPECIAL_ORIGIN_DENOMINATOR = 24
# Angstrom. An origin this near to a special one is made special even if the sites have no noise.
ORIGIN_ROUND_OFF = 1e-9
# A file's cell with more than this many times the volume of the standard cell is a supercell.
SUPERCELL_VOLUME_RATIO = 1.001
# The weights of a, b and c when a cell is aligned with the file's. Being unequal, they settle ties the same way
# whatever the noise.
ALIGNMENT_WEIGHTS = (1.1, 1.0, 1.3)
# Alignments that agree to this many decimals are equal.
ALIGNMENT_DECIMALS = 3
# The largest denominator with which a note writes the axes of one cell in those of another.
MAX_AXIS_DENOMINATOR = 100_000


class _CrystalFamily(NamedTuple):
    """A crystal family: its letter in a Bravais symbol, its space groups, and its holohedry's Hall number."""

    letter: str
    space_groups: range
    holohedry: int


_FAMILIES = (
    _CrystalFamily("a", crystal_systems.TRICLINIC, holohedry=2),
    _CrystalFamily("m", crystal_systems.MONOCLINIC, holohedry=57),
    _CrystalFamily("o", crystal_systems.ORTHORHOMBIC, holohedry=227),
    _CrystalFamily("t", crystal_systems.TETRAGONAL, holohedry=400),
    _CrystalFamily("h", crystal_systems.TRIGONAL_OR_HEXAGONAL, holohedry=485),
    _CrystalFamily("c", crystal_systems.CUBIC, holohedry=517),
)
_RHOMBOHEDRAL_HOLOHEDRY = 458
# A primitive basis for each centring letter of a standard setting. None of those is centred on B, and R is obverse.
_PRIMITIVE_BASES = {
    "P": np.eye(3),
    "A": np.array([[2, 0, 0], [0, 1, -1], [0, 1, 1]]) / 2,
    "C": np.array([[1, -1, 0], [1, 1, 0], [0, 0, 2]]) / 2,
    "I": np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,
    "F": np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2,
    "R": np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3,
}
# The metric of a hexagonal cell, with an arbitrary c. Only a change to other hexagonal axes keeps it.
_HEXAGONAL_METRIC = np.array([[2, -1, 0], [-1, 2, 0], [0, 0, 7]])
_NOTHING_DECLARED = DeclaredGroup(number=None, symbol=None, order=0, lattice_points=0)


@dataclass(frozen=True, eq=False)
class SymmetrisedStructure:
    """A structure with its symmetry imposed exactly. Attributes that are not listed are those of ``Crystal``.

    Attributes:
        cell: (3, 3) rows of the index cell in angstrom, with a along x and b in the xy plane.
        centring: (3, 3) integers, with ``cell = centring @ primitive_cell``.
        positions: (n, 3) the sites of one primitive cell, fractional in that cell and not in ``cell``.
        rotations: (k, 3, 3) integer point group, on fractional columns of the primitive cell.
        cell_in_input_frame: (3, 3) the rows of ``cell`` in the Cartesian frame of the sites, not made symmetric.
    """

    space_group: int
    symbol: str
    bravais: str
    cell: Array
    centring: Array
    positions: Array
    occupancies: tuple[Occupancy, ...]
    rotations: Array
    notes: tuple[str, ...]
    cell_in_input_frame: Array


def find_symmetry(sites: Sites, symprec: float | None) -> SymmetrisedStructure:
    """Search the sites for their space group, impose it exactly, and choose the cell for indices.

    Args:
        sites: The sites, on right-handed axes.
        symprec: The tolerance of the search in angstrom, or None to have one chosen.
    """
    notes: list[str] = []
    if symprec is None:
        sites, notes = with_exact_thirds(sites)
    dataset, tolerance_notes = find_space_group(sites, symprec)
    notes += tolerance_notes
    symbol = dataset.international
    bravais = _bravais_symbol(dataset)
    standard_rotations = point_group(dataset.hall_number)
    standard_positions, occupancies = _primitive_sites(sites, dataset)

    declared = sites.declared or _NOTHING_DECLARED
    if declared.number not in (None, 1, dataset.number):
        stated = f"{declared.symbol} ({declared.number})" if declared.symbol else declared.number
        notes.append(
            f"The file states space group {stated}, but its atoms have {symbol} ({dataset.number}), which is used."
        )
    lattice_points = len(sites.positions) // len(standard_positions)  # in the file's cell
    operation_count = lattice_points * len(standard_rotations)
    as_declared = declared.lattice_points == lattice_points and declared.order == operation_count
    index_basis, cell_note = _index_basis(sites, dataset, bravais, as_declared=as_declared)
    if cell_note:
        notes.append(cell_note)
    # Where indices refer to the file's cell, the symbol of the file's setting is the one that describes it.
    keeps_file_cell = cell_note is None or (as_declared and lattice_points > 1)  # the first two cases of _index_basis
    if keeps_file_cell and as_declared and declared.number == dataset.number:
        symbol = declared.symbol or symbol

    standard_cell = dataset.standard_cell(sites.cell)
    ideal_cell = index_basis @ symmetrised(standard_cell, standard_rotations)
    primitive_basis = _primitive_basis_for(index_basis, dataset, bravais)
    to_primitive = np.linalg.inv(primitive_basis)  # takes fractional rows from the standard cell to the primitive
    return SymmetrisedStructure(
        space_group=dataset.number,
        symbol=symbol,
        bravais=bravais,
        cell=cell_from_metric(ideal_cell @ ideal_cell.T),
        centring=np.rint(index_basis @ to_primitive).astype(int),
        positions=wrapped(standard_positions @ to_primitive),
        occupancies=occupancies,
        rotations=np.rint(to_primitive.T @ standard_rotations @ primitive_basis.T).astype(int),
        notes=tuple(notes),
        cell_in_input_frame=index_basis @ standard_cell,
    )


def _family_of(space_group: int) -> _CrystalFamily:
    return next(family for family in _FAMILIES if space_group in family.space_groups)


def _bravais_symbol(dataset: SpaceGroupDataset) -> str:
    """Return the lattice type, such as "cF". A lattice that is centred on one side has the letter S."""
    centring = dataset.international[0]
    return _family_of(dataset.number).letter + ("S" if centring in "AC" else centring)


def _standard_primitive_basis(dataset: SpaceGroupDataset) -> Array:
    return _PRIMITIVE_BASES[dataset.international[0]]


def _primitive_basis_for(index_basis: Array, dataset: SpaceGroupDataset, bravais: str) -> Array:
    """Return the primitive basis that goes with the index cell, which is that cell itself if it is primitive."""
    primitive_basis = _standard_primitive_basis(dataset)
    if np.isclose(np.linalg.det(index_basis), np.linalg.det(primitive_basis)):
        return index_basis
    if bravais[1] in "IF" and np.allclose(index_basis @ index_basis.T, np.eye(3)):
        return primitive_basis @ index_basis  # the usual vectors, on the axes that the user sees
    return primitive_basis


def _primitive_sites(sites: Sites, dataset: SpaceGroupDataset) -> tuple[Array, tuple[Occupancy, ...]]:
    """Return the exactly symmetric sites of one primitive cell, in the file's order and from the file's origin.

    Returns:
        Their fractional positions (m, 3) in the standard cell, and their occupancies.
    """
    standard_cell = dataset.standard_cell(sites.cell)
    primitive_basis = _standard_primitive_basis(dataset)
    _, first_in_standard_cell = np.unique(dataset.std_mapping_to_primitive, return_index=True)
    _, first_in_file = np.unique(dataset.mapping_to_primitive, return_index=True)
    ideal = dataset.std_positions[first_in_standard_cell]

    # How far each site of the file lies from its ideal place, modulo lattice translations.
    actual = sites.positions @ dataset.transformation_matrix.T + dataset.origin_shift
    errors = (actual - ideal[dataset.mapping_to_primitive]) @ np.linalg.inv(primitive_basis)
    errors = (errors - np.rint(errors)) @ primitive_basis
    # The mean error is a shift of the origin, and the rest is noise.
    mean_error = errors.mean(axis=0)
    origin = dataset.origin_shift - mean_error
    noise = np.linalg.norm((errors - mean_error) @ standard_cell, axis=1).max()
    if noise > 2 * MAX_SYMPREC:
        raise InputError(f"The symmetry found does not fit the atoms. Try a smaller {HOW_TO_SET_SYMPREC}.")

    # An origin that is special to within the noise is made exactly so.
    special_origin = np.rint(origin * SPECIAL_ORIGIN_DENOMINATOR) / SPECIAL_ORIGIN_DENOMINATOR
    distances = np.abs(origin - special_origin) * np.linalg.norm(standard_cell, axis=1)
    origin = np.where(distances <= noise + ORIGIN_ROUND_OFF, special_origin, origin)

    file_order = np.argsort(first_in_file)
    occupancies = tuple(dict(sites.occupancies[site]) for site in first_in_file[file_order])
    return ideal[file_order] - origin, occupancies


def _index_basis(
    sites: Sites, dataset: SpaceGroupDataset, bravais: str, *, as_declared: bool
) -> tuple[Array, str | None]:
    """Choose the cell that indices refer to.

    It is the file's if that is conventional, or if it is a centred cell of the space group that the file states, as
    for F-1. Otherwise it is the standard one.

    Args:
        sites: The file's sites.
        dataset: Their space group.
        bravais: Their lattice type.
        as_declared: Whether the file states as many operations and lattice points as were found.

    Returns:
        The cell as rows in the standard cell, and a note for the user unless the choice goes without saying.
    """
    primitive_basis = _standard_primitive_basis(dataset)
    # The file's edges are lattice vectors, so in the primitive cell they can be rounded to integers.
    file_basis = np.rint(dataset.transformation_matrix.T @ np.linalg.inv(primitive_basis)) @ primitive_basis
    lattice_points = round(np.linalg.det(file_basis) / np.linalg.det(primitive_basis))
    rotations = point_group(dataset.hall_number)
    if _is_conventional(file_basis, bravais, rotations):
        return file_basis, None
    if as_declared and lattice_points > 1:
        return file_basis, (
            f"Indices refer to the file's own centred cell, as its space group does. The standard {bravais} "
            f"cell differs: {_format_axes(np.linalg.inv(file_basis))} in the file's axes."
        )

    standard_cell = dataset.standard_cell(sites.cell)
    holohedry = _RHOMBOHEDRAL_HOLOHEDRY if bravais == "hR" else _family_of(dataset.number).holohedry
    basis = _aligned_standard_basis(standard_cell, sites.cell, holohedry)
    if np.linalg.det(file_basis) > SUPERCELL_VOLUME_RATIO:
        kind = "a supercell"
    elif lattice_points == 1 and bravais[1] != "P":
        kind = "a primitive cell"
    else:
        kind = "not a conventional cell"
    parameters = parameters_of(basis @ symmetrised(standard_cell, rotations))
    return basis, (
        f"The file's cell is {kind} of its {bravais} lattice. Indices refer to the standard conventional "
        f"cell ({format_numbers(parameters)}), which has "
        f"{_format_axes(basis @ np.linalg.inv(file_basis))} in the file's axes."
    )


def _is_conventional(basis: Array, bravais: str, rotations: Array) -> bool:
    """Return whether a cell is conventional in some setting.

    Args:
        basis: (3, 3) the cell, as rows in the standard cell.
        bravais: The lattice type.
        rotations: (k, 3, 3) the point group in the standard cell.
    """
    relative_volume = abs(np.linalg.det(basis))
    rotations_in_cell = np.linalg.inv(basis.T) @ rotations @ basis.T
    if bravais == "hR" and np.isclose(relative_volume, 1 / 3):
        # On rhombohedral axes the threefold axis takes each edge to the next.
        cyclic_permutation = np.roll(np.eye(3), 1, axis=0)
        return any(np.allclose(rotation, cyclic_permutation) for rotation in rotations_in_cell)
    if not np.isclose(relative_volume, 1):
        return False
    # Only the cells of a centred monoclinic lattice, such as C and I, may differ by a centring vector.
    if bravais != "mS" and not np.allclose(basis, np.rint(basis)):
        return False

    family = bravais[0]
    if family == "a":
        return True
    if family == "m":
        # If the unique axis is one edge and the others are normal to it, all rotations are diagonal.
        return bool(np.allclose(rotations_in_cell * (1 - np.eye(3)), 0))
    # An integer basis that keeps the unit metric only reorders or reverses the standard axes.
    metric = _HEXAGONAL_METRIC if family == "h" else np.eye(3)
    return bool(np.allclose(basis @ metric @ basis.T, metric))


def _aligned_standard_basis(standard_cell: Array, file_cell: Array, holohedry: int) -> Array:
    """Return, of the equivalent standard cells, the one whose axes point most nearly along the file's.

    Args:
        standard_cell: (3, 3) Cartesian rows.
        file_cell: (3, 3) Cartesian rows in the same frame.
        holohedry: The Hall number of the lattice's own symmetry, whose rotations give the equivalent cells.
    """
    bases = np.array([rotation.T for rotation in point_group(holohedry) if np.linalg.det(rotation) > 0])
    cosines = np.sum(unit(bases @ standard_cell) * unit(file_cell), axis=2)
    return bases[np.argmax(np.round(cosines @ ALIGNMENT_WEIGHTS, ALIGNMENT_DECIMALS))]


def _format_axes(rows: Array) -> str:
    """Return three rows as "a = [1/2 1/2 0], b = ...", for a note."""
    axes = []
    for name, row in zip("abc", rows, strict=True):
        fractions = [str(Fraction(entry).limit_denominator(MAX_AXIS_DENOMINATOR)) for entry in row]
        axes.append(f"{name} = [{' '.join(fractions)}]")
    return ", ".join(axes)
