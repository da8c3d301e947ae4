"""The matches that a search found, and their saved form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._saved import Saved, fields_from_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe.crystal.indices import format_direction
from interface_gfbe.job.job import Job, crystal_notes, restored_job, saved_job
from interface_gfbe.reference.search import FoundMatch
from interface_gfbe.reference.terrace_match import TerraceMatch


@dataclass(frozen=True, eq=False, repr=False)
class Match:
    """A coherent match of two planes. Pairs are (minus, plus), in each crystal's own indices."""

    _found: FoundMatch
    # The job of the two crystals alone, to which ``job`` adds this reference state.
    _crystals_job: Job

    @property
    def sigma(self) -> tuple[int, int]:
        """The number of lattice points of each crystal in the common cell."""
        return self._found.terrace.sigma

    @property
    def twist(self) -> float:
        """The angle about the normal, in degrees, from the first direction of ``twist_origin`` to the second."""
        return self._found.twist

    @property
    def twist_origin(self) -> list[str]:
        """The shortest translation in each plane. They are parallel at zero twist."""
        crystals = self._found.terrace.crystals
        return [format_direction(uvw, crystal) for uvw, crystal in zip(self._found.origin, crystals, strict=True)]

    @property
    def strain(self) -> float:
        """The largest principal strain of either crystal."""
        return self._found.strain

    @property
    def area(self) -> float:
        """The area of the common cell, in square angstrom."""
        return self._found.area

    @property
    def planes(self) -> list[str]:
        """The two planes (hkl) that are matched."""
        return self._found.terrace.plane_labels

    @property
    def directions(self) -> list[str]:
        """A pair of directions that are parallel in this match."""
        return self._found.terrace.direction_labels

    @property
    def cell(self) -> list[list[str]]:
        """The two edges of the common cell, in each crystal."""
        return self._found.terrace.cell_labels

    @cached_property
    def job(self) -> Job:
        """The job that states this match. Solve it, or save it with ``to_file``."""
        return self._crystals_job.with_keys(reference=self._found.terrace.reference_keys())

    def __repr__(self) -> str:
        return f"<Match {' || '.join(self.planes)}, sigma {self.sigma[0]}:{self.sigma[1]}, twist {self.twist:.2f}>"

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON. ``planes``, ``directions`` and ``cell`` are the keys of a job's ``[reference]``."""
        return {
            "sigma": list(self.sigma),
            "twist": self.twist,
            "strain": self.strain,
            "area": self.area,
            **self._found.terrace.reference_keys(),
            "twist_origin": [uvw.tolist() for uvw in self._found.origin],
            "primitive_cell": self._found.terrace.cells.tolist(),
        }


def _restored_match(saved: Mapping[str, Any], crystals_job: Job) -> Match:
    """Return the match that ``Match.as_dict`` saved."""
    cells = np.array(saved["primitive_cell"]).reshape(2, 2, 3)
    terrace = TerraceMatch(crystals_job.minus, crystals_job.plus, cells)
    origin_minus, origin_plus = np.array(saved["twist_origin"])
    found = FoundMatch(terrace, saved["twist"], saved["strain"], saved["area"], (origin_minus, origin_plus))
    return Match(found, crystals_job)


@dataclass(frozen=True, eq=False, repr=False)
class Matches(Shown, Saved):
    """The common cells that a search found. It prints as tables.

    Attributes:
        job: The job of the two crystals, with no reference state.
        references: The matches, smallest first. Each has ``planes``, ``sigma``, ``twist`` in degrees, ``strain``,
            ``area`` in square angstrom, and a ``job`` to solve.
        max_area: The limit of the search, in square angstrom.
        max_strain: Its limit on the strain of either crystal, as a fraction.
    """

    job: Job
    references: tuple[Match, ...]
    max_area: float
    max_strain: float

    @property
    def reason(self) -> str | None:
        """Why there is no match; None if there is one."""
        if self.references:
            return None
        return (
            f"No common cell of up to {self.max_area:g} square angstrom is within a strain of {self.max_strain:g}. "
            "Raise max_area or max_strain, or try other planes."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know about how the crystals were read."""
        return tuple(dict.fromkeys(crystal_notes((self.job.minus, self.job.plus))))

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe search --json`` prints."""
        return {
            **self._head("search"),
            **saved_job(self.job),
            "max_area": self.max_area,
            "max_strain": self.max_strain,
            "references": [match.as_dict() for match in self.references],
            "reason": self.reason,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Matches":
        """Return the matches that ``as_dict`` saved. Nothing is searched again."""
        with reading(saved, "search", "Run it again."):
            job = restored_job(saved)
            matches = tuple(_restored_match(match, job) for match in saved["references"])
            return fields_from_dict(cls, saved, job=job, references=matches)
