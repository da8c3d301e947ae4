"""Lattices that are finer than a crystal's own, because some or all of its atoms nearly repeat on them.

A finer lattice is given by (3, 3) right-handed Cartesian rows in the crystal's own axes, and holds every true
translation. Its other vectors are the Burgers vectors of partials.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import site_distances
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.ions import ion_signs_of, main_elements
from interface_gfbe.crystal.pseudo_cube import pseudo_cube
from interface_gfbe.crystal.sites import kinds_of
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.rational import nearest_integers
from interface_gfbe.lattice.reduction import reduce_basis

# The most sites in a primitive cell for which finer lattices are sought. The work grows as the cube of this.
MAX_SITES = 100
# Angstrom. Sites nearly repeat if they land this near to others. Oxygen lies up to 0.2 from its ideal place in
# corundum and spinel, and two such shifts add.
REPEAT_TOLERANCE = 0.5
# The sites in the cube of a perovskite: ABX3, or BX3 with the large cation missing.
PEROVSKITE_CUBE_SITES = (4, 5)
# The six shortest bonds of A are longer than those of B by at least this factor: 1.15 in the most tilted perovskites.
# In the LiNbO3 type it is under 1.1. Both cations then lie in octahedra, and a cube's edge leaves a stacking fault.
MIN_BOND_RATIO = 1.11
# The anions of an octahedron.
OCTAHEDRON_CORNERS = 6
# How the name of a framework begins that has the anions and one kind of cation.
MIXED_FRAMEWORK = "anions with"
# How many crystals keep their lattices, so that a sweep works them out once.
CACHED_CRYSTALS = 16


def _repeating_shifts(positions: Array, kinds: Array, basis: Array) -> Array:
    """Return the shifts that take every site near to another of its kind, one to one. Zero is among them.

    Args:
        positions: (n, 3) fractional coordinates.
        kinds: (n,) integers.
        basis: (3, 3) reduced rows of the lattice.

    Returns:
        (k, 3) fractional shifts times n. They are whole numbers, since n shifts together only permute the sites.
    """
    site_count = len(positions)
    is_other_kind = kinds[:, None] != kinds
    shifts = []
    for trial in positions[kinds == kinds[0]] - positions[0]:
        # (n, n, 3): from each shifted site to each site.
        offsets = positions - (positions + trial)[:, None]
        offsets -= np.rint(offsets)
        distances = np.where(is_other_kind, np.inf, np.linalg.norm(offsets @ basis, axis=2))
        partners = distances.argmin(axis=1)
        if len(set(partners.tolist())) < site_count:
            continue
        # The trial holds the displacements of two sites from their ideal places. The mean over all sites holds none.
        misses = offsets[np.arange(site_count), partners]
        mean_miss = misses.mean(axis=0)
        if np.linalg.norm((misses - mean_miss) @ basis, axis=1).max() < REPEAT_TOLERANCE:
            shifts.append(np.rint((trial + mean_miss) * site_count) % site_count)
    return np.unique(shifts, axis=0).astype(int)


def finer_lattice(crystal: Crystal, chosen: Array, kinds: Array) -> Array | None:
    """Return the lattice on which some sites nearly repeat, or None if it is only the crystal's own.

    Args:
        crystal: The crystal.
        chosen: (n,) a mask of the sites of its primitive cell.
        kinds: (n,) integers. A site may only take the place of one of its own kind.
    """
    site_count = int(chosen.sum())
    if site_count < 2 or len(chosen) > MAX_SITES:
        return None
    basis = reduce_basis(crystal.primitive) @ crystal.primitive
    positions = crystal.positions[chosen] @ crystal.primitive @ np.linalg.inv(basis)
    # The rarest kind comes first, since it gives the fewest shifts to try.
    order = np.argsort(np.bincount(kinds[chosen])[kinds[chosen]], kind="stable")
    shifts = _repeating_shifts(positions[order], kinds[chosen][order], basis)

    generators = np.vstack([site_count * np.eye(3, dtype=int), shifts])
    fractions = np.array(hermite_normal_form(generators.tolist()), dtype=float) / site_count
    points_in_cell = round(1 / np.linalg.det(fractions))
    # If the shifts generate more points than they are, their small misses add up and there is no lattice.
    if points_in_cell == 1 or points_in_cell != len(shifts):
        return None
    finer = reduce_basis(fractions @ basis) @ fractions @ basis
    return finer * np.sign(np.linalg.det(finer))


def _has_large_cation(crystal: Crystal, is_anion: Array, edge_length: float) -> bool:
    """Return whether some cation has clearly longer bonds than another, given a mask of anions and the cube's edge."""
    first, second, lengths = site_distances(crystal.primitive, crystal.positions, edge_length)
    bond_lengths = []
    for cation in np.flatnonzero(~is_anion):
        to_anions = np.sort(lengths[(first == cation) & is_anion[second]])
        bond_lengths.append(to_anions[:OCTAHEDRON_CORNERS].mean())
    return bool(max(bond_lengths) > MIN_BOND_RATIO * min(bond_lengths))


@lru_cache(CACHED_CRYSTALS)
def perovskite_cube(crystal: Crystal) -> Array | None:
    """Return the pseudo-cube of a perovskite whose cell is not that cube, as (3, 3) rows of indices; otherwise None."""
    site_count = len(crystal.positions)
    may_be_perovskite = any(site_count % sites == 0 for sites in PEROVSKITE_CUBE_SITES)
    if crystal.bravais[0] == "c" or not may_be_perovskite or site_count > MAX_SITES:
        return None
    is_anion = ion_signs_of(crystal) < 0
    cube_count, spare_anions = divmod(int(is_anion.sum()), 3)
    if spare_anions or site_count not in [cube_count * sites for sites in PEROVSKITE_CUBE_SITES]:
        return None
    edges = pseudo_cube(crystal)
    if edges is None or not np.isclose(np.linalg.det(edges @ crystal.centring) * cube_count, 1):
        return None
    has_two_cations = site_count == cube_count * max(PEROVSKITE_CUBE_SITES)
    if has_two_cations and not _has_large_cation(crystal, is_anion, np.cbrt(np.linalg.det(edges @ crystal.cell))):
        return None
    whole_edges = nearest_integers(edges)
    is_own_cell = whole_edges is not None and np.abs(whole_edges).sum() == len(edges)
    return None if is_own_cell else edges


@lru_cache(CACHED_CRYSTALS)
def untilted_lattice(crystal: Crystal) -> Array | None:
    """Return the lattice that a perovskite would have if its octahedra were not tilted, or None if it has that one.

    It is the pseudo-cube's, unless different cations are ordered on the cubes, as in a double perovskite.
    """
    edges = perovskite_cube(crystal)
    if edges is None:
        return None
    # Every ideal site lies a whole number of half edges from every other. The circular mean finds that grid's origin.
    to_half_edges = 2 * crystal.primitive @ np.linalg.inv(edges @ crystal.cell)
    coordinates = crystal.positions @ to_half_edges
    origin = np.angle(np.exp(2j * np.pi * coordinates).mean(axis=0)) / (2 * np.pi)
    ideal = replace(crystal, positions=np.rint(coordinates - origin) @ np.linalg.inv(to_half_edges))
    all_sites = np.ones(len(crystal.positions), dtype=bool)
    return finer_lattice(ideal, all_sites, kinds_of(crystal.occupancies))


def _frameworks(crystal: Crystal) -> dict[str, Array]:
    """Return masks of the sites that may hold a compound together while the others are out of place, by name."""
    signs = ion_signs_of(crystal)
    if not signs.any():
        return {"sites": signs == 0}
    frameworks = {"anions": signs < 0, "cations": signs > 0}
    elements = np.array(main_elements(crystal))
    cation_elements = sorted(set(elements[signs > 0].tolist()))
    if len(cation_elements) > 1:
        # A large cation may be close-packed together with the anions, as in a perovskite.
        for element in cation_elements:
            frameworks[f"{MIXED_FRAMEWORK} {element}"] = (signs < 0) | (elements == element)
    return frameworks


@lru_cache(CACHED_CRYSTALS)
def framework_lattices(crystal: Crystal) -> dict[str, Array]:
    """Return each finer lattice on which a framework of a compound repeats, by the name of that framework.

    A framework is all the anions, all the cations, the anions with one of several cations, or all sites of an alloy.
    """
    if len(set(main_elements(crystal))) < 2 or len(crystal.positions) > MAX_SITES:
        return {}
    one_kind = np.zeros(len(crystal.positions), dtype=int)
    lattices = {}
    for name, chosen in _frameworks(crystal).items():
        lattice = finer_lattice(crystal, chosen, one_kind)
        if lattice is not None:
            lattices[name] = lattice
    return lattices
