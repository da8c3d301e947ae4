"""Which atoms are anions. The search for faults and the building of cells must agree on them."""

import warnings

import numpy as np
import pytest
from compounds import structure
from pymatgen.core import Element, Lattice, Structure

from interface_gfbe import Crystal, list_modes
from interface_gfbe.atoms.cell.bonding import Bonding
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.crystal.ions import NON_METAL_ELECTRONEGATIVITY, ion_signs_of, main_elements
from interface_gfbe.reference.registries import registries_of


def cubic(group, a, elements, places):
    return Structure.from_spacegroup(group, Lattice.cubic(a), elements, places)


def antifluorite(cation, anion):
    return cubic(225, 6.35, [anion, cation], [[0, 0, 0], [0.25, 0.25, 0.25]])


def l12(majority, minority):
    return cubic(221, 3.51, [minority, majority], [[0, 0, 0], [0, 0.5, 0.5]])


@pytest.mark.parametrize(
    ("cell", "anions"),
    [
        (antifluorite("Mg", "Si"), {"Si"}),
        (l12("Ni", "Si"), set()),
        (l12("Ni", "Al"), set()),
        (cubic(225, 6.57, ["Sb", "Li", "Li"], [[0, 0, 0], [0.5, 0.5, 0.5], [0.25, 0.25, 0.25]]), {"Sb"}),
        (cubic(216, 4.36, ["Si", "C"], [[0, 0, 0], [0.25, 0.25, 0.25]]), {"C"}),
        (cubic(221, 3.91, ["Li", "O", "Br"], [[0, 0.5, 0.5], [0.5, 0.5, 0.5], [0, 0, 0]]), {"O", "Br"}),
        (cubic(221, 4.9, ["Ca", "N", "As"], [[0, 0.5, 0.5], [0.5, 0.5, 0.5], [0, 0, 0]]), {"N", "As"}),
        (structure("LiFePO4"), {"O"}),
        (structure("brucite"), {"O"}),
        (structure("graphite"), set()),
    ],
    ids=lambda value: value.composition.reduced_formula if isinstance(value, Structure) else "",
)
def test_faults_and_cells_see_the_same_anions(cell, anions):
    crystal = Crystal.from_structure(cell)
    signs = ion_signs_of(crystal)
    assert set(np.array(main_elements(crystal))[signs < 0]) == anions
    assert signs.any() == bool(anions)
    assert Bonding(Motif.from_crystal(crystal)).signs.tolist() == signs.tolist()


def fault_mismatches(cell, terrace):
    reference = list_modes(cell, cell, relationship="cube-on-cube", terrace=terrace).reference
    return [fault.mismatch for fault in registries_of(reference).faults]


@pytest.mark.parametrize(
    ("silicide", "like", "terrace"),
    [(antifluorite("Mg", "Si"), antifluorite("Li", "O"), "001"), (l12("Ni", "Si"), l12("Ni", "Al"), "111")],
    ids=["Mg2Si", "Ni3Si"],
)
def test_a_silicide_has_the_faults_of_its_kind_of_compound(silicide, like, terrace):
    expected = fault_mismatches(like, terrace)
    assert expected
    assert fault_mismatches(silicide, terrace) == expected


def test_the_electronegativities_are_those_of_pymatgen():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = {name: np.nan_to_num(Element(name).X) for name in NON_METAL_ELECTRONEGATIVITY}
    assert expected == NON_METAL_ELECTRONEGATIVITY
