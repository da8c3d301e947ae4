"""The gamma surface: a terrace's energy against the slip of plus over minus, and its smooth interpolation.

A Fourier series passes through the sampled energies. The series and its derivatives are tabulated once on a fine grid,
and a second-order Taylor expansion about the nearest point of that table gives the energy at any slip.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import fields_from_dict, fields_to_dict

# The table has this many points for each sample, along each edge.
TABLE_REFINEMENT = 20
# A local minimum behind a barrier lower than this fraction of the surface's range is a ripple of the interpolation,
# and not a fault.
MIN_FAULT_BARRIER = 0.004
# A terrace is densely packed if its layers are at least this many bond lengths apart. They are 0.82 apart on the
# densest planes of fcc, bcc and hcp, and 0.71 or less on the next.
DENSE_LAYER_SEPARATION = 0.77
# Two waves are equally long if they agree within this fraction plus this many 1/angstrom.
SAME_WAVE_FRACTION = 1e-6
SAME_WAVE_LENGTH = 1e-12
# The least range of energies that is divided by, in J/m^2. It matters only for a surface that is quite flat.
MIN_ENERGY_RANGE = 1e-12
# Decimals to which minima are compared when they are sorted, so that rounding does not order equal ones.
SORTING_DECIMALS = 6

# (9, 2): the steps from a point of a plane grid to itself and to its eight neighbours.
NEIGHBOUR_STEPS = np.array(list(product((-1, 0, 1), repeat=2)))


@dataclass(frozen=True, eq=False)
class GammaSurface:
    """The energy of a terrace as a function of the slip of plus over minus.

    Slips are (e1, e2) components in the reference state, in angstrom. They count from the registry that ``build``
    gives.

    Attributes:
        lattice: (2, 2) rows: the shortest slips that restore the terrace.
        energies: (n1, n2), in J/m^2, at the slips (i / n1, j / n2) @ lattice. Atoms relax along the normal only.
        separation: The distance between the two atomic layers that slip, in angstrom.
        bond: The crystals' mean distance between nearest atoms, in angstrom.
        terrace_energy: In J/m^2, at the best slip and with the atoms free.
        best: (3,): that slip, and how far plus then rises.
    """

    lattice: Array
    energies: Array
    separation: float
    bond: float
    terrace_energy: float
    best: Array

    @property
    def is_open(self) -> bool:
        """Whether the terrace is not a densely packed plane."""
        return self.separation < DENSE_LAYER_SEPARATION * self.bond

    @cached_property
    def _table(self) -> Array:
        return _fourier_table(self.energies, self.lattice)

    @cached_property
    def _slip_to_steps(self) -> Array:
        """(2, 2): a slip, as a row, times this matrix is its position in steps of the table."""
        return np.linalg.inv(self.lattice) * TABLE_REFINEMENT * self.energies.shape

    def at(self, slips: Array) -> tuple[Array, Array]:
        """Return the energies (...) in J/m^2, and their gradients (2, ...), at slips (2, ...) in angstrom."""
        steps = self._slip_to_steps.T @ slips.reshape(2, -1)
        nearest = np.rint(steps)
        x, y = steps - nearest
        i, j = nearest.astype(np.intp)
        rows, columns = self._table.shape[1:]
        flat_index = i % rows * columns + j % columns
        f, fx, fy, fxx, fxy, fyy = self._table.reshape(6, -1).take(flat_index, axis=1)

        slopes = np.array([fx + fxx * x + fxy * y, fy + fxy * x + fyy * y])
        # The mean of the slopes at both ends of a step integrates a quadratic exactly.
        energies = f + (x * (fx + slopes[0]) + y * (fy + slopes[1])) / 2
        gradients = self._slip_to_steps @ slopes
        return energies.reshape(slips.shape[1:]), gradients.reshape(slips.shape)

    def curvature(self, slip: Array) -> Array:
        """Return the (2, 2) Hessian of the energy at one slip, in J/m^2 per square angstrom."""
        i, j = np.rint(slip @ self._slip_to_steps).astype(int) % self._table.shape[1:]
        fxx, fxy, fyy = self._table[3:, i, j]
        hessian_in_steps = np.array([[fxx, fxy], [fxy, fyy]])
        return self._slip_to_steps @ hessian_in_steps @ self._slip_to_steps.T

    @cached_property
    def hollows(self) -> Array:
        """(k, 2): the stable slips, lowest first. The first is the terrace itself, and the others are its faults."""
        energies = self._table[0]
        lowest_neighbour = np.min([np.roll(energies, step, (0, 1)) for step in NEIGHBOUR_STEPS], axis=0)
        minima = np.argwhere(energies <= lowest_neighbour)
        nearest_to_origin = minima - np.rint(minima / energies.shape) * energies.shape
        slips = nearest_to_origin @ np.linalg.inv(self._slip_to_steps)

        levels = energies[tuple(minima.T)] / max(np.ptp(energies), MIN_ENERGY_RANGE)
        lengths = np.linalg.norm(slips, axis=1)
        order = np.lexsort((lengths.round(SORTING_DECIMALS), levels.round(SORTING_DECIMALS)))

        stable: list[Array] = []
        for k in order:
            if not stable or _is_behind_barrier(minima[k], energies):
                # One Newton step leads from the table's point to the true minimum.
                _, gradient = self.at(slips[k])
                stable.append(slips[k] - np.linalg.pinv(self.curvature(slips[k])) @ gradient)
        return np.array(stable)

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON."""
        return fields_to_dict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "GammaSurface":
        """Return the surface that ``as_dict`` saved."""
        return fields_from_dict(cls, saved)


def _fourier_table(samples: Array, lattice: Array) -> Array:
    """Tabulate the Fourier series through the samples, with its first and second derivatives.

    The samples cannot tell a wave from its aliases. Each term is given to the shortest alias, or split equally among
    several that are equally short, which keeps the symmetry of the samples.

    Args:
        samples: (n1, n2) energies over one cell of slips.
        lattice: (2, 2) rows: the edges of that cell.

    Returns:
        (6, m1, m2): f, fx, fy, fxx, fxy and fyy, where x and y count steps of the table along its two edges.
    """
    counts = np.array(samples.shape)
    indices = np.indices(samples.shape).reshape(2, -1).T
    signed_orders = (indices + counts // 2) % counts - counts // 2
    aliases = signed_orders[:, None] + NEIGHBOUR_STEPS * counts
    lengths = np.linalg.norm(aliases @ np.linalg.inv(lattice).T, axis=2)
    is_shortest = lengths < lengths.min(axis=1, keepdims=True) * (1 + SAME_WAVE_FRACTION) + SAME_WAVE_LENGTH

    coefficients = np.fft.fft2(samples, norm="forward").reshape(-1, 1)
    alias_coefficients = coefficients / is_shortest.sum(axis=1, keepdims=True) * is_shortest
    orders = aliases[is_shortest]
    table_shape = TABLE_REFINEMENT * counts
    # A derivative multiplies each term by its phase per step.
    dx, dy = (2j * np.pi * orders / table_shape).T
    derivatives = np.array([np.ones_like(dx), dx, dy, dx * dx, dx * dy, dy * dy])

    spectrum = np.zeros((6, *table_shape), complex)
    spectrum[:, orders[:, 0], orders[:, 1]] = alias_coefficients[is_shortest] * derivatives
    return np.fft.ifft2(spectrum, norm="forward").real


def _is_behind_barrier(minimum: Array, energies: Array) -> bool:
    """Return whether a local minimum is the lowest point of its basin, when that is flooded to the least barrier.

    Args:
        minimum: (2,) indices into the table.
        energies: (m1, m2) periodic table.
    """
    middle = np.array(energies.shape) // 2
    centred = np.roll(energies, middle - minimum, (0, 1))
    bottom = centred[tuple(middle)]
    below_barrier = centred < bottom + MIN_FAULT_BARRIER * np.ptp(energies)
    basin = np.zeros_like(below_barrier)
    basin[tuple(middle)] = True
    while centred[basin].min() >= bottom:
        grown = np.any([np.roll(basin, step, (0, 1)) for step in NEIGHBOUR_STEPS], axis=0) & below_barrier
        if (grown == basin).all():
            return True
        basin = grown
    return False
