"""What a job could be built as: its periodic cells and its terminations. No atom is made here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from interface_gfbe._saved import Saved
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.cell.choice import (
    DEFAULT_LIMITS,
    SMALL_ATOMS,
    Budget,
    check_thickness,
    choose_cells,
    default_thickness,
)
from interface_gfbe.atoms.cell.layers import without_vacuum
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.crystal.index_text import quoted
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, JobLike, StructureLike, blame, settings_of
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.network.cell_search import EXACT, Limits, Shape
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.reference.construction import SHARES
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import cell_entries, pairing_entries, result_entries, termination_entries
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.exact_result import restored_result, solve_for_atoms

# Angstrom: a line with a step, or a Burgers vector out of the terrace, of less than this has none.
FLAT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class CellPlan(Shown, Saved):
    """The choices for a build. It prints as tables.

    Attributes:
        result: The solved job.
        cells: The smallest periodic cell, then larger ones that fit more closely.
        limits: The strain and the change of the arrays that were allowed.
        thickness: Of (minus, plus), in angstrom.
        budget: What the cells were held to.
        registry: The two crystals in the reference state, and the ways of setting them together.
        counted: Whether each of (minus, plus) is built as a number of its layers.
    """

    result: Result
    cells: tuple[PeriodicCell, ...]
    limits: Limits
    thickness: tuple[float, float]
    budget: Budget
    registry: Registry
    counted: tuple[bool, bool]

    @property
    def motifs(self) -> tuple[Motif, Motif]:
        """The sites of (minus, plus) in the reference state."""
        return self.registry.solids[0].motif, self.registry.solids[1].motif

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before choosing."""
        return self.result.warnings

    def atoms_in(self, cell: PeriodicCell) -> int:
        """About how many sites this cell would have."""
        return round(cell.area * self.budget.atoms_per_area(cell.original))

    def entries(self) -> dict[str, Any]:
        """What the tables show."""
        return {
            "thickness": list(self.thickness),
            "max_strain": self.limits.strain,
            "max_spacing_change": self.limits.change,
            "cells": [
                {"number": number, "edges": cell.edges.tolist(), "atoms": self.atoms_in(cell), **cell_entries(cell)}
                for number, cell in enumerate(self.cells, 1)
            ],
            "terminations": dict(zip(SIDES, map(termination_entries, self.registry.solids, SIDES), strict=True)),
            "pairings": [pairing_entries(pairing) for pairing in self.registry.ranked],
            "warnings": list(self.result.warnings),
        }

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe build --list --json`` prints."""
        return {**self._head("build"), **self.entries(), **result_entries(self.result)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "CellPlan":
        """Lists the cells of the saved network again."""
        return plan_for(restored_result(saved))


@lru_cache(maxsize=8)
def _registry(
    reference: ReferenceState, periodic: bool, gap: float | None, charges: tuple[tuple[str, float], ...]
) -> Registry:
    """Kept for a while, since a search builds one interface many times."""
    minus, plus = (without_vacuum(Solid.from_side(side), gap) for side in reference.sides)
    if unknown := sorted(dict(charges).keys() - minus.motif.elements - plus.motif.elements):
        raise InputError(f"Neither crystal has {quoted(unknown[0])}. Name the elements by their symbols.")
    if charges:
        minus, plus = minus.with_charges(dict(charges)), plus.with_charges(dict(charges))
    return Registry((minus, plus), reference.terrace_cell, periodic, gap)


def _sheets(job: Job, solids: Sequence[Solid], network: Network) -> list[float | None]:
    """The thickness of each crystal that is built as a number of its layers: one, if its file has a vacuum."""
    keys, found = settings_of(job).atoms, []
    if keys.sheets and not any(solid.layer_cuts for solid in solids):
        raise InputError("Neither crystal has closed layers along the terrace. Give atoms.thickness instead.")
    for side, solid, count in zip(SIDES, solids, keys.sheets or (1, 1), strict=True):
        counted, layers = solid.layer_cuts and (keys.sheets or solid.slab is not None), len(solid.layer_cuts)
        found.append(count * float(solid.motif.lattice[2, 2]) / layers if counted else None)
        if counted and np.abs(network.vectors[:, 2:]).max(initial=0) > FLAT:
            raise InputError(
                f"The layers of {side} are counted, so the interface must lie along them, but it has steps or a tilt. "
                "Keep to a twist, or give the bulk crystal and atoms.thickness."
            )
        if counted and keys.boundary == "periodic" and count % layers:
            raise InputError(f"With two interfaces {side} holds whole repeats. Give a multiple of {layers} layers.")
    return found


def _shape(job: Job, network: Network) -> Shape:
    keys, minus = settings_of(job).atoms, network.reference.minus
    if keys.zone_axis is None:
        return Shape(keys.orthogonal)
    axis = unit(parse_direction(keys.zone_axis, minus.crystal) @ minus.cell)
    rise = abs(unit(network.F_minus @ axis) @ network.normal)
    if rise > 1 - EXACT:
        return Shape(True)
    if rise > (keys.max_spacing_change or DEFAULT_LIMITS[1].change):
        across = minus.direction_label(np.cross(axis, np.linalg.solve(network.F_minus, network.normal)))
        raise InputError(
            f"This direction is {np.degrees(np.arcsin(rise)):.3g} degrees out of the interface, so no edge of the cell "
            f"lies along it. Give its normal, or a direction of minus within it, such as {across}."
        )
    return Shape(True, tuple(axis.tolist()))


def plan_for(result: Result) -> CellPlan:
    job, keys, reference = result.job, settings_of(result.job).atoms, result.best.reference
    with blame(job, "atoms", "network_number"):
        if keys.network_number > len(result.networks):
            raise InputError(f"The job has {len(result.networks)} networks. Give one that gfbe solve --all lists.")
    network, periodic = result.networks[keys.network_number - 1], keys.boundary == "periodic"
    with blame(job, "atoms", "charges"):
        charges = tuple(keys.charges.items()) if isinstance(keys.charges, dict) else ()
        registry = _registry(reference, periodic, keys.gap, charges)
    with blame(job, "atoms", "sheets"):
        sheets = _sheets(job, registry.solids, network)
    with blame(job, "atoms", "zone_axis"):
        shape = _shape(job, network)
    spacings = [float(solid.motif.lattice[2, 2]) for solid in registry.solids]
    filled = [side for side in (0, 1) if sheets[side] is None]
    repeat = max((spacings[side] for side in filled), default=0)
    given = keys.thickness or (default_thickness(network, repeat, keys.small, periodic),) * 2
    budget = Budget(
        keys.max_strain,
        keys.max_spacing_change,
        SMALL_ATOMS if keys.small and "max_atoms" not in keys.model_fields_set else keys.max_atoms,
        SHARES[keys.strained],
        (sheets[0] or given[0], sheets[1] or given[1]),
        keys.repeat,
        (reference.minus.layer_spacing / spacings[0], reference.plus.layer_spacing / spacings[1]),
        shape,
        keys.small,
    )
    with blame(job, "atoms"):
        cells, limits = choose_cells(network, budget)
    with blame(job, "atoms", "thickness"):
        check_thickness(cells[0], min((given[side] for side in filled), default=np.inf), repeat, periodic)
    return CellPlan(result, cells, limits, budget.thickness, budget, registry, (0 not in filled, 1 not in filled))


def list_cells(job: "JobLike | Result", plus: "StructureLike | None" = None, /, **keys: Any) -> CellPlan:
    """The periodic cells and the terminations that ``build`` can choose from.

    Args:
        job, plus: A job, or two structures, as in ``solve``; or a ``Result``.
        **keys: Job keys, as in ``build``.

    Returns:
        A ``CellPlan``. It prints the numbers that the keys ``cell_number`` and ``terminations`` take.

    >>> plan = list_cells("Au", "Pd", relationship="cube-on-cube", terrace="001")
    >>> [round(array.spacing, 1) for array in plan.cells[0].network.arrays]
    [60.5, 60.5]
    """
    return plan_for(solve_for_atoms(job, plus, keys))
