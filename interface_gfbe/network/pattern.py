"""The pattern of lines that a network's mean densities stand for.

Three modes that sum to zero react wherever two of them meet. They form a honeycomb on the cell that any two of them
would make alone: each has one segment in it, along its own line direction and of length area / spacing. A mode that
belongs to several such triples divides its lines among them. Every other array stays straight and unbroken.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import acute_angle, plane_axes, unit
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.network.mesh import SAME_VECTOR_TOLERANCE, Mesh
from interface_gfbe.network.offsets import MAX_DENOMINATOR, RATIO_TOLERANCE, even_offsets
from interface_gfbe.solver.equation import MAX_RESIDUAL, split_space
from interface_gfbe.solver.networks import PARALLEL_ANGLE, LineArray, Network

# The most lines of one mode that may enter a junction together.
MAX_BUNDLE = 6
# A mode takes no part in a linear relation among three unit vectors if its coefficient there is below this.
MIN_RELATION_COEFFICIENT = SAME_VECTOR_TOLERANCE * 100
# A sine, or a fraction of a density or of a cell, below this is zero.
NEGLIGIBLE_FRACTION = 1e-6
# The most by which the content of a pattern's lines may miss that of its network.
MAX_PATTERN_RESIDUAL = 100 * MAX_RESIDUAL
# Sines, and logarithms of lengths, are compared to so many decimals, so that rounding does not order equal ones.
SINE_DECIMALS = 6
LOG_LENGTH_DECIMALS = 7

# The topology of one mesh by the sides of its terraces, and of straight lines by the number of their directions.
_TOPOLOGY_BY_SIDES = {3: "triangular", 4: "grid", 6: "honeycomb"}
_TOPOLOGY_BY_DIRECTIONS = {0: "none", 1: "parallel", 2: "grid"}


@dataclass(frozen=True, eq=False)
class Family:
    """The lines of one mode in a pattern.

    Attributes:
        array: Their mode and mean density. Its ``spacing`` is area over line length.
        length: Of a segment between nodes, in angstrom; the mean, if they differ. None for unbroken lines.
        seen_spacing: Between unbroken lines of this direction, whatever their mode. None for segments.
    """

    array: LineArray
    length: float | None
    seen_spacing: float | None


@dataclass(frozen=True, eq=False)
class Pattern:
    """How the lines of a network run, with one family for each of its m arrays.

    A pattern is periodic in r *waves*: one for each family that has straight lines, and two for each mesh.

    Attributes:
        network: The arrays.
        meshes: The nets of segments. Lines that are in none are straight.
        offsets: (m,), in fractions of the families' spacings; None to interleave parallel ones evenly.
    """

    network: Network
    meshes: tuple[Mesh, ...] = ()
    offsets: Array | None = None

    @cached_property
    def loose(self) -> Array:
        """(m, 3): the eta of each family's straight lines."""
        return loose_densities(self.network.vectors, self.network.eta, self.meshes)

    @cached_property
    def straight(self) -> Array:
        """The numbers of the families that have straight lines."""
        return np.flatnonzero(self.loose.any(axis=1))

    @cached_property
    def waves(self) -> Array:
        """(r, 3): the eta of each straight family, then the two of each mesh. A period has whole numbers of each."""
        return np.vstack([self.loose[self.straight], *(mesh.eta for mesh in self.meshes)])

    @cached_property
    def lines_per_wave(self) -> Array:
        """(r, m) integers: lines whose (b, h) sum to what the state gains over one period of each wave."""
        single_lines = np.eye(len(self.loose), dtype=int)
        rows = [single_lines[self.straight]]
        for mesh in self.meshes:
            families, counts = mesh.families(mesh.vectors, self.network.vectors)
            rows.append(counts[:, None] * single_lines[families])
        return np.vstack(rows)

    @cached_property
    def arrays_per_wave(self) -> Array:
        """(m, r): the arrays' eta as sums of the waves, which stays true as the waves change."""
        of_straight_lines = np.eye(len(self.loose))[:, self.straight]
        of_meshes = [mesh.densities(self.network.vectors) @ mesh.cell.T for mesh in self.meshes]
        return np.hstack([of_straight_lines, *of_meshes])

    def placed(self, offsets: Array | None = None) -> tuple[Array, tuple[Mesh, ...]]:
        """Return the families' (m,) offsets in [0, 1), and the meshes moved by them.

        A mesh moves along its two periods by the offsets of its first two members, less that of its last. So equal
        offsets centre a terrace on the origin.

        Args:
            offsets: (m,), to use in place of the pattern's own.
        """
        if offsets is None:
            offsets = even_offsets(self.network.eta) if self.offsets is None else self.offsets
        meshes = []
        for mesh in self.meshes:
            member_offsets = offsets[list(mesh.members)]
            last_offset = member_offsets[-1] if len(member_offsets) > 2 else 0.0
            meshes.append(replace(mesh, offsets=(mesh.offsets + member_offsets[:2] - last_offset) % 1))
        return offsets % 1, tuple(meshes)

    @cached_property
    def families(self) -> tuple[Family, ...]:
        """The lines of each of the network's arrays, in the same order."""
        segment_lengths: list[list[float]] = [[] for _ in self.network.arrays]
        for mesh in self.meshes:
            numbers, _ = mesh.families(mesh.borders.vectors, self.network.vectors)
            for number, eta in zip(numbers.tolist(), mesh.borders.eta, strict=True):
                segment_lengths[number].append(float(np.linalg.norm(eta)) * mesh.area)

        straight_eta = self.loose[self.straight]
        families = []
        for array, lengths in zip(self.network.arrays, segment_lengths, strict=True):
            if lengths:
                families.append(Family(array, length=float(np.mean(lengths)), seen_spacing=None))
            else:
                parallel_eta = straight_eta[acute_angle(straight_eta, array.eta) < PARALLEL_ANGLE]
                total_density = np.linalg.norm(parallel_eta, axis=1).sum()
                families.append(Family(array, length=None, seen_spacing=float(1 / total_density)))
        return tuple(families)

    @cached_property
    def cell(self) -> Array | None:
        """(2, 3): the shortest two vectors that repeat the pattern, in angstrom; None if there are not two."""
        axes = plane_axes(self.network.normal)
        reciprocal_basis = _lattice_of_waves(self.waves @ axes.T)
        if reciprocal_basis is None:
            return None
        cell = np.linalg.inv(reciprocal_basis).T
        cell = reduce_basis(cell) @ cell
        # Put the shorter edge first, point it forward, and make the pair right-handed.
        log_lengths = np.round(np.log(np.linalg.norm(cell, axis=1)), LOG_LENGTH_DECIMALS)
        cell = cell[np.argsort(log_lengths, kind="stable")]
        cell[0] *= leading_sign(unit(cell[:1]), NEGLIGIBLE_FRACTION)[0]
        cell[1] *= np.sign(np.linalg.det(cell))
        return cell @ axes + 0.0

    @property
    def topology(self) -> str:
        """One of "none", "parallel", "grid", "honeycomb", "triangular" and "mixed"."""
        if not self.meshes:
            directions = _count_directions(self.waves)
            if directions == 3 and self.cell is not None:
                return "triangular"
            return _TOPOLOGY_BY_DIRECTIONS.get(directions, "mixed")

        mesh = self.meshes[0]
        side_counts = {len(corners) for corners in mesh.terraces if len(corners)}
        if len(self.waves) != 2 or len(side_counts) != 1:
            return "mixed"
        sides = side_counts.pop()
        # Rhombi also tile the plane with lines in three directions, which is no grid.
        if sides == 4 and _count_directions(mesh.borders.eta) > 2:
            return "mixed"
        return _TOPOLOGY_BY_SIDES.get(sides, "mixed")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the pattern leaves open, or could not join."""
        if self.network.straight:
            return ("Lines are kept straight, so no junction forms.",) if _reacting_triples(self.network) else ()
        notes = []
        members = [member for mesh in self.meshes for member in mesh.members]
        for member in sorted(set(members)):
            if members.count(member) > 1:
                notes.append(
                    f"Array {member + 1} forms junctions with two sets of lines. Its lines are shared out among them, "
                    "which is one of several patterns of the same cost."
                )
        if self.topology != "parallel" and _are_dependent(self.network.vectors[self.straight]):
            notes.append("The straight lines are dependent, but no three of them close a honeycomb, so they cross.")
        return tuple(notes)

    @property
    def residual(self) -> float:
        """The largest entry by which the content of the lines as drawn misses that of the arrays."""
        vectors = self.network.vectors
        in_meshes = sum(mesh.borders.vectors.T @ mesh.borders.eta for mesh in self.meshes)
        drawn = vectors.T @ self.loose + in_meshes
        return float(np.abs(drawn - vectors.T @ self.network.eta).max())

    def entries(self) -> dict[str, Any]:
        """Return the pattern as plain JSON."""
        reference = self.network.reference
        families = [
            {
                "b": family.array.burgers.tolist(),
                "b_minus": reference.minus.label(family.array.burgers),
                "h": family.array.step_height,
                "eta": family.array.eta.tolist(),
                "line": family.array.line.tolist(),
                "spacing": family.array.spacing,
                "character": family.array.character,
                "length": family.length,
                "seen_spacing": family.seen_spacing,
            }
            for family in self.families
        ]
        cell = None if self.cell is None else self.cell.tolist()
        return {"topology": self.topology, "cell": cell, "families": families, "notes": list(self.notes)}


def loose_densities(vectors: Array, eta: Array, meshes: tuple[Mesh, ...]) -> Array:
    """Return the (m, 3) part of each family's eta that is in no mesh, and so in straight lines.

    Args:
        vectors: (m, 4): the (b, h) of the families.
        eta: (m, 3): their whole densities.
        meshes: Those of the pattern.
    """
    remainder = eta - sum(mesh.densities(vectors) for mesh in meshes)
    has_lines = np.linalg.norm(remainder, axis=1) > NEGLIGIBLE_FRACTION * np.linalg.norm(eta, axis=1)
    return remainder * has_lines[:, None]


def _count_directions(eta: Array) -> int:
    """Return how many directions the (m, 3) vectors have, counting opposite ones as one."""
    is_parallel = acute_angle(eta[:, None], eta) < PARALLEL_ANGLE
    repeats_an_earlier = np.tril(is_parallel, -1).any(axis=1)
    return int(np.count_nonzero(~repeats_an_earlier))


def _are_dependent(vectors: Array) -> bool:
    rank = len(split_space(vectors)[0])
    return rank < len(vectors)


def _lattice_of_waves(waves: Array) -> Array | None:
    """Return a (2, 2) basis of the lattice that (r, 2) waves generate; None if they are parallel or incommensurate."""
    directions = unit(waves)
    sines = np.abs(directions @ (directions[:, ::-1] * [1, -1]).T)
    if sines.max(initial=0) < np.radians(PARALLEL_ANGLE):
        return None
    # Write all waves in the two that are nearest to a right angle, and find a common denominator.
    first, second = np.unravel_index(np.round(sines, SINE_DECIMALS).argmax(), sines.shape)
    basis = waves[[first, second]]
    components = waves @ np.linalg.inv(basis)
    for denominator in range(1, MAX_DENOMINATOR + 1):
        numerators = denominator * components
        if np.abs(numerators - np.rint(numerators)).max() < MAX_DENOMINATOR * RATIO_TOLERANCE:
            echelon = hermite_normal_form(np.rint(numerators).astype(int).tolist())
            return np.array(echelon[:2]) @ basis / denominator
    return None


class _Triple(NamedTuple):
    """Three arrays that close a honeycomb.

    Attributes:
        arrays: (3,): their numbers, the densest first.
        counts: (3,) signed whole numbers: how many lines of each enter one junction.
    """

    arrays: Array
    counts: Array

    @property
    def is_bundled(self) -> bool:
        return bool(np.abs(self.counts).max() > 1)


def pattern_of(network: Network) -> Pattern:
    """Return the pattern of a network, checked to carry its content."""
    triples = [] if network.straight else _reacting_triples(network)
    # An array in several triples divides its lines in proportion to the density of each triple's sparsest array.
    claims = np.zeros((len(triples), len(network.arrays)))
    for row, triple in zip(claims, triples, strict=True):
        row[triple.arrays] = 1 / network.arrays[triple.arrays[-1]].spacing

    meshes = []
    for i, triple in enumerate(triples):
        fractions = claims[i, triple.arrays] / claims[:, triple.arrays].sum(axis=0)
        meshes.append(_honeycomb(network, triple, fractions, offset=i / len(triples)))
    pattern = Pattern(network, tuple(meshes))

    if meshes:
        carries_content = pattern.residual < MAX_PATTERN_RESIDUAL
        if not carries_content or pattern.loose[claims.any(axis=0)].any():
            raise ArithmeticError(f"a pattern misses the content of its arrays by {pattern.residual:.1e}")
    return pattern


def _honeycomb(network: Network, triple: _Triple, fractions: Array, offset: float) -> Mesh:
    """Return the mesh of one triple.

    Args:
        network: The arrays.
        triple: The three that react.
        fractions: (3,): how much of each one's lines the mesh holds.
        offset: Its shift along both periods, which keeps it apart from other meshes.
    """
    # The density and the (b, h) of the bundles of lines that enter a junction together.
    eta = network.eta[triple.arrays] * (fractions / triple.counts)[:, None]
    vectors = triple.counts[:, None] * network.vectors[triple.arrays]
    weights = _balancing_weights(eta, network.normal)
    assert weights is not None
    # In this metric the borders of the nearest-point cells run along the three line directions.
    first, second, third = 1 / weights
    metric = np.array([[second + third, -third], [-third, first + third]]) / (first + second + third)
    return Mesh(
        members=tuple(triple.arrays.tolist()),
        eta=eta[:2] - eta[2],
        vectors=vectors[:2],
        metric=metric,
        offsets=np.full(2, offset),
    )


def _reacting_triples(network: Network) -> list[_Triple]:
    """Return the triples of arrays that close a honeycomb, those with the densest arrays first."""
    if len(network.arrays) < 3 or not _are_dependent(network.vectors):
        return []
    log_spacings = [round(np.log(array.spacing), LOG_LENGTH_DECIMALS) for array in network.arrays]
    triples = []
    for arrays in map(np.array, combinations(np.argsort(log_spacings, kind="stable"), 3)):
        counts = _integer_relation(network.vectors[arrays])
        if counts is None:
            continue
        if _balancing_weights(network.eta[arrays] / counts[:, None], network.normal) is not None:
            triples.append(_Triple(arrays, counts))

    # Lines enter junctions in bundles only if they can enter none singly.
    join_singly: set[int] = set()
    for triple in triples:
        if not triple.is_bundled:
            join_singly.update(triple.arrays.tolist())
    return [triple for triple in triples if not triple.is_bundled or join_singly.isdisjoint(triple.arrays.tolist())]


def _integer_relation(vectors: Array) -> Array | None:
    """Return the least whole numbers, none of them zero, with which (3, 4) modes sum to zero; or None."""
    lengths = np.linalg.norm(vectors, axis=1)
    left, singular_values, _ = np.linalg.svd(vectors / lengths[:, None])
    null_vector = left[:, 2]
    if singular_values[2] > SAME_VECTOR_TOLERANCE / 2 or np.abs(null_vector).min() < MIN_RELATION_COEFFICIENT:
        return None
    ratios = null_vector / lengths
    for largest_count in range(1, MAX_BUNDLE + 1):
        counts = np.rint(largest_count * ratios / ratios[np.abs(ratios).argmax()])
        if counts.all() and np.linalg.norm(counts @ vectors) < SAME_VECTOR_TOLERANCE / 2 * lengths.min():
            return counts
    return None


def _balancing_weights(eta: Array, normal: Array) -> Array | None:
    """Return the positive weights with which (3, 3) densities sum to zero; None if they do not point all round.

    The weight of each is the area that the other two span.
    """
    areas = np.cross(np.roll(eta, -1, axis=0), np.roll(eta, -2, axis=0)) @ normal
    lengths = np.linalg.norm(eta, axis=1)
    sines = areas * lengths / lengths.prod() * np.sign(areas.sum())
    return areas / areas.sum() if sines.min() > NEGLIGIBLE_FRACTION else None
