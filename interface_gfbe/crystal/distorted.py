"""The fcc, bcc or hexagonal cell in a crystal that has it only nearly, as orthorhombic martensite is nearly hexagonal.

Such a crystal can play that part in a named relationship. Ordered phases such as D0_3 are found in the same way.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.lattice_kinds import BCC, FCC, HEXAGONAL
from interface_gfbe.crystal.sites import majority_element
from interface_gfbe.crystal.sublattices import finer_lattice
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.lattice.plane_matching import determinants, smallest_match
from interface_gfbe.lattice.rational import coprime_integers, nearest_integers
from interface_gfbe.lattice.reduction import layered_basis, reduce_basis
from interface_gfbe.lattice.rotations import frame_of
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS
from interface_gfbe.lattice.sublattices import sublattice_matrices

# The largest principal strain from the ideal cell. It is half of what lies between bcc and fcc.
MAX_DISTORTION = 0.11
# Strains that differ by less than this are equal, and so are the entries of two metrics.
SAME_DISTORTION = 1e-8
# Ways to lay a relationship on the crystals are compared by the smallest common cell within this strain,
MAX_FIT_STRAIN = 0.15
# with up to this many points of the coarser lattice.
MAX_FIT_POINTS = 12
# The largest index of a relationship's plane in a primitive cell.
MAX_PLANE_INDEX = 1000

# The edges of each kind's customary cell, as rows in a primitive cell of its shortest vectors.
_CUSTOMARY_EDGES = {BCC: 1 - np.eye(3), FCC: 1 - 2 * np.eye(3), HEXAGONAL: np.eye(3)}
# The shape of that cell, with edges of unit length.
_IDEAL_CELLS = {BCC: np.eye(3), FCC: np.eye(3), HEXAGONAL: np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])}


def _lattices(crystal: Crystal) -> Iterator[Array]:
    """Yield (3, 3) Cartesian bases of the crystal's lattice, then of finer ones on which its sites nearly repeat."""
    yield crystal.primitive
    elements = np.array([majority_element(site) for site in crystal.occupancies])
    one_kind = np.zeros(len(elements), dtype=int)
    for chosen in (one_kind == 0, *(elements == element for element in sorted(set(elements)))):
        finest = finer_lattice(crystal, chosen, one_kind)
        if finest is None:
            continue
        yield finest
        # Sites that are nearly bcc are nearly hcp too, on a lattice of half as many points.
        for matrix in sublattice_matrices(2):
            if nearest_integers(crystal.primitive @ np.linalg.inv(matrix @ finest)) is not None:
                yield matrix @ finest


def _primitive_cells(basis: Array) -> Array:
    """Return (n, 3, 3) the primitive cells of either hand whose edges are short vectors of a lattice."""
    short = np.array(list(product((-1, 0, 1), repeat=3)))
    volumes = np.cross(short[:, None], short) @ short.T
    i, j, k = np.nonzero(np.abs(volumes) == 1)
    return np.stack([short[i], short[j], short[k]], axis=1) @ reduce_basis(basis) @ basis


def _distortions(cells: Array, kind: str) -> Array:
    """Return the largest principal strain of each of (n, 3, 3) cells from the ideal one. A hexagonal c/a is free."""
    if kind == HEXAGONAL:
        base_areas = np.linalg.norm(np.cross(cells[:, 0], cells[:, 1]), axis=1)
        edges = np.sqrt(base_areas / np.linalg.det(_IDEAL_CELLS[kind]))
        lengths = np.column_stack([edges, edges, np.linalg.det(cells) / base_areas])
    else:
        lengths = np.cbrt(np.linalg.det(cells))[:, None]
    deformations = np.linalg.inv(_IDEAL_CELLS[kind]) @ (cells / lengths[:, :, None])
    return np.abs(np.linalg.svd(deformations, compute_uv=False) - 1).max(axis=1)


def _has_only_ideal_symmetry(crystal: Crystal, cell: Array, kind: str) -> bool:
    """Return whether each symmetry operation of the crystal is one of the ideal form of a (3, 3) cell."""
    operations = nearest_integers(cell @ crystal.rotations @ np.linalg.inv(cell))
    if operations is None:
        return False
    metric = _IDEAL_CELLS[kind] @ _IDEAL_CELLS[kind].T
    return bool(np.abs(operations @ metric @ operations.transpose(0, 2, 1) - metric).max() < SAME_DISTORTION)


def distorted_cells(crystal: Crystal, kind: str) -> Array:
    """Return each way to label the customary cell of a kind in a crystal that is a slightly distorted form of it.

    Args:
        crystal: The crystal.
        kind: One of those in `lattice_kinds`.

    Returns:
        (n, 3, 3) right-handed cells, as rows of the crystal's own indices. The rotations of the ideal lattice make
        them of one another. There are none if the crystal is no such form.
    """
    if kind not in _CUSTOMARY_EDGES:
        return np.zeros((0, 3, 3))
    for basis in _lattices(crystal):
        cells = _CUSTOMARY_EDGES[kind] @ _primitive_cells(basis)
        cells = cells[np.linalg.det(cells) > 0]
        distortions = _distortions(cells, kind)
        least_distorted = cells[distortions < distortions.min() + SAME_DISTORTION]
        if distortions.min() <= MAX_DISTORTION and _has_only_ideal_symmetry(crystal, least_distorted[0], kind):
            indices = np.round(least_distorted @ crystal.reciprocal.T, 12) + 0.0
            # The cell with the highest indices comes first, whatever the primitive cell.
            return indices[np.lexsort(-indices.reshape(-1, 9).T[::-1])]
    return np.zeros((0, 3, 3))


def _plane_lattice(crystal: Crystal, plane: Array, direction: Array) -> Array:
    """Return (2, 2) the translations in a lattice plane (hkl), with the first axis along a direction [uvw]."""
    normal = plane @ crystal.reciprocal
    indices = coprime_integers(crystal.primitive @ normal, MAX_PLANE_INDEX)
    assert indices is not None
    edges = layered_basis(crystal.primitive, indices)[:2] @ crystal.primitive
    return edges @ frame_of(normal, direction @ crystal.cell)[:2].T


def best_fitting(minus: Crystal, plus: Crystal, variants: list[Variant]) -> Variant:
    """Return the first of some variants whose parallel planes share the cell of least area times strain.

    A distortion makes planes and directions differ that are equivalent in the ideal crystal. The relationship is
    taken to mean those that it brings nearer to the other crystal.
    """

    def area_times_strain(variant: Variant) -> float:
        of_minus = _plane_lattice(minus, variant.planes[0], variant.directions[0])
        of_plus = _plane_lattice(plus, variant.planes[1], variant.directions[1])
        match = smallest_match(of_minus, of_plus, MAX_FIT_STRAIN, share=0.5, max_sigma=MAX_FIT_POINTS)
        return round(abs(float(determinants(match.first @ of_minus))) * match.strain, TIE_DECIMALS)

    return min(variants, key=area_times_strain)
