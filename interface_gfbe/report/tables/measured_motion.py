"""Tables of how the interfaces and lines of a trajectory move."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion
from interface_gfbe.report.tables.measured_sentences import largest_migration, last_seen, left_out, verdict_text
from interface_gfbe.report.tables.phrases import joined_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.measurement import Measurement


def evenly_chosen(count: int, limit: int) -> list[int]:
    """Return at most ``limit`` of the places from 0 to ``count`` - 1, evenly spread, with the first and the last.

    >>> evenly_chosen(101, 3)
    [0, 50, 100]
    """
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()


def furthest_moving(measurement: Measurement, limit: int) -> list[InterfaceMotion]:
    """Return the motions of all interfaces if they are this few, and otherwise of those that migrate furthest."""
    if len(measurement.motion) <= limit:
        return list(measurement.motion)
    return sorted(measurement.motion, key=largest_migration, reverse=True)[:limit]


def motion_tables(measurement: Measurement, max_rows: int, max_details: int) -> list[Table]:
    """Return a table in time for each of a few interfaces. Many get a row each, and the furthest moving its table."""
    tables = []
    detailed = furthest_moving(measurement, max_details)
    if len(measurement.motion) > max_details:
        tables.append(_all_motions_table(measurement, max_rows))
        detailed = detailed[:1]
    for motion in detailed:
        tables.append(_series_table(measurement, motion, max_rows))
        if motion.lines:
            tables.append(_histories_table(measurement, motion, max_rows))
    return tables


def _size(vector: Array | tuple[float, ...] | None) -> float | None:
    return None if vector is None else float(np.linalg.norm(vector))


def _all_motions_table(measurement: Measurement, limit: int) -> Table:
    """Return a row for each of the interfaces that migrate furthest."""
    shown = furthest_moving(measurement, limit)
    columns = {
        "interface": [str(motion.interfaces[0]) for motion in shown],
        "grains": ["{}, {}".format(*motion.grains) for motion in shown],
        "last frame": [str(measurement.frame_numbers[last_seen(motion)]) for motion in shown],
        "migration/A": [number(motion.migration[last_seen(motion)], 2) for motion in shown],
        "sliding/A": [number(_size(motion.sliding[last_seen(motion)]), 2) for motion in shown],
        "coupling factor": [number(motion.coupling_factor) for motion in shown],
        "+-": [number(motion.coupling_error) for motion in shown],
    }
    rest = left_out(len(measurement.motion) - len(shown), "interface")
    remark = f"Migration is positive if the first of the two grains grew. {rest}"
    return Table.from_columns("Motion of the interfaces", columns, remark=remark.strip())


def _series_table(measurement: Measurement, motion: InterfaceMotion, limit: int) -> Table:
    """Return an interface's migration, sliding and count of lines in evenly chosen frames."""
    places = evenly_chosen(len(measurement.frames), limit)
    frames = [measurement.frames[place] for place in places]
    columns = {"frame": [str(measurement.frame_numbers[place]) for place in places]}
    if all(frame.timestep is not None for frame in frames):
        columns["timestep"] = [str(frame.timestep) for frame in frames]
    columns["migration/A"] = [number(motion.migration[place], 2) for place in places]
    columns["sliding/A"] = [number(_size(motion.sliding[place]), 2) for place in places]
    indices = [motion.interfaces[place] for place in places]
    columns["lines"] = [
        "lost" if index is None else verdict_text(frame.interfaces[index])
        for frame, index in zip(frames, indices, strict=True)
    ]
    minus, plus = motion.grains
    remarks = [f"Migration is positive if grain {minus} grew."]
    if motion.coupling_direction is not None:
        remarks.append(f"Grain {plus} then slides along ({joined_numbers(motion.coupling_direction)}).")
    remarks.append(left_out(len(measurement.frames) - len(places), "frame"))
    return Table.from_columns(f"Motion of interface {motion.interfaces[0]}", columns, remark=" ".join(remarks).strip())


def _histories_table(measurement: Measurement, motion: InterfaceMotion, limit: int) -> Table:
    """Return a row for each of the lines that were followed longest."""
    shown = sorted(motion.lines, key=lambda history: -len(history.frames))[:limit]
    columns = {
        "b": [history.label for history in shown],
        "h/A": [number(history.h) for history in shown],
        "first frame": [str(measurement.frame_numbers[history.frames[0]]) for history in shown],
        "last frame": [str(measurement.frame_numbers[history.frames[-1]]) for history in shown],
        "starts at/A": [f"({joined_numbers(history.centres[0], 0, separator=' ')})" for history in shown],
        "travel/A": [number(float(history.travel[-1]), 1) for history in shown],
    }
    rest = left_out(len(motion.lines) - len(shown), "line")
    remark = f"Travel is positive to the left of the way that the line first ran, as seen from plus. {rest}"
    title = f"Lines followed on interface {motion.interfaces[0]}, longest-lived first"
    return Table.from_columns(title, columns, remark=remark.strip())
