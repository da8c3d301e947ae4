"""Crystals whose twins are in the textbooks, and crystals of any space group."""

from functools import cache

import numpy as np
from pymatgen.core import Lattice, Structure

from interface_gfbe import Crystal, list_modes

# The arguments of Structure.from_spacegroup.
_MADE = {
    "Zn": (194, Lattice.hexagonal(2.665, 4.947), ["Zn"], [[1 / 3, 2 / 3, 0.25]]),
    "Co-hcp": (194, Lattice.hexagonal(2.507, 4.094), ["Co"], [[1 / 3, 2 / 3, 0.25]]),
    "Co-fcc": (225, Lattice.cubic(3.545), ["Co"], [[0, 0, 0]]),
    "U": (63, Lattice.orthorhombic(2.854, 5.870, 4.955), ["U"], [[0, 0.1025, 0.25]]),
    "Sn": (141, Lattice.tetragonal(5.832, 3.182), ["Sn"], [[0, 0, 0]]),
    "calcite": (167, Lattice.hexagonal(4.99, 17.061), ["Ca", "C", "O"], [[0, 0, 0], [0, 0, 0.25], [0.257, 0, 0.25]]),
    "NiTi": (11, Lattice.monoclinic(2.889, 4.12, 4.622, 96.8), ["Ti", "Ni"], [[0.42, 0.25, 0.22], [0.04, 0.25, 0.68]]),
    "NiSi2": (225, Lattice.cubic(5.406), ["Ni", "Si"], [[0, 0, 0], [0.25, 0.25, 0.25]]),
}

# A cell for each crystal family, by the number of its last space group: the edges, and the angles.
_FAMILY_CELLS = {
    2: ((9, 10, 11), (97, 101, 104)),
    15: ((9, 10, 11), (90, 101, 90)),
    74: ((11, 12.3, 13.7), (90, 90, 90)),
    142: ((13, 13, 15.7), (90, 90, 90)),
    194: ((15, 15, 17.3), (90, 90, 120)),
    230: ((24, 24, 24), (90, 90, 90)),
}


@cache
def crystal(name):
    """Return one of the crystals above. Any other name is that of a bundled structure, and is returned as it is."""
    return Crystal.from_structure(Structure.from_spacegroup(*_MADE[name])) if name in _MADE else name


@cache
def twin(name, plane):
    return list_modes(crystal(name), crystal(name), relationship="twin", terrace=plane)


def of_space_group(number, rng, scale=1.0):
    """Return a structure with two elements on general positions, about a random origin, in the cell of its family."""
    lengths, angles = next(cell for last_group, cell in _FAMILY_CELLS.items() if number <= last_group)
    lattice = Lattice.from_parameters(*np.array(lengths) * scale, *angles)
    while True:
        structure = Structure.from_spacegroup(number, lattice, ["Cu", "O"], rng.random((2, 3)))
        distances = structure.distance_matrix[~np.eye(len(structure), dtype=bool)]
        if distances.min() > 1:
            return structure.translate_sites(range(len(structure)), rng.random(3))
