"""Cu (001) twist cells of 100,000 atoms against atomman and pymatgen, and an interface's energy against LAMMPS.

Every code builds the smallest cell of two rigid crystals, and then tiles it with arrays.
A million atoms of an oxide are also timed against 100,000.
"""

import resource
import signal
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from _timing import afresh, against, header, row, seconds, timed

from interface_gfbe import Crystal, build, solve
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.potentials import load_potential, locate

A, REPEATS = 3.615, 4
# The edge of each cell, in nearest-neighbour steps along [110] and [-110]; its copies; its atoms; and the
# lattice parameters in each crystal's thickness. pymatgen refuses a Sigma over 1000.
TILED, WHOLE = ((5, 2), (8, 9), 100_224, 12), ((22, 21), (1, 1), 99_900, 27)
SIGMA_29 = {"planes": ["001", "001"], "directions": ["520", "5-20"]}
CUBE = {"relationship": "cube-on-cube", "terrace": "001"}
# The edges of MgO cells of about 100,000 and a million atoms.
OXIDE_EDGES = (22, 21), (69, 68)
# Seconds of CPU, and bytes, after which pymatgen is stopped on the cell that cannot be tiled.
PATIENCE, MEMORY = 60, 3 * 2**30


def twist(edge: tuple[int, int]) -> float:
    angle = float(np.degrees(2 * np.arctan2(edge[1], edge[0])))
    return min(angle, 90 - angle)


@cache
def copper() -> Any:
    from pymatgen.core import Lattice, Structure

    return Structure.from_spacegroup("Fm-3m", Lattice.cubic(A), ["Cu"], [[0, 0, 0]])


@cache
def analysed(kind: Any) -> Any:
    return kind(copper())


def ours(cell: Any, cif: str | None = None, folder: str | None = None, **more: Any) -> int:
    crystal = cif or analysed(Crystal.from_structure)
    keys = SIGMA_29 if cell is TILED else CUBE | {"twist": twist(cell[0]), "max_spacing_change": 1e-4, "runners_up": 0}
    keys = keys | {"thickness": cell[3] * A, "repeat": cell[1], "start": "rigid"} | more
    return len(build(crystal, crystal, **keys, output=folder, force=True).atoms)


def with_atomman(cell: Any, cif: str | None = None, folder: str | None = None) -> int:
    import atomman
    from pymatgen.core import Structure

    # In the body-centred tetragonal setting, whole indices give the smallest cell.
    ((m, n), copies, _, high), a = cell, (Structure.from_file(cif) if cif else copper()).lattice.a
    sites, box = atomman.Atoms(pos=[[0, 0, 0], [0.5, 0.5, 0.5]]), atomman.Box.tetragonal(a / 2**0.5, a)
    unit = atomman.System(sites, box, scale=True, symbols="Cu")
    boundary = atomman.defect.GrainBoundary(unit, *([[m, k, 0], [-k, m, 0], [0, 0, 1]] for k in (n, -n)))
    system = boundary.boundary(mults1=[1, 1, high], mults2=[1, 1, -high], freesurface=True, deleter=1.5)[0]
    system = system if cell is WHOLE else system.supersize(*copies, 1)
    if folder is not None:
        system.dump("atom_data", f=str(Path(folder) / "atomman.lmp"))
    return system.natoms


def with_pymatgen(cell: Any, cif: str | None = None, folder: str | None = None) -> int:
    """ASE tiles and writes its cell, which is much faster than a ``Structure`` does either."""
    from ase import Atoms
    from pymatgen.core import Structure
    from pymatgen.core.interface import GrainBoundaryGenerator

    generator = GrainBoundaryGenerator(Structure.from_file(cif)) if cif else analysed(GrainBoundaryGenerator)
    small = generator.gb_from_parameters(
        (0, 0, 1), twist(cell[0]), expand_times=cell[3], vacuum_thickness=0, normal=True, plane=(0, 0, 1), rm_ratio=0.6
    )
    atoms = Atoms(small.atomic_numbers, small.cart_coords, cell=small.lattice.matrix, pbc=True)
    atoms = atoms.repeat((round(cell[2] / len(atoms)), 1, 1))
    if folder is not None:
        atoms.write(Path(folder) / "pymatgen.lmp", format="lammps-data")
    return len(atoms)


def checked(code: Any, cell: Any, *where: str | None, repeats: int = REPEATS, **more: Any) -> float:
    spent, count = timed(partial(code, cell, *where, **more), repeats)
    if count != cell[2]:
        raise SystemExit(f"{code.__name__} made {count:,} atoms, not {cell[2]:,}")
    return spent


def whole_with_pymatgen(mine: float) -> str:
    def stop(*_: Any) -> None:
        raise TimeoutError

    warnings.simplefilter("ignore")
    with_pymatgen(TILED)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        return against(checked(with_pymatgen, WHOLE, repeats=1), mine)
    except TimeoutError:
        return f"Stopped unfinished at {PATIENCE} s"
    except MemoryError:
        return f"Stopped at {MEMORY >> 30} GB of memory"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def peak_memory() -> str:
    status = Path("/proc/self/status")
    return f" and {int(status.read_text().split('VmHWM:')[1].split()[0]) / 1e6:.2f} GB" if status.exists() else ""


def oxide(folder: str) -> str:
    """MgO twist boundaries in one untiled cell each, with their lines, solved, built, examined and written."""

    def built(edge: tuple[int, int]) -> int:
        keys = CUBE | {"twist": twist(edge), "max_spacing_change": 1e-4, "runners_up": 0, "thickness": 56.9}
        return len(build("MgO", "MgO", **keys, output=folder, force=True).atoms)

    (small, few), (large, many) = (
        timed(partial(built, OXIDE_EDGES[0]), REPEATS),
        timed(partial(built, OXIDE_EDGES[1]), 2),
    )
    return (
        f"MgO, untiled and written: {few:,} atoms in {seconds(small)}; {many:,} in {seconds(large)}{peak_memory()}, "
        f"{large / small:.1f} times as long."
    )


def million(folder: str) -> str:
    small, _ = timed(lambda: ours(TILED, None, folder), REPEATS)
    large, count = timed(lambda: ours(TILED, None, folder, thickness=30 * A, repeat=[17, 17]), 2)
    peak = peak_memory()
    return f"{count:,} atoms, tiled and written: {seconds(large)}{peak}, {large / small:.0f} times the time of 100,000."


def relaxed_atoms(keys: dict[str, Any]) -> int:
    atoms = build("Cu", "Cu", **keys).atoms
    with running(load_potential([locate("Cu_mishin1")], atoms.species)) as engine:
        engine.relax(atoms)
    return len(atoms)


def main() -> None:
    warnings.simplefilter("ignore")
    header("Cell", "Task", "Time", "atomman", "pymatgen")
    with tempfile.TemporaryDirectory() as folder:
        copper().to(cif := str(Path(folder) / "Cu.cif"), symprec=0.01)
        tasks = {"From a crystal already read": (), "From a CIF": (cif,), "From a CIF, and written": (cif, folder)}
        for task, where in tasks.items():
            mine, *theirs = (checked(code, TILED, *where) for code in (ours, with_atomman, with_pymatgen))
            row("Tiled", task, seconds(mine), *(against(spent, mine) for spent in theirs))
        mine = checked(ours, WHOLE)
        peers = against(checked(with_atomman, WHOLE, repeats=2), mine), afresh(whole_with_pymatgen, mine)
        row("Whole", "From a crystal already read", seconds(mine), *peers)
        row("Whole", "The same, with the misfit gathered into lines", seconds(checked(ours, WHOLE, start=None)), "", "")
        print("\n" + afresh(million, folder))
        print(afresh(oxide, folder))
    keys = CUBE | {"twist": 4.979, "runners_up": 0}
    mine, _ = timed(lambda: solve("Cu", "Cu", **keys).best.elastic_energy, REPEATS)
    theirs, count = timed(partial(relaxed_atoms, keys))
    header("From two CIFs to an energy", "`solve`", f"`build`, and LAMMPS on {count:,} atoms")
    row("Cu (001) twist of 4.979 degrees", seconds(mine), against(theirs, mine))


if __name__ == "__main__":
    main()
