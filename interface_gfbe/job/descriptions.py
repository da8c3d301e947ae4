"""What each key of a job means, read from the string that follows it in ``schema/``.

Such a string is Markdown, with links that start from docs/. It gives the unit, and ends in "Default: ..." unless the
default is the field's own value. It is read from the source on demand, so that checking a job pays nothing for it.
"""

import ast
import inspect
import json
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

from interface_gfbe.job.schema.base import Section


@dataclass(frozen=True)
class Description:
    """The description of one key, in Markdown.

    Attributes:
        meaning: What the key does. It is empty if the source does not say.
        default: What happens without the key. It is "required", or empty where a key that is left out does nothing.
    """

    meaning: str
    default: str


@cache
def _field_docstrings(section: type) -> dict[str, str]:
    """Return the string that follows each field in the source of a class, on one line, by the field's name."""
    (class_definition,) = ast.parse(inspect.getsource(section)).body
    assert isinstance(class_definition, ast.ClassDef)
    docstrings = {}
    for statement, following in pairwise(class_definition.body):
        if not isinstance(statement, ast.AnnAssign):
            continue
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
            words = str(following.value.value).split()
            docstrings[ast.unparse(statement.target)] = " ".join(words)
    return docstrings


def _inherited_docstring(section: type[Section], name: str) -> str:
    """Return a key's string from the section, or from the base class that declares the key."""
    for base in section.__mro__:
        if issubclass(base, Section) and name in _field_docstrings(base):
            return _field_docstrings(base)[name]
    return ""


def _as_user_types_it(value: Any) -> Any:
    """Return a value with tuples as lists, and with 10.0 as 10."""
    if isinstance(value, list | tuple):
        return [_as_user_types_it(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def fixed_default(section: type[Section], name: str) -> Any:
    """Return the value that a key has when it is left out, as a job file would hold it; None if none is fixed."""
    field = section.model_fields[name]
    if field.is_required() or field.default_factory is not None:
        return None
    return _as_user_types_it(field.default)


def describe(section: type[Section], name: str) -> Description:
    """Return the description of the key ``name`` of a section."""
    meaning, _, stated_default = _inherited_docstring(section, name).partition(" Default: ")
    if section.model_fields[name].is_required():
        return Description(meaning, default="required")
    if stated_default:
        return Description(meaning, default=stated_default.removesuffix("."))
    value = fixed_default(section, name)
    return Description(meaning, default="" if value is None else f"`{json.dumps(value)}`")
