"""A film of finite thickness, against closed forms, a general minimiser and invariances."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from interface_gfbe import InputError, Result, solve
from interface_gfbe.energy.film import FilmEnergy

A_SI = 5.4
A_FILM = 5.46
MISFIT = A_SI / A_FILM - 1
B = A_FILM / 2**0.5


def alloy_on_si(thickness, terrace="001", **keys):
    crystals = {"minus": {"a": A_SI}, "plus": {"a": A_FILM}}
    return solve("Si", "Si", relationship="cube-on-cube", terrace=terrace, film_thickness=thickness, **crystals, **keys)


def matthews_strain(thickness, poisson, cos_alpha, cos_lambda):
    """The strain at which the force on a threading line equals the tension of the line that it lays."""
    tension = B * (1 - poisson * cos_alpha**2) * np.log(np.e * thickness / B)
    return tension / (8 * np.pi * thickness * (1 + poisson) * cos_lambda)


@pytest.mark.parametrize("poisson", [0.2, 0.35])
@pytest.mark.parametrize(
    ("terrace", "growth", "cos_alpha", "cos_lambda"),
    [("001", "flat", 0.5, 0.5), ("001", "islands", 0, 1), ("111", "flat", 0.5, 12**-0.5)],
)
def test_an_isotropic_film_meets_matthews_and_blakeslee(poisson, terrace, growth, cos_alpha, cos_lambda):
    keys = {"poisson": poisson, "growth": growth}
    result = alloy_on_si(2000, terrace, **keys)
    critical = brentq(lambda t: matthews_strain(t, poisson, cos_alpha, cos_lambda) - abs(MISFIT), B, 1e5)
    assert result.film.critical_thickness == pytest.approx(critical, rel=1e-8)
    left = -matthews_strain(2000, poisson, cos_alpha, cos_lambda)
    assert result.film.strain == pytest.approx(left * np.eye(2), abs=1e-9)
    assert result.film.normal_strain == pytest.approx(-2 * poisson / (1 - poisson) * left)
    assert result.film.tilt == 0
    assert not alloy_on_si(0.999 * critical, terrace, **keys).best.arrays
    assert alloy_on_si(1.001 * critical, terrace, **keys).best.arrays


def test_sixty_degree_lines_have_the_spacing_that_the_relieved_strain_needs():
    result = alloy_on_si(2000)
    assert [round(array.character, 6) for array in result.best.arrays] == [60] * 8
    strained_length = A_FILM * (1 + result.film.strain[0, 0])
    # Each line takes half of a row of the film, b / 2 wide, out of the interface.
    spacing = (B / 2) / (A_FILM / A_SI - A_FILM / strained_length)
    assert [family.seen_spacing for family in result.pattern().families] == pytest.approx([spacing] * 8)
    film_axes = np.linalg.norm(result.best.cells[1], axis=1)
    assert np.sort(film_axes)[:2] == pytest.approx([strained_length] * 2)


def test_a_cubic_film_on_a_cube_face_has_the_biaxial_modulus_and_the_energy_factor_of_its_constants():
    c11, c12, c44 = 150.0, 70.0, 90.0
    constants = {"C11": c11, "C12": c12, "C44": c44}
    film = alloy_on_si(5, **{"plus.elastic": constants, "minus.elastic": constants}).film
    assert film.normal_strain == pytest.approx(-2 * c12 / c11 * MISFIT)

    # An edge line along a cube axis has a closed form: Hirth and Lothe's K_e.
    keys = {"plus.elastic": constants, "minus.elastic": constants, "slip": "1/2<110>{110}"}
    edge_factor = (c11 + c12) * np.sqrt(c44 * (c11 - c12) / (c11 * (c11 + c12 + 2 * c44)))
    force = (c11 + c12 - 2 * c12**2 / c11) * abs(MISFIT) * A_FILM / 2
    critical = brentq(lambda t: edge_factor * B**2 / (4 * np.pi) * np.log(np.e * t / B) - force * t, B, 1e5)
    assert alloy_on_si(5, **keys).film.critical_thickness == pytest.approx(critical, rel=1e-8)


def test_a_coherent_film_on_a_miscut_has_nagais_tilt():
    result = alloy_on_si(10, inclination=1.5, poisson=0.25)
    c_film = A_FILM * (1 - 2 * 0.25 / 0.75 * MISFIT)
    nagai = np.degrees(np.arctan((c_film / A_SI - 1) * np.tan(np.radians(1.5))))
    assert result.film.is_coherent
    assert result.film.tilt == result.film.step_tilt == pytest.approx(nagai, rel=2e-3)
    # The film's taller steps turn its planes further from the surface.
    assert result.film.tilt_toward @ result.best.normal < 0
    assert result.best.arrays[0].spacing == pytest.approx(A_SI / 2 / np.sin(np.radians(1.5)))


def test_a_miscut_makes_the_lines_undo_part_of_it_and_that_tilt_is_a_limit():
    result = alloy_on_si(5000, inclination=2, tilt_axis="110")
    assert result.film.tilt_is_limit
    # In compression the steps turn the film's planes away from the surface, and the favoured lines toward it.
    assert result.film.tilt_toward @ result.best.normal > 0
    # The edge part of b lies in {111}, which the miscut brings 2 degrees nearer to the interface.
    of_lines = np.tan(np.arctan(2**0.5) - np.radians(2)) * abs(MISFIT) * result.film.relaxation
    assert result.film.tilt == pytest.approx(np.degrees(of_lines) - result.film.step_tilt, rel=0.04)


def test_one_slip_system_tilts_the_film_by_its_normal_component_over_its_spacing():
    result = alloy_on_si(5000, slip="1/2[10-1](111)")
    (array,) = result.best.arrays
    assert np.tan(np.radians(result.film.tilt)) == pytest.approx(A_FILM / 2 / array.spacing, rel=0.02)
    assert result.film.tilt == pytest.approx(result.best.misorientation, rel=0.2)
    assert not result.film.tilt_is_limit
    assert any("of the misfit at any thickness" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("minus", "plus", "keys"),
    [
        ("Ag", "Pd", {"relationship": "cube-on-cube", "terrace": "111"}),
        ("Nb", "Cu", {"planes": ("110", "111"), "directions": ("1-11", "1-10")}),
        ("Au", "Pd", {"relationship": "cube-on-cube", "terrace": "001", "layers": (9, 10), "step_cost": 0.05}),
        ("Ti-alpha", "Zr", {"planes": ("10-10", "10-10"), "directions": ("0001", "0001")}),
    ],
)
def test_a_thick_film_of_islands_tends_to_the_network_of_two_thick_crystals(minus, plus, keys):
    thick = solve(minus, plus, **keys)
    film = solve(minus, plus, film_thickness=1e7, film_growth="islands", **keys)
    assert film.best.vectors == pytest.approx(thick.best.vectors)
    assert film.best.eta == pytest.approx(thick.best.eta, rel=1e-3, abs=1e-7)
    assert film.pattern().topology == thick.pattern().topology
    assert film.best.misorientation < 1e-3


@pytest.mark.parametrize("terrace", ["113", "012"])
def test_the_film_does_not_depend_on_how_the_reference_state_shares_the_strain(terrace):
    first, second = (alloy_on_si(3000, terrace, inclination=3, strained=side) for side in ("minus", "plus"))
    assert first.film.critical_thickness == pytest.approx(second.film.critical_thickness)
    assert first.film.strain == pytest.approx(second.film.strain, abs=1e-9)
    assert first.film.tilt == pytest.approx(second.film.tilt)
    assert first.film.slip_systems == second.film.slip_systems
    assert first.best.residual < 1e-10


@pytest.mark.parametrize("seed", range(8))
def test_no_general_minimiser_finds_less_energy(seed):
    generator = np.random.default_rng(seed)
    root = generator.normal(size=(3, 3))
    # Three kinds occur twice, as symmetry makes them.
    strains = generator.normal(size=(9, 3))[[*range(9), 0, 1, 2]]
    prefactors = generator.uniform(0.2, 1, 9)[[*range(9), 0, 1, 2]]
    model = FilmEnergy(root @ root.T + np.eye(3), strains, np.eye(12), prefactors, np.ones(12))
    misfit = generator.normal(size=3)

    def energy(amounts):
        strain = misfit + amounts @ strains
        return 20 / 2 * strain @ model.modulus @ strain + np.log(20) * prefactors @ amounts

    amounts = model.best_amounts(misfit, 20)
    peer = minimize(energy, np.zeros(12), bounds=[(0, None)] * 12, method="SLSQP", tol=1e-12)
    assert energy(amounts) <= peer.fun + 1e-9
    assert amounts[:3] == pytest.approx(amounts[9:])


def test_a_saved_film_opens_as_it_was():
    result = alloy_on_si(2000, inclination=2)
    again = Result.from_dict(result.as_dict())
    assert again.to_json() == result.to_json()
    assert str(again) == str(result)


def test_a_plain_solve_says_when_a_flat_film_gets_other_lines():
    assert "60 degree" in solve("Ag", "Pd", relationship="cube-on-cube", terrace="001").flat_film_lines
    assert solve("Ag", "Pd", relationship="cube-on-cube", terrace="001", twist=3).flat_film_lines is None
    assert solve("Cu", "Cu", relationship="cube-on-cube", terrace="001", inclination=3).flat_film_lines is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"film.thickness": -5}, "positive thickness"),
        ({"film.thickness": None, "growth": "islands"}, "needs its thickness"),
        ({"slip": "1/2[110](111)"}, "does not lie in the plane"),
        ({"slip": "1/2<111>{110}"}, "no lattice translation"),
        ({"slip": "1/6<112>{111}"}, r"shortest translation along it is 1/2\[112\]"),
        ({"slip": "111"}, "Burgers vector and a plane"),
        ({"slip": "<110>{111}", "growth": "islands"}, "Leave one of them out"),
        ({"twist": 2}, "takes its orientation from the substrate"),
        ({"count": 2}, "lines of its slip systems"),
    ],
)
def test_bad_keys_are_refused_with_the_reason(keys, message):
    with pytest.raises(InputError, match=message):
        alloy_on_si(100, **keys)
