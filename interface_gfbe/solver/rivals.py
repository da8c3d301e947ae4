"""Whether two networks are different answers, or would look the same."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.solver.lattice_wall import is_single_crystal
from interface_gfbe.solver.networks import Network

# A network is a rival only if more than this fraction of its line length is in lines that the best one lacks.
RIVAL_LINE_FRACTION = 0.2
# Burgers vectors that differ by less than this fraction of their length cannot be told apart in a microscope.
SAME_BURGERS_FRACTION = 0.05


def _same_but_for_sense(first: Array, second: Array, tolerance: Array | float) -> Array:
    """Return (m, n) whether each of m rows is within a tolerance of each of n rows, or of its negative."""
    to_same = np.linalg.norm(first[:, None] - second, axis=2)
    to_opposite = np.linalg.norm(first[:, None] + second, axis=2)
    return np.minimum(to_same, to_opposite) <= tolerance


def _net_steps(network: Network, burgers: Array, tolerance: Array) -> Array:
    """Return (m, 3) the sum of h eta over the network's arrays that have each of m Burgers vectors."""
    has_burgers = _same_but_for_sense(burgers, network.vectors[:, :3], tolerance)
    return has_burgers @ (network.vectors[:, 3:] * network.eta)


def is_rival(other: Network, best: Network) -> bool:
    """Return whether much of the other network's line length is in lines that the best one does without.

    Lines with a Burgers vector of the best network are new only if they carry another share of the steps. Steps that go
    up and down in turn carry none. Within a single crystal nothing shows a step, so there only Burgers vectors count.
    """
    burgers = other.vectors[:, :3]
    lengths = np.linalg.norm(burgers, axis=1)
    densities = np.linalg.norm(other.eta, axis=1)
    tolerance = SAME_BURGERS_FRACTION * lengths[:, None] + ZERO_LENGTH
    is_new = ~_same_but_for_sense(burgers, best.vectors[:, :3], tolerance).any(axis=1)

    if is_single_crystal(best.reference):
        densities = np.where(lengths > ZERO_LENGTH, densities, 0.0)
    else:
        is_other_mode = ~_same_but_for_sense(other.vectors, best.vectors, ZERO_LENGTH).any(axis=1)
        step_change = _net_steps(other, burgers, tolerance) - _net_steps(best, burgers, tolerance)
        own_steps = np.abs(other.vectors[:, 3]) * densities
        is_new |= is_other_mode & (np.linalg.norm(step_change, axis=1) > RIVAL_LINE_FRACTION * own_steps + ZERO_LENGTH)
    return bool(densities[is_new].sum() > RIVAL_LINE_FRACTION * densities.sum())
