"""Sets of short modes for a free geometry: form them, drop symmetric copies, solve each and rank them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import plane_axes
from interface_gfbe.reference.mode_lattice import ModeList
from interface_gfbe.reference.rounding import SORT_DECIMALS
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.compatibility import CONVERGED, OVERSHOOT, Freedom
from interface_gfbe.solver.continuation import Component, find_components
from interface_gfbe.solver.criteria import Criterion, ModeSet
from interface_gfbe.solver.equation import independent, split_space
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network, ranked
from interface_gfbe.solver.selection import elementary, solve_cheapest
from interface_gfbe.solver.solution_sets import best_networks, components_of

# How many of the cheapest modes go into sets of one, two, three and four. Equally cheap ones go in too.
POOL_SIZES = {1: 400, 2: 20, 3: 10, 4: 7}
# The starting points from which the solutions of each set are sought,
SEEDS_PER_SET = 32
# and the most Levenberg-Marquardt iterations from each.
SEED_ITERATIONS = 40
# Of each size, the most sets whose optimum is sought on curves or points.
REFINED_CURVES = 80
# The same for solution sets of two or more dimensions, whose search is slow.
REFINED_REGIONS = 12
# To choose those sets, each component is sampled at up to this many points.
ROUGH_SAMPLES = 24
# Dependent sets are sought at the geometries of this many of the best independent ones.
DEPENDENT_TRIALS = 8
# A slow criterion is tried on this many sets by cost, and as many by its own value.
SHORTLIST = 5
# The largest difference between entries of matrices, or of modes in angstrom, that symmetry makes equal.
SYMMETRY_TOLERANCE = 1e-7
# A set comes nearer to a solution than an earlier one only if its residual is smaller by this fraction.
CLEARLY_NEARER = 1e-3

# Gives what a line of each of some (m, 4) modes counts for.
Weights = Callable[[Array], Array]


class SolvedSet(NamedTuple):
    """A set of modes, with the components of its solution set. There is at least one."""

    mode_set: ModeSet
    components: list[Component]

    def best_network(self, criterion: Criterion) -> Network:
        """Return the best network by a criterion. Subsets are left out, since they are tried as sets of their own."""
        return best_networks(self.mode_set, criterion, self.components, subsets=False)[0].in_one_sense()


@dataclass(frozen=True, eq=False)
class SetSearch:
    """The outcome of a search over sets of modes.

    Attributes:
        networks: The best network of each set that has one, cheapest first.
        sources: The set and the solutions behind each network.
        nearest: The set that left the least content uncarried; None if there was no set to try.
        tried: The number of sets that were tried.
    """

    networks: list[Network]
    sources: dict[Network, SolvedSet]
    nearest: ModeSet | None
    tried: int

    def rating(self, criterion: Criterion, network: Network) -> float:
        """Return the value of a criterion at one of the networks."""
        _, stated_F_plus = network.reference.deformations
        rotation = network.F_plus @ np.linalg.inv(stated_F_plus)
        frame = np.vstack([plane_axes(network.normal), network.normal])
        return float(criterion(self.sources[network].mode_set, np.array([[rotation, frame]]))[0])


def _equal_matrices(first: Array, second: Array) -> Array:
    return np.abs(first - second).max(axis=(-2, -1)) < SYMMETRY_TOLERANCE


def problem_symmetry(reference: ReferenceState, freedom: Freedom) -> Array:
    """Return (k, 4, 4) maps of (b, h), for the operations that leave both crystals and the whole problem unchanged."""
    of_minus = reference.minus.rotations_in_frame()
    of_plus = reference.plus.rotations_in_frame()
    # A lattice has a centre of symmetry, so an operation counts as its product with the inversion.
    in_plus = _equal_matrices(of_minus[:, None], of_plus) | _equal_matrices(of_minus[:, None], -of_plus)
    operations = of_minus[in_plus.any(axis=1)]

    # An operation keeps a tensor if it commutes with it. The first one stands for the terrace.
    invariants = [np.diag([0.0, 0.0, 1.0]), freedom.centre, *reference.deformations]
    if not freedom.inclination:
        invariants.append(np.outer(freedom.normal, freedom.normal))
    for tensor in invariants:
        operations = operations[_equal_matrices(operations @ tensor, tensor @ operations)]

    maps = np.zeros((len(operations), 4, 4))
    maps[:, :3, :3] = operations
    maps[:, 3, 3] = operations[:, 2, 2]
    return maps


def _cheap_modes(vectors: Array, weights: Array, wanted: int) -> Array:
    """Return the positions of the cheapest elementary modes in order: ``wanted``, or up to twice that in a tie."""
    pool = elementary(vectors)
    pool = pool[np.argsort(np.round(weights[pool], SORT_DECIMALS), kind="stable")]
    if len(pool) <= wanted:
        return pool
    as_cheap = weights[pool] <= weights[pool[wanted - 1]] + SYMMETRY_TOLERANCE
    return pool[as_cheap][: 2 * wanted]


def _permutations(vectors: Array, symmetry: Array) -> list[Array]:
    """Return, for each operation, where it takes each of m modes up to sign: a position, or m if outside the list."""
    permutations = []
    for images in vectors @ symmetry.transpose(0, 2, 1):
        to_same = np.abs(images[:, None] - vectors).max(axis=2)
        to_opposite = np.abs(images[:, None] + vectors).max(axis=2)
        distances = np.minimum(to_same, to_opposite)
        is_listed = distances.min(axis=1) < SYMMETRY_TOLERANCE
        permutations.append(np.where(is_listed, distances.argmin(axis=1), len(vectors)))
    return permutations


def candidate_sets(vectors: Array, weights: Array, size: int, symmetry: Array) -> list[Array]:
    """Return independent sets of cheap modes, one from each group of symmetric copies.

    Args:
        vectors: (m, 4) the modes to choose from.
        weights: (m,) what a line of each counts for.
        size: The number of modes in a set, from 1 to 4.
        symmetry: (k, 4, 4) from `problem_symmetry`.

    Returns:
        The (size,) positions of the modes of each set.
    """
    pool = _cheap_modes(vectors, weights, POOL_SIZES[size])
    permutations = _permutations(vectors[pool], symmetry)
    sets = []
    for subset in combinations(range(len(pool)), size):
        members = list(subset)
        first_of_its_copies = all(tuple(sorted(permutation[members])) >= subset for permutation in permutations)
        if first_of_its_copies and independent(vectors[pool[members]]):
            sets.append(pool[members])
    return sets


def _grouped_by_span(mode_sets: list[ModeSet]) -> list[list[ModeSet]]:
    """Group the sets whose modes span the same space, since those have the same solution set."""
    groups: dict[bytes, list[ModeSet]] = {}
    for mode_set in mode_sets:
        span = split_space(mode_set.vectors).span
        # The projector names the space. Adding pi keeps its simple entries away from where rounding changes.
        key = np.round(span.T @ span + np.pi, SORT_DECIMALS).tobytes()
        groups.setdefault(key, []).append(mode_set)
    return list(groups.values())


def _project_together(mode_sets: list[ModeSet]) -> tuple[Array, Array]:
    """Project the same n seeds on the solution sets of s sets of one rank, in one batch.

    Returns:
        The (s, n, 2, 3, 3) points, and their (s, n) residuals, which are infinite well beyond the bound on rotation.
    """
    freedom = mode_sets[0].freedom
    seeds = freedom.seeds(SEEDS_PER_SET)
    images = np.repeat([mode_set.system.images for mode_set in mode_sets], len(seeds), axis=0)
    joint_system = replace(mode_sets[0].system, images=images)
    points, errors = joint_system.project(np.tile(seeds, (len(mode_sets), 1, 1, 1)), SEED_ITERATIONS)
    errors[~freedom.within_bound(points, OVERSHOOT)] = np.inf
    return points.reshape(len(mode_sets), len(seeds), 2, 3, 3), errors.reshape(len(mode_sets), -1)


def _worth_refining(solved_sets: list[SolvedSet], criterion: Criterion, weigh: Weights) -> list[SolvedSet]:
    """Return the sets that cost least at the sample that the criterion likes best."""

    def rough_cost(solved: SolvedSet) -> float:
        """Return the cost at the best of a few samples of the solution set."""
        mode_set = solved.mode_set
        samples = []
        for component in solved.components:
            stride = 1 + len(component.points) // ROUGH_SAMPLES
            samples.append(component.points[::stride])
        points = np.concatenate(samples)
        best = criterion(mode_set, points).argmin()
        return float(mode_set.lines_per_length(points[[best]])[0] @ weigh(mode_set.vectors))

    def cheapest(choices: list[SolvedSet], most: int) -> list[SolvedSet]:
        if len(choices) <= most:
            return choices
        return sorted(choices, key=rough_cost)[:most]

    # A component of two or more dimensions always comes last.
    curves = [solved for solved in solved_sets if solved.components[-1].dimension <= 1]
    regions = [solved for solved in solved_sets if solved.components[-1].dimension > 1]
    return cheapest(curves, REFINED_CURVES) + cheapest(regions, REFINED_REGIONS)


def _dependent_sets(
    leading: list[Network], modes: ModeList, freedom: Freedom, max_modes: int, cost: LineCost
) -> list[SolvedSet]:
    """Return the dependent sets that are cheapest at the geometries of the leading networks.

    Dependent modes can be cheaper than independent ones, as three arrays are on a hexagonal terrace.
    """
    dependent_networks = []
    for network in leading:
        cheapest = solve_cheapest(network.reference, network.natural, modes, cost, count=max_modes)
        if cheapest and cheapest[0].status == "selected":
            dependent_networks.append(cheapest[0])
    solved_sets = []
    for network in ranked(dependent_networks):
        mode_set = ModeSet(network.reference, [array.mode for array in network.arrays], freedom, cost)
        components = components_of(mode_set, 2 * SEEDS_PER_SET)
        if components:
            solved_sets.append(SolvedSet(mode_set, components))
    return solved_sets


def search_sets(
    reference: ReferenceState,
    modes: ModeList,
    freedom: Freedom,
    criterion: Criterion,
    max_modes: int,
    cost: LineCost,
    weigh: Weights | None = None,
) -> SetSearch:
    """Find the best network of each promising set of modes.

    Args:
        reference: The reference state that the modes belong to.
        modes: The modes to choose from.
        freedom: What may vary.
        criterion: Chooses the geometry within the solution set of each set.
        max_modes: The most modes in a set.
        cost: Ranks the networks of different sets.
        weigh: Chooses the modes and the sets to try, where there are too many. By default ``cost`` does.
    """
    weigh = weigh or cost
    symmetry = problem_symmetry(reference, freedom)
    weights = weigh(modes.vectors)
    sources: dict[Network, SolvedSet] = {}
    nearest = None
    least_error = np.inf
    tried = 0
    for size in range(1, min(max_modes, 4, len(modes)) + 1):
        mode_sets = []
        for positions in candidate_sets(modes.vectors, weights, size, symmetry):
            mode_sets.append(ModeSet(reference, [modes[int(i)] for i in positions], freedom, cost))
        if not mode_sets:
            continue
        tried += len(mode_sets)

        groups = _grouped_by_span(mode_sets)
        all_points, all_errors = _project_together([group[0] for group in groups])
        solved_sets = []
        for group, points, errors in zip(groups, all_points, all_errors, strict=True):
            if nearest is None or errors.min() < least_error * (1 - CLEARLY_NEARER):
                nearest = group[0]
                least_error = errors.min()
            components = find_components(group[0].system, points[errors < CONVERGED])
            if components:
                solved_sets += [SolvedSet(mode_set, components) for mode_set in group]
        for solved in _worth_refining(solved_sets, criterion, weigh):
            sources[solved.best_network(criterion)] = solved

    if max_modes > 2 and not freedom.parallel:
        leading = ranked(list(sources))[:DEPENDENT_TRIALS]
        for solved in _dependent_sets(leading, modes, freedom, max_modes, cost):
            sources[solved.best_network(criterion)] = solved
    return SetSearch(networks=ranked(list(sources)), sources=sources, nearest=nearest, tried=tried)


def refine_leading(search: SetSearch, criterion: Criterion) -> SetSearch:
    """Solve a few sets again, by a criterion that is too slow to try on them all.

    Args:
        search: A search by a fast criterion.
        criterion: The slow one. It gets the cheapest sets, and those that it rates best at their least rotation.
    """

    def value_at_least_rotation(network: Network) -> float:
        mode_set, components = search.sources[network]
        points = np.concatenate([component.points for component in components])
        least_rotated = mode_set.freedom.degrees_turned(points).argmin()
        return float(criterion(mode_set, points[[least_rotated]])[0])

    cheapest = search.networks[:SHORTLIST]
    best_rated = sorted(search.networks, key=value_at_least_rotation)[:SHORTLIST]
    sources = {}
    for network in dict.fromkeys([*cheapest, *best_rated]):
        solved = search.sources[network]
        sources[solved.best_network(criterion)] = solved
    return replace(search, networks=ranked(list(sources)), sources=sources)
