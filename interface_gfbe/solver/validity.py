"""Warnings for networks that lie outside the range of the theory."""

from typing import NamedTuple

import numpy as np

from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.rounding import ROUNDING_MARGIN
from interface_gfbe.solver.networks import PARALLEL_ANGLE, Network

# Cores overlap in lines closer than this many Burgers vectors, which is a 14 degree tilt wall,
CORE_BURGERS = 4.0
# or than this many of the shortest lattice translation, however small their Burgers vector.
CORE_TRANSLATIONS = 2.0
# Beyond this misorientation from the reference state, in degrees, lines do not stay distinct.
MAX_MISORIENTATION = 15.0
# Beyond this inclination, in degrees, an interface has more step than terrace.
MAX_INCLINATION = 45.0
# Beyond this strain of the reference state, real terraces are unlikely to be coherent.
MAX_COHERENT_STRAIN = 0.15


class Crowding(NamedTuple):
    """Lines that lie too close together.

    Attributes:
        gap: The distance between them, in angstrom.
        needed: The distance that they need, in angstrom.
    """

    gap: float
    needed: float


def crowded_gap(network: Network, least_core: float = 0.0) -> Crowding | None:
    """Return the gap between parallel lines and the width of their cores, where the cores overlap most.

    Args:
        network: The lines. Parallel arrays count together, as if their lines were evenly interleaved.
        least_core: The least width of a core, in angstrom, for a line that has a Burgers vector.

    Returns:
        None if no cores overlap.
    """
    if not network.arrays:
        return None
    eta = network.eta
    densities = np.sqrt((eta * eta).sum(axis=1))
    parallel = np.abs(eta @ eta.T) > np.cos(np.radians(PARALLEL_ANGLE)) * np.outer(densities, densities)
    gaps = 1 / (parallel @ densities)

    burgers = network.vectors[:, :3]
    burgers_lengths = np.sqrt((burgers * burgers).sum(axis=1))
    cores = np.maximum(CORE_BURGERS * burgers_lengths, CORE_TRANSLATIONS * network.reference.shortest_translation)
    cores = np.maximum(cores, np.where(burgers_lengths > ZERO_LENGTH, least_core, 0.0))
    worst = np.argmax(cores / gaps)
    if gaps[worst] >= cores[worst]:
        return None
    return Crowding(gap=float(gaps[worst]), needed=float(cores[worst]))


def crowded_cell(network: Network) -> Crowding | None:
    """Return an array's spacing and the width of the terrace's cell across it, if over one line crosses that cell."""
    natural_edges = network.reference.cell_edges @ network.F_minus.T
    crossings = np.abs(natural_edges @ network.eta.T).max(axis=0)
    if crossings.max(initial=0) <= 1 + ROUNDING_MARGIN:
        return None
    spacing = network.arrays[crossings.argmax()].spacing
    return Crowding(gap=spacing, needed=float(spacing * crossings.max()))


def _crowding_warnings(network: Network) -> list[str]:
    """Return at most one warning: that cores overlap, or else that lines cut through the terrace's cell."""
    crowding = crowded_gap(network)
    if crowding is not None:
        return [
            f"Lines lie {crowding.gap:.3g} angstrom apart, and their cores (about {crowding.needed:.2g} angstrom) "
            "overlap. The geometry holds, but separate lines may not be seen. A nearer reference state would suit "
            "better."
        ]
    crowding = crowded_cell(network)
    if crowding is not None:
        return [
            f"Lines lie {crowding.gap:.3g} angstrom apart, less than the terrace's own period of {crowding.needed:.3g} "
            "angstrom, so no coherent patch forms. Choose a reference state with a smaller cell."
        ]
    return []


def range_warnings(network: Network) -> list[str]:
    """Return the reasons why this network should be read with care, if there are any."""
    warnings = _crowding_warnings(network)
    if network.misorientation > MAX_MISORIENTATION:
        warnings.append(
            f"The crystals are turned {network.misorientation:.3g} degrees from the reference state, beyond "
            f"the {MAX_MISORIENTATION:g} for which lines stay distinct. Choose a nearer reference state."
        )
    if network.inclination > MAX_INCLINATION:
        warnings.append(
            f"The interface is inclined {network.inclination:.3g} degrees to the terrace, so it has more step "
            "than terrace. Another terrace may describe it better."
        )
    if network.reference.strain > MAX_COHERENT_STRAIN + ROUNDING_MARGIN:
        warnings.append(
            f"The reference state is strained by {network.reference.strain:.3g}. Real terraces are unlikely "
            "to be coherent at that strain."
        )
    return warnings
