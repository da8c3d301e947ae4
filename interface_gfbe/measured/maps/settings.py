"""The same lattice in another setting, as Pbnm is of Pnma: a map's cell in a structure's axes."""

from functools import cache
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import cell_from_parameters, parameters_of
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.orientations import indexing_cell

# Relative. How far the ratios of the edges may differ in another setting. Many are tried, so it is narrow.
SETTING_SHAPE_TOLERANCE = 0.03
# Degrees. How far the angles may differ.
SETTING_ANGLE_TOLERANCE = 1.0
# Relative. A setting must fit this much better than any that is not equivalent to it. A degree counts as its radians.
SETTING_MARGIN = 0.003
# The largest difference between entries of two rotations that are the same symmetry operation.
_SAME_OPERATION = 1e-6


@cache
def _changes_of_axes() -> Array:
    """Return all matrices (k, 3, 3) of -1, 0 and 1 with determinant 1, the simplest first."""
    matrices = np.array(list(product((1, 0, -1), repeat=9))).reshape(-1, 3, 3)
    matrices = matrices[np.rint(np.linalg.det(matrices)) == 1]
    return matrices[np.argsort(np.abs(matrices).sum(axis=(1, 2)), kind="stable")]


def _edges_and_angles(cells: Array) -> tuple[Array, Array]:
    """Return the lengths (k, 3) of the rows of cells (k, 3, 3), and alpha, beta and gamma (k, 3) in degrees."""
    edges = np.linalg.norm(cells, axis=2)
    directions = cells / edges[:, :, None]
    cosines = (directions[:, [1, 2, 0]] * directions[:, [2, 0, 1]]).sum(axis=2)
    return edges, np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def find_setting(crystal: Crystal, map_parameters: tuple[float, ...]) -> Array | None:
    """Return the map's a, b and c as rows (3, 3) of the crystal's indices, or None unless just one setting fits.

    Args:
        crystal: The structure.
        map_parameters: The map's a, b, c, alpha, beta and gamma. Only the cell's shape counts.
    """
    cell = indexing_cell(crystal)
    changes = _changes_of_axes()
    edges, angles = _edges_and_angles(changes @ cell)
    shape_errors = np.ptp(np.log(edges / map_parameters[:3]), axis=1)
    angle_errors = np.abs(angles - map_parameters[3:]).max(axis=1)
    fitting = np.flatnonzero((shape_errors <= SETTING_SHAPE_TOLERANCE) & (angle_errors <= SETTING_ANGLE_TOLERANCE))
    if not len(fitting):
        return None
    errors = shape_errors[fitting] + np.radians(angle_errors[fitting])
    best, *rivals = changes[fitting[errors <= errors.min() + SETTING_MARGIN]]
    symmetry = laue_rotations(crystal)
    for rival in rivals:
        between = nearest_rotation(np.linalg.solve(best @ cell, rival @ cell))
        if np.abs(symmetry - between).max(axis=(1, 2)).min() > _SAME_OPERATION:
            return None
    return best


def parameters_in_structure(map_parameters: tuple[float, ...], setting: Array) -> tuple[float, ...]:
    """Return the map's lattice parameters on the structure's axes, given the ``setting`` from ``find_setting``."""
    return parameters_of(np.linalg.solve(setting, cell_from_parameters(map_parameters)))


def describe_setting(setting: Array) -> str:
    """Return the map's axes in terms of the structure's, as "c, a, b" or "a, b, -a+c"."""
    texts = []
    for row in setting.tolist():
        terms = [("+" if sign > 0 else "-") + axis for sign, axis in zip(row, "abc", strict=True) if sign]
        texts.append("".join(terms).removeprefix("+"))
    return ", ".join(texts)
