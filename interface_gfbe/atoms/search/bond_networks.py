"""Networks in which every atom has four bonds, and a Keating-like model of springs that relaxes and ranks them.

Lengths are in units of the shortest bond of either crystal. Energies have no physical unit, and only compare networks.
Atom i, with the bonds k = 1..4 of length r_k and rest length r0_k, has the energy

    E_i = 1/2 sum_k (r_k - r0_k)^2 + BEND_STIFFNESS sum_{k<l} (cos theta_kl + 1/3)^2 + 1/2 LIKE_BOND_ENERGY m_i

where theta_kl is the angle between two of its bonds, and m_i counts its bonds to its own element in a compound. So a
bond between two atoms that is stretched by x costs x^2.

Atom i has the four *bond ends* 4 i to 4 i + 3. Beside the n atoms, the rest of the lower and of the upper crystal are
two rigid *bodies*, which count as the atoms n and n + 1 but have no energy. The lower body stays where it is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array

# The cost of a bond angle, as a factor of (cosine + 1/3)^2.
BEND_STIFFNESS = 0.05
# The cost of a bond between two atoms of one element in a compound.
LIKE_BOND_ENERGY = 0.03
# Bonds: a bond counts as at least this long, so that its direction stays finite.
MIN_BOND_LENGTH = 0.1

# A step of the relaxation adds -STEP_SIZE / 2 times the gradient of the total energy to each atom's velocity.
STEP_SIZE = 0.32
# The fraction of its velocity that an atom keeps from one step to the next.
MOMENTUM = 0.75
# Bonds: the most that an atom moves along an axis in one step.
MAX_STEP = 0.25

# This many random chains are drawn for each switch that is wanted, since some are invalid, repeated or long.
CHAINS_PER_SWITCH = 3
# Square bonds: switches are ranked by the squared lengths of their two new bonds, plus a random number up to this.
SWITCH_RANKING_NOISE = 0.5
# This fraction of the mean energy is added to each atom's, so that unstrained atoms can be switched too.
BACKGROUND_ENERGY = 0.1
# Added as well, so that a network with no energy at all still gives probabilities.
ENERGY_FLOOR = 1e-9

# (4, 4, 1): 1 for two different bonds of an atom, and 0 for a bond with itself.
_IS_ANGLE = 1 - np.eye(4, dtype=np.float32)[..., None]


@dataclass(frozen=True, eq=False)
class BondNetworks:
    """Several ways to bond the same n atoms, which are relaxed together.

    Attributes:
        partners: (networks, 4 n), for each bond end the other end of its bond, so ``partners // 4`` is the neighbour.
            All ends in the lower body are 4 n, and all in the upper one 4 (n + 1).
        bonds: (networks, 4 n, 3), the vector from each end to its partner. It says which periodic image is meant.
        displacements: (networks, n + 2, 3), how far the atoms and the bodies have moved.
        radii: (n + 2,). The rest length of a bond is the sum of its two atoms' radii.
        kinds: (n + 2,), a number that two atoms have in common only if a bond between them costs ``LIKE_BOND_ENERGY``.
    """

    partners: Array
    bonds: Array
    displacements: Array
    radii: Array
    kinds: Array

    def __len__(self) -> int:
        return len(self.partners)

    @property
    def atom_count(self) -> int:
        """n, which leaves out the two bodies."""
        return len(self.radii) - 2

    def select(self, indices: Array) -> "BondNetworks":
        """Return copies of the networks with these indices."""
        return replace(
            self, partners=self.partners[indices], bonds=self.bonds[indices], displacements=self.displacements[indices]
        )

    def relaxed(self, steps: int) -> tuple["BondNetworks", Array]:
        """Relax all networks at fixed bonding, by damped dynamics: gradient descent with momentum (heavy ball).

        Args:
            steps: The number of steps. There is no test of convergence.

        Returns:
            The moved networks, and the (networks, n) energies of their atoms.
        """
        model = _SpringModel(self)
        shape = (3, len(self), self.atom_count + 2)
        displacements = np.zeros(shape, np.float32)
        velocities = np.zeros(shape, np.float32)
        geometry = model.geometry(displacements)
        for _ in range(steps):
            velocities *= MOMENTUM
            model.accelerate(velocities, geometry)
            velocities.clip(-MAX_STEP, MAX_STEP, out=velocities)
            displacements += velocities
            geometry = model.geometry(displacements)
        moved = replace(
            self,
            bonds=geometry.bonds.T.reshape(len(self), -1, 3),
            displacements=self.displacements + displacements.transpose(1, 2, 0),
        )
        return moved, model.atom_energies(geometry)

    def switched(self, energies: Array, count: int, random: Generator) -> "BondNetworks":
        """Return the first network, followed by copies of it that each have one Wooten-Winer-Weaire switch.

        In a chain of bonded atoms a-b-c-d, a switch replaces the bonds a-b and c-d by a-c and b-d. Atoms of high energy
        are the likeliest to be b, and switches that make short bonds are the likeliest to be kept. No bond to a body
        is switched, which ``relaxed`` relies on. No atom moves, so the copies still have to be relaxed.

        Args:
            energies: (n,), of the atoms of the first network.
            count: The most switched copies.
            random: The trial's random numbers.
        """
        partners = self.partners[0]
        bonds = self.bonds[0]
        chains = _random_chains(partners, energies, CHAINS_PER_SWITCH * count, random)
        a_to_c = bonds[chains.bc] - bonds[chains.ba]
        b_to_d = bonds[chains.bc] + bonds[chains.cd]

        usable = _distinct_valid_chains(chains, partners)
        squared_lengths = (a_to_c**2 + b_to_d**2).sum(axis=1)[usable]
        scores = squared_lengths + SWITCH_RANKING_NOISE * random.random(len(usable))
        chosen = usable[np.argsort(scores, kind="stable")[:count]]

        networks = self.select(np.zeros(len(chosen) + 1, int))
        # The ends that a and c have freed make the bond a-c, and those of b and d make b-d.
        networks._join(chains.ab[chosen], chains.cd[chosen], a_to_c[chosen])
        networks._join(chains.ba[chosen], chains.dc[chosen], b_to_d[chosen])
        return networks

    def _join(self, first_ends: Array, second_ends: Array, vectors: Array) -> None:
        """Bond two ends in each network after the first, in place. ``vectors`` go from the first to the second."""
        rows = np.arange(1, len(self))
        self.partners[rows, first_ends] = second_ends
        self.bonds[rows, first_ends] = vectors
        self.partners[rows, second_ends] = first_ends
        self.bonds[rows, second_ends] = -vectors


class _Chains(NamedTuple):
    """Chains of atoms a-b-c-d, as arrays of bond ends: ``ab`` is the end at a of its bond to b, and so on."""

    ab: Array
    ba: Array
    bc: Array
    cb: Array
    cd: Array
    dc: Array


def _other_ends(ends: Array, random: Generator) -> Array:
    """Return for each bond end one of the other three ends of the same atom, at random."""
    first_of_atom = ends - ends % 4
    return first_of_atom + (ends + random.integers(1, 4, len(ends))) % 4


def _random_chains(partners: Array, energies: Array, count: int, random: Generator) -> _Chains:
    """Draw chains whose atom b has a probability that goes as its energy squared. Some may be invalid."""
    end_count = len(partners)
    weights = np.repeat(energies + BACKGROUND_ENERGY * energies.mean() + ENERGY_FLOOR, 4).astype(float) ** 2
    ba = random.choice(end_count, count, p=weights / weights.sum())
    bc = _other_ends(ba, random)
    # The remainder keeps the index in range where c is a body. Such chains are dropped later.
    cb = partners[bc] % end_count
    cd = _other_ends(cb, random)
    return _Chains(ab=partners[ba], ba=ba, bc=bc, cb=cb, cd=cd, dc=partners[cd])


def _distinct_valid_chains(chains: _Chains, partners: Array) -> Array:
    """Return the indices of the chains that can be switched, with one chain for each pair of broken bonds."""
    end_count = len(partners)
    avoids_bodies = partners[[chains.ba, chains.bc, chains.cd]].max(axis=0) < end_count
    makes_no_self_bond = (chains.ab // 4 != chains.cb // 4) & (chains.ba // 4 != chains.dc // 4)
    breaks_two_bonds = chains.ab != chains.cd
    valid = np.flatnonzero(avoids_bodies & makes_no_self_bond & breaks_two_bonds)
    # A chain and its reverse make the same switch.
    keys = np.minimum(chains.ba, chains.cd) * end_count + np.maximum(chains.ba, chains.cd)
    _, first_of_each = np.unique(keys[valid], return_index=True)
    return valid[first_of_each]


class _BondGeometry(NamedTuple):
    """The bonds of all N = networks * n atoms, at one step of a relaxation.

    Attributes:
        bonds: (3, 4, N), the vectors along each atom's four bonds.
        lengths: (4, N).
        directions: (3, 4, N), unit vectors.
        cosines: (4, 4, N), of the angle between each two bonds of an atom.
        bends: (4, 4, N), cosine + 1/3, and 0 for a bond with itself.
    """

    bonds: Array
    lengths: Array
    directions: Array
    cosines: Array
    bends: Array


class _SpringModel:
    """The energy of some networks and its gradient, with the tables of indices that their bonding fixes.

    For speed, the N = networks * n atoms of all networks lie along the last axis, and numbers have single precision.
    In the einsum subscripts, i is a Cartesian axis, k and l are bonds of an atom, and n runs over all N atoms.
    Displacements and velocities have the shape (3, networks, n + 2).
    """

    def __init__(self, networks: BondNetworks) -> None:
        count = len(networks)
        n = networks.atom_count
        self._shape = (count, n)

        # (N,): which network each column belongs to, and which atom of it the column is.
        network = np.repeat(np.arange(count), n)
        atom = np.tile(np.arange(n), count)
        # (4, N): the far end of each bond, and the atom or the body that has it.
        partners = np.ascontiguousarray(networks.partners.reshape(-1, 4).T)
        neighbour = partners // 4

        self._first_bonds = networks.bonds.reshape(-1, 4, 3).T.astype(np.float32, "C")
        self._rest_lengths = networks.radii[atom] + networks.radii[neighbour]
        self._is_like_bond = networks.kinds[atom] == networks.kinds[neighbour]
        # (4, N): the neighbour's index among the flattened displacements.
        self._neighbour_index = neighbour + network * (n + 2)

        # The pulls of all bond ends are flattened from (4, networks, n). An end in a body has no energy, and is given
        # one extra place after the others, which stays zero.
        self._flat_pulls = np.zeros((3, 4 * count * n + 1), np.float32)
        partner_index = (partners % 4 * count + network) * n + neighbour
        self._partner_index = np.where(neighbour < n, partner_index, 4 * count * n)

        # No switch touches a bond to a body, so all networks have the same ends bonded to the upper one.
        upper_ends = np.flatnonzero(networks.partners[0] // 4 == n + 1)
        self._upper_index = (upper_ends % 4 * count + np.arange(count)[:, None]) * n + upper_ends // 4
        self._upper_bond_count = max(len(upper_ends), 1)

    def geometry(self, displacements: Array) -> _BondGeometry:
        """Return the bonds and their angles after these displacements."""
        n = self._shape[1]
        of_neighbours = displacements.reshape(3, -1).take(self._neighbour_index, axis=1)
        of_atoms = displacements[..., :n].reshape(3, 1, -1)
        bonds = self._first_bonds + of_neighbours - of_atoms
        lengths = np.sqrt(np.einsum("ikn,ikn->kn", bonds, bonds)).clip(MIN_BOND_LENGTH)
        directions = bonds / lengths
        cosines = np.einsum("ikn,iln->kln", directions, directions)
        return _BondGeometry(bonds, lengths, directions, cosines, bends=(cosines + 1 / 3) * _IS_ANGLE)

    def _pulls(self, geometry: _BondGeometry) -> Array:
        """Return (3, 4, N): half the gradient of each atom's energy with respect to each of its bond vectors.

        For the bond k, with the direction u_k, that is

            (r_k - r0_k) u_k / 2 + BEND_STIFFNESS sum_l (cos theta_kl + 1/3) (u_l - cos theta_kl u_k) / r_k
        """
        _, lengths, directions, cosines, bends = geometry
        stretching = (lengths - self._rest_lengths) / 2
        along_bond = stretching - BEND_STIFFNESS * np.einsum("kln,kln->kn", bends, cosines) / lengths
        along_others = np.einsum("kln,iln->ikn", bends, directions) * (BEND_STIFFNESS / lengths)
        return along_others + directions * along_bond

    def accelerate(self, velocities: Array, geometry: _BondGeometry) -> None:
        """Add one step's acceleration to the velocities, in place."""
        count, n = self._shape
        pulls = self._pulls(geometry)
        self._flat_pulls[:, :-1] = pulls.reshape(3, -1)
        # An atom is pulled by its own four ends, and the opposite way by their partners.
        partner_pulls = self._flat_pulls.take(self._partner_index, axis=1)
        velocities[..., :n] += STEP_SIZE * (pulls - partner_pulls).sum(axis=1).reshape(3, count, n)
        # The upper body has the mass of one atom for every four bonds that hold it.
        upper_pull = self._flat_pulls.take(self._upper_index, axis=1).sum(axis=2)
        velocities[..., -1] -= 4 * STEP_SIZE * upper_pull / self._upper_bond_count

    def atom_energies(self, geometry: _BondGeometry) -> Array:
        """Return the (networks, n) energies E_i."""
        stretching = (geometry.lengths - self._rest_lengths) ** 2
        bending = BEND_STIFFNESS * (geometry.bends**2).sum(axis=1)
        chemical = np.where(self._is_like_bond, LIKE_BOND_ENERGY, 0.0)
        return (stretching + bending + chemical).sum(axis=0).reshape(self._shape) / 2
