"""The limits within which a reference state is sought for a measured boundary, and their defaults.

A state's score is dimensionless, and lower is better. docs/measured-boundary.md gives its formula.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import short_vectors
from interface_gfbe.reference.construction import DEFAULT_MAX_STRAIN

# The default max_strain within one cubic phase: the strain that makes up for an irrational ratio of lengths.
CUBIC_BOUNDARY_STRAIN = 0.02
# The same outside the cubic system, where it is larger, as on the basal-prismatic facets of twins in magnesium,
# zirconium and titanium.
NON_CUBIC_BOUNDARY_STRAIN = 0.05

# The default max_score.
DEFAULT_MAX_SCORE = 0.5
# The default for a boundary on dense planes of both crystals. Chance seldom gives one, and its cells are large: the
# area of a twist boundary's grows as Sigma, and that of a tilt boundary's as the root of Sigma.
DENSE_PLANE_MAX_SCORE = 1.0
# The default where only a trace is known. Random boundaries meet it about as often as they meet the usual one.
TRACE_MAX_SCORE = 0.4

# In units of the primitive volume to the power 2/3. The largest cell of a dense plane, which admits fcc {112}.
DENSE_PLANE_AREA = 3.1
# Degrees. A boundary this near to a dense plane counts as lying on it.
DENSE_PLANE_ANGLE = 3.0
# Relative. Crystals of one space group whose lattice parameters agree this well are of one phase.
SAME_PHASE_TOLERANCE = 1e-3
# Reciprocal lengths are compared to this many decimals, so that rounding does not reorder equivalent planes.
_LENGTH_DECIMALS = 9


@dataclass(frozen=True)
class SurveyLimits:
    """The job's keys of these names. None stands for a default that depends on the crystals or the boundary.

    Attributes:
        max_score: The highest score of the best state.
        max_strain: The largest strain of either crystal, as a fraction.
        max_misorientation: The largest rotation of the crystals from a state, in degrees.
        max_inclination: The largest angle between the interface and a terrace, in degrees.
        max_edge: The longest edge of a terrace's common cell, in angstrom.
    """

    max_score: float | None
    max_strain: float | None
    max_misorientation: float
    max_inclination: float
    max_edge: float | None


def is_one_phase(minus: Crystal, plus: Crystal) -> bool:
    """Return whether the two crystals have the same space group and nearly the same lattice parameters."""
    if minus.space_group != plus.space_group:
        return False
    return np.allclose(minus.parameters, plus.parameters, rtol=SAME_PHASE_TOLERANCE)


def default_max_strain(minus: Crystal, plus: Crystal) -> float:
    """Return the limit on the strain for a job that sets none."""
    if not is_one_phase(minus, plus):
        return DEFAULT_MAX_STRAIN
    if minus.bravais.startswith("c"):
        return CUBIC_BOUNDARY_STRAIN
    return NON_CUBIC_BOUNDARY_STRAIN


def dense_normals(crystal: Crystal) -> Array:
    """Return the unit normals (k, 3) of the crystal's dense planes, densest first, in its Cartesian axes.

    The area of a plane's cell is the primitive volume times the length of the plane's reciprocal vector.
    """
    reciprocal = np.linalg.inv(crystal.primitive).T
    max_length = DENSE_PLANE_AREA * abs(np.linalg.det(reciprocal)) ** (1 / 3)
    vectors = short_vectors(reciprocal, max_length) @ reciprocal
    lengths = np.round(np.linalg.norm(vectors, axis=1), _LENGTH_DECIMALS)
    return unit(vectors[np.argsort(lengths, kind="stable")])
