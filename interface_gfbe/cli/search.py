"""``gfbe search`` and ``gfbe screen``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from interface_gfbe.cli.job_options import ForceFlag, JsonFlag, SetFlag, at_most_two, keys_of, option, pairs_of
from interface_gfbe.cli.output import NO_SOLUTION, Progress, show, tell
from interface_gfbe.errors import InputError

INTERRUPTED = 130


def search(
    inputs: Annotated[
        list[str], typer.Argument(metavar="MINUS PLUS", help="Two structures, one for a grain boundary, or a TOML job.")
    ],
    planes: Annotated[
        tuple[str, str] | None, option("HKL HKL", "The planes of minus and plus. Default: all of low index.")
    ] = None,
    max_area: Annotated[float | None, option("A^2", "The largest common cell. Default: 400.")] = None,
    max_strain: Annotated[float | None, option("X", "The largest strain of each crystal. Default: 0.01.")] = None,
    max_index: Annotated[int | None, option("N", "The largest index tried without --planes. Default: 2.")] = None,
    strained: Annotated[str | None, option("WHICH", "Which crystal is strained: both, plus or minus.")] = None,
    save: Annotated[int | None, option("N", "Save the state with this number as a job.")] = None,
    output: Annotated[Path | None, option("FILE", "For --save. Default: reference-N.toml.", "-o", "--output")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Show every match.")] = False,
    assignments: SetFlag = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Reference states: the coherent matches of two crystals, or those near a job's measured boundary."""
    from interface_gfbe._files import refuse_overwrite
    from interface_gfbe.job.job import settings_of
    from interface_gfbe.report.tables.search import tables_of
    from interface_gfbe.workflow.measured import Ranking, rank_references
    from interface_gfbe.workflow.search import Matches, crystals_job, search_references

    if planes is not None and planes[1].startswith("--"):
        raise InputError(f"--planes needs a plane of minus and one of plus, as in --planes {planes[0]} {planes[0]}.")
    at_most_two(inputs)
    if output is not None and save is None:
        raise InputError("-o names the job file of one reference state. Give that state's number with --save.")
    path = output or Path(f"reference-{save}.toml")
    if save is not None and not force:
        refuse_overwrite(path.parent, [path.name])
    job = crystals_job(inputs[0], next(iter(inputs[1:]), None), keys_of(assignments, {"reference.strained": strained}))
    options = {"planes": planes, "max_area": max_area, "max_strain": max_strain, "max_index": max_index}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    found: Matches | Ranking
    if settings_of(job).measured is None:
        found = search_references(job, **given)
    elif given:
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} does not apply to a measured boundary. Its limits are keys of "
            "[measured], as in --set measured.max_strain=0.05."
        )
    else:
        found = rank_references(job)
    if save is not None and found.references:
        if not 1 <= save <= len(found.references):
            raise InputError(f"There is no reference state {save}. Give a number from 1 to {len(found.references)}.")
        found.references[save - 1].job.to_file(path)
        tell(f"Wrote {path}")
    show(found, as_json, tables_of, everything=everything)
    if found.reason is not None:
        tell(found.reason)
        raise typer.Exit(NO_SOLUTION)


def _check_report(report: Path, source: Path, output: Path | None, force: bool) -> None:
    """Before the screen, which may take long."""
    from interface_gfbe._files import refuse_overwrite
    from interface_gfbe.measured.maps.files import is_map

    if report.suffix.casefold() not in (".html", ".htm") or report.resolve() == (output or source).resolve():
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
    x_axis: Annotated[str | None, option("AXIS", "a or a*, for hexagonal or oblique axes.")] = None,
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
    from interface_gfbe.workflow.screen import screen

    if report is not None:
        _check_report(report, table, output, force)
    flags = {"measured.angles": angles, "measured.x_axis": x_axis, "measured.convention": convention}
    flags |= {"measured.map_axes": map_axes}
    errors = {"measured.orientation_error": orientation_error, "measured.plane_error": plane_error}
    try:
        with closing(Progress("rows")) as progress:
            done = screen(
                table,
                *inputs or [],
                output=output,
                phases=pairs_of(phase, "--phase needs a name and a value, as in --phase 1=Ti-alpha"),
                form=form and form.casefold(),
                columns=columns,
                semicolons=semicolons,
                workers=workers,
                scheduler=scheduler,
                force=force,
                progress=progress,
                tell=progress.warn,
                **keys_of(assignments, flags | errors),
            )
    except KeyboardInterrupt:
        tell("Interrupted. Run the same command again to resume.")
        raise typer.Exit(INTERRUPTED) from None
    print(done.to_json() if as_json else printable(str(done)))
    if report is not None:
        from interface_gfbe.report.map_page import map_html

        write_text(report, map_html(done))
        tell(f"Wrote {report}")
