"""Bruker's HDF5 maps, with the datasets that orix's reader of them uses.

That reader is not called. In orix 0.15 it sorts the points by ``SEM/IX`` and ``IY`` but leaves their y, which mirrors
a map that was stored from the bottom up, and it refuses a region that is no rectangle.
"""

from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.measured.maps.datasets import read_dataset, read_scalar, read_string
from interface_gfbe.measured.maps.scan import BRUKER, MapPhase, Scan, oxford_phase_ids, raster_positions

# The number of rotations in the Laue class of the space groups up to each of these numbers.
_LAUE_ORDERS = {2: 1, 15: 2, 74: 4, 88: 4, 142: 8, 148: 3, 167: 6, 176: 6, 194: 12, 206: 12, 230: 24}


def read_bruker(site: Any) -> Scan:
    """Read one map's group of a Bruker file."""
    data = site["EBSD/Data"]
    header = site["EBSD/Header"]
    ids = read_dataset(data, "Phase")[:, 0]
    return Scan(
        vendor=BRUKER,
        phases={int(number): _phase(group) for number, group in header["Phases"].items()},
        angles=np.radians(np.hstack([read_dataset(data, name) for name in ("phi1", "PHI", "phi2")])),
        radians=True,
        positions=_positions(site, len(ids)),
        phase_ids=oxford_phase_ids(ids),
    )


def _phase(group: Any) -> MapPhase:
    space_group = read_scalar(group, "IT")
    orders = [order for last, order in _LAUE_ORDERS.items() if space_group and space_group <= last]
    return MapPhase.from_header(
        name=read_string(group, "Name"),
        parameters=read_dataset(group, "LatticeConstants")[:, 0].tolist(),
        laue_order=orders[0] if orders else None,
        space_group=space_group,
    )


def _positions(site: Any, count: int) -> Array:
    """Return the x and y (count, 2) of the points: their columns and rows in the image, times the steps."""
    data = site["EBSD/Data"]
    header = site["EBSD/Header"]
    if read_string(header, "Grid Type") not in ("", "isometric"):
        raise ValueError("its grid is not square")
    indices = _image_indices(site)
    if indices is None:
        indices = raster_positions(count, max(int(read_dataset(header, "NCOLS")[0, 0]), 1), (1.0, 1.0))
    indices = indices - indices.min(axis=0)

    steps = []
    for axis, spanned in zip("XY", indices.max(axis=0), strict=True):
        extent = np.ptp(read_dataset(data, f"{axis} SAMPLE")) if f"{axis} SAMPLE" in data else 0.0
        step = read_scalar(header, f"{axis}STEP") or extent / max(spanned, 1)
        if not step > 0:
            raise ValueError(f"it gives no step along {axis}")
        steps.append(step)
    return indices * steps


def _image_indices(site: Any) -> Array | None:
    """Return the column and the row (n, 2) of each point, or None if the file does not give them."""
    for group in ("EBSD/SEM", "SEM"):
        for prefix in ("", "SEM "):
            names = [f"{group}/{prefix}{name}" for name in ("IX", "IY")]
            if all(name in site for name in names):
                return np.hstack([read_dataset(site, name) for name in names])
    return None
