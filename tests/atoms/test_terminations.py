"""Polarity against Tasker's classes, and the bonds across terraces between unlike compounds."""

import pytest
from bicrystals import CUBE, distances
from pymatgen.core import Lattice, Structure

from interface_gfbe import build, list_cells

PATTERNS = {
    "rock salt": (225, [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "blende": (216, [[0, 0, 0], [0.25, 0.25, 0.25]]),
    "B2": (221, [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "perovskite": (221, [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 0]]),
    "fcc": (225, [[0, 0, 0]]),
}


def cubic(pattern, elements, a=4.0):
    group, sites = PATTERNS[pattern]
    return Structure.from_spacegroup(group, Lattice.cubic(a), elements.split(), sites)


@pytest.mark.parametrize(
    ("pattern", "elements", "terrace", "polar"),
    [
        ("perovskite", "Sr Ti O", "001", False),
        ("perovskite", "Sr Ti O", "110", True),
        ("perovskite", "La Al O", "001", True),
        ("perovskite", "K Ta O", "001", True),
        ("rock salt", "Mg O", "001", False),
        ("rock salt", "Mg O", "111", True),
        ("B2", "Ni Ti", "001", False),
        ("B2", "Cs Cl", "001", True),
    ],
)
def test_polarity_follows_formal_charges(pattern, elements, terrace, polar):
    crystal = cubic(pattern, elements)
    listed = list_cells(crystal, crystal, **CUBE | {"terrace": terrace}).as_dict()["terminations"]["minus"]
    assert {cut["polar"] for cut in listed} == {polar}


def bonds_across(minus, plus, terrace, cutoff):
    atoms = build(minus, plus, **CUBE | {"terrace": terrace}, thickness=10).atoms
    first, second, _ = distances(atoms, cutoff)
    across = atoms.grain[first] < atoms.grain[second]
    return {
        frozenset((atoms.species[i], atoms.species[j]))
        for i, j in zip(atoms.types[first[across]], atoms.types[second[across]], strict=True)
    }


@pytest.mark.parametrize("terrace", ["001", "110", "111"])
@pytest.mark.parametrize(
    ("pattern", "a", "minus", "plus", "allowed"),
    [
        ("rock salt", 4.2, "Ti N", "Mg O", ["Ti O", "Mg N"]),
        ("blende", 5.65, "Al As", "Ga As", ["Al As", "Ga As"]),
        ("perovskite", 3.9, "La Al O", "Sr Ti O", ["Al O", "Ti O"]),
    ],
)
def test_compounds_of_one_structure_continue_each_other(pattern, a, minus, plus, allowed, terrace):
    found = bonds_across(cubic(pattern, minus, a), cubic(pattern, plus, a), terrace, 2.6)
    assert found
    assert found <= {frozenset(pair.split()) for pair in allowed}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("pair", "bonds"),
    [
        ((("perovskite", "Sr Ti O"), ("rock salt", "Mg O")), ["Ti O", "Mg O"]),
        ((("rock salt", "Ti N"), ("fcc", "Ag")), ["Ag N"]),
    ],
)
def test_cations_and_metals_face_anions(pair, bonds, order):
    crystals = [cubic(*crystal) for crystal in pair[::order]]
    assert bonds_across(*crystals, "001", 2.5) == {frozenset(bond.split()) for bond in bonds}
