"""Relaxing a slab in few force calls, by a model of its stiffness in which every bond is a spring."""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.descent import Point, descend
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.periodic import close_pairs, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

# eV per square angstrom: a bond's spring, and one that ties each atom to its place.
SPRING, TETHER = 0.8, 2e-3
# Bonds reach this many times the cube root of an atom's volume.
REACH = 1.45
# eV per angstrom: a relaxation ends at this force. One that cannot get below the second has failed.
SETTLED, UNSETTLED = 5e-4, 0.02
MOST_ITERATIONS = 1000


class NoEnergyError(InputError):
    """The small cells cannot give an energy for this terrace or this line. The message says why."""


def settled(engine: Engine, atoms: Snapshot, *, sideways: bool = True) -> tuple[float, Array]:
    """The energy and the positions, not wrapped, at a minimum. Unless ``sideways``, atoms move along z only."""
    from scipy.sparse import coo_matrix, diags
    from scipy.sparse.linalg import splu

    start, axes = wrapped(atoms.positions, atoms.box, 2), slice(0 if sideways else 2, 3)
    size = np.cbrt(atoms.box[0, 0] * atoms.box[1, 1] * np.ptp(start[:, 2]) / len(atoms))
    first, second, _ = close_pairs(start, atoms.box, 2, REACH * size)
    springs = coo_matrix((np.full(len(first), SPRING), (first, second)), (len(atoms),) * 2)
    model = splu((diags(np.ravel(springs.sum(axis=1)) + TETHER) - springs).tocsc(), "MMD_AT_PLUS_A")
    landscape, positions = engine.landscape(replace(atoms, positions=start)), start.copy()

    def at(x: Array) -> tuple[float, Array]:
        positions[:, axes] = x.reshape(len(atoms), -1)
        energy, forces = landscape(positions)
        return energy, forces[:, axes].ravel()

    def stop(point: Point) -> bool:
        return point.force < SETTLED or point.iterations >= MOST_ITERATIONS

    end = descend(
        at, start[:, axes].flatten(), lambda forces: model.solve(forces.reshape(len(atoms), -1)).ravel(), stop
    )
    if not (np.isfinite(end.energy) and end.force < UNSETTLED):
        raise NoEnergyError(f"a small cell does not relax with {engine.name}, which leaves {end.force:.2g} eV/angstrom")
    positions[:, axes] = end.x.reshape(len(atoms), -1)
    return end.energy, positions + atoms.positions - start
