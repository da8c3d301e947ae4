"""Time interface_gfbe against its peers, in one run: python scripts/benchmark.py [NAME ...].

The names are those of the modules in scripts/benchmarks; by default all run. The peers come with
pip install ".[benchmark]".
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent / "benchmarks"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def main() -> int:
    """Run the benchmarks. Return the exit status: 1 if any of them failed, and 2 for an unknown name."""
    # Modules whose names start with an underscore are helpers.
    known = sorted(path.stem for path in FOLDER.glob("[!_]*.py"))
    names = sys.argv[1:] or known
    unknown = sorted(set(names) - set(known))
    if unknown:
        print(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.", file=sys.stderr)
        return 2

    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores", flush=True)
    status = 0
    for name in names:
        print(f"\n== {name}", flush=True)
        # Each runs in a process of its own, so that none inherits another's caches or memory.
        finished = subprocess.run([sys.executable, FOLDER / f"{name}.py"], env=os.environ | ONE_THREAD)
        if finished.returncode != 0:
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
