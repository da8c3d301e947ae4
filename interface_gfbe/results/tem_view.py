"""What a transmission electron microscope shows of a network, and its saved form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe.crystal.indices import format_vector, nearest_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.network.projection import Moire, Projection, SeenLines, Spot
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import result_entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The largest index of a zone axis that is offered in place of a beam with too few reflections.
LOW_ZONE_INDEX = 3


@dataclass(frozen=True, eq=False, repr=False)
class TemView(Shown, Saved):
    """One network as a TEM shows it along a beam. It prints as tables.

    Attributes:
        result: The solved job.
        number: The network shown is ``result.networks[number]``.
        projection: Its pattern of lines as seen along the beam.
    """

    result: Result
    number: int
    projection: Projection

    @staticmethod
    def pattern_of(result: Result, number: int, split: bool) -> Pattern:
        """The compact pattern, or the one with partials."""
        pattern = result.split(number) if split else result.pattern(number)
        if pattern is None:
            raise InputError(f"{result.split_note(number)} Leave out split.")
        return pattern

    @property
    def split(self) -> bool:
        """Whether the lines are shown split into partials."""
        return isinstance(self.projection.pattern, SplitPattern)

    @property
    def beam(self) -> Array:
        """A unit vector in the frame, toward the viewer."""
        return self.projection.beam

    @property
    def lines(self) -> tuple[SeenLines, ...]:
        """One for each family of the pattern."""
        return self.projection.lines

    @property
    def reflections(self) -> tuple[Spot, ...]:
        """The allowed ones in view, of minus and then of plus, one of each +- pair."""
        return self.projection.spots

    @property
    def moires(self) -> tuple[Moire, ...]:
        """The sets of moire fringes, each from one reflection of each crystal."""
        return self.projection.moires

    def label(self, spot: Spot, sign: int = 1) -> str:
        """A reflection's indices with their common factor kept, as 220 or 0002."""
        crystal, (h, k, rest) = self.result.reference.sides[spot.side].crystal, (sign * spot.indices).tolist()
        indices = [h, k, -h - k, rest] if crystal.hexagonal_axes else [h, k, rest]
        return (" " if max(map(abs, indices)) > 9 else "").join(map(str, indices))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before comparing with an image."""
        network, found = self.projection.pattern.network, []
        for i, (name, side, cell) in enumerate(zip(SIDES, network.reference.sides, network.cells, strict=True)):
            if np.linalg.matrix_rank([np.zeros(3), *(s.indices for s in self.reflections if s.side == i)]) < 2:
                zone, angle = nearest_direction(self.beam @ np.linalg.inv(cell), side.crystal, max_index=LOW_ZONE_INDEX)
                found.append(
                    f"The beam is on no zone axis of {name}, which shows one row of reflections at most. The zone axis "
                    f"{format_vector(zone, side.crystal)} is {angle:.1f} degrees away. Tilt there, raise max_tilt, or "
                    "lower min_spacing."
                )
        return (*(self.result.warnings if self.number == 0 else ()), *found)

    def plot(self, path: str | Path | None = None, *, dpi: float | None = None) -> "Figure":
        """The projected lines, beside the two diffraction patterns with their Delta-g."""
        return self._figure(path=path, dpi=dpi)

    def _named(self, spot: Spot, sign: int = 1) -> dict[str, Any]:
        return {"crystal": SIDES[spot.side], "hkl": (sign * spot.indices).tolist(), "label": self.label(spot, sign)}

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe tem --json`` prints."""
        seen = self.projection
        return {
            **self._head("view"),
            **result_entries(self.result),
            "number": self.number,
            "split": self.split,
            **seen.pattern.network.describe_direction("beam", self.beam),
            "min_spacing": seen.min_spacing,
            "max_tilt": seen.max_tilt,
            "axes": seen.axes.tolist(),
            "interface_tilt": seen.interface_tilt,
            "edge_on": seen.edge_on,
            "lines": [asdict(lines) | {"burgers": list(lines.burgers)} for lines in self.lines],
            "reflections": [
                self._named(spot)
                | {"g": spot.g.tolist(), "strength": spot.strength, "tilt": spot.tilt, "contrast": spot.contrasts}
                | {"g_b": spot.products[:, 0].tolist(), "g_bxu": spot.products[:, 1].tolist()}
                for spot in self.reflections
            ],
            "telling": [
                {"arrays": list(pair), "reflection": spot and self._named(spot) | {"tilt": spot.tilt}}
                for pair, spot in seen.telling.items()
            ],
            "moires": [
                {"minus": self._named(m.minus), "plus": self._named(m.plus, m.sign), "delta_g": m.delta.tolist()}
                | {"spacing": m.spacing, "angle": m.angle, "off_normal": m.off_normal}
                for m in self.moires
            ],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "TemView":
        """The tables follow from the saved network and the beam, and are worked out again."""
        with reading(saved, "view", "Work it out again."):
            result = Result.from_dict({**saved["result"], "structures": saved["structures"]})
            beam, limits = np.array(saved["beam"], float).reshape(3), (saved["min_spacing"], saved["max_tilt"])
            pattern = cls.pattern_of(result, saved["number"], saved["split"])
            return cls(result, saved["number"], Projection(pattern, beam, *map(float, limits)))
