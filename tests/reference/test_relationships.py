"""Relationships whose indices refer to a cell that the file need not have: cementite's, or a pseudo-cube."""

import itertools

import numpy as np
import pytest
from interfaces import crystal_of, spacings
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import Crystal, InputError, list_modes, list_variants, solve
from interface_gfbe.crystal.pseudo_cube import pseudo_cube
from interface_gfbe.lattice.rotations import acute_angle

PEROVSKITE = ["Ca", "Ti", "O", "O"]


def made(group, lattice, species, sites):
    return Crystal.from_structure(Structure.from_spacegroup(group, lattice, species[: len(sites)], sites))


def permuted(crystal, order):
    """The same crystal in another setting."""
    structure = crystal.to_structure()
    rows = structure.lattice.matrix[list(order)]
    rows *= np.sign(np.linalg.det(rows))
    return Crystal.from_structure(Structure(rows, structure.species, structure.cart_coords, coords_are_cartesian=True))


def cubic(a):
    return made(221, Lattice.cubic(a), PEROVSKITE, [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 0]])


CEMENTITE = made(
    62,
    Lattice.orthorhombic(5.09, 6.748, 4.523),
    ["Fe", "Fe", "C"],
    [[0.036, 0.25, 0.85], [0.186, 0.063, 0.328], [0.89, 0.25, 0.45]],
)
_TILTED = [[0.056, 0.25, 0.984], [0, 0, 0.5], [0.467, 0.25, 0.1], [0.301, 0.051, 0.696]]
# Each distorted perovskite, with the number of its cube-on-cube variants on a cubic one.
DISTORTED = {
    "orthorhombic": (made(62, Lattice.orthorhombic(5.61, 7.67, 5.35), PEROVSKITE, _TILTED), 6),
    "rhombohedral": (
        made(167, Lattice.hexagonal(5.5, 13.3), PEROVSKITE, [[0, 0, 0.25], [0, 0, 0], [0.56, 0, 0.25]]),
        4,
    ),
    "tetragonal": (
        made(127, Lattice.tetragonal(5.56, 3.94), PEROVSKITE, [[0, 0.5, 0.5], [0, 0, 0], [0, 0, 0.5], [0.22, 0.72, 0]]),
        3,
    ),
    "monoclinic": (
        made(
            14,
            Lattice.monoclinic(5.57, 5.6, 9.67, 125.2),
            ["Sr", "Fe", "Mo", "O", "O", "O"],
            [[0.25, 0.52, 0.25], [0, 0, 0], [0.5, 0, 0.5], [0.3, 0.28, 0.03], [0.25, 0.78, 0.03], [0.19, 0.99, 0.25]],
        ),
        12,
    ),
}


def disorientation(minus, plus, first, second):
    """Return the least angle between two named relationships, in degrees."""
    rotation = list_variants(minus, plus, relationship=first)[0].rotation
    symmetry = list_modes(minus, plus, relationship=first).job.plus.rotations
    turns = np.vstack([v.rotation @ symmetry @ rotation.T for v in list_variants(minus, plus, relationship=second)])
    return np.degrees(Rotation.from_matrix(turns[np.linalg.det(turns) > 0]).magnitude().min())


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_cementite_in_every_setting(order):
    cementite = permuted(CEMENTITE, order)
    short, middle, long = cementite.cell[np.argsort(cementite.parameters[:3])]
    found = {
        n: list_variants("Fe-bcc", cementite, relationship=n) for n in ("Bagaryatskii", "Isaichev", "Pitsch-Petch")
    }
    assert [len(variants) for variants in found.values()] == [12, 24, 24]
    for name, directions, degrees in (
        ("Bagaryatskii", [[0, -1, 1], [1, -1, -1], [2, 1, 1]], [0, 0, 0]),
        ("Isaichev", [[0, -1, 1], [1, -1, -1], [2, 1, 1]], [3.56, 0, 3.56]),
        ("Pitsch-Petch", [[1, 3, -1], [1, 1, 3], [5, -2, -1]], [2.61, 2.61, 0]),
    ):
        edges = np.array([short, middle, long]) @ found[name][0].rotation.T
        assert acute_angle(edges, np.array(directions)) == pytest.approx(degrees, abs=0.01)


def test_the_habit_plane_of_isaichev_is_nearly_parallel_to_112():
    facing = next(v for v in list_variants(CEMENTITE, "Fe-bcc", relationship="Isaichev", terrace="011") if v.default)
    assert sorted(facing.terrace_plus.strip("()").replace("-", "")) == ["1", "1", "2"]
    assert facing.terrace_tilt < 0.5


def test_greninger_troiano_lies_between_ks_and_nw():
    variants = list_variants("Fe-fcc", "Fe-bcc", relationship="Greninger-Troiano")
    assert (len(variants), variants[0].degrees) == (24, pytest.approx(44.23, abs=0.05))
    apart = [disorientation("Fe-fcc", "Fe-bcc", "GT", other) for other in ("KS", "NW")]
    assert apart == pytest.approx([2.40, 2.86], abs=0.02)
    assert list_modes("Fe-fcc", "Fe-bcc", relationship="GT").reference.sigma == (1, 1)


def test_close_packed_planes_and_rows_are_parallel():
    gamma = made(123, Lattice.tetragonal(2.83, 4.07), ["Ti", "Al"], [[0, 0, 0], [0.5, 0.5, 0.5]])
    alpha2 = made(194, Lattice.hexagonal(5.77, 4.62), ["Ti", "Al"], [[5 / 6, 2 / 3, 0.25], [1 / 3, 2 / 3, 0.25]])
    assert len(list_variants(alpha2, gamma, relationship="Blackburn")) == 6
    assert list_modes(alpha2, gamma, relationship="Blackburn").reference.strain < 0.011
    variants = list_variants("Ag", "Ti-alpha", relationship="Shoji-Nishiyama")
    assert np.abs([variant.rotation[:, 2] for variant in variants]) == pytest.approx(np.full((4, 3), 3**-0.5))
    assert list_modes("Ag", "Ti-alpha", relationship="SN").reference.strain < 0.012


def test_parallel_hexagonal_axes_in_either_setting():
    named = solve("Zr", "Mg", relationship="parallel hexagonal axes").best
    assert spacings(named) == pytest.approx(
        spacings(solve("Zr", "Mg", planes=["001"] * 2, directions=["100"] * 2).best)
    )
    triple = crystal_of("hR", (3.3, 3.3, 19, 90, 90, 120))
    edge = np.hypot(3.3 / 3**0.5, 19 / 3)
    single = crystal_of("hP", (edge, edge, edge, *[np.degrees(2 * np.arcsin(1.65 / edge))] * 3))
    first, second = (solve(crystal, "Mg", relationship="hex-on-hex").best for crystal in (triple, single))
    assert spacings(first) == pytest.approx(spacings(second))


def test_a_large_cell_faces_a_small_one_either_way_round():
    large = crystal_of("cI", (10.6, 10.6, 10.6, 90, 90, 90))
    up, down = (solve(*pair, relationship="Burgers", runners_up=0) for pair in (("Mg", large), (large, "Mg")))
    assert up.reference.sigma == down.reference.sigma[::-1]
    assert spacings(up.best) == pytest.approx(spacings(down.best))
    prismatic = list_modes("Mg", large, relationship="Burgers", terrace="01-10").reference
    assert sorted(prismatic.plus.terrace_label.strip("()").replace("-", "")) == ["1", "1", "2"]


@pytest.mark.parametrize("kind", DISTORTED)
def test_a_pseudo_cubic_perovskite_in_any_setting(kind):
    crystal, count = DISTORTED[kind]
    edge = np.cbrt(5 * np.linalg.det(crystal.primitive) / len(crystal.positions))
    substrate = cubic(4.15)
    found = []
    primitive = Crystal.from_structure(crystal.to_structure().get_primitive_structure())
    for setting in (crystal, permuted(crystal, (2, 0, 1)), primitive):
        assert np.linalg.norm(pseudo_cube(setting) @ setting.cell, axis=1) == pytest.approx([edge] * 3, rel=0.012)
        assert len(list_variants(substrate, setting, relationship="cube-on-cube")) == count
        for pair in ((substrate, setting), (setting, substrate)):
            best = solve(*pair, relationship="cube-on-cube", runners_up=0).best
            burgers = [np.linalg.norm(array.mode.burgers) for array in best.arrays]
            assert burgers == pytest.approx([(edge + 4.15) / 2] * 2, rel=0.01)
            assert spacings(best) == pytest.approx([edge * 4.15 / (4.15 - edge)] * 2, rel=0.25)
            found.append(spacings(best))
    assert np.array(found) == pytest.approx(np.array(found[:2] * 3))


def test_the_terrace_of_a_pseudo_cubic_substrate_is_parallel_and_untwisted():
    substrate = DISTORTED["orthorhombic"][0]
    film = cubic(4.0)
    for terrace, face in (("101", "{001}"), ("010", "{001}"), ("100", "{011}"), ("011", "{111}")):
        reference = list_modes(substrate, film, relationship="cube-on-cube", terrace=terrace).reference
        assert reference.title.endswith(face)
        assert reference.tilt == pytest.approx(np.eye(3))
        assert reference.plus.stretch == pytest.approx(reference.plus.stretch.T)


def test_two_tilted_perovskites_keep_their_axes_parallel():
    substrate = DISTORTED["orthorhombic"][0]
    film = substrate.with_parameters(a=5.53, b=7.85, c=5.57)
    reference = list_modes(substrate, film, relationship="cube-on-cube", terrace="101").reference
    assert reference.sigma == (1, 1)


@pytest.mark.parametrize(("plus", "name"), [("Al2O3", "cube-on-cube"), (CEMENTITE, "cube-on-cube"), ("Mg", "Isaichev")])
def test_other_crystals_are_refused(plus, name):
    with pytest.raises(InputError, match="relationship joins"):
        list_modes("Fe-bcc", plus, relationship=name)
