import random

import numpy as np
import pytest
import sympy
from sympy.matrices.normalforms import invariant_factors

from interface_gfbe import InputError
from interface_gfbe.lattice.normal_forms import hermite_normal_form, smith_normal_form


def random_matrix(seed):
    """Return a small integer matrix, which may have huge entries, many zeros or dependent rows."""
    rng = random.Random(seed)
    rows = rng.randint(1, 5)
    columns = rng.randint(1, 6)
    size = rng.choice([1, 3, 20, 10**12])
    matrix = [[rng.randint(-size, size) * rng.choice([0, 1, 1, 6]) for _ in range(columns)] for _ in range(rows)]
    if rows > 1 and seed % 3 == 0:
        matrix[-1] = [2 * x for x in matrix[0]]
    return matrix


@pytest.mark.parametrize("seed", range(150))
def test_smith_form_agrees_with_sympy_and_its_factors_are_unimodular(seed):
    matrix = random_matrix(seed)
    smith = smith_normal_form(matrix)
    left = sympy.Matrix(smith.left)
    right = sympy.Matrix(smith.right)
    expected = [abs(int(x)) for x in invariant_factors(sympy.Matrix(matrix), domain=sympy.ZZ) if x]
    assert smith.invariants == expected + [0] * (len(smith.invariants) - len(expected))
    assert left * sympy.Matrix(matrix) * right == sympy.diag(*smith.invariants, rows=len(matrix), cols=len(matrix[0]))
    assert abs(left.det()) == 1
    assert right * sympy.Matrix(smith.right_inverse) == sympy.eye(len(matrix[0]))


def test_floats_are_refused_rather_than_truncated():
    with pytest.raises(InputError, match="integers"):
        smith_normal_form([[1.5, 2.0]])


@pytest.mark.parametrize("seed", range(40))
def test_hermite_form_depends_on_the_lattice_and_not_on_its_basis(seed):
    matrix = np.array(random_matrix(seed), dtype=object)
    rng = random.Random(seed)
    mixed = matrix.copy()
    for _ in range(10 * (len(matrix) > 1)):
        i, j = rng.sample(range(len(matrix)), 2)
        mixed[i] += rng.randint(-3, 3) * mixed[j]
    form = hermite_normal_form(matrix)
    assert form == hermite_normal_form(-mixed[::-1])
    assert len(form) == sympy.Matrix(matrix).rank()
