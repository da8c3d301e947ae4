"""Lines as the borders between the terraces of a facet.

A border runs along the sides of the mesh's faces, from corner to corner. The jumps of label round any corner add up to
nothing, so the Burgers vector and the step are conserved wherever borders meet. A line with direction t on a facet with
normal n has the jump that is met in crossing it along n x t.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.interfaces.facets import ZERO_PERIOD, Facet

# Lines nearer than this many angstrom leave no terrace between them. A shorter segment between two nodes is part of one
# node, as where two lines cross.
RESOLUTION = 7.0
# A path is smoothed by a Gaussian of this many of its steps, which takes off the staircase of the mesh.
PATH_SMOOTHING = 2.5
# One of so many points is then kept.
PATH_STRIDE = 2


@dataclass(frozen=True, eq=False)
class Border:
    """A stretch of line with one jump.

    Attributes:
        jump: The integers of its mode.
        points: (k, 3) its path, unwrapped.
        start, end: The nodes at its ends. Both are None if it closes on itself without one.
        faces: The face to its left at each step.
    """

    jump: tuple[int, ...]
    points: Array
    start: int | None
    end: int | None
    faces: Array

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())

    @property
    def chord(self) -> Array:
        return self.points[-1] - self.points[0]

    @property
    def shape(self) -> Literal["loop", "periodic", "open"]:
        if self.start != self.end:
            return "open"
        return "periodic" if np.linalg.norm(self.chord) > ZERO_PERIOD else "loop"

    def reversed(self) -> "Border":
        """Return the same line, run the other way."""
        jump = tuple(-index for index in self.jump)
        return Border(jump, self.points[::-1], start=self.end, end=self.start, faces=self.faces[::-1])

    def followed_by(self, other: "Border") -> "Border":
        """Return this border continued by another that starts at its end."""
        points = np.vstack([self.points, other.points[1:] - other.points[0] + self.points[-1]])
        return Border(self.jump, points, self.start, other.end, np.concatenate([self.faces, other.faces]))


def _sides_with_jumps(facet: Facet, jumps: Array) -> list[Border]:
    """Return each side of the mesh across which the label jumps as a border of one step, between two corners."""
    mesh = facet.mesh
    is_listed_here = mesh.neighbours > np.arange(len(mesh))[:, None]
    borders = []
    for face, side in zip(*np.nonzero(jumps.any(axis=2) & is_listed_here), strict=True):
        # A face lies to the left of its own sides, so the line's jump is that from the neighbour into it.
        ends = [side, (side + 1) % 4]
        start, end = mesh.corner_ids[face, ends].tolist()
        jump = tuple((-jumps[face, side]).tolist())
        borders.append(Border(jump, facet.places[face] + mesh.corners[face, ends], start, end, np.array([face])))
    return borders


def joined_borders(borders: list[Border]) -> list[Border]:
    """Join the borders through every node at which just two of them meet with the same jump."""
    # Each entry is a border's index, and whether it starts at that node.
    ends_at: dict[int | None, list[tuple[int, bool]]] = defaultdict(list)
    for index, border in enumerate(borders):
        ends_at[border.start].append((index, True))
        ends_at[border.end].append((index, False))
    is_used = [False] * len(borders)

    def extend(chain: list[Border]) -> None:
        """Append to a chain the borders that continue it."""
        while chain[-1].end is not None and len(ends_at[chain[-1].end]) == 2:
            unused = [(index, starts) for index, starts in ends_at[chain[-1].end] if not is_used[index]]
            if not unused:
                return
            index, starts_here = unused[0]
            following = borders[index] if starts_here else borders[index].reversed()
            if following.jump != chain[-1].jump:
                return
            is_used[index] = True
            chain.append(following)

    joined = []
    for index, border in enumerate(borders):
        if is_used[index]:
            continue
        is_used[index] = True
        chain = [border.reversed()]
        extend(chain)
        chain = [part.reversed() for part in reversed(chain)]
        extend(chain)
        steps = np.vstack([np.diff(part.points, axis=0) for part in chain])
        points = chain[0].points[0] + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        whole = Border(
            border.jump, points, chain[0].start, chain[-1].end, np.concatenate([part.faces for part in chain])
        )
        if whole.start == whole.end and len(ends_at[whole.start]) == 2:
            whole = replace(whole, start=None, end=None)
        joined.append(whole)
    return joined


def _with_short_segments_closed(borders: list[Border], resolution: float) -> list[Border]:
    """Return the borders with each short one between two nodes drawn together into a single node."""
    borders = list(borders)
    while True:
        arms: dict[int | None, int] = defaultdict(int)
        for border in borders:
            arms[border.start] += 1
            arms[border.end] += 1
        short = [
            border
            for border in borders
            if border.shape == "open"
            and min(arms[border.start], arms[border.end]) > 1
            and np.linalg.norm(border.chord) < resolution
        ]
        # A node takes part in one closing at a time.
        merged_into: dict[int | None, tuple[int | None, Array]] = {}
        closed = set()
        for border in sorted(short, key=lambda border: float(np.linalg.norm(border.chord))):
            if border.start not in merged_into and border.end not in merged_into:
                merged_into[border.start] = (border.start, border.chord / 2)
                merged_into[border.end] = (border.start, -border.chord / 2)
                closed.add(id(border))
        if not closed:
            return borders
        remaining = []
        for border in borders:
            if id(border) in closed:
                continue
            points = border.points.copy()
            start, start_shift = merged_into.get(border.start, (border.start, np.zeros(3)))
            end, end_shift = merged_into.get(border.end, (border.end, np.zeros(3)))
            points[0] += start_shift
            points[-1] += end_shift
            remaining.append(replace(border, points=points, start=start, end=end))
        borders = remaining


def _smoothed_path(border: Border) -> Array:
    """Return a border's points without the staircase of the mesh. Its ends stay put, unless it is closed."""
    from scipy.ndimage import gaussian_filter1d

    points = border.points
    ramp = np.linspace(0, 1, len(points))[:, None] * border.chord
    wiggle = points - ramp
    if border.start is None:
        wiggle = gaussian_filter1d(wiggle[:-1], PATH_SMOOTHING, axis=0, mode="wrap")
        wiggle = np.vstack([wiggle, wiggle[:1]])
    else:
        # Continuing the path by its mirror image through each end keeps that end where it is.
        margin = int(4 * PATH_SMOOTHING)
        padded = np.pad(wiggle, ((margin, margin), (0, 0)), mode="reflect", reflect_type="odd")
        wiggle = gaussian_filter1d(padded, PATH_SMOOTHING, axis=0)[margin:-margin]
    kept = np.unique(np.append(np.arange(0, len(points), PATH_STRIDE), len(points) - 1))
    return (wiggle + ramp)[kept]


def _laid_in_facet(border: Border, facet: Facet) -> Border:
    """Return a border moved by the facet's periods so that it lies over the facet's faces as far as it can."""
    if not len(facet.periods):
        return border
    middle = facet.places.mean(axis=0)
    points = border.points
    if border.shape == "periodic" and border.start is None:
        # It starts where it enters the facet's one period.
        along = (points[:-1] - middle) @ border.chord / (border.chord @ border.chord) + 0.5
        first = int((along % 1).argmin())
        points = np.vstack([points[first:-1], points[: first + 1] + border.chord])
    cells = np.rint((points.mean(axis=0) - middle) @ np.linalg.pinv(facet.periods))
    return replace(border, points=points - cells @ facet.periods)


def without_close_dipoles(lines: Sequence[Border], periods: Array, resolution: float = RESOLUTION) -> list[Border]:
    """Return lines that close through the box, but for opposite pairs that have no terrace between them.

    Such a pair is only the roughness of the interface within a wide core.

    Args:
        lines: All of them periodic.
        periods: (k, 3) the translations by which the facet joins itself.
        resolution: In angstrom. Two lines that are on average nearer than this are a close pair.
    """
    contents = [np.outer(line.jump, line.chord) for line in lines]
    pairs = []
    for first, second in combinations(range(len(lines)), 2):
        if np.abs(contents[first] + contents[second]).max() < ZERO_PERIOD:
            offsets = lines[first].points[:, None] - lines[second].points
            offsets -= np.rint(offsets @ np.linalg.pinv(periods)) @ periods
            pairs.append((np.linalg.norm(offsets, axis=2).min(axis=1).mean(), first, second))
    cancelled: set[int] = set()
    for distance, first, second in sorted(pairs):
        if distance < resolution and not cancelled & {first, second}:
            cancelled |= {first, second}
    return [line for index, line in enumerate(lines) if index not in cancelled]


def trace_borders(facet: Facet, jumps: Array, resolution: float = RESOLUTION) -> list[Border]:
    """Return the lines of a facet, each from node to node or all the way round.

    Args:
        facet: The facet.
        jumps: (q, 4, r) integers, the jump of label from each face to each of its neighbours.
        resolution: In angstrom. A shorter segment between two nodes, or a loop of less width, is no line.
    """
    borders = _with_short_segments_closed(joined_borders(_sides_with_jumps(facet, jumps)), resolution)

    def is_resolved(border: Border) -> bool:
        extent = float(np.linalg.norm(np.ptp(border.points, axis=0)))
        return border.shape == "periodic" or extent >= resolution

    borders = joined_borders([border for border in borders if is_resolved(border)])
    borders = [_laid_in_facet(replace(border, points=_smoothed_path(border)), facet) for border in borders]
    # Only lines without nodes can be taken out and leave the others as they are.
    free = [border for border in borders if border.shape == "periodic" and border.start is None]
    others = [border for border in borders if border.shape != "periodic" or border.start is not None]
    return others + without_close_dipoles(free, facet.periods, resolution)
