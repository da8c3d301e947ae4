"""Partial modes, held against the atoms themselves and against spglib's operations."""

import numpy as np
import pytest
import spglib
from interfaces import holds
from twinned import crystal, of_space_group, twin

from interface_gfbe import PartialMode, list_modes
from interface_gfbe.reference.mode_lattice import ModeLattice

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:spglib")


def atoms(side, radius):
    """Positions in the frame and atomic numbers, in a ball about the origin."""
    structure = side.crystal.to_structure()
    counts = np.ceil(radius * np.linalg.norm(np.linalg.inv(side.cell), axis=0)).astype(int) + 1
    cells = np.indices(2 * counts + 1).reshape(3, -1).T - counts
    places = ((cells[:, None] + structure.frac_coords) @ side.cell).reshape(-1, 3)
    near = np.linalg.norm(places, axis=1) < radius
    return places[near], np.tile(structure.atomic_numbers, len(cells))[near]


def bonds(result, vector, depth):
    """Return a sorted fingerprint of the bonds across one cell of the terrace that lies beyond a line (b, h).

    Each pair of atoms within ``depth`` of the terrace gives one number, which mixes both elements, both depths and
    their distance.
    """
    cell = result.reference.terrace_cell
    step_minus = vector[3] - vector[2] / 2
    radius = np.linalg.norm(cell, axis=1).sum() + np.linalg.norm(vector) + abs(step_minus) + 4 * depth
    lower, lower_elements = atoms(result.reference.minus, radius)
    upper, upper_elements = atoms(result.reference.plus, radius)
    # The odd offsets keep atoms off the cut and off the edges of the cell.
    cut = [0, 0, step_minus + 0.1234]
    lower = lower - cut
    upper = upper + result.rigid_shift - vector[:3] - cut
    in_cell = (np.abs(lower[:, :2] @ np.linalg.inv(cell[:, :2]) - 0.01234) < 0.5).all(axis=1)
    below = np.flatnonzero(in_cell & (lower[:, 2] < 0) & (lower[:, 2] > -depth))
    above = np.flatnonzero((upper[:, 2] > 0) & (upper[:, 2] < depth))
    pairs = np.nonzero(np.linalg.norm(lower[below, None] - upper[above], axis=2) < 2 * depth)
    i = below[pairs[0]]
    j = above[pairs[1]]
    distances = np.linalg.norm(lower[i] - upper[j], axis=1)
    rows = np.column_stack([lower_elements[i], upper_elements[j], lower[i, 2], upper[j, 2], distances])
    return np.sort(rows @ [1.1, 1.7, 2.3, 3.1, 4.3])


def congruent(result, vector, depth=4.1):
    """Whether crossing the line one way or the other leads to a terrace with the same bonds."""
    start = bonds(result, np.zeros(4), depth)
    assert len(start) > 3
    ends = (bonds(result, sign * vector, depth) for sign in (1, -1))
    return any(len(end) == len(start) and np.abs(end - start).max() < 1e-5 for end in ends)


def operations(side, shift):
    """(W, w) in the frame, for those that keep the terrace normal."""
    structure = side.crystal.to_structure()
    found = spglib.get_symmetry((structure.lattice.matrix, structure.frac_coords, structure.atomic_numbers))
    turns = side.cell.T @ found["rotations"] @ np.linalg.inv(side.cell.T)
    pairs = zip(turns, found["translations"] @ side.cell, strict=True)
    return [(W, w + shift - W @ shift) for W, w in pairs if np.allclose([W[2], W[:, 2]], [0, 0, 1])]


def missing(result):
    """Return how many pairs of operations give a mode that is neither a translation nor beside a listed partial."""
    basis = ModeLattice(result.reference).basis
    partials = np.array([mode.vector for mode in result.partial_modes]).reshape(-1, 4)
    listed = np.vstack([np.zeros(4), partials, -partials])
    shift = np.zeros(3) if result.rigid_shift is None else result.rigid_shift
    of_plus = operations(result.reference.plus, shift)
    count = 0
    for W_minus, w_minus in operations(result.reference.minus, np.zeros(3)):
        for W_plus, w_plus in of_plus:
            if not np.allclose(W_plus, W_minus):
                continue
            vector = np.append(w_plus - w_minus, (w_minus + w_plus)[2] / 2)
            coefficients = (vector - listed) @ np.linalg.inv(basis)
            if np.abs(coefficients - np.rint(coefficients)).max(axis=1).min() > 1e-5:
                count += 1
    return count


def film(groups, plane, direction, seed=0):
    rng = np.random.default_rng(seed)
    structures = [of_space_group(number, rng, scale) for number, scale in zip(groups, (1, 1.03), strict=True)]
    return list_modes(*structures, planes=[plane] * 2, directions=[direction] * 2, sigma=[1, 1])


@pytest.mark.parametrize(
    ("groups", "plane", "direction", "kinds"),
    [
        ((4, 4), "010", "001", {"screw"}),
        ((14, 11), "001", "100", {"glide"}),
        ((33, 62), "001", "100", {"glide"}),
        ((76, 78), "001", "100", {"screw"}),
        ((88, 87), "001", "100", {"screw"}),
        ((110, 107), "001", "100", {"glide"}),
        ((144, 145), "0001", "11-20", {"screw"}),
        ((161, 161), "0001", "11-20", {"glide"}),
        ((169, 173), "0001", "11-20", {"screw"}),
        ((198, 198), "001", "100", {"screw"}),
    ],
)
def test_every_shared_operation_gives_a_step_between_congruent_terraces(groups, plane, direction, kinds):
    result = film(groups, plane, direction)
    modes = [mode for mode in result.partial_modes if mode.kind != "fault"]
    assert kinds <= {mode.kind for mode in modes} <= {"glide", "screw"}
    assert missing(result) == 0
    for mode in modes[:3] + modes[-1:]:
        assert congruent(result, mode.vector, depth=6.1)
        assert not holds(result.modes.vectors, mode.vector)
    assert not congruent(result, modes[0].vector + [0.3, 0.2, 0, 0], depth=6.1)


def test_the_half_plane_step_of_an_hcp_twin():
    result = twin("Ti-alpha", "11-21")
    a, _, c, *_ = result.job.minus.parameters
    mode = result.partial_modes[0]
    height = result.reference.minus.layer_spacing / 2
    assert (mode.kind, mode.step_minus, mode.step_plus) == ("glide", pytest.approx(height), pytest.approx(height))
    assert mode.burgers_length == pytest.approx(height * a / c)
    assert congruent(result, mode.vector)


def test_a_quarter_step_of_silicon_under_a_silicide():
    result = list_modes("Si", crystal("NiSi2"), relationship="cube-on-cube", terrace="001")
    quarter = [mode for mode in result.partial_modes if mode.step_plus == 0 and abs(mode.step_minus) < 1.4][0]
    assert np.abs(result.reference.minus.indices(quarter.burgers)) == pytest.approx([0.25] * 3)
    assert congruent(result, quarter.vector)


def test_a_single_crystal_has_pure_half_steps_whatever_its_origin():
    first = crystal("Zn").to_structure()
    second = first.copy().translate_sites([0, 1], [0.13, 0.71, 0.29])
    mode = list_modes(first, second, planes=["0001"] * 2, directions=["11-20"] * 2).partial_modes[0]
    assert mode.vector == pytest.approx([0, 0, 0, 4.947 / 2])


@pytest.mark.parametrize(("name", "plane"), [("Cu", "111"), ("Si", "111"), ("Fe-bcc", "112"), ("Mg", "10-12")])
def test_twins_whose_shared_mirrors_lie_in_the_terrace_have_none(name, plane):
    result = twin(name, plane)
    assert [mode for mode in result.partial_modes if mode.kind != "fault"] == []
    assert result.rigid_shift is None


def test_a_long_list_is_cut_and_says_so():
    result = list_modes("Mg", "Zr", planes=["0001"] * 2, directions=["11-20"] * 2, max_burgers=16, max_step=30)
    assert len([mode for mode in result.partial_modes if mode.kind != "fault"]) == 1000
    assert any("1000 short partial modes" in note for note in result.mode_notes)


def test_a_partial_mode_keeps_its_kind():
    mode = PartialMode.from_dict((-twin("Ti-alpha", "11-21").partial_modes[0]).as_dict())
    assert (mode.kind, mode.step_height < 0) == ("glide", True)
