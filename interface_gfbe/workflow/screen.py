"""A table or a map of measured boundaries, screened for reference states: one row out for each boundary."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from interface_gfbe._workers import check_workers, connected, local_cores, map_locally, map_on_cluster
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import JobLike, StructureLike
from interface_gfbe.measured.maps.files import is_map
from interface_gfbe.measured.orientations import Form
from interface_gfbe.measured.rows import ERROR, GENERAL, SOLVED
from interface_gfbe.measured.table import BoundaryTable
from interface_gfbe.results.screen_output import output_path, partial_output
from interface_gfbe.results.screening import Screening
from interface_gfbe.workflow.screen_map import map_input
from interface_gfbe.workflow.screen_plan import ScreenInput, output_heading, screen_block
from interface_gfbe.workflow.screen_table import table_input

if TYPE_CHECKING:
    from orix.crystal_map import CrystalMap

# The rows in one task of a worker. Larger blocks are solved faster, and a kill loses more of them.
BLOCK_ROWS = 250
# Fewer rows than this for each worker are done sooner than the worker starts.
ROWS_PER_WORKER = 1000


def screen(
    table: "str | Path | CrystalMap",
    job: "JobLike | None" = None,
    plus: "StructureLike | None" = None,
    /,
    *more: StructureLike,
    output: str | Path | None = None,
    phases: Mapping[Any, StructureLike] | None = None,
    form: str | None = None,
    columns: Sequence[str | int] | None = None,
    semicolons: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
    tell: Callable[[str], None] | None = None,
    **keys: Any,
) -> Screening:
    """Find the best reference state and its network for each boundary, and write them to a CSV file.

    An interrupted screen resumes when it is called again.

    Args:
        table: A table of boundaries, an orientation map's file, or orix's ``CrystalMap``.
        job, plus: One structure, two, or a job, as in ``solve``. Without them, a map looks for those of its phases.
        *more: Further structures, for a map with more phases.
        output: The CSV file to write. By default the table's name with "-screened.csv".
        phases: The structure of each phase, by the phase's name.
        form: What ``columns`` names: "euler" (the default), "matrix", "quaternion" (w, x, y, z) or "axis-angle".
        columns: The names or numbers of a table's columns: those of minus, of plus, and then of the normal.
        semicolons: Writes semicolons and decimal commas.
        workers, scheduler: How many local processes, by default one for each core; or the address of a Dask cluster.
        force: Whether an output that exists is replaced.
        progress: Called with the rows done and their total.
        tell: Called with each warning as it arises.
        **keys: Job keys, as in ``solve``; above all ``angles``, ``x_axis``, ``map_axes``, and ``orientation_error`` and
            ``plane_error`` in degrees.

    Returns:
        A ``Screening``, which counts the rows written.
    """
    check_workers(workers, scheduler)
    source_path = _path_of(table)
    path = output_path(source_path or Path("map"), output, force)
    inputs = [given for given in (job, plus, *more) if given is not None]
    if source_path is None or (columns is None and is_map(source_path)):
        source = map_input(table, inputs, phases or {}, keys, semicolons)
    else:
        boundary_table = BoundaryTable.from_file(source_path, cast(Form | None, form), _column_names(columns))
        source = table_input(boundary_table, inputs, phases or {}, keys, semicolons)

    tell = tell or _ignore
    warnings = tuple(dict.fromkeys(source.warnings))
    for warning in warnings:
        tell(warning)
    counts, resumed = _write_rows(
        source, path, table, workers=workers, scheduler=scheduler, force=force, progress=progress or _ignore, tell=tell
    )
    return Screening(
        output=path,
        rows=source.row_count,
        solved=counts[SOLVED],
        general=counts[GENERAL],
        errors=counts[ERROR],
        resumed=resumed,
        warnings=warnings,
        map=source.map,
    )


def _ignore(*_: object) -> None:
    """Stand in for a callback that was not given."""


def _path_of(table: Any) -> Path | None:
    """Return the path of the input, or None if it is a ``CrystalMap``. Anything else is refused."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if hasattr(table, "rotations") and hasattr(table, "phase_id"):
        return None
    raise InputError(f"screen takes the name of a file, or a CrystalMap, not {type(table).__name__}.")


def _column_names(columns: Sequence[str | int] | None) -> list[str] | None:
    """Return the chosen columns as text. They may come as one string with commas."""
    if columns is None:
        return None
    if isinstance(columns, str):
        return columns.split(",")
    return [str(column) for column in columns]


def _write_rows(
    source: ScreenInput,
    path: Path,
    table: object,
    *,
    workers: int | None,
    scheduler: str | None,
    force: bool,
    progress: Callable[[int, int], None],
    tell: Callable[[str], None],
) -> tuple[Counter[str], int]:
    """Screen the rows that no earlier run has done, and finish the output.

    Args:
        source: What there is to screen.
        path: The output.
        table: The input as the user gave it, for a message.
        workers, scheduler, force, progress, tell: As in ``screen``.

    Returns:
        How many rows have each status, and how many an earlier run had done.
    """
    identity = {"table": source.digest, "options": hashlib.sha256(source.plan.encode()).hexdigest()}
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        output = stack.enter_context(partial_output(path, identity, output_heading(source.plan), force))
        resumed = output.counts.total()

        work = partial(screen_block, source.plan)
        tasks = source.blocks(BLOCK_ROWS, resumed)
        if client is None:
            useful_workers = (source.row_count - resumed) // ROWS_PER_WORKER
            blocks = map_locally(work, tasks, workers or local_cores(useful_workers))
        else:
            blocks = map_on_cluster(work, tasks, client, tell)

        progress(resumed, source.row_count)
        for block in stack.enter_context(closing(blocks)):
            output.add(block)
            progress(output.counts.total(), source.row_count)
        if output.counts.total() != source.row_count or source.has_changed():
            raise InputError(f"The table {table} was changed while it was screened. Run again.")
    return output.counts, resumed
