"""The frames of anyone's atoms, one at a time: from a file, a series of files, or Python objects."""

import glob
import os
import re
from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.extxyz import xyz_frames
from interface_gfbe.atoms.io.frame_checks import checked_frame
from interface_gfbe.atoms.io.lammps_data import data_frames
from interface_gfbe.atoms.io.lammps_dump import dump_frames
from interface_gfbe.atoms.io.objects import (
    TRAJECTORY_SIGNATURES,
    frame_of_object,
    is_atoms_object,
    poscar_frames,
    trajectory_frames,
)
from interface_gfbe.atoms.io.species import ReadOptions
from interface_gfbe.atoms.io.text_stream import CutOffError, TextStream, open_unpacked
from interface_gfbe.atoms.io.vasp import large_poscar_frames, outcar_frames, vasprun_frames, xdatcar_frames
from interface_gfbe.crystal.io.poscar import looks_like_poscar
from interface_gfbe.errors import InputError

# The characters at the start of a file from which its format is told.
HEADER_CHARACTERS = 100_000
# A POSCAR of up to this size goes to the reader of crystal structures, which forgives more but is ten times slower.
MAX_TYPED_POSCAR_BYTES = 1_000_000
# A pattern that gives each format away, and its reader. They are tried in this order, and a POSCAR has no pattern.
# A reader takes the stream, a function that says whether the next frame is wanted, and the user's options.
READERS = {
    r"(?im)^\s*ITEM:\s*(NUMBER\s+OF\s+ATOMS|TIMESTEP)": dump_frames,
    r"<modeling>": vasprun_frames,
    r"\A\s*[0-9]+[ \t]*\n.*(?i:lattice)\s*=": xyz_frames,
    r"xlo\s+xhi|\savec\b|(?m:^\s*[0-9]+\s+atom\s+types)": data_frames,
    r"(?m)^\s*(Direct|Cartesian)\s+configuration": xdatcar_frames,
    r"(?m)^ vasp\.[0-9]|^\s*POTCAR:": outcar_frames,
    # A plain XYZ file is refused by its reader, for its lack of a box.
    r"\A\s*[0-9]+[ \t]*\n.*\n[ \t]*\w+([ \t]+[-+.0-9eE]+){3}.*\n(?![ \t]*[-+.0-9]+([ \t]+\S+){2}[ \t]*\n)": xyz_frames,
}


class FrameSource:
    """Frames that are read when they are asked for. Their numbers count from 0 through all the files.

    Args:
        source: A file, a pattern such as "dump.*", ASE ``Atoms``, a pymatgen ``Structure``, an ``AtomFrame``, or any
            iterable of those.
        options: What the user says about them.

    Attributes:
        name: What to call it in a report.
        paths: Its files.
        warnings: On the frames that were cut off or damaged, among those that have been passed.
        is_incomplete: Whether the last frame of a file was among those.
    """

    def __init__(self, source: Any, options: ReadOptions | None = None) -> None:
        self._options = options or ReadOptions()
        self.warnings: list[str] = []
        self.is_incomplete = False
        if _is_path(source) or is_atoms_object(source) or not hasattr(source, "__iter__"):
            source = [source]
        is_list = isinstance(source, list | tuple)
        if is_list:
            source = [part for item in source for part in (_matching_files(item) if _is_path(item) else [item])]
        self._items = source
        self.paths = [item for item in source if isinstance(item, Path)] if is_list else []
        self.name = self.paths[0].name if self.paths else "the atoms"
        if len(self.paths) > 1:
            self.name += f" to {self.paths[-1].name}"

    def count(self, at_most: int | None = None) -> int | None:
        """Return the number of whole frames, without reading their atoms. None if they can be gone through only once.

        Args:
            at_most: Counting stops at this number.
        """
        is_pipe = any(path.exists() and not path.is_file() and not path.is_dir() for path in self.paths)
        if is_pipe or not hasattr(self._items, "__len__"):
            return None
        if not self.paths and len(self._items):
            return min(len(self._items), at_most or len(self._items))
        count = 0
        with closing(self._all_frames(wanted=())) as frames:
            for _ in frames:
                count += 1
                if count == at_most:
                    break
        return count

    def frames(
        self, wanted: Container[int] | None = None, last: int | None = None
    ) -> Generator[tuple[int, AtomFrame], None, None]:
        """Yield the number of each wanted frame, and that frame. All have the first one's species, in its order.

        Args:
            wanted: Their numbers. By default all.
            last: The number after which to stop reading.

        Raises:
            InputError: If no wanted frame can be read. After the first, a fault ends the frames with a warning.
        """
        species: tuple[str, ...] = ()
        with closing(self._all_frames(wanted)) as frames:
            for number, frame in enumerate(frames):
                if frame is not None:
                    frame = _with_species_first(frame, species)
                    species = frame.species
                    yield number, frame
                if number == last:
                    return

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _all_frames(self, wanted: Container[int] | None) -> Generator[AtomFrame | None, None, None]:
        """Yield every whole frame, or None in place of one that is not wanted."""
        number = 0
        read_count = 0

        def is_wanted() -> bool:
            return wanted is None or number in wanted

        for item in self._items:
            first_number = number
            try:
                for frame in self._frames_of(item, is_wanted, is_first=number == 0):
                    yield None if frame is None else checked_frame(frame)
                    number += 1
                    read_count += frame is not None
                if number == first_number:
                    raise CutOffError("It holds no whole frame of atoms.")
            except InputError as error:
                where = str(item) if _is_path(item) else "the atoms"
                is_cut_off = isinstance(error, CutOffError)
                if number == 0 or (not is_cut_off and is_wanted() and read_count == 0):
                    remedy = " If a run is still writing it, wait." if is_cut_off else ""
                    raise InputError(f"Cannot use {where}: {error}{remedy}") from None
                self.is_incomplete = True
                if is_cut_off:
                    self._warn(f"{where} is cut off after frame {number - 1}, and only whole frames count. {error}")
                else:
                    self._warn(f"Frame {number} of {where} cannot be used, so it and the rest were left out. {error}")
                    return
        if number == 0:
            raise InputError("There are no frames of atoms. Give a file, or at least one Atoms or Structure.")

    def _frames_of(self, item: Any, is_wanted: Callable[[], bool], is_first: bool) -> Iterator[AtomFrame | None]:
        """Yield the frames of one file or object. ``is_first`` says whether no frame came before them."""
        if not _is_path(item):
            yield frame_of_object(item, self._options) if is_wanted() else None
            return
        path = Path(item)
        with open_unpacked(path) as unpacked:
            stream = TextStream(unpacked)
            try:
                for frame in _reader_for(stream, path, is_wanted, self._options):
                    if stream.ends_in_doubt and not is_first:
                        raise CutOffError("Its last line is cut short.")
                    if stream.ends_in_doubt:
                        self._warn(f"{path} has no line end after its last number, which may be cut short.")
                    is_first = False
                    yield frame
            except InputError:
                raise
            except (ValueError, IndexError, KeyError, OverflowError) as error:
                raise InputError(f"It is incomplete or damaged ({str(error)[:80]}). Write it again.") from None
            finally:
                if stream.broken_frames:
                    self._warn(f"In {path}, a frame that stops early and is followed by another was left out.")
            if stream.is_broken:
                raise CutOffError("Its compressed data stop early, or are damaged.")


def read_frames(source: Any, options: ReadOptions | None = None) -> Iterator[AtomFrame]:
    """Yield every whole frame of a source. The arguments are those of ``FrameSource``."""
    for _, frame in FrameSource(source, options).frames():
        yield frame


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _matching_files(name: str | os.PathLike[str]) -> list[Path]:
    """Return the file of this name, or else those that it matches as a pattern, in the order of their numbers."""
    pattern = os.fspath(name)
    if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
        return [Path(pattern)]
    matches = glob.glob(pattern)  # noqa: PTH207 (pathlib takes no absolute pattern)
    if not matches:
        raise InputError(f"No file matches {pattern}. Check the name and the folder.")
    return [Path(match) for match in _in_natural_order(matches)]


def _in_natural_order(names: Sequence[str]) -> list[str]:
    """Return names sorted so that dump.900 comes before dump.1000."""

    def key(name: str) -> list[Any]:
        return [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", name))]

    return sorted(names, key=key)


def split_series(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return a command's arguments as its files of atoms and its structures.

    A shell turns dump.* into many names, and puts dump.1000 before dump.900. So names that differ from the first only
    in their numbers are more files of atoms, and are sorted by those numbers.
    """
    first_without_numbers = re.sub("[0-9]+", "0", arguments[0])
    files = [name for name in arguments if re.sub("[0-9]+", "0", name) == first_without_numbers]
    return _in_natural_order(files), [name for name in arguments if name not in files]


def _reader_for(
    stream: TextStream, path: Path, is_wanted: Callable[[], bool], options: ReadOptions
) -> Iterator[AtomFrame | None]:
    """Return the frames of a file by the reader of its format, which is told from its content."""
    if stream.head.startswith(TRAJECTORY_SIGNATURES):
        return trajectory_frames(path, is_wanted, options)
    head = stream.peek()[:HEADER_CHARACTERS]
    if "\x00" not in head:
        for pattern, reader in READERS.items():
            if re.search(pattern, head):
                return reader(stream, is_wanted, options)
        if looks_like_poscar(head) and len(stream.head) > MAX_TYPED_POSCAR_BYTES:
            return large_poscar_frames(stream, is_wanted, options)
        if looks_like_poscar(head):
            return poscar_frames(stream, is_wanted, options, path)
    if stream.is_broken:
        raise CutOffError("Its compressed data stop early, or are damaged.")
    unknown = "not a LAMMPS text dump or data file, extended XYZ, a VASP file or an ASE trajectory"
    if not head.strip():
        raise CutOffError(f"It is empty, and so {unknown}.")
    raise InputError(f"It is {unknown}. Save it as one of those.")


def _with_species_first(frame: AtomFrame, earlier: tuple[str, ...]) -> AtomFrame:
    """Return a frame whose species begin with those of earlier frames, so that a type means the same in all."""
    species = tuple(dict.fromkeys(earlier + frame.species))
    if species == frame.species:
        return frame
    new_types = np.array([species.index(name) for name in frame.species], np.int16)
    return replace(frame, species=species, types=new_types[frame.types])
