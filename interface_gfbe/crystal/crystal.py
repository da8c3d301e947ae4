"""A crystal: its lattice, sites and point group, and the cell that its indices refer to."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import FORMATS, Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe.crystal.cell import MAX_LENGTH, ROUND_OFF, parameters_of, wrapped
from interface_gfbe.crystal.sites import Sites, formula_of
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import nearest_rotation

if TYPE_CHECKING:
    from ase import Atoms
    from pymatgen.core import Structure

# Relative. Lattice parameters that symmetry makes equal may be given with this difference.
TIED_LENGTH_TOLERANCE = 1e-6
# A lattice parameter that is replaced by one larger or smaller by this factor suggests a wrong unit.
LARGE_RESCALING = 1.5
# Angstrom. The least length that may replace a lattice parameter.
MIN_PARAMETER = 0.01
# How far an entry of R R^T may lie from the identity's, for a symmetry operation R to survive a change of the cell.
ORTHOGONALITY_TOLERANCE = 1e-11
# An entry of a Cartesian rotation this near to 0, 1 or -1 is made exactly that.
ROTATION_ROUND_OFF = 10 * ROUND_OFF

_AXIS_NAMES = "abc"
# The fields of a crystal that are arrays, with the type of their entries.
_ARRAY_FIELDS = {"cell": float, "centring": int, "primitive": float, "positions": float, "rotations": float}


@dataclass(frozen=True, eq=False)
class Crystal(Saved):
    """A crystal with its symmetry imposed exactly. Lengths are in angstrom; its arrays are read-only.

    Attributes:
        name: The file's stem, or the name of a bundled structure.
        formula: Of one formula unit.
        space_group: Its number in the International Tables.
        symbol: Hermann-Mauguin symbol, in the file's setting where the file states one.
        bravais: Lattice type, such as "cF", "hR" or "oS".
        cell: (3, 3) rows that indices refer to. Right-handed, a along x, b in the xy plane.
        centring: (3, 3) integers, with ``cell = centring @ primitive``.
        primitive: (3, 3) right-handed rows that span all translations of the crystal.
        positions: (n, 3) sites, fractional in ``primitive``.
        occupancies: The fraction that each element fills, for each site.
        rotations: (k, 3, 3) Cartesian point group acting on columns, the identity first.
        notes: What the user should know about how the file was read.
        structure_axes: (3, 3) rows x, y, z of the ``Structure`` or ``Atoms`` that it was made from, written in
            the frame of ``cell``. None for a file.
    """

    name: str
    formula: str
    space_group: int
    symbol: str
    bravais: str
    cell: Array
    centring: Array
    primitive: Array
    positions: Array
    occupancies: tuple[dict[str, float], ...]
    rotations: Array
    notes: tuple[str, ...] = ()
    structure_axes: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        for name, dtype in _ARRAY_FIELDS.items():
            array: Array = np.array(getattr(self, name), dtype=dtype)
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        cell = ", ".join(f"{value:.6g}" for value in self.parameters)
        return f"<Crystal {self.name}: {self.formula}, {self.symbol} ({self.space_group}), cell {cell}>"

    @property
    def parameters(self) -> tuple[float, float, float, float, float, float]:
        """(a, b, c, alpha, beta, gamma) of ``cell``, with angles in degrees."""
        return parameters_of(self.cell)

    @property
    def hexagonal_axes(self) -> bool:
        """Whether four indices apply: a hexagonal lattice, or a rhombohedral one in its triple cell."""
        return self.bravais[0] == "h" and bool(np.allclose(self.parameters[3:], (90, 90, 120)))

    @property
    def reciprocal(self) -> Array:
        """Rows a*, b*, c* without 2 pi. The normal of (hkl) is ``hkl @ reciprocal``."""
        return np.linalg.inv(self.cell).T

    @classmethod
    def from_file(cls, path: str | Path, *, block: str | int | None = None, symprec: float | None = None) -> "Crystal":
        """Read a CIF, a POSCAR or another structure file.

        Args:
            path: The file.
            block: Which of several structures in a CIF, by name or by number from 1.
            symprec: The tolerance of the symmetry search, in angstrom. By default 0.01.
        """
        from interface_gfbe.crystal.io.files import read_sites, stem_of

        path = Path(path)
        sites = read_sites(path, block)
        try:
            return cls._from_sites(sites, stem_of(path), symprec, keep_axes=False)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_structure(
        cls, structure: "Structure | Atoms", *, symprec: float | None = None, name: str | None = None
    ) -> "Crystal":
        """Return the crystal of a pymatgen or ASE object. Charges, spins and site properties are ignored.

        Args:
            structure: A pymatgen ``Structure``, or periodic ASE ``Atoms``.
            symprec: The tolerance of the symmetry search, in angstrom. By default 0.01.
            name: What to call it in tables and messages.
        """
        from interface_gfbe.crystal.io.other_formats import sites_of_structure

        return cls._from_sites(sites_of_structure(structure), name, symprec, keep_axes=True)

    @classmethod
    def _from_sites(cls, sites: Sites, name: str | None, symprec: float | None, *, keep_axes: bool) -> "Crystal":
        """Check the sites, find their symmetry, and return the crystal that has it exactly.

        Args:
            sites: What a reader made of a file or an object.
            name: The crystal's name. By default its formula.
            symprec: The tolerance of the symmetry search in angstrom, or None for the default.
            keep_axes: Whether to record the Cartesian axes of the sites as ``structure_axes``.
        """
        from interface_gfbe.crystal.checks import checked_sites, supercell_warnings
        from interface_gfbe.crystal.symmetry import find_symmetry

        sites = checked_sites(sites)
        ideal = find_symmetry(sites, symprec)
        primitive = _primitive_cell(ideal.cell, ideal.centring)
        formula = formula_of(ideal.occupancies)
        structure_axes = None
        if keep_axes:
            to_input_frame = nearest_rotation(np.linalg.solve(ideal.cell, ideal.cell_in_input_frame))
            structure_axes = tuple(tuple(row) for row in to_input_frame.T.tolist())
        return cls(
            name=name or formula,
            formula=formula,
            space_group=ideal.space_group,
            symbol=ideal.symbol,
            bravais=ideal.bravais,
            cell=ideal.cell,
            centring=ideal.centring,
            primitive=primitive,
            positions=ideal.positions,
            occupancies=ideal.occupancies,
            rotations=_cartesian_rotations(ideal.rotations, primitive),
            notes=sites.notes + ideal.notes + supercell_warnings(sites, ideal),
            structure_axes=structure_axes,
        )

    def to_structure(self) -> "Structure":
        """Return a pymatgen ``Structure`` with all the sites of ``cell``."""
        from pymatgen.core import Lattice, Structure

        point_count = round(np.linalg.det(self.centring))
        primitive_to_cell = np.linalg.inv(self.centring)
        # The lattice points inside the cell. Their coordinates are multiples of 1 / point_count.
        translations = np.array(list(itertools.product(range(point_count), repeat=3)))
        numerators = np.rint(translations @ primitive_to_cell * point_count).astype(int) % point_count
        lattice_points = np.unique(numerators, axis=0) / point_count

        positions = wrapped((self.positions @ primitive_to_cell)[:, None] + lattice_points).reshape(-1, 3)
        species = [site for site in self.occupancies for _ in lattice_points]
        return Structure(Lattice(self.cell), species, positions)

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which ``from_dict`` turns back into the same crystal."""
        left_out = [] if self.structure_axes else ["structure_axes"]
        return {**self._head(), "format": FORMATS["crystal"], **fields_to_dict(self, skip=left_out)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Crystal":
        """Return the crystal that ``as_dict`` saved. The symmetry search is not run again."""
        with reading(saved, "crystal", "Read its structure file again."):
            crystal = fields_from_dict(cls, saved, optional=["structure_axes"])
            if not crystal._is_consistent():
                raise ValueError
        return crystal

    def _is_consistent(self) -> bool:
        """Return whether the fields fit together, as those of a damaged file may not."""
        if self.structure_axes is not None:
            axes = np.array(self.structure_axes)
            if axes.shape != (3, 3) or not np.allclose(axes @ axes.T, np.eye(3)):
                return False
        return bool(
            self.cell.shape == self.primitive.shape == self.rotations.shape[1:] == (3, 3)
            and self.positions.shape == (len(self.occupancies), 3)
            and all(np.isfinite(getattr(self, name)).all() for name in _ARRAY_FIELDS)
            and np.allclose(self.centring @ self.primitive, self.cell)
            and np.linalg.det(self.cell) > 0
        )

    def with_parameters(self, *, a: float | None = None, b: float | None = None, c: float | None = None) -> "Crystal":
        """Return the crystal with other edge lengths, and the same angles, fractional positions and symmetry.

        Args:
            a, b, c: The new lengths, in angstrom. Edges that symmetry ties change together. On hexagonal axes c/a is
                kept unless ``c`` is given. Any other edge that is not given keeps its length.
        """
        new_lengths = {axis: length for axis, length in enumerate((a, b, c)) if length is not None}
        if not new_lengths:
            return self
        old_lengths = np.linalg.norm(self.cell, axis=1)
        fractional_rotations = self.reciprocal @ self.rotations @ self.cell.T
        tied = _tied_edges(fractional_rotations)

        scale = np.ones(3)
        notes = list(self.notes)
        for axis, length in new_lengths.items():
            self._check_new_length(axis, new_lengths, tied)
            scale[tied[axis]] = length / old_lengths[axis]
            if not 1 / LARGE_RESCALING < scale[axis] < LARGE_RESCALING:
                notes.append(
                    f"{_AXIS_NAMES[axis]} = {length:g} is far from the {old_lengths[axis]:.6g} of {self.name}. "
                    "Lengths are in angstrom."
                )
        if self.hexagonal_axes and c is None:
            scale[2] = scale[0]

        cell = scale[:, None] * self.cell
        rotations = _cartesian_rotations(fractional_rotations, cell)
        if not np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), rtol=0, atol=ORTHOGONALITY_TOLERANCE):
            raise InputError(
                f"These lattice parameters break the symmetry of {self.name} ({self.symbol}) in its file's "
                "cell. Scale a, b and c by one factor, or edit the structure file."
            )
        primitive = _primitive_cell(cell, self.centring)
        return replace(self, cell=cell, primitive=primitive, rotations=rotations, notes=tuple(notes))

    def _check_new_length(self, axis: int, new_lengths: dict[int, float], tied: Array) -> None:
        """Refuse the new length of an axis if it is no length, or contradicts that of an earlier, tied axis."""
        length = new_lengths[axis]
        is_number = isinstance(length, int | float | np.integer | np.floating) and not isinstance(length, bool)
        if not is_number or not MIN_PARAMETER <= length <= MAX_LENGTH:
            raise InputError(
                f"{_AXIS_NAMES[axis]} = {length!r} cannot be a lattice parameter of {self.name}. Give a length "
                f"from {MIN_PARAMETER:g} to {MAX_LENGTH:g} angstrom."
            )
        for earlier in range(axis):
            if earlier not in new_lengths or not tied[axis, earlier]:
                continue
            if abs(new_lengths[earlier] / length - 1) > TIED_LENGTH_TOLERANCE:
                raise InputError(
                    f"{self.name} ({self.symbol}) has {_AXIS_NAMES[earlier]} = {_AXIS_NAMES[axis]} by symmetry, so "
                    f"they cannot be {new_lengths[earlier]:g} and {length:g}. Give one of them, or use a "
                    "structure file of lower symmetry."
                )


def _tied_edges(fractional_rotations: Array) -> Array:
    """Return a (3, 3) table of whether some rotation takes one edge of the cell to another, or to its opposite.

    Args:
        fractional_rotations: (k, 3, 3) point group on fractional columns, so that column j is the image of edge j.
    """
    sizes = np.abs(fractional_rotations)
    image_is_an_edge = np.isclose(sizes.sum(axis=1, keepdims=True), 1)
    return np.any(np.isclose(sizes, 1) & image_is_an_edge, axis=0)


def _primitive_cell(cell: Array, centring: Array) -> Array:
    """Return ``inv(centring) @ cell``, by way of the integer adjugate so that halves and thirds lose nothing."""
    point_count = round(np.linalg.det(centring))
    adjugate = np.rint(np.linalg.inv(centring) * point_count)
    return adjugate @ cell / point_count + 0.0  # adding zero turns -0.0 into 0.0


def _cartesian_rotations(fractional_rotations: Array, basis: Array) -> Array:
    """Return rotations (k, 3, 3) that act on fractional columns in a basis as Cartesian ones, without round-off."""
    rotations = basis.T @ fractional_rotations @ np.linalg.inv(basis.T)
    rounded = np.rint(rotations)
    return np.where(np.abs(rotations - rounded) < ROTATION_ROUND_OFF, rounded, rotations) + 0.0
