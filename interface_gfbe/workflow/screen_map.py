"""An orientation map as the input of a screen."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, folder_of
from interface_gfbe.job.schema.measured import MAP_KEYS, MeasuredKeys
from interface_gfbe.measured.cell_text import phase_label
from interface_gfbe.measured.maps.boundaries import MAP_LAYOUT, MapBoundaries, find_boundaries
from interface_gfbe.measured.maps.crystal_axes import IndexedPhase
from interface_gfbe.measured.maps.extraction import MapOptions
from interface_gfbe.measured.maps.files import read_map
from interface_gfbe.measured.maps.parentage import find_parentage
from interface_gfbe.measured.maps.phases import (
    PhaseStructure,
    match_structures,
    phase_names,
    phases_called,
    present_phases,
    with_map_lattice,
)
from interface_gfbe.measured.maps.scan import MapFile
from interface_gfbe.measured.orientations import XAxis
from interface_gfbe.results.screening import ScreenedMap
from interface_gfbe.workflow.screen_plan import (
    ScreenInput,
    make_plan,
    measured_keys_for_rows,
    sets_crystal_keys,
    sets_two_x_axes,
    shared_keys,
)
from interface_gfbe.workflow.search import crystals_job


def map_input(
    source: Any,
    inputs: Sequence[JobLike],
    phases: Mapping[Any, StructureLike],
    keys: Mapping[str, Any],
    semicolons: bool,
) -> ScreenInput:
    """Read a map, find the structures of its phases and the stretches of its boundaries, and plan their screen.

    Args:
        source: The path of the map's file, or orix's ``CrystalMap``.
        inputs: One job, or any number of structures.
        phases: The structure of each phase, by its name or its number in the file.
        keys: Job keys, as in ``solve``.
        semicolons: Whether the output has semicolons and decimal commas.
    """
    named = {str(name): _load_structure(structure) for name, structure in phases.items()}
    job = None
    listed = []
    if inputs:
        job = crystals_job(inputs[0], inputs[1] if len(inputs) > 1 else None, keys)
        listed = _structures_of_job(job) + [_load_structure(structure) for structure in inputs[2:]]

    file = read_map(source)
    path = Path(source if isinstance(source, str | os.PathLike) else "CrystalMap")
    structures = match_structures(file.phases, present_phases(file), named, listed, folder=path.parent)
    if job is None:
        # The job only carries the keys, so any of the crystals will do.
        job = crystals_job(next(iter(structures.values())).crystal, None, keys)
        if sets_crystal_keys(job):
            raise InputError("Keys of minus and plus need a structure. Name it after the map.")
    measured = measured_keys_for_rows(job)
    if sets_two_x_axes(measured):
        raise InputError("In a map, either side may be any crystal. Give one x_axis, or phase_x_axis for a phase.")

    names = phase_names(file.phases)
    structures, phase_notes = _with_map_lattices(structures, file, names, measured)
    crystals = {number: structure.crystal for number, structure in structures.items()}
    x_axes = _x_axes_of_phases(measured, file, names)
    indexed = {
        number: IndexedPhase(names[number], structure.crystal, structure.setting, x_axes.get(number))
        for number, structure in structures.items()
    }
    boundaries = find_boundaries(file, indexed, _map_options(measured))

    job = _job_for_rows(job, boundaries)
    parentage_notes = []
    if measured.variants_of is None:
        parentage = find_parentage(list(crystals.values()), boundaries.phase_names, boundaries.misorientations)
        if parentage is not None:
            job = job.with_keys(measured={"variants_of": parentage.relationship})
            parentage_notes.append(parentage.note)
    plan, plan_notes = make_plan(
        job,
        MAP_LAYOUT,
        phases={phase_label(names[number]): crystal for number, crystal in crystals.items()},
        label_pairs=boundaries.label_pairs,
        angle_unit="degrees",
        semicolons=semicolons,
    )
    screened_map = ScreenedMap(
        name=path.name,
        unit=file.unit,
        x_axis=boundaries.convention.x_axis,
        map_axes=boundaries.convention.map_axes,
        boundaries=boundaries.boundary_count,
        phases={names[number]: dict(structure.keys) for number, structure in structures.items()},
        keys=shared_keys(job),
        crystals={names[number]: crystal for number, crystal in crystals.items()},
        picture=boundaries.picture,
    )
    return ScreenInput(
        plan=plan,
        row_count=len(boundaries.numbers),
        digest=hashlib.sha256(boundaries.numbers.tobytes() + repr(boundaries.phase_names).encode()).hexdigest(),
        blocks=boundaries.blocks,
        warnings=[*phase_notes, *boundaries.notes, *parentage_notes, *plan_notes],
        map=screened_map,
    )


def _load_structure(given: StructureLike) -> PhaseStructure:
    """Load a structure that is given by its name, its file or a Python object."""
    crystal = load_crystal(given)
    source = os.fspath(given) if isinstance(given, str | os.PathLike) else f"{crystal.name} (from Python)"
    return PhaseStructure(crystal, keys={"structure": source})


def _structure_of_side(job: Job, side: str) -> PhaseStructure:
    """Return the job's "minus" or "plus". If the job gives any of its edges, it keeps its own lattice."""
    keys = job.keys[side]
    path = Path(folder_of(job) or "") / keys["structure"]
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises an error for a long name)
        keys["structure"] = str(path)
    gives_edges = any(edge in keys for edge in ("a", "b", "c"))
    return PhaseStructure(getattr(job, side), keys, keeps_lattice=gives_edges)


def _structures_of_job(job: Job) -> list[PhaseStructure]:
    """Return the job's two structures, or only one if both sides are the same phase."""
    minus = _structure_of_side(job, "minus")
    plus = _structure_of_side(job, "plus")
    are_two_structures = minus.keys["structure"] != plus.keys["structure"]
    are_two_lattices = minus.keeps_lattice and plus.keeps_lattice and minus.keys != plus.keys
    if are_two_structures or are_two_lattices:
        return [minus, plus]
    # Lattice parameters that only one side gives count for both.
    if plus.keeps_lattice and not minus.keeps_lattice:
        return [plus]
    return [minus]


def _with_map_lattices(
    structures: Mapping[int, PhaseStructure], file: MapFile, names: Mapping[int, str], measured: MeasuredKeys
) -> tuple[dict[int, PhaseStructure], list[str]]:
    """Return each phase's structure with the map's edges where those count, and a note on each."""
    adjusted = {}
    notes = []
    for number, structure in structures.items():
        if measured.lattice == "structure":
            structure = replace(structure, keeps_lattice=True)
        adjusted[number], note = with_map_lattice(structure, file.phases[number], names[number])
        notes.append(note)
    return adjusted, notes


def _x_axes_of_phases(measured: MeasuredKeys, file: MapFile, names: Mapping[int, str]) -> dict[int, XAxis]:
    """Return the x axes that the user gives to single phases, by the file's numbers for them."""
    x_axes: dict[int, XAxis] = {}
    for name, x_axis in (measured.phase_x_axis or {}).items():
        numbers = phases_called(name, file.phases, names)
        if not numbers:
            listed = "; ".join(f"{number}: {own_name}" for number, own_name in names.items())
            raise InputError(f"The map has no phase {name!r} to give an x axis. Its phases are {listed}.")
        x_axes |= dict.fromkeys(numbers, x_axis)
    return x_axes


def _map_options(measured: MeasuredKeys) -> MapOptions:
    return MapOptions(
        angles=measured.angles,
        x_axis=None if measured.x_axis is None else measured.x_axis[0],
        map_axes=measured.map_axes,
        grain_angle=measured.grain_angle,
        min_points=measured.min_points,
        min_length=measured.min_length,
        orientation_error=measured.orientation_error,
        plane_error=measured.plane_error,
    )


def _job_for_rows(job: Job, boundaries: MapBoundaries) -> Job:
    """Return the job with the conventions of the rows, and without the keys that reading the map has used up."""
    measured: dict[str, Any] = dict.fromkeys((*MAP_KEYS, "orientation_error", "plane_error"), None)
    measured["angles"] = "degrees"
    measured["x_axis"] = boundaries.convention.x_axis
    return job.with_keys(measured=measured)
