"""LAMMPS as an engine. It lives in a child process from the first call to the end of the ``with`` block."""

import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE, STDOUT, Popen
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.engine import (
    DAMPING,
    Engine,
    FreeBox,
    Heat,
    HungError,
    Landscape,
    Progress,
    Relaxed,
    masses_of,
)
from interface_gfbe.atoms.model.potentials import INSTALL, Potential, can_run
from interface_gfbe.atoms.model.scripts import relaxing
from interface_gfbe.atoms.periodic import wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

_DRIVER = sys.executable, "-P", str(Path(__file__).with_name("_driver.py"))
_THERMO = re.compile(rb"\s*(\d+)\s+([-+.\de]+)\s+([-+.\de]+)\s*")
# Angstrom beyond the cutoff to which neighbours are listed.
_SKIN = 1.0


class Lammps(Engine):
    """``folder`` holds the potential's files. After a failure, the next call starts a new process."""

    def __init__(self, potential: Potential, folder: str) -> None:
        self.name, self._potential, self._folder = potential.name, potential, folder
        self._process: Any = None
        self._prepared: tuple[tuple[str, ...], bool] | None = None
        self._overdue = False

    def close(self) -> None:
        process, self._process, self._prepared = self._process, None, None
        if process:
            with suppress(OSError), process:
                process.kill()

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        def stop() -> None:
            self._overdue = True
            if process := self._process:
                process.kill()

        timer = threading.Timer(seconds, stop)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            if self._overdue:
                self._overdue = False
                self.close()

    def _ask(self, *request: Any, progress: Progress = lambda *_: None) -> Any:
        try:
            return self._exchange(request, progress)
        except BaseException:
            self.close()
            raise

    def _exchange(self, request: tuple[Any, ...], progress: Progress) -> Any:
        process: Any = self._process or Popen([*_DRIVER, self._folder], stdin=PIPE, stdout=PIPE, stderr=STDOUT)
        self._process, printed = process, []
        if self._overdue:
            process.kill()
        # If the process is dead, what it printed tells why.
        with suppress(OSError):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
        for line in process.stdout:
            if line == b"DONE\n":
                with suppress(EOFError, pickle.UnpicklingError):
                    return pickle.load(process.stdout)
            elif row := _THERMO.fullmatch(line):
                progress(int(row[1]), float(row[2]), float(row[3]))
            printed.append(line.decode(errors="replace"))
        if self._overdue:
            raise HungError(f"LAMMPS took too long with {self.name}, and was stopped.")
        said = next((line for line in printed if line.startswith(("ERROR", "NOT STARTED"))), "".join(printed[-2:]))
        if said.startswith("NOT STARTED"):
            raise InputError(f"LAMMPS is there but does not start ({said[13:].strip()}). {INSTALL}")
        raise InputError(
            f"LAMMPS stopped: {said.strip() or f'status {process.wait()}'}. Check that {self.name} is a whole "
            f"potential of style {self._potential.style} in metal units; --pair-style names another style."
        )

    def _relax(self, atoms: Snapshot, iterations: int, held: Array, box: FreeBox, progress: Progress) -> Relaxed:
        before, after = relaxing(atoms, self._potential, held, iterations, box)
        answer = self._ask("relax", before, atoms.types + 1, atoms.positions, held, after, progress=progress)
        (low, high, xy, yz, xz), energy, steps, energies, positions, forces = answer
        edges = np.diag(np.subtract(high, low)) + [[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]
        return Relaxed(replace(atoms, box=edges, positions=positions - low), energy, energies, forces, int(steps))

    def _load(self, atoms: Snapshot, commands: list[str]) -> Array:
        """Swap the atoms and the box, and run the commands. Returns the positions as LAMMPS got them."""
        inside = wrapped(atoms.positions, atoms.box, 2 + atoms.periodic)
        if self._prepared != (atoms.species, atoms.periodic):
            before, after = relaxing(atoms, self._potential, np.zeros(inside.shape, bool), 0, None)
            lines = [f"mass {i} {mass}" for i, mass in enumerate(masses_of(self._potential.elements), 1)]
            lines += ["thermo_style custom pe", "thermo 0", "atom_modify sort 0 0", f"neighbor {_SKIN} bin"]
            self._ask("prepare", before, atoms.types + 1, inside, "\n".join([after, *lines]))
            self._prepared = atoms.species, atoms.periodic
        (a, _, _), (xy, b, _), (xz, yz, c) = atoms.box.tolist()
        box = f"x final 0 {a} y final 0 {b} z final 0 {c} xy final {xy} xz final {xz} yz final {yz}"
        before = f"delete_atoms group all\nreset_timestep 0\nchange_box all {box}"
        self._ask("prepare", before, atoms.types + 1, inside, "\n".join([*self._potential.marking, *commands]))
        return inside

    def landscape(self, atoms: Snapshot) -> Landscape:
        self._load(atoms, ["run 0 post no"])
        last = atoms.positions.copy()

        def at(positions: Array) -> tuple[float, Array]:
            moves = positions - last
            last[:] = positions
            return self._ask("forces", moves)

        return at

    def anneal(self, atoms: Snapshot, heat: Heat, free: int, rigid: int) -> Array:
        (first, last), seed = heat.temperatures, 1 + heat.seed % 899_999_999
        fixes = {"move": "free nve", "bath": f"free langevin {first} {last} {DAMPING} {seed} zero yes"}
        fixes |= {"body": "body rigid single torque * off off off"} if rigid else {}
        lines = [f"group free id <= {free}", f"group body id <> {free + 1} {free + max(rigid, 1)}"]
        # Half of the heat goes into the bonds at once.
        lines += [f"timestep {heat.timestep}", f"velocity free create {1.5 * first} {seed} mom yes"]
        lines += [*(f"fix {name} {fix}" for name, fix in fixes.items()), f"run {heat.steps} post no"]
        lines += [*(f"unfix {name}" for name in fixes), "group free delete", "group body delete"]
        self._load(atoms, lines)
        moves = self._ask("positions") - atoms.positions
        axes = 2 + atoms.periodic
        return atoms.positions + moves - np.rint(moves @ np.linalg.inv(atoms.box)[:, :axes]) @ atoms.box[:axes]


@contextmanager
def running_lammps(potential: Potential) -> Iterator[Engine]:
    if not can_run():
        raise InputError(f"Relaxing a cell needs LAMMPS, which is missing. {INSTALL}")
    with tempfile.TemporaryDirectory(prefix="gfbe-") as folder, closing(Lammps(potential, folder)) as engine:
        potential.copy_to(Path(folder))
        yield engine
