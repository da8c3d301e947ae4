"""VASP's POSCAR and CONTCAR, and the head of a CHGCAR or XDATCAR, by way of ASE's reader.

ASE refuses blank lines, commas, most comments, and a title of no line or of several, and it names no faulty line. So
each line is checked here, and the file is written anew in the one form that ASE reads.
"""

import re
from collections import deque
from collections.abc import Callable
from io import StringIO
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.elements import element
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from ase import Atoms

# A fractional coordinate that a relaxation does not reach.
FAR_OUTSIDE = 1.25
# A point is inside the cell if each fractional coordinate is within this of one half. It allows for atoms on the faces.
INSIDE_HALF_WIDTH = 0.51
# The most rows that may stand before the scale.
MAX_TITLE_ROWS = 4
# A text is recognised as a POSCAR by this many characters from its start.
HEAD_CHARACTERS = 4000
# Elements are sought in this many characters of the title.
TITLE_CHARACTERS = 200

# These match the start of a row, in which a space follows every word.
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]{1,2})? "
_VECTOR = f"(?:{_NUMBER}){{3}}"
_COUNTS = f"(?:[0-9]{{1,9}} )+(?!{_NUMBER})"
_SCALE = f"({_VECTOR}|{_NUMBER})(?!{_NUMBER})"
# These match several rows. The first is lenient, and the second allows no further number on a row.
_SCALE_AND_CELL = f"{_NUMBER}.*(\n{_VECTOR}.*){{3}}"
_REST_OF_ROW = f"(?!{_NUMBER}).*\n"
_WHOLE_HEAD = f"({_NUMBER}|{_VECTOR}){_REST_OF_ROW}({_VECTOR}{_REST_OF_ROW}){{3}}(.*\n)?{_COUNTS}"
# A word of a title that may be a formula, such as Al2O3.
_FORMULA_WORD = r"\b(?:[A-Z][a-z]?[0-9]*)+(?![a-zA-Z0-9])"


class _PoscarRow(NamedTuple):
    """A line that is not blank: its number from 1, and its words without any comment, each followed by a space."""

    line: int
    text: str


def _rows_from_scale(text: str) -> list[_PoscarRow]:
    """Return the rows of a POSCAR from its scale on, however many lines its title has."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        words = re.split("[!#]", line)[0].replace(", ", " ").split()
        if words:
            rows.append(_PoscarRow(number, " ".join(words) + " "))

    for start in range(min(MAX_TITLE_ROWS, len(rows) - 4), -1, -1):
        # After a line of numbers, VASP 4's three counts would pass for the third cell vector.
        follows_title = start == 0 or rows[start - 1].line == 1 or not re.match(_NUMBER, rows[start - 1].text)
        if follows_title and re.match(_SCALE_AND_CELL, "\n".join(row.text for row in rows[start : start + 4])):
            return rows[start:]
    return [row for row in rows if row.line > 1]


def looks_like_poscar(text: str) -> bool:
    """Return whether the text starts with a scale, three vectors and the counts of atoms."""
    rows = _rows_from_scale(text[:HEAD_CHARACTERS])[:6]
    return bool(re.match(_WHOLE_HEAD, "\n".join(row.text for row in rows)))


class _RowReader:
    """The rows of a POSCAR, to be taken one at a time.

    Attributes:
        lines: The lines of the file, as they are.
        remaining: The rows that are not taken yet.
        taken: The line numbers of the rows that are.
    """

    def __init__(self, text: str) -> None:
        self.lines = text.split("\n")
        self.remaining = deque(_rows_from_scale(text))
        self.taken: list[int] = []

    @property
    def last_line(self) -> int:
        """The number of the line that was taken last. At first it is that of the title."""
        return self.taken[-1] if self.taken else 1

    def next_matches(self, pattern: str) -> bool:
        return bool(self.remaining) and re.match(pattern, self.remaining[0].text) is not None

    def take(self, pattern: str, expected: str) -> str:
        """Take the next row, and return its start, which must match a pattern.

        Args:
            pattern: A regular expression.
            expected: What the row should be, in words for a message.
        """
        if not self.remaining:
            raise InputError(f"It ends after line {self.last_line}, before {expected}. The file may be cut short.")
        row = self.remaining.popleft()
        self.taken.append(row.line)
        match = re.match(pattern, row.text)
        if match is None:
            raise self.refusal(expected)
        return re.sub("(?<=[0-9.])[dD]", "e", match[0])  # Fortran's 1.0D0

    def refusal(self, expected: str) -> InputError:
        """Return the error that says that the last line taken is not what was expected."""
        line = self.lines[self.last_line - 1].strip()
        remedy = "Use decimal points." if re.search("[0-9],[0-9]", line) else "Correct the line."
        return InputError(f"Line {self.last_line} should be {expected}, but is {line[:60]!r}. {remedy}")


def read_poscar(text: str, check_count: Callable[[int], None], read_potcar: Callable[[], str]) -> "Atoms":
    """Return the atoms of a POSCAR. The arguments and the result are those of ``read_with_ase``."""
    from ase.io.vasp import read_vasp

    reader = _RowReader(text)
    scale = _take_scale(reader)
    title = "\n".join(reader.lines[: reader.last_line - 1])
    cell_rows = [reader.take(_VECTOR, f"cell vector {axis}, as three numbers") for axis in "abc"]
    cell = np.loadtxt(cell_rows)
    if scale[0] < 0:  # the volume, for which ASE would invert a left-handed cell
        scale = np.cbrt(-scale / (abs(np.linalg.det(cell)) or 1))

    elements, counts = _take_elements_and_counts(reader)
    total = sum(counts)
    check_count(total)
    if reader.next_matches("[sS]"):  # Selective dynamics
        reader.remaining.popleft()
    mode = reader.take("[dDfFcCkK]", "the word Direct or Cartesian")
    atom_rows = [reader.take(_VECTOR, f"atom {n} of {total}, as three numbers") for n in range(1, total + 1)]

    notes = _mode_notes(mode, np.loadtxt(atom_rows, ndmin=2), cell) + _leftover_notes(reader, total)
    if not elements:  # ASE would take any capitals in the title for elements
        elements, source = _guess_elements(title, _first_atom_lines(reader, counts), read_potcar())
        notes.append(f"The file has no line of elements. They were taken from {source}: {' '.join(elements)}.")

    head = ["", " ".join(map(str, scale)), *cell_rows, " ".join(elements), " ".join(map(str, counts)), mode]
    atoms = read_vasp(StringIO("\n".join([*head, *atom_rows, ""])))
    atoms.info["notes"] = notes
    return atoms


def _take_scale(reader: _RowReader) -> Array:
    """Take the scale: one factor, one negative number for the volume, or a factor for each axis."""
    expected = "the scale of a POSCAR: one number that is not zero, or three positive ones"
    scale = np.array(reader.take(_SCALE, expected).split(), float)
    if not scale.all() or (len(scale) == 3 and scale.min() < 0):
        raise reader.refusal(expected)
    return scale


def _take_elements_and_counts(reader: _RowReader) -> tuple[list[str], list[int]]:
    """Take the elements, which VASP 4 leaves out, and the number of atoms of each. Long lists of both may wrap."""
    elements: list[str] = []
    while not reader.next_matches(_NUMBER):
        for word in reader.take(".*", "the numbers of atoms").split():
            name = _element_of_potential(word)
            if name is None:
                raise reader.refusal("the symbols of the elements, or the numbers of atoms")
            elements.append(name)
    counts: list[int] = []
    while not counts or (len(counts) < len(elements) and reader.next_matches(_COUNTS)):
        counts += map(int, reader.take(_COUNTS, "the whole number of atoms of each element").split())
    if elements and len(elements) != len(counts):
        raise reader.refusal(f"one number of atoms for each of {' '.join(elements)}")
    return elements, counts


def _mode_notes(mode: str, coordinates: Array, cell: Array) -> list[str]:
    """Return a note if coordinates (n, 3) that are marked as fractional look Cartesian."""
    inside_if_cartesian = np.all(np.abs(coordinates @ np.linalg.pinv(cell) - 0.5) < INSIDE_HALF_WIDTH)
    if mode in "dDfF" and coordinates.max() > FAR_OUTSIDE and inside_if_cartesian:
        return ["The coordinates are marked Direct, but lie outside the cell. Check that they are not Cartesian."]
    return []


def _leftover_notes(reader: _RowReader, total: int) -> list[str]:
    """Return notes on atoms that follow the ``total`` that were taken."""
    notes = []
    # Velocities follow a blank line or a word, so numbers on the very next line are atoms that were not counted.
    if reader.next_matches(_VECTOR) and reader.remaining[0].line == reader.last_line + 1:
        notes.append(f"It counts {total} atoms but lists more. Those after line {reader.last_line} were left out.")
    if any("configuration" in row.text for row in reader.remaining):
        notes.append("The file holds several configurations. The first was read.")
    return notes


def _element_of_potential(word: str) -> str | None:
    """Return the element of a word such as Fe, Fe_pv, Fe_pv/1a2b3c, Fe1 or H.75."""
    match = re.fullmatch(r"([A-Za-z]{1,2})(?:[_/.+\-0-9].*)?", word)
    return element(match[1]) if match else None


def _first_atom_lines(reader: _RowReader, counts: list[int]) -> list[str]:
    """Return the line of the first atom of each element, once the reader has taken all the atoms."""
    lines = []
    atoms_left = sum(counts)
    for count in counts:
        number = reader.taken[-max(atoms_left, 1)]
        lines.append(reader.lines[number - 1])
        atoms_left -= count
    return lines


def _element_after_coordinates(line: str) -> str | None:
    """Return the first element that is named after the coordinates on an atom's line, in a comment or not."""
    words = re.sub("[!#]", " ", line).split()[3:]
    # F is a flag of selective dynamics before it is fluorine.
    if len(words) >= 3 and words[0] in ("T", "F"):
        words = words[3:]
    return next(filter(None, map(_element_of_potential, words)), None)


def _guess_elements(title: str, first_atom_lines: list[str], potcar: str) -> tuple[list[str], str]:
    """Return the elements of a VASP 4 file, and words for where they were found.

    Args:
        title: The text before the scale.
        first_atom_lines: The line of the first atom of each element.
        potcar: The text of the POTCAR beside the file, or nothing.
    """
    potentials = re.findall(r"TITEL\s*=\s*\S+\s+(\S+)", potcar)
    formulas = " ".join(re.findall(_FORMULA_WORD, title[:TITLE_CHARACTERS]))
    sources = {
        "the labels after the coordinates": [_element_after_coordinates(line) for line in first_atom_lines],
        "the POTCAR beside it": [_element_of_potential(word) for word in potentials],
        "the title": [element(symbol) for symbol in re.findall(r"[A-Z][a-z]?", formulas)],
    }
    for source, names in sources.items():
        if len(names) == len(first_atom_lines) and None not in names:
            return [str(name) for name in names], source
    raise InputError(
        "It does not name its elements, as files of VASP 4 do not. Add a line with their symbols above the "
        "line that counts the atoms."
    )
