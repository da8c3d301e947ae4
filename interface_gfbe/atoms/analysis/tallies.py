"""The lines that were found in the atoms, sorted into the predicted modes.

A mode is a (4,) vector (b, h) in the reference state. Lines of the mode v with the vector eta are the same as lines of
-v with -eta, so each comparison allows for both signs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.borders import ModeLines
from interface_gfbe.atoms.analysis.interfaces.lines import RESOLUTION
from interface_gfbe.atoms.analysis.interfaces.terrace_faults import PARTIAL_TOLERANCE
from interface_gfbe.atoms.analysis.measurement import FoundLines
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.network.geometry import NetworkGeometry

# Angstrom: a measured (b, h) this near to a predicted one is that mode.
MODE_TOLERANCE = 0.05
# Angstrom: a predicted mode of which less than this can be seen, such as a pure step between like crystals, is skipped.
INVISIBLE_MODE = MODE_TOLERANCE / 100
# The fraction by which the measured eta of an array may miss the prediction.
ETA_TOLERANCE = 0.15
# Per angstrom: a smaller eta is what rounding leaves of lines that cancel.
ZERO_ETA = 1e-9
# Angstrom: the segments of a honeycomb may miss their length by this much in any case. Its nodes are no sharper.
LENGTH_TOLERANCE = 3.0
# Lines that cross an edge of the cell less often than this, on average, are scraps at junctions.
MIN_CROSSINGS = 0.25
# In a split pattern, lines with less than this fraction of the densest family's length are where its nodes pinch.
PINCHED_FRACTION = 0.2
# Degrees: lines within this angle run side by side.
PARALLEL_ANGLE = 30.0
# The most predicted lines that are sought in one measured line.
MAX_MERGED_LINES = 3
# Times the length over which lines are predicted to be close, for which they may be seen as one. Lines that run side
# by side merge all along,
PARALLEL_MERGE_ALLOWANCE = 1.5
# while those that cross share only a short piece at each junction.
CROSSING_MERGE_ALLOWANCE = 0.7
# The random points along a line at which its distance to other lines is sampled.
CLOSENESS_SAMPLES = 2000


@dataclass(eq=False)
class ModeTally:
    """What was predicted of one mode, and what was found.

    Attributes:
        vector: (4,), the mode.
        predicted: (3,), the predicted eta in the cell's axes; None if the mode was not predicted.
        found: (3,), the measured eta; None if no line was found.
        gaps: The least and the greatest distance between the lines found, over the mean, if they form an array.
        merged: The line length per area, of what was found, that was seen as one with other lines.
        predicted_length: Of a honeycomb's segments, in angstrom; None if no junctions were predicted.
        length: The same, as it was found.
        eta_allowance: By how much eta may miss in any case, per angstrom.
    """

    vector: Array
    predicted: Array | None
    found: Array | None = None
    gaps: tuple[float, float] | None = None
    merged: float = 0.0
    predicted_length: float | None = None
    length: float | None = None
    eta_allowance: float = 0.0

    @property
    def agrees(self) -> bool:
        """Whether the mode was predicted, and its eta was found within the tolerance."""
        if self.predicted is None:
            return False
        error = self.predicted if self.found is None else self.predicted - self.found
        tolerance = max(ETA_TOLERANCE * np.linalg.norm(self.predicted), self.eta_allowance)
        return bool(np.linalg.norm(error) <= tolerance)

    def add(self, eta: Array) -> None:
        """Count more lines as found."""
        self.found = eta if self.found is None else self.found + eta


class _SignedTally(NamedTuple):
    """A tally, and the sign, 1 or -1, with which its mode is meant."""

    sign: int
    tally: ModeTally


def visible_part(vectors: Array, has_steps: bool) -> Array:
    """Return (m, 4) modes as they can be measured: with h = 0 where the crystals are alike."""
    return vectors if has_steps else vectors * [1, 1, 1, 0]


def _tallies_of_mode(vector: Array, tallies: Sequence[ModeTally]) -> list[_SignedTally]:
    """Return the tallies whose mode is this vector or its opposite."""
    matching = []
    for tally in tallies:
        for sign in (1, -1):
            if np.linalg.norm(vector - sign * tally.vector) < MODE_TOLERANCE:
                matching.append(_SignedTally(sign, tally))
                break
    return matching


def _predicted_tallies(vectors: Array, etas: Array) -> list[ModeTally]:
    """Return a tally for each predicted mode that can be seen. Arrays that look the same count as one."""
    tallies: list[ModeTally] = []
    for vector, eta in zip(vectors, etas, strict=True):
        matching = _tallies_of_mode(vector, tallies)
        if matching:
            sign, tally = matching[0]
            tally.predicted = tally.predicted + sign * eta
        elif np.linalg.norm(vector) > INVISIBLE_MODE:
            tallies.append(ModeTally(vector, predicted=eta))
    return [tally for tally in tallies if tally.predicted is not None and np.linalg.norm(tally.predicted) > ZERO_ETA]


def _add_predicted_segments(tallies: Sequence[ModeTally], geometry: NetworkGeometry, vectors: Array) -> None:
    """Give the tallies of modes that form a honeycomb the length of their segments, and what that allows of eta."""
    for mesh in geometry.meshes:
        lengths = np.linalg.norm(mesh.borders.eta, axis=1) * mesh.area
        allowance = LENGTH_TOLERANCE
        if lengths.min() < RESOLUTION:
            # A segment too short to see is taken for a node, which lengthens the others.
            allowance += lengths.min()
        arrays = mesh.families(mesh.borders.vectors, geometry.vectors)[0]
        for array, length in zip(arrays, lengths.tolist(), strict=True):
            for _, tally in _tallies_of_mode(vectors[array], tallies):
                tally.predicted_length = length
                tally.eta_allowance = allowance / mesh.area


def _mergeable_density(geometry: NetworkGeometry, arrays: list[int]) -> float:
    """Return the length per unit area over which some arrays are predicted so close that they may be seen as one.

    Args:
        geometry: The predicted lines.
        arrays: Their indices in it. One may come more than once.
    """
    densities = np.linalg.norm(geometry.eta, axis=1)
    sparsest, *others = sorted(arrays, key=lambda array: densities[array])
    are_parallel = (acute_angle(geometry.eta[others], geometry.eta[sparsest]) < PARALLEL_ANGLE).all()
    allowance = PARALLEL_MERGE_ALLOWANCE if are_parallel else CROSSING_MERGE_ALLOWANCE

    have_phases = geometry.loose[arrays].any(axis=1).all()
    if not have_phases:
        # The segments of a honeycomb have no phase, so they count as lying anywhere.
        close_fraction = np.minimum(2 * RESOLUTION * densities[others], 1).prod()
        return float(allowance * close_fraction * densities[sparsest])

    # Random points are moved onto the nearest line of the sparsest array, where its phase is a whole number.
    points = geometry.corner + np.random.default_rng(0).random((CLOSENESS_SAMPLES, 2)) @ geometry.edges
    phases = geometry.phases(points)[:, sparsest]
    on_lines = points - np.outer(phases - np.rint(phases), geometry.eta[sparsest]) / densities[sparsest] ** 2
    phases = geometry.phases(on_lines)
    distances = np.abs(phases - np.rint(phases)) / densities
    # An array that comes twice must be near its own next line.
    repeated = [array for array in arrays if arrays.count(array) > 1]
    distances[:, repeated] = 1 / densities[repeated]
    close_fraction = (distances[:, others] < RESOLUTION).all(axis=1).mean()
    return float(allowance * close_fraction * densities[sparsest])


def _merged_modes(lines: ModeLines, vectors: Array, geometry: NetworkGeometry, is_scrap: bool) -> list[Array]:
    """Return the predicted modes whose sum these lines are, if the prediction explains why they are seen as one.

    Args:
        lines: Of a mode that was not predicted.
        vectors: (arrays, 4), the predicted modes.
        geometry: The predicted lines.
        is_scrap: Whether there is so little of the lines that any sum explains them.
    """
    signed_modes = [(array, sign * vector) for array, vector in enumerate(vectors) if vector.any() for sign in (1, -1)]
    for count in range(2, MAX_MERGED_LINES + 1):
        for parts in combinations_with_replacement(signed_modes, count):
            modes = [mode for _, mode in parts]
            if np.linalg.norm(sum(modes) - lines.vector) >= MODE_TOLERANCE:
                continue
            if is_scrap or np.linalg.norm(lines.eta) < _mergeable_density(geometry, [array for array, _ in parts]):
                return modes
    return []


def tally_lines(geometry: NetworkGeometry, vectors: Array, found: FoundLines, edges: Array) -> list[ModeTally]:
    """Return a tally for each predicted mode, and then for each other mode that was found.

    Args:
        geometry: The predicted lines.
        vectors: (arrays, 4), their modes in the reference state.
        found: What the atoms hold.
        edges: (2, 3), of the atoms' cell.
    """
    vectors = visible_part(vectors, found.has_steps)
    tallies = _predicted_tallies(vectors, geometry.eta)
    _add_predicted_segments(tallies, geometry, vectors)

    unpredicted = []
    for lines in found.lines or ():
        matching = _tallies_of_mode(lines.vector, tallies)
        if matching:
            sign, tally = matching[0]
            tally.add(sign * lines.eta)
            tally.gaps = lines.gaps
            tally.length = lines.length
            continue
        is_scrap = np.abs(edges @ lines.eta).max() < MIN_CROSSINGS
        merged_modes = _merged_modes(lines, vectors, geometry, is_scrap)
        for mode in merged_modes:
            for sign, tally in _tallies_of_mode(mode, tallies):
                tally.add(sign * lines.eta)
                tally.merged += float(np.linalg.norm(lines.eta))
        if not merged_modes and not is_scrap:
            unpredicted.append(
                ModeTally(lines.vector, predicted=None, found=lines.eta, gaps=lines.gaps, length=lines.length)
            )
    for tally in tallies:
        if tally.merged and tally.predicted_length is None:
            # The short piece that two crossing lines share is no junction.
            tally.length = None
    return tallies + unpredicted


def _cancelled(etas: Array) -> Array | None:
    """Return the (3,) eta of those of some lines or arrays that others cancel by running the opposite way, or None.

    Args:
        etas: (m, 3), all of one mode.
    """
    for eta in etas:
        parallel = etas[acute_angle(etas, eta) < PARALLEL_ANGLE]
        is_forward = parallel @ eta > 0
        if not is_forward.all():
            sums = (parallel[is_forward].sum(axis=0), -parallel[~is_forward].sum(axis=0))
            return min(sums, key=lambda total: float(np.linalg.norm(total)))
    return None


def tally_dipoles(vectors: Array, etas: Array, found: FoundLines) -> list[ModeTally]:
    """Return a tally for each mode with lines that cancel in pairs, and so add nothing to its eta or to the content.

    Each tally counts one line of every pair. The other has the opposite mode.

    Args:
        vectors: (arrays, 4), the predicted modes in the reference state.
        etas: (arrays, 3), in the cell's axes.
        found: What the atoms hold.
    """
    vectors = visible_part(vectors, found.has_steps)

    def predicted_pairs(vector: Array) -> Array | None:
        is_same = np.linalg.norm(vectors - vector, axis=1) < MODE_TOLERANCE
        is_opposite = np.linalg.norm(vectors + vector, axis=1) < MODE_TOLERANCE
        return _cancelled(np.vstack([etas[is_same], -etas[is_opposite]]))

    tallies = []
    for lines in found.lines or ():
        pairs = _cancelled(lines.crossing)
        if pairs is not None:
            predicted = predicted_pairs(lines.vector)
            sign = -1 if predicted is not None and predicted @ pairs < 0 else 1
            tallies.append(ModeTally(lines.vector, predicted, found=sign * pairs))
    # Between like crystals, two arrays that differ only in their steps may have cancelled in the atoms too.
    for vector in vectors if found.has_steps else ():
        predicted = predicted_pairs(vector)
        if predicted is not None and not _tallies_of_mode(vector, tallies):
            tallies.append(ModeTally(vector, predicted))
    return tallies


def _partials_summing_to(vector: Array, tallies: Sequence[ModeTally], max_count: int) -> Sequence[_SignedTally]:
    """Return the fewest signed tallies, up to ``max_count``, whose modes add up to a vector; or none."""
    signed_tallies = [_SignedTally(sign, tally) for tally in tallies for sign in (1, -1)]
    for count in range(1, max_count + 1):
        for parts in combinations_with_replacement(signed_tallies, count):
            total = sum(sign * tally.vector for sign, tally in parts)
            if np.linalg.norm(total - vector) < PARTIAL_TOLERANCE:
                return parts
    return ()


def tally_partials(vectors: Array, etas: Array, found: Sequence[ModeLines]) -> list[ModeTally]:
    """Return a tally for each family of a split pattern, and then for each other mode that was found.

    Args:
        vectors: (families, 4), the pattern's modes. There may be none.
        etas: (families, 3), in the cell's axes.
        found: The lines between faulted terraces.
    """
    tallies = _predicted_tallies(vectors, etas)
    densest = max((np.linalg.norm(lines.eta) for lines in found), default=0)
    unpredicted = []
    for lines in found:
        # Where a node pinches, two partials may be seen as one.
        is_pinch = np.linalg.norm(lines.eta) < PINCHED_FRACTION * densest
        parts = _partials_summing_to(lines.vector, tallies, max_count=2 if is_pinch else 1)
        for sign, tally in parts:
            tally.add(sign * lines.eta)
        if not parts and not is_pinch:
            unpredicted.append(ModeTally(lines.vector, predicted=None, found=lines.eta))
    return tallies + unpredicted
