"""From the atoms that a file lists, its asymmetric unit, to all the sites of its cell."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import site_distances, wrapped
from interface_gfbe.crystal.sites import OCCUPANCY_SLACK, Occupancy, check_count

# Angstrom. Atoms this close share a site, and differ by rounding.
SAME_SITE_DISTANCE = 0.05
# Angstrom. No two atoms that are both present lie this close.
OVERLAP_DISTANCE = 0.5
# Angstrom. An atom that is moved farther than this onto a special position gets a note.
NOTEWORTHY_SHIFT = SAME_SITE_DISTANCE / 5
# In fractional coordinates: the most that 2/3 loses when it is cut to two decimals.
TWO_DECIMALS_ERROR = 0.007
# Fractional coordinates or occupancies that differ by less than this are equal as typed.
EQUAL_AS_TYPED = 1e-9
# Moving an atom onto one symmetry element can bring another within reach. It is moved at most this many times.
MAX_SHIFTS = 3
# A site's occupancies are rounded to this many decimals, which removes the round-off of their sums.
SUMMED_OCCUPANCY_DECIMALS = 12
# The most labels that a note on an overfull site lists.
MAX_LABELS_SHOWN = 4

# Images of one atom are the same if they fall in the same one of this many bins along each edge.
_IMAGE_BINS = 1e7
# In fractional coordinates. This odd offset keeps round numbers off the edges of those bins.
_BIN_OFFSET = 0.31830988618e-7
# The orbits of two listed atoms are the same if they agree on a grid with this many points along each edge.
_ORBIT_GRID = 10_000


@dataclass(frozen=True, eq=False)
class ListedAtom:
    """One row of a file's list of atoms. Its position is fractional."""

    label: str
    element: str
    position: Array
    occupancy: float = 1.0


@dataclass(frozen=True, eq=False)
class FilledCell:
    """All the sites of a cell.

    Attributes:
        positions: (n, 3) fractional coordinates.
        occupancies: One for each site.
        multiplicities: The number of distinct images of each listed atom.
        has_duplicates: Whether some listed atom only repeats another, and so was not counted.
        notes: What the user should know about atoms that were moved or occupancies that were scaled.
    """

    positions: Array
    occupancies: tuple[Occupancy, ...]
    multiplicities: tuple[int, ...]
    has_duplicates: bool
    notes: tuple[str, ...]


class _Orbit(NamedTuple):
    """The images of one atom under a space group.

    Attributes:
        images: (m, 3) the distinct fractional positions.
        shift: How far the atom was first moved onto the symmetry elements near it, in angstrom.
        joined_parts: How many parts of a split site that move joined into one, or 1.
    """

    images: Array
    shift: float
    joined_parts: int


def fill_cell(atoms: Sequence[ListedAtom], cell: Array, rotations: Array, translations: Array) -> FilledCell:
    """Apply a space group to the listed atoms, and merge those that land on one site.

    Args:
        atoms: The rows of the file.
        cell: (3, 3) Cartesian rows.
        rotations: (k, 3, 3) the operations' matrices, on fractional columns.
        translations: (k, 3) their fractional translations.
    """
    orbits, groups = _distinct_orbits(atoms, cell, rotations, translations)
    notes = _shift_notes(atoms, orbits)
    atoms = [_with_parts_joined(atom, orbit.joined_parts) for atom, orbit in zip(atoms, orbits, strict=True)]
    positions, atoms_by_site = _merge_close_sites(cell, orbits, groups)

    # All the sites of an orbit hold the same atoms, so each set of atoms is worked out once.
    occupancy_of: dict[tuple[int, ...], Occupancy] = {}
    has_duplicates = False
    overfull_notes = []
    for indices in dict.fromkeys(atoms_by_site):
        occupancy, duplicated = _site_occupancy([atoms[index] for index in indices])
        has_duplicates = has_duplicates or duplicated
        total = sum(occupancy.values())
        if total > 1 + OCCUPANCY_SLACK:
            labels = ", ".join(atoms[index].label for index in indices[:MAX_LABELS_SHOWN])
            overfull_notes.append(
                f"The occupancies at {labels} sum to {total:.4g}. Every site over 1 was scaled to 1; check the "
                "occupancies."
            )
        occupancy_of[indices] = {
            element: round(fraction / max(1.0, total), SUMMED_OCCUPANCY_DECIMALS)
            for element, fraction in occupancy.items()
        }
    return FilledCell(
        positions=positions,
        occupancies=tuple(occupancy_of[indices] for indices in atoms_by_site),
        multiplicities=tuple(len(orbit.images) for orbit in orbits),
        has_duplicates=has_duplicates,
        notes=(*notes, *overfull_notes[:1]),
    )


def _orbit(position: Array, occupancy: float, cell: Array, rotations: Array, translations: Array) -> _Orbit:
    """Move a position onto the symmetry elements that it nearly lies on, and return its images.

    Images that lie close together mean one of two things. The coordinates of a special position were rounded, and then
    the atom moves to their mean. Or the site is split into partly filled places, which stay apart unless they would
    together overfill it.

    Args:
        position: (3,) fractional coordinates.
        occupancy: The sum over all atoms that are listed at this position.
        cell: As in ``fill_cell``, like the rotations and translations.
    """
    start = position
    joined_parts = 1
    has_two_decimals = np.abs(position - np.round(position, 2)).max() < EQUAL_AS_TYPED
    for _ in range(MAX_SHIFTS):
        steps = rotations @ position + translations - position
        steps -= np.rint(steps)
        distances = np.linalg.norm(steps @ cell, axis=1)
        overlapping = distances < OVERLAP_DISTANCE
        coincident = distances < SAME_SITE_DISTANCE
        to_centre = steps[overlapping].mean(axis=0)
        part_count = round(overlapping.sum() / coincident.sum())

        merged = overlapping
        is_rounding = has_two_decimals and np.abs(to_centre).max() < TWO_DECIMALS_ERROR
        if not is_rounding:
            room_for_all_parts = occupancy * joined_parts * part_count <= 1 + OCCUPANCY_SLACK
            if room_for_all_parts:
                merged = coincident
            elif occupancy < 1 - OCCUPANCY_SLACK and np.linalg.norm(to_centre @ cell) > SAME_SITE_DISTANCE:
                joined_parts *= part_count
        if distances[merged].max() < EQUAL_AS_TYPED:
            break
        position = position + steps[merged].mean(axis=0)

    images = wrapped(rotations @ position + translations)
    bins = np.floor((images + _BIN_OFFSET) * _IMAGE_BINS) % _IMAGE_BINS
    _, first_occurrences = np.unique(bins, axis=0, return_index=True)
    shift = float(np.linalg.norm((position - start) @ cell))
    return _Orbit(images[np.sort(first_occurrences)], shift, joined_parts)


def _distinct_orbits(
    atoms: Sequence[ListedAtom], cell: Array, rotations: Array, translations: Array
) -> tuple[list[_Orbit], list[list[int]]]:
    """Return the orbit of each atom, and the indices of the atoms grouped by the orbit that they lie on.

    A file may list every atom of an orbit as well as the operators. Each orbit counts once towards the limit on sites.
    """
    occupancy_at: dict[bytes, float] = defaultdict(float)
    for atom in atoms:
        occupancy_at[atom.position.tobytes()] += atom.occupancy

    orbits = []
    groups: dict[bytes | int, list[int]] = {}
    site_count = 0
    for index, atom in enumerate(atoms):
        if len(rotations) > 1:
            orbit = _orbit(atom.position, occupancy_at[atom.position.tobytes()], cell, rotations, translations)
        else:
            orbit = _Orbit(atom.position[None], shift=0.0, joined_parts=1)
        orbits.append(orbit)

        # An atom with one image is a group by itself. If it shares a site, it is merged later.
        key: bytes | int = index
        if len(orbit.images) > 1:
            key = np.unique(np.rint(orbit.images * _ORBIT_GRID).astype(int) % _ORBIT_GRID, axis=0).tobytes()
        if key not in groups:
            site_count += len(orbit.images)
            check_count(site_count)
        groups.setdefault(key, []).append(index)
    return orbits, list(groups.values())


def _shift_notes(atoms: Sequence[ListedAtom], orbits: list[_Orbit]) -> list[str]:
    """Return a note if rounded coordinates were moved noticeably onto special positions."""
    shifts = {}
    for atom, orbit in zip(atoms, orbits, strict=True):
        if orbit.joined_parts == 1 and orbit.shift > NOTEWORTHY_SHIFT:
            shifts[atom.label] = orbit.shift
    if not shifts:
        return []
    farthest = max(shifts, key=lambda label: shifts[label])
    ending = f", and {len(shifts) - 1} more by less." if len(shifts) > 1 else "."
    return [
        f"Coordinates were taken as rounded: {farthest} was moved {shifts[farthest]:.2g} angstrom onto the "
        f"nearest special position{ending}"
    ]


def _with_parts_joined(atom: ListedAtom, part_count: int) -> ListedAtom:
    """Return the atom that stands for all the joined parts of a split site."""
    if part_count == 1:
        return atom
    return replace(atom, label=f"{atom.label} ({part_count} close images)", occupancy=part_count * atom.occupancy)


def _merge_close_sites(
    cell: Array, orbits: list[_Orbit], groups: list[list[int]]
) -> tuple[Array, list[tuple[int, ...]]]:
    """Return the fractional positions of the distinct sites, and the indices of the listed atoms on each.

    Args:
        cell: (3, 3) Cartesian rows.
        orbits: The orbit of each listed atom.
        groups: The atoms on each distinct orbit.
    """
    positions = np.vstack([orbits[group[0]].images for group in groups])
    atoms_at = [set(group) for group in groups for _ in orbits[group[0]].images]

    # Each position points to the first one close to it. Pointer jumping then follows each chain to its root.
    root = np.arange(len(positions))
    first, second, _ = site_distances(cell, positions, SAME_SITE_DISTANCE)
    np.minimum.at(root, first, second)
    while np.any(root[root] != root):
        root = root[root]

    for site in np.flatnonzero(root != np.arange(len(root))):
        atoms_at[root[site]] |= atoms_at[site]
    kept = np.unique(root)
    return positions[kept], [tuple(sorted(atoms_at[site])) for site in kept]


def _site_occupancy(atoms: Sequence[ListedAtom]) -> tuple[Occupancy, bool]:
    """Return the occupancy of a site that these atoms share, and whether one of them only repeats another."""
    occupancy: Occupancy = {}
    has_duplicate = False
    for place, atom in enumerate(atoms):
        alike = [
            earlier
            for earlier in atoms[:place]
            if earlier.element == atom.element and abs(earlier.occupancy - atom.occupancy) < EQUAL_AS_TYPED
        ]
        total = occupancy.get(atom.element, 0) + atom.occupancy
        # Two valences of one element are listed at one position. A copy by symmetry is listed at another.
        listed_elsewhere = any(np.abs(earlier.position - atom.position).max() > EQUAL_AS_TYPED for earlier in alike)
        if alike and (listed_elsewhere or total > 1 + OCCUPANCY_SLACK):
            has_duplicate = True
        else:
            occupancy[atom.element] = total
    return occupancy, has_duplicate
