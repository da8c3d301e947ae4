"""An interatomic potential as LAMMPS takes it. ``potential_files`` makes one from what the user names."""

import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

INSTALL_LAMMPS = 'Install it with pip install ".[lammps]" in the checkout of interface_gfbe.'


def is_lammps_installed() -> bool:
    return find_spec("lammps") is not None


@dataclass(frozen=True)
class Potential:
    """The LAMMPS commands that define a potential for some species, and the files that they read.

    The commands run after the atoms have been made, with types that count the species from 1. Where the potential
    numbers its types in another way, the first commands renumber the atoms.

    Attributes:
        names: What the user called its files, for messages.
        style: The words that follow pair_style.
        commands: The lines to run.
        files: The text of each file that they read, under a name that needs no quoting.
        elements: The element of each atom type once the commands have run, or "" for a type that has none. The box
            needs this many types.
        atom_style: "atomic" or "charge".
        charges: The charge of each species, if they are fixed.
        notes: What was assumed in reading it.
    """

    names: tuple[str, ...]
    style: str
    commands: tuple[str, ...]
    files: dict[str, str]
    elements: tuple[str, ...]
    atom_style: str = "atomic"
    charges: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return " + ".join(self.names)

    @property
    def per_atom_commands(self) -> list[str]:
        """The commands that set the atoms' types and charges. Atoms that are made later need them again."""
        return [line for line in self.commands if line.startswith(("variable", "set"))]

    @property
    def needs_periodic_box(self) -> bool:
        """Whether a slab must repeat across its vacuum. LAMMPS has no slab correction for a tilted box."""
        return any(re.match("kspace_style (ewald|pppm)", line) for line in self.commands)

    def copy_to(self, folder: Path) -> None:
        """Write the potential's files into a folder."""
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")
