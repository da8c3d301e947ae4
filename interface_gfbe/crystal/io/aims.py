"""The geometry.in files of FHI-aims.

ASE's reader is not used. It refuses ``atom`` beside ``atom_frac``, and like pymatgen's it is moving to a plug-in.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from interface_gfbe.crystal.io.elements import element_of_type
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms


def read_aims(text: str, check_count: Callable[[int], None]) -> "Atoms":
    """Return the atoms of a geometry.in. The arguments and the result are those of ``read_with_ase``."""
    from ase import Atoms

    cell = []
    symbols = []
    coordinates = []
    fractional = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words or words[0] not in ("lattice_vector", "atom", "atom_frac"):
            continue
        keyword = words[0]
        try:
            x, y, z = map(float, words[1:4])
        except ValueError:
            raise InputError(f"Line {number}: {keyword} needs three numbers. Correct the line.") from None
        if keyword == "lattice_vector":
            cell.append([x, y, z])
        else:
            species = words[4] if len(words) > 4 else ""
            symbols.append(element_of_type(species) or "X")
            coordinates.append(np.array([x, y, z]))
            fractional.append(keyword == "atom_frac")

    if len(cell) != 3:
        raise InputError(f"It has {len(cell)} lines of lattice_vector. Give three.")
    check_count(len(symbols))
    positions = [
        row @ cell if is_fractional else row for row, is_fractional in zip(coordinates, fractional, strict=True)
    ]
    return Atoms(symbols, positions, cell=cell, pbc=True, info={"notes": []})
