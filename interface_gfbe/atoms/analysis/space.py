"""Atoms of any box as points in a box that is periodic along all three edges and as square as it can be."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.neighbours import PeriodicTree, wrapped_into_box
from interface_gfbe.lattice.reduction import reduce_basis

# The least margin along an open edge, in angstrom. It is more than any distance at which two atoms are compared.
OPEN_MARGIN = 12.0
# Empty layers are sought in slices of this thickness, in angstrom, or in this many slices if that is fewer.
SLICE_THICKNESS = 1.0
MAX_SLICES = 100_000


def _end_of_wide_gap(fractions: Array, height: float, least_width: float) -> float | None:
    """Return the fractional coordinate at which the widest empty layer ends, or None if that is too narrow.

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
    return float(filled[empty_before.argmax()] - 0.5) / slice_count


def _with_open_edges(periods: Array) -> Array:
    """Return (3, 3): the (k, 3) periods, followed by unit vectors at right angles to them and to one another."""
    if not len(periods):
        return np.eye(3)
    _, _, axes = np.linalg.svd(periods)
    return np.vstack([periods, axes[len(periods) :]])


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
    positions = positions - origin
    if len(periods):
        periods = reduce_basis(periods) @ periods
    inverse = np.linalg.inv(_with_open_edges(periods))
    kept = []
    for axis, period in enumerate(periods):
        fractions = positions @ inverse[:, axis]
        gap_end = _end_of_wide_gap(
            fractions, height=1 / float(np.linalg.norm(inverse[:, axis])), least_width=2 * margin
        )
        if gap_end is None:
            kept.append(period)
        else:
            positions = positions - np.outer(np.floor(fractions - gap_end), period)

    box = _with_open_edges(np.array(kept).reshape(-1, 3))
    if np.linalg.det(box) < 0:
        box[2] *= -1
    corner = np.zeros(3)
    for axis in range(len(kept), 3):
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
    """

    corner: Array
    tree: PeriodicTree

    @classmethod
    def of(cls, positions: Array, periods: Array, origin: Array, cutoff: float) -> "AtomSpace":
        """Return the space of the arguments of ``periodic_box``, in which neighbours are right up to the cutoff."""
        box, corner, inside = periodic_box(positions, periods, origin, margin=max(OPEN_MARGIN, cutoff))
        return cls(corner, PeriodicTree(inside, box, 3, cutoff, wrap=False))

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
        inside = wrapped_into_box(places - self.corner, self.tree.box, 3)
        distances, images = self.tree.tree.query(inside, distance_upper_bound=within)
        return distances, np.append(self.tree.sources, -1)[images]
