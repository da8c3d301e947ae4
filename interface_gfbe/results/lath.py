"""The faces of a precipitate, from the result for its habit plane."""

from typing import Any

import numpy as np

from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.reference.construction import SHARES
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.side_faces import Lath, lath_with_broad_face


def lath_of(job: Job, broad_face: Network) -> Lath | None:
    """Return the lath on a job's habit plane. Two grains of one crystal make no precipitate, and so have none."""
    if np.array_equal(job.minus.cell, job.plus.cell):
        return None
    settings = settings_of(job)
    share = SHARES.get(settings.reference.strained, SHARES["both"])
    return lath_with_broad_face(broad_face, stages.line_cost(settings, job.minus, job.plus), share)


def lath_entries(lath: Lath) -> dict[str, Any]:
    """Return plain JSON. The axis is in the frame of the broad face, and each face has its own reference state."""
    broad_face = lath.faces[0]
    faces = [
        {"angle": angle, **face.entries(), "reference": face.reference.entries()}
        for angle, face in zip(lath.angles.tolist(), lath.faces, strict=True)
    ]
    axis = broad_face.describe_direction("axis", broad_face.orientations[0] @ lath.axis)
    return {**axis, "is_invariant": lath.is_invariant, "faces": faces}
