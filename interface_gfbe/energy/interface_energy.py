"""A network's whole energy, from a terrace's gamma surface and the energies of single lines.

A flat network relaxes as a field of slip. Any other has its elastic energy plus that of the cores of its lines.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.cores import (
    CoreLine,
    LineElasticity,
    level_frame,
    merge_close_lines,
    stiffness_in_frame,
    terrace_area_fraction,
    weighted_lines,
)
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.slip import SlipField, UnresolvedError, extrapolate_energy, relax_slip
from interface_gfbe.energy.slip_lines import lines_of
from interface_gfbe.energy.slip_model import SlipModel
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.lattice.short_vectors import shortest_length
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.validity import CORE_BURGERS, CORE_TRANSLATIONS, crowded_cell, crowded_gap

# An extrapolated energy is never said to be known better than to this fraction.
MIN_STATED_ERROR = 0.01
# An energy that misses a bound by less than this, in J/m^2, misses it by rounding.
ENERGY_ROUNDING = 1e-9
# Networks whose slip gradients agree to this many decimals relax to one field.
SAME_GRADIENT_DECIMALS = 10

# Where each model holds, in the words of a result.
_LINES_APART = f"Lines over {CORE_BURGERS:g} |b| and {CORE_TRANSLATIONS:g} lattice translations apart"
_TERRACE_RANGE = "The coherent terrace, relaxed in one cell of its own with no atom added or removed."
_SLIP_RANGE = f"{_LINES_APART}, whose cores stay in the terrace."
_CORES_RANGE = f"{_LINES_APART}, with cores that do not reach each other. Nodes have no energy of their own."
_OPEN_TERRACE_NOTE = (
    "The terrace is not a densely packed plane, so cores may spread out of it, which slip cannot follow. On such "
    "terraces the energy has come out up to 27% above that of relaxed atoms."
)
_MERGED_NOTE = "Elasticity draws some lines together, so they count as one."


def is_flat(network: Network) -> bool:
    """Return whether a network has lines, none of which has a step or a Burgers vector out of the terrace."""
    return bool(network.arrays) and np.abs(network.vectors[:, 2:]).max() < ZERO_LENGTH


def slip_model(network: Network, gamma: GammaSurface, stiffness: tuple[Array, Array]) -> SlipModel:
    """Return the Peierls-Nabarro model of a flat network. Its slip gradient is D = -sum b (x) eta.

    Args:
        network: One for which ``is_flat`` holds.
        gamma: The gamma surface of its terrace.
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus) in their own axes, in GPa.
    """
    rotation = level_frame(network)
    minus, plus = (rotate_stiffness(tensor, rotation) for tensor in stiffness_in_frame(network, stiffness))
    burgers = network.vectors[:, :2]
    eta = (network.eta @ rotation.T)[:, :2]
    return SlipModel(gamma, (minus, plus), gradient=-burgers.T @ eta)


def crowding_reason(network: Network, model: SlipModel | None = None) -> str | None:
    """Return why the lines are too close for any model of their energy, or None if they are not.

    Args:
        network: The lines.
        model: Their slip model, if they are flat. Its lines may be closer than the network's, if they have shorter
            Burgers vectors.
    """
    if model is not None:
        gap = 1 / np.linalg.norm(model.torus.waves, axis=1).max()
        shortest_slip = shortest_length(model.gamma.lattice)
        needed = max(CORE_BURGERS * shortest_slip, CORE_TRANSLATIONS * network.reference.shortest_translation)
        if gap < needed:
            return f"rows of nodes lie {gap:.3g} angstrom apart, and the models need {needed:.3g}"
    too_close = crowded_gap(network)
    if too_close:
        gap, needed = too_close
        return f"lines lie {gap:.3g} angstrom apart, and the models need {needed:.3g}"
    within_period = crowded_cell(network)
    if within_period:
        gap, period = within_period
        return f"lines lie {gap:.3g} angstrom apart, within the terrace's own period of {period:.3g}"
    return None


def without_energy(source: str, reason: str) -> EnergyModel:
    """Return the record which says that the potential or table named ``source`` gives no energy, and why."""
    return EnergyModel(None, source, f"No interface energy is given: {reason}.")


@dataclass(frozen=True, eq=False)
class TerraceEnergies:
    """The models that give the networks on one terrace their energies.

    Attributes:
        source: The name of the potential, or of the table of energies.
        gamma: The terrace's gamma surface.
        elasticity: The crystals' stiffness, and the core radius with which ``core`` is measured.
        core: Gives the core energy of a line, in J/m^2 times angstrom.
    """

    source: str
    gamma: GammaSurface
    elasticity: LineElasticity
    core: Callable[[CoreLine], float]
    _by_slip_gradient: dict[bytes, EnergyModel] = field(default_factory=dict)

    def of_network(self, network: Network) -> EnergyModel:
        """Return a network's energy by the model that suits it, or the reason why it has none.

        All flat networks of an interface relax to one field, and so have one energy, which is worked out once.
        """
        if not network.arrays:
            return EnergyModel("terrace", self.source, _TERRACE_RANGE, terrace=self.gamma.terrace_energy, lines=0.0)
        if not is_flat(network):
            return self._from_cores(network)

        model = slip_model(network, self.gamma, self.elasticity.stiffness)
        reason = crowding_reason(network, model)
        if reason:
            return without_energy(self.source, reason)
        key = (np.round(model.gradient, SAME_GRADIENT_DECIMALS) + 0.0).tobytes()
        if key not in self._by_slip_gradient:
            try:
                self._by_slip_gradient[key] = self._from_slip(model)
            except UnresolvedError as error:
                fallback = self._from_cores(network)
                return replace(fallback, notes=(f"Slip gives no energy, since {error}.", *fallback.notes))
        return self._by_slip_gradient[key]

    def of_field(self, relaxed: SlipField) -> EnergyModel:
        """Return the energy and the lines of a relaxed field of slip."""
        return replace(self._slip_record(relaxed.energy), slip=lines_of(relaxed))

    def _slip_record(self, line_energy: float, notes: tuple[str, ...] = ()) -> EnergyModel:
        if self.gamma.is_open:
            notes = (*notes, _OPEN_TERRACE_NOTE)
        terrace_energy = self.gamma.terrace_energy
        return EnergyModel("slip", self.source, _SLIP_RANGE, terrace=terrace_energy, lines=line_energy, notes=notes)

    def _from_slip(self, model: SlipModel) -> EnergyModel:
        """Relax the field, or extrapolate its energy if the cell is too wide. Either may raise UnresolvedError."""
        try:
            return self.of_field(relax_slip(model))
        except UnresolvedError:
            energy, relative_error, density_factor = extrapolate_energy(model)
        note = (
            f"The cell is too wide for a grid, so the lines' energy is carried on from lines {density_factor:.2g} "
            f"times as dense and more, to about {max(relative_error, MIN_STATED_ERROR):.0%}."
        )
        return self._slip_record(energy, notes=(note,))

    def _from_cores(self, network: Network) -> EnergyModel:
        """Return terrace energy * cos(inclination) + elastic energy + the sum of core energy / spacing."""
        if any(array.mode.t_minus is None for array in network.arrays):
            return without_energy(self.source, "no atoms can hold a mode as it was typed. Take the exact step equation")
        merged = merge_close_lines(network, self.elasticity)
        reason = crowding_reason(merged)
        if reason:
            return without_energy(self.source, reason)

        elastic = self.elasticity.energy(merged)
        line_energy = elastic + sum(length * self.core(line) for line, length in weighted_lines(merged))
        # Shrinking the core by a factor e adds the slope of the elastic energy against the logarithm of the spacing.
        # If the lines' energy is below that slope, denser lines would cost less.
        narrower_cores = replace(self.elasticity, radius=self.elasticity.radius / np.e)
        logarithmic_slope = narrower_cores.energy(merged) - elastic
        if line_energy < logarithmic_slope - ENERGY_ROUNDING:
            return without_energy(self.source, "the cores are so wide that they overlap at this spacing")

        return EnergyModel(
            "cores",
            self.source,
            _CORES_RANGE,
            terrace=self.gamma.terrace_energy * terrace_area_fraction(network),
            lines=float(line_energy),
            notes=() if _burgers_lengths(merged) == _burgers_lengths(network) else (_MERGED_NOTE,),
        )


def _burgers_lengths(network: Network) -> list[float]:
    return sorted(array.mode.burgers_length for array in network.arrays)
