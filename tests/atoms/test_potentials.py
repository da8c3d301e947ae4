import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bicrystals import CUBE

from interface_gfbe import Crystal, InputError, build, verify
from interface_gfbe.atoms.analysis.energy import unstrained
from interface_gfbe.atoms.model.potential_files import load_potential, locate
from interface_gfbe.workflow.job_model import named_model

STRUCTURES = Path(__file__).parents[2] / "structures"


@pytest.mark.parametrize(
    ("name", "element", "style"),
    [("CuNi", "Ni", "eam/alloy"), ("VFe_mm", "V", "eam/fs"), ("Au_u3", "Au", "eam"), ("AlCu.adp", "Al", "adp")],
)
def test_style_is_told_from_the_content(name, element, style, tmp_path):
    for copy in tmp_path / "table.txt", tmp_path / "table.eam":
        copy.write_bytes(locate(name).read_bytes())
        assert load_potential([copy], [element]).style == style


@pytest.mark.parametrize(
    ("crystal", "files", "parameter"),
    [
        ("Si", ["Si.sw"], 5.431),
        ("Si", ["Si.tersoff"], 5.431),
        ("Ni", ["Ni.meam", "library.meam"], 3.52),
        ("Al", ["library.meam"], 4.05),
    ],
)
def test_a_perfect_crystal_has_no_interface_energy(crystal, files, parameter, tmp_path):
    build(crystal, crystal, **CUBE, potential=files, output=tmp_path)
    checked = verify(tmp_path)
    assert checked.agrees
    assert checked.energy == pytest.approx(0, abs=1e-3)
    assert checked.lattice_parameters["plus"]["potential"] == pytest.approx([parameter] * 3, rel=3e-3)


@pytest.mark.parametrize(
    ("names", "species", "style", "message"),
    [
        (["Au_u3"], ["Au", "Pd"], None, "has no Pd"),
        (["Si.sw"], ["C"], None, "has no C; it is for Si"),
        (["Cu_mishin1", "Au_u3"], ["Cu", "Au"], None, "different styles"),
        (["Cu_mishin1", "NiAlH_jea"], ["Cu", "Ni"], None, "cannot mix"),
        (["Ni.meam"], ["Ni"], None, "library"),
        (["README"], ["Ni"], None, "--pair-style"),
        (["Cu_mishin"], ["Cu"], None, "Did you mean Cu_mishin1"),
        (["Cu_mishin1"], ["Cu"], "eam/alloy\nprint text", "no pair style"),
    ],
)
def test_unusable_potentials(names, species, style, message):
    with pytest.raises(InputError, match=message):
        load_potential([locate(name) for name in names], species, style)


MAGNESIA = """pair_style buck/coul/long 8
pair_coeff * * 0 1 0
pair_coeff O Mg 821.6 0.3242 0
pair_coeff O O 22764 0.149 27.88
set type Mg charge 2
set type O charge -2
kspace_style ewald 1e-7
"""
# The same, as it would stand in an input script, with oxygen first and a type that no atom has.
NUMBERED = """units metal  # eV and angstrom
variable A equal 821.6
mass 1 15.999
mass 2 87.62
mass 3 24.305
set type 1 charge -2.0
set type 2*3 charge 2.0
kspace_style ewald 1e-7
kspace_modify slab 3.0
pair_style hybrid/overlay buck 8 &
    coul/long 8
pair_coeff * * coul/long
pair_coeff 1 3 buck ${A} 0.3242 0
pair_coeff 1 1 buck 22764 0.149 27.88
"""


def energy_of(names, crystal, species):
    atoms = unstrained(crystal, species)[0]
    with named_model(species, names) as model:
        return model.evaluate(atoms).energy / len(atoms)


@pytest.mark.parametrize("species", [["Mg", "O"], ["O", "Mg"]])
@pytest.mark.parametrize("lines", [MAGNESIA, NUMBERED])
def test_charges_give_madelungs_energy(lines, species):
    crystal = Crystal.from_file(STRUCTURES / "MgO.cif")
    half = crystal.parameters[0] / 2
    steps = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    r, odd = half * np.linalg.norm(steps, axis=1), steps.sum(axis=1) % 2 == 1
    unlike, like = r[odd & (r < 8)], r[~odd & (r > 0) & (r < 8)]
    short = (821.6 * np.exp(-unlike / 0.3242)).sum() + (22764 * np.exp(-like / 0.149) - 27.88 / like**6).sum() / 2
    assert 2 * energy_of([lines], crystal, species) == pytest.approx(short - 1.747565 * 4 * 14.399645 / half, abs=1e-3)


@pytest.mark.parametrize("boundary", ["free", "periodic"])
def test_relax_in_and_verify_use_the_same_lines(boundary, tmp_path):
    keys = {"terrace": "001", "thickness": 9, "boundary": boundary, "potential": NUMBERED}
    build("MgO", "MgO", **CUBE | keys, output=tmp_path)
    assert verify(tmp_path, thicken=False).agrees
    subprocess.run(
        [Path(sys.executable).with_name("lmp"), "-in", "relax.in"], cwd=tmp_path, check=True, capture_output=True
    )
    ours, theirs = (np.loadtxt(tmp_path / f"{name}.dump", str, skiprows=9) for name in ("verify", "relaxed"))
    assert np.array_equal(ours[:, 2], theirs[:, 2])
    assert ours[:, -1].astype(float).sum() == pytest.approx(theirs[:, -1].astype(float).sum(), abs=2e-3)


def test_a_shipped_include_keeps_its_overlay_and_its_order_of_types(tmp_path):
    potential = load_potential([locate("WBe_Wood_PRB2019")], ["Be", "W"])
    assert potential.style == "hybrid/overlay zbl 4 4.8 snap"
    assert potential.elements == ("W", "Be")
    potential.copy_to(tmp_path)
    copies = [tmp_path / name for name in potential.files]
    assert load_potential(copies, ["Be", "W"], potential.style, potential.names) == potential
    halves = [locate(f"W_2940_2017_2.snap{part}") for part in ("coeff", "param")]
    assert "Give W_2940_2017_2.snap as" in load_potential(halves, ["W"]).notes[0]


@pytest.mark.parametrize(
    ("names", "element", "energy"),
    [
        (["library.meam", "AlSiMgCuFe.meam"], "Al", -3.353),
        (["AlSiMgCuFe.meam", "library.meam"], "Fe-bcc", -4.28),
        (["pair_style meam", "pair_coeff * * library.meam Cu Al NULL Al Cu"], "Al", -3.58),
        (["pair_style meam\npair_coeff * * library.meam AlS SiS MgS CuS FeS AlSiMgCuFe.meam CuS AlS"], "Al", -3.353),
    ],
)
def test_meam_takes_the_entries_that_its_parameters_are_for(names, element, energy):
    crystal = Crystal.from_file(STRUCTURES / f"{element}.cif")
    assert energy_of(names, crystal, [element[:2]]) == pytest.approx(energy, abs=0.005)


def test_meam_entries_that_are_not_told_are_named_or_asked_for(tmp_path):
    library = locate("library.meam")
    assert "Ni1, Ni2, Ni3, Ni4, Ni, Nix" in load_potential([library, locate("Ni.meam")], ["Ni"]).notes[0]
    (tmp_path / "Al.meam").write_text("Ec(1,3) = 3.1\n")
    with pytest.raises(InputError, match="which 3 entries"):
        load_potential([library, tmp_path / "Al.meam"], ["Al"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shell touch mark", "not one that defines"),
        ("include other.in", "not one that defines"),
        ("pair_write 1 1 9 r 1 2 mark A", "not one that defines"),
        ("variable x python f", "not one that defines"),
        ("fix 1 all print 1 text file mark", "not one that defines"),
        ("fix 1 all qeq/comb 1 0.1 file mark", "writes a file"),
        ("pair_coeff 1 1 $(1+1) 2", "Write the value"),
        ('pair_coeff 1 1 "1 2; print" 2', "not a number"),
        ("pair_coeff 1 1 missing.table KEY", "a file that exists"),
        ("pair_style python 3", "runs Python"),
        ("pair_style zero 3", "one pair_style line"),
        ("units real", "metal units"),
        ("pair_coeff 1 2 0.1 2", "labelmap atom 1 Cu 2 Ni"),
        ("labelmap atom 1 Cu 2 Ag", "has no Ni"),
        ("labelmap atom 1 Cu 2 Ni 3 Ni", "several atom types for Ni"),
        ("kspace_style ewald 1e-4", "needs charges"),
    ],
)
def test_only_a_potential_gets_through(line, message):
    with pytest.raises(InputError, match=message):
        load_potential([locate(f"pair_style lj/cut 5\npair_coeff * * 0.1 2\n{line}")], ["Cu", "Ni"])


def test_charges_that_equilibrate_forget_their_start():
    lines = """pair_style hybrid/overlay coul/streitz 12.0 wolf 0.31 eam/alloy
    pair_coeff * * coul/streitz AlO.streitz Al O
    pair_coeff * * eam/alloy AlO.eam.alloy Al O
    fix any all qeq/slater 1 12.0 1.0e-7 200 coul/streitz"""
    crystal, start = Crystal.from_file(STRUCTURES / "Al2O3.cif"), "set type Al charge 1.5\nset type O charge -1"
    first, second = (energy_of(names, crystal, ["O", "Al"]) for names in ([lines], [lines, start]))
    assert first == pytest.approx(second, abs=1e-5)
    assert -7 < first < -5.5
