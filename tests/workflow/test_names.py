"""The names of boundaries, against textbook angles and shears, and against variants made with scipy's rotations."""

import json

import numpy as np
import pytest
from measurements import CUBIC
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, list_names, load_crystal, rank_references, solve
from interface_gfbe.cli.main import main
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.names.naming import accepted_name, boundary_names, namer_for


def crystal_of(space_group, lattice, element, site):
    return load_crystal(Structure.from_spacegroup(space_group, lattice, [element], [site]))


@pytest.fixture(scope="module")
def tin():
    return crystal_of("I4_1/amd", Lattice.tetragonal(5.8316, 3.1815), "Sn", [0, 0, 0])


def test_hexagonal_twins_have_the_angles_and_shears_of_their_closed_forms():
    titanium = load_crystal("Ti-alpha")
    r = titanium.parameters[2] / titanium.parameters[0]
    # The plane, the axis in it, the tangent of its tilt from the basal plane, and the shear.
    for plane, axis, tangent, shear in [
        ("{10-12}", "11-20", r / 3**0.5, abs(r**2 - 3) / (3**0.5 * r)),
        ("{10-11}", "11-20", 2 * r / 3**0.5, (4 * r**2 - 9) / (4 * 3**0.5 * r)),
        ("{11-22}", "1-100", r, 2 * (r**2 - 2) / (3 * r)),
        ("{11-21}", "1-100", 2 * r, 1 / r),
    ]:
        best = list_names(titanium, axis=axis, angle=2 * np.degrees(np.arctan(tangent)) + 0.5)[0]
        assert (best.name, best.condition) == (f"{plane} twin", "")
        assert best.deviation == pytest.approx(0.5, abs=1e-3)
        assert f"{shear:.3f}" in best.detail


def test_the_two_twins_of_tin_are_told_apart(tin):
    assert list_names(tin, axis="100", angle=62.5)[0].name == "{301} twin"
    assert list_names(tin, axis="010", angle=57.5)[0].name == "{101} twin"


def test_uranium_has_its_twins_of_both_types():
    uranium = crystal_of("Cmcm", Lattice.orthorhombic(2.854, 5.87, 4.955), "U", [0, 0.1025, 0.25])
    compound = list_names(uranium, axis="001", angle=69.3)[0]
    assert compound.name == "{130} twin" and "0.299" in compound.detail
    # The twin that is known as "{172}" has an irrational plane near to that.
    second_type = list_names(uranium, axis="312", angle=180)[0]
    assert second_type.name == "<312> type II twin"
    assert np.abs(second_type.plane) == pytest.approx(np.array([1, 7, 2]) / 7, abs=0.02)


def test_a_cubic_coincidence_other_than_sigma_3_is_a_twin_only_on_its_plane():
    assert accepted_name(list_names("Cu", axis="111", angle=60)).name == "{111} twin"
    assert accepted_name(list_names("Nb", axis="111", angle=60)).name == "{112} twin"
    assert list_names("Cu", axis="100", angle=36.87, plane="031") == []
    assert accepted_name(list_names("Ti-beta", axis="332", angle=180)) is None
    assert accepted_name(list_names("Ti-beta", axis="332", angle=180, plane="332")).name == "{332} twin"


@pytest.mark.parametrize("structure", ["Ni", "Mg", "Al2O3"])
def test_few_random_boundaries_get_a_name(structure):
    crystal = load_crystal(structure)
    found = namer_for(crystal, crystal).candidates(Rotation.random(3000, np.random.default_rng(0)).as_matrix())
    assert 0 < np.mean([accepted_name(names) is not None for names in found]) < 0.03


def frame(normal, direction):
    return Rotation.align_vectors([[0, 0, 1], [1, 0, 0]], [normal / np.linalg.norm(normal), direction])[0]


def test_relationships_are_named_in_any_setting_and_from_either_side():
    fcc, bcc = load_crystal("Fe-fcc"), load_crystal("Fe-bcc")
    rng = np.random.default_rng(1)
    pairs = {"Kurdjumov-Sachs": ([1, -1, 0], [1, -1, 1]), "Nishiyama-Wassermann": ([1, 1, -2], [0, 1, -1])}
    for name, (in_fcc, in_bcc) in pairs.items():
        exact = (frame([1, 1, 1], in_fcc).inv() * frame([0, 1, 1], in_bcc)).as_matrix()
        for _ in range(4):
            error = Rotation.from_rotvec(0.3 * rng.normal(size=3), degrees=True)
            measured = error.as_matrix() @ rng.choice(laue_rotations(fcc)) @ exact @ rng.choice(laue_rotations(bcc))
            for best in (boundary_names(fcc, bcc, measured)[0], boundary_names(bcc, fcc, measured.T)[0]):
                assert best.name == name
                assert best.deviation == pytest.approx(np.degrees(error.magnitude()), abs=1e-3)


def test_every_pair_of_kurdjumov_sachs_variants_is_named_once_the_parent_is_known():
    bcc = load_crystal("Fe-bcc")
    variants = (CUBIC * frame([1, 1, 1], [1, -1, 0]).inv() * frame([0, 1, 1], [1, -1, 1])).as_matrix()
    pairs = variants[5].T @ np.delete(variants, 5, axis=0)
    names = [accepted_name(found) for found in namer_for(bcc, bcc, "Kurdjumov-Sachs").candidates(pairs)]
    assert max(name.deviation for name in names) < 1e-3
    assert len({name.name for name in names}) == 16
    assert sum(name.plane is not None for name in names) == 5
    assert "V1/V4" in list_names(bcc, axis="110", angle=10.5, variants_of="KS")[0].name
    assert accepted_name(list_names(bcc, axis="110", angle=10.5)) is None


def test_a_misorientation_alone_is_solved_on_the_plane_of_its_name():
    alone = {"minus": {"euler": [0, 0, 0]}, "plus": {"euler": [0, 86, 0]}, "x_axis": "a", "alternatives": 0}
    result = solve("Mg", "Mg", measured=alone)
    assert result.name == result.as_dict()["name"] == "{10-12} twin"
    assert result.names[0].plane_deviation is None
    assert "Its name: {10-12} twin" in str(result)
    assert any("taken to lie on {10-12}" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="has no name that gives a plane"):
        rank_references("Mg", "Mg", measured={**alone, "plus": {"euler": [10, 20, 5]}})
    with pytest.raises(InputError, match="one phase that Kurdjumov-Sachs produces"):
        rank_references("Mg", "Mg", measured={**alone, "variants_of": "KS"})


def test_a_stated_interface_is_named_with_its_twist():
    stated = {"planes": ("111", "011"), "directions": ("-101", "-1-11")}
    assert solve("Fe-fcc", "Fe-bcc", **stated).names[0].deviation == pytest.approx(0, abs=1e-3)
    assert solve("Fe-fcc", "Fe-bcc", **stated).name == "Kurdjumov-Sachs"
    twisted = solve("Cu", "Cu", relationship="twin", terrace="111", twist=2)
    assert (twisted.name, twisted.names[0].deviation) == ("{111} twin", pytest.approx(2, abs=1e-3))


def test_the_command_prints_json_and_refuses_bad_input(capsys):
    def gfbe(*words):
        with pytest.raises(SystemExit) as stop:
            main(["names", *words])
        return stop.value.code

    assert gfbe("Ni", "--axis", "110", "--angle", "70.5", "--json") == 0
    assert json.loads(capsys.readouterr().out)["name"] == "{111} twin"
    assert gfbe("Ni", "--axis", "000", "--angle", "60") == gfbe("Ni", "--axis", "111", "--angle", "nan") == 2
    assert gfbe("Ni", "--axis", "111", "--angle", "60", "--variants-of", "Burgers") == 2
