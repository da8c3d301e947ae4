"""A job's gamma surface, the cells from which another code can give it, and its relaxed field of slip."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.settling import NoEnergyError
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.energy.cores import level_frame
from interface_gfbe.energy.interface_energy import TerraceEnergies, crowding, is_flat, slip_model
from interface_gfbe.energy.slip import MOST_DRAWN_POINTS, SlipField, UnresolvedError, relax_slip
from interface_gfbe.energy.slip_lines import jumps_at
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.results.gamma_table import write_cells
from interface_gfbe.results.result import Result
from interface_gfbe.results.slip import Slip
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.potential import Pricing, column_of, pricing
from interface_gfbe.workflow.solve import list_modes, solve


def _job(job: JobLike, plus: "StructureLike | None", keys: dict[str, Any]) -> Job:
    """Here a bare ``potential`` can only be meant for the energy."""
    return as_job(job, plus, {f"energy.{k}" if k in ("potential", "pair_style") else k: v for k, v in keys.items()})


def _without_atoms(job: Job) -> Job:
    """It keeps the potential's lattice and elastic constants."""
    return job.with_keys(
        **dict.fromkeys(f"energy.{key}" for key in ("potential", "pair_style", "gamma_table")), start=None
    )


def _terrace(price: Pricing, result: Result, terrace: Terrace | None = None) -> TerraceEnergies:
    try:
        return price.terrace(result.reference, terrace)
    except NoEnergyError as error:
        raise InputError(f"There is no gamma surface: {error}.") from None


def _relaxed(energies: TerraceEnergies, network: Network) -> SlipField:
    if not is_flat(network):
        raise InputError(
            "Only a flat network relaxes by slip: one with lines, no steps, and every Burgers vector in the terrace. "
            "gfbe solve --potential gives the energy of any other."
        )
    model = slip_model(network, energies.gamma, energies.elasticity.stiffness)
    if reason := crowding(network, model):
        raise InputError(f"The lines are too close to relax by slip: {reason}. Take a nearer reference state.")
    try:
        return relax_slip(model, MOST_DRAWN_POINTS)
    except UnresolvedError as error:
        raise InputError(f"There is no field, since {error}. gfbe solve --potential still gives the energy.") from None


def gamma_surface(job: JobLike, plus: "StructureLike | None" = None, /, *, calculator: Any = None, **keys: Any) -> Slip:
    """The energy of the job's terrace against slip, with the potential's lattice and elastic constants.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        calculator: An ASE calculator, in place of a potential.
        **keys: Job keys, as in ``solve``. Without a calculator, give ``potential`` or ``gamma_table``.

    Returns:
        A ``Slip`` with ``gamma`` and ``faults`` in J/m^2, ``stiffness`` in GPa, and no field.
    """
    with pricing(_job(job, plus, keys), calculator) as price:
        result = list_modes(_without_atoms(price.job))
        gamma = _terrace(price, result).gamma
        return Slip(replace(result, job=price.job, warnings=(*result.warnings, *price.warnings)), gamma, price.name)


def slip_field(job: JobLike, plus: "StructureLike | None" = None, /, *, calculator: Any = None, **keys: Any) -> Slip:
    """The job's flat network, relaxed as a Peierls-Nabarro field.

    Args:
        job, plus, calculator: As in ``gamma_surface``.
        **keys: Job keys, as in ``gamma_surface``.

    Returns:
        A ``Slip``, with its ``energy`` in J/m^2 and its ``lines``.
    """
    with pricing(_job(job, plus, keys), calculator) as price:
        result = solve(_without_atoms(price.job))
        network = next(filter(is_flat, result.networks), result.best)
        field = _relaxed(energies := _terrace(price, result), network)
        model = energies.of_field(field)
        warnings = *result.warnings, *price.warnings, *model.notes
        networks = (replace(network, energy_model=model),)
        result = replace(result, job=price.job, networks=networks, facets=(), solution_set=None, warnings=warnings)
        return Slip(result, energies.gamma, price.name, field)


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
    checked = _job(job, plus, keys)
    if settings_of(checked).energy.potential is not None:
        raise InputError("The cells are for another code, and have the job's own lattice. Leave the potential out.")
    try:
        return write_cells(column_of(checked, list_modes(_without_atoms(checked)).reference), Path(output), force)
    except NoEnergyError as error:
        raise InputError(f"There is no gamma surface: {error}.") from None


@dataclass(frozen=True, eq=False)
class _SlippedStairs(Staircase):
    field: SlipField

    def gathering(self, points: Array, side: int, separation: float, widening: float = 1.0) -> Array:
        """Half of the relaxed jump, fading harmonically from the terrace."""
        turn, model = level_frame(self.cell.network), self.field.model
        rigid = (points @ turn.T)[:, :2] @ model.gradient.T + (self.origin(1) - self.origin(0))[:2]
        jumps = jumps_at(self.field, rigid, np.maximum(np.abs(points[:, 2]) - separation / 2, 0))
        return (side - 0.5) * np.column_stack([jumps, np.full(len(points), model.gamma.best[2])]) @ turn


def slipped(stairs: Staircase, result: Result, terrace: Terrace) -> Staircase:
    """For ``atoms.start = "slip"``: the same cell, with the displacements of its relaxed field."""
    with blame(result.job, "atoms", "start"):
        if settings_of(result.job).atoms.boundary == "periodic":
            raise InputError('A field of slip is that of one interface. Leave out boundary = "periodic".')
        with pricing(result.job) as price:
            field = _relaxed(_terrace(price, result, terrace), stairs.cell.network)
    return _SlippedStairs(stairs.cell, stairs.offsets, field)
