"""Atoms of any box as points in a box that is periodic along all three edges and as square as it can be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.neighbours import PeriodicTree, wrapped_into_box
from interface_gfbe.lattice.reduction import reduce_basis

# The least margin along an open edge, in angstrom. It is more than any distance at which two atoms are compared.
OPEN_MARGIN = 12.0
# Empty layers are sought in slices of this thickness, in angstrom, or in this many slices if that is fewer.
SLICE_THICKNESS = 1.0
MAX_SLICES = 100_000


def _middle_of_wide_gap(fractions: Array, height: float, least_width: float) -> float | None:
    """Return the fractional coordinate of the middle of the widest empty layer, or None if that is too narrow.

    Args:
        fractions: (n,) coordinates along one periodic edge.
        height: The distance between the box's two faces across that edge, in angstrom.
        least_width: Of a layer that counts, in angstrom.
    """
    slice_count = int(np.clip(height / SLICE_THICKNESS, 1, MAX_SLICES))
    slices = np.floor(fractions * slice_count).astype(np.int64) % slice_count
    filled = np.flatnonzero(np.bincount(slices, minlength=slice_count))
    empty_before = np.diff(filled, prepend=filled[-1] - slice_count) - 1
    if empty_before.max() * height / slice_count < least_width:
        return None
    return float(filled[empty_before.argmax()] - empty_before.max() / 2) / slice_count


def _with_open_edges(periods: Array) -> Array:
    """Return (3, 3): the (k, 3) periods, followed by unit vectors at right angles to them and to one another."""
    if not len(periods):
        return np.eye(3)
    _, _, axes = np.linalg.svd(periods)
    return np.vstack([periods, axes[len(periods) :]])


class _Periods(NamedTuple):
    """The periodic edges of some atoms, sorted by whether a wide empty layer lies across them.

    Attributes:
        kept: (k, 3) those without such a layer.
        opened: (m, 3) the others, which are taken as open.
        to_fractions: (3, m) from a position to its coordinates along those.
        cuts: (m,) the coordinates of the middles of the empty layers.
    """

    kept: Array
    opened: Array
    to_fractions: Array
    cuts: Array

    @classmethod
    def of(cls, positions: Array, periods: Array, origin: Array, margin: float) -> "_Periods":
        """Sort the periods. The arguments are those of ``periodic_box``."""
        if len(periods):
            periods = reduce_basis(periods) @ periods
        to_fractions = np.linalg.inv(_with_open_edges(periods))[:, : len(periods)]
        cuts = np.full(len(periods), np.nan)
        for axis, column in enumerate(to_fractions.T):
            height = 1 / float(np.linalg.norm(column))
            middle = _middle_of_wide_gap(positions @ column - origin @ column, height, least_width=2 * margin)
            if middle is not None:
                cuts[axis] = middle + origin @ column
        is_open = np.isfinite(cuts)
        return cls(periods[~is_open].reshape(-1, 3), periods[is_open], to_fractions[:, is_open], cuts[is_open])

    def gathered(self, positions: Array) -> Array:
        """Return (n, 3) positions, moved by the opened periods so that no empty layer parts them."""
        if not len(self.opened):
            return positions
        return positions - np.floor(positions @ self.to_fractions - self.cuts) @ self.opened


def periodic_box(positions: Array, periods: Array, origin: Array, margin: float) -> tuple[Array, Array, Array]:
    """Return a right-handed box that repeats along all three edges, and changes no atom's neighbours.

    Args:
        positions: (n, 3).
        periods: (k, 3), the edges along which the atoms repeat. They may lean by any amount.
        origin: (3,) the corner of the atoms' own box.
        margin: Along an open edge the box reaches this many angstrom beyond the last atom on each side. A periodic edge
            with twice as much of it empty is taken as open too, so that no work is spent on the vacuum.

    Returns:
        The (3, 3) rows of the box, its (3,) corner, and the (n, 3) positions from that corner, wrapped into it.
    """
    return _box_around(positions, _Periods.of(positions, periods, origin, margin), origin, margin)


def _box_around(positions: Array, periods: _Periods, origin: Array, margin: float) -> tuple[Array, Array, Array]:
    """Return what ``periodic_box`` does, once the periods have been sorted."""
    positions = periods.gathered(positions) - origin
    box = _with_open_edges(periods.kept)
    if np.linalg.det(box) < 0:
        box[2] *= -1
    corner = np.zeros(3)
    for axis in range(len(periods.kept), 3):
        heights = positions @ box[axis]
        corner += (heights.min() - margin) * box[axis]
        box[axis] *= np.ptp(heights) + 2 * margin
    return box, origin + corner, wrapped_into_box(positions - corner, box, 3)


@dataclass(frozen=True, eq=False)
class AtomSpace:
    """Points in a periodic box, with a k-d tree of them and of their images.

    Attributes:
        corner: (3,) the corner of the box in the file's coordinates. The tree's points count from it.
        tree: Its ``points`` are in the order that was given.
        periods: The edges along which the points truly repeat.
    """

    corner: Array
    tree: PeriodicTree
    periods: _Periods

    @classmethod
    def of(cls, positions: Array, periods: Array, origin: Array, cutoff: float) -> "AtomSpace":
        """Return the space of the arguments of ``periodic_box``, in which neighbours are right up to the cutoff."""
        margin = max(OPEN_MARGIN, cutoff)
        sorted_periods = _Periods.of(positions, periods, origin, margin)
        box, corner, inside = _box_around(positions, sorted_periods, origin, margin)
        return cls(corner, PeriodicTree(inside, box, 3, cutoff, wrap=False), sorted_periods)

    def neighbours(self, atoms: Array, count: int) -> tuple[Array, Array]:
        """Return the nearest neighbours of (m,) atoms: (m, k) indices among the images, and (m, k, 3) vectors."""
        centres = self.tree.points[atoms]
        # The nearest of all is the atom itself.
        _, images = self.tree.tree.query(centres, range(2, min(count + 1, self.tree.tree.n) + 1))
        return images, (self.tree.images[images] - centres[:, None]).astype(np.float32)

    def nearest(self, places: Array, within: float = np.inf) -> tuple[Array, Array]:
        """Return the (m,) distance from each place in the file's coordinates to the nearest point, and that point.

        Where none is ``within`` that many angstrom, the distance is infinite and the point is -1.
        """
        # Along an open edge the tree's box is shorter than the file's, so a place must not be wrapped by it.
        from_corner = self.periods.gathered(places) - self.corner
        inside = wrapped_into_box(from_corner, self.tree.box, len(self.periods.kept))
        distances, images = self.tree.tree.query(inside, distance_upper_bound=within)
        return distances, np.append(self.tree.sources, -1)[images]
