"""The first stages of filling a cell: placing the units of both crystals, and giving them their displacements.

Until the last stage a cell is held as *units*: molecules, complex ions and single atoms. ``CellLayout`` is all that
stays fixed while it is filled, and ``CellUnits`` what each stage hands to the next.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.balance import UnitKinds
from interface_gfbe.atoms.cell.grain import Grain, Recipe, boxed_grains
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.seam import Seam
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.slabs import repeat_in_plane
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import wrapped_into_box
from interface_gfbe.lattice.short_vectors import concatenated_ranges

# Outside metals, the relative change that the lines' field and the cell's even strain together may give a bond.
MAX_FIELD_BOND_CHANGE = 0.07
# The least of that which is left for the field, whatever the even strain.
LEAST_BOND_CHANGE = 0.01
# The same limit for the field alone across a van der Waals gap, which cannot pull hard.
MAX_LAYER_BOND_CHANGE = 0.015
# Lines are widened by powers of this factor,
WIDENING_FACTOR = 1.4
# until the power reaches this.
MAX_WIDENINGS = 24


class UnitAtoms(NamedTuple):
    """Some atoms of a cell: their (n, 3) ``positions``, (n,) ``sites``, and the (n,) ``units`` that they are in."""

    positions: Array
    sites: Array
    units: Array


@dataclass(frozen=True, eq=False)
class CellUnits:
    """The n units of a cell at one stage.

    Attributes:
        box: (3, 3) rows.
        centres: (n, 3).
        motif_units: (n,): which unit of the two motifs each is, as in ``MotifUnits``. Those of minus come first.
        displacements: (n, 3): of each from its place in its evenly strained crystal; None if all are zero.
        repeat: The copies along the two edges that are still to be made. They are made late, to save work.
    """

    box: Array
    centres: Array
    motif_units: Array
    displacements: Array | None
    repeat: tuple[int, int]

    def __len__(self) -> int:
        return len(self.motif_units)

    @property
    def copies(self) -> int:
        """How many units of the finished cell each of these stands for."""
        return self.repeat[0] * self.repeat[1]

    @property
    def repeated_box(self) -> Array:
        """The box of the finished cell."""
        return self.box * np.array([*self.repeat, 1])[:, None]

    def without(self, removed: Array) -> "CellUnits":
        """Return the cell without the units with these indices. The rest are numbered anew."""
        if not len(removed):
            return self
        return replace(
            self,
            centres=np.delete(self.centres, removed, axis=0),
            motif_units=np.delete(self.motif_units, removed),
            displacements=None if self.displacements is None else np.delete(self.displacements, removed, axis=0),
        )

    def moved(self, indices: Array, moves: Array) -> "CellUnits":
        """Return the cell with some units moved by (m, 3) vectors. An index that comes twice counts once."""
        centres = self.centres.copy()
        centres[indices] += moves
        displacements = np.zeros_like(centres) if self.displacements is None else self.displacements.copy()
        displacements[indices] += moves
        return replace(self, centres=centres, displacements=displacements)

    def repeated(self) -> "CellUnits":
        """Return the cell with all of its copies made."""
        centres, motif_units = repeat_in_plane(self.centres, self.motif_units, self.box[:2], self.repeat)
        displacements = None if self.displacements is None else np.repeat(self.displacements, self.copies, axis=0)
        return CellUnits(self.repeated_box, centres, motif_units, displacements, repeat=(1, 1))


class MotifUnits:
    """The u units of the two motifs. They are counted on from minus through plus, as the sites are.

    Attributes:
        first_of_plus: The number of the first unit of plus.
        of_site: (sites,): the unit of each site.
        sizes: (u,): the atoms in each unit.
        offsets: (sites, 3): of each site from the centre of its unit, in the cell's axes.
    """

    def __init__(self, minus: Grain, plus: Grain) -> None:
        self.first_of_plus = int(minus.solid.bonding.units.max()) + 1
        self.of_site = np.concatenate([minus.solid.bonding.units, plus.solid.bonding.units + self.first_of_plus])
        self.sizes = np.bincount(self.of_site)
        self.offsets = np.vstack([minus.units.offsets, plus.units.offsets])
        # The sites sorted by unit, and where each unit starts among them.
        self._sorted_sites = np.argsort(self.of_site, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def tally(self, motif_units: Array) -> Array:
        """Return (u,): how often each unit occurs among these."""
        return np.bincount(motif_units, minlength=len(self.sizes))

    def atoms_of(self, units: CellUnits, chosen: Array) -> UnitAtoms:
        """Return the atoms of the units with these indices in a cell."""
        motif_units = units.motif_units[chosen]
        if self.sizes.max() == 1:
            return UnitAtoms(units.centres[chosen], sites=motif_units, units=chosen)
        rows, members = concatenated_ranges(self._starts[motif_units], self.sizes[motif_units])
        sites = self._sorted_sites[members]
        return UnitAtoms(units.centres[chosen[rows]] + self.offsets[sites], sites, units=chosen[rows])


@dataclass(frozen=True, eq=False)
class CellLayout:
    """All that stays fixed while a cell is filled. Pairs are for (minus, plus), and lengths in angstrom.

    Attributes:
        stairs, registry, terrace, recipe: What the cell is made from.
        grains: The two crystals.
        interfaces: (1 or 2, 3): a point on the mean plane of each, in the box's coordinates.
        motif_units: The units that the crystals are made of.
        thickness: Of each crystal as placed, from its number of sites.
        excess, terrace_excess: Of each crystal, as in ``GrainUnits``.
    """

    stairs: Staircase
    registry: Registry
    terrace: Terrace
    recipe: Recipe
    grains: tuple[Grain, Grain]
    interfaces: Array
    motif_units: MotifUnits
    thickness: tuple[float, float]
    excess: tuple[Array, Array]
    terrace_excess: tuple[Array, Array]

    @property
    def solids(self) -> tuple[Solid, Solid]:
        return self.registry.solids

    @property
    def motifs(self) -> list[Motif]:
        """The motifs as they are strained and turned in the cell."""
        return [grain.motif for grain in self.grains]

    @cached_property
    def unit_kinds(self) -> UnitKinds:
        return UnitKinds(self.solids)

    @cached_property
    def even_strain(self) -> float:
        """The largest relative change of a bond by the cell's strain alone."""
        return max(grain.solid.bond_strain(grain.F) for grain in self.grains)

    @cached_property
    def half_width(self) -> float:
        """How far from a mean plane the two crystals' last atoms lie."""
        gap = abs(self.terrace.separation)
        if self.recipe.periodic:
            gap = max(gap, abs(self.terrace.reversed_lift))
        return self.stairs.amplitude + gap / 2 + float(np.linalg.norm(self.recipe.shift))

    @property
    def charge_to_keep(self) -> float | None:
        """The charge in e that the first interface should have in one copy of the cell; None if any will do."""
        if self.recipe.neutral is not None:
            return 0.0 if self.recipe.neutral else None
        if self.terrace.van_der_waals or not all(solid.is_ionic for solid in self.solids):
            return None
        if not self.terrace.continuous:
            return 0.0
        return self.terrace.charge * float(np.mean([grain.terrace_area for grain in self.grains]))

    def kinds_of(self, units: CellUnits) -> Array:
        """Return (n,): the kind of each unit of a cell, as in ``unit_kinds``."""
        return np.concatenate(self.unit_kinds.of_unit)[units.motif_units]

    def count_by_kind(self, motif_units: Array) -> Array:
        """Return (2, kinds): how many of these units each crystal has."""
        counts = np.split(self.motif_units.tally(motif_units), [self.motif_units.first_of_plus])
        return self.unit_kinds.by_kind(counts).round().astype(int)

    def count_by_element(self, unit_counts: Array) -> dict[str, int]:
        """Return the atoms in so many of each unit of the motifs, by what their site holds, such as "Ni" or "Y/Zr"."""
        kinds = [kind for motif in self.motifs for kind in motif.kinds]
        atoms = Counter[str]()
        for kind, count in zip(kinds, unit_counts[self.motif_units.of_site].tolist(), strict=True):
            if count:
                atoms["/".join(dict.fromkeys(element for element, _ in kind))] += count
        return dict(sorted(atoms.items()))

    def grain_thickness(self, units: CellUnits) -> Array:
        """Return (n,): the thickness of the crystal that each unit belongs to."""
        return np.where(units.motif_units < self.motif_units.first_of_plus, self.thickness[0], self.thickness[1])

    def depths(self, units: CellUnits, origin_height: float = 0.0) -> Array:
        """Return (interfaces, n): the distance of each unit from each mean plane.

        Args:
            units: The cell.
            origin_height: The z in the box from which the centres count.
        """
        depths = np.abs(units.centres[:, 2] - (self.interfaces[:, 2:] - origin_height))
        if self.recipe.periodic:
            return np.minimum(depths, np.abs(units.box[2, 2] - depths))
        return depths

    def seam(self, units: CellUnits, origin_height: float = 0.0) -> Seam:
        """Return the atoms near the interfaces. The arguments are those of ``depths``."""
        contacts = self.registry.contacts
        amplitude = self.stairs.amplitude
        unit_radius = float(np.linalg.norm(self.motif_units.offsets, axis=1).max())
        # The inner units are all that an interface can touch. A further shell gives them all their neighbours.
        inner_depth = self.half_width + amplitude / 2 + 1.5 * contacts.cutoff + unit_radius
        outer_depth = inner_depth + contacts.cutoff + 2 * unit_radius
        depths = self.depths(units, origin_height).min(axis=0)
        atoms = self.motif_units.atoms_of(units, np.flatnonzero(depths < outer_depth))
        is_inner = depths[atoms.units] < inner_depth

        if not self.recipe.periodic:
            # An atom at a free surface lacks neighbours for no fault of the interface, unless that is a closed layer.
            all_heights = units.centres[:, 2]
            heights = all_heights[atoms.units]
            skin = amplitude + contacts.cutoff + unit_radius
            is_buried = (heights > all_heights.min() + skin) & (heights < all_heights.max() - skin)
            ends_closed = np.array([bool(solid.layer_cuts) and amplitude == 0 for solid in self.solids])
            is_inner &= is_buried | ends_closed[contacts.grain[atoms.sites]]

        if units.displacements is None:
            displacements = np.zeros_like(atoms.positions)
        else:
            displacements = units.displacements[atoms.units]
        return Seam(
            contacts=contacts,
            box=units.box,
            periodic_axes=self.recipe.periodic_axes,
            positions=atoms.positions,
            sites=atoms.sites,
            units=atoms.units,
            displacements=displacements,
            is_inner=is_inner,
        )


def place_units(
    stairs: Staircase, registry: Registry, terrace: Terrace, recipe: Recipe
) -> tuple[CellLayout, CellUnits]:
    """Cut both crystals at the stepped surface, each evenly strained.

    Returns:
        The layout, and the units. Their centres count from the first interface, and not yet from the box's corner.
    """
    grains, box, interfaces = boxed_grains(registry.solids, stairs, terrace, recipe)
    minus, plus = (grain.placed_units() for grain in grains)
    if not len(minus.centres) or not len(plus.centres):
        raise InputError(
            "One crystal is thinner than a repeat of its lattice, and has no atoms. Raise atoms.thickness."
        )
    motif_units = MotifUnits(*grains)
    units = CellUnits(
        box=box,
        centres=np.vstack([minus.centres, plus.centres]),
        motif_units=np.concatenate([minus.motif_units, plus.motif_units + motif_units.first_of_plus]),
        displacements=None,
        repeat=recipe.repeat,
    )

    sites_by_side = np.split(motif_units.tally(units.motif_units) * motif_units.sizes, [motif_units.first_of_plus])
    minus_thickness, plus_thickness = (
        float(sites.sum() / grain.motif.site_density / stairs.cell.area)
        for sites, grain in zip(sites_by_side, grains, strict=True)
    )
    layout = CellLayout(
        stairs=stairs,
        registry=registry,
        terrace=terrace,
        recipe=recipe,
        grains=grains,
        interfaces=interfaces,
        motif_units=motif_units,
        thickness=(minus_thickness, plus_thickness),
        excess=(minus.excess, plus.excess),
        terrace_excess=(minus.terrace_excess, plus.terrace_excess),
    )
    return layout, units


def displace_units(layout: CellLayout, units: CellUnits) -> CellUnits:
    """Return the units of ``place_units`` with their starting displacements, and wrapped into the box."""
    centres = units.centres
    displacements = None
    if layout.grains[0].is_displaced:
        displacements = _field(layout, centres, units.motif_units, _line_widening(layout, units))
        centres = centres + displacements
    centres = wrapped_into_box(centres + layout.interfaces[0], units.box, layout.recipe.periodic_axes)
    return replace(units, centres=centres, displacements=displacements)


def _field(layout: CellLayout, centres: Array, motif_units: Array, widening: float) -> Array:
    """Return the (n, 3) displacements of some units, of which those of minus come first."""
    minus, plus = layout.grains
    minus_count = int(np.searchsorted(motif_units, layout.motif_units.first_of_plus))
    return np.vstack(
        [minus.displacements(centres[:minus_count], widening), plus.displacements(centres[minus_count:], widening)]
    )


def _line_widening(layout: CellLayout, units: CellUnits) -> float:
    """Return the least factor on the width of the lines with which their field leaves the bonds sound."""
    if all(solid.bonding.is_metal for solid in layout.solids):
        return 1.0
    if layout.terrace.van_der_waals:
        limit = MAX_LAYER_BOND_CHANGE
    else:
        limit = max(MAX_FIELD_BOND_CHANGE - layout.even_strain, LEAST_BOND_CHANGE)
    seam = layout.seam(units, origin_height=layout.interfaces[0, 2])
    seam_units, unit_of_atom = np.unique(seam.units, return_inverse=True)

    power = 0
    while power < MAX_WIDENINGS:
        field = _field(layout, units.centres[seam_units], units.motif_units[seam_units], WIDENING_FACTOR**power)
        change = seam.bond_change(field[unit_of_atom])
        if change <= limit:
            break
        # The strain falls no faster than the square of the width grows, until the lines overlap.
        power += max(int(np.log(change / limit) / np.log(WIDENING_FACTOR) / 2), 1)
    return WIDENING_FACTOR**power
