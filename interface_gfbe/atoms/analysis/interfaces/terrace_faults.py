"""Faults on the terrace, as plateaus of the field that lie off the lattice of modes.

A line that splits in the terrace leaves a second kind of terrace between its partials. The labels then get one more
integer for each further kind, which is 1 on it and 0 elsewhere. The borders between those labels are the partials.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice
from interface_gfbe.atoms.analysis.grains.phases import NEIGHBOUR_CUTOFF
from interface_gfbe.atoms.analysis.interfaces.disregistry import DisregistryField
from interface_gfbe.atoms.analysis.interfaces.facets import Facet
from interface_gfbe.atoms.analysis.interfaces.lines import RESOLUTION, Border, trace_borders
from interface_gfbe.atoms.analysis.interfaces.plateaus import VARIANCE_PER_PASS, Plateaus, spread_labels
from interface_gfbe.atoms.analysis.interfaces.references import FacetReference
from interface_gfbe.atoms.analysis.interfaces.surroundings import LooseAtoms
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rounding import round_to_lattice

# A loose atom continues a crystal if it is within this many spacings of a short lattice vector from an anchor.
CONTINUATION_SLACK = 0.22
# A lattice vector is short if it is at most this many times as long as the longest of a reduced basis.
SHORT_TRANSLATION = 1.05
# Angstrom: an atom that fits one crystal better than the other by less than this continues both, as on a twin plane.
SHARED_ATOM_TOLERANCE = 0.05
# The field is smoothed over at least this many angstrom. With less, each pair of atoms would pass for a plateau.
MIN_FAULT_SMOOTHING = 1.8
# The width of the Gaussian under which values gather into one, as a fraction of the shortest Burgers vector.
KERNEL_WIDTH = 0.1
# No partial is shorter than this fraction of the shortest Burgers vector,
MIN_PARTIAL_FRACTION = 0.3
# nor than this many angstrom.
MIN_PARTIAL_LENGTH = 0.6
# A mode with a Burgers vector of less than this many angstrom is a pure step.
PURE_STEP = 1e-6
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
# and it dwells there on at least this fraction of the facet.
MIN_FAULT_FRACTION = 0.03
# The height moves plane by plane even through a smooth core, which can pass for a plateau. So if a fault lies more than
# this many angstrom above or below the terrace,
SAME_HEIGHT = 0.2
# the slip must also be this many times as steep on its partials as on it.
MIN_PARTIAL_CONTRAST = 2.0
# A terrace has less than the steepest slope of the field over this number.
STEEPEST_OVER_FLAT = 3
# Where lines are as wide as terraces, those still have less than this fraction of the mean slope.
FLAT_FRACTION_OF_MEAN = 0.85


@dataclass(frozen=True, eq=False)
class TerraceFaults:
    """A facet with more than one kind of terrace.

    Attributes:
        basis: (r + k, 4) the (b, h) of each integer of a jump: the field's r modes, and the k kinds of fault.
        borders: The lines between all terraces, partials included.
        fraction: Of the area, that which is not of the commonest kind.
    """

    basis: Array
    borders: tuple[Border, ...]
    fraction: float


def _continuations(anchors: Array, grain: GrainLattice, loose: LooseAtoms) -> tuple[Array, Array, Array]:
    """Return the (m,) loose atoms that lie a short lattice vector from some of a grain's anchors.

    Also return the (m,) anchor that each continues best, and the (m,) angstrom by which it misses that vector.
    """
    lattice = reduce_basis(grain.crystal.primitive) @ grain.crystal.primitive
    translations = np.array([indices for indices in product((-1, 0, 1), repeat=3) if any(indices)]) @ lattice
    longest = SHORT_TRANSLATION * np.linalg.norm(lattice, axis=1).max()
    translations = translations[np.linalg.norm(translations, axis=1) <= longest] @ grain.deformation.T

    phase = loose.phases[grain.phase]
    atoms, misses = loose.nearest(loose.frame.positions[anchors, None] + translations)
    errors = np.linalg.norm(misses, axis=2)
    continues = loose.is_loose[atoms] & (errors < CONTINUATION_SLACK * phase.spacing)
    continues &= loose.may_hold(grain.phase)[loose.site[anchors, None], loose.frame.types[atoms]]
    rows, columns = np.nonzero(continues)
    by_error = np.argsort(errors[rows, columns], kind="stable")
    best = by_error[np.unique(atoms[rows, columns][by_error], return_index=True)[1]]
    return atoms[rows[best], columns[best]], anchors[rows[best]], errors[rows[best], columns[best]]


def _shifts_from_anchors(
    facet: Facet, side: int, grain: GrainLattice, atoms: Array, sites: Array, loose: LooseAtoms
) -> Array:
    """Return (q, 3): how far the nearest of some atoms to each face lies from where the face's anchor would put it.

    Args:
        facet: The facet.
        side: 0 for minus or 1 for plus.
        grain: The grain on that side. The shifts are in its crystal's axes.
        atoms: (m,) atoms of its crystal.
        sites: (m,) the site of the motif that each holds.
        loose: The frame's atoms.
    """
    mesh = facet.mesh
    frame = loose.frame
    space = AtomSpace.of(frame.positions[atoms], frame.cell[list(frame.periodic)], frame.origin, NEIGHBOUR_CUTOFF)
    _, nearest, vectors = space.tree.nearest(mesh.centres + mesh.midpoints - space.corner)
    from_anchors = (mesh.midpoints + vectors[:, 0] - mesh.anchor_offsets[:, side]) @ np.linalg.inv(grain.deformation).T
    between_sites = grain.site_positions[sites[nearest[:, 0]]] - grain.site_positions[loose.site[mesh.anchors[:, side]]]
    lattice = reduce_basis(grain.crystal.primitive) @ grain.crystal.primitive
    return round_to_lattice(from_anchors - between_sites, lattice).residuals


def sharpened_values(
    facet: Facet, grains: Sequence[GrainLattice], reference: FacetReference, field: DisregistryField, loose: LooseAtoms
) -> Array:
    """Return the field's (q, r) values as the last atoms of each grain give them, in place of the anchors.

    The atoms beside a fault lack some neighbours, so they are no anchors. But they still continue their crystal, and
    they show the slip far more sharply than the anchors behind them do.
    """
    anchors = [np.unique(facet.mesh.anchors[:, side]) for side in (0, 1)]
    continuations = [_continuations(anchors[side], grains[side], loose) for side in (0, 1)]
    changes = []
    for side, (atoms, parents, errors) in enumerate(continuations):
        rival_atoms, _, rival_errors = continuations[1 - side]
        _, shared, in_rival = np.intersect1d(atoms, rival_atoms, return_indices=True)
        joins = np.ones(len(atoms), bool)
        joins[shared] = errors[shared] < rival_errors[in_rival] + SHARED_ATOM_TOLERANCE
        last_atoms = np.concatenate([anchors[side], atoms[joins]])
        sites = loose.site[np.concatenate([anchors[side], parents[joins]])]
        shifts = _shifts_from_anchors(facet, side, grains[side], last_atoms, sites, loose)
        changes.append(-shifts @ reference.to_frame[side].T)
    minus, plus = changes
    burgers_and_step = np.column_stack([plus - minus, (plus + minus)[:, 2] / 2])
    return field.values + burgers_and_step @ np.linalg.pinv(field.basis)


def _min_partial(shortest: float) -> float:
    """Return the length of the shortest slip that counts as a partial, given the shortest whole one."""
    return max(MIN_PARTIAL_FRACTION * shortest, MIN_PARTIAL_LENGTH)


def _kernel_density(values: Array, places: Array, basis: Array, shortest: float) -> tuple[Array, Array]:
    """Return how densely the values lie about each place, modulo a lattice, and the step to their centre there.

    Args:
        values: (m, 4).
        places: (p, 4).
        basis: (r, 4), of the lattice. It is reduced, so near a lattice point rounding each coordinate finds it.
        shortest: The length of its shortest Burgers vector.

    Returns:
        The (p,) sums of Gaussian weights, and the (p, 4) steps of the mean shift algorithm.
    """
    residuals = values - places[:, None]
    residuals -= np.rint(residuals @ np.linalg.pinv(basis)) @ basis
    weights = np.exp(-(residuals**2).sum(axis=-1) / (2 * (KERNEL_WIDTH * shortest) ** 2)) + np.finfo(float).tiny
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
    separation = _min_partial(shortest)
    values = np.random.default_rng(0).permutation(values)[:PEAK_SAMPLES]
    # Half of the starts are off the lattice, so that a narrow fault gets some.
    is_off_lattice = np.linalg.norm(round_to_lattice(values, basis).residuals[:, :3], axis=1) > separation
    places = np.vstack([values[: PEAK_STARTS // 2], values[is_off_lattice][: PEAK_STARTS // 2]])
    for _ in range(PEAK_ITERATIONS):
        densities, steps = _kernel_density(values, places, basis, shortest)
        places = places + steps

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


def _plateau_values(values: Array, slopes: Array, basis: Array, shortest: float) -> list[Array]:
    """Return the value on each kind of terrace, for (m, 4) values with (m,) slopes; or nothing if there is one kind."""
    # A terrace is far flatter than the lines are. Where those are as wide as it is, it is still flatter than the mean.
    for slope_limit in (slopes.max() / STEEPEST_OVER_FLAT, FLAT_FRACTION_OF_MEAN * slopes.mean()):
        is_flat = slopes < min(slope_limit, shortest / RESOLUTION)
        if not is_flat.any():
            continue
        peaks = _density_peaks(values[is_flat], basis, shortest, min_fraction=MIN_FAULT_FRACTION / is_flat.mean())
        if len(peaks) > 1:
            return peaks
    return []


def _fault_vector(difference: Array, basis: Array) -> Array:
    """Return the shortest vector that equals this one modulo a lattice, as an exact half or third if it is near one."""
    vector = round_to_lattice(difference, basis).residuals
    errors = [round_to_lattice(vector, basis / divisor).residuals for divisor in (2, 3)]
    error = min(errors, key=lambda error: float(np.linalg.norm(error)))
    return vector - error if np.linalg.norm(error) < PARTIAL_TOLERANCE else vector


def _labels_with_faults(values: Array, basis: Array, faults: Array) -> tuple[Array, Array]:
    """Label each face with the nearest plateau of any kind.

    Args:
        values: (q, 4), with the perfect terrace on the lattice.
        basis: (r, 4), of the lattice.
        faults: (k + 1, 4), how far each kind of terrace lies off the lattice. The first is zero.

    Returns:
        The (q, r + k) labels, and the (q,) distances of the values from those plateaus.
    """
    roundings = [round_to_lattice(values - fault, basis) for fault in faults]
    distances = np.linalg.norm([rounding.residuals for rounding in roundings], axis=-1)
    kinds = distances.argmin(axis=0)
    indices = np.array([rounding.indices for rounding in roundings])[kinds, np.arange(len(values))]
    kind_flags = np.eye(len(faults), dtype=np.int64)[kinds, 1:]
    return np.hstack([indices, kind_flags]), distances.min(axis=0)


def find_terrace_faults(facet: Facet, plateaus: Plateaus, sharp_values: Array) -> TerraceFaults | None:
    """Return the faults on a facet's terrace and the lines between them, or None if it has one kind of terrace.

    Args:
        facet: The facet.
        plateaus: Its terraces. Their kind counts as the perfect one.
        sharp_values: (q, r) from ``sharpened_values``.
    """
    field = plateaus.field
    metric = field.metric
    is_inner = facet.is_inner
    face_area = float(np.linalg.norm(field.mesh.areas, axis=1).mean())
    width = max(plateaus.width, MIN_FAULT_SMOOTHING)
    coordinates = field.smoothed(sharp_values, passes=int(np.ceil(width**2 / (VARIANCE_PER_PASS * face_area))))
    # The squares of the four differences add up to twice that of the gradient, times the area of a face.
    squared_slopes = ((field.differences(coordinates) @ metric) ** 2).sum(axis=1) / (2 * face_area)
    slopes = np.sqrt(squared_slopes.sum(axis=1))
    # The rigid shift is taken off, so that each face is near to its own label on a perfect terrace.
    values = (coordinates - (coordinates - plateaus.labels)[plateaus.on_terrace].mean(axis=0)) @ metric
    shortest = min(length for length in np.linalg.norm(field.basis[:, :3], axis=1) if length > PURE_STEP)
    peaks = _plateau_values(values[is_inner], slopes[is_inner], metric, shortest)
    if not peaks:
        return None

    peaks.sort(key=lambda peak: float(np.linalg.norm(round_to_lattice(peak, metric).residuals)))
    values = values - round_to_lattice(peaks[0], metric).residuals
    faults = np.array([_fault_vector(peak - peaks[0], metric) for peak in peaks])
    labels, distances = _labels_with_faults(values, metric, faults)
    least_separation = min(
        np.linalg.norm(round_to_lattice(first - second, metric).residuals) for first, second in combinations(faults, 2)
    )
    is_sure = is_inner & (slopes < shortest / RESOLUTION) & (distances < least_separation / 2)
    # No lattice translation between two anchors changes the kind of terrace.
    with_kinds = replace(field, links=np.pad(field.links, ((0, 0), (0, 0), (0, len(faults) - 1))))
    on_fault = is_sure & labels[:, len(metric) :].any(axis=1)
    labels = spread_labels(with_kinds, labels, is_sure)
    jumps = with_kinds.differences(labels)
    on_partial = is_inner & jumps[..., len(metric) :].any(axis=(1, 2))
    if not on_fault.any() or not on_partial.any():
        return None
    slip_slopes = np.sqrt(squared_slopes[:, :3].sum(axis=1))
    is_slip_flat = np.median(slip_slopes[on_partial]) > MIN_PARTIAL_CONTRAST * np.median(slip_slopes[on_fault])
    if np.abs(faults[:, 3]).max() > SAME_HEIGHT and not is_slip_flat:
        return None

    fault_fractions = np.average(labels[:, len(metric) :], axis=0, weights=facet.face_areas)
    return TerraceFaults(
        basis=np.vstack([field.basis, faults[1:] @ np.linalg.pinv(metric) @ field.basis]),
        borders=tuple(trace_borders(facet, jumps)),
        fraction=float(1 - max(1 - fault_fractions.sum(), *fault_fractions)),
    )
