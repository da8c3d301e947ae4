"""What two orientations say without the plane between them: the disorientation, and the nearest coincidence.

Rotations are compared as unit quaternions. The dot product of two is the cosine of half the angle between them, up to
its sign.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.coincidence_list import coincidence_rotations
from interface_gfbe.lattice.rotations import unit

# The highest Sigma of a coincidence-site lattice (CSL) that is looked for.
MAX_SIGMA = 49
# Degrees. Brandon's criterion: a misorientation has a Sigma if it is within this angle over sqrt(Sigma) of that CSL.
BRANDON_ANGLE = 15.0

# How many crystals keep their Laue class in memory.
_CACHED_CRYSTALS = 32


@lru_cache(_CACHED_CRYSTALS)
def laue_rotations(crystal: Crystal) -> Array:
    """Return the rotations (k, 3, 3) of the crystal's Laue class, in its Cartesian axes.

    A diffraction pattern has a centre of symmetry, so each improper operation counts as its product with the inversion.
    """
    determinants = np.linalg.det(crystal.rotations)
    proper = crystal.rotations * determinants[:, None, None]
    rotations = proper[quaternions.distinct(quaternions.from_matrices(proper))]
    rotations.setflags(write=False)
    return rotations


def _with_least_angle(rotations: Array, symmetry: Array) -> Array:
    """Return each quaternion of (n, 4) times the inverse of the nearest operation in ``symmetry`` (k, 4)."""
    nearest = np.abs(rotations @ symmetry.T).argmax(axis=1)
    return quaternions.product(rotations, quaternions.inverse(symmetry[nearest]))


class _CslRotations(NamedTuple):
    """The exact CSL rotations that a misorientation is compared with, by ascending Sigma.

    Attributes:
        rotations: (k, 4) quaternions.
        sigmas: (k,) the Sigma of each.
        min_cosines: (k,) the least dot product with each that meets Brandon's criterion.
    """

    rotations: Array
    sigmas: Array
    min_cosines: Array


class Misorientations:
    """Classifies misorientations between two crystals under their Laue classes.

    The methods take rotations (n, 3, 3) from the Cartesian axes of plus to those of minus.

    Args:
        minus, plus: The two crystals.
        same_lattice: Whether they are of one phase. Only then is a Sigma looked for.
    """

    def __init__(self, minus: Crystal, plus: Crystal, *, same_lattice: bool) -> None:
        self._minus = minus
        self._same_lattice = same_lattice
        self._minus_symmetry = quaternions.from_matrices(laue_rotations(minus))
        plus_symmetry = quaternions.from_matrices(laue_rotations(plus))
        products = quaternions.product(self._minus_symmetry[:, None], plus_symmetry).reshape(-1, 4)
        self._symmetry_products = products[quaternions.distinct(products)]

    def disorientations(self, rotations: Array) -> Array:
        """Return the least angle among all that describe each misorientation, in degrees."""
        least = _with_least_angle(quaternions.from_matrices(rotations), self._symmetry_products)
        half_sines = np.linalg.norm(least[:, 1:], axis=1)
        half_cosines = np.abs(least[:, 0])
        return np.degrees(2 * np.arctan2(half_sines, half_cosines))

    def axes(self, rotations: Array) -> Array:
        """Return the unit axes (n, 3) of those rotations, in the Cartesian axes of minus, or z for no rotation."""
        vectors = _with_least_angle(quaternions.from_matrices(rotations), self._symmetry_products)[:, 1:]
        return unit(np.where(vectors.any(axis=1, keepdims=True), vectors, [0.0, 0.0, 1.0]))

    def sigmas(self, rotations: Array) -> Array:
        """Return the least Sigma of a CSL that meets Brandon's criterion, or 0 where there is none."""
        if not self._same_lattice:
            return np.zeros(len(rotations), dtype=np.int64)
        csl = self._csl_rotations
        least = _with_least_angle(quaternions.from_matrices(rotations), self._minus_symmetry)
        is_near = np.abs(least @ csl.rotations.T) >= csl.min_cosines
        return np.where(is_near.any(axis=1), csl.sigmas[is_near.argmax(axis=1)], 0)

    @cached_property
    def _csl_rotations(self) -> _CslRotations:
        """Every description of a CSL rotation that can be near a misorientation once that has its least angle."""
        symmetry = self._minus_symmetry
        matrices, sigmas = coincidence_rotations(self._minus.primitive, laue_rotations(self._minus), MAX_SIGMA)
        by_sigma = np.argsort(sigmas, kind="stable")
        sigmas = sigmas[by_sigma]
        rotations = _with_least_angle(quaternions.from_matrices(matrices[by_sigma]), symmetry)

        # Each rotation and its inverse, seen from every setting of minus.
        both_ways = np.stack([rotations, quaternions.inverse(rotations)], axis=1)
        rotations = quaternions.product(symmetry, both_ways[:, :, None]).reshape(-1, 4)
        rotations = _with_least_angle(rotations, symmetry)
        distinct = quaternions.distinct(rotations)
        rotations = rotations[distinct]
        sigmas = sigmas.repeat(2 * len(symmetry))[distinct]

        # Each of those with every symmetry of plus. By the triangle inequality, a misorientation with its least angle
        # can be near an image only if the image's angle exceeds the least by no more than twice Brandon's limit.
        images = quaternions.product(rotations[:, None], symmetry)
        brandon_limits = BRANDON_ANGLE / np.sqrt(sigmas)
        largest_angles = quaternions.angles(rotations[:, 0]) + 2 * brandon_limits
        can_be_near = quaternions.angles(images[..., 0]) <= largest_angles[:, None]
        source = np.nonzero(can_be_near)[0]
        return _CslRotations(
            rotations=images[can_be_near],
            sigmas=sigmas[source],
            min_cosines=np.cos(np.radians(brandon_limits[source] / 2)),
        )
