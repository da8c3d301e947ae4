"""``gfbe measure``: the grains, interfaces and lines in a file of atoms."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from interface_gfbe.cli.options import ForceFlag, JsonFlag, ModelFlags, option, takes_model
from interface_gfbe.cli.output import INTERRUPTED, Progress, show, tell
from interface_gfbe.errors import InputError


@takes_model
def measure(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help='A snapshot or a trajectory, or a quoted pattern such as "dump.*".')
    ],
    model: ModelFlags,
    structures: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STRUCTURES]", help="The crystals in it. Default: common ones are recognised."),
    ] = None,
    output: Annotated[
        Path | None, option("DIR", "Write pictures, jobs and files for OVITO and ParaView.", "-o", "--output")
    ] = None,
    frames: Annotated[
        str | None, option("WHICH", "From 0, as in 0:100:10 or 0,5; -1 is the last. Default: all.")
    ] = None,
    elements: Annotated[str | None, option("A,B,..", "The element of each type number.")] = None,
    periodic: Annotated[
        str | None, option("EDGES", "Those that repeat, as in xy, or none. Default: the file's.")
    ] = None,
    energy_column: Annotated[
        str | None, option("NAME", "That of the atoms' energies. Default: c_pe or the like.")
    ] = None,
    no_atoms: Annotated[bool, typer.Option("--no-atoms", help="Write no files for OVITO and ParaView.")] = False,
    workers: Annotated[int | None, option("N", "Processes for a trajectory. Default: up to all cores.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Measure its frames on this Dask cluster.")] = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """The grains, interfaces and lines in any file of atoms, and how they move in a trajectory."""
    from interface_gfbe._files import refuse_overwrite, staged
    from interface_gfbe.atoms.io.frames import split_series
    from interface_gfbe.report.tables.measurement import measurement_tables
    from interface_gfbe.workflow.measure import measure as run_measure

    if output is None and no_atoms:
        raise InputError("--no-atoms leaves files out of a folder. Name that with -o.")
    if output is not None:
        from interface_gfbe.report.measurement_files import VIEW_FILES, write_views

        if not force:
            refuse_overwrite(output, VIEW_FILES)
    files, crystals = split_series([file, *(structures or [])])
    try:
        with closing(Progress("frames")) as progress:
            measurement = run_measure(
                files,
                *crystals,
                frames=frames,
                elements=elements,
                periodic=periodic,
                energy_column=energy_column,
                output=output,
                atom_files=not no_atoms,
                force=force,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                tell=progress.warn,
                **model.keywords(),
            )
    except KeyboardInterrupt:
        advice = "Run the same command again to resume." if output else "With -o DIR, a trajectory can be resumed."
        tell(f"Interrupted. {advice}")
        raise typer.Exit(INTERRUPTED) from None
    show(measurement, as_json, measurement_tables)
    if output is not None:
        with staged(output) as scratch:
            write_views(scratch, measurement)
        tell(f"Wrote {output}. Open {output / 'report.html'} in a browser.")
