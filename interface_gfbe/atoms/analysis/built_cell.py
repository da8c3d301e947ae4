"""The check of the atoms of a built cell: their lines beside the predicted ones, and their energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import CONVERGED, EV_PER_AREA, Bulk, bulk_properties, interface_excess
from interface_gfbe.atoms.analysis.measurement import Measurement, measure
from interface_gfbe.atoms.analysis.own_crystals import OwnCrystal
from interface_gfbe.atoms.analysis.tracing import UntraceableError
from interface_gfbe.atoms.analysis.verification import Control, Split, Verification, compare
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.engine import FORCE_TOLERANCE, Engine, FreeBox, Progress, Relaxed
from interface_gfbe.atoms.model.scripts import SHAKE
from interface_gfbe.atoms.periodic import least_tilted, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.reference.state import ReferenceState

# A potential whose lattice parameter differs from the structure's by more than this share is pointed out.
LATTICE_MISMATCH = 5e-4
# A relaxation that leaves more than this many times the force tolerance is unfinished.
UNFINISHED = 50
# In a cell with two interfaces, this share of each crystal is measured with the first.
MEASURED_SHARE = 0.75
# A box whose edges are within this share of whole multiples of the built ones is that cell, scaled.
SAME_BOX = 0.03
# J/m^2: atoms that lose more than this when shaken were on a saddle, and are shaken off it this many times in all.
SADDLE, SHAKES = 1e-3, 3
# An interface has walked if it lies farther from where it was built than this share of a crystal, and so many angstrom.
WALKED_SHARE, WALKED = 0.25, 5.0


def _tidy(atoms: Snapshot) -> Snapshot:
    """Wrapped, and with all of a slab inside the box."""
    box, positions = least_tilted(atoms.box), atoms.positions
    if not atoms.periodic and not 0 < positions[:, 2].min() <= positions[:, 2].max() < box[2, 2] - 1:
        positions = positions - [0, 0, positions[:, 2].min() - 10]
        box[2] = 0, 0, positions[:, 2].max() + 10
    return replace(atoms, box=box, positions=wrapped(positions, box, 2 + atoms.periodic))


def _lattice_warning(side: str, crystal: Crystal, relaxed: Crystal, potential: str) -> list[str]:
    lengths, wanted = np.array(crystal.parameters[:3]), np.array(relaxed.parameters[:3])
    if (worst := np.abs(wanted / lengths - 1).max()) <= LATTICE_MISMATCH:
        return []
    axes = [i for i in range(3) if not np.isclose(lengths[:i], lengths[i], rtol=1e-9, atol=0).any()]
    own, theirs = (", ".join(f"{'abc'[i]} = {values[i]:.4f}" for i in axes) for values in (lengths, wanted))
    fix = " ".join(f"--set {side}.{'abc'[i]}={wanted[i]:.4f}" for i in axes)
    return [
        f"{crystal.name} ({side}) was built with the lattice parameter {own}, but {potential} gives {theirs}, "
        f"which is {worst:.2%} off. The cell is under stress, and its misfit is not the potential's. Build again "
        f"with {fix}."
    ]


@dataclass(frozen=True, eq=False)
class BuiltCell:
    """The crystals and the box of a cell as it was built. It holds nothing of the lines.

    ``deformations`` take each crystal, and ``rotation`` the reference state, into the cell's axes. ``heights`` are
    those of its interfaces: two if it is periodic, and otherwise one.
    """

    reference: ReferenceState
    deformations: Array
    rotation: Array
    box: Array
    heights: Array
    thickness: Array
    species: tuple[str, ...]
    periodic: bool

    def _slab(self, atoms: Snapshot) -> tuple[Snapshot, float]:
        """The atoms about the first interface, and about how high it lies."""
        if not self.periodic:
            low, high = np.quantile(atoms.positions[:, 2], [0, 1])
            return atoms, float(low + (high - low) * self.thickness[0] / self.thickness.sum())
        scale, z = atoms.box[2, 2] / self.box[2, 2], atoms.positions[:, 2]
        height, above = scale * self.heights[0], scale * (self.heights[1] - self.heights[0])
        near = (z > (1 - MEASURED_SHARE) * height) & (z < height + MEASURED_SHARE * above)
        return replace(atoms, positions=atoms.positions[near], types=atoms.types[near], periodic=False), float(height)

    def _bulks(self, atoms: Snapshot, engine: Engine) -> list[Bulk]:
        """The perfect crystals, strained as the box of these atoms is if that is the built box."""
        multiples = atoms.box[:2, :2] @ np.linalg.inv(self.box[:2, :2])
        whole, scaling = np.rint(multiples), np.eye(3)
        if np.abs(multiples - whole).max() < SAME_BOX * np.abs(whole).max() and np.linalg.det(whole) > 0.5:
            scaling[:2, :2] = np.linalg.solve(whole @ self.box[:2, :2], atoms.box[:2, :2]).T
        edges = self.box[:2] @ scaling.T
        return [
            bulk_properties(Motif.from_side(side).deformed(scaling @ F), edges, self.species, engine)
            for side, F in zip(self.reference.sides, self.deformations, strict=True)
        ]

    def relax(
        self, atoms: Snapshot, engine: Engine, iterations: int, hold_beyond: float | None, progress: Progress | None
    ) -> Relaxed:
        """Down to a minimum, in at most so many iterations in all.

        Atoms farther than ``hold_beyond`` from every interface stay put, and then so does the box.
        """
        planes = [*self.heights, *(self.heights[1:] - self.box[2, 2])]
        held = np.abs(atoms.positions[:, 2:] - planes).min(axis=1)[:, None] > hold_beyond if hold_beyond else None
        box: FreeBox = "height" if self.periodic and held is None else None
        first = best = engine.relax(_tidy(atoms), iterations, held=held, box=box, progress=progress)
        done, area = first.iterations, atoms.box[0, 0] * atoms.box[1, 1]
        # Forces keep the symmetry of the start, so they may have stopped on a saddle.
        for seed in range(SHAKES):
            if done >= iterations or (seed and (first.energy - best.energy) * EV_PER_AREA / area < SADDLE):
                break
            moves = np.random.default_rng(seed).uniform(-SHAKE, SHAKE, (len(atoms), 3)) * (held is None or ~held)
            start = _tidy(replace(first.atoms, positions=first.atoms.positions + moves))
            again = engine.relax(start, iterations - done, held=held, box=box, progress=progress)
            best, done = min(best, again, key=lambda own: own.energy), done + again.iterations
        return replace(best, iterations=done)

    def check(
        self, atoms: Snapshot, geometry: NetworkGeometry, control: Control, split: Split = lambda: None
    ) -> tuple[Verification, float]:
        """The lines in these atoms beside the predicted ones, and the height of the first interface."""
        slab, height = self._slab(atoms := _tidy(atoms))
        try:
            measured: Measurement | str = measure(slab, self.reference, list(self.deformations), height)
        except UntraceableError as error:
            measured = str(error)
        checked = compare(geometry, measured, atoms.box[:2], self.rotation, self.reference.minus, control, split)
        return replace(checked, atoms=len(atoms)), height if isinstance(measured, str) else measured.height

    def _doubts(self, atoms: Snapshot, bulks: Sequence[Bulk], height: float, energy: float) -> list[str]:
        """What makes an energy less sure than it looks."""
        warnings, moved = [], height - self._slab(atoms)[1]
        if abs(moved) > max(WALKED, WALKED_SHARE * self.thickness[int(moved > 0)]):
            warnings.append(
                f"The interface walked {abs(moved):.0f} angstrom into {'plus' if moved > 0 else 'minus'}, and is "
                "measured where it ended. One crystal may be lower in energy, as by the cell's strain."
            )
        if not all(bulk.period for bulk in bulks):
            warnings.append("Sites were filled at random, so the energy is noisy. Average it over several atoms.seed.")
        elif not self.periodic:
            density = len(atoms) / (atoms.box[0, 0] * atoms.box[1, 1] * np.ptp(atoms.positions[:, 2]))
            doubt = max(bulk.scatter * np.sqrt(bulk.period * density ** (5 / 3)) for bulk in bulks) * EV_PER_AREA
            if doubt > CONVERGED * abs(energy) + SADDLE:
                warnings.append(
                    "Atoms of one element differ in energy from site to site, so where the count ends matters, by "
                    f"about {doubt:.1g} J/m^2. A cell with --boundary periodic counts every atom."
                )
        return warnings

    def crystal_warnings(self, crystals: Sequence[OwnCrystal], potential: str) -> list[str]:
        """How the potential's own crystals differ from those that were built, and what is wrong with them."""
        warnings = []
        for name, side, own in zip(("minus", "plus"), self.reference.sides, crystals, strict=True):
            warnings += _lattice_warning(name, side.crystal, own.crystal, potential)
        return [*warnings, *dict.fromkeys(text for own in crystals for text in own.warnings)]

    def check_relaxed(
        self, relaxed: Relaxed, limit: int, engine: Engine, geometry: NetworkGeometry, control: Control, split: Split
    ) -> Verification:
        """``check``, with the energy if it can be trusted. The relaxation had this limit on its iterations."""
        atoms, force, warnings = _tidy(relaxed.atoms), float(np.abs(relaxed.forces).max()), []
        if limit and force > UNFINISHED * FORCE_TOLERANCE:
            warnings.append(
                f"The relaxation ended after {relaxed.iterations} iterations with a force of {force:.2g} eV per "
                f"angstrom left, so the energy is too high.{' Raise --max-iterations.' * (relaxed.iterations >= limit)}"
            )
        (checked, height), bulks = self.check(atoms, geometry, control, split), self._bulks(atoms, engine)
        heights = [height, *(self.heights[1:] * atoms.box[2, 2] / self.box[2, 2])]
        excess = interface_excess(replace(relaxed, atoms=atoms), bulks, heights)
        warnings += self._doubts(atoms, bulks, height, excess.energy)
        is_lost = bool(checked.disagreements) and not checked.holds_content
        if is_lost:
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
        return replace(
            checked,
            energy=excess.energy if excess.is_converged and not is_lost else None,
            cell_energy=excess.energy,
            thickness=self.thickness.tolist(),
            iterations=relaxed.iterations,
            max_force=force,
            warnings=(*warnings, *checked.warnings),
        )
