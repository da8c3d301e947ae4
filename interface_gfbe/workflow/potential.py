"""A job's potential at work: its own crystals, each terrace's gamma surface and the cores of lines, each found once."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.built_cell import LATTICE_MISMATCH
from interface_gfbe.atoms.analysis.cores import line_cell, relaxed_line, simplest
from interface_gfbe.atoms.analysis.gamma import Column, measured_gamma
from interface_gfbe.atoms.analysis.own_crystals import own_crystals
from interface_gfbe.atoms.analysis.settling import NoEnergyError
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.model import Calculator, Potential, running
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.potentials import load_potential, locate
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.energy.cores import Line, LineElasticity, terrace_share
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.interface_energy import TerraceEnergies, crowding, refused
from interface_gfbe.energy.stiffness import standard_axes
from interface_gfbe.energy.voigt import rotate_stiffness, to_voigt
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import DEFAULT_CORE, elasticity_of
from interface_gfbe.job.job import SIDES, Job, blame, folder_of, settings_of
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.cache import Cache, default_folder, digest
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.networks import Network

# eV per atom: two phases of one formula that differ by more make the interface's energy depend on where it is drawn.
SAME_ENERGY = 1e-3


def species_of(job: Job) -> tuple[str, ...]:
    for side in SIDES:
        with blame(job, side, "structure"):
            if not Motif.from_crystal(getattr(job, side)).is_ordered:
                raise InputError(
                    "Some sites are partly occupied, so a terrace has no one energy. Give an ordered cell."
                )
    return tuple(dict.fromkeys(name for own in (job.minus, job.plus) for site in own.occupancies for name in site))


def column_of(job: Job, reference: ReferenceState, terrace: Terrace | None = None) -> Column:
    """On the terrace that ``build`` would make."""
    species, keys, (minus, plus) = species_of(job), settings_of(job).atoms, map(Solid.from_side, reference.sides)
    with blame(job, "atoms", "terminations"):
        if any(n > len(own.cuts) for n, own in zip(keys.terminations or (), (minus, plus), strict=False)):
            raise InputError("There are not so many terminations; gfbe build --list shows them.")
    registry = Registry((minus, plus), reference.terrace_cell, False, keys.gap)
    return Column(reference, registry, terrace or registry.terrace(keys.terminations, True), species)


def _path(job: Job, typed: str) -> Path:
    try:
        return Path(folder_of(job) or "") / Path(typed).expanduser()
    except RuntimeError:
        raise InputError(f"Cannot tell whose home {typed} is in. Give its whole path.") from None


def _probed(engine: Engine, species: tuple[str, ...]) -> list[Any]:
    """A calculator shows its content only in what it gives. These atoms have every element, at many distances."""
    random = np.random.default_rng(0)
    sites = 2.7 * np.indices((2, 2, 1 + len(species))).reshape(3, -1).T
    positions, types = sites + 0.5 + random.uniform(-0.4, 0.4, sites.shape), np.arange(len(sites)) % len(species)
    box = np.diag(sites.max(axis=0) + [2.7, 2.9, 3.5])
    found = engine.relax(Snapshot(box, positions, random.permutation(types), species, True), 0)
    return [species, np.array(found.energy), found.forces]


def _described(crystal: Crystal) -> list[Any]:
    return [crystal.name, crystal.cell, crystal.primitive, crystal.positions, crystal.occupancies, crystal.rotations]


class Pricing:
    """Gives networks their interface energies. ``job`` has the potential's lattice and elastic constants."""

    def __init__(self, job: Job, calculator: Any, stack: ExitStack) -> None:
        keys, atoms = settings_of(job).energy, settings_of(job).atoms
        if calculator is None and not keys.has_atoms:
            if atoms.potential is None:
                raise InputError(
                    "Name a potential with --potential: a file, or one that LAMMPS ships, such as Cu_mishin1. Or give "
                    "an ASE calculator with --calculator, or energies from another code with --gamma-table."
                )
            job = job.with_keys(**{"energy.potential": atoms.potential, "energy.pair_style": atoms.pair_style})
            keys = settings_of(job).energy
        self._given, self._stack, self._species, self._warnings = job, stack, species_of(job), list[str]()
        self._terraces: dict[int, tuple[ReferenceState, TerraceEnergies | NoEnergyError]] = {}
        self._models: dict[Network, EnergyModel] = {}
        self._source: Potential | Calculator | None = None
        if calculator is not None:
            if keys.has_atoms:
                raise InputError("Give one of a potential, a calculator and a gamma_table.")
            self._source = (
                calculator if isinstance(calculator, Calculator) else Calculator(calculator, folder=Path.cwd())
            )
        elif keys.potential is not None:
            with blame(job, "energy", "potential"):
                files = [locate(name, folder_of(job)) for name in keys.potential]
                self._source = load_potential(files, self._species, keys.pair_style)
            self._warnings += self._source.notes
        self.name = Path(keys.gamma_table or "").name if self._source is None else self._source.name

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._warnings, *(self._cache.warnings if self._source else ())]))

    @cached_property
    def _engine(self) -> Engine:
        assert self._source is not None
        return self._stack.enter_context(running(self._source))

    @cached_property
    def _cache(self) -> Cache:
        own, named = self._source, settings_of(self._given).energy.cache
        if isinstance(own, Potential):
            content = digest([self._species, own.atom_style, own.commands, own.files])
        else:
            content = digest(_probed(self._engine, self._species), 6)
        return Cache(default_folder() if named is None else _path(self._given, named), content)

    def _own(self, crystal: Crystal) -> dict[str, Any]:
        def compute() -> dict[str, Any]:
            own = own_crystals(self._engine, crystal, crystal, self._species)[0]
            notes = [text.replace(self.name, "The potential") for text in own.warnings]
            found = {"crystal": own.crystal.as_dict(), "energy": own.energy, "stiffness": own.stiffness.tolist()}
            # A result's job starts from the potential's crystal, and must find the very same again.
            self._cache.put("crystal", _described(Crystal.from_dict(found["crystal"])), found | {"notes": notes})
            return found | {"notes": notes}

        return self._cache.get("crystal", _described(crystal), compute)

    @cached_property
    def _crystals(self) -> list[dict[str, Any]]:
        return [self._own(crystal) for crystal in self._given._as_read]

    @cached_property
    def job(self) -> Job:
        job = self._given
        if self._source is None:
            elasticity_of(job, needed_by=("energy", "gamma_table"))
            return job
        crystals, matrices = list(job._as_read), []
        for i, (side, saved) in enumerate(zip(SIDES, self._crystals, strict=True)):
            keys, own, given = getattr(settings_of(job), side), Crystal.from_dict(saved["crystal"]), getattr(job, side)
            self._warnings += saved["notes"]
            matrices.append(to_voigt(rotate_stiffness(np.array(saved["stiffness"]), standard_axes(own))).round(6) + 0.0)
            if (keys.a, keys.b, keys.c) == (None,) * 3:
                crystals[i] = replace(own, notes=crystals[i].notes, structure_axes=crystals[i].structure_axes)
            elif (off := np.abs(np.divide(given.parameters, own.parameters)[:3] - 1).max()) > LATTICE_MISMATCH:
                self._warnings.append(
                    f"The job's lattice parameters of {given.name} are {off:.2%} off those of {self.name}, so the "
                    "terrace is under stress. Leave them out to take the potential's."
                )
        gap = abs(self._crystals[0]["energy"] - self._crystals[1]["energy"])
        if job.minus.formula == job.plus.formula and gap > SAME_ENERGY:
            self._warnings.append(
                f"The two crystals have one formula, but differ by {1000 * gap:.3g} meV per atom. Each atom is counted "
                "with the crystal that it was built in, and the interface energy depends on that choice."
            )
        return replace(job, _as_read=(crystals[0], crystals[1])).with_keys(**{"energy.potential_elastic": matrices})

    def _saved(self, kind: str, column: Column, more: list[Array], compute: Callable[[], Any]) -> Any:
        """That a cell gives no energy is saved too, since finding that out takes longest."""

        def attempt() -> dict[str, Any]:
            try:
                return {"found": compute()}
            except NoEnergyError as error:
                return {"reason": str(error).replace(self.name, "the potential")}

        terrace = column.terrace
        motifs = [[own.lattice, own.positions, own.kinds] for own in terrace.motifs]
        saved = self._cache.get(kind, [motifs, np.array(terrace.cuts), column.reference.terrace_cell, *more], attempt)
        if "reason" in saved:
            raise NoEnergyError(saved["reason"])
        return saved["found"]

    def gamma(self, column: Column) -> GammaSurface:
        if self._source is not None:
            return GammaSurface.from_dict(
                self._saved("gamma", column, [], lambda: measured_gamma(self._engine, column).as_dict())
            )
        from interface_gfbe.results.gamma_table import read_surface

        try:
            return read_surface(_path(self.job, settings_of(self.job).energy.gamma_table or ""), column)
        except NoEnergyError:
            raise
        except InputError:
            with blame(self.job, "energy", "gamma_table"):
                raise

    def _core(self, column: Column, gamma: GammaSurface, radius: float, known: dict[str, float], line: Line) -> float:
        if self._source is None:
            raise NoEnergyError("a table gives the gamma surface only, and these lines' cores need a potential")
        line = simplest(line, column, gamma.best)
        if np.abs(line.mode.vector).max() < ZERO_LENGTH:
            return 0.0
        if (key := digest(inputs := [line.along, line.mode.vector])) not in known:
            cell = line_cell(column.reference, line)
            energy = self._saved("line", column, inputs, lambda: relaxed_line(self._engine, column, gamma.best, cell))
            minus, plus = (np.array(own["stiffness"]) for own in self._crystals)
            network = cell.network.turned(cell.rotation.T)
            rest = gamma.terrace_energy * terrace_share(network) + LineElasticity((minus, plus), radius).energy(network)
            known[key] = (energy - rest) * network.arrays[0].spacing
        return known[key]

    def terrace(self, reference: ReferenceState, terrace: Terrace | None = None) -> TerraceEnergies:
        """Raises ``NoEnergyError`` if the terrace has no gamma surface."""
        if id(reference) not in self._terraces:
            column, elasticity = column_of(self.job, reference, terrace), elasticity_of(self.job)
            assert elasticity is not None
            radius = DEFAULT_CORE * reference.shortest_translation
            try:
                gamma = self.gamma(column)
                core = partial(self._core, column, gamma, radius, {})
                found = TerraceEnergies(self.name, gamma, LineElasticity(elasticity.stiffness, radius), core)
                self._terraces[id(reference)] = reference, found
            except NoEnergyError as error:
                self._terraces[id(reference)] = reference, error
        if isinstance(known := self._terraces[id(reference)][1], NoEnergyError):
            raise known
        return known

    def __call__(self, network: Network) -> EnergyModel:
        if network not in self._models:
            try:
                if reason := crowding(network):
                    raise NoEnergyError(reason)
                self._models[network] = self.terrace(network.reference).of_network(network)
            except NoEnergyError as error:
                self._models[network] = refused(self.name, str(error))
        return self._models[network]


@contextmanager
def pricing(job: Job, calculator: Any = None) -> Iterator[Pricing]:
    """By the calculator, the keys of [energy], or else the potential of [atoms]. No engine starts unless needed."""
    with ExitStack() as stack:
        yield Pricing(job, calculator, stack)
