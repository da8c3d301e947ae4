"""Grain boundaries by Sigma in crystals that are not cubic, and twins by their axis."""

import numpy as np
import pytest
from interfaces import crystal_of, spacings

from interface_gfbe import InputError, list_modes, list_variants, solve
from interface_gfbe.lattice.coincidence import coincidence
from interface_gfbe.lattice.coincidence_rotations import near_coincidences
from interface_gfbe.report.tables.variants import variants_table

TETRAGONAL = crystal_of("tP", (3.9, 3.9, 4.15, 90, 90, 90))


def chosen(crystal, **keys):
    return next(variant for variant in list_variants(crystal, crystal, **keys) if variant.default)


@pytest.mark.parametrize(
    ("crystal", "sigma", "axis", "plane"),
    [
        ("Al2O3", 7, "2-1-10", "01-12"),
        ("Al2O3", 13, "2-1-10", "0-114"),
        ("Al2O3", 3, "2-1-10", "0001"),
        ("Mg", 15, "2-1-10", "01-12"),
        ("Ti-alpha", 11, "2-1-10", "01-12"),
        (TETRAGONAL, 5, "100", "013"),
        (crystal_of("oP", (3.82, 3.89, 11.68, 90, 90, 90)), 5, "001", "310"),
    ],
)
def test_a_symmetric_near_coincidence_is_the_twin(crystal, sigma, axis, plane):
    keys = {"terrace": plane, "tilt": 1, "tilt_axis": axis, "runners_up": 0}
    near = solve(crystal, crystal, sigma=sigma, axis=axis, **keys)
    assert (near.reference.sigma, near.reference.strain) == ((1, 1), 0)
    assert spacings(near.best) == pytest.approx(spacings(solve(crystal, crystal, relationship="twin", **keys).best))


def test_the_rhombohedral_twin_has_the_strain_of_its_obliquity():
    keys = {"sigma": 7, "axis": "2-1-10", "terrace": "01-12"}
    result = list_modes("Al2O3", "Al2O3", **keys)
    variant = chosen("Al2O3", **keys)
    a, _, c = result.job.minus.parameters[:3]
    # The row would be normal to the plane at (c/a)^2 = 15/2.
    obliquity = np.arctan(c / a / 3**0.5) - np.arctan(7.5 / 3**0.5 * a / c)
    assert variant.strain == pytest.approx(abs(obliquity) / 2, rel=1e-3)
    assert variant.degrees == pytest.approx(85.9, abs=0.05)
    assert f"strain of {variant.strain:.2g}" in result.warnings[0]


def test_a_twist_boundary_takes_the_strain_into_its_terrace():
    keys = {"sigma": 5, "axis": "100", "terrace": "100"}
    reference = list_modes(TETRAGONAL, TETRAGONAL, **keys).reference
    variant = chosen(TETRAGONAL, **keys)
    assert reference.sigma == (5, 5)
    assert reference.strain == pytest.approx(variant.strain) == pytest.approx(0.3 * np.log(4.15 / 3.9), rel=0.01)
    assert variant.axis_degrees == pytest.approx([36.87, -143.13], abs=0.1)


@pytest.mark.parametrize(("bravais", "cell"), [("hR", (4.8, 4.8, 13, 90, 90, 120)), ("mP", (4, 4.1, 5.9, 90, 95, 90))])
def test_every_map_has_the_sigma_asked_for_and_keeps_the_axis(bravais, cell):
    crystal = crystal_of(bravais, cell)
    count = 0
    axis = np.array([0, 1, 0]) @ crystal.centring
    for sigma in range(2, 12):
        for _, mapping in near_coincidences(crystal.primitive, crystal.cell, axis, sigma, 0.03):
            assert coincidence(np.eye(3), mapping, 1000).sigma == (sigma, sigma)
            assert np.cross(axis @ mapping, axis) == pytest.approx(0)
            count += 1
    assert count > 20


def test_the_strain_that_a_refusal_names_is_enough():
    rutile = crystal_of("tP", (4.59, 4.59, 2.96, 90, 90, 90))
    keys = {"sigma": 3, "axis": "010", "terrace": "101"}
    with pytest.raises(InputError, match="set max_strain to") as refusal:
        list_modes(rutile, rutile, **keys)
    limit = float(str(refusal.value).split()[-1].rstrip("."))
    assert chosen(rutile, **keys, max_strain=limit).strain == pytest.approx(limit, abs=1e-4)


def test_variants_show_their_angles_about_the_given_axis():
    variants = list_variants("Cu", "Cu", sigma=3, axis="110", terrace="1-11")
    angle = np.degrees(np.arccos(1 / 3))
    expected = np.array([[angle, angle - 180], [180 - angle, -angle]])
    assert np.array([variant.axis_degrees for variant in variants]) == pytest.approx(expected)
    assert "109.47, -70.53" in variants_table(variants).as_text()


@pytest.mark.parametrize(
    ("crystal", "axis", "plane"),
    [("Cu", "11-2", "(111)"), ("Nb", "111", "(11-2)"), ("Mg", "10-1-1", "(10-12)"), ("Zr", "11-2-3", "(11-22)")],
)
def test_a_compound_twin_is_the_same_by_its_axis_and_by_its_plane(crystal, axis, plane):
    by_axis, by_plane = (
        solve(crystal, crystal, relationship="twin", twist=1, runners_up=0, **keys)
        for keys in ({"twin_axis": axis}, {"terrace": plane})
    )
    assert by_axis.reference.minus.terrace_label == plane
    assert by_axis.best.cost == pytest.approx(by_plane.best.cost)


@pytest.mark.parametrize(
    ("bravais", "cell", "axis", "k2", "terrace"),
    [
        ("mP", (2.9, 4.11, 4.65, 90, 97.8, 90), [0, 1, 1], [0, 1, 1], None),
        ("mP", (2.9, 4.11, 4.65, 90, 97.8, 90), [0, 1, 1], [0, 1, 1], "-1-11"),
        ("oP", (4.38, 5.36, 4.22, 90, 90, 90), [1, 1, 1], [1, 2, 1], None),
        ("oS", (2.854, 5.87, 4.955, 90, 90, 90), [3, 1, 2], [1, 1, 2], None),
        ("oS", (2.854, 5.87, 4.955, 90, 90, 90), [5, 1, 2], [1, 1, 1], None),
    ],
)
def test_a_type_two_twin_finds_its_irrational_plane(bravais, cell, axis, k2, terrace):
    crystal = crystal_of(bravais, cell)
    keys = {"twin_axis": axis, "terrace": terrace, "free": "both"}
    best = solve(crystal, crystal, relationship="twin", **keys).best
    along = axis @ crystal.cell
    normal = k2 @ crystal.reciprocal
    k1 = normal - along * (normal @ along) / (along @ along)
    found = best.as_dict()["plane_minus"] @ crystal.reciprocal
    assert np.cross(found, k1) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"relationship": "twin", "twin_axis": "110"}, "two-fold axis"),
        ({"relationship": "twin", "twin_axis": [1, 2**0.5, 0]}, "must be a lattice direction"),
        ({"relationship": "twin", "twin_axis": "112", "twin_plane": "111"}, "not both"),
        ({"relationship": "cube-on-cube", "twin_axis": "112"}, "belongs to"),
    ],
)
def test_bad_twin_axes(keys, message):
    with pytest.raises(InputError, match=message):
        list_modes("Cu", "Cu", **keys)
