from dataclasses import replace

import numpy as np
import pytest
from energy.media import COPPER, TITANIUM, random_rotation, triclinic
from numpy.testing import assert_allclose
from pymatgen.analysis.elasticity import ElasticTensor
from pymatgen.core import Lattice, Structure
from pytest import approx

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import bundled_names, load_crystal
from interface_gfbe.energy.published import published_constants
from interface_gfbe.energy.stiffness import standard_axes, stiffness_tensor
from interface_gfbe.energy.voigt import rotate_stiffness, to_voigt
from interface_gfbe.errors import InputError

CU = {"C11": 169.9, "C12": 122.6, "C44": 76.2}
TI = {"C11": 162.4, "C12": 92.0, "C13": 69.0, "C33": 180.7, "C44": 46.7}
ORTHO = "11 12 13 22 23 33 44 55 66"
HEXAGONAL_CELL = (9, 9, 8, 90, 90, 120)
LAUE_CLASSES = [
    ("P-1", (4, 5, 6, 80, 95, 104), " ".join(f"{i}{j}" for i in range(1, 7) for j in range(i, 7))),
    ("P12/m1", (4, 5, 6, 90, 104, 90), ORTHO + " 15 25 35 46"),
    ("P2/m, c unique", (4, 5, 6, 90, 104, 90), ORTHO + " 16 26 36 45"),
    ("Pmmm", (6, 5, 7, 90, 90, 90), ORTHO),
    ("P4/m", (7, 7, 6, 90, 90, 90), "11 12 13 16 33 44 66"),
    ("P4/mmm", (9, 9, 6, 90, 90, 90), "11 12 13 33 44 66"),
    ("P-3", HEXAGONAL_CELL, "11 12 13 14 15 33 44"),
    ("P-3m1", HEXAGONAL_CELL, "11 12 13 14 33 44"),
    ("P-31m", HEXAGONAL_CELL, "11 12 13 15 33 44"),
    ("P6/m", HEXAGONAL_CELL, "11 12 13 33 44"),
    ("P6/mmm", (14, 14, 8, 90, 90, 120), "11 12 13 33 44"),
    ("Pm-3", (11, 11, 11, 90, 90, 90), "11 12 44"),
    ("Pm-3m", (14, 14, 14, 90, 90, 90), "11 12 44"),
]


def with_cell(crystal, transform):
    """The same crystal in another cell and that cell's frame, and the rotation into that frame."""
    cell = transform @ crystal.cell
    x = cell[0]
    z = np.cross(cell[0], cell[1])
    frame = np.array([each / np.linalg.norm(each) for each in (x, np.cross(z, x), z)])
    moved = {"cell": cell @ frame.T, "primitive": crystal.primitive @ frame.T}
    return replace(crystal, rotations=frame @ crystal.rotations @ frame.T, **moved), frame


@pytest.mark.parametrize(("symbol", "cell", "needed"), LAUE_CLASSES)
def test_every_laue_class(symbol, cell, needed):
    sites = [[0.13, 0.34, 0.24], [0.43, 0.11, 0.36]]
    structure = Structure.from_spacegroup(symbol.split(",")[0], Lattice.from_parameters(*cell), ["Si", "O"], sites)
    crystal = Crystal.from_structure(structure)
    if "c unique" in symbol:
        crystal, _ = with_cell(crystal, np.roll(np.eye(3), 1, axis=0))
    names = sorted("C" + pair for pair in needed.split())
    with pytest.raises(InputError, match=f"lack {', '.join(names)}\\."):
        stiffness_tensor({}, crystal)
    general = triclinic(np.random.default_rng(0))
    expected = np.mean([rotate_stiffness(general, each) for each in crystal.rotations], axis=0)
    matrix = to_voigt(rotate_stiffness(expected, standard_axes(crystal)))
    named = {name: matrix[int(name[1]) - 1, int(name[2]) - 1] for name in names}
    for constants in (named, matrix, matrix.tolist(), np.triu(matrix), ElasticTensor.from_voigt(matrix)):
        assert_allclose(stiffness_tensor(constants, crystal), expected, atol=1e-9)
    assert_allclose(stiffness_tensor(to_voigt(expected), crystal, axes="cell"), expected, atol=1e-9)


def springs(structure):
    """The stiffness of springs between all near atoms, which knows no frame but that of the atoms."""
    first, second, image, length = structure.get_neighbor_list(7.3)
    bonds = (structure.frac_coords[second] + image - structure.frac_coords[first]) @ structure.lattice.matrix
    weights = np.array(structure.atomic_numbers)[first] * (7.3 - length) ** 2 / length**4 / structure.volume
    return np.einsum("n,ni,nj,nk,nl->ijkl", weights, *[bonds] * 4, optimize=True)


@pytest.mark.parametrize(
    ("symbol", "cell"), [row[:2] for row in LAUE_CLASSES[:-1]] + [("R32", (12, 12, 17, 90, 90, 120))]
)
def test_the_frame_of_a_structure_is_found_in_any_cell(symbol, cell):
    rng = np.random.default_rng(3)
    sites = [[0.13, 0.34, 0.24], [0.43, 0.11, 0.36]]
    plain = Structure.from_spacegroup(symbol.split(",")[0], Lattice.from_parameters(*cell), ["Si", "O"], sites)
    for change in (np.eye(3), [[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[1, 1, 0], [0, 1, 1], [1, 0, 1]]):
        other = plain.get_primitive_structure() * np.array(change, int)
        turned = Structure(other.lattice.matrix @ random_rotation(rng).T, other.species, other.frac_coords)
        crystal = Crystal.from_structure(turned)
        found = stiffness_tensor(springs(turned), crystal, axes="structure", check_unit=False)
        assert_allclose(found, springs(crystal.to_structure()), atol=1e-7)


def test_standard_axes_are_pymatgens_for_a_triclinic_cell():
    lattice = Lattice.from_parameters(4, 5, 6, 80, 95, 104)
    crystal = Crystal.from_structure(
        Structure(lattice, ["Si", "O", "N"], [[0, 0, 0], [0.3, 0.4, 0.1], [0.6, 0.1, 0.5]])
    )
    assert_allclose(crystal.cell @ standard_axes(crystal).T, lattice.matrix, atol=1e-9)


@pytest.mark.parametrize(
    "transform",
    [np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3, np.diag([-1, -1, 1])],
    ids=["rhombohedral", "reverse"],
)
def test_sapphire_is_the_same_solid_in_every_setting(transform):
    crystal = load_crystal("Al2O3")
    constants = published_constants("Al2O3")[0]
    obverse = stiffness_tensor(constants, crystal)
    assert_allclose(to_voigt(obverse)[[0, 1, 4, 5], [3, 3, 5, 5]], [23.5, -23.5, 23.5, (496.8 - 163.6) / 2])
    other, frame = with_cell(crystal, transform)
    assert_allclose(stiffness_tensor(constants, other), rotate_stiffness(obverse, frame), atol=1e-9)


def test_rotation_agrees_with_pymatgen():
    rng = np.random.default_rng(1)
    stiffness = triclinic(rng)
    rotation = random_rotation(rng)
    assert_allclose(rotate_stiffness(stiffness, rotation), ElasticTensor(stiffness).rotate(rotation), atol=1e-10)
    with pytest.raises(InputError, match="not orthogonal"):
        rotate_stiffness(stiffness, 1.01 * rotation)


def test_spellings_and_redundant_constants():
    copper = load_crystal("Cu")
    titanium = load_crystal("Ti-alpha")
    assert_allclose(stiffness_tensor({"c_33": 169.9, "c21": 122.6, "C66 ": 76.2}, copper), COPPER, atol=1e-10)
    assert_allclose(stiffness_tensor(TI | {"C66": 35.2, "C14": 0}, titanium), TITANIUM, atol=1e-10)


def test_noise_is_averaged_away():
    noisy = to_voigt(COPPER) + np.random.default_rng(2).uniform(-2, 2, (6, 6))
    matrix = to_voigt(stiffness_tensor(noisy, load_crystal("Cu")))
    assert_allclose(matrix.diagonal(), np.repeat(noisy.diagonal().reshape(2, 3).mean(axis=1), 3))
    assert_allclose(matrix[:3, 3:], 0, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "constants", "message"),
    [
        ("Cu", {"C11": 122.6, "C12": 169.9, "C44": 76.2}, "not positive definite"),
        ("Cu", CU | {"C12": 169.9}, "not positive definite"),
        ("Cu", CU | {"C44": 0}, "not positive definite"),
        ("Cu", np.zeros((6, 6)), "not positive definite"),
        ("Cu", TI, "do not fit the symmetry"),
        ("Cu", CU | {"C14": 20}, "C14 is 20, where the nearest stiffness that fits has 0\\."),
        ("Cu", to_voigt(TITANIUM), "give only C11, C12, C44"),
        ("Ti-alpha", to_voigt(COPPER), "do not fit the symmetry"),
        ("Ti-alpha", CU, "lack C13, C33\\."),
        ("Al2O3", TI, "lack C14\\."),
        ("Cu", CU | {"S11": 0.015}, "'S11' is not an elastic constant"),
        ("Cu", CU | {"C11": "170 GPa"}, "must be a number"),
        ("Cu", CU | {"C11": True}, "must be a number"),
        ("Cu", CU | {"C11": float("inf")}, "finite"),
        ("Cu", [169.9, 122.6, 76.2], "shape \\(3,\\)"),
        ("Cu", [[1, 2], [3]], "rows of equal length"),
        ("Cu", "copper", "must be numbers"),
        ("Cu", to_voigt(COPPER) + 40 * np.eye(6, k=1), "not symmetric: C12"),
        ("Cu", COPPER.transpose(0, 2, 1, 3), "lacks the symmetry"),
        ("Cu", np.linalg.inv(to_voigt(COPPER)), "not compliances"),
    ],
)
def test_bad_constants(name, constants, message):
    with pytest.raises(InputError, match=message):
        stiffness_tensor(constants, load_crystal(name))


@pytest.mark.parametrize("name", bundled_names())
def test_published_constants_pass_in_gpa_and_in_no_other_unit(name):
    crystal = load_crystal(name)
    (constants, source) = published_constants(name)
    assert stiffness_tensor(constants, crystal)[0, 0, 0, 0] == approx(constants["C11"])
    assert source
    for unit, size in {"Pa": 1e9, "MPa": 1e3, "kbar": 10, "Mbar": 0.01, "eV/angstrom": 1 / 160.2}.items():
        scaled = {key: value * size for key, value in constants.items()}
        with pytest.raises(InputError, match=f"may be in.* {unit}"):
            stiffness_tensor(scaled, crystal)
        assert stiffness_tensor(scaled, crystal, check_unit=False)[0, 0, 0, 0] == approx(scaled["C11"])


@pytest.mark.parametrize(
    ("symbol", "a", "element", "constants"),
    [
        ("Im-3m", 5.32, "K", (3.7, 3.1, 1.9)),
        ("Fm-3m", 4.46, "Ne", (1.6, 0.85, 0.95)),
        ("Fm-3m", 3.84, "Ir", (580, 242, 256)),
    ],
)
def test_very_soft_and_very_stiff_solids_pass(symbol, a, element, constants):
    crystal = Crystal.from_structure(Structure.from_spacegroup(symbol, Lattice.cubic(a), [element], [[0, 0, 0]]))
    assert stiffness_tensor(dict(zip(CU, constants, strict=True)), crystal)[0, 1, 0, 1] == approx(constants[2])


def test_nothing_is_guessed():
    assert published_constants("Fe") is None
    assert published_constants("ZrO2") is None
