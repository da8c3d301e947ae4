"""Every workflow takes a potential or a calculator in the same way, and tells one model from another."""

import json
import re
from contextlib import suppress

import numpy as np
import pytest
import typer
from ase.calculators.emt import EMT
from ase.calculators.vasp.vasp import check_atoms

from interface_gfbe import InputError, build, gamma_surface, relax, solve, sweep, verify
from interface_gfbe.atoms.model.minimiser import FreeCoordinates, find_minimum
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.cli.main import app, main
from interface_gfbe.workflow.job_model import named_model

TWIN = {"relationship": "twin", "terrace": "111"}
SMALL_SEARCH = {"effort": "quick", "work": 0.003, "workers": 1, "max_cells": 1}
OXYGEN_FIRST = """labelmap atom 1 O 3 Mg
pair_style buck/coul/long 8
pair_coeff * * 0 1 0
pair_coeff 1 3 821.6 0.3242 0
pair_coeff 1 1 22764 0.149 27.88
set type 1 charge -2
set type 3 charge 2
kspace_style ewald 1e-6
"""


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("GFBE_CACHE", str(tmp_path_factory.getbasetemp() / "models-cache"))


class Scaled(EMT):
    """EMT with every energy multiplied by a factor, and with noise in its last digits."""

    def __init__(self, factor, noise=0.0):
        super().__init__()
        self.factor = factor
        self.noise = noise

    def calculate(self, *arguments, **keys):
        self.results = {}
        super().calculate(*arguments, **keys)
        self.results = {name: self.factor * value + self.noise for name, value in self.results.items()}


class PlaneWaves(EMT):
    def calculate(self, atoms, *arguments, **keys):
        check_atoms(atoms)
        super().calculate(atoms, *arguments, **keys)


def test_every_atomistic_command_has_the_same_flags_for_its_model():
    commands = typer.main.get_command(app).commands
    for name in ("build", "verify", "relax", "gamma", "slip", "solve", "sweep"):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {"--potential", "--pair-style", "--calculator", "--calculator-option"} <= flags, name


def test_the_keyword_potential_gives_energies_and_stays_for_the_build():
    result = solve("Cu", "Cu", **TWIN, potential="Cu_mishin1")
    assert result.best.interface_energy == pytest.approx(0.0222, abs=2e-4)
    assert build(result, thickness=8).potential.name == "Cu_mishin1.eam.alloy"
    table = sweep("Cu", "Cu", **TWIN, vary="twist", values=[0], potential="Cu_mishin1")
    assert table["interface_energy"][0] == result.best.interface_energy


def test_a_potential_that_cannot_give_energies_still_serves_a_build():
    result = solve("Ti-beta", "Ti-beta", relationship="twin", terrace="112", potential="Ti.meam.spline")
    assert result.best.interface_energy is None
    assert any("kept for build" in warning and "not stable" in warning for warning in result.warnings)
    assert build(result, thickness=8).potential.style == "meam/spline"


def test_a_calculator_builds_and_verifies_the_energy_that_its_small_cells_give(tmp_path):
    result = solve("Cu", "Cu", relationship="twin", terrace="113", potential=Scaled(1))
    built = build(result, thickness=24, calculator=Scaled(1), output=tmp_path)
    assert any("verify the same --calculator" in warning for warning in built.warnings)
    checked = verify(tmp_path, calculator=Scaled(1))
    assert checked.agrees and checked.energy == pytest.approx(result.best.interface_energy, rel=0.01)


def test_verify_gives_no_energy_without_the_atoms_shares(tmp_path):
    class TotalsOnly(EMT):
        implemented_properties = ["energy", "forces"]

    build("Pd", "Pd", **TWIN, thickness=12, output=tmp_path)
    checked = verify(tmp_path, calculator=TotalsOnly())
    assert checked.agrees and checked.energy is None and not checked.thickened
    assert any("each atom's share" in warning for warning in checked.warnings)
    json.loads(checked.to_json())


def test_a_calculator_that_wants_three_periodic_axes_gets_slabs_with_vacuum():
    keys = {"relationship": "cube-on-cube", "terrace": "001"}
    found = gamma_surface("Pd", "Pd", **keys, calculator=PlaneWaves())
    assert found.gamma.energies.max() > 0.5
    slab = build("Pd", "Pd", **keys, thickness=6, vacuum=2.5)
    open_faces = slab.to_ase()
    open_faces.calc = EMT()
    energy = named_model(["Pd"], None, calculator=PlaneWaves()).evaluate(slab.atoms).energy
    assert energy == pytest.approx(open_faces.get_potential_energy(), abs=1e-9)


def test_a_fingerprint_tells_instances_apart_but_allows_for_their_last_digits():
    def model(calculator):
        return named_model(["Cu"], None, calculator=calculator)

    fingerprint = model(Scaled(1)).fingerprint
    assert model(Scaled(1, noise=3e-6)).has_fingerprint(fingerprint)
    assert not model(Scaled(1.001)).has_fingerprint(fingerprint)
    assert not model(Scaled(1)).has_fingerprint(None)


def test_two_instances_of_one_calculator_class_each_get_their_own_sweep(tmp_path):
    def energy(calculator, **more):
        searches = {"calculator": calculator, "output": tmp_path, **SMALL_SEARCH, **more}
        table = sweep("Cu", "Cu", relationship="twin", terrace="113", vary="twist", values=[0], relax=searches)
        return table["relaxed_energy"][0]

    first = energy(Scaled(1))
    second = energy(Scaled(2))
    assert second == pytest.approx(2 * first, rel=0.01)
    # Both are read back, and neither search runs again.
    assert [energy(Scaled(factor), progress=pytest.fail) for factor in (1, 2)] == [first, second]


def test_relax_in_gives_each_element_its_mass_after_renumbering_the_types(tmp_path):
    build(
        "MgO", "MgO", relationship="cube-on-cube", terrace="001", thickness=6, potential=OXYGEN_FIRST, output=tmp_path
    )
    _, after_renumbering = (tmp_path / "relax.in").read_text().split("set group all type")
    masses = {int(number): float(mass) for number, mass in re.findall(r"(?m)^mass (\d) (\S+)", after_renumbering)}
    assert masses == pytest.approx({1: 15.999, 3: 24.305}, abs=1e-3)


def test_the_minimiser_crosses_a_jump_in_the_energy_that_the_forces_do_not_show():
    def landscape(positions):
        jump = 5.0 if positions[0, 0] < 1 else 0.0
        return float((positions**2).sum()) / 2 + jump, -positions

    unknowns = FreeCoordinates(landscape, np.array([[1.5, 0.5, -0.2]]), np.ones((1, 3), bool))
    end = find_minimum(unknowns, lambda forces: forces / 3, lambda iterate: iterate.max_force < 1e-8)
    assert end.x == pytest.approx(np.zeros(3), abs=1e-8)
    assert end.energy == pytest.approx(5)


def test_an_unshifted_cutoff_gives_the_gamma_surface_of_the_shifted_one():
    def surface(shift):
        lines = f"pair_style lj/cut 7.3\npair_coeff * * 0.4 2.33\npair_modify shift {shift}"
        return gamma_surface("Cu", "Cu", relationship="cube-on-cube", terrace="001", potential=lines).gamma.energies

    shifted = surface("yes")
    assert surface("no") == pytest.approx(shifted, abs=0.05 * shifted.max())


def test_trials_that_timed_out_run_again_and_force_starts_over(tmp_path):
    keys = {"relationship": "twin", "terrace": "114", "potential": "Cu_mishin1", **SMALL_SEARCH, "work": 0.05}
    expected = relax("Cu", "Cu", **keys)
    with pytest.raises(InputError, match="blew up or hung"):
        relax("Cu", "Cu", **keys, output=tmp_path, timeout=1e-6)
    assert relax("Cu", "Cu", **keys, output=tmp_path).trials == expected.trials

    def trials_run(force, stop_after=None):
        seen = []

        def progress(fraction, trials, lowest):
            seen.append(trials)
            if trials == stop_after:
                raise KeyboardInterrupt

        with suppress(KeyboardInterrupt):
            relax("Cu", "Cu", **keys, output=tmp_path, force=force, progress=progress)
        return seen

    assert trials_run(force=True, stop_after=3) == [1, 2, 3]
    assert trials_run(force=True, stop_after=2) == [1, 2]
    # The folder still holds the files of the first search, which --force has given up.
    assert trials_run(force=False) == list(range(3, len(expected.trials) + 1))


def test_a_gamma_surface_of_many_cells_shows_their_count_before_the_first(capsys, monkeypatch):
    def stop(*_, **__):
        raise InputError("Far enough.")

    monkeypatch.setattr(Model, "settle", stop)
    with pytest.raises(SystemExit):
        main(["gamma", "Cu", "Cu", "--relationship", "twin", "--terrace", "11 7 3", "--potential", "Cu_mishin1"])
    assert re.search(r"^0 of \d{3,} cells", capsys.readouterr().err)
