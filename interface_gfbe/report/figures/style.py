"""The matplotlib settings that all pictures share, and the bytes of a picture's file."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from interface_gfbe.report.figures.palette import TERRACE_COLOURS

POINTS_PER_INCH = 72
FONT_FAMILY = "DejaVu Sans"
# In points. The small font is for ticks, labels within a panel, and footnotes.
FONT_SIZE = 8
SMALL_FONT = 7

TERRACE_COLOUR_MAP = LinearSegmentedColormap.from_list("terraces", TERRACE_COLOURS)

# Keyword arguments for a call to matplotlib.
Options = dict[str, Any]

_RC_PARAMS = {
    "font.family": FONT_FAMILY,
    "font.size": FONT_SIZE,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.titlesize": FONT_SIZE,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 10),
    "xtick.labelsize": SMALL_FONT,
    "ytick.labelsize": SMALL_FONT,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.borderpad": 0,
    "legend.handlelength": 3.2,
    "pdf.fonttype": 42,
    "svg.hashsalt": "interface_gfbe",
}
# Files hold no dates, so that the same picture has the same bytes.
_FILE_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _is_not_about_a_missing_glyph(record: logging.LogRecord) -> bool:
    return "does not have a glyph" not in record.getMessage()


@contextmanager
def house_style() -> Iterator[None]:
    """Put our matplotlib settings in place of the user's, for the length of the block."""
    with matplotlib.style.context(["default", _RC_PARAMS]), warnings.catch_warnings():
        # A letter of a file's name that the font lacks is drawn as a box, which says as much as a warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        logger = logging.getLogger("matplotlib.mathtext")
        logger.addFilter(_is_not_about_a_missing_glyph)
        try:
            yield
        finally:
            logger.removeFilter(_is_not_about_a_missing_glyph)


def rendered(figure: Figure, suffix: str, dpi: float) -> bytes:
    """Return the content of a file with the figure, in the format "png", "svg" or "pdf"."""
    stream = io.BytesIO()
    with house_style():
        figure.savefig(stream, format=suffix, dpi=dpi, metadata=_FILE_METADATA[suffix])
    return stream.getvalue()


def text_width(text: str, size: float = FONT_SIZE) -> float:
    """Return the width in inches of the longest line of a text, in a font of ``size`` points."""
    font = FontProperties(family=FONT_FAMILY, size=size)
    widths = [text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in text.split("\n")]
    return max(widths) / POINTS_PER_INCH
