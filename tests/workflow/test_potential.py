"""Interface energies from potentials, against published values, relaxed atoms and each other."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from math import atan, degrees

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from monty.serialization import dumpfn, loadfn

from interface_gfbe import (
    InputError,
    Job,
    Result,
    Sweep,
    build,
    gamma_surface,
    plot,
    slip_field,
    solve,
    sweep,
    write_gamma_cells,
)
from interface_gfbe.atoms.model import model as model_module
from interface_gfbe.atoms.model.potential_files import locate
from interface_gfbe.cli.main import main
from interface_gfbe.workflow import interface_energies as workflow
from interface_gfbe.workflow.job_model import named_model

pytest.importorskip("lammps")

COPPER = {"potential": "Cu_mishin1"}
CUBE = {"relationship": "cube-on-cube"}
TWIST = {**CUBE, "terrace": "111", "twist": 3.89, "runners_up": 0}
TWIN = {"relationship": "twin", "terrace": "111", "tilt_axis": "1-10"}


@pytest.fixture(scope="module", autouse=True)
def saved(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GFBE_CACHE", str(folder := tmp_path_factory.mktemp("saved")))
        yield folder


@pytest.fixture
def starts(monkeypatch):
    """The potentials for which an engine was started."""
    started = []
    for name in ("LammpsEngine", "CalculatorEngine"):
        engine = getattr(model_module, name)
        monkeypatch.setattr(model_module, name, lambda source, engine=engine: started.append(source) or engine(source))
    return started


def model_of(name, element):
    return named_model([element], [name])


def gfbe(capsys, line):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_copper_has_the_constants_and_faults_that_mishin_published():
    found = gamma_surface("Cu", "Cu", **CUBE, terrace="111", **COPPER)
    assert found.result.job.minus.parameters[0] == pytest.approx(3.615, abs=5e-4)
    assert found.stiffness[0][[0, 0, 3], [0, 1, 3]] == pytest.approx([169.9, 122.6, 76.2], abs=0.5)
    ((slip, energy),) = found.faults
    assert (np.linalg.norm(slip), energy) == pytest.approx((3.615 / np.sqrt(6), 0.0444), rel=0.01)
    assert found.gamma.at(np.outer(slip[:2], np.linspace(0, 1, 30)))[0].max() == pytest.approx(0.16, abs=0.006)
    assert solve("Cu", "Cu", **TWIN, energy=COPPER).best.interface_energy == pytest.approx(0.0222, abs=2e-4)


def test_a_hexagonal_crystal_has_its_constants_in_the_right_axes():
    found = gamma_surface("Mg", "Mg", planes=["0001"] * 2, directions=["2-1-10"] * 2, potential="Mg_mm").stiffness[0]
    assert found[[0, 0, 0, 2, 3], [0, 1, 2, 2, 3]] == pytest.approx([69.6, 25.3, 16.0, 69.5, 12.8], abs=1)


@pytest.mark.parametrize(
    ("metal", "potential", "keys"),
    [("Mg", "Mg_mm", {"relationship": "twin", "terrace": "10-12"}), ("Fe-bcc", "Fe_mm", {**CUBE, "terrace": "112"})],
)
def test_the_points_that_symmetry_fills_in_are_what_their_own_cells_give(metal, potential, keys):
    found = gamma_surface(metal, metal, **keys, potential=potential)
    column = workflow.column_of(found.result.job, found.result.reference)
    assert len(column.slips) < 0.6 * found.gamma.energies.size
    whole = replace(column)
    vars(whole)["operations"] = column.operations[:1]
    names = np.random.default_rng(0).choice([name for name in whole.slips if name not in column.slips], 5)
    with model_of(potential, metal[:2]) as model:
        energies = {
            name: model.settle(whole.cell(name), sideways=False)[0]
            for name in [*names, *whole.names[:1], "minus", "plus"]
        }
    for name in names:
        assert whole.excess(energies, name) == pytest.approx(found.gamma.at(whole.slips[name])[0], abs=2e-3)


def test_a_copper_twist_splits_into_triangles_near_the_energy_of_its_atoms():
    result = solve("Cu", "Cu", **TWIST, energy=COPPER)
    model = result.best.energy_model
    assert result.best.interface_energy == pytest.approx(0.1722, rel=0.07)
    assert (model.model, model.slip.topology) == ("slip", "triangular")
    assert [np.linalg.norm(own.b) for own in model.slip.families] == pytest.approx([1.476] * 3, abs=2e-3)
    assert "Interface energy with Cu_mishin1" in repr(result)
    again = Result.from_dict(json.loads(result.to_json()))
    assert again.best.energy_model == model and again.as_dict() == json.loads(result.to_json())


def test_an_iron_twist_forms_the_hexagons_that_ovito_finds_in_its_atoms():
    lines = slip_field("Fe-bcc", "Fe-bcc", **CUBE, terrace="110", twist=3, potential="Fe_mm").lines
    assert (lines.topology, lines.fault_share) == ("honeycomb", 0)
    assert [own.length for own in lines.families] == pytest.approx([36.3, 36.3, 14.1], abs=2)


def test_one_measured_line_serves_every_spacing(starts):
    wall = {"planes": ["100"] * 2, "directions": ["001"] * 2, "use": [{"minus": [-1, 0, 0], "plus": [0, 0, 0]}]}
    wall["use"].append({"minus": [0, 0, 0], "plus": [1, 0, 0]})
    energy = solve("Fe-bcc", "Fe-bcc", **wall, tilt=2 * degrees(atan(1 / 41)), energy={"potential": "Fe_mm"}).best
    assert (energy.energy_model.model, energy.interface_energy) == ("cores", pytest.approx(0.3522, rel=0.02))
    starts.clear()
    table = sweep("Fe-bcc", "Fe-bcc", **wall, vary="tilt", values=[-0.1, 0, 0.1, 0.2], energy={"potential": "Fe_mm"})
    left, cusp, right, twice = table["interface_energy"]
    assert not starts and cusp == 0 and left == pytest.approx(right) and right < twice < 2 * right
    assert Sweep.from_dict(json.loads(table.to_json())).rows == table.rows
    assert plot(table).findobj(lambda artist: artist.get_gid() == "interface_energy")


def test_the_energy_overrules_cost():
    keys = {**TWIN, "inclination": 5, "step_cost": 50.0}
    priced = solve("Cu", "Cu", **keys, energy=COPPER)
    by_cost = solve("Cu", "Cu", **keys, energy={**COPPER, "rank_by": "cost"})
    energies = [network.interface_energy for network in priced.networks if network.interface_energy]
    assert energies == sorted(energies) and energies[0] == pytest.approx(0.0923, rel=0.07)
    assert [n.cost for n in by_cost.networks] == [
        n.cost for n in solve(by_cost.job, energy={"potential": None}).networks
    ]
    assert energies[0] < by_cost.best.interface_energy


def test_a_free_plane_is_ranked_by_the_energy():
    result = solve("Cu", "Cu", **TWIST, free="inclination", energy=COPPER, modes={"runners_up": 2})
    energies = [network.interface_energy for network in result.networks if network.interface_energy]
    assert energies == sorted(energies) and energies[0] == pytest.approx(0.1722, rel=0.07)


def test_what_is_saved_follows_the_content_of_the_potential(tmp_path, starts):
    def fault(path):
        return gamma_surface("Cu", "Cu", **CUBE, terrace="111", potential=str(path), cache=str(tmp_path / "c")).faults[
            0
        ][1]

    first = fault(shutil.copy(locate("Cu_mishin1"), tmp_path / "mine.eam.alloy"))
    assert fault(shutil.copy(locate("Cu_mishin1"), tmp_path / "moved.eam.alloy")) == first and len(starts) == 1
    assert abs(fault(shutil.copy(locate("Cu_zhou"), tmp_path / "mine.eam.alloy")) - first) > 0.01
    for i, file in enumerate(sorted((tmp_path / "c").iterdir())):
        file.write_text(file.read_text()[:-9] if i % 2 else file.read_text().replace("0.04", "0.09"))
    assert fault(tmp_path / "moved.eam.alloy") == first and len(starts) == 3


def test_a_calculator_is_known_by_what_it_gives():
    class Stiffer(EMT):
        factor = 1.0

        def calculate(self, *arguments, **keys):
            super().calculate(*arguments, **keys)
            self.results = {name: self.factor * value for name, value in self.results.items()}

    def highest(factor):
        Stiffer.factor = factor
        return gamma_surface("Pd", "Pd", **CUBE, terrace="001", calculator=Stiffer()).gamma.energies.max()

    assert highest(2.0) == pytest.approx(2 * highest(1.0), rel=0.01)


def test_a_folder_that_cannot_be_written_only_warns(tmp_path):
    (tmp_path / "file").touch()
    found = gamma_surface("Cu", "Cu", **CUBE, terrace="111", **COPPER, cache=str(tmp_path / "file" / "in"))
    assert found.faults and "was not saved" in found.warnings[-1]


def test_the_job_keeps_its_own_lattice_and_constants_and_a_result_keeps_the_potentials(starts):
    plain = solve("Cu", "Cu", **TWIST, energy=COPPER)
    starts.clear()
    assert solve(plain).best.interface_energy == plain.best.interface_energy and not starts
    own = {"a": 3.63, "elastic": {"C11": 340, "C12": 246, "C44": 152}}
    found = slip_field("Cu", "Cu", **TWIST, **COPPER, minus=own, plus=own)
    assert found.result.job.plus.parameters[0] == 3.63 and found.stiffness[1][0, 0] == 340
    assert found.energy > 1.1 * plain.best.interface_energy and any("under stress" in text for text in found.warnings)
    assert (
        gamma_surface(plain.job, potential="Cu_zhou").stiffness[0][0, 0]
        != plain.job.keys["energy"]["potential_elastic"][0][0][0]
    )


def test_a_build_from_the_field_starts_nearer_its_end():
    keys = {**CUBE, "terrace": "111", "twist": 6.009, "thickness": 10, "energy": {**COPPER, "rank_by": "cost"}}
    result = solve("Cu", "Cu", **keys, runners_up=0)
    with model_of("Cu_mishin1", "Cu") as model:
        usual, slipped = (build(result, start=start).atoms for start in ("coherent", "slip"))
        first, second = (model.evaluate(atoms).energy for atoms in (usual, slipped))
        end = model.settle(slipped)[0]
    assert len(usual) == len(slipped) and second - end < 0.6 * (first - end)
    with pytest.raises(InputError, match="Only a flat network"):
        build(solve("Cu", "Cu", **TWIN, tilt=3), start="slip", potential="Cu_mishin1")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Ag/Cu (111) as another code would do it: from the files, by ASE's own reader and optimiser."""
    from ase.optimize import BFGS

    job, folder = Job.from_structures("Ag", "Cu", **CUBE, terrace="111"), tmp_path_factory.mktemp("cells")
    *files, path = write_gamma_cells(job, output=folder)
    text = path.read_text()
    for file in files:
        (atoms := ase.io.read(file)).calc = EMT()
        BFGS(atoms, logfile=None).run(0.004)
        text = text.replace(f"{file.stem},,", f"{file.stem},{atoms.get_potential_energy():.6f},")
    path.write_text(text)
    return job, path


def test_a_table_from_another_code_gives_what_that_code_gives_as_an_engine(table):
    job, path = table
    fixed = job.with_keys(
        minus={"a": job.minus.parameters[0], "elastic": "bundled"},
        plus={"a": job.plus.parameters[0], "elastic": "bundled"},
    )
    given, own = slip_field(job, gamma_table=str(path)), slip_field(fixed, calculator=EMT())
    np.testing.assert_allclose(given.gamma.energies, own.gamma.energies, atol=2e-3)
    assert solve(job, gamma_table=str(path)).best.interface_energy == pytest.approx(own.energy, abs=3e-3)
    assert "need a potential" in solve(job, gamma_table=str(path), tilt=2).best.energy_model.range


def test_a_table_may_come_from_a_spreadsheet(table, tmp_path):
    job, path = table
    head, *rows = path.read_text().replace(",", ";").replace(".", ",").splitlines()
    (other := tmp_path / "t.csv").write_text("\r\n".join(["My energies", head.upper(), *rows[::-1], ";;"]), "utf-16")
    first, second = (gamma_surface(job, gamma_table=str(own)).gamma.energies for own in (path, other))
    np.testing.assert_array_equal(first, second)


def _in_line(number, change):
    return lambda lines: [change(line) if i == number else line for i, line in enumerate(lines)]


def _scaled(line, factor):
    name, energy, stamp = line.split(",")
    return f"{name},{float(energy) * factor},{stamp}"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:5] + lines[7:], "does not cover the cell of slips: 2 of"),
        (_in_line(3, lambda line: line.replace(",", ",x", 1)), "line 4: 'x.*is no energy"),
        (_in_line(3, lambda line: line.replace(".", ",")), "more values than columns"),
        (_in_line(5, lambda line: _scaled(line, 30)), "far from those of the slips beside it"),
        (lambda lines: [lines[0], *(_scaled(line, 1000) for line in lines[1:])], "which no crystal has"),
        (lambda lines: [*lines, _scaled(lines[1], 1.1)], "second energy"),
        (_in_line(0, lambda line: line.replace("eV", "Ry")), "energies are in ry"),
        (lambda lines: lines[1:], "no header"),
    ],
)
def test_a_bad_table_is_refused(table, tmp_path, edit, message):
    job, path = table
    (bad := tmp_path / "bad.csv").write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(InputError, match=message):
        solve(job, gamma_table=str(bad))


def test_a_table_serves_only_its_own_terrace(table):
    job, path = table
    with pytest.raises(InputError, match="no cell of this terrace"):
        solve(job, gamma_table=str(path), plus={"a": 3.6})
    with pytest.raises(InputError, match="exists"):
        write_gamma_cells(job, output=path.parent)


def test_what_the_models_cannot_do_gets_a_reason_and_no_number():
    crowded = solve("Cu", "Cu", **TWIST | {"twist": 20, "runners_up": 3}, energy=COPPER)
    assert crowded.best.interface_energy is None and crowded.best.cost == min(n.cost for n in crowded.networks)
    assert any("No interface energy" in text and "apart" in text for text in crowded.warnings)
    unstable = solve("Cu", "Cu", **TWIST, calculator=EMT())
    assert unstable.best.interface_energy is None and "terrace is unstable" in unstable.best.energy_model.range
    with pytest.raises(InputError, match="not stable at 0 K"):
        solve("Ti-beta", "Ti-beta", **TWIST, energy={"potential": "Ti.meam.spline"})
    with pytest.raises(InputError, match="unlike faces"):
        gamma_surface(bulk("NiAl", "cesiumchloride", a=2.88), "Ni", **CUBE, terrace="001", potential="NiAlH_jea")
    with pytest.raises(InputError, match="Name a potential"):
        slip_field("Cu", "Cu", **TWIST)
    with pytest.raises(InputError, match="too close"):
        slip_field("Cu", "Cu", **TWIST | {"twist": 20}, **COPPER)


def test_the_commands_print_draw_and_save(capsys, tmp_path):
    job = "Cu Cu --relationship cube-on-cube --terrace 111 --twist 3.89 --potential Cu_mishin1"
    solved = json.loads(gfbe(capsys, f"solve {job} --json"))["networks"][0]
    relaxed = json.loads(gfbe(capsys, f"slip {job} --json -o {tmp_path}/slip.svg"))
    assert solved["interface_energy"] == relaxed["energy"] and solved["energy_model"]["slip"] == relaxed["lines"]
    assert 'id="faults"' in (tmp_path / "slip.svg").read_text() and "1/6[1-21]" in gfbe(capsys, f"gamma {job}")
    found = slip_field("Cu", "Cu", **TWIST, **COPPER)
    dumpfn(found, tmp_path / "slip.json")
    np.testing.assert_allclose(loadfn(tmp_path / "slip.json").field.slip, found.field.slip, atol=1e-6)


def test_without_a_potential_nothing_of_this_is_loaded():
    code = (
        "import sys; from interface_gfbe import solve; from interface_gfbe.cli import main;"
        "network = solve('Au', 'Pd', relationship='cube-on-cube').best;"
        "assert network.interface_energy is None and network.entries()['energy_model'] is None;"
        "assert not {'interface_gfbe.atoms.model', 'interface_gfbe.energy.slip'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
