"""The folder of a measurement: its saved form, each interface's job, and the log from which a trajectory resumes.

The log has the lines of ``trial_log.py``. The first is the run's identity, and each other is a measured frame.
"""

import json
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from interface_gfbe._files import staged
from interface_gfbe.atoms.analysis.findings import MeasuredFrame
from interface_gfbe.atoms.analysis.trajectory.markers import MarkerFrame
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.viewer_files import frame_file_names
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.keys import SIDES
from interface_gfbe.job.text import to_toml
from interface_gfbe.results.measurement import Measurement, frame_from_dict, frame_to_dict
from interface_gfbe.results.trial_log import format_line, from_base64, lock_log, parse_line, to_base64

RESULT_NAME = "measurement.json"
LOG_NAME = "frames.part"
# The significant figures of a CIF, which keep its symmetry exact.
CIF_FIGURES = 10
# The numpy type in which each array of the markers is saved. It is the type that they have, so nothing is lost.
_MARKER_TYPES = {"grain": "<i4", "interface": "<i4", "distance": "<f4", "places": "<f4", "images": "<i4"}


def output_files_in(folder: Path) -> list[Path]:
    """Return the files in a folder that have names which a measurement writes, apart from its log and its pictures."""
    frame_files = [re.escape(name).replace("SUFFIX", r"(\.[0-9]+)?") for name in frame_file_names("SUFFIX")]
    job_files = [r"interface-[0-9]+\.toml", r"\w+-measured(-[0-9]+)?\.cif"]
    pattern = "|".join([re.escape(RESULT_NAME), *job_files, *frame_files])
    try:
        return sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name)) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Choose another output.") from None


def _job_files(measurement: Measurement) -> dict[str, str]:
    """Return the text of each job of the first frame and of each crystal that those name, by the file's name."""
    frame = measurement.frames[0]
    crystal_of = {grain.number: grain.crystal for grain in frame.grains}
    names = _cif_names(frame.crystals)
    texts = {}
    for place, interface in enumerate(frame.interfaces):
        if not interface.job:
            continue
        tables: dict[str, Any] = {}
        for side, number in zip(SIDES, interface.grains, strict=True):
            name = names[crystal_of[number]]
            if name not in texts:
                texts[name] = _cif_text(frame.crystals[crystal_of[number]])
            tables[side] = {"structure": name, **interface.job.get(side, {})}
        sections = {key: table for key, table in interface.job.items() if key not in SIDES}
        texts[f"interface-{place}.toml"] = to_toml(tables | sections)
    return texts


def _cif_names(crystals: Sequence[Crystal]) -> list[str]:
    """Return a file name for each crystal, such as Cu-measured.cif. Those of one formula are numbered."""
    formulas = [re.sub("[^A-Za-z0-9]", "", crystal.formula) for crystal in crystals]
    endings = [f"-{place}" if formulas.count(formula) > 1 else "" for place, formula in enumerate(formulas)]
    return [f"{formula}-measured{ending}.cif" for formula, ending in zip(formulas, endings, strict=True)]


def _cif_text(crystal: Crystal) -> str:
    """Return a CIF that lists every site of a crystal's cell, so that indices keep their meaning."""
    from pymatgen.io.cif import CifWriter

    return str(CifWriter(crystal.to_structure(), significant_figures=CIF_FIGURES))


def measurement_texts(measurement: Measurement) -> dict[str, str]:
    """Return the text of the saved form, of the jobs and of their crystals, by the file's name."""
    return {RESULT_NAME: measurement.to_json() + "\n", **_job_files(measurement)}


def write_texts(folder: Path, texts: dict[str, str]) -> None:
    """Write all these files, or none."""
    with staged(folder) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", newline="\n")


def frame_checksum(atoms: AtomFrame) -> int:
    """Return a number that changes with anything in a frame that a measurement depends on."""
    checksum = zlib.crc32(json.dumps([atoms.periodic, atoms.species, atoms.timestep]).encode())
    for array in atoms.cell, atoms.origin, atoms.positions, atoms.types, atoms.ids, atoms.energies, atoms.images:
        if array is not None:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum


class LoggedFrame(NamedTuple):
    """A later frame of a trajectory, as far as its motion needs. It has no markers if it could not be measured."""

    measured: MeasuredFrame
    markers: MarkerFrame | None


def _saved_markers(markers: MarkerFrame) -> dict[str, str]:
    arrays = {name: getattr(markers, name) for name in _MARKER_TYPES}
    return {name: to_base64(array, _MARKER_TYPES[name]) for name, array in arrays.items() if array is not None}


def _restored_markers(saved: dict[str, str]) -> MarkerFrame:
    arrays = {name: from_base64(text, _MARKER_TYPES[name]) for name, text in saved.items()}
    images = arrays["images"].reshape(-1, 3) if "images" in arrays else None
    places = arrays["places"].reshape(-1, 3)
    return MarkerFrame(arrays["grain"], arrays["interface"], arrays["distance"], places, images)


class FrameLog:
    """Saves measured frames in order, and gives back those that an earlier run saved.

    Args:
        stream: The file, open for reading and appending, just past its first line. With None, nothing is kept.
    """

    def __init__(self, stream: IO[bytes] | None) -> None:
        self._stream = stream

    def replay(self, number: int, atoms: AtomFrame) -> LoggedFrame | None:
        """Return the next saved frame if it is of these atoms. Otherwise forget it and the rest, and return None."""
        if self._stream is None:
            return None
        start = self._stream.tell()
        entry = parse_line(self._stream.readline())
        if not entry or [entry["number"], entry["checksum"]] != [number, frame_checksum(atoms)]:
            self._stream.truncate(start)
            self._stream.seek(start)
            return None
        measured = frame_from_dict(entry["frame"], [Crystal.from_dict(crystal) for crystal in entry["crystals"]])
        return LoggedFrame(measured, None if entry["markers"] is None else _restored_markers(entry["markers"]))

    def add(self, number: int, atoms: AtomFrame, frame: LoggedFrame) -> None:
        """Save what was measured in the frame of this number, which has these atoms."""
        if self._stream is None:
            return
        entry = {
            "number": number,
            "checksum": frame_checksum(atoms),
            "frame": frame_to_dict(frame.measured),
            "crystals": [crystal.as_dict() for crystal in frame.measured.crystals],
            "markers": None if frame.markers is None else _saved_markers(frame.markers),
        }
        self._stream.write(format_line(entry))
        self._stream.flush()


@contextmanager
def frame_log(folder: Path | None, identity: dict[str, Any], model: Model | None, force: bool) -> Iterator[FrameLog]:
    """Open the log of a measurement, new or resumed. The file is removed if the block ends without an error.

    Args:
        folder: The output. With None, nothing is kept.
        identity: A digest of each thing that the frames' results depend on, by words that name it.
        model: What gives the atoms' energies, if anything. It must be the same too.
        force: Whether to start over, whatever an earlier run left.
    """
    if folder is None:
        yield FrameLog(None)
        return
    path = folder / LOG_NAME
    identity = identity | {"potential": None if model is None else model.fingerprint}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as stream:
            lock_log(stream, folder)
            stream.seek(0)
            logged = None if force else parse_line(stream.readline())
            # A calculator's fingerprint may differ in its last digits from run to run.
            if logged and model is not None and model.has_fingerprint(logged.get("potential")):
                logged["potential"] = model.fingerprint
            if logged is None:
                stream.truncate(0)
                stream.write(format_line(identity))
                stream.flush()
            elif logged != identity:
                changed = " and the ".join(name for name in identity if logged.get(name) != identity[name])
                raise InputError(
                    f"{path} is an unfinished measurement that cannot be resumed: the {changed} changed since it "
                    "began. Pass --force to start over, or choose another output."
                )
            yield FrameLog(stream)
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Put that right and run again: finished frames are "
            "kept."
        ) from None
