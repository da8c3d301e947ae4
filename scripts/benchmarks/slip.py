"""Time ``gfbe solve --potential`` against relaxing the atoms, as whole commands. Needs LAMMPS."""

import json
import os
import subprocess
import sys
import tempfile
from math import atan, degrees

from _timing import against, header, row, seconds

COPPER = "Cu Cu --relationship cube-on-cube --potential Cu_mishin1"
# A coincidence near 2 degrees, so that the atoms need no strain.
TWIST = 2 * degrees(atan(1 / 57))
# Runs a command, and prints its CPU time and the largest memory of any one process, LAMMPS included.
_METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "own = resource.getrusage(resource.RUSAGE_CHILDREN); print(own.ru_utime + own.ru_stime, own.ru_maxrss)"
)


def run(*command: str) -> tuple[float, float, str]:
    """CPU seconds, megabytes and what it printed."""
    done = subprocess.run([sys.executable, "-c", _METER, *command], check=True, capture_output=True, text=True)
    *printed, last = done.stdout.splitlines()
    time, memory = map(float, last.split())
    return time, memory / (1e6 if sys.platform == "darwin" else 1e3), "\n".join(printed)


def gfbe(line: str) -> tuple[float, float, str]:
    return run(sys.executable, "-m", "interface_gfbe", *line.split())


def solved(name: str, twist: float, repeats: int = 3) -> float:
    line = f"solve {COPPER} --terrace 001 --twist {twist} --cache saved --json"
    time, memory, printed = min(gfbe(line) for _ in range(repeats))
    row(name, seconds(time), f"{memory:.0f} MB", f"{json.loads(printed)['networks'][0]['interface_energy']:.4f}")
    return time


def relaxed(ours: float) -> None:
    """One descent by conjugate gradients: none of the shakes, checks or thicker crystals of verify."""
    code = (
        "from interface_gfbe import build; from interface_gfbe.atoms.model import running\n"
        f"built = build('Cu', 'Cu', relationship='cube-on-cube', terrace='001', twist={TWIST}, "
        "atoms={'potential': 'Cu_mishin1'})\n"
        "with running(built.potential) as engine: engine.relax(built.atoms)\n"
        "print(len(built.atoms))"
    )
    time, memory, atoms = run(sys.executable, "-c", code)
    row(f"2°, by building and relaxing {int(atoms):,} atoms", against(time, ours), f"{memory:.0f} MB", "")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        header("Cu (001) twist", "CPU time", "Memory", "J/m²")
        solved("0.5°, with nothing saved", 0.5, 1)
        solved("0.1°, saved", 0.1)
        relaxed(solved("2°, saved", TWIST))
        header("Sweep of 13 values from −3° to 3°", "With nothing saved", "Saved")
        for name, flags in {
            "Twist of Cu (111)": f"{COPPER} --terrace 111 --vary twist",
            "Tilt of the Cu twin": f"{COPPER.replace('cube-on-cube', 'twin')} --terrace 111 --vary tilt",
        }.items():
            line = f"sweep {flags} --from -3 --to 3 --points 13 --cache {name.split()[0]}"
            row(name, seconds(gfbe(line)[0]), seconds(gfbe(line)[0]))


if __name__ == "__main__":
    main()
