"""The saved form of a measurement, and the jobs that it gives."""

import json

import numpy as np
import pytest

from interface_gfbe import InputError, load_crystal
from interface_gfbe.atoms.analysis.findings import (
    MeasuredFrame,
    MeasuredGrain,
    MeasuredInterface,
    MeasuredLine,
    MeasuredPartial,
)
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion, LineHistory
from interface_gfbe.results.measurement import Measurement


@pytest.fixture(scope="module")
def measurement():
    x, y, z = np.eye(3)
    points = np.array([0 * y, 9 * y])
    line = MeasuredLine(
        x, None, points, "[100]", "", "", 9.0, 90.0, "periodic", partials=(MeasuredPartial(x, "", points),)
    )
    interface = MeasuredInterface(
        grains=(5, 2),
        normal=z,
        area=81.0,
        centre=z,
        disorientation=0.0,
        axis=z,
        planes=np.array([z, z]),
        plane_labels=("(001)", "(001)"),
        name="",
        verdict="lines",
        reason="",
        reference="",
        job={"reference": {"relationship": "cube-on-cube"}},
        lines=(line,),
        nodes=np.zeros((0, 3)),
    )
    grains = tuple(MeasuredGrain(number, "", crystal, 9, np.eye(3), np.eye(3)) for number, crystal in [(2, 0), (5, 1)])
    crystals = (load_crystal("Au"), load_crystal("Pd"))
    frame = MeasuredFrame(9 * np.eye(3), 0 * x, (True, True, False), 18, None, crystals, grains, (interface,))
    history = LineHistory("[100]", x, None, (0,), (0,), np.array([y]), np.zeros(1))
    motion = InterfaceMotion(
        (5, 2), z, (0, None), (0.0, None), ((0, 0, 0), None), None, None, None, "Lost.", (history,)
    )
    return Measurement((frame, frame), (motion,), ("Careful.",), "a.dump", (0, 10))


def test_it_comes_back_from_json_with_each_crystal_saved_once(measurement):
    saved = json.loads(measurement.to_json())
    again = Measurement.from_dict(saved)
    assert len(saved["structures"]) == 2
    assert again.as_dict() == saved
    assert again.frames[1].interfaces[0].nodes.shape == (0, 3)
    assert again.frames[1].interfaces[0].lines[0].partials[0].points.shape == (2, 3)
    del saved["frames"][0]["grains"]
    with pytest.raises(InputError, match="damaged"):
        Measurement.from_dict(saved)


def test_a_job_takes_its_crystals_by_the_grains_numbers(measurement):
    job = measurement.job(0, frame=1)
    assert (job.minus.formula, job.plus.formula) == ("Pd", "Au")
    with pytest.raises(InputError, match="no interface 1. Give a number from 0 to 0"):
        measurement.job(1)
