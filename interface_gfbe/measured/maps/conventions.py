"""How a map's axes lie against those of its angles, and where a crystal's x lies: tested on the map's own twins.

Most twin boundaries lie on their twin plane. Under a wrong convention, their traces miss it. Each convention gets a
one-sided binomial test of how many traces lie on their planes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, fsum, lgamma, log, radians, sin

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.limits import dense_normals
from interface_gfbe.measured.maps.crystal_axes import IndexedPhase
from interface_gfbe.measured.maps.extraction import ExtractedStretches
from interface_gfbe.measured.maps.scan import MapFile
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.orientations import MAP_AXES, MapAxes, XAxis

# Degrees. A boundary is a twin if its misorientation is this near to the half turn about a dense plane's normal.
TWIN_ANGLE_TOLERANCE = 3.5
# Degrees. Twin planes this near to each other count as parallel.
PARALLEL_PLANE_TOLERANCE = 5.0
# Degrees by which a trace on its plane may miss it: for flat twins, and for lens-shaped ones.
ON_PLANE_TOLERANCES = (3.0, 10.0)
# The twins confirm a convention if so many of their traces would lie on their planes by chance less often than this.
CONFIRMING_P_VALUE = 1e-2
# To overrule the vendor's convention, another must have a p-value below this.
OVERRULING_P_VALUE = 1e-3
# It must also put this many times as many traces on their planes.
OVERRULING_FACTOR = 2
# With no more twins than this, the map is said to have too few for a test.
TOO_FEW_TWINS = 2
# The most stretches that are looked at. Those with the smallest errors are taken.
MAX_TESTED_STRETCHES = 2000
# Degrees. The largest error of the direction of a stretch that is looked at.
MAX_TRACE_ERROR = 5.0
# The least number of twins that tell a map's distortion.
MIN_TWINS_FOR_DISTORTION = 5
# Degrees. Twin traces that scatter more than this are truly inclined, and do not show a distortion of the scan.
MAX_DISTORTION = 4.0

# A quarter of a normal error lies within this many standard deviations.
_QUARTILE_OF_NORMAL_ERROR = 0.3186
# Degrees for each unit of length. Of stretches with equal errors, it puts the longer first.
_LENGTH_TIEBREAK = 1e-9
_DIRECTIONS = {"x": (1, 0, 0), "-x": (-1, 0, 0), "y": (0, 1, 0), "-y": (0, -1, 0)}


@dataclass(frozen=True)
class MapConvention:
    """One way to read a map's angles.

    Attributes:
        x_axis: The lattice direction of a crystal's Cartesian x.
        map_axes: Where the map's x and y point, in the axes of the angles.
        on_surface: Whether the angles refer to the scanned surface, and need no rotation to it.
    """

    x_axis: XAxis
    map_axes: MapAxes
    on_surface: bool

    @property
    def to_sample(self) -> Array:
        """The matrix (2, 3) that takes row vectors in the map's axes to the axes of the angles."""
        return np.array([_DIRECTIONS[name] for name in self.map_axes.split(",")], dtype=float)

    def surface_orientations(self, orientations: Array, surface: Sequence[float]) -> Array:
        """Return quaternions that take a crystal's axes to those of the scanned surface.

        Args:
            orientations: (..., 4) the quaternions of the file's angles.
            surface: The Euler angles of that surface, in radians.
        """
        if self.on_surface:
            return orientations
        to_surface = quaternions.inverse(quaternions.from_euler(np.array(surface)))
        return quaternions.product(to_surface, orientations)


@dataclass(frozen=True, eq=False)
class TwinEvidence:
    """How well a map's twins agree with one convention.

    Attributes:
        convention: The convention.
        deviations: The angle between each twin's trace and its plane, in degrees.
        trace_errors: The error of each of those traces, in degrees.
    """

    convention: MapConvention
    deviations: Array
    trace_errors: Array

    def __str__(self) -> str:
        count = f"{self.hits(self.tolerance)} of {len(self.deviations)}"
        return f"{count} twin traces lie within {self.tolerance:g} degrees of their planes"

    def hits(self, tolerance: float) -> int:
        """Return how many traces lie within so many degrees of their planes."""
        return int((self.deviations <= tolerance).sum())

    @cached_property
    def tolerance(self) -> float:
        """The one of ``ON_PLANE_TOLERANCES`` at which the hits are least likely to be an accident."""
        return min(ON_PLANE_TOLERANCES, key=self._binomial_tail)

    @cached_property
    def p_value(self) -> float:
        """The chance of as many hits if traces and planes were unrelated, Bonferroni-corrected for the tolerances."""
        return len(ON_PLANE_TOLERANCES) * self._binomial_tail(self.tolerance)

    def overrules(self, other: "TwinEvidence") -> bool:
        """Return whether the twins are clearly for this convention, and not for the other."""
        is_significant = self.p_value < min(OVERRULING_P_VALUE, other.p_value)
        return is_significant and self.hits(self.tolerance) >= OVERRULING_FACTOR * other.hits(self.tolerance)

    @property
    def distortion(self) -> float:
        """The degrees by which the scan itself rotates a trace: the scatter of the twins, less their own errors.

        Only the best quarter tell the scatter, since some twins do leave their planes. It is 0 where they cannot tell.
        """
        if len(self.deviations) < MIN_TWINS_FOR_DISTORTION or self.p_value > CONFIRMING_P_VALUE:
            return 0.0
        scatter = np.quantile(self.deviations, 0.25) / _QUARTILE_OF_NORMAL_ERROR
        if scatter > MAX_DISTORTION:
            return 0.0
        unexplained_variance = scatter**2 - np.median(self.trace_errors) ** 2
        return float(np.sqrt(max(unexplained_variance, 0)))

    def _binomial_tail(self, tolerance: float) -> float:
        """Return the chance of at least as many hits at this tolerance, for planes of random orientation."""
        # The sine is the fraction of a sphere that lies within an angle of its equator.
        return binomial_tail(self.hits(tolerance), len(self.deviations), sin(radians(tolerance)))


def binomial_tail(hits: int, n: int, p: float) -> float:
    """Return the chance of at least so many hits in n tries, each of which hits with the chance p."""
    if not 0 < p < 1:
        return 1.0
    terms = []
    for k in range(hits, n + 1):
        log_n_choose_k = lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
        terms.append(exp(log_n_choose_k + k * log(p) + (n - k) * log(1 - p)))
    return fsum(terms)


def twin_evidence(
    file: MapFile,
    indexed: Sequence[IndexedPhase],
    axes: Mapping[int, Array],
    x_axis: XAxis,
    extracted: ExtractedStretches,
) -> list[TwinEvidence]:
    """Return the evidence for every convention that has this x axis.

    Args:
        file: The map.
        indexed: The phases in use, in the order that ``extracted.phases`` refers to.
        axes: By their positions, the phases whose twins count, each with its ``IndexedPhase.axes``.
        x_axis: The x axis that the conventions are given.
        extracted: The map's stretches under that choice.
    """
    tested = _stretches_to_test(extracted, list(axes))
    orientations = extracted.orientations[tested]
    phases = extracted.phases[tested, 0]
    normals = np.zeros((len(tested), 3))
    for phase in np.unique(phases).tolist():
        normals[phases == phase] = _twin_normals(indexed[phase].crystal, axes[phase], orientations[phases == phase])
    independent = _first_of_parallel_planes(normals)
    normals = normals[independent]
    twins = extracted.stretches[tested[independent]]

    surface_axes = quaternions.matrices(quaternions.from_euler(np.array(file.surface)))
    surface_choices = [file.on_surface]
    if any(file.surface):
        surface_choices.append(not file.on_surface)
    evidence = []
    for on_surface in surface_choices:
        surface_normals = normals if on_surface else normals @ surface_axes
        for map_axes in MAP_AXES:
            convention = MapConvention(x_axis, map_axes, on_surface)
            traces = unit(twins.vectors) @ convention.to_sample
            sines = np.abs((traces * surface_normals).sum(axis=1))
            deviations = np.degrees(np.arcsin(np.minimum(sines, 1)))
            evidence.append(TwinEvidence(convention, deviations, trace_errors=twins.errors))
    return evidence


def _stretches_to_test(extracted: ExtractedStretches, phases: list[int]) -> Array:
    """Return the indices of the stretches within one of these phases with the best-known directions, best first."""
    stretches = extracted.stretches
    order = np.argsort(stretches.errors - _LENGTH_TIEBREAK * stretches.lengths, kind="stable")
    is_one_phase = extracted.phases[order, 0] == extracted.phases[order, 1]
    is_precise = stretches.errors[order] <= MAX_TRACE_ERROR
    is_wanted = np.isin(extracted.phases[order, 0], phases)
    return order[is_one_phase & is_precise & is_wanted][:MAX_TESTED_STRETCHES]


def _twin_normals(crystal: Crystal, axes: Array, orientations: Array) -> Array:
    """Return the unit normals (n, 3) of the twin planes, in the axes of the angles, or zeros where there is no twin.

    Args:
        crystal: The crystal on both sides.
        axes: (3, 3) whose columns are the x, y and z of the measurement, in its Cartesian axes.
        orientations: (n, 2, 4) the quaternions of the two sides.
    """
    symmetry = quaternions.from_matrices(laue_rotations(crystal))
    normals = dense_normals(crystal)
    # The half turn about a unit vector v is the quaternion (0, v).
    half_turns = np.pad(normals, ((0, 0), (1, 0)))
    twin_laws = quaternions.product(half_turns[:, None], symmetry)
    # A half turn that is nearly a symmetry of the crystal makes no twin.
    makes_twin = quaternions.angles(twin_laws[..., 0]).min(axis=1) > 2 * TWIN_ANGLE_TOLERANCE
    if not makes_twin.any():
        return np.zeros((len(orientations), 3))
    twin_laws = twin_laws[makes_twin].reshape(-1, 4)
    normal_of_law = normals[makes_twin].repeat(len(symmetry), axis=0)

    to_measuring_axes = quaternions.from_matrices(axes.T)
    orientations = quaternions.product(orientations, to_measuring_axes)
    first_side = orientations[:, 0]
    second_side = orientations[:, 1]
    misorientations = quaternions.product(quaternions.inverse(first_side), second_side)
    matches_law = np.abs(misorientations @ twin_laws.T) >= np.cos(np.radians(TWIN_ANGLE_TOLERANCE) / 2)
    densest_match = matches_law.argmax(axis=1)

    # The plane is averaged over both sides. With the twin law undone, the second has the crystal axes of the first.
    second_untwinned = quaternions.product(second_side, quaternions.inverse(twin_laws[densest_match]))
    both_sides = quaternions.matrices(np.stack([first_side, second_untwinned]))
    summed_normals = (both_sides @ normal_of_law[densest_match, :, None]).sum(axis=0)[..., 0]
    return np.where(matches_law.any(axis=1)[:, None], unit(summed_normals), 0)


def _first_of_parallel_planes(normals: Array) -> list[int]:
    """Return the index of the first of each set of parallel normals (n, 3), and none of a normal that is zero.

    The lamellae of one grain tell no more than one of them does.
    """
    parallel_cosine = np.cos(np.radians(PARALLEL_PLANE_TOLERANCE))
    kept: list[int] = []
    for index in np.flatnonzero(normals.any(axis=1)).tolist():
        if np.abs(normals[kept] @ normals[index]).max(initial=0) < parallel_cosine:
            kept.append(index)
    return kept


def choose_convention(
    file: MapFile, evidence: Sequence[TwinEvidence], x_axis: XAxis | None, map_axes: MapAxes | None, *, oblique: bool
) -> tuple[TwinEvidence, str]:
    """Take what the user gave, and for the rest the vendor's convention, unless the twins are clearly for another.

    Args:
        file: The map.
        evidence: That for every convention.
        x_axis, map_axes: What the user gave, or None for each that is left open.
        oblique: Whether any crystal has axes that are not at right angles, so that its x axis matters.

    Returns:
        The evidence for the convention that is taken, and a note that says which it is and why.
    """
    expected = MapConvention(x_axis or file.vendor.x_axis, map_axes or file.vendor.map_axes, file.on_surface)
    for_expected = next(tested for tested in evidence if tested.convention == expected)

    def rank(tested: TwinEvidence) -> tuple[float, bool, bool]:
        # Of conventions with equal evidence, the one that is nearest to the expected comes first.
        return tested.p_value, tested.convention.x_axis != expected.x_axis, tested.convention != expected

    def obeys_user(tested: TwinEvidence) -> bool:
        return x_axis in (None, tested.convention.x_axis) and map_axes in (None, tested.convention.map_axes)

    best_allowed = min(filter(obeys_user, evidence), key=rank)
    if best_allowed.overrules(for_expected):
        note = (
            f"{_describe(file, best_allowed.convention, oblique)}. This is not as usual for {file.vendor.name}, but "
            f"{best_allowed}, against {for_expected.hits(best_allowed.tolerance)} with "
            f"{_distinguishing_flags(expected, best_allowed.convention)}."
        )
        return best_allowed, note

    user_gave_any = x_axis is not None or map_axes is not None
    source = "as given" if user_gave_any else f"as usual for {file.vendor.name}"
    note = f"{_describe(file, expected, oblique)}, {source}."
    best = min(evidence, key=rank)
    if best.overrules(for_expected):
        flags = _distinguishing_flags(best.convention, expected)
        note += f" But with {flags}, {best}, and as it is only {for_expected.hits(best.tolerance)} do."
    elif for_expected.p_value < CONFIRMING_P_VALUE:
        note += f" The map confirms this: {for_expected}."
    else:
        why = f"only {for_expected}" if len(for_expected.deviations) > TOO_FEW_TWINS else "it has too few twins"
        note += f" The map cannot confirm this: {why}."
        if not user_gave_any:
            flags = "--map-axes or --x-axis" if oblique else "--map-axes"
            note += f" If you know better, give {flags}."
    return for_expected, note


def _describe(file: MapFile, convention: MapConvention, oblique: bool) -> str:
    """Return a sentence, without its full stop, that states the convention."""
    text = f"The map's x and y are taken along {convention.map_axes.replace(',', ' and ')} of the angles' axes"
    if oblique:
        text += f", and a crystal's x along {convention.x_axis}"
    if any(file.surface) and not convention.on_surface:
        text += ", once the angles are turned to the header's acquisition surface"
    return text


def _distinguishing_flags(convention: MapConvention, other: MapConvention) -> str:
    """Return what tells a convention from the other, as the user would type it."""
    flags = []
    if convention.x_axis != other.x_axis:
        flags.append(f"--x-axis '{convention.x_axis}'")
    if convention.map_axes != other.map_axes:
        flags.append(f"--map-axes={convention.map_axes}")
    if convention.on_surface != other.on_surface:
        flags.append("the angles as they are" if convention.on_surface else "the angles turned to the header's surface")
    return " and ".join(flags)
