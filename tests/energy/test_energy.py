from dataclasses import replace

import atomman
import numpy as np
import pytest
from energy.media import (
    COPPER,
    E1,
    E2,
    E3,
    NICKEL,
    TITANIUM,
    isotropic,
    random_network,
    random_rotation,
    triclinic,
    turned,
)
from energy.oracles import energy_factor
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize

from interface_gfbe.energy.elastic import best_offsets, elastic_energy, least_energy
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.errors import InputError

SOFT = isotropic(30, 0.35)
HARD = isotropic(80, 0.2)
PATTERNS = {
    "equal": [[1, 0], [1, 0]],
    "antiparallel": [[1, 0], [-1, 0]],
    "2:3": [[2, 0], [-3, 0]],
    "1:2:1": [[0, 1], [0, 2], [0, -1]],
    "crossing": [[1, 0], [1, 1]],
    "hexagonal": [[1, 0], [0, 1], [-1, -1]],
    "two pairs": [[1, 0], [0, 1], [1, 0], [0, -1]],
}


def wall(modulus, b, d, core):
    return 0.1 * modulus * b**2 / (4 * np.pi * d) * np.log(d / (2 * np.pi * core))


def alone(network):
    return [
        replace(network, burgers=[b], eta=[eta], offsets=[offset])
        for b, eta, offset in zip(network.burgers, network.eta, network.offsets, strict=True)
    ]


@pytest.mark.parametrize(
    ("minus", "plus", "burgers", "modulus"),
    [
        (SOFT, SOFT, E3, 30 / 0.65),
        (SOFT, SOFT, E1, 30 / 0.65),
        (SOFT, SOFT, E2, 30),
        (SOFT, HARD, E2, 2 * 30 * 80 / 110),
        # The edge between two media: 2 mu1 mu2 [1 / (mu1 + kappa1 mu2) + 1 / (mu2 + kappa2 mu1)].
        (SOFT, HARD, E3, 2 * 30 * 80 * (1 / (30 + 1.6 * 80) + 1 / (80 + 2.2 * 30))),
    ],
)
def test_isotropic_walls(minus, plus, burgers, modulus):
    assert energy_factor(minus, plus, E3, E2, burgers) == approx(modulus, rel=1e-13)
    for d, tolerance in ((1e5, 1e-9), (500, 2e-5), (50, 3e-3)):
        network = ElasticNetwork(minus, plus, E3, [2.5 * burgers], [E1 / d])
        assert elastic_energy(network, 1.0) == approx(wall(modulus, 2.5, d, 1.0), rel=tolerance)


def test_tilt_wall_at_any_spacing():
    """The wall cut along its glide planes has x coth x - ln(2 sinh x), x = pi r / d; here r = e r0."""
    for d in (5.0, 20.0, 80.0):
        x = np.pi * np.e / d
        expected = 0.1 * 30 / 0.65 / (4 * np.pi * d) * (x / np.tanh(x) - np.log(2 * np.sinh(x)))
        assert elastic_energy(ElasticNetwork(SOFT, SOFT, E3, [E3], [E1 / d]), 1.0) == approx(expected)


def test_energy_factors_of_crystals():
    screw = energy_factor(COPPER, COPPER, [1, 1, 1], [1, -1, 0], [1, -1, 0])
    assert screw == approx(np.sqrt(76.2 * (169.9 - 122.6) / 2), rel=1e-13)
    assert screw == approx(42.45, abs=0.005)
    assert energy_factor(TITANIUM, TITANIUM, E1, E3, E3) == approx(46.7, rel=1e-13)
    assert energy_factor(TITANIUM, TITANIUM, E1, E3, E2) == approx((162.4**2 - 92**2) / 324.8, rel=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_one_crystal_agrees_with_atomman(seed):
    rng = np.random.default_rng(seed)
    medium = rotate_stiffness([COPPER, TITANIUM, triclinic(rng)][seed % 3], random_rotation(rng))
    burgers = rng.normal(size=3)
    expected = atomman.defect.Stroh(atomman.ElasticConstants(Cijkl=medium), burgers).K_coeff
    for normal in (E1, E2, E1 - 2 * E2):
        assert energy_factor(medium, medium, normal, E3, burgers) == approx(expected, rel=1e-7)


def test_core_radius_is_the_cut_off_of_the_work_of_the_traction():
    network = random_network(np.random.default_rng(0), [[1e-4, 0]])

    def work(x):
        jump = network.displacement(x * E1, plus=True) - network.displacement(x * E1, plus=False)
        return -0.5 * jump @ network.stress(x * E1) @ E3

    line = network.offsets[0] * 1e4
    total = quad(lambda t: np.exp(t) * (work(line + np.exp(t)) + work(line - np.exp(t))), 0, np.log(5e3))[0]
    assert elastic_energy(network, 1.0) == approx(0.1 * total / 1e4, rel=1e-4)


def volume_energy(network, period, width):
    """Strain energy of the smoothed stress field, integrated over one square cell and both half-spaces."""
    grid = period * np.arange(40) / 40
    nodes, weights = np.polynomial.legendre.leggauss(24)
    depths = period / 8 * (1 + nodes) / (1 - nodes)
    weights = weights * period / 4 / (1 - nodes) ** 2
    total = 0.0
    for sign, stiffness in ((-1, network.stiffness_minus), (1, network.stiffness_plus)):
        points = np.stack(np.meshgrid(grid, grid, sign * depths, indexing="ij"), axis=-1)
        stress = network.stress(points, core_width=width).reshape(-1, len(depths), 9)
        compliance = np.linalg.pinv(stiffness.reshape(9, 9), 1e-10)
        total += 0.05 * (stress @ compliance * stress).sum(axis=2).mean(axis=0) @ weights
    return total


@pytest.mark.parametrize("pattern", PATTERNS)
def test_energy_is_the_integral_of_the_stress_field(pattern):
    """A core of width w damps a wave by exp(-2 k w), so the core factor is (1 - w d/dw) at w = e r0 / 2."""
    network = random_network(np.random.default_rng(1), np.array(PATTERNS[pattern]) / 30)
    below, above = (volume_energy(network, 30, np.e * 0.75 * (1 + step)) for step in (-1e-3, 1e-3))
    assert elastic_energy(network, 1.5) == approx((above + below) / 2 - (above - below) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_invariances(pattern):
    rng = np.random.default_rng(2)
    network = random_network(rng, np.array(PATTERNS[pattern]) / 70)
    signs = (-1.0) ** np.arange(len(network.eta))[:, None]
    same = [
        turned(network, random_rotation(rng)),
        turned(network, -random_rotation(rng)),
        replace(network, offsets=network.offsets + network.eta @ [13, 5, 0]),
        replace(network, burgers=network.burgers[::-1], eta=network.eta[::-1], offsets=network.offsets[::-1]),
        replace(
            network,
            burgers=signs * network.burgers,
            eta=signs * network.eta,
            offsets=signs[:, 0] * network.offsets,
        ),
        ElasticNetwork(
            network.stiffness_plus,
            network.stiffness_minus,
            -E3,
            -network.burgers,
            network.eta,
            network.offsets,
        ),
    ]
    for other in same:
        assert elastic_energy(other, 1.0) == approx(elastic_energy(network, 1.0), rel=1e-11)
        assert least_energy(other, 1.0) == approx(least_energy(network, 1.0), rel=1e-9)


@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_equal_arrays_interleave_into_one(count):
    whole = random_network(np.random.default_rng(3), [[0.02, 0.01]])
    parts = replace(whole, burgers=[whole.burgers[0]] * count, eta=[whole.eta[0] / count] * count, offsets=None)
    assert least_energy(parts, 1.0) == approx(elastic_energy(whole, 1.0), rel=1e-9)
    assert_allclose(best_offsets(parts, 1.0), np.arange(count) / count, atol=1e-5)


@pytest.mark.parametrize("degrees", [0.1, 1, 10])
@pytest.mark.parametrize("sense", [1, -1])
def test_twin_arrays_lie_half_a_spacing_apart(degrees, sense):
    axes = np.array([[1, 0, -1], [-1, 2, -1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
    minus = rotate_stiffness(NICKEL, axes)
    plus = rotate_stiffness(minus, np.diag([-1, -1, 1]))
    b = 3.524 / np.sqrt(3)
    eta = np.sin(np.radians(degrees) / 2) / b * E2
    network = ElasticNetwork(minus, plus, E3, [b * E3, sense * b * E3], [eta, sense * eta])
    assert_allclose(best_offsets(network, b / 4), [0, 0.5], atol=1e-10)
    assert least_energy(network, b / 4) < 0.5 * elastic_energy(network, b / 4)


def test_opposite_lines_annihilate():
    network = ElasticNetwork(COPPER, SOFT, E3, [E1, -E1], [E1 / 9e3] * 2, [0.2, 0.7])
    assert_allclose(best_offsets(network, 0.1), [0.2, 0.2], atol=1e-10)
    assert least_energy(network, 0.1) == approx(0, abs=1e-14)


@pytest.mark.parametrize("orders", [[1, 1], [2, -3], [1, 5], [1, 1, 1], [2, 1, -3], [1, 1, -1, 2], [1] * 5])
@pytest.mark.parametrize("seed", range(3))
def test_no_offsets_beat_the_best(orders, seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, np.outer(orders, [0.003, 0.001]))
    least = least_energy(network, 1.0)
    assert elastic_energy(replace(network, offsets=best_offsets(network, 1.0)), 1.0) == approx(least)

    # The definition as a plain Fourier sum, on the multiples of the common wave vector.
    waves = np.arange(1, 400)
    across = replace(network, burgers=[E1], eta=[[0.003, 0.001, 0]], offsets=None)
    y = 2 * np.pi * np.e * across.line_density[0] * waves
    factors = 0.1 / (4 * np.pi) * across.line_density[0] * (1 + y) * np.exp(-y) / waves
    present = (waves[:, None] % np.array(orders) == 0) * np.array(orders)

    def energy(offsets):
        jump = present * np.exp(-2j * np.pi * np.outer(waves, offsets / orders)) @ network.burgers
        return factors @ (jump.conj() @ across.response.modulus[0] * jump).sum(axis=1).real

    assert energy(network.offsets) == approx(elastic_energy(network, 1.0), rel=1e-7)
    starts = sorted(rng.random((100, len(orders))), key=energy)[:4]
    assert min(minimize(energy, start).fun for start in starts) >= least * (1 - 1e-7)


@pytest.mark.parametrize("eta", [[[1, 0], [0.6, 0.8]], [[1, 0], [2**0.5, 0]], [[1, 0], [1, 0.01]]])
def test_arrays_with_no_common_wave_add_up(eta):
    network = random_network(np.random.default_rng(4), np.array(eta) / 500)
    assert least_energy(network, 1.0) == approx(sum(elastic_energy(each, 1.0) for each in alone(network)))
    assert_allclose(best_offsets(network, 1.0), network.offsets)


@pytest.mark.parametrize("direction", [E1, E2])
def test_energy_is_continuous_as_arrays_fall_out_of_step(direction):
    energies = [
        least_energy(ElasticNetwork(COPPER, SOFT, E3, [E3, E3], [E1 / 90, (E1 + slip * direction) / 90]), 1.0)
        for slip in np.concatenate([[0, 1e-6], np.linspace(2e-5, 1.2e-3, 60)])
    ]
    rise = energies[-1] - energies[0]
    assert rise > 0.2 * energies[0]
    assert energies[1] == approx(energies[0], rel=1e-5)
    assert np.abs(np.diff(energies)).max() < 0.04 * rise


def test_steps_and_vanishing_arrays_add_nothing():
    single = ElasticNetwork(COPPER, SOFT, E3, [E1], [E1 / 40])
    more = ElasticNetwork(COPPER, SOFT, E3, [0 * E1, E1, E2, E3], [E1, E1 / 40, 1e-11 * E1, 0 * E1])
    assert least_energy(more, 1.0) == approx(elastic_energy(single, 1.0), rel=1e-7)
    empty = ElasticNetwork(COPPER, SOFT, E3, [], [])
    assert elastic_energy(empty, 1.0) == least_energy(empty, 1.0) == 0
    assert best_offsets(empty, 1.0).shape == (0,)


@pytest.mark.parametrize(
    ("radius", "message"),
    [
        (20, "too large for lines 40 "),
        (0, "positive"),
        (-1, "positive"),
        (2e-10, "angstrom"),
        (np.nan, "finite"),
    ],
)
def test_bad_core_radius(radius, message):
    with pytest.raises(InputError, match=message):
        elastic_energy(ElasticNetwork(COPPER, SOFT, E3, [E1], [E1 / 40]), radius)
