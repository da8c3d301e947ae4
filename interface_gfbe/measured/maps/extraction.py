"""What the two ways from a map's file to its stretches share: their options, their result, and two checks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.measured.maps.polylines import TINY_LENGTH
from interface_gfbe.measured.maps.scan import MapFile, counted
from interface_gfbe.measured.maps.stretches import Stretches
from interface_gfbe.measured.orientations import FULL_TURN, SMALL_DEGREES_WARNING, MapAxes, XAxis
from interface_gfbe.measured.table import UNINDEXED_ANGLE

# A position or a grain's id of this size is damaged, or stands for a missing one.
MAX_COORDINATE = 1e12
# Radians. How far a map may have rounded the angles with which OIM marks an unindexed point.
UNINDEXED_ROUNDING = 0.01
# Relative. A stretch that misses the least length by no more than this is long enough.
LENGTH_TOLERANCE = 1e-9


@dataclass(frozen=True)
class MapOptions:
    """The job's keys of these names. None stands for what the map itself shows, or for a default."""

    angles: str | None = None
    x_axis: XAxis | None = None
    map_axes: MapAxes | None = None
    grain_angle: float | None = None
    min_points: int | None = None
    min_length: float | None = None
    orientation_error: float | None = None
    plane_error: float | None = None


@dataclass(frozen=True, eq=False)
class GrainPicture:
    """The grains of a map as an image.

    Attributes:
        labels: (rows, columns) the grain at each pixel, or ``EMPTY`` or ``CLOSED``.
        corners: (2, 2) the x and y of the outer corners of the first pixel and of the last.
        orientations: (grains, 4) quaternions. As extracted, they are those of the file's angles. In ``MapBoundaries``
            they take each crystal's own Cartesian axes to those of the scanned surface.
        phases: (grains,) each grain's phase, as a position among the crystals in use.
    """

    labels: Array
    corners: Array
    orientations: Array
    phases: Array


@dataclass(frozen=True, eq=False)
class ExtractedStretches:
    """The n stretches of a map, with what is known of the grains on their two sides.

    Attributes:
        stretches: With the numbers that the grains have in the output.
        orientations: (n, 2, 4) quaternions that take each side's crystal axes to the axes of the file's angles.
        phases: (n, 2) each side's phase, as a position among the crystals in use.
        orientation_errors: (n, 2) in degrees, or None if the map shows no scatter from which to tell them.
        notes: What the user should know.
        picture: The grains, if the file has points.
    """

    stretches: Stretches
    orientations: Array
    phases: Array
    orientation_errors: Array | None
    notes: list[str]
    picture: GrainPicture | None = None


class CheckedAngles(NamedTuple):
    """A file's Euler angles in radians, whether each set of three is an orientation, and notes on their unit."""

    radians: Array
    is_valid: Array
    notes: list[str]


def check_angles(file: MapFile, stated_unit: str | None, may_be_indexed: Array) -> CheckedAngles:
    """Convert a file's angles to radians, and test whether their sizes agree with the unit.

    Args:
        file: The map.
        stated_unit: "degrees" or "radians" if the user overrides the format's unit.
        may_be_indexed: A mask of the sets of three angles that are not known to be unindexed. Only they tell the unit.
    """
    in_radians = file.radians if stated_unit is None else stated_unit == "radians"
    largest = np.abs(file.angles).max(axis=-1)
    marked_unindexed = np.abs(file.angles - UNINDEXED_ANGLE).max(axis=-1) < UNINDEXED_ROUNDING
    telling = may_be_indexed & ~marked_unindexed
    notes = []
    if telling.any():
        fraction_beyond_radians = np.mean(largest[telling] > FULL_TURN)
        if in_radians and fraction_beyond_radians > 0.5:
            raise InputError(
                "The map's angles should be radians, but most are over 2 pi. If so, give --angles degrees."
            )
        if not in_radians and fraction_beyond_radians == 0:
            notes.append(SMALL_DEGREES_WARNING)
    to_radians = 1 if in_radians else np.pi / 180
    is_valid = (largest * to_radians <= FULL_TURN) & ~marked_unindexed
    return CheckedAngles(file.angles * to_radians, is_valid, notes)


def long_enough(stretches: Stretches, min_length: float, unit: str) -> tuple[Array, list[str]]:
    """Return a mask of the stretches that reach ``min_length``, in the map's ``unit``, and a note on any others."""
    lengths = stretches.lengths
    is_short = (lengths < min_length * (1 - LENGTH_TOLERANCE)) | (lengths == 0)
    notes = []
    if is_short.any():
        percent = 100 * lengths[is_short].sum() / max(lengths.sum(), TINY_LENGTH)
        how_many = counted(int(is_short.sum()), "stretch", "stretches")
        notes.append(
            f"Left out: {how_many} under {min_length:.3g} {unit}, with {percent:.0f}% of the boundaries' length."
        )
    return ~is_short, notes
