"""How much the surroundings of atoms resemble the two crystals, and a fingerprint of a whole interface."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.crystal_pair import CrystalPair

# Bonds squared: a mismatch below this is elastic strain, and not disorder.
ELASTIC_MISMATCH = 1e-4
# An atom's height weighs as much in deciding its crystal as this many squares of that mismatch.
HEIGHT_WEIGHT = 10
# Bonds squared: an atom with a larger mismatch against a crystal is not of that crystal.
RESEMBLANCE_LIMIT = 0.05
# Bonds squared: a larger mismatch makes an atom no more disordered, so that a few atoms do not draw all the moves.
DISORDER_CAP = 0.1
# Added to every atom's disorder, so that none has a logarithm of minus infinity.
DISORDER_FLOOR = 1e-30


def _template_mismatch(bonds: Array, ideal: Array) -> Array:
    """Return (n,): the mean square distance from each atom's (n, k, 3) bonds to the nearest of the (m, 3) ideal."""
    # |bond - ideal|^2 is expanded, which avoids an array of all the differences.
    nearest_term = ((ideal**2).sum(axis=1) - 2 * bonds @ ideal.T).min(axis=2)
    return ((bonds**2).sum(axis=2) + nearest_term).mean(axis=1)


def bond_mismatches(crystals: CrystalPair, bonds: Array, types: Array) -> Array:
    """Return how far each atom's bonds are from those of the best fitting site of each crystal.

    Args:
        crystals: The two crystals.
        bonds: (n, 12, 3), the vectors to each atom's neighbours, nearest first.
        types: (n,), the atoms' species.

    Returns:
        (2, n) mean squares, in bonds squared. They are raised by 1 where a crystal lacks the atom's element.
    """
    mismatches = []
    for crystal in crystals.both:
        by_site = [_template_mismatch(bonds[:, :count], ideal) for count, ideal in crystal.bond_templates]
        mismatches.append(np.min(by_site, axis=0) / crystal.bond**2)
    foreign_element = np.where(crystals.formulas[:, types] == 0, 1.0, 0.0)
    return np.array(mismatches).clip(0) + foreign_element


def plus_membership(mismatches: Array, is_above: Array) -> Array:
    """Return (n,) numbers from 0 for an atom that is surely of minus to 1 for one that is surely of plus.

    Args:
        mismatches: (2, n), from ``bond_mismatches``.
        is_above: (n,), whether the atom is in the upper half of the slab. This decides where the crystals look alike.
    """
    against_minus, against_plus = (mismatches + ELASTIC_MISMATCH) ** 2
    height_weight = HEIGHT_WEIGHT * ELASTIC_MISMATCH**2
    for_plus = against_minus + np.where(is_above, height_weight, 0.0)
    return for_plus / (against_minus + against_plus + height_weight)


def disorder_weights(mismatches: Array, heights: Array) -> Array:
    """Return (n,) weights that sum to 1, and say how much each atom belongs to the interface.

    Args:
        mismatches: (2, n), from ``bond_mismatches``. An atom that fits neither crystal weighs most.
        heights: (n,), above the interface, in bonds. They single out its atoms even if it is perfectly ordered.
    """
    nearness = np.exp(-(heights**2))
    weights = mismatches.min(axis=0).clip(0, DISORDER_CAP) ** 1.5 + ELASTIC_MISMATCH * nearness + DISORDER_FLOOR
    return weights / weights.sum()


def resemblance(mismatches: Array) -> Array:
    """Return 1 for a mismatch well below ``RESEMBLANCE_LIMIT``, falling smoothly to 0 above it."""
    return np.exp(-((mismatches / RESEMBLANCE_LIMIT) ** 4))


def interface_fingerprint(crystals: CrystalPair, distances: Array, area: float) -> tuple[float, float]:
    """Return two numbers that tell structures apart, and hardly change with the cell, the depth or the height.

    Each is the fourth root of a sum of fourth powers per unit area. The first sums how far each atom's distances to
    its neighbours are from those in a crystal, and the second how far its four shortest bonds are too short.

    Args:
        crystals: The two crystals.
        distances: (n, 12), from each mobile atom to its neighbours, nearest first.
        area: Of the interface, in square angstrom.
    """
    bond = crystals.bond
    ideal = np.vstack([crystal.neighbour_distances for crystal in crystals.both])[:, None, : distances.shape[1]]
    mean_squares = ((distances - ideal) ** 2).mean(axis=2).min(axis=0) / bond**2
    distortion = (mean_squares**2).sum()
    compression = ((distances[:, :4] / bond - 1).clip(None, 0) ** 4).sum()
    return float(distortion * bond**2 / area) ** 0.25, float(compression * bond**2 / area) ** 0.25
