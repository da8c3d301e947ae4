"""A film in the other commands, and the keys that a solve cannot use."""

import numpy as np
import pytest
from ase.spacegroup import crystal as from_space_group

from interface_gfbe import InputError, Sweep, build, plot, relax, solve, sweep, tem_view

PD_ON_AG = {"relationship": "cube-on-cube", "terrace": "001", "minus": {"a": 4.08}, "plus": {"a": 3.89}}


def film(thickness, **keys):
    return solve("Ag", "Pd", film_thickness=thickness, **PD_ON_AG, **keys)


def test_a_sweep_of_the_thickness_has_the_strain_of_each_film():
    table = sweep("Ag", "Pd", vary="film.thickness", values=[2, 30, 300], **PD_ON_AG)
    assert table["film_strain_low"][0] == pytest.approx(4.08 / 3.89 - 1)
    assert table["film_strain_high"][1] == pytest.approx(film(30).film.strain[0, 0])
    assert table["arrays"].tolist() == [0, 8, 8]
    assert table.mode_count == 8
    assert len(set(table["reference"])) == 1
    assert Sweep.from_dict(table.as_dict()).as_csv() == table.as_csv()
    assert "relieved/%" in str(table)
    assert "strain of the film" in [panel.get_ylabel() for panel in table.plot().axes]


def test_the_picture_of_a_film_passes_through_its_strain():
    result = film(40)
    curve = next(line for line in plot(result, "film").axes[0].lines if line.get_label().startswith("strain"))
    thicknesses, percentages = curve.get_data()
    assert percentages[thicknesses == 40] == pytest.approx(100 * result.film.strain[0, 0])
    assert percentages[thicknesses <= result.film.critical_thickness] == pytest.approx(100 * (4.08 / 3.89 - 1))
    assert (np.diff(percentages) < 1e-9).all()
    with pytest.raises(InputError, match="Only a film"):
        plot(solve("Ag", "Pd", **PD_ON_AG), "film")


def test_moire_fringes_are_those_of_the_strained_film():
    result = film(40)
    in_plane = 3.89 * (1 + result.film.strain[0, 0])
    of_200 = 1 / (2 / in_plane - 2 / 4.08)
    assert tem_view(result).moires[0].spacing == pytest.approx(of_200)
    assert {moire.spacing for moire in tem_view(film(2)).moires} == {None}
    for spot in tem_view(result).projection.spots:
        assert spot.side == 0 or spot.products[:, 0] == pytest.approx(np.rint(spot.products[:, 0]))


@pytest.mark.parametrize(("thickness", "keys"), [(4, {}), (20, {}), (20, {"growth": "islands"})])
def test_a_built_film_has_its_thickness_and_its_strain_on_an_unstrained_substrate(thickness, keys):
    result = film(thickness, **keys)
    built = build(result, thickness=10)
    assert not built.atoms.periodic
    assert built.atoms.thickness == pytest.approx((10, thickness), abs=1.2)
    substrate_strains, film_strains = built.cell.crystal_strains
    assert substrate_strains == pytest.approx(0, abs=1e-12)
    expected = [result.film.strain[0, 0]] * 2 + [result.film.normal_strain]
    assert film_strains == pytest.approx(expected, abs=1.5e-3)
    assert built.cell.misorientation < 1e-6
    # The atoms in a layer of the film show its strain, whatever the cell says of itself.
    heights = built.atoms.positions[built.atoms.grain == 1, 2]
    middle = np.abs(heights - heights.mean()) < 3.89 * (1 + result.film.normal_strain) / 2
    per_area = middle.sum() / built.cell.area
    assert per_area == pytest.approx(4 / (3.89 * (1 + result.film.strain[0, 0])) ** 2, rel=0.03)


def test_what_needs_two_thick_crystals_refuses_a_film():
    result = film(20)
    with pytest.raises(InputError, match="free surface"):
        build(result, boundary="periodic")
    with pytest.raises(InputError, match="one value, for the substrate"):
        build(result, thickness=(10, 30))
    with pytest.raises(InputError, match="two thick crystals"):
        relax(result, potential="Cu_mishin1")
    with pytest.raises(InputError, match="two thick crystals"):
        plot(result, "stress")


def test_a_tilted_perovskite_glides_on_its_pseudo_cube():
    sites = [(0, 0, 0.25), (0, 0, 0), (0.53, 0, 0.25)]
    tilted = from_space_group(["La", "Ni", "O"], sites, spacegroup=167, cellpar=[5.44, 5.44, 13.3, 90, 90, 120])
    sites = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)]
    cubic = from_space_group(["Sr", "Ti", "O"], sites, spacegroup=221, cellpar=[3.905] * 3 + [90] * 3)
    keys = {"relationship": "cube-on-cube", "terrace": "001", "film_thickness": 500}
    result = solve(cubic, tilted, **keys)
    assert [array.mode.burgers_length for array in result.best.arrays] == pytest.approx(
        [5.48] * len(result.best.arrays), 0.01
    )
    assert all(label.endswith(")pc") for label in result.film.slip_systems)
    stated = solve(cubic, tilted, slip="<110>{110}pc", **keys)
    assert stated.film.strain == pytest.approx(result.film.strain)


def test_keys_that_cannot_change_a_solve_are_named():
    result = solve("Ag", "Pd", thickness=12, max_rotation=3, tilt_axis="100", **PD_ON_AG)
    text = " ".join(result.warnings)
    assert all(key in text for key in ("atoms.thickness", "film.thickness", "max_rotation", "tilt_axis"))
    assert "atoms.thickness shapes" not in " ".join(build(result, max_spacing_change=1).warnings)
