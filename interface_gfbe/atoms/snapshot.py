"""Atoms in a box."""

from dataclasses import dataclass

from interface_gfbe._arrays import Array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Atoms in a box that repeats along its edges a and b, and perhaps along c.

    Attributes:
        box: (3, 3): the rows a, b and c in angstrom, with a along x and b in the xy plane.
        positions: (n, 3): Cartesian, from the corner of the box.
        types: (n,): each atom's index into ``species``.
        species: The symbols of the elements.
        periodic: Whether the box repeats along c too.
    """

    box: Array
    positions: Array
    types: Array
    species: tuple[str, ...]
    periodic: bool

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def periodic_axes(self) -> int:
        """The number of edges along which the box repeats: 3 or 2."""
        return 3 if self.periodic else 2

    @property
    def area(self) -> float:
        """The area between the edges a and b, in square angstrom."""
        return float(self.box[0, 0] * self.box[1, 1])
