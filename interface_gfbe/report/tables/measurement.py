"""What ``gfbe measure`` prints: the answer in sentences, and then tables of interfaces, lines, grains and motion."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame, MeasuredGrain, MeasuredInterface, MeasuredLine
from interface_gfbe.atoms.analysis.layout import box_shifts, points_along
from interface_gfbe.crystal.indices import format_direction, nearest_direction
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.report.tables.measured_motion import motion_tables
from interface_gfbe.report.tables.measured_sentences import (
    first_line_numbers,
    frame_words,
    interface_title,
    is_pure_step,
    left_out,
    measurement_headline,
    planes_text,
    verdict_text,
)
from interface_gfbe.report.tables.phrases import joined_numbers, lattice_lengths
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.results.measurement import Measurement

# The most rows of a table, so that a terminal shows the answer without much scrolling.
SHORT_ROWS = 12
# The most interfaces that get a table each.
SHORT_DETAILS = 3
# In degrees: low indices that miss a direction by more than this are marked with a tilde.
EXACT_DIRECTION = 0.5
# A line counts as straight if its ends are this fraction of its length apart.
STRAIGHT_FRACTION = 0.9
# In degrees: below this disorientation the axis is lost in the noise of the orientations.
MIN_ANGLE_FOR_AXIS = 0.1


def measurement_tables(measurement: Measurement, warnings: bool = True) -> Tables:
    """Return the sentences and tables of a measurement. Of a trajectory they give the motion, and the first frame."""
    frame = measurement.frames[0]
    tables = [Table(remark=paragraph) for paragraph in measurement_headline(measurement)]
    tables += motion_tables(measurement, SHORT_ROWS, SHORT_DETAILS)
    detailed = detailed_interfaces(frame, SHORT_DETAILS)
    where = frame_words(measurement)
    if len(detailed) < len(frame.interfaces):
        tables.append(interfaces_table(frame, SHORT_ROWS, where))
    tables += [interface_table(frame, index, SHORT_ROWS, where) for index in detailed]
    tables.append(grains_table(frame, SHORT_ROWS, where))
    if warnings:
        tables += warning_paragraphs(measurement.warnings)
    return Tables(tables)


def detailed_interfaces(frame: MeasuredFrame, limit: int) -> list[int]:
    """Return the interfaces to show one by one: all if they are this few, and otherwise the largest that have lines."""
    if len(frame.interfaces) <= limit:
        return list(range(len(frame.interfaces)))
    return [index for index, interface in enumerate(frame.interfaces) if interface.lines][:limit]


def grain_of(frame: MeasuredFrame, grain_number: int) -> MeasuredGrain:
    return next(grain for grain in frame.grains if grain.number == grain_number)


def direction_label(frame: MeasuredFrame, grain: MeasuredGrain, vector: Array) -> str:
    """Return the low indices, in a grain, of a vector in the file's axes. A tilde marks those that are only near."""
    crystal = frame.crystals[grain.crystal]
    indices = grain.orientation @ vector @ np.linalg.inv(crystal.cell)
    nearest, degrees_off = nearest_direction(indices, crystal)
    return ("~" if degrees_off > EXACT_DIRECTION else "") + format_direction(nearest, crystal)


def _rotation_text(frame: MeasuredFrame, interface: MeasuredInterface) -> str:
    angle = f"{interface.disorientation:.2f} deg"
    if interface.disorientation < MIN_ANGLE_FOR_AXIS:
        return angle
    return f"{angle} about {direction_label(frame, grain_of(frame, interface.grains[0]), interface.axis)}"


def interfaces_table(frame: MeasuredFrame, limit: int, where: str = "") -> Table:
    """Return a row for each of the largest interfaces. ``where`` names the frame in the title."""
    shown = frame.interfaces[:limit]
    columns = {
        "": [str(index) for index in range(len(shown))],
        "grains": ["{}, {}".format(*interface.grains) for interface in shown],
        "area/A^2": [number(interface.area, 0) for interface in shown],
        "angle/deg": [number(interface.disorientation, 2) for interface in shown],
        "planes": [planes_text(interface) for interface in shown],
    }
    if any(interface.name for interface in shown):
        columns["name"] = [interface.name for interface in shown]
    if any(interface.energy is not None for interface in shown):
        columns["energy/(J/m^2)"] = [number(interface.energy) for interface in shown]
    columns["lines"] = [verdict_text(interface) for interface in shown]
    remark = left_out(len(frame.interfaces) - len(shown), "interface")
    return Table.from_columns(f"Interfaces{where}, largest first", columns, remark=remark)


def _interface_facts(frame: MeasuredFrame, interface: MeasuredInterface) -> list[tuple[str, str]]:
    """Return an interface's five parameters, its area, its energy and its reference state, each with a label."""
    minus, plus = (grain_of(frame, grain_number) for grain_number in interface.grains)
    facts = [
        ("grains", f"{minus.number}, {minus.structure} (minus) and {plus.number}, {plus.structure} (plus)"),
        ("planes", planes_text(interface)),
        ("disorientation", _rotation_text(frame, interface)),
        ("normal", f"({joined_numbers(interface.normal)}), through ({joined_numbers(interface.centre, 1)}) A"),
        ("area", f"{interface.area:.0f} A^2"),
    ]
    if interface.energy is not None:
        error = "" if interface.energy_error is None else f" +- {number(interface.energy_error)}"
        facts.append(("energy", f"{number(interface.energy)}{error} J/m^2"))
    if interface.reference:
        facts.append(("reference state", interface.reference))
    if not interface.lines:
        facts.append(("lines", f"{verdict_text(interface)}. {interface.reason}" if interface.reason else "none"))
    if len(interface.nodes):
        facts.append(("nodes", str(len(interface.nodes))))
    return facts


def _course_text(line: MeasuredLine) -> str:
    """Return which way a line runs, as a unit vector in the file's axes, or as one of those axes."""
    if line.shape == "loop":
        return "loop"
    chord = line.points[-1] - line.points[0]
    if not chord.any():
        return "curved"
    direction = unit(chord)
    axis = int(np.abs(direction).argmax())
    if abs(direction[axis]) > np.cos(np.radians(EXACT_DIRECTION)):
        text = ("+" if direction[axis] > 0 else "-") + "xyz"[axis]
    else:
        text = f"({joined_numbers(direction, 2, separator=' ')})"
    return text if np.linalg.norm(chord) >= STRAIGHT_FRACTION * line.length else f"{text}; curved"


def _line_columns(lines: Sequence[MeasuredLine], first_number: int, frame: MeasuredFrame) -> dict[str, list[str]]:
    """Return the cells under each heading for some lines, which are numbered from ``first_number``."""
    middles = np.array([points_along(line.points, np.array([0.5]))[0] for line in lines]).reshape(-1, 3)
    middles += box_shifts(middles, frame)
    columns = {
        "line": [str(first_number + index) for index in range(len(lines))],
        "b": ["pure step" if is_pure_step(line) else line.label for line in lines],
        "|b|/A": [number(float(np.linalg.norm(line.b))) for line in lines],
        "h/A": [number(line.h) for line in lines],
        "runs along": [_course_text(line) for line in lines],
        "through/A": [f"({joined_numbers(middle, 0, separator=' ')})" for middle in middles],
        "length/A": [number(line.length, 1) for line in lines],
        "character/deg": [number(line.character, 0) for line in lines],
    }
    if any(node is not None for line in lines for node in line.nodes):
        ends = [["rim" if node is None else str(node) for node in line.nodes] for line in lines]
        columns["nodes"] = [
            "-" if line.nodes == (None, None) else " to ".join(pair) for line, pair in zip(lines, ends, strict=True)
        ]
    if any(line.partials for line in lines):
        columns["partials"] = ["; ".join(partial.label for partial in line.partials) for line in lines]
    return columns


def interface_table(frame: MeasuredFrame, index: int, limit: int, where: str = "") -> Table:
    """Return all that is known of one interface, with a row for each of its first ``limit`` lines."""
    interface = frame.interfaces[index]
    shown = interface.lines[:limit]
    remarks = []
    if shown:
        remarks.append("b is in the indices of minus. Its sign and that of h go with the way that the line runs.")
    if any(line.h is None for line in shown):
        remarks.append("A dash for h means that no atom shows a step.")
    remarks.append(left_out(len(interface.lines) - len(shown), "line"))
    return Table.from_columns(
        f"Interface {index}{where}: {interface_title(frame, interface)}",
        _line_columns(shown, first_line_numbers(frame)[index], frame),
        facts=_interface_facts(frame, interface),
        remark=" ".join(remarks).strip(),
    )


def grains_table(frame: MeasuredFrame, limit: int, where: str = "") -> Table:
    """Return the crystals' lattice parameters, and a row for each of the largest grains, in order of number."""
    largest = sorted(frame.grains, key=lambda grain: -grain.atoms)[:limit]
    shown = sorted(largest, key=lambda grain: grain.number)
    columns = {
        "": [str(grain.number) for grain in shown],
        "structure": [grain.structure for grain in shown],
        "atoms": [str(grain.atoms) for grain in shown],
    }
    for name, axis in zip("xyz", np.eye(3), strict=True):
        columns[f"along {name}"] = [direction_label(frame, grain, axis) for grain in shown]
    columns["largest strain/%"] = [number(100 * _largest_strain(grain), 2) for grain in shown]
    present = sorted({grain.crystal for grain in frame.grains})
    facts = [(frame.crystals[index].name, lattice_lengths(frame.crystals[index])) for index in present]
    remark = left_out(len(frame.grains) - len(shown), "smaller grain")
    return Table.from_columns(f"Grains{where}", columns, facts=facts, remark=remark)


def _largest_strain(grain: MeasuredGrain) -> float:
    """Return the principal strain that is largest in size, with its sign."""
    strains = np.linalg.eigvalsh(grain.strain)
    return float(strains[np.abs(strains).argmax()])
