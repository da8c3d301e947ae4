"""A solved network: arrays of disconnections that carry the content of one natural state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import atan2, degrees, hypot
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved
from interface_gfbe.crystal.indices import format_direction, format_plane, nearest_direction, nearest_plane
from interface_gfbe.lattice.rotations import (
    acute_angle,
    angle_between,
    cross_matrix,
    rotation_angle,
    rotation_vector,
    unit,
)
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.state import SIDE_NAMES, TERRACE_NORMAL, ReferenceState
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.equation import (
    CASES,
    MAX_RESIDUAL,
    UNIQUE_CASES,
    ZERO_CONTENT,
    NaturalState,
    classify,
    mode_vectors,
)
from interface_gfbe.solver.line_cost import LineCost

# Lines closer in direction than this, in degrees, are parallel.
PARALLEL_ANGLE = 1e-4
# The largest of the three indices of a plane that still counts as a low-index one.
LOW_PLANE_INDEX = 4
# The same for a direction.
LOW_DIRECTION_INDEX = 6
# Two networks are symmetric copies if they agree to within this in lengths (angstrom), spacings (per cent) and angles
# (degrees).
SAME_NETWORK = 2e-3


@dataclass(frozen=True, eq=False)
class LineArray(Saved):
    """Parallel, evenly spaced lines of one mode. Vectors are in the frame of the reference state.

    Attributes:
        mode: The Burgers vector and step of each line.
        eta: (3,) the line density, ``normal x line / spacing``, per angstrom.
        line: (3,) the unit vector along the lines.
    """

    mode: Mode
    eta: Array
    line: Array

    def __neg__(self) -> "LineArray":
        """Return the same array, written with its lines running the other way."""
        # Subtracting from zero never gives -0.0.
        return LineArray(-self.mode, 0.0 - self.eta, 0.0 - self.line)

    @property
    def burgers(self) -> Array:
        """The Burgers vector, in angstrom."""
        return self.mode.burgers

    @property
    def step_height(self) -> float:
        """The height of each line's step, in angstrom."""
        return self.mode.step_height

    @property
    def spacing(self) -> float:
        """The distance between the lines in the interface, in angstrom."""
        return 1 / hypot(*self.eta.tolist())

    @property
    def character(self) -> float | None:
        """The degrees between b and the line: 0 is screw and 90 is edge. None for a pure step."""
        screw_part = float(self.burgers @ self.line)
        edge_part = hypot(*(self.burgers - screw_part * self.line).tolist())
        if hypot(screw_part, edge_part) > ZERO_LENGTH:
            return degrees(atan2(edge_part, abs(screw_part)))
        return None

    def as_dict(self) -> dict[str, Any]:
        return {**self._head(), **self.mode.entries(), "eta": self.eta.tolist(), "line": self.line.tolist()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "LineArray":
        return cls(Mode.from_dict(saved), eta=np.array(saved["eta"]), line=np.array(saved["line"]))


def _signs_for_one_sense(eta: Array) -> Array:
    """Return, for each of (m, 3) densities, the sign that makes it point the same way as the first parallel one."""
    if not len(eta):
        return np.ones(0)
    cosines = unit(eta) @ unit(eta).T
    first_parallel = (np.abs(cosines) > np.cos(np.radians(PARALLEL_ANGLE))).argmax(axis=1)
    return np.sign(cosines[np.arange(len(eta)), first_parallel])


def _all_parallel(arrays: Sequence[LineArray]) -> bool:
    return all(acute_angle(array.line, arrays[0].line) < PARALLEL_ANGLE for array in arrays)


def converting_array(arrays: Sequence[LineArray]) -> LineArray | None:
    """Return the array that is taken to convert one lattice into the other, or None if none has an overlap step.

    It is the one that does so with the least shear, ``|b| / |overlap step|``.
    """
    stepped = [array for array in arrays if abs(array.mode.overlap_step) > ZERO_LENGTH]
    return min(stepped, key=lambda array: array.mode.burgers_length / abs(array.mode.overlap_step), default=None)


@dataclass(frozen=True, eq=False)
class Network(Saved):
    """Arrays of disconnections on an interface. Vectors are in the frame of ``reference``.

    Attributes:
        reference: The reference state that the modes belong to.
        natural: The crystals and the interface plane as they are with the lines.
        arrays: One ``LineArray`` for each set of parallel lines.
        status: "unique", or "selected" where the modes are dependent and cost decided.
        case: The number of the paper's case, from 1 to 8.
        cost: ``sum (|b|^2 + step_cost |h|) / spacing``, in angstrom.
        dimension: That of the solution set that this is a point of; None at fixed geometry.
        elastic_energy: In J/m^2; None without elastic constants.
        elastic_offsets: The offsets of the arrays at which that energy is least.
        total_energy: With the energy of the steps added; None unless the job gives that.
        straight: Whether its lines are kept straight and unbroken, where they could form junctions.
        misfit_cost: The part of ``cost`` that ranks habit planes; None where something else ranks.
        energy_model: What gave ``interface_energy`` and where it holds, or why there is none; None without a potential.
    """

    reference: ReferenceState
    natural: NaturalState
    arrays: tuple[LineArray, ...]
    status: str
    case: int
    cost: float
    dimension: int | None = None
    elastic_energy: float | None = None
    elastic_offsets: tuple[float, ...] | None = None
    total_energy: float | None = None
    straight: bool = False
    misfit_cost: float | None = None
    energy_model: EnergyModel | None = None

    @classmethod
    def from_densities(
        cls, reference: ReferenceState, natural: NaturalState, modes: Sequence[Mode], eta: Array, cost: LineCost
    ) -> "Network":
        """Build a network from a solution of the equation, and check that it is one.

        Args:
            reference: The reference state that the modes belong to.
            natural: The crystals and the interface plane.
            modes: m modes. They all count towards ``case``, but those of zero density get no array.
            eta: (m, 3) the line density of each, per angstrom.
            cost: The cost of a line.

        Raises:
            ArithmeticError: If the arrays do not carry the content.
        """
        vectors = mode_vectors(modes)
        normal = natural.normal
        eta = eta - np.outer(eta @ normal, normal)
        densities = np.sqrt((eta * eta).sum(axis=1))
        carried = densities * np.sqrt((vectors * vectors).sum(axis=1))
        present = np.flatnonzero(carried > ZERO_CONTENT)
        # The line direction is eta x n / |eta|.
        lines = eta[present] @ cross_matrix(normal) / densities[present, None]
        arrays = tuple(LineArray(modes[i], eta[i], line) for i, line in zip(present.tolist(), lines, strict=True))
        case = classify(vectors, natural.content)
        network = cls(
            reference,
            natural,
            arrays,
            status="unique" if case in UNIQUE_CASES else "selected",
            case=case,
            cost=cost.of_arrays(vectors[present], eta[present]),
        )
        if not network.residual <= 2 * MAX_RESIDUAL:
            raise ArithmeticError(f"a network left {network.residual:.1e} of the content uncarried")
        return network

    def in_one_sense(self) -> "Network":
        """Return the same network, with parallel arrays written to run the same way.

        Reversing b, h and eta together changes nothing, but parallel arrays only compare at a glance in one sense.
        """
        signs = _signs_for_one_sense(self.eta)
        if signs.min(initial=1) > 0:
            return self
        arrays = [array if sign > 0 else -array for array, sign in zip(self.arrays, signs, strict=True)]
        return replace(self, arrays=tuple(arrays))

    def turned(self, rotation: Array) -> "Network":
        """Return the network with both natural crystals turned by a (3, 3) rotation, which changes no spacing."""
        natural = replace(
            self.natural, F_minus=rotation @ self.F_minus, F_plus=rotation @ self.F_plus, normal=rotation @ self.normal
        )
        arrays = [replace(array, eta=rotation @ array.eta, line=rotation @ array.line) for array in self.arrays]
        return replace(self, natural=natural, arrays=tuple(arrays))

    @property
    def interface_energy(self) -> float | None:
        """The energy in J/m^2 under the job's potential, with the terrace's own energy; None without a potential."""
        return None if self.energy_model is None else self.energy_model.energy

    @property
    def normal(self) -> Array:
        """The unit normal of the interface, from minus into plus."""
        return self.natural.normal

    @property
    def F_minus(self) -> Array:
        """The (3, 3) deformation that takes minus from the reference state to the natural one."""
        return self.natural.F_minus

    @property
    def F_plus(self) -> Array:
        """The (3, 3) deformation that takes plus from the reference state to the natural one."""
        return self.natural.F_plus

    @cached_property
    def vectors(self) -> Array:
        """(m, 4): (b1, b2, b3, h) of each array."""
        return mode_vectors([array.mode for array in self.arrays])

    @cached_property
    def eta(self) -> Array:
        """(m, 3): the line density of each array."""
        return np.array([array.eta for array in self.arrays]).reshape(-1, 3)

    @property
    def residual(self) -> float:
        """The largest entry of the content that the arrays leave uncarried."""
        return float(np.abs(self.vectors.T @ self.eta - self.natural.content).max())

    @property
    def Q(self) -> float:
        """The paper's measure of energy, ``(sum |b| / spacing)^2``."""
        return float(sum(array.mode.burgers_length / array.spacing for array in self.arrays) ** 2)

    @cached_property
    def inclination(self) -> float:
        """The degrees between the interface and the terrace."""
        return float(angle_between(self.normal, TERRACE_NORMAL))

    @property
    def rotation(self) -> Array:
        """The turn of plus against minus, away from the stated relationship, as a matrix.

        It is the turn that plus would have made if minus had been held still.
        """
        stated_minus, stated_plus = self.reference.deformations
        return stated_minus @ np.linalg.solve(self.F_minus, self.F_plus) @ np.linalg.inv(stated_plus)

    @cached_property
    def misorientation(self) -> float:
        """The angle of ``rotation``, in degrees."""
        return float(np.degrees(rotation_angle(self.rotation)))

    @property
    def cells(self) -> tuple[Array, Array]:
        """The cells that indices of (minus, plus) refer to, as rows in the natural state."""
        return self.reference.minus.cell @ self.F_minus.T, self.reference.plus.cell @ self.F_plus.T

    @property
    def orientations(self) -> tuple[Array, Array]:
        """The rotations from the Cartesian axes of (minus, plus) to the frame, in the natural state."""
        minus, plus = self.reference.sides
        return (
            self.F_minus @ np.linalg.solve(minus.stretch, minus.orientation),
            self.F_plus @ np.linalg.solve(plus.stretch, plus.orientation),
        )

    @property
    def plane_minus(self) -> Array:
        """(hkl) of the interface in minus, scaled to unit length."""
        return unit(self.cells[0] @ self.normal)

    @property
    def plane_plus(self) -> Array:
        """(hkl) of the interface in plus, scaled to unit length."""
        return unit(self.cells[1] @ self.normal)

    @property
    def invariant_line(self) -> Array | None:
        """The direction in the interface along which the lattices match without a defect, if there is one.

        The array with the shortest b for its overlap step may cross it: that array only converts one
        lattice into the other, and so defines the correspondence under which the line is invariant.
        """
        converting = converting_array(self.arrays)
        arrays = list(self.arrays)
        if converting is not None and not _all_parallel(arrays):
            arrays.remove(converting)
        return arrays[0].line if arrays and _all_parallel(arrays) else None

    @property
    def pair_angles(self) -> tuple[float, float, float]:
        """The degrees between the relationship's parallel planes, its parallel directions, and their third axes."""
        triads = []
        for i, (side, orientation) in enumerate(zip(self.reference.sides, self.orientations, strict=True)):
            normal = orientation @ (self.reference.planes[i] @ side.crystal.reciprocal)
            direction = orientation @ (self.reference.directions[i] @ side.crystal.cell)
            triads.append(np.array([normal, direction, np.cross(normal, direction)]))
        between_planes, between_directions, between_third_axes = angle_between(*triads).tolist()
        return between_planes, between_directions, between_third_axes

    def describe_plane(self) -> dict[str, Any]:
        """Return JSON entries for the interface plane in each crystal, with the nearest low-index plane."""
        entries: dict[str, Any] = {}
        planes = (self.plane_minus, self.plane_plus)
        for name, side, plane in zip(SIDE_NAMES, self.reference.sides, planes, strict=True):
            nearest, angle = nearest_plane(plane, side.crystal, max_index=LOW_PLANE_INDEX)
            entries[f"plane_{name}"] = plane.tolist()
            entries[f"plane_{name}_indices"] = format_plane(plane, side.crystal)
            entries[f"plane_{name}_nearest"] = {"indices": format_plane(nearest, side.crystal), "angle": angle}
        return entries

    def describe_direction(self, key: str, direction: Array) -> dict[str, Any]:
        """Return JSON entries for a direction in each crystal, with the nearest low-index direction.

        Args:
            key: The name of the first entry, with which the others begin.
            direction: (3,) in the frame, in the natural state.
        """
        entries: dict[str, Any] = {key: direction.tolist()}
        for name, side, cell in zip(SIDE_NAMES, self.reference.sides, self.cells, strict=True):
            indices = direction @ np.linalg.inv(cell)
            nearest, angle = nearest_direction(indices, side.crystal, max_index=LOW_DIRECTION_INDEX)
            entries[f"{key}_{name}"] = format_direction(indices, side.crystal)
            entries[f"{key}_{name}_nearest"] = {"indices": format_direction(nearest, side.crystal), "angle": angle}
        return entries

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, with the reference state and its crystals."""
        return {**self._head("result"), **self.entries(), "reference": self.reference.as_dict()}

    def entries(self) -> dict[str, Any]:
        """Return the entries of ``as_dict`` for use within a saved form that holds the reference state."""
        line = self.invariant_line
        line_entries = {"invariant_line": None} if line is None else self.describe_direction("invariant_line", line)
        return {
            "status": self.status,
            "case": self.case,
            "case_text": CASES[self.case],
            "dimension": self.dimension,
            "step_equation": self.natural.step_equation,
            "normal": self.normal.tolist(),
            **self.describe_plane(),
            "F_minus": self.F_minus.tolist(),
            "F_plus": self.F_plus.tolist(),
            "inclination": self.inclination,
            "misorientation": self.misorientation,
            "rotation_vector": np.degrees(rotation_vector(self.rotation)).tolist(),
            "pair_angles": list(self.pair_angles),
            **line_entries,
            "Q": self.Q,
            "cost": self.cost,
            "misfit_cost": self.misfit_cost,
            "elastic_energy": self.elastic_energy,
            "elastic_offsets": None if self.elastic_offsets is None else list(self.elastic_offsets),
            "total_energy": self.total_energy,
            "interface_energy": self.interface_energy,
            "energy_model": None if self.energy_model is None else self.energy_model.entries(),
            "residual": self.residual,
            "straight": self.straight,
            "arrays": [self._array_entries(array) for array in self.arrays],
        }

    def _array_entries(self, array: LineArray) -> dict[str, Any]:
        return {
            **array.mode.entries(self.reference),
            "eta": array.eta.tolist(),
            **self.describe_direction("line", array.line),
            "spacing": array.spacing,
            "character": array.character,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], reference: ReferenceState | None = None) -> "Network":
        """Restore a network from ``as_dict``, or from ``entries`` if its reference state is given."""
        natural = NaturalState(
            F_minus=np.array(saved["F_minus"], dtype=float),
            F_plus=np.array(saved["F_plus"], dtype=float),
            normal=np.array(saved["normal"], dtype=float),
            step_equation=saved["step_equation"],
        )
        return cls(
            reference=reference or ReferenceState.from_dict(saved["reference"]),
            natural=natural,
            arrays=tuple(LineArray.from_dict(array) for array in saved["arrays"]),
            status=saved["status"],
            case=saved["case"],
            cost=saved["cost"],
            dimension=saved["dimension"],
            elastic_energy=saved["elastic_energy"],
            elastic_offsets=None if saved["elastic_offsets"] is None else tuple(saved["elastic_offsets"]),
            total_energy=saved["total_energy"],
            # A saved network that lacks this key has straight lines.
            straight=saved.get("straight", True),
            misfit_cost=saved.get("misfit_cost"),
            energy_model=EnergyModel.from_dict(saved["energy_model"]) if saved.get("energy_model") else None,
        )


def _fingerprint(network: Network) -> Array:
    """Return the lengths, spacings and angles of a network, in an order that no symmetry operation changes."""
    per_array = [
        [array.mode.burgers_length, abs(array.step_height), 100 * np.log(array.spacing), array.character or 0]
        for array in network.arrays
    ]
    sorted_columns = np.sort(np.array(per_array).reshape(-1, 4), axis=0)
    return np.concatenate([sorted_columns.ravel(), [network.inclination, network.misorientation]])


def distinct(networks: Sequence[Network]) -> list[Network]:
    """Return the first of each group of networks that differ only by symmetry: in no length, spacing or angle."""
    kept = []
    seen: list[Array] = []
    for network in networks:
        fingerprint = _fingerprint(network)
        comparable = (other for other in seen if len(other) == len(fingerprint))
        if not any(np.abs(fingerprint - other).max() < SAME_NETWORK for other in comparable):
            kept.append(network)
            seen.append(fingerprint)
    return kept


def ranked(networks: Sequence[Network]) -> list[Network]:
    """Return the networks by cost and then by fewer arrays, without symmetric copies."""

    def rank(network: Network) -> tuple[float, int]:
        cost_to_seven_digits = float(f"{network.cost:.6e}")
        return cost_to_seven_digits, len(network.arrays)

    return distinct(sorted(networks, key=rank))
