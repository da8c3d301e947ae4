"""Starts for a search: the networks of a job and of the special boundaries near it, as atoms in the job's own cell."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.scope import Effort, Scope, first_depth
from interface_gfbe.atoms.search.slab import SINGLE, Slab, clamped, copied, tiling_of
from interface_gfbe.atoms.search.strategy import Seed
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
NEARBY = {"max_score": 1.0, "max_misorientation": 30.0}
# Step costs that are tried beside the job's, in bonds.
STEP_COSTS = 0.0, 2.0
# Seeds whose marks differ by less than this are the same atoms.
SAME_START = 2e-5
# What belongs to the job's own network and cell, and would be wrong on another.
_OWN = (
    "network.offsets",
    "network.window",
    *(f"atoms.{k}" for k in ("cell_number", "repeat", "terminations", "shift")),
)


@dataclass(frozen=True, eq=False)
class Source:
    """A built network. ``turn`` takes rows from its axes to those of the job's cell."""

    name: str
    built: Build
    turn: Array


def _nearby_jobs(host: Build, count: int) -> list[Job]:
    """The boundary of the cell, stated on other reference states."""
    job, measured = host.plan.result.job, dict[str, Any](NEARBY)
    for side, crystal, own in zip(SIDES, (job.minus, job.plus), host.cell.network.orientations, strict=True):
        measured[side] = {"matrix": nearest_rotation(own) @ measuring_axes(crystal, "a")}
    measured |= {"normal": [0, 0, 1], "convention": "crystal-to-sample", "x_axis": "a", "alternatives": count}
    bare = job.with_keys(**dict.fromkeys(("reference", "natural", "measured", "modes", *_OWN)))
    try:
        return [found.job for found in rank_references(bare, measured=measured).references]
    except (InputError, ArithmeticError):
        return []


def _results(job: Job, first: Result | None, bond: float, varied: bool) -> Iterator[tuple[Result, str]]:
    """The job solved with its own step cost, and then with others."""
    for cost in (None, *(round(share * bond, 1) for share in STEP_COSTS if varied)):
        with suppress(InputError, ArithmeticError):
            if cost is None:
                yield first or solve(job), ""
            else:
                yield solve(job, step_cost=cost, **dict.fromkeys(_OWN[:2])), f", step cost {cost:g}"


class _Sower:
    def __init__(self, host: Build, halves: Halves, scope: Scope) -> None:
        self._host, self._halves, self._effort, self._most_cells = host, halves, scope.effort, scope.max_cells
        self._random = np.random.default_rng([scope.seed, 2])

    def _turn(self, cell: PeriodicCell) -> Array:
        return np.linalg.solve(cell.network.orientations[0].T, self._host.cell.network.orientations[0].T)

    def _fits(self, cell: PeriodicCell) -> bool:
        edges, own = cell.edges @ self._turn(cell), self._halves.edges
        tiling = tiling_of(edges, own) or (tiling_of(own, edges) and SINGLE)
        return tiling is not None and tiling[0] * tiling[2] <= self._most_cells

    def slab(self, source: Source) -> Slab | None:
        atoms, own = source.built.atoms, self._halves.edges
        positions, edges = (atoms.positions - atoms.interfaces[0]) @ source.turn, atoms.box[:2] @ source.turn
        types = np.array([self._halves.species.index(name) for name in atoms.species])[atoms.types]
        if inner := tiling_of(own, edges):
            return clamped(self._halves, SINGLE, *copied(positions, types, edges, (inner[0], inner[2])))
        tiling = tiling_of(edges, own)
        return tiling and clamped(self._halves, tiling, positions, types)

    def sources(self, job: Job, first: Result | None, title: str) -> Iterator[Source]:
        """Each distinct network at its usual offsets, and then at random ones."""
        found, seen = [], set()
        for result, remark in _results(job, first, self._halves.bond, self._effort.offsets > 1):
            for number, network in enumerate(result.networks[: self._effort.networks], 1):
                if (key := tuple(np.sort(np.abs(network.vectors).round(3), axis=0).ravel())) in seen:
                    continue
                seen.add(key)
                keys: dict[str, Any] = dict.fromkeys(_OWN) | {"atoms.network_number": number}
                with suppress(InputError, ArithmeticError):
                    cells = list_cells(result, **keys).cells
                    for place, cell in islice(((i, c) for i, c in enumerate(cells, 1) if self._fits(c)), 1):
                        keys["atoms.cell_number"], name = place, f"network {number} of {title}{remark}"
                        yield Source(name, build(result, **keys), turn := self._turn(cell))
                        found += [(name, result, keys, len(network.arrays), turn)] * bool(network.arrays)
        for _ in range(self._effort.offsets):
            for name, result, keys, count, turn in found:
                offsets = self._random.random(count).round(2).tolist()
                with suppress(InputError, ArithmeticError):
                    yield Source(
                        f"{name}, offsets {offsets}", build(result, **keys | {"network.offsets": offsets}), turn
                    )


def _title(job: Job) -> str:
    planes = dict.fromkeys(job.keys["reference"]["planes"])
    return f"the nearby {' || '.join(map(str, planes))}"


def _sources(sower: _Sower, host: Build, effort: Effort) -> Iterator[Source]:
    """The job's own cell, and then from each reference state in turn."""
    result, name = host.plan.result, "the job's cell"
    if host.cell.network.arrays:
        name = f"network {settings_of(result.job).atoms.network_number} of the job"
    yield Source(name, host, np.eye(3))
    streams = [sower.sources(result.job, result, "the job")]
    streams += [sower.sources(job, None, _title(job)) for job in _nearby_jobs(host, effort.references)]
    while streams:
        if source := next(stream := streams.pop(0), None):
            streams.append(stream)
            yield source


def seeds_of(host: Build, halves: Halves, scope: Scope, sources: dict[str, Source]) -> Iterator[Seed]:
    """Likeliest first and without copies. Each is built when it is asked for, and is added to ``sources``."""
    sower, marks = _Sower(host, halves, scope), list[Array]()
    for source in islice(_sources(sower, host, scope.effort), scope.effort.seeds):
        if (slab := sower.slab(source)) is not None:
            slab = slab.resized(first_depth(halves))
            if not any(np.abs(other - slab.marks).max() < SAME_START for other in marks):
                marks.append(np.array(slab.marks))
                name = source.name + f" ({len(marks)})" * (source.name in sources)
                sources[name] = source
                yield Seed(name, replace(slab))
