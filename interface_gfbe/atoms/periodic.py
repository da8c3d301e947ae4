"""Periodic boxes for atoms: the points of a lattice in a box, and the choice of a box that leans little.

A box is three rows (a, b, c), with a along x and b in the xy plane. Neighbours across its faces are found by
``lattice.neighbours``.
"""

from math import gcd

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.neighbours import DISTANCE_DECIMALS, ON_FACE
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.short_vectors import points_near

# The most by which an edge may miss a lattice vector, in lattice coordinates.
OFF_LATTICE = 1e-5
# In plane spacings: a plane this little below a limit lies on it, so that rounding does not decide whether it is kept.
ON_LIMIT = 1e-7
# A vector may miss its height by this fraction in order to lean less.
HEIGHT_SLACK = 0.1
# Angstrom: heights that differ by less are the same, but for rounding.
SAME_HEIGHT = 1e-6
# How much more a miss along x, y and z counts when an upright vector is chosen: leaning is worse than a wrong height.
LEAN_WEIGHTS = np.array([3, 3, 1])
# Angstrom: a smaller component of a box is rounding, and is made zero.
ZERO_COMPONENT = 1e-9


class Layers:
    """A lattice as a stack of planes parallel to xy, within a cell of two of its vectors.

    Attributes:
        spacing: Between the lattice planes, in angstrom.
    """

    def __init__(self, lattice: Array, edges: Array) -> None:
        """Find the lattice points of one plane of the cell, and the shift from each plane to the next.

        Args:
            lattice: (3, 3) right-handed rows.
            edges: (2, 3): lattice vectors in the xy plane.
        """
        edge_indices = edges @ np.linalg.inv(lattice)
        if np.abs(edge_indices - np.rint(edge_indices)).max() > OFF_LATTICE:
            raise ArithmeticError("a cell's edge is no lattice vector")
        miller_indices = np.cross(*np.rint(edge_indices).astype(np.int64))
        miller_indices //= gcd(*miller_indices.tolist())
        basis = layered_basis(lattice, miller_indices) @ lattice

        self._edges = edges[:, :2]
        self._to_fractions = np.linalg.inv(self._edges)
        supercell = np.rint(self._edges @ np.linalg.inv(basis[:2, :2])).astype(np.int64)
        # The diagonal of the Hermite normal form bounds a block that holds each lattice point of the cell once.
        (rows, _), (_, columns) = hermite_normal_form(supercell.tolist())
        self._plane_fractions = np.indices((rows, columns)).reshape(2, -1).T @ np.linalg.inv(supercell)
        self._shift_per_plane = basis[2, :2] @ self._to_fractions
        self.spacing = abs(np.linalg.det(lattice) * rows * columns / np.linalg.det(self._edges))

    def points(self, site: Array, low: float, high: float) -> Array:
        """Return (n, 3): the lattice translates of a Cartesian site that lie in the cell, with low <= z < high."""
        first_plane = np.ceil((low - site[2]) / self.spacing - ON_LIMIT)
        end_plane = np.ceil((high - site[2]) / self.spacing - ON_LIMIT)
        planes = np.arange(first_plane, end_plane)
        plane_origins = planes[:, None] * self._shift_per_plane + site[:2] @ self._to_fractions
        fractions = plane_origins[:, None] + self._plane_fractions
        fractions -= np.floor(fractions + ON_FACE)

        points = np.empty((len(planes), len(self._plane_fractions), 3))
        points[..., :2] = fractions @ self._edges
        points[..., 2] = (site[2] + planes * self.spacing)[:, None]
        return points.reshape(-1, 3)


def upright_vector(lattice: Array, height: float, slack: float = HEIGHT_SLACK) -> Array:
    """Return a lattice vector that rises by about this height, and by at least half of it, and leans little.

    Args:
        lattice: (3, 3) rows.
        height: Along z, in angstrom.
        slack: The fraction by which the height may be missed. If no vector is that near, the nearest are taken.
    """
    target = np.array([0, 0, height])
    radius = np.cbrt(abs(np.linalg.det(lattice)))
    while True:
        vectors = points_near(lattice, target[None], np.array([radius]))[1] @ lattice
        vectors = vectors[vectors[:, 2] >= height / 2]
        if len(vectors):
            break
        radius *= 2
    height_errors = np.abs(vectors[:, 2] - height)
    vectors = vectors[height_errors <= max(slack * height, height_errors.min()) + SAME_HEIGHT]
    misses = np.linalg.norm((vectors - target) * LEAN_WEIGHTS, axis=1)
    return vectors[np.round(misses, DISTANCE_DECIMALS).argmin()]


def least_tilted(box: Array) -> Array:
    """Return a box of the same periodicity whose tilts are at most half an edge, as LAMMPS prefers."""
    box = box.copy()
    for row, axis in ((2, 1), (2, 0), (1, 0)):
        edge_length = box[axis, axis]
        tilt = box[row, axis] / edge_length
        if abs(tilt) > 0.5 + ON_FACE:
            box[row] -= np.rint(tilt) * box[axis]
        box[row, axis] = np.clip(box[row, axis], -edge_length / 2, edge_length / 2)
    return np.where(np.abs(box) < ZERO_COMPONENT, 0.0, box)
