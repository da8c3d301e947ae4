"""The search for reference states of Au/Pd (001), against pymatgen's ZSLGenerator; and gfbe suggest."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from _timing import Timed, format_time, format_with_ratio, print_header, print_row, timed
from pymatgen.analysis.interfaces.zsl import ZSLGenerator
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job, load_crystal, search_references

# The largest cells of the searches that are timed, in square angstrom.
AREAS = (400.0, 1600.0)
# Both codes first run a search up to this area, which is not timed.
WARM_UP_AREA = 80
# The largest strain of each crystal.
MAX_STRAIN = 0.01
# ZSLGenerator is stopped after this many seconds of CPU, which makes the ratio a lower bound.
TIME_LIMIT = 120.0
# The rows are the primitive vectors of an fcc (001) plane, in lattice parameters.
FCC_001_CELL = np.array([[0.5, -0.5, 0], [0.5, 0.5, 0]])
# The standard deviation of the displacements that take away MgO's symmetry, in angstrom.
DISORDER = 0.08


def with_zsl(job: Job, max_area: float) -> Timed:
    """Return the CPU time of ZSLGenerator, and the number of its matches with their repeats."""
    # A strain of 1% on each crystal is a mismatch of 2% between them.
    mismatch = 2 * MAX_STRAIN
    generator = ZSLGenerator(
        max_area=max_area,
        max_length_tol=mismatch,
        max_angle_tol=mismatch,
        # It is also told the most that the areas can then differ, which spares it most pairs of cells.
        max_area_ratio_tol=(1 + mismatch) ** 2 - 1,
    )
    cells = [crystal.parameters[0] * FCC_001_CELL for crystal in (job.minus, job.plus)]
    match_count = 0
    start = time.process_time()
    for _ in generator(*cells):
        match_count += 1
        if time.process_time() - start > TIME_LIMIT:
            break
    return Timed(time.process_time() - start, match_count)


def with_gfbe(max_area: float) -> Timed:
    """Return the CPU time of our search on a new job, and the number of its distinct matches."""
    job = Job.from_structures("Au", "Pd")
    search = partial(search_references, job, planes=("001", "001"), max_area=max_area, max_strain=MAX_STRAIN)
    seconds, found = timed(search)
    return Timed(seconds, len(found.references))


def print_search_table() -> None:
    """Print both codes' times and numbers of matches, for each area."""
    job = Job.from_structures("Au", "Pd")
    with_zsl(job, WARM_UP_AREA)
    with_gfbe(WARM_UP_AREA)
    print_header("Au/Pd (001), 1% on each crystal", "Time", "Distinct matches", "`ZSLGenerator` at 2%", "Its matches")
    for area in AREAS:
        ours = with_gfbe(area)
        theirs = with_zsl(job, area)
        peer_entry = format_with_ratio(theirs.seconds, ours.seconds)
        if theirs.seconds > TIME_LIMIT:
            peer_entry = f"Stopped unfinished at {peer_entry}"
        print_row(f"Up to {area:,g} Å²", format_time(ours.seconds), f"{ours.value:,}", peer_entry, f"{theirs.value:,}")


def gallium_nitride() -> Structure:
    sites = [(1 / 3, 2 / 3, 0), (1 / 3, 2 / 3, 0.377)]
    return Structure.from_spacegroup("P6_3mc", Lattice.hexagonal(3.189, 5.185), ["Ga", "N"], sites)


def disordered_oxide() -> Structure:
    """Return a supercell of MgO whose atoms are displaced at random, so that it has no symmetry."""
    structure = load_crystal("MgO").to_structure() * 4
    displacements = np.random.default_rng(0).normal(0, DISORDER, (len(structure), 3))
    for index, displacement in enumerate(displacements):
        structure.translate_sites([index], displacement, frac_coords=False)
    return structure


def print_suggest_table(folder: Path) -> None:
    """Time the whole command in a new process: imports, files, the search and five networks."""
    nitride_file = str(folder / "GaN.cif")
    gallium_nitride().to(nitride_file)
    oxide = disordered_oxide()
    oxide_file = str(folder / "shaken.cif")
    oxide.to(oxide_file)
    cases = {
        "Cu/Nb": ["Cu", "Nb"],
        "Fe/MgO": ["Fe-bcc", "MgO"],
        "β/α Ti": ["Ti-beta", "Ti-alpha"],
        "GaN on sapphire (0001)": ["Al2O3", nitride_file, "--plane", "0001"],
        "Al/Si": ["Al", "Si"],
        "Twins of Mg": ["Mg"],
        f"Fe on {len(oxide)} atoms of MgO with no symmetry": [oxide_file, "Fe-bcc"],
    }
    print_header("`gfbe suggest`, in a new process", "Time")
    for name, arguments in cases.items():
        command = [sys.executable, "-m", "interface_gfbe", "suggest", *arguments]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        print_row(name, format_time(timed(run).seconds))


def main() -> None:
    print_search_table()
    with tempfile.TemporaryDirectory() as folder:
        print_suggest_table(Path(folder))


if __name__ == "__main__":
    main()
