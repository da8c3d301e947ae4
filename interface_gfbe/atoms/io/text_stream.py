"""A text file of atoms, read a block at a time, so that its size does not matter.

It may be compressed, have any line ends, be in UTF-16, and stop in the middle of a line.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import compression_of, marked_encoding
from interface_gfbe.errors import InputError

# Bytes that are read at a time. A few of these are all the memory that the text takes.
BLOCK_BYTES = 1 << 20
# The most bytes of one line. A file with a longer one is no text file of atoms.
MAX_LINE_BYTES = 1 << 24
# The most atoms in one frame. Their analysis would take tens of gigabytes.
MAX_ATOMS = 100_000_000
# A last row without a line end is compared with this many before it, to tell whether its last number is whole.
COMPARED_ROWS = 20
# The numpy type of a column of labels. Eight bytes hold any element or type number, and compare as one integer.
LABEL = "S8"

_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "lzma": lzma.open}
# The line end before a line that is blank or only a comment, and that line.
_EMPTY_LINE = re.compile(rb"\n[ \t]*(?:#[^\n]*)?(?=\n)")
_ANY_TEXT = re.compile(rb"\S")
# What word processors and DOS tools leave in a text, and what it stands for.
_PLAIN_TEXT = {"\u00a0": " ", "\u2212": "-", "\ufeff": ""}
_PADDING = b"\x1a\x00"


class CutOffError(InputError):
    """A frame stops before its end."""


def check_atom_count(count: int) -> None:
    """Refuse a frame with too many atoms, before they are read."""
    if count > MAX_ATOMS:
        raise InputError(f"It has {count:,} atoms in a frame, and the limit is {MAX_ATOMS:,}. Cut out a part of it.")
    if count < 1:
        raise InputError("It has a frame with no atoms. Write one that holds the crystals.")


@contextmanager
def open_unpacked(path: Path) -> Iterator[Any]:
    """Yield a binary stream of a file's content, unpacked if it is compressed."""
    try:
        stream = path.open("rb")
    except FileNotFoundError:
        raise InputError("It does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and path.is_dir():
            raise InputError("It is a folder. Name the file of atoms itself.") from None
        raise InputError(f"It cannot be read: {getattr(error, 'strerror', error)}.") from None
    with stream:
        compression = compression_of(stream.peek())
        yield stream if compression is None else _OPENERS[compression](stream)


class TextStream:
    """Whole lines of UTF-8 with LF ends, from a binary stream.

    Attributes:
        head: The first block of the stream, as it is.
        is_broken: Whether a compressed stream has stopped before its end marker.
        ends_in_doubt: Whether the last row that was taken may have lost its last digits.
        broken_frames: How many frames that stop early its reader has passed over.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.is_broken = False
        self.ends_in_doubt = False
        self.broken_frames = 0
        self.head = self._read_block()
        encoding = marked_encoding(self.head)
        self._decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
        # The whole lines at hand, the place of the next in them, and the start of the line that follows them.
        self._lines = b""
        self._place = 0
        self._tail = b""
        self._lacks_last_line_end = False
        # The lines that were at hand before those.
        self._last_lines = b""
        self._unread: bytes | None = self.head
        # Where each of the lines at hand ends, found when a table first needs it.
        self._line_ends: Array | None = None

    def _read_block(self) -> bytes:
        """Return the next bytes. Those before a break in a compressed stream are kept."""
        block = bytearray()
        try:
            while len(block) < BLOCK_BYTES and not self.is_broken:
                piece = self._stream.read1(BLOCK_BYTES)
                if not piece:
                    break
                block += piece
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError):
            self.is_broken = True
        except OSError as error:
            raise InputError(f"Reading it failed ({error}). Copy or download it again.") from None
        return bytes(block)

    def _has_lines(self) -> bool:
        """Read on until a whole line is at hand. Return False at the end of the stream."""
        while self._place == len(self._lines):
            block = self._read_block() if self._unread is None else self._unread
            self._unread = None
            if block:
                text = self._tail + (self._decoder.decode(block).encode() if self._decoder else block)
                # A CR at the very end may be the first half of a CRLF.
                end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
                self._tail = text[end:]
                lines = text[:end]
            else:
                last_line = self._tail.rstrip(_PADDING)
                self._tail = b""
                if not last_line.strip():
                    return False
                self._lacks_last_line_end = not last_line.endswith(b"\r")
                lines = last_line + b"\n"
            if len(self._tail) > MAX_LINE_BYTES:
                raise InputError("It is not a text file of atoms. Save it as plain text.")
            self._last_lines = self._lines or self._last_lines
            self._lines = _plain(lines)
            self._place = 0
            self._line_ends = None
        return True

    def peek(self) -> str:
        """Return the lines that are at hand, without taking them."""
        self._has_lines()
        return self._lines[self._place :].decode(errors="replace")

    def take_lines(self) -> str:
        """Take the lines that are at hand, and return them."""
        lines = self.peek()
        self._place = len(self._lines)
        return lines

    def next_line(self) -> str:
        """Return the next line without taking it. It is empty at the end of the stream."""
        if not self._has_lines():
            return ""
        return self._lines[self._place : self._lines.index(b"\n", self._place)].decode(errors="replace")

    def skip_blank_lines(self) -> bool:
        """Skip to the next line that is not blank. Return False if there is none."""
        return self.skip_to(_ANY_TEXT)

    def line(self) -> str:
        """Take the next line, and return it without its end."""
        if not self._has_lines():
            raise CutOffError("It stops within the lines that begin a frame.")
        end = self._lines.index(b"\n", self._place)
        line = self._lines[self._place : end]
        self._place = end + 1
        return line.decode(errors="replace")

    def skip_to(self, pattern: re.Pattern[bytes]) -> bool:
        """Skip to the start of the next line in which a pattern is found. Return False if there is none."""
        while self._has_lines():
            match = pattern.search(self._lines, self._place)
            if match:
                self._place = max(self._place, self._lines.rfind(b"\n", 0, match.start()) + 1)
                return True
            self._place = len(self._lines)
        return False

    @property
    def ended_mid_line(self) -> bool:
        """Whether all lines are taken, and the last of them had no end."""
        return self._lacks_last_line_end and self._place == len(self._lines)

    def rows(self, count: int, interruption: bytes = b"") -> Iterator[bytes]:
        """Take this many rows of a table, and yield them in blocks. Blank lines and comment lines are left out.

        Args:
            count: The number of rows.
            interruption: Text that no row holds. If it comes too early, the stream is left at it.

        Raises:
            CutOffError: If there are fewer rows, or the last is cut short.
        """
        taken = 0
        while taken < count and self._has_lines():
            if self._line_ends is None:
                self._line_ends = np.flatnonzero(np.frombuffer(self._lines, np.uint8) == ord("\n")) + 1
            first = int(np.searchsorted(self._line_ends, self._place, side="right"))
            line_count = min(count - taken, len(self._line_ends) - first)
            end = int(self._line_ends[first + line_count - 1])
            block = self._lines[self._place : end]
            if interruption and interruption in block:
                self._place += block.index(interruption)
                taken += block.count(b"\n", 0, block.index(interruption))
                break
            self._place = end
            block, empty_count = _EMPTY_LINE.subn(b"", b"\n" + block)
            taken += line_count - empty_count
            if self.ended_mid_line and taken == count:
                self._check_last_row(block, count)
            if self.ended_mid_line and taken < count:
                break
            if line_count > empty_count:
                yield block
        if taken < count:
            raise CutOffError(f"It announces {count} atoms but holds {taken}.")

    def _check_last_row(self, row: bytes, count: int) -> None:
        """Compare the file's last row, which has no line end, with the rows before it."""
        earlier = [line.split() for line in self._last_lines.splitlines()[::-1][: min(count - 1, COMPARED_ROWS)]]
        earlier = [words for words in earlier if words]
        words = row.split()
        if self.is_broken or (earlier and len(words) < min(map(len, earlier))):
            raise CutOffError("Its last line is cut short.")
        decimals = [len(line[-1].partition(b".")[2]) for line in (words, *earlier)]
        ends_in_word = not row[-2:].isspace()
        self.ends_in_doubt = ends_in_word and bool(earlier) and decimals[0] < float(np.median(decimals[1:]))

    def skip_rows(self, count: int, interruption: bytes = b"") -> None:
        """Take rows as ``rows`` does, without reading their numbers."""
        for _ in self.rows(count, interruption):
            pass

    def table(
        self,
        count: int,
        columns: Mapping[str, int | list[int]],
        labels: Mapping[str, int],
        width: int,
        interruption: bytes = b"",
    ) -> dict[str, Array]:
        """Take rows as ``rows`` does, and return some of their columns by name.

        Args:
            count: The number of rows.
            columns: Where each array of floats stands in a row, from 0: one place for (n,), and three for (n, 3).
            labels: Likewise, for (n,) arrays of text. Those are of the type ``LABEL``.
            width: The number of columns that every row must have.
            interruption: As in ``rows``.
        """
        fields = [(name, float, np.shape(place)) for name, place in columns.items()]
        fields += [(name, LABEL, ()) for name in labels]  # type: ignore[misc]
        table = {name: np.empty((count, *shape), dtype) for name, dtype, shape in fields}
        # The last column is read too, so that a row that lacks a word is refused and not misread.
        row_type = np.dtype([*fields, ("last column", "S1", ())])
        places = np.hstack([*columns.values(), *labels.values(), width - 1]).tolist()
        start = 0
        for block in self.rows(count, interruption):
            try:
                rows = np.loadtxt(io.BytesIO(block), row_type, usecols=places, ndmin=1, encoding="latin-1")
            except ValueError:
                raise _bad_row_error(block, start, np.hstack(list(columns.values())).tolist(), max(places)) from None
            for name, column in table.items():
                column[start : start + len(rows)] = rows[name]
            start += len(rows)
        return table


def _plain(lines: bytes) -> bytes:
    """Return whole lines with LF ends, and with plain spaces and minus signs."""
    if b"\r" in lines:
        lines = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if lines.isascii():
        return lines
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = lines.decode("cp1252", errors="replace")
    for character, plain in _PLAIN_TEXT.items():
        text = text.replace(character, plain)
    return text.encode()


def _bad_row_error(block: bytes, start: int, number_places: list[int], last_place: int) -> InputError:
    """Return the error that names the first row of a block that cannot be read.

    Args:
        block: The rows.
        start: How many rows of the table came before them.
        number_places: The columns that must be numbers.
        last_place: The last column that must be there.
    """
    for number, row in enumerate(block.decode(errors="replace").strip("\n").split("\n"), start + 1):
        words = row.partition("#")[0].split()
        try:
            np.array([words[place] for place in number_places], float)
            words[last_place]
        except (ValueError, IndexError):
            remedy = "Use decimal points." if re.search("[0-9],[0-9]", row) else "Correct it, or write the file again."
            return InputError(f"The row of atom {number} is damaged: {row.strip()[:60]!r}. {remedy}")
    return InputError("Its rows of atoms are damaged. Write the file again.")
