"""A figure whose panels, text and legends are placed in inches."""

import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from interface_gfbe.report.figures.palette import GREY
from interface_gfbe.report.figures.style import SMALL_FONT, rendered
from interface_gfbe.report.figures.wording import OVERBAR, as_mathtext, printable_line

# In inches: the width of a picture across both columns of a journal's page, and that of a narrower one.
PAGE_WIDTH = 7.0
NARROW_WIDTH = 5.7
# In inches: the space that is left free at the left and the right of a sheet.
MARGIN = 0.15
# The resolution at which a figure shows in Jupyter.
NOTEBOOK_DPI = 130
# In inches: the space above each block of a stack.
BLOCK_GAP = 0.14
# In characters: a line of small letters that fits across a page.
FOOTNOTE_WIDTH = 125


class Sheet(Figure):
    """A figure that is laid out in inches from its top left corner, and shows in Jupyter without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", NOTEBOOK_DPI)

    def draw(self, renderer: Any) -> None:
        """Draw the figure, after turning each text that has an overbar into mathtext."""
        for text in self.findobj(Text):
            if OVERBAR in text.get_text():
                text.set(text=as_mathtext(text.get_text()), parse_math=True)
        super().draw(renderer)

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add axes of this size, with their top left corner here."""
        sheet_width, sheet_height = self.get_size_inches()
        x, y = self._figure_fractions(left, top + height)
        return self.add_axes((x, y, width / sheet_width, height / sheet_height))

    def write(self, left: float, top: float, text: str, **options: Any) -> None:
        """Add text, unless it is empty, with its top here. The options are those of matplotlib's ``text``."""
        if text:
            x, y = self._figure_fractions(left, top)
            self.text(x, y, text, va="top", **options)

    def title(self, text: str, **options: Any) -> None:
        """Add the sheet's heading, in its top left corner."""
        self.write(left=MARGIN, top=0.1, text=text, **options)

    def footnote(self, text: str, *, top: float, left: float = MARGIN, **options: Any) -> None:
        """Add a remark in small grey letters."""
        self.write(left, top, text, size=SMALL_FONT, color=GREY, **options)

    def key(self, left: float, top: float, handles: Sequence[Artist], columns: int = 1, **options: Any) -> None:
        """Add a legend, unless it is empty, with its top left corner here."""
        if handles:
            # Older versions of matplotlib drop a label that starts with an underscore.
            labels = [re.sub("^_", " _", str(handle.get_label())) for handle in handles]
            corner = self._figure_fractions(left, top)
            self.legend(handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=columns, **options)

    def _figure_fractions(self, left: float, top: float) -> tuple[float, float]:
        """Convert inches from the top left corner to fractions of the figure from its bottom left corner."""
        width, height = self.get_size_inches()
        return left / width, 1 - top / height


class Block(NamedTuple):
    """A part of a picture as wide as the page: its ``height`` in inches, and what will ``draw`` it from a given top."""

    height: float
    draw: Callable[[Sheet, float], None]


def stacked(blocks: Sequence[Block]) -> Sheet:
    """Return a sheet that has these blocks one under another."""
    sheet = Sheet((PAGE_WIDTH, sum(BLOCK_GAP + block.height for block in blocks) + BLOCK_GAP / 2))
    top = BLOCK_GAP
    for block in blocks:
        block.draw(sheet, top)
        top += block.height + BLOCK_GAP
    return sheet


def wrapped(text: str) -> str:
    """Return text broken into lines that fit across a page in small letters."""
    return textwrap.fill(printable_line(text), width=FOOTNOTE_WIDTH, max_lines=6, break_on_hyphens=False)


def footnote_block(text: str) -> Block:
    lines = wrapped(text)
    return Block(0.12 * len(lines.splitlines()), lambda sheet, top: sheet.footnote(lines, top=top))


def notice(title: str, text: str) -> Figure:
    """Return a picture that says why there is nothing to draw."""
    lines = textwrap.wrap(printable_line(text), width=95, max_lines=30)
    sheet = Sheet((PAGE_WIDTH, 0.6 + 0.15 * len(lines)))
    sheet.write(left=0.2, top=0.15, text=title, weight="bold")
    sheet.write(left=0.2, top=0.4, text="\n".join(lines))
    return sheet
