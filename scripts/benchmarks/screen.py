"""``gfbe screen`` against a loop of single solves, and its time and memory from 10,000 to 100,000 rows."""

import csv
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from _timing import (
    children_cpu_seconds,
    format_time,
    format_with_ratio,
    in_new_process,
    print_header,
    print_row,
    timed,
    two_digits,
)
from scipy.spatial.transform import Rotation

from interface_gfbe import Job, Result, screen, solve
from interface_gfbe._arrays import Array


class BoundaryMix(NamedTuple):
    """The fractions of twins and of low-angle boundaries in a table. The rest are random."""

    twins: float
    low_angles: float


MIXED = BoundaryMix(twins=0.35, low_angles=0.15)
MIXES = {
    "35% twins, 15% low angles, the rest random": MIXED,
    "Twins and low angles": BoundaryMix(twins=0.7, low_angles=0.3),
    "Random": BoundaryMix(twins=0, low_angles=0),
}
COLUMNS = "phi1_minus,Phi_minus,phi2_minus,phi1_plus,Phi_plus,phi2_plus,nx,ny,nz"
# The rows that both ways solve, and those of the large tables.
COMPARED_ROWS = 200
LARGE_TABLE_ROWS = (10_000, 100_000)
# Rows are drawn this many at a time, so that a short table is the start of a longer one.
BATCH = 1000

# The standard deviation of each component of a rotation vector, in degrees. Twins then scatter by about 1 degree.
TWIN_SCATTER = 0.6
LOW_ANGLE_SCATTER = 4
# A twin's normal is this times [111], plus normal noise of 1 in each component. It scatters by about 10 degrees.
TWIN_NORMAL_WEIGHT = 4.0

# Two spacings that differ by less than this fraction are the same answer.
SAME_SPACING = 1e-4
# The seconds between two looks at the memory.
MEMORY_INTERVAL = 0.2


def _random_batch(mix: BoundaryMix, random: np.random.Generator) -> Array:
    """Return (BATCH, 9) boundaries of a cubic metal, in the order of ``COLUMNS``."""
    minus = Rotation.random(BATCH, random)
    lot = random.random(BATCH)[:, None]
    is_twin = lot < mix.twins
    is_low_angle = ~is_twin & (lot < mix.twins + mix.low_angles)

    exact_twin = Rotation.from_rotvec(np.pi * np.ones(3) / np.sqrt(3))
    twins = Rotation.from_rotvec(np.radians(TWIN_SCATTER) * random.normal(size=(BATCH, 3))) * exact_twin
    low_angles = np.radians(LOW_ANGLE_SCATTER) * random.normal(size=(BATCH, 3))
    general = Rotation.random(BATCH, random).as_rotvec()
    misorientations = np.select([is_twin, is_low_angle], [twins.as_rotvec(), low_angles], default=general)
    plus = minus * Rotation.from_rotvec(misorientations)
    normals = minus.apply(np.where(is_twin, TWIN_NORMAL_WEIGHT, 0) + random.normal(size=(BATCH, 3)))

    # A measurement gives any one of a grain's equivalent orientations.
    cubic_group = Rotation.create_group("O")
    angles = []
    for grains in (minus, plus):
        measured = grains * cubic_group[random.integers(len(cubic_group), size=BATCH)]
        with warnings.catch_warnings(action="ignore"):
            angles.append(measured.as_euler("ZXZ", degrees=True) % 360)
    return np.hstack([*angles, normals])


def random_boundaries(count: int, mix: BoundaryMix) -> Iterator[list[float]]:
    """Yield the rows of a seeded table."""
    random = np.random.default_rng(0)
    for start in range(0, count, BATCH):
        rows = np.round(_random_batch(mix, random), 4)
        yield from rows[: count - start].tolist()


def write_table(path: Path, count: int, mix: BoundaryMix) -> None:
    with path.open("w") as stream:
        print(COLUMNS, file=stream)
        for boundary in random_boundaries(count, mix):
            print(*boundary, sep=",", file=stream)


class Answer(NamedTuple):
    """A boundary's ``terrace`` and the ``spacings`` of its arrays, smallest first. A general boundary has neither."""

    terrace: str
    spacings: list[float]

    def agrees_with(self, other: "Answer") -> bool:
        if self.terrace != other.terrace or len(self.spacings) != len(other.spacings):
            return False
        return np.allclose(self.spacings, other.spacings, rtol=SAME_SPACING)


def _answer_of_row(row: dict[str, str]) -> Answer:
    if row["status"] == "general":
        return Answer("", [])
    numbers = range(1, int(row["arrays"]) + 1)
    return Answer(row["terrace"], [float(row[f"spacing_{number}"]) for number in numbers])


def _answer_of_result(result: Result) -> Answer:
    if not result.networks:
        return Answer("", [])
    terrace = " || ".join(side.terrace_label for side in result.reference.sides)
    return Answer(terrace, sorted(array.spacing for array in result.best.arrays))


def _warmed_up_job() -> Job:
    """Return the job for nickel, once the imports are done. No reference state of it has been found yet."""
    import interface_gfbe.workflow.measured  # noqa: F401

    solve("Cu", "Cu", relationship="twin", twist=1)
    return Job.from_structures("Ni", "Ni")


def _with_screen(table: Path) -> tuple[float, list[Answer]]:
    """Return the CPU seconds of screening a table, and its answers."""
    job = _warmed_up_job()
    seconds, screening = timed(lambda: screen(table, job, angles="degrees", workers=1))
    with screening.output.open() as stream:
        return seconds, [_answer_of_row(row) for row in csv.DictReader(stream)]


def _measured_keys(row: list[float]) -> dict[str, Any]:
    return {"minus": {"euler": row[:3]}, "plus": {"euler": row[3:6]}, "normal": row[6:], "angles": "degrees"}


def _with_solve(mix: BoundaryMix) -> tuple[float, list[Answer]]:
    """Return the CPU seconds of solving the same boundaries one by one, and their answers."""
    job = _warmed_up_job()
    boundaries = [_measured_keys(row) for row in random_boundaries(COMPARED_ROWS, mix)]
    seconds, results = timed(lambda: [solve(job, measured=keys, alternatives=0, runners_up=0) for keys in boundaries])
    return seconds, [_answer_of_result(result) for result in results]


def print_comparison(folder: Path) -> None:
    """Print the time for a row by ``screen`` and by ``solve``, and how often they agree."""
    print_header(f"{COMPARED_ROWS} boundaries", "`screen`, a row", "`solve`, a row", "The same answer")
    for number, (name, mix) in enumerate(MIXES.items()):
        table = folder / f"{number}.csv"
        write_table(table, COMPARED_ROWS, mix)
        screen_seconds, screened = in_new_process(_with_screen, table)
        solve_seconds, solved = in_new_process(_with_solve, mix)
        agreeing = sum(first.agrees_with(second) for first, second in zip(screened, solved, strict=True))
        screen_per_row = screen_seconds / COMPARED_ROWS
        solve_entry = format_with_ratio(solve_seconds / COMPARED_ROWS, screen_per_row)
        print_row(name, format_time(screen_per_row), solve_entry, f"{agreeing} rows")


def _screen_on_all_cores(table: Path) -> int:
    """Run ``gfbe screen``, and return the most bytes that it and its workers were seen to hold together."""
    command = [sys.executable, "-m", "interface_gfbe", "screen", str(table), "Ni", "--angles", "degrees"]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak_bytes = 0
    while process.poll() is None:
        # A worker may end while it is being looked at.
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            time.sleep(MEMORY_INTERVAL)
    if process.returncode != 0:
        raise RuntimeError(f"gfbe screen exited with {process.returncode}")
    return peak_bytes


def print_scaling(folder: Path) -> None:
    """Print the time and the memory of the whole command on large tables."""
    print_header("`gfbe screen` on all cores", "Wall time", "CPU time, a row", "Memory of all processes")
    for row_count in LARGE_TABLE_ROWS:
        table = folder / f"rows-{row_count}.csv"
        write_table(table, row_count, MIXED)
        wall_start = time.perf_counter()
        cpu_start = children_cpu_seconds()
        peak_bytes = _screen_on_all_cores(table)
        wall_seconds = time.perf_counter() - wall_start
        cpu_per_row = (children_cpu_seconds() - cpu_start) / row_count
        memory = f"{two_digits(peak_bytes / 1e6)} MB"
        print_row(f"{row_count:,} rows", format_time(wall_seconds), format_time(cpu_per_row), memory)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_comparison(Path(folder))
        print_scaling(Path(folder))


if __name__ == "__main__":
    main()
