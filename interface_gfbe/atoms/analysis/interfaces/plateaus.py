"""Terraces as the plateaus of a facet's field.

The plateaus lie on the lattice of modes, moved by the crystals' rigid shift. Each face gets a *label*: the integers of
its terrace's value. A line runs wherever two neighbouring faces differ in label, and its mode is that difference.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.graphs import smoothed
from interface_gfbe.atoms.analysis.interfaces.disregistry import DisregistryField
from interface_gfbe.atoms.analysis.interfaces.facets import Facet

# A face is on a terrace if its value is at most this fraction as far from one plateau as from the next nearest,
PLATEAU_DISTANCE_RATIO = 0.5
# and if the field's slope there is at most this many times the mean slope,
MAX_RELATIVE_SLOPE = 1.5
# or changes it by less than this fraction of the shortest mode from one face to the next.
NEGLIGIBLE_SLOPE = 0.02
# Strain keeps a narrow terrace from reaching its plateau. So where the slope is below this fraction of the mean, this
# larger ratio of distances will do. A stable fault lies midway between plateaus, at a ratio of 1.
FLAT_RELATIVE_SLOPE = 0.8
FLAT_DISTANCE_RATIO = 0.75
# A facet without lines is one terrace only if less than this fraction of it is away from its plateau.
MAX_UNEXPLAINED_FRACTION = 0.15
# The faces within about this many angstrom of a terrace's face are nearest to the same plateau.
TERRACE_CLEARANCE = 2.0
# The side of a tall step passes through the heights of plateaus, but is no terrace. A terrace is within this many
# degrees of its facet.
MAX_TERRACE_TILT = 55.0
# At least this fraction of a facet's inner faces must be on terraces.
MIN_TERRACE_FRACTION = 0.1
# The plateaus are sought where the field is flattest, in this fraction of the inner faces. Wide cores leave no more.
FLATTEST_FRACTION = 0.33
# Along each coordinate, those values must gather. That is measured by the length of the mean of exp(2 pi i value),
# which is 1 for a staircase and 0 for a ramp or for noise. It must be at least this,
MIN_COHERENCE = 0.35
# and at least this many times what chance gives so few independent values,
COHERENCE_OVER_CHANCE = 1.5
# though never more than this is asked.
SUFFICIENT_COHERENCE = 0.65
# The field must be this many times as steep on the lines as on the terraces. Otherwise it is a ramp.
MIN_LINE_CONTRAST = 1.5
# The slope at partials is taken to be this quantile of the slopes between the terraces.
PARTIAL_QUANTILE = 0.75
# Its slope is taken over at least this many angstrom.
MIN_STRIDE = 0.1
# The rigid shift is estimated from this many of the values, of which so many are tried as a first guess. The best guess
# is refined so many times.
SHIFT_SAMPLES = 600
SHIFT_GUESSES = 24
SHIFT_ITERATIONS = 6
# Values count toward it within about this fraction of the shortest mode.
SHIFT_RADIUS = 0.4
# One pass of smoothing adds this variance along each direction of the facet, in units of the area of a face. A
# staircase of faces has less, so it is a mean over the facet's orientations.
VARIANCE_PER_PASS = 0.33
# Squared distances that differ by less than this many square angstrom are equal, but for rounding.
SAME_SQUARED_DISTANCE = 1e-3


class NoTerracesError(Exception):
    """A facet shows no terraces of a reference state. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class Plateaus:
    """The terraces of a facet.

    Attributes:
        field: The facet's field.
        values: (q, r) its smoothed values, less the rigid shift.
        labels: (q, r) the terrace of each face, counted from the face's own anchors as the values are.
        on_terrace: (q,) the faces whose own value shows their terrace. The others took that of the nearest such face.
        is_level: (q,) the faces where the field is level, at whatever value.
        width: The standard deviation of the smoothing, in angstrom.
    """

    field: DisregistryField
    values: Array
    labels: Array
    on_terrace: Array
    is_level: Array
    width: float

    @property
    def jumps(self) -> Array:
        """(q, 4, r) the mode that is crossed from each face to each of its neighbours."""
        return self.field.differences(self.labels)


def commonest_value(values: Array, metric: Array, radius: float) -> Array:
    """Return the (r,) commonest of (m, r) values modulo whole numbers, by mean shift with a Gaussian of this radius."""
    sample = values[np.random.default_rng(0).permutation(len(values))[:SHIFT_SAMPLES]]

    def offsets_and_weights(centres: Array) -> tuple[Array, Array]:
        # The basis is reduced, so near a lattice point rounding each coordinate finds it.
        offsets = sample - centres[..., None, :]
        offsets -= np.rint(offsets)
        return offsets, np.exp(-2 * ((offsets @ metric) ** 2).sum(axis=-1) / radius**2)

    guesses = sample[:SHIFT_GUESSES]
    centre = guesses[offsets_and_weights(guesses)[1].sum(axis=1).argmax()]
    for _ in range(SHIFT_ITERATIONS):
        offsets, weights = offsets_and_weights(centre)
        centre = centre + np.average(offsets, axis=0, weights=weights)
    return centre


def nearest_plateaus(values: Array, metric: Array) -> tuple[Array, Array]:
    """Return the (q, r) lattice point nearest to each of (q, r) values, and (q,) its distance over the next one's."""
    offsets = np.array(list(product((-1, 0, 1), repeat=len(metric))))
    steps = offsets @ metric
    rounded = np.rint(values)
    residuals = (values - rounded) @ metric
    squared = (residuals**2).sum(axis=1, keepdims=True) - 2 * residuals @ steps.T + (steps**2).sum(axis=1)
    nearest, second = np.partition(squared, 1, axis=1)[:, :2].T
    labels = (rounded + offsets[squared.argmin(axis=1)]).astype(np.int64)
    return labels, np.sqrt(np.maximum(nearest, 0) / second)


def spread_labels(field: DisregistryField, labels: Array, is_sure: Array) -> Array:
    """Return the (q, r) labels with each face that is not sure on the terrace of the nearest that is.

    The border between two terraces then runs down the middle of the line's core.
    """
    mesh = field.mesh
    labels = labels.copy()
    # Each face takes from its neighbours the shortest straight way to a sure face, until none finds a shorter one.
    # Counting steps on the mesh instead would pull the lines toward the axes of the box.
    ways = np.where(is_sure[:, None], np.zeros(3), np.inf)
    faces = np.flatnonzero(~is_sure)
    while len(faces):
        offered = ways[mesh.neighbours[faces]] + mesh.steps[faces]
        squares = (offered**2).sum(axis=2)
        is_shorter = squares.min(axis=1) < (ways[faces] ** 2).sum(axis=1) - SAME_SQUARED_DISTANCE
        sides = squares.argmin(axis=1)[is_shorter]
        faces = faces[is_shorter]
        ways[faces] = offered[is_shorter, sides]
        labels[faces] = labels[mesh.neighbours[faces, sides]] + field.links[faces, sides]
        faces = np.unique(mesh.neighbours[faces])
    return labels


def _require_coherence(values: Array, independent_values: float) -> None:
    """Raise ``NoTerracesError`` unless (m, r) values gather modulo whole numbers, more than chance would make them."""
    coherence = np.abs(np.exp(2j * np.pi * values).mean(axis=0)).min()
    by_chance = 1 / np.sqrt(max(independent_values, 1))
    if coherence < np.clip(COHERENCE_OVER_CHANCE * by_chance, MIN_COHERENCE, SUFFICIENT_COHERENCE):
        raise NoTerracesError("the misfit is spread evenly or is disordered, and does not gather into lines")


def _strides(field: DisregistryField, normal: Array, passes: int) -> Array:
    """Return (q,): how far the neighbours of each face lie from it along the facet, in angstrom, after smoothing.

    Where the mesh is rough it has more faces to the same area. An even ramp then changes less from face to face, and
    would pass for a terrace.
    """
    mesh = field.mesh
    steps = mesh.steps + mesh.midpoints[mesh.neighbours] - mesh.midpoints[:, None]
    in_plane = steps - (steps @ normal)[..., None] * normal
    # Position is a ramp too. Counted from each face's own place, its values are zero and its links are the steps.
    position = replace(field, links=in_plane)
    strides = position.differences(position.smoothed(np.zeros((len(mesh), 3)), passes))
    return np.maximum(np.sqrt((strides**2).sum(axis=2).mean(axis=1)), MIN_STRIDE)


def _has_room_for_terrace(field: DisregistryField, facet: Facet, labels: Array, face_area: float, passes: int) -> Array:
    """Return (q,) whether each face is away from faces with other labels, and from the sides of tall steps.

    Args:
        field: Of the facet.
        facet: The facet.
        labels: (q, r) the plateau that is nearest to each face's value.
        face_area: The mean area of a face, in square angstrom.
        passes: How often the values were smoothed. The faces' normals are smoothed as much.
    """
    mesh = field.mesh
    has_room = np.logical_not(field.differences(labels).any(axis=(1, 2)))
    for _ in range(round(TERRACE_CLEARANCE / np.sqrt(face_area)) - 1):
        has_room &= has_room[mesh.neighbours].all(axis=1)
    if field.basis[:, 3].any():
        normals = smoothed(mesh.neighbours, mesh.areas, passes)
        has_room &= normals @ facet.normal > np.cos(np.radians(MAX_TERRACE_TILT)) * np.linalg.norm(normals, axis=1)
    return has_room


def _require_steep_lines(gradients: Array, on_line: Array, on_terrace: Array) -> None:
    """Raise ``NoTerracesError`` unless the field is steeper on the lines than where it is flattest.

    Each argument has one value for each inner face.
    """
    # A split line runs down the flat middle of its fault, and is steep only at its partials.
    in_core = on_line | ~on_terrace
    steepness = max(np.median(gradients[on_line]), np.quantile(gradients[in_core], PARTIAL_QUANTILE))
    median_of_flattest = np.quantile(gradients, FLATTEST_FRACTION / 2)
    if steepness < MIN_LINE_CONTRAST * median_of_flattest:
        raise NoTerracesError("the misfit is spread evenly, and does not gather into lines")


def find_plateaus(
    field: DisregistryField, facet: Facet, width: float, shift: Array | None = None, *, is_trial: bool = True
) -> Plateaus:
    """Return the terraces that a facet's field shows once it is smoothed.

    Args:
        field: Of the facet.
        facet: Its rim is not trusted.
        width: The standard deviation of the smoothing, in angstrom.
        shift: (r,) the value of a terrace, if it is known. By default it is the field's commonest value.
        is_trial: Whether the field must also show that its reference state is the right one, by gathering into lines.
            If the state is known, the caller can judge that from the terraces.

    Raises:
        NoTerracesError: If there are none.
    """
    mesh = field.mesh
    is_inner = facet.is_inner
    face_area = float(np.linalg.norm(mesh.areas, axis=1).mean())
    passes = int(np.ceil(width**2 / (VARIANCE_PER_PASS * face_area)))
    values = field.smoothed(field.values, passes)
    shortest = float(np.linalg.norm(field.metric, axis=1).min())
    slopes = np.sqrt(((field.differences(values) @ field.metric) ** 2).sum(axis=2).mean(axis=1))
    is_flattest = is_inner & (slopes <= np.quantile(slopes[is_inner], FLATTEST_FRACTION))
    # A cold facet that joins itself both ways is a whole interface at rest, and no sample of a random one.
    is_whole = len(facet.periods) == 2 and not field.is_warm
    independent_values = np.inf if is_whole else facet.face_areas[is_inner].sum() / (4 * np.pi * width**2)
    if is_trial:
        _require_coherence(values[is_flattest], independent_values)
    if shift is None:
        shift = commonest_value(values[is_flattest], field.metric, SHIFT_RADIUS * shortest)
    values = values - shift

    labels, distance_ratios = nearest_plateaus(values, field.metric)
    is_level = slopes <= max(MAX_RELATIVE_SLOPE * slopes[is_inner].mean(), NEGLIGIBLE_SLOPE * shortest)
    is_flat = slopes <= FLAT_RELATIVE_SLOPE * slopes[is_inner].mean()
    is_near = distance_ratios < np.where(is_flat, FLAT_DISTANCE_RATIO, PLATEAU_DISTANCE_RATIO)
    on_terrace = is_inner & is_level & is_near & _has_room_for_terrace(field, facet, labels, face_area, passes)
    if on_terrace.sum() < MIN_TERRACE_FRACTION * is_inner.sum():
        raise NoTerracesError("too little of it is a coherent terrace")
    plateaus = Plateaus(field, values, spread_labels(field, labels, on_terrace), on_terrace, is_level, width)
    if not is_trial:
        return plateaus

    on_line = plateaus.jumps.any(axis=(1, 2)) & is_inner
    if on_line.any():
        gradients = slopes / _strides(field, facet.normal, passes)
        _require_steep_lines(gradients[is_inner], on_line[is_inner], on_terrace[is_inner])
    if not on_line.any() and (is_inner & ~is_near).sum() > MAX_UNEXPLAINED_FRACTION * is_inner.sum():
        raise NoTerracesError("parts of it differ by a shift that is no mode, as two structures of one interface can")
    return plateaus
