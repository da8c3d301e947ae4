"""The terraces that an orientation relationship offers: dense planes of both crystals that nearly face each other.

Everything here follows from the rotation between the crystals, and nothing from the planes by which it was stated.
A ``rotation`` is (3, 3), and takes Cartesian columns of plus to those of minus.
"""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.variants import SAME_ROTATION, Variant
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.lattice.short_vectors import leading_sign, short_vectors, shortest_length
from interface_gfbe.reference.alignment import MAX_TERRACE_TILT, Alignment, align_variant
from interface_gfbe.reference.lattice_planes import EXACT_ANGLE, MAX_TERRACE_INDEX, densest_direction, lattice_plane
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SORT_DECIMALS

# A terrace is dense if its area per lattice point is at most this many times that of the densest terrace. For the
# close-packed planes of metals that takes in {112} of bcc, {113} of fcc, and {10-10} and {10-11} of hcp.
DENSE_AREA_RATIO = 2.2
# A sparser one is offered up to this many times that area. Ordering can double the period of a dense plane.
SPARSE_AREA_RATIO = 2 * DENSE_AREA_RATIO
# Planes, or directions, that are this near in degrees are parallel. It allows for indices typed with four decimals.
PARALLEL_PAIR_ANGLE = 0.02
# The area within which a facing pair is sought grows by this factor until there is one.
AREA_GROWTH = 1.5
# It does so at most this many times, which takes in every plane that is allowed.
MAX_AREA_GROWTHS = 6
# No plane has over this many times the area of its own crystal's densest. That keeps about a thousand, where a small
# cell beside a large one would have millions.
MAX_OWN_AREA_RATIO = 8.0
# A direction that both crystals share is sought up to this many times the cube root of the larger primitive cell.
SHARED_DIRECTION_LENGTH = 4
# An index of a plane times the volume of the primitive cell, in cubic angstrom, is zero below this.
ZERO_SCALED_INDEX = 1e-6


@dataclass(frozen=True, eq=False)
class OfferedTerrace:
    """A lattice plane of minus that a lattice plane of plus nearly faces.

    Attributes:
        plane: (3,) its coprime indices (hkl) in minus.
        is_dense: Whether it is within `DENSE_AREA_RATIO` of the densest.
        is_parallel: Whether the two planes are parallel, so that the relationship could be stated by them.
    """

    plane: Array
    is_dense: bool
    is_parallel: bool


def common_rotations(minus: Crystal, plus: Crystal, rotation: Array) -> Array:
    """Return the (k, 3, 3) operations of minus that take the bicrystal's planes to equivalent ones.

    Args:
        minus: The crystal in whose Cartesian axes the operations are given.
        plus: The other crystal. It must have each operation too, or its product with the inversion.
        rotation: (3, 3) takes Cartesian vectors of plus to those of minus.
    """
    of_plus = rotation @ plus.rotations @ rotation.T
    differences = np.abs(minus.rotations[:, None] - np.concatenate([of_plus, -of_plus])).max(axis=(2, 3))
    return minus.rotations[differences.min(axis=1) < 100 * SAME_ROTATION]


def _area_basis(crystal: Crystal) -> Array:
    """Return the (3, 3) reciprocal basis, scaled so that a plane's shortest vector is its area per lattice point."""
    return np.linalg.inv(crystal.primitive).T * np.linalg.det(crystal.primitive)


def _area_vectors(crystal: Crystal, max_area: float) -> Array:
    """Return the (n, 3) normals of the lattice planes up to an area per point, each as long as that area."""
    basis = _area_basis(crystal)
    indices = short_vectors(basis, min(max_area, MAX_OWN_AREA_RATIO * shortest_length(basis)))
    coprime = np.gcd.reduce(indices, axis=1) == 1
    return indices[coprime] @ basis


def _pairs_within(minus: Crystal, plus: Crystal, rotation: Array, max_area: float) -> Array:
    """Return (n, 2, 3) the area vectors of planes of minus and of plus that nearly face each other, in minus's axes.

    They come by the area of the sparser plane, then by that of the denser, then by their tilt.
    """
    of_minus = _area_vectors(minus, max_area)
    of_minus *= leading_sign(of_minus @ minus.cell.T, ZERO_SCALED_INDEX)[:, None]
    of_plus = _area_vectors(plus, max_area) @ rotation.T
    cosines = np.abs(unit(of_minus) @ unit(of_plus).T)
    i, j = np.nonzero(cosines >= np.cos(np.radians(MAX_TERRACE_TILT)))

    areas = [np.linalg.norm(of_minus[i], axis=1), np.linalg.norm(of_plus[j], axis=1)]
    smaller_area, larger_area = np.sort(areas, axis=0)
    hkl = of_minus[i] @ minus.cell.T
    keys = np.vstack([larger_area, smaller_area, -cosines[i, j], -hkl.T])
    order = np.lexsort(np.round(keys, SORT_DECIMALS)[::-1])
    return np.stack([of_minus[i[order]], of_plus[j[order]]], axis=1)


def _pair_area(pair: Array) -> float:
    """Return the area per lattice point of the sparser plane of a (2, 3) pair, in square angstrom."""
    return float(np.linalg.norm(pair, axis=1).max())


def _facing_pairs(minus: Crystal, plus: Crystal, rotation: Array) -> Array:
    """Return the (n, 2, 3) pairs of ``_pairs_within``, up to `SPARSE_AREA_RATIO` times the area of the densest."""
    max_area = max(shortest_length(_area_basis(crystal)) for crystal in (minus, plus))
    pairs = _pairs_within(minus, plus, rotation, max_area)
    for _ in range(MAX_AREA_GROWTHS):
        if len(pairs):
            break
        max_area *= AREA_GROWTH
        pairs = _pairs_within(minus, plus, rotation, max_area)
    if not len(pairs):
        raise InputError(
            f"No dense planes of {minus.name} and {plus.name} lie within {MAX_TERRACE_TILT:g} degrees of each other. "
            "Give the terrace by planes and directions, and its common cell with sigma or cell."
        )
    return _pairs_within(minus, plus, rotation, SPARSE_AREA_RATIO * _pair_area(pairs[0]))


def _are_parallel(pairs: Array) -> Array:
    """Return a mask of the (n, 2, 3) pairs whose planes are parallel."""
    return acute_angle(pairs[:, 0], pairs[:, 1]) < PARALLEL_PAIR_ANGLE


def dense_terraces(
    minus: Crystal, plus: Crystal, rotation: Array, most: int, *, with_copies: bool = False
) -> list[OfferedTerrace]:
    """Return the terraces of an orientation, densest first.

    Args:
        minus: The crystal below the terraces.
        plus: The crystal above.
        rotation: Their orientation.
        most: The most terraces to return. Those whose planes are parallel are the last to be left out.
        with_copies: Whether to keep terraces that are equivalent under the symmetry of the bicrystal.
    """
    symmetry = np.eye(3)[None] if with_copies else common_rotations(minus, plus, rotation)
    pairs = _facing_pairs(minus, plus, rotation)
    is_parallel = _are_parallel(pairs)
    taken: list[int] = []
    for index in np.argsort(~is_parallel, kind="stable").tolist():
        if len(taken) == most:
            break
        # Each plane of either crystal serves once: with a parallel partner, or else with its densest one.
        images = unit(pairs[taken]) @ symmetry[:, None].transpose(0, 1, 3, 2)
        cosines = np.abs((images * unit(pairs[index])).sum(axis=-1))
        if cosines.max(initial=0) < 1 - ROUNDING_MARGIN:
            taken.append(index)

    dense_area = DENSE_AREA_RATIO * _pair_area(pairs[0])
    terraces = []
    for index in sorted(taken):
        plane = np.array(coprime_integers(pairs[index, 0] @ minus.cell.T, MAX_TERRACE_INDEX))
        terraces.append(OfferedTerrace(plane, _pair_area(pairs[index]) <= dense_area, bool(is_parallel[index])))
    return terraces


def _shared_direction(minus: Crystal, plus: Crystal, rotation: Array, terrace: Array) -> Array:
    """Return [uvw] of the shortest direction in a terrace (hkl) that both lattices have, or else of its densest."""
    edges = layered_basis(minus.primitive, lattice_plane(terrace, minus))[:2] @ minus.primitive
    larger_volume = max(np.linalg.det(minus.primitive), np.linalg.det(plus.primitive))
    radius = SHARED_DIRECTION_LENGTH * float(np.cbrt(larger_volume))
    of_minus = short_vectors(edges, radius) @ edges
    of_plus = short_vectors(plus.primitive, radius) @ plus.primitive @ rotation.T
    cosines = np.abs(unit(of_minus) @ unit(of_plus).T)
    i, j = np.nonzero(cosines > np.cos(np.radians(PARALLEL_PAIR_ANGLE)))
    if not len(i):
        return densest_direction(terrace, minus)
    lengths = np.linalg.norm(of_minus[i], axis=1) + np.linalg.norm(of_plus[j], axis=1)
    directions = of_minus[i] @ minus.reciprocal.T
    directions *= leading_sign(directions, ROUNDING_MARGIN)[:, None]
    keys = np.vstack([lengths, -directions.T])
    return directions[np.lexsort(np.round(keys, SORT_DECIMALS)[::-1])[0]]


def align_on_terrace(minus: Crystal, plus: Crystal, stated: Variant, terrace: Array) -> Alignment:
    """Return the alignment of any terrace of an orientation, which is the same however that orientation was stated.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        stated: Their orientation. Its parallel pairs are kept only to be reported.
        terrace: (hkl) in minus.

    Raises:
        InputError: If the terrace is no lattice plane, or no dense plane of plus faces it.
    """
    rotation = stated.rotation
    direction = _shared_direction(minus, plus, rotation, terrace)
    pairs = _facing_pairs(minus, plus, rotation)
    on_terrace = acute_angle(pairs[:, 0], terrace @ minus.reciprocal) < EXACT_ANGLE
    # A variant's defining plane takes its parallel partner however sparse that is. Any other plane takes a dense one.
    has_parallel_partner = (on_terrace & _are_parallel(pairs)).any()
    plane_across_direction = direction @ minus.cell @ minus.cell.T
    defining_plane = terrace if has_parallel_partner else plane_across_direction
    restated = Variant.from_rotation(minus, plus, rotation, defining_plane, direction)
    return replace(align_variant(minus, plus, restated, terrace), variant=stated)
