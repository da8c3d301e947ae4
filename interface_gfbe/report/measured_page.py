"""The report of a measurement: one HTML file that works offline."""

from dataclasses import replace

from interface_gfbe._version import __version__
from interface_gfbe.report.figures.measurement import layouts_of
from interface_gfbe.report.measured_scene import measured_scene
from interface_gfbe.report.page_parts import figure_html, folded, page_html, scene_scripts, tables_html, turning_view
from interface_gfbe.report.plots import plot
from interface_gfbe.report.tables.measured_motion import motion_tables
from interface_gfbe.report.tables.measured_sentences import counted, frame_words, measurement_headline, telling_frame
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
    where = frame_words(measurement)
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
    sections["Grains"] = _folded_if_long(
        replace(grains_table(frame, MAX_ROWS), title=where.strip().capitalize()), "grains"
    )
    title = f"Interfaces and lines in {measurement.source or 'the atoms'}"
    return page_html(title, sections, warnings=measurement.warnings, version=__version__, scripts=scripts)


def _folded_if_long(table: Table, plural: str) -> str:
    """Return a table, or if it is long, its first rows and then a part that folds out with the rest."""
    if len(table.rows) <= 2 * SHORT_ROWS:
        return tables_html(table)
    first = replace(table, rows=table.rows[:SHORT_ROWS], remark="")
    rest = Table(header=table.header, rows=table.rows[SHORT_ROWS:], remark=table.remark)
    return tables_html(first) + folded(f"{len(rest.rows)} more {plural}", tables_html(rest))


def _motion_section(measurement: Measurement) -> str:
    picture = figure_html(plot(measurement, "motion"), "motion", "How the interfaces and their lines move.")
    short = motion_tables(measurement, SHORT_ROWS, SHORT_DETAILS)
    full = motion_tables(measurement, MAX_ROWS, SHORT_DETAILS)
    return picture + tables_html(*short) + ("" if full == short else folded("Longer tables", tables_html(*full)))


def _interface_html(measurement: Measurement, place: int, index: int) -> str:
    """Return the table of an interface of the frame at this place, under its plan if it has lines."""
    frame = measurement.frames[place]
    where = frame_words(measurement, place)
    table = _folded_if_long(interface_table(frame, index, MAX_ROWS, where), "lines")
    if not frame.interfaces[index].lines:
        return table
    plan = plot(measurement, "interface", number=index, frame=place)
    return figure_html(plan, f"interface-{place}-{index}", f"Interface {index}{where}, seen from plus.") + table


def _interfaces_section(measurement: Measurement, where: str) -> str:
    """Return the table of all interfaces, and then the plan and the lines of each that has some."""
    frame = measurement.frames[0]
    parts = []
    if len(frame.interfaces) > 1:
        parts.append(_folded_if_long(interfaces_table(frame, MAX_ROWS, where), "interfaces"))
    with_plans = detailed_interfaces(frame, MAX_PLANS)
    for index in with_plans:
        parts.append(_interface_html(measurement, 0, index))

    with_lines = [index for index, interface in enumerate(frame.interfaces) if interface.lines]
    untold = [index for index, interface in enumerate(frame.interfaces) if not interface.lines]
    others = [index for index in with_lines + untold if index not in with_plans][:MAX_DETAILS]
    if others:
        tables = [interface_table(frame, index, MAX_ROWS, where) for index in others]
        parts.append(folded(f"Details of {counted(len(others), 'interface')}", tables_html(*tables)))
    later = telling_frame(measurement)
    if later:
        shown = detailed_interfaces(measurement.frames[later], SHORT_DETAILS)
        parts += [_interface_html(measurement, later, index) for index in shown]
    return "".join(parts)
