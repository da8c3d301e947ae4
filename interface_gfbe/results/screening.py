"""What a screen wrote, and its saved form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe.crystal.crystal import Crystal

if TYPE_CHECKING:
    from interface_gfbe.measured.maps.extraction import GrainPicture


@dataclass(frozen=True)
class ScreenedMap:
    """How a map was read.

    Attributes:
        name: The name of its file.
        unit: The unit of the positions and lengths in the output.
        x_axis, map_axes: The conventions that were taken.
        boundaries: The number of pairs of grains. Each has a row for each of its straight stretches.
        phases: For each phase's name, the keys of ``[minus]`` or ``[plus]`` that give its crystal.
        keys: The other keys of a job that solves a row again.
        crystals: The crystal of each phase, by its name.
        picture: The grains, for a report. It is not saved.
    """

    name: str
    unit: str
    x_axis: str
    map_axes: str
    boundaries: int
    phases: dict[str, dict[str, Any]]
    keys: dict[str, Any]
    crystals: dict[str, Crystal] = field(compare=False, repr=False)
    picture: "GrainPicture | None" = field(default=None, compare=False, repr=False)

    def entries(self) -> dict[str, Any]:
        """Return all but the picture as plain JSON. The crystals are under "structures"."""
        structures = {name: crystal.as_dict() for name, crystal in self.crystals.items()}
        return {**fields_to_dict(self, skip=["crystals", "picture"]), "structures": structures}

    @classmethod
    def from_entries(cls, saved: Mapping[str, Any]) -> "ScreenedMap":
        """Return the map that ``entries`` saved."""
        crystals = {name: Crystal.from_dict(crystal) for name, crystal in saved["structures"].items()}
        return fields_from_dict(cls, saved, crystals=crystals, picture=None)


@dataclass(frozen=True)
class Screening(Saved):
    """What a screen wrote.

    Attributes:
        output: The CSV file.
        rows: Its number of rows.
        solved, general, errors: How many have a network, are near no reference state, or could not be worked out.
        resumed: How many an earlier run had done.
        warnings: What the user should know before reading the rows.
        map: How a map was read; None for a table.
    """

    output: Path
    rows: int
    solved: int
    general: int
    errors: int
    resumed: int
    warnings: tuple[str, ...] = ()
    map: ScreenedMap | None = None

    def __str__(self) -> str:
        stretches = "" if self.map is None else f", the straight stretches of {self.map.boundaries} boundaries,"
        text = (
            f"Wrote {self.rows} rows{stretches} to {self.output}: {self.solved} solved, {self.general} general, "
            f"{self.errors} with an error."
        )
        if self.resumed:
            text += f" An earlier run had done {self.resumed} of them."
        return text

    def as_dict(self) -> dict[str, Any]:
        """Return the plain JSON that ``gfbe screen --json`` prints."""
        saved = {**self._head("screen"), "output": str(self.output), **fields_to_dict(self, skip=["output", "map"])}
        if self.map is not None:
            saved["map"] = self.map.entries()
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Screening":
        """Return the screening that ``as_dict`` saved."""
        with reading(saved, "screen", "Run it again."):
            screened_map = ScreenedMap.from_entries(saved["map"]) if "map" in saved else None
            return fields_from_dict(cls, saved, map=screened_map)
