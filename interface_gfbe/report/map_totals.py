"""The rows that a screen wrote for a map, read back and grouped by the family of their terrace."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from interface_gfbe._spreadsheet import inert
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import parse_plane
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import phase_label
from interface_gfbe.measured.chance import DOUBTFUL_CHANCE
from interface_gfbe.measured.names.laws import family_label
from interface_gfbe.measured.rows import GENERAL, SOLVED
from interface_gfbe.results.screening import Screening

# How the headings of the columns of text begin, apart from the phases. All other columns hold numbers.
_TEXT_COLUMNS = ("status", "message", "terrace", "burgers_", "other_terraces")
# The other columns of text, by their whole headings.
_NAME_COLUMNS = ("name", "name_plane", "other_names", "axis")
# A file is taken for the screen's output only if every row has these.
_REQUIRED_COLUMNS = {"x1", "length", "status"}
# How many labels of planes keep their family in memory.
_CACHED_FAMILIES = 10_000

# The cells of one stretch that are not empty, under their headings without a unit.
StretchRow = dict[str, str | float]


@dataclass(frozen=True)
class TerraceGroup:
    """The stretches that share a line of the totals and a colour on the map.

    Attributes:
        name: The family of their terraces or, if they are not solved, their status.
        solved: Whether they have a terrace.
        rows: Their rows.
    """

    name: str
    solved: bool
    rows: list[StretchRow]

    @property
    def length(self) -> float:
        return total_length(self.rows)

    @property
    def boundary_count(self) -> int:
        """The number of pairs of grains among the stretches."""
        return len({row["boundary"] for row in self.rows})


def total_length(rows: list[StretchRow]) -> float:
    """Return the summed length of the stretches, in the map's unit."""
    return sum(float(row["length"]) for row in rows)


def is_doubtful(row: StretchRow) -> bool:
    """Return whether a stretch's match to its terrace may be an accident."""
    return float(row.get("chance", 0)) >= DOUBTFUL_CHANCE


def read_rows(screening: Screening) -> list[StretchRow]:
    """Read back the output of a map's screen. A file that has been lost or changed since is refused."""
    assert screening.map is not None
    # The output may have escaped a phase's name, or changed its decimal mark.
    phase_names = {phase_label(written): name for name in screening.map.phases for written in (name, inert(name))}
    changed = InputError(f"{screening.output} is missing, or has changed since the screen. Screen the map again.")
    try:
        with screening.output.open(encoding="utf-8-sig", newline="") as stream:
            delimiter = ";" if stream.readline().startswith("row;") else ","
            stream.seek(0)
            rows = [_parse_row(cells, phase_names) for cells in csv.DictReader(stream, delimiter=delimiter)]
    except (OSError, ValueError, KeyError, AttributeError, csv.Error):
        raise changed from None
    if len(rows) != screening.rows or not all(row.keys() >= _REQUIRED_COLUMNS for row in rows):
        raise changed
    return rows


def _parse_row(cells: Mapping[str, str], phase_names: Mapping[str, str]) -> StretchRow:
    """Return a row's cells as text and numbers. ``phase_names`` gives each phase's own name by its label."""
    row: StretchRow = {}
    for heading, cell in cells.items():
        if not cell:
            continue
        column = heading.partition(" ")[0]
        if column.startswith("phase_"):
            row[column] = phase_names[phase_label(cell)]
        elif column.startswith(_TEXT_COLUMNS) or column in _NAME_COLUMNS:
            row[column] = cell
        else:
            row[column] = float(cell.replace(",", "."))
    return row


def group_by_terrace(rows: list[StretchRow], crystals: Mapping[str, Crystal]) -> list[TerraceGroup]:
    """Return the families of terraces by falling length, and then the stretches that are not solved.

    Args:
        rows: All stretches.
        crystals: The crystal of each phase, by its name.
    """
    rows_by_group: dict[tuple[str, bool], list[StretchRow]] = defaultdict(list)
    for row in rows:
        solved = row["status"] == SOLVED
        name = _group_name(row, crystals) if solved else _with_name(row, str(row["status"]))
        rows_by_group[name, solved].append(row)
    groups = [TerraceGroup(name, solved, members) for (name, solved), members in rows_by_group.items()]
    return sorted(groups, key=lambda group: (not group.solved, -group.length, group.name))


def _group_name(row: StretchRow, crystals: Mapping[str, Crystal]) -> str:
    """Return a label such as "{111} || {111}, Σ3 ({111} twin)". Its phases lead it if the map has several."""
    minus = str(row["phase_minus"])
    plus = str(row["phase_plus"])
    plane_minus, plane_plus = str(row["terrace"]).split(" || ")
    families = [_plane_family(plane_minus, crystals[minus]), _plane_family(plane_plus, crystals[plus])]
    if minus == plus:
        # Within one phase it does not matter which grain is minus.
        families.sort()
    name = " || ".join(families)
    # A pair of variants is near a coincidence only by accident.
    if "sigma_3d" in row and " variants " not in str(row.get("name", "")):
        name += f", \N{GREEK CAPITAL LETTER SIGMA}{row['sigma_3d']:.0f}"
    name = _with_name(row, name)
    if len(crystals) == 1:
        return name
    phases = minus if minus == plus else f"{minus} / {plus}"
    return f"{phases}: {name}"


def _with_name(row: StretchRow, label: str) -> str:
    return f"{label} ({row['name']})" if "name" in row else label


def group_by_name(rows: list[StretchRow]) -> list[TerraceGroup]:
    """Return the stretches of each name, by falling length."""
    return _groups_by_length([(str(row["name"]), row) for row in rows if "name" in row])


def group_general_by_axis(rows: list[StretchRow]) -> list[TerraceGroup]:
    """Return the general stretches without a name by their phases and their axis, by falling length."""
    has_phases = len({row[side] for row in rows for side in ("phase_minus", "phase_plus")}) > 1
    labelled = []
    for row in rows:
        if row["status"] == GENERAL and "axis" in row and "name" not in row:
            phases = " / ".join(dict.fromkeys((str(row["phase_minus"]), str(row["phase_plus"]))))
            labelled.append((f"{phases}: {row['axis']}" if has_phases else str(row["axis"]), row))
    return _groups_by_length(labelled)


def _groups_by_length(labelled: list[tuple[str, StretchRow]]) -> list[TerraceGroup]:
    """Return a group for each label, with the rows that have it, by falling length."""
    rows_by_label = defaultdict(list)
    for label, row in labelled:
        rows_by_label[label].append(row)
    groups = [TerraceGroup(label, solved=False, rows=members) for label, members in rows_by_label.items()]
    return sorted(groups, key=lambda group: (-group.length, group.name))


@lru_cache(_CACHED_FAMILIES)
def _plane_family(label: str, crystal: Crystal) -> str:
    """Return the family of a plane that the output writes as (1-102), as in {10-12}."""
    indices = np.rint(parse_plane(label, crystal)).astype(int)
    return family_label(crystal, tuple(indices.tolist()), is_plane=True)
