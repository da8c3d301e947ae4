"""The single lines of a built cell: a dipole or a loop."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.network.geometry import NetworkGeometry, Segment
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState


@dataclass(frozen=True, eq=False)
class LoopGeometry(NetworkGeometry):
    """An interface with no arrays of lines, whose only segments are the pieces of a ``loop``."""

    loop: tuple[Segment, ...] = ()

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return self.loop

    def as_dict(self) -> dict[str, Any]:
        """Return the saved form of the flat interface. The loop's points are in that of its ``Dipole``."""
        return NetworkGeometry(**{entry.name: getattr(self, entry.name) for entry in fields(NetworkGeometry)}).as_dict()


@dataclass(frozen=True, eq=False)
class Dipole:
    """Two opposite lines of one mode, or one loop. Vectors and points are in the axes of the atoms, in angstrom.

    Attributes:
        name: Which mode it is, such as "gliding mode 1".
        mode: That mode, in the frame of the reference state.
        burgers: (3,) its Burgers vector. Between the lines, plus has slid by minus this.
        step_height: How much higher the interface lies between the lines.
        lines: The (n, 3) points of each line, in the order in which it has that b and h.
        is_loop: Whether there is one closed line.
        width: The distance between the lines, or the diameter of the loop.
        period: The length of the box across x.
        direction: That of the x axis, along which straight lines run, in indices of minus.
        added: The atoms that the lines added to the flat terrace, by what their site holds; negative if they went.
        held: The z below which, and that above which, relax.in holds the atoms along the interface.
        shear: The strain along b between those ends, beyond the mean slip.
        is_on_relaxed_terrace: Whether the terrace is the structure that a search found.
        turn: (3, 3) the rotation of columns from the axes of the flat cell to those of the atoms.
        charges: The formal charge of each atom, if they are known.
    """

    name: str
    mode: Mode
    burgers: Array
    step_height: float
    lines: tuple[Array, ...] = field(repr=False)
    is_loop: bool
    width: float
    period: float
    direction: str
    added: dict[str, int]
    held: tuple[float, float]
    shear: float
    is_on_relaxed_terrace: bool
    turn: Array = field(repr=False)
    charges: Array | None = field(repr=False)

    def entries(self, reference: ReferenceState) -> dict[str, Any]:
        """Return plain JSON. Each line is given as ``gfbe measure`` gives one."""
        burgers = (np.round(self.burgers, 12) + 0.0).tolist()
        return {
            "name": self.name,
            "mode": self.mode.entries(reference),
            "b": burgers,
            "h": self.step_height,
            "lines": [{"b": burgers, "h": self.step_height, "points": points.tolist()} for points in self.lines],
            "loop": self.is_loop,
            "width": self.width,
            "period": self.period,
            "direction": self.direction,
            "added": self.added,
            "held": list(self.held),
            "shear": self.shear,
            "relaxed_terrace": self.is_on_relaxed_terrace,
        }
