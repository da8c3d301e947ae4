"""Jobs from files and from Python objects, the errors that they give, and saving them with their results."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk, fcc111, molecule
from interfaces import BROAD_MODES, BROAD_TERRACE, FREE, spacings
from monty.json import MontyDecoder
from monty.serialization import dumpfn, loadfn
from pymatgen.analysis.elasticity import ElasticTensor
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import (
    InputError,
    Job,
    NetworkGeometry,
    Result,
    build,
    list_variants,
    load_crystal,
    screen,
    search_references,
    solve,
    sweep,
)
from interface_gfbe.energy.published import published_constants
from interface_gfbe.energy.stiffness import stiffness_tensor
from interface_gfbe.job.keys import known_keys

STRUCTURES = Path(__file__).parents[2] / "structures"
SAVED = Path(__file__).parent / "format-1"
JOB = """# Gold on palladium, 2.2° off
[minus]
structure = "cells/Au.cif"

[plus]
structure = "Pd"

[reference]
planes = [[0, 0, 1], "(001)"]
directions = ["[1-10]", "1 -1 0"]

[natural]
rotation = { axis = [0, 0, 1], degrees = -2.2 }

[modes]
use = [
  { minus = "1/2[110]", plus = "[000]" },
  { minus = "1/2[1-10]", plus = "[000]" },
]
"""


@pytest.fixture
def path(tmp_path):
    """Where to write JOB, beside the structure file that it names."""
    (tmp_path / "cells").mkdir()
    shutil.copy(STRUCTURES / "Au.cif", tmp_path / "cells")
    return tmp_path / "job.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_job_as_windows_saves_it(path, encoding, newline):
    path.write_bytes(JOB.replace("\n", newline).encode(encoding))
    assert spacings(solve(path).best) == pytest.approx([46.2485] * 2, abs=1e-4)


def test_a_job_pasted_from_a_word_processor_with_a_windows_path(path):
    path.write_text(JOB.replace("cells/", "cells\\").replace('"Pd"', "“Pd”").replace("= -2", "=\u00a0−2"), "utf-8")
    assert solve(path).best.rotation[1, 0] == pytest.approx(np.sin(np.radians(-2.2)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[natural]", "[natrual]", "line 12: natrual: unknown key. Did you mean natural"),
        ("directions", "direction", r"line 10: reference.direction: unknown key. Did you mean reference.directions\?"),
        (
            "[natural]",
            "[natural]\nstep_cost = 1",
            r"line 13: natural.step_cost: unknown key. Did you mean modes.step_cost",
        ),
        ("degrees = -2.2", "degrees = nan", "line 13: natural.rotation.degrees: .*finite"),
        ("degrees = -2.2", "degrees = true", "line 13: natural.rotation.degrees: A number is needed"),
        ("degrees = -2.2", "degree = 2", "Did you mean natural.rotation.degrees"),
        ("-2.2", "-2,2", "not valid TOML.*line 13"),
        ("axis = [0, 0, 1]", "axis = [0, 0, 0]", "line 13: natural.rotation.axis: .*all zero"),
        ('"1 -1 0"', '"1 -1 1"', r"line 10: reference.directions: The direction \[1-11\] is not in the plane"),
        ('[[0, 0, 1], "(001)"]', "[0, 0, 1]", "line 9: reference.planes: .*Give a pair"),
        ('"1/2[1-10]"', '"1/2[100]"', r"line 18: modes.use \(item 2\): 1/2\[100\] is not a lattice translation"),
        ('"Pd"', '"Pb.cif"', "line 6: plus.structure: .*does not exist"),
        ('"Pd"', '"Pd"\na = -1', "line 7: plus.a: -1 will not do"),
        ('structure = "Pd"', "", "line 5: plus.structure: is missing"),
        ("[reference]", '[reference]\nsigma = "9:10"', "line 9: reference.sigma: cannot be read. Give a pair"),
        ("[reference]", '[reference]\nrelationship = "KS"', "line 8: reference: Give either"),
        ("[natural]", '[natural]\ncriterion = "max-spacing"', "of_mode"),
        ("[minus]", "format = 2\n[minus]", "line 2: format: .*Upgrade"),
    ],
)
def test_errors_name_the_key_and_the_line(path, old, new, message):
    path.write_text(JOB.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        solve(path)


def test_damaged_job_text_never_gives_a_traceback(path):
    rng = random.Random(0)
    replacements = ["", "0", "9", "-", ".", "[", "]", '"', ",", "e9", "\n", "é", "{"]
    refused = 0
    for _ in range(400):
        text = list(JOB)
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(replacements)
        path.write_text("".join(text), "utf-8")
        try:
            Job.from_file(path)
        except InputError:
            refused += 1
    assert 100 < refused < 400


ODD_VALUES = [
    0, 1, -1, 2, 1e-300, 1e300, 10**30, 0.5, True, "", "x", "001", "natural", [], {}, [0, 0], [1, 2], [1, 1, 0],
    [[1, 0, 0], [1, 0, 0]], [[]], [{}], {"axis": 1}, ["a", "b"], float("inf"), [1e-200, 0, 0], [1e6, 1, 0],
]  # fmt: skip


@pytest.mark.parametrize("key", [key for key in known_keys() if not key.startswith(("atoms", "measured"))])
def test_any_value_of_any_key_gives_a_result_or_an_error_that_names_the_key(key):
    job = Job.from_structures("Au", "Pd", relationship="cube-on-cube", twist=1, runners_up=0, max_step=1)
    for value in random.Random(key).sample(ODD_VALUES, 12):
        try:
            result = solve(job, **{key: value})
        except InputError as error:
            section, _, name = key.partition(".")
            assert str(error).startswith(section) and name.partition(".")[0] in str(error), value
        else:
            if result.networks:
                assert result.best.residual < 1e-7, value
            else:
                assert result.reason, value


# The spacing of misfit dislocations with b = 1/2<110>, for lattice parameters of 4.08 and 3.89 angstrom.
GOLD_ON_PALLADIUM_SPACING = 4.08 * 3.89 / 2**0.5 / 0.19


def test_pymatgen_structures_go_in_and_come_out():
    gold = Structure.from_spacegroup(225, Lattice.cubic(4.08), ["Au"], [[0, 0, 0]])
    palladium = Structure.from_spacegroup(225, Lattice.cubic(3.89), ["Pd"], [[0, 0, 0]])
    result = solve(gold, palladium.get_primitive_structure(), relationship="cube-on-cube")
    assert spacings(result.best) == pytest.approx([GOLD_ON_PALLADIUM_SPACING] * 2)
    assert result.job.plus.to_structure().matches(palladium)
    assert result.best.elastic_energy is None


def test_ase_atoms_go_wherever_a_structure_does(tmp_path):
    gold = bulk("Au", a=4.08)
    palladium = bulk("Pd", a=3.89, cubic=True)
    palladium.rotate(37, (1, 2, 3), rotate_cell=True)
    spacing = GOLD_ON_PALLADIUM_SPACING
    keys = {"relationship": "cube-on-cube"}
    tables = {"minus": {"structure": gold}, "plus": {"structure": palladium}}
    for job in ([gold, palladium], [tables], [Job.from_structures("Cu", "Ni").with_keys(**tables)]):
        assert spacings(solve(*job, **keys).best) == pytest.approx([spacing] * 2)
    assert sweep(gold, palladium, vary="twist", values=[0], **keys)["spacing_1"] == pytest.approx([spacing])
    assert len(list_variants(gold, bulk("Fe"), relationship="KS")) == 24
    assert search_references(gold, max_area=30).job.plus.formula == "Au"
    assert build(gold, gold, relationship="twin").structure.composition.reduced_formula == "Au"
    table = tmp_path / "rows.csv"
    angles = ",".join(f"{name}_{side}" for side in ("minus", "plus") for name in ("phi1", "Phi", "phi2"))
    table.write_text(f"{angles},nx,ny,nz,phase_minus,phase_plus\n0,0,0,0,0,0,0,0,1,1,2\n")
    assert screen(table, phases={1: gold, 2: palladium}, output=tmp_path / "out.csv", angles="degrees").solved == 1


@pytest.mark.parametrize("atoms", [molecule("H2O"), molecule("H2O", vacuum=5), fcc111("Au", (1, 1, 3), vacuum=5)])
def test_atoms_that_are_not_periodic_are_refused(atoms):
    with pytest.raises(InputError, match="plus.structure: These Atoms are not periodic"):
        solve("Au", atoms, relationship="cube-on-cube")


TWIST = {"planes": ["01-12"] * 2, "directions": ["2-1-10"] * 2, "twist": 2, "runners_up": 0}


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, 60), (0, 0, -60), (20, -75, 130)])
def test_a_tensor_is_read_in_the_frame_of_its_structure(turn, tmp_path):
    sapphire = load_crystal("Al2O3")
    constants = published_constants("Al2O3")[0]
    rotation = Rotation.from_rotvec(turn, degrees=True).as_matrix()
    upright = sapphire.to_structure()
    structure = Structure(upright.lattice.matrix @ rotation.T, upright.species, upright.frac_coords)
    standard = ElasticTensor(stiffness_tensor(constants, sapphire))
    tensor = {side: {"elastic": standard.rotate(rotation)} for side in ("minus", "plus")}
    bare = Job.from_structures(structure, structure.to_ase_atoms(), **TWIST)
    dumpfn(bare, tmp_path / "bare.json")
    dumpfn(bare.with_keys(**tensor), tmp_path / "whole.json")
    results = [
        solve(structure, structure, **TWIST, **tensor),
        solve(loadfn(tmp_path / "bare.json"), **tensor),
        solve(loadfn(tmp_path / "whole.json").with_keys(twist=1), twist=2),
        # Plain numbers are in the standard axes, whatever the structure's frame.
        solve(bare, minus={"elastic": standard.voigt.tolist()}, plus={"elastic": constants}),
    ]
    expected = solve("Al2O3", "Al2O3", **TWIST).best.elastic_energy
    assert expected == pytest.approx(1.273, abs=1e-3)
    assert [result.best.elastic_energy for result in results] == pytest.approx([expected] * 4)


@pytest.mark.parametrize(
    ("crystals", "keys"),
    [
        (("Au", "Pd"), {"relationship": "cube-on-cube", "twist": 2.2, "plus": {"a": 3.9}}),
        (("Ni", "Ni"), {"relationship": "twin", "tilt": 1, "count": 1}),
        (("Ti-beta", "Ti-alpha"), BROAD_TERRACE | {"free": FREE, "use": BROAD_MODES}),
    ],
)
def test_results_round_trip_and_repeat(crystals, keys, tmp_path):
    result = solve(*crystals, **keys)
    result.to_file(tmp_path / "result.json")
    assert Result.from_file(tmp_path / "result.json").to_json() == result.to_json()
    assert solve(*crystals, **keys).to_json() == result.to_json()
    assert repr(json.loads(result.to_json(), cls=MontyDecoder)) == repr(result)
    result.job.to_file(tmp_path / "job.toml")
    assert solve(tmp_path / "job.toml").to_json() == solve(result.job.as_dict()).to_json() == result.to_json()


def test_a_result_can_be_solved_again_with_its_own_modes(path):
    path.write_text(JOB, "utf-8")
    result = solve(path)
    result.to_file(path.with_name("result.json"))
    shutil.rmtree(path.with_name("cells"))
    for again in (path.with_name("result.json"), result, result.as_dict()):
        assert solve(again).to_json() == result.to_json()
    with_given_modes = solve(result, use=[array.mode for array in result.best.arrays])
    assert spacings(with_given_modes.best) == pytest.approx(spacings(result.best))


def test_a_job_saved_in_another_folder_finds_its_structures(path):
    path.write_text(JOB, "utf-8")
    Job.from_file(path).to_file(path.parent / "other" / "job.toml")
    assert Job.from_file(path.parent / "other" / "job.toml").keys["minus"]["structure"] == "../cells/Au.cif"


def test_a_job_saved_in_another_folder_finds_its_potentials(path):
    (path.parent / "cells" / "table.eam").write_text("")
    names = ["cells/table.eam", "Cu_mishin1", str(path.parent / "cells" / "table.eam")]
    path.write_text(JOB.replace("cells/", "cells\\") + f"[atoms]\npotential = {json.dumps(names)}\n", "utf-8")
    Job.from_file(path).to_file(path.parent / "other" / "job.toml")
    moved = Job.from_file(path.parent / "other" / "job.toml").keys
    assert moved["atoms"]["potential"] == ["../cells/table.eam", *names[1:]]
    assert moved["minus"]["structure"] == "../cells/Au.cif"


def contains(new, old):
    """Whether everything in an old saved document is still in the new one."""
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == (pytest.approx(old, abs=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["twin", "habit"])
def test_files_of_format_1_still_open_whole(name):
    saved = json.loads((SAVED / f"{name}-result.json").read_text())
    assert contains(json.loads(Result.from_dict(saved).to_json()), saved)
    assert spacings(solve(SAVED / f"{name}.toml").best) == pytest.approx(spacings(Result.from_dict(saved).best))
    lines = json.loads((SAVED / f"{name}-network.json").read_text())
    assert contains(NetworkGeometry.from_dict(lines).as_dict(), lines)


def test_a_damaged_or_newer_result_is_refused():
    saved = json.loads((SAVED / "twin-result.json").read_text())
    with pytest.raises(InputError, match="upgrade"):
        Result.from_dict(saved | {"format": 2})
    with pytest.raises(InputError, match="damaged"):
        Result.from_dict(saved | {"networks": [{}]})
