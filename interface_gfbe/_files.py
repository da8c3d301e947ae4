"""Reading text as users save it, and writing files whole or not at all.

Every failure is an ``InputError``. The argument ``what`` names the kind of file in its message, as in "job file".
"""

import codecs
import io
import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from interface_gfbe.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The first bytes of each kind of compressed file.
_COMPRESSION_SIGNATURES = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
# UTF-16 without a byte-order mark is recognised from this many of a file's first bytes.
_SNIFFED_BYTES = 512


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, by a byte-order mark or by the zeros of bare UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero. Over half of those must be, and few of the rest.
    head = head[:_SNIFFED_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if odd_zeros > len(head) // 4 and even_zeros <= odd_zeros // 8:
        return "utf-16-le"
    if even_zeros > len(head) // 4 and odd_zeros <= even_zeros // 8:
        return "utf-16-be"
    return None


def read_bytes(path: Path, what: str, max_bytes: int) -> bytes:
    """Return the content of a user's file.

    Args:
        path: The file.
        what: Its kind, for messages.
        max_bytes: A larger file is refused, and is not read to its end.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the {what} itself.")
        with path.open("rb") as stream:
            raw = stream.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist. Check the name and the folder.") from None
    except InputError:
        # It is a ValueError too, which the next clause would reword.
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the {what} {path}: {getattr(error, 'strerror', error)}.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over {max_bytes / 1e6:g} MB, the limit for a {what}. Is it the right file?")
    return raw


def read_unpacked(path: Path, what: str, max_bytes: int) -> bytes:
    """Do as ``read_bytes`` does, for a file that may be compressed. The limit also holds for what it unpacks to."""
    raw = read_bytes(path, what, max_bytes)
    compression = compression_of(raw)
    if compression is None:
        return raw
    import bz2
    import gzip
    import lzma
    import zlib

    module = {"gzip": gzip, "bz2": bz2, "lzma": lzma}[compression]
    try:
        with module.open(io.BytesIO(raw)) as stream:
            unpacked = stream.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(f"{path} is a damaged or incomplete {compression} file. Copy or download it again.") from None
    if len(unpacked) > max_bytes:
        raise InputError(
            f"{path} unpacks to over {max_bytes / 1e6:g} MB, the limit for a {what}. Is it the right file?"
        )
    return unpacked


def compression_of(raw: bytes) -> str | None:
    for signature, compression in _COMPRESSION_SIGNATURES.items():
        if raw.startswith(signature):
            return compression
    return None


def decode(raw: bytes, path: Path, what: str) -> str:
    """Return text with LF line ends and no byte-order mark. What is not Unicode is taken as Windows-1252.

    Args:
        raw: The content of a file.
        path, what: The file and its kind, for messages.
    """
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{path} is damaged {encoding} text. Save the {what} again as UTF-8.") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # DOS tools end a file with Ctrl-Z, and some copies pad it with zeros.
    text = text.rstrip("\x1a\x00")
    text = text.replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save the {what} as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Return a user's text file, whatever its encoding and line ends. The arguments are those of ``read_bytes``."""
    return decode(read_bytes(path, what, max_bytes), path, what)


def read_json(path: Path, what: str, max_bytes: int) -> Any:
    """Return the parsed content of a user's JSON file. The arguments are those of ``read_bytes``."""
    text = read_text(path, what, max_bytes)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The {what} {path} is not whole JSON ({error}). Write it again.") from None


def refuse_overwrite(folder: Path, names: Iterable[str]) -> None:
    """Raise an InputError if the folder already has a file of any of these names."""
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Choose another output, or pass --force to replace it.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into ``folder`` only if the block ends without an error."""
    scratch = None
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder. Choose another output.")
        # The nearest folder that exists is on the same file system, so each move is atomic.
        absolute = folder.absolute()
        nearest_existing = next(ancestor for ancestor in (absolute, *absolute.parents) if ancestor.exists())
        scratch = Path(tempfile.mkdtemp(prefix=".gfbe-", dir=nearest_existing))
        yield scratch
        _move_files(scratch, folder)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another output.") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_files(source: Path, target: Path) -> None:
    """Move all files from one folder into another, or none if a folder is in the way of any."""
    target.mkdir(parents=True, exist_ok=True)
    files = sorted(source.iterdir())
    for file in files:
        if (target / file.name).is_dir():
            raise InputError(f"{target / file.name} is a folder. Choose another output.")
    for file in files:
        file.replace(target / file.name)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text whole, or leave what was there."""
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8", newline="\n")
