"""Growing pieces of crystal from seeds, along ideal bonds.

An atom that holds a site tells each of its neighbours which site to expect, and in what orientation. Those that pass
that one test join the piece, and tell theirs. So only a seed needs a search over orientations, and all the atoms of a
piece describe the crystal in the same one of its symmetric settings. A piece ends where its crystal does, but it runs
on between the dislocations of a low-angle boundary.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.matching import BATCH_ATOMS, Phase, PhaseMatcher, SiteMatches
from interface_gfbe.atoms.analysis.grains.phases import sample_of
from interface_gfbe.atoms.analysis.grains.templates import MAX_MISFIT
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.frame import AtomFrame

# The largest misfit that is accepted follows the frame's heat: it is this many times the typical misfit, plus this
# many spacings for elastic strain. A cold frame thus keeps the distorted atoms of a boundary out of its grains.
MISFIT_OVER_TYPICAL = 1.5
STRAIN_ALLOWANCE = 0.05
# It is never less than this, so that a crystal stays whole up to a shear of about a tenth.
LEAST_MAX_MISFIT = 0.09
# Seeds are sought among one in so many of the atoms. A grain of a few hundred atoms then has several.
SEED_STRIDE = 12
# In a small frame at least this many atoms are tried.
MIN_SEED_TRIALS = 3000
# They are tried this many at a time, so that those which a grain has since taken are not.
SEED_BATCH = 400


@dataclass(frozen=True, eq=False)
class CrystalAtoms:
    """What each of a frame's n atoms holds.

    Attributes:
        piece: (n,) the number of its piece of crystal, or -1.
        site: (n,) its site in that piece's phase.
        rotations: (n, 3, 3) its own orientation, from the crystal's axes to the file's.
        bond_images: (n, k) the periodic image at each vector of its site's template. Spare columns hold the atom
            itself.
        piece_phases: For each piece, the index of its phase.
        typical_misfit: The median misfit in spacings, which measures the heat.
    """

    piece: Array
    site: Array
    rotations: Array
    bond_images: Array
    piece_phases: list[int]
    typical_misfit: float


def _add(found: CrystalAtoms, matches: SiteMatches, piece: int) -> None:
    found.piece[matches.atoms] = piece
    found.site[matches.atoms] = matches.site
    found.rotations[matches.atoms] = matches.rotations
    found.bond_images[matches.atoms, : matches.neighbours.shape[1]] = matches.neighbours


def _next_shell(matcher: PhaseMatcher, found: CrystalAtoms, front: Sequence[SiteMatches]) -> Iterator[SiteMatches]:
    """Yield those free neighbours of the atoms at the front that hold the site which is expected of them."""
    candidates = []
    parents = []
    sites = []
    for matches in front:
        neighbours = matcher.space.tree.sources[matches.neighbours]
        rows, columns = np.nonzero(found.piece[neighbours] < 0)
        candidates.append(neighbours[rows, columns])
        parents.append(matches.atoms[rows])
        sites.append(matcher.phase.templates[matches.site].neighbour_sites[columns])
    atoms, first_rows = np.unique(np.concatenate(candidates), return_index=True)
    parent_of = np.concatenate(parents)[first_rows]
    site_of = np.concatenate(sites)[first_rows]
    for site in np.unique(site_of).tolist():
        rows = np.flatnonzero(site_of == site)
        for start in range(0, len(rows), BATCH_ATOMS):
            batch = rows[start : start + BATCH_ATOMS]
            matches, _ = matcher.test(site, atoms[batch], found.rotations[parent_of[batch]])
            if len(matches.atoms):
                yield matches


def _grow_piece(matcher: PhaseMatcher, found: CrystalAtoms, seed: SiteMatches, piece: int) -> None:
    """Add one seed to ``found`` as a new piece, and then shell after shell of its neighbours."""
    front = [seed]
    while front:
        for matches in front:
            _add(found, matches, piece)
        front = list(_next_shell(matcher, found, front))


def _typical_misfit(matchers: Sequence[PhaseMatcher], atom_count: int) -> float:
    """Return the median misfit of a sample of the crystalline atoms."""
    sample = sample_of(atom_count, SEED_BATCH)
    misfits = np.concatenate([seeds.misfits for matcher in matchers for seeds in matcher.seeds(sample)])
    return float(np.median(misfits)) if len(misfits) else MAX_MISFIT


def grow_crystals(frame: AtomFrame, space: AtomSpace, phases: Sequence[Phase]) -> CrystalAtoms:
    """Return the pieces of crystal in a frame. Ordered phases grow first, since a solid solution fits them too."""
    count = len(frame)
    matchers = [PhaseMatcher(phase, frame, space) for phase in phases]
    typical_misfit = _typical_misfit(matchers, count)
    width = max(len(template.vectors) for phase in phases for template in phase.templates.values())
    found = CrystalAtoms(
        piece=np.full(count, -1, np.int32),
        site=np.zeros(count, np.int16),
        rotations=np.zeros((count, 3, 3), np.float32),
        bond_images=np.repeat(np.arange(count, dtype=np.int32)[:, None], width, axis=1),
        piece_phases=[],
        typical_misfit=typical_misfit,
    )
    max_misfit = float(np.clip(MISFIT_OVER_TYPICAL * typical_misfit + STRAIN_ALLOWANCE, LEAST_MAX_MISFIT, MAX_MISFIT))
    trials = sample_of(count, max(MIN_SEED_TRIALS, count // SEED_STRIDE))
    for index in sorted(range(len(phases)), key=lambda index: not phases[index].is_ordered):
        matcher = matchers[index]
        matcher.max_misfit = max_misfit
        untried = trials[found.piece[trials] < 0]
        while len(untried):
            for seeds in matcher.seeds(untried[:SEED_BATCH]):
                # The test at the phase's own size leaves out a like phase with another lattice parameter.
                seeds, _ = matcher.test(seeds.site, seeds.atoms, seeds.rotations)
                for row in np.argsort(seeds.misfits, kind="stable"):
                    if found.piece[seeds.atoms[row]] < 0:
                        _grow_piece(matcher, found, seeds.where(np.array([row])), piece=len(found.piece_phases))
                        found.piece_phases.append(index)
            untried = untried[SEED_BATCH:]
            untried = untried[found.piece[untried] < 0]
    return found


def bonded_atoms(found: CrystalAtoms, space: AtomSpace, phases: Sequence[Phase]) -> tuple[Array, Array]:
    """Return the graph of the bonds whose two atoms are of one piece, and hold the sites that the bond should join.

    Returns:
        An (n, k) table with the atom at the end of each bond, or the atom itself where there is no such bond; and (n,)
        whether an atom has all its bonds, and so lies inside its crystal.
    """
    count, width = found.bond_images.shape
    neighbours = space.tree.sources.astype(np.int32)[found.bond_images]
    is_bond = found.piece[neighbours] == found.piece[:, None]
    is_inside = np.zeros(count, bool)
    phase_of_atom = np.append(found.piece_phases, -1).astype(np.int16)[found.piece]
    is_bond[phase_of_atom < 0] = False
    for index, phase in enumerate(phases):
        for site, template in phase.templates.items():
            atoms = np.flatnonzero((phase_of_atom == index) & (found.site == site))
            used = slice(0, len(template.vectors))
            is_bond[atoms, used] &= found.site[neighbours[atoms, used]] == template.neighbour_sites
            is_inside[atoms] = is_bond[atoms, used].all(axis=1)
    return np.where(is_bond, neighbours, np.arange(count, dtype=np.int32)[:, None]), is_inside
