"""A pair of plane cells, one in each crystal, as the reference state that makes them one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane, format_vector
from interface_gfbe.lattice.near_coincidence import cells_in_their_planes
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.twisted_matching import cell_map
from interface_gfbe.reference.alignment import align_parallel
from interface_gfbe.reference.construction import make_coherent, match_terraces
from interface_gfbe.reference.state import ReferenceState

# A direction with larger indices than this is written as an irrational one.
MAX_DIRECTION_INDEX = 1000
# An index of such a direction, scaled to unit length, is zero below this.
INDEX_NOISE = 1e-15


def _plain_indices(uvw: Array) -> Array:
    """Return a direction as coprime integers if it is rational, and otherwise without its rounding noise."""
    integers = coprime_integers(uvw, MAX_DIRECTION_INDEX)
    if integers is not None:
        return integers
    return np.where(np.abs(uvw) < INDEX_NOISE, 0.0, uvw)


@dataclass(frozen=True, eq=False)
class TerraceMatch:
    """Two translations of minus and their partners in plus, which are to be the edges of the terrace's common cell.

    The crystals are turned so that a pure stretch takes one cell to the other, and e1 lies along the first translation
    of minus.

    Attributes:
        minus, plus: The crystals below and above the terrace.
        cells: (2, 2, 3) integers, by crystal and by edge: coefficients of the primitive cells. Each crystal's two edges
            are right-handed about the normal from minus into plus.
    """

    minus: Crystal
    plus: Crystal
    cells: Array

    @property
    def crystals(self) -> tuple[Crystal, Crystal]:
        return self.minus, self.plus

    @cached_property
    def _normals(self) -> Array:
        """(2, 3) the indices of each plane in its primitive cell, times the lattice points in the cell."""
        return np.cross(self.cells[:, 0], self.cells[:, 1])

    @property
    def sigma(self) -> tuple[int, int]:
        """The numbers of lattice points of (minus, plus) in the cell."""
        in_minus, in_plus = np.gcd.reduce(self._normals, axis=1).tolist()
        return in_minus, in_plus

    @cached_property
    def planes(self) -> Array:
        """(2, 3) coprime (hkl) of minus and of plus."""
        planes = np.array([self.minus.centring @ self._normals[0], self.plus.centring @ self._normals[1]])
        return planes // np.gcd.reduce(planes, axis=1)[:, None]

    @cached_property
    def vectors(self) -> Array:
        """(2, 2, 3) the cells in each crystal's own indices."""
        in_minus = self.cells[0] @ np.linalg.inv(self.minus.centring)
        in_plus = self.cells[1] @ np.linalg.inv(self.plus.centring)
        return np.array([in_minus, in_plus])

    @cached_property
    def directions(self) -> Array:
        """(2, 3) [uvw] along e1 in minus and in plus: coprime integers where the direction is rational."""
        cartesian_cells = self.cells @ np.array([self.minus.primitive, self.plus.primitive])
        frames, complex_cells = cells_in_their_planes(cartesian_cells)
        # The map between the cells is z -> alpha z + beta conj(z), so its rotation takes e1 to the direction of alpha.
        alpha, _ = cell_map(*complex_cells)
        in_plus = np.array([alpha.real, alpha.imag]) @ frames[1, :2] @ self.plus.reciprocal.T
        directions = [_plain_indices(self.vectors[0, 0]), _plain_indices(in_plus / np.linalg.norm(in_plus))]
        return np.array(directions, dtype=float)

    @property
    def plane_labels(self) -> list[str]:
        return [format_plane(hkl, crystal) for hkl, crystal in zip(self.planes, self.crystals, strict=True)]

    @property
    def direction_labels(self) -> list[str]:
        return [format_direction(uvw, crystal) for uvw, crystal in zip(self.directions, self.crystals, strict=True)]

    @property
    def cell_labels(self) -> list[list[str]]:
        in_minus = [format_vector(uvw, self.minus) for uvw in self.vectors[0]]
        in_plus = [format_vector(uvw, self.plus) for uvw in self.vectors[1]]
        return [in_minus, in_plus]

    def reference_keys(self) -> dict[str, Any]:
        """Return the ``[reference]`` table of a job for this match. An irrational direction keeps all its digits."""
        directions = []
        for uvw, label in zip(self.directions, self.direction_labels, strict=True):
            is_rational = np.array_equal(uvw, np.rint(uvw))
            directions.append(label if is_rational else uvw.tolist())
        return {"planes": self.plane_labels, "directions": directions, "cell": self.cell_labels}

    def state(self, share: float) -> ReferenceState:
        """Return the state that a job with those keys builds, with the strain shared as in `construction`."""
        alignment = align_parallel(self.minus, self.plus, self.planes.astype(float), self.directions)
        pair = match_terraces(self.minus, self.plus, alignment, cell=self.vectors, share=share)
        return make_coherent(pair, share=share)
