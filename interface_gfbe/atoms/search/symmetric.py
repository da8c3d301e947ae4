"""Random starts with a symmetry. Many of the lowest structures have one, and are far too rare among starts without."""

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import SAME_PLANE, Halves
from interface_gfbe.atoms.search.moves import balanced, merged, spread
from interface_gfbe.atoms.search.slab import Nearby, Slab, Tiling, clamped
from interface_gfbe.lattice.reduction import reduce_basis

# The share of the starts in which atoms that overlap are pushed apart; in the others they become one.
GENTLE = 0.6
# Of a bond: the most by which each crystal is pressed into the other, in those two kinds of start.
PRESSED = 0.2, 0.4
_FLIP = np.diag([1, 1, -1])


def _involutions(edges: Array) -> Array:
    """(n, 3, 3): the identity, the half turn and the mirrors that keep both the cell and the normal."""
    cell = reduce_basis(edges) @ edges[:, :2]
    flat = np.linalg.inv(cell) @ (np.indices((3,) * 4).reshape(4, -1).T - 1).reshape(-1, 2, 2) @ cell
    flat = flat[np.abs([flat @ flat - np.eye(2), flat - flat.transpose(0, 2, 1)]).max(axis=(0, 2, 3)) < 1e-4]
    return np.pad(flat, ((0, 0), (0, 1), (0, 1))) + np.diag([0, 0, 1])


def _mapping(turns: Array, first: Array, second: Array) -> Array:
    """Those that take the first lattice to the second."""
    indices = first @ turns @ np.linalg.inv(second)
    return turns[np.abs(indices - np.rint(indices)).max(axis=(1, 2)) < 1e-3]


def swaps_of(halves: Halves, edges: Array) -> Array:
    """The half turns, mirrors and inversion that keep the cell, and take one crystal's lattice to the other's."""
    found = _mapping(_involutions(edges) @ _FLIP, halves.minus.motif.lattice, halves.plus.motif.lattice)
    return found if halves.is_one_formula else found[:0]


def _own_symmetry(sites: Array, edges: Array, turn: Array, random: Generator) -> tuple[Array, Array, Array]:
    """The turn, a point on its axis or plane, and the site that each goes to. If it does not fit: the identity."""
    first = sites[random.integers(len(sites))]
    shift = random.choice(sites[np.abs(sites[:, 2] - first[2]) < SAME_PLANE]) - first @ turn
    distances, images, _ = (own[:, 0] for own in Nearby(sites, edges, 1.0).to(sites @ turn + shift))
    if distances.max() > SAME_PLANE or (images[images] != np.arange(len(sites))).any():
        return np.eye(3), np.zeros(3), np.arange(len(sites))
    return turn, shift * [0.5, 0.5, 0], images


def symmetric(halves: Halves, tiling: Tiling, depth: float, random: Generator) -> Slab | None:
    """Minus with a disordered top, and its image as plus; None if the crystals are no images of one another.

    The top may also keep a half turn or a mirror of minus itself.
    """
    half, bond = halves.minus, halves.bond
    origins = np.outer([-depth - random.random() * half.spacing, depth], [0, 0, 1])
    slab, lattice = Slab(halves, tiling, np.zeros((0, 3)), np.zeros(0, int), origins), half.motif.lattice
    turns = _involutions(slab.edges)
    if not len(swaps := swaps_of(halves, slab.edges)):
        return None
    sites, types = slab.sites(0, -int(depth / half.spacing) - 3, int(3 * bond / half.spacing) + 1)
    turn, centre, images = _own_symmetry(sites, slab.edges, random.choice(_mapping(turns, lattice, lattice)), random)
    roughness = bond * random.uniform(0.01, 0.6) * random.uniform(-1, 1, len(sites))
    heights = sites[:, 2] + roughness[np.minimum(images, np.arange(len(sites)))]
    # Most cuts go through a site, which gives each filling the same chance. The others favour whole planes.
    cut = random.choice(heights[np.abs(heights) < bond + half.spacing / 2]) + 1e-6
    kept = heights < (cut if random.random() < 0.7 else 0)
    # The swap's plane is put by where the kept atoms would end if they were spread evenly, so no gap is left.
    level = sites[:, 2].mean() + (kept.mean() - 0.5) * len(sites) / half.motif.site_density / slab.area
    is_gentle = random.random() < GENTLE
    sites = sites + [0, 0, random.uniform(0, PRESSED[not is_gentle]) * bond - level]
    moves = np.exp(-((sites[:, 2:] / bond) ** 2)) * random.normal(0, random.uniform(0, 0.2) * bond, sites.shape)
    lower = (sites - centre + moves + moves[images] @ turn)[kept]
    # The swap must be its own inverse, and must keep the other symmetry's axis or plane where it is.
    swap, periods = random.choice(swaps), (np.indices((3, 5)).reshape(2, -1).T - [0, 2]) @ slab.edges
    shift = random.choice(periods) / 2 + random.random(2) @ slab.edges @ (np.eye(3) + turn)
    glide = random.choice(periods[np.abs(periods @ swap - periods).max(axis=1) < 1e-3]) / 2
    upper = lower @ swap + glide + shift @ (np.eye(3) - swap) / 2
    both = clamped(halves, tiling, np.vstack([lower, upper]), np.tile(types[kept], 2))
    return both and balanced((spread if is_gentle else merged)(both.resized(depth), random), random)
