"""The partials of each line of a facet, whether it has split in the terrace or into the grains.

Every partial runs the way of its line, and their Burgers vectors add up to the line's exactly. Where the atoms do not
show which partial lies where, a line gets none.

A fault with the normal m, whose side toward m has slipped by f, is a terrace on which the field is -f. So a path that
crosses it along m x t meets first a partial of -f and then one of +f, each modulo the lattice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredPartial
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice
from interface_gfbe.atoms.analysis.interfaces.facets import Facet
from interface_gfbe.atoms.analysis.interfaces.lines import Border
from interface_gfbe.atoms.analysis.interfaces.measuring import FacetLines
from interface_gfbe.atoms.analysis.interfaces.references import FacetReference
from interface_gfbe.atoms.analysis.interfaces.ribbons import Ribbon, find_ribbons
from interface_gfbe.atoms.analysis.interfaces.surroundings import LooseAtoms
from interface_gfbe.atoms.analysis.interfaces.terrace_faults import TerraceFaults, find_terrace_faults, sharpened_values
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import unit

# A line has split if the same partials lie beside at least this fraction of its points.
MIN_SPLIT_FRACTION = 0.5
# Partials in the terrace are sought this many angstrom to each side of a line.
MAX_HALF_WIDTH = 100.0
# They are repeated by this many of the facet's periods each way, since a line may stick out of its own.
IMAGE_PERIODS = 2
# One that is met more than this many times as far from its line as usual is not believed.
MAX_RELATIVE_REACH = 2.5
# At most this many of them make up one line.
MAX_PARTIALS = 4
# Two crystals are one in the reference state if their lattices agree to this, in the coordinates of either.
SAME_LATTICE = 0.01
# A ribbon is within this many degrees of holding its line.
MAX_RIBBON_TILT = 20.0
# A fault within this many degrees of the facet lies in the terrace, where the field shows it.
IN_TERRACE_ANGLE = 15.0
# A ribbon's edges at a point of its line are those of its atoms within this many spacings along the line.
EDGE_WINDOW = 1.5
# A partial lies about this many spacings beyond the last atom that shows the whole fault.
EDGE_MARGIN = 0.7
# The atoms of a ribbon span at least this many spacings across it. A single row also occurs in a compact core.
MIN_RIBBON_WIDTH = 0.4
# They span less than this many spacings along its normal. More is two faults on parallel planes, seen as one.
MAX_RIBBON_THICKNESS = 1.0
# A ribbon that does not cross the facet has one edge within this many spacings of the line.
MAX_ROOT_DISTANCE = 3.0
# One choice of partials is believed if every other has a larger sum of b^2, by this fraction of the line's.
MIN_ENERGY_GAP = 0.02
# A split may raise the sum of b^2 by this fraction at most. Frank's rule allows none, but it leaves out the angles.
MAX_ENERGY_RISE = 0.02
# Angstrom: a partial with a shorter Burgers vector is none.
ZERO_BURGERS = 0.05


class Partial(NamedTuple):
    """A partial's (3,) Burgers vector in the reference state, and its (k, 3) path in the file's coordinates."""

    burgers: Array
    points: Array


@dataclass(frozen=True, eq=False)
class FacetSplits:
    """How the lines of a facet have split.

    Attributes:
        terrace_faults: The faults in the terrace, if any.
        in_terrace: For each line, its partials in the terrace, in the order in which n x t meets them.
        in_grains: For each line, the partials that bound its faults in the grains.
    """

    terrace_faults: TerraceFaults | None
    in_terrace: list[list[Partial]]
    in_grains: list[list[Partial]]


def _tangents(border: Border) -> Array:
    """Return the (k, 3) unit vectors along a line at its points."""
    points = border.points
    if border.start is None:
        padded = np.vstack([points[-2] - border.chord, points, points[1] + border.chord])
        return unit(padded[2:] - padded[:-2])
    return unit(np.gradient(points, axis=0))


def _closed_like(border: Border, points: Array, indices: Array) -> Array:
    """Return a partial's path, which lies beside these points of a line. If the line is closed, so is the path."""
    is_new = indices < len(border.points) - 1
    if border.start is not None or not is_new.any():
        return points
    return np.vstack([points[is_new], points[0] + border.chord])


# In the terrace


class _PartialSteps:
    """The straight steps of all the lines between faulted terraces, with their periodic images."""

    def __init__(self, facet: Facet, faults: TerraceFaults) -> None:
        from scipy.spatial import cKDTree

        self._normal = facet.normal
        starts = np.vstack([border.points[:-1] for border in faults.borders])
        steps = np.vstack([np.diff(border.points, axis=0) for border in faults.borders])
        jumps = np.vstack([np.tile(border.jump, (len(border.points) - 1, 1)) for border in faults.borders])
        cells = np.array(list(product(range(-IMAGE_PERIODS, IMAGE_PERIODS + 1), repeat=len(facet.periods))))
        translations = cells @ facet.periods
        self._starts = (starts + translations[:, None]).reshape(-1, 3)
        self._steps = np.tile(steps, (len(translations), 1))
        self._jumps = np.tile(jumps, (len(translations), 1))
        self._tree = cKDTree(self._starts)

    def met_across(self, point: Array, tangent: Array) -> tuple[Array, Array, Array]:
        """Return where a straight path along n x t through a point crosses the lines, in order.

        Returns:
            The (m,) signed distances from the point, the (m, 3) places, and the (m, r + k) jumps that it meets there.
        """
        near = np.array(self._tree.query_ball_point(point, MAX_HALF_WIDTH), dtype=int)
        ahead_of_start = (self._starts[near] - point) @ tangent
        advances = self._steps[near] @ tangent
        is_crossed = (ahead_of_start > 0) != (ahead_of_start + advances > 0)
        near = near[is_crossed]
        places = self._starts[near] - (ahead_of_start[is_crossed] / advances[is_crossed])[:, None] * self._steps[near]
        distances = (places - point) @ np.cross(self._normal, tangent)
        jumps = self._jumps[near] * np.where(advances[is_crossed] > 0, 1, -1)[:, None]
        order = np.argsort(distances)
        return distances[order], places[order], jumps[order]


def _run_summing_to(jump: Array, distances: Array, jumps: Array) -> slice | None:
    """Return the run of consecutive crossings that adds up to a line's jump and lies most closely about the line."""
    first_beyond = int(np.searchsorted(distances, 0))
    runs = [
        slice(start, stop)
        for start in range(max(first_beyond - MAX_PARTIALS, 0), first_beyond + 1)
        for stop in range(max(start + 1, first_beyond), min(start + MAX_PARTIALS, len(jumps)) + 1)
        if np.array_equal(jumps[start:stop].sum(axis=0), jump)
    ]
    return min(runs, key=lambda run: np.abs(distances[run]).max(), default=None)


def _partials_in_terrace(border: Border, faults: TerraceFaults, steps: _PartialSteps) -> list[Partial]:
    """Return the partials that are met in crossing a line, if they are the same at most of its points."""
    jump = np.pad(border.jump, (0, len(faults.basis) - len(border.jump)))
    # For each sequence of jumps: the line's points at which it is met, and the places of its partials there.
    crossings: dict[tuple[tuple[int, ...], ...], dict[int, Array]] = defaultdict(dict)
    for index, (point, tangent) in enumerate(zip(border.points, _tangents(border), strict=True)):
        distances, places, jumps = steps.met_across(point, tangent)
        run = _run_summing_to(jump, distances, jumps)
        if run is not None and run.stop - run.start > 1:
            crossings[tuple(map(tuple, jumps[run].tolist()))][index] = places[run]
    sequence = max(crossings, key=lambda sequence: len(crossings[sequence]), default=())
    if len(crossings[sequence]) < max(2, MIN_SPLIT_FRACTION * len(border.points)):
        return []
    indices = np.array(list(crossings[sequence]))
    paths = np.stack(list(crossings[sequence].values()), axis=1)
    # Near a node the path across the line can graze a partial, and meet it far away.
    reaches = np.linalg.norm(paths - border.points[indices], axis=2).max(axis=0)
    is_near = reaches <= MAX_RELATIVE_REACH * np.median(reaches)
    indices = indices[is_near]
    paths = paths[:, is_near]
    burgers = np.array(sequence) @ faults.basis[:, :3]
    return [Partial(vector, _closed_like(border, path, indices)) for vector, path in zip(burgers, paths, strict=True)]


# Into the grains


class _RibbonEdge(NamedTuple):
    """One edge of a ribbon.

    Attributes:
        coset: (3,) its Burgers vector in the reference state, but for a vector of ``lattice``.
        lattice: (3, 3) reduced rows, of the ribbon's crystal in the reference state.
        points: (k, 3) its path.
        offset: (3,) its mean distance and direction from the line.
    """

    coset: Array
    lattice: Array
    points: Array
    offset: Array


def _ribbon_edges(
    ribbon: Ribbon, border: Border, facet: Facet, reference: FacetReference, spacing: float
) -> list[_RibbonEdge]:
    """Return the two edges of a ribbon in the order of m x t, or none if it does not run along its line."""
    if abs(ribbon.normal @ facet.normal) > np.cos(np.radians(IN_TERRACE_ANGLE)):
        return []
    points = ribbon.points
    if border.shape == "periodic":
        points = np.vstack([points - border.chord, points, points + border.chord])
    indices = []
    offsets = []
    for index, (point, tangent) in enumerate(zip(border.points, _tangents(border), strict=True)):
        if abs(tangent @ ribbon.normal) > np.sin(np.radians(MAX_RIBBON_TILT)):
            continue
        across = unit(np.cross(ribbon.normal, tangent))
        from_point = points - point
        beside = from_point[np.abs(from_point @ np.cross(across, ribbon.normal)) < EDGE_WINDOW * spacing]
        reaches = beside @ across
        heights = beside @ ribbon.normal
        if (
            len(beside)
            and np.ptp(reaches) > MIN_RIBBON_WIDTH * spacing
            and np.ptp(heights) < MAX_RIBBON_THICKNESS * spacing
        ):
            ends = [reaches.min() - EDGE_MARGIN * spacing, reaches.max() + EDGE_MARGIN * spacing]
            indices.append(index)
            offsets.append(np.outer(ends, across) + np.median(heights) * ribbon.normal)
    if len(indices) < max(2, MIN_SPLIT_FRACTION * len(border.points)):
        return []

    to_frame = reference.to_frame[ribbon.side]
    lattice = reference.crystals[ribbon.side].primitive @ to_frame.T
    lattice = reduce_basis(lattice) @ lattice
    edges = []
    for sign, of_edge in zip((-1, 1), np.stack(offsets, axis=1), strict=True):
        path = _closed_like(border, border.points[indices] + of_edge, np.array(indices))
        edges.append(_RibbonEdge(sign * to_frame @ ribbon.fault, lattice, path, of_edge.mean(axis=0)))
    return edges


def _least_energy_vectors(burgers: Array, edges: Sequence[_RibbonEdge]) -> Array | None:
    """Return (e + 1, 3): the Burgers vectors of some edges and of the rest of the line, by Frank's rule.

    A fault fixes its partials only modulo the lattice. They are taken to have the least sum of b^2. If two choices have
    about the same, or none has less than the line, None is returned.
    """
    nearby = np.array(list(product((-1, 0, 1), repeat=3)))
    options = [edge.coset + nearby @ edge.lattice for edge in edges]
    choices = np.array(list(product(*options)))
    choices = np.concatenate([choices, burgers - choices.sum(axis=1, keepdims=True)], axis=1)
    energies = (choices**2).sum(axis=(1, 2)) / (burgers @ burgers)
    best, second = np.argsort(energies)[:2]
    if energies[best] > 1 + MAX_ENERGY_RISE or energies[second] - energies[best] < MIN_ENERGY_GAP:
        return None
    return choices[best]


def _partials_in_grains(
    burgers: Array, edge_pairs: Sequence[Sequence[_RibbonEdge]], can_cross: bool, spacing: float
) -> list[Partial]:
    """Return the partials of a line with one ribbon, or with two that meet at an edge.

    Args:
        burgers: (3,) of the line, in the reference state.
        edge_pairs: The two edges of each ribbon.
        can_cross: Whether a ribbon can run through the facet, so that both its edges may be far from the line.
        spacing: Of the atoms, in angstrom.
    """
    if not 1 <= len(edge_pairs) <= 2 or np.linalg.norm(burgers) < ZERO_BURGERS:
        return []
    # The *root* of a ribbon is its edge at the line, or at the other ribbon. It holds the rest of the Burgers vector.
    if len(edge_pairs) == 1:
        root, far = sorted(edge_pairs[0], key=lambda edge: float(np.linalg.norm(edge.offset)))
        roots = [root]
        far_edges = [far]
        root_gap = 0.0 if can_cross else np.linalg.norm(root.offset)
    else:
        first, second = edge_pairs
        gaps = np.linalg.norm([[edge.offset - other.offset for other in second] for edge in first], axis=2)
        of_first, of_second = np.unravel_index(gaps.argmin(), gaps.shape)
        roots = [first[of_first], second[of_second]]
        far_edges = [first[1 - of_first], second[1 - of_second]]
        root_gap = gaps.min()
    vectors = _least_energy_vectors(burgers, far_edges)
    if vectors is None or root_gap > MAX_ROOT_DISTANCE * spacing:
        return []
    root_path = roots[0].points + np.mean([root.offset for root in roots], axis=0) - roots[0].offset
    partials = [Partial(vector, edge.points) for vector, edge in zip(vectors[:-1], far_edges, strict=True)]
    partials.insert(1, Partial(vectors[-1], root_path))
    partials = [partial for partial in partials if np.linalg.norm(partial.burgers) > ZERO_BURGERS]
    return partials if len(partials) > 1 else []


def _shared_deformation(grains: Sequence[GrainLattice], reference: FacetReference, loose: LooseAtoms) -> Array | None:
    """Return the (3, 3) deformation of minus midway between two grains that are one crystal; otherwise None."""
    minus, plus = (
        grain.crystal.primitive @ to_frame.T for grain, to_frame in zip(grains, reference.to_frame, strict=True)
    )
    coordinates = plus @ np.linalg.inv(minus)
    is_one_lattice = np.abs(coordinates - np.rint(coordinates)).max() < SAME_LATTICE
    is_one_lattice &= round(abs(np.linalg.det(coordinates))) == 1
    are_two_compounds = grains[0].phase != grains[1].phase and any(
        loose.phases[grain.phase].is_ordered for grain in grains
    )
    if not is_one_lattice or are_two_compounds:
        return None
    plus_as_minus = grains[1].deformation @ np.linalg.solve(reference.to_frame[1], reference.to_frame[0])
    return (grains[0].deformation + plus_as_minus) / 2


def find_splits(facet: Facet, grains: Sequence[GrainLattice], found: FacetLines, loose: LooseAtoms) -> FacetSplits:
    """Return how the lines of a facet have split.

    Args:
        facet: The facet.
        grains: Its (minus, plus).
        found: Its terraces, and at least one line between them.
        loose: The frame's atoms.
    """
    reference = found.reference
    plateaus = found.plateaus
    assert reference is not None and plateaus is not None
    borders = found.borders
    faults = find_terrace_faults(facet, plateaus, sharpened_values(facet, grains, reference, plateaus.field, loose))
    in_terrace: list[list[Partial]] = [[] for _ in borders]
    if faults is not None and faults.borders:
        steps = _PartialSteps(facet, faults)
        in_terrace = [_partials_in_terrace(border, faults, steps) for border in borders]

    spacing = float(np.mean([loose.phases[grain.phase].spacing for grain in grains]))
    shared_deformation = _shared_deformation(grains, reference, loose)
    edge_pairs: list[list[list[_RibbonEdge]]] = [[] for _ in borders]
    for ribbon in find_ribbons([border.points for border in borders], grains, loose, shared_deformation):
        edges = _ribbon_edges(ribbon, borders[ribbon.line], facet, reference, spacing)
        if edges:
            edge_pairs[ribbon.line].append(edges)
    in_grains = [
        _partials_in_grains(
            np.array(border.jump) @ plateaus.field.basis[:, :3], pairs, shared_deformation is not None, spacing
        )
        for border, pairs in zip(borders, edge_pairs, strict=True)
    ]
    return FacetSplits(faults, in_terrace, in_grains)


def with_partials(facet: Facet, grains: Sequence[GrainLattice], found: FacetLines, loose: LooseAtoms) -> FacetLines:
    """Return the lines of a facet, each with its partials. The arguments are those of ``find_splits``."""
    reference = found.reference
    if reference is None or not found.lines:
        return found
    splits = find_splits(facet, grains, found, loose)
    lines = []
    for line, in_terrace, in_grains in zip(found.lines, splits.in_terrace, splits.in_grains, strict=True):
        partials = [
            MeasuredPartial(reference.to_file @ partial.burgers, reference.label(partial.burgers), partial.points)
            for partial in in_terrace or in_grains
        ]
        lines.append(replace(line, partials=tuple(partials)))
    return replace(found, lines=tuple(lines))
