"""``gfbe schema``: the JSON Schema of a job file."""

import json
from pathlib import Path
from typing import Annotated

from interface_gfbe.cli.options import ForceFlag, option
from interface_gfbe.cli.output import tell


def schema(
    output: Annotated[Path | None, option("FILE", "Save it here instead of printing it.", "-o", "--output")] = None,
    force: ForceFlag = False,
) -> None:
    """The JSON Schema of a job file, with which an editor completes, explains and checks its keys."""
    from interface_gfbe._files import refuse_overwrite, write_text
    from interface_gfbe.job.json_schema import job_schema

    text = json.dumps(job_schema(), indent=2)
    if output is None:
        print(text)
        return
    if not force:
        refuse_overwrite(output.parent, [output.name])
    write_text(output, text + "\n")
    tell(f"Wrote {output}. Begin a job file beside it with the line: #:schema ./{output.name}")
