"""Dataclasses that are saved as their fields."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from interface_gfbe._arrays import Array
from interface_gfbe._saved import SavedFields, fields_from_dict, fields_to_dict, reading
from interface_gfbe.errors import InputError


@dataclass(frozen=True)
class Row:
    label: str
    vector: tuple[float, ...]


@dataclass(frozen=True)
class Sample(SavedFields):
    supercell: Array
    shift: Array | None
    rows: tuple[Row, ...]
    energy: float = 0.0


SAMPLE = Sample(supercell=np.eye(2, dtype=int), shift=None, rows=(Row("a", (0.5, 1.0)),), energy=np.float64(0.25))


def test_fields_are_saved_as_plain_json_in_their_order():
    assert json.dumps(fields_to_dict(SAMPLE, skip=["shift"])) == (
        '{"supercell": [[1, 0], [0, 1]], "rows": [{"label": "a", "vector": [0.5, 1.0]}], "energy": 0.25}'
    )
    assert SAMPLE.as_dict() == json.loads(SAMPLE.to_json())


def test_fields_come_back_with_their_types():
    restored = Sample.from_dict(json.loads(SAMPLE.to_json()))
    assert restored.rows == SAMPLE.rows
    assert restored.supercell.dtype == int
    assert restored.to_json() == SAMPLE.to_json()


def test_only_optional_and_given_fields_may_be_missing():
    saved = fields_to_dict(SAMPLE, skip=["energy"])
    assert Sample.from_dict(saved).energy == 0.0
    assert fields_from_dict(Sample, saved, energy=2.0).energy == 2.0
    with pytest.raises(KeyError):
        fields_from_dict(Sample, saved)


@pytest.mark.parametrize(
    "damage", [{"supercell": "x"}, {"supercell": None}, {"shift": [[1], [1, 2]]}, {"rows": [{}]}, {"energy": []}]
)
def test_a_damaged_field_is_an_input_error(damage):
    saved = {"format": 1, **SAMPLE.as_dict(), **damage}
    with pytest.raises(InputError, match="incomplete or damaged"), reading(saved, "result", "Solve it again."):
        Sample.from_dict(saved)
