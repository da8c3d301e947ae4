"""Suggested interfaces: known relationships, invariances, and the commands that are offered."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Crystal, InputError, Suggestions, load_crystal, solve, suggest
from interface_gfbe.cli.main import main
from interface_gfbe.crystal import packing, relationships
from interface_gfbe.crystal.indices import parse_direction, parse_plane
from interface_gfbe.crystal.packing import Packing
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.lattice.rotations import rotation_angle
from interface_gfbe.reference.lattice_planes import lattice_plane

STRUCTURES = Path(__file__).parents[2] / "structures"
SITES = [(1 / 3, 2 / 3, 0), (1 / 3, 2 / 3, 0.377)]
GAN = Crystal.from_structure(Structure.from_spacegroup("P6_3mc", Lattice.hexagonal(3.189, 5.185), ["Ga", "N"], SITES))
OBLIQUE = Structure(Lattice.from_parameters(3.1, 3.9, 4.6, 81, 97, 104), ["Ni", "Ti"], [(0, 0, 0), (0.42, 0.55, 0.47)])


def rotation(crystals, planes, directions):
    """Return the rotation of the relationship in which these planes and directions of (minus, plus) are parallel."""
    plane_indices = np.array(list(map(parse_plane, planes, crystals)))
    direction_indices = np.array(list(map(parse_direction, directions, crystals)))
    return Variant.from_pairs(*crystals, plane_indices, direction_indices).rotation


def degrees_from(found, proposal, planes, directions):
    """Return the least angle, over the symmetry of both crystals, between a proposal and a known relationship."""
    crystals = found.job.minus, found.job.plus
    # An operation times its determinant is a proper rotation.
    of_minus, of_plus = (crystal.rotations * np.linalg.det(crystal.rotations)[:, None, None] for crystal in crystals)
    proposed = rotation(crystals, proposal.planes, proposal.directions)
    known = rotation(crystals, planes, directions)
    return np.degrees(rotation_angle(of_minus[:, None] @ proposed @ of_plus @ known.T).min())


def measures(found):
    """Return, for each proposal, the numbers that no setting and no order of the crystals may change."""
    rows = []
    for proposal in found.proposals:
        reference = proposal.network.reference
        rows.append([proposal.score, *sorted(reference.sigma), reference.strain, proposal.network.cost])
    return rows


def run(capfd, *words):
    """Run gfbe, and return its exit status, its standard output and its standard error."""
    with pytest.raises(SystemExit) as stop:
        main(list(words))
    return stop.value.code, *capfd.readouterr()


@pytest.mark.parametrize(
    ("minus", "plus", "plane", "planes", "directions", "name"),
    [
        ("Cu", "Nb", None, ("111", "110"), ("1-10", "1-11"), "Kurdjumov-Sachs"),
        ("Fe-bcc", "MgO", None, ("001", "001"), ("100", "110"), "Baker-Nutting"),
        ("Ti-beta", "Ti-alpha", None, ("110", "0001"), ("1-11", "11-20"), "Burgers"),
        ("Al2O3", GAN, "0001", ("0001", "0001"), ("10-10", "11-20"), None),
        ("Al", "Si", None, ("111", "111"), ("1-10", "1-10"), "cube-on-cube"),
    ],
)
def test_the_known_relationship_is_among_the_first_three(minus, plus, plane, planes, directions, name):
    found = suggest(minus, plus, plane=plane, count=3)
    (known,) = (p for p in found.proposals if degrees_from(found, p, planes, directions) < 1e-4)
    if name is None:
        assert known.names == ()
    else:
        assert name in known.names
    assert [sorted(p.strip("()")) for p in known.planes] == list(map(sorted, planes))
    assert max(map(len, repr(found).splitlines())) <= 100


def test_the_list_of_names_steers_nothing(monkeypatch):
    named = suggest("Ti-beta", "Ti-alpha", count=3).proposals
    monkeypatch.setattr(relationships, "NAMES", ())
    bare = suggest("Ti-beta", "Ti-alpha", count=3).proposals
    assert [(p.planes, p.directions, p.names) for p in bare] == [(p.planes, p.directions, ()) for p in named]


@pytest.mark.parametrize(("first", "second"), [("Cu", "Nb"), ("Al2O3", GAN), ("Mg", OBLIQUE)])
def test_it_is_the_same_whichever_crystal_is_minus(first, second):
    assert np.allclose(measures(suggest(first, second, count=4)), measures(suggest(second, first, count=4)), atol=1e-7)


def test_a_plane_may_be_fixed_in_either_crystal():
    below = suggest("Al2O3", "Nb", plane="1-102", count=3)
    above = suggest("Nb", "Al2O3", plus_plane="1-102", count=3)
    assert {p.planes[0] for p in below.proposals} == {p.planes[1] for p in above.proposals} == {"(1-102)"}
    assert np.allclose(measures(below), measures(above), atol=1e-7)
    both = suggest(OBLIQUE, "Al2O3", plane="0-10", plus_plane="000-1", count=3)
    assert {p.planes for p in both.proposals} == {("(0-10)", "(000-1)")}


@pytest.mark.parametrize(
    ("first", "second"), [("Al2O3", "Cu"), (OBLIQUE, "Ti-alpha"), ("Zr", "Zr"), (OBLIQUE, OBLIQUE)]
)
def test_it_is_the_same_in_any_setting(first, second):
    other = load_crystal(first).to_structure().get_primitive_structure() * [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    other.translate_sites(range(len(other)), [0.13, 0.29, 0.41])
    assert np.allclose(measures(suggest(first, second, count=4)), measures(suggest(other, second, count=4)), atol=1e-6)


def test_scaling_both_crystals_changes_no_score():
    small = suggest("Cu", "Nb", minus={"a": 3.6}, plus={"a": 3.3}, count=3).proposals
    large = suggest("Cu", "Nb", minus={"a": 4.8}, plus={"a": 4.4}, count=3).proposals
    assert [p.score for p in small] == pytest.approx([p.score for p in large])


def test_flat_planes_have_their_atoms_for_each_area():
    copper = Packing.from_crystal(load_crystal("Cu"))
    faces = [
        copper.face(lattice_plane(np.array(hkl), copper.crystal))
        for hkl in ((1, 1, 1), (1, 0, 0), (1, 1, 0), (5, 3, 1))
    ]
    assert [face.density for face in faces] == pytest.approx(np.sqrt([1, 3 / 4, 3 / 8, 3 / 35]))
    assert faces[0].row_gap(faces[0].rows[0]) == pytest.approx(copper.crystal.parameters[0] * 6**0.5 / 4)


def test_a_sublattice_counts():
    best = suggest("Al2O3", GAN, plane="0001", count=1)
    # Close-packed oxygen has three atoms to the basal cell, in rows a / 2 apart.
    assert f"{best.job.minus.parameters[0] / 2:.2f} and {3.189 * 3**0.5 / 2:.2f} A apart" in best.proposals[0].reason
    assert "(O layers)" in best.proposals[0].reason
    assert any("polarity" in warning for warning in best.warnings)


def test_one_crystal_gives_its_twins_and_low_sigma_boundaries():
    found = suggest("Ni", "Ni", count=3)
    assert [p.names for p in found.proposals] == [("twin", "Sigma 3"), ("Sigma 11",), ("Sigma 5",)]
    assert [p.network.reference.bicrystallography.sigma for p in found.proposals] == [(3, 3), (11, 11), (5, 5)]
    assert found.proposals[0].planes == ("(111)", "(111)")
    assert {"(10-11)", "(10-12)", "(11-21)"} <= {p.planes[0] for p in suggest("Zr").proposals if "twin" in p.names}
    twists = suggest("Ni", plane="001").proposals
    assert [p.network.reference.sigma for p in twists] == [(5, 5), (13, 13), (17, 17)]
    assert all(not p.network.arrays for p in twists)
    assert suggest("Ni", plane="111", plus_plane="001", count=1).proposals[0].network.arrays


def test_a_flat_layer_is_no_pseudo_cube():
    sheet = Structure(Lattice.hexagonal(2.46, 40), ["C", "C"], [(0, 0, 0.5), (1 / 3, 2 / 3, 0.5)])
    (best,) = suggest(sheet, "Ni", count=1).proposals
    assert best.planes == ("(0001)", "(111)")
    assert best.command is None
    assert solve(best.job).best.cost == best.network.cost


@pytest.mark.skipif(not shutil.which("bash"), reason="needs a shell")
@pytest.mark.parametrize("name", ["-it's $HOME; `x` *.cif", "tab\there é.cif", "a long name " * 5 + ".cif"])
def test_the_printed_command_gives_the_same_network(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STRUCTURES / "Nb.cif", name)
    words = ["suggest", "Cu", f"./{name}", "--set", "plus.a=3.1", "--count", "1"]
    (proposal,) = json.loads(run(capfd, *words, "--json")[1])["proposals"]
    text = run(capfd, *words)[1]
    for command in (proposal["command"], text[text.index("gfbe solve") :]):
        # This gfbe prints the words that the shell hands it, each ended by a NUL.
        script = 'gfbe() { printf "%s\\0" "$@"; }\n' + command
        shell = subprocess.run(["bash", "-c", script], capture_output=True, check=True)
        typed = shell.stdout.decode().split("\0")[:-1]
        solved = json.loads(run(capfd, *typed, "--json")[1])
        assert solved["networks"][0]["arrays"] == proposal["network"]["arrays"] != []


def test_a_job_lends_its_crystals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    shutil.copy(STRUCTURES / "Pd.cif", "in/film.cif")
    Path("in/job.toml").write_text('[minus]\nstructure = "Au"\n[plus]\nstructure = "film.cif"\n[natural]\ntwist = 3\n')
    found = suggest("in/job.toml", count=1)
    assert found.proposals[0].command.startswith("gfbe solve Au in/film.cif --planes")
    assert found.proposals[0].network.misorientation < 1e-6
    assert found.warnings == ("Only the crystals of this job are used, and not its natural.",)


def test_what_is_saved_opens_and_prints_alike():
    found = suggest("Fe-bcc", "MgO", count=2)
    loaded = Suggestions.from_dict(json.loads(found.to_json()))
    assert repr(loaded) == repr(found)
    assert solve(loaded.proposals[1].job).best.cost == found.proposals[1].network.cost
    assert "<pre>gfbe solve Fe-bcc MgO --planes &#x27;(001)&#x27;" in loaded._repr_html_()
    with pytest.raises(InputError, match="damaged"):
        Suggestions.from_dict(found.as_dict() | {"proposals": [{}]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 0}, "from 1 to 50"),
        ({"count": 2.5}, "whole number"),
        ({"plane": "000"}, "all zero"),
        ({"plane": "1 1 0.123456"}, "miscut"),
        ({"plus_plane": "0001"}, "four indices"),
        ({"terrace": "111"}, "with plane"),
        ({"twist": 2}, "only keys of the crystals"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        suggest("Cu", "Nb", **keys)


def test_too_many_sites_are_refused(monkeypatch):
    monkeypatch.setattr(packing, "MAX_PACKING_SITES", 9)
    with pytest.raises(InputError, match="Al2O3 has 10 sites"):
        suggest("Al2O3", "Nb")


def test_a_missing_relationship_points_here(capfd):
    status, _, error = run(capfd, "solve", "Au", "Pd")
    assert status == 2
    assert "gfbe suggest" in error


def test_both_stackings_on_a_trigonal_crystal_have_the_name():
    found = suggest("Al2O3", "Cu", plane="0001", count=3)
    assert [p.names[:1] for p in found.proposals] == [(), ("Shoji-Nishiyama",), ("Shoji-Nishiyama",)]
