"""Traces in place of normals, errors of measurement, the chance of a match, and the columns of the misorientation."""

import numpy as np
import pytest
from measurements import CUBIC, HEADER, HEXAGONAL, about, disguised, euler, read_rows, section, table_text
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, Job, Ranking, load_crystal, rank_references, screen, solve
from interface_gfbe.measured.misorientation import Misorientations
from interface_gfbe.report.tables.search import search_tables

NICKEL = load_crystal("Ni")
SAME = Rotation.identity()
TWIN = about([1, 1, 1], 60)
ANGLES = HEADER.removesuffix("nx,ny,nz")


@pytest.fixture
def run(tmp_path):
    """Screens rows of numbers under a header, and returns the output's rows."""

    def screened(rows, header=HEADER, crystals=(NICKEL,), **options):
        (tmp_path / "in.csv").write_text(table_text(rows, header))
        return read_rows(screen(tmp_path / "in.csv", *crystals, force=True, **{"angles": "deg", **options}).output)

    return screened


def shaken(rng, degrees):
    """A turn whose root-mean-square angle is this."""
    return Rotation.from_rotvec(np.radians(degrees) / np.sqrt(3) * rng.normal(size=3))


def measured(plus, normal, count, error=0.0, plane_error=0.0, traced=False, seed=0):
    """Return table rows of one boundary in random settings, with root-mean-square errors in degrees."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(count):
        first, second, sample_normal = disguised(SAME, plus, normal, rng)
        if traced:
            vector = about([0, 0, 1], plane_error * rng.normal()).apply(np.cross(sample_normal, [0, 0, 1]))[:2]
        else:
            vector = shaken(rng, plane_error * np.sqrt(1.5)).apply(sample_normal)
        rows.append([*euler(shaken(rng, error) * first), *euler(shaken(rng, error) * second), *vector])
    return rows


def traced(minus, plus, trace, **keys):
    """Return the [measured] table of a boundary with a trace in place of its normal."""
    keys = section(minus, plus, [], trace=list(trace), **keys)
    return {name: value for name, value in keys.items() if name != "normal"}


def test_a_trace_on_the_terrace_gives_what_the_normal_gives(run):
    plus = about([1, 1, 1], 2) * TWIN
    with_normals = measured(plus, [1, 1, 1], 12)
    with_traces = [[*row[:6], row[7], -row[6]] for row in with_normals]
    found = run(with_traces, ANGLES + "trace_x,trace_y")
    for row, other, numbers in zip(found, run(with_normals), with_normals, strict=True):
        assert row["terrace"] == other["terrace"]
        for name in ("cost", "spacing_1", "misorientation", "arrays"):
            assert float(row[name]) == pytest.approx(float(other[name]), rel=1e-5)
        normal = np.array(numbers[6:]) / np.sqrt(3)
        assert [float(row[f"plane_{axis}"]) for axis in "xyz"] == pytest.approx(normal, abs=1e-6)
        assert float(row["dip"]) == pytest.approx(np.degrees(np.arccos(abs(normal[2]))), abs=1e-4)
    degrees = [[*row[:6], np.degrees(np.arctan2(row[7], row[6]))] for row in with_traces]
    in_radians = [[*np.radians(row[:6]), row[6]] for row in degrees]
    for rows, header, options in (
        (degrees, "Trace angle", {}),
        (in_radians, "trace_angle (deg)", {"angles": "rad"}),
        ([[*row, 0] for row in with_traces], "tx,ty,tz", {}),
    ):
        assert [row["terrace"] for row in run(rows, ANGLES + header, **options)] == [row["terrace"] for row in found]
    assert "over a full turn" in run([[*in_radians[0][:6], 95]], ANGLES + "trace_angle", angles="rad")[0]["message"]
    assert "trace is zero" in run([[*degrees[0][:6], 0, 0]], ANGLES + "tx,ty")[0]["message"]


def test_a_trace_off_the_terrace_shows_the_least_inclination():
    terrace = np.ones(3) / np.sqrt(3)
    along = np.array([1, -1, 0]) / np.sqrt(2)
    trace = np.cos(np.radians(6)) * along + np.sin(np.radians(6)) * terrace
    job = Job.from_structures(NICKEL, NICKEL, measured=traced(SAME, TWIN, trace), runners_up=0)
    result = solve(job)
    ranking = rank_references(job)
    assert result.best.inclination == pytest.approx(6)
    assert np.linalg.norm(result.best.vectors[:, 3] @ result.best.eta) == pytest.approx(np.sin(np.radians(6)))
    assert "does not fix how a boundary dips" in result.warnings[0]
    assert len(ranking.references) > 1
    for state in ranking.references:
        assert np.array(state.normal) @ trace == pytest.approx(0, abs=1e-12)
        assert np.array(state.normal) @ np.cross([0, 0, 1], trace) > 0
        assert solve(state.job).best.inclination == pytest.approx(state.inclination)
    with pytest.raises(InputError, match="normal and trace both"):
        job.with_keys(normal=[0, 0, 1])
    with pytest.raises(InputError, match="only to an orientation map"):
        solve(job, map_axes="x,-y")


def test_what_a_trace_leaves_open_is_said(run):
    # [1-10] lies in (111) and in (11-1), and the section is (111) in the second row.
    flat = Rotation.align_vectors([[0, 0, 1], [1, 0, 0]], [[1, 1, 1], [1, -1, 0]])[0]
    rows = [[0, 0, 0, *euler(about([1, -1, 0], 3)), 1, -1], [*euler(flat), *euler(flat * TWIN), 1, 0.4]]
    low_angle, twin = run(rows, ANGLES + "tx,ty")
    planes = [
        terrace.partition(" ")[0] for terrace in (low_angle["terrace"], *low_angle["other_terraces"].split(" or "))
    ]
    assert sorted(plane.replace("-", "") for plane in planes[:3]) == ["(001)", "(111)", "(111)"]
    assert len(set(planes)) == len(planes)
    assert "any trace would fit" in twin["message"] and not low_angle["message"]


@pytest.mark.parametrize("has_trace", [False, True])
def test_errors_alone_put_no_array_on_a_twin(run, has_trace):
    rows = measured(TWIN, [1, 1, 1], 200, 0.5, 2, traced=has_trace)
    header = ANGLES + "tx,ty" if has_trace else HEADER
    assert min(int(row["arrays"]) for row in run(rows[:20], header)) >= 3
    found = run(rows, header, orientation_error=0.5, plane_error=2)
    assert 0.95 <= np.mean([row["arrays"] == "0" and not row["spacing_1"] for row in found]) < 1
    # With a third of the true error, most of the noise counts as real.
    columns = run([[*row, 0.17, 0.7] for row in rows[:40]], header + ",orientation_error,trace error (deg)")
    assert np.mean([row["arrays"] == "0" for row in columns]) < 0.3


@pytest.mark.parametrize("has_trace", [False, True])
def test_an_array_is_kept_at_three_times_the_error_and_set_apart_at_twice(run, has_trace):
    header = ANGLES + "tx,ty" if has_trace else HEADER
    keys = {"orientation_error": 0.5, "plane_error": 0.1}
    for axis in ([1, 1, 1], [1, -1, 0], [1, 2, 0.3]):
        for times, kept in ((3, True), (2, False)):
            rows = run(measured(about(axis, 0.5 * times) * TWIN, [1, 1, 1], 3, traced=has_trace), header, **keys)
            assert [row["arrays"] != "0" for row in rows] == [kept] * 3
    keys = {"orientation_error": 0.01, "plane_error": 2}
    for degrees, kept in ((6, True), (4, False)):
        vector = about([1, -1, 0], degrees).apply([1, 1, -2] if has_trace else [1, 1, 1])
        (row,) = run([[0, 0, 0, *euler(TWIN), *vector]], ANGLES + "tx,ty,tz" if has_trace else HEADER, **keys)
        assert (row["arrays"] != "0") == kept


def test_a_real_array_stands_out_from_noise_and_its_range_holds_the_truth(run):
    tilt = 3.0
    spacing = NICKEL.parameters[0] / np.sqrt(2) / (2 * np.sin(np.radians(1.5)))
    rows = measured(about([1, -1, 2], tilt), about([1, -1, 2], tilt / 2).apply([1, 1, 0]), 150, 0.15, 0.3)
    found = run(rows, orientation_error=0.15, plane_error=0.3, max_inclination=5)
    assert np.mean([row["arrays"] == "1" and int(row["arrays_set_apart"]) >= 3 for row in found]) > 0.93
    low, high = (np.array([float(row[f"spacing_{end}_1"]) for row in found]) for end in ("min", "max"))
    assert 0.88 < np.mean((low < spacing) & (spacing < high)) < 1
    assert np.median(high - low) < 0.3 * spacing


def test_a_misfit_is_no_error_however_small():
    keys = section(SAME, about([1, 2, 3], 0.2), [0, 0, 1], orientation_error=1, plane_error=1, alternatives=0)
    job = Job.from_structures("Au", "Au", plus={"a": 4.1}, measured=keys)
    ranking = rank_references(job)
    arrays = ranking.references[0].arrays
    assert [array["within_error"] for array in arrays[:2]] == [False, False]
    assert all(array["within_error"] == (abs(array["step"]) > 1e-9) for array in arrays[2:])
    assert all(array["spacing_range"][0] < array["spacing"] for array in arrays[:2])
    assert any("The errors alone explain the arrays at" in warning for warning in solve(job).warnings)
    assert "within the error" in search_tables(ranking).as_text()
    saved = ranking.as_dict()
    assert Ranking.from_dict(saved).as_dict() == saved


@pytest.mark.parametrize("header", [HEADER, ANGLES + "tx,ty,tz"])
def test_the_chance_of_a_match_is_the_share_of_random_boundaries_that_have_it(run, header):
    rng = np.random.default_rng(7)
    count = 1200
    angles = (Rotation.random(count, rng).as_euler("ZXZ", degrees=True) % 360 for _ in range(2))
    solved = [row for row in run(np.hstack([*angles, rng.normal(size=(count, 3))]), header) if row["terrace"]]
    chances = np.array([float(row["chance"]) for row in solved])
    assert 0.04 < len(solved) / count < 0.1
    for share in (0.02, 0.04):
        assert (chances <= share).sum() / count == pytest.approx(share, rel=0.6)
    assert sum("accident" not in row["message"] for row in solved) / count < 0.02


def test_sigma_and_disorientation_of_known_boundaries(run):
    known = [
        ([1, 1, 1], 60, 3),
        ([1, 0, 0], 53.13, 5),
        ([1, 1, 0], 38.94, 9),
        ([1, 1, 0], 50.48, 11),
        ([3, 1, 0], 7, 1),
    ]
    # Brandon's limit for Sigma 3 is 8.66 degrees, and Sigma 37 lies at 50.57.
    known += [([1, 1, 1], 51.5, 3), ([1, 1, 1], 51.2, 37), ([1, 1, 1], 44.8, 19)]
    rows = run([measured(about(axis, degrees), [0.3, -0.8, 0.5], 1)[0] for axis, degrees, _ in known])
    assert [row["sigma_3d"] for row in rows] == [str(sigma) for *_, sigma in known]
    expected = [60, 36.87, 38.94, 50.48, 7, 51.5, 51.2, 44.8]
    assert [float(row["disorientation"]) for row in rows] == pytest.approx(expected)
    columns = list(rows[0])
    assert columns[columns.index("line_z_8") :][:5] == ["line_z_8", "sigma_3d", "disorientation", "chance", "name"]


@pytest.mark.parametrize(("names", "groups"), [(("Mg", "Mg"), (HEXAGONAL,) * 2), (("Nb", "Zr"), (CUBIC, HEXAGONAL))])
def test_the_disorientation_is_the_least_of_all_angles(names, groups):
    turns = Rotation.random(20, np.random.default_rng(0))
    found = Misorientations(*map(load_crystal, names), same_lattice=False).disorientations(turns.as_matrix())
    least = [min((first * turn * groups[1]).magnitude().min() for first in groups[0]) for turn in turns]
    assert found == pytest.approx(np.degrees(least))


def test_every_cubic_coincidence_up_to_49_is_known():
    """Integer quaternions give them all, with Sigma the odd part of the squared length."""
    numbers = np.indices((8,) * 4).reshape(4, -1).T[1:]
    numbers = numbers[np.gcd.reduce(numbers, axis=1) == 1]
    squares = (numbers**2).sum(axis=1)
    sigmas = squares // (squares & -squares)
    turns = Rotation.from_quat(numbers[sigmas <= 49])
    sigmas = sigmas[sigmas <= 49]
    for name in ("Ni", "Nb"):
        crystal = load_crystal(name)
        found = Misorientations(crystal, crystal, same_lattice=True).sigmas(turns.as_matrix())
        # One of high Sigma may lie within the limit of a lower one.
        assert ((found > 0) & (found <= sigmas)).all()
        assert (found == sigmas)[sigmas < 19].all()
        assert set(found) == set(range(1, 50, 2))
