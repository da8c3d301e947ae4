"""A window on the interface: its size, and the lines and points within it.

A point's *window coordinates* are fractions of the window's two edges, so the window is the unit square.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError

# Points closer than this, in window coordinates, are one point.
SAME_PLACE_TOLERANCE = 1e-8
# Nodes are told apart on a grid of this spacing, in window coordinates.
NODE_GRID_SPACING = 10 * SAME_PLACE_TOLERANCE
# That grid is shifted by an odd part of a step, which keeps points at simple fractions away from a rounding boundary.
NODE_GRID_SHIFT = 0.4142
# The default window spans so many of the widest spacing, but no more than so many of the narrowest.
DEFAULT_PERIODS = 3
DEFAULT_MAX_LINES = 60
# The side of the default window on an interface without lines, in angstrom.
EMPTY_WINDOW_SIZE = 100.0


def as_numbers(given: Any) -> Array:
    """Return a user's numbers as an array. What is no array of numbers becomes one NaN, which every check refuses."""
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def window_box(window: Sequence[float] | None, waves: Array) -> tuple[Array, Array]:
    """Return the lower and the upper corner (x, y) of a rectangular window, in angstrom.

    Args:
        window: A user's (width, height) or (x0, y0, x1, y1); or None for a square that holds a few periods.
        waves: (r, 3): the waves of the pattern, which set the size of that square.
    """
    if window is None:
        side = _default_side(waves)
        window = [side, side]
    box = as_numbers(window)
    if box.shape == (2,):
        box = np.append([0, 0], box)
    if box.shape != (4,) or not np.isfinite(box).all() or (box[2:] <= box[:2]).any():
        raise InputError(
            "A window is a positive width and height, or x0, y0, x1, y1 with x0 < x1 and y0 < y1, in angstrom."
        )
    return box[:2], box[2:]


def _default_side(waves: Array) -> float:
    if len(waves) == 0:
        return EMPTY_WINDOW_SIZE
    spacings = (1 / np.linalg.norm(waves, axis=1)).tolist()
    return min(DEFAULT_PERIODS * max(spacings), DEFAULT_MAX_LINES * min(spacings))


def clip_lines(through: Array, direction: Array, span: tuple[float, float]) -> tuple[Array, Array]:
    """Cut parallel lines ``through + t direction`` down to the window, by the Liang-Barsky method.

    A line along an edge is kept if that edge passes through the origin, and not if it is the opposite one.

    Args:
        through: (n, 2): a point of each line, in window coordinates.
        direction: (2,), in window coordinates.
        span: The least and the greatest t, which may be infinite.

    Returns:
        The (k, 2) starts and the (k, 2) ends of the lines that have some length in the window.
    """
    length = np.linalg.norm(direction)
    varies = np.abs(direction) > SAME_PLACE_TOLERANCE * length
    # (2, n, 1 or 2): the t at which each coordinate that varies is 0, and is 1.
    at_edges = (np.array([0, 1])[:, None, None] - through[:, varies]) / direction[varies]
    enters = at_edges.min(axis=0).max(axis=1, initial=span[0])
    leaves = at_edges.max(axis=0).min(axis=1, initial=span[1])

    constant = through[:, ~varies]
    is_level_with_window = ((constant > -SAME_PLACE_TOLERANCE) & (constant < 1 - SAME_PLACE_TOLERANCE)).all(axis=1)
    is_kept = is_level_with_window & ((leaves - enters) * length > SAME_PLACE_TOLERANCE)
    starts = through + np.outer(enters, direction)
    ends = through + np.outer(leaves, direction)
    return starts[is_kept], ends[is_kept]


def node_keys(coordinates: Array) -> list[tuple[int, ...]]:
    """Return a key for each of (n, 2) points in window coordinates. Points at the same place get the same key."""
    cells = np.floor(coordinates / NODE_GRID_SPACING + NODE_GRID_SHIFT).astype(np.int64)
    return [tuple(cell) for cell in cells.tolist()]


def is_on_window_edge(coordinates: Array) -> Array:
    """Return which of (n, 2) points in window coordinates are on the window's edge."""
    from_centre = np.abs(coordinates - 0.5).max(axis=1)
    return from_centre > 0.5 - NODE_GRID_SPACING
