"""Which twin, relationship or pair of variants a misorientation is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import SavedFields
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_plane, nearest_plane
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.limits import is_one_phase
from interface_gfbe.measured.names.laws import (
    SAME_LAW_ANGLE,
    Law,
    equivalent_rotations,
    family_label,
    symmetry_quaternions,
)
from interface_gfbe.measured.names.relationships import relationship_laws
from interface_gfbe.measured.names.twins import twin_laws
from interface_gfbe.measured.names.variant_pairs import transformations_to, variant_pair_laws

# Degrees. A boundary lies on a law's plane if its normal or its trace is this near.
ON_PLANE_TOLERANCE = 5.0
# In the ranking of twins, a degree off the plane counts as this many degrees of misorientation.
PLANE_WEIGHT = 0.1
# Degrees. A twin that is farther off its plane than this is held back no more, since twins have other facets too.
MAX_COUNTED_PLANE_ANGLE = 20.0
# Relative. Two phases can be twins of each other if their cells have the same shape to within this.
SAME_SHAPE_TOLERANCE = 0.02
# The highest index of a named plane that is written as rational.
MAX_PLANE_INDEX = 12

# How many planes keep their family in memory.
_CACHED_PLANES = 1000
# How many pairs of crystals keep their laws in memory.
_CACHED_NAMERS = 64
# Angles are reported to this many decimals, so that rounding noise is 0.
_ANGLE_DECIMALS = 4


@dataclass(frozen=True)
class BoundaryName(SavedFields):
    """A name that a boundary's misorientation is near to.

    Attributes:
        name: Such as "{10-12} twin", "Kurdjumov-Sachs" or "Burgers variants 60.0 deg <11-20>".
        kind: "twin", "relationship" or "variants".
        deviation: The degrees from the measured misorientation to the exact one.
        plane: The indices (hkl), in the measured minus crystal, of the twin plane or of the plane that both crystals
            share. None if there is no such plane.
        plane_deviation: The degrees by which the boundary's normal or trace misses that plane, if both are known.
        detail: What else defines the name, such as a twin's shear.
        condition: Empty if the measurement is enough for the name. Otherwise what else would have to be true.
    """

    name: str
    kind: str
    deviation: float
    plane: list[float] | None
    plane_deviation: float | None
    detail: str
    condition: str

    @property
    def is_on_plane(self) -> bool:
        """Whether the boundary's normal or trace agrees with ``plane``."""
        return self.plane_deviation is not None and self.plane_deviation <= ON_PLANE_TOLERANCE


def accepted_name(candidates: Sequence[BoundaryName]) -> BoundaryName | None:
    """Return the best candidate that has no condition, or None if the boundary has no name."""
    return next((candidate for candidate in candidates if not candidate.condition), None)


@lru_cache(_CACHED_PLANES)
def plane_family(plane: tuple[float, ...], minus: Crystal) -> str:
    """Return the family of a name's plane, as "{110}", or the plane in decimals if it is irrational."""
    indices, angle = nearest_plane(plane, minus, max_index=MAX_PLANE_INDEX)
    if angle > SAME_LAW_ANGLE:
        return format_plane(plane, minus)
    return family_label(minus, tuple(indices.tolist()), is_plane=True)


def _have_one_shape(minus: Crystal, plus: Crystal) -> bool:
    """Return whether the two lattices differ in little but their size."""
    size_ratio = np.cbrt(np.linalg.det(plus.cell) / np.linalg.det(minus.cell))
    scaled = [*(size_ratio * np.array(minus.parameters[:3])), *minus.parameters[3:]]
    return minus.bravais == plus.bravais and np.allclose(scaled, plus.parameters, rtol=SAME_SHAPE_TOLERANCE)


class LawTable:
    """Some laws in all their descriptions under the Laue classes of two crystals.

    Attributes:
        laws: The laws.
        rotations: (laws, m, p, 4) quaternions, for each of the m operations of minus and the p of plus.
    """

    def __init__(self, laws: Sequence[Law], minus: Crystal, plus: Crystal) -> None:
        self.laws = laws
        minus_symmetry = symmetry_quaternions(minus)
        plus_symmetry = symmetry_quaternions(plus)
        images = [equivalent_rotations(law.rotation, minus_symmetry, plus_symmetry) for law in laws]
        self.rotations = np.reshape(images, (len(laws), len(minus_symmetry), len(plus_symmetry), 4))
        self._minus_matrices = quaternions.matrices(minus_symmetry)
        self._distinct = [image.reshape(-1, 4)[quaternions.distinct(image.reshape(-1, 4))] for image in images]

    def deviations(self, misorientations: Array) -> Array:
        """Return the degrees (n, laws) from each of n quaternions to each law."""
        cosines = [np.abs(misorientations @ distinct.T).max(axis=1) for distinct in self._distinct]
        return quaternions.angles(np.reshape(cosines, (len(self.laws), len(misorientations))).T)

    def chance_within(self, degrees: float) -> float:
        """Return an upper bound on the share of random misorientations that lie within this angle of some law."""
        angle = np.radians(degrees)
        share_of_one = (angle - np.sin(angle)) / np.pi
        return float(share_of_one * sum(len(distinct) for distinct in self._distinct))

    def planes(self, law_number: int, misorientation: Array) -> Array:
        """Return the unit normals (k, 3) in minus that a law's plane may have, for a quaternion near to the law."""
        angles = quaternions.angles(np.abs(self.rotations[law_number] @ misorientation).max(axis=1))
        return self._minus_matrices[angles <= angles.min() + SAME_LAW_ANGLE] @ self.laws[law_number].normal


class Namer:
    """Names the misorientations of two crystals, many at a time.

    Args:
        minus, plus: The crystals.
        variants_of: The relationship by which the grains came from a parent, if that is known. It has no effect on
            crystals that cannot be its product. Without it, the pairs of the commonest one are only candidates.
    """

    def __init__(self, minus: Crystal, plus: Crystal, variants_of: str | None = None) -> None:
        self._minus = minus
        twins = twin_laws(minus) if _have_one_shape(minus, plus) else []
        laws = list(twins)
        self._parent_is_known = False
        if not is_one_phase(minus, plus):
            laws += relationship_laws(minus, plus)
        elif transformations_to(minus):
            possible = transformations_to(minus)
            self._parent_is_known = variants_of in possible
            relationship = variants_of if variants_of is not None and self._parent_is_known else possible[0]
            laws += variant_pair_laws(relationship, minus, twins)
        self._table = LawTable(laws, minus, plus)

    def candidates(
        self, misorientations: Array, normals: Array | None = None, traces: Array | None = None
    ) -> list[list[BoundaryName]]:
        """Return the names that each misorientation is near to, best first.

        Args:
            misorientations: (n, 3, 3) take Cartesian columns of plus to those of minus.
            normals: (n, 3) unit normals of the boundaries in the Cartesian axes of minus, if they are known.
            traces: (n, 3) unit vectors in the boundaries, in those axes. They are used in place of the normals.
        """
        laws = self._table.laws
        measured = quaternions.from_matrices(misorientations)
        deviations = self._table.deviations(measured)
        ranked: list[list[tuple[tuple[bool, bool, float], BoundaryName]]] = [[] for _ in measured]
        for row, number in np.argwhere(deviations <= [law.tolerance for law in laws]).tolist():
            law = laws[number]
            deviation = round(float(deviations[row, number]), _ANGLE_DECIMALS)
            found = BoundaryName(law.name, law.kind, deviation, None, None, law.detail, condition="")
            if law.normal is not None:
                planes = self._table.planes(number, measured[row])
                trace = None if traces is None else traces[row]
                found = self._with_nearest_plane(found, planes, None if normals is None else normals[row], trace)
            found = replace(found, condition=self._condition(law, found))
            ranked[row].append((_rank(law, found), found))
        return [_best_of_each_name(entries) for entries in ranked]

    def _with_nearest_plane(
        self, found: BoundaryName, planes: Array, normal: Array | None, trace: Array | None
    ) -> BoundaryName:
        """Return the name with that of its possible planes (k, 3) which is nearest to the trace, or to the normal."""
        if trace is not None:
            angles = np.arcsin(np.minimum(np.abs(planes @ trace), 1))
        elif normal is not None:
            angles = np.arccos(np.minimum(np.abs(planes @ normal), 1))
        else:
            return replace(found, plane=self._indices(planes[0]))
        plane_deviation = round(float(np.degrees(angles.min())), _ANGLE_DECIMALS)
        return replace(found, plane=self._indices(planes[angles.argmin()]), plane_deviation=plane_deviation)

    def _indices(self, normal: Array) -> list[float]:
        """Return the indices (hkl) of a Cartesian normal of minus, scaled so that the largest in size is 1."""
        indices = self._minus.cell @ normal
        return (np.round(indices / indices[np.abs(indices).argmax()], 14) + 0.0).tolist()

    def _condition(self, law: Law, found: BoundaryName) -> str:
        """Return what the measurement leaves to be shown before the boundary takes this name."""
        if law.kind == "variants" and not self._parent_is_known:
            return "if both grains came from one parent grain"
        if law.needs_plane and not found.is_on_plane:
            return "if the boundary lies on its plane"
        return ""


def _rank(law: Law, found: BoundaryName) -> tuple[bool, bool, float]:
    """Return a sort key: names without a condition first, of those the pairs of variants, and then the nearest."""
    distance = found.deviation + law.handicap
    if law.kind == "twin" and found.plane_deviation is not None:
        distance += PLANE_WEIGHT * min(found.plane_deviation, MAX_COUNTED_PLANE_ANGLE)
    is_known_pair = law.kind == "variants" and not found.condition
    return bool(found.condition), not is_known_pair, distance


def _best_of_each_name(entries: list[tuple[tuple[bool, bool, float], BoundaryName]]) -> list[BoundaryName]:
    """Return the names by their sort keys, each only once."""
    by_name: dict[str, BoundaryName] = {}
    for _, found in sorted(entries, key=lambda entry: entry[0]):
        by_name.setdefault(found.name, found)
    return list(by_name.values())


@lru_cache(_CACHED_NAMERS)
def namer_for(minus: Crystal, plus: Crystal, variants_of: str | None = None) -> Namer:
    """Return the ``Namer`` of two crystals, which is made only once."""
    return Namer(minus, plus, variants_of)


def boundary_names(
    minus: Crystal,
    plus: Crystal,
    misorientation: Array,
    normal: Array | None = None,
    *,
    trace: Array | None = None,
    variants_of: str | None = None,
) -> list[BoundaryName]:
    """Return the names that one boundary is near to, best first. ``accepted_name`` picks the one that it takes.

    Args:
        minus, plus: The crystals.
        misorientation: (3, 3) takes Cartesian columns of plus to those of minus.
        normal: (3,) the boundary's normal in the Cartesian axes of minus, of any length, if it is known.
        trace: (3,) in its place, a direction in the boundary.
        variants_of: As for ``Namer``.
    """
    normals = None if normal is None else unit(np.asarray(normal, float))[None]
    traces = None if trace is None else unit(np.asarray(trace, float))[None]
    return namer_for(minus, plus, variants_of).candidates(np.asarray(misorientation, float)[None], normals, traces)[0]
