"""``gfbe verify``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from interface_gfbe.cli.options import JsonFlag, ModelFlags, option, takes_model
from interface_gfbe.cli.output import CANNOT_TELL, DISAGREES, Progress, show, tell


@takes_model
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that gfbe build wrote.")],
    model: ModelFlags,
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
    """Relax a built cell and compare its lines with the prediction.

    Exits with 4 if they disagree, and with 5 if the lines cannot be resolved.
    """
    from interface_gfbe.atoms.model.limits import MAX_ITERATIONS
    from interface_gfbe.report.tables.verification import verification_tables
    from interface_gfbe.workflow.verify import verify

    progress = Progress()

    def show_iteration(iteration: int, energy: float, max_force: float) -> None:
        progress.say(f"Iteration {iteration}: energy {energy:.4f} eV, largest force {max_force:.2g} eV/A")

    with closing(progress):
        checked = verify(
            folder,
            **model.keywords(),
            dump=dump,
            max_iterations=MAX_ITERATIONS if max_iterations is None else max_iterations,
            hold_beyond=hold_beyond,
            thicken=not keep_thickness,
            progress=show_iteration,
        )
    show(checked, as_json, verification_tables)
    if checked.disagreements:
        tell("The atoms do not hold the predicted network.")
        raise typer.Exit(DISAGREES)
    if checked.unresolved:
        tell("Cannot tell whether the atoms hold the predicted network.")
        raise typer.Exit(CANNOT_TELL)
