"""The atoms of two crystals in a periodic cell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.snapshot import Snapshot

if TYPE_CHECKING:
    from pymatgen.core import Structure


@dataclass(frozen=True, eq=False)
class Bicrystal(Snapshot):
    """Atoms sorted by element, in a box whose corner is the origin. Lengths are in angstrom.

    Attributes:
        grain: (n,): 0 for an atom of minus, and 1 for one of plus.
        interfaces: (1 or 2, 3): for each interface, the point of its mean plane from which the lines' offsets count.
        overlapping: The numbers of atoms that were removed because they overlapped, by what their site holds.
        surplus: Likewise those that were removed for stoichiometry.
        closest: The least distance between two sites at an interface.
        thickness: Of (minus, plus) as filled, from their numbers of sites. Crystals hold whole lattice planes.
    """

    grain: Array
    interfaces: Array
    overlapping: dict[str, int]
    surplus: dict[str, int]
    closest: float
    thickness: tuple[float, float]

    def to_structure(self) -> "Structure":
        """Return the atoms for pymatgen, with the site property ``grain``."""
        from pymatgen.core import Element, Lattice, Structure

        elements = [Element(name) for name in self.species]
        return Structure(
            Lattice(self.box),
            [elements[index] for index in self.types],
            self.positions,
            coords_are_cartesian=True,
            site_properties={"grain": self.grain.tolist()},
        )
