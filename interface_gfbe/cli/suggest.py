"""``gfbe suggest``: the likeliest interfaces of two crystals."""

from typing import Annotated

import typer

from interface_gfbe.cli.options import JsonFlag, SetFlag, at_most_two, job_keys, option
from interface_gfbe.cli.output import NO_SOLUTION, show, tell


def suggest(
    inputs: Annotated[
        list[str], typer.Argument(metavar="MINUS PLUS", help="Two structures, or one for its twins and boundaries.")
    ],
    plane: Annotated[
        str | None, option("HKL", "Fix the plane of minus, as of a substrate.", "--plane", "--terrace")
    ] = None,
    plus_plane: Annotated[str | None, option("HKL", "Fix the plane of plus.")] = None,
    count: Annotated[int | None, option("N", "Relationships to list. Default: 5.")] = None,
    assignments: SetFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """The likeliest orientation relationships and terraces of two crystals, each with its network."""
    from interface_gfbe.report.tables.suggestions import suggestion_tables
    from interface_gfbe.workflow.suggest import DEFAULT_COUNT
    from interface_gfbe.workflow.suggest import suggest as find_suggestions

    at_most_two(inputs)
    if count is None:
        count = DEFAULT_COUNT
    keys = job_keys(assignments, {})
    suggestions = find_suggestions(*inputs, plane=plane, plus_plane=plus_plane, count=count, **keys)
    show(suggestions, as_json, suggestion_tables)
    if suggestions.reason is not None:
        tell(suggestions.reason)
        raise typer.Exit(NO_SOLUTION)
