"""Tables and paragraphs that print as plain text or as HTML. Every cell is text, and is never read as markup."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

# In characters: the width that plain text is kept within.
TEXT_WIDTH = 100
# In characters: no column of text is wrapped to less than this, even if the table is then too wide.
MIN_COLUMN_WIDTH = 12
# From this magnitude on, a number is printed with an exponent, to keep its column narrow.
EXPONENT_FROM = 1e7

_INDENT = "  "
_COLUMN_GAP = "  "
# A decimal number, a dash or nothing.
_NUMERIC_CELL = re.compile(r"-?[\d.]*(e[-+]\d+)?")
# Stands for a space at which textwrap must not break a line.
_UNBREAKABLE_SPACE = "\0"


def printable(text: str) -> str:
    """Return the text with spaces in place of the control characters by which a file could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def number(value: float | None, digits: int = 3) -> str:
    """Return a table's cell for a number, with ``digits`` decimals, or a dash for None."""
    if value is None:
        return "-"
    if abs(value) < EXPONENT_FROM:
        rounded = round(value, digits) + 0.0  # Adding zero turns -0.0 into 0.0.
        return f"{rounded:.{digits}f}"
    return f"{value:.3g}"


def _wrap(text: str, width: int = TEXT_WIDTH, *, first_indent: str = "") -> list[str]:
    """Break text into lines that are all indented as far as the first. Hyphens may be minus signs, and do not break."""
    later_indent = " " * len(first_indent)
    return textwrap.wrap(
        text, width, initial_indent=first_indent, subsequent_indent=later_indent, break_on_hyphens=False
    )


def _wrap_cell(cell: str, width: int) -> list[str]:
    """Break a cell into lines of this width, and only after semicolons where that is enough."""
    if len(cell) <= width:
        return [cell]
    items = []
    for item in cell.split("; "):
        fits_on_a_line = len(item) < width
        items.append(item.replace(" ", _UNBREAKABLE_SPACE) if fits_on_a_line else item)
    lines = _wrap("; ".join(items), width)
    return [line.replace(_UNBREAKABLE_SPACE, " ") for line in lines]


def _is_too_wide(column_widths: Sequence[int]) -> bool:
    return len(_INDENT) + sum(column_widths) + len(_COLUMN_GAP) * (len(column_widths) - 1) > TEXT_WIDTH


def _text_row(cells: Sequence[str], widths: Sequence[int], numeric: Sequence[bool]) -> list[str]:
    """Return the lines of one row: several, if a cell is wider than its column. Numbers are aligned to the right."""
    wrapped_cells = [_wrap_cell(cell, width) for cell, width in zip(cells, widths, strict=False)]
    lines = []
    for parts in zip_longest(*wrapped_cells, fillvalue=""):
        padded = []
        for part, width, is_numeric in zip(parts, widths, numeric, strict=True):
            padded.append(part.rjust(width) if is_numeric else part.ljust(width))
        lines.append(_INDENT + _COLUMN_GAP.join(padded).rstrip())
    return lines


def _html_element(tag: str, text: str, *, align_right: bool = False) -> str:
    alignment = "right" if align_right else "left"
    return f'<{tag} style="text-align:{alignment}">{html.escape(text)}</{tag}>'


def _html_row(tag: str, cells: Sequence[str], numeric: Sequence[bool]) -> str:
    elements = [
        _html_element(tag, cell, align_right=is_numeric) for cell, is_numeric in zip(cells, numeric, strict=True)
    ]
    return f"<tr>{''.join(elements)}</tr>"


@dataclass(frozen=True)
class Table:
    """A block of output. Its parts are printed in the order below, and any of them may be empty.

    Attributes:
        title: The heading.
        facts: Pairs of a label and a value, each on a line of its own.
        header: The heading of each column. It is printed only if there are rows.
        rows: The cells of each row, as many as the header has.
        remark: A paragraph under the rows.
    """

    title: str = ""
    facts: Sequence[tuple[str, str]] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    remark: str = ""

    @classmethod
    def from_columns(
        cls,
        title: str,
        columns: Mapping[str, Sequence[str]],
        *,
        facts: Sequence[tuple[str, str]] = (),
        remark: str = "",
    ) -> "Table":
        """Make a table from the cells under each heading, which suits tables whose columns are optional."""
        rows = list(zip(*columns.values(), strict=True))
        return cls(title, facts, header=list(columns), rows=rows, remark=remark)

    def as_text(self) -> str:
        """Return the table as plain text, within ``TEXT_WIDTH`` as far as its numbers allow."""
        lines = _wrap(self.title)
        label_width = max((len(label) for label, _ in self.facts), default=0)
        for label, value in self.facts:
            lines += _wrap(value, first_indent=_INDENT + label.ljust(label_width) + _COLUMN_GAP)
        if self.rows:
            numeric = self._numeric_columns()
            widths = self._column_widths(numeric)
            rule = ["-" * width for width in widths]
            for row in (self.header, rule, *self.rows):
                lines += _text_row(row, widths, numeric)
        lines += _wrap(self.remark, first_indent=_INDENT)
        return printable("\n".join(lines))

    def as_html(self) -> str:
        """Return the table as HTML, with all its text escaped."""
        parts = []
        if self.title:
            parts.append(_html_element("h3", self.title))
        if self.facts:
            facts = "".join(
                f"<tr>{_html_element('th', label)}{_html_element('td', value)}</tr>" for label, value in self.facts
            )
            parts.append(f'<table class="facts">{facts}</table>')
        if self.rows:
            numeric = self._numeric_columns()
            head = _html_row("th", self.header, numeric)
            body = "".join(_html_row("td", row, numeric) for row in self.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        if self.remark:
            parts.append(_html_element("p", self.remark))
        return "\n".join(parts)

    def _numeric_columns(self) -> list[bool]:
        """Return, for each column, whether it holds only numbers."""
        columns = zip(*self.rows, strict=True)
        return [all(map(_NUMERIC_CELL.fullmatch, column)) for column in columns]

    def _column_widths(self, numeric: Sequence[bool]) -> list[int]:
        """Return the characters in each column, narrowed until the table fits or nothing more can be wrapped."""
        columns = list(zip(self.header, *self.rows, strict=True))
        widths = [max(map(len, column)) for column in columns]

        # The headings are wrapped first, from the left.
        for index, (heading, *cells) in enumerate(columns):
            if _is_too_wide(widths):
                widths[index] = max(map(len, [*heading.split(), *cells]))

        # Then the widest column of text is narrowed, a character at a time.
        text_columns = [index for index, is_numeric in enumerate(numeric) if not is_numeric]
        while text_columns and _is_too_wide(widths):
            widest = max(text_columns, key=lambda index: widths[index])
            if widths[widest] <= MIN_COLUMN_WIDTH:
                break
            widths[widest] -= 1
        return widths


@dataclass(frozen=True)
class Tables:
    """Several tables, one after another."""

    tables: Sequence[Table]

    def as_text(self) -> str:
        return "\n\n".join(table.as_text() for table in self.tables)

    def as_html(self) -> str:
        return "\n".join(table.as_html() for table in self.tables)


def warning_paragraphs(warnings: Iterable[str], *, reason: str | None = None) -> list[Table]:
    """Return a paragraph for each warning, after one with the reason why nothing was found, if there is one."""
    paragraphs = [Table(remark=reason)] if reason else []
    paragraphs += [Table(remark=f"Warning: {warning}") for warning in warnings]
    return paragraphs
