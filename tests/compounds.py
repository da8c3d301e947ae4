"""Compounds of many structure types, with rounded lattice parameters and positions, and what ASE measures of a cell."""

from functools import cache

import numpy as np
from ase.io import read
from ase.neighborlist import neighbor_list
from pymatgen.core import Lattice, Structure
from scipy.special import erf

from interface_gfbe import Crystal

# A third and a half, as fractional coordinates.
T = 1 / 3
H = 1 / 2

cubic = Lattice.cubic
hexagonal = Lattice.hexagonal
tetragonal = Lattice.tetragonal
orthorhombic = Lattice.orthorhombic

# Methylammonium along z, in fractional coordinates of a cube of 6.33 angstrom.
METHYLAMMONIUM = [
    ("C", H, H, 0.385),
    ("N", H, H, 0.618),
    ("H", 0.663, H, 0.328),
    ("H", 0.4185, 0.641, 0.328),
    ("H", 0.4185, 0.359, 0.328),
    ("H", 0.348, H, 0.676),
    ("H", 0.576, 0.632, 0.676),
    ("H", 0.576, 0.368, 0.676),
]


def _perovskite(a, large, small, anion):
    return 221, cubic(a), [(large, 0, 0, 0), (small, H, H, H), (anion, H, H, 0)]


def _wurtzite(a, c, cation, anion, u):
    return 186, hexagonal(a, c), [(cation, T, 2 * T, 0), (anion, T, 2 * T, u)]


def _dichalcogenide(a, metal, anion, height):
    return 187, hexagonal(a, 18), [(metal, 0, 0, H), (anion, T, 2 * T, H + height / 18)]


# For each name: the space group, the lattice, and the distinct sites as (species, x, y, z).
PATTERNS = {
    "NaCl": (225, cubic(5.64), [("Na", 0, 0, 0), ("Cl", H, H, H)]),
    "NiO": (225, cubic(4.18), [("Ni", 0, 0, 0), ("O", H, H, H)]),
    "CeO2": (225, cubic(5.41), [("Ce", 0, 0, 0), ("O", 0.25, 0.25, 0.25)]),
    "YSZ": (225, cubic(5.14), [({"Zr": 0.8, "Y": 0.2}, 0, 0, 0), ({"O": 0.95}, 0.25, 0.25, 0.25)]),
    "ZnS": (216, cubic(5.41), [("Zn", 0, 0, 0), ("S", 0.25, 0.25, 0.25)]),
    "GaP": (216, cubic(5.45), [("Ga", 0, 0, 0), ("P", 0.25, 0.25, 0.25)]),
    "GaAs": (216, cubic(5.65), [("Ga", 0, 0, 0), ("As", 0.25, 0.25, 0.25)]),
    "Ge": (227, cubic(5.66), [("Ge", 0, 0, 0)]),
    "LSMO": _perovskite(3.88, {"La": 0.7, "Sr": 0.3}, "Mn", "O"),
    "GaN": _wurtzite(3.189, 5.185, "Ga", "N", 0.377),
    "AlN": _wurtzite(3.112, 4.982, "Al", "N", 0.382),
    "ZnO": _wurtzite(3.25, 5.207, "Zn", "O", 0.382),
    "TiO2": (136, tetragonal(4.594, 2.959), [("Ti", 0, 0, 0), ("O", 0.305, 0.305, 0)]),
    "BaZrO3": _perovskite(4.19, "Ba", "Zr", "O"),
    "SrTiO3": _perovskite(3.905, "Sr", "Ti", "O"),
    "LaAlO3": _perovskite(3.81, "La", "Al", "O"),
    "CsPbBr3": _perovskite(5.87, "Cs", "Pb", "Br"),
    "MAPbI3": (1, cubic(6.33), [("Pb", 0, 0, 0), ("I", H, 0, 0), ("I", 0, H, 0), ("I", 0, 0, H), *METHYLAMMONIUM]),
    "PbTiO3": (
        99,
        tetragonal(3.904, 4.152),
        [("Pb", 0, 0, 0), ("Ti", H, H, 0.539), ("O", H, H, 0.114), ("O", H, 0, 0.617)],
    ),
    "LaAlO3-R": (167, hexagonal(5.365, 13.11), [("La", 0, 0, 0.25), ("Al", 0, 0, 0), ("O", 0.528, 0, 0.25)]),
    "LiNbO3": (161, hexagonal(5.148, 13.863), [("Li", 0, 0, 0.279), ("Nb", 0, 0, 0), ("O", 0.048, 0.343, 0.064)]),
    "CaTiO3": (
        62,
        orthorhombic(5.44, 7.64, 5.38),
        [("Ca", 0.036, 0.25, 0.993), ("Ti", 0, 0, H), ("O", 0.484, 0.25, 0.071), ("O", 0.289, 0.037, 0.711)],
    ),
    "MgAl2O4": (227, cubic(8.08), [("Mg", 0, 0, 0), ("Al", 0.625, 0.625, 0.625), ("O", 0.388, 0.388, 0.388)]),
    "Fe3O4": (227, cubic(8.39), [("Fe", 0, 0, 0), ("Fe", 0.625, 0.625, 0.625), ("O", 0.38, 0.38, 0.38)]),
    "FeS2": (205, cubic(5.418), [("Fe", 0, 0, 0), ("S", 0.385, 0.385, 0.385)]),
    "CaCO3": (167, hexagonal(4.99, 17.06), [("Ca", 0, 0, 0), ("C", 0, 0, 0.25), ("O", 0.257, 0, 0.25)]),
    "ZrSiO4": (141, tetragonal(6.607, 5.982), [("Zr", 0, 0, 0), ("Si", 0, 0, H), ("O", 0, 0.184, 0.32)]),
    "CaWO4": (88, tetragonal(5.243, 11.376), [("Ca", 0, 0, H), ("W", 0, 0, 0), ("O", 0.241, 0.151, 0.081)]),
    "LiFePO4": (
        62,
        orthorhombic(10.33, 6.01, 4.69),
        [
            ("Li", 0, 0, 0),
            ("Fe", 0.282, 0.25, 0.975),
            ("P", 0.095, 0.25, 0.418),
            ("O", 0.097, 0.25, 0.743),
            ("O", 0.457, 0.25, 0.206),
            ("O", 0.166, 0.047, 0.285),
        ],
    ),
    "Mg2SiO4": (
        62,
        orthorhombic(10.2, 5.98, 4.755),
        [
            ("Mg", 0, 0, 0),
            ("Mg", 0.277, 0.25, 0.991),
            ("Si", 0.094, 0.25, 0.426),
            ("O", 0.092, 0.25, 0.766),
            ("O", 0.447, 0.25, 0.222),
            ("O", 0.163, 0.033, 0.278),
        ],
    ),
    "GeO2": (152, hexagonal(4.987, 5.652), [("Ge", 0.451, 0, T), ("O", 0.397, 0.302, 0.243)]),
    "SiO2": (152, hexagonal(4.913, 5.405), [("Si", 0.47, 0, T), ("O", 0.414, 0.267, 0.214)]),
    "CO2": (205, cubic(5.62), [("C", 0, 0, 0), ("O", 0.119, 0.119, 0.119)]),
    "urea": (
        113,
        tetragonal(5.565, 4.684),
        [
            ("C", 0, H, 0.326),
            ("O", 0, H, 0.595),
            ("N", 0.146, 0.646, 0.177),
            ("H", 0.257, 0.757, 0.283),
            ("H", 0.144, 0.644, 0.962),
        ],
    ),
    "brucite": (164, hexagonal(3.15, 4.77), [("Mg", 0, 0, 0), ("O", T, 2 * T, 0.22), ("H", T, 2 * T, 0.42)]),
    "graphite": (194, hexagonal(2.464, 6.7), [("C", 0, 0, 0.25), ("C", T, 2 * T, 0.25)]),
    "BN": (194, hexagonal(2.504, 6.66), [("B", T, 2 * T, 0.25), ("N", T, 2 * T, 0.75)]),
    "2H-MoS2": (194, hexagonal(3.16, 12.3), [("Mo", T, 2 * T, 0.25), ("S", T, 2 * T, 0.622)]),
    "GaSe": (194, hexagonal(3.755, 15.94), [("Ga", T, 2 * T, 0.174), ("Se", T, 2 * T, 0.6)]),
    "graphene": (191, hexagonal(2.46, 15), [("C", T, 2 * T, H)]),
    "BN sheet": (187, hexagonal(2.504, 20), [("B", 0, 0, 0), ("N", T, 2 * T, 0)]),
    "MoS2": _dichalcogenide(3.16, "Mo", "S", 1.57),
    "WSe2": _dichalcogenide(3.28, "W", "Se", 1.67),
}


def structure(name):
    group, lattice, sites = PATTERNS[name]
    return Structure.from_spacegroup(group, lattice, [site[0] for site in sites], [site[1:] for site in sites])


@cache
def crystal(name):
    """One of these, or else the name of a bundled structure."""
    return Crystal.from_structure(structure(name), name=name) if name in PATTERNS else name


# Textbook oxidation states, the same in every compound that the tests of charge use.
CHARGES = {
    "H": 1, "Li": 1, "Na": 1, "Cs": 1, "Mg": 2, "Ca": 2, "Sr": 2, "Ba": 2, "Ni": 2, "Zn": 2, "Pb": 2, "Fe": 2,
    "Al": 3, "Ga": 3, "La": 3, "Ti": 4, "Zr": 4, "Ce": 4, "Si": 4, "Ge": 4, "C": 4, "P": 5, "Nb": 5, "W": 6,
    "N": -3, "O": -2, "S": -2, "Cl": -1, "Br": -1, "I": -1,
}  # fmt: skip


def twin(terrace, **keys):
    return {"relationship": "twin", "terrace": terrace, "boundary": "periodic", **keys}


def parallel(planes, directions, **keys):
    return {"planes": planes.split(), "directions": directions.split(), **keys}


def written(folder):
    return read(folder / "bicrystal.extxyz")


def symbols(atoms):
    return np.array(atoms.get_chemical_symbols())


def lengths(atoms, first, second, cutoff):
    """Indices of the first element's atoms, those of the second's, and their distances within the cutoff."""
    i, j, d = neighbor_list("ijd", atoms, {(first, second): cutoff})
    from_first = symbols(atoms)[i] == first
    return i[from_first], j[from_first], d[from_first]


def coordination(atoms, centre, ligand, cutoff):
    """Return the number of ligands within the cutoff of each atom of the central element."""
    centres, _, _ = lengths(atoms, centre, ligand, cutoff)
    return np.bincount(centres, minlength=len(atoms))[symbols(atoms) == centre]


def window(atoms, low, high, blur):
    """Each atom's weight between two heights, with ends so blurred that no lattice plane shows."""
    images = np.array([-1, 0, 1] if atoms.pbc[2] else [0])
    z = atoms.positions[:, 2] + atoms.cell[2, 2] * images[:, None]
    return (erf((z - low) / blur) - erf((z - high) / blur)).sum(axis=0) / 2
