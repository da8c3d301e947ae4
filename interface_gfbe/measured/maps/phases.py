"""Which structure each phase of a map has. Phases are known throughout by the file's numbers for them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import parameters_of
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import phase_label
from interface_gfbe.measured.maps.phase_lookup import names_a_compound_of
from interface_gfbe.measured.maps.scan import MAX_NAME_LENGTH, MapFile, MapPhase, Scan
from interface_gfbe.measured.maps.settings import describe_setting, find_setting, parameters_in_structure
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.orientations import indexing_cell

# Relative. How far the ratios of a structure's edges may be from those of a phase.
SHAPE_TOLERANCE = 0.06
# Degrees. How far the angles of its cell may be from those of the phase.
CELL_ANGLE_TOLERANCE = 2.0
# Relative. How far its size may be from that of the phase. A structure that the user names for one phase may have any
# size, since patterns are often indexed with a cell of the right shape.
SIZE_TOLERANCE = 0.06
# Relative. Edges that fit this much better in another order are those of another setting.
OTHER_SETTING_MARGIN = 0.01

# Decimals of an angstrom to which edges are compared, and are taken from the map.
_EDGE_DECIMALS = 6
# The most characters of the list of phases in a message.
_MAX_DESCRIPTION_LENGTH = 300
# What may follow an element in the name of a bundled structure.
_POLYMORPH_SUFFIXES = ("", "-alpha", "-beta", "-bcc", "-fcc")
# A phase's name is tried as a file's only if it cannot lead to another folder.
_SAFE_FILE_NAME = re.compile(r"\w[\w ()+-]*")


@dataclass(frozen=True, eq=False)
class PhaseStructure:
    """A structure that may stand for a phase.

    Attributes:
        crystal: The crystal.
        keys: The keys of ``[minus]`` or ``[plus]`` that give it in a job.
        keeps_lattice: Whether it keeps its own lattice parameters, and does not take the map's.
        setting: (3, 3) the map's a, b and c as rows of its indices, or None if they are its own.
    """

    crystal: Crystal
    keys: Mapping[str, Any]
    keeps_lattice: bool = False
    setting: Array | None = None


def present_phases(file: MapFile) -> list[int]:
    """Return the numbers of those phases in the header that the map really holds."""
    present = sorted(file.phases)
    if isinstance(file, Scan):
        present = [number for number in present if (file.phase_ids == number).any()]
    if not present:
        raise InputError("No point of the map is indexed as a phase that its header lists. Check the export.")
    return present


def phase_names(phases: Mapping[int, MapPhase]) -> dict[int, str]:
    """Return a name for each phase that no other has."""
    labels = [phase_label(phase.name) for phase in phases.values()]
    if labels == [""]:
        return dict.fromkeys(phases, "unnamed")
    if len(set(labels)) == len(labels) and all(labels):
        return {number: phase.name for number, phase in phases.items()}
    return {number: f"{phase.name or 'phase'} {number}" for number, phase in phases.items()}


def match_structures(
    phases: Mapping[int, MapPhase],
    present: Sequence[int],
    named: Mapping[str, PhaseStructure],
    listed: Sequence[PhaseStructure],
    folder: Path,
) -> dict[int, PhaseStructure]:
    """Find the structure of each phase: the one that is named for it, the nearest listed one, or one of its own name.

    Args:
        phases: All phases in the map's header.
        present: The numbers of those that the map holds.
        named: The structures from --phase, by the name or the number of their phase.
        listed: The structures that were given without a phase.
        folder: Where to look for a file of a phase's name.

    Returns:
        The structure of each present phase that has one. The phases of the listed structures come first, in their
        order, which decides the side that is minus.
    """
    names = phase_names(phases)
    description = "; ".join(f"{number}: {names[number]}" for number in present)[:_MAX_DESCRIPTION_LENGTH]

    of_named: dict[int, PhaseStructure] = {}
    for name, structure in named.items():
        numbers = phases_called(name, phases, names)
        if not numbers:
            raise InputError(f"The map has no phase {name[:MAX_NAME_LENGTH]!r}. Its phases are {description}.")
        of_named |= {number: structure for number in numbers if number in present}

    unassigned = [number for number in present if number not in of_named]
    if len(listed) == len(present) == len(unassigned) == 1:
        phase_of_listed = {0: unassigned[0]}
    else:
        phase_of_listed = _pair_by_size(listed, {number: phases[number] for number in unassigned})
    absent = [phase for number, phase in phases.items() if number not in present]
    structures = {}
    for position, structure in enumerate(listed):
        if position in phase_of_listed:
            structures[phase_of_listed[position]] = structure
        elif not any(_fits(structure.crystal, phase) for phase in absent):
            raise InputError(
                f"No phase of the map is left that has the cell of {structure.crystal.name}. Its phases are "
                f"{description}. Leave that structure out, or give it a phase, as in "
                f"--phase {present[0]}={structure.keys['structure']}."
            )
    structures |= {number: of_named[number] for number in sorted(of_named)}

    for number, structure in structures.items():
        conflict = _conflict(structure.crystal, _in_setting_of(structure.crystal, phases[number])[0])
        if conflict:
            raise InputError(
                f"The phase {names[number]} cannot be {structure.crystal.name}: {conflict}. Give the structure that "
                "the map was indexed with, in the same setting if several fit."
            )

    for number in present:
        if number not in structures:
            found = _look_up_by_name(phases[number], folder)
            if found is not None:
                structures[number] = found
    if not structures:
        raise InputError(
            f"No structure is known for the map's phases ({description}). Name one after the map, as in `gfbe screen "
            f"MAP Ni`, or give each its own, as in --phase {present[0]}=my.cif."
        )
    return structures


def with_map_lattice(structure: PhaseStructure, phase: MapPhase, name: str) -> tuple[PhaseStructure, str]:
    """Return the structure with the phase's edges where those can be taken, and a note on how the phase is read.

    Args:
        structure: The structure that was matched to the phase.
        phase: What the map says of the phase.
        name: The phase's name in the output.
    """
    crystal = structure.crystal
    subject = f"The phase {name}" if phase.name else "The phase without a name"
    note = f"{subject} is read as {crystal.name}"
    phase, setting = _in_setting_of(crystal, phase)
    structure = replace(structure, setting=setting)
    on_indexing_axes = np.array_equal(indexing_cell(crystal), crystal.cell)
    if structure.keeps_lattice or phase.parameters is None:
        note += ", with the structure's own cell"
    elif _size_difference(crystal, phase) > SIZE_TOLERANCE or not on_indexing_axes:
        note += f". The map's cell of {_format_cell(phase.parameters)} is too unlike the structure's, whose own is kept"
    else:
        edges = _symmetrised_edges(crystal, phase.parameters)
        crystal = crystal.with_parameters(**edges)
        structure = replace(structure, crystal=crystal, keys={**structure.keys, **edges})
        note += ", with the map's edges"
    note += f": {_format_cell(crystal.parameters)}."

    if phase.was_in_nanometres:
        note += " The map's cell is taken to be in nanometres."
    if setting is not None:
        note += (
            f" The map has another setting: its a, b and c are the structure's {describe_setting(setting)}. All "
            f"indices and Euler angles in the output are in the structure's setting, {crystal.symbol}."
        )
    if phase.space_group not in (None, crystal.space_group):
        note += f" The map gives it the space group {phase.space_group}, and the structure has {crystal.space_group}."
    # The inversion is the only operation with a trace of -3.
    if not np.isclose(np.trace(crystal.rotations, axis1=1, axis2=2), -3).any():
        note += " It has no centre of symmetry, and a map seldom tells a polar plane from its opposite."
    return structure, note


def _symmetrised_edges(crystal: Crystal, map_parameters: Sequence[float]) -> dict[str, float]:
    """Return the map's a, b and c. Edges that are equal in the crystal are averaged: a file may round them apart."""
    crystal_edges = np.round(crystal.parameters[:3], _EDGE_DECIMALS)
    map_edges = np.array(map_parameters[:3])
    edges = {}
    for axis, length in zip("abc", crystal_edges, strict=True):
        mean = float(map_edges[crystal_edges == length].mean())
        edges[axis] = round(mean, _EDGE_DECIMALS)
    return edges


def _format_cell(parameters: Sequence[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in parameters)


def phases_called(name: str, phases: Mapping[int, MapPhase], names: Mapping[int, str]) -> list[int]:
    """Return the phases that the user means by a name: the one of that number, or else all of that name."""
    label = phase_label(name)
    by_number = [number for number in phases if label == str(number)]
    if by_number:
        return by_number
    return [number for number in phases if label in (phase_label(names[number]), phase_label(phases[number].name))]


def _pair_by_size(listed: Sequence[PhaseStructure], phases: Mapping[int, MapPhase]) -> dict[int, int]:
    """Return a phase for each position in ``listed`` that gets one. Of the pairs that fit, the nearest go first."""
    candidates = [
        (_size_difference(structure.crystal, _in_setting_of(structure.crystal, phase)[0]), position, number)
        for position, structure in enumerate(listed)
        for number, phase in phases.items()
        if _fits(structure.crystal, phase)
    ]
    phase_of_listed: dict[int, int] = {}
    for _, position, number in sorted(candidates):
        if position not in phase_of_listed and number not in phase_of_listed.values():
            phase_of_listed[position] = number
    return phase_of_listed


def _look_up_by_name(phase: MapPhase, folder: Path) -> PhaseStructure | None:
    """Return the file of the phase's name, or the bundled structure that a word of it names, if its cell fits."""
    file_names = [f"{phase.name}.cif"] if _SAFE_FILE_NAME.fullmatch(phase.name) else []
    words = re.findall(r"[^\W_]+", f"{phase.name} {phase.formula}")
    bundled_names = [word + suffix for word in words for suffix in _POLYMORPH_SUFFIXES]
    for name in dict.fromkeys(file_names + bundled_names):
        # Without a cell to check it against, only the phase's whole name is evidence enough.
        if phase.parameters is None and name not in (*file_names, phase.name):
            continue
        try:
            crystal = load_crystal(name, folder=folder)
        except InputError:
            continue
        if _fits(crystal, phase) and phase.space_group in (None, crystal.space_group):
            if name not in file_names and names_a_compound_of(phase, crystal):
                continue
            path = folder / name
            return PhaseStructure(crystal, keys={"structure": str(path) if path.is_file() else crystal.name})
    return None


def _fits(crystal: Crystal, phase: MapPhase) -> bool:
    """Return whether the crystal has the phase's symmetry, and the shape and size of its cell."""
    phase, _ = _in_setting_of(crystal, phase)
    return not _conflict(crystal, phase) and _size_difference(crystal, phase) <= SIZE_TOLERANCE


def _in_setting_of(crystal: Crystal, phase: MapPhase) -> tuple[MapPhase, Array | None]:
    """Return the phase with its cell on the crystal's axes, and its ``PhaseStructure.setting``."""
    if phase.parameters is None or not _conflict(crystal, replace(phase, laue_order=None)):
        return phase, None
    setting = find_setting(crystal, phase.parameters)
    if setting is None:
        return phase, None
    return replace(phase, parameters=parameters_in_structure(phase.parameters, setting)), setting


def _size_difference(crystal: Crystal, phase: MapPhase) -> float:
    """Return the size of the mean logarithmic ratio of their edges. It is 0 for a phase without a cell."""
    if phase.parameters is None:
        return 0.0
    crystal_edges = parameters_of(indexing_cell(crystal))[:3]
    return abs(float(np.log(np.divide(phase.parameters[:3], crystal_edges)).mean()))


def _shape_difference(edges: Sequence[float], other_edges: Sequence[float]) -> float:
    """Return the range of the logarithmic ratios of two cells' edges. It is 0 if they differ only in size."""
    return float(np.ptp(np.log(np.divide(edges, other_edges))))


def _conflict(crystal: Crystal, phase: MapPhase) -> str:
    """Return why the phase's orientations cannot be those of this crystal, or empty text if they can."""
    if phase.parameters is not None:
        parameters = parameters_of(indexing_cell(crystal))
        # The first permutation leaves the edges in their order.
        as_given, *reordered = [
            _shape_difference(phase.parameters[:3], edges) for edges in permutations(parameters[:3])
        ]
        is_other_setting = as_given > min(reordered) + OTHER_SETTING_MARGIN
        angle_difference = np.abs(np.subtract(phase.parameters[3:], parameters[3:])).max()
        if as_given > SHAPE_TOLERANCE or is_other_setting or angle_difference > CELL_ANGLE_TOLERANCE:
            map_cell = _format_cell(phase.parameters)
            return f"its cell is {map_cell}, and that of {crystal.name} is {_format_cell(parameters)}"
    if (phase.laue_order or 0) > len(laue_rotations(crystal)):
        return f"it was indexed with more symmetry than {crystal.name} has, so its orientations are ambiguous"
    return ""
