"""Which element each atom of a file is, and which of its columns holds the atoms' energies."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.elements import element
from interface_gfbe.errors import InputError

# The most kinds of atom in a frame. Some files give each grain a type of its own.
MAX_TYPES = 30_000
# One kcal/mol, the energy of LAMMPS's real units, in eV.
EV_PER_KCAL_MOL = 0.0433641
# Those of LAMMPS's units in which lengths are in angstrom, with their energy in eV.
ENERGY_UNITS = {"metal": 1.0, "real": EV_PER_KCAL_MOL}

# The usual names of a column of potential energies, in lower case, once c_ or the like and all underscores are gone.
_ENERGY_NAME = re.compile(
    r"(my|atom|atomic|peratom|local|site|ave|avg)?"
    r"(pe|epot|pot|eng|poteng|(pot|potential)?energ(y|ies))"
    r"(atom|peratom|all|[0-9])?|peratom|eatoms?"
)


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file of atoms.

    Attributes:
        elements: The element of each type number, as {"1": "Cu"}. It overrules what the file says.
        periodic: Whether the box repeats along each edge. It overrules the file too.
        energy_column: The name of the column of potential energies. By default one with a usual name is taken.
        reads_energies: False if the file's energies are not wanted.
        expected: The elements that the file should hold, if known. A rough mass is then taken for no other.
    """

    elements: Mapping[str, str] = field(default_factory=dict)
    periodic: tuple[bool, bool, bool] | None = None
    energy_column: str | None = None
    reads_energies: bool = True
    expected: tuple[str, ...] = ()


class Kinds(NamedTuple):
    """A column that takes few values: the name of each, and (n,) each atom's index among those."""

    names: tuple[str, ...]
    of_atom: Array

    def renamed(self, names: Sequence[str]) -> "Kinds":
        """Return these kinds under new names. Kinds that get the same name become one."""
        distinct = tuple(dict.fromkeys(names))
        new_index = np.array([distinct.index(name) for name in names], np.int16)
        return Kinds(distinct, new_index[self.of_atom])


def kinds_of(column: Array) -> Kinds:
    """Return the kinds in a column of labels or of numbers. Whole numbers come first, in their order."""
    # Labels of eight bytes are sorted far faster as integers.
    keys = column.view(np.uint64) if column.dtype == "S8" else column
    distinct = np.unique(keys)
    if len(distinct) > MAX_TYPES:
        raise InputError(f"It has {len(distinct)} kinds of atom, and the limit is {MAX_TYPES}. Is a column misnamed?")
    values = distinct.view(column.dtype).tolist()
    names = [value.decode("latin-1") if isinstance(value, bytes) else str(value) for value in values]
    names = [re.sub(r"^0*([0-9]+)(\.0*)?$", r"\1", name.strip("\"'")) for name in names]
    in_order = sorted(set(names), key=lambda name: (0, int(name), "") if name.isdecimal() else (1, 0, name))
    place_of = {name: place for place, name in enumerate(in_order)}
    new_index = np.array([place_of[name] for name in names], np.int16)
    return Kinds(tuple(in_order), new_index[np.searchsorted(distinct, keys)])


def leading_element(label: str) -> str | None:
    """Return the element whose symbol a label such as "Cu_top" begins with, if any."""
    return element(re.split("[^A-Za-z]", label)[0])


def as_elements(kinds: Kinds, element_of: Callable[[str], str | None] = leading_element) -> Kinds | None:
    """Return kinds named by their elements, or None unless each of their labels names one."""
    symbols = [element_of(name) for name in kinds.names]
    return kinds.renamed([str(symbol) for symbol in symbols]) if all(symbols) else None


def choose_species(named: Kinds | None, numbered: Kinds | None, options: ReadOptions) -> tuple[Kinds, list[str]]:
    """Return the species of a frame, as ``AtomFrame`` has them, and notes.

    Args:
        named: The atoms' elements, if the file tells them.
        numbered: Their types, if it has those. Types that are words are counted from 1 in the order of the alphabet.
        options: The user's.
    """
    if named is not None and not options.elements:
        return named, []
    if numbered is None:
        assert named is not None
        raise InputError(
            f"It names its elements ({', '.join(named.names)}), and has no type numbers. Leave out --elements."
        )

    notes = []
    if not all(name.isdecimal() for name in numbered.names):
        numbers = [str(number) for number in range(1, len(numbered.names) + 1)]
        listed = ", ".join(f"{number} = {name}" for number, name in zip(numbers, numbered.names, strict=True))
        notes.append(f"The file's labels are not all elements, and were counted as the types {listed}.")
        numbered = numbered.renamed(numbers)
    if not options.elements:
        return numbered, notes

    for number in numbered.names:
        if number not in options.elements:
            raise InputError(
                f"It has atoms of type {number}, for which --elements names no element. Name one for each type, as in "
                "--elements Cu,Cu,Ni."
            )
    return numbered.renamed([options.elements[number] for number in numbered.names]), notes


def elements_from_masses(
    kinds: Kinds, symbols: Sequence[str], doubts: list[str], options: ReadOptions
) -> tuple[Kinds | None, list[str]]:
    """Return kinds named by the elements that their masses suggest, and notes. None if those cannot be used.

    Args:
        kinds: The atoms' types or masses.
        symbols: The element of each kind, or X.
        doubts: Notes on those that are only guesses from a rough mass.
        options: The user's.
    """
    is_unexpected = bool(doubts and options.expected) and not set(symbols) <= set(options.expected)
    if "X" in symbols or is_unexpected or options.elements:
        return None, []
    return kinds.renamed(symbols), doubts


def energy_column(names: Sequence[str], options: ReadOptions) -> tuple[str | None, list[str]]:
    """Return which of a file's columns holds the atoms' potential energies, if any, and a note that says so."""
    if options.energy_column is not None:
        for name in names:
            if name.casefold() == options.energy_column.casefold():
                return name, []
        listed = f"Its columns are {' '.join(names)}." if names else "Leave out --energy-column."
        raise InputError(f"It has no column {options.energy_column}. {listed}")
    for name in names if options.reads_energies else ():
        if _ENERGY_NAME.fullmatch(re.sub("^[cvfd]_|_", "", name.casefold())):
            note = f"The column {name} was taken for the atoms' potential energies. --energy-column names another."
            return name, [note]
    return None, []


def energy_unit(units: str) -> float:
    """Return the energy of a style of LAMMPS's units in eV. A style whose lengths are not angstrom is refused."""
    if units not in ENERGY_UNITS:
        raise InputError(f"It is in LAMMPS's {units[:20]} units. Convert its lengths to angstrom, as metal units have.")
    return ENERGY_UNITS[units]


def periodic_edges(stated: Sequence[bool] | None, options: ReadOptions) -> tuple[tuple[bool, bool, bool], list[str]]:
    """Return along which edges a box repeats, from what its file states, if anything. Also return any note."""
    if options.periodic is not None:
        return options.periodic, []
    if stated is None:
        note = (
            "The file does not say along which edges its box repeats, so all three were taken to. "
            "If its ends are free, say so, as in --periodic xy."
        )
        return (True, True, True), [note]
    along_a, along_b, along_c = map(bool, stated)
    return (along_a, along_b, along_c), []
