"""Slices of the dichromatic pattern: the points of both lattices of a reference state, as if each filled all space.

CSL is the coincidence-site lattice, and DSC the displacement-shift-complete lattice. Bases are rows, in angstrom.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.normal_forms import smith_normal_form
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import points_near, successive_minima
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.state import ReferenceState

# In angstrom. Sites this near to each other coincide, and a site this near to a plane lies in it.
SITE_TOLERANCE = 1e-5
# In units of the shortest lattice translation. An edge-on slice is one period thick if that period is no longer than
# the first. Otherwise it reaches by the second to either side of the page.
MAX_SLICE_PERIOD = 2.1
THIN_SLICE_HALF_DEPTH = 0.6
# The edge-on view is along the vector with the least length * (this - |cosine to e1|), which prefers e1 to a vector
# at right angles that is up to 2.25 times shorter.
AWAY_FROM_E1_PENALTY = 1.8

# A vector's sign is chosen so that it points along one of these. Each leans a little, which settles the sign of a
# vector at right angles to the axis.
_UP_OR_ELSE_RIGHT = np.array([1e-6, 1])
_E1_OR_ELSE_E2 = np.array([1, 1e-3, 0])


@dataclass(frozen=True, eq=False)
class PatternSlice:
    """The part of the dichromatic pattern between two planes parallel to the page.

    Attributes:
        axes: (3, 3): the unit vectors to the right, up and toward the eye, as rows in the frame.
        depths: The coordinates of the two planes along the last axis. The page is at zero.
        csl, dsc: (2, 2) bases in the page, or None where the crystals have no such lattice.
    """

    axes: Array
    depths: tuple[float, float]
    csl: Array | None
    dsc: Array | None

    def sites(self, lattice: Array, centre: Array, half_width: float) -> Array:
        """Return the (n, 3) points of a lattice, in the slice's axes, that lie over a square of the page.

        Args:
            lattice: (3, 3): a basis in the frame.
            centre: (x, y) of the square.
            half_width: Half its edge.
        """
        basis = lattice @ self.axes.T
        middle = np.append(centre, np.mean(self.depths))
        half_box = np.array([half_width, half_width, np.ptp(self.depths) / 2 + SITE_TOLERANCE])
        # In units of its half edges the box is a cube, which lies within a sphere of radius sqrt(3).
        _, coefficients = points_near(basis / half_box, (middle / half_box)[None], np.sqrt([3.0]))
        points = coefficients @ basis
        return points[(np.abs(points - middle) <= half_box).all(axis=1)]

    def lie_on_lattice(self, points: Array, lattice: Array) -> Array:
        """Return, for (n, 3) points in the slice's axes, whether each belongs to a lattice given in the frame."""
        basis = _reduced(lattice) @ self.axes.T
        nearest = np.rint(points @ np.linalg.inv(basis)) @ basis
        return np.linalg.norm(points - nearest, axis=1) < SITE_TOLERANCE


def shortest_translation(lattice: Array) -> float:
    """Return the length of a lattice's shortest vector."""
    return float(np.linalg.norm(successive_minima(lattice)[0] @ lattice))


def terrace_slice(reference: ReferenceState) -> PatternSlice:
    """Return the terrace and the lattice planes next above it, with the DSC vectors that lie in the terrace."""
    thickness = max(side.layer_spacing for side in reference.sides)
    return PatternSlice(
        axes=np.eye(3), depths=(0.0, thickness), csl=reference.terrace_cell[:, :2], dsc=_dsc_in_terrace(reference)
    )


def edge_on_direction(reference: ReferenceState) -> Array:
    """Return a short lattice vector that the crystals share in the terrace, preferring one near to e1."""
    candidates = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) @ reference.terrace_cell
    lengths = np.linalg.norm(candidates, axis=1)
    penalties = lengths * (AWAY_FROM_E1_PENALTY - np.abs(candidates[:, 0]) / lengths)
    chosen = candidates[np.argmin(np.round(penalties, 6))]
    return chosen * np.sign(chosen @ _E1_OR_ELSE_E2)


def edge_on_slice(reference: ReferenceState) -> PatternSlice:
    """Return the pattern seen along ``edge_on_direction``, with the terrace normal pointing up."""
    along = edge_on_direction(reference)
    axes = np.array([np.cross([0, 0, 1], unit(along)), [0, 0, 1], unit(along)])
    shortest = max(shortest_translation(side.lattice) for side in reference.sides)
    period = float(np.linalg.norm(along))
    if period <= MAX_SLICE_PERIOD * shortest:
        # The plane one period away repeats the page, and is just left out.
        depths = (0.0, period - 3 * SITE_TOLERANCE)
    else:
        depths = (-THIN_SLICE_HALF_DEPTH * shortest, THIN_SLICE_HALF_DEPTH * shortest)
    lattices = reference.bicrystallography
    if lattices is None:
        return PatternSlice(axes, depths, csl=None, dsc=None)
    return PatternSlice(
        axes, depths, csl=_projected(lattices.csl, along, axes), dsc=_projected(lattices.dsc, along, axes)
    )


def _reduced(basis: Array) -> Array:
    return reduce_basis(basis) @ basis


def _integer_kernel(matrix: list[list[int]]) -> Array:
    """Return, as rows, a basis of the integer vectors x with ``matrix @ x = 0``. The matrix has independent rows."""
    right = np.array(smith_normal_form(matrix).right, dtype=float)
    return right.T[len(matrix) :]


def _dsc_in_terrace(reference: ReferenceState) -> Array:
    """Return a (2, 2) basis of the DSC vectors that have no part along the terrace normal."""
    lattices = reference.bicrystallography
    if lattices is None:
        # Without a CSL in three dimensions, they are the b of the modes whose two translations lie in the terrace.
        modes = ModeLattice(reference)
        layers_climbed = modes.pairs[:, [2, 5]].T.tolist()  # by t- and by t+ of each basis mode
        return _reduced(_integer_kernel(layers_climbed) @ modes.basis[:, :2])
    # Each DSC vector's height is a whole multiple of the spacing of the DSC lattice's planes.
    plane_spacing = lattices.step_period * np.linalg.det(lattices.dsc) / np.linalg.det(lattices.csl)
    planes_climbed = np.rint(lattices.dsc[:, 2] / plane_spacing).astype(np.int64).tolist()
    return _reduced(_integer_kernel([planes_climbed]) @ lattices.dsc[:, :2])


def _projected(basis: Array, along: Array, axes: Array) -> Array:
    """Return a (2, 2) basis of what a lattice shows on the page when it is seen along one of its vectors."""
    coefficients = np.rint(along @ np.linalg.inv(basis)).astype(np.int64).tolist()
    # The Smith normal form completes that direction to a basis. Its other two vectors span the projection.
    other_vectors = np.array(smith_normal_form([coefficients]).right_inverse[1:], dtype=float) @ basis
    projected = _reduced(other_vectors @ axes[:2].T)
    return projected * np.sign(projected @ _UP_OR_ELSE_RIGHT)[:, None]
