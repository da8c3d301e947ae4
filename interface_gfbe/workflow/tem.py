"""A job's network as a transmission electron microscope shows it."""

from numbers import Real
from typing import Any

from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, JobLike, StructureLike
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import TooManyPointsError
from interface_gfbe.network.projection import Projection
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import carried_result
from interface_gfbe.results.tem_view import TemView
from interface_gfbe.workflow.solve import solve

# The most reflections in view.
MAX_SPOTS = 3000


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
    """What a TEM shows along one beam: the projected lines, their g.b, moire fringes and diffraction patterns.

    Args:
        job, plus: A job, or two structures, as in ``solve``. A ``Result`` is taken as it is.
        beam: The direction [uvw] toward the viewer. By default the interface normal, which gives a plan view.
        beam_in: "minus" or "plus", the crystal whose indices the beam has.
        number: Shows ``networks[number]``.
        split: Shows its lines split into partials.
        min_spacing: Of the planes whose reflections are taken, in angstrom.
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
    for name, value, low, high, kind in (
        ("min_spacing", min_spacing, 0.3, 100, "angstrom"),
        ("max_tilt", max_tilt, 0, 20, "degrees"),
    ):
        if not isinstance(value, Real) or isinstance(value, bool) or not low <= float(value) <= high:
            raise InputError(f"{name} is {value!r}. Give from {low:g} to {high:g} {kind}.")
    result = (carried_result(job) if plus is None and not keys else None) or solve(job, plus, **keys)
    pattern, side = TemView.pattern_of(result, number, split), SIDES.index(beam_in)
    direction = pattern.network.normal
    if beam is not None:
        try:
            direction = unit(parse_direction(beam, result.reference.sides[side].crystal) @ pattern.network.cells[side])
        except InputError as error:
            raise InputError(f"beam: {error}") from None
    projection = Projection(pattern, direction, float(min_spacing), float(max_tilt))
    try:
        if len(projection.spots) > MAX_SPOTS:
            raise TooManyPointsError
    except TooManyPointsError:
        raise InputError(
            f"Over {MAX_SPOTS} reflections would be in view. Raise min_spacing, or lower max_tilt."
        ) from None
    return TemView(result, number, projection)
