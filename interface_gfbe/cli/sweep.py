"""``gfbe sweep``."""

import math
import re
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe._files import refuse_overwrite
from interface_gfbe.cli.options import (
    CacheFlag,
    EffortFlag,
    ForceFlag,
    GammaTableFlag,
    JsonFlag,
    ModelFlags,
    SchedulerFlag,
    WorkersFlag,
    WorkFlag,
    energy_keywords,
    option,
    takes_job,
    takes_model,
)
from interface_gfbe.cli.output import NO_SOLUTION, Progress, SearchProgress, show, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job

DEFAULT_POINTS = 11
# An end of the range that is missed by less than this fraction of a step is reached.
STEP_SLACK = 1e-9
# The values of a range are rounded to this many digits. That makes 3 * 0.1 the 0.3 that was meant, and the middle of a
# symmetric range zero.
SIGNIFICANT_DIGITS = 12


def _listed_values(text: str) -> list[float]:
    """Return the numbers of --values. Commas within numbers beside other separators may be decimal, and are refused."""
    if re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-\u2212\d]", text):
        raise InputError(f"--values {text!r} may hold decimal commas. Write decimals with a point, as in 0.5,1,1.5.")
    try:
        return [float(part) for part in re.split(r"[\s,;]+", text.replace("\u2212", "-").strip("[]() ,;"))]
    except ValueError:
        raise InputError(f"--values {text!r} is not a list of numbers. Write it as in 0,0.5,1.") from None


def _range_values(start: float, stop: float, points: int | None, step: float | None) -> list[float]:
    """Return the numbers from --from to --to, by --points or by --step."""
    from interface_gfbe.job.sweep_keys import MAX_POINTS

    if points is not None and step is not None:
        raise InputError("--points and --step both divide the range. Give one of them.")
    if not math.isfinite(stop - start) or (step is not None and not 0 < abs(step) < math.inf):
        raise InputError("--from, --to and --step need finite numbers, and the step cannot be zero.")
    if step is None:
        points = DEFAULT_POINTS if points is None else points
        if points < 2:
            raise InputError("A range needs 2 points or more. For one value, use --values.")
        steps: float = points - 1
    else:
        steps = abs((stop - start) / step) + STEP_SLACK
    if steps >= MAX_POINTS:
        raise InputError(f"A sweep takes at most {MAX_POINTS} values. Take a coarser step, or split the range.")
    stride = (stop - start) / steps if step is None else math.copysign(step, stop - start)
    magnitude = math.floor(math.log10(max(abs(start), abs(stop)) or 1))
    decimals = SIGNIFICANT_DIGITS - 1 - magnitude
    return [round(start + index * stride, decimals) + 0.0 for index in range(int(steps) + 1)]


def _check_output(path: Path, force: bool) -> None:
    """Refuse a file that cannot be written before the work starts, so that none of the work is lost."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    for parent in path.parents:
        if parent.is_file():
            raise InputError(f"{parent} is a file, not a folder. Choose another output.")
    if not force:
        refuse_overwrite(path.parent, [path.name])


@takes_job
@takes_model
def sweep(
    job: "Job",
    model: ModelFlags,
    vary: Annotated[str, option("KEY", "twist, tilt, inclination, plus.a or any numeric key.")],
    start: Annotated[float | None, option("X", "The first value.", "--from")] = None,
    stop: Annotated[float | None, option("X", "The last value.", "--to")] = None,
    points: Annotated[int | None, option("N", "How many values; 11 by default.")] = None,
    step: Annotated[float | None, option("X", "Instead: the step between values.")] = None,
    values: Annotated[str | None, option("X,X,...", "Instead of a range: the values.")] = None,
    output: Annotated[Path | None, option("FILE", "Save a CSV table.", "-o", "--output")] = None,
    picture: Annotated[Path | None, option("FILE", "Save a PNG, SVG or PDF.", "--plot")] = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
    relax: Annotated[bool, option("", "Seek the lowest atomic structure for each value.", "--relax")] = False,
    cells: Annotated[Path | None, option("DIR", "With --relax: keep each value's files here, and resume.")] = None,
    effort: EffortFlag = None,
    work: WorkFlag = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """Solve a job for many values of one key, and tabulate the best networks."""
    from interface_gfbe.report.plots import format_of
    from interface_gfbe.report.tables.sweep import sweep_tables
    from interface_gfbe.workflow.sweep import sweep

    if values is not None and all(flag is None for flag in (start, stop, points, step)):
        numbers = _listed_values(values)
    elif values is None and start is not None and stop is not None:
        numbers = _range_values(start, stop, points, step)
    else:
        raise InputError("Give either a range, as in --from 0 --to 5 --points 11, or a list, as in --values 0,1,2.")
    if picture is not None:
        format_of(picture)
    for path in filter(None, (output, picture)):
        _check_output(path, force)
    if output is not None and output.suffix.casefold() not in ("", ".csv", ".txt", ".dat"):
        raise InputError(f"-o writes a CSV table, so name it {output.stem}.csv. For others, see --plot and --json.")
    search_flags = {"output": cells, "effort": effort, "work": work, "workers": workers, "scheduler": scheduler}
    search_keywords: dict[str, Any] = {name: value for name, value in search_flags.items() if value is not None}
    if relax:
        # The model serves the searches, and not the networks' energies.
        keys = energy_keywords(job, {}, gamma_table, cache)
        with closing(SearchProgress()) as search:

            def name_next_point(done: int, total: int) -> None:
                search.lead = f"Point {done + 1} of {total}: "

            name_next_point(0, len(numbers))
            search_keywords |= {**model.keywords(job), "progress": search.searched, "force": force}
            table = sweep(job, vary=vary, values=numbers, progress=name_next_point, relax=search_keywords, **keys)
    elif search_keywords:
        raise InputError("The flags of a search need --relax. Add it, or leave them out.")
    else:
        keys = energy_keywords(job, model.keywords(job), gamma_table, cache)
        with closing(Progress("points")) as progress:
            table = sweep(job, vary=vary, values=numbers, progress=progress if sys.stderr.isatty() else None, **keys)
    try:
        if output is not None:
            table.to_csv(output)
        if picture is not None:
            table.plot(picture)
    finally:
        # A long sweep is not lost to a file that cannot be written.
        show(table, as_json, sweep_tables)
    for path in filter(None, (output, picture)):
        tell(f"Wrote {path}")
    if all(row["arrays"] is None for row in table.rows):
        raise typer.Exit(NO_SOLUTION)
