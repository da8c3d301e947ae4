"""The colours, dashes and markers of the pictures. Colour is never the only sign, so that they read in grey."""

from dataclasses import dataclass
from typing import Any

# Darker variants of the Okabe-Ito colours, so that each stands out on a pale terrace.
COLOURS = ("#0060a8", "#d55e00", "#007a58", "#b0478a", "#222222", "#a87800", "#2b8fc4", "#6a3d9a")
# Alternating lengths of ink and gap, in line widths. The first is a solid line.
DASHES: tuple[tuple[float, ...], ...] = (
    (),
    (4, 1.5),
    (1, 1.1),
    (5, 1.2, 1, 1.2),
    (9, 2),
    (2, 2),
    (5, 1.2, 1, 1.2, 1, 1.2),
    (1, 1, 1, 3),
    (9, 1.5, 3, 1.5),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p")

# Terraces from the lowest to the highest.
TERRACE_COLOURS = ("#a9b7c6", "#d3d9dc", "#faf1d7")
# Faulted terraces, by kind. They are laid over the others, partly transparent.
FAULT_COLOURS = ("#7b5ea7", "#2a9d8f", "#c2571a", "#555555")
# The two crystals in a cross-section.
MINUS_TINT = "#ccd9e6"
PLUS_TINT = "#fdf3dc"
# Measured interfaces, by what is known of their lines. They differ in lightness too.
VERDICT_COLOURS = {"lines": "#f0c060", "no lines": "#3f7fb5", "cannot tell": "#b4bac0"}
# Footnotes and guide lines.
GREY = "#555555"


@dataclass(frozen=True)
class LineStyle:
    """How one array, or one curve, is drawn.

    Attributes:
        colour: As "#rrggbb".
        dashes: A matplotlib line style.
        marker: A matplotlib marker.
    """

    colour: str
    dashes: Any
    marker: str

    @property
    def pale_colour(self) -> str:
        """The colour with 45% of white mixed in, for the risers of steps."""
        channels = bytes.fromhex(self.colour.removeprefix("#"))
        return "#" + "".join(f"{round(115 + 0.55 * channel):02x}" for channel in channels)


def line_style(index: int) -> LineStyle:
    """Return the style of the array or the curve with this index, counted from 0.

    The cycles of colours, dashes and markers differ in length, so a style does not recur when one of them does.
    """
    dashes = DASHES[index % len(DASHES)]
    return LineStyle(
        colour=COLOURS[index % len(COLOURS)],
        dashes=(0, dashes) if dashes else "-",
        marker=MARKERS[index % len(MARKERS)],
    )
