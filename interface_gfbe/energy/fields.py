"""The displacement and stress of a pattern of lines between two anisotropic half-spaces."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from interface_gfbe._arrays import Array
from interface_gfbe.energy.mesh_fields import HalfSpaces
from interface_gfbe.energy.stroh import BicrystalResponse, spectral_terms
from interface_gfbe.energy.voigt import checked_stiffness, finite_array
from interface_gfbe.errors import InputError
from interface_gfbe.network.mesh import Mesh

# A Burgers vector shorter than this, in angstrom, is zero: its line is a pure step.
ZERO_BURGERS_LENGTH = 1e-8
# A line density below this, in 1/angstrom, is zero.
ZERO_LINE_DENSITY = 1e-12
# The largest component of an eta along the normal, as a fraction of the largest line density.
OUT_OF_PLANE_TOLERANCE = 1e-6
# Points nearer to the interface are evaluated at this depth, in angstrom, so that none lies on a line.
MIN_DEPTH = 1e-10
# The greatest depth at which a point across the mean plane from its own crystal is evaluated, in Burgers vectors.
MAX_MIRRORED_DEPTH = 0.25
# The points that are evaluated at once. This bounds the working memory.
POINTS_PER_CHUNK = 16384


@dataclass(frozen=True, eq=False)
class ElasticNetwork:
    """Arrays of straight, parallel lines in the plane n . x = 0 between two elastic half-spaces.

    All quantities are Cartesian in one frame. Fields are measured from the natural, stress-free crystals: they are
    periodic along each eta and decay away from the interface. For each array the jump u+ - u- is the zero-mean
    sawtooth b (frac(eta . x - offset) - 1/2), which makes the terraces coherent.

    Attributes:
        stiffness_minus, stiffness_plus: (3, 3, 3, 3), in GPa, each turned to its crystal's natural orientation.
        normal: (3,), from minus into plus. It is scaled to unit length.
        burgers: (m, 3), in angstrom, with sum b (x) eta = (F+^-1 - F-^-1)(I - n n). Pure steps carry no field.
        eta: (m, 3): n x xi / d, in 1/angstrom.
        offsets: (m,). Lines lie where eta . x - offset is an integer. They are zero if left out.
        meshes: Those that hold some of the arrays' lines as segments. Fields and energy then follow the segments.
        loose: (m, 3), only with meshes: the part of each eta that is left in straight lines.
    """

    stiffness_minus: Array
    stiffness_plus: Array
    normal: Array
    burgers: Array
    eta: Array
    offsets: Array = None  # type: ignore[assignment]
    meshes: tuple[Mesh, ...] = ()
    loose: Array | None = None

    def __post_init__(self) -> None:
        """Check the arrays, and replace them by read-only copies."""
        normal = finite_array(self.normal, "The interface normal", (3,))
        if not normal.any():
            raise InputError("The interface normal is zero. Give a direction from minus into plus.")
        normal /= np.linalg.norm(normal)

        burgers = _vector_rows(self.burgers, "burgers")
        eta = _vector_rows(self.eta, "eta")
        if len(burgers) != len(eta):
            raise InputError(f"There are {len(burgers)} Burgers vectors but {len(eta)} etas. Give one each.")
        out_of_plane = eta @ normal
        allowed = OUT_OF_PLANE_TOLERANCE * np.linalg.norm(eta, axis=1).max(initial=0) + ZERO_LINE_DENSITY
        if (np.abs(out_of_plane) > allowed).any():
            raise InputError("An eta is not in the interface plane. Give eta and the normal in one frame.")

        offsets = np.zeros(len(eta)) if self.offsets is None else self.offsets
        checked = {
            "stiffness_minus": checked_stiffness(self.stiffness_minus, "The stiffness of minus"),
            "stiffness_plus": checked_stiffness(self.stiffness_plus, "The stiffness of plus"),
            "normal": normal,
            "burgers": burgers,
            "eta": eta - np.outer(out_of_plane, normal),
            "offsets": finite_array(offsets, "offsets", (len(eta),)),
        }
        for name, array in checked.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def straight(self) -> "ElasticNetwork":
        """The same network without the lines of the meshes."""
        if self.loose is None:
            return self
        return replace(self, eta=self.loose, meshes=(), loose=None)

    @cached_property
    def half_spaces(self) -> HalfSpaces:
        """The two crystals without the lines. They give the energy and the fields of a mesh."""
        return HalfSpaces((self.stiffness_minus, self.stiffness_plus), self.normal)

    @cached_property
    def line_density(self) -> Array:
        """(m,): |eta| of every array, in 1/angstrom."""
        return np.linalg.norm(self.eta, axis=1)

    @cached_property
    def active(self) -> Array:
        """The indices of the arrays that carry a field: those with a Burgers vector and with lines."""
        has_burgers = np.linalg.norm(self.burgers, axis=1) > ZERO_BURGERS_LENGTH
        has_lines = self.line_density > ZERO_LINE_DENSITY
        return np.flatnonzero(has_burgers & has_lines)

    @cached_property
    def response(self) -> BicrystalResponse:
        """The bicrystal's response along the eta of each active array, in the order of ``active``."""
        directions = self.eta[self.active] / self.line_density[self.active, None]
        return BicrystalResponse.of(self.stiffness_minus, self.stiffness_plus, directions, self.normal)

    def displacement(self, points: ArrayLike, *, plus: ArrayLike | None = None, core_width: float = 0.0) -> Array:
        """Return the displacement to add to the natural positions of some points.

        Args:
            points: (..., 3), in angstrom.
            plus: Which points belong to the plus crystal: one bool, or (...) of them. By default those with
                n . x >= 0 do. A point across the mean plane from its own crystal, as beside a step, takes that
                crystal's field at the same distance inside it, but at most |b| / 4 deep. The value is continuous
                and bounded.
            core_width: The half-width, in angstrom, of a Lorentzian that spreads each line in the interface, as in
                the Peierls-Nabarro model. The fields stay in equilibrium. With 0, the displacement is logarithmic at
                a line: for atoms, take about |b| / 2.

        Returns:
            (..., 3), in angstrom.
        """
        return self._field(points, plus, core_width, stress=False)

    def stress(self, points: ArrayLike, *, plus: ArrayLike | None = None, core_width: float = 0.0) -> Array:
        """Return the (..., 3, 3) stress in GPa, tension positive. The arguments are those of ``displacement``."""
        components = self._field(points, plus, core_width, stress=True)
        return components.reshape(*components.shape[:-1], 3, 3)

    def _field(self, points: ArrayLike, plus: ArrayLike | None, core_width: float, *, stress: bool) -> Array:
        """Check a user's arguments, and return the (..., 9) stress or the (..., 3) displacement."""
        positions = finite_array(points, "points")
        if positions.shape[-1:] != (3,):
            raise InputError(f"points must have shape (..., 3), not {positions.shape}.")
        width = float(finite_array(core_width, "core_width", ()))
        if width < 0:
            raise InputError(f"core_width must be zero or positive, not {width:g}.")
        in_plus = positions @ self.normal >= 0 if plus is None else np.asarray(plus)
        if in_plus.dtype != bool or in_plus.shape not in ((), positions.shape[:-1]):
            raise InputError("plus must be True, False, or one such value for each point.")

        in_plus = np.broadcast_to(in_plus, positions.shape[:-1]).ravel()
        flat_positions = positions.reshape(-1, 3)
        components = 9 if stress else 3
        field = np.zeros((len(flat_positions), components))
        straight = self.straight
        for side_is_plus in (False, True):
            rows = np.flatnonzero(in_plus == side_is_plus)
            if len(rows) == 0:
                continue
            sign = 1 if side_is_plus else -1
            for mesh in self.meshes:
                depths = np.maximum(sign * flat_positions[rows] @ self.normal, 0)
                field[rows] += self.half_spaces.field(mesh, flat_positions[rows], depths, side_is_plus, width, stress)
            for active_number, array in enumerate(straight.active):
                nodes, weights = straight._series_terms(active_number, side_is_plus, stress=stress)
                for start in range(0, len(rows), POINTS_PER_CHUNK):
                    chunk = rows[start : start + POINTS_PER_CHUNK]
                    one_minus_w = straight._one_minus_w(array, side_is_plus, nodes, flat_positions[chunk], width)
                    field[chunk] += (_summed_series(one_minus_w, stress=stress) @ weights).real
        return field.reshape(*positions.shape[:-1], components)

    def _series_terms(self, active_number: int, plus: bool, *, stress: bool) -> tuple[Array, Array]:
        """Return the nodes p_j and the weights w_j of one array's Fourier series in one crystal.

        With the W_j of ``_one_minus_w``, u = Re sum_j w_j sum_k W_j^k / k and stress = Re sum_j w_j sum_k W_j^k.

        Args:
            active_number: The array's place in ``active``.
            plus: Whether the crystal is plus.
            stress: Whether the weights are the (3, 9) of the stress, or else the (3, 3) of the displacement.
        """
        array = self.active[active_number]
        decays, jump_shares = self.response.side(plus)
        decay = decays[active_number]
        nodes, terms = spectral_terms(decay, jump_shares[active_number] @ self.burgers[array])
        if not stress:
            return nodes, 1j / np.pi * terms
        along_interface = terms[:, :, None] * self.eta[array]
        along_normal = (terms @ decay.T)[:, :, None] * (self.line_density[array] * self.normal)
        distortion = -2 * (along_interface + along_normal)
        stiffness = self.stiffness_plus if plus else self.stiffness_minus
        return nodes, distortion.reshape(3, 9) @ stiffness.reshape(9, 9)

    def _one_minus_w(self, array: int, plus: bool, nodes: Array, points: Array, core_width: float) -> Array:
        """Return 1 - W for each of (n, 3) points and (3,) nodes p, as (n, 3).

        W = exp(2 pi i (eta . x - offset + |eta| (p n . x + i core_width))) is the first harmonic of the array.
        """
        sign = 1.0 if plus else -1.0
        depths = sign * (points @ self.normal)
        mirrored = np.minimum(-depths, MAX_MIRRORED_DEPTH * np.linalg.norm(self.burgers[array]))
        depths = np.maximum(np.maximum(depths, mirrored), MIN_DEPTH)
        phases = points @ self.eta[array] - self.offsets[array]
        phases -= np.rint(phases)
        density = self.line_density[array]
        complex_phases = (phases + 1j * density * core_width)[:, None] + depths[:, None] * (sign * density * nodes)
        return -np.expm1(2j * np.pi * complex_phases)


def _summed_series(one_minus_w: Array, *, stress: bool) -> Array:
    """Return the sum over k >= 1 of W^k = 1 / (1 - W) - 1 for a stress, or else of W^k / k = -log(1 - W)."""
    if stress:
        return 1 / one_minus_w - 1
    return -np.log(np.abs(one_minus_w)) - 1j * np.angle(one_minus_w)


def _vector_rows(values: ArrayLike, name: str) -> Array:
    """Return a user's vectors as (m, 3), where m may be 0; or raise an InputError that calls them ``name``."""
    rows = finite_array(values, name)
    if rows.size and (rows.ndim != 2 or rows.shape[1] != 3):
        raise InputError(f"{name} must have one row of three numbers for each array, not shape {rows.shape}.")
    return rows.reshape(-1, 3)
