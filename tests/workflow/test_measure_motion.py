"""Migration, sliding, coupling and the paths of lines, on trajectories whose motion is known."""

from dataclasses import replace

import numpy as np
import pytest
from moving_twins import PARTIAL, SPACING, frame_of, moved_twin, twinned, with_dipole
from scipy.spatial.transform import Rotation

from interface_gfbe import Measurement, measure
from interface_gfbe.atoms.analysis.findings import MeasuredLine
from interface_gfbe.atoms.analysis.trajectory.coupling import fit_coupling
from interface_gfbe.atoms.analysis.trajectory.line_tracks import LatticeView, LineFollower

X, Y, Z = np.eye(3)
TWINNING_SHEAR = 0.5**0.5


def upward(motion, normal=Z):
    """Return the migration, and the upper grain's sliding, whichever grain was taken as minus."""
    sign = np.sign(motion.normal @ normal)
    return sign * np.array(motion.migration), sign * np.array(motion.sliding)


def test_strain_rotation_and_drift_change_neither_migration_nor_sliding():
    travels = np.array([0, 1, 3, 4, 7, 8])
    turn = Rotation.from_rotvec([0.4, -0.7, 1.1]).as_matrix()
    frames = []
    for step, travel in enumerate(travels):
        strain = np.eye(3) + step * np.array([[0.002, 0, 0.008], [0, -0.002, -0.004], [0, 0, 0.006]])
        deformation = Rotation.from_rotvec([0.01 * step, 0, 0.01 * step]).as_matrix() @ turn @ strain
        drift = step * np.array([11.0, -7.0, 5.0])
        frames.append(frame_of(*moved_twin(8, travel, 26), step, deformation=deformation, drift=drift))
    measurement = measure(frames)
    (motion,) = measurement.motion
    migration, sliding = upward(motion, turn @ Z)
    assert migration == pytest.approx(travels * SPACING, abs=0.15)
    assert sliding @ turn == pytest.approx(np.outer(travels, -PARTIAL * X), abs=0.08)
    assert abs(motion.coupling_factor - TWINNING_SHEAR) < 2 * motion.coupling_error < 0.03
    assert motion.coupling_direction @ turn == pytest.approx(-X, abs=0.01)
    assert Measurement.from_dict(measurement.as_dict()).as_dict() == measurement.as_dict()


def test_partials_that_cancel_give_no_coupling():
    frames = [frame_of(*moved_twin(7, travel, 22, turning=True), travel) for travel in (0, 3, 6)]
    (motion,) = measure(frames).motion
    assert upward(motion)[0][-1] == pytest.approx(6 * SPACING, abs=0.15)
    assert motion.coupling_factor < 0.01
    assert motion.coupling_direction is None


def test_a_boundary_that_slides_without_migrating_has_no_coupling_factor():
    frames = []
    for step in range(3):
        slips = np.zeros((18, 2))
        slips[9, 0] = 3 * step
        frames.append(frame_of(*twinned(np.where(np.arange(18) <= 8, 1, -1), slips), step))
    (motion,) = measure(frames).motion
    assert upward(motion)[1][-1] == pytest.approx(6 * PARTIAL * X, abs=0.1)
    assert motion.coupling_factor is None
    assert "slid by 8.8" in motion.reason or "slid by 8.7" in motion.reason


def test_two_boundaries_in_a_box_that_shears_and_flips():
    """Only the boundary in the middle moves. Over eight layers it slides by more than half the box."""
    travels = [0, 1, 4, 8]
    frames = []
    for travel in travels:
        cell, positions = moved_twin(9, travel, 28, periodic=True)
        drift = -2.5 * travel * Z
        frames.append(frame_of(cell, positions, travel, periodic=True, noise=0.01, drift=drift))
    measurement = measure(frames)
    still, moving = sorted(measurement.motion, key=lambda motion: abs(motion.migration[-1]))
    assert upward(moving)[0] == pytest.approx(np.array(travels) * SPACING, abs=0.15)
    assert upward(moving)[1][-1] == pytest.approx(-8 * PARTIAL * X, abs=0.1)
    assert np.abs(still.migration).max() < 0.15
    assert np.abs(still.sliding).max() < 0.1
    assert not measurement.warnings


def test_a_step_of_over_half_the_box_needs_image_flags():
    frames = [frame_of(*moved_twin(6, travel, 22), travel, flags=True) for travel in (0, 7)]
    measurement = measure(frames)
    assert upward(measurement.motion[0])[1][1] == pytest.approx(-7 * PARTIAL * X, abs=0.15)
    assert not measurement.warnings
    assert "xu yu zu" in measure([replace(frame, images=None) for frame in frames]).warnings[0]


def test_the_lines_of_a_dipole_are_followed_across_the_periodic_edge():
    cell, positions = moved_twin(7, 0, 16, repeats=(28, 4))
    ends = np.array([[70.0, 105.0], [64.0, 117.0], [58.0, 129.0], [52.0, 141.0]])
    frames = [
        frame_of(cell, with_dipole(cell, positions, 7, *pair), step, noise=0.02, drift=4.0 * step * X)
        for step, pair in enumerate(ends)
    ]
    measurement = measure(frames)
    (motion,) = measurement.motion
    assert [history.frames for history in motion.lines] == [(0, 1, 2, 3)] * 2
    for history, path in zip(sorted(motion.lines, key=lambda line: abs(line.travel[-1])), ends.T, strict=True):
        first = measurement.frames[0].interfaces[0].lines[history.lines[0]]
        sideways = np.sign(np.cross(motion.normal, first.points[-1] - first.points[0]) @ X)
        assert sideways * history.travel == pytest.approx(path - path[0], abs=2.5)
        assert history.centres[:, 0] - history.centres[0, 0] == pytest.approx(
            path - path[0] + 4 * np.arange(4), abs=2.5
        )
    widening = np.diff(ends).ravel() - 35
    assert upward(motion)[1][:, 0] == pytest.approx(-PARTIAL * widening / cell[0, 0], abs=0.08)


def test_a_melted_frame_is_passed_over_and_atoms_without_ids_are_not_followed():
    frames = [frame_of(*moved_twin(7, travel, 18), travel) for travel in (0, 1, 2)]
    melted = replace(frames[1], positions=np.random.default_rng(0).random((len(frames[1]), 3)) @ frames[1].cell)
    measurement = measure([frames[0], melted, frames[2]])
    assert measurement.motion[0].migration[1] is None
    assert abs(measurement.motion[0].migration[2]) == pytest.approx(2 * SPACING, abs=0.15)
    assert measurement.warnings[0].startswith("Frame 1:")
    (motion,) = measure([replace(frame, ids=None) for frame in frames[:2]]).motion
    assert motion.migration == (0, None)
    assert "ids" in motion.reason


@pytest.mark.parametrize("wanders", [False, True])
def test_the_error_of_a_coupling_factor_covers_its_scatter(wanders):
    random = np.random.default_rng(3)
    migration = np.linspace(0, 30, 60)
    fits = []
    for _ in range(200):
        noise = random.normal(0, 0.3, 60)
        fits.append(fit_coupling(migration, np.outer(0.8 * migration + (noise.cumsum() if wanders else noise), X)))
    scatter = np.std([fit.factor for fit in fits])
    error = np.mean([fit.error for fit in fits])
    assert np.mean([fit.factor for fit in fits]) == pytest.approx(0.8, abs=0.02)
    assert 0.8 * scatter < error < (1.2 * scatter if wanders else 0.05)


def test_loops_are_told_apart_by_their_sense_and_grow_by_their_radius():
    def loop(radius, middle, sense, b, start):
        angles = start + sense * np.linspace(0, 2 * np.pi, 50)
        points = middle + radius * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        return MeasuredLine(b, 2 * b[0], points, "", "", "", 2 * np.pi * radius, 45.0, "loop")

    view = LatticeView(0 * Z, 0 * Z, np.eye(3), Z, 100 * np.array([X, Y]))
    follower = LineFollower()
    # An island and a pit. Then both cross the edge, the island is listed backwards, and the pit lies nearer to it.
    follower.add(0, [loop(10, 95 * X, 1, X, 0), loop(8, 70 * X, -1, X, 0)], view)
    follower.add(1, [loop(5, -6 * X, -1, X, 1), loop(14, -2 * X, -1, -X, 2)], view)
    island, pit = follower.histories()
    assert (island.lines, pit.lines) == ((0, 1), (1, 0))
    assert island.centres[1] == pytest.approx(98 * X, abs=0.05)
    # For a loop that runs anticlockwise, normal x direction points inward.
    assert island.travel[1] == pytest.approx(-4, abs=0.05)
    assert pit.travel[1] == pytest.approx(-3, abs=0.05)
