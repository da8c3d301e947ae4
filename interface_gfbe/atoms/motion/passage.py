"""What the passage of one line does to each atom of a terrace.

Behind a line of the mode (t-, t+) the terrace is the old one moved by t-. Minus then lies on its own sites again, and
plus has slid by -b. The atoms before are paired with the sites after so that the sum of their squared shuffles is
least, where a shuffle is a move beyond an even shear of the step's layer.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.motion.flat_terrace import FlatTerrace
from interface_gfbe.atoms.slabs import SlabSites
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import pairs_once, slab_box
from interface_gfbe.lattice.reduction import reduce_basis

# The site of an atom that is not there, before or after.
ABSENT = -1
# The most atoms of one terrace cell that are paired. The table of their distances takes 8 bytes times its square.
MAX_PAIRED_ATOMS = 6000
# Angstrom: the least thickness over which the shear is spread, for a line with a low step or none.
LEAST_SHEARED_LAYER = 0.5
# Where atoms come and go anyway, none is paired with a site that is farther than this fraction of the shortest bond.
LONGEST_SHUFFLE = 0.5
# Angstrom: the distances between atoms are tabled up to this.
CONTACT_RADIUS = 3.0
# Angstrom: added to the bounds of the paired layer, so that neither is also a bound of a terrace's core.
LAYER_MARGIN = 0.0713


class AtomMoves(NamedTuple):
    """n atoms: their (n, 3) ``starts`` and ``moves``, and their (n, 2) ``sites`` before and after, or ``ABSENT``."""

    starts: Array
    moves: Array
    sites: Array


@dataclass(frozen=True, eq=False)
class Passage:
    """The atoms of one terrace cell, and where they are once a line has passed. Minus stays, and plus moves by -b.

    Attributes:
        edges: (2, 3): of the cell, in angstrom.
        atoms: Those of the whole slab. The interface starts at z = 0.
        burgers: (3,): of the line.
        step_height: By which the interface rises.
        largest_shuffle: The longest move of an atom beyond the shear.
        kinds: For each site, a number that sites of equal contents share.
        contacts: (sites, sites): the least distance between two kinds in the flat terrace, up to ``CONTACT_RADIUS``.
    """

    edges: Array
    atoms: AtomMoves
    burgers: Array
    step_height: float
    largest_shuffle: float
    kinds: Array
    contacts: Array

    @property
    def conserves_atoms(self) -> bool:
        """Whether the line can glide, with no atom added or taken."""
        return bool((self.atoms.sites != ABSENT).all())

    def turned(self, rotation: Array) -> "Passage":
        """Return the passage in other axes, given the (3, 3) rotation of columns about z."""
        starts, moves, sites = self.atoms
        atoms = AtomMoves(starts @ rotation.T, moves @ rotation.T, sites)
        return replace(self, edges=self.edges @ rotation.T, atoms=atoms, burgers=rotation @ self.burgers)


def paired_layer(before: FlatTerrace, after: FlatTerrace, burgers: Array) -> tuple[float, float]:
    """Return the heights between which the two terraces differ by more than the slide of plus."""
    bottom = min(before.bounds[0], after.bounds[0])
    top = max(before.bounds[1], after.bounds[1] + burgers[2])
    return bottom - LAYER_MARGIN, top + LAYER_MARGIN


def _nearest_images(vectors: Array, edges: Array) -> Array:
    """Return the shortest vectors that differ from (..., 3) ones by the reduced (2, 3) edges of a cell."""
    wrapped = vectors - np.rint(vectors[..., :2] @ np.linalg.inv(edges[:, :2])) @ edges
    images = (np.indices((3, 3)).reshape(2, -1).T - 1) @ edges
    # In a skew cell the nearest image may be a neighbour: that of least |v + image|^2 - |v|^2.
    return wrapped + images[(wrapped @ (2 * images.T) + (images**2).sum(axis=1)).argmin(axis=-1)]


def _least_pairing(points: Array, targets: Array, edges: Array, longest: float) -> tuple[Array, Array]:
    """Return the indices of the points and of their partners, for the least sum of squared distances.

    Pairs that would be ``longest`` apart or more are left unpaired.
    """
    from scipy.optimize import linear_sum_assignment

    costs = np.zeros((len(points), len(targets)))
    for row, point in enumerate(points):
        costs[row] = (_nearest_images(targets - point, edges) ** 2).sum(axis=1)
    rows, columns = linear_sum_assignment(np.minimum(costs, longest**2))
    is_near = costs[rows, columns] < longest**2
    return rows[is_near], columns[is_near]


def _least_distances(layer: SlabSites, edges: Array, kinds: Array) -> Array:
    """Return the least distance between the atoms of each two kinds, as ``Passage.contacts``."""
    pairs = pairs_once(layer.positions, slab_box(edges), 2, CONTACT_RADIUS)
    least = np.full((len(kinds), len(kinds)), CONTACT_RADIUS)
    of_atom = kinds[layer.sites]
    np.minimum.at(least, (of_atom[pairs.first], of_atom[pairs.second]), np.linalg.norm(pairs.vectors, axis=1))
    return np.minimum(least, least.T)


def _shear(heights: Array, burgers: Array, step_height: float) -> Array:
    """Return the (n, 3) moves at some heights of an even shear that slides plus by -b across the step's layer."""
    thickness = max(abs(step_height), LEAST_SHEARED_LAYER)
    return -np.outer(np.clip(0.5 + (heights - step_height / 2) / thickness, 0, 1), burgers)


def _paired_atoms(
    old: SlabSites, new: SlabSites, terrace: FlatTerrace, burgers: Array, step_height: float, shortest_bond: float
) -> AtomMoves:
    """Pair the atoms of a layer with its sites after the passage, kind by kind. The rest go, or come."""
    edges = reduce_basis(terrace.edges) @ terrace.edges
    old_kinds = terrace.kinds[old.sites]
    new_kinds = terrace.kinds[new.sites]
    is_conserved = np.array_equal(np.sort(old_kinds), np.sort(new_kinds))
    longest = np.inf if is_conserved else LONGEST_SHUFFLE * shortest_bond

    moves = _shear(old.positions[:, 2], burgers, step_height)
    sheared = old.positions + moves
    sites_after = np.full(len(sheared), ABSENT)
    is_filled = np.zeros(len(new.sites), dtype=bool)
    for kind in np.intersect1d(old_kinds, new_kinds):
        atoms = np.flatnonzero(old_kinds == kind)
        places = np.flatnonzero(new_kinds == kind)
        rows, columns = _least_pairing(sheared[atoms], new.positions[places], edges, longest)
        moves[atoms[rows]] += _nearest_images(new.positions[places[columns]] - sheared[atoms[rows]], edges)
        sites_after[atoms[rows]] = new.sites[places[columns]]
        is_filled[places[columns]] = True

    added = new.positions[~is_filled]
    added_moves = _shear(added[:, 2], burgers, step_height)
    added_sites = np.column_stack([np.full(len(added), ABSENT), new.sites[~is_filled]])
    return AtomMoves(
        starts=np.vstack([old.positions, added - added_moves]),
        moves=np.vstack([moves, added_moves]),
        sites=np.vstack([np.column_stack([old.sites, sites_after]), added_sites]),
    )


def _sliding(crystal: SlabSites, move: Array) -> AtomMoves:
    """Return the atoms of a crystal that all make one (3,) move."""
    positions, sites = crystal
    return AtomMoves(positions, np.tile(move, (len(sites), 1)), np.column_stack([sites, sites]))


def passage_between(before: FlatTerrace, after: FlatTerrace, burgers: Array, thickness: tuple[float, float]) -> Passage:
    """Return how the atoms of one terrace become those of the next.

    Args:
        before: The terrace ahead of the line, with its interface at z = 0.
        after: That behind it, with minus on the same sites. For a translation mode it is ``before.shifted(t_minus)``.
        burgers: (3,): b of the line.
        thickness: Of (minus, plus), in angstrom. Each must reach a repeat of its crystal beyond ``paired_layer``.
    """
    # The terrace behind was placed by the step of minus, h- = h - b3 / 2.
    step_height = after.height + float(burgers[2]) / 2
    bottom, top = paired_layer(before, after, burgers)
    old = before.between(bottom, top)
    new = after.between(bottom, top - burgers[2])
    if len(old.sites) > MAX_PAIRED_ATOMS:
        raise InputError(
            f"One cell of this terrace has {len(old.sites):,} atoms round the step, and at most {MAX_PAIRED_ATOMS:,} "
            "can be paired with their new sites. Take a reference state with a smaller cell, or a lower step."
        )
    contacts = _least_distances(old, before.edges, before.kinds)
    layer = _paired_atoms(old, new, before, burgers, step_height, shortest_bond=float(contacts.min()))
    shuffles = layer.moves - _shear(layer.starts[:, 2], burgers, step_height)

    minus, plus = before.crystals
    below = _sliding(minus.between(before.edges, minus.surface(-thickness[0]), bottom), np.zeros(3))
    above = _sliding(plus.between(before.edges, top, plus.surface(thickness[1])), -burgers)
    return Passage(
        edges=before.edges,
        atoms=AtomMoves(*(np.concatenate(parts) for parts in zip(below, layer, above, strict=True))),
        burgers=burgers,
        step_height=step_height,
        largest_shuffle=float(np.linalg.norm(shuffles[(layer.sites != ABSENT).all(axis=1)], axis=1).max()),
        kinds=before.kinds,
        contacts=contacts,
    )
