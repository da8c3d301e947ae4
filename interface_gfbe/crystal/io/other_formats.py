"""Structures as objects of pymatgen or ASE, and the file formats that are left to pymatgen."""

import json
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe.crystal.cell import check_cell
from interface_gfbe.crystal.io.elements import element
from interface_gfbe.crystal.sites import Occupancy, Sites, check_count
from interface_gfbe.errors import InputError

FORMAT_NAMES = "CIF, POSCAR, extended XYZ, LAMMPS data, XSF, CSSR, vasprun.xml, or pymatgen's JSON or YAML"
# The most characters of another library's error that a message repeats.
MAX_REASON_CHARACTERS = 120

# In a RES file: an operator, or a lattice type other than -1, which is primitive with no inversion.
_RES_SYMMETRY = re.compile(r"^(SYMM\b|LATT[ \t]+(?!-1\b)\S)", re.MULTILINE | re.IGNORECASE)
# In a CSSR file: a space group other than 1 on the second line, or the flag for Cartesian coordinates on the third.
_CSSR_SYMMETRY_OR_CARTESIAN = re.compile(r".*\n(.*SPGR *= *(?!1\b)[0-9]|.*\n *[0-9]+ +1\b)")


def short_reason(message: str) -> str:
    """Return another library's error message as one short line with no full stop, to stand in brackets."""
    return " ".join(message.split())[:MAX_REASON_CHARACTERS].rstrip(".")


def sites_of_atoms(atoms: Any, notes: Sequence[str] = ()) -> Sites:
    """Return the sites of ASE ``Atoms``, with these notes for the user."""
    cell = atoms.cell.array
    if not atoms.pbc.all() or not cell.any(axis=1).all():
        raise InputError(
            "These Atoms are not periodic in three directions, as a crystal is. Give the bulk crystal, with three "
            "cell vectors and pbc=True."
        )
    check_count(len(atoms))
    check_cell(cell)
    occupancies = []
    for number, site in enumerate(_ase_occupancies(atoms), 1):
        if not all(map(element, site)):
            raise InputError(
                f"The species of atom {number} is not an element. Give its symbol, or in LAMMPS data a Masses section."
            )
        occupancies.append({str(element(symbol)): float(fraction) for symbol, fraction in site.items()})
    with np.errstate(all="ignore"):
        positions = atoms.positions @ np.linalg.inv(cell)
    return Sites(cell.copy(), positions, tuple(occupancies), notes=tuple(notes))


def _ase_occupancies(atoms: Any) -> list[Occupancy]:
    """Return the occupancy of each atom's site: what ASE kept from a CIF, or else just the atom's symbol."""
    symbols = atoms.get_chemical_symbols()
    by_kind = atoms.info.get("occupancy")
    if not by_kind:
        return [{symbol: 1.0} for symbol in symbols]
    occupancies = []
    for symbol, kind in zip(symbols, atoms.arrays.get("spacegroup_kinds", atoms.get_tags()), strict=True):
        stated = by_kind.get(str(kind), {})
        # A symbol that was changed since the file was read overrules it.
        occupancies.append(stated if symbol in stated else {symbol: 1.0})
    return occupancies


def sites_of_structure(structure: Any) -> Sites:
    """Return the sites of a pymatgen ``Structure`` or of ASE ``Atoms``. Empty sites are left out."""
    # The type is told by its attributes, which saves importing either library.
    if hasattr(structure, "get_chemical_symbols"):
        return sites_of_atoms(structure)
    if not hasattr(structure, "frac_coords") or not hasattr(structure, "sites"):
        raise InputError(
            f"A structure cannot be of type {type(structure).__name__}. Give a path, a bundled name, a "
            "pymatgen Structure or ASE Atoms."
        )
    check_count(len(structure))
    occupancies = [_pymatgen_occupancy(site) for site in structure]
    occupied = [index for index, occupancy in enumerate(occupancies) if occupancy]
    return Sites(
        cell=np.array(structure.lattice.matrix, float),
        positions=np.array(structure.frac_coords, float)[occupied],
        occupancies=tuple(occupancies[index] for index in occupied),
    )


def _pymatgen_occupancy(site: Any) -> Occupancy:
    """Return the occupancy of a pymatgen site, with the oxidation states of each element added together."""
    occupancy: Occupancy = {}
    for species, fraction in site.species.items():
        name = element(species.symbol)
        if name is None:
            raise InputError(f"The species {species} is not an element. Replace or remove those sites.")
        occupancy[name] = occupancy.get(name, 0.0) + float(fraction)
    return occupancy


def read_with_pymatgen(name: str, content: str | bytes) -> Sites:
    """Return the sites in a file of this name and content.

    pymatgen tells formats apart by the names of files, so the unpacked and decoded content is saved under that name.
    """
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stem, dot, suffix = name.rpartition(".")
        path = Path(folder) / (stem + dot + suffix.lower() if dot else name)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        try:
            structure = _read_structure(path, content if isinstance(content, str) else "")
        except InputError:
            raise
        except Exception as error:  # its readers raise whatever their parsing runs into
            reason = short_reason(str(error).replace(folder, ""))
            if isinstance(error, KeyError):
                reason = f"it lacks {reason}"
            cause = "Its format is not known" if "nrecognized" in reason else f"pymatgen cannot read it ({reason})"
            raise InputError(f"{cause}. Give a whole file in one of these formats: {FORMAT_NAMES}.") from None
    return sites_of_structure(structure)


def _read_structure(path: Path, text: str) -> Any:
    """Return the pymatgen ``Structure`` in a file, given its text too unless it is binary."""
    from pymatgen.core import Structure

    if re.search(r"\.(json|mson)", path.name, re.IGNORECASE) or re.match(r'\s*\{\s*"', text):
        return _structure_of_document(json.loads(text))
    if re.search(r"\.ya?ml", path.name, re.IGNORECASE):
        from ruamel.yaml import YAML  # pymatgen's own reader of YAML

        return _structure_of_document(YAML(typ="safe").load(text))
    if _would_be_misread(path.name, text):
        raise InputError(
            "It has symmetry operators or Cartesian coordinates, which are not read in this format. Save it as a CIF."
        )
    return Structure.from_file(path)


def _structure_of_document(document: Any) -> Any:
    """Return the pymatgen ``Structure`` in parsed JSON or YAML.

    Only the lattice and the sites are passed on, because pymatgen would import whatever modules the rest names.
    """
    from pymatgen.core import Structure

    if isinstance(document, list) and len(document) == 1:
        document = document[0]
    document = document.get("structure", document)  # as in a download from the Materials Project
    check_count(len(document["sites"]))
    sites = []
    for site in document["sites"]:
        species = [{"element": part["element"], "occu": part["occu"]} for part in site["species"]]
        sites.append({"species": species, "abc": site["abc"]})
    return Structure.from_dict({"lattice": {"matrix": document["lattice"]["matrix"]}, "sites": sites})


def _would_be_misread(name: str, text: str) -> bool:
    """Return whether this is a RES or CSSR file with symmetry or with Cartesian coordinates.

    pymatgen takes the atoms of these formats as the whole cell, in fractions, whatever the file says.
    """
    if name.lower().endswith(".res"):
        return bool(_RES_SYMMETRY.search(text))
    if ".cssr" in name.lower():
        return bool(_CSSR_SYMMETRY_OR_CARTESIAN.match(text))
    return False
