"""The report of a result: one HTML file that works offline."""

import base64
import html
import json
import re
from importlib.resources import files
from pathlib import Path

from interface_gfbe._files import write_text
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.plots import kinds_of, plot
from interface_gfbe.report.scene import scene
from interface_gfbe.report.tables.headline import headline
from interface_gfbe.report.tables.modes import modes_table
from interface_gfbe.report.tables.network import runners_up_table
from interface_gfbe.report.tables.reference import reference_table
from interface_gfbe.report.tables.summary import summary
from interface_gfbe.report.tables.table import Table, Tables, printable
from interface_gfbe.results.result import Result
from interface_gfbe.results.screening import Screening

# The most rows in the page's table of modes.
MAX_MODES_SHOWN = 200
# The size on the page of one inch of a figure, in CSS pixels.
PIXELS_PER_INCH = 128

# The page may load nothing from anywhere. plotly compiles its WebGL code, for which it needs eval.
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'"
)
_CAPTIONS = {
    "network": "The network in plan view, seen from plus.",
    "split": "The same network with its lines split into partials. Faulted terraces are shaded.",
    "section": "A cross-section with its steps.",
    "relief": "The stepped interface. With WebGL and scripts, this view can be turned.",
    "stress": "The elastic stress of the lines.",
    "film": "The strain of the film against its thickness.",
    "solutions": "The interface normals that solve the equation, on a stereographic projection.",
    "faces": "The cross-section of a precipitate. It shows the angles between the faces, and no aspect ratio.",
    "dichromatic": "The dichromatic pattern, with the coincidence (CSL) and DSC lattices.",
    "modes": "The admissible modes, as Burgers vector against step.",
}


def write_report(result: Result | Screening, path: str | Path) -> None:
    """Save one HTML file with the tables and pictures of a result. It opens offline.

    Args:
        result: What ``solve`` returned, or what ``screen`` returned for a map.
        path: The file to write.
    """
    if isinstance(result, Screening):
        from interface_gfbe.report.map_page import map_html

        write_text(Path(path), map_html(result))
    else:
        write_text(Path(path), report_html(result))


def report_html(result: Result) -> str:
    """Return the page with the inputs, warnings, tables and pictures of a result."""
    if not isinstance(result, Result):
        raise InputError("A report is made of what solve returned. Solve the job first.")
    scripts = _scene_scripts(result) if result.networks else ""
    sections = _sections(result, has_scene=bool(scripts))
    title = _escaped(f"{result.job.minus.name} / {result.job.plus.name}: disconnection network")
    links = " ".join(f'<a href="#{_anchor(heading)}">{heading}</a>' for heading in sections)

    lines = [_head(title), "<body>", f"<h1>{title}</h1>", f"<nav>{links}</nav>"]
    if result.reason:
        lines.append(f'<p class="failure"><b>No solution.</b> {_escaped(result.reason)}</p>')
    for warning in result.warnings:
        lines.append(f'<p class="warning"><b>Warning.</b> {_escaped(warning)}</p>')
    for heading, content in sections.items():
        lines.append(f'<h2 id="{_anchor(heading)}">{heading}</h2>\n{content}')
    version = _escaped(result.version)
    lines.append(f"<footer>interface_gfbe {version}. Lengths are in angstrom (A) and angles in degrees.</footer>")
    lines += [scripts, "</body>", "</html>\n"]
    # A file name that is not valid Unicode would otherwise make the page impossible to save.
    return "\n".join(lines).encode("utf-8", "replace").decode("utf-8")


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _asset(name: str) -> str:
    """Return the text of a style sheet or a script that lies beside this module."""
    return (files("interface_gfbe.report") / name).read_text("utf-8")


def _anchor(heading: str) -> str:
    return heading.casefold().replace(" ", "-")


def _hint(text: str) -> str:
    return f'<p class="hint">{text}</p>'


def _head(title: str) -> str:
    """Return the page up to the end of its head. The title is already escaped."""
    lines = [
        "<!doctype html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{title}</title>",
        f"<style>\n{_asset('page.css')}</style>",
        "</head>",
    ]
    return "\n".join(lines)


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
            sections["Stress"] = _hint(
                "A stress map needs the elastic constants of both crystals: give minus.elastic and plus.elastic."
            )
    if "faces" in kinds:
        sections["Precipitate"] = _figure(result, "faces")
    if "solutions" in kinds:
        sections["Solution set"] = _figure(result, "solutions")
    reference = _tables(reference_table(result.reference, lattices=True))
    sections["Reference state"] = reference + _figure(result, "dichromatic")
    sections["Modes"] = _modes_section(result)
    sections["Inputs"] = _inputs_section(result)
    return sections


def _tables(*tables: Table) -> str:
    return f'<div class="tables">{Tables(tables).as_html()}</div>'


def _figure(result: Result, kind: str) -> str:
    """Return a picture as an SVG image, in which no script can run; or the reason why it cannot be drawn."""
    from interface_gfbe.report.figures.style import rendered

    try:
        figure = plot(result, kind)
    except InputError as error:
        return _hint(f"No {kind} picture: {_escaped(str(error))}")
    svg = rendered(figure, "svg", PIXELS_PER_INCH)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    width = round(figure.get_figwidth() * PIXELS_PER_INCH)
    caption = _CAPTIONS[kind]
    image = f'<img width="{width}" alt="{caption}" src="{source}">'
    return f'<figure id="{kind}-picture">{image}<figcaption>{caption}</figcaption></figure>'


def _scene_scripts(result: Result) -> str:
    """Return the data and the scripts of the view that can be turned, or nothing if it cannot be drawn."""
    from plotly.offline import get_plotlyjs

    try:
        data = json.dumps(scene(View(result)), separators=(",", ":"), allow_nan=False)
    except InputError:
        return ""
    # Without "<", no text can end the script element.
    data = data.replace("<", "\\u003c")
    return (
        f'<script type="application/json" id="scene-data">{data}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n"
        f"<script>{_asset('page.js')}</script>"
    )


def _three_dimensional_view(result: Result, *, has_scene: bool) -> str:
    """Return the still picture of the relief, and the hidden place where page.js puts the scene in its stead."""
    still = f'<div id="still">{_figure(result, "relief")}</div>'
    if not has_scene:
        return still
    hint = _hint("Drag to turn, and scroll to zoom. Click an array in the legend to hide it.")
    return f'<div id="turning" hidden><div id="scene"></div>{hint}</div>{still}'


def _solution_tables(result: Result) -> str:
    """Return the tables of ``gfbe solve --compare``, and every runner-up in a part that folds out."""
    # The first table has the names of the crystals, which are the page's title.
    _, *tables = summary(result, compare=True, warnings=False, technical=True).tables
    content = _tables(Table(remark=headline(result))) + _tables(*tables)
    all_runners_up = runners_up_table(result, limit=None)
    if all_runners_up.rows != runners_up_table(result).rows:
        content = content.replace("are shown by --all", "are below")
        content += f"<details><summary>All {len(result.networks)} networks</summary>{_tables(all_runners_up)}</details>"
    # A page has no flags, so its remarks point to the saved result.
    return re.sub(r"--(all shows|json has)", "result.json has", content)


def _modes_section(result: Result) -> str:
    """Return the picture of the modes, and their table in a part that folds out."""
    table = modes_table(result, limit=MAX_MODES_SHOWN)
    is_cut = len(table.rows) < len(result.modes)
    remark = f"The first {len(table.rows)} are shown; result.json has all." if is_cut else ""
    rows = _tables(Table(header=table.header, rows=table.rows, remark=remark))
    return f"{_figure(result, 'modes')}<details><summary>{_escaped(table.title)}</summary>{rows}</details>"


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
    return f"{_tables(crystals)}<h3>Job</h3><pre>{_escaped(job.to_toml())}</pre>"
