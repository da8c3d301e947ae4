"""LAMMPS text dumps, a frame at a time. ASE is not used, since it refuses a dump with a typelabel column."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import (
    Kinds,
    ReadOptions,
    as_elements,
    choose_species,
    elements_from_masses,
    energy_column,
    energy_unit,
    kinds_of,
    periodic_edges,
)
from interface_gfbe.atoms.io.text_stream import CutOffError, TextStream, check_atom_count
from interface_gfbe.crystal.io.lammps_data import element_of_mass
from interface_gfbe.errors import InputError

# The endings of the columns of positions, best first: unwrapped, plain, scaled and unwrapped, and scaled.
POSITION_SUFFIXES = ("u", "", "su", "s")
# The columns that may name an atom's kind, best first.
LABEL_COLUMNS = ("element", "typelabel", "type")
# The most lines under an item before the atoms. The box has three.
MAX_ITEM_LINES = 10

_ITEM = b"ITEM:"
# The boundary of one edge: periodic, fixed, shrink-wrapped, or shrink-wrapped with a minimum, at each of its ends.
_BOUNDARY = re.compile(r"\b[pfsm]{2}\b")


@dataclass(frozen=True)
class _DumpHeader:
    """The items before a frame's atoms.

    Attributes:
        titles: The words after the name of each item, by that name.
        values: The words on the lines under each.
    """

    titles: dict[str, list[str]]
    values: dict[str, list[str]]


def dump_frames(stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions) -> Iterator[AtomFrame | None]:
    """Yield each frame, or None in place of one that is not wanted."""
    # LAMMPS states the units only once, at the top of the file.
    units = "metal"
    while stream.skip_blank_lines():
        header = _read_header(stream)
        units = header.values.get("UNITS", [units])[0]
        count = int(header.values["NUMBER OF ATOMS"][0])
        check_atom_count(count)
        try:
            if is_wanted():
                frame = _read_atoms(stream, header, count, energy_unit(units), options)
            else:
                frame = None
                stream.skip_rows(count, _ITEM)
        except CutOffError:
            # A run that was killed and then appended to its dump leaves a part of a frame in the middle.
            if not stream.next_line().startswith(_ITEM.decode()):
                raise
            stream.broken_frames += 1
            continue
        yield frame


def _read_header(stream: TextStream) -> _DumpHeader:
    """Take the lines of a frame up to the one that names the columns of its atoms."""
    header = _DumpHeader({}, {})
    name = ""
    line_count = 0
    while name != "ATOMS":
        line = " ".join(stream.line().split())
        if stream.ended_mid_line:
            raise CutOffError("It stops within the lines that begin a frame.")
        item = re.match(r"ITEM: ?(ATOMS|BOX BOUNDS|NUMBER OF \w+|\w+)(.*)", line, re.IGNORECASE)
        if item:
            name = item[1].upper()
            header.titles[name] = item[2].split()
            header.values[name] = []
            line_count = 0
        elif line and not line.startswith("#"):
            line_count += 1
            if not name or line_count > MAX_ITEM_LINES:
                raise InputError(f"It has {line[:60]!r} where an ITEM should begin. Is its number of atoms right?")
            header.values[name] += line.split()
    if "NUMBER OF ATOMS" not in header.values:
        raise InputError("A frame lacks its NUMBER OF ATOMS. Write the dump again.")
    if "BOX BOUNDS" not in header.values:
        raise InputError("It has no box. Write the dump with its ITEM: BOX BOUNDS.")
    return header


def _box(flags: list[str], numbers: list[str]) -> tuple[Array, Array]:
    """Return the (3, 3) box and its (3,) corner, from the words after and under "ITEM: BOX BOUNDS"."""
    table = np.array(numbers, dtype=float).reshape(3, -1)
    if "abc" in flags:
        # A general triclinic box has one edge in each row, and then a coordinate of its corner.
        return table[:, :3], table[:, 3]
    xy, xz, yz = table[:, 2] if table.shape[1] == 3 else (0.0, 0.0, 0.0)
    # A tilted box is given by the upright one that bounds it.
    low = table[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = table[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    box = np.diag(high - low)
    box[1, 0] = xy
    box[2, 0] = xz
    box[2, 1] = yz
    return box, low


def _read_atoms(
    stream: TextStream, header: _DumpHeader, count: int, energy_in_ev: float, options: ReadOptions
) -> AtomFrame:
    """Take the rows of a frame's atoms. ``energy_in_ev`` is the unit of its energies."""
    flags = header.titles["BOX BOUNDS"]
    cell, origin = _box(flags, header.values["BOX BOUNDS"])
    boundaries = _BOUNDARY.findall(" ".join(flags))
    stated = [boundary == "pp" for boundary in boundaries] if len(boundaries) == 3 else None
    periodic, notes = periodic_edges(stated, options)

    places = {name.casefold(): place for place, name in enumerate(header.titles["ATOMS"])}
    suffix = next((end for end in POSITION_SUFFIXES if all(axis + end in places for axis in "xyz")), None)
    if suffix is None:
        raise InputError("It lacks a column. Dump at least type x y z.")
    columns: dict[str, int | list[int]] = {"positions": [places[axis + suffix] for axis in "xyz"]}
    columns |= {name: places[name] for name in ("id", "mass") if name in places}
    if "u" not in suffix and all("i" + axis in places for axis in "xyz"):
        columns["images"] = [places["i" + axis] for axis in "xyz"]
    energy_name, energy_notes = energy_column(header.titles["ATOMS"], options)
    if energy_name is not None:
        columns["energies"] = places[energy_name.casefold()]
    labels = {name: places[name] for name in LABEL_COLUMNS if name in places}
    table = stream.table(count, columns, labels, len(header.titles["ATOMS"]), _ITEM)

    positions = table.pop("positions")
    if "s" in suffix:
        positions = positions @ cell + origin
    images = table.pop("images").astype(np.int32) if "images" in table else None
    if "u" in suffix:
        images = np.broadcast_to(np.int32(0), positions.shape)
    species, species_notes = _species(table, count, options)
    return AtomFrame(
        cell=cell,
        origin=origin,
        periodic=periodic,
        positions=positions,
        types=species.of_atom,
        species=species.names,
        ids=table["id"].astype(np.int64) if "id" in table else None,
        energies=table["energies"] * energy_in_ev if "energies" in table else None,
        timestep=int(float(header.values["TIMESTEP"][0])) if header.values.get("TIMESTEP") else None,
        notes=(*notes, *species_notes, *energy_notes),
        images=images,
    )


def _species(table: dict[str, Array], count: int, options: ReadOptions) -> tuple[Kinds, list[str]]:
    """Return the species from the first column that names elements throughout, or else from the types, and notes."""
    columns = [kinds_of(table[name]) for name in LABEL_COLUMNS if name in table]
    named = None
    for kinds in columns:
        # Without dump_modify element, LAMMPS calls every atom C.
        if named is None and (kinds.names != ("C",) or kinds is columns[-1]):
            named = as_elements(kinds)
    numbered = columns[-1] if columns and as_elements(columns[-1]) is None else None

    doubts: list[str] = []
    if "mass" in table and named is None:
        masses = kinds_of(table["mass"])
        guesses = [element_of_mass("", float(mass)) for mass in masses.names]
        doubts = [doubt for _, notes in guesses for doubt in notes]
        named, doubts = elements_from_masses(masses, [symbol for symbol, _ in guesses], doubts, options)
        numbered = numbered or masses.renamed([str(number + 1) for number in range(len(masses.names))])
    if named is None and numbered is None:
        if len(options.expected) > 1:
            raise InputError("It lacks a column. Dump at least type x y z.")
        numbered = Kinds(("1",), np.zeros(count, np.int16))
    species, notes = choose_species(named, numbered, options)
    return species, notes + doubts
