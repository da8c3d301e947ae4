"""Lattice reduction: short, nearly orthogonal bases.

Bases are rows. A reduction is returned as a unimodular integer transform, and ``transform @ basis`` is the new basis.
"""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.normal_forms import IntMatrix, smith_normal_form

# The parameter delta of the Lovasz condition in LLL reduction, in percent so that integer arithmetic can use it too.
# The nearer it is to 100, the shorter the basis and the more swaps it takes.
LOVASZ_PERCENT = 99
LOVASZ_CONSTANT = LOVASZ_PERCENT / 100
# Relative margin by which a vector must be shorter to replace another, so that rounding breaks no tie.
TIE_MARGIN = 1e-9
# Exact reduction rounds the metric to integers, of which the largest is this. It keeps nearly all of a float's digits.
INTEGER_METRIC_SCALE = 2**48


def reduce_basis(basis: Array) -> Array:
    """Return the transform to an LLL-reduced (Lenstra-Lenstra-Lovasz) basis.

    Args:
        basis: (k, d) independent rows, in any dimension d.

    Returns:
        (k, k) unimodular integer matrix. ``transform @ basis`` is the reduced basis.
    """
    size = len(basis)
    transform = np.eye(size, dtype=np.int64)
    k = 1
    while k < size:
        # Column i of the triangular factor holds row i of the basis, in the Gram-Schmidt axes.
        triangle: Array = np.asarray(np.linalg.qr((transform[: k + 1] @ basis).T, mode="r"))
        for j in range(k - 1, -1, -1):
            projection = float(triangle[j, k] / triangle[j, j])
            if abs(projection) > 0.5 + TIE_MARGIN:
                transform[k] -= round(projection) * transform[j]
                triangle[:, k] -= round(projection) * triangle[:, j]
        lovasz_holds = triangle[k, k] ** 2 + triangle[k - 1, k] ** 2 >= LOVASZ_CONSTANT * triangle[k - 1, k - 1] ** 2
        if lovasz_holds:
            k += 1
        else:
            transform[[k - 1, k]] = transform[[k, k - 1]]
            k = max(k - 1, 1)
    return transform


def reduce_integer_rows(coefficients: IntMatrix, basis: Array) -> IntMatrix:
    """Return an LLL-reduced basis of the sublattice that integer rows span, however large they are.

    The factors of a Smith form grow far beyond what a float holds exactly. So this is the integral form of LLL
    reduction, in which all updates stay in Python integers.

    Args:
        coefficients: Independent integer rows, as coefficients of ``basis``.
        basis: Cartesian rows, which give the metric in which lengths are compared.

    Returns:
        The reduced rows, again as coefficients of ``basis``.
    """
    rows = [list(row) for row in coefficients]
    metric = basis @ basis.T
    integer_metric = [[round(value * INTEGER_METRIC_SCALE / metric.max()) for value in row] for row in metric.tolist()]
    k = 1
    while k < len(rows):
        minors, numerators = _integral_gram_schmidt(rows[: k + 1], integer_metric)
        for j in range(k - 1, -1, -1):
            # The integer nearest to the Gram-Schmidt coefficient of row k along row j.
            steps = (2 * numerators[k][j] + minors[j + 1]) // (2 * minors[j + 1])
            rows[k] = [x - steps * y for x, y in zip(rows[k], rows[j], strict=True)]
            for m in range(j + 1):
                numerators[k][m] -= steps * numerators[j][m]
        if 100 * (minors[k + 1] * minors[k - 1] + numerators[k][k - 1] ** 2) >= LOVASZ_PERCENT * minors[k] ** 2:
            k += 1
        else:
            rows[k - 1], rows[k] = rows[k], rows[k - 1]
            k = max(k - 1, 1)
    return rows


def _integral_gram_schmidt(rows: IntMatrix, metric: IntMatrix) -> tuple[list[int], IntMatrix]:
    """Return the Gram-Schmidt coefficients of integer rows in an integer metric, as exact fractions.

    Returns:
        ``minors``, in which entry i is the Gram determinant of the first i rows, and ``numerators``. The coefficient
        of row i along the orthogonalised row j is ``numerators[i][j] / minors[j + 1]``.
    """
    minors = [1]
    numerators = [[0] * len(rows) for _ in rows]
    for i in range(len(rows)):
        for j in range(i + 1):
            value = _integer_dot(rows[i], rows[j], metric)
            for m in range(j):
                value = (minors[m + 1] * value - numerators[i][m] * numerators[j][m]) // minors[m]
            numerators[i][j] = value
        minors.append(numerators[i][i])
    return minors, numerators


def _integer_dot(first: list[int], second: list[int], metric: IntMatrix) -> int:
    return sum(x * metric[i][j] * y for i, x in enumerate(first) for j, y in enumerate(second))


def reduce_pairs(cells: Array, basis: Array) -> Array:
    """Return the two shortest vectors of each of many plane cells, by Gauss (Lagrange) reduction.

    Args:
        cells: (n, 2, k) integer coefficients of the two edges of each cell.
        basis: (k, d) Cartesian rows.

    Returns:
        (n, 2, k) integer coefficients, the shorter edge first. Each cell keeps its handedness.
    """
    first_edges = cells[:, 0].copy()
    second_edges = cells[:, 1].copy()
    unfinished = np.arange(len(cells))
    while len(unfinished):
        first = first_edges[unfinished]
        second = second_edges[unfinished]
        first_vectors = first @ basis
        first_squared = np.einsum("ij,ij->i", first_vectors, first_vectors)
        projection = np.einsum("ij,ij->i", first_vectors, second @ basis) / first_squared
        second -= np.floor(projection + 0.5 + TIE_MARGIN).astype(np.int64)[:, None] * first
        second_edges[unfinished] = second

        # Where the second edge has become the shorter, the two swap. The minus sign keeps the handedness.
        second_vectors = second @ basis
        swap = np.einsum("ij,ij->i", second_vectors, second_vectors) < first_squared * (1 - TIE_MARGIN)
        unfinished = unfinished[swap]
        first_edges[unfinished] = second[swap]
        second_edges[unfinished] = -first[swap]
    return np.stack([first_edges, second_edges], axis=1)


def layered_basis(basis: Array, plane: Array) -> Array:
    """Return the transform to a basis that has two vectors in a lattice plane.

    Args:
        basis: (3, 3) Cartesian rows.
        plane: (3,) coprime Miller indices, referred to ``basis``.

    Returns:
        (3, 3) unimodular integer matrix. Rows 0 and 1 are the shortest vectors in the plane, right-handed about its
        normal. Row 2 leads to the next lattice plane on the side of the normal.
    """
    # The Smith form of the indices is (1, 0, 0). So the first column of its right factor crosses one plane, and the
    # other two cross none.
    smith = smith_normal_form([plane])
    columns = np.array(smith.right, dtype=np.int64).T
    to_next_plane = columns[0] * smith.left[0][0]
    in_plane = reduce_pairs(columns[None, 1:], basis)[0]
    if np.linalg.det(np.vstack([in_plane, to_next_plane]) @ basis) < 0:
        in_plane[1] *= -1

    # Whole vectors of the plane are taken off the third row, to bring it near to the normal.
    sideways = np.linalg.lstsq((in_plane @ basis).T, to_next_plane @ basis, rcond=None)[0]
    whole_steps = np.floor(sideways + 0.5 + TIE_MARGIN).astype(np.int64)
    return np.vstack([in_plane, to_next_plane - whole_steps @ in_plane])
