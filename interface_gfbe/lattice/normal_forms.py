"""Smith and Hermite normal forms, in Python integers so that nothing overflows or rounds."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import index

from interface_gfbe.errors import InputError

IntMatrix = list[list[int]]

# An elementary operation on two rows or two columns: the entries (p, q, r, s) of an integer matrix of determinant 1.
# It replaces the pair (x, y) by (p x + q y, r x + s y).
_Operation = tuple[int, int, int, int]
_ADD_SECOND_TO_FIRST: _Operation = (1, 1, 0, 1)


@dataclass(frozen=True)
class SmithForm:
    """``left @ A @ right`` is diagonal, and each of the ``invariants`` on it divides the next.

    Attributes:
        invariants: The diagonal. Its entries are never negative, and zeros come last.
        left: The unimodular left factor.
        right: The unimodular right factor.
        right_inverse: The exact inverse of ``right``.
    """

    invariants: list[int]
    left: IntMatrix
    right: IntMatrix
    right_inverse: IntMatrix

    @property
    def rank(self) -> int:
        """The number of invariants that are not zero."""
        return len(self.invariants) - self.invariants.count(0)


def _as_python_integers(matrix: Iterable[Iterable[int]]) -> IntMatrix:
    """Return a copy of the matrix in Python integers. Floats and ragged rows are refused."""
    try:
        rows = [[index(value) for value in row] for row in matrix]
    except TypeError:
        rows = []
    if not rows or any(len(row) != len(rows[0]) for row in rows):
        raise InputError("A normal form needs rows of integers, all of one length. Floats are not rounded for you.")
    return rows


def _identity(size: int) -> IntMatrix:
    return [[int(i == j) for j in range(size)] for i in range(size)]


def _bezout(a: int, b: int) -> _Operation:
    """Return the operation that takes (a, b) to (gcd, 0), up to sign, by the extended Euclidean algorithm."""
    if a and b % a == 0:
        return 1, 0, -(b // a), 1
    # Throughout, (p, q) gives the present a in terms of the original pair, and (r, s) gives the present b.
    p = s = 1
    q = r = 0
    while b:
        quotient = a // b
        a -= quotient * b
        p -= quotient * r
        q -= quotient * s
        a, b = b, a
        p, r = r, p
        q, s = s, q
    if p * s - q * r == 1:
        return p, q, r, s
    return p, q, -r, -s


def _combine_rows(matrix: IntMatrix, i: int, j: int, operation: _Operation) -> None:
    """Apply an operation to rows i and j, in place."""
    p, q, r, s = operation
    first = matrix[i]
    second = matrix[j]
    if q or p != 1:
        matrix[i] = [p * x + q * y for x, y in zip(first, second, strict=True)]
    matrix[j] = [r * x + s * y for x, y in zip(first, second, strict=True)]


def _combine_columns(matrix: IntMatrix, i: int, j: int, operation: _Operation) -> None:
    """Apply an operation to columns i and j, in place."""
    p, q, r, s = operation
    for row in matrix:
        x = row[i]
        y = row[j]
        row[i] = p * x + q * y
        row[j] = r * x + s * y


class _SmithElimination:
    """A matrix A on its way to Smith form. At every step, ``matrix`` equals ``left @ A @ right``."""

    def __init__(self, matrix: IntMatrix) -> None:
        self.matrix = matrix
        self.row_count = len(matrix)
        self.column_count = len(matrix[0])
        self.left = _identity(self.row_count)
        self.right = _identity(self.column_count)
        self.right_inverse = _identity(self.column_count)

    def isolate_pivot(self, k: int) -> None:
        """Clear row k and column k but for the pivot (k, k), and make that a divisor of all later entries."""
        matrix = self.matrix
        later_rows = range(k + 1, self.row_count)
        while True:
            for i in later_rows:
                if matrix[i][k]:
                    self._operate_on_rows(k, i, _bezout(matrix[k][k], matrix[i][k]))
            for j in range(k + 1, self.column_count):
                if matrix[k][j]:
                    self._operate_on_columns(k, j, _bezout(matrix[k][k], matrix[k][j]))
            # Clearing the row can fill the column again.
            if any(matrix[i][k] for i in later_rows):
                continue
            # A later entry that the pivot does not divide is brought into the pivot's row.
            indivisible_row = self._first_indivisible_row(k)
            if indivisible_row is None:
                break
            self._operate_on_rows(k, indivisible_row, _ADD_SECOND_TO_FIRST)
        if matrix[k][k] < 0:
            matrix[k][k] = -matrix[k][k]
            self.left[k] = [-entry for entry in self.left[k]]

    def _first_indivisible_row(self, k: int) -> int | None:
        """Return the first row after k with an entry that is no multiple of the pivot (k, k), if there is one."""
        pivot = self.matrix[k][k]
        for i in range(k + 1, self.row_count):
            remainders = [entry % pivot for entry in self.matrix[i]] if pivot else self.matrix[i]
            if any(remainders):
                return i
        return None

    def _operate_on_rows(self, i: int, j: int, operation: _Operation) -> None:
        _combine_rows(self.matrix, i, j, operation)
        _combine_rows(self.left, i, j, operation)

    def _operate_on_columns(self, i: int, j: int, operation: _Operation) -> None:
        """Apply an operation to two columns, and undo it on the same rows of ``right_inverse``."""
        p, q, r, s = operation
        inverse_transpose = (s, -r, -q, p)
        _combine_columns(self.matrix, i, j, operation)
        _combine_columns(self.right, i, j, operation)
        _combine_rows(self.right_inverse, i, j, inverse_transpose)


def smith_normal_form(matrix: Iterable[Iterable[int]]) -> SmithForm:
    """The Smith normal form of an integer matrix, with its unimodular factors.

    Args:
        matrix: Rows of whole numbers, in any shape.

    Returns:
        An object with ``invariants``, ``rank``, ``left``, ``right`` and ``right_inverse``, in Python integers. ``left @
        matrix @ right`` is diagonal, and each of the invariants on it divides the next.

    >>> smith_normal_form([[2, 4], [6, 8]]).invariants
    [2, 4]
    """
    elimination = _SmithElimination(_as_python_integers(matrix))
    diagonal = range(min(elimination.row_count, elimination.column_count))
    for k in diagonal:
        elimination.isolate_pivot(k)
    return SmithForm(
        invariants=[elimination.matrix[k][k] for k in diagonal],
        left=elimination.left,
        right=elimination.right,
        right_inverse=elimination.right_inverse,
    )


def hermite_normal_form(matrix: Iterable[Iterable[int]]) -> IntMatrix:
    """Return the Hermite normal form: the unique echelon basis of the lattice that the rows span.

    Args:
        matrix: Rows of whole numbers, in any shape. They need not be independent.

    Returns:
        The rows of the basis, without zero rows. Pivots are positive, and the entries above a pivot lie in [0, pivot).

    >>> hermite_normal_form([[2, 1], [-1, 2], [1, 3]])
    [[1, 3], [0, 5]]
    """
    rows = _as_python_integers(matrix)
    pivot_row = 0
    for column in range(len(rows[0])):
        if pivot_row == len(rows):
            break
        for below in range(pivot_row + 1, len(rows)):
            if rows[below][column]:
                _combine_rows(rows, pivot_row, below, _bezout(rows[pivot_row][column], rows[below][column]))
        if rows[pivot_row][column] == 0:
            continue
        if rows[pivot_row][column] < 0:
            rows[pivot_row] = [-entry for entry in rows[pivot_row]]
        for above in range(pivot_row):
            multiple = rows[above][column] // rows[pivot_row][column]
            _combine_rows(rows, pivot_row, above, (1, 0, -multiple, 1))
        pivot_row += 1
    return rows[:pivot_row]
