"""The stepped surface between the crystals, and the displacements that gather their misfit into the lines.

With k the number of the terrace along each of the pattern's waves, and c the phase of a terrace's centre, a point x
of a crystal has the terrace coordinates

    Y = F^-1 x - sum (k + c) t,

where t is that crystal's translation for the wave. In these coordinates every terrace is the same coherent one, and
each crystal is cut at a fixed height. Between the crystals Y differs by a sawtooth of zero mean for each wave, which
the displacements take up.

Points are (n, 3) rows in angstrom, in the cell's axes and from the mean plane. A side is 0 for minus and 1 for plus.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.mesh_fields import sum_series
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.mesh import Mesh
from interface_gfbe.network.periodic_cell import CELL_NORMAL, PeriodicCell, period_generators

# A line's half-width, as a fraction of |b|.
CORE_WIDTH_PER_BURGERS = 0.5
# Angstrom: the least half-width.
LEAST_CORE_WIDTH = 1.0
# The most by which a rounded sawtooth is scaled up to get its slope back. Crowded lines would need more.
MAX_SLOPE_CORRECTION = 2.0
# The cosine of the inclination is taken as at least this, for an interface that is all riser.
LEAST_COSINE = 1e-4
# A fraction of a spacing. It sends a row of atoms that lies exactly on a line to one side of it.
LINE_TIE_BREAK = 1.234e-7
# Angstrom: displacements below this are left out.
NEGLIGIBLE_DISPLACEMENT = 1e-6


def _harmonic_decay(waves: Array, jumps: Array, depth: float) -> Array:
    """Return the (k, 3) amplitudes of (k, 3) waves at a depth, where each has faded as exp(-2 pi |wave| depth)."""
    return jumps * np.exp(-2 * np.pi * depth * np.linalg.norm(waves, axis=1))[:, None]


def _core_width(burgers_length: float) -> float:
    return max(CORE_WIDTH_PER_BURGERS * burgers_length, LEAST_CORE_WIDTH)


def _slope_correction(damping: float) -> float:
    """Return the factor that makes a terrace coherent again in its middle.

    Damping the nth harmonic of a sawtooth by damping^n lowers its slope there to 2 damping / (1 + damping).
    """
    return min((1 + damping) / (2 * damping), MAX_SLOPE_CORRECTION)


@dataclass(frozen=True, eq=False)
class Staircase:
    """The terraces and lines of a periodic cell.

    Attributes:
        cell: The cell, with its network and the pattern of its lines.
        offsets: (m,): where the lines of each array lie, as a fraction of its spacing.
    """

    cell: PeriodicCell
    offsets: Array

    @cached_property
    def _meshes(self) -> tuple[Mesh, ...]:
        """The families of lines that join, placed at the offsets."""
        return self.cell.pattern.placed(self.offsets)[1]

    @cached_property
    def _translations(self) -> Array:
        """(2, waves, 3): t of each crystal; for each straight array, and then for the two waves of each mesh."""
        return period_generators(self.cell.pattern)[:, :-2]

    @cached_property
    def _terrace_amplitude(self) -> float:
        """How far the surface strays from the mean plane, along the terrace normal."""
        pattern = self.cell.pattern
        steps = self._translations[..., 2]
        straight_count = len(pattern.straight)
        by_side = np.abs(steps[:, :straight_count]).sum(axis=1) / 2
        for number, mesh in enumerate(pattern.meshes):
            first_wave = straight_count + 2 * number
            corner_heights = steps[:, first_wave : first_wave + 2] @ mesh.terraces[0].T
            by_side += np.abs(corner_heights).max(axis=1)
        return float(by_side.max())

    @property
    def amplitude(self) -> float:
        """How far the surface strays from the mean plane, along that plane's normal."""
        return self._terrace_amplitude * abs(float(self.cell.terrace_normal[2]))

    def deformation(self, side: int) -> Array:
        """Return the (3, 3) F that takes a crystal's columns from the reference state into the cell."""
        return self.cell.network.F_plus if side else self.cell.network.F_minus

    def origin(self, side: int) -> Array:
        """Return sum c t: where this crystal's lattice has its origin, in the reference state."""
        straight_centres = self.offsets[self.cell.pattern.straight] + 0.5
        mesh_centres = [mesh.offsets for mesh in self._meshes]
        return np.concatenate([straight_centres, *mesh_centres]) @ self._translations[side]

    def _feet(self, points: Array, max_distance: float) -> Array:
        """Return the points moved along the terrace normal towards the mean plane, so that risers stand upright."""
        normal = self.cell.terrace_normal
        distances = np.clip(points[:, 2] / max(normal[2], LEAST_COSINE), -max_distance, max_distance)
        return points - np.outer(distances, normal)

    def heights(self, points: Array, side: int) -> Array:
        """Return (n,): the third terrace coordinate of points of this crystal."""
        pattern = self.cell.pattern
        feet = self._feet(points, max_distance=np.inf)
        phases = feet @ pattern.loose[pattern.straight].T - self.offsets[pattern.straight]
        terrace_numbers = [np.floor(phases + LINE_TIE_BREAK)]
        for mesh in self._meshes:
            nudge = np.array([LINE_TIE_BREAK, np.e * LINE_TIE_BREAK]) @ mesh.cell
            terrace_numbers.append(mesh.nearest(feet + nudge)[0])
        reference_heights = points @ np.linalg.inv(self.deformation(side))[2]
        climbed = np.hstack(terrace_numbers) @ self._translations[side, :, 2]
        return reference_heights - climbed - self.origin(side)[2]

    @cached_property
    def _mode_to_jump(self) -> Array:
        """(4, 4): takes a row (b, h) to (jump, h). The jump is b in the cell, plus the misfit across the step."""
        network = self.cell.network
        mean_inverse = self.cell.mean_inverse
        normal = mean_inverse[2]
        misfit_per_height = (
            (np.linalg.inv(network.F_plus) - np.linalg.inv(network.F_minus)) @ normal / (normal @ normal)
        )
        to_burgers = np.vstack([np.eye(3), -misfit_per_height]) @ np.linalg.inv(mean_inverse).T
        return np.column_stack([to_burgers, [0, 0, 0, 1]])

    @cached_property
    def jumps(self) -> Array:
        """(m, 3): the jump in the displacement at a line of each array."""
        return self.cell.network.vectors @ self._mode_to_jump[:, :3]

    def gathering(self, points: Array, side: int, separation: float, widening: float = 1.0) -> Array:
        """Return the (n, 3) displacements that make the terraces coherent, without any elastic constants.

        Each crystal takes half of each sawtooth. That is rounded at the lines, holds in full on the terraces, and fades
        harmonically from them.

        Args:
            points: Of one crystal.
            side: That crystal.
            separation: Between the facing layers of a terrace.
            widening: A factor on the width of the lines.
        """
        half = 0.5 if side else -0.5
        depths = np.maximum(np.abs(points[:, 2]) - self.amplitude - separation / 2, 0)
        displacements = np.zeros_like(points)
        for mesh in self._meshes:
            displacements += half * self._mesh_sawtooth(mesh, points, depths, widening)
        for array in self.cell.pattern.straight:
            if np.linalg.norm(self.jumps[array]) >= NEGLIGIBLE_DISPLACEMENT:
                near, sawtooth = self._array_sawtooth(array, points, depths, widening)
                displacements[near] += np.outer(half * sawtooth, self.jumps[array])
        return displacements

    def _mesh_sawtooth(self, mesh: Mesh, points: Array, depths: Array, widening: float) -> Array:
        """Return (n, 3): the rounded sawtooth of lines that join, as a Fourier series, at points of these depths."""
        longest_jump = float(np.linalg.norm(self.jumps[list(mesh.members)], axis=1).max())
        width = _core_width(longest_jump) * widening
        damping = np.exp(-2 * np.pi * width * np.linalg.norm(mesh.eta, axis=1).max())
        feet = self._feet(points, self._terrace_amplitude)
        sawtooth = sum_series(mesh.mapped(self._mode_to_jump), feet, depths, width, 1.0, _harmonic_decay, 3)
        return sawtooth * _slope_correction(damping)

    def _array_sawtooth(self, array: int, points: Array, depths: Array, widening: float) -> tuple[Array, Array]:
        """Return the points that a straight array moves, by index, and its rounded sawtooth of unit jump at them.

        The series -sum q^n sin(n angle) / (n pi) has a closed form. Its q holds both the rounding and the fading.
        """
        jump_length = float(np.linalg.norm(self.jumps[array]))
        eta = self.cell.pattern.loose[array]
        wavenumber = 2 * np.pi * np.linalg.norm(eta)
        near = np.flatnonzero(depths * wavenumber < np.log(jump_length / NEGLIGIBLE_DISPLACEMENT))
        angles = 2 * np.pi * (self._feet(points[near], self._terrace_amplitude) @ eta - self.offsets[array])
        damping = np.exp(-wavenumber * _core_width(jump_length) * widening)
        q = damping * np.exp(-wavenumber * depths[near])
        sawtooth = -np.arctan2(q * np.sin(angles), 1 - q * np.cos(angles)) / np.pi
        return near, sawtooth * _slope_correction(damping)

    def elastic(
        self, points: Array, side: int, stiffness: tuple[Array, Array], reverse: bool, widening: float = 1.0
    ) -> Array:
        """Return the (n, 3) displacements of the lines between two anisotropic half-spaces.

        Args:
            points: Of one crystal.
            side: That crystal.
            stiffness: Of (minus, plus), in the cell's axes.
            reverse: Whether plus is below, as at the second interface.
            widening: A factor on the width of the lines.
        """
        if not len(self.jumps):
            return np.zeros_like(points)
        towards_plus = -CELL_NORMAL if reverse else CELL_NORMAL
        meshes = tuple(mesh.mapped(self._mode_to_jump) for mesh in self._meshes)
        field = ElasticNetwork(
            stiffness[0],
            stiffness[1],
            towards_plus,
            self.jumps,
            self.cell.network.eta,
            self.offsets,
            meshes,
            self.cell.pattern.loose,
        )
        width = _core_width(float(np.linalg.norm(self.jumps, axis=1).max()))
        return field.displacement(points, plus=bool(side), core_width=width * widening)

    def lines(self, box: Array, interfaces: Array) -> tuple[NetworkGeometry, ...]:
        """Return the lines of each interface, in the coordinates of the atoms.

        Args:
            box: (3, 3): that of the atoms.
            interfaces: (1 or 2, 3): a point of each mean plane.
        """
        cell = self.cell
        network = cell.network
        labels = tuple(network.reference.minus.label(array.burgers) for array in network.arrays)
        geometries = []
        # Plus lies below the second interface, so its normals point down. Adding zero turns -0.0 into 0.0.
        for sense, origin in zip((1, -1), interfaces, strict=False):
            # This takes a row (b, h) into the cell's axes.
            to_cell = np.diag([0.0, 0, 0, sense]) + np.pad(cell.rotation.T, (0, 1))
            modes = network.vectors @ to_cell + 0.0
            burgers = modes[:, :3]
            steps = modes[:, 3]
            normal = sense * CELL_NORMAL + 0.0
            terrace_normal = sense * cell.terrace_normal + 0.0
            corner = box[2] * origin[2] / box[2, 2]
            meshes = tuple(mesh.mapped(to_cell) for mesh in self._meshes)
            geometry = NetworkGeometry(
                burgers,
                steps,
                network.eta,
                self.offsets,
                normal,
                terrace_normal,
                origin,
                corner,
                box[:2],
                labels,
                meshes,
            )
            geometries.append(geometry)
        return tuple(geometries)
