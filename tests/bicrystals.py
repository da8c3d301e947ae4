"""Interfaces for the atomistic tests, and distances measured with ASE."""

import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list

CUBE = {"relationship": "cube-on-cube", "terrace": "001"}
TWIN = {"relationship": "twin", "terrace": "111"}
BASAL = {"planes": ["0001", "0001"], "directions": ["2-1-10", "2-1-10"]}
SIGMA_5 = {"planes": ["310", "3-10"], "directions": ["001", "001"]}
BROAD_FACE = {
    "planes": ["1-12", "0-110"],
    "directions": ["110", "0001"],
    "sigma": [1, 1],
    "layers": [2, 1],
    "free": "both",
    "use": [{"minus": "[001]", "plus": "1/3[-1-120]"}, {"minus": "1/2[111]", "plus": "[0000]"}],
}


def as_ase(atoms):
    symbols = np.array(atoms.species)[atoms.types]
    return Atoms(symbols, atoms.positions, cell=atoms.box, pbc=[True, True, atoms.periodic])


def distances(atoms, cutoff):
    """Return the indices i and j, and the distance, of every pair within the cutoff."""
    return neighbor_list("ijd", as_ase(atoms), cutoff)


def same_places(first, second, box, tolerance=1e-6):
    """Return whether two lists of positions differ only by whole edges of the box."""
    fractions = (np.asarray(first) - second) @ np.linalg.inv(box)
    return np.abs((fractions - np.rint(fractions)) @ box).max() < tolerance
