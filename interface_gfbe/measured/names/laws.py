"""An exact misorientation that has a name, and the words for families of planes and directions."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import coprime_triples, format_direction, format_plane
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.misorientation import laue_rotations

LawKind = Literal["twin", "relationship", "variants"]

# Degrees. A boundary takes a name if its misorientation is this near, as is customary in the analysis of maps.
NAME_TOLERANCE = 5.0
# Degrees. Two exact misorientations that differ by less are one.
SAME_LAW_ANGLE = 1e-3
# The largest of the indices with which a rotation's axis is written, apart from the third of four.
MAX_AXIS_INDEX = 6
# Degrees. An axis is written with the lowest indices that lie this near to it, or else with the nearest.
AXIS_TOLERANCE = 2.5

# How many labels of families are kept in memory.
_CACHED_FAMILIES = 10_000
# How many crystals keep their list of directions in memory.
_CACHED_CRYSTALS = 32


@dataclass(frozen=True, eq=False)
class Law:
    """An exact misorientation with its name.

    Attributes:
        name: Such as "{10-12} twin".
        kind: What it is.
        rotation: (3, 3) takes Cartesian columns of plus to those of minus.
        normal: (3,) the unit normal, in minus, of the twin plane or of the plane that both crystals share; or None.
        detail: What else defines it, in words.
        tolerance: The degrees by which a boundary of this name may deviate.
        handicap: Degrees that are added to its deviation when names are ranked, so that a commoner name wins a tie.
        needs_plane: Whether a boundary takes this name only if it also lies on the plane.
    """

    name: str
    kind: LawKind
    rotation: Array
    normal: Array | None
    detail: str
    tolerance: float = NAME_TOLERANCE
    handicap: float = 0.0
    needs_plane: bool = False


def symmetry_quaternions(crystal: Crystal) -> Array:
    """Return the rotations (k, 4) of the crystal's Laue class."""
    return quaternions.from_matrices(laue_rotations(crystal))


def equivalent_rotations(rotation: Array, minus_symmetry: Array, plus_symmetry: Array) -> Array:
    """Return the quaternions (m, p, 4) that describe a rotation (3, 3), for m operations of minus and p of plus."""
    turned = quaternions.product(minus_symmetry, quaternions.from_matrices(rotation))
    return quaternions.product(turned[:, None], plus_symmetry)


def angle_to_nearest(rotation: Array, others: Array) -> float:
    """Return the degrees from a rotation (3, 3) to the nearest of some quaternions (..., 4), or 180 for none."""
    cosines = np.abs(others.reshape(-1, 4) @ quaternions.from_matrices(rotation))
    return float(quaternions.angles(cosines.max(initial=0)))


@lru_cache(_CACHED_FAMILIES)
def family_label(crystal: Crystal, indices: tuple[int, ...], *, is_plane: bool) -> str:
    """Return the family of a plane or a direction under the Laue class, as "{10-12}" or "<110>".

    The member that stands for it has the fewest negative indices, then its first two equal, then the highest first.
    """
    basis = crystal.reciprocal if is_plane else crystal.cell
    vectors = laue_rotations(crystal) @ (np.array(indices) @ basis)
    # Scaled by the centring, since in an unconventional cell the images of whole indices may be fractions.
    scale = round(np.linalg.det(crystal.centring))
    members = np.rint(scale * np.vstack([vectors, -vectors]) @ np.linalg.inv(basis)).astype(int)

    def preference(member: list[int]) -> tuple[int, bool, list[int]]:
        not_negative = [index for index in member if index >= 0]
        return len(not_negative), member[0] == member[1] != 0, member

    chosen = max(members.tolist(), key=preference)
    if is_plane:
        return "{" + format_plane(chosen, crystal)[1:-1] + "}"
    return "<" + format_direction(chosen, crystal)[1:-1] + ">"


@lru_cache(_CACHED_CRYSTALS)
def _low_index_directions(crystal: Crystal) -> tuple[Array, Array]:
    """Return the indices and the unit vectors (k, 3) of directions, one of each opposite pair, simplest first."""
    triples = coprime_triples(MAX_AXIS_INDEX)
    triples = triples[len(triples) // 2 :]
    sizes = np.abs(triples).sum(axis=1)
    if crystal.hexagonal_axes:
        # The triples are taken as U, V and W of the four indices that will be shown.
        U, V, W = triples.T
        sizes += np.abs(U + V)
        triples = np.column_stack([2 * U + V, U + 2 * V, W])
    triples = triples[np.argsort(sizes, kind="stable")]
    return triples, unit(triples @ crystal.cell)


def axis_labels(crystal: Crystal, axes: Array) -> tuple[list[str], Array]:
    """Return a family of low indices for each Cartesian unit vector (n, 3), and the degrees (n,) that it is off."""
    triples, directions = _low_index_directions(crystal)
    cosines = np.abs(axes @ directions.T)
    is_near = cosines >= np.cos(np.radians(AXIS_TOLERANCE))
    chosen = np.where(is_near.any(axis=1), is_near.argmax(axis=1), cosines.argmax(axis=1))
    deviations = np.degrees(np.arccos(np.minimum(cosines[np.arange(len(axes)), chosen], 1)))
    labels = [family_label(crystal, tuple(indices), is_plane=False) for indices in triples[chosen].tolist()]
    return labels, deviations
