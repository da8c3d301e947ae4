"""The atoms that a CIF block lists, and whether they agree with what else it states."""

import re

import gemmi
import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.cif_syntax import Block, Value
from interface_gfbe.crystal.io.elements import (
    element,
    element_of_label,
    element_of_type,
    mixture_of_type,
    names_several,
    read_formula,
)
from interface_gfbe.crystal.orbits import FilledCell, ListedAtom
from interface_gfbe.crystal.sites import MAX_COORDINATE, Occupancy, check_count, composition, format_formula
from interface_gfbe.errors import InputError

FORMULA_SLACK = 0.03  # in the atomic fraction of any element
CONTENT_SLACK = 0.1  # relative: in the atoms of a cell, or its density
VOLUME_SLACK = 0.005  # relative
REFINED_TO_NOTHING = -0.1  # an occupancy from this to zero is an empty site
GRAMS_PER_CC = 1.66053907  # in one dalton per cubic angstrom

FRACTIONAL = tuple(f"_atom_site_fract_{axis}" for axis in "xyz")
CARTESIAN = tuple(f"_atom_site_cartn_{axis}" for axis in "xyz")


def has_atoms(block: Block) -> bool:
    """Whether the block gives any coordinates."""
    uses = (use for tag in FRACTIONAL + CARTESIAN for use in block.columns.get(tag, []))
    return any(value.text for use in uses for value in use)


def stated_formula(block: Block) -> Occupancy:
    """The block's own formula, or nothing."""
    return read_formula(block.text("_chemical_formula_sum")[:500])


def _column(block: Block, tag: str, rows: int) -> list[Value]:
    values = block.column(tag)
    if values and len(values) != rows:
        raise InputError(f"Line {values[0].line}: {tag} does not have one value for each atom. Put it in their loop.")
    return values or [Value("", 0)] * rows


def _to_fractional(block: Block, cell: Array) -> tuple[Array, Array]:
    """The matrix and shift that take Cartesian rows to fractional ones; by default a is along x, b in xy."""
    for name in ("_atom_sites_fract_tran", "_atom_sites_fract_transf"):
        for spelling in ("_matrix_{}{}", "_matrix[{}][{}]"):
            matrix = [block.number(name + spelling.format(i, j)) for i in "123" for j in "123"]
            if None not in matrix:
                shift = [block.number(f"{name}_vector_{i}", f"{name}_vector[{i}]") or 0 for i in "123"]
                return np.array(matrix, float).reshape(3, 3).T, np.array(shift)
    return np.linalg.inv(cell), np.zeros(3)


def read_atoms(block: Block, cell: Array) -> tuple[list[ListedAtom], list[int], list[str]]:
    """The atoms, without dummies and empty sites; the multiplicity stated for each (0 for none); and notes."""
    tags = FRACTIONAL if any(map(block.column, FRACTIONAL)) else CARTESIAN
    rows = max(len(block.column(tag)) for tag in tags)
    check_count(rows)
    for tag in tags:
        if not block.column(tag):
            raise InputError(f"The atoms have no values of {tag}. Give all three coordinates of each.")
    matrix, shift = (np.eye(3), np.zeros(3)) if tags is FRACTIONAL else _to_fractional(block, cell)
    coordinates = zip(*(_column(block, tag, rows) for tag in tags), strict=True)
    labels, types, shares, flags = (
        _column(block, f"_atom_site_{name}", rows) for name in ("label", "type_symbol", "occupancy", "calc_flag")
    )
    counts = block.column("_atom_site_symmetry_multiplicity", "_atom_site_site_symmetry_multiplicity")
    expected = stated_formula(block)
    mixed_case = any(re.match("[A-Z][a-z]", label.text) for label in labels)
    atoms, multiplicities, unplaced, notes = [], [], [], []
    for row, place in enumerate(coordinates):
        label, line = labels[row].text[:20] or types[row].text[:20] or f"atom {row + 1}", place[0].line
        share = shares[row].number(f"the occupancy of {label}") if shares[row].text else 1.0
        if share == 0 or flags[row].text.lower() == "dum" or re.fullmatch("Q[0-9]*", types[row].text or label):
            continue
        if not any(value.text for value in place):
            unplaced.append(label)
            continue
        if REFINED_TO_NOTHING <= share < 0:
            notes.append(f"{label} has a negative occupancy, {share:g}, and was left out.")
            continue
        if not 0 < share < 1000:
            raise InputError(f"Line {line}: the occupancy of {label} is {share:g}. Give a number from 0 to 1.")
        name = element_of_type(types[row].text)
        name = name or element_of_label(labels[row].text, expected, mixed_case=mixed_case)
        mixture = mixture_of_type(types[row].text) or ({name: 1.0} if name else {})
        if not mixture:
            raise InputError(
                f"Line {line}: cannot tell the element of {label}. Start its label with the element's "
                "symbol, or give that in a column _atom_site_type_symbol."
            )
        if len(mixture) == 1 and names_several(types[row].text or label):
            notes.append(f"{label} is a site of several elements, but was read as {name}. Give each a row of its own.")
        position = np.array([value.number(f"a coordinate of {label}") for value in place])
        if not np.abs(position).max() <= MAX_COORDINATE:
            raise InputError(f"Line {line}: {label} is far outside the cell. Correct its coordinates.")
        atoms += [ListedAtom(label, kind, position @ matrix + shift, share * part) for kind, part in mixture.items()]
        stated = counts[row].text if len(counts) == rows else ""
        multiplicities += [int(stated) if re.fullmatch("[0-9]{1,4}", stated) else 0] * len(mixture)
    check_count(len(atoms))
    left_out = [f"Atoms with no coordinates were left out: {', '.join(unplaced[:8])}."] if unplaced else []
    return atoms, multiplicities, [*left_out, *notes[:3], *([] if expected else _mislabelled(atoms))]


def _mislabelled(atoms: list[ListedAtom]) -> list[str]:
    """A warning if a label names an element that no type does, as when only the label was edited."""
    present = {atom.element for atom in atoms}
    for atom in atoms:
        symbol = re.fullmatch("([A-Z][a-z])[0-9]*", atom.label)
        # Ca1 may be a carbon, and Os1 an oxygen.
        if symbol and element(symbol[1]) and present.isdisjoint((symbol[1], symbol[1][0])):
            return [f"The atom labelled {atom.label} has the type {atom.element}, which was used."]
    return []


def density(cell: Array, contents: Occupancy) -> float:
    """In g/cm^3, for these atoms in this cell."""
    mass = sum(gemmi.Element(name).weight * amount for name, amount in contents.items())
    return float(GRAMS_PER_CC * mass / abs(np.linalg.det(cell)))


def stale_volume(block: Block, cell: Array) -> list[str]:
    """A warning if the stated volume is not that of the cell, which is the mark of an edit by hand."""
    stated, volume = block.number("_cell_volume"), np.linalg.det(cell)
    if not stated or abs(stated - volume) <= VOLUME_SLACK * volume + (0.5 if stated.is_integer() else 0.05):
        return []
    return [
        f"The file states a volume of {stated:g} cubic angstrom, but its cell has {volume:.6g}. If the cell "
        "was edited, check that the space group and atoms still suit it."
    ]


def disagreements(block: Block, cell: Array, filled: FilledCell) -> list[str]:
    """A warning for each of the formula, Z and density that these sites contradict."""
    warnings = []
    contents, formula = composition(filled.occupancies), stated_formula(block)
    # X-rays often miss hydrogen, and formulas often leave it out.
    found, stated = ({name: n for name, n in amounts.items() if name != "H"} for amounts in (contents, formula))
    remedy = "Atoms may be missing, or the space group or its origin may be wrong."
    if found and stated:
        total, unit = sum(found.values()), sum(stated.values())
        units = block.number("_cell_formula_units_z")
        if any(abs(found.get(name, 0) / total - stated.get(name, 0) / unit) > FORMULA_SLACK for name in found | stated):
            warnings.append(
                f"The file's formula is {format_formula(formula)}, but its cell holds "
                f"{format_formula(contents)}. {remedy}"
            )
        # Some programs give the whole cell's contents as the formula, whatever Z is.
        elif units and all(abs(total - n * unit) > CONTENT_SLACK * total for n in (units, unit > 1)):
            warnings.append(
                f"The file states {units:g} units of {format_formula(formula)} in its cell, but the cell "
                f"holds {format_formula(contents)}. {remedy}"
            )
    given, actual = block.number("_exptl_crystal_density_diffrn"), density(cell, contents)
    if given and abs(given - actual) > CONTENT_SLACK * actual and not warnings:
        warnings.append(f"The file states a density of {given:g} g/cm^3, but its atoms give {actual:.4g}. {remedy}")
    return warnings


def wrong_multiplicities(filled: FilledCell, stated: list[int]) -> bool:
    """Whether the stated multiplicities speak against these sites. Programs misuse the column, so it only advises."""
    return any(n and n != found for n, found in zip(stated, filled.multiplicities, strict=True))
