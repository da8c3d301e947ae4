"""The choice among the ways in which a network's lines can open into partials: as a net, or as ribbons."""

from typing import NamedTuple

import numpy as np

from interface_gfbe.network.fault_net import FaultNet, possible_nets
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.network.ribbons import COST_DECIMALS, Ribbons, partials_of, possible_ribbons
from interface_gfbe.network.split import MIN_SPLIT_SAVING, SplitPattern
from interface_gfbe.reference.partials import PartialMode
from interface_gfbe.reference.registries import Registries
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# Each family counts against a pattern as this fraction of its cost. Of two patterns that cost nearly the same, the one
# with fewer families has no tiny junctions.
FAMILY_PENALTY = 0.002


class FullOpening(NamedTuple):
    """A way in which a network's lines open, and its pattern when they are fully open."""

    opening: FaultNet | Ribbons
    split: SplitPattern


def cheapest_opening(network: Network, registries: Registries, cost: LineCost) -> FullOpening | None:
    """Return the way to open whose lines cost least, or None if no split saves anything.

    Args:
        network: The network of whole lines.
        registries: The faults of its terrace.
        cost: The cost of a line.
    """
    if not network.arrays or not registries.faults:
        return None
    compact = pattern_of(network)
    compact_cost = cost.of_arrays(network.vectors, network.eta)

    candidates = []
    for net in possible_nets(compact, registries, cost):
        split = net.pattern(np.ones(len(net.kinds)))
        net_cost = split.network.cost - net.rest.network.cost
        if compact_cost - split.network.cost > MIN_SPLIT_SAVING * net_cost:
            candidates.append(FullOpening(net, split))

    def relative_saving(ribbons: Ribbons) -> float:
        return round(ribbons.saving / compact_cost, COST_DECIMALS)

    best_ribbons = max(possible_ribbons(compact, registries, cost), key=relative_saving, default=None)
    if best_ribbons is not None:
        ribbon_cost = compact_cost - best_ribbons.saving
        if all(ribbon_cost < candidate.split.network.cost for candidate in candidates):
            candidates.append(FullOpening(best_ribbons, best_ribbons.pattern(np.ones(len(best_ribbons.kinds)))))
    if not candidates:
        return None

    opening, split = min(candidates, key=_penalised_cost)
    return FullOpening(opening, _note_lines_kept_whole(split, registries, cost))


def _penalised_cost(candidate: FullOpening) -> float:
    network = candidate.split.network
    return round(np.log(network.cost) + FAMILY_PENALTY * len(network.arrays), COST_DECIMALS)


def _note_lines_kept_whole(split: SplitPattern, registries: Registries, cost: LineCost) -> SplitPattern:
    """Add a note that names the whole lines outside the net which would split if they were alone."""
    families_in_net = len(split.meshes[0].members) if split.site_kinds else 0
    numbers = []
    for number, array in enumerate(split.network.arrays[families_in_net:], start=families_in_net + 1):
        if not isinstance(array.mode, PartialMode) and partials_of(array.mode.vector, registries, cost).kinds:
            numbers.append(str(number))
    if not numbers:
        return split
    return split.noted(
        f"Lines of family {', '.join(numbers)} could split too, but are kept whole: their faults would overlap the "
        "others."
    )
