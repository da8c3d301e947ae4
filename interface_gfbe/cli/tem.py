"""``gfbe tem``: a network as a transmission electron microscope shows it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe._files import refuse_overwrite
from interface_gfbe.cli.options import ForceFlag, JsonFlag, option, takes_job
from interface_gfbe.cli.output import show, show_result, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job


@takes_job
def tem(
    job: "Job",
    beam: Annotated[str | None, option("UVW", "Toward the viewer. Default: the interface normal.")] = None,
    beam_in: Annotated[str, option("WHICH", "minus or plus: whose indices the beam has.")] = "minus",
    network: Annotated[int, option("N", "Which network, counted from 1.")] = 1,
    split: Annotated[bool, typer.Option("--split", help="Show the lines split into partials.")] = False,
    min_spacing: Annotated[float | None, option("A", "The least spacing of reflecting planes. Default: 0.9.")] = None,
    max_tilt: Annotated[float | None, option("DEG", "How far those planes may miss the beam. Default: 3.")] = None,
    output: Annotated[Path | None, option("FILE", "Save a PNG, SVG or PDF.", "-o", "--output")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Show every reflection.")] = False,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """What a TEM shows along a beam: projected lines, g.b, moire fringes and diffraction."""
    from interface_gfbe.report.plots import format_of
    from interface_gfbe.report.tables.tem import tem_tables
    from interface_gfbe.workflow.solve import solve
    from interface_gfbe.workflow.tem import tem_view

    if output is not None:
        format_of(output)  # Refuses an unknown suffix before anything is solved.
        if not force:
            refuse_overwrite(output.parent, [output.name])

    result = solve(job)
    if not result.networks:
        show_result(result, as_json)  # Says why, and exits.
    if not 1 <= network <= len(result.networks):
        raise InputError(f"There is no network {network}. Give --network a number from 1 to {len(result.networks)}.")

    limits: dict[str, Any] = {"min_spacing": min_spacing, "max_tilt": max_tilt}
    given = {name: value for name, value in limits.items() if value is not None}
    view = tem_view(result, beam=beam, beam_in=beam_in.casefold(), number=network - 1, split=split, **given)
    if output is not None:
        view.plot(output)
        tell(f"Wrote {output}")
    show(view, as_json, tem_tables, everything=everything)
