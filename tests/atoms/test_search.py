"""Clamped slabs: their energy against periodic cells, which need no clamp and no surface, and the moves on them."""

from dataclasses import replace

import numpy as np
import pytest

from interface_gfbe import InputError, build
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.model.potential_files import load_potential, locate
from interface_gfbe.atoms.search import moves, relaxer
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.finish import thicken_until_converged, with_free_surfaces
from interface_gfbe.atoms.search.relaxer import Relaxer
from interface_gfbe.atoms.search.scope import supercells
from interface_gfbe.atoms.search.slab import clamped
from interface_gfbe.atoms.search.symmetric import symmetric_start
from interface_gfbe.atoms.search.tilings import SINGLE_CELL, divides, supercell_edges, tiling_of
from interface_gfbe.atoms.units import EV_PER_AREA
from interface_gfbe.lattice.neighbours import wrapped_into_box

# The lattice parameter that Cu_mishin1 gives.
COPPER = {"minus": {"a": 3.614925}, "plus": {"a": 3.614925}}
TWO_CELLS = (2, 0, 1)


@pytest.fixture(scope="module")
def model():
    with Model(load_potential([locate("Cu_mishin1")], ["Cu"]), ["Cu"]) as copper:
        yield copper


def crystals_of(built, model, chemical_potentials=None):
    network = built.cell.network
    minus, plus = network.reference.sides
    motifs = [Motif.from_side(minus).deformed(network.F_minus), Motif.from_side(plus).deformed(network.F_plus)]
    edges = built.atoms.box[:2]
    return CrystalPair.measured(motifs, edges, built.atoms.species, model, None, chemical_potentials or {})


def slab_of(built, model):
    return clamped(crystals_of(built, model), SINGLE_CELL, built.atoms.positions, built.atoms.types)


def quenched(model, slab, tightness=1):
    """Return the relaxed slab and its energy in J/m^2."""
    slab, energy, _ = Relaxer(model).quench(slab, tightness=tightness)
    return slab, energy


@pytest.fixture(scope="module")
def kites(model):
    """The lowest of a few random starts of the (310) tilt boundary, and its energy."""
    crystals = crystals_of(build("Cu", "Cu", **COPPER, relationship="twin", terrace="310"), model)
    starts = [moves.random_start(crystals, SINGLE_CELL, 10, np.random.default_rng(seed)) for seed in range(6)]
    relaxed = [quenched(model, start, tightness=10) for start in starts]
    return min(relaxed, key=lambda pair: pair[1])


def test_a_crystal_that_continues_itself_costs_nothing(model):
    slab = slab_of(build("Cu", "Cu", **COPPER, relationship="cube-on-cube", terrace="531"), model)
    for depth in (6, 13, 30):
        _, energy = quenched(model, slab.resized(depth), tightness=10)
        assert energy == pytest.approx(0, abs=2e-4)


def test_a_twin_has_the_energy_that_a_periodic_cell_gives(model):
    keys = {**COPPER, "relationship": "twin", "terrace": "111"}
    slab = slab_of(build("Cu", "Cu", **keys), model)
    two_twins = build("Cu", "Cu", **keys, boundary="periodic").atoms
    excess = model.relax(two_twins, box="height").energy - len(two_twins) * slab.crystals.minus.energy
    found = thicken_until_converged(slab.resized(10), Relaxer(model), max_atoms=1000)
    assert found.energy == pytest.approx(excess * EV_PER_AREA / slab.area / 2, rel=1e-3)


def test_a_supercell_has_the_same_energy_fingerprint_and_filling(model, kites):
    slab, energy = kites
    for tiling in ((3, 0, 1), (2, 1, 2)):
        larger, larger_energy = quenched(model, slab.tiled(tiling))
        assert larger_energy == pytest.approx(energy, abs=1e-4)
        assert larger.fingerprint == pytest.approx(slab.fingerprint, abs=1e-4)
        assert larger.filling == pytest.approx(0, abs=1e-4)


def test_deeper_is_lower_and_trimming_undoes_it(model, kites):
    slab, energy = kites
    deep, deep_energy = quenched(model, slab.resized(25), tightness=10)
    assert 0.99 * energy < deep_energy < energy
    trimmed, trimmed_energy = quenched(model, deep.resized(10), tightness=10)
    assert trimmed.depth < 11.5
    assert trimmed_energy == pytest.approx(energy, rel=2e-3)


def test_a_boundary_cannot_hide_beside_a_clamp(model, kites):
    slab, energy = kites
    lopsided = slab.resized(4.5).grown(side=1, layers=20)
    assert lopsided.middle - lopsided.height > 4
    assert quenched(model, lopsided)[1] > energy
    assert quenched(model, lopsided.resized(10))[1] == pytest.approx(energy, rel=2e-3)


def test_an_energy_that_has_not_converged_says_so(model, kites):
    thin = kites[0].resized(6)
    slab, energy, warning = thicken_until_converged(thin, Relaxer(model), max_atoms=10**5)
    assert not warning
    assert "atoms.max_atoms" in thicken_until_converged(thin, Relaxer(model), max_atoms=10).warning
    _, warning = with_free_surfaces(slab, energy, Relaxer(model), thickness=0)
    assert not warning
    _, warning = with_free_surfaces(slab, 0.9 * energy, Relaxer(model), thickness=0)
    assert "does not stay" in warning


@pytest.mark.parametrize("nodes", [1500, 20])
def test_the_minimiser_ends_where_lammps_does_in_fewer_calls(model, kites, monkeypatch, nodes):
    monkeypatch.setattr(relaxer, "MAX_EXACT_ATOMS", nodes)
    start = moves.shaken(kites[0].resized(20).tiled(TWO_CELLS), np.random.default_rng(0))
    iterates = []

    def should_stop(iterate):
        iterates.append(iterate)
        return iterate.max_force < 2e-4

    slab, _ = Relaxer(model).minimise(start, should_stop)
    end = iterates[-1]

    # LAMMPS starts from the same atoms, with the clamps held where ours ended.
    atoms = replace(slab, positions=start.positions).atoms
    atoms = replace(atoms, positions=wrapped_into_box(atoms.positions, atoms.box, 2))
    is_in_clamp = np.arange(len(atoms)) >= len(slab.types)
    by_lammps = model.relax(atoms, held=is_in_clamp[:, None])
    assert end.energy == pytest.approx(by_lammps.energy, abs=1e-4)
    assert end.force_calls < by_lammps.iterations


def test_supercells_are_distinct_and_divide_as_their_edges_do(kites):
    crystals = kites[0].crystals
    tilings = list(supercells(crystals, max_cells=8))
    assert SINGLE_CELL in tilings
    assert all(i * k <= 8 for i, _, k in tilings)
    edges = {tiling: supercell_edges(crystals.edges, tiling) for tiling in tilings}
    for small in tilings:
        assert tiling_of(edges[small], crystals.edges) == small
        for large in tilings:
            assert divides(small, large) == bool(tiling_of(edges[large], edges[small]))


def test_symmetric_starts_are_their_own_images_and_need_crystals_that_are(model, kites):
    random = np.random.default_rng(0)
    starts = [symmetric_start(kites[0].crystals, TWO_CELLS, 8, random) for _ in range(12)]

    def has_symmetric_heights(slab):
        heights = np.sort(slab.positions[np.abs(slab.positions[:, 2]) < 5, 2])
        return np.allclose(heights, -heights[::-1])

    assert sum(has_symmetric_heights(start) for start in starts) > 8
    assert len({start.fingerprint for start in starts}) == 12
    asymmetric = build("Cu", "Cu", **COPPER, planes=("001", "221"), directions=("1-10", "1-10"))
    assert symmetric_start(crystals_of(asymmetric, model), SINGLE_CELL, 8, random) is None


def test_every_move_keeps_a_compound_whole_unless_it_has_chemical_potentials():
    built = build("MgO", "MgO", relationship="twin", terrace="311")
    commands = "pair_style morse 5\npair_coeff * * 0.05 1.5 3\npair_coeff Mg O 0.5 1.5 2.1\n"
    species = built.atoms.species
    with Model(load_potential([locate(commands)], species), species) as model:
        closed = crystals_of(built, model)
        opened = crystals_of(built, model, {"Mg": -1.0})
        with pytest.raises(InputError, match="do not add up"):
            crystals_of(built, model, {"Mg": -1.0, "O": -9.0})
    assert opened.chemical_potentials.mean() == pytest.approx(opened.minus.energy)
    assert opened.chemical_potentials[0] == -1

    random = np.random.default_rng(0)

    def oxygen_surpluses(crystals):
        surpluses = set()
        for keeps_filling in [False, True] * 6:
            start = moves.random_start(crystals, TWO_CELLS, 8, random)
            changed = moves.local_change(start, keeps_filling, random)
            half_filled = moves.with_filling(changed, 0.5, random)
            assert crystals is opened or half_filled.filling == 0.5
            for slab in (start, changed, half_filled):
                magnesium, oxygen = np.bincount(slab.types)
                surpluses.add(int(oxygen - magnesium))
        return surpluses

    assert oxygen_surpluses(closed) == {0}
    assert oxygen_surpluses(opened) != {0}
