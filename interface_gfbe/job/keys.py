"""The names of a job's keys, and setting them from Python.

A key is *dotted* if it names its tables, as ``natural.twist`` does, and *bare* if it does not, as ``twist``.
"""

import difflib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import PurePath
from typing import Any, get_args

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.job.schema.base import Section
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.reference.modes import Mode

# The two crystals, as a job names their sections: the lower one, then the upper one.
SIDES = ("minus", "plus")

# Levels of lists and tables beyond which a value is refused, so that one that contains itself ends in a plain error.
MAX_NESTING = 8

# How alike (difflib's ratio, from 0 to 1) a known key must be to a mistyped one to be offered in its place. Close
# matches are sought before loose ones, and a key of another table must be more alike than one of the same table.
CLOSE_IN_SAME_TABLE = 0.8
CLOSE_IN_ANY_TABLE = 0.9
LOOSE_IN_SAME_TABLE = 0.55
LOOSE_IN_ANY_TABLE = 0.7


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """Yield the tables that a value of this type may be, or may hold."""
    is_plain_class = isinstance(annotation, type) and not get_args(annotation)
    if is_plain_class and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def _dotted_keys(section: type[Section], prefix: str) -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        for subsection in sections_in(field.annotation):
            yield from _dotted_keys(subsection, prefix=f"{prefix}{name}.")


@cache
def known_keys() -> tuple[str, ...]:
    """Return every table and key of a job, dotted, in the order of the schema."""
    return tuple(dict.fromkeys(_dotted_keys(Settings, prefix="")))


def _table_of(dotted_key: str) -> str:
    return dotted_key.rpartition(".")[0]


def _bare_name(dotted_key: str) -> str:
    return dotted_key.rpartition(".")[2]


def unknown_key_remedy(dotted_key: str) -> str:
    """Return a sentence that offers the nearest known key, or else lists the keys of the same table."""
    table = _table_of(dotted_key)
    in_same_table = {_bare_name(key).casefold(): key for key in known_keys() if _table_of(key) == table}
    # Reversed, so that of two sections with a key of one name the first is kept.
    in_any_table = {_bare_name(key).casefold(): key for key in reversed(known_keys()) if key.count(".") < 2}
    typed = _bare_name(dotted_key).casefold().replace("-", "_")
    searches = [
        (in_same_table, CLOSE_IN_SAME_TABLE),
        (in_any_table, CLOSE_IN_ANY_TABLE),
        (in_same_table, LOOSE_IN_SAME_TABLE),
        (in_any_table, LOOSE_IN_ANY_TABLE),
    ]
    for candidates, cutoff in searches:
        nearest = difflib.get_close_matches(typed, candidates, n=1, cutoff=cutoff)
        if nearest:
            return f"Did you mean {candidates[nearest[0]]}?"
    names = ", ".join(_bare_name(key) for key in in_same_table.values())
    return f"The keys here are {names or 'none'}."


def full_key(name: str) -> str:
    """Return the dotted key that a name stands for. A bare name means the first section that has it.

    The keys of the crystals have no bare names, since those would not say which crystal is meant. A bare
    ``thickness`` is that of [atoms], so the keys of [film] may also be named as in ``film_thickness``.

    >>> full_key("twist"), full_key("plus.a"), full_key("natural")
    ('natural.twist', 'plus.a', 'natural')
    """
    if "." in name or name in Settings.model_fields:
        return name
    if name.startswith("film_"):
        return name.replace("_", ".", 1)
    for key in known_keys():
        section, _, within_section = key.partition(".")
        if within_section == name and section not in SIDES:
            return key
    raise InputError(f"There is no job key {name}. {unknown_key_remedy('.' + name)}")


class TensorRows(list[list[float]]):
    """The 6x6 form of pymatgen's ``ElasticTensor``, which unlike a plain matrix is in its structure's frame."""


def as_job_value(value: Any, depth: int = 0) -> Any:
    """Return a copy of a Python value as the lists, tables and text that a job file would hold.

    Args:
        value: It may hold arrays, tuples, paths and ``Mode`` objects. Entries of a table that are None are dropped.
        depth: How many lists and tables are around it.
    """
    if depth > MAX_NESTING:
        raise InputError("A value of the job is nested too deeply. No key takes more than four levels.")
    if isinstance(value, TensorRows):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _array_as_lists(value)
    if isinstance(value, Mode):
        return {"b": value.burgers.tolist(), "h": value.step_height}
    if isinstance(value, Mapping):
        return {key: as_job_value(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_job_value(item, depth + 1) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return value


def _array_as_lists(array: Any) -> Any:
    """Return a numpy array as lists. pymatgen's tensors, which are arrays too, give their Voigt form."""
    if not hasattr(array, "voigt"):
        return np.asarray(array).tolist()
    rows = np.asarray(array.voigt).tolist()
    return TensorRows(rows) if array.ndim == 4 else rows


def with_changes(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a job's tables with some keys set anew. Nothing is checked but the bare names.

    Args:
        keys: The tables of a job.
        changes: New values by dotted or bare name. None removes a key. A dict for a whole section is merged into that
            section, whose other keys stay.
    """
    tables = as_job_value(keys)
    for name, value in changes.items():
        key = full_key(name)
        is_whole_section = "." not in key and isinstance(value, Mapping)
        if is_whole_section:
            tables.setdefault(key, {})
            tables = with_changes(tables, {f"{key}.{inner}": item for inner, item in value.items()})
        else:
            _set_key(tables, name, value)
    return tables


def _set_key(tables: dict[str, Any], name: str, value: Any) -> None:
    """Set one key in place, or remove it if ``value`` is None. Only setting creates the tables above it."""
    *table_names, key = full_key(name).split(".")
    table = tables
    for table_name in table_names:
        table = table.get(table_name, {}) if value is None else table.setdefault(table_name, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {name}: {table_name} holds a value, not a table. Set {table_name} itself.")
    if value is None:
        table.pop(key, None)
    else:
        table[key] = as_job_value(value)
