"""The headline, and the confidence that it states."""

import ast
from pathlib import Path

import pytest
from compounds import crystal
from measurements import about, section
from perovskites import tilted

from interface_gfbe import Result, list_modes, solve
from interface_gfbe.report.tables.headline import _listed, headline
from interface_gfbe.report.tables.summary import summary
from interface_gfbe.results import confidence
from interface_gfbe.solver.rivals import is_rival

CUBE = {"relationship": "cube-on-cube"}
OWN_MODES = [{"minus": t, "plus": "000"} for t in ("1/2[110]", "1/2[1-10]")]


@pytest.mark.parametrize(
    ("names", "keys", "level", "reason"),
    [
        (("Ag", "Ag"), CUBE | {"twist": 2}, "high", "higher in cost"),
        (("Ag", "Pd"), CUBE, "high", "higher in cost"),
        (("GaP", "GaAs"), CUBE, "medium", "how the crystals were grown"),
        (("Ni", "Ni"), {"relationship": "twin"}, "high", "geometry alone"),
        (("Ag", "Ag"), CUBE | {"twist": 25}, "low", "outside the range"),
        (("Ag", "Pd"), CUBE | {"runners_up": 0}, "medium", "no other choice of lines was compared"),
        (("Ag", "Pd"), CUBE | {"use": OWN_MODES}, "medium", "that you gave"),
        (("Ag", "Pd"), CUBE | {"terrace": "110"}, "low", "close call"),
        (("Si", "Ni"), CUBE, "medium", "another cell fits"),
        (("Mg", "Mg"), {"relationship": "twin", "terrace": "10-12", "inclination": 2}, "medium", "default bounds"),
    ],
)
def test_the_confidence_comes_with_its_reason(names, keys, level, reason):
    result = solve(*(crystal(name) if name.startswith("Ga") else name for name in names), **keys)
    assert (result.confidence, reason in result.confidence_reason) == (level, True)
    assert f"Confidence is {level}: {result.confidence_reason}." in headline(result)
    assert ("may hold" in headline(result)) == (level == "low")
    saved = result.as_dict()
    assert saved["confidence"] == Result.from_dict(saved).confidence == level


def test_the_same_margin_counts_for_more_at_a_large_misfit():
    small, large = (solve("Si", "Si", **CUBE, plus={"a": a}) for a in (5.48, 5.85))
    margins = [result.networks[1].cost / result.best.cost for result in (small, large)]
    assert margins[0] == pytest.approx(margins[1], rel=0.01)
    assert (small.confidence, large.confidence) == ("medium", "high")


def test_the_words_that_lower_the_confidence_are_those_of_a_warning():
    """A warning that is reworded must not silently stop lowering it."""
    rules = Path(confidence.__file__)
    texts = []
    for package in ("crystal", "reference", "solver", "energy", "measured", "workflow"):
        for path in (rules.parents[1] / package).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            texts += [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    every_text = "\n".join(texts)
    # The warning about errors is put together from pieces. Other tests raise it.
    words = set(confidence._WARNING_DOUBTS) - {confidence.ERRORS_EXPLAIN_SOME}
    assert [phrase for phrase in words if phrase not in every_text] == []


def test_lines_of_which_the_errors_explain_some_are_not_sure():
    plus = about([1, -1, 0], 0.1) * about([1, 1, 1], 57)
    measured = section(about([1, 1, 1], 0), plus, [1, 1, 1], orientation_error=0.5, alternatives=0)
    assert confidence.has_warning(solve("Ni", "Ni", measured=measured), confidence.ERRORS_EXPLAIN_SOME)


def test_without_a_network_there_is_no_confidence():
    assert list_modes("Ag", "Pd", **CUBE).as_dict()["confidence"] is None


@pytest.mark.parametrize(("error", "has_lines"), [(0.5, False), (0.01, True)])
def test_lines_that_the_errors_explain_are_not_asserted(error, has_lines):
    measured = section(about([1, 1, 1], 0), about([1, 1, 1], 59.7), [1, 1, 1], orientation_error=error, alternatives=0)
    text = headline(solve("Ni", "Ni", measured=measured))
    assert ("This is a twin on" in text, "no lines that the data can show" in text) == (not has_lines,) * 2
    assert ("angstrom" in text) == has_lines


def test_steps_that_go_up_and_down_on_the_same_lines_are_no_rival():
    def network(*pairs):
        use = [{"minus": minus, "plus": plus} for minus, plus in pairs]
        return solve(crystal("LaAlO3"), crystal("SrTiO3"), **CUBE, use=use).best

    flat = network(("000", "100"), ("000", "010"))
    assert not is_rival(network(("001", "101"), ("00-1", "10-1"), ("000", "010")), flat)
    assert is_rival(network(("000", "110"), ("000", "1-10")), flat)


def test_pseudo_cubic_indices_are_shown():
    pair = tilted("rhombohedral", 3.9), tilted("orthorhombic", 4.0)
    result = solve(*pair, **CUBE, terrace="001pc")
    shown = result.as_dict()["pseudo_cubic"]["minus"]
    assert sorted(array["b"].replace("-", "") for array in shown["arrays"]) == ["[010]pc", "[100]pc"]
    assert all(array["b"] in repr(result) for array in shown["arrays"])
    assert "the terrace is (111)pc" in headline(solve(*pair, **CUBE, terrace="001", runners_up=0)).replace("-", "")


def test_a_potential_gives_one_faulted_share_and_one_energy():
    pytest.importorskip("lammps")
    result = solve("Cu", "Cu", **CUBE, terrace="111", twist=5, potential="Cu_mishin1", runners_up=0)
    text = " ".join(summary(result).as_text().split())
    share = f"{result.best.energy_model.slip.fault_share:.0%} of the area faulted"
    assert text.count("faulted") == text.count(share) == 2
    assert "elastic energy" not in text


def test_a_list_has_its_commas():
    assert _listed(["steps", "dislocations", "disconnections"]) == "steps, dislocations and disconnections"


@pytest.mark.parametrize(("twist", "is_close"), [(45, True), (37.5, False)])
def test_two_reference_states_that_score_alike_are_a_close_call(twist, is_close):
    """At 45 degrees a twist boundary lies halfway between two copies of Sigma 5."""
    measured = section(about([0, 0, 1], 0), about([0, 0, 1], twist), [0, 0, 1], alternatives=1)
    result = solve("Ni", "Ni", measured=measured)
    assert confidence.has_warning(result, "The reference state is a close call") == is_close
    assert (result.confidence == "low") == is_close
