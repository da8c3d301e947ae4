"""Bond switching after Wooten, Winer and Weaire, for crystals whose atoms all have four tetrahedral bonds.

The lowest interfaces of such crystals mostly keep four bonds on every atom, and dynamics seldom finds them, since each
switch breaks two. So the bonds are listed, and the list is annealed in a model of springs that is some hundred times
cheaper than a potential. The model only proposes: the potential relaxes the result, and judges it.

``bond_networks`` has the model. Energies and temperatures here are in its units.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.bond_networks import BondNetworks
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.slab import ClampedSlab, in_plane_tree

# Bonds: the atoms within this distance of the interface are rewired.
REWIRED_DEPTH = 2.3
# Where there are more of them than this, a patch of so many is taken.
MAX_REWIRED_ATOMS = 130
# Bonds: how far across the cell's faces the atoms of a patch are looked for.
PATCH_SEARCH_RADIUS = 8
# Rest lengths: a rewired atom's bond to any other atom stays if it is shorter than this.
KEPT_BOND_LENGTH = 1.2
# The branches after which the search for the shortest bonds gives up.
MAX_BRANCHES = 5
# That search also ends once its sum is within this fraction of the least possible.
OPTIMALITY_GAP = 0.01

# The steps of relaxation before the first switch.
FIRST_STEPS = 40
# The switches in an anneal.
SWITCH_COUNT = 10
# kT at its first switch, and at its last.
FIRST_KT = 0.03
LAST_KT = 0.01
# A network whose energy is this near to that of the first is taken for the first.
SAME_NETWORK_ENERGY = LAST_KT / 5
# The switches that are tried each time.
CANDIDATE_COUNT = 40
# One of them is chosen in two stages. Each gives the steps that the candidates relax for, and how many are then kept.
SELECTION_STAGES = ((5, 8), (12, 1))
# An energy so large that a network with this handicap is chosen only if there is no other.
PROHIBITIVE_ENERGY = 1e6

# An anneal takes as long as a cheap potential does for this many forces on one atom, for each atom that is rewired,
WORK_PER_ATOM = 600
# and for this many more.
WORK_OVERHEAD = 8000


class InterfaceNetwork(NamedTuple):
    """The bonds of the atoms near an interface.

    Attributes:
        networks: Holds the one network.
        nodes: For each mobile atom of the slab, its number in the network, or that of the body which it moves with.
    """

    networks: BondNetworks
    nodes: Array


def _choose_atoms(slab: ClampedSlab, random: Generator) -> tuple[Array, Array]:
    """Return the indices of the n atoms to rewire, and the number in the network of each of ``slab.all_atoms``."""
    bond = slab.crystals.bond
    heights = slab.all_atoms.positions[:, 2] - slab.height
    chosen = np.flatnonzero(np.abs(heights[: len(slab.types)]) < REWIRED_DEPTH * bond)
    if len(chosen) <= MAX_REWIRED_ATOMS:
        nodes = np.where(heights > 0, len(chosen) + 1, len(chosen))
    else:
        centre = slab.positions[random.choice(len(slab.types), 1, p=slab.disorder)]
        centre_tree = in_plane_tree(centre, slab.edges, PATCH_SEARCH_RADIUS * bond)
        distances = centre_tree.nearest(slab.positions[chosen]).distances[:, 0]
        chosen = np.sort(chosen[np.argsort(distances, kind="stable")[:MAX_REWIRED_ATOMS]])
        # Around a patch, all else is the lower body.
        nodes = np.full(len(heights), len(chosen))
    nodes[chosen] = np.arange(len(chosen))
    return chosen, nodes


def _shortest_fourfold_bonds(first: Array, second: Array, lengths: Array, atom_count: int) -> Array | None:
    """Choose the pairs that give each atom four bonds with the least sum of squared lengths, by an integer program.

    Args:
        first: (p,), an atom of each candidate pair.
        second: (p,), the other atom, or a body. Short bonds to a body are always chosen.
        lengths: (p,), in rest lengths.
        atom_count: The number of atoms. Numbers from this on are bodies.

    Returns:
        The indices of the chosen pairs, or None if no choice was found.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    to_bodies = np.flatnonzero((second >= atom_count) & (lengths < KEPT_BOND_LENGTH))
    # An odd number of free ends could not be paired, so the longest of an odd number of these is dropped.
    even_count = len(to_bodies) // 2 * 2
    to_bodies = to_bodies[np.argsort(lengths[to_bodies], kind="stable")[:even_count]]
    between_atoms = np.flatnonzero((first < second) & (second < atom_count))
    pairs = np.append(to_bodies, between_atoms)
    if len(pairs) < 2 * max(atom_count, 1):
        return None

    rows = np.append(first[pairs], second[pairs])
    columns = np.tile(np.arange(len(pairs)), 2)
    incidence = coo_array((np.ones(len(rows)), (rows, columns)), shape=(atom_count + 2, len(pairs))).tocsr()
    is_required = second[pairs] >= atom_count
    solution = milp(
        lengths[pairs] ** 2,
        integrality=1,
        bounds=Bounds(lb=is_required, ub=1),
        constraints=LinearConstraint(incidence[:atom_count], lb=4, ub=4),
        options={"node_limit": MAX_BRANCHES, "mip_rel_gap": OPTIMALITY_GAP},
    )
    return None if solution.x is None else pairs[solution.x > 0.5]


def _bond_ends(first: Array, second: Array, vectors: Array, atom_count: int) -> tuple[Array, Array]:
    """Return one network's ``partners`` (4 n,) and ``bonds`` (4 n, 3), from a list of its bonds.

    Args:
        first: (b,), one atom of each bond.
        second: (b,), the other atom, or a body.
        vectors: (b, 3), from the first to the second.
        atom_count: n. Each atom is in exactly four bonds.
    """
    # Every bond is listed from both its ends, so the two ends of a bond are b places apart.
    owners = np.append(first, second)
    end_vectors = np.vstack([vectors, -vectors])
    # Sorting by owner puts the ends of atom i at 4 i to 4 i + 3, and those in bodies last.
    atom_ends = np.argsort(owners, kind="stable")[: 4 * atom_count]
    end_numbers = 4 * owners
    end_numbers[atom_ends] = np.arange(4 * atom_count)
    partners = np.roll(end_numbers, len(first))
    return partners[atom_ends], end_vectors[atom_ends]


def _like_bond_kinds(crystals: CrystalPair, types: Array) -> Array:
    """Return ``BondNetworks.kinds`` for atoms of these species."""
    kinds = -1 - np.arange(len(types) + 2)
    # An element that is a crystal by itself bonds to itself at no cost.
    elemental_formulas = crystals.formulas[crystals.formulas.sum(axis=1) == 1]
    is_elemental = elemental_formulas.any(axis=0)
    only_in_compound = np.flatnonzero(~is_elemental[types])
    kinds[only_in_compound] = types[only_in_compound]
    return kinds


def interface_network(slab: ClampedSlab, random: Generator) -> InterfaceNetwork | None:
    """Give each atom near the interface four bonds, as short as possible. Return None if that cannot be done."""
    crystals = slab.crystals
    atoms, nodes = _choose_atoms(slab, random)
    atom_count = len(atoms)

    # An atom's radius lies between those of the two crystals, as far as it belongs to each.
    crystal_radii = [crystal.bond / crystals.bond / 2 for crystal in crystals.both]
    radii = np.interp(np.append(slab.in_plus[atoms], [0, 1]), [0, 1], crystal_radii)

    neighbours = slab.neighbours
    first = np.repeat(np.arange(atom_count), neighbours.indices.shape[1])
    second = nodes[neighbours.indices[atoms]].ravel()
    vectors = neighbours.vectors[atoms].reshape(-1, 3) / crystals.bond
    lengths = np.linalg.norm(vectors, axis=1) / (radii[first] + radii[second])
    chosen = _shortest_fourfold_bonds(first, second, lengths, atom_count)
    if chosen is None:
        return None

    partners, bonds = _bond_ends(first[chosen], second[chosen], vectors[chosen], atom_count)
    networks = BondNetworks(
        partners=partners[None],
        bonds=bonds[None],
        displacements=np.zeros((1, atom_count + 2, 3)),
        radii=radii.astype(np.float32),
        kinds=_like_bond_kinds(crystals, slab.types[atoms]),
    )
    return InterfaceNetwork(networks, nodes[: len(slab.types)])


def _switch_once(
    network: BondNetworks, energies: Array, kt: float, must_switch: bool, random: Generator
) -> tuple[BondNetworks, Array]:
    """Choose between a network and some switched copies of it, with about their Boltzmann weights.

    Args:
        network: Holds one network.
        energies: (1, n), of its atoms.
        kt: The temperature.
        must_switch: Whether the unchanged network is ruled out.
        random: The trial's random numbers.

    Returns:
        The chosen network, relaxed, and its (1, n) energies.
    """
    candidates = network.switched(energies[0], CANDIDATE_COUNT, random)
    # The least of energy minus kT times Gumbel noise is a draw from the Boltzmann distribution.
    noise = kt * random.gumbel(size=len(candidates))
    if must_switch:
        noise[0] -= PROHIBITIVE_ENERGY
    for steps, kept_count in SELECTION_STAGES:
        candidates, energies = candidates.relaxed(steps)
        kept = np.argsort(energies.sum(axis=1) - noise, kind="stable")[:kept_count]
        candidates = candidates.select(kept)
        energies = energies[kept]
        noise = noise[kept]
    return candidates, energies


def _anneal_network(network: BondNetworks, random: Generator) -> Array:
    """Return the (n + 2, 3) displacements, in bonds, to the best other network that a short anneal meets."""
    network, energies = network.relaxed(FIRST_STEPS)
    first_energy = energies.sum()
    lowest_energy = np.inf
    displacements = network.displacements[0]
    for kt in np.geomspace(FIRST_KT, LAST_KT, SWITCH_COUNT):
        # Switches are forced until another network is reached, or a good network would seldom be left.
        network, energies = _switch_once(network, energies, kt, must_switch=lowest_energy == np.inf, random=random)
        energy = energies.sum()
        if energy < lowest_energy and abs(energy - first_energy) > SAME_NETWORK_ENERGY:
            lowest_energy = energy
            displacements = network.displacements[0]
    return displacements


def rewired(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Return the slab with its atoms moved to another network, or unchanged if they cannot all have four bonds."""
    found = interface_network(slab, random)
    if found is None:
        return slab
    displacements = _anneal_network(found.networks, random) * slab.crystals.bond
    moved = replace(slab, positions=slab.positions + displacements[found.nodes])
    return moved.moved_clamp(1, displacements[-1])


def rewiring_work(crystals: CrystalPair, cells: int) -> int:
    """Return the work that ``rewired`` counts as in a supercell of so many cells, in forces on one atom."""
    atom_count = 2 * REWIRED_DEPTH * crystals.bond * cells * crystals.area * crystals.density
    return round(WORK_PER_ATOM * min(atom_count, MAX_REWIRED_ATOMS) + WORK_OVERHEAD)
