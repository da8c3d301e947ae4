"""What was measured in a file of atoms: the grains, interfaces and lines of each frame, and how they move."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.analysis.findings import (
    FrameDetail,
    MeasuredFrame,
    MeasuredGrain,
    MeasuredInterface,
    MeasuredLine,
    MeasuredPartial,
)
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion, LineHistory
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job
from interface_gfbe.job.keys import SIDES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnalysedAtoms(NamedTuple):
    """The atoms of one frame, and the grain, interface and line that each belongs to."""

    atoms: AtomFrame
    detail: FrameDetail


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Shown, Saved):
    """The grains, interfaces and lines in a snapshot or a trajectory. It prints as sentences and tables.

    Every vector is in the file's coordinates. Frames, grains, interfaces and lines are counted from 0.

    Attributes:
        frames: For each frame that was measured, its ``cell``, ``grains`` and ``interfaces``. The last have ``lines``.
        motion: For each interface that was followed through a trajectory, its ``migration``, its ``sliding``, its
            ``coupling_factor`` and the histories of its ``lines``. It is empty for a single frame.
        warnings: What to know before relying on it. Those of the frames are among them.
        source: The name of the file.
        frame_numbers: The place in that file of each frame that was measured.
    """

    frames: tuple[MeasuredFrame, ...]
    motion: tuple[InterfaceMotion, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str = ""
    frame_numbers: tuple[int, ...] = (0,)
    # The atoms of the first frame, for pictures. They are not saved.
    _first_atoms: AnalysedAtoms | None = None

    def crystals(self, interface: int = 0, frame: int = 0) -> tuple[Crystal, Crystal]:
        """Return the crystals (minus, plus) of an interface. The arguments are those of ``job``."""
        measured = _pick(self.frames, frame, "frame")
        crystal_of = {grain.number: measured.crystals[grain.crystal] for grain in measured.grains}
        minus, plus = _pick(measured.interfaces, interface, "interface").grains
        return crystal_of[minus], crystal_of[plus]

    def job(self, interface: int = 0, frame: int = 0) -> Job:
        """Return the job that ``solve`` takes for an interface, with the lattice parameters that the atoms have.

        Args:
            interface: Its place among the frame's ``interfaces``.
            frame: That frame's place in ``frames``.
        """
        crystals = self.crystals(interface, frame)
        tables = dict(self.frames[frame].interfaces[interface].job)
        if not tables:
            raise InputError(f"Interface {interface} has no job. {self.frames[frame].interfaces[interface].reason}")
        for side, crystal in zip(SIDES, crystals, strict=True):
            tables[side] = {**tables.get(side, {}), "structure": crystal}
        return Job.from_dict(tables)

    def plot(self, kind: str | None = None, path: str | Path | None = None, **options: Any) -> "Figure":
        """Draw the interfaces with their lines, and their motion. The arguments are those of the function ``plot``."""
        return self._figure(kind=kind, path=path, **options)

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe measure --json`` prints.

        Each crystal stands once, under "structures". The "crystals" of a frame are places in that list.
        """
        places: dict[str, int] = {}
        frames = []
        for frame in self.frames:
            crystals = [places.setdefault(crystal.to_json(), len(places)) for crystal in frame.crystals]
            frames.append({**frame_to_dict(frame), "crystals": crystals})
        return {
            **self._head("measurement"),
            "source": self.source,
            "frame_numbers": list(self.frame_numbers),
            "frames": frames,
            "motion": [_motion_to_dict(motion) for motion in self.motion],
            "warnings": list(self.warnings),
            "structures": [json.loads(text) for text in places],
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Measurement":
        """Return what ``as_dict`` saved. The file of atoms is not needed."""
        with reading(saved, "measurement", "Measure the atoms again."):
            structures = [Crystal.from_dict(structure) for structure in saved["structures"]]
            frames = []
            for frame in saved["frames"]:
                frames.append(frame_from_dict(frame, [structures[place] for place in frame["crystals"]]))
            if not frames or len(frames) != len(saved["frame_numbers"]):
                raise ValueError
            motion = tuple(_motion_from_dict(motion) for motion in saved["motion"])
            return fields_from_dict(cls, saved, frames=tuple(frames), motion=motion, _first_atoms=None)


def first_atoms_of(measurement: Measurement) -> AnalysedAtoms | None:
    """Return the atoms of the first frame, or None for a measurement that was read from its saved form."""
    return measurement._first_atoms


def _pick(items: Sequence[Any], place: int, noun: str) -> Any:
    """Return the item at a place that a user gave. A negative place counts from the end."""
    if isinstance(place, bool) or not hasattr(place, "__index__") or not -len(items) <= place < len(items):
        choices = f"Give a number from 0 to {len(items) - 1}." if items else "None was found."
        raise InputError(f"There is no {noun} {place!r}. {choices}")
    return items[place]


def frame_to_dict(frame: MeasuredFrame) -> dict[str, Any]:
    """Return a frame as plain JSON, without its crystals."""
    interfaces = []
    for interface in frame.interfaces:
        lines = [_with_parts(line, "partials") for line in interface.lines]
        interfaces.append({**fields_to_dict(interface, skip=["lines"]), "lines": lines})
    return {
        **fields_to_dict(frame, skip=["crystals", "grains", "interfaces"]),
        "grains": [fields_to_dict(grain) for grain in frame.grains],
        "interfaces": interfaces,
    }


def frame_from_dict(saved: Mapping[str, Any], crystals: Sequence[Crystal]) -> MeasuredFrame:
    """Return the frame that ``frame_to_dict`` saved, given its crystals."""
    grains = tuple(fields_from_dict(MeasuredGrain, grain) for grain in saved["grains"])
    interfaces = tuple(_interface_from_dict(interface) for interface in saved["interfaces"])
    return fields_from_dict(MeasuredFrame, saved, crystals=tuple(crystals), grains=grains, interfaces=interfaces)


def _with_parts(record: Any, name: str) -> dict[str, Any]:
    """Return the fields of a dataclass, of which the named one holds dataclasses that have arrays."""
    return {**fields_to_dict(record, skip=[name]), name: [fields_to_dict(part) for part in getattr(record, name)]}


def _interface_from_dict(saved: Mapping[str, Any]) -> MeasuredInterface:
    """Return a saved interface with its lines and their partials."""
    lines = []
    for line in saved["lines"]:
        partials = tuple(fields_from_dict(MeasuredPartial, partial) for partial in line["partials"])
        lines.append(fields_from_dict(MeasuredLine, line, partials=partials))
    # An empty list does not keep the shape of its array.
    nodes = np.array(saved["nodes"], float).reshape(-1, 3)
    return fields_from_dict(MeasuredInterface, saved, lines=tuple(lines), nodes=nodes)


def _motion_to_dict(motion: InterfaceMotion) -> dict[str, Any]:
    return _with_parts(motion, "lines")


def _motion_from_dict(saved: Mapping[str, Any]) -> InterfaceMotion:
    lines = tuple(fields_from_dict(LineHistory, line) for line in saved["lines"])
    return fields_from_dict(InterfaceMotion, saved, lines=lines)
