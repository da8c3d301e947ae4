"""The output of a screen while it grows. It takes its name only when whole, and can be taken up after a kill.

Rows go to OUTPUT.part. After each block, OUTPUT.part.json is replaced by a record of how many rows and bytes are
done, with their checksum. Whatever lies beyond that record is cut off on resuming.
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
from interface_gfbe.measured.screener import Block

# Seconds between writes through to the disk.
SYNC_INTERVAL = 5.0


def output_path(table: Path, output: str | Path | None, force: bool) -> Path:
    path = table.parent / f"{table.stem}-screened.csv" if output is None else Path(output)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file. Name the file to write.")
        if path.exists() and table.exists() and path.samefile(table):
            raise InputError(f"The output {path} is the table itself. Choose another.")
        if path.suffix.casefold() in (".cpr", ".crc") and path.exists():
            raise InputError(f"The output {path} is part of a map. Choose another.")
        if not force:
            refuse_overwrite(path.parent, [path.name])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another output.") from None
    return path


def scratch_files(path: Path) -> tuple[Path, Path]:
    return path.with_name(path.name + ".part"), path.with_name(path.name + ".part.json")


class PartialOutput:
    """``identity`` names what the rows depend on: the table and the options, each by a digest."""

    def __init__(self, stream: IO[bytes], record: Path, identity: dict[str, str]) -> None:
        self._stream, self._record, self._identity = stream, record, identity
        self.counts: Counter[str] = Counter()
        self._size = self._checksum = 0
        self._synced = time.monotonic()

    def resume(self) -> str:
        """Take up what an earlier run left. Returns why that cannot be done; empty if it is."""
        try:
            saved = json.loads(self._record.read_text(encoding="utf-8"))
            changed = [name for name, digest in self._identity.items() if saved[name] != digest]
            counts = Counter({status: int(count) for status, count in saved["counts"].items()})
            size, wanted, readable = int(saved["bytes"]), saved["checksum"], saved["format"] == FORMATS["screen"]
        except (ValueError, KeyError, TypeError, AttributeError):
            readable = False
        if not readable:
            return f"its record {self._record.name} is damaged"
        if changed:
            return f"the {' and the '.join(changed)} changed since it began"
        self._stream.seek(0)
        checksum, left = 0, size
        while left > 0 and (data := self._stream.read(min(left, 1 << 20))):
            checksum, left = zlib.crc32(data, checksum), left - len(data)
        if left or checksum != wanted:
            return "its finished rows were changed or lost"
        self.counts, self._size, self._checksum = counts, size, checksum
        return ""

    def start(self, heading: str) -> None:
        """Cut off what is unaccounted for, and write the heading if nothing is left."""
        if not self._size:
            self._record.unlink(missing_ok=True)
        self._stream.truncate(self._size)
        self.add(Block("" if self._size else heading, {}))

    def add(self, block: Block) -> None:
        data = block.text.encode("utf-8", errors="replace")
        self._stream.write(data)
        self._stream.flush()
        if time.monotonic() - self._synced > SYNC_INTERVAL:
            os.fsync(self._stream.fileno())
            self._synced = time.monotonic()
        self.counts.update(block.counts)
        self._size, self._checksum = self._size + len(data), zlib.crc32(data, self._checksum)
        saved = {"format": FORMATS["screen"], **self._identity, "bytes": self._size, "checksum": self._checksum}
        fresh = self._record.with_suffix(".new")
        fresh.write_text(json.dumps({**saved, "counts": self.counts}), encoding="utf-8")
        fresh.replace(self._record)


def _lock(stream: IO[bytes], path: Path) -> None:
    """Held until the process ends, however it ends."""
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
    """New or resumed. It becomes ``path`` if the block ends without an error, and otherwise stays to be resumed."""
    part, record = scratch_files(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("a+b") as stream:
            _lock(stream, path)
            output = PartialOutput(stream, record, identity)
            size = stream.seek(0, os.SEEK_END)
            if size and record.exists():
                obstacle = output.resume()
            else:
                obstacle = f"its record {record.name} is missing" * (size > len(heading.encode(errors="replace")))
            if obstacle and not force:
                remedy = "Pass --force to start over, or choose another output."
                raise InputError(f"{part} is an unfinished screen that cannot be resumed: {obstacle}. {remedy}")
            output.start(heading)
            yield output
            os.fsync(stream.fileno())
        part.replace(path)
        record.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Put that right and run again: finished rows are kept."
        ) from None
