"""Reading the lines of a text file whose encoding is not stated."""

import codecs
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from interface_gfbe._files import marked_encoding
from interface_gfbe.errors import InputError

# The most characters in a line.
MAX_LINE_LENGTH = 100_000
# The name under which a file is read as UTF-8 wherever its bytes allow that, and as Windows-1252 elsewhere.
LEGACY_ENCODING = "Windows-1252"

BYTE_ORDER_MARK = "\ufeff"
# Ctrl-Z and NUL, with which some programs end or pad a file.
END_OF_FILE_PADDING = "\x1a\x00"
HDF5_SIGNATURE = b"\x89HDF"

# What a file is, by its first four bytes.
_BINARY_FORMATS = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    HDF5_SIGNATURE: "an HDF5 file",
}
# Characters that are decoded at a time when a whole file is tested.
_CHUNK_CHARACTERS = 1 << 20
_LEGACY_ERROR_HANDLER = "interface_gfbe.windows"


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    """Return the bytes that are not UTF-8 as Windows-1252 text, and the position at which decoding goes on."""
    assert isinstance(error, UnicodeDecodeError)
    undecoded = bytes(error.object[error.start : error.end])
    return undecoded.decode("cp1252", errors="replace"), error.end


codecs.register_error(_LEGACY_ERROR_HANDLER, _decode_as_windows)


def open_text(path: Path, encoding: str) -> TextIO:
    """Open a file as text with any line ends, so that no byte stops the reading."""
    if encoding == LEGACY_ENCODING:
        return path.open(encoding="utf-8", errors=_LEGACY_ERROR_HANDLER)
    return path.open(encoding=encoding, errors="replace")


def digest_and_encoding(path: Path) -> tuple[str, str]:
    """Return a table's SHA-256 and its encoding, which is ``LEGACY_ENCODING`` if it is not wholly Unicode."""
    try:
        if not path.is_file():
            why = "is not a plain file, which is needed to resume" if path.exists() else "does not exist"
            raise InputError(f"The table {path} {why}. Check the name and the folder.")
        with path.open("rb") as stream:
            head = stream.peek()
            if head[:4] in _BINARY_FORMATS:
                raise InputError(f"{path} is {_BINARY_FORMATS[head[:4]]}, not a text table. Export it as CSV.")
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        unmarked_encoding = "utf-8" if _is_utf8(path) else LEGACY_ENCODING
    except OSError as error:
        raise _unreadable(path, error) from None
    return digest, marked_encoding(head) or unmarked_encoding


def numbered_lines(path: Path, encoding: str) -> Iterator[tuple[int, str | None]]:
    """Yield each line of a table with its number, counted from 1. A line that is too long is None."""
    try:
        with open_text(path, encoding) as stream:
            lines = iter(lambda: stream.readline(MAX_LINE_LENGTH), "")
            for number, line in enumerate(lines, start=1):
                if len(line) == MAX_LINE_LENGTH and not line.endswith("\n"):
                    _skip_rest_of_line(stream)
                    yield number, None
                else:
                    yield number, line.replace(BYTE_ORDER_MARK, "").rstrip("\n" + END_OF_FILE_PADDING)
    except OSError as error:
        raise _unreadable(path, error) from None


def _is_utf8(path: Path) -> bool:
    """Return whether the whole file decodes as UTF-8."""
    try:
        with path.open(encoding="utf-8") as stream:
            while stream.read(_CHUNK_CHARACTERS):
                pass
    except UnicodeDecodeError:
        return False
    return True


def _skip_rest_of_line(stream: TextIO) -> None:
    piece = stream.readline(MAX_LINE_LENGTH)
    while piece and not piece.endswith("\n"):
        piece = stream.readline(MAX_LINE_LENGTH)


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read the table {path}: {error.strerror}.")
