"""The result of a job, and its saved form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_json, write_text
from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe._version import __version__
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.errors import InputError
from interface_gfbe.job.carried import carried_of
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.film import refuse_film
from interface_gfbe.job.job import MAX_RESULT_BYTES, Job, blame, restored_job, saved_job, settings_of
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.job.stages import line_cost, natural_state
from interface_gfbe.measured.names.naming import BoundaryName
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.reference.gliding import GlidingMode
from interface_gfbe.reference.mode_lattice import ModeList
from interface_gfbe.reference.partials import PartialMode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.reference.twinning import Twin
from interface_gfbe.results.basis_modes import BasisModes, basis_modes
from interface_gfbe.results.confidence import Confidence, Level, confidence_of
from interface_gfbe.results.film import Film, flat_film_lines
from interface_gfbe.results.lath import lath_entries, lath_of
from interface_gfbe.results.names import interface_names, name_entries
from interface_gfbe.results.plates import Transformation, TwinnedPlate, seeks_plate, transformation_of
from interface_gfbe.results.pseudo_cubic import pseudo_cubic_entries
from interface_gfbe.results.splits import Splits
from interface_gfbe.solver.carried import Carried
from interface_gfbe.solver.comparisons import compare
from interface_gfbe.solver.compound_partials import CompoundPartials, compound_partials
from interface_gfbe.solver.lattice_wall import LatticeWall, lattice_wall
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.side_faces import Lath
from interface_gfbe.solver.solution_sets import SolutionSet


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown, Saved):
    """The networks that solve a job, with its reference state and its modes.

    It prints as tables, in a terminal and in Jupyter.

    Attributes:
        networks: Best first. Empty if there is no solution, or if only the modes were asked for.
        reason: Why there is no solution; otherwise None.
        warnings: What the user should know before relying on the first network.
        solution_set: Under a free geometry, all solutions for the modes of the first network.
        alternatives: For a measured boundary, the results on the next best reference states. One that has a
            ``reason`` is a rejected state. For a habit plane with no terrace given, those on the other terraces.
        facets: Of a habit plane, the networks that are better than any on a plane nearby, best first. Each has
            its own ``reference``: this result's, or that of one of the ``alternatives``.
        core_radius: The core radius of the elastic energies, in angstrom; None without elastic constants.
        film: With ``film.thickness``, the critical thickness, strain and tilt of the film; otherwise None.
        job: What was solved.
        reference: The reference state, in whose frame (e1, e2, e3) all vectors are given.
        modes: The kinds of line that the reference state admits, within the job's bounds.
        version: The release that solved the job.
    """

    job: Job
    reference: ReferenceState
    modes: ModeList
    networks: tuple[Network, ...] = ()
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    solution_set: SolutionSet | None = None
    alternatives: tuple["Result", ...] = ()
    core_radius: float | None = None
    version: str = __version__
    facets: tuple[Network, ...] = ()
    film: Film | None = None

    @property
    def best(self) -> Network:
        """The first network; an ``InputError`` with the reason if there is none."""
        if not self.networks:
            raise InputError(f"There is no network. {self.reason or 'Only the modes were listed: call solve.'}")
        return self.networks[0]

    @property
    def comparisons(self) -> dict[str, Any] | None:
        """The PTMC, topological-model and classical Frank-Bilby answers for the first network's modes."""
        return compare(self.networks[0]) if self.networks else None

    @cached_property
    def flat_film_lines(self) -> str | None:
        """The lines that a flat film of plus would get, as a phrase, if the first network has others; or else None."""
        return flat_film_lines(self.job, self.networks[0]) if self.networks else None

    @cached_property
    def _confidence(self) -> Confidence | None:
        return confidence_of(self) if self.networks else None

    @property
    def confidence(self) -> Level | None:
        """How far the first network can be trusted: "high", "medium" or "low". None without a network."""
        return None if self._confidence is None else self._confidence.level

    @property
    def confidence_reason(self) -> str | None:
        """Why the confidence is what it is, as a clause."""
        return None if self._confidence is None else self._confidence.reason

    @cached_property
    def names(self) -> tuple[BoundaryName, ...]:
        """The twins, relationships and pairs of variants that the misorientation is near to, best first."""
        return interface_names(self.job, self.reference, self.networks[0] if self.networks else None)

    @property
    def name(self) -> str:
        """What the interface is called, such as "{10-12} twin". It is empty if it has no name."""
        return str(name_entries(self.names)["name"])

    @cached_property
    def lattice_wall(self) -> LatticeWall | None:
        """The lattice dislocations of a low-angle boundary that a Sigma or a twin names; otherwise None."""
        return lattice_wall(self.best) if self.networks else None

    @cached_property
    def compound_partials(self) -> CompoundPartials | None:
        """Partials that change the termination or split by climb, if they can compete with the first network."""
        settings = settings_of(self.job)
        has_chosen_lines = bool(settings.modes.use or settings.natural.free) or self.film is not None
        if not self.networks or has_chosen_lines or settings.network.straight:
            return None
        cost = line_cost(settings, self.job.minus, self.job.plus)
        return compound_partials(self.best, state_of_modes(self.job, self.reference), cost)

    def _network(self, number: int) -> Network:
        """Return ``networks[number]``, or raise an ``InputError`` that says why there is none."""
        if not number:
            return self.best
        count = len(self.networks)
        if number not in range(-count, count):
            raise InputError(f"There is no network {number!r}: there are {count}, counted from 0.")
        return self.networks[number]

    def pattern(self, number: int = 0) -> Pattern:
        """Return the pattern of lines that ``networks[number]`` stands for: its topology, cell and families."""
        return pattern_of(self._network(number))

    @cached_property
    def splits(self) -> Splits:
        """What works out the split patterns; use ``split`` and ``split_note``."""
        return Splits(self.job, self.reference)

    def split(self, number: int = 0) -> SplitPattern | None:
        """Return that pattern with its lines split into partials, or None where ``split_note`` says why."""
        return self.splits.of(self._network(number))

    def split_note(self, number: int = 0) -> str | None:
        """Return why ``networks[number]`` has no split pattern, or None if it has one."""
        return self.splits.note(self._network(number))

    @cached_property
    def _basis_modes(self) -> BasisModes:
        return basis_modes(self.job, self.reference, self.modes, self.splits.registries)

    @property
    def partial_modes(self) -> tuple[PartialMode, ...]:
        """The modes that are not translations, each with its ``kind``."""
        return self._basis_modes.partial

    @property
    def rigid_shift(self) -> Array | None:
        """The shift of plus along the terrace at which the modes of glide planes and screw axes hold, or None."""
        return self._basis_modes.rigid_shift

    @property
    def gliding(self) -> tuple[GlidingMode, ...]:
        """The modes with a step and with b in the terrace, likeliest first, without symmetric copies."""
        return self._basis_modes.gliding

    @property
    def twin(self) -> Twin | None:
        """The twin of the likeliest gliding mode that grows one."""
        return next((mode.twin for mode in self.gliding if mode.twin), None)

    @property
    def mode_notes(self) -> tuple[str, ...]:
        """What to know about the partial and gliding modes, such as what was not worked out."""
        return self._basis_modes.notes

    @cached_property
    def transformation(self) -> Transformation | None:
        """Under a free geometry, how one lattice becomes the other; None where they do not correspond."""
        return transformation_of(self.job, self.reference)

    @property
    def twinned_plates(self) -> tuple[TwinnedPlate, ...]:
        """Under a free geometry, one of each kind of plate that fits by twinning inside."""
        return () if self.transformation is None else self.transformation.plates

    @property
    def plates_lead(self) -> bool:
        """Whether the twinned plates come before the networks, since one crystal of a martensite cannot fit."""
        return seeks_plate(self.job) and self.transformation is not None and self.transformation.needs_twins

    @cached_property
    def lath(self) -> Lath | None:
        """The faces of a precipitate whose broad face is the best habit plane; None if it has no long axis."""
        return lath_of(self.job, self.best) if self.facets else None

    @cached_property
    def carried(self) -> Carried | None:
        """What the arrays of ``modes.carry`` carry. None without that key, or under a free geometry with no network."""
        settings = settings_of(self.job)
        if not settings.modes.carry:
            return None
        if self.networks:
            natural = self.best.natural
        elif settings.natural.free:
            return None
        else:
            natural = natural_state(self.job, self.reference)
        return carried_of(self.job, self.reference, natural, self.gliding, self.partial_modes)

    def geometry(
        self, number: int = 0, *, window: Sequence[float] | None = None, offsets: Sequence[float] | str | None = None
    ) -> NetworkGeometry:
        """Return the lines, junctions and terraces of one network. The job's ``[network]`` gives the defaults.

        Args:
            number: The network is ``networks[number]``.
            window: The part of the interface, as ``[width, height]`` or ``[x0, y0, x1, y1]`` in angstrom.
            offsets: Each array's shift as a fraction of its spacing, or "elastic" for those of least elastic energy.
        """
        network = self._network(number)
        if window is None:
            window = settings_of(self.job).network.window
        if offsets is None:
            offsets = self._job_offsets_for(network)
        if isinstance(offsets, str) and offsets == "elastic":
            elasticity_of(self.job, needed_by=("network", "offsets"))  # Raises if the constants are missing.
            offsets = network.elastic_offsets
        with blame(self.job, "network"):
            return NetworkGeometry.from_network(network, window, offsets)

    def _job_offsets_for(self, network: Network) -> Sequence[float] | str | None:
        """Return the job's ``network.offsets`` if they apply to this network, and otherwise None.

        Numbers are meant for the network that the job builds. The first network takes them too, if they fit it.
        """
        offsets = settings_of(self.job).network.offsets
        if offsets is None or offsets == "elastic":
            return offsets
        fits_first = network is self.best and len(offsets) == len(network.arrays)
        is_built = self.networks.index(network) == self._built_index
        return offsets if fits_first or is_built else None

    @property
    def _built_index(self) -> int:
        """The position in ``networks`` of the one that ``build`` would make atoms for."""
        return settings_of(self.job).atoms.network_number - 1

    def check_window(self) -> None:
        """Refuse a bad window, or offsets that do not suit the network that the job would build."""
        has_network_keys = bool(settings_of(self.job).network.model_fields_set)
        if has_network_keys and self._built_index < len(self.networks):
            self.geometry(self._built_index)

    def elastic_field(self, number: int = 0, *, offsets: Sequence[float] | str | None = None) -> ElasticNetwork:
        """Return the elastic field of one network, with its ``displacement(points)`` and ``stress(points)``.

        Args:
            number, offsets: The network and the positions of its lines, as in ``geometry``.
        """
        refuse_film(self.job, "The elastic field is that between two thick crystals.")
        elasticity = elasticity_of(self.job, needed_by=("minus", "elastic"))
        assert elasticity is not None
        geometry = self.geometry(number, offsets=offsets)
        return elasticity.field(self.networks[number], geometry.offsets)

    def _network_entries(self, network: Network) -> dict[str, Any]:
        return {**network.entries(), "pattern": pattern_of(network).entries(), **self.splits.entries(network)}

    def _facet_entries(self) -> list[dict[str, Any]]:
        """Return the saved facets. The "state" of each is 0 for this reference state, or k for the k-th alternative's.

        A facet whose reference state is not saved with this result is left out.
        """
        # Sides hash by identity, so the side ``minus`` stands for its reference state.
        state_numbers = {result.reference.minus: number for number, result in enumerate((self, *self.alternatives))}
        return [
            {"state": state_numbers[facet.reference.minus], **facet.entries()}
            for facet in self.facets
            if facet.reference.minus in state_numbers
        ]

    def as_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON, which is what ``gfbe solve --json`` prints."""
        return {
            **self._terrace_entries(),
            "transformation": None if self.transformation is None else self.transformation.entries(),
            "twinned_plates": [plate.entries(self.reference) for plate in self.twinned_plates],
            "lath": None if self.lath is None else lath_entries(self.lath),
        }

    def _terrace_entries(self) -> dict[str, Any]:
        """Return the entries of ``as_dict`` that belong to one reference state. An alternative has only these."""
        reference = self.reference
        return {
            **self._head("result"),
            "version": self.version,
            **saved_job(self.job),
            "reference": reference.entries(),
            "max_burgers": self.modes.max_burgers,
            "max_step": self.modes.max_step,
            "modes": [mode.entries(reference) for mode in self.modes],
            "networks": [self._network_entries(network) for network in self.networks],
            "faults": self.splits.registries.entries(reference),
            "facets": self._facet_entries(),
            "partial_modes": [mode.entries(reference) for mode in self.partial_modes],
            "rigid_shift": None if self.rigid_shift is None else self.rigid_shift.tolist(),
            "gliding": [mode.entries(reference) for mode in self.gliding],
            "twin": None if self.twin is None else self.twin.entries(),
            **name_entries(self.names),
            "mode_notes": list(self.mode_notes),
            "carried": None if self.carried is None else self.carried.entries(reference),
            "film": None if self.film is None else fields_to_dict(self.film),
            "flat_film_lines": self.flat_film_lines,
            "confidence": self.confidence,
            "confidence_reason": self.confidence_reason,
            "pseudo_cubic": pseudo_cubic_entries(self.best) if self.networks else {},
            "lattice_wall": None if self.lattice_wall is None else self.lattice_wall.entries(),
            "compound_partials": None if self.compound_partials is None else self.compound_partials.entries(),
            "core_radius": self.core_radius,
            "reason": self.reason,
            "warnings": list(self.warnings),
            "solution_set": None if self.solution_set is None else self.solution_set.as_dict(reference),
            "comparisons": self.comparisons,
            "alternatives": [result._terrace_entries() for result in self.alternatives],
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Result":
        """Return the result that ``as_dict`` saved. Nothing is solved again, and no structure file is read."""
        with reading(saved, "result", "Solve its job again."):
            job = restored_job(saved)
            reference = ReferenceState.from_dict(saved["reference"], job.minus, job.plus)
            translations = np.array([[mode["t_minus"], mode["t_plus"]] for mode in saved["modes"]], dtype=float)
            modes = ModeList(translations.reshape(-1, 2, 3), saved["max_burgers"], saved["max_step"])
            alternatives = tuple(cls.from_dict(result) for result in saved["alternatives"])
            states = [reference, *(result.reference for result in alternatives)]
            solution_set = None
            if saved["solution_set"]:
                solution_set = SolutionSet.from_dict(saved["solution_set"], reference)
            return cls(
                job=job,
                reference=reference,
                modes=modes,
                networks=tuple(Network.from_dict(network, reference) for network in saved["networks"]),
                reason=saved["reason"],
                warnings=tuple(saved["warnings"]),
                solution_set=solution_set,
                alternatives=alternatives,
                core_radius=saved["core_radius"],
                version=saved["version"],
                film=fields_from_dict(Film, saved["film"]) if saved.get("film") else None,
                facets=tuple(Network.from_dict(facet, states[facet["state"]]) for facet in saved.get("facets", ())),
            )

    def to_file(self, path: str | Path) -> None:
        """Save as JSON."""
        write_text(Path(path), self.to_json() + "\n")

    @classmethod
    def from_file(cls, path: str | Path) -> "Result":
        """Read the result.json at ``path``."""
        return cls.from_dict(read_json(Path(path), "result file", MAX_RESULT_BYTES))
