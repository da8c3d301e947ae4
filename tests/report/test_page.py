"""The report, as text and in headless Chromium."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import chromium
from pictured import result
from PIL import Image

from interface_gfbe import InputError, solve
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.page import report_html, write_report
from interface_gfbe.report.scene import scene

MARKUP = "</script><img src=x onerror='document.title=1'><!--<b>$x^$ %{z}"
SCENE = "document.getElementById('scene')"
LOADED_IMAGES = "[...document.querySelectorAll('figure img')].map(image => image.naturalWidth > 0)"


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    """The report of a stepped network, with markup wherever a file can put text."""
    stepped = result("au-pd-9-10")
    odd = replace(stepped.job.minus, name=MARKUP, symbol=MARKUP, formula=MARKUP, notes=(MARKUP,))
    job = stepped.job.with_keys(minus={"structure": odd, "elastic": {"C11": 192, "C12": 163, "C44": 42}})
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(replace(solve(job), version=MARKUP), path)
    return path


def scene_pixels(page):
    box = page.value(f"{SCENE}.getBoundingClientRect().toJSON()")
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    # The left part, with the legend, is left out.
    return np.asarray(image.crop((box["left"] + 350, box["top"] + 40, box["right"], box["bottom"])), dtype=int)


def test_the_view_renders_and_turns_offline_without_errors(marked_up, tmp_path):
    with chromium(tmp_path) as page:
        page.open(marked_up)
        assert page.wait_for(f"{SCENE}.dataset.state") == "live"
        page.value(f"{SCENE}.scrollIntoView({{block: 'center'}})")
        before = scene_pixels(page)
        # Cream terraces, and blue and green risers: a blank canvas has none of these.
        red, green, blue = np.moveaxis(before, 2, 0)
        for coloured in ((red > 200) & (red > blue + 20), blue > red + 50, (green > red + 40) & (green > blue + 10)):
            assert coloured.sum() > 300

        eye = page.value(f"JSON.stringify({SCENE}.layout.scene.camera.eye)")
        box = page.value(f"{SCENE}.getBoundingClientRect().toJSON()")
        x = box["left"] + box["width"] / 2
        y = box["top"] + box["height"] / 2
        page.drag((x, y), (x + 120, y + 30))
        page.wait_for(f"JSON.stringify({SCENE}.layout.scene.camera.eye) != {json.dumps(eye)}")
        assert (np.abs(scene_pixels(page) - before).max(axis=2) > 30).mean() > 0.02

        assert page.value("document.getElementById('still').hidden")
        assert page.value("document.title").startswith(MARKUP)
        assert page.value("document.querySelector('.warning').textContent").count(MARKUP) == 2
        assert page.value("document.querySelectorAll('img[src=x]').length + document.scripts.length") == 3
        assert page.errors == []
        assert page.requests == [marked_up.as_uri()]

        # The listeners above do hear an error.
        page.value("console.error('heard'); setTimeout(() => { throw 1 }); new Promise(done => setTimeout(done, 50))")
        assert len(page.errors) == 2


def test_without_webgl_or_a_network_the_page_is_whole(marked_up, tmp_path):
    write_report(result("no solution"), tmp_path / "none.html")
    with chromium(tmp_path / "profile", webgl=False) as page:
        page.open(marked_up)
        assert page.wait_for(f"{SCENE}.dataset.state") == "still"
        assert page.value("document.querySelector('#still img').offsetHeight") > 300
        assert page.value(f"{SCENE}.offsetHeight") == 0
        assert page.value(LOADED_IMAGES) == [True] * 6
        assert page.errors == []

        page.open(tmp_path / "none.html")
        assert result("no solution").reason in page.value("document.querySelector('.failure').textContent")
        assert page.value(LOADED_IMAGES) == [True] * 2
        assert page.value("document.scripts.length") == 0
        assert page.errors == []


def test_the_page_has_inputs_tables_warnings_and_every_picture():
    side = result("side-face")
    page = report_html(side)
    kinds = ["network", "section", "split", "relief", "stress", "solutions", "dichromatic", "modes"]
    assert re.findall(r'<figure id="(\w+)-picture"', page) == kinds
    assert page.count('class="warning"') == len(side.warnings) > 0
    for text in ("5.26439", "4.6928", "23.223", "min-rotation", "Other theories"):
        assert text in page
    assert page == report_html(side)


@pytest.mark.parametrize("name", ["no arrays", "a wall", "only modes", "habit-mg-li"])
def test_any_result_has_a_page(name):
    page = report_html(result(name))
    assert ('id="scene"' in page) == bool(result(name).networks)
    assert ("needs the elastic constants" in page) == (name == "habit-mg-li")
    assert "--all" not in page.partition("<script")[0]
    assert len(page) < 10_000_000


def test_a_picture_that_is_refused_leaves_its_reason():
    twin = result("twin")
    page = report_html(replace(twin, job=twin.job.with_keys(offsets=[0.5])))
    assert "needs 2 finite offsets" in page
    assert 'id="modes-picture"' in page
    with pytest.raises(InputError, match="Solve the job first"):
        report_html(twin.job)


def test_the_scene_has_the_terraces_at_their_heights():
    figure = scene(View(result("au-pd-9-10")))
    ground, *arrays = figure["data"]
    assert np.diff(np.unique(np.round(ground["z"], 4))) == pytest.approx([1.9922] * 2, abs=2e-4)
    assert [trace["type"] for trace in arrays] == ["mesh3d", "scatter3d"] * 4
    # One angstrom is as long along x as along y, and along z as many times longer as the axis says.
    layout = figure["layout"]["scene"]
    x, y, z = (layout["aspectratio"][axis] / np.ptp(layout[f"{axis}axis"]["range"]) for axis in "xyz")
    assert x == pytest.approx(y)
    assert layout["zaxis"]["title"]["text"].endswith(f"stretched {z / x:.0f}×")
