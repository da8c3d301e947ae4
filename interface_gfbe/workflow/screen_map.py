"""An orientation map as the rows of a screen."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, JobLike, StructureLike, folder_of
from interface_gfbe.job.schema.measured import MAP_KEYS
from interface_gfbe.measured.maps.boundaries import LAYOUT, MapOptions, boundaries_of, present_phases
from interface_gfbe.measured.maps.files import read_map
from interface_gfbe.measured.maps.phases import Structure, matched, phase_names, with_map_lattice
from interface_gfbe.measured.table import phase_label
from interface_gfbe.results.screening import ScreenedMap
from interface_gfbe.workflow.screen_plan import Rows, plan_of, row_keys, shared_keys
from interface_gfbe.workflow.search import crystals_job


def _structure(given: StructureLike) -> Structure:
    crystal = load_crystal(given)
    source = os.fspath(given) if isinstance(given, str | os.PathLike) else f"{crystal.name} (from Python)"
    return Structure(crystal, {"structure": source})


def _of_job(job: Job) -> list[Structure]:
    """Its one or two crystals. Lattice parameters that it gives are kept."""
    found = []
    for side in SIDES:
        keys = job.keys[side]
        if os.path.isfile(path := Path(folder_of(job) or "") / keys["structure"]):  # noqa: PTH113 (for a long name)
            keys["structure"] = str(path)
        found.append(Structure(getattr(job, side), keys, fixed=bool(keys.keys() & set("abc"))))
    if found[0].keys["structure"] != found[1].keys["structure"]:
        return found
    if found[0].fixed and found[1].fixed and found[0].keys != found[1].keys:
        return found
    return [max(found, key=lambda one: one.fixed)]


def map_rows(
    source: Any,
    inputs: Sequence[JobLike],
    phases: Mapping[Any, StructureLike],
    keys: Mapping[str, Any],
    semicolons: bool,
) -> Rows:
    """``inputs`` are one job, or any number of structures."""
    named = {str(name): _structure(structure) for name, structure in phases.items()}
    job = crystals_job(inputs[0], next(iter(inputs[1:]), None), keys) if inputs else None
    listed = [] if job is None else [*_of_job(job), *map(_structure, inputs[2:])]
    file, path = read_map(source), Path(source if isinstance(source, str | os.PathLike) else "CrystalMap")
    structures = matched(file.phases, present_phases(file), named, listed, path.parent)
    if job is None:
        job = crystals_job(next(iter(structures.values())).crystal, None, keys)
        if any(len(job.keys[side]) > 1 for side in SIDES):
            raise InputError("Keys of minus and plus need a structure. Name it after the map.")
    measured, names, notes = row_keys(job), phase_names(file.phases), []
    if measured.x_axis is not None and len(set(measured.x_axis)) > 1:
        raise InputError("In a map, either side may be any crystal. Give one x_axis for all.")
    for i, one in structures.items():
        own = replace(one, fixed=one.fixed or measured.lattice == "structure")
        structures[i], note = with_map_lattice(own, file.phases[i], names[i])
        notes.append(note)
    options = MapOptions(**{key.name: getattr(measured, key.name) for key in fields(MapOptions)})
    options = replace(options, x_axis=measured.x_axis and measured.x_axis[0])
    crystals = {i: one.crystal for i, one in structures.items()}
    found = boundaries_of(file, crystals, [names[i] for i in crystals], options)

    settled = dict.fromkeys((*MAP_KEYS, "orientation_error", "plane_error"))
    job = job.with_keys(measured=settled | {"angles": "degrees", "x_axis": found.frame.x_axis})
    labelled = {phase_label(names[i]): crystal for i, crystal in crystals.items()}
    plan, more = plan_of(job, LAYOUT, labelled, found.pairs, "degrees", semicolons)
    summary = ScreenedMap(
        path.name,
        file.unit,
        found.frame.x_axis,
        found.frame.map_axes,
        found.count,
        {names[i]: dict(one.keys) for i, one in structures.items()},
        shared_keys(job),
        {names[i]: crystal for i, crystal in crystals.items()},
        found.picture,
    )
    digest = hashlib.sha256(found.numbers.tobytes() + repr(found.names).encode()).hexdigest()
    return Rows(plan, len(found.numbers), digest, found.blocks, [*notes, *found.notes, *more], summary)
