"""Twinned plates of martensite."""

import json
from collections import Counter

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job, Result, list_modes, plot, solve
from interface_gfbe.lattice.rotations import acute_angle, rotation_angle, unit
from interface_gfbe.results.plates import twin_job_files


def structure(group, lattice, species, positions):
    return Structure.from_spacegroup(group, lattice, species, positions)


B2 = structure("Pm-3m", Lattice.cubic(3.015), ["Ti", "Ni"], [[0, 0, 0], [0.5, 0.5, 0.5]])
B19_PRIME = structure(
    "P2_1/m", Lattice.monoclinic(2.889, 4.12, 4.622, 96.8), ["Ti", "Ni"], [[0.418, 0.25, 0.216], [0.037, 0.25, 0.675]]
)
NITI = {"planes": ["0-11", "001"], "directions": ["100", "100"]}


def unsolved(minus, plus, /, **keys):
    """Return a result without networks, since the plates need none. One terrace keeps it from being searched."""
    return list_modes(minus, plus, free="both", twist=0, **keys)


def family(vector):
    return np.sort(np.abs(unit(vector)))


@pytest.mark.parametrize("relationship", ["Bain", "KS", "NW", "Pitsch"])
def test_a_cubic_to_tetragonal_plate_has_the_closed_form_of_wechsler_lieberman_and_read(relationship):
    (plate,) = unsolved(
        "Fe-fcc", "Fe-bcc", minus={"a": 3.6}, plus={"a": 2.88}, relationship=relationship
    ).twinned_plates
    first = 2 * (2.88 / 3.6) ** 2
    third = (2.88 / 3.6) ** 2
    one_root = np.sqrt((first + third - 2 * first * third) / (1 - third))
    other_root = np.sqrt((2 - first - third) / (1 - third))
    normal = [one_root - other_root, one_root + other_root, 2 * np.sqrt(first - 1) / np.sqrt(1 - third)]
    assert family(plate.plane_minus) == pytest.approx(family(np.array(normal)))
    root = np.sqrt(1 + 2 * (third - 1) * (first - 1) * (first + third) / (third - first) ** 2)
    assert plate.twin_fraction == pytest.approx((1 - root) / 2)
    assert (plate.twin.type, plate.twin.shear) == ("compound", pytest.approx(0.5**0.5))
    assert len(plate.equivalents()) == 24


def test_a_monoclinic_martensite_has_192_plates_in_either_order():
    plates = unsolved(B2, B19_PRIME, **NITI).twinned_plates
    assert sum(len(plate.equivalents()) for plate in plates) == 192
    assert Counter(plate.twin.type for plate in plates) == {"I": 4, "II": 4}
    swapped = unsolved(B19_PRIME, B2, **{key: pair[::-1] for key, pair in NITI.items()}).twinned_plates
    assert np.array([family(plate.plane_plus) for plate in swapped]) == pytest.approx(
        np.array([family(plate.plane_minus) for plate in plates])
    )


def random_martensite(seed):
    """Return a cubic, tetragonal or hexagonal parent, a strained copy of low symmetry, and their parallel pairs."""
    random = np.random.default_rng(seed)
    lattice = [Lattice.cubic(3), Lattice.tetragonal(3, 3.7), Lattice.hexagonal(3, 4.4)][seed % 3]
    strain = random.uniform(-0.03, 0.03, (3, 3)) + np.diag([0.04, -0.04, 0])
    product = Lattice(lattice.matrix @ (np.eye(3) + strain))
    crystals = [Structure(each, ["Fe"], [[0, 0, 0]]) for each in (lattice, product)]
    return crystals, {"planes": ["001", "001"], "directions": ["100", "100"]}


def test_each_plate_is_an_invariant_plane_strain_of_two_twins():
    """From nothing but the two crystals' cells in the reported orientations."""
    seen = 0
    for seed in range(9):
        crystals, pairs = random_martensite(seed)
        for kind in unsolved(*crystals, **pairs).twinned_plates:
            for plate in kind.equivalents()[::5]:
                seen += 1
                deformations = []
                for orientation in plate.orientations:
                    assert orientation @ orientation.T == pytest.approx(np.eye(3))
                    cell = plate.product.cell @ orientation.T
                    in_parent = np.rint(cell @ np.linalg.inv(plate.parent.cell))
                    deformations.append(np.linalg.solve(in_parent @ plate.parent.cell, cell).T)
                major, minor = deformations
                assert np.linalg.matrix_rank(major - minor, 1e-8) == 1
                average = major + plate.twin_fraction * (minor - major)
                assert average == pytest.approx(np.eye(3) + np.outer(plate.shape_strain, plate.normal), abs=1e-8)
                assert 0 < plate.twin_fraction <= 0.5
    assert seen > 50


def test_no_plate_is_missed():
    """Against a scan of the fraction for a change of sign, with each twin from Mallard's law."""
    crystals, pairs = random_martensite(3)
    result = unsolved(*crystals, **pairs)
    stretch = result.transformation.correspondence.stretch
    fractions = np.linspace(0, 0.5, 2001)
    expected = []
    for operation in result.job.minus.rotations:
        if np.linalg.det(operation) < 0 or not np.isclose(rotation_angle(operation), np.pi):
            continue
        axis = np.linalg.eigh(operation)[1][:, -1]
        normal = np.linalg.solve(stretch, axis)
        direction = stretch @ axis
        type_one = 2 * np.outer(normal / (normal @ normal) - direction, axis)
        type_two = 2 * np.outer(direction, axis - stretch @ direction / (direction @ direction))
        for shear in (type_one, type_two):
            middle = np.linalg.svd(stretch + fractions[:, None, None] * shear, compute_uv=False)[:, 1]
            expected += 2 * fractions[np.flatnonzero(np.diff(np.sign(middle - 1)))].tolist()
    found = [plate.twin_fraction for plate in result.twinned_plates]
    assert expected
    assert sorted(found) == pytest.approx(sorted(expected), abs=3e-4)


def test_the_job_of_each_twin_boundary_has_the_plate_s_twin():
    plates = unsolved(B2, B19_PRIME, **NITI).twinned_plates
    for plate in plates[:4:2]:
        boundary = solve(plate.twin_job, max_burgers=1.5, max_step=5)
        crystal = plate.product
        major, minor = plate.orientations
        normal = np.linalg.solve(plate.laminate.deformations[0].T, plate.laminate.twin_normal) @ major
        assert acute_angle(boundary.best.plane_minus @ crystal.reciprocal, normal) < 1e-4
        in_minus, in_plus = boundary.best.orientations
        difference = (in_minus.T @ in_plus).T @ major.T @ minor
        assert np.abs(difference - crystal.rotations).max(axis=(1, 2)).min() < 1e-6
        assert plate.twin.shear in [pytest.approx(mode.twin.shear) for mode in boundary.gliding if mode.twin]


def test_plates_lead_only_where_one_crystal_of_one_composition_cannot_fit(tmp_path):
    few = {"free": "both", "max_burgers": 2.8, "max_step": 0, "terrace": "001"}
    result = solve("Fe-fcc", "Fe-bcc", relationship="Bain", **few)
    text = " ".join(repr(result).split())
    assert text.index("One crystal of Fe-bcc cannot fit") < text.index("Twinned plates") < text.index("Best network")
    saved = json.loads(result.to_json())
    (entry,) = saved["twinned_plates"]
    assert entry["twin_fraction"] == result.twinned_plates[0].twin_fraction
    assert entry["dilatation"] == pytest.approx(np.prod(saved["transformation"]["principal_stretches"]) - 1)
    assert Job.from_dict(entry["twin_job"]).minus.name == "Fe-bcc"
    assert repr(Result.from_dict(saved)) == repr(result)
    poles = plot(result, "plates").axes[0].lines[-1].get_xydata()
    heights = (1 - (poles**2).sum(axis=1)) / (1 + (poles**2).sum(axis=1))
    assert np.unique(heights.round(9)) == pytest.approx(family(result.twinned_plates[0].normal))
    (tmp_path / "twin.toml").write_text(twin_job_files(result.twinned_plates, tmp_path)["twin-1.toml"])
    assert solve(tmp_path / "twin.toml").twin.shear == pytest.approx(entry["twin"]["shear"])

    precipitate = unsolved("Cu", "Fe-bcc", relationship="KS")
    fitting = unsolved("Ti-beta", "Ti-alpha", relationship="Burgers")
    assert [(bool(each.twinned_plates), each.plates_lead) for each in (precipitate, fitting)] == [(True, False)] * 2
    assert list_modes("Fe-fcc", "Fe-bcc", relationship="Bain").twinned_plates == ()
    assert unsolved("Cu", "Ni", relationship="cube-on-cube").twinned_plates == ()


def test_interstitial_atoms_do_not_hide_the_correspondence():
    hydride = structure("I4/mmm", Lattice.tetragonal(3.495, 4.463), ["Zr", "H"], [[0, 0, 0], [0, 0.5, 0.25]])
    metal = structure("Fm-3m", Lattice.cubic(4.7), ["Zr"], [[0, 0, 0]])
    stretches = unsolved(metal, hydride, relationship="cube-on-cube").transformation.correspondence.principal_stretches
    assert stretches * 4.7 == pytest.approx([4.463, 3.495 * 2**0.5, 3.495 * 2**0.5])
