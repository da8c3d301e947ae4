"""The condition on a free misorientation and inclination under which given modes carry the content.

Let plus turn by R from the stated relationship, while minus stays still. For a covector c of the Burgers-step space,
the incompatibility tensor T of `equation` then gives::

    T^T c = R g+ - g-

where g+ and g- depend on c and on the reference state alone. The modes carry the content when this vector is normal to
the interface for every c that is orthogonal to them all. All arrays are parallel to a direction p when it is normal
to p for every c whatever.

Two kinds of array recur in the free-geometry modules, and both come in batches along a first axis:

- A *point* is one geometry, of shape (2, 3, 3). ``point[0]`` is R. ``point[1]`` has the rows (p, q, n) of a
  right-handed orthonormal frame, with p and q in the interface and n normal to it.
- A *move* leads from one point to another, and has six numbers: a rotation vector that turns R, in units of
  `Freedom.scale`, and one that turns the frame, in radians. Both are about the fixed axes e1, e2 and e3.
"""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.rotations import (
    cross_matrix,
    plane_axes,
    rotation_angle,
    rotation_matrix,
    rotation_vector,
    unit,
)
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, TINY
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import StepEquation, split_space

# The largest uncarried content at a point that counts as a solution, in angstrom per angstrom.
CONVERGED = 2e-10
# Solutions are followed to this multiple of the bound on the rotation, so that a branch that grazes it is found.
OVERSHOOT = 1.25
# The limits of `Freedom.scale`, in radians.
MIN_ROTATION_SCALE = 0.05
MAX_ROTATION_SCALE = 0.35
# The rotations of the seeds grow as this power of their number. A power of 1/3 would fill the ball of allowed
# rotations evenly; a higher one puts more seeds at small rotations.
SEED_RADIUS_POWER = 0.6
# About this fraction of the seeds has no rotation at all.
UNROTATED_SEED_FRACTION = 0.1

# Levenberg-Marquardt iteration stops at a residual below this, which is rounding noise,
RESIDUAL_NOISE = 2e-15
# or below this, if the last step did not halve it,
NEARLY_RESIDUAL_NOISE = 1e-13
# or when a step changes the residual by less than this fraction, as it does where the equations cannot all hold.
STALLED_CHANGE = 1e-3
# The damping is this times the squared residual, so it fades near a solution and convergence stays fast.
DAMPING_PER_SQUARED_RESIDUAL = 0.02
# The least damping. It keeps the normal equations regular where there are fewer equations than unknowns.
MIN_DAMPING = 1e-15

# Singular values of the Jacobian below this are zero, and belong to directions along the solution set.
JACOBIAN_RANK_TOLERANCE = 1e-6
# Such directions are confirmed by this many random moves,
TRIAL_MOVE_COUNT = 24
# each of this length.
TRIAL_MOVE_LENGTH = 1e-3
# A direction is confirmed if the trials, projected back on the solution set and in units of their length, have a
# singular value above this along it.
CONFIRMED_SPREAD = 0.1


def _cross(first: Array, second: Array) -> Array:
    """Return the cross products of (..., 3) vectors. On small arrays this is faster than `np.cross`."""
    return (cross_matrix(first) @ second[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Freedom:
    """What may vary under a free geometry, and how to move about within that range.

    Attributes:
        misorientation: Whether plus may turn.
        inclination: Whether the interface normal may change.
        centre: (3, 3) the rotation R of plus to start from, which is R itself if the misorientation is fixed.
        normal: (3,) the unit normal to start from, which is n itself if the inclination is fixed.
        max_rotation: The most that plus may turn away from ``centre``, in degrees.
        parallel: Whether all arrays must be parallel. They then run along the row p of a point.
        step_equation: The form of the equation's last row.
    """

    misorientation: bool
    inclination: bool
    centre: Array
    normal: Array
    max_rotation: float = 10.0
    parallel: bool = False
    step_equation: StepEquation = "exact"

    @property
    def scale(self) -> float:
        """The radians of misorientation that count as much as one radian of inclination."""
        return float(np.clip(np.radians(self.max_rotation), MIN_ROTATION_SCALE, MAX_ROTATION_SCALE))

    @property
    def mask(self) -> Array:
        """(6,) which unknowns are free: the three turns of R, and the turns of the frame about p, q and n."""
        return np.array([self.misorientation] * 3 + [self.inclination] * 2 + [self.parallel])

    def degrees_turned(self, points: Array) -> Array:
        """Return the angle between ``centre`` and the rotation of each of (..., 2, 3, 3) points."""
        return np.degrees(rotation_angle(points[..., 0, :, :] @ self.centre.T))

    def within_bound(self, points: Array, factor: float = 1.0) -> Array:
        """Return whether each point is turned by no more than ``factor`` times ``max_rotation``."""
        return self.degrees_turned(points) <= factor * self.max_rotation + ROUNDING_MARGIN

    def moved(self, points: Array, moves: Array) -> Array:
        """Return where (n, 2, 3, 3) points end after (n, 6) moves."""
        turns = rotation_matrix(moves.reshape(-1, 2, 3) * [[self.scale], [1]])
        rotations = turns[:, 0] @ points[:, 0]
        frames = points[:, 1] @ turns[:, 1].transpose(0, 2, 1)
        return np.stack([rotations, frames], axis=1)

    def moves_between(self, start: Array, end: Array) -> Array:
        """Return the shortest moves from some points to others. The directions n and p count as their opposites.

        Args:
            start: (n, 2, 3, 3) points.
            end: (n, 2, 3, 3) points near them.

        Returns:
            (n, 6) moves. They turn the frame about n only if the arrays must be parallel, since p is otherwise idle.
        """
        p, q, normal = start[:, 1].transpose(1, 0, 2)
        end_p, _, end_normal = end[:, 1].transpose(1, 0, 2)
        cosine = (normal * end_normal).sum(axis=1, keepdims=True)
        axis = _cross(normal, end_normal)
        sine = np.linalg.norm(axis, axis=1, keepdims=True) + TINY
        frame_turn = np.where(cosine < 0, -axis, axis) * np.arctan2(sine, np.abs(cosine)) / sine
        if self.parallel:
            spin = np.arctan2((end_p * q).sum(axis=1), (end_p * p).sum(axis=1))
            acute_spin = (spin + np.pi / 2) % np.pi - np.pi / 2
            frame_turn = frame_turn + normal * acute_spin[:, None]
        crystal_turn = rotation_vector(end[:, 0] @ start[:, 0].transpose(0, 2, 1))
        return np.hstack([crystal_turn / self.scale, frame_turn])

    def coordinates(self, points: Array) -> Array:
        """Return (n, 18) Euclidean coordinates, in which near points lie as far apart as their move is long.

        They are the entries of R and of n (x) n, so the sign of the normal does not matter.
        """
        normals = points[:, 1, 2]
        projectors = (normals[:, :, None] * normals[:, None]).reshape(-1, 9)
        return np.hstack([points[:, 0].reshape(-1, 9) / self.scale, projectors]) / np.sqrt(2)

    def seeds(self, count: int) -> Array:
        """Return starting points spread over the whole range, the same ones every time.

        The first few have R at ``centre``, and the very first also has the starting normal.
        """
        random = np.random.default_rng(0)
        fractions = np.linspace(-UNROTATED_SEED_FRACTION, 1, count).clip(0)[:, None] ** SEED_RADIUS_POWER
        angles = np.radians(self.max_rotation) * fractions
        if not self.misorientation:
            angles = np.zeros_like(angles)
        crystal_turns = rotation_matrix(unit(random.normal(size=(count, 3))) * angles)

        # A fixed interface can only spin about its normal.
        frame_axes = random.normal(size=(count, 3)) if self.inclination else np.tile(self.normal, (count, 1))
        frame_turns = rotation_matrix(unit(frame_axes) * random.uniform(0, np.pi, (count, 1)))
        frame_turns[0] = np.eye(3)
        first_frame = np.vstack([plane_axes(self.normal), self.normal])
        return np.stack([crystal_turns @ self.centre, first_frame @ frame_turns.transpose(0, 2, 1)], axis=1)


def covector_images(reference: ReferenceState, covectors: Array, step_equation: StepEquation) -> Array:
    """Return the vectors g- and g+ for which ``T^T c = R g+ - g-``.

    For c = (c_b, c_h) and the exact equation, g- = F-^-T (c_b - c_h e3 / 2) and g+ = F+^-T (c_b + c_h e3 / 2).

    Args:
        reference: Gives F- and F+ in the stated relationship.
        covectors: (k, 4) rows c.
        step_equation: The form of the last row of T.

    Returns:
        (2, k, 3): the rows g-, and the rows g+.
    """
    F_minus, F_plus = reference.deformations
    inverse_minus = np.linalg.inv(F_minus)
    inverse_plus = np.linalg.inv(F_plus)
    burgers_parts = covectors[:, :3]
    step_parts = np.outer(covectors[:, 3], [0, 0, 1])
    if step_equation == "published":
        return np.array([burgers_parts @ inverse_minus - step_parts, burgers_parts @ inverse_plus])
    return np.array([(burgers_parts - step_parts / 2) @ inverse_minus, (burgers_parts + step_parts / 2) @ inverse_plus])


@dataclass(frozen=True, eq=False)
class Compatibility:
    """The k equations ``(R g+ - g-) . d = 0`` that a point must satisfy, where d is its row p or q.

    Attributes:
        freedom: Which unknowns are free.
        images: (2, k, 3) g- and g+ of each equation; or (n, 2, k, 3), to give each of n points its own modes.
        axes: (k,) the row of the frame that is d in each equation: 0 for p, and 1 for q.
    """

    freedom: Freedom
    images: Array
    axes: Array

    @classmethod
    def from_modes(cls, reference: ReferenceState, vectors: Array, freedom: Freedom) -> "Compatibility":
        """Set up the equations under which (m, 4) modes of a reference state carry the content."""
        covectors_along_q = split_space(vectors).complement
        # A probe along parallel lines crosses none of them, so there T p must vanish altogether.
        covectors_along_p = np.eye(4) if freedom.parallel else covectors_along_q
        covectors = np.vstack([covectors_along_p, covectors_along_q])
        images = covector_images(reference, covectors, freedom.step_equation)
        axes = np.repeat([0, 1], [len(covectors_along_p), len(covectors_along_q)])
        return cls(freedom, images, axes)

    def linearised(self, points: Array) -> tuple[Array, Array]:
        """Return the (n, k) residuals at n points, and their (n, k, 6) Jacobians.

        The Jacobians are taken in *steps*. A step is a move, except that the frame turns about its own rows p, q and
        n. In those coordinates a fixed unknown is simply a column of zeros.
        """
        frames = points[:, 1]
        turned_plus = self.images[..., 1, :, :] @ points[:, 0].transpose(0, 2, 1)
        mismatches = turned_plus - self.images[..., 0, :, :]
        directions = frames[:, self.axes]
        by_rotation = self.freedom.scale * _cross(turned_plus, directions)
        by_frame = _cross(directions, mismatches) @ frames.transpose(0, 2, 1)
        jacobians = np.concatenate([by_rotation, by_frame], axis=2)
        return (mismatches * directions).sum(axis=2), jacobians * self.freedom.mask

    def steps_to_moves(self, points: Array, steps: Array) -> Array:
        """Return the (n, 6) moves that (n, 6) steps in the Jacobian's coordinates make at these points."""
        frame_turns = (steps[:, None, 3:] @ points[:, 1])[:, 0]
        return np.hstack([steps[:, :3], frame_turns])

    def project(self, points: Array, iterations: int = 60) -> tuple[Array, Array]:
        """Move points to nearby solutions, by Levenberg-Marquardt steps of least length.

        Args:
            points: (n, 2, 3, 3) where to start.
            iterations: The most steps to take. With none, the residuals of the given points are returned.

        Returns:
            The new points, and the (n,) norms of their residuals. A point is a solution if that is below `CONVERGED`.
        """
        points = points.copy()
        errors = np.full(len(points), np.inf)
        active = np.arange(len(points))
        system = self
        for iteration in range(iterations + 1):
            residuals, jacobians = system.linearised(points[active])
            squared_errors = (residuals * residuals).sum(axis=1)
            new_errors = np.sqrt(squared_errors)
            improving = _still_improving(errors[active], new_errors)
            errors[active] = new_errors
            if iteration == iterations or not improving.any():
                break
            if not improving.all():
                active = active[improving]
                residuals = residuals[improving]
                jacobians = jacobians[improving]
                squared_errors = squared_errors[improving]
                if self.images.ndim == 4:
                    system = replace(system, images=system.images[improving])
            steps = _damped_steps(residuals, jacobians, squared_errors)
            points[active] = self.freedom.moved(points[active], self.steps_to_moves(points[active], steps))
        return points, errors

    def tangents(self, point: Array) -> Array:
        """Return (d, 6) unit moves that span the solution set at a point of it, where d is its dimension there."""
        mask = self.freedom.mask
        _, jacobians = self.linearised(point[None])
        jacobian = jacobians[0][:, mask]
        # The row of zeros lets this work where there is no equation at all, as for four independent modes.
        _, singular_values, axes = np.linalg.svd(np.vstack([jacobian, np.zeros(mask.sum())]))
        rank = int((singular_values > JACOBIAN_RANK_TOLERANCE).sum())
        steps = np.zeros((mask.sum() - rank, 6))
        steps[:, mask] = axes[rank:]
        null_moves = self.steps_to_moves(point[None], steps)
        if not len(null_moves) or rank == len(jacobian):
            return null_moves
        # With redundant equations the null space may overstate the set, as at a double root.
        return self._confirmed_tangents(point, null_moves)

    def _confirmed_tangents(self, point: Array, null_moves: Array) -> Array:
        """Return the directions in which short random trials along the (d, 6) null moves do reach other solutions."""
        coefficients = np.random.default_rng(0).normal(size=(TRIAL_MOVE_COUNT, len(null_moves)))
        trials = unit(coefficients) @ null_moves
        starts = np.broadcast_to(point, (len(trials), 2, 3, 3))
        ends, errors = self.project(self.freedom.moved(starts, TRIAL_MOVE_LENGTH * trials))
        achieved = self.freedom.moves_between(starts, ends)[errors < CONVERGED / 100] / TRIAL_MOVE_LENGTH
        if not len(achieved):
            return achieved
        # A turn of p alone, where there are no lines to be parallel to it, is no other solution.
        normal = point[1, 2]
        without_spin = achieved - np.outer(achieved[:, 3:] @ normal, [0, 0, 0, *normal])
        combinations, spreads, _ = np.linalg.svd(without_spin, full_matrices=False)
        return unit(combinations[:, spreads > CONFIRMED_SPREAD].T @ achieved)


def _still_improving(old_errors: Array, new_errors: Array) -> Array:
    """Return a mask of the points that another step could bring nearer to a solution."""
    above_noise = new_errors > RESIDUAL_NOISE
    changing = np.abs(new_errors - old_errors) > STALLED_CHANGE * new_errors
    worthwhile = (new_errors > NEARLY_RESIDUAL_NOISE) | (new_errors < old_errors / 2)
    return above_noise & changing & worthwhile


def _damped_steps(residuals: Array, jacobians: Array, squared_errors: Array) -> Array:
    """Return the (n, 6) Levenberg-Marquardt steps ``-(J^T J + damping)^-1 J^T r``, cut to a length of at most 1/2."""
    transposed = jacobians.transpose(0, 2, 1)
    damping = (DAMPING_PER_SQUARED_RESIDUAL * squared_errors + MIN_DAMPING)[:, None, None] * np.eye(6)
    steps = -np.linalg.solve(transposed @ jacobians + damping, transposed @ residuals[:, :, None])[..., 0]
    return steps / np.maximum(1, 2 * np.linalg.norm(steps, axis=1, keepdims=True))
