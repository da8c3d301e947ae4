"""How far a grain has moved at an interface, from its markers near that interface."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.trajectory.markers import nearest_image
from interface_gfbe.atoms.analysis.trajectory.unwrapping import UnwrappedMarkers

# Markers nearer than this many angstrom to an interface are not used, since they follow its structure.
CLEARANCE = 3.0
# The markers in a layer this many angstrom deep are used. A deeper one would reach the grips of a small cell.
LAYER_DEPTH = 15.0
# The layer is deepened until it has this many markers, and no displacement is given from fewer than the second number.
WANTED_MARKERS = 60
MIN_MARKERS = 12
# Angstrom^2: damps a gradient along a direction in which the markers have no spread, as across a single plane.
GRADIENT_DAMPING = 1.0
# A marker that misses the fit by more than this many angstrom, and by more than this many times the median miss, has
# jumped to another site. The fit is made this many times, each without those.
JUMP_DISTANCE = 1.2
JUMP_FACTOR = 3.0
FIT_PASSES = 3
# With a median miss of more than this many angstrom, the markers are not the same atoms, or the crystal has flowed.
MAX_MEDIAN_MISS = 1.5


@dataclass(frozen=True, eq=False)
class KeyMarkers:
    """The g markers that were in two grains in an earlier frame, against which later frames are measured.

    Attributes:
        rows: (g,) their places among all markers.
        grain: (g,) their grains then.
        unwrapped: (g, 3) their positions then that never jump.
        periods: (k, 3) the periods of the box then.
    """

    rows: Array
    grain: Array
    unwrapped: Array
    periods: Array

    @classmethod
    def of(cls, frame: UnwrappedMarkers, grains: tuple[int, int]) -> "KeyMarkers":
        markers = frame.markers
        rows = np.flatnonzero(np.isin(markers.grain, grains) & (markers.distance >= CLEARANCE))
        return cls(rows, markers.grain[rows], frame.places[rows] - frame.turns[rows] @ frame.periods, frame.periods)


def displacement_at(
    point: Array, inward: Array, grain: int, interface: int, key: KeyMarkers, now: UnwrappedMarkers
) -> Array | None:
    """Return the (3,) displacement since the key frame of a grain's lattice that is now at a point, or None.

    The markers' displacements are fitted as a linear function of position, which is extended to the point. So the
    elastic strain and the rotation of the crystal between the markers and the interface are allowed for.

    Args:
        point: (3,) on the interface.
        inward: (3,) the interface's normal that points into the grain.
        grain: The number of one of its two grains.
        interface: Its place in the present frame.
        key: The earlier frame.
        now: The present one.
    """
    markers = now.markers
    stayed = (key.grain == grain) & (markers.grain[key.rows] == grain) & (markers.distance[key.rows] >= CLEARANCE)
    rows = key.rows[stayed]
    if len(rows) < MIN_MARKERS:
        return None
    present = now.places[rows]
    is_beside = markers.interface[rows] == interface
    if np.count_nonzero(is_beside) >= WANTED_MARKERS:
        distances = np.where(is_beside, markers.distance[rows], np.inf)
    else:
        # The facet is small, or has left its markers far behind. The grain's others are taken too.
        present = point + _on_side(present - point, inward, now.periods)
        distances = np.linalg.norm(present - point, axis=1)
    in_layer = np.count_nonzero(distances < distances.min() + LAYER_DEPTH)
    used = np.argsort(distances, kind="stable")[: max(in_layer, WANTED_MARKERS)]

    turns = now.turns[rows] + np.rint((present - now.places[rows]) @ np.linalg.pinv(now.periods))
    earlier = key.unwrapped[stayed] + turns @ key.periods
    return _fitted_displacement(earlier[used] - point, present[used] - point)


def _on_side(offsets: Array, inward: Array, periods: Array) -> Array:
    """Return near periodic images of (g, 3) offsets from a plane, on its ``inward`` side where there are such."""
    offsets = nearest_image(offsets, periods)
    depths = periods @ inward
    if not len(periods) or np.abs(depths).max() < CLEARANCE:
        return offsets
    deepest = np.abs(depths).argmax()
    return offsets + np.outer(offsets @ inward < 0, np.sign(depths[deepest]) * periods[deepest])


def _fitted_displacement(earlier: Array, present: Array) -> Array | None:
    """Return the displacement of what is now at the origin, from (g, 3) positions. None if they fit no linear map."""
    displacements = present - earlier
    # Against either frame's positions, the thermal motion in that frame would bias the gradient. Midpoints do not.
    midpoints = (present + earlier) / 2
    is_kept = np.ones(len(present), bool)
    for _ in range(FIT_PASSES):
        middle = midpoints[is_kept].mean(axis=0)
        mean = displacements[is_kept].mean(axis=0)
        offsets = midpoints[is_kept] - middle
        spread = offsets.T @ offsets + GRADIENT_DAMPING * np.eye(3)
        gradient = np.linalg.solve(spread, offsets.T @ (displacements[is_kept] - mean))
        misses = np.linalg.norm(displacements - mean - (midpoints - middle) @ gradient, axis=1)
        is_kept = misses <= max(JUMP_DISTANCE, JUMP_FACTOR * np.median(misses))
    if np.median(misses) > MAX_MEDIAN_MISS:
        return None
    # What is now at the origin has its midpoint at -u / 2, so u = mean + (-u / 2 - middle) @ gradient.
    return np.linalg.lstsq(np.eye(3) + gradient.T / 2, mean - middle @ gradient, rcond=None)[0]
