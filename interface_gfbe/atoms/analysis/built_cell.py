"""The check of the atoms of a built cell: their lines beside the predicted ones, and their energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import CONVERGENCE_TOLERANCE, Bulk, bulk_properties, interface_excess
from interface_gfbe.atoms.analysis.measurement import FoundLines, find_lines
from interface_gfbe.atoms.analysis.tracing import UntraceableError
from interface_gfbe.atoms.analysis.verification import Control, Split, Verification, compare_with_prediction
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.engine import FreeBox, Progress, Relaxed
from interface_gfbe.atoms.model.limits import SHAKE_AMPLITUDE, UNFINISHED_FORCE
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.model.stress_free import LATTICE_MISMATCH, StressFreeCrystal
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.atoms.slabs import VACUUM
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.atoms.units import EV_PER_AREA
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.neighbours import wrapped_into_box
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.reference.state import ReferenceState

# In a cell with two interfaces, this fraction of each crystal is measured with the first. The rest is left out, so
# that the second interface is not seen.
MEASURED_FRACTION = 0.75
# A box whose edges are within this fraction of whole multiples of the built ones is that cell, scaled.
SAME_BOX = 0.03
# Energies that differ by less than this many J/m^2 count as equal. Atoms that lose more when shaken were on a saddle.
NEGLIGIBLE_ENERGY = 1e-3
# Atoms on a saddle are shaken off it this many times, in different directions, and the lowest result is kept.
SHAKES = 3
# An interface has migrated if it lies farther from where it was built than both this fraction of a crystal's
# thickness and this many angstrom.
MIGRATION_FRACTION = 0.25
MIGRATION_DISTANCE = 5.0
# A slab's atoms stay at least this many angstrom below the top of their box, since LAMMPS loses any that leave it.
HEADROOM = 1.0
# Lattice parameters that agree to this fraction are equal by symmetry, and only the first of them is named.
EQUAL_PARAMETERS = 1e-9


def _inside_box(atoms: Snapshot) -> Snapshot:
    """Return the atoms wrapped into a box of least tilt, which grows along z if a slab has moved out of it."""
    box = least_tilted(atoms.box)
    positions = atoms.positions
    lowest = positions[:, 2].min()
    highest = positions[:, 2].max()
    if not atoms.periodic and not (lowest > 0 and highest < box[2, 2] - HEADROOM):
        positions = positions - [0, 0, lowest - VACUUM]
        box[2] = [0, 0, positions[:, 2].max() + VACUUM]
    return replace(atoms, box=box, positions=wrapped_into_box(positions, box, atoms.periodic_axes))


def _lattice_warning(side: str, built: Crystal, stress_free: Crystal, model_name: str) -> list[str]:
    """Return a warning if the crystal of this side was not built with the model's lattice parameters."""
    built_lengths = np.array(built.parameters[:3])
    model_lengths = np.array(stress_free.parameters[:3])
    mismatch = np.abs(model_lengths / built_lengths - 1).max()
    if mismatch <= LATTICE_MISMATCH:
        return []
    distinct_axes = {
        name: axis
        for axis, name in enumerate("abc")
        if not np.isclose(built_lengths[:axis], built_lengths[axis], rtol=EQUAL_PARAMETERS, atol=0).any()
    }

    def listed(lengths: Array) -> str:
        return ", ".join(f"{name} = {lengths[axis]:.4f}" for name, axis in distinct_axes.items())

    flags = " ".join(f"--set {side}.{name}={model_lengths[axis]:.4f}" for name, axis in distinct_axes.items())
    return [
        f"{built.name} ({side}) was built with the lattice parameter {listed(built_lengths)}, but {model_name} gives "
        f"{listed(model_lengths)}, which is {mismatch:.2%} off. The cell is under stress, and its misfit is not the "
        f"potential's. Build again with {flags}."
    ]


@dataclass(frozen=True, eq=False)
class BuiltCell:
    """The crystals and the box of a cell as it was built. It holds nothing of the lines.

    Attributes:
        reference: The reference state of its interface.
        deformations: (2, 3, 3). Acting on columns, they take each crystal from the reference state into the cell.
        rotation: (3, 3). It turns the frame of the reference state into the cell's axes.
        box: (3, 3), its edges as rows.
        heights: The z of each interface: two if it is periodic, and otherwise one.
        thickness: (2,) of minus and plus, in angstrom.
        species: The elements that its atom types count.
        periodic: Whether it repeats along c too.
    """

    reference: ReferenceState
    deformations: Array
    rotation: Array
    box: Array
    heights: Array
    thickness: Array
    species: tuple[str, ...]
    periodic: bool

    def _around_first_interface(self, atoms: Snapshot) -> tuple[Snapshot, float]:
        """Return a slab of the atoms that holds the first interface alone, and the z at which that was built."""
        z = atoms.positions[:, 2]
        if not self.periodic:
            return atoms, float(z.min() + np.ptp(z) * self.thickness[0] / self.thickness.sum())
        scale = atoms.box[2, 2] / self.box[2, 2]
        height = scale * self.heights[0]
        plus_thickness = scale * (self.heights[1] - self.heights[0])
        is_near = (z > (1 - MEASURED_FRACTION) * height) & (z < height + MEASURED_FRACTION * plus_thickness)
        slab = replace(atoms, positions=atoms.positions[is_near], types=atoms.types[is_near], periodic=False)
        return slab, float(height)

    def _perfect_crystals(self, atoms: Snapshot, model: Model) -> list[Bulk]:
        """Return the energies of both perfect crystals, with any scaling that these atoms' box has had since."""
        multiples = atoms.box[:2, :2] @ np.linalg.inv(self.box[:2, :2])
        whole = np.rint(multiples)
        scaling = np.eye(3)
        if np.abs(multiples - whole).max() < SAME_BOX * np.abs(whole).max() and np.linalg.det(whole) > 0.5:
            scaling[:2, :2] = np.linalg.solve(whole @ self.box[:2, :2], atoms.box[:2, :2]).T
        edges = self.box[:2] @ scaling.T
        return [
            bulk_properties(Motif.from_side(side).deformed(scaling @ deformation), edges, self.species, model)
            for side, deformation in zip(self.reference.sides, self.deformations, strict=True)
        ]

    def relax(
        self, atoms: Snapshot, model: Model, iterations: int, hold_beyond: float | None, progress: Progress | None
    ) -> Relaxed:
        """Relax the atoms to a minimum, and shake them to make sure that it is no saddle.

        Args:
            atoms: The start.
            model: Gives the forces.
            iterations: The most steps, over all the relaxations together.
            hold_beyond: Atoms farther than this many angstrom from every interface stay put, and then so does the box.
            progress: As in ``Model.relax``.
        """
        is_held = np.zeros((len(atoms), 1), bool)
        if hold_beyond:
            # The second interface of a periodic cell is also seen through the bottom of the box.
            interface_heights = [*self.heights, *(self.heights[1:] - self.box[2, 2])]
            distances = np.abs(atoms.positions[:, 2:] - interface_heights).min(axis=1, keepdims=True)
            is_held = distances > hold_beyond
        box: FreeBox = "height" if self.periodic and not hold_beyond else None

        first = model.relax(_inside_box(atoms), iterations, held=is_held, box=box, progress=progress)
        best = first
        steps_taken = first.iterations
        for seed in range(SHAKES):
            was_saddle = (first.energy - best.energy) * EV_PER_AREA / atoms.area >= NEGLIGIBLE_ENERGY
            if steps_taken >= iterations or (seed > 0 and not was_saddle):
                break
            shake = np.random.default_rng(seed).uniform(-SHAKE_AMPLITUDE, SHAKE_AMPLITUDE, (len(atoms), 3))
            start = _inside_box(replace(first.atoms, positions=first.atoms.positions + np.where(is_held, 0, shake)))
            shaken = model.relax(start, iterations - steps_taken, held=is_held, box=box, progress=progress)
            steps_taken += shaken.iterations
            if shaken.energy < best.energy:
                best = shaken
        return replace(best, iterations=steps_taken)

    def check(
        self, atoms: Snapshot, geometry: NetworkGeometry, control: Control, split: Split = lambda: None
    ) -> tuple[Verification, float]:
        """Return the lines in these atoms beside the predicted ones, and the z of the first interface.

        Args:
            atoms: The cell's atoms, as built or relaxed.
            geometry: The predicted lines.
            control: Gives the same check of a fresh, unrelaxed cell, which shows what the atoms can resolve.
            split: Gives the partials that the predicted lines may split into.
        """
        atoms = _inside_box(atoms)
        slab, height = self._around_first_interface(atoms)
        found: FoundLines | str
        try:
            found = find_lines(slab, self.reference, list(self.deformations), height)
            height = found.height
        except UntraceableError as error:
            found = str(error)
        checked = compare_with_prediction(
            geometry, found, atoms.box[:2], self.rotation, self.reference.minus, control, split
        )
        return replace(checked, atoms=len(atoms)), height

    def _energy_warnings(self, atoms: Snapshot, bulks: Sequence[Bulk], height: float, energy: float) -> list[str]:
        """Return what makes the ``energy`` of an interface found at this ``height`` less sure than it looks."""
        warnings = []
        migration = height - self._around_first_interface(atoms)[1]
        entered, thickness = ("plus", self.thickness[1]) if migration > 0 else ("minus", self.thickness[0])
        if abs(migration) > max(MIGRATION_DISTANCE, MIGRATION_FRACTION * thickness):
            warnings.append(
                f"The interface walked {abs(migration):.0f} angstrom into {entered}, and is measured where it ended. "
                "One crystal may be lower in energy, as by the cell's strain."
            )
        if not all(bulk.period for bulk in bulks):
            warnings.append("Sites were filled at random, so the energy is noisy. Average it over several atoms.seed.")
        elif not self.periodic:
            # The count ends within a lattice period. That leaves an error of about the scatter of the sites' energies,
            # times the root of the number of sites in a column that is one atom wide and one period long.
            density = len(atoms) / (atoms.area * np.ptp(atoms.positions[:, 2]))
            error = EV_PER_AREA * max(bulk.scatter * np.sqrt(bulk.period * density ** (5 / 3)) for bulk in bulks)
            if error > CONVERGENCE_TOLERANCE * abs(energy) + NEGLIGIBLE_ENERGY:
                warnings.append(
                    "Atoms of one element differ in energy from site to site, so where the count ends matters, by "
                    f"about {error:.1g} J/m^2. A cell with --boundary periodic counts every atom."
                )
        return warnings

    def crystal_warnings(self, crystals: Sequence[StressFreeCrystal], model_name: str) -> list[str]:
        """Return how the model's two crystals differ from those that were built, and what is wrong with them."""
        warnings = []
        for name, side, stress_free in zip(("minus", "plus"), self.reference.sides, crystals, strict=True):
            warnings += _lattice_warning(name, side.crystal, stress_free.crystal, model_name)
        of_the_model = dict.fromkeys(warning for crystal in crystals for warning in crystal.warnings)
        return [*warnings, *of_the_model]

    def _with_energy(self, checked: Verification, relaxed: Relaxed, height: float, model: Model) -> Verification:
        """Return the check with the energy of the interface at this ``height``, if that can be trusted."""
        if np.isnan(relaxed.energies).any():
            warning = (
                f"No energy is given, since {model.name} does not give each atom's share of it. gfbe relax needs only "
                "total energies."
            )
            return replace(checked, warnings=(warning, *checked.warnings))
        atoms = relaxed.atoms
        bulks = self._perfect_crystals(atoms, model)
        heights = [height, *(self.heights[1:] * atoms.box[2, 2] / self.box[2, 2])]
        excess = interface_excess(relaxed, bulks, heights)
        warnings = self._energy_warnings(atoms, bulks, height, excess.energy)
        energy = None
        if checked.disagreements and not checked.holds_content:
            warnings.append(
                "No energy is given: these atoms do not hold the interface that was built. A crystal may have "
                "transformed, or a line or the whole interface may have left through it. Build thicker crystals, or "
                "let only the atoms near the interface move with --hold-beyond 8."
            )
        elif not excess.is_converged:
            warnings.append(
                f"No energy is given, since it has not converged in thickness: this cell gives {excess.energy:.3f} "
                f"J/m^2, but {excess.outer:.2g} of that lies far from the interface, where strain or split cores still "
                "reach. Build thicker crystals with --thickness."
            )
        else:
            energy = excess.energy
        return replace(checked, energy=energy, cell_energy=excess.energy, warnings=(*warnings, *checked.warnings))

    def check_relaxed(
        self, relaxed: Relaxed, limit: int, model: Model, geometry: NetworkGeometry, control: Control, split: Split
    ) -> Verification:
        """Return the result of ``check`` with the energy, for a relaxation with this ``limit`` on its iterations."""
        relaxed = replace(relaxed, atoms=_inside_box(relaxed.atoms))
        checked, height = self.check(relaxed.atoms, geometry, control, split)
        checked = self._with_energy(checked, relaxed, height, model)
        max_force = float(np.abs(relaxed.forces).max())
        if limit and max_force > UNFINISHED_FORCE:
            remedy = " Raise --max-iterations." if relaxed.iterations >= limit else ""
            warning = (
                f"The relaxation ended after {relaxed.iterations} iterations with a force of {max_force:.2g} eV per "
                f"angstrom left, so the energy is too high.{remedy}"
            )
            checked = replace(checked, warnings=(warning, *checked.warnings))
        return replace(checked, thickness=self.thickness.tolist(), iterations=relaxed.iterations, max_force=max_force)
