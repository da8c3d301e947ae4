"""Terraces as the plateaus of a field on a grid over the cell.

A *field* has the shape (n1, n2, 4), and holds (b, h) at each point of the grid. It is not periodic: along each of the
cell's two edges it rises by a row of its (2, 4) *growth*. The plateaus lie on a lattice, so each point gets a *label*:
the integers of its terrace's value in that lattice's basis. Labels rise over the cell by their own *periods*.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.tracing import slab_tree
from interface_gfbe.lattice.neighbours import slab_box

# A point is on a terrace if it is within this fraction of the shortest mode of a plateau's value,
PLATEAU_RADIUS = 0.4
# if the field's slope there is at most this many times the mean slope,
MAX_RELATIVE_SLOPE = 1.5
# and if the points this many grid steps away have the same nearest plateau.
PLATEAU_CLEARANCE = 2
# A slope below this is rounding, so that a field without any lines is level everywhere.
SLOPE_ROUNDING = 1e-6
# The crystals' rigid shift is estimated from this many of the field's values,
SHIFT_SAMPLES = 1000
# of which this many are tried as a first guess,
SHIFT_GUESSES = 80
# and the best guess is refined this many times.
SHIFT_ITERATIONS = 5
# Angstrom: how far beyond the cell's faces atoms and grid points are looked for.
IMAGE_CUTOFF = 12.0
# Angstrom: lines within this distance leave no terrace between them, and a shorter segment is part of a node.
RESOLUTION = 7.0
# Angstrom: a small push that breaks the ties between distances which a regular grid is full of.
TIE_BREAKER = (1.3e-4, 0.7e-4, 0)


class LatticeRounding(NamedTuple):
    """Values split into their nearest lattice points and the rest.

    Attributes:
        indices: (..., r), the integers of the lattice points in the basis.
        residuals: (..., d), the vectors from those points to the values.
    """

    indices: Array
    residuals: Array


class TerraceLabels(NamedTuple):
    """Which terrace each point of the grid is on.

    Attributes:
        labels: (n1, n2, r) integers.
        periods: (2, r), by how much they rise along each edge of the cell.
    """

    labels: Array
    periods: Array


def round_to_lattice(values: Array, basis: Array) -> LatticeRounding:
    """Return the nearest point of a lattice to each value: the best of the rounded one and its neighbours.

    Args:
        values: (..., d).
        basis: (r, d) rows, reduced.
    """
    offsets = np.array(list(product((-1, 0, 1), repeat=len(basis))))
    steps = offsets @ basis
    rounded = np.rint(values @ np.linalg.pinv(basis))
    # A step s shortens the square of a residual x by 2 x . s - s . s.
    gains = 2 * (values - rounded @ basis) @ steps.T - (steps**2).sum(axis=1)
    indices = rounded + offsets[gains.argmax(axis=-1)]
    return LatticeRounding(indices.astype(np.int64), values - indices @ basis)


def shifted_on_grid(field: Array, growth: Array, axis: int, steps: int) -> Array:
    """Return at each point the field's value some grid steps further on, beyond the cell's face if need be.

    Args:
        field: (n1, n2, d), a field or labels.
        growth: (2, d), by how much it rises along each edge.
        axis: The edge to step along, 0 or 1.
        steps: How many points on. It may be negative.
    """
    size = field.shape[axis]
    cells_crossed = (np.arange(size) + steps) // size
    rise = cells_crossed[:, None] * growth[axis]
    return np.roll(field, -steps, axis) + np.expand_dims(rise, 1 - axis)


def field_slope(field: Array, growth: Array, edges: Array) -> Array:
    """Return (n1, n2): the norm of the field's gradient per angstrom, by central differences."""
    per_edge = []
    for axis in (0, 1):
        difference = shifted_on_grid(field, growth, axis, 1) - shifted_on_grid(field, growth, axis, -1)
        per_edge.append(difference * field.shape[axis] / 2)
    gradient = np.stack(per_edge, axis=-1) @ np.linalg.pinv(edges).T
    return np.linalg.norm(gradient, axis=(2, 3))


def _rigid_shift(values: Array, basis: Array, radius: float) -> Array:
    """Return the commonest of some (m, 4) values modulo a lattice, by mean shift with a Gaussian of this radius."""
    sample = values[np.random.default_rng(0).permutation(len(values))[:SHIFT_SAMPLES]]
    guesses = sample[:SHIFT_GUESSES]
    distances = [np.linalg.norm(round_to_lattice(sample - guess, basis).residuals, axis=1) for guess in guesses]
    densities = np.exp(-2 * (np.array(distances) / radius) ** 2).sum(axis=1)
    shift = guesses[densities.argmax()]
    for _ in range(SHIFT_ITERATIONS):
        residuals = round_to_lattice(sample - shift, basis).residuals
        weights = np.exp(-2 * (residuals**2).sum(axis=1) / radius**2)
        shift = shift + np.average(residuals, axis=0, weights=weights)
    return shift


def label_terraces(field: Array, growth: Array, basis: Array, edges: Array) -> TerraceLabels | None:
    """Return the terrace that each point of the grid is nearest to, or None if the field has no plateau.

    Args:
        field: (n1, n2, 4).
        growth: (2, 4).
        basis: (r, 4), the reduced lattice of modes, scaled as the field is.
        edges: (2, 3), of the cell.
    """
    radius = PLATEAU_RADIUS * np.linalg.norm(basis, axis=1).min()
    slope = field_slope(field, growth, edges)
    is_level = slope <= MAX_RELATIVE_SLOPE * slope.mean() + SLOPE_ROUNDING
    # The crystals' rigid shift is unknown: it is the value, modulo the lattice, that the field most often has.
    shift = _rigid_shift(field[is_level], basis, radius)
    labels, residuals = round_to_lattice(field - shift, basis)
    periods = round_to_lattice(growth, basis).indices

    on_terrace = is_level & (np.linalg.norm(residuals, axis=-1) < radius)
    for axis in (0, 1):
        for steps in (-PLATEAU_CLEARANCE, PLATEAU_CLEARANCE):
            on_terrace &= (shifted_on_grid(labels, periods, axis, steps) == labels).all(axis=-1)
    if not on_terrace.any():
        return None
    return fill_cores(TerraceLabels(labels, periods), on_terrace, edges)


def fill_cores(terraces: TerraceLabels, on_terrace: Array, edges: Array) -> TerraceLabels:
    """Give each point in a line's core the label of the nearest terrace, so that borders run down the middle.

    Args:
        terraces: The labels so far.
        on_terrace: (n1, n2), the points whose labels are sure. There must be some.
        edges: (2, 3), of the cell.
    """
    points = (np.moveaxis(np.indices(on_terrace.shape), 0, -1) + 0.5) / on_terrace.shape @ edges
    sure_points = points[on_terrace]
    sure_labels = terraces.labels[on_terrace]
    labels = terraces.labels.copy()
    is_unfilled = ~on_terrace
    cutoff = IMAGE_CUTOFF
    while is_unfilled.any():
        tree = slab_tree(sure_points, slab_box(edges), cutoff)
        distances, images = tree.tree.query(points[is_unfilled] + TIE_BREAKER, distance_upper_bound=cutoff)
        is_reached = np.isfinite(distances)
        rows, columns = np.argwhere(is_unfilled)[is_reached].T
        images = images[is_reached]
        cells_crossed = tree.image_cells()[images].astype(np.int64)
        labels[rows, columns] = sure_labels[tree.sources[images]] + cells_crossed @ terraces.periods
        is_unfilled[rows, columns] = False
        cutoff *= 3
    return TerraceLabels(labels, terraces.periods)
