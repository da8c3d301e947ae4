"""The report of a result: one HTML file that works offline."""

import re
from pathlib import Path

from interface_gfbe._files import write_text
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.page_parts import (
    escaped,
    figure_html,
    hint,
    page_html,
    scene_scripts,
    tables_html,
    turning_view,
)
from interface_gfbe.report.plots import kinds_of, plot
from interface_gfbe.report.scene import scene
from interface_gfbe.report.tables.headline import headline
from interface_gfbe.report.tables.modes import modes_table
from interface_gfbe.report.tables.network import runners_up_table
from interface_gfbe.report.tables.reference import reference_table
from interface_gfbe.report.tables.summary import summary
from interface_gfbe.report.tables.table import Table
from interface_gfbe.results.measurement import Measurement
from interface_gfbe.results.result import Result
from interface_gfbe.results.screening import Screening

# The most rows in the page's table of modes.
MAX_MODES_SHOWN = 200

_CAPTIONS = {
    "network": "The network in plan view, seen from plus.",
    "split": "The same network with its lines split into partials. Faulted terraces are shaded.",
    "section": "A cross-section with its steps.",
    "relief": "The stepped interface. With WebGL and scripts, this view can be turned.",
    "stress": "The elastic stress of the lines.",
    "film": "The strain of the film against its thickness.",
    "solutions": "The interface normals that solve the equation, on a stereographic projection.",
    "plates": "The habit planes of the twinned plates, on a stereographic projection of the parent.",
    "faces": "The cross-section of a precipitate. It shows the angles between the faces, and no aspect ratio.",
    "dichromatic": "The dichromatic pattern, with the coincidence (CSL) and DSC lattices.",
    "modes": "The admissible modes, as Burgers vector against step.",
}


def write_report(result: Result | Screening | Measurement, path: str | Path) -> None:
    """Save one HTML file with the tables and pictures of a result. It opens offline.

    Args:
        result: What ``solve`` or ``measure`` returned, or what ``screen`` returned for a map.
        path: The file to write.
    """
    if isinstance(result, Screening):
        from interface_gfbe.report.map_page import map_html

        write_text(Path(path), map_html(result))
    elif isinstance(result, Measurement):
        from interface_gfbe.report.measured_page import measurement_html

        write_text(Path(path), measurement_html(result))
    else:
        write_text(Path(path), report_html(result))


def report_html(result: Result) -> str:
    """Return the page with the inputs, warnings, tables and pictures of a result."""
    if not isinstance(result, Result):
        raise InputError("A report is made of what solve returned. Solve the job first.")
    scripts = _scene_scripts(result) if result.networks else ""
    sections = _sections(result, has_scene=bool(scripts))
    title = f"{result.job.minus.name} / {result.job.plus.name}: disconnection network"
    return page_html(
        title, sections, warnings=result.warnings, version=result.version, scripts=scripts, failure=result.reason
    )


def _sections(result: Result, *, has_scene: bool) -> dict[str, str]:
    """Return the HTML under each heading, in the order of the page."""
    kinds = kinds_of(result)
    sections = {}
    if result.networks:
        sections["Network"] = _figure(result, "network") + _solution_tables(result) + _figure(result, "section")
        if "film" in kinds:
            sections["Film"] = _figure(result, "film")
        if "split" in kinds:
            sections["Partials"] = _figure(result, "split")
        sections["3D view"] = _three_dimensional_view(result, has_scene=has_scene)
        if "stress" in kinds:
            sections["Stress"] = _figure(result, "stress")
        elif result.best.Q > 0 and result.film is None:
            sections["Stress"] = hint(
                "A stress map needs the elastic constants of both crystals: give minus.elastic and plus.elastic."
            )
    if "plates" in kinds:
        sections["Twinned plates"] = _figure(result, "plates")
    if "faces" in kinds:
        sections["Precipitate"] = _figure(result, "faces")
    if "solutions" in kinds:
        sections["Solution set"] = _figure(result, "solutions")
    reference = tables_html(reference_table(result.reference, lattices=True))
    sections["Reference state"] = reference + _figure(result, "dichromatic")
    sections["Modes"] = _modes_section(result)
    sections["Inputs"] = _inputs_section(result)
    return sections


def _figure(result: Result, kind: str) -> str:
    """Return a picture with its caption, or the reason why it cannot be drawn."""
    try:
        figure = plot(result, kind)
    except InputError as error:
        return hint(f"No {kind} picture: {escaped(str(error))}")
    return figure_html(figure, kind, _CAPTIONS[kind])


def _scene_scripts(result: Result) -> str:
    """Return the data and the scripts of the view that can be turned, or nothing if it cannot be drawn."""
    try:
        return scene_scripts(scene(View(result)))
    except InputError:
        return ""


def _three_dimensional_view(result: Result, *, has_scene: bool) -> str:
    """Return the still picture of the relief, and a place for the scene that can be turned if there is one."""
    still = _figure(result, "relief")
    if not has_scene:
        return f'<div id="still">{still}</div>'
    return turning_view(still, "Drag to turn, and scroll to zoom. Click an array in the legend to hide it.")


def _solution_tables(result: Result) -> str:
    """Return the tables of ``gfbe solve --compare``, and every runner-up in a part that folds out."""
    # The first table has the names of the crystals, which are the page's title.
    _, *tables = summary(result, compare=True, warnings=False, technical=True).tables
    content = tables_html(Table(remark=headline(result))) + tables_html(*tables)
    all_runners_up = runners_up_table(result, limit=None)
    if all_runners_up.rows != runners_up_table(result).rows:
        content = content.replace("are shown by --all", "are below")
        content += (
            f"<details><summary>All {len(result.networks)} networks</summary>{tables_html(all_runners_up)}</details>"
        )
    # A page has no flags, so its remarks point to the saved result.
    return re.sub(r"--(all shows|json has)", "result.json has", content)


def _modes_section(result: Result) -> str:
    """Return the picture of the modes, and their table in a part that folds out."""
    table = modes_table(result, limit=MAX_MODES_SHOWN)
    is_cut = len(table.rows) < len(result.modes)
    remark = f"The first {len(table.rows)} are shown; result.json has all." if is_cut else ""
    rows = tables_html(Table(header=table.header, rows=table.rows, remark=remark))
    return f"{_figure(result, 'modes')}<details><summary>{escaped(table.title)}</summary>{rows}</details>"


def _inputs_section(result: Result) -> str:
    """Return the cells of the two crystals, and the job as TOML."""
    job = result.job
    rows = []
    for side, crystal in zip(SIDES, (job.minus, job.plus), strict=True):
        space_group = f"{crystal.symbol} ({crystal.space_group})"
        parameters = [f"{value:.7g}" for value in crystal.parameters]
        rows.append([side, crystal.name, crystal.formula, space_group, *parameters])
    header = ["", "structure", "formula", "space group", "a/A", "b/A", "c/A", "alpha", "beta", "gamma"]
    crystals = Table("Crystals", header=header, rows=rows, remark="Indices refer to these cells.")
    return f"{tables_html(crystals)}<h3>Job</h3><pre>{escaped(job.to_toml())}</pre>"
