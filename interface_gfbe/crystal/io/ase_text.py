"""Text files of atoms as ASE ``Atoms``. Each format has a module that repairs what ASE's reader refuses or misreads."""

import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from interface_gfbe.crystal.io.aims import read_aims
from interface_gfbe.crystal.io.extxyz import read_extxyz
from interface_gfbe.crystal.io.lammps_data import read_lammps_data
from interface_gfbe.crystal.io.other_formats import short_reason
from interface_gfbe.crystal.io.poscar import read_poscar
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms


def read_with_ase(
    text: str,
    file_format: str,
    *,
    last: bool = False,
    check_count: Callable[[int], None] = lambda count: None,
    read_potcar: Callable[[], str] = lambda: "",
) -> "Atoms":
    """Return the atoms in a text, with positions measured from the box's corner.

    Args:
        text: The content of the file.
        file_format: "lammps-data", "vasp", "extxyz" or "aims".
        last: Whether to take the last frame of an XYZ file, and not the first.
        check_count: Called with the number of atoms before they are read, so that it can refuse too many.
        read_potcar: Returns the text of a POTCAR. It is called only for a POSCAR that does not name its elements.

    Returns:
        ASE ``Atoms``. An atom whose element cannot be told is X, of atomic number 0. ``arrays["type"]`` has the file's
        numeric types, if any, and ``info["notes"]`` has what the user should know.
    """
    text = text.replace("\u2212", "-").replace("\u00a0", " ")  # the minus sign and fixed space of word processors
    readers = {
        "extxyz": lambda: read_extxyz(text, check_count, last=last),
        "lammps-data": lambda: read_lammps_data(text, check_count),
        "aims": lambda: read_aims(text, check_count),
        "vasp": lambda: read_poscar(text, check_count, read_potcar),
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            return readers[file_format]()
    except InputError:
        raise
    except Exception as error:  # ASE's readers raise whatever their parsing runs into
        reason = short_reason(str(error))
        remedy = "Use decimal points." if re.search("[0-9],[0-9]", reason) else "Correct the file."
        raise InputError(f"It cannot be read in the format {file_format} ({reason}). {remedy}") from None
