"""The coincidence-site (CSL) and displacement-shift-complete (DSC) lattices of two lattices."""

from dataclasses import dataclass
from math import gcd, prod

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.normal_forms import IntMatrix, smith_normal_form
from interface_gfbe.lattice.rational import as_fractions


@dataclass(frozen=True)
class Coincidence:
    """Exact CSL and DSC bases of two lattices with bases ``first`` and ``second``. They are not reduced.

    Attributes:
        sigma: The number of points of each lattice in one cell of the CSL.
        csl_first: Integer rows such that ``csl_first @ first`` is a basis of the CSL.
        csl_second: The same basis in the second lattice: ``csl_second @ second`` equals ``csl_first @ first``.
        dsc_first: Integer rows such that ``dsc_first @ first / denominator`` is a basis of the DSC lattice.
        denominator: The common denominator of the DSC basis.
    """

    sigma: tuple[int, int]
    csl_first: IntMatrix
    csl_second: IntMatrix
    dsc_first: IntMatrix
    denominator: int


def _scale_rows(factors: list[int], rows: IntMatrix) -> IntMatrix:
    return [[factor * entry for entry in row] for factor, row in zip(factors, rows, strict=True)]


def rational_coincidence(numerators: IntMatrix, denominator: int) -> Coincidence:
    """Return the CSL and DSC lattice of two bases that are related by ``second = P @ first / q``.

    The Smith form U P V = D gives the parallel bases U second = (D / q) V^-1 first. Along each of their vectors, the
    two lattices are multiples m and n of one DSC vector, with m / n = D / q in lowest terms.

    Args:
        numerators: The square integer matrix P.
        denominator: The positive integer q.
    """
    smith = smith_normal_form(numerators)
    common_factors = [gcd(invariant, denominator) for invariant in smith.invariants]
    periods_of_first = [invariant // factor for invariant, factor in zip(smith.invariants, common_factors, strict=True)]
    periods_of_second = [denominator // factor for factor in common_factors]
    return Coincidence(
        sigma=(prod(periods_of_first), prod(periods_of_second)),
        csl_first=_scale_rows(periods_of_first, smith.right_inverse),
        csl_second=_scale_rows(periods_of_second, smith.left),
        dsc_first=_scale_rows(common_factors, smith.right_inverse),
        denominator=denominator,
    )


def coincidence(first: Array, second: Array, max_sigma: int) -> Coincidence | None:
    """Return the CSL and DSC lattice of two lattices, or None if they have no CSL within ``max_sigma``.

    Args:
        first: (k, k) basis, as rows.
        second: (k, k) basis, as rows in the same Cartesian frame.
        max_sigma: The most points that either lattice may have in one cell of the CSL.

    >>> rotated = np.array([[0.8, 0.6], [-0.6, 0.8]])
    >>> coincidence(np.eye(2), rotated, 100).sigma
    (5, 5)
    """
    fractions = as_fractions(second @ np.linalg.inv(first), max_sigma)
    if fractions is None:
        return None
    numerators, denominator = fractions
    lattices = rational_coincidence(numerators, denominator)
    if min(lattices.sigma) > 0 and max(lattices.sigma) <= max_sigma:
        return lattices
    return None
