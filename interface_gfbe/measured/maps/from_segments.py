"""The stretches of a file that lists straight boundaries, which the vendor's software has already found."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.twisted_matching import as_complex
from interface_gfbe.measured.maps.extraction import (
    MAX_COORDINATE,
    ExtractedStretches,
    MapOptions,
    check_angles,
    long_enough,
)
from interface_gfbe.measured.maps.polylines import TINY_LENGTH
from interface_gfbe.measured.maps.scan import BoundaryFile, counted
from interface_gfbe.measured.maps.stretches import GRID_ERROR, Stretches, swap_sides

# Degrees. The error that is assumed for the trace of a long segment, since the file shows no roughness.
ASSUMED_TRACE_ERROR = 2.0
# No segment is much shorter than the step of its scan, so this quantile of their lengths stands for that step.
STEP_QUANTILE = 0.02
# The step is estimated only from more segments than this.
MIN_SEGMENTS_FOR_STEP = 50


def stretches_from_segments(file: BoundaryFile, options: MapOptions) -> ExtractedStretches:
    """Return the file's segments as they are, but for those that are damaged, unindexed or too short."""
    angles = check_angles(file, options.angles, may_be_indexed=np.ones(file.angles.shape[:2], dtype=bool))
    notes = list(angles.notes)
    has_ends = np.abs(file.ends).max(axis=(1, 2)) < MAX_COORDINATE
    has_grains = np.abs(file.grains).max(axis=1) < MAX_COORDINATE
    is_sound = angles.is_valid.all(axis=1) & has_ends & has_grains
    if not is_sound.all():
        how_many = counted(int((~is_sound).sum()), "boundary", "boundaries")
        notes.append(f"Left out: {how_many} with a side that is not indexed.")

    grains = file.grains[is_sound].astype(np.int64)
    ends = file.ends[is_sound]
    orientations = quaternions.from_euler(angles.radians[is_sound])
    vectors = as_complex(ends[:, 1] - ends[:, 0])
    is_backwards = _second_grain_is_right(grains, as_complex(ends.mean(axis=1)), vectors)
    stretches = Stretches(grains, swap_sides(ends, is_backwards), errors=_trace_errors(np.abs(vectors)))

    is_long, length_notes = long_enough(stretches, options.min_length or 0.0, file.unit)
    notes += length_notes
    if options.plane_error is None:
        notes.append(f"A trace's error is taken as {ASSUMED_TRACE_ERROR:g} degrees, and more if it is short.")
    return ExtractedStretches(
        stretches=stretches[is_long],
        orientations=orientations[is_long],
        phases=np.zeros_like(grains[is_long]),
        orientation_errors=None,
        notes=notes,
    )


def _second_grain_is_right(grains: Array, middles: Array, vectors: Array) -> Array:
    """Return a mask of the segments that have their second grain on their right.

    The file's right and left do not follow the order of its endpoints. So each grain is located by the centroid of its
    outline, which is the mean of its segments' middles weighted by their lengths.

    Args:
        grains: (n, 2) the ids of each segment's grains.
        middles: (n,) complex, the middle of each segment.
        vectors: (n,) complex, from its first end to its second.
    """
    distinct_ids, grain_indices = np.unique(grains, return_inverse=True)
    grain_indices = grain_indices.reshape(-1, 2)
    weights = np.abs(vectors) + TINY_LENGTH
    weighted_middles = np.zeros(len(distinct_ids), dtype=complex)
    perimeters = np.zeros(len(distinct_ids))
    np.add.at(weighted_middles, grain_indices, (middles * weights)[:, None])
    np.add.at(perimeters, grain_indices, weights[:, None])
    centroids = (weighted_middles / perimeters)[grain_indices]
    first_to_second = centroids[:, 1] - centroids[:, 0]
    return (first_to_second * vectors.conj()).imag < 0


def _trace_errors(lengths: Array) -> Array:
    """Return the error of each segment's direction in degrees. The scan's grid adds to it for a short segment."""
    step = np.quantile(lengths, STEP_QUANTILE) if len(lengths) > MIN_SEGMENTS_FOR_STEP else 0.0
    from_grid = np.degrees(np.arctan2(GRID_ERROR * step, lengths))
    return np.hypot(ASSUMED_TRACE_ERROR, from_grid)
