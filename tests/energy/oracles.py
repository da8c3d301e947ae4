"""Second routes to what the elastic code gives: far fields, and the energy factor of one line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from interface_gfbe._arrays import Array
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.true_reference import polar_in_plane
from interface_gfbe.lattice.rotations import plane_axes


@dataclass(frozen=True, eq=False)
class FarField:
    """The uniform elastic distortion that a network's lines put on the reference state in one crystal.

    ``distortion[i, j]`` is du_i / dx_j. In the true reference state it acts on vectors of the interface
    plane as F - I does, to first order: it takes them from the reference state to the natural one.
    """

    distortion: Array

    @property
    def strain(self) -> Array:
        """The symmetric part, (3, 3)."""
        return (self.distortion + self.distortion.T) / 2

    @property
    def rotation(self) -> Array:
        """The right-handed rotation vector in degrees, (3,): twist along n, tilt across it."""
        skew = (self.distortion - self.distortion.T) / 2
        return np.degrees(skew[[2, 0, 1], [1, 2, 0]])


def far_field(network: ElasticNetwork) -> tuple[FarField, FarField]:
    """The long-range distortion D of the lines alone, in minus and in plus.

    Summing the fields of single lines gives the periodic field of :class:`ElasticNetwork` and half of its
    term of zero wave number. That term is D. With a = share b on each side,

        D = -sum [Re(a) (x) eta + |eta| Re(P a) (x) n],        (D+ - D-)(I - n n) = -sum b (x) eta.

    It depends on the directions of the lines, and not on their offsets.
    """
    active = network.active
    fields = []
    for plus in (False, True):
        decay, share = network.response.side(plus)
        amplitude = np.einsum("mij,mj->mi", share, network.burgers[active])
        rising = np.einsum("m,mij,mj->i", network.line_density[active], decay, amplitude).real
        fields.append(FarField(-amplitude.real.T @ network.eta[active] - np.outer(rising, network.normal)))
    return fields[0], fields[1]


def far_field_stress(network: ElasticNetwork, deformation_minus: Array, deformation_plus: Array) -> Array:
    """Coherency stress plus the lines' long-range stress in GPa, (2, 3, 3): in minus, then in plus.

    The deformations are F- and F+, from the reference state to the natural one. The coherency field takes
    each natural crystal to the reference state within the interface plane, and carries the traction that
    cancels that of the lines. The sum vanishes in the true reference state, but for terms of second order
    where the crystals are both strained and turned. It measures how far a reference state is from true; the
    fields and energy of :class:`ElasticNetwork` never contain it.
    """
    plane = plane_axes(network.normal).T
    normal = network.normal
    inverses = np.linalg.inv([deformation_minus, deformation_plus])
    stresses = []
    for stiffness, inverse, field in zip(
        (network.stiffness_minus, network.stiffness_plus), inverses, far_field(network), strict=True
    ):
        _, stretch = polar_in_plane(inverse @ plane)
        in_plane = plane @ (stretch - np.eye(2) + plane.T @ field.strain @ plane) @ plane.T
        clamped = np.tensordot(stiffness, in_plane)
        acoustic = np.einsum("ijkl,j,l->ik", stiffness, normal, normal)
        relief = np.linalg.solve(acoustic, clamped @ normal)
        stresses.append(clamped - np.tensordot(stiffness, np.outer(relief, normal)))
    return np.array(stresses)


def energy_factor(
    stiffness_minus: Array, stiffness_plus: Array, normal: ArrayLike, line: ArrayLike, burgers: ArrayLike
) -> float:
    """K in GPa of one line in the interface: its energy per length is K b^2 ln(R / r0) / (4 pi).

    For a line inside one crystal, give its stiffness twice and any normal perpendicular to the line.
    """
    unit = np.divide(burgers, np.linalg.norm(burgers))
    across = np.cross(normal, line) / np.linalg.norm(np.cross(normal, line))
    network = ElasticNetwork(stiffness_minus, stiffness_plus, normal, unit[None], across[None])
    return float(unit @ network.response.modulus[0].real @ unit)
