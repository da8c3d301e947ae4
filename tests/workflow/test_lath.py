"""The faces of a precipitate."""

import json
from itertools import product

import numpy as np
import pytest

from interface_gfbe import plot, solve
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.report.figures.faces import outline


@pytest.fixture(scope="module")
def result():
    return solve("Ti-beta", "Ti-alpha", relationship="Burgers", terrace="1-12", free="both", max_burgers=3, max_step=3)


def correspondence(network):
    """Return the map from the lattice of bcc to that of hcp, in the axes of bcc, by rounding the hexagonal cell."""
    minus, plus = (side.crystal for side in network.reference.sides)
    in_minus, in_plus = network.orientations
    hexagonal = plus.cell @ (in_minus.T @ in_plus).T
    cubic = np.rint(hexagonal @ np.linalg.inv(minus.primitive)) @ minus.primitive
    return np.linalg.solve(cubic, hexagonal).T


def test_all_faces_have_one_orientation_and_hold_an_invariant_line(result):
    lath = result.lath
    deformation = correspondence(result.best)
    assert len(lath.faces) == 3
    assert deformation @ lath.axis == pytest.approx(lath.axis, abs=1e-7)
    assert lath.normals @ lath.axis == pytest.approx([0, 0, 0], abs=1e-9)
    assert 45 <= lath.angles[1] <= 135
    for face in lath.faces:
        assert correspondence(face) == pytest.approx(deformation)
        assert face.residual < 1e-8


def test_the_side_face_is_normal_to_a_delta_g_and_its_dislocations_carry_the_misfit(result):
    lath = result.lath
    side = lath.faces[1]
    normal = lath.normals[1]
    misfit = np.eye(3) - np.linalg.inv(correspondence(side))
    short = np.array([hkl for hkl in product(range(-2, 3), repeat=3) if sum(np.square(hkl)) in (2, 4)])
    assert acute_angle(short @ misfit, normal).min() < 1e-4

    # The Frank-Bilby equation, for a probe across the lath, with lattice vectors of bcc.
    probe = np.cross(lath.axis, normal)
    in_minus = side.orientations[0]
    carried = np.zeros(3)
    for array in side.arrays:
        if array.character is not None:
            assert acute_angle(array.line @ in_minus, lath.axis) < 1e-4
            burgers = side.reference.minus.indices(array.burgers) @ result.job.minus.cell
            carried += burgers * (array.eta @ in_minus @ probe)
    assert carried == pytest.approx(-misfit @ probe, abs=1e-8)


def test_the_faces_are_shown_saved_and_drawn(result):
    lath = result.lath
    assert "gives no aspect ratio" in " ".join(repr(result).split())
    saved = json.loads(result.to_json())["lath"]
    assert [face["angle"] for face in saved["faces"]] == pytest.approx(lath.angles)
    assert np.dot(saved["axis"], saved["faces"][0]["normal"]) == pytest.approx(0, abs=1e-9)
    (panel,) = plot(result, "faces").axes
    assert sorted(text.get_text() for text in panel.texts) == sorted(2 * ["broad", "side 1", "side 2"])

    # Seen with the axis towards the viewer and the broad face's normal upwards, each side is normal to its face.
    corners, face_of_side = outline(lath.angles)
    screen = np.array([np.cross(lath.normals[0], lath.axis), lath.normals[0]])
    sides = unit(np.roll(corners, -1, axis=0) - corners) @ screen
    assert (sides * lath.normals[face_of_side]).sum(axis=1) == pytest.approx(np.zeros(6), abs=1e-7)


def test_equal_misfit_in_every_direction_gives_no_long_axis():
    result = solve("Cu", "Ag", relationship="cube-on-cube", terrace="001", free="both", max_burgers=2.8, max_step=0)
    assert result.lath is None
    assert "No cross-section" in plot(result, "faces").texts[0].get_text()
