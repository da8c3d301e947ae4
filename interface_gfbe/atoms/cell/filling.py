"""Filling a periodic cell with the atoms of both crystals.

Each stage takes the frozen result of the one before:

1. ``place_units`` cuts the two evenly strained crystals at the stepped surface.
2. ``displace_units`` gathers their misfit into the lines.
3. ``mend`` removes the units that overlap or upset a boundary's balance, and eases the rest apart.
4. ``_finish`` turns units into atoms, makes the copies of the cell, and fills partly occupied sites.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.bicrystal import Bicrystal
from interface_gfbe.atoms.cell.charges import ROUNDED_CHARGE
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.health import Charges, Health, examine
from interface_gfbe.atoms.cell.mending import MendedCell, mend
from interface_gfbe.atoms.cell.occupation import VACANCY, occupy
from interface_gfbe.atoms.cell.placement import CellLayout, displace_units, place_units
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.atoms.slabs import repeat_in_plane
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import wrapped_into_box

# Angstrom: holes are sought this far into the crystals beyond their last atoms, except at a van der Waals gap.
HOLE_SEARCH_MARGIN = 0.5


class _ChargeTable(NamedTuple):
    """The (sites, species) formal ``charges``, and whether each ``is_mixed``: guessed as a mixture of two states."""

    charges: Array
    is_mixed: Array


class OccupiedSites(NamedTuple):
    """Atoms sorted by element: their (n, 3) ``positions``, (n,) ``sites``, and (n,) ``types`` of the ``species``."""

    positions: Array
    sites: Array
    types: Array
    species: tuple[str, ...]


class _FinishedCell(NamedTuple):
    """The ``atoms``, the (n,) ``sites`` that they sit on, and the ``shear`` that stood the box upright."""

    atoms: Bicrystal
    sites: Array
    shear: float


class Filling:
    """The atoms of a cell, and how they came to be there.

    Attributes:
        layout: What the cell was made from, and where its crystals lie.
        mended: Its units, and what was removed.
        atoms: The finished cell.
        shear: That was given to both crystals to stand the box upright; 0 if none was.
    """

    def __init__(self, stairs: Staircase, registry: Registry, terrace: Terrace, recipe: Recipe) -> None:
        """Fill a cell.

        Args:
            stairs: The cell with its stepped surface.
            registry: The two crystals.
            terrace: How they meet on each terrace.
            recipe: All else that the user can choose.
        """
        self.layout, units = place_units(stairs, registry, terrace, recipe)
        units = displace_units(self.layout, units)
        self.mended = mend(self.layout, units)
        self.atoms, self._sites, self.shear = _finish(self.layout, self.mended)

    @cached_property
    def charges(self) -> Array | None:
        """The formal charge of each atom in e, if they are known."""
        return formal_charges(self.layout, self._sites, self.atoms)

    @cached_property
    def health(self) -> Health:
        """The state of the interfaces as built."""
        layout = self.layout
        seam = self.mended.seam or layout.seam(self.mended.units)
        margin = 0.0 if layout.terrace.van_der_waals else HOLE_SEARCH_MARGIN
        has_ions = any(solid.is_ionic for solid in layout.solids)
        charges = None
        if has_ions and self.charges is not None:
            charges = _boundary_charges(layout, self.mended, net_charge=self.charges.sum())
        return examine(
            seam,
            copies=self.mended.units.copies,
            # The file of a slab has its vacuum, which is no hole of the crystal.
            perfect_crystals=[solid.bonding.motif if solid.slab is None else solid.motif for solid in layout.solids],
            interface_heights=layout.interfaces[:, 2],
            half_width=layout.half_width + margin,
            bond_change=layout.even_strain + seam.bond_change() * (1 + layout.even_strain),
            charges=charges,
        )


def occupied_sites(layout: CellLayout, positions: Array, sites: Array) -> OccupiedSites:
    """Put an atom or a vacancy on each of n places, given their (n, 3) positions and their (n,) sites of the motifs."""
    motifs = layout.motifs
    seed = layout.recipe.seed
    species = tuple(dict.fromkeys(element for motif in motifs for kind in motif.kinds for element, _ in kind))
    positions, types = occupy(positions, sites, motifs, species, seed, _charges_to_balance(layout, species))
    has_vacancies = types.min() == VACANCY
    if has_vacancies or (np.diff(types) < 0).any():
        # Vacancies sort first, and are dropped.
        order = np.argsort(types, kind="stable")[np.count_nonzero(types == VACANCY) :]
        positions = positions[order]
        sites = sites[order]
        types = types[order]
    return OccupiedSites(positions, sites, types, species)


def formal_charges(layout: CellLayout, sites: Array, atoms: Bicrystal) -> Array | None:
    """Return the formal charge in e of each atom, given the (n,) sites that they sit on; None if unknown."""
    table = _charge_table(layout.solids, atoms.species)
    if table is None:
        return None
    charges = table.charges[sites, atoms.types]
    is_mixed = table.is_mixed[sites, atoms.types]
    if is_mixed.any() and layout.recipe.stoichiometric:
        # Partly filled sites hold whole atoms, and a mixed state follows their numbers.
        charges[is_mixed] -= charges.sum() / is_mixed.sum()
    return charges


def _finish(layout: CellLayout, mended: MendedCell) -> _FinishedCell:
    """Turn the units of a mended cell into the atoms of all of its copies, sorted by element."""
    recipe = layout.recipe
    motifs = layout.motifs
    units = mended.units
    positions, sites, _ = layout.motif_units.atoms_of(units, np.arange(len(units)))
    if units.copies > 1:
        positions, sites = repeat_in_plane(positions, sites, units.box[:2], units.repeat)

    interfaces = layout.interfaces
    if recipe.upright is None:
        box = least_tilted(units.repeated_box)
        shear = 0.0
    else:
        box = np.diag(np.diag(units.repeated_box))
        lean = units.box[2] * [1, 1, 0] / units.box[2, 2]
        shear = float(np.linalg.norm(lean))
        positions = positions - np.outer(positions[:, 2], lean)
        interfaces = interfaces - np.outer(interfaces[:, 2], lean)

    positions, sites, types, species = occupied_sites(layout, positions, sites)
    are_on_unit_centres = layout.registry.is_plain and all(motif.is_ordered for motif in motifs)
    if not (are_on_unit_centres and np.array_equal(box, units.repeated_box)):
        positions = wrapped_into_box(positions, box, recipe.periodic_axes)
    if not recipe.periodic and not 0 < positions[:, 2].min() <= positions[:, 2].max() < box[2, 2]:
        raise InputError("Some atoms would lie outside the box. Raise atoms.vacuum.")

    atoms = Bicrystal(
        box=box,
        positions=positions,
        types=types,
        species=species,
        periodic=recipe.periodic,
        grain=(sites >= len(motifs[0].kinds)).astype(np.int8),
        interfaces=interfaces,
        overlapping=layout.count_by_element(mended.overlapping),
        surplus=layout.count_by_element(mended.surplus),
        closest=mended.closest,
        thickness=layout.thickness,
    )
    return _FinishedCell(atoms, sites, shear)


def _charge_table(solids: Sequence[Solid], species: Sequence[str]) -> _ChargeTable | None:
    """Return the charge of each species on each site of (minus, plus); None if those of a crystal are not known."""
    minus, plus = (solid.states for solid in solids)
    if minus is None or plus is None:
        return None
    charges = np.array([[states.get(element, 0.0) for element in species] for states in (*minus, *plus)])
    are_guessed = all(solid.given_states is None for solid in solids)
    is_fractional = np.abs(charges - np.rint(charges)) > ROUNDED_CHARGE
    return _ChargeTable(charges, is_mixed=is_fractional & are_guessed)


def _charges_to_balance(layout: CellLayout, species: Sequence[str]) -> Array | None:
    """Return the (sites, species) charges that the filling of partly occupied sites should make neutral, if any.

    A mixed state needs no such help, since it follows the atoms that are placed.
    """
    if not layout.recipe.stoichiometric or layout.registry.is_plain:
        return None
    table = _charge_table(layout.solids, species)
    if table is None or table.is_mixed.any():
        return None
    return table.charges


def _tidy(charge: float) -> float:
    """Return a charge or a dipole without its rounding error, and 0.0 for -0.0."""
    return round(float(charge), 6) + 0.0


def _boundary_charges(layout: CellLayout, mended: MendedCell, net_charge: float) -> Charges:
    """Return the formal charges of a cell of ions, given the sum over all of its atoms."""
    assert mended.first_excess is not None
    units = mended.units
    kind_charges = layout.unit_kinds.charges * units.copies
    # Each of these has an entry for minus and one for plus.
    at_first = mended.first_excess @ kind_charges
    totals = layout.count_by_kind(units.motif_units) @ kind_charges
    at_far = (totals - at_first).round(6) + 0.0

    net = _tidy(net_charge)
    first = _tidy(at_first.sum())
    if layout.recipe.periodic:
        return Charges(net, interfaces=(first, float(at_far.sum())), surfaces=(), dipole=None)
    # A unit counts as a point, since oxidation states say little of the dipole within it.
    dipole = kind_charges[layout.kinds_of(units)] @ (units.centres[:, 2] - layout.interfaces[0, 2])
    return Charges(net, interfaces=(first,), surfaces=tuple(at_far.tolist()), dipole=_tidy(dipole))
