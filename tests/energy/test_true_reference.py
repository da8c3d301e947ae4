from dataclasses import replace
from types import SimpleNamespace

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
from energy.oracles import far_field, far_field_stress
from numpy.testing import assert_allclose
from pytest import approx
from scipy.spatial.transform import Rotation

from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.true_reference import true_reference
from interface_gfbe.errors import InputError
from interface_gfbe.solver.least_cost import least_cost

SOFT = isotropic(30, 0.35)
HARD = isotropic(80, 0.2)
# The part of a wall's distortion that the plus (hard) crystal takes; kappa = 3 - 4 nu is 1.6 and 2.2.
SCREW_SHARE = 30 / (30 + 80)
EDGE_SHARE = (2.2 * 30 / (80 + 2.2 * 30) + 30 / (30 + 1.6 * 80)) / 2
TRIANGULAR = np.array([[1, 0], [0.5, 0.75**0.5]])


def turn(axis, degrees):
    return Rotation.from_rotvec(np.radians(degrees) * axis).as_matrix()


def solved(minus, plus, inverses, normal, burgers):
    """The network with these Burgers vectors that meets the Frank-Bilby equation, and its F."""
    misfit = (inverses[1] - inverses[0]) @ (np.eye(3) - np.outer(normal, normal))
    eta = np.linalg.lstsq(np.transpose(burgers), misfit, rcond=None)[0]
    return ElasticNetwork(minus, plus, normal, burgers, eta), *np.linalg.inv(inverses)


def restated(network, *deformations):
    """The network and its F in the true reference state."""
    stretch, rotation = true_reference(network, *deformations)
    minus, plus = rotation @ np.array(deformations) @ np.linalg.inv(stretch)
    network = replace(turned(network, rotation), burgers=network.burgers @ stretch.T)
    return SimpleNamespace(
        stretch=stretch, rotation=rotation, deformation_minus=minus, deformation_plus=plus, network=network
    )


def coherent_cell(minus, plus, *media):
    """The true common cell of a flat interface, with its share of the twist."""
    start = np.linalg.inv(np.linalg.inv([minus, plus]).mean(axis=0))
    inverses = np.array([np.eye(3)] * 2)
    inverses[:, :2, :2] = (np.linalg.inv([minus, plus]) @ start).swapaxes(1, 2)
    burgers = np.pad([[i, j] @ start for i in range(5) for j in range(-5, 6) if (i, j) > (0, 0)], ((0, 0), (0, 1)))
    eta = least_cost(burgers, (burgers**2).sum(axis=1), (inverses[1] - inverses[0]) * [1, 1, 0])
    stretch, rotation = true_reference(ElasticNetwork(*media, E3, burgers, eta), *np.linalg.inv(inverses))
    twist = np.degrees(np.arctan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1]))
    return start @ (turn(E3, -twist) @ stretch)[:2, :2].T


def test_far_field_jump_and_frame():
    rng = np.random.default_rng(0)
    network = random_network(rng, [[0.01, 0], [0.02, 0.01]])
    rotation = random_rotation(rng)
    minus, plus = far_field(network)
    assert_allclose((plus.distortion - minus.distortion)[:, :2], -(network.burgers.T @ network.eta)[:, :2])
    other = far_field(turned(network, rotation))[1]
    assert_allclose(other.strain, rotation @ plus.strain @ rotation.T, atol=1e-14)
    assert_allclose(other.rotation, rotation @ plus.rotation, atol=1e-12)


def test_far_field_is_the_sum_over_single_lines():
    """An array of enormous spacing is a single line, and a long row of those is the wall."""
    rng = np.random.default_rng(1)
    single = random_network(rng, [[1e-9, 0]])
    single = ElasticNetwork(single.stiffness_minus, single.stiffness_plus, E3, single.burgers, single.eta)
    wall = ElasticNetwork(single.stiffness_minus, single.stiffness_plus, E3, single.burgers, [E1 / 10])
    lines = np.outer(10.0 * np.arange(-5000, 5001), E1)
    for field, height, stiffness in zip(
        far_field(wall), (-40, 40), (wall.stiffness_minus, wall.stiffness_plus), strict=True
    ):
        summed = single.stress(height * E3 - lines).sum(axis=0)
        assert_allclose(np.tensordot(stiffness, field.strain), summed, atol=3e-3 * np.abs(summed).max())


def test_isotropic_shares():
    minus, plus = far_field(ElasticNetwork(SOFT, SOFT, E3, [E3], [E1 / 50]))
    assert_allclose([minus.strain, plus.strain], 0, atol=1e-15)
    assert_allclose([-minus.rotation, plus.rotation], [np.degrees(0.01) * E2] * 2, atol=1e-13)
    for burgers, share in ((E1, EDGE_SHARE), (E2, SCREW_SHARE), (E3, EDGE_SHARE)):
        plus = far_field(ElasticNetwork(SOFT, HARD, E3, [burgers], [E1 / 50]))[1]
        assert_allclose(plus.distortion @ E1, -share * burgers / 50, atol=1e-15)


@pytest.mark.parametrize("cell", [np.eye(2), TRIANGULAR, np.array([[3, 1], [2, 1]]) @ TRIANGULAR])
def test_isotropic_misfit(cell):
    expected = 1 / (EDGE_SHARE / 2.88 + (1 - EDGE_SHARE) / 2.75)
    assert_allclose(coherent_cell(2.88 * cell, 2.75 * cell, SOFT, HARD), expected * cell, atol=1e-10)
    assert_allclose(coherent_cell(2.75 * cell, 2.88 * cell, HARD, SOFT), expected * cell, atol=1e-10)


def test_identical_stiffness_gives_the_harmonic_mean():
    medium = triclinic(np.random.default_rng(2))
    cell = coherent_cell(np.diag([3.0, 4.0]), np.diag([3.3, 3.8]), medium, medium)
    assert_allclose(cell, np.diag([2 * 3 * 3.3 / 6.3, 2 * 4 * 3.8 / 7.8]), atol=1e-10)


def test_a_rigid_crystal_is_the_reference():
    plus = np.array([[3.1, 0.1], [-0.05, 2.9]])
    assert_allclose(coherent_cell(3 * np.eye(2), plus, COPPER, 1e8 * NICKEL), plus, atol=1e-8)


@pytest.mark.parametrize("degrees", [0, 1, 20])
def test_a_twist_boundary_is_not_strained(degrees):
    cell = coherent_cell(np.eye(2), turn(E3, degrees)[:2, :2].T, SOFT, SOFT)
    assert_allclose(cell, turn(E3, degrees / 2)[:2, :2].T, atol=1e-11)


@pytest.mark.parametrize(("axis", "share"), [(E3, SCREW_SHARE), (E2, EDGE_SHARE)])
def test_the_stiffer_crystal_turns_less(axis, share):
    inverses = np.array([turn(axis, 0.05), turn(axis, -0.05)])
    burgers = [E1, E2] if axis is E3 else [E3]
    found = restated(*solved(SOFT, HARD, inverses, E3, burgers))
    assert_allclose(found.deformation_plus, turn(axis, 0.1 * share), atol=2e-6)
    assert_allclose(found.deformation_minus, turn(axis, -0.1 * (1 - share)), atol=2e-6)


def test_twist_is_shared_in_the_cell():
    cell = coherent_cell(np.eye(2), turn(E3, 0.5)[:2, :2].T, SOFT, HARD)
    assert np.degrees(np.arctan2(cell[0, 1], cell[0, 0])) == approx(0.5 * (1 - SCREW_SHARE), rel=1e-4)


@pytest.mark.parametrize("inclination", [0, 14, 55])
@pytest.mark.parametrize("seed", range(3))
def test_far_field_stress_vanishes(inclination, seed):
    """What is left is of second order in the misfit, where the start had stress of first order."""
    rng = np.random.default_rng(seed)
    inverses = np.eye(3) + 1e-4 * rng.normal(size=(2, 3, 3))
    start = solved(triclinic(rng), triclinic(rng), inverses, turn(E1, inclination) @ E3, rng.normal(size=(3, 3)))
    found = restated(*start)
    network = found.network
    pair = (found.deformation_minus, found.deformation_plus)
    before = np.abs(far_field_stress(*start)).max()
    assert before > 1e-3
    assert np.abs(far_field_stress(network, *pair)).max() < 2e-3 * before
    flatten = np.eye(3) - np.outer(network.normal, network.normal)
    for field, deformation in zip(far_field(network), pair, strict=True):
        assert_allclose(field.distortion @ flatten, (deformation - np.eye(3)) @ flatten, atol=1e-6)
    assert not found.stretch[2, :2].any()
    assert (found.stretch @ E3 == E3).all()


def test_one_call_is_enough_and_the_start_does_not_matter():
    rng = np.random.default_rng(3)
    inverses = np.eye(3) + 0.04 * rng.normal(size=(2, 3, 3))
    normal = turn(E1, 14) @ E3
    burgers = rng.normal(size=(3, 3))
    found = restated(*solved(COPPER, TITANIUM, inverses, normal, burgers))
    again = restated(found.network, found.deformation_minus, found.deformation_plus)
    assert_allclose([again.stretch, again.rotation], [np.eye(3)] * 2, atol=1e-10)
    rebuilt = restated(*solved(COPPER, TITANIUM, found.stretch @ inverses, normal, burgers @ found.stretch.T))
    assert_allclose(rebuilt.stretch, np.eye(3), atol=1e-10)
    change = np.diag([1.03, 0.98, 1])
    other = restated(*solved(COPPER, TITANIUM, change @ inverses, normal, burgers @ change))
    lengths = [np.linalg.norm(each.network.burgers, axis=1) for each in (found, other)]
    assert_allclose(*lengths, rtol=1e-10)


def test_bad_input():
    inverses = np.array([np.eye(3), np.diag([1.02, 1.01, 1.03])])
    network, minus, plus = solved(SOFT, HARD, inverses, E1, np.eye(3))
    with pytest.raises(InputError, match="90 degrees from the terrace"):
        true_reference(network, minus, plus)
