"""A gamma surface from another code: its cells as POSCAR files, and the table in which their energies come back."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from interface_gfbe._files import read_text, refuse_overwrite, staged
from interface_gfbe.atoms.analysis.gamma import Column
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.errors import InputError
from interface_gfbe.measured.table import number_in
from interface_gfbe.results.cache import digest

TABLE = "energies.csv"
MAX_TABLE_BYTES = 5_000_000
# J/m^2: the range of a gamma surface lies between these, unless its energies are in a wrong unit or one is mistyped.
LEAST_RANGE, MOST_RANGE = 0.005, 30.0
# A point that stands out from its neighbours by this share of the range is no part of a smooth surface.
SPIKE = 0.5


def _stamp(column: Column) -> str:
    """Tells this terrace's cells from any other's. It starts with a letter, so that a spreadsheet keeps it."""
    cells = [column.cell(name) for name in column.names]
    return "t" + digest([column.species, [[own.box, own.positions, own.types] for own in cells]], 3)[:10]


def write_cells(column: Column, folder: Path, force: bool) -> list[Path]:
    """One POSCAR for each cell, with atoms free along z only, and the empty table."""
    from ase import Atoms
    from ase.constraints import FixedLine
    from ase.io.vasp import write_vasp

    column.check_faces()
    files, stamp = [*(f"{name}.vasp" for name in column.names), TABLE], _stamp(column)
    if not force:
        refuse_overwrite(folder, files[::-1])
    with staged(folder) as scratch:
        for name in column.names:
            own = column.cell(name)
            order = np.argsort(own.types, kind="stable")
            atoms = Atoms(
                np.array(own.species)[own.types[order]].tolist(), own.positions[order], cell=own.box, pbc=True
            )
            atoms.wrap()
            atoms.set_constraint(FixedLine(list(range(len(atoms))), [0, 0, 1]))
            write_vasp(scratch / f"{name}.vasp", atoms, direct=True)
        rows = "".join(f"{name},,{stamp}\n" for name in column.names)
        (scratch / TABLE).write_text(f"cell,energy (eV),terrace\n{rows}", encoding="utf-8", newline="\n")
    return [folder / file for file in files]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _rows(path: Path) -> list[tuple[int, str, str, str]]:
    """Below the header: each line's number, and its cell, energy and terrace."""
    lines = unicodedata.normalize("NFKC", read_text(path, "table of energies", MAX_TABLE_BYTES)).split("\n")
    for start, line in enumerate(lines[:50], 1):
        for delimiter in ",;\t| ":
            names = [name.casefold().lstrip("# ") for name in _split(line[:10_000], delimiter)]
            energy = [i for i, name in enumerate(names) if name.startswith("energy")]
            if "cell" not in names or len(energy) != 1:
                continue
            if (unit := names[energy[0]].removeprefix("energy").strip("_/()[] ").replace(" ", "")) not in ("", "ev"):
                raise InputError(f"{path}, line {start}: the energies are in {unit}. Give each cell's total in eV.")
            places, rows = [names.index("cell"), *energy, names.index("terrace") if "terrace" in names else -1], []
            for number, text in enumerate(lines[start:], start + 1):
                if any(cells := _split(text[:10_000], delimiter)) and not text.lstrip().startswith("#"):
                    if any(cells[len(names) :]):
                        raise InputError(
                            f"{path}, line {number}: there are more values than columns. Use a decimal point."
                        )
                    name, value, stamp = ([*cells, *[""] * len(names)][i] for i in places)
                    rows.append((number, name.casefold().removesuffix(".vasp"), value, stamp.casefold()))
            return rows
    raise InputError(
        f"{path} has no header with the columns cell and energy. Fill in the {TABLE} of gfbe gamma --cells."
    )


def _number(text: str) -> float | None:
    """Where both a point and a comma occur, the first parts the thousands. So does a space."""
    text = text.removesuffix("eV").strip()
    if found := re.fullmatch(r"(\D?\d{1,3}([ ,.'])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)", text):
        text = found[1].replace(found[2], "") + found[3]
    return number_in(text, 1e9)


def _energies(path: Path, column: Column) -> dict[str, float]:
    energies, own = dict[str, float](), _stamp(column)
    for number, name, text, stamp in _rows(path):
        if not name and text.strip("()[]-").casefold() in ("", "ev"):
            continue
        place = f"{path}, line {number}"
        if name not in column.names or stamp not in ("", own):
            raise InputError(
                f"{place}: {name[:40]!r} is no cell of this terrace. The table is for other crystals, lattice "
                "parameters, axes or terminations. Write this job's cells with gfbe gamma --cells."
            )
        if text and (value := _number(text)) is None:
            raise InputError(f"{place}: {text[:40]!r} is no energy. Give a plain number, in eV.")
        if text and value is not None and energies.setdefault(name, value) != value:
            raise InputError(f"{place}: {name} has a second energy. Keep one.")
    if missing := [name for name in column.names if name not in energies]:
        raise InputError(
            f"{path} does not cover the cell of slips: {len(missing)} of {len(column.names)} cells have no energy "
            f"({', '.join(missing[:4])}{', ...' * (len(missing) > 4)}). Fill them in."
        )
    return energies


def read_surface(path: Path, column: Column) -> GammaSurface:
    energies = _energies(path, column)
    values = np.array([energies[name] for name in column.grid_names]).reshape(column.counts)
    around = np.array([np.roll(values, step, axis) for step in (1, -1) for axis in (0, 1)])
    spikes = np.maximum(values - around.max(axis=0), around.min(axis=0) - values)
    if spikes.max() > SPIKE * np.ptp(values):
        name = column.grid_names[spikes.argmax()]
        raise InputError(f"{path}: the energy of {name} is far from those of the slips beside it. Check that cell.")
    excess = [column.excess(energies, name) for name in column.slips]
    if not LEAST_RANGE < np.ptp(excess) < MOST_RANGE or abs(min(excess)) > MOST_RANGE:
        raise InputError(
            f"{path} gives the terrace {min(excess):.3g} to {max(excess):.3g} J/m^2, which no crystal has. Give the "
            "total energy of each cell, in eV."
        )
    return column.surface(energies)
