"""The paper's cases, solved once from the example jobs, and the numbers that the paper prints."""

from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from interface_gfbe.job.examples import example_job
from interface_gfbe.job.job import Job
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.solve import solve

ANGSTROM_PER_NM = 10
# In angstrom. Steps are nearly free in the Au/Pd cases, so that the shortest Burgers vectors win, as in the paper.
AU_PD_STEP_COST = 0.005

# What must be said wherever these lattice parameters are used.
FITTED = "The lattice parameters were fitted to the paper's inclination and spacing."
UNSOURCED = "The lattice parameters (3.25; 2.9564, 4.6928 Å) come from no source."


class PrintedCase(NamedTuple):
    """A case of Table I: our example job, and each mode as (b1, b2, b3, h) over the lattice parameter of minus."""

    example: str
    modes: list[tuple[float, float, float, float]]


class PrintedQuantity(NamedTuple):
    """A row of Table II: a quantity by three theories, and as measured (value, uncertainty). None is not printed."""

    equation: float
    ptmc: float | None
    topological: float
    measured: tuple[float, float] | None


class PrintedHabitPlane(NamedTuple):
    """An alloy of Table II: our example job, the two angles in degrees, and the spacing in nm."""

    example: str
    misorientation: PrintedQuantity
    inclination: PrintedQuantity
    spacing: PrintedQuantity


PRINTED_CASES = {
    "i": PrintedCase("twin", [(0, 0, sqrt(3) / 3, sqrt(3) / 2), (0, 0, sqrt(3) / 3, -sqrt(3) / 2)]),
    "ii": PrintedCase(
        "au-pd-9-10",
        [
            (sqrt(10) / 20, 0, 0, 0.5),
            (sqrt(10) / 20, 0, 0, -0.5),
            (0, sqrt(10) / 20, 0, 0.5),
            (0, sqrt(10) / 20, 0, -0.5),
        ],
    ),
    "iii": PrintedCase("broad-face", [(0, sqrt(3) / 12, 0, sqrt(6) / 3), (sqrt(2) / 2, sqrt(3) / 6, sqrt(6) / 6, 0)]),
    "iv": PrintedCase("side-face", [(0.5, -sqrt(2) / 2, 0, 0), (1, 0, 0, 0), (0, 0, 0, sqrt(2))]),
}
PRINTED_HABIT_PLANES = {
    "Ti-6246": PrintedHabitPlane(
        "habit-ti6246",
        misorientation=PrintedQuantity(0.5331, 0.5331, 0.5336, measured=None),
        inclination=PrintedQuantity(12.267, 12.267, 12.290, measured=(12.6, 1.0)),
        spacing=PrintedQuantity(1.250, None, 1.247, measured=(1.46, 0.37)),
    ),
    "Mg-Li": PrintedHabitPlane(
        "habit-mg-li",
        misorientation=PrintedQuantity(0.5238, 0.5238, 0.5242, measured=(0.6, 0.1)),
        inclination=PrintedQuantity(14.291, 14.291, 14.318, measured=(13.7, 0.5)),
        spacing=PrintedQuantity(1.162, None, 1.160, measured=None),
    ),
}
# Au/Pd: the spacing in angstrom at each twist in degrees, as the supplement quotes them from experiment.
MEASURED_AU_PD = {2.2: 47, 4.5: 31}


@cache
def solved(example: str) -> Result:
    return solve(example_job(example))


@cache
def broad_face_as_published(*, printed_sign: bool = False) -> Result:
    """Solve the broad face with the paper's step equation, and its h = 0 for mode 2.

    Args:
        printed_sign: Whether mode 1 has the paper's sign of b2 too, which is the wrong one in the stated frame.
    """
    job = example_job("broad-face")
    modes = job.minus.parameters[0] * np.array(PRINTED_CASES["iii"].modes)
    if not printed_sign:
        modes[0, 1] *= -1
    return solve(job, step_equation="published", use=[{"b": mode[:3], "h": mode[3]} for mode in modes])


def au_pd_job(sigma: tuple[int, int], directions: tuple[str, str]) -> Job:
    """Return the job of a coincidence of Au and Pd on (001), from its lattice points and its parallel directions."""
    return example_job("au-pd-9-10").with_keys(sigma=sigma, directions=directions, step_cost=AU_PD_STEP_COST)


def twin_spacing(lattice_parameter: float, tilt: np.ndarray | float) -> np.ndarray:
    """Return the supplement's closed form for the twin's spacing, at a tilt in degrees."""
    return lattice_parameter / (sqrt(3) * np.sin(np.radians(tilt) / 2))


def au_pd_spacing(job: Job, sigma: tuple[int, int], twist: float) -> float:
    """Return the supplement's closed form for the spacing of Au/Pd 1:1 or 9:10, at a twist in degrees."""
    a_gold = job.minus.parameters[0]
    a_palladium = job.plus.parameters[0]
    gold_edge = sqrt(sigma[0]) * a_gold
    palladium_edge = sqrt(sigma[1]) * a_palladium
    # The law of cosines gives the mismatch between the two edges.
    mismatch = sqrt(gold_edge**2 + palladium_edge**2 - 2 * gold_edge * palladium_edge * np.cos(np.radians(twist)))
    spacing = a_gold * a_palladium / mismatch
    return spacing / sqrt(2) if sigma == (1, 1) else spacing
