"""The bonds of a perfect crystal, and the molecules, complex ions and layers that they make.

pymatgen's CrystalNN does not tell strong bonds from weak ones, so it takes Li3PO4 for one framework with no PO4 in it,
and it costs a second to import and run. The tests compare with it where it applies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.charges import States, oxidation_states, site_charges
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.crystal.ions import (
    FULL_OCCUPANCY,
    are_covalent,
    can_coexist,
    covalent_radii,
    ion_signs,
    metal_sites,
)

# A bond that is not covalent is at most this many times the shortest of its cation, or of its metal atom.
BOND_TOLERANCE = 1.25
# Two cations are bonded, as in GaSe, if they are within this ratio of their bonds to anions.
CATION_PAIR_RATIO = 1.1
# An anion beyond this many times the sum of the covalent radii is no neighbour of a cation.
FARTHEST_ANION = 1.5
# In e: a cation that gives each neighbour this much of its charge forms a complex ion with them, as in WO4.
COMPLEX_ION_VALENCE = 1.2
# An element with no more bonds to each atom than this is covalent.
MAX_COVALENT_COORDINATION = 4
# Angstrom: how far neighbours are listed, unless some site's bonds are longer.
PAIR_CUTOFF = 5.0
# Angstrom: a path of bonds that ends within this of its start is closed. Otherwise it ends a lattice vector away.
CLOSED_PATH = 0.1
# Angstrom for each index of a site: of equally near neighbours of a hydrogen atom, this favours the first.
HYDROGEN_TIE_BREAK = 1e-6
# Angstrom: the lengths of one pair in its two orders agree to this.
SAME_PAIR_LENGTH = 1e-9


@dataclass(frozen=True, eq=False)
class SitePairs:
    """Pairs of a crystal's sites, in both orders and nearest first. A mask selects some: ``pairs[mask]``.

    Attributes:
        first, second: (p,): the two sites.
        vectors: (p, 3): from the first to the second, in angstrom.
    """

    first: Array
    second: Array
    vectors: Array

    @cached_property
    def lengths(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def __getitem__(self, chosen: Array) -> "SitePairs":
        return SitePairs(self.first[chosen], self.second[chosen], self.vectors[chosen])

    def least_by_site(self, values: Array, site_count: int) -> Array:
        """Return, for each site, the least of the (p,) values of its pairs; infinite if it has none."""
        least = np.full(site_count, np.inf)
        np.minimum.at(least, self.first, values)
        return least


class _BondedParts(NamedTuple):
    """The connected parts of a periodic graph of bonds.

    Attributes:
        roots: (n,): the first site of each site's part.
        places: (n, 3): the vector from that root to the site, along bonds.
        dimensions: (n,): of the site's part: 0 for a molecule, 1 for a chain, 2 for a layer and 3 for a framework.
    """

    roots: Array
    places: Array
    dimensions: Array


def _bonded_parts(site_count: int, bonds: SitePairs) -> _BondedParts:
    """Find the parts that these bonds connect, by breadth-first search."""
    by_first_site = np.argsort(bonds.first, kind="stable")
    bonds_of_site = np.split(by_first_site, np.searchsorted(bonds.first[by_first_site], np.arange(1, site_count)))
    roots = np.full(site_count, -1)
    places = np.zeros((site_count, 3))
    for root in range(site_count):
        if roots[root] >= 0:
            continue
        roots[root] = root
        queue = [root]
        for site in queue:
            for bond in bonds_of_site[site]:
                neighbour = bonds.second[bond]
                if roots[neighbour] < 0:
                    roots[neighbour] = root
                    places[neighbour] = places[site] + bonds.vectors[bond]
                    queue.append(neighbour)

    # A bond that does not close on the places that were found leads to a copy of the part in another cell. The rank of
    # those translations is the number of directions in which the part is endless.
    translations = places[bonds.first] + bonds.vectors - places[bonds.second]
    root_of_bond = roots[bonds.first]
    dimensions = np.zeros(site_count, dtype=int)
    for root in np.unique(root_of_bond):
        dimensions[roots == root] = np.linalg.matrix_rank(translations[root_of_bond == root], tol=CLOSED_PATH)
    return _BondedParts(roots, places, dimensions)


@dataclass(frozen=True, eq=False)
class Bonding:
    """The bonds of an unstrained ``motif``.

    A *unit* is what is cut, moved and removed as one: a molecule or a complex ion, or else a single atom. Arrays run
    over the motif's n sites, and private masks over ``pairs``.
    """

    motif: Motif

    @cached_property
    def _element_list(self) -> list[str]:
        return [max(kind, key=lambda entry: entry[1])[0] for kind in self.motif.kinds]

    @cached_property
    def elements(self) -> Array:
        """The main element of each site."""
        return np.array(self._element_list)

    @property
    def site_count(self) -> int:
        return len(self.motif.kinds)

    @cached_property
    def covalent_radii(self) -> Array:
        return covalent_radii(self._element_list)

    @cached_property
    def van_der_waals_radii(self) -> Array:
        import gemmi

        return np.array([gemmi.Element(element).vdw_r for element in self._element_list])

    @cached_property
    def metals(self) -> Array:
        """Whether each site holds a metal."""
        return metal_sites(self._element_list)

    @cached_property
    def _occupancies(self) -> Array:
        return np.array([sum(occupancy for _, occupancy in kind) for kind in self.motif.kinds])

    @property
    def _longest_bond(self) -> float:
        """The longest bond that the site with the farthest nearest neighbour can have."""
        return BOND_TOLERANCE * self.motif.bonds.min(axis=0).max()

    @cached_property
    def pairs(self) -> SitePairs:
        """All neighbours, bonded or not."""
        pairs = SitePairs(*self.motif.neighbours(max(PAIR_CUTOFF, self._longest_bond)))
        return pairs[can_coexist(self._element_list, self._occupancies, pairs.first, pairs.second, pairs.lengths)]

    @cached_property
    def _is_covalent(self) -> Array:
        return are_covalent(self._element_list, self.pairs.first, self.pairs.second, self.pairs.lengths)

    @cached_property
    def signs(self) -> Array:
        """1 for a cation and -1 for an anion; 0 throughout an element or an alloy."""
        if self.metals.all() or len(set(self._element_list)) == 1:
            # This spares the search for neighbours.
            return np.zeros(self.site_count, dtype=int)
        bonds = self.pairs[self._is_covalent]
        return ion_signs(self._element_list, bonds.first, bonds.second)

    @cached_property
    def _is_bond(self) -> Array:
        """Which pairs are bonds of any kind."""
        if self.signs.any():
            is_ionic = self._ionic_bonds()
            return self._is_covalent | is_ionic | self._cation_pair_bonds(is_ionic)
        if self._is_covalent.any():
            return self._is_covalent
        pairs = self.pairs
        nearest = pairs.least_by_site(pairs.lengths, self.site_count)
        return pairs.lengths < BOND_TOLERANCE * np.maximum(nearest[pairs.first], nearest[pairs.second])

    def _ionic_bonds(self) -> Array:
        """Return which pairs are bonds between a metal and an anion."""
        pairs = self.pairs
        radii = self.covalent_radii
        is_anion = self.signs < 0
        starts_at_metal = self.metals[pairs.first]
        is_candidate = (starts_at_metal & is_anion[pairs.second]) | (self.metals[pairs.second] & is_anion[pairs.first])
        is_candidate &= pairs.lengths < FARTHEST_ANION * (radii[pairs.first] + radii[pairs.second])
        cation = np.where(starts_at_metal, pairs.first, pairs.second)
        anion = np.where(starts_at_metal, pairs.second, pairs.first)
        # A cation's radius is its least distance to the surface of an anion, so that anions of two sizes both count.
        to_surface = pairs.lengths - radii[anion]
        cation_radii = pairs[is_candidate].least_by_site(to_surface[is_candidate], self.site_count)
        return is_candidate & (pairs.lengths < BOND_TOLERANCE * (cation_radii[cation] + radii[anion]))

    def _cation_pair_bonds(self, is_ionic: Array) -> Array:
        """Return which pairs are bonds between two metal cations, given which are ionic bonds."""
        pairs = self.pairs
        shortest_ionic = pairs[is_ionic].least_by_site(pairs.lengths[is_ionic], self.site_count)
        of_first = shortest_ionic[pairs.first]
        of_second = shortest_ionic[pairs.second]
        are_cations = self.metals[pairs.first] & self.metals[pairs.second] & np.isfinite(of_first + of_second)
        return are_cations & (pairs.lengths < CATION_PAIR_RATIO * np.minimum(of_first, of_second))

    @cached_property
    def states(self) -> States | None:
        """The formal charge of each element on each site; None if no usual ones make the crystal neutral."""
        if not self.signs.any():
            return tuple({element: 0.0 for element, _ in kind} for kind in self.motif.kinds)
        bonds = self.pairs[self._is_covalent]
        neighbours = [bonds.second[bonds.first == site].tolist() for site in range(self.site_count)]
        return oxidation_states(self.motif.kinds, self._element_list, self.signs.tolist(), neighbours)

    @cached_property
    def _parts(self) -> _BondedParts:
        return _bonded_parts(self.site_count, self.pairs[self._is_bond])

    @property
    def dimension(self) -> int:
        """Of the largest bonded part: 0 for molecules, 1 for chains, 2 for layers and 3 for a framework."""
        return int(self._parts.dimensions.max())

    @cached_property
    def is_metal(self) -> bool:
        """Whether the crystal is a metal or an alloy. Germanium, with its four bonds, is not."""
        if not self.metals.all():
            return False
        coordination = np.bincount(self.motif.neighbours(self._longest_bond).first)
        return bool(coordination.max() > MAX_COVALENT_COORDINATION)

    def _bonds_of_hydrogen(self) -> Array:
        """Return which pairs tie a hydrogen atom to its one nearest neighbour, so that hydrogen bonds join nothing."""
        pairs = self.pairs
        is_hydrogen = self.elements == "H"
        from_first = pairs.lengths + HYDROGEN_TIE_BREAK * pairs.second
        from_second = pairs.lengths + HYDROGEN_TIE_BREAK * pairs.first
        nearest = pairs.least_by_site(from_first, self.site_count)
        holds_first = is_hydrogen[pairs.first] & (from_first <= nearest[pairs.first])
        holds_second = is_hydrogen[pairs.second] & (from_second <= nearest[pairs.second] + SAME_PAIR_LENGTH)
        return (holds_first | holds_second) & self._is_covalent

    def _bonds_of_complex_ions(self, states: States) -> Array:
        """Return which pairs are bonds of a metal whose Pauling bond strength, charge over coordination, is high."""
        pairs = self.pairs
        coordination = np.bincount(pairs.first[self._is_bond], minlength=self.site_count)
        bond_strengths = site_charges(self.motif, states) / np.maximum(coordination, 1)
        is_centre = self.metals & (bond_strengths >= COMPLEX_ION_VALENCE)
        return self._is_bond & (is_centre[pairs.first] | is_centre[pairs.second])

    def _bonds_within_units(self) -> Array:
        """Return which pairs hold a unit together: those of any finite group of all bonds, or of the strong ones."""
        pairs = self.pairs
        is_heavy = self.elements != "H"
        of_hydrogen = self._bonds_of_hydrogen()
        covalent = of_hydrogen | (self._is_covalent & is_heavy[pairs.first] & is_heavy[pairs.second])
        strong_sets = [covalent]
        if self.states is not None:
            strong_sets.append(covalent | self._bonds_of_complex_ions(self.states))

        within = of_hydrogen | (self._is_bond & (self._parts.dimensions[pairs.first] == 0))
        for is_strong in strong_sets:
            dimensions = _bonded_parts(self.site_count, pairs[is_strong]).dimensions
            within |= is_strong & (dimensions[pairs.first] == 0)
        return within

    @cached_property
    def _units_and_offsets(self) -> tuple[Array, Array]:
        """The values of ``units`` and ``offsets``, which are found together."""
        if self.metals.all():
            return np.arange(self.site_count), np.zeros((self.site_count, 3))
        parts = _bonded_parts(self.site_count, self.pairs[self._bonds_within_units()])
        units = np.unique(parts.roots, return_inverse=True)[1]
        centres = np.array([parts.places[units == unit].mean(axis=0) for unit in range(units.max() + 1)])
        return units, parts.places - centres[units]

    @property
    def units(self) -> Array:
        """(n,): the number of each site's unit."""
        return self._units_and_offsets[0]

    @property
    def offsets(self) -> Array:
        """(n, 3): of each site from the centre of its unit."""
        return self._units_and_offsets[1]

    @cached_property
    def _is_within_unit(self) -> Array:
        """Which pairs lie in one unit, and not in two periodic copies of it."""
        pairs = self.pairs
        between_centres = self.offsets[pairs.first] + pairs.vectors - self.offsets[pairs.second]
        is_same_copy = np.linalg.norm(between_centres, axis=1) < CLOSED_PATH
        return (self.units[pairs.first] == self.units[pairs.second]) & is_same_copy

    @cached_property
    def bonds(self) -> SitePairs:
        """The bonds between units, which a cut may break."""
        return self.pairs[self._is_bond & ~self._is_within_unit]

    @cached_property
    def contacts(self) -> SitePairs:
        """All neighbours in different units, bonded or not."""
        return self.pairs[~self._is_within_unit]

    @property
    def shortest_within_unit(self) -> float:
        """The least distance within a unit; infinite if all are single atoms."""
        return float(self.pairs.lengths[self._is_within_unit].min(initial=np.inf))

    @property
    def has_disordered_units(self) -> bool:
        """Whether light atoms of a molecule are partly occupied, so that a random filling breaks it."""
        bonded_sites = self.pairs.first[self._is_covalent]
        return bool((self._occupancies[bonded_sites] < FULL_OCCUPANCY).any())
