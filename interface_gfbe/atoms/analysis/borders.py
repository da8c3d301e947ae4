"""The lines on the interface of a periodic cell, gathered by their mode so that they can be set beside a network."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.interfaces.lines import RESOLUTION, Border, joined_borders, without_close_dipoles
from interface_gfbe.lattice.short_vectors import leading_sign

# Angstrom: a component of (b, h) below this is zero, when the first that is not decides a mode's sign.
ZERO_COMPONENT = 1e-6
# The gaps between lines are measured along this many straight rows across the cell.
GAP_ROWS = 32
# A number of lines per cell is rounded to this many decimals, so that lines which cancel leave exactly nothing.
COUNT_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class ModeLines:
    """All the lines of one mode that the atoms hold.

    Attributes:
        vector: (4,), (b, h) in the reference state.
        eta: (3,), the mean of normal x line per unit area, in the cell's axes. Loops and dipoles add nothing to it.
        gaps: The least and the greatest distance between neighbouring lines, over the mean; None if they form no array.
        length: The mean of its segments, if they end in junctions: nodes where just three long segments meet.
        crossing: (m, 3), the eta of each line that closes through the cell, by itself.
        loops: The length of each line that closes on itself, in angstrom.
    """

    vector: Array
    eta: Array
    gaps: tuple[float, float] | None
    length: float | None
    crossing: Array
    loops: tuple[float, ...]


def _junctions(borders: Sequence[Border]) -> set[int | None]:
    """Return the nodes where just three long segments meet."""
    arms: dict[int | None, list[float]] = defaultdict(list)
    for border in borders:
        if border.start is not None:
            for node in (border.start, border.end):
                arms[node].append(float(np.linalg.norm(border.chord)))
    return {node for node, lengths in arms.items() if len(lengths) == 3 and min(lengths) >= RESOLUTION}


def _gap_range(lines: Sequence[Border], edges: Array, lines_per_edge: Array) -> tuple[float, float] | None:
    """Return the least and the greatest gap between the lines of an array, over their mean gap.

    Args:
        lines: Those of the array.
        edges: (2, 3), of the cell.
        lines_per_edge: (2,), how many of them cross each edge, on average.

    Returns:
        The medians over the rows that cross just the mean number of lines; None if fewer than half of the rows do.
    """
    along = int(np.abs(lines_per_edge).argmax())
    line_count = round(abs(lines_per_edge[along]))
    if line_count == 0:
        return None
    # The first coordinate runs along the rows, and the second counts them.
    to_fractions = np.linalg.pinv(edges[[along, 1 - along]])
    starts = np.vstack([line.points[:-1] for line in lines]) @ to_fractions
    ends = np.vstack([line.points[1:] for line in lines]) @ to_fractions
    gaps = []
    for row in (np.arange(GAP_ROWS) + 0.5) / GAP_ROWS:
        start_cells = np.floor(starts[:, 1] - row)
        end_cells = np.floor(ends[:, 1] - row)
        crosses = start_cells != end_cells
        if crosses.sum() != line_count:
            continue
        steps = (ends - starts)[crosses]
        to_row = np.maximum(start_cells, end_cells)[crosses] + row - starts[crosses, 1]
        places = np.sort((starts[crosses, 0] + to_row * steps[:, 0] / steps[:, 1]) % 1)
        gaps.append(np.diff(places, append=places[0] + 1) * line_count)
    if len(gaps) < GAP_ROWS / 2:
        return None
    return float(np.median(np.min(gaps, axis=1))), float(np.median(np.max(gaps, axis=1)))


def _eta(chords: Array, edges: Array) -> Array:
    """Return the (..., 3) eta of lines that advance by these (..., 3) vectors in each cell."""
    advances = (chords @ np.linalg.pinv(edges)).round(COUNT_DECIMALS)
    # A line that advances along the edge a crosses the edge b, in the sense of normal x line.
    return np.stack([-advances[..., 1], advances[..., 0]], axis=-1) @ np.linalg.pinv(edges).T


def lines_by_mode(borders: Sequence[Border], basis: Array, edges: Array) -> tuple[ModeLines, ...]:
    """Return the lines of each mode.

    Args:
        borders: All the lines on the interface.
        basis: (r, 4), the (b, h) that each integer of a jump stands for.
        edges: (2, 3), of the cell. Their cross product points from minus into plus.
    """
    by_jump: dict[tuple[int, ...], list[Border]] = defaultdict(list)
    for border in borders:
        # Each mode is taken with a positive step, or without a step with a positive first component of b.
        step_then_burgers = np.roll(np.array(border.jump) @ basis, 1)
        forward = border if leading_sign(step_then_burgers[None], ZERO_COMPONENT)[0] > 0 else border.reversed()
        by_jump[forward.jump].append(forward)

    junctions = _junctions(borders)
    modes = []
    for jump, segments in sorted(by_jump.items()):
        eta = _eta(np.sum([segment.chord for segment in segments], axis=0), edges)
        lengths = [np.linalg.norm(segment.chord) for segment in segments if {segment.start, segment.end} & junctions]
        # A line runs on through the nodes where it crosses lines of other modes.
        lines = joined_borders(segments)
        crossing = without_close_dipoles([line for line in lines if line.shape == "periodic"], edges)
        crossing_chords = np.array([line.chord for line in crossing]).reshape(-1, 3)
        of_mode = ModeLines(
            vector=np.array(jump) @ basis,
            eta=eta,
            gaps=None if lengths else _gap_range(segments, edges, edges @ eta),
            length=float(np.mean(lengths)) if lengths else None,
            crossing=_eta(crossing_chords, edges),
            loops=tuple(line.length for line in lines if line.shape == "loop"),
        )
        modes.append(of_mode)
    return tuple(modes)
