"""The variants of a named relationship, with those of twins and of coincidence-site grain boundaries."""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal import relationships
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, TWIN
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.coincidence_rotations import MAX_NEAR_SIGMA, coincidence_angles, near_coincidences
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.rotations import acute_angle, nearest_rotation, rotation_about, smallest_rotation
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.lattice.twin_axis import axis_twin
from interface_gfbe.reference.lattice_planes import EXACT_ANGLE, MAX_TERRACE_INDEX, densest_direction, leaves_plane
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.reference.state import is_cubic

# The largest Sigma of an exact grain boundary.
MAX_EXACT_SIGMA = 2_000_000
# The largest index of the axis of a twin or a near-coincidence.
MAX_AXIS_INDEX = 100
# The strain that a near-coincidence may need by default,
NEAR_STRAIN = 0.03
# and the most for which one is sought.
MAX_NEAR_STRAIN = 0.1
# The same two for strain times Sigma. At the second, the lines that undo the strain are one cell apart.
NEAR_SIGMA_STRAIN = 0.25
MAX_NEAR_SIGMA_STRAIN = 0.5
# A map that is within this many times its strain of a symmetry operation only shears the single crystal.
SHEAR_PER_STRAIN = 4.5
# An error message offers the values of Sigma below this that an axis does have.
OFFERED_SIGMA_LIMIT = 50


def _lattice_direction(uvw: Array, crystal: Crystal) -> Array | None:
    """Return the coprime coefficients of a direction in the primitive cell, or None if they are too large."""
    return coprime_integers(uvw @ crystal.centring, MAX_AXIS_INDEX)


def _variant_about_axis(minus: Crystal, plus: Crystal, rotation: Array, axis: Array) -> Variant:
    """Return the variant of a rotation of the lattice of minus about the direction [uvw] ``axis``.

    Its defining pairs are the plane normal to the axis, and a direction in that plane.
    """
    plane = axis @ minus.cell @ minus.cell.T
    is_lattice_plane = coprime_integers(plane, MAX_TERRACE_INDEX) is not None
    # In an irrational plane, any direction will do.
    direction = densest_direction(plane, minus) if is_lattice_plane else np.cross(plane, [1, 2, 4])
    within_minus = Variant.from_rotation(minus, minus, rotation, plane, direction)
    return Variant.from_pairs(minus, plus, within_minus.planes, within_minus.directions)


def _near_coincidence_variants(
    minus: Crystal, plus: Crystal, sigma: int, axis: Array, max_strain: float
) -> list[Variant]:
    """Return the near-coincidences of a Sigma about an axis [uvw] that are within a strain, least strained first.

    None is sought in a cubic lattice or about an axis of order three or more, where the coincidences are exact.
    """
    coefficients_of_axis = _lattice_direction(axis, minus)
    if coefficients_of_axis is None or is_cubic(minus) or sigma > MAX_NEAR_SIGMA:
        return []
    cartesian_axis = axis @ minus.cell
    # The rotations of Sigma 1 are the lattice's own.
    if any(angle < 179 for angle in coincidence_angles(minus.primitive, cartesian_axis, 1)):
        return []

    max_strain = min(max_strain, MAX_NEAR_STRAIN, MAX_NEAR_SIGMA_STRAIN / sigma)
    laue_group = np.vstack([minus.rotations, -minus.rotations])
    variants = []
    mappings: list[Array] = []
    for strain, coefficients in near_coincidences(minus.primitive, minus.cell, coefficients_of_axis, sigma, max_strain):
        mapping = np.linalg.solve(minus.primitive, coefficients @ minus.primitive).T
        distance_to_symmetry = np.linalg.norm(mapping - laue_group, 2, axis=(1, 2)).min()
        if distance_to_symmetry <= SHEAR_PER_STRAIN * strain + ROUNDING_MARGIN:
            continue
        if any(relationships.same_orientation(mapping, earlier, minus) for earlier in mappings):
            continue
        mappings.append(mapping)
        # The nearest rotation is corrected to take the axis exactly where the mapping does.
        nearest = nearest_rotation(mapping)
        rotation = smallest_rotation(nearest @ cartesian_axis, mapping @ cartesian_axis) @ nearest
        variant = _variant_about_axis(minus, plus, rotation, axis)
        variants.append(replace(variant, mapping=mapping @ minus.cell.T @ plus.reciprocal, strain=strain))
    return variants


def _no_boundary_remedy(minus: Crystal, plus: Crystal, sigma: int, axis: Array) -> str:
    """Return what the user can do when no rotation about the axis has this Sigma."""
    near = _near_coincidence_variants(minus, plus, sigma, axis, MAX_NEAR_STRAIN)
    if near:
        return f"A near-coincidence needs more strain: set max_strain to {np.ceil(near[0].strain * 1e4) / 1e4:g}."
    cartesian_axis = axis @ minus.cell
    possible = [
        str(other)
        for other in range(2, OFFERED_SIGMA_LIMIT)
        if coincidence_angles(minus.primitive, cartesian_axis, other)
    ]
    if possible:
        return f"About this axis Sigma can be {', '.join(possible)}, and so on."
    return (
        f"Nor is there a near-coincidence, which is sought up to Sigma {MAX_NEAR_SIGMA}. Use the twin "
        "relationship, or give the parallel planes and directions."
    )


def _boundary_variants(
    minus: Crystal, plus: Crystal, sigma: int, axis: Array, max_strain: float | None
) -> list[Variant]:
    """Return the distinct rotations of a Sigma about an axis [uvw]: the exact ones, or else the near ones."""
    relationships.require_one_lattice("grain boundary", minus, plus)
    if not 1 <= sigma <= MAX_EXACT_SIGMA:
        raise InputError(f"Sigma is {sigma}. Give a number from 1 to {MAX_EXACT_SIGMA}.")
    cartesian_axis = axis @ minus.cell
    positive_angles = coincidence_angles(minus.primitive, cartesian_axis, sigma)
    angles = positive_angles + [-angle for angle in positive_angles]
    if sigma == 1:
        angles.insert(0, 0.0)
    rotations: list[Array] = []
    for angle in angles:
        rotation = rotation_about(cartesian_axis, angle)
        if not any(relationships.same_orientation(rotation, earlier, plus) for earlier in rotations):
            rotations.append(rotation)
    if rotations:
        return [_variant_about_axis(minus, plus, rotation, axis) for rotation in rotations]

    limit = min(NEAR_STRAIN, NEAR_SIGMA_STRAIN / sigma) if max_strain is None else max_strain + ROUNDING_MARGIN
    near = _near_coincidence_variants(minus, plus, sigma, axis, limit)
    if near:
        return near
    remedy = _no_boundary_remedy(minus, plus, sigma, axis)
    raise InputError(f"No rotation of {minus.name} about {format_direction(axis, minus)} has Sigma {sigma}. {remedy}")


def _axis_twin_variants(minus: Crystal, plus: Crystal, axis: Array, terrace: Array | None) -> list[Variant]:
    """Return the variants of the twin by a half turn about [uvw], on the given terrace if that holds the axis."""
    coefficients_of_axis = _lattice_direction(axis, minus)
    if coefficients_of_axis is None:
        raise InputError(
            f"A twin axis must be a lattice direction with indices up to {MAX_AXIS_INDEX}, and "
            f"{format_direction(axis, minus)} of {minus.name} is not. If it is the normal of a lattice plane, give "
            "that as reference.twin_plane."
        )
    twin = axis_twin(minus.primitive, coefficients_of_axis)
    if terrace is None or leaves_plane(axis, terrace, minus):
        hkl = twin.terrace @ minus.cell.T
        terrace = np.rint(hkl) * leading_sign(hkl[None], ROUNDING_MARGIN)
    correspondence = None
    if twin.suits(terrace @ minus.reciprocal):
        correspondence = twin.correspondence @ minus.cell.T @ plus.reciprocal
    return relationships.axis_twin_variants(minus, plus, axis, terrace, correspondence)


def relationship_variants(
    minus: Crystal,
    plus: Crystal,
    name: str,
    *,
    twin_plane: Array | None = None,
    sigma: int | None = None,
    axis: Array | None = None,
    twin_axis: Array | None = None,
    max_strain: float | None = None,
) -> list[Variant]:
    """Return the variants of a named relationship, in the order in which users count them from 1.

    Args:
        minus: The crystal below the interface. All indices are its own.
        plus: The crystal above.
        name: The relationship.
        twin_plane: For a twin, (hkl) of its mirror; by default the usual one. With a ``twin_axis``, it is the terrace
            that is wanted, if any.
        sigma: For a grain boundary, its Sigma.
        axis: For a grain boundary, [uvw] of its rotation axis.
        twin_axis: For a twin, [uvw] of its half turn.
        max_strain: For a grain boundary, the most strain that a near-coincidence may need.
    """
    if name == TWIN:
        relationships.require_one_lattice(TWIN, minus, plus)
        if twin_axis is not None:
            return _axis_twin_variants(minus, plus, twin_axis, twin_plane)
        plane = relationships.usual_twin_plane(minus) if twin_plane is None else twin_plane
        return relationships.twin_variants(minus, plus, plane, densest_direction(plane, minus))
    if name == GRAIN_BOUNDARY:
        if sigma is None or axis is None:
            raise InputError(
                "A grain boundary needs its Sigma and its axis. Give --sigma and --axis, or reference.sigma "
                "and reference.axis."
            )
        return _boundary_variants(minus, plus, sigma, axis, max_strain)
    return relationships.named_variants(name, minus, plus, distorted=True)


def mixed_boundary_notes(crystal: Crystal, axis: Array | None, terrace: Array | None) -> tuple[str, ...]:
    """Return a note if a boundary is mixed, although on an equivalent plane it would be a pure tilt or twist.

    Papers write "Sigma 5 [100] (310)" for a tilt boundary, meaning the member of {310} that holds the axis.

    Args:
        crystal: The grain whose indices these are.
        axis: [uvw] of the rotation axis, if one was given.
        terrace: (hkl) of the terrace, if one was given.
    """
    if axis is None or terrace is None:
        return ()
    normals = crystal.rotations @ (terrace @ crystal.reciprocal)
    angles = acute_angle(normals, axis @ crystal.cell)
    pure = np.flatnonzero((angles < EXACT_ANGLE) | (angles > 90 - EXACT_ANGLE))
    # The first rotation is the identity, which gives the terrace itself.
    if not len(pure) or pure[0] == 0:
        return ()
    planes = np.round(normals[pure] @ crystal.cell.T, 9)
    plainest = np.lexsort((*planes.T[::-1], (planes >= 0).sum(axis=1)))[-1]
    kind = "twist" if angles[pure[plainest]] < 45 else "tilt"
    return (
        f"The terrace {format_plane(terrace, crystal)} neither holds the axis {format_direction(axis, crystal)} nor "
        f"is normal to it, so this is a mixed boundary. For the {kind} "
        f"boundary on an equivalent plane, give the terrace {format_plane(planes[plainest], crystal)}.",
    )
