"""What the errors of a measurement leave of a network: which arrays they explain, and how far each spacing may move.

An *array* is a set of parallel lines. Its *mode* (b, h) is their Burgers vector and step height, and its eta lies
across them with the length 1 / spacing. The *content* of a boundary is the sum of (b, h) (x) eta over its arrays, which
the geometry fixes by the equation in ``solver.equation``. Vectors are in the frame whose e3 is the terrace's normal.

An error is a root-mean-square angle. The content is linear in small rotations of the crystals and of the plane. Some
arrays are explained by the error if, at a geometry within it, the other arrays' modes carry the content.

Shapes and einsum subscripts use n for boundaries, m for the arrays of each, i for the 4 components of a mode, a for the
2 axes of the interface, and p for the 5 parameters of the geometry: three of the misorientation, then two tilts of the
plane.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import cross_matrix, unit
from interface_gfbe.measured.trials import StateTrial
from interface_gfbe.solver.equation import RANK_TOLERANCE
from interface_gfbe.solver.networks import LineArray

# Standard deviations: the radius that holds 99% of a normal error in one, two and three dimensions.
CONFIDENCE_RADII = {1: 2.576, 2: 3.035, 3: 3.368}
# Standard deviations to either side of a line density, for a range that holds 95%.
RANGE_HALF_WIDTH = 1.96
# An array that the others could do without is kept if it carries this fraction of what the strongest does.
MINOR_ARRAY_FRACTION = 1 / 3
# Degrees. No error is taken as smaller, so that rounding is never an array.
MIN_ERROR = 1e-4
# Relative. Singular values below this count as zero when a change of content is divided among dependent modes.
PSEUDOINVERSE_CUTOFF = 1e-9
# Subsets of modes are compared to this many decimals of an error, so that rounding does not choose among equal ones.
_DISTANCE_DECIMALS = 9


@dataclass(frozen=True)
class Significance:
    """A network's arrays, divided by whether they exceed the errors of the measurement.

    Attributes:
        kept: The arrays that exceed the errors, densest first.
        ranges: The least and the greatest spacing of each of those, in angstrom. The greatest is infinite if the
            line density may be zero.
        set_apart: The arrays that the errors alone explain, densest first.
    """

    kept: list[LineArray]
    ranges: list[tuple[float, float]]
    set_apart: list[LineArray]


@dataclass(frozen=True, eq=False)
class _LinearisedContent:
    """The content of n boundaries, and how it changes to first order with their geometry.

    Attributes:
        plane_axes: (n, 3, 2) whose columns are two orthonormal axes in each interface. The first is the trace, if
            there is one.
        content: (n, 8) the content along those axes, flattened from (4, 2).
        jacobian: (n, 8, 5) its change for one standard deviation of each parameter of the geometry.
        radii: (5,) how many standard deviations of each parameter are within the error.
        second_order: (n,) the size of the terms that the Jacobian leaves out, at the edge of the error.
    """

    plane_axes: Array
    content: Array
    jacobian: Array
    radii: Array
    second_order: Array

    def __getitem__(self, which: Array) -> "_LinearisedContent":
        return _LinearisedContent(
            plane_axes=self.plane_axes[which],
            content=self.content[which],
            jacobian=self.jacobian[which],
            radii=self.radii,
            second_order=self.second_order[which],
        )


def significance(trials: Sequence[StateTrial], errors: Array) -> list[Significance]:
    """Divide each trial's arrays into those that exceed the errors and those that do not.

    Args:
        trials: Trials that have networks. Either all have a trace, or none has.
        errors: (n, 2) in degrees: the error of either crystal's orientation, and that of the normal or the trace.
    """
    if not trials:
        return []
    linearised = _linearise(trials, errors)
    arrays = [trial.densest_first() for trial in trials]

    # Boundaries with equally many arrays can be stacked.
    positions_by_count = defaultdict(list)
    for position, network_arrays in enumerate(arrays):
        if network_arrays:
            positions_by_count[len(network_arrays)].append(position)

    results = [Significance(kept=[], ranges=[], set_apart=[])] * len(trials)
    for positions in positions_by_count.values():
        stacked = _significance_of_stack(linearised[np.array(positions)], [arrays[i] for i in positions])
        for position, result in zip(positions, stacked, strict=True):
            results[position] = result
    return results


def _linearise(trials: Sequence[StateTrial], errors: Array) -> _LinearisedContent:
    """Differentiate the content T p along each axis p of the interface.

    T = [F+^-1 - F-^-1 ; e3^T (F+^-1 + F-^-1) / 2] is the content tensor. A small misorientation w, of which each
    crystal takes half, changes the Burgers part of T p by -(F+^-1 + F-^-1) (w x p) / 2. A small tilt t of the plane
    moves p by -t n, and so changes T p by -t T n.
    """
    networks = [trial.network for trial in trials if trial.network is not None]
    normals = np.array([trial.normal for trial in trials])
    if trials[0].trace is not None:
        first_axes = np.array([trial.trace for trial in trials])
        # The dip of a traced plane is not measured, but chosen.
        measured_tilts = 1
    else:
        first_axes = unit(np.cross([0, 1, 0], normals))
        measured_tilts = 2
    plane_axes = np.stack([first_axes, np.cross(normals, first_axes)], axis=2)
    content = np.array([network.natural.content for network in networks]) @ plane_axes

    # Standard deviations in radians: of each component of the rotation between the two crystals, and of each tilt of
    # the plane against their mean. An orientation with the error e has the variance e^2 / 3 in each component. So the
    # difference of two independent ones has 2 e^2 / 3, and their mean has e^2 / 6.
    orientation_errors, plane_errors = np.radians(np.maximum(errors, MIN_ERROR)).T
    rotation_deviations = orientation_errors * np.sqrt(2 / 3)
    tilt_deviations = np.sqrt(plane_errors**2 / measured_tilts + orientation_errors**2 / 6)

    inverse_minus = np.linalg.inv([network.F_minus for network in networks])
    inverse_plus = np.linalg.inv([network.F_plus for network in networks])
    inverse_sum = inverse_minus + inverse_plus
    jacobian = np.zeros((len(trials), 4, 2, 5))
    # (n, 3, 3, 2): w x p, for w along each Cartesian axis in turn. That index then goes last, as the parameter.
    rotated_axes = cross_matrix(np.eye(3)) @ plane_axes[:, None]
    per_rotation = np.moveaxis(inverse_sum[:, None] @ rotated_axes, 1, 3)
    jacobian[:, :3, :, :3] = per_rotation * -rotation_deviations[:, None, None, None] / 2
    content_tensors = np.concatenate([inverse_plus - inverse_minus, inverse_sum[:, 2:] / 2], axis=1)
    along_normals = np.einsum("nij,nj->ni", content_tensors, normals)
    for axis in range(measured_tilts):
        jacobian[:, :, axis, 3 + axis] = -along_normals * tilt_deviations[:, None]

    rotation_radius = CONFIDENCE_RADII[3]
    tilt_radius = CONFIDENCE_RADII[measured_tilts]
    largest_rotations = rotation_radius * rotation_deviations
    largest_tilts = tilt_radius * tilt_deviations
    return _LinearisedContent(
        plane_axes=plane_axes,
        content=content.reshape(-1, 8),
        jacobian=jacobian.reshape(-1, 8, 5),
        radii=np.array([rotation_radius] * 3 + [tilt_radius] * 2),
        second_order=largest_rotations * (largest_rotations + largest_tilts),
    )


def _significance_of_stack(linearised: _LinearisedContent, arrays: Sequence[Sequence[LineArray]]) -> list[Significance]:
    """Return the significance for boundaries that all have the same number of arrays."""
    modes = np.array([[array.mode.vector for array in network] for network in arrays])
    mode_lengths = np.linalg.norm(modes, axis=2)
    unit_modes = modes / mode_lengths[..., None]
    eta = np.array([[array.eta for array in network] for network in arrays]) @ linearised.plane_axes
    densities = np.linalg.norm(eta, axis=2)
    unit_eta = eta / densities[..., None]
    # The size of the content that each array carries, and the most of it that the error could make.
    strengths = mode_lengths * densities
    jacobian = linearised.jacobian.reshape(-1, 4, 2, 5)
    strength_gradients = np.einsum("nmi,nma,niap->nmp", unit_modes, unit_eta, jacobian)
    strength_errors = np.linalg.norm(strength_gradients * linearised.radii, axis=2)

    needed = _in_smallest_sufficient_span(linearised, unit_modes)
    _set_apart_minor_arrays(needed, unit_modes, strengths, strength_errors)

    # The same arrays carry a change of content. Where they are dependent, the stronger take more of it.
    weights = np.sqrt(strengths)[..., None]
    weighted_inverse = np.linalg.pinv((weights * unit_modes).swapaxes(1, 2), rcond=PSEUDOINVERSE_CUTOFF)
    content_to_eta = weights / mode_lengths[..., None] * weighted_inverse
    eta_changes = RANGE_HALF_WIDTH * np.einsum("nmi,niap->nmap", content_to_eta, jacobian)
    spacing_ranges = _spacing_ranges(densities, unit_eta, eta_changes)

    results = []
    for network, is_needed, ranges in zip(arrays, needed.tolist(), spacing_ranges.tolist(), strict=True):
        result = Significance(kept=[], ranges=[], set_apart=[])
        for array, keep, (least, greatest) in zip(network, is_needed, ranges, strict=True):
            if keep:
                result.kept.append(array)
                result.ranges.append((least, greatest))
            else:
                result.set_apart.append(array)
        results.append(result)
    return results


def _spacing_ranges(densities: Array, unit_eta: Array, eta_changes: Array) -> Array:
    """Return the least and the greatest spacing (n, m, 2) of each array, in angstrom.

    Args:
        densities: (n, m) the length of each array's eta, which is one over its spacing.
        unit_eta: (n, m, 2) its direction.
        eta_changes: (n, m, 2, 5) its change with each parameter of the geometry, at the end of the range.
    """
    along = np.linalg.norm(np.einsum("nmap,nma->nmp", eta_changes, unit_eta), axis=2)
    sideways = np.sqrt(np.maximum((eta_changes**2).sum(axis=(2, 3)) - along**2, 0))
    highest_densities = np.hypot(densities + along, sideways)
    lowest_densities = np.maximum(densities - along, 0)
    with np.errstate(divide="ignore"):
        return 1 / np.stack([highest_densities, lowest_densities], axis=2)


def _in_smallest_sufficient_span(linearised: _LinearisedContent, unit_modes: Array) -> Array:
    """Mark the modes that lie in the smallest span of some of them which holds the content, within the error.

    Args:
        linearised: The content of n boundaries.
        unit_modes: (n, m, 4) the directions of their arrays' modes.

    Returns:
        (n, m) booleans. All are true for a boundary where no subset of up to three modes is enough.
    """
    boundary_count, array_count = unit_modes.shape[:2]
    needed = np.ones((boundary_count, array_count), dtype=bool)
    undecided = np.arange(boundary_count)
    for subset_size in range(min(array_count, 4)):
        subsets = unit_modes[undecided][:, _subsets(array_count, subset_size)]
        projectors = _complement_projectors(subsets)
        distances = _distances_in_errors(linearised[undecided], projectors)
        is_enough = distances.min(axis=1) <= 1
        best_subsets = np.round(distances[is_enough], _DISTANCE_DECIMALS).argmin(axis=1)
        best_projectors = projectors[np.flatnonzero(is_enough), best_subsets]
        decided = undecided[is_enough]
        needed[decided] = np.linalg.norm(unit_modes[decided] @ best_projectors, axis=2) < RANK_TOLERANCE
        undecided = undecided[~is_enough]
        if not len(undecided):
            break
    return needed


def _distances_in_errors(linearised: _LinearisedContent, projectors: Array) -> Array:
    """Return how far the geometry must move for the content to lose the part that each projector gives.

    With P the projector, c the content and s the size of the second-order terms, this finds the least-norm solution
    (x, y) of A x + s y = P c. A is P times the Jacobian, scaled so that x has length 1 at the edge of the error.

    Args:
        linearised: The content of n boundaries.
        projectors: (n, k, 4, 4) for k subsets of modes, each onto what the subset cannot carry.

    Returns:
        (n, k) the largest of three lengths: the rotation's part of x, the tilt's part of x, and y. Up to 1 is within
        the error.
    """
    # The Kronecker product with the identity applies a projector along both axes of the interface.
    kronecker = projectors[:, :, :, None, :, None] * np.eye(2)[:, None]
    flat_projectors = kronecker.reshape(*projectors.shape[:2], 8, 8)
    second_order = linearised.second_order[:, None, None, None]
    A = flat_projectors @ (linearised.jacobian * linearised.radii)[:, None]
    gram = A @ A.swapaxes(2, 3) + second_order**2 * np.eye(8)
    multipliers = np.linalg.solve(gram, flat_projectors @ linearised.content[:, None, :, None])
    x_squared = (A.swapaxes(2, 3) @ multipliers)[..., 0] ** 2
    rotation_part = x_squared[..., :3].sum(axis=2)
    tilt_part = x_squared[..., 3:].sum(axis=2)
    second_order_part = ((second_order * multipliers) ** 2).sum(axis=(2, 3))
    return np.sqrt(np.max([rotation_part, tilt_part, second_order_part], axis=0))


def _set_apart_minor_arrays(needed: Array, unit_modes: Array, strengths: Array, strength_errors: Array) -> None:
    """Unmark the weak arrays within the error whose modes are combinations of the other needed ones.

    Args:
        needed: (n, m) booleans, which are changed in place. The sparsest array of a boundary is considered first.
        unit_modes: (n, m, 4) the directions of the modes.
        strengths: (n, m) the size of the content that each array carries.
        strength_errors: (n, m) the most of that which the error could make.
    """
    strongest = np.where(needed, strengths, 0).max(axis=1, keepdims=True)
    is_minor = needed & (strengths <= strength_errors) & (strengths < MINOR_ARRAY_FRACTION * strongest)
    for array in reversed(range(needed.shape[1])):
        rows = np.flatnonzero(is_minor[:, array])
        if not len(rows):
            continue
        needed[rows, array] = False
        other_modes = np.where(needed[rows, :, None], unit_modes[rows], 0)
        outside_their_span = _complement_projectors(other_modes) @ unit_modes[rows, array, :, None]
        needed[rows, array] = np.linalg.norm(outside_their_span, axis=(1, 2)) >= RANK_TOLERANCE


@cache
def _subsets(count: int, size: int) -> Array:
    """Return every choice of ``size`` positions out of ``count``, one to a row."""
    return np.array(list(combinations(range(count), size)), dtype=np.int64)


def _complement_projectors(vectors: Array) -> Array:
    """Return the projectors (..., 4, 4) onto the orthogonal complement of the span of unit vectors (..., k, 4).

    This is Gram-Schmidt orthogonalisation. A vector that is zero, or depends on earlier ones, removes nothing.
    """
    projectors = np.broadcast_to(np.eye(4), (*vectors.shape[:-2], 4, 4))
    for i in range(vectors.shape[-2]):
        residual = projectors @ vectors[..., i, :, None]
        squared_length = (residual * residual).sum(axis=-2, keepdims=True)
        divisor = np.where(squared_length > RANK_TOLERANCE**2, squared_length, np.inf)
        projectors = projectors - residual * residual.swapaxes(-1, -2) / divisor
    return projectors
