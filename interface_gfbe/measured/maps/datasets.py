"""Numbers and text from the groups of an open HDF5 file."""

from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.measured.maps.scan import check_point_count


def read_dataset(group: Any, name: str, width: int = 1) -> Array:
    """Return a dataset as floats (n, width). One that is too large is refused before it is loaded."""
    check_point_count(group[name].size // width)
    return np.asarray(group[name][()], dtype=float).reshape(-1, width)


def read_scalar(group: Any, name: str) -> float | None:
    """Return the first number of a dataset, or None if there is no such dataset."""
    return float(read_dataset(group, name)[0, 0]) if name in group else None


def read_string(group: Any, name: str) -> str:
    """Return the first entry of a dataset as text, which is empty if there is no such dataset."""
    if name not in group:
        return ""
    value = np.ravel(group[name][()])[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
