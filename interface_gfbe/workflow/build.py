"""From a job to a periodic bicrystal that holds its network, and to the files of that bicrystal."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import refuse_overwrite, staged
from interface_gfbe._saved import Saved
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.cell.bicrystal import Bicrystal
from interface_gfbe.atoms.cell.cautions import cautions
from interface_gfbe.atoms.cell.choice import SMALL_VACUUM
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.health import Health
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.io.writers import lines_mesh, write_cell
from interface_gfbe.atoms.model.potentials import Potential, load_potential, locate
from interface_gfbe.atoms.model.scripts import relax_script
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import SIDES, JobLike, StructureLike, blame, folder_of, settings_of
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.offsets import even_offsets
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import atom_entries
from interface_gfbe.workflow.cell_plan import CellPlan, plan_for
from interface_gfbe.workflow.exact_result import restored_result, solve_for_atoms

if TYPE_CHECKING:
    from ase import Atoms
    from pymatgen.core import Structure

DATA, NETWORK, RECORD = "bicrystal.lmp", "network.json", "build.json"
FILES = "bicrystal.extxyz", DATA, "POSCAR", NETWORK, "lines.vtk", "relax.in", RECORD
# The shear that may make a box with two interfaces upright, unless the job limits the strain.
UPRIGHT_SHEAR = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Build(Shown, Saved):
    """A bicrystal and how it was made. It prints as tables.

    Attributes:
        plan: The cells and terminations that there were to choose from, and the solved job.
        cell: The periodic cell that was taken, with the network before and after straining.
        atoms: ``box``, ``positions``, ``types``, ``species`` and ``grain``, as arrays.
        geometries: The lines of each interface, in the coordinates of the atoms.
        filling: How the atoms were placed.
        terrace: Where the two crystals end, and how they are set together.
        potential: The job's interatomic potential, or None.
        warnings: What the user should know before using the cell.
    """

    plan: CellPlan
    cell: PeriodicCell
    terrace: Terrace
    atoms: Bicrystal
    geometries: tuple[NetworkGeometry, ...]
    potential: Potential | None
    warnings: tuple[str, ...]
    filling: Filling | None = None

    @property
    def health(self) -> Health | None:
        """Close pairs, lost neighbours, holes, charges and dipole. None for atoms that were relaxed since."""
        return self.filling.health if self.filling and self.filling.atoms is self.atoms else None

    @property
    def charges(self) -> Array | None:
        """The formal charge of each atom as built, if ``atoms.charges`` asks for them."""
        asked = settings_of(self.plan.result.job).atoms.charges
        return self.filling.charges if asked and self.filling and self.filling.atoms is self.atoms else None

    @cached_property
    def structure(self) -> "Structure":
        """The atoms as a pymatgen ``Structure``, with the site property ``grain``, and ``charge`` if asked for."""
        structure = self.atoms.to_structure()
        return structure if self.charges is None else structure.add_site_property("charge", self.charges.tolist())

    def to_ase(self) -> "Atoms":
        """The atoms for ASE, with the array ``grain``. They are periodic along c only with two interfaces."""
        from ase import Atoms
        from ase.data import atomic_numbers

        own, numbers = self.atoms, np.array([atomic_numbers[name] for name in self.atoms.species])
        atoms = Atoms(numbers=numbers[own.types], positions=own.positions, cell=own.box, pbc=[True, True, own.periodic])
        atoms.new_array("grain", own.grain, int)
        if self.charges is not None:
            atoms.set_initial_charges(self.charges)
        return atoms

    def entries(self) -> dict[str, Any]:
        """What the tables show besides the plan."""
        own = self.potential
        return {
            **atom_entries(self.cell, self.terrace, self.atoms),
            "health": self.health and json.loads(json.dumps(asdict(self.health))),
            "cell_number": self.plan.cells.index(self.cell) + 1,
            "reference": self.plan.result.reference.entries(),
            "potential": own and {"names": list(own.names), "files": list(own.files), "style": own.style},
            "warnings": list(self.warnings),
        }

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON without the atoms: the content of build.json, and what ``gfbe build --json`` prints."""
        return {**self.plan.as_dict(), **self._head("build"), **self.entries()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Build":
        """Builds the saved network again, which gives the same atoms."""
        return build(restored_result(saved))

    def write(self, folder: str | Path, *, force: bool = False) -> None:
        """Write all the files or none. Those that exist are replaced only with ``force``."""
        folder, atoms = Path(folder), self.atoms
        if not force:
            refuse_overwrite(folder, [*FILES, *(self.potential.files if self.potential else ())])
        network = self.geometries[0].as_dict()
        if atoms.periodic:
            network["second_interface"] = self.geometries[1].as_dict()
        texts = {
            NETWORK: json.dumps(network) + "\n",
            "lines.vtk": lines_mesh(self.geometries),
            "relax.in": relax_script(DATA, atoms.species, atoms.periodic, self.potential, self.charges is not None),
            RECORD: json.dumps(self.as_dict(), indent=1) + "\n",
        }
        with staged(folder) as scratch:
            write_cell(scratch / FILES[0], scratch / DATA, scratch / "POSCAR", atoms, self.charges)
            for name, text in texts.items():
                (scratch / name).write_text(text, encoding="utf-8", newline="\n")
            if self.potential:
                self.potential.copy_to(scratch)


def _chosen_cell(plan: CellPlan) -> PeriodicCell:
    number = settings_of(plan.result.job).atoms.cell_number
    with blame(plan.result.job, "atoms", "cell_number"):
        if number > len(plan.cells):
            raise InputError(
                f"The list of cells ends at {len(plan.cells)}; gfbe build --list shows it. For a larger cell, give "
                "atoms.repeat or a lower atoms.max_strain."
            )
    return plan.cells[number - 1]


def _terrace(plan: CellPlan, cell: PeriodicCell) -> Terrace:
    numbers = settings_of(plan.result.job).atoms.terminations
    with blame(plan.result.job, "atoms", "terminations"):
        for side, solid, number in zip(SIDES, plan.registry.solids, numbers or (), strict=False):
            if number > (count := len(solid.cuts)):
                raise InputError(f"The terminations of {side} end at {count}; gfbe build --list shows them.")
            if plan.counted[SIDES.index(side)] and number - 1 not in solid.layer_cuts:
                whole = " or ".join(str(place + 1) for place in solid.layer_cuts)
                raise InputError(f"Termination {number} of {side} cuts through a layer. For whole ones, give {whole}.")
    return plan.registry.terrace(numbers, bool(cell.network.arrays))


def _recipe(plan: CellPlan, cell: PeriodicCell) -> Recipe:
    job, keys = plan.result.job, settings_of(plan.result.job).atoms
    stiffness = None
    if keys.start == "elastic":
        elasticity = elasticity_of(job, needed_by=("atoms", "start"))
        assert elasticity is not None
        minus, plus = map(rotate_stiffness, elasticity.stiffness, map(nearest_rotation, cell.network.orientations))
        stiffness = minus, plus
    with blame(job, "atoms", "min_distance"):
        if keys.min_distance and keys.min_distance > 0.95 * (bond := min(s.nearest for s in plan.registry.solids)):
            raise InputError(f"This would break up the crystals, whose bonds are {bond:.3g} angstrom long. Give less.")
    with blame(job, "atoms", "charges" if keys.charges else "neutral"):
        for side, solid in zip(SIDES, plan.registry.solids, strict=True):
            if (keys.charges or keys.neutral) and solid.states is None:
                raise InputError(
                    f"No usual oxidation states make {side} neutral. Give the charge of each element in atoms.charges, "
                    "as in { Mg = 2, O = -2 }."
                )
    upright = UPRIGHT_SHEAR if keys.max_strain is None else keys.max_strain + 1e-9
    return Recipe(
        plan.thickness,
        keys.boundary == "periodic",
        SMALL_VACUUM if keys.small and "vacuum" not in keys.model_fields_set else keys.vacuum,
        shift=np.array(keys.shift),
        stiffness=stiffness,
        counted=plan.counted,
        upright=upright if cell.square else None,
        chosen_terminations=keys.terminations is not None,
        **{
            name: getattr(keys, name)
            for name in ("repeat", "start", "min_distance", "stoichiometric", "neutral", "seed")
        },
    )


def _offsets(result: Result, cell: PeriodicCell) -> Array:
    settings = settings_of(result.job)
    if settings.network.offsets is None:
        # Spacings that were incommensurate are so no longer, and their lines must be kept apart.
        return even_offsets(cell.network.eta)
    return result.geometry(settings.atoms.network_number - 1).offsets[cell.present]


def _potential(plan: CellPlan) -> Potential | None:
    job, keys = plan.result.job, settings_of(plan.result.job).atoms
    if keys.potential is None:
        return None
    species = dict.fromkeys(name for motif in plan.motifs for kind in motif.kinds for name, _ in kind)
    with blame(job, "atoms", "potential"):
        return load_potential([locate(name, folder_of(job)) for name in keys.potential], list(species), keys.pair_style)


def build(
    job: "JobLike | Result",
    plus: "StructureLike | None" = None,
    /,
    *,
    output: str | Path | None = None,
    force: bool = False,
    **keys: Any,
) -> Build:
    """A periodic cell of atoms that holds the job's network.

    Args:
        job, plus: A job, or two structures, as in ``solve``; or a ``Result``.
        output: A folder to write the cell's files to.
        force: Whether files that exist there are replaced.
        **keys: Job keys, as in ``solve``. Those of ``[atoms]`` shape the cell, and docs/job.md has them all.

    Keyword Args:
        thickness: Of each crystal, in angstrom; one number, or a pair (minus, plus).
        boundary: "free" for two free surfaces, or "periodic" for two interfaces.
        repeat: Copies of the cell along its two edges.
        max_atoms: The largest number of atoms.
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
        refuse_overwrite(Path(output), FILES)
    plan = plan_for(solve_for_atoms(job, plus, keys))
    cell = _chosen_cell(plan)
    terrace, potential = _terrace(plan, cell), _potential(plan)
    stairs = Staircase(cell, _offsets(plan.result, cell))
    if settings_of(plan.result.job).atoms.start == "slip":
        from interface_gfbe.workflow.slip import slipped

        stairs = slipped(stairs, plan.result, terrace)
    filling = Filling(stairs, plan.registry, terrace, _recipe(plan, cell))
    ignores = settings_of(plan.result.job).reference.ignore_misfit_along is not None
    warnings = (*plan.result.warnings, *cautions(filling, plan.budget, ignores))
    atoms = filling.atoms
    built = Build(plan, cell, terrace, atoms, stairs.lines(atoms.box, atoms.interfaces), potential, warnings, filling)
    if output is not None:
        built.write(output, force=force)
    return built
