"""Bundled structures, saving, and replaced lattice parameters."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from crystal.structure_files import COPPER, TITANIUM, assert_consistent, cif, facts, read, same
from pymatgen.core import Structure
from typer.testing import CliRunner

from interface_gfbe.cli.structure import structure
from interface_gfbe.crystal.cell import site_distances
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import bundled_names, load_crystal
from interface_gfbe.crystal.summary import summarise
from interface_gfbe.errors import InputError

# Space group, primitive sites, and the usual density in g/cm^3.
BUNDLED = {
    "Ag": (225, 1, 10.5), "Al": (225, 1, 2.70), "Al2O3": (167, 10, 3.98), "Au": (225, 1, 19.3),
    "Cu": (225, 1, 8.94), "Fe-bcc": (229, 1, 7.87), "Fe-fcc": (225, 1, 8.0), "Mg": (194, 2, 1.74),
    "MgO": (225, 2, 3.58), "Nb": (229, 1, 8.57), "Ni": (225, 1, 8.91), "Pd": (225, 1, 12.0),
    "Si": (227, 2, 2.33), "Ti-alpha": (194, 2, 4.5), "Ti-beta": (229, 1, 4.6), "Zr": (194, 2, 6.51),
}  # fmt: skip


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_structures(name):
    crystal = load_crystal(name.upper())
    number, sites, density = BUNDLED[name]
    assert (crystal.name, crystal.space_group, len(crystal.positions), crystal.notes) == (name, number, sites, ())
    assert summarise(crystal)["density"] == pytest.approx(density, rel=0.01)
    assert_consistent(crystal)
    assert same(Crystal.from_dict(json.loads(json.dumps(crystal.as_dict()))), crystal)
    exported = crystal.to_structure()
    assert exported.matches(Structure.from_file(Path(__file__).parents[2] / "structures" / f"{name}.cif"))
    assert exported.get_space_group_info()[1] == number
    assert float(exported.density) == pytest.approx(density, rel=0.01)
    assert min(exported.get_neighbor_list(4)[3]) == pytest.approx(summarise(crystal)["closest_distance"])


def test_names():
    assert set(bundled_names()) == set(BUNDLED)
    aliases = {"alpha-Ti": "Ti-alpha", "β-Ti": "Ti-beta", "Fe_gamma": "Fe-fcc", "bcc Fe": "Fe-bcc", "gold": "Au"}
    assert {alias: load_crystal(alias).name for alias in aliases} == aliases


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Fe", "Fe-bcc or Fe-fcc"),
        ("ti", "Ti-alpha or Ti-beta"),
        ("Ti-alhpa", "mean the bundled Ti-alpha"),
        ("Au.cif", "does not exist.*mean the bundled Au"),
        ("sampel.cif", "mean the file sample.cif"),
        ("", "empty"),
        (".", "is a folder"),
        pytest.param("x" * 5000, "does not exist", id="long"),
        ("a\0b", "does not exist"),
    ],
)
def test_names_that_fail(tmp_path, name, message):
    (tmp_path / "sample.cif").write_text(COPPER)
    with pytest.raises(InputError, match=message):
        load_crystal(name, folder=tmp_path)


def test_a_file_wins_over_a_bundled_name_but_a_folder_does_not(tmp_path):
    (tmp_path / "Au").write_text(COPPER)
    (tmp_path / "Pd").mkdir()
    (tmp_path / "Pd" / "x.cif").write_text(TITANIUM)
    assert [load_crystal(name, folder=tmp_path).formula for name in ("Au", "Pd", "Pd\\x.cif")] == ["Cu", "Pd", "Ti"]


def test_reading_a_cif_leaves_the_heavy_modules_alone():
    code = "import sys; from interface_gfbe.crystal.load import load_crystal; load_crystal('Al2O3'); "
    code += "print({'pymatgen', 'scipy'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("set()\n", "")


def test_replaced_parameters(tmp_path):
    assert load_crystal("Au").with_parameters(c=4).parameters == (4, 4, 4, 90, 90, 90)
    magnesium = load_crystal("Mg")
    assert magnesium.with_parameters(a=3).parameters[:3] == pytest.approx((3, 3, 3 * 5.2103 / 3.2093))
    assert magnesium.with_parameters(c=5).parameters == (3.2093, 3.2093, 5, 90, 90, 120)
    assert magnesium.with_parameters(a=3, b=3, c=5).parameters == (3, 3, 5, 90, 90, 120)
    assert_consistent(load_crystal("Al2O3").with_parameters(a=5, c=12))
    indium = read(tmp_path, cif((3.25, 3.25, 4.95, 90, 90, 90), "I4/mmm", ["In 0 0 0"]))
    assert indium.with_parameters(a=3.3).parameters[:3] == (3.3, 3.3, 4.95)
    bismuth = read(tmp_path, cif((4.746,) * 3 + (57.23,) * 3, "R-3m", ["Bi .234 .234 .234"]))
    assert bismuth.with_parameters(a=4.7).parameters == (4.7,) * 3 + (57.23,) * 3
    assert "angstrom" in magnesium.with_parameters(a=0.32).notes[0]


@pytest.mark.parametrize("given", [{"a": 4, "c": 4.1}, {"a": -1}, {"b": float("nan")}, {"a": "4"}, {"a": 1e9}])
def test_impossible_parameters(given):
    with pytest.raises(InputError, match="by symmetry|cannot be a lattice parameter"):
        load_crystal("Au").with_parameters(**given)


@pytest.mark.parametrize("damage", [{"format": 2}, {"cell": [1]}, {"positions": []}, {"occupancies": 3}])
def test_a_damaged_saved_crystal(damage):
    with pytest.raises(InputError, match="structure file again"):
        Crystal.from_dict(load_crystal("Nb").as_dict() | damage)


@pytest.mark.parametrize("count", [5, 900])
def test_close_pairs_against_pymatgen(count):
    from pymatgen.core import Structure

    rng = np.random.default_rng(count)
    cell = (
        np.array([[1, 0, 0], [3, 1, 0], [-2, 4, 1]]) @ (np.eye(3) + rng.normal(0, 0.1, (3, 3))) * count ** (1 / 3) * 2
    )
    positions = rng.uniform(-2, 2, (count, 3))
    expected = Structure(cell, ["H"] * count, positions).get_neighbor_list(4.0)[3]
    np.testing.assert_allclose(np.sort(site_distances(cell, positions, 4.0).distances), np.sort(expected))


def test_the_command(tmp_path):
    app = typer.Typer()
    app.command()(structure)
    path = tmp_path / "[bold]two.cif"
    path.write_text(COPPER + TITANIUM + "_cell_volume 20\n")
    run = CliRunner().invoke(app, [str(path), "--block", "2", "--symprec", "0.02", "--json"])
    result = json.loads(run.stdout)
    assert (result["space_group"], result["bravais"], result["primitive_sites"]) == (194, "hP", 2)
    assert result["cell"] == [2.95, 2.95, 4.686, 90, 90, 120]
    assert result["closest_distance"] == pytest.approx((2.95**2 / 3 + 4.686**2 / 4) ** 0.5)
    assert "volume of 20" in run.stderr
    table = CliRunner().invoke(app, [str(path), "--block", "Cu"]).stdout
    assert all(fact in table for fact in ("[bold]two", "Fm-3m (225)", "a = 3.615", "2.5562", "1/2[011]"))
    assert facts(Crystal.from_file(path, block=1)) == ("Cu", 225, "cF", 1)
