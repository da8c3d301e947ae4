"""The stretches of a map of points: by way of its grid and its grains."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.lattice import quaternions
from interface_gfbe.measured.maps.extraction import (
    MAX_COORDINATE,
    ExtractedStretches,
    GrainPicture,
    MapOptions,
    check_angles,
    long_enough,
)
from interface_gfbe.measured.maps.grains import EMPTY, IndexedPoints, MapGrains, find_grains
from interface_gfbe.measured.maps.grid import MARGIN, NO_PLACE, Grid, fit_grid
from interface_gfbe.measured.maps.scan import UNINDEXED, Scan, counted
from interface_gfbe.measured.maps.stretches import Stretches, find_stretches

# Degrees. The default for the largest angle between neighbours of one grain.
DEFAULT_GRAIN_ANGLE = 5.0
# The default for the number of points in the smallest grain.
DEFAULT_MIN_POINTS = 5
# In steps of the map. The default for the length of the shortest stretch.
DEFAULT_MIN_STEPS = 5.0
# Degrees. A map with less noise than this has been cleaned of its scatter.
MIN_NOISE = 0.01
# Relative. How far a header's step may be rounded.
HEADER_STEP_TOLERANCE = 0.02


class _SortedPoints(NamedTuple):
    """A scan's points, sorted into those that are used and those that are not.

    Attributes:
        grid: Their grid.
        used: The points that have an orientation, a place, and a phase with a structure.
        closed_places: The places of those that lack only the structure.
        closed_phase_ids: The file's number for the phase of each of those.
        unindexed_count: How many have no orientation or no position. Those off the grid have their own note.
        notes: What the user should know about the header, the unit of the angles and the grid.
    """

    grid: Grid
    used: IndexedPoints
    closed_places: Array
    closed_phase_ids: Array
    unindexed_count: int
    notes: list[str]


def stretches_from_points(scan: Scan, symmetries: Mapping[int, Array], options: MapOptions) -> ExtractedStretches:
    """Find the grains of a scan, and the straight stretches of their boundaries.

    Args:
        scan: The map.
        symmetries: For each phase to use, by the file's number for it, the quaternions (k, 4) of its Laue class in the
            axes that its angles refer to.
        options: The user's keys.
    """
    grain_angle = options.grain_angle or DEFAULT_GRAIN_ANGLE
    min_points = options.min_points or DEFAULT_MIN_POINTS
    points = _sort_points(scan, symmetries, options.angles)
    grid = points.grid
    grains = find_grains(
        grid, points.used, closed_places=points.closed_places, grain_angle=grain_angle, min_points=min_points
    )

    stretches = find_stretches(grid, grains.labels)
    stretches = stretches[_are_real_boundaries(stretches, grains, points.used.symmetries, grain_angle)]
    min_length = DEFAULT_MIN_STEPS * grid.step if options.min_length is None else options.min_length
    is_long, length_notes = long_enough(stretches, min_length, scan.unit)
    stretches = stretches[is_long]

    notes = [*points.notes, *length_notes, *_notes_on_left_out(scan, points, grains, min_points)]
    has_scatter = grains.noise >= MIN_NOISE
    if has_scatter and options.orientation_error is None:
        notes.append(
            f"Neighbouring points show a noise of {grains.noise:.2g} degrees. With each grain's spread, the error of "
            f"a mean orientation is {np.median(grains.errors):.2g} degrees (median)."
        )
    return ExtractedStretches(
        # The output counts grains from 1.
        stretches=replace(stretches, grains=stretches.grains + 1),
        orientations=grains.orientations[stretches.grains],
        phases=grains.phases[stretches.grains],
        orientation_errors=grains.errors[stretches.grains] if has_scatter else None,
        notes=notes,
        picture=_picture(grid, grains),
    )


def _sort_points(scan: Scan, symmetries: Mapping[int, Array], angle_unit: str | None) -> _SortedPoints:
    """Put the points on their grid, and pick out those that can form grains."""
    has_position = np.abs(scan.positions).max(axis=1) < MAX_COORDINATE
    if not has_position.any():
        raise InputError("No point of the map has a position. Export it again.")
    places = np.full(len(scan.positions), NO_PLACE)
    grid, places[has_position], grid_notes = fit_grid(scan.positions[has_position])
    has_place = places != NO_PLACE

    has_phase = scan.phase_ids != UNINDEXED
    angles = check_angles(scan, angle_unit, may_be_indexed=has_phase)
    is_indexed = angles.is_valid & has_phase & has_place
    phases = np.full(len(places), -1, dtype=np.int16)
    for position, phase_id in enumerate(symmetries):
        phases[scan.phase_ids == phase_id] = position
    is_used = is_indexed & (phases >= 0)
    is_closed = is_indexed & (phases < 0)
    if not is_used.any():
        raise InputError("No point of the map has an orientation and a phase with a structure. Check the export.")

    used = IndexedPoints(
        places=places[is_used],
        orientations=quaternions.from_euler(angles.radians[is_used]),
        phases=phases[is_used],
        symmetries=list(symmetries.values()),
    )
    is_off_grid = has_position & ~has_place
    return _SortedPoints(
        grid=grid,
        used=used,
        closed_places=places[is_closed],
        closed_phase_ids=scan.phase_ids[is_closed],
        unindexed_count=int((~is_indexed & ~is_off_grid).sum()),
        notes=[*_notes_on_header(scan, grid), *angles.notes, *grid_notes],
    )


def _are_real_boundaries(
    stretches: Stretches, grains: MapGrains, symmetries: Sequence[Array], grain_angle: float
) -> Array:
    """Return a mask of the stretches whose sides differ in phase, or by over half of ``grain_angle``.

    The others lie between two parts of one grain that unindexed points divide.
    """
    orientations = grains.orientations[stretches.grains]
    phases = grains.phases[stretches.grains]
    misorientations = quaternions.product(quaternions.inverse(orientations[:, 0]), orientations[:, 1])
    is_real = phases[:, 0] != phases[:, 1]
    for phase, symmetry in enumerate(symmetries):
        within_phase = (phases == phase).all(axis=1)
        disorientations = quaternions.angles(np.abs(misorientations[within_phase] @ symmetry.T).max(axis=1))
        is_real[within_phase] = disorientations > grain_angle / 2
    return is_real


def _notes_on_header(scan: Scan, grid: Grid) -> list[str]:
    """Return a note on each statement of the header that the rows contradict."""
    notes = []
    step = grid.step_along_x
    if scan.header_step is not None and abs(scan.header_step / step - 1) > HEADER_STEP_TOLERANCE:
        notes.append(
            f"The header gives a step of {scan.header_step:g}, and the rows one of {step:.6g}. The rows are followed."
        )
    count = len(scan.positions)
    if scan.header_count is not None and scan.header_count != count:
        note = f"The header gives {scan.header_count:,} points, and the file holds {count:,}, which are used."
        if count < scan.header_count:
            note += " It may be cut off."
        notes.append(note)
    return notes


def _notes_on_left_out(scan: Scan, points: _SortedPoints, grains: MapGrains, min_points: int) -> list[str]:
    """Return notes that count the points on the grid which belong to no grain."""
    is_unlisted = ~np.isin(points.closed_phase_ids, list(scan.phases))
    counts = {
        "that are not indexed": points.unindexed_count,
        "of a phase that the header does not list": int(is_unlisted.sum()),
        f"in grains of under {min_points}": grains.dropped_points,
    }
    reasons = [f"{count:,} {why}" for why, count in counts.items() if count]
    notes = []
    if reasons:
        notes.append(f"Left out, of {counted(len(scan.positions), 'point', 'points')}: {'; '.join(reasons)}.")
    for phase_id, phase in scan.phases.items():
        count = int((points.closed_phase_ids == phase_id).sum())
        if count:
            notes.append(
                f"Left out: {counted(count, 'point', 'points')} of the phase {phase.name!r}, and its boundaries. Give "
                f"it a structure, as in --phase {phase_id}=my.cif."
            )
    return notes


def _picture(grid: Grid, grains: MapGrains) -> GrainPicture:
    """Return the grains as an image, with one pixel for each place inside the margin."""
    pixels = grid.without_margin(grains.labels)
    first_corner = grid.origin + (MARGIN - 0.5) * grid.pitch
    if grid.hexagonal:
        # Each point also covers the unused place to its right, so the image shifts left by half a pixel.
        to_the_left = np.pad(pixels[:, :-1], ((0, 0), (1, 0)), constant_values=EMPTY)
        pixels = np.where((pixels < 0) & (to_the_left != EMPTY), to_the_left, pixels)
        first_corner = first_corner - [grid.pitch[0] / 2, 0]
    rows, columns = pixels.shape
    last_corner = first_corner + grid.pitch * [columns, rows]
    return GrainPicture(pixels, np.array([first_corner, last_corner]), grains.orientations, grains.phases)
