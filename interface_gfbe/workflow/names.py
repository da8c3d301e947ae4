"""The names of a misorientation that is given by its axis and its angle."""

from typing import Any

from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import parse_direction, parse_plane
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.crystal.relationships import canonical_name
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import StructureLike
from interface_gfbe.job.validation import is_number_within
from interface_gfbe.lattice.rotations import rotation_about
from interface_gfbe.measured.limits import is_one_phase
from interface_gfbe.measured.names.naming import BoundaryName, boundary_names
from interface_gfbe.measured.names.variant_pairs import transformations_to

# Degrees. The largest size of an angle.
MAX_ANGLE = 360


def list_names(
    minus: StructureLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    axis: Indices,
    angle: Any,
    plane: "Indices | None" = None,
    variants_of: str | None = None,
) -> list[BoundaryName]:
    """List the twins, relationships and pairs of variants that a misorientation is near to.

    Args:
        minus, plus: One structure, or two. Before the rotation, two have their a and their c* parallel.
        axis: The direction [uvw] of minus about which plus is rotated.
        angle: The right-handed angle of that rotation, in degrees.
        plane: The boundary's plane (hkl) in minus, if it is known.
        variants_of: The relationship by which both grains came from one parent, if that is known.

    Returns:
        A ``BoundaryName`` for each, best first. The list is empty if none is near.

    >>> list_names("Mg", axis="11-20", angle=86)[0].name
    '{10-12} twin'
    """
    minus_crystal = load_crystal(minus)
    plus_crystal = minus_crystal if plus is None else load_crystal(plus)
    if not is_number_within(angle, -MAX_ANGLE, MAX_ANGLE):
        raise InputError(f"The angle is {angle!r}. Give degrees from {-MAX_ANGLE} to {MAX_ANGLE}.")
    if variants_of is not None:
        variants_of = canonical_name(str(variants_of))
        possible = transformations_to(minus_crystal) if is_one_phase(minus_crystal, plus_crystal) else []
        if variants_of not in possible:
            remedy = f"Give one of {', '.join(possible)}." if possible else "Leave that relationship out."
            raise InputError(f"These crystals cannot be two variants of {variants_of}. {remedy}")
    rotation = rotation_about(parse_direction(axis, minus_crystal) @ minus_crystal.cell, angle)
    normal = None if plane is None else parse_plane(plane, minus_crystal) @ minus_crystal.reciprocal
    return boundary_names(minus_crystal, plus_crystal, rotation, normal, variants_of=variants_of)
