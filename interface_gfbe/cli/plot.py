"""``gfbe plot``."""

from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe._files import read_json, refuse_overwrite, staged
from interface_gfbe.cli.job_options import ForceFlag, option, takes_job
from interface_gfbe.cli.output import NO_SOLUTION, tell, warn
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job
    from interface_gfbe.results.result import Result
    from interface_gfbe.results.sweep_table import Sweep

_KINDS = "network, split, section, overview, relief, stress, dichromatic, modes or solutions."
_OWN_OPTIONS = ("output", "kinds", "suffix", "network", "window", "across", "component", "dpi", "force")


def _saved(path: Path) -> "Result | Sweep":
    from interface_gfbe.job.job import MAX_RESULT_BYTES
    from interface_gfbe.results.result import Result
    from interface_gfbe.results.sweep_table import Sweep

    saved = read_json(path, "result file", MAX_RESULT_BYTES)
    if isinstance(saved, dict) and "segments" in saved:
        raise InputError(f"{path} holds only the lines of a network. Give the result.json of gfbe solve -o, or a job.")
    return (Sweep if isinstance(saved, dict) and saved.get("@class") == "Sweep" else Result).from_dict(saved)


def _draw(
    source: "Job | Result | Sweep",
    output: Annotated[Path, option("PATH", "A .png, .svg or .pdf file; or a folder for all.", "-o", "--output")],
    kinds: Annotated[list[str] | None, option("KIND", _KINDS, "--kind")] = None,
    suffix: Annotated[str | None, option("EXT", "In a folder: png (default), svg or pdf.", "--format")] = None,
    network: Annotated[int, option("N", "Which network, counted from 1.")] = 1,
    window: Annotated[tuple[float, float] | None, option("W H", "The width and height shown, in angstrom.")] = None,
    across: Annotated[int | None, option("N", "The array that a section cuts across.")] = None,
    component: Annotated[str | None, option("NAME", "Of stress: von-mises (default), pressure, xx, xz, ...")] = None,
    dpi: Annotated[float | None, option("N", "Of a PNG; 200 by default.")] = None,
    force: ForceFlag = False,
) -> None:
    """Draw a job, or the result.json or folder that gfbe solve -o wrote, or the JSON of a sweep."""
    from interface_gfbe.job.job import Job
    from interface_gfbe.report import plots
    from interface_gfbe.results.result import Result
    from interface_gfbe.workflow.solve import solve

    kinds = list(dict.fromkeys(plots.kind_name(kind) for kind in kinds or ()))
    one_file = bool(output.suffix) and not output.is_dir()
    extension = plots.format_of(output if one_file else Path(f"picture.{(suffix or 'png').lstrip('.')}"))
    if one_file and (len(kinds) > 1 or (suffix or extension).lstrip(".").casefold() != extension):
        raise InputError(f"{output} takes one picture, in {extension.upper()}. For several, give a folder.")
    if one_file and not force:
        refuse_overwrite(output.parent, [output.name])
    subject = solve(source) if isinstance(source, Job) else source
    count = len(subject.networks) if isinstance(subject, Result) else 0
    if not 1 <= network <= max(count, 1):
        raise InputError(f"There is no network {network}. Give --network a number from 1 to {max(count, 1)}.")
    if one_file:
        folder, files = output.parent, {output.name: kinds[0] if kinds else None}
    else:
        folder, files = output, {f"{kind}.{extension}": kind for kind in kinds or plots.kinds_of(subject)}
    if not force:
        refuse_overwrite(folder, files)
    with staged(folder) as scratch:
        for name, kind in files.items():
            options: dict[str, Any] = {"window": window, "across": across, "component": component, "dpi": dpi}
            plots.plot(subject, kind, scratch / name, number=network - 1, **options)
    tell(f"Wrote {output}" if one_file else f"Wrote {', '.join(files)} in {folder}")
    warn(subject.warnings)
    if isinstance(subject, Result) and subject.reason is not None:
        tell(f"No solution. {subject.reason}")
        raise typer.Exit(NO_SOLUTION)


_from_job = takes_job(_draw)


@wraps(_from_job, assigned=("__doc__", "__annotations__"))
def plot(**options: Any) -> None:
    path = Path(options["inputs"][0])
    if len(options["inputs"]) > 1 or not (path.suffix.casefold() == ".json" or path.is_dir()):
        return _from_job(**options)
    if any(value is not None for name, value in options.items() if name not in ("inputs", *_OWN_OPTIONS)):
        raise InputError(f"{path} is solved already, so its job keys cannot be set. Give the job instead.")
    return _draw(_saved(path / "result.json" if path.is_dir() else path), *(options[name] for name in _OWN_OPTIONS))
