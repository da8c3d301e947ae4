"""The field of slip against closed forms, with gamma surfaces that are written down here."""

from dataclasses import replace

import numpy as np
import pytest

from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.slip import UnresolvedError, extrapolate_energy, relax_slip
from interface_gfbe.energy.slip_lines import jumps_at, lines_of
from interface_gfbe.energy.slip_model import SlipModel
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.lattice.rotations import rotation_about

B = 2.5
MU = 40.0
NU = 0.3
PEAK = 0.5
FRACTIONS = np.indices((12, 12)) / 12


def isotropic(mu=MU, nu=NU):
    d = np.eye(3)
    return 2 * mu * nu / (1 - 2 * nu) * np.einsum("ij,kl", d, d) + mu * (
        np.einsum("ik,jl", d, d) + np.einsum("il,jk", d, d)
    )


def square(separation=0.0):
    energies = PEAK * (np.sin(np.pi * FRACTIONS) ** 2).sum(axis=0)
    return GammaSurface(B * np.eye(2), energies, separation, B, 0.0, np.zeros(3))


def hexagonal(sine):
    """Three waves. Without the sine the two other hollows are one hill; with more of it, one becomes a fault."""
    phases = 2 * np.pi * np.array([FRACTIONS[0], FRACTIONS[1], -FRACTIONS[0] - FRACTIONS[1]])
    energies = 0.06 * ((1 - np.cos(phases)).sum(axis=0) + sine * np.sin(phases).sum(axis=0))
    return GammaSurface(
        B * np.array([[1, 0], [0.5, np.sqrt(0.75)]]), energies - energies.min(), 0.0, B, 0.0, np.zeros(3)
    )


def twist(spacing):
    return B / spacing * np.array([[0, -1.0], [1, 0]])


def van_der_merwe(factor, spacing):
    """J/m^2 of one array under a sinusoidal force law, with an energy factor in GPa."""
    beta = 0.1 * factor * B**2 / (2 * np.pi * spacing * PEAK)
    root = np.sqrt(1 + beta**2)
    return PEAK / 2 * (1 + beta - root - beta * np.log(2 * beta * (root - beta)))


@pytest.mark.parametrize("spacing", [15, 60, 2000])
@pytest.mark.parametrize(
    ("gradient", "moduli", "factor"),
    [
        ([[0, 1], [0, 0]], (MU, MU), MU),
        ([[1, 0], [0, 0]], (MU, MU), MU / (1 - NU)),
        ([[0, 0], [-1, 0]], (MU, 3 * MU), 1.5 * MU),
    ],
    ids=["screw", "edge", "two media"],
)
def test_one_array_meets_the_closed_form_of_a_sinusoidal_force_law(gradient, moduli, factor, spacing):
    field = relax_slip(SlipModel(square(), tuple(map(isotropic, moduli)), B / spacing * np.array(gradient)))
    assert field.energy == pytest.approx(van_der_merwe(factor, spacing), rel=1e-3)
    lines = lines_of(field)
    (family,) = lines.families
    assert (lines.topology, family.spacing, family.length) == ("parallel", pytest.approx(spacing), None)
    if spacing > 1000:
        assert lines.core_width == pytest.approx(0.1 * factor * B**2 / (2 * np.pi**2 * PEAK), rel=0.02)


def test_the_lines_carry_the_content_with_its_sign():
    gradient = twist(50) + 0.02 * np.eye(2)
    families = lines_of(relax_slip(SlipModel(hexagonal(0), (isotropic(),) * 2, gradient))).families
    content = sum(np.outer(family.b, np.cross([0, 0, 1], family.line)) / family.spacing for family in families)
    assert len(families) == 3
    np.testing.assert_allclose(-content[:2, :2], gradient, atol=2e-3)


def test_a_twist_has_the_logarithmic_slope_of_elasticity():
    wide, wider = (relax_slip(SlipModel(square(2.0), (isotropic(),) * 2, twist(d))).energy * d for d in (150, 300))
    assert (wider - wide) / np.log(2) == pytest.approx(2 * 0.1 * MU * B**2 / (4 * np.pi), rel=0.03)


def test_the_layer_correction_gives_the_stiffness_of_a_lattice():
    """A square lattice of springs in antiplane shear is solved exactly, for the slip between two of its planes."""
    layer = 2.0
    model = SlipModel(square(2.0), (isotropic(),) * 2, np.array([[0, B / 100], [0, 0]]))
    numbers = 2 * np.pi * np.arange(1, 6) / 100
    along = 2 - np.cos(numbers * layer)
    exact = 0.1 * MU / (2 * layer) * (along + np.sqrt(along**2 - 1) - 1)
    plain = replace(model, gamma=square()).kernel((64, 1))[0, 0, 1:6, 0].real
    np.testing.assert_allclose(model.kernel((64, 1))[0, 0, 1:6, 0].real, exact, rtol=0.02)
    assert plain[-1] < 0.8 * exact[-1]


def test_turning_everything_changes_no_energy():
    stiffness = isotropic() + 30 * np.einsum("ai,aj,ak,al", *[rotation_about(np.array([1.0, 2, 3]), 40)] * 4)
    gamma = hexagonal(1.0)
    gradient = twist(40) + np.diag([0.03, 0.01])
    R = rotation_about(np.eye(3)[2], 37)
    turned = SlipModel(
        replace(gamma, lattice=gamma.lattice @ R[:2, :2].T),
        (rotate_stiffness(stiffness, R), isotropic()),
        R[:2, :2] @ gradient @ R[:2, :2].T,
    )
    plain = relax_slip(SlipModel(gamma, (stiffness, isotropic()), gradient))
    assert relax_slip(turned).energy == pytest.approx(plain.energy, rel=1e-3)


def test_a_low_fault_opens_a_honeycomb_into_triangles():
    compact, split = (lines_of(relax_slip(SlipModel(hexagonal(s), (isotropic(),) * 2, twist(90)))) for s in (0, 1.7))
    assert (compact.topology, compact.fault_share) == ("honeycomb", 0)
    assert [family.length for family in compact.families] == pytest.approx([90 / np.sqrt(3)] * 3, rel=0.03)
    assert split.topology == "triangular" and split.fault_share == pytest.approx(0.5, abs=0.05)
    assert [np.linalg.norm(family.b) for family in split.families] == pytest.approx([B / np.sqrt(3)] * 3, rel=0.02)


def test_a_cell_that_is_too_wide_is_carried_on_from_denser_ones():
    model = SlipModel(square(2.0), (isotropic(),) * 2, twist(400))
    with pytest.raises(UnresolvedError, match="over 10,000 points"):
        relax_slip(model, 10_000)
    energy, relative_error, density_factor = extrapolate_energy(model)
    assert density_factor > 1 and relative_error < 0.05 and energy == pytest.approx(relax_slip(model).energy, rel=0.005)
    with pytest.raises(UnresolvedError, match="too far apart"):
        extrapolate_energy(replace(model, gradient=np.diag([0.1, 1e-5])))


def test_the_jump_makes_the_terraces_coherent_and_fades_with_depth():
    field = relax_slip(SlipModel(square(), (isotropic(),) * 2, np.array([[0, B / 400], [0, 0]])))
    rigid = np.array([[0.3, 0], [-0.5, 0], [B + 0.4, 0]])
    np.testing.assert_allclose(rigid + jumps_at(field, rigid, np.zeros(3)), [[0, 0], [0, 0], [B, 0]], atol=0.02)
    assert np.abs(jumps_at(field, rigid, np.full(3, 400.0))).max() < 0.01


def test_the_surface_is_exact_between_its_points_and_keeps_their_symmetry():
    slips = np.random.default_rng(0).uniform(-9, 9, (2, 50))
    energies, slopes = square().at(slips)
    np.testing.assert_allclose(energies, PEAK * (np.sin(np.pi * slips / B) ** 2).sum(axis=0), atol=1e-6)
    np.testing.assert_allclose(slopes, PEAK * np.pi / B * np.sin(2 * np.pi * slips / B), atol=1e-4)
    rough = np.zeros((12, 12))
    rough[0, 0] = 1
    spike = replace(hexagonal(0), energies=rough)
    np.testing.assert_allclose(
        spike.at(rotation_about(np.eye(3)[2], 60)[:2, :2] @ slips)[0], spike.at(slips)[0], atol=1e-4
    )
