"""With the exact step equation, lines of given (t-, t+) depend on the natural bicrystal alone."""

from dataclasses import replace

import numpy as np
import pytest
from interfaces import BRAVAIS, given_modes, random_interface
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import Crystal, solve
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.selection import solve_given


def in_minus(network):
    """Each eta in indices of minus, which no choice of frame or reference state changes."""
    return network.eta @ network.cells[0].T


def cells_of(reference):
    return [side.indices(reference.terrace_cell) for side in reference.sides]


@pytest.fixture(scope="module", params=range(3 * len(BRAVAIS)))
def case(request):
    """Two crystals, keys that fix the cell and the modes of their best network, and that network."""
    minus, plus, keys = random_interface(request.param)
    best = solve(minus, plus, **keys, runners_up=0).best
    keys |= {"cell": cells_of(best.reference), "use": given_modes(best), "max_burgers": 1, "max_step": 1}
    return minus, plus, keys, best


def test_a_probe_is_a_sum_of_translations_in_each_crystal(case):
    """F^-1 p - sum (eta . p) t is one terrace vector, the same in both crystals."""
    *_, network = case
    probe = np.cross(network.normal, [1.0, 2.0, 3.0])
    crossed_in_minus = sum((array.eta @ probe) * array.mode.t_minus for array in network.arrays)
    crossed_in_plus = sum((array.eta @ probe) * array.mode.t_plus for array in network.arrays)
    rest_in_minus = np.linalg.solve(network.F_minus, probe) - crossed_in_minus
    rest_in_plus = np.linalg.solve(network.F_plus, probe) - crossed_in_plus
    assert rest_in_minus == pytest.approx(rest_in_plus, abs=1e-9)
    assert rest_in_minus[2] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("change", [{"strained": "plus"}, {"strained": "minus"}, {"layers": "natural"}])
def test_sharing_of_strain_and_matching_of_layers(case, change):
    minus, plus, keys, best = case
    if best.status == "unique":
        assert in_minus(solve(minus, plus, **keys | change).best) == pytest.approx(in_minus(best), abs=1e-9)
    else:
        # Cost chose among dependent modes, and cost does depend on the reference state. The sums do not.
        other = solve(minus, plus, **keys | change).best
        assert carried(other) == pytest.approx(carried(best), abs=1e-9)


def carried(network):
    """Return the content in indices: of b in the terrace's common cell, and of the layers of each crystal."""
    reference = network.reference
    basis_minus = np.vstack([reference.terrace_cell, reference.minus.lattice[2]])
    basis_plus = np.vstack([reference.terrace_cell, reference.plus.lattice[2]])
    rows = []
    for array in network.arrays:
        t_minus = array.mode.t_minus @ np.linalg.inv(basis_minus)
        t_plus = array.mode.t_plus @ np.linalg.inv(basis_plus)
        rows.append([*(t_plus - t_minus)[:2], t_minus[2], t_plus[2]])
    return np.array(rows).T @ in_minus(network)


def test_common_rotation(case):
    *_, best = case
    turn = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
    old = best.natural
    natural = replace(old, F_minus=turn @ old.F_minus, F_plus=turn @ old.F_plus, normal=turn @ old.normal)
    (turned,) = solve_given(best.reference, natural, [a.mode for a in best.arrays], LineCost(0.8))
    assert turned.eta == pytest.approx(best.eta @ turn.T, abs=1e-8)


def test_swapping_the_crystals(case):
    minus, plus, keys, best = case
    axis = best.reference.minus.orientation @ (keys["rotation"]["axis"] @ minus.cell)
    swapped = keys | {
        "planes": [-plane for plane in keys["planes"][::-1]],
        "directions": keys["directions"][::-1],
        "cell": keys["cell"][::-1],
        "rotation": {
            "axis": axis @ best.reference.plus.orientation @ plus.reciprocal.T,
            "degrees": -keys["rotation"]["degrees"],
        },
        "plane": -best.plane_plus,
        "use": given_modes(best, swapped=True),
    }
    other = solve(plus, minus, **swapped).best
    assert other.eta @ other.cells[1].T == pytest.approx(in_minus(best), abs=1e-7)


def test_cell_setting(case):
    """A skewed, turned, primitive description of plus gives the same network."""
    minus, plus, keys, best = case
    turn = Rotation.from_rotvec([1.0, 0.4, -0.7]).as_matrix()
    rows = np.array([[1, 1, 0], [0, 1, 0], [1, 0, 1]]) @ plus.primitive
    other = Crystal.from_structure(Structure(Lattice(rows @ turn.T), ["Cu"], [[0.1, 0.2, 0.3]]))
    mappings = Lattice(plus.primitive).find_all_mappings(Lattice(other.cell), ltol=1e-6, atol=1e-4)
    new_cell = next(lattice.matrix for lattice, _, _ in mappings if np.linalg.det(lattice.matrix) > 0)
    change = new_cell @ np.linalg.inv(plus.cell)
    to_new = np.linalg.inv(change)
    reset = keys | {
        "planes": [keys["planes"][0], change @ keys["planes"][1]],
        "directions": [keys["directions"][0], keys["directions"][1] @ to_new],
        "cell": [keys["cell"][0], keys["cell"][1] @ to_new],
        "use": [mode | {"plus": mode["plus"] @ to_new} for mode in keys["use"]],
    }
    assert in_minus(solve(minus, other, **reset).best) == pytest.approx(in_minus(best), abs=1e-7)
