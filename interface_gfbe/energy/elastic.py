"""The elastic energy per area of a network.

The energy is a sum over wave vectors G of |G| J(G)* K J(G), where J is the Fourier coefficient of the displacement
jump, times the core factor (1 + y) exp(-y) with y = 2 pi e |G| r0. One array then has

    K b^2 / (4 pi d) [ln(d / (2 pi r0)) + O(r0^2 / d^2)],

and the energy is positive and does not change when an array is listed as two that interleave.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.coupling import Coupling, lattice_sum, minimise_offsets
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.voigt import finite_array
from interface_gfbe.errors import InputError

# One GPa angstrom, in J/m^2.
J_PER_M2 = 0.1
# Two arrays interact fully while their wave vectors differ by less than the first fraction of the lower line density.
# The interaction fades to nothing at the second, where they fall out of step within a thousand lines.
IN_STEP_MISMATCH = 1e-5
OUT_OF_STEP_MISMATCH = 1e-3
# The largest p or q for which spacings in the ratio p:q interact.
MAX_HARMONIC = 64
# An interaction below this fraction of the geometric mean of the two arrays' prefactors is left out.
NEGLIGIBLE_INTERACTION = 1e-12
# The least core radius, in angstrom. It catches a radius that was typed in metres.
MIN_CORE_RADIUS = 1e-6

_HARMONICS = np.arange(1, MAX_HARMONIC + 1)


def elastic_energy(network: ElasticNetwork, core_radius: float) -> float:
    """Return the elastic energy in J/m^2 at the network's own offsets. Core and step energies are not included.

    Args:
        network: The lines between their half-spaces.
        core_radius: r0, in angstrom.

    Raises:
        InputError: If the cores of an array overlap, which is when d <= 2 r0.
    """
    self_energy, couplings = _energy_terms(network, core_radius)
    return self_energy + sum(coupling.energy(network.offsets) for coupling in couplings)


def best_offsets(network: ElasticNetwork, core_radius: float) -> Array:
    """Return the (m,) offsets of least elastic energy. Apply them with ``dataclasses.replace``.

    Only parallel arrays with commensurate spacings interact. The first of each such group keeps its offset, as does
    every array that interacts with none. The arguments are those of ``elastic_energy``.
    """
    _, couplings = _energy_terms(network.straight, core_radius)
    return minimise_offsets(couplings, network.offsets)


def least_energy(network: ElasticNetwork, core_radius: float) -> float:
    """Return ``elastic_energy`` at the ``best_offsets``. This is the number by which networks are ranked."""
    self_energy, couplings = _energy_terms(network, core_radius)
    offsets = minimise_offsets(couplings, network.offsets)
    return self_energy + sum(coupling.energy(offsets) for coupling in couplings)


def core_length_of(core_radius: float) -> float:
    """Return 2 pi e r0, the length by which |G| is multiplied in the core factor."""
    return 2 * np.pi * np.e * core_radius


def checked_radius(network: ElasticNetwork, core_radius: float) -> float:
    """Return the core radius, or raise an InputError if it is no length in angstrom or makes cores overlap."""
    radius = float(finite_array(core_radius, "The core radius", ()))
    if radius < MIN_CORE_RADIUS:
        raise InputError(
            f"The core radius must be a positive length in angstrom, not {radius:g}. "
            "A quarter to a half of the Burgers vector is usual."
        )
    density = network.line_density[network.active].max(initial=0)
    if 2 * radius * density >= 1:
        raise InputError(
            f"The core radius, {radius:g} angstrom, is too large for lines {1 / density:.4g} angstrom apart: "
            f"their cores overlap. Take a core radius below {1 / (2 * np.pi * density):.3g} angstrom."
        )
    return radius


def _energy_terms(network: ElasticNetwork, core_radius: float) -> tuple[float, list[Coupling]]:
    """Return the summed energy of each array and mesh alone, in J/m^2, and the interactions between arrays."""
    core_length = core_length_of(checked_radius(network, core_radius))
    mesh_energy = J_PER_M2 * sum(network.half_spaces.energy(mesh, core_length) for mesh in network.meshes)

    straight = network.straight
    active = straight.active
    burgers = straight.burgers[active]
    eta = straight.eta[active]
    densities = straight.line_density[active]
    moduli = J_PER_M2 / (4 * np.pi) * straight.response.modulus
    # K b^2 / (4 pi d) of each array.
    prefactors = densities * np.einsum("mi,mij,mj->m", burgers, moduli.real, burgers)
    array_energy = float(prefactors @ lattice_sum(core_length * densities, 0.0).real)

    cosines = (eta @ eta.T) / np.outer(densities, densities)
    couplings = []
    for i, j in combinations(range(len(active)), 2):
        if 1 - cosines[i, j] ** 2 > OUT_OF_STEP_MISMATCH**2:
            continue
        sense = 1 if cosines[i, j] > 0 else -1
        p, q, weight = _common_wave(eta[i], sense * eta[j])
        wave_number = (p * densities[i] + q * densities[j]) / 2
        # Reversing both b and eta leaves an array as it is, and conjugates its modulus.
        second_modulus = moduli[j] if sense > 0 else moduli[j].conj()
        mean_modulus = (moduli[i] + second_modulus) / 2
        strength = 2 * weight * sense * wave_number / (p * q) * complex(burgers[i] @ mean_modulus @ burgers[j])
        negligible = NEGLIGIBLE_INTERACTION * np.sqrt(prefactors[i] * prefactors[j])
        if abs(strength) * np.exp(-core_length * wave_number) > negligible:
            coupling = Coupling(
                first=int(active[i]),
                second=int(active[j]),
                first_order=p,
                second_order=sense * q,
                strength=strength,
                core=core_length * wave_number,
            )
            couplings.append(coupling)
    return mesh_energy + array_energy, couplings


class _CommonWave(NamedTuple):
    """The least harmonics of two arrays that coincide, and a weight from 1 for an exact match to 0 for none."""

    first_order: int
    second_order: int
    weight: float


def _common_wave(first_eta: Array, second_eta: Array) -> _CommonWave:
    """Return the least p and q with p first_eta = q second_eta, for two (3,) vectors that point the same way."""
    first_density = np.linalg.norm(first_eta)
    second_density = np.linalg.norm(second_eta)
    first_orders = np.clip(np.rint(_HARMONICS * second_density / first_density), 1, MAX_HARMONIC)
    differences = np.outer(first_orders, first_eta) - np.outer(_HARMONICS, second_eta)
    mismatches = np.linalg.norm(differences, axis=1) / min(first_density, second_density)
    lowest = np.argmax(mismatches < OUT_OF_STEP_MISMATCH)

    closeness = (OUT_OF_STEP_MISMATCH - mismatches[lowest]) / (OUT_OF_STEP_MISMATCH - IN_STEP_MISMATCH)
    closeness = min(max(closeness, 0.0), 1.0)
    smoothstep = closeness**2 * (3 - 2 * closeness)
    return _CommonWave(int(first_orders[lowest]), int(_HARMONICS[lowest]), weight=smoothstep)
