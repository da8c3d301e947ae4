"""What a user should know of a cell before relying on it."""

from collections.abc import Iterator

import numpy as np

from interface_gfbe.atoms.cell.choice import CLOSE_LIMITS, USUAL_LIMITS, Budget, thickness_for_field, widest_spacing
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.health import Charges, Health
from interface_gfbe.atoms.cell.placement import CellLayout
from interface_gfbe.network.periodic_cell import PeriodicCell

# A pair nearer than this fraction of its usual distance is unphysical.
TOO_CLOSE = 0.75
# So is a bond within a crystal that has changed by more than this fraction.
TOO_STRAINED = 0.1
# Angstrom: a hole is one if its radius passes that of the crystals' own largest by this much.
HOLE_EXCESS = 1.0
# In e: a cell with more is not neutral.
NET_CHARGE = 0.01
# In e per square angstrom: a boundary with more than this is charged. It is 0.03 C/m^2.
CHARGED_BOUNDARY = 0.002
# Of a copy of the cell: taken off before a number of copies is rounded up, so that a whole number stays as it is.
COPIES_ROUNDING = 1e-3
# A crystal thinner than this fraction of the widest spacing feels its far side.
THIN_CRYSTAL = 0.4
# Angstrom: twice the cutoff of a usual potential. In a narrower cell atoms feel their own images.
NARROW_CELL = 12.0

_SIDES = ("minus", "plus")
_TRY_OTHER_TERRACE = "Try another pair of terminations from gfbe build --list"


def cautions(filling: Filling, budget: Budget, ignores_misfit: bool, *, is_film: bool = False) -> Iterator[str]:
    """Yield the warnings for a cell: of its chemistry first, and then of its strain and size.

    Args:
        filling: The cell.
        budget: What it was chosen within.
        ignores_misfit: Whether the job ignores the misfit along some direction.
        is_film: Whether plus is a film, which is meant to be as thin as it is.
    """
    layout = filling.layout
    # Under a potential a metal relaxes well from close pairs.
    if budget.small or not all(solid.bonding.is_metal for solid in layout.solids):
        yield from _close_pair_cautions(filling.health)
    if not layout.registry.is_plain:
        yield from _bond_cautions(layout, filling.health)
        if filling.health.charges:
            area = float(np.linalg.det(filling.atoms.box[:2, :2]))
            yield from _charge_cautions(layout, filling.health.charges, area)
        yield from _crystal_cautions(layout)
    if filling.shear > CLOSE_LIMITS.strain:
        yield f"Both crystals were sheared by {filling.shear:.2%} to stand the box upright. Thicker ones need less."
    yield from _strain_cautions(layout.stairs.cell, budget, ignores_misfit)
    yield from _size_cautions(layout, budget, is_film)


def _close_pair_cautions(health: Health) -> Iterator[str]:
    too_close = [pair for pair in health.closest if pair.distance < TOO_CLOSE * pair.usual]
    if too_close:
        pairs = ", ".join(
            f"{pair.elements} at {pair.distance:.2f} (usually {pair.usual:.2f})" for pair in too_close[:3]
        )
        yield (
            f"Atoms are too close, in angstrom: {pairs}. Relax the cell with a potential before any costly run, "
            "or remove one of each pair with a larger atoms.min_distance."
        )


def _bond_cautions(layout: CellLayout, health: Health) -> Iterator[str]:
    """Yield the warnings of strained bonds, lost bonds and holes."""
    if health.bond_change > TOO_STRAINED:
        yield (
            f"Bonds within the crystals differ from their natural lengths by up to {health.bond_change:.0%}. Take a "
            "cell with less strain: a lower atoms.max_strain, or a higher atoms.cell_number."
        )
    if health.barely_held:
        counts = ", ".join(f"{count:,} {element}" for element, count in health.barely_held.items())
        yield f"Some atoms have lost over half their bonds: {counts}. {_TRY_OTHER_TERRACE}, or anneal the interface."
    if health.hole > health.crystal_hole + HOLE_EXCESS and not layout.terrace.van_der_waals:
        yield (
            f"An interface has a hole of radius {health.hole:.1f} angstrom, where the crystals' largest has "
            f"{health.crystal_hole:.1f}. {_TRY_OTHER_TERRACE}, or let gfbe relax search its structure."
        )


def _charge_cautions(layout: CellLayout, charges: Charges, area: float) -> Iterator[str]:
    """Yield the warnings of a charged cell, interface or free surface. The area is in square angstrom."""
    if abs(charges.net) > NET_CHARGE:
        if layout.recipe.stoichiometric:
            cause = ", as partly filled sites hold whole atoms"
            remedy = "Try another atoms.repeat"
        else:
            cause = ""
            remedy = "Leave atoms.stoichiometric on"
        yield f"The cell has a net formal charge of {charges.net:+.3g} e{cause}. {remedy}, or add or remove ions."

    worst = max(charges.interfaces, key=abs)
    is_screened = any(solid.bonding.is_metal for solid in layout.solids)
    if abs(worst) > CHARGED_BOUNDARY * area and not is_screened and not layout.terrace.van_der_waals:
        yield _charged_interface(layout, worst, area)

    for side, solid, charge in zip(_SIDES, layout.solids, charges.surfaces, strict=False):
        if abs(charge) > CHARGED_BOUNDARY * area and not solid.layer_cuts:
            yield (
                f"The free surface of {side} is polar, with a formal charge of {charge:+.3g} e, so the slab "
                "holds a field. Passivate that surface and correct for the dipole, or take --boundary periodic."
            )


def _charged_interface(layout: CellLayout, charge: float, area: float) -> str:
    """Return the warning of an interface with this charge in e, with what it takes to remove that."""
    unit_charges = np.abs(np.concatenate([solid.unit_charges for solid in layout.solids]))
    smallest_ion = unit_charges[unit_charges > 0].min()
    copies = int(np.ceil(smallest_ion / abs(charge) - COPIES_ROUNDING))
    needs = []
    if layout.charge_to_keep != 0 or not layout.recipe.stoichiometric:
        needs.append("atoms.neutral = true")
    if copies > 1:
        needs.append(f"about {copies} times the area, by atoms.repeat")

    which = "An interface" if layout.recipe.periodic else "The interface"
    cause = "The framework continues through it, so it keeps that. " if layout.charge_to_keep else ""
    remedy = f"To remove ions against it, give {' and '.join(needs)}" if needs else _TRY_OTHER_TERRACE
    return f"{which} has a formal charge of {charge:+.3g} e, or {100 * charge / area:+.2g} e/nm^2. {cause}{remedy}."


def _crystal_cautions(layout: CellLayout) -> Iterator[str]:
    """Yield the warnings that come from the crystals' files: of a vacuum, unknown charges and disordered molecules."""
    if layout.recipe.periodic and any(solid.slab is not None for solid in layout.solids):
        yield "With two interfaces the layers are stacked without any vacuum. For a free film, take free surfaces."
    for side, solid, number in zip(_SIDES, layout.solids, layout.terrace.numbers, strict=True):
        if solid.states is None and solid.cuts[number - 1].polar:
            yield (
                f"The termination of {side} is polar, and no usual oxidation states make it neutral. If it is ionic, "
                "give atoms.charges, so that the interface can be checked."
            )
        if solid.bonding.has_disordered_units:
            yield (
                f"{side.capitalize()} has partly occupied sites within its molecules or complex ions, which a random "
                "filling leaves broken. Give an ordered model of the crystal."
            )


def _strain_cautions(cell: PeriodicCell, budget: Budget, ignores_misfit: bool) -> Iterator[str]:
    """Yield the warnings of how far the cell's network is from the one that was solved."""
    if ignores_misfit:
        minus, plus = np.abs(cell.crystal_strains).max(axis=1)
        yield (
            f"The misfit that the job ignores has no lines, so it stays in the cell as strain: {minus:.2g} in minus "
            f"and {plus:.2g} in plus. atoms.max_strain limits only what periodicity adds."
        )
    # A limit that the user set needs no warning.
    has_unasked_strain = budget.strain is None and cell.strain > USUAL_LIMITS.strain
    has_unasked_change = budget.change is None and cell.change > USUAL_LIMITS.change
    if has_unasked_strain or has_unasked_change:
        yield (
            f"The only cell within the budget is a loose fit: strain {cell.strain:.2g}, and arrays changed by up to "
            f"{cell.change:.0%}. Raise atoms.max_atoms for a closer one."
        )
    for index in np.flatnonzero(~cell.present).tolist():
        yield (
            f"Array {index + 1} is left out: its lines lie {cell.original.arrays[index].spacing:.0f} angstrom "
            "apart, and none crosses this cell. The crystals are strained and turned to do without it."
        )


def _size_cautions(layout: CellLayout, budget: Budget, is_film: bool) -> Iterator[str]:
    """Yield the warnings of a cell that is too thin or too narrow."""
    cell = layout.stairs.cell
    spacing = widest_spacing(cell.network)
    thickness = budget.thickness[0] if is_film else min(budget.thickness)
    if thickness < THIN_CRYSTAL * spacing and not layout.terrace.van_der_waals:
        yield (
            f"Lines lie {spacing:.4g} angstrom apart, so their field reaches through a crystal {thickness:g} "
            f"angstrom thick. For converged energies set atoms.thickness to {thickness_for_field(spacing):.0f} or more."
        )

    widths = cell.area / np.linalg.norm(cell.edges[::-1], axis=1)
    narrowest = (widths * budget.repeat).min()
    if narrowest < NARROW_CELL and not budget.small:
        losses = "lines cannot kink or bow" if cell.network.arrays else "the interface cannot reconstruct"
        if not all(motif.is_ordered for motif in layout.motifs):
            losses += " and the random filling repeats"
        first, second = np.maximum(np.ceil(NARROW_CELL / widths).astype(int), budget.repeat)
        yield (
            f"The cell is only {narrowest:.3g} angstrom wide, so atoms feel their own images and {losses}. LAMMPS "
            "relaxes it correctly at 0 K. For dynamics or dislocation analysis, give "
            f"--repeat {first} {second} (atoms.repeat) or more."
        )
