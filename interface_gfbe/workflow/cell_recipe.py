"""The keys of [atoms] as the cell, the terrace and the recipe with which atoms are placed."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.choice import SMALL_VACUUM
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import SIDES, Job, blame, settings_of
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.workflow.cell_plan import CellPlan

# The shear that may make a box with two interfaces upright, unless the job limits the strain.
UPRIGHT_SHEAR = 0.01
# A strain that exceeds the job's limit by less than this does so by rounding alone.
STRAIN_ROUNDING = 1e-9
# The job's min_distance may be at most this fraction of the shortest bond, or it would remove atoms of the crystals.
MAX_MIN_DISTANCE = 0.95


def chosen_cell(plan: CellPlan) -> PeriodicCell:
    """Return the cell of a plan that ``atoms.cell_number`` chooses."""
    number = settings_of(plan.result.job).atoms.cell_number
    with blame(plan.result.job, "atoms", "cell_number"):
        if number > len(plan.cells):
            raise InputError(
                f"The list of cells ends at {len(plan.cells)}; gfbe build --list shows it. For a larger cell, give "
                "atoms.repeat or a lower atoms.max_strain."
            )
    return plan.cells[number - 1]


def chosen_terrace(plan: CellPlan, cell: PeriodicCell) -> Terrace:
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


def recipe_of(plan: CellPlan, cell: PeriodicCell) -> Recipe:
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
