"""Going downhill with few force calls: L-BFGS, started from a model of the stiffness.

It is ours because neither LAMMPS, ASE nor scipy takes such a model together with a rigid body and an early stop.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array

# Angstrom: the most that a coordinate moves in one step.
MAX_STEP = 0.35
MEMORY, MAX_BACKTRACKS = 12, 8
# Of the energy: a rise below this is rounding.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Point:
    """Where a descent is. ``force`` is the largest component, and ``gain`` the fall in energy still foreseen."""

    x: Array
    energy: float
    force: float
    gain: float
    iterations: int
    calls: int


def _direction(forces: Array, history: deque[tuple[Array, Array, float]], soften: Callable[[Array], Array]) -> Array:
    direction, shares = forces.copy(), []
    for step, change, product in reversed(history):
        shares.append(step @ direction / product)
        direction -= shares[-1] * change
    direction = soften(direction)
    for (step, change, product), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / product) * step
    return direction


def descend(
    at: Callable[[Array], tuple[float, Array]],
    x: Array,
    soften: Callable[[Array], Array],
    stop: Callable[[Point], bool],
) -> Point:
    """From the flat vector ``x`` until ``stop`` says so, or no step lowers the energy.

    ``at`` gives the energy and the forces, and ``soften`` the displacements that the model expects of given forces.
    """
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    (energy, forces), iterations, calls = at(x), 0, 1
    while True:
        step = _direction(forces, history, soften)
        slope = float(step @ forces)
        point = Point(x, energy, float(np.abs(forces).max(initial=0)), slope / 2, iterations, calls)
        if not np.isfinite(energy + slope) or stop(point) or not point.force:
            return point
        step *= min(1, MAX_STEP / np.abs(step).max())
        for _ in range(MAX_BACKTRACKS):
            (new_energy, new_forces), calls = at(x + step), calls + 1
            if new_energy <= energy + ROUNDING * abs(energy):
                break
            # To the least of a parabola. An energy that is not a number gives the shortest step.
            fall = float(step @ forces)
            step *= min(0.5, max(0.1, fall / (2 * (new_energy - energy + fall))))
        else:
            if not history:
                return Point(x, energy, point.force, 0.0, iterations, calls)
            history.clear()
            continue
        change = forces - new_forces
        if (product := float(step @ change)) > 0:
            history.append((step, change, product))
        else:
            # Beyond a crest the curvature that was learnt is wrong.
            history.clear()
        x, energy, forces, iterations = x + step, new_energy, new_forces, iterations + 1
