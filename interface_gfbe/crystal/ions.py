"""Which sites of a crystal are metals, which are covalently bonded, and which are anions.

A non-metal is an anion unless it is covalently bonded to a more electronegative one, as P is in a phosphate and H in a
hydroxide. All other sites of a compound are cations. A crystal that would have only one of the two has no ions at all:
it is an element or an alloy. Each site counts as its main element.
"""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import site_distances
from interface_gfbe.crystal.crystal import Crystal

# Pauling's electronegativities of the elements that can be anions, with 0 where there is none. They are pymatgen's,
# which is too slow to import for a command that only solves.
NON_METAL_ELECTRONEGATIVITY = {
    "F": 3.98, "O": 3.44, "Cl": 3.16, "N": 3.04, "Kr": 3.0, "Br": 2.96, "I": 2.66, "Xe": 2.6, "S": 2.58, "C": 2.55,
    "Se": 2.55, "H": 2.2, "At": 2.2, "Rn": 2.2, "P": 2.19, "As": 2.18, "Te": 2.1, "Sb": 2.05, "B": 2.04, "Si": 1.9,
    "He": 0.0, "Ne": 0.0, "Ar": 0.0,
}  # fmt: skip
# The alkali and alkaline-earth metals, which give their electrons even to antimony.
S_BLOCK_METALS = frozenset({"Li", "Na", "K", "Rb", "Cs", "Be", "Mg", "Ca", "Sr", "Ba"})
# A silicide with at least this many metal atoms to each Si is an ordered alloy: Ni3Si has the faults of Ni3Al.
ALLOY_METALS_PER_SILICON = 3
# Angstrom: two non-metals are bonded up to this far beyond the sum of their covalent radii.
COVALENT_SLACK = 0.35
# A site with at least this occupancy is full.
FULL_OCCUPANCY = 0.999
# Sites nearer than this fraction of the sum of their covalent radii may be two places of one atom.
SPLIT_SITE_FRACTION = 0.8


def main_elements(crystal: Crystal) -> list[str]:
    """Return the element with the highest occupancy on each site; of equals, the first in the alphabet."""
    return [max(sorted(site), key=site.__getitem__) for site in crystal.occupancies]


def covalent_radii(elements: Sequence[str]) -> Array:
    """Return the covalent radius of each element, in angstrom."""
    import gemmi

    return np.array([gemmi.Element(name).covalent_r for name in elements])


def metal_sites(elements: Sequence[str]) -> Array:
    """Return whether each site is a metal, given the main element of every site of a primitive cell.

    Two semimetals go by their partners. Sb is a metal except in a Zintl phase such as Mg3Sb2. Si is a non-metal, as in
    Mg2Si, except in a silicide so rich in metal that it is an alloy.
    """
    import gemmi

    names = np.array(elements)
    is_metal = np.array([gemmi.Element(name).is_metal for name in elements])

    antimony_partners = set(elements) - {"Sb"}
    if antimony_partners and antimony_partners <= S_BLOCK_METALS:
        is_metal[names == "Sb"] = False

    is_silicon = names == "Si"
    is_silicide = (is_metal | is_silicon).all()
    if is_silicide and is_metal.sum() >= ALLOY_METALS_PER_SILICON * is_silicon.sum():
        is_metal[is_silicon] = True
    return is_metal


def can_coexist(elements: Sequence[str], occupancies: Array, first: Array, second: Array, lengths: Array) -> Array:
    """Return which pairs of sites are true neighbours, and not close sites that are never both filled.

    Args:
        elements: The main element of each site.
        occupancies: (n,): the total of each site.
        first, second: (p,): the sites of each pair.
        lengths: (p,): their distance in angstrom.
    """
    radii = covalent_radii(elements)
    is_close = lengths < SPLIT_SITE_FRACTION * (radii[first] + radii[second])
    return ~is_close | (occupancies[first] + occupancies[second] > 2 - FULL_OCCUPANCY)


def are_covalent(elements: Sequence[str], first: Array, second: Array, lengths: Array) -> Array:
    """Return which pairs of sites are covalent bonds. The arguments are as in ``can_coexist``."""
    radii = covalent_radii(elements)
    is_metal = metal_sites(elements)
    return ~is_metal[first] & ~is_metal[second] & (lengths < radii[first] + radii[second] + COVALENT_SLACK)


def ion_signs(elements: Sequence[str], first: Array, second: Array) -> Array:
    """Return (n,): 1 for a cation and -1 for an anion, or 0 throughout an element or an alloy.

    Args:
        elements: The main element of each site of a primitive cell.
        first, second: (p,): the sites of each covalent bond, in both orders.
    """
    signs = np.where(metal_sites(elements), 1, -1)
    electronegativity = np.array([NON_METAL_ELECTRONEGATIVITY.get(name, 0.0) for name in elements])
    signs[first[electronegativity[first] < electronegativity[second]]] = 1
    if (signs == signs[0]).all():
        return np.zeros(len(elements), dtype=int)
    return signs


def ion_signs_of(crystal: Crystal) -> Array:
    """Return ``ion_signs`` for the sites of a crystal's primitive cell."""
    elements = main_elements(crystal)
    non_metals = sorted(set(np.array(elements)[~metal_sites(elements)].tolist()))
    if len(non_metals) < 2:
        # Only a bond between two different non-metals can change a sign.
        no_bonds = np.zeros(0, dtype=int)
        return ion_signs(elements, no_bonds, no_bonds)
    cutoff = 2 * covalent_radii(non_metals).max() + COVALENT_SLACK
    pairs = site_distances(crystal.primitive, crystal.positions, cutoff)
    occupancies = np.array([sum(site.values()) for site in crystal.occupancies])
    is_bond = are_covalent(elements, *pairs) & can_coexist(elements, occupancies, *pairs)
    return ion_signs(elements, pairs.first[is_bond], pairs.second[is_bond])
