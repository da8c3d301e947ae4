"""The energy and fields of a periodic mesh of segments between two half-spaces, as Fourier series over its cell.

The jump across the interface is the mean misfit less the state of the terrace. Its gradient is a sum over segments, so
its coefficients have a closed form. Each wave then decays into the crystals as that of a straight array does.

A wave G is in 1/angstrom, and varies as exp(2 pi i G . x). Shapes use k for waves, e for segments and n for points.
Two arrays are called eta: ``mesh.eta`` (2, 3) is the reciprocal basis of the cell, and ``mesh.borders.eta`` (e, 3) is
each segment's unit normal in the interface, times its length over the cell's area.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.coupling import lattice_sum
from interface_gfbe.energy.stroh import BicrystalResponse
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import plane_axes
from interface_gfbe.lattice.short_vectors import short_vectors
from interface_gfbe.network.mesh import Mesh

# The most waves in the sum for an energy.
MAX_ENERGY_WAVES = 4000
# The most waves in the sum for a field, which is thus resolved to about 1/100 of the cell.
MAX_FIELD_WAVES = 20_000
# A slender cell takes waves up to this many times its longer reciprocal vector, even if they are more than asked for,
SLENDER_CELL_ORDERS = 4
# but along its shorter reciprocal vector at most this many times the number asked for.
SLENDER_CELL_EXCESS = 10
# The series for an energy, and that for a field, end where their terms have fallen by these powers of e.
ENERGY_DECAY = 12.0
FIELD_DECAY = 8.0
# An energy is extrapolated from the narrowest core that the waves resolve, and one that is wider by this fraction.
WIDER_CORE_FRACTION = 0.25
# The crystals' response is worked out along so many directions, and Fourier-interpolated to a table of so many.
SAMPLED_DIRECTIONS = 48
TABULATED_DIRECTIONS = 4096
# A field is evaluated in slices of depth, over each of which depth + resolution grows by this factor,
SLICE_DEPTH_RATIO = 1.5
# and is interpolated between this many depths in each.
DEPTHS_PER_SLICE = 4
# Depths that agree to this many decimals of an angstrom are one.
DEPTH_DECIMALS = 7
# A matrix exponential is a Taylor series of this degree, for a matrix halved until no entry is above the limit.
TAYLOR_DEGREE = 7
TAYLOR_MAX_ENTRY = 1 / 8

# From waves (k, 3), their jumps (k, 3) and a depth, to the Fourier coefficients (k, c) of a field at that depth.
FieldKernel = Callable[[Array, Array, float], Array]


def jump_series(mesh: Mesh, cutoff: float) -> tuple[Array, Array]:
    """Return the Fourier series of the displacement jump across a mesh.

    The jump u+ - u- is the sum over the waves of 2 Re[J(G) exp(2 pi i G . x)], so its mean is zero. For segments with
    Burgers vectors b, midpoints m, and chords c from start to end,

        J(G) = i / (2 pi |G|^2) sum b (G . eta) sinc(G . c) exp(-2 pi i G . m),    sinc(t) = sin(pi t) / (pi t).

    Args:
        mesh: The segments.
        cutoff: The length of the longest G, in 1/angstrom.

    Returns:
        The (k, 3) waves, one of each +- pair, and their (k, 3) complex coefficients in angstrom.
    """
    orders = short_vectors(mesh.eta, cutoff)
    waves = orders @ mesh.eta
    borders = mesh.borders
    # Chords and midpoints are in fractions of the cell, so their product with the integer orders is that with G.
    chords = borders.ends[:, 1] - borders.ends[:, 0]
    midpoints = borders.ends.mean(axis=1) + mesh.offsets
    # (k, e): the transform of each segment's part of the jump's gradient, along the wave.
    form_factors = np.sinc(orders @ chords.T) * (waves @ borders.eta.T)
    form_factors = form_factors * np.exp(-2j * np.pi * orders @ midpoints.T)
    squared_lengths = (waves * waves).sum(axis=1)
    return waves, 1j / (2 * np.pi) * form_factors @ borders.vectors[:, :3] / squared_lengths[:, None]


def _wave_cutoff(mesh: Mesh, count: int) -> float:
    """Return the |G| up to which a mesh has about ``count`` waves. A slender cell has at least its shortest few."""
    shorter, longer = np.linalg.norm(reduce_basis(mesh.eta) @ mesh.eta, axis=1)
    for_compact_cell = np.sqrt(2 * count / (np.pi * mesh.area))
    for_slender_cell = min(SLENDER_CELL_ORDERS * longer, SLENDER_CELL_EXCESS * count * shorter)
    return float(max(for_compact_cell, for_slender_cell))


def sum_series(
    mesh: Mesh, points: Array, depths: Array, core_width: float, decay_rate: float, kernel: FieldKernel, components: int
) -> Array:
    """Sum the Fourier series of a field of a mesh, at many points.

    The field is found by one FFT for each of a few depths. A cubic spline interpolates it along the interface, and a
    Lagrange polynomial between the depths.

    Args:
        mesh: The segments.
        points: (n, 3), in angstrom. Only their position along the interface counts.
        depths: (n,) distances from the interface, none negative.
        core_width: The half-width of the Lorentzian cores, in angstrom.
        decay_rate: A wave G falls at least as exp(-2 pi |G| decay_rate depth).
        kernel: Gives the field's coefficients at one depth. The jumps that it gets are already spread by the cores.
        components: How many numbers the field has at a point.

    Returns:
        (n, components).
    """
    from scipy.ndimage import map_coordinates

    cutoff = _wave_cutoff(mesh, MAX_FIELD_WAVES)
    cell = reduce_basis(mesh.cell) @ mesh.cell
    waves, jumps = jump_series(mesh, cutoff)
    lengths = np.linalg.norm(waves, axis=1)
    orders = np.rint(waves @ cell.T).astype(int)
    # The second term ends the series smoothly where the cores are too narrow for it.
    jumps = jumps * np.exp(-2 * np.pi * lengths * core_width - FIELD_DECAY * (lengths / cutoff) ** 4)[:, None]
    survives_core = 2 * np.pi * core_width * lengths < FIELD_DECAY + 2 * np.pi * core_width * lengths.min()

    resolution = max(core_width, 1 / cutoff)
    slice_numbers = np.floor(np.log1p(depths / resolution) / np.log(SLICE_DEPTH_RATIO))
    fractions = points @ np.linalg.pinv(cell) % 1
    field = np.zeros((len(points), components))
    for slice_number in np.unique(slice_numbers):
        rows = np.flatnonzero(slice_numbers == slice_number)
        decay_per_length = 2 * np.pi * decay_rate * depths[rows].min()
        if decay_per_length * lengths.min() > 2 * FIELD_DECAY:
            # Even the longest wave has died out, here and in every deeper slice.
            break
        kept = survives_core & (decay_per_length * (lengths - lengths.min()) < FIELD_DECAY)
        kept_orders = orders[kept]
        # The grid has at least four points in a period of the shortest wave.
        grid_shape = 8 * (np.abs(kept_orders).max(axis=0) // 2 + 4)
        grid_points = (fractions[rows] * grid_shape).T
        # Dividing by the spline's own spectrum makes it pass through the samples.
        spline_spectrum = ((2 + np.cos(2 * np.pi * kept_orders / grid_shape)) / 3).prod(axis=1)

        for depth, weights in _depth_interpolation(depths[rows]):
            coefficients = kernel(waves[kept], jumps[kept], depth)
            spectrum = np.zeros((components, *grid_shape), dtype=complex)
            spectrum[:, kept_orders[:, 0], kept_orders[:, 1]] = coefficients.T / spline_spectrum
            # Twice the real part adds the wave -G, which the series leaves out.
            grids = 2 * np.fft.ifft2(spectrum, norm="forward").real
            for component, grid in enumerate(grids):
                values = map_coordinates(grid, grid_points, mode="grid-wrap", prefilter=False)
                field[rows, component] += weights * values
    return field


def _depth_interpolation(depths: Array) -> list[tuple[float, Array]]:
    """Return the depths at which one slice is evaluated, each with its (n,) Lagrange weights at the (n,) ``depths``.

    They are the given depths themselves if few of those are distinct, and otherwise Chebyshev nodes.
    """
    nodes = np.unique(np.round(depths, DEPTH_DECIMALS))
    if len(nodes) > DEPTHS_PER_SLICE:
        angles = np.pi * (np.arange(DEPTHS_PER_SLICE) + 0.5) / DEPTHS_PER_SLICE
        nodes = depths.min() + np.ptp(depths) * (1 - np.cos(angles)) / 2
    weighted = []
    for i, node in enumerate(nodes):
        others = np.delete(nodes, i)
        weighted.append((node, ((depths[:, None] - others) / (node - others)).prod(axis=1)))
    return weighted


def _exponential_times(matrices: Array, vectors: Array) -> Array:
    """Return exp(M) v for (k, 3, 3) matrices and (k, 3) vectors, by scaling and squaring.

    scipy's expm takes the matrices one by one, and is three to five times slower (scipy 1.17).
    """
    squarings = int(np.ceil(np.log2(max(np.abs(matrices).max(initial=0) / TAYLOR_MAX_ENTRY, 1))))
    identity = np.eye(3)
    exponentials = identity
    for degree in range(TAYLOR_DEGREE, 0, -1):
        exponentials = identity + matrices @ exponentials / (degree * 2**squarings)
    for _ in range(squarings):
        exponentials = exponentials @ exponentials
    return np.einsum("kij,kj->ki", exponentials, vectors)


class _DirectionTable:
    """A 3x3 matrix that is a smooth function of a direction in the interface, interpolated from even samples.

    Args:
        samples: (SAMPLED_DIRECTIONS, 3, 3), round a full turn from the first of ``plane_axes(normal)`` to the second.
        normal: (3,) of the interface.
    """

    def __init__(self, samples: Array, normal: Array) -> None:
        spectrum = np.zeros((TABULATED_DIRECTIONS, 3, 3), dtype=complex)
        orders = np.fft.fftfreq(SAMPLED_DIRECTIONS, 1 / SAMPLED_DIRECTIONS).astype(int)
        spectrum[orders] = np.fft.fft(samples, axis=0, norm="forward")
        self._table = np.fft.ifft(spectrum, axis=0, norm="forward")
        self._axes = plane_axes(normal)

    def along(self, waves: Array) -> Array:
        """Return the (k, 3, 3) matrices for the directions of (k, 3) waves."""
        angles = np.arctan2(waves @ self._axes[1], waves @ self._axes[0])
        position = angles * TABULATED_DIRECTIONS / (2 * np.pi)
        # A negative angle gives a negative index, which counts back from the end of the turn.
        below = np.floor(position).astype(int)
        return self._table[below] + (position - below)[:, None, None] * (self._table[below + 1] - self._table[below])


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Two joined elastic crystals, which answer waves in any direction of their interface.

    Attributes:
        stiffness: The (3, 3, 3, 3) tensors of (minus, plus), in GPa.
        normal: (3,) unit vector from minus into plus.
    """

    stiffness: tuple[Array, Array]
    normal: Array

    @cached_property
    def _sampled_response(self) -> BicrystalResponse:
        angles = 2 * np.pi * np.arange(SAMPLED_DIRECTIONS) / SAMPLED_DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane_axes(self.normal)
        return BicrystalResponse.of(*self.stiffness, directions, self.normal)

    @cached_property
    def _moduli(self) -> _DirectionTable:
        return _DirectionTable(self._sampled_response.modulus, self.normal)

    def energy(self, mesh: Mesh, core_length: float, max_waves: int | None = None) -> float:
        """Return the elastic energy per area of a mesh, in GPa angstrom.

        With the waves and coefficients of ``jump_series``, and the ``BicrystalResponse.modulus`` M along each wave,

            E = sum pi |G| J* M J (1 + y) exp(-y),    y = core_length |G|.

        Where a narrow core needs too many waves, only the difference from straight lines is summed, for two wider
        cores. That difference is linear in their width, and so is extrapolated to the true one.

        Args:
            mesh: The segments.
            core_length: 2 pi e times the core radius, in angstrom, as from ``elastic.core_length_of``.
            max_waves: About how many waves may be summed; ``MAX_ENERGY_WAVES`` by default.
        """
        cutoff = min(_wave_cutoff(mesh, max_waves or MAX_ENERGY_WAVES), ENERGY_DECAY / core_length)
        waves, jumps = jump_series(mesh, cutoff)
        lengths = np.linalg.norm(waves, axis=1)
        wave_energies = np.pi * lengths * np.einsum("ki,kij,kj->k", jumps.conj(), self._moduli.along(waves), jumps).real

        # K b^2 / (4 pi d) of the straight array that has each segment's Burgers vector and eta.
        burgers = mesh.borders.vectors[:, :3]
        densities = np.linalg.norm(mesh.borders.eta, axis=1)
        energy_factors = self._moduli.along(mesh.borders.eta).real
        prefactors = densities * np.einsum("ei,eij,ej->e", burgers, energy_factors, burgers) / (4 * np.pi)

        def straight_energy(core: float) -> float:
            return float(prefactors @ lattice_sum(core * densities, 0.0).real)

        def excess_over_straight(core: float) -> float:
            core_factors = (1 + core * lengths) * np.exp(-core * lengths)
            return float(wave_energies @ core_factors) - straight_energy(core)

        resolved_core = ENERGY_DECAY / cutoff
        excess = excess_over_straight(resolved_core)
        wider_excess = excess_over_straight((1 + WIDER_CORE_FRACTION) * resolved_core)
        correction = (core_length - resolved_core) * (wider_excess - excess) / (WIDER_CORE_FRACTION * resolved_core)
        return straight_energy(core_length) + excess + correction

    def field(self, mesh: Mesh, points: Array, depths: Array, plus: bool, core_width: float, stress: bool) -> Array:
        """Return the (n, 3) displacement in angstrom, or the (n, 9) stress in GPa, of a mesh in one crystal.

        Args:
            mesh: The segments.
            points: (n, 3), in angstrom. Only their position along the interface counts.
            depths: (n,) distances from the interface, in angstrom. They are not negative in either crystal.
            plus: Whether the crystal is plus.
            core_width: The half-width of the Lorentzian cores, in angstrom.
            stress: Whether to return the stress.
        """
        sampled_decays, sampled_shares = self._sampled_response.side(plus)
        decays = _DirectionTable(sampled_decays, self.normal)
        jump_shares = _DirectionTable(sampled_shares, self.normal)
        sign = 1 if plus else -1
        stiffness = self.stiffness[1] if plus else self.stiffness[0]

        def kernel(waves: Array, jumps: Array, depth: float) -> Array:
            """Return the Fourier coefficients of the field at one depth."""
            # The derivative of a wave's displacement along the normal is this matrix times the displacement.
            normal_derivative = 2j * np.pi * np.linalg.norm(waves, axis=1)[:, None, None] * decays.along(waves)
            on_plane = np.einsum("kij,kj->ki", jump_shares.along(waves), jumps)
            displacements = _exponential_times(sign * depth * normal_derivative, on_plane)
            if not stress:
                return displacements
            along_interface = 2j * np.pi * displacements[:, :, None] * waves[:, None]
            along_normal = normal_derivative @ displacements[:, :, None] * self.normal
            return (along_interface + along_normal).reshape(-1, 9) @ stiffness.reshape(9, 9)

        slowest_decay = float(np.abs(np.linalg.eigvals(sampled_decays).imag).min())
        return sum_series(mesh, points, depths, core_width, slowest_decay, kernel, components=9 if stress else 3)
