"""Which planes and directions of two crystals are parallel: given outright, or from a relationship."""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rational import coprime_integers, nearest_integers
from interface_gfbe.lattice.rotations import acute_angle, angle_between, frame_of, smallest_rotation
from interface_gfbe.lattice.short_vectors import short_vectors, shortest_length
from interface_gfbe.reference.lattice_planes import (
    EXACT_ANGLE,
    MAX_TERRACE_INDEX,
    area_per_point,
    densest_direction,
    leaves_plane,
    shortest_reciprocal_vector,
)
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.reference.state import is_cubic

# A direction typed in decimals may miss its plane by this many degrees.
IN_PLANE_ANGLE = 0.01
# A plane of plus this near to the terrace of minus, in degrees, can serve as its other side.
MAX_TERRACE_TILT = 6.0
# The other side of a terrace is sought among planes with up to this many times its area per point.
MAX_AREA_RATIO = 8.0
# Failing that, as in a crystal with a large cell, among those with up to this many times the area of its densest.
MAX_SPARSENESS = 4.0
# Reciprocal vectors are sought up to this over the cube root of the primitive cell's volume. That takes in the few
# thousand densest planes, among which some plane within the tilt is always found.
MAX_RECIPROCAL_RADIUS = 12


@dataclass(frozen=True, eq=False)
class Alignment:
    """How two crystals are to be laid on each other.

    Attributes:
        planes: (2, 3) the terrace in the indices of minus, and in those of plus.
        directions: (2, 3) the same for the direction along e1.
        tilt: (3, 3) turns plus, in the frame, from parallel terraces to the stated relationship.
        variant: Holds the pairs that define that relationship.
        title: Its name.
        notes: What the user should know about this alignment.
        mapping: (3, 3) takes each vector of plus to the one of minus that it is paired with, in their Cartesian axes.
            If there is one, it fixes the terrace's cell.
    """

    planes: Array
    directions: Array
    tilt: Array
    variant: Variant
    title: str = ""
    notes: tuple[str, ...] = ()
    mapping: Array | None = None


def align_parallel(minus: Crystal, plus: Crystal, planes: Array, directions: Array) -> Alignment:
    """Return the alignment that makes two planes parallel, and a direction in each.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        planes: (2, 3) rows (hkl) of minus and of plus.
        directions: (2, 3) rows [uvw] of minus and of plus.

    Raises:
        InputError: If a direction is not in its plane.
    """
    for crystal, plane, direction in zip((minus, plus), planes, directions, strict=True):
        miss = 90 - acute_angle(plane @ crystal.reciprocal, direction @ crystal.cell)
        has_whole_indices = nearest_integers(direction) is not None and np.abs(direction).max() > 0.5
        allowed_miss = EXACT_ANGLE if has_whole_indices else IN_PLANE_ANGLE
        if miss > allowed_miss:
            raise InputError(
                f"The direction {format_direction(direction, crystal)} is not in the plane "
                f"{format_plane(plane, crystal)} of {crystal.name}: it misses by {miss:.3g} degrees. Choose "
                "one with hu + kv + lw = 0, such as "
                f"{format_direction(densest_direction(plane, crystal), crystal)}."
            )
    return Alignment(planes, directions, tilt=np.eye(3), variant=Variant.from_pairs(minus, plus, planes, directions))


@dataclass(frozen=True, eq=False)
class FacingPlane:
    """The plane of plus that meets a terrace of minus.

    Attributes:
        plane: (hkl) in plus.
        tilt: The degrees by which it misses being parallel to the terrace, in the stated relationship.
        area: Its area per lattice point, in square angstrom.
    """

    plane: Array
    tilt: float
    area: float


def _is_defining_plane(variant: Variant, terrace: Array, minus: Crystal) -> bool:
    """Return whether a terrace of minus is the plane by which the variant is defined."""
    return bool(acute_angle(variant.planes[0] @ minus.reciprocal, terrace @ minus.reciprocal) < EXACT_ANGLE)


def _parallel_plane(plus: Crystal, target: Array) -> FacingPlane | None:
    """Return the lattice plane of plus with exactly this Cartesian normal, if there is one."""
    indices = coprime_integers(plus.primitive @ target, MAX_TERRACE_INDEX)
    if indices is None:
        return None
    normal = indices @ np.linalg.inv(plus.primitive).T
    return FacingPlane(plane=normal @ plus.cell.T, tilt=0.0, area=area_per_point(normal, plus))


def _nearly_parallel_plane(plus: Crystal, target: Array, max_area: float) -> FacingPlane | None:
    """Return the densest plane of plus within `MAX_TERRACE_TILT` of a Cartesian normal, up to an area per point."""
    volume = np.linalg.det(plus.primitive)
    reciprocal = np.linalg.inv(plus.primitive).T
    radius = min(max_area / volume, MAX_RECIPROCAL_RADIUS / np.cbrt(volume))
    normals = short_vectors(reciprocal, radius) @ reciprocal
    # Each is turned to the target's side. One at right angles to it becomes zero, and is dropped.
    normals *= np.sign(normals @ target)[:, None]
    normals = normals[normals.any(axis=1)]
    tilts = angle_between(normals, target)
    near = np.flatnonzero(tilts <= MAX_TERRACE_TILT)
    if not len(near):
        return None
    lengths = np.round(np.linalg.norm(normals[near], axis=1), 9)
    best = near[np.lexsort((tilts[near], lengths))[0]]
    return FacingPlane(
        plane=normals[best] @ plus.cell.T, tilt=float(tilts[best]), area=area_per_point(normals[best], plus)
    )


def facing_plane(minus: Crystal, plus: Crystal, variant: Variant, terrace: Array) -> FacingPlane | None:
    """Return the densest lattice plane of plus that is parallel to a terrace of minus, or nearly so.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        variant: Their orientation.
        terrace: (hkl) in minus.

    Returns:
        None if no such plane is dense enough.
    """
    normal = shortest_reciprocal_vector(terrace, minus)
    plus_to_minus = variant.rotation if variant.mapping is None else variant.mapping
    normal_in_plus = normal @ plus_to_minus
    max_area = MAX_AREA_RATIO * area_per_point(normal, minus)

    parallel = _parallel_plane(plus, normal_in_plus)
    if parallel is not None:
        # In these cases the parallel plane is the one that is meant, however sparse it is.
        one_cubic_lattice = minus.bravais == plus.bravais and is_cubic(minus)
        is_meant = one_cubic_lattice or variant.mapping is not None or _is_defining_plane(variant, terrace, minus)
        if is_meant or parallel.area <= max_area:
            return parallel
    nearly_parallel = _nearly_parallel_plane(plus, normal_in_plus, max_area)
    if nearly_parallel is not None:
        return nearly_parallel

    wider_area = MAX_SPARSENESS * shortest_length(np.linalg.inv(plus.primitive).T) * np.linalg.det(plus.primitive)
    if wider_area <= max_area:
        return None
    if parallel is not None and parallel.area <= wider_area:
        return parallel
    return _nearly_parallel_plane(plus, normal_in_plus, wider_area)


def align_variant(minus: Crystal, plus: Crystal, variant: Variant, terrace: Array) -> Alignment:
    """Return the alignment of a terrace of minus with the plane of plus that faces it.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        variant: Their orientation. Its defining direction becomes e1, if that lies in the terrace.
        terrace: (hkl) in minus.

    Raises:
        InputError: If no dense plane of plus faces the terrace.
    """
    facing = facing_plane(minus, plus, variant, terrace)
    if facing is None:
        raise InputError(
            f"No dense plane of {plus.name} lies within {MAX_TERRACE_TILT:g} degrees of the terrace "
            f"{format_plane(terrace, minus)}. Choose another terrace or variant: `gfbe variants` lists them."
        )
    normal = terrace @ minus.reciprocal
    direction = variant.directions[0]
    if leaves_plane(direction, terrace, minus):
        direction = densest_direction(terrace, minus)
    # In the axes of minus, this turns plus from the stated relationship until the two planes are parallel.
    levelling = smallest_rotation(variant.rotation @ (facing.plane @ plus.reciprocal), normal)
    direction_in_plus = direction @ minus.cell @ levelling @ variant.rotation @ plus.reciprocal.T
    planes = np.array([terrace, facing.plane])
    directions = np.array([direction, direction_in_plus])

    tilt = np.eye(3)
    notes = []
    if facing.tilt:
        frame = frame_of(normal, direction @ minus.cell)
        tilt = frame @ levelling.T @ frame.T
        notes.append(
            f"In this relationship {format_plane(facing.plane, plus)} of {plus.name} is {facing.tilt:.3g} "
            f"degrees off the terrace {format_plane(terrace, minus)}. The reference state makes them "
            "parallel, and the network carries that tilt."
        )
    if variant.mapping is not None:
        # No one rotation belongs to a near-coincidence. The one that keeps these terraces parallel needs no tilt.
        variant = replace(variant, rotation=levelling @ variant.rotation, planes=planes, directions=directions)
        if variant.strain > ROUNDING_MARGIN:
            notes.append(
                f"This is a near-coincidence: the lattices coincide in three dimensions after a strain of "
                f"{variant.strain:.2g} in each. The reference state takes only the part that lies in the terrace."
            )
    mapping = variant.mapping
    if variant.correspondence is not None and _is_defining_plane(variant, terrace, minus):
        mapping = variant.correspondence
    return Alignment(planes, directions, tilt, variant, notes=tuple(notes), mapping=mapping)


def best_variant(minus: Crystal, plus: Crystal, variants: list[Variant], terrace: Array | None) -> int:
    """Return the number, from 1, of the first variant with the densest plane parallel to the terrace.

    Of near-coincidences, whose planes all differ, a symmetric boundary comes first.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        variants: The orientations to choose from.
        terrace: (hkl) in minus. With None, the variants' own preference decides.
    """

    def rank(variant: Variant) -> tuple[float, ...]:
        """Return a key that sorts the better variant first."""
        if terrace is None:
            return variant.preference
        facing = facing_plane(minus, plus, variant, terrace)
        if facing is None:
            return True, True, np.inf, np.inf
        area_rank = facing.area
        if variant.mapping is not None:
            terrace_area = area_per_point(shortest_reciprocal_vector(terrace, minus), minus)
            area_rank = round(abs(np.log2(facing.area / terrace_area)), 1)
        is_tilted = facing.tilt > 0
        is_other_plane = not _is_defining_plane(variant, terrace, minus)
        return is_tilted, is_other_plane, *variant.preference, round(area_rank, 6), round(facing.tilt, 6)

    return min(range(len(variants)), key=lambda i: rank(variants[i])) + 1


def align_named(
    minus: Crystal,
    plus: Crystal,
    name: str,
    variants: list[Variant],
    terrace: Array | None = None,
    number: int | None = None,
) -> Alignment:
    """Return the alignment of one variant of a named relationship.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        name: The relationship's name.
        variants: All its variants.
        terrace: (hkl) in minus. By default it is the relationship's defining plane.
        number: The variant's number, from 1. By default it is the best for the terrace.
    """
    if number is None:
        number = best_variant(minus, plus, variants, terrace)
    if not 1 <= number <= len(variants):
        raise InputError(
            f"There is no variant {number}: this {name} relationship has {len(variants)}, counted from 1. "
            "`gfbe variants` lists them."
        )
    variant = variants[number - 1]
    if terrace is None:
        terrace = variant.planes[0]
    title = f"{name}, variant {number} of {len(variants)}" if len(variants) > 1 else name
    return replace(align_variant(minus, plus, variant, terrace), title=title)
