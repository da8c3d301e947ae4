"""Unit cells as three rows, their six parameters, and distances between periodic sites."""

import itertools
from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import PairDistances, TooManyPairsError, pair_distances
from interface_gfbe.lattice.reduction import TIE_MARGIN

# Angstrom: the longest cell edge.
MAX_LENGTH = 2000.0
# Angstrom: the shortest cell edge, or lattice vector, in a file.
MIN_LENGTH = 0.5
# The volume over abc: a cell flatter than this has no volume.
FLATNESS = 1e-3
# Angstrom: a cutoff that takes in the nearest neighbours of ordinary crystals.
NEIGHBOUR_CUTOFF = 4.0
# Relative to the length of its row: a component this small is zero.
ROUND_OFF = 1e-14
# A fractional coordinate this near to 0 or 1 is 0, but for rounding.
FRACTION_ROUND_OFF = 1e-12
# The most pairs of neighbouring sites: several times those of the largest and densest cell that is allowed.
MAX_SITE_PAIRS = 3_000_000


def cell_from_metric(metric: Array) -> Array:
    """Return the right-handed rows with ``cell @ cell.T == metric``, a along x and b in the xy plane."""
    cell = np.linalg.cholesky(metric)
    lengths = np.linalg.norm(cell, axis=1, keepdims=True)
    cell[np.abs(cell) < ROUND_OFF * lengths] = 0.0
    return cell


def cell_from_parameters(parameters: Sequence[float]) -> Array:
    """Return the rows a, b, c for (a, b, c, alpha, beta, gamma), in angstrom and degrees.

    >>> cell_from_parameters([2, 3, 4, 90, 90, 90]).tolist()
    [[2.0, 0.0, 0.0], [0.0, 3.0, 0.0], [0.0, 0.0, 4.0]]
    """
    lengths = np.array(parameters[:3], float)
    angles = np.array(parameters[3:], float)
    _check_lengths(lengths)
    cos_alpha, cos_beta, cos_gamma = np.cos(np.radians(np.clip(angles, 0, 180)))
    cosines = np.array([[1, cos_gamma, cos_beta], [cos_gamma, 1, cos_alpha], [cos_beta, cos_alpha, 1]])
    # The determinant of the cosines is the square of the volume over abc.
    if not np.all((angles > 0) & (angles < 180)) or np.linalg.det(cosines) < FLATNESS**2:
        raise InputError(f"The angles {format_numbers(angles)} enclose no volume. Give the cell's angles in degrees.")
    return cell_from_metric(cosines * np.outer(lengths, lengths))


def parameters_of(cell: Array) -> tuple[float, float, float, float, float, float]:
    """Return (a, b, c, alpha, beta, gamma), rounded to 13 digits so that a right angle is 90.0."""
    lengths = np.linalg.norm(cell, axis=1)
    directions = cell / lengths[:, None]
    cosines = [directions[i] @ directions[j] for i, j in ((1, 2), (0, 2), (0, 1))]
    angles = [np.degrees(np.arccos(np.clip(cosine, -1, 1))) for cosine in cosines]
    a, b, c, alpha, beta, gamma = (float(f"{value:.13g}") for value in (*lengths, *angles))
    return a, b, c, alpha, beta, gamma


def format_numbers(numbers: Sequence[float] | Array) -> str:
    """Return the numbers as a list for a message."""
    return ", ".join(f"{number:.6g}" for number in numbers)


def _check_lengths(lengths: Array) -> None:
    if not np.all((lengths >= MIN_LENGTH) & (lengths <= MAX_LENGTH)):
        raise InputError(
            f"The cell's edges are {format_numbers(lengths)}, but each must lie between {MIN_LENGTH:g} and "
            f"{MAX_LENGTH:g} angstrom. Check the numbers and their unit."
        )


def check_cell(cell: Array) -> None:
    """Raise ``InputError`` for rows that cannot be a crystal's cell."""
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(cell, axis=1)
    _check_lengths(lengths)
    is_flat = abs(np.linalg.det(cell)) < FLATNESS * lengths.prod()
    if is_flat or np.linalg.norm(shortened(cell), axis=1).min() < MIN_LENGTH:
        raise InputError("The three cell vectors lie in or near one plane. Check the cell.")


def symmetrised(cell: Array, rotations: Array) -> Array:
    """Return the cell whose metric is the mean of this cell's over a point group.

    Args:
        cell: (3, 3) rows.
        rotations: (k, 3, 3): the group's matrices, which act on columns of fractional coordinates.
    """
    rotated_metrics = rotations.transpose(0, 2, 1) @ (cell @ cell.T) @ rotations
    return cell_from_metric(np.mean(rotated_metrics, axis=0))


def metric_misfit(cell: Array, rotations: Array) -> float:
    """Return how far, in angstrom, the cell's edges must move to become ``symmetrised(cell, rotations)``."""
    standard_cell = cell_from_metric(cell @ cell.T)
    return float(np.abs(symmetrised(cell, rotations) - standard_cell).max())


def shortened(cell: Array) -> Array:
    """Return a basis of the same lattice in which no row can be shortened by another, or their sum or difference."""
    rows = np.array(cell, float)
    changed = True
    while changed:
        changed = False
        for i, j, k in itertools.permutations(range(3)):
            for step in (rows[j], rows[j] + rows[k], rows[j] - rows[k]):
                projection = rows[i] @ step / (step @ step)
                if abs(projection) > 0.5 + TIE_MARGIN:
                    rows[i] -= round(projection) * step
                    changed = True
    return rows


def wrapped(fractions: Array) -> Array:
    """Return fractional coordinates in [0, 1), with round-off at either end made 0."""
    inside = fractions - np.floor(fractions)
    inside[(inside > 1 - FRACTION_ROUND_OFF) | (inside < FRACTION_ROUND_OFF)] = 0.0
    return inside


def site_distances(cell: Array, positions: Array, cutoff: float) -> PairDistances:
    """Return every ordered pair of sites within the cutoff, periodic images included, sorted by the first site.

    Args:
        cell: (3, 3) rows, however skewed.
        positions: (n, 3): fractional coordinates in that cell.
        cutoff: In angstrom.

    Raises:
        InputError: If there are far more pairs than any real crystal has.
    """
    basis = shortened(cell)
    fractions = wrapped(positions @ cell @ np.linalg.inv(basis))
    try:
        return pair_distances(fractions, basis, cutoff, max_pairs=MAX_SITE_PAIRS)
    except TooManyPairsError:
        raise InputError("Its atoms are piled on one another. Check the coordinates and their unit.") from None
