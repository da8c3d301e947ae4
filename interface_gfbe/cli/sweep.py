"""``gfbe sweep`` and ``gfbe example``."""

import json
import math
import re
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interface_gfbe._files import refuse_overwrite, staged
from interface_gfbe.cli.build import PotentialFlag, StyleFlag
from interface_gfbe.cli.energy_options import CacheFlag, GammaTableFlag, energy_keys
from interface_gfbe.cli.job_options import ForceFlag, JsonFlag, option, takes_job
from interface_gfbe.cli.output import NO_SOLUTION, Progress, show, tell
from interface_gfbe.cli.relax import (
    CalculatorFlag,
    CalculatorOptionFlag,
    EffortFlag,
    SchedulerFlag,
    SearchProgress,
    WorkersFlag,
    WorkFlag,
    engine_keys,
)
from interface_gfbe.errors import InputError
from interface_gfbe.report.tables.table import Table

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job

DEFAULT_POINTS = 11
# Of a step: an end of the range that is missed by less than this is reached.
STEP_SLACK = 1e-9


def _listed(text: str) -> list[float]:
    if re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-\u2212\d]", text):
        raise InputError(f"--values {text!r} may hold decimal commas. Write decimals with a point, as in 0.5,1,1.5.")
    try:
        return [float(part) for part in re.split(r"[\s,;]+", text.replace("\u2212", "-").strip("[]() ,;"))]
    except ValueError:
        raise InputError(f"--values {text!r} is not a list of numbers. Write it as in 0,0.5,1.") from None


def _ranged(start: float, stop: float, points: int | None, step: float | None) -> list[float]:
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
    # Rounding makes 3 * 0.1 the 0.3 that was meant, and the middle of a symmetric range zero.
    digits = 11 - math.floor(math.log10(max(abs(start), abs(stop)) or 1))
    return [round(start + i * stride, digits) + 0.0 for i in range(int(steps) + 1)]


def _check_output(path: Path, force: bool) -> None:
    """Before the work starts, so that none of it is lost."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if blocked := [parent for parent in path.parents if parent.is_file()]:
        raise InputError(f"{blocked[0]} is a file, not a folder. Choose another output.")
    if not force:
        refuse_overwrite(path.parent, [path.name])


@takes_job
def sweep(
    job: "Job",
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
    potential: PotentialFlag = None,
    pair_style: StyleFlag = None,
    effort: EffortFlag = None,
    calculator: CalculatorFlag = None,
    calculator_option: CalculatorOptionFlag = None,
    work: WorkFlag = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """Solve a job for many values of one key, and tabulate the best networks."""
    from interface_gfbe.report.plots import format_of
    from interface_gfbe.report.tables.sweep import sweep_summary
    from interface_gfbe.workflow.sweep import sweep

    if values is not None and (start, stop, points, step) == (None,) * 4:
        numbers = _listed(values)
    elif values is None and start is not None and stop is not None:
        numbers = _ranged(start, stop, points, step)
    else:
        raise InputError("Give either a range, as in --from 0 --to 5 --points 11, or a list, as in --values 0,1,2.")
    if picture is not None:
        format_of(picture)
    for path in filter(None, (output, picture)):
        _check_output(path, force)
    if output is not None and output.suffix.casefold() not in ("", ".csv", ".txt", ".dat"):
        raise InputError(f"-o writes a CSV table, so name it {output.stem}.csv. For others, see --plot and --json.")
    given = {"output": cells, "effort": effort, "work": work, "workers": workers, "scheduler": scheduler}
    options = engine_keys(job, potential, pair_style, calculator, calculator_option)
    options |= {name: value for name, value in given.items() if value is not None}
    source = (None,) * 4 if relax else (potential, pair_style, calculator, calculator_option)
    keys = energy_keys(job, *source, gamma_table, cache)
    if relax:
        with closing(SearchProgress()) as search:

            def count(done: int, total: int) -> None:
                search.lead = f"Point {done + 1} of {total}: "

            count(0, len(numbers))
            options |= {"progress": search.searched, "force": force}
            table = sweep(job, vary=vary, values=numbers, progress=count, relax=options, **keys)
    elif any(value is not None for value in given.values()):
        raise InputError("The flags of a search need --relax. Add it, or leave them out.")
    else:
        with closing(Progress("points")) as progress:
            table = sweep(job, vary=vary, values=numbers, progress=progress if sys.stderr.isatty() else None, **keys)
    try:
        if output is not None:
            table.to_csv(output)
        if picture is not None:
            table.plot(picture)
    finally:
        # A long sweep is not lost to a file that cannot be written.
        show(table, as_json, sweep_summary)
    for path in filter(None, (output, picture)):
        tell(f"Wrote {path}")
    if all(row["arrays"] is None for row in table.rows):
        raise typer.Exit(NO_SOLUTION)


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, the names are listed.")] = None,
    output: Annotated[Path | None, option("PATH", "Save the job, in this file or folder.", "-o", "--output")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Save every example, in the folder -o.")] = False,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Ready jobs, with the paper's cases among them: list them, or write one out."""
    from interface_gfbe._saved import FORMATS
    from interface_gfbe.job.examples import example_name, example_text, list_examples

    listed = list_examples()
    if everything and (name is not None or output is None or output.suffix.casefold() == ".toml"):
        raise InputError("--all takes no name, and needs a folder, as in gfbe example --all -o jobs.")
    if output is not None and name is None and not everything:
        raise InputError(f"Name the example to save, or pass --all. The names are {', '.join(listed)}.")
    names = list(listed) if name is None else [example_name(name)]
    if output is not None:
        folder, files = output, {f"{one}.toml": one for one in names}
        if output.suffix and not everything and not output.is_dir():
            folder, files = output.parent, {output.name: names[0]}
        if not force:
            refuse_overwrite(folder, files)
        with staged(folder) as scratch:
            for file, one in files.items():
                (scratch / file).write_text(example_text(one), encoding="utf-8", newline="\n")
        first = folder / next(iter(files))
        tell(f"Wrote {f'{len(files)} jobs in {folder}' if everything else first}. Try: gfbe solve {first}")
    if as_json:
        examples = [{"name": one, "summary": listed[one], "text": example_text(one)} for one in names]
        print(json.dumps({"format": FORMATS["job"], "examples": examples}))
    elif output is None and name is not None:
        print(example_text(name), end="")
    elif output is None:
        print(Table("Examples", list(listed.items()), remark="Save one: gfbe example twin -o twin.toml").as_text())
