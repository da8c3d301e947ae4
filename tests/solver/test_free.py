"""Free geometry, against the paper, the older theories and closed forms."""

import numpy as np
import pytest
from interfaces import (
    BRAVAIS,
    BROAD_MODES,
    BROAD_TERRACE,
    FREE,
    SIDE_MODES,
    SIDE_TERRACE,
    given_modes,
    random_interface,
    spacings,
)
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, list_modes, solve
from interface_gfbe.solver.comparisons import invariant_planes

TITANIUM = ("Ti-beta", "Ti-alpha")


def habit(beta, ratio, **keys):
    """Solve for the habit plane, with a of beta and the ratio of a of alpha to it, and no misfit along c."""
    sizes = {"minus": {"a": beta}, "plus": {"a": beta * ratio}}
    return solve(*TITANIUM, **BROAD_TERRACE, **sizes, ignore_misfit_along="110", free=FREE, **keys)


@pytest.fixture(scope="module")
def broad():
    return solve(*TITANIUM, **BROAD_TERRACE, free=FREE, use=BROAD_MODES)


@pytest.mark.parametrize(
    ("beta", "ratio", "row"), [(3.253, 0.902426, (0.5331, 12.267, 1.250)), (3.513, 0.908935, (0.5238, 14.291, 1.162))]
)
def test_table_two(beta, ratio, row):
    """The lattice parameters were fitted to the inclination and spacing, so only the turn is independent."""
    result = habit(beta, ratio, count=1, step_cost=0.05)
    best = result.best
    compared = result.comparisons
    assert (round(best.misorientation, 4), round(best.inclination, 3), round(spacings(best)[0] / 10, 3)) == row
    assert best.dimension == 0
    assert best.describe_plane()["plane_minus_nearest"]["indices"] == "(3-34)"
    model = compared["topological"]
    assert (model["misorientation"], model["inclination"], model["spacing"] / 10) == pytest.approx(row, rel=2e-3)


@pytest.mark.parametrize("ratio", np.linspace(0.872, 0.938, 7))
def test_one_mode_gives_both_ptmc_planes(ratio):
    # The Burgers deformation in the frame: [001] goes to 1/3[-1-120], and the terrace to the prism plane.
    before = np.array([[1, 0, 0], [0, 3**0.5 / 2, 0], [0, 3**-0.5, (2 / 3) ** 0.5]])
    after = np.array([[1, 0, 0], [0, ratio, 0], [0, ratio / 2, ratio * 3**0.5 / 2]])
    planes = invariant_planes(after.T @ np.linalg.inv(before.T))
    result = habit(3.25, ratio, use=BROAD_MODES[:1], max_rotation=20)
    assert len(result.networks) == len(planes) == 2
    for network, plane, compared in zip(result.networks, planes, result.comparisons["ptmc"], strict=True):
        assert network.normal == pytest.approx(plane.normal, abs=1e-9)
        assert network.normal == pytest.approx(compared["normal"], abs=1e-9)
        assert network.misorientation == pytest.approx(plane.misorientation)
        assert network.arrays[0].spacing == pytest.approx(3.25 * (2 / 3) ** 0.5 / np.sin(np.radians(plane.inclination)))


def test_the_broad_face_curve_meets_the_o_line_condition_everywhere(broad):
    """Every displacement in the interface is along b, and one b accrues over each spacing."""
    beta = 3.25
    a = 2.9564
    c = 4.6928
    before = beta * np.array([[2**0.5, 0, 0], [0, 3**0.5 / 2, 0], [0, 3**-0.5, (2 / 3) ** 0.5]])
    after = np.array([[c, 0, 0], [0, a, 0], [0, a / 2, a * 3**0.5 / 2]])
    burgers = beta * np.array([2**-0.5, 3**0.5 / 6, 6**-0.5])
    curves = broad.solution_set.curves
    samples = []
    for curve in curves:
        samples += zip(curve.rotation, curve.normal, curve.spacings[:, 1], strict=True)
    assert len(curves) == 2
    assert len(samples) > 100
    for rotation, normal, spacing in samples:
        deformation = Rotation.from_rotvec(rotation, degrees=True).as_matrix() @ after.T @ np.linalg.inv(before.T)
        displacement = (np.eye(3) - np.linalg.inv(deformation)) @ (np.eye(3) - np.outer(normal, normal))
        assert np.abs(np.cross(burgers, displacement.T)).max() < 1e-10
        assert np.linalg.norm(displacement, 2) == pytest.approx(np.linalg.norm(burgers) / spacing)
    assert [np.linalg.norm(c.rotation[end]) for c in curves for end in (0, -1)] == pytest.approx([10] * 4, abs=1e-5)


def test_optima_of_the_broad_face(broad):
    optima = broad.solution_set.optima
    curves = broad.solution_set.curves
    expected = {
        "min-rotation": (0.7397, 15.1393, 10.0119, 107.7237),
        "min-Q": (0.8698, 14.5688, 10.4845, 107.3512),
        "max-spacing-2": (0.7703, 14.8297, 10.2576, 109.1148),
    }
    for name, row in expected.items():
        network = optima[name]
        assert (network.misorientation, network.inclination, *spacings(network)) == pytest.approx(row, abs=2e-4)
    assert min(curve.Q.min() for curve in curves) >= optima["min-Q"].Q
    assert broad.best.invariant_line == pytest.approx(broad.best.arrays[1].line)
    assert broad.comparisons["ptmc"] == []


def test_the_published_step_equation_is_most_of_a_degree_away(broad):
    modes = [{"b": [0, -0.469097, 0], "h": 2.653614}, {"b": [2.298097, 0.938194, 1.326807], "h": 0}]
    published = solve(broad.job, use=modes, step_equation="published").best
    assert (published.misorientation, published.inclination) == pytest.approx((0.7265, 15.327), abs=1e-3)
    assert np.degrees(np.arccos(published.normal @ broad.best.normal)) == pytest.approx(0.67, abs=0.05)


def test_own_criterion(broad):
    result = solve(broad.job, criterion=lambda network: abs(network.inclination - 20))
    assert result.best.inclination == pytest.approx(20, abs=1e-6)
    with pytest.raises(InputError, match="free"):
        solve(broad.job, free=None, criterion=lambda network: network.Q)


def test_the_side_face_optimum_is_a_kink():
    result = solve(*TITANIUM, **SIDE_TERRACE, free=FREE, parallel=True, criterion="min-Q", use=SIDE_MODES)
    assert (result.solution_set.dimension, len(result.solution_set.curves)) == (1, 2)
    assert spacings(result.best) == pytest.approx([5.7754, 23.2227], abs=1e-4)
    assert (result.best.inclination, result.best.misorientation) == pytest.approx((52.7326, 6.0057), abs=1e-4)
    nearest = solve(result.job, criterion="min-rotation", twist=5.26439).best
    assert spacings(nearest) == pytest.approx([16.4012, 70.5812], abs=1e-4)
    assert (nearest.inclination, nearest.misorientation) == pytest.approx((0, 5.7853), abs=1e-4)
    assert np.cross(*nearest.eta) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("free", "dimension"), [(FREE, 3), ("misorientation", 1), ("inclination", 0)])
def test_dimension_follows_the_freedom(free, dimension):
    result = solve(*TITANIUM, **SIDE_TERRACE, free=free, use=SIDE_MODES)
    assert result.solution_set.dimension == dimension
    assert any("3 dimensions" in w and "parallel" in w for w in result.warnings) == (dimension == 3)
    assert result.best.misorientation == pytest.approx(0, abs=1e-6)


def test_automatic_sets_hold_the_broad_face(broad):
    result = solve(*TITANIUM, relationship="Burgers", terrace="1-12", free=FREE, count=2, rank_by="cost")
    costs = [network.cost for network in result.networks]
    assert costs == pytest.approx(sorted(costs), rel=1e-6)
    assert sum(spacings(n) == pytest.approx(spacings(broad.best)) for n in result.networks) == 1


@pytest.mark.parametrize("name", ["NW", "KS"])
def test_steel_on_the_close_packed_terrace(name):
    """Parallel arrays lie along a vector whose length the transformation keeps, which has a closed form."""
    keys = {"relationship": name, "sigma": [1, 1], "layers": [1, 1]}
    result = solve("Fe-fcc", "Fe-bcc", **keys, free=FREE, count=2)
    assert result.best.misorientation < 10
    assert result.best.residual < 1e-10
    modes = [{"minus": "1/2[10-1]", "plus": "000"}, {"minus": "1/2[01-1]", "plus": "000"}]
    flat = solve("Fe-fcc", "Fe-bcc", **keys, free=FREE, parallel=True, use=modes).best
    fcc, bcc = (crystal.parameters[0] for crystal in (result.job.minus, result.job.plus))
    first = bcc * 2**0.5 / fcc
    second = bcc * 2 / 3**0.5 / fcc
    turn = np.degrees(np.arccos((1 + first * second) / (first + second)))
    from_named = turn if name == "NW" else abs(turn - 5.26439)
    assert (flat.dimension, flat.inclination, flat.misorientation) == pytest.approx((0, 0, from_named), abs=1e-4)


def test_freeing_an_angle_never_makes_the_best_network_dearer():
    fixed = solve("Cu", "Cu", relationship="cube-on-cube", terrace="111", twist=2, count=3)
    freed = solve(fixed.job, free="inclination", criterion="min-cost")
    assert freed.best.cost <= fixed.best.cost * (1 + 1e-6)
    assert (freed.best.status, len(freed.best.arrays)) == ("selected", 3)


def exact_rotations(reference, modes):
    """Return the two circles of rotations that carry two modes, each as a normal of plus and that of minus it turns to.

    The normals belong to the lattice planes that hold the translations of both modes, and have one spacing in both
    natural crystals.
    """
    coherent_in_terrace = [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0]]
    pairs = [np.concatenate([mode.t_minus, mode.t_plus]) for mode in modes] + coherent_in_terrace
    covectors = np.linalg.svd(np.array(pairs))[2][4:]
    F_minus, F_plus = reference.deformations
    in_minus = covectors[:, :3] @ np.linalg.inv(F_minus)
    in_plus = -covectors[:, 3:] @ np.linalg.inv(F_plus)
    # A combination has one length in both crystals where this quadratic form vanishes.
    (low, high), axes = np.linalg.eigh(in_plus @ in_plus.T - in_minus @ in_minus.T)
    if not low < 0 < high:
        return []
    combinations = [axes @ [high**0.5, sign * (-low) ** 0.5] for sign in (1, -1)]
    return [(combination @ in_plus, combination @ in_minus) for combination in combinations]


@pytest.mark.parametrize("seed", [*range(len(BRAVAIS)), *range(2 * len(BRAVAIS), 3 * len(BRAVAIS))])
def test_every_branch_is_found_on_random_lattices(seed):
    minus, plus, keys = random_interface(seed)
    keys = {"planes": keys["planes"], "directions": keys["directions"], "free": FREE, "max_rotation": 15}
    listed = list_modes(minus, plus, **keys)
    rng = np.random.default_rng(seed)
    modes = [listed.modes[int(i)] for i in rng.choice(min(12, len(listed.modes)), 2, replace=False)]
    use = [
        {"minus": listed.reference.minus.indices(m.t_minus), "plus": listed.reference.plus.indices(m.t_plus)}
        for m in modes
    ]
    result = solve(minus, plus, **keys, use=use)
    independent = np.linalg.matrix_rank([m.vector for m in modes], 1e-6) == 2
    circles = exact_rotations(listed.reference, modes) if independent else []
    least = sorted(np.degrees(np.arccos(min(1, a @ b / (a @ a)))) for a, b in circles)
    assert [n.misorientation for n in result.networks] == pytest.approx([a for a in least if a < 15], abs=1e-4)


def test_a_free_solution_is_a_fixed_one_too(broad):
    best = broad.best
    vector = Rotation.from_matrix(best.rotation).as_rotvec(degrees=True)
    rotation = {"axis": best.reference.minus.indices(vector), "degrees": np.linalg.norm(vector)}
    fixed = solve(*TITANIUM, **BROAD_TERRACE, rotation=rotation, plane=best.plane_minus, use=given_modes(best)).best
    assert spacings(fixed) == pytest.approx(spacings(best))


@pytest.mark.parametrize(
    ("crystals", "keys", "reason"),
    [
        (TITANIUM, BROAD_TERRACE | {"use": BROAD_MODES[:1]}, r"no invariant plane.* 1\.0210\d+, 2\.1% away"),
        (TITANIUM, BROAD_TERRACE | {"count": 1}, "None of .* no invariant plane"),
        (TITANIUM, BROAD_TERRACE | {"use": BROAD_MODES, "max_rotation": 0.5}, "needs a turn of 0.7397 degrees"),
        (("Au", "Pd"), {"relationship": "cube-on-cube", "parallel": True}, "no invariant line.* 0.95383 and 0.95383"),
    ],
)
def test_no_solution_says_why_and_how_far_off(crystals, keys, reason):
    result = solve(*crystals, **keys, free=FREE)
    assert result.networks == ()
    with pytest.raises(InputError, match=reason):
        _ = result.best


def test_the_classical_equation_misses_the_steps():
    tilted = solve("Ni", "Ni", relationship="twin", tilt=1)
    (array,) = tilted.comparisons["classical"]["arrays"]
    assert array["spacing"] == pytest.approx(3.52 / 3**0.5 / (2 * np.sin(np.radians(0.5))))
    inclined = solve("Ni", "Ni", relationship="twin", inclination=5).comparisons["classical"]
    assert (inclined["arrays"], inclined["step_left_over"]) == ([], pytest.approx(np.sin(np.radians(5))))
    twisted = solve("Cu", "Cu", relationship="cube-on-cube", terrace="111", twist=2)
    assert [a["spacing"] for a in twisted.comparisons["classical"]["arrays"]] == pytest.approx(spacings(twisted.best))
