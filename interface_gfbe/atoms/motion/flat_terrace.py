"""One cell of a flat interface, as built or as relaxed, with perfect crystals that continue it to any thickness.

Points are (n, 3) rows in angstrom, with z along the terrace normal. A *site* is an index into the motifs of the two
crystals, counted on from minus through plus.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.placement import CellLayout
from interface_gfbe.atoms.periodic import Layers
from interface_gfbe.atoms.slabs import SlabSites, cut_slab
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.reduction import reduce_basis

# Angstrom: the least depth at which a perfect crystal takes over. It is no round number, so that no plane lies there.
LEAST_JOIN_DEPTH = 6.0137
# Angstrom: the step by which that depth grows, and the half-width of the zone whose atoms are fitted to the crystal.
JOIN_STEP = 2.0
# Angstrom: atoms this near to a free surface are not fitted.
SURFACE_DEPTH = 5.0
# Angstrom: the crystal takes over once no atom of the zone is farther than this from its site.
PERFECT_FIT = 0.003
# Angstrom: if no zone is that good, the best must be within this.
WORST_FIT = 0.15


@dataclass(frozen=True, eq=False)
class PerfectCrystal:
    """An endless crystal.

    Attributes:
        lattice: (3, 3) rows, of which the first two lie in the terrace.
        positions: (m, 3): one repeat of it, in which molecules are whole.
        sites: (m,): the site of each.
    """

    lattice: Array
    positions: Array
    sites: Array

    def between(self, edges: Array, bottom: float | Array, top: float | Array) -> SlabSites:
        """Return its atoms with bottom <= z < top, in a cell with (2, 3) edges. A bound may be (m,), for each site."""
        positions, members = cut_slab(Layers(self.lattice, edges), self.positions, bottom, top)
        return SlabSites(positions, self.sites[members])

    def surface(self, height: float) -> Array:
        """Return the (m,) bounds on z that end it near this height with whole repeats."""
        return height + self.positions[:, 2] - self.positions[:, 2].mean()

    def shifted(self, vector: Array) -> "PerfectCrystal":
        return replace(self, positions=self.positions + vector)

    def misses(self, points: Array, is_alike: Array) -> Array:
        """Return the (n, 3) vectors to n points from their nearest sites, of those that an (n, m) mask allows."""
        basis = reduce_basis(self.lattice) @ self.lattice
        fractions = (points[:, None] - self.positions) @ np.linalg.inv(basis)
        vectors = (fractions - np.rint(fractions)) @ basis
        nearest = np.where(is_alike, (vectors**2).sum(axis=2), np.inf).argmin(axis=1)
        return vectors[np.arange(len(points)), nearest]


@dataclass(frozen=True, eq=False)
class FlatTerrace:
    """The atoms of a flat interface in one periodic cell.

    Attributes:
        edges: (2, 3): of that cell.
        core: The atoms round the interface.
        bounds: The heights below and above which the perfect crystals take over from those atoms.
        crystals: (minus, plus).
        kinds: For each site, a number that sites of equal contents share.
        height: The z of the interface.
    """

    edges: Array
    core: SlabSites
    bounds: tuple[float, float]
    crystals: tuple[PerfectCrystal, PerfectCrystal]
    kinds: Array
    height: float = 0.0

    def between(self, bottom: float, top: float) -> SlabSites:
        """Return the atoms from a height below the core up to one above it."""
        minus, plus = self.crystals
        below = minus.between(self.edges, bottom, self.bounds[0])
        above = plus.between(self.edges, self.bounds[1], top)
        return SlabSites(*(np.concatenate(parts) for parts in zip(below, self.core, above, strict=True)))

    def shifted(self, vector: Array) -> "FlatTerrace":
        """Return the terrace with all of its atoms moved by a (3,) vector."""
        minus, plus = self.crystals
        rise = float(vector[2])
        return replace(
            self,
            core=SlabSites(self.core.positions + vector, self.core.sites),
            bounds=(self.bounds[0] + rise, self.bounds[1] + rise),
            crystals=(minus.shifted(vector), plus.shifted(vector)),
            height=self.height + rise,
        )


class _Join(NamedTuple):
    """Where a perfect crystal takes over from a slab's atoms.

    Attributes:
        miss: The farthest that an atom near there is from its site.
        depth: From the interface.
        crystal: Shifted onto those atoms.
        is_replaced: (n,): which of the slab's atoms lie beyond.
    """

    miss: float
    depth: float
    crystal: PerfectCrystal
    is_replaced: Array


def _join_at(depth: float, sign: int, slab: SlabSites, crystal: PerfectCrystal, kinds: Array) -> _Join | None:
    """Fit a crystal to a slab's atoms near one depth, on the side z * sign > 0. None if they cannot belong to it."""
    depths = sign * slab.positions[:, 2]
    zone = np.flatnonzero(np.abs(depths - depth) < JOIN_STEP)
    is_alike = kinds[slab.sites[zone], None] == kinds[crystal.sites]
    if not len(zone) or not is_alike.any(axis=1).all():
        return None
    points = slab.positions[zone]
    # Each trial puts one site of the crystal on the zone's first atom.
    trials = [crystal.shifted(points[0] - site) for site in crystal.positions[is_alike[0]]]
    best = min(trials, key=lambda trial: float((trial.misses(points, is_alike) ** 2).sum()))
    best = best.shifted(best.misses(points, is_alike).mean(axis=0))
    misses = best.misses(points, is_alike)
    # An atom at the join goes with its site, so that none is lost or doubled.
    depths[zone] -= sign * misses[:, 2]
    return _Join(float(np.linalg.norm(misses, axis=1).max()), depth, best, is_replaced=depths > depth)


def _best_join(sign: int, slab: SlabSites, crystal: PerfectCrystal, kinds: Array) -> _Join:
    """Return the shallowest join at which a slab's atoms are a perfect crystal, or else that at which they fit best."""
    deepest = (sign * slab.positions[:, 2]).max() - SURFACE_DEPTH - JOIN_STEP
    best = None
    for depth in np.arange(LEAST_JOIN_DEPTH, deepest, JOIN_STEP).tolist():
        join = _join_at(depth, sign, slab, crystal, kinds)
        if join is not None and (best is None or join.miss < best.miss):
            best = join
        if best is not None and best.miss < PERFECT_FIT:
            break
    if best is None or best.miss > WORST_FIT:
        side = "plus" if sign > 0 else "minus"
        raise InputError(
            f"The terrace's atoms nowhere become the perfect crystal of {side}, so that crystal cannot be continued. "
            "Give a thicker terrace, whose crystals are those of the job."
        )
    return best


def _perfect_crystals(layout: CellLayout) -> list[PerfectCrystal]:
    """Return (minus, plus) as they are turned and strained in a cell."""
    crystals = []
    first_site = 0
    for grain in layout.grains:
        positions = grain.units.centres[grain.solid.bonding.units] + grain.units.offsets
        crystals.append(PerfectCrystal(grain.motif.lattice, positions, first_site + np.arange(len(positions))))
        first_site += len(positions)
    return crystals


def _joined(layout: CellLayout, edges: Array, slab: SlabSites) -> FlatTerrace:
    """Return the terrace of a slab whose interface lies at z = 0, between the crystals of a layout."""
    contents = [kind for motif in layout.motifs for kind in motif.kinds]
    kinds = np.array([contents.index(kind) for kind in contents])
    minus, plus = _perfect_crystals(layout)
    below = _best_join(-1, slab, minus, kinds)
    above = _best_join(1, slab, plus, kinds)
    is_core = ~(below.is_replaced | above.is_replaced)
    core = SlabSites(slab.positions[is_core], slab.sites[is_core])
    return FlatTerrace(edges, core, (-below.depth, above.depth), (below.crystal, above.crystal), kinds)


def built_terrace(filling: Filling) -> FlatTerrace:
    """Return the terrace of a cell that has free surfaces and no lines."""
    layout = filling.layout
    units = filling.mended.units
    positions, sites, _ = layout.motif_units.atoms_of(units, np.arange(len(units)))
    return _joined(layout, units.box[:2], SlabSites(positions - layout.interfaces[0], sites))


def relaxed_terrace(layout: CellLayout, atoms: Snapshot, height: float) -> FlatTerrace:
    """Return the terrace of relaxed atoms.

    Args:
        layout: Of a cell of the same two ordered crystals, in the same axes.
        atoms: A slab with one flat interface. Its cell may hold several of the layout's.
        height: The z of that interface.
    """
    elements = [kind[0][0] for motif in layout.motifs for kind in motif.kinds]
    first_of_plus = len(layout.motifs[0].kinds)
    # An atom takes a site of its element in the crystal on its side, or else one in the other crystal.
    site_table = np.zeros((2, len(atoms.species)), dtype=int)
    for column, element in enumerate(atoms.species):
        sites = [site for site, held in enumerate(elements) if held == element]
        in_plus = [site for site in sites if site >= first_of_plus]
        site_table[:, column] = (sites[0], (in_plus or sites)[0])
    positions = atoms.positions - [0, 0, height]
    is_above = positions[:, 2] > 0
    # A file rounds the edges, which are lattice vectors.
    cell_edges = layout.stairs.cell.edges
    edges = np.rint(atoms.box[:2, :2] @ np.linalg.inv(cell_edges[:, :2])) @ cell_edges
    if np.abs(edges - atoms.box[:2]).max() > PERFECT_FIT:
        raise InputError("The terrace's box is no multiple of its job's cell. Give a folder as gfbe relax wrote it.")
    return _joined(layout, edges, SlabSites(positions, site_table[is_above.astype(int), atoms.types]))
