"""``gfbe structure``: what was read from a structure file."""

import json
from typing import Annotated

import typer

from interface_gfbe.cli.options import JsonFlag, option
from interface_gfbe.cli.output import warn
from interface_gfbe.report.tables.table import printable


def structure(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A CIF, POSCAR or other structure file, or a bundled name such as Au.")
    ],
    block: Annotated[
        str | None, option("NAME", "Which of several structures in a CIF: its name, or its number from 1.")
    ] = None,
    symprec: Annotated[
        float | None, option("A", "Tolerance of the symmetry search, in angstrom. By default 0.01.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what was read from a structure file, and the cell that indices refer to."""
    from interface_gfbe.crystal.load import load_crystal
    from interface_gfbe.crystal.summary import summarise, summary_text

    crystal = load_crystal(file, block=block, symprec=symprec)
    summary = summarise(crystal)
    print(json.dumps(summary, indent=2) if as_json else printable(summary_text(summary)))
    warn(summary["notes"])
