"""A network in the indices of the pseudo-cube, for each crystal that is a distorted perovskite."""

from dataclasses import replace
from typing import Any

import numpy as np

from interface_gfbe.crystal.indices import (
    format_direction,
    format_plane,
    format_vector,
    nearest_direction,
    nearest_plane,
)
from interface_gfbe.crystal.sublattices import perovskite_cube
from interface_gfbe.reference.state import SIDE_NAMES
from interface_gfbe.solver.networks import LOW_PLANE_INDEX, Network

# What follows pseudo-cubic indices, both where they are shown and where they are typed.
MARK = "pc"
# A Burgers vector that would need a larger denominator is shown in decimals.
MAX_DENOMINATOR = 100
# The largest index of the simple direction that is named beside a line.
LOW_LINE_INDEX = 2
# Degrees. A line that is further than this from all of those is described from an edge or a diagonal of the cube.
NEAR_DIRECTION_ANGLE = 3.0


def _side_entries(network: Network, side_index: int) -> dict[str, Any] | None:
    """Return the network in the pseudo-cube of minus (0) or plus (1), or None if that crystal needs none."""
    side = network.reference.sides[side_index]
    edges = perovskite_cube(side.crystal)
    if edges is None:
        return None
    # For the writing of indices, only a crystal's cell and its kind of lattice matter.
    cube = replace(side.crystal, cell=edges @ side.crystal.cell, bravais="aP")
    reference_cube = edges @ side.cell
    natural_cube = edges @ network.cells[side_index]

    arrays = []
    for array in network.arrays:
        burgers = array.burgers @ np.linalg.inv(reference_cube)
        exact_line = array.line @ np.linalg.inv(natural_cube)
        line, angle = nearest_direction(exact_line, cube, max_index=LOW_LINE_INDEX)
        if angle > NEAR_DIRECTION_ANGLE:
            line, angle = nearest_direction(exact_line, cube, max_index=1)
        arrays.append(
            {
                "b": format_vector(burgers, cube, max_denominator=MAX_DENOMINATOR) + MARK,
                "line": format_direction(exact_line, cube) + MARK,
                "line_nearest": {"indices": format_direction(line, cube) + MARK, "angle": angle},
            }
        )
    plane, angle = nearest_plane(natural_cube @ network.normal, cube, max_index=LOW_PLANE_INDEX)
    return {
        "edges": [format_vector(edge, side.crystal) for edge in edges],
        "lengths": np.linalg.norm(cube.cell, axis=1).tolist(),
        "terrace": format_plane(reference_cube[:, 2], cube) + MARK,
        "plane_nearest": {"indices": format_plane(plane, cube) + MARK, "angle": angle},
        "arrays": arrays,
    }


def pseudo_cubic_entries(network: Network) -> dict[str, Any]:
    """Return plain JSON under "minus" and "plus", for each crystal whose cell is not its pseudo-cube.

    Each has the cube's ``edges`` in the crystal's indices and their ``lengths``, and then the ``terrace``, the
    ``plane_nearest`` to the interface and the ``arrays`` in pseudo-cubic indices.
    """
    by_side = {name: _side_entries(network, index) for index, name in enumerate(SIDE_NAMES)}
    return {name: entries for name, entries in by_side.items() if entries is not None}
