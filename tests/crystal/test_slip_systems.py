"""Slip systems against the counts and indices of the textbooks."""

import numpy as np
import pytest
from ase.build import bulk
from ase.spacegroup import crystal as from_space_group

from interface_gfbe import Crystal, load_crystal, solve
from interface_gfbe.crystal.slip_systems import slip_tiers, stated_slip


def perovskite(c):
    sites = [(0, 0, 0), (0.5, 0.5, 0.5 + (c - 4) / 4), (0.5, 0.5, 0), (0.5, 0, 0.5)]
    return from_space_group(["Ba", "Ti", "O", "O"], sites, spacegroup=99, cellpar=[4, 4, c, 90, 90, 90])


@pytest.mark.parametrize(
    ("atoms", "source", "counts", "first_length"),
    [
        (bulk("Pt", "fcc", a=3.9), "fcc", [12], 3.9 / 2**0.5),
        (bulk("Mo", "bcc", a=3.15), "bcc", [24], 3.15 * 3**0.5 / 2),
        (bulk("InP", "zincblende", a=5.87), "diamond or zincblende", [12], 5.87 / 2**0.5),
        (bulk("TiN", "rocksalt", a=4.24), "rocksalt", [6, 6], 4.24 / 2**0.5),
        (bulk("CaFF", "fluorite", a=5.46), "fluorite", [6, 18], 5.46 / 2**0.5),
        (bulk("NiAl", "cesiumchloride", a=2.88), "CsCl", [12, 24], 2.88),
        (bulk("ZnO", "wurtzite", a=3.25, c=5.2), "wurtzite", [3, 3, 6], 3.25),
        (bulk("Ru", "hcp", a=2.7, c=4.28), "hcp", [3, 3, 6], 2.7),
        (perovskite(4.0), "perovskite", [6, 12], 4 * 2**0.5),
        (perovskite(4.06), "perovskite", [6, 12], 4 * 2**0.5),
    ],
)
def test_a_structure_type_has_its_systems(atoms, source, counts, first_length):
    crystal = Crystal.from_structure(atoms)
    slip = slip_tiers(crystal)
    assert slip.source == source
    assert [len(tier) for tier in slip.tiers] == counts
    assert [np.linalg.norm(system.burgers) for system in slip.tiers[0]] == pytest.approx(
        [first_length] * counts[0], 0.01
    )
    for system in (system for tier in slip.tiers for system in tier):
        coefficients = system.burgers @ np.linalg.inv(crystal.primitive)
        assert coefficients == pytest.approx(np.rint(coefficients), abs=1e-9)
        assert system.burgers @ system.normal == pytest.approx(0, abs=1e-9)


def test_geometry_finds_the_basal_slip_of_sapphire():
    sapphire = load_crystal("Al2O3")
    slip = slip_tiers(sapphire)
    assert slip.source == "geometry"
    assert [system.label(sapphire)[-6:] for system in slip.tiers[0][:3]] == ["(0001)"] * 3


def test_geometry_finds_a_system_that_relieves_rutile_on_its_square_face():
    rutile = from_space_group(
        ["Sn", "O"], [(0, 0, 0), (0.307, 0.307, 0)], spacegroup=136, cellpar=[4.74, 4.74, 3.19, 90, 90, 90]
    )
    keys = {"planes": ("001", "001"), "directions": ("100", "100"), "plus": {"a": 4.7}}
    film = solve(rutile, rutile, film_thickness=2000, **keys).film
    assert film.slip_source == "geometry"
    assert film.relaxation > 0.8


def test_brackets_choose_between_a_family_and_one_system():
    copper = load_crystal("Cu")
    counts = [len(stated_slip([text], copper).tiers[0]) for text in ("{111}<110>", "<110>(111)", "[1-10](111)")]
    assert counts == [12, 3, 1]
    assert stated_slip(["[1-10](111)"], copper).tiers[0][0].label(copper) == "1/2[1-10](111)"
