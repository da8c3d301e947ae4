"""Keys that a solve is given, but that cannot change its answer. None of them may pass in silence."""

from collections.abc import Iterable, Mapping
from typing import Any

from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.job.keys import full_key

# Ends each warning of a key that only a cell of atoms uses. A build knows by it which warnings do not apply to it.
FOR_CELLS_ONLY = "It is kept for a build of this result."

# What someone who typed one of these keys for a solve is likely to want.
_MEANT_INSTEAD = {
    "atoms.thickness": "For a film of that thickness, give film.thickness (--film-thickness).",
    "atoms.potential": "For interface energies, give energy.potential (--potential).",
    "atoms.max_strain": "The strain of the reference state is limited by reference.max_strain (--max-strain).",
    "atoms.strained": "The reference state shares its strain by reference.strained (--strained).",
}


def cell_key_notes(job: Job, typed: Iterable[str]) -> list[str]:
    """Return a note on each key of [atoms] that was typed for a solve. Those of a job file are there for its build.

    Args:
        job: The job, with those keys.
        typed: The dotted names of the keys that were typed. A section's name stands for all that the job has of it.
    """
    atoms = settings_of(job).atoms
    given = [f"atoms.{name}" for name in sorted(atoms.model_fields_set)]
    # A key within a table of [atoms], such as atoms.charges.O, counts as that table.
    names = {".".join(key.split(".")[:2]) for key in typed}
    unused = [key for key in given if key in names or "atoms" in names]
    if atoms.start == "slip":
        # That start needs energies, so the solve takes the potential's lattice.
        unused = [key for key in unused if key not in ("atoms.start", "atoms.potential", "atoms.pair_style")]
    notes = []
    for key in unused:
        note = f"{key} shapes a cell of atoms, and does not change the lines that solve gives."
        notes.append(f"{note} {_MEANT_INSTEAD[key]}" if key in _MEANT_INSTEAD else note)
    return notes


def _idle_key_warnings(job: Job, *, has_calculator: bool) -> list[str]:
    """Return a warning for each key of the job that has no effect without another key, which the job lacks."""
    settings = settings_of(job)
    natural = settings.natural.model_fields_set
    has_energies = has_calculator or settings.energy.has_atoms or settings.atoms.start == "slip"
    idle = {
        "natural.tilt_axis": ("tilt_axis" in natural and not natural & {"tilt", "inclination"}, "tilt or inclination"),
        "natural.max_rotation": ("max_rotation" in natural and not settings.natural.free, "natural.free"),
        "energy.cache": (settings.energy.cache is not None and not has_energies, "a potential"),
    }
    return [f"{key} has no effect without {needed}." for key, (is_idle, needed) in idle.items() if is_idle]


def unused_key_warnings(job: Job, keywords: Mapping[str, Any], *, has_calculator: bool) -> list[str]:
    """Return the warnings of a solve of this job, whose call had these keywords, for the keys that had no effect."""
    # As bare names, these two give a solve its energies.
    typed = [full_key(name) for name in keywords if name not in ("potential", "pair_style")]
    of_cells = [f"{note} {FOR_CELLS_ONLY}" for note in cell_key_notes(job, typed)]
    return of_cells + _idle_key_warnings(job, has_calculator=has_calculator)
