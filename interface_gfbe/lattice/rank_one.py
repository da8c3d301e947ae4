"""Deformations that leave a plane undistorted, and the twinned mixtures that do so on average.

These are the closed forms of Ball and James (1987). Matrices act on columns.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import nearest_rotation

# A squared principal stretch that is this near to 1 is 1.
UNIT_STRETCH_TOLERANCE = 1e-9
# A twin fraction below this is none: one crystal has an invariant plane by itself.
LEAST_FRACTION = 1e-6
# If det(F^T F - I) changes by less than this with the twin fraction, no one fraction is singled out.
FLAT_DETERMINANT = 1e-15


class RankOneConnection(NamedTuple):
    """A solution of ``rotation @ second = first + displacement (x) normal``, for two deformations.

    Attributes:
        rotation: (3, 3).
        displacement: (3,).
        normal: (3,) the unit normal, before deformation, of the plane that the two deformations treat alike.
    """

    rotation: Array
    displacement: Array
    normal: Array


def rank_one_connections(first: Array, second: Array) -> list[RankOneConnection]:
    """Return the two ways in which two (3, 3) deformations can meet on a plane, or none.

    They can if the middle principal stretch of ``second @ inv(first)`` is 1, and the other two are not both 1.
    """
    relative = second @ np.linalg.inv(first)
    (least, middle, greatest), axes = np.linalg.eigh(relative.T @ relative)
    if abs(middle - 1) > UNIT_STRETCH_TOLERANCE or greatest - least < UNIT_STRETCH_TOLERANCE:
        return []
    squeezed = np.sqrt(max(1 - least, 0) / (greatest - least)) * axes[:, 0]
    stretched = np.sqrt(max(greatest - 1, 0) / (greatest - least)) * axes[:, 2]
    connections = []
    for sign in (1, -1):
        displacement = np.sqrt(greatest) * squeezed + sign * np.sqrt(least) * stretched
        normal = (np.sqrt(greatest) - np.sqrt(least)) * (sign * stretched - squeezed) @ first
        length = np.linalg.norm(normal)
        rotation = nearest_rotation((first + np.outer(displacement, normal)) @ np.linalg.inv(second))
        connections.append(RankOneConnection(rotation, displacement * length, normal / length))
    return connections


def twin_fraction(stretch: Array, twin: RankOneConnection) -> float | None:
    """Return the fraction, up to a half, of a twin at which the average deformation has a principal stretch of 1.

    The average is ``F = stretch + fraction * displacement (x) normal``. Then det(F^T F - I) is a parabola in the
    fraction with its vertex at a half, so two of its values give its root.

    Args:
        stretch: (3, 3) the deformation of the major twin.
        twin: How the minor twin meets it.

    Returns:
        None if there is no such fraction, if no twin is needed, or if every fraction would do.
    """

    def determinant(fraction: float) -> float:
        average = stretch + fraction * np.outer(twin.displacement, twin.normal)
        return float(np.linalg.det(average.T @ average - np.eye(3)))

    untwinned = determinant(0)
    at_half = determinant(0.5)
    if untwinned * at_half > 0 or abs(at_half - untwinned) < FLAT_DETERMINANT:
        return None
    fraction = float(1 - np.sqrt(at_half / (at_half - untwinned))) / 2
    return fraction if fraction > LEAST_FRACTION else None
