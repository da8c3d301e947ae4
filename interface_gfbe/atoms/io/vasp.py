"""VASP's XDATCAR, OUTCAR and vasprun.xml, a frame at a time, and large POSCARs.

ASE holds all frames of an XDATCAR or a vasprun.xml at once, and raises an error on an XDATCAR or an OUTCAR that is cut
off, as that of a running job is.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import (
    Kinds,
    ReadOptions,
    as_elements,
    choose_species,
    energy_column,
    periodic_edges,
)
from interface_gfbe.atoms.io.text_stream import CutOffError, TextStream, check_atom_count
from interface_gfbe.errors import InputError

# The lines of an XDATCAR's header, from its title to its counts, are at most this many.
MAX_HEADER_LINES = 30

# The lines of an OUTCAR that begin what is read of it.
_OUTCAR_ENTRY = re.compile(rb"POTCAR:|ions per type|direct lattice vectors|POSITION +TOTAL-FORCE")
# A number in fixed format. Such numbers can touch, as in 5.000000000-12.000000000.
_FIXED_NUMBER = re.compile(r"-?[0-9]+\.[0-9]+")


def _frame(
    cell: Array, positions: Array, names: Sequence[str], counts: Sequence[int], options: ReadOptions
) -> AtomFrame:
    """Return a frame of atoms that come in groups, each with a name and a count. The names may be missing."""
    energy_column([], options)
    numbers = tuple(str(number + 1) for number in range(len(counts)))
    numbered = Kinds(numbers, np.repeat(np.arange(len(counts), dtype=np.int16), counts))
    named = as_elements(Kinds(tuple(names), numbered.of_atom)) if len(names) == len(counts) else None
    species, _ = choose_species(named, numbered, options)
    periodic, _ = periodic_edges([True, True, True], options)
    return AtomFrame(cell, np.zeros(3), periodic, positions, species.of_atom, species.names)


def xdatcar_frames(
    stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions
) -> Iterator[AtomFrame | None]:
    """Yield each frame, or None in place of one that is not wanted. If the box changes, each frame has a header."""
    header: list[list[str]] = []
    while stream.skip_blank_lines():
        rows = []
        line = stream.line()
        while not re.match(r"\s*(Direct|Cartesian)\s+configuration", line):
            rows.append(line.split())
            if len(rows) > MAX_HEADER_LINES:
                raise InputError("It lacks a line 'Direct configuration='. Are its numbers of atoms right?")
            line = stream.line()
        header = [row for row in rows if row] or header
        cell, scale, names, counts = _vasp_header(header)
        check_atom_count(sum(counts))
        if not is_wanted():
            stream.skip_rows(sum(counts))
            yield None
            continue
        coordinates = stream.table(sum(counts), {"positions": [0, 1, 2]}, {}, width=3)["positions"]
        positions = coordinates @ cell if "Direct" in line else coordinates * scale
        yield _frame(cell, positions, names, counts, options)


def large_poscar_frames(
    stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions
) -> Iterator[AtomFrame | None]:
    """Yield the one frame of a POSCAR that a program wrote, or None if it is not wanted."""
    if not is_wanted():
        yield None
        return
    # The first line is a title.
    stream.line()
    rows: list[list[str]] = []
    line = stream.line()
    while not re.match(r"(?i)\s*(d|c|k|dir\w+|cart\w*)\s*$", line) or not rows[-1][0].isdecimal():
        words = re.split("[!#]", line)[0].split()
        if words and not re.match(r"(?i)\s*sel", line):
            rows.append(words)
        if len(rows) > MAX_HEADER_LINES:
            raise InputError("It lacks the line Direct or Cartesian before its atoms. Add that.")
        line = stream.line()
    cell, scale, names, counts = _vasp_header(rows)
    check_atom_count(sum(counts))
    coordinates = stream.table(sum(counts), {"positions": [0, 1, 2]}, {}, width=3)["positions"]
    positions = coordinates @ cell if line.strip()[0] in "dD" else coordinates * scale
    yield _frame(cell, positions, names, counts, options)


def _is_cell_vector(words: list[str]) -> bool:
    """Whether a row has three numbers that are not the counts of three elements."""
    return len(words) == 3 and all(re.match(r"[-+]?[0-9]*\.[0-9]", word) for word in words)


def _vasp_header(rows: list[list[str]]) -> tuple[Array, Array, list[str], list[int]]:
    """Return the (3, 3) box, its scale (one factor or three), the elements and their counts."""
    last_vector = max(place for place, row in enumerate(rows) if _is_cell_vector(row))
    cell = np.array(rows[last_vector - 2 : last_vector + 1], float).reshape(3, 3)
    scale = np.array(rows[last_vector - 3], float)
    if scale[0] < 0:
        # It is the volume.
        scale = np.cbrt(-scale / (abs(np.linalg.det(cell)) or 1))
    words = [word for row in rows[last_vector + 1 :] for word in row]
    names = [word for word in words if not word.isdecimal()]
    return scale * cell, scale, names, [int(word) for word in words if word.isdecimal()]


def outcar_frames(
    stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions
) -> Iterator[AtomFrame | None]:
    """Yield the frame of each ionic step, or None in place of one that is not wanted."""
    names: list[str] = []
    counts: list[int] = []
    cell = None
    while stream.skip_to(_OUTCAR_ENTRY):
        line = stream.line()
        if "POTCAR:" in line:
            # Each potential is named twice, as in "POTCAR: PAW_PBE Fe_pv 02Aug2007", and the whole list comes first.
            words = line.split()
            names += [next((word for word in words[1:] if re.fullmatch(r"[A-Z][a-z]?([_.0-9].*)?", word)), "")]
        elif "ions per type" in line:
            counts = [int(word) for word in line.partition("=")[2].split()]
        elif "direct lattice vectors" in line:
            rows = [_FIXED_NUMBER.findall(stream.line())[:3] for _ in range(3)]
            if stream.ended_mid_line:
                raise CutOffError("It stops within the lines that begin a frame.")
            cell = np.array(rows, float)
        elif cell is None or not counts:
            raise InputError("It has positions, but no box or no 'ions per type' before them. Give the whole OUTCAR.")
        else:
            check_atom_count(sum(counts))
            # A rule of dashes stands under the heading.
            stream.line()
            if not is_wanted():
                stream.skip_rows(sum(counts))
                yield None
                continue
            positions = stream.table(sum(counts), {"positions": [0, 1, 2]}, {}, width=3)["positions"]
            yield _frame(cell, positions, names[: len(counts)], counts, options)


def _xml_elements(stream: TextStream) -> Iterator[Any]:
    """Yield each atominfo and structure of a vasprun.xml when it is whole. All else is dropped as it is read."""
    from xml.etree.ElementTree import ParseError, XMLPullParser

    parser: Any = XMLPullParser(["start", "end"])
    open_elements = []
    kept_depth = 0
    try:
        while stream.skip_blank_lines():
            parser.feed(stream.take_lines())
            for event, element in parser.read_events():
                is_kept = element.tag in ("atominfo", "structure")
                if event == "start":
                    open_elements.append(element)
                    kept_depth += is_kept
                    continue
                open_elements.pop()
                kept_depth -= is_kept
                if is_kept:
                    yield element
                if open_elements and not kept_depth:
                    open_elements[-1].remove(element)
        parser.close()
    except ParseError as error:
        raise CutOffError(f"Its XML breaks off ({error}).") from None


def _vectors(structure: Any, name: str) -> Array:
    return np.array([row.text.split() for row in structure.iterfind(f".//varray[@name='{name}']/v")], float)


def vasprun_frames(
    stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions
) -> Iterator[AtomFrame | None]:
    """Yield the frame of each ionic step, or None in place of one that is not wanted."""
    names: list[str] = []
    counts: list[int] = []
    for element in _xml_elements(stream):
        if element.tag == "atominfo":
            rows = element.findall("array[@name='atomtypes']/set/rc")
            counts = [int(row[0].text) for row in rows]
            names = [row[1].text.strip() for row in rows]
            check_atom_count(sum(counts))
        # The named structures repeat the first and the last step, or are the primitive cell.
        elif element.get("name") is None:
            if not is_wanted():
                yield None
                continue
            cell = _vectors(element, "basis").reshape(3, 3)
            positions = _vectors(element, "positions").reshape(sum(counts), 3) @ cell
            yield _frame(cell, positions, names, counts, options)
