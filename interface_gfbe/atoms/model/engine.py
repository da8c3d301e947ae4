"""What every source of energies and forces offers. Units are eV and angstrom."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

# eV per angstrom: a relaxation ends when no component of a force is larger.
FORCE_TOLERANCE = 2e-4
MAX_ITERATIONS = 10_000
# Called with the iteration, the energy and the largest force.
Progress = Callable[[int, float, float], None]
# What of a periodic box moves until its stress is zero: its height, its whole edge c, or all its edges.
FreeBox = Literal["height", "c", "all"] | None
# From positions to the energy and the forces.
Landscape = Callable[[Array], tuple[float, Array]]
# Picoseconds in which the thermostat renews a velocity.
DAMPING = 1.0


class HungError(InputError):
    """An engine was stopped because it took too long."""


@dataclass(frozen=True)
class Heat:
    """Langevin dynamics from the first temperature to the second, in kelvin, with a ``timestep`` in picoseconds."""

    temperatures: tuple[float, float]
    steps: int
    timestep: float
    seed: int


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The atoms in their first order, with ``forces`` (n, 3) that are zero where they were held.

    ``energies`` are the atoms' shares of ``energy``, or NaN from an engine that knows only the total.
    """

    atoms: Snapshot
    energy: float
    energies: Array
    forces: Array
    iterations: int


class Engine(ABC):
    """It serves any number of calls, none of which depends on an earlier one, and outlives those that fail."""

    name: str

    def relax(
        self,
        atoms: Snapshot,
        iterations: int = MAX_ITERATIONS,
        *,
        held: Array | None = None,
        box: FreeBox = None,
        progress: Progress | None = None,
    ) -> Relaxed:
        """Go downhill; with no iterations, only evaluate. Coordinates stay where ``held``, cast to (n, 3), is true."""
        held = np.broadcast_to(False if held is None else held, atoms.positions.shape)
        relaxed = self._relax(atoms, iterations, held, box, progress or (lambda *_: None))
        if not np.isfinite(relaxed.energy + relaxed.forces.sum()):
            raise InputError(f"The potential {self.name} gives no finite energy. Do atoms overlap?")
        return relaxed

    @abstractmethod
    def _relax(self, atoms: Snapshot, iterations: int, held: Array, box: FreeBox, progress: Progress) -> Relaxed: ...

    @abstractmethod
    def landscape(self, atoms: Snapshot) -> Landscape:
        """For these atoms in this box. It holds until the next call of the engine."""

    @abstractmethod
    def anneal(self, atoms: Snapshot, heat: Heat, free: int, rigid: int) -> Array:
        """The positions afterwards, not wrapped. Atoms have their elements' masses.

        The first ``free`` atoms move freely, the next ``rigid`` as one body that cannot turn, and the rest not at all.
        """

    @abstractmethod
    def within(self, seconds: float) -> AbstractContextManager[None]:
        """Calls in the block raise ``HungError`` once it has lasted this long."""


def masses_of(species: tuple[str, ...]) -> Array:
    import gemmi

    return np.array([gemmi.Element(name).weight for name in species])
