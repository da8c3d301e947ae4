"""The borders between a map's grains, as chains of pixel edges in their order along each border.

An *edge* is the side that two neighbouring pixels of different grains share. A *chain* is an unbroken run of edges
between the same two grains. It is open, or else a loop around a grain that lies inside another.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.measured.maps.grid import Grid

# The partner of an edge's end at which its chain stops.
_NO_PARTNER = -1


@dataclass(frozen=True, eq=False)
class EdgeChains:
    """All chains of a map, laid end to end.

    Attributes:
        places: (e, 2) for each edge in turn, the places on its two sides. That of the lower grain number comes first.
        starts: (c,) the index of each chain's first edge, ascending.
        open_count: How many chains are open. They come before the loops.
    """

    places: Array
    starts: Array
    open_count: int

    @property
    def stops(self) -> Array:
        """The index (c,) after each chain's last edge."""
        return np.append(self.starts, len(self.places))[1:]


def find_chains(grid: Grid, labels: Array) -> EdgeChains:
    """Return the chains of a map whose ``labels`` give the grain at each place, or a negative number for none."""
    places, corners = _edges(grid, labels)
    grains = labels[places].astype(np.int64)
    grain_pairs = grains[:, 0] * grid.size + grains[:, 1]
    partners = _join_ends(grain_pairs, corners)
    order, starts = _walk(partners)
    loose_ends = int((partners == _NO_PARTNER).sum())
    return EdgeChains(places=places[order], starts=starts, open_count=loose_ends // 2)


def _edges(grid: Grid, labels: Array) -> tuple[Array, Array]:
    """Return the two places (e, 2) of every edge, that of the lower grain first, and its two corners (e, 2)."""
    places = []
    corners = []
    for offset, corner_offsets in grid.later_neighbours:
        here = labels[:-offset]
        there = labels[offset:]
        edge_places = np.flatnonzero((here != there) & (here >= 0) & (there >= 0))
        lower_is_here = here[edge_places] < there[edge_places]
        places.append(edge_places[:, None] + np.where(lower_is_here[:, None], [0, offset], [offset, 0]))
        corners.append(edge_places[:, None] + corner_offsets)
    return np.concatenate(places), np.concatenate(corners)


def _join_ends(grain_pairs: Array, corners: Array) -> Array:
    """Join the ends of edges that meet at a corner and lie between the same two grains.

    Edge i has the ends 2 i and 2 i + 1. Only exactly two ends are joined: where four edges of two grains meet, it is
    not known which continues which.

    Args:
        grain_pairs: (e,) one number for the two grains of each edge.
        corners: (e, 2) the corner at each of its ends.

    Returns:
        (2 e,) the end that each end is joined to, or ``_NO_PARTNER``.
    """
    corner_of_end = corners.ravel()
    pair_of_end = grain_pairs.repeat(2)
    # Sorting brings the ends that meet next to one another.
    order = np.lexsort((pair_of_end, corner_of_end))
    meets_next = (np.diff(corner_of_end[order]) == 0) & (np.diff(pair_of_end[order]) == 0)
    padded = np.concatenate([[False], meets_next, [False]])
    exactly_two = np.flatnonzero(meets_next & ~padded[:-2] & ~padded[2:])
    partners = np.full(len(corner_of_end), _NO_PARTNER)
    partners[order[exactly_two]] = order[exactly_two + 1]
    partners[order[exactly_two + 1]] = order[exactly_two]
    return partners


def _walk(partners: Array) -> tuple[Array, Array]:
    """Return the edges in their order along the chains, and the position in that order at which each chain starts.

    Open chains are walked first, each from a loose end. The edges that are left then form loops.
    """
    partner_of = partners.tolist()
    loose_ends = np.flatnonzero(partners == _NO_PARTNER).tolist()
    first_ends = range(0, len(partners), 2)
    visited = bytearray(len(first_ends))
    order: list[int] = []
    starts = []
    for entry in [*loose_ends, *first_ends]:
        if not visited[entry // 2]:
            starts.append(len(order))
        while entry != _NO_PARTNER and not visited[entry // 2]:
            edge = entry // 2
            visited[edge] = True
            order.append(edge)
            # Flipping the last bit gives the other end of the same edge.
            entry = partner_of[entry ^ 1]
    return np.array(order, dtype=np.int64), np.array(starts, dtype=np.int64)
