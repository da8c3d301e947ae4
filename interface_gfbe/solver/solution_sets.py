"""The solution set of given modes under a free misorientation or inclination, and its best networks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import rotation_vector
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver import criteria
from interface_gfbe.solver.compatibility import CONVERGED
from interface_gfbe.solver.continuation import SAME_POINT, Component, find_components
from interface_gfbe.solver.criteria import Criterion, ModeSet
from interface_gfbe.solver.equation import ZERO_CONTENT
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.optimum import best_first, optimum

# The starting points from which the solutions of given modes are sought. More take longer, and miss fewer branches.
SEED_COUNT = 240


@dataclass(frozen=True, eq=False)
class Curve:
    """One branch of solutions, sampled at n points in order.

    Attributes:
        rotation: (n, 3) rotation vectors of plus, in degrees, from the stated relationship.
        normal: (n, 3) interface normals. Each is on the side of e3, so it flips where it crosses the terrace.
        spacings: (n, m) in angstrom, for the modes in their order; infinite where an array vanishes.
        Q: (n,) the paper's ``(sum |b| / spacing)^2``.
        cost: (n,) the cost of the network, in angstrom.
    """

    rotation: Array
    normal: Array
    spacings: Array
    Q: Array
    cost: Array

    @classmethod
    def from_points(cls, mode_set: ModeSet, points: Array) -> "Curve":
        """Describe the networks of a set of modes at the (n, 2, 3, 3) samples of a curve."""
        densities = mode_set.lines_per_length(points)
        return cls(
            rotation=np.degrees(rotation_vector(points[:, 0])),
            normal=mode_set.normals(points),
            spacings=np.divide(1, densities, out=np.full_like(densities, np.inf), where=densities > ZERO_CONTENT),
            Q=criteria.least_q(mode_set, points),
            cost=criteria.least_line_cost(mode_set, points),
        )

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, in which an infinite spacing is null."""
        spacings = self.spacings.astype(object)
        spacings[np.isinf(self.spacings)] = None
        return {
            "rotation": self.rotation.tolist(),
            "normal": self.normal.tolist(),
            "spacings": spacings.tolist(),
            "Q": self.Q.tolist(),
            "cost": self.cost.tolist(),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Curve":
        # As a float, null becomes NaN.
        spacings = np.array(saved["spacings"], dtype=float)
        return cls(
            rotation=np.array(saved["rotation"], dtype=float),
            normal=np.array(saved["normal"], dtype=float),
            spacings=np.where(np.isnan(spacings), np.inf, spacings),
            Q=np.array(saved["Q"], dtype=float),
            cost=np.array(saved["cost"], dtype=float),
        )


@dataclass(frozen=True, eq=False)
class SolutionSet:
    """All geometries within the bound on the rotation at which some modes carry the content.

    Attributes:
        modes: Those modes.
        dimension: 0 for isolated solutions, 1 for curves, and so on; the largest where they are mixed.
        curves: The parts of the set that are curves.
        optima: The best network by each criterion, under names such as "min-Q" and "max-spacing-2".
    """

    modes: tuple[Mode, ...]
    dimension: int
    curves: tuple[Curve, ...]
    optima: dict[str, Network]

    def as_dict(self, reference: ReferenceState) -> dict[str, Any]:
        return {
            "modes": [mode.entries(reference) for mode in self.modes],
            "dimension": self.dimension,
            "curves": [curve.as_dict() for curve in self.curves],
            "optima": {name: network.entries() for name, network in self.optima.items()},
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], reference: ReferenceState) -> "SolutionSet":
        return cls(
            modes=tuple(Mode.from_dict(mode) for mode in saved["modes"]),
            dimension=saved["dimension"],
            curves=tuple(Curve.from_dict(curve) for curve in saved["curves"]),
            optima={name: Network.from_dict(network, reference) for name, network in saved["optima"].items()},
        )


def components_of(mode_set: ModeSet, seed_count: int = SEED_COUNT) -> list[Component]:
    """Return the components of the solution set that this many starting points lead to; none if there are none."""
    points, errors = mode_set.system.project(mode_set.freedom.seeds(seed_count))
    return find_components(mode_set.system, points[errors < CONVERGED])


def _optima_with_fewer_modes(mode_set: ModeSet, criterion: Criterion) -> list[Array]:
    """Return the best points of the solution sets of every proper subset of the modes, where some arrays vanish."""

    def criterion_of_whole_set(_: ModeSet, points: Array) -> Array:
        return criterion(mode_set, points)

    mode_count = len(mode_set.modes)
    optima = []
    # Bit i of the number says whether mode i is kept.
    for subset_number in range(1, 2**mode_count - 1):
        subset = mode_set.only((subset_number >> np.arange(mode_count)) & 1)
        for component in components_of(subset, SEED_COUNT // 8):
            optima.append(optimum(subset, criterion_of_whole_set, component))
    return optima


def _region_candidates(mode_set: ModeSet, criterion: Criterion, region: Component, subsets: bool) -> list[Array]:
    """Return candidates for the best point of a set of two or more dimensions.

    A descent stalls at kinks, so the parts of the set on which they lie are solved in their own right. The rotation
    has its kink where it is zero, and other criteria have theirs where an array vanishes.
    """
    minimises_rotation = criterion is criteria.least_rotation
    if minimises_rotation and mode_set.freedom.misorientation:
        unturned = replace(mode_set, freedom=replace(mode_set.freedom, misorientation=False))
        components = components_of(unturned, SEED_COUNT // 4)
        if components:
            return [_best_point(unturned, criteria.least_line_cost, component, subsets) for component in components]
    candidates = [optimum(mode_set, criterion, region)]
    if subsets and not minimises_rotation and 1 < len(mode_set.modes) <= 4:
        candidates += _optima_with_fewer_modes(mode_set, criterion)
    return candidates


def _best_point(mode_set: ModeSet, criterion: Criterion, component: Component, subsets: bool) -> Array:
    if component.dimension < 2:
        return optimum(mode_set, criterion, component)
    candidates = np.array(_region_candidates(mode_set, criterion, component, subsets))
    return candidates[best_first(mode_set, criterion, candidates)[0]]


def best_networks(
    mode_set: ModeSet, criterion: Criterion, components: list[Component], *, subsets: bool = True
) -> list[Network]:
    """Return the best network of each component of a solution set, best first and without repeats.

    Args:
        mode_set: The modes.
        criterion: What is minimised.
        components: At least one component of the solution set.
        subsets: Whether to search a large set also where some arrays vanish. A caller that tries every subset of the
            modes itself can spare that.
    """
    points = np.array([_best_point(mode_set, criterion, component, subsets) for component in components])
    order = best_first(mode_set, criterion, points)
    coordinates = mode_set.freedom.coordinates(points[order])
    coincide = np.linalg.norm(coordinates[:, None] - coordinates, axis=2) < SAME_POINT
    repeats_earlier = np.tril(coincide, -1).any(axis=1)
    order = order[~repeats_earlier]
    networks = mode_set.networks(points[order])
    return [replace(network, dimension=components[i].dimension) for i, network in zip(order, networks, strict=True)]


def describe_set(mode_set: ModeSet, components: list[Component], known: Mapping[str, Network]) -> SolutionSet:
    """Return a solution set as data: its curves, and its optimum by every built-in criterion.

    Args:
        mode_set: The modes.
        components: At least one component of the solution set.
        known: Optima that were found already, by name. A set of two or more dimensions gets no others.
    """
    dimension = max(component.dimension for component in components)
    built_in: dict[str, Criterion] = {}
    if dimension < 2:
        built_in = {"min-rotation": criteria.least_rotation, "min-Q": criteria.least_q}
        for number in range(1, len(mode_set.modes) + 1):
            built_in[f"max-spacing-{number}"] = criteria.widest_spacing(number)
    optima = {}
    for name, criterion in built_in.items():
        optima[name] = known[name] if name in known else best_networks(mode_set, criterion, components)[0]
    optima.update(known)
    curves = [Curve.from_points(mode_set, component.points) for component in components if component.dimension == 1]
    return SolutionSet(tuple(mode_set.modes), dimension, tuple(curves), optima)
