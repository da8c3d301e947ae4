"""Settling a map's conventions: its stretches are found, and its twins are tested, under each choice that is open."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from interface_gfbe.measured.maps.conventions import TwinEvidence, choose_convention, twin_evidence
from interface_gfbe.measured.maps.crystal_axes import IndexedPhase, other_x_axis
from interface_gfbe.measured.maps.extraction import ExtractedStretches, MapOptions
from interface_gfbe.measured.maps.from_points import stretches_from_points
from interface_gfbe.measured.maps.from_segments import stretches_from_segments
from interface_gfbe.measured.maps.scan import BoundaryFile, MapFile, Scan
from interface_gfbe.measured.orientations import XAxis


class MapReading(NamedTuple):
    """How a map is read.

    Attributes:
        extracted: Its stretches.
        evidence: The convention, whose x axis is that of the output, and how the twins agree with it.
        x_axes: Where the x of each phase lies in the file.
        notes: What was chosen, and why.
    """

    extracted: ExtractedStretches
    evidence: TwinEvidence
    x_axes: list[XAxis]
    notes: list[str]


class _Extractor:
    """Finds a map's stretches for a choice of each phase's x, and again only if another choice changes the grains."""

    def __init__(self, file: MapFile, phases: Mapping[int, IndexedPhase], options: MapOptions) -> None:
        self._file = file
        self._phases = phases
        self._options = options
        self._matters = [isinstance(file, Scan) and phase.symmetry_depends_on_x for phase in phases.values()]
        self._found: dict[tuple[XAxis, ...], ExtractedStretches] = {}

    def stretches(self, x_axes: Sequence[XAxis]) -> ExtractedStretches:
        key = tuple(x_axis for x_axis, matters in zip(x_axes, self._matters, strict=True) if matters)
        if key not in self._found:
            self._found[key] = self._extract(x_axes)
        return self._found[key]

    def _extract(self, x_axes: Sequence[XAxis]) -> ExtractedStretches:
        """Find the stretches anew."""
        if isinstance(self._file, BoundaryFile):
            return stretches_from_segments(self._file, self._options)
        assert isinstance(self._file, Scan)
        chosen = zip(self._phases.items(), x_axes, strict=True)
        symmetries = {number: phase.symmetry(x_axis) for (number, phase), x_axis in chosen}
        return stretches_from_points(self._file, symmetries, self._options)


def settle_conventions(file: MapFile, by_number: Mapping[int, IndexedPhase], options: MapOptions) -> MapReading:
    """Find a map's stretches under the conventions that the user, the twins and the vendor call for, in that order.

    The x axes of all phases are first tested together. If several phases are oblique, each is then tested alone.

    Args:
        file: The map.
        by_number: The phases to use, by the file's numbers for them.
        options: The user's keys.
    """
    phases = list(by_number.values())
    extractor = _Extractor(file, by_number, options)
    expected = [phase.x_axis or options.x_axis or phase.usual_x_axis(file.vendor) for phase in phases]
    oblique = [position for position, phase in enumerate(phases) if phase.is_oblique]
    not_set_alone = [position for position in oblique if phases[position].x_axis is None]
    # One phase leads: the convention has its x axis, and so has the output.
    as_vendor = [position for position in not_set_alone if expected[position] == file.vendor.x_axis]
    leading_axis = expected[[*as_vendor, *not_set_alone, *oblique, 0][0]]
    choices = {leading_axis: expected, other_x_axis(leading_axis): _flipped(expected, not_set_alone)}
    given_axis = leading_axis if options.x_axis or (oblique and not not_set_alone) else None

    evidence = []
    for x_axis, x_axes in choices.items():
        extracted = extractor.stretches(expected if given_axis else x_axes)
        axes = {position: phase.axes(x_axes[position]) for position, phase in enumerate(phases)}
        evidence += twin_evidence(file, phases, axes, x_axis, extracted)
    as_led = replace(file, vendor=replace(file.vendor, x_axis=leading_axis))
    chosen, note = choose_convention(as_led, evidence, given_axis, options.map_axes, oblique=bool(oblique))

    x_axes = choices[chosen.convention.x_axis]
    notes = [note]
    if options.x_axis is None and len(oblique) > 1:
        for position in not_set_alone:
            kept = _evidence_of_phase(file, phases, position, x_axes, chosen, extractor)
            other_axes = _flipped(x_axes, [position])
            other = _evidence_of_phase(file, phases, position, other_axes, chosen, extractor)
            if other.overrules(kept):
                x_axes = other_axes
                notes.append(f"With x along {x_axes[position]} in {phases[position].name}, {other} in that phase.")
    notes += _notes_on_phases(file, phases, x_axes, chosen.convention.x_axis, options)
    return MapReading(extractor.stretches(x_axes), chosen, x_axes, notes)


def _flipped(x_axes: Sequence[XAxis], positions: Sequence[int]) -> list[XAxis]:
    """Return the x axes with the other choice at these positions."""
    return [other_x_axis(x_axis) if position in positions else x_axis for position, x_axis in enumerate(x_axes)]


def _evidence_of_phase(
    file: MapFile,
    phases: Sequence[IndexedPhase],
    position: int,
    x_axes: Sequence[XAxis],
    chosen: TwinEvidence,
    extractor: _Extractor,
) -> TwinEvidence:
    """Return the evidence of one phase's twins, under these x axes and the chosen axes of the map."""
    axes = {position: phases[position].axes(x_axes[position])}
    evidence = twin_evidence(file, phases, axes, chosen.convention.x_axis, extractor.stretches(x_axes))
    return next(tested for tested in evidence if tested.convention == chosen.convention)


def _notes_on_phases(
    file: MapFile, phases: Sequence[IndexedPhase], x_axes: Sequence[XAxis], output_axis: XAxis, options: MapOptions
) -> list[str]:
    """Return a note on each oblique phase whose x is not that of the output, or was chosen on unsettled grounds."""
    notes = []
    for phase, x_axis in zip(phases, x_axes, strict=True):
        if not phase.is_oblique:
            continue
        if x_axis != output_axis:
            notes.append(
                f"In {phase.name}, x is taken along {x_axis}. Its Euler angles in the output are converted to x along "
                f"{output_axis}."
            )
        is_chosen_for_user = phase.x_axis is None and options.x_axis is None
        if is_chosen_for_user and phase.usual_x_axis(file.vendor) != file.vendor.x_axis:
            notes.append(
                f"Where such files have the x of a monoclinic phase is not settled. If that of {phase.name} lies along "
                f"{other_x_axis(x_axis)}, give --x-axis '{phase.name}={other_x_axis(x_axis)}'."
            )
    return notes
