"""Telling which reference states and modes are the same ones at other lattice parameters."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.reference.mode_lattice import burgers_step
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState

# Two translations, or two modes, that differ by less than this, in angstrom, are the same.
SAME_VECTOR = 1e-5


def _carried_over(translations: Array, source: ReferenceState, target: ReferenceState) -> Array:
    """Return the modes that pairs of translations of one state make in another, where they keep their indices.

    Args:
        translations: (n, 2, 3) t- and t+, in the frame of ``source``.
        source: The state that they belong to.
        target: The other state.

    Returns:
        (n, 4) Burgers-step vectors, in the frame of ``target``.
    """
    t_minus = source.minus.indices(translations[:, 0]) @ target.minus.cell
    t_plus = source.plus.indices(translations[:, 1]) @ target.plus.cell
    return burgers_step(np.stack([t_minus, t_plus], axis=1))


def _same_terrace(first: ReferenceState, second: ReferenceState) -> bool:
    """Return whether two states join the same lattice vectors of the two crystals, whatever their lengths."""
    if first.sigma != second.sigma:
        return False
    # An edge of the common cell is a pair of translations that makes no defect.
    edges = np.stack([first.terrace_cell, first.terrace_cell], axis=1)
    return bool(np.abs(_carried_over(edges, first, second)).max() < SAME_VECTOR)


@dataclass
class SweepRegister:
    """Numbers the reference states and the modes of a sweep from 1, in the order in which they appear.

    A mode is known by its translations' indices, since its b and h change with the lattice parameters.

    Attributes:
        references: The first state with each number.
        modes: The first mode with each number, and the state in which it appeared.
    """

    references: list[ReferenceState] = field(default_factory=list)
    modes: list[tuple[ReferenceState, Mode]] = field(default_factory=list)

    def reference(self, reference: ReferenceState) -> int:
        """Return the number of a reference state, which is a new one if the state is."""
        for number, known in enumerate(self.references, start=1):
            if known.layers == reference.layers and _same_terrace(known, reference):
                return number
        self.references.append(reference)
        return len(self.references)

    def mode(self, reference: ReferenceState, mode: Mode, taken: Iterable[int]) -> tuple[int, int]:
        """Return the number of a mode, and the sign that writes it as it was first written.

        Args:
            reference: The state that the mode belongs to.
            mode: The mode.
            taken: Numbers that it may not get, because other arrays of its network have them.
        """
        for number, (known_reference, known) in enumerate(self.modes, start=1):
            if number in taken or not _same_terrace(known_reference, reference):
                continue
            vector = known.vector
            if known.t_minus is not None:
                vector = _carried_over(np.array([[known.t_minus, known.t_plus]]), known_reference, reference)[0]
            for sign in (1, -1):
                if np.abs(mode.vector - sign * vector).max() < SAME_VECTOR:
                    return number, sign
        self.modes.append((reference, mode))
        return len(self.modes), 1
