"""Real LAMMPS relaxations, with OVITO's dislocation analysis as the independent judge."""

import json
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from bicrystals import CUBE, TWIN
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, NetworkGeometry, Verification, build, verify
from interface_gfbe.atoms.io.readers import read_atoms
from interface_gfbe.atoms.io.writers import dump_text
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.cli.main import main

PLANES = 3.52 / 3**0.5
JOBS = {
    "twist": ("Cu", "Cu", CUBE | {"twist": 4.979, "thickness": 14, "potential": "Cu_mishin1"}),
    "misfit": ("Au", "Pd", CUBE | {"thickness": 12, "potential": ["Au_u3", "Pd_u3"]}),
    "twin": ("Ni", "Ni", TWIN | {"tilt": 2.53, "thickness": 40, "potential": "NiAlH_jea"}),
    "opposite": ("Ni", "Ni", TWIN | {"tilt": -2.53, "thickness": 40, "potential": "NiAlH_jea"}),
}


@pytest.fixture(scope="module")
def relaxed(tmp_path_factory):
    done = {}

    def get(name):
        if name not in done:
            folder, (minus, plus, keys) = tmp_path_factory.mktemp(name), JOBS[name]
            build(minus, plus, **keys, output=folder)
            done[name] = folder, verify(folder, thicken=False)
        return done[name]

    return get


def analysed(folder, copies):
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier, ReplicateModifier

    pipeline = import_file(str(folder / "verify.dump"))
    pipeline.modifiers.append(ReplicateModifier(num_x=copies))
    pipeline.modifiers.append(
        DislocationAnalysisModifier(input_crystal_structure=DislocationAnalysisModifier.Lattice.FCC)
    )
    return pipeline.compute()


@pytest.mark.parametrize(("name", "copies"), [("twist", 1), ("misfit", 1), ("twin", 8), ("opposite", 8)])
def test_dxa_finds_the_predicted_lines(relaxed, name, copies):
    folder, checked = relaxed(name)
    assert checked.disagreements == []
    geometry, data = NetworkGeometry.from_file(folder / "network.json"), analysed(folder, copies)
    densities = np.linalg.norm(geometry.eta, axis=1)
    area, directions = copies * np.linalg.norm(np.cross(*geometry.edges)), np.cross(geometry.eta, geometry.normal)
    directions /= densities[:, None]
    # Lines dissociate, so the pieces along each predicted array are summed, each weighted by its length.
    totals = np.zeros_like(geometry.burgers)
    for piece in data.dislocations.lines:
        points = np.array(piece.points)
        chord, phases = points[-1] - points[0], geometry.phases(points.mean(axis=0))
        along = np.abs(directions @ chord) > 0.9 * np.linalg.norm(chord)
        distances = np.where(along, np.abs(phases - np.rint(phases)) / densities, np.inf)
        assert distances.min() < 8
        # DXA's circuit has the opposite sense to ours.
        totals[distances.argmin()] -= np.array(piece.spatial_burgers_vector) * (directions[distances.argmin()] @ chord)
    assert totals / area / densities[:, None] == pytest.approx(geometry.burgers, abs=0.1)
    assert [a.spacing for a in checked.arrays] == pytest.approx(1 / np.linalg.norm(geometry.eta, axis=1), rel=0.02)


@pytest.mark.parametrize("name", ["twin", "opposite"])
def test_the_twins_steps_are_one_and_a_half_planes(relaxed, name):
    folder, checked = relaxed(name)
    assert [abs(array.h) / PLANES for array in checked.arrays] == pytest.approx([1.5, 1.5])
    data = analysed(folder, 8)
    has_partials = len(data.dislocations.lines) > 2
    assert [change.kind for change in checked.changes] == ["split"] * has_partials == ["split"] * (name == "twin")
    particles, geometry = data.particles, NetworkGeometry.from_file(folder / "network.json")
    on_twin_plane = np.array(particles.positions)[np.array(particles.structure_types) == 2]
    raised = geometry.height(on_twin_plane)
    low, high = (np.median(on_twin_plane[np.isclose(raised, level), 2]) for level in (raised.min(), raised.max()))
    assert (high - low) / PLANES == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("boundary", ["free", "periodic"])
def test_coherent_twin_energy_of_mishins_copper(boundary, tmp_path):
    build("Cu", "Cu", **TWIN, boundary=boundary, output=tmp_path)
    checked = verify(tmp_path, potential="Cu_mishin1")
    assert checked.energy == pytest.approx(0.0222, abs=2e-4)
    assert checked.warnings == ()
    assert Verification.from_dict(json.loads(json.dumps(checked.as_dict()))) == checked


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: {"burgers": -g.burgers}, "Burgers content"),
        (lambda g: {"eta": 2 * g.eta}, "apart for the predicted"),
        (lambda g: {"steps": 3 * g.steps}, "predicted but not found"),
        (lambda g: {"steps": 0 * g.steps}, "not predicted"),
    ],
)
def test_a_wrong_network_file_is_noticed(relaxed, change, message, tmp_path):
    shutil.copytree(relaxed("twin")[0], tmp_path, dirs_exist_ok=True)
    geometry = NetworkGeometry.from_file(tmp_path / "network.json")
    replace(geometry, **change(geometry)).to_file(tmp_path / "network.json")
    assert message in " ".join(verify(tmp_path, dump=tmp_path / "verify.dump").disagreements)


def test_other_lines_with_the_same_content_are_noticed(relaxed, tmp_path):
    folder = relaxed("twist")[0]
    cube_edges = [{"minus": "[100]", "plus": "[000]"}, {"minus": "[010]", "plus": "[000]"}]
    build("Cu", "Cu", **JOBS["twist"][2], use=cube_edges, output=tmp_path)
    checked = verify(tmp_path, dump=folder / "verify.dump")
    assert np.array(checked.content) == pytest.approx(np.array(checked.predicted_content), abs=1e-6)
    assert [array.agrees for array in checked.arrays] == [False] * 4


def test_atoms_built_with_a_wrong_step_are_noticed_and_cost_more(relaxed, tmp_path):
    folder, right = relaxed("twin")
    tall = [{"b": [0, 0, sign * PLANES], "h": 4.5 * PLANES} for sign in (1, -1)]
    build("Ni", "Ni", **JOBS["twin"][2], use=tall, output=tmp_path)
    shutil.copy(folder / "network.json", tmp_path)
    checked = verify(tmp_path, thicken=False)
    assert not checked.agrees
    assert [array.h / PLANES for array in checked.arrays if array.spacing] == pytest.approx([4.5, 4.5])
    assert checked.cell_energy - right.cell_energy == pytest.approx(0.13, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"twist": -4.979}, "Burgers content"),
        ({"twist": 3.95}, "Burgers content"),
        ({"twist": 36.87}, "No lines could"),
    ],
)
def test_atoms_of_another_interface_are_noticed(relaxed, keys, message, tmp_path):
    build("Cu", "Cu", **JOBS["twist"][2] | keys, output=tmp_path)
    assert message in verify(relaxed("twist")[0], dump=tmp_path / "bicrystal.lmp").disagreements[0]


def test_lines_that_cannot_be_resolved_are_not_held_against_the_atoms(tmp_path):
    keys = {"planes": ["111", "110"], "directions": ["1-10", "001"], "thickness": 12, "max_spacing_change": 0.15}
    geometry = build("Fe-fcc", "Fe-bcc", **keys, straight=True, output=tmp_path).geometries[0]
    checked = verify(tmp_path, max_iterations=0)
    assert (checked.verdict, checked.agrees, checked.disagreements) == ("cannot tell", False, [])
    assert "Cannot tell" in repr(checked)
    assert Verification.from_dict(json.loads(json.dumps(checked.as_dict()))) == checked
    with pytest.raises(SystemExit, match="5"):
        main(["verify", str(tmp_path), "--max-iterations", "0"])
    replace(geometry, burgers=-geometry.burgers).to_file(tmp_path / "network.json")
    assert verify(tmp_path, max_iterations=0).verdict == "disagrees"


def test_crystals_too_thin_to_trace_give_no_verdict(tmp_path):
    build("Cu", "Cu", **CUBE, twist=8, thickness=3, output=tmp_path)
    assert "Raise atoms.thickness" in verify(tmp_path, max_iterations=0).unresolved[0]


def test_rigid_crystals_have_no_lines(tmp_path):
    build("Cu", "Cu", **CUBE, twist=4.979, thickness=12, start="rigid", output=tmp_path)
    assert "spread evenly" in verify(tmp_path, max_iterations=0).disagreements[-1]


@pytest.mark.parametrize("name", ["twist", "twin"])
def test_a_warm_shuffled_doubled_dump_gives_the_same_lines(relaxed, name, tmp_path):
    folder, checked = relaxed(name)
    atoms, random = read_atoms(folder / "verify.dump", [JOBS[name][0]], False), np.random.default_rng(0)
    positions = np.vstack([atoms.positions, atoms.positions + atoms.box[0]]) + [7, -3, 2]
    positions = random.permutation(positions + random.normal(0, 0.07, positions.shape))
    doubled = replace(atoms, box=atoms.box * [[2], [1], [1]], positions=positions, types=np.tile(atoms.types, 2))
    warm = replace(doubled, box=1.004 * doubled.box, positions=1.004 * positions)
    (tmp_path / "warm").write_text(dump_text(warm, np.zeros(len(warm))))
    again = verify(folder, dump=tmp_path / "warm")
    assert again.agrees
    assert [a.spacing for a in again.arrays] == pytest.approx([a.spacing for a in checked.arrays], rel=0.03)
    assert verify(folder, dump=folder / "verify.dump").cell_energy == pytest.approx(checked.cell_energy, abs=1e-5)


NEAR_SIGMA_11 = {"sigma": 11, "axis": "1-10", "terrace": "113", "tilt": -5.3979, "tilt_axis": "1-10"}


def test_an_energy_is_given_only_when_it_has_converged_in_thickness(tmp_path):
    build("Ni", "Ni", **NEAR_SIGMA_11, thickness=90, potential="NiAlH_jea", output=tmp_path / "thick")
    thick = verify(tmp_path / "thick")
    assert (thick.energy, thick.thickened) == (pytest.approx(0.710, abs=0.002), False)

    built = build("Ni", "Ni", **NEAR_SIGMA_11, potential="NiAlH_jea", output=tmp_path)
    thin = verify(tmp_path, thicken=False)
    assert (thin.energy, thin.atoms) == (None, len(built.atoms))
    assert thin.cell_energy < 0.9 * thick.energy
    assert "not converged in thickness" in thin.warnings[0]
    assert verify(tmp_path, dump=tmp_path / "verify.dump").energy is None

    checked = verify(tmp_path)
    assert (checked.energy, checked.thickened) == (pytest.approx(thick.energy, rel=0.005), True)
    assert "Agreement is not a minimum" in repr(checked)
    z, energies = np.loadtxt(tmp_path / "verify.dump", skiprows=9, usecols=(5, 6)).T
    inside = (z > z.min() + 10) & (z < z.max() - 10)
    assert z[inside][energies[inside].argmax()] == pytest.approx(built.atoms.interfaces[0, 2], abs=6)

    # Atoms that were edited are not replaced by fresh ones.
    data = (tmp_path / "bicrystal.lmp").read_text()
    (tmp_path / "bicrystal.lmp").write_text(data[:-8] + "5555555\n")
    assert verify(tmp_path).energy is None


def test_a_saddle_is_left(tmp_path):
    built = build("Cu", "Cu", sigma=9, axis="1-10", terrace="114", potential="Cu_mishin1", output=tmp_path)
    with Model(built.potential, built.atoms.species) as model:
        (tmp_path / "plain").write_text(dump_text((plain := model.relax(built.atoms)).atoms, plain.energies))
    assert verify(tmp_path).energy < 0.71 < 0.85 < verify(tmp_path, dump=tmp_path / "plain").cell_energy


@pytest.mark.parametrize(("below", "energy"), [(20, pytest.approx(0.905, abs=0.003)), (8, None), (2, None)])
def test_a_boundary_that_has_walked_is_caught(below, energy, tmp_path):
    keys = {"sigma": 5, "axis": "001", "terrace": "310", "potential": "Cu_mishin1"}
    build("Cu", "Cu", **keys, thickness=35, output=tmp_path)
    build("Cu", "Cu", **keys, thickness=[below, 70 - below], output=tmp_path / "walked")
    verify(tmp_path / "walked", thicken=False)
    checked = verify(tmp_path, dump=tmp_path / "walked" / "verify.dump")
    assert checked.energy == energy
    assert re.search(r"walked \d+ angstrom into minus" if below > 5 else "may have left", checked.warnings[0])


def test_a_potential_that_collapses_the_crystal_is_refused_with_its_remedy(tmp_path):
    tantalum = Structure(Lattice.cubic(3.316), ["Ta", "Ta"], [[0, 0, 0], [0.5, 0.5, 0.5]])
    build(tantalum, tantalum, relationship="twin", terrace="112", output=tmp_path)
    with pytest.raises(InputError, match="collapses Ta.*Give Ta06A.snap as"):
        verify(tmp_path, potential=["Ta06A.snapcoeff", "Ta06A.snapparam"])
    assert not (tmp_path / "verify.dump").exists()


def test_a_verification_without_the_later_entries_opens(relaxed):
    saved = relaxed("twin")[1].as_dict()
    first = {key: value for key, value in saved.items() if key not in ("cell_energy", "thickness", "thickened")}
    assert Verification.from_dict(first).arrays == relaxed("twin")[1].arrays


def test_a_lattice_mismatch_is_named_with_its_fix(tmp_path):
    keys = {"relationship": "twin", "terrace": "10-12", "potential": "Mg_mm", "output": tmp_path}
    build("Mg", "Mg", **keys)
    assert "--set minus.a=3.1842 --set minus.c=5.1844" in verify(tmp_path).warnings[0]
    build("Mg", "Mg", **keys, minus={"a": 3.1842, "c": 5.1844}, plus={"a": 3.1842, "c": 5.1844}, force=True)
    assert verify(tmp_path).warnings == ()


def test_held_atoms_stay_and_an_unfinished_relaxation_is_named(tmp_path):
    start = build("Ni", "Ni", **JOBS["twin"][2], output=tmp_path).atoms
    seen = []
    checked = verify(tmp_path, hold_beyond=8, max_iterations=5, progress=lambda *row: seen.append(row))
    assert "Raise --max-iterations" in checked.warnings[0]
    assert seen[-1][0] == 5
    assert seen[-1][1] < seen[0][1]
    moved = np.abs(read_atoms(tmp_path / "verify.dump", ["Ni"], False).positions - start.positions)[:, 2] > 1e-7
    assert np.array_equal(moved, np.abs(start.positions[:, 2] - start.interfaces[0, 2]) < 8)


def test_bad_input_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no build.json"):
        verify(tmp_path)
    build("Ni", "Ni", **TWIN, output=tmp_path)
    before = set(tmp_path.iterdir())
    for keys, message in (
        ({}, "Name a potential for Ni"),
        ({"potential": "Cu_mishin1"}, "has no Ni"),
        ({"potential": "NiAlH_jea", "pair_style": "no/such"}, "LAMMPS stopped"),
        ({"max_iterations": -1}, "whole number"),
    ):
        with pytest.raises(InputError, match=message):
            verify(tmp_path, **keys)
    monkeypatch.setitem(sys.modules, "lammps", None)
    with pytest.raises(InputError, match=r'pip install "\.\[lammps\]"'):
        verify(tmp_path, potential="NiAlH_jea")
    assert verify(tmp_path, dump=tmp_path / "bicrystal.extxyz").agrees
    assert set(tmp_path.iterdir()) == before
    (tmp_path / "build.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match="damaged"):
        verify(tmp_path)
