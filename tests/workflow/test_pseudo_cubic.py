"""Perovskites with tilted octahedra have the lines of their pseudo-cube."""

import numpy as np
import pytest
from compounds import crystal
from perovskites import cubic, made, tilted
from pymatgen.core import Lattice

from interface_gfbe import InputError, Result, load_crystal, solve
from interface_gfbe.crystal.indices import parse_direction, parse_plane
from interface_gfbe.crystal.sublattices import untilted_lattice

CUBE = {"relationship": "cube-on-cube"}


def lines(result):
    return np.array(sorted((round(a.mode.burgers_length, 6), a.spacing) for a in result.best.arrays))


@pytest.mark.parametrize("face", ["001", "100", "110", "101"])
@pytest.mark.parametrize("kinds", [("rhombohedral", "rhombohedral"), ("orthorhombic", "rhombohedral")])
def test_tilts_alone_change_no_line(kinds, face):
    keys = CUBE | {"step_cost": 3.0, "runners_up": 0}
    without_tilts = solve(cubic(3.9), cubic(4.0), terrace=face, **keys)
    with_tilts = solve(tilted(kinds[0], 3.9), tilted(kinds[1], 4.0), terrace=face + "pc", **keys)
    assert lines(with_tilts) == pytest.approx(lines(without_tilts))
    assert with_tilts.warnings == ()


def test_the_true_cell_gives_its_own_lines_on_request():
    pair = tilted("rhombohedral", 3.9), tilted("rhombohedral", 4.0)
    spacing = 3.9 * 4.0 / 0.1
    assert lines(solve(*pair, **CUBE)) == pytest.approx(np.array([[3.95, spacing]] * 2))
    assert lines(solve(*pair, **CUBE, pseudo_cubic=False)) == pytest.approx(
        np.sqrt(2) * np.array([[3.95, spacing]] * 2)
    )


def test_planes_directions_and_modes_can_be_typed_in_the_pseudo_cube():
    pair = tilted("orthorhombic", 3.9), tilted("rhombohedral", 4.0)
    use = [{"minus": "000", "plus": "[100]pc"}, {"minus": "[010]_{pc}", "plus": "000"}]
    result = solve(*pair, planes=["(001)pc", "001 PC"], directions=["100pc", "[100]_pc"], use=use)
    assert lines(result) == pytest.approx(np.array([[3.95, 156.0]] * 2))
    assert lines(Result.from_dict(result.as_dict())) == pytest.approx(lines(result))


@pytest.mark.parametrize("kind", ["rhombohedral", "orthorhombic"])
def test_pseudo_cubic_indices_have_the_lengths_and_angles_of_a_cube(kind):
    oxide = tilted(kind, 3.9)
    vector = parse_direction("1/2[12-3]pc", oxide) @ oxide.cell
    normal = parse_plane("(21-1)pc", oxide) @ oxide.reciprocal
    assert np.linalg.norm(vector) == pytest.approx(3.9 * np.sqrt(14) / 2)
    assert np.linalg.norm(normal) == pytest.approx(np.sqrt(6) / 3.9)
    assert vector @ normal == pytest.approx(3.5)
    assert parse_plane("102pc", cubic(4.0)).tolist() == [1, 0, 2]


def test_ordered_cations_keep_their_doubled_cell():
    sites = [[0.25, 0.52, 0.25], [0, 0, 0], [0.5, 0, 0.5], [0.3, 0.28, 0.03], [0.25, 0.78, 0.03], [0.19, 0.99, 0.25]]
    double = made(14, Lattice.monoclinic(5.57, 5.6, 9.67, 125.2), ["Sr", "Fe", "Mo", "O", "O", "O"], sites)
    assert np.linalg.det(untilted_lattice(double)) == pytest.approx(np.linalg.det(double.primitive) / 2)


def test_two_cations_in_octahedra_make_no_perovskite():
    assert untilted_lattice(crystal("LiNbO3")) is None
    assert untilted_lattice(load_crystal("Al2O3")) is None


@pytest.mark.parametrize(
    ("structure", "keys", "message"),
    [
        ("Al2O3", {"relationship": "twin", "terrace": "001pc"}, "do not nearly repeat on a cube"),
        ("MgO", CUBE | {"terrace": "0001pc"}, "a pseudo-cube has three"),
        ("MgO", CUBE | {"pseudo_cubic": True}, "Neither MgO nor MgO"),
    ],
)
def test_a_pseudo_cube_that_is_not_there_is_refused(structure, keys, message):
    with pytest.raises(InputError, match=message):
        solve(structure, structure, **keys)
