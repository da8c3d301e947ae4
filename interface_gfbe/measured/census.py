"""What a whole table shows before any row is solved: its size, the unit of its angles, and its phases."""

from collections.abc import Mapping
from dataclasses import dataclass

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import MAX_PHASES, MAX_QUOTED_CELL, MAX_QUOTED_LIST, parse_number, phase_label
from interface_gfbe.measured.limits import is_one_phase
from interface_gfbe.measured.orientations import FULL_TURN, SMALL_DEGREES_WARNING
from interface_gfbe.measured.table import BoundaryTable, unindexed_complaint


@dataclass(frozen=True)
class Census:
    """The result of one pass through a table. Faulty and unindexed rows count only in ``row_count``.

    Attributes:
        table: The table.
        row_count: The number of its rows.
        rows_with_angles: How many have an angle that is not zero.
        rows_beyond_radians: How many have an angle that is too large to be in radians.
        phase_pairs: The distinct names of (minus, plus) as written, in their order of appearance.
    """

    table: BoundaryTable
    row_count: int
    rows_with_angles: int
    rows_beyond_radians: int
    phase_pairs: list[tuple[str, ...]]

    @classmethod
    def of(cls, table: BoundaryTable) -> "Census":
        """Read through a table and count. One without rows is refused."""
        angle_columns = table.layout.angle_columns
        row_count = 0
        rows_with_angles = 0
        rows_beyond_radians = 0
        phase_pairs: dict[tuple[str, ...], None] = {}
        for row in table.rows():
            row_count += 1
            angles = [parse_number(row.cells[i]) or 0 for i in angle_columns]
            if row.fault or unindexed_complaint(table.layout, row, angles):
                continue
            largest_angle = max(map(abs, angles), default=0)
            if largest_angle > 0:
                rows_with_angles += 1
            if largest_angle > FULL_TURN:
                rows_beyond_radians += 1
            pair = tuple(row.cells[i] for i in table.layout.phases)
            if pair and all(pair) and len(phase_pairs) < MAX_PHASES**2:
                phase_pairs[pair] = None
        if not row_count:
            raise InputError(f"The table {table.path} has headings but no rows. Give one boundary a row.")
        return cls(table, row_count, rows_with_angles, rows_beyond_radians, list(phase_pairs))

    @property
    def label_pairs(self) -> list[tuple[str, ...]]:
        """The labels of the phases that meet, as (minus, plus)."""
        return sorted({(phase_label(minus), phase_label(plus)) for minus, plus in self.phase_pairs})

    def angle_unit(self, given: str | None) -> tuple[str, list[str]]:
        """Return "degrees" or "radians", and what the user should know about that choice.

        The unit that the user has ``given`` comes first, then the one that the table states, and then the size of the
        angles. A table is refused if nothing tells, or if its angles are too large for the radians that are claimed.
        """
        stated = self.table.unit
        unit = given or stated
        if not self.rows_with_angles:
            return unit or "degrees", []
        mostly_beyond_radians = 2 * self.rows_beyond_radians > self.rows_with_angles
        if unit is None and mostly_beyond_radians:
            return "degrees", ["The angles are read as degrees, since most rows have one too large for radians."]
        if unit is None:
            raise InputError(
                "The table does not say whether its angles are degrees or radians, and they could be either. Give "
                "--angles degrees or --angles radians, or put the unit in the headings, as in phi1_minus (deg)."
            )
        if unit == "radians" and mostly_beyond_radians:
            raise InputError(
                f"The angles should be radians, but {self.rows_beyond_radians} of {self.rows_with_angles} rows have "
                "one over 2 pi. If they are degrees, give --angles degrees."
            )
        notes = []
        if stated not in (None, unit):
            notes.append(f"The angles are read as {unit}, though the table says {stated}.")
        if unit == "degrees" and not self.rows_beyond_radians:
            notes.append(SMALL_DEGREES_WARNING)
        return unit, notes

    def phase_crystals(self, given: Mapping[str, Crystal]) -> tuple[dict[str, Crystal], list[str]]:
        """Return the crystal of each phase by its label, and what the user should know.

        Args:
            given: The crystals from --phase, by name. If there are none, each of the table's names is looked up as a
                file beside the table or as a bundled structure.
        """
        if not self.table.layout.phases:
            raise InputError(
                "Name the crystals after the table, as in `gfbe screen TABLE.csv Ni`, or give the table the columns "
                "phase_minus and phase_plus."
            )
        names = {phase_label(name): name for pair in self.phase_pairs for name in pair}
        if len(names) > MAX_PHASES:
            raise InputError(f"The table names over {MAX_PHASES} phases. Check its columns of phases.")
        crystals, notes = _match_given_phases(names, given) if given else self._load_phases(names)
        if not any(label in crystals for label in names):
            raise InputError(
                f"None of the table's phases ({', '.join(names.values())[:MAX_QUOTED_LIST]}) has a structure. Give "
                "each one, as in --phase 1=Ti-alpha --phase 2=beta.cif."
            )
        return crystals, notes

    def _load_phases(self, names: Mapping[str, str]) -> tuple[dict[str, Crystal], list[str]]:
        """Load the structure that each phase's name stands for. ``names`` holds the names as written, by label."""
        crystals = {}
        notes = []
        for label, name in names.items():
            try:
                crystals[label] = load_crystal(name, folder=self.table.path.parent)
                notes.append(f"The phase {name} is read as {crystals[label]!r}.")
            except InputError as error:
                notes.append(f"The rows of the phase {name[:MAX_QUOTED_CELL]!r} get an error. {error}")
        return crystals, notes

    def check_crystals(self, minus: Crystal, plus: Crystal) -> list[str]:
        """Refuse two crystals that the table's own phases contradict, and return what the user should know."""
        first_pairs = [" and ".join(pair) for pair in self.phase_pairs[:3]]
        named = "; ".join(first_pairs)[:MAX_QUOTED_LIST]
        label_pairs = self.label_pairs
        if len(label_pairs) > 1:
            raise InputError(
                f"The table's rows join different phases ({named}). Give each phase its structure in place of the two "
                "crystals, as in --phase 1=Ti-alpha."
            )
        if label_pairs:
            table_minus, table_plus = label_pairs[0]
            crystal_labels = (phase_label(minus.name), phase_label(plus.name))
            if table_minus != table_plus and (table_plus, table_minus) == crystal_labels:
                raise InputError(f"The table has {named} as minus and plus. Name the two crystals in that order.")
            names_agree = (table_minus, table_plus) == crystal_labels
            both_are_one_phase = table_minus == table_plus and is_one_phase(minus, plus)
            if not names_agree and not both_are_one_phase:
                return [f"The table's phases, {named}, are read as {minus.name} and {plus.name}."]

        layout = self.table.layout
        like_phases = [name for name in layout.names if "phase" in name.casefold()]
        if not layout.phases and len(like_phases) > 1:
            listed = ", ".join(like_phases)[:MAX_QUOTED_LIST]
            return [f"The columns {listed} are not read as phases. To have them read, give --columns."]
        return []


def _match_given_phases(names: Mapping[str, str], given: Mapping[str, Crystal]) -> tuple[dict[str, Crystal], list[str]]:
    """Return the given crystals by label, and a note on each of the table's ``names`` that has none."""
    crystals = {phase_label(name): crystal for name, crystal in given.items()}
    for name, crystal in given.items():
        if crystals[phase_label(name)] is not crystal:
            raise InputError(f"The phase {name} is given twice: letter case does not count, and 1.0 is 1.")
    notes = [
        f"The rows of the phase {name[:MAX_QUOTED_CELL]!r} get an error, since no --phase gives its structure."
        for label, name in names.items()
        if label not in crystals
    ]
    return crystals, notes
