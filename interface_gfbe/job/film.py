"""The section [film] of a job as the objects of the theory, and the keys that cannot go with it."""

from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.slip_systems import SlipTiers, slip_tiers, stated_slip
from interface_gfbe.energy.film import isotropic_stiffness
from interface_gfbe.energy.film_lines import substrate_steps
from interface_gfbe.energy.film_state import FilmOnSubstrate
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import stiffness_of
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.job.stages import natural_state
from interface_gfbe.reference.state import ReferenceState

# Poisson's ratio of a film without elastic constants. Most solids lie within 0.1 of it, which changes the critical
# thickness by about a tenth.
DEFAULT_POISSON = 0.3

_OWN_ORIENTATION = "A film takes its orientation from the substrate, and its lines then set its tilt."
_OWN_LINES = 'A flat film has the lines of its slip systems. State those in film.slip, or set film.growth = "islands".'


def _keys_against_any_film(job: Job) -> list[tuple[tuple[str, ...], Any, str]]:
    """Return, for each key that no film can have: its path, whether the job has it, and the reason."""
    settings = settings_of(job)
    natural = settings.natural
    gives_constants = settings.minus.elastic is not None or settings.plus.elastic is not None
    return [
        (("measured",), settings.measured, f"{_OWN_ORIENTATION} State the relationship in [reference]."),
        (("natural", "twist"), natural.twist, _OWN_ORIENTATION),
        (("natural", "tilt"), natural.tilt, f"{_OWN_ORIENTATION} A miscut is natural.inclination."),
        (("natural", "rotation"), natural.rotation, _OWN_ORIENTATION),
        (("natural", "free"), natural.free, f"{_OWN_ORIENTATION} Its plane is the substrate's surface."),
        (("natural", "step_equation"), natural.step_equation != "exact", "A film obeys the exact step equation."),
        (("reference", "strained"), settings.reference.strained == "elastic", "A film takes all the strain."),
        (("modes", "runners_up"), settings.modes.runners_up, "A film has one network."),
        (("energy", "gamma_table"), settings.energy.gamma_table, "The energy of a film's lines is elastic."),
        (("energy", "fault_energy"), settings.energy.fault_energy is not None, "Its lines are kept whole."),
        (("network", "offsets"), settings.network.offsets == "elastic", "That choice is for two thick crystals."),
        (("film", "poisson"), settings.film.poisson is not None and gives_constants, "The job has elastic constants."),
    ]


def _keys_against_flat_film(job: Job) -> list[tuple[tuple[str, ...], Any, str]]:
    """Return the same for the keys that choose among equilibrium networks."""
    settings = settings_of(job)
    keys = {
        "modes": ("use", "count", "step_cost", "max_burgers", "max_step"),
        "energy": ("step_energy", "rank_by"),
    }
    return [
        ((section, name), getattr(getattr(settings, section), name) is not None, _OWN_LINES)
        for section, names in keys.items()
        for name in names
    ]


def is_film(job: Job) -> bool:
    """Return whether plus is a film, or raise an ``InputError`` if the job's keys do not agree on that."""
    keys = settings_of(job).film
    if keys.thickness is None:
        if keys.model_fields_set:
            with blame(job, "film", min(keys.model_fields_set)):
                raise InputError("A film needs its thickness in angstrom. Give film.thickness (--film-thickness).")
        return False
    conflicts = _keys_against_any_film(job)
    if keys.growth == "flat":
        conflicts += _keys_against_flat_film(job)
    for path, is_given, reason in conflicts:
        if is_given:
            with blame(job, "film", "thickness"):
                raise InputError(f"This film cannot have {'.'.join(path)}, so leave that out. {reason}")
    return True


def poisson_of(job: Job) -> float | None:
    """Return the Poisson's ratio of a film that is taken to be isotropic, or None if its own constants are used."""
    given = settings_of(job).film.poisson
    if given is None and stiffness_of(job, "plus") is None:
        return DEFAULT_POISSON
    return given


def slip_of(job: Job, reference: ReferenceState) -> SlipTiers:
    """Return the slip systems that the job states, or else those of the film's crystal."""
    stated = settings_of(job).film.slip
    crystal = reference.plus.crystal
    lattice = state_of_modes(job, reference).plus.crystal.primitive
    if stated is None:
        return slip_tiers(crystal, lattice)
    with blame(job, "film", "slip"):
        return stated_slip(stated, crystal, lattice)


def coherent_film(job: Job, reference: ReferenceState) -> FilmOnSubstrate:
    """Return the job's film, as yet with no lines to choose from."""
    poisson = poisson_of(job)
    of_film = stiffness_of(job, "plus") if poisson is None else isotropic_stiffness(poisson)
    assert of_film is not None
    of_substrate: Array | None = stiffness_of(job, "minus") if poisson is None else None
    natural = natural_state(job, reference)
    steps = substrate_steps(state_of_modes(job, reference), natural)
    return FilmOnSubstrate(reference, natural, (of_substrate, of_film), steps, settings_of(job).energy.core_radius)


def refuse_film(job: Job, reason: str) -> None:
    """Raise an ``InputError`` if the job has a film. The reason says why the caller's work needs two thick crystals."""
    if is_film(job):
        with blame(job, "film", "thickness"):
            raise InputError(f"{reason} Leave out [film].")
