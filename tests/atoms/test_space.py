"""The nearest of a few points to any place in a box, against a search of all their images."""

from itertools import product

import numpy as np
import pytest

from interface_gfbe.atoms.analysis.space import AtomSpace


@pytest.mark.parametrize("periodic_edges", [0, 1, 2, 3])
def test_points_that_leave_most_of_the_box_empty_are_found_only_where_they_are(periodic_edges):
    random = np.random.default_rng(periodic_edges)
    cell = np.array([[120.0, 0, 0], [9, 14, 0], [-20, 5, 90]])
    origin = np.array([-7.0, 3, 11])
    periods = cell[:periodic_edges]
    # They straddle the box's faces along the first edge.
    points = origin + random.uniform([-0.1, 0, 0.4], [0.1, 1, 0.5], (60, 3)) % 1 @ cell
    places = origin + random.random((1500, 3)) @ cell
    shifts = np.array(list(product(range(-2, 3), repeat=periodic_edges))) @ periods
    expected = np.min(
        [np.linalg.norm(places[:, None] - points - shift, axis=2).min(axis=1) for shift in shifts], axis=0
    )

    distances, _ = AtomSpace.of(points, periods, origin, 6.0).nearest(places, within=6.0)
    assert (expected < 6).sum() > 20
    assert distances == pytest.approx(np.where(expected < 6, expected, np.inf))
