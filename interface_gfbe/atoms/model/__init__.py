"""Energies, forces and relaxation of atoms. ``with running(potential) as engine`` gives the engine for a potential."""

from contextlib import AbstractContextManager, nullcontext

from interface_gfbe.atoms.model.calculator import Calculator, CalculatorEngine
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.lammps import running_lammps
from interface_gfbe.atoms.model.potentials import Potential

__all__ = ["Calculator", "Potential", "running"]


def running(potential: Potential | Calculator) -> AbstractContextManager[Engine]:
    if isinstance(potential, Calculator):
        return nullcontext(CalculatorEngine(potential))
    return running_lammps(potential)
