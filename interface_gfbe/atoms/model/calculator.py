"""Any ASE calculator as an engine. It must give an energy and forces; stresses and atoms' energies are optional."""

import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.descent import Point, descend
from interface_gfbe.atoms.model.engine import (
    DAMPING,
    FORCE_TOLERANCE,
    Engine,
    FreeBox,
    Heat,
    HungError,
    Landscape,
    Progress,
    Relaxed,
    masses_of,
)
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

# eV per kelvin; and an eV per atomic mass unit, in square angstrom per square picosecond.
BOLTZMANN, EV_PER_MASS = 8.617333262e-5, 9648.533212
# eV per square angstrom: a first guess at how firmly an atom is held.
_STIFFNESS = 10.0
# The strain of the finite differences that stand in for a stress.
_STRAIN = 1e-4
# The entries of the deformation that each kind of free box has.
_FREE = {None: np.zeros((3, 3)), "height": np.diag([0, 0, 1]), "c": np.outer([0, 0, 1], [1, 1, 1]), "all": np.tri(3)}
_EXAMPLE = "as in ase.calculators.emt:EMT"


def _is_calculator(found: Any) -> bool:
    return not isinstance(found, type) and hasattr(found, "get_potential_energy")


@dataclass(frozen=True, eq=False)
class Calculator:
    """An ASE calculator; or the import path ``module:name`` of one, or of what makes one from the ``options``.

    The module is sought in ``folder`` too.
    """

    source: Any
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else type(self.source).__name__

    def made(self) -> Any:
        if not isinstance(self.source, str):
            if not _is_calculator(self.source):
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
                found = found if _is_calculator(found) and not self.options else found(**self.options)
        except Exception as error:
            raise InputError(
                f"Cannot make the calculator {self.source} ({type(error).__name__}: {error}). Name a class or a "
                f"function that Python can import, {_EXAMPLE}, and check its options."
            ) from None
        if not _is_calculator(found):
            raise InputError(f"{self.source} gives no ASE calculator. Name one that does, {_EXAMPLE}.")
        return found


class CalculatorEngine(Engine):
    def __init__(self, calculator: Calculator) -> None:
        self.name, self._calculator, self._deadline = calculator.name, calculator.made(), np.inf

    def _has(self, name: str) -> bool:
        return name in getattr(self._calculator, "implemented_properties", ())

    def _hung(self, *_: Any) -> None:
        raise HungError(f"The calculator {self.name} took too long, and was stopped.")

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Only a main thread can be interrupted within a call. Others stop before the next."""
        alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
        self._deadline = time.monotonic() + seconds
        if alarm:
            handler, timer = signal.signal(signal.SIGALRM, self._hung), signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            self._deadline = np.inf
            if alarm:
                signal.setitimer(signal.ITIMER_REAL, *timer)
                signal.signal(signal.SIGALRM, handler)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        if time.monotonic() > self._deadline:
            self._hung()
        try:
            # Many calculators print, which would spoil the JSON.
            with redirect_stdout(sys.stderr):
                yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The calculator {self.name} failed ({type(error).__name__}: {str(error)[:300]}). Check that it "
                "covers these elements, and gives an energy and forces."
            ) from error

    def _attached(self, atoms: Snapshot) -> Any:
        from ase import Atoms

        symbols = np.array(atoms.species)[atoms.types].tolist()
        own = Atoms(symbols, atoms.positions, cell=atoms.box, pbc=[True, True, atoms.periodic])
        with self._calling():
            # What it keeps from earlier atoms, such as their neighbours, must not change the last digits.
            getattr(self._calculator, "reset", lambda: None)()
            own.calc = self._calculator
        return own

    def _evaluate(self, own: Any, positions: Array) -> tuple[float, Array]:
        own.positions = positions
        with self._calling():
            forces = np.array(own.get_forces(), float)
            return float(own.get_potential_energy()), forces

    def landscape(self, atoms: Snapshot) -> Landscape:
        own = self._attached(atoms)
        return lambda positions: self._evaluate(own, positions)

    def _relax(self, atoms: Snapshot, iterations: int, held: Array, box: FreeBox, progress: Progress) -> Relaxed:
        """The unknowns are the free coordinates before the box deforms, then the free entries of its deformation."""
        own, free, count = self._attached(atoms), _FREE[box if iterations else None] > 0, int((~held).sum())
        # This length makes a strain about as stiff as a coordinate.
        length = np.sqrt(len(atoms)) * np.cbrt(abs(np.linalg.det(atoms.box)) / len(atoms))

        def placed(x: Array) -> tuple[float, Array, Array]:
            positions, deformation = atoms.positions.copy(), np.eye(3)
            positions[~held], deformation[free] = x[:count], deformation[free] + x[count:] / length
            own.cell = atoms.box @ deformation
            return *self._evaluate(own, positions @ deformation), deformation

        def at(x: Array) -> tuple[float, Array]:
            energy, forces, deformation = placed(x)
            if free.any() and self._has("stress"):
                with self._calling():
                    virial = own.get_stress(voigt=False) * own.get_volume()
                pulls = -np.linalg.solve(deformation.T, virial)[free] / length
            else:
                steps = _STRAIN * length * np.eye(int(free.sum()), len(x), count)
                pulls = np.array([placed(x - step)[0] - placed(x + step)[0] for step in steps]) / (2 * _STRAIN * length)
            return energy, np.concatenate([(forces @ deformation.T)[~held], pulls])

        def stop(point: Point) -> bool:
            progress(point.iterations, point.energy, point.force)
            return point.iterations >= iterations or point.force < FORCE_TOLERANCE / 2

        x, done = np.concatenate([atoms.positions[~held], np.zeros(free.sum())]), 0
        if iterations:
            end = descend(at, x, lambda forces: forces / _STIFFNESS, stop)
            x, done = end.x, end.iterations
        energy, forces, _ = placed(x)
        with self._calling():
            energies = own.get_potential_energies() if self._has("energies") else np.full(len(atoms), np.nan)
        moved = replace(atoms, box=own.cell[:].copy(), positions=own.positions.copy())
        return Relaxed(moved, energy, np.array(energies, float), np.where(held, 0.0, forces), done)

    def anneal(self, atoms: Snapshot, heat: Heat, free: int, rigid: int) -> Array:
        at, random, body = self.landscape(atoms), np.random.default_rng(heat.seed), slice(free, free + rigid)
        masses, positions = masses_of(atoms.species)[atoms.types, None] / EV_PER_MASS, atoms.positions.copy()
        kept, speeds = np.exp(-heat.timestep / DAMPING), np.sqrt(BOLTZMANN / masses[:free])
        velocities, drift = speeds * np.sqrt(1.5 * heat.temperatures[0]) * random.normal(size=(free, 3)), np.zeros(3)
        for temperature in np.linspace(*heat.temperatures, heat.steps):
            forces = at(positions)[1]
            velocities += heat.timestep * forces[:free] / masses[:free]
            positions[:free] += heat.timestep / 2 * velocities
            velocities = kept * velocities + speeds * np.sqrt((1 - kept**2) * temperature) * random.normal(
                size=(free, 3)
            )
            positions[:free] += heat.timestep / 2 * velocities
            if rigid:
                drift += heat.timestep * forces[body].sum(axis=0) / masses[body].sum()
                positions[body] += heat.timestep * drift
            if not np.isfinite(positions).all():
                raise InputError(f"The atoms blew apart under {self.name}. Lower the temperature.")
        return positions
