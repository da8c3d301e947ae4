"""A second search for a boundary whose trace alone finds no state, on the plane that its name gives.

The search from a trace is narrow, since some plane lies near every trace. A twin, a relationship or a pair of variants
names one plane beforehand. If the trace lies in that, the wider search for a measured plane is justified.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.names.naming import BoundaryName
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.trials import MeasuredBoundaries, Verdict


def with_named_planes(
    survey: Survey,
    boundaries: MeasuredBoundaries,
    verdicts: Sequence[Verdict],
    names: Sequence[BoundaryName | None],
    wanted: int = 1,
) -> list[Verdict]:
    """Return the verdicts, with a new one for each unserved boundary that a state on its named plane serves.

    Args:
        survey: The search that gave the verdicts.
        boundaries: The boundaries. Nothing changes unless they have traces.
        verdicts, names: The verdict of each, and the name that it takes.
        wanted: How many states should serve each.
    """
    verdicts = list(verdicts)
    planes = {}
    for position, (verdict, name) in enumerate(zip(verdicts, names, strict=True)):
        if name is not None and name.is_on_plane and not verdict.accepted and verdict.failure is None:
            planes[position] = name.plane
    if boundaries.traces is None or not planes:
        return verdicts

    positions = np.array(list(planes))
    traces = boundaries.traces[positions]
    orientations = boundaries.orientations[positions]
    normals_minus = np.array(list(planes.values())) @ survey.crystals[0].reciprocal
    normals = np.einsum("nij,ni->nj", orientations[:, 0], normals_minus)
    # Of the planes through the trace, the nearest to the named one, with its normal towards plus.
    normals = unit(normals - (normals * traces).sum(axis=1, keepdims=True) * traces)
    points_into_minus = (normals * boundaries.normals[positions]).sum(axis=1) < 0
    normals[points_into_minus] *= -1
    try:
        on_planes = survey.on_known_planes.verdicts(MeasuredBoundaries(orientations, normals), wanted)
    except InputError:
        # The wider search is too large for these crystals, so the first verdicts stand.
        return verdicts

    for position, trace, verdict in zip(positions.tolist(), traces, on_planes, strict=True):
        if verdict.accepted:
            traced = [replace(trial, trace=trace @ trial.to_sample) for trial in verdict.accepted]
            verdicts[position] = Verdict(accepted=traced, tried=verdict.tried)
    return verdicts
