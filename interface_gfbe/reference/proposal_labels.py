"""A pairing of two faces in a crystallographer's terms: its indices, its usual names, and why it is likely.

``packings`` holds the `Packing` of minus and that of plus.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal import relationships
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.cube_on_cube import pseudo_cubic_variants
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.packing import PackedPlane, Packing
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import rotation_about
from interface_gfbe.reference.proposals import (
    SAME_RELATIONSHIP,
    AtomicFit,
    CoincidenceFit,
    FacePairing,
    degrees_apart,
    equivalents,
)
from interface_gfbe.reference.rounding import SORT_DECIMALS
from interface_gfbe.reference.state import is_cubic

# A text for minus, and one for plus.
LabelPair = tuple[str, str]

# Within this many degrees of a named relationship, the distance to it is told.
NEAR_NAME = 3.0
# Names whose distances differ by less than this, in degrees, are equally near.
EQUALLY_NEAR = 1e-6
# Indices, scaled so that the largest is 1, are the same within this.
SAME_INDICES = 1e-6
# The least term of a fit that is called good,
GOOD = 0.5
# the least that is called fair,
FAIR = 0.15
# and the least that is taken for the best possible, which is 1.
PERFECT = 1 - 1e-6

# The relationships in which the axes of the two crystals are parallel.
_PARALLEL_AXES = (relationships.CUBE_ON_CUBE, "hex-on-hex")


class _Spelling(NamedTuple):
    """One of the equivalent ways to write a plane and a direction in it.

    Attributes:
        rank: Sorts the plainer spelling first. It begins with the numbers of minus signs in the plane and direction.
        plane: (hkl).
        direction: [uvw].
    """

    rank: tuple[float, ...]
    plane: Array
    direction: Array


def _spelling_rank(hkl: Array, uvw: Array, crystal: Crystal) -> tuple[float, ...]:
    """Return a key that prefers few minus signs, and then large indices in front."""
    if crystal.hexagonal_axes:
        # The signs that count are those of the four Miller-Bravais indices.
        uvw = np.round([2 * uvw[0] - uvw[1], 2 * uvw[1] - uvw[0], -uvw.sum() + uvw[2], 3 * uvw[2]], 6)
    # A cube's face is (001) by custom.
    is_cube_face = np.count_nonzero(hkl) == 1 and not crystal.hexagonal_axes
    plane_order = np.abs(hkl) if is_cube_face else -hkl
    return int((hkl < 0).sum()), int((uvw < 0).sum()), *plane_order, *-uvw


def _plainest_spelling(packing: Packing, normal: Array, direction: Array, wanted: Array | None) -> _Spelling | None:
    """Return the plainest of the equivalents of a plane and a direction in it.

    Args:
        packing: The crystal.
        normal: (3,) the plane's Cartesian normal.
        direction: (3,) Cartesian.
        wanted: (hkl) that the plane must be written as, if any. Where no equivalent is, the answer is None.
    """
    crystal = packing.crystal
    planes = packing.rotations @ normal @ crystal.cell.T
    planes = planes / np.abs(planes).max(axis=1, keepdims=True)
    directions = packing.rotations @ direction @ crystal.reciprocal.T
    directions = directions / np.abs(directions).max(axis=1, keepdims=True)
    rounded_planes = np.round(planes, SORT_DECIMALS)
    rounded_directions = np.round(directions, SORT_DECIMALS)
    spellings = []
    for i, (hkl, uvw) in enumerate(zip(rounded_planes, rounded_directions, strict=True)):
        if wanted is None or np.allclose(hkl, wanted / np.abs(wanted).max(), atol=SAME_INDICES):
            spellings.append(_Spelling(_spelling_rank(hkl, uvw, crystal), planes[i], directions[i]))
    return min(spellings, key=lambda spelling: spelling.rank, default=None)


def _joint_rank(spellings: tuple[_Spelling, _Spelling]) -> tuple:
    """Return a key that prefers few minus signs in the planes, above all in that of minus, then in the directions."""
    of_minus = spellings[0].rank
    of_plus = spellings[1].rank
    return of_minus[0] + of_plus[0], of_minus[0], of_minus[1] + of_plus[1], of_minus, of_plus


def indices_of(
    packings: Sequence[Packing], pairing: FacePairing, wanted: Sequence[Array | None]
) -> tuple[LabelPair, LabelPair]:
    """Return the parallel planes of a pairing, and its parallel directions, as the plainest texts.

    Args:
        packings: The two crystals.
        pairing: The pairing.
        wanted: For each crystal, (hkl) that the user gave and that must be kept; or None.
    """
    options = []
    # Reversing both normals, or both directions, describes the same interface.
    for normal_sign, direction_sign in product((1, -1), repeat=2):
        spellings = []
        for packing, face, row, plane in zip(packings, pairing.faces, pairing.rows, wanted, strict=True):
            direction = direction_sign * np.array([row.real, row.imag]) @ face.frame[:2]
            spellings.append(_plainest_spelling(packing, normal_sign * face.frame[2], direction, plane))
        if spellings[0] is not None and spellings[1] is not None:
            options.append((spellings[0], spellings[1]))
    of_minus, of_plus = min(options, key=_joint_rank)
    minus = packings[0].crystal
    plus = packings[1].crystal
    planes = (format_plane(of_minus.plane, minus), format_plane(of_plus.plane, plus))
    directions = (format_direction(of_minus.direction, minus), format_direction(of_plus.direction, plus))
    return planes, directions


def _with_sixfold_axis(packing: Packing) -> Array:
    """Return the crystal's rotations. A trigonal one gets those of a hexagonal one, for which the names were coined."""
    crystal = packing.crystal
    if crystal.bravais[0] != "h":
        return packing.rotations
    axis = crystal.cell[2] if crystal.hexagonal_axes else crystal.cell.sum(axis=0)
    return np.vstack([packing.rotations, rotation_about(axis, 180) @ packing.rotations])


class RelationshipNames:
    """The named relationships that two crystals can have. They label what the search finds, and steer nothing."""

    def __init__(self, packings: Sequence[Packing]) -> None:
        minus = packings[0].crystal
        plus = packings[1].crystal
        self._is_cubic = is_cubic(minus)
        true_groups = [packing.rotations for packing in packings]
        sixfold_groups = [_with_sixfold_axis(packing) for packing in packings]
        # For each name, (k, 9) every rotation from plus to minus that has it.
        self._rotations: dict[str, Array] = {}
        for name in relationships.NAMES:
            if name in (relationships.TWIN, relationships.GRAIN_BOUNDARY):
                continue
            # A name that does not suit these lattices is refused.
            with suppress(InputError):
                rotation = relationships.named_variants(name, minus, plus)[0].rotation
                self._rotations[name] = equivalents(rotation, true_groups if name in _PARALLEL_AXES else sixfold_groups)
        pseudo_cubic = pseudo_cubic_variants(minus, plus, None)
        if pseudo_cubic:
            _, variants = pseudo_cubic
            images = [equivalents(variant.rotation, true_groups) for variant in variants]
            self._rotations[relationships.CUBE_ON_CUBE] = np.vstack(images)

    def _degrees_to_names(self, rotation: Array) -> dict[str, float]:
        return {name: float(degrees_apart(images, rotation).min()) for name, images in self._rotations.items()}

    def _boundary_names(self, merit: CoincidenceFit) -> tuple[str, ...]:
        """Return the names of a boundary of one crystal."""
        # In a cubic crystal every symmetric boundary is a mirror image, but only one is called a twin.
        is_twin = merit.sigma == 3 if self._is_cubic else merit.mirrored
        names = []
        if is_twin:
            names.append(relationships.TWIN)
        if merit.sigma is not None:
            names.append(f"Sigma {merit.sigma}")
        return tuple(names)

    def of(self, pairing: FacePairing) -> tuple[tuple[str, ...], str]:
        """Return the names of a pairing; and if it has none, a sentence on any that is near."""
        if isinstance(pairing.merit, CoincidenceFit):
            return self._boundary_names(pairing.merit), ""
        angles = self._degrees_to_names(pairing.rotation)
        least_angle = min(angles.values(), default=np.inf)
        nearest = tuple(name for name, angle in angles.items() if angle < least_angle + EQUALLY_NEAR)
        if least_angle < SAME_RELATIONSHIP:
            return nearest, ""

        half_turn = rotation_about(pairing.faces[0].frame[2], 180)
        twinned_angles = self._degrees_to_names(half_turn @ pairing.rotation)
        twinned = [f"twinned {name}" for name in _PARALLEL_AXES if twinned_angles.get(name, np.inf) < SAME_RELATIONSHIP]
        if twinned:
            return tuple(twinned), ""
        if least_angle < NEAR_NAME:
            return (), f"It is {least_angle:.1f} degrees from {nearest[0]}."
        return (), ""


def _plane_text(crystal_name: str, plane: str, face: PackedPlane) -> str:
    layers = f" ({face.sublattice} layers)" if face.sublattice else ""
    if face.density > PERFECT:
        return f"{plane} is the densest plane of {crystal_name}{layers}"
    return f"{plane} of {crystal_name} is {100 * face.density:.0f}% as dense as its densest plane{layers}"


def _rows_text(pairing: FacePairing, fit: AtomicFit) -> str:
    """Return a sentence on the rows of atoms that are parallel."""
    if fit.rows > PERFECT:
        rows = "The closest-packed rows of atoms"
    elif fit.rows >= GOOD:
        rows = "Close-packed rows of atoms"
    else:
        rows = "Rows of atoms"
    gap_minus = pairing.faces[0].row_gap(pairing.rows[0])
    gap_plus = pairing.faces[1].row_gap(pairing.rows[1])
    gaps = f", {gap_minus:.2f} and {gap_plus:.2f} A apart" if gap_minus and gap_plus else ""
    return f"{rows} are parallel{gaps}."


def _pattern_text(fit: AtomicFit) -> str:
    """Return a sentence on how the atoms of the two planes match."""
    if fit.pattern >= GOOD:
        quality = "well"
    elif fit.pattern >= FAIR:
        quality = "in part"
    else:
        quality = "poorly"
    small_cell = ", and a small cell fits with little strain" if fit.cell >= FAIR else ""
    return f"The two patterns of atoms match {quality}{small_cell}."


def _atomic_fit_text(packings: Sequence[Packing], pairing: FacePairing, fit: AtomicFit, planes: LabelPair) -> str:
    """Return the terms of the score of two different crystals, in words."""
    of_minus = _plane_text(packings[0].crystal.name, planes[0], pairing.faces[0])
    of_plus = _plane_text(packings[1].crystal.name, planes[1], pairing.faces[1])
    sentences = [f"{of_minus}, and {of_plus}.", _rows_text(pairing, fit), _pattern_text(fit)]
    if fit.bulk >= GOOD:
        sentences.append("Dense planes also line up across the interface.")
    if fit.symmetry > 2:
        sentences.append(f"The crystals share {fit.symmetry} rotations.")
    return " ".join(sentences)


def _coincidence_text(face: PackedPlane, fit: CoincidenceFit) -> str:
    """Return what two grains of one crystal share, in words."""
    kind = "The crystals are twisted on the terrace"
    if fit.mirrored:
        kind = "The lattices are mirror images in the terrace"
    shared = "every lattice point" if fit.points == 1 else f"one lattice point in {fit.points}"
    in_bulk = f" In three dimensions they share one in {fit.sigma}." if fit.sigma else ""
    return f"{kind}, and share {shared} of it: one for each {fit.points * face.area:.1f} A^2.{in_bulk}"


def reason_of(packings: Sequence[Packing], pairing: FacePairing, planes: LabelPair) -> str:
    """Return what gives a pairing its place, in plain sentences that call its planes by these labels."""
    if isinstance(pairing.merit, AtomicFit):
        return _atomic_fit_text(packings, pairing, pairing.merit, planes)
    return _coincidence_text(pairing.faces[0], pairing.merit)
