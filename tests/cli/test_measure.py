"""``gfbe measure``: its flags, its folder, and resuming."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from moving_twins import dump_of, frame_of, moved_twin

from interface_gfbe import InputError, Measurement, measure, solve
from interface_gfbe.atoms.io.choices import FrameChoice, elements_by_type, periodic_choice
from interface_gfbe.atoms.io.frames import split_series
from interface_gfbe.workflow import measure_frames

FRAMES = [frame_of(*moved_twin(6, travel, 16, repeats=(3, 5)), travel) for travel in range(4)]


@pytest.fixture(scope="module")
def trajectory(tmp_path_factory):
    """A dump of a moving twin whose last frame is cut off, and its measurement."""
    path = tmp_path_factory.mktemp("dump") / "twin.dump"
    path.write_text(dump_of(FRAMES)[:-999])
    return path, measure(path, "Cu", workers=1)


def test_the_folder_has_jobs_that_solve_and_is_not_overwritten(gfbe, trajectory):
    path, whole = trajectory
    status, out, err = gfbe("measure", str(path), "--elements", "cu", "--frames", "-1", "-o", "out", "--json")
    assert status == 0
    assert "cut off after frame 2" in err
    assert Path("out/measurement.json").read_text() == out
    assert {"report.html", "measurement.png", "atoms.extxyz"} <= {file.name for file in Path("out").iterdir()}
    measurement = Measurement.from_dict(json.loads(out))
    assert (measurement.frame_numbers, measurement.motion, whole.frame_numbers) == ((2,), (), (0, 1, 2))
    for job in "out/interface-0.toml", measurement.job(0):
        result = solve(job)
        assert result.job.minus.formula == "Cu"
        assert result.job.minus.parameters[0] == pytest.approx(3.6, abs=0.01)
        assert result.reason is None
    status, _, err = gfbe("measure", str(path), "-o", "out")
    assert (status, "--force" in err) == (2, True)


def test_an_interrupted_trajectory_resumes_with_the_same_result(trajectory, tmp_path, monkeypatch):
    path, whole = trajectory

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        measure(path, "Cu", output=tmp_path, workers=1, progress=interrupt)
    with pytest.raises(InputError, match="the structures changed"):
        measure(path, "Ni", output=tmp_path, workers=1)
    with (tmp_path / "frames.part").open("ab") as log:
        log.write(b"12345678 {cut short")

    steps = []
    measure_frame = measure_frames.measure_frame
    monkeypatch.setattr(
        measure_frames, "measure_frame", lambda *given: steps.append(given[0].timestep) or measure_frame(*given)
    )
    assert measure(path, "Cu", output=tmp_path, workers=1).to_json() == whole.to_json()
    assert steps == [2]
    assert not (tmp_path / "frames.part").exists()
    assert sorted(file.name for file in tmp_path.glob("atoms.*.extxyz")) == [f"atoms.{n}.extxyz" for n in range(3)]
    with pytest.raises(InputError, match="is being measured"):
        measure(tmp_path / "atoms.1.extxyz", output=tmp_path, force=True)


def test_workers_and_a_cluster_give_the_same_result(trajectory):
    from distributed import LocalCluster

    path, whole = trajectory
    assert measure(path, "Cu", workers=2).to_json() == whole.to_json()
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as cluster:
        assert measure(path, "Cu", scheduler=cluster.scheduler_address).to_json() == whole.to_json()


def test_a_potential_gives_the_energy_that_two_twins_add_to_a_turned_crystal():
    from scipy.spatial.transform import Rotation

    cell, positions = moved_twin(11, 0, 24, repeats=(2, 3), periodic=True)
    turn = Rotation.from_rotvec([0.5, 0.2, -0.9]).as_matrix()
    twins = Atoms("Cu" * len(positions), positions @ turn, cell=cell @ turn, pbc=True)
    cell, positions = moved_twin(24, 0, 24, repeats=(2, 3), periodic=True)
    perfect = Atoms("Cu" * len(positions), positions, cell=cell, pbc=True)
    for atoms in twins, perfect:
        atoms.calc = EMT(asap_cutoff=True)
    excess = (twins.get_potential_energy() - perfect.get_potential_energy()) / (2 * cell[0, 0] * cell[1, 1]) * 16.0218
    twins.calc = None
    interfaces = measure(twins, "Cu", calculator=EMT(asap_cutoff=True)).frames[0].interfaces
    assert abs(excess) > 1e-4
    assert [interface.energy for interface in interfaces] == pytest.approx([excess] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--frames 7", "numbered 0 to 2"),
        ("--frames 2:1", "No frame was chosen"),
        ("--frames last", "names no frames"),
        ("--elements Qq", "no element"),
        ("--elements 2=Cu", "type 1"),
        ("--periodic w", "names no edges"),
        ("--energy-column c_1", "Its columns are id type x y z"),
        ("--pair-style eam", "--potential"),
        ("--workers 0", "whole number"),
        ("Mg", "No atoms have the structure"),
    ],
)
def test_bad_flags_leave_nothing_behind(gfbe, trajectory, flags, message):
    status, out, err = gfbe("measure", str(trajectory[0]), "-o", "out", *flags.split())
    assert (status, out, list(Path().iterdir())) == (2, "", [])
    assert message in err


def test_a_liquid_is_refused():
    liquid = replace(FRAMES[0], positions=np.random.default_rng(0).random((len(FRAMES[0]), 3)) @ FRAMES[0].cell)
    with pytest.raises(InputError, match="liquid"):
        measure(liquid)


def test_what_users_type():
    for given, numbers in {"::4,-1": [0, 4, 8, 9], "3 1": [1, 3], -2: [8], (5, 0): [0, 5], ":-8": [0, 1]}.items():
        chosen = FrameChoice.of(given).among(10)
        assert [number for number in range(10) if number in chosen] == numbers
        assert (chosen.total, chosen.last) == (len(numbers), numbers[-1])
    assert elements_by_type("Cu, ni") == elements_by_type({2: "Ni", 1: "Cu"}) == {"1": "Cu", "2": "Ni"}
    assert periodic_choice("xz") == periodic_choice("p s p") == periodic_choice([1, 0, 1]) == (True, False, True)
    assert split_series(["a.1000.gz", "a.900.gz", "Cu"]) == (["a.900.gz", "a.1000.gz"], ["Cu"])
