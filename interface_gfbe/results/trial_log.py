"""The finished trials of a search that is under way, from which it resumes.

Each line of the file is the CRC-32 of its text in eight hexadecimal digits, a space, and a JSON object. So a line that
a kill cut short is known, and left out. The first line is the search's identity, and each other line is a trial.
A later line for a trial replaces an earlier one, and a line {"discard_from": n} cancels the trials from n on before it.
"""

import base64
import json
import os
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.crystal_pair import CrystalPair
from interface_gfbe.atoms.search.slab import ClampedSlab
from interface_gfbe.atoms.search.trial import Outcome
from interface_gfbe.errors import InputError

LOG_NAME = "trials.part"
# Seconds between writes through to the disk. A power cut can lose this much, and each write costs time.
SYNC_INTERVAL = 5.0
# The numpy types in which a slab's arrays are saved. Positions keep every bit, so that a resumed search is the same.
POSITION_DTYPE = "<f8"
TYPE_DTYPE = "u1"


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


def format_line(entry: dict[str, Any]) -> bytes:
    text = json.dumps(entry).encode() + b"\n"
    return _checksum(text) + b" " + text


def parse_line(line: bytes) -> Any:
    """Return the JSON object of a line, or None if the line is damaged or empty."""
    checksum, _, text = line.partition(b" ")
    if checksum != _checksum(text) or not text.endswith(b"\n"):
        return None
    return json.loads(text)


def to_base64(values: Array, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def from_base64(text: str, dtype: str) -> Array:
    return np.frombuffer(base64.b64decode(text), dtype)


def _saved_slab(slab: ClampedSlab) -> list[Any]:
    positions = to_base64(slab.positions, POSITION_DTYPE)
    return [slab.tiling, positions, to_base64(slab.types, TYPE_DTYPE), slab.origins.tolist()]


def _restored_slab(saved: list[Any], crystals: CrystalPair) -> ClampedSlab:
    (i, j, k), positions, types, origins = saved
    return ClampedSlab(
        crystals,
        tiling=(i, j, k),
        positions=from_base64(positions, POSITION_DTYPE).reshape(-1, 3),
        types=from_base64(types, TYPE_DTYPE).astype(int),
        origins=np.array(origins),
    )


def _saved_trial(number: int, outcome: Outcome) -> dict[str, Any]:
    return {
        "number": number,
        "status": outcome.status,
        "work": outcome.work,
        "energy": outcome.energy,
        "filling": outcome.filling,
        "slab": None if outcome.slab is None else _saved_slab(outcome.slab),
        "marks": outcome.fingerprint,
        "walked": outcome.walked,
        "note": outcome.note,
    }


def _restored_outcome(entry: dict[str, Any], crystals: CrystalPair) -> Outcome:
    return Outcome(
        status=entry["status"],
        work=entry["work"],
        energy=entry["energy"],
        filling=entry["filling"],
        slab=None if entry["slab"] is None else _restored_slab(entry["slab"], crystals),
        fingerprint=tuple(entry["marks"]),
        walked=entry["walked"],
        note=entry["note"],
    )


def _obstacle(logged: dict[str, str] | None, identity: dict[str, str]) -> str:
    """Return in words why a log with this first line is not that of the search with this identity."""
    changed = [name for name, digest in identity.items() if logged and logged.get(name) != digest]
    if not changed:
        return "it is damaged"
    return f"the {' and the '.join(changed)} changed since it began"


class TrialLog:
    """Saves the outcomes of trials, and gives back those that an earlier run saved.

    Args:
        stream: The file, open for reading and appending. With None, nothing is kept.
        crystals: Those of the search, which a restored slab needs.
    """

    def __init__(self, stream: IO[bytes] | None, crystals: CrystalPair) -> None:
        self._stream = stream
        self._crystals = crystals
        self._last_sync = time.monotonic()
        # For each trial of an earlier run, where its line begins in the file.
        self._offsets: dict[int, int] = {}

    def __len__(self) -> int:
        """Return how many trials an earlier run left."""
        return len(self._offsets)

    def _write(self, entry: dict[str, Any]) -> None:
        """Append a line, so that it survives a kill at once, and a power cut after ``SYNC_INTERVAL``."""
        if self._stream is None:
            return
        self._stream.write(format_line(entry))
        self._stream.flush()
        if time.monotonic() - self._last_sync > SYNC_INTERVAL:
            os.fsync(self._stream.fileno())
            self._last_sync = time.monotonic()

    def _index_trials(self, stream: IO[bytes]) -> int:
        """Note where each trial's line begins, up to the first damaged line. Return where the sound lines end."""
        while True:
            offset = stream.tell()
            entry = parse_line(stream.readline())
            if not entry:
                return offset
            if "discard_from" in entry:
                self._forget_from(entry["discard_from"])
            else:
                self._offsets[entry["number"]] = offset

    def _forget_from(self, first_number: int) -> None:
        self._offsets = {number: offset for number, offset in self._offsets.items() if number < first_number}

    def begin(self, identity: dict[str, str], force: bool) -> str:
        """Take up what an earlier run of this search left, or else start a new log.

        Args:
            identity: A digest of each thing that the trials depend on.
            force: Whether to start over, whatever an earlier run left.

        Returns:
            Why neither can be done, or empty text.
        """
        stream = self._stream
        assert stream is not None
        stream.seek(0)
        logged = parse_line(stream.readline())
        if logged == identity and not force:
            stream.truncate(self._index_trials(stream))
            return ""
        has_trials = bool(stream.readline())
        if has_trials and not force:
            return _obstacle(logged, identity)
        stream.truncate(0)
        self._write(identity)
        return ""

    def add(self, number: int, outcome: Outcome) -> None:
        """Save the outcome of the trial with this number."""
        self._write(_saved_trial(number, outcome))

    def discard_from(self, number: int) -> None:
        """Forget every saved trial with this number or a higher one, for this run and for later ones."""
        self._forget_from(number)
        self._write({"discard_from": number})

    def get(self, number: int) -> Outcome | None:
        """Return the outcome that an earlier run saved for this trial, or None."""
        if self._stream is None or number not in self._offsets:
            return None
        self._stream.seek(self._offsets[number])
        return _restored_outcome(parse_line(self._stream.readline()), self._crystals)


def logged_identity(folder: Path) -> dict[str, str] | None:
    """Return the identity of the unfinished search in a folder, or None if there is no readable one."""
    try:
        with (folder / LOG_NAME).open("rb") as stream:
            return parse_line(stream.readline())
    except OSError:
        return None


def lock_log(stream: IO[bytes], folder: Path) -> None:
    """Lock the file until it is closed or the process ends. Windows and some network file systems have no such lock."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another run is writing {folder}. Wait for it, or choose another output.") from None
    except OSError:
        return


@contextmanager
def trial_log(folder: Path | None, crystals: CrystalPair, identity: dict[str, str], force: bool) -> Iterator[TrialLog]:
    """Open the log of a search, new or resumed. The file is removed if the block ends without an error.

    Args:
        folder: The search's output. With None, nothing is kept.
        crystals: Those of the search.
        identity: A digest of each thing that the trials depend on.
        force: Whether to start over, whatever an earlier run left.

    Raises:
        InputError: If the folder cannot be written, or holds a search that is running or cannot be resumed.
    """
    if folder is None:
        yield TrialLog(None, crystals)
        return
    path = folder / LOG_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as stream:
            lock_log(stream, folder)
            log = TrialLog(stream, crystals)
            obstacle = log.begin(identity, force)
            if obstacle:
                raise InputError(
                    f"{path} is an unfinished search that cannot be resumed: {obstacle}. Pass --force to start over, "
                    "or choose another output."
                )
            yield log
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Put that right and run again: finished trials are "
            "kept."
        ) from None
