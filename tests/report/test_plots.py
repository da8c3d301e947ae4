"""What holds for every picture: it is drawn for any result, its labels are clear, and its bytes are fixed."""

import os
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from interfaces import random_interface
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from pictured import AWKWARD, PAPER, drawn_labels, label_faults, result

from interface_gfbe import InputError, Result, solve
from interface_gfbe.report.figures.legends import MAX_LEGEND_ARRAYS
from interface_gfbe.report.figures.palette import COLOURS, TERRACE_COLOURS, line_style
from interface_gfbe.report.figures.style import rendered
from interface_gfbe.report.plots import FORMATS, kinds_of, plot

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def words(figure):
    return "\n".join(text for text, _ in drawn_labels(figure))


def faults_by_kind(subject, kinds):
    """Return the faulty labels of each kind of picture that has any."""
    faults = {kind: label_faults(plot(subject, kind)) for kind in kinds}
    return {kind: labels for kind, labels in faults.items() if labels}


def test_the_check_of_labels_finds_faults():
    figure = Figure()
    for x, text in ((0.5, "one"), (0.51, "two"), (0.2, "clear"), (0.99, "outside")):
        figure.text(x, 0.5, text)
    assert label_faults(figure) == [("one", "two"), "outside"]


@pytest.mark.parametrize("name", [*PAPER, *AWKWARD])
def test_labels_are_apart_and_on_the_sheet(name):
    kinds = [*kinds_of(result(name)), "overview"]
    assert faults_by_kind(result(name), kinds) == {}


@pytest.mark.parametrize("seed", range(0, 42, 5))
def test_labels_are_apart_on_any_lattice(seed):
    minus, plus, keys = random_interface(seed)
    solved = solve(minus, plus, **keys, runners_up=0)
    kinds = "overview", "dichromatic", "modes", "solutions"
    assert faults_by_kind(solved, kinds) == {}


def test_arrays_differ_in_grey():
    styles = [line_style(i) for i in range(MAX_LEGEND_ARRAYS)]
    assert len({style.dashes for style in styles[:9]}) == len({style.marker for style in styles[:9]}) == 9
    assert len(set(styles)) == len(styles)

    def grey(colour):
        return np.dot(to_rgb(colour), [0.299, 0.587, 0.114])

    terraces = [grey(colour) for colour in TERRACE_COLOURS]
    assert np.diff(terraces).min() > 0.08
    assert min(terraces) - max(map(grey, COLOURS)) > 0.2


@pytest.mark.parametrize(("suffix", "head"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_the_name_chooses_the_format(tmp_path, suffix, head):
    path = tmp_path / "new folder" / f"picture.{suffix}"
    assert isinstance(plot(result("twin"), "section", path), Figure)
    assert path.read_bytes().startswith(head)


def test_a_saved_result_gives_the_same_bytes_in_another_process_without_pyplot(tmp_path):
    result("au-pd-9-10").to_file(tmp_path / "result.json")
    code = (
        "import sys; from interface_gfbe import Result; from interface_gfbe.report.plots import plot\n"
        f"for suffix in {FORMATS}: plot(Result.from_file('result.json'), 'overview', 'theirs.' + suffix)\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    changed = {"PYTHONHASHSEED": "7", "SOURCE_DATE_EPOCH": "86400"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, env=os.environ | changed)
    for suffix in FORMATS:
        plot(Result.from_file(tmp_path / "result.json"), "overview", tmp_path / f"ours.{suffix}")
        assert (tmp_path / f"ours.{suffix}").read_bytes() == (tmp_path / f"theirs.{suffix}").read_bytes()


def test_the_users_settings_are_neither_used_nor_changed():
    plain = rendered(plot(result("twin"), "modes"), "svg", 100)
    settings = {
        "text.usetex": True,
        "font.size": 30,
        "axes.grid": True,
        "figure.autolayout": True,
        "savefig.bbox": "tight",
    }
    with matplotlib.rc_context(settings):
        assert rendered(plot(result("twin"), "modes"), "svg", 100) == plain
        assert all(matplotlib.rcParams[key] == value for key, value in settings.items())


def test_a_figure_shows_in_jupyter():
    assert plot(result("twin"))._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name", [r"$\frac{$ a_b^", "a\\$ \\1\u0305 $", "<a>&--></svg>", "_x\x00\x1b\udcff\n金", "W" * 300]
)
def test_a_name_stays_text(name):
    # The title of this one has a barred index too, and so passes through mathtext.
    twin = result("a wall")
    odd = replace(twin.job.minus, name=name)
    renamed = replace(twin, job=replace(twin.job, _as_read=(odd, odd)))
    for kind in ("overview", "dichromatic"):
        figure = plot(renamed, kind)
        assert ElementTree.fromstring(rendered(figure, "svg", 100)).tag.endswith("svg")
        assert name[:2] in words(figure)
        assert label_faults(figure) == []


def test_without_a_solution_the_picture_gives_the_reason():
    unsolved = result("no solution")
    assert unsolved.reason[:40] in words(plot(unsolved, "section"))
    assert kinds_of(unsolved) == ("dichromatic", "modes")


def test_another_network_can_be_drawn():
    stepped = result("au-pd-9-10")
    second = stepped.networks[1].arrays[0]
    assert abs(second.spacing - stepped.best.arrays[0].spacing) > 1
    assert f"d = {second.spacing:.0f} Å" in words(plot(stepped, number=1))


@pytest.mark.parametrize("window", [(-400, -10, 400, 10), (20, 900)])
def test_labels_are_apart_in_a_narrow_window(window):
    assert label_faults(plot(result("broad-face"), "overview", window=window)) == []


@pytest.mark.parametrize("window", [(1e6, 1e6), (1e5, 1), (1e-9, 1e-9)])
def test_an_extreme_window_is_bounded(window):
    figure = plot(result("au-pd-9-10"), "overview", window=window)
    assert sum(len(collection.get_paths()) for collection in figure.axes[0].collections) < 5000
    assert ("cut down" in words(figure)) == (window[0] > 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "netwrok"}, "Did you mean network"),
        ({"kind": "network.png"}, "as path="),
        ({"kind": "sweep"}, "A sweep has one picture"),
        ({"path": "picture.jpg"}, r"\.png, \.svg or \.pdf"),
        ({"number": 50}, "no network 50"),
        ({"number": -1}, "no network -1"),
        ({"dpi": 1e6}, "30 to 1200"),
        ({"window": (0, 5)}, "positive width"),
        ({"window": 5}, "positive width and height"),
        ({"offsets": [0.5]}, "needs 2 finite offsets"),
        ({"kind": "section", "across": 3}, "no array 3"),
        ({"kind": "stress", "component": "shear"}, "von-mises"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        plot(result("twin"), **{"path": "picture.png"} | options)
    assert list(tmp_path.iterdir()) == []


def test_stress_asks_for_constants_and_a_job_is_not_a_result():
    with pytest.raises(InputError, match="elastic constants"):
        plot(result("habit-mg-li"), "stress")
    assert "stress" not in kinds_of(result("habit-mg-li"))
    with pytest.raises(InputError, match="Solve the job first"):
        plot(result("twin").job)
