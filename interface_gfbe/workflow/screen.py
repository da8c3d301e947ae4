"""A table or a map of measured boundaries, screened for reference states: one row out for each boundary."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from interface_gfbe._workers import check_workers, connected, local_cores, map_locally, map_on_cluster
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, JobLike, StructureLike
from interface_gfbe.measured.census import Census
from interface_gfbe.measured.maps.files import is_map
from interface_gfbe.measured.rows import ERROR, GENERAL, SOLVED
from interface_gfbe.measured.table import Table
from interface_gfbe.results.screen_output import output_path, partial_output
from interface_gfbe.results.screening import Screening
from interface_gfbe.workflow.screen_map import map_rows
from interface_gfbe.workflow.screen_plan import Rows, heading, screen_block, table_plan
from interface_gfbe.workflow.search import crystals_job

if TYPE_CHECKING:
    from orix.crystal_map import CrystalMap

BLOCK_ROWS = 250
# Fewer rows than this for each worker are done sooner than the worker starts.
ROWS_PER_WORKER = 1000


def _table_rows(
    source: Table,
    inputs: Sequence[JobLike],
    phases: Mapping[Any, StructureLike],
    keys: Mapping[str, Any],
    semicolons: bool,
) -> Rows:
    if len(inputs) > 2:
        raise InputError(f"A table takes one job or two structures, not {len(inputs)}. For more, give --phase.")
    stamp, census = source.path.stat().st_mtime_ns, Census.of(source)
    given = {str(name): load_crystal(structure) for name, structure in phases.items()}
    crystals, notes = census.phase_crystals(given) if not inputs or given else ({}, [])
    job = crystals_job(inputs[0] if inputs else next(iter(crystals.values())), next(iter(inputs[1:]), None), keys)
    if not inputs and any(len(job.keys[side]) > 1 for side in SIDES):
        raise InputError("Keys of minus and plus do not reach the phases. Put lattice parameters in their files.")
    plan, more = table_plan(job, census, crystals, semicolons)

    def changed() -> bool:
        return source.path.exists() and source.path.stat().st_mtime_ns != stamp

    return Rows(plan, census.rows, source.digest, source.blocks, notes + more, changed=changed)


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
    if not isinstance(table, str | os.PathLike) and not (hasattr(table, "rotations") and hasattr(table, "phase_id")):
        raise InputError(f"screen takes the name of a file, or a CrystalMap, not {type(table).__name__}.")
    named = Path(table) if isinstance(table, str | os.PathLike) else None
    path = output_path(named or Path("map"), output, force)
    inputs = [given for given in (job, plus, *more) if given is not None]
    if named is None or (columns is None and is_map(named)):
        rows = map_rows(table, inputs, phases or {}, keys, semicolons)
    else:
        names = columns.split(",") if isinstance(columns, str) else columns
        source = Table.from_file(named, cast(Any, form), None if names is None else list(map(str, names)))
        rows = _table_rows(source, inputs, phases or {}, keys, semicolons)
    tell, progress = tell or (lambda _: None), progress or (lambda *_: None)
    for warning in (warnings := tuple(dict.fromkeys(rows.warnings))):
        tell(warning)
    identity = {"table": rows.digest, "options": hashlib.sha256(rows.plan.encode()).hexdigest()}
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        written = stack.enter_context(partial_output(path, identity, heading(rows.plan), force))
        counts, resumed = written.counts, written.counts.total()
        work, tasks = partial(screen_block, rows.plan), rows.blocks(BLOCK_ROWS, resumed)
        if client is None:
            blocks = map_locally(work, tasks, workers or local_cores((rows.count - resumed) // ROWS_PER_WORKER))
        else:
            blocks = map_on_cluster(work, tasks, client, tell)
        progress(resumed, rows.count)
        for block in stack.enter_context(closing(blocks)):
            written.add(block)
            progress(counts.total(), rows.count)
        if counts.total() != rows.count or rows.changed():
            raise InputError(f"The table {table} was changed while it was screened. Run again.")
    return Screening(path, rows.count, counts[SOLVED], counts[GENERAL], counts[ERROR], resumed, warnings, rows.map)
