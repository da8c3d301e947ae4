"""Where a network's interface energy came from, as plain data that is saved with the network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from interface_gfbe._saved import fields_from_dict, fields_to_dict


@dataclass(frozen=True)
class SlipFamily:
    """The lines of one Burgers vector in a relaxed field of slip. Curved ones count as their chords.

    Attributes:
        b: The Burgers vector in the frame, in angstrom.
        line: The unit vector along the lines.
        spacing: The area over the length of line, in angstrom.
        length: The length of these lines in one cell of the pattern; None where all lines are parallel.
        partial: Whether they are partials, which border a fault.
    """

    b: tuple[float, ...]
    line: tuple[float, ...]
    spacing: float
    length: float | None
    partial: bool


@dataclass(frozen=True)
class SlipLines:
    """What a relaxed field of slip looks like.

    Attributes:
        topology: As for a pattern. Lines that split only into ribbons keep that of the perfect lines.
        families: The lines, by Burgers vector.
        core_width: The lines' mean full width at half of their peak density of Burgers vector, in angstrom.
        fault_share: The fraction of the area that lies in stacking faults. It is 0 unless the lines split.
        grid: The number of grid points along each edge of the cell.
        grid_change: The fraction by which the last refinement of the grid changed the lines' energy.
    """

    topology: str
    families: tuple[SlipFamily, ...]
    core_width: float
    fault_share: float
    grid: tuple[int, ...]
    grid_change: float


@dataclass(frozen=True)
class EnergyModel:
    """The energy of an interface in its two parts, and the model that gave it.

    Attributes:
        model: "terrace" where there are no lines, "slip" or "cores"; None if no model gives an energy.
        source: The name of the potential, or of the table of energies.
        range: Where the model holds and how well; or else why there is no energy.
        terrace: The energy of the coherent terrace, in J/m^2.
        lines: The energy that the lines add, in J/m^2.
        notes: What to know before relying on this energy.
        slip: The relaxed lines, from the slip model.
    """

    model: Literal["terrace", "slip", "cores"] | None
    source: str
    range: str
    terrace: float | None = None
    lines: float | None = None
    notes: tuple[str, ...] = ()
    slip: SlipLines | None = None

    @property
    def energy(self) -> float | None:
        """The sum of the two parts, in J/m^2; None if either is unknown."""
        if self.terrace is None or self.lines is None:
            return None
        return self.terrace + self.lines

    def entries(self) -> dict[str, Any]:
        """Return plain JSON."""
        return fields_to_dict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "EnergyModel":
        return fields_from_dict(cls, saved)
