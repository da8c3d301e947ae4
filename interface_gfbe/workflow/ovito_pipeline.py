"""``ovito_modifier``: what ``measure`` finds, as a step of a pipeline in OVITO's Python module."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.frame_analysis import measure_frame
from interface_gfbe.atoms.analysis.grains.phases import Phases, recognise_phases
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.choices import elements_by_type
from interface_gfbe.atoms.io.frame_checks import check_length_unit
from interface_gfbe.atoms.io.frames import read_frames
from interface_gfbe.atoms.io.ovito_data import add_findings, frame_of_data
from interface_gfbe.atoms.io.species import ReadOptions
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import StructureLike, crystal_notes
from interface_gfbe.results.measurement import AnalysedAtoms, Measurement

# The name under which the first frame's findings wait in OVITO's cache, which it empties when the input changes.
_FIRST_FRAME = "first frame"


@dataclass(frozen=True, eq=False)
class _PipelineStep:
    """The work of the modifier, given the user's ``crystals`` and ``options``."""

    crystals: list[Crystal]
    options: ReadOptions

    def _atoms(self, data: Any) -> AtomFrame:
        """Return the pipeline's atoms, checked as those of a file are."""
        (atoms,) = read_frames(frame_of_data(data, self.options), ReadOptions(self.options.elements))
        return atoms

    def _phases(self, atoms: AtomFrame) -> Phases:
        check_length_unit(atoms)
        return recognise_phases(atoms, self.crystals)

    def modify(self, data: Any, frame: int, upstream: Callable[[int], Any], cache: Any) -> None:
        """Measure one frame, and add the findings to its data.

        Args:
            data: Its ``DataCollection``.
            frame: Its number. The grains and reference states of a later one follow those of frame 0.
            upstream: Gives the input data of any frame.
            cache: The attributes that OVITO keeps for this modifier from frame to frame.
        """
        atoms = self._atoms(data)
        earlier: MeasuredFrame | None = None
        if frame == 0:
            phases = self._phases(atoms)
        else:
            if _FIRST_FRAME not in cache:
                first = self._atoms(upstream(0))
                phases = self._phases(first)
                cache[_FIRST_FRAME] = _FirstFrame(phases, measure_frame(first, phases)[0])
            phases = cache[_FIRST_FRAME].phases
            earlier = cache[_FIRST_FRAME].measured
        measured, detail = measure_frame(atoms, phases, earlier)
        if frame == 0:
            cache[_FIRST_FRAME] = _FirstFrame(phases, measured)

        add_findings(data, measured, detail)
        warnings = (*atoms.notes, *crystal_notes(self.crystals), *measured.warnings)
        data.attributes["Measure.result"] = Measurement(
            (measured,), warnings=warnings, frame_numbers=(frame,), _first_atoms=AnalysedAtoms(atoms, detail)
        )


@dataclass(frozen=True, eq=False)
class _FirstFrame:
    """What later frames need of frame 0: its ``phases``, and what was ``measured`` in it."""

    phases: Phases
    measured: MeasuredFrame


def ovito_modifier(
    *structures: StructureLike,
    elements: str | Sequence[str] | Mapping[int, str] | None = None,
    energy_column: str | None = None,
) -> Any:
    """Make a modifier that measures the grains, interfaces and lines in each frame of an OVITO pipeline.

    It gives the particles the properties "Grain", "Interface" and "Line", where -1 stands for none. It adds the lines
    "disconnections", whose points have a "Burgers Vector" and a "Step Height", and the tables "interfaces" and
    "lines". The attribute "Measure.result" is the frame's ``Measurement``, with any warnings. Grains keep
    the numbers that they have in frame 0.

    Args:
        *structures: The crystals in the atoms, as in ``measure``. Common ones are recognised without.
        elements: Those of the particle types' numbers, as in ``measure``. By default the types' names tell them.
        energy_column: The particle property that has the potential energies. By default one with a usual name.

    Returns:
        An object to append to ``pipeline.modifiers``.
    """
    try:
        from ovito.pipeline import ModifierInterface
    except ImportError as error:
        raise InputError(f"The modifier needs OVITO's Python module ({error}). Run: pip install ovito") from None

    options = ReadOptions(elements_by_type(elements), energy_column=energy_column)
    step = _PipelineStep([load_crystal(structure) for structure in structures], options)

    # The class is made here, since its base exists only where OVITO is installed.
    class MeasureInterfaces(ModifierInterface):
        def modify(self, data: Any, *, frame: int, input_slots: Any, data_cache: Any, **_: Any) -> None:
            step.modify(data, frame, input_slots["upstream"].compute, data_cache.attributes)

    return MeasureInterfaces()
