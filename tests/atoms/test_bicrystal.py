from collections import Counter

import numpy as np
import pytest
from bicrystals import BASAL, BROAD_FACE, CUBE, SIGMA_5, TWIN, as_ase, distances, same_places
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, build, list_cells, solve, verify

FAMILIES = [
    ("Cu", "Cu", CUBE),
    ("Ni", "Ni", TWIN),
    ("Si", "Si", TWIN),
    ("MgO", "MgO", CUBE),
    ("Fe-bcc", "Fe-bcc", {"relationship": "twin", "terrace": "112"}),
    ("Mg", "Mg", {"relationship": "twin", "terrace": "10-11"}),
    ("Al2O3", "Al2O3", BASAL),
    ("Cu", "Cu", SIGMA_5),
]


def random_interfaces():
    random = np.random.default_rng(4)
    for minus, plus, keys in FAMILIES:
        for turn, boundary in (("tilt", "free"), ("inclination", "periodic"), ("twist", "free")):
            angle = random.choice([-1, 1]) * random.uniform(4, 5)
            turned = keys | {turn: angle, "boundary": boundary, "thickness": 30 if boundary == "periodic" else 14}
            yield pytest.param(minus, plus, turned | {"max_spacing_change": 0.08}, id=f"{minus}-{turn}")


@pytest.mark.parametrize(("minus", "plus", "keys"), list(random_interfaces()))
def test_random_interfaces_hold_their_network(minus, plus, keys, tmp_path):
    built = build(minus, plus, **keys, atoms={"max_strain": 0.01}, output=tmp_path)
    atoms = built.atoms
    crystal = built.plan.result.job.minus.to_structure()
    bond = crystal.get_neighbor_list(3.5)[3].min()
    gaps = distances(atoms, 0.85 * bond)[2]
    assert gaps.min(initial=bond) >= 0.599 * bond
    assert gaps.min(initial=0.85 * bond) == pytest.approx(min(atoms.closest, 0.85 * bond))
    removed = sum(atoms.overlapping.values()) + sum(atoms.surplus.values())
    height = (len(atoms) + removed) / built.cell.area * crystal.volume / len(crystal)
    repeat = max(side.layer_spacing for side in built.cell.network.reference.sides)
    if atoms.periodic:
        assert height == pytest.approx(atoms.box[2, 2], abs=0.1)
    else:
        assert height == pytest.approx(28, abs=repeat + 0.1)
    counts = Counter(as_ase(atoms).symbols)
    assert {name: n / len(atoms) for name, n in counts.items()} == pytest.approx(
        crystal.composition.fractional_composition.get_el_amt_dict(), abs=1e-12
    )
    checked = verify(tmp_path, max_iterations=0)
    assert checked.disagreements == []
    assert np.array(checked.content) == pytest.approx(np.array(checked.predicted_content), abs=1e-6)


def mid_terrace_strain(built, bond):
    """The largest error of the twelve bonds of the atoms in mid-terrace at the interface."""
    geometry = built.geometries[0]
    atoms = built.atoms
    middle = (np.abs(geometry.phases(atoms.positions) % 1 - 0.5) < 0.12).all(axis=1)
    chosen = np.flatnonzero(middle & (np.abs(atoms.positions[:, 2] - geometry.origin[2]) < 1.5))
    first, _, lengths = distances(atoms, 1.45 * bond)
    assert len(chosen)
    return max(np.abs(np.sort(lengths[first == i])[:12] / bond - 1).max() for i in chosen)


@pytest.mark.parametrize(
    ("minus", "plus", "keys", "bond"),
    [("Au", "Pd", CUBE, 2.817), ("Cu", "Cu", CUBE | {"twist": -3.95}, 2.556), ("Cu", "Cu", CUBE | {"tilt": 3}, 2.556)],
)
def test_terraces_are_coherent(minus, plus, keys, bond):
    rigid, coherent, elastic = (
        mid_terrace_strain(build(minus, plus, **keys, thickness=8, start=start), bond)
        for start in ("rigid", "coherent", "elastic")
    )
    assert coherent < 0.025 < 0.05 < rigid
    assert elastic < rigid / 2


@pytest.mark.parametrize("tilt", [2.53, -2.53])
def test_the_cut_follows_the_steps(tilt):
    built = build("Ni", "Ni", **TWIN, tilt=tilt, thickness=15, offsets=[0.1, 0.3])
    atoms = built.atoms
    geometry = built.geometries[0]
    assert not atoms.overlapping
    phases = geometry.phases(atoms.positions)
    clear = (np.abs(phases - np.rint(phases)) > 0.05).all(axis=1)
    surface = geometry.origin[2] + (np.floor(phases) + 0.5 - phases) @ geometry.steps
    above = (atoms.positions[:, 2] - surface)[clear] * np.where(atoms.grain[clear], 1, -1)
    assert above.min() == pytest.approx(3.52 / 3**0.5 / 2, abs=0.2)
    assert np.ptp(surface[clear]) == pytest.approx(1.5 * 3.52 / 3**0.5)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("Si", CUBE | {"terrace": "111"}),
        ("Al2O3", BASAL),
        ("MgO", CUBE | {"terrace": "110"}),
        ("Mg", BASAL | {"directions": ["2-1-10", "11-20"]}),
        ("Cu", CUBE | {"inclination": 11.31}),
        ("Cu", CUBE | {"inclination": 90}),
    ],
)
def test_a_crystal_continues_itself(name, keys):
    built = build(name, name, **keys, boundary="periodic", thickness=9)
    crystal = built.plan.result.job.minus.to_structure()
    expected = np.sort(crystal.get_neighbor_list(3.3)[3])
    found = np.sort(distances(built.atoms, 3.3)[2])
    assert np.repeat(found, len(crystal)) == pytest.approx(np.repeat(expected, len(built.atoms)), abs=1e-3)


def test_the_irrational_broad_face(tmp_path):
    built = build("Ti-beta", "Ti-alpha", **BROAD_FACE, thickness=12, max_spacing_change=0.1, output=tmp_path)
    assert distances(built.atoms, 2.4)[2].min() > 1.68
    checked = verify(tmp_path, max_iterations=0)
    assert checked.agrees
    assert [array.spacing for array in checked.arrays] == pytest.approx([10.0, 107.7], rel=0.1)


def test_terminations_are_listed_and_chosen():
    keys = {"planes": ["111", "0001"], "directions": ["1-10", "10-10"], "thickness": 8, "max_spacing_change": 0.2}
    listed = list_cells("Al", "Al2O3", **keys).as_dict()["terminations"]["plus"]
    assert [(cut["layer"], cut["polar"]) for cut in listed[:2]] == [("Al", False)] * 2
    for cut in listed[0], next(cut for cut in listed if cut["layer"] == "O3"):
        atoms = build("Al", "Al2O3", **keys, terminations=[1, cut["number"]], start="rigid").atoms
        oxide = atoms.grain == 1
        heights = atoms.positions[:, 2]
        lowest = oxide & (heights < heights[oxide].min() + 0.05)
        assert {atoms.species[i] for i in atoms.types[lowest]} == {cut["layer"].rstrip("3")}
        assert 3 * (atoms.types[oxide] == 0).sum() == 2 * (atoms.types[oxide] == 1).sum()
    with pytest.raises(InputError, match="terminations of minus end at 1"):
        build("Al", "Al2O3", **keys, terminations=[2, 1])


@pytest.mark.parametrize("boundary", ["free", "periodic"])
def test_the_thickness_that_was_built_is_near_and_reported(boundary):
    built = build("Mg", "Mg", relationship="twin", terrace="10-12", inclination=6, thickness=24, boundary=boundary)
    crystal = built.plan.result.job.minus.to_structure()
    atoms = built.atoms
    filled = np.bincount(atoms.grain) / np.linalg.norm(np.cross(*atoms.box[:2])) * crystal.volume / len(crystal)
    assert filled == pytest.approx([24, 24], rel=0.1)
    assert built.as_dict()["thickness_built"] == pytest.approx(filled, abs=0.1)


def test_a_free_surface_costs_the_interface_no_atoms():
    keys = {"planes": ["111", "0001"], "directions": ["1-10", "10-10"], "atoms": {"thickness": 16, "max_strain": 0.005}}
    atoms = build("MgO", "Al2O3", **keys, neutral=False, min_distance=0).atoms
    counts = Counter(as_ase(atoms).symbols)
    assert atoms.surplus == {}
    assert 2 * counts["O"] == 2 * counts["Mg"] + 3 * counts["Al"]


def test_a_narrow_cell_is_named_with_the_repeat_that_widens_it():
    narrow, wide = (build("Ni", "Ni", **TWIN, tilt=4, repeat=repeat).warnings for repeat in ([1, 1], [5, 1]))
    assert "only 2.49 angstrom wide" in narrow[-1]
    assert "--repeat 5 1" in narrow[-1]
    assert wide == narrow[:-1]


def test_a_given_strain_limit_still_lets_sparse_arrays_drop_out():
    cell = list_cells("Au", "Pd", **CUBE, inclination=0.05, atoms={"max_strain": 0.002}).cells[0]
    assert np.abs(cell.crystal_strains).max() <= 0.002
    assert [array.spacing for array in cell.network.arrays] == pytest.approx([60, 60], rel=0.02)


def test_the_remedy_that_a_refusal_names_gives_a_cell():
    with pytest.raises(InputError, match=r"raise atoms.max_strain to 1e-06\.$"):
        list_cells("Au", "Pd", **CUBE, atoms={"max_strain": 0})
    assert list_cells("Au", "Pd", **CUBE, atoms={"max_strain": 1e-6}).cells[0].strain <= 1e-6
    keys = CUBE | {"minus": {"a": 4.0}, "plus": {"a": 4.001}}
    with pytest.raises(InputError, match="coherent cell without lines, set atoms.max_spacing_change to 1"):
        list_cells("Au", "Pd", **keys)
    built = build("Au", "Pd", **keys, max_spacing_change=1)
    assert np.linalg.norm(built.atoms.box[:2], axis=1) == pytest.approx([4.0005 / 2**0.5] * 2)


def test_a_shift_moves_plus_alone():
    before, after = (build("Ni", "Ni", **TWIN, shift=shift).atoms for shift in ([0, 0, 0], [0.3, -0.2, 0.4]))
    assert same_places(after.positions - np.outer(after.grain, [0.3, -0.2, 0.4]), before.positions, before.box)


def test_overlaps_go_across_the_edges_too():
    atoms = build("Cu", "Cu", **SIGMA_5, boundary="periodic", repeat=[2, 3], min_distance=2.0).atoms
    assert atoms.overlapping == {"Cu": 12}
    assert distances(atoms, 2.5)[2].min() > 2.0
    assert distances(build("Cu", "Cu", **SIGMA_5, min_distance=0).atoms, 2.5)[2].min() == pytest.approx(3.615 / 10**0.5)


def test_partly_occupied_sites_follow_the_seed():
    alloy = Structure.from_spacegroup("Fm-3m", Lattice.cubic(3.6), [{"Cu": 0.6, "Ni": 0.3}], [[0, 0, 0]])
    first, again, other = (build(alloy, alloy, **TWIN, repeat=10, seed=seed).atoms for seed in (1, 1, 2))
    sites = len(build("Cu", "Cu", **TWIN, minus={"a": 3.6}, plus={"a": 3.6}, repeat=10).atoms)
    assert Counter(as_ase(first).symbols) == {"Cu": 0.6 * sites, "Ni": 0.3 * sites}
    assert np.array_equal(first.positions, again.positions)
    assert not np.array_equal(first.positions, other.positions)


def test_split_sites_hold_one_atom():
    split = Structure(
        Lattice.tetragonal(3.5, 4), ["Cs", {"Cl": 0.5}, {"Cl": 0.5}], [[0, 0, 0], [0.5, 0.5, 0.43], [0.5, 0.5, 0.57]]
    )
    atoms = build(split, split, **BASAL | {"planes": ["100"] * 2, "directions": ["001"] * 2}, repeat=4).atoms
    assert len(set(Counter(as_ase(atoms).symbols).values())) == 1
    assert distances(atoms, 3.1)[2].min() == pytest.approx(np.linalg.norm([1.75, 1.75, 1.72]))


def test_an_ignored_misfit_is_reported_as_strain():
    keys = BROAD_FACE | {"use": BROAD_FACE["use"][:1], "ignore_misfit_along": "110", "strained": "plus"}
    built = build("Ti-beta", "Ti-alpha", **keys)
    assert built.cell.crystal_strains[1].min() == pytest.approx(3.25 * 2**0.5 / 4.6928 - 1, abs=1e-3)
    assert any("stays in the cell as strain" in text for text in built.warnings)


def test_modes_typed_for_the_published_equation_are_made_admissible():
    typed = [{"b": [0, -0.469097, 0], "h": 2.653614}, {"b": [2.298097, 0.938194, 1.326807], "h": 0}]
    keys = BROAD_FACE | {"strained": "plus"}
    plan = list_cells("Ti-beta", "Ti-alpha", **keys | {"use": typed, "step_equation": "published"})
    assert plan.result.best.normal == pytest.approx(solve("Ti-beta", "Ti-alpha", **keys).best.normal, abs=1e-6)
    assert "exact step equation" in plan.result.warnings[-1]
    with pytest.raises(InputError, match="not an admissible mode"):
        list_cells("Ni", "Ni", **TWIN, tilt=1, step_equation="published", use=[{"b": [0, 0, 1], "h": 0}])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"thickness": 1}, "too thin"),
        ({"thickness": 1e9}, "No periodic cell"),
        ({"repeat": 10**6}, "No periodic cell"),
        ({"cell_number": 9}, "list of cells ends"),
        ({"network_number": 99}, "networks"),
        ({"min_distance": 3}, "break up"),
        ({"boundary": "open"}, "boundary"),
        ({"potential": "Cu_mishin1"}, "has no Ni"),
    ],
)
def test_bad_keys_leave_nothing(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build("Ni", "Ni", **TWIN, tilt=4, **keys, output=tmp_path / "cell")
    assert not list(tmp_path.iterdir())


def test_a_result_is_built_without_solving_it_again():
    result = solve("Ti-beta", "Ti-alpha", **BROAD_FACE, criterion=lambda network: (network.misorientation - 2) ** 2)
    assert list_cells(result, thickness=10).cells[0].original.misorientation == pytest.approx(2, abs=0.01)
