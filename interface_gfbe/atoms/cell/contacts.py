"""Which sites of two crystals can bond to each other, and how near any two usually come.

Within a crystal these are measured. Across an interface two sites may never have met, so their bond is put together
from what each adds to its bonds at home. Sites are counted on from minus through plus, lengths are in angstrom, and
only pairs of atoms in different units count.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.bonding import BOND_TOLERANCE, SitePairs
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.lattice.neighbours import PairDistances

# Atoms that do not bond touch at this fraction of their van der Waals radii.
TOUCHING_FRACTION = 0.9
# H and an anion touch at this fraction of that again.
HYDROGEN_BOND_FRACTION = 0.8
# Unless a crystal has them nearer, two cations keep this many times their bonds apart,
CATION_DISTANCE_IN_BONDS = 1.3
# and at least this many angstrom.
LEAST_CATION_DISTANCE = 2.75
# The valence of a bond, in e, where no charge tells it: that of a cation,
DEFAULT_CATION_VALENCE = 0.5
# of an atom of a metal to an anion,
METAL_TO_ANION_VALENCE = 0.4
# of an atom of a metal to one of any element,
METALLIC_VALENCE = 0.1
# and of a covalent element, which bonds to ions of either sign.
COVALENT_TO_ION_VALENCE = 0.85
# The valence of a cation's bond is kept between this and that of a single covalent bond, which is 1.
LEAST_CATION_VALENCE = 0.05
# A crystal's framework is made by the cations whose bonds are within this ratio of its shortest.
FRAMEWORK_RATIO = 1.1
# A neighbour is lost once it is this many bond lengths away.
LOST_BOND_RATIO = 1.4


@dataclass(frozen=True, eq=False)
class ContactTables:
    """Tables over the n sites of two crystals.

    Attributes:
        first_sites: The number of the first site of (minus, plus).
        grain: (n,): 0 for a site of minus, and 1 for one of plus.
        elements: (n,): the main element of each site.
        signs: (n,): 1 for a cation, -1 for an anion, and 0 in an element or an alloy.
        offsets: (n, 3): of each site from the centre of its unit, in its crystal's own axes.
        in_metal: (n,): whether each site is in a metal or an alloy.
        bond_length: (n, n): of a bond between two sites; 0 where they form none.
        valence: (n, n): the strength of that bond, in e.
        usual_distance: (n, n): the nearest that two sites come in a sound structure.
        is_framework: (n, n): whether that bond belongs to a crystal's framework, as Ti-O does in SrTiO3 and Sr-O does
            not.
        coordination: (n,): the number of bonds that each site has to other units in its crystal.
        total_valence: (n,): the sum of their valences.
        frameworks_match: Whether the two frameworks link their cations and anions in the same numbers.
    """

    first_sites: tuple[int, int]
    grain: Array
    elements: Array
    signs: Array
    offsets: Array
    in_metal: Array
    bond_length: Array
    valence: Array
    usual_distance: Array
    is_framework: Array
    coordination: Array
    total_valence: Array
    frameworks_match: bool

    @property
    def cutoff(self) -> float:
        """Beyond this distance, two atoms neither bond nor touch."""
        return float(max(LOST_BOND_RATIO * self.bond_length.max(), self.usual_distance.max()))


class _SiteChemistry:
    """How each site of two crystals bonds within its own crystal. Arrays have the shape (n,).

    Attributes:
        first_sites, grain, elements, signs, in_metal: As in ``ContactTables``.
        bonds: All bonds between units.
        is_ionic_bond: Which of those join a cation and an anion.
        shortest_bond: Of each site, leaving out those between like ions; 0 if it has none.
        is_cation, is_anion, is_element: What each site is, if it has such a bond.
        is_covalent: Whether it is a bonded site of an element that is no metal.
        covalent_radii: From the table of the elements.
        bond_radii: What a cation, or an atom of an element, adds to the length of a bond.
        classes: A number that is equal for sites that are interchangeable between the crystals.
    """

    def __init__(self, solids: Sequence[Solid]) -> None:
        bondings = [solid.bonding for solid in solids]
        self.first_sites = (0, bondings[0].site_count)
        self.grain = np.repeat([0, 1], [bonding.site_count for bonding in bondings]).astype(np.int8)
        self.elements = np.concatenate([bonding.elements for bonding in bondings])
        self.signs = np.concatenate([bonding.signs for bonding in bondings])
        self.covalent_radii = np.concatenate([bonding.covalent_radii for bonding in bondings])
        self.in_metal = np.array([bonding.is_metal for bonding in bondings])[self.grain]
        self.bonds = self.joined([bonding.bonds for bonding in bondings])

        first, second, lengths = self.bonds
        self.is_ionic_bond = self.signs[first] * self.signs[second] < 0
        shortest = self._least_by_site(lengths, self.is_ionic_bond | (self.signs[first] == 0))
        is_bonded = np.isfinite(shortest)
        self.shortest_bond = np.where(is_bonded, shortest, 0)
        self.is_cation = is_bonded & (self.signs > 0)
        self.is_anion = is_bonded & (self.signs < 0)
        self.is_element = is_bonded & (self.signs == 0)
        self.is_covalent = self.is_element & ~self.in_metal

        cation_radii = self._least_by_site(lengths - self.covalent_radii[second], self.is_ionic_bond)
        self.bond_radii = np.where(self.is_cation, cation_radii, self.shortest_bond / 2)
        labels = [str(site) for site in zip(self.elements, self.signs, is_bonded, strict=True)]
        self.classes = np.unique(labels, return_inverse=True)[1]

    def joined(self, both: Sequence[SitePairs]) -> PairDistances:
        """Return the pairs of (minus, plus) as one list."""
        minus, plus = both
        return PairDistances(
            first=np.concatenate([minus.first, plus.first + self.first_sites[1]]),
            second=np.concatenate([minus.second, plus.second + self.first_sites[1]]),
            distances=np.concatenate([minus.lengths, plus.lengths]),
        )

    def _least_by_site(self, values: Array, is_counted: Array) -> Array:
        """Return, for each site, the least of the values of its bonds that count; infinite if none does."""
        least = np.full(len(self.signs), np.inf)
        np.minimum.at(least, self.bonds.first[is_counted], values[is_counted])
        return least

    def least_by_class(self, first: Array, second: Array, lengths: Array) -> Array:
        """Return (n, n): the shortest of these pairs between sites of the same two classes; infinite if none."""
        class_count = self.classes.max() + 1
        least = np.full((class_count, class_count), np.inf)
        np.minimum.at(least, (self.classes[first], self.classes[second]), lengths)
        return least[self.classes[:, None], self.classes]

    def bonds_per_site(self, is_counted: Array) -> Array:
        """Return how many of each site's bonds count, given a mask over ``bonds``."""
        return np.bincount(self.bonds.first[is_counted], minlength=len(self.signs))


def contact_tables(solids: Sequence[Solid]) -> ContactTables:
    """Return the tables of (minus, plus)."""
    sites = _SiteChemistry(solids)
    bond_length, valence = _bond_tables(solids, sites)
    is_framework = _framework_bonds(sites, bond_length)

    first, second, lengths = sites.bonds
    framework_links = sites.bonds_per_site(is_framework[first, second])
    linkages: list[set[tuple[int, int]]] = [set(), set()]
    for grain, sign, links in zip(sites.grain, sites.signs, framework_links, strict=True):
        linkages[grain].add((sign, links))

    return ContactTables(
        first_sites=sites.first_sites,
        grain=sites.grain,
        elements=sites.elements,
        signs=sites.signs,
        offsets=np.concatenate([solid.bonding.offsets for solid in solids]),
        in_metal=sites.in_metal,
        bond_length=bond_length,
        valence=valence,
        usual_distance=_usual_distances(solids, sites, bond_length),
        is_framework=is_framework,
        coordination=sites.bonds_per_site(lengths < BOND_TOLERANCE * bond_length[first, second]),
        total_valence=np.bincount(first, weights=valence[first, second], minlength=len(sites.signs)),
        frameworks_match=linkages[0] == linkages[1],
    )


def _valences_given(solids: Sequence[Solid], sites: _SiteChemistry) -> Array:
    """Return (n,): the valence that each site gives to a bond. A cation's is its charge over its coordination."""
    charges = np.concatenate([np.abs(solid.unit_charges)[solid.bonding.units] for solid in solids])
    bond_strengths = charges / np.maximum(sites.bonds_per_site(sites.is_ionic_bond), 1)
    of_cations = np.clip(np.where(charges > 0, bond_strengths, DEFAULT_CATION_VALENCE), LEAST_CATION_VALENCE, 1)
    of_elements = np.where(sites.is_covalent, COVALENT_TO_ION_VALENCE, METAL_TO_ANION_VALENCE)
    return np.where(sites.is_cation, of_cations, of_elements)


def _bond_tables(solids: Sequence[Solid], sites: _SiteChemistry) -> tuple[Array, Array]:
    """Return the (n, n) lengths and valences of the bonds that two sites can form, with 0 where they form none."""
    # Bonds to ions, with the ion as the column. They are mirrored below.
    given = _valences_given(solids, sites)
    to_anion = np.outer(sites.is_cation | sites.is_element, sites.is_anion)
    to_cation = np.outer(sites.is_covalent, sites.is_cation)
    length_to_ion = np.where(to_anion | to_cation, sites.bond_radii[:, None] + sites.covalent_radii, 0)
    valence_to_ion = np.where(to_anion, given[:, None], 0) + np.where(to_cation, given, 0)

    # Bonds between the atoms of elements and alloys.
    are_elements = np.outer(sites.is_element, sites.is_element)
    are_covalent = np.outer(sites.is_covalent, sites.is_covalent)
    lengths = np.where(are_elements, sites.bond_radii[:, None] + sites.bond_radii, length_to_ion + length_to_ion.T)
    valences = np.where(are_elements, np.where(are_covalent, 1, METALLIC_VALENCE), valence_to_ion + valence_to_ion.T)

    # Like ions that a crystal bonds, as B in TiB2.
    first, second, distances = sites.bonds
    is_like = ~sites.is_ionic_bond
    like_lengths = sites.least_by_class(first[is_like], second[is_like], distances[is_like])
    are_paired = np.isfinite(like_lengths) & (lengths == 0)
    return np.where(are_paired, like_lengths, lengths), np.where(are_paired, 1.0, valences)


def _usual_distances(solids: Sequence[Solid], sites: _SiteChemistry, bond_length: Array) -> Array:
    """Return (n, n): the bond length or else a sum of radii, but no more than the crystals have for such a pair."""
    holds_metal = np.concatenate([solid.bonding.metals for solid in solids])
    van_der_waals_radii = np.concatenate([solid.bonding.van_der_waals_radii for solid in solids])
    cation_distances = np.maximum(CATION_DISTANCE_IN_BONDS * sites.shortest_bond, LEAST_CATION_DISTANCE)
    radii = np.where(holds_metal, LEAST_CATION_DISTANCE / 2, TOUCHING_FRACTION * van_der_waals_radii)
    radii = np.where(sites.is_cation, cation_distances / 2, radii)
    radii = np.where(sites.is_element, sites.bond_radii, radii)

    hydrogen_to_anion = np.outer(sites.elements == "H", sites.signs < 0)
    touching = (radii[:, None] + radii) * np.where(hydrogen_to_anion | hydrogen_to_anion.T, HYDROGEN_BOND_FRACTION, 1)
    in_crystals = sites.least_by_class(*sites.joined([solid.bonding.contacts for solid in solids]))
    return np.minimum(np.where(bond_length > 0, bond_length, touching), in_crystals)


def _framework_bonds(sites: _SiteChemistry, bond_length: Array) -> Array:
    """Return (n, n): whether one end of a bond is a covalent element, or a cation with the shortest bonds."""
    shortest_of_grain = np.array(
        [sites.shortest_bond[sites.is_cation & (sites.grain == grain)].min(initial=np.inf) for grain in (0, 1)]
    )
    has_short_bonds = sites.shortest_bond <= FRAMEWORK_RATIO * shortest_of_grain[sites.grain]
    is_former = (sites.is_cation & has_short_bonds) | sites.is_covalent
    return (bond_length > 0) & (is_former[:, None] | is_former)
