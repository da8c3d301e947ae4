"""Bond switching after Wooten, Winer and Weaire, for crystals whose atoms all have four tetrahedral bonds.

The lowest interfaces of such crystals mostly keep four bonds on every atom, and dynamics seldom finds them, since each
switch breaks two. So the bonds are listed, and the list is annealed in a model of springs that is some hundred times
cheaper than an engine. The model only proposes: the engine relaxes the result, and judges it.

Lengths are in bonds, and a bond that is stretched by x costs x^2.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.slab import Nearby, Slab

# The atoms within this distance of the interface are rewired. Their bonds to the others, up to this length, stay.
REACH, KEPT_BOND = 2.3, 1.2
# Where there are more atoms than this, a patch of so many is taken.
MOST_ATOMS = 130
# The cost of an angle, as a factor of (cosine + 1/3)^2; and of a bond within one element of a compound.
BEND, LIKE_BOND = 0.05, 0.03
# The switches in an anneal, and its first and last temperature.
SWITCHES, WARMTHS = 10, (0.03, 0.01)
# A switch is chosen in two heats: so many candidates get so many steps downhill.
HEATS = (40, 5), (8, 12)
# The steps downhill before the first switch; their size for a force of one, their longest, and their momentum.
FIRST_STEPS, STEP, LONGEST_STEP, MOMENTUM = 40, 0.32, 0.25, 0.75
# The branches after which the search for the shortest bonds gives up.
MOST_BRANCHES = 5

_ANGLES = 1 - np.eye(4, dtype=np.float32)[..., None]


@dataclass(frozen=True, eq=False)
class Nets:
    """Some ways to bond the same n atoms, one in each row. Atom i has the four bond ends from 4 i on.

    The rest of the lower and of the upper crystal are two rigid bodies, which count as the atoms n and n + 1.

    Attributes:
        mates: (rows, 4 n): the other end of each bond. That of a body is four times its number.
        bonds: (rows, 4 n, 3): the vectors along them. They know which periodic image is meant.
        moves: (rows, n + 2, 3): how far the atoms have come.
        radii, kinds: (n + 2): each atom's share of a bond; and a number that only like atoms of a compound share.
    """

    mates: Array
    bonds: Array
    moves: Array
    radii: Array
    kinds: Array

    def rows(self, chosen: Array) -> "Nets":
        return replace(self, mates=self.mates[chosen], bonds=self.bonds[chosen], moves=self.moves[chosen])

    def relaxed(self, steps: int) -> tuple["Nets", Array]:
        """After so many steps downhill; and each atom's energy, (rows, n).

        For speed, the atoms of all rows lie along the last axis, and in single precision.
        """
        rows, n = len(self.mates), len(self.radii) - 2
        mates, row = np.ascontiguousarray(self.mates.reshape(-1, 4).T), np.repeat(np.arange(rows), n)
        own, others = np.tile(np.arange(n), rows), mates // 4
        lengths, first = self.radii[own] + self.radii[others], self.bonds.reshape(-1, 4, 3).T.astype(np.float32, "C")
        far_atoms = others + row * (n + 2)
        # The end of a bond in a body has no energy, and is given the last place in the pulls, which stays zero.
        far_ends = np.where(others < n, (mates % 4 * rows + row) * n + others, 4 * rows * n)
        # No switch touches a bond to a body, so all rows have the same.
        held = np.flatnonzero(self.mates[0] // 4 == n + 1)
        upper = (held % 4 * rows + np.arange(rows)[:, None]) * n + held // 4
        pulls, (moves, speeds) = np.zeros((3, 4 * rows * n + 1), np.float32), np.zeros((2, 3, rows, n + 2), np.float32)
        for step in range(steps + 1):
            bonds = first + moves.reshape(3, -1).take(far_atoms, axis=1) - moves[..., :n].reshape(3, 1, -1)
            sizes = np.sqrt(np.einsum("ikn,ikn->kn", bonds, bonds)).clip(0.1)
            cosines = np.einsum("ikn,iln->kln", units := bonds / sizes, units)
            bends = (cosines + 1 / 3) * _ANGLES
            if step == steps:
                break
            along = (sizes - lengths) / 2 - BEND * np.einsum("kln,kln->kn", bends, cosines) / sizes
            near = np.einsum("kln,iln->ikn", bends, units) * (BEND / sizes) + units * along
            pulls[:, :-1] = near.reshape(3, -1)
            speeds *= MOMENTUM
            speeds[..., :n] += STEP * (near - pulls.take(far_ends, axis=1)).sum(axis=1).reshape(3, rows, n)
            speeds[..., -1] -= 4 * STEP * pulls.take(upper, axis=1).sum(axis=2) / max(len(held), 1)
            moves += speeds.clip(-LONGEST_STEP, LONGEST_STEP, out=speeds)
        is_like = self.kinds[own] == self.kinds[others]
        ends = (sizes - lengths) ** 2 + BEND * (bends**2).sum(axis=1) + LIKE_BOND * is_like
        relaxed = replace(self, bonds=bonds.T.reshape(rows, -1, 3), moves=self.moves + moves.transpose(1, 2, 0))
        return relaxed, ends.sum(axis=0).reshape(rows, n) / 2

    def switched(self, energies: Array, count: int, random: Generator) -> "Nets":
        """The first row, and up to so many changes of it: in a chain of atoms a-b-c-d, a joins c and d joins b.

        Atoms of high energy are the likeliest to be b, and switches that make short bonds are the likeliest to be kept.
        """
        mates, bonds, size = self.mates[0], self.bonds[0], self.mates.shape[1]

        def beside(ends: Array) -> Array:
            return ends - ends % 4 + (ends + random.integers(1, 4, len(ends))) % 4

        chances = np.repeat(energies + 0.1 * energies.mean() + 1e-9, 4).astype(float) ** 2
        bc = beside(ba := random.choice(size, 3 * count, p=chances / chances.sum()))
        cd = beside(cb := mates[bc] % size)
        ab, dc = mates[ba], mates[cd]
        a, b, c, d = ab // 4, ba // 4, cb // 4, dc // 4
        fit = np.flatnonzero((mates[[ba, bc, cd]].max(axis=0) < size) & (a != c) & (b != d) & (ab != cd))
        fit = fit[np.unique((np.minimum(ba, cd) * size + np.maximum(ba, cd))[fit], return_index=True)[1]]
        ac, bd = bonds[bc] - bonds[ba], bonds[bc] + bonds[cd]
        fit = fit[np.argsort((ac**2 + bd**2).sum(axis=1)[fit] + random.random(len(fit)) / 2, kind="stable")[:count]]
        nets, rows = self.rows(np.zeros(len(fit) + 1, int)), np.arange(len(fit)) + 1
        for near, far, vectors in ((ab[fit], cd[fit], ac[fit]), (ba[fit], dc[fit], bd[fit])):
            nets.mates[rows, near], nets.bonds[rows, near] = far, vectors
            nets.mates[rows, far], nets.bonds[rows, far] = near, -vectors
        return nets


def _nodes(slab: Slab, random: Generator) -> tuple[Array, Array]:
    """The atoms to rewire; and for all atoms, their numbers in the net. Around a patch, all else is the lower body."""
    heights, bond = slab.whole[0][:, 2] - slab.height, slab.halves.bond
    inner, is_upper = np.flatnonzero(np.abs(heights[: len(slab.types)]) < REACH * bond), heights > 0
    if len(inner) > MOST_ATOMS:
        centre = slab.positions[random.choice(len(slab.types), 1, p=slab.disorder)]
        distances = Nearby(centre, slab.edges, 8 * bond).to(slab.positions[inner])[0][:, 0]
        inner, is_upper = np.sort(inner[np.argsort(distances, kind="stable")[:MOST_ATOMS]]), is_upper & False
    nodes = len(inner) + is_upper
    nodes[inner] = np.arange(len(inner))
    return inner, nodes


def _shortest(near: Array, far: Array, sizes: Array, n: int) -> Array | None:
    """Of these pairs, the shortest that give each of n atoms four bonds. Short bonds to a body are all among them."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    held = np.flatnonzero((far >= n) & (sizes < KEPT_BOND))
    # An odd number of free ends could not be paired.
    held = held[np.argsort(sizes[held], kind="stable")[: len(held) // 2 * 2]]
    pairs = np.append(held, np.flatnonzero((near < far) & (far < n)))
    ends = np.append(near[pairs], far[pairs]), np.tile(np.arange(len(pairs)), 2)
    if len(pairs) < 2 * max(n, 1):
        return None
    counts = LinearConstraint(coo_array((np.ones(2 * len(pairs)), ends), (n + 2, len(pairs))).tocsr()[:n], 4, 4)
    bounds, options = Bounds(far[pairs] >= n, 1), {"node_limit": MOST_BRANCHES, "mip_rel_gap": 0.01}
    found = milp(sizes[pairs] ** 2, integrality=1, bounds=bounds, constraints=counts, options=options)
    return None if found.x is None else pairs[found.x > 0.5]


def net_of(slab: Slab, random: Generator) -> tuple[Nets, Array] | None:
    """Four bonds for each atom near the interface, if that can be done; and each mobile atom's number in the net."""
    halves, (_, numbers, vectors), (inner, nodes) = slab.halves, slab.neighbours, _nodes(slab, random)
    near, far = np.repeat(np.arange(n := len(inner)), numbers.shape[1]), nodes[numbers[inner]].ravel()
    bonds, radii = vectors[inner].reshape(-1, 3) / halves.bond, np.append(slab.in_plus[inner], [0, 1])
    radii = np.interp(radii, [0, 1], [half.bond / halves.bond / 2 for half in halves.both])
    sizes = np.linalg.norm(bonds, axis=1) / (radii[near] + radii[far])
    if (chosen := _shortest(near, far, sizes, n)) is None:
        return None
    owners = np.append(near[chosen], far[chosen])
    ends, places = np.argsort(owners, kind="stable")[: 4 * n], 4 * owners
    places[ends] = np.arange(4 * n)
    mates, bonds = np.roll(places, len(chosen))[ends], np.vstack([bonds[chosen], -bonds[chosen]])[ends]
    types, kinds = slab.types[inner], -1 - np.arange(n + 2)
    # An element that is a crystal by itself bonds to itself at no cost.
    is_paired = ~halves.formulas[halves.formulas.sum(axis=1) == 1].any(axis=0)[types]
    kinds[:n][is_paired] = types[is_paired]
    nets = Nets(mates[None], bonds[None], np.zeros((1, n + 2, 3)), radii.astype(np.float32), kinds)
    return nets, nodes[: len(slab.types)]


def rewiring_work(halves: Halves, cells: int) -> int:
    """The forces on one atom that a cheap potential gives in the same time."""
    return round(600 * min(2 * REACH * halves.bond * cells * halves.area * halves.density, MOST_ATOMS) + 8000)


def rewired(slab: Slab, random: Generator) -> Slab:
    """With the best other net that a short anneal meets. Unchanged if its atoms cannot all have four bonds."""
    if not (found := net_of(slab, random)):
        return slab
    nets, energies = found[0].relaxed(FIRST_STEPS)
    first, lowest, moves = energies.sum(), np.inf, nets.moves[0]
    for warmth in np.geomspace(*WARMTHS, SWITCHES):
        nets = nets.switched(energies[0], HEATS[0][0], random)
        luck = warmth * random.gumbel(size=len(nets.mates))
        # The first switch is forced, or a good net would seldom be left.
        luck[0] -= 1e6 * (lowest == np.inf)
        for (_, steps), winners in zip(HEATS, (HEATS[1][0], 1), strict=True):
            nets, energies = nets.relaxed(steps)
            kept = np.argsort(energies.sum(axis=1) - luck, kind="stable")[:winners]
            nets, energies, luck = nets.rows(kept), energies[kept], luck[kept]
        if energies.sum() < lowest and abs(energies.sum() - first) > WARMTHS[1] / 5:
            lowest, moves = energies.sum(), nets.moves[0]
    moves = moves * slab.halves.bond
    return replace(slab, positions=slab.positions + moves[found[1]]).moved_clamp(1, moves[-1])
