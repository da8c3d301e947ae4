"""Slabs of a perfect crystal: cut from its lattice planes, stacked from one layer, and put in a box with vacuum.

The planes are parallel to xy, and z is the slab's normal. Lengths are in angstrom, and vectors are rows. Each function
states the order of its atoms, because callers rely on it.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.periodic import Layers
from interface_gfbe.atoms.snapshot import Snapshot

# Angstrom of vacuum beyond each face of a slab.
VACUUM = 10.0


class SlabSites(NamedTuple):
    """The places of a crystal's atoms within a slab.

    Attributes:
        positions: (n, 3), Cartesian.
        sites: (n,), the index of the site that each position is a lattice translate of.
    """

    positions: Array
    sites: Array


class TypedPositions(NamedTuple):
    """Atoms without a box.

    Attributes:
        positions: (n, 3), Cartesian.
        types: (n,), each atom's index in a list of species.
    """

    positions: Array
    types: Array


def cut_slab(layers: Layers, sites: Array, bottom: float | Array, top: float | Array) -> SlabSites:
    """Return all lattice translates of some sites that lie in one in-plane cell, with bottom <= z < top.

    Args:
        layers: The lattice, as a stack of planes in the cell.
        sites: (m, 3), Cartesian positions, such as those of a motif.
        bottom: The lower bound of z: a number, or (m,) to give each site a bound of its own.
        top: The upper bound of z, likewise.

    Returns:
        The translates site by site, and those of one site plane by plane from the bottom.
    """
    bottoms = np.broadcast_to(bottom, len(sites))
    tops = np.broadcast_to(top, len(sites))
    translates = [layers.points(site, low, high) for site, low, high in zip(sites, bottoms, tops, strict=True)]
    counts = [len(points) for points in translates]
    return SlabSites(np.vstack(translates), np.repeat(np.arange(len(sites)), counts))


def stack_layers(positions: Array, types: Array, step: Array, first: int, end: int) -> TypedPositions:
    """Return copies of one layer of atoms, where copy k is shifted by k * step, for first <= k < end.

    Args:
        positions: (n, 3), the atoms of layer 0.
        types: (n,), their types.
        step: (3,), the lattice translation from one layer to the next.
        first: The number of the first layer. It may be negative.
        end: The number after that of the last layer.

    Returns:
        The atoms layer by layer, each layer in the given order. They are not wrapped into a cell.
    """
    shifts = np.arange(first, end)[:, None, None] * step
    return TypedPositions((shifts + positions).reshape(-1, 3), np.tile(types, len(shifts)))


def repeat_in_plane(positions: Array, types: Array, edges: Array, counts: tuple[int, int]) -> TypedPositions:
    """Return copies of some atoms along the two edges of their cell.

    Args:
        positions: (n, 3), the atoms of one cell.
        types: (n,), their types.
        edges: (2, 3), the cell's edges.
        counts: The number of copies along each edge.

    Returns:
        All copies of the first atom, then all of the second, and so on.
    """
    shifts = np.indices(counts).reshape(2, -1).T @ edges
    return TypedPositions((positions[:, None] + shifts).reshape(-1, 3), np.repeat(types, len(shifts)))


def in_vacuum(edges: Array, positions: Array, types: Array, species: tuple[str, ...]) -> Snapshot:
    """Return the atoms in a box that has ``VACUUM`` below and above them.

    Args:
        edges: (2, 3), the in-plane edges of the box, the first along x.
        positions: (n, 3). They are shifted along z only, and keep their order.
        types: (n,), indices into ``species``.
        species: The elements' symbols.
    """
    heights = positions[:, 2]
    box = np.vstack([edges, [0, 0, np.ptp(heights) + 2 * VACUUM]])
    lift = [0, 0, VACUUM - heights.min()]
    return Snapshot(box, positions + lift, types, species, periodic=False)
