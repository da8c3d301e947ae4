"""Oxford's binary maps: a .cpr file that describes the records of the .crc file beside it.

orix does not read these. DefDAP 1.3 does, but does not know the fields of a point's position, and rounds the cell.
"""

import configparser
from pathlib import Path

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_text
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import MAX_PHASES, parse_number
from interface_gfbe.measured.maps.scan import (
    LATTICE_PARAMETER_NAMES,
    OXFORD,
    OXFORD_LAUE_ORDERS,
    MapPhase,
    Scan,
    check_point_count,
    oxford_phase_ids,
    raster_positions,
    scan_rotation_notes,
    unnamed_phase,
)

# Bounds far above any real project, so that a damaged one cannot exhaust the memory or the time.
MAX_PROJECT_BYTES = 10_000_000
MAX_FIELDS = 1000
MAX_FIELD_CODE = 10**6
MAX_CELLS_ALONG_AXIS = 10**9
# If a larger fraction of the records has a phase above those listed, they are being cut at the wrong bytes.
MAX_UNLISTED_PHASE_FRACTION = 0.1

# A record has its phase in one byte, and then the fields that the project lists by these codes.
_POSITION_FIELDS = (1, 2)
_EULER_FIELDS = (3, 4, 5)
# These fields have one byte, and all others four.
_BYTE_FIELDS = range(7, 12)


class _ProjectFile:
    """The keys of a .cpr file, which has the form of an INI file. Names of sections and keys are in lower case."""

    def __init__(self, path: Path) -> None:
        lines = [line.strip() for line in read_text(path, "project file", MAX_PROJECT_BYTES).splitlines()]
        parser = configparser.ConfigParser(delimiters=("=",), interpolation=None, strict=False)
        # The parser stops at a key above the first section, and at any other kind of line.
        parser.read_file(["[top]", *filter(_is_key_or_section, lines)])
        self.sections = {name.casefold(): dict(parser[name]) for name in parser.sections()}

    def number(self, section: str, key: str) -> float | None:
        """Return a key's number, or None if it is missing or is no number."""
        return parse_number(self.sections.get(section, {}).get(key, ""))

    def integer(self, section: str, key: str, largest: int) -> int:
        """Return a key's whole number, or 0 if it is missing, negative or over ``largest``."""
        value = self.number(section, key) or 0
        return int(value) if 0 <= value <= largest else 0

    def field_codes(self) -> list[int]:
        """Return the codes of a record's fields in their order, with 0 for one that is not described."""
        count = self.integer("fields", "count", MAX_FIELDS)
        return [self.integer("fields", f"field{number}", MAX_FIELD_CODE) for number in range(1, count + 1)]

    def phases(self) -> dict[int, MapPhase]:
        """Return the phases by their numbers."""
        phases = {}
        for number in range(1, MAX_PHASES + 1):
            section = f"phase{number}"
            if section in self.sections:
                laue_code = self.integer(section, "lauegroup", largest=max(OXFORD_LAUE_ORDERS))
                phases[number] = MapPhase.from_header(
                    name=self.sections[section].get("structurename", ""),
                    parameters=[self.number(section, key) for key in LATTICE_PARAMETER_NAMES],
                    laue_order=OXFORD_LAUE_ORDERS.get(laue_code),
                    space_group=self.number(section, "spacegroup"),
                )
        return phases or unnamed_phase()

    def surface(self) -> tuple[float, ...]:
        """Return the Euler angles of the scanned surface, in radians."""
        degrees = [self.number("acquisition surface", key) or 0 for key in ("euler1", "euler2", "euler3")]
        return tuple(np.radians(degrees).tolist())


def _is_key_or_section(line: str) -> bool:
    is_key = "=" in line[1:]
    is_section = len(line) > 2 and line.startswith("[") and line.endswith("]")
    return is_key or is_section


def read_channel(path: Path) -> Scan:
    """Read a map, given either its .cpr or its .crc file."""
    project_path, data_path = _project_and_data(path)
    project = _ProjectFile(project_path)
    codes = project.field_codes()
    columns = project.integer("job", "xcells", MAX_CELLS_ALONG_AXIS)
    rows = project.integer("job", "ycells", MAX_CELLS_ALONG_AXIS)
    steps = [project.number("job", key) or 0 for key in ("griddistx", "griddisty")]
    has_angles = set(_EULER_FIELDS) <= set(codes)
    has_positions = set(_POSITION_FIELDS) <= set(codes)
    has_grid = columns > 0 and min(steps) > 0
    if not has_angles or 0 in codes or not (has_positions or has_grid):
        raise InputError(f"{project_path} does not describe a map's grid and Euler angles. Save the project again.")

    record_type = _record_type(codes)
    count, spare_bytes = divmod(data_path.stat().st_size, record_type.itemsize)
    check_point_count(count)
    header_count = rows * columns
    records_begun = count + 1 if spare_bytes else count
    # A record of another size would put every number in the wrong place.
    if count == 0 or 0 < header_count < records_begun:
        raise InputError(
            f"The size of {data_path} does not fit what {project_path.name} says. Are they of one project?"
        )
    records = np.fromfile(data_path, record_type, count)

    phases = project.phases()
    if count != header_count and np.mean(records["phase"] > max(phases)) > MAX_UNLISTED_PHASE_FRACTION:
        raise InputError(
            f"The records of {data_path} are not those that {project_path.name} lists. Are they of one project?"
        )
    if has_positions:
        positions = _field_values(records, codes, _POSITION_FIELDS)
    else:
        positions = raster_positions(count, columns, steps)
    return Scan(
        vendor=OXFORD,
        phases=phases,
        angles=_field_values(records, codes, _EULER_FIELDS),
        radians=True,
        notes=scan_rotation_notes(project.number("general", "scanningrotationangle")),
        surface=project.surface(),
        positions=positions,
        phase_ids=oxford_phase_ids(records["phase"]),
        header_count=header_count or None,
    )


def _project_and_data(path: Path) -> tuple[Path, Path]:
    """Return the .cpr and the .crc file, given either. Their suffixes may be in any letter case."""
    by_suffix = {file.suffix.casefold(): file for file in sorted(path.parent.iterdir()) if file.stem == path.stem}
    for suffix in (".cpr", ".crc"):
        if suffix not in by_suffix:
            raise InputError(f"{path.with_suffix(suffix)} is missing. Keep the .cpr and the .crc file together.")
    return by_suffix[".cpr"], by_suffix[".crc"]


def _record_type(codes: list[int]) -> np.dtype:
    """Return the type of one record. Each field after the phase is named by its position among the ``codes``."""
    fields = [(str(position), "u1" if code in _BYTE_FIELDS else "<f4") for position, code in enumerate(codes)]
    return np.dtype([("phase", "u1"), *fields])


def _field_values(records: Array, codes: list[int], wanted: tuple[int, ...]) -> Array:
    """Return the fields with the ``wanted`` codes as the columns of an array of floats."""
    columns = [records[str(codes.index(code))] for code in wanted]
    with np.errstate(invalid="ignore"):
        return np.column_stack(columns).astype(float)
