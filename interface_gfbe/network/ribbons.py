"""Straight lines that split in place into partials, with ribbons of fault between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.network.mesh import integer_square
from interface_gfbe.network.offsets import even_offsets
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.network.split import (
    MIN_SPLIT_SAVING,
    PERFECT,
    FaultRibbon,
    SplitPattern,
    check_content,
    make_array,
    with_arrays,
)
from interface_gfbe.reference.registries import Registries
from interface_gfbe.solver.equation import MAX_RESIDUAL
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import LineArray, Network

# The costs of partials are rounded to this many decimals, so that rounding does not choose between equal ones.
COST_DECIMALS = 9
# A chain of partials is cheaper than another only by more than this.
COST_TOLERANCE = 1e-8


class Dissociation(NamedTuple):
    """The partials into which one line splits. A line that stays whole has one "partial" and no fault.

    Attributes:
        partials: (k + 1, 4): their (b, h), in order along the line's eta.
        kinds: The kinds of the k faults between them.
    """

    partials: Array
    kinds: list[int]


def partials_of(vector: Array, registries: Registries, cost: LineCost) -> Dissociation:
    """Return the cheapest partials of one line.

    This is a shortest path, from the perfect terrace before the line to the one after it, through the faulted states
    near either of them. Each step of the path is one partial.

    Args:
        vector: (4,): the line's (b, h).
        registries: The terrace's faults and translations.
        cost: The cost of a line.
    """
    translations = integer_square(-1, 1) @ registries.translations
    fault_shifts = np.array([fault.vector for fault in registries.faults])[:, None] + translations
    fault_states = np.pad(fault_shifts.reshape(-1, 3), ((0, 0), (0, 1)))
    fault_kinds = [fault.kind for fault in registries.faults for _ in translations]
    states = np.vstack([np.zeros(4), fault_states, vector + fault_states, vector])
    kinds = [PERFECT, *fault_kinds, *fault_kinds, PERFECT]

    # The small charge for each partial keeps a line whole where splitting saves next to nothing.
    step_costs = cost(states[:, None] - states) + MIN_SPLIT_SAVING * cost(vector)
    path = _cheapest_path(step_costs.round(COST_DECIMALS))
    return Dissociation(partials=np.diff(states[path], axis=0), kinds=[kinds[i] for i in path[1:-1]])


def _cheapest_path(step_costs: Array) -> list[int]:
    """Return the cheapest path from the first node to the last, given (n, n) costs, by the Bellman-Ford method."""
    least_costs = step_costs[0].copy()
    predecessors = np.zeros(len(step_costs), dtype=int)
    while True:
        # Row i holds the cost of reaching each node by way of node i.
        by_way_of = least_costs[:, None] + step_costs
        best_costs = by_way_of.min(axis=0)
        is_cheaper = best_costs < least_costs - COST_TOLERANCE
        if not is_cheaper.any():
            break
        least_costs = np.where(is_cheaper, best_costs, least_costs)
        predecessors = np.where(is_cheaper, by_way_of.argmin(axis=0), predecessors)

    path = [len(step_costs) - 1]
    while path[0] != 0:
        path.insert(0, int(predecessors[path[0]]))
    return path


@dataclass(frozen=True, eq=False)
class Ribbons:
    """Some straight families of a compact pattern that have the same eta, with each line split in its place.

    Attributes:
        compact: The pattern of whole lines.
        registries: The terrace's faults.
        cost: The cost of a line.
        group: The numbers of those families. Their etas are equal but for sign.
    """

    compact: Pattern
    registries: Registries
    cost: LineCost
    group: tuple[int, ...]

    @property
    def network(self) -> Network:
        """The network of whole lines."""
        return self.compact.network

    @property
    def spacing(self) -> float:
        """The spacing of each family of the group, in angstrom."""
        return self.network.arrays[self.group[0]].spacing

    @cached_property
    def _dissociations(self) -> list[Dissociation]:
        """How each family of the group splits, when its lines are taken to run the way of the first family's."""
        senses = np.sign(self.network.eta @ self.network.eta[self.group[0]])
        return [partials_of(senses[m] * self.network.vectors[m], self.registries, self.cost) for m in self.group]

    @property
    def kinds(self) -> list[int]:
        """The kind of fault that each of the openings belongs to."""
        return [kind for dissociation in self._dissociations for kind in dissociation.kinds]

    @property
    def saving(self) -> float:
        """How much the network's cost falls when the ribbons are open."""
        whole_lines = self.network.vectors[list(self.group)]
        partials = np.vstack([dissociation.partials for dissociation in self._dissociations])
        return float(self.cost(whole_lines).sum() - self.cost(partials).sum()) / self.spacing

    def pattern(self, openings: Array) -> SplitPattern:
        """Return the pattern with each ribbon open from 0 to 1, at which all partials are evenly spaced."""
        network = self.network
        eta = network.eta[self.group[0]]
        # Each partial has an equal slot in one spacing, and a line is centred in the slots of its partials.
        slot = 1 / sum(len(dissociation.partials) for dissociation in self._dissociations)
        remaining_openings = iter(openings.tolist())
        first_free_slot = 0.0
        arrays: list[LineArray] = []
        offsets: list[float] = []
        ribbons: list[FaultRibbon] = []
        for partials, kinds in self._dissociations:
            widths = [next(remaining_openings) * slot for _ in kinds]
            open_faults = [i for i, width in enumerate(widths) if width > 0]
            for number, fault in enumerate(open_faults, start=len(arrays)):
                ribbons.append(FaultRibbon(before=number, after=number + 1, kind=kinds[fault]))
            # The partials on the two sides of a closed ribbon are one line.
            lines = np.add.reduceat(partials, [0, *(fault + 1 for fault in open_faults)])
            arrays += [make_array(line, eta, network.normal, partial=bool(open_faults)) for line in lines]

            positions = np.cumsum([0, *(widths[fault] for fault in open_faults)])
            centre = first_free_slot + len(partials) * slot / 2
            offsets += (centre + positions - positions[-1] / 2).tolist()
            first_free_slot += len(partials) * slot

        # The other families follow the partials, so the meshes must know them by new numbers.
        others = [m for m in range(len(network.arrays)) if m not in self.group]
        new_numbers = {old: new for new, old in enumerate(others, start=len(arrays))}
        arrays += [network.arrays[m] for m in others]
        meshes = [replace(mesh, members=tuple(new_numbers[m] for m in mesh.members)) for mesh in self.compact.meshes]
        split = SplitPattern(
            network=with_arrays(network, arrays, self.cost),
            meshes=tuple(meshes),
            offsets=np.append(offsets, even_offsets(network.eta)[others]),
            ribbons=tuple(ribbons),
        )
        check_content(split, network)
        return split


def possible_ribbons(compact: Pattern, registries: Registries, cost: LineCost) -> Iterator[Ribbons]:
    """Yield each group of straight families that have the same eta, if any of its lines would split."""
    eta = compact.network.eta
    in_meshes = {member for mesh in compact.meshes for member in mesh.members}
    remaining = [m for m in range(len(eta)) if m not in in_meshes]
    while remaining:
        first_eta = eta[remaining[0]]
        differences = np.minimum(np.linalg.norm(eta - first_eta, axis=1), np.linalg.norm(eta + first_eta, axis=1))
        group = tuple(m for m in remaining if differences[m] < MAX_RESIDUAL)
        remaining = [m for m in remaining if m not in group]
        ribbons = Ribbons(compact, registries, cost, group)
        if ribbons.kinds:
            yield ribbons
