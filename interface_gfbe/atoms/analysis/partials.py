"""Lines that have split, told by the faults between their partials: on the terrace, or inside a crystal.

A fault on the terrace is a plateau of the field that lies off the lattice of modes. ``terraces`` explains the field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.borders import ZERO_COMPONENT, ModeLines, lines_between
from interface_gfbe.atoms.analysis.terraces import (
    IMAGE_CUTOFF,
    RESOLUTION,
    TerraceLabels,
    field_slope,
    fill_cores,
    round_to_lattice,
)
from interface_gfbe.atoms.analysis.tracing import TracedCrystal, slab_tree
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.lattice.reduction import reduce_basis

# The width of the Gaussian under which values gather into one, as a fraction of the shortest Burgers vector.
KERNEL_WIDTH = 0.1
# Added to every weight of that Gaussian, so that their sum is never zero.
WEIGHT_FLOOR = 1e-300
# No partial is shorter than this fraction of the shortest Burgers vector,
MIN_PARTIAL_FRACTION = 0.3
# nor than this many angstrom.
MIN_PARTIAL_LENGTH = 0.6
# Angstrom: a partial this near to a half or a third of a mode is exactly that.
PARTIAL_TOLERANCE = 0.3
# Plateaus are sought among this many of the field's values,
PEAK_SAMPLES = 600
# from this many of them as starts,
PEAK_STARTS = 16
# each of which climbs for this many steps.
PEAK_ITERATIONS = 20
# The field dwells on a fault at least this many times as much as on the way to it from any other terrace,
MIN_PEAK_CONTRAST = 1.15
# which is checked at this many points of the way,
POINTS_BETWEEN_PEAKS = 9
# and it dwells there on at least this fraction of the interface.
MIN_FAULT_FRACTION = 0.03
# A terrace has less than the steepest slope of the field over this number.
STEEPEST_OVER_FLAT = 3
# Where lines are as wide as terraces, those still have less than this fraction of the mean slope.
FLAT_FRACTION_OF_MEAN = 0.85
# Shortest bonds: atoms this near are neighbours across a fault.
FAULT_BOND_CUTOFF = 1.2
# Angstrom: a compact core slips a strip narrower than this,
COMPACT_CORE_WIDTH = 3.0
# and it stays within this many bonds of the other crystal.
COMPACT_CORE_DEPTH = 2.5


@dataclass(frozen=True, eq=False)
class FaultedTerraces:
    """An interface with more than one kind of terrace.

    Attributes:
        lines: Those between all terraces, partials included.
        fault_fraction: The fraction of the area that is not of the commonest kind.
    """

    lines: tuple[ModeLines, ...]
    fault_fraction: float


@dataclass(frozen=True, eq=False)
class InnerFault:
    """Stacking faults inside one crystal.

    Attributes:
        side: 0 for minus, and 1 for plus.
        depth: How many angstrom they reach from the interface.
    """

    side: int
    depth: float


def _min_partial(shortest: float) -> float:
    """Return the length of the shortest slip that counts as a partial, given the shortest whole one."""
    return max(MIN_PARTIAL_FRACTION * shortest, MIN_PARTIAL_LENGTH)


def _kernel_density(values: Array, places: Array, basis: Array, shortest: float) -> tuple[Array, Array]:
    """Return how densely the values lie about each place, modulo a lattice, and the step to their centre there.

    Args:
        values: (m, 4).
        places: (p, 4).
        basis: (r, 4), of the lattice.
        shortest: The length of its shortest Burgers vector.

    Returns:
        The (p,) sums of Gaussian weights, and the (p, 4) steps of the mean shift algorithm.
    """
    residuals = round_to_lattice(values - places[:, None], basis).residuals
    weights = np.exp(-(residuals**2).sum(axis=-1) / (2 * (KERNEL_WIDTH * shortest) ** 2)) + WEIGHT_FLOOR
    densities = weights.sum(axis=1)
    return densities, (weights[..., None] * residuals).sum(axis=1) / densities[:, None]


def _stands_out(values: Array, place: Array, from_peak: Array, basis: Array, shortest: float) -> bool:
    """Return whether the density dips on the way from a place back along the vector ``from_peak`` to a known peak."""
    way = place - np.linspace(0, 1, POINTS_BETWEEN_PEAKS)[:, None] * from_peak
    densities, _ = _kernel_density(values, way, basis, shortest)
    return bool(densities[0] > MIN_PEAK_CONTRAST * densities.min())


def _density_peaks(values: Array, basis: Array, shortest: float, min_fraction: float) -> list[Array]:
    """Return the distinct places where the values gather, modulo a lattice, the fullest first. It uses mean shift.

    Args:
        values: (m, 4).
        basis: (r, 4), of the lattice.
        shortest: The length of its shortest Burgers vector.
        min_fraction: Of the values, the least that must lie near a peak.
    """
    values = np.random.default_rng(0).permutation(values)[:PEAK_SAMPLES]
    places = values[:PEAK_STARTS]
    for _ in range(PEAK_ITERATIONS):
        densities, steps = _kernel_density(values, places, basis, shortest)
        places = places + steps

    separation = _min_partial(shortest)
    peaks: list[Array] = []
    for place in places[np.argsort(-densities, kind="stable")]:
        is_near = np.linalg.norm(round_to_lattice(values - place, basis).residuals, axis=1) < separation / 2
        if is_near.mean() < min_fraction:
            continue
        from_peaks = [round_to_lattice(place - peak, basis).residuals for peak in peaks]
        is_separate = all(np.linalg.norm(vector[:3]) > separation for vector in from_peaks)
        if is_separate and all(_stands_out(values, place, vector, basis, shortest) for vector in from_peaks):
            peaks.append(place)
    return peaks


def _plateau_values(field: Array, slope: Array, is_level: Array, basis: Array, shortest: float) -> list[Array]:
    """Return the field's value on each kind of terrace, the commonest first; or nothing if there is only one kind."""
    # A terrace is far flatter than the lines are. Where those are as wide as it is, it is still flatter than the mean.
    for slope_limit in (slope.max() / STEEPEST_OVER_FLAT, FLAT_FRACTION_OF_MEAN * slope.mean()):
        is_flat = is_level & (slope < slope_limit)
        if not is_flat.any():
            continue
        peaks = _density_peaks(field[is_flat], basis, shortest, min_fraction=MIN_FAULT_FRACTION / is_flat.mean())
        if len(peaks) > 1:
            return peaks
    return []


def _fault_vector(difference: Array, basis: Array) -> Array:
    """Return the shortest vector that equals this one modulo a lattice, as an exact half or third if it is near one."""
    vector = round_to_lattice(difference, basis).residuals
    for divisor in (2, 3):
        error = round_to_lattice(vector, basis / divisor).residuals
        if np.linalg.norm(error) < PARTIAL_TOLERANCE:
            return vector - error
    return vector


def _label_with_faults(field: Array, growth: Array, basis: Array, faults: Array) -> tuple[TerraceLabels, Array]:
    """Label each point with the nearest plateau of any kind.

    Args:
        field: (n1, n2, 4), with the commonest kind of terrace on the lattice.
        growth: (2, 4).
        basis: (r, 4), of the lattice.
        faults: (k, 4), how far each kind of terrace lies off the lattice. The first is zero.

    Returns:
        Labels of r + k - 1 integers, where each further kind has one that is 1 on it and 0 elsewhere; and the
        (n1, n2) distances of the field from those plateaus.
    """
    roundings = [round_to_lattice(field - fault, basis) for fault in faults]
    distances = np.linalg.norm([rounding.residuals for rounding in roundings], axis=-1)
    kinds = distances.argmin(axis=0)
    indices_by_kind = np.array([rounding.indices for rounding in roundings])
    indices = np.take_along_axis(indices_by_kind, kinds[None, ..., None], axis=0)[0]
    kind_flags = np.eye(len(faults), dtype=int)[kinds][..., 1:]
    periods = np.pad(round_to_lattice(growth, basis).indices, ((0, 0), (0, len(faults) - 1)))
    return TerraceLabels(np.dstack([indices, kind_flags]), periods), distances.min(axis=0)


def faulted_terraces(field: Array, growth: Array, basis: Array, weights: Array, edges: Array) -> FaultedTerraces | None:
    """Return the lines and the faults on the terrace, or None unless the field has plateaus off the lattice of modes.

    Args:
        field: (n1, n2, 4), of (b, h).
        growth: (2, 4), its rise along each edge.
        basis: (r, 4), the reduced lattice of modes.
        weights: (4,), which scale (b, h) wherever two of them are compared.
        edges: (2, 3), of the cell.
    """
    field = field * weights
    growth = growth * weights
    scaled_basis = basis * weights
    shortest = min(length for length in np.linalg.norm(basis[:, :3], axis=1) if length > ZERO_COMPONENT)
    slope = field_slope(field, growth, edges)
    is_level = slope < shortest / RESOLUTION
    plateaus = _plateau_values(field, slope, is_level, scaled_basis, shortest)
    if not plateaus:
        return None

    faults = np.array([_fault_vector(plateau - plateaus[0], scaled_basis) for plateau in plateaus])
    terraces, distances = _label_with_faults(field - plateaus[0], growth, scaled_basis, faults)
    least_separation = min(
        np.linalg.norm(round_to_lattice(first - second, scaled_basis).residuals)
        for first, second in combinations(faults, 2)
    )
    terraces = fill_cores(terraces, on_terrace=is_level & (distances < least_separation / 2), edges=edges)

    unscaled_faults = faults[1:] @ np.linalg.pinv(scaled_basis) @ basis
    lines = lines_between(terraces, np.vstack([basis, unscaled_faults]), edges)
    further_fractions = terraces.labels[..., len(basis) :].mean(axis=(0, 1))
    commonest_fraction = max(1 - further_fractions.sum(), *further_fractions)
    return FaultedTerraces(tuple(lines), fault_fraction=float(1 - commonest_fraction))


def _slipped_atoms(crystal: TracedCrystal, first_added: int, motif: Motif, F: Array, box: Array) -> Array:
    """Return the indices of the atoms at both ends of each bond that has slipped by a partial.

    Only the bonds of the added atoms are looked at. The arguments are as in ``inner_fault``.
    """
    from scipy.spatial import cKDTree

    bond = motif.bonds.min()
    cutoff = FAULT_BOND_CUTOFF * bond
    tree = slab_tree(crystal.positions, box, cutoff)
    pairs = cKDTree(crystal.positions[first_added:]).sparse_distance_matrix(tree.tree, cutoff, output_type="ndarray")
    atoms = pairs["i"] + first_added
    images = pairs["j"]

    actual_bonds = (tree.images[images] - crystal.positions[atoms]) @ np.linalg.inv(F).T
    ideal_bonds = crystal.image_sites(tree)[images] - crystal.sites[atoms]
    slips = round_to_lattice(actual_bonds - ideal_bonds, reduce_basis(motif.lattice) @ motif.lattice).residuals
    has_slipped = np.linalg.norm(slips, axis=1) > _min_partial(bond)
    return np.union1d(atoms[has_slipped], tree.sources[images[has_slipped]])


def inner_fault(
    crystals: Sequence[TracedCrystal],
    side: int,
    *,
    first_added: int,
    motif: Motif,
    F: Array,
    box: Array,
    line_density: float,
) -> InnerFault | None:
    """Return the stacking faults inside one crystal, or None if it has only what compact cores would leave.

    Args:
        crystals: Minus and plus, from ``extend_crystals``.
        side: Which of them to look in.
        first_added: The index in it of the first atom that ``extend_crystals`` added.
        motif: That crystal in the reference state.
        F: Its deformation into the cell.
        box: (3, 3), of the slab.
        line_density: The length of all lines over the area of the interface, per angstrom.
    """
    slipped = _slipped_atoms(crystals[side], first_added, motif, F, box)
    # A fault has slipped atoms on both its sides.
    fault_area = len(slipped) / 2 * motif.site_density ** (-2 / 3)
    if fault_area < COMPACT_CORE_WIDTH * line_density * box[0, 0] * box[1, 1]:
        return None
    other_crystal = slab_tree(crystals[1 - side].positions, box, IMAGE_CUTOFF)
    distances, _ = other_crystal.tree.query(crystals[side].positions[slipped])
    depth = float(distances.max())
    return InnerFault(side, depth) if depth > COMPACT_CORE_DEPTH * motif.bonds.min() else None
