"""A disconnection mode: a Burgers vector with a step height.

A translation t- of minus and a translation t+ of plus, both in the reference state, make the mode::

    b = t+ - t-,      h- = t- . e3,      h+ = t+ . e3,      h = (h- + h+) / 2

Burgers vectors follow the finish-to-start, right-handed convention. Reversing b, h and the line direction together
describes the same line.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import hypot
from typing import Any, Self

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved
from interface_gfbe.reference.state import SIDE_NAMES, ReferenceState

# A Burgers vector or a step below this, in angstrom, is zero.
ZERO_LENGTH = 1e-8
# A component below this, in angstrom, is rounding noise, and is stored as exactly zero.
LENGTH_NOISE = ZERO_LENGTH / 1000


def without_noise(lengths: Array) -> Array:
    """Return lengths in angstrom, with those that are only rounding noise set to zero."""
    return np.where(np.abs(lengths) < LENGTH_NOISE, 0.0, lengths)


@dataclass(frozen=True, eq=False)
class Mode(Saved):
    """A kind of line defect: its Burgers vector and its step. Vectors are in the frame, and lengths in angstrom.

    Attributes:
        burgers: (3,) the Burgers vector, b = t+ - t-.
        step_height: The mean height h of the two translations.
        t_minus, t_plus: (3,) the translations of the two crystals. None for a mode that was typed as (b, h) and not
            snapped to the lattice.
    """

    burgers: Array
    step_height: float
    t_minus: Array | None = None
    t_plus: Array | None = None

    @classmethod
    def from_translations(cls, t_minus: Array, t_plus: Array) -> "Mode":
        """Return the mode of the translations ``t_minus`` and ``t_plus``, given in the frame."""
        step_height = float(without_noise((t_minus[2] + t_plus[2]) / 2))
        return cls(without_noise(t_plus - t_minus), step_height, t_minus, t_plus)

    @property
    def vector(self) -> Array:
        """The Burgers-step vector (b1, b2, b3, h)."""
        return np.array([*self.burgers.tolist(), self.step_height])

    @property
    def burgers_length(self) -> float:
        """The length of the Burgers vector, in angstrom."""
        return hypot(*self.burgers.tolist())

    @property
    def step_minus(self) -> float:
        """The step on the free surface of minus, h- = h - b3 / 2."""
        return float(without_noise(self.step_height - self.burgers[2] / 2))

    @property
    def step_plus(self) -> float:
        """The step on the free surface of plus, h+ = h + b3 / 2."""
        return float(without_noise(self.step_height + self.burgers[2] / 2))

    @property
    def overlap_step(self) -> float:
        """Hirth and Pond's step: the smaller of h- and h+ if they have one sign, and otherwise zero."""
        step_minus = self.step_minus
        step_plus = self.step_plus
        return min(step_minus, step_plus, key=abs) if step_minus * step_plus > 0 else 0.0

    @property
    def coupling_factor(self) -> float | None:
        """The shear-coupling factor ``|b| / h``; None without a step."""
        return self.burgers_length / self.step_height if abs(self.step_height) > ZERO_LENGTH else None

    def __neg__(self) -> Self:
        # Subtracting from zero never gives -0.0.
        return replace(
            self,
            burgers=0.0 - self.burgers,
            step_height=0.0 - self.step_height,
            t_minus=None if self.t_minus is None else 0.0 - self.t_minus,
            t_plus=None if self.t_plus is None else 0.0 - self.t_plus,
        )

    def as_dict(self, reference: ReferenceState | None = None) -> dict[str, Any]:
        """Return plain JSON; given the reference state, with indices in its crystals."""
        return self._head() | self.entries(reference)

    def entries(self, reference: ReferenceState | None = None) -> dict[str, Any]:
        """Return the entries of ``as_dict`` for use within another saved form."""
        saved: dict[str, Any] = {
            "b": self.burgers.tolist(),
            "h": self.step_height,
            "h_minus": self.step_minus,
            "h_plus": self.step_plus,
            "h_overlap": self.overlap_step,
            "coupling_factor": self.coupling_factor,
        }
        for i, translation in enumerate((self.t_minus, self.t_plus)):
            name = SIDE_NAMES[i]
            saved[f"t_{name}"] = None if translation is None else translation.tolist()
            if reference is not None:
                side = reference.sides[i]
                saved[f"b_{name}"] = side.label(self.burgers)
                saved[f"t_{name}_indices"] = None if translation is None else side.label(translation)
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Mode":
        return cls(
            burgers=np.array(saved["b"], dtype=float),
            step_height=float(saved["h"]),
            t_minus=None if saved["t_minus"] is None else np.array(saved["t_minus"]),
            t_plus=None if saved["t_plus"] is None else np.array(saved["t_plus"]),
        )
