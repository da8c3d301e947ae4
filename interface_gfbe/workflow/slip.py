"""A job's gamma surface, the cells from which another code can give it, and its relaxed field of slip."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.model.engine import NoEnergyError
from interface_gfbe.energy.cores import level_frame
from interface_gfbe.energy.interface_energy import TerraceEnergies, crowding_reason, is_flat, slip_model
from interface_gfbe.energy.slip import MAX_FIELD_GRID_POINTS, SlipField, UnresolvedError, relax_slip
from interface_gfbe.energy.slip_lines import jumps_at
from interface_gfbe.errors import InputError
from interface_gfbe.job.film import refuse_film
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.results.gamma_table import write_cells
from interface_gfbe.results.result import Result
from interface_gfbe.results.slip import Slip
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.interface_energies import CellProgress, InterfaceEnergies, column_of
from interface_gfbe.workflow.keywords import pop_calculator
from interface_gfbe.workflow.solve import list_modes, solve


def _job_for_energies(job: JobLike, plus: "StructureLike | None", keys: dict[str, Any]) -> Job:
    """Return the job of a call in which a bare ``potential`` can only be meant for the energies."""
    in_energy = {"potential": "energy.potential", "pair_style": "energy.pair_style"}
    return as_job(job, plus, {in_energy.get(name, name): value for name, value in keys.items()})


def _without_atoms(job: Job) -> Job:
    """Return the job such that solving it relaxes no atoms. It keeps the model's lattice and elastic constants."""
    removed = ("energy.potential", "energy.pair_style", "energy.gamma_table", "atoms.start")
    return job.with_keys(**dict.fromkeys(removed))


def _terrace_energies(energies: InterfaceEnergies, result: Result, terrace: Terrace | None = None) -> TerraceEnergies:
    try:
        return energies.of_terrace(result.reference, terrace)
    except NoEnergyError as error:
        raise InputError(f"There is no gamma surface: {error}.") from None


def _relaxed_field(terrace: TerraceEnergies, network: Network) -> SlipField:
    """Return a flat network's Peierls-Nabarro field on this terrace, or raise ``InputError`` with the reason."""
    if not is_flat(network):
        raise InputError(
            "Only a flat network relaxes by slip: one with lines, no steps, and every Burgers vector in the terrace. "
            "gfbe solve --potential gives the energy of any other."
        )
    model = slip_model(network, terrace.gamma, terrace.elasticity.stiffness)
    too_dense = crowding_reason(network, model)
    if too_dense:
        raise InputError(f"The lines are too close to relax by slip: {too_dense}. Take a nearer reference state.")
    try:
        return relax_slip(model, MAX_FIELD_GRID_POINTS)
    except UnresolvedError as error:
        raise InputError(f"There is no field, since {error}. gfbe solve --potential still gives the energy.") from None


def gamma_surface(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    calculator: Any = None,
    cell_progress: CellProgress | None = None,
    **keys: Any,
) -> Slip:
    """The energy of the job's terrace against slip, with the potential's lattice and elastic constants.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        calculator: An ASE calculator or its import path, in place of a potential.
        cell_progress: Called with the number of cells that have been relaxed, and their total.
        **keys: Job keys, as in ``solve``. Without a calculator, give ``potential`` or ``gamma_table``.

    Returns:
        A ``Slip`` with ``gamma`` and ``faults`` in J/m^2, ``stiffness`` in GPa, and no field.
    """
    calculator = pop_calculator(keys, calculator)
    with InterfaceEnergies(_job_for_energies(job, plus, keys), calculator, cell_progress) as energies:
        result = list_modes(_without_atoms(energies.job))
        gamma = _terrace_energies(energies, result).gamma
        result = replace(result, job=energies.job, warnings=(*result.warnings, *energies.warnings))
        return Slip(result, gamma, energies.name)


def slip_field(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    calculator: Any = None,
    cell_progress: CellProgress | None = None,
    **keys: Any,
) -> Slip:
    """The job's flat network, relaxed as a Peierls-Nabarro field.

    Args:
        job, plus, calculator, cell_progress: As in ``gamma_surface``.
        **keys: Job keys, as in ``gamma_surface``.

    Returns:
        A ``Slip``, with its ``energy`` in J/m^2 and its ``lines``.
    """
    calculator = pop_calculator(keys, calculator)
    checked = _job_for_energies(job, plus, keys)
    refuse_film(checked, "The field of slip is that between two thick crystals.")
    with InterfaceEnergies(checked, calculator, cell_progress) as energies:
        result = solve(_without_atoms(energies.job))
        network = next(filter(is_flat, result.networks), result.best)
        terrace = _terrace_energies(energies, result)
        field = _relaxed_field(terrace, network)
        energy_model = terrace.of_field(field)
        result = replace(
            result,
            job=energies.job,
            networks=(replace(network, energy_model=energy_model),),
            facets=(),
            solution_set=None,
            warnings=(*result.warnings, *energies.warnings, *energy_model.notes),
        )
        return Slip(result, terrace.gamma, energies.name, field)


def write_gamma_cells(
    job: JobLike, plus: "StructureLike | None" = None, /, *, output: str | Path, force: bool = False, **keys: Any
) -> list[Path]:
    """Write the cells of the job's gamma surface for another code, and the table for their energies, to a folder.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        output: The folder.
        force: Replace files that exist.
        **keys: Job keys, as in ``solve``.

    Returns:
        The files. The last is the table, which is the job's ``gamma_table`` once it is filled in.
    """
    checked = _job_for_energies(job, plus, keys)
    if settings_of(checked).energy.potential is not None:
        raise InputError("The cells are for another code, and have the job's own lattice. Leave the potential out.")
    reference = list_modes(_without_atoms(checked)).reference
    try:
        return write_cells(column_of(checked, reference), Path(output), force)
    except NoEnergyError as error:
        raise InputError(f"There is no gamma surface: {error}.") from None


@dataclass(frozen=True, eq=False)
class _SlippedStaircase(Staircase):
    """A flat interface whose atoms are displaced by a relaxed field of slip."""

    field: SlipField

    def gathering(self, points: Array, side: int, separation: float, widening: float = 1.0) -> Array:
        """Return (n, 3) displacements: each crystal takes half of the relaxed jump, which fades with depth."""
        to_level = level_frame(self.cell.network)
        model = self.field.model
        rigid_slip = (points @ to_level.T)[:, :2] @ model.gradient.T + (self.origin(1) - self.origin(0))[:2]
        depths = np.maximum(np.abs(points[:, 2]) - separation / 2, 0)
        jumps = np.column_stack([jumps_at(self.field, rigid_slip, depths), np.full(len(points), model.gamma.best[2])])
        half = 0.5 if side == 1 else -0.5
        return half * jumps @ to_level


def with_relaxed_slip(stairs: Staircase, result: Result, terrace: Terrace, calculator: Any) -> Staircase:
    """Return the same cell with the displacements of its relaxed field, for ``atoms.start = "slip"``."""
    with blame(result.job, "atoms", "start"):
        if settings_of(result.job).atoms.boundary == "periodic":
            raise InputError('A field of slip is that of one interface. Leave out boundary = "periodic".')
        with InterfaceEnergies(result.job, calculator) as energies:
            field = _relaxed_field(_terrace_energies(energies, result, terrace), stairs.cell.network)
    return _SlippedStaircase(stairs.cell, stairs.offsets, field)
