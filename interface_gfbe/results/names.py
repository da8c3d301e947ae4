"""The names of a solved interface, and their saved form."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.job.measurement import measured_names
from interface_gfbe.measured.names.naming import BoundaryName, accepted_name, boundary_names
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.networks import Network


def interface_names(job: Job, reference: ReferenceState, network: Network | None) -> tuple[BoundaryName, ...]:
    """Return the names that an interface is near to, best first.

    Args:
        job: What was solved. If it has a measured boundary, that is named.
        reference: Its reference state, which is named if there is no network.
        network: Its first network, whose natural state is named.
    """
    if settings_of(job).measured is not None:
        return tuple(measured_names(job))
    F_minus, F_plus = reference.deformations
    normal = None
    if network is not None:
        reference = network.reference
        F_minus = network.natural.F_minus
        F_plus = network.natural.F_plus
    # Each takes the crystal's Cartesian axes to the frame. What F does beyond the state's stretch is a rotation.
    minus_to_frame = F_minus @ np.linalg.inv(reference.minus.stretch) @ reference.minus.orientation
    plus_to_frame = F_plus @ np.linalg.inv(reference.plus.stretch) @ reference.plus.orientation
    if network is not None:
        normal = network.natural.normal @ minus_to_frame
    return tuple(boundary_names(job.minus, job.plus, minus_to_frame.T @ plus_to_frame, normal))


def name_entries(names: Sequence[BoundaryName]) -> dict[str, Any]:
    """Return the name that a boundary takes, which is empty if it has none, and all candidates, as plain JSON."""
    accepted = accepted_name(names)
    return {"name": "" if accepted is None else accepted.name, "names": [asdict(name) for name in names]}
