"""``gfbe build``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe.cli.options import ForceFlag, JsonFlag, ModelFlags, option, takes_job, takes_model
from interface_gfbe.cli.output import show, show_result, tell
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job

_flag = partial(option, panel="Atoms")
_dipole_flag = partial(option, panel="Single lines")
_switch = partial(typer.Option, rich_help_panel="Atoms")


def _atom_keys(typed: dict[str, Any]) -> dict[str, Any]:
    """Return the job keys that the command's own flags stand for. Most are named as their keys of [atoms]."""
    from interface_gfbe.job.schema.atoms import AtomKeys

    # These flags mean something else here: the first two shape the reference state, and the others name the model.
    others = ("strained", "max_strain", "potential", "pair_style")
    values = {name: typed.get(name) for name in AtomKeys.model_fields if name not in others}
    values["max_strain"] = typed["cell_strain"]
    keys = {f"atoms.{name}": value for name, value in values.items() if value is not None}
    if typed["dipole_terrace"]:
        # A job's own paths start from its folder, but this one was typed here.
        keys["atoms.dipole_terrace"] = str(Path(typed["dipole_terrace"]).absolute())
    offsets = typed["offsets"]
    if offsets is not None:
        keys["network.offsets"] = offsets if offsets == "elastic" else offsets.strip("[]").replace(",", " ").split()
    return keys


@takes_job
@takes_model
def build(
    job: "Job",
    model: ModelFlags,
    context: typer.Context,
    output: Annotated[Path | None, option("DIR", "Write the files here.", "-o", "--output")] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Only list the cells, the terminations and their ranked pairs.")
    ] = False,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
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
    dipole: Annotated[
        str | None, _dipole_flag("N", "Two opposite lines of this gliding mode; or step, mode:N or partial:N.")
    ] = None,
    dipole_width: Annotated[float | None, _dipole_flag("A", "Between the lines, or across a loop.")] = None,
    dipole_period: Annotated[float | None, _dipole_flag("A", "The box's length across the lines.")] = None,
    dipole_line: Annotated[str | None, _dipole_flag("UVW", "Their direction in minus; or edge, or screw.")] = None,
    dipole_loop: Annotated[
        bool | None, _switch("--dipole-loop", help="One circular loop.", rich_help_panel="Single lines")
    ] = None,
    dipole_shear: Annotated[float | None, _dipole_flag("X", "A strain that drives the lines apart.")] = None,
    dipole_terrace: Annotated[str | None, _dipole_flag("DIR", "Take the structure that gfbe relax found.")] = None,
) -> None:
    """A periodic bicrystal that holds the network, or single lines, ready for LAMMPS."""
    from interface_gfbe._files import refuse_overwrite
    from interface_gfbe.report.tables.build import build_tables
    from interface_gfbe.results.build import BUILD_FILES
    from interface_gfbe.results.saved_build import carried_result
    from interface_gfbe.workflow.build import build
    from interface_gfbe.workflow.cell_plan import list_cells
    from interface_gfbe.workflow.exact_result import exact_result, with_shared_key_warnings
    from interface_gfbe.workflow.keywords import pop_calculator

    if output is None and not listing:
        raise InputError("Name a folder for the files with -o DIR, or pass --list to see the choices.")
    if output is not None and not force and not listing:
        refuse_overwrite(output, BUILD_FILES)
    typed = context.params
    model_keys = model.keywords(job)
    calculator = pop_calculator(model_keys, model_keys.pop("calculator", None))
    job = job.with_keys(**_atom_keys(typed), **model_keys)
    known = carried_result(typed["inputs"][0]) if len(typed["inputs"]) == 1 else None
    result = exact_result(job, known, calculator=calculator)
    flag_names = [name for name, value in typed.items() if value is not None]
    set_names = [assignment.partition("=")[0].strip() for assignment in typed["assignments"] or ()]
    result = with_shared_key_warnings(result, flag_names + set_names)
    if not result.networks:
        show_result(result, as_json)
    if listing:
        show(list_cells(result), as_json, build_tables)
        return
    show(build(result, output=output, force=force, calculator=calculator), as_json, build_tables)
    tell(f"Wrote {', '.join(BUILD_FILES)} in {output}")
