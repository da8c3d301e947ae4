"""Bond switching: its model against a plain sum, its lists of bonds against the atoms, and what it finds."""

from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.search import moves
from interface_gfbe.atoms.search.bond_networks import BEND_STIFFNESS, LIKE_BOND_ENERGY
from interface_gfbe.atoms.search.layered_crystal import LayeredCrystal
from interface_gfbe.atoms.search.rewiring import _shortest_fourfold_bonds, interface_network, rewired
from interface_gfbe.atoms.search.slab import clamped
from interface_gfbe.atoms.search.tilings import SINGLE_CELL
from interface_gfbe.atoms.search.trial import Trial, TrialRules, TrialRunner
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.workflow.relax_setup import SearchRequest, prepare_search

CARBIDE = Structure.from_spacegroup(216, Lattice.cubic(4.33), ["Si", "C"], [[0, 0, 0], [0.25, 0.25, 0.25]])
NITRIDE = Structure.from_spacegroup(
    186, Lattice.hexagonal(3.19, 5.19), ["Ga", "N"], [[1 / 3, 2 / 3, 0], [1 / 3, 2 / 3, 0.377]]
)
TWIST = {"planes": ("001", "001"), "directions": ("310", "3-10")}
DEPTH = 10


@contextmanager
def searching(structure, potential, **keys):
    """Yield the setup of a search of a grain boundary, and a runner of its trials."""
    job = Job.from_structures(structure, structure, potential=potential, **keys)
    request = SearchRequest.checked(job, None, RelaxOptions())
    rules = TrialRules(seed=0, thickness=0, max_atoms=10**5, timeout=(100, 0))
    with request.model as model:
        setup = prepare_search(request)
        yield setup, TrialRunner(model, setup.crystals, rules)


@pytest.fixture(scope="module")
def silicon_twist():
    with searching("Si", "Si.sw", **TWIST) as setup_and_runner:
        yield setup_and_runner


@pytest.fixture(scope="module", params=["element", "compound", "short period", "patch"])
def start(request, silicon_twist):
    """A random start. In the short period, an atom can have two bonds to images of one other."""
    random = np.random.default_rng(0)
    if request.param in ("element", "patch"):
        _, runner = silicon_twist
        tiling = SINGLE_CELL if request.param == "element" else (3, 0, 2)
        return moves.random_start(runner.crystals, tiling, DEPTH, random)
    structure, potential = (CARBIDE, "SiC.tersoff") if request.param == "compound" else ("Si", "Si.sw")
    with searching(structure, potential, relationship="twin", terrace="112") as (_, runner):
        return moves.random_start(runner.crystals, SINGLE_CELL, DEPTH, random)


def network_of(slab):
    return interface_network(slab, np.random.default_rng(0))


def switched_thrice(slab):
    networks = network_of(slab).networks
    random = np.random.default_rng(1)
    for _ in range(3):
        networks, energies = networks.select([-1]).relaxed(30)
        networks = networks.switched(energies[0], 10, random)
    return networks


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
    crystal = LayeredCrystal(motif, layer=np.zeros((0, 3)), types=np.zeros(0, int), step=np.zeros(3))
    assert crystal.is_tetrahedral == expected


def test_a_coherent_twin_is_a_network_without_strain_and_rewiring_can_leave_it():
    with searching("Si", "Si.sw", relationship="twin", terrace="111", repeat=(3, 3)) as (setup, runner):
        atoms = setup.job_cell.atoms
        slab = clamped(runner.crystals, SINGLE_CELL, atoms.positions, atoms.types).resized(DEPTH)
    _, energies = network_of(slab).networks.relaxed(60)
    assert energies.sum() < 1e-4
    # Many switches tie in a perfect network, so the course of one seed differs from machine to machine.
    changed = (rewired(slab, np.random.default_rng(seed)) for seed in range(8))
    assert any(np.abs(other.positions - slab.positions).max() > 0.5 for other in changed)


def test_switched_bonds_join_the_atoms_that_they_name(start):
    networks, _ = switched_thrice(start).relaxed(5)
    n = networks.atom_count
    first_positions = start.positions[network_of(start).nodes < n]
    bond_length = start.crystals.bond
    assert len(np.unique(networks.partners, axis=0)) == len(networks) > 5
    for partners, bonds, displacements in zip(networks.partners, networks.bonds, networks.displacements, strict=True):
        ends = np.flatnonzero(partners < 4 * n)
        assert (partners[partners[ends]] == ends).all()
        assert (partners[ends] != ends).all()
        positions = first_positions + displacements[:n] * bond_length
        errors = positions[partners[ends] // 4] - positions[ends // 4] - bonds[ends] * bond_length
        whole_periods = np.rint(errors @ np.linalg.pinv(start.edges)) @ start.edges
        assert errors - whole_periods == pytest.approx(0, abs=1e-3)


def test_the_model_ends_in_a_minimum_of_the_plain_sum(start):
    networks, energies = switched_thrice(start).select([0, -1]).relaxed(1500)
    n = networks.atom_count
    neighbours = networks.partners[1] // 4
    types = start.types[network_of(start).nodes < n]

    def plain_sum(displacements):
        """Return the energy of the second network, atom by atom, after these further displacements."""
        all_bonds = networks.bonds[1] + displacements[neighbours] - displacements[np.arange(4 * n) // 4]
        total = 0
        for atom, bonds in enumerate(all_bonds.reshape(n, 4, 3)):
            for bond in bonds:
                total += (np.linalg.norm(bond) - 1) ** 2 / 2
            for first, second in combinations(bonds, 2):
                cosine = first @ second / np.sqrt(first @ first * (second @ second))
                total += BEND_STIFFNESS * (cosine + 1 / 3) ** 2
            for neighbour in neighbours[4 * atom : 4 * atom + 4]:
                if start.crystals.has_compound and neighbour < n and types[neighbour] == types[atom]:
                    total += LIKE_BOND_ENERGY / 2
        return total

    assert plain_sum(np.zeros((n + 2, 3))) == pytest.approx(energies[1].sum(), rel=1e-4)
    for displacements in np.random.default_rng(0).normal(0, 1e-4, (3, n + 2, 3)):
        assert abs(plain_sum(displacements) - plain_sum(-displacements)) < 2e-7


def test_an_odd_number_of_bonds_to_the_bodies_loses_its_longest():
    """Five atoms that could all bond to one another, or to a body."""
    first, second = np.array([*combinations(range(5), 2), (0, 5), (1, 5), (2, 6)]).T
    lengths = np.array([1.0] * 10 + [1.0, 1.15, 1.1])
    chosen = _shortest_fourfold_bonds(first, second, lengths, atom_count=5)
    assert set(range(13)) - set(chosen) == {1, 11}


def test_switching_finds_a_fourfold_twist_boundary_that_grip_lists(silicon_twist):
    """GRIP's examples have 1.049 and 1.102 J/m^2 in this cell."""
    _, run = silicon_twist
    outcomes = [run(Trial(number, "rewire", None, SINGLE_CELL, DEPTH, filling=0.6)) for number in range(20)]
    best = min(outcomes, key=lambda outcome: outcome.energy)
    assert min(abs(best.energy - known) for known in (1.049, 1.102)) < 0.004
    coordination = (best.slab.neighbours.distances < 2.85).sum(axis=1)
    assert (coordination == 4).all()
