"""``gfbe gamma`` and ``gfbe slip``."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from interface_gfbe._files import refuse_overwrite
from interface_gfbe.cli.options import (
    CacheFlag,
    ForceFlag,
    GammaTableFlag,
    JsonFlag,
    ModelFlags,
    energy_keywords,
    option,
    takes_job,
    takes_model,
)
from interface_gfbe.cli.output import GammaCellProgress, show, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job
    from interface_gfbe.results.slip import Slip

PictureFlag = Annotated[Path | None, option("FILE", "Save a PNG, SVG or PDF.", "-o", "--output")]


def _run_and_show(workflow: Callable[..., "Slip"], output: Path | None, as_json: bool, force: bool) -> None:
    """Run a workflow, print its result and save its picture. The picture's name is checked before the work starts."""
    from interface_gfbe.report.plots import format_of, plot
    from interface_gfbe.report.tables.slip import slip_tables

    if output is not None:
        format_of(output)
        if not force:
            refuse_overwrite(output.parent, [output.name])
    with closing(GammaCellProgress()) as progress:
        found = workflow(cell_progress=progress)
    if output is not None:
        plot(found, path=output)
        tell(f"Wrote {output}")
    show(found, as_json, slip_tables)


@takes_job
@takes_model
def gamma(
    job: "Job",
    model: ModelFlags,
    output: PictureFlag = None,
    cells: Annotated[Path | None, option("DIR", "Only write the cells, for DFT or any other code.")] = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """A terrace's energy against slip, and the potential's lattice and elastic constants."""
    from interface_gfbe.workflow.slip import gamma_surface, write_gamma_cells

    keys = energy_keywords(job, model.keywords(job), gamma_table, cache)
    if cells is None:
        _run_and_show(partial(gamma_surface, job, **keys), output, as_json, force)
    elif keys or output or as_json:
        raise InputError(
            "--cells only writes the cells for another code. Leave out -o, --json and the potential's flags."
        )
    else:
        *files, table = write_gamma_cells(job, output=cells, force=force)
        tell(
            f"Wrote {len(files)} cells. Relax each along z, put its energy in {table}, and pass that as --gamma-table."
        )


@takes_job
@takes_model
def slip(
    job: "Job",
    model: ModelFlags,
    output: PictureFlag = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """Relax a flat network by slip: its energy, its cores, its faults and its nodes."""
    from interface_gfbe.workflow.slip import slip_field

    keys = energy_keywords(job, model.keywords(job), gamma_table, cache)
    _run_and_show(partial(slip_field, job, **keys), output, as_json, force)
