"""The reference state in which far-field stress vanishes (Vattre and Demkowicz, Acta Mater. 61, 5172, 2013).

The coherency field takes each natural crystal to the reference state, F^-1 - I, and the lines add their long-range
distortion D. In the true reference state the two cancel on the interface plane:

    (F^-1 - I + D)(I - n n) = 0.

By the Frank-Bilby equation this holds in one crystal if it holds in the other, so it is six equations for the three
strains and three rotations that both crystals' reference states share. Here the mean over the crystals is set to zero,
with F^-1 - I read as stretch plus rotation vector, so that a finite rotation is no strain.
"""

from collections.abc import Callable

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import plane_axes, rotation_matrix, rotation_vector

# The reference state counts as true when no entry of the far-field distortion is above this.
DISTORTION_TOLERANCE = 1e-12
# Newton's method has failed if it takes this many steps.
MAX_NEWTON_STEPS = 30
# The step of its finite differences, in strain or in radians.
DIFFERENCE_STEP = 1e-7
# Degrees. Beyond this inclination, a strain of the terrace has under a quarter of its effect on the interface plane.
MAX_INCLINATION = 60.0

# The three strains of unit norm within the terrace: e11, e22 and e12.
_TERRACE_STRAINS = np.zeros((3, 3, 3))
_TERRACE_STRAINS[0, 0, 0] = 1
_TERRACE_STRAINS[1, 1, 1] = 1
_TERRACE_STRAINS[2, 0, 1] = _TERRACE_STRAINS[2, 1, 0] = np.sqrt(0.5)


def true_reference(network: ElasticNetwork, deformation_minus: Array, deformation_plus: Array) -> tuple[Array, Array]:
    """Return the stretch that takes the reference state to the true one, and the rotation of both natural crystals.

    The exact equation keeps its solution under both changes, after which each F is rotation @ F @ inv(stretch). Only
    the terrace's cell is stretched. If nothing else in the reference state follows that cell, one call is enough.

    Args:
        network: Solved in any reference state whose terrace normal is e3.
        deformation_minus, deformation_plus: (3, 3): its F- and F+.

    Returns:
        The (3, 3) stretch and the (3, 3) rotation.
    """
    inclination = np.degrees(np.arccos(min(abs(network.normal[2]), 1.0)))
    if inclination > MAX_INCLINATION:
        raise InputError(
            f"The interface is {inclination:.0f} degrees from the terrace, so the terrace's cell cannot "
            "cancel its far-field stress. Take a terrace nearer to the interface, or a fixed share of strain."
        )
    inverses = np.linalg.inv([deformation_minus, deformation_plus])
    # The columns of `plane` span the interface, and distortions are (3, 2) matrices that act on those two axes.
    plane = plane_axes(network.normal).T
    frame = np.column_stack([plane, network.normal])
    burgers = network.burgers[network.active]
    eta = network.eta[network.active] @ plane
    densities = network.line_density[network.active]
    # These take each array's jump to the mean of the two crystals' displacements.
    jump_to_mean = network.response.share_plus.real - np.eye(3) / 2

    def mean_distortion(unknowns: Array) -> Array:
        """Return the six entries of the far-field distortion, as a mean over the two crystals."""
        # The reference state is turned back, not the crystals forward, so that the response stays as it is.
        stretch, rotation = _stretch_and_rotation(unknowns)
        change = rotation.T @ stretch
        jumps = burgers @ change.T
        mean_displacements = np.einsum("mij,mj->mi", jump_to_mean, jumps)
        minus, plus = (_finite_distortion(change @ inverse @ plane, frame) for inverse in inverses)

        # What finite rotations add to the mismatch is divided between the crystals as the lines' is on average.
        extra_mismatch = plus - minus - jumps.T @ eta
        total_weight = densities @ (jumps**2).sum(axis=1) or 1.0
        average_bias = densities @ (jumps * mean_displacements).sum(axis=1) / total_weight
        return ((minus + plus) / 2 - mean_displacements.T @ eta - average_bias * extra_mismatch).ravel()

    return _stretch_and_rotation(_newton_root(mean_distortion, unknown_count=6))


def _stretch_and_rotation(unknowns: Array) -> tuple[Array, Array]:
    """Return the two (3, 3) matrices for six unknowns: a rotation vector, and then the three terrace strains."""
    stretch = np.eye(3) + np.tensordot(unknowns[3:], _TERRACE_STRAINS, 1)
    return stretch, rotation_matrix(unknowns[:3])


def polar_in_plane(image: Array) -> tuple[Array, Array]:
    """Return the polar decomposition image = Q V: orthonormal columns Q (3, 2) and a symmetric stretch V (2, 2)."""
    left, singular_values, right = np.linalg.svd(image, full_matrices=False)
    return left @ right, right.T * singular_values @ right


def _finite_distortion(image: Array, frame: Array) -> Array:
    """Return the (3, 2) distortion of a plane, as its stretch less I plus the cross product with its rotation vector.

    Args:
        image: (3, 2): where the plane's two axes go.
        frame: (3, 3) columns: those two axes and the plane's normal.
    """
    plane = frame[:, :2]
    rotated_axes, stretch = polar_in_plane(image)
    rotated_frame = np.column_stack([rotated_axes, np.cross(*rotated_axes.T)])
    rotation = rotation_vector(rotated_frame @ frame.T)
    return plane @ (stretch - np.eye(2)) + np.cross(rotation, plane.T).T


def _newton_root(equations: Callable[[Array], Array], unknown_count: int) -> Array:
    """Return a root near zero, by least-norm Newton steps with a Jacobian from forward differences."""
    unknowns = np.zeros(unknown_count)
    for _ in range(MAX_NEWTON_STEPS):
        residuals = equations(unknowns)
        if np.abs(residuals).max() <= DISTORTION_TOLERANCE:
            return unknowns
        shifted = np.array([equations(unknowns + step) for step in DIFFERENCE_STEP * np.eye(unknown_count)])
        jacobian = (shifted - residuals).T / DIFFERENCE_STEP
        unknowns = unknowns - np.linalg.lstsq(jacobian, residuals, rcond=None)[0]
    raise InputError(
        "No reference state near this one is free of far-field stress: the misfit or rotation is too large "
        "for linear elasticity. Start from a nearer coincidence, or take a fixed share of strain."
    )
