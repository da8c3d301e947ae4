"""A low-angle grain boundary as the wall of lattice dislocations that it is, whichever reference state named it.

The reference is then the single crystal, which has no terrace and no steps. What is left of the equation is Frank's
formula: a probe p in the boundary crosses lines whose Burgers vectors, in the crystal's own axes, sum to
``(R+^T - R-^T) p``. R- and R+ are the orientations of the grains, taken as near to each other as symmetry allows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_vector
from interface_gfbe.crystal.variants import proper_rotations
from interface_gfbe.lattice.rotations import rotation_angle, rotation_matrix, rotation_vector, unit
from interface_gfbe.lattice.short_vectors import short_vectors, successive_minima
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.operations import is_one_crystal
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import MAX_RESIDUAL, ZERO_CONTENT
from interface_gfbe.solver.least_cost import least_cost
from interface_gfbe.solver.networks import LineArray, Network
from interface_gfbe.solver.validity import MAX_MISORIENTATION

# Degrees. Grains that are turned by less than this are one crystal.
NO_MISORIENTATION = 1e-4
# Burgers vectors are tried up to this many times the longest of the three shortest independent translations.
BURGERS_REACH = 1.8
# Costs are raised by this fraction for each shortest translation of length, so that shorter lines win a tie.
SHORTER_LINE_PREFERENCE = 1e-3
# Burgers vectors whose lengths agree to this many decimals, in angstrom, are of one family.
FAMILY_DECIMALS = 5


@dataclass(frozen=True, eq=False)
class LatticeWall:
    """The lattice dislocations of a low-angle boundary.

    Vectors are Cartesian, in the axes of a crystal that is turned halfway from minus to plus. So indices are the same
    in both grains, to within half of the angle.

    Attributes:
        crystal: The crystal of both grains.
        angle: The least rotation from one grain to the other, in degrees.
        arrays: The lines of least sum of b^2 over spacing. They have no steps.
        rival: The best lines that have Burgers vectors of other lengths. Empty if there are none.
    """

    crystal: Crystal
    angle: float
    arrays: tuple[LineArray, ...]
    rival: tuple[LineArray, ...]

    @property
    def margin(self) -> float | None:
        """The fraction by which the rival costs more; None without one."""
        return frank_cost(self.rival) / frank_cost(self.arrays) - 1 if self.rival else None

    def entries(self) -> dict[str, Any]:
        """Return plain JSON."""
        return {
            "angle": self.angle,
            "arrays": [self.array_entries(array) for array in self.arrays],
            "rival": [self.array_entries(array) for array in self.rival],
            "margin": self.margin,
        }

    def array_entries(self, array: LineArray) -> dict[str, Any]:
        """Return one of the arrays as plain JSON, with its indices."""
        return {
            "b": array.burgers.tolist(),
            "b_indices": format_vector(self.crystal.reciprocal @ array.burgers, self.crystal),
            "line": array.line.tolist(),
            "line_indices": format_direction(self.crystal.reciprocal @ array.line, self.crystal),
            "spacing": array.spacing,
            "character": array.character,
        }


def frank_cost(arrays: tuple[LineArray, ...]) -> float:
    """Return the sum of b^2 over spacing, in angstrom. By Frank's rule it is in proportion to the elastic energy."""
    return sum(array.mode.burgers_length**2 / array.spacing for array in arrays)


def _least_rotation(crystal: Crystal, minus: Array, plus: Array) -> Array:
    """Return the (3, 3) least rotation from one grain to the other, in the axes of minus, given their orientations."""
    rotations = minus.T @ plus @ proper_rotations(crystal)
    return rotations[np.einsum("kii->k", rotations).argmax()]


def is_single_crystal(reference: ReferenceState) -> bool:
    """Return whether the reference state is one perfect crystal, so that its lines are lattice dislocations."""
    if not is_one_crystal(reference):
        return False
    minus, plus = reference.sides
    rotation = _least_rotation(minus.crystal, minus.orientation, plus.orientation)
    return bool(np.degrees(rotation_angle(rotation)) < NO_MISORIENTATION)


def _cheapest_arrays(burgers: Array, content: Array, normal: Array) -> tuple[LineArray, ...]:
    """Return the cheapest lines with some of the (m, 3) Burgers vectors, or none if they cannot carry the content."""
    if not len(burgers):
        return ()
    lengths = np.linalg.norm(burgers, axis=1)
    weights = lengths**2 * (1 + SHORTER_LINE_PREFERENCE * lengths / lengths.min())
    eta = least_cost(burgers, weights, content)
    if np.abs(burgers.T @ eta - content).max() > MAX_RESIDUAL:
        return ()
    used = np.flatnonzero(np.linalg.norm(eta, axis=1) * lengths > ZERO_CONTENT)
    return tuple(LineArray(Mode(burgers[i], 0.0), eta[i], unit(np.cross(eta[i], normal))) for i in used)


def lattice_wall(network: Network) -> LatticeWall | None:
    """Return the lattice dislocations of a low-angle boundary that was solved on a twin or a coincidence.

    Returns:
        None for two phases, for a high angle, and where the network's own lines are the lattice dislocations.
    """
    reference = network.reference
    if not is_one_crystal(reference) or is_single_crystal(reference):
        return None
    crystal = reference.minus.crystal
    minus, plus = network.orientations
    rotation = _least_rotation(crystal, minus, plus)
    angle = float(np.degrees(rotation_angle(rotation)))
    if not NO_MISORIENTATION < angle <= MAX_MISORIENTATION:
        return None

    # In the halfway axes R+ is this rotation, and R- is its transpose.
    half = rotation_matrix(rotation_vector(rotation) / 2)
    normal = half.T @ minus.T @ network.normal
    content = (half.T - half) @ (np.eye(3) - np.outer(normal, normal))

    longest_needed = np.linalg.norm(successive_minima(crystal.primitive) @ crystal.primitive, axis=1).max()
    burgers = short_vectors(crystal.primitive, BURGERS_REACH * longest_needed) @ crystal.primitive
    families = np.linalg.norm(burgers, axis=1).round(FAMILY_DECIMALS)
    order = np.argsort(families, kind="stable")
    arrays = _cheapest_arrays(burgers[order], content, normal)
    if not arrays:
        raise ArithmeticError("the lattice dislocations of a wall do not carry its content")
    densest = min(arrays, key=lambda array: array.spacing)
    is_other_family = ~np.isclose(families[order], densest.mode.burgers_length, atol=10.0**-FAMILY_DECIMALS)
    rival = _cheapest_arrays(burgers[order][is_other_family], content, normal)
    return LatticeWall(crystal, angle, arrays, rival)
