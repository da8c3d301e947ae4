"""``gfbe gamma`` and ``gfbe slip``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from interface_gfbe._files import refuse_overwrite
from interface_gfbe.cli.energy_options import (
    CacheFlag,
    EnergyCalculatorFlag,
    EnergyOptionFlag,
    EnergyPotentialFlag,
    EnergyStyleFlag,
    GammaTableFlag,
    energy_keys,
)
from interface_gfbe.cli.job_options import ForceFlag, JsonFlag, option, takes_job
from interface_gfbe.cli.output import show, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job
    from interface_gfbe.results.slip import Slip

PictureFlag = Annotated[Path | None, option("FILE", "Save a PNG, SVG or PDF.", "-o", "--output")]


def _show(work: Callable[[], "Slip"], output: Path | None, as_json: bool, force: bool) -> None:
    from interface_gfbe.report.plots import format_of, plot
    from interface_gfbe.report.tables.slip import slip_tables

    if output is not None and format_of(output) and not force:
        refuse_overwrite(output.parent, [output.name])
    found = work()
    if output is not None:
        plot(found, path=output)
        tell(f"Wrote {output}")
    show(found, as_json, slip_tables)


@takes_job
def gamma(
    job: "Job",
    output: PictureFlag = None,
    cells: Annotated[Path | None, option("DIR", "Only write the cells, for DFT or any other code.")] = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
    potential: EnergyPotentialFlag = None,
    pair_style: EnergyStyleFlag = None,
    calculator: EnergyCalculatorFlag = None,
    calculator_option: EnergyOptionFlag = None,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """A terrace's energy against slip, and the potential's lattice and elastic constants."""
    from interface_gfbe.workflow.slip import gamma_surface, write_gamma_cells

    keys = energy_keys(job, potential, pair_style, calculator, calculator_option, gamma_table, cache)
    if cells is None:
        _show(lambda: gamma_surface(job, **keys), output, as_json, force)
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
def slip(
    job: "Job",
    output: PictureFlag = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
    potential: EnergyPotentialFlag = None,
    pair_style: EnergyStyleFlag = None,
    calculator: EnergyCalculatorFlag = None,
    calculator_option: EnergyOptionFlag = None,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """Relax a flat network by slip: its energy, its cores, its faults and its nodes."""
    from interface_gfbe.workflow.slip import slip_field

    keys = energy_keys(job, potential, pair_style, calculator, calculator_option, gamma_table, cache)
    _show(lambda: slip_field(job, **keys), output, as_json, force)
