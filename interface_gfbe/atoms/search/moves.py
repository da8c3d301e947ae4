"""Random starts and random changes of a slab. None asks for an energy.

A compound is left with whole formula units, unless it has chemical potentials. Every function takes the trial's
generator as ``random``, and the order of its draws decides what a seed gives.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.slab import ClampedSlab, first_neighbours, in_plane_tree
from interface_gfbe.atoms.search.tilings import Tiling

# Bonds: atoms that are nearer than a distance drawn from this range become one.
MERGE_RANGE = (0.4, 0.9)
# Bonds: the same range, where a crystal is a compound.
COMPOUND_MERGE_RANGE = (0.7, 0.9)
# Bonds: atoms this near are at one place, and cannot be pushed apart.
COINCIDENCE_DISTANCE = 0.05
# Bonds: atoms that overlap are pushed apart up to this distance.
SEPARATION_DISTANCE = 0.6
# Bonds: a removed atom's nearest neighbour moves midway to its place if it is of the same element and this near.
PARTNER_DISTANCE = 0.9
# Angstrom: a neighbour counts as at least this far in the measure of crowding, which keeps that finite.
MIN_CROWDING_DISTANCE = 0.1
# An atom's chance of being removed goes as its crowding to a power that is drawn up to this.
MAX_CROWDING_POWER = 8

# Angstrom: the standard deviation of the displacements that free atoms from a saddle.
SHAKE_DEVIATION = 0.05
# Bonds from the middle of the slab at which the shaking has fallen by 1/e.
SHAKE_WIDTH = 3

# The probability that a random start has a zigzag cut, which starts facets.
ZIGZAG_PROBABILITY = 0.3
# A zigzag rises by at most this fraction of the slab's depth.
MAX_ZIGZAG_RISE = 0.4
# Bonds: the range of how far each crystal reaches beyond the cut.
CUT_OVERLAP_RANGE = (-0.1, 0.25)
# Bonds: layers that are farther apart than this would often meet with a gap or a clash,
WIDE_SPACING = 0.4
# so their last atoms are set at a height apart that is drawn from this range.
WIDE_GAP_RANGE = (0.3, 0.9)

# The points that are tried for each atom that is put in.
PROBE_COUNT = 60
# Bonds: the standard deviation of a probe about the atom of the interface at which it starts.
PROBE_SCATTER = 0.45
# Bonds: a probe is pushed away from the atoms that are nearer than this,
PROBE_CLEARANCE = 0.9
# by this fraction of the overlap,
PROBE_PUSH = 0.4
# and this many times.
PROBE_PUSHES = 3
# In a compound, the room beside an atom of the same element counts only this much.
LIKE_NEIGHBOUR_ROOM = 0.8

# Bonds: the range of the radius of a patch that is stirred.
STIR_RADIUS_RANGE = (1, 2)
# Bonds: the standard deviation of a push that moves a patch as one,
STIR_TOGETHER = 0.3
# and of the displacements that throw its atoms about.
STIR_APART = 0.2
# The directions that are tried for a bond that is turned.
TURN_DIRECTIONS = 8
# Bonds: the standard deviation of a slide along each axis,
SLIDE_DEVIATION = 0.35
# and of its plane's height about the interface.
SLIDE_PLANE_DEVIATION = 0.6
# The formula units that a local change adds or removes. One is three times as likely as two.
UNIT_CHANGES = (-2, -1, -1, -1, 1, 1, 1, 2)


# Removing and adding atoms


def _without_atoms(slab: ClampedSlab, removed: list[int], positions: Array) -> ClampedSlab:
    """Return the slab with these new positions, less the atoms with the ``removed`` indices."""
    return replace(slab, positions=np.delete(positions, removed, axis=0), types=np.delete(slab.types, removed))


def _remove_atoms(slab: ClampedSlab, counts: Array, order: Array) -> ClampedSlab:
    """Return the slab with some atoms taken out.

    A close partner of a removed atom moves midway to its place, and is itself removed only if no other atom is left.

    Args:
        slab: The slab.
        counts: (species,), how many of each to remove.
        order: The indices of the atoms, those to be removed first at the front.
    """
    distances, partners, vectors = first_neighbours(slab.neighbours)
    partner_cutoff = PARTNER_DISTANCE * slab.crystals.bond
    positions = slab.positions.copy()
    left_to_remove = counts.copy()
    removed: set[int] = set()
    moved: set[int] = set()
    for spare_moved in (True, False):
        for atom in order.tolist():
            if not left_to_remove.any():
                break
            element = slab.types[atom]
            if not left_to_remove[element] or atom in removed or (spare_moved and atom in moved):
                continue
            removed.add(atom)
            left_to_remove[element] -= 1

            partner = int(partners[atom])
            is_like_and_mobile = partner < len(positions) and slab.types[partner] == element
            if is_like_and_mobile and distances[atom] < partner_cutoff and partner not in moved:
                positions[partner] -= vectors[atom] / 2
                moved.add(partner)
    return _without_atoms(slab, sorted(removed), positions)


def _crowded_first(slab: ClampedSlab, random: Generator) -> Array:
    """Return the atoms' indices in a random order that favours those of the interface with near neighbours."""
    distances = slab.neighbours.distances.clip(MIN_CROWDING_DISTANCE)
    log_crowding = np.log(((slab.crystals.bond / distances) ** 8).sum(axis=1))
    log_weights = np.log(slab.disorder) + random.uniform(0, MAX_CROWDING_POWER) * log_crowding
    # Sorting after adding Gumbel noise draws without replacement, in proportion to the weights.
    scores = log_weights + random.gumbel(size=len(log_weights))
    return np.argsort(-scores, kind="stable")


def _probes_in_voids(slab: ClampedSlab, atom_count: int, random: Generator) -> Array:
    """Return (atom_count * PROBE_COUNT, 3) random points near the interface, pushed away from its atoms."""
    bond = slab.crystals.bond
    start_atoms = random.choice(len(slab.types), (atom_count, PROBE_COUNT), p=slab.disorder)
    centres = slab.positions[start_atoms].reshape(-1, 3)
    probes = centres + random.normal(0, PROBE_SCATTER * bond, centres.shape)
    for _ in range(PROBE_PUSHES):
        distances, _, vectors = slab.tree.nearest(probes, count=4)
        overlaps = (PROBE_CLEARANCE * bond / distances - 1).clip(0)
        probes -= PROBE_PUSH * (overlaps[..., None] * vectors).sum(axis=1)
    return probes


def _insert_atoms(slab: ClampedSlab, counts: Array, random: Generator, avoid: Array) -> ClampedSlab:
    """Return the slab with more atoms, each at the roomiest of some points near the interface.

    Args:
        slab: The slab.
        counts: (species,), how many of each to add.
        random: The trial's random numbers.
        avoid: (m, 3), points that count as taken although they hold no atom.
    """
    new_types = random.permutation(np.repeat(np.arange(len(counts)), counts))
    probes = _probes_in_voids(slab, len(new_types), random)
    nearest = slab.tree.nearest(probes)
    rooms = nearest.distances.reshape(len(new_types), PROBE_COUNT)
    if slab.crystals.has_compound:
        nearest_types = slab.all_atoms.types[nearest.indices.reshape(rooms.shape)]
        rooms = rooms * np.where(nearest_types == new_types[:, None], LIKE_NEIGHBOUR_ROOM, 1)

    taken = list(avoid)
    for points, room in zip(probes.reshape(len(new_types), PROBE_COUNT, 3), rooms, strict=True):
        if taken:
            taken_tree = in_plane_tree(np.array(taken), slab.edges, slab.crystals.bond)
            room = np.minimum(room, taken_tree.nearest(points).distances[:, 0])
        taken.append(points[room.argmax()])
    new_positions = taken[len(avoid) :]
    return replace(slab, positions=np.vstack([slab.positions, *new_positions]), types=np.append(slab.types, new_types))


def with_whole_units(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Return the slab less the fewest atoms that leave whole formula units."""
    surplus = slab.crystals.surplus(slab.types)
    if not surplus.any():
        return slab
    return _remove_atoms(slab, surplus, _crowded_first(slab, random))


def _with_more_units(slab: ClampedSlab, change: int, random: Generator) -> ClampedSlab:
    """Return the slab with ``change`` more units, or with fewer if that is negative.

    A unit is a formula unit of one of the crystals or, with chemical potentials, a single atom.
    """
    crystals = slab.crystals
    units = np.eye(len(crystals.species), dtype=int) if crystals.is_open else crystals.formulas
    counts = abs(change) * random.choice(units)
    if change > 0:
        return _insert_atoms(slab, counts, random, avoid=np.zeros((0, 3)))
    if change < 0:
        return _remove_atoms(slab, counts, _crowded_first(slab, random))
    return slab


# Added to a difference of fillings before it is wrapped. One of the two is drawn, so that a difference of exactly half
# a plane is added as often as it is removed.
_HALF_PLANE_EITHER_WAY = (0.499, 0.501)


def with_filling(slab: ClampedSlab, filling: float, random: Generator) -> ClampedSlab:
    """Return the slab with about this filling, for which up to half of a plane comes or goes."""
    planes = (filling - slab.filling + random.choice(_HALF_PLANE_EITHER_WAY)) % 1 - 0.5
    return _with_more_units(slab, round(planes * slab.cells * slab.crystals.units_per_plane), random)


# Overlaps and saddles


def merge_overlaps(slab: ClampedSlab, random: Generator, merge_range: tuple[float, float] = MERGE_RANGE) -> ClampedSlab:
    """Return the slab with each pair of atoms that is too near replaced by one atom, the nearest pairs first.

    Args:
        slab: The slab.
        random: The trial's random numbers.
        merge_range: In bonds, the range from which the least distance is drawn. A compound has its own.
    """
    if slab.crystals.has_compound:
        merge_range = COMPOUND_MERGE_RANGE
    least_distance = random.uniform(*merge_range) * slab.crystals.bond
    while True:
        distances, partners, vectors = first_neighbours(slab.neighbours)
        overlapping = np.argsort(distances, kind="stable")[: (distances < least_distance).sum()]
        positions = slab.positions.copy()
        removed = []
        handled: set[int] = set()
        for atom in overlapping.tolist():
            partner = int(partners[atom])
            if atom in handled or partner in handled:
                continue
            handled.update((atom, partner))
            removed.append(atom)
            if partner < len(positions) and slab.types[atom] == slab.types[partner]:
                positions[partner] -= vectors[atom] / 2
        if not removed:
            return slab
        slab = _without_atoms(slab, removed, positions)


def separate_overlaps(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Return the slab with overlapping atoms pushed apart. Those that coincide, or are in a compound, are merged."""
    slab = merge_overlaps(slab, random, merge_range=(COINCIDENCE_DISTANCE, COINCIDENCE_DISTANCE))
    distances, _, vectors = slab.neighbours
    overlaps = (SEPARATION_DISTANCE * slab.crystals.bond / distances - 1).clip(0)
    pushes = overlaps[..., None] * vectors / 2
    return replace(slab, positions=slab.positions - pushes.sum(axis=1))


def shaken(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Return the slab with the atoms near its middle displaced a little, which frees them from a saddle."""
    heights = (slab.positions[:, 2:] - slab.middle) / (SHAKE_WIDTH * slab.crystals.bond)
    envelope = np.exp(-(heights**2))
    return replace(slab, positions=slab.positions + envelope * random.normal(0, SHAKE_DEVIATION, slab.positions.shape))


# Random starts


def _random_clamps(crystals: CrystalPair, tiling: Tiling, depth: float, random: Generator) -> ClampedSlab:
    """Return empty clamps, each within half a layer of ``depth`` from z = 0, and the upper at a random shift."""
    lifts = random.uniform(-0.5, 0.5, 2) * [crystal.spacing for crystal in crystals.both]
    origins = np.zeros((2, 3))
    origins[:, 2] = lifts + [-depth, depth]
    origins[1] += random.random(2) @ crystals.edges
    return ClampedSlab.empty(crystals, tiling, origins)


def random_start(crystals: CrystalPair, tiling: Tiling, depth: float, random: Generator) -> ClampedSlab:
    """Return a random start: the crystals at a random shift, each cut at a random termination, flat or zigzag.

    Args:
        crystals: The two crystals.
        tiling: The supercell.
        depth: Angstrom of mobile crystal on each side.
        random: The trial's random numbers.
    """
    slab = _random_clamps(crystals, tiling, depth, random)

    # The cut is a triangle wave with one period along the longer edge, and a slope of at most 45 degrees.
    longer_edge = np.linalg.norm(slab.edges, axis=1).argmax()
    wave_vector = np.linalg.pinv(slab.edges)[:, longer_edge]
    amplitude = random.uniform(0, min(0.25 / np.linalg.norm(wave_vector), MAX_ZIGZAG_RISE * depth))
    if random.random() >= ZIGZAG_PROBABILITY:
        amplitude = 0.0
    phase = random.random()
    overlap = random.uniform(*CUT_OVERLAP_RANGE) * crystals.bond

    def cut_crystal(side: int) -> tuple[Array, Array]:
        """Return the positions and the types of one crystal, from its clamp to the cut."""
        crystal = crystals.both[side]
        # These layers reach well beyond the cut.
        positions, types = slab.sites(side, -int(1.5 * depth / crystal.spacing) - 3, 0)
        cut_heights = amplitude * (4 * np.abs((positions @ wave_vector + phase) % 1 - 0.5) - 1)
        is_kept = crystal.sign * (positions[:, 2] - cut_heights) > -overlap
        return positions[is_kept], types[is_kept]

    lower, lower_types = cut_crystal(0)
    upper, upper_types = cut_crystal(1)
    if crystals.largest_spacing > WIDE_SPACING * crystals.bond and amplitude == 0:
        gap = random.uniform(*WIDE_GAP_RANGE) * crystals.bond
        lift = np.array([0, 0, gap + lower[:, 2].max() - upper[:, 2].min()])
        slab = slab.moved_clamp(1, lift)
        upper = upper + lift
    slab = replace(slab, positions=np.vstack([lower, upper]), types=np.append(lower_types, upper_types))
    return with_whole_units(merge_overlaps(slab, random), random)


# Local changes


def _hop_atom(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Move one atom of the interface to a void in it."""
    atom = _crowded_first(slab, random)[:1]
    counts = np.bincount(slab.types[atom], minlength=len(slab.crystals.species))
    with_vacancy = _remove_atoms(slab, counts, order=atom)
    return _insert_atoms(with_vacancy, counts, random, avoid=slab.positions[atom])


def _stir_patch(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Throw the atoms around one point of the interface about, or push them one way together."""
    bond = slab.crystals.bond
    centre = slab.positions[random.choice(len(slab.types), 1, p=slab.disorder)]
    radius = random.uniform(*STIR_RADIUS_RANGE) * bond
    distances = in_plane_tree(centre, slab.edges, 2 * radius).nearest(slab.positions).distances
    envelope = np.exp(-((distances / radius) ** 4))
    if random.random() < 0.5:
        displacements = random.normal(0, STIR_TOGETHER * bond, (1, 3))
    else:
        displacements = random.normal(0, STIR_APART * bond, slab.positions.shape)
    return replace(slab, positions=slab.positions + envelope * displacements)


def _turn_bond(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Turn a bond by a right angle about its middle. In a covalent crystal that swaps two of its neighbours."""
    atom = random.choice(len(slab.types), p=slab.disorder)
    rank = random.integers(4)
    partner = slab.neighbours.indices[atom, rank]
    bond = slab.neighbours.vectors[atom, rank]

    turned_bonds = np.cross(bond, random.normal(size=(TURN_DIRECTIONS, 3)))
    turned_bonds *= np.linalg.norm(bond) / np.linalg.norm(turned_bonds, axis=1, keepdims=True)
    # (2, directions, 3): the new places of the atom and of its partner.
    ends = slab.positions[atom] + bond / 2 + np.array([-turned_bonds, turned_bonds]) / 2

    # The direction that leaves the most room to all other atoms is taken.
    distances, indices, _ = slab.tree.nearest(ends.reshape(-1, 3), count=3)
    to_others = np.where(np.isin(indices, [atom, partner]), np.inf, distances)
    room = to_others.reshape(2, TURN_DIRECTIONS, -1).min(axis=(0, 2))
    positions = slab.positions.copy()
    if partner < len(positions):
        positions[[atom, partner]] = ends[:, room.argmax()]
    return replace(slab, positions=positions)


def _slide_crystal(slab: ClampedSlab, random: Generator) -> ClampedSlab:
    """Slide all that lies above a plane near the interface along that plane."""
    bond = slab.crystals.bond
    shift = random.normal(0, SLIDE_DEVIATION * bond, 3) * [1, 1, 0]
    plane_height = slab.height + random.normal(0, SLIDE_PLANE_DEVIATION * bond)
    positions = slab.positions.copy()
    positions[positions[:, 2] > plane_height] += shift
    slid = replace(slab, positions=positions).moved_clamp(1, shift)
    return with_whole_units(merge_overlaps(slid, random), random)


# One of these is drawn, so those that are listed twice are twice as likely.
_REARRANGEMENTS = (_hop_atom, _hop_atom, _stir_patch, _stir_patch, _turn_bond, _slide_crystal)


def local_change(slab: ClampedSlab, keeps_filling: bool, random: Generator) -> ClampedSlab:
    """Return the slab after one small random change.

    Args:
        slab: The slab.
        keeps_filling: Whether the filling must stay as it is. If not, half of the changes add or remove atoms.
        random: The trial's random numbers.
    """
    if not keeps_filling and random.random() < 0.5:
        return _with_more_units(slab, int(random.choice(UNIT_CHANGES)), random)
    rearrange = _REARRANGEMENTS[random.integers(len(_REARRANGEMENTS))]
    changed = rearrange(slab, random)
    return with_filling(changed, slab.filling, random) if keeps_filling else changed
