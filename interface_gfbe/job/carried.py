"""The key ``modes.carry``: the arrays that it describes, and how much of the content they carry."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import format_direction, parse_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.job.schema.modes import CarriedMode, GivenMode
from interface_gfbe.job.stages import mode_from_translations, typed_mode_vector
from interface_gfbe.lattice.rotations import angle_between, unit
from interface_gfbe.reference.mode_lattice import SNAP_DISTANCE, ModeLattice
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.carried import Carried, ChosenArray, carried_by
from interface_gfbe.solver.equation import NaturalState

# A measured line direction within this many degrees of the interface is projected onto it. One further out is refused.
MAX_LINE_ANGLE = 10.0
# Distances between modes are rounded to this many decimals of an angstrom, so that rounding error settles no tie.
DISTANCE_DECIMALS = 9


def gliding_mode(number: int, gliding: Sequence[Mode]) -> Mode:
    """Return the gliding mode of this number, counted from 1."""
    if number > len(gliding):
        raise InputError(
            f"There is no gliding mode {number}: `gfbe modes` lists {len(gliding) or 'none'} for this "
            "interface. Choose one that it lists, or give the mode by minus and plus, or by b and h."
        )
    return gliding[number - 1]


def _nearest_known_mode(vector: Array, lattice: ModeLattice, other_modes: Sequence[Mode]) -> Mode:
    """Return the mode that a typed (b, h) stands for. In a tie a translation mode wins.

    Args:
        vector: (4,) the Burgers vector and the step height, in angstrom.
        lattice: The translation modes.
        other_modes: Gliding and partial modes, each of which counts with either sign.
    """
    candidates = [lattice.nearest(vector)]
    for mode in other_modes:
        candidates += [mode, -mode]
    distances = [round(float(np.linalg.norm(mode.vector - vector)), DISTANCE_DECIMALS) for mode in candidates]
    if min(distances) <= SNAP_DISTANCE:
        return candidates[int(np.argmin(distances))]
    # Nothing is near enough. The lattice words the refusal, which names its nearest mode.
    return lattice.snapped(vector)


def typed_mode(job: Job, given: GivenMode, lattice: ModeLattice, other_modes: Sequence[Mode]) -> Mode:
    """Return a mode that is typed by its translations, or by a b and h that may also be one of ``other_modes``."""
    vector = typed_mode_vector(given)
    if vector is None:
        return mode_from_translations(job, given, lattice)
    return _nearest_known_mode(vector, lattice, other_modes)


def _mode_of(
    job: Job, entry: CarriedMode, lattice: ModeLattice, gliding: Sequence[Mode], partial: Sequence[Mode]
) -> Mode:
    """Return the mode of one entry of ``modes.carry``, in whichever of its three forms that is written."""
    if entry.gliding is not None:
        return gliding_mode(entry.gliding, gliding)
    return typed_mode(job, entry, lattice, other_modes=[*gliding, *partial])


def _check_spacing(spacing: float | None, mode: Mode) -> None:
    size = max(mode.burgers_length, abs(mode.step_height))
    if spacing is not None and spacing < size:
        raise InputError(f"A spacing of {spacing:g} is below the mode's own size, {size:.3g}. Give it in angstrom.")


def _line_direction(job: Job, entry: CarriedMode, reference: ReferenceState, natural: NaturalState) -> Array | None:
    """Return the entry's ``line`` as a unit vector of the frame that lies in the interface, or None if it has none."""
    if entry.line is None:
        return None
    indices = parse_direction(entry.line, job.minus)
    line = natural.F_minus @ (indices @ reference.minus.cell)
    degrees_out = abs(90 - float(angle_between(line, natural.normal)))
    if degrees_out > MAX_LINE_ANGLE:
        raise InputError(
            f"The line {format_direction(indices, job.minus)} is {degrees_out:.3g} degrees out of the interface. Give "
            f"a direction of minus within {MAX_LINE_ANGLE:g} degrees of it."
        )
    return unit(line - (line @ natural.normal) * natural.normal)


def carried_of(
    job: Job, reference: ReferenceState, natural: NaturalState, gliding: Sequence[Mode], partial: Sequence[Mode]
) -> Carried:
    """Return what the arrays of a job's ``modes.carry`` carry.

    Args:
        job: A job that has that key.
        reference: Its reference state.
        natural: Its natural state, whose content is to be carried.
        gliding, partial: The modes besides the translation modes that an entry may name.
    """
    lattice = ModeLattice(state_of_modes(job, reference))
    arrays = []
    for index, entry in enumerate(settings_of(job).modes.carry or []):
        with blame(job, "modes", "carry", index):
            mode = _mode_of(job, entry, lattice, gliding, partial)
            _check_spacing(entry.spacing, mode)
            line = _line_direction(job, entry, reference, natural)
            arrays.append(ChosenArray(mode, entry.spacing, line))
    with blame(job, "modes", "carry"):
        return carried_by(arrays, natural)
