"""Walks over the graph of the atoms' bonds, or over that of an interface's faces."""

from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array


class Forest(NamedTuple):
    """Shortest paths from some roots to all the nodes that they reach.

    Attributes:
        parents: (n,) the node before each on its path. A root, or a node that is not reached, is its own parent.
        is_reached: (n,).
    """

    parents: Array
    is_reached: Array


def table_as_matrix(neighbours: Array) -> Any:
    """Return the sparse adjacency matrix of an (n, k) table that lists each node's neighbours."""
    from scipy.sparse import csr_array

    count, width = neighbours.shape
    row_starts = np.arange(0, count * width + 1, width, dtype=np.int32)
    return csr_array((np.ones(count * width), neighbours.ravel(), row_starts), shape=(count, count))


def within_groups(neighbours: Array, groups: Array) -> Array:
    """Return the (n, k) table with each neighbour that is in another group replaced by the node itself."""
    themselves = np.arange(len(neighbours), dtype=neighbours.dtype)[:, None]
    return np.where(groups[neighbours] == groups[:, None], neighbours, themselves)


def components(neighbours: Array) -> Array:
    """Return (n,) the number of each node's connected component, for an (n, k) table of neighbours."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(table_as_matrix(neighbours), directed=True, connection="weak")[1]


def breadth_first_forest(neighbours: Array, roots: Array) -> Forest:
    """Return the paths of fewest steps from the roots, along an (n, k) table of neighbours."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    count, width = neighbours.shape
    # One more node leads to all the roots, so that a single search serves them all.
    indices = np.concatenate([neighbours.ravel(), roots]).astype(np.int32, copy=False)
    row_starts = np.append(np.arange(0, count * width + 1, width), len(indices)).astype(np.int32)
    graph = csr_array((np.ones(len(indices)), indices, row_starts), shape=(count + 1, count + 1))
    parents = breadth_first_order(graph, count, directed=True)[1][:count]
    is_reached = parents >= 0
    has_parent = is_reached & (parents < count)
    return Forest(np.where(has_parent, parents, np.arange(count)), is_reached)


def parent_columns(neighbours: Array, parents: Array) -> Array:
    """Return (n,) the column in which each node's parent lists it. It means nothing for a root."""
    return (neighbours[parents] == np.arange(len(parents), dtype=neighbours.dtype)[:, None]).argmax(axis=1)


def sum_from_roots(parents: Array, steps: Array) -> tuple[Array, Array]:
    """Add up steps along the paths of a forest, by pointer jumping.

    Args:
        parents: (n,) as in ``Forest``.
        steps: (n, d) from each node's parent to the node. Those of roots are ignored.

    Returns:
        The (n, d) sums from each node's root, and the (n,) roots.
    """
    is_root = parents == np.arange(len(parents))
    sums = np.where(is_root[:, None], 0, steps)
    ancestors = parents
    # Each sum runs from the node's ancestor, which each pass takes twice as far toward the root.
    while not is_root[ancestors].all():
        sums += sums[ancestors]
        ancestors = ancestors[ancestors]
    return sums, ancestors


def flooded(neighbours: Array, labels: Array) -> Array:
    """Return the (n,) labels with each -1 replaced by the label that is fewest steps away, if any can be reached."""
    parents, _ = breadth_first_forest(neighbours, np.flatnonzero(labels >= 0))
    _, roots = sum_from_roots(parents, np.zeros((len(labels), 0)))
    return labels[roots]


def smoothed(neighbours: Array, values: Array, passes: int) -> Array:
    """Return the (n, d) values after each has been averaged with its neighbours so many times."""
    matrix = table_as_matrix(neighbours)
    for _ in range(passes):
        values = (values + matrix @ values) / (1 + neighbours.shape[1])
    return values


def members_by_label(labels: Array, count: int) -> list[Array]:
    """Return the indices that have each of the labels 0 to ``count`` - 1, in ascending order."""
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(count + 1))
    return [order[start:end] for start, end in zip(bounds[:-1], bounds[1:], strict=True)]
