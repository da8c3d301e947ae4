"""The verdict on a measured boundary, as the cells of one row. docs/screen.md describes the columns."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.measured.chance import chance_of_score, chance_warnings
from interface_gfbe.measured.named_planes import with_named_planes
from interface_gfbe.measured.names.laws import axis_labels
from interface_gfbe.measured.names.naming import BoundaryName, accepted_name, plane_family
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.traces import dip_warnings, other_terraces, terrace_labels
from interface_gfbe.measured.trials import MeasuredBoundaries, StateTrial, Verdict
from interface_gfbe.measured.uncertainty import Significance, significance
from interface_gfbe.reference.nearby import CACHED_IMAGES, StateImage
from interface_gfbe.solver.networks import LineArray

# The values of the column "status".
SOLVED = "solved"
GENERAL = "general"
ERROR = "error"

# The equation has eight components, so the cheapest network needs no more arrays than this.
MAX_ARRAYS = 8
# The most names that are listed beside the one that a boundary takes.
MAX_OTHER_NAMES = 3
# Degrees. A smaller disorientation has no axis to speak of.
MIN_ANGLE_FOR_AXIS = 0.01

# Values are rounded to these decimals, so that rounding noise is written as 0. Adding 0.0 then turns -0.0 into 0.0.
_STRAIN_DECIMALS = 12
_INDEX_DECIMALS = 13
_ANGLE_DECIMALS = 8
_GEOMETRY_DECIMALS = 7
_AXIS_DECIMALS = 2
# A chance is counted on at most a thousand boundaries.
_CHANCE_DECIMALS = 3

Cell = str | int | float


def _for_each_array(names: Sequence[str]) -> list[str]:
    return [f"{name}_{number}" for number in range(1, MAX_ARRAYS + 1) for name in names]


_STATE_COLUMNS = ["terrace", "sigma_minus", "sigma_plus", "strain", "area", "score", "misorientation", "inclination"]
_ARRAY_COLUMNS = _for_each_array(["burgers", "step", "spacing", "character", "line_x", "line_y", "line_z"])
_NETWORK_COLUMNS = ["status", "message", *_STATE_COLUMNS, "cost", "Q", "arrays", *_ARRAY_COLUMNS]
_NAME_COLUMNS = ["name", "name_deviation", "name_plane", "other_names", "axis", "axis_deviation"]
_TRACE_COLUMNS = ["dip", "plane_x", "plane_y", "plane_z", "other_terraces"]
_ERROR_COLUMNS = ["arrays_set_apart", "spacing_set_apart", *_for_each_array(["spacing_min", "spacing_max"])]


def result_columns(*, traced: bool, has_errors: bool) -> list[str]:
    """Return the headings of the result. Traces and errors of measurement each add some."""
    columns = [*_NETWORK_COLUMNS, "sigma_3d", "disorientation", "chance"]
    if traced:
        columns += _TRACE_COLUMNS
    if has_errors:
        columns += _ERROR_COLUMNS
    return columns + _NAME_COLUMNS


def result_rows(survey: Survey, boundaries: MeasuredBoundaries, errors: Array | None) -> list[list[Cell]]:
    """Search for each boundary's best state, and return its cells under ``result_columns``.

    Args:
        survey: The search for these crystals.
        boundaries: n boundaries.
        errors: (n, 2) the error of one orientation and of the plane in degrees, or None if the angles count as exact.

    Returns:
        One list of cells for each boundary.
    """
    candidates = survey.names(boundaries)
    names = [accepted_name(of_boundary) for of_boundary in candidates]
    verdicts = with_named_planes(survey, boundaries, survey.verdicts(boundaries), names)
    best = {position: verdict.accepted[0] for position, verdict in enumerate(verdicts) if verdict.accepted}
    significances = {}
    if errors is not None:
        significances = dict(zip(best, significance(list(best.values()), errors[list(best)]), strict=True))
    alternatives = other_terraces(survey, boundaries, best) if survey.traced else {}
    sigmas = survey.misorientations.sigmas(boundaries.misorientations).tolist()
    angles = survey.misorientations.disorientations(boundaries.misorientations)
    disorientations = np.round(angles, _ANGLE_DECIMALS).tolist()

    rows = []
    for position, verdict in enumerate(verdicts):
        misorientation_cells = [sigmas[position] or "", disorientations[position]]
        if not verdict.accepted:
            rows.append(_padded(_unsolved_cells(verdict)) + misorientation_cells)
            continue
        trial = best[position]
        chance = chance_of_score(survey, trial.score)
        arrays = trial.densest_first() if errors is None else significances[position].kept
        row = _padded(_solved_cells(trial, survey, arrays, chance)) + misorientation_cells
        row.append(round(chance, _CHANCE_DECIMALS))
        if survey.traced:
            row += _trace_cells(trial, alternatives.get(position, []))
        if errors is not None:
            row += _error_cells(significances[position])
        rows.append(row)

    minus = survey.crystals[0]
    axes, axis_deviations = axis_labels(minus, survey.misorientations.axes(boundaries.misorientations))
    width = len(result_columns(traced=survey.traced, has_errors=errors is not None)) - len(_NAME_COLUMNS)
    for position, row in enumerate(rows):
        row += [""] * (width - len(row))
        row += _name_cells(names[position], candidates[position], minus)
        if disorientations[position] >= MIN_ANGLE_FOR_AXIS:
            row += [axes[position], round(float(axis_deviations[position]), _AXIS_DECIMALS)]
        else:
            row += ["", ""]
    return rows


def _name_cells(name: BoundaryName | None, candidates: Sequence[BoundaryName], minus: Crystal) -> list[Cell]:
    """Return a boundary's name, its deviation, its plane if the boundary lies on that, and the other candidates."""
    others = " or ".join([other.name for other in candidates if other is not name][:MAX_OTHER_NAMES])
    if name is None:
        return ["", "", "", others]
    plane = plane_family(tuple(name.plane), minus) if name.plane is not None and name.is_on_plane else ""
    return [name.name, name.deviation, plane, others]


def describe_rejection(trial: StateTrial) -> str:
    """Return the words that name a rejected state, say how far away it is, and why it does not serve."""
    terrace = trial.image.terrace
    return (
        f"{' || '.join(terrace.plane_labels)} with sigma {terrace.sigma[0]}:{terrace.sigma[1]}, "
        f"{trial.misorientation:.2f} degrees away in misorientation and {trial.inclination:.2f} in inclination, "
        f"but {trial.objection}."
    )


def general_reason(nearest: StateTrial) -> str:
    """Return why a boundary is general, given the nearest state to it."""
    return f"This is a general boundary: no reference state serves. The nearest is {describe_rejection(nearest)}"


def burgers_labels(trial: StateTrial, arrays: Sequence[LineArray]) -> list[str]:
    """Return the Burgers vector of each array as text, in the indices of the measured minus crystal."""
    vectors = np.reshape([array.burgers for array in arrays], (-1, 3))
    all_indices = np.round(vectors @ trial.image.to_indices, _INDEX_DECIMALS) + 0.0
    return [_burgers_label(trial.image.terrace.minus, tuple(indices)) for indices in all_indices.tolist()]


@lru_cache(CACHED_IMAGES)
def _burgers_label(crystal: Crystal, indices: tuple[float, ...]) -> str:
    return format_vector(indices, crystal)


def _padded(cells: list[Cell]) -> list[Cell]:
    """Return the cells with empty ones added up to the end of the network's columns."""
    return cells + [""] * (len(_NETWORK_COLUMNS) - len(cells))


def _unsolved_cells(verdict: Verdict) -> list[Cell]:
    """Return the status and the message of a boundary that no state serves."""
    if verdict.failure is not None:
        return [ERROR, str(verdict.failure)]
    if verdict.rejected:
        return [GENERAL, general_reason(verdict.rejected[0])]
    return [GENERAL, "This is a general boundary: no reference state is near."]


def _solved_cells(trial: StateTrial, survey: Survey, arrays: Sequence[LineArray], chance: float) -> list[Cell]:
    """Return the cells under the network's columns. ``arrays`` are those to count and list, densest first."""
    network = trial.network
    assert network is not None
    warnings = survey.warnings(network, has_lines=bool(arrays)) + chance_warnings(chance) + dip_warnings(trial)
    if len(arrays) > MAX_ARRAYS:
        warnings.append(f"Only the {MAX_ARRAYS} densest arrays are listed.")
    return [
        SOLVED,
        " ".join(warnings),
        *_state_cells(trial.image),
        trial.area,
        trial.score,
        round(trial.misorientation, _ANGLE_DECIMALS),
        round(trial.inclination, _ANGLE_DECIMALS),
        network.cost,
        network.Q,
        len(arrays),
        *_array_cells(trial, arrays[:MAX_ARRAYS]),
    ]


@lru_cache(CACHED_IMAGES)
def _state_cells(image: StateImage) -> tuple[Cell, ...]:
    """Return the terrace, the two values of sigma, and the strain."""
    (terrace,) = terrace_labels(image.terrace.crystals, image.terrace.cells[None])
    sigma_minus, sigma_plus = image.known.terrace.sigma
    return terrace, sigma_minus, sigma_plus, round(image.known.reference.strain, _STRAIN_DECIMALS)


def _array_cells(trial: StateTrial, arrays: Sequence[LineArray]) -> list[Cell]:
    """Return the Burgers vector, step, spacing, character and line direction of each array in turn."""
    lines_in_sample = np.reshape([array.line for array in arrays], (-1, 3)) @ trial.to_sample.T
    cells: list[Cell] = []
    for array, label, line in zip(arrays, burgers_labels(trial, arrays), lines_in_sample.tolist(), strict=True):
        cells.append(label)
        for value in (array.step_height, array.spacing, array.character, *line):
            cells.append("" if value is None else round(value, _GEOMETRY_DECIMALS) + 0.0)
    return cells


def _trace_cells(trial: StateTrial, alternatives: Sequence[str]) -> list[Cell]:
    """Return the dip and the normal of the plane that was taken, and the other terraces that the trace allows."""
    normal_in_sample = trial.to_sample @ trial.normal
    plane = np.round([trial.dip, *normal_in_sample], _GEOMETRY_DECIMALS) + 0.0
    return [*plane.tolist(), " or ".join(alternatives)]


def _error_cells(arrays: Significance) -> list[Cell]:
    """Return how many arrays are set apart, the spacing of the densest of them, and the ranges of the others."""
    densest_set_apart = arrays.set_apart[0].spacing if arrays.set_apart else ""
    cells: list[Cell] = [len(arrays.set_apart), densest_set_apart]
    for spacing_range in arrays.ranges[:MAX_ARRAYS]:
        cells += [spacing if np.isfinite(spacing) else "" for spacing in spacing_range]
    return cells
