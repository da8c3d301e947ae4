"""Tables and paragraphs that print as plain text or as HTML. Every cell is text, and stays text."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

TEXT_WIDTH = 100
# No column is folded to fewer characters than this.
NARROWEST = 12


def printable(text: str) -> str:
    """Without the control characters by which a file's text could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def number(value: float | None, digits: int = 3) -> str:
    """With this many decimals; a dash for None."""
    if value is None:
        return "-"
    return f"{round(value, digits) + 0.0:.{digits}f}" if abs(value) < 1e7 else f"{value:.3g}"


def _folded(cell: str, width: int) -> list[str]:
    """A cell as lines of this width, broken after semicolons where that is enough."""
    if len(cell) <= width:
        return [cell]
    items = [item.replace(" ", "\0") if len(item) < width else item for item in cell.split("; ")]
    return [line.replace("\0", " ") for line in textwrap.wrap("; ".join(items), width, break_on_hyphens=False)]


@dataclass(frozen=True)
class Table:
    """A title, labelled facts, then rows under a header, then a remark. Any part may be empty."""

    title: str = ""
    facts: Sequence[tuple[str, str]] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    remark: str = ""

    def _numeric(self) -> list[bool]:
        return [all(re.fullmatch(r"-?[\d.]*(e[-+]\d+)?", cell) for cell in c) for c in zip(*self.rows, strict=True)]

    def as_text(self) -> str:
        lines = textwrap.wrap(self.title, TEXT_WIDTH, break_on_hyphens=False)
        width = max((len(label) for label, _ in self.facts), default=0)
        for label, value in self.facts:
            lead = f"  {label:<{width}}  "
            lines += textwrap.wrap(
                value,
                TEXT_WIDTH,
                initial_indent=lead,
                subsequent_indent=" " * len(lead),
                break_on_hyphens=False,
            )
        if self.rows:
            numeric = self._numeric()
            widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
            # Headings give way first, then the widest column of text, whose cells run on below.
            for i, (heading, *own) in enumerate(zip(self.header, *self.rows, strict=True)):
                if sum(widths) + 2 * len(widths) > TEXT_WIDTH:
                    widths[i] = max(map(len, [*heading.split(), *own]))
            while sum(widths) + 2 * len(widths) > TEXT_WIDTH and not all(numeric):
                widest = max((i for i, right in enumerate(numeric) if not right), key=lambda i: widths[i])
                if widths[widest] <= NARROWEST:
                    break
                widths[widest] -= 1
            for row in (self.header, ["-" * w for w in widths], *self.rows):
                for parts in zip_longest(*map(_folded, row, widths), fillvalue=""):
                    cells = zip(parts, widths, numeric, strict=True)
                    lines.append(
                        "  " + "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip()
                    )
        lines += textwrap.wrap(
            self.remark, TEXT_WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        return printable("\n".join(lines))

    def as_html(self) -> str:
        def tagged(tag: str, text: str, right: bool = False) -> str:
            return f'<{tag} style="text-align:{"right" if right else "left"}">{html.escape(text)}</{tag}>'

        parts = [tagged("h3", self.title)] * bool(self.title)
        if self.facts:
            facts = "".join(f"<tr>{tagged('th', label)}{tagged('td', value)}</tr>" for label, value in self.facts)
            parts.append(f'<table class="facts">{facts}</table>')
        if self.rows:
            numeric = self._numeric()
            head, *body = (
                "<tr>" + "".join(tagged(tag, *cell) for cell in zip(row, numeric, strict=True)) + "</tr>"
                for tag, row in [("th", self.header), *(("td", row) for row in self.rows)]
            )
            parts.append(f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>")
        return "\n".join(parts + [tagged("p", self.remark)] * bool(self.remark))


@dataclass(frozen=True)
class Tables:
    """Several tables, one after another."""

    tables: Sequence[Table]

    def as_text(self) -> str:
        return "\n\n".join(table.as_text() for table in self.tables)

    def as_html(self) -> str:
        return "\n".join(table.as_html() for table in self.tables)
