"""Starts for a search: the networks of a job and of the special boundaries near it, as atoms in the job's own cell.

The *host* is the build of the job itself. A network that cannot be solved or built is passed over in silence, since
a search does not depend on any one seed.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.planner import Seed
from interface_gfbe.atoms.search.scope import Scope, first_depth
from interface_gfbe.atoms.search.slab import ClampedSlab, clamped
from interface_gfbe.atoms.search.tilings import SINGLE_CELL, cell_count, copy_counts, tiling_of
from interface_gfbe.atoms.slabs import repeat_in_plane
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, settings_of
from interface_gfbe.lattice.rotations import nearest_rotation
from interface_gfbe.measured.orientations import measuring_axes
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.results.result import Result
from interface_gfbe.workflow.build import Build, build
from interface_gfbe.workflow.cell_plan import list_cells
from interface_gfbe.workflow.measured import rank_references
from interface_gfbe.workflow.solve import solve

# How far special boundaries are sought: a seed need not obey the theory, so this is wider than for a prediction.
NEARBY_LIMITS = {"max_score": 1.0, "max_misorientation": 30.0}
# Bonds: the step costs that are tried beside the job's.
OTHER_STEP_COSTS = (0.0, 2.0)
# Seeds whose fingerprints differ by less than this are the same atoms.
SAME_SEED_FINGERPRINT = 2e-5

# The keys that belong to the job's own network, and to its own cell. They would be wrong on another.
_NETWORK_KEYS = ("network.offsets", "network.window")
_CELL_KEYS = ("atoms.cell_number", "atoms.repeat", "atoms.terminations", "atoms.shift")
# The keys that state a boundary on one reference state.
_REFERENCE_KEYS = ("reference", "natural", "measured", "modes")
# What a network raises if it cannot be solved or built.
_FAILURES = (InputError, ArithmeticError)


@dataclass(frozen=True, eq=False)
class SeedSource:
    """The built network that a seed is made from.

    Attributes:
        name: In words, which network it is.
        built: Its build.
        turn: (3, 3), the rotation that takes rows from that build's axes to those of the job's cell.
    """

    name: str
    built: Build
    turn: Array


@dataclass(frozen=True, eq=False)
class _BuildableNetwork:
    """A network with a cell that fits the search. ``keys`` choose both from the ``result``, for ``build``."""

    name: str
    result: Result
    keys: dict[str, Any]
    array_count: int
    turn: Array

    def source(self, offsets: list[float] | None = None) -> SeedSource:
        """Build the network, with its arrays at these offsets or else at the usual ones."""
        name = self.name if offsets is None else f"{self.name}, offsets {offsets}"
        keys: dict[str, Any] = {**self.keys, "network.offsets": offsets}
        return SeedSource(name, build(self.result, **keys), self.turn)


def _unset(*keys: str) -> dict[str, Any]:
    """Return the overrides that take these keys out of a job."""
    return dict.fromkeys(keys)


def _nearby_jobs(host: Build, count: int) -> list[Job]:
    """Return the boundary of the host's cell, stated on the best few reference states near it."""
    job = host.plan.result.job
    measured: dict[str, Any] = dict(NEARBY_LIMITS)
    for side, crystal, orientation in zip(SIDES, (job.minus, job.plus), host.cell.network.orientations, strict=True):
        measured[side] = {"matrix": nearest_rotation(orientation) @ measuring_axes(crystal, "a")}
    measured |= {"normal": [0, 0, 1], "convention": "crystal-to-sample", "x_axis": "a", "alternatives": count}
    bare_job = job.with_keys(**_unset(*_REFERENCE_KEYS, *_NETWORK_KEYS, *_CELL_KEYS))
    try:
        return [candidate.job for candidate in rank_references(bare_job, measured=measured).references]
    except _FAILURES:
        return []


def _nearby_title(job: Job) -> str:
    distinct_planes = dict.fromkeys(job.keys["reference"]["planes"])
    return "the nearby " + " || ".join(str(plane) for plane in distinct_planes)


class _SeedBuilder:
    """Builds networks whose cells fit that of a search, and turns them into slabs."""

    def __init__(self, host: Build, crystals: CrystalPair, scope: Scope) -> None:
        self._host = host
        self._crystals = crystals
        self._effort = scope.effort
        self._max_cells = scope.max_cells
        self._random = np.random.default_rng([scope.seed, 2])

    def sources(self) -> Iterator[SeedSource]:
        """Yield the host, and then one network from each reference state in turn until all are used up."""
        result = self._host.plan.result
        host_name = "the job's cell"
        if self._host.cell.network.arrays:
            host_name = f"network {settings_of(result.job).atoms.network_number} of the job"
        yield SeedSource(host_name, self._host, turn=np.eye(3))

        streams = deque([self._sources_of(result.job, result, "the job")])
        for job in _nearby_jobs(self._host, self._effort.references):
            streams.append(self._sources_of(job, None, _nearby_title(job)))
        while streams:
            stream = streams.popleft()
            source = next(stream, None)
            if source is not None:
                streams.append(stream)
                yield source

    def slab(self, source: SeedSource) -> ClampedSlab | None:
        """Return the source's atoms between clamps, or None if they do not fit the job's cell and crystals."""
        atoms = source.built.atoms
        positions = (atoms.positions - atoms.interfaces[0]) @ source.turn
        edges = atoms.box[:2] @ source.turn
        types = np.array([self._crystals.species.index(name) for name in atoms.species])[atoms.types]

        job_cell_tiling = tiling_of(self._crystals.edges, edges)
        if job_cell_tiling is not None:
            positions, types = repeat_in_plane(positions, types, edges, copy_counts(job_cell_tiling))
            return clamped(self._crystals, SINGLE_CELL, positions, types)
        tiling = tiling_of(edges, self._crystals.edges)
        return None if tiling is None else clamped(self._crystals, tiling, positions, types)

    def _turn(self, cell: PeriodicCell) -> Array:
        """Return the rotation of rows that takes minus from its orientation in a cell to that in the host."""
        return np.linalg.solve(cell.network.orientations[0].T, self._host.cell.network.orientations[0].T)

    def _fits(self, cell: PeriodicCell) -> bool:
        """Return whether a cell is a small enough supercell of the job's, or the job's is a supercell of it."""
        edges = cell.edges @ self._turn(cell)
        tiling = tiling_of(edges, self._crystals.edges)
        if tiling is not None:
            return cell_count(tiling) <= self._max_cells
        return tiling_of(self._crystals.edges, edges) is not None

    def _solutions(self, job: Job, known: Result | None) -> Iterator[tuple[Result, str]]:
        """Yield the job solved with its own step cost and then with others, each with a remark for its name."""
        with suppress(*_FAILURES):
            yield known or solve(job), ""
        # An effort that builds a network at only one more offset does not vary the step cost either.
        if self._effort.offsets <= 1:
            return
        for cost_in_bonds in OTHER_STEP_COSTS:
            step_cost = round(cost_in_bonds * self._crystals.bond, 1)
            with suppress(*_FAILURES):
                yield solve(job, step_cost=step_cost, **_unset(*_NETWORK_KEYS)), f", step cost {step_cost:g}"

    def _with_fitting_cell(self, result: Result, number: int, name: str) -> _BuildableNetwork | None:
        """Return the network with this number, from 1, in the first of its cells that fits; None if none does."""
        keys = _unset(*_NETWORK_KEYS, *_CELL_KEYS) | {"atoms.network_number": number}
        for cell_number, cell in enumerate(list_cells(result, **keys).cells, 1):
            if self._fits(cell):
                keys["atoms.cell_number"] = cell_number
                array_count = len(result.networks[number - 1].arrays)
                return _BuildableNetwork(name, result, keys, array_count, self._turn(cell))
        return None

    def _sources_of(self, job: Job, known: Result | None, title: str) -> Iterator[SeedSource]:
        """Yield each distinct network of a job at its usual offsets, and then all of them at random ones.

        Args:
            job: The boundary, stated on one reference state.
            known: Its result, if it has been solved.
            title: What the sources' names call it.
        """
        seen_modes = set()
        with_lines = []
        for result, remark in self._solutions(job, known):
            for number, network in enumerate(result.networks[: self._effort.networks], 1):
                modes = tuple(np.sort(np.abs(network.vectors).round(3), axis=0).ravel())
                if modes in seen_modes:
                    continue
                seen_modes.add(modes)
                with suppress(*_FAILURES):
                    buildable = self._with_fitting_cell(result, number, f"network {number} of {title}{remark}")
                    if buildable is None:
                        continue
                    yield buildable.source()
                    if buildable.array_count:
                        with_lines.append(buildable)

        for _ in range(self._effort.offsets):
            for buildable in with_lines:
                offsets = self._random.random(buildable.array_count).round(2).tolist()
                with suppress(*_FAILURES):
                    yield buildable.source(offsets)


def seeds_of(host: Build, crystals: CrystalPair, scope: Scope, sources: dict[str, SeedSource]) -> Iterator[Seed]:
    """Yield the seeds of a search, likeliest first and without copies. Each is built only when it is asked for.

    Args:
        host: The build of the job.
        crystals: The two crystals in its cell.
        scope: Says how many seeds are built, and how large their cells may be.
        sources: The source of each seed is added to this, under the seed's name.
    """
    builder = _SeedBuilder(host, crystals, scope)
    fingerprints: list[Array] = []
    for source in islice(builder.sources(), scope.effort.seeds):
        slab = builder.slab(source)
        if slab is None:
            continue
        slab = slab.resized(first_depth(crystals))
        fingerprint = np.array(slab.fingerprint)
        if any(np.abs(known - fingerprint).max() < SAME_SEED_FINGERPRINT for known in fingerprints):
            continue
        fingerprints.append(fingerprint)
        name = f"{source.name} ({len(fingerprints)})" if source.name in sources else source.name
        sources[name] = source
        # A copy of the slab leaves behind its cached lists of neighbours.
        yield Seed(name, replace(slab))
