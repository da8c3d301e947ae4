"""Compounds for tests, made from their space groups."""

from functools import cache

import numpy as np
from pymatgen.core import Lattice, Structure

from interface_gfbe.crystal.crystal import Crystal


def made(group, lattice, species, sites):
    return Crystal.from_structure(Structure.from_spacegroup(group, lattice, species, sites))


@cache
def cubic(a):
    return made(221, Lattice.cubic(a), ["Ba", "Zr", "O"], [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 0]])


@cache
def tilted(kind, a):
    """A perovskite with tilted octahedra, whose lattice is exactly that of a cube of edge a."""
    diagonal = a * np.sqrt(2)
    if kind == "rhombohedral":
        sites = [[0, 0, 0.25], [0, 0, 0], [0.55, 0, 0.25]]
        return made(167, Lattice.hexagonal(diagonal, a * np.sqrt(12)), ["La", "Ni", "O"], sites)
    # The tilts are as strong as those of the rare-earth scandates.
    sites = [[0.06, 0.25, 0.983], [0, 0, 0.5], [0.445, 0.25, 0.126], [0.304, 0.066, 0.693]]
    return made(62, Lattice.orthorhombic(diagonal, 2 * a, diagonal), ["Dy", "Sc", "O", "O"], sites)
