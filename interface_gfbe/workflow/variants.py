"""The variants of a job's named relationship, for the user to choose from."""

from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.variants import Variant, proper_rotations
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame
from interface_gfbe.lattice.rotations import rotation_angle, rotation_vector, unit
from interface_gfbe.reference.alignment import best_variant, facing_plane
from interface_gfbe.results.variants import ListedVariant

# A rotation keeps an axis if it moves that unit vector by less than this.
KEPT_AXIS_TOLERANCE = 1e-6
# A rotation vector with no component above this, in radians, is the identity, which has no axis.
ZERO_ROTATION = 1e-9
# Angles are rounded to this many decimals, so that those that symmetry makes equal compare as equal.
ANGLE_DECIMALS = 9


def _angles_about(axis: Array, rotations: Array) -> tuple[float, ...]:
    """Return the angles of those rotations that are about an axis.

    Args:
        axis: (3,) a unit vector.
        rotations: (k, 3, 3) rotation matrices.

    Returns:
        Degrees, above -180 and up to 180. The positive ones come first, and each group is in order of size.
    """
    keeps_axis = np.linalg.norm(rotations @ axis - axis, axis=1) < KEPT_AXIS_TOLERANCE
    angles = np.degrees(rotation_vector(rotations[keeps_axis]) @ axis)
    angles = np.round(angles, ANGLE_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
    angles = np.where(angles == -180, 180.0, angles)
    return tuple(sorted(angles.tolist(), key=lambda angle: (angle < 0, abs(angle))))


def _describe(
    job: Job, variant: Variant, *, number: int, is_default: bool, terrace: Array | None, boundary_axis: Array | None
) -> ListedVariant:
    """Return one variant in the terms that the user chooses by.

    Args:
        job: The job, for its crystals.
        variant: The variant.
        number: Its number, counted from 1.
        is_default: Whether it is taken when none is chosen.
        terrace: The job's terrace as (hkl) of minus, if it has one.
        boundary_axis: The rotation axis of a grain boundary as [uvw] of minus, if the job is one.
    """
    minus = job.minus
    plus = job.plus
    # All the rotations that give this orientation. The smallest is the disorientation.
    equivalents = variant.rotation @ proper_rotations(plus)
    smallest = np.round(rotation_angle(equivalents), ANGLE_DECIMALS).argmin()
    disorientation = rotation_vector(equivalents[smallest])
    has_axis = np.abs(disorientation).max() > ZERO_ROTATION

    facing = None if terrace is None else facing_plane(minus, plus, variant, terrace)
    axis_degrees = () if boundary_axis is None else _angles_about(unit(boundary_axis @ minus.cell), equivalents)
    return ListedVariant(
        number=number,
        default=is_default,
        planes=(format_plane(variant.planes[0], minus), format_plane(variant.planes[1], plus)),
        directions=(format_direction(variant.directions[0], minus), format_direction(variant.directions[1], plus)),
        rotation=variant.rotation,
        degrees=float(np.degrees(np.linalg.norm(disorientation))),
        axis=format_direction(disorientation @ minus.reciprocal.T, minus) if has_axis else "-",
        terrace_plus=None if facing is None else format_plane(facing.plane, plus),
        terrace_tilt=None if facing is None else facing.tilt,
        axis_degrees=axis_degrees,
        strain=variant.strain,
    )


def list_variants(job: JobLike, plus: "StructureLike | None" = None, /, **keys: Any) -> list[ListedVariant]:
    """List the equivalent orientations of a named relationship.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        **keys: Job keys, as in ``solve``. ``relationship`` names it, and with a ``terrace`` each variant says which
            plane of plus faces that.

    Returns:
        A list of ``ListedVariant``, in the order of the key ``variant``.

    >>> len(list_variants("Fe-fcc", "Fe-bcc", relationship="Kurdjumov-Sachs"))
    24
    """
    checked_job = as_job(job, plus, keys)
    crystals = (checked_job.minus, checked_job.plus)
    _, variants = stages.variants_of(checked_job)
    terrace = stages.terrace_of(checked_job)
    with blame(checked_job, "reference", "terrace"):
        default = best_variant(*crystals, variants, terrace)
    axis = stages.axis_of(checked_job)
    return [
        _describe(
            checked_job, variant, number=number, is_default=number == default, terrace=terrace, boundary_axis=axis
        )
        for number, variant in enumerate(variants, 1)
    ]
