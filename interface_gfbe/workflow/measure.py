"""``measure``: the grains, interfaces and lines in anyone's atoms, and their motion through a trajectory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from interface_gfbe._files import refuse_overwrite, staged
from interface_gfbe._version import __version__
from interface_gfbe._workers import check_workers
from interface_gfbe.atoms.analysis.findings import FrameDetail, MeasuredFrame
from interface_gfbe.atoms.analysis.frame_analysis import measure_frame
from interface_gfbe.atoms.analysis.grains.phases import Phases, element_names, recognise_phases
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion
from interface_gfbe.atoms.analysis.trajectory.following import InterfaceFollower
from interface_gfbe.atoms.analysis.trajectory.markers import choose_markers, locate_markers
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.choices import FrameChoice, elements_by_type, periodic_choice
from interface_gfbe.atoms.io.frame_checks import check_length_unit
from interface_gfbe.atoms.io.frames import FrameSource
from interface_gfbe.atoms.io.species import Kinds, ReadOptions
from interface_gfbe.atoms.io.viewer_files import frame_file_names, write_frame_files
from interface_gfbe.atoms.model.model import Model, digest
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import StructureLike, crystal_notes
from interface_gfbe.results.measurement import AnalysedAtoms, Measurement
from interface_gfbe.results.measurement_files import (
    LOG_NAME,
    FrameLog,
    frame_checksum,
    frame_log,
    measurement_texts,
    output_files_in,
    write_texts,
)
from interface_gfbe.workflow.job_model import named_model
from interface_gfbe.workflow.keywords import pop_calculator
from interface_gfbe.workflow.measure_frames import (
    FrameOutcome,
    FrameWork,
    FrameWorkers,
    NumberedFrame,
    later_frames,
    with_energies,
)

# A measurement repeats at most this many warnings of frames after the first. Each frame keeps all of its own.
MAX_LATER_WARNINGS = 5


def measure(
    atoms: Any,
    /,
    *structures: StructureLike,
    frames: int | slice | str | Sequence[int] | None = None,
    elements: str | Sequence[str] | Mapping[int, str] | None = None,
    periodic: str | bool | Sequence[bool] | None = None,
    energy_column: str | None = None,
    potential: Any = None,
    pair_style: str | None = None,
    calculator: Any = None,
    output: str | Path | None = None,
    atom_files: bool = True,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    tell: Callable[[str], None] | None = None,
) -> Measurement:
    """Find the grains, interfaces and lines in a snapshot, and follow them through a trajectory.

    Args:
        atoms: A LAMMPS dump or data file, an extended XYZ or VASP file, or an ASE trajectory, compressed or not; a
            pattern such as "dump.*"; ASE ``Atoms`` or a pymatgen ``Structure``; or a list or an iterator of those.
        *structures: The crystals in it, as files, bundled names or objects. Common ones are recognised without.
        frames: Which to measure, from 0: a number, a slice, a list, or text such as "0:100:10". By default all.
        elements: Those of the type numbers, as ``["Cu", "Ni"]`` or ``{1: "Cu", 3: "Ni"}``.
        periodic: The edges along which the box repeats, as "xy" or three booleans. By default the file's.
        energy_column: The column of the atoms' potential energies. By default one with a usual name, such as c_pe.
        potential, pair_style, calculator: What gives the atoms' energies in place of the file, as in ``relax``.
        output: A folder for measurement.json, each interface's job, and files for OVITO and ParaView. With it, an
            interrupted trajectory resumes when the call is repeated.
        atom_files: Whether to write those files for OVITO and ParaView, which are as large as the trajectory.
        force: Whether to replace files there, and to start over.
        workers, scheduler: How many local processes, by default up to one for each core; or a Dask cluster's address.
        progress: Is called with the number of frames done and their total, if there are several and that is known.
        tell: Is called with any message on a cluster.

    Returns:
        A ``Measurement``, with ``frames`` and, for a trajectory, ``motion``.
    """
    check_workers(workers, scheduler)
    choice = FrameChoice.of(frames)
    model_keys = {"potential": potential, "pair_style": pair_style}
    calculator = pop_calculator(model_keys, calculator)
    _check_energy_sources(model_keys, calculator, energy_column)
    has_model = model_keys.get("potential") is not None or calculator is not None
    options = ReadOptions(elements_by_type(elements), periodic_choice(periodic), energy_column, not has_model)
    source = FrameSource(atoms, options)
    folder = _OutputFolder.checked(output, source, atom_files, force)
    crystals = [load_crystal(structure) for structure in structures]

    chosen = choice.among(source.count(choice.frames_needed))
    with ExitStack() as stack:
        stream = stack.enter_context(closing(source.frames(chosen, chosen.last)))
        number, first = next(stream, (0, None))
        if first is None:
            raise InputError(" ".join(["The frames end before any that was chosen.", *source.warnings]))
        check_length_unit(first)
        phases = recognise_phases(first, crystals)
        model = _model_for(first, phases, model_keys, calculator) if has_model else None
        if model is not None:
            stack.enter_context(model)
        analysed = with_energies(first, phases, model)
        measured, detail = measure_frame(analysed, phases)
        run = _Run(source, phases, model, folder, is_series=chosen.total != 1)
        run.add(number, first, measured)
        run.notes += [*crystal_notes(crystals), *(model.notes if model else ())]

        # The folder is made only now, so that bad input leaves nothing behind.
        identity = _identity(first, crystals, atom_files) if folder.path else {}
        log = stack.enter_context(frame_log(folder.path, identity, model, force))
        run.write_atoms(number, analysed, measured, detail)
        if run.is_series:
            frame_workers = FrameWorkers(workers, scheduler, tell or (lambda _: None))
            report_progress = _progress_of(progress, chosen.total)
            run.follow(AnalysedAtoms(first, detail), stream, chosen.total, frame_workers, log, report_progress)
        return folder.with_results(run.measurement(AnalysedAtoms(_with_elements(analysed, phases), detail)))


def _check_energy_sources(model_keys: Mapping[str, Any], calculator: Any, energy_column: str | None) -> None:
    """Refuse a keyword on energies that would have no effect."""
    has_potential = model_keys.get("potential") is not None
    if model_keys["pair_style"] is not None and not has_potential:
        raise InputError("--pair-style belongs to a potential. Name that with --potential.")
    if energy_column is not None and (has_potential or calculator is not None):
        raise InputError("The atoms' energies come from one source. Give either --energy-column or a potential.")


def _model_for(first: AtomFrame, phases: Phases, model_keys: Mapping[str, Any], calculator: Any) -> Model | None:
    """Return the model that gives the atoms' energies, or None if none was named."""
    potential = model_keys.get("potential")
    species = tuple(dict.fromkeys(element_names(phases, first)))
    if any(name.isdigit() for name in species):
        raise InputError("A potential needs the atoms' elements, which the file does not name. Give --elements.")
    entries = [potential] if isinstance(potential, str | Path) else potential
    return named_model(species, entries, model_keys["pair_style"], calculator)


def _identity(first: AtomFrame, crystals: Sequence[Crystal], atom_files: bool) -> dict[str, Any]:
    """Return what must be the same for an unfinished run to be resumed, by words that name each thing."""
    return {
        "version": __version__,
        "first frame": frame_checksum(first),
        "structures": digest([crystal.as_dict() for crystal in crystals]),
        "choice of files": atom_files,
    }


def _progress_of(progress: Callable[[int, int], None] | None, total: int | None) -> Callable[[int], None]:
    if progress is None or total is None:
        return lambda done: None
    return lambda done: progress(done, total)


def _with_elements(atoms: AtomFrame, phases: Phases) -> AtomFrame:
    """Return a frame whose type numbers have given way to elements, as far as the structures tell those."""
    species = Kinds(atoms.species, atoms.types).renamed(element_names(phases, atoms))
    return replace(atoms, species=species.names, types=species.of_atom)


@dataclass(eq=False)
class _OutputFolder:
    """Where the files go.

    Attributes:
        path: The folder, or None if nothing is written.
        has_atom_files: Whether each frame gets its files for OVITO and ParaView.
        written: The names of the files that belong to this measurement.
    """

    path: Path | None
    has_atom_files: bool
    written: set[str] = field(default_factory=set)

    @classmethod
    def checked(cls, output: str | Path | None, source: FrameSource, atom_files: bool, force: bool) -> "_OutputFolder":
        """Return the folder, once it is known that no file in it will be lost."""
        if output is None:
            return cls(None, has_atom_files=False)
        path = Path(output)
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another output.")
        existing = output_files_in(path)
        inputs = {file.resolve() for file in source.paths}
        for file in existing:
            if file.resolve() in inputs:
                raise InputError(f"{file} is being measured, and would be replaced. Choose another output.")
        if not force and not (path / LOG_NAME).exists():
            refuse_overwrite(path, [file.name for file in existing])
        return cls(path, atom_files)

    def with_results(self, measurement: Measurement) -> Measurement:
        """Write the measurement and its jobs. Return it, with a warning if files of another one remain beside them."""
        if self.path is None:
            return measurement
        texts = measurement_texts(measurement)
        write_texts(self.path, texts)
        stale = [file.name for file in output_files_in(self.path) if file.name not in self.written | set(texts)]
        if not stale:
            return measurement
        warning = f"{self.path} also holds {len(stale)} files of another measurement, such as {stale[0]}."
        return replace(measurement, warnings=(*measurement.warnings, warning))


class _Run:
    """A measurement that is under way. It keeps what was found in each frame, but none of the atoms.

    Attributes:
        is_series: Whether there may be several frames.
        notes: The warnings that are of no one frame.
    """

    def __init__(
        self, source: FrameSource, phases: Phases, model: Model | None, folder: _OutputFolder, is_series: bool
    ) -> None:
        self._source = source
        self._phases = phases
        self._model = model
        self._folder = folder
        self.is_series = is_series
        self.notes: list[str] = []
        self._frames: dict[int, MeasuredFrame] = {}
        self._follower: InterfaceFollower | None = None

    def _suffix(self, number: int) -> str:
        return f".{number}" if self.is_series else ""

    def add(self, number: int, atoms: AtomFrame, measured: MeasuredFrame) -> None:
        """Take what was found in the frame of this number."""
        self._frames[number] = measured
        self.notes += [note for note in atoms.notes if note not in self.notes]
        if self._folder.has_atom_files:
            self._folder.written.update(frame_file_names(self._suffix(number)))

    def write_atoms(self, number: int, atoms: AtomFrame, measured: MeasuredFrame, detail: FrameDetail | None) -> None:
        """Write a frame's files for OVITO and ParaView, if they are wanted and it could be measured."""
        if self._folder.path is not None and self._folder.has_atom_files and detail is not None:
            with staged(self._folder.path) as scratch:
                write_frame_files(scratch, self._suffix(number), _with_elements(atoms, self._phases), measured, detail)

    def follow(
        self,
        first: AnalysedAtoms,
        frames: Iterator[NumberedFrame],
        count: int | None,
        workers: FrameWorkers,
        log: FrameLog,
        progress: Callable[[int], None],
    ) -> None:
        """Measure the frames after the first, and follow its interfaces through them.

        Args:
            first: The atoms of the first frame, which has been added.
            frames, count, workers, log, progress: As in ``later_frames``.
        """
        (measured,) = self._frames.values()
        markers = choose_markers(*first)
        self._follower = InterfaceFollower(measured, locate_markers(markers, first.atoms, measured, first.detail))
        work = FrameWork(self._phases, measured, markers, self._model, self._folder.has_atom_files)

        def write_files(number: int, atoms: AtomFrame, outcome: FrameOutcome) -> None:
            self.write_atoms(number, replace(atoms, energies=outcome.energies), outcome.frame.measured, outcome.detail)

        with closing(later_frames(frames, count, work, workers, log, write_files, progress)) as found:
            for number, atoms, frame in found:
                self.add(number, atoms, frame.measured)
                self._follower.add(*frame)

    def measurement(self, first: AnalysedAtoms) -> Measurement:
        """Return all that was found. ``first`` are the atoms of the first frame."""
        frames = tuple(self._frames.values())
        warnings = [*self._source.warnings, *self.notes, *frames[0].warnings, *self._later_warnings()]
        motion: tuple[InterfaceMotion, ...] = ()
        if self._follower is not None and len(frames) > 1:
            motion = self._follower.motion()
            warnings += self._follower.warnings
        return Measurement(frames, motion, tuple(warnings), self._source.name, tuple(self._frames), first)

    def _later_warnings(self) -> list[str]:
        """Return the first few warnings that the first frame does not have, each led by the frame in which it arose."""
        first_frame_of: dict[str, int] = {}
        for number, frame in self._frames.items():
            for warning in frame.warnings:
                first_frame_of.setdefault(warning, number)
        first_number = next(iter(self._frames))
        warnings = [f"Frame {number}: {text}" for text, number in first_frame_of.items() if number != first_number]
        if len(warnings) > MAX_LATER_WARNINGS:
            rest = f"Later frames have {len(warnings) - MAX_LATER_WARNINGS} more warnings, which --json lists."
            return [*warnings[:MAX_LATER_WARNINGS], rest]
        return warnings
