"""Job files as text: reading TOML, writing it, and finding the line of a key."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from interface_gfbe._files import read_text
from interface_gfbe.errors import InputError

# The largest job file that is read, in bytes. A real one has a few hundred.
MAX_JOB_BYTES = 1_000_000
# The most characters of a faulty line that an error quotes.
MAX_QUOTED_LINE = 80

# The path to a value in a job: names of tables and keys, and positions in lists, as in ("modes", "use", 0).
Key = Sequence[str | int]

# What word processors and web pages put in place of plain quotes, minus signs and spaces.
_TYPOGRAPHIC_TO_PLAIN = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\u200b", "")
)
# A key that names a file, set to a text in double quotes that has a backslash in it.
_WINDOWS_PATH = re.compile(
    r'^(?P<assignment>\s*(?:\w+\.)?(?:structure|potential)\s*=\s*)"(?P<path>[^"\'\n]*\\[^"\'\n]*)"', re.MULTILINE
)
# A doubled backslash or a Unicode escape: the two ways in which a backslash is meant as TOML reads it.
_INTENDED_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
# A line such as [natural] or [[modes.use]].
_TABLE_HEADER = re.compile(r"\s*\[\[?\s*(?P<name>[A-Za-z_\"'][^\[\],]*)\]\]?\s*(#.*)?$")
# The start of a line such as twist = 2.
_ASSIGNMENT = re.compile(r"\s*(?P<name>[^=#\[{]+)=")
_CIF_KEYWORD = re.compile(r"^\s*(data_|loop_)", re.MULTILINE)


@dataclass(frozen=True)
class JobText:
    """The text of a job file, kept so that an error can name its line. tomllib keeps no line numbers.

    Attributes:
        name: The file's path, as the user gave it.
        text: The text that was parsed.
    """

    name: str
    text: str

    def line_of(self, key: Key) -> int | None:
        """Return the line, counted from 1, that sets a key, or failing that the nearest table around it."""
        names = [part for part in key if isinstance(part, str)]
        positions = [part for part in key if isinstance(part, int)]
        line = self._closest_line(names)
        is_list_of_modes = names[:2] in (["modes", "use"], ["modes", "carry"])
        if line is None or not positions or not is_list_of_modes:
            return line
        mode_lines = self._lines_of_modes(list_name=names[1], first_line=line)
        if positions[0] < len(mode_lines):
            return mode_lines[positions[0]]
        return line

    def _closest_line(self, names: list[str]) -> int | None:
        """Return the first of the lines whose dotted key follows ``names`` furthest."""
        current_table: list[str] = []
        best_line = None
        best_depth = 0
        for number, line in enumerate(self.text.split("\n"), 1):
            header = _TABLE_HEADER.match(line)
            assignment = _ASSIGNMENT.match(line)
            if header:
                current_table = _split_dotted(header["name"])
                path = current_table
            elif assignment:
                path = current_table + _split_dotted(assignment["name"])
            else:
                continue
            depth = min(len(path), len(names))
            if path[:depth] == names[:depth] and depth > best_depth:
                best_line = number
                best_depth = depth
        return best_line

    def _lines_of_modes(self, list_name: str, first_line: int) -> list[int]:
        """Return the line on which each mode of a list starts, with a brace or with a header of its own.

        Args:
            list_name: "use" or "carry".
            first_line: The line on which the list starts.
        """
        start_of_mode = re.compile(rf"\{{|\[\[\s*modes\.{list_name}")
        mode_lines = []
        for number, line in enumerate(self.text.split("\n"), 1):
            if number >= first_line or f"modes.{list_name}" in line:
                without_comment = line.split("#")[0]
                mode_lines += [number for _ in start_of_mode.findall(without_comment)]
        return mode_lines


def _split_dotted(dotted_key: str) -> list[str]:
    return [part.strip(" \t\"'") for part in dotted_key.split(".")]


def _protect_backslashes(match: re.Match[str]) -> str:
    """Put single quotes round a Windows path with single backslashes, which TOML would read as \\t, \\n and so on."""
    has_single_backslash = "\\" in _INTENDED_ESCAPE.sub("", match["path"])
    if has_single_backslash:
        return f"{match['assignment']}'{match['path']}'"
    return match[0]


def read_job_text(path: Path) -> tuple[dict[str, Any], JobText]:
    """Return the unchecked tables of a job file, and its text.

    A file that is not valid TOML gets a second try, with its typographic quotes, dashes and spaces made plain.
    """
    text = read_text(path, "job file", MAX_JOB_BYTES)
    text = _WINDOWS_PATH.sub(_protect_backslashes, text)
    problem = ""
    for attempt in (text, text.translate(_TYPOGRAPHIC_TO_PLAIN)):
        try:
            return tomllib.loads(attempt), JobText(str(path), attempt)
        except (ValueError, RecursionError) as error:
            problem = str(error)
    if _CIF_KEYWORD.search(text):
        raise InputError(f"{path} is a structure file, not a job. Give two structures, or one TOML job file.")
    raise InputError(
        f"{path} is not valid TOML. {problem}{_quote_faulty_line(text, problem)}\n"
        'Text needs quotes, as in terrace = "001"; decimals need a point; and a key may be set only once.'
    )


def _quote_faulty_line(text: str, problem: str) -> str:
    """Return a colon and the line that tomllib's message names, or nothing if it names none."""
    named = re.search(r"at line (\d+)", problem)
    if not named:
        return ""
    line = text.split("\n")[int(named[1]) - 1]
    return f": {line.strip()[:MAX_QUOTED_LINE]}"


def _toml_value(value: Any) -> str:
    """Return a value as TOML. A list of tables has one to a line, and all else is on one line."""
    if isinstance(value, Mapping):
        pairs = [f"{key} = {_toml_value(item)}" for key, item in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        items = [_toml_value(item) for item in value]
        if any(isinstance(item, Mapping) for item in value):
            return "[\n" + "".join(f"  {item},\n" for item in items) + "]"
        return "[" + ", ".join(items) + "]"
    # JSON writes numbers, booleans and text as TOML does, except that TOML wants the character DEL escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_line(key: str, value: Any) -> str:
    return f"{key} = {_toml_value(value)}\n"


def to_toml(keys: Mapping[str, Any]) -> str:
    """Return a job's keys as the text of a job file. Empty tables are left out."""
    # Keys outside any table must come before the first header.
    blocks = [_toml_line(name, value) for name, value in keys.items() if not isinstance(value, Mapping)]
    for name, table in keys.items():
        if isinstance(table, Mapping) and table:
            lines = [_toml_line(key, value) for key, value in table.items()]
            blocks.append(f"[{name}]\n" + "".join(lines))
    return "\n".join(blocks)


def typed_value(text: str) -> Any:
    """Return a value that was typed on the command line: as TOML if it parses as that, else as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
