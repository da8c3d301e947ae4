"""Atoms from a LAMMPS data file, extended XYZ or a CONTCAR, or a text dump. Of many frames, the last is read."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import decode, read_unpacked
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.io.ase_text import read_with_ase
from interface_gfbe.crystal.io.elements import element
from interface_gfbe.crystal.io.poscar import looks_like_poscar
from interface_gfbe.errors import InputError

# The most bytes of a file of atoms, once it is unpacked.
MAX_DUMP_BYTES = 4_000_000_000
# What messages call such a file.
FILE_DESCRIPTION = "file of atoms"
# A pattern that gives each format away. They are tried in this order, and a POSCAR has none.
FORMAT_PATTERNS = {"dump": r"ITEM:\s+NUMBER", "lammps-data": r"xlo\s+xhi|\savec\b", "extxyz": r"(?i)lattice\s*="}
# The characters at the start of a file in which those are looked for.
HEADER_CHARACTERS = 100_000
# Angstrom: a larger coordinate comes from a run that blew up.
MAX_COORDINATE = 1e7
# Angstrom: a box with a shorter edge is in other units, or other axes.
MIN_BOX_EDGE = 0.5
# Angstrom: the most that a may have off x, and b off the xy plane.
BOX_AXES_TOLERANCE = 1e-4
# The endings of a dump's columns of positions, best first: plain, unwrapped, scaled, and scaled and unwrapped.
POSITION_SUFFIXES = ("", "u", "s", "su")
# The columns of a dump that tell the species, best first.
SPECIES_COLUMNS = ("element", "typelabel", "type")


class _AtomsAsRead(NamedTuple):
    """What a file says of its atoms.

    Attributes:
        box: (3, 3) rows.
        positions: (n, 3), from the box's corner.
        labels: The (n,) columns that may tell the species, best first.
    """

    box: Array
    positions: Array
    labels: list[Array]


def _leading_element(label: object) -> str | None:
    """Return the element whose symbol a label such as "Cu_top" begins with, if any."""
    return element(re.split("[^A-Za-z]", str(label))[0])


def _types_from_labels(columns: Sequence[Array], species: Sequence[str]) -> Array:
    """Return each atom's index in ``species``.

    The first column that names elements throughout is used. If none does, the last is, which may number the species.
    """
    for column in columns:
        labels, label_of_atom = np.unique(column, return_inverse=True)
        elements = [_leading_element(label) for label in labels]
        # Without dump_modify element, LAMMPS calls every atom C.
        if all(elements) and elements != ["C"]:
            break
    names = [symbol or str(label) for symbol, label in zip(elements, labels, strict=True)]

    index_of = {}
    for index, symbol in enumerate(species):
        index_of[symbol] = index
        index_of[str(index + 1)] = index
    for name in names:
        if name not in index_of:
            known = ", ".join(f"{number} = {symbol}" for number, symbol in enumerate(species, 1))
            raise InputError(f"It has atoms of type {name[:20]}, but the cell has only {known}. Is it of this cell?")
    return np.array([index_of[name] for name in names], dtype=np.int16)[label_of_atom]


def _read_by_ase(text: str, ase_format: str, species: Sequence[str]) -> _AtomsAsRead:
    """Return the atoms of a data file, extended XYZ or a POSCAR."""
    atoms = read_with_ase(text, ase_format, last=True)
    symbols = atoms.get_chemical_symbols()
    labels = [np.array(symbols)]
    if "type" in atoms.arrays:
        # An element that is only a guess from a rough mass counts for less than the type, unless the cell has it.
        if atoms.info["notes"] and not set(symbols) <= set(species):
            labels = []
        labels.append(atoms.arrays["type"])
    return _AtomsAsRead(atoms.cell.array, atoms.positions, labels)


def _dump_box(section: str) -> tuple[Array, Array]:
    """Return the (3, 3) box and its (3,) corner, from the text that follows "ITEM: BOX BOUNDS"."""
    flags, _, numbers = section.partition("\n")
    table = np.array(numbers.split(), dtype=float).reshape(3, -1)
    if "abc" in flags:
        # A general triclinic box has one edge in each row, and then a coordinate of its corner.
        return table[:, :3], table[:, 3]
    xy, xz, yz = table[:, 2] if "xy" in flags else (0.0, 0.0, 0.0)
    # A tilted box is given by the upright one that bounds it.
    low = table[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = table[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    box = np.diag(high - low)
    box[1, 0] = xy
    box[2, 0] = xz
    box[2, 1] = yz
    return box, low


def _position_suffix(column_names: Sequence[str]) -> str | None:
    """Return the ending of the best complete set of position columns, or None if there is no such set."""
    for suffix in POSITION_SUFFIXES:
        if all(axis + suffix in column_names for axis in "xyz"):
            return suffix
    return None


def _read_dump(text: str, species: Sequence[str]) -> _AtomsAsRead:
    """Return the last frame of a LAMMPS text dump. ASE is not used, since it refuses a dump with a typelabel column."""
    frame_starts = list(re.finditer(r"ITEM:\s+NUMBER\s+OF\s+ATOMS", text))
    frame = text[frame_starts[-1].end() :]
    count_section, box_section, atoms_section = re.split(r"ITEM:\s+(?:BOX\s+BOUNDS|ATOMS)", frame, maxsplit=2)
    box, corner = _dump_box(box_section)

    header, *rows = filter(str.strip, atoms_section.split("\n"))
    count = int(count_section)
    if not 0 < count <= len(rows):
        raise InputError(f"It announces {count} atoms but holds {len(rows)}. If a run is still writing it, wait.")
    rows = rows[:count]

    column_names = header.casefold().split()
    suffix = _position_suffix(column_names)
    species_columns = [column_names.index(name) for name in SPECIES_COLUMNS if name in column_names]
    if suffix is None or (not species_columns and len(species) > 1):
        raise InputError("It lacks a column. Dump at least type x y z.")
    if len(rows[-1].split()) < len(column_names):
        raise InputError("Its last line is cut short. If a run is still writing it, wait.")

    coordinates = np.loadtxt(rows, usecols=[column_names.index(axis + suffix) for axis in "xyz"], ndmin=2)
    is_scaled = "s" in suffix
    positions = coordinates @ box if is_scaled else coordinates - corner
    if species_columns:
        labels = list(np.loadtxt(rows, usecols=species_columns, dtype="U8", ndmin=2).T)
    else:
        labels = [np.ones(count, int)]
    return _AtomsAsRead(box, positions, labels)


def _read_text(path: Path) -> str:
    """Return a file's text, with the no-break spaces and minus signs of a word processor made plain."""
    raw = read_unpacked(path, FILE_DESCRIPTION, MAX_DUMP_BYTES)
    return decode(raw, path, FILE_DESCRIPTION).replace("\u00a0", " ").replace("\u2212", "-")


def _format_of(text: str, path: Path) -> str:
    """Return "dump", or ASE's name for the format of the text."""
    for name, pattern in FORMAT_PATTERNS.items():
        if re.search(pattern, text[:HEADER_CHARACTERS]):
            return name
    if looks_like_poscar(text):
        return "vasp"
    raise InputError(f"{path} is not a LAMMPS text dump or data file, extended XYZ or a CONTCAR. Save it as one.")


def read_atoms(path: Path, species: Sequence[str], periodic: bool) -> Snapshot:
    """Return the atoms in a file, whose format is told from its content.

    Args:
        path: The file, which may be compressed.
        species: The elements of the cell that it should be of. They are the types 1, 2, ... of LAMMPS.
        periodic: Whether that cell repeats along c too.

    Raises:
        InputError: If the file is damaged, or is not of such a cell.
    """
    text = _read_text(path)
    file_format = _format_of(text, path)
    try:
        if file_format == "dump":
            box, positions, labels = _read_dump(text, species)
        else:
            box, positions, labels = _read_by_ase(text, file_format, species)
        types = _types_from_labels(labels, species)
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path} is incomplete or damaged ({str(error)[:80]}). Write it again.") from None

    # NaN fails these comparisons too.
    if not (np.abs(box).max() < MAX_COORDINATE and np.abs(positions).max() < MAX_COORDINATE):
        raise InputError(f"{path} holds numbers that are not finite, or huge. Did its run blow up?")
    if np.diag(box).min() < MIN_BOX_EDGE or np.abs(np.triu(box, 1)).max() > BOX_AXES_TOLERANCE:
        raise InputError(f"The box of {path} needs a along x and b in the xy plane, in angstrom, as it was built.")
    return Snapshot(np.tril(box), positions, types, tuple(species), periodic)
