"""Every setting of every space group, written from spglib's tables and read by way of gemmi's."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import spglib
from crystal.structure_files import assert_consistent, cif, distances_to_sites, operators, read

from interface_gfbe.crystal.cell import cell_from_parameters, parameters_of, symmetrised
from interface_gfbe.crystal.io.cif_block import CifValue
from interface_gfbe.crystal.io.space_groups import from_number, from_operators, from_symbol


def tabulated(hall):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        group = spglib.get_symmetry_from_database(hall)
        return spglib.get_spacegroup_type(hall), group["rotations"], group["translations"]


def as_set(rotations, translations):
    return set(map(tuple, np.hstack([rotations.reshape(-1, 9), np.rint(translations * 24) % 24]).tolist()))


def triplet(rotation, translation):
    return ",".join(
        "".join(f"{'+' if n > 0 else '-'}{x}" for n, x in zip(row, "xyz", strict=True) if n)
        + f"+{Fraction(shift).limit_denominator(24)}"
        for row, shift in zip(rotation, translation, strict=True)
    )


def test_each_setting_is_among_the_meanings_of_its_symbols():
    for hall in range(1, 531):
        kind, rotations, translations = tabulated(hall)
        if kind.number in (67, 68) and kind.choice not in ("", "1", "2"):
            continue  # with e for their double glide, two settings of these share each symbol
        for symbol in (kind.international_full, kind.international.split("=")[-1]):
            meanings = [as_set(setting.rotations, setting.translations) for setting in from_symbol(symbol)]
            assert as_set(rotations, translations) in meanings, (hall, symbol)


@pytest.mark.parametrize(
    ("symbol", "names"),
    [
        ("Fd-3m", ["F d -3 m:1", "F d -3 m:2"]),
        ("F d -3 m :2", ["F d -3 m:2"]),
        ("F d 3 m Z", ["F d -3 m:2"]),
        ("F d -3 m S", ["F d -3 m:1"]),
        ("Fd-3m O2", ["F d -3 m:2"]),
        ("F 41/d -3 2/m (origin choice 2)", ["F d -3 m:2"]),
        ("FM3M", ["F m -3 m"]),
        ("Fm3\u0305m (225)", ["F m -3 m"]),
        ("P6(3)/mmc", ["P 63/m m c"]),
        ("P6₃/mmc", ["P 63/m m c"]),
        ("R -3 c H", ["R -3 c:H"]),
        ("R-3cr", ["R -3 c:R"]),
        ("R -3 c RS", ["R -3 c:R"]),
        ("H 3", ["R 3:H"]),
        ("P 21/c:b1", ["P 1 21/c 1"]),
        ("C2/m:b1", ["C 1 2/m 1"]),
        ("P 3 1 2", ["P 3 1 2"]),
        ("P 31 2 1", ["P 31 2 1"]),
        ("P 1-", ["P -1"]),
        ("P 42/n 2/n 2/m :2", ["P 42/n n m:2"]),
        ("C 21/c", []),
        ("Pbnm", ["P b n m"]),
        ("Pmmm2", []),
        ("unknown", []),
        ("", []),
    ],
)
def test_spellings_of_symbols(symbol, names):
    assert [setting.name for setting in from_symbol(symbol)] == names


def test_operators_imply_their_centring():
    setting, lacking = from_operators([CifValue("z,x,y", 1), CifValue("x+.5,y+-1/2,z", 2)])
    assert (setting.declared().lattice_points, len(setting.rotations), lacking) == (4, 12, 9)


@pytest.mark.parametrize(("shift", "number"), [(".33", 144), ("0.67", 145), (".6667", 145)])
def test_rounded_translations(shift, number):
    assert from_operators([CifValue(f"-y,x-y,z+{shift}", 1)])[0].number == number


def test_a_number_means_the_standard_setting():
    assert [setting.name for setting in from_number(62)] == ["P n m a"]
    assert [setting.name for setting in from_number(166)] == ["R -3 m:H", "R -3 m:R"]


def test_a_random_setting_of_each_space_group_keeps_its_cell_and_origin(tmp_path):
    rng = np.random.default_rng(0)
    halls = {tabulated(int(hall))[0].number: int(hall) for hall in rng.permutation(530) + 1}
    assert len(halls) == 230
    lattices = set()
    for number, hall in halls.items():
        kind, rotations, translations = tabulated(hall)
        size = (len(rotations) + 4) ** (1 / 3) * 4
        cell = symmetrised(cell_from_parameters([size, 1.13 * size, 1.31 * size, 81, 101, 107]), rotations)
        while True:
            atoms = rng.random((3 if len(rotations) < 24 else 2, 3)).round(5)
            images = (np.einsum("kij,nj->nki", rotations, atoms) + translations).reshape(-1, 3)
            steps = images[:: len(rotations), None] - images
            if np.sort(np.linalg.norm((steps - np.rint(steps)) @ cell, axis=2))[:, 1].min() > 0.7:
                break
        rows = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip("CNOF", atoms, strict=False)]
        choice = f":{kind.choice[0]}" if kind.choice[:1] in ("1", "2") else ""
        symmetry = [
            operators(*map(triplet, rotations, translations)),
            f"_space_group_name_Hall '{kind.hall_symbol}'",
            f"_space_group_name_H-M_alt '{kind.international_full}{choice}'",
        ][number % 3 if number not in (67, 68) else 0]  # the symbols of these two leave the origin open
        crystal = read(tmp_path, cif(parameters_of(cell), None, rows, symmetry))
        assert crystal.space_group == number, hall
        np.testing.assert_allclose(crystal.cell, cell, atol=1e-9, err_msg=str(hall))
        assert len(crystal.positions) * round(np.linalg.det(crystal.centring)) == len(rows) * len(rotations)
        assert len(crystal.rotations) == len(np.unique(rotations, axis=0))
        assert distances_to_sites(crystal, images[:200] @ cell).min(axis=1).max() < 1e-9, hall
        assert_consistent(crystal)
        lattices.add(crystal.bravais)
    assert len(lattices) == 14
