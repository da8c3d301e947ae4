"""The TEM view against projected segments, pymatgen's diffraction, and closed forms."""

import json

import numpy as np
import pytest
from interfaces import random_interface
from pymatgen.analysis.diffraction.tem import TEMCalculator

from interface_gfbe import InputError, load_crystal, solve, tem_view
from interface_gfbe.cli.main import main
from interface_gfbe.crystal.reflections import allowed_reflections

GOLD = {"relationship": "cube-on-cube", "terrace": "001"}


@pytest.mark.parametrize("name", ["Si", "Mg", "Al2O3", "MgO", "Fe-bcc"])
def test_reflections_are_those_that_pymatgen_finds_allowed(name):
    crystal = load_crystal(name)
    min_spacing = 1.51 if name == "Al2O3" else 0.9
    structure = crystal.to_structure()
    calculator = TEMCalculator()
    points = [p for p in map(tuple, calculator.generate_points(-9, 9).tolist()) if p > (0, 0, 0)]
    points = [p for p in points if structure.lattice.d_hkl(p) >= min_spacing]
    angles = calculator.bragg_angles(calculator.get_interplanar_spacings(structure, points))
    factors = {hkl: abs(factor) for hkl, factor in calculator.cell_scattering_factors(structure, angles).items()}
    found = allowed_reflections(crystal, min_spacing, 10**5)
    assert set(map(tuple, found.indices.tolist())) == {p for p in points if factors[p] > 1e-4 * max(factors.values())}
    theirs = np.array([factors[hkl] for hkl in map(tuple, found.indices.tolist())]) / structure.volume
    assert found.strengths == pytest.approx(theirs, abs=0.15 * theirs.max())


@pytest.mark.parametrize("seed", range(0, 42, 6))
def test_spacings_and_angles_are_those_of_the_projected_segments(seed):
    minus, plus, keys = random_interface(seed)
    result = solve(minus, plus, **keys, runners_up=0, straight=True)
    view = tem_view(result, beam=np.random.default_rng(seed).normal(size=3), beam_in="plus")
    axes = view.projection.axes
    assert np.cross(*axes) == pytest.approx(view.beam)
    for index, (array, seen) in enumerate(zip(result.best.arrays, view.lines, strict=True)):
        geometry = result.geometry(window=[5 * array.spacing] * 2)
        first, second = [segment for segment in geometry.segments if segment.array == index][1:3]
        along = axes @ (first.end - first.start)
        across = axes @ (second.start - first.start)
        assert np.degrees(np.arctan2(along[1], along[0])) % 180 == pytest.approx(seen.angle)
        assert abs(np.linalg.det([along, across])) / np.linalg.norm(along) == pytest.approx(seen.spacing)


def test_delta_g_in_the_interface_is_the_sum_of_g_b_eta():
    """The Frank-Bilby equation, read in reciprocal space."""
    result = solve("Cu", "Ni", relationship="cube-on-cube", terrace="111", twist=1.3, tilt=0.6)
    view = tem_view(result, beam="112")
    network = result.best
    assert len(view.moires) > 3
    for moire in view.moires:
        flat = moire.delta - (moire.delta @ network.normal) * network.normal
        assert flat == pytest.approx(moire.minus.products[:, 0] @ network.eta, abs=1e-8)


def test_parallel_moire_fringes_and_the_reflections_that_tell_edge_arrays_apart():
    view = tem_view("Au", "Pd", **GOLD)
    gold, palladium = (side.crystal.parameters[0] / 2 for side in view.result.reference.sides)
    assert (view.label(view.moires[0].minus), view.moires[0].off_normal) == ("200", pytest.approx(90))
    assert view.moires[0].spacing == pytest.approx(gold * palladium / (gold - palladium))
    telling = view.projection.telling[0, 1]
    assert (sorted(np.abs(telling.indices)), sorted(np.abs(telling.products[:, 0]))) == ([0, 2, 2], [0, 2])


def test_a_wall_is_end_on_along_its_lines_and_faint_in_plan():
    result = solve("Nb", "Nb", relationship="cube-on-cube", terrace="100", tilt=2, tilt_axis="001", step_cost=5)
    (array,) = result.best.arrays
    along = tem_view(result, beam="001")
    assert (along.projection.edge_on, along.lines[0].view, along.lines[0].spacing) == (True, "end-on", array.spacing)
    assert np.hypot(*along.lines[0].burgers) == pytest.approx(array.mode.burgers_length, rel=1e-3)
    assert tem_view(result, beam="012").lines[0].view == "overlapping"
    plan = tem_view(result)
    contrasts = {plan.label(spot): spot.contrasts[0] for spot in plan.reflections}
    assert (contrasts["002"], contrasts["020"]) == ("invisible", "faint")


def test_a_beam_off_the_zone_axes_names_the_nearest():
    warnings = tem_view("Au", "Pd", **GOLD, beam=[0.21, 0.13, 1], max_tilt=1).warnings
    assert len(warnings) == 2
    assert "zone axis [103] is 9.8 degrees" in warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam": "000"}, "beam: .*zero"),
        ({"beam_in": "Au"}, "minus"),
        ({"max_tilt": -1}, "0 to 20"),
        ({"min_spacing": float("nan")}, "0.3 to 100"),
        ({"number": 9}, "no network 9"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        tem_view("Au", "Pd", **GOLD, **options)


def test_too_many_reflections_are_refused():
    with pytest.raises(InputError, match="Raise min_spacing"):
        tem_view("Al2O3", "Al2O3", relationship="twin", terrace="0001", min_spacing=0.3, max_tilt=20)


def test_the_command_draws_and_does_not_overwrite(tmp_path, capsys):
    words = ["tem", "Mg", "Mg", "--relationship", "twin", "--terrace", "10-12", "--beam", "1-210", "--json"]
    for status in (0, 2):
        with pytest.raises(SystemExit, match=str(status)):
            main([*words, "-o", str(tmp_path / "view.svg")])
    saved = json.loads(capsys.readouterr().out)
    labels = [spot["label"] for spot in saved["reflections"]]
    assert (saved["edge_on"], saved["lines"]) == (True, [])
    assert "0002" in labels
    assert "0001" not in labels
    assert "delta-g" in (tmp_path / "view.svg").read_text()


def test_shockley_partials_have_whole_g_b_in_plan_view():
    view = tem_view("Cu", "Ni", relationship="cube-on-cube", terrace="111", split=True)
    assert [sorted(np.abs(spot.products[:, 0])) for spot in view.reflections[:3]] == [[0, 1, 1]] * 3
    assert type(view).from_dict(view.as_dict()).lines == view.lines
    assert len(view.plot().axes) == 2
    with pytest.raises(InputError, match="Leave out split"):
        tem_view("Au", "Pd", **GOLD, split=True)
