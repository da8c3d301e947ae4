"""A map's text file as a header and rows of numbers. Rows that are damaged or cut off are left out and counted."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import marked_encoding
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import parse_number
from interface_gfbe.measured.encoding import (
    BYTE_ORDER_MARK,
    END_OF_FILE_PADDING,
    LEGACY_ENCODING,
    MAX_LINE_LENGTH,
    open_text,
)
from interface_gfbe.measured.maps.scan import check_point_count, counted

# The file is read in blocks of about this many characters. A header must end within the first.
_BLOCK_CHARACTERS = 2_000_000
# This much of the file's start is read to tell its encoding.
_ENCODING_BYTES = 512
# The usual number of cells in a row is judged from this many rows.
_WIDTH_SAMPLE_ROWS = 200
# A row has at least three Euler angles and two coordinates.
_MIN_ROW_CELLS = 5
# A spreadsheet puts quotes around a cell with a semicolon.
_QUOTED_CELL = re.compile(r'(?<![^\t])"([^"\t]*)"(?![^\t])')


def number_in_word(text: str) -> float | None:
    """Return the number in a word of the file, which may be in quotes, or None."""
    return parse_number(text.strip().strip('"'))


@dataclass(frozen=True)
class MapText:
    """A text file whose header has been read, and whose rows can be read once.

    Attributes:
        path: The file.
        header: The lines above the rows.
        width: The number of cells that most rows have.
        sample: Some of the first rows, spread over the first block.
        blocks: The remaining lines, many at a time.
    """

    path: Path
    header: list[str]
    width: int
    sample: list[str]
    blocks: Iterator[list[str]]

    @classmethod
    def from_file(cls, path: Path, header_sign: str = "#") -> "MapText":
        """Read a file's header.

        Args:
            path: The file.
            header_sign: Lower-case text that the header's last line holds. Lines between that one and the first sound
                row count as damaged rows.
        """
        blocks = _line_blocks(path)
        lines = next(blocks, [])
        first_row = next((i for i, line in enumerate(lines) if _looks_like_row(line)), None)
        if first_row is None:
            raise InputError(
                f"{path} has no row of numbers between spaces or tabs. It is cut off in its header, or is not the map "
                "that its name says. Export it again."
            )
        signed_lines = [i for i in range(first_row) if header_sign in lines[i].casefold()]
        header_end = signed_lines[-1] + 1 if signed_lines else first_row
        header = [_tidy_header_line(line) for line in lines[:header_end]]
        first_block = lines[header_end:]
        spread = first_block[:: 1 + len(first_block) // _WIDTH_SAMPLE_ROWS]
        sample = list(filter(_looks_like_row, [*first_block[:_WIDTH_SAMPLE_ROWS], *spread])) or [lines[first_row]]
        return cls(path, header, _usual_width(sample), sample, blocks=chain([first_block], blocks))

    def with_lines(self, rewrite: Callable[[str], str]) -> "MapText":
        """Return the text with each line below the header rewritten."""
        sample = [rewrite(line) for line in self.sample]
        blocks = ([rewrite(line) for line in block] for block in self.blocks)
        return replace(self, width=_usual_width(sample), sample=sample, blocks=blocks)

    def read_columns(self, columns: Sequence[int]) -> tuple[Array, list[str]]:
        """Return the numbers (n, len(columns)) in these columns of the sound rows, and a note on any others."""
        if max(columns) >= self.width:
            raise InputError(f"The rows of {self.path} have too few numbers for a map. Export it again.")
        parts = []
        row_count = 0
        damaged_lines: list[int] = []
        first_line_of_block = len(self.header) + 1
        for block in self.blocks:
            has_commas = "," in "".join(block)
            with_decimal_points = [line.replace(",", ".") for line in block] if has_commas else block
            numbers, damaged = _parse_block(with_decimal_points, self.width, columns)
            parts.append(numbers)
            row_count += len(numbers)
            damaged_lines += [first_line_of_block + position for position in damaged]
            first_line_of_block += len(block)
            check_point_count(row_count + len(damaged_lines))
        if not row_count:
            raise InputError(f"{self.path} has a header but no row that can be read. Export it again.")
        notes = []
        if damaged_lines:
            how_many = counted(len(damaged_lines), "row", "rows")
            notes.append(f"Left out as damaged or cut off: {how_many}, from line {damaged_lines[0]} on.")
        return np.concatenate(parts), notes


def _line_blocks(path: Path) -> Iterator[list[str]]:
    """Yield the file's lines, many at a time."""
    with path.open("rb") as raw:
        encoding = marked_encoding(raw.read(_ENCODING_BYTES)) or LEGACY_ENCODING
    with open_text(path, encoding) as stream:
        while True:
            text = stream.read(_BLOCK_CHARACTERS) + stream.readline(MAX_LINE_LENGTH)
            if not text:
                return
            text = text.replace(BYTE_ORDER_MARK, "").rstrip(END_OF_FILE_PADDING)
            yield text.removesuffix("\n").split("\n")


def _looks_like_row(line: str) -> bool:
    """Return whether a line has enough cells for a row, and starts with three numbers."""
    cells = line.split(maxsplit=_MIN_ROW_CELLS)
    return len(cells) >= _MIN_ROW_CELLS and all(number_in_word(cell) is not None for cell in cells[:3])


def _tidy_header_line(line: str) -> str:
    unquoted = _QUOTED_CELL.sub(r"\1", line[:MAX_LINE_LENGTH])
    return unquoted.replace("\N{NO-BREAK SPACE}", " ").strip()


def _usual_width(lines: list[str]) -> int:
    """Return the commonest number of cells in the first rows. Of equally common ones it is the largest."""
    first_rows = islice(filter(_looks_like_row, lines), _WIDTH_SAMPLE_ROWS)
    frequencies = Counter(len(row.split()) for row in first_rows)
    return max(frequencies, key=lambda width: (frequencies[width], width))


def _parse_block(lines: list[str], width: int, columns: Sequence[int]) -> tuple[Array, list[int]]:
    """Return the ``columns`` of the sound rows, and the positions of the others. Blank lines and comments are neither.

    numpy reads a block that is wholly sound. Only one that it refuses is read line by line.
    """
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        numbers = np.loadtxt(lines, ndmin=2)
        if numbers.shape[1] == width:
            return numbers[:, columns], []

    rows = []
    damaged = []
    for position, line in enumerate(lines):
        cells = line.split()
        if not cells or cells[0].startswith("#"):
            continue
        if len(cells) != width:
            damaged.append(position)
            continue
        row = [number_in_word(cells[column]) for column in columns]
        if None in row:
            damaged.append(position)
        else:
            rows.append(row)
    return np.array(rows, dtype=float).reshape(-1, len(columns)), damaged
