"""Which files are maps, and reading one whatever its format."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from interface_gfbe._files import marked_encoding
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import MAX_PHASES
from interface_gfbe.measured.encoding import HDF5_SIGNATURE
from interface_gfbe.measured.maps.channel_files import read_channel
from interface_gfbe.measured.maps.hdf5_files import from_crystal_map, read_hdf5
from interface_gfbe.measured.maps.scan import MapFile
from interface_gfbe.measured.maps.text_files import is_boundary_list, read_ang, read_boundary_list, read_ctf

# The largest file of a map. An HDF5 file may be larger, since only a few of its datasets are read.
MAX_FILE_BYTES = 4_000_000_000
# This much of a file's start is read to tell its format.
_HEAD_BYTES = 20_000

Reader = Callable[[Path], MapFile]

_READERS_BY_SUFFIX: dict[str, Reader] = {
    ".ang": read_ang,
    ".ctf": read_ctf,
    ".cpr": read_channel,
    ".crc": read_channel,
    ".h5": read_hdf5,
    ".hdf5": read_hdf5,
    ".h5ebsd": read_hdf5,
    ".h5oina": read_hdf5,
    ".oh5": read_hdf5,
}
# The vendors of the formats that cannot be read.
_PROPRIETARY_SUFFIXES = {".osc": "EDAX", ".oip": "Oxford", ".oipx": "Oxford", ".bcf": "Bruker"}


def is_map(path: Path) -> bool:
    """Return whether a file's content or name says that it is a map. A proprietary format is refused."""
    return _reader_for(path) is not None


def read_map(source: Any) -> MapFile:
    """Read a map from a path for which ``is_map`` holds, or from orix's ``CrystalMap``."""
    file = from_crystal_map(source) if hasattr(source, "rotations") else _read_file(Path(source))
    if len(file.phases) > MAX_PHASES:
        raise InputError(f"The map lists over {MAX_PHASES} phases, which is the limit. Export it with fewer.")
    return file


def _read_file(path: Path) -> MapFile:
    """Read a map's file, unless it is missing, empty or too large."""
    if not path.is_file():
        why = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"The map {path} {why}. Check its name.")
    reader = _reader_for(path)
    if reader is not read_hdf5:
        size = path.stat().st_size
        if size == 0:
            raise InputError(f"The map {path} is empty. Copy or export it again.")
        if size > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES / 1e9:g} GB"
            raise InputError(f"The map {path} is over {limit}, which is the limit. Export it in parts.")
    assert reader is not None
    try:
        return reader(path)
    except OSError as error:
        raise InputError(f"Cannot read the map {path}: {error.strerror}.") from None


def _reader_for(path: Path) -> Reader | None:
    """Return the reader that a file's content calls for, or else its name. None is for a file that is no map."""
    suffix = path.suffix.casefold()
    if suffix in _PROPRIETARY_SUFFIXES:
        vendor = _PROPRIETARY_SUFFIXES[suffix]
        raise InputError(f"{path} is in {vendor}'s own format. Export the map as .ang, .ctf or HDF5.")
    head = _first_bytes(path)
    if head.startswith(HDF5_SIGNATURE):
        return read_hdf5
    text = head.decode(marked_encoding(head) or "latin-1", errors="replace")
    if text.lstrip().startswith("Channel Text File"):
        return read_ctf
    if is_boundary_list(text):
        return read_boundary_list
    return _READERS_BY_SUFFIX.get(suffix)


def _first_bytes(path: Path) -> bytes:
    """Return the start of a file, or nothing if it cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(_HEAD_BYTES)
    return b""
