"""The atoms about a facet that belong to no grain. Faults show only in those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.matching import Phase
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.frame import AtomFrame


@dataclass(frozen=True, eq=False)
class LooseAtoms:
    """A frame, and which of its atoms lack their crystal's surroundings.

    Attributes:
        frame: All the atoms.
        space: Of all the atoms.
        phases: The crystals, in the order in which the grains count them.
        is_loose: (n,) whether each atom belongs to no grain.
        site: (n,) for the others, their site in their crystal's motif.
    """

    frame: AtomFrame
    space: AtomSpace
    phases: Sequence[Phase]
    is_loose: Array
    site: Array

    def may_hold(self, phase: int) -> Array:
        """Return (sites, species): which of the frame's species may sit on each site of a phase."""
        return np.array([[name in allowed for name in self.frame.species] for allowed in self.phases[phase].allowed])

    def nearest(self, places: Array) -> tuple[Array, Array]:
        """Return the (...) nearest of all atoms to each of (..., 3) places, and the (..., 3) vectors to those."""
        _, atoms, vectors = self.space.tree.nearest(places.reshape(-1, 3) - self.space.corner)
        return atoms.reshape(places.shape[:-1]), vectors.reshape(places.shape)
