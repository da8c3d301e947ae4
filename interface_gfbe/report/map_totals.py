"""The rows that a screen wrote for a map, read back and grouped by the family of their terrace."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from interface_gfbe._spreadsheet import inert
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.faces import equivalent_faces
from interface_gfbe.crystal.indices import format_plane, parse_plane
from interface_gfbe.errors import InputError
from interface_gfbe.measured.chance import DOUBTFUL_CHANCE
from interface_gfbe.measured.rows import SOLVED
from interface_gfbe.measured.table import phase_label
from interface_gfbe.results.screening import Screening

_TEXT = ("phase_", "status", "message", "terrace", "burgers_", "other_terraces")

Row = dict[str, str | float]


@dataclass(frozen=True)
class Group:
    """The rows with one family of terraces; or, unless ``solved``, with one status."""

    name: str
    solved: bool
    rows: list[Row]

    @property
    def length(self) -> float:
        return total_length(self.rows)

    @property
    def boundaries(self) -> int:
        return len({row["boundary"] for row in self.rows})


def total_length(rows: list[Row]) -> float:
    return sum(float(row["length"]) for row in rows)


def doubtful(row: Row) -> bool:
    return float(row.get("chance", 0)) >= DOUBTFUL_CHANCE


def rows_of(done: Screening) -> list[Row]:
    """Without empty cells, and with the phases under their own names."""
    assert done.map is not None
    names = {phase_label(written): name for name in done.map.phases for written in (name, inert(name))}

    def value(column: str, cell: str) -> str | float:
        if column.startswith("phase_"):
            return names[phase_label(cell)]
        return cell if column.startswith(_TEXT) else float(cell.replace(",", "."))

    try:
        with done.output.open(encoding="utf-8-sig", newline="") as stream:
            delimiter = ";" if stream.readline().startswith("row;") else ","
            stream.seek(0)
            lines = csv.DictReader(stream, delimiter=delimiter)
            rows = [{name.partition(" ")[0]: value(name, cell) for name, cell in one.items() if cell} for one in lines]
        if len(rows) != done.rows or not all(row.keys() >= {"x1", "length", "status"} for row in rows):
            raise ValueError
    except (OSError, ValueError, KeyError, AttributeError, csv.Error):
        raise InputError(f"{done.output} is missing, or has changed since the screen. Screen the map again.") from None
    return rows


@lru_cache(10_000)
def _family(label: str, crystal: Crystal) -> str:
    """As in {10-12}: the member with the fewest negative indices, and then the highest first."""
    faces = np.rint(equivalent_faces(parse_plane(label, crystal), crystal)).astype(int)
    best = max(np.vstack([faces, -faces]).tolist(), key=lambda hkl: (sum(index >= 0 for index in hkl), hkl))
    return "{" + format_plane(best, crystal)[1:-1] + "}"


def groups_of(rows: list[Row], crystals: dict[str, Crystal]) -> list[Group]:
    """Families by falling length, and then what is not solved."""
    found: dict[tuple[str, bool], list[Row]] = defaultdict(list)
    for row in rows:
        if row["status"] != SOLVED:
            found[str(row["status"]), False].append(row)
            continue
        phases = str(row["phase_minus"]), str(row["phase_plus"])
        planes = [
            _family(label, crystals[p]) for label, p in zip(str(row["terrace"]).split(" || "), phases, strict=True)
        ]
        name = " || ".join(sorted(planes) if phases[0] == phases[1] else planes)
        name += f", \u03a3{row['sigma_3d']:.0f}" if "sigma_3d" in row else ""
        found[f"{' / '.join(dict.fromkeys(phases))}: " * (len(crystals) > 1) + name, True].append(row)
    groups = [Group(name, solved, own) for (name, solved), own in found.items()]
    return sorted(groups, key=lambda group: (not group.solved, -group.length, group.name))
