"""A job's measured boundary as orientations, and a boundary as the job that states it."""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import parse_plane
from interface_gfbe.energy.ranking import Ranker
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import SIDES, Job, blame, settings_of
from interface_gfbe.job.schema.measured import MAP_KEYS, MeasuredKeys, OrientationKeys
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.measured.limits import SurveyLimits, is_one_phase
from interface_gfbe.measured.names.naming import BoundaryName, boundary_names, plane_family
from interface_gfbe.measured.names.variant_pairs import transformations_to
from interface_gfbe.measured.orientations import (
    ANGLE_POSITIONS,
    FULL_TURN,
    MIN_VECTOR_LENGTH,
    orientation_matrices,
    rotation_faults,
)
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.trials import MeasuredBoundaries, StateTrial
from interface_gfbe.reference.construction import SHARES

NEEDS_CONVENTION = (
    "A matrix, a quaternion or an axis and angle can map either way. Set measured.convention (--convention for a "
    'table) to "sample-to-crystal", as Bunge and DREAM.3D do, or to "crystal-to-sample", as MTEX does.'
)


class MeasuredJob(NamedTuple):
    """What a job's ``[measured]`` gives: the search for its crystals, its one boundary, and warnings on the input."""

    survey: Survey
    boundary: MeasuredBoundaries
    warnings: tuple[str, ...]


def refuse_stated_keys(job: Job) -> None:
    """Refuse the keys that state where the boundary lies or which modes it has.

    A measurement fixes the natural state and leaves the reference state to the search. Of those two sections, only
    the keys that say how to solve are allowed.
    """
    keys = job.keys
    stated = [("reference", key) for key in keys.get("reference", {}) if key != "strained"]
    stated += [("natural", key) for key in keys.get("natural", {}) if key != "step_equation"]
    stated += [("modes", key) for key in ("use", "carry") if key in keys.get("modes", {})]
    if not stated:
        return
    section, key = stated[0]
    hint = " The search has its own limit, measured.max_strain." if key == "max_strain" else ""
    with blame(job, section, key):
        raise InputError(
            "A measured boundary takes its reference state from the search, and its natural state from the "
            f"measurement. Leave this key out, or leave out [measured].{hint}"
        )


def refuse_map_keys(job: Job) -> None:
    """Refuse the keys that only an orientation map can follow."""
    for key in MAP_KEYS:
        if key in job.keys.get("measured", {}):
            with blame(job, "measured", key):
                raise InputError("This applies only to an orientation map. Leave it out.")


def survey_of(minus: Crystal, plus: Crystal, settings: Settings, *, traced: bool) -> Survey:
    """Return the search for the reference states near measured boundaries of these crystals.

    Args:
        minus, plus: The crystals.
        settings: The job's checked keys.
        traced: Whether the boundaries have traces in place of normals.
    """
    keys = settings.measured or MeasuredKeys()
    limits = SurveyLimits(
        max_score=keys.max_score,
        max_strain=keys.max_strain,
        max_misorientation=keys.max_misorientation,
        max_inclination=keys.max_inclination,
        max_edge=keys.max_edge,
    )
    return Survey(
        minus,
        plus,
        limits,
        Ranker(stages.line_cost(settings, minus, plus)),
        x_axes=keys.x_axis or (None, None),
        strain_partition=SHARES.get(settings.reference.strained, SHARES["both"]),
        mode_bounds=(settings.modes.max_burgers, settings.modes.max_step),
        step_equation=settings.natural.step_equation,
        traced=traced,
        variants_of=keys.variants_of,
    )


def read_measurement(job: Job) -> MeasuredJob:
    """Check a job's ``[measured]``, and return its boundary with the search for it."""
    settings = settings_of(job)
    keys = settings.measured
    if keys is None:
        raise InputError("The job has no [measured] section. Add one, or give two structures to search their planes.")
    refuse_stated_keys(job)
    refuse_map_keys(job)
    orientations = []
    for side in SIDES:
        with blame(job, "measured", side):
            orientations.append(_orientation_matrix(getattr(keys, side), keys))
    with blame(job, "measured"):
        survey = survey_of(job.minus, job.plus, settings, traced=keys.trace is not None)
    if keys.variants_of is not None:
        _refuse_other_product(job, keys.variants_of)
    warnings = _unit_warnings(keys)
    if _gives_no_plane(keys):
        name = _name_with_plane(job, survey, orientations, keys.variants_of)
        assert name.plane is not None
        plane_vector = name.plane @ job.minus.reciprocal @ survey.axes[0] @ orientations[0]
        plane = plane_family(tuple(name.plane), job.minus)
        warnings += (f"No normal or trace is given, so the boundary is taken to lie on {plane}, as for: {name.name}.",)
    else:
        plane_vector = _plane_vector(job, keys, survey, orientation_minus=orientations[0])
    boundary = survey.boundaries(np.array([orientations]), plane_vector[None])
    return MeasuredJob(survey, boundary, warnings)


def measured_names(job: Job) -> list[BoundaryName]:
    """Return the names that a job's measured boundary is near to, best first. An assumed plane is no evidence."""
    survey, boundary, _ = read_measurement(job)
    keys = settings_of(job).measured or MeasuredKeys()
    if _gives_no_plane(keys):
        return boundary_names(job.minus, job.plus, boundary.misorientations[0], variants_of=keys.variants_of)
    return survey.names(boundary)[0]


def _gives_no_plane(keys: MeasuredKeys) -> bool:
    return keys.normal is None and keys.plane_minus is None and keys.trace is None


def _refuse_other_product(job: Job, relationship: str) -> None:
    """Refuse ``measured.variants_of`` unless both crystals are one phase that the relationship produces."""
    if not is_one_phase(job.minus, job.plus) or relationship not in transformations_to(job.minus):
        with blame(job, "measured", "variants_of"):
            raise InputError(f"Both crystals must be one phase that {relationship} produces. Leave this key out.")


def _name_with_plane(job: Job, survey: Survey, orientations: list[Array], variants_of: str | None) -> BoundaryName:
    """Return the best name of a misorientation alone. Unless that gives a plane, refuse the job and list the names."""
    minus, plus = survey.axes @ np.array(orientations)
    names = boundary_names(job.minus, job.plus, minus @ plus.T, variants_of=variants_of)
    if names and names[0].plane is not None:
        return names[0]
    described = [f"{name.name} ({name.deviation:.1f} degrees off) {name.condition}".strip() for name in names]
    known = f"is near to: {'; '.join(described)}. That gives no plane" if names else "has no name that gives a plane"
    with blame(job, "measured", "normal"):
        raise InputError(
            f"is missing, and the misorientation {known}. Give the normal in the sample's axes, from minus into "
            "plus; or give a trace."
        )


def stated_job(job: Job, trial: StateTrial, boundary: MeasuredBoundaries) -> Job:
    """Return the job that states a measured boundary on a trial's reference state, in the indices of the measurement.

    Args:
        job: The job with ``[measured]``.
        trial: A state that was tried for it.
        boundary: Its one boundary.
    """
    return job.with_keys(measured=None, **trial.job_keys(boundary))


def _orientation_matrix(orientation: OrientationKeys | None, keys: MeasuredKeys) -> Array:
    """Return the matrix (3, 3) that takes sample coordinates to one crystal's measuring axes."""
    if orientation is None:
        raise InputError("is missing. Give its orientation, as in { euler = [10, 20, 30] }.")
    form, numbers = orientation.form_and_numbers
    if form != "euler" and keys.convention is None:
        raise InputError(NEEDS_CONVENTION)
    radians = keys.angles == "radians"
    (fault,) = rotation_faults(form, np.array([numbers]), radians=radians)
    if fault:
        raise InputError(fault)
    return orientation_matrices(form, np.array([numbers]), radians=radians, convention=keys.convention)[0]


def _plane_vector(job: Job, keys: MeasuredKeys, survey: Survey, orientation_minus: Array) -> Array:
    """Return the trace if the job has one, and otherwise the normal: (3,) in the sample's axes, of any length."""
    if keys.trace is not None:
        with blame(job, "measured", "trace"):
            if max(map(abs, keys.trace)) < MIN_VECTOR_LENGTH:
                raise InputError("is zero. Give the direction of the boundary on the section, in the sample's axes.")
        return np.array(keys.trace if len(keys.trace) == 3 else (*keys.trace, 0.0))
    if keys.plane_minus is not None:
        with blame(job, "measured", "plane_minus"):
            normal_in_minus = parse_plane(keys.plane_minus, job.minus) @ job.minus.reciprocal
        return normal_in_minus @ survey.axes[0] @ orientation_minus
    with blame(job, "measured", "normal"):
        if keys.normal is None or max(map(abs, keys.normal)) < MIN_VECTOR_LENGTH:
            raise InputError("is missing or zero. Give it in the sample's axes, from minus into plus; or give a trace.")
    return np.array(keys.normal)


def _unit_warnings(keys: MeasuredKeys) -> tuple[str, ...]:
    """Return a warning if the job states no unit, and its angles could be radians."""
    sizes = []
    for side in SIDES:
        form, numbers = getattr(keys, side).form_and_numbers
        sizes += [abs(numbers[i]) for i in ANGLE_POSITIONS[form]]
    could_be_radians = 0 < max(sizes, default=0) <= FULL_TURN
    if keys.angles is not None or not could_be_radians:
        return ()
    return (
        "The measured angles are read as degrees, but all are small enough to be radians. Set measured.angles to "
        '"degrees" or "radians".',
    )
