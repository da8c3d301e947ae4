import itertools

import numpy as np
import pytest

from interface_gfbe.lattice.coincidence import coincidence, rational_coincidence
from interface_gfbe.lattice.coincidence_rotations import coincidence_angles
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.rational import as_fractions
from interface_gfbe.lattice.reduction import reduce_integer_rows
from interface_gfbe.lattice.rotations import rotation_about

CUBIC = {"P": np.eye(3), "F": (1 - np.eye(3)) / 2, "I": 0.5 - np.eye(3)}
# Sigma: disorientation angle and axis of every cubic coincidence up to 49.
TABLE = {
    3: "60 111", 5: "36.87 100", 7: "38.21 111", 9: "38.94 110", 11: "50.48 110", 13: "22.62 100, 27.80 111",
    15: "48.19 210", 17: "28.07 100, 61.93 221", 19: "26.53 110, 46.83 111", 21: "21.79 111, 44.42 211",
    23: "40.46 311", 25: "16.26 100, 51.68 331", 27: "31.59 110, 35.43 210", 29: "43.60 100, 46.40 221",
    31: "17.90 111, 52.20 211", 33: "20.05 110, 33.56 311, 58.99 110", 35: "34.05 211, 43.23 331",
    37: "18.92 100, 43.14 310, 50.57 111", 39: "32.20 111, 50.13 321", 41: "12.68 100, 40.88 210, 55.88 110",
    43: "15.18 111, 27.91 210, 60.77 332", 45: "28.62 311, 36.87 221, 53.13 221", 47: "37.07 331, 43.66 320",
    49: "43.57 111, 43.57 511, 49.23 322",
}  # fmt: skip


@pytest.mark.parametrize("centring", CUBIC)
@pytest.mark.parametrize("sigma", TABLE)
def test_cubic_sigma_table(sigma, centring):
    basis = CUBIC[centring]
    for entry in TABLE[sigma].split(", "):
        degrees = float(entry.split()[0])
        axis = np.array([float(x) for x in entry.split()[1]])
        (angle,) = [a for a in coincidence_angles(basis, axis, sigma) if abs(a - degrees) < 0.011]
        assert coincidence(basis, basis @ rotation_about(axis, angle).T, 100).sigma == (sigma, sigma)


def test_cubic_lattices_have_no_even_sigma():
    for axis, sigma in itertools.product(([1, 0, 0], [1, 1, 0], [1, 1, 1], [3, 2, 1]), range(2, 50, 2)):
        assert coincidence_angles(CUBIC["F"], np.array(axis, dtype=float), sigma) == []


def test_hexagonal_rotations_about_c_need_no_rational_axial_ratio():
    basis = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, np.e / 1.7]])
    assert coincidence_angles(basis, basis[2], 7)[0] == pytest.approx(21.787, abs=1e-3)
    assert coincidence_angles(basis, basis[0], 7) == []


@pytest.mark.parametrize("seed", range(30))
def test_csl_and_dsc_against_counting(seed):
    rng = np.random.default_rng(seed)
    denominator = int(rng.integers(1, 7))
    numerators = rng.integers(-6, 7, (3, 3)) + 13 * np.eye(3, dtype=int)
    found = rational_coincidence(numerators.tolist(), denominator)
    points = np.indices([denominator] * 3).reshape(3, -1).T
    shared = (points @ numerators % denominator == 0).all(axis=1).sum()
    assert found.sigma[1] == denominator**3 // shared
    assert found.sigma[0] * denominator**3 == found.sigma[1] * abs(round(np.linalg.det(numerators)))
    csl_first, csl_second = (np.array(rows, dtype=object) for rows in (found.csl_first, found.csl_second))
    assert (csl_first * denominator == csl_second @ numerators.astype(object)).all()
    both = np.vstack([denominator * np.eye(3, dtype=int), numerators])
    assert hermite_normal_form(found.dsc_first) == hermite_normal_form(both)


def test_sigma_near_a_million_is_exact():
    rotation = rotation_about([0, 0, 1], 2 * np.degrees(np.arctan2(451, 892)))
    found = coincidence(CUBIC["F"], CUBIC["F"] @ rotation.T, 2_000_000)
    assert found.sigma == (451**2 + 892**2,) * 2
    short = reduce_integer_rows(found.csl_first, CUBIC["F"])
    assert hermite_normal_form(short) == hermite_normal_form(found.csl_first)
    assert np.linalg.norm(short @ CUBIC["F"], axis=1).max() < 1000


def test_irrational_numbers_are_not_taken_for_fractions():
    assert all(as_fractions(np.array([[np.sqrt(n)]]), 20_000) is None for n in (2, 3, 5, 6, 7, 8 / 3, 1009))
    assert coincidence(np.eye(3), rotation_about([0, 0, 1], 45), 4_000_000) is None
