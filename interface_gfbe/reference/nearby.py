"""The reference states near measured boundaries. A state is built once for all its images under symmetry.

A map holds thousands of boundaries, but most are symmetric images of a few. Each match of two cells is therefore
brought to a standard setting by the proper rotations of the two crystals, and the state is cached in that setting.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.faces import operations_in
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_pairs
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.reference.terrace_match import TerraceMatch

# The most states, and the most images of them, that are kept. These bound the memory that a large map takes.
CACHED_STATES = 1000
CACHED_IMAGES = 10_000


@dataclass(frozen=True, eq=False)
class KnownState:
    """One reference state in its standard setting.

    Attributes:
        terrace: The match of its two cells.
        share: How the strain is shared, as in `construction`.
    """

    terrace: TerraceMatch
    share: float

    @cached_property
    def reference(self) -> ReferenceState:
        return self.terrace.state(self.share)


@dataclass(frozen=True, eq=False)
class StateImage:
    """A known state in the axes of one measurement.

    Attributes:
        known: The state in its standard setting.
        terrace: Its match, in the measurement's axes.
        rotations: (2, 3, 3) the symmetry operations that take minus and plus to the standard setting.
    """

    known: KnownState
    terrace: TerraceMatch
    rotations: Array

    @cached_property
    def orientations(self) -> Array:
        """(2, 3, 3) from each crystal's Cartesian axes to the frame."""
        return np.array([side.orientation for side in self.known.reference.sides]) @ self.rotations

    @cached_property
    def to_indices(self) -> Array:
        """(3, 3) takes rows of Burgers vectors in the frame to indices of minus."""
        return self.known.reference.minus.stretch.T @ self.orientations[0] @ self.terrace.minus.reciprocal.T


class _ProperGroup(NamedTuple):
    """The k proper rotations of a crystal, in three forms.

    Attributes:
        cartesian: (k, 3, 3) acting on Cartesian columns.
        on_vectors: (k, 3, 3) integers, acting on rows of coefficients of the primitive cell.
        inverses: (k, 3, 3) the inverses of those. They also act on columns of the indices of planes.
    """

    cartesian: Array
    on_vectors: Array
    inverses: Array

    @classmethod
    def from_crystal(cls, crystal: Crystal) -> "_ProperGroup":
        is_proper = np.linalg.det(crystal.rotations) > 0
        on_vectors = operations_in(crystal.primitive, crystal)[is_proper]
        inverses = np.rint(np.linalg.inv(on_vectors)).astype(np.int64)
        return cls(crystal.rotations[is_proper], on_vectors, inverses)


def _sorting_last(rows: Array) -> Array:
    """Return the positions of the integer rows that sort last. There are several if they are equal."""
    last_row = rows[np.lexsort(rows.T[::-1])[-1]]
    return np.flatnonzero((rows == last_row).all(axis=1))


class StateLibrary:
    """The states of two crystals that have been met so far, up to a fixed number."""

    def __init__(self, minus: Crystal, plus: Crystal, share: float) -> None:
        self.minus = minus
        self.plus = plus
        self.share = share
        self._group_minus = _ProperGroup.from_crystal(minus)
        self._group_plus = _ProperGroup.from_crystal(plus)
        self._cached_state = lru_cache(CACHED_STATES)(self._new_state)
        self._cached_image = lru_cache(CACHED_IMAGES)(self._new_image)

    def image(self, cells: Array) -> StateImage:
        """Return the state of a match, which is given as (2, 2, 3) ``TerraceMatch.cells``."""
        return self._cached_image(cells.astype(np.int64).tobytes())

    def _new_state(self, hermite_form: tuple[tuple[int, ...], ...]) -> KnownState:
        """Return the state of a match given as two rows of six coefficients: three of minus, then three of plus."""
        metric = np.vstack([self.minus.primitive, np.zeros((3, 3))])
        shortest_rows = reduce_pairs(np.array([hermite_form]), metric)[0]
        cells = shortest_rows.reshape(2, 2, 3).swapaxes(0, 1)
        return KnownState(TerraceMatch(self.minus, self.plus, cells), self.share)

    def _standard_operations(self, cells: Array, normals: Array) -> tuple[int, int]:
        """Return the numbers of the rotations of minus and of plus that take a match to its standard setting.

        That setting has the planes that sort last, and then the map between them that does.

        Args:
            cells: (2, 2, 3) the match.
            normals: (2, 3) the indices of its two planes, in the primitive cells.
        """
        choices_minus = _sorting_last(self._group_minus.inverses @ normals[0])
        choices_plus = _sorting_last(self._group_plus.inverses @ normals[1])
        u = (cells[0] @ self._group_minus.on_vectors[choices_minus])[:, None]
        v = (cells[1] @ self._group_plus.on_vectors[choices_plus])[None]
        # The minors u1 (x) v2 - u2 (x) v1 name the map, whichever basis of the plane the cells are given in.
        minors = u[:, :, 0, :, None] * v[:, :, 1, None] - u[:, :, 1, :, None] * v[:, :, 0, None]
        i, j = divmod(int(_sorting_last(minors.reshape(-1, 9))[0]), len(choices_plus))
        return int(choices_minus[i]), int(choices_plus[j])

    def _new_image(self, cell_bytes: bytes) -> StateImage:
        """Return the image for the cells of a match, which come as bytes so that they can be a key of the cache."""
        cells = np.frombuffer(cell_bytes, dtype=np.int64).reshape(2, 2, 3)
        normals = np.cross(cells[:, 0], cells[:, 1])
        minus = self._group_minus
        plus = self._group_plus
        i, j = self._standard_operations(cells, normals)

        standard_cells = np.hstack([cells[0] @ minus.on_vectors[i], cells[1] @ plus.on_vectors[j]])
        hermite_form = np.array(hermite_normal_form(standard_cells.tolist()))
        # The Hermite form may have the other hand, which would put plus below minus.
        if np.cross(hermite_form[0, :3], hermite_form[1, :3]) @ minus.inverses[i] @ normals[0] < 0:
            hermite_form[1] *= -1
        known = self._cached_state(tuple(tuple(row) for row in hermite_form.tolist()))
        measured_cells = known.terrace.cells @ np.array([minus.inverses[i], plus.inverses[j]])
        return StateImage(
            known=known,
            terrace=TerraceMatch(self.minus, self.plus, measured_cells),
            rotations=np.array([minus.cartesian[i], plus.cartesian[j]]),
        )
