"""The smaller cell that repeats within a supercell.

spglib can take minutes over thousands of noisy sites, and lets the noise of two atoms add up. Here the copies of
each site are found with a k-d tree and averaged, which leaves spglib only the small cell.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import shortened, wrapped
from interface_gfbe.lattice.normal_forms import IntMatrix, hermite_normal_form

# A translation is tried on this many sites first, which is cheap, and only then on all of them.
PROBE_COUNT = 16
# The search ends after this many translations that suit the probes but not all sites, as they do around one vacancy.
MAX_FAILURES = 40
# Angstrom. How far a defect or heat leaves most atoms from their lattice sites.
THERMAL_DISPLACEMENT = 0.3
# The fraction of the sites that must repeat to within that distance for a structure to repeat nearly.
MIN_REPEATING_FRACTION = 0.85


@dataclass(frozen=True, eq=False)
class RepeatUnit:
    """The cell that repeats within a supercell, with its sites averaged over their copies.

    Attributes:
        cell: (3, 3) Cartesian rows.
        positions: (m, 3) fractional coordinates in ``cell``.
        kinds: (m,) integer label of each site.
        supercell_matrix: (3, 3) whole numbers. The supercell is ``supercell_matrix @ cell``.
        original_site: (n,) for each site of the supercell, the site here that it is a copy of.
    """

    cell: Array
    positions: Array
    kinds: Array
    supercell_matrix: Array
    original_site: Array


class _SiteLocator:
    """The sites of a cell, ready for finding the one at a point.

    Attributes:
        basis: (3, 3) a short basis of the cell's lattice. All points and steps here are fractional in it.
        sites: (n, 3) the sites, wrapped into that basis.
    """

    def __init__(self, cell: Array, positions: Array) -> None:
        from scipy.spatial import KDTree

        self.basis = shortened(cell)
        self.sites = wrapped(positions @ cell @ np.linalg.inv(self.basis))
        # The tree needs an orthogonal box. A short basis is nearly orthogonal, so its edge lengths stand in for it.
        self._edge_lengths = np.linalg.norm(self.basis, axis=1)
        self._tree = KDTree(self.sites * self._edge_lengths, boxsize=self._edge_lengths)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return the index of the site at each of the points (m, 3), and the step from the point onto it."""
        _, indices = self._tree.query(wrapped(points) * self._edge_lengths)
        steps = self.sites[indices] - points
        return indices, steps - np.rint(steps)

    def length(self, steps: Array) -> Array:
        """Return the lengths of steps (..., 3), in angstrom."""
        return np.linalg.norm(steps @ self.basis, axis=-1)

    def steps_from(self, start: int, ends: Array) -> tuple[Array, Array]:
        """Return the sites ``ends`` sorted by their distance from the site ``start``, and the step to each."""
        steps = self.sites[ends] - self.sites[start]
        steps -= np.rint(steps)
        order = np.argsort(self.length(steps), kind="stable")
        return ends[order], steps[order]


def _candidate_steps(locator: _SiteLocator, kinds: Array, rarest: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the sites of the rarest kind that its first site may be translated to, and the step to each.

    A step is kept if it takes each of a few probe sites near to a site of the same kind.
    """
    ends, steps = locator.steps_from(rarest[0], rarest[1:])
    for probe in np.linspace(0, len(kinds) - 1, PROBE_COUNT).astype(int):
        images, errors = locator.nearest(locator.sites[probe] + steps)
        # Four sites add their noise here: the two ends of the step, the probe and its image.
        suits_probe = (kinds[images] == kinds[probe]) & (locator.length(errors) <= 4 * tolerance)
        ends = ends[suits_probe]
        steps = steps[suits_probe]
    return ends, steps


def _merge_orbits(first_copy: Array, permutations: list[Array]) -> Array:
    """Return for each site the lowest index in its orbit under the permutations, starting from a partial answer."""
    while any(np.any(first_copy[permutation] != first_copy) for permutation in permutations):
        for permutation in permutations:
            first_copy = np.minimum(first_copy, first_copy[permutation])
    return first_copy


def _find_translations(locator: _SiteLocator, kinds: Array, tolerance: float) -> tuple[IntMatrix, Array]:
    """Find generators of the translations that carry every site onto one of its kind.

    Args:
        locator: The sites.
        kinds: (n,) their integer labels.
        tolerance: How far a site may lie from its ideal place, in angstrom.

    Returns:
        The translations times n, which makes them integers, and for each site the lowest index among its copies.
    """
    count = len(kinds)
    labels, populations = np.unique(kinds, return_counts=True)
    rarest = np.flatnonzero(kinds == labels[populations.argmin()])
    ends, steps = _candidate_steps(locator, kinds, rarest, tolerance)

    translations = []
    permutations = []
    first_copy = np.arange(count)
    failures = 0
    for end, step in zip(ends, steps, strict=True):
        already_generated = first_copy[end] == first_copy[rarest[0]]
        if already_generated:
            continue
        images, errors = locator.nearest(locator.sites + step)
        mean_error = errors.mean(axis=0)
        is_permutation = np.array_equal(kinds[images], kinds) and len(np.unique(images)) == count
        if not is_permutation or locator.length(errors - mean_error).max() > 2 * tolerance:
            failures += 1
            if failures == MAX_FAILURES:
                break
            continue
        # The steps of a permutation sum to a vector of the supercell's lattice, whatever the noise.
        translations.append(np.rint((step + mean_error) * count).astype(int).tolist())
        permutations.append(images)
        first_copy = _merge_orbits(first_copy, permutations)
    return translations, first_copy


def smallest_repeat(cell: Array, positions: Array, kinds: Array, tolerance: float) -> RepeatUnit | None:
    """Return the smallest cell that repeats within a supercell, or None if no smaller cell does.

    Args:
        cell: (3, 3) Cartesian rows of the supercell.
        positions: (n, 3) fractional coordinates in it.
        kinds: (n,) integer labels. Only sites with equal labels can be copies of each other.
        tolerance: How far a site may lie from the mean of its copies, in angstrom.
    """
    locator = _SiteLocator(cell, positions)
    count = len(kinds)
    translations, first_copy = _find_translations(locator, kinds, tolerance)
    if not translations:
        return None
    supercell_edges = (count * np.eye(3, dtype=int)).tolist()
    generators = hermite_normal_form([*supercell_edges, *translations])
    small_cell = shortened(np.array(generators, float)[:3] / count @ locator.basis)
    supercell_matrix = np.rint(cell @ np.linalg.inv(small_cell))

    # Average the copies of each site, in the coordinates of the small cell.
    first_copies, original_site, copy_counts = np.unique(first_copy, return_inverse=True, return_counts=True)
    in_small_cell = positions @ supercell_matrix
    offsets = in_small_cell - in_small_cell[first_copy]
    offsets -= np.rint(offsets)
    mean_offsets = np.zeros((len(first_copies), 3))
    np.add.at(mean_offsets, original_site, offsets / copy_counts[0])

    moved = np.linalg.norm((offsets - mean_offsets[original_site]) @ small_cell, axis=1).max()
    if moved > tolerance or np.any(copy_counts != round(np.linalg.det(supercell_matrix))):
        return None
    return RepeatUnit(
        cell=small_cell,
        positions=wrapped(in_small_cell[first_copies] + mean_offsets),
        kinds=kinds[first_copies],
        supercell_matrix=supercell_matrix,
        original_site=original_site,
    )


def nearly_repeats(cell: Array, positions: Array) -> bool:
    """Return whether a translation within a primitive cell carries most sites near to others, of whatever element."""
    locator = _SiteLocator(cell, positions)
    _, steps = locator.steps_from(0, np.arange(1, len(positions)))
    for step in steps:
        _, errors = locator.nearest(locator.sites + step)
        repeats = locator.length(errors - np.median(errors, axis=0)) <= THERMAL_DISPLACEMENT
        if np.mean(repeats) >= MIN_REPEATING_FRACTION:
            return True
    return False
