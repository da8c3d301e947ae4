"""Regenerate the paper's tables and computed figures from the bundled structures.

The tables are printed as Markdown. With -o they are saved too, beside the figures.
"""

import argparse
import sys
from pathlib import Path

from interface_gfbe._files import staged
from interface_gfbe.errors import InputError


def tables_text() -> str:
    """Return every table as Markdown, each under its heading and its remark."""
    from paper.tables import TABLES

    return "\n".join(f"## {heading}\n\n{remark}\n\n{table()}\n" for heading, remark, table in TABLES)


def save(folder: Path, tables: str, suffix: str) -> int:
    """Save the tables and every figure in a folder, in the format of this suffix. Return the number of figures."""
    from paper.figures import FIGURES, draw

    from interface_gfbe.report.figures.style import rendered
    from interface_gfbe.report.plots import DEFAULT_DPI

    with staged(folder) as scratch:
        (scratch / "tables.md").write_text(tables, encoding="utf-8")
        for name in FIGURES:
            (scratch / f"{name}.{suffix}").write_bytes(rendered(draw(name), suffix, DEFAULT_DPI))
    return len(FIGURES)


def main(arguments: list[str] | None = None) -> None:
    """Run the script with these command-line arguments, or with those of the process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="save tables.md and the figures here")
    parser.add_argument("--format", choices=("png", "svg", "pdf"), default="png", help="of the figures")
    options = parser.parse_args(arguments)

    tables = tables_text()
    # The tables hold letters such as Å, so they are written as UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(tables.encode("utf-8"))
    sys.stdout.flush()
    if options.output is None:
        return
    try:
        figure_count = save(options.output, tables, options.format)
    except InputError as error:
        parser.error(str(error))
    print(f"Wrote tables.md and {figure_count} figures in {options.output}", file=sys.stderr)


if __name__ == "__main__":
    main()
