"""Every coherent match of two crystals on given or on low-index planes, at any twist."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.faces import mirrored_face, operations_in
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.reduction import layered_basis, reduce_pairs
from interface_gfbe.lattice.rotations import frame_of
from interface_gfbe.lattice.short_vectors import TooManyPointsError, leading_sign
from interface_gfbe.lattice.twisted_matching import MAX_TRIALS, expected_trials, twisted_matches
from interface_gfbe.reference.lattice_planes import densest_direction, lattice_plane
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.reference.terrace_match import TerraceMatch

# A search that would give more matches than this is refused.
MAX_MATCHES = 100_000
# So is one over more pairs of planes than this.
MAX_PLANE_PAIRS = 40_000


@dataclass(frozen=True, eq=False)
class FaceLattice:
    """The primitive plane lattice of one face of a crystal.

    Attributes:
        hkl: The face.
        vectors: (2, 3) its shortest translations in the primitive cell, right-handed about the normal.
        basis: (2, 2) the same, Cartesian, with x along ``direction``.
        direction: [uvw] of the shortest translation, from which twists are measured.
        symmetry: (k, 2, 2) the operations of the point group that keep the face, acting on rows of coefficients.
    """

    hkl: Array
    vectors: Array
    basis: Array
    direction: Array
    symmetry: Array

    @classmethod
    def from_plane(cls, hkl: Array, crystal: Crystal) -> "FaceLattice":
        """Return the lattice of the face (hkl) of a crystal."""
        layering = layered_basis(crystal.primitive, lattice_plane(hkl, crystal))
        direction = densest_direction(hkl, crystal)
        frame = frame_of(hkl @ crystal.reciprocal, direction @ crystal.cell)
        operations = operations_in(layering @ crystal.primitive, crystal)
        keeps_face = (operations[:, :, 2] == [0, 0, 1]).all(axis=1)
        return cls(
            hkl=hkl,
            vectors=layering[:2],
            basis=layering[:2] @ crystal.primitive @ frame[:2].T,
            direction=direction,
            symmetry=operations[keeps_face, :2, :2],
        )


@dataclass(frozen=True, eq=False)
class FoundMatch:
    """One result of the search.

    Attributes:
        terrace: The two cells.
        twist: The degrees from the ``origin`` direction of minus to that of plus.
        strain: The strain that the match needs.
        area: That of the common cell, in square angstrom.
        origin: [uvw] of the shortest translation in the face of minus, and in that of plus.
    """

    terrace: TerraceMatch
    twist: float
    strain: float
    area: float
    origin: tuple[Array, Array]


class _FaceHands(NamedTuple):
    """A face of a crystal and its mirror image.

    Attributes:
        face: The face that was asked for.
        mirrored: The face of the same family and the other hand. It is ``face`` itself if that has a mirror line, and
            None in a chiral crystal.
    """

    face: FaceLattice
    mirrored: FaceLattice | None

    @classmethod
    def from_plane(cls, hkl: Array, crystal: Crystal) -> "_FaceHands":
        """Return both hands of the face (hkl) of a crystal."""
        face = FaceLattice.from_plane(hkl, crystal)
        mirrored_hkl = mirrored_face(hkl, crystal)
        if mirrored_hkl is None:
            return cls(face, None)
        if mirrored_hkl is hkl:
            return cls(face, face)
        return cls(face, FaceLattice.from_plane(mirrored_hkl, crystal))

    @property
    def other_hand(self) -> FaceLattice | None:
        """The mirrored face, if there is one and it differs."""
        return None if self.mirrored is self.face else self.mirrored


def _face_pairs(
    minus: Crystal, plus: Crystal, lower: list[Array], upper: list[Array]
) -> list[tuple[FaceLattice, FaceLattice]]:
    """Return each pair of families once, or twice where the faces have no mirror line and so meet in two hands."""
    of_plus = [_FaceHands.from_plane(hkl, plus) for hkl in upper]
    of_minus = [_FaceHands.from_plane(hkl, minus) for hkl in lower]
    pairs = []
    for below, above in product(of_minus, of_plus):
        pairs.append((below.face, above.face))
        # Mirroring both faces gives the mirror image of the bicrystal. So one face is mirrored, and only if the other
        # cannot follow it: because it has no mirror line, or because its crystal is chiral.
        if above.other_hand is not None and below.mirrored is not below.face:
            pairs.append((below.face, above.other_hand))
        elif below.other_hand is not None and above.mirrored is None:
            pairs.append((below.other_hand, above.face))
    return pairs


def _joint_symmetry(below: FaceLattice, above: FaceLattice) -> Array:
    """Return (k, 2, 2, 2) the pairs of operations of two faces that are both rotations or both mirrors."""
    pairs = product(below.symmetry, above.symmetry)
    return np.array([[first, second] for first, second in pairs if determinants(first) == determinants(second)])


def _on_shortest_vectors(cells: Array, minus: Crystal) -> Array:
    """Return (n, 2, 2, 3) matches on their shortest vectors, the first of minus with a positive leading index."""
    joined_rows = cells.transpose(0, 2, 1, 3).reshape(-1, 2, 6)
    reduced = reduce_pairs(joined_rows, np.vstack([minus.primitive, np.zeros((3, 3))]))
    signs = leading_sign(reduced[:, 0, :3] @ np.linalg.inv(minus.centring), ROUNDING_MARGIN)
    return (reduced * signs[:, None, None]).reshape(-1, 2, 2, 3).transpose(0, 2, 1, 3)


def _too_many_error(max_area: float, max_strain: float, several_planes: bool) -> InputError:
    further_remedy = ", or name the planes" if several_planes else ""
    return InputError(
        f"An area of {max_area:g} square angstrom at a strain of {max_strain:g} is too much to search, or gives over "
        f"{MAX_MATCHES} matches. Lower max_area or max_strain{further_remedy}."
    )


def find_matches(
    minus: Crystal,
    plus: Crystal,
    lower: list[Array],
    upper: list[Array],
    *,
    max_area: float,
    max_strain: float,
    share: float,
) -> list[FoundMatch]:
    """Return the matches of some faces of minus with some of plus, by area and then by strain.

    Two matches are one if operations of the two point groups take one bicrystal to the other or to its mirror image.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        lower: (hkl) of one face of each family of minus that is to be tried.
        upper: The same for plus.
        max_area: The largest common cell, in square angstrom.
        max_strain: The most strain in either crystal.
        share: How the strain is shared, as in `construction`.

    Raises:
        InputError: If the search would be too large.
    """
    if len(lower) * len(upper) > MAX_PLANE_PAIRS:
        raise InputError(
            f"These indices give {len(lower) * len(upper)} pairs of planes, over the limit of {MAX_PLANE_PAIRS}. "
            "Lower max_index, or name the planes."
        )
    too_many = _too_many_error(max_area, max_strain, several_planes=len(lower) > 1)
    pairs = _face_pairs(minus, plus, lower, upper)
    trials = sum(expected_trials(below.basis, above.basis, max_area, max_strain, share) for below, above in pairs)
    if trials > MAX_TRIALS:
        raise too_many

    found: list[FoundMatch] = []
    for below, above in pairs:
        symmetry = _joint_symmetry(below, above)
        try:
            matches = twisted_matches(
                below.basis, above.basis, symmetry, max_area=max_area, max_strain=max_strain, share=share
            )
        except TooManyPointsError:
            raise too_many from None
        if len(found) + len(matches.area) > MAX_MATCHES:
            raise too_many
        all_cells = np.stack([matches.first @ below.vectors, matches.second @ above.vectors], axis=1)
        measures = np.column_stack([np.degrees(matches.twist), matches.strain, matches.area]).tolist()
        origin = (below.direction, above.direction)
        for cells, (twist, strain, area) in zip(_on_shortest_vectors(all_cells, minus), measures, strict=True):
            found.append(FoundMatch(TerraceMatch(minus, plus, cells), twist, strain, area, origin))
    # Each key is rounded, so that the next one decides among equals.
    return sorted(found, key=lambda match: (round(match.area, 6), round(match.strain, 9), round(match.twist, 6)))
