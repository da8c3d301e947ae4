"""The report: one HTML file that works offline."""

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
from interface_gfbe.report.tables.summary import modes_table, reference_table, runners_up_table, summary
from interface_gfbe.report.tables.table import Table, Tables, printable
from interface_gfbe.results.result import Result
from interface_gfbe.results.screening import Screening

MAX_MODES_SHOWN = 200
PIXELS_PER_INCH = 128
# The page may load nothing from anywhere. plotly compiles its WebGL code, for which it needs eval.
_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'"
_CAPTIONS = {
    "network": "The network in plan view, seen from plus.",
    "split": "The same network with its lines split into partials. Faulted terraces are shaded.",
    "section": "A cross-section with its steps.",
    "relief": "The stepped interface. With WebGL and scripts, this view can be turned.",
    "stress": "The elastic stress of the lines.",
    "solutions": "The interface normals that solve the equation, on a stereographic projection.",
    "dichromatic": "The dichromatic pattern, with the coincidence (CSL) and DSC lattices.",
    "modes": "The admissible modes, as Burgers vector against step.",
}


def _text(text: str) -> str:
    return html.escape(printable(text))


def _asset(name: str) -> str:
    return (files("interface_gfbe.report") / name).read_text("utf-8")


def _tables(*tables: Table) -> str:
    return f'<div class="tables">{Tables(tables).as_html()}</div>'


def _figure(result: Result, kind: str) -> str:
    """As an SVG image, in which no script can run. A picture that is refused leaves its reason."""
    from interface_gfbe.report.figures.style import rendered

    try:
        figure = plot(result, kind)
    except InputError as error:
        return f'<p class="hint">No {kind} picture: {_text(str(error))}</p>'
    source = "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg", PIXELS_PER_INCH)).decode()
    width, caption = round(figure.get_figwidth() * PIXELS_PER_INCH), _CAPTIONS[kind]
    image = f'<img width="{width}" alt="{caption}" src="{source}">'
    return f'<figure id="{kind}-picture">{image}<figcaption>{caption}</figcaption></figure>'


def _in_three_dimensions(result: Result) -> tuple[str, str]:
    """The section, and the scripts that bring it to life."""
    from plotly.offline import get_plotlyjs

    still = f'<div id="still">{_figure(result, "relief")}</div>'
    try:
        # Without "<", no text can end the script element.
        data = json.dumps(scene(View(result)), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    except InputError:
        return still, ""
    hint = '<p class="hint">Drag to turn, and scroll to zoom. Click an array in the legend to hide it.</p>'
    scripts = (
        f'<script type="application/json" id="scene-data">{data}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n<script>{_asset('page.js')}</script>"
    )
    return f'<div id="turning" hidden><div id="scene"></div>{hint}</div>{still}', scripts


def _inputs(result: Result) -> str:
    job, rows = result.job, []
    for side in SIDES:
        crystal = getattr(job, side)
        group = f"{crystal.symbol} ({crystal.space_group})"
        rows.append([side, crystal.name, crystal.formula, group, *(f"{value:.7g}" for value in crystal.parameters)])
    header = ["", "structure", "formula", "space group", "a/A", "b/A", "c/A", "alpha", "beta", "gamma"]
    crystals = Table("Crystals", header=header, rows=rows, remark="Indices refer to these cells.")
    return f"{_tables(crystals)}<h3>Job</h3><pre>{_text(job.to_toml())}</pre>"


def _results(result: Result) -> str:
    """The tables of ``gfbe solve --compare``. The first, of the reference state, has its own section."""
    tables = _tables(*summary(result, compare=True, warnings=False, technical=True).tables[1:])
    if result.networks:
        tables = _tables(Table(remark=headline(result))) + tables
    if (everything := runners_up_table(result, None)).rows != runners_up_table(result).rows:
        tables = tables.replace("are shown by --all", "are below")
        tables += f"<details><summary>All {len(result.networks)} networks</summary>{_tables(everything)}</details>"
    # A page has no flags.
    return re.sub(r"--(all shows|json has)", "result.json has", tables)


def _modes(result: Result) -> str:
    table = modes_table(result, MAX_MODES_SHOWN)
    remark = f"The first {len(table.rows)} are shown; result.json has all." * bool(table.remark)
    rows = _tables(Table(header=table.header, rows=table.rows, remark=remark))
    return f"{_figure(result, 'modes')}<details><summary>{_text(table.title)}</summary>{rows}</details>"


def report_html(result: Result) -> str:
    """The page, with the inputs, warnings, tables and pictures of a result."""
    if not isinstance(result, Result):
        raise InputError("A report is made of what solve returned. Solve the job first.")
    kinds, sections, scripts = kinds_of(result), {}, ""
    if result.networks:
        sections["Network"] = _figure(result, "network") + _results(result) + _figure(result, "section")
        if "split" in kinds:
            sections["Partials"] = _figure(result, "split")
        sections["3D view"], scripts = _in_three_dimensions(result)
        if "stress" in kinds:
            sections["Stress"] = _figure(result, "stress")
        elif result.best.Q > 0:
            advice = "A stress map needs the elastic constants of both crystals: give minus.elastic and plus.elastic."
            sections["Stress"] = f'<p class="hint">{advice}</p>'
    if "solutions" in kinds:
        sections["Solution set"] = _figure(result, "solutions")
    state = _tables(reference_table(result.reference, lattices=True))
    sections |= {"Reference state": state + _figure(result, "dichromatic"), "Modes": _modes(result)}
    sections["Inputs"] = _inputs(result)

    title = _text(f"{result.job.minus.name} / {result.job.plus.name}: disconnection network")
    notes = [f'<p class="failure"><b>No solution.</b> {_text(result.reason)}</p>'] if result.reason else []
    notes += [f'<p class="warning"><b>Warning.</b> {_text(warning)}</p>' for warning in result.warnings]
    anchors = {name: name.casefold().replace(" ", "-") for name in sections}
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">',
        f"<title>{title}</title>\n<style>\n{_asset('page.css')}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        "<nav>" + " ".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items()) + "</nav>",
        *notes,
        *(f'<h2 id="{anchors[name]}">{name}</h2>\n{content}' for name, content in sections.items()),
        f"<footer>interface_gfbe {_text(result.version)}. Lengths are in angstrom (A) and angles in degrees.</footer>",
        scripts,
        "</body>\n</html>\n",
    ]
    # A file name that is not valid Unicode would otherwise make the page impossible to save.
    return "\n".join(parts).encode("utf-8", "replace").decode("utf-8")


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
