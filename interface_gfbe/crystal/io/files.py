"""A structure file to its sites: unpacking, decoding, and telling the formats apart."""

import re
from dataclasses import replace
from pathlib import Path

from interface_gfbe._files import decode, read_bytes, read_unpacked
from interface_gfbe.crystal.io.ase_text import read_with_ase
from interface_gfbe.crystal.io.cif import read_cif
from interface_gfbe.crystal.io.other_formats import FORMAT_NAMES, read_with_pymatgen, sites_of_atoms
from interface_gfbe.crystal.io.poscar import looks_like_poscar
from interface_gfbe.crystal.sites import Sites, check_count
from interface_gfbe.errors import InputError

# The largest size of a structure file, also once it is unpacked.
MAX_BYTES = 50_000_000
# The box of a LAMMPS data file is sought within this many characters of its start.
LAMMPS_HEADER_CHARACTERS = 5000
# A file's signature is sought within this many bytes of its start, and its last row within as many of its end.
PEEK_LENGTH = 200

_KIND_OF_FILE = "structure file"
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_BINARY_SUFFIXES = (".nc",)
# How files start that are often taken for structures by mistake.
_OTHER_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}
# A tag of a cell or an atom, at the start of a line or after the name of its block.
_CIF_TAG = re.compile(r"^[ \t]*(data_\S*[ \t].*)?_(cell|atom_site)[_.]", re.MULTILINE | re.IGNORECASE)
# A count of atoms on the first line, and a lattice on the second.
_EXTXYZ_HEADER = re.compile(r"\s*[0-9]+[ \t]*\n.*\blattice\s*=", re.IGNORECASE)
_AIMS_VECTOR = re.compile(r"^[ \t]*lattice_vector[ \t]", re.MULTILINE)
_LAMMPS_BOX = re.compile(r"[0-9.][ \t]+(xlo\s+xhi|avec\b)")
# Three numbers at the very end of a text. The groups are their decimals.
_LAST_ROW = re.compile(r"\.([0-9]{4,})[ \t]+-?[0-9]*\.([0-9]{4,})[ \t]+-?[0-9]+\.([0-9]*)\Z")


def read_sites(path: Path, block: str | int | None = None) -> Sites:
    """Return the sites in a structure file of any format.

    Args:
        path: The file, which may be packed by gzip, bzip2 or xz.
        block: Which of several structures in a CIF, by name or by number from 1.
    """
    raw = read_unpacked(path, _KIND_OF_FILE, MAX_BYTES)
    start = raw[:PEEK_LENGTH].lstrip().lower()
    for signature, kind in _OTHER_SIGNATURES.items():
        if start.startswith(signature.lower()):
            raise InputError(f"{path} is {kind}, not a {_KIND_OF_FILE}. Save the structure itself as plain text.")

    content = raw if _unpacked_name(path).endswith(_BINARY_SUFFIXES) else decode(raw, path, _KIND_OF_FILE)
    try:
        sites = _read_content(path, content, block)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if isinstance(content, str) and _ends_within_a_number(content):
        note = "The file's last number has fewer digits than those before it. The file may be cut short."
        return replace(sites, notes=(note, *sites.notes))
    return sites


def stem_of(path: Path) -> str:
    """Return the name of a file's structure: Au for Au.cif.gz."""
    return Path(_unpacked_name(path)).stem


def _unpacked_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name


def _read_content(path: Path, content: str | bytes, block: str | int | None) -> Sites:
    """Pass a file's content to the reader of its format. The content decides where it can, as files get renamed."""
    name = _unpacked_name(path)
    if isinstance(content, str):
        if not content.strip():
            raise InputError(f"It is empty. Give a file in one of these formats: {FORMAT_NAMES}.")
        if _is_cif(name, content):
            return read_cif(content, block)
    if block is not None and str(block) != "1":
        raise InputError("Only a CIF has blocks to pick from. Leave out --block (in a job, minus.block or plus.block).")
    if isinstance(content, str):
        ase_format = _ase_format(name, content)
        if ase_format is not None:
            atoms = read_with_ase(content, ase_format, check_count=check_count, read_potcar=lambda: potcar_text(path))
            return sites_of_atoms(atoms, atoms.info["notes"])
    return read_with_pymatgen(name, content)


def _is_cif(name: str, text: str) -> bool:
    if _CIF_TAG.search(text):
        return True
    return name.lower().endswith((".cif", ".mcif")) and not looks_like_poscar(text)


def _ase_format(name: str, text: str) -> str | None:
    """Return ASE's name for the format of a file with this name and text, or None if it is left to pymatgen."""
    if _EXTXYZ_HEADER.match(text) or name.lower().endswith("xyz"):
        return "extxyz"
    if _AIMS_VECTOR.search(text):
        return "aims"
    if looks_like_poscar(text):
        return "vasp"
    if _LAMMPS_BOX.search(text[:LAMMPS_HEADER_CHARACTERS]):
        return "lammps-data"
    if re.search(r"poscar|contcar|\.vasp$", name, re.IGNORECASE) and not re.search(r"\.(json|ya?ml|xsf)$", name):
        return "vasp"
    return None


def potcar_text(poscar: Path) -> str:
    """Return the text of the POTCAR beside a file, or nothing if there is none."""
    try:
        return read_bytes(poscar.with_name("POTCAR"), "POTCAR", MAX_BYTES).decode("latin-1")
    except InputError:
        return ""


def _ends_within_a_number(text: str) -> bool:
    """Return whether a row of numbers in a fixed format breaks off, with no line end, in the last of them."""
    row = _LAST_ROW.search(text[-PEEK_LENGTH:])
    if row is None:
        return False
    first, second, last = row.groups()
    # In a CIF with these columns, the last number need not be a coordinate.
    return len(last) < len(first) == len(second) and not re.search(r"_occupancy|_iso", text)
