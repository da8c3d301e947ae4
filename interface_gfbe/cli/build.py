"""``gfbe build``."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interface_gfbe.cli.job_options import ForceFlag, JsonFlag, option, takes_job
from interface_gfbe.cli.output import show, tell
from interface_gfbe.cli.solve import show_result
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job

PotentialFlag = Annotated[
    list[str] | None, option("FILE", "A file, or a name that LAMMPS ships. Repeat it for several.", "--potential")
]
StyleFlag = Annotated[str | None, option("STYLE", "The potential's style, if its file does not tell.", "--pair-style")]


_flag = partial(option, panel="Atoms")
_switch = partial(typer.Option, rich_help_panel="Atoms")


def _from_here(name: str, job: "Job") -> str:
    """A path typed as a flag counts from the working folder, whereas one in a job counts from the job's."""
    from interface_gfbe.job.job import folder_of

    with suppress(OSError, ValueError):
        if folder_of(job) not in (None, Path()) and Path(name).is_file():
            return str(Path(name).absolute())
    return name


@takes_job
def build(
    job: "Job",
    context: typer.Context,
    output: Annotated[Path | None, option("DIR", "Write the files here.", "-o", "--output")] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Only list the cells, the terminations and their ranked pairs.")
    ] = False,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
    potential: PotentialFlag = None,
    pair_style: StyleFlag = None,
    thickness: Annotated[float | None, _flag("A", "Of each crystal.")] = None,
    cell_strain: Annotated[float | None, _flag("X", "The strain allowed for periodicity: atoms.max_strain.")] = None,
    max_spacing_change: Annotated[float | None, _flag("X", "The share by which an array may change.")] = None,
    max_atoms: Annotated[int | None, _flag("N", "The budget.")] = None,
    network_number: Annotated[int | None, _flag("N", "Build this one of the job's networks.")] = None,
    cell_number: Annotated[int | None, _flag("N", "Take this cell of the list.")] = None,
    repeat: Annotated[tuple[int, int] | None, _flag("N N", "Copies of the cell along its two edges.")] = None,
    terminations: Annotated[tuple[int, int] | None, _flag("N N", "Of minus and plus, from the list.")] = None,
    shift: Annotated[tuple[float, float, float] | None, _flag("X Y Z", "Move plus, in the cell's axes.")] = None,
    offsets: Annotated[str | None, _flag("X,X", "Each array's shift as a share of its spacing, or elastic.")] = None,
    boundary: Annotated[str | None, _flag("WHICH", "free surfaces, or periodic with two interfaces.")] = None,
    start: Annotated[str | None, _flag("HOW", "coherent, elastic, rigid or slip.")] = None,
    sheets: Annotated[tuple[int, int] | None, _flag("N N", "Layers of minus and plus, if layered.")] = None,
    gap: Annotated[float | None, _flag("A", "Between the last layer of minus and the first of plus.")] = None,
    zone_axis: Annotated[str | None, _flag("UVW", "An orthogonal cell, with x along this direction of minus.")] = None,
    orthogonal: Annotated[bool | None, _switch("--orthogonal", help="A box with right angles.")] = None,
    small: Annotated[bool | None, _switch("--small", help="At most about 300 atoms, as for DFT.")] = None,
    charges: Annotated[bool | None, _switch("--charges", help="Write formal charges.")] = None,
    seed: Annotated[int | None, _flag("N", "For partly occupied sites.")] = None,
) -> None:
    """A periodic bicrystal that holds the network, ready for LAMMPS."""
    from interface_gfbe._files import refuse_overwrite
    from interface_gfbe.job.schema.atoms import AtomKeys
    from interface_gfbe.report.tables.build import tables_of
    from interface_gfbe.results.saved_build import carried_result
    from interface_gfbe.workflow import build as building
    from interface_gfbe.workflow.cell_plan import list_cells
    from interface_gfbe.workflow.exact_result import exact_result, with_shared_keys

    if output is None and not listing:
        raise InputError("Name a folder for the files with -o DIR, or pass --list to see the choices.")
    if output is not None and not force and not listing:
        refuse_overwrite(output, building.FILES)
    typed = context.params
    flags = {name: typed.get(name) for name in AtomKeys.model_fields if name != "strained"}
    flags |= {"max_strain": cell_strain, "potential": [_from_here(name, job) for name in potential or ()] or None}
    keys = {f"atoms.{name}": value for name, value in flags.items() if value is not None}
    if offsets is not None:
        keys["network.offsets"] = offsets if offsets == "elastic" else offsets.strip("[]").replace(",", " ").split()
    result = exact_result(
        job.with_keys(**keys), carried_result(typed["inputs"][0]) if not typed["inputs"][1:] else None
    )
    bare = [name for name, value in typed.items() if value is not None]
    result = with_shared_keys(result, bare + [text.partition("=")[0].strip() for text in typed["assignments"] or ()])
    if not result.networks:
        show_result(result, as_json)
    if listing:
        show(list_cells(result), as_json, tables_of)
        return
    built = building.build(result, output=output, force=force)
    show(built, as_json, tables_of)
    tell(f"Wrote {', '.join(building.FILES)} in {output}")
