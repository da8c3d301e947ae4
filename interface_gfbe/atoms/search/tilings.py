"""Supercells of the job's cell in the plane of the interface."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.lattice.normal_forms import hermite_normal_form

# (i, j, k) is the supercell with the edges i a and j a + k b, where a and b are the cell's. This is a Hermite normal
# form, so each supercell has exactly one such name.
Tiling = tuple[int, int, int]
# The cell itself.
SINGLE_CELL: Tiling = (1, 0, 1)

# Angstrom: edges that differ by less are the same.
EDGE_TOLERANCE = 1e-3
# A ratio of small integer matrices that is this near to whole numbers misses them by rounding only.
INTEGER_TOLERANCE = 1e-9


def tiling_matrix(tiling: Tiling) -> Array:
    """Return the (2, 2) integer matrix whose rows give the supercell's edges in those of the cell."""
    i, j, k = tiling
    return np.array([[i, 0], [j, k]])


def copy_counts(tiling: Tiling) -> tuple[int, int]:
    """Return how many copies of the cell along each of its edges fill the supercell."""
    return tiling[0], tiling[2]


def cell_count(tiling: Tiling) -> int:
    """Return the number of cells in the supercell."""
    return tiling[0] * tiling[2]


def divides(small: Tiling, large: Tiling) -> bool:
    """Return whether ``large`` is a supercell of ``small``."""
    ratio = tiling_matrix(large) @ np.linalg.inv(tiling_matrix(small))
    return bool(np.abs(ratio - np.rint(ratio)).max() < INTEGER_TOLERANCE)


def tiling_of(edges: Array, cell: Array) -> Tiling | None:
    """Return the supercell of a cell that has the periodicity of some edges, or None if there is none.

    Args:
        edges: (2, 3), rows in the xy plane.
        cell: (2, 3), the edges of the cell, in the same axes.
    """
    multiples = edges[:, :2] @ np.linalg.inv(cell[:, :2])
    mismatch = np.abs((multiples - np.rint(multiples)) @ cell).max()
    if mismatch > EDGE_TOLERANCE or abs(np.linalg.det(multiples)) < 0.5:
        return None
    # The normal form is upper triangular and a tiling is lower triangular, so a and b change places.
    swapped = np.rint(multiples[:, ::-1]).astype(int)
    (k, j), (_, i) = hermite_normal_form(swapped.tolist())
    return i, j, k


def supercell_edges(cell: Array, tiling: Tiling) -> Array:
    """Return the (2, 3) least tilted edges of a supercell of the cell with these (2, 3) edges."""
    box = np.vstack([tiling_matrix(tiling) @ cell, [0, 0, 1]])
    return least_tilted(box)[:2]
