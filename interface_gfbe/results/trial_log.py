"""The finished trials of a search that is under way, from which it resumes.

The first line names the search. Each other line is a trial, as JSON after its checksum, so a line that a kill cut short
is known and left out.
"""

import base64
import json
import os
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.slab import Slab
from interface_gfbe.atoms.search.trial import Outcome
from interface_gfbe.errors import InputError

LOG = "trials.part"
# Seconds between writes through to the disk.
SYNC_INTERVAL = 5.0


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _unpacked(text: str, kind: str) -> Array:
    return np.frombuffer(base64.b64decode(text), kind)


def _entry(line: bytes) -> Any:
    """None if the line is damaged."""
    checksum, _, text = line.partition(b" ")
    return json.loads(text) if checksum == b"%08x" % zlib.crc32(text) and text.endswith(b"\n") else None


class TrialLog:
    """Without a stream it keeps nothing."""

    def __init__(self, stream: IO[bytes] | None, halves: Halves) -> None:
        self._stream, self._halves, self._synced = stream, halves, time.monotonic()
        self._places: dict[int, int] = {}

    def __len__(self) -> int:
        """How many trials an earlier run left."""
        return len(self._places)

    def _write(self, entry: dict[str, Any]) -> None:
        if self._stream is not None:
            text = json.dumps(entry).encode() + b"\n"
            self._stream.write(b"%08x " % zlib.crc32(text) + text)
            self._stream.flush()
            if time.monotonic() - self._synced > SYNC_INTERVAL:
                os.fsync(self._stream.fileno())
                self._synced = time.monotonic()

    def begin(self, identity: dict[str, str], force: bool) -> str:
        """Take up what an earlier run of this search left. Returns why that cannot be done; empty if it is."""
        assert (stream := self._stream) is not None
        stream.seek(0)
        head, end = _entry(first := stream.readline()), 0
        if head == identity:
            end = stream.tell()
            while entry := _entry(stream.readline()):
                self._places[entry["number"]], end = end, stream.tell()
        elif first and stream.readline() and not force:
            changed = [name for name, digest in identity.items() if head and head.get(name) != digest]
            return f"the {' and the '.join(changed)} changed since it began" if changed else "it is damaged"
        stream.truncate(end)
        if not end:
            self._write(identity)
        return ""

    def add(self, number: int, outcome: Outcome) -> None:
        own = outcome.slab
        slab = own and [own.tiling, _packed(own.positions, "<f8"), _packed(own.types, "u1"), own.origins.tolist()]
        self._write({"number": number, **vars(replace(outcome, slab=None)), "slab": slab})

    def get(self, number: int) -> Outcome | None:
        if self._stream is None or number not in self._places:
            return None
        self._stream.seek(self._places[number])
        entry = _entry(self._stream.readline())
        if entry["slab"]:
            (i, j, k), positions, types, origins = entry["slab"]
            atoms = _unpacked(positions, "<f8").reshape(-1, 3), _unpacked(types, "u1").astype(int)
            entry["slab"] = Slab(self._halves, (i, j, k), *atoms, np.array(origins))
        del entry["number"]
        return Outcome(**entry | {"marks": tuple(entry["marks"])})


def _lock(stream: IO[bytes], folder: Path) -> None:
    """Held until the process ends. Windows and some network file systems have no such locks."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another search is writing {folder}. Wait for it, or choose another output.") from None
        except OSError:
            return


@contextmanager
def trial_log(folder: Path | None, halves: Halves, identity: dict[str, str], force: bool) -> Iterator[TrialLog]:
    """New or resumed. ``identity`` has a digest of each thing that trials depend on. The file goes if all ends well."""
    if folder is None:
        yield TrialLog(None, halves)
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / LOG).open("a+b") as stream:
            _lock(stream, folder)
            if obstacle := (log := TrialLog(stream, halves)).begin(identity, force):
                raise InputError(
                    f"{folder / LOG} is an unfinished search that cannot be resumed: {obstacle}. Pass --force to start "
                    "over, or choose another output."
                )
            yield log
        with suppress(FileNotFoundError):
            (folder / LOG).unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Put that right and run again: finished trials are "
            "kept."
        ) from None
