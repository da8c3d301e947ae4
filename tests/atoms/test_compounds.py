"""Cells of compounds, measured with ASE from the files that are written."""

import json
from collections import Counter

import numpy as np
import pytest
from ase.io import read
from ase.neighborlist import neighbor_list
from bicrystals import CUBE
from compounds import CHARGES, coordination, crystal, lengths, parallel, structure, symbols, twin, window, written
from pymatgen.core import Lattice, Structure

from interface_gfbe import Build, Crystal, InputError, build, list_cells, verify

# For each compound with units: their centre, its ligand, how many it has, and a cutoff that holds just those.
UNITS = {
    "MAPbI3": [("C", "H", 3, 1.2), ("N", "H", 3, 1.2), ("C", "N", 1, 1.6)],
    "CaCO3": [("C", "O", 3, 1.4)],
    "LiFePO4": [("P", "O", 4, 1.7)],
    "Mg2SiO4": [("Si", "O", 4, 1.8)],
    "ZrSiO4": [("Si", "O", 4, 1.8)],
    "CaWO4": [("W", "O", 4, 1.85)],
    "urea": [("N", "H", 2, 1.2), ("C", "N", 2, 1.5), ("C", "O", 1, 1.4)],
    "CO2": [("C", "O", 2, 1.3)],
}
TWINS = {
    "NiO": ["210", "111", "311"],
    "CeO2": ["111", "210"],
    "ZnS": ["111", "112"],
    "GaN": ["10-11", "10-13"],
    "TiO2": ["101", "301"],
    "BaZrO3": ["112", "210"],
    "CsPbBr3": ["111", "210"],
    "MAPbI3": ["111", "210"],
    "MgAl2O4": ["111"],
    "CaCO3": ["10-14", "01-18"],
    "ZrSiO4": ["112", "101"],
    "CaWO4": ["110", "112"],
    "Mg2SiO4": ["011", "101"],
    "SiO2": ["11-22"],
    "urea": ["101", "111"],
    "CO2": ["111", "110"],
}
PAIRS = [
    ("BaZrO3", "NiO", CUBE | {"terrace": "110"}),
    ("NaCl", "CsPbBr3", CUBE),
    ("CeO2", "SrTiO3", parallel("001 001", "100 110")),
    ("TiO2", "MAPbI3", parallel("001 001", "110 100")),
    ("NiO", "LiFePO4", parallel("001 010", "100 100")),
    ("CaWO4", "NaCl", parallel("001 001", "100 100")),
    ("NiO", "ZnO", parallel("111 0001", "1-10 100")),
    ("CaCO3", "NaCl", parallel("10-14 001", "010 110")),
]


def seeded_cells():
    random = np.random.default_rng(13)
    for name, terraces in TWINS.items():
        yield pytest.param(name, name, twin(str(random.choice(terraces))), id=name)
    for name in "NiO", "SrTiO3", "MAPbI3", "CaCO3", "TiO2":
        base = CUBE if name not in TWINS or name in ("NiO", "MAPbI3") else twin(TWINS[name][0])
        keys = base | {"tilt": random.uniform(6, 9), "boundary": "periodic", "max_spacing_change": 0.2}
        yield pytest.param(name, name, keys | {"atoms": {"max_strain": 0.015}}, id=f"{name}-tilt")
    for minus, plus, keys in PAIRS:
        loose = {"max_spacing_change": 1, "atoms": {"max_strain": 0.03}}
        yield pytest.param(
            minus, plus, keys | loose | {"boundary": random.choice(["free", "periodic"])}, id=minus + plus
        )


def formal_charges(atoms, names):
    states = [CHARGES | ({"C": -2} if name == "MAPbI3" else {}) for name in names]
    return np.array([states[grain][name] for grain, name in zip(atoms.arrays["grain"], symbols(atoms), strict=True)])


def least_distances(first, second, distances):
    least = {}
    for *pair, distance in sorted(zip(first, second, distances, strict=True), key=lambda row: -row[2]):
        least[tuple(pair)] = distance
    return least


@pytest.mark.parametrize(("minus", "plus", "keys"), list(seeded_cells()))
def test_bonds_units_and_charge_in_the_written_files(minus, plus, keys, tmp_path):
    built = build(crystal(minus), crystal(plus), **keys, thickness=26, charges=True, output=tmp_path)
    atoms = written(tmp_path)
    health = built.health
    names = symbols(atoms)
    grain = atoms.arrays["grain"]
    charges = formal_charges(atoms, (minus, plus))
    assert charges.sum() == 0
    data = read(tmp_path / "bicrystal.lmp", format="lammps-data")
    assert data.get_initial_charges().tolist() == atoms.get_initial_charges().tolist() == charges.tolist()

    i, j, d = neighbor_list("ijd", atoms, 3.0)
    assert d.min() == pytest.approx(built.atoms.closest)
    for side, name in enumerate((minus, plus)):
        bulk = structure(name).to_ase_atoms()
        a, b, natural = neighbor_list("ijd", bulk, 3.3)
        usual = least_distances(symbols(bulk)[a], symbols(bulk)[b], natural)
        in_grain = (grain[i] == side) & (grain[j] == side)
        for (first, second), least in least_distances(names[i[in_grain]], names[j[in_grain]], d[in_grain]).items():
            if CHARGES[first] * CHARGES[second] < 0 and usual.get((first, second), 9) < 2.6:
                assert least > 0.9 * usual[first, second]
        for centre, ligand, count, cutoff in UNITS.get(name, ()):
            inside = lengths(bulk, centre, ligand, cutoff)[2]
            assert set(coordination(atoms[grain == side], centre, ligand, cutoff)) == {count}
            found = lengths(atoms[grain == side], centre, ligand, cutoff)[2]
            assert [found.min(), found.max()] == pytest.approx([inside.min(), inside.max()], abs=2e-3)
    across = (grain[i] != grain[j]) & (names[i] != "H") & (names[j] != "H")
    assert d[across & (charges[i] * charges[j] > 0)].min(initial=3) > 2.0
    assert d[across].min(initial=3) > 1.4

    height = built.atoms.interfaces[0, 2]
    below, above = np.array(built.atoms.thickness) / 2
    weights = window(atoms, height - below, height + above, 3.6)
    area = np.linalg.det(atoms.cell[:2, :2])
    if health.charges and "MAPbI3" not in (minus, plus):
        assert weights @ charges == pytest.approx(health.charges.interfaces[0], abs=0.003 * area)
    if health.charges and not built.terrace.continuous:
        assert abs(health.charges.interfaces[0]) <= 1
    if minus == plus and not built.terrace.continuous:
        formula = structure(minus).composition.reduced_composition.get_el_amt_dict()
        held = [weights[names == name].sum() / amount for name, amount in formula.items()]
        assert np.ptp(held) < 0.5


@pytest.mark.parametrize(
    ("name", "keys", "centre", "count", "cutoff"),
    [
        ("LaAlO3-R", twin("01-12"), "Al", 6, 2.1),
        ("LiNbO3", twin("01-12"), "Nb", 6, 2.4),
        ("CaTiO3", twin("101"), "Ti", 6, 2.3),
        ("CaTiO3", twin("121"), "Ti", 6, 2.3),
        ("PbTiO3", twin("101"), "Ti", 6, 2.6),
        ("GeO2", twin("10-10", twin_plane="0001"), "Ge", 4, 2.0),
        ("SiO2", twin("10-11", twin_plane="0001"), "Si", 4, 1.9),
    ],
)
def test_a_domain_wall_continues_its_framework(name, keys, centre, count, cutoff):
    built = build(crystal(name), crystal(name), **keys)
    atoms = built.to_ase()
    bulk = structure(name).to_ase_atoms()
    assert set(coordination(atoms, centre, "O", cutoff)) == {count}
    assert set(coordination(atoms, "O", centre, cutoff)) == {2}
    assert lengths(atoms, centre, centre, 4.5)[2].min() > 0.88 * lengths(bulk, centre, centre, 4.5)[2].min()
    assert (built.atoms.surplus, built.health.lost_neighbours) == ({}, {})
    assert "the framework continues" in repr(built.plan)


@pytest.mark.parametrize("keys", [twin("112"), twin("112", shift=[0, 0, -0.9]), twin("210", shift=[0, 0, -1.3])])
def test_each_interface_is_stoichiometric_by_itself(keys):
    built = build(crystal("BaZrO3"), crystal("BaZrO3"), **keys, thickness=28)
    atoms = built.to_ase()
    height = built.atoms.interfaces[0, 2]
    assert bool(built.atoms.overlapping) == ("shift" in keys)
    weights = window(atoms, height - 14, height + 14, 3.0)
    barium, zirconium, oxygen = (weights[symbols(atoms) == name].sum() for name in ("Ba", "Zr", "O"))
    assert [zirconium, oxygen / 3] == pytest.approx([barium] * 2, abs=0.01)


def test_nothing_is_removed_far_from_a_boundary():
    keys = twin("210", shift=[0, 0, -1.2], start="rigid")
    whole, mended = (
        build(crystal("MAPbI3"), crystal("MAPbI3"), **keys, **more).atoms
        for more in ({"min_distance": 0, "stoichiometric": False}, {})
    )
    gaps = np.linalg.norm(whole.positions[:, None] - mended.positions, axis=2).min(axis=1)
    depths = np.abs(whole.positions[gaps > 1e-6, 2:] - [0, *whole.interfaces[:, 2]]).min(axis=1)
    assert len(depths) == len(whole) - len(mended) > 0
    assert depths.max() < 4.5


COHERENT = CUBE | {"max_spacing_change": 1, "atoms": {"max_strain": 0.02}}


@pytest.mark.parametrize("terrace", ["001", "110", "111"])
@pytest.mark.parametrize(("element", "compound", "bond"), [("Si", "GaP", 2.356), ("Ge", "GaAs", 2.449)])
def test_a_covalent_element_goes_on_into_its_compound(element, compound, bond, terrace):
    atoms = build(crystal(element), crystal(compound), **COHERENT | {"terrace": terrace}, boundary="periodic").to_ase()
    first, found = neighbor_list("id", atoms, 3.3)
    assert np.bincount(first).tolist() == [4] * len(atoms)
    assert found == pytest.approx(bond, rel=0.04)


def test_the_polar_discontinuity_is_half_a_charge_and_goes_on_request():
    pair = crystal("SrTiO3"), crystal("LaAlO3")
    kept = build(*pair, **COHERENT, repeat=2)
    assert (abs(kept.health.charges.interfaces[0]), kept.atoms.surplus) == (2, {})
    assert any("atoms.neutral = true" in text for text in kept.warnings)
    assert any("4 times the area" in text for text in build(*pair, **COHERENT, neutral=True).warnings)
    mended = build(*pair, **COHERENT, repeat=2, neutral=True)
    atoms = mended.to_ase()
    charges = formal_charges(atoms, "  ")
    height = mended.atoms.interfaces[0, 2]
    assert window(atoms, height - 12, height + 12, 3) @ charges == pytest.approx(0, abs=0.02)
    assert mended.health.charges.dipole == pytest.approx(charges @ atoms.positions[:, 2], abs=1e-4)
    assert not [text for text in mended.warnings if "charge" in text]


def test_terminations_that_were_given_are_kept():
    listed = list_cells(crystal("SrTiO3"), crystal("SrTiO3"), **CUBE).as_dict()["terminations"]
    numbers = [next(cut["number"] for cut in cuts if "Sr" in cut["layer"]) for cuts in listed.values()]
    atoms = build(crystal("SrTiO3"), crystal("SrTiO3"), **CUBE, terminations=numbers).to_ase()
    # A Ruddlesden-Popper fault: two SrO layers in rock-salt stacking.
    i, j, _ = neighbor_list("ijd", atoms, 2.85)
    across = atoms.arrays["grain"][i] < atoms.arrays["grain"][j]
    assert Counter(zip(symbols(atoms)[i[across]], symbols(atoms)[j[across]], strict=True)).keys() == {
        ("Sr", "O"),
        ("O", "Sr"),
    }


@pytest.mark.parametrize(
    ("metal", "oxide", "keys", "cation"),
    [
        ("Cu", "Al2O3", parallel("111 0001", "1-10 10-10"), "Al"),
        ("Nb", "Al2O3", parallel("111 0001", "1-10 2-1-10"), "Al"),
        ("Ag", "NiO", CUBE, "Ni"),
        ("Fe-bcc", "MgO", parallel("001 001", "110 100"), "Mg"),
    ],
)
def test_a_metal_keeps_off_the_cations(metal, oxide, keys, cation):
    atoms = build(
        metal, crystal(oxide), **keys, max_spacing_change=1, thickness=10, atoms={"max_strain": 0.05}
    ).to_ase()
    assert lengths(atoms, metal[:2], cation, 4)[2].min() > 2.35
    assert 1.8 < lengths(atoms, metal[:2], "O", 4)[2].min() < 3.0


@pytest.mark.parametrize("start", ["coherent", "rigid"])
def test_the_start_of_a_nitride_on_sapphire_crushes_no_bond(start):
    keys = parallel("0001 0001", "10-10 2-1-10", max_spacing_change=0.2, thickness=9, start=start)
    built = build("Al2O3", crystal("AlN"), **keys, atoms={"max_strain": 0.015})
    atoms = built.to_ase()
    for side, anion, bond in (0, "O", 1.855), (1, "N", 1.89):
        assert lengths(atoms[atoms.arrays["grain"] == side], "Al", anion, 2.2)[2].min() > 0.9 * bond
    assert abs(built.health.charges.interfaces[0]) <= 1.5


def test_health_agrees_with_ase_and_names_what_is_wrong():
    built = build(crystal("NiO"), crystal("NiO"), **CUBE, boundary="periodic", shift=[0, 0, 3], repeat=[2, 3])
    atoms = built.to_ase()
    health = built.health
    assert health.lost_neighbours["Ni"] == (coordination(atoms, "Ni", "O", 2.9) < 6).sum() == 24
    # Between two square nets of spacing a / 2, and at the centre of a cube of that edge.
    assert health.hole == pytest.approx(np.hypot(2.09 / 2**0.5, 5.09 / 2), abs=0.05)
    assert health.crystal_hole == pytest.approx(2.09 * 3**0.5 / 2, abs=0.05)
    assert any("hole of radius 2.9" in text for text in built.warnings)
    crushed = build(crystal("NiO"), crystal("NiO"), **CUBE, shift=[0, 0, -0.7], min_distance=0)
    assert (crushed.health.closest[0].elements, crushed.health.closest[0].distance) == ("Ni-O", pytest.approx(1.39))
    assert any("Ni-O at 1.39 (usually 2.09)" in text for text in crushed.warnings)
    assert "Closest pairs" in repr(build("Cu", "Cu", **twin("310")))


def test_partly_filled_sites_leave_no_net_charge():
    for terrace in "310", "111", "210":
        counts = Counter(build(crystal("YSZ"), crystal("YSZ"), **twin(terrace)).to_ase().symbols)
        assert 4 * counts["Zr"] + 3 * counts["Y"] == 2 * counts["O"]


def test_a_mixed_state_follows_the_atoms_that_were_placed():
    atoms = build(crystal("LSMO"), crystal("LSMO"), **twin("111"), charges=True).to_ase()
    counts = Counter(atoms.symbols)
    assert 0.1 < abs(counts["Sr"] - 0.3 * counts["Mn"]) <= 1
    assert atoms.get_initial_charges()[symbols(atoms) == "Mn"] == pytest.approx(3 + counts["Sr"] / counts["Mn"])


def test_a_disordered_molecule_is_pointed_out():
    cell = Structure(Lattice.cubic(4.2), ["Cs", {"N": 0.5}, {"C": 1}], [[0, 0, 0], [0.5, 0.5, 0.36], [0.5, 0.5, 0.64]])
    assert any("ordered model" in text for text in build(cell, cell, **twin("101")).warnings)


def test_given_charges_are_written_saved_and_verified(tmp_path):
    built = build("MgO", "Ag", **COHERENT, charges={"Mg": 1.2, "O": -1.2}, thickness=14, output=tmp_path)
    expected = [{"Mg": 1.2, "O": -1.2, "Ag": 0}[name] for name in symbols(written(tmp_path))]
    again = Build.from_dict(json.loads((tmp_path / "build.json").read_text()))
    assert again.to_ase().get_initial_charges().tolist() == built.structure.site_properties["charge"] == expected
    assert "atom_style charge" in (tmp_path / "relax.in").read_text()
    assert verify(tmp_path, max_iterations=0).atoms == len(expected)
    assert build("MgO", "Ag", **COHERENT).charges is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charges": {"Mg": 2}}, "Give a charge for O too"),
        ({"charges": {"Mg": 2, "O": -1}}, "sum to zero"),
        ({"charges": {"Mg": 2, "O": -2, "Xx": 1}}, "Neither crystal has"),
        ({"charges": "formal"}, "Give true, or a charge"),
        ({"neutral": True, "stoichiometric": False}, "Leave one of them out"),
        ({"sheets": 2}, "closed layers"),
        ({"gap": 0}, "gap"),
    ],
)
def test_bad_keys_leave_nothing(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build("MgO", "MgO", **twin("210"), **keys, output=tmp_path / "cell")
    assert not list(tmp_path.iterdir())


def test_unknown_charges_are_asked_for():
    carbide = Crystal.from_structure(
        Structure.from_spacegroup(221, Lattice.cubic(3.8), ["Ni", "Fe", "N"], [[0, 0, 0], [0.5, 0.5, 0], [0.5] * 3])
    )
    assert build(carbide, carbide, **twin("111")).health.charges is None
    with pytest.raises(InputError, match="No usual oxidation states"):
        build(carbide, carbide, **twin("111"), charges=True)
