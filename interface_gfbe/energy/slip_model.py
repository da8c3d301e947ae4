"""The Peierls-Nabarro model of a flat network: its periodic cell, its grid and the stiffness of the two half-spaces.

The rigid crystals slip by D x at a point x of the interface. The model adds a jump u, which repeats whenever D x gains
a vector of the slip lattice. So u lives on one cell of that lattice, and a wave G of the cell has the wave vector D^T G
in the interface. ``energy.slip`` finds the u of least energy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elastic import J_PER_M2
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.stroh import BicrystalResponse
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import reduce_basis

# The fewest points along an edge of a grid.
MIN_EDGE_POINTS = 16
# All lines are parallel if the lesser singular value of the slip gradient is below this fraction of the greater.
PARALLEL_LINES_RATIO = 1e-7
# Parallel lines get a grid of one dimension if they slip along a lattice vector with indices up to this.
MAX_PERIOD_INDEX = 12
# Decimals of that direction which are kept, so that rounding does not hide an index of zero.
DIRECTION_DECIMALS = 12
# The crystals' response is worked out along this many directions of the plane, and interpolated between them.
RESPONSE_DIRECTIONS = 360
# The least curvature of a gamma surface that is divided by, in J/m^2 per square angstrom.
MIN_CURVATURE = 1e-6

_TERRACE_NORMAL = np.array([0.0, 0.0, 1.0])


class SlipTorus(NamedTuple):
    """The periodic cell that a grid spans. Where one period is enough, the second row of each array is zero.

    Attributes:
        periods: (2, 2) rows: the slip that is gained along each edge of the grid, in angstrom.
        waves: (2, 2) rows, in 1/angstrom: ``waves @ x`` is a point x of the interface, in fractions of the edges.
    """

    periods: Array
    waves: Array


@dataclass(frozen=True, eq=False)
class SlipModel:
    """All that decides a field of slip. Everything is in the frame of the gamma surface.

    Attributes:
        gamma: The terrace's energy against slip.
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus), in GPa.
        gradient: (2, 2): D, which takes a point of the interface, as a column, to the rigid crystals' slip there.
    """

    gamma: GammaSurface
    stiffness: tuple[Array, Array]
    gradient: Array

    @cached_property
    def torus(self) -> SlipTorus:
        """The periodic cell that the grid spans."""
        lattice = self.gamma.lattice
        slip_directions, singular_values, _ = np.linalg.svd(self.gradient)
        if _lines_cross(singular_values):
            # Take the basis of the slip lattice whose cell in the interface is the most compact.
            cell_in_interface = lattice @ np.linalg.inv(self.gradient).T
            lattice = reduce_basis(cell_in_interface) @ lattice
        else:
            direction = np.round(slip_directions[:, 0] @ np.linalg.inv(lattice), DIRECTION_DECIMALS)
            indices = coprime_integers(direction, MAX_PERIOD_INDEX)
            if indices is not None:
                period = indices @ lattice
                wave = period @ self.gradient / (period @ period)
                return SlipTorus(periods=np.array([period, [0, 0]]), waves=np.array([wave, [0, 0]]))
        return SlipTorus(periods=lattice, waves=np.linalg.inv(lattice).T @ self.gradient)

    @cached_property
    def area(self) -> float | None:
        """The area of the cell that repeats the field, in square angstrom; None if all lines are parallel."""
        if not _lines_cross(np.linalg.svd(self.gradient, compute_uv=False)):
            return None
        return float(1 / abs(np.linalg.det(self.torus.waves)))

    @cached_property
    def lengths(self) -> Array:
        """(2,): how far the interface runs along each edge of the grid, in angstrom; 0 for an edge that is unused."""
        if self.area:
            return np.linalg.norm(np.linalg.inv(self.torus.waves), axis=0)
        densities = np.linalg.norm(self.torus.waves, axis=1)
        return np.divide(1, densities, out=np.zeros(2), where=densities > 0)

    @cached_property
    def moduli(self) -> Array:
        """(RESPONSE_DIRECTIONS, 2, 2): the traction per in-plane jump and per wave number, for each wave direction.

        It is in J/m^2 per angstrom. The gap between the crystals opens freely, so there is no traction along the
        normal: it is the compliance, and not the stiffness, that is cut down to the plane.
        """
        angles = 2 * np.pi * np.arange(RESPONSE_DIRECTIONS // 2) / RESPONSE_DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        response = BicrystalResponse.of(*self.stiffness, directions, _TERRACE_NORMAL)
        compliance = np.linalg.inv(J_PER_M2 / 2 * response.modulus)
        half_circle = np.linalg.inv(compliance[:, :2, :2])
        # Reversing a wave conjugates its modulus.
        return np.concatenate([half_circle, half_circle.conj()])

    @cached_property
    def half_width(self) -> float:
        """The half-width, in angstrom, of the narrowest core that a sinusoid with the terrace's curvature gives."""
        greatest_curvature = np.linalg.eigvalsh(self.gamma.curvature(self.gamma.hollows[0]))[-1]
        least_modulus = np.linalg.eigvalsh(self.moduli)[:, 0].min()
        return float(least_modulus / max(greatest_curvature, MIN_CURVATURE))

    def shape(self, spacing: float) -> tuple[int, int]:
        """Return the shape of a grid whose points are at most ``spacing`` angstrom apart."""
        first, second = self.lengths
        return _points_along(first, spacing), _points_along(second, spacing)

    def wave_vectors(self, shape: tuple[int, ...]) -> Array:
        """Return the (2, n1, n2 // 2 + 1) wave vectors of the terms of a real FFT, in radians per angstrom."""
        row_orders = np.fft.fftfreq(shape[0], 1 / shape[0])
        column_orders = np.arange(shape[1] // 2 + 1)
        orders = np.meshgrid(row_orders, column_orders, indexing="ij")
        return 2 * np.pi * np.tensordot(self.torus.waves.T, orders, 1)

    def rigid_slip(self, shape: tuple[int, ...]) -> Array:
        """Return the (2, n1, n2) slip of the rigid crystals on a grid that starts in the middle of a terrace."""
        fractions = np.indices(shape) / np.reshape(shape, (2, 1, 1))
        return self.gamma.hollows[0][:, None, None] + np.tensordot(self.torus.periods.T, fractions, 1)

    def kernel(self, shape: tuple[int, ...]) -> Array:
        """Return the (2, 2, n1, n2 // 2 + 1) matrices that take each Fourier term of the jump to its traction.

        The gamma surface already holds the shear of the layer between the two planes that slip, and so would the
        half-spaces. Rice's correction takes that layer's compliance S from theirs. To first order in the wave number,
        beyond which no continuum holds, that turns their stiffness K into K + K S K.
        """
        waves = self.wave_vectors(shape)
        wave_numbers = np.hypot(*waves)
        direction_index = np.arctan2(waves[1], waves[0]) * RESPONSE_DIRECTIONS / (2 * np.pi)

        def along_waves(samples: Array) -> Array:
            return np.interp(direction_index, np.arange(RESPONSE_DIRECTIONS), samples, period=RESPONSE_DIRECTIONS)

        shear_compliances = [np.linalg.inv(tensor[:, 2, :, 2])[:2, :2] for tensor in self.stiffness]
        layer_compliance = self.gamma.separation * (np.mean(shear_compliances, axis=0) / J_PER_M2)
        correction = self.moduli @ layer_compliance @ self.moduli

        kernel = np.empty((2, 2, *wave_numbers.shape), complex)
        for i, j in np.ndindex(2, 2):
            kernel[i, j] = wave_numbers * (
                along_waves(self.moduli[:, i, j]) + wave_numbers * along_waves(correction[:, i, j])
            )

        # The shortest waves of an even grid stand for two directions at once, so they must read the same both ways.
        two_way_columns = [0, shape[1] // 2] if shape[1] % 2 == 0 else [0]
        for column in two_way_columns:
            forward = kernel[..., column]
            backward = np.roll(forward[..., ::-1], 1, axis=2)
            kernel[..., column] = (forward + backward.conj()) / 2
        return kernel


def _lines_cross(singular_values: Array) -> bool:
    """Return whether a slip gradient with these singular values needs lines in more than one direction."""
    return bool(singular_values[1] > PARALLEL_LINES_RATIO * singular_values[0])


def _points_along(length: float, spacing: float) -> int:
    """Return how many points an edge needs: a product of 2, 3 and 5, for which the FFT is fast; or 1 if it is unused.

    Importing scipy's FFT for its ``next_fast_len`` would take longer than most relaxations.
    """
    if not length:
        return 1
    needed = max(MIN_EDGE_POINTS, length / spacing)
    sizes = []
    for odd_factor in (1, 3, 5, 9, 15, 25, 27, 45):
        doublings = max(0, int(np.ceil(np.log2(needed / odd_factor))))
        sizes.append(odd_factor * 2**doublings)
    return min(sizes)
