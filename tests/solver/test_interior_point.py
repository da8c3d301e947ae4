"""The interior-point method where many modes tie."""

from itertools import product

import numpy as np
import pytest

from interface_gfbe.solver.interior_point import interior_points


@pytest.mark.parametrize("copies", [1, 3])
def test_an_optimum_that_is_a_whole_face_has_the_cost_of_the_closed_form(copies):
    """With the twelve <110> at equal cost, a vector costs its largest component or half the sum of all three."""
    random = np.random.default_rng(0)
    vectors = np.array([vector for vector in product((-1, 0, 1), repeat=3) if np.abs(vector).sum() == 2])
    sums = vectors[random.integers(12, size=(200, 2))].sum(axis=1)
    sums = sums[sums.any(axis=1)]
    # Each problem is posed in random axes, so that rounding differs between them.
    rotations, _ = np.linalg.qr(random.normal(size=(len(sums), 3, 3)))
    rows = (np.tile(vectors, (copies, 1)) @ rotations).transpose(0, 2, 1)
    targets = np.zeros((len(sums), 2, 3))
    targets[:, :1] = sums[:, None] @ rotations
    duals, multipliers = interior_points(rows, targets)
    costs = np.maximum(np.abs(sums).max(axis=1), np.abs(sums).sum(axis=1) / 2)
    assert (duals * targets).sum(axis=(1, 2)) == pytest.approx(costs, rel=1e-9)
    assert multipliers.sum(axis=1) == pytest.approx(costs, rel=1e-6)
