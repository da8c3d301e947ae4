"""Clamped slabs: their energy against periodic cells, which need no clamp and no surface, and the moves on them."""

from dataclasses import replace

import numpy as np
import pytest

from interface_gfbe import InputError, build
from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.potentials import load_potential, locate
from interface_gfbe.atoms.periodic import wrapped
from interface_gfbe.atoms.search import bench, moves
from interface_gfbe.atoms.search.bench import Bench
from interface_gfbe.atoms.search.finish import converged, freed
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.scope import supercells
from interface_gfbe.atoms.search.slab import SINGLE, clamped, divides, edges_of, tiling_of
from interface_gfbe.atoms.search.symmetric import symmetric

COPPER = {"minus": {"a": 3.614925}, "plus": {"a": 3.614925}}


@pytest.fixture(scope="module")
def engine():
    with running(load_potential([locate("Cu_mishin1")], ["Cu"])) as own:
        yield own


def halves_of(built, engine, prices=None):
    network, atoms = built.cell.network, built.atoms
    motifs = map(Motif.deformed, map(Motif.from_side, network.reference.sides), (network.F_minus, network.F_plus))
    return Halves.measured([*motifs], atoms.box[:2], atoms.species, engine, None, prices or {})


def slab_of(built, engine):
    return clamped(halves_of(built, engine), SINGLE, built.atoms.positions, built.atoms.types)


@pytest.fixture(scope="module")
def kites(engine):
    slab = slab_of(build("Cu", "Cu", **COPPER, relationship="twin", terrace="310"), engine)
    starts = (moves.fresh(slab.halves, SINGLE, 10, np.random.default_rng(i)) for i in range(6))
    return min((Bench(engine).quench(start, tightness=10)[:2] for start in starts), key=lambda pair: pair[1])


def test_a_crystal_that_continues_itself_costs_nothing(engine):
    slab = slab_of(build("Cu", "Cu", **COPPER, relationship="cube-on-cube", terrace="531"), engine)
    for depth in (6, 13, 30):
        assert Bench(engine).quench(slab.resized(depth), tightness=10)[1] == pytest.approx(0, abs=2e-4)


def test_a_twin_has_the_energy_that_a_periodic_cell_gives(engine):
    keys = {**COPPER, "relationship": "twin", "terrace": "111"}
    slab, both = slab_of(build("Cu", "Cu", **keys), engine), build("Cu", "Cu", **keys, boundary="periodic").atoms
    excess = engine.relax(both, box="height").energy - len(both) * slab.halves.minus.energy
    found = converged(slab.resized(10), Bench(engine), 1000)[1]
    assert found == pytest.approx(excess * EV_PER_AREA / slab.area / 2, rel=1e-3)


def test_a_supercell_has_the_same_energy_marks_and_filling(engine, kites):
    slab, energy = kites
    for tiling in ((3, 0, 1), (2, 1, 2)):
        larger, found, _ = Bench(engine).quench(slab.tiled(tiling))
        assert (found, *larger.marks, larger.filling) == pytest.approx((energy, *slab.marks, 0), abs=1e-4)


def test_deeper_is_lower_and_trimming_undoes_it(engine, kites):
    slab, energy = kites
    deep, lower, _ = Bench(engine).quench(slab.resized(25), tightness=10)
    assert 0.99 * energy < lower < energy
    trimmed, again, _ = Bench(engine).quench(deep.resized(10), tightness=10)
    assert trimmed.depth < 11.5 and again == pytest.approx(energy, rel=2e-3)


def test_a_boundary_cannot_hide_beside_a_clamp(engine, kites):
    slab, energy = kites
    lopsided = slab.resized(4.5).grown(1, 20)
    assert lopsided.origins[:, 2].mean() - lopsided.height > 4
    assert Bench(engine).quench(lopsided)[1] > energy
    assert Bench(engine).quench(lopsided.resized(10))[1] == pytest.approx(energy, rel=2e-3)


def test_an_energy_that_has_not_converged_says_so(engine, kites):
    slab, energy, note = converged(kites[0].resized(6), Bench(engine), 10**5)
    assert not note and not freed(slab, energy, Bench(engine), 0)[1]
    assert "atoms.max_atoms" in converged(kites[0].resized(6), Bench(engine), 10)[2]
    assert "does not stay" in freed(slab, 0.9 * energy, Bench(engine), 0)[1]


@pytest.mark.parametrize("nodes", [1500, 20])
def test_the_descent_ends_where_lammps_does_in_fewer_calls(engine, kites, monkeypatch, nodes):
    monkeypatch.setattr(bench, "MAX_NODES", nodes)
    start = moves.shaken(kites[0].resized(20).tiled((2, 0, 1)), np.random.default_rng(0))
    slab, _, end = Bench(engine).descend(start, lambda point: point.force < 2e-4)
    atoms = replace(slab, positions=start.positions).atoms
    held = (np.arange(len(atoms)) >= len(slab.types))[:, None]
    theirs = engine.relax(replace(atoms, positions=wrapped(atoms.positions, atoms.box, 2)), held=held)
    assert end.energy == pytest.approx(theirs.energy, abs=1e-4)
    assert end.calls < theirs.iterations


def test_supercells_are_distinct_and_divide_as_their_edges_do(kites):
    halves = kites[0].halves
    tilings = list(supercells(halves, 8))
    assert (1, 0, 1) in tilings and all(i * k <= 8 for i, _, k in tilings)
    for small in tilings:
        assert tiling_of(edges_of(halves, small), halves.edges) == small
        for large in tilings:
            assert divides(small, large) == bool(tiling_of(edges_of(halves, large), edges_of(halves, small)))


def test_symmetric_starts_are_their_own_images_and_need_crystals_that_are(engine, kites):
    halves, random = kites[0].halves, np.random.default_rng(0)
    starts = [symmetric(halves, (2, 0, 1), 8, random) for _ in range(12)]
    heights = [np.sort(start.positions[np.abs(start.positions[:, 2]) < 5, 2]) for start in starts]
    assert sum(np.allclose(z, -z[::-1]) for z in heights) > 8 and len({start.marks for start in starts}) == 12
    unlike = build("Cu", "Cu", **COPPER, planes=("001", "221"), directions=("1-10", "1-10"))
    assert symmetric(halves_of(unlike, engine), SINGLE, 8, random) is None


def test_every_move_keeps_a_compound_whole_unless_it_has_chemical_potentials():
    built = build("MgO", "MgO", relationship="twin", terrace="311")
    text = "pair_style morse 5\npair_coeff * * 0.05 1.5 3\npair_coeff Mg O 0.5 1.5 2.1\n"
    with running(load_potential([locate(text)], built.atoms.species)) as engine:
        closed, opened = (halves_of(built, engine, prices) for prices in (None, {"Mg": -1.0}))
        with pytest.raises(InputError, match="do not add up"):
            halves_of(built, engine, {"Mg": -1.0, "O": -9.0})
    assert opened.prices.mean() == pytest.approx(opened.minus.energy) and opened.prices[0] == -1
    random, surpluses = np.random.default_rng(0), {closed: set(), opened: set()}
    for halves, seen in surpluses.items():
        for i in range(12):
            slab = moves.fresh(halves, (2, 0, 1), 8, random)
            changed = moves.local_change(slab, bool(i % 2), random)
            filled = moves.filled(changed, 0.5, random)
            seen |= {int(np.diff(np.bincount(own.types))[0]) for own in (slab, changed, filled)}
            assert halves is opened or filled.filling == 0.5
    assert surpluses[closed] == {0} != surpluses[opened]
