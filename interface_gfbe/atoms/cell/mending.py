"""Mending the interfaces of a cell: removing the units that overlap, and then those that upset a boundary's balance."""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.balance import Removals, TooFewUnitsError, choose_removals
from interface_gfbe.atoms.cell.easing import EASED_FRACTION, easing_moves
from interface_gfbe.atoms.cell.overlaps import SiteKinds, merge_overlaps, surplus_atoms
from interface_gfbe.atoms.cell.placement import LEAST_BOND_CHANGE, CellLayout, CellUnits
from interface_gfbe.atoms.cell.seam import Seam
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import close_pairs, wrapped_into_box

# In metals, overlaps are sought within this many bonds of the stepped surface.
OVERLAP_SEARCH_BONDS = 2.0
# The closest pair of a metal is sought up to this multiple of its bond, which takes in a perfect crystal's own.
CLOSEST_PAIR_CUTOFF = 1.01
# The relative change that the even strain, the lines' field and easing together may give a bond within a crystal.
MAX_EASED_BOND_CHANGE = 0.095

# Which units go is decided by a score, in which losing all bonds counts 1. The weight of each pair's relative squeeze:
CROWDING_WEIGHT = 5
# What a unit gains by touching the other crystal.
TOUCHING_BONUS = 0.3
# What it loses for each angstrom from the stepped surface.
INTERFACE_DEPTH_PENALTY = 0.05
# What it loses for each angstrom below a free surface, where nothing else counts.
SURFACE_DEPTH_PENALTY = 0.3


@dataclass(frozen=True, eq=False)
class MendedCell:
    """A cell whose interfaces are mended.

    Attributes:
        units: Those that are left.
        overlapping, surplus: For each unit of the motifs, how many the finished cell has lost for that reason.
        closest: The least distance between two atoms at an interface, in angstrom.
        seam: The atoms near the interfaces. None for elements and alloys, which are mended without it.
        first_excess: (2, kinds): what each crystal has at the first interface of ``units`` beyond a smeared crystal.
            None for elements and alloys.
    """

    units: CellUnits
    overlapping: Array
    surplus: Array
    closest: float
    seam: Seam | None = None
    first_excess: Array | None = None


def mend(layout: CellLayout, units: CellUnits) -> MendedCell:
    """Return the cell mended as suits its crystals."""
    return _mend_metals(layout, units) if layout.registry.is_plain else _mend_compounds(layout, units)


def _lost_in_all_copies(layout: CellLayout, units: CellUnits, removed: Array) -> Array:
    """Return, for each unit of the motifs, how many the finished cell loses with the units of these indices."""
    return layout.motif_units.tally(units.motif_units[removed]) * units.copies


def _mend_metals(layout: CellLayout, units: CellUnits) -> MendedCell:
    """Merge like atoms that overlap, and remove the most crowded until an alloy has its formula."""
    recipe = layout.recipe
    box = units.box
    axes = recipe.periodic_axes
    table = SiteKinds(layout.motifs)
    # Each unit is one atom, so its number in the motifs is that of its site.
    kinds = table.of_site[units.motif_units]
    search_depth = 1.5 * layout.stairs.amplitude + OVERLAP_SEARCH_BONDS * table.usual_distance.max()
    near = np.flatnonzero(layout.depths(units).min(axis=0) < search_depth + np.linalg.norm(recipe.shift))

    merged, stays = merge_overlaps(units.centres[near], kinds[near], table, box, axes, recipe.min_distance)
    centres = units.centres.copy()
    centres[near] = wrapped_into_box(merged, box, axes)
    overlapping = near[~stays]
    near = near[stays]

    surplus = np.zeros(0, dtype=int)
    if recipe.stoichiometric:
        totals = np.bincount(np.delete(kinds, overlapping), minlength=len(table.usual_distance))
        surplus = near[surplus_atoms(centres[near], kinds[near], totals, table, box, axes)]

    cutoff = CLOSEST_PAIR_CUTOFF * table.usual_distance.min()
    vectors = close_pairs(centres[np.setdiff1d(near, surplus)], box, axes, cutoff).vectors
    closest = np.linalg.norm(vectors[0]) if len(vectors) else min(motif.bonds.min() for motif in layout.motifs)
    return MendedCell(
        units=replace(units, centres=centres).without(np.concatenate([overlapping, surplus])),
        overlapping=_lost_in_all_copies(layout, units, overlapping),
        surplus=_lost_in_all_copies(layout, units, surplus),
        closest=float(closest),
    )


def _mend_compounds(layout: CellLayout, units: CellUnits) -> MendedCell:
    """Remove the units that overlap, then those that upset a boundary's balance, and ease the rest apart.

    The units are deleted only at the end, so that all steps share their indices and one search for neighbours.
    """
    recipe = layout.recipe
    seam = layout.seam(units)
    overlapping = seam.overlapping_units(recipe.min_distance, _site_priorities(layout))
    seam = seam.without(overlapping)
    overlapping_at_first = overlapping[_is_at_first_interface(layout, units)[overlapping]]
    lost_at_first = layout.count_by_kind(units.motif_units[overlapping_at_first])
    first_excess = layout.unit_kinds.by_kind(layout.excess) - lost_at_first

    surplus = np.zeros(0, dtype=int)
    if recipe.stoichiometric:
        remaining = np.delete(np.arange(len(units)), overlapping)
        wanted = layout.unit_kinds.removals(
            first_counts=_unintended_excess(layout) - lost_at_first.sum(axis=0),
            totals=layout.count_by_kind(units.motif_units[remaining]).sum(axis=0),
            excess=first_excess.sum(axis=0),
            charge_to_keep=layout.charge_to_keep,
        )
        surplus_at_first, surplus_far = _surplus_units(layout, units, seam, remaining, wanted)
        first_excess = first_excess - layout.count_by_kind(units.motif_units[surplus_at_first])
        surplus = np.concatenate([surplus_at_first, surplus_far])
        seam = seam.without(surplus)

    if recipe.start != "rigid" and recipe.min_distance is None:
        moves = easing_moves(seam, max(MAX_EASED_BOND_CHANGE - layout.even_strain, 2 * LEAST_BOND_CHANGE))
        if moves.any():
            seam = seam.moved(moves)
            units = units.moved(seam.units, moves)

    mended = MendedCell(
        units=units.without(np.concatenate([overlapping, surplus])),
        overlapping=_lost_in_all_copies(layout, units, overlapping),
        surplus=_lost_in_all_copies(layout, units, surplus),
        closest=_closest_distance(layout, seam),
        seam=seam,
        first_excess=first_excess,
    )
    return _balance_copies_together(layout, mended)


def _balance_copies_together(layout: CellLayout, mended: MendedCell) -> MendedCell:
    """Remove more ions if the copies of a cell together have a whole ion's charge too much, where one has a part."""
    copies = mended.units.copies
    if not layout.recipe.stoichiometric or layout.charge_to_keep is None or copies == 1:
        return mended
    assert mended.first_excess is not None
    kinds = layout.unit_kinds
    charge_to_keep = layout.charge_to_keep * copies
    nothing = np.zeros(len(kinds.charges), dtype=int)
    if not np.any(kinds.removals(nothing, nothing, mended.first_excess.sum(axis=0) * copies, charge_to_keep)):
        return mended

    units = mended.units.repeated()
    first_excess = mended.first_excess * copies
    totals = layout.count_by_kind(units.motif_units).sum(axis=0)
    wanted = kinds.removals(nothing, totals, first_excess.sum(axis=0), charge_to_keep)
    surplus_at_first, surplus_far = _surplus_units(layout, units, layout.seam(units), np.arange(len(units)), wanted)
    surplus = np.concatenate([surplus_at_first, surplus_far])
    remaining = units.without(surplus)
    seam = layout.seam(remaining)
    return MendedCell(
        units=remaining,
        overlapping=mended.overlapping,
        surplus=mended.surplus + _lost_in_all_copies(layout, units, surplus),
        closest=_closest_distance(layout, seam),
        seam=seam,
        first_excess=first_excess - layout.count_by_kind(units.motif_units[surplus_at_first]),
    )


def _site_priorities(layout: CellLayout) -> Array:
    """Return how much each site is worth keeping: a small unit gives way to a large one, and a metal to an ion."""
    unit_sizes = layout.motif_units.sizes[layout.motif_units.of_site]
    return unit_sizes + np.abs(layout.registry.contacts.signs) / 2


def _closest_distance(layout: CellLayout, seam: Seam) -> float:
    within_units = min(solid.bonding.shortest_within_unit for solid in layout.solids)
    return float(seam.lengths.min(initial=within_units))


def _is_at_first_interface(layout: CellLayout, units: CellUnits) -> Array:
    """Return whether each unit lies nearer to the first interface than to the far boundary."""
    depths = layout.depths(units)
    if layout.recipe.periodic:
        return depths[0] <= depths[1]
    return depths[0] < layout.grain_thickness(units) / 2 + layout.half_width / 2


def _unintended_excess(layout: CellLayout) -> Array:
    """Return (kinds,): the whole units that the cut leaves at the first interface, beyond what it is meant to hold."""
    kinds = layout.unit_kinds
    excess = kinds.by_kind(layout.excess)
    # Where two compounds meet, or one goes on through a wall, the terrace has a composition of its own.
    terrace_keeps_composition = (
        len(kinds.compounds) > 1
        or layout.terrace.continuous
        or layout.terrace.van_der_waals
        or layout.recipe.chosen_terminations
        or layout.recipe.neutral is False
    )
    if terrace_keeps_composition:
        excess = excess - kinds.by_kind(layout.terrace_excess)
    return kinds.rounded(excess.sum(axis=0))


def _looseness_and_crowding(seam: Seam, unit_count: int) -> tuple[Array, Array]:
    """Return two scores for each unit of a cell: how weakly it is held, and how much it is squeezed."""

    def sum_by_unit(atom_values: Array) -> Array:
        return np.bincount(seam.units, weights=atom_values, minlength=unit_count)

    lost_fractions = sum_by_unit(seam.lost_bonds) / np.maximum(sum_by_unit(seam.bulk_coordination), 1)
    touches_other_crystal = sum_by_unit(seam.sum_by_atom(seam.is_across)) > 0
    looseness = lost_fractions + np.where(touches_other_crystal, TOUCHING_BONUS, 0)
    squeezes = np.maximum(EASED_FRACTION - seam.length_ratios, 0)
    return looseness, CROWDING_WEIGHT * sum_by_unit(seam.sum_by_atom(squeezes))


def _surplus_units(
    layout: CellLayout, units: CellUnits, seam: Seam, candidates: Array, wanted: Removals
) -> tuple[Array, Array]:
    """Choose the units that go for the sake of the balance.

    Args:
        layout, units: The cell.
        seam: Its atoms near the interfaces.
        candidates: The indices of the units that are still there.
        wanted: How many of each kind must go at each boundary.

    Returns:
        The indices of those at the first interface, and of those at the far boundary.
    """
    if not np.any(wanted):
        return candidates[:0], candidates[:0]
    kinds = layout.kinds_of(units)
    looseness, crowding = _looseness_and_crowding(seam, len(units))
    depths = layout.depths(units)
    interface_scores = looseness - INTERFACE_DEPTH_PENALTY * np.maximum(depths - layout.stairs.amplitude, 0)
    if layout.recipe.periodic:
        far_scores = interface_scores[1]
    else:
        far_scores = SURFACE_DEPTH_PENALTY * (depths[0] - layout.grain_thickness(units))

    def choose(among: Array, scores: Array, counts: Array) -> Array:
        edges = units.box[:2]
        return among[choose_removals(units.centres[among], kinds[among], scores[among], crowding[among], counts, edges)]

    is_at_first = _is_at_first_interface(layout, units)[candidates]
    try:
        at_first = choose(candidates[is_at_first], interface_scores[0], wanted.first)
        at_far = choose(candidates[~is_at_first], far_scores, wanted.far)
    except TooFewUnitsError:
        raise InputError(
            "A crystal is too thin to give up the atoms that would make its boundaries stoichiometric. Raise "
            "atoms.thickness, or set atoms.stoichiometric to false."
        ) from None
    return at_first, at_far
