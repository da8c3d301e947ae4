"""Minimisation with few force calls, by preconditioned L-BFGS. It relaxes both atoms and fields of slip.

L-BFGS learns the curvature of the energy from its last few steps. It starts from the caller's preconditioner, which is
a rough model of the inverse Hessian. It is written here because neither LAMMPS, ASE nor scipy takes such a model
together with a rigid body and an early stop.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array

# The most that any coordinate moves in one step, in angstrom, unless the caller gives another limit.
DEFAULT_MAX_STEP = 0.35
# How many past steps are kept. More of them model the curvature better, and cost memory and time in each step.
DEFAULT_MEMORY = 12
# A rise below this fraction of the energy is rounding error, and does not count against a step.
DEFAULT_ENERGY_NOISE = 1e-13
# The line search gives up on a direction after this many force calls.
MAX_BACKTRACKS = 8
# A step that raised the energy is multiplied by a factor between these two.
MIN_BACKTRACK_FACTOR = 0.1
MAX_BACKTRACK_FACTOR = 0.5


@dataclass(frozen=True, eq=False)
class Iterate:
    """The state of a minimisation after some number of steps.

    Attributes:
        x: (n,) coordinates.
        energy: The energy at ``x``.
        max_force: The largest absolute component of the forces at ``x``.
        predicted_gain: How much further the energy would fall if the quadratic model of L-BFGS were exact.
        iterations: The number of steps taken.
        force_calls: The number of evaluations so far, those of rejected steps included.
    """

    x: Array
    energy: float
    max_force: float
    predicted_gain: float
    iterations: int
    force_calls: int


class _PastStep(NamedTuple):
    """A step s, the change y of the gradient along it, and their product s . y, which is positive."""

    step: Array
    gradient_change: Array
    curvature: float


def minimise(
    evaluate: Callable[[Array], tuple[float, Array]],
    start: Array,
    precondition: Callable[[Array], Array],
    should_stop: Callable[[Iterate], bool],
    *,
    max_step: float = DEFAULT_MAX_STEP,
    memory: int = DEFAULT_MEMORY,
    energy_noise: float = DEFAULT_ENERGY_NOISE,
) -> Iterate:
    """Go downhill from ``start``, and return the last iterate.

    There is no test of convergence here other than ``should_stop``. The minimisation also ends if the forces are
    exactly zero, if the energy or the forces are not finite, or if not even a step along the preconditioned forces
    lowers the energy. In that last case ``predicted_gain`` is zero.

    Args:
        evaluate: Gives the energy and the (n,) forces, which are minus its gradient, at (n,) coordinates.
        start: (n,) coordinates. They are not changed.
        precondition: Gives the (n,) displacements that a model of the stiffness expects from (n,) forces. It must be
            linear and positive definite.
        should_stop: Is asked before each step, the first included.
        max_step: The most that any coordinate moves in one step.
        memory: How many past steps are kept.
        energy_noise: A step is accepted if it raises the energy by no more than this fraction.
    """
    history: deque[_PastStep] = deque(maxlen=memory)
    x = start
    energy, forces = evaluate(x)
    iterations = 0
    force_calls = 1
    while True:
        step = _quasi_newton_step(forces, history, precondition)
        linear_gain = float(step @ forces)
        max_force = float(np.abs(forces).max(initial=0))
        iterate = Iterate(x, energy, max_force, linear_gain / 2, iterations, force_calls)
        if not np.isfinite(energy + linear_gain) or should_stop(iterate) or max_force == 0:
            return iterate

        step *= min(1, max_step / np.abs(step).max())
        for _ in range(MAX_BACKTRACKS):
            new_x = x + step
            new_energy, new_forces = evaluate(new_x)
            force_calls += 1
            if new_energy <= energy + energy_noise * abs(energy):
                break
            step *= _backtrack_factor(linear_gain=float(step @ forces), rise=new_energy - energy)
        else:
            # No step in this direction was accepted. Try once more with the preconditioner alone, and then give up.
            if not history:
                return Iterate(x, energy, max_force, 0.0, iterations, force_calls)
            history.clear()
            continue

        gradient_change = forces - new_forces
        curvature = float(step @ gradient_change)
        if curvature > 0:
            history.append(_PastStep(step, gradient_change, curvature))
        else:
            # The step went over a crest, beyond which the curvature that was learnt is wrong.
            history.clear()
        x = new_x
        energy = new_energy
        forces = new_forces
        iterations += 1


def _quasi_newton_step(forces: Array, history: deque[_PastStep], precondition: Callable[[Array], Array]) -> Array:
    """Return the estimated inverse Hessian times the forces, by the two-loop recursion of L-BFGS."""
    direction = forces.copy()
    coefficients = []
    for past in reversed(history):
        coefficient = past.step @ direction / past.curvature
        direction -= coefficient * past.gradient_change
        coefficients.append(coefficient)
    direction = precondition(direction)
    for past, coefficient in zip(history, reversed(coefficients), strict=True):
        direction += (coefficient - past.gradient_change @ direction / past.curvature) * past.step
    return direction


def _backtrack_factor(linear_gain: float, rise: float) -> float:
    """Return the factor that shortens a rejected step to the minimum of a parabola along it.

    Args:
        linear_gain: The step times the forces at its start, which is the fall in energy to first order.
        rise: How much the energy really rose. If it is not a number, the factor is the smallest allowed.
    """
    parabola_minimum = linear_gain / (2 * (rise + linear_gain))
    return min(MAX_BACKTRACK_FACTOR, max(MIN_BACKTRACK_FACTOR, parabola_minimum))
