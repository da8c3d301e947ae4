"""Whether the sites that were read from a CIF block agree with its formula, Z, density, volume and multiplicities."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.checks import mass_density
from interface_gfbe.crystal.io.cif_atoms import stated_formula
from interface_gfbe.crystal.io.cif_block import CifBlock
from interface_gfbe.crystal.orbits import FilledCell
from interface_gfbe.crystal.sites import Occupancy, composition, format_formula

# The most by which the atomic fraction of any element may differ from the formula's.
FORMULA_TOLERANCE = 0.03
# Relative. The most by which the number of atoms in the cell, or the density, may differ from what is stated.
CONTENT_TOLERANCE = 0.1
# Relative. The most by which the volume may differ from what is stated, besides the rounding of that.
VOLUME_TOLERANCE = 0.005

_REMEDY = "Atoms may be missing, or the space group or its origin may be wrong."


def volume_warnings(block: CifBlock, cell: Array) -> list[str]:
    """Warn if the stated volume is not that of the cell (3, 3), which is the mark of an edit by hand."""
    stated = block.number("_cell_volume")
    if not stated:
        return []
    volume = np.linalg.det(cell)
    rounding = 0.5 if stated.is_integer() else 0.05  # to a whole number, or at worst to one decimal
    if abs(stated - volume) <= VOLUME_TOLERANCE * volume + rounding:
        return []
    return [
        f"The file states a volume of {stated:g} cubic angstrom, but its cell has {volume:.6g}. If the cell "
        "was edited, check that the space group and atoms still suit it."
    ]


def content_warnings(block: CifBlock, cell: Array, filled: FilledCell) -> list[str]:
    """Warn of the first of the block's formula, Z and density that the sites of its cell (3, 3) contradict."""
    contents = composition(filled.occupancies)
    return _formula_warnings(block, contents) or _density_warnings(block, cell, contents)


def _without_hydrogen(amounts: Occupancy) -> Occupancy:
    return {element: amount for element, amount in amounts.items() if element != "H"}


def _formula_warnings(block: CifBlock, contents: Occupancy) -> list[str]:
    """Warn if the cell's contents are not in the proportions of the formula, or are not Z formula units."""
    formula = stated_formula(block)
    # X-rays often miss hydrogen, and formulas often leave it out.
    in_cell = _without_hydrogen(contents)
    in_formula = _without_hydrogen(formula)
    if not in_cell or not in_formula:
        return []
    cell_total = sum(in_cell.values())
    formula_total = sum(in_formula.values())
    for element in in_cell | in_formula:
        if abs(in_cell.get(element, 0) / cell_total - in_formula.get(element, 0) / formula_total) > FORMULA_TOLERANCE:
            return [
                f"The file's formula is {format_formula(formula)}, but its cell holds "
                f"{format_formula(contents)}. {_REMEDY}"
            ]

    formula_units = block.number("_cell_formula_units_z")
    if not formula_units:
        return []
    acceptable_totals = [formula_units * formula_total]
    # Some programs give the whole cell's contents as the formula, whatever Z is.
    if formula_total > 1:
        acceptable_totals.append(formula_total)
    if all(abs(cell_total - total) > CONTENT_TOLERANCE * cell_total for total in acceptable_totals):
        return [
            f"The file states {formula_units:g} units of {format_formula(formula)} in its cell, but the cell "
            f"holds {format_formula(contents)}. {_REMEDY}"
        ]
    return []


def _density_warnings(block: CifBlock, cell: Array, contents: Occupancy) -> list[str]:
    """Warn if the stated density is not that of the cell with these contents."""
    stated = block.number("_exptl_crystal_density_diffrn")
    actual = mass_density(cell, contents)
    if stated and abs(stated - actual) > CONTENT_TOLERANCE * actual:
        return [f"The file states a density of {stated:g} g/cm^3, but its atoms give {actual:.4g}. {_REMEDY}"]
    return []


def has_wrong_multiplicities(filled: FilledCell, stated: list[int]) -> bool:
    """Return whether any stated multiplicity, other than 0 for none, differs from that of its atom.

    Programs misuse the column, so this only helps to choose a setting, and gives no warning.
    """
    return any(expected not in (0, actual) for expected, actual in zip(stated, filled.multiplicities, strict=True))
