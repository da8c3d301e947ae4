"""The output of a screen while it grows. It takes its name only when whole, and can be taken up after a kill.

Rows go to OUTPUT.part. After each block, the checkpoint OUTPUT.part.json is replaced by one that says how many rows and
bytes are done, with their CRC-32. Whatever lies beyond the checkpoint is cut off on resuming.
"""

import json
import os
import sys
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from interface_gfbe._files import refuse_overwrite
from interface_gfbe._saved import FORMATS
from interface_gfbe.errors import InputError
from interface_gfbe.measured.screener import ScreenedBlock

# Seconds between writes through to the disk. It trades their cost against what a power cut can lose.
SYNC_INTERVAL = 5.0
# Bytes that are read at a time for a checksum.
_CHUNK_BYTES = 1 << 20


def output_path(table: Path, output: str | Path | None, force: bool) -> Path:
    """Return the file that a screen will write, and refuse one that must not be replaced.

    Args:
        table: The input.
        output: The file that the user named, or None for the table's name with "-screened.csv".
        force: Whether an earlier output may be replaced.
    """
    path = table.parent / f"{table.stem}-screened.csv" if output is None else Path(output)
    try:
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path} is not a plain file. Name the file to write.")
            if table.exists() and path.samefile(table):
                raise InputError(f"The output {path} is the table itself. Choose another.")
            if path.suffix.casefold() in (".cpr", ".crc"):
                raise InputError(f"The output {path} is part of a map. Choose another.")
        if not force:
            refuse_overwrite(path.parent, [path.name])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another output.") from None
    return path


def scratch_files(path: Path) -> tuple[Path, Path]:
    """Return the file of the unfinished rows and that of their checkpoint, for an output."""
    return path.with_name(path.name + ".part"), path.with_name(path.name + ".part.json")


class PartialOutput:
    """The unfinished rows of a screen, with their checkpoint.

    Args:
        stream: The file of the rows, open for reading and appending.
        checkpoint: The path of the checkpoint.
        identity: A digest of each thing that the rows depend on, under the word by which messages name it.

    Attributes:
        counts: How many of the finished rows have each status.
    """

    def __init__(self, stream: IO[bytes], checkpoint: Path, identity: dict[str, str]) -> None:
        self.counts: Counter[str] = Counter()
        self._stream = stream
        self._checkpoint = checkpoint
        self._identity = identity
        self._size = 0
        self._checksum = 0
        self._last_sync = time.monotonic()

    def resume(self, heading: str) -> str:
        """Take up what an earlier run left, if anything. Return why that cannot be done, or empty text."""
        size_on_disk = self._stream.seek(0, os.SEEK_END)
        if size_on_disk and self._checkpoint.exists():
            return self._restore_checkpoint()
        # A run that was killed before its first checkpoint has written no more than the heading.
        if size_on_disk > len(heading.encode(errors="replace")):
            return f"its record {self._checkpoint.name} is missing"
        return ""

    def start(self, heading: str) -> None:
        """Cut off what the checkpoint does not account for, and write the heading if nothing is left."""
        is_new = self._size == 0
        if is_new:
            self._checkpoint.unlink(missing_ok=True)
        self._stream.truncate(self._size)
        self.add(ScreenedBlock(text=heading if is_new else "", counts={}))

    def add(self, block: ScreenedBlock) -> None:
        """Append finished rows, and move the checkpoint past them."""
        data = block.text.encode("utf-8", errors="replace")
        self._stream.write(data)
        self._stream.flush()
        if time.monotonic() - self._last_sync > SYNC_INTERVAL:
            os.fsync(self._stream.fileno())
            self._last_sync = time.monotonic()
        self.counts.update(block.counts)
        self._size += len(data)
        self._checksum = zlib.crc32(data, self._checksum)
        self._write_checkpoint()

    def _write_checkpoint(self) -> None:
        """Replace the checkpoint in one step, so that a kill leaves the old one or the new one whole."""
        saved = {
            "format": FORMATS["screen"],
            **self._identity,
            "bytes": self._size,
            "checksum": self._checksum,
            "counts": self.counts,
        }
        temporary = self._checkpoint.with_suffix(".new")
        temporary.write_text(json.dumps(saved), encoding="utf-8")
        temporary.replace(self._checkpoint)

    def _restore_checkpoint(self) -> str:
        """Go on from the checkpoint if it fits this screen and the rows. Return why it does not, or empty text."""
        damaged = f"its record {self._checkpoint.name} is damaged"
        try:
            saved = json.loads(self._checkpoint.read_text(encoding="utf-8"))
            if saved["format"] != FORMATS["screen"]:
                return damaged
            changed = [name for name, digest in self._identity.items() if saved[name] != digest]
            counts = Counter({status: int(count) for status, count in saved["counts"].items()})
            size = int(saved["bytes"])
            saved_checksum = saved["checksum"]
        except (ValueError, KeyError, TypeError, AttributeError):
            return damaged
        if changed:
            return f"the {' and the '.join(changed)} changed since it began"
        checksum = self._checksum_of_first(size)
        if checksum is None or checksum != saved_checksum:
            return "its finished rows were changed or lost"
        self.counts = counts
        self._size = size
        self._checksum = checksum
        return ""

    def _checksum_of_first(self, size: int) -> int | None:
        """Return the CRC-32 of the first ``size`` bytes of the rows, or None if there are not that many."""
        self._stream.seek(0)
        checksum = 0
        remaining = size
        while remaining > 0:
            data = self._stream.read(min(remaining, _CHUNK_BYTES))
            if not data:
                break
            checksum = zlib.crc32(data, checksum)
            remaining -= len(data)
        return checksum if remaining == 0 else None


def _lock(stream: IO[bytes], path: Path) -> None:
    """Lock the stream against other screens of the output ``path``. The lock ends with the process, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(0)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"Another screen is writing {path}. Wait for it, or choose another output.") from None
    except OSError:
        # Some network file systems have no locks.
        return


@contextmanager
def partial_output(path: Path, identity: dict[str, str], heading: str, force: bool) -> Iterator[PartialOutput]:
    """Open a new or resumed output. It becomes ``path`` if the block ends without an error, and else stays resumable.

    Args:
        path: The name of the finished output.
        identity: As ``PartialOutput`` takes it.
        heading: The output's first line.
        force: Whether to start over if unfinished rows cannot be resumed. Otherwise they are an error.
    """
    part, checkpoint = scratch_files(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("a+b") as stream:
            _lock(stream, path)
            output = PartialOutput(stream, checkpoint, identity)
            obstacle = output.resume(heading)
            if obstacle and not force:
                raise InputError(
                    f"{part} is an unfinished screen that cannot be resumed: {obstacle}. Pass --force to start over, "
                    "or choose another output."
                )
            output.start(heading)
            yield output
            os.fsync(stream.fileno())
        part.replace(path)
        checkpoint.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Put that right and run again: finished rows are kept."
        ) from None
