"""The parts that the offline pages of a result and of a measurement share."""

import base64
import html
import json
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from interface_gfbe.report.tables.table import Table, Tables, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The size on the page of one inch of a figure, in CSS pixels.
PIXELS_PER_INCH = 128

# The page may load nothing from anywhere. plotly compiles its WebGL code, for which it needs eval.
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'"
)


def escaped(text: str) -> str:
    return html.escape(printable(text))


def page_html(
    title: str,
    sections: Mapping[str, str],
    *,
    warnings: Iterable[str],
    version: str,
    scripts: str = "",
    failure: str | None = None,
) -> str:
    """Return a whole page.

    Args:
        title: Plain text.
        sections: The HTML under each heading, in order.
        warnings: Plain text, for the top of the page.
        version: Of the package that found the result.
        scripts: From ``scene_scripts``, if a section has a ``turning_view``.
        failure: Plain text that says why there is no solution, if there is none.
    """
    links = " ".join(f'<a href="#{_anchor(heading)}">{heading}</a>' for heading in sections)
    lines = [_head(escaped(title)), "<body>", f"<h1>{escaped(title)}</h1>", f"<nav>{links}</nav>"]
    if failure:
        lines.append(f'<p class="failure"><b>No solution.</b> {escaped(failure)}</p>')
    for warning in warnings:
        lines.append(f'<p class="warning"><b>Warning.</b> {escaped(warning)}</p>')
    for heading, content in sections.items():
        lines.append(f'<h2 id="{_anchor(heading)}">{heading}</h2>\n{content}')
    units = "Lengths are in angstrom (A) and angles in degrees."
    lines.append(f"<footer>interface_gfbe {escaped(version)}. {units}</footer>")
    lines += [scripts, "</body>", "</html>\n"]
    # A file name that is not valid Unicode would otherwise make the page impossible to save.
    return "\n".join(lines).encode("utf-8", "replace").decode("utf-8")


def _asset(name: str) -> str:
    """Return the text of a style sheet or a script that lies beside this module."""
    return (files("interface_gfbe.report") / name).read_text("utf-8")


def _anchor(heading: str) -> str:
    return heading.casefold().replace(" ", "-")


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


def hint(text: str) -> str:
    """Return a remark in small letters. The text is HTML."""
    return f'<p class="hint">{text}</p>'


def tables_html(*tables: Table) -> str:
    return f'<div class="tables">{Tables(tables).as_html()}</div>'


def folded(summary: str, content: str) -> str:
    """Return HTML content that folds out from under a line of plain text."""
    return f"<details><summary>{escaped(summary)}</summary>{content}</details>"


def figure_html(figure: "Figure", name: str, caption: str) -> str:
    """Return a picture as an SVG image, in which no script can run. The name and the caption are ours, not a user's."""
    from interface_gfbe.report.figures.style import rendered

    svg = rendered(figure, "svg", PIXELS_PER_INCH)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    width = round(figure.get_figwidth() * PIXELS_PER_INCH)
    image = f'<img width="{width}" alt="{caption}" src="{source}">'
    return f'<figure id="{name}-picture">{image}<figcaption>{caption}</figcaption></figure>'


def scene_scripts(scene: Mapping[str, Any]) -> str:
    """Return the data of a plotly scene, and the scripts that show it."""
    from plotly.offline import get_plotlyjs

    data = json.dumps(scene, separators=(",", ":"), allow_nan=False)
    # Without "<", no text can end the script element.
    data = data.replace("<", "\\u003c")
    return (
        f'<script type="application/json" id="scene-data">{data}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n"
        f"<script>{_asset('page.js')}</script>"
    )


def turning_view(still: str, advice: str) -> str:
    """Return the HTML of a still picture, and the hidden place where page.js puts the scene in its stead."""
    return f'<div id="turning" hidden><div id="scene"></div>{hint(advice)}</div><div id="still">{still}</div>'
