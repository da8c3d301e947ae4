"""Three older theories, each derived on its own, to set beside the generalized equation.

None of them calls the main solver, so where they agree with it that is evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import acute_angle, plane_axes, rotation_angle, unit
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.state import TERRACE_NORMAL, ReferenceState
from interface_gfbe.solver.networks import Network, converting_array

# A misfit below this is none (dimensionless).
NO_MISFIT = 1e-8
# Burgers vectors are dependent if they have a singular value below this, in angstrom.
DEPENDENT_BURGERS = 1e-6
# The rounds of reweighted least squares that choose among dependent Burgers vectors.
CLASSICAL_ROUNDS = 300
# In those rounds, singular values below this fraction of the largest are taken as zero.
LEAST_SQUARES_CUTOFF = 1e-8
# And each array keeps the weight of this density, per angstrom, so that none is lost for good.
CLASSICAL_DENSITY_FLOOR = 1e-13


@dataclass(frozen=True, eq=False)
class HabitPlane:
    """A plane and a turn of plus, as an older theory gives them with minus held still.

    Attributes:
        normal: (3,) the unit normal, in the frame.
        misorientation: The turn of plus, in degrees.
        spacing: That of the one array, in angstrom, if the theory has lines.
        shape_strain: (3,) the displacement for a unit distance from the plane, if the theory gives it.
    """

    normal: Array
    misorientation: float
    spacing: float | None = None
    shape_strain: Array | None = None

    @property
    def inclination(self) -> float:
        """The degrees between this plane and the terrace."""
        return float(acute_angle(self.normal, TERRACE_NORMAL))

    def as_dict(self) -> dict[str, Any]:
        return {
            "normal": self.normal.tolist(),
            "inclination": self.inclination,
            "misorientation": self.misorientation,
            "spacing": self.spacing,
            "shape_strain": None if self.shape_strain is None else self.shape_strain.tolist(),
        }


def lattice_deformation(reference: ReferenceState, mode: Mode) -> Array | None:
    """Return the map from natural minus to natural plus that keeps the terrace and takes the mode's t- to its t+.

    It is ``A = F+ (I + b (x) e3 / h-) F-^-1``, and acts on columns. There is none unless h- and h+ have one sign.
    """
    if mode.step_minus * mode.step_plus <= ZERO_LENGTH**2:
        return None
    F_minus, F_plus = reference.deformations
    conversion = np.eye(3) + np.outer(mode.burgers, TERRACE_NORMAL) / mode.step_minus
    return F_plus @ conversion @ np.linalg.inv(F_minus)


def invariant_planes(deformation: Array) -> list[HabitPlane]:
    """Return the habit planes of the phenomenological theory of martensite (PTMC), with no lattice-invariant shear.

    They solve ``R A = I + shape_strain (x) normal`` for a rotation R. A vector keeps its length where the ellipsoid
    A^T A meets the unit sphere, which it does in planes only if its middle axis is 1.

    Args:
        deformation: (3, 3) the lattice deformation A.

    Returns:
        Both solutions, the one with the smaller rotation first; or none.
    """
    squared_stretches, axes = np.linalg.eigh(deformation.T @ deformation)
    smallest, middle, largest = squared_stretches
    if abs(middle - 1) > 2 * NO_MISFIT or largest - smallest < NO_MISFIT:
        return []
    along_smallest = np.sqrt(max(1 - smallest, 0)) * axes[:, 0]
    along_largest = np.sqrt(max(largest - 1, 0)) * axes[:, 2]
    planes = []
    for sign in (1, -1):
        normal = unit(along_smallest + sign * along_largest)
        if normal[2] < 0:
            normal = -normal
        # R turns two vectors of the plane back to where they were before the deformation.
        before = plane_axes(normal)
        after = before @ deformation.T
        rotation = np.vstack([before, normal]).T @ np.vstack([after, np.cross(*after)])
        shape_strain = (rotation @ deformation - np.eye(3)) @ normal
        planes.append(HabitPlane(normal, float(np.degrees(rotation_angle(rotation))), shape_strain=shape_strain))
    return sorted(planes, key=lambda plane: plane.misorientation)


def topological_model(reference: ReferenceState, mode: Mode) -> HabitPlane | None:
    """Return the habit plane on which one array cancels the terrace's coherency strain, to first order in that strain.

    Let y be the direction of the misfit in the terrace, and z its normal. With the strain shared equally, natural
    layer spacings and the mean step h, the terrace is inclined by theta where::

        -strain = (b_y tan(theta) + b_z tan(theta)^2) / h

    The crystals then turn against each other by ``-b_z tan(theta) / h``, half each.

    Args:
        reference: Gives the misfit.
        mode: That of the array.

    Returns:
        None unless the misfit and b lie in one plane normal to the terrace, and the equation has a root.
    """
    F_minus, F_plus = reference.deformations
    misfit = F_plus - F_minus
    _, principal_misfits, principal_axes = np.linalg.svd(misfit[:, :2])
    y_axis = np.append(principal_axes[0], 0)
    line = np.append(principal_axes[1], 0)
    natural_steps = np.array([mode.step_minus * F_minus[2, 2], mode.step_plus * F_plus[2, 2]])
    turning_of_y = np.abs(np.cross(misfit @ y_axis, y_axis))
    out_of_plane = max(principal_misfits[1], abs(mode.burgers @ line), *turning_of_y)
    if principal_misfits[0] < NO_MISFIT or out_of_plane > NO_MISFIT or natural_steps.prod() <= 0:
        return None

    stretches = np.array([y_axis @ F_minus @ y_axis, y_axis @ F_plus @ y_axis])
    strain = (stretches[1] - stretches[0]) / stretches.mean()
    height = natural_steps.mean()
    b_y = mode.burgers @ y_axis * stretches.mean()
    b_z = natural_steps[1] - natural_steps[0]
    discriminant = b_y**2 - 4 * b_z * strain * height
    if discriminant <= 0:
        return None
    # The smaller root of the quadratic, in the form that stays accurate as b_z tends to zero.
    tan_theta = -2 * strain * height / (b_y + np.copysign(np.sqrt(discriminant), b_y))
    theta = np.arctan(tan_theta)
    rotation = 2 * np.arcsin(np.clip(-b_z * tan_theta / height / 2, -1, 1))
    inclination_in_minus = theta + rotation / 2
    return HabitPlane(
        normal=np.cos(inclination_in_minus) * TERRACE_NORMAL - np.sin(inclination_in_minus) * y_axis,
        misorientation=float(np.degrees(abs(rotation))),
        spacing=float(abs(height / np.sin(theta))),
    )


class ClassicalArrays(NamedTuple):
    """A solution of the classical Frank-Bilby equation.

    Attributes:
        burgers: (k, 3) the Burgers vectors that are used, in angstrom.
        eta: (k, 3) their line densities, per angstrom.
        residual: The largest entry of the Burgers content that they leave uncarried.
    """

    burgers: Array
    eta: Array
    residual: float


def _distinct_burgers_vectors(burgers: Sequence[Array]) -> Array:
    """Return (k, 3) the vectors that are not zero, and differ from the earlier ones by more than their sign."""
    seen = [np.zeros(3)]
    for vector in burgers:
        distances = [min(np.abs(vector - other).max(), np.abs(vector + other).max()) for other in seen]
        if min(distances) > ZERO_LENGTH:
            seen.append(vector)
    return np.array(seen[1:]).reshape(-1, 3)


def classical_arrays(burgers: Sequence[Array], F_minus: Array, F_plus: Array, normal: Array) -> ClassicalArrays:
    """Solve the classical, step-free equation ``sum b (x) eta = (F+^-1 - F-^-1) (I - n (x) n)``.

    Independent vectors have one answer, by their dual basis. Dependent ones get that of least ``sum |b|^2 / spacing``,
    by iteratively reweighted least squares.

    Args:
        burgers: The (3,) Burgers vectors. Repeats and zeros are dropped.
        F_minus: (3, 3) from the reference state to natural minus.
        F_plus: (3, 3) from the reference state to natural plus.
        normal: (3,) the unit normal n.
    """
    vectors = _distinct_burgers_vectors(burgers)
    content = (np.linalg.inv(F_plus) - np.linalg.inv(F_minus)) @ (np.eye(3) - np.outer(normal, normal))
    eta = np.zeros((0, 3))
    if len(vectors):
        are_independent = np.linalg.matrix_rank(vectors, DEPENDENT_BURGERS) == len(vectors)
        scales = np.ones((len(vectors), 1))
        for _ in range(1 if are_independent else CLASSICAL_ROUNDS):
            eta = scales * np.linalg.lstsq((scales * vectors).T, content, rcond=LEAST_SQUARES_CUTOFF)[0]
            densities = np.linalg.norm(eta, axis=1) + CLASSICAL_DENSITY_FLOOR
            scales = np.sqrt(densities / (vectors**2).sum(axis=1))[:, None]
    present = np.linalg.norm(eta, axis=1) > NO_MISFIT
    return ClassicalArrays(vectors[present], eta[present], residual=float(np.abs(vectors.T @ eta - content).max()))


def _classical_entries(network: Network) -> dict[str, Any]:
    """Return the classical solution for the network's geometry and Burgers vectors, as plain JSON."""
    solution = classical_arrays(
        [array.burgers for array in network.arrays], network.F_minus, network.F_plus, network.normal
    )
    arrays = [
        {
            "b": burgers.tolist(),
            "b_minus": network.reference.minus.label(burgers),
            "eta": eta.tolist(),
            "spacing": float(1 / np.linalg.norm(eta)),
        }
        for burgers, eta in zip(solution.burgers, solution.eta, strict=True)
    ]
    step_content = float(np.linalg.norm(network.natural.content[3]))
    return {"arrays": arrays, "residual": solution.residual, "step_left_over": step_content}


def compare(network: Network) -> dict[str, Any]:
    """Return what the three theories say of this network's modes, as plain JSON.

    The first two take the mode that converts one lattice into the other with the least shear, and are
    empty or null where they do not apply.
    """
    entries: dict[str, Any] = {"ptmc": [], "middle_stretch": None, "topological": None}
    converting = converting_array(network.arrays)
    if converting is not None:
        deformation = lattice_deformation(network.reference, converting.mode)
        if deformation is not None:
            entries["ptmc"] = [plane.as_dict() for plane in invariant_planes(deformation)]
            _, stretches, _ = np.linalg.svd(deformation)
            entries["middle_stretch"] = float(stretches[1])
        topological = topological_model(network.reference, converting.mode)
        if topological is not None:
            entries["topological"] = topological.as_dict()
    entries["classical"] = _classical_entries(network)
    return entries
