"""LAMMPS data files, by way of ASE's reader.

ASE knows six atom styles only, mixes up labelled atoms that are out of order, and refuses labels among the masses. So
it is given just the box, and the atoms in the atomic style with numeric types. The elements are assigned here.
"""

import re
from collections.abc import Callable
from io import StringIO
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.elements import HEAVIEST_ELEMENT, element
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms

# Dalton. A mass this near to an element's is that element's, but for rounding and older tables of atomic weights.
MASS_TOLERANCE = 0.05
# Dalton. A mass this near to an element's may be one of its isotopes.
ISOTOPE_SPREAD = 3.0


class _StyleLayout(NamedTuple):
    """Where the type and the first coordinate stand in a row of the Atoms section, counted from 0."""

    type: int
    x: int


class _DataSection(NamedTuple):
    """A section of a data file.

    Attributes:
        style: The word in the comment after its title, as in "Atoms # charge", or nothing.
        rows: The words of each row.
        comments: The comment after each row, or nothing.
    """

    style: str
    rows: list[list[str]]
    comments: list[str]


_ATOMIC = _StyleLayout(type=1, x=2)
_CHARGE = _StyleLayout(type=1, x=3)
_MOLECULAR = _StyleLayout(type=2, x=3)
_FULL = _StyleLayout(type=2, x=4)
# The atom styles that have each layout.
_STYLES = {
    _ATOMIC: ("atomic", "hybrid", "spin", "tdpd"),
    _CHARGE: ("charge", "dipole", "dpd", "mdpd"),
    _StyleLayout(type=1, x=4): ("body", "edpd", "ellipsoid", "peri", "sphere"),
    _StyleLayout(type=1, x=5): ("electron", "sph"),
    _MOLECULAR: ("angle", "bond", "molecular"),
    _FULL: ("amoeba", "dielectric", "full"),
    _StyleLayout(type=2, x=5): ("bpm/sphere", "line", "tri"),
    _StyleLayout(type=4, x=5): ("template",),
}
NO_SECTION = _DataSection(style="", rows=[], comments=[])

# The line that starts a section. The groups are its title and the first word of its comment.
_SECTION_TITLE = re.compile(r"\n[ \t]*([A-Z][A-Za-z0-9 ]*[a-z]s|Bodies)[ \t]*(?:#[ \t]*(\S*).*)?(?=\n)")
# A row of a section, and its comment.
_SECTION_ROW = re.compile(r"^[ \t]*([^#\s][^#\n]*)#*(.*)", re.MULTILINE)
# A row of the header: any line but the first that starts with a number, without its comment.
_HEADER_ROW = re.compile(r"\n[ \t]*([-+.0-9][^#\n]*)")


def read_lammps_data(text: str, check_count: Callable[[int], None]) -> "Atoms":
    """Return the atoms of a data file. The arguments and the result are those of ``read_with_ase``."""
    from ase.io import lammpsdata

    header, sections = split_sections(text)
    announced = re.search(r"^([0-9]+) atoms", header, re.MULTILINE)
    has_bounds = all(keyword in header for keyword in ("xlo xhi", "ylo yhi", "zlo zhi"))
    has_vectors = all(keyword in header for keyword in ("avec", "bvec", "cvec"))
    if not announced or "Atoms" not in sections or not (has_bounds or has_vectors):
        raise InputError("A LAMMPS data file needs the number of atoms, a whole box and an Atoms section. Add them.")
    check_count(int(announced[1]))
    rows = sections["Atoms"].rows
    if len(rows) != int(announced[1]) or len(set(map(len, rows))) != 1:
        whole_rows = [row for row in rows if len(row) == len(rows[0])]
        raise InputError(
            f"It announces {announced[1]} atoms but holds {len(whole_rows)} whole rows. The file may be cut short."
        )

    type_of_label = {label: int(number) for number, label in sections.get("Atom Type Labels", NO_SECTION).rows}
    columns = atom_columns(sections["Atoms"], type_of_label)
    types = [_numeric_type(row[columns.type], type_of_label) for row in rows]
    lines = [header, "Atoms", ""]
    for row, atom_type in zip(rows, types, strict=True):
        lines.append(f"{row[0]} {atom_type} {' '.join(row[columns.x : columns.x + 3])}")
    # Each type is hydrogen for the moment, since ASE would take the type for the atomic number.
    placeholders = dict.fromkeys(types, 1)
    simplified = StringIO("\n" + "\n".join(lines) + "\n")
    atoms = lammpsdata.read_lammps_data(simplified, Z_of_type=placeholders, atom_style="atomic")

    if has_vectors:  # ASE before 3.27 takes a general triclinic box for a unit cube
        atoms.cell = np.array([re.findall(rf"(.*) {axis}vec", header)[0].split() for axis in "abc"], float)
    atoms.positions -= box_corner(header)
    atoms.set_celldisp(np.zeros(3))

    symbols, notes = elements_of_types(sorted(placeholders), sections.get("Masses", NO_SECTION), type_of_label)
    atoms.symbols = [symbols[atom_type] for atom_type in atoms.arrays["type"]]
    atoms.info = {"notes": notes}
    return atoms


def split_sections(text: str) -> tuple[str, dict[str, _DataSection]]:
    """Return the header, with single spaces and without comments, and the sections by their titles."""
    head, *parts = _SECTION_TITLE.split(text + "\n")
    header = "\n".join(" ".join(row.split()) for row in _HEADER_ROW.findall(head))
    sections = {}
    for title, style, body in zip(parts[0::3], parts[1::3], parts[2::3], strict=True):
        lines = _SECTION_ROW.findall(body)
        sections[" ".join(title.split())] = _DataSection(
            style=style or "",
            rows=[row.split() for row, _ in lines],
            comments=[comment for _, comment in lines],
        )
    return header, sections


def _numeric_type(word: str, type_of_label: dict[str, int]) -> int:
    return type_of_label.get(word) or int(word)


def atom_columns(section: _DataSection, type_of_label: dict[str, int]) -> _StyleLayout:
    """Return the layout of the Atoms section, from the style that it names or else from its rows."""
    style = section.style.removesuffix("/kk")
    columns = next((layout for layout, styles in _STYLES.items() if style in styles), None)
    if columns is None:
        columns = _guess_columns(section.rows, type_of_label)
    if columns is None or len(section.rows[0]) < columns.x + 3:
        raise InputError("Its atom style cannot be told from its columns. Name it, as in 'Atoms # charge'.")
    return columns


def _guess_columns(rows: list[list[str]], type_of_label: dict[str, int]) -> _StyleLayout | None:
    """Tell the atomic, charge, molecular and full styles apart by their rows. Return None if it is none of them."""
    width = len(rows[0])
    if width > 7:
        width -= 3  # the image flags
    if width == 5:
        return _ATOMIC
    if width not in (6, 7):
        return None
    # A third column of positive whole numbers is the type, since such charges would not sum to zero.
    third_is_type = all(re.fullmatch("[1-9][0-9]*", row[2]) or row[2] in type_of_label for row in rows)
    if width == 6:
        return _MOLECULAR if third_is_type else _CHARGE
    return _FULL if third_is_type else None


def box_corner(header: str) -> Array:
    """Return the Cartesian corner of the box: its lower bounds, or else the origin of a general triclinic box."""
    lower_bounds = []
    for axis in "xyz":
        lower_bounds += re.findall(rf"(\S+) \S+ {axis}lo", header)
    if lower_bounds:
        return np.array(lower_bounds, float)
    origin = re.search("(.*) abc origin", header)
    return np.array(origin[1].split(), float) if origin else np.zeros(3)


def elements_of_types(
    types: list[int], masses: _DataSection, type_of_label: dict[str, int]
) -> tuple[dict[int, str], list[str]]:
    """Return the symbol of each numeric type, and notes on those that are in doubt.

    A type's name is its label, or else the comment after its mass.
    """
    name_of_type = {atom_type: label for label, atom_type in type_of_label.items()}
    mass_of_type = {}
    for row, comment in zip(masses.rows, masses.comments, strict=True):
        word, mass = row[:2]
        atom_type = _numeric_type(word, type_of_label)
        mass_of_type[atom_type] = float(mass)
        name_of_type.setdefault(atom_type, comment.strip())

    symbols = {}
    notes = []
    for atom_type in types:
        symbols[atom_type], doubts = element_of_mass(name_of_type.get(atom_type, ""), mass_of_type.get(atom_type))
        notes += doubts
    return symbols, notes


def element_of_mass(name: str, mass: float | None) -> tuple[str, list[str]]:
    """Return the element of a type with this name and mass, or X, and a note if it is in doubt.

    ASE would let a rough mass overrule the name. Here only one that is exactly another element's does.
    """
    from ase.data import atomic_masses, chemical_symbols

    leading_symbol = re.match(r"[A-Z][a-z]?(?![a-z])", name)
    named = element(leading_symbol[0]) if leading_symbol else None
    if mass is None or mass == 1:  # a placeholder
        return named or "X", []

    known = slice(1, HEAVIEST_ELEMENT + 1)
    mass_errors = dict(zip(chemical_symbols[known], np.abs(atomic_masses[known] - mass), strict=True))
    nearest = min(mass_errors, key=lambda symbol: mass_errors[symbol])
    is_rough = mass_errors[nearest] > MASS_TOLERANCE
    if named and (is_rough or mass_errors[named] < ISOTOPE_SPREAD):
        return named, []
    if named or is_rough:
        note = f"The mass {mass:g} was taken for {nearest}. If that is not the element, give its exact mass and symbol."
        return nearest, [note]
    return nearest, []
