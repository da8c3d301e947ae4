"""``gfbe example``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from interface_gfbe._files import refuse_overwrite, staged
from interface_gfbe.cli.options import ForceFlag, JsonFlag, option
from interface_gfbe.cli.output import tell
from interface_gfbe.errors import InputError
from interface_gfbe.report.tables.table import Table


def _save(names: list[str], output: Path, everything: bool, force: bool) -> None:
    """Write these examples into the folder ``output``, or one of them into the file of that name."""
    from interface_gfbe.job.examples import example_text

    if output.suffix and not everything and not output.is_dir():
        folder = output.parent
        example_in = {output.name: names[0]}
    else:
        folder = output
        example_in = {f"{name}.toml": name for name in names}
    if not force:
        refuse_overwrite(folder, example_in)
    with staged(folder) as scratch:
        for file, name in example_in.items():
            (scratch / file).write_text(example_text(name), encoding="utf-8", newline="\n")
    first = folder / next(iter(example_in))
    written = f"{len(example_in)} jobs in {folder}" if everything else first
    tell(f"Wrote {written}. Try: gfbe solve {first}")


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

    summaries = list_examples()
    if everything and (name is not None or output is None or output.suffix.casefold() == ".toml"):
        raise InputError("--all takes no name, and needs a folder, as in gfbe example --all -o jobs.")
    if output is not None and name is None and not everything:
        raise InputError(f"Name the example to save, or pass --all. The names are {', '.join(summaries)}.")
    names = list(summaries) if name is None else [example_name(name)]
    if output is not None:
        _save(names, output, everything, force)
    if as_json:
        examples = [{"name": each, "summary": summaries[each], "text": example_text(each)} for each in names]
        print(json.dumps({"format": FORMATS["job"], "examples": examples}))
    elif output is None and name is not None:
        print(example_text(name), end="")
    elif output is None:
        print(Table("Examples", list(summaries.items()), remark="Save one: gfbe example twin -o twin.toml").as_text())
