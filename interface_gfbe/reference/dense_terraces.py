"""The terraces that an orientation relationship offers: dense planes of both crystals that nearly face each other."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.variants import SAME_ROTATION, Variant
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import leading_sign, short_vectors
from interface_gfbe.reference.alignment import MAX_TERRACE_TILT
from interface_gfbe.reference.lattice_planes import MAX_TERRACE_INDEX, area_per_point, lattice_plane
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SORT_DECIMALS

# A terrace is dense if its area per lattice point is at most this many times that of the relationship's own. For the
# close-packed planes of metals that takes in {112} of bcc, {113} of fcc, and {10-10} and {10-11} of hcp.
DENSE_AREA_RATIO = 2.2
# An index of a plane times the volume of the primitive cell, in cubic angstrom, is zero below this.
ZERO_SCALED_INDEX = 1e-6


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


def _area_vectors(crystal: Crystal, max_area: float) -> Array:
    """Return the (n, 3) normals of the lattice planes up to an area per point, each as long as that area."""
    basis = np.linalg.inv(crystal.primitive).T * np.linalg.det(crystal.primitive)
    indices = short_vectors(basis, max_area)
    coprime = np.gcd.reduce(indices, axis=1) == 1
    return indices[coprime] @ basis


def _plane_area(hkl: Array, crystal: Crystal) -> float:
    return area_per_point(np.linalg.solve(crystal.primitive, lattice_plane(hkl, crystal)), crystal)


def _facing_pairs(minus: Crystal, plus: Crystal, variant: Variant) -> Array:
    """Return (n, 2, 3) the normals of dense planes of minus and of plus that nearly face each other, in minus's axes.

    They come by the area of the sparser plane, then by that of the denser, then by their tilt.
    """
    max_area = DENSE_AREA_RATIO * max(_plane_area(variant.planes[0], minus), _plane_area(variant.planes[1], plus))
    of_minus = _area_vectors(minus, max_area)
    of_minus *= leading_sign(of_minus @ minus.cell.T, ZERO_SCALED_INDEX)[:, None]
    of_plus = _area_vectors(plus, max_area) @ variant.rotation.T
    cosines = np.abs(unit(of_minus) @ unit(of_plus).T)
    i, j = np.nonzero(cosines >= np.cos(np.radians(MAX_TERRACE_TILT)))

    areas = [np.linalg.norm(of_minus[i], axis=1), np.linalg.norm(of_plus[j], axis=1)]
    smaller_area, larger_area = np.sort(areas, axis=0)
    hkl = of_minus[i] @ minus.cell.T
    keys = np.vstack([larger_area, smaller_area, -cosines[i, j], -hkl.T])
    order = np.lexsort(np.round(keys, SORT_DECIMALS)[::-1])
    return np.stack([of_minus[i[order]], of_plus[j[order]]], axis=1)


def dense_terraces(minus: Crystal, plus: Crystal, variant: Variant, most: int) -> list[Array]:
    """Return (hkl) in minus of the relationship's own terrace, then of the densest others, without symmetric copies.

    Args:
        minus: The crystal below the terraces.
        plus: The crystal above.
        variant: Their orientation.
        most: The most terraces to return.
    """
    symmetry = common_rotations(minus, plus, variant.rotation)
    defining_pair = [variant.planes[0] @ minus.reciprocal, variant.planes[1] @ plus.reciprocal @ variant.rotation.T]
    taken = [np.array(defining_pair)]
    for pair in _facing_pairs(minus, plus, variant):
        if len(taken) == most:
            break
        # Each plane of either crystal serves once, with its densest partner.
        images = unit(np.array(taken)) @ symmetry[:, None].transpose(0, 1, 3, 2)
        cosines = np.abs((images * unit(pair)).sum(axis=-1))
        if cosines.max() < 1 - ROUNDING_MARGIN:
            taken.append(pair)
    return [np.array(coprime_integers(normal @ minus.cell.T, MAX_TERRACE_INDEX)) for normal, _ in taken]
