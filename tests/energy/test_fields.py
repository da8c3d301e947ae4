from dataclasses import replace

import atomman
import numpy as np
import pytest
from energy.media import (
    COPPER,
    E1,
    E2,
    E3,
    TITANIUM,
    cubic,
    hexagonal,
    isotropic,
    random_network,
    random_rotation,
    turned,
)
from energy.oracles import far_field
from numpy.testing import assert_allclose
from scipy.linalg import expm

from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.stroh import spectral_terms
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.errors import InputError

PAIRS = {
    "triclinic": (None, None),
    "isotropic": (isotropic(30, 0.35), isotropic(80, 0.2)),
    "nearly isotropic": (cubic(200, 100, 50 + 1e-7), cubic(200, 100, 50 - 1e-12)),
    "nearly incompressible": (isotropic(30, 0.499), COPPER),
    "lines along c": (rotate_stiffness(TITANIUM, np.array([E2, E3, E1])), TITANIUM),
    "layered": (hexagonal(1060, 180, 15, 36.5, 0.3), cubic(97.7, 82.7, 37.5)),
}


@pytest.fixture(params=PAIRS)
def network(request):
    rng = np.random.default_rng(1)
    flat = random_network(rng, [[0.03, 0], [0.01, 0.04], [-0.06, 0]], *PAIRS[request.param])
    return turned(flat, random_rotation(rng))


def points_at(network, height, count=40):
    points = np.random.default_rng(2).uniform(-60, 60, (count, 3))
    return points + np.outer(height - points @ network.normal, network.normal)


def gradient(field, points, step=1e-4):
    return np.stack([field(points + h) - field(points - h) for h in step * np.eye(3)], axis=-1) / (2 * step)


def test_jump_is_the_sawtooth(network):
    points = points_at(network, 0)
    jump = network.displacement(points, plus=True) - network.displacement(points, plus=False)
    assert_allclose(jump, ((points @ network.eta.T - network.offsets) % 1 - 0.5) @ network.burgers, atol=1e-7)


def test_terraces_are_coherent():
    """X = F^-1 x - u is the same point from both sides, but for one b at each line."""
    a_minus = 2.88
    a_plus = 2.75
    b = 2.81
    network = ElasticNetwork(COPPER, TITANIUM, E3, [b * E1], [(1 / a_plus - 1 / a_minus) * E1], [0.5])
    points = np.outer([-25.0, 3.0, 20.0, 45.0, 100.0], E1)
    minus = points * b / a_minus - network.displacement(points, plus=False)
    plus = points * b / a_plus - network.displacement(points, plus=True)
    assert_allclose(plus - minus, np.outer([0, 0, 0, 1, 2], b * E1), atol=1e-8)


@pytest.mark.parametrize("width", [0.0, 1.0])
def test_traction_is_continuous(network, width):
    points = points_at(network, 0)
    minus, plus = (network.stress(points, plus=side, core_width=width) for side in (False, True))
    assert_allclose(minus @ network.normal, plus @ network.normal, atol=1e-6 * np.abs(plus).max())
    assert np.abs(minus - plus).max() > 0.1


@pytest.mark.parametrize("height", [-3.0, 2.0])
@pytest.mark.parametrize("width", [0.0, 1.0])
def test_hooke_and_equilibrium(network, height, width):
    points = points_at(network, height)
    stiffness = network.stiffness_plus if height > 0 else network.stiffness_minus
    stress = network.stress(points, core_width=width)
    distortion = gradient(lambda x: network.displacement(x, core_width=width), points)
    assert_allclose(np.einsum("ijkl,pkl->pij", stiffness, distortion), stress, atol=1e-4 * np.abs(stress).max())
    slopes = gradient(lambda x: network.stress(x, core_width=width), points)
    assert np.abs(np.einsum("pijj->pi", slopes)).max() < 1e-5 * np.abs(slopes).max()


@pytest.mark.parametrize("height", [-1e4, 1e4])
def test_fields_decay(network, height):
    points = points_at(network, height)
    assert np.abs(network.displacement(points)).max() < 1e-10
    assert np.abs(network.stress(points)).max() < 1e-8


def test_fields_turn_with_the_frame(network):
    rotation = random_rotation(np.random.default_rng(3))
    points = points_at(network, np.linspace(-9, 9, 40))
    other = turned(network, rotation)
    assert_allclose(other.displacement(points @ rotation.T), network.displacement(points) @ rotation.T, atol=1e-9)
    assert_allclose(other.stress(points @ rotation.T), rotation @ network.stress(points) @ rotation.T, atol=1e-7)


@pytest.mark.parametrize("nudge", [0, 1e-13, 1e-11])
def test_isotropic_tilt_wall_stress(nudge):
    """The textbook wall has b along x and its lines along z, so eta = n x xi / d is along -y."""
    mu = 40.0
    nu = 0.3
    b = 2.5
    d = 30.0
    medium = isotropic(mu, nu) + nudge * COPPER
    points = np.random.default_rng(4).uniform(-20, 20, (200, 3))
    stress = ElasticNetwork(medium, medium, E1, [b * E1], [np.cross(E1, E3) / d]).stress(points)
    x, y = 2 * np.pi * points[:, :2].T / d
    scale = mu * b / (2 * d * (1 - nu) * (np.cosh(x) - np.cos(y)) ** 2)
    assert_allclose(stress[:, 0, 1], scale * x * (np.cosh(x) * np.cos(y) - 1), atol=1e-9)
    assert_allclose(stress[:, 0, 0], -scale * np.sin(y) * (np.cosh(x) - np.cos(y) + x * np.sinh(x)), atol=1e-9)
    assert_allclose(stress[:, 1, 1], -scale * np.sin(y) * (np.cosh(x) - np.cos(y) - x * np.sinh(x)), atol=1e-9)


def test_one_crystal_agrees_with_a_sum_of_atomman_dislocations():
    rng = np.random.default_rng(5)
    medium = rotate_stiffness(COPPER, random_rotation(rng))
    burgers = rng.normal(size=3)
    d = 25.0
    # atomman's u+ - u- is b for x < 0 and 0 for x > 0: a drop of b, as here.
    single = atomman.defect.Stroh(atomman.ElasticConstants(Cijkl=medium), burgers)
    network = ElasticNetwork(medium, medium, E2, [burgers], [E1 / d])
    lines = np.outer(d * np.arange(-20000, 20001), E1)
    for point in ([3.0, 4.0, 0], [-9.0, -2.0, 1], [5.0, 200.0, 0], [5.0, -200.0, 0]):
        uniform = np.tensordot(medium, far_field(network)[point[1] > 0].strain)
        assert_allclose(network.stress(point) + uniform, single.stress(point - lines).sum(axis=0), atol=5e-3)


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-10, 1e-6, 1e-3, 0.3])
@pytest.mark.parametrize("chain", [(0, 0), (1, 0), (1, 1)])
def test_matrix_functions_of_jordan_blocks(gap, chain):
    rng = np.random.default_rng(6)
    basis = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    vector = rng.normal(size=3)
    matrix = basis @ (np.diag(1j + gap * np.array([0, 1, 1j])) + np.diag(chain, 1)) @ np.linalg.inv(basis)
    nodes, terms = spectral_terms(matrix, vector)
    assert_allclose(np.exp(1.7j * nodes) @ terms, expm(1.7j * matrix) @ vector, atol=1e-8)


def test_points_across_the_plane_are_bounded_and_continuous():
    network = ElasticNetwork(COPPER, TITANIUM, E3, [2.5 * E3], [E1 / 30])
    below_a_line = np.outer([-0.5, -5, -500], E3)
    assert np.abs(network.displacement(below_a_line, plus=True)).max() < 2.5
    assert np.abs(network.stress(below_a_line, plus=True)).max() < 200
    near = network.displacement([[7, 0, 1e-7], [7, 0, -1e-7]], plus=np.array([True, True]))
    assert_allclose(near[0], near[1], atol=1e-7)
    assert np.isfinite(network.displacement([0, 0, 0])).all()
    assert np.abs(network.displacement([0, 0, 0], core_width=1.25)).max() < 2.5


def test_shapes_and_long_inputs(network):
    points = np.random.default_rng(7).uniform(-30, 30, (200, 200, 3))
    field = network.displacement(points)
    assert_allclose(field[-1, -1], network.displacement(points[-1, -1]), atol=1e-9)
    assert network.stress(points[:2]).shape == (2, 200, 3, 3)
    assert network.stress(np.zeros((0, 3))).shape == (0, 3, 3)


@pytest.mark.parametrize(("burgers", "eta"), [([], []), ([0 * E1], [E1 / 3]), ([E1], [0 * E1])])
def test_pure_steps_and_absent_arrays_carry_no_field(burgers, eta):
    network = ElasticNetwork(COPPER, TITANIUM, E3, burgers, eta)
    assert not network.displacement([1, 2, 3]).any()
    assert not network.stress([1, 2, 3]).any()
    assert not far_field(network)[0].distortion.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"normal": [0, 0, 0]}, "normal is zero"),
        ({"eta": [[0.1, 0, 0.01]]}, "not in the interface plane"),
        ({"eta": [[0.1, 0]]}, "one row of three"),
        ({"burgers": [E1, E2]}, "2 Burgers vectors but 1"),
        ({"burgers": [[np.nan, 0, 0]]}, "finite"),
        ({"offsets": [0, 0]}, "shape"),
        ({"stiffness_plus": cubic(100, 120, 50)}, "plus is not positive definite"),
        ({"stiffness_minus": np.eye(6)}, "shape"),
        ({"stiffness_minus": COPPER + np.arange(81).reshape(3, 3, 3, 3)}, "symmetries"),
    ],
)
def test_bad_networks(change, message):
    with pytest.raises(InputError, match=message):
        replace(ElasticNetwork(COPPER, COPPER, E3, [E1], [E1 / 20]), **change)


@pytest.mark.parametrize(
    ("points", "options"),
    [([1, 2], {}), ([E1], {"plus": [1]}), ([E1], {"plus": [True, False]}), ([E1], {"core_width": -1})],
)
def test_bad_points(points, options):
    with pytest.raises(InputError):
        ElasticNetwork(COPPER, COPPER, E3, [E1], [E1 / 20]).stress(points, **options)
