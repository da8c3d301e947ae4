"""What a search needs before its first trial: a potential that suits the job, its crystals, and a cell."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._version import __version__
from interface_gfbe.atoms.analysis.built_cell import LATTICE_MISMATCH
from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.analysis.own_crystals import own_crystals
from interface_gfbe.atoms.cell.choice import DEFAULT_LIMITS
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model import Calculator, Potential
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.potentials import load_potential, locate
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.scope import EFFORTS, USUAL_ATOMS, Scope, first_depth, slab_atoms
from interface_gfbe.atoms.search.slab import SINGLE
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, blame, folder_of, saved_job, settings_of
from interface_gfbe.job.schema.relax import RelaxOptions
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.build import Build, build
from interface_gfbe.workflow.cell_plan import list_cells
from interface_gfbe.workflow.exact_result import exact_result

# Unless the job sets atoms.max_atoms: the budget, and smaller ones that are taken if their cell needs little strain.
MAX_ATOMS, HANDY_ATOMS = 100_000, (4_000, 20_000)
# Supercells and thickening may take a cell to this many times its budget.
GROWTH = 3
# These pair styles cost about ten times as much for an atom or more, as calculators do, and get this share of the work.
DEAR_STYLES, DEAR_SHARE = re.compile(r"meam|snap|pace|pod|mliap|comb|bop|bo\b|coul|quip|nnp|smtb"), 0.1
# J/m^2 for each angstrom: an energy that changes faster with the place of the dividing plane is pointed out.
DRIVEN = 2e-3


def _source(job: Job, calculator: Any, species: Sequence[str]) -> Potential | Calculator:
    keys = settings_of(job).atoms
    if calculator is not None:
        return calculator if isinstance(calculator, Calculator) else Calculator(calculator, folder=Path.cwd())
    if keys.potential is None:
        raise InputError(
            f"Name a potential for {', '.join(species)} with --potential: a file, or one that LAMMPS ships, such as "
            "Cu_mishin1. Or name an ASE calculator with --calculator."
        )
    with blame(job, "atoms", "potential"):
        return load_potential([locate(name, folder_of(job)) for name in keys.potential], species, keys.pair_style)


def _species(job: Job) -> tuple[str, ...]:
    motifs = [Motif.from_crystal(crystal) for crystal in (job.minus, job.plus)]
    for side, motif in zip(SIDES, motifs, strict=True):
        with blame(job, side, "structure"):
            if not motif.is_ordered:
                raise InputError(
                    "Some sites are partly occupied, so the crystal has no one energy to compare the interface with. "
                    "Give an ordered cell of it, or use gfbe build and gfbe verify."
                )
    return tuple(dict.fromkeys(kind[0][0] for motif in motifs for kind in motif.kinds))


def _refuse_unfit(job: Job, source: Potential | Calculator, species: Sequence[str], options: RelaxOptions) -> None:
    with blame(job, "atoms", "boundary"):
        if settings_of(job).atoms.boundary == "periodic":
            raise InputError("A search has one interface, between free surfaces. Leave this key out.")
    if unknown := [name for name in options.chemical_potentials if name not in species]:
        raise InputError(f"A chemical potential is given for {unknown[0]}, but the elements are {', '.join(species)}.")
    if isinstance(source, Potential) and source.charges is not None:
        if options.chemical_potentials and any(source.charges):
            raise InputError(
                "With fixed charges only neutral units can come and go. Leave the chemical potentials out."
            )
        for crystal in (job.minus, job.plus):
            charges = [source.charges[species.index(name)] for site in crystal.occupancies for name in site]
            if abs(sum(charges)) > 1e-3:
                raise InputError(f"The charges of {source.name} leave {crystal.name} charged. Give some that cancel.")


@dataclass(frozen=True, eq=False)
class Request:
    """All that decides the outcome of a search."""

    job: Job
    source: Potential | Calculator
    species: tuple[str, ...]
    options: RelaxOptions

    @classmethod
    def checked(cls, job: Job, calculator: Any, options: RelaxOptions) -> "Request":
        source = _source(job, calculator, species := _species(job))
        _refuse_unfit(job, source, species, options)
        return cls(job, source, species, options)

    @property
    def identity(self) -> dict[str, str]:
        """A digest of each part. Of a calculator it covers only the name and the options."""
        own = self.source
        potential = [own.name, own.options] if isinstance(own, Calculator) else [own.commands, own.files]
        options = self.options.model_dump(exclude={"timeout"})
        parts = {"job": saved_job(self.job), "potential": potential, "options": options, "version": __version__}
        return {name: digest(part) for name, part in parts.items()}


def digest(thing: Any) -> str:
    return hashlib.sha256(json.dumps(thing, sort_keys=True, default=lambda _: "").encode()).hexdigest()[:24]


def _with_own_lattices(job: Job, engine: Engine, species: Sequence[str]) -> tuple[Job, list[str]]:
    """A crystal for which the job sets no lattice parameter becomes the potential's own."""
    found, crystals = own_crystals(engine, job.minus, job.plus, species), list(job._as_read)
    warnings = [text for own in found for text in own.warnings]
    for i, (side, own) in enumerate(zip(SIDES, found, strict=True)):
        keys, given = getattr(settings_of(job), side), getattr(job, side)
        if (keys.a, keys.b, keys.c) == (None,) * 3:
            crystals[i] = own.crystal
        elif (off := np.abs(np.divide(given.parameters, own.crystal.parameters)[:3] - 1).max()) > LATTICE_MISMATCH:
            warnings.append(
                f"The job's lattice parameters of {given.name} are {off:.2%} off those of {engine.name}, so the "
                "interface is under stress. Leave them out to take the potential's."
            )
    return replace(job, _as_read=(crystals[0], crystals[1])), warnings


def _host(job: Job, known: Result | None, criterion: Any) -> Build:
    """The job's cell. A search costs far more than one relaxation, so a small cell is worth a little strain."""
    keys = settings_of(job).atoms
    result = exact_result(job.with_keys(**{"atoms.potential": None, "atoms.pair_style": None}), known, criterion)
    if "max_atoms" in keys.model_fields_set:
        return build(result)
    for atoms in HANDY_ATOMS if keys.cell_number == 1 else ():
        with suppress(InputError):
            limits, most = list_cells(result, max_atoms=atoms).limits, DEFAULT_LIMITS[1]
            if limits.strain <= (keys.max_strain or most.strain) and limits.change <= (
                keys.max_spacing_change or most.change
            ):
                return build(result, max_atoms=atoms)
    return build(result, max_atoms=MAX_ATOMS)


def _scope(request: Request, halves: Halves) -> Scope:
    """The options, with what they leave open taken from the effort and the crystals."""
    options, source, keys = request.options, request.source, settings_of(request.job).atoms
    effort, is_dear = EFFORTS[options.effort], isinstance(source, Calculator) or DEAR_STYLES.search(source.style)
    size = max(1, slab_atoms(halves, SINGLE, first_depth(halves)) / USUAL_ATOMS)
    return Scope(
        effort,
        1e6 * options.work if options.work else effort.work * size * (DEAR_SHARE if is_dear else 1),
        options.max_cells or max(effort.cells, int(effort.area / halves.area)),
        GROWTH * (keys.max_atoms if "max_atoms" in keys.model_fields_set else MAX_ATOMS),
        options.melting_point or round(halves.melting, -1),
        keys.seed,
    )


def _cautions(host: Build, halves: Halves) -> list[str]:
    warnings, cell = [], host.cell
    if cell.strain > DEFAULT_LIMITS[1].strain or cell.change > DEFAULT_LIMITS[1].change:
        warnings.append(
            f"To make the cell periodic, the crystals were strained by {cell.strain:.2%} and an array of lines changed "
            f"by {cell.change:.0%}. The energy is that of this cell. For a closer one, raise --max-atoms."
        )
    if (drive := np.ptp(halves.surcharges) * halves.density * EV_PER_AREA) > DRIVEN:
        warnings.append(
            f"The two crystals have one formula, but differ by {1000 * np.ptp(halves.surcharges):.3g} meV per atom. "
            "An atom counts as the higher phase as far as its neighbours resemble it, and a dividing plane 1 angstrom "
            f"from there would change the energy by {drive:.2g} J/m^2."
        )
    if halves.has_unlike_faces and not halves.plus.has_shares:
        warnings.append(
            "The calculator gives no atoms' energies, and a slab of one crystal has two unlike faces. Their mean "
            "stands for the outer one, which shifts every energy by one unknown amount. The order is not affected."
        )
    return warnings


@dataclass(frozen=True, eq=False)
class Setup:
    """``job`` has the crystals that are used, and ``host`` is its build."""

    job: Job
    host: Build
    halves: Halves
    scope: Scope
    warnings: tuple[str, ...]


def prepared(request: Request, engine: Engine, known: Result | None = None, criterion: Any = None) -> Setup:
    """``known`` is the job's result if the caller gave one, and ``criterion`` the function that chooses a network."""
    job, warnings = _with_own_lattices(request.job, engine, request.species)
    potential = request.source if isinstance(request.source, Potential) else None
    host = replace(_host(job, known, criterion), potential=potential)
    network, charges = host.cell.network, potential.charges if potential else None
    motifs = map(Motif.deformed, map(Motif.from_side, network.reference.sides), (network.F_minus, network.F_plus))
    prices = request.options.chemical_potentials
    halves = Halves.measured([*motifs], host.atoms.box[:2], request.species, engine, charges, prices)
    warnings += [*(potential.notes if potential else ()), *_cautions(host, halves)]
    return Setup(job, host, halves, _scope(request, halves), tuple(dict.fromkeys(warnings)))
