"""A job's network as a transmission electron microscope shows it."""

from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, JobLike, StructureLike
from interface_gfbe.job.validation import is_number_within
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import TooManyPointsError
from interface_gfbe.network.projection import Projection
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import carried_result
from interface_gfbe.results.tem_view import TemView
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.solve import solve

# The most reflections in view. The search for moire fringes compares each of minus with each of plus.
MAX_SPOTS = 3000
# The values that ``min_spacing`` may have, in angstrom, and those of ``max_tilt``, in degrees.
MIN_SPACING_RANGE = (0.3, 100)
MAX_TILT_RANGE = (0, 20)


def _check_range(name: str, value: Any, allowed: tuple[float, float], unit_name: str) -> None:
    low, high = allowed
    if not is_number_within(value, low, high):
        raise InputError(f"{name} is {value!r}. Give from {low:g} to {high:g} {unit_name}.")


def _beam_direction(network: Network, beam: Indices | None, beam_in: str) -> Array:
    """Return the unit vector of the frame toward the viewer.

    Args:
        network: The network that is viewed, whose natural state orients the crystals.
        beam: A direction [uvw], or None for the interface normal.
        beam_in: "minus" or "plus", the crystal whose indices those are.
    """
    if beam is None:
        return network.normal
    side = SIDES.index(beam_in)
    try:
        indices = parse_direction(beam, network.reference.sides[side].crystal)
        return unit(indices @ network.cells[side])
    except InputError as error:
        raise InputError(f"beam: {error}") from None


def _has_too_many_spots(projection: Projection) -> bool:
    try:
        return len(projection.spots) > MAX_SPOTS
    except TooManyPointsError:
        return True


def tem_view(
    job: "JobLike | Result",
    plus: "StructureLike | None" = None,
    /,
    *,
    beam: Indices | None = None,
    beam_in: str = "minus",
    number: int = 0,
    split: bool = False,
    min_spacing: float = 0.9,
    max_tilt: float = 3.0,
    **keys: Any,
) -> TemView:
    """Work out what a TEM shows along one beam: the projected lines, their g.b, moire fringes and diffraction patterns.

    Args:
        job, plus: A job, or two structures, as in ``solve``. A ``Result`` is taken as it is.
        beam: The direction [uvw] toward the viewer. By default the interface normal, which gives a plan view.
        beam_in: "minus" or "plus", the crystal whose indices the beam has.
        number: Shows ``networks[number]``.
        split: Shows its lines split into partials.
        min_spacing: The least spacing of the planes whose reflections are taken, in angstrom.
        max_tilt: Degrees by which those planes may miss the beam.
        **keys: Job keys, as in ``solve``.

    Returns:
        A ``TemView``, with ``lines``, ``reflections`` and ``moires``. Spacings are in angstrom.

    >>> view = tem_view("Au", "Pd", relationship="cube-on-cube", terrace="001")
    >>> [round(lines.spacing, 1) for lines in view.lines], round(view.moires[0].spacing, 1)
    ([59.6, 59.6], 42.1)
    """
    if beam_in not in SIDES:
        raise InputError(f'beam_in is {beam_in!r}. Give "minus" or "plus": the crystal whose indices the beam has.')
    _check_range("min_spacing", min_spacing, MIN_SPACING_RANGE, "angstrom")
    _check_range("max_tilt", max_tilt, MAX_TILT_RANGE, "degrees")

    # A result is used as it is, unless more arguments change its job.
    result = carried_result(job) if plus is None and not keys else None
    if result is None:
        result = solve(job, plus, **keys)

    pattern = TemView.pattern_of(result, number, split)
    direction = _beam_direction(pattern.network, beam, beam_in)
    projection = Projection(pattern, direction, float(min_spacing), float(max_tilt))
    if _has_too_many_spots(projection):
        raise InputError(f"Over {MAX_SPOTS} reflections would be in view. Raise min_spacing, or lower max_tilt.")
    return TemView(result=result, number=number, projection=projection)
