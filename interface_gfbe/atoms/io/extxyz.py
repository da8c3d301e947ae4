"""Extended XYZ files, a frame at a time. ASE makes Python objects of every row, and fails on a cut-off file."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import (
    Kinds,
    ReadOptions,
    as_elements,
    choose_species,
    energy_column,
    kinds_of,
    periodic_edges,
)
from interface_gfbe.atoms.io.text_stream import CutOffError, TextStream, check_atom_count
from interface_gfbe.crystal.io.elements import HEAVIEST_ELEMENT, element_of_type
from interface_gfbe.crystal.io.extxyz import comment_keys
from interface_gfbe.errors import InputError

DEFAULT_PROPERTIES = "species:S:1:pos:R:3"
# The properties that may tell an atom's kind.
LABEL_PROPERTIES = ("z", "numbers", "species", "element", "type")
# The keys of a frame that may number its step.
STEP_KEYS = ("timestep", "step")

# One entry of the Properties: its name, the letter of its type, and its number of columns.
_PROPERTY = re.compile(r"([^:]+):([A-Za-z]):([0-9]{1,3})")


def xyz_frames(stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions) -> Iterator[AtomFrame | None]:
    """Yield each frame, or None in place of one that is not wanted."""
    while stream.skip_blank_lines():
        count_line = stream.line().strip()
        if not count_line.isdecimal():
            raise InputError(f"It has {count_line[:60]!r} where a frame should begin. Is its number of atoms right?")
        count = int(count_line)
        check_atom_count(count)
        keys = comment_keys(stream.line())
        if stream.ended_mid_line:
            raise CutOffError("It stops within the lines that begin a frame.")
        if "lattice" not in keys:
            raise InputError(
                'It has no box. Give it on the second line of each frame, as Lattice="ax ay az bx by bz cx cy cz".'
            )
        if is_wanted():
            yield _read_atoms(stream, keys, count, options)
        else:
            stream.skip_rows(count)
            yield None


def _read_atoms(stream: TextStream, keys: dict[str, str], count: int, options: ReadOptions) -> AtomFrame:
    """Take the rows of a frame whose second line has these keys."""
    places = {}
    scalars = []
    width = 0
    for name, letter, size in _PROPERTY.findall(keys.get("properties", DEFAULT_PROPERTIES)):
        places[name.lower()] = width
        width += int(size)
        if letter in "Rr" and size == "1":
            scalars.append(name)
    labels = {name: places[name] for name in LABEL_PROPERTIES if name in places}
    if "pos" not in places or not labels:
        raise InputError("Its Properties lack species or pos. Export the elements and positions too.")

    columns: dict[str, int | list[int]] = {"positions": [places["pos"] + axis for axis in range(3)]}
    if "id" in places:
        columns["id"] = places["id"]
    energy_name, energy_notes = energy_column(scalars, options)
    if energy_name is not None:
        columns["energies"] = places[energy_name.lower()]
    table = stream.table(count, columns, labels, width)

    species, species_notes = _species(table, options)
    # The format says that a box repeats along every edge unless pbc is given.
    flags = [word[0] in "Tt1" for word in keys.get("pbc", "T").split()]
    periodic, _ = periodic_edges(flags * 3 if len(flags) == 1 else flags, options)
    steps = [keys[key] for key in STEP_KEYS if keys.get(key, "").isdecimal()]
    return AtomFrame(
        cell=np.array(keys["lattice"].split(), float).reshape(3, 3),
        origin=np.array(keys.get("origin", "0 0 0").split(), float).reshape(3),
        periodic=periodic,
        positions=table["positions"],
        types=species.of_atom,
        species=species.names,
        ids=table["id"].astype(np.int64) if "id" in table else None,
        energies=table.get("energies"),
        timestep=int(steps[0]) if steps else None,
        notes=(*species_notes, *energy_notes),
    )


def _of_atomic_number(label: str) -> str | None:
    import gemmi

    return gemmi.Element(int(label)).name if label.isdecimal() and 0 < int(label) <= HEAVIEST_ELEMENT else None


def _element_of_species(label: str) -> str | None:
    """Return the element of a species such as Fe2+ or Cu1. A word such as "bulk" or "Type_1" names none."""
    return None if re.match("[A-Za-z][a-z]{2}", label) else element_of_type(label)


def _species(table: dict[str, Array], options: ReadOptions) -> tuple[Kinds, list[str]]:
    """Return the species from the first property that names elements throughout, or else from the types, and notes."""
    named = None
    numbered = None
    for name in LABEL_PROPERTIES:
        if name in table:
            kinds = kinds_of(table[name])
            elements = as_elements(kinds, _of_atomic_number if name in ("z", "numbers") else _element_of_species)
            named = named or elements
            numbered = kinds if elements is None else numbered

    notes = []
    # Numbers in place of symbols are LAMMPS types if they count from 1, and otherwise atomic numbers.
    if named is None and numbered and "type" not in table and "1" not in numbered.names and not options.elements:
        named = as_elements(numbered, _of_atomic_number)
        if named is not None:
            notes.append(f"Its species were taken for atomic numbers: {' '.join(named.names)}.")
    species, more_notes = choose_species(named, numbered, options)
    return species, notes + more_notes
