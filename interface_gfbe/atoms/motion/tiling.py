"""The copies of a terrace's cell that make a box with its first edge along the lines."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import slab_box
from interface_gfbe.lattice.short_vectors import short_vectors

# Angstrom: the longest period along a line that is sought.
LONGEST_LINE_PERIOD = 300.0
# A period has a direction exactly if the sine between them is below this.
SAME_DIRECTION = 1e-6
# Degrees: where no period has it exactly, the shortest within this angle is taken.
LINE_ANGLE_TOLERANCE = 1.0
# Lengths in angstrom that agree to this many decimals are equal.
LENGTH_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class LineAxes:
    """A terrace's lattice as rows that run along the lines.

    Attributes:
        rotation: (3, 3): turns columns about z, from the terrace's axes to those with x along the lines.
        periods: (2, 3) in the new axes: the period along a line, and a vector to the next row, which has y > 0.
    """

    rotation: Array
    periods: Array

    @property
    def line_period(self) -> float:
        return float(self.periods[0, 0])

    @property
    def row_spacing(self) -> float:
        """The distance between two positions of a line at which it has the same core."""
        return float(self.periods[1, 1])

    def translations(self, counts: tuple[int, int]) -> Array:
        """Return the (n, 3) origins of so many copies of the cell along the lines and across them."""
        return np.indices(counts).reshape(2, -1).T @ self.periods

    def edges(self, counts: tuple[int, int]) -> Array:
        """Return the (2, 3) edges of the box of those copies. The second leans as little as the lattice allows."""
        across = least_tilted(slab_box(self.periods * [[1], [counts[1]]]))[1]
        return np.array([counts[0] * self.periods[0], across])

    def is_orthogonal(self, rows: int) -> bool:
        """Return whether a box of so many rows has right angles."""
        return round(float(self.edges((1, rows))[1, 0]), LENGTH_DECIMALS) == 0


def _periods(edges: Array, radius: float) -> Array:
    """Return the (n, 2) coefficients of a terrace's periods up to a length, one of each +- pair, the shortest first."""
    coefficients = short_vectors(edges[:, :2], radius)
    lengths = np.linalg.norm(coefficients @ edges, axis=1).round(LENGTH_DECIMALS)
    return coefficients[np.argsort(lengths, kind="stable")]


def _period_along(edges: Array, direction: Array) -> Array:
    """Return the (2,) coefficients of the shortest period along a (3,) unit vector, or else nearly along it."""
    coefficients = _periods(edges, max(LONGEST_LINE_PERIOD, np.linalg.norm(edges, axis=1).max() + 1))
    vectors = coefficients @ edges
    sines = np.abs(np.cross(vectors, direction)[:, 2]) / np.linalg.norm(vectors, axis=1)
    for limit in (SAME_DIRECTION, np.sin(np.radians(LINE_ANGLE_TOLERANCE))):
        along = np.flatnonzero(sines < limit)
        if len(along):
            return coefficients[along[0]] * int(np.sign(vectors[along[0]] @ direction))
    raise InputError(
        f"The terrace has no period up to {LONGEST_LINE_PERIOD:g} angstrom long within {LINE_ANGLE_TOLERANCE:g} degree "
        "of this direction. Give one with lower indices."
    )


def _shortest_period(edges: Array, burgers: Array) -> Array:
    """Return the (2,) coefficients of a terrace's shortest period. Of equals, that most nearly across b is taken."""
    coefficients = _periods(edges, np.linalg.norm(edges, axis=1).min() + 1)
    vectors = coefficients @ edges
    keys = np.round([np.abs(vectors @ burgers), np.linalg.norm(vectors, axis=1)], LENGTH_DECIMALS)
    return coefficients[np.lexsort(keys)[0]]


def line_axes(edges: Array, burgers: Array, direction: Array | None = None) -> LineAxes:
    """Return the axes for lines on a terrace.

    Args:
        edges: (2, 3): of the terrace's cell, right-handed about z.
        burgers: (3,): of the lines.
        direction: (3,): their unit vector, in the terrace. By default they run along the shortest period.
    """
    coefficients = _shortest_period(edges, burgers) if direction is None else _period_along(edges, direction)
    i, j = (coefficients // gcd(*coefficients.tolist())).tolist()
    # The next row (k, m) completes a basis, so i m - j k = 1.
    if j == 0:
        next_row = (0, i)
    else:
        m = pow(i, -1, abs(j))
        next_row = ((i * m - 1) // j, m)
    periods = np.array([(i, j), next_row]) @ edges
    cosine, sine, _ = periods[0] / np.linalg.norm(periods[0])
    rotation = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    return LineAxes(rotation, least_tilted(slab_box(periods @ rotation.T))[:2])
