"""The elastic constants of two crystals, and the energies that they give a solved network."""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elastic import best_offsets, checked_radius, elastic_energy
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.solver.networks import Network


def between_half_spaces(
    pattern: Pattern, stiffness: tuple[Array, Array], offsets: Array | None = None
) -> ElasticNetwork:
    """Return the lines of a pattern between two elastic half-spaces.

    Args:
        pattern: The lines.
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus) in the network's frame, in GPa.
        offsets: (m,), in fractions of each array's spacing; by default those of the pattern.
    """
    network = pattern.network
    offsets, meshes = pattern.placed(offsets)
    return ElasticNetwork(
        stiffness_minus=stiffness[0],
        stiffness_plus=stiffness[1],
        normal=network.normal,
        burgers=network.vectors[:, :3],
        eta=network.eta,
        offsets=offsets,
        meshes=meshes,
        loose=pattern.loose if meshes else None,
    )


@dataclass(frozen=True, eq=False)
class Elasticity:
    """What a job says about the energy of lines.

    Attributes:
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus) in their own axes, in GPa.
        core_radius: Where the elastic energy is cut off, in angstrom.
        step_energy: The energy per area of a step's riser, in J/m^2; None if it is not known.
    """

    stiffness: tuple[Array, Array]
    core_radius: float
    step_energy: float | None

    def field(self, network: Network, offsets: Array | None = None) -> ElasticNetwork:
        """Return the network between two half-spaces, in its own frame, at these offsets or else the usual ones."""
        return self.field_of(pattern_of(network), offsets)

    def field_of(self, pattern: Pattern, offsets: Array | None = None) -> ElasticNetwork:
        """Do as ``field`` does for any pattern, such as a split one."""
        minus, plus = map(rotate_stiffness, self.stiffness, pattern.network.orientations)
        return between_half_spaces(pattern, (minus, plus), offsets)

    def is_crowded(self, network: Network) -> bool:
        """Return whether ln(spacing / 2 pi r0) is negative for some dislocations, which then have no elastic energy."""
        dislocations = [array for array in network.arrays if array.character is not None]
        return any(array.spacing < 2 * np.pi * self.core_radius for array in dislocations)

    def riser_energy(self, network: Network) -> float:
        """Return the energy of the steps' risers in J/m^2 of the interface, or 0 if the step energy is not known."""
        riser_area = sum(abs(array.step_height) / array.spacing for array in network.arrays)
        return (self.step_energy or 0) * riser_area

    def measured(self, network: Network) -> Network:
        """Return the network with its elastic and total energies and its best offsets; or unchanged if crowded."""
        if self.is_crowded(network):
            return network
        field = self.field(network)
        offsets = best_offsets(field, self.core_radius)
        elastic = elastic_energy(replace(field, offsets=offsets), self.core_radius)
        total = None if self.step_energy is None else elastic + self.riser_energy(network)
        return replace(network, elastic_energy=elastic, total_energy=total, elastic_offsets=tuple(offsets.tolist()))

    def check(self, network: Network) -> None:
        """Raise an InputError for a core radius that is no length in angstrom, or is over half of a spacing."""
        checked_radius(self.field(network), self.core_radius)
