"""The report of a screened map: one HTML file that works offline."""

import base64
import html
import io
import json
from importlib.resources import files
from typing import Any

import numpy as np

from interface_gfbe._version import __version__
from interface_gfbe.errors import InputError
from interface_gfbe.job.text import to_toml
from interface_gfbe.measured.chance import DOUBTFUL_CHANCE
from interface_gfbe.measured.maps.boundaries import Picture
from interface_gfbe.measured.maps.grains import EMPTY
from interface_gfbe.report.figures.palette import COLOURS, DASHES
from interface_gfbe.report.map_totals import Group, Row, doubtful, groups_of, rows_of, total_length
from interface_gfbe.report.tables.table import printable
from interface_gfbe.results.screening import ScreenedMap, Screening

MAX_ROWS = 200_000
# The most pixels along the picture of the grains. Its drawing is this many units wide or high.
MAX_PIXELS, DRAWING_SIZE = 2000, 1000

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_TERRACE_COLOURS = ("#d81b1b", "#0057d9", "#00963c", "#f08c00", "#a01fd0", "#00a9c0", "#e6399b")
_OTHER_TERRACES, _NOT_SOLVED = "#7a5c1e", "#4a4f55"
_LEFT_OUT_PHASE = (226, 214, 190)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _colour(number: int, group: Group) -> str:
    return (*_TERRACE_COLOURS, _OTHER_TERRACES)[min(number, len(_TERRACE_COLOURS))] if group.solved else _NOT_SOLVED


def _grains(picture: Picture) -> str:
    """As a PNG: each grain in a pale grey of its own, and white where there is none."""
    from matplotlib.image import imsave

    stride = -(-max(picture.labels.shape) // MAX_PIXELS)
    labels = picture.labels[::stride, ::stride]
    # Steps of the golden ratio keep grains with near numbers apart.
    shades = np.where(labels == EMPTY, 255, 196 + 48 * (labels * 0.6180339887 % 1)).astype(np.uint8)
    stream, pixels = io.BytesIO(), np.where((labels < EMPTY)[..., None], _LEFT_OUT_PHASE, shades[..., None])
    imsave(stream, pixels.astype(np.uint8), format="png")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def _drawing(read: ScreenedMap, rows: list[Row], groups: list[Group]) -> tuple[str, float]:
    """The SVG, with y downward as the vendors show it; and the map's length for each of its units."""
    ends = np.array([[row[name] for name in ("x1", "y1", "x2", "y2")] for row in rows], dtype=float).reshape(-1, 2)
    low, high = (ends.min(axis=0), ends.max(axis=0)) if read.picture is None else read.picture.corners
    scale = float((high - low).max()) / DRAWING_SIZE
    (width, height), places = (high - low) / scale, ((ends - low) / scale).reshape(-1, 4).tolist()
    box = f"-10 -10 {width + 20:.1f} {height + 20:.1f}"
    parts = [f'<svg id="map" viewBox="{box}" role="img" aria-label="The boundaries, coloured by terrace">']
    if read.picture is not None:
        size = f'width="{width:.2f}" height="{height:.2f}" preserveAspectRatio="none"'
        parts.append(f'<image {size} href="{_grains(read.picture)}"/>')
    # The commonest terrace is drawn last, and so on top.
    for number, group in reversed(list(enumerate(groups))):
        parts.append(f'<g data-group="{number}" class="{"solved" * group.solved}" stroke="{_colour(number, group)}">')
        for row in group.rows:
            place = 'x1="{:.2f}" y1="{:.2f}" x2="{:.2f}" y2="{:.2f}"'.format(*places[int(row["row"]) - 1])
            parts.append(f'<line data-row="{row["row"]:.0f}" {place}' + ' class="doubtful"' * doubtful(row) + "/>")
        parts.append("</g>")
    return "\n".join([*parts, '<line id="mark"/><line id="chosen"/></svg>']), scale


def _totals(groups: list[Group], unit: str) -> str:
    whole = sum(group.length for group in groups)
    digits = max(0, 3 - int(np.floor(np.log10(whole))))
    heads = ["boundaries", "stretches", f"length/{unit}", "share/%", "no array/%", "dashed/%"]
    lines = ["<table id='totals'><thead><tr><th>terrace</th>", *(f"<th>{_text(head)}</th>" for head in heads)]
    lines.append("</tr></thead><tbody>")
    for number, group in enumerate(groups):
        parts = [row for row in group.rows if row.get("arrays") == 0], list(filter(doubtful, group.rows))
        cells = [group.boundaries, len(group.rows), f"{group.length:.{digits}f}", f"{100 * group.length / whole:.1f}"]
        cells += [f"{100 * total_length(part) / group.length:.0f}" * group.solved for part in parts]
        swatch = f'<i style="background:{_colour(number, group)}"></i>'
        name = f'<button aria-pressed="false">{swatch}{_text(group.name)}</button>'
        lines.append(f'<tr data-group="{number}"><td>{name}</td>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>')
    every = Group("all", False, [row for group in groups for row in group.rows])
    cells = [every.name, every.boundaries, len(every.rows), f"{whole:.{digits}f}", "100.0", "", ""]
    return "\n".join([*lines, f"</tbody><tfoot><tr>{''.join(f'<td>{c}</td>' for c in cells)}</tr></tfoot></table>"])


def _data(read: ScreenedMap, rows: list[Row], scale: float) -> str:
    """For the script. Each job ends in ``[measured]``, to which a row adds its own keys."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    shared = {name: table for name, table in read.keys.items() if name != "measured"}
    jobs: dict[str, Any] = {}
    for minus, plus in {(str(row["phase_minus"]), str(row["phase_plus"])): None for row in rows}:
        keys = {"minus": read.phases[minus], "plus": read.phases[plus], **shared, "measured": read.keys["measured"]}
        jobs[json.dumps([minus, plus], separators=(",", ":"), ensure_ascii=False)] = to_toml(keys)
    data = {
        "columns": columns,
        "rows": [[part for i, name in enumerate(columns) if name in row for part in (i, row[name])] for row in rows],
        "jobs": jobs,
        "unit": read.unit,
        "scale": scale,
        "colours": COLOURS,
        "dashes": DASHES,
    }
    # Without "<", no text can end the script element.
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def map_html(done: Screening) -> str:
    """The page: the boundaries on the map, the network of each, and the totals by length."""
    if (read := done.map) is None:
        raise InputError("A table has no positions to draw. A report of a screen needs an orientation map.")
    if done.rows > MAX_ROWS:
        raise InputError(f"A report holds up to {MAX_ROWS:,} stretches. Raise measured.min_length, or cut the map.")
    rows = rows_of(done)
    groups = groups_of(rows, read.crystals)
    drawing, scale = _drawing(read, rows, groups)
    style, script = (
        "\n".join((files("interface_gfbe.report") / name).read_text("utf-8") for name in names)
        for names in (("page.css", "map_page.css"), ("map_page.js",))
    )
    title = _text(f"{read.name}: boundaries and their networks")
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">',
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f"<p>{read.boundaries:,} boundaries in {done.rows:,} straight stretches, of which {done.solved:,} are solved. ",
        '<a href="#reading">How the map was read</a></p>\n<div class="sides"><div>',
        f'<figure>{drawing}<div id="tools" hidden><span id="bar"></span><button id="whole">Whole map</button></div>',
        "<figcaption>Click a boundary for its network. Drag to move, and scroll to zoom. x runs to the right, and "
        f"y down. A boundary is dashed if {DOUBTFUL_CHANCE:.0%} or more of random ones match as well.</figcaption>",
        "</figure>",
        f'<h2>Totals by length</h2>\n<div class="tables">{_totals(groups, read.unit)}</div>',
        '<p class="hint">Click a terrace to see it alone. The last two columns are shares of its own length.</p>',
        '</div><aside><div id="steps" hidden><button id="previous">Previous</button> <label>Row ',
        f'<input id="number" type="number" min="1" max="{done.rows}"></label> <button id="next">Next</button></div>',
        '<div id="boundary" aria-live="polite"><p class="hint">The networks need scripts. ',
        f"They are also in {_text(done.output.name)}.</p></div></aside></div>",
        '<h2 id="reading">How the map was read</h2>\n<ul>',
        *(f"<li>{_text(warning)}</li>" for warning in done.warnings),
        f"</ul>\n<footer>interface_gfbe {_text(__version__)}. The rows are in {_text(done.output.name)}. Spacings and "
        "steps are in angstrom (A), and angles in degrees.</footer>",
        f'<script type="application/json" id="map-data">{_data(read, rows, scale)}</script>',
        f"<script>{script}</script>\n</body>\n</html>\n",
    ]
    # A file name that is not valid Unicode would otherwise make the page impossible to save.
    return "\n".join(parts).encode("utf-8", "replace").decode("utf-8")
