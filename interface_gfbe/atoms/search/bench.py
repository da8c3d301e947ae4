"""Descents and anneals of a slab, and the count of their work."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.model.descent import Point, descend
from interface_gfbe.atoms.model.engine import Engine, Heat
from interface_gfbe.atoms.periodic import wrapped
from interface_gfbe.atoms.search.halves import in_vacuum
from interface_gfbe.atoms.search.slab import Slab
from interface_gfbe.errors import InputError

# A quench ends when it foresees less than this gain in J/m^2, and no force is above this in eV per angstrom.
LOOSE_GAIN, LOOSE_FORCE = 1e-5, 0.01
MAX_ITERATIONS, BEFORE_STOPPING = 300, 10
# The stiffness model is solved for single atoms up to this many, and beyond it for boxes of atoms.
MAX_NODES = 1500


def descent_work(atoms: int, calls: int) -> int:
    """Work is counted in forces on one atom. The extra atoms and calls stand for all that surrounds the engine."""
    return (calls + 15) * (atoms + 150)


def softener(slab: Slab) -> Callable[[Array], Array]:
    """From forces to displacements, for springs between neighbours. The upper clamp is the last node."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    (distances, numbers, _), count, halves = slab.neighbours, len(slab.types), slab.halves
    weights = np.exp(-4 * (distances / halves.bond - 1).clip(0)) * (distances < 1.35 * halves.bond)
    weights *= halves.stiffness / np.median(weights.sum(axis=1).clip(1))
    nodes = np.where(numbers < count, numbers, count + (numbers >= count + len(slab.clamps[1][1])))
    # A spring between mobile atoms is listed from both its ends.
    weights *= np.where(nodes < count, 0.5, 1)
    size, rows = count + 1, np.repeat(np.arange(count), numbers.shape[1])
    springs = coo_array((weights.ravel(), (rows, nodes.ravel())), shape=(count + 2, count + 2)).tocsr()
    springs = springs + springs.T
    diagonal = springs.sum(axis=1) + 2e-3 * halves.stiffness
    matrix = (diags_array(diagonal) - springs)[:size, :size].tocsc()
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    if size <= MAX_NODES:
        solve = splu(matrix, **options).solve
        return lambda forces: solve(forces.reshape(-1, 3)).ravel()
    width = np.cbrt(max(count / MAX_NODES, 8) / halves.density)
    corners = np.floor(wrapped(slab.positions, np.vstack([slab.edges, [0, 0, 1]]), 2) / width)
    boxes = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    gather = coo_array((np.ones(size), (np.append(boxes, boxes.max() + 1), np.arange(size)))).tocsr()
    coarse, spread = splu((gather @ matrix @ gather.T).tocsc(), **options).solve, gather.T.tocsr()

    def soften(forces: Array) -> Array:
        rows = forces.reshape(-1, 3)
        return (rows / diagonal[:size, None] + spread @ coarse(gather @ rows)).ravel()

    return soften


class Bench:
    """An engine, and the count of the ``work`` that it has done."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.work = engine, 0

    def descend(self, slab: Slab, stop: Callable[[Point], bool]) -> tuple[Slab, float, Point]:
        """The slab where ``stop`` ended its descent, and its energy in J/m^2."""
        atoms, count, body = slab.atoms, len(slab.types), len(slab.clamps[1][1])
        landscape, positions = self.engine.landscape(atoms), atoms.positions.copy()

        def at(x: Array) -> tuple[float, Array]:
            positions[:count] = atoms.positions[:count] + x[:-3].reshape(-1, 3)
            positions[count : count + body] = atoms.positions[count : count + body] + x[-3:]
            energy, forces = landscape(positions)
            return energy, np.append(forces[:count], forces[count : count + body].sum(axis=0))

        end = descend(at, np.zeros(3 * count + 3), softener(slab), stop)
        self.work += descent_work(len(atoms), end.calls)
        if not np.isfinite(end.energy + end.gain):
            raise InputError("The energy is not finite.")
        slab = replace(slab, positions=slab.positions + end.x[:-3].reshape(-1, 3)).moved_clamp(1, end.x[-3:])
        return slab, slab.excess(end.energy), end

    def quench(self, slab: Slab, bar: float = np.inf, tightness: float = 1.0) -> tuple[Slab, float, bool]:
        """As ``descend``, and whether it went on to the end."""
        scale, energies, is_poor = EV_PER_AREA / slab.area, [], False

        def stop(point: Point) -> bool:
            nonlocal is_poor
            energies.append(point.energy)
            if point.gain * scale < LOOSE_GAIN / tightness**2 and point.force < LOOSE_FORCE / tightness:
                return True
            if point.iterations >= BEFORE_STOPPING and bar < np.inf:
                hope = 3 * (energies[-6] - point.energy) + 3 * point.gain
                is_poor = slab.excess(point.energy - hope) > bar
            return is_poor or point.iterations >= MAX_ITERATIONS * np.sqrt(tightness)

        return *self.descend(slab, stop)[:2], not is_poor

    def anneal(self, slab: Slab, heat: Heat, reach: float) -> Slab:
        """Atoms farther than ``reach`` from the interface move with their clamp."""
        halves, (positions, types), count = slab.halves, slab.whole, len(slab.types)
        heights = positions[:, 2] - slab.height
        is_free = (np.abs(heights) < reach) & (np.arange(len(types)) < count)
        # A compound keeps all its atoms, since a cut face may be charged.
        needed = np.abs(heights) < reach + max(half.clamp * half.spacing for half in halves.both)
        groups = [is_free, *(~is_free & (needed | halves.has_compound) & side for side in (heights > 0, heights <= 0))]
        free, rigid, _ = (int(group.sum()) for group in groups)
        order = np.concatenate([np.flatnonzero(group) for group in groups])
        atoms = in_vacuum(slab.edges, positions[order], types[order], halves.species)
        moved = self.engine.anneal(atoms, heat, free, rigid) - atoms.positions
        self.work += heat.steps * len(atoms)
        positions = slab.positions + (~is_free & (heights > 0))[:count, None] * moved[free]
        positions[order[:free]] += moved[:free]
        return replace(slab, positions=positions).moved_clamp(1, moved[free])
