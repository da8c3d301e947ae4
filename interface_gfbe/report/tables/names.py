"""What a boundary is called: a sentence, and the table of the candidates."""

from collections.abc import Sequence

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.job.job import settings_of
from interface_gfbe.measured.names.naming import BoundaryName, accepted_name, plane_family
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result


def result_name_tables(result: Result) -> list[Table]:
    """Return the names of a measured boundary, or of one that is stated by planes. Other jobs name it themselves."""
    settings = settings_of(result.job)
    if settings.measured is None and settings.reference.planes is None:
        return []
    if settings.measured is None and accepted_name(result.names) is None:
        return []
    return name_tables(result.names, result.job.minus)


def name_tables(names: Sequence[BoundaryName], minus: Crystal) -> list[Table]:
    """Return one table of a boundary's names, or none if it is near to no name."""
    if not names:
        return []
    accepted = accepted_name(names)
    title = "It has no name for certain" if accepted is None else f"Its name: {accepted.name}"
    columns = {
        "candidate": [name.name for name in names],
        "off by/deg": [number(name.deviation, 2) for name in names],
        "plane": ["" if name.plane is None else plane_family(tuple(name.plane), minus) for name in names],
        "off plane/deg": ["" if name.plane_deviation is None else number(name.plane_deviation, 1) for name in names],
        "note": ["; ".join(filter(None, (name.condition, name.detail))) for name in names],
    }
    return [Table.from_columns(title, {heading: cells for heading, cells in columns.items() if any(cells)})]
