"""The twins that a lattice makes likely: those with a small shear and few shuffles. No table of materials is used.

A lattice plane h and a lattice vector t that crosses q of those planes define two conjugate twinning modes. The one
of type I is the half turn about the normal of K1 = h, with eta2 = t. The one of type II is the half turn about
eta1 = t, with K2 = h. Both have the shear 2 tan(phi), where phi is the angle between t and the normal of h. The shear
takes one lattice point in n to its place in the twin, where the twin index n is q if that is odd, and else q / 2.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import short_vectors
from interface_gfbe.measured.names.laws import (
    NAME_TOLERANCE,
    SAME_LAW_ANGLE,
    Law,
    angle_to_nearest,
    equivalent_rotations,
    family_label,
    symmetry_quaternions,
)

# The highest twin index. {10-11} in hexagonal metals has 4.
MAX_TWIN_INDEX = 4
# The highest product of the twin index and the shear. It is 0.71 for {111} in fcc, and 0.79 for {11-22} at ideal c/a.
MAX_INDEXED_SHEAR = 0.8
# In units of the cube root of the primitive cell, or of its inverse. The longest t and h of a twin's simplest mode.
MAX_REDUCED_LENGTH = 3.8
# In the same unit. The longest t of its other modes, which have more shuffles and less shear.
MAX_REDUCED_ETA2 = 6.0
# Twins of type II are seen in crystals with up to this many rotations in their Laue class, which is orthorhombic.
MAX_TYPE_II_SYMMETRY = 4
# Twins up to this index are the usual ones.
MAX_USUAL_INDEX = 3
# Degrees. The tolerance of the others, which are so many that a wider one would name random boundaries.
HIGH_INDEX_TOLERANCE = 3.0
# Degrees for each unit of the twin index, by which a twin with more shuffles is held back in the ranking.
HANDICAP_PER_INDEX = 0.25
# Degrees. A half turn that is nearer than this to a symmetry of the crystal makes a low-angle boundary, and no twin.
MIN_TWIN_ANGLE = 2 * NAME_TOLERANCE
# A shear below this is none: the twin's lattice coincides in part with the parent's.
NO_SHEAR = 1e-6

# Shears and lengths are sorted to this many decimals, so that rounding does not reorder equivalent modes.
_SORT_DECIMALS = 7


class _TwinMode(NamedTuple):
    """A plane h and a vector t, as Cartesian vectors and in the indices of the cell, with their index and shear.

    ``is_short`` says whether t is short enough for the mode to make a twin likely on its own.
    """

    plane: Array
    vector: Array
    plane_indices: tuple[int, ...]
    vector_indices: tuple[int, ...]
    twin_index: int
    shear: float
    is_short: bool


def twin_laws(crystal: Crystal) -> list[Law]:
    """Return one law for each family of twins, those with the fewest shuffles first.

    A half turn that several planes describe is named for the plane with the fewest shuffles, as {111} in fcc and
    {112} in bcc. A twin is of type II only if no rational plane describes it.
    """
    symmetry = symmetry_quaternions(crystal)
    modes = _twin_modes(crystal)
    laws = []
    known = np.zeros((0, 4))
    for is_type_one in (True, False):
        for mode in filter(lambda mode: mode.is_short, modes):
            axis = unit(mode.plane if is_type_one else mode.vector)
            half_turn = 2 * np.outer(axis, axis) - np.eye(3)
            is_low_angle = angle_to_nearest(half_turn, symmetry) < MIN_TWIN_ANGLE
            if is_low_angle or angle_to_nearest(half_turn, known) < SAME_LAW_ANGLE:
                continue
            known = np.vstack([known, equivalent_rotations(half_turn, symmetry, symmetry).reshape(-1, 4)])
            laws.append(_law_of(crystal, mode, modes, half_turn, is_type_one=is_type_one))
    return laws


def _coprime_vectors(basis: Array, reduced_length: float) -> Array:
    """Return the coefficients (k, 3) of the short lattice vectors that are no multiples of others."""
    radius = reduced_length * abs(np.linalg.det(basis)) ** (1 / 3)
    coefficients = short_vectors(basis, radius)
    return coefficients[np.gcd.reduce(coefficients, axis=1) == 1]


def _twin_modes(crystal: Crystal) -> list[_TwinMode]:
    """Return one of each set of equivalent modes within the limits: by index, then shear, then the densest plane."""
    reciprocal = np.linalg.inv(crystal.primitive).T
    planes = _coprime_vectors(reciprocal, MAX_REDUCED_LENGTH)
    vectors = _coprime_vectors(crystal.primitive, MAX_REDUCED_ETA2)
    plane_lengths = np.linalg.norm(planes @ reciprocal, axis=1)
    vector_lengths = np.linalg.norm(vectors @ crystal.primitive, axis=1)

    crossed = np.abs(planes @ vectors.T)
    twin_indices = np.where(crossed % 2, crossed, crossed // 2)
    rows, columns = np.nonzero((crossed > 0) & (twin_indices <= MAX_TWIN_INDEX))
    secants = plane_lengths[rows] * vector_lengths[columns] / crossed[rows, columns]
    shears = 2 * np.sqrt(np.maximum(secants**2 - 1, 0))
    indices = twin_indices[rows, columns]

    to_cell = np.rint(np.linalg.inv(crystal.centring) * np.linalg.det(crystal.centring)).astype(int)
    is_short = vector_lengths <= MAX_REDUCED_LENGTH * np.cbrt(np.linalg.det(crystal.primitive))
    modes: dict[tuple[object, ...], _TwinMode] = {}
    for i in np.flatnonzero(indices * shears <= MAX_INDEXED_SHEAR).tolist():
        plane = planes[rows[i]]
        vector = vectors[columns[i]]
        mode = _TwinMode(
            plane=plane @ reciprocal,
            vector=vector @ crystal.primitive,
            plane_indices=tuple((crystal.centring @ plane).tolist()),
            vector_indices=tuple((vector @ to_cell).tolist()),
            twin_index=int(indices[i]),
            shear=float(shears[i]) if shears[i] > NO_SHEAR else 0.0,
            is_short=bool(is_short[columns[i]]),
        )
        sizes = np.round([mode.shear, plane_lengths[rows[i]]], _SORT_DECIMALS).tolist()
        family = family_label(crystal, mode.plane_indices, is_plane=True)
        modes.setdefault((mode.twin_index, *sizes, family), mode)
    return [modes[key] for key in sorted(modes)]


def _law_of(crystal: Crystal, mode: _TwinMode, modes: list[_TwinMode], half_turn: Array, *, is_type_one: bool) -> Law:
    """Return the law of a mode's twin of type I, or of its conjugate of type II. ``modes`` are all of the crystal's."""
    plane = family_label(crystal, mode.plane_indices, is_plane=True)
    vector = family_label(crystal, mode.vector_indices, is_plane=False)
    if is_type_one:
        name = f"{plane} twin"
        normal = unit(mode.plane)
        on_this_plane = [other for other in modes if family_label(crystal, other.plane_indices, is_plane=True) == plane]
        detail = _describe_shears(crystal, [other for other in on_this_plane if other.shear] or [mode])
    else:
        name = f"{vector} type II twin"
        # K1 holds eta1, and is at right angles to the plane of shear, which holds eta1 and the normal of K2.
        normal = unit(np.cross(mode.vector, np.cross(mode.plane, mode.vector)))
        detail = f"shear {mode.shear:.3f} with K2 {plane}"

    # In a cubic crystal every half turn of this kind is a coincidence, and all but Sigma 3 are known by their Sigma.
    is_cubic = crystal.bravais.startswith("c")
    is_sigma_3 = mode.twin_index == 1 or not mode.shear
    is_usual = is_sigma_3 if is_cubic else mode.twin_index <= MAX_USUAL_INDEX
    is_unlikely_type = not is_type_one and len(symmetry_quaternions(crystal)) > MAX_TYPE_II_SYMMETRY
    return Law(
        name=name,
        kind="twin",
        rotation=half_turn,
        normal=normal,
        detail=detail,
        tolerance=NAME_TOLERANCE if is_usual else HIGH_INDEX_TOLERANCE,
        handicap=HANDICAP_PER_INDEX * mode.twin_index,
        needs_plane=is_unlikely_type or (is_cubic and not is_usual),
    )


def _describe_shears(crystal: Crystal, modes: list[_TwinMode]) -> str:
    """Return the shear and eta2 of the simplest mode on a plane, and of each later one that has less shear."""
    texts = []
    least_shear = np.inf
    for mode in modes:
        if mode.shear < least_shear - NO_SHEAR:
            least_shear = mode.shear
            texts.append(f"{mode.shear:.3f} with eta2 {family_label(crystal, mode.vector_indices, is_plane=False)}")
    return "shear " + ", or ".join(texts)
