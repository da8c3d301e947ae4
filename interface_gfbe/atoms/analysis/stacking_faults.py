"""The lowest stacking fault that a potential gives a crystal, sought on the crystal's own dense planes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import CRYSTAL_ITERATIONS, EV_PER_AREA
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.periodic import least_tilted, with_images, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.lattice.reduction import layered_basis, reduce_basis

# So many kinds of plane are cut, each in so many of its widest gaps, and slid over a grid this fine.
PLANES, CUTS, GRID = 3, 3, 12
# So many slips are relaxed: those that best keep the distances between neighbours.
TRIED = 4
# Angstrom: the least distance between a fault and its periodic image.
SEPARATION = 18.0
# A fault whose two sides slide on by more than this share of its slip is not stable.
SLID_BACK = 0.3


@dataclass(frozen=True, eq=False)
class StackingFault:
    """The ``normal`` of its plane, as long as a reciprocal lattice vector, and its ``slip``; ``energy`` in J/m^2."""

    normal: Array
    slip: Array
    energy: float


def _dense_planes(lattice: Array, rotations: Array) -> list[Array]:
    """Indices in a reduced lattice, widest spacing first, without symmetric copies."""
    indices = np.array([own for own in product((-1, 0, 1), repeat=3) if own > (0, 0, 0)])
    normals, kept = indices @ np.linalg.inv(lattice).T, list[int]()
    for i in np.linalg.norm(normals, axis=1).round(9).argsort(kind="stable"):
        images = np.vstack([rotations @ normals[i], -rotations @ normals[i]])
        if all(np.linalg.norm(images - normals[k], axis=1).min() > 1e-6 for k in kept):
            kept.append(i)
    return list(indices[kept[:PLANES]])


def _columns(cell: Snapshot, plane: Array) -> Iterator[tuple[Snapshot, Array]]:
    """Stacks of the plane's cell whose top face lies in a gap between atoms, and their axes in the cell's."""
    basis = layered_basis(cell.box, plane) @ cell.box
    basis[:2] = reduce_basis(basis[:2]) @ basis[:2]
    basis[2] *= np.sign(np.linalg.det(basis))
    axes, upper = np.linalg.qr(basis.T)
    axes *= np.sign(np.diag(upper))
    box = np.tril(basis @ axes)
    positions = wrapped(cell.positions @ axes, box, 3)
    heights, count = np.sort(positions[:, 2]), max(2, int(np.ceil(SEPARATION / box[2, 2])))
    gaps = np.diff(heights, append=heights[0] + box[2, 2])
    for i in (i for i in np.argsort(-gaps.round(6), kind="stable")[:CUTS] if gaps[i] > 0.2 * gaps.max()):
        layer = wrapped(positions - [0, 0, heights[i] + gaps[i] / 2], box, 3)
        tall = least_tilted(box * [[1], [1], [count]])
        stack = wrapped(np.vstack([layer + k * box[2] for k in range(count)]), tall, 3)
        yield Snapshot(tall, stack, np.tile(cell.types, count), cell.species, True), axes


def _slips(column: Snapshot) -> Iterator[tuple[float, Array]]:
    """The slips across the top face that change its bonds less than those around them do, each after that change."""
    size = np.cbrt(np.linalg.det(column.box) / len(column))
    z, reach = column.positions[:, 2], 1.5 * size
    below, above = np.flatnonzero(z > column.box[2, 2] - reach), np.flatnonzero(z < reach)
    if not (len(below) and len(above)):
        return
    shares = np.indices((GRID, GRID)).reshape(2, -1).T / GRID
    slips, prints = (shares - np.rint(shares)) @ column.box[:2], []
    for slip in slips:
        moved = wrapped(column.positions[above] + column.box[2] + slip, column.box, 2)
        images, owners = with_images(moved, column.box, 2, 2 * size)
        distances = np.linalg.norm(column.positions[below, None] - images, axis=2) / size
        pairs = column.types[below, None] * len(column.species) + column.types[above][owners]
        # For each pair of species, the strengths of its bonds in order, which fade with their length.
        strengths = [np.sort(np.exp(-4 * distances[pairs == pair]))[::-1] for pair in np.unique(pairs)]
        prints.append(np.concatenate([np.pad(own, (0, 6 * len(below)))[: 6 * len(below)] for own in strengths]))
    change = (np.linalg.norm(np.array(prints) - prints[0], axis=1) / np.linalg.norm(prints[0])).reshape(GRID, GRID)
    around = np.min([np.roll(change, step, (0, 1)) for step in product((-1, 0, 1), repeat=2)], axis=0)
    for i in np.flatnonzero((change <= around + 1e-9) & (change > 1e-6)):
        yield round(float(change.flat[i]), 6), slips[i]


def lowest_fault(engine: Engine, cell: Snapshot, energy: float, rotations: Array) -> StackingFault | None:
    """For a relaxed and reduced primitive ``cell`` of this energy and point group. None if no slip stays."""
    found: dict[float, tuple[Snapshot, Array, Array, Array]] = {}
    for plane in _dense_planes(cell.box, rotations):
        for column, axes in _columns(cell, plane):
            for change, slip in _slips(column):
                found.setdefault(change, (column, axes, plane, slip))
    faults = []
    for column, axes, plane, slip in (found[change] for change in sorted(found)[:TRIED]):
        box = least_tilted(column.box + np.outer([0, 0, 1], slip))
        start = replace(column, box=box, positions=wrapped(column.positions, box, 3))
        relaxed = engine.relax(start, CRYSTAL_ITERATIONS)
        moves = (relaxed.atoms.positions - start.positions) @ np.linalg.inv(box)
        moves, z = (moves - np.rint(moves)) @ box, column.positions[:, 2] / box[2, 2]
        slid = moves[z < 0.25].mean(axis=0) - moves[z > 0.75].mean(axis=0) if min(z) < 0.25 < 0.75 < max(z) else slip
        excess = (relaxed.energy - energy * len(column) / len(cell)) * EV_PER_AREA / (box[0, 0] * box[1, 1])
        if excess < 0 or np.linalg.norm(slid[:2]) < SLID_BACK * np.linalg.norm(slip):
            faults.append(StackingFault(plane @ np.linalg.inv(cell.box).T, axes @ slip, float(excess)))
    return min(faults, key=lambda fault: fault.energy, default=None)
