"""What a screen wrote, and its saved form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from interface_gfbe._saved import Saved, reading
from interface_gfbe.crystal.crystal import Crystal

if TYPE_CHECKING:
    from interface_gfbe.measured.maps.boundaries import Picture

_COUNTS = ("rows", "solved", "general", "errors", "resumed")


@dataclass(frozen=True)
class ScreenedMap:
    """How a map was read.

    Attributes:
        unit: Of the positions and lengths in the output.
        x_axis, map_axes: The conventions that were taken.
        boundaries: The number of pairs of grains. Each has a row for each of its straight stretches.
        phases: For each phase's name, the keys of ``[minus]`` or ``[plus]`` that give its crystal.
        keys: The other keys of a job that solves a row again.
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
    picture: "Picture | None" = field(default=None, compare=False, repr=False)

    def entries(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name not in ("crystals", "picture")}
        return {**plain, "structures": {name: crystal.as_dict() for name, crystal in self.crystals.items()}}

    @classmethod
    def from_entries(cls, saved: Mapping[str, Any]) -> "ScreenedMap":
        crystals = {name: Crystal.from_dict(crystal) for name, crystal in saved["structures"].items()}
        return cls(**{name: value for name, value in saved.items() if name != "structures"}, crystals=crystals)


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
        return (
            f"Wrote {self.rows} rows{stretches} to {self.output}: {self.solved} solved, {self.general} general, "
            f"{self.errors} with an error." + f" An earlier run had done {self.resumed} of them." * bool(self.resumed)
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe screen --json`` prints."""
        return {
            **self._head("screen"),
            "output": str(self.output),
            **{name: getattr(self, name) for name in _COUNTS},
            "warnings": list(self.warnings),
            **({} if self.map is None else {"map": self.map.entries()}),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Screening":
        with reading(saved, "screen", "Run it again."):
            found = cls(Path(saved["output"]), *(saved[name] for name in _COUNTS))
            own = ScreenedMap.from_entries(saved["map"]) if "map" in saved else None
            return replace(found, warnings=tuple(saved["warnings"]), map=own)
