"""From a job to a periodic bicrystal that holds its network."""

from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import refuse_overwrite
from interface_gfbe.atoms.cell.cautions import cautions
from interface_gfbe.atoms.cell.choice import SMALL_VACUUM
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import SIDES, Job, JobLike, StructureLike, blame, settings_of
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.network.offsets import even_offsets
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.results.build import BUILD_FILES, Build
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.cell_plan import CellPlan, plan_for
from interface_gfbe.workflow.exact_result import solve_for_atoms
from interface_gfbe.workflow.film_cell import film_notes
from interface_gfbe.workflow.job_model import model_of
from interface_gfbe.workflow.keywords import pop_calculator

# The shear that may make a box with two interfaces upright, unless the job limits the strain.
UPRIGHT_SHEAR = 0.01
# A strain that exceeds the job's limit by less than this does so by rounding alone.
STRAIN_ROUNDING = 1e-9
# The job's min_distance may be at most this fraction of the shortest bond, or it would remove atoms of the crystals.
MAX_MIN_DISTANCE = 0.95


def _chosen_cell(plan: CellPlan) -> PeriodicCell:
    number = settings_of(plan.result.job).atoms.cell_number
    with blame(plan.result.job, "atoms", "cell_number"):
        if number > len(plan.cells):
            raise InputError(
                f"The list of cells ends at {len(plan.cells)}; gfbe build --list shows it. For a larger cell, give "
                "atoms.repeat or a lower atoms.max_strain."
            )
    return plan.cells[number - 1]


def _chosen_terrace(plan: CellPlan, cell: PeriodicCell) -> Terrace:
    """Return the terrace with the terminations that the job asks for, or else with the best."""
    numbers = settings_of(plan.result.job).atoms.terminations
    with blame(plan.result.job, "atoms", "terminations"):
        for index, number in enumerate(numbers or ()):
            side = SIDES[index]
            solid = plan.registry.solids[index]
            if number > len(solid.cuts):
                raise InputError(f"The terminations of {side} end at {len(solid.cuts)}; gfbe build --list shows them.")
            if plan.counted[index] and number - 1 not in solid.layer_cuts:
                whole = " or ".join(str(place + 1) for place in solid.layer_cuts)
                raise InputError(f"Termination {number} of {side} cuts through a layer. For whole ones, give {whole}.")
    return plan.registry.terrace(numbers, bool(cell.network.arrays))


def _stiffness_in_cell(job: Job, cell: PeriodicCell) -> tuple[Array, Array]:
    """Return the (3, 3, 3, 3) stiffness of minus and of plus, in the cell's axes."""
    elasticity = elasticity_of(job, needed_by=("atoms", "start"))
    assert elasticity is not None
    minus, plus = (
        rotate_stiffness(stiffness, nearest_rotation(orientation))
        for stiffness, orientation in zip(elasticity.stiffness, cell.network.orientations, strict=True)
    )
    return minus, plus


def _refuse_keys_that_do_not_suit(plan: CellPlan) -> None:
    """Refuse a min_distance or charges that these crystals cannot have."""
    job = plan.result.job
    keys = settings_of(job).atoms
    with blame(job, "atoms", "min_distance"):
        bond = min(solid.nearest for solid in plan.registry.solids) if keys.min_distance else np.inf
        if keys.min_distance and keys.min_distance > MAX_MIN_DISTANCE * bond:
            raise InputError(f"This would break up the crystals, whose bonds are {bond:.3g} angstrom long. Give less.")
    with blame(job, "atoms", "charges" if keys.charges else "neutral"):
        for side, solid in zip(SIDES, plan.registry.solids, strict=True):
            if (keys.charges or keys.neutral) and solid.states is None:
                raise InputError(
                    f"No usual oxidation states make {side} neutral. Give the charge of each element in atoms.charges, "
                    "as in { Mg = 2, O = -2 }."
                )


def _recipe(plan: CellPlan, cell: PeriodicCell) -> Recipe:
    """Return the job's keys of [atoms] in the form that the placing of atoms takes."""
    job = plan.result.job
    keys = settings_of(job).atoms
    stiffness = _stiffness_in_cell(job, cell) if keys.start == "elastic" else None
    _refuse_keys_that_do_not_suit(plan)
    max_shear = UPRIGHT_SHEAR if keys.max_strain is None else keys.max_strain + STRAIN_ROUNDING
    has_small_vacuum = keys.small and "vacuum" not in keys.model_fields_set
    return Recipe(
        thickness=plan.thickness,
        periodic=keys.boundary == "periodic",
        vacuum=SMALL_VACUUM if has_small_vacuum else keys.vacuum,
        shift=np.array(keys.shift),
        stiffness=stiffness,
        counted=plan.counted,
        upright=max_shear if cell.square else None,
        chosen_terminations=keys.terminations is not None,
        repeat=keys.repeat,
        start=keys.start,
        min_distance=keys.min_distance,
        stoichiometric=keys.stoichiometric,
        neutral=keys.neutral,
        seed=keys.seed,
    )


def _offsets(result: Result, cell: PeriodicCell) -> Array:
    """Return each array's shift in the cell, as a fraction of its spacing."""
    settings = settings_of(result.job)
    if settings.network.offsets is None:
        # Spacings that were incommensurate are so no longer, and their lines must be kept apart.
        return even_offsets(cell.network.eta)
    return result.geometry(settings.atoms.network_number - 1).offsets[cell.present]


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
    """A periodic cell of atoms that holds the job's network.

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
    plan = plan_for(solve_for_atoms(job, plus, keys, calculator))
    settings = settings_of(plan.result.job)
    cell = _chosen_cell(plan)
    terrace = _chosen_terrace(plan, cell)
    species = dict.fromkeys(element for motif in plan.motifs for kind in motif.kinds for element, _ in kind)
    model = model_of(plan.result.job, "atoms", list(species), calculator)

    stairs = Staircase(cell, _offsets(plan.result, cell))
    if settings.atoms.start == "slip":
        from interface_gfbe.workflow.slip import with_relaxed_slip

        stairs = with_relaxed_slip(stairs, plan.result, terrace, calculator)
    filling = Filling(stairs, plan.registry, terrace, _recipe(plan, cell))

    ignores_misfit = settings.reference.ignore_misfit_along is not None
    is_film = plan.result.film is not None
    warnings = [*plan.result.warnings, *cautions(filling, plan.budget, ignores_misfit, is_film=is_film)]
    warnings += film_notes(plan.result, cell.original)
    if model is not None and model.potential is None:
        model.check_starts()
        warnings.append(
            f"relax.in is for LAMMPS, which cannot run the calculator {model.name}. To relax the cell with it, give "
            "gfbe verify the same --calculator."
        )
    built = Build(
        plan=plan,
        cell=cell,
        terrace=terrace,
        atoms=filling.atoms,
        geometries=stairs.lines(filling.atoms.box, filling.atoms.interfaces),
        potential=None if model is None else model.potential,
        warnings=tuple(warnings),
        filling=filling,
    )
    if output is not None:
        built.write(output, force=force)
    return built
