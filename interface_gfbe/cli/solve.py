"""``gfbe variants``, ``gfbe modes`` and ``gfbe solve``."""

import json
import os
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interface_gfbe.cli.options import (
    CacheFlag,
    GammaTableFlag,
    JsonFlag,
    ModelFlags,
    energy_keywords,
    job_keys,
    option,
    takes_job,
    takes_model,
)
from interface_gfbe.cli.output import GammaCellProgress, Progress, show_result, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job
    from interface_gfbe.results.result import Result

AllFlag = Annotated[bool, typer.Option("--all", help="Show every mode and every network.")]


def _save(result: "Result", folder: Path) -> None:
    """Write the result, the lines of its best network and the report into a folder."""
    from interface_gfbe._files import staged
    from interface_gfbe.report.page import report_html
    from interface_gfbe.results.plates import twin_job_files

    twin_jobs = twin_job_files(result.twinned_plates, folder)
    with staged(folder) as scratch:
        for name, text in twin_jobs.items():
            (scratch / name).write_text(text, encoding="utf-8")
        (scratch / "result.json").write_text(result.to_json() + "\n", encoding="utf-8")
        if result.networks:
            (scratch / "network.json").write_text(result.geometry().to_json() + "\n", encoding="utf-8")
        (scratch / "report.html").write_text(report_html(result), encoding="utf-8")
    if not result.networks:
        # One left by an earlier solve would pass for this job's.
        (folder / "network.json").unlink(missing_ok=True)
    data_files = "result.json, network.json" if result.networks else "result.json"
    tell(f"Wrote {', '.join([data_files, *twin_jobs])} and report.html in {folder}")


def _notes_on_cell_keys(job: "Job", assignments: list[str] | None, *, is_saved: bool) -> list[str]:
    """Return a warning for each key of [atoms] in --set. Unless the result is saved for a build, they are refused."""
    from interface_gfbe.workflow.unused_keys import FOR_CELLS_ONLY, cell_key_notes

    notes = cell_key_notes(job, job_keys(assignments, {}))
    if notes and not is_saved:
        raise InputError(f"{notes[0]} For a cell, set it on gfbe build.")
    return [f"{note} {FOR_CELLS_ONLY}" for note in notes]


@takes_job
def variants(job: "Job", as_json: JsonFlag = False) -> None:
    """The variants of a named orientation relationship."""
    from interface_gfbe._saved import FORMATS
    from interface_gfbe.report.tables.variants import variants_table
    from interface_gfbe.workflow.variants import list_variants

    found = list_variants(job)
    saved = {"format": FORMATS["search"], "job": job.keys, "variants": [variant.as_dict() for variant in found]}
    print(json.dumps(saved) if as_json else variants_table(found).as_text())


@takes_job
def modes(job: "Job", as_json: JsonFlag = False, everything: AllFlag = False) -> None:
    """The reference state, its CSL and DSC lattices, and its modes."""
    from interface_gfbe.workflow.solve import list_modes

    show_result(list_modes(job), as_json, everything)


@takes_job
@takes_model
def solve(
    job: "Job",
    model: ModelFlags,
    context: typer.Context,
    output: Annotated[
        Path | None, option("DIR", "Save result.json, network.json and report.html.", "-o", "--output")
    ] = None,
    as_json: JsonFlag = False,
    everything: AllFlag = False,
    compare: Annotated[bool, typer.Option("--compare", help="Show the older theories' answers too.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace a network.json that gfbe build wrote.")] = False,
    gamma_table: GammaTableFlag = None,
    cache: CacheFlag = None,
) -> None:
    """The networks of disconnections on an interface, best first."""
    from interface_gfbe.job.job import settings_of
    from interface_gfbe.workflow.solve import solve

    # Unlike pathlib, os.path does not raise for a name that is too long.
    if output is not None and not force and os.path.exists(output / "bicrystal.lmp"):  # noqa: PTH110
        raise InputError(
            f"{output} holds a built cell, whose network.json would be lost. Choose another folder, or pass --force."
        )
    unused = _notes_on_cell_keys(job, context.params["assignments"], is_saved=output is not None)
    keys = energy_keywords(job, model.keywords(job), gamma_table, cache)
    has_model = "calculator" in keys or keys.get("energy.potential", settings_of(job).energy.potential)
    if has_model and sys.stderr.isatty():
        tell("Relaxing small cells of atoms. That can take a minute the first time; the results are saved.")
    with closing(Progress("terraces")) as progress, closing(GammaCellProgress()) as cell_progress:
        result = solve(job, progress=progress, cell_progress=cell_progress, **keys)
    result = replace(result, warnings=(*result.warnings, *unused))
    if output is not None:
        _save(result, output)
    show_result(result, as_json, everything, compare)
