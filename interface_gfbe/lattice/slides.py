"""The geometry of parting a crystal between two of its layers, and of sliding one part over the other.

Layers are parallel to xy, lengths are in angstrom, and vectors are rows. Three searches stand on this module:

- ``reference.registries`` finds the faults of a terrace. It asks how *alike* two registries are, by the mismatch of
  ``reference.contacts``.
- ``atoms.cell.fitting`` sets two compounds together. It asks how *sound* a registry is, by the bond-valence sums of
  ``atoms.cell.faces``, since an interface between unlike compounds need not be like anything.
- ``atoms.analysis.stacking_faults`` asks which slips of one crystal are worth relaxing with a model of its energy.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array

# Angstrom. Atoms that differ less in height lie in one layer, which is never cut.
SAME_LAYER = 0.05
# A gap below this fraction of the widest runs through a rumpled layer, and not between two layers.
NARROW_GAP = 0.2
# Gaps in angstrom that agree to this many decimals are equally wide, so that rounding does not reorder them.
GAP_DECIMALS = 6
# Images whose lengths in angstrom agree to this many decimals are equally short, and the first is taken.
IMAGE_DECIMALS = 7

# (9, 2): a point of a square grid and its eight neighbours, nearest first.
STENCIL = np.array(sorted(np.indices((3, 3)).reshape(2, -1).T - 1, key=lambda step: step @ step))


class LayerGaps(NamedTuple):
    """The sites of one period of a crystal, from the bottom up.

    Attributes:
        sites: (n,): their indices.
        heights: (n,): their heights, ascending.
        gaps: (n,): from each to the next above it. The last reaches the first site of the next period.
    """

    sites: Array
    heights: Array
    gaps: Array


def layer_gaps(heights: Array, period: float) -> LayerGaps:
    """Return the gaps in which a crystal can be cut, given the (n,) heights of its sites within one period."""
    sites = np.argsort(heights, kind="stable")
    ascending = heights[sites]
    return LayerGaps(sites, ascending, np.diff(ascending, append=ascending[0] + period))


def widest_first(gaps: Array) -> Array:
    """Return the indices that sort gaps by falling width. Equal ones keep their order."""
    return np.argsort(-gaps.round(GAP_DECIMALS), kind="stable")


def slide_grid(counts: Array | tuple[int, int]) -> Array:
    """Return (counts[0] * counts[1], 2): an even grid over one cell of slides, in fractions of its edges.

    The first row is zero, and values on these rows take the shape of the grid by ``reshape(counts)``.
    """
    return np.indices(tuple(counts)).reshape(2, -1).T / np.asarray(counts)


def grid_minima(values: Array, tolerance: float = 0.0) -> Array:
    """Return which values of a periodic 2D grid exceed none of their eight neighbours by more than the tolerance.

    The result is flat, in the order of ``slide_grid``.
    """
    neighbours = [np.roll(values, step, axis=(0, 1)) for step in STENCIL[1:].tolist()]
    return (values <= np.min(neighbours, axis=0) + tolerance).ravel()


def longest_slide(translations: Array) -> float:
    """Return the longest slide within a cell that is centred on zero and has these two rows as its edges."""
    diagonals = [translations[0] + translations[1], translations[0] - translations[1]]
    return float(np.linalg.norm(diagonals, axis=1).max() / 2)


def shortest_images(vectors: Array, basis: Array) -> Array:
    """Return the shortest vectors that differ from the given ones by a lattice translation.

    Args:
        vectors: (..., d).
        basis: (2, d): reduced rows.
    """
    centred = vectors - np.rint(vectors @ np.linalg.pinv(basis)) @ basis
    images = centred[..., None, :] + STENCIL @ basis
    shortest = np.linalg.norm(images, axis=-1).round(IMAGE_DECIMALS).argmin(axis=-1)
    return np.take_along_axis(images, shortest[..., None, None], axis=-2)[..., 0, :]


def lift_to_clear(vectors: Array, distance: float, least: float) -> float:
    """Return how far the upper face must rise so that no pair of atoms is nearer than a distance.

    Args:
        vectors: (p, 3): from the lower atom of each pair to the upper.
        distance: The least that is allowed.
        least: The result if a smaller lift would do.
    """
    lateral_squares = (vectors[:, :2] ** 2).sum(axis=1)
    lifts = np.sqrt(np.maximum(distance**2 - lateral_squares, 0)) - vectors[:, 2]
    return float(lifts.max(initial=least))
