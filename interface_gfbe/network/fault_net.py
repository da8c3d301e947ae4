"""Flat lines that open together into one net of partials, in which faults grow from the nodes.

The net is a ``Mesh`` on the lattice of the terrace's translations, with one site for the perfect terrace and one for
each fault. A fault is closed by giving its site a weight, so that its terrace shrinks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.lattice.slides import shortest_images
from interface_gfbe.network.mesh import Mesh, integer_square
from interface_gfbe.network.offsets import even_offsets
from interface_gfbe.network.pattern import NEGLIGIBLE_FRACTION, Pattern, pattern_of
from interface_gfbe.network.split import PERFECT, SplitPattern, check_content, make_array, with_arrays
from interface_gfbe.reference.registries import Registries
from interface_gfbe.solver.equation import MAX_RESIDUAL
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import PARALLEL_ANGLE, Network

# Two Burgers-step vectors that differ by less than this, in angstrom, are the same.
SAME_MODE_TOLERANCE = 1e-7
# Two metrics of unit determinant that differ by no more than this are the same.
SAME_METRIC_TOLERANCE = 1e-12
# To join the lines at a node, distances between states may be stretched by this factor in one direction.
MAX_METRIC_STRETCH = 3
# A closed fault gets this many times the weight at which it just vanishes.
CLOSED_WEIGHT_FACTOR = 2
# Densities and lengths are sorted by so many decimals, so that equal ones keep their order.
SORTED_DENSITY_DECIMALS = 10
SORTED_LENGTH_DECIMALS = 9

_NEAR_CELLS = integer_square(-1, 1)


@dataclass(frozen=True, eq=False)
class FaultNet:
    """All flat lines of a network as one mesh that can open.

    Attributes:
        network: The network of whole lines.
        registries: The terrace's faults, and its two translations.
        cost: The cost of a line.
        eta: (2, 3): the densities of lines whose Burgers vectors are those two translations.
        rest: The lines that are not flat, which cross the net whole.
        closed_metric, open_metric: (2, 2): the metrics of the mesh without faults, and with them fully open.
    """

    network: Network
    registries: Registries
    cost: LineCost
    eta: Array
    rest: Pattern
    closed_metric: Array
    open_metric: Array

    @property
    def kinds(self) -> list[int]:
        """The kind of fault that each of the openings belongs to."""
        return list(range(self.registries.kinds))

    def mesh(self, openings: Array) -> Mesh:
        """Return the mesh with each kind of fault open from 0, where it has no area, to 1.

        A fault's size is about in proportion to its opening. The mesh has no ``members`` yet.
        """
        faults = self.registries.faults
        translations = np.pad(self.registries.translations, ((0, 0), (0, 1)))
        sites = np.array([np.zeros(3), *(fault.vector for fault in faults)]) @ np.linalg.pinv(translations[:, :3])
        sites -= np.floor(sites + NEGLIGIBLE_FRACTION)
        metric = self.closed_metric + openings.max() * (self.open_metric - self.closed_metric)
        unfaulted = Mesh(members=(), eta=self.eta, vectors=translations, metric=metric)

        weights = np.zeros(len(sites))
        if openings.min() < 1:
            fault_openings = openings[[fault.kind for fault in faults]]
            closure = np.where(fault_openings > 0, 1 - fault_openings, CLOSED_WEIGHT_FACTOR)
            weights[1:] = _vanishing_weights(unfaulted, sites[1:]) * closure
        return replace(unfaulted, sites=sites, shifts=sites @ translations, weights=weights)

    def pattern(self, openings: Array) -> SplitPattern:
        """Return the pattern at these openings. Its families are the net's partials, its whole lines, and the rest."""
        mesh = self.mesh(openings)
        vectors, eta = _combine_equal_modes(mesh.borders.vectors, mesh.borders.eta)
        off_lattice = shortest_images(vectors[:, :3], self.registries.translations)
        is_partial = np.linalg.norm(off_lattice, axis=1) > SAME_MODE_TOLERANCE
        densities = np.linalg.norm(eta, axis=1).round(SORTED_DENSITY_DECIMALS)
        order = np.lexsort((-densities, ~is_partial))
        net_arrays = [make_array(vectors[i], eta[i], self.network.normal, partial=is_partial[i]) for i in order]

        count = len(net_arrays)
        meshes = [replace(mesh, members=tuple(range(count)))]
        for other in self.rest.meshes:
            meshes.append(replace(other, members=tuple(member + count for member in other.members)))
        split = SplitPattern(
            network=with_arrays(self.network, [*net_arrays, *self.rest.network.arrays], self.cost),
            meshes=tuple(meshes),
            offsets=np.append(np.zeros(count), even_offsets(self.rest.network.eta)),
            site_kinds=(PERFECT, *(fault.kind for fault in self.registries.faults)),
        )
        check_content(split, self.network)
        return split


def _vanishing_weights(unfaulted: Mesh, fault_sites: Array) -> Array:
    """Return the weight at which the terrace of each of the (f, 2) sites just vanishes from a mesh.

    A fault vanishes last at a corner of the perfect terrace, with the weight that makes it as far from that corner as
    the perfect site is.
    """
    metric = unfaulted.metric
    corners = unfaulted.terraces[0]
    # (corners, f, images, 2): from each periodic image of each fault to each corner.
    separations = corners[:, None, None] - fault_sites[:, None] - np.vstack([_NEAR_CELLS, _NEAR_CELLS - 1])
    squared_to_fault = (separations @ metric * separations).sum(axis=-1).min(axis=2)
    squared_to_perfect = (corners @ metric * corners).sum(axis=1)
    return (squared_to_perfect[:, None] - squared_to_fault).max(axis=0)


def _combine_equal_modes(vectors: Array, eta: Array) -> tuple[Array, Array]:
    """Return the distinct modes among (n, 4) vectors, and the sum of the (n, 3) eta of each.

    A mode and its reverse count as one, which is signed so that its step, or else its first component, is positive.
    """
    if len(vectors) == 0:
        return vectors, eta
    signs = leading_sign(vectors[:, [3, 0, 1, 2]], SAME_MODE_TOLERANCE)[:, None]
    vectors = vectors * signs
    first_equal = _first_match(vectors[:, None] - vectors)
    distinct = np.array(sorted(set(first_equal.tolist())), dtype=int)
    membership = distinct[:, None] == first_equal
    return vectors[distinct], membership @ (eta * signs)


def _first_match(differences: Array) -> Array:
    """Return, for each row of (n, k, 4) differences between modes, the first of the k at which they are the same."""
    return (np.abs(differences).max(axis=2) < SAME_MODE_TOLERANCE).argmax(axis=1)


def possible_nets(compact: Pattern, registries: Registries, cost: LineCost) -> Iterator[FaultNet]:
    """Yield the nets into which a pattern could open: one for each choice of flat parts, and each metric.

    Each line is taken as a flat one, whose Burgers vector is a translation of the terrace, plus a remainder.
    """
    network = compact.network
    translations = registries.translations
    for remainders in _remainder_choices(network.vectors, translations, cost):
        flat_indices = np.rint((network.vectors - remainders)[:, :3] @ np.linalg.pinv(translations))
        eta = flat_indices.T @ network.eta
        singular_values = np.linalg.svd(eta, compute_uv=False)
        if singular_values[1] < np.radians(PARALLEL_ANGLE) * np.linalg.norm(network.eta, axis=1).max():
            # The flat lines are all parallel, and make no net.
            continue

        rest_arrays = []
        for vector, rest_eta in zip(*_combine_equal_modes(remainders, network.eta), strict=True):
            if np.abs(vector).max() * np.linalg.norm(rest_eta) > MAX_RESIDUAL:
                rest_arrays.append(make_array(vector, rest_eta, network.normal))
        rest = pattern_of(with_arrays(network, rest_arrays, cost))
        compact_metric = _compact_metric(compact, translations)
        for open_metric in _open_metrics(registries):
            closed_metric = open_metric if compact_metric is None else compact_metric
            yield FaultNet(network, registries, cost, eta, rest, closed_metric, open_metric)


def _remainder_choices(vectors: Array, translations: Array, cost: LineCost) -> list[Array]:
    """Return one or two choices of what is left of each line when a flat line is taken off it.

    In the first, each line has its own shortest remainder. In the second, lines whose remainders differ only by a
    translation of the terrace have the same one, so that those can add up or cancel.

    Args:
        vectors: (m, 4): the (b, h) of the lines.
        translations: (2, 3): those of the terrace.
        cost: The cost of a line.

    Returns:
        Arrays of shape (m, 4).
    """
    shortest = vectors.copy()
    shortest[:, :3] = shortest_images(vectors[:, :3], translations)
    is_cheaper = cost(shortest) < cost(vectors) - SAME_MODE_TOLERANCE
    shortest = np.where(is_cheaper[:, None], shortest, vectors)

    both_signs = np.stack([shortest, -shortest], axis=1).reshape(-1, 4)
    differences = shortest[:, None] - both_signs
    differences[..., :3] = shortest_images(differences[..., :3], translations)
    common = both_signs[_first_match(differences)]

    # Two partials cost at least half of their line, so a flat part is worth taking off only if it pays at that cost.
    is_worthwhile = cost(shortest) + cost(vectors - shortest) / 2 < cost(vectors)
    individual = np.where(is_worthwhile[:, None], shortest, vectors)
    if np.abs(common - individual).max() > SAME_MODE_TOLERANCE:
        return [individual, common]
    return [individual]


def _with_unit_determinant(metric: Array) -> Array:
    return metric / np.sqrt(np.linalg.det(metric))


def _open_metrics(registries: Registries) -> list[Array]:
    """Return the metrics to try for an open net: that of the Burgers vectors, and those with most lines at a node."""
    gram = registries.translations @ registries.translations.T
    # The metric of a regular hexagonal or square lattice, whichever the terrace's is nearer to.
    is_oblique = abs(gram[0, 1]) > gram.diagonal().min() / 4
    cosine = np.sign(gram[0, 1]) / 2 if is_oblique else 0.0
    trials = [gram, np.array([[1, cosine], [cosine, 1]])]
    if len(registries.faults) == 1:
        triangular = _triangular_metric(registries, gram)
        if triangular is not None:
            trials.append(triangular)

    metrics: list[Array] = []
    for metric in map(_with_unit_determinant, trials):
        if all(np.abs(metric - other).max() > SAME_METRIC_TOLERANCE for other in metrics):
            metrics.append(metric)
    return metrics


def _triangular_metric(registries: Registries, gram: Array) -> Array | None:
    """Return the metric in which the partials of a terrace's only fault make exact triangles.

    Six states lie round a node, on an ellipse. This is the metric in which that ellipse is a circle. None is returned
    if it is not reduced, or is stretched too far from the metric ``gram`` of the translations.
    """
    translations = registries.translations
    images = registries.faults[0].vector @ np.linalg.pinv(translations) + _NEAR_CELLS
    lengths = np.linalg.norm(images @ translations, axis=1).round(SORTED_LENGTH_DECIMALS)
    first, second, third = images[np.argsort(lengths, kind="stable")[:3]]
    # Three of the six states. The others are opposite them.
    states = np.array([np.zeros(2), first, first - second])
    centre = (first - second + third) / 2
    x, y = (states - centre).T
    # The ellipse is a x^2 + 2 b x y + c y^2 = 1.
    a, b, c = np.linalg.lstsq(np.column_stack([x * x, 2 * x * y, y * y]), np.ones(3), rcond=None)[0]
    metric = np.array([[a, b], [b, c]])
    least, greatest = np.sort(np.linalg.eigvals(np.linalg.solve(gram, metric)).real)
    if greatest < MAX_METRIC_STRETCH**2 * least and abs(b) < min(a, c):
        return metric
    return None


def _compact_metric(compact: Pattern, translations: Array) -> Array | None:
    """Return the metric of the compact pattern's flat honeycomb or grid, in the basis of the terrace's translations.

    None is returned if the pattern has none whose two Burgers vectors are a basis of those translations, or if the
    metric is not reduced in the new basis.
    """
    straight = compact.network.vectors[compact.straight]
    flat_straight = straight[np.abs(straight[:, 2:]).max(axis=1, initial=0) < SAME_MODE_TOLERANCE]
    candidates = [(mesh.vectors, mesh.metric) for mesh in compact.meshes]
    # Two straight families make a grid, which is a mesh with the unit metric.
    candidates.append((flat_straight, np.eye(2)))
    for vectors, metric in candidates:
        if len(vectors) != 2 or np.abs(vectors[:, 2:]).max() >= SAME_MODE_TOLERANCE:
            continue
        indices = np.rint(vectors[:, :3] @ np.linalg.pinv(translations))
        if round(abs(np.linalg.det(indices))) != 1:
            continue
        inverse = np.linalg.inv(indices)
        transformed = inverse @ metric @ inverse.T
        if abs(transformed[0, 1]) < transformed.diagonal().min() * (1 - NEGLIGIBLE_FRACTION):
            return _with_unit_determinant(transformed)
    return None
