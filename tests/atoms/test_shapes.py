"""Boxes for other codes."""

import re
from decimal import Decimal

import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from bicrystals import CUBE, TWIN
from compounds import crystal, parallel, twin, written

from interface_gfbe import InputError, build, verify


@pytest.mark.parametrize(
    ("minus", "plus", "keys"),
    [
        ("Ag", "Cu", CUBE | {"terrace": "111", "thickness": 14}),
        ("Ni", "Ni", TWIN | {"boundary": "periodic"}),
        ("Mg", "Mg", twin("10-12", thickness=40)),
        ("Al2O3", "Al2O3", twin("0001")),
    ],
)
def test_an_orthogonal_box_holds_the_same_interface(minus, plus, keys, tmp_path):
    built = build(minus, plus, **keys, orthogonal=True, output=tmp_path)
    usual = build(minus, plus, **keys)
    atoms = written(tmp_path)
    assert atoms.cell.angles().tolist() == [90] * 3
    assert "xy" not in (tmp_path / "bicrystal.lmp").read_text()
    assert neighbor_list("d", atoms, 3.2).min() == pytest.approx(usual.atoms.closest, rel=0.08)
    assert np.abs(built.cell.crystal_strains).max() == pytest.approx(built.cell.strain, abs=1e-9)
    assert verify(tmp_path, max_iterations=0).agrees


def test_a_slightly_oblique_cell_is_sheared_within_the_limit():
    keys = parallel("110 110", "001 001", twist=6.3, thickness=8, max_spacing_change=0.1)
    cell = build("Nb", "Nb", **keys, orthogonal=True, atoms={"max_strain": 0.004}).cell
    assert cell.edges[1, 0] == 0
    assert 0 < np.abs(cell.crystal_strains).max() == pytest.approx(cell.strain) and cell.strain <= 0.004


@pytest.mark.parametrize(("axis", "period"), [("1-10", 0.5**0.5), ("11-2", 1.5**0.5), ("12-3", 3.5**0.5)])
def test_columns_of_atoms_lie_along_the_zone_axis(axis, period):
    atoms = build("Ni", "Ni", **TWIN, zone_axis=axis, thickness=8).to_ase()
    assert atoms.cell.angles().tolist() == [90] * 3
    vectors = neighbor_list("D", atoms[atoms.arrays["grain"] == 0], 7)
    assert np.abs(vectors[np.abs(vectors[:, 1:]).max(axis=1) < 1e-6, 0]).min() == pytest.approx(3.52 * period)


def test_a_zone_axis_out_of_the_interface_is_refused():
    with pytest.raises(InputError, match=r"35.3 degrees out of the interface.*such as \[.*\]"):
        build("Ni", "Ni", **TWIN, zone_axis="001")
    assert build("Ni", "Ni", **TWIN, zone_axis="111").cell.square


@pytest.mark.parametrize(
    ("minus", "plus", "keys"),
    [
        ("Au", "Pd", CUBE),
        ("Al2O3", "Cu", parallel("0001 111", "10-10 1-10")),
        ("SrTiO3", "SrTiO3", twin("310")),
        ("Cu", "Cu", CUBE | {"tilt": 11}),
    ],
)
def test_a_small_cell_suits_density_functional_theory(minus, plus, keys):
    built = build(crystal(minus), crystal(plus), **keys, small=True)
    assert len(built.atoms) <= 330
    assert built.cell.strain <= 0.05
    assert built.cell.misorientation == pytest.approx(built.cell.original.misorientation, abs=3)


def test_no_small_cell_stands_for_a_boundary_without_its_lines():
    with pytest.raises(InputError, match="up to 300 atoms"):
        build("Cu", "Cu", **CUBE, twist=2, small=True)


def test_no_tilt_passes_half_an_edge_as_printed(tmp_path):
    for a in np.random.default_rng(3).uniform(3.4, 4.2, 12):
        build("Cu", "Cu", **TWIN, minus={"a": a}, plus={"a": a}, boundary="periodic", output=tmp_path, force=True)
        text = (tmp_path / "bicrystal.lmp").read_text()
        x, y = (Decimal(re.search(rf"(\S+) {axis}lo", text)[1]) for axis in "xy")
        xy, xz, yz = (abs(Decimal(word)) for word in re.search(r"(.*) xy xz yz", text)[1].split())
        assert x - Decimal("1e-9") < 2 * xy <= x
        assert 2 * xz <= x and 2 * yz <= y
