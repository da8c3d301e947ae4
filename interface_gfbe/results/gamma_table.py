"""A gamma surface from another code: its cells as POSCAR files, and the table in which their energies come back."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_text, refuse_overwrite, staged
from interface_gfbe.atoms.analysis.gamma import Column
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import parse_number
from interface_gfbe.results.cache import digest

TABLE_NAME = "energies.csv"
# What a table's columns may be parted by, in the order in which they are tried.
DELIMITERS = ",;\t| "

# Limits on what is read, far above any real table, so that a wrong file is refused quickly.
MAX_TABLE_BYTES = 5_000_000
MAX_LINE_LENGTH = 10_000
MAX_HEADER_LINE = 50
# The largest magnitude of a cell's total energy, in eV.
MAX_CELL_ENERGY = 1e9

# The range of a gamma surface, in J/m^2, lies between these, unless an energy is mistyped or in a wrong unit.
MIN_SURFACE_RANGE = 0.005
MAX_SURFACE_RANGE = 30.0
# A point that stands out from all its neighbours by this fraction of the range is no part of a smooth surface.
MAX_SPIKE = 0.5

# The stamp of a terrace takes its atoms' positions to this many decimals of an angstrom, so that rounding error does
# not change it, and keeps this many hexadecimal digits of their hash.
STAMP_DECIMALS = 3
STAMP_DIGITS = 10

# An error quotes at most this many characters of a faulty value, and names at most this many missing cells.
MAX_QUOTED_TEXT = 40
MAX_NAMED_CELLS = 4

# A number such as -1,234.5 or 1.234,5: groups of three digits, then decimals after a mark other than the groups' own.
_GROUPED_NUMBER = re.compile(
    r"(?P<whole>\D?\d{1,3}(?P<mark>[ ,.'])\d{3}(?:(?P=mark)\d{3})*)(?!(?P=mark))(?P<decimals>[.,]\d+)"
)


def _terrace_stamp(column: Column) -> str:
    """Return a short hash that tells this terrace's cells from any other's.

    It starts with a letter, so that a spreadsheet does not take it for a number.
    """
    cells = [column.cell(name) for name in column.names]
    contents = [[cell.box, cell.positions, cell.types] for cell in cells]
    return "t" + digest([column.species, contents], STAMP_DECIMALS)[:STAMP_DIGITS]


def _write_poscar(path: Path, cell: Snapshot) -> None:
    """Write a cell with its atoms grouped by species, and free to move along z only."""
    from ase import Atoms
    from ase.constraints import FixedLine
    from ase.io.vasp import write_vasp

    order = np.argsort(cell.types, kind="stable")
    symbols = np.array(cell.species)[cell.types[order]].tolist()
    atoms = Atoms(symbols, cell.positions[order], cell=cell.box, pbc=True)
    atoms.wrap()
    atoms.set_constraint(FixedLine(list(range(len(atoms))), [0, 0, 1]))
    write_vasp(path, atoms, direct=True)


def write_cells(column: Column, folder: Path, force: bool) -> list[Path]:
    """Write one POSCAR file for each cell of a gamma surface, and the empty table for their energies.

    Args:
        column: The cells.
        folder: Where to write them.
        force: Whether files that exist may be overwritten.

    Returns:
        The files written, with the table last.
    """
    column.check_faces()
    files = [*(f"{name}.vasp" for name in column.names), TABLE_NAME]
    stamp = _terrace_stamp(column)
    if not force:
        # Reversed, so that the table is the file that the refusal names.
        refuse_overwrite(folder, files[::-1])
    with staged(folder) as scratch:
        for name in column.names:
            _write_poscar(scratch / f"{name}.vasp", column.cell(name))
        rows = "".join(f"{name},,{stamp}\n" for name in column.names)
        (scratch / TABLE_NAME).write_text(f"cell,energy (eV),terrace\n{rows}", encoding="utf-8", newline="\n")
    return [folder / file for file in files]


class _EnergyHeader(NamedTuple):
    """The header of a table: its line number from 1, its delimiter, and its columns' names in lower case.

    The energy's column is named just "energy", without its unit.
    """

    line: int
    delimiter: str
    names: list[str]


class _EnergyRow(NamedTuple):
    """One row of a table: its line number from 1, and the text of its three columns."""

    line: int
    cell: str
    energy: str
    stamp: str


def _split_line(line: str, delimiter: str) -> list[str]:
    """Return the values on a line. A space as the delimiter stands for any run of white space."""
    line = line[:MAX_LINE_LENGTH]
    if delimiter == " ":
        # A unit in brackets, as in "energy (eV)", belongs to the word before it.
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    values = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [value.strip() for value in values]


def _find_header(path: Path, lines: list[str]) -> _EnergyHeader:
    """Return the first line that, with some delimiter, has a column "cell" and exactly one of energies."""
    for number, line in enumerate(lines[:MAX_HEADER_LINE], 1):
        for delimiter in DELIMITERS:
            names = [name.casefold().lstrip("# ") for name in _split_line(line, delimiter)]
            energy_columns = [index for index, name in enumerate(names) if name.startswith("energy")]
            if "cell" not in names or len(energy_columns) != 1:
                continue
            energy_column = energy_columns[0]
            unit = names[energy_column].removeprefix("energy").strip("_/()[] ").replace(" ", "")
            if unit not in ("", "ev"):
                raise InputError(f"{path}, line {number}: the energies are in {unit}. Give each cell's total in eV.")
            names[energy_column] = "energy"
            return _EnergyHeader(number, delimiter, names)
    raise InputError(
        f"{path} has no header with the columns cell and energy. Fill in the {TABLE_NAME} of gfbe gamma --cells."
    )


def _read_rows(path: Path) -> list[_EnergyRow]:
    """Return the rows below a table's header, without blank lines and comments. A missing value is empty text."""
    text = read_text(path, "table of energies", MAX_TABLE_BYTES)
    lines = unicodedata.normalize("NFKC", text).split("\n")
    header = _find_header(path, lines)
    rows = []
    for number, line in enumerate(lines[header.line :], header.line + 1):
        values = _split_line(line, header.delimiter)
        if not any(values) or line.lstrip().startswith("#"):
            continue
        if any(values[len(header.names) :]):
            raise InputError(f"{path}, line {number}: there are more values than columns. Use a decimal point.")
        by_name: dict[str, str] = {}
        for name, value in zip(header.names, values, strict=False):
            by_name.setdefault(name, value)
        rows.append(
            _EnergyRow(
                line=number,
                cell=by_name.get("cell", "").casefold().removesuffix(".vasp"),
                energy=by_name.get("energy", ""),
                stamp=by_name.get("terrace", "").casefold(),
            )
        )
    return rows


def _parse_energy(text: str) -> float | None:
    """Return an energy in eV, or None if the text is no number.

    Where both a point and a comma occur, the first parts the thousands. So does a space.

    >>> _parse_energy("-1.234,5 eV"), _parse_energy("-1,5")
    (-1234.5, -1.5)
    """
    text = text.removesuffix("eV").strip()
    grouped = _GROUPED_NUMBER.fullmatch(text)
    if grouped:
        text = grouped["whole"].replace(grouped["mark"], "") + grouped["decimals"]
    return parse_number(text, MAX_CELL_ENERGY)


def _read_energies(path: Path, column: Column) -> dict[str, float]:
    """Return the total energy of each of a terrace's cells, in eV, by the cell's name."""
    stamp = _terrace_stamp(column)
    energies: dict[str, float] = {}
    for row in _read_rows(path):
        is_row_of_units = not row.cell and row.energy.strip("()[]-").casefold() in ("", "ev")
        if is_row_of_units:
            continue
        place = f"{path}, line {row.line}"
        if row.cell not in column.names or row.stamp not in ("", stamp):
            raise InputError(
                f"{place}: {row.cell[:MAX_QUOTED_TEXT]!r} is no cell of this terrace. The table is for other crystals, "
                "lattice parameters, axes or terminations. Write this job's cells with gfbe gamma --cells."
            )
        if not row.energy:
            continue
        energy = _parse_energy(row.energy)
        if energy is None:
            raise InputError(f"{place}: {row.energy[:MAX_QUOTED_TEXT]!r} is no energy. Give a plain number, in eV.")
        if energies.setdefault(row.cell, energy) != energy:
            raise InputError(f"{place}: {row.cell} has a second energy. Keep one.")

    missing = [name for name in column.names if name not in energies]
    if missing:
        named = ", ".join(missing[:MAX_NAMED_CELLS])
        if len(missing) > MAX_NAMED_CELLS:
            named += ", ..."
        raise InputError(
            f"{path} does not cover the cell of slips: {len(missing)} of {len(column.names)} cells have no energy "
            f"({named}). Fill them in."
        )
    return energies


def _spike_heights(grid: Array) -> Array:
    """Return how far each point of a periodic grid lies above the highest, or below the lowest, of its 4 neighbours."""
    neighbours = np.array([np.roll(grid, step, axis) for step in (1, -1) for axis in (0, 1)])
    return np.maximum(grid - neighbours.max(axis=0), neighbours.min(axis=0) - grid)


def read_surface(path: Path, column: Column) -> GammaSurface:
    """Return the gamma surface from a filled-in table, if its energies are plausible.

    Args:
        path: The table that ``write_cells`` wrote, with the total energy of each cell in eV.
        column: The cells that it is for.
    """
    energies = _read_energies(path, column)

    grid = np.array([energies[name] for name in column.grid_names]).reshape(column.counts)
    spikes = _spike_heights(grid)
    if spikes.max() > MAX_SPIKE * np.ptp(grid):
        name = column.grid_names[spikes.argmax()]
        raise InputError(f"{path}: the energy of {name} is far from those of the slips beside it. Check that cell.")

    excess_energies = [column.excess(energies, name) for name in column.slips]
    lowest = min(excess_energies)
    highest = max(excess_energies)
    if not MIN_SURFACE_RANGE < highest - lowest < MAX_SURFACE_RANGE or abs(lowest) > MAX_SURFACE_RANGE:
        raise InputError(
            f"{path} gives the terrace {lowest:.3g} to {highest:.3g} J/m^2, which no crystal has. Give the "
            "total energy of each cell, in eV."
        )
    return column.surface(energies)
