import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from compounds import coordination, crystal, lengths, parallel, symbols
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, build

BASAL = parallel("0001 0001", "100 100")


def stack(minus, plus, **keys):
    return build(crystal(minus), crystal(plus), **BASAL | keys)


def levels(atoms, element):
    return np.unique(atoms.positions[symbols(atoms) == element, 2].round(4))


def test_twisted_bilayer_graphene_is_the_moire_cell():
    # The commensurate cell (m, n) = (9, 8) has 4 (m^2 + m n + n^2) atoms.
    built = stack("graphene", "graphene", twist=np.degrees(np.arccos(433 / 434)), thickness=50)
    atoms = built.to_ase()
    assert len(atoms) == 4 * 217
    assert np.diff(levels(atoms, "C")) == pytest.approx([3.35], abs=0.01)
    bonds = lengths(atoms, "C", "C", 2)[2]
    assert len(bonds) == 3 * len(atoms)
    assert 0 < np.abs(bonds / (2.46 / 3**0.5) - 1).max() < 0.016
    assert built.atoms.closest == pytest.approx(bonds.min())


@pytest.mark.parametrize(
    ("minus", "plus", "keys", "element", "gaps"),
    [
        ("graphene", "graphene", {"sheets": [2, 3], "gap": 3.5}, "C", [3.5] * 4),
        ("graphite", "graphite", {"sheets": [3, 1], "twist": 9.43}, "C", [3.35] * 3),
        ("graphite", "graphite", {"sheets": [2, 4], "boundary": "periodic"}, "C", [3.35] * 5),
        ("2H-MoS2", "2H-MoS2", {"sheets": 1, "twist": 9.43}, "Mo", [6.15]),
        ("MoS2", "MoS2", {"sheets": [2, 1]}, "Mo", [6.18] * 2),
    ],
)
def test_any_number_of_layers(minus, plus, keys, element, gaps):
    atoms = stack(minus, plus, **keys).to_ase()
    assert np.diff(levels(atoms, element)) == pytest.approx(gaps, abs=0.02)
    if element == "C":
        assert set(coordination(atoms, "C", "C", 1.6)) == {3}
    else:
        assert set(coordination(atoms, "Mo", "S", 2.6)) == {6}


@pytest.mark.parametrize(("plus", "on_top"), [("graphene", "C"), ("BN sheet", "B")])
def test_one_atom_in_two_lies_above_a_carbon(plus, on_top):
    atoms = stack("graphene", plus, max_spacing_change=1, atoms={"max_strain": 0.01}).to_ase()
    i, j, vectors = neighbor_list("ijD", atoms, 3.6)
    above = (vectors[:, 2] > 3.2) & (np.linalg.norm(vectors[:, :2], axis=1) < 0.01)
    assert (len(atoms), symbols(atoms)[j[above]].tolist()) == (4, [on_top])


def test_a_slab_of_two_layers_is_taken_whole_and_its_vacuum_stays_the_first_cut():
    places = [[0, 0, 0.95], [1 / 3, 2 / 3, 0.95], [1 / 3, 2 / 3, 0.09], [2 / 3, 1 / 3, 0.09]]
    bilayer = Structure(Lattice.hexagonal(2.46, 25), ["C"] * 4, places)
    atoms = build(bilayer, bilayer, **BASAL, terminations=[1, 1], gap=3.2).to_ase()
    assert np.diff(levels(atoms, "C")) == pytest.approx([3.5, 3.2, 3.5])


def test_a_layer_on_a_substrate():
    built = build("Cu", crystal("graphene"), **parallel("111 0001", "1-10 100"), thickness=8, max_spacing_change=0.1)
    atoms = built.to_ase()
    (sheet,) = levels(atoms, "C")
    assert 2.9 < sheet - levels(atoms, "Cu").max() < 3.4
    assert len(levels(atoms, "Cu")) == 4
    assert built.plan.atoms_in(built.cell) == pytest.approx(len(atoms), rel=0.1)


@pytest.mark.parametrize(
    ("minus", "plus", "bond"), [("MoS2", "WSe2", ("Mo", "S")), ("brucite", "brucite", ("Mg", "O"))]
)
def test_layers_slide_and_lose_no_atom(minus, plus, bond):
    built = stack(minus, plus, twist=6, thickness=8, max_spacing_change=0.1)
    found = lengths(built.to_ase(), *bond, 2.7)[2]
    assert (built.atoms.overlapping, built.atoms.surplus, built.health.lost_neighbours) == ({}, {}, {})
    assert np.ptp(found) < 0.04 * found.mean()


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("graphite", {"sheets": 3, "boundary": "periodic"}, "multiple of 2 layers"),
        ("graphite", {"sheets": 2, "tilt": 5}, "steps or a tilt"),
        ("MoS2", {"terminations": [2, 1]}, "cuts through a layer"),
    ],
)
def test_what_layers_cannot_do_is_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        stack(name, name, **keys)
