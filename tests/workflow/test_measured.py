"""Reference states from measured orientations. Every rotation here comes from scipy."""

import json

import numpy as np
import pytest
from measurements import CUBIC, HEXAGONAL, about, disguised, euler, section
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, Job, Result, list_modes, solve
from interface_gfbe.crystal.indices import parse_direction, parse_plane
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.measured.orientations import measuring_axes
from interface_gfbe.workflow.measured import Ranking, rank_references

SAME = Rotation.identity()
QUICK = {"alternatives": 0, "runners_up": 0}
NICKEL = Job.from_structures("Ni", "Ni")
TWIN = SAME, about([1, 0, -1], 1) * about([1, 1, 1], 180), about([1, 0, -1], 0.5).apply([1, 1, 1])
GENERAL = about([0.3, 0.5, 1], 17), about([1, -0.43, 0.2], 52), [0.35, -0.8, 0.5]


def spacings(result):
    return sorted(array.spacing for array in result.best.arrays)


def families(reference):
    """The terrace's indices without their order and signs."""
    return ["".join(sorted(filter(str.isdigit, side.terrace_label))) for side in reference.sides]


def test_the_misoriented_twin_is_recovered_in_any_setting():
    rng = np.random.default_rng(0)
    stated = solve(NICKEL, relationship="twin", rotation={"axis": [1, 0, -1], "degrees": 1}, runners_up=0)
    for _ in range(8):
        result = solve(NICKEL, measured=section(*disguised(*TWIN, rng)), **QUICK)
        assert families(result.reference) == ["111", "111"]
        assert result.reference.bicrystallography.sigma == (3, 3)
        assert (result.best.misorientation, result.best.inclination) == pytest.approx((1, 0), abs=1e-7)
        assert spacings(result) == pytest.approx(spacings(stated))


def test_gold_on_palladium_is_recovered_in_any_setting():
    rng = np.random.default_rng(1)
    job = Job.from_structures("Au", "Pd")
    # The period of the moire of two square nets.
    expected = 1 / abs(np.sqrt(2) / 4.0785 - np.sqrt(2) / 3.8902 * np.exp(1j * np.radians(2.2)))
    for _ in range(8):
        result = solve(job, measured=section(*disguised(SAME, about([0, 0, 1], 2.2), [0, 0, 1], rng)), **QUICK)
        assert (families(result.reference), result.reference.sigma) == (["001", "001"], (1, 1))
        assert result.best.misorientation == pytest.approx(2.2)
        assert spacings(result) == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("twist", "sigma"), [(4.5, [1, 1]), (18.6, [9, 10]), (23.2, [29, 32]), (-71.5, [9, 10])])
def test_each_twist_takes_the_paper_s_state(twist, sigma):
    found = rank_references("Au", "Pd", measured=section(SAME, about([0, 0, 1], twist), [0, 0, 1]))
    assert found.references[0].sigma == sigma


@pytest.mark.parametrize(("x_axis", "offset"), [("a", 0), ("a*", 30)])
def test_the_broad_face_of_titanium_gets_a_burgers_terrace(x_axis, offset):
    # Burgers: [0001] along [110] and a along [-111], here turned 0.6 degrees about [0001].
    c = np.array([1, 1, 0]) / np.sqrt(2)
    a = np.array([-1, 1, 1]) / np.sqrt(3)
    alpha = about(c, 0.6) * Rotation.from_matrix(np.column_stack([a, np.cross(c, a), c])) * about([0, 0, 1], offset)
    rng = np.random.default_rng(2)
    job = Job.from_structures("Ti-beta", "Ti-alpha")
    found = []
    for _ in range(6):
        boundary = disguised(SAME, alpha, [11, -11, 13], rng, (CUBIC, HEXAGONAL))
        result = solve(job, measured=section(*boundary, x_axis=x_axis), **QUICK)
        assert (families(result.reference), result.reference.sigma) == (["112", "0011"], (1, 1))
        assert result.reference.plus.terrace_label.endswith("0)")
        assert result.best.misorientation == pytest.approx(0.6)
        found.append(spacings(result))
    assert np.allclose(found, found[0], rtol=1e-5)
    wrong = rank_references(job, measured=section(*boundary, x_axis="a*" if x_axis == "a" else "a"))
    assert all(state.score > 0.3 for state in wrong.references)


@pytest.mark.parametrize(
    ("name", "plane", "normal", "keys"),
    [
        ("Cu", "013", [3, 1, 0], {}),
        ("Cu", "113", [1, 1, 3], {}),
        ("Cu", "114", [1, 1, 4], {}),
        ("Fe-bcc", "112", [1, 1, 2], {}),
        ("Mg", "0112", load_crystal("Mg").reciprocal.T @ [1, 0, 2], {"x_axis": "a"}),
    ],
)
def test_symmetric_boundaries_take_their_own_plane(name, plane, normal, keys):
    plus = about([0.2, 1, 0.4], 0.5) * about(normal, 180)
    result = solve(name, name, measured=section(SAME, plus, normal, **keys), **QUICK)
    assert (families(result.reference), result.reference.sigma) == ([plane] * 2, (1, 1))
    assert result.best.misorientation == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "axis", "degrees", "sigma"),
    [("Cu", [1, -1, 0], 50.48, 11), ("Fe-bcc", [1, 1, 1], 38.21, 7), ("Fe-bcc", [0, 0, 1], 22.62, 13)],
)
def test_a_twist_boundary_near_a_low_sigma_is_not_called_general(name, axis, degrees, sigma):
    table = section(SAME, about(axis, degrees + 1.5), axis, alternatives=0)
    best = rank_references(name, name, measured=table).references[0]
    assert (best.sigma, best.misorientation) == ([sigma] * 2, pytest.approx(1.5, abs=0.01))
    assert "max_score = 0.5" in rank_references(name, name, measured=table | {"max_score": 0.5}).reason


def test_the_basal_prismatic_facet_of_a_twin_in_magnesium():
    plane = load_crystal("Mg").reciprocal.T @ [1, 0, 2]
    table = section(SAME, about(plane, 180), [0, 0, 1], x_axis="a", alternatives=0)
    best = rank_references("Mg", "Mg", measured=table).references[0]
    assert best.planes == ["(0001)", "(10-10)"]
    assert best.misorientation == pytest.approx(90 - 2 * np.degrees(np.arccos(plane[2] / np.linalg.norm(plane))))


def test_burgers_vectors_and_lines_obey_frank_s_formula_in_the_sample_s_axes():
    rng = np.random.default_rng(9)
    for _ in range(3):
        minus = Rotation.random(rng=rng)
        turn = about(rng.normal(size=3), 1)
        normal = rng.normal(size=3)
        normal /= np.linalg.norm(normal)
        best = rank_references(NICKEL, measured=section(minus, turn * minus, normal, alternatives=0)).references[0]
        content = sum(
            np.outer(
                minus.apply(parse_direction(array["burgers"], NICKEL.minus, allow_zero=True) @ NICKEL.minus.cell),
                np.cross(normal, array["line"]) / array["spacing"],
            )
            for array in best.arrays
        )
        probe = np.cross(normal, rng.normal(size=3))
        assert content @ probe == pytest.approx(turn.inv().apply(probe) - probe, abs=1e-9)


def test_rejected_states_are_shown_with_their_networks_where_no_other_serves():
    result = solve(NICKEL, measured=section(*TWIN, alternatives=2), runners_up=0)
    assert len({other.reference.minus.terrace_label for other in result.alternatives}) == 2
    for other in result.alternatives:
        assert f"{min(spacings(other)):.3g} angstrom apart" in other.reason
    assert repr(result).count("Rejected, since") == repr(result).count("Its network") == 2


def test_a_low_angle_tilt_wall_has_frank_s_spacing():
    result = solve("Nb", "Nb", measured=section(about([1, 1, 2], -1), about([1, 1, 2], 1), [1, -1, 0]), **QUICK)
    burgers = sum(np.outer(array.burgers, array.eta) for array in result.best.arrays)
    assert np.linalg.norm(burgers) == pytest.approx(2 * np.sin(np.radians(1)))


def test_every_state_describes_the_measured_boundary_in_the_user_s_own_axes():
    structure = Structure(Lattice.from_parameters(3.0, 3.6, 4.3, 85, 103, 96), ["Cu"], [[0, 0, 0]])
    crystal = load_crystal(structure)
    rng = np.random.default_rng(4)
    twin = about([1, 2, 0], 1.5) * about(crystal.reciprocal[2], 180)
    for job, boundary in (
        (NICKEL, disguised(*TWIN[:2], [1, 1.02, -0.7], rng)),
        (Job.from_structures(crystal, crystal), disguised(SAME, twin, [0.1, 0.4, 1], rng, [Rotation.identity(1)] * 2)),
    ):
        found = rank_references(job, measured=section(*boundary, x_axis="a"))
        assert len(found.references) >= 2
        assert [state.score for state in found.references] == sorted(state.score for state in found.references)
        for state in found.references:
            best = solve(state.job, runners_up=0).best
            for orientation, measured in zip(best.orientations, boundary, strict=False):
                assert state.to_sample @ orientation == pytest.approx(measured.as_matrix(), abs=1e-9)
            assert state.to_sample @ best.normal == pytest.approx(boundary[2] / np.linalg.norm(boundary[2]))
            assert sorted(array.spacing for array in best.arrays) == pytest.approx(state.spacings, rel=1e-5)


def test_all_forms_and_both_conventions_agree():
    minus, plus, normal = disguised(*TWIN[:2], [1, 1.2, 0.9], np.random.default_rng(5))
    expected = rank_references(NICKEL, measured=section(minus, plus, normal)).references[0]
    forms = [
        lambda r: {"matrix": r.as_matrix()},
        lambda r: {"quaternion": r.as_quat(), "scalar": "last"},
        lambda r: {"quaternion": np.roll(r.as_quat(), 1), "scalar": "first"},
        lambda r: {"axis": 2 * r.as_rotvec(), "angle": np.degrees(r.magnitude())},
    ]
    tables = [
        {"minus": form(way(minus)), "plus": form(way(plus)), "normal": normal, "convention": convention}
        for form in forms
        for convention, way in (("crystal-to-sample", lambda r: r), ("sample-to-crystal", Rotation.inv))
    ]
    radians = {"minus": {"euler": np.radians(euler(minus))}, "plus": {"euler": np.radians(euler(plus))}}
    tables.append(radians | {"angles": "radians", "plane_minus": minus.inv().apply(normal)})
    for table in tables:
        found = rank_references(NICKEL, measured=table).references[0]
        assert found.planes == expected.planes
        assert found.to_sample == pytest.approx(expected.to_sample)
        assert found.spacings == pytest.approx(expected.spacings, rel=1e-5)


def test_bunge_angles_of_a_textbook_component():
    # The copper component, (90, 35.26, 45), has (112) along the sample's z.
    measured = {"minus": {"euler": [90, 35.26439, 45]}, "plus": {"euler": [270, 35.26439, 45]}, "normal": [0, 0, 1]}
    assert rank_references("Nb", "Nb", measured=measured).references[0].planes == ["(112)", "(112)"]


def test_the_measuring_axes_of_oblique_cells():
    crystal = load_crystal(Structure(Lattice.from_parameters(3.0, 3.6, 4.3, 85, 103, 96), ["Cu"], [[0, 0, 0]]))
    for choice, x, z in (("a", crystal.cell[0], crystal.reciprocal[2]), ("a*", crystal.reciprocal[0], crystal.cell[2])):
        axes = measuring_axes(crystal, choice)
        assert np.linalg.det(axes) == pytest.approx(1)
        assert (axes[:, 0] @ x, axes[:, 2] @ z) == pytest.approx((np.linalg.norm(x), np.linalg.norm(z)))
    rhombohedral = load_crystal(Structure(Lattice.rhombohedral(4.0, 70), ["Hg"], [[0, 0, 0]]))
    a, b, c = rhombohedral.cell @ measuring_axes(rhombohedral, "a")
    assert [*(a + b + c)[:2], *(a - b)[1:]] == pytest.approx([0] * 4, abs=1e-12)


def test_the_opposite_normal_gives_the_opposite_face_and_the_same_spacings():
    first, second = (
        rank_references(NICKEL, measured=section(*TWIN[:2], sign * np.array([1, 1.2, 0.9]))).references[0]
        for sign in (1, -1)
    )
    assert parse_plane(first.planes[0], NICKEL.minus) == pytest.approx(-parse_plane(second.planes[0], NICKEL.minus))
    assert first.spacings == pytest.approx(second.spacings, rel=1e-5)


def test_runners_up_have_networks_and_jobs_that_can_be_saved(tmp_path):
    job = NICKEL.with_keys(measured=section(SAME, about([1, 2, 0], 2), [1, 2, 3.3]), runners_up=0)
    job.to_file(tmp_path / "measured.toml")
    result = solve(tmp_path / "measured.toml")
    assert result.job.keys == job.keys
    assert len(result.alternatives) == 3
    assert repr(result).count("Its network") == 3
    result.alternatives[0].job.to_file(tmp_path / "second.toml")
    assert spacings(solve(tmp_path / "second.toml")) == spacings(result.alternatives[0])
    assert Result.from_dict(json.loads(result.to_json())).job.keys == job.keys
    assert list_modes(job).reference.as_dict()["terrace"] == result.reference.as_dict()["terrace"]
    ranking = rank_references(job)
    assert Ranking.from_dict(json.loads(json.dumps(ranking.as_dict()))).as_dict() == ranking.as_dict()


def test_a_general_boundary_is_called_that_and_names_the_nearest_state():
    result = solve(NICKEL, measured=section(*GENERAL))
    assert not result.networks
    assert "general boundary" in result.reason
    assert " || ".join(result.reference.as_dict()["terrace"]) in result.reason
    rng = np.random.default_rng(6)
    boundaries = [section(*Rotation.random(2, rng), rng.normal(size=3), x_axis="a") for _ in range(12)]
    for job in (NICKEL, Job.from_structures("Al2O3", "Nb")):
        assert sum(rank_references(job, measured=table).reason is not None for table in boundaries) >= 9


def test_a_state_whose_lines_lie_closer_than_its_cell_is_rejected():
    # A (001) interface is a (113) terrace with a step at every row of atoms, 2.88 angstrom apart.
    job = Job.from_structures("Au", "Pd", measured=section(SAME, about([0, 0, 1], 2.2), [0, 0, 1]))
    found = rank_references(job)
    assert [state.planes for state in found.references] == [["(001)", "(001)"]]
    assert "13) with sigma 1:1" in found.rejected[0]
    assert f"{4.0785 / np.sqrt(2):.2f} angstrom apart" in found.rejected[0]
    # A twin 12 degrees off its plane, with (111) ruled out: every other terrace is too crowded.
    table = section(SAME, about([1, 1, 1], 60), [1, 1, 1.55], max_inclination=10, max_edge=19, max_score=0.6)
    result = solve(NICKEL, measured=table)
    assert not result.networks
    assert "general boundary" in result.reason
    assert "of its own cell" in result.reason


def test_a_long_period_crystal_is_searched_within_the_limits():
    polytype = load_crystal(Structure(Lattice.hexagonal(3.08, 15.1), ["Si"], [[0, 0, 0]]))
    rng = np.random.default_rng(8)
    for _ in range(3):
        found = rank_references(
            polytype, polytype, measured=section(*Rotation.random(2, rng), rng.normal(size=3), x_axis="a")
        )
        assert found.references or "The nearest is" in found.reason


def test_small_angles_of_no_stated_unit_are_remarked_on():
    table = {"minus": {"euler": [0, 0, 0]}, "plus": {"euler": [2.2, 0, 0]}, "normal": [0, 0, 1]}
    assert "radians" in solve("Au", "Pd", measured=table, **QUICK).warnings[0]
    assert not rank_references("Au", "Pd", measured=table | {"angles": "Degrees"}).warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relationship": "twin"}, "reference.relationship: A measured boundary"),
        ({"twist": 2}, "natural.twist"),
        ({"max_strain": 0.1}, "measured.max_strain"),
        ({"use": [{"b": [1, 0, 0], "h": 0}]}, "modes.use"),
        ({"measured.plus": None}, "measured.plus: is missing"),
        ({"normal": [0, 0, 0]}, "missing or zero"),
        ({"plane_minus": "111"}, "Give one of them"),
        ({"angles": "radians"}, "in degrees"),
        ({"measured.plus": {"matrix": np.eye(3)}}, "convention"),
        ({"measured.plus": {"matrix": -np.eye(3)}, "convention": "sample-to-crystal"}, "determinant"),
        ({"measured.plus": {"matrix": 2 * np.eye(3)}, "convention": "sample-to-crystal"}, "no rotation"),
        ({"measured.plus": {"quaternion": [1, 0, 0, 0]}}, "scalar"),
        (
            {"measured.plus": {"quaternion": [1, 1, 0, 0], "scalar": "first"}, "convention": "sample-to-crystal"},
            "length",
        ),
        ({"measured.plus": {"axis": [0, 0, 0], "angle": 3}, "convention": "sample-to-crystal"}, "axis is zero"),
        ({"measured.plus": {"euler": [1, 2, 3], "angle": 3}}, "Give one of"),
        ({"measured.plus": {"euler": [1, 2, float("nan")]}}, "finite"),
        ({"plus.structure": "Mg"}, "30 degrees"),
        ({"x_axis": "b"}, '"a" or "a\\*"'),
        ({"max_edge": 1e4}, "max_edge"),
        ({"max_edge": 0.1}, "max_edge"),
    ],
)
def test_bad_measurements_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(NICKEL.with_keys(measured=section(*GENERAL)), **changes)
