import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from interface_gfbe.lattice.plane_matching import cell_strain, determinants, match_with_sigma, smallest_match
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import rotation_matrix, rotation_vector
from interface_gfbe.lattice.short_vectors import TooManyPointsError, points_near, short_vectors


def box(reach, dimensions):
    return np.indices([2 * reach + 1] * dimensions).reshape(dimensions, -1).T - reach


@pytest.mark.parametrize("seed", range(20))
def test_points_in_a_ball_against_a_box(seed):
    rng = np.random.default_rng(seed)
    size = seed % 3 + 2
    basis = np.eye(size) + 0.15 * rng.normal(size=(size, size))
    centre = rng.normal(size=size)
    skew = np.triu(rng.integers(-9, 10, (size, size)), 1) + np.eye(size, dtype=int)
    _, found = points_near(skew @ basis, centre[None], np.array([2.0]))
    grid = box(9, size)
    assert sorted(map(tuple, found @ skew)) == sorted(
        map(tuple, grid[np.linalg.norm(grid @ basis - centre, axis=1) < 2])
    )


def test_a_huge_enumeration_is_refused():
    with pytest.raises(TooManyPointsError):
        short_vectors(np.eye(3), 1e9)


@pytest.mark.parametrize("plane", [(0, 0, -1), (1, 1, 1), (28, -15, 0), (1000, 999, -7)])
def test_layered_basis(plane):
    basis = np.array([[3, 0, 0], [1, 4, 0], [-1, 2, 5.0]])
    transform = layered_basis(basis, np.array(plane))
    assert (transform @ plane).tolist() == [0, 0, 1]
    assert round(np.linalg.det(transform)) == 1


@pytest.mark.parametrize("seed", range(24))
def test_plane_matches_against_all_small_cells(seed):
    rng = np.random.default_rng(seed)
    first, second = (np.eye(2) * rng.uniform(1, 1.5) + 0.15 * rng.normal(size=(2, 2)) for _ in range(2))
    share = [0, 0.5, 1][seed % 3]
    limit = 0.1
    cells = box(5, 4).reshape(-1, 2, 2)
    cells = cells[determinants(cells) > 0]
    cartesian_cells = cells @ first
    partners = np.rint(cartesian_cells @ np.linalg.inv(second))
    common = cartesian_cells + share * (partners @ second - cartesian_cells)
    usable = (determinants(partners) > 0) & (determinants(common) > 0)
    cartesian_cells = cartesian_cells[usable]
    partners = partners[usable]
    common = common[usable]
    strain = np.maximum(
        *(
            np.linalg.norm(np.linalg.solve(common, c) - np.eye(2), 2, axis=(1, 2))
            for c in (cartesian_cells, partners @ second)
        )
    )
    found = smallest_match(first, second, limit, share, 200)
    area = determinants((1 - share) * found.first @ first + share * found.second @ second)
    # The box holds only nearest partners of short cells, so the search may do better, but never worse.
    assert cell_strain(found.first @ first, found.second @ second, share) <= limit
    assert abs(area) <= determinants(common)[strain <= limit].min() + 1e-9
    assert cell_strain(cartesian_cells, partners @ second, share) == pytest.approx(strain)
    assert match_with_sigma(first, second, found.sigma, share).strain == pytest.approx(found.strain)


def test_rotations_against_scipy():
    vectors = Rotation.random(200, random_state=0).as_rotvec() * np.geomspace(1e-9, 1, 200)[:, None] ** 0.3
    vectors[-1] *= (np.pi - 1e-9) / np.linalg.norm(vectors[-1])
    assert rotation_matrix(vectors) == pytest.approx(Rotation.from_rotvec(vectors).as_matrix(), abs=1e-14)
    assert rotation_vector(rotation_matrix(vectors)) == pytest.approx(vectors, abs=1e-12)
