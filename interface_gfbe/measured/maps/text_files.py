"""Maps saved as text: EDAX's .ang, Oxford's .ctf, and OIM's reconstructed boundaries.

numpy reads the rows. orix 0.15 is not used here because it stops at a file that is cut off, has one damaged row or
has decimal commas; renames a phase to its formula, even if that is "No"; and takes 2 s of CPU to import.
"""

import re
from pathlib import Path

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.measured.maps.ang_columns import AGREEING_ROWS, find_phase_column
from interface_gfbe.measured.maps.scan import (
    EDAX,
    EDAX_LAUE_ORDERS,
    OXFORD,
    OXFORD_LAUE_ORDERS,
    BoundaryFile,
    MapPhase,
    Scan,
    edax_phase_ids,
    oxford_phase_ids,
    unnamed_phase,
)
from interface_gfbe.measured.maps.text_rows import MapText, number_in_word

# The columns of an .ang file: three Euler angles, x and y; and after the image quality, the confidence.
_ANG_COLUMNS = (0, 1, 2, 3, 4)
_ANG_CONFIDENCE_COLUMN = 6
# The most digits that are read of the number of a phase.
_MAX_PHASE_DIGITS = 9

# The headings of the columns that are read from a .ctf file.
_CTF_COLUMNS = ("x", "y", "euler1", "euler2", "euler3", "phase")
# The columns of a .ctf file that hold whole numbers.
_CTF_WHOLE_COLUMNS = ("phase", "bands", "error", "bc", "bs")
# Degrees. No point is indexed with a mean angular deviation (MAD) above this.
_MAX_MAD = 10.0
# A line that describes a phase begins with the edges of its cell, as "3.52;3.52;3.52".
_CTF_PHASE_LINE = re.compile(r"[^;\s]+;[^;\s]+;[^;\s]+\s")

# How the header of OIM's reconstructed boundaries describes each group of columns, and how many columns it has.
_OIM_DESCRIPTIONS = {
    "right": r"right\s+hand.*orientation",
    "left": r"left\s+hand.*orientation",
    "ends": r"coordinates\s+of\s+end\s*points",
    "grains": r"IDs\s+of",
}
_OIM_WIDTHS = {"right": 3, "left": 3, "ends": 4, "grains": 2}
_OIM_COLUMN_LINE = re.compile(r"Column\s+(?P<first>\d{1,3})\s*-\s*(?P<last>\d{1,3}):(?P<description>.*)", re.IGNORECASE)


def read_ang(path: Path) -> Scan:
    """Read EDAX's .ang file."""
    text = MapText.from_file(path)
    entries = [_ang_entry(line) for line in text.header]
    keys = dict(entries)
    phases = _ang_phases(entries)

    # Old versions end before the phase, or before the confidence. A missing column counts as zeros.
    text, phase_column = find_phase_column(text, phases)
    has_confidence = text.width > _ANG_CONFIDENCE_COLUMN and phase_column != _ANG_CONFIDENCE_COLUMN
    columns = list(_ANG_COLUMNS)
    if has_confidence:
        columns.append(_ANG_CONFIDENCE_COLUMN)
    if phase_column is not None:
        columns.append(phase_column)
    rows, notes = text.read_columns(columns)
    confidence = rows[:, len(_ANG_COLUMNS)] if has_confidence else np.zeros(len(rows))
    ids = np.zeros(len(rows)) if phase_column is None else rows[:, -1]
    is_from_tem = any("ACOM" in line for line in text.header)
    return Scan(
        vendor=EDAX,
        phases=phases,
        angles=rows[:, :3],
        radians=True,
        notes=notes,
        unit="nm" if is_from_tem else "um",
        positions=rows[:, 3:5],
        phase_ids=edax_phase_ids(ids, confidence, phases),
        header_step=number_in_word(keys.get("xstep", "")),
        header_count=_ang_point_count(keys),
    )


def _ang_entry(line: str) -> tuple[str, str]:
    """Return the key of a header line such as "# XSTEP: 0.5", in lower case, and its value."""
    key, *value = re.split(r"[:\s]+", line.lstrip("# \t"), maxsplit=1)
    return key.casefold(), value[0] if value else ""


def _ang_phases(entries: list[tuple[str, str]]) -> dict[int, MapPhase]:
    """Return the phases that the header's keys and values describe, by their numbers.

    A phase starts at a line such as "Phase 2". Without such lines, one starts where a name or a cell comes again.
    """
    sections: list[dict[str, str]] = []
    for key, value in entries:
        if key == "phase":
            if value.isdecimal():
                sections.append({key: value})
            continue
        if key in ("materialname", "latticeconstants") and (not sections or key in sections[-1]):
            sections.append({})
        if sections:
            sections[-1].setdefault(key, value)

    phases = {}
    for position, section in enumerate(sections, start=1):
        number = int(section["phase"][:_MAX_PHASE_DIGITS]) if "phase" in section else position
        laue_code = int(number_in_word(section.get("symmetry", "")) or 0)
        phases[number] = MapPhase.from_header(
            name=section.get("materialname", ""),
            parameters=[number_in_word(word) for word in section.get("latticeconstants", "").split()],
            laue_order=EDAX_LAUE_ORDERS.get(laue_code),
            formula=section.get("formula", ""),
        )
    return phases or unnamed_phase()


def _ang_point_count(keys: dict[str, str]) -> int | None:
    """Return the number of points that the header promises. On a hexagonal grid, odd and even rows differ in length."""
    odd_length = number_in_word(keys.get("ncols_odd", ""))
    even_length = number_in_word(keys.get("ncols_even", ""))
    rows = number_in_word(keys.get("nrows", ""))
    if odd_length is None or even_length is None or rows is None:
        return None
    return int(odd_length * np.ceil(rows / 2) + even_length * np.floor(rows / 2))


def read_ctf(path: Path) -> Scan:
    """Read a Channel text file, as Oxford and Bruker write it."""
    text = MapText.from_file(path, header_sign="euler1")
    header = [line for line in text.header if line and not line.startswith("#")]
    headings = header[-1].casefold().split() if header else []
    if any(headings.count(name) != 1 for name in _CTF_COLUMNS):
        raise InputError(f"{path} lacks the headings Phase, X, Y and Euler1 to Euler3 above its rows. Export it again.")
    keys = {words[0].casefold(): number_in_word(words[1]) for words in map(str.split, header) if len(words) > 1}

    phase_lines = [line for line in header if _CTF_PHASE_LINE.match(line)]
    phases = {number: _ctf_phase(line) for number, line in enumerate(phase_lines, start=1)}
    if phases and keys.get("phases") not in (None, len(phases)):
        raise InputError(
            f"The header of {path} counts {keys['phases']:g} phases and describes {len(phases)}, so it is not known "
            "which is which. Mend the header, or export the map again."
        )
    if text.width < len(headings) and not _lacks_only_last_columns(text, headings):
        raise InputError(
            f"The rows of {path} have {text.width} numbers under {len(headings)} headings. Export it again."
        )

    rows, notes = text.read_columns([headings.index(name) for name in _CTF_COLUMNS])
    header_count = int((keys.get("xcells") or 0) * (keys.get("ycells") or 0))
    surface_degrees = [keys.get(key) or 0 for key in ("acqe1", "acqe2", "acqe3")]
    refers_to_sample = any("(CS0)" in line for line in header)
    return Scan(
        vendor=OXFORD,
        phases=phases or unnamed_phase(),
        angles=rows[:, 2:5],
        radians=False,
        notes=notes,
        surface=tuple(np.radians(surface_degrees).tolist()),
        on_surface=not refers_to_sample,
        positions=rows[:, :2],
        phase_ids=oxford_phase_ids(rows[:, 5]),
        header_step=keys.get("xstep"),
        header_count=header_count or None,
    )


def _lacks_only_last_columns(text: MapText, headings: list[str]) -> bool:
    """Return whether rows that are shorter than the headings have all that is needed, each under its own heading.

    Without a column within, an angle would stand under a heading of whole numbers, or a band contrast under MAD.
    """
    present = headings[: text.width]
    if not set(_CTF_COLUMNS) <= set(present):
        return False
    rows = [cells for cells in map(str.split, text.sample) if len(cells) == text.width]
    for column, heading in enumerate(present):
        values = np.array([number_in_word(cells[column]) or 0 for cells in rows])
        if heading in _CTF_WHOLE_COLUMNS and np.mean(values % 1 == 0) < AGREEING_ROWS:
            return False
        if heading == "mad" and np.mean(values <= _MAX_MAD) < AGREEING_ROWS:
            return False
    return True


def _ctf_phase(line: str) -> MapPhase:
    """Return the phase on a header line, whose cells lie between tabs or runs of spaces. The last may be missing."""
    cells = re.split(r" *\t *| {2,}", line) + [""] * 5
    edges, angles, name, laue_code, space_group = cells[:5]
    return MapPhase.from_header(
        name=name,
        parameters=[number_in_word(word) for word in edges.split(";") + angles.split(";")],
        laue_order=OXFORD_LAUE_ORDERS.get(int(number_in_word(laue_code) or 0)),
        space_group=number_in_word(space_group),
    )


def is_boundary_list(head: str) -> bool:
    """Return whether a text begins as OIM's reconstructed boundaries do."""
    return all(re.search(_OIM_DESCRIPTIONS[group], head, re.IGNORECASE) for group in ("right", "left", "ends"))


def read_boundary_list(path: Path) -> BoundaryFile:
    """Read OIM's reconstructed boundaries, whose header has lines such as "# Column 1-3: right hand orientation"."""
    text = MapText.from_file(path)
    columns = {}
    radians = True
    for line in text.header:
        match = _OIM_COLUMN_LINE.search(line)
        if match is None:
            continue
        for group, pattern in _OIM_DESCRIPTIONS.items():
            if re.search(pattern, match["description"], re.IGNORECASE):
                columns[group] = range(int(match["first"]) - 1, int(match["last"]))
                if group == "right" and "degree" in match["description"].casefold():
                    radians = False
    if {group: len(positions) for group, positions in columns.items()} != _OIM_WIDTHS:
        raise InputError(
            f"The header of {path} does not say which columns hold the two orientations, the endpoints and the "
            "grains' IDs. Export the reconstructed boundaries from OIM again."
        )
    rows, notes = text.read_columns([*columns["right"], *columns["left"], *columns["ends"], *columns["grains"]])
    return BoundaryFile(
        vendor=EDAX,
        phases=unnamed_phase(),
        angles=rows[:, :6].reshape(-1, 2, 3),
        radians=radians,
        notes=notes,
        ends=rows[:, 6:10].reshape(-1, 2, 2),
        grains=rows[:, 10:],
    )
