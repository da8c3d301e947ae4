"""The faults of a job's terrace, and the split pattern of each of its networks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elasticity import Elasticity
from interface_gfbe.energy.splitting import critical_fault_energy, line_widths, opened, pattern_energy
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.job.stages import line_cost
from interface_gfbe.network.opening import Net, Ribbons, cheapest_opening
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.reference.registries import Registries, registries_of
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# In shortest translations: a narrower terrace holds no fault.
MIN_TERRACE = 2


@dataclass(frozen=True, eq=False)
class Splits:
    """Works out each thing when it is first asked for."""

    job: Job
    reference: ReferenceState
    _found: dict[Network, SplitPattern | str] = field(default_factory=dict)
    _energies: dict[bytes, float] = field(default_factory=dict)
    _openings: dict[bytes, tuple[Array, bool]] = field(default_factory=dict)

    @cached_property
    def registries(self) -> Registries:
        return registries_of(self.reference)

    @cached_property
    def _elasticity(self) -> Elasticity | None:
        return elasticity_of(self.job)

    @cached_property
    def _cost(self) -> LineCost:
        return line_cost(settings_of(self.job), self.job.minus, self.job.plus)

    def check(self) -> None:
        """Refuses fault energies that do not suit the terrace."""
        self._fault_energies()

    def _fault_energies(self) -> Array | None:
        """The job's, with one for each kind of fault."""
        given = settings_of(self.job).energy.fault_energy
        if given is None or not (kinds := self.registries.kinds):
            return None
        if np.size(given) not in (1, kinds):
            faults = {fault.kind: self.reference.minus.label(fault.vector) for fault in self.registries.faults[::-1]}
            with blame(self.job, "energy", "fault_energy"):
                raise InputError(
                    f"This terrace has {kinds} kind{'s' * (kinds > 1)} of fault. Give one energy for all, or one for "
                    f"each, in the order {', '.join(faults[kind] for kind in range(kinds))}."
                )
        return np.broadcast_to(np.array(given, dtype=float), kinds)

    def _open_energy(self, elasticity: Elasticity, split: SplitPattern) -> float:
        """Rival networks often open into one pattern."""
        lines = np.einsum("mi,mj->mij", split.network.vectors, split.network.eta).reshape(-1, 12).round(11) + 0.0
        key = lines[np.lexsort(lines.T)].tobytes() + split.network.normal.tobytes() + split.network.F_plus.tobytes()
        if key not in self._energies:
            self._energies[key] = pattern_energy(elasticity, split)
        return self._energies[key]

    def _measured(self, opening: Net | Ribbons, split: SplitPattern) -> SplitPattern:
        network, elasticity, energies = opening.network, self._elasticity, self._fault_energies()
        if elasticity is None:
            return split.noted(
                "The fault energy below which it wins needs elastic constants: give minus.elastic and plus.elastic."
            )
        if network.elastic_energy is None or elasticity.is_crowded(split.network):
            widths = None if energies is None else line_widths(elasticity, opening, energies)
            return replace(split, line_widths=widths).noted(
                "Its lines lie too close for an elastic energy, so it is shown fully open, and no fault energy is "
                "given below which it wins."
            )
        split = replace(split, network=replace(split.network, elastic_energy=self._open_energy(elasticity, split)))
        critical = critical_fault_energy(elasticity, network, split)
        notes = split.notes + ("Fully open, it saves no elastic energy over the compact pattern.",) * (critical <= 0)
        if energies is not None:
            split = opened(elasticity, opening, energies, self._openings)
            notes = split.notes or notes
        return replace(split, critical_fault_energy=critical, remarks=notes)

    def _worked_out(self, network: Network) -> SplitPattern | str:
        if network.straight:
            return "Lines are kept straight and whole."
        if not network.arrays:
            return "There are no lines to split."
        if not self.registries.faults:
            return " ".join(self.registries.notes) or "The terrace has no other registry in which its atoms fit."
        found = cheapest_opening(network, self.registries, self._cost)
        if found is None:
            return "The terrace has a fault, but none of these lines would cost less as partials on it."
        if (width := found[1].terrace_width) < MIN_TERRACE * self.reference.shortest_translation:
            return f"The terrace has a fault, but its steps lie {width:.1f} A apart, too close to hold it."
        split = self._measured(*found)
        crossed = split.fault_share > 0 and split.is_crossed_by_steps
        jogs = ["Steps cross the faults. The energy of the jogs that they leave in them is not counted."] * crossed
        return split.noted(*jogs, *self.registries.notes)

    def of(self, network: Network) -> SplitPattern | None:
        if network not in self._found:
            self._found[network] = self._worked_out(network)
        return found if isinstance(found := self._found[network], SplitPattern) else None

    def note(self, network: Network) -> str | None:
        """Why a network has no split pattern."""
        return None if self.of(network) else str(self._found[network])

    def entries(self, network: Network) -> dict[str, Any]:
        """Plain JSON, to go with the network's own."""
        split = self.of(network)
        return {"split": split and split.entries(), "split_note": self.note(network)}
