"""The nearest points of a lattice to many values at once."""

from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array


class LatticeRounding(NamedTuple):
    """Values split into their nearest lattice points and the rest.

    Attributes:
        indices: (..., r), the integers of the lattice points in the basis.
        residuals: (..., d), the vectors from those points to the values.
    """

    indices: Array
    residuals: Array


def round_to_lattice(values: Array, basis: Array) -> LatticeRounding:
    """Return the nearest point of a lattice to each value: the best of the rounded one and its neighbours.

    Args:
        values: (..., d).
        basis: (r, d) rows, reduced.
    """
    offsets = np.array(list(product((-1, 0, 1), repeat=len(basis))))
    steps = offsets @ basis
    rounded = np.rint(values @ np.linalg.pinv(basis))
    # A step s shortens the square of a residual x by 2 x . s - s . s.
    gains = 2 * (values - rounded @ basis) @ steps.T - (steps**2).sum(axis=1)
    indices = rounded + offsets[gains.argmax(axis=-1)]
    return LatticeRounding(indices.astype(np.int64), values - indices @ basis)
