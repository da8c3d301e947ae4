"""The result of a job, and its saved form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_json, write_text
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe._version import __version__
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.errors import InputError
from interface_gfbe.job.carried import carried_of
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import MAX_RESULT_BYTES, Job, blame, restored_job, saved_job, settings_of
from interface_gfbe.job.stages import natural_state
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.network.pattern import Pattern, pattern_of
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.reference.gliding import GlidingMode
from interface_gfbe.reference.mode_lattice import ModeList
from interface_gfbe.reference.partials import PartialMode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.reference.twinning import Twin
from interface_gfbe.results.basis_modes import BasisModes, basis_modes
from interface_gfbe.results.splits import Splits
from interface_gfbe.solver.carried import Carried
from interface_gfbe.solver.comparisons import compare
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.solution_sets import SolutionSet


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown, Saved):
    """What a job gave. It prints as tables, in a terminal and in Jupyter.

    Attributes:
        networks: Best first. Empty if there is no solution, or if only the modes were asked for.
        reason: Why there is no solution; otherwise None.
        warnings: What the user should know before relying on the first network.
        solution_set: Under a free geometry, all solutions for the modes of the first network.
        alternatives: For a measured boundary, the results on the next best reference states. One that has a
            ``reason`` is a rejected state. For a habit plane with no terrace given, those on the other terraces.
        facets: Of a habit plane, the networks that are better than any on a plane nearby, best first. Each has
            its own ``reference``: this result's, or that of one of the ``alternatives``.
        core_radius: Of the elastic energies, in angstrom; None without elastic constants.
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

    def _network(self, number: int) -> Network:
        if number and number not in range(-len(self.networks), len(self.networks)):
            raise InputError(f"There is no network {number!r}: there are {len(self.networks)}, counted from 0.")
        return self.networks[number] if number else self.best

    def pattern(self, number: int = 0) -> Pattern:
        """The pattern of lines that ``networks[number]`` stands for: its topology, cell and families."""
        return pattern_of(self._network(number))

    @cached_property
    def splits(self) -> Splits:
        """What works out the split patterns; use ``split`` and ``split_note``."""
        return Splits(self.job, self.reference)

    def split(self, number: int = 0) -> SplitPattern | None:
        """That pattern with its lines split into partials. None where ``split_note`` says why."""
        return self.splits.of(self._network(number))

    def split_note(self, number: int = 0) -> str | None:
        """Why ``networks[number]`` has no split pattern; None if it has one."""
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
        """Of plus along the terrace, at which the modes of glide planes and screw axes hold; None without any."""
        return self._basis_modes.shift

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
    def carried(self) -> Carried | None:
        """What the arrays of ``modes.carry`` carry. None without that key, or under a free geometry with no network."""
        settings = settings_of(self.job)
        if not settings.modes.carry or (settings.natural.free and not self.networks):
            return None
        natural = self.best.natural if self.networks else natural_state(self.job, self.reference)
        return carried_of(self.job, self.reference, natural, self.gliding, self.partial_modes)

    def geometry(
        self, number: int = 0, *, window: Sequence[float] | None = None, offsets: Sequence[float] | str | None = None
    ) -> NetworkGeometry:
        """Lines, junctions and terraces of ``networks[number]``. The job's ``[network]`` gives the defaults."""
        keys, network = settings_of(self.job).network, self._network(number)
        if offsets is None and keys.offsets is not None:
            # The job's offsets are those of the network that it builds. The first takes them too, if they fit.
            fits = network is self.best and len(keys.offsets) == len(network.arrays)
            if keys.offsets == "elastic" or fits or self.networks.index(network) == self._built:
                offsets = keys.offsets
        if isinstance(offsets, str) and offsets == "elastic":
            elasticity_of(self.job, needed_by=("network", "offsets"))
            offsets = network.elastic_offsets
        with blame(self.job, "network"):
            return NetworkGeometry.from_network(network, keys.window if window is None else window, offsets)

    @property
    def _built(self) -> int:
        return settings_of(self.job).atoms.network_number - 1

    def check_window(self) -> None:
        """Refuses a bad window, or offsets that do not suit the network that the job would build."""
        if settings_of(self.job).network.model_fields_set and self._built < len(self.networks):
            self.geometry(self._built)

    def elastic_field(self, number: int = 0, *, offsets: Sequence[float] | str | None = None) -> ElasticNetwork:
        """The ``displacement(points)`` and ``stress(points)`` of the lines that ``geometry`` gives."""
        elasticity = elasticity_of(self.job, needed_by=("minus", "elastic"))
        assert elasticity is not None
        shifts = self.geometry(number, offsets=offsets).offsets
        return elasticity.field(self.networks[number], shifts)

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe solve --json`` prints."""
        states = {result.reference.minus: i for i, result in enumerate((self, *self.alternatives))}
        facets = [(states[n.reference.minus], n) for n in self.facets if n.reference.minus in states]
        return {
            **self._head("result"),
            "version": self.version,
            **saved_job(self.job),
            "reference": self.reference.entries(),
            "max_burgers": self.modes.max_burgers,
            "max_step": self.modes.max_step,
            "modes": [mode.entries(self.reference) for mode in self.modes],
            "networks": [
                n.entries() | {"pattern": pattern_of(n).entries()} | self.splits.entries(n) for n in self.networks
            ],
            "faults": self.splits.registries.entries(self.reference),
            "facets": [{"state": state, **facet.entries()} for state, facet in facets],
            "partial_modes": [mode.entries(self.reference) for mode in self.partial_modes],
            "rigid_shift": None if self.rigid_shift is None else self.rigid_shift.tolist(),
            "gliding": [mode.entries(self.reference) for mode in self.gliding],
            "twin": self.twin and self.twin.entries(),
            "mode_notes": list(self.mode_notes),
            "carried": self.carried and self.carried.entries(self.reference),
            "core_radius": self.core_radius,
            "reason": self.reason,
            "warnings": list(self.warnings),
            "solution_set": self.solution_set and self.solution_set.as_dict(self.reference),
            "comparisons": self.comparisons,
            "alternatives": [result.as_dict() for result in self.alternatives],
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Result":
        """The result that ``as_dict`` saved. Nothing is solved again, and no structure file is read."""
        with reading(saved, "result", "Solve its job again."):
            job = restored_job(saved)
            reference = ReferenceState.from_dict(saved["reference"], job.minus, job.plus)
            translations = np.array([[mode["t_minus"], mode["t_plus"]] for mode in saved["modes"]], dtype=float)
            alternatives = tuple(cls.from_dict(result) for result in saved["alternatives"])
            states = [reference, *(other.reference for other in alternatives)]
            return cls(
                job,
                reference,
                ModeList(translations.reshape(-1, 2, 3), saved["max_burgers"], saved["max_step"]),
                tuple(Network.from_dict(network, reference) for network in saved["networks"]),
                saved["reason"],
                tuple(saved["warnings"]),
                saved["solution_set"] and SolutionSet.from_dict(saved["solution_set"], reference),
                alternatives,
                saved["core_radius"],
                saved["version"],
                facets=tuple(Network.from_dict(facet, states[facet["state"]]) for facet in saved.get("facets", ())),
            )

    def to_file(self, path: str | Path) -> None:
        """Save as JSON."""
        write_text(Path(path), self.to_json() + "\n")

    @classmethod
    def from_file(cls, path: str | Path) -> "Result":
        """Read the result.json at ``path``."""
        return cls.from_dict(read_json(Path(path), "result file", MAX_RESULT_BYTES))
