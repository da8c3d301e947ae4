import itertools

import numpy as np
import pytest
from bicrystals import BROAD_FACE, CUBE, SIGMA_5, TWIN

from interface_gfbe import InputError, list_cells, solve
from interface_gfbe.network.cell_search import SAME_SIZE_RATIO, FitLimits, smallest_cell


@pytest.mark.parametrize("n", [7, 11, 20])
def test_an_exact_twist_gets_its_coincidence_cell(n):
    cell = list_cells("Cu", "Cu", **CUBE, twist=np.degrees(2 * np.arctan(1 / (2 * n + 1)))).cells[0]
    assert cell.area == pytest.approx((n**2 + (n + 1) ** 2) * 3.615**2 / 2)
    assert (cell.strain, cell.change) == (0, 0)


@pytest.mark.parametrize(("strained", "period"), [("plus", 21 * 4.0785), ("minus", 22 * 3.8902)])
def test_misfit_cell_is_21_to_22(strained, period):
    cell = list_cells("Au", "Pd", **CUBE, atoms={"strained": strained}).cells[0]
    assert [array.spacing for array in cell.network.arrays] == pytest.approx([period / 2**0.5] * 2)
    unstrained = 0 if strained == "plus" else 1
    assert np.abs(cell.crystal_strains[unstrained]).max() < 1e-12
    assert np.abs(cell.crystal_strains).max() == pytest.approx(abs(21 * 4.0785 / (22 * 3.8902) - 1), rel=1e-3)


def least_area_by_brute_force(network, limits, reach):
    """From the two crystals' own lattices, with no use of the modes' translations."""
    minus, plus = (
        side.lattice @ F.T for side, F in zip(network.reference.sides, (network.F_minus, network.F_plus), strict=True)
    )
    first = np.array(list(itertools.product(range(reach), range(-reach, reach), [0]))) @ minus
    second = np.rint(first @ np.linalg.inv(plus)) @ plus
    mean = (first + second) / 2
    counts = np.rint(mean @ network.eta.T)
    densities = np.linalg.norm(network.eta, axis=1)
    lengths = np.linalg.norm(mean, axis=1)
    good = np.flatnonzero(
        (np.abs(counts - mean @ network.eta.T) < limits.change * np.outer(lengths, densities)).all(axis=1)
    )
    areas = []
    for pair in map(list, itertools.combinations(good, 2)):
        area = abs(np.linalg.det(mean[pair, :2]))
        if area > 100:
            stretches = np.linalg.svd(np.linalg.solve(first[pair, :2], second[pair, :2]), compute_uv=False)
            change = np.linalg.norm(np.linalg.solve(mean[pair, :2], counts[pair]).T - network.eta[:, :2], axis=1)
            if np.abs(stretches - 1).max() / 2 < limits.strain and (change < limits.change * densities).all():
                areas.append(area)
    return min(areas)


@pytest.mark.parametrize("twist", np.random.default_rng(0).uniform(3, 9, 4))
def test_no_smaller_cell_exists(twist):
    network = solve("Au", "Pd", **CUBE, twist=twist).best
    limits = FitLimits(0.001, 0.02)
    least = least_area_by_brute_force(network, limits, 45)
    assert 0.999 * least <= smallest_cell(network, limits, 1e6).area <= SAME_SIZE_RATIO * least


@pytest.mark.parametrize(
    ("minus", "plus", "keys"),
    [
        ("Ti-beta", "Ti-alpha", BROAD_FACE),
        ("Ni", "Ni", TWIN | {"tilt": 2, "inclination": 7}),
        ("Cu", "Cu", SIGMA_5 | {"twist": 2.2}),
        ("Cu", "Cu", CUBE | {"terrace": "111", "twist": 3.3}),
        ("Mg", "Mg", {"relationship": "twin", "terrace": "10-12", "inclination": 6}),
    ],
)
def test_cells_repeat_both_crystals_and_all_arrays(minus, plus, keys):
    plan = list_cells(minus, plus, **keys)
    for cell in plan.cells:
        network = cell.network
        for side, F in zip(network.reference.sides, (network.F_minus, network.F_plus), strict=True):
            whole = cell.edges @ np.linalg.inv(side.lattice @ F.T)
            assert whole == pytest.approx(np.rint(whole), abs=1e-7)
        assert network.eta @ cell.edges.T == pytest.approx(cell.counts, abs=1e-9)
        assert network.residual < 1e-10
        assert np.abs(cell.crystal_strains).max() == pytest.approx(cell.strain, abs=1e-8)
        assert cell.strain <= plan.limits.strain
        for before, after in zip(cell.original.arrays, network.arrays, strict=True):
            assert after.spacing == pytest.approx(before.spacing, rel=1.1 * plan.limits.change)
    assert np.all(np.diff([cell.area for cell in plan.cells]) > 0)


def test_an_array_too_sparse_for_any_cell_is_left_out_unless_limits_are_given():
    keys = TWIN | {"twist": 0.002, "inclination": 10}
    cell = list_cells("Ni", "Ni", **keys).cells[0]
    assert len(cell.original.arrays) > 1
    assert [array.step_height for array in cell.network.arrays] == pytest.approx([3.52 * 3**0.5])
    with pytest.raises(InputError, match="No periodic cell"):
        list_cells("Ni", "Ni", **keys, max_spacing_change=0.1)


def test_a_general_interface_with_many_arrays_gets_a_cell():
    cell = list_cells("Si", "Al", **CUBE | {"terrace": "111"}, twist=3.31, tilt=3.89, inclination=7.46).cells[0]
    assert len(cell.original.arrays) > 4
    assert cell.strain < 0.015
    assert cell.network.residual < 1e-10


def test_the_nearest_cell_is_named():
    with pytest.raises(
        InputError, match=r"1,000 atoms .* nearest is [\d.]+ x [\d.]+ angstrom, with about 1\d,\d{3} atoms"
    ):
        list_cells("Au", "Pd", **CUBE, max_atoms=1000, max_spacing_change=0.02)
    with pytest.raises(InputError, match=r"nearest is .* atoms, strain .* raise atoms.max_strain"):
        list_cells("Ti-beta", "Ti-alpha", **BROAD_FACE, atoms={"max_strain": 0})
