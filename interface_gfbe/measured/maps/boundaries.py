"""From what a map's file holds to its boundaries, as the rows of a table with one row for each straight stretch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.cell_text import phase_label
from interface_gfbe.measured.columns import Layout
from interface_gfbe.measured.maps.conventions import MapConvention
from interface_gfbe.measured.maps.crystal_axes import IndexedPhase
from interface_gfbe.measured.maps.extraction import ExtractedStretches, GrainPicture, MapOptions
from interface_gfbe.measured.maps.reading import MapReading, settle_conventions
from interface_gfbe.measured.maps.scan import MapFile
from interface_gfbe.measured.maps.stretches import swap_sides
from interface_gfbe.measured.orientations import MAX_ERROR, measuring_axes
from interface_gfbe.measured.table import InputRow, RowBlock

# Degrees. The error of an orientation that is assumed for a map that shows no scatter.
ASSUMED_ORIENTATION_ERROR = 0.5

# Positions are written to this many decimals after the first digit of the median length of a stretch.
_POSITION_DIGITS = 4
# The decimals of the other columns.
_EULER_DECIMALS = 5
_TRACE_DECIMALS = 7
_ERROR_DECIMALS = 4

_COLUMN_NAMES = (
    *("boundary", "grain_minus", "grain_plus"),
    *("phase_minus", "phase_plus"),
    *("x1", "y1", "x2", "y2", "length"),
    *("phi1_minus (deg)", "Phi_minus (deg)", "phi2_minus (deg)"),
    *("phi1_plus (deg)", "Phi_plus (deg)", "phi2_plus (deg)"),
    *("trace_x", "trace_y"),
    *("orientation_error", "plane_error"),
)
_column = _COLUMN_NAMES.index
_PHASE_COLUMNS = slice(_column("phase_minus"), _column("phase_plus") + 1)

# The layout of the table that a map becomes.
MAP_LAYOUT = Layout(
    names=_COLUMN_NAMES,
    form="euler",
    measured=tuple(range(_column("phi1_minus (deg)"), _column("trace_y") + 1)),
    phases=(_column("phase_minus"), _column("phase_plus")),
    plane="trace",
    errors=(_column("orientation_error"), _column("plane_error")),
    echo=True,
)


@dataclass(frozen=True, eq=False)
class MapBoundaries:
    """A map's boundaries as a table.

    Attributes:
        numbers: One row for each stretch, in the columns of ``MAP_LAYOUT``. A phase is a position in ``phase_names``.
        phase_names: The names of the phases in use.
        convention: The convention under which the map was read.
        notes: What the user should know.
        picture: The grains, if the file has points.
        misorientations: For the positions (minus, plus) of two phases, the rotations (n, 3, 3) from the Cartesian axes
            of plus to those of minus, one for each pair of grains.
    """

    numbers: Array
    phase_names: list[str]
    convention: MapConvention
    notes: list[str]
    picture: GrainPicture | None
    misorientations: dict[tuple[int, int], Array]

    @property
    def boundary_count(self) -> int:
        """The number of pairs of grains."""
        return int(self.numbers[-1, _column("boundary")])

    @property
    def label_pairs(self) -> list[tuple[str, ...]]:
        """The labels of the phases that meet, as (minus, plus)."""
        labels = [phase_label(name) for name in self.phase_names]
        pairs = np.unique(self.numbers[:, _PHASE_COLUMNS], axis=0)
        return [(labels[int(minus)], labels[int(plus)]) for minus, plus in pairs]

    def blocks(self, size: int, skip: int) -> Iterator[RowBlock]:
        """Yield the rows after the first ``skip``, in blocks of ``size``."""
        for start in range(skip, len(self.numbers), size):
            first_row = start + 1
            # A row's line is the one that it has in the output, below the headings.
            numbered = enumerate(self.numbers[start : start + size].tolist(), start=first_row + 1)
            yield first_row, [InputRow(line, self._cells(numbers)) for line, numbers in numbered]

    def _cells(self, numbers: list[float]) -> list[str]:
        ids = [f"{number:.0f}" for number in numbers[: _PHASE_COLUMNS.start]]
        phases = [self.phase_names[int(number)] for number in numbers[_PHASE_COLUMNS]]
        measurements = [f"{number:.8g}" for number in numbers[_PHASE_COLUMNS.stop :]]
        return ids + phases + measurements


def find_boundaries(file: MapFile, phases: Mapping[int, IndexedPhase], options: MapOptions) -> MapBoundaries:
    """Find a map's stretches, settle its conventions, and estimate the errors. A map without any is refused.

    Args:
        file: The map.
        phases: The phases to use, by the file's numbers for them. Of two that meet, the earlier one here is minus.
        options: The user's keys.
    """
    reading = settle_conventions(file, phases, options)
    extracted = reading.extracted
    convention = reading.evidence.convention
    if not len(extracted.stretches):
        remedy = "If it has some, lower measured.grain_angle, min_points or min_length with --set."
        raise InputError(" ".join(["The map shows no boundary.", *file.notes, *extracted.notes, remedy]))
    errors, error_notes = _errors(extracted, reading.evidence.distortion, options)

    from_cartesian = _from_cartesian(list(phases.values()), reading)
    cartesian = quaternions.product(extracted.orientations, from_cartesian[extracted.phases])
    # The output's angles have one x axis for all phases, and each structure's own setting.
    output_axes = np.array([measuring_axes(phase.crystal, convention.x_axis) for phase in phases.values()])
    output_orientations = quaternions.product(cartesian, quaternions.from_matrices(output_axes)[extracted.phases])
    picture = extracted.picture
    if picture is not None:
        of_grains = quaternions.product(picture.orientations, from_cartesian[picture.phases])
        picture = replace(picture, orientations=convention.surface_orientations(of_grains, file.surface))
    return MapBoundaries(
        numbers=_table_numbers(replace(extracted, orientations=output_orientations), convention, file.surface, errors),
        phase_names=[phase.name for phase in phases.values()],
        convention=convention,
        notes=[*file.notes, *extracted.notes, *reading.notes, *error_notes],
        picture=picture,
        misorientations=_misorientations_by_phases(extracted, cartesian),
    )


def _from_cartesian(phases: Sequence[IndexedPhase], reading: MapReading) -> Array:
    """Return the quaternions (phases, 4) from each crystal's own Cartesian axes to those of its angles in the file."""
    axes = [phase.axes(x_axis).T for phase, x_axis in zip(phases, reading.x_axes, strict=True)]
    return quaternions.from_matrices(np.array(axes))


def _misorientations_by_phases(extracted: ExtractedStretches, cartesian: Array) -> dict[tuple[int, int], Array]:
    """Return ``MapBoundaries.misorientations``, given the orientations (n, 2, 4) of the crystals' Cartesian axes."""
    _, first_stretches = np.unique(np.sort(extracted.stretches.grains, axis=1), axis=0, return_index=True)
    phases = extracted.phases[first_stretches]
    must_swap = phases[:, 0] > phases[:, 1]
    phases = swap_sides(phases, must_swap)
    sides = swap_sides(cartesian[first_stretches], must_swap)
    rotations = quaternions.matrices(quaternions.product(quaternions.inverse(sides[:, 0]), sides[:, 1]))
    pairs = np.unique(phases, axis=0).tolist()
    return {(minus, plus): rotations[(phases == [minus, plus]).all(axis=1)] for minus, plus in pairs}


def _errors(extracted: ExtractedStretches, distortion: float, options: MapOptions) -> tuple[Array, list[str]]:
    """Return the error of an orientation and of the trace (n, 2) for each stretch in degrees, and notes on them.

    Args:
        extracted: The stretches, with the errors that the map's scatter shows.
        distortion: The degrees by which the scan itself rotates a trace.
        options: The user's keys. An error given there replaces the estimate.
    """
    errors = np.zeros((len(extracted.stretches), 2))
    notes = []
    if options.orientation_error is not None:
        errors[:, 0] = options.orientation_error
    elif extracted.orientation_errors is not None:
        errors[:, 0] = np.sqrt((extracted.orientation_errors**2).mean(axis=1))
    else:
        errors[:, 0] = ASSUMED_ORIENTATION_ERROR
        notes.append(
            f"The map shows no scatter within grains, so an orientation's error is taken as "
            f"{ASSUMED_ORIENTATION_ERROR:g} degrees. If you know it, give --orientation-error."
        )

    if options.plane_error is not None:
        errors[:, 1] = options.plane_error
    else:
        errors[:, 1] = np.hypot(extracted.stretches.errors, distortion)
        if distortion:
            notes.append(f"The scatter of the twins adds {distortion:.2g} degrees to the error of every trace.")
    return np.minimum(errors, MAX_ERROR), notes


def _table_numbers(
    extracted: ExtractedStretches, convention: MapConvention, surface: Sequence[float], errors: Array
) -> Array:
    """Return the rows under ``MAP_LAYOUT``, with the stretches of each boundary together.

    Args:
        extracted: The stretches.
        convention: How the map's axes and angles are read.
        surface: The Euler angles of the scanned surface, in radians.
        errors: (n, 2) the last two columns.
    """
    # Minus is the earlier phase or, within one phase, the earlier grain.
    first_phase, second_phase = extracted.phases.T
    first_grain, second_grain = extracted.stretches.grains.T
    must_swap = np.where(first_phase == second_phase, first_grain > second_grain, first_phase > second_phase)
    stretches = extracted.stretches.reversed(must_swap)
    phases = swap_sides(extracted.phases, must_swap)
    orientations = swap_sides(convention.surface_orientations(extracted.orientations, surface), must_swap)
    euler_angles = np.degrees(quaternions.to_euler(orientations)).reshape(-1, 6)

    # Plus must lie to the left of the trace, and axes of the other hand make left into right.
    handedness = np.linalg.det(convention.to_sample[:, :2])
    traces = (unit(stretches.vectors) @ convention.to_sample)[:, :2] * handedness

    _, boundary_indices = np.unique(stretches.grains, axis=0, return_inverse=True)
    boundary_numbers = boundary_indices.ravel() + 1
    position_decimals = _POSITION_DIGITS - int(np.floor(np.log10(np.median(stretches.lengths))))
    rows = np.column_stack(
        [
            boundary_numbers,
            stretches.grains,
            phases,
            np.round(stretches.ends.reshape(-1, 4), position_decimals),
            np.round(stretches.lengths, position_decimals),
            np.round(euler_angles, _EULER_DECIMALS),
            np.round(traces, _TRACE_DECIMALS),
            np.round(errors, _ERROR_DECIMALS),
        ]
    )
    # Adding 0.0 turns -0.0 into 0.0.
    return rows[np.argsort(boundary_numbers, kind="stable")] + 0.0
