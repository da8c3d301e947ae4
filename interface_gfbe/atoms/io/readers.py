"""The atoms of a built cell, from a file in any format that ``frames.py`` reads. Of many frames, the last is taken."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.frames import FrameSource
from interface_gfbe.atoms.io.species import ReadOptions
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

# Angstrom: a box with a shorter edge is in other units, or other axes.
MIN_BOX_EDGE = 0.5
# Angstrom: the most that a may have off x, and b off the xy plane.
BOX_AXES_TOLERANCE = 1e-4


def _types_in(frame: AtomFrame, species: Sequence[str], path: Path) -> Array:
    """Return each atom's index in ``species``. Type numbers count those from 1."""
    index_of = {}
    for index, symbol in enumerate(species):
        index_of[symbol] = index
        index_of[str(index + 1)] = index
    for name in frame.species:
        if name not in index_of:
            known = ", ".join(f"{number} = {symbol}" for number, symbol in enumerate(species, 1))
            raise InputError(
                f"Cannot use {path}: It has atoms of type {name}, but the cell has only {known}. Is it of this cell?"
            )
    return np.array([index_of[name] for name in frame.species], dtype=np.int16)[frame.types]


def read_atoms(path: Path, species: Sequence[str], periodic: bool) -> Snapshot:
    """Return the atoms in a file, whose format is told from its content.

    Args:
        path: The file, which may be compressed.
        species: The elements of the cell that it should be of. They are the types 1, 2, ... of LAMMPS.
        periodic: Whether that cell repeats along c too.

    Raises:
        InputError: If the file is damaged, or is not of such a cell.
    """
    source = FrameSource(path, ReadOptions(expected=tuple(species)))
    count = source.count()
    frames = deque(source.frames(None if count is None else [count - 1]), maxlen=1)
    if source.is_incomplete:
        # An earlier frame is not the relaxed cell that was asked for.
        raise InputError(f"{source.warnings[-1]} Its last frame is needed. If a run is still writing it, wait.")
    _, frame = frames[0]
    types = _types_in(frame, species, path)
    box = frame.cell
    if np.diag(box).min() < MIN_BOX_EDGE or np.abs(np.triu(box, 1)).max() > BOX_AXES_TOLERANCE:
        raise InputError(f"The box of {path} needs a along x and b in the xy plane, in angstrom, as it was built.")
    return Snapshot(np.tril(box), frame.positions - frame.origin, types, tuple(species), periodic)
