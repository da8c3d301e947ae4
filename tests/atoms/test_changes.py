"""What verify says that the atoms did, with OVITO's dislocation analysis as the independent judge."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bicrystals import CUBE, TWIN

from interface_gfbe import NetworkGeometry, Verification, build, verify
from interface_gfbe.atoms.analysis.changes import bunches
from interface_gfbe.atoms.analysis.tallies import ModeTally

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_atomistics.py"))


def kinds(checked):
    """Return the kind of each change, and whether it was predicted."""
    return [(change.kind, change.predicted) for change in checked.changes]


@pytest.mark.parametrize(
    ("name", "twist", "kind"), [("Cu", 6.009, "split"), ("Si", 4.408, "junctions"), ("Fe", 5.77, "junctions")]
)
def test_ovito_confirms_the_pattern_that_verify_names(name, twist, kind, tmp_path):
    built, checked = SCRIPT["twisted"](name, twist, 14, tmp_path)
    assert (checked.verdict, kinds(checked)) == ("agrees", [(kind, True)])
    assert Verification.from_dict(json.loads(json.dumps(checked.as_dict()))) == checked
    first_clause = checked.changes[0].text.split(",")[0]
    printed_on_one_line = " ".join(repr(checked).split())
    assert first_clause in printed_on_one_line

    pattern = built.plan.result.splits.of(built.cell.network) if kind == "split" else built.cell.pattern
    rows, unexplained_fraction = SCRIPT["judged"](name, built, pattern, tmp_path)
    # A node may open into a small triangle of partials, as chance has it.
    assert unexplained_fraction < 0.15
    for row in rows:
        assert len(row.lengths) == round(row.predicted_count)
        assert row.found_burgers == pytest.approx(row.burgers, abs=0.02)
        assert row.lengths.mean() == pytest.approx(row.predicted_length, abs=2)
        assert row.period == pytest.approx(np.linalg.norm(pattern.cell[0]), rel=0.1)
    if kind == "junctions":
        ovito_lengths = [row.lengths.mean() for row in rows]
        assert [array.length for array in checked.arrays] == pytest.approx(ovito_lengths, abs=3)


def test_a_split_that_was_predicted_agrees_however_little_the_misfit_gathers(tmp_path):
    keys = {"terrace": "111", "thickness": 10, "max_spacing_change": 0.1, "potential": ["Ag_u3", "Cu_u3"]}
    build("Ag", "Cu", **CUBE | keys, output=tmp_path)
    assert kinds(verify(tmp_path, max_iterations=0)) == [("junctions", True)]
    checked = verify(tmp_path, thicken=False)
    assert (checked.verdict, kinds(checked)) == ("agrees", [("split", True)])
    assert checked.sharpness < 0.1
    assert checked.fault_share == pytest.approx(0.5, abs=0.1)

    # Against a prediction of twice as many lines, the same split is not the predicted one.
    geometry = NetworkGeometry.from_file(tmp_path / "network.json")
    replace(geometry, eta=2 * geometry.eta, meshes=()).to_file(tmp_path / "network.json")
    checked = verify(tmp_path, dump=tmp_path / "verify.dump")
    assert (checked.verdict, kinds(checked)) == ("disagrees", [("split", False)])


@pytest.mark.parametrize("keys", [{"straight": True}, {"start": "rigid"}, {"terrace": "001"}])
def test_lines_that_cross_or_are_spread_out_get_no_name(keys, tmp_path):
    build("Cu", "Cu", **CUBE | {"terrace": "111", "twist": 6.009, "thickness": 10} | keys, output=tmp_path)
    assert verify(tmp_path, max_iterations=0).changes == []


def test_junctions_between_lines_predicted_straight_are_named(tmp_path):
    keys = CUBE | {"terrace": "111", "twist": 3.89, "thickness": 10}
    build("Cu", "Cu", **keys, output=tmp_path / "joined")
    two_modes = [{"minus": f"1/2[{indices}]", "plus": "[000]"} for indices in ("1-10", "10-1")]
    build("Cu", "Cu", **keys, use=two_modes, output=tmp_path)
    checked = verify(tmp_path, dump=tmp_path / "joined" / "bicrystal.lmp")
    assert (checked.verdict, kinds(checked)) == ("disagrees", [("junctions", False)])


def test_lines_that_became_one_are_named_as_bunched(tmp_path):
    keys = TWIN | {"inclination": 3, "thickness": 20}
    array = build("Ni", "Ni", **keys, output=tmp_path).cell.network.arrays[0]
    double_mode = [{"b": (2 * array.burgers).tolist(), "h": 2 * array.step_height}]
    build("Ni", "Ni", **keys, use=double_mode, output=tmp_path / "tall")
    checked = verify(tmp_path, dump=tmp_path / "tall" / "bicrystal.lmp")
    assert (checked.verdict, kinds(checked)) == ("disagrees", [("bunched", False)])
    assert "2 of" in checked.changes[0].text


@pytest.mark.parametrize(("gaps", "count"), [((0.9, 1.1), 0), ((0.2, 1.8), 1)])
def test_lines_that_drew_together_are_named_as_bunched(gaps, count):
    eta = np.array([0.02, 0, 0])
    tally = ModeTally(vector=np.array([1.0, 0, 0, 0]), predicted=eta, found=eta, gaps=gaps)
    changes = list(bunches([tally], label=str))
    assert len(changes) == count
    assert all("10 to 90 angstrom apart" in change.text for change in changes)
