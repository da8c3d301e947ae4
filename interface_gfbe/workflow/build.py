"""From a job to a periodic bicrystal that holds its network."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe._files import refuse_overwrite
from interface_gfbe.atoms.cell.cautions import cautions
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import JobLike, StructureLike, blame, settings_of
from interface_gfbe.network.offsets import even_offsets
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.results.build import BUILD_FILES, Build
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.cell_plan import CellPlan, plan_for
from interface_gfbe.workflow.cell_recipe import chosen_cell, chosen_terrace, recipe_of
from interface_gfbe.workflow.exact_result import solve_for_atoms
from interface_gfbe.workflow.film_cell import film_notes
from interface_gfbe.workflow.job_model import model_of
from interface_gfbe.workflow.keywords import pop_calculator


def _unbuilt_mode_warnings(plan: CellPlan, cell: PeriodicCell) -> list[str]:
    """Return warnings of modes that the job names and the cell lacks. A cell that would have no lines is refused."""
    job = plan.result.job
    modes = settings_of(job).modes
    reasons = {}
    if modes.carry:
        reasons["carry"] = "modes.carry asks what some lines would carry, and adds none to the network that is built."
    if modes.use and len(cell.original.arrays) < len(modes.use):
        reasons["use"] = (
            f"The interface needs lines of {len(cell.original.arrays) or 'none'} of the modes in modes.use, and a "
            "network holds no lines that cancel."
        )
    remedy = "For two opposite lines of a mode, give --dipole (atoms.dipole)."
    for key, reason in reasons.items():
        if not cell.original.arrays:
            with blame(job, "modes", key):
                raise InputError(f"{reason} The cell would be flat: for that, leave this key out. {remedy}")
    return [f"{reason} {remedy}" for reason in reasons.values()]


def _offsets(result: Result, cell: PeriodicCell) -> Array:
    """Return each array's shift in the cell, as a fraction of its spacing."""
    settings = settings_of(result.job)
    if settings.network.offsets is None:
        # Spacings that were incommensurate are so no longer, and their lines must be kept apart.
        return even_offsets(cell.network.eta)
    return result.geometry(settings.atoms.network_number - 1).offsets[cell.present]


def _network_build(result: Result, calculator: Any) -> Build:
    """Return the periodic cell that holds a solved job's network. It has no potential yet."""
    plan = plan_for(result)
    settings = settings_of(plan.result.job)
    cell = chosen_cell(plan)
    terrace = chosen_terrace(plan, cell)
    unbuilt_modes = _unbuilt_mode_warnings(plan, cell)

    stairs = Staircase(cell, _offsets(plan.result, cell))
    if settings.atoms.start == "slip":
        from interface_gfbe.workflow.slip import with_relaxed_slip

        stairs = with_relaxed_slip(stairs, plan.result, terrace, calculator)
    filling = Filling(stairs, plan.registry, terrace, recipe_of(plan, cell))

    ignores_misfit = settings.reference.ignore_misfit_along is not None
    is_film = plan.result.film is not None
    warnings = [*plan.result.warnings, *cautions(filling, plan.budget, ignores_misfit, is_film=is_film)]
    warnings += [*film_notes(plan.result, cell.original), *unbuilt_modes]
    return Build(
        plan=plan,
        cell=cell,
        terrace=terrace,
        atoms=filling.atoms,
        geometries=stairs.lines(filling.atoms.box, filling.atoms.interfaces),
        potential=None,
        warnings=tuple(warnings),
        filling=filling,
    )


def _with_model(built: Build, model: Model) -> Build:
    """Return a build with the potential that relax.in loads, or with a warning if the model is a calculator."""
    if model.potential is not None:
        return replace(built, potential=model.potential)
    model.check_starts()
    remedy = "To relax the cell with it, give gfbe verify the same --calculator."
    if built.dipole is not None:
        remedy = "To relax the cell with it in ASE, take to_ase(), which holds the far ends."
    warning = f"relax.in is for LAMMPS, which cannot run the calculator {model.name}. {remedy}"
    return replace(built, warnings=(*built.warnings, warning))


def build(
    job: "JobLike | Result",
    plus: "StructureLike | None" = None,
    /,
    *,
    output: str | Path | None = None,
    force: bool = False,
    calculator: Any = None,
    **keys: Any,
) -> Build:
    """A periodic cell of atoms that holds the job's network, or single lines.

    Args:
        job, plus: A job, or two structures, as in ``solve``; or a ``Result``.
        output: A folder to write the cell's files to.
        force: Whether files that exist there are replaced.
        calculator: An ASE calculator or its import path, in place of ``potential``. It gives the field of
            ``start="slip"``.
        **keys: Job keys, as in ``solve``. Those of ``[atoms]`` shape the cell, and docs/job.md has them all.

    Keyword Args:
        thickness: Of each crystal, in angstrom; one number, or a pair (minus, plus). With ``film_thickness`` it is
            that of the substrate.
        boundary: "free" for two free surfaces, or "periodic" for two interfaces.
        repeat: Copies of the cell along its two edges.
        max_atoms: The largest number of atoms.
        dipole: The number of a gliding mode, or "step", for two opposite lines of it in place of the network.
            ``dipole_width``, ``dipole_line`` and the other keys of docs/motion.md shape them.
        potential: The interatomic potential that relax.in loads, and that ``verify`` takes by default.
        atoms: Any keys of that section, such as ``{"max_strain": 0.001}``. A bare ``max_strain`` is the reference
            state's.

    Returns:
        A ``Build``, with the atoms as ``structure`` for pymatgen and ``to_ase()`` for ASE.

    Raises:
        InputError: For bad input, and for a job with no solution.

    >>> built = build("Cu", "Cu", relationship="cube-on-cube", terrace="001", twist=4.979, thickness=10.8)
    >>> len(built.atoms), built.cell.strain
    (3180, 0.0)
    """
    if output is not None and not force:
        refuse_overwrite(Path(output), BUILD_FILES)
    calculator = pop_calculator(keys, calculator)
    result = solve_for_atoms(job, plus, keys, calculator)
    if settings_of(result.job).atoms.dipole is None:
        built = _network_build(result, calculator)
    else:
        from interface_gfbe.workflow.dipole import dipole_build

        built = dipole_build(result)
    model = model_of(result.job, "atoms", list(built.atoms.species), calculator)
    if model is not None:
        built = _with_model(built, model)
    if output is not None:
        built.write(output, force=force)
    return built
