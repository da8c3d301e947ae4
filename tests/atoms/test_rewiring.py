"""Bond switching: its model against a plain sum, its lists of bonds against the atoms, and what it finds."""

from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.search import moves
from interface_gfbe.atoms.search.halves import Half
from interface_gfbe.atoms.search.rewiring import BEND, LIKE_BOND, _shortest, net_of, rewired
from interface_gfbe.atoms.search.slab import SINGLE, clamped
from interface_gfbe.atoms.search.trial import Rules, Runner, Trial
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.workflow.relax_setup import Request, prepared

CARBIDE = Structure.from_spacegroup(216, Lattice.cubic(4.33), ["Si", "C"], [[0, 0, 0], [0.25, 0.25, 0.25]])
NITRIDE = Structure.from_spacegroup(
    186, Lattice.hexagonal(3.19, 5.19), ["Ga", "N"], [[1 / 3, 2 / 3, 0], [1 / 3, 2 / 3, 0.377]]
)
TWIST = {"planes": ("001", "001"), "directions": ("310", "3-10")}


@contextmanager
def searching(structure, potential, **keys):
    job = Job.from_structures(structure, structure, potential=potential, **keys)
    request = Request.checked(job, None, RelaxOptions())
    with running(request.source) as engine:
        setup = prepared(request, engine)
        yield setup, Runner(request.source, setup.halves, Rules(0, 0, 10**5, (100, 0)), engine)


@pytest.fixture(scope="module")
def silicon():
    with searching("Si", "Si.sw", **TWIST) as own:
        yield own


@pytest.fixture(scope="module", params=["element", "compound", "short period", "patch"])
def start(request, silicon):
    """A random start. In the short period, an atom can have two bonds to images of one other."""
    if tiling := {"element": SINGLE, "patch": (3, 0, 2)}.get(request.param):
        return moves.fresh(silicon[0].halves, tiling, 10, np.random.default_rng(0))
    crystal = (CARBIDE, "SiC.tersoff") if request.param == "compound" else ("Si", "Si.sw")
    with searching(*crystal, relationship="twin", terrace="112") as (setup, _):
        return moves.fresh(setup.halves, SINGLE, 10, np.random.default_rng(0))


def net(slab):
    return net_of(slab, np.random.default_rng(0))


def switched_thrice(slab):
    (nets, _), random = net(slab), np.random.default_rng(1)
    for _ in range(3):
        nets, energies = nets.rows([-1]).relaxed(30)
        nets = nets.switched(energies[0], 10, random)
    return nets


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        ("Si", True),
        (CARBIDE, True),
        (NITRIDE, True),
        ("Cu", False),
        ("Fe-bcc", False),
        ("MgO", False),
        ("Al2O3", False),
    ],
)
def test_which_crystals_are_tetrahedral(structure, expected):
    motif = Motif.from_crystal(Job.from_structures(structure, structure).minus)
    assert Half(motif, *np.zeros((3, 3))).is_tetrahedral == expected


def test_a_coherent_twin_is_a_net_without_strain_and_its_best_change_is_another_net():
    with searching("Si", "Si.sw", relationship="twin", terrace="111", repeat=(3, 3)) as (setup, _):
        atoms = setup.host.atoms
        slab = clamped(setup.halves, SINGLE, atoms.positions, atoms.types).resized(10)
    assert net(slab)[0].relaxed(60)[1].sum() < 1e-4
    assert np.abs(rewired(slab, np.random.default_rng(0)).positions - slab.positions).max() > 0.5


def test_switched_bonds_join_the_atoms_that_they_name(start):
    nets, nodes = switched_thrice(start).relaxed(5)[0], net(start)[1]
    n = len(nets.radii) - 2
    assert len(np.unique(nets.mates, axis=0)) == len(nets.mates) > 5
    for mates, bonds, shifts in zip(nets.mates, nets.bonds, nets.moves, strict=True):
        ends = np.flatnonzero(mates < 4 * n)
        assert (mates[mates[ends]] == ends).all() and (mates[ends] != ends).all()
        positions = start.positions[nodes < n] + shifts[:n] * start.halves.bond
        misses = positions[mates[ends] // 4] - positions[ends // 4] - bonds[ends] * start.halves.bond
        assert misses - np.rint(misses @ np.linalg.pinv(start.edges)) @ start.edges == pytest.approx(0, abs=1e-3)


def test_the_model_ends_in_a_minimum_of_the_plain_sum(start):
    nets, energies = switched_thrice(start).rows([0, -1]).relaxed(1500)
    n, others, random = len(nets.radii) - 2, nets.mates[1] // 4, np.random.default_rng(0)
    types = start.types[net(start)[1] < n]

    def plain(shifts):
        bonds, total = nets.bonds[1] + shifts[others] - shifts[np.arange(4 * n) // 4], 0
        for i, own in enumerate(bonds.reshape(n, 4, 3)):
            total += sum((np.linalg.norm(bond) - 1) ** 2 / 2 for bond in own)
            total += sum(BEND * (a @ b / np.sqrt(a @ a * (b @ b)) + 1 / 3) ** 2 for a, b in combinations(own, 2))
            alike = sum(j < n and types[j] == types[i] for j in others[4 * i : 4 * i + 4])
            total += LIKE_BOND / 2 * alike * start.halves.has_compound
        return total

    assert plain(np.zeros((n + 2, 3))) == pytest.approx(energies[1].sum(), rel=1e-4)
    for shifts in random.normal(0, 1e-4, (3, n + 2, 3)):
        assert abs(plain(shifts) - plain(-shifts)) < 2e-7


def test_an_odd_number_of_bonds_to_the_bodies_loses_its_longest():
    """Five atoms that could all bond to one another, or to a body."""
    near, far = np.array([*combinations(range(5), 2), (0, 5), (1, 5), (2, 6)]).T
    chosen = _shortest(near, far, np.array([1.0] * 10 + [1.0, 1.15, 1.1]), 5)
    assert set(range(13)) - set(chosen) == {1, 11}


def test_switching_finds_a_fourfold_twist_boundary_that_grip_lists(silicon):
    """GRIP's examples have 1.049 and 1.102 J/m^2 in this cell."""
    found = [silicon[1](Trial(number, "rewire", None, SINGLE, 10, 0.6)) for number in range(20)]
    best = min(found, key=lambda own: own.energy)
    assert min(abs(best.energy - known) for known in (1.049, 1.102)) < 0.004
    assert ((best.slab.neighbours[0] < 2.85).sum(axis=1) == 4).all()
