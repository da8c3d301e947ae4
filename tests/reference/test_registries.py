"""Faults found from the atoms, against those that crystallography knows."""

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import list_modes
from interface_gfbe.lattice.slides import shortest_images
from interface_gfbe.reference import registries
from interface_gfbe.reference.registries import registries_of


def cubic(group, a, elements, places):
    return Structure.from_spacegroup(group, Lattice.cubic(a), elements, places)


def wurtzite(metal, a, c, u):
    return Structure.from_spacegroup(186, Lattice.hexagonal(a, c), [metal, "N"], [[1 / 3, 2 / 3, 0], [1 / 3, 2 / 3, u]])


MADE = {
    "GaN": lambda: wurtzite("Ga", 3.189, 5.185, 0.377),
    "AlN": lambda: wurtzite("Al", 3.112, 4.982, 0.382),
    "graphite": lambda: Structure.from_spacegroup(
        194, Lattice.hexagonal(2.46, 6.7), ["C", "C"], [[0, 0, 0.25], [1 / 3, 2 / 3, 0.25]]
    ),
    "Cu3Au": lambda: cubic(221, 3.75, ["Au", "Cu"], [[0, 0, 0], [0, 0.5, 0.5]]),
    "CuZn": lambda: cubic(221, 2.95, ["Cu", "Zn"], [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "KTaO3": lambda: cubic(221, 3.99, ["K", "Ta", "O"], [[0, 0, 0], [0.5, 0.5, 0.5], [0, 0.5, 0.5]]),
    "ZnSe": lambda: cubic(216, 5.67, ["Zn", "Se"], [[0, 0, 0], [0.25, 0.25, 0.25]]),
}


def reference_of(minus, plus, terrace, /, **keys):
    crystals = [MADE[name]() if name in MADE else name for name in (minus, plus)]
    if terrace == "0001":
        keys = {"planes": ["0001", "0001"], "directions": ["11-20", "11-20"]} | keys
    elif not keys:
        keys = {"relationship": "cube-on-cube", "terrace": terrace}
    return list_modes(*crystals, **keys).reference


@pytest.mark.parametrize(
    ("minus", "plus", "terrace"),
    [
        ("Al", "Al", "111"),
        ("Ag", "Ni", "111"),
        ("Zr", "Zr", "0001"),
        ("Mg", "Ti-alpha", "0001"),
        ("AlN", "GaN", "0001"),
        ("graphite", "graphite", "0001"),
        ("Si", "Si", "111"),
        ("ZnSe", "ZnSe", "111"),
        ("Cu", "Cu3Au", "111"),
        ("MgO", "MgO", "111"),
        ("Al2O3", "Al2O3", "0001"),
    ],
)
def test_a_close_packed_terrace_has_its_other_hollow(minus, plus, terrace):
    found = registries_of(reference_of(minus, plus, terrace))
    (fault,) = found.faults
    assert np.linalg.norm(fault.vector) == pytest.approx(np.linalg.norm(found.translations[0]) / 3**0.5)
    assert shortest_images(3 * fault.vector, found.translations) == pytest.approx(0, abs=1e-9)
    assert any("cannot split" in note for note in found.notes) == (minus in ("AlN", "Si", "ZnSe"))
    assert any("likely to be high" in note for note in found.notes) == (minus in ("MgO", "Al2O3"))


@pytest.mark.parametrize("terrace", ["111", "-1-1-1", "1-11"])
@pytest.mark.parametrize("name", ["Cu", "Si"])
def test_the_fault_is_the_shift_of_the_next_lattice_plane_and_not_its_reverse(name, terrace):
    """ABC|ABC becomes ABC|BCA. The reverse would put each atom on top of one below."""
    reference = reference_of(name, name, terrace)
    found = registries_of(reference)
    rise = reference.minus.lattice[2] * [1, 1, 0]
    assert shortest_images(found.faults[0].vector - rise, found.translations) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("minus", "plus", "terrace"),
    [
        ("Cu", "Cu", "001"),
        ("Cu", "Ni", "110"),
        ("Nb", "Nb", "110"),
        ("Fe-bcc", "Fe-bcc", "112"),
        ("Si", "Si", "001"),
        ("Si", "Si", "110"),
        ("Si", "Si", "311"),
        ("MgO", "MgO", "001"),
        ("MgO", "MgO", "110"),
        ("KTaO3", "KTaO3", "001"),
        ("Ag", "MgO", "001"),
    ],
)
def test_no_fault_where_no_other_registry_fits(minus, plus, terrace):
    found = registries_of(reference_of(minus, plus, terrace))
    assert (found.faults, found.notes) == ((), ())


def test_the_other_hollow_of_a_twin_is_a_fault_only_between_two_substances():
    twin = {"planes": ["111", "111"], "directions": ["1-10", "-110"]}
    counts = [
        len(registries_of(reference_of(*pair, "111", **twin)).faults)
        for pair in (["Ni", "Ni"], ["Si", "Si"], ["Ni", "Pd"])
    ]
    assert counts == [0, 0, 1]


@pytest.mark.parametrize(
    ("name", "terrace", "squares"),
    [
        ("Cu3Au", "111", [[1 / 2] * 3, [2 / 3], [1 / 6] * 3]),
        ("Cu3Au", "001", [[1 / 2]]),
        ("CuZn", "110", [[3 / 4]]),
        ("KTaO3", "110", [[1 / 2]]),
    ],
)
def test_ordered_crystals_have_antiphase_and_superlattice_faults(name, terrace, squares):
    found = registries_of(reference_of(name, name, terrace))
    a = MADE[name]().lattice.a
    kinds = [[f.vector @ f.vector / a**2 for f in found.faults if f.kind == kind] for kind in range(found.kinds)]
    assert kinds == [pytest.approx(of_kind) for of_kind in squares]


@pytest.mark.parametrize("c", [3.35, 20])
def test_a_single_sheet_packs_as_graphite_does_whatever_its_cell(c):
    sheet = Structure(Lattice.hexagonal(2.46, c), ["C", "C"], [[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]])
    found = registries_of(list_modes(sheet, sheet, planes=["0001"] * 2, directions=["11-20"] * 2).reference)
    assert [np.linalg.norm(fault.vector) for fault in found.faults] == pytest.approx([2.46 / 3**0.5])


def test_a_polytype_of_many_wide_cuts_has_its_narrow_ones_tried():
    stacking = {"A": (0, 0), "B": (1 / 3, 2 / 3), "C": (2 / 3, 1 / 3)}
    places = [[*stacking[layer], (i + rise) / 6] for i, layer in enumerate("ABCACB") for rise in (0, 0.75)]
    carbide = Structure(Lattice.hexagonal(3.08, 15.12), ["Si", "C"] * 6, places)
    found = registries_of(list_modes(carbide, MADE["AlN"](), planes=["0001"] * 2, directions=["11-20"] * 2).reference)
    assert [np.linalg.norm(fault.vector) for fault in found.faults] == pytest.approx([3.096 / 3**0.5], abs=0.01)


def test_the_origin_of_a_structure_does_not_matter():
    moved = MADE["GaN"]()
    moved.translate_sites(range(len(moved)), [0.13, 0.41, 0.27])
    found = registries_of(list_modes(MADE["AlN"](), moved, planes=["0001"] * 2, directions=["11-20"] * 2).reference)
    assert [np.linalg.norm(fault.vector) for fault in found.faults] == pytest.approx([3.15 / 3**0.5], abs=0.01)


def test_a_large_terrace_cell_has_no_registries():
    assert not registries_of(
        reference_of("Au", "Pd", "111", relationship="cube-on-cube", sigma=[81, 100], terrace="111")
    ).faults


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    reference = reference_of("Al2O3", "Al2O3", "0001")
    monkeypatch.setattr(registries, "MAX_PAIRS", 10)
    found = registries_of(reference)
    assert not found.faults
    assert "too many atoms" in found.notes[0]
