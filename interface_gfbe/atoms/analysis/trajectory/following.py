"""Following the first frame's interfaces through a trajectory, and measuring their migration and sliding.

Each frame is compared with a *key frame*. The two grains' displacements since then are extended to the middle of the
interface. Their difference is the sliding. Taking minus's away from the interface's place gives that place in the
lattice of minus, and so the migration. Neither changes if the whole cell drifts, turns or is strained.

The key frame is renewed only when the interface has migrated some way, so that noise does not add up frame by frame.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.trajectory.coupling import CouplingFit, fit_coupling
from interface_gfbe.atoms.analysis.trajectory.displacement import KeyMarkers, displacement_at
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion, Vector
from interface_gfbe.atoms.analysis.trajectory.line_tracks import LatticeView, LineFollower
from interface_gfbe.atoms.analysis.trajectory.markers import MarkerFrame, nearest_image
from interface_gfbe.atoms.analysis.trajectory.unwrapping import UnwrappedMarkers, unwrap
from interface_gfbe.lattice.rotations import unit

# A facet can continue an interface if their normals are within this many degrees.
MAX_NORMAL_TURN = 30.0
# The key frame is renewed after a migration of this many angstrom, while markers from it are still near.
KEY_FRAME_TRAVEL = 5.0

_NOT_FOUND = "It was not found again after the first frame."
_NO_MARKERS = (
    "Too few atoms of its grains were found again in their sites. Check that the file has the atoms' ids, or keeps "
    "their order."
)


class _Reading(NamedTuple):
    """An interface in one frame. Its vectors are in the lattice of minus as that lay in the first frame.

    Attributes:
        place: Among the frame's interfaces.
        view: From this frame to that lattice.
        migration: Since the first frame.
        sliding: (3,) likewise.
    """

    place: int
    view: LatticeView
    migration: float
    sliding: Array


@dataclass(frozen=True, eq=False)
class _KeyFrame:
    reading: _Reading
    markers: KeyMarkers


def _lattice_axes(frame: MeasuredFrame, number: int, earlier: Array | None = None) -> Array:
    """Return (3, 3) columns: a grain's cell edges as they lie in a frame, strained as they are.

    Of the choices that the crystal's symmetry leaves, that nearest to the ``earlier`` edges is taken.
    """
    grain = next(grain for grain in frame.grains if grain.number == number)
    crystal = frame.crystals[grain.crystal]
    choices = (np.eye(3) + grain.strain) @ grain.orientation.T @ crystal.rotations @ crystal.cell.T
    return choices[0] if earlier is None else choices[((choices - earlier) ** 2).sum(axis=(1, 2)).argmin()]


class _InterfaceTrack:
    """One interface of the first frame, and its readings so far."""

    def __init__(self, place: int, frame: MeasuredFrame, markers: UnwrappedMarkers) -> None:
        interface = frame.interfaces[place]
        self.grains = interface.grains
        self._first_axes = _lattice_axes(frame, self.grains[0])
        view = LatticeView(interface.centre, interface.centre, np.eye(3), interface.normal, markers.periods)
        self._latest = _Reading(place, view, 0.0, np.zeros(3))
        self._key = _KeyFrame(self._latest, KeyMarkers.of(markers, self.grains))
        self._normal = interface.normal
        # For each frame, its place there, its migration and its sliding.
        self._series: list[tuple[int, float, Vector] | None] = []
        self._lines = LineFollower()
        self._lacked_markers = False
        self.record(self._latest, frame, markers)

    def read(self, place: int, frame: MeasuredFrame, markers: UnwrappedMarkers) -> _Reading | None:
        """Return the reading if this interface has become the frame's facet at that place. None if it cannot have."""
        facet = frame.interfaces[place]
        minus, plus = self.grains
        latest = self._latest.view
        axes = _lattice_axes(frame, minus, np.linalg.solve(latest.pull_back, self._first_axes))
        pull_back = self._first_axes @ np.linalg.inv(axes)
        into_plus = facet.normal if facet.grains == self.grains else -facet.normal
        normal = unit(np.linalg.solve(pull_back.T, into_plus))
        if normal @ latest.normal < np.cos(np.radians(MAX_NORMAL_TURN)):
            return None
        minus_moved = displacement_at(facet.centre, -into_plus, minus, place, self._key.markers, markers)
        plus_moved = displacement_at(facet.centre, into_plus, plus, place, self._key.markers, markers)
        if minus_moved is None or plus_moved is None:
            self._lacked_markers = True
            return None

        key = self._key.reading
        lattice_centre = key.view.lattice_centre + key.view.pull_back @ (facet.centre - minus_moved - key.view.centre)
        periods = key.view.periods @ key.view.pull_back.T
        lattice_centre = latest.lattice_centre + nearest_image(lattice_centre - latest.lattice_centre, periods)
        mean_normal = unit(normal + key.view.normal)
        migration = key.migration + float((lattice_centre - key.view.lattice_centre) @ mean_normal)
        jump = key.view.pull_back @ (plus_moved - minus_moved)
        sliding = key.sliding + jump - (jump @ mean_normal) * mean_normal
        view = LatticeView(facet.centre, lattice_centre, pull_back, normal, markers.periods)
        return _Reading(place, view, migration, sliding)

    def distance_to(self, reading: _Reading) -> float:
        """Return how far the interface would have moved since it was last seen, in angstrom."""
        return float(np.linalg.norm(reading.view.lattice_centre - self._latest.view.lattice_centre))

    def record(self, reading: _Reading | None, frame: MeasuredFrame, markers: UnwrappedMarkers) -> None:
        """Add the reading of the next frame, or None if the interface is lost in it."""
        if reading is None:
            self._series.append(None)
            return
        self._lines.add(len(self._series), frame.interfaces[reading.place].lines, reading.view)
        x, y, z = reading.sliding.tolist()
        self._series.append((reading.place, reading.migration, (x, y, z)))
        self._latest = reading
        if abs(reading.migration - self._key.reading.migration) > KEY_FRAME_TRAVEL:
            self._key = _KeyFrame(reading, KeyMarkers.of(markers, self.grains))

    def motion(self) -> InterfaceMotion:
        """Return all that was recorded, with the coupling that it shows."""
        found = [entry for entry in self._series if entry is not None]
        coupling = CouplingFit(None, None, None, _NO_MARKERS if self._lacked_markers else _NOT_FOUND)
        if len(found) > 1:
            coupling = fit_coupling(np.array([entry[1] for entry in found]), np.array([entry[2] for entry in found]))
        return InterfaceMotion(
            grains=self.grains,
            normal=self._normal,
            interfaces=tuple(None if entry is None else entry[0] for entry in self._series),
            migration=tuple(None if entry is None else entry[1] for entry in self._series),
            sliding=tuple(None if entry is None else entry[2] for entry in self._series),
            coupling_factor=coupling.factor,
            coupling_error=coupling.error,
            coupling_direction=coupling.direction,
            reason=coupling.reason,
            lines=self._lines.histories(),
        )


class InterfaceFollower:
    """Follows the interfaces of a first frame through later ones, which come in order. It keeps no frame's atoms.

    Attributes:
        warnings: On frames in which the motion may be wrong.
    """

    def __init__(self, first: MeasuredFrame, markers: MarkerFrame) -> None:
        self._periodic = first.periodic
        self._markers = unwrap(markers, first, None)
        self._tracks = [_InterfaceTrack(place, first, self._markers) for place in range(len(first.interfaces))]
        self.warnings: list[str] = []

    def add(self, frame: MeasuredFrame, markers: MarkerFrame | None) -> None:
        """Take the next frame. ``markers`` is None for one that could not be measured."""
        readings: dict[_InterfaceTrack, _Reading] = {}
        if frame.periodic != self._periodic:
            self._warn("The box does not repeat along the same edges in all frames. Give them with --periodic.")
        elif markers is not None:
            self._markers = unwrap(markers, frame, self._markers)
            readings = self._nearest_readings(frame)
            if self._markers.is_ambiguous:
                self._warn(
                    "Between two frames a grain or the box's tilt moved by over a third of an edge, so sliding may be "
                    "off by a whole edge. Measure more frames. For a grain, xu yu zu or image flags settle it too."
                )
        for track in self._tracks:
            track.record(readings.get(track), frame, self._markers)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _nearest_readings(self, frame: MeasuredFrame) -> dict[_InterfaceTrack, _Reading]:
        """Give each interface the nearest facet between its two grains that no nearer interface has taken."""
        facets_between: dict[frozenset[int], list[int]] = {}
        for place, facet in enumerate(frame.interfaces):
            facets_between.setdefault(frozenset(facet.grains), []).append(place)
        pairs = []
        for track in self._tracks:
            for place in facets_between.get(frozenset(track.grains), []):
                reading = track.read(place, frame, self._markers)
                if reading is not None:
                    pairs.append((track, reading))

        readings = {}
        taken = set()
        for track, reading in sorted(pairs, key=lambda pair: pair[0].distance_to(pair[1])):
            if track not in readings and reading.place not in taken:
                readings[track] = reading
                taken.add(reading.place)
        return readings

    def motion(self) -> tuple[InterfaceMotion, ...]:
        """Return the motion of each interface of the first frame, in its order."""
        return tuple(track.motion() for track in self._tracks)
