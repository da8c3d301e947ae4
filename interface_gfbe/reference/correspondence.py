"""The lattice correspondence of a transformation: which translation of the product each one of the parent becomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import lcm

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.crystal.sites import majority_element
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import nearest_rotation, rotation_angle
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS, points_near
from interface_gfbe.lattice.sublattices import sublattice_matrices

# The largest size of the logarithm of a principal stretch. That of the Bain strain, one of the largest known, is 0.23.
MAX_LOG_STRETCH = 0.27
# The same for the ratio of the volumes for each atom. White tin turns grey with 0.24.
MAX_LOG_VOLUME_RATIO = 0.25
# The most degrees between the stated orientation and that of the pure stretch. Kurdjumov-Sachs is 11.1 from Bain.
MAX_TURN_FROM_STRETCH = 15.0
# So a translation moves by at most this fraction of its length.
MAX_DISPLACEMENT = 0.45
# Of the translations within that distance, this many of the nearest are tried as its partner.
MAX_PARTNERS = 24
# The cell that is deformed may hold this many lattice points of the crystal that has fewer in it.
MAX_CELL_POINTS = 4
# And this many of the other. That takes in long-period martensites; a larger cell would fit by chance.
MAX_FINE_POINTS = 24
# A cell of twice the fewest atoms needs more shuffles, so it is taken only if its strain is below this fraction.
DOUBLED_CELL_STRAIN = 0.45


@dataclass(frozen=True, eq=False)
class Correspondence:
    """The homogeneous deformation that takes the parent's lattice to the product's. Shuffles do the rest.

    Attributes:
        parent, product: The crystals before and after.
        deformation: (3, 3) takes Cartesian columns of the parent to those of the product, each in its own axes.
    """

    parent: Crystal
    product: Crystal
    deformation: Array

    @cached_property
    def orientation(self) -> Array:
        """(3, 3) the rotation from the product's axes to the parent's, after the pure stretch."""
        return nearest_rotation(self.deformation).T

    @cached_property
    def stretch(self) -> Array:
        """(3, 3) the symmetric stretch tensor, in the parent's Cartesian axes."""
        return self.orientation @ self.deformation

    @property
    def principal_stretches(self) -> Array:
        """(3,) in ascending order."""
        return np.linalg.eigvalsh(self.stretch)

    @property
    def labels(self) -> list[tuple[str, str]]:
        """For each edge of the product's cell, the vector of the parent that becomes it, and the edge itself."""
        in_parent = self.product.cell @ np.linalg.inv(self.deformation).T @ self.parent.reciprocal.T
        return [
            (format_vector(vector, self.parent), format_vector(edge, self.product))
            for vector, edge in zip(in_parent, np.eye(3), strict=True)
        ]


def _site_counts(parent: Crystal, product: Crystal) -> Iterator[tuple[int, int]]:
    """Yield the numbers of sites in the primitive cells that may correspond: all, then those of each shared element.

    The later ones serve where one crystal holds interstitial atoms.
    """
    elements = [[majority_element(site) for site in crystal.occupancies] for crystal in (parent, product)]
    yield len(elements[0]), len(elements[1])
    for element in sorted(set(elements[0]) & set(elements[1])):
        yield elements[0].count(element), elements[1].count(element)


def _strain_sizes(deformations: Array) -> Array:
    """Return the norms of the logarithmic strains of (..., 3, 3) deformations."""
    return np.linalg.norm(np.log(np.linalg.svd(deformations, compute_uv=False)), axis=-1)


def _partner_cells(cell: Array, basis: Array, points: int) -> Array:
    """Return (n, 3, 3) the cells of a lattice that lie near a cell, have its hand and hold a number of lattice points.

    Args:
        cell: (3, 3) Cartesian rows.
        basis: (3, 3) right-handed Cartesian rows of the lattice, in the same axes.
        points: The number of lattice points.
    """
    edge_of, coefficients = points_near(basis, cell, MAX_DISPLACEMENT * np.linalg.norm(cell, axis=1))
    partners = []
    for number, edge in enumerate(cell):
        near = coefficients[edge_of == number]
        distances = np.linalg.norm(near @ basis - edge, axis=1)
        partners.append(near[np.argsort(distances, kind="stable")[:MAX_PARTNERS]])
    first, second, third = partners
    volumes = np.cross(first[:, None], second) @ third.T
    i, j, k = np.nonzero(volumes == points * np.sign(np.linalg.det(cell)))
    return np.stack([first[i], second[j], third[k]], axis=1) @ basis


def _least_strained_map(start: Array, end: Array, start_points: int, end_points: int) -> Array | None:
    """Return the (3, 3) least strained deformation near the identity that takes a cell of one lattice to another's.

    Args:
        start, end: (3, 3) right-handed Cartesian rows of the two lattices, in the same axes.
        start_points, end_points: The numbers of their lattice points in the cell.
    """
    if start_points > end_points:
        backward = _least_strained_map(end, start, end_points, start_points)
        return None if backward is None else np.linalg.inv(backward)
    if start_points > MAX_CELL_POINTS or end_points > MAX_FINE_POINTS:
        return None
    maps = []
    for matrix in sublattice_matrices(start_points):
        cell = reduce_basis(matrix @ start) @ matrix @ start
        maps.append((np.linalg.inv(cell) @ _partner_cells(cell, end, end_points)).transpose(0, 2, 1))
    deformations = np.concatenate(maps)
    stretches = np.linalg.svd(deformations, compute_uv=False)
    turns = np.degrees(rotation_angle(nearest_rotation(deformations)))
    allowed = (np.abs(np.log(stretches)).max(axis=1) <= MAX_LOG_STRETCH) & (turns <= MAX_TURN_FROM_STRETCH)
    if not allowed.any():
        return None
    strains = np.round(_strain_sizes(deformations[allowed]), TIE_DECIMALS)
    return deformations[allowed][np.lexsort((turns[allowed], strains))[0]]


def lattice_correspondence(parent: Crystal, product: Crystal, rotation: Array) -> Correspondence | None:
    """Return the correspondence of least strain that keeps the number of atoms and nearly gives an orientation.

    Args:
        parent: The crystal before the transformation.
        product: The crystal after it.
        rotation: (3, 3) takes Cartesian columns of the product to those of the parent.

    Returns:
        None if no small cell of one crystal becomes a cell of the other within the limits at the top of this module.
    """
    product_basis = product.primitive @ rotation.T
    cell_volume_ratio = np.linalg.det(product.primitive) / np.linalg.det(parent.primitive)
    for in_parent, in_product in dict.fromkeys(_site_counts(parent, product)):
        if abs(np.log(cell_volume_ratio * in_parent / in_product)) > MAX_LOG_VOLUME_RATIO:
            continue
        fewest_sites = lcm(in_parent, in_product)
        best, doubled = (
            _least_strained_map(parent.primitive, product_basis, sites // in_parent, sites // in_product)
            for sites in (fewest_sites, 2 * fewest_sites)
        )
        if best is None or (doubled is not None and _strain_sizes(doubled) < DOUBLED_CELL_STRAIN * _strain_sizes(best)):
            best = doubled
        if best is not None:
            return Correspondence(parent, product, rotation.T @ best)
    return None
