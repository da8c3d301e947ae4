"""Any ASE calculator as an engine. It must give an energy and forces. Stresses and atoms' energies are optional."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._lbfgs import Iterate
from interface_gfbe.atoms.model.engine import (
    FIRST_VELOCITY_FACTOR,
    THERMOSTAT_DAMPING,
    Engine,
    FreeBox,
    Landscape,
    Progress,
    Relaxed,
    TemperatureSchedule,
    TimedOutError,
    masses_of,
)
from interface_gfbe.atoms.model.limits import FORCE_TOLERANCE
from interface_gfbe.atoms.model.minimiser import find_minimum
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.atoms.units import BOLTZMANN, EV_PER_MASS
from interface_gfbe.errors import InputError

# A first guess at how firmly an atom is held, in eV per square angstrom. It scales the minimiser's first step.
TYPICAL_STIFFNESS = 10.0
# The strain of the central differences that stand in for the stress of a calculator that has none.
DIFFERENCE_STRAIN = 1e-4
# Plane-wave codes take only cells that are periodic along all three axes. So a slab repeats across its vacuum, which
# is widened to this many angstrom if it is narrower.
MIN_VACUUM = 14.0

# The entries of the deformation that each kind of free box has. The deformation acts on rows, from the right.
_FREE_ENTRIES = {
    None: np.zeros((3, 3), bool),
    "height": np.array([[0, 0, 0], [0, 0, 0], [0, 0, 1]], bool),
    "c": np.array([[0, 0, 0], [0, 0, 0], [1, 1, 1]], bool),
    "all": np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1]], bool),
}
_EXAMPLE = "as in ase.calculators.emt:EMT"


def is_calculator(candidate: Any) -> bool:
    """Whether this is an instance of an ASE calculator, and not its class."""
    return not isinstance(candidate, type) and hasattr(candidate, "get_potential_energy")


@dataclass(frozen=True, eq=False)
class Calculator:
    """An ASE calculator, or the way to make one.

    Attributes:
        source: The calculator itself; or the import path ``module:name`` of one, or of a class or function that makes
            one. A path can be sent to other processes even if the calculator cannot.
        options: The keyword arguments of that class or function.
        folder: Where else the module is sought.
    """

    source: Any
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else type(self.source).__name__

    def instance(self) -> Any:
        """Return the ASE calculator, which is imported and made if it was given by its path."""
        if not isinstance(self.source, str):
            if not is_calculator(self.source):
                raise InputError(f"{self.source!r:.80} is no ASE calculator. Give an instance, such as EMT().")
            return self.source
        module, colon, name = self.source.strip().partition(":")
        if not colon:
            module, _, name = module.rpartition(".")
        if not module or not name:
            raise InputError(f"{self.source!r} is no import path. Write module:name, {_EXAMPLE}.")
        if self.folder is not None and str(self.folder) not in sys.path:
            sys.path.append(str(self.folder))
        try:
            with redirect_stdout(sys.stderr):
                found: Any = reduce(getattr, name.split("."), import_module(module))
                if self.options or not is_calculator(found):
                    found = found(**self.options)
        except Exception as error:
            raise InputError(
                f"Cannot make the calculator {self.source} ({type(error).__name__}: {error}). Name a class or a "
                f"function that Python can import, {_EXAMPLE}, and check its options."
            ) from None
        if not is_calculator(found):
            raise InputError(f"{self.source} gives no ASE calculator. Name one that does, {_EXAMPLE}.")
        return found


def _periodic_cell(atoms: Snapshot) -> Array:
    """Return the (3, 3) cell that the calculator sees: the box, with at least ``MIN_VACUUM`` if it holds a slab."""
    cell = atoms.box.copy()
    if not atoms.periodic:
        cell[2, 2] = max(cell[2, 2], np.ptp(atoms.positions[:, 2]) + MIN_VACUUM)
    return cell


class _AtomsAndBox:
    """The unknowns of a relaxation whose box may deform.

    The free coordinates come first, as they are before the box deforms. The free entries of the deformation follow,
    times a length that makes a strain about as stiff as a coordinate.

    Args:
        atoms: The start.
        held: (n, 3), true for the coordinates that only follow the box.
        box: The part of the box that is free.
        energy_and_forces: Gives those for a (3, 3) cell and (n, 3) positions.
        virial: Gives the stress times the volume of what was last evaluated, or None if there are no stresses.
    """

    def __init__(
        self,
        atoms: Snapshot,
        held: Array,
        box: FreeBox,
        energy_and_forces: Callable[[Array, Array], tuple[float, Array]],
        virial: Callable[[], Array | None],
    ) -> None:
        self._atoms = atoms
        self._cell = _periodic_cell(atoms)
        self._is_free = ~held
        self._free_entries = _FREE_ENTRIES[box]
        self._energy_and_forces = energy_and_forces
        self._virial = virial
        self._coordinate_count = int(self._is_free.sum())
        self._strain_count = int(self._free_entries.sum())
        self._length = np.sqrt(len(atoms)) * np.cbrt(abs(np.linalg.det(atoms.box)) / len(atoms))
        self.start = np.concatenate([atoms.positions[self._is_free], np.zeros(self._strain_count)])

    def _deformation(self, x: Array) -> Array:
        deformation = np.eye(3)
        deformation[self._free_entries] += x[self._coordinate_count :] / self._length
        return deformation

    def atoms(self, x: Array) -> Snapshot:
        """Return the atoms and their box for ``x``."""
        positions = self._atoms.positions.copy()
        positions[self._is_free] = x[: self._coordinate_count]
        deformation = self._deformation(x)
        return replace(self._atoms, box=self._atoms.box @ deformation, positions=positions @ deformation)

    def energy_and_forces(self, x: Array) -> tuple[float, Array]:
        """Return the energy and the (n, 3) Cartesian forces on all atoms."""
        return self._energy_and_forces(self._cell @ self._deformation(x), self.atoms(x).positions)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        energy, forces = self.energy_and_forces(x)
        forces_before_deformation = forces @ self._deformation(x).T
        return energy, np.concatenate([forces_before_deformation[self._is_free], self._forces_on_box(x)])

    def _forces_on_box(self, x: Array) -> Array:
        """Return minus the gradient of the energy by the box's unknowns. ``x`` was the last to be evaluated."""
        virial = self._virial() if self._strain_count else None
        if virial is not None:
            return -np.linalg.solve(self._deformation(x).T, virial)[self._free_entries] / self._length
        size = DIFFERENCE_STRAIN * self._length
        steps = size * np.eye(self._strain_count, len(x), self._coordinate_count)
        falls = [self.energy_and_forces(x - step)[0] - self.energy_and_forces(x + step)[0] for step in steps]
        return np.array(falls) / (2 * size)


class CalculatorEngine(Engine):
    """An ASE calculator in this process."""

    def __init__(self, calculator: Calculator) -> None:
        self._name = calculator.name
        self._calculator = calculator.instance()
        self._deadline = np.inf

    def close(self) -> None:
        """There is nothing to give up: the calculator is the user's."""

    def _implements(self, name: str) -> bool:
        return name in getattr(self._calculator, "implemented_properties", ())

    def _time_out(self, *_: Any) -> None:
        raise TimedOutError(f"The calculator {self._name} took too long, and was stopped.")

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Only a main thread can be interrupted within a call, by an alarm. Other threads stop before their next."""
        has_alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
        self._deadline = time.monotonic() + seconds
        if has_alarm:
            earlier_handler = signal.signal(signal.SIGALRM, self._time_out)
            earlier_timer = signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            self._deadline = np.inf
            if has_alarm:
                signal.setitimer(signal.ITIMER_REAL, *earlier_timer)
                signal.signal(signal.SIGALRM, earlier_handler)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        """Surround a call of the user's calculator, and turn whatever it raises into an ``InputError``."""
        if time.monotonic() > self._deadline:
            self._time_out()
        try:
            # Many calculators print, which would spoil the JSON.
            with redirect_stdout(sys.stderr):
                yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The calculator {self._name} failed ({type(error).__name__}: {str(error)[:300]}). Check that it "
                "covers these elements, and gives an energy and forces."
            ) from error

    def _as_ase(self, atoms: Snapshot) -> Any:
        """Return ASE ``Atoms`` with the calculator attached."""
        from ase import Atoms

        symbols = np.array(atoms.species)[atoms.types].tolist()
        ase_atoms = Atoms(symbols, atoms.positions, cell=_periodic_cell(atoms), pbc=True)
        with self._calling():
            # What it keeps from earlier atoms, such as their neighbours, must not change the last digits.
            if hasattr(self._calculator, "reset"):
                self._calculator.reset()
            ase_atoms.calc = self._calculator
        return ase_atoms

    def _energy_and_forces(self, ase_atoms: Any, positions: Array) -> tuple[float, Array]:
        ase_atoms.positions = positions
        with self._calling():
            forces = np.array(ase_atoms.get_forces(), float)
            return float(ase_atoms.get_potential_energy()), forces

    def _stress(self, ase_atoms: Any) -> Array | None:
        if not self._implements("stress"):
            return None
        with self._calling():
            return np.array(ase_atoms.get_stress(voigt=False), float)

    def landscape(self, atoms: Snapshot) -> Landscape:
        ase_atoms = self._as_ase(atoms)
        return lambda positions: self._energy_and_forces(ase_atoms, positions)

    def stress(self, atoms: Snapshot) -> Array | None:
        return self._stress(self._as_ase(atoms))

    def relax(self, atoms: Snapshot, iterations: int, held: Array, box: FreeBox, progress: Progress) -> Relaxed:
        """Relax by ``find_minimum``, over the free coordinates and the free part of the box."""
        ase_atoms = self._as_ase(atoms)

        def energy_and_forces(cell: Array, positions: Array) -> tuple[float, Array]:
            ase_atoms.cell = cell
            return self._energy_and_forces(ase_atoms, positions)

        def virial() -> Array | None:
            stress = self._stress(ase_atoms)
            return None if stress is None else stress * ase_atoms.get_volume()

        def should_stop(iterate: Iterate) -> bool:
            progress(iterate.iterations, iterate.energy, iterate.max_force)
            # These forces are in the axes of the undeformed box. Half the tolerance leaves room for that.
            return iterate.iterations >= iterations or iterate.max_force < FORCE_TOLERANCE / 2

        unknowns = _AtomsAndBox(atoms, held, box if iterations else None, energy_and_forces, virial)
        x = unknowns.start
        steps_taken = 0
        if iterations:
            end = find_minimum(unknowns, lambda forces: forces / TYPICAL_STIFFNESS, should_stop)
            x = end.x
            steps_taken = end.iterations
        energy, forces = unknowns.energy_and_forces(x)
        energies = np.full(len(atoms), np.nan)
        if self._implements("energies"):
            with self._calling():
                energies = np.array(ase_atoms.get_potential_energies(), float)
        return Relaxed(unknowns.atoms(x), energy, energies, np.where(held, 0.0, forces), steps_taken)

    def anneal(self, atoms: Snapshot, schedule: TemperatureSchedule, free: int, rigid: int) -> Array:
        """Integrate Langevin's equation in the BAOAB splitting: kick, half a drift, thermostat, half a drift."""
        landscape = self.landscape(atoms)
        random = np.random.default_rng(schedule.seed)
        timestep = schedule.timestep
        body = slice(free, free + rigid)
        # In these units a force over a mass is in angstrom per square picosecond.
        masses = masses_of(atoms.species)[atoms.types, None] / EV_PER_MASS
        speed_at_one_kelvin = np.sqrt(BOLTZMANN / masses[:free])
        velocity_kept = np.exp(-timestep / THERMOSTAT_DAMPING)

        def thermal_velocities(temperature: float) -> Array:
            return speed_at_one_kelvin * np.sqrt(temperature) * random.normal(size=(free, 3))

        positions = atoms.positions.copy()
        velocities = thermal_velocities(FIRST_VELOCITY_FACTOR * schedule.temperatures[0])
        body_velocity = np.zeros(3)
        for temperature in np.linspace(*schedule.temperatures, schedule.steps):
            _, forces = landscape(positions)
            velocities += timestep * forces[:free] / masses[:free]
            positions[:free] += timestep / 2 * velocities
            velocities = velocity_kept * velocities + thermal_velocities((1 - velocity_kept**2) * temperature)
            positions[:free] += timestep / 2 * velocities
            if rigid:
                body_velocity += timestep * forces[body].sum(axis=0) / masses[body].sum()
                positions[body] += timestep * body_velocity
            if not np.isfinite(positions).all():
                raise InputError(f"The atoms blew apart under {self._name}. Lower the temperature.")
        return positions
