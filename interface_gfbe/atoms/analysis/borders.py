"""Lines as the borders between the terraces on a grid, gathered by their mode."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.terraces import RESOLUTION, TerraceLabels, shifted_on_grid
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.short_vectors import leading_sign

# Angstrom: a component of (b, h) below this is zero, when the first that is not decides a mode's sign.
ZERO_COMPONENT = 1e-6
# Added before rounding down, so that a whole number of periods is not taken for one less.
FLOOR_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class ModeLines:
    """All the lines of one mode that the atoms hold.

    Attributes:
        vector: (4,), (b, h) in the reference state.
        eta: (3,), the mean of normal x line per unit area, in the cell's axes.
        gaps: The least and the greatest distance between neighbouring lines, over the mean; None if they form no array.
        length: The mean of its segments, if they end in junctions: nodes where just three long segments meet.
    """

    vector: Array
    eta: Array
    gaps: tuple[float, float] | None
    length: float | None


class _BorderKey(NamedTuple):
    """Names the border between two terraces, alike for all its periodic copies and from both its sides.

    Attributes:
        label: The lower of the two labels, moved into one cell.
        jump: From that label to the other.
    """

    label: tuple[int, ...]
    jump: tuple[int, ...]


class _BorderSegments:
    """The segments of line on a labelled grid. Each is the whole border between two terraces."""

    def __init__(self, terraces: TerraceLabels, edges: Array) -> None:
        self._labels, self._periods = terraces
        self._grid_steps = edges / np.array(self._labels.shape[:2])[:, None]
        independent_periods = [row for row in hermite_normal_form(self._periods.tolist()) if any(row)]
        self._period_basis = np.array(independent_periods).reshape(-1, self._labels.shape[2])
        self._inverse_basis = np.linalg.pinv(self._period_basis)
        # The labels of the next point along each edge.
        self._next_labels = [shifted_on_grid(self._labels, self._periods, axis, 1) for axis in (0, 1)]

    def _key(self, first: Array, second: Array) -> _BorderKey:
        lower, higher = sorted((first, second), key=tuple)
        cells = np.floor(lower @ self._inverse_basis + FLOOR_MARGIN)
        return _BorderKey(label=tuple((lower - cells @ self._period_basis).astype(int)), jump=tuple(higher - lower))

    def lengths(self) -> dict[_BorderKey, float]:
        """Return the distance in angstrom between the two ends of each segment."""
        # Between two points that are neighbours along one edge, a border advances by one step along the other.
        advances = (self._grid_steps[1], -self._grid_steps[0])
        chords: dict[_BorderKey, Array] = {}
        for next_labels, advance in zip(self._next_labels, advances, strict=True):
            is_border = (next_labels != self._labels).any(axis=-1)
            for first, second in zip(self._labels[is_border], next_labels[is_border], strict=True):
                key = self._key(first, second)
                signed_advance = advance if tuple(first) < tuple(second) else -advance
                chords[key] = chords.get(key, 0) + signed_advance
        return {key: float(np.linalg.norm(chord)) for key, chord in chords.items()}

    def at_junctions(self, lengths: dict[_BorderKey, float]) -> set[_BorderKey]:
        """Return the segments that end where just three terraces meet, with three long segments between them."""
        diagonal_labels = shifted_on_grid(self._next_labels[0], self._periods, 1, 1)
        # (n1, n2, 4, r): the labels at the corners of each square of the grid.
        squares = np.stack([self._labels, *self._next_labels, diagonal_labels], axis=2)
        is_mixed = (squares != squares[:, :, :1]).any(axis=(2, 3))
        segments = set()
        for corners in squares[is_mixed]:
            distinct_labels = {tuple(label) for label in corners}
            if len(distinct_labels) != 3:
                continue
            arms = [self._key(np.array(first), np.array(second)) for first, second in combinations(distinct_labels, 2)]
            if min(lengths.get(arm, 0) for arm in arms) >= RESOLUTION:
                segments.update(arms)
        return segments


def _junction_segment_lengths(terraces: TerraceLabels, edges: Array) -> dict[tuple[int, ...], list[float]]:
    """Return the lengths of the segments that end in junctions, by the jump of label across them, of either sign."""
    segments = _BorderSegments(terraces, edges)
    lengths = segments.lengths()
    by_jump: dict[tuple[int, ...], list[float]] = {}
    for key in sorted(segments.at_junctions(lengths)):
        reverse_jump = tuple(-index for index in key.jump)
        for jump in (key.jump, reverse_jump):
            by_jump.setdefault(jump, []).append(lengths[key])
    return by_jump


def _gap_range(crossings: Array) -> tuple[float, float] | None:
    """Return the least and the greatest gap between the lines of an array, over their mean gap.

    Args:
        crossings: (rows, points): 1 or -1 where a row of the grid crosses a line, and otherwise 0.

    Returns:
        The medians over the rows that cross just the mean number of lines; None if fewer than half of the rows do.
    """
    line_count = round(abs(crossings.sum(axis=1).mean()))
    if line_count == 0:
        return None
    places = np.array([np.flatnonzero(row) for row in crossings if np.count_nonzero(row) == line_count])
    if len(places) < len(crossings) / 2:
        return None
    row_length = crossings.shape[1]
    gaps = np.diff(places, axis=1, append=places[:, :1] + row_length) / row_length * line_count
    return float(np.median(gaps.min(axis=1))), float(np.median(gaps.max(axis=1)))


def _signed_crossings(jumps: Array, mode: Array) -> Array:
    """Return (n1, n2): 1 where the (n1, n2, r) jumps of label are this mode, -1 where its opposite, and else 0."""
    is_forward = (jumps == mode).all(axis=-1)
    is_backward = (jumps == -mode).all(axis=-1)
    return np.select([is_forward, is_backward], [1, -1], default=0)


def lines_between(terraces: TerraceLabels, basis: Array, edges: Array) -> list[ModeLines]:
    """Return the lines of each mode that separate the terraces. A mode that forms only closed loops is left out.

    Args:
        terraces: The label of every point of the grid.
        basis: (r, 4), the (b, h) that each integer of a label stands for.
        edges: (2, 3), of the cell.
    """
    labels, periods = terraces
    jumps = [shifted_on_grid(labels, periods, axis, 1) - labels for axis in (0, 1)]
    all_jumps = np.vstack([along_edge[along_edge.any(axis=-1)] for along_edge in jumps])
    if not len(all_jumps):
        return []
    # Each mode is taken with a positive step, or without a step with a positive first component of b.
    signs = leading_sign((all_jumps @ basis)[:, [3, 0, 1, 2]], ZERO_COMPONENT)
    modes = np.unique(all_jumps * signs[:, None], axis=0)
    segment_lengths = _junction_segment_lengths(terraces, edges)

    lines = []
    for mode in modes:
        # For each edge, one row for each path across the grid along that edge.
        crossings = (_signed_crossings(jumps[0], mode).T, _signed_crossings(jumps[1], mode))
        lines_per_edge = np.array([paths.sum(axis=1).mean() for paths in crossings])
        if not lines_per_edge.any():
            continue
        eta = np.linalg.pinv(edges) @ lines_per_edge
        if tuple(mode) in segment_lengths:
            length = float(np.mean(segment_lengths[tuple(mode)]))
            lines.append(ModeLines(mode @ basis, eta, gaps=None, length=length))
        else:
            gaps = _gap_range(crossings[np.abs(lines_per_edge).argmax()])
            lines.append(ModeLines(mode @ basis, eta, gaps=gaps, length=None))
    return lines
