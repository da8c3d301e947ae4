"""Where each array sits. Its lines lie where eta . x - offset is an integer."""

from fractions import Fraction

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.solver.networks import PARALLEL_ANGLE

# The densities of parallel arrays are commensurate when their ratio is within this relative tolerance of a fraction,
RATIO_TOLERANCE = 1e-6
# whose denominator is at most this.
MAX_DENOMINATOR = 12
# Densities, in 1/angstrom, are sorted by this many decimals, so that equal ones keep their order.
DENSITY_DECIMALS = 12
# Gaps between lines that differ by less than this fraction of a spacing are equally wide.
SAME_GAP_TOLERANCE = 1e-9


def even_offsets(eta: Array) -> Array:
    """Return offsets in (0, 1) that interleave parallel arrays evenly, and keep the origin on a terrace.

    Arrays of one spacing divide it equally. Those of commensurate spacings keep as far apart as they can. The densest
    arrays are placed first.

    >>> even_offsets(np.array([[0.1, 0, 0], [0.1, 0, 0], [0, 0.1, 0]])).tolist()
    [0.25, 0.75, 0.5]
    """
    densities = np.linalg.norm(eta, axis=1)
    offsets = np.zeros(len(eta))
    is_placed = np.zeros(len(eta), dtype=bool)
    for i in np.argsort(-np.round(densities, DENSITY_DECIMALS), kind="stable"):
        if is_placed[i]:
            continue
        is_parallel = acute_angle(eta, eta[i]) < PARALLEL_ANGLE
        has_same_spacing = np.abs(densities / densities[i] - 1) < RATIO_TOLERANCE
        group = np.flatnonzero(is_parallel & has_same_spacing)
        senses = np.sign(eta @ eta[i])

        # The lines that are already there, in units of this array's spacing.
        taken = []
        for j in np.flatnonzero(is_parallel & is_placed):
            ratio = Fraction(densities[i] / densities[j]).limit_denominator(MAX_DENOMINATOR)
            if abs(ratio * densities[j] / densities[i] - 1) < RATIO_TOLERANCE:
                taken += [(senses[j] * offsets[j] + k) * float(ratio) for k in range(ratio.denominator)]

        # Together the group's lines are len(group) times as dense as one array's.
        start = _middle_of_widest_gap(np.array(taken) * len(group)) if taken else 0.5
        offsets[group] = senses[group] * (np.arange(len(group)) + start) / len(group) % 1
        is_placed[group] = True
    return offsets


def _middle_of_widest_gap(positions: Array) -> float:
    """Return the middle of the widest gap between positions of period 1. Of equal gaps, the one nearest 0.5 wins."""
    phases = np.sort(positions % 1)
    gaps = np.diff(phases, append=phases[0] + 1)
    middles = (phases + gaps / 2)[gaps > gaps.max() - SAME_GAP_TOLERANCE] % 1
    return middles[np.abs(middles - 0.5).argmin()]
