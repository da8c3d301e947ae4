"""Which atoms belong to each perfect crystal, and the lattice site that each of them holds.

An atom belongs to a crystal if it has all the neighbours of one of its sites. Stepping from neighbour to
neighbour, and adding up the ideal vectors, gives every such atom its place in the reference state. Going once
round the periodic cell in that way is a Burgers circuit's half.

This serves a built cell in place of ``grains``, which finds crystals of unknown orientation in any one of their
symmetric settings. Here each crystal must have the build's own orientation and setting, or its Burgers vectors could
not be set beside the predicted ones. The circuits also give the content where the interface shows no terraces.

F is a crystal's deformation from the reference state into the cell, and acts on columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import FULL_OCCUPANCY, Motif
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.lattice.neighbours import PeriodicTree, wrapped_into_box

# A site is known by whole shells of at least this many neighbours.
MIN_NEIGHBOURS = 12
# Distances within this ratio are one shell.
SAME_SHELL_RATIO = 1.05
# Mean spacings of the fully occupied sites, within which a site's neighbours are listed.
SHELL_CUTOFF = 3.2
# A neighbour may be off its place by this fraction of the typical neighbour's distance,
POSITION_SLACK = 0.22
# but by no more than this fraction of the nearest neighbour's.
NEAREST_SLACK = 0.4
# Periodic images are needed out to this many times the longest ideal vector, which allows for strain and that slack.
IMAGE_MARGIN = 1.5
# Angstrom: neighbours of two sites that are this near are the same.
SAME_NEIGHBOUR = 0.02
# Angstrom: atoms this near to the top or bottom lack neighbours for no fault of the crystal.
SURFACE_MARGIN = 5.0
# Angstrom: loops are taken in the deeper half of a crystal and this much more, so that a plane of atoms stays whole.
DEEP_HALF_MARGIN = 0.5


class UntraceableError(Exception):
    """The atoms do not form the two crystals. The message says how."""


def _slab_tree(points: Array, box: Array, cutoff: float) -> PeriodicTree:
    """Return a tree of (n, 3) points that lie in a slab's box already, and of their images within the cutoff."""
    return PeriodicTree(points, box, periodic_axes=2, cutoff=cutoff, wrap=False, balanced=True)


@dataclass(frozen=True, eq=False)
class TracedCrystal:
    """The atoms of one crystal, and their places in the reference state.

    Attributes:
        positions: (m, 3), in the cell's axes, wrapped into the box.
        sites: (m, 3), their places in the reference state, from an arbitrary origin.
        periods: (2, 3), the lattice vectors of the reference state that the cell's two edges stand for.
        members: (m,), their indices among all the atoms.
        motif_sites: (m,), which site of the motif each holds.
        misfit: The median distance of their neighbours from the ideal places, in angstrom. It measures the heat.
    """

    positions: Array
    sites: Array
    periods: Array
    members: Array
    motif_sites: Array
    misfit: float


@dataclass(frozen=True, eq=False)
class _SiteTemplate:
    """The neighbours by which one site of a motif is recognised.

    Attributes:
        site: Its index in the motif.
        elements: Those that may occupy it.
        vectors: (k, 3), to its neighbours, in the reference state.
        neighbour_sites: (k,), which site of the motif each of those is.
    """

    site: int
    elements: frozenset[str]
    vectors: Array
    neighbour_sites: Array


class _TemplateMatches(NamedTuple):
    """The atoms that have all the neighbours of one template.

    Attributes:
        atoms: (m,), their indices.
        misfits: (m,), the mean square distance of their neighbours from the ideal places.
        neighbours: (m, k), those neighbours' indices among the periodic images.
    """

    atoms: Array
    misfits: Array
    neighbours: Array

    def where(self, is_kept: Array) -> "_TemplateMatches":
        return _TemplateMatches(self.atoms[is_kept], self.misfits[is_kept], self.neighbours[is_kept])


class _AtomFits(NamedTuple):
    """The template that each of n atoms fits best.

    Attributes:
        templates: (n,), its index, or -1 if the atom fits none. The other entries then mean nothing.
        sites: (n,), its site in its motif.
        misfits: (n,), as in ``_TemplateMatches``.
    """

    templates: Array
    sites: Array
    misfits: Array


class _IdealBonds(NamedTuple):
    """Bonds between atoms of one crystal.

    Attributes:
        first: (b,), the index of one atom.
        second: (b,), that of the other.
        steps: (b, 5): the bond's ideal vector in the reference state, and how often it crosses each of the two faces.
    """

    first: Array
    second: Array
    steps: Array


def _site_templates(motif: Motif) -> list[_SiteTemplate]:
    """Return a template for each fully occupied site. A site that may be empty cannot be required."""
    full_sites = [
        site for site, kind in enumerate(motif.kinds) if sum(occupancy for _, occupancy in kind) >= FULL_OCCUPANCY
    ]
    if not full_sites:
        raise UntraceableError("every site of a crystal may be vacant, so there is no pattern to look for")
    density = motif.site_density * len(full_sites) / len(motif.kinds)
    first, second, vectors = motif.neighbours(SHELL_CUTOFF * density ** (-1 / 3))

    templates = []
    for site in full_sites:
        pairs = np.flatnonzero((first == site) & np.isin(second, full_sites))
        lengths = np.linalg.norm(vectors[pairs], axis=1)
        # In a layered crystal the nearest neighbours are coplanar, so more are taken until they span all three axes.
        count = MIN_NEIGHBOURS
        while count < len(pairs) and np.linalg.svd(vectors[pairs[:count]], compute_uv=False)[2] < lengths[0]:
            count += 1
        pairs = pairs[lengths <= SAME_SHELL_RATIO * lengths[:count][-1]]
        elements = frozenset(name for name, _ in motif.kinds[site])
        templates.append(_SiteTemplate(site, elements, vectors[pairs], second[pairs]))
    return templates


def _same_template(first: _SiteTemplate, second: _SiteTemplate) -> bool:
    if not first.elements & second.elements:
        return False
    distances = np.linalg.norm(first.vectors[:, None] - second.vectors, axis=2)
    return max(distances.min(axis=0).max(), distances.min(axis=1).max()) < SAME_NEIGHBOUR


def are_alike(minus: Motif, plus: Motif) -> bool:
    """Return whether the two are one crystal in the reference state, so that no atom shows where a step is."""
    plus_templates = _site_templates(plus)

    def occurs_in_plus(template: _SiteTemplate) -> bool:
        return any(_same_template(template, other) for other in plus_templates)

    return all(occurs_in_plus(template) for template in _site_templates(minus))


def _is_of_elements(atoms: Snapshot, elements: frozenset[str] | set[str]) -> Array:
    """Return (n,): whether each atom is of one of these elements."""
    return np.array([name in elements for name in atoms.species])[atoms.types]


def _match_template(tree: PeriodicTree, atoms: Snapshot, template: _SiteTemplate, F: Array) -> _TemplateMatches:
    """Return the atoms that have an atom near each of a template's deformed vectors. ``tree`` holds all atoms."""
    lengths = np.linalg.norm(template.vectors, axis=1)
    slack = min(POSITION_SLACK * np.median(lengths), NEAREST_SLACK * lengths.min())
    candidates = np.flatnonzero(_is_of_elements(atoms, template.elements))
    squared_errors = np.zeros(len(candidates))
    neighbours = np.zeros((len(candidates), len(lengths)), dtype=np.int32)
    # A candidate drops out at the first neighbour that it lacks, whose distance is infinite.
    remaining = np.arange(len(candidates))
    for column, vector in enumerate(template.vectors @ F.T):
        distances, found = tree.tree.query(atoms.positions[candidates[remaining]] + vector, distance_upper_bound=slack)
        neighbours[remaining, column] = found
        squared_errors[remaining] += distances**2
        remaining = remaining[np.isfinite(distances)]
    return _TemplateMatches(candidates[remaining], squared_errors[remaining] / len(lengths), neighbours[remaining])


def _defect_height(heights: Array, matches: Sequence[_TemplateMatches], default: float) -> float:
    """Return the middle height of the inner atoms that match no template, or ``default`` if there are none."""
    is_defect = (heights > heights.min() + SURFACE_MARGIN) & (heights < heights.max() - SURFACE_MARGIN)
    for match in matches:
        is_defect[match.atoms] = False
    if not is_defect.any():
        return default
    # The median could lie on a plane of atoms, and so give that plane to the wrong side.
    return float(np.quantile(heights[is_defect], [0.25, 0.75]).mean())


def _best_fits(atom_count: int, templates: Sequence[_SiteTemplate], matches: Sequence[_TemplateMatches]) -> _AtomFits:
    """Return the template that each atom fits best, given the matches of each template."""
    least_misfit = np.full(atom_count, np.inf)
    best = np.full(atom_count, -1)
    for index, match in enumerate(matches):
        is_better = match.misfits < least_misfit[match.atoms]
        least_misfit[match.atoms[is_better]] = match.misfits[is_better]
        best[match.atoms[is_better]] = index
    return _AtomFits(best, np.array([template.site for template in templates])[best], least_misfit)


def _ideal_bonds(
    templates: dict[int, _SiteTemplate], matches: Sequence[_TemplateMatches], best: Array, tree: PeriodicTree
) -> _IdealBonds:
    """Return the bonds of one crystal whose two atoms both hold the sites that the bond should join.

    Args:
        templates: That crystal's, by their index in ``matches``.
        matches: Of the templates of both crystals.
        best: (n,), the index of the template that each atom fits best.
        tree: Of all the atoms.
    """
    index_of_site = {template.site: index for index, template in templates.items()}
    image_cells = tree.image_cells()
    first = []
    second = []
    steps = []
    for index, template in templates.items():
        match = matches[index]
        expected = np.array([index_of_site[site] for site in template.neighbour_sites.tolist()])
        holds_site = best[match.atoms] == index
        neighbour_holds_site = best[tree.sources[match.neighbours]] == expected
        rows, columns = np.nonzero(holds_site[:, None] & neighbour_holds_site)
        images = match.neighbours[rows, columns]
        first.append(match.atoms[rows])
        second.append(tree.sources[images])
        steps.append(np.hstack([template.vectors[columns], image_cells[images]]))
    return _IdealBonds(np.concatenate(first), np.concatenate(second), np.concatenate(steps))


def _sum_steps(bonds: _IdealBonds, depths: Array) -> tuple[Array, Array]:
    """Add up the bonds' steps from one atom to all others, along a minimum spanning tree that prefers deep bonds.

    Paths thus keep away from the interface, where they could pass on the wrong side of a line.

    Args:
        bonds: Of one crystal.
        depths: (n,), of all atoms. They grow away from the interface.

    Returns:
        The sorted indices of the connected atoms with the most bonds, and (n, 5) sums, which are zero for the others.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

    # Each pair of atoms is kept once, from its lower index to its higher, and is found again by its sorted key.
    count = len(depths)
    forward = np.flatnonzero(bonds.first < bonds.second)
    keys, first_of_key = np.unique(bonds.first[forward] * count + bonds.second[forward], return_index=True)
    first, second, steps = (column[forward[first_of_key]] for column in bonds)

    weights = 1 + depths.max() - np.minimum(depths[first], depths[second])
    graph = csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), shape=(count, count))
    spanning_tree = minimum_spanning_tree(graph)
    _, components = connected_components(spanning_tree, directed=False)
    largest = np.bincount(components[bonds.first]).argmax()
    root = int(np.argmax(components == largest))
    members, parents = breadth_first_order(spanning_tree, root, directed=False)

    children = members[1:].astype(np.int64)
    ancestors = np.full(count, root)
    ancestors[children] = parents[children]
    lower = np.minimum(children, ancestors[children])
    higher = np.maximum(children, ancestors[children])
    signs = np.where(children == higher, 1, -1)
    sums = np.zeros((count, steps.shape[1]))
    sums[children] = steps[np.searchsorted(keys, lower * count + higher)] * signs[:, None]

    # Pointer jumping: each sum runs from the atom's ancestor, which each pass takes twice as far toward the root.
    while (ancestors != root).any():
        sums = sums + sums[ancestors]
        ancestors = ancestors[ancestors]
    return np.sort(members), sums


def _traced_crystal(
    atoms: Snapshot, motif: Motif, bonds: _IdealBonds, fits: _AtomFits, depths: Array, name: str
) -> TracedCrystal:
    """Return the sites and the periods that the bonds of one crystal give. ``depths`` grow away from the interface."""
    if not len(bonds.first):
        raise UntraceableError(f"no atoms have the structure and orientation of {name}")
    members, sums = _sum_steps(bonds, depths)

    # Each bond closes a loop with the tree. Round the cell, a loop's ideal vectors add up to whole periods.
    is_deep = depths[members] >= np.median(depths[members]) - DEEP_HALF_MARGIN
    deep_bonds = np.isin(bonds.first, members[is_deep])
    loops = sums[bonds.first[deep_bonds]] + bonds.steps[deep_bonds] - sums[bonds.second[deep_bonds]]
    loops = loops[np.abs(loops[:, 3:]).max(axis=1) > 0.5]
    closure_vectors = loops[:, :3]
    windings = loops[:, 3:]
    if not len(loops) or np.linalg.matrix_rank(windings) < 2:
        raise UntraceableError(f"the structure of {name} survives only in patches")
    fitted_periods = np.linalg.lstsq(windings, closure_vectors, rcond=None)[0]
    periods = np.rint(fitted_periods @ np.linalg.inv(motif.lattice)) @ motif.lattice

    sites = sums[members, :3] - sums[members, 3:] @ periods
    misfit = float(np.sqrt(np.median(fits.misfits[members])))
    return TracedCrystal(atoms.positions[members], sites, periods, members, fits.sites[members], misfit)


def trace_crystals(
    atoms: Snapshot, motifs: Sequence[Motif], deformations: Sequence[Array], height: float
) -> tuple[TracedCrystal, TracedCrystal]:
    """Return minus and plus as they are found in a slab.

    Args:
        atoms: A slab with one interface.
        motifs: Of minus and plus, in the reference state.
        deformations: Their F.
        height: Crystals that are alike are divided at the height of the defects, or without any at this height.

    Raises:
        UntraceableError: If either crystal is not there, or does not reach round the cell.
    """
    atoms = Snapshot(atoms.box, wrapped_into_box(atoms.positions, atoms.box, 2), atoms.types, atoms.species, False)
    heights = atoms.positions[:, 2]
    minus_templates = _site_templates(motifs[0])
    plus_templates = _site_templates(motifs[1])
    longest = max(np.linalg.norm(template.vectors, axis=1).max() for template in minus_templates + plus_templates)
    tree = _slab_tree(atoms.positions, atoms.box, IMAGE_MARGIN * longest)

    minus_matches = [_match_template(tree, atoms, template, deformations[0]) for template in minus_templates]
    plus_matches = [_match_template(tree, atoms, template, deformations[1]) for template in plus_templates]
    if are_alike(motifs[0], motifs[1]):
        height = _defect_height(heights, minus_matches + plus_matches, default=height)
        minus_matches = [match.where(heights[match.atoms] <= height) for match in minus_matches]
        plus_matches = [match.where(heights[match.atoms] > height) for match in plus_matches]
    matches = minus_matches + plus_matches
    fits = _best_fits(len(atoms), minus_templates + plus_templates, matches)

    minus_bonds = _ideal_bonds(dict(enumerate(minus_templates)), matches, fits.templates, tree)
    minus = _traced_crystal(atoms, motifs[0], minus_bonds, fits, depths=-heights, name="minus")
    plus_bonds = _ideal_bonds(dict(enumerate(plus_templates, len(minus_templates))), matches, fits.templates, tree)
    plus = _traced_crystal(atoms, motifs[1], plus_bonds, fits, depths=heights, name="plus")
    return minus, plus
