"""The energy of lines from their cores: what small cells of atoms give for one line, plus elasticity between lines.

A core energy is all of a line's energy that elasticity leaves out, its riser included. It depends on the line's
direction, so it is measured along short vectors of the terrace and interpolated between the two that bracket a line.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elastic import best_offsets, elastic_energy
from interface_gfbe.energy.elasticity import between_half_spaces
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.lattice.rotations import acute_angle, nearest_rotation
from interface_gfbe.lattice.short_vectors import short_vectors
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.networks import PARALLEL_ANGLE, LineArray, Network

# Cores are measured along the terrace's vectors of up to this many times its cell's longer edge,
MAX_PERIOD_IN_EDGES = 1.8
# but not along those beyond this many angstrom, unless they are edges.
MAX_PERIOD_LENGTH = 9.0
# That limit is widened by this fraction, so that rounding loses no vector of just that length.
PERIOD_LENGTH_MARGIN = 1e-6
# A line within this many degrees of one of those vectors takes its core alone.
SAME_DIRECTION_ANGLE = 2.0
# Parallel arrays are followed line by line if their common period holds at most so many lines,
MAX_LINES_PER_PERIOD = 8
# and a whole number of each array's within this tolerance.
WHOLE_LINES_TOLERANCE = 1e-4
# Lines that elasticity draws within this many core radii of each other are one line.
MERGING_DISTANCE = 2 * np.pi


@dataclass(frozen=True, eq=False)
class CoreLine:
    """A straight line whose core energy a thin cell of atoms can give.

    Attributes:
        mode: Its Burgers vector and step.
        along: Two integers: its direction, as a vector of the terrace's lattice.
    """

    mode: Mode
    along: Array


@dataclass(frozen=True, eq=False)
class LineElasticity:
    """The elastic part of the energy of lines whose cores are known from atoms.

    Attributes:
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus) in their own axes, in GPa.
        radius: The core radius, which parts a core from the elastic field, in angstrom.
    """

    stiffness: tuple[Array, Array]
    radius: float

    def field(self, network: Network) -> ElasticNetwork:
        """Return the network between two half-spaces, at the offsets of least energy."""
        field = between_half_spaces(pattern_of(network), stiffness_in_frame(network, self.stiffness))
        return replace(field, offsets=best_offsets(field, self.radius))

    def energy(self, network: Network) -> float:
        """Return the network's least elastic energy, in J/m^2."""
        return elastic_energy(self.field(network), self.radius)


def stiffness_in_frame(network: Network, stiffness: tuple[Array, Array]) -> tuple[Array, Array]:
    """Rotate the tensors of (minus, plus) from their own axes to the network's frame. The crystals may be strained."""
    rotations = [nearest_rotation(orientation) for orientation in network.orientations]
    return rotate_stiffness(stiffness[0], rotations[0]), rotate_stiffness(stiffness[1], rotations[1])


def level_frame(network: Network) -> Array:
    """Return the (3, 3) rotation that undoes the two crystals' common rotation away from the reference state."""
    return nearest_rotation(network.F_minus + network.F_plus).T


def terrace_area_fraction(network: Network) -> float:
    """Return the area of the terraces for each unit area of the interface: the cosine of the inclination."""
    return abs(float((level_frame(network) @ network.normal)[2]))


def bracketing_directions(reference: ReferenceState, direction: Array) -> list[tuple[Array, float]]:
    """Return the short vectors of the terrace between which a line's core energy is interpolated.

    Args:
        reference: Gives the terrace's lattice.
        direction: (3,): the line's direction in the reference state's frame.

    Returns:
        One or two pairs, each of a vector as two integers and its weight. The weights sum to 1.
    """
    cell = reference.terrace_cell[:, :2]
    longer_edge = float(np.linalg.norm(cell, axis=1).max())
    max_length = max(longer_edge, min(MAX_PERIOD_IN_EDGES * longer_edge, MAX_PERIOD_LENGTH))
    vectors = short_vectors(cell, max_length * (1 + PERIOD_LENGTH_MARGIN))
    vectors = vectors[np.gcd.reduce(vectors, axis=1) == 1]
    vectors = np.vstack([vectors, -vectors])

    # The signed angle from the line to each vector is the argument of their ratio as complex numbers.
    ratios = (vectors @ cell @ [1, 1j]) / (direction[0] + 1j * direction[1])
    angles = np.degrees(np.angle(ratios))
    if np.abs(angles).min() < SAME_DIRECTION_ANGLE:
        return [(vectors[np.abs(angles).argmin()], 1.0)]
    before = np.where(angles < 0, angles, -np.inf).argmax()
    after = np.where(angles > 0, angles, np.inf).argmin()
    interpolated_range = angles[after] - angles[before] - 2 * SAME_DIRECTION_ANGLE
    weight_before = float((angles[after] - SAME_DIRECTION_ANGLE) / interpolated_range)
    return [(vectors[before], weight_before), (vectors[after], 1 - weight_before)]


def weighted_lines(network: Network) -> list[tuple[CoreLine, float]]:
    """Return the lines whose cores stand for the network's, each with its length per area in 1/angstrom."""
    rotation = level_frame(network)
    lines = []
    for array in network.arrays:
        for along, weight in bracketing_directions(network.reference, rotation @ array.line):
            lines.append((CoreLine(array.mode, along), weight / array.spacing))
    return lines


def merge_close_lines(network: Network, elasticity: LineElasticity) -> Network:
    """Replace the parallel lines that elasticity draws together by one line of their summed mode.

    Merged lines take new offsets and may attract others, so this is repeated until nothing changes.
    """
    while True:
        network = network.in_one_sense()
        offsets = elasticity.field(network).offsets
        # Pure steps have no field, and so draw nothing.
        arrays = [array for array in network.arrays if array.character is None]
        remaining = [i for i, array in enumerate(network.arrays) if array.character is not None]
        while remaining:
            first_eta = network.eta[remaining[0]]
            parallel = [i for i in remaining if acute_angle(network.eta[i], first_eta) < PARALLEL_ANGLE]
            arrays += _merge_parallel([network.arrays[i] for i in parallel], offsets[parallel], elasticity.radius)
            remaining = [i for i in remaining if i not in parallel]
        if set(arrays) == set(network.arrays):
            return network
        network = replace(network, arrays=tuple(arrays))


def _merge_parallel(arrays: list[LineArray], offsets: Array, core_radius: float) -> list[LineArray]:
    """Return one array for each cluster of close lines in the common period of some arrays that run the same way.

    The arrays come back unchanged if they have no short common period, or if either none or all of the gaps are close.
    """
    widest = max(array.spacing for array in arrays)
    ratios = [Fraction(widest / array.spacing).limit_denominator(MAX_LINES_PER_PERIOD) for array in arrays]
    period = widest * lcm(*(ratio.denominator for ratio in ratios))
    counts = np.array([period / array.spacing for array in arrays])
    if counts.sum() > MAX_LINES_PER_PERIOD + 0.5 or np.abs(counts - np.rint(counts)).max() > WHOLE_LINES_TOLERANCE:
        return arrays

    # Every line of one period: its position as a fraction of the period, and the number of its array.
    lines = []
    for number, (offset, count) in enumerate(zip(offsets, counts, strict=True)):
        for k in range(round(count)):
            lines.append(((offset + k) / round(count) % 1, number))
    lines.sort()
    positions = np.array([position for position, _ in lines])
    array_numbers = np.array([number for _, number in lines])

    gaps_after = period * np.diff(positions, append=positions[0] + 1)
    cluster_ends = np.flatnonzero(gaps_after > MERGING_DISTANCE * core_radius)
    if len(cluster_ends) in (0, len(lines)):
        return arrays
    # Start just after the end of a cluster, so that none is cut by the end of the period.
    clusters = np.split(np.roll(array_numbers, -cluster_ends[0] - 1), cluster_ends[1:] - cluster_ends[0])
    modes = [_summed_mode([arrays[i].mode for i in cluster]) for cluster in clusters]
    eta = arrays[0].eta * arrays[0].spacing / period
    return [LineArray(mode, eta, arrays[0].line) for mode in modes if np.abs(mode.vector).max() > ZERO_LENGTH]


def _summed_mode(modes: Sequence[Mode]) -> Mode:
    t_minus, t_plus = np.sum([np.array([mode.t_minus, mode.t_plus]) for mode in modes], axis=0)
    return Mode.from_translations(t_minus, t_plus)
