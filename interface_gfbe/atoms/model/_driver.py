"""LAMMPS as a program of its own, so that it can neither print into the caller's output nor take the caller down.

It answers each pickled request with what LAMMPS prints, a line DONE and the pickled result. An error ends it.
"""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import metadata
from typing import Any


def _create(engine: Any, types: Any, positions: Any) -> int:
    engine.create_atoms(len(types), None, types.tolist(), positions.ravel().tolist())
    if (count := engine.get_natoms()) != len(types):
        raise ValueError("atoms lie outside the box")
    return count


class Server:
    """Each public method is a request. Relaxations start afresh and print; all else shares one silent instance."""

    def __init__(self, start: Any) -> None:
        self._start, self._loud = start, start(cmdargs=["-log", "none", "-nocite", "-nonbuf"])
        self._silent: Any = None

    def relax(self, before: str, types: Any, positions: Any, held: Any, after: str) -> tuple[Any, ...]:
        engine = self._loud
        engine.commands_string(before)
        count = _create(engine, types, positions)
        engine.numpy.extract_atom("d2_held")[:count] = held
        engine.commands_string(after)
        order = engine.numpy.extract_atom("id")[:count].argsort()
        rows = [engine.numpy.extract_compute("energy", 1, 1), *map(engine.numpy.extract_atom, "xf")]
        totals = engine.extract_box()[:5], engine.get_thermo("pe"), engine.get_thermo("step")
        return *totals, *(row[order] for row in rows)

    def prepare(self, before: str, types: Any, positions: Any, after: str) -> None:
        self._silent = self._silent or self._start(cmdargs=["-log", "none", "-nocite", "-screen", "none"])
        self._silent.commands_string(before)
        self._count = _create(self._silent, types, positions)
        self._silent.commands_string(after)

    def forces(self, moves: Any) -> tuple[float, Any]:
        """LAMMPS wraps the atoms as it goes, so it is told how they move and not where they are."""
        engine = self._silent
        engine.numpy.extract_atom("x")[: self._count] += moves
        engine.command("run 1 pre no post no")
        return engine.get_thermo("pe"), engine.numpy.extract_atom("f")[: self._count]

    def positions(self) -> Any:
        return self._silent.numpy.extract_atom("x")[: self._count]


def _watch(parent: int) -> None:
    """A parent that is killed outright cannot end a long run."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main(folder: str) -> None:
    # Ctrl-C is the parent's to act on. Were LAMMPS to end first, its trial would be logged as failed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()
    # The lammps wheel needs the MPI library of the mpich wheel, which the loader does not find by itself.
    with suppress(metadata.PackageNotFoundError, OSError):
        for file in metadata.files("mpich") or ():
            if file.name in ("libmpi.so.12", "libmpi.12.dylib"):
                ctypes.CDLL(str(file.locate()), mode=ctypes.RTLD_GLOBAL)
    try:
        from lammps import lammps

        server = Server(lammps)
    except Exception as error:
        sys.exit(f"NOT STARTED: {error}")
    os.chdir(folder)
    try:
        while True:
            name, *arguments = pickle.load(sys.stdin.buffer)
            sys.stdout.buffer.write(b"\nDONE\n" + pickle.dumps(getattr(server, name)(*arguments)))
            sys.stdout.flush()
    except Exception as error:
        sys.exit(f"ERROR: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
