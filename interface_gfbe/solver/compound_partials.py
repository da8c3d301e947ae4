"""The partials of a compound that can take the place of its perfect lines.

One framework of a compound, such as its anions, often repeats on a finer lattice than the whole crystal. A line whose
translation belongs to that lattice has a shorter Burgers vector, and leaves the framework whole. Two kinds are sought:

- *termination*: the line has a step that ends the crystal on another layer of atoms, such as AO in place of BO2.
- *climb*: in a grain boundary, the Burgers vector points out of the boundary. The perfect line then splits within the
  boundary's plane by climb, and the other atoms are faulted between the partials.

Partials that only slide the terrace to another registry belong to the split pattern, in ``network/split.py``.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.sublattices import MIXED_FRAMEWORK, framework_lattices
from interface_gfbe.errors import InputError
from interface_gfbe.reference.mode_lattice import ModeLattice, ModeList
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.operations import is_one_crystal
from interface_gfbe.reference.refined import refined_state
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import carries
from interface_gfbe.solver.lattice_wall import frank_cost
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.selection import solve_cheapest

# Partials are offered if their sum of b^2 over spacing is under this fraction of that of the perfect lines,
MAX_ELASTIC_RATIO = 0.9
# and if their whole cost, with the steps, is under this multiple. The default cost of a step is no surer than that.
MAX_COST_RATIO = 1.25
# They must make up more than this fraction of the length of all the dislocations in their network.
MIN_PARTIAL_FRACTION = 0.5
# A partial can move within the boundary only by climb if more than this fraction of its b is along the normal.
CLIMB_FRACTION = 0.5
# A coefficient within this of a whole number is that number.
WHOLE_TOLERANCE = 1e-6
# A longer list of modes than this is not searched. Its lattice is so fine that the perfect lines are short already.
MAX_PARTIAL_MODES = 3000

PartialKind = Literal["termination", "climb"]


@dataclass(frozen=True, eq=False)
class CompoundPartials:
    """Partials that carry the same content as a network of perfect lines.

    Attributes:
        kind: "termination" or "climb".
        framework: The atoms that they leave in place, such as "anions".
        network: Their arrays, on the reference state of the perfect lines. Its cost leaves out that of the faults.
    """

    kind: PartialKind
    framework: str
    network: Network

    def entries(self) -> dict[str, Any]:
        """Return plain JSON."""
        return {"kind": self.kind, "framework": self.framework, **self.network.entries()}


def _is_fractional(coefficients: Array) -> Array:
    """Return a mask of the rows (n, k) that are not all whole numbers."""
    return np.abs(coefficients - np.rint(coefficients)).max(axis=1) > WHOLE_TOLERANCE


def _partial_masks(vectors: Array, perfect: ModeLattice, normal: Array) -> dict[PartialKind, Array]:
    """Return, for each kind of partial, which of the (n, 4) modes are of it. ``normal`` is that of the interface."""
    reference = perfect.reference
    burgers = vectors[:, :3]
    lengths = np.linalg.norm(burgers, axis=1)
    is_partial = _is_fractional(vectors @ np.linalg.inv(perfect.basis)) & (lengths > ZERO_LENGTH)
    climbs = is_one_crystal(reference) & (np.abs(burgers @ normal) > CLIMB_FRACTION * lengths)
    # The steps of (minus, plus) are h -+ b3 / 2.
    steps = vectors[:, 3:] + np.outer(burgers[:, 2], [-0.5, 0.5])
    ends_on_other_layer = _is_fractional(steps / [side.layer_spacing for side in reference.sides])
    return {"climb": is_partial & climbs, "termination": is_partial & ~climbs & ends_on_other_layer}


def _refinements(reference: ReferenceState) -> list[tuple[str, Array | None, Array | None]]:
    """Return each framework to try, with its lattice in minus and in plus. None keeps a crystal's own lattice."""
    of_minus, of_plus = (framework_lattices(side.crystal) for side in reference.sides)
    in_both: list[tuple[str, Array | None, Array | None]] = [
        (name, lattice, of_plus[name]) for name, lattice in of_minus.items() if name in of_plus
    ]
    if is_one_crystal(reference):
        return in_both
    in_minus = [(name, lattice, None) for name, lattice in of_minus.items()]
    in_plus = [(name, None, lattice) for name, lattice in of_plus.items()]
    return [*in_minus, *in_plus, *in_both]


def _is_worth_offering(network: Network, best: Network, is_partial: Array) -> bool:
    """Return whether a network, of whose arrays a mask marks the partials, can compete with the perfect lines."""
    densities = np.linalg.norm(network.eta, axis=1)
    is_dislocation = np.linalg.norm(network.vectors[:, :3], axis=1) > ZERO_LENGTH
    return bool(
        densities[is_partial].sum() > MIN_PARTIAL_FRACTION * densities[is_dislocation].sum()
        and frank_cost(network.arrays) < MAX_ELASTIC_RATIO * frank_cost(best.arrays)
        and network.cost < MAX_COST_RATIO * best.cost
    )


def _offers(
    best: Network, perfect: ModeLattice, modes: ModeList, framework: str, cost: LineCost
) -> list[CompoundPartials]:
    """Return the partials worth offering among the modes of one framework."""
    is_pure_step = np.linalg.norm(modes.vectors[:, :3], axis=1) <= ZERO_LENGTH
    offers = []
    for kind, is_of_kind in _partial_masks(modes.vectors, perfect, best.normal).items():
        # Across a terrace, ions must face their like. A framework of both charges would put cations on anions' sites.
        if not is_of_kind.any() or (kind == "termination" and framework.startswith(MIXED_FRAMEWORK)):
            continue
        # The partials are tried alone, since they may cost a little more than perfect lines; and then with those.
        is_perfect = ~_is_fractional(modes.vectors @ np.linalg.inv(perfect.basis))
        for allowed in (is_of_kind | is_pure_step, is_of_kind | is_pure_step | is_perfect):
            chosen = ModeList(modes.translations[allowed], modes.max_burgers, modes.max_step)
            if not carries(chosen.vectors, best.natural.content):
                continue
            (network,) = solve_cheapest(best.reference, best.natural, chosen, cost)
            if _is_worth_offering(network, best, _partial_masks(network.vectors, perfect, best.normal)[kind]):
                offers.append(CompoundPartials(kind, framework, network))
    return offers


def compound_partials(best: Network, perfect_state: ReferenceState, cost: LineCost) -> CompoundPartials | None:
    """Return the cheapest partials that can compete with a network of perfect lines, or None.

    Args:
        best: The perfect lines.
        perfect_state: The state whose translations count as perfect: the network's own, or that of the pseudo-cubes.
        cost: The cost of a line.
    """
    refinements = _refinements(best.reference) if best.arrays else []
    if not refinements:
        return None
    perfect = ModeLattice(perfect_state)
    offers = []
    for framework, finer_minus, finer_plus in refinements:
        # A crystal that is not refined keeps the translations that count as perfect.
        lattice_minus = perfect_state.minus.crystal.primitive if finer_minus is None else finer_minus
        lattice_plus = perfect_state.plus.crystal.primitive if finer_plus is None else finer_plus
        try:
            modes = ModeLattice(refined_state(best.reference, lattice_minus, lattice_plus)).listed()
        except InputError:  # There are too many to list.
            continue
        if len(modes) <= MAX_PARTIAL_MODES:
            offers += _offers(best, perfect, modes, framework, cost)
    return min(offers, key=lambda offer: round(offer.network.cost, 9), default=None)
