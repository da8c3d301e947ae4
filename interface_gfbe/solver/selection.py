"""Networks at fixed geometry: from given modes, or the cheapest that the listed modes allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from math import comb

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.reference.mode_lattice import ModeLattice, ModeList
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.rounding import ROUNDING_OFFSET, SORT_DECIMALS, TINY_SQUARED
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import ZERO_CONTENT, NaturalState, allowed_residual, carries, mode_vectors
from interface_gfbe.solver.least_cost import UsedModes, least_cost, subset_solutions
from interface_gfbe.solver.least_cost_batch import ModeProblem, settled, stacked_optima
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network, ranked

# With a limit on the number of arrays, at most this many subsets of each size are tried.
MAX_SUBSETS = 150_000
# Subsets that are kept for each runner-up that is wanted. Many turn out to be symmetric copies of one another.
SUBSETS_PER_RUNNER_UP = 12
# The most times that all modes used so far are banned in the search for runners-up.
MAX_BANNING_ROUNDS = 10
# A mode lies in the span of the content if less than this of its unit vector is outside it.
IN_CONTENT_SPAN = 1e-8
# Unit vectors of modes are compared to this many decimals, after adding an irrational offset as for lengths.
DIRECTION_DECIMALS = 8
DIRECTION_OFFSET = np.pi * 1e-10
# Burgers vectors in angstrom are compared to this many decimals.
BURGERS_DECIMALS = 6
# To check the default bounds on |b| and |h|, bounds wider by this factor are tried,
WIDER_BOUNDS = 1.7
# unless the default bounds already list more modes than this.
MAX_MODES_TO_WIDEN = 2000
# Wider bounds are worth a warning if they save this fraction of the cost.
CLEARLY_CHEAPER = 0.02
# The cost that stands in for that of a free line, in square angstrom, where it is divided by.
LEAST_LINE_COST = 1e-100


def elementary(vectors: Array) -> Array:
    """Return the positions of the (m, 4) modes that are no multiple of another. Shorter modes must come first."""
    directions = np.round(unit(vectors) + DIRECTION_OFFSET, DIRECTION_DECIMALS)
    _, first_of_each = np.unique(directions, axis=0, return_index=True)
    return np.sort(first_of_each)


def pool_size(available: int, size: int, max_subsets: int) -> int:
    """Return the most modes, of those available, that have no more than ``max_subsets`` subsets of this size."""
    fewest = min(size, available)
    within_limit = [count for count in range(fewest + 1, available + 1) if comb(count, size) <= max_subsets]
    return max(within_limit, default=fewest)


def _burgers_labels(vectors: Array) -> Array:
    """Label (m, 4) modes by integers that are equal for equal Burgers vectors, whatever their signs and steps."""
    burgers = vectors[:, :3] * leading_sign(vectors[:, :3], ZERO_LENGTH)[:, None]
    _, labels = np.unique(np.round(burgers + ROUNDING_OFFSET, BURGERS_DECIMALS), axis=0, return_inverse=True)
    return labels.ravel()


def _new_burgers_vectors_first(networks: list[Network]) -> list[Network]:
    """Move to the end the networks that only put other steps on the Burgers vectors of an earlier one."""
    # A leading row of zeros gets the label of pure steps, which count as no Burgers vector.
    all_vectors = np.vstack([np.zeros(4), *(network.vectors for network in networks)])
    labels = iter(_burgers_labels(all_vectors).tolist())
    pure_step_label = next(labels)
    first_with: dict[frozenset[int], Network] = {}
    for network in networks:
        burgers_vectors = frozenset(islice(labels, len(network.arrays))) - {pure_step_label}
        first_with.setdefault(burgers_vectors, network)
    return list(dict.fromkeys([*first_with.values(), *networks]))


@dataclass(frozen=True, eq=False)
class _SubsetSolver:
    """Solves for one content on parts of one list of modes. In each method, ``allowed`` holds positions in the list.

    Attributes:
        vectors: (m, 4) the modes.
        weights: (m,) the cost of a line of each.
        content: (4, 3).
    """

    vectors: Array
    weights: Array
    content: Array

    def cheapest(self, allowed: Array) -> UsedModes | None:
        """Return the solution of least cost on the allowed modes, or None if they cannot carry the content."""
        vectors = self.vectors[allowed]
        if not carries(vectors, self.content):
            return None
        eta = least_cost(vectors, self.weights[allowed], self.content)
        used = np.linalg.norm(eta, axis=1) * np.linalg.norm(vectors, axis=1) > ZERO_CONTENT
        return UsedModes(allowed[used], eta[used])

    def cheapest_of_each(self, choices: Sequence[Array]) -> list[UsedModes]:
        """Return the solution of least cost for each choice of allowed modes that has one."""
        solutions = [self.cheapest(allowed) for allowed in choices]
        return [solution for solution in solutions if solution is not None]

    def runners_up(self, allowed: Array, best: Array, wanted: int, labels: Array | None = None) -> list[UsedModes]:
        """Return the cheapest solutions without each mode of the best in turn, then without all used so far.

        Args:
            allowed: The modes to choose from.
            best: The positions of the modes of the cheapest solution.
            wanted: How many runners-up the caller will keep.
            labels: (m,) integers. Banning a mode bans all with its label. By default each has its own.
        """
        if labels is None:
            labels = np.arange(len(self.vectors))
        without_each = [allowed[labels[allowed] != label] for label in dict.fromkeys(labels[best])]
        solutions = self.cheapest_of_each(without_each)
        banned = best
        for _ in range(min(wanted, MAX_BANNING_ROUNDS)):
            allowed = allowed[~np.isin(labels[allowed], labels[banned])]
            solution = self.cheapest(allowed)
            if solution is None:
                break
            solutions.append(solution)
            banned = solution.positions
        return solutions

    def small_sets(self, allowed: Array, max_arrays: int, wanted: int) -> list[UsedModes]:
        """Return the cheapest solutions on independent modes, by trying subsets outright.

        Args:
            allowed: The modes to choose from. If they have too many subsets, the most promising are taken.
            max_arrays: The most modes in a solution.
            wanted: How many runners-up the caller will keep.
        """
        axes, singular_values, _ = np.linalg.svd(self.content)
        content_rank = int((singular_values > ZERO_CONTENT).sum())
        parts_outside = unit(self.vectors[allowed]) @ axes[:, content_rank:]
        # Modes in the content's own span need no partner to cancel a part of them, so they get half of the pool.
        needs_partner = np.linalg.norm(parts_outside, axis=1) > IN_CONTENT_SPAN
        in_span_first = allowed[np.lexsort((self.weights[allowed], needs_partner))]
        cheapest_first = allowed[np.argsort(self.weights[allowed], kind="stable")]
        solutions = []
        for size in range(1, min(max_arrays, 4) + 1):
            count = pool_size(len(allowed), size, MAX_SUBSETS)
            preferred = list(dict.fromkeys([*in_span_first[: count // 2], *cheapest_first]))
            pool = np.sort(preferred[:count])
            solutions += self._cheap_subsets(pool, size, most=SUBSETS_PER_RUNNER_UP * wanted + 1)
        return solutions

    def _cheap_subsets(self, pool: Array, size: int, most: int) -> list[UsedModes]:
        """Return the ``most`` cheapest of each batch of subsets that carry the content and need all their modes."""
        vectors = self.vectors[pool]
        solutions = []
        for subsets, eta in subset_solutions(vectors, self.content, size, allowed_residual(self.content)):
            densities = np.linalg.norm(eta, axis=2)
            carried = densities * np.linalg.norm(vectors[subsets], axis=2)
            costs = (densities * self.weights[pool][subsets]).sum(axis=1)
            all_needed = np.flatnonzero(carried.min(axis=1) > 10 * ZERO_CONTENT)
            log_costs = np.round(np.log(costs[all_needed] + TINY_SQUARED), SORT_DECIMALS)
            cheapest_first = all_needed[np.argsort(log_costs, kind="stable")]
            solutions += [UsedModes(pool[subsets[i]], eta[i]) for i in cheapest_first[:most]]
        return solutions


def solve_given(
    reference: ReferenceState, natural: NaturalState, modes: Sequence[Mode], cost: LineCost, runners_up: int = 0
) -> list[Network]:
    """Return the networks of given modes, cheapest first.

    Args:
        reference: The reference state that the modes belong to.
        natural: The crystals and the interface plane.
        modes: The modes. Their order and signs are kept in each network.
        cost: Chooses among the solutions if the modes are dependent.
        runners_up: How many networks are wanted after the best.

    Returns:
        The networks; none if the modes cannot carry the content.
    """
    vectors = mode_vectors(modes)
    solver = _SubsetSolver(vectors, cost(vectors), natural.content)
    every_mode = np.arange(len(modes))
    best = solver.cheapest(every_mode)
    if best is None:
        return []
    solutions = [best]
    if len(best.positions) and runners_up:
        solutions += solver.runners_up(every_mode, best.positions, runners_up)
        solutions += solver.small_sets(every_mode, max_arrays=4, wanted=runners_up)
    networks = []
    for solution in solutions:
        # Unused modes are passed on too, since the case is that of the whole given set.
        eta = np.zeros((len(modes), 3))
        eta[solution.positions] = solution.eta
        networks.append(Network.from_densities(reference, natural, modes, eta, cost))
    return ranked(networks)[: runners_up + 1]


def solve_cheapest(
    reference: ReferenceState,
    natural: NaturalState,
    modes: ModeList,
    cost: LineCost,
    runners_up: int = 0,
    *,
    count: int | None = None,
    varied: bool = False,
) -> list[Network]:
    """Return the network of least cost over a list of modes, and then distinct runners-up.

    Args:
        reference: The reference state that the modes belong to.
        natural: The crystals and the interface plane.
        modes: The modes to choose from.
        cost: What is minimised.
        runners_up: How many networks are wanted after the best.
        count: The most arrays that a network may have.
        varied: Whether runners-up with new Burgers vectors come before cheaper ones that differ only in steps.

    Returns:
        The networks; none if the modes cannot carry the content.
    """
    solver = _SubsetSolver(modes.vectors, cost(modes.vectors), natural.content)
    allowed = elementary(modes.vectors)
    best = solver.cheapest(allowed)
    if best is None:
        return []
    solutions = [best]
    if len(best.positions) and runners_up:
        solutions += solver.runners_up(allowed, best.positions, runners_up)
        if varied:
            solutions += solver.runners_up(allowed, best.positions, runners_up, _burgers_labels(modes.vectors))
    if count is not None:
        solutions = [solution for solution in solutions if len(solution.positions) <= count]
        if len(best.positions) > count:
            solutions += solver.cheapest_of_each([np.array(kept) for kept in combinations(best.positions, count)])
            solutions += solver.small_sets(allowed, max_arrays=count, wanted=runners_up)

    networks = []
    for solution in solutions:
        used_modes = [modes[int(i)] for i in solution.positions]
        networks.append(Network.from_densities(reference, natural, used_modes, solution.eta, cost))
    networks = ranked(networks)
    if varied and runners_up:
        networks = _new_burgers_vectors_first(networks)
    return [network.in_one_sense() for network in networks[: runners_up + 1]]


@dataclass(frozen=True, eq=False)
class ListedModes:
    """The modes of a reference state within bounds, listed when they are first needed.

    Attributes:
        reference: The reference state.
        bounds: The largest |b| and |h|, in angstrom. None stands for the default.
        cost: What networks of these modes are to minimise.
    """

    reference: ReferenceState
    bounds: tuple[float | None, float | None]
    cost: LineCost

    @cached_property
    def lattice(self) -> ModeLattice:
        return ModeLattice(self.reference)

    @cached_property
    def modes(self) -> ModeList:
        return self.lattice.listed(*self.bounds)

    @cached_property
    def _elementary_positions(self) -> list[int]:
        return elementary(self.modes.vectors).tolist()

    @cached_property
    def elementary_modes(self) -> list[Mode]:
        """The modes that are no multiple of another."""
        return [self.modes[i] for i in self._elementary_positions]

    @cached_property
    def problem(self) -> ModeProblem:
        """The least-cost problem of `elementary_modes`, ready to be stacked."""
        return ModeProblem.from_modes(self.modes.vectors[self._elementary_positions], self.cost)

    @cached_property
    def _wider_modes(self) -> ModeList:
        def widened(bound: float) -> float:
            # The bound is rounded because the user is asked to type it.
            return max(round(WIDER_BOUNDS * bound, 2), bound)

        return self.lattice.within(widened(self.modes.max_burgers), widened(self.modes.max_step))

    def bound_warnings(self, best: Network) -> list[str]:
        """Return a warning if bounds that the user did not set hide a network that is clearly cheaper than the best."""
        if self.bounds != (None, None) or not best.arrays or len(self.modes) > MAX_MODES_TO_WIDEN:
            return []
        wider = self._wider_modes
        threshold = best.cost * (1 - CLEARLY_CHEAPER)
        # The floor is far quicker than a solve.
        if cost_floor(wider.vectors, self.cost, best.vectors, best.eta) >= threshold:
            return []
        cost = solve_cheapest(self.reference, best.natural, wider, self.cost)[0].cost
        if cost >= threshold:
            return []
        return [
            f"Modes beyond the default bounds give a network that costs {100 * (1 - cost / best.cost):.0f}% less. To "
            f"see it, set modes.max_burgers = {wider.max_burgers:g} and modes.max_step = {wider.max_step:g}."
        ]


def cost_floor(vectors: Array, cost: LineCost, used: Array, eta: Array) -> float:
    """Return a lower bound on the cost of carrying what a known network carries, by weak duality.

    If that network were the optimum, the dual Y would have ``Y^T v = w eta / |eta|`` for each of its arrays. This Y is
    scaled down until ``|Y^T v| <= w`` for every mode. Then ``Y : content`` is the bound.

    Args:
        vectors: (m, 4) the modes that a cheaper network could use.
        cost: The cost w of a line.
        used: (k, 4) the modes of the known network.
        eta: (k, 3) their line densities.
    """
    dual = np.linalg.lstsq(used, cost(used)[:, None] * unit(eta), rcond=None)[0]
    constraint_ratios = np.sqrt(((vectors @ dual) ** 2).sum(axis=1)) / np.maximum(cost(vectors), LEAST_LINE_COST)
    content = used.T @ eta
    return float((dual * content).sum() / max(constraint_ratios.max(), 1))


def solve_many(listed: Sequence[ListedModes], states: Sequence[NaturalState]) -> list[Network | None]:
    """Return the first network of `solve_cheapest` for many interfaces, which are solved together for speed.

    Args:
        listed: The modes of each interface.
        states: The natural state of each.

    Returns:
        One network for each interface, or None where its modes cannot carry the content.
    """
    contents = np.array([state.content for state in states]).reshape(-1, 4, 3)
    optima = stacked_optima([listing.problem for listing in listed], contents)
    networks: list[Network | None] = []
    for listing, natural, optimum in zip(listed, states, optima, strict=True):
        eta = settled(listing.problem, natural.content, optimum)
        if eta is None:
            networks.append(None)
            continue
        used = np.flatnonzero(eta.any(axis=1))
        modes = [listing.elementary_modes[i] for i in used]
        network = Network.from_densities(listing.reference, natural, modes, eta[used], listing.cost)
        networks.append(network.in_one_sense())
    return networks
