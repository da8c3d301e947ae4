"""Crystals for the checks: the bundled ones, and others that are model-recalled and checked against no source."""

from functools import cache
from typing import NamedTuple

from pymatgen.core import Lattice, Structure

from interface_gfbe import Crystal, load_crystal

ORIGIN = (0, 0, 0)
BODY_CENTRE = (0.5, 0.5, 0.5)
FACE_CENTRE = (0.5, 0.5, 0)
TETRAHEDRAL_SITE = (0.25, 0.25, 0.25)
HCP_SITE = (1 / 3, 2 / 3, 0.25)


class AsymmetricUnit(NamedTuple):
    """A structure as a table of crystals gives it.

    Attributes:
        space_group: Its Hermann-Mauguin symbol.
        lattice: In angstrom.
        elements: The element on each site, separated by spaces.
        sites: The fractional coordinates of one atom from each orbit.
    """

    space_group: str
    lattice: Lattice
    elements: str
    sites: list[tuple[float, float, float]]


def _wurtzite(elements: str, a: float, c: float) -> AsymmetricUnit:
    return AsymmetricUnit("P6_3mc", Lattice.hexagonal(a, c), elements, [(1 / 3, 2 / 3, 0), (1 / 3, 2 / 3, 0.38)])


def _fluorite(elements: str, a: float) -> AsymmetricUnit:
    return AsymmetricUnit("Fm-3m", Lattice.cubic(a), elements, [ORIGIN, TETRAHEDRAL_SITE])


def _zincblende(elements: str, a: float) -> AsymmetricUnit:
    return AsymmetricUnit("F-43m", Lattice.cubic(a), elements, [ORIGIN, TETRAHEDRAL_SITE])


def _l12(elements: str, a: float) -> AsymmetricUnit:
    return AsymmetricUnit("Pm-3m", Lattice.cubic(a), elements, [ORIGIN, FACE_CENTRE])


STRUCTURES = {
    "GaN": _wurtzite("Ga N", a=3.189, c=5.185),
    "AlN": _wurtzite("Al N", a=3.112, c=4.982),
    "InN": _wurtzite("In N", a=3.538, c=5.703),
    "ZnO": _wurtzite("Zn O", a=3.250, c=5.207),
    "CeO2": _fluorite("Ce O", a=5.411),
    "ZrO2": _fluorite("Zr O", a=5.14),
    "NiSi2": _fluorite("Ni Si", a=5.406),
    "ZrH2": _fluorite("Zr H", a=4.78),
    "GaAs": _zincblende("Ga As", a=5.653),
    "GaSb": _zincblende("Ga Sb", a=6.096),
    "SiC": _zincblende("Si C", a=4.360),
    "Ni3Al": _l12("Al Ni", a=3.573),
    "Al3Sc": _l12("Sc Al", a=4.103),
    "SrTiO3": AsymmetricUnit("Pm-3m", Lattice.cubic(3.905), "Sr Ti O", [ORIGIN, BODY_CENTRE, FACE_CENTRE]),
    "TiN": AsymmetricUnit("Fm-3m", Lattice.cubic(4.24), "Ti N", [ORIGIN, BODY_CENTRE]),
    "LaAlO3": AsymmetricUnit(
        "R-3c", Lattice.hexagonal(5.365, 13.111), "La Al O", [(0, 0, 0.25), ORIGIN, (0.528, 0, 0.25)]
    ),
    "NiTi": AsymmetricUnit(
        "P2_1/m", Lattice.monoclinic(2.889, 4.12, 4.622, 96.8), "Ti Ni", [(0.418, 0.25, 0.216), (0.037, 0.25, 0.675)]
    ),
    "TiAl": AsymmetricUnit("P4/mmm", Lattice.tetragonal(2.829, 4.071), "Ti Al", [ORIGIN, BODY_CENTRE]),
    "Ti3Al": AsymmetricUnit("P6_3/mmc", Lattice.hexagonal(5.77, 4.62), "Ti Al", [(5 / 6, 2 / 3, 0.25), HCP_SITE]),
    "Al2Cu": AsymmetricUnit("I4/mmm", Lattice.tetragonal(4.04, 5.80), "Cu Al", [ORIGIN, (0, 0.5, 0.25)]),
    "Co-fcc": AsymmetricUnit("Fm-3m", Lattice.cubic(3.545), "Co", [ORIGIN]),
    "Co-hcp": AsymmetricUnit("P6_3/mmc", Lattice.hexagonal(2.507, 4.07), "Co", [HCP_SITE]),
    "Mo2C": AsymmetricUnit("P-3m1", Lattice.hexagonal(3.002, 4.724), "Mo C", [HCP_SITE, ORIGIN]),
    "TiO2": AsymmetricUnit("P4_2/mnm", Lattice.tetragonal(4.594, 2.959), "Ti O", [ORIGIN, (0.305, 0.305, 0)]),
    "Fe2O3": AsymmetricUnit("R-3c", Lattice.hexagonal(5.036, 13.749), "Fe O", [(0, 0, 0.3553), (0.3059, 0, 0.25)]),
    "Fe3O4": AsymmetricUnit(
        "Fd-3m", Lattice.cubic(8.396), "Fe Fe O", [ORIGIN, (0.625, 0.625, 0.625), (0.38, 0.38, 0.38)]
    ),
    "Fe3C": AsymmetricUnit(
        "Pnma",
        Lattice.orthorhombic(5.09, 6.74, 4.53),
        "Fe Fe C",
        [(0.036, 0.25, 0.852), (0.186, 0.063, 0.328), (0.89, 0.25, 0.45)],
    ),
    "Mg17Al12": AsymmetricUnit(
        "I-43m",
        Lattice.cubic(10.54),
        "Mg Mg Mg Al",
        [ORIGIN, (0.324, 0.324, 0.324), (0.358, 0.358, 0.039), (0.095, 0.095, 0.273)],
    ),
    "Cr23C6": AsymmetricUnit(
        "Fm-3m",
        Lattice.cubic(10.66),
        "Cr Cr Cr Cr C",
        [ORIGIN, TETRAHEDRAL_SITE, (0.381, 0.381, 0.381), (0, 0.17, 0.17), (0.276, 0, 0)],
    ),
}


@cache
def crystal(name: str) -> Crystal:
    """Return the crystal of this name from ``STRUCTURES``, or else the bundled one."""
    if name not in STRUCTURES:
        return load_crystal(name)
    unit = STRUCTURES[name]
    structure = Structure.from_spacegroup(unit.space_group, unit.lattice, unit.elements.split(), unit.sites)
    return Crystal.from_structure(structure, name=name)
