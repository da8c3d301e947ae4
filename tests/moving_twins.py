"""Trajectories of fcc twins whose motion is known, since they are made by shifting close-packed layers."""

import numpy as np

from interface_gfbe.atoms.frame import AtomFrame

A = 3.6
# The spacing of the layers along z, and the length of a Shockley partial, which lies along x.
SPACING = A / 3**0.5
PARTIAL = A / 6**0.5
# The rectangular cell of one layer.
EDGES = np.array([3 * PARTIAL, A / 2**0.5])


def twinned(signs, slips=None, repeats=(4, 6), periodic=False):
    """Return the box and the positions of layers that are each stacked forward (+1) or backward (-1) on the one below.

    ``slips`` are (layers, 2) whole lattice vectors, in partials, that each layer and all above it have also moved by.
    """
    cells = np.indices(repeats).reshape(2, -1).T
    layer = np.vstack([cells, cells + 0.5]) * EDGES
    steps = np.outer(signs, [1.0, 0.0]) + (0 if slips is None else slips)
    offsets = np.cumsum(steps, axis=0) * PARTIAL
    positions = [np.c_[layer + offset, np.full(len(layer), SPACING * place)] for place, offset in enumerate(offsets)]
    cell = np.diag([*(EDGES * repeats), SPACING * len(signs)])
    if periodic:
        cell[2, :2] = offsets[-1]
    return cell, np.vstack(positions)


def moved_twin(start, travel, layers, turning=False, **keys):
    """Return a twin whose boundary has moved up from a layer, by the glide of one partial over each of some more.

    All partials are along -x, unless they are ``turning`` through the three that add up to nothing.
    """
    signs = np.where(np.arange(layers) <= start + travel, 1, -1)
    slips = np.zeros((layers, 2))
    for step in range(travel):
        angle = np.pi + (2 * np.pi / 3 * step if turning else 0)
        slips[start + 1 + step] = np.array([np.cos(angle), np.sin(angle)]) - [2, 0]
    return twinned(signs, slips, **keys)


def with_dipole(cell, positions, layer, left, right):
    """Return positions after a partial along -x has glided over a layer from x = left to right, as a periodic field."""
    height = positions[:, 2] - (layer + 0.5) * SPACING
    # Moving each half away from the glide plane spreads the cores.
    place = positions[:, 0] + 1j * (np.abs(height) + 1.0)
    waves = [np.exp(2j * np.pi * (place - end) / cell[0, 0]) for end in (left, right)]
    angle = np.angle(1 - waves[1]) - np.angle(1 - waves[0]) + np.pi * (right - left) / cell[0, 0]
    return positions - np.outer(np.sign(height) * angle / (2 * np.pi) * PARTIAL, [1, 0, 0])


def frame_of(cell, positions, seed, periodic=False, noise=0.05, deformation=None, drift=0.0, flags=False):
    """Return a frame of warm atoms that are deformed, moved, wrapped into their box and shuffled."""
    random = np.random.default_rng(seed)
    deformation = np.eye(3) if deformation is None else deformation
    cell = cell @ deformation.T
    if periodic:
        # LAMMPS flips a box that leans too far.
        cell[2] -= np.rint(cell[2] @ cell[0] / (cell[0] @ cell[0])) * cell[0]
    positions = (positions + random.normal(0, noise, positions.shape)) @ deformation.T + drift
    images = np.floor(positions @ np.linalg.inv(cell)).astype(int) * [1, 1, periodic]
    order = random.permutation(len(positions))
    return AtomFrame(
        cell=cell,
        origin=np.zeros(3),
        periodic=(True, True, periodic),
        positions=(positions - images @ cell)[order],
        types=np.zeros(len(positions), np.int16),
        species=("Cu",),
        ids=7 + 3 * order,
        timestep=seed,
        images=images[order] if flags else None,
    )


def dump_of(frames):
    """Return the text of a LAMMPS dump, with types only, of frames whose boxes are upright."""
    lines = []
    for frame in frames:
        lines += ["ITEM: TIMESTEP", str(frame.timestep), "ITEM: NUMBER OF ATOMS", str(len(frame))]
        lines += [
            "ITEM: BOX BOUNDS pp pp ff",
            *(f"0 {edge}" for edge in np.diag(frame.cell)),
            "ITEM: ATOMS id type x y z",
        ]
        lines += [
            f"{name} 1 {x:.4f} {y:.4f} {z:.4f}" for name, (x, y, z) in zip(frame.ids, frame.positions, strict=True)
        ]
    return "\n".join(lines) + "\n"
