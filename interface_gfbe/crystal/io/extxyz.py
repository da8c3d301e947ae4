"""Extended XYZ files, by way of ASE's reader.

ASE wants the keys in one letter case, refuses species such as Fe2+, and names no faulty line. So one frame is checked
here and passed on under a new header, in which the species are plain text, and the elements are assigned afterwards.
"""

import re
from collections.abc import Callable
from io import StringIO
from typing import TYPE_CHECKING

import numpy as np

from interface_gfbe.crystal.io.elements import HEAVIEST_ELEMENT, element_of_type
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms

# The two lines that start a frame: its number of atoms, and a comment with a lattice.
_FRAME_HEADER = re.compile(r"^[ \t]*(?P<count>[0-9]+)[ \t]*\n(?P<comment>.*\blattice\s*=.*)\n", re.M | re.I)
# key=value, where the value is in quotes, in double or single square brackets, or one word.
_KEY_VALUE = re.compile(r"""(\w+)\s*=\s*("[^"]*"|'[^']*'|\[\s*\[.*?\]\s*\]|\[.*?\]|\S+)""")
# One entry of the Properties: its name, the letter of its type, and its number of columns.
_PROPERTY = re.compile(r"([^:]+):([a-z]):([0-9]{1,3})")
_DEFAULT_PROPERTIES = "species:S:1:pos:R:3"
# The name and type under which ASE is given each property that is used.
_USED_PROPERTIES = {
    "species": "label:S",
    "element": "label:S",
    "z": "Z:I",
    "numbers": "Z:I",
    "pos": "pos:R",
    "type": "kind:S",
}


def read_extxyz(text: str, check_count: Callable[[int], None], *, last: bool) -> "Atoms":
    """Return the atoms of the first or last frame. The arguments and the result are those of ``read_with_ase``."""
    from ase.io.extxyz import read_xyz

    headers = list(_FRAME_HEADER.finditer(text + "\n"))
    if not headers:
        raise InputError(
            "An XYZ file needs the number of atoms on its first line and the cell on its second, as "
            'Lattice="ax ay az bx by bz cx cy cz". Add the cell, or give a CIF or POSCAR.'
        )
    header = headers[-1] if last else headers[0]
    count = int(header["count"])
    check_count(count)
    comment_line = text.count("\n", 0, header.start()) + 2
    keys = comment_keys(header["comment"])
    properties, column_count = _properties_for_ase(keys.get("properties", _DEFAULT_PROPERTIES), comment_line)

    rows = text[header.end() :].split("\n")
    # The empty row that is added is found too short if the file ends early.
    for number, row in enumerate([*rows, ""][:count], 1):
        if len(row.split()) < column_count:
            raise InputError(
                f"Line {comment_line + number} should give the element and position of atom {number} of "
                f"{count}. The file may be cut short; otherwise correct the line."
            )
    frame = [str(count), f'Lattice="{keys["lattice"]}" Properties={properties}', *rows[:count]]
    atoms = next(read_xyz(StringIO("\n".join(frame) + "\n"), 0))
    atoms.positions -= np.array(keys.get("origin", "0 0 0").split(), float)

    notes = []
    if not last and any(row.strip() for row in rows[count:]):
        notes.append("The file goes on after its first frame. Only that was read.")
    notes += _assign_elements(atoms)
    atoms.info = {"notes": notes}
    return atoms


def comment_keys(comment: str) -> dict[str, str]:
    """Return the keys of a frame's second line in lower case, with values free of quotes, brackets and commas."""
    return {key.lower(): re.sub(r"""["'\[\],]""", " ", value).strip() for key, value in _KEY_VALUE.findall(comment)}


def _properties_for_ase(properties: str, line: int) -> tuple[str, int]:
    """Return the Properties that ASE is given in place of the file's, and the number of columns that they describe.

    Args:
        properties: The file's value of that key.
        line: The number of its line, for a message.
    """
    entries = []
    used = set()
    column_count = 0
    for index, (name, _, width) in enumerate(_PROPERTY.findall(properties.lower())):
        if name in _USED_PROPERTIES and name not in used:
            used.add(name)
            entries.append(f"{_USED_PROPERTIES[name]}:{width}")
        else:
            entries.append(f"c{index}_:S:{width}")  # text under a name that means nothing to ASE
        column_count += int(width)
    if "pos" not in used or used == {"pos"}:
        raise InputError(f"Line {line}: the Properties lack species or pos. Export the elements and positions too.")
    return ":".join(entries), column_count


def _assign_elements(atoms: "Atoms") -> list[str]:
    """Set the atoms' elements and numeric types from their columns of text, in place, and return any note."""
    from ase.data import chemical_symbols

    for name in ("label", "kind"):
        if name in atoms.arrays and all(map(str.isdecimal, atoms.arrays[name])):
            atoms.arrays["type"] = np.array(atoms.arrays[name], int)

    labels = atoms.arrays.get("label", atoms.arrays.get("kind", []))
    symbols = {label: element_of_type(label) or "X" for label in set(labels)}
    notes = []
    # Numbers in place of symbols are LAMMPS types if they count from 1, and otherwise atomic numbers.
    if "label" in atoms.arrays and all(label.isdecimal() and 1 < int(label) <= HEAVIEST_ELEMENT for label in symbols):
        symbols = {label: chemical_symbols[int(label)] for label in symbols}
        notes.append(f"Its species were taken for atomic numbers: {' '.join(sorted(symbols.values()))}.")
    # A column of atomic numbers, which ASE has read, comes before the labels.
    if symbols and not atoms.numbers.any():
        atoms.symbols = [symbols[label] for label in labels]
    return notes
