"""The region of a terrace that lines have swept, and the displacements that spread its slip into the crystals.

Burgers' formula for the displacement round a loop begins with b times the solid angle over 4 pi. In each crystal that
is b / 2 times the harmonic function that is 1 on the patch and 0 elsewhere on the interface. It needs no elastic
constants, and it holds the whole jump. Here it is summed over the periodic images as a Fourier series, in which each
wave k fades as sinh(k (D - z)) / sinh(k D), so that from a depth D on a crystal moves as a rigid block.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array

# Angstrom between the points of the grid on which the field is summed, unless it would then have too many.
GRID_SPACING = 0.75
MAX_GRID_POINTS = 300_000
# The field is summed at this many depths, which grow geometrically from the first, in angstrom.
GRID_DEPTHS = 24
FIRST_DEPTH = 0.5
# The straight pieces by which a loop is described.
LOOP_SEGMENTS = 48


@dataclass(frozen=True)
class Strip:
    """The band between the two lines of a dipole, which run along x.

    Attributes:
        start: The y of the first line, in angstrom. Along +x it has the mode's b and h, and the second has -b and -h.
        width: From there to the second line.
    """

    start: float
    width: float

    def inside_by(self, points: Array, edges: Array) -> Array:
        """Return how far (..., 3) points lie inside, or minus how far outside, in a box with (2, 3) edges."""
        period = edges[1, 1]
        from_middle = (points[..., 1] - self.start - self.width / 2 + period / 2) % period - period / 2
        return self.width / 2 - np.abs(from_middle)

    def lines(self, edges: Array) -> list[Array]:
        """Return the (2, 3) ends of each line at z = 0. Each runs the way in which it has the mode's b and h."""
        first, second = (edges[1] * (y / edges[1, 1] % 1) for y in (self.start, self.start + self.width))
        return [np.array([first, first + edges[0]]), np.array([second + edges[0], second])]


@dataclass(frozen=True)
class Disc:
    """The inside of a circular loop in the middle of the box. Run anticlockwise, the loop has the mode's b and h.

    Attributes:
        width: Its diameter, in angstrom.
    """

    width: float

    def inside_by(self, points: Array, edges: Array) -> Array:
        """Return how far (..., 3) points lie inside, or minus how far outside, in a box with (2, 3) edges."""
        fractions = points[..., :2] @ np.linalg.inv(edges[:, :2]) % 1
        return self.width / 2 - np.linalg.norm((fractions - 0.5) @ edges, axis=-1)

    def lines(self, edges: Array) -> list[Array]:
        """Return the loop as one closed line of (n, 3) points at z = 0."""
        angles = np.linspace(0, 2 * np.pi, LOOP_SEGMENTS + 1)
        circle = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        return [edges.sum(axis=0) / 2 + self.width / 2 * circle]


Patch = Strip | Disc


def _grid_shape(patch: Patch, edges: Array) -> tuple[int, int]:
    """Return the number of grid points along each edge. Nothing changes along a strip."""
    along, across = np.linalg.norm(edges, axis=1) / GRID_SPACING
    if isinstance(patch, Strip):
        return 1, int(np.ceil(across))
    coarsening = max(np.sqrt(along * across / MAX_GRID_POINTS), 1)
    return int(np.ceil(along / coarsening)), int(np.ceil(across / coarsening))


def spread_slip(patch: Patch, edges: Array, core_width: float, rigid_depth: float, points: Array) -> Array:
    """Return the share of the slip that has reached some points of a crystal, from 0 to 1.

    Args:
        patch: The swept region.
        edges: (2, 3): of the periodic box, in angstrom.
        core_width: Over which the share rises from 0 to 1 at the interface, as a cubic that is flat at both ends.
        rigid_depth: From which on the share is the patch's fraction of the area.
        points: (n, 3): x, y and the depth below the interface.
    """
    from scipy.ndimage import map_coordinates

    shape = _grid_shape(patch, edges)
    grid = np.moveaxis(np.indices(shape), 0, -1) / shape @ edges
    progress = np.clip(0.5 + patch.inside_by(grid, edges) / core_width, 0, 1)
    at_interface = progress**2 * (3 - 2 * progress)

    reciprocal = np.linalg.inv(edges[:, :2])
    orders = np.stack(np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in shape), indexing="ij"), axis=-1)
    wavenumbers = 2 * np.pi * np.linalg.norm(orders @ reciprocal.T, axis=-1)
    # The mean does not fade. Any wavenumber may stand for it until it is put back.
    wavenumbers[0, 0] = 1.0
    amplitudes = np.fft.fft2(at_interface)
    depths = np.append(0.0, np.geomspace(FIRST_DEPTH, rigid_depth, GRID_DEPTHS))
    levels = [at_interface]
    for depth in depths[1:]:
        # This is sinh(k (D - z)) / sinh(k D), written so that it cannot overflow.
        wall = np.expm1(-2 * wavenumbers * (rigid_depth - depth)) / np.expm1(-2 * wavenumbers * rigid_depth)
        fading = np.exp(-wavenumbers * depth) * wall
        fading[0, 0] = 1.0
        levels.append(np.fft.ifft2(amplitudes * fading).real)

    level_numbers = np.interp(points[:, 2], depths, np.arange(len(depths)))
    grid_numbers = points[:, :2] @ reciprocal * shape
    return map_coordinates(np.array(levels), [level_numbers, *grid_numbers.T], order=1, mode="grid-wrap")
