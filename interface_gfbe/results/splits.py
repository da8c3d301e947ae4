"""The faults of a job's terrace, and the split pattern of each of its networks.

A *registry* is a shift of plus along the terrace at which the atoms fit. A *fault* is any registry but the perfect one,
as a stacking fault is on fcc {111}. Faults of one *kind* are alike and have one energy. Kinds are counted from 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elasticity import Elasticity
from interface_gfbe.energy.splitting import (
    NetOpenings,
    critical_fault_energy,
    least_energy_split,
    line_widths,
    pattern_energy,
)
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.job.stages import line_cost
from interface_gfbe.network.fault_net import FaultNet
from interface_gfbe.network.opening import cheapest_opening
from interface_gfbe.network.ribbons import Ribbons
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.reference.registries import Registries, registries_of
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# The narrowest terrace that can hold a fault, in shortest translations of the crystals.
MIN_FAULTED_TERRACE_WIDTH = 2
# Two open patterns are the same if their arrays' products (b, h) x eta agree to this many decimals.
SAME_PATTERN_DECIMALS = 11


@dataclass(frozen=True, eq=False)
class Splits:
    """Splits the networks of one result into partials, each when it is first asked for.

    A network's lines are *compact* while they are whole. They *open* by splitting into partials with a fault between
    them, and are *fully open* when the faults have grown as far as they can.

    Attributes:
        job: The job, for its elastic constants, line cost and fault energies.
        reference: Its reference state.
    """

    job: Job
    reference: ReferenceState
    # Each network's split pattern, or the sentence that says why it has none.
    _outcomes: dict[Network, SplitPattern | str] = field(default_factory=dict)
    # Rival networks often open into one pattern. This keeps its elastic energy when fully open, by ``_fingerprint``.
    _open_energies: dict[bytes, float] = field(default_factory=dict)
    # How far such a pattern opens at the job's fault energies. ``least_energy_split`` fills it, under keys of its own.
    _openings: dict[bytes, NetOpenings] = field(default_factory=dict)

    @cached_property
    def registries(self) -> Registries:
        """The faults that the terrace can have."""
        return registries_of(self.reference)

    @cached_property
    def _elasticity(self) -> Elasticity | None:
        return elasticity_of(self.job)

    @cached_property
    def _line_cost(self) -> LineCost:
        return line_cost(settings_of(self.job), self.job.minus, self.job.plus)

    def of(self, network: Network) -> SplitPattern | None:
        """Return a network's split pattern, or None if it has none."""
        outcome = self._outcome(network)
        return outcome if isinstance(outcome, SplitPattern) else None

    def note(self, network: Network) -> str | None:
        """Return why a network has no split pattern, or None if it has one."""
        outcome = self._outcome(network)
        return outcome if isinstance(outcome, str) else None

    def entries(self, network: Network) -> dict[str, Any]:
        """Return the split pattern as plain JSON, to go with the network's own entries."""
        split = self.of(network)
        return {"split": None if split is None else split.entries(), "split_note": self.note(network)}

    def check(self) -> None:
        """Raise ``InputError`` unless the job's fault energies, if any, are one for all kinds or one for each."""
        self._fault_energies()

    def _fault_energies(self) -> Array | None:
        """Return the job's energy for each kind of fault, in J/m^2. None if it gives none, or if there is no fault."""
        given = settings_of(self.job).energy.fault_energy
        if given is None:
            return None
        kind_count = self.registries.kinds
        if not kind_count:
            return None
        if np.size(given) not in (1, kind_count):
            noun = "kinds" if kind_count > 1 else "kind"
            with blame(self.job, "energy", "fault_energy"):
                raise InputError(
                    f"This terrace has {kind_count} {noun} of fault. Give one energy for all, or one for "
                    f"each, in the order {', '.join(self._fault_labels())}."
                )
        return np.broadcast_to(np.array(given, dtype=float), kind_count)

    def _fault_labels(self) -> list[str]:
        """Return, for each kind of fault in order, the vector of its first fault in the indices of minus."""
        labels: dict[int, str] = {}
        for fault in self.registries.faults:
            labels.setdefault(fault.kind, self.reference.minus.label(fault.vector))
        return [labels[kind] for kind in range(self.registries.kinds)]

    def _outcome(self, network: Network) -> SplitPattern | str:
        if network not in self._outcomes:
            self._outcomes[network] = self._split(network)
        return self._outcomes[network]

    def _split(self, network: Network) -> SplitPattern | str:
        """Return a network's split pattern, or the sentence that says why it has none."""
        if settings_of(self.job).film.thickness is not None:
            return "Partials are worked out between two thick crystals, and not in a film."
        if network.straight:
            return "Lines are kept straight and whole."
        if not network.arrays:
            return "There are no lines to split."
        if not self.registries.faults:
            return " ".join(self.registries.notes) or "The terrace has no other registry in which its atoms fit."
        cheapest = cheapest_opening(network, self.registries, self._line_cost)
        if cheapest is None:
            return "The terrace has a fault, but none of these lines would cost less as partials on it."
        opening, fully_open = cheapest
        width = fully_open.terrace_width
        if width < MIN_FAULTED_TERRACE_WIDTH * self.reference.shortest_translation:
            return f"The terrace has a fault, but its steps lie {width:.1f} A apart, too close to hold it."

        split = self._with_energies(opening, fully_open)
        notes = []
        if split.fault_share > 0 and split.is_crossed_by_steps:
            notes.append("Steps cross the faults. The energy of the jogs that they leave in them is not counted.")
        return split.noted(*notes, *self.registries.notes)

    def _with_energies(self, opening: FaultNet | Ribbons, fully_open: SplitPattern) -> SplitPattern:
        """Return the split pattern with what elasticity can say of it.

        That is its elastic energy, and the critical fault energy below which it beats the compact pattern: the energy
        saved when fully open, over the fraction of the area that is then faulted. If the job gives fault energies, the
        pattern opens only as far as they allow, and may stay compact.

        Args:
            opening: The way in which the compact network opens: into a net of faulted terraces, or into ribbons between
                straight partials.
            fully_open: Its pattern when fully open.
        """
        compact = opening.network
        elasticity = self._elasticity
        fault_energies = self._fault_energies()
        if elasticity is None:
            return fully_open.noted(
                "The fault energy below which it wins needs elastic constants: give minus.elastic and plus.elastic."
            )
        if compact.elastic_energy is None or elasticity.is_crowded(fully_open.network):
            widths = None if fault_energies is None else line_widths(elasticity, opening, fault_energies)
            return replace(fully_open, line_widths=widths).noted(
                "Its lines lie too close for an elastic energy, so it is shown fully open, and no fault energy is "
                "given below which it wins."
            )

        open_energy = self._open_energy(elasticity, fully_open)
        split = replace(fully_open, network=replace(fully_open.network, elastic_energy=open_energy))
        critical = critical_fault_energy(elasticity, compact, split)
        notes = split.notes
        if critical <= 0:
            notes += ("Fully open, it saves no elastic energy over the compact pattern.",)
        if fault_energies is not None:
            split = least_energy_split(elasticity, opening, fault_energies, self._openings)
            # This is a new pattern. If it has notes, they take the place of those on the fully open one.
            notes = split.notes or notes
        # ``remarks`` is the field that ``notes`` returns.
        return replace(split, critical_fault_energy=critical, remarks=notes)

    def _open_energy(self, elasticity: Elasticity, fully_open: SplitPattern) -> float:
        """Return the elastic energy of a fully open pattern, in J/m^2."""
        key = _fingerprint(fully_open.network)
        if key not in self._open_energies:
            self._open_energies[key] = pattern_energy(elasticity, fully_open)
        return self._open_energies[key]


def _fingerprint(network: Network) -> bytes:
    """Return bytes that are equal for two networks of the same arrays at the same geometry."""
    # Each of m arrays has a Burgers vector and step (b, h), a row of 4, and a line density eta, a row of 3. Their outer
    # product stays the same when a line's sense is reversed, which negates both.
    products = np.einsum("mi,mj->mij", network.vectors, network.eta).reshape(-1, 12)
    products = products.round(SAME_PATTERN_DECIMALS) + 0.0  # Adding zero turns -0.0, whose bytes differ, into 0.0.
    in_fixed_order = products[np.lexsort(products.T)]
    return in_fixed_order.tobytes() + network.normal.tobytes() + network.F_plus.tobytes()
