"""``gfbe verify``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from interface_gfbe.cli.build import PotentialFlag, StyleFlag
from interface_gfbe.cli.job_options import JsonFlag, option
from interface_gfbe.cli.output import Progress, show, tell

DISAGREES, CANNOT_TELL = 4, 5
_ITERATION = "Iteration {}: energy {:.4f} eV, largest force {:.2g} eV/A"


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that gfbe build wrote.")],
    potential: PotentialFlag = None,
    pair_style: StyleFlag = None,
    dump: Annotated[Path | None, option("FILE", "Measure these atoms, relaxed elsewhere, as they are.")] = None,
    max_iterations: Annotated[int | None, option("N", "Of the relaxation; 0 measures the cell as built.")] = None,
    hold_beyond: Annotated[
        float | None, option("A", "Hold the atoms that are farther than this from the interface.")
    ] = None,
    keep_thickness: Annotated[
        bool, typer.Option("--keep-thickness", help="Relax no thicker cell, though the energy has not converged.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Relax a built cell in LAMMPS and compare its lines with the prediction.

    Exits with 4 if they disagree, and with 5 if the lines cannot be resolved.
    """
    from interface_gfbe.report.tables.verification import verification_tables
    from interface_gfbe.workflow.verify import MAX_ITERATIONS, verify

    iterations = MAX_ITERATIONS if max_iterations is None else max_iterations
    with closing(Progress()) as progress:
        checked = verify(
            folder,
            potential=potential,
            pair_style=pair_style,
            dump=dump,
            max_iterations=iterations,
            hold_beyond=hold_beyond,
            thicken=not keep_thickness,
            progress=lambda *now: progress.say(_ITERATION.format(*now)),
        )
    show(checked, as_json, verification_tables)
    if checked.disagreements:
        tell("The atoms do not hold the predicted network.")
        raise typer.Exit(DISAGREES)
    if checked.unresolved:
        tell("Cannot tell whether the atoms hold the predicted network.")
        raise typer.Exit(CANNOT_TELL)
