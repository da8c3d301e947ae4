"""The ready jobs that ship with the package give their known networks."""

from importlib.resources import files

import pytest

from interface_gfbe import InputError, solve
from interface_gfbe.job.examples import example_job, example_text, list_examples

# Spacings of the best network, in angstrom. Those of the paper's cases are its closed forms and Table II.
SPACINGS = {
    "twin": [232.8843] * 2,
    "au-pd-1-1": [46.2485] * 2,
    "au-pd-9-10": [238.9753] * 4,
    "au-pd-29-32": [261.5187] * 2,
    "habit-ti6246": [12.501],
    "habit-mg-li": [11.620],
    "broad-face": [10.0119, 107.7237],
    "side-face": [5.7754, 23.2227],
    "sigma5": [65.4993],
    "mg-twin": [194.1155, 1210.5405],
}


def test_every_file_is_listed_with_a_summary():
    shipped = {path.name for path in (files("interface_gfbe.job") / "example_jobs").iterdir()}
    assert shipped == {f"{name}.toml" for name in list_examples()}
    assert set(list_examples()) == {*SPACINGS, "steel-nw", "steel-ks"}
    assert all(20 < len(summary) < 100 and "#" not in summary for summary in list_examples().values())


@pytest.mark.parametrize("name", SPACINGS)
def test_an_example_gives_its_known_network(name):
    spacings = sorted(array.spacing for array in solve(example_job(name)).best.arrays)
    assert spacings == pytest.approx(SPACINGS[name], rel=1e-4)


@pytest.mark.parametrize("name", ["steel-nw", "steel-ks"])
def test_steel_keeps_near_its_relationship_and_its_terrace(name):
    best = solve(example_job(name)).best
    assert len(best.arrays) == 2
    assert best.misorientation < 2
    assert 5 < best.inclination < 25


def test_fitted_and_unsourced_parameters_are_said_to_be_so():
    assert all("fitted" in example_text(name) for name in ("habit-ti6246", "habit-mg-li"))
    assert all("no source" in example_text(name) for name in ("broad-face", "side-face"))


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="Did you mean broad-face"):
        example_job("broadface")
    with pytest.raises(InputError, match="no example named"):
        example_job("../examples")
