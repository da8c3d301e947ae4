"""A phase, and the test of whether atoms belong to it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.templates import (
    MAX_MISFIT,
    MAX_WRONG_ELEMENTS,
    SiteTemplate,
    TemplateFit,
    site_templates,
)
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.crystal.crystal import Crystal

# An atom's surroundings may be larger or smaller than its phase's by this fraction, as heat and strain make them.
MAX_SCALE_ERROR = 0.12
# Atoms are tested this many at a time, which bounds the memory and keeps the arrays in the processor's cache.
BATCH_ATOMS = 8192
# A seed is confirmed if this fraction of its neighbours hold the sites that it predicts. It is more than the three
# quarters that a stacking fault in fcc has as hcp.
CONFIRMING_FRACTION = 0.8
# Two sites whose distances to their neighbours agree to this many decimals, in angstrom, need only one search.
SAME_SITE_DECIMALS = 2


@dataclass(frozen=True, eq=False)
class Phase:
    """A crystal that a frame may hold.

    Attributes:
        crystal: At about the size that the atoms have.
        allowed: For each site of its motif, the frame's species that may sit there.
        templates: By site. They are made from the crystal unless they are given.
    """

    crystal: Crystal
    allowed: tuple[frozenset[str], ...]
    templates: dict[int, SiteTemplate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.templates:
            self.templates.update(site_templates(self.crystal))

    @property
    def spacing(self) -> float:
        return next(iter(self.templates.values())).spacing

    @property
    def is_ordered(self) -> bool:
        """Whether its sites are told apart by their elements."""
        return len(set(self.allowed)) > 1

    @cached_property
    def distinct_sites(self) -> list[int]:
        """One site of each kind of surroundings."""
        by_surroundings: dict[object, int] = {}
        for site, template in self.templates.items():
            distances = np.linalg.norm(template.vectors, axis=1).round(SAME_SITE_DECIMALS)
            by_surroundings.setdefault((self.allowed[site], distances.tobytes()), site)
        return list(by_surroundings.values())


class SiteMatches(NamedTuple):
    """Atoms that hold one site of a phase.

    Attributes:
        site: The site.
        atoms: (m,) their indices.
        rotations, scales, misfits: As in ``TemplateFit``.
        neighbours: (m, k) the periodic image that stands for each of the template's neighbours.
    """

    site: int
    atoms: Array
    rotations: Array
    scales: Array
    misfits: Array
    neighbours: Array

    def where(self, chosen: Array) -> "SiteMatches":
        return SiteMatches(self.site, *(column[chosen] for column in self[1:]))  # type: ignore[index]


class PhaseMatcher:
    """Tests the atoms of one frame against one phase.

    Attributes:
        max_misfit: The largest misfit that is accepted, in spacings.
    """

    def __init__(self, phase: Phase, frame: AtomFrame, space: AtomSpace) -> None:
        self.phase = phase
        self.space = space
        self.max_misfit = MAX_MISFIT
        self._types = frame.types
        # (sites, species)
        self._may_hold = np.array([[name in allowed for name in frame.species] for allowed in phase.allowed])

    def _accepted(self, site: int, atoms: Array, images: Array, fit: TemplateFit) -> SiteMatches:
        """Return those of the fitted atoms whose misfit is small and whose neighbours are of the right elements."""
        neighbours = np.take_along_axis(images, fit.columns, axis=1)
        is_accepted = fit.misfits < self.max_misfit
        if self.phase.is_ordered:
            neighbour_types = self._types[self.space.tree.sources[neighbours]]
            is_right = self._may_hold[self.phase.templates[site].neighbour_sites, neighbour_types]
            is_accepted &= is_right.mean(axis=1) >= 1 - MAX_WRONG_ELEMENTS
        return SiteMatches(site, atoms, fit.rotations, fit.scales, fit.misfits, neighbours).where(is_accepted)

    def search(self, site: int, atoms: Array) -> SiteMatches:
        """Return those of (m,) atoms that hold a site, in any orientation and at any size."""
        template = self.phase.templates[site]
        atoms = atoms[self._may_hold[site, self._types[atoms]]]
        images, bonds = self.space.neighbours(atoms, template.candidate_count)
        return self._accepted(site, atoms, images, template.search(bonds))

    def test(self, site: int, atoms: Array, rotations: Array, scales: Array | None = None) -> tuple[SiteMatches, Array]:
        """Return those of (m,) atoms that hold a site in about these (m, 3, 3) orientations, and their (k,) rows.

        Without (m,) ``scales``, the atoms' surroundings must have about the phase's size.
        """
        template = self.phase.templates[site]
        rows = np.flatnonzero(self._may_hold[site, self._types[atoms]])
        images, bonds = self.space.neighbours(atoms[rows], template.candidate_count)
        expected = np.ones(len(rows)) if scales is None else scales[rows]
        fit = template.fit(bonds, rotations[rows], expected[:, None, None])
        fit.misfits[np.abs(fit.scales / expected - 1) > MAX_SCALE_ERROR] = np.inf
        matches = self._accepted(site, rows, images, fit)
        return matches._replace(atoms=atoms[matches.atoms]), matches.atoms

    def confirmed(self, seeds: SiteMatches) -> SiteMatches:
        """Return the seeds whose neighbours hold their own sites too, as those in a liquid or a fault seldom do."""
        neighbour_sites = self.phase.templates[seeds.site].neighbour_sites
        agreeing = np.zeros(len(seeds.atoms))
        for site in np.unique(neighbour_sites).tolist():
            neighbours = self.space.tree.sources[seeds.neighbours[:, neighbour_sites == site]]
            seed_rows = np.repeat(np.arange(len(seeds.atoms)), neighbours.shape[1])
            _, rows = self.test(site, neighbours.ravel(), seeds.rotations[seed_rows], seeds.scales[seed_rows])
            agreeing += np.bincount(seed_rows[rows], minlength=len(agreeing))
        return seeds.where(agreeing >= CONFIRMING_FRACTION * len(neighbour_sites))

    def seeds(self, atoms: Array) -> list[SiteMatches]:
        """Return those of (m,) atoms that are surely of the phase, at any size, for each of its distinct sites."""
        return [self.confirmed(self.search(site, atoms)) for site in self.phase.distinct_sites]
