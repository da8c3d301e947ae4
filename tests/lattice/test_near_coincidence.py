"""The pruned search for near cells, against every pair of vectors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from interface_gfbe.lattice.near_coincidence import MAX_DISTORTION, NearCoincidence
from interface_gfbe.lattice.twisted_matching import plucker_coordinates

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) * 1.8
BCC = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) * 1.43
LONG = np.array([[2.5, 0, 0], [-1.25, 2.165, 0], [0.3, 0.2, 7.0]])


def points_in_ball(basis, radius):
    points = np.indices((19, 19, 19)).reshape(3, -1).T - 9
    return points[(np.linalg.norm(points @ basis, axis=1) <= radius) & points.any(axis=1)]


def all_edges(first, second, rotation, max_edge):
    """Return the coefficients, mean vectors and gaps of every pair of vectors that could be an edge of a cell."""
    first_points = points_in_ball(first, 1.3 * max_edge)
    second_points = points_in_ball(second, 1.3 * max_edge)
    u = first_points @ first
    v = second_points @ second @ rotation.T
    mean = (u[:, None] + v) / 2
    gap = v - u[:, None]
    length = np.linalg.norm(mean, axis=2)
    i, j = np.nonzero((length <= max_edge) & (np.linalg.norm(gap, axis=2) <= MAX_DISTORTION * length))
    return np.stack([first_points[i], second_points[j]], axis=1), mean[i, j], gap[i, j]


def brute_force(first, second, rotation, normal, max_edge, limit, trace=None):
    """Return the score of each cell within the limit, by its Plucker coordinates, from every reduced pair of edges."""
    points, mean, gap = all_edges(first, second, rotation, max_edge)
    unit_area = abs(np.linalg.det(first) * np.linalg.det(second)) ** (1 / 3)
    gram = mean @ mean.T
    squares = np.diag(gram)
    pairs = np.argwhere((2 * np.abs(gram) <= squares[:, None] + 1e-9) & (squares[:, None] <= squares + 1e-9))
    area_vector = np.cross(*mean[pairs.T])
    area = np.linalg.norm(area_vector, axis=1)
    if trace is None:
        sine = np.linalg.norm(np.cross(area_vector, normal), axis=1) / area
        floor = 0.005
    else:
        sine = np.abs(area_vector @ trace) / area
        floor = 0.025

    # Each edge alone already bounds the distortion from below.
    min_distortion = (np.linalg.norm(gap, axis=1) / np.sqrt(squares))[pairs].max(axis=1)
    keep = (area_vector @ normal > 0) & (area / unit_area * (min_distortion + sine / 4) <= limit)
    pairs = pairs[keep]
    area = area[keep]
    sine = sine[keep]

    distortion = np.linalg.norm(np.linalg.pinv(mean[pairs]) @ gap[pairs], 2, axis=(1, 2))
    sigmas = np.gcd.reduce(np.cross(*points[pairs.T]), axis=-1).prod(axis=1)
    score = area / unit_area * (floor + 0.02 / np.sqrt(sigmas) + distortion + sine / 4)
    keys = plucker_coordinates(points[pairs][:, :, 0], points[pairs][:, :, 1])
    keep = (score <= limit) & (distortion <= MAX_DISTORTION) & (np.gcd.reduce(keys, axis=1) == 1)
    return dict(zip(map(tuple, keys[keep].tolist()), score[keep], strict=True))


@pytest.mark.parametrize(("first", "second"), [(FCC, FCC), (FCC, BCC), (BCC, LONG), (LONG, FCC)])
@pytest.mark.parametrize(("traced", "limit"), [(False, 1.2), (True, 0.8)])
def test_no_cell_is_missed_or_invented(first, second, traced, limit):
    rng = np.random.default_rng(3)
    edge = 7.0
    rotations = Rotation.from_rotvec(rng.normal(size=(6, 3)) * [[0.03], [0.1], [1], [1], [1], [1]]).as_matrix()
    traces, _, normals = Rotation.random(6, rng).as_matrix().transpose(2, 0, 1)
    search = NearCoincidence(first, second, edge, traced=traced)
    found = search.within(rotations, normals, limit, traces if traced else None)
    assert len(found.orientation_index) > 10
    for i in range(6):
        selected = found[found.orientation_index == i]
        keys = plucker_coordinates(selected.cells[:, 0], selected.cells[:, 1])
        ours = dict(zip(map(tuple, keys.tolist()), selected.score, strict=True))
        assert len(ours) == len(selected.score)
        trace = traces[i] if traced else None
        assert ours == pytest.approx(brute_force(first, second, rotations[i], normals[i], edge, limit, trace))
        assert np.all(np.diff(selected.score) > -1e-8)


def test_the_measures_of_a_plain_turn_and_stretch():
    rotation = Rotation.from_rotvec([0, 0, np.radians(3)]).as_matrix()
    normal = np.array([np.sin(0.1), 0, np.cos(0.1)])
    best = NearCoincidence(np.eye(3), 1.02 * np.eye(3)).within(rotation[None], normal[None], 0.3)[np.array([0])]
    assert (best.misorientation[0], best.inclination[0]) == pytest.approx((3, np.degrees(0.1)))
    assert best.strain[0] == pytest.approx(0.02 / 2.02)
    turned = 1.02 * np.exp(1j * np.radians(3))
    assert best.distortion[0] == pytest.approx(2 * abs(turned - 1) / abs(turned + 1))
