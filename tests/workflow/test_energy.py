import numpy as np
import pytest
from energy.oracles import far_field_stress
from interfaces import BROAD_MODES, BROAD_TERRACE, FREE, spacings
from pymatgen.analysis.elasticity import ElasticTensor

from interface_gfbe import InputError, Job, solve


def isotropic(shear, poisson=0.3):
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    return {"elastic": {"C11": lame + 2 * shear, "C12": lame, "C44": shear}}


def wall_energy(factor, array, core_radius):
    logarithm = np.log(array.spacing / (2 * np.pi * core_radius))
    return 0.1 * factor * array.mode.burgers_length**2 / (4 * np.pi * array.spacing) * logarithm


def test_a_tilt_wall_from_a_job_meets_the_closed_form():
    keys = {"relationship": "cube-on-cube", "terrace": "110", "tilt": 0.5, "tilt_axis": "001", "core_radius": 1.0}
    best = solve("Cu", "Cu", **keys, minus=isotropic(40), plus=isotropic(40), count=1).best
    assert best.elastic_energy == pytest.approx(wall_energy(40 / 0.7, best.arrays[0], 1.0), rel=1e-3)


def test_screw_arrays_between_two_media_meet_the_closed_form():
    best = solve(
        "Cu", "Cu", relationship="cube-on-cube", twist=0.5, core_radius=1, minus=isotropic(30), plus=isotropic(90)
    ).best
    assert best.elastic_energy == pytest.approx(2 * wall_energy(45, best.arrays[0], 1.0), rel=1e-3)


def test_stiffness_follows_the_crystal_whatever_the_frame():
    energies = [
        solve("Au", "Pd", planes=[plane] * 2, directions=[direction] * 2, twist=2).best.elastic_energy
        for plane, direction in (("001", "100"), ("001", "110"), ("100", "012"))
    ]
    assert energies == pytest.approx([energies[0]] * 3)
    screws = solve("Cu", "Cu", relationship="cube-on-cube", twist=0.3, core_radius=1).best
    assert screws.elastic_energy == pytest.approx(2 * wall_energy((75.4 * 23.5) ** 0.5, screws.arrays[0], 1), rel=1e-3)


def test_the_arrays_of_the_twin_lie_half_a_spacing_apart():
    result = solve("Ni", "Ni", relationship="twin", tilt=1, offsets="elastic")
    positions = sorted(segment.start[1] for segment in result.geometry().segments)
    assert np.diff(positions) == pytest.approx(spacings(result.best)[0] / 2)


@pytest.mark.parametrize("keys", [{}, {"twist": 2}, {"tilt": 1, "inclination": 3}])
def test_the_elastic_reference_state_leaves_no_far_field_stress(keys):
    shared, true = (solve("Al", "Pd", relationship="cube-on-cube", strained=s, **keys) for s in ("both", "elastic"))
    before, after = (
        np.abs(far_field_stress(r.elastic_field(), r.best.F_minus, r.best.F_plus)).max() for r in (shared, true)
    )
    # What remains is of second order in the strain and the turn.
    assert after < (0.03 if keys else 1e-9) * before
    # Steps cost the same whether they stand alone or ride on a dislocation, so rounding decides their own spacing.
    true_spacings, shared_spacings = (
        sorted(array.spacing for array in result.best.arrays if array.mode.burgers_length > 1e-6)
        for result in (true, shared)
    )
    assert true_spacings == pytest.approx(shared_spacings, rel=1e-9 if true.best.status == "unique" else 0.01)
    assert true.best.residual < 1e-10
    # The stiffer palladium keeps nearer to its own, shorter, translation.
    assert true.best.arrays[-1].mode.burgers_length < shared.best.arrays[-1].mode.burgers_length


def test_step_energy_decides_between_flat_and_stepped_networks():
    job = Job.from_structures(
        "Au", "Pd", planes=["001", "001"], directions=["1-30", "100"], sigma=[9, 10], max_step=2.5
    )
    cheap, dear = (solve(job, step_energy=energy) for energy in (0.0, 1.0))
    assert cheap.best.vectors[:, 3].any()
    assert not dear.best.vectors[:, 3].any()
    totals = [network.total_energy for network in dear.networks]
    assert totals == pytest.approx(sorted(totals))
    stepped = next(network for network in dear.networks if network.vectors[:, 3].any())
    risers = sum(abs(a.step_height) / a.spacing for a in stepped.arrays)
    assert stepped.total_energy == pytest.approx(stepped.elastic_energy + risers)


def test_least_energy_on_the_broad_face():
    result = solve("Ti-beta", "Ti-alpha", **BROAD_TERRACE, free=FREE, use=BROAD_MODES, criterion="min-energy")
    assert "as lines crowd" in result.warnings[0]
    others = [network.elastic_energy for name, network in result.solution_set.optima.items() if name != "min-energy"]
    assert result.best.elastic_energy < min(energy for energy in others if energy is not None)


def test_sets_of_the_shortest_modes_by_energy_and_in_a_settled_state():
    job = Job.from_structures(
        "Ti-beta", "Ti-alpha", relationship="Burgers", terrace="1-12", free=FREE, max_step=3, max_burgers=3
    )
    best = solve(job, criterion="min-energy", step_energy=0).best
    assert best.describe_plane()["plane_minus_nearest"]["indices"] in ("(3-34)", "(4-34)", "(3-44)")
    true = solve(job, strained="elastic")
    assert (true.warnings, true.job.keys.get("modes")) == ((), job.keys["modes"])


def test_constants_are_never_guessed(tmp_path):
    Job.from_structures("Cu", "Cu").minus.to_structure().to(tmp_path / "Cu.cif")
    job = Job.from_structures(tmp_path / "Cu.cif", "Cu", relationship="cube-on-cube", twist=2)
    assert solve(job).best.elastic_energy is None
    assert solve("Cu", "Cu", relationship="cube-on-cube", plus={"a": 3.8}).best.elastic_energy is None
    bundled = solve(job, minus={"elastic": "bundled"}).best.elastic_energy
    matrix = np.diag([47.0] * 3 + [75.4] * 3) + np.pad(np.full((3, 3), 121.4), (0, 3))
    assert solve(job, minus={"elastic": ElasticTensor.from_voigt(matrix)}).best.elastic_energy == pytest.approx(bundled)
    for keys in ({"strained": "elastic"}, {"core_radius": 1}, {"criterion": "min-energy", "free": FREE}):
        with pytest.raises(InputError, match="Give minus.elastic"):
            solve(job, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"core_radius": 40}, "energy.core_radius: .*too large"),
        ({"plus": {"elastic": {"C11": 100, "C12": 150, "C44": 70}}}, "plus.elastic: .*positive definite"),
        ({"plus": {"elastic": {"C11": 2.2e8, "C12": 1.7e8, "C44": 7e7}}}, "GPa"),
        ({"plus": {"elastic": {"C11": 2.2e11, "C12": 1.7e11, "C44": 7e10}}}, "Pa"),
        ({"plus": {"elastic": {"C11": 227, "C12": 176, "C44": 72, "C33": 300}}}, "symmetry"),
        ({"rank_by": "energy"}, "needs step_energy"),
    ],
)
def test_bad_elastic_input(keys, message):
    with pytest.raises(InputError, match=message):
        solve("Au", "Pd", relationship="cube-on-cube", **keys)
