"""Elasticity plus cores, with core energies that are written down here."""

import numpy as np
import pytest

from interface_gfbe import solve
from interface_gfbe.energy.cores import LineElasticity, bracketing_directions, merge_close_lines
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.interface_energy import TerraceEnergies

MU = 40.0
NU = 0.3
RADIUS = 0.6
_D = np.eye(3)
MEDIUM = 2 * MU * NU / (1 - 2 * NU) * np.einsum("ij,kl", _D, _D) + MU * (
    np.einsum("ik,jl", _D, _D) + np.einsum("il,jk", _D, _D)
)
ELASTICITY = LineElasticity((MEDIUM, MEDIUM), RADIUS)
WALL = {"planes": ["110", "110"], "directions": ["001", "001"]}


def energies(core, terrace=0.0):
    return TerraceEnergies(
        "test", GammaSurface(np.eye(2), np.zeros((2, 2)), 1.0, 2.5, terrace, np.zeros(3)), ELASTICITY, core
    )


@pytest.mark.parametrize("tilt", [0.05, 1.0])
def test_a_tilt_wall_follows_read_and_shockley(tilt):
    network = solve("Cu", "Cu", **WALL, tilt=tilt).best
    (array,) = network.arrays
    elastic = (
        0.1 * MU / (1 - NU) * array.mode.burgers_length**2 / (4 * np.pi) * np.log(array.spacing / (2 * np.pi * RADIUS))
    )
    found = energies(lambda line: 1.5).of_network(network)
    assert found.model == "cores" and found.energy == pytest.approx((elastic + 1.5) / array.spacing, rel=1e-3)


def test_steps_add_their_risers_to_the_terraces_that_are_left():
    network = solve("Cu", "Cu", relationship="twin", terrace="111", inclination=10, tilt_axis="1-10").best
    found = energies(lambda line: 0.7 * abs(line.mode.step_height), terrace=0.2).of_network(network)
    assert found.energy == pytest.approx(0.2 * np.cos(np.radians(10)) + 0.7 * np.sin(np.radians(10)))


def test_cores_that_are_too_wide_for_their_spacing_give_no_energy():
    found = energies(lambda line: -9.0).of_network(solve("Cu", "Cu", **WALL, tilt=3).best)
    assert found.energy is None and "overlap" in found.range


def test_the_weights_of_directions_are_continuous_and_sum_to_one():
    reference = solve("Fe-bcc", "Fe-bcc", **WALL).reference
    means = []
    for angle in np.radians(np.arange(0, 360.1, 0.5)):
        vectors, weights = zip(
            *bracketing_directions(reference, np.array([np.cos(angle), np.sin(angle), 0])), strict=True
        )
        directions = np.array(vectors) @ reference.terrace_cell[:, :2] @ [1, 1j]
        assert sum(weights) == pytest.approx(1) and min(weights) >= 0
        means.append(np.dot(weights, directions / abs(directions)) / np.exp(1j * angle))
    assert np.abs(np.diff(means)).max() < 0.02 and np.abs(np.subtract(means, 1)).max() < 0.12


def test_lines_that_attract_count_as_one_and_those_that_repel_do_not():
    use = [{"minus": [0, 0, 0], "plus": [0.5, 0, 0.5]}, {"minus": [0, -0.5, 0.5], "plus": [0, 0, 0]}]
    pair = solve("Cu", "Cu", planes=["110"] * 2, directions=["1-12"] * 2, tilt=2, use=use).best
    joined = merge_close_lines(pair, ELASTICITY)
    assert len(pair.arrays) == 2 and len(joined.arrays) == 1 and joined.residual < 1e-9
    like = solve("Ni", "Ni", relationship="twin", terrace="111", tilt=2, tilt_axis="1-10").best
    assert len(merge_close_lines(like, ELASTICITY).arrays) == 2
