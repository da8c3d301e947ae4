"""Following an interface's lines: each is matched with the nearest of its mode and sense in the next frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredLine
from interface_gfbe.atoms.analysis.trajectory.findings import LineHistory
from interface_gfbe.atoms.analysis.trajectory.markers import nearest_image

# Two lines are of one mode if their Burgers vectors differ by less than this fraction, and their steps by less than
# this many angstrom. The fraction allows for strain, and the second for a pure step.
SAME_BURGERS = 0.2
SAME_STEP = 0.3
# They have one sense if the cosine between their headings is at least this.
SAME_HEADING = 0.5
# A line is not matched with one more than this many angstrom away. That is taken for a new line.
MAX_JUMP = 80.0
# A line may be missed in this many frames in a row, as a hot one can be, and keep its history.
MAX_MISSED_FRAMES = 2
# A path is compared with another at this many evenly spaced points.
PATH_POINTS = 32


@dataclass(frozen=True, eq=False)
class LatticeView:
    """The map from one frame's coordinates to the lattice of minus, as that lay in the first frame.

    Attributes:
        centre: (3,) the middle of the interface in this frame.
        lattice_centre: (3,) the same point in the lattice.
        pull_back: (3, 3) takes a column vector of this frame into the lattice.
        normal: (3,) the interface's, in the lattice.
        periods: (k, 3) those of this frame's box.
    """

    centre: Array
    lattice_centre: Array
    pull_back: Array
    normal: Array
    periods: Array


@dataclass(frozen=True, eq=False)
class _Path:
    """A line in the lattice of minus.

    Attributes:
        b: (3,).
        h: Its step, or 0.
        points: (PATH_POINTS, 3) the middles of equal pieces of it.
        tangents: (PATH_POINTS, 3) unit vectors along those.
        heading: (3,) unit vector from its start to its end, or along the axis about which a loop runs anticlockwise.
        is_endless: Whether it closes through the box, so that where it starts means nothing.
        length: Along it.
        area: What a loop encloses, positive if it runs anticlockwise about the normal. None for any other line.
    """

    b: Array
    h: float
    points: Array
    tangents: Array
    heading: Array
    is_endless: bool
    length: float
    area: float | None

    def reversed(self) -> "_Path":
        """Return the same line, described as running the other way."""
        return replace(
            self,
            b=-self.b,
            h=-self.h,
            points=self.points[::-1],
            tangents=-self.tangents[::-1],
            heading=-self.heading,
            area=None if self.area is None else -self.area,
        )


@dataclass(eq=False)
class _Track:
    """A history that is still growing. The fields are those of ``LineHistory``, and the line's latest path."""

    first: MeasuredLine
    path: _Path
    frames: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    centres: list[Array] = field(default_factory=list)
    travel: list[float] = field(default_factory=list)


def _units(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny)


def _evenly_spaced(points: Array) -> Array:
    """Return (PATH_POINTS + 1, 3) points that cut a (k, 3) path into equal pieces."""
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    wanted = np.linspace(0, arc[-1], PATH_POINTS + 1)
    return np.transpose([np.interp(wanted, arc, coordinate) for coordinate in points.T])


def _path_of(line: MeasuredLine, view: LatticeView) -> _Path:
    """Return a line as the lattice of minus sees it."""
    corners = (_evenly_spaced(line.points) - view.centre) @ view.pull_back.T + view.lattice_centre
    pieces = np.diff(corners, axis=0)
    middles = corners[:-1] + pieces / 2
    is_loop = line.shape == "loop"
    area_vector = np.cross(middles - middles[0], pieces).sum(axis=0) / 2
    return _Path(
        b=view.pull_back @ line.b,
        h=line.h or 0.0,
        points=middles,
        tangents=_units(pieces),
        heading=_units(area_vector if is_loop else pieces.sum(axis=0)),
        is_endless=line.shape == "periodic",
        length=float(np.linalg.norm(pieces, axis=1).sum()),
        area=float(area_vector @ view.normal) if is_loop else None,
    )


def _across(vectors: Array, headings: Array, is_endless: Array) -> Array:
    """Return (..., 3) vectors without their parts along the headings of those lines that are endless."""
    return vectors - ((vectors * headings).sum(axis=-1) * is_endless)[..., None] * headings


def _gaps(old: Sequence[_Path], new: Sequence[_Path], periods: Array) -> tuple[Array, Array]:
    """Return (o, n) the distance between each old and each new line, and whether the new must be reversed to match.

    The distance is infinite unless they are of one mode and one sense.
    """
    old_b, new_b = (np.array([path.b for path in paths]) for paths in (old, new))
    old_h, new_h = (np.array([path.h for path in paths]) for paths in (old, new))
    old_headings, new_headings = (np.array([path.heading for path in paths]) for paths in (old, new))
    old_middles, new_middles = (np.array([path.points.mean(axis=0) for path in paths]) for paths in (old, new))

    cosines = old_headings @ new_headings.T
    signs = np.sign(cosines)
    b_misses = np.linalg.norm(old_b[:, None] - signs[..., None] * new_b, axis=2)
    b_allowed = np.maximum(SAME_BURGERS * np.linalg.norm(old_b, axis=1), SAME_BURGERS * SAME_STEP)
    is_same = (b_misses < b_allowed[:, None]) & (np.abs(old_h[:, None] - signs * new_h) < SAME_STEP)
    is_endless = np.array([path.is_endless for path in old])[:, None]
    offsets = _across(nearest_image(new_middles - old_middles[:, None], periods), old_headings[:, None], is_endless)
    distances = np.linalg.norm(offsets, axis=2)
    is_possible = is_same & (np.abs(cosines) >= SAME_HEADING) & (distances <= MAX_JUMP)
    return np.where(is_possible, distances, np.inf), signs < 0


def _advance(old: _Path, new: _Path, normal: Array, periods: Array) -> float:
    """Return the mean distance that a line has moved along normal x direction, between two of its paths."""
    if old.area is not None and new.area is not None:
        # Normal x direction points into an anticlockwise loop. One that only wanders sweeps no net area.
        return 2 * (old.area - new.area) / (old.length + new.length)
    steps = nearest_image(new.points[:, None] - old.points, periods)
    nearest = np.linalg.norm(steps, axis=2).argmin(axis=1)
    # Between two points of a circle, the mean of the two tangents gives the change of radius whatever the spacing.
    sideways = np.cross(normal, _units(new.tangents + old.tangents[nearest]))
    return float((steps[np.arange(PATH_POINTS), nearest] * sideways).sum(axis=1).mean())


class LineFollower:
    """Gathers the histories of the lines on one interface, as its frames come in order."""

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._active: list[_Track] = []

    def add(self, frame: int, lines: Sequence[MeasuredLine], view: LatticeView) -> None:
        """Take the interface's lines in the frame of this place."""
        from scipy.optimize import linear_sum_assignment

        self._active = [track for track in self._active if frame - track.frames[-1] <= MAX_MISSED_FRAMES + 1]
        paths = [_path_of(line, view) for line in lines]
        periods = view.periods @ view.pull_back.T
        matched = {}
        if paths and self._active:
            gaps, is_reversed = _gaps([track.path for track in self._active], paths, periods)
            # Squares keep the order of a row of like lines that all move one way.
            costs = np.minimum(gaps, 2 * MAX_JUMP) ** 2
            for old, new in zip(*linear_sum_assignment(costs), strict=True):
                if np.isfinite(gaps[old, new]):
                    matched[int(new)] = self._active[old]
                    paths[new] = paths[new].reversed() if is_reversed[old, new] else paths[new]

        for place, (line, path) in enumerate(zip(lines, paths, strict=True)):
            centre = np.linalg.solve(view.pull_back, path.points.mean(axis=0) - view.lattice_centre) + view.centre
            travel = 0.0
            if place in matched:
                track = matched[place]
                travel = track.travel[-1] + _advance(track.path, path, view.normal, periods)
                step = nearest_image(centre - track.centres[-1], view.periods)
                chord = _units(line.points[-1] - line.points[0])
                centre = track.centres[-1] + _across(step, chord, np.array(path.is_endless))
            else:
                track = _Track(line, path)
                self._tracks.append(track)
                self._active.append(track)
            track.path = path
            track.frames.append(frame)
            track.lines.append(place)
            track.centres.append(centre)
            track.travel.append(travel)

    def histories(self) -> tuple[LineHistory, ...]:
        """Return the history of every line, in the order in which they appeared."""
        return tuple(
            LineHistory(
                label=track.first.label,
                b=track.first.b,
                h=track.first.h,
                frames=tuple(track.frames),
                lines=tuple(track.lines),
                centres=np.array(track.centres),
                travel=np.array(track.travel),
            )
            for track in self._tracks
        )
