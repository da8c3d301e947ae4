"""One frame of anyone's atoms, just as its file has them."""

from dataclasses import dataclass

from interface_gfbe._arrays import Array


@dataclass(frozen=True, eq=False)
class AtomFrame:
    """Atoms in a box of any shape and orientation. Unlike a ``Snapshot``, it keeps the file's own coordinates.

    Attributes:
        cell: (3, 3) rows, the edges of the box in angstrom.
        origin: (3,), its corner.
        periodic: Whether it repeats along each edge.
        positions: (n, 3) Cartesian, in the file's order. They need not lie in the box.
        types: (n,), indices into ``species``.
        species: Element symbols. Where the file does not tell the elements, they are its type numbers, as "1" and "2".
        ids: (n,) integers that follow each atom from frame to frame, or None if the order does that.
        energies: (n,) each atom's potential energy in eV, if the file has them.
        timestep: The number that the file gives this frame, if any.
        notes: What was assumed in reading it, for the user to check.
        images: (n, 3) integers, if the file tells how often each atom has crossed the box. Then
            ``positions + images @ cell`` never jumps from one frame to the next.
    """

    cell: Array
    origin: Array
    periodic: tuple[bool, bool, bool]
    positions: Array
    types: Array
    species: tuple[str, ...]
    ids: Array | None = None
    energies: Array | None = None
    timestep: int | None = None
    notes: tuple[str, ...] = ()
    images: Array | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def knows_elements(self) -> bool:
        return not any(name.isdigit() for name in self.species)
