"""What a result says of a film of finite thickness, and what a result without one says of a flat film."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import SavedFields
from interface_gfbe.crystal.slip_systems import FROM_GEOMETRY
from interface_gfbe.job.film import coherent_film, slip_of
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.solver.networks import LineArray, Network

# Lines whose Burgers vectors and directions are within this many degrees would be taken for the same in a microscope.
SAME_LINE_ANGLE = 10.0
# Their Burgers vectors also agree in length to this fraction.
SAME_BURGERS_FRACTION = 0.05
# In angstrom: the film whose lines are compared with the equilibrium network. At a micron nearly all films have some.
THICK_FILM = 1e4
# Densities of lines, per angstrom, that agree to this many decimals are equal.
DENSITY_DECIMALS = 10
# From this misfit on, a film seldom stays flat until its lines have formed: it breaks into islands first.
ISLAND_MISFIT = 0.03
# Lines need time and sources, so up to this many critical thicknesses a real film may well have none.
METASTABLE_THICKNESSES = 3.0


@dataclass(frozen=True, eq=False)
class Film(SavedFields):
    """A film of plus on a thick substrate of minus. Its lines are the first network of the result.

    Lengths are in angstrom and angles in degrees. A strain is a fraction of the film's own length, positive in tension.
    Its axes are e1 and e2, as a miscut turns them into the interface.

    Attributes:
        thickness: The job's.
        growth: "flat", "islands" or "annealed".
        critical_thickness: From here on a line lowers the energy. It is 0 if one always does, and None if none does.
        spacing: Between parallel lines of any slip system, in the direction that has most; None if it is coherent.
        misfit: (2, 2) the strain of the coherent film.
        strain: (2, 2) the strain that the lines leave.
        normal_strain: The strain along the normal that goes with it.
        relaxation: The fraction of the misfit that the lines relieve.
        tilt: The angle between the terrace planes of the film and of the substrate.
        tilt_toward: (3,) the unit vector in the terrace toward which the film's normal leans; zero without a tilt.
        tilt_is_limit: Whether nearly equal slip systems compete, so that a real film is tilted less than this.
        step_tilt: The tilt of the coherent film, which the steps of a miscut substrate give it (Nagai's tilt).
        slip_source: The structure type that gave the slip systems, "geometry" or "given". None unless the film is flat.
        slip_systems: For each array of the network, its slip system in the film's indices; None if it did not glide in.
        step_arrays: How many of the network's arrays, at its end, are the steps of the substrate.
        poisson: Poisson's ratio if the film was taken to be isotropic; None if it has elastic constants.
    """

    thickness: float
    growth: str
    critical_thickness: float | None
    spacing: float | None
    misfit: Array
    strain: Array
    normal_strain: float
    relaxation: float
    tilt: float
    tilt_toward: Array
    tilt_is_limit: bool
    step_tilt: float
    slip_source: str | None
    slip_systems: tuple[str | None, ...]
    step_arrays: int
    poisson: float | None

    @property
    def is_coherent(self) -> bool:
        """Whether the film has no lines but the steps of the substrate."""
        return len(self.slip_systems) == self.step_arrays

    @property
    def largest_misfit(self) -> float:
        """The size of the larger principal misfit."""
        return float(np.linalg.norm(self.misfit, 2))

    @property
    def confidence(self) -> tuple[str, str]:
        """How far the lines can be trusted, as "high", "medium" or "low", and the reason as a clause."""
        if self.slip_source == FROM_GEOMETRY:
            return "low", "the slip systems are guessed from the lattice alone"
        if self.is_coherent:
            if self.critical_thickness is None and self.largest_misfit:
                return "medium", "a thick film may relax in other ways, such as by cracks or a rough surface"
            return "high", "no perfect line can lower the energy of this film"
        if self.growth != "flat":
            return "medium", "the kind of line is that of the equilibrium network, which is chosen by a rough cost"
        if self.largest_misfit > ISLAND_MISFIT:
            return "low", "a film with so large a misfit seldom stays flat"
        if self.slip_source == "perovskite":
            return "low", "in perovskites, lines that climb or react often take the place of those that glide"
        if self.thickness < METASTABLE_THICKNESSES * (self.critical_thickness or 0):
            return "medium", "so near the critical thickness, a real film may still be coherent"
        return "medium", "the slip systems fix the kind of line, but a real film often has fewer than at equilibrium"


def seen_spacings(lines: Sequence[LineArray]) -> Array:
    """Return, for each array, the mean distance between all the lines that are parallel to it, in angstrom.

    Lines that a miscut spreads over a few degrees count as parallel.
    """
    eta = np.array([array.eta for array in lines])
    is_parallel = acute_angle(eta[:, None], eta) < SAME_LINE_ANGLE
    return 1 / (is_parallel @ np.linalg.norm(eta, axis=1))


def _looks_like(array: LineArray, other: LineArray) -> bool:
    """Return whether two arrays have about the same Burgers vector and direction."""
    if abs(other.mode.burgers_length / array.mode.burgers_length - 1) > SAME_BURGERS_FRACTION:
        return False
    largest_angle = max(acute_angle(array.burgers, other.burgers), acute_angle(array.line, other.line))
    return bool(largest_angle < SAME_LINE_ANGLE)


def _could_be_film(job: Job, network: Network) -> bool:
    """Return whether a job is of two crystals that misfit, in an orientation that growth on a substrate could give."""
    settings = settings_of(job)
    natural = settings.natural
    is_turned = natural.twist or natural.tilt or natural.rotation or natural.free or settings.measured
    if is_turned or settings.modes.use or settings.film.thickness is not None:
        return False
    is_one_crystal = job.minus.formula == job.plus.formula and np.allclose(job.minus.cell, job.plus.cell)
    return not is_one_crystal and any(array.character is not None for array in network.arrays)


def flat_film_lines(job: Job, network: Network) -> str | None:
    """Describe the commonest lines of a flat film of plus that the equilibrium network of a job does not have.

    Returns:
        A phrase such as "60 degree lines that glide in, as on 1/2[101](11-1)". None if the network has all the film's
        lines, if none can glide in, or if the job is not one of a film's orientation.
    """
    if not _could_be_film(job, network):
        return None
    reference = network.reference
    film = coherent_film(job, reference).with_glide(slip_of(job, reference))
    amounts = film.energy.best_amounts(film.misfit, THICK_FILM)
    # Rounding keeps lines of equal density in their order.
    densest_first = np.argsort(-amounts.round(DENSITY_DECIMALS), kind="stable")[: np.count_nonzero(amounts)]
    for number in densest_first:
        (line,) = film.kinds[number]
        array = LineArray(line.mode, line.eta, np.cross(line.eta, network.normal))
        if line.slip is not None and not any(_looks_like(array, other) for other in network.arrays):
            character = round(array.character or 0)
            kind = "edge" if character == 90 else f"{character} degree"
            return f"{kind} lines that glide in, as on {line.slip.label(reference.plus.crystal)}"
    return None
