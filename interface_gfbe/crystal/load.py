"""A crystal from whatever names one: a path, a bundled name, or an object."""

import difflib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms
    from pymatgen.core import Structure

# The least similarity (difflib's ratio, up to 1) at which a message suggests a file's name, and a bundled name.
FILE_SUGGESTION_CUTOFF = 0.8
NAME_SUGGESTION_CUTOFF = 0.7

# Other names of the bundled structures.
_ALIASES = {
    "Ag": ["silver", "Ag-fcc"],
    "Al": ["aluminium", "aluminum", "Al-fcc"],
    "Al2O3": ["corundum", "sapphire", "alumina", "Al2O3-alpha"],
    "Au": ["gold", "Au-fcc"],
    "Cu": ["copper", "Cu-fcc"],
    "Fe-bcc": ["Fe-alpha", "ferrite", "iron-alpha", "iron-bcc"],
    "Fe-fcc": ["Fe-gamma", "austenite", "iron-gamma", "iron-fcc"],
    "Mg": ["magnesium", "Mg-hcp"],
    "MgO": ["periclase", "magnesia"],
    "Nb": ["niobium", "Nb-bcc"],
    "Ni": ["nickel", "Ni-fcc"],
    "Pd": ["palladium", "Pd-fcc"],
    "Si": ["silicon", "Si-diamond"],
    "Ti-alpha": ["Ti-hcp", "titanium-alpha"],
    "Ti-beta": ["Ti-bcc", "titanium-beta"],
    "Zr": ["zirconium", "Zr-alpha", "Zr-hcp"],
}
# Names that fit more than one bundled structure.
_AMBIGUOUS_NAMES = {
    "fe": ("Fe-bcc", "Fe-fcc"),
    "iron": ("Fe-bcc", "Fe-fcc"),
    "ti": ("Ti-alpha", "Ti-beta"),
    "titanium": ("Ti-alpha", "Ti-beta"),
}
_GREEK_LETTERS = str.maketrans({"α": " alpha ", "β": " beta ", "γ": " gamma "})
# The words of a name are separated by spaces, underscores, dashes of any kind, and brackets.
_WORD = r"[^\s_\-\u2010-\u2015()]+"


def load_crystal(
    source: "str | Path | Structure | Atoms | Crystal",
    *,
    folder: Path | None = None,
    block: str | int | None = None,
    symprec: float | None = None,
) -> Crystal:
    """Read a crystal, and find its symmetry.

    Args:
        source: A CIF, POSCAR or other structure file, a bundled name such as "Au", a pymatgen ``Structure``, ASE
            ``Atoms`` or a ``Crystal``. A file wins over a bundled structure of the same name.
        folder: Where a relative path starts. By default the working folder.
        block: Which of several structures in a CIF, by name or by number from 1.
        symprec: The tolerance of the symmetry search, in angstrom. By default 0.01.

    Returns:
        A ``Crystal``, whose ``notes`` say what to know about how it was read.

    >>> load_crystal("alpha-Ti")
    <Crystal Ti-alpha: Ti, P6_3/mmc (194), cell 2.9564, 2.9564, 4.6928, 90, 90, 120>
    """
    if isinstance(source, str | os.PathLike):
        return Crystal.from_file(_find_file(os.fspath(source), folder), block=block, symprec=symprec)
    if block is not None:
        raise InputError("A block picks one structure of a CIF file, but this is not a file. Leave it out.")
    if not isinstance(source, Crystal):
        return Crystal.from_structure(source, symprec=symprec)
    if symprec is not None:
        raise InputError(f"The symmetry of {source.name} is settled already. Give symprec when reading it.")
    return source


def bundled_names() -> tuple[str, ...]:
    """Return the names of the structures that come with the package."""
    return tuple(sorted(path.stem for path in _bundled_folder().glob("*.cif")))


def _bundled_folder() -> Path:
    """Return the folder of bundled structures: inside the package in a wheel, and beside it in the source tree."""
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "structures"
    return in_wheel if in_wheel.is_dir() else package.parent / "structures"


def _name_key(name: str) -> str:
    """Return a form of a name that ignores its letter case, separators and word order."""
    words = re.findall(_WORD, name.casefold().translate(_GREEK_LETTERS))
    return "-".join(sorted(words))


def _bundled_by_key() -> dict[str, str]:
    """Return the name of each bundled structure, under the keys of that name and of its aliases."""
    names = bundled_names()
    by_key = {}
    for name in names:
        for alias in _ALIASES.get(name, []):
            by_key[_name_key(alias)] = name
    for name in names:
        by_key[_name_key(name)] = name
    return by_key


def _find_file(text: str, folder: Path | None) -> Path:
    """Return the file that the user's text names: a path from the folder, or else a bundled structure."""
    if not text.strip():
        raise InputError(f"The structure's name is empty. Give a path, or one of {', '.join(bundled_names())}.")
    tidied = text.strip().replace("\\", "/")
    # os.path, unlike pathlib, does not raise for an unknown user or a name that is too long.
    paths = [Path(folder or "") / os.path.expanduser(spelling) for spelling in (text, tidied)]  # noqa: PTH111
    existing = [path for path in paths if os.path.exists(path)]  # noqa: PTH110

    key = _name_key(text)
    bundled = _bundled_by_key().get(key)
    # A file wins over a bundled structure of the same name, but a folder does not.
    is_known_name = bundled is not None or key in _AMBIGUOUS_NAMES
    if existing and not (existing[0].is_dir() and is_known_name):
        return existing[0]
    if bundled is not None:
        return _bundled_folder() / f"{bundled}.cif"
    if key in _AMBIGUOUS_NAMES:
        raise InputError(f"{text} has more than one bundled structure. Choose {' or '.join(_AMBIGUOUS_NAMES[key])}.")

    suggestions = _suggestions(paths[0])
    hint = f"Did you mean {' or '.join(suggestions)}? " if suggestions else ""
    raise InputError(
        f"The structure file {paths[0]} does not exist, and no bundled structure is named {text}. "
        f"{hint}Give a path, or one of {', '.join(bundled_names())}."
    )


def _suggestions(path: Path) -> list[str]:
    """Return the file and the bundled structure whose names are most like that of a missing file, if any are."""
    try:
        neighbours = sorted(os.listdir(path.parent))  # noqa: PTH208
    except (OSError, ValueError):
        neighbours = []
    files = [name for name in neighbours if Path(name).stem.casefold() == path.stem.casefold()]
    if not files:
        files = difflib.get_close_matches(path.name, neighbours, n=1, cutoff=FILE_SUGGESTION_CUTOFF)
    bundled = _bundled_by_key()
    keys = difflib.get_close_matches(_name_key(path.stem), bundled, n=1, cutoff=NAME_SUGGESTION_CUTOFF)
    return [f"the file {name}" for name in files[:1]] + [f"the bundled {bundled[key]}" for key in keys]
