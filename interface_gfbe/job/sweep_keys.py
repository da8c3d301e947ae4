"""Which key a sweep may vary, and over what values."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job
from interface_gfbe.job.keys import full_key, known_keys, unknown_key_remedy
from interface_gfbe.job.schema.base import Section
from interface_gfbe.job.schema.settings import Settings

# The most values in one sweep. It stops a mistyped step, or an endless iterator, before anything is solved.
MAX_POINTS = 10_000

_NOT_NUMBERS = "A sweep needs a list of one or more finite numbers, as in values=[0, 0.5, 1]."


def _allowed_types(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, without its constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _allowed_types(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [allowed for member in get_args(annotation) for allowed in _allowed_types(member)]
    return [annotation]


def _is_section(annotation: Any) -> bool:
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)


def _takes_number(dotted_key: str) -> bool:
    """Whether the schema lets this key be a single number."""
    types: list[Any] = [Settings]
    for name in dotted_key.split("."):
        sections = [annotation for annotation in types if _is_section(annotation)]
        types = []
        for section in sections:
            if name in section.model_fields:
                types += _allowed_types(section.model_fields[name].annotation)
    return float in types or int in types


def _given_value(job: Job, dotted_key: str) -> Any:
    """Return what the job sets a key to, or None."""
    value: Any = job.keys
    for name in dotted_key.split("."):
        value = value.get(name) if isinstance(value, Mapping) else None
    return value


def checked_key(job: Job, name: str) -> str:
    """Return the dotted key that ``name`` stands for, or raise an ``InputError`` if a sweep cannot vary it."""
    if not isinstance(name, str):
        raise InputError('Name the key to vary in text, as in vary="twist".')
    name = name.strip()
    if name in ("a", "b", "c"):
        raise InputError(f"Both crystals have a parameter {name}. Vary minus.{name} or plus.{name}.")
    key = full_key(name)
    given = _given_value(job, key)
    if key == "natural.rotation.degrees" and given is None:
        raise InputError("natural.rotation.degrees needs an axis. Give natural.rotation, or vary twist or tilt.")
    if _takes_number(key):
        return key
    if key in known_keys():
        raise InputError(
            f"{key} does not take one number, so it cannot be varied. Choose a key that does, such as twist, tilt, "
            "inclination, natural.rotation.degrees or plus.a."
        )
    # An elastic constant, such as plus.elastic.C44, is no key of the schema, but is a number that the job gives.
    if type(given) in (int, float):
        return key
    raise InputError(f"There is no job key {key} to vary. {unknown_key_remedy(key)}")


def checked_values(values: Iterable[float]) -> list[float]:
    """Return the values of a sweep as floats, or raise an ``InputError`` unless they are all finite numbers."""
    if isinstance(values, str | bytes):
        raise InputError(_NOT_NUMBERS)
    try:
        given = list(islice(values, MAX_POINTS + 1))
        numbers = [float(value) for value in given]
    except (TypeError, ValueError, OverflowError):
        raise InputError(_NOT_NUMBERS) from None
    if len(numbers) > MAX_POINTS:
        raise InputError(f"A sweep takes at most {MAX_POINTS} values. Take a coarser step, or split the range.")
    has_booleans = any(isinstance(value, bool | np.bool_) for value in given)
    if not numbers or has_booleans or not all(map(math.isfinite, numbers)):
        raise InputError(_NOT_NUMBERS)
    return numbers
