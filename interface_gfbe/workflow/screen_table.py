"""A table of boundaries as the input of a screen."""

from collections.abc import Mapping, Sequence
from typing import Any

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import JobLike, StructureLike
from interface_gfbe.job.measurement import NEEDS_CONVENTION, refuse_map_keys
from interface_gfbe.measured.census import Census
from interface_gfbe.measured.table import BoundaryTable
from interface_gfbe.workflow.screen_plan import (
    ScreenInput,
    make_plan,
    measured_keys_for_rows,
    sets_crystal_keys,
    sets_two_x_axes,
)
from interface_gfbe.workflow.search import crystals_job


def table_input(
    table: BoundaryTable,
    inputs: Sequence[JobLike],
    phases: Mapping[Any, StructureLike],
    keys: Mapping[str, Any],
    semicolons: bool,
) -> ScreenInput:
    """Check that a table, its crystals and the keys agree, and plan its screen.

    Args:
        table: The table.
        inputs: One job, one or two structures, or nothing if the table's phases tell the crystals.
        phases: The structure of each phase, by its name.
        keys: Job keys, as in ``solve``.
        semicolons: Whether the output has semicolons and decimal commas.
    """
    if len(inputs) > 2:
        raise InputError(f"A table takes one job or two structures, not {len(inputs)}. For more, give --phase.")
    modified_at = table.path.stat().st_mtime_ns
    census = Census.of(table)

    given_crystals = {str(name): load_crystal(structure) for name, structure in phases.items()}
    phase_crystals: dict[str, Crystal] = {}
    crystal_notes: list[str] = []
    if given_crystals or not inputs:
        phase_crystals, crystal_notes = census.phase_crystals(given_crystals)
    if inputs:
        job = crystals_job(inputs[0], inputs[1] if len(inputs) > 1 else None, keys)
    else:
        # The job only carries the keys, so any of the crystals will do.
        job = crystals_job(next(iter(phase_crystals.values())), None, keys)
        if sets_crystal_keys(job):
            raise InputError("Keys of minus and plus do not reach the phases. Put lattice parameters in their files.")

    refuse_map_keys(job)
    measured = measured_keys_for_rows(job)
    if not phase_crystals:
        crystal_notes = census.check_crystals(job.minus, job.plus)
    if table.layout.form != "euler" and measured.convention is None:
        raise InputError(NEEDS_CONVENTION)
    if phase_crystals and sets_two_x_axes(measured):
        raise InputError("With phases, either side may be any crystal. Give one x_axis for all.")
    angle_unit, unit_notes = census.angle_unit(measured.angles)
    plan, plan_notes = make_plan(
        job,
        table.layout,
        phases=phase_crystals,
        label_pairs=census.label_pairs,
        angle_unit=angle_unit,
        semicolons=semicolons,
    )

    def has_changed() -> bool:
        return table.path.exists() and table.path.stat().st_mtime_ns != modified_at

    return ScreenInput(
        plan=plan,
        row_count=census.row_count,
        digest=table.digest,
        blocks=table.blocks,
        warnings=[*crystal_notes, *table.layout.notes, *unit_notes, *plan_notes],
        has_changed=has_changed,
    )
