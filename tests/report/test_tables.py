"""The tables of a result: what they say, that they stay text, and that they fit the terminal."""

import re
from dataclasses import replace

import pytest

from interface_gfbe import Job, build, list_modes, solve, verify
from interface_gfbe.report.tables.summary import summary
from interface_gfbe.report.tables.table import Table
from interface_gfbe.report.tables.verification import verification_tables


def test_a_name_from_a_file_stays_text():
    gold = replace(Job.from_structures("Au", "Pd").minus, name="<script>&\x1b[2J")
    result = solve(gold, "Pd", relationship="cube-on-cube")
    assert "&lt;script&gt;&amp;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
    assert repr(result).startswith("<script>& [2J (minus)")


def test_jupyter_shows_the_arrays_as_a_table():
    html = solve("Au", "Pd", relationship="cube-on-cube", twist=2.2)._repr_html_()
    assert html.count(">46.249</td>") == 2


def test_modes_are_shown_when_no_network_was_asked_for():
    text = repr(list_modes("Ni", "Ni", relationship="twin"))
    assert "1/6[11-2]" in text
    assert "DSC basis" in text


CUBE = {"relationship": "cube-on-cube"}


@pytest.mark.parametrize(
    ("crystals", "keys", "phrases"),
    [
        (("Au", "Pd"), CUBE, ["(001) of Au holds a grid of edge dislocations, 59.6 angstrom apart.", "is high"]),
        (("Cu", "Cu"), CUBE | {"terrace": "111", "twist": 2}, ["honeycomb of screw", "every 73.2", "partials"]),
        (("Ni", "Ni"), {"relationship": "twin", "tilt": 1}, ["parallel edge disconnections", "one every 116.4"]),
        (("Ni", "Ni"), {"relationship": "twin"}, ["needs no lines"]),
        (
            ("Ni", "Ni"),
            {"relationship": "twin", "twist": 1, "use": [{"minus": t, "plus": "000"} for t in ("1-10", "10-1")]},
            ["you gave"],
        ),
        (("Cu", "Ni"), CUBE | {"terrace": "111", "tilt": 1, "inclination": 3, "twist": 0.6}, ["steps, 46.6", "; and "]),
    ],
)
def test_the_output_leads_with_plain_sentences_and_keeps_within_100_columns(crystals, keys, phrases):
    result = solve(*crystals, **keys)
    plain = repr(result)
    whole = summary(result, everything=True).as_text()
    assert [phrase for phrase in phrases if phrase not in " ".join(plain.split("\n\n")[0].split())] == []
    assert not re.search(r"case \d|sigma \d|layers \d|\bQ\b|b\^line", plain)
    assert re.search(r"sigma \d", whole)
    assert max(map(len, f"{plain}\n{whole}".splitlines())) <= 100


def test_a_rival_within_a_tenth_is_a_close_call():
    """Flat and stepped lines on this cell cost the same at a step cost near 0.09."""
    keys = {"planes": ["001", "001"], "directions": ["1-30", "100"], "sigma": [9, 10]}
    close, clear = (" ".join(repr(solve("Au", "Pd", **keys, step_cost=cost)).split()) for cost in (0.08, 5))
    assert ("close call" in close, "close call" in clear) == (True, False)


def test_a_wide_cell_is_folded_and_loses_nothing():
    items = [f"1/2[{i} 1 0], 2.09, 109.8" for i in range(9)]
    lines = Table(header=["", "arrays"], rows=[["2", "; ".join(items)]]).as_text().splitlines()
    assert max(map(len, lines)) <= 100
    assert all(any(item in line for line in lines) for item in items)


def test_headings_are_folded_before_any_cell():
    row = ["[-0.06463 0 0.06463 0.06463]", *["1.5"] * 6]
    lines = Table(header=["b", *["Predicted spacing"] * 6], rows=[row]).as_text().splitlines()
    assert max(map(len, lines)) <= 100
    assert lines[-1].split() == " ".join(row).split()


def test_a_network_outside_the_theory_is_of_low_confidence():
    keys = {"relationship": "cube-on-cube", "terrace": "001"}
    near, far = (" ".join(repr(solve("Cu", "Cu", **keys, twist=twist)).split()) for twist in (2, 25))
    assert ("is high" in near, "outside the range" in near) == (True, False)
    assert ("is high" in far, "outside the range" in far) == (False, True)


def test_a_verification_prints_its_warnings(tmp_path):
    build("Cu", "Cu", **CUBE, terrace="111", twist=8, thickness=3, output=tmp_path)
    checked = replace(verify(tmp_path, max_iterations=0), warnings=("The energy did not converge.",))
    assert repr(checked).endswith("Warning: The energy did not converge.")
    # The command writes them to standard error instead.
    assert "Warning" not in verification_tables(checked, warnings=False).as_text()
