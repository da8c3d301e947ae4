"""The sublattices of a three-dimensional lattice."""

from itertools import product

import numpy as np

from interface_gfbe._arrays import Array


def sublattice_matrices(index: int) -> Array:
    """Return (n, 3, 3) integer matrices, one for each sublattice that keeps one lattice point in ``index``.

    They are the Hermite normal forms of that determinant. ``matrix @ basis`` has the rows of a sublattice.

    >>> [len(sublattice_matrices(index)) for index in (1, 2, 3, 4)]
    [1, 7, 13, 35]
    """
    divisors = [number for number in range(1, index + 1) if index % number == 0]
    matrices = []
    for first, second, third in product(divisors, repeat=3):
        if first * second * third != index:
            continue
        for xy, xz, yz in product(range(second), range(third), range(third)):
            matrices.append([[first, xy, xz], [0, second, yz], [0, 0, third]])
    return np.array(matrices)
