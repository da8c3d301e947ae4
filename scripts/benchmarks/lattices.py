"""CSL and DSC from two Cartesian bases, against interfacemaster, and the Smith form against hsnf."""

import time
import timeit
from collections.abc import Callable
from functools import partial

import hsnf
import numpy as np
from _timing import format_time, format_with_ratio, print_header, print_row
from interfacemaster.cellcalc import DSCcalc

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.coincidence import coincidence
from interface_gfbe.lattice.normal_forms import hermite_normal_form, smith_normal_form
from interface_gfbe.lattice.reduction import reduce_integer_rows
from interface_gfbe.lattice.rotations import rotation_about

# The rows are the primitive vectors of copper, in angstrom.
FCC = 3.615 * (1 - np.eye(3)) / 2
MAX_SIGMA = 4_000_000
# A rotation about [001] is given by (m, n), and has Sigma m^2 + n^2. The peers are timed on this one, Sigma 1009,
COMPARED_ROTATION = (28, 15)
# and these show how our time depends on Sigma.
ROTATIONS = ((2, 1), (28, 15), (100, 3), (311, 58), (892, 451))
# A time is that of the fastest among this many batches of calls.
BATCHES = 9


def seconds_per_call(work: Callable[[], object], calls: int) -> float:
    """Return the CPU time of a call that is too short to time alone, from batches of this many ``calls``."""
    batch_times = timeit.repeat(work, timer=time.process_time, number=calls, repeat=BATCHES)
    return min(batch_times) / calls


def rotated_fcc(m: int, n: int) -> Array:
    """Return the fcc basis rotated about [001] to Sigma m^2 + n^2."""
    angle = 2 * np.degrees(np.arctan2(n, m))
    return FCC @ rotation_about(np.array([0, 0, 1]), angle).T


def with_gfbe(rotated: Array) -> tuple[object, object]:
    """Return reduced bases of the CSL and of the DSC lattice."""
    found = coincidence(FCC, rotated, MAX_SIGMA)
    return reduce_integer_rows(found.csl_first, FCC), reduce_integer_rows(found.dsc_first, FCC)


def with_interfacemaster(rotated: Array, sigma: int) -> DSCcalc:
    """Return interfacemaster's calculation of both lattices. Its bases are columns."""
    calculation = DSCcalc()
    calculation.parse_int_U(FCC.T, rotated.T, sigma + 1)
    calculation.compute_DSC()
    calculation.compute_CSL()
    return calculation


def print_coincidence_row(rotated: Array, sigma: int) -> None:
    """Time both lattices against interfacemaster. Exit if it finds another CSL."""
    our_csl = coincidence(FCC, rotated, MAX_SIGMA).csl_first
    their_csl = np.rint(with_interfacemaster(rotated, sigma).U1.T).astype(int)
    if hermite_normal_form(their_csl) != hermite_normal_form(our_csl):
        raise SystemExit("interfacemaster finds another CSL")
    ours = seconds_per_call(partial(with_gfbe, rotated), calls=50)
    theirs = seconds_per_call(partial(with_interfacemaster, rotated, sigma), calls=2)
    task = f"CSL and DSC at Sigma {sigma} from two Cartesian bases, both reduced"
    print_row(task, format_time(ours), f"interfacemaster, {format_with_ratio(theirs, ours)}")


def print_smith_row(rotated: Array, sigma: int) -> None:
    """Time the Smith normal form against hsnf."""
    matrix = np.rint(sigma * rotated @ np.linalg.inv(FCC)).astype(int)
    ours = seconds_per_call(partial(smith_normal_form, matrix), calls=200)
    theirs = seconds_per_call(partial(hsnf.smith_normal_form, matrix), calls=200)
    task = "The Smith form of that rotation's integer matrix"
    print_row(task, format_time(ours), f"hsnf, {format_with_ratio(theirs, ours)}")


def print_scaling_row() -> None:
    """Print the range of our times from the smallest Sigma to the largest. Exit if a Sigma is wrong."""
    times = []
    for m, n in ROTATIONS:
        find_lattices = partial(coincidence, FCC, rotated_fcc(m, n), MAX_SIGMA)
        if find_lattices().sigma[0] != m * m + n * n:
            raise SystemExit(f"wrong Sigma for {m}, {n}")
        times.append(seconds_per_call(find_lattices, calls=200))
    time_range = f"{format_time(min(times))} to {format_time(max(times))}"
    print_row("CSL and DSC from Sigma 5 to 999,065, not reduced", time_range, "")


def main() -> None:
    """Print the table."""
    m, n = COMPARED_ROTATION
    rotated = rotated_fcc(m, n)
    sigma = m * m + n * n
    print_header("Task", "Time", "Peer")
    print_coincidence_row(rotated, sigma)
    print_smith_row(rotated, sigma)
    print_scaling_row()


if __name__ == "__main__":
    main()
