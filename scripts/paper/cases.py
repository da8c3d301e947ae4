"""The paper's cases, solved once from the example jobs, and the numbers that it prints."""

from functools import cache
from math import sqrt

import numpy as np

from interface_gfbe.job.examples import example_job
from interface_gfbe.job.job import Job
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.solve import solve

FITTED = "The lattice parameters were fitted to the paper's inclination and spacing."
UNSOURCED = "The lattice parameters (3.25; 2.9564, 4.6928 Å) come from no source."

# Table I: the example, and each mode as (b1, b2, b3, h) over the lattice parameter of minus.
PRINTED_MODES = {
    "i": ("twin", [(0, 0, sqrt(3) / 3, sqrt(3) / 2), (0, 0, sqrt(3) / 3, -sqrt(3) / 2)]),
    "ii": (
        "au-pd-9-10",
        [
            (sqrt(10) / 20, 0, 0, 0.5),
            (sqrt(10) / 20, 0, 0, -0.5),
            (0, sqrt(10) / 20, 0, 0.5),
            (0, sqrt(10) / 20, 0, -0.5),
        ],
    ),
    "iii": ("broad-face", [(0, sqrt(3) / 12, 0, sqrt(6) / 3), (sqrt(2) / 2, sqrt(3) / 6, sqrt(6) / 6, 0)]),
    "iv": ("side-face", [(0.5, -sqrt(2) / 2, 0, 0), (1, 0, 0, 0), (0, 0, 0, sqrt(2))]),
}
# Table II: misorientation and inclination in degrees and spacing in nm, by the equation, PTMC and the
# topological model, and as measured (value, uncertainty).
PRINTED_HABIT = {
    "Ti-6246": (
        "habit-ti6246",
        [(0.5331, 0.5331, 0.5336, None), (12.267, 12.267, 12.290, (12.6, 1.0)), (1.250, None, 1.247, (1.46, 0.37))],
    ),
    "Mg-Li": (
        "habit-mg-li",
        [(0.5238, 0.5238, 0.5242, (0.6, 0.1)), (14.291, 14.291, 14.318, (13.7, 0.5)), (1.162, None, 1.160, None)],
    ),
}
# Au/Pd: twist in degrees and spacing in angstrom, as the supplement quotes them from experiment.
MEASURED_AU_PD = ((2.2, 47), (4.5, 31))


@cache
def solved(name: str) -> Result:
    return solve(example_job(name))


@cache
def broad_face_as_published(*, printed_sign: bool = False) -> Result:
    """With the paper's step equation and its h = 0 for mode 2; and, if asked, its sign for mode 1."""
    job = example_job("broad-face")
    modes = job.minus.parameters[0] * np.array(PRINTED_MODES["iii"][1])
    modes[0, 1] *= 1 if printed_sign else -1
    return solve(job, step_equation="published", use=[{"b": mode[:3], "h": mode[3]} for mode in modes])


def au_pd_job(sigma: tuple[int, int], directions: tuple[str, str]) -> Job:
    """A coincidence on (001). Steps are nearly free, so that the shortest Burgers vectors win, as in the paper."""
    return example_job("au-pd-9-10").with_keys(sigma=sigma, directions=directions, step_cost=0.005)


def twin_spacing(a: float, degrees: np.ndarray | float) -> np.ndarray:
    """The supplement's closed form."""
    return a / (sqrt(3) * np.sin(np.radians(degrees) / 2))


def au_pd_spacing(job: Job, sigma: tuple[int, int], degrees: float) -> float:
    """The supplement's closed forms, for 1:1 and 9:10."""
    au, pd = job.minus.parameters[0], job.plus.parameters[0]
    first, second = sqrt(sigma[0]) * au, sqrt(sigma[1]) * pd
    chord = sqrt(first**2 + second**2 - 2 * first * second * np.cos(np.radians(degrees)))
    return au * pd / chord / (sqrt(2) if sigma == (1, 1) else 1)
