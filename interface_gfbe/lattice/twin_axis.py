"""The twinning shear that a half turn about a lattice direction amounts to, and the plane that it leaves undistorted.

In a twin of type II the axis is the shear direction eta1. It and the second undistorted plane K2 are rational, but
the twin plane K1 in general is not.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS, points_near, short_vectors, successive_minima

# The twin index is the number of lattice points for each that the shear alone takes to its place.
MAX_TWIN_INDEX = 4
# The numbers of planes K2 that one period of the axis may cross: the index if that is odd, or twice the index.
K2_CROSSINGS = np.union1d(np.arange(1, MAX_TWIN_INDEX + 1, 2), 2 * np.arange(1, MAX_TWIN_INDEX + 1))
# Degrees. A terrace this near to K1 belongs to that shear.
MAX_TERRACE_ANGLE = 15.0
# A shear (dimensionless) below this is none.
NEGLIGIBLE_SHEAR = 1e-7


@dataclass(frozen=True, eq=False)
class AxisTwin:
    """A twin about a lattice direction. All attributes are Cartesian.

    Attributes:
        k1: (3,) normal of the twin plane K1, not of unit length.
        terrace: (3,) reciprocal vector of the densest lattice plane that holds the axis and lies near K1.
        correspondence: (3, 3) map, on columns, from each vector of the twin in the twin's axes to the vector of the
            parent that it is sheared from.
    """

    k1: Array
    terrace: Array
    correspondence: Array

    def suits(self, normal: Array) -> bool:
        """Return whether a terrace with this Cartesian normal is near enough to K1 to belong to this twin."""
        return bool(acute_angle(normal, self.k1) <= MAX_TERRACE_ANGLE)


def axis_twin(basis: Array, axis: Array) -> AxisTwin:
    """Return the likeliest twin about an axis.

    Each lattice plane K2 across the axis makes the half turn a simple shear along the axis. The likeliest twin has the
    least product of shear and twin index. Its K1 is normal to the part of K2's normal that is off the axis.

    Args:
        basis: (3, 3) Cartesian rows of a primitive cell.
        axis: (3,) coprime coefficients of the axis in ``basis``.
    """
    reciprocal = np.linalg.inv(basis).T
    axis_vector = axis @ basis
    axis_direction = unit(axis_vector)

    # The reciprocal lattice lies in layers normal to the axis. Layer 0, the zone, has the planes that hold the axis.
    # Layer n has the planes of which one period of the axis crosses n.
    layers = layered_basis(reciprocal, axis) @ reciprocal
    zone = layers[:2]
    to_next_layer = layers[2]

    # The candidates for K2 are the points of each layer that lie near the axis.
    search_radius = np.linalg.norm(zone, axis=1).sum(keepdims=True)
    layer, in_zone = points_near(zone, -K2_CROSSINGS[:, None] * to_next_layer, search_radius)
    crossings = K2_CROSSINGS[layer]
    k2_normals = in_zone @ zone + crossings[:, None] * to_next_layer
    k1_normals = k2_normals - np.outer(k2_normals @ axis_direction, axis_direction)

    shear = 2 * np.linalg.norm(k1_normals, axis=1) * np.linalg.norm(axis_vector) / crossings
    twin_index = np.where(crossings % 2 == 1, crossings, crossings // 2)
    best = np.where(shear > NEGLIGIBLE_SHEAR, np.round(shear * twin_index, TIE_DECIMALS), np.inf).argmin()
    return AxisTwin(
        k1=k1_normals[best],
        terrace=densest_plane_near(zone, k1_normals[best]),
        correspondence=2 * np.outer(axis_vector, k2_normals[best]) / crossings[best] - np.eye(3),
    )


def densest_plane_near(zone: Array, normal: Array) -> Array:
    """Return the shortest reciprocal vector of a zone within ``MAX_TERRACE_ANGLE`` of a normal.

    Args:
        zone: (2, 3) Cartesian basis of the zone's reciprocal vectors.
        normal: (3,) Cartesian vector in their plane. Of equally dense planes, the nearest to it is taken.
    """
    radius = float(np.linalg.norm(successive_minima(zone)[1] @ zone))
    while True:
        planes = short_vectors(zone, radius) @ zone
        angles = acute_angle(planes, normal)
        near = np.flatnonzero(angles <= MAX_TERRACE_ANGLE)
        if len(near):
            break
        radius *= 2
    lengths = np.round(np.linalg.norm(planes[near], axis=1), TIE_DECIMALS)
    best = np.lexsort((angles[near], lengths))[0]
    return planes[near[best]]
