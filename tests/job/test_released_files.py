"""Files as releases saved them."""

import json
from pathlib import Path

import numpy as np
import pytest
from monty.serialization import loadfn

from interface_gfbe import Build, NetworkGeometry, Sweep

SAVED = Path(__file__).parent / "format-1"


def test_a_close_packed_twist_is_built_again_with_its_straight_lines():
    saved = json.loads((SAVED / "twist-build.json").read_text())
    built = Build.from_dict(saved)
    lines = NetworkGeometry.from_file(SAVED / "twist-network.json")
    assert len(built.atoms) == saved["atoms"]
    assert built.atoms.box == pytest.approx(np.array(saved["box"]))
    assert lines.meshes == ()
    assert built.geometries[0].meshes == ()
    assert built.geometries[0].eta == pytest.approx(lines.eta)


def test_a_sweep_opens_whole():
    saved = json.loads((SAVED / "sweep.json").read_text())
    for row, kept in zip(Sweep.from_dict(saved).rows, saved["rows"], strict=True):
        assert row.items() >= kept.items()


def assert_keeps(now, saved):
    """Assert that all of a saved document is still there. Later releases may add entries, or differ by rounding."""
    if isinstance(saved, dict):
        for key in saved.keys() - {"format", "version"}:
            # The gliding modes are worked out on opening. More may follow the saved ones, which keep their numbers.
            kept = now[key][: len(saved[key])] if key == "gliding" and isinstance(saved[key], list) else now[key]
            assert_keeps(kept, saved[key])
    elif isinstance(saved, list):
        for pair in zip(now, saved, strict=True):
            assert_keeps(*pair)
    else:
        assert now == (pytest.approx(saved, abs=1e-6) if isinstance(saved, float) else saved)


@pytest.mark.parametrize("name", ["result", "network", "build", "sweep", "slip", "relaxation", "suggestions", "view"])
def test_files_with_patterns_and_potentials_open_whole(name):
    path = SAVED.with_name("format-2") / f"{name}.json"
    assert_keeps(json.loads(loadfn(path).to_json()), json.loads(path.read_text()))
