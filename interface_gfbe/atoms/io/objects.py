"""Frames from ASE's ``Atoms`` and pymatgen's ``Structure``, and from the files that are read through ASE."""

import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from lzma import LZMAError
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import Kinds, ReadOptions, choose_species, energy_column, kinds_of, periodic_edges
from interface_gfbe.atoms.io.text_stream import CutOffError, TextStream, check_atom_count, open_unpacked
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms

# The first bytes of an ASE trajectory, as it is written now and as it once was.
TRAJECTORY_SIGNATURES = (b"- of Ulm", b"AFFormat")


def is_atoms_object(value: Any) -> bool:
    """Whether a value is one frame of atoms. Neither ASE nor pymatgen is imported to find out."""
    return isinstance(value, AtomFrame) or hasattr(value, "get_chemical_symbols") or hasattr(value, "cart_coords")


def frame_of_object(value: Any, options: ReadOptions) -> AtomFrame:
    """Return the frame of ASE ``Atoms``, a pymatgen ``Structure`` or an ``AtomFrame``."""
    if not is_atoms_object(value):
        raise InputError(
            f"Give a file, ASE Atoms, a pymatgen Structure, or a list of them, and not {type(value).__name__}."
        )
    check_atom_count(len(value))
    if isinstance(value, AtomFrame):
        kinds = Kinds(value.species, value.types)
        named, numbered = (kinds, None) if value.knows_elements else (None, kinds)
        species, _ = choose_species(named, numbered, options)
        periodic, _ = periodic_edges(value.periodic, options)
        return replace(value, types=species.of_atom, species=species.names, periodic=periodic)
    if hasattr(value, "get_chemical_symbols"):
        return _frame_of_atoms(value, options)

    from ase import Atoms

    if not hasattr(value, "lattice"):
        raise InputError("A Molecule has no box. Give a Structure.")
    if not value.is_ordered:
        raise InputError("The structure has partly occupied sites. Give one with an atom on each site.")
    atoms = Atoms(value.atomic_numbers, value.cart_coords, cell=value.lattice.matrix, pbc=value.lattice.pbc)
    for name, column in value.site_properties.items():
        if all(isinstance(entry, int | float | np.number) for entry in column):
            atoms.arrays.setdefault(name, np.array(column))
    return _frame_of_atoms(atoms, options)


def _frame_of_atoms(atoms: "Atoms", options: ReadOptions) -> AtomFrame:
    """Return the frame of ASE atoms. Energies that their calculator holds are taken, but none is calculated."""
    from ase.data import chemical_symbols

    numbers = kinds_of(atoms.numbers)
    named = None if "0" in numbers.names else numbers.renamed([chemical_symbols[int(z)] for z in numbers.names])
    # ASE reads the type numbers of a dump as atomic numbers, so --elements may rename those too.
    numbered = kinds_of(atoms.arrays["type"]) if "type" in atoms.arrays else numbers
    species, notes = choose_species(named, numbered, options)

    columns = {name: array.ravel() for name, array in atoms.arrays.items() if array.size == len(atoms)}
    columns = {name: array for name, array in columns.items() if np.issubdtype(array.dtype, np.number)}
    results = getattr(atoms.calc, "results", {})
    if "energies" in results and not (hasattr(atoms.calc, "check_state") and atoms.calc.check_state(atoms)):
        columns = {"energies": np.asarray(results["energies"]), **columns}
    energy_name, energy_notes = energy_column(list(columns), options)
    periodic, _ = periodic_edges(atoms.pbc, options)
    step = atoms.info.get("timestep")
    return AtomFrame(
        cell=np.array(atoms.cell.array, float),
        origin=np.array(atoms.get_celldisp(), float).reshape(3),
        periodic=periodic,
        # A running simulation goes on to change its own arrays.
        positions=atoms.positions.copy(),
        types=species.of_atom,
        species=species.names,
        ids=columns["id"].astype(np.int64) if "id" in columns else None,
        energies=None if energy_name is None else columns[energy_name].astype(float),
        timestep=int(step) if isinstance(step, int | np.integer) else None,
        notes=(*notes, *([] if energy_name == "energies" else energy_notes)),
    )


def poscar_frames(
    stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions, path: Path
) -> Iterator[AtomFrame | None]:
    """Yield the one frame of the POSCAR or CONTCAR at this path, or None if it is not wanted."""
    from interface_gfbe.crystal.io.ase_text import read_with_ase
    from interface_gfbe.crystal.io.files import potcar_text

    if not is_wanted():
        yield None
        return
    text = "".join(iter(stream.take_lines, ""))
    atoms = read_with_ase(text, "vasp", check_count=check_atom_count, read_potcar=lambda: potcar_text(path))
    # Each group of atoms counts as a type.
    atoms.arrays["type"] = 1 + np.cumsum(np.diff(atoms.numbers, prepend=atoms.numbers[0]) != 0)
    yield replace(_frame_of_atoms(atoms, options), notes=tuple(atoms.info["notes"]))


def trajectory_frames(path: Path, is_wanted: Callable[[], bool], options: ReadOptions) -> Iterator[AtomFrame | None]:
    """Yield each frame of an ASE trajectory, or None in place of one that is not wanted."""
    from ase.io.trajectory import TrajectoryReader

    with ExitStack() as stack:
        as_saved = stack.enter_context(path.open("rb"))
        stream: IO[bytes] = as_saved
        if not as_saved.peek().startswith(TRAJECTORY_SIGNATURES):
            # ASE jumps about in the file, so a compressed one is unpacked first, as far as it goes.
            stream = stack.enter_context(tempfile.TemporaryFile())
            with open_unpacked(path) as packed, suppress(EOFError, zlib.error, LZMAError):
                shutil.copyfileobj(packed, stream)
            stream.seek(0)
        try:
            reader = TrajectoryReader(stream)
            for number in range(len(reader)):
                # A frame's description follows its arrays, so reading it shows that they are whole.
                entry = reader.backend[number]
                check_atom_count(len(entry.proxy("positions")))
                yield _frame_of_atoms(reader[number], options) if is_wanted() else None
        except InputError:
            raise
        except Exception:  # ASE raises whatever its parsing runs into
            raise CutOffError("It stops within a frame.") from None
