"""Following markers across periodic edges, in a box that may deform and flip.

The atoms of one grain move by nearly the same fractions of the box between two frames. So each grain's common step is
found first, and each of its markers is then given the periodic image that has made about that step.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.trajectory.markers import MarkerFrame, reduced_periods

# The file's image flags are believed if they give this fraction of a grain's markers the same step. They do not
# after a restart that has reset them.
AGREEING_FRACTION = 0.9
# Without image flags, a step between two grains of more than this fraction of a period could be its opposite image.
AMBIGUOUS_STEP = 0.35


@dataclass(frozen=True, eq=False)
class UnwrappedMarkers:
    """The markers of one frame, with what relates their images to those of other frames.

    Attributes:
        markers: As they were located.
        places: (m, 3) their ``places`` in the file's coordinates.
        periods: (k, 3) the periods of the box, each continuing the same one of the frame before.
        turns: (m, k) whole numbers. ``places - turns @ periods`` never jumps from one frame to the next.
        flagged: (m, k) the file's own unwrapped positions as fractions of the periods, or None.
        is_ambiguous: Whether a grain or the box moved so far since the frame before that an image may be wrong.
    """

    markers: MarkerFrame
    places: Array
    periods: Array
    turns: Array
    flagged: Array | None
    is_ambiguous: bool = False

    @property
    def fractions(self) -> Array:
        """(m, k) the positions that never jump, as fractions of the periods."""
        return self.places @ np.linalg.pinv(self.periods) - self.turns


def _continued_periods(earlier: Array, periods: Array) -> Array:
    """Return the basis of some (k, 3) periods that is nearest to an earlier one. This undoes the flip of a box."""
    combinations = np.rint(earlier @ np.linalg.pinv(periods))
    is_basis = round(abs(np.linalg.det(combinations))) == 1
    return combinations @ periods if is_basis else periods


def _flagged_step(steps: Array) -> Array | None:
    """Return the (k,) common step of a grain's (g, k) unwrapped steps, or None if they disagree."""
    common = np.median(steps, axis=0)
    agrees = (np.abs(steps - common) < 0.5).all(axis=1)
    return common if agrees.mean() >= AGREEING_FRACTION else None


def _wrapped_step(steps: Array) -> Array:
    """Return the (k,) circular mean of (g, k) steps that are known only up to whole numbers."""
    return np.angle(np.exp(2j * np.pi * steps).sum(axis=0)) / (2 * np.pi)


def unwrap(markers: MarkerFrame, frame: MeasuredFrame, earlier: UnwrappedMarkers | None) -> UnwrappedMarkers:
    """Return a frame's markers with their images related to those of the frame before it, if there is one."""
    places = markers.places.astype(float) + frame.origin
    periods = reduced_periods(frame.cell, frame.periodic)
    if earlier is not None:
        periods = _continued_periods(earlier.periods, periods)
    to_fractions = np.linalg.pinv(periods)
    flagged = None if markers.images is None else (places + markers.images @ frame.cell) @ to_fractions
    if earlier is None:
        return UnwrappedMarkers(markers, places, periods, np.zeros((len(places), len(periods))), flagged)

    steps = places @ to_fractions - earlier.fractions
    stayed = (markers.grain == earlier.markers.grain) & (markers.grain >= 0)
    numbers, counts = np.unique(markers.grain[stayed], return_counts=True)
    common_steps = np.zeros_like(steps)
    largest_step = None
    # No image flag tells a box that has sheared far from one that has flipped.
    is_ambiguous = bool((np.abs((periods - earlier.periods) @ to_fractions) > AMBIGUOUS_STEP).any())
    for number in numbers[np.argsort(-counts, kind="stable")]:
        members = stayed & (markers.grain == number)
        common = None
        if flagged is not None and earlier.flagged is not None:
            common = _flagged_step(flagged[members] - earlier.flagged[members])
        if common is None:
            common = _wrapped_step(steps[members])
            if largest_step is not None:
                # The whole cell may drift by any amount, so only the step from the largest grain is taken to be small.
                common -= np.rint(common - largest_step)
                is_ambiguous |= bool((np.abs(common - largest_step) > AMBIGUOUS_STEP).any())
        if largest_step is None:
            largest_step = common
            common_steps[:] = common
        # A marker that looks disordered for a moment still moves with its grain.
        was_in_grain = (markers.grain < 0) & (earlier.markers.grain == number)
        common_steps[(markers.grain == number) | was_in_grain] = common
    return UnwrappedMarkers(markers, places, periods, np.rint(steps - common_steps), flagged, is_ambiguous)
