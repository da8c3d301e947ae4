"""Checking a job's keys against the schema, with errors that name the key, the line and the remedy."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from interface_gfbe._saved import FORMATS
from interface_gfbe.errors import InputError
from interface_gfbe.job.keys import known_keys, unknown_key_remedy
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.job.text import JobText, Key

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

# The most faulty keys that one error lists.
MAX_ERRORS_SHOWN = 5
# The most characters of a faulty value that an error quotes.
MAX_QUOTED_VALUE = 60

# What to write, for keys that take several forms. pydantic would complain once for each form.
_ACCEPTED_FORMS = {
    "sigma": "Give a pair of positive whole numbers such as [9, 10], or one number for a grain boundary.",
    "layers": 'Give a pair of positive whole numbers such as [2, 1], or "natural".',
    "offsets": 'Give one share of a spacing for each array, as in [0.25, 0.75], or "elastic".',
    "block": "Give the name of a block, or its number counted from 1.",
    "elastic": 'Give finite constants in GPa, as in { C11 = 170, C12 = 123, C44 = 76 }, a 6x6 matrix, or "bundled".',
}
_PAIR_OF_INDICES = 'Give a pair (minus, plus), as in ["(111)", "(110)"] or [[1, 1, 1], [1, 1, 0]].'


def _message_at(key: Key, message: str, source: JobText | None) -> str:
    """Return a message led by its key, and by the file and the line if the job came from a file.

    >>> _message_at(("modes", "use", 0), "is wrong.", None)
    'modes.use (item 1): is wrong.'
    """
    parts = [f" (item {part + 1})" if isinstance(part, int) else f".{part}" for part in key]
    name = "".join(parts).lstrip(".") or "job"
    if source is None:
        return f"{name}: {message}"
    line = source.line_of(key)
    place = source.name if line is None else f"{source.name}, line {line}"
    return f"{place}: {name}: {message}"


@contextmanager
def errors_at(key: Key, source: JobText | None) -> Iterator[None]:
    """Lead any ``InputError`` from the block with this key, and with its line in ``source``."""
    try:
        yield
    except InputError as error:
        raise InputError(_message_at(key, str(error), source)) from None


def _job_key_in(location: Key) -> list[str | int]:
    """Return the start of pydantic's location of an error, as far as it is a key of the job.

    The location goes on into pydantic's names for the members of a union, which mean nothing to a user.
    """
    key: list[str | int] = []
    names: list[str] = []
    for part in location:
        if isinstance(part, str):
            names.append(part)
            if ".".join(names) not in known_keys():
                break
        key.append(part)
    return key


def _reword(error: "ErrorDetails") -> tuple[Key, str]:
    """Return the key that one of pydantic's errors is about, and what to tell the user."""
    error_type = error["type"]
    if error_type == "extra_forbidden":
        dotted_key = ".".join(part for part in error["loc"] if isinstance(part, str))
        return error["loc"], f"unknown key. {unknown_key_remedy(dotted_key)}"

    key = _job_key_in(error["loc"])
    names = [part for part in key if isinstance(part, str)]
    if names and names[-1] in _ACCEPTED_FORMS:
        return key[:2], f"cannot be read. {_ACCEPTED_FORMS[names[-1]]}"

    # A "value_error" comes from one of the schema's validators, whose message is already written for the user.
    from_validator = error_type == "value_error"
    takes_pair = key[1:2] in (["planes"], ["directions"])
    is_about_indices = from_validator and hasattr(error["input"], "__len__")
    if takes_pair and not is_about_indices:
        return key[:2], f"cannot be read. {_PAIR_OF_INDICES}"
    if from_validator:
        return key, str(error["ctx"]["error"])
    if error_type == "missing":
        return key, "is missing. Add it."
    if key == ["format"]:
        return key, f"this version reads format {FORMATS['job']}. Upgrade interface_gfbe."

    wanted = "Input should be a table of keys" if error_type.startswith("model") else error["msg"]
    given = repr(error["input"])[:MAX_QUOTED_VALUE]
    return key, f"{given} will not do. {wanted.replace('Input', 'It')}."


def validate_keys(keys: Mapping[str, Any], source: JobText | None) -> Settings:
    """Return a job's keys, checked and with their defaults.

    Args:
        keys: The tables of the job.
        source: The file that they came from, if any.

    Raises:
        InputError: With one line for each faulty key. Unknown keys come first, since a mistyped key often explains
            why another is missing.
    """
    try:
        return Settings.model_validate(keys)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        message_by_key: dict[tuple[str | int, ...], str] = {}
        for error in errors:
            key, message = _reword(error)
            message_by_key.setdefault(tuple(key), _message_at(key, message, source))
        messages = list(message_by_key.values())
        raise InputError("\n".join(messages[:MAX_ERRORS_SHOWN])) from None


def is_number_within(value: Any, low: float, high: float, *, whole: bool = False) -> bool:
    """Whether an argument that is no job key is a number from ``low`` to ``high``. True, False and NaN are not.

    Args:
        value: What the user passed.
        low, high: The limits, both included.
        whole: Whether it must be an integer.
    """
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    return is_number and low <= value <= high
