"""What a chemist would check in a cell: close pairs, lost neighbours, holes, charge and dipole."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.seam import Seam
from interface_gfbe.lattice.neighbours import PeriodicTree, wrapped_into_box
from interface_gfbe.lattice.reduction import reduce_basis

# A unit that lost more than this fraction of its bonds is barely held.
BARELY_HELD_FRACTION = 0.5
# Angstrom: holes are sought from a grid of about this spacing,
PROBE_SPACING = 0.9
# unless that would have more points than this. A perfect crystal gets a quarter as many.
MAX_PROBES = 20_000
# Of that spacing: the grid is set off by this, so that its points are not on planes of symmetry.
PROBE_OFFSET = 0.37
# So many of the best probes are refined by a pattern search,
REFINED_PROBES = 24
# which takes one step of each of these lengths in angstrom.
PROBE_STEPS = (0.4, 0.3, 0.15, 0.08, 0.04)
# Angstrom: the largest radius of a hole at an interface that is measured right across the faces of the box.
MAX_HOLE_RADIUS = 8.0

_PROBE_MOVES = np.array(list(product((0, 1, -1), repeat=3)))


@dataclass(frozen=True)
class ClosePair:
    """The nearest two atoms of two elements in different units at an interface.

    Attributes:
        elements: Such as "Ni-O".
        distance: In angstrom.
        usual: The nearest that they come in a sound structure.
    """

    elements: str
    distance: float
    usual: float


@dataclass(frozen=True)
class Charges:
    """The formal charges of a cell, in e.

    Attributes:
        net: Of the whole cell.
        interfaces: Of each interface.
        surfaces: Of the free surfaces of (minus, plus), if there are any.
        dipole: The cell's, along z, in e angstrom; None with two interfaces, where it has no meaning.
    """

    net: float
    interfaces: tuple[float, ...]
    surfaces: tuple[float, ...]
    dipole: float | None


@dataclass(frozen=True)
class Health:
    """The state of a cell's interfaces as built.

    Attributes:
        closest: One pair for each two elements, the tightest for their kind first.
        lost_neighbours: By element: the atoms that have fewer bonds than in their crystal.
        barely_held: By element: the atoms of units that lost more than half.
        hole: The radius of the largest empty sphere at an interface, in angstrom to the atoms' centres.
        crystal_hole: The same in the perfect crystals.
        bond_change: The largest fraction by which a bond within a crystal differs from its natural length.
        charges: None without ions, or if their charges are not known.
    """

    closest: tuple[ClosePair, ...]
    lost_neighbours: dict[str, int]
    barely_held: dict[str, int]
    hole: float
    crystal_hole: float
    bond_change: float
    charges: Charges | None


def examine(
    seam: Seam,
    *,
    copies: int,
    perfect_crystals: Sequence[Motif],
    interface_heights: Array,
    half_width: float,
    bond_change: float,
    charges: Charges | None,
) -> Health:
    """Return the health of a cell.

    Args:
        seam: Its atoms near the interfaces.
        copies: How many atoms of the finished cell each of those stands for.
        perfect_crystals: Those whose own holes are compared.
        interface_heights: The z of each mean plane.
        half_width: How far to each side of those holes are sought, in angstrom.
        bond_change, charges: As in ``Health``.
    """

    def count_by_element(is_counted: Array) -> dict[str, int]:
        elements, counts = np.unique(seam.contacts.elements[seam.sites[is_counted]], return_counts=True)
        return dict(zip(elements.tolist(), (counts * copies).tolist(), strict=True))

    unit_of_atom = np.unique(seam.units, return_inverse=True)[1]
    lost_by_unit = np.bincount(unit_of_atom, weights=seam.lost_bonds)
    bonds_by_unit = np.bincount(unit_of_atom, weights=seam.bulk_coordination)
    is_barely_held = lost_by_unit > BARELY_HELD_FRACTION * bonds_by_unit
    return Health(
        closest=_closest_pairs(seam),
        lost_neighbours=count_by_element(seam.lost_bonds > 0),
        barely_held=count_by_element(is_barely_held[unit_of_atom]),
        hole=_interface_hole(seam, interface_heights, half_width),
        crystal_hole=max(_crystal_hole(motif) for motif in perfect_crystals),
        bond_change=bond_change,
        charges=charges,
    )


def _closest_pairs(seam: Seam) -> tuple[ClosePair, ...]:
    """Return the nearest pair of each two elements, the tightest for their kind first."""
    elements, element_of_site = np.unique(seam.contacts.elements, return_inverse=True)
    element_of_atom = element_of_site[seam.sites]
    first, second = np.sort([element_of_atom[seam.pairs.first], element_of_atom[seam.pairs.second]], axis=0)
    pair_types = first * len(elements) + second
    closest = []
    for pair_type in np.flatnonzero(np.bincount(pair_types)):
        pairs = np.flatnonzero(pair_types == pair_type)
        nearest = pairs[seam.lengths[pairs].round(6).argmin()]
        distance = float(seam.lengths[nearest])
        label = f"{elements[first[nearest]]}-{elements[second[nearest]]}"
        closest.append(ClosePair(label, distance, usual=distance / float(seam.length_ratios[nearest])))
    return tuple(sorted(closest, key=lambda pair: (round(pair.distance / pair.usual, 4), pair.elements)))


def _probe_grid(edges: Array, max_points: int) -> Array:
    """Return (n, 3): an even grid that fills the cell with these (3, 3) edges."""
    lengths = np.linalg.norm(edges, axis=1)
    spacing = max(PROBE_SPACING, np.cbrt(lengths.prod() / max_points))
    counts = np.ceil(lengths / spacing).astype(int)
    return (np.indices(counts).reshape(3, -1).T + PROBE_OFFSET) / counts @ edges


def _largest_hole(atoms: PeriodicTree, probes: Array, middle_heights: Array, half_width: float) -> float:
    """Return the radius of the largest empty sphere that is reached from the best of some probes.

    Args:
        atoms: Those that bound the sphere.
        probes: (n, 3): starts for its centre, in the box.
        middle_heights: (n,): each probe stays within ``half_width`` of this z.
        half_width: In angstrom.
    """
    best = np.argsort(-atoms.tree.query(probes)[0], kind="stable")[:REFINED_PROBES]
    probes = probes[best]
    lowest = middle_heights[best, None] - half_width
    highest = middle_heights[best, None] + half_width
    for step in PROBE_STEPS:
        trials = probes[:, None] + step * _PROBE_MOVES
        trials[..., 2] = np.clip(trials[..., 2], lowest, highest)
        radii = atoms.tree.query(trials)[0]
        probes = trials[np.arange(len(probes)), radii.argmax(axis=1)]
    return float(radii.max())


@lru_cache(maxsize=8)
def _crystal_hole(motif: Motif) -> float:
    lattice = reduce_basis(motif.lattice) @ motif.lattice
    atoms = PeriodicTree(motif.positions, lattice, 3, cutoff=np.linalg.norm(lattice, axis=1).max() / 2 + 2)
    probes = _probe_grid(lattice, MAX_PROBES // 4)
    return _largest_hole(atoms, probes, middle_heights=np.zeros(len(probes)), half_width=np.inf)


def _interface_hole(seam: Seam, heights: Array, half_width: float) -> float:
    """Return the radius of the largest hole whose centre is within ``half_width`` of one of these heights."""
    atoms = PeriodicTree(seam.positions, seam.box, seam.periodic_axes, cutoff=MAX_HOLE_RADIUS)
    grid = _probe_grid(np.vstack([seam.box[:2], [0, 0, 2 * half_width]]), MAX_PROBES // len(heights))
    probes = np.vstack([grid + [0, 0, height - half_width] for height in heights])
    return _largest_hole(atoms, wrapped_into_box(probes, seam.box, 2), np.repeat(heights, len(grid)), half_width)
