"""The common structure types, such as rocksalt or wurtzite, told from a crystal's sites with no regard to elements."""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.pseudo_cube import pseudo_cube
from interface_gfbe.lattice.short_vectors import points_near, short_vectors

# Lengths that differ by less than this fraction are equal.
SAME_LENGTH_FRACTION = 1e-6
# The shortest distance between sites may differ from that of the ideal type by this fraction. It is under half of the
# difference between zincblende and rocksalt.
BOND_TOLERANCE = 0.07
# In a perovskite it may differ by this fraction, since ferroelectric ones have their cations far off centre.
PEROVSKITE_BOND_TOLERANCE = 0.2
# The axial ratios c / a of hcp and of wurtzite lie in this range, from below beryllium's to above cadmium's.
AXIAL_RATIO_RANGE = (1.5, 1.95)
# A crystal with more sites than this in its primitive cell is not searched for a pseudo-cube.
MAX_PSEUDO_CUBIC_SITES = 80

_LATTICE_POINTS_PER_CUBE = {"cP": 1, "cI": 2, "cF": 4}
# For each cubic type: the sites in its cube, the shortest distance between them over the cube's edge, and the space
# groups that it may have if it is truly cubic.
_CUBIC_TYPES = {
    "fcc": (4, 2**0.5 / 2, (221, 225)),
    "bcc": (2, 3**0.5 / 2, (229,)),
    "CsCl": (2, 3**0.5 / 2, (221,)),
    "diamond or zincblende": (8, 3**0.5 / 4, (216, 227)),
    "rocksalt": (8, 1 / 2, (225,)),
    "fluorite": (12, 3**0.5 / 4, (225,)),
    "perovskite": (5, 1 / 2, (221,)),
    "spinel": (56, 0.235, (227,)),
}
# The hexagonal types, by their space group and the sites in their cell.
_HEXAGONAL_TYPES = {(194, 2): "hcp", (186, 4): "wurtzite"}


class StructureType(NamedTuple):
    """A crystal's structure type.

    Attributes:
        name: Such as "rocksalt".
        cell: (3, 3) Cartesian rows of the type's customary cell, which need not be the crystal's own.
        is_cube: Whether that is a cube or a pseudo-cube, and not a hexagonal cell.
    """

    name: str
    cell: Array
    is_cube: bool


def _translations_of_length(crystal: Crystal, length: float) -> Array:
    """Return the (n, 3) translations of this length, one of each opposite pair."""
    vectors = short_vectors(crystal.primitive, length * (1 + SAME_LENGTH_FRACTION)) @ crystal.primitive
    return vectors[np.linalg.norm(vectors, axis=1) > length * (1 - SAME_LENGTH_FRACTION)]


def _cube(crystal: Crystal) -> Array | None:
    """Return the (3, 3) Cartesian edges of the crystal's cube or pseudo-cube, or None if it has neither."""
    if crystal.bravais in _LATTICE_POINTS_PER_CUBE:
        volume = _LATTICE_POINTS_PER_CUBE[crystal.bravais] * np.linalg.det(crystal.primitive)
        return _translations_of_length(crystal, float(np.cbrt(volume)))
    if len(crystal.positions) > MAX_PSEUDO_CUBIC_SITES:
        return None
    indices = pseudo_cube(crystal)
    return None if indices is None else indices @ crystal.cell


def _shortest_bond(crystal: Crystal, limit: float) -> float:
    """Return the least distance between two sites in angstrom, or ``limit`` if none is less."""
    sites = crystal.positions @ crystal.primitive
    differences = (sites[:, None] - sites).reshape(-1, 3)
    pairs, translations = points_near(crystal.primitive, differences, np.array([limit]))
    distances = np.linalg.norm(translations @ crystal.primitive - differences[pairs], axis=1)
    return float(distances[distances > SAME_LENGTH_FRACTION * limit].min(initial=limit))


def _cubic_type(crystal: Crystal) -> StructureType | None:
    """Return the type whose cube has as many sites as the crystal's and as short a bond, if there is one."""
    cube = _cube(crystal)
    if cube is None:
        return None
    volume = abs(np.linalg.det(cube))
    edge = float(np.cbrt(volume))
    sites_per_cube = round(len(crystal.positions) * volume / np.linalg.det(crystal.primitive))
    is_truly_cubic = crystal.bravais in _LATTICE_POINTS_PER_CUBE
    is_ordered = any(site != crystal.occupancies[0] for site in crystal.occupancies)
    for name, (site_count, ideal_bond, space_groups) in _CUBIC_TYPES.items():
        if site_count != sites_per_cube or (is_truly_cubic and crystal.space_group not in space_groups):
            continue
        # A distorted cube has no space group by which to tell these two apart.
        if name == "bcc" and is_ordered:
            continue
        tolerance = PEROVSKITE_BOND_TOLERANCE if name == "perovskite" else BOND_TOLERANCE
        if abs(_shortest_bond(crystal, edge) / edge / ideal_bond - 1) < tolerance:
            return StructureType(name, cube, is_cube=True)
    return None


def _hexagonal_type(crystal: Crystal) -> StructureType | None:
    """Return hcp or wurtzite if the crystal has that space group, number of sites and axial ratio."""
    name = _HEXAGONAL_TYPES.get((crystal.space_group, len(crystal.positions)))
    if name is None:
        return None
    # With such an axial ratio, the shortest translations are the three a axes.
    volume = np.linalg.det(crystal.primitive)
    translations = short_vectors(crystal.primitive, float(np.cbrt(volume))) @ crystal.primitive
    if len(translations) != 3:
        return None
    a1, a2 = translations[:2]
    a2 = -np.sign(a1 @ a2) * a2
    base = np.cross(a1, a2)
    c = base * volume / (base @ base)
    lowest_ratio, highest_ratio = AXIAL_RATIO_RANGE
    if not lowest_ratio < np.linalg.norm(c) / np.linalg.norm(a1) < highest_ratio:
        return None
    return StructureType(name, np.array([a1, a2, c]), is_cube=False)


def structure_type(crystal: Crystal) -> StructureType | None:
    """Return the type of a crystal, or None if it is none of the common ones.

    An ordered or slightly distorted crystal has its parent's type: L1_2 and L1_0 count as fcc, and a perovskite with
    tilted octahedra as a perovskite.
    """
    return _hexagonal_type(crystal) or _cubic_type(crystal)
