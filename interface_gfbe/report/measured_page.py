"""The report of a measurement: one HTML file that works offline."""

from interface_gfbe._version import __version__
from interface_gfbe.report.figures.measurement import layouts_of
from interface_gfbe.report.measured_scene import measured_scene
from interface_gfbe.report.page_parts import figure_html, folded, page_html, scene_scripts, tables_html, turning_view
from interface_gfbe.report.plots import plot
from interface_gfbe.report.tables.measured_motion import motion_tables
from interface_gfbe.report.tables.measured_sentences import counted, measurement_headline
from interface_gfbe.report.tables.measurement import (
    SHORT_DETAILS,
    SHORT_ROWS,
    detailed_interfaces,
    grains_table,
    interface_table,
    interfaces_table,
)
from interface_gfbe.report.tables.table import Table
from interface_gfbe.results.measurement import Measurement

# The most rows of a table that folds out, and the most interfaces that get a table of their own.
MAX_ROWS = 2000
MAX_DETAILS = 40
# The most interfaces that get a plan. Each takes a good part of a second to draw.
MAX_PLANS = 6

_SCENE_HINT = (
    "Drag to turn, and scroll to zoom. Point at an interface or a line for its number, and click an entry of the "
    "legend to hide it. Arrowheads give the lines' sense."
)


def measurement_html(measurement: Measurement) -> str:
    """Return the page with the sentences, the view in 3D, the pictures and the tables of a measurement."""
    frame = measurement.frames[0]
    where = f" in frame {measurement.frame_numbers[0]}" if len(measurement.frames) > 1 else ""
    sections = {"Summary": tables_html(*(Table(remark=text) for text in measurement_headline(measurement)))}
    scripts = ""
    if measurement.motion:
        sections["Motion"] = _motion_section(measurement)
    if frame.interfaces:
        scripts = scene_scripts(measured_scene(frame, layouts_of(measurement)))
        overview = figure_html(plot(measurement, "overview"), "overview", f"The interfaces{where}, in their box.")
        is_many = len(frame.interfaces) > SHORT_DETAILS
        # The charts of the overview are worth keeping beside the scene if there are many interfaces.
        sections["3D view"] = turning_view("" if is_many else overview, _SCENE_HINT) + (overview if is_many else "")
        sections["Interfaces"] = _interfaces_section(measurement, where)
    sections["Grains"] = _folded_if_long(grains_table(frame, MAX_ROWS, where), counted(len(frame.grains), "grain"))
    title = f"{measurement.source or 'Atoms'}: interfaces and lines"
    return page_html(title, sections, warnings=measurement.warnings, version=__version__, scripts=scripts)


def _folded_if_long(table: Table, summary: str) -> str:
    is_long = len(table.rows) > 2 * SHORT_ROWS
    return folded(summary, tables_html(table)) if is_long else tables_html(table)


def _motion_section(measurement: Measurement) -> str:
    picture = figure_html(plot(measurement, "motion"), "motion", "How the interfaces and their lines move.")
    short = motion_tables(measurement, SHORT_ROWS, SHORT_DETAILS)
    full = motion_tables(measurement, MAX_ROWS, SHORT_DETAILS)
    return picture + tables_html(*short) + ("" if full == short else folded("Longer tables", tables_html(*full)))


def _interfaces_section(measurement: Measurement, where: str) -> str:
    """Return the table of all interfaces, and then the plan and the lines of each that has some."""
    frame = measurement.frames[0]
    parts = []
    if len(frame.interfaces) > 1:
        summary = counted(len(frame.interfaces), "interface")
        parts.append(_folded_if_long(interfaces_table(frame, MAX_ROWS, where), summary))
    with_plans = detailed_interfaces(frame, MAX_PLANS)
    for index in with_plans:
        if frame.interfaces[index].lines:
            plan = plot(measurement, "interface", number=index)
            parts.append(figure_html(plan, f"interface-{index}", f"Interface {index}{where}, seen from plus."))
        summary = f"Interface {index}: {counted(len(frame.interfaces[index].lines), 'line')}"
        parts.append(_folded_if_long(interface_table(frame, index, MAX_ROWS, where), summary))

    with_lines = [index for index, interface in enumerate(frame.interfaces) if interface.lines]
    untold = [index for index, interface in enumerate(frame.interfaces) if not interface.lines]
    others = [index for index in with_lines + untold if index not in with_plans][:MAX_DETAILS]
    if others:
        tables = [interface_table(frame, index, MAX_ROWS, where) for index in others]
        parts.append(folded(f"Details of {counted(len(others), 'more interface')}", tables_html(*tables)))
    return "".join(parts)
