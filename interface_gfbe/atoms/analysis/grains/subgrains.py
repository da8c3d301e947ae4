"""Dividing a piece of crystal at its low-angle boundaries.

Such a boundary leaves good crystal between its dislocations, so growth runs through it. What shows it is that the
atoms' orientations gather about two values. Each atom goes to the nearer. The rotation field of a dislocation changes
sign at its core, so the surface between the two then passes through the cores.

In a thin cell those fields reach every atom, and blur the two values. Their mean over a plane parallel to the boundary
is zero, though. So where a boundary is parallel to a face of the box, the values are taken from the means of layers.
"""

from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.graphs import components, flooded, smoothed, within_groups
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.lattice.rotations import rotation_vector, unit

# The atoms' orientations are averaged with their neighbours' this many times, against thermal noise.
SMOOTHING_PASSES = 4
# They are counted in bins of this many degrees, or in wider ones if more than so many would be needed along an axis.
BIN_DEGREES = 0.2
MAX_BINS = 80
# The histogram is blurred by a Gaussian of this many bins.
BLUR_BINS = 1.0
# Two peaks are two orientations if the histogram between them falls below this fraction of the lower one. A crystal
# that is merely bent fills the way between them.
VALLEY_DEPTH = 0.4
# The way between two peaks is looked at in this many places.
VALLEY_POINTS = 24
# A peak must stand for at least this many atoms, or this fraction of the piece if that is fewer.
MIN_PEAK_ATOMS = 150
MIN_PEAK_FRACTION = 0.1
# The most peaks that are looked at.
MAX_PEAKS = 300
# An atom has a peak's orientation if it is within this many degrees of it, and nearer to it than to any other.
PEAK_RADIUS = 1.5
# A subgrain needs a nucleus: an atom that has its orientation, as have all atoms within this many bonds. The strained
# atoms beside a boundary can make a peak, but lie in a thin sheet.
NUCLEUS_BONDS = 2
# Orientations are averaged in layers of this many angstrom.
LAYER_THICKNESS = 2.5
# A piece is layered if it holds at least this fraction of the atoms of its layers,
MIN_LAYER_FILLING = 0.7
# if the means of its layers make up this fraction of the variance of its orientations,
MIN_LAYERED_VARIANCE = 0.5
# and if two values make up this fraction of the variance of those means. For an even bend they make up 0.75.
MIN_TWO_LEVEL_VARIANCE = 0.82
# The orientations of its slabs must differ by this many times the atoms' scatter about them.
MIN_PEAK_SEPARATION = 2.0
# Rotations are turned into vectors this many at a time, which bounds the memory.
BATCH_ROTATIONS = 100_000


def _orientation_peaks(turns: Array) -> Array:
    """Return (p, 3): the values about which (m, 3) rotation vectors gather, in degrees, the commonest first."""
    from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter

    low = turns.min(axis=0)
    bin_width = max(BIN_DEGREES, float(np.ptp(turns, axis=0).max()) / MAX_BINS)
    bins = np.rint((turns - low) / bin_width).astype(np.int32)
    shape = tuple(bins.max(axis=0) + 1)
    counts = np.bincount(np.ravel_multi_index(tuple(bins.T), shape), minlength=int(np.prod(shape))).reshape(shape)
    density = gaussian_filter(counts.astype(float), BLUR_BINS, mode="constant")
    # The height that so many atoms give if they spread over about twice the blur.
    least_atoms = min(MIN_PEAK_ATOMS, MIN_PEAK_FRACTION * len(turns))
    least_density = least_atoms / (2 * np.pi * (2 * BLUR_BINS) ** 2) ** 1.5
    tops = np.argwhere((density == maximum_filter(density, 3, mode="constant")) & (density >= least_density))
    tops = tops[np.argsort(-density[tuple(tops.T)], kind="stable")[:MAX_PEAKS]]

    along = np.linspace(0, 1, VALLEY_POINTS)[:, None, None]
    peaks = list(tops[:1])
    for top in tops[1:]:
        ways = top + along * (np.array(peaks) - top)
        lowest_on_way = map_coordinates(density, np.moveaxis(ways, -1, 0), order=1).min(axis=0)
        if (lowest_on_way < VALLEY_DEPTH * density[tuple(top)]).all():
            peaks.append(top)
    return low + bin_width * np.array(peaks).reshape(-1, 3)


def _two_levels(means: Array, counts: Array) -> tuple[Array, float]:
    """Divide the (l, 3) mean rotations of layers, which have (l,) atoms, into the two groups that differ most.

    Returns:
        (l,) whether each layer is in the first group, and the fraction of the variance that the division makes up.
    """
    offsets = means - np.average(means, axis=0, weights=counts)
    scatter = (counts[:, None] * offsets).T @ offsets
    along_main_axis = offsets @ np.linalg.eigh(scatter)[1][:, -1]
    order = np.argsort(along_main_axis)
    atoms_before = np.cumsum(counts[order])[:-1]
    sums_before = np.cumsum((counts[:, None] * offsets)[order], axis=0)[:-1]
    between_groups = (sums_before**2).sum(axis=1) * (1 / atoms_before + 1 / (counts.sum() - atoms_before))
    is_first = along_main_axis <= along_main_axis[order[between_groups.argmax()]]
    return is_first, float(between_groups.max() / np.trace(scatter))


def _layer_peaks(turns: Array, layers: Array) -> Array:
    """Return (p, 3): the orientations of the stacked slabs that a piece consists of. There is one if it is no stack.

    Args:
        turns: (m, 3) the atoms' rotation vectors, in degrees.
        layers: (m, a) the layer of each atom, for each direction in which slabs could be stacked.
    """
    total_variance = turns.var(axis=0).sum()
    for layer_of_atom in layers.T if total_variance > BIN_DEGREES**2 else ():
        _, layer_of_atom, counts = np.unique(layer_of_atom, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(layer_of_atom, component) for component in turns.T]) / counts[:, None]
        layer_variance = np.average((means - turns.mean(axis=0)) ** 2, axis=0, weights=counts).sum()
        if layer_variance < MIN_LAYERED_VARIANCE * total_variance:
            continue
        is_first, explained = _two_levels(means, counts)
        if explained >= MIN_TWO_LEVEL_VARIANCE:
            parts = (is_first[layer_of_atom], ~is_first[layer_of_atom])
            return np.vstack([_layer_peaks(turns[part], layers[part]) for part in parts])
    return np.median(turns, axis=0)[None]


def _nearest_peaks(turns: Array, peaks: Array) -> tuple[Array, Array]:
    """Return the (m,) distance of each rotation vector from the nearest peak, and that peak's index."""
    from scipy.spatial import cKDTree

    return cKDTree(peaks).query(turns)


def _are_distinct(peaks: Array, turns: Array) -> bool:
    """Return whether there are several peaks, and they lie farther apart than the atoms scatter about them."""
    from scipy.spatial.distance import pdist

    if len(peaks) < 2:
        return False
    distances, _ = _nearest_peaks(turns, peaks)
    return bool(pdist(peaks).min() > MIN_PEAK_SEPARATION * np.sqrt(np.mean(distances**2)))


def box_layers(frame: AtomFrame) -> Array:
    """Return (n, a): the layer of each atom, parallel to each face of the box that is periodic both ways."""
    pairs = combinations(frame.cell[list(frame.periodic)], 2)
    normals = np.array([unit(np.cross(*pair)) for pair in pairs]).reshape(-1, 3)
    layers = (frame.positions @ normals.T // LAYER_THICKNESS).astype(np.int32)
    return layers - layers.min(axis=0)


def filled_layers(layers: Array, members: Array) -> Array:
    """Return the ``box_layers`` of one piece's (m,) atoms, for those faces across which it fills the box."""
    is_filled = []
    for layer_of_atom in layers.T:
        atoms_in_its_layers = np.bincount(layer_of_atom)[np.unique(layer_of_atom[members])].sum()
        is_filled.append(len(members) >= MIN_LAYER_FILLING * atoms_in_its_layers)
    return layers[members][:, np.array(is_filled, bool)]


def split_piece(rotations: Array, neighbours: Array, layers: Array) -> Array:
    """Return (m,) the subgrain of each atom of one piece, counted from 0.

    Args:
        rotations: (m, 3, 3) the atoms' orientations, all in one symmetric setting.
        neighbours: (m, k) the bonds between them, as a table.
        layers: (m, a) the layer of each atom, from ``filled_layers``.
    """
    whole = np.zeros(len(rotations), np.int64)
    batches = range(0, len(rotations), BATCH_ROTATIONS)
    turns = np.vstack(
        [rotation_vector(rotations[start : start + BATCH_ROTATIONS] @ rotations[0].T) for start in batches]
    )
    turns = smoothed(neighbours, np.degrees(turns), SMOOTHING_PASSES)
    peaks = _layer_peaks(turns, layers)
    if not _are_distinct(peaks, turns):
        peaks = _orientation_peaks(turns)
    if len(peaks) < 2:
        return whole

    distances, nearest = _nearest_peaks(turns, peaks)
    nucleus_peak = np.where(distances < PEAK_RADIUS, nearest, -1).astype(np.int16)
    for _ in range(NUCLEUS_BONDS):
        nucleus_peak[(nucleus_peak[neighbours] != nucleus_peak[:, None]).any(axis=1)] = -1
    is_nucleus = nucleus_peak >= 0
    peaks = peaks[np.unique(nucleus_peak[is_nucleus])]
    if len(peaks) < 2:
        return whole

    # A region of one orientation is a subgrain if it has a nucleus. The others go to their neighbours.
    _, nearest = _nearest_peaks(turns, peaks)
    regions = components(within_groups(neighbours, nearest.astype(np.int16)))
    with_nucleus = np.unique(regions[is_nucleus])
    subgrain_of_region = np.full(regions.max() + 1, -1)
    subgrain_of_region[with_nucleus] = np.arange(len(with_nucleus))
    return np.maximum(flooded(neighbours, subgrain_of_region[regions]), 0)
