"""What a line costs. The solver minimises the sum of this over the spacing, and knows no more of energy."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import shortest_length

# The default step cost over the shortest translation b. A step's riser is a strip of high-angle boundary, of about
# G b / 15 for each area, and a line among others costs about G |b|^2 / 4, with G the shear modulus.
STEP_COST_PER_TRANSLATION = 4 / 15


@dataclass(frozen=True)
class LineCost:
    """The cost of a unit length of line, ``|b|^2 + step |h|``: Frank's rule with a term for the step.

    Attributes:
        step: The energy of a step's riser per area, over the prefactor of the line energy. In angstrom.
    """

    step: float

    @classmethod
    def default_for(cls, minus_lattice: Array, plus_lattice: Array) -> "LineCost":
        """Return the default cost, whose step follows the geometric mean of two lattices' shortest translations."""
        mean_translation = (shortest_length(minus_lattice) * shortest_length(plus_lattice)) ** 0.5
        return cls(STEP_COST_PER_TRANSLATION * mean_translation)

    def __call__(self, vectors: Array) -> Array:
        """Return the cost of each of (..., 4) Burgers-step vectors, in square angstrom."""
        burgers_squared = (vectors[..., :3] ** 2).sum(axis=-1)
        return burgers_squared + self.step * np.abs(vectors[..., 3])

    def of_arrays(self, vectors: Array, eta: Array) -> float:
        """Return the cost of a network, ``sum (|b|^2 + step |h|) / spacing``, in angstrom.

        Args:
            vectors: (m, 4) the mode of each array.
            eta: (m, 3) the line density of each array, whose length is 1 / spacing.
        """
        lines_per_length = np.sqrt((eta * eta).sum(axis=1))
        return float(self(vectors) @ lines_per_length)
