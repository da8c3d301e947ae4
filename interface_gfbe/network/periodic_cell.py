"""A cell of the interface in which both crystals and every array repeat.

In each crystal F^-1 p = sum (eta . p) t + (one terrace vector). A period p therefore is r + 2 integers: the periods
of each of the pattern's r waves that it spans, and a vector of the terrace's common lattice. Two periods make a cell
once both crystals are strained to it. The cell's own axes have x along the first period and z along the normal.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.rotations import angle_between, nearest_rotation, rotation_angle, unit
from interface_gfbe.network.mesh import Mesh
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# The interface normal, in the cell's axes.
CELL_NORMAL = np.array([0.0, 0.0, 1.0])
# A count of lines this near to a whole number is that number.
WHOLE_COUNT_TOLERANCE = 1e-9
# A component of an edge below this, in angstrom, is zero.
ZERO_COMPONENT = 1e-9


def period_generators(pattern: Pattern) -> Array:
    """Return the (2, r + 2, 3) translations that each integer of a period adds in (minus, plus).

    They are in the reference state, in angstrom.
    """
    network = pattern.network
    translations = np.array([[array.mode.t_minus, array.mode.t_plus] for array in network.arrays]).reshape(-1, 2, 3)
    terrace_cell = network.reference.terrace_cell
    return np.array([np.vstack([pattern.lines_per_wave @ translations[:, side], terrace_cell]) for side in (0, 1)])


@dataclass(frozen=True, eq=False)
class PeriodicCell:
    """Two periods of a pattern, and the crystals strained to fit them.

    Attributes:
        unstrained: The pattern between the natural crystals.
        periods: (2, r + 2) integers.
        share: Where the cell's metric lies between that of minus (0) and that of plus (1).
        strain: The largest principal strain that either crystal takes to fit.
        change: The largest |eta' - eta| / |eta| of an array, or the rotation of the plane in radians if that is more.
        square: Whether both crystals are also sheared to a right angle between the edges.
    """

    unstrained: Pattern
    periods: Array
    share: float
    strain: float
    change: float
    square: bool = False

    @property
    def original(self) -> Network:
        """The network between the natural crystals."""
        return self.unstrained.network

    @cached_property
    def _natural_edges(self) -> Array:
        """(2, 2, 3): the two periods in minus and in plus, before the crystals are strained."""
        minus, plus = self.periods @ period_generators(self.unstrained)
        return np.array([minus @ self.original.F_minus.T, plus @ self.original.F_plus.T])

    @cached_property
    def edges(self) -> Array:
        """(2, 3) rows, in angstrom and in the cell's axes."""
        minus_metric, plus_metric = (edges @ edges.T for edges in self._natural_edges)
        metric = minus_metric + self.share * (plus_metric - minus_metric)
        if self.square:
            metric = metric * np.eye(2)
        # The Cholesky factor of a metric has the edges as rows, with the first along x.
        edges = np.pad(np.linalg.cholesky(metric), ((0, 0), (0, 1)))
        return np.where(np.abs(edges) < ZERO_COMPONENT, 0.0, edges)

    @property
    def area(self) -> float:
        """In square angstrom."""
        return float(self.edges[0, 0] * self.edges[1, 1])

    @cached_property
    def _fitted_meshes(self) -> list[tuple[Mesh, Array]]:
        """Each mesh with its waves fitted to the cell; and the (2, 2) periods of each wave along each edge."""
        mesh_columns = self.periods[:, len(self.unstrained.straight) : -2]
        fitted = []
        for mesh, spans in zip(self.unstrained.meshes, mesh_columns.T.reshape(-1, 2, 2), strict=True):
            fitted.append((replace(mesh, eta=spans @ np.linalg.pinv(self.edges).T), spans))
        return fitted

    @cached_property
    def counts(self) -> Array:
        """(m, 2): the lines of each array that cross each edge. For a mesh's segments that is a mean."""
        vectors = self.original.vectors
        straight = self.unstrained.straight
        counts = np.zeros((len(vectors), 2))
        counts[straight] = self.periods[:, : len(straight)].T
        for mesh, spans in self._fitted_meshes:
            if determinants(spans):
                counts += mesh.densities(vectors) @ self.edges.T
            else:
                # The cell spans the mesh in one direction at most, which leaves parallel lines.
                families, lines_per_period = mesh.families(mesh.vectors, vectors)
                counts[families] += lines_per_period[:, None] * spans
        is_whole = np.abs(counts - np.rint(counts)) < WHOLE_COUNT_TOLERANCE
        return np.where(is_whole, np.rint(counts), counts) + 0.0

    @property
    def present(self) -> Array:
        """(m,): which of the original arrays have lines in the cell. ``network`` has only these."""
        return np.abs(self.counts).sum(axis=1) > 0

    @cached_property
    def _maps_into_cell(self) -> tuple[Array, Array]:
        """The (3, 3) deformations from natural minus and plus into the cell. They keep lengths along the normal."""
        cell = np.vstack([self.edges, CELL_NORMAL])

        def map_from(edges: Array) -> Array:
            natural_cell = np.vstack([edges, unit(np.cross(*edges))])
            return np.linalg.solve(natural_cell, cell).T

        return map_from(self._natural_edges[0]), map_from(self._natural_edges[1])

    @cached_property
    def network(self) -> Network:
        """The network of the strained crystals, with F, eta and the normal in the cell's axes."""
        original = self.original
        minus_map, plus_map = self._maps_into_cell
        natural = NaturalState(minus_map @ original.F_minus, plus_map @ original.F_plus, CELL_NORMAL)
        eta = self.counts @ np.linalg.pinv(self.edges).T
        modes = [array.mode for array in original.arrays]
        network = Network.from_densities(original.reference, natural, modes, eta, LineCost(0))
        return replace(network, straight=original.straight)

    @cached_property
    def pattern(self) -> Pattern:
        """The pattern of ``network``."""
        new_numbers = np.cumsum(self.present) - 1
        meshes = []
        for mesh, spans in self._fitted_meshes:
            if determinants(spans):
                meshes.append(replace(mesh, members=tuple(new_numbers[list(mesh.members)].tolist())))
        return Pattern(self.network, tuple(meshes))

    @cached_property
    def mean_inverse(self) -> Array:
        """(3, 3): the map from the cell to the reference state for a coherent terrace, the mean of the two F^-1."""
        return (np.linalg.inv(self.network.F_minus) + np.linalg.inv(self.network.F_plus)) / 2

    @property
    def terrace_normal(self) -> Array:
        """(3,), in the cell's axes."""
        return unit(self.mean_inverse[2])

    @cached_property
    def rotation(self) -> Array:
        """(3, 3): the rotation from the frame (e1, e2, e3), in which Burgers vectors are given, to the cell's axes."""
        return nearest_rotation(self.mean_inverse).T

    @property
    def crystal_strains(self) -> Array:
        """(2, 3): the principal strains of (minus, plus) from their own lattices, an ignored misfit included."""
        stretches = []
        for side, F in zip(self.original.reference.sides, (self.network.F_minus, self.network.F_plus), strict=True):
            deformation = np.linalg.solve(side.layering @ side.crystal.primitive, side.lattice @ F.T)
            stretches.append(np.linalg.svd(deformation, compute_uv=False))
        return np.array(stretches) - 1

    @cached_property
    def _relative_rotation(self) -> Array:
        """(3, 3): the rotation that plus takes against minus to fit."""
        minus_map, plus_map = self._maps_into_cell
        return nearest_rotation(minus_map).T @ nearest_rotation(plus_map)

    @property
    def misorientation(self) -> float:
        """As ``Network.misorientation``, for the crystals in the cell."""
        natural = replace(self.original.natural, F_plus=self._relative_rotation @ self.original.F_plus)
        return replace(self.original, natural=natural).misorientation

    @property
    def crystal_turn(self) -> float:
        """The angle by which plus was turned against minus to fit, in degrees."""
        return float(np.degrees(rotation_angle(self._relative_rotation)))

    @property
    def plane_turn(self) -> float:
        """The angle by which the interface plane was turned in minus, in degrees."""
        minus_map, _ = self._maps_into_cell
        return float(angle_between(nearest_rotation(minus_map)[2], self.original.normal))
