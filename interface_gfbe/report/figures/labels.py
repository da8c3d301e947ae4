"""Greedy placement of labels, so that none covers another label or a marker."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from interface_gfbe._arrays import Array
from interface_gfbe.report.figures.style import POINTS_PER_INCH, SMALL_FONT, Options, text_width

# The sides (x, y) of its place on which a label is tried, in order of preference.
_SIDES = ((1, 1), (1, 0), (0, 1), (-1, 1), (1, -1), (-1, 0), (0, -1), (-1, -1))
# In points: the lengths of the leader lines that are tried for a label that has no room beside its place.
_LEADER_LENGTHS = (8, 16, 28, 44)


class _Attempt(NamedTuple):
    """A way to place a label: its distance from its place in points, and whether it must keep off avoided points."""

    distance: float
    strict: bool


@dataclass
class Labeller:
    """Places labels on a panel, each in the first free position. Set the panel's limits before using it.

    Its methods take places in data coordinates, and distances in points.

    Attributes:
        panel: The panel to write on.
        occupied: (n, 4): the boxes (x0, y0, x1, y1) that no label may overlap, in points on the sheet.
        avoided: (n, 2): the points that a label covers only if there is no other room nearby, in points on the sheet.
    """

    panel: Axes
    occupied: Array = field(default_factory=lambda: np.zeros((0, 4)))
    avoided: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def block(self, places: Any, radius: float) -> None:
        """Keep labels ``radius`` points away from one place, or from (n, 2) places."""
        self._occupy_around(self._to_points(np.reshape(places, (-1, 2))), radius)

    def avoid(self, places: Array) -> None:
        """Keep labels off these (n, 2) places too, unless there is no other room nearby."""
        self.avoided = np.vstack([self.avoided, self._to_points(places)])

    def put(self, place: Any, text: str, *, gap: float = 4, required: bool = False, **options: Any) -> bool:
        """Label a place if there is room, and return whether there was.

        Args:
            place: The point (x, y) to label.
            text: One line of text.
            gap: The points between the place and the label's box.
            required: Whether the label may stand further off, on a leader line, to find room.
            **options: Properties of the text, for matplotlib.
        """
        # Half the label's box in points, with some room to spare: half its exact width would be 36 times the inches.
        half_size = np.array([text_width(text, SMALL_FONT) * 39 + 1, 0.62 * SMALL_FONT + 0.5])
        anchor = self._to_points(place)
        attempts = [_Attempt(gap, strict=True), _Attempt(gap, strict=False)]
        if required:
            attempts += [_Attempt(gap + length, strict=False) for length in _LEADER_LENGTHS]

        for attempt in attempts:
            for side in _SIDES:
                offset = side * (half_size + attempt.distance)
                box = np.concatenate([anchor + offset - half_size, anchor + offset + half_size])
                if self._is_free(box, strict=attempt.strict):
                    self.occupied = np.vstack([self.occupied, box])
                    self._annotate(place, offset, text, ha="center", va="center", size=SMALL_FONT, **options)
                    if attempt.distance > gap:
                        self._draw_leader(place, side, start=gap, end=attempt.distance)
                    return True
        return False

    def _to_points(self, places: Any) -> Array:
        """Convert data coordinates to points on the sheet."""
        return self.panel.transData.transform(places) * POINTS_PER_INCH / self.panel.figure.dpi

    def _occupy_around(self, centres: Array, radius: float) -> None:
        self.occupied = np.vstack([self.occupied, np.hstack([centres - radius, centres + radius])])

    def _is_free(self, box: Array, *, strict: bool) -> bool:
        """Return whether a box lies within the panel and overlaps nothing; if ``strict``, no avoided point either."""
        low = box[:2]
        high = box[2:]
        if strict:
            is_covered = ((self.avoided > low) & (self.avoided < high)).all(axis=1)
            if is_covered.any():
                return False
        frame = np.asarray(self.panel.bbox.extents) * POINTS_PER_INCH / self.panel.figure.dpi
        is_inside = (low >= frame[:2]).all() and (high <= frame[2:]).all()
        if not is_inside:
            return False
        overlaps = ((low < self.occupied[:, 2:]) & (high > self.occupied[:, :2])).all(axis=1)
        return not overlaps.any()

    def _annotate(self, place: Any, offset: Array, text: str, **options: Any) -> None:
        self.panel.annotate(text, xy=place, xytext=tuple(offset), textcoords="offset points", **options)

    def _draw_leader(self, place: Any, side: tuple[int, int], *, start: float, end: float) -> None:
        """Draw a line from ``start`` to ``end`` points away from a place, and keep later labels off it."""
        along_leader = self._to_points(place) + np.outer(np.arange(start, end, 2), side)
        self._occupy_around(along_leader, radius=1)
        leader: Options = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": start}
        self._annotate(place, np.array(side) * end, "", arrowprops=leader)
