"""The relaxation of a flat network as a Peierls-Nabarro field, in which the slip is free to vary along the terrace.

With the rigid slip D x of ``energy.slip_model``, the field is the periodic jump u that minimises

    mean of gamma(D x + u)  +  elastic energy of u in the two half-spaces.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft2, rfft2

from interface_gfbe._arrays import Array
from interface_gfbe._lbfgs import Iterate, minimise
from interface_gfbe.energy.slip_model import MIN_CURVATURE, MIN_EDGE_POINTS, SlipModel

# The spacing of the first grid, in half-widths of a core.
FIRST_GRID_SPACING = 2.0
# Each further grid is finer by this factor.
GRID_REFINEMENT = 1.5
# A field has converged when a finer grid changes the lines' energy by less than this fraction.
GRID_TOLERANCE = 0.003
# The most points in a grid: when only the energy is wanted, and when the field itself is.
MAX_ENERGY_GRID_POINTS = 600_000
MAX_FIELD_GRID_POINTS = 1_500_000
# Lines are first relaxed in a cell of about this many half-widths, which then doubles until it is the true one.
FIRST_CELL_WIDTHS = 24
# The standard deviation, in angstrom, of the noise that takes a starting field off a saddle.
START_NOISE = 0.01

# A relaxation ends when L-BFGS predicts a gain below this fraction of the lines' energy.
GAIN_TOLERANCE = 5e-10
# A relaxation that takes this many steps has failed.
MAX_ITERATIONS = 1500
# The steps that L-BFGS keeps. Each takes the memory of two fields.
LBFGS_MEMORY = 6
# The most that the slip at a point changes in one step, in angstrom.
MAX_SLIP_STEP = 0.4
# A rise below this fraction of the energy is an error of the gamma surface's table.
TABLE_NOISE = 1e-7

# The energy of a cell that is too wide is extrapolated from denser lines. The widest of their cells has about this
# many points in its first grid,
EXTRAPOLATION_GRID_POINTS = 30_000
# and lines that are at least this many times as dense as the true ones.
MIN_DENSITY_FACTOR = 1.5
# An extrapolation is refused if it is uncertain by more than this fraction.
MAX_EXTRAPOLATION_ERROR = 0.1


class UnresolvedError(ValueError):
    """No grid within the limit resolves the cores."""


@dataclass(frozen=True, eq=False)
class SlipField:
    """A relaxed field of slip.

    Attributes:
        model: What was relaxed.
        jump: (2, n1, n2): u on the model's grid, in angstrom.
        misfit: The mean of the gamma surface over the field, above the terrace's own energy, in J/m^2.
        elastic: The energy of the two half-spaces, in J/m^2.
        change: The fraction by which the last refinement of the grid changed the sum of the two.
    """

    model: SlipModel
    jump: Array
    misfit: float
    elastic: float
    change: float = np.inf

    @property
    def energy(self) -> float:
        """The energy of the lines, in J/m^2."""
        return self.misfit + self.elastic

    @property
    def slip(self) -> Array:
        """(2, n1, n2): the whole slip D x + u on the grid, in angstrom."""
        return self.model.rigid_slip(self.jump.shape[1:]) + self.jump

    def smoothed(self, least: int) -> "SlipField":
        """Return the same field, interpolated to at least ``least`` points along each edge that is in use."""
        rows, columns = (max(count, least) if count > 1 else 1 for count in self.jump.shape[1:])
        return replace(self, jump=_resample(self.jump, (rows, columns)))


def relax_slip(model: SlipModel, max_points: int = MAX_ENERGY_GRID_POINTS) -> SlipField:
    """Relax the field on ever finer grids, until its energy has converged.

    Args:
        model: What to relax.
        max_points: The most points that a grid may have.

    Raises:
        UnresolvedError: If convergence needs a larger grid, or a relaxation does not settle.
    """

    def checked_shape(spacing: float) -> tuple[int, int]:
        shape = model.shape(spacing)
        if np.prod(shape) > max_points:
            raise UnresolvedError(f"its cores need a grid of over {max_points:,} points")
        return shape

    first_spacing = FIRST_GRID_SPACING * model.half_width
    # There is always a second grid, so no work is done if that one is too large.
    checked_shape(first_spacing / GRID_REFINEMENT)
    field = _first_field(model, first_spacing)
    while field.change > GRID_TOLERANCE:
        last_spacing = float((model.lengths / field.jump.shape[1:]).max())
        shape = checked_shape(last_spacing / GRID_REFINEMENT)
        finer = _relax_on_grid(model, _resample(field.jump, shape))
        field = replace(finer, change=abs(finer.energy / field.energy - 1))
    return field


def _first_field(model: SlipModel, spacing: float) -> SlipField:
    """Relax the field on its first grid, by way of denser lines whose cell doubles until it is the true one."""
    random = np.random.default_rng(0)
    shortest_edge = model.lengths[model.lengths > 0].min()
    doublings = max(0, int(np.log2(shortest_edge / (FIRST_CELL_WIDTHS * model.half_width))))
    jump = np.zeros((2, 1, 1))
    for density_factor in 2.0 ** np.arange(doublings, -1, -1):
        denser = replace(model, gradient=density_factor * model.gradient) if density_factor > 1 else model
        shape = denser.shape(spacing)
        start = _resample(jump, shape) + START_NOISE * random.standard_normal((2, *shape))
        field = _relax_on_grid(denser, start)
        jump = field.jump
    return field


def _resample(jump: Array, shape: tuple[int, int]) -> Array:
    """Return a (2, n1, n2) field on a grid of another shape, by Fourier interpolation."""
    spectrum = rfft2(jump, norm="forward")
    max_row_order = (min(jump.shape[1], shape[0]) - 1) // 2
    max_column_order = (min(jump.shape[2], shape[1]) - 1) // 2
    rows = np.arange(-max_row_order, max_row_order + 1)
    columns = slice(max_column_order + 1)
    new_spectrum = np.zeros((2, shape[0], shape[1] // 2 + 1), complex)
    new_spectrum[:, rows, columns] = spectrum[:, rows, columns]
    return irfft2(new_spectrum, shape, norm="forward")


class _GridEnergy:
    """The energy of a jump on one grid, in the form that ``minimise`` takes.

    Jumps and forces are flat vectors. The energy is the sum over the grid's points and not their mean, so that minus
    its gradient is the traction at each point.
    """

    def __init__(self, model: SlipModel, shape: tuple[int, ...]) -> None:
        self._model = model
        self._shape = shape
        self._points = shape[0] * shape[1]
        self._kernel = model.kernel(shape)
        self._rigid_slip = model.rigid_slip(shape)
        terrace_slip = model.gamma.hollows[0]
        self._terrace_energy = float(model.gamma.at(terrace_slip)[0])
        # The preconditioner is the compliance of a terrace without lines, wave by wave.
        elastic_stiffness = np.trace(self._kernel).real / 2
        misfit_stiffness = np.trace(model.gamma.curvature(terrace_slip)) / 4
        self._compliance = 1 / (elastic_stiffness + misfit_stiffness + MIN_CURVATURE)
        self._last_field: SlipField | None = None

    def evaluate(self, flat_jump: Array) -> tuple[float, Array]:
        """Return the summed energy and the forces."""
        field, forces = self._field_and_forces(flat_jump)
        self._last_field = field
        return self._points * field.energy, forces.ravel()

    def precondition(self, flat_forces: Array) -> Array:
        """Return the jump with which a terrace without lines would answer these forces."""
        spectrum = rfft2(flat_forces.reshape(2, *self._shape))
        return irfft2(self._compliance * spectrum, self._shape).ravel()

    def field(self, flat_jump: Array) -> SlipField:
        """Return a jump with its two energies. They are not worked out again for the jump that was evaluated last."""
        if self._last_field is not None and np.array_equal(self._last_field.jump.ravel(), flat_jump):
            return self._last_field
        return self._field_and_forces(flat_jump)[0]

    def _field_and_forces(self, flat_jump: Array) -> tuple[SlipField, Array]:
        """Return the field with this jump, and the (2, n1, n2) forces on it."""
        jump = flat_jump.reshape(2, *self._shape)
        gamma_energies, gamma_gradients = self._model.gamma.at(self._rigid_slip + jump)
        spectrum = rfft2(jump)
        traction = irfft2(self._kernel[:, 0] * spectrum[0] + self._kernel[:, 1] * spectrum[1], self._shape)
        misfit = float(gamma_energies.mean()) - self._terrace_energy
        elastic = float(np.vdot(jump, traction)) / (2 * self._points)
        return SlipField(self._model, jump, misfit, elastic), -gamma_gradients - traction


def _relax_on_grid(model: SlipModel, start: Array) -> SlipField:
    """Relax a (2, n1, n2) jump on its own grid. scipy's L-BFGS takes no preconditioner, and ten times the steps."""

    def is_settled(iterate: Iterate) -> bool:
        return iterate.predicted_gain < GAIN_TOLERANCE * iterate.energy

    grid = _GridEnergy(model, start.shape[1:])
    end = minimise(
        grid.evaluate,
        start.ravel(),
        grid.precondition,
        should_stop=lambda iterate: is_settled(iterate) or iterate.iterations >= MAX_ITERATIONS,
        max_step=MAX_SLIP_STEP,
        memory=LBFGS_MEMORY,
        energy_noise=TABLE_NOISE,
    )
    if not is_settled(end):
        raise UnresolvedError(f"the slip field did not settle in {MAX_ITERATIONS} steps")
    return grid.field(end.x)


class ExtrapolatedEnergy(NamedTuple):
    """The energy of lines that are too far apart to relax.

    Attributes:
        energy: In J/m^2.
        relative_error: An estimate: the fraction by which the last term of the fit changes the energy.
        density_factor: How many times as dense the sparsest lines were that were relaxed.
    """

    energy: float
    relative_error: float
    density_factor: float


def extrapolate_energy(model: SlipModel) -> ExtrapolatedEnergy:
    """Return the lines' energy in a cell that is too wide to relax, from three denser networks.

    Lines x times as dense have the energy x (A - B ln x + C (x - 1)), so the energy that is wanted is A.

    Raises:
        UnresolvedError: If the denser networks cannot be relaxed, or do not predict the energy well enough.
    """
    edge_points = model.lengths[model.lengths > 0] / (FIRST_GRID_SPACING * model.half_width)
    factor_that_fits = (edge_points.prod() / EXTRAPOLATION_GRID_POINTS) ** (1 / len(edge_points))
    factors = max(factor_that_fits, MIN_DENSITY_FACTOR) * np.array([1.0, 2, 4])
    if edge_points.min() / factors[-1] < MIN_EDGE_POINTS:
        raise UnresolvedError("some lines are too far apart for a grid that resolves the others")

    scaled_energies = []
    for factor in factors:
        denser = replace(model, gradient=factor * model.gradient)
        scaled_energies.append(relax_slip(denser).energy / factor)
    terms = np.column_stack([np.ones(3), np.log(factors), factors - 1])
    energy = float(np.linalg.solve(terms, scaled_energies)[0])
    without_last_term = float(np.linalg.solve(terms[:2, :2], scaled_energies[:2])[0])

    relative_error = abs(without_last_term / energy - 1)
    if relative_error > MAX_EXTRAPOLATION_ERROR:
        raise UnresolvedError("the cell is too wide for a grid, and denser lines do not foretell its energy")
    return ExtrapolatedEnergy(energy, relative_error, density_factor=float(factors[0]))
