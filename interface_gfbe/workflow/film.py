"""A job whose upper crystal is a film: its lines at its thickness, and its strain at others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.slip_systems import FROM_GEOMETRY
from interface_gfbe.energy.film_lines import FilmArray, equilibrium_lines
from interface_gfbe.energy.film_state import MAX_UNRELIEVED_FRACTION, FilmOnSubstrate
from interface_gfbe.energy.ranking import Score
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.film import coherent_film, poisson_of, slip_of
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.lattice.rotations import acute_angle, angle_between, unit
from interface_gfbe.reference.state import TERRACE_NORMAL
from interface_gfbe.results.film import ISLAND_MISFIT, Film, seen_spacings
from interface_gfbe.results.result import Result
from interface_gfbe.solver.equation import ZERO_CONTENT
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.validity import range_warnings
from interface_gfbe.workflow.networks import with_modes, with_networks

# In degrees. A tilt below this is rounding noise.
ZERO_TILT = 1e-7
# In degrees. Lines that change the tilt by more than this are unbalanced enough for diffraction to show it.
NOTICEABLE_TILT = 0.005
# Lines are rivals if they run within this many degrees of each other,
RIVAL_ANGLE = 10.0
# and the critical thickness of the idle one is at most this many times the other's, as at a miscut of 10 degrees.
RIVAL_ONSET_RATIO = 2.0
# In angstrom. A critical thickness below this, which is about one Burgers vector, counts as this in that comparison.
RIVAL_LEAST_ONSET = 3.0
# A film that is thinner than this many Burgers vectors is all core, where elasticity is a rough guide.
MIN_THICKNESS_IN_BURGERS = 4.0


def _with_candidate_lines(job: Job) -> tuple[Result, FilmOnSubstrate | None, str | None]:
    """Return a result with its modes, the film with the lines that it may have, and the source of its slip systems.

    There is no film if its equilibrium lines were asked for and there are none. The result then has the reason.
    """
    reference = stages.coherent_state(job, stages.matched_terraces(job))
    film = coherent_film(job, reference)
    if settings_of(job).film.growth == "flat":
        slip = slip_of(job, reference)
        return with_modes(job, reference)[0], film.with_glide(slip), slip.source

    on_terrace = job.with_keys(plane=None, inclination=None, runners_up=0)
    thick = replace(with_networks(on_terrace, reference, stages.ranker_of(job)), job=job)
    if not thick.networks:
        return thick, None, None
    return thick, replace(film, kinds=tuple(equilibrium_lines(thick.best, film.natural.normal))), None


def _tilt(film: FilmOnSubstrate, lines: Sequence[FilmArray]) -> tuple[float, Array]:
    """Return the film's tilt in degrees, and the (3,) direction in the terrace toward which its normal leans."""
    normal = film.lean(lines)
    tilt = float(angle_between(normal, TERRACE_NORMAL))
    if tilt < ZERO_TILT:
        return 0.0, np.zeros(3)
    return tilt, unit(normal * [1, 1, 0])


def _has_idle_rivals(film: FilmOnSubstrate, lines: Sequence[FilmArray]) -> bool:
    """Return whether the lines tilt the film because they beat other lines of their direction, but narrowly."""
    if angle_between(film.lean(lines), film.lean(())) < NOTICEABLE_TILT or not all(line.slip for line in lines):
        return False
    candidates = [array for (array,) in film.kinds]
    is_used = np.array([any(array.mode is line.mode for line in lines) for array in candidates])
    eta = np.array([array.eta for array in candidates])
    is_parallel = acute_angle(eta[is_used, None], eta[~is_used]) < RIVAL_ANGLE
    tilts = np.array([array.mode.burgers[2] * array.eta for array in candidates])
    tilts_back = tilts[is_used] @ tilts[~is_used].T < 0
    starts_soon = film.onsets[~is_used] <= RIVAL_ONSET_RATIO * np.maximum(film.onsets[is_used, None], RIVAL_LEAST_ONSET)
    return bool((is_parallel & tilts_back & starts_soon).any())


def _described(
    job: Job, film: FilmOnSubstrate, lines: Sequence[FilmArray], network: Network, slip_source: str | None
) -> Film:
    """Return what the result says of a film that has these lines, which are the first arrays of its network."""
    keys = settings_of(job).film
    assert keys.thickness is not None
    misfit = film.strain()
    strain = film.strain(lines)
    first_onset = float(film.onsets.min(initial=np.inf))
    tilt, tilt_toward = _tilt(film, lines)
    crystal = film.reference.plus.crystal
    return Film(
        thickness=keys.thickness,
        growth=keys.growth,
        critical_thickness=None if np.isinf(first_onset) else first_onset,
        spacing=float(seen_spacings(network.arrays[: len(lines)]).min()) if lines else None,
        misfit=misfit,
        strain=strain,
        normal_strain=film.normal_strain(lines),
        relaxation=float(1 - (strain * misfit).sum() / (misfit * misfit).sum()) if lines else 0.0,
        tilt=tilt,
        tilt_toward=tilt_toward,
        tilt_is_limit=_has_idle_rivals(film, lines),
        step_tilt=_tilt(film, ())[0],
        slip_source=slip_source,
        slip_systems=tuple(array.slip.label(crystal) if array.slip else None for array in (*lines, *film.steps)),
        step_arrays=len(film.steps),
        poisson=poisson_of(job),
    )


def _glide_warnings(film: FilmOnSubstrate, described: Film) -> list[str]:
    """Return what limits the answer for a flat film."""
    warnings = []
    if described.slip_source == FROM_GEOMETRY:
        warnings.append(
            f"The structure type of {film.reference.plus.crystal.name} is not known here, so its slip systems are "
            "guessed: short translations on widely spaced planes. If you know them, state them in film.slip."
        )
    if film.unrelieved_fraction > MAX_UNRELIEVED_FRACTION:
        warnings.append(
            f"On this plane the slip systems leave {film.unrelieved_fraction:.0%} of the misfit at any thickness. A "
            "thick film may use others (film.slip), or crack, twin or roughen."
        )
    if described.largest_misfit > ISLAND_MISFIT:
        warnings.append(
            f"At a misfit of {described.largest_misfit:.1%} most films grow as islands. If this one did, set "
            'film.growth = "islands".'
        )
    if described.tilt_is_limit:
        warnings.append(
            "Some slip systems are slightly favoured over those that tilt the film the other way. At equilibrium they "
            "do all the work, so the tilt is a limit. In a real film the others act too, and its tilt lies between "
            f"this and the {described.step_tilt:.3f} degrees of the coherent film."
        )
    return warnings


def _warnings(film: FilmOnSubstrate, described: Film, network: Network) -> list[str]:
    """Return the reasons why the answer for a film should be read with care."""
    warnings = range_warnings(network)
    if described.growth == "flat":
        warnings += _glide_warnings(film, described)
    if described.critical_thickness is not None:
        first_kind = film.kinds[int(film.onsets.argmin())]
        core_thickness = MIN_THICKNESS_IN_BURGERS * max(array.mode.burgers_length for array in first_kind)
        if described.critical_thickness < core_thickness:
            warnings.append(
                "The critical thickness is no more than the width of a line's core, where elasticity is a rough "
                "guide. Read it as a few layers of atoms at most."
            )
    return warnings


def solve_film(job: Job, criterion: Score | None = None) -> Result:
    """Solve a job that has ``film.thickness``. Its one network holds the lines that the film has at that thickness."""
    if criterion is not None:
        raise InputError("A criterion chooses among free geometries, and a film has none. Leave it out.")
    settings = settings_of(job)
    assert settings.film.thickness is not None
    result, film, slip_source = _with_candidate_lines(job)
    if film is None:
        return result
    # A network leaves out arrays that carry nothing, and its arrays must match the film's one for one.
    lines = [
        array
        for array in film.lines_at(settings.film.thickness)
        if np.linalg.norm(array.eta) * np.linalg.norm(array.mode.vector) > ZERO_CONTENT
    ]
    network = film.network(lines, stages.line_cost(settings, job.minus, job.plus))
    # Lines that glide in stay on their slip planes, and so cannot draw together into a honeycomb.
    network = replace(network, straight=settings.network.straight or settings.film.growth == "flat")
    described = _described(job, film, lines, network, slip_source)
    warnings = (*result.warnings, *_warnings(film, described, network))
    result = replace(result, reference=network.reference, networks=(network,), film=described, warnings=warnings)
    result.carried  # noqa: B018 (a bad modes.carry is refused now, and not when the result is shown)
    result.check_window()
    result.splits.check()
    return result


def strains_at(job: Job, thicknesses: Array) -> Array:
    """Return the (n, 2, 2) strains that the lines leave in a job's film at (n,) thicknesses in angstrom."""
    _, film, _ = _with_candidate_lines(job)
    assert film is not None
    return np.array([film.strain(film.lines_at(thickness)) for thickness in thicknesses])
