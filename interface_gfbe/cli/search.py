"""``gfbe search``: the reference states of two crystals, or of a measured boundary."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe.cli.options import ForceFlag, JsonFlag, SetFlag, at_most_two, job_keys, option
from interface_gfbe.cli.output import NO_SOLUTION, show, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job
    from interface_gfbe.results.matches import Matches
    from interface_gfbe.results.ranking import Ranking


def _find_references(job: "Job", limits: dict[str, Any]) -> "Matches | Ranking":
    """Return the matches of a job's crystals, or the states near its measured boundary if it has one.

    Args:
        job: The job.
        limits: Arguments of ``search_references``. Those that are None were not given.
    """
    from interface_gfbe.job.job import settings_of
    from interface_gfbe.workflow.measured import rank_references
    from interface_gfbe.workflow.search import search_references

    given = {name: value for name, value in limits.items() if value is not None}
    if settings_of(job).measured is None:
        return search_references(job, **given)
    if given:
        first_flag = "--" + next(iter(given)).replace("_", "-")
        raise InputError(
            f"{first_flag} does not apply to a measured boundary. Its limits are keys of "
            "[measured], as in --set measured.max_strain=0.05."
        )
    return rank_references(job)


def _save_reference(found: "Matches | Ranking", number: int, path: Path) -> None:
    """Write the job of the reference state with this number, counted from 1."""
    if not 1 <= number <= len(found.references):
        raise InputError(f"There is no reference state {number}. Give a number from 1 to {len(found.references)}.")
    found.references[number - 1].job.to_file(path)
    tell(f"Wrote {path}")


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
    from interface_gfbe.report.tables.search import search_tables
    from interface_gfbe.workflow.search import crystals_job

    # Given one plane, --planes takes the next flag for its second.
    if planes is not None and planes[1].startswith("--"):
        raise InputError(f"--planes needs a plane of minus and one of plus, as in --planes {planes[0]} {planes[0]}.")
    at_most_two(inputs)
    if output is not None and save is None:
        raise InputError("-o names the job file of one reference state. Give that state's number with --save.")
    path = output or Path(f"reference-{save}.toml")
    if save is not None and not force:
        refuse_overwrite(path.parent, [path.name])

    plus = inputs[1] if len(inputs) == 2 else None
    job = crystals_job(inputs[0], plus, job_keys(assignments, {"reference.strained": strained}))
    limits = {"planes": planes, "max_area": max_area, "max_strain": max_strain, "max_index": max_index}
    found = _find_references(job, limits)
    if save is not None and found.references:
        _save_reference(found, save, path)
    show(found, as_json, search_tables, everything=everything)
    if found.reason is not None:
        tell(found.reason)
        raise typer.Exit(NO_SOLUTION)
