"""A crystal in the reference state, with its bonds, units, charges and layers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.bonding import Bonding
from interface_gfbe.atoms.cell.charges import ROUNDED_CHARGE, States, site_charges
from interface_gfbe.atoms.cell.motif import Kind, Motif
from interface_gfbe.atoms.cell.terminations import Termination, terminations
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.reference.state import Side

# Angstrom: the least gap between the closed layers of a layered crystal.
LEAST_LAYER_GAP = 2.0
# A gap is a vacuum if it is more than this many times the van der Waals distance across it,
VACUUM_RATIO = 1.4
# and at least this many angstrom.
LEAST_VACUUM = 4.8
# Angstrom. It sends a unit whose centre lies exactly on a cut to the upper side.
CENTRE_TIE_BREAK = 3e-4


@lru_cache(maxsize=8)
def _bonding_of(crystal: Crystal) -> Bonding:
    return Bonding(Motif.from_crystal(crystal))


class UnitGeometry(NamedTuple):
    """The (units, 3) ``centres`` of a motif's units, and the (sites, 3) ``offsets`` of its sites from their centres."""

    centres: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Solid:
    """A crystal in the reference state, with z along the terrace normal.

    Attributes:
        motif: Its sites in that state.
        bonding: Of the unstrained crystal in its own axes, with the same sites.
        mapping: (3, 3): takes a row vector v of ``bonding`` to the reference state, as ``v @ mapping``.
        given_states: The user's charges, if any.
        slab: If the file holds a slab in a vacuum, the index in ``cuts`` of the gap that stands for that vacuum. The
            top of the slab is then at z = 0.
    """

    motif: Motif
    bonding: Bonding
    mapping: Array
    given_states: States | None = None
    slab: int | None = None

    @classmethod
    def from_side(cls, side: Side) -> "Solid":
        mapping = np.linalg.solve(side.layering @ side.crystal.primitive, side.lattice)
        return cls(Motif.from_side(side), _bonding_of(side.crystal), mapping)

    def with_charges(self, charges: Mapping[str, float]) -> "Solid":
        """Return the compound with these charges for its elements. An element or an alloy stays without."""
        if not self.bonding.signs.any():
            return self
        missing = sorted(self.motif.elements - charges.keys())
        if missing:
            raise InputError(f"Give a charge for {' and '.join(missing)} too.")
        states = tuple({element: charges[element] for element, _ in kind} for kind in self.motif.kinds)
        by_site = site_charges(self.motif, states)
        cation_charge = np.abs(by_site).sum() / 2
        if abs(by_site.sum()) > ROUNDED_CHARGE * cation_charge:
            raise InputError(
                f"These leave a charge of {by_site.sum():+.3g} in each primitive cell of the crystal of "
                f"{', '.join(sorted(self.motif.elements))}. Give charges that sum to zero."
            )
        return replace(self, given_states=states)

    @property
    def states(self) -> States | None:
        """The formal charge of each element on each site, given or guessed; None if they are not known."""
        return self.given_states or self.bonding.states

    @cached_property
    def unit_charges(self) -> Array:
        """(units,): the mean charge of each unit; zero if the charges are not known."""
        if self.states is None:
            return np.zeros(len(self.unit_kinds))
        return np.bincount(self.bonding.units, weights=site_charges(self.motif, self.states)).round(9)

    @property
    def is_ionic(self) -> bool:
        """Whether any unit has a charge."""
        return bool(self.unit_charges.any())

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is an element or an alloy that is bonded in all directions, and so has no chemistry to keep."""
        if self.slab is not None or self.bonding.signs.any():
            return False
        return bool(self.bonding.metals.all()) or self.bonding.dimension == 3

    @property
    def nearest(self) -> float:
        """The least distance between atoms of two units, in angstrom."""
        has_molecules = self.bonding.offsets.any()
        return float(self.bonding.contacts.lengths.min() if has_molecules else self.motif.bonds.min())

    @cached_property
    def unit_kinds(self) -> tuple[tuple[Kind, ...], ...]:
        """For each unit, the sorted kinds of its sites."""
        units = self.bonding.units
        contents = []
        for unit in range(units.max() + 1):
            contents.append(tuple(sorted(self.motif.kinds[site] for site in np.flatnonzero(units == unit))))
        return tuple(contents)

    @cached_property
    def cuts(self) -> list[Termination]:
        """Its terminations, in the order in which they are numbered."""
        cuts = terminations(self.motif)
        if self.slab is not None:
            # The gap at the top of the slab keeps the number that the vacuum had.
            spacing = self.motif.lattice[2, 2]
            distances_from_top = [min(cut.height, spacing - cut.height) for cut in cuts]
            cuts.insert(self.slab, cuts.pop(int(np.argmin(distances_from_top))))
        return cuts

    def unit_geometry(self, motif: Motif, cut_height: float, F: Array | None = None) -> UnitGeometry:
        """Return the units of the repeat below a cut. A unit turns with the crystal, and keeps its shape.

        Args:
            motif: This crystal's motif, translated in any way, with single atoms in that repeat already.
            cut_height: In the coordinates of ``motif``.
            F: (3, 3): a deformation of columns that is applied to the result, such as that into a cell.
        """
        units = self.bonding.units
        natural_offsets = self.bonding.offsets
        if units.max() + 1 == len(units):
            # Every unit is a single atom.
            centres = motif.positions if F is None else motif.positions @ F.T
            return UnitGeometry(centres, natural_offsets)

        if F is None:
            F = np.eye(3)
        is_in_molecule = np.bincount(units)[units] > 1
        tie_breaks = np.where(is_in_molecule[:, None], [0, 0, CENTRE_TIE_BREAK], 0.0)
        first_sites = np.unique(units, return_index=True)[1]
        centres = (motif.positions - natural_offsets @ self.mapping + tie_breaks)[first_sites]
        planes_above = np.ceil((centres[:, 2] - cut_height) / motif.lattice[2, 2])
        centres -= np.outer(planes_above, motif.lattice[2])
        offsets = natural_offsets @ nearest_rotation(self.mapping @ F.T) - tie_breaks @ F.T
        return UnitGeometry(centres @ F.T, offsets)

    def bond_strain(self, F: Array) -> float:
        """Return the largest relative change of a bond between rigid units, if ``F`` strains the crystal evenly."""
        bonds = self.bonding.bonds
        mapping = self.mapping @ F.T
        # The part of a bond between the two centres is strained, and the part within the units only turns.
        within_units = self.bonding.offsets[bonds.second] - self.bonding.offsets[bonds.first]
        vectors = (bonds.vectors - within_units) @ mapping + within_units @ nearest_rotation(mapping)
        return float(np.abs(np.linalg.norm(vectors, axis=1) / bonds.lengths - 1).max(initial=0))

    def _crossings(self, cut: Termination, sites: Array, vectors: Array) -> int:
        """Return how many of these unstrained vectors, each from its site, cross the cut or a periodic copy of it."""
        spacing = self.motif.lattice[2, 2]
        start_heights = (self.motif.positions[sites, 2] - cut.height - cut.gap / 2) % spacing
        end_heights = start_heights + vectors @ self.mapping[:, 2]
        return int(np.count_nonzero(np.floor(end_heights / spacing)))

    def sliced_atoms(self, cut: Termination) -> int:
        """Return how many atoms of a repeat lie across this cut from the centre of their unit."""
        return self._crossings(cut, np.arange(len(self.motif.kinds)), -self.bonding.offsets)

    @cached_property
    def vacuum(self) -> int | None:
        """The index in ``cuts`` of the gap that makes the file one of a slab along the terrace, if there is one."""
        index = int(np.argmax([cut.gap for cut in self.cuts]))
        widest = self.cuts[index]
        if widest.gap < LEAST_VACUUM:
            return None
        radius = self.bonding.van_der_waals_radii[list(widest.anchors)].mean()
        return index if widest.gap > VACUUM_RATIO * 2 * radius else None

    @cached_property
    def layer_cuts(self) -> list[int]:
        """The indices in ``cuts`` of the gaps between closed layers. A slab is one layer, whatever it holds."""
        if self.slab is not None:
            return [self.slab]
        if self.is_plain or self.bonding.dimension != 2:
            return []
        return [index for index, cut in enumerate(self.cuts) if self._parts_closed_layers(cut)]

    def _parts_closed_layers(self, cut: Termination) -> bool:
        """Return whether a cut lies in an open gap, and breaks no unit and no bond."""
        # Layers that end in hydrogen, as those of hydroxides do, reach into each other.
        ends_in_hydrogen = all(formula.rstrip("0123456789") == "H" for formula in (cut.below, cut.above))
        if cut.gap <= LEAST_LAYER_GAP and not ends_in_hydrogen:
            return False
        bonds = self.bonding.bonds
        return not self.sliced_atoms(cut) and not self._crossings(cut, bonds.first, bonds.vectors)
