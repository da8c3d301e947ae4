"""Random starts with a symmetry. Many of the lowest structures have one, and are far too rare among starts without.

Operations are (3, 3) matrices that act on rows. A *swap* turns z over and takes one crystal to the other.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.layered_crystal import PLANE_TOLERANCE
from interface_gfbe.atoms.search.moves import merge_overlaps, separate_overlaps, with_whole_units
from interface_gfbe.atoms.search.slab import ClampedSlab, clamped, first_neighbours, in_plane_tree
from interface_gfbe.atoms.search.tilings import EDGE_TOLERANCE, Tiling
from interface_gfbe.lattice.reduction import reduce_basis

# A matrix counts as symmetric, and as its own inverse, if no entry is off by this much.
INVOLUTION_TOLERANCE = 1e-4
# A turned lattice is another lattice if its indices in that one are this near to whole numbers.
INDEX_TOLERANCE = 1e-3
# Angstrom: how far across the cell's faces the image of a site is looked for.
IMAGE_SEARCH_RADIUS = 1.0

# Bonds: the range of the amplitude by which the top of minus is made rough.
ROUGHNESS_RANGE = (0.01, 0.6)
# The probability that the cut goes through a site, which gives each filling the same chance. The other cuts favour
# whole planes.
CUT_AT_SITE_PROBABILITY = 0.7
# Angstrom: such a cut lies this far above its site, so that the site and its image are both kept.
CUT_MARGIN = 1e-6
# The probability of a gentle start, in which overlapping atoms are pushed apart. In the others they become one.
GENTLE_PROBABILITY = 0.6
# Bonds: the most by which each crystal is pressed into the other, in a gentle start and in the others.
GENTLE_PRESS = 0.2
HARD_PRESS = 0.4
# Bonds: the largest standard deviation of the random displacements at the interface.
MAX_DISPLACEMENT = 0.2

_FLIP_Z = np.diag([1, 1, -1])


class _SiteSymmetry(NamedTuple):
    """A symmetry of one crystal that keeps z.

    Attributes:
        operation: (3, 3): the identity, a half turn or a mirror.
        centre: (3,), a point on its axis or plane.
        images: (n,), the index of the site that each site goes to.
    """

    operation: Array
    centre: Array
    images: Array


def _involutions(edges: Array) -> Array:
    """Return (m, 3, 3): the identity, the half turn and the mirrors that keep both the cell and the normal."""
    cell = reduce_basis(edges) @ edges[:, :2]
    # A symmetry of a reduced cell has only the entries -1, 0 and 1 in that cell's basis.
    integer_matrices = np.array(list(product((-1, 0, 1), repeat=4))).reshape(-1, 2, 2)
    in_plane = np.linalg.inv(cell) @ integer_matrices @ cell
    is_own_inverse = np.abs(in_plane @ in_plane - np.eye(2)).max(axis=(1, 2)) < INVOLUTION_TOLERANCE
    is_symmetric = np.abs(in_plane - in_plane.transpose(0, 2, 1)).max(axis=(1, 2)) < INVOLUTION_TOLERANCE
    return np.pad(in_plane[is_own_inverse & is_symmetric], ((0, 0), (0, 1), (0, 1))) + np.diag([0, 0, 1])


def _that_map(operations: Array, source: Array, target: Array) -> Array:
    """Return those of the operations that take the ``source`` lattice to the ``target`` lattice."""
    indices = source @ operations @ np.linalg.inv(target)
    return operations[np.abs(indices - np.rint(indices)).max(axis=(1, 2)) < INDEX_TOLERANCE]


def swap_operations(crystals: CrystalPair, edges: Array) -> Array:
    """Return (m, 3, 3): the half turns, mirrors and inversion that keep these edges and swap the two lattices."""
    if not crystals.is_one_formula:
        return np.zeros((0, 3, 3))
    return _that_map(_involutions(edges) @ _FLIP_Z, crystals.minus.motif.lattice, crystals.plus.motif.lattice)


def _place_symmetry(sites: Array, edges: Array, operation: Array, random: Generator) -> _SiteSymmetry:
    """Place an operation so that it takes a random site to another at its height.

    Args:
        sites: (n, 3), of a slab of one crystal.
        edges: (2, 3), its periods.
        operation: (3, 3), a symmetry of its lattice.
        random: The trial's random numbers.

    Returns:
        That symmetry; or the identity, if the sites do not have it or it is not its own inverse on them.
    """
    source = sites[random.integers(len(sites))]
    target = random.choice(sites[np.abs(sites[:, 2] - source[2]) < PLANE_TOLERANCE])
    shift = target - source @ operation
    site_tree = in_plane_tree(sites, edges, IMAGE_SEARCH_RADIUS)
    distances, images, _ = first_neighbours(site_tree.nearest(sites @ operation + shift))
    unmoved = np.arange(len(sites))
    if distances.max() > PLANE_TOLERANCE or (images[images] != unmoved).any():
        return _SiteSymmetry(np.eye(3), centre=np.zeros(3), images=unmoved)
    return _SiteSymmetry(operation, centre=shift * [0.5, 0.5, 0], images=images)


def _below_rough_cut(sites: Array, symmetry: _SiteSymmetry, crystals: CrystalPair, random: Generator) -> Array:
    """Return (n,): whether each site lies below a rough cut near z = 0. A site and its image go together."""
    bond = crystals.bond
    roughness = bond * random.uniform(*ROUGHNESS_RANGE) * random.uniform(-1, 1, len(sites))
    first_of_pair = np.minimum(symmetry.images, np.arange(len(sites)))
    heights = sites[:, 2] + roughness[first_of_pair]
    is_near_zero = np.abs(heights) < bond + crystals.minus.spacing / 2
    cut = random.choice(heights[is_near_zero]) + CUT_MARGIN
    if random.random() >= CUT_AT_SITE_PROBABILITY:
        cut = 0
    return heights < cut


def _swapped(lower: Array, swaps: Array, edges: Array, operation: Array, random: Generator) -> Array:
    """Return the image of the lower crystal under a random swap, with a random translation.

    The swap must be its own inverse, and must keep the axis or plane of the lower crystal's symmetry where it is.

    Args:
        lower: (n, 3), with that axis or plane through the origin.
        swaps: (m, 3, 3), to choose from.
        edges: (2, 3), of the supercell.
        operation: (3, 3), the lower crystal's symmetry.
        random: The trial's random numbers.
    """
    swap = random.choice(swaps)
    periods = np.array(list(product(range(3), range(-2, 3)))) @ edges
    # The symmetry is kept by half a period, and by any shift that its operation leaves unchanged.
    half_period = random.choice(periods) / 2
    shift = half_period + random.random(2) @ edges @ (np.eye(3) + operation)
    # Along the swap's own axis or plane, only half a period is undone by doing it twice.
    is_unchanged = np.abs(periods @ swap - periods).max(axis=1) < EDGE_TOLERANCE
    glide = random.choice(periods[is_unchanged]) / 2
    return lower @ swap + glide + shift @ (np.eye(3) - swap) / 2


def symmetric_start(crystals: CrystalPair, tiling: Tiling, depth: float, random: Generator) -> ClampedSlab | None:
    """Return minus with a disordered top, and its image as plus. The top may also keep a half turn or a mirror.

    Args:
        crystals: The two crystals.
        tiling: The supercell.
        depth: Angstrom of mobile crystal on each side.
        random: The trial's random numbers.

    Returns:
        The start, or None if the crystals are no images of one another.
    """
    minus = crystals.minus
    bond = crystals.bond
    origins = np.array([[0, 0, -depth - random.random() * minus.spacing], [0, 0, depth]])
    empty = ClampedSlab.empty(crystals, tiling, origins)
    swaps = swap_operations(crystals, empty.edges)
    if not len(swaps):
        return None

    # Minus from above z = 0 down to three bonds within its clamp, which is enough for ``clamped`` to know it.
    sites, types = empty.sites(0, -int(depth / minus.spacing) - 3, int(3 * bond / minus.spacing) + 1)
    operations = _that_map(_involutions(empty.edges), minus.motif.lattice, minus.motif.lattice)
    symmetry = _place_symmetry(sites, empty.edges, random.choice(operations), random)
    is_kept = _below_rough_cut(sites, symmetry, crystals, random)

    # The swap's plane is put by where the kept atoms would end if they were spread evenly, so no gap is left.
    top = sites[:, 2].mean() + (is_kept.mean() - 0.5) * len(sites) / minus.motif.site_density / empty.area
    is_gentle = random.random() < GENTLE_PROBABILITY
    press = random.uniform(0, GENTLE_PRESS if is_gentle else HARD_PRESS) * bond
    sites = sites + [0, 0, press - top]

    envelope = np.exp(-((sites[:, 2:] / bond) ** 2))
    deviation = random.uniform(0, MAX_DISPLACEMENT) * bond
    displacements = envelope * random.normal(0, deviation, sites.shape)
    # Adding the image of the displacements makes them symmetric.
    displaced = sites - symmetry.centre + displacements + displacements[symmetry.images] @ symmetry.operation
    lower = displaced[is_kept]
    upper = _swapped(lower, swaps, empty.edges, symmetry.operation, random)

    slab = clamped(crystals, tiling, np.vstack([lower, upper]), np.tile(types[is_kept], 2))
    if slab is None:
        return None
    undo_overlaps = separate_overlaps if is_gentle else merge_overlaps
    return with_whole_units(undo_overlaps(slab.resized(depth), random), random)
