"""The cell that indices refer to, and the symmetry found, whatever cell a crystal comes in."""

import itertools

import numpy as np
import pytest
from crystal.structure_files import assert_consistent, cif, distances_to_sites, facts, poscar, read
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError

LATTICES = {
    "aP": (2, (2.6, 2.9, 3.2, 81, 84, 76)),
    "mP": (10, (2.6, 2.9, 3.2, 90, 101, 90)),
    "mS": (12, (4.9, 3.1, 2.8, 90, 99, 90)),
    "oP": (47, (2.6, 2.9, 3.2, 90, 90, 90)),
    "oS": (65, (3.2, 4.4, 2.9, 90, 90, 90)),
    "oI": (71, (2.8, 3.2, 3.7, 90, 90, 90)),
    "oF": (69, (3.4, 3.9, 4.5, 90, 90, 90)),
    "tP": (123, (2.6, 2.6, 3.2, 90, 90, 90)),
    "tI": (139, (3.0, 3.0, 3.5, 90, 90, 90)),
    "hR": (166, (3.0, 3.0, 6.1, 90, 90, 120)),
    "hP": (191, (2.6, 2.6, 3.2, 90, 90, 120)),
    "cP": (221, (2.6, 2.6, 2.6, 90, 90, 90)),
    "cI": (229, (3.0, 3.0, 3.0, 90, 90, 90)),
    "cF": (225, (3.6, 3.6, 3.6, 90, 90, 90)),
}
FCC = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]


def lattice(bravais, element="Cu"):
    number, parameters = LATTICES[bravais]
    return Structure.from_spacegroup(number, Lattice.from_parameters(*parameters), [element], [[0, 0, 0]])


@pytest.mark.parametrize("bravais", LATTICES)
def test_a_conventional_cell_is_kept_without_a_note(bravais):
    crystal = Crystal.from_structure(lattice(bravais, "Te"))  # a metal would be too sparse in some of these cells
    assert facts(crystal) == ("Te", LATTICES[bravais][0], bravais, 1)
    assert crystal.parameters == pytest.approx(LATTICES[bravais][1], abs=1e-10)
    assert crystal.notes == ()
    assert crystal.hexagonal_axes == (bravais[0] == "h")
    assert_consistent(crystal)


@pytest.mark.parametrize("bravais", LATTICES)
def test_any_turned_noisy_supercell_gives_the_standard_cell(bravais):
    rng = np.random.default_rng(LATTICES[bravais][0])
    for _ in range(3):
        matrix = np.zeros((3, 3), dtype=int)
        while round(np.linalg.det(matrix)) not in (5, 6):
            matrix = rng.integers(-2, 3, (3, 3))
        big = lattice(bravais).get_primitive_structure() * matrix
        cell = big.lattice.matrix @ Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
        noise = rng.uniform(-1e-3, 1e-3, (len(big), 3)) @ np.linalg.inv(cell)
        crystal = Crystal.from_structure(Structure(cell, big.species, big.frac_coords + noise + rng.random(3)))
        assert facts(crystal) == ("Cu", LATTICES[bravais][0], bravais, 1)
        assert np.linalg.det(crystal.cell) == pytest.approx(lattice(bravais).volume)
        assert sorted(crystal.parameters[:3]) == pytest.approx(sorted(LATTICES[bravais][1][:3]))
        assert any("standard conventional cell" in note for note in crystal.notes)
        assert_consistent(crystal)


@pytest.mark.parametrize("bravais", ["oP", "oS", "oI", "oF", "mP", "mS", "tP", "tI", "aP"])
def test_axes_are_never_swapped(bravais):
    given = lattice(bravais)
    for order in map(list, itertools.permutations(range(3))):
        swapped = Structure(given.lattice.matrix[order], given.species, given.frac_coords[:, order])
        assert Crystal.from_structure(swapped).parameters == pytest.approx(swapped.lattice.parameters)


def test_rhombohedral_axes_stay_but_those_of_fcc_do_not(tmp_path):
    bismuth = read(tmp_path, cif((4.746,) * 3 + (57.23,) * 3, "R -3 m", ["Bi .234 .234 .234"]))
    assert bismuth.parameters == pytest.approx((4.746,) * 3 + (57.23,) * 3)
    assert (bismuth.bravais, bismuth.hexagonal_axes, bismuth.notes) == ("hR", False, ())
    copper = read(tmp_path, poscar(1.8 * (1 - np.eye(3)), ["Cu"], [[0, 0, 0]]), "POSCAR")
    assert copper.parameters == (3.6, 3.6, 3.6, 90, 90, 90)
    assert "a primitive cell" in copper.notes[0]


def test_the_reverse_setting_keeps_its_axes():
    cell = Lattice.hexagonal(3.0, 6.1)
    reverse = np.array([[0, 0, 0], [1, 2, 1], [2, 1, 2]]) / 3
    crystal = Crystal.from_structure(Structure(cell, ["Cu"] * 3, reverse))
    assert distances_to_sites(crystal, reverse @ crystal.cell).max() < 1e-10


def test_a_hexagonal_cell_of_60_degrees_keeps_a_and_c(tmp_path):
    cell = [[3.2, 0, 0], [1.6, 1.6 * 3**0.5, 0], [0, 0, 5.2]]
    crystal = read(tmp_path, poscar(cell, ["Mg", "Mg"], [[0, 0, 0], [1 / 3, 1 / 3, 0.5]]), "POSCAR")
    assert crystal.parameters == pytest.approx((3.2, 3.2, 5.2, 90, 90, 120))
    assert "a = [1 0 0], b = [-1 1 0], c = [0 0 1]" in crystal.notes[0]


def test_a_plain_supercell_keeps_its_directions():
    crystal = Crystal.from_structure(lattice("cF") * (2, 3, 1))
    assert "a supercell" in crystal.notes[0]
    assert "a = [1/2 0 0], b = [0 1/3 0], c = [0 0 1]" in crystal.notes[0]


def test_a_centred_cell_is_kept_only_where_the_file_states_it(tmp_path):
    stated = read(tmp_path, cif((4.6, 4.6, 4.95, 90, 90, 90), "F 4/m m m", ["In 0 0 0"]))
    assert (stated.bravais, stated.parameters[0], round(np.linalg.det(stated.centring))) == ("tI", 4.6, 4)
    assert "own centred cell" in stated.notes[0]
    bare = Crystal.from_structure(Structure(Lattice.tetragonal(4.6, 4.95), ["In"] * 4, FCC))
    assert bare.parameters[0] == pytest.approx(4.6 / 2**0.5)


def test_species_and_occupancies_count_towards_the_lattice():
    def found(*species):
        return Crystal.from_structure(Structure(Lattice.cubic(3), species, [[0, 0, 0], [0.5] * 3])).bravais

    assert found("Ni", "Ti") == "cP"
    assert found({"Ni": 0.6, "Ti": 0.4}, {"Ni": 0.4, "Ti": 0.6}) == "cP"
    assert found({"Ni": 0.5, "Ti": 0.5}, {"Ti": 0.5, "Ni": 0.5}) == "cI"
    assert found("Fe2+", "Fe3+") == "cI"


def test_the_user_is_told_when_the_tolerance_matters(tmp_path):
    text = poscar(np.diag([2.86, 2.86, 2.89]), ["Fe", "Fe"], [[0, 0, 0], [0.5] * 3])
    default = read(tmp_path, text, "POSCAR")
    loose = read(tmp_path, text, "POSCAR", symprec=0.1)
    assert (default.bravais, loose.bravais) == ("tI", "cI")
    assert "Im-3m (229)" in default.notes[0] and "--symprec" in default.notes[0]
    assert "I4/mmm (139)" in loose.notes[0]
    assert loose.parameters[0] == pytest.approx(2.87, abs=1e-3)


def test_a_stated_small_distortion_is_not_averaged_away(tmp_path):
    martensite = read(tmp_path, cif((2.864, 2.864, 2.870, 90, 90, 90), "I 4/m m m", ["Fe 0 0 0"]))
    assert (martensite.bravais, martensite.parameters[:3]) == ("tI", (2.864, 2.864, 2.870))
    assert "depends on the tolerance" in martensite.notes[0]


def test_a_large_supercell_with_a_vacancy_is_flagged():
    big = lattice("cF") * 4
    assert facts(Crystal.from_structure(big)) == ("Cu", 225, "cF", 1)
    del big[0]
    crystal = Crystal.from_structure(big)
    assert facts(crystal) == ("Cu", 221, "cP", 255)
    assert "supercell with defects" in crystal.notes[0]


def test_left_handed_axes_do_not_mirror_a_chiral_crystal():
    right = Structure.from_spacegroup(152, Lattice.hexagonal(4.37, 4.96), ["Se"], [[0.225, 0, 1 / 3]])
    left = Structure(right.lattice.matrix[[1, 0, 2]], right.species, right.frac_coords[:, [1, 0, 2]])
    crystal = Crystal.from_structure(left)
    assert crystal.space_group == 152 and "left-handed" in crystal.notes[0]
    assert crystal.to_structure().get_space_group_info()[1] == 152


@pytest.mark.parametrize("symprec", [0, -1, float("nan"), 5, "0.1", True])
def test_a_bad_tolerance_is_refused(symprec):
    with pytest.raises(InputError, match="minus.symprec"):
        Crystal.from_structure(lattice("cP"), symprec=symprec)
