"""Measuring the later frames of a trajectory: in this process, on local workers or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from interface_gfbe._arrays import Array
from interface_gfbe._workers import connected, local_cores, map_locally, map_on_cluster
from interface_gfbe.atoms.analysis.atom_energies import atom_energies
from interface_gfbe.atoms.analysis.findings import FrameDetail, MeasuredFrame
from interface_gfbe.atoms.analysis.frame_analysis import measure_frame
from interface_gfbe.atoms.analysis.grains.phases import Phases, element_names
from interface_gfbe.atoms.analysis.trajectory.markers import locate_markers
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.errors import InputError
from interface_gfbe.results.measurement_files import FrameLog, LoggedFrame

# By default a worker is started for each this many atoms of all frames. Fewer take less time than its start.
ATOMS_PER_WORKER = 200_000
# By default the workers together measure at most this many atoms at a time, which bounds the memory.
MAX_ATOMS_AT_WORK = 8_000_000

NumberedFrame = tuple[int, AtomFrame]


def with_energies(atoms: AtomFrame, phases: Phases, model: Model | None) -> AtomFrame:
    """Return the frame with the model's energies in place of the file's. Without a model it stays as it is."""
    if model is None:
        return atoms
    return replace(atoms, energies=atom_energies(atoms, element_names(phases, atoms), model))


class FrameOutcome(NamedTuple):
    """What a worker returns. The ``detail`` and the atoms' ``energies`` come only if files are written of them."""

    frame: LoggedFrame
    detail: FrameDetail | None = None
    energies: Array | None = None


@dataclass(frozen=True, eq=False)
class FrameWork:
    """Measures one later frame when it is called. It is all that a worker needs.

    Attributes:
        phases: The crystals to seek.
        first: What was found in the first frame.
        markers: The sorted ids of the marker atoms.
        model: Gives the atoms' energies, if there is one.
        returns_detail: Whether files are to be written of each frame's atoms.
    """

    phases: Phases
    first: MeasuredFrame
    markers: Array
    model: Model | None
    returns_detail: bool

    def __call__(self, atoms: AtomFrame) -> FrameOutcome:
        """Measure a frame, and locate the markers in it."""
        atoms = with_energies(atoms, self.phases, self.model)
        try:
            measured, detail = measure_frame(atoms, self.phases, self.first)
        except InputError as error:
            # One bad frame must not cost the rest of a long run.
            empty = MeasuredFrame(atoms.cell, atoms.origin, atoms.periodic, len(atoms), atoms.timestep, (), (), ())
            return FrameOutcome(LoggedFrame(replace(empty, warnings=(f"It could not be measured. {error}",)), None))
        frame = LoggedFrame(measured, locate_markers(self.markers, atoms, measured, detail))
        return FrameOutcome(frame, detail, atoms.energies) if self.returns_detail else FrameOutcome(frame)


@dataclass(frozen=True)
class FrameWorkers:
    """Where frames are measured.

    Attributes:
        workers: The number of local processes, or None to choose it.
        scheduler: The address of a Dask cluster, or None.
        tell: Shows the user a message.
    """

    workers: int | None
    scheduler: str | None
    tell: Callable[[str], None]

    def outcomes(
        self, work: FrameWork, frames: Iterator[AtomFrame], count: int | None
    ) -> Generator[FrameOutcome, None, None]:
        """Yield the outcome of each frame in order. ``count`` is their number, if that is known."""
        with ExitStack() as stack:
            if self.scheduler is not None:
                outcomes = map_on_cluster(work, frames, stack.enter_context(connected(self.scheduler)), self.tell)
            else:
                outcomes = map_locally(work, frames, self.workers or _useful_workers(work.first.atoms, count))
            yield from stack.enter_context(closing(outcomes))


def _useful_workers(atom_count: int, frame_count: int | None) -> int:
    if frame_count is None:
        return 1
    return local_cores(min(frame_count, frame_count * atom_count // ATOMS_PER_WORKER, MAX_ATOMS_AT_WORK // atom_count))


def later_frames(
    frames: Iterator[NumberedFrame],
    count: int | None,
    work: FrameWork,
    workers: FrameWorkers,
    log: FrameLog,
    write_files: Callable[[int, AtomFrame, FrameOutcome], None],
    progress: Callable[[int], None],
) -> Generator[tuple[int, AtomFrame, LoggedFrame], None, None]:
    """Yield each frame's number, its atoms, and what was found in it.

    Args:
        frames: Those after the first. Only a few are drawn ahead.
        count: The number of all frames, if it is known.
        work: What to do with each.
        workers: Where to do it.
        log: Its frames are taken as far as they match. New ones are added to it.
        write_files: Is called for each new frame before that is logged.
        progress: Is called with the number done, the first frame included: once the log is used up, and after each.
    """
    done = 1
    for number, atoms in frames:
        logged = log.replay(number, atoms)
        if logged is None:
            frames = chain([(number, atoms)], frames)
            break
        done += 1
        yield number, atoms, logged
    else:
        progress(done)
        return
    progress(done)
    remaining = None if count is None else count - done

    at_work: deque[NumberedFrame] = deque()

    def drawn() -> Iterator[AtomFrame]:
        for numbered in frames:
            at_work.append(numbered)
            yield numbered[1]

    with closing(workers.outcomes(work, drawn(), remaining)) as outcomes:
        for outcome in outcomes:
            number, atoms = at_work.popleft()
            write_files(number, atoms, outcome)
            log.add(number, atoms, outcome.frame)
            done += 1
            progress(done)
            yield number, atoms, outcome.frame
