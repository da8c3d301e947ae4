"""The networks of one set of modes at points of its solution set, and the criteria that choose among them.

``points`` is always an (n, 2, 3, 3) batch of geometries, as defined in `compatibility`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import rotation_angle
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.compatibility import Compatibility, Freedom
from interface_gfbe.solver.equation import NaturalState, incompatibility, independent, mode_vectors
from interface_gfbe.solver.least_cost import least_cost, nearly_least_cost
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network


@dataclass(frozen=True, eq=False)
class ModeSet:
    """A set of modes, and the geometry that may adjust to them.

    Attributes:
        reference: The reference state that the modes belong to.
        modes: The m modes.
        freedom: What may vary.
        cost: Chooses the densities where the modes are dependent.
    """

    reference: ReferenceState
    modes: Sequence[Mode]
    freedom: Freedom
    cost: LineCost

    @cached_property
    def vectors(self) -> Array:
        """(m, 4) rows (b1, b2, b3, h)."""
        return mode_vectors(self.modes)

    @cached_property
    def system(self) -> Compatibility:
        """The equations that a geometry must satisfy for these modes to carry its content."""
        return Compatibility.from_modes(self.reference, self.vectors, self.freedom)

    @cached_property
    def _dual_basis(self) -> Array | None:
        """(m, 4) rows that take a content to the densities of independent modes. None if they are dependent."""
        return np.linalg.pinv(self.vectors.T) if independent(self.vectors) else None

    def only(self, kept: Array) -> "ModeSet":
        """Return the set of just the modes that an (m,) mask keeps."""
        return replace(self, modes=[mode for mode, keep in zip(self.modes, kept, strict=True) if keep])

    def normals(self, points: Array) -> Array:
        """Return the (n, 3) unit normals of the interface, each on the side of e3."""
        normals = points[:, 1, 2]
        # Adding zero turns -0.0 into 0.0.
        return np.where(normals[:, 2:] < 0, -normals, normals) + 0.0

    def densities(self, points: Array, *, exact: bool = False) -> Array:
        """Return the line density of each mode at each point.

        Args:
            points: Solutions of `system`.
            exact: Whether dependent modes get the densities of least cost, and not a much faster estimate of them.

        Returns:
            (n, m, 3) eta, per angstrom.
        """
        F_minus, F_plus = self.reference.deformations
        inverse_turned_plus = np.linalg.inv(F_plus) @ points[:, 0].transpose(0, 2, 1)
        tensors = incompatibility(np.linalg.inv(F_minus), inverse_turned_plus, self.freedom.step_equation)
        interface_axes = points[:, 1, :2]
        contents = tensors @ interface_axes.transpose(0, 2, 1) @ interface_axes
        if self._dual_basis is not None:
            return self._dual_basis @ contents
        weights = self.cost(self.vectors)
        if exact:
            return np.array([least_cost(self.vectors, weights, content) for content in contents])
        return nearly_least_cost(self.vectors, weights, contents)

    def lines_per_length(self, points: Array) -> Array:
        """Return (n, m) 1 / spacing of each array at each point, per angstrom."""
        return np.linalg.norm(self.densities(points), axis=2)

    def networks(self, points: Array) -> list[Network]:
        """Return the network at each point. Minus stays as it is in the stated relationship, and plus turns."""
        F_minus, F_plus = self.reference.deformations
        networks = []
        for point, normal, eta in zip(points, self.normals(points), self.densities(points, exact=True), strict=True):
            natural = NaturalState(F_minus, point[0] @ F_plus, normal, self.freedom.step_equation)
            networks.append(Network.from_densities(self.reference, natural, self.modes, eta, self.cost))
        return networks


# A criterion gives the (n,) values to be minimised, for a set of modes at a batch of points.
Criterion = Callable[[ModeSet, Array], Array]


def least_rotation(mode_set: ModeSet, points: Array) -> Array:
    """The criterion of the least turn of plus, in degrees."""
    return mode_set.freedom.degrees_turned(points)


def least_rotation_from_terrace(mode_set: ModeSet, points: Array) -> Array:
    """Return the degrees by which each point is turned from the orientation in which the terraces are parallel."""
    return np.degrees(rotation_angle(points[:, 0] @ mode_set.reference.tilt))


def least_q(mode_set: ModeSet, points: Array) -> Array:
    """The criterion of the paper's ``Q = (sum |b| / spacing)^2``."""
    burgers_lengths = np.linalg.norm(mode_set.vectors[:, :3], axis=1)
    return (mode_set.lines_per_length(points) @ burgers_lengths) ** 2


def least_line_cost(mode_set: ModeSet, points: Array) -> Array:
    """The criterion of the network's cost, in angstrom."""
    return mode_set.lines_per_length(points) @ mode_set.cost(mode_set.vectors)


def widest_spacing(number: int) -> Criterion:
    """Return the criterion that spaces one mode most widely: that with this number from 1, or else the last."""

    def criterion(mode_set: ModeSet, points: Array) -> Array:
        position = min(number, len(mode_set.modes)) - 1
        return mode_set.lines_per_length(points)[:, position]

    return criterion


def of_networks(function: Callable[[Network], float]) -> Criterion:
    """Return the criterion that minimises a function of the network. A value that is not a number counts as worst."""

    def criterion(mode_set: ModeSet, points: Array) -> Array:
        values = np.array([function(network) for network in mode_set.networks(points)], dtype=float)
        return np.where(np.isnan(values), np.inf, values)

    return criterion
