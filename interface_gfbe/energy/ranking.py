"""The one ranking: which networks are tried, in what order they come, and what must be said of the first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.energy.elastic import core_length_of
from interface_gfbe.energy.elasticity import Elasticity
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.facets import misfit_per_cell, nearer_to, terrace_area
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.misfit import MisfitCost, glissile, transformation_step
from interface_gfbe.solver.networks import Network, distinct, ranked
from interface_gfbe.solver.validity import crowded_gap, range_warnings

# A ranking by energy also tries the networks that are cheapest at these step costs, in angstrom.
TRIAL_LINE_COSTS = (LineCost(0.02), LineCost(0.2), LineCost(5.0))
# A ranking by elastic energy draws its candidates from at least this many runners-up at each cost.
ELASTIC_RUNNERS_UP = 12
# A potential ranks at least this many of the networks that come first without it. Each may need cells of atoms.
POTENTIAL_CANDIDATES = 4
# Habit planes whose misfit differs by less than this fraction are not told apart by it. Core energies, which it leaves
# out, vary by as much.
CLOSE_CALL_FRACTION = 0.1

# A measure of a network, of which less is better.
Score = Callable[[Network], float]
# From a cost of lines and a number of runners-up, to the cheapest networks at a fixed geometry.
CheapestNetworks = Callable[[LineCost, int], list[Network]]


def _comparable(score: float) -> float:
    """Round a score to nine decimals and seven significant digits, so that rounding error breaks no tie."""
    return float(f"{round(score, 9):.6e}")


def _comparable_misfit(network: Network) -> float:
    return _comparable(misfit_per_cell(network))


def _comparable_terrace_area(network: Network) -> float:
    return _comparable(terrace_area(network.reference))


def _has_one_composition(reference: ReferenceState) -> bool:
    return reference.minus.crystal.formula == reference.plus.crystal.formula


def close_call(facets: Sequence[Network]) -> list[str]:
    """Return a warning if misfit does not set the first facet of a habit plane apart from the others, or else none."""
    if not facets or facets[0].interface_energy is not None:
        return []
    first = facets[0]
    first_misfit = _comparable_misfit(first)
    rivals = [facet for facet in facets[1:] if _comparable_misfit(facet) <= (1 + CLOSE_CALL_FRACTION) * first_misfit]
    if not rivals:
        return []

    planes = " and ".join(format_plane(rival.plane_minus, rival.reference.minus.crystal) for rival in rivals)
    best_rival = min(rivals, key=_comparable_misfit)
    if _comparable_misfit(best_rival) >= first_misfit:
        why = f"the misfit is under {100 * CLOSE_CALL_FRACTION:g}% higher on {planes}."
    else:
        if _comparable_terrace_area(first) < _comparable_terrace_area(best_rival):
            advantage = "has the denser terrace"
        elif _has_one_composition(first.reference):
            advantage = "can move by glide, as it must in a martensite"
        else:
            advantage = "has a single set of dislocations"
        why = f"the misfit is as low, or nearly, on {planes}. The first plane leads because it {advantage}."
    return [f"The habit plane is a close call: {why} Any of them may be the one that is seen: compare the facets."]


@dataclass(frozen=True, eq=False)
class Ranker:
    """Puts networks in order: by cost, by elastic energy, or by the interface energy that a potential gives.

    Attributes:
        cost: The cost of a line, which ranks unless an energy does.
        elasticity: Gives networks their elastic energies; None without elastic constants.
        by_energy: Whether the elastic energy ranks.
        straight: Whether lines are kept unbroken, with no junctions.
        denser_terraces: (k, 3) Cartesian normals, in minus, of the terraces that a habit plane would rather be
            described on.
        energy_model_of: Gives a network its interface energy; None without a potential.
        by_potential: Whether that interface energy has the last word.
    """

    cost: LineCost
    elasticity: Elasticity | None = None
    by_energy: bool = False
    straight: bool = False
    denser_terraces: Array | None = None
    energy_model_of: Callable[[Network], EnergyModel] | None = None
    by_potential: bool = False

    def with_interface_energy(self, network: Network) -> Network:
        """Return the network with its interface energy, if there is a potential."""
        if self.energy_model_of is None or network.energy_model:
            return network
        return replace(network, energy_model=self.energy_model_of(network))

    def interface_energy(self, network: Network) -> float:
        """Return the interface energy in J/m^2, or infinity where there is none."""
        energy = self.with_interface_energy(network).interface_energy
        return np.inf if energy is None else energy

    def by_interface_energy(self, networks: Sequence[Network]) -> list[Network]:
        """Sort networks by interface energy, if that ranks.

        Equals keep their order, and those without an energy go last. If the first has none, nothing can be said to
        beat it, and the order stays as it is.
        """
        if not self.by_potential or not networks or self.interface_energy(networks[0]) == np.inf:
            return list(networks)
        return sorted(networks, key=lambda network: _comparable(self.interface_energy(network)))

    def measured(self, network: Network) -> Network:
        """Return the network with its elastic and total energies, where it can have them."""
        if self.straight:
            network = replace(network, straight=True)
        if self.elasticity is None or network.elastic_energy is not None:
            return network
        return self.elasticity.measured(network)

    def energy(self, network: Network) -> float:
        """Return the elastic energy in J/m^2, plus that of the steps if it is known; infinity where there is none."""
        network = self.measured(network)
        if network.total_energy is not None:
            return network.total_energy
        if network.elastic_energy is not None:
            return network.elastic_energy
        return np.inf

    def ordered(self, networks: Sequence[Network], score: Score | None = None) -> list[Network]:
        """Sort networks by elastic energy if that ranks, or else by ``score`` if given. Equals keep their order."""
        measure = self.energy if self.by_energy else score
        if measure is None:
            return list(networks)
        return sorted(networks, key=lambda network: _comparable(measure(network)))

    def misfit(self, reference: ReferenceState) -> MisfitCost:
        """Return what lines cost on a habit plane with this terrace."""
        return MisfitCost(self.cost, transformation_step(reference, self.cost))

    def habit_order(self, networks: Sequence[Network]) -> list[Network]:
        """Sort habit planes by their misfit over a cell of the terrace, and settle a close call for the first place.

        Planes that are nearer to one of ``denser_terraces`` than to their own terrace are left out.
        """
        if self.denser_terraces is not None:
            networks = [network for network in networks if not nearer_to(self.denser_terraces, network)]
        order = self.ordered(networks, misfit_per_cell)
        if not order:
            return []

        close_call_limit = (1 + CLOSE_CALL_FRACTION) * _comparable_misfit(order[0])
        contenders = [network for network in order if _comparable_misfit(network) <= close_call_limit]
        winner = min(contenders, key=self._close_call_key)
        order = list(dict.fromkeys([winner, *order]))
        if all(network.energy_model for network in order):
            return self.by_interface_energy(order)
        return order

    def _close_call_key(self, network: Network) -> tuple[float, bool]:
        """Return the key by which the least of some habit planes of about the same misfit leads.

        The denser terrace leads. Then, between crystals of one composition, an interface that needs no diffusion to
        move; and between any others, where there is diffusion, one with a single set of dislocations.
        """
        if _has_one_composition(network.reference):
            is_handicapped = not glissile(network)
        else:
            is_handicapped = self.misfit(network.reference).dislocation_sets(network) > 1
        return _comparable_terrace_area(network), is_handicapped

    def best(self, cheapest: CheapestNetworks, runners_up: int) -> list[Network]:
        """Return the best network at a fixed geometry, and those after it.

        Args:
            cheapest: The solver for that geometry.
            runners_up: How many networks may follow the best.
        """
        if self.by_potential and self.energy_model_of is not None:
            without_potential = replace(self, by_potential=False)
            candidates = without_potential.best(cheapest, max(runners_up, POTENTIAL_CANDIDATES - 1))
            for cost in TRIAL_LINE_COSTS:
                candidates += map(self._with_cost, cheapest(cost, 0))
            return self.by_interface_energy(distinct(candidates))[: runners_up + 1]
        if self.by_energy:
            candidates = []
            for cost in (self.cost, *TRIAL_LINE_COSTS):
                candidates += map(self._with_cost, cheapest(cost, max(runners_up, ELASTIC_RUNNERS_UP)))
            return self.ordered(ranked(candidates))[: runners_up + 1]
        return cheapest(self.cost, runners_up)

    def _with_cost(self, network: Network) -> Network:
        """Return a network that was found at any step cost, with its cost at the job's."""
        return replace(network, cost=self.cost.of_arrays(network.vectors, network.eta))

    def warnings(self, network: Network, chosen_by_energy: bool = False) -> list[str]:
        """Return the reasons why a network should be read with care.

        Args:
            network: One that ``measured`` has returned.
            chosen_by_energy: Whether its geometry was chosen for the least energy, even if energy does not rank.
        """
        warnings = range_warnings(network)
        energy_model = network.energy_model
        if energy_model is not None:
            # Without a model, the range says why there is no energy.
            warnings += energy_model.notes if energy_model.model else [energy_model.range]
        if self.elasticity is None:
            return warnings

        radius = self.elasticity.core_radius
        if network.elastic_energy is None:
            warnings.append(
                f"No elastic energy is given: lines lie under 2 pi core radii ({radius:.3g} angstrom each) apart, "
                "so most of the energy is in their cores."
            )
        elif chosen_by_energy or self.by_energy:
            # The energy ln(d / 2 pi r0) / d has its peak at d = 2 pi e r0.
            too_close = crowded_gap(network, core_length_of(radius))
            if too_close:
                _, needed = too_close
                warnings.append(
                    f"Some lines are under {needed:.3g} angstrom apart, where elastic energy falls as lines crowd "
                    "because their cores are left out. The choice by energy may favour them: try a smaller "
                    "energy.core_radius."
                )
        return warnings
