"""LAMMPS data files of any size.

The reader of crystal structures takes 9 s and 1.3 GB for a million atoms. So it is given only the header and the small
sections, from which it tells the atom style and the elements, and the atoms are read here as a table.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import (
    ReadOptions,
    choose_species,
    elements_from_masses,
    energy_column,
    energy_unit,
    kinds_of,
    periodic_edges,
)
from interface_gfbe.atoms.io.text_stream import TextStream, check_atom_count
from interface_gfbe.crystal.io.lammps_data import (
    NO_SECTION,
    atom_columns,
    box_corner,
    elements_of_types,
    split_sections,
)
from interface_gfbe.errors import InputError

# The atom style is told from this many of the first rows.
SAMPLE_ROWS = 200
# The most lines of the header, and of a section of masses or labels.
MAX_SMALL_SECTION_LINES = 100_000

# The title of any section, and of those that are used.
_TITLE = re.compile(r"[ \t]*([A-Z][A-Za-z0-9 ]*[a-z]s|Bodies)[ \t]*(#.*)?")
_USED_TITLE = re.compile(rb"(?m)^[ \t]*(Atoms|Masses|Atom[ \t]+Type[ \t]+Labels)[ \t]*(#.*)?$")
# The atom styles whose rows may end in three image flags straight after the position.
_FLAGS_FOLLOW_POSITION = ("", "atomic", "charge", "angle", "bond", "molecular", "full")
_INCOMPLETE = "A LAMMPS data file needs the number of atoms, a whole box and an Atoms section. Add them."


def data_frames(stream: TextStream, is_wanted: Callable[[], bool], options: ReadOptions) -> Iterator[AtomFrame | None]:
    """Yield the one frame, or None if it is not wanted."""
    if not is_wanted():
        yield None
        return
    first_line = stream.line()
    # The first line is a comment, but some writers leave it out.
    lead = "\n" if re.fullmatch(r"\s*[0-9]+\s+atoms\s*", first_line) else ""
    text = lead + first_line + "\n" + _until_next_section(stream)
    header, _ = split_sections(text)
    announced = re.search(r"^([0-9]+) atoms", header, re.MULTILINE)
    if announced is None:
        raise InputError(_INCOMPLETE)
    check_atom_count(int(announced[1]))
    cell = _cell(header)
    units = re.search(r"units = (\w+)", first_line)
    energy_unit(units[1] if units else "metal")
    energy_column([], options)

    table = None
    while stream.skip_to(_USED_TITLE):
        title = stream.line()
        if title.split("#")[0].strip() == "Atoms":
            table = _read_atoms(stream, text, title, int(announced[1]))
        else:
            text += f"\n{title}\n{_until_next_section(stream)}"
    if table is None:
        raise InputError(_INCOMPLETE)

    _, sections = split_sections(text)
    type_of_label = _type_of_label(text)
    labels = kinds_of(table["type"])
    # A label was cut to the length of its column.
    number_of = {label[: table["type"].itemsize]: str(number) for label, number in type_of_label.items()}
    numbered = labels.renamed([number_of.get(name, name) for name in labels.names])
    numbers = [int(name) for name in numbered.names]
    symbols, doubts = elements_of_types(numbers, sections.get("Masses", NO_SECTION), type_of_label)
    named, doubts = elements_from_masses(numbered, [symbols[number] for number in numbers], doubts, options)
    species, _ = choose_species(named, numbered, options)
    periodic, notes = periodic_edges(None, options)
    timestep = re.search(r"timestep = ([0-9]+)", first_line)
    yield AtomFrame(
        cell=cell,
        origin=box_corner(header),
        periodic=periodic,
        positions=table["positions"],
        types=species.of_atom,
        species=species.names,
        ids=table["id"].astype(np.int64),
        timestep=int(timestep[1]) if timestep else None,
        notes=(*notes, *doubts),
        images=table["images"].astype(np.int32) if "images" in table else None,
    )


def _until_next_section(stream: TextStream) -> str:
    """Take the lines before the next section's title, and return them."""
    lines: list[str] = []
    while stream.skip_blank_lines() and not _TITLE.fullmatch(stream.next_line()):
        lines.append(stream.line())
        if len(lines) > MAX_SMALL_SECTION_LINES:
            raise InputError(_INCOMPLETE)
    return "\n".join(lines) + "\n"


def _type_of_label(text: str) -> dict[str, int]:
    _, sections = split_sections(text)
    return {label: int(number) for number, label in sections.get("Atom Type Labels", NO_SECTION).rows}


def _cell(header: str) -> Array:
    """Return the (3, 3) box of a header that has single spaces and no comments."""

    def numbers_before(keyword: str) -> Array | None:
        found = re.search(rf"^(.*) {keyword}\b", header, re.MULTILINE)
        return np.array(found[1].split(), float) if found else None

    vectors = [numbers_before(f"{axis}vec") for axis in "abc"]
    if all(vector is not None for vector in vectors):
        return np.array(vectors).reshape(3, 3)
    bounds = [numbers_before(f"{axis}lo {axis}hi") for axis in "xyz"]
    if any(bound is None for bound in bounds):
        raise InputError("It has no whole box. Add its lines xlo xhi, ylo yhi and zlo zhi.")
    low, high = np.array(bounds).T
    cell = np.diag(high - low)
    tilts = numbers_before("xy xz yz")
    if tilts is not None:
        cell[[1, 2, 2], [0, 0, 1]] = tilts
    return cell


def _read_atoms(stream: TextStream, earlier_text: str, title: str, count: int) -> dict[str, Array]:
    """Take the Atoms section, and return its columns "id", "type", "positions" and perhaps "images".

    Args:
        stream: It is just past the section's title.
        earlier_text: The header, and the small sections so far.
        title: The line of that title, which may name the atom style.
        count: The number of atoms.
    """
    stream.skip_blank_lines()
    first_rows = "\n".join(stream.peek().split("\n", SAMPLE_ROWS)[: min(count, SAMPLE_ROWS)])
    sample = split_sections(f"\n{title}\n{first_rows}")[1]["Atoms"]
    sample = sample._replace(rows=[row for row in sample.rows if len(row) == len(sample.rows[0])])
    if not sample.rows:
        raise InputError(f"It announces {count} atoms but holds none. The file may be cut short.")
    type_of_label = _type_of_label(earlier_text)
    layout = atom_columns(sample, type_of_label)
    width = len(sample.rows[0])

    columns: dict[str, int | list[int]] = {"id": 0, "positions": [layout.x, layout.x + 1, layout.x + 2]}
    if width == layout.x + 6 and sample.style in _FLAGS_FOLLOW_POSITION:
        columns["images"] = [width - 3, width - 2, width - 1]
    # Without a style, rows that begin with cations of whole charge look like those of molecules.
    may_be_charges = not sample.style and (layout.type, layout.x) == (2, 3)
    labels = {"type": layout.type, "second": 1} if may_be_charges else {"type": layout.type}
    table = stream.table(count, columns, labels, width)
    if may_be_charges and np.char.startswith(table["type"], b"-").any():
        table["type"] = table["second"]
    if stream.skip_blank_lines() and re.match(r"\s*[0-9]+\s+\S+\s", stream.next_line()):
        raise InputError(f"It announces {count} atoms but holds more. Correct the number in its header.")
    return table
