import csv
import io
import itertools
import json
from functools import cache

import numpy as np
import pytest
from pictured import drawn_labels, label_faults, part

from interface_gfbe import InputError, Job, solve
from interface_gfbe.job.examples import example_job
from interface_gfbe.results.sweep_table import Sweep
from interface_gfbe.workflow import sweep as sweeping
from interface_gfbe.workflow.sweep import sweep

AU, PD, NI = 4.0785, 3.8902, 3.52


@cache
def jumping():
    """With only a strain limit, a shrinking Pd needs one cell after another. The last value is no length."""
    job = example_job("au-pd-1-1").with_keys(sigma=None, twist=0, max_strain=0.03)
    return sweep(job, vary="plus.a", values=[4.0, 3.9, 3.3, 3.25, 3.95, -1])


def test_twist_follows_the_closed_form():
    twists = np.array([-3, 0, 2.2, 4.5])
    table = sweep("Au", "Pd", relationship="cube-on-cube", vary="twist", values=twists)
    expected = AU * PD / np.sqrt(2 * (AU**2 + PD**2 - 2 * AU * PD * np.cos(np.radians(twists))))
    assert (table.key, table.mode_count, table.warnings) == ("natural.twist", 2, ())
    assert table["spacing_1"] == pytest.approx(expected)
    assert table["spacing_2"] == pytest.approx(expected)


def test_tilt_and_rotation_follow_franks_formula_through_zero():
    turned = example_job("twin").with_keys(tilt=None, rotation={"axis": "[10-1]", "degrees": 1})
    frank = NI / (np.sqrt(3) * np.sin(np.radians(1)))
    for job, key in ((example_job("twin"), "tilt"), (turned, "natural.rotation.degrees")):
        table = sweep(job, vary=key, values=[-2, 0, 2])
        assert table["arrays"].tolist() == [2, 0, 2]
        assert table["spacing_2"] == pytest.approx([frank, np.nan, frank], nan_ok=True)
        assert table.mode_count == 2


def test_an_array_keeps_its_column_as_others_come_and_go():
    job, angles = example_job("twin"), [0, 0.3, 5, -5, 0]
    table = sweep(job, vary="inclination", values=angles)
    assert (
        len({tuple(np.isfinite([table[f"spacing_{m + 1}"][i] for m in range(table.mode_count)])) for i in range(5)}) > 2
    )
    for m in range(1, table.mode_count + 1):
        assert len({(row[f"b_{m}"], round(row[f"step_{m}"], 6)) for row in table.rows if row[f"b_{m}"]}) == 1
    assert table.rows[0] == table.rows[-1]
    for row, angle in zip(table.rows, angles, strict=True):
        listed = sorted(value for name, value in row.items() if name.startswith("spacing") and value)
        assert listed == pytest.approx(sorted(array.spacing for array in solve(job, inclination=angle).best.arrays))


def test_an_array_keeps_its_column_while_its_burgers_vector_changes():
    table = sweep(example_job("au-pd-1-1"), vary="plus.a", values=[3.7, 3.9, 4.3], twist=0)
    assert table.mode_count == 2
    assert [warning[:34] for warning in table.warnings] == ["No elastic energy at 2 of 3 points"]
    assert sweep(table.job, vary="plus.a", values=table.values, plus={"elastic": "bundled"}).warnings == ()
    assert table["burgers_1"] == pytest.approx((AU + table.values) / np.sqrt(8))
    assert table["spacing_1"] == pytest.approx(AU * table.values / np.sqrt(2) / np.abs(AU - table.values))


def test_a_new_reference_state_shows_in_the_row_and_gets_new_columns():
    table = jumping()
    assert table["reference"][[0, 1, 4]].tolist() == [1, 1, 1]
    assert table["reference"][2] == 2
    assert (table.rows[2]["sigma_minus"], table.rows[2]["sigma_plus"]) != (1, 1)
    assert np.isfinite(table["spacing_1"]).tolist() == [True, True, False, False, True, False]
    assert "reference state changes along the sweep, first at plus.a = 3.3" in table.warnings[0]


def test_points_without_a_network_stop_nothing():
    job = example_job("habit-ti6246").with_keys(use=[{"minus": "[001]", "plus": "1/3[-1-120]"}])
    table = sweep(job, vary="plus.a", values=[-1, 3.8, 2.935593])
    assert table["status"].tolist() == ["invalid", "none", "unique"]
    assert "plus.a" in table.rows[0]["note"]
    assert table.rows[1]["note"] == solve(job, plus={"a": 3.8}).reason
    assert table["inclination"] == pytest.approx([np.nan, np.nan, 12.267], abs=5e-4, nan_ok=True)
    assert [warning[:9] for warning in table.warnings] == ["No soluti", "Bad input"]


def test_a_fault_of_the_solver_costs_one_row(monkeypatch):
    def failing(job, **keys):
        if keys["natural.tilt"] == 2:
            raise ArithmeticError("content left uncarried")
        return solve(job, **keys)

    monkeypatch.setattr(sweeping, "solve", failing)
    done = []
    table = sweep(example_job("twin"), vary="tilt", values=[1, 2, 3], progress=lambda *count: done.append(count))
    assert table["status"].tolist() == ["unique", "failed", "unique"]
    assert done == [(1, 3), (2, 3), (3, 3)]


def test_any_number_of_the_job_can_be_varied():
    table = sweep(example_job("au-pd-9-10"), vary="step_cost", values=[0.08, 0.09])
    assert table["arrays"].tolist() == [4, 2]
    assert sweep(example_job("twin"), vary="count", values=[1, 2, 2.5])["status"].tolist() == [
        "none",
        "unique",
        "invalid",
    ]
    job = example_job("sigma5").with_keys(plus={"elastic": {"C11": 170, "C12": 123, "C44": 76}})
    assert np.diff(sweep(job, vary="plus.elastic.C11", values=[170, 250])["elastic_energy"]) > 0


def test_an_own_criterion_is_used():
    table = sweep(example_job("broad-face"), vary="minus.a", values=[3.25], criterion=lambda network: network.Q)
    assert table["Q"] == pytest.approx(0.00503541, rel=1e-5)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("twsit", [1], "Did you mean natural.twist"),
        ("natural.twsit", [1], "Did you mean natural.twist"),
        ("a", [1], "minus.a or plus.a"),
        ("natural", [1], "does not take one number"),
        ("plane", [1], "does not take one number"),
        ("parallel", [1], "does not take one number"),
        ("natural.rotation.degrees", [1], "needs an axis"),
        ("inclination", [100, 200], "No value of natural.inclination can be used"),
        (3, [1], "in text"),
        *[("twist", bad, "finite numbers") for bad in ([], "123", 5, [1, np.nan], [1, True], [[1, 2]], [None])],
        ("twist", itertools.count(), "at most 10000"),
    ],
)
def test_bad_sweeps_are_refused(key, values, message):
    with pytest.raises(InputError, match=message):
        sweep(example_job("twin"), vary=key, values=values)


def test_csv_holds_the_rows_and_no_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_job("twin").to_file('=cmd|"x",1.toml')
    table = sweep(Job.from_file('=cmd|"x",1.toml'), vary="tilt", values=[-1, 999])
    table.to_csv("table.csv")
    good, bad = csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text()))
    assert tuple(good) == table.columns
    assert (good["natural.tilt"], good["b_1"], good["note"], bad["spacing_1"]) == ("-1", "1/3[111]", "", "")
    assert float(good["spacing_1"]) == pytest.approx(table["spacing_1"][0], rel=1e-9)
    assert bad["note"].startswith('\'=cmd|"x",1.toml')
    assert "&quot;x&quot;" in table._repr_html_()


def test_a_sweep_round_trips_and_prints():
    table = jumping()
    saved = json.loads(table.to_json())
    assert Sweep.from_dict(saved).rows == table.rows
    assert all(text in repr(table) for text in ("plus.a", "invalid", "1/2[110]", "Warning: The reference state"))
    assert (len(table), tuple(table)) == (6, table.rows)
    first = saved["rows"][0]
    for damage in ({"format": 2}, {"rows": []}, {"key": "other"}, {"rows": [first | {"Q": "x"}]}, {"rows": [3]}):
        with pytest.raises(InputError, match="format 1|damaged"):
            Sweep.from_dict(saved | damage)
    with pytest.raises(InputError, match="Its columns are plus.a, status"):
        table["spacing"]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_the_plot_is_in_order_and_breaks_between_reference_states():
    figure = jumping().plot()
    x, y = part(figure, "Q").get_xydata().T
    assert (np.diff(x[np.isfinite(x)]) > 0).all()
    assert np.isnan(y[np.flatnonzero(x == 3.3)[0] + 1])
    assert y[x == 3.9] == jumping()["Q"][1]
    assert {"the reference state changes", "no network", "plus.a (Å)"} <= {text for text, _ in drawn_labels(figure)}
    assert label_faults(figure) == []


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(("key", "values"), [("tilt", [0]), ("count", [1]), ("tilt", [1e-4, 0, 9]), ("twist", [1, 1])])
def test_any_sweep_has_a_plot(key, values):
    assert label_faults(sweep(example_job("twin"), vary=key, values=values).plot()) == []
