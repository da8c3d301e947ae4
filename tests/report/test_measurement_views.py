"""The sentences, tables, pictures and page of a measurement."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import chromium
from found_lines import LEFT, RIGHT, dipole, dipole_frame, many_facets, network, spreading_dipole
from moving_twins import PARTIAL, SPACING, frame_of, twinned
from pictured import drawn_labels, label_faults, part
from PIL import Image

from interface_gfbe import InputError, Measurement, measure, plot, write_report
from interface_gfbe.atoms.analysis.layout import InterfaceLayout, folded_pieces
from interface_gfbe.cli.main import main
from interface_gfbe.results.measurement import first_atoms_of

MARKUP = "</script><img src=x onerror='document.title=1'><b>$x^$"


def words(measurement):
    return " ".join(repr(measurement).split())


def with_interface(measurement, **keys):
    frame = measurement.frames[0]
    return replace(measurement, frames=(replace(frame, interfaces=(replace(frame.interfaces[0], **keys),)),))


def test_the_answer_comes_first_and_has_the_size_of_b_and_h():
    opening = words(dipole()).partition("grains 0")[0]
    assert "3,600 atoms, in 2 grains of Cu (fcc) with 1 interface" in opening
    assert "a dipole of 2 lines" in opening
    assert float(opening.split("] (")[1].split()[0]) == pytest.approx(PARTIAL, abs=0.01)
    assert float(opening.split("h = ")[1].split()[0]) == pytest.approx(SPACING, abs=0.01)


def test_two_lines_are_a_dipole_only_if_they_cancel():
    first, second = dipole().frames[0].interfaces[0].lines
    same_line_backward = replace(second, b=-second.b, h=-second.h, points=second.points[::-1])
    assert "a dipole" in words(with_interface(dipole(), lines=(first, same_line_backward)))
    opposite_line = replace(second, points=second.points[::-1])
    assert "It has 2 lines" in words(with_interface(dipole(), lines=(first, opposite_line)))


def test_lines_that_cannot_be_told_are_not_called_absent():
    text = words(with_interface(dipole(), lines=(), verdict="cannot tell", reason="It is too rough."))
    assert "cannot be told. It is too rough." in text
    assert "no lines" not in text
    assert "It has no lines." in words(with_interface(dipole(), lines=(), verdict="no lines"))


def test_loops_steps_partials_and_nodes_are_named():
    text = words(network())
    for phrase in "1 loop with b", "1 pure step with h = -6.200 A", "split into partials", "rim to 0", "1 node":
        assert phrase in text


def test_many_facets_and_many_frames_stay_short():
    text = words(many_facets())
    assert "43 lines lie on 43 interfaces" in text
    assert "The JSON has 288 more interfaces" in text

    short = spreading_dipole()
    (motion,) = short.motion
    series = {name: getattr(motion, name) * 40 for name in ("interfaces", "migration", "sliding")}
    long = Measurement(short.frames * 40, (replace(motion, **series),), frame_numbers=tuple(range(0, 1200, 10)))
    assert "120 frames" in words(long)
    assert " 1190 " in words(long)
    for measurement in many_facets(), long:
        lines = repr(measurement).splitlines()
        assert len(lines) < 90
        assert max(map(len, lines)) <= 100


def test_folding_keeps_a_paths_length_and_sense_and_puts_it_in_the_cell():
    random = np.random.default_rng(1)
    periods = np.array([[7.0, 1, 0], [-3, 5, 2], [1, 1, 4]])
    corner = np.array([1.0, -2, 3])
    path = random.normal(0, 4, (40, 3)).cumsum(axis=0)
    pieces = folded_pieces(path, periods, corner)
    fractions = (np.vstack(pieces) - corner) @ np.linalg.inv(periods)
    assert np.abs(fractions - 0.5).max() < 0.5 + 1e-6
    steps = np.vstack([np.diff(piece, axis=0) for piece in pieces])
    assert steps.sum(axis=0) == pytest.approx(path[-1] - path[0])
    assert np.linalg.norm(steps, axis=1).sum() == pytest.approx(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def test_a_plane_across_the_diagonal_of_a_leaning_box_has_its_true_periods():
    frame = replace(network().frames[0], cell=np.array([[10.0, 0, 0], [70, 10, 0], [0, -50, 10]]), periodic=(True,) * 3)
    interface = replace(frame.interfaces[0], normal=np.ones(3) / 3**0.5, area=100 * 3**0.5)
    layout = InterfaceLayout.of(interface, frame)
    assert np.linalg.norm(layout.periods, axis=1) == pytest.approx([200**0.5] * 2)
    assert np.cross(*layout.axes) == pytest.approx(interface.normal)


def test_the_plan_has_the_lines_where_they_were_put_and_ticks_on_the_raised_terrace():
    figure = plot(dipole())
    # From whichever side it is seen, the strip between the lines is where the lower grain has grown.
    is_strip_higher = dipole().frames[0].interfaces[0].normal[2] > 0
    places = []
    for kind in 0, 1:
        ticks = np.array(part(figure, f"ticks-{kind}").get_segments())
        foot, tip = ticks[:, :, 0].mean(axis=0)
        assert (abs(tip - 40) < abs(foot - 40)) == is_strip_higher
        places.append(foot)
    assert sorted(places) == pytest.approx([LEFT, RIGHT], abs=5)


def test_arrows_point_along_b_and_along_the_sense():
    made = with_interface(network(), lines=network().frames[0].interfaces[0].lines[3:])
    (line,) = made.frames[0].interfaces[0].lines
    axes = InterfaceLayout.of(made.frames[0].interfaces[0], made.frames[0]).axes
    figure = plot(made)
    for gid, vector in ("burgers-1", line.b), ("sense-1", line.points[-1] - line.points[0]):
        arrow = np.subtract(part(figure, gid).xy, part(figure, gid).xyann)
        assert arrow / np.linalg.norm(arrow) == pytest.approx(axes @ vector / np.linalg.norm(axes @ vector))


def test_the_charts_of_motion_have_the_measured_series():
    figure = plot(spreading_dipole(), "motion")
    (motion,) = spreading_dipole().motion
    assert part(figure, "migration-0").get_ydata() == pytest.approx(motion.migration)
    assert set(part(figure, "paths").get_array()) == {0, 1, 2}
    assert label_faults(figure) == []


@pytest.mark.parametrize("make", [network, many_facets])
def test_no_labels_overlap(make):
    assert label_faults(plot(make())) == []


def test_the_overview_has_the_upper_grain_on_top():
    pixels = np.asarray(part(plot(dipole(), "overview"), "atoms").get_array())
    atoms, detail = first_atoms_of(dipole())
    upper = detail.grain[atoms.positions[:, 2] > 28].max()
    red, _, blue, _ = np.moveaxis(pixels.astype(int), 2, 0)
    # Grain 0 is blue and grain 1 orange, and rows count upward.
    heights = [np.nonzero(is_grain)[0].mean() for is_grain in (blue > red + 50, red > blue + 50)]
    assert heights[upper] > heights[1 - upper] + 10
    # The free surface on top does not hide it.
    assert (np.abs(red - blue) > 50).sum() > 0.75 * np.count_nonzero(pixels[..., 3])


def test_lines_that_appear_only_later_are_told_and_drawn():
    flat = with_interface(dipole(), lines=(), verdict="no lines").frames[0]
    later = Measurement((flat, dipole().frames[0]), frame_numbers=(0, 30))
    assert "Lines are found in 1 of the 2 frames" in words(later)
    assert re.search(r"Interface 0 in frame 30: [^.]*\. It has a dipole", words(later))
    assert len(part(plot(later), "lines-0").get_segments()) > 0


def test_an_interface_that_vanishes_is_said_to_be_lost():
    single_crystal = frame_of(*twinned([1] * 18, repeats=(20, 5)), seed=2)
    measurement = measure([dipole_frame(0), dipole_frame(1, spread=4.0), single_crystal], workers=1)
    assert "up to frame 1, after which it is lost" in words(measurement)
    assert np.isnan(part(plot(measurement), "migration-0").get_ydata()).tolist() == [False, False, True]


def test_a_saved_measurement_draws_and_a_single_crystal_says_why_not():
    saved = Measurement.from_dict(json.loads(dipole().to_json()))
    assert [text for text, _ in drawn_labels(saved.plot())] == [text for text, _ in drawn_labels(dipole().plot())]
    single = Measurement((replace(saved.frames[0], interfaces=()),))
    assert "with no interface" in words(single)
    assert drawn_labels(plot(single))[0][0] == "No interface to draw"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "network"}, "The kinds are measurement, interface"),
        ({"kind": "motion"}, "single frame"),
        ({"kind": "interface", "number": 1}, "no interface 1"),
        ({"number": 1}, 'kind "interface"'),
        ({"frame": 1}, "no frame 1"),
        ({"window": (9, 9)}, "has no window"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plot(dipole(), **keys)


def test_the_command_draws_a_saved_measurement(tmp_path):
    (tmp_path / "measurement.json").write_text(dipole().to_json())
    with pytest.raises(SystemExit) as end:
        main(["plot", str(tmp_path), "--kind", "interface", "-o", str(tmp_path / "plan.svg")])
    assert not end.value.code
    assert 'id="lines-1"' in (tmp_path / "plan.svg").read_text()


def test_the_page_shows_the_lines_offline_and_keeps_text_as_text(tmp_path):
    path = tmp_path / "report.html"
    write_report(replace(with_interface(network(), name=MARKUP), source=MARKUP, warnings=(MARKUP,)), path)
    scene = "document.getElementById('scene')"
    with chromium(tmp_path / "profile") as page:
        page.open(path)
        assert page.wait_for(f"{scene}.dataset.state") == "live"
        page.value(f"{scene}.scrollIntoView({{block: 'center'}})")
        red, _, blue = np.moveaxis(np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int), 2, 0)
        # The loop is blue, and the interface yellow.
        assert (blue > red + 60).sum() > 300
        assert (red > blue + 40).sum() > 5000
        assert page.value("document.title").endswith(MARKUP)
        assert page.value("document.querySelectorAll('img[src=x]').length") == 0
        assert page.errors == []
        assert page.requests == [path.as_uri()]
