"""CIF text to blocks of tagged values, by gemmi's parser.

gemmi refuses a whole file for one fault of grammar, as hand edits and old programs leave them. Such a fault is
repaired, and is an error only if a value that it touches is asked for. Repairs escape characters as in a URL, which is
undone once the text is parsed, and every line keeps its number.

The steps are `_prepared`, for what a pattern can find beforehand; `_repair_fault`, once for each error that gemmi still
raises; `_ItemReader`, which gives the values their lines; and `_store`, which cuts loops into columns. A new repair
must neither add nor remove a line end.
"""

import bisect
import re
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any
from urllib.parse import quote, unquote

import gemmi

from interface_gfbe.crystal.io.cif_block import CifBlock, CifValue
from interface_gfbe.errors import InputError

# The most values in one file, besides reflections, powder patterns and tables of bonds.
MAX_VALUES = 500_000
# The text is parsed anew after each repair. This limits its length in characters times the number of its faults.
MAX_REPARSED = 300_000_000
# In that limit, a shorter text counts as this many characters.
MIN_COUNTED_LENGTH = 100_000

# Curly quotes, minus signs and dashes become ASCII, and spaces of no width are dropped.
_WORD_PROCESSOR = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u2013", "''\"\"--", "\u200b")
# Tags that start like this hold bulk data, which is skipped.
_BULK_TAGS = ("_refln", "_diffrn_refln", "_geom", "_pd_meas", "_pd_proc", "_pd_calc", "_pd_data")
# The first row of a table of bulk data, or the start of a long text, and then all the other lines of either.
_BULK_TABLE_START = rf"\n *(?:{'|'.join(_BULK_TAGS)})\S* *\n *-?[0-9][^_;\n]*"
_LONG_TEXT_START = r"\n *_\S+ *\n;[^;]{999}"
_BULK = re.compile(rf"(?P<start>{_BULK_TABLE_START}|{_LONG_TEXT_START})(?P<rest>[^_;]*)(?=\n)")

# A character that gemmi refuses outside quotes, as in Müller or $5, or a form feed. A % is escaped too.
_ODD_CHARACTER = re.compile(r"[^\n\t -#&-~]")
# A keyword that does nothing: stop_, global_, a loop_ with no tags, or END on a line of its own.
_IDLE_KEYWORD = re.compile(
    r"(\s)(?:stop_|global_|loop_(?!\s*+(?:#.*\s*+)*+_)|(?<=\n) *END(?= *\n))(?=\s)", re.IGNORECASE
)
# A data_ line with no tag on it. Its name may have spaces, as in "data_my Cu".
_BLOCK_HEADING = re.compile(r"\n[ \t]*data_(?!.*\s(?<!\n)(?:_|loop_))[^#\n]*", re.IGNORECASE)
# A value that looks like a keyword or a tag, such as save_me, _ or data_1, up to its underscore.
_KEYWORD_LIKE_VALUE = re.compile(r"(\ssave|\s(?=_\s)|\S[ \t]+data(?!\S+[ \t]+_))_", re.IGNORECASE)

# Whatever may stand between two words: white space and comments.
_GAP = re.compile(r"(?:\s|#.*)*+")
_LOOP_HEADER = re.compile(rf"(?i)loop_(?:{_GAP.pattern}_\S+)+")
_TEXT_FIELD = re.compile(r"(?ms)^;.*?\n;")
# The tag of a loop that is put in to hold values that gemmi has no place for. They go to the item before it.
_SURPLUS_TAG = "_%surplus"
_SURPLUS_LOOP = f" loop_ {_SURPLUS_TAG} "


@dataclass
class _CifItem:
    """A loop, or one tag outside any loop, with all its values in the order of the file."""

    is_loop: bool
    tags: list[str]
    values: list[CifValue] = field(default_factory=list)


def read_blocks(text: str) -> list[CifBlock]:
    """Return every block that has values, in order, whether or not its name is unique.

    Tags before any data_ line form a block too. A loop with a faulty row raises nothing here: it is listed in its
    block's ``faults``.

    Args:
        text: The whole file. Only a line feed ends a line.

    Raises:
        InputError: If a text field is never closed, or there are too many values or faults.
    """
    document, repaired = _parse_with_repairs(text)
    reader = _ItemReader(repaired)
    blocks = []
    for parsed_block in document:
        block = CifBlock(unquote(parsed_block.name).strip())
        for item in reader.items_of(parsed_block):
            _store(block, item)
        _gather_unlooped_atoms(block)
        if block.columns:
            blocks.append(block)
    return blocks


def _parse_with_repairs(text: str) -> tuple[Any, str]:
    """Return gemmi's document, and the repaired text that it was read from.

    That text has one new line at the top. So its lines, counted from 0, have the file's numbers, counted from 1.
    """
    text = _prepared(text)
    for _ in range(MAX_REPARSED // max(len(text), MIN_COUNTED_LENGTH)):
        try:
            # Higher levels of checking refuse a tag or a block that is given twice.
            return gemmi.cif.read_string(text, check_level=0), text
        except ValueError as error:
            message = str(error)
        text = _repair_fault(text, message)
    raise InputError("It has too many faults of CIF syntax to repair. Save the one structure by itself.")


def _prepared(text: str) -> str:
    """Return the text without the things that gemmi is known to refuse or misread."""
    # Bulk data is blanked to save time.
    text = _BULK.sub(lambda bulk: bulk["start"] + "\n" * bulk["rest"].count("\n"), text)
    # The first line makes a block for tags that have no data_ line above them.
    text = "data_\n" + text.translate(_WORD_PROCESSOR) + "\n"
    text = _ODD_CHARACTER.sub(lambda odd: " " if odd[0].isspace() else quote(odd[0]), text)
    text = _IDLE_KEYWORD.sub(r"\1", text)
    text = _BLOCK_HEADING.sub(lambda heading: "\n" + "%20".join(heading[0].split()) + " ", text)
    return _KEYWORD_LIKE_VALUE.sub(r"\1%5F", text)


def _repair_fault(text: str, message: str) -> str:
    """Return the text with the one fault repaired that gemmi's error message is about."""
    # A message reads "string:2:5(12): parse error". In the brackets is the offset of the fault in the text.
    offset = int(re.split("[()]", message)[1])
    # Where no tag awaits an unclosed text, gemmi reports only a parse error at its semicolon.
    is_at_last_semicolon = text.rfind("\n;") == offset - 1
    if "unterminated text" in message or is_at_last_semicolon:
        line = text.count("\n", 0, text.rindex("\n;") + 1)
        raise InputError(
            f"Line {line}: the text that a semicolon opens here is never closed. The file may be "
            "cut short; otherwise add a line that starts with a semicolon."
        )

    if "Wrong number" in message:
        # A row is short or long. All the loop's values become surplus, and its rows are checked later.
        header_end = _LOOP_HEADER.match(text, offset).end()  # type: ignore[union-attr]
        return text[:header_end] + _SURPLUS_LOOP + text[header_end:]
    if "unterminated" in message:
        # A stray quote starts a word, as in 'tis.
        openings = [space + quote_mark for space in " \t\n" for quote_mark in "'\""]
        position = max(text.rfind(opening, 0, offset) for opening in openings) + 1
        return text[:position] + quote(text[position]) + text[position + 1 :]
    untagged_field = _TEXT_FIELD.match(text, offset)
    if untagged_field:
        # A text between semicolons belongs to no tag, and is dropped.
        blank_lines = "\n" * untagged_field[0].count("\n")
        return text[:offset] + blank_lines + " " + text[untagged_field.end() :]
    if text[offset : offset + 5].lower().startswith(("_", "loop_", "data_")):
        # A tag with no value stands before this on the line.
        return text[:offset] + "? " + text[offset:]
    # There are more words than tags, as for F m -3 m without quotes, or for a title above the data.
    return text[:offset] + _SURPLUS_LOOP + text[offset:]


class _ItemReader:
    """Turns gemmi's blocks into items whose values have line numbers.

    gemmi gives the line of an item, but not those of its values. So this follows it through the repaired text, word by
    word, and the blocks must be given in their order.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self._lower_case = text.lower()
        # gemmi's line n starts at index n - 1 of this list, and the file's line n at index n.
        self._line_starts = [0, *(newline.end() for newline in re.finditer("\n", text))]
        self._offset = 0
        self._value_count = 0

    def items_of(self, parsed_block: Any) -> list[_CifItem]:
        """Return the items of the next block. Those of bulk data are left without values."""
        before_any_tag = _CifItem(is_loop=False, tags=[""])
        items = [before_any_tag]
        for parsed in parsed_block:
            tags = parsed.loop.tags if parsed.loop else parsed.pair[:1]
            if tags != [_SURPLUS_TAG]:
                items.append(_CifItem(is_loop=bool(parsed.loop), tags=[tag.lower().replace(".", "_") for tag in tags]))
            if items[-1].tags[-1].startswith(_BULK_TAGS):
                continue
            if parsed.loop:
                items[-1].values += self._read_values(parsed.line_number, ["loop_", *tags], parsed.loop.values)
            else:
                items[-1].values += self._read_values(parsed.line_number, tags, parsed.pair[1:])
        return items[1:]

    def _read_values(self, line_number: int, heading: list[str], words: list[str]) -> list[CifValue]:
        """Return the values of one item.

        Args:
            line_number: The line on which it starts, by gemmi's count.
            heading: The words before its values.
            words: Its values as they are written, with any quotes.
        """
        self._value_count += len(words)
        if self._value_count > MAX_VALUES:
            raise InputError(f"It has over {MAX_VALUES} values, the limit. Save the one structure by itself.")
        search_from = max(self._offset, self._line_starts[line_number - 1])
        self._offset = self._lower_case.find(heading[0].lower(), search_from)
        for word in heading:
            self._pass_word(word)
        values = []
        for word in words:
            line = bisect.bisect(self._line_starts, self._pass_word(word)) - 1
            values.append(CifValue(unquote(gemmi.cif.as_string(word)).strip(), line))
        return values

    def _pass_word(self, word: str) -> int:
        """Move past the next word of the text, which is this one, and return the offset at which it starts."""
        start = _GAP.match(self._text, self._offset).end()  # type: ignore[union-attr]
        self._offset = start + len(word)
        return start


def _store(block: CifBlock, item: _CifItem) -> None:
    """Add an item's columns to a block. If its rows are faulty, that is recorded for each of its tags."""
    values = item.values
    if not item.is_loop and len(values) > 1:
        # The value lacks its quotes, and is taken to end with its line.
        line = values[0].line
        words = [value.text for value in values if value.line == line]
        values = [CifValue(" ".join(words).strip("'"), line)]

    width = len(item.tags)
    lists_operators = item.tags[-1].endswith("xyz") and width <= 2  # symmetry operators, perhaps after their numbers
    if lists_operators:
        values = _with_operators_joined(values, width)
    else:
        faulty_line = _faulty_row_line(values, width)
        if faulty_line is not None:
            message = (
                f"Line {faulty_line}: this row does not have one value for each of the {width} columns of its loop "
                f"({item.tags[0]} and those after it). The file may be cut short; otherwise correct the row."
            )
            block.faults |= dict.fromkeys(item.tags, message)
    for place, tag in enumerate(item.tags):
        block.columns.setdefault(tag, []).append(values[place::width])


def _with_operators_joined(values: list[CifValue], width: int) -> list[CifValue]:
    """Return the values of a loop whose last column is a symmetry operator, with each operator as one value.

    gemmi takes x, y, z without quotes for three values. Then each line is one row.
    """
    operators = values[width - 1 :: width]
    if len(values) % width == 0 and all(operator.text.count(",") == 2 for operator in operators):
        return values
    joined = []
    for line, row in groupby(values, key=lambda value: value.line):
        words = [value.text for value in row]
        joined += [CifValue(word, line) for word in words[: width - 1]]
        joined.append(CifValue("".join(words[width - 1 :]), line))
    return joined


def _faulty_row_line(values: list[CifValue], width: int) -> int | None:
    """Return the line of a row that is short or long, or None if the values fill the rows of their loop.

    gemmi misreads a short row that a long one makes up for. Rows may wrap anywhere, so such a slip shows only in that
    a row ends within a line, and words come to stand among numbers.
    """
    rows = [values[start : start + width] for start in range(0, len(values), width)]
    slipped = []
    for row, following in pairwise(rows):
        if row[-1].line == following[0].line and row[0].line != following[-1].line:
            slipped.append(row)
    if len(values) % width != 0:
        culprit = slipped[0] if slipped else rows[-1]
        return culprit[0].line
    if slipped and any(_mixes_words_and_numbers(values[place::width]) for place in range(width)):
        return slipped[0][0].line
    return None


def _mixes_words_and_numbers(column: list[CifValue]) -> bool:
    return len({type(value.meaning) for value in column if value.text}) > 1


def _gather_unlooped_atoms(block: CifBlock) -> None:
    """Join into columns the atoms that MAUD writes one after another, each with all its tags and no loop."""
    labels = block.columns.get("_atom_site_label", [])
    if len(labels) < 2 or any(len(column) != 1 for column in labels):
        return
    label_lines = [column[0].line for column in labels]
    for tag, columns in block.columns.items():
        if not tag.startswith("_atom_site_") or any(len(column) != 1 for column in columns):
            continue
        # A value belongs to the last label above it. Each must have one, and no two the same.
        value_of_atom = {bisect.bisect(label_lines, value.line) - 1: value for (value,) in columns}
        if len(value_of_atom) == len(columns) and -1 not in value_of_atom:
            joined = [value_of_atom.get(atom, CifValue("", line)) for atom, line in enumerate(label_lines)]
            block.columns[tag] = [joined]
