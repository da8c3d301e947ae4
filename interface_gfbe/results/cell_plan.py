"""The periodic cells and the terminations that a job could be built with, and their saved form."""

from dataclasses import dataclass
from typing import Any

from interface_gfbe._rebuilt import Rebuilt
from interface_gfbe._saved import Saved
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.cell.choice import Budget
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.job.job import SIDES
from interface_gfbe.network.cell_search import FitLimits
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import cell_entries, pairing_entries, result_entries, termination_entries


@dataclass(frozen=True, eq=False, repr=False)
class CellPlan(Rebuilt, Shown, Saved):
    """The choices for a build. It prints as tables.

    Attributes:
        result: The solved job.
        cells: The smallest periodic cell, then larger ones that fit more closely.
        limits: The strain and the change of the arrays that were allowed.
        thickness: The thickness of (minus, plus), in angstrom.
        budget: The number of atoms, the shape and the other limits that the cells were held to.
        registry: The two crystals in the reference state, and the ways of setting them together.
        counted: Whether each of (minus, plus) is built as a number of its layers.
    """

    result: Result
    cells: tuple[PeriodicCell, ...]
    limits: FitLimits
    thickness: tuple[float, float]
    budget: Budget
    registry: Registry
    counted: tuple[bool, bool]

    @property
    def motifs(self) -> tuple[Motif, Motif]:
        """The sites of (minus, plus) in the reference state."""
        minus, plus = self.registry.solids
        return minus.motif, plus.motif

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before choosing."""
        return self.result.warnings

    def atoms_in(self, cell: PeriodicCell) -> int:
        """Return about how many sites this cell would have."""
        return round(cell.area * self.budget.atoms_per_area(cell.original))

    def entries(self) -> dict[str, Any]:
        """Return what the tables show, as plain JSON."""
        cells = [
            {"number": number, "edges": cell.edges.tolist(), "atoms": self.atoms_in(cell), **cell_entries(cell)}
            for number, cell in enumerate(self.cells, 1)
        ]
        terminations = {
            side: termination_entries(solid, side) for side, solid in zip(SIDES, self.registry.solids, strict=True)
        }
        return {
            "thickness": list(self.thickness),
            "max_strain": self.limits.strain,
            "max_spacing_change": self.limits.change,
            "cells": cells,
            "terminations": terminations,
            "pairings": [pairing_entries(pairing) for pairing in self.registry.ranked],
            "warnings": list(self.result.warnings),
        }

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe build --list --json`` prints."""
        return {**self._head("build"), **self.entries(), **result_entries(self.result)}
