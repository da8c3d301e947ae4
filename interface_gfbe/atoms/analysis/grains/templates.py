"""Recognising a crystal's site by the neighbours of an atom.

A *template* is the ideal vectors from one site to its nearest neighbours. An atom holds that site, in some orientation,
if it has a neighbour near each of those vectors. Errors are measured in *spacings*: one spacing is the bond length of a
close-packed crystal with the same volume per atom, so that the same limits serve every crystal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.ions import FULL_OCCUPANCY
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import angle_between, rotation_matrix, unit

# A site is known by whole shells of at least this many neighbours.
MIN_NEIGHBOURS = 12
# Distances within this ratio are one shell.
SAME_SHELL_RATIO = 1.05
# A site's neighbours are listed out to this many spacings, which is enough for open and layered crystals.
LISTED_DISTANCE = 2.9
# Heat can bring an atom from this many times as far away in among the template's neighbours, so it is looked at too.
RIVAL_DISTANCE_RATIO = 1.12
# So many further neighbours leave room for interstitial atoms.
SPARE_NEIGHBOURS = 2
# No neighbour may be farther than this many spacings from its place. A twin plane in fcc moves three by 0.58.
MAX_NEIGHBOUR_ERROR = 0.4
# Nor may the root mean square error exceed this. Heat just below the melting point gives about 0.15.
MAX_MISFIT = 0.21
# In an ordered crystal, this fraction of the neighbours may be of another element, as beside an antisite.
MAX_WRONG_ELEMENTS = 0.1
# Two vectors of a template that differ by less than this many angstrom are the same.
SAME_VECTOR = 0.02

# An orientation is first guessed from two bonds of the atom. Their angle is at least this many degrees from a
# straight line, which fixes the rotation about the first.
MIN_PAIR_ANGLE = 40
# They can be two given bonds of the template if their angle agrees to this many degrees, and their lengths to this
# fraction. Both allow for a hot crystal.
PAIR_ANGLE_TOLERANCE = 18
PAIR_LENGTH_TOLERANCE = 0.2
# The guess is then refined so many times.
SEED_REFINEMENTS = 3


def atom_spacing(site_density: float) -> float:
    """Return the bond length of a close-packed crystal with so many sites per cubic angstrom."""
    return float(np.cbrt(np.sqrt(2) / site_density))


class TemplateFit(NamedTuple):
    """How well m atoms fit a template of k neighbours.

    Attributes:
        rotations: (m, 3, 3) from the crystal's axes to the file's, acting on columns.
        scales: (m,) the size of each atom's surroundings over the template's.
        misfits: (m,) the root mean square error in spacings. It is infinite if some neighbour is missing.
        columns: (m, k) which of the atom's neighbours stands for each of the template's.
    """

    rotations: Array
    scales: Array
    misfits: Array
    columns: Array


@dataclass(frozen=True, eq=False)
class SiteTemplate:
    """The neighbours by which one site of a crystal is recognised.

    Attributes:
        site: Its index in the crystal's motif.
        vectors: (k, 3) to its neighbours, in the crystal's axes, shortest first.
        neighbour_sites: (k,) which site of the motif each of those is.
        neighbour_kinds: (k,) a number that is equal for neighbours whose sites hold the same elements.
        candidate_count: How many of an atom's nearest neighbours are looked at.
        spacing: The crystal's spacing in angstrom.
        rotations: (g, 3, 3) the crystal's proper rotations.
    """

    site: int
    vectors: Array
    neighbour_sites: Array
    neighbour_kinds: Array
    candidate_count: int
    spacing: float
    rotations: Array

    @cached_property
    def _rotation_solver(self) -> Array:
        """(3 k, 3): takes the neighbours' flattened errors to the small rotation that best explains them.

        The least-squares rotation is I^-1 sum(t x error), where I is the inertia tensor of the vectors t.
        """
        vectors = self.vectors
        inertia = (vectors**2).sum() * np.eye(3) - vectors.T @ vectors
        torques = np.cross(vectors[:, None], np.eye(3)).reshape(-1, 3)
        return (torques @ np.linalg.inv(inertia)).astype(np.float32)

    def fit(self, bonds: Array, rotations: Array, scales: Array | float = 1.0) -> TemplateFit:
        """Match atoms' neighbours to the template, and refine their orientations by one step of least squares.

        Args:
            bonds: (m, c, 3) the vectors to each atom's nearest neighbours, in the file's axes.
            rotations: (m, 3, 3) a guess at each atom's orientation, right to about 15 degrees.
            scales: A guess at each atom's size, as (m, 1, 1) or one number.
        """
        ideal = self.vectors.astype(np.float32)
        in_crystal = bonds @ rotations / np.asarray(scales, np.float32)
        # The nearest bond v to an ideal vector t has the largest t . v - v . v / 2.
        nearness = ideal @ in_crystal.transpose(0, 2, 1)
        nearness -= np.einsum("mci,mci->mc", in_crystal, in_crystal)[:, None] / 2
        columns = nearness.argmax(axis=2)
        matched = in_crystal[np.arange(len(bonds))[:, None], columns].reshape(len(bonds), ideal.size)

        sizes = np.maximum(matched @ ideal.ravel() / (ideal**2).sum(), np.finfo(np.float32).eps)
        errors = matched / sizes[:, None] - ideal.ravel()
        turns = errors @ self._rotation_solver
        errors -= turns @ np.cross(np.eye(3, dtype=np.float32)[:, None], ideal).reshape(3, -1)
        errors = errors.reshape(len(bonds), len(ideal), 3)
        squared_errors = np.einsum("mki,mki->mk", errors, errors) / self.spacing**2
        has_all = squared_errors.max(axis=1) < MAX_NEIGHBOUR_ERROR**2
        return TemplateFit(
            rotations=rotations @ rotation_matrix(turns.astype(float)).astype(np.float32),
            scales=sizes * np.ravel(scales),
            misfits=np.where(has_all, np.sqrt(squared_errors.mean(axis=1)), np.inf),
            columns=columns,
        )

    @cached_property
    def _distinct_pairs(self) -> list[tuple[int, int]]:
        """The pairs of neighbours that an atom's two bonds could be, without those that the site's symmetry repeats."""
        vectors = self.vectors
        permutations = []
        for rotation in self.rotations:
            distances = np.linalg.norm((vectors @ rotation.T)[:, None] - vectors, axis=2)
            images = distances.argmin(axis=1)
            if (
                distances.min(axis=1).max() < SAME_VECTOR
                and (self.neighbour_kinds[images] == self.neighbour_kinds).all()
            ):
                permutations.append(images)
        lengths = np.linalg.norm(vectors, axis=1)
        pairs = set()
        for first in np.flatnonzero(lengths < (1 + PAIR_LENGTH_TOLERANCE) * lengths.min()):
            from_straight = 90 - np.abs(angle_between(vectors[first], vectors) - 90)
            for second in np.flatnonzero(from_straight > MIN_PAIR_ANGLE - PAIR_ANGLE_TOLERANCE):
                pairs.add(min((int(images[first]), int(images[second])) for images in permutations))
        return sorted(pairs)

    def search(self, bonds: Array) -> TemplateFit:
        """Return the best fit of atoms whose orientation and size are not known.

        Args:
            bonds: (m, c, 3) the vectors to each atom's nearest neighbours, nearest first.
        """
        count = len(bonds)
        rows = np.arange(count)
        ideal_lengths = np.linalg.norm(self.vectors, axis=1)
        lengths = np.linalg.norm(bonds, axis=2)
        scales = lengths[:, : len(ideal_lengths)].mean(axis=1) / ideal_lengths.mean()
        angles = angle_between(bonds[:, :1], bonds)
        second_columns = (np.abs(angles - 90) < 90 - MIN_PAIR_ANGLE).argmax(axis=1)
        pair_angles = angles[rows, second_columns]
        pair_lengths = np.column_stack([lengths[:, 0], lengths[rows, second_columns]]) / scales[:, None]

        best = TemplateFit(
            rotations=np.zeros((count, 3, 3), np.float32),
            scales=scales,
            misfits=np.full(count, np.inf),
            columns=np.zeros((count, len(self.vectors)), np.int64),
        )
        for first, second in self._distinct_pairs:
            ideal_angle = angle_between(self.vectors[first], self.vectors[second])
            length_errors = np.abs(pair_lengths / ideal_lengths[[first, second]] - 1).max(axis=1)
            could_be = (np.abs(pair_angles - ideal_angle) < PAIR_ANGLE_TOLERANCE) & (
                length_errors < PAIR_LENGTH_TOLERANCE
            )
            atoms = np.flatnonzero(could_be & (second_columns > 0))
            if not len(atoms):
                continue
            in_file = _axes_of_pair(bonds[atoms, 0], bonds[atoms, second_columns[atoms]])
            in_crystal = _axes_of_pair(self.vectors[first], self.vectors[second])
            rotations = (in_file @ in_crystal.T).astype(np.float32)
            for _ in range(SEED_REFINEMENTS):
                fit = self.fit(bonds[atoms], rotations, scales[atoms, None, None])
                rotations = fit.rotations
            is_better = fit.misfits < best.misfits[atoms]
            for kept, found in zip(best, fit, strict=True):
                kept[atoms[is_better]] = found[is_better]
        return best


def _axes_of_pair(first: Array, second: Array) -> Array:
    """Return (..., 3, 3) orthonormal columns that follow two vectors and favour neither."""
    bisector = unit(unit(first) + unit(second))
    across = unit(unit(first) - unit(second))
    return np.stack([bisector, across, np.cross(bisector, across)], axis=-1)


def site_templates(crystal: Crystal) -> dict[int, SiteTemplate]:
    """Return a template for each fully occupied site, by its index. A site that may be empty cannot be required."""
    motif = Motif.from_crystal(crystal)
    full_sites = [
        site for site, kind in enumerate(motif.kinds) if sum(occupancy for _, occupancy in kind) >= FULL_OCCUPANCY
    ]
    if not full_sites:
        raise InputError(
            f"Every site of {crystal.name} may be vacant, so there is no pattern to look for. Give a structure in "
            "which some are fully occupied."
        )
    spacing = atom_spacing(motif.site_density * len(full_sites) / len(motif.kinds))
    first, second, vectors = motif.neighbours(LISTED_DISTANCE * spacing)
    all_lengths = np.linalg.norm(vectors, axis=1)
    kinds = np.array([motif.kinds.index(kind) for kind in motif.kinds])
    proper_rotations = crystal.rotations[np.linalg.det(crystal.rotations) > 0]

    templates = {}
    for site in full_sites:
        pairs = np.flatnonzero((first == site) & np.isin(second, full_sites))
        lengths = all_lengths[pairs]
        # In a layered crystal the nearest neighbours are coplanar, so more are taken until they span all three axes.
        count = MIN_NEIGHBOURS
        while count < len(pairs) and np.linalg.svd(vectors[pairs[:count]], compute_uv=False)[2] < lengths[0]:
            count += 1
        pairs = pairs[lengths <= SAME_SHELL_RATIO * lengths[:count][-1]]
        rivals = (first == site) & (all_lengths <= RIVAL_DISTANCE_RATIO * all_lengths[pairs].max())
        templates[site] = SiteTemplate(
            site=site,
            vectors=vectors[pairs],
            neighbour_sites=second[pairs],
            neighbour_kinds=kinds[second[pairs]],
            candidate_count=int(rivals.sum()) + SPARE_NEIGHBOURS,
            spacing=spacing,
            rotations=proper_rotations,
        )
    return templates
