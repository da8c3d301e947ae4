"""Whether what was read can be a crystal: its distances, its packing and its handedness."""

from dataclasses import dataclass, replace

import gemmi
import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import NEIGHBOUR_CUTOFF, check_cell, shortened, site_distances
from interface_gfbe.crystal.orbits import OVERLAP_DISTANCE
from interface_gfbe.crystal.sites import OCCUPANCY_SLACK, Occupancy, Sites, check_count, check_positions, composition
from interface_gfbe.crystal.symmetry import SymmetrisedStructure
from interface_gfbe.crystal.translations import nearly_repeats
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS

# A bond ratio is the distance between two atoms over the sum of their covalent radii.
# The least plausible bond ratio. Uranyl's U-O, among the shortest bonds, is 0.66.
MIN_BOND_RATIO = 0.62
# The same between two metals. V-V in V3Si is 0.77. The actinides go lower, and are exempt.
MIN_METAL_BOND_RATIO = 0.72
# Below this bond ratio, two sites whose occupancies sum to 1 or less are alternatives and not neighbours.
SPLIT_SITE_BOND_RATIO = 0.8
# Molecular and noble-gas solids aside, some pair always has a bond ratio below this. Lead is 1.20.
MAX_BOND_RATIO = 1.3

# Angstrom. An empty layer this thick is a slab's vacuum.
MIN_VACUUM_THICKNESS = 8.0
# The least volume for each site, in cubic angstrom. Diamond has 5.7.
MIN_SITE_VOLUME = 1.0
# An occupancy that some site of any crystal exceeds.
MIN_FULLEST_OCCUPANCY = 0.5
# A primitive cell with more sites than this is more often a model of disorder than a crystal's own.
MANY_SITES = 100
# The same for an element or an alloy.
MANY_METAL_SITES = 15
# A point group with no more operations than this is too small to show that a cell with many sites is a true crystal's.
LOW_SYMMETRY_ORDER = 4

# The next two limit the volume of a metal or alloy over that of its pure metals. Too many or too few atoms by symmetry
# is a factor of 2. Grey tin is 1.26.
MAX_METAL_VOLUME_RATIO = 1.4
# Iron at the earth's core is near 0.6.
MIN_METAL_VOLUME_RATIO = 0.68
# Cubic angstrom. Metals with larger atoms than this shrink a lot in compounds.
SOFT_METAL_VOLUME = 25.0

# Cubic angstrom for each atom of the pure metal at room temperature.
METAL_VOLUMES = {
    "Li": 21.6, "Be": 8.1, "Na": 39.5, "Mg": 23.2, "Al": 16.6, "K": 76.3, "Ca": 43.5, "Sc": 24.9, "Ti": 17.7,
    "V": 13.8, "Cr": 12.0, "Mn": 12.2, "Fe": 11.8, "Co": 11.1, "Ni": 10.9, "Cu": 11.8, "Zn": 15.2, "Ga": 19.6,
    "Rb": 92.6, "Sr": 56.4, "Y": 33.0, "Zr": 23.3, "Nb": 18.0, "Mo": 15.6, "Tc": 14.3, "Ru": 13.6, "Rh": 13.7,
    "Pd": 14.7, "Ag": 17.1, "Cd": 21.6, "In": 26.2, "Sn": 27.1, "Cs": 117.8, "Ba": 63.4, "La": 37.2, "Ce": 34.4,
    "Pr": 34.5, "Nd": 34.2, "Sm": 33.2, "Eu": 48.1, "Gd": 33.0, "Tb": 32.0, "Dy": 31.6, "Ho": 31.1, "Er": 30.7,
    "Tm": 30.1, "Yb": 41.2, "Lu": 29.5, "Hf": 22.3, "Ta": 18.0, "W": 15.8, "Re": 14.7, "Os": 14.0, "Ir": 14.1,
    "Pt": 15.1, "Au": 17.0, "Tl": 28.6, "Pb": 30.3, "Bi": 35.4, "Th": 32.9, "U": 20.7,
}  # fmt: skip

# The density in g/cm^3 of one dalton in a cubic angstrom.
DALTON_PER_CUBIC_ANGSTROM = 1.66053907

_NOBLE_GASES = {"He", "Ne", "Ar", "Kr", "Xe", "Rn"}
_FIRST_ACTINIDE = 89
# A cutoff of this many times the shortest lattice vector takes that vector in, whatever the rounding.
_CUTOFF_MARGIN = 1.001


@dataclass(frozen=True)
class AtomPair:
    """Two neighbouring atoms.

    Attributes:
        elements: The element that fills most of each site.
        distance: In angstrom.
        bond_ratio: The distance over the sum of the two covalent radii.
        partly_empty: Whether either site is less than full.
    """

    elements: tuple[str, str]
    distance: float
    bond_ratio: float
    partly_empty: bool

    def __str__(self) -> str:
        return f"{'-'.join(self.elements)} at {self.distance:.4g} angstrom"


def checked_sites(sites: Sites) -> Sites:
    """Return the sites on right-handed axes, with a note for each thing that is implausible.

    Raises:
        InputError: If they cannot be a crystal at all.
    """
    check_cell(sites.cell)
    check_count(len(sites.positions))
    check_positions(sites.positions)
    _, packing_warnings = check_packing(sites.cell, sites.positions, sites.occupancies)
    notes = [*sites.notes, *packing_warnings, *_vacuum_warnings(sites), *_occupancy_warnings(sites)]
    if np.linalg.det(sites.cell) < 0:
        notes.append("The file's axes are left-handed. All three were reversed; the crystal itself is unchanged.")
        sites = replace(sites, cell=-sites.cell, positions=-sites.positions)
    return replace(sites, notes=tuple(notes))


def mass_density(cell: Array, contents: Occupancy) -> float:
    """Return the density in g/cm^3 of a cell (3, 3) that holds these numbers of atoms."""
    mass = sum(gemmi.Element(element).weight * amount for element, amount in contents.items())
    return float(DALTON_PER_CUBIC_ANGSTROM * mass / abs(np.linalg.det(cell)))


def closest_pairs(cell: Array, positions: Array, occupancies: tuple[Occupancy, ...]) -> tuple[AtomPair, AtomPair]:
    """Return the pair of atoms at the least distance, and the pair with the least bond ratio.

    Two halves of a split site are not a pair.

    Args:
        cell: (3, 3) Cartesian rows.
        positions: (n, 3) fractional coordinates.
        occupancies: One for each site.
    """
    elements = [max(site, key=lambda element: site[element]) for site in occupancies]
    radius_of = {element: gemmi.Element(element).covalent_r for element in set(elements)}
    radii = np.array([radius_of[element] for element in elements])
    filling = np.array([sum(site.values()) for site in occupancies])

    # The cutoff doubles until it takes in a pair. Each atom has its own image at the shortest lattice vector, so the
    # search ends there.
    max_cutoff = _CUTOFF_MARGIN * np.linalg.norm(shortened(cell), axis=1).min()
    cutoff = min(NEIGHBOUR_CUTOFF, max_cutoff)
    while True:
        first, second, distances = site_distances(cell, positions, cutoff)
        bond_ratios = distances / (radii[first] + radii[second])
        both_present = filling[first] + filling[second] > 1 + OCCUPANCY_SLACK
        true_pairs = np.flatnonzero(both_present | (first == second) | (bond_ratios > SPLIT_SITE_BOND_RATIO))
        if len(true_pairs):
            break
        cutoff = min(2 * cutoff, max_cutoff)

    def pair_with_least(measure: Array) -> AtomPair:
        pair = true_pairs[np.argmin(np.round(measure[true_pairs], TIE_DECIMALS))]
        i = first[pair]
        j = second[pair]
        return AtomPair(
            elements=(elements[i], elements[j]),
            distance=float(distances[pair]),
            bond_ratio=float(bond_ratios[pair]),
            partly_empty=bool(min(filling[i], filling[j]) < 1 - OCCUPANCY_SLACK),
        )

    return pair_with_least(distances), pair_with_least(bond_ratios)


def check_packing(cell: Array, positions: Array, occupancies: tuple[Occupancy, ...]) -> tuple[float, list[str]]:
    """Return the least bond ratio, and a warning if the atoms are implausibly close or far apart.

    Args:
        cell: (3, 3) Cartesian rows.
        positions: (n, 3) fractional coordinates.
        occupancies: One for each site.

    Raises:
        InputError: If atoms overlap, or the cell is too small for them.
    """
    volume = abs(np.linalg.det(cell))
    if volume < MIN_SITE_VOLUME * len(positions):
        raise InputError(
            f"Its cell of {volume:.4g} cubic angstrom is too small for {len(positions)} sites. Check the "
            "space group, and that lengths are in angstrom."
        )
    closest, most_crowded = closest_pairs(cell, positions, occupancies)
    if closest.distance < OVERLAP_DISTANCE and not closest.partly_empty:
        raise InputError(
            f"Its atoms overlap: {closest}. Check the coordinates, the occupancies, and the space group "
            "with its origin."
        )

    elements = [gemmi.Element(name) for name in most_crowded.elements]
    both_metals = all(element.is_metal and element.atomic_number < _FIRST_ACTINIDE for element in elements)
    bond_ratio = most_crowded.bond_ratio
    if bond_ratio < (MIN_METAL_BOND_RATIO if both_metals else MIN_BOND_RATIO):
        warnings = [
            f"Atoms are implausibly close: {most_crowded}, {bond_ratio:.0%} of a usual bond. Check the cell, "
            "the coordinates and the space group."
        ]
    elif bond_ratio > MAX_BOND_RATIO and _NOBLE_GASES.isdisjoint(most_crowded.elements):
        warnings = [
            f"Atoms are implausibly far apart: the closest are {closest}, {closest.bond_ratio:.0%} of a usual "
            "bond. Check the cell and its unit, and whether atoms or symmetry are missing."
        ]
    else:
        warnings = _metal_volume_warnings(volume, composition(occupancies))
    return bond_ratio, warnings


def _metal_volume_warnings(volume: float, contents: Occupancy) -> list[str]:
    """Warn of a metal with the cell of one phase and the atoms of another, such as bcc iron with a = 3.56."""
    if not contents.keys() <= METAL_VOLUMES.keys():
        return []
    ratio = volume / sum(METAL_VOLUMES[element] * amount for element, amount in contents.items())
    may_shrink = len(contents) > 1 and max(METAL_VOLUMES[element] for element in contents) >= SOFT_METAL_VOLUME
    if ratio <= MAX_METAL_VOLUME_RATIO and (ratio >= MIN_METAL_VOLUME_RATIO or may_shrink):
        return []
    return [
        f"The atoms are implausibly {'far apart' if ratio > 1 else 'close'} for a metal: each has {ratio:.0%} of its "
        "usual volume. Check that the cell, the space group and the atoms are those of one phase."
    ]


def _occupancy_warnings(sites: Sites) -> list[str]:
    """Warn if every site is mostly empty."""
    fullest = max(sum(site.values()) for site in sites.occupancies)
    if fullest >= MIN_FULLEST_OCCUPANCY:
        return []
    return [
        f"No site is more than {fullest:.0%} full. If the occupancies are scaled by multiplicity, as in FullProf "
        "and SHELX, give the share of each site instead."
    ]


def _vacuum_warnings(sites: Sites) -> list[str]:
    """Warn if the cell has a thick empty layer parallel to one of its faces."""
    coordinates = np.sort(sites.positions % 1, axis=0)
    fractional_gaps = np.diff(coordinates, axis=0, append=coordinates[:1] + 1).max(axis=0)
    reciprocal_lengths = np.linalg.norm(np.linalg.inv(sites.cell), axis=0)
    gaps = fractional_gaps / reciprocal_lengths
    if gaps.max() < MIN_VACUUM_THICKNESS:
        return []
    return [
        f"The cell has an empty layer {gaps.max():.3g} angstrom thick across {'abc'[gaps.argmax()]}, as a "
        "slab does. A cell that is built along that layer has one slab, without the vacuum. Anything else takes the "
        "gap as part of the crystal; give the bulk cell if it is not."
    ]


def supercell_warnings(sites: Sites, ideal: SymmetrisedStructure) -> tuple[str, ...]:
    """Warn if the file may be a simulation box, whose defects or disorder hide the lattice.

    Args:
        sites: The file's sites.
        ideal: What the symmetry search made of them.
    """
    site_count = len(ideal.occupancies)
    elements = composition(ideal.occupancies)
    is_element_or_alloy = len(elements) == 1 or all(gemmi.Element(name).is_metal for name in elements)
    if sites.states_symmetry or site_count <= (MANY_METAL_SITES if is_element_or_alloy else MANY_SITES):
        return ()
    # Alpha manganese, sigma phase and Mg17Al12 have many sites, but symmetry, and no simpler lattice beneath.
    if site_count <= MANY_SITES and len(ideal.rotations) > LOW_SYMMETRY_ORDER:
        primitive = np.linalg.inv(ideal.centring) @ ideal.cell
        if not nearly_repeats(primitive, ideal.positions):
            return ()
    return (
        f"The smallest cell that repeats has {site_count} sites, and is taken as the lattice. If this "
        "is a supercell with defects, random solutes or thermal motion, give the perfect crystal's cell "
        "instead.",
    )
