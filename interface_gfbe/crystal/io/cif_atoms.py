"""The atoms that a CIF block lists."""

import re
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.cif_block import CifBlock, CifValue
from interface_gfbe.crystal.io.elements import (
    element,
    element_of_label,
    element_of_type,
    mixture_of_type,
    names_several,
    read_formula,
)
from interface_gfbe.crystal.orbits import ListedAtom
from interface_gfbe.crystal.sites import MAX_COORDINATE, Occupancy, check_count
from interface_gfbe.errors import InputError

# An occupancy from this up to zero is that of an empty site, which a refinement has taken a little too far.
MIN_REFINED_OCCUPANCY = -0.1
# An occupancy of this or more is refused. A smaller one that is over 1 is scaled, with a note.
MAX_OCCUPANCY = 1000
# Only this many characters of a formula are read.
MAX_FORMULA_CHARACTERS = 500
# Only this many characters of a label are kept.
MAX_LABEL_CHARACTERS = 20
# The most atoms without coordinates that a note lists.
MAX_UNPLACED_SHOWN = 8
# The most notes on single atoms.
MAX_ATOM_NOTES = 3

_FRACTIONAL_TAGS = tuple(f"_atom_site_fract_{axis}" for axis in "xyz")
_CARTESIAN_TAGS = tuple(f"_atom_site_cartn_{axis}" for axis in "xyz")
_MULTIPLICITY_TAGS = ("_atom_site_symmetry_multiplicity", "_atom_site_site_symmetry_multiplicity")


class AtomList(NamedTuple):
    """The atoms of a block, without dummies and empty sites.

    Attributes:
        atoms: One for each row, or for each element of a row that gives a mixture.
        multiplicities: The multiplicity that the file states for each atom, or 0 for none.
        notes: What the user should know about rows that were left out or are in doubt.
    """

    atoms: list[ListedAtom]
    multiplicities: list[int]
    notes: list[str]


class _AtomRow(NamedTuple):
    """One row of the loop of atoms, as it is written. A missing value is empty, and a missing multiplicity is 0."""

    number: int
    label: str
    type_symbol: str
    coordinates: tuple[CifValue, ...]
    occupancy: CifValue
    calc_flag: str
    multiplicity: int

    @property
    def name(self) -> str:
        """What messages call the atom."""
        return self.label[:MAX_LABEL_CHARACTERS] or self.type_symbol[:MAX_LABEL_CHARACTERS] or f"atom {self.number}"

    @property
    def line(self) -> int:
        return self.coordinates[0].line

    @property
    def is_dummy(self) -> bool:
        """Whether it is flagged as a dummy, or is a peak of residual density such as Q1."""
        return self.calc_flag.lower() == "dum" or bool(re.fullmatch("Q[0-9]*", self.type_symbol or self.name))


def has_atoms(block: CifBlock) -> bool:
    """Return whether the block gives any coordinates."""
    for tag in _FRACTIONAL_TAGS + _CARTESIAN_TAGS:
        for column in block.columns.get(tag, []):
            if any(value.text for value in column):
                return True
    return False


def stated_formula(block: CifBlock) -> Occupancy:
    """Return the amounts in the block's own formula, or nothing if it has none that can be read."""
    return read_formula(block.text("_chemical_formula_sum")[:MAX_FORMULA_CHARACTERS])


def read_atoms(block: CifBlock, cell: Array) -> AtomList:
    """Return the atoms that a block lists, in fractional coordinates of its cell (3, 3)."""
    is_fractional = any(block.column(tag) for tag in _FRACTIONAL_TAGS)
    rows = _atom_rows(block, _FRACTIONAL_TAGS if is_fractional else _CARTESIAN_TAGS)
    matrix, shift = (np.eye(3), np.zeros(3)) if is_fractional else _cartesian_to_fractional(block, cell)
    formula = stated_formula(block)
    mixed_case = any(re.match("[A-Z][a-z]", row.label) for row in rows)

    atoms = []
    multiplicities = []
    unplaced = []
    row_notes = []
    for row in rows:
        occupancy = row.occupancy.number(f"the occupancy of {row.name}") if row.occupancy.text else 1.0
        if occupancy == 0 or row.is_dummy:
            continue
        if not any(value.text for value in row.coordinates):
            unplaced.append(row.name)
            continue
        if MIN_REFINED_OCCUPANCY <= occupancy < 0:
            row_notes.append(f"{row.name} has a negative occupancy, {occupancy:g}, and was left out.")
            continue
        if not 0 < occupancy < MAX_OCCUPANCY:
            raise InputError(
                f"Line {row.line}: the occupancy of {row.name} is {occupancy:g}. Give a number from 0 to 1."
            )
        mixture, doubts = _elements_of_row(row, formula, mixed_case=mixed_case)
        row_notes += doubts
        position = _coordinates_of_row(row) @ matrix + shift
        for name, fraction in mixture.items():
            atoms.append(ListedAtom(label=row.name, element=name, position=position, occupancy=occupancy * fraction))
            multiplicities.append(row.multiplicity)
    check_count(len(atoms))

    notes = []
    if unplaced:
        notes.append(f"Atoms with no coordinates were left out: {', '.join(unplaced[:MAX_UNPLACED_SHOWN])}.")
    notes += row_notes[:MAX_ATOM_NOTES]
    if not formula:
        notes += _label_warnings(atoms)
    return AtomList(atoms, multiplicities, notes)


def _atom_rows(block: CifBlock, coordinate_tags: tuple[str, ...]) -> list[_AtomRow]:
    """Return the rows of the loop of atoms, with the coordinates that these three tags give."""
    count = max(len(block.column(tag)) for tag in coordinate_tags)
    check_count(count)
    for tag in coordinate_tags:
        if not block.column(tag):
            raise InputError(f"The atoms have no values of {tag}. Give all three coordinates of each.")
    x, y, z = (_atom_column(block, tag, count) for tag in coordinate_tags)
    labels = _atom_column(block, "_atom_site_label", count)
    types = _atom_column(block, "_atom_site_type_symbol", count)
    occupancies = _atom_column(block, "_atom_site_occupancy", count)
    flags = _atom_column(block, "_atom_site_calc_flag", count)
    multiplicities = block.column(*_MULTIPLICITY_TAGS)

    rows = []
    for i in range(count):
        multiplicity = multiplicities[i].text if len(multiplicities) == count else ""
        row = _AtomRow(
            number=i + 1,
            label=labels[i].text,
            type_symbol=types[i].text,
            coordinates=(x[i], y[i], z[i]),
            occupancy=occupancies[i],
            calc_flag=flags[i].text,
            multiplicity=int(multiplicity) if re.fullmatch("[0-9]{1,4}", multiplicity) else 0,
        )
        rows.append(row)
    return rows


def _atom_column(block: CifBlock, tag: str, count: int) -> list[CifValue]:
    """Return a tag's value for each of ``count`` atoms. They are all empty if the tag is missing."""
    values = block.column(tag)
    if not values:
        return [CifValue("", 0)] * count
    if len(values) != count:
        raise InputError(f"Line {values[0].line}: {tag} does not have one value for each atom. Put it in their loop.")
    return values


def _cartesian_to_fractional(block: CifBlock, cell: Array) -> tuple[Array, Array]:
    """Return the matrix and shift with which Cartesian rows become fractional, as ``row @ matrix + shift``.

    Unless the block gives them, a is along x and b is in the xy plane.
    """
    for prefix in ("_atom_sites_fract_tran", "_atom_sites_fract_transf"):
        for entry_name in ("_matrix_{}{}", "_matrix[{}][{}]"):
            entries = [block.number(prefix + entry_name.format(i, j)) for i in "123" for j in "123"]
            if None not in entries:
                shift = [block.number(f"{prefix}_vector_{i}", f"{prefix}_vector[{i}]") or 0 for i in "123"]
                return np.array(entries, float).reshape(3, 3).T, np.array(shift)
    return np.linalg.inv(cell), np.zeros(3)


def _elements_of_row(row: _AtomRow, formula: Occupancy, *, mixed_case: bool) -> tuple[Occupancy, list[str]]:
    """Return the elements of a row with their fractions, and a note if it names more than were read.

    Args:
        row: The row. Its type comes before its label.
        formula: The file's formula, which settles an ambiguous label.
        mixed_case: Whether any of the file's labels is written as Fe and not as FE.
    """
    name = element_of_type(row.type_symbol) or element_of_label(row.label, formula, mixed_case=mixed_case)
    mixture = mixture_of_type(row.type_symbol)
    if not mixture:
        if name is None:
            raise InputError(
                f"Line {row.line}: cannot tell the element of {row.name}. Start its label with the element's "
                "symbol, or give that in a column _atom_site_type_symbol."
            )
        mixture = {name: 1.0}
    if len(mixture) == 1 and names_several(row.type_symbol or row.name):
        note = f"{row.name} is a site of several elements, but was read as {name}. Give each a row of its own."
        return mixture, [note]
    return mixture, []


def _coordinates_of_row(row: _AtomRow) -> Array:
    coordinates = np.array([value.number(f"a coordinate of {row.name}") for value in row.coordinates])
    if not np.abs(coordinates).max() <= MAX_COORDINATE:
        raise InputError(f"Line {row.line}: {row.name} is far outside the cell. Correct its coordinates.")
    return coordinates


def _label_warnings(atoms: list[ListedAtom]) -> list[str]:
    """Warn if a label names an element that no type does, as when only the label was edited."""
    present = {atom.element for atom in atoms}
    for atom in atoms:
        label = re.fullmatch("([A-Z][a-z])[0-9]*", atom.label)
        if label is None:
            continue
        symbol = label[1]
        # Ca1 may be a carbon, and Os1 an oxygen.
        if element(symbol) and symbol not in present and symbol[0] not in present:
            return [f"The atom labelled {atom.label} has the type {atom.element}, which was used."]
    return []
