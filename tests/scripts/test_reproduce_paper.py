"""The script that reproduces the paper: its tables, its sweeps and its figures."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from pictured import label_faults

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return import_module


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    command = [sys.executable, ROOT / "scripts" / "reproduce_paper.py"]
    return subprocess.run(
        command, cwd=tmp_path_factory.mktemp("paper"), capture_output=True, check=True
    ).stdout.decode()


def tables(text):
    return re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)


def rows(table):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def test_the_page_has_the_tables_that_the_script_prints(printed):
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    assert len(tables(printed)) == 5
    assert [table for table in tables(page) if table in printed] == tables(printed)


def test_our_numbers_are_the_papers_where_the_page_says_so(printed):
    modes, spacings, habit, *_ = map(rows, tables(printed))
    assert [row[:2] for row in modes if row[2] != row[3]] == [["iii", "1"], ["iii", "2"]]
    assert all(row[6] in (row[5], "-") for row in spacings)
    assert all(row[2] == row[3] and row[4] == row[5] for row in habit)
    assert all(0 < abs(float(row[6]) / float(row[7]) - 1) < 0.004 for row in habit)


def test_the_ratio_sweep_solves_the_supplements_two_equations(script):
    table = script("paper.free_figures").ratio_sweep()
    a_beta = table.job.minus.parameters[0]
    second = 2 * table.values / (np.sqrt(3) * a_beta)
    third = 3 * table.values / (np.sqrt(8) * a_beta)
    # With the admissible sign of b, the plane turns the other way, and so does the crystal.
    theta = np.radians(table["misorientation"])
    phi = np.radians(table["inclination"])
    misses = [
        np.hypot(
            np.sin(t) * np.cos(p) / third + (np.cos(t) / third - 1) * np.sin(p),
            ((np.cos(t) / second - 1) * np.cos(p) - np.sin(t) * np.sin(p) / second) / np.sin(p) - np.sqrt(2) / 8,
        )
        for t, p in ((theta, -phi), (-theta, -phi))
    ]
    assert np.minimum(*misses).max() < 1e-8
    assert table["spacing_1"] == pytest.approx(a_beta * np.sqrt(2 / 3) / np.sin(phi))


def test_the_twist_axis_is_the_angle_between_the_cubes(script):
    figures = script("paper.fixed_figures")
    start, angles, table = figures.twist_curve(*figures.COINCIDENCES[2])
    assert start == pytest.approx(np.degrees(np.arctan(1 / 3)))
    assert angles[table["spacing_1"].argmax()] == pytest.approx(start)


def test_every_figure_is_saved_with_clear_labels(script, tmp_path, monkeypatch, printed):
    figures = script("paper.figures")
    faults = {}
    draw = figures.draw

    def checked(name):
        figure = draw(name)
        faults[name] = label_faults(figure)
        return figure

    monkeypatch.setattr(figures, "draw", checked)
    script("reproduce_paper").main(["-o", str(tmp_path), "--format", "svg"])
    assert faults == {name: [] for name in figures.FIGURES}
    assert {path.name for path in tmp_path.iterdir()} == {"tables.md", *(f"{name}.svg" for name in faults)}
    assert (tmp_path / "tables.md").read_text("utf-8") == printed
