"""The structure types that are recognised without a structure file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.sites import Sites, formula_of

# Any three elements can mark the sublattices A, B and C while a prototype's symmetry is found.
_MARKERS = ("Ti", "Ni", "Cu")
# The volume per atom at which prototypes are made, in cubic angstrom. They are scaled to the atoms afterwards.
_VOLUME_PER_ATOM = 16.0

_FACE_CENTRES = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
_HEXAGONAL_SITES = np.array([[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.75]])
_CUBE = np.eye(3)
_IDEAL_HEXAGONAL = np.array([[1, 0, 0], [-0.5, np.sqrt(3) / 2, 0], [0, 0, np.sqrt(8 / 3)]])

# Each has the shape of its cell, and the fractional sites of each of its sublattices.
_STRUCTURE_TYPES: dict[str, tuple[Array, list[Array]]] = {
    "fcc": (_CUBE, [_FACE_CENTRES]),
    "bcc": (_CUBE, [np.array([[0, 0, 0], [0.5, 0.5, 0.5]])]),
    "hcp": (_IDEAL_HEXAGONAL, [_HEXAGONAL_SITES]),
    "diamond": (_CUBE, [np.vstack([_FACE_CENTRES, _FACE_CENTRES + 0.25])]),
    "rocksalt": (_CUBE, [_FACE_CENTRES, _FACE_CENTRES + 0.5]),
    "B2": (_CUBE, [np.zeros((1, 3)), np.full((1, 3), 0.5)]),
    "zincblende": (_CUBE, [_FACE_CENTRES, _FACE_CENTRES + 0.25]),
    "wurtzite": (_IDEAL_HEXAGONAL, [_HEXAGONAL_SITES, _HEXAGONAL_SITES + [0, 0, 0.375]]),
    "L10": (np.diag([1, 1, np.sqrt(2)]), [np.zeros((1, 3)), np.full((1, 3), 0.5)]),
    "L12": (_CUBE, [_FACE_CENTRES[1:], _FACE_CENTRES[:1]]),
    "fluorite": (_CUBE, [_FACE_CENTRES, np.vstack([_FACE_CENTRES + 0.25, _FACE_CENTRES + 0.75])]),
    "perovskite": (_CUBE, [np.zeros((1, 3)), np.full((1, 3), 0.5), _FACE_CENTRES[1:]]),
}
# In these, swapping the two elements gives the same crystal.
_WITH_EQUIVALENT_SUBLATTICES = ("rocksalt", "B2", "zincblende", "wurtzite", "L10")
PROTOTYPE_NAMES = tuple(_STRUCTURE_TYPES)
SINGLE_SUBLATTICE_NAMES = tuple(name for name, (_, sublattices) in _STRUCTURE_TYPES.items() if len(sublattices) == 1)


@dataclass(frozen=True, eq=False)
class Prototype:
    """A structure type.

    Attributes:
        name: Such as "rocksalt".
        crystal: Of that type, with markers for elements.
        sublattices: For each site of the crystal, the number of its sublattice.
    """

    name: str
    crystal: Crystal
    sublattices: tuple[int, ...]

    @property
    def sublattice_count(self) -> int:
        return max(self.sublattices) + 1

    @property
    def has_equivalent_sublattices(self) -> bool:
        return self.name in _WITH_EQUIVALENT_SUBLATTICES

    def filled(self, occupancies: Sequence[Mapping[str, float]], scale: float, label: str = "") -> Crystal:
        """Return the crystal with these elements on each sublattice, so many times as large.

        ``label`` stands for the formula in its name.
        """
        on_sites = tuple(dict(occupancies[sublattice]) for sublattice in self.sublattices)
        formula = formula_of(on_sites)
        name = f"{label or formula} ({self.name})"
        return scaled(replace(self.crystal, name=name, formula=formula, occupancies=on_sites), scale)


def scaled(crystal: Crystal, scale: float) -> Crystal:
    return replace(crystal, cell=scale * crystal.cell, primitive=scale * crystal.primitive)


@cache
def prototype(name: str) -> Prototype:
    """Return the structure type of one of ``PROTOTYPE_NAMES``."""
    shape, sublattices = _STRUCTURE_TYPES[name]
    occupancies = tuple({_MARKERS[number]: 1.0} for number, sites in enumerate(sublattices) for _ in sites)
    cell = shape * np.cbrt(_VOLUME_PER_ATOM * len(occupancies) / np.linalg.det(shape))
    sites = Sites(cell, np.vstack(sublattices) % 1, occupancies)
    crystal = replace(Crystal._from_sites(sites, name, None, keep_axes=False), notes=())
    return Prototype(name, crystal, tuple(_MARKERS.index(next(iter(site))) for site in crystal.occupancies))
