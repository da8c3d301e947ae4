from collections import Counter

import numpy as np
import pytest
from compounds import crystal, structure

from interface_gfbe.atoms.cell.bonding import Bonding
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.lattice.neighbours import close_pairs, pairs_once


def bonding(name):
    return Bonding(Motif.from_crystal(crystal(name)))


@pytest.mark.parametrize(
    ("name", "units", "states"),
    [
        ("MAPbI3", {"Pb", "I", "CHHHHHHN"}, {"Pb": 2, "I": -1, "C": -2, "N": -3, "H": 1}),
        ("LiFePO4", {"Li", "Fe", "OOOOP"}, {"Li": 1, "Fe": 2, "P": 5, "O": -2}),
        ("CaWO4", {"Ca", "OOOOW"}, {"Ca": 2, "W": 6, "O": -2}),
        ("FeS2", {"Fe", "SS"}, {"Fe": 2, "S": -1}),
        ("Fe3O4", {"Fe", "O"}, {"Fe": 8 / 3, "O": -2}),
        ("brucite", {"Mg", "HO"}, {"Mg": 2, "O": -2, "H": 1}),
        ("SiO2", {"Si", "O"}, {"Si": 4, "O": -2}),
        ("urea", {"CHHHHNNO"}, {"C": 4, "O": -2, "N": -3, "H": 1}),
        ("LSMO", {"La", "Mn", "O"}, {"La": 3, "Sr": 2, "Mn": 3.3, "O": -2}),
        ("YSZ", {"Zr", "O"}, {"Zr": 4, "Y": 3, "O": -2}),
    ],
)
def test_units_and_oxidation_states(name, units, states):
    found = bonding(name)
    assert {"".join(sorted(found.elements[found.units == unit])) for unit in found.units} == units
    assert {element: state for site in found.states for element, state in site.items()} == pytest.approx(states)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["CO2", "graphite", "BN", "2H-MoS2", "GaSe", "TiO2", "SiO2", "GaN"])
def test_bonds_and_dimension_agree_with_pymatgen(name):
    from pymatgen.analysis.dimensionality import get_dimensionality_larsen
    from pymatgen.analysis.local_env import CrystalNN

    graph = CrystalNN().get_bonded_structure(structure(name))
    found = bonding(name)
    assert found.dimension == get_dimensionality_larsen(graph)
    theirs = {(site.specie.symbol, graph.get_coordination_of_site(i)) for i, site in enumerate(graph.structure)}
    if found.dimension:
        assert set(zip(found.elements, np.bincount(found.bonds.first), strict=True)) == theirs


def test_pairs_come_once_in_a_box_narrower_than_the_cutoff():
    random = np.random.default_rng(2)
    box = np.array([[2.1, 0, 0], [0.9, 3.2, 0], [-0.4, 1.1, 6.0]])
    points = random.random((9, 3)) @ box

    def tally(first, second, vectors):
        return Counter(
            zip(np.minimum(first, second), np.maximum(first, second), (vectors**2).sum(1).round(6), strict=True)
        )

    for axes in 2, 3:
        once = tally(*pairs_once(points, box, axes, 4.5))
        assert once + once == tally(*close_pairs(points, box, axes, 4.5))
