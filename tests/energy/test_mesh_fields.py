"""The energy and fields of meshes against straight arrays, a sampled transform and the equations of elasticity."""

from dataclasses import replace

import numpy as np
import pytest
from energy.media import E3, isotropic, triclinic

from interface_gfbe import solve
from interface_gfbe.energy import mesh_fields
from interface_gfbe.energy.elastic import elastic_energy
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.network.mesh import Mesh

RNG = np.random.default_rng(0)
MEDIA = triclinic(RNG), triclinic(RNG)
ETA = np.array([[0.03, 0.004, 0], [0.011, 0.025, 0]])
VECTORS = np.array([[2.5, 0.2, 0.6, 0], [-1.1, 2.3, 0.1, 0]])
HONEYCOMB = Mesh((0, 1, 2), ETA, VECTORS, np.array([[0.8, -0.3], [-0.3, 0.6]]), np.array([0.2, 0.7]))


def field_of(mesh, media=MEDIA):
    borders = mesh.borders
    return ElasticNetwork(*media, E3, borders.vectors[:, :3], borders.eta, None, (mesh,), 0 * borders.eta)


@pytest.mark.parametrize("media", [MEDIA, (isotropic(30, 0.35), isotropic(80, 0.2))])
def test_a_mesh_without_junctions_is_two_straight_arrays(media):
    mesh = replace(HONEYCOMB, metric=np.eye(2))
    grid = ElasticNetwork(*media, E3, VECTORS[:, :3], ETA, mesh.offsets + 0.5)
    meshed = field_of(mesh, media)
    assert elastic_energy(meshed, 0.6) == pytest.approx(elastic_energy(grid, 0.6), rel=1e-4)
    points = np.random.default_rng(1).uniform(-1, 1, (300, 3)) * [90, 90, 25]
    for name in ("displacement", "stress"):
        exact, found = (getattr(field, name)(points, core_width=1.5) for field in (grid, meshed))
        assert found == pytest.approx(exact, abs=4e-3 * np.abs(exact).max())


def test_the_jump_is_the_transform_of_the_sampled_sawtooth():
    points = (np.indices((600, 600)).reshape(2, -1).T + 0.5) / 600 @ HONEYCOMB.cell
    sawtooth = (HONEYCOMB.coordinates(points) @ VECTORS - HONEYCOMB.state(points))[:, :3]
    waves, jumps = mesh_fields.jump_series(HONEYCOMB, 0.06)
    assert len(waves) > 5
    assert np.exp(-2j * np.pi * waves @ points.T) @ sawtooth / len(points) == pytest.approx(jumps, abs=5e-4)


def test_a_honeycomb_is_coherent_and_in_equilibrium():
    field = field_of(HONEYCOMB)
    centre = HONEYCOMB.points(np.array([[0.05, -0.1], [0, 0]]))
    above, below = (field.displacement(centre, plus=plus, core_width=0.3) for plus in (True, False))
    assert np.diff(above - below, axis=0)[0] == pytest.approx([-0.05, 0.1] @ VECTORS[:, :3], abs=0.02)
    points = np.random.default_rng(2).uniform(0, 50, (20, 3)) * [1, 1, 0]
    upper, lower = (field.stress(points, plus=plus, core_width=2) @ E3 for plus in (True, False))
    assert upper == pytest.approx(lower, abs=1e-4 * np.abs(upper).max())
    points = points + [0, 0, 6]
    slopes = np.array(
        [field.stress(points + 0.1 * e, core_width=2) - field.stress(points - 0.1 * e, core_width=2) for e in np.eye(3)]
    )
    assert np.abs(np.einsum("jnij->ni", slopes)).max() < 0.01 * np.abs(slopes).max()


@pytest.mark.parametrize(("stretch", "error"), [((3, 3), 1e-3), ((12, 0.7), 1e-2)])
def test_the_energy_of_a_large_cell_meets_the_whole_series(monkeypatch, stretch, error):
    field = field_of(replace(HONEYCOMB, eta=ETA / [*stretch, 1]))
    quick = elastic_energy(field, 0.4)
    monkeypatch.setattr(mesh_fields, "MAX_ENERGY_WAVES", 10**6)
    assert quick == pytest.approx(elastic_energy(field, 0.4), rel=error)


def test_junctions_lower_the_energy_by_a_constant_for_each_length_of_line():
    keys = {"relationship": "cube-on-cube", "terrace": "111", "runners_up": 0}
    gains = []
    for twist in (0.05, 0.5):
        straight, joined = (solve("Cu", "Cu", **keys, twist=twist, straight=flag).best for flag in (True, False))
        gains.append((straight.elastic_energy - joined.elastic_energy) * joined.arrays[0].spacing)
    assert gains[0] > 0
    assert gains[0] == pytest.approx(gains[1], rel=0.02)
