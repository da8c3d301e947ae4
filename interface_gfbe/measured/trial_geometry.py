"""How measured boundaries lie against the reference states that are tried for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import rotation_matrix, rotation_vector, unit
from interface_gfbe.measured.trials import MeasuredBoundaries
from interface_gfbe.reference.nearby import StateImage


class TrialGeometry(NamedTuple):
    """How n boundaries lie against the states that are tried for them. Vectors are in each state's frame.

    Attributes:
        rotations: (n, 3) rotation vectors of plus against minus, in radians.
        F_minus, F_plus: (n, 3, 3) take the reference state to the natural one.
        to_sample: (n, 3, 3) take vectors from the frame to the sample's axes.
        normals: (n, 3) unit normals of the interface.
        traces: The unit trace of each, or None for each if the normals were measured.
    """

    rotations: Array
    F_minus: Array
    F_plus: Array
    to_sample: Array
    normals: Array
    traces: Sequence[Array | None]


def trial_geometry(boundaries: MeasuredBoundaries, images: Sequence[StateImage]) -> TrialGeometry:
    """Express each boundary in the frame of its state. Each crystal takes half of the remaining rotation."""
    # (n, 2, 3, 3): from the sample's axes to the frame, as minus and as plus carry it.
    to_frames = np.array([image.orientations for image in images]) @ boundaries.orientations
    rotations = rotation_vector(to_frames[:, 0] @ to_frames[:, 1].transpose(0, 2, 1))
    half_rotations = rotation_matrix(rotations / 2)
    stretches = np.array([image.known.reference.deformations for image in images])
    to_sample = to_frames[:, 0].transpose(0, 2, 1) @ half_rotations

    traces: Sequence[Array | None]
    if boundaries.traces is None:
        normals = np.einsum("ni,nij->nj", boundaries.normals, to_sample)
        traces = [None] * len(images)
    else:
        # Of the planes through a trace t, the nearest to the terrace has the normal e3 - (e3 . t) t.
        directions = np.einsum("ni,nij->nj", boundaries.traces, to_sample)
        normals = unit([0, 0, 1] - directions[:, 2:] * directions)
        traces = list(directions)
    return TrialGeometry(
        rotations=rotations,
        F_minus=half_rotations.transpose(0, 2, 1) @ stretches[:, 0],
        F_plus=half_rotations @ stretches[:, 1],
        to_sample=to_sample,
        normals=normals,
        traces=traces,
    )
