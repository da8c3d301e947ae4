"""``gfbe names``: the twins, relationships and pairs of variants that a misorientation is near to."""

import json
from typing import Annotated

import typer

from interface_gfbe.cli.options import JsonFlag, at_most_two, option


def names(
    inputs: Annotated[list[str], typer.Argument(metavar="MINUS [PLUS]", help="One structure, or two.")],
    axis: Annotated[str, option("UVW", "The axis of the misorientation, as a direction of minus.")],
    angle: Annotated[float, option("DEG", "Its angle.")],
    plane: Annotated[str | None, option("HKL", "The boundary's plane in minus, if it is known.")] = None,
    variants_of: Annotated[str | None, option("NAME", "The relationship to a parent of both grains.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """The twins, relationships and pairs of variants that a misorientation is near to."""
    from interface_gfbe.crystal.load import load_crystal
    from interface_gfbe.report.tables.names import name_tables
    from interface_gfbe.results.names import name_entries
    from interface_gfbe.workflow.names import list_names

    at_most_two(inputs)
    crystals = [load_crystal(source) for source in inputs]
    found = list_names(*crystals, axis=axis, angle=angle, plane=plane, variants_of=variants_of)
    if as_json:
        print(json.dumps(name_entries(found)))
    elif found:
        print(name_tables(found, crystals[0])[0].as_text())
    else:
        print("This misorientation is near to no twin, named relationship or pair of variants.")
