"""Interface energies for a job's networks, from a model or from a table of energies.

A network's energy needs the model's stress-free crystals, the gamma surface of its terrace and the core energy of each
of its lines. Each of those comes from small cells of atoms, is found only once, and is saved in the cache.
"""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.cores import canonical_line, line_cell, relaxed_line
from interface_gfbe.atoms.analysis.gamma import Column, measured_gamma
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.model.engine import NoEnergyError
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.energy.cores import CoreLine, LineElasticity, terrace_area_fraction
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.interface_energy import TerraceEnergies, crowding_reason, without_energy
from interface_gfbe.energy.stiffness import standard_axes
from interface_gfbe.energy.voigt import rotate_stiffness, to_voigt
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import CORE_RADIUS_PER_TRANSLATION, elasticity_of
from interface_gfbe.job.job import Job, blame, folder_of, settings_of
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.cache import Cache, default_folder, digest
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.job_model import model_of, no_model_error, ordered_species, with_model_lattices

# Is called with the number of a gamma surface's cells that have been relaxed, and their total.
CellProgress = Callable[[int, int], None]

# If two phases of one formula differ by more than this many eV per atom, the interface's energy depends on where it is
# drawn, and the user is told.
SAME_PHASE_ENERGY = 1e-3


def _species_of(job: Job) -> tuple[str, ...]:
    return ordered_species(job, "a terrace has no one energy. Give an ordered cell.")


def column_of(job: Job, reference: ReferenceState, terrace: Terrace | None = None) -> Column:
    """Return the column of atoms that gives a terrace's gamma surface. The default terrace is that of ``build``."""
    species = _species_of(job)
    keys = settings_of(job).atoms
    solids = (Solid.from_side(reference.minus), Solid.from_side(reference.plus))
    with blame(job, "atoms", "terminations"):
        for number, solid in zip(keys.terminations or (), solids, strict=False):
            if number > len(solid.cuts):
                raise InputError("There are not so many terminations; gfbe build --list shows them.")
    registry = Registry(solids, reference.terrace_cell, False, keys.gap)
    return Column(reference, registry, terrace or registry.terrace(keys.terminations, True), species)


def _path_in_job(job: Job, typed: str) -> Path:
    try:
        return Path(folder_of(job) or "") / Path(typed).expanduser()
    except RuntimeError:
        raise InputError(f"Cannot tell whose home {typed} is in. Give its whole path.") from None


def _cache_inputs(crystal: Crystal) -> list[Any]:
    return [crystal.name, crystal.cell, crystal.primitive, crystal.positions, crystal.occupancies, crystal.rotations]


def _with_energy_source(job: Job, calculator: Any) -> Job:
    """Return the job with exactly one source of energies. Without another, the potential of [atoms] serves."""
    settings = settings_of(job)
    if calculator is not None:
        if settings.energy.has_atoms:
            raise InputError("Give one of a potential, a calculator and a gamma_table.")
        return job
    if settings.energy.has_atoms:
        return job
    if settings.atoms.potential is None:
        raise no_model_error(_species_of(job), "Or give energies from another code with --gamma-table.")
    return job.with_keys(
        **{"energy.potential": settings.atoms.potential, "energy.pair_style": settings.atoms.pair_style}
    )


class InterfaceEnergies:
    """Gives networks their interface energies. Use it in a ``with`` block, which stops the engine if one was needed.

    Args:
        job: Its keys of [energy] name a potential or a table. Failing those, its potential of [atoms] is taken.
        calculator: An ASE calculator, in place of those.
        progress: Is called as the cells of a gamma surface are relaxed.

    Attributes:
        name: Of the model or the table.
    """

    def __init__(self, job: Job, calculator: Any = None, progress: CellProgress | None = None) -> None:
        self._given_job = _with_energy_source(job, calculator)
        self._model = model_of(self._given_job, "energy", _species_of(job), calculator)
        self._progress = progress
        self._warnings = list(self._model.notes) if self._model else []
        # By the identity of each reference state, which is kept here so that its id is not used again.
        self._terraces: dict[int, tuple[ReferenceState, TerraceEnergies | NoEnergyError]] = {}
        self._networks: dict[Network, EnergyModel] = {}
        table = settings_of(self._given_job).energy.gamma_table
        self.name = self._model.name if self._model else Path(table or "").name

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._model is not None:
            self._model.close()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that have arisen so far."""
        cache_warnings = self._cache.warnings if self._model else []
        return tuple(dict.fromkeys([*self._warnings, *cache_warnings]))

    @property
    def _needed_model(self) -> Model:
        assert self._model is not None
        return self._model

    @cached_property
    def _cache(self) -> Cache:
        named = settings_of(self._given_job).energy.cache
        folder = default_folder() if named is None else _path_in_job(self._given_job, named)
        return Cache(folder, digest([self._needed_model.species, self._needed_model.fingerprint]))

    def _stress_free_record(self, crystal: Crystal) -> dict[str, Any]:
        """Return a crystal at the model's zero stress as JSON, from the cache if it is there."""

        def compute() -> dict[str, Any]:
            found = self._needed_model.stress_free(crystal)
            record: dict[str, Any] = {
                "crystal": found.crystal.as_dict(),
                "energy": found.energy,
                "stiffness": found.stiffness.tolist(),
                # The same potential may have another name the next time.
                "notes": [warning.replace(self.name, "The potential") for warning in found.warnings],
            }
            # A result's job starts from the model's crystal, and must find the very same again.
            self._cache.put("crystal", _cache_inputs(Crystal.from_dict(record["crystal"])), record)
            return record

        return self._cache.get("crystal", _cache_inputs(crystal), compute)

    @cached_property
    def _stress_free_records(self) -> list[dict[str, Any]]:
        return [self._stress_free_record(crystal) for crystal in self._given_job._as_read]

    @cached_property
    def job(self) -> Job:
        """The job with the model's lattices and elastic constants. With a table, the job needs constants of its own."""
        job = self._given_job
        if self._model is None:
            elasticity_of(job, needed_by=("energy", "gamma_table"))
            return job
        records = self._stress_free_records
        crystals = [Crystal.from_dict(record["crystal"]) for record in records]
        matrices = []
        for record, crystal in zip(records, crystals, strict=True):
            self._warnings += record["notes"]
            stiffness = rotate_stiffness(np.array(record["stiffness"]), standard_axes(crystal))
            matrices.append(to_voigt(stiffness).round(6) + 0.0)
        with_lattices, stress_warnings = with_model_lattices(job, crystals, self.name, "terrace")
        self._warnings += stress_warnings
        gap = abs(records[0]["energy"] - records[1]["energy"])
        if job.minus.formula == job.plus.formula and gap > SAME_PHASE_ENERGY:
            self._warnings.append(
                f"The two crystals have one formula, but differ by {1000 * gap:.3g} meV per atom. Each atom is counted "
                "with the crystal that it was built in, and the interface energy depends on that choice."
            )
        return with_lattices.with_keys(**{"energy.potential_elastic": matrices})

    def _cached(self, kind: str, column: Column, more_inputs: list[Array], compute: Callable[[], Any]) -> Any:
        """Return what ``compute`` gives on this column's terrace, from the cache if it is there.

        That the cells give no energy is saved too, since finding that out takes longest. It raises ``NoEnergyError``.
        """

        def attempt() -> dict[str, Any]:
            try:
                return {"found": compute()}
            except NoEnergyError as error:
                return {"reason": str(error).replace(self.name, "the potential")}

        motifs = [[motif.lattice, motif.positions, motif.kinds] for motif in column.terrace.motifs]
        inputs = [motifs, np.array(column.terrace.cuts), column.reference.terrace_cell, *more_inputs]
        saved = self._cache.get(kind, inputs, attempt)
        if "reason" in saved:
            raise NoEnergyError(saved["reason"])
        return saved["found"]

    def _gamma_surface(self, column: Column) -> GammaSurface:
        """Return the gamma surface of a column, from the model or from the job's table."""
        if self._model is not None:

            def relax_cells() -> dict[str, Any]:
                return measured_gamma(self._needed_model, column, self._progress).as_dict()

            return GammaSurface.from_dict(self._cached("gamma", column, [], relax_cells))

        from interface_gfbe.results.gamma_table import read_surface

        try:
            return read_surface(_path_in_job(self.job, settings_of(self.job).energy.gamma_table or ""), column)
        except NoEnergyError:
            raise
        except InputError:
            with blame(self.job, "energy", "gamma_table"):
                raise

    def _core_energy(
        self, column: Column, gamma: GammaSurface, core_radius: float, known: dict[str, float], line: CoreLine
    ) -> float:
        """Return a line's core energy in J/m^2 times angstrom.

        It is what a relaxed array of such lines has beyond the energy of its terraces and its elastic energy.

        Args:
            column: Of the line's terrace.
            gamma: That terrace's gamma surface.
            core_radius: Where the elastic energy is cut off, in angstrom.
            known: The core energies that this terrace has given so far, by a digest of the line. It is added to.
            line: The line.
        """
        if self._model is None:
            raise NoEnergyError("a table gives the gamma surface only, and these lines' cores need a potential")
        line = canonical_line(line, column, gamma.best)
        if np.abs(line.mode.vector).max() < ZERO_LENGTH:
            return 0.0
        inputs = [line.along, line.mode.vector]
        key = digest(inputs)
        if key not in known:
            cell = line_cell(column.reference, line)
            relaxed = self._cached("line", column, inputs, partial(relaxed_line, self._model, column, gamma.best, cell))
            minus_stiffness, plus_stiffness = (np.array(record["stiffness"]) for record in self._stress_free_records)
            network = cell.network.turned(cell.rotation.T)
            of_terraces = gamma.terrace_energy * terrace_area_fraction(network)
            elastic = LineElasticity((minus_stiffness, plus_stiffness), core_radius).energy(network)
            known[key] = (relaxed - (of_terraces + elastic)) * network.arrays[0].spacing
        return known[key]

    def of_terrace(self, reference: ReferenceState, terrace: Terrace | None = None) -> TerraceEnergies:
        """Return all that the networks on a reference state's terrace need for their energies.

        Raises:
            NoEnergyError: If the terrace has no gamma surface.
        """
        if id(reference) not in self._terraces:
            column = column_of(self.job, reference, terrace)
            elasticity = elasticity_of(self.job)
            assert elasticity is not None
            core_radius = CORE_RADIUS_PER_TRANSLATION * reference.shortest_translation
            found: TerraceEnergies | NoEnergyError
            try:
                gamma = self._gamma_surface(column)
                core_energy = partial(self._core_energy, column, gamma, core_radius, {})
                found = TerraceEnergies(
                    self.name, gamma, LineElasticity(elasticity.stiffness, core_radius), core_energy
                )
            except NoEnergyError as error:
                found = error
            self._terraces[id(reference)] = (reference, found)
        _, found = self._terraces[id(reference)]
        if isinstance(found, NoEnergyError):
            raise found
        return found

    def of_network(self, network: Network) -> EnergyModel:
        """Return a network's interface energy with the way that it was found, or the reason why it has none."""
        if network not in self._networks:
            try:
                too_dense = crowding_reason(network)
                if too_dense:
                    raise NoEnergyError(too_dense)
                self._networks[network] = self.of_terrace(network.reference).of_network(network)
            except NoEnergyError as error:
                self._networks[network] = without_energy(self.name, str(error))
        return self._networks[network]
