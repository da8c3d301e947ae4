"""The report of a screened map: one HTML file that works offline. map_page.js makes it answer to clicks."""

import base64
import html
import io
import json
import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._version import __version__
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.text import to_toml
from interface_gfbe.measured.chance import DOUBTFUL_CHANCE
from interface_gfbe.measured.maps.extraction import GrainPicture
from interface_gfbe.measured.maps.grains import CLOSED, EMPTY
from interface_gfbe.report.figures.palette import COLOURS, DASHES
from interface_gfbe.report.map_colours import colour_key, grain_colours
from interface_gfbe.report.map_totals import (
    StretchRow,
    TerraceGroup,
    group_by_name,
    group_by_terrace,
    group_general_by_axis,
    is_doubtful,
    read_rows,
    total_length,
)
from interface_gfbe.report.tables.table import printable
from interface_gfbe.results.screening import ScreenedMap, Screening

# The most stretches in a report, which bounds the size of the page.
MAX_STRETCHES = 200_000
# The most pixels along either side of the picture of the grains.
MAX_PIXELS = 2000
# The longer side of the drawing, in the units of its SVG.
DRAWING_SIZE = 1000
# The blank border around it, in the same units.
DRAWING_MARGIN = 10
# The most axes of general boundaries that get a line of their table.
SHOWN_AXES = 10

# The ways to colour the grains, with the axis of the sample for each IPF colouring. The first is shown at the start.
_COLOURINGS = {"IPF Z": 2, "IPF X": 0, "IPF Y": 1, "grey": None}
_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
# For the longest families of terraces, in order.
_TERRACE_COLOURS = ("#d81b1b", "#0057d9", "#00963c", "#f08c00", "#a01fd0", "#00a9c0", "#e6399b")
_OTHER_TERRACES_COLOUR = "#7a5c1e"
_UNSOLVED_COLOUR = "#4a4f55"
_LEFT_OUT_PHASE_RGB = (226, 214, 190)
# Grey levels out of 255: of a place without a grain, of the darkest grain, and the range of the grains above that.
_WHITE = 255
_DARKEST_GREY = 196
_GREY_RANGE = 48
# Steps of the golden ratio through that range keep grains with near numbers apart.
_GOLDEN_RATIO_STEP = 0.6180339887


def map_html(screening: Screening) -> str:
    """Return the page: the boundaries on the map, the network of each, and the totals by length."""
    screened_map = screening.map
    if screened_map is None:
        raise InputError("A table has no positions to draw. A report of a screen needs an orientation map.")
    if screening.rows > MAX_STRETCHES:
        raise InputError(
            f"A report holds up to {MAX_STRETCHES:,} stretches. Raise measured.min_length, or cut the map."
        )
    rows = read_rows(screening)
    groups = group_by_terrace(rows, screened_map.crystals)
    drawing, scale = _drawing(screened_map, rows, groups)
    title = _escaped(f"{screened_map.name}: boundaries and their networks")
    output_name = _escaped(screening.output.name)
    lines = [
        *_head(title),
        f"<body>\n<h1>{title}</h1>",
        f"<p>{screened_map.boundaries:,} boundaries in {screening.rows:,} straight stretches, of which "
        f"{screening.solved:,} are solved. ",
        '<a href="#reading">How the map was read</a></p>',
        '<div class="sides"><div>',
        *_map_figure(drawing, screened_map),
        "<h2>Totals by length</h2>",
        f'<div class="tables">{_totals_table(groups, screened_map.unit)}</div>',
        '<p class="hint">Click a terrace to see it alone. The last two columns are shares of its own length.</p>',
        *_name_and_axis_tables(rows, screened_map.unit),
        f"</div>{_side_panel(screening.rows, output_name)}</div>",
        '<h2 id="reading">How the map was read</h2>',
        "<ul>",
        *(f"<li>{_escaped(warning)}</li>" for warning in screening.warnings),
        "</ul>",
        f"<footer>interface_gfbe {_escaped(__version__)}. The rows are in {output_name}. Spacings and steps are in "
        "angstrom (A), and angles in degrees.</footer>",
        f'<script type="application/json" id="map-data">{_script_data(screened_map, rows, scale)}</script>',
        f"<script>{_resource('map_page.js')}</script>",
        "</body>\n</html>\n",
    ]
    # A file name that is not valid Unicode would otherwise make the page impossible to save.
    return "\n".join(lines).encode("utf-8", "replace").decode("utf-8")


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _resource(name: str) -> str:
    """Return the text of a file that lies beside this module."""
    return (files("interface_gfbe.report") / name).read_text("utf-8")


def _head(title: str) -> list[str]:
    """Return the page's lines up to its body."""
    return [
        "<!doctype html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{title}</title>",
        "<style>",
        _resource("page.css"),
        f"{_resource('map_page.css')}</style>",
        "</head>",
    ]


def _map_figure(drawing: str, screened_map: ScreenedMap) -> list[str]:
    """Return the lines of the figure around the drawing. Its tools stay hidden until the script runs."""
    choice = ""
    keys = ""
    if screened_map.picture is not None:
        options = "".join(f"<option>{name}</option>" for name in _COLOURINGS)
        choice = f'<label>Grains <select id="colouring">{options}</select></label>'
        keys = f'<div id="keys">{"".join(_key(name, crystal) for name, crystal in screened_map.crystals.items())}</div>'
    return [
        f'<figure>{drawing}<div id="tools" hidden><span id="bar"></span>{choice}',
        f'<button id="whole">Whole map</button></div>{keys}',
        "<figcaption>Click a boundary for its network. Drag to move, and scroll to zoom. x runs to the right, and "
        f"y down. A boundary is dashed if {DOUBTFUL_CHANCE:.0%} or more of random ones match as well.</figcaption>",
        "</figure>",
    ]


def _key(phase: str, crystal: Crystal) -> str:
    """Return the key to a phase's IPF colours, as SVG."""
    key = colour_key(crystal)
    height, width = key.pixels.shape[:2]
    red, green, blue = map(_escaped, key.labels)
    return (
        f'<div><svg viewBox="-30 -18 {width + 60} {height + 36}" width="{width + 60}" role="img" aria-label="IPF key">'
        f'<image width="{width}" height="{height}" href="{_png_url(key.pixels)}"/>'
        f'<text y="{height + 14}">{red}</text><text x="{width}" y="{height + 14}">{green}</text>'
        f'<text x="{key.blue_x * width:.0f}" y="-5">{blue}</text></svg>{_escaped(phase)}</div>'
    )


def _name_and_axis_tables(rows: list[StretchRow], unit: str) -> list[str]:
    """Return the totals of the named boundaries, and those of the commonest axes of the general ones."""
    whole_length = total_length(rows)
    decimals = _length_decimals(whole_length)
    sections = (
        ("names", "Names", "name", group_by_name(rows)),
        ("axes", "The commonest axes of general boundaries", "axis", group_general_by_axis(rows)[:SHOWN_AXES]),
    )
    lines = []
    for table_id, title, first_heading, groups in sections:
        if not groups:
            continue
        headings = [first_heading, "boundaries", "disorientation/deg", f"length/{unit}", "share/%"]
        heading_cells = "".join(f"<th>{_escaped(heading)}</th>" for heading in headings)
        lines.append(f'<h2>{title}</h2><div class="tables"><table id="{table_id}" class="sums">')
        lines.append(f"<thead><tr>{heading_cells}</tr></thead><tbody>")
        for group in groups:
            angles = [float(row["disorientation"]) for row in group.rows]
            angle_range = " to ".join(dict.fromkeys(f"{angle:.1f}" for angle in (min(angles), max(angles))))
            share = f"{100 * group.length / whole_length:.1f}"
            cells = [_escaped(group.name), group.boundary_count, angle_range, f"{group.length:.{decimals}f}", share]
            lines.append(f"<tr>{_table_cells(cells)}</tr>")
        lines.append("</tbody></table></div>")
    return lines


def _side_panel(row_count: int, output_name: str) -> str:
    """Return the panel in which the script shows the chosen stretch."""
    lines = [
        '<aside><div id="steps" hidden><button id="previous">Previous</button> <label>Row ',
        f'<input id="number" type="number" min="1" max="{row_count}"></label> <button id="next">Next</button></div>',
        '<div id="boundary" aria-live="polite"><p class="hint">The networks need scripts. ',
        f"They are also in {output_name}.</p></div></aside>",
    ]
    return "\n".join(lines)


def _group_colour(rank: int, group: TerraceGroup) -> str:
    """Return the colour of the group that has this position in the totals."""
    if not group.solved:
        return _UNSOLVED_COLOUR
    if rank < len(_TERRACE_COLOURS):
        return _TERRACE_COLOURS[rank]
    return _OTHER_TERRACES_COLOUR


def _grains_png(picture: GrainPicture, crystals: list[Crystal], sample_axis: int | None) -> str:
    """Return the grains as a PNG: in their IPF colours along an axis, or else each in a pale grey of its own."""
    stride = math.ceil(max(picture.labels.shape) / MAX_PIXELS)
    labels = picture.labels[::stride, ::stride]
    if sample_axis is None:
        greys = _DARKEST_GREY + _GREY_RANGE * (np.arange(len(picture.phases)) * _GOLDEN_RATIO_STEP % 1)
        colours = greys.astype(np.uint8)[:, None].repeat(3, axis=1)
    else:
        colours = grain_colours(picture, crystals, sample_axis)
    pixels = colours[np.maximum(labels, 0)]
    pixels[labels == EMPTY] = _WHITE
    pixels[labels == CLOSED] = _LEFT_OUT_PHASE_RGB
    return _png_url(pixels)


def _png_url(pixels: Array) -> str:
    """Return an image of bytes (rows, columns, 3 or 4) as a data URL."""
    from matplotlib.image import imsave

    stream = io.BytesIO()
    imsave(stream, pixels, format="png")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def _drawing(screened_map: ScreenedMap, rows: list[StretchRow], groups: list[TerraceGroup]) -> tuple[str, float]:
    """Return the map as SVG, with y downward as the vendors show it, and the map's length for each unit of the SVG."""
    picture = screened_map.picture
    ends = np.array([[row["x1"], row["y1"], row["x2"], row["y2"]] for row in rows], dtype=float).reshape(-1, 2)
    if picture is None:
        low = ends.min(axis=0)
        high = ends.max(axis=0)
    else:
        low, high = picture.corners
    scale = float((high - low).max()) / DRAWING_SIZE
    width, height = (high - low) / scale
    drawn_ends = ((ends - low) / scale).reshape(-1, 4).tolist()

    margin = DRAWING_MARGIN
    view_box = f"{-margin} {-margin} {width + 2 * margin:.1f} {height + 2 * margin:.1f}"
    lines = [f'<svg id="map" viewBox="{view_box}" role="img" aria-label="The boundaries, coloured by terrace">']
    if picture is not None:
        size = f'width="{width:.2f}" height="{height:.2f}" preserveAspectRatio="none"'
        for position, (name, sample_axis) in enumerate(_COLOURINGS.items()):
            url = _grains_png(picture, list(screened_map.crystals.values()), sample_axis)
            hidden = ' class="hidden"' if position else ""
            lines.append(f'<image {size} data-colouring="{name}"{hidden} href="{url}"/>')
    # The commonest terrace is drawn last, and so on top.
    for rank, group in reversed(list(enumerate(groups))):
        group_class = "solved" if group.solved else ""
        lines.append(f'<g data-group="{rank}" class="{group_class}" stroke="{_group_colour(rank, group)}">')
        lines += [_stretch_line(row, drawn_ends[int(row["row"]) - 1]) for row in group.rows]
        lines.append("</g>")
    # The script moves these two onto the chosen stretch.
    lines.append('<line id="mark"/><line id="chosen"/></svg>')
    return "\n".join(lines), scale


def _stretch_line(row: StretchRow, drawn_ends: Sequence[float]) -> str:
    x1, y1, x2, y2 = drawn_ends
    line_class = ' class="doubtful"' if is_doubtful(row) else ""
    return f'<line data-row="{row["row"]:.0f}" x1="{x1:.2f}" y1="{y1:.2f}" x2="{x2:.2f}" y2="{y2:.2f}"{line_class}/>'


def _totals_table(groups: list[TerraceGroup], unit: str) -> str:
    """Return the table with a line for each group and one for all."""
    whole_length = sum(group.length for group in groups)
    decimals = _length_decimals(whole_length)
    headings = ["boundaries", "stretches", f"length/{unit}", "share/%", "no array/%", "dashed/%"]
    lines = ["<table id='totals'><thead><tr><th>terrace</th>"]
    lines += [f"<th>{_escaped(heading)}</th>" for heading in headings]
    lines.append("</tr></thead><tbody>")
    for rank, group in enumerate(groups):
        swatch = f'<i style="background:{_group_colour(rank, group)}"></i>'
        cells = [
            f'<button aria-pressed="false">{swatch}{_escaped(group.name)}</button>',
            group.boundary_count,
            len(group.rows),
            f"{group.length:.{decimals}f}",
            f"{100 * group.length / whole_length:.1f}",
            _percent_of_group([row for row in group.rows if row.get("arrays") == 0], group),
            _percent_of_group([row for row in group.rows if is_doubtful(row)], group),
        ]
        lines.append(f'<tr data-group="{rank}">{_table_cells(cells)}</tr>')
    everything = TerraceGroup("all", solved=False, rows=[row for group in groups for row in group.rows])
    totals = ["all", everything.boundary_count, len(everything.rows), f"{whole_length:.{decimals}f}", "100.0", "", ""]
    lines.append(f"</tbody><tfoot><tr>{_table_cells(totals)}</tr></tfoot></table>")
    return "\n".join(lines)


def _length_decimals(whole_length: float) -> int:
    """Return the decimals with which a total has four digits."""
    return max(0, 3 - int(np.floor(np.log10(whole_length))))


def _percent_of_group(rows: list[StretchRow], group: TerraceGroup) -> str:
    """Return the rows' percentage of their group's length, or empty text for a group that is not solved."""
    return f"{100 * total_length(rows) / group.length:.0f}" if group.solved else ""


def _table_cells(cells: Sequence[object]) -> str:
    return "".join(f"<td>{cell}</td>" for cell in cells)


def _script_data(screened_map: ScreenedMap, rows: list[StretchRow], scale: float) -> str:
    """Return the JSON that the script reads.

    To keep it small, each row is a flat list in which the index of a column alternates with that column's value.
    """
    columns = list(dict.fromkeys(name for row in rows for name in row))
    packed_rows = []
    for row in rows:
        packed: list[str | float] = []
        for index, name in enumerate(columns):
            if name in row:
                packed += [index, row[name]]
        packed_rows.append(packed)
    data = {
        "columns": columns,
        "rows": packed_rows,
        "jobs": _job_templates(screened_map, rows),
        "unit": screened_map.unit,
        "scale": scale,
        "colours": COLOURS,
        "dashes": DASHES,
    }
    # Without "<", no text can end the script element.
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _job_templates(screened_map: ScreenedMap, rows: list[StretchRow]) -> dict[str, Any]:
    """Return the TOML job of each pair of phases. Each ends in ``[measured]``, where the script adds a row's keys."""
    other_sections = {name: section for name, section in screened_map.keys.items() if name != "measured"}
    phase_pairs = dict.fromkeys((str(row["phase_minus"]), str(row["phase_plus"])) for row in rows)
    jobs = {}
    for minus, plus in phase_pairs:
        keys = {
            "minus": screened_map.phases[minus],
            "plus": screened_map.phases[plus],
            **other_sections,
            "measured": screened_map.keys["measured"],
        }
        # The script finds a job by JSON.stringify([minus, plus]), so the key is spelt as that spells it.
        jobs[json.dumps([minus, plus], separators=(",", ":"), ensure_ascii=False)] = to_toml(keys)
    return jobs
