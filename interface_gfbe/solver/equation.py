"""The quantized generalized Frank-Bilby equation.

Arrays of disconnections with Burgers vectors b, step heights h and line densities eta make up an interface with unit
normal n when::

    sum_m (b, h)_m (x) eta_m = T (I - n (x) n),      T = [ F+^-1 - F-^-1 ;  e3^T (F+^-1 + F-^-1) / 2 ]

Here (x) is the outer product, and F- and F+ take the reference state to the natural one, acting on columns. The
right-hand side is called the *content*. Its first three rows are those of the classical Frank-Bilby equation, and its
last row counts steps. An array with line direction xi and spacing d has eta = n x xi / d.

Throughout the solver, ``vectors`` are (m, 4) rows (b1, b2, b3, h) in angstrom, ``eta`` is (m, 3) per angstrom, and
``content`` is (4, 3) and dimensionless, so that the equation reads ``vectors.T @ eta == content``. All are in the
frame of the reference state.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.modes import Mode

# The last row of T: "exact" as above, or "published", the paper's e3^T. The latter holds only while the deformation
# leaves the terrace normal alone.
StepEquation = Literal["exact", "published"]

# Modes are dependent when a singular value of their unit vectors is below this. It is wide enough for
# modes typed to six digits.
RANK_TOLERANCE = 2e-6
# Content below this, in angstrom per angstrom, is rounding noise.
ZERO_CONTENT = 1e-11
# The most content that a solution may leave uncarried, in angstrom per angstrom.
MAX_RESIDUAL = 1e-8
# The same as a fraction of the whole content, which is the stricter limit where there is very little to carry.
MAX_RELATIVE_RESIDUAL = 1e-6

# The outcomes at fixed geometry, as the table in the paper's supplement numbers them.
CASES = {
    1: "four independent modes: one solution",
    2: "four dependent modes that carry the content: many solutions",
    3: "four dependent modes that do not carry the content: no solution",
    4: "fewer than four modes that do not carry the content: no solution",
    5: "fewer than four independent modes that carry the content: one solution",
    6: "fewer than four dependent modes that carry the content: many solutions",
    7: "more than four modes that carry the content: many solutions",
    8: "more than four modes that do not carry the content: no solution",
}
# The cases in which the modes are independent, so that there is one solution.
UNIQUE_CASES = (1, 5)


def mode_vectors(modes: Iterable[Mode]) -> Array:
    """Return the (m, 4) rows (b1, b2, b3, h) of some modes, also where there are none."""
    return np.array([mode.vector for mode in modes]).reshape(-1, 4)


def incompatibility(inverse_minus: Array, inverse_plus: Array, step_equation: StepEquation) -> Array:
    """Return the incompatibility tensor T.

    Args:
        inverse_minus: (..., 3, 3) the inverse of F-.
        inverse_plus: (..., 3, 3) the inverse of F+.
        step_equation: Which form the last row takes.

    Returns:
        (..., 4, 3). For a probe vector p in the interface, ``T @ p`` is the total (b, h) of the lines that p crosses.
    """
    step_row = (inverse_plus + inverse_minus)[..., 2:, :] / 2
    if step_equation == "published":
        step_row = np.broadcast_to([0.0, 0.0, 1.0], step_row.shape)
    burgers_rows = inverse_plus - inverse_minus
    return np.concatenate([burgers_rows, step_row], axis=-2)


@dataclass(frozen=True, eq=False)
class NaturalState:
    """The stress-free bicrystal, with the plane of its interface.

    Attributes:
        F_minus, F_plus: (3, 3) the deformations from the reference state to this one. They act on columns.
        normal: (3,) the unit normal of the interface, from minus into plus.
        step_equation: The form of the equation's last row.
    """

    F_minus: Array
    F_plus: Array
    normal: Array
    step_equation: StepEquation = "exact"

    @cached_property
    def content(self) -> Array:
        """(4, 3) the right-hand side of the equation, T (I - n (x) n)."""
        tensor = incompatibility(np.linalg.inv(self.F_minus), np.linalg.inv(self.F_plus), self.step_equation)
        return tensor - np.outer(tensor @ self.normal, self.normal)


class ModeSpace(NamedTuple):
    """The space of Burgers-step vectors, split by a set of modes. Both parts are orthonormal rows.

    Attributes:
        span: (rank, d) a basis of the combinations of the modes.
        complement: (d - rank, d) a basis of the vectors that are orthogonal to every mode.
    """

    span: Array
    complement: Array


def split_space(vectors: Array) -> ModeSpace:
    """Return the span of (m, d) non-zero rows and its orthogonal complement, for d up to 4."""
    if not len(vectors):
        return ModeSpace(vectors, np.eye(vectors.shape[1]))
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    # With four rows or more, the reduced decomposition already has every axis.
    _, singular_values, axes = np.linalg.svd(directions, full_matrices=len(vectors) < 4)
    rank = int((singular_values > RANK_TOLERANCE).sum())
    return ModeSpace(axes[:rank], axes[rank:])


def uncarried_content(vectors: Array, content: Array) -> Array:
    """Return the (4, 3) part of the content that no arrays of these (m, 4) modes can carry."""
    complement = split_space(vectors).complement
    return complement.T @ complement @ content


def allowed_residual(content: Array) -> float:
    """Return the largest entry of this content that a solution may leave uncarried."""
    relative_limit = MAX_RELATIVE_RESIDUAL * float(np.abs(content).max()) + 10 * ZERO_CONTENT
    return min(MAX_RESIDUAL, relative_limit)


def carries(vectors: Array, content: Array) -> bool:
    """Return whether some arrays of these (m, 4) modes add up to the (4, 3) content."""
    return bool(np.abs(uncarried_content(vectors, content)).max() <= allowed_residual(content))


def independent(vectors: Array) -> bool:
    """Return whether none of these (m, 4) modes is a linear combination of the others."""
    return len(split_space(vectors).span) == len(vectors)


def classify(vectors: Array, content: Array) -> int:
    """Return the paper's case for a set of modes at fixed geometry.

    Args:
        vectors: (m, 4) the modes.
        content: (4, 3) what they are to carry.

    Returns:
        A key of `CASES`, from 1 to 8.
    """
    span, complement = split_space(vectors)
    solvable = np.abs(complement.T @ complement @ content).max() <= allowed_residual(content)
    unique = len(span) == len(vectors)
    if len(vectors) == 4:
        if unique:
            return 1
        return 2 if solvable else 3
    if len(vectors) < 4:
        if not solvable:
            return 4
        return 5 if unique else 6
    return 7 if solvable else 8
