"""The interaction of parallel arrays as a function of their offsets, and the offsets that minimise it.

An offset is a fraction of its array's spacing. A lone pair of arrays is solved exactly. A larger group is searched by
Newton's method, from the best points of an even sample of all its offsets.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError

# Minima that differ by less than this fraction of the summed strengths are equal, and the first is taken.
SAME_ENERGY_TOLERANCE = 1e-11
# Decimals kept in an offset, so that rounding cannot turn 0 into 0.999...
OFFSET_DECIMALS = 12
# Decimals to which the energies of minima are told apart, and to which the offsets of equal minima are sorted.
DISTINCT_ENERGY_DECIMALS = 6
SORTING_DECIMALS = 4
# The most arrays in one interacting group.
MAX_GROUP_SIZE = 16

# For each array that is free to move: the points of the even sample, and how many of the best are relaxed.
SAMPLES_PER_ARRAY = 512
STARTS_PER_ARRAY = 24
# The largest group for which the even sample alone is trusted.
MAX_WELL_SAMPLED_GROUP = 4
# In a larger group this many of the best minima are rearranged, with each array tried at so many places in its period.
REARRANGED_MINIMA = 4
TRIAL_PLACES = 7

# The most Newton steps from one start.
MAX_NEWTON_STEPS = 100
# The longest Newton step along one principal axis, in spacings. It keeps flat directions from leaping.
MAX_NEWTON_STEP = 0.25
# A start has converged when a step gains less than this fraction of the summed strengths.
NEWTON_GAIN_TOLERANCE = SAME_ENERGY_TOLERANCE / 100
# The line search tries these fractions of a step all at once.
_STEP_FRACTIONS = np.append(0.25 ** np.arange(8), 0.0)


def lattice_sum(core: Array | float, phase: Array | float) -> Array:
    """Return the sum over k >= 1 of (1 + k core) exp(-k core) exp(2 pi i k phase) / k, in closed form.

    Args:
        core: The y of the core factor (1 + y) exp(-y) for the first harmonic. It is positive.
        phase: In periods.
    """
    one_minus_ratio = -np.expm1(2j * np.pi * phase - core)
    return core * (1 / one_minus_ratio - 1) - np.log(one_minus_ratio)


@dataclass(frozen=True)
class Coupling:
    """Two arrays that have a wave vector in common: ``first_order`` eta_first = ``second_order`` eta_second.

    At offsets o, their interaction is Re(strength lattice_sum(core, first_order o_first - second_order o_second)).

    Attributes:
        first, second: The numbers of the two arrays.
        first_order, second_order: Coprime integers. The second is negative for antiparallel etas.
        strength: In J/m^2.
        core: The y of the core factor for the common wave.
    """

    first: int
    second: int
    first_order: int
    second_order: int
    strength: complex
    core: float

    def energy(self, offsets: Array) -> float:
        """Return the interaction in J/m^2, given the offsets of all the network's arrays."""
        phase = self.first_order * offsets[self.first] - self.second_order * offsets[self.second]
        return float((self.strength * lattice_sum(self.core, phase)).real)

    def best_phase(self) -> float:
        """Return the phase of least energy. It is the best of the stationary points, which solve a quartic.

        With w = exp(2 pi i phase - core), the slope is zero where Im(strength w (1 + core - w) / (1 - w)^2) = 0.
        In t = tan(pi phase), and with the denominator made real, that is a polynomial of degree four.
        """
        damping = np.exp(-self.core)
        one_minus_damping = -np.expm1(-self.core)
        # These are coefficients in t, the highest power first. Convolution multiplies polynomials.
        conjugate_denominator = np.array([1j * (1 + damping), one_minus_damping])
        numerator = np.convolve([1j, 1], [-1j * (1 + self.core + damping), self.core + one_minus_damping])
        product = np.convolve(numerator, np.convolve(conjugate_denominator, conjugate_denominator))
        quartic = (self.strength * product).imag
        quartic[np.abs(quartic) < np.finfo(float).eps ** 2 * np.abs(quartic).max()] = 0

        stationary = np.sort(np.arctan(np.roots(quartic).real) / np.pi)
        phases = np.concatenate([[0.0, 0.5], stationary])
        energies = (self.strength * lattice_sum(self.core, phases)).real
        is_lowest = energies <= energies.min() + SAME_ENERGY_TOLERANCE * abs(self.strength)
        return float(phases[np.argmax(is_lowest)])


def minimise_offsets(couplings: list[Coupling], offsets: Array) -> Array:
    """Return the offsets of least total interaction.

    Args:
        couplings: All interactions of a network.
        offsets: (m,). The first array of each interacting group keeps its offset, as does an array in no group.
    """
    best = np.array(offsets)
    for members in _interacting_groups(couplings):
        group_couplings = [coupling for coupling in couplings if coupling.first in members]
        if len(group_couplings) == 1:
            pair = group_couplings[0]
            offset = (pair.first_order * best[pair.first] - pair.best_phase()) / pair.second_order
            best[pair.second] = _wrap(offset, period=1 / abs(pair.second_order))
        else:
            best[members[1:]] = _search_offsets(group_couplings, members, first_offset=best[members[0]])
    return best


def _wrap(offsets: Array | float, period: float = 1.0) -> Array:
    """Return the offsets moved into [0, period)."""
    return period * (np.round(np.divide(offsets, period) % 1, OFFSET_DECIMALS) % 1)


def _interacting_groups(couplings: list[Coupling]) -> list[list[int]]:
    """Return the connected components of the graph of couplings, each as sorted array numbers."""
    groups: list[set[int]] = []
    for coupling in couplings:
        pair = {coupling.first, coupling.second}
        touched = [group for group in groups if group & pair]
        groups = [group for group in groups if not group & pair]
        groups.append(pair.union(*touched))
    return [sorted(group) for group in groups]


def _search_offsets(couplings: list[Coupling], members: list[int], first_offset: float) -> Array:
    """Return the best offsets of all but the first of three or more interacting arrays."""
    if len(members) > MAX_GROUP_SIZE:
        raise InputError(
            f"{len(members)} parallel arrays interact, and offsets can be searched for at most {MAX_GROUP_SIZE}. "
            "List arrays that have the same Burgers vector as one."
        )
    group = _GroupEnergy.of(couplings, members, first_offset)
    free_count = len(members) - 1
    sample = _kronecker_sample(SAMPLES_PER_ARRAY * free_count, free_count)
    best_first = np.argsort(group.energy(sample), kind="stable")
    minima, energies = group.local_minima(sample[best_first[: STARTS_PER_ARRAY * free_count]])

    # In many dimensions the sample is thin, so arrays of the best minima are moved until none gains.
    previous_best = np.inf
    while len(members) > MAX_WELL_SAMPLED_GROUP and energies.min() < previous_best - SAME_ENERGY_TOLERANCE:
        previous_best = energies.min()
        _, distinct = np.unique(energies.round(DISTINCT_ENERGY_DECIMALS), return_index=True)
        rearranged = [_rearrangements(minimum) for minimum in minima[distinct[:REARRANGED_MINIMA]]]
        minima, energies = group.local_minima(np.concatenate([minima, *rearranged]))

    # Of equal minima, take the first in dictionary order.
    lowest = _wrap(minima[energies <= energies.min() + SAME_ENERGY_TOLERANCE])
    rounded = np.round(lowest, SORTING_DECIMALS) % 1
    return lowest[np.lexsort(rounded.T[::-1])[0]]


@dataclass(frozen=True, eq=False)
class _GroupEnergy:
    """The c interactions of one group, as a function of the offsets of its f free arrays.

    Attributes:
        orders: (c, f). The phases of the interactions are ``offsets @ orders.T + fixed_phases``.
        fixed_phases: (c,): what the first array, which does not move, adds to them.
        strengths: (c,) complex, scaled so that their absolute values sum to 1.
        cores: (c,): the ``core`` of each coupling.
    """

    orders: Array
    fixed_phases: Array
    strengths: Array
    cores: Array

    @classmethod
    def of(cls, couplings: list[Coupling], members: list[int], first_offset: float) -> "_GroupEnergy":
        """Gather the couplings among the arrays ``members``, of which the first is held at ``first_offset``."""
        orders = np.zeros((len(couplings), len(members)))
        for row, coupling in zip(orders, couplings, strict=True):
            row[members.index(coupling.first)] = coupling.first_order
            row[members.index(coupling.second)] = -coupling.second_order
        strengths = np.array([coupling.strength for coupling in couplings])
        return cls(
            orders=orders[:, 1:],
            fixed_phases=orders[:, 0] * first_offset,
            strengths=strengths / np.abs(strengths).sum(),
            cores=np.array([coupling.core for coupling in couplings]),
        )

    def _phases(self, offsets: Array) -> Array:
        return offsets @ self.orders.T + self.fixed_phases

    def energy(self, offsets: Array) -> Array:
        """Return the energies (...) at offsets (..., f)."""
        return (lattice_sum(self.cores, self._phases(offsets)) @ self.strengths).real

    def local_minima(self, starts: Array) -> tuple[Array, Array]:
        """Return the (p, f) local minima below (p, f) starts, and their (p,) energies."""
        points = starts.copy()
        energies = self.energy(starts)
        moving = np.arange(len(starts))
        for _ in range(MAX_NEWTON_STEPS):
            steps = self._newton_steps(points[moving])
            trials = points[moving, None] + _STEP_FRACTIONS[:, None] * steps[:, None]
            trial_energies = self.energy(trials)
            gains = energies[moving] - trial_energies.min(axis=1)
            points[moving] = trials[np.arange(len(moving)), trial_energies.argmin(axis=1)]
            energies[moving] -= gains
            moving = moving[gains > NEWTON_GAIN_TOLERANCE]
            if len(moving) == 0:
                break
        return points, energies

    def _newton_steps(self, offsets: Array) -> Array:
        """Return a (p, f) Newton step from each row of offsets. Taking |curvature| makes every step go downhill."""
        w = np.exp(2j * np.pi * self._phases(offsets) - self.cores)
        # The first and second derivatives of each interaction by its phase.
        slopes = (2j * np.pi * self.strengths * w * (1 + self.cores - w) / (1 - w) ** 2).real
        bends = -4 * np.pi**2 * (self.strengths * w * (1 - w + self.cores * (1 + w)) / (1 - w) ** 3).real
        gradients = slopes @ self.orders
        hessians = self.orders.T @ (bends[:, :, None] * self.orders)

        curvatures, axes = np.linalg.eigh(hessians)
        along_axes = np.einsum("pi,pij->pj", gradients, axes) / np.maximum(np.abs(curvatures), SAME_ENERGY_TOLERANCE)
        return -np.einsum("pij,pj->pi", axes, np.clip(along_axes, -MAX_NEWTON_STEP, MAX_NEWTON_STEP))


def _rearrangements(offsets: Array) -> Array:
    """Return rows of offsets with one array moved, with two exchanged, or with all reversed."""
    identity = np.eye(len(offsets))
    moved = offsets + np.arange(1, TRIAL_PLACES)[:, None, None] / TRIAL_PLACES * identity
    exchanged = []
    for i in range(len(offsets)):
        for j in range(i):
            exchanged.append(offsets + (offsets[j] - offsets[i]) * (identity[i] - identity[j]))
    return np.vstack([*moved, *exchanged, -offsets])


def _kronecker_sample(count: int, dimensions: int) -> Array:
    """Return (count, dimensions) points that fill the unit cube evenly.

    They are a Kronecker sequence on the powers of the root of x^(dimensions + 1) = x + 1, which is found by
    fixed-point iteration.
    """
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    return np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1)) % 1
