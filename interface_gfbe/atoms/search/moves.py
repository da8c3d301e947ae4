"""Starts and changes of a slab. None calls an engine, and each leaves a compound with whole formula units."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.slab import Nearby, Slab, Tiling

# Shares of a bond. Atoms that are nearer than a distance drawn from this range become one.
OVERLAPS, COMPOUND_OVERLAPS = (0.4, 0.9), (0.7, 0.9)
# Shares of a bond: atoms within the first are at one place, and overlaps are undone up to the second.
COINCIDENT, APART = 0.05, 0.6
# Of a bond: a removed atom's partner moves midway if it is of the same element and nearer than this.
PARTNER = 0.9
# Angstrom: the random displacement that frees atoms from a saddle.
SHAKE = 0.05
# The points that are tried for each atom that is put in.
PROBES = 60


def _without(slab: Slab, gone: list[int], positions: Array) -> Slab:
    return replace(slab, positions=np.delete(positions, gone, axis=0), types=np.delete(slab.types, gone))


def _removed(slab: Slab, wanted: Array, order: Array) -> Slab:
    """Takes out so many atoms of each species in this order, and passes over the neighbours of those taken."""
    distances, numbers, vectors = (own[:, 0] for own in slab.neighbours)
    positions, wanted, gone, spared = slab.positions.copy(), wanted.copy(), dict[int, None](), set[int]()
    for is_choosy in (True, False):
        for i in order.tolist():
            if not wanted.any():
                break
            if wanted[slab.types[i]] and i not in gone and not (is_choosy and i in spared):
                gone[i], j = None, int(numbers[i])
                wanted[slab.types[i]] -= 1
                if j < len(positions) and slab.types[j] == slab.types[i] and distances[i] < PARTNER * slab.halves.bond:
                    positions[j] -= vectors[i] / 2 * (j not in spared)
                    spared.add(j)
    return _without(slab, list(gone), positions)


def _crowded_first(slab: Slab, random: Generator) -> Array:
    """The atoms of the interface in a random order that favours those with near neighbours."""
    crowding = np.log(((slab.halves.bond / slab.neighbours[0].clip(0.1)) ** 8).sum(axis=1))
    scores = np.log(slab.disorder) + random.uniform(0, 8) * crowding + random.gumbel(size=len(crowding))
    return np.argsort(-scores, kind="stable")


def balanced(slab: Slab, random: Generator) -> Slab:
    surplus = slab.halves.surplus(slab.types)
    return _removed(slab, surplus, _crowded_first(slab, random)) if surplus.any() else slab


def merged(slab: Slab, random: Generator, overlaps: tuple[float, float] = OVERLAPS) -> Slab:
    limit = random.uniform(*(COMPOUND_OVERLAPS if slab.halves.has_compound else overlaps)) * slab.halves.bond
    while True:
        distances, numbers, vectors = (own[:, 0] for own in slab.neighbours)
        positions, gone, done = slab.positions.copy(), [], set[int]()
        for i in np.argsort(distances, kind="stable")[: (distances < limit).sum()].tolist():
            if not {i, j := int(numbers[i])} & done:
                done |= {i, j}
                gone.append(i)
                if j < len(positions) and slab.types[i] == slab.types[j]:
                    positions[j] -= vectors[i] / 2
        if not gone:
            return slab
        slab = _without(slab, gone, positions)


def spread(slab: Slab, random: Generator) -> Slab:
    """Atoms that overlap are pushed apart, unless they all but coincide. In a compound they become one as usual."""
    distances, _, vectors = (slab := merged(slab, random, (COINCIDENT, COINCIDENT))).neighbours
    pushes = (APART * slab.halves.bond / distances - 1).clip(0)[..., None] * vectors / 2
    return replace(slab, positions=slab.positions - pushes.sum(axis=1))


def shaken(slab: Slab, random: Generator, size: float = SHAKE) -> Slab:
    """The atoms near the interface move by about this much."""
    near = np.exp(-(((slab.positions[:, 2:] - slab.origins[:, 2].mean()) / (3 * slab.halves.bond)) ** 2))
    return replace(slab, positions=slab.positions + near * random.normal(0, size, slab.positions.shape))


def fresh(halves: Halves, tiling: Tiling, depth: float, random: Generator) -> Slab:
    """The crystals at a random shift, each cut at a random termination. Some cuts zigzag, which starts facets."""
    lifts = random.uniform(-0.5, 0.5, 2) * [half.spacing for half in halves.both]
    origins = np.outer(lifts + [-depth, depth], [0, 0, 1]) + np.outer([0, 1], random.random(2) @ halves.edges)
    slab = Slab(halves, tiling, np.zeros((0, 3)), np.zeros(0, int), origins)
    wave = np.linalg.pinv(slab.edges)[:, np.linalg.norm(slab.edges, axis=1).argmax()]
    rise = random.uniform(0, min(0.25 / np.linalg.norm(wave), 0.4 * depth)) * (random.random() < 0.3)
    phase, overlap, parts = random.random(), random.uniform(-0.1, 0.25) * halves.bond, []
    for side, half in enumerate(halves.both):
        positions, types = slab.sites(side, -int(1.5 * depth / half.spacing) - 3, 0)
        surface = rise * (4 * np.abs((positions @ wave + phase) % 1 - 0.5) - 1)
        kept = half.sign * (positions[:, 2] - surface) > -overlap
        parts.append((positions[kept], types[kept]))
    (lower, lower_types), (upper, upper_types) = parts
    if max(half.spacing for half in halves.both) > 0.4 * halves.bond and not rise:
        # Wide planes would otherwise often meet with a gap or a clash.
        closing = [0, 0, random.uniform(0.3, 0.9) * halves.bond + lower[:, 2].max() - upper[:, 2].min()]
        slab, upper = slab.moved_clamp(1, np.array(closing)), upper + closing
    slab = replace(slab, positions=np.vstack([lower, upper]), types=np.append(lower_types, upper_types))
    return balanced(merged(slab, random), random)


def _unit(slab: Slab, random: Generator) -> Array:
    """What may come or go together: a formula unit of either crystal, or with chemical potentials one atom."""
    halves = slab.halves
    return random.choice(np.eye(len(halves.species), dtype=int) if halves.is_open else halves.formulas)


def _inserted(slab: Slab, wanted: Array, random: Generator, avoid: Array) -> Slab:
    """Each atom goes to the roomiest of some points near the interface, away from the points to ``avoid``."""
    kinds, bond = random.permutation(np.repeat(np.arange(len(wanted)), wanted)), slab.halves.bond
    centres = slab.positions[random.choice(len(slab.types), (len(kinds), PROBES), p=slab.disorder)].reshape(-1, 3)
    probes = centres + random.normal(0, 0.45 * bond, centres.shape)
    for _ in range(3):
        distances, _, vectors = slab.nearby.to(probes, 4)
        probes -= 0.4 * ((0.9 * bond / distances - 1).clip(0)[..., None] * vectors).sum(axis=1)
    distances, numbers, _ = (own[:, 0].reshape(len(kinds), PROBES, -1)[..., 0] for own in slab.nearby.to(probes))
    if slab.halves.has_compound:
        distances = distances * np.where(slab.whole[1][numbers] == kinds[:, None], 0.8, 1)
    taken = list(avoid)
    for points, room in zip(probes.reshape(len(kinds), PROBES, 3), distances, strict=True):
        if taken:
            room = np.minimum(room, Nearby(np.array(taken), slab.edges, bond).to(points)[0][:, 0])
        taken.append(points[room.argmax()])
    return replace(
        slab, positions=np.vstack([slab.positions, *taken[len(avoid) :]]), types=np.append(slab.types, kinds)
    )


def recounted(slab: Slab, change: int, random: Generator) -> Slab:
    """With so many formula units more, or fewer."""
    wanted = abs(change) * _unit(slab, random)
    if change > 0:
        return _inserted(slab, wanted, random, np.zeros((0, 3)))
    return _removed(slab, wanted, _crowded_first(slab, random)) if change else slab


def filled(slab: Slab, filling: float, random: Generator) -> Slab:
    """With about this filling. A half of a plane may come or go, whichever is nearer."""
    change = (filling - slab.filling + random.choice([0.499, 0.501])) % 1 - 0.5
    return recounted(slab, round(change * slab.cells * slab.halves.plane_units), random)


def _hopped(slab: Slab, random: Generator) -> Slab:
    """One atom of the interface moves to a void in it."""
    i = _crowded_first(slab, random)[0]
    wanted = np.bincount(slab.types[i : i + 1], minlength=len(slab.halves.species))
    return _inserted(_removed(slab, wanted, np.array([i])), wanted, random, slab.positions[i : i + 1])


def _stirred(slab: Slab, random: Generator) -> Slab:
    """The atoms about one point of the interface are thrown about, or pushed one way together."""
    bond, centre = slab.halves.bond, slab.positions[random.choice(len(slab.types), 1, p=slab.disorder)]
    radius = random.uniform(1, 2) * bond
    near = np.exp(-((Nearby(centre, slab.edges, 2 * radius).to(slab.positions)[0] / radius) ** 4))
    shape, size = ((1, 3), 0.3) if random.random() < 0.5 else (slab.positions.shape, 0.2)
    return replace(slab, positions=slab.positions + near * random.normal(0, size * bond, shape))


def _turned(slab: Slab, random: Generator) -> Slab:
    """A bond turns by a right angle about its middle. In a covalent crystal that swaps two of its neighbours."""
    i, k = random.choice(len(slab.types), p=slab.disorder), random.integers(4)
    j, bond, positions = slab.neighbours[1][i, k], slab.neighbours[2][i, k], slab.positions.copy()
    across = np.cross(bond, random.normal(size=(8, 3)))
    across *= np.linalg.norm(bond) / np.linalg.norm(across, axis=1, keepdims=True)
    ends = positions[i] + bond / 2 + np.array([-across, across]) / 2
    distances, numbers, _ = slab.nearby.to(ends.reshape(-1, 3), 3)
    room = np.where(np.isin(numbers, [i, j]), np.inf, distances).reshape(2, len(across), -1).min(axis=(0, 2))
    if j < len(positions):
        positions[[i, j]] = ends[:, room.argmax()]
    return replace(slab, positions=positions)


def _slid(slab: Slab, random: Generator) -> Slab:
    """All that lies above a plane near the interface slides along it."""
    bond = slab.halves.bond
    shift, level = random.normal(0, 0.35 * bond, 3) * [1, 1, 0], slab.height + random.normal(0, 0.6 * bond)
    moved = replace(slab, positions=slab.positions + (slab.positions[:, 2:] > level) * shift)
    return balanced(merged(moved.moved_clamp(1, shift), random), random)


def local_change(slab: Slab, keeps_count: bool, random: Generator) -> Slab:
    if not keeps_count and random.random() < 0.5:
        return recounted(slab, int(random.choice([-2, -1, -1, -1, 1, 1, 1, 2])), random)
    changed = (_hopped, _hopped, _stirred, _stirred, _turned, _slid)[random.integers(6)](slab, random)
    return filled(changed, slab.filling, random) if keeps_count else changed
