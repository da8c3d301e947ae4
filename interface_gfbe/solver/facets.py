"""Habit planes side by side: which are one facet, and which terrace a plane belongs to."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.networks import Network

# Planes nearer than this, in degrees, are one facet. It is about the scatter of measured habit planes.
FACET_ANGLE = 5.0
# The most facets that are reported.
MAX_FACETS = 8


def terrace_area(reference: ReferenceState) -> float:
    """Return the area of the terrace's common cell, in square angstrom."""
    return float(np.linalg.norm(np.cross(*reference.terrace_cell)))


def misfit_per_cell(network: Network) -> float:
    """Return the misfit cost that one cell of the terrace bears, in cubic angstrom.

    A larger cell has shorter Burgers vectors only because fewer of its atoms match, so cost per area would favour it.
    """
    assert network.misfit_cost is not None
    return network.misfit_cost * terrace_area(network.reference)


def crystal_normals(network: Network) -> Array:
    """Return (2, 3) the interface normal in the Cartesian axes of minus, and in those of plus."""
    return np.array([network.normal @ orientation for orientation in network.orientations])


def same_facet(networks: Sequence[Network]) -> Array:
    """Return (n, n) whether two networks lie within `FACET_ANGLE` of equivalent planes, in both crystals."""
    normals_by_side = np.array([crystal_normals(network) for network in networks]).transpose(1, 0, 2)
    cosines_by_side = []
    for normals, side in zip(normals_by_side, networks[0].reference.sides, strict=True):
        cosines_by_operation = np.abs(normals @ side.crystal.rotations @ normals.T)
        cosines_by_side.append(cosines_by_operation.max(axis=0))
    return np.min(cosines_by_side, axis=0) > np.cos(np.radians(FACET_ANGLE))


def local_optima(networks: Sequence[Network]) -> tuple[Network, ...]:
    """Return the networks that have no better one on their facet, from a list that has the best first."""
    has_better = np.tril(same_facet(networks), -1).any(axis=1)
    optima = [networks[i] for i in np.flatnonzero(~has_better).tolist()]
    return tuple(optima[:MAX_FACETS])


def nearer_to(normals: Array, network: Network) -> bool:
    """Return whether the interface lies nearer to one of some planes than to its own terrace.

    Args:
        normals: (k, 3) the normals of those planes, in the Cartesian axes of minus.
        network: Gives the interface and its terrace.
    """
    cosines = np.abs(unit(normals) @ crystal_normals(network)[0])
    return bool(cosines.max() > np.cos(np.radians(network.inclination)) + ROUNDING_MARGIN)
