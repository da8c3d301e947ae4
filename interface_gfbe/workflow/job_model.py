"""From what a call names as its potential or calculator to the one ``Model``, and a job with that model's crystals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.calculator import Calculator
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.model.potential_files import load_potential, locate
from interface_gfbe.atoms.model.stress_free import LATTICE_MISMATCH, lattice_mismatch
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, blame, folder_of, settings_of


def named_model(
    species: Sequence[str],
    potential: Sequence[str | Path] | None,
    pair_style: str | None = None,
    calculator: object = None,
    folder: Path | None = None,
) -> Model | None:
    """Return the model of a calculator, or else of a potential. None if neither is given. No engine starts yet.

    Args:
        species: The elements, in the order of the atom types.
        potential: Its entries: files, names of those that LAMMPS ships, or LAMMPS commands.
        pair_style: Its LAMMPS style, if its files do not tell.
        calculator: An ASE calculator, its import path, or a ``Calculator``.
        folder: Where the potential's relative paths start.
    """
    if calculator is not None:
        source = calculator if isinstance(calculator, Calculator) else Calculator(calculator, folder=Path.cwd())
        return Model(source, species)
    if not potential:
        return None
    return Model(load_potential([locate(entry, folder) for entry in potential], species, pair_style), species)


def model_of(job: Job, section: Literal["atoms", "energy"], species: Sequence[str], calculator: object) -> Model | None:
    """Return the model of the calculator, or else of the potential in this section of the job. None without either."""
    keys = getattr(settings_of(job), section)
    with blame(job, section, "potential"):
        return named_model(species, keys.potential, keys.pair_style, calculator, folder_of(job))


def no_model_error(species: Sequence[str], otherwise: str = "") -> InputError:
    """Return the error for a call that needs a model and names none. ``otherwise`` is a sentence with another way."""
    message = (
        f"Name a potential for {', '.join(species)} with --potential: a file, or one that LAMMPS ships, such as "
        f"Cu_mishin1. Or name an ASE calculator with --calculator. {otherwise}"
    )
    return InputError(message.strip())


def ordered_species(job: Job, consequence: str) -> tuple[str, ...]:
    """Return the job's elements, those of minus first. A crystal with partly occupied sites is refused.

    ``consequence`` ends the refusal: what such sites rule out, and the remedy.
    """
    for side in SIDES:
        with blame(job, side, "structure"):
            if not Motif.from_crystal(getattr(job, side)).is_ordered:
                raise InputError(f"Some sites are partly occupied, so {consequence}")
    sites = (*job.minus.occupancies, *job.plus.occupancies)
    return tuple(dict.fromkeys(element for site in sites for element in site))


def with_model_lattices(
    job: Job, stress_free: Sequence[Crystal], model_name: str, stressed_part: str
) -> tuple[Job, list[str]]:
    """Return the job with the model's lattices and sites, and warnings.

    A crystal for which the job sets a lattice parameter stays as it is, with a warning if that puts it under stress.

    Args:
        job: The job.
        stress_free: Its two crystals at the model's zero stress.
        model_name: For the warning.
        stressed_part: What the warning says is under stress, such as "interface".
    """
    crystals = list(job._as_read)
    warnings = []
    for index, side in enumerate(SIDES):
        keys = getattr(settings_of(job), side)
        if keys.a is None and keys.b is None and keys.c is None:
            as_read = crystals[index]
            crystals[index] = replace(stress_free[index], notes=as_read.notes, structure_axes=as_read.structure_axes)
            continue
        given = getattr(job, side)
        mismatch = lattice_mismatch(given, stress_free[index])
        if mismatch > LATTICE_MISMATCH:
            warnings.append(
                f"The job's lattice parameters of {given.name} are {mismatch:.2%} off those of {model_name}, so the "
                f"{stressed_part} is under stress. Leave them out to take the potential's."
            )
    return replace(job, _as_read=(crystals[0], crystals[1])), warnings
