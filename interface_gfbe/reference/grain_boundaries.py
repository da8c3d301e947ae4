"""The twins and the low-Sigma boundaries of one crystal, which may be given in two settings.

``packings`` holds the `Packing` of minus and that of plus. ``tolerance`` is the strain that is forgiven, because the
two files of the crystal may differ in their last digits.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.packing import PackedPlane, Packing
from interface_gfbe.lattice.coincidence import coincidence
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import rotation_about
from interface_gfbe.lattice.short_vectors import successive_minima
from interface_gfbe.lattice.twisted_matching import twisted_matches
from interface_gfbe.reference.proposals import (
    DENSE_IN_ATOMS,
    CoincidenceFit,
    FacePairing,
    by_relationship,
    distinct_twists,
    twist_rotations,
)

# Two files of one compound whose lattices differ by less than this fraction are one crystal.
SAME_LATTICE = 1e-3
# The strain that is forgiven even between identical lattices, for rounding.
LEAST_TOLERANCE = 1e-7
# This many families of planes are tried, the densest in lattice points, besides those that are densest in atoms.
BOUNDARY_PLANES = 16
# The most lattice points in the cell of a twist boundary.
MAX_TWIST_POINTS = 17
# The largest Sigma that is worked out. A boundary that has none is scored as if it had this.
MAX_SUGGESTED_SIGMA = 50
# Of boundaries that are alike in their planes, the one of lower Sigma has the longer Burgers vectors and fewer lines.
SIGMA_POWER = 1 / 4

# The identity alone, as the joint symmetry of two faces.
_NO_SYMMETRY = np.array([[np.eye(2, dtype=np.int64), np.eye(2, dtype=np.int64)]])


def _kind_of_crystal(crystal: Crystal) -> tuple[str, str, int, int]:
    return crystal.formula, crystal.bravais, len(crystal.rotations), len(crystal.positions)


def _lattice_lengths(crystal: Crystal) -> Array:
    """Return four lengths that no setting changes: the three successive minima, and the cube root of the volume."""
    minima = np.linalg.norm(successive_minima(crystal.primitive) @ crystal.primitive, axis=1)
    return np.append(minima, np.cbrt(np.linalg.det(crystal.primitive)))


def lattice_difference(minus: Crystal, plus: Crystal) -> float | None:
    """Return how much two copies of one crystal differ in their lattices, as a strain; None for two crystals."""
    if _kind_of_crystal(minus) != _kind_of_crystal(plus):
        return None
    difference = float(np.abs(_lattice_lengths(minus) / _lattice_lengths(plus) - 1).max())
    return difference if difference < SAME_LATTICE else None


def _bulk_sigma(bases: Sequence[Array], rotation: Array, tolerance: float) -> int | None:
    """Return the Sigma of two lattices in three dimensions, or None if there is no small one.

    Args:
        bases: (3, 3) rows of minus, and of plus.
        rotation: (3, 3) from the Cartesian axes of plus to those of minus.
        tolerance: The strain that is forgiven.
    """
    transition = bases[1] @ rotation.T @ np.linalg.inv(bases[0])
    denominators = np.arange(1, MAX_SUGGESTED_SIGMA + 1)
    multiples = denominators[:, None, None] * transition
    errors = np.abs(multiples - np.rint(multiples)).max(axis=(1, 2)) / np.abs(multiples).max(axis=(1, 2))
    whole = np.flatnonzero(errors < 4 * tolerance)
    if not len(whole):
        return None
    exact_transition = np.rint(multiples[whole[0]]) / denominators[whole[0]]
    lattices = coincidence(np.eye(3), exact_transition, MAX_SUGGESTED_SIGMA)
    if lattices is None or lattices.sigma[0] != lattices.sigma[1]:
        return None
    return lattices.sigma[0]


def _first_edge_directions(cells: Array, face: PackedPlane) -> Array:
    """Return the first edges of (n, 2, 2) cells of a face's mesh, as unit complex numbers."""
    edges = cells[:, 0] @ face.mesh @ [1, 1j]
    return edges / np.abs(edges)


def _twist_boundaries(
    packings: Sequence[Packing], lower: PackedPlane, upper: PackedPlane, tolerance: float
) -> Iterator[FacePairing]:
    """Yield each distinct twist at which two like faces share a small cell, except that of the single crystal."""
    bases = [reduce_basis(packing.crystal.primitive) @ packing.crystal.primitive for packing in packings]
    max_area = (MAX_TWIST_POINTS + 0.5) * lower.area
    matches = twisted_matches(lower.mesh, upper.mesh, _NO_SYMMETRY, max_area=max_area, max_strain=tolerance)
    if not len(matches.area):
        return
    lower_rows = _first_edge_directions(matches.first, lower)
    upper_rows = _first_edge_directions(matches.second, upper)
    rotations = twist_rotations(lower, upper, lower_rows / upper_rows)
    half_turn = rotation_about(lower.frame[2], 180)
    for i in distinct_twists(packings, lower, upper, rotations):
        sigma = _bulk_sigma(bases, rotations[i], tolerance)
        if sigma == 1:
            continue
        points = abs(int(determinants(matches.first[i])))
        shared_density = packings[0].smallest_mesh / (points * lower.area)
        score = shared_density / (sigma or MAX_SUGGESTED_SIGMA) ** SIGMA_POWER
        # For a lattice, a mirror in the terrace is the same as a half turn about its normal.
        mirrored = _bulk_sigma(bases, half_turn @ rotations[i], tolerance) == 1
        merit = CoincidenceFit(sigma=sigma, points=points, mirrored=mirrored)
        yield FacePairing((lower, upper), (lower_rows[i], upper_rows[i]), score, merit)


def _boundary_faces(
    packings: Sequence[Packing], fixed: Sequence[Array | None], grain: int, tolerance: float
) -> list[PackedPlane]:
    """Return the faces to try in grain 0 or 1: its fixed one, those like the other's fixed one, or its dense ones."""
    packing = packings[grain]
    plane = fixed[grain]
    other_plane = fixed[1 - grain]
    if plane is not None:
        planes = [plane]
    elif other_plane is not None:
        planes = packing.planes_of_area(packings[1 - grain].face(other_plane).area, 2 * tolerance)
    else:
        planes = packing.dense_planes(DENSE_IN_ATOMS, BOUNDARY_PLANES)
    return [packing.face(indices) for indices in planes]


def likely_grain_boundaries(
    packings: Sequence[Packing], fixed: Sequence[Array | None], difference: float
) -> Iterator[FacePairing]:
    """Yield the boundaries between like planes, one for each misorientation, densest in shared lattice points first.

    Args:
        packings: The two copies of the crystal.
        fixed: For each, the plane that it must have, in its primitive cell; or None.
        difference: Their `lattice_difference`.
    """
    tolerance = 2 * difference + LEAST_TOLERANCE
    lower_faces = _boundary_faces(packings, fixed, grain=0, tolerance=tolerance)
    upper_faces = _boundary_faces(packings, fixed, grain=1, tolerance=tolerance)
    may_flip = any(plane is None for plane in fixed)
    pairings: list[FacePairing] = []
    for lower, upper in product(lower_faces, upper_faces):
        if abs(lower.area / upper.area - 1) >= 4 * tolerance:
            continue
        pairings += _twist_boundaries(packings, lower, upper, tolerance)
        if may_flip:
            pairings += _twist_boundaries(packings, lower, upper.flipped(), tolerance)
    return by_relationship(packings, pairings)
