"""Reference states: their variants, their cells and their strains."""

import re

import numpy as np
import pytest
from interfaces import spacings
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, list_modes, list_variants, solve

NINE_TEN = {"planes": ["001", "001"], "directions": ["1-30", "100"]}


@pytest.mark.parametrize(
    ("minus", "plus", "name", "count"),
    [
        ("Au", "Pd", "cube-on-cube", 1),
        ("Ti-beta", "Ti-alpha", "Burgers", 12),
        ("Ti-alpha", "Ti-beta", "burgers", 6),
        ("Ti-beta", "Ti-alpha", "Pitsch Schrader", 6),
        ("Ti-beta", "Ti-alpha", "Potter", 24),
        ("Fe-fcc", "Fe-bcc", "Kurdjumov–Sachs", 24),
        ("Fe-fcc", "Fe-bcc", "NW", 12),
        ("Fe-fcc", "Fe-bcc", "Pitsch", 12),
        ("Fe-fcc", "Fe-bcc", "Bain", 3),
        ("Fe-bcc", "MgO", "Baker-Nutting", 3),
        ("Cu", "Cu", "twin", 4),
    ],
)
def test_numbers_of_variants_and_that_each_solves(minus, plus, name, count):
    assert len(list_variants(minus, plus, relationship=name)) == count
    first, last = (solve(minus, plus, relationship=name, variant=n, twist=1, runners_up=0).best for n in (1, count))
    assert first.cost == pytest.approx(last.cost)


def angle_between_relationships(minus, plus, first, second):
    """Return the least angle between the variants of two named relationships, in degrees."""
    rotation = list_variants(minus, plus, relationship=first)[0].rotation
    symmetry = list_modes(minus, plus, relationship=first).job.plus.rotations
    turns = np.array([v.rotation @ symmetry @ rotation.T for v in list_variants(minus, plus, relationship=second)])
    turns = turns.reshape(-1, 3, 3)
    return np.degrees(Rotation.from_matrix(turns[np.linalg.det(turns) > 0]).magnitude().min())


@pytest.mark.parametrize(
    ("minus", "plus", "first", "second", "degrees"),
    [
        ("Fe-fcc", "Fe-bcc", "KS", "NW", 5.264),
        ("Fe-fcc", "Fe-bcc", "KS", "Pitsch", 5.264),
        ("Fe-fcc", "Fe-bcc", "KS", "Bain", 11.065),
        ("Fe-fcc", "Fe-bcc", "NW", "Bain", 9.736),
        ("Ti-beta", "Ti-alpha", "Burgers", "Pitsch-Schrader", 5.264),
        ("Ti-beta", "Ti-alpha", "Burgers", "Potter", np.degrees(np.arctan(2 * 4.6928 / 2.9564 / 3**0.5)) - 60),
    ],
)
def test_textbook_angles_between_relationships(minus, plus, first, second, degrees):
    assert angle_between_relationships(minus, plus, first, second) == pytest.approx(degrees, abs=1e-3)


def test_the_default_variant_suits_the_terrace():
    burgers = list_modes("Ti-beta", "Ti-alpha", relationship="Burgers", terrace="11-2").reference
    assert burgers.plus.terrace_label in ("(0-110)", "(01-10)")
    assert (burgers.sigma, burgers.layers) == ((1, 1), (2, 1))
    boundary = list_modes("Cu", "Cu", sigma=5, axis="001", terrace="310").reference
    assert (boundary.sigma, boundary.bicrystallography.sigma, boundary.strain) == ((1, 1), (5, 5), 0)


def test_a_terrace_that_is_only_nearly_parallel_keeps_the_relationship():
    """The basal-prismatic facet of the {10-12} twin: the tilt between its planes is carried by the network."""
    result = solve("Mg", "Mg", relationship="twin", twin_plane="10-12", terrace="0001")
    assert result.reference.plus.terrace_label in ("(10-10)", "(-1010)")
    assert result.best.pair_angles == pytest.approx((0, 0, 0), abs=1e-9)
    tilt = 90 - 2 * np.degrees(np.arctan(5.2103 / 3.2093 / 3**0.5))
    assert f"{tilt:.3g} degrees off" in result.warnings[0]


def test_a_plane_that_misses_the_axis_by_its_spelling_is_pointed_out():
    (warning,) = list_modes("Cu", "Cu", sigma=5, axis="100", terrace="310").warnings
    assert "tilt boundary on an equivalent plane, give the terrace (031)" in warning
    assert list_modes("Cu", "Cu", sigma=5, axis="100", terrace="031").warnings == ()


def ordered_alloy(a, c):
    """L1_0 in its usual cell of four atoms."""
    sites = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
    return Structure(Lattice.tetragonal(a, c), ["Fe", "Fe", "Pt", "Pt"], sites)


def test_a_face_centred_tetragonal_crystal_is_aligned_by_its_near_cube():
    for crystals in (("Pd", ordered_alloy(3.85, 3.71)), (ordered_alloy(3.85, 3.71), "Pd")):
        best = solve(*crystals, relationship="cube-on-cube").best
        assert spacings(best) == pytest.approx([3.85 * 3.8902 / 2**0.5 / 0.0402] * 2)
    nearly_cubic, cubic = (
        solve(c, "Nb", relationship="NW", runners_up=0).best for c in (ordered_alloy(3.8902, 3.88), "Pd")
    )
    assert nearly_cubic.reference.strain == pytest.approx(cubic.reference.strain, abs=0.005)
    # Theta' has the same c/a, but its own square fits aluminium.
    theta = Structure.from_spacegroup(139, Lattice.tetragonal(4.04, 5.8), ["Cu", "Al"], [[0, 0, 0], [0, 0.5, 0.25]])
    assert list_modes("Al", theta, relationship="cube-on-cube").reference.as_dict()["e1"] == ["[1-10]"] * 2


@pytest.mark.parametrize("name", ["NW", "KS", "Pitsch", "Bain"])
def test_the_c_axis_of_martensite_comes_from_a_cube_axis_of_austenite(name):
    martensite = Structure(Lattice.tetragonal(2.85, 2.98), ["Fe", "Fe"], [[0, 0, 0], [0.5, 0.5, 0.5]])
    for variant in list_variants("Fe-fcc", martensite, relationship=name):
        assert np.abs(variant.rotation[:, 2]).max() > np.cos(np.radians(12))


def test_the_strain_that_an_error_names_works_as_a_limit():
    with pytest.raises(InputError) as refusal:
        list_modes("Au", "Pd", relationship="cube-on-cube", max_strain=1e-4)
    limit = float(re.search(r"and strain ([\d.]+\d)", str(refusal.value))[1])
    assert list_modes("Au", "Pd", relationship="cube-on-cube", max_strain=limit).reference.sigma == (441, 484)


def test_an_asymmetric_boundary_is_not_strained():
    reference = list_modes("Cu", "Cu", planes=["110", "710"], directions=["001", "001"]).reference
    assert (reference.sigma, reference.layers, reference.bicrystallography.sigma) == ((5, 1), None, (5, 5))
    assert all((side.stretch == np.eye(3)).all() for side in reference.sides)


@pytest.mark.parametrize("strained", ["both", "plus", "minus"])
def test_strain_is_shared_as_asked(strained):
    reference = list_modes("Au", "Pd", **NINE_TEN, max_strain=0.01, strained=strained).reference
    gold = 3 / 2**0.5 * 4.0785
    palladium = 5**0.5 * 3.8902
    common = {"both": (gold + palladium) / 2, "plus": gold, "minus": palladium}[strained]
    assert reference.sigma == (9, 10)
    assert np.linalg.norm(reference.terrace_cell, axis=1) == pytest.approx([common] * 2)
    assert reference.strain == pytest.approx(max(abs(gold / common - 1), abs(palladium / common - 1)))
    assert reference.plus.supercell @ reference.plus.lattice[:2] == pytest.approx(reference.terrace_cell)


def test_the_3d_sigma_of_nine_to_ten_is_twice_that_of_the_plane():
    reference = list_modes("Au", "Pd", **NINE_TEN, sigma=[9, 10], layers=[1, 1]).reference
    lattices = reference.bicrystallography
    assert lattices.sigma == (18, 20)
    for side in reference.sides:
        for whole in (lattices.csl @ np.linalg.inv(side.lattice), side.lattice @ np.linalg.inv(lattices.dsc)):
            assert whole == pytest.approx(np.rint(whole), abs=1e-9)


def test_a_cell_can_be_given_outright():
    cell = [["3/2[1-10]", "3/2[110]"], ["[210]", "[-120]"]]
    assert list_modes("Au", "Pd", **NINE_TEN, cell=cell).reference.sigma == (9, 10)


def test_a_supercell_is_reduced_and_said_so():
    result = list_modes("Au", "Pd", relationship="cube-on-cube", sigma=[4, 4])
    assert result.reference.sigma == (1, 1)
    assert "repeats one with sigma 1:1" in result.warnings[0]


def test_round_lattice_parameters_make_no_accidental_coincidence():
    result = list_modes("Au", "Pd", relationship="cube-on-cube", minus={"a": 4.2}, plus={"a": 4.0})
    assert result.reference.sigma == (1, 1)


@pytest.mark.parametrize(
    ("minus", "plus", "keys", "message"),
    [
        ("Au", "Pd", {"planes": ["001", "001"], "directions": ["101", "100"]}, r"\[101\] is not in the plane \(001\)"),
        ("Au", "Pd", {"planes": ["000", "001"], "directions": ["100", "100"]}, "all zero"),
        ("Mg", "Mg", {"relationship": "twin", "terrace": "1012"}, "sum to zero"),
        ("Mg", "Mg", {"relationship": "twin"}, "needs its plane"),
        ("Cu", "Cu", {"relationship": "twin", "terrace": "110"}, "symmetry plane"),
        ("Cu", "Nb", {"relationship": "twin"}, "same kind of lattice"),
        ("Au", "Pd", {"relationship": "Burgers"}, "bcc and one hexagonal"),
        ("Au", "Mg", {"relationship": "cube-on-cube"}, "Mg is hP"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "variant": 2}, "no variant 2"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "terrace": [1, 2**0.5, 0]}, "must be a lattice plane"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "max_strain": 1e-6}, "best found has sigma 441:484"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "sigma": [1, 50]}, "No cell with sigma 1:50"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "layers": [1, 9]}, "choose numbers that fit"),
        ("Au", "Pd", {"relationship": "cube-on-cube", "ignore_misfit_along": "101"}, "neither in the terrace"),
        ("Cu", "Cu", {"sigma": 7, "axis": "001"}, "Sigma can be 5, 13, 17, 25, 29, 37, 41"),
        ("Au", "Pd", {}, "does not say how the crystals are oriented"),
    ],
)
def test_bad_reference_states(minus, plus, keys, message):
    with pytest.raises(InputError, match=message):
        list_modes(minus, plus, **keys)
