"""``gfbe screen``: the best reference state and network for each boundary of a table or a map."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from interface_gfbe.cli.options import ForceFlag, JsonFlag, SetFlag, job_keys, option, parse_assignments
from interface_gfbe.cli.output import Progress, tell
from interface_gfbe.errors import InputError

# The exit status that a shell gives a program stopped by Ctrl-C: 128 plus the number of SIGINT.
INTERRUPTED = 130


def _check_report(report: Path, source: Path, output: Path | None, force: bool) -> None:
    """Refuse a ``--report`` that could not be written, before the screen, which may take long."""
    from interface_gfbe._files import refuse_overwrite
    from interface_gfbe.measured.maps.files import is_map

    is_html = report.suffix.casefold() in (".html", ".htm")
    if not is_html or report.resolve() == (output or source).resolve():
        raise InputError(f"The report cannot be {report}. Give it a name of its own that ends in .html.")
    if source.exists() and not is_map(source):
        raise InputError("A table has no positions to draw. --report needs an orientation map.")
    if not force:
        refuse_overwrite(report.parent, [report.name])


def screen(
    table: Annotated[Path, typer.Argument(metavar="TABLE|MAP", help="A table of boundaries, or an orientation map.")],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STRUCTURES]", help="Structures, or a TOML job. Default: those of the phases."),
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "The CSV file to write. Default: TABLE-screened.csv.", "-o", "--output")
    ] = None,
    report: Annotated[Path | None, option("FILE.html", "For a map: also draw its boundaries on a page.")] = None,
    phase: Annotated[list[str] | None, option("NAME=STRUCTURE", "The structure of one of the phases.")] = None,
    angles: Annotated[str | None, option("UNIT", "degrees or radians.")] = None,
    x_axis: Annotated[
        list[str] | None, option("AXIS", "a or a*, for hexagonal or oblique axes. PHASE=AXIS sets a map's phase.")
    ] = None,
    map_axes: Annotated[str | None, option("X,Y", "A map's x and y in its angles' axes, as in x,-y.")] = None,
    orientation_error: Annotated[
        float | None, option("DEG", "The error of one orientation. Default: 0, or a map's own.")
    ] = None,
    plane_error: Annotated[
        float | None, option("DEG", "That of a normal or a trace. Default: 0, or a map's own.")
    ] = None,
    convention: Annotated[
        str | None, option("WAY", "sample-to-crystal or crystal-to-sample; not for Euler angles.")
    ] = None,
    columns: Annotated[
        str | None, option("A,B,..", "Names or numbers of the columns: minus, plus, then normal.")
    ] = None,
    form: Annotated[str | None, option("NAME", "euler, matrix, quaternion or axis-angle.")] = None,
    semicolons: Annotated[bool, typer.Option("--semicolons", help="Write semicolons and decimal commas.")] = False,
    workers: Annotated[int | None, option("N", "Processes. Default: all cores.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    assignments: SetFlag = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """The best reference state and its network for each boundary of a table or a map. Run it again to resume."""
    from interface_gfbe._files import write_text
    from interface_gfbe.report.tables.table import printable
    from interface_gfbe.workflow.screen import screen as run_screen

    if report is not None:
        _check_report(report, table, output, force)
    phases = parse_assignments(phase, "--phase needs a name and a value, as in --phase 1=Ti-alpha")
    for_all_phases = [given for given in x_axis or [] if "=" not in given]
    for_one_phase = [given for given in x_axis or [] if "=" in given]
    phase_x_axes = parse_assignments(for_one_phase, "--x-axis needs a phase and its axis, as in --x-axis 2=a")
    flags = {
        "measured.angles": angles,
        "measured.x_axis": for_all_phases[-1] if for_all_phases else None,
        "measured.phase_x_axis": phase_x_axes or None,
        "measured.convention": convention,
        "measured.map_axes": map_axes,
        "measured.orientation_error": orientation_error,
        "measured.plane_error": plane_error,
    }
    keys = job_keys(assignments, flags)
    try:
        with closing(Progress("rows")) as progress:
            screening = run_screen(
                table,
                *(inputs or []),
                output=output,
                phases=phases,
                form=None if form is None else form.casefold(),
                columns=columns,
                semicolons=semicolons,
                workers=workers,
                scheduler=scheduler,
                force=force,
                progress=progress,
                tell=progress.warn,
                **keys,
            )
    except KeyboardInterrupt:
        tell("Interrupted. Run the same command again to resume.")
        raise typer.Exit(INTERRUPTED) from None
    print(screening.to_json() if as_json else printable(str(screening)))
    if report is not None:
        from interface_gfbe.report.map_page import map_html

        write_text(report, map_html(screening))
        tell(f"Wrote {report}")
