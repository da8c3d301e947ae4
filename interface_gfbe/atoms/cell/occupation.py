"""Putting atoms on sites: partly occupied ones are filled at random, with whole numbers of each element."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.ions import FULL_OCCUPANCY

if TYPE_CHECKING:
    from interface_gfbe.atoms.cell.motif import Motif

# The type of a site that stays empty.
VACANCY = -1
# For neutrality at most this many atoms are changed, which keeps the composition near that of the file.
MAX_CHANGED_ATOMS = 4
# The most different changes that are combined. All combinations of them are tried.
MAX_DIFFERENT_CHANGES = 16


@dataclass(frozen=True, eq=False)
class _Sublattice:
    """The places in a cell of one kind of site of one crystal.

    Attributes:
        sites: The sites of the motifs that are of this kind.
        places: (m,): their copies in the cell, in a random order.
        types: (e + 1,): the species of each entry of the kind, and last ``VACANCY``.
        ends: (e,): the first entry takes ``places[:ends[0]]``, the second those up to ``ends[1]``, and so on. The rest
            stay empty.
    """

    sites: list[int]
    places: Array
    types: Array
    ends: Array


class _Substitution(NamedTuple):
    """A move of one of a sublattice's ``ends`` by ``step``, which is 1 or -1, and the ``charge`` that it adds."""

    sublattice: int
    entry: int
    step: int
    charge: float


def occupy(
    positions: Array,
    sites: Array,
    motifs: Sequence["Motif"],
    species: Sequence[str],
    seed: int,
    charges: Array | None = None,
) -> tuple[Array, Array]:
    """Choose an atom for each place in a cell.

    Each kind of site in each crystal gets the whole numbers of atoms that are nearest to its occupancies.

    Args:
        positions: (n, 3): the places. They are changed, as an atom of a split site moves to its own position.
        sites: (n,): the site of each place, counted on from one motif through the next.
        motifs: Of one or two crystals.
        species: The elements that types index.
        seed: For the random order of the atoms.
        charges: (sites, species). If they are given, the numbers change by a few atoms where that brings the whole
            nearer to neutral.

    Returns:
        The positions, and each place's index into ``species``, or ``VACANCY``.
    """
    kinds = [kind for motif in motifs for kind in motif.kinds]
    types = np.array([species.index(kind[0][0]) for kind in kinds], dtype=np.int16)[sites]
    sublattices = _sublattices(sites, motifs, species, seed)
    all_ends = [sublattice.ends for sublattice in sublattices]
    if sublattices and charges is not None:
        disordered_places = np.concatenate([sublattice.places for sublattice in sublattices])
        ordered_charge = float(np.delete(charges[sites, types], disordered_places).sum())
        all_ends = _most_neutral_ends(sublattices, charges, ordered_charge)

    splits = [offsets for motif in motifs for offsets in motif.splits]
    for sublattice, ends in zip(sublattices, all_ends, strict=True):
        places = sublattice.places
        entries = np.searchsorted(ends, np.arange(len(places)), side="right")
        types[places] = sublattice.types[entries]
        offsets = np.zeros((len(kinds), len(sublattice.types), 3))
        offsets[sublattice.sites, :-1] = [splits[site] for site in sublattice.sites]
        positions[places] += offsets[sites[places], entries]
    return positions, types


def _sublattices(sites: Array, motifs: Sequence["Motif"], species: Sequence[str], seed: int) -> list[_Sublattice]:
    """Return a sublattice for each kind of site in each crystal that is not ordered."""
    random = np.random.default_rng(seed)
    sublattices = []
    first_site = 0
    for motif in motifs:
        kinds = [] if motif.is_ordered else [kind for kind, _ in motif.formula]
        for kind in kinds:
            kind_sites = [first_site + site for site, other in enumerate(motif.kinds) if other == kind]
            places = random.permutation(np.flatnonzero(np.isin(sites, kind_sites)))
            cumulative = np.cumsum([occupancy for _, occupancy in kind])
            if cumulative[-1] >= FULL_OCCUPANCY:
                # Rounded occupancies must leave no vacancy on a full site.
                cumulative = cumulative / cumulative[-1]
            types = np.array([*(species.index(element) for element, _ in kind), VACANCY])
            sublattices.append(_Sublattice(kind_sites, places, types, ends=np.rint(cumulative * len(places))))
        first_site += len(motif.kinds)
    return sublattices


def _most_neutral_ends(sublattices: Sequence[_Sublattice], charges: Array, ordered_charge: float) -> list[Array]:
    """Return the ``ends`` of each sublattice, moved by the fewest atoms that leave the least net charge.

    Args:
        sublattices: All of the cell.
        charges: (sites, species).
        ordered_charge: The total on all other places.
    """
    sublattice_charges = []
    substitutions = []
    for number, sublattice in enumerate(sublattices):
        entry_charges = charges[sublattice.sites][:, sublattice.types[:-1]].mean(axis=0)
        sublattice_charges.append(float(np.diff(sublattice.ends, prepend=0) @ entry_charges))
        # Raising an entry's end by one puts it in the place of the next entry, or of a vacancy.
        gains = entry_charges - np.append(entry_charges[1:], 0)
        for entry in np.flatnonzero(sublattice.ends < len(sublattice.places)).tolist():
            substitutions += [_Substitution(number, entry, step, step * gains[entry]) for step in (1, -1)]
    net_charge = ordered_charge + sum(sublattice_charges)

    def charge_left(changes: Sequence[_Substitution]) -> float:
        return round(abs(net_charge + sum(change.charge for change in changes)), 6)

    combinations: list[Sequence[_Substitution]] = []
    for count in range(MAX_CHANGED_ATOMS + 1):
        combinations += combinations_with_replacement(substitutions[:MAX_DIFFERENT_CHANGES], count)
    for changes in sorted(combinations, key=charge_left):
        all_ends = [sublattice.ends.copy() for sublattice in sublattices]
        for change in changes:
            all_ends[change.sublattice][change.entry] += change.step
        if all(map(_has_no_negative_count, sublattices, all_ends)):
            return all_ends
    return [sublattice.ends for sublattice in sublattices]


def _has_no_negative_count(sublattice: _Sublattice, ends: Array) -> bool:
    return bool((np.diff(ends, prepend=0, append=len(sublattice.places)) >= 0).all())
