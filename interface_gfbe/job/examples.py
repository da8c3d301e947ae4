"""Ready jobs that ship with the package. The first line of each file says what it is."""

import difflib
import tomllib
from importlib.resources import files

from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job

# The paper's cases come first, in its order.
_EXAMPLE_NAMES = (
    "twin",
    "au-pd-1-1",
    "au-pd-9-10",
    "au-pd-29-32",
    "habit-ti6246",
    "habit-mg-li",
    "broad-face",
    "side-face",
    "sigma5",
    "mg-twin",
    "steel-nw",
    "steel-ks",
)
_SEPARATORS_TO_DASHES = str.maketrans("_ :/", "----")


def example_name(typed: str) -> str:
    """Return the name of the example that a user means, whatever the letter case and separators.

    >>> example_name("Au_Pd 9:10.toml")
    'au-pd-9-10'
    """
    name = str(typed).strip().casefold().removesuffix(".toml")
    name = name.translate(_SEPARATORS_TO_DASHES)
    if name in _EXAMPLE_NAMES:
        return name
    nearest = difflib.get_close_matches(name, _EXAMPLE_NAMES, n=1)
    guess = f" Did you mean {nearest[0]}?" if nearest else ""
    raise InputError(f"There is no example named {typed!r}.{guess} The names are {', '.join(_EXAMPLE_NAMES)}.")


def example_text(name: str) -> str:
    """Return the text of an example's job file, with its comments."""
    file = files("interface_gfbe.job") / "example_jobs" / f"{example_name(name)}.toml"
    return file.read_text("utf-8")


def _title(name: str) -> str:
    first_line = example_text(name).partition("\n")[0]
    return first_line.removeprefix("# ")


def list_examples() -> dict[str, str]:
    """List the ready jobs that ``example_job`` takes.

    Returns:
        A dict from each job's name to a line that says what it is.
    """
    return {name: _title(name) for name in _EXAMPLE_NAMES}


def example_job(name: str) -> Job:
    """Return a ready job, to solve or to change.

    Args:
        name: One of the names that ``list_examples`` gives.

    Returns:
        A ``Job`` on bundled structures.

    >>> example_job("twin").keys["natural"]
    {'tilt': 1.0}
    """
    return Job.from_dict(tomllib.loads(example_text(name)))
