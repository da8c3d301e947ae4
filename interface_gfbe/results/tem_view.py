"""What a transmission electron microscope shows of a network, and its saved form."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, fields_to_dict, reading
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
        """Return the pattern of ``result.networks[number]``: split into partials if ``split``, else compact."""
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
        """The beam's direction, as a unit vector in the frame that points toward the viewer."""
        return self.projection.beam

    @property
    def lines(self) -> tuple[SeenLines, ...]:
        """The lines as they appear in the image, with one entry for each family of the pattern."""
        return self.projection.lines

    @property
    def reflections(self) -> tuple[Spot, ...]:
        """The allowed reflections in view, of minus and then of plus, one of each +- pair."""
        return self.projection.spots

    @property
    def moires(self) -> tuple[Moire, ...]:
        """The sets of moire fringes, each from one reflection of each crystal."""
        return self.projection.moires

    def label(self, spot: Spot, sign: int = 1) -> str:
        """Return a reflection's indices as text, with their common factor kept, as in 220 or 0002.

        Args:
            spot: The reflection g.
            sign: -1 labels -g instead.
        """
        crystal = self.result.reference.sides[spot.side].crystal
        indices = (sign * spot.indices).tolist()
        if crystal.hexagonal_axes:
            # Miller-Bravais indices (h k i l) have i = -(h + k).
            indices.insert(2, -indices[0] - indices[1])
        has_two_digits = max(map(abs, indices)) > 9
        separator = " " if has_two_digits else ""
        return separator.join(map(str, indices))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before comparing with an image."""
        # The result's own warnings are about its first network.
        warnings = list(self.result.warnings) if self.number == 0 else []
        for side in range(len(SIDES)):
            if not self._is_on_zone_axis(side):
                warnings.append(self._off_zone_warning(side))
        return tuple(warnings)

    def _is_on_zone_axis(self, side: int) -> bool:
        """Whether a crystal (0 for minus, 1 for plus) shows reflections in more than one row."""
        indices = [spot.indices for spot in self.reflections if spot.side == side]
        # The origin keeps the matrix from being empty.
        return bool(np.linalg.matrix_rank([np.zeros(3), *indices]) >= 2)

    def _off_zone_warning(self, side: int) -> str:
        """Return a warning that names the nearest zone axis of low index in a crystal (0 for minus, 1 for plus)."""
        network = self.projection.pattern.network
        crystal = network.reference.sides[side].crystal
        beam_indices = self.beam @ np.linalg.inv(network.cells[side])
        zone, degrees = nearest_direction(beam_indices, crystal, max_index=LOW_ZONE_INDEX)
        return (
            f"The beam is on no zone axis of {SIDES[side]}, which shows one row of reflections at most. The zone axis "
            f"{format_vector(zone, crystal)} is {degrees:.1f} degrees away. Tilt there, raise max_tilt, or "
            "lower min_spacing."
        )

    def plot(self, path: str | Path | None = None, *, dpi: float | None = None) -> "Figure":
        """Draw the projected lines, beside the two diffraction patterns with their Delta-g.

        Args:
            path: A PNG, SVG or PDF file to save the figure in.
            dpi: The resolution of a PNG.
        """
        return self._figure(path=path, dpi=dpi)

    def _spot_name(self, spot: Spot, sign: int = 1) -> dict[str, Any]:
        """Return the saved entries that say which reflection this is."""
        return {"crystal": SIDES[spot.side], "hkl": (sign * spot.indices).tolist(), "label": self.label(spot, sign)}

    def _reflection_entries(self, spot: Spot) -> dict[str, Any]:
        return {
            **self._spot_name(spot),
            "g": spot.g.tolist(),
            "strength": spot.strength,
            "tilt": spot.tilt,
            "contrast": spot.contrasts,
            "g_b": spot.products[:, 0].tolist(),
            "g_bxu": spot.products[:, 1].tolist(),
        }

    def _telling_entries(self, arrays: tuple[int, ...], spot: Spot | None) -> dict[str, Any]:
        """Return the saved form of the reflection, if there is one, that tells a pair of arrays apart."""
        reflection = None if spot is None else {**self._spot_name(spot), "tilt": spot.tilt}
        return {"arrays": list(arrays), "reflection": reflection}

    def _moire_entries(self, moire: Moire) -> dict[str, Any]:
        return {
            "minus": self._spot_name(moire.minus),
            "plus": self._spot_name(moire.plus, moire.sign),
            "delta_g": moire.delta.tolist(),
            "spacing": moire.spacing,
            "angle": moire.angle,
            "off_normal": moire.off_normal,
        }

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe tem --json`` prints."""
        projection = self.projection
        return {
            **self._head("view"),
            **result_entries(self.result),
            "number": self.number,
            "split": self.split,
            **projection.pattern.network.describe_direction("beam", self.beam),
            "min_spacing": projection.min_spacing,
            "max_tilt": projection.max_tilt,
            "axes": projection.axes.tolist(),
            "interface_tilt": projection.interface_tilt,
            "edge_on": projection.edge_on,
            "lines": [fields_to_dict(family) for family in self.lines],
            "reflections": [self._reflection_entries(spot) for spot in self.reflections],
            "telling": [self._telling_entries(arrays, spot) for arrays, spot in projection.telling.items()],
            "moires": [self._moire_entries(moire) for moire in self.moires],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "TemView":
        """Return the view that ``as_dict`` saved. Its tables are worked out again from the network and the beam."""
        with reading(saved, "view", "Work it out again."):
            result = Result.from_dict({**saved["result"], "structures": saved["structures"]})
            beam = np.array(saved["beam"], float).reshape(3)
            pattern = cls.pattern_of(result, saved["number"], saved["split"])
            projection = Projection(pattern, beam, float(saved["min_spacing"]), float(saved["max_tilt"]))
            return cls(result=result, number=saved["number"], projection=projection)
