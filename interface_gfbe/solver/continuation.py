"""The solution set of a compatibility condition: its isolated points, its curves, and anything larger.

Curves are traced by predictor-corrector continuation. Points and moves are those of `compatibility`:

- A *point* is one geometry, of shape (2, 3, 3): the rotation of plus, and the interface's frame with rows (p, q, n).
- A *move* has six numbers: a rotation vector for plus in units of `Freedom.scale`, and one for the frame in radians.

Every distance here is the length of a move, which is about radians of inclination. The *bound* is
`Freedom.max_rotation`, the most degrees by which plus may turn. The corrector is `Compatibility.project`, which returns
the points that it reaches and the norms of their residuals, called errors here.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import concatenated_ranges
from interface_gfbe.reference.rounding import TINY_SQUARED
from interface_gfbe.solver.compatibility import CONVERGED, OVERSHOOT, Compatibility

# The longest step of the continuation.
MAX_STEP = 0.2
# A curve is taken to end where no step longer than this succeeds.
MIN_STEP = 1e-6
# The most steps along a curve in one direction.
MAX_STEPS = 2000
# The most Levenberg-Marquardt iterations that correct one predicted point.
CORRECTOR_ITERATIONS = 30
# The *bend* of a step is the corrector's move over the step's length. Below this bend, the step is accepted.
ACCEPTED_BEND = 0.2
# Below this bend, the next step is longer by the factor after it.
GENTLE_BEND = 0.1
STEP_GROWTH = 1.6
# A step that fails is tried again, shorter by this factor.
STEP_SHRINKAGE = 2.5
# Below this bend, a rejected step still gives the direction for the next try.
INFORMATIVE_BEND = 0.7
# A curve has closed when a step passes its start within this fraction of the step's length,
CLOSING_DISTANCE = 0.06
# provided that it has come this many times that length.
MIN_LOOP_STEPS = 3

# The distance between the samples of a finished curve: about a degree.
SAMPLE_STEP = 0.02
# The fewest samples for each step of the continuation.
MIN_SAMPLES_PER_STEP = 3
# Where a curve crosses the bound on the rotation, the crossing is bracketed this many times,
BRACKETING_ROUNDS = 4
# by trials at this fraction of the last bracket to each side of the interpolated crossing.
BRACKET_HALF_WIDTH = 1e-2

# Points nearer than this are one solution.
SAME_POINT = 1e-4
# A point nearer than this to the polygon through a curve's samples is on that curve.
ON_CURVE = 3e-3
# How far to step aside from a point to learn whether it is only a crossing of curves.
SIDESTEP = 0.01
# The most starting points from which components are traced.
MAX_COMPONENTS = 40
# Rotations in degrees are sorted to this many decimals, so that symmetric copies keep their order.
ANGLE_DECIMALS = 9

# The sign of a computed tangent is arbitrary. It is chosen to have a positive product with this move, which has no
# symmetry, so that a curve's samples always come in the same order.
_GENERIC_MOVE = np.sqrt([2, 3, 5, 7, 11, 13])


@dataclass(frozen=True, eq=False)
class Component:
    """A connected part of a solution set, within the bound on the rotation.

    Attributes:
        dimension: 0 for an isolated solution, 1 for a curve, and so on.
        points: (n, 2, 3, 3) the one solution, the samples of the curve in order, or scattered points of a larger set.
    """

    dimension: int
    points: Array


def distance_to_path(path: Array, points: Array) -> Array:
    """Return the distance from each of (n, d) points to the polygon through (k, d) vertices, all Euclidean."""
    segments = np.diff(path, axis=0)
    offsets = points[:, None] - path[:-1]
    squared_lengths = (segments * segments).sum(axis=1) + TINY_SQUARED
    fractions_along = ((offsets * segments).sum(axis=2) / squared_lengths).clip(0, 1)
    return np.linalg.norm(offsets - fractions_along[..., None] * segments, axis=2).min(axis=1)


def _follow_curve(system: Compatibility, start: Array, direction: Array) -> tuple[list[Array], bool]:
    """Follow a curve one way until it leaves the range, ends or closes, with a secant predictor.

    Args:
        system: The equations. Their projection is the corrector.
        start: A point of the curve.
        direction: (6,) the unit move along which to set out.

    Returns:
        The points from ``start`` on, and whether the curve closed. If it did, the last point is ``start`` again.
    """
    freedom = system.freedom
    start_coordinates = freedom.coordinates(start[None])
    path = [start]
    step = MAX_STEP / 4
    travelled = 0.0
    while len(path) < MAX_STEPS and step > MIN_STEP:
        current = path[-1][None]
        predicted = freedom.moved(current, step * direction[None])
        corrected, errors = system.project(predicted, CORRECTOR_ITERATIONS)
        converged = errors[0] < CONVERGED
        move = freedom.moves_between(current, corrected)[0]
        bend = np.linalg.norm(move - step * direction) / step
        if not (converged and bend < ACCEPTED_BEND):
            step /= STEP_SHRINKAGE
            # A secant lags behind the tangent on a tight bend, however short the step.
            if converged and bend < INFORMATIVE_BEND:
                direction = move / np.linalg.norm(move)
            continue

        length = float(np.linalg.norm(move))
        segment = freedom.coordinates(np.concatenate([current, corrected]))
        distance_to_start = distance_to_path(segment, start_coordinates)[0]
        if travelled > MIN_LOOP_STEPS * length and distance_to_start < CLOSING_DISTANCE * length:
            return [*path, start], True
        path.append(corrected[0])
        if not freedom.within_bound(corrected, OVERSHOOT)[0]:
            break
        direction = move / length
        travelled += length
        if bend < GENTLE_BEND:
            step = min(MAX_STEP, step * STEP_GROWTH)
    return path, False


def _trace_curve(system: Compatibility, point: Array, tangent: Array) -> tuple[list[Array], bool]:
    """Return the whole curve through a point, from end to end, and whether it is closed."""
    direction = tangent * np.sign(tangent @ _GENERIC_MOVE)
    forward, closed = _follow_curve(system, point, direction)
    if closed:
        return forward, True
    backward, _ = _follow_curve(system, point, -direction)
    return [*reversed(backward[1:]), *forward], False


def _resampled(system: Compatibility, path: Array) -> Array:
    """Return the points of a path with further solutions between them, at most `SAMPLE_STEP` apart."""
    moves = system.freedom.moves_between(path[:-1], path[1:])
    counts = np.ceil(np.linalg.norm(moves, axis=1) / SAMPLE_STEP).astype(np.int64).clip(MIN_SAMPLES_PER_STEP)
    segments, numbers = concatenated_ranges(np.zeros_like(counts), counts)
    fractions = numbers / counts[segments]
    points, errors = system.project(system.freedom.moved(path[segments], moves[segments] * fractions[:, None]))
    return np.concatenate([points[errors < CONVERGED], path[-1:]])


def _point_at_bound(system: Compatibility, inner: Array, outer: Array) -> Array:
    """Return the point of a curve at which the rotation reaches its bound, between a sample inside and one outside."""
    freedom = system.freedom
    bracket = np.array([inner, outer])
    for _ in range(BRACKETING_ROUNDS):
        inner_angle, outer_angle = freedom.degrees_turned(bracket)
        crossing = np.clip((freedom.max_rotation - inner_angle) / (outer_angle - inner_angle), 0, 1)
        fractions = np.clip(crossing + np.array([[-BRACKET_HALF_WIDTH], [BRACKET_HALF_WIDTH]]), 0, 1)
        move = freedom.moves_between(bracket[:1], bracket[1:])
        trials, errors = system.project(freedom.moved(bracket[[0, 0]], fractions * move))
        trials = trials[errors < CONVERGED]
        for trial, is_inside in zip(trials, freedom.within_bound(trials), strict=True):
            if is_inside:
                bracket[0] = trial
            else:
                bracket[1] = trial
                break
    return bracket[0]


def _pieces_within_bound(system: Compatibility, curve: Array, closed: bool) -> list[Array]:
    """Cut a sampled curve into the pieces that are within the bound on the rotation, each running right up to it."""
    inside = system.freedom.within_bound(curve)
    if closed and not inside.all():
        # Start the loop at a point outside, so that no piece is split where the tracing began.
        first_outside = int(inside.argmin())
        curve = np.concatenate([curve[first_outside:-1], curve[: first_outside + 1]])
        inside = system.freedom.within_bound(curve)
    changes = np.flatnonzero(np.diff(np.concatenate([[0], inside, [0]])))
    pieces = []
    for start, stop in changes.reshape(-1, 2):
        piece = list(curve[start:stop])
        if start > 0:
            piece.insert(0, _point_at_bound(system, inner=curve[start], outer=curve[start - 1]))
        if stop < len(curve):
            piece.append(_point_at_bound(system, inner=curve[stop - 1], outer=curve[stop]))
        pieces.append(np.array(piece))
    return pieces


def _step_aside(system: Compatibility, point: Array, tangents: Array) -> tuple[Array, int]:
    """Return a solution near a point, of shape (1, 2, 3, 3), and the set's dimension there; 0 if none is found."""
    aside = system.freedom.moved(point[None], SIDESTEP * tangents.sum(axis=0)[None])
    neighbour, errors = system.project(aside)
    dimension = len(system.tangents(neighbour[0])) if errors[0] < CONVERGED else 0
    return neighbour, dimension


def find_components(system: Compatibility, solutions: Array) -> list[Component]:
    """Return the parts of the solution set on which some known solutions lie.

    The least rotated solution is taken, the component through it is traced, and the solutions on that component are
    struck off. This repeats until none is left, or `MAX_COMPONENTS` have been taken; any that remain then are dropped.

    Args:
        system: The equations.
        solutions: (n, 2, 3, 3) converged points.

    Returns:
        The components. A curve that leaves the bound and returns gives one for each piece within it. A component of two
        or more dimensions is not traced: it takes all remaining solutions, and comes last.
    """
    freedom = system.freedom
    remaining = solutions[freedom.within_bound(solutions, OVERSHOOT)]
    remaining = remaining[np.argsort(np.round(freedom.degrees_turned(remaining), ANGLE_DECIMALS), kind="stable")]
    components: list[Component] = []
    for _ in range(MAX_COMPONENTS):
        if not len(remaining):
            break
        point = remaining[0]
        tangents = system.tangents(point)
        coordinates = freedom.coordinates(remaining)
        # A mask of the solutions that this round strikes off: the point's copies, and later those on its curve.
        covered = np.linalg.norm(coordinates - coordinates[0], axis=1) < SAME_POINT
        isolated = len(tangents) == 0
        if len(tangents) == 1:
            path, closed = _trace_curve(system, point, tangents[0])
            isolated = len(path) == 1
            if not isolated:
                curve = _resampled(system, np.array(path))
                covered |= distance_to_path(freedom.coordinates(curve), coordinates) < ON_CURVE
                components += [Component(1, piece) for piece in _pieces_within_bound(system, curve, closed)]
        elif len(tangents) > 1:
            # Where curves cross, the tangents of that one point look like those of a larger set.
            neighbour, dimension = _step_aside(system, point, tangents)
            if dimension > 1:
                region = remaining[freedom.within_bound(remaining)]
                if len(region):
                    components.append(Component(dimension, region))
                return components
            # While other solutions remain, this one is struck off without a component of its own.
            is_last_solution = bool(covered.all())
            isolated = dimension == 0 and is_last_solution
            if dimension == 1 and is_last_solution:
                # No other solution is left to lead to the curves through this point, so the neighbour must.
                remaining = np.concatenate([remaining, neighbour])
                covered = np.append(covered, False)
        if isolated and freedom.within_bound(point):
            components.append(Component(0, point[None]))
        remaining = remaining[~covered]
    return components
